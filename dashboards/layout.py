"""Positions for drawing. Where there are no coordinates, distances in the graph stand in for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

Array = NDArray[Any]
_PIVOTS = 40
MOST_NODES_SPREAD = 300


def _hops(count: int, edges: Array, sources: Array) -> Array:
    """Pieces that are not connected lie a little beyond the farthest that are."""
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(count, count))
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    return np.asarray(np.minimum(hops, hops[np.isfinite(hops)].max() + 1))


def _scaling(hops: Array) -> Array:
    """Multidimensional scaling from the distances to a few pivots. Points are complex numbers."""
    squares = hops**2 - (hops**2).mean(axis=0)
    _, sizes, vectors = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    plane = (np.sqrt(sizes[:2, None]) * vectors[:2]).T @ np.array([1, 1j])[: len(sizes)]
    nudge = np.exp(2.4j * np.arange(len(plane)))  # parts nodes that have the same distances
    return np.asarray(plane / max(np.abs(plane).max(), 1e-9) + 0.03 * nudge)


def region_discs(sizes: Array, edges: Array) -> tuple[Array, Array]:
    """A centre and a radius for each region: neighbours lie near each other, and no two overlap."""
    count = len(sizes)
    radius = 0.33 * np.sqrt(sizes / sizes.mean())
    wanted = _hops(count, edges, np.arange(count))
    at = _scaling(wanted) * wanted.max() / 2
    weight = np.where(wanted > 0, 1 / np.maximum(wanted, 1) ** 2, 0)
    for step in range(200 if count > 1 else 0):
        apart = at[:, None] - at
        distance = np.abs(apart) + np.eye(count) + 1e-9
        if step < 100:  # stress majorisation
            at = (weight * (at + wanted * apart / distance)).sum(axis=1) / weight.sum(axis=1)
        else:
            at = at + (np.maximum(radius[:, None] + radius + 0.12 - distance, 0) * apart / distance).sum(axis=1) / 2
    at = at - at.mean()
    return at * np.exp(-0.5j * np.angle((at**2).sum())), radius  # the long side lies flat


def bus_positions(region_of: Array, lines: Array, centre: Array, radius: Array) -> Array:
    """Each region's buses within its disc, turned so that its ties point at their neighbours."""
    position = np.zeros(len(region_of), dtype=complex)
    both_ways = np.vstack([lines, lines[:, ::-1]])
    for region in range(len(centre)):
        members = np.flatnonzero(region_of == region)
        leaving = both_ways[region_of[both_ways[:, 0]] == region]
        inside = region_of[leaving[:, 1]] == region
        pivots = np.unique(np.linspace(0, len(members) - 1, _PIVOTS).astype(int))
        local = _scaling(_hops(len(members), np.searchsorted(members, leaving[inside]), pivots))
        ends = np.searchsorted(members, leaving[~inside, 0])
        towards = centre[region_of[leaving[~inside, 1]]]
        fits = [(shape, ((towards - centre[region]) * shape[ends].conj()).sum()) for shape in (local, local.conj())]
        shape, fit = max(fits, key=lambda pair: abs(pair[1]))
        position[members] = centre[region] + 0.9 * radius[region] * shape * np.exp(1j * np.angle(fit))
    return position


def graph_positions(count: int, edges: Array) -> Array:
    """Of any graph's nodes. A large one gets only the quick first guess."""
    if count <= MOST_NODES_SPREAD:
        return region_discs(np.ones(count), edges)[0]
    return _scaling(_hops(count, edges, np.linspace(0, count - 1, _PIVOTS).astype(int)))
