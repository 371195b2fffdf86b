"""A backbone as a NetworkX graph, and what the attributes of its nodes and links say.

The graph comes from GraphML, GML or node-link JSON, or by its name from the topohub package.
"""

import contextlib
import json
import math
import re
import xml.etree.ElementTree as ElementTree
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...agents.keys import bits_per_second, seconds
from ...grid.files.text import read_text, too_large
from ...grid.inputs import InputError, listing, nearest
from ...network.distance import Place, is_on_earth
from .sources import InMemory

TOPOLOGY_KINDS = ("direct", "star", "graph")  # any other `network.topology` is a backbone
MOST_BYTES = 20_000_000
MOST_NODES = 5000
MOST_LINKS = 20_000
_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_CONVERT = "and save it with networkx.write_graphml"
_IN_TOPOHUB = 'its networks come with tieline, as in topology = "sndlib/polska"'
# Formats that are not read, and how to get one that is: by the root of their XML, and by how their text begins.
_OTHER_ROOTS = {
    "gexf": f"GEXF; read it with networkx.read_gexf, {_CONVERT}",
    "network": f"SNDlib's XML, perhaps; {_IN_TOPOHUB}",
    "kml": f"KML; build a NetworkX graph of its places, {_CONVERT}",
}
_OTHER_TEXTS = {
    r"\?SNDlib": f"in SNDlib's own format; {_IN_TOPOHUB}",
    r"\*(vertices|network)": f"Pajek's; read it with networkx.read_pajek, {_CONVERT}",
    r"(strict\s+)?(di)?graph\b[^\[]*\{": f"Graphviz's DOT; read it with networkx.nx_pydot.read_dot, {_CONVERT}",
}
_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+')
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SPEEDS = {prefix + unit: size for unit in ("bps", "bits", "bit") for prefix, size in _PREFIXES.items()}


def topohub_names() -> list[str]:
    import topohub

    folder = Path(topohub.__file__).parent / "data"
    return sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json"))


def read_graph(source: str, label: str) -> Any:
    """`label` is what errors call it."""
    if isinstance(source, InMemory):
        text = source.value
    elif Path(source).is_file():
        text = read_text(Path(source), MOST_BYTES).strip()
    else:
        text = json.dumps(_from_topohub(source))
    if len(text) > MOST_BYTES:  # a run's folder could not be read again
        raise too_large(label, MOST_BYTES)
    kind, parse = _format_of(label, text)
    try:
        graph = parse(text)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except Exception as error:  # NetworkX and the parsers below it raise many kinds
        raise InputError(f"{label}: not readable as {kind}: {type(error).__name__}: {error}") from None
    nodes = graph.number_of_nodes()
    links = graph.number_of_edges()
    if not 0 < nodes <= MOST_NODES or links > MOST_LINKS:
        limit = f"tieline takes 1 to {MOST_NODES:,} nodes, and up to {MOST_LINKS:,} links"
        raise InputError(f"{label}: has {nodes:,} nodes and {links:,} links; {limit}")
    return graph


def _from_topohub(name: str) -> Any:
    import topohub

    names = {known.lower(): known for known in topohub_names()}
    if name.lower() in names:
        return topohub.get(names[name.lower()])
    if Path(name).suffix:
        raise InputError(f"{name}: no such file")
    endings = [known for key, known in names.items() if key.endswith(f"/{name.lower()}")]
    hint = f"Did you mean '{endings[0]}'?" if endings else nearest(name, [*TOPOLOGY_KINDS, *names])
    raise InputError(f"'{name}' is not direct, star or graph, nor a file, nor a name in the topohub package. {hint}")


def _format_of(label: str, text: str) -> tuple[str, Any]:
    if text.startswith("<"):
        return "GraphML", _parse_graphml
    if text.startswith(("{", "[")):
        return "node-link JSON", _parse_node_link
    if re.search(r"^[^{]*?\bgraph\s*\[", text):
        return "GML", _parse_gml
    other = next((f"is {words}" for start, words in _OTHER_TEXTS.items() if re.match(start, text, re.I)), None)
    raise InputError(f"{label}: {other or 'is not GraphML, GML or node-link JSON'}")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _parse_graphml(text: str) -> Any:
    """NetworkX passes over defaults and nested graphs, and refuses other tools' spellings. So those go first."""
    import networkx

    root = ElementTree.fromstring(text)
    if _tag(root) != "graphml":
        raise InputError(f"is {_OTHER_ROOTS.get(_tag(root), f'XML of <{_tag(root)}>, and not GraphML')}")
    own_space = root.tag.removesuffix("graphml")
    for element in root.iter():
        if element.tag == own_space + _tag(element):
            element.tag = _tag(element)
    if len(graphs := root.findall("graph")) != 1:
        raise InputError(f"holds {len(graphs)} graphs; keep one")
    _flatten(graphs[0])
    for key in root.findall("key"):
        _fill_in(key, graphs[0])
    root.set("xmlns", _GRAPHML)
    return networkx.parse_graphml(ElementTree.tostring(root, encoding="unicode"), force_multigraph=True)


def _flatten(top: ElementTree.Element) -> None:
    """Every node and link goes into the top graph. If some links are directed, the others become two."""
    nodes = list(top.iter("node"))
    edges = [(edge, graph) for graph in top.iter("graph") for edge in graph.findall("edge")]
    are_directed = [
        edge.attrib.pop("directed", str(graph.get("edgedefault") == "directed")).lower() in ("true", "1")
        for edge, graph in edges
    ]
    for node in nodes:
        node[:] = [child for child in node if child.tag != "graph"]
        node.attrib.pop("yfiles.foldertype", None)
    top[:] = nodes
    top.set("edgedefault", "directed" if any(are_directed) else "undirected")
    for (edge, _), is_directed in zip(edges, are_directed, strict=True):
        edge.attrib.pop("id", None)  # two links with one id would replace each other
        top.append(edge)
        if any(are_directed) and not is_directed:
            back = ElementTree.SubElement(top, "edge", source=edge.get("target", ""), target=edge.get("source", ""))
            back.extend(edge)


def _fill_in(key: ElementTree.Element, graph: ElementTree.Element) -> None:
    """Its values stay text, whatever it calls their type, and whatever lacks one gets its default."""
    name = key.get("id", "")
    if "yfiles.type" not in key.attrib:
        key.attrib |= {"attr.type": "string", "attr.name": key.get("attr.name", name)}
    if (default := key.find("default")) is None:
        return
    key.remove(default)
    for element in graph:
        if key.get("for", "all") in ("all", element.tag) and all(data.get("key") != name for data in element):
            ElementTree.SubElement(element, "data", key=name).text = default.text


def _parse_gml(text: str) -> Any:
    """The Topology Zoo has parallel links without saying so, and repeats labels. NetworkX would refuse both."""
    import networkx

    text = _with_plain_values(text)
    if not re.search(r"^\s*multigraph\s+1", text, re.MULTILINE):
        text = re.sub(r"^\s*multigraph\s+0", "", text, flags=re.MULTILINE)
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return networkx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")


def _with_plain_values(gml: str) -> str:
    """NetworkX reads 5e-05 as 5, and refuses a word with no quotes."""
    follows_a_key = False

    def plain(found: re.Match[str]) -> str:
        nonlocal follows_a_key
        token = found[0]
        if token.startswith("#"):
            return token
        is_value = follows_a_key
        follows_a_key = not is_value and token not in "[]"
        if not is_value or token[0] in '"[]' or re.fullmatch(r"[-+]?\d+", token):
            return token
        if number := re.fullmatch(r"([-+]?)(\d*)\.?(\d*)([eE][-+]?\d+)?", token):
            return (
                f"{number[1]}{number[2] or 0}.{number[3] or 0}{number[4] or ''}"
                if number[2] or number[3]
                else f'"{token}"'
            )
        return {"true": "1", "false": "0"}.get(token.lower(), f'"{token}"')

    return _GML_TOKEN.sub(plain, gml)


def _parse_node_link(text: str) -> Any:
    import networkx

    content = json.loads(text)
    edges = "edges" if "edges" in content else "links"
    if not isinstance(content, dict) or not all(isinstance(content.get(name), list) for name in ("nodes", edges)):
        raise InputError(f"is JSON with no lists of 'nodes' and 'links'; build a NetworkX graph from it, {_CONVERT}")
    # Files mix 1 and "1".
    nodes = [node | {"id": str(node.get("id", place))} for place, node in enumerate(content["nodes"])]
    links = [edge | {end: str(edge[end]) for end in ("source", "target")} for edge in content[edges]]
    if unknown := {link[end] for link in links for end in ("source", "target")} - {node["id"] for node in nodes}:
        raise ValueError(f"a link ends at '{min(unknown)}', which is not among the nodes")
    return networkx.node_link_graph(content | {"multigraph": True, "nodes": nodes, edges: links}, edges=edges)


Attributes = Mapping[str, Any]


class Quantity(NamedTuple):
    words: tuple[str, ...]  # by which an attribute may be called
    units: Mapping[str, float]  # that may follow such a word, with their sizes
    parse: Callable[[str], float]  # a value that states its own unit
    own: Mapping[str, float]  # further names, with the size of their unit


def _kilometres(text: str) -> float:
    found = re.fullmatch(r"\s*([\d.]+)\s*km\s*", text)
    if found is None:
        raise ValueError(text)
    return float(found[1])


# `dist` is topohub's, and `LinkSpeedRaw` the Topology Zoo's.
LENGTH_KM = Quantity(("length", "distance"), {"km": 1.0, "m": 1e-3}, _kilometres, {"dist": 1.0, "km": 1.0})
DELAY_S = Quantity(("delay", "latency"), {"ms": 1e-3, "s": 1.0, "us": 1e-6}, seconds, {})
SPEED_BITS_PER_S = Quantity(
    ("bandwidth", "capacity", "speed", "bw"), {"mbps": 1e6} | _SPEEDS, bits_per_second, {"linkspeedraw": 1.0}
)
LATITUDE = Quantity(("latitude", "lat"), {}, float, {})
LONGITUDE = Quantity(("longitude", "lon", "long", "lng"), {}, float, {})
_QUANTITIES = (LENGTH_KM, DELAY_S, SPEED_BITS_PER_S, LATITUDE, LONGITUDE)


def _unit_size(name: str, quantity: Quantity) -> float | None:
    """None if the name is not of this quantity, and NaN if it has no unit. "LinkDelay" and "Delay (ms)" are delays."""
    if name.lower() in quantity.own:
        return quantity.own[name.lower()]
    found = re.fullmatch(rf"(?:link|edge)?[\W_]*(?:{'|'.join(quantity.words)})([\W_]*)(.*)", name, re.IGNORECASE)
    if found is None:
        return None
    unit = re.sub(r"[\W_]", "", found[2].replace("\u00b5", "u"))
    if not unit:
        return math.nan
    is_a_plural = len(unit) == 1 and not found[1]
    is_in_bytes = re.fullmatch(r"[kKMG]?B(ps|s)", unit)
    return None if is_a_plural or is_in_bytes else quantity.units.get(unit.lower())


def _is_given(value: Any) -> bool:
    return value is not None and str(value).strip().lower() not in ("", "nan", "none", "null")


def _number(value: Any) -> float:
    """NaN if it is none."""
    with contextlib.suppress(TypeError, ValueError):
        return float(value)
    return math.nan


class AttributeReader:
    """Reads one graph, and keeps track of the attributes that it has used."""

    def __init__(self, chosen: Mapping[str, str], present: Iterable[str]) -> None:
        """`chosen` is network.attributes: the file's own names, by ours. Raises ValueError."""
        self.used: set[str] = set()
        self.without_unit: dict[str, str] = {}  # each with a name that would have one
        self._chosen = chosen
        names = sorted(present)
        for ours, theirs in chosen.items():
            if ours != "name" and all(_unit_size(ours, quantity) is None for quantity in _QUANTITIES):
                like = "delay_ms, bandwidth_mbps, length_km, latitude, longitude or name"
                raise ValueError(f"network.attributes has '{ours}', and takes keys like {like}")
            if theirs not in names:
                raise ValueError(f"network.attributes names '{theirs}', which it lacks; it has {listing(names)}")

    def name_of(self, node: Any, attributes: Attributes) -> str:
        by_lower = {str(name).lower(): name for name in attributes}
        for name in (self._chosen.get("name"), by_lower.get("label"), by_lower.get("name")):
            if name is not None and attributes.get(name) not in (None, ""):
                self.used.add(name)
                return " ".join(str(attributes[name]).split())
        return str(node)

    def _candidates(self, attributes: Attributes, quantity: Quantity) -> dict[str, float]:
        """Each attribute that could give it, with the size of its unit."""
        chosen = {theirs: _unit_size(ours, quantity) for ours, theirs in self._chosen.items()}
        sizes = {name: size for name, size in chosen.items() if size is not None}
        if not sizes:
            found = {name: _unit_size(str(name), quantity) for name in attributes if name not in chosen}
            sizes = {name: size for name, size in found.items() if size is not None}
        return {name: size for name, size in sizes.items() if _is_given(attributes.get(name))}

    def _only(self, values: Mapping[str, float], quantity: Quantity) -> float | None:
        first = next(iter(values.values()), None)
        if first is not None and not all(math.isclose(value, first, rel_tol=1e-6) for value in values.values()):
            key = "_".join([quantity.words[0], *list(quantity.units)[:1]])
            names = " and ".join(f"'{name}'" for name in values)
            raise ValueError(f"{names} differ. Choose one in network.attributes, under a key with its unit, as {key}")
        self.used.update(values)
        return first

    def stated_place(self, attributes: Attributes) -> Place | None:
        """By its latitude and longitude. Raises ValueError if those are not on the earth."""
        of_north, of_east = (self._candidates(attributes, quantity) for quantity in (LATITUDE, LONGITUDE))
        if not of_north or not of_east:
            return None
        for north, east in zip(of_north, of_east, strict=False):
            if not is_on_earth((_number(attributes[north]), _number(attributes[east]))):
                raise ValueError(f"{attributes[north]} and {attributes[east]} are no latitude and longitude in degrees")
        latitude = self._only({name: _number(attributes[name]) for name in of_north}, LATITUDE)
        longitude = self._only({name: _number(attributes[name]) for name in of_east}, LONGITUDE)
        return None if latitude is None or longitude is None else (latitude, longitude)

    def position(self, attributes: Attributes) -> Place | None:
        """By `pos`, which has the longitude first, as in topohub. It may be only for drawing."""
        for name, pos in attributes.items():
            if str(name).lower() == "pos" and isinstance(pos, list | tuple) and len(pos) == 2:
                self.used.add(name)
                return _number(pos[1]), _number(pos[0])
        return None

    def measure(self, attributes: Attributes, quantity: Quantity) -> float | None:
        """Of a link. Raises ValueError."""
        values = {}
        without_unit = []
        for name, size in self._candidates(attributes, quantity).items():
            value = attributes[name]
            if math.isnan(size):
                try:
                    values[name] = quantity.parse(str(value))
                except ValueError:
                    without_unit.append(name)
            elif 0 <= _number(value) < math.inf:
                values[name] = _number(value) * size
            else:
                raise ValueError(f"{name} is {value!r}, which is not a number from 0 up")
        if not values:
            self.without_unit |= dict.fromkeys(without_unit, f"{quantity.words[0]}_{next(iter(quantity.units))}")
        return self._only(values, quantity)
