"""A region's schedule: what each of its ties is to carry, as far as the region and that neighbour have come.

A schedule has a row for each tie, with the components of `Boundary.middle`. Coordination only moves it. The region's
controller (controller.py) then holds it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.model import Grid
from ...partitioning.parts import as_first_copy, earlier_rows, tie_numbers, ties_in_copy
from ..methods.tie_middle import P
from .events import RegionSetup

# The share of the way that a round goes. The distances in P are summed over the ties to one neighbour, and are shares
# of a region's mean load.
SLOWEST = 0.02
STEP_APART = 2e-4  # the share, times the distance between the wishes
MEMORY = 0.8  # of that distance, for each round. Sides that swing pass each other without agreeing
# The two sides take up a step at different moments, so a long way is gone slowly. In asynchronous rounds their steps
# differ a little too.
OF_A_LONG_WAY = 0.15
IF_ASYNCHRONOUS = 0.05
LONGEST_QUICK_STEP = 3e-4
# A flat start has no flows that are worth holding, so from one the share is at least this, which then fades.
FROM_A_FLAT_START = 0.4
FADING = 0.98
ROUNDS_WITHOUT_NEWS = 2  # for so many a region goes on with old values, since its neighbour has moved too


class Flows(NamedTuple):
    """Schedules by the ties' numbers, which stay while other elements go and come."""

    ties: Array
    values: Array

    @classmethod
    def joined(cls, several: Sequence["Flows"]) -> "Flows":
        """Of a tie that several have, the last counts."""
        ties, values = (np.concatenate(column[::-1]) for column in zip(*several, strict=True))
        numbers, rows = np.unique(ties, return_index=True)
        return cls(numbers, values[rows])

    def among(self, is_chosen: Array) -> "Flows":
        return Flows(self.ties[is_chosen], self.values[is_chosen])

    def moved_to(self, told: bytes | None) -> "Flows":
        """As a region's telemetry has told them, if it has."""
        return self if told is None else Flows(self.ties, np.frombuffer(told).reshape(self.values.shape))

    def in_copy(self, copies: Grid, copy: int) -> "Flows":
        """Of a part in several copies of the grid: those in one, by the numbers that they have in the first."""
        rows, numbers = ties_in_copy(copies, copy)
        return Flows(numbers, self.on(copies, np.zeros((len(copies.ties), self.values.shape[1])))[rows])

    def on(self, grid: Grid, at_the_start: Array) -> Array:
        """For a part's ties. A new copy of the grid takes after the first, and a tie that is back carried nothing."""
        if np.array_equal(self.ties, numbers := tie_numbers(grid)):
            return self.values.copy()
        rows = earlier_rows(self.ties, numbers)
        rows = np.where(rows >= 0, rows, earlier_rows(self.ties, tie_numbers(as_first_copy(grid))))
        values = at_the_start.copy()
        values[:, : values.shape[1] // 2] = 0.0  # the powers
        values[rows >= 0] = self.values[rows[rows >= 0]]
        return values


class Ramp:
    """Moves a schedule towards the mean of the two sides' wishes. Both know the same, and so take the same step.

    While the wishes are far apart, their mean need not be a flow that either side can carry. It then moves slowly.
    """

    def __init__(self, setup: RegionSetup, interval: int) -> None:
        self._least = (
            FROM_A_FLAT_START if setup.settings.starts_flat and not interval and setup.schedule is None else 0.0
        )
        neighbours = setup.part.grid.ties.neighbour
        _, self._first_ties, self._neighbour = np.unique(neighbours, return_index=True, return_inverse=True)
        self._load = setup.settings.mean_load
        self._of_a_long_way = OF_A_LONG_WAY if setup.settings.policy.synchronous else IF_ASYNCHRONOUS
        # By neighbour. Those are few, so plain numbers are quicker than arrays.
        self._apart = [0.0] * len(self._first_ties)
        self._rounds_without_news = [math.inf] * len(self._first_ties)

    def moved(self, schedule: Array, own_p: Array, mean: Array, is_new: Array) -> Array:
        """After a round in which the region wished for `own_p`, and its wish and its neighbours' had this `mean`."""
        way = mean - schedule
        if not math.isfinite(way.sum()):
            is_sound = np.isfinite(way).all(axis=1)
            way = np.where(is_sound[:, None], way, 0.0)
            own_p = np.where(is_sound, own_p, math.nan)  # so that nothing moves on that border
        apart = np.bincount(self._neighbour, abs(own_p - mean[:, P])).tolist()
        far = np.bincount(self._neighbour, abs(way[:, P])).tolist()
        self._least *= FADING
        shares = list(map(self._share, range(len(apart)), is_new[self._first_ties].tolist(), apart, far))
        return np.asarray(schedule + np.array(shares)[self._neighbour, None] * way)

    def _share(self, neighbour: int, has_news: bool, apart: float, far: float) -> float:
        """Of the way, for the ties to one neighbour. The distances are in per unit."""
        silent = self._rounds_without_news[neighbour] = 0 if has_news else self._rounds_without_news[neighbour] + 1
        if silent > ROUNDS_WITHOUT_NEWS or math.isnan(apart):
            return 0.0
        apart = self._apart[neighbour] = max(apart / self._load + 1e-12, MEMORY * self._apart[neighbour])
        for_the_wishes = min(max(STEP_APART / apart, SLOWEST), 1.0)
        for_the_way = max(LONGEST_QUICK_STEP / (far / self._load + 1e-12), self._of_a_long_way)
        return max(min(for_the_wishes, for_the_way), self._least)
