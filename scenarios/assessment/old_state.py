"""Where the regions stand when an interval begins, and what each applies from there if it does not finish.

In a single run that is their start. In a series each region has the set-points that it applied last and its last
schedule, and each tie has the flow on which both of its sides last finished.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...agents.region.controller import Controller, Holding, flows_at_start
from ...agents.region.events import RegionSetup
from ...agents.region.schedule import Flows
from ...grid.model import Point
from ...partitioning.parts import Part, carried, split, tie_numbers
from ..execution.history import Moment
from ..outputs.summary import BASELINES
from ..planning.intervals import Interval
from ..planning.plan import Beginning
from ..planning.timing import ROUNDING_S, Timing
from .dispatch import DispatchEvaluator, SetPoints, interchange_at_start, joined, schedule_gap_mw, within_limits


@dataclass(frozen=True, eq=False)
class OldState:
    interval: Interval
    setups: Sequence[RegionSetup]  # with this interval's parts, each of which starts at its old point
    interchanges: Sequence[float]
    flows: Sequence[Flows]  # each region's old ones
    schedules: Sequence[Flows]  # each region's, before any exchange in this interval
    is_known: bool  # or else it goes back to a flat start, and gives no baselines
    agreed_s: Mapping[int, float] = field(default_factory=dict)  # by tie: when the interval began that its flow is from
    _controllers: dict[int, Controller] = field(default_factory=dict)  # of the schedules, by region
    _baselines: dict[tuple[bool, ...], dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def at_start(cls, beginning: Beginning, interval: Interval) -> "OldState":
        setups = beginning.applied_setups
        interchanges = [interchange_at_start(setup.part) for setup in setups]
        flows = [flows_at_start(setup.part) for setup in setups]
        has_copies = interval.problem.joint is not None
        schedules = [flows_at_start(setup.part) for setup in beginning.setups] if has_copies else flows
        moved = _moved(setups, [setup.part.start for setup in setups], interval)
        return cls(interval, moved, interchanges, flows, schedules, beginning.has_old_state)

    def after(
        self,
        applied: Sequence[SetPoints],
        have_finished: Sequence[bool],
        told: Sequence[bytes | None],
        next_interval: Interval,
    ) -> "OldState":
        """That of the next interval, given what was applied in this one and the schedules that were `told` last."""
        interval = self.interval
        point, planned = joined(interval, applied)
        flows = []
        schedules = []
        agreed_s = dict(self.agreed_s)
        for region, part in enumerate(split(interval.problem.grid, interval.partition, point)):
            both_have_finished = np.array(have_finished)[part.grid.ties.neighbour] & have_finished[region]
            agreed = flows_at_start(part).among(both_have_finished)
            agreed_s |= dict.fromkeys(agreed.ties.tolist(), interval.start_s)
            own = Flows.joined([self.flows[region], agreed])
            flows.append(own.among(np.isin(own.ties, tie_numbers(next_interval.parts[region].grid))))
            schedule = self._schedule(region, told[region])
            # The agreed flows have the numbers of the first copy, which may hold the plan for a later period.
            if told[region] is None or not interval.problem.applied_copy:
                schedule = Flows.joined([schedule, agreed])
            stays = tie_numbers((next_interval.joint_parts or next_interval.parts)[region].grid)
            schedules.append(schedule.among(np.isin(schedule.ties, stays)))
        setups = _moved(self.setups, [own.point for own in applied], next_interval)
        is_known = self.is_known or all(have_finished)
        return OldState(next_interval, setups, planned.tolist(), flows, schedules, is_known, agreed_s)

    @property
    def flows_age_s(self) -> float:
        """Of the oldest. Those of the start count as agreed at time zero."""
        times_s = (self.agreed_s.get(tie, 0.0) for own in self.flows for tie in own.ties.tolist())
        return self.interval.start_s - min(times_s, default=self.interval.start_s)

    @cached_property
    def evaluator(self) -> DispatchEvaluator:
        return DispatchEvaluator(self.interval)

    # With no message

    @cached_property
    def old_dispatch(self) -> list[SetPoints]:
        return [
            SetPoints(within_limits(setup.part.start, setup.part.grid), interchange, has_prices=False)
            for setup, interchange in zip(self.setups, self.interchanges, strict=True)
        ]

    @cached_property
    def _holding_old_flows(self) -> list[Point | None]:
        return [
            Controller(setup, Holding(setup.part, own)).hold(None)
            for setup, own in zip(self.setups, self.flows, strict=True)
        ]

    def _have_controlled(self, timing: Timing, time_s: float) -> tuple[bool, ...]:
        """Whether each region's controller has finished a solve in this interval by then."""
        regions = range(len(self.setups))
        return tuple(timing.controlled_s(k, self.interval.start_s) <= time_s + ROUNDING_S for k in regions)

    def _or_old_dispatch(self, region: int, held: Point | None) -> SetPoints:
        return self.old_dispatch[region] if held is None else SetPoints(held, has_prices=False)

    def baselines(self, timing: Timing, time_s: float) -> dict[str, Any]:
        """What the grid would do at this time with the old dispatch, and with the old flows."""
        if not self.is_known:
            return dict.fromkeys(BASELINES)
        if (able := self._have_controlled(timing, time_s)) not in self._baselines:
            held = [self._or_old_dispatch(k, self._holding_old_flows[k] if can else None) for k, can in enumerate(able)]
            self._baselines[able] = self.evaluator.baselines(self.old_dispatch, held)
        return self._baselines[able]

    # With the messages so far

    def holding(self, region: int, fallback: str) -> Holding:
        """With contingencies the controller has their copies, and so stays secure. It does not look ahead."""
        part = self.setups[region].part
        problem = self.interval.problem
        if fallback != "schedule":
            return Holding(part, self.flows[region])
        if not self.interval.joint_parts:
            return Holding(part, self.schedules[region])
        copies = self.interval.joint_parts[region].grid
        if problem.security is not None:
            return Holding(Part(copies, carried(part.start, part.grid, copies)), self.schedules[region])
        period = copies, problem.applied_copy
        return Holding(part, self.schedules[region].in_copy(*period), period)

    def _schedule(self, region: int, told: bytes | None) -> Flows:
        before = self.schedules[region]
        if told is None:
            return before
        ties = tie_numbers((self.interval.joint_parts or self.interval.parts)[region].grid)
        return Flows(ties, np.frombuffer(told).reshape(len(ties), before.values.shape[1]))

    def _holding_schedule(self, region: int, told: bytes | None, last: Point) -> Point | None:
        """Batteries keep to the `last` solve's plan. The controller would waste their energy to hold a flow."""
        storage = self.interval.problem.case.storage
        if region not in self._controllers or storage is not None:
            holding = self.holding(region, "schedule")
            if storage is not None:
                holding = holding._replace(part=_with_fixed_p(holding.part, storage.rows, last))
            self._controllers[region] = Controller(self.setups[region], holding)
        return self._controllers[region].hold(told)

    def applied_at(
        self,
        moment: Moment,
        fallback: str,
        timing: Timing,
        last: Sequence[SetPoints],
        have_finished: Sequence[bool],
        held: Sequence[Point | None] | None = None,
    ) -> list[SetPoints]:
        """`last` are the regions' last solves by then. Their prices stay, whatever else a region applies.

        Regions on a real network have `held` their flows themselves. For simulated ones those solves are done here.
        """
        able = self._have_controlled(timing, moment.time_s)
        chosen = []
        for region, own in enumerate(last):
            if have_finished[region] or fallback == "last_solve":
                chosen.append(own)
                continue
            point = None
            if held is not None:
                point = held[region]
            elif able[region] and fallback == "hold_flows":
                point = self._holding_old_flows[region]
            elif able[region] and fallback == "schedule":
                point = self._holding_schedule(region, moment.schedules[region], own.point)
            if point is not None and fallback == "schedule" and self.interval.problem.security is not None:
                point = self.interval.applied_point(region, point)
            chosen.append(self._or_old_dispatch(region, point).with_prices_of(own))
        return chosen

    def schedule_gap_mw(self, moment: Moment, fallback: str, have_finished: Sequence[bool]) -> float | None:
        if fallback != "schedule":
            return None
        if all(have_finished):
            return 0.0
        schedules = [self._schedule(region, told) for region, told in enumerate(moment.schedules)]
        if copies := self.interval.joint_parts:
            pairs = zip(schedules, copies, strict=True)
            schedules = [own.in_copy(part.grid, self.interval.problem.applied_copy) for own, part in pairs]
        return schedule_gap_mw(self.interval, schedules)


def _with_fixed_p(part: Part, battery_rows: range, point: Point) -> Part:
    units = part.grid.generators
    is_battery = np.isin(units.row, battery_rows) & ~part.grid.is_converter
    lower, upper = units.lower.copy(), units.upper.copy()
    lower[is_battery, 0] = upper[is_battery, 0] = point.generation.real[is_battery]
    return Part(replace(part.grid, generators=replace(units, lower=lower, upper=upper)), part.start)


def _moved(setups: Sequence[RegionSetup], points: Sequence[Point], interval: Interval) -> list[RegionSetup]:
    return [
        replace(setup, part=Part(part.grid, carried(point, setup.part.grid, part.grid)))
        for setup, point, part in zip(setups, points, interval.parts, strict=True)
    ]
