"""Spectral and electrical-distance partitions (docs/methods.md)."""

import importlib
import warnings
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import eigsh
from threadpoolctl import threadpool_limits

from ..grid.case import Array
from ..grid.central import Optimum, central_formulation
from ..grid.derivatives import Derivatives
from ..grid.formulation import SolverResult
from ..grid.inputs import InputError
from ..grid.model import Grid, components
from .partition import Partition

MOST_BUSES_AT_ONCE = 5000  # people have published partitions up to this size, so those must not change
MOST_REGIONS_AT_ONCE = 48
PIECES = 8


def affinity(grid: Grid, optimum: Optimum | None) -> Any:
    """|Y_ij|, plus the coupling of buses i and j in the optimality conditions if an optimum is given."""
    total = abs(grid.admittance_matrix())
    if optimum is not None:
        total = total + 2 * _optimality_coupling(grid, optimum.result)
    total = sparse.triu(total + total.T, k=1) / 2
    return sparse.csr_array(total + total.T)


def _optimality_coupling(grid: Grid, result: SolverResult) -> Any:
    """The lower triangle of |H|, summed by bus. Generators and voltage limits touch one bus only."""
    model = central_formulation(grid)
    count = len(grid.buses)
    derivatives = Derivatives(model)
    bus_of_variable = np.full(model.size, -1)
    bus_of_variable[model.e] = bus_of_variable[model.f] = np.arange(count)
    bus_of_row = np.full(len(result.multipliers), -1)
    bus_of_row[model.balances] = np.arange(count)
    limits = np.arange(len(bus_of_row) - len(model.branch_limits.voltages), len(bus_of_row))
    binding = np.abs(result.multipliers[limits]) > 1e-5
    bus_of_row[limits[binding]] = bus_of_variable[model.branch_limits.voltages[binding, 0]]

    h_rows, h_columns = derivatives.hessianstructure()
    j_rows, j_columns = derivatives.jacobianstructure()
    rows = np.concatenate([bus_of_variable[h_rows], bus_of_row[j_rows]])
    columns = bus_of_variable[np.concatenate([h_columns, j_columns])]
    entries = [derivatives.hessian(result.x, result.multipliers, 1.0), derivatives.jacobian(result.x)]
    keep = (rows >= 0) & (columns >= 0)
    return sparse.csr_array((np.abs(np.concatenate(entries))[keep], (rows[keep], columns[keep])), (count, count))


def spectral(grid: Grid, weights: Any, regions: int, trials: int, seed: int, inside_rows: Array) -> Partition:
    """The most even of several k-means trials. The branches in `inside_rows` never become ties."""
    # Merging a branch's ends is the limit of giving it more and more affinity.
    inside = grid.branches.take(np.isin(grid.branches.row, inside_rows))
    group = components(len(grid.buses), inside.from_bus, inside.to_bus)
    if regions > group.max() + 1:
        raise InputError(f"partition.regions: at most {group.max() + 1} keep every congested line inside")
    merge = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    rng = np.random.default_rng(seed)
    importlib.import_module("sklearn.cluster")  # a limit reaches only the libraries that are loaded before it
    # One thread: the order of a parallel sum would make the partition depend on the machine's cores.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        divide = _in_levels if len(group) > MOST_BUSES_AT_ONCE else _most_even
        found = divide(merge @ weights @ merge.T, np.bincount(group), regions, trials, rng)
    return Partition.numbered(found[group])


def _most_even(weights: Any, buses: Array, regions: int, trials: int, rng: np.random.Generator) -> Array:
    """The cluster of each node. `buses` counts those that each node stands for."""
    from sklearn.cluster import KMeans

    points = _embedding(weights, regions, rng)
    found = [KMeans(regions, n_init=1, random_state=s).fit_predict(points) for s in rng.integers(2**31, size=trials)]
    return np.asarray(min(found, key=lambda clusters: np.bincount(clusters, buses).max()))


def _in_levels(weights: Any, buses: Array, regions: int, trials: int, rng: np.random.Generator) -> Array:
    """Cut into a few pieces, share the regions out among them, and go on within each.

    The cost of one embedding and its k-means grows with the square of the regions, so this keeps it linear.
    """
    if regions == 1:
        return np.zeros(len(buses), dtype=int)
    if regions <= MOST_REGIONS_AT_ONCE:
        return _most_even(weights, buses, regions, trials, rng)
    piece_of = np.unique(_most_even(weights, buses, PIECES, trials, rng), return_inverse=True)[1]
    if not piece_of.any():  # the embedding tells no nodes apart
        return _most_even(weights, buses, regions, trials, rng)
    shares = _share_out(regions, np.bincount(piece_of, buses), np.bincount(piece_of))
    clusters = piece_of.copy()
    for piece, (share, first) in enumerate(zip(shares.tolist(), np.cumsum(shares) - shares, strict=True)):
        nodes = np.flatnonzero(piece_of == piece)
        clusters[nodes] = first + _in_levels(
            sparse.csr_array(weights)[nodes][:, nodes], buses[nodes], share, trials, rng
        )
    return np.asarray(clusters)


def _share_out(regions: int, buses: Array, nodes: Array) -> Array:
    """Each further region goes to the piece whose regions are largest, if it has a node left for one."""
    shares = np.ones(len(buses), dtype=int)
    for _ in range(regions - len(buses)):
        shares[np.argmax(buses / shares * (shares < nodes))] += 1
    return shares


def _embedding(weights: Any, regions: int, rng: np.random.Generator) -> Array:
    count = weights.shape[0]
    weights = weights + 1e-9 * sparse.eye_array(count)  # gives a bus with no lines a degree
    scale = sparse.diags_array(1 / np.sqrt(weights.sum(axis=1)))
    normalised = sparse.csc_array(scale @ weights @ scale)
    if count < max(400, 4 * regions):
        vectors = linalg.eigh(normalised.toarray(), subset_by_index=(count - regions, count - 1))[1]
    else:
        vectors = eigsh(normalised, regions, sigma=1 + 1e-6, v0=rng.standard_normal(count))[1]
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12))


def possible_centres(grid: Grid, regions: int) -> Array:
    candidates: Array = grid.generator_buses
    if regions > len(candidates):
        raise InputError(
            f"partition.regions: 'electrical' needs a generator bus for each of {regions} regions, "
            f"and the case has {len(candidates)}"
        )
    return candidates


def electrical(grid: Grid, regions: int, seed: int) -> Partition:
    """Random generator buses as centres; every bus joins the centre nearest by impedance."""
    lines = grid.branches
    count = len(grid.buses)
    centres = np.random.default_rng(seed).choice(possible_centres(grid, regions), regions, replace=False)
    ends = np.sort([lines.from_bus, lines.to_bus], axis=0)
    impedance = sparse.csr_array((np.abs(lines.y_series), tuple(ends)), (count, count)).power(-1)
    nearest = dijkstra(impedance, directed=False, indices=centres, min_only=True, return_predecessors=True)[2]
    return Partition.numbered(np.where(nearest >= 0, nearest, centres[0]))
