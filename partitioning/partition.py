"""Which region each bus belongs to, the graph that the regions form, and the buses that must share a region.

Those that a converter added stay with their hosts, so that the user's own buses describe a partition. The two ends of
a jumper are one node: as a tie it would make the regions converge slowly, and off the optimum.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..grid import columns as c
from ..grid.case import Array, Case
from ..grid.inputs import listing
from ..grid.model import Branches, Grid, components

MAX_REGIONS = 1000
# For each constraint, the regions that take part in it, each with the one that it sends its partial sum to, or -1.
Routes = Sequence[Mapping[int, int]]


class TreePosition(NamedTuple):
    """A region's place in a spanning tree of its connected group of regions."""

    parent: int | None
    children: dict[int, int]  # and the number of regions in the subtree of each
    longest_path: int  # in the tree, in hops
    inward: int | None  # the next region towards the middle of that path
    shares_the_middle: bool  # with that one, which then has this region as its `inward`

    @property
    def neighbours(self) -> list[int]:
        return sorted(other for other in (self.parent, *self.children) if other is not None)

    @property
    def outward(self) -> list[int]:
        return [other for other in self.neighbours if other != self.inward]


def _inward(are_joined: Array) -> list[int | None]:
    """For each node of a forest, the neighbour that is nearest to the middle, unless the node itself is nearer."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(are_joined, directed=False, unweighted=True)
    farthest = np.where(np.isfinite(hops), hops, 0).max(axis=1)
    of_neighbours = np.where(hops == 1, farthest, np.inf)
    return [int(row.argmin()) if row.min() <= own else None for row, own in zip(of_neighbours, farthest, strict=True)]


def diameters(are_joined: Array) -> Array:
    """For each node of a graph, the diameter of the piece that it is in."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(are_joined, directed=False, unweighted=True)
    reachable = np.isfinite(hops)
    farthest = np.where(reachable, hops, 0).max(axis=1)
    return np.asarray((reachable * farthest).max(axis=1), dtype=int)


@dataclass(frozen=True, eq=False)
class Partition:
    region_of: Array  # for each bus of the grid, an index into `labels`
    labels: tuple[str, ...]
    routes: Routes = ()  # of a series, which keeps them while elements go and come

    @classmethod
    def numbered(cls, clusters: Array) -> "Partition":
        """Label clusters 1, 2, ... in the order of their first buses."""
        _, first, inverse = np.unique(clusters, return_index=True, return_inverse=True)
        return cls(np.argsort(np.argsort(first))[inverse], tuple(str(k + 1) for k in range(len(first))))

    @classmethod
    def labelled(cls, names: list[str]) -> "Partition":
        labels = sorted(set(names), key=lambda name: (not name.isdecimal(), len(name) * name.isdecimal(), name))
        index = {label: k for k, label in enumerate(labels)}
        return cls(np.array([index[name] for name in names]), tuple(labels))

    def sizes(self) -> Array:
        return np.bincount(self.region_of)

    def of_rows(self, grid: Grid, other: Grid) -> "Partition":
        """This one is of `grid`. The other has some of its buses, or copies of them."""
        rows = other.buses.row % other.copy_rows.buses if other.copy_rows else other.buses.row
        routes = [*self.routes] * (other.copy_rows.priced if other.copy_rows else 1)
        return Partition(self.region_of[np.searchsorted(grid.buses.row, rows)], self.labels, routes)

    def line_ends(self, grid: Grid) -> Array:
        """The regions at the from and to ends of every branch and then every DC line."""
        return np.asarray(self.region_of[grid.line_ends()])

    def tie_branches(self, grid: Grid) -> Branches:
        lines = grid.branches
        return lines.take(self.region_of[lines.from_bus] != self.region_of[lines.to_bus])

    def tie_counts(self, grid: Grid) -> Array:
        """A symmetric matrix of the number of ties between each two regions."""
        counts = np.zeros((len(self.labels),) * 2, dtype=int)
        np.add.at(counts, tuple(self.line_ends(grid)), 1)
        np.fill_diagonal(counts, 0)
        return counts + counts.T


def spanning_tree(counts: Array) -> list[TreePosition]:
    """Breadth-first from a centre, so as shallow as can be. A region hangs on the parent with most ties to it."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(counts > 0, unweighted=True)
    within = np.where(np.isfinite(hops), hops, 0)
    remoteness = within.max(axis=1) + within.mean(axis=1) / (within.max() + 1)
    root = np.where(np.isfinite(hops), remoteness, np.inf).argmin(axis=1)
    depth = hops[np.arange(len(hops)), root]
    parent = (counts * (depth == depth[:, None] - 1)).argmax(axis=1).tolist()
    is_below = (np.arange(len(hops)) == np.array(parent)[:, None]) & (depth > 0)[:, None]
    longest = diameters(is_below).tolist()
    inward = _inward(is_below)
    tree_position = [
        TreePosition(parent[k] if depth[k] else None, {}, longest[k], to, to is not None and inward[to] == k)
        for k, to in enumerate(inward)
    ]
    for region in np.argsort(-depth, kind="stable").tolist():
        if depth[region]:
            tree_position[parent[region]].children[region] = 1 + sum(tree_position[region].children.values())
    return tree_position


def host_numbers(case: Case, numbers: Array) -> list[int]:
    hosts = case.naming.hosts if case.naming else {}
    return [hosts.get(number, number) for number in numbers.astype(int).tolist()]


def stubs(case: Case) -> Array:
    """The rows of the branches that join added buses to their hosts."""
    return np.flatnonzero(
        np.equal(host_numbers(case, case.branch[:, c.F_BUS]), host_numbers(case, case.branch[:, c.T_BUS]))
    )


def with_added_buses_at_their_hosts(case: Case, grid: Grid, partition: Partition) -> Partition:
    homes = case.rows_of(np.array(host_numbers(case, case.bus[grid.buses.row, c.BUS_I])))
    return Partition.numbered(partition.region_of[np.searchsorted(grid.buses.row, homes)])


def with_jumpers_inside(case: Case, grid: Grid, partition: Partition) -> Partition:
    """Buses that jumpers join go to the region of the first of them, with a warning if that moves any."""
    jumpers = grid.branches.take(np.isin(grid.branches.row, case.jumpers))
    node = components(len(grid.buses), jumpers.from_bus, jumpers.to_bus)
    first_bus = np.unique(node, return_index=True)[1]
    region_of = partition.region_of[first_bus[node]]
    moved = case.bus[grid.buses.row[region_of != partition.region_of], c.BUS_I].astype(int).tolist()
    if not moved:
        return partition
    if real_buses := [number for number in moved if number not in case.star_points]:
        cause = f"branches of zero impedance join buses {listing(real_buses)} to others, whose regions they take"
        warnings.warn(f"{case.name}: {cause}", stacklevel=1)
    return Partition.labelled([partition.labels[region] for region in region_of])
