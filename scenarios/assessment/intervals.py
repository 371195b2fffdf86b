"""The result of an interval in which the regions start anew, and work until they agree or their time is up."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...agents.coordinator import gap_percent
from ...agents.region.controller import Holding
from ...agents.region.events import Ending
from ...agents.region.node import NodeReport
from ...agents.telemetry import Check, Progress
from ...grid.case import Array, Case
from ...grid.check import CheckResult, check
from ...grid.contingencies import not_survived
from ...grid.inputs import listing
from ...grid.model import Point
from ...grid.solution import solved_case
from ...partitioning.parts import assemble
from ..execution.history import Moment
from ..execution.statistics import RegionStatistics, Standing, median_of
from ..inputs.elements import rows_in_service
from ..outputs.summary import BASELINES, NEGLIGIBLE_VIOLATIONS
from ..planning.intervals import Interval
from ..planning.plan import Beginning, Plan
from ..planning.problem import Problem
from .accounts import after_balancing, of_the_reference, prices_of
from .dispatch import SetPoints
from .earlier_deadlines import DeadlineRow, candidates_s, chosen_moments, earlier_deadlines
from .judging import Judgement, judge
from .old_state import OldState
from .over_time import Span, means_of
from .status import INTERRUPTED, ending_of, is_optimal, silences_at, slow_links_at


class JointPoint(NamedTuple):
    """The regions' point in all copies of the grid, with periods or contingencies."""

    point: Point
    solved: Case
    check_result: CheckResult


@dataclass(frozen=True)
class IntervalResult:
    """Or that of a sample."""

    interval: Interval
    standing: Standing
    judgement: Judgement
    ending: Ending
    optimal: bool | None
    figures: dict[str, Any]  # of the regions' work, by the names that a summary gives them
    baselines: dict[str, Any]
    accounts: Array  # [the regions' or the central ones, column, region], in $/h
    silences: Sequence[str] = ()  # sentences on who had long been silent at a missed deadline
    joint: JointPoint | None = None
    findings: tuple[Progress, Sequence[Check]] | None = None  # for watchers, where the regions check nothing
    spans: Sequence[Span] = ()  # of a sample, whose figures are their means

    def values(self) -> dict[str, Any]:
        """By the names that a summary and the table of intervals give them."""
        judgement = self.judgement
        own = {
            "status": self.ending.status,
            "optimal": self.optimal,
            "objective": judgement.check_result.objective,
            "gap_percent": judgement.gap_percent,
            "max_mismatch_mva": judgement.check_result.max_mismatch_mva,
            "regions_redispatched": sum(own.old_interchange is None for own in judgement.set_points),
        }
        at_the_end = judgement.evaluation.applied._asdict() | self.baselines | judgement.errors._asdict()
        return own | self.figures | at_the_end | means_of(self.spans)

    def outputs_mw(self) -> Array:
        """What each of the case's generators really gave.

        The balancing after an agreement is within its tolerance. It is left out, since so little would make the next
        problem infeasible for a unit that is on its way to a bound at its full ramp.
        """
        problem = self.interval.problem
        rows = rows_in_service(problem.grid, "gen")
        given = (self.judgement.point if self.ending.status == "converged" else self.judgement.evaluation).generation
        return np.bincount(rows, given.real[: len(rows)], len(problem.case.gen)) * problem.case.base_mva


class Intervals:
    """It carries the old state from each interval to the next."""

    def __init__(self, plan: Plan, beginning: Beginning, first: OldState | None = None) -> None:
        """Runs that begin alike may share their `first` old state, and so its baselines."""
        self._plan = plan
        self._beginning = beginning
        self._old = first
        self._fallback = plan.timing.keys.fallback
        self._applied: Sequence[SetPoints] = ()
        self._told: Sequence[bytes | None] = ()  # the regions' newest schedules
        self._finished_s: Sequence[float] = ()  # when each region had agreed, within its interval; or else infinite

    @property
    def old(self) -> OldState:
        assert self._old is not None
        return self._old

    @property
    def _have_finished(self) -> list[bool]:
        return [time_s < math.inf for time_s in self._finished_s]

    def begin(self, interval: Interval) -> None:
        if interval.number > 1:
            self._old = self.old.after(self._applied, self._have_finished, self._told, interval)
        self._old = self._old or OldState.at_start(self._beginning, interval)

    def holding(self, region: int) -> Holding:
        return self.old.holding(region, self._fallback)

    def moments_s(self) -> Iterable[float]:
        """Those of which `by_deadline` may have to tell."""
        return candidates_s() if self._plan.series is None else ()

    def result(self, standing: Standing) -> IntervalResult:
        """Where one problem holds all intervals, `standing` is that of the first, in which the regions' work counts."""
        old = self.old
        interval = old.interval
        problem = interval.problem
        stats = standing.stats
        reports = standing.reports
        have_worked = interval.number == standing.interval.number
        joint = _joint_point(standing.interval, reports)
        self._finished_s = [
            _finished_s(*of) - standing.interval.start_s for of in zip(reports, stats.regions, strict=True)
        ]
        has_deadline = standing.deadline_s < math.inf and not standing.is_interrupted
        took_s = standing.deadline_s if has_deadline else stats.ended_s - standing.interval.start_s
        moment = stats.history.at(standing.interval.start_s + took_s)._replace(time_s=interval.start_s + took_s)
        self._told = stats.history.newest_schedules()
        last_solves = [_last_solve(old, region, report, moment) for region, report in enumerate(reports)]
        has_deadline = has_deadline and not (standing.is_paused and standing.timing.deadline_s == math.inf)
        fallback = self._fallback if has_deadline else "last_solve"
        held = [report.held for report in reports] if stats.is_real and have_worked else None
        self._applied = old.applied_at(moment, fallback, standing.timing, last_solves, self._have_finished, held)
        judgement = judge(old.evaluator, self._applied, joint.solved if joint else None)
        posed_check = joint.check_result if joint else judgement.check_result
        ending = ending_of(self._plan, problem.posed, standing, posed_check)
        ending = _after_other_outages(ending, problem, judgement.solved)
        silences = silences_at(standing) if standing.missed else []
        if ending.status == "deadline":
            ending = Ending(ending.status, ". ".join([ending.cause, *slow_links_at(standing), *silences]))
        figures = stats.milestones() | {
            "rounds": median_of(region.round for region in stats.regions),
            "most_rounds": max(region.round for region in stats.regions),
            "used_s": stats.ended_s - interval.start_s,
            "loop_seconds": standing.loop_s,
            "schedule_gap_mw": old.schedule_gap_mw(moment, fallback, self._have_finished),
        }
        if problem.security is not None:
            figures["contingencies_not_survived"] = _count_not_survived(ending, problem, judgement)
        figures |= {} if have_worked else {"rounds": 0, "most_rounds": 0, "used_s": 0.0, "loop_seconds": 0.0}
        prices = prices_of(judgement.solved, problem.grid)
        of_regions = after_balancing(interval, judgement.evaluation, prices)
        return IntervalResult(
            interval=interval,
            standing=standing,
            judgement=self._of_the_whole_plan(judgement, posed_check, last_solves),
            ending=ending,
            optimal=is_optimal(problem.posed, self._plan.quality, ending.status, posed_check, judgement.errors),
            figures=figures | {"old_flows_age_seconds": old.flows_age_s},
            baselines=dict.fromkeys(BASELINES)
            if ending == INTERRUPTED
            else old.baselines(standing.timing, moment.time_s),
            accounts=np.array([of_regions, of_the_reference(old.evaluator)]),
            silences=silences,
            joint=joint,
        )

    def _of_the_whole_plan(
        self, judgement: Judgement, posed_check: CheckResult, last_solves: Sequence[SetPoints]
    ) -> Judgement:
        """With copies of the grid, the check and the gap are of all of them, as long as the regions keep their plan."""
        problem = self.old.interval.problem
        if all(self._have_finished):
            judgement = judgement._replace(
                check_result=replace(posed_check, objective=judgement.check_result.objective)
            )
        pairs = zip(judgement.set_points, last_solves, strict=True)
        if problem.security is None and all(own is solve and own.old_interchange is None for own, solve in pairs):
            judgement = judgement._replace(
                gap_percent=gap_percent(posed_check.objective, problem.posed.central_objective)
            )
        return judgement

    def by_deadline(self, last: IntervalResult, most_rows: int) -> Callable[[], list[DeadlineRow]]:
        """What earlier deadlines would have given, and then the interval's own end. Each takes a power flow."""
        standing = last.standing
        evaluation = last.judgement.evaluation
        # A method that names no schedule has sent one only if the run had a deadline.
        has_schedules = self._plan.settings.needs_schedule or any(self._told)
        fallback = "last_solve" if self._fallback == "schedule" and not has_schedules else self._fallback
        given = self.old, chosen_moments(standing, most_rows), standing.timing, fallback, self._finished_s
        end = DeadlineRow(standing.stats.ended_s, evaluation.applied, last.baselines, last.figures["schedule_gap_mw"])
        return functools.cache(lambda: [*earlier_deadlines(*given, evaluation.voltage), end])


def _last_solve(old: OldState, region: int, report: NodeReport, moment: Moment) -> SetPoints:
    if moment.solves[region] is not None:
        return SetPoints(old.interval.applied_point(region, report.point))
    if old.interval.joint_parts:
        return old.old_dispatch[region]
    return SetPoints(report.point, old.interchanges[region], has_prices=False)


def _finished_s(report: NodeReport, region: RegionStatistics) -> float:
    has_agreed = report.ending is not None and report.ending.status == "converged"
    return region.stopped_at if has_agreed and region.stopped_at is not None else math.inf


def _joint_point(interval: Interval, reports: Sequence[NodeReport]) -> JointPoint | None:
    joint = interval.problem.joint
    if joint is None or interval.joint_partition is None:
        return None
    point = assemble(joint.grid, interval.joint_partition, [report.point for report in reports])
    solved = solved_case(joint.case, joint.grid, point)
    return JointPoint(point, solved, check(solved))


def _after_other_outages(ending: Ending, problem: Problem, solved: Case) -> Ending:
    """A run has converged only if its dispatch also survives the contingencies that the regions were not given."""
    if (
        ending.status != "converged"
        or problem.security is None
        or not (failed := not_survived(solved, problem.security))
    ):
        return ending
    named = listing(outage.in_words for outage in failed)
    return Ending(
        "check_failed", f"The regions agreed, but their dispatch was not found to survive the loss of {named}"
    )


def _count_not_survived(ending: Ending, problem: Problem, judgement: Judgement) -> int | None:
    """A run that has converged has been checked against them all. Any other is tested as it is after balancing."""
    assert problem.security is not None
    if ending.status == "converged":
        return 0
    if judgement.evaluation.applied.power_flow != "solved" or ending == INTERRUPTED:
        return None
    balanced = solved_case(
        problem.case, problem.grid, replace(judgement.point, generation=judgement.evaluation.generation)
    )
    ratings_mva = problem.security.ratings_mva * (1 + NEGLIGIBLE_VIOLATIONS["line_overload_percent"] / 100)
    return len(not_survived(balanced, replace(problem.security, given=(), ratings_mva=ratings_mva)))
