"""A backbone's nodes and links as a scenario uses them, with all that had to be assumed, and the regions' nodes on it.

`graph_files` finds and parses one, and its `AttributeReader` reads what its nodes and links say of themselves.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ...grid.inputs import InputError, listing
from ...network.distance import Place, centre_of, great_circle_m, is_on_earth
from .graph_files import DELAY_S, LENGTH_KM, SPEED_BITS_PER_S, AttributeReader, read_graph
from .sources import InMemory

MOST_NAMED = 8

Ends = tuple[str, str]


class Span(NamedTuple):
    """What the file says of a link."""

    km: float | None = None
    delay_s: float | None = None
    bits_per_s: float | None = None


@dataclass(frozen=True, eq=False)
class Backbone:
    name: str
    nodes: tuple[str, ...]
    places: Mapping[str, Place]  # of those that have one
    spans: Mapping[Ends, Span]  # each link once
    spans_back: Mapping[Ends, Span]  # the other direction, where the file has that too
    used: tuple[str, ...]  # attributes, by the file's own names
    unused: tuple[str, ...]
    warnings: tuple[str, ...]

    def apart_from(self, labels: Collection[str]) -> "Backbone":
        """Where a node has a region's name, as with numbers, every node's name gets "node " before it."""
        if not set(labels) & set(self.nodes):
            return self
        return replace(
            self,
            nodes=tuple(f"node {node}" for node in self.nodes),
            places={f"node {node}": place for node, place in self.places.items()},
            spans={(f"node {a}", f"node {b}"): span for (a, b), span in self.spans.items()},
            spans_back={(f"node {a}", f"node {b}"): span for (a, b), span in self.spans_back.items()},
        )

    def estimated_places(self, known: Mapping[str, Place]) -> dict[str, Place]:
        """For the other nodes: the centre of those of their neighbours that are nearer to a known place."""
        places = {node: known[node] for node in self.nodes if node in known}
        while True:
            beside = defaultdict(list)
            for near, far in (ends for a, b in self.spans for ends in ((a, b), (b, a))):
                if near in places and far not in places:
                    beside[far].append(places[near])
            if not beside:
                return {node: place for node, place in places.items() if node not in known}
            places |= {node: centre_of(neighbours) for node, neighbours in beside.items()}


def read_backbone(source: str, attributes: Mapping[str, str] | tuple[tuple[str, str], ...] | None = None) -> Backbone:
    """`attributes` is network.attributes, or its entries."""
    label = "the graph" if isinstance(source, InMemory) else source
    graph = read_graph(source, label)
    present = {str(name) for *_, given in (*graph.nodes(data=True), *graph.edges(data=True)) for name in given}
    try:
        reader = AttributeReader(dict(attributes or {}), present)
    except ValueError as error:
        raise InputError(f"{label}: {error}") from None
    names = _names(graph, reader)
    warnings: list[str] = []
    places, drawn_at = _places(graph, reader, names, label)
    spans = _spans(graph, reader, names, label, warnings)
    if drawn_at:
        warnings.append("its nodes' positions are only for drawing, and are not used")
        if _are_lengths_between(spans, drawn_at):
            spans = {ends: span._replace(km=None) for ends, span in spans.items()}
            warnings[-1] += ", nor are the lengths that were computed from them"
    name = Path(label).name if Path(label).is_file() else label
    order = {ends: place for place, ends in enumerate(spans)}
    back = {(a, b): span for (a, b), span in spans.items() if order.get((b, a), math.inf) < order[a, b]}
    return Backbone(
        name=name,
        nodes=tuple(names.values()),
        places=places,
        spans={ends: span for ends, span in spans.items() if ends not in back},
        spans_back=back,
        used=tuple(sorted(reader.used)),
        unused=tuple(sorted(present - reader.used - {"id"})),
        warnings=tuple(f"in {name}, {text}" for text in warnings),
    )


def _names(graph: Any, reader: AttributeReader) -> dict[Any, str]:
    """Nodes that share a name get their ids after it."""
    names = {node: reader.name_of(node, given) for node, given in graph.nodes(data=True)}
    times = Counter(names.values())
    return {node: name if name and times[name] == 1 else f"{name} ({node})".strip() for node, name in names.items()}


def _places(
    graph: Any, reader: AttributeReader, names: Mapping[Any, str], label: str
) -> tuple[dict[str, Place], dict[str, Place]]:
    """Those on the earth, and the positions that are only for drawing."""
    places = {}
    positions = {}
    for node, given in graph.nodes(data=True):
        try:
            place = reader.stated_place(given)
        except ValueError as error:
            raise InputError(f"{label}: node '{names[node]}': {error}") from None
        if place is not None:
            places[names[node]] = place
        elif (position := reader.position(given)) is not None:
            positions[names[node]] = position
    numbers = [number for position in positions.values() for number in position]
    # Whole numbers are a drawing's pixels, and NetworkX's layouts lie within one of the origin.
    is_drawing = all(number.is_integer() for number in numbers) or all(abs(number) <= 1 for number in numbers)
    if is_drawing or not all(map(is_on_earth, positions.values())):
        return places, positions
    return places | positions, {}


def _are_lengths_between(spans: Mapping[Ends, Span], positions: Mapping[str, Place]) -> bool:
    """topohub takes a drawing's positions for degrees, and gives the great circles between them as lengths."""
    lengths = [(span.km, a, b) for (a, b), span in spans.items() if span.km and {a, b} <= positions.keys()]
    alike = [math.isclose(1000 * km, great_circle_m(positions[a], positions[b]), rel_tol=0.02) for km, a, b in lengths]
    return 2 * sum(alike) > len(alike)


def _spans(
    graph: Any, reader: AttributeReader, names: Mapping[Any, str], label: str, warnings: list[str]
) -> dict[Ends, Span]:
    """A directed graph may have both directions of a link."""
    quantities = LENGTH_KM, DELAY_S, SPEED_BITS_PER_S
    found: defaultdict[Ends, list[Span]] = defaultdict(list)
    for one, other, given in graph.edges(data=True):
        ends = names[one], names[other]
        try:
            km, delay_s, bits_per_s = (reader.measure(given, quantity) for quantity in quantities)
        except ValueError as error:
            raise InputError(f"{label}: the link between '{ends[0]}' and '{ends[1]}': {error}") from None
        if one != other:
            found[ends].append(Span(km, delay_s, bits_per_s or None))
    if graph.is_directed() and any((b, a) not in found for a, b in found):
        warnings.append("each directed link that has no opposite is taken to carry both directions")
    for name, with_unit in sorted(reader.without_unit.items()):
        way_on = f"network.attributes can give it one, under a key such as {with_unit}"
        warnings.append(f"the links' '{name}' has no unit and is not used; {way_on}")
    if parallel := [f"{a} and {b}" for (a, b), spans in found.items() if len(spans) > 1]:
        warnings.append(
            f"parallel links count as one, with their speeds added: between {listing(parallel, MOST_NAMED)}"
        )
    return {ends: _as_one(spans) for ends, spans in found.items()}


def _as_one(parallel: list[Span]) -> Span:
    lengths, delays, speeds = (
        [value for value in values if value is not None] for values in zip(*parallel, strict=True)
    )
    return Span(min(lengths, default=None), min(delays, default=None), sum(speeds) or None)


def nearest_node(place: Place, nodes: Mapping[str, Place]) -> str:
    return min(nodes, key=lambda node: great_circle_m(place, nodes[node]))


def _graph(nodes: Sequence[str], latencies_s: Mapping[Ends, float]) -> Any:
    index = {node: k for k, node in enumerate(nodes)}
    ends = np.array([(index[a], index[b]) for a, b in latencies_s], dtype=int).reshape(-1, 2).T
    # A sparse matrix would take a latency of zero for no link.
    return sparse.csr_array((np.array(list(latencies_s.values())) + 1e-9, tuple(ends)), shape=(len(nodes), len(nodes)))


def largest_piece(nodes: Sequence[str], links: Sequence[Ends]) -> list[str]:
    """Many published backbones have a few nodes that are joined to nothing."""
    piece = connected_components(_graph(nodes, dict.fromkeys(links, 1.0)), directed=False)[1]
    return [node for node, is_in in zip(nodes, piece == np.bincount(piece).argmax(), strict=True) if is_in]


def near_their_neighbours(
    labels: Sequence[str],
    pairs: Sequence[Ends],
    placed: Mapping[str, str],
    nodes: Sequence[str],
    latencies_s: Mapping[Ends, float],
) -> dict[str, str]:
    """Nodes for the regions that are not `placed` yet, with little latency between neighbours.

    The most central nodes are taken, and none gets a further region before all have one.
    """
    all_nodes = list(dict.fromkeys([*nodes, *placed.values(), *(node for ends in latencies_s for node in ends)]))
    apart_s = dijkstra(_graph(all_nodes, latencies_s), directed=False)
    apart_s[np.isinf(apart_s)] = 0.0  # a region that was placed out of reach is refused later
    chosen = [all_nodes.index(node) for node in placed.values()]
    remoteness = apart_s[: len(nodes), chosen or slice(len(nodes))].sum(axis=1)
    taken = np.bincount(np.array(chosen, dtype=int), minlength=len(all_nodes))[: len(nodes)]
    while len(chosen) < len(labels):
        chosen.append(int(np.lexsort((remoteness, taken))[0]))
        taken[chosen[-1]] += 1
    order = [*placed, *(label for label in labels if label not in placed)]
    row = {label: k for k, label in enumerate(order)}
    are_neighbours = np.zeros((len(order), len(order)))
    for a, b in pairs:
        are_neighbours[row[a], row[b]] = 1.0
    options = {"partial_match": np.arange(len(placed)).repeat(2).reshape(-1, 2), "rng": np.random.default_rng(0)}
    from scipy.optimize import quadratic_assignment  # slow to import, and few runs need it

    found = quadratic_assignment(are_neighbours, apart_s[np.ix_(chosen, chosen)], options=options)
    return {label: all_nodes[chosen[k]] for label, k in zip(order, found.col_ind, strict=True) if label not in placed}
