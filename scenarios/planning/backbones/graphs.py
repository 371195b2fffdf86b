"""A backbone as a NetworkX graph: from GraphML, GML or node-link JSON, or by its name in the topohub package."""

import json
import re
from pathlib import Path
from typing import Any

from ....grid.files.text import read_text
from ....grid.inputs import InputError, nearest
from ...schema.sections import TOPOLOGY_KINDS

MOST_BYTES = 20_000_000
MOST_NODES = 5000
MOST_LINKS = 20_000


def topohub_names() -> list[str]:
    import topohub

    folder = Path(topohub.__file__).parent / "data"
    return sorted(path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json"))


def read_graph(source: str, text: str | None = None) -> Any:
    """With a `text`, the source is only what errors call it."""
    if text is None and not Path(source).is_file():
        text = json.dumps(_from_topohub(source))
    text = (read_text(Path(source), MOST_BYTES) if text is None else text).strip()
    kind, parse = _format_of(source, text)
    try:
        graph = parse(text)
    except Exception as error:  # NetworkX and the parsers below it raise many kinds
        raise InputError(f"{source}: not readable as {kind}: {type(error).__name__}: {error}") from None
    nodes = graph.number_of_nodes()
    links = graph.number_of_edges()
    if not 0 < nodes <= MOST_NODES or links > MOST_LINKS:
        limit = f"tieline takes 1 to {MOST_NODES:,} nodes, and up to {MOST_LINKS:,} links"
        raise InputError(f"{source}: has {nodes:,} nodes and {links:,} links; {limit}")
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


def _format_of(source: str, text: str) -> tuple[str, Any]:
    if text.startswith("<"):
        return "GraphML", _parse_graphml
    if text.startswith("{"):
        return "node-link JSON", _parse_node_link
    if re.search(r"\bgraph\s*\[", text):
        return "GML", _parse_gml
    raise InputError(f"{source}: is not GraphML, GML or node-link JSON")


def _parse_graphml(text: str) -> Any:
    import networkx

    return networkx.parse_graphml(text, force_multigraph=True)


def _parse_gml(text: str) -> Any:
    """The Topology Zoo has parallel links without saying so, and repeats labels. NetworkX would refuse both."""
    import networkx

    if not re.search(r"^\s*multigraph\s+1", text, re.MULTILINE):
        text = re.sub(r"^\s*multigraph\s+0", "", text, flags=re.MULTILINE)
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return networkx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")


def _parse_node_link(text: str) -> Any:
    import networkx

    content = json.loads(text) | {"multigraph": True}
    edges = "edges" if "edges" in content else "links"
    known = {str(node["id"]) for node in content["nodes"] if "id" in node}
    if known and (unknown := {str(edge[end]) for edge in content[edges] for end in ("source", "target")} - known):
        raise ValueError(f"a link ends at '{min(unknown)}', which is not among the nodes")
    return networkx.node_link_graph(content, edges=edges)
