"""One interval of a simulation from its start to its result."""

import math
import statistics
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...agents.coordinator import Coordinator, gap_percent
from ...agents.region.events import Ending
from ...agents.region.node import NodeReport
from ...agents.telemetry import Progress
from ...grid.case import Array, Case
from ...grid.check import CheckResult, check
from ...grid.model import Point
from ..planning.elements import rows_in_service
from ..planning.intervals import Interval
from ..planning.plan import Plan
from .dispatch import AppliedDispatch
from .errors import RunErrors, errors_of, regions_solution
from .execution import Execution
from .fallback import applied_at
from .joint import JointPoint, after_other_outages, joint_point
from .old_state import OldState, SetPoints, joined
from .run_statistics import RegionStatistics
from .silences import silences_at
from .status import ending_of, is_optimal
from .stay import Stay, StayFinder
from .watchers import Watchers


@dataclass(frozen=True)
class Judgement(ABC):
    """Of what the regions apply at the end of an interval, or of a sample."""

    interval: Interval
    reports: list[NodeReport]  # in a continuous run only the last sample has them
    ending: Ending
    silences: list[str]  # sentences on who had long been silent at a missed deadline, with which its cause ends
    errors: RunErrors
    optimal: bool | None
    set_points: list[SetPoints]
    point: Point
    solved: Case
    check_result: CheckResult
    applied: AppliedDispatch
    rounds: float
    most_rounds: int
    used_s: float
    loop_s: float
    flows_age_s: float
    milestones: dict[str, Any]  # by the names that a summary gives them
    joint: JointPoint | None
    gap_percent: float | None

    @property
    def was_held_up(self) -> bool:
        return bool(self.silences)

    @property
    def regions_redispatched(self) -> int:
        return sum(own.old_interchange is None for own in self.set_points)

    @property
    @abstractmethod
    def baselines(self) -> dict[str, Any]: ...

    def row(self) -> dict[str, Any]:
        own = self.interval.row() | {
            "status": self.ending.status,
            "optimal": self.optimal,
            "rounds": self.rounds,
            "used_s": self.used_s,
            "handed_over_round": self.milestones["handed_over_round"],
            "objective": self.check_result.objective,
            "gap_percent": self.gap_percent,
            "max_mismatch_mva": self.check_result.max_mismatch_mva,
            "old_flows_age_seconds": self.flows_age_s,
            "regions_redispatched": self.regions_redispatched,
        }
        own |= {name: self.milestones[name] for name in Stay._fields}
        return own | self.applied._asdict() | self.baselines | self.errors.overall._asdict()


@dataclass(frozen=True)
class IntervalResult(Judgement):
    old: OldState
    finished_s: list[float]  # when each region had agreed, from the interval's start; infinite if it did not
    down: frozenset[int]  # the regions that could not have held their flows at the end
    applied_voltage: Array  # that of its power flow
    given: Array  # what the generators gave

    @property
    def baselines(self) -> dict[str, Any]:
        return self.old.baselines(self.down)

    def outputs_mw(self) -> Array:
        """What each of the case's generators really gave."""
        problem = self.interval.problem
        rows = rows_in_service(problem.grid, "gen")
        return np.bincount(rows, self.given.real[: len(rows)], len(problem.case.gen)) * problem.case.base_mva

    def old_state_of(self, next_interval: Interval) -> OldState:
        return self.old.after(self.set_points, [time_s < math.inf for time_s in self.finished_s], next_interval)


class IntervalRun:
    """An interval that has begun."""

    def __init__(
        self,
        plan: Plan,
        old: OldState,
        execution: Execution,
        watchers: Watchers,
        publish: Callable[[Progress], None],
    ) -> None:
        interval = old.interval
        self._old = old
        self._execution = execution
        self._watchers = watchers
        self._publish = publish
        self._stay_finder = StayFinder(plan.quality, interval.start_s)
        optimum = interval.problem.posed.central_objective
        self._coordinator = Coordinator(len(plan.setups), optimum, plan.quality, self._take)
        began = time.perf_counter()
        execution.stats.begin_interval(self._coordinator, self._stay_finder)
        execution.begin(old)
        self._loop_s = time.perf_counter() - began

    def _take(self, point: Progress) -> None:
        self._stay_finder.take(point)
        self._publish(point)

    def finish(self, plan: Plan) -> IntervalResult:
        """Go on until the regions stop or the plan's deadline comes, and check where they are."""
        interval = self._old.interval
        execution = self._execution
        began = time.perf_counter()
        self._end = execution.run(
            lambda: self._watchers.keep_going(execution), interval.start_s + plan.timing.deadline_s
        )
        self._loop_s += time.perf_counter() - began
        self._joint = joint_point(interval, self._end.reports)
        return self._judged(plan, self._old)

    def in_later_period(self, plan: Plan, old: OldState) -> IntervalResult:
        """After `finish`, where one problem holds all intervals. The regions' work counts in the first."""
        result = self._judged(plan, old)
        return replace(result, rounds=0, most_rounds=0, used_s=0.0, loop_s=0.0)

    def _judged(self, plan: Plan, old: OldState) -> IntervalResult:
        interval = old.interval
        problem = interval.problem
        execution = self._execution
        stats = execution.stats
        end = self._end
        reports = end.reports
        start_s = self._old.interval.start_s
        finished_s = [_finished_s(*region) - start_s for region in zip(reports, stats.regions, strict=True)]
        set_points = last_solves = [self._last_solve(old, region) for region in range(len(reports))]
        if plan.timing.falls_back and not self._watchers.asked_to_stop:
            held = [report.held for report in reports] if execution.is_real and old is self._old else None
            set_points = applied_at(plan.timing.deadline_s, plan.timing, old, set_points, finished_s, held)
        point, planned = joined(interval, set_points)
        solved = regions_solution(problem, point)
        check_result = check(solved)
        posed_check = self._joint.check_result if self._joint else check_result
        ending = ending_of(plan, problem.posed, execution, end, posed_check, self._watchers.asked_to_stop)
        ending = after_other_outages(ending, problem, solved)
        if all(time_s < math.inf for time_s in finished_s):  # then no region has left its plan
            check_result = replace(posed_check, objective=check_result.objective)
        silences = silences_at(execution, reports, start_s, plan.timing.deadline_s) if end.missed else []
        if ending.status == "deadline":
            ending = Ending(ending.status, ". ".join([ending.cause, *silences]))
        evaluation = old.evaluator.evaluate(point, planned)
        handed_over_round, handed_over_s = stats.handed_over or (None, None)
        milestones = {
            "tolerances_met_seconds": self._coordinator.tolerances_met_s,
            "seconds_to_gap": self._coordinator.quality_met_s,
            "handed_over_round": handed_over_round,
            "handed_over_seconds": handed_over_s,
            **self._stay_finder.stay._asdict(),
        }
        gap = gap_percent(check_result.objective, problem.central_objective)
        applies_the_plan = all(
            applied is solve and applied.old_interchange is None
            for applied, solve in zip(set_points, last_solves, strict=True)
        )
        if problem.security is None and applies_the_plan:  # with ramps or batteries, all its periods count
            gap = gap_percent(posed_check.objective, problem.posed.central_objective)
        have_prices = [own.old_interchange is None for own in set_points]
        errors = errors_of(interval, solved, self._joint.solved if self._joint else None, have_prices)
        return IntervalResult(
            interval=interval,
            old=old,
            joint=self._joint,
            gap_percent=gap,
            flows_age_s=old.flows_age_s,
            reports=reports,
            ending=ending,
            silences=silences,
            errors=errors,
            optimal=is_optimal(problem.posed, plan.quality, ending.status, posed_check, errors.overall),
            set_points=set_points,
            finished_s=finished_s,
            down=plan.timing.down_before(stats.ended_s),
            point=point,
            solved=solved,
            check_result=check_result,
            applied=evaluation.applied,
            applied_voltage=evaluation.voltage,
            given=evaluation.generation,
            rounds=median_of(region.round for region in stats.regions),
            most_rounds=max(region.round for region in stats.regions),
            used_s=stats.ended_s - interval.start_s,
            loop_s=self._loop_s,
            milestones=milestones,
        )

    def _last_solve(self, old: OldState, region: int) -> SetPoints:
        point = self._end.reports[region].point
        if self._execution.stats.regions[region].has_set_points:
            return SetPoints(old.interval.applied_point(region, point))
        return old.old_dispatch[region] if self._joint else SetPoints(point, old.interchanges[region])


def median_of(rounds: Iterable[int]) -> float:
    return whole_if_it_is(statistics.median(rounds))


def whole_if_it_is(rounds: float) -> float:
    return int(rounds) if rounds == int(rounds) else rounds


def _finished_s(report: NodeReport, region: RegionStatistics) -> float:
    has_agreed = report.ending is not None and report.ending.status == "converged"
    return region.stopped_at if has_agreed and region.stopped_at is not None else math.inf
