"""The node of a backbone that each region joins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ....network.distance import Place, great_circle_m
from ...planning.links import Ends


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
