"""A `Plan`: what has been computed from a scenario's settings, before any region works. It is built once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...agents.coordinator import GapTolerance
from ...agents.methods.interface import Method
from ...agents.region.events import RegionSetup, RunSettings, Start
from ...grid.case import Array
from ...grid.model import Point
from ...network.distance import Place
from ...partitioning.partition import Partition
from ...partitioning.parts import split
from .centre import CentrePlan
from .horizon import Horizon, OutputsBefore
from .intervals import Interval, LiveChanges, Series
from .problem import Problem
from .timing import Timing
from .topology import NetworkPlan


@dataclass(frozen=True)
class Beginning:
    """Where a run finds its participants: at the plan's start, or as an earlier interval has left them."""

    setups: Sequence[RegionSetup]  # what each region is given
    applied_setups: Sequence[RegionSetup]  # the same, but with no contingency's copy
    has_old_state: bool  # whether the regions could keep it. A flat start is none
    saved_guest: bytes | None = None  # a participant that is no region, if it has served before
    outputs: OutputsBefore = field(default_factory=OutputsBefore)
    about: Mapping[str, Any] = field(default_factory=dict)  # as in `Plan`, whose values these replace
    warnings: tuple[str, ...] = ()


def copies_in(problem: Problem, series: Series | None) -> int:
    """Of the grid, in a region's solve."""
    if problem.security is not None:
        return 1 + len(problem.security.given)
    return (series.look_ahead or 1) if series else 1


def with_copies(
    regions: Sequence[RegionSetup], problem: Problem, partition: Partition, start: Point
) -> Sequence[RegionSetup]:
    """Those of the contingencies, if there are any. `start` is a point of them all."""
    if problem.joint is None:
        return regions
    parts = split(problem.joint.grid, partition.of_rows(problem.grid, problem.joint.grid), start)
    return [replace(setup, part=part) for setup, part in zip(regions, parts, strict=True)]


@dataclass(frozen=True)
class Plan:
    problem: Problem
    partition: Partition
    beginning: Beginning
    earlier: "Plan | None"  # of an interval that the regions solve first, off the clock, and then begin from
    network: NetworkPlan  # on a real network, nothing uses its links
    timing: Timing
    centre: CentrePlan | None
    series: Series | None
    bus_places: Mapping[int, Place]
    tolerance_mva: float  # of the independent check
    quality: GapTolerance
    about: Mapping[str, Any]  # what is known of the run before it begins, by the names that a summary gives it
    warnings: tuple[str, ...]

    @property
    def setups(self) -> Sequence[RegionSetup]:
        return self.beginning.setups

    @property
    def settings(self) -> RunSettings:
        return self.setups[0].settings

    @property
    def interval_count(self) -> int:
        return len(self.series.labels) if self.series else 1

    def intervals(
        self,
        beginning: Beginning | None = None,
        applied_mw: Callable[[], Array] = lambda: np.zeros(0),
        live: LiveChanges | None = None,
    ) -> Iterator[Interval]:
        """A single run is a series of one, whose parts the regions have from their setups.

        Ramps and batteries go on from `applied_mw`: what each generator really gave in the interval before.
        """
        beginning = beginning or self.beginning
        rounds = self.settings.rounds
        if self.series is not None and self.series.look_ahead is not None:
            return Horizon(self.series, self.problem, self.partition).intervals(rounds, beginning.outputs, applied_mw)
        if self.series is not None:
            return self.series.intervals(self.problem, self.partition, rounds, live)
        parts = [setup.part for setup in beginning.applied_setups]
        starts = [Start(max_rounds=rounds.round_limit(self.problem.is_infeasible))] * len(parts)
        only = Interval(1, "", 0.0, self.problem, self.partition, parts, starts)
        return iter([only.with_copies(self.partition, self.problem.grid)])

    @property
    def is_lockstep(self) -> bool:
        """Whether the regions' steps, short of a failure, are the same on every network."""
        settings = self.settings
        is_exact = not settings.has_value_errors and self.timing.keys.clock != "wall" and self.series is None
        # A filter is told the time.
        return is_exact and settings.policy.synchronous and not settings.filters and issubclass(settings.method, Method)
