"""From a `Plan` to an `Outcome`: let the regions go through every interval, and check where they end."""

import gc
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from ...agents.hosts.gc_tuning import rare_collections
from ...agents.telemetry import Progress
from ...grid.case import Array, Case
from ...grid.check import CheckResult
from ...grid.periods import batteries_that_waste, warnings_on_waste
from ..planning.plan import Plan
from ..planning.problem import Problem
from . import baselines, measures
from .accounts import region_accounts
from .execution import Execution, in_flight
from .fallback import by_deadline, pays_from_s
from .intervals import IntervalResult, IntervalRun, Judgement
from .old_state import OldState
from .status import INTERRUPTED
from .totals import SeriesTotals, TrackingTotals
from .tracking import ContinuousRun
from .watchers import Watchers

WIDENED = (
    "the method's rows have less than double precision, but are sent and charged as double; "
    'to send fewer bytes, add a filter of kind "quantise" (docs/filters.md)'
)


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    problem: Problem  # of the last interval, as are `solved` and `check_result`
    solved: Case
    check_result: CheckResult
    gap_percent: float | None
    solved_copies: Case | None  # with periods or contingencies
    totals: dict[str, Any]
    tables: dict[str, list[measures.Row]]
    was_held_up: bool  # whether a region or a link had long been silent at a missed deadline
    warnings: tuple[str, ...]  # those that only the run could show


def execute(plan: Plan, execution: Execution, watchers: Watchers) -> Outcome:
    """Go through every interval, on a simulated network or a real one."""
    recording = execution.stats.recording
    watchers.note(f"running '{plan.method_name}' on {len(plan.setups)} regions")
    with threadpool_limits(1), rare_collections():
        series, judgements = _judgements(plan, execution, watchers)
        wasting: set[int] = set()
        for last in judgements:
            if series is not None and last.ending != INTERRUPTED:
                row = last.row()
                series.add(last, row)
                recording.interval(row, last.solved, last.interval.problem)
                wasting.update(batteries_that_waste(last.solved))
        for message in in_flight(execution):
            recording.message(message)
        watchers.show(execution, ended=True)
        outcome = outcome_of(plan, execution, last)
        outcome = replace(outcome, warnings=(*outcome.warnings, *warnings_on_waste(wasting)))
        for text in outcome.warnings:
            watchers.note(f"warning: {text}")
        if series is not None:
            late_messages = execution.stats.late_messages
            has_failures = bool(plan.network.outages or plan.timing.crashes)
            ending = series.ending(last.ending != INTERRUPTED, late_messages, has_failures)
            totals = outcome.totals | series.values() | {"messages_late": late_messages}
            return replace(
                outcome, status=ending.status, message=ending.cause, totals=totals, was_held_up=series.was_held_up
            )
        if plan.deadline_rows and isinstance(last, IntervalResult) and last.ending != INTERRUPTED:
            _add_earlier_deadlines(outcome, plan, execution, last)
        return outcome


def _judgements(
    plan: Plan, execution: Execution, watchers: Watchers
) -> tuple[SeriesTotals | None, Iterator[Judgement]]:
    """With what adds them up, in a series."""
    if plan.series and plan.series.is_continuous:
        return TrackingTotals(plan.series.length_s, plan.quality), ContinuousRun(plan, execution, watchers).samples()
    totals = SeriesTotals(plan.series.length_s, (plan.series.look_ahead or 1) > 1) if plan.series else None
    return totals, _intervals(plan, execution, watchers)


def outcome_of(plan: Plan, execution: Execution, last: Judgement) -> Outcome:
    totals = measures.totals(execution, plan.settings.solver) | last.milestones | last.applied._asdict()
    totals |= last.errors.overall._asdict()
    totals |= last.baselines if last.ending != INTERRUPTED else dict.fromkeys(baselines.KEYS)
    totals["regions_redispatched"] = last.regions_redispatched
    accounts = region_accounts(last.interval, last.point, last.reports)
    of_regions = [(*account, *errors) for account, errors in zip(accounts, last.errors.by_region, strict=True)]
    is_widened = any(region.is_widened for region in execution.stats.regions)
    return Outcome(
        status=last.ending.status,
        message=last.ending.cause,
        problem=last.interval.problem,
        solved=last.solved,
        check_result=last.check_result,
        gap_percent=last.gap_percent,
        solved_copies=last.joint.solved if last.joint else None,
        totals=totals | {"loop_seconds": last.loop_s, "rounds": last.rounds, "optimal": last.optimal},
        was_held_up=last.was_held_up,
        tables=measures.tables(plan, execution, last.reports, of_regions),
        warnings=(WIDENED,) if is_widened else (),
    )


def _intervals(plan: Plan, execution: Execution, watchers: Watchers) -> Iterator[IntervalResult]:
    checks_before = 0
    rounds_before = 0.0
    checks = 0

    def publish(row: Progress) -> None:
        """Numbers run on through a series."""
        nonlocal checks
        if checks_before:
            row = row._replace(check=checks_before + row.check, round=rounds_before + row.round)
        checks = row.check
        execution.stats.recording.progress(row)
        watchers.progress(row)

    def applied_mw() -> Array:
        assert ended is not None
        return ended.outputs_mw()

    ended: IntervalResult | None = None
    run = None
    for interval in plan.intervals(applied_mw):
        old = OldState.at_start(plan, interval) if ended is None else ended.old_state_of(interval)
        if run is not None and not interval.starts:
            ended = run.in_later_period(plan, old)
            yield ended
            continue
        if plan.series:
            time = f" ({interval.label})" if interval.label != str(interval.number) else ""
            watchers.begin_stage(f"interval {interval.number} of {len(plan.series.labels)}{time}", interval.start_s)
        run = IntervalRun(plan, old, execution, watchers, publish)
        ended = run.finish(plan)
        yield ended
        if ended.ending == INTERRUPTED:
            return
        checks_before = checks
        rounds_before += ended.rounds
        if plan.series:
            watchers.end_stage(execution)
            gc.collect(1)  # each interval leaves the regions' last objects in cycles


def _add_earlier_deadlines(outcome: Outcome, plan: Plan, execution: Execution, last: IntervalResult) -> None:
    history = execution.stats.history
    end_s = execution.stats.ended_s
    history.advance(end_s)
    earlier = by_deadline(plan, last.old, last.applied_voltage, history.records, last.finished_s, end_s)
    rows = [(time_s, applied, last.old.baselines(plan.timing.down_before(time_s))) for time_s, applied in earlier]
    rows.append((end_s, last.applied, last.baselines))
    outcome.tables["deadlines"] = [(time_s, *applied, *beside.values()) for time_s, applied, beside in rows]
    outcome.totals["communication_pays_seconds"] = pays_from_s(rows) if last.old.is_known else None
