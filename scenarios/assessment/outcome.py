"""What a whole run amounts to: its status, its totals and its tables."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...agents.region.events import Ending
from ...grid.case import Array, Case
from ...grid.check import CheckResult
from ...grid.inputs import significant
from ...grid.periods import batteries_that_waste, warnings_on_waste
from ..execution.statistics import Measures, RunStatistics, Standing, mean_delay_s
from ..outputs.summary import AS_MEANT, SUCCEEDED
from ..planning.intervals import Series
from ..planning.plan import Plan
from ..planning.problem import Problem
from .accounts import region_accounts, settlement_rows
from .earlier_deadlines import DeadlineRow, pays_from_s
from .intervals import IntervalResult
from .over_time import OverTime
from .series_means import SeriesMeans
from .status import INTERRUPTED, TRACKED
from .totals import Totals

WIDENED = (
    "the method's rows have less than double precision, but are sent and charged as double; "
    'to send fewer bytes, add a filter of kind "quantise" (docs/filters.md)'
)
Row = tuple[object, ...]


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    problem: Problem  # of the last interval, as are `solved` and `check_result`
    solved: Case
    check_result: CheckResult
    solved_copies: Case | None  # with periods or contingencies
    totals: dict[str, Any]  # by the names that a summary gives them
    tables: dict[str, list[Row]]
    deadlines: Callable[[], list[DeadlineRow]] | None
    series_means: Sequence[Sequence[object]]  # further rows of the table of constraints
    was_held_up: bool  # whether a region or a link had long been silent at a missed deadline
    warnings: tuple[str, ...]  # those that only the run could show

    def paused(self) -> "Outcome":
        """That of a stepped run before its end. A failure stays one."""
        if self.status not in (*AS_MEANT, "paused"):
            return self
        so_far = f"the run after {significant(self.totals['simulated_seconds'])} s"
        if "intervals" in self.totals and self.totals["intervals_converged"] is not None:
            so_far = f"the series up to interval {self.totals['intervals']:,}"
        return replace(self, status="paused", message=f"This is {so_far}. {self.message}")


class SeriesSoFar:
    """What the intervals of a series add up to, and how they have ended."""

    def __init__(self, plan: Plan, series: Series) -> None:
        self._totals = Totals(series.length_s, (series.look_ahead or 1) > 1)
        self._over_time = OverTime() if series.is_continuous else None
        self._tolerance = series.tolerance
        self._count = 0
        self._converged = 0
        self._length_s = series.length_s
        self._hours = 0.0
        self._accounts: Array = np.zeros(())  # in $
        self.means = SeriesMeans(plan.problem.case)
        self.wasting: set[int] = set()  # the batteries that have given and taken at once
        self.reported: IntervalResult | None = None  # the first failure, or else the first missed deadline

    def add(self, result: IntervalResult, row: dict[str, Any]) -> None:
        self._totals.add(row, result.spans)
        if self._over_time:
            self._over_time.add(row, result.spans)
        self.wasting.update(batteries_that_waste(result.judgement.solved))
        self.means.add(result.interval.problem, result.outputs_mw())
        hours = (row["used_s"] if result.spans else self._length_s) / 3600
        self._hours += hours
        self._accounts = self._accounts + hours * result.accounts
        status = result.ending.status
        self._count += 1
        self._converged += status == "converged"
        is_graver = self.reported is None or self.reported.ending.status == "deadline" != status
        if status not in SUCCEEDED and is_graver:
            self.reported = result

    def values(self) -> dict[str, Any]:
        values = self._totals.values() | (self._over_time.values() if self._over_time else {})
        if values.get("constraint_violation_mw") is not None:
            values["constraint_violation_mw"] = max(values["constraint_violation_mw"], self.means.violation_mw())
        if self.reported is None:
            return values
        optimum = self.reported.interval.problem.posed.optimum
        return values | {"must_give": list(map(asdict, optimum.shortfalls if optimum else ()))}

    def settlement(self, labels: Sequence[str]) -> list[Row]:
        return list(settlement_rows(labels, self._accounts, self._hours)) if self._count else []

    def ending(self, last: IntervalResult) -> Ending:
        if last.ending == INTERRUPTED:
            return INTERRUPTED
        if self._over_time is not None:
            return self._of_tracking(last, self._over_time)
        if self.reported is None:
            return Ending("converged", "In every interval the regions agreed, and their point passed the check")
        return self._short_of_agreement(self.reported, last.standing.stats.late_messages)

    def _of_tracking(self, last: IntervalResult, over_time: OverTime) -> Ending:
        if self.reported is not None:
            status, cause = self.reported.ending
            return Ending(status, f"Sample {self.reported.interval.number} ({self.reported.interval.label}): {cause}")
        faults = list(over_time.faults(self._tolerance, last.interval.problem.grid.has_dc_model))
        tracked = f"The regions tracked the load through {self._count:,} samples"
        sentences = filter(None, [*faults, last.ending.cause, "" if faults else tracked])
        return Ending("off_track" if faults else TRACKED.status, ". ".join(sentences))

    def _short_of_agreement(self, reported: IntervalResult, late_messages: int) -> Ending:
        status, cause = reported.ending
        if late_messages == 1:
            cause += ". 1 message arrived after its interval had ended"
        elif late_messages:
            cause += f". {late_messages:,} messages arrived after their interval had ended"
        short = f"{self._count - self._converged:,} of {self._count:,} intervals did not converge"
        return Ending(status, f"{short}. Interval {reported.interval.number} ({reported.interval.label}): {cause}")


def outcome_of(
    plan: Plan,
    last: IntervalResult,
    series: SeriesSoFar | None,
    deadlines: Callable[[], list[DeadlineRow]] | None,
    measures: Measures,
) -> Outcome:
    judgement = last.judgement
    stats = last.standing.stats
    totals = last.values() | _counts(stats, plan.settings.rounds.solver)
    del totals["used_s"], totals["old_flows_age_seconds"]
    accounts = region_accounts(last.interval, judgement, last.standing.reports, last.ending.status == "converged")
    of_regions = [(*account, *errors) for account, errors in zip(accounts, judgement.errors_by_region, strict=True)]
    tables = {
        "regions": list(_region_rows(last.standing, of_regions)),
        "links": list(_link_rows(stats, plan.partition.tie_counts(plan.problem.grid))),
    }
    labels = plan.partition.labels
    tables["settlement"] = series.settlement(labels) if series else list(settlement_rows(labels, last.accounts))
    if deadlines:
        has_baselines = any(value is not None for value in last.baselines.values())
        totals["communication_pays_seconds"] = pays_from_s(deadlines()) if has_baselines else None
    warnings = [WIDENED] if any(region.is_widened for region in stats.regions) else []
    ending = last.ending
    reported: IntervalResult | None = last
    if series is not None:
        totals |= series.values() | {"messages_late": stats.late_messages}
        warnings += warnings_on_waste(series.wasting)
        ending = series.ending(last)
        reported = series.reported
    return Outcome(
        status=ending.status,
        message=ending.cause,
        problem=last.interval.problem,
        solved=judgement.solved,
        check_result=judgement.check_result,
        solved_copies=last.joint.solved if last.joint else None,
        totals=totals | measures.totals,
        tables=tables | measures.tables,
        deadlines=deadlines,
        series_means=list(series.means.table_rows()) if series else [],
        was_held_up=bool(reported and reported.silences),
        warnings=(*warnings, *measures.warnings),
    )


def _counts(stats: RunStatistics, solver: str) -> dict[str, Any]:
    connections = stats.connections.values()
    regions = stats.regions
    agreed_rounds = [region.agreed.round for region in regions if region.agreed]
    final_checks = list(filter(None, (region.agreed or region.check for region in regions)))
    retransmissions = [connection.retransmissions for connection in connections]
    return {
        "agreed_round": statistics.median_high(agreed_rounds) if len(agreed_rounds) == len(regions) else None,
        "residue_norm": math.hypot(*(check.residue for check in final_checks)) if final_checks else None,
        "most_rounds": max(region.round for region in regions),
        "final_residue": max((region.check.residue for region in regions if region.check), default=None),
        "simulated_seconds": float(stats.ended_s),
        "solve_seconds": sum(one.solve_cpu_s for one in stats.solvers),
        "slowest_solves_seconds": stats.slowest_solves_s,
        "local_solves": sum(one.solves for one in stats.solvers),
        "fallback_solves": sum(region.fallbacks for region in regions) if solver == "newton" else 0,
        "messages_sent": sum(connection.sent for connection in connections),
        "messages_delivered": sum(connection.delivered for connection in connections),
        "messages_lost": sum(connection.lost for connection in connections),
        "messages_in_flight": sum(len(connection.in_flight) for connection in connections),
        "retransmissions": None if None in retransmissions else sum(filter(None, retransmissions)),
        "bytes_sent": sum(connection.bytes for connection in connections),
    }


def _region_rows(standing: Standing, accounts: Sequence[Row]) -> Iterator[Row]:
    end_s = standing.stats.ended_s
    for report, r, account in zip(standing.reports, standing.stats.regions, accounts, strict=True):
        since_s = report.computing_since_s
        unfinished_s = 0.0 if since_s is None else max(end_s - since_s, 0.0)
        times = r.stopped_at, r.computing_s + unfinished_s, max(r.waiting_s(end_s) - unfinished_s, 0.0), r.solve_cpu_s
        yield r.label, r.buses, report.ending.status if report.ending else "running", r.round, *times, *account, since_s


def _link_rows(stats: RunStatistics, tie_counts: Array) -> Iterator[Row]:
    index_of = {region.label: index for index, region in enumerate(stats.regions)}
    for (source, target), c in stats.connections.items():
        are_regions = source in index_of and target in index_of  # one may be a router
        ties = int(tie_counts[index_of[source], index_of[target]]) if are_regions else 0
        age = stats.regions[index_of[target]].ages[index_of[source]] if ties else None
        ages = (age.total_s / age.uses, age.most_s) if age and age.uses else (None, None)
        yield source, target, ties, c.sent, c.bytes, c.lost, c.retransmissions, mean_delay_s(c), *ages
