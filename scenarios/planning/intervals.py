"""The intervals of a series. Each is posed and solved centrally when its turn comes, so memory does not grow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.model import Point
from ...partitioning.partition import Partition
from ...partitioning.parts import Part, split
from . import cache
from .problem import Problem, pose

Outages = frozenset[tuple[str, int]]  # tables and their rows


class Interval(NamedTuple):
    number: int
    label: str
    start_s: float
    problem: Problem
    partition: Partition
    parts: Sequence[Part] | None  # none for a single run, whose regions have theirs


@dataclass(frozen=True)
class Series:
    length_s: float
    labels: Sequence[str]
    factors: Array  # [interval, column]
    places: Sequence[str | int | None]  # of each column: a region's label, a row of the buses, or the whole grid
    outages: dict[int, Outages]  # from each interval on in which they change, counted from 0

    def intervals(self, base: Problem, partition: Partition) -> Iterator[Interval]:
        region_of_row, out = np.full(len(base.case.bus), -1), Outages()
        region_of_row[base.grid.buses.row] = partition.region_of
        for index, label in enumerate(self.labels):
            out, scale = self.outages.get(index, out), self._scale(index, region_of_row, partition)
            problem = pose(base.case.without(out), scale, "all")
            problem = cache.optimum(replace(problem, skips_optimum=base.skips_optimum))
            grid, now = problem.grid, Partition(region_of_row[problem.grid.buses.row], partition.labels)
            # Regions go on from their own last solution, and are told no point.
            blank = Point(*(np.zeros(len(table), dtype=complex) for table in (grid.buses, grid.generators, grid.buses)))
            yield Interval(index + 1, label, index * self.length_s, problem, now, split(grid, now, blank))

    def _scale(self, index: int, region_of_row: Array, partition: Partition) -> Array:
        scale = np.ones(len(region_of_row))
        for place, factor in zip(self.places, self.factors[index], strict=True):
            scale[region_of_row == partition.labels.index(place) if isinstance(place, str) else place] *= factor
        return scale
