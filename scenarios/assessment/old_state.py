"""Where the regions stand when an interval begins, and the two dispatches that they can apply with no message.

In a single run that is their start. In a series each region has the set-points that it applied last, and each tie the
flow on which both of its sides last finished.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ...agents.region.events import RegionSetup
from ...agents.region.hold_flows import Holding, holding_flows, ties_at_start
from ...grid.case import Array
from ...grid.model import Point
from ...partitioning.parts import Part, carried, split, tie_numbers
from ..outputs.summary import BASELINES
from ..planning.intervals import Interval
from ..planning.plan import Beginning
from ..planning.timing import ROUNDING_S, Timing
from .dispatch import DispatchEvaluator, SetPoints, interchange_at_start, joined, within_limits


def _flows_of(setups: Sequence[RegionSetup], have_finished: Sequence[bool]) -> dict[int, Array]:
    """The six quantities at the start, of each tie between two regions that have finished."""
    flows = {}
    for setup in (setup for setup in setups if have_finished[setup.index]):
        grid = setup.part.grid
        for number, neighbour, row in zip(
            tie_numbers(grid).tolist(), grid.ties.neighbour, ties_at_start(setup), strict=True
        ):
            if have_finished[neighbour]:
                flows[number] = row
    return flows


@dataclass(frozen=True, eq=False)
class OldState:
    interval: Interval
    setups: Sequence[RegionSetup]  # with this interval's parts, each of which starts at its old point
    interchanges: Sequence[float]
    flows: Mapping[int, Array] | None  # by the tie's number. With none, they are those of the start
    is_known: bool  # or else it goes back to a flat start, and gives no baselines
    agreed_s: Mapping[int, float] = field(default_factory=dict)  # when the interval began that each flow is from
    _baselines: dict[frozenset[int], dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def at_start(cls, beginning: Beginning, interval: Interval) -> "OldState":
        setups = beginning.applied_setups
        interchanges = [interchange_at_start(setup.part) for setup in setups]
        if interval.parts[0] is setups[0].part:
            return cls(interval, setups, interchanges, None, beginning.has_old_state)
        flows = _flows_of(setups, [True] * len(setups))
        moved = _moved(setups, [setup.part.start for setup in setups], interval)
        return cls(interval, moved, interchanges, flows, beginning.has_old_state)

    def after(self, applied: Sequence[SetPoints], have_finished: Sequence[bool], next_interval: Interval) -> "OldState":
        """That of the next interval, given what was applied in this one."""
        point, planned = joined(self.interval, applied)
        parts = split(self.interval.problem.grid, self.interval.partition, point)
        at_the_end = [replace(setup, part=part) for setup, part in zip(self.setups, parts, strict=True)]
        agreed = _flows_of(at_the_end, have_finished)
        flows = {**(self.flows or {}), **agreed}
        agreed_s = {**self.agreed_s, **dict.fromkeys(agreed, self.interval.start_s)}
        setups = _moved(self.setups, [own.point for own in applied], next_interval)
        in_service = {number for setup in setups for number in tie_numbers(setup.part.grid).tolist()}
        kept = {k: flows[k] for k in in_service & flows.keys()}
        return OldState(next_interval, setups, planned.tolist(), kept, self.is_known or all(have_finished), agreed_s)

    @property
    def flows_age_s(self) -> float:
        """Of the oldest. Those of the start count as agreed at time zero."""
        return self.interval.start_s - min(
            (self.agreed_s.get(k, 0.0) for k in self.flows or ()), default=self.interval.start_s
        )

    @cached_property
    def evaluator(self) -> DispatchEvaluator:
        return DispatchEvaluator(self.interval)

    @cached_property
    def old_dispatch(self) -> list[SetPoints]:
        return [
            SetPoints(within_limits(setup.part.start, setup.part.grid), interchange, has_prices=False)
            for setup, interchange in zip(self.setups, self.interchanges, strict=True)
        ]

    @cached_property
    def old_flows(self) -> list[SetPoints]:
        """A region whose solve fails keeps its old dispatch."""
        points = (holding_flows(setup, self.flows) for setup in self.setups)
        return [
            old if point is None else SetPoints(point) for point, old in zip(points, self.old_dispatch, strict=True)
        ]

    def baselines(self, down: frozenset[int]) -> dict[str, Any]:
        """What the grid would do with each of the two. Regions that are `down` cannot hold their flows."""
        if not self.is_known:
            return dict.fromkeys(BASELINES)
        if down not in self._baselines:
            held = [(self.old_dispatch if k in down else self.old_flows)[k] for k in range(len(self.setups))]
            self._baselines[down] = self.evaluator.baselines(self.old_dispatch, held)
        return self._baselines[down]

    def holding(self, region: int) -> Holding:
        part = self.setups[region].part
        if self.flows is None:
            return Holding(part, None)
        own = self.flows.keys() & set(tie_numbers(part.grid).tolist())
        return Holding(part, {number: self.flows[number] for number in own})

    def applied_at(
        self,
        deadline_s: float,
        timing: Timing,
        last: Sequence[SetPoints],
        finished_s: Sequence[float],
        held: Sequence[Point | None] | None = None,
    ) -> list[SetPoints]:
        """`last` are the regions' last solves by then, and `finished_s` when each had agreed, within the interval.

        Regions on a real network have `held` their flows themselves. For simulated ones those solves are done here.
        """
        if timing.keys.fallback == "last_solve" or deadline_s == math.inf:
            return list(last)
        down = timing.down_before(self.interval.start_s + deadline_s)
        chosen = []
        for region, own in enumerate(last):
            gives_up_s = timing.gives_up_s(region, deadline_s)
            if finished_s[region] <= gives_up_s + ROUNDING_S:
                chosen.append(own)
            elif held is not None and (point := held[region]) is not None:
                chosen.append(SetPoints(point))
            elif held is None and gives_up_s < deadline_s and region not in down:
                chosen.append(self.old_flows[region])
            else:
                chosen.append(self.old_dispatch[region])
        return chosen


def _moved(setups: Sequence[RegionSetup], points: Sequence[Point], interval: Interval) -> list[RegionSetup]:
    return [
        replace(setup, part=Part(part.grid, carried(point, setup.part.grid, part.grid)))
        for setup, point, part in zip(setups, points, interval.parts, strict=True)
    ]
