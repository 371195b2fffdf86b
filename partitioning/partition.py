"""Which region each bus belongs to, and the graph that the regions form."""

from dataclasses import dataclass

import numpy as np

from ..grid.case import Array
from ..grid.model import Grid


@dataclass(frozen=True, eq=False)
class Partition:
    region_of: Array  # for each bus of the grid, an index into `labels`
    labels: tuple[str, ...]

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

    def line_ends(self, grid: Grid) -> Array:
        """The regions at the from and to ends of every branch and then every DC line."""
        at, dc = grid.generators.bus, grid.dc_lines
        from_bus = np.concatenate([grid.branches.from_bus, at[dc.from_generator]])
        to_bus = np.concatenate([grid.branches.to_bus, at[dc.to_generator]])
        return np.asarray(self.region_of[np.array([from_bus, to_bus])])

    def tie_counts(self, grid: Grid) -> Array:
        """A symmetric matrix of the number of ties between each two regions."""
        counts = np.zeros((len(self.labels),) * 2, dtype=int)
        np.add.at(counts, tuple(self.line_ends(grid)), 1)
        np.fill_diagonal(counts, 0)
        return counts + counts.T

    def diameters(self, grid: Grid) -> Array:
        """For each region, the diameter of the connected group of regions that it is in."""
        from scipy.sparse.csgraph import shortest_path

        hops = shortest_path(self.tie_counts(grid) > 0, unweighted=True)
        reachable = np.isfinite(hops)
        farthest = np.where(reachable, hops, 0).max(axis=1)
        return np.asarray((reachable * farthest).max(axis=1), dtype=int)
