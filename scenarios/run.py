"""The one loop. A `Run` lets the regions work through an interval, has what they apply judged, and goes on to the next.

    with Run(plan, execution) as run:
        while not run.done:
            run.advance()
        outcome = run.outcome()

A single run is a series of one interval. A sample of a continuous run is an interval that stops nobody. A steady start
is an earlier `Run` that is not recorded. And a run that has been advanced to a deadline can be advanced to a later one.
`tieline.Run` is this loop in a user's hands (stepping.py).
"""

import contextlib
import copy
import functools
import gc
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, Self

from threadpoolctl import ThreadpoolController

from ..agents.coordinator import gap_percent
from ..agents.hosts.interface import Host, rare_collections
from ..agents.hosts.steering import Sight
from ..agents.region.controller import Holding
from ..agents.region.node import NodeReport
from ..grid.inputs import significant
from ..grid.model import Point
from ..partitioning.parts import split
from .assessment.intervals import IntervalResult, Intervals
from .assessment.old_state import OldState
from .assessment.outcome import Outcome, SeriesSoFar, outcome_of
from .assessment.status import DIVERGED, INTERRUPTED
from .assessment.tracking import Samples
from .execution.simulation import Simulation
from .execution.statistics import Measures, Recording, RunStatistics, Standing
from .execution.watchers import Watchers
from .planning.description import earlier_load_in_words
from .planning.horizon import OutputsBefore
from .planning.intervals import Interval, LiveChanges
from .planning.plan import Beginning, Plan, with_copies
from .planning.problem import Problem
from .planning.timing import ROUNDING_S, Timing


@functools.cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes milliseconds, and a stepped run limits them for each step."""
    return ThreadpoolController()


def one_thread() -> contextlib.AbstractContextManager[object]:
    """For numpy's libraries, whose idle threads would spin against a region's small solves."""
    limited: contextlib.AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limited


def _has_work(interval: Interval) -> bool:
    """It has none if one problem has held all intervals."""
    return bool(interval.starts or interval.changes)


class Execution(Protocol):
    """Regions at work on a network: a `Simulation` or a `RealExecution`."""

    beginning: Beginning
    timing: Timing
    stats: RunStatistics

    def begin(self, interval: Interval, holding: Callable[[int], Holding]) -> None:
        """Give the regions the interval's starts or changes. `holding` is what each needs to hold its old flows."""

    def advance(self, keep_going: Callable[[], bool], until_s: float) -> None:
        """Until all have stopped, nothing more can happen, time runs out, or `keep_going` says no."""

    def stop(self, until_s: float) -> tuple[list[NodeReport], bool]:
        """Gives each region's report, and whether time ran out before all had stopped by themselves."""

    def measures(self) -> Measures: ...


class Run:
    def __init__(
        self,
        plan: Plan,
        execution: Execution,
        watchers: Watchers | None = None,
        old: OldState | None = None,
        changes: LiveChanges | None = None,
    ) -> None:
        """`old` is the first interval's old state, if another run has found it already."""
        beginning = execution.beginning
        self.done = False
        self.begun = 0  # intervals
        self.under_way: Interval | None = None
        self._plan = plan
        self._execution = execution
        self._stats = execution.stats
        self._watchers = watchers or Watchers()
        self._stats.on_progress = self._watchers.progress
        self._intervals = plan.intervals(beginning, lambda: self.last.outputs_mw(), changes)
        self._assessor = Samples(plan, beginning) if plan.settings.is_continuous else Intervals(plan, beginning, old)
        self._series = SeriesSoFar(plan, plan.series) if plan.series else None
        self._last: IntervalResult | None = None
        self._loop_s = 0.0  # of the interval under way
        self._resources = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._resources.enter_context(one_thread())
        self._resources.enter_context(rare_collections())
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def last(self) -> IntervalResult:
        assert self._last is not None
        return self._last

    @property
    def next_start_s(self) -> float:
        """Of the interval after the last."""
        if self._last is None or self._plan.series is None or self._plan.series.is_one_problem:
            return 0.0
        return self._last.interval.sample_ends_s or self.begun * self._plan.series.length_s

    def begin(self) -> Interval:
        """The next interval, unless one is under way."""
        if self.under_way is None:
            interval = self.under_way = self._next_interval()
            self.begun += 1
            began = time.perf_counter()
            if _has_work(interval):
                self._stats.begin_interval(interval, self._assessor.moments_s())
                self._execution.begin(interval, self._assessor.holding)
            self._loop_s = time.perf_counter() - began
        return self.under_way

    def work_until(self, until_s: float) -> float:
        """At most to the end of the interval, whose time it gives. Nobody is stopped, and nothing is judged."""
        interval = self.begin()
        if not _has_work(interval):
            return 0.0
        end_s = interval.sample_ends_s or interval.start_s + self._execution.timing.deadline_s
        began = time.perf_counter()
        self._execution.advance(lambda: self._watchers.keep_going(self._stats), min(until_s, end_s))
        self._loop_s += time.perf_counter() - began
        return end_s

    def cut_sample(self, end_s: float) -> None:
        self.under_way = self.begin()._replace(sample_ends_s=end_s)

    def advance(self, deadline_s: float | None = None) -> None:
        """Through the next interval. With a deadline before the plan's, the next call goes on with the same one."""
        own_deadline_s = self._execution.timing.deadline_s
        deadline_s = own_deadline_s if deadline_s is None else deadline_s
        interval = self.begin()
        standing = self._work(interval, deadline_s) if _has_work(interval) else self.last.standing
        result = self._last = self._assessor.result(standing)
        is_interrupted = result.ending == INTERRUPTED
        if deadline_s < own_deadline_s and not is_interrupted:
            return
        self.under_way = None
        is_last = bool(standing.reports) if interval.sample_ends_s else interval.number == self._plan.interval_count
        self.done = is_interrupted or is_last
        if self._series is not None and not is_interrupted:
            self._record(result, self._series)

    def advance_to_the_end(self) -> None:
        while not self.done:
            self.advance()

    def end_copy(
        self, now_s: float, reports: Sequence[NodeReport], sights: Sequence[Sight], recording: Recording
    ) -> None:
        """Judge a shallow copy of a run as if its time were up. Judging moves controllers on, so it takes its own."""
        shared = {id(one): one for one in (self._plan, self._stats, self._execution.beginning)}
        self._assessor, self._series, interval = copy.deepcopy((self._assessor, self._series, self.under_way), shared)
        self._stats = self._stats.copied(recording, sights)
        self._watchers = Watchers()
        if interval is None:  # between two samples, which stop nobody
            self._last = replace(self.last, standing=self.last.standing._replace(reports=reports, stats=self._stats))
            return
        interval = interval._replace(sample_ends_s=now_s) if interval.sample_ends_s else interval
        time_up = now_s - interval.start_s, reports, True, False, self._loop_s
        standing = Standing(interval, self._stats, self._execution.timing, *time_up, is_paused=True)
        self._last = self._assessor.result(standing)
        if self._series is not None:
            self._record(self._last, self._series)

    def _next_interval(self) -> Interval:
        interval = next(self._intervals)
        self._assessor.begin(interval)
        place = f"{interval.number} of {self._plan.interval_count}"
        if interval.sample_ends_s is not None:
            self._watchers.name_stage(f"sample {place}")
        elif self._series is not None:
            label = f" ({interval.label})" if interval.label != str(interval.number) else ""
            self._watchers.begin_stage(f"interval {place}{label}", interval.start_s)
        return interval

    def _work(self, interval: Interval, deadline_s: float) -> Standing:
        execution = self._execution
        stats = self._stats
        until_s = interval.sample_ends_s or interval.start_s + deadline_s
        self.work_until(until_s)
        is_interrupted = self._watchers.asked_to_stop
        goes_on = (interval.sample_ends_s or math.inf) < execution.timing.deadline_s - ROUNDING_S
        goes_on = goes_on and stats.running == len(stats.regions) and not is_interrupted
        began = time.perf_counter()
        reports, missed = ([], False) if goes_on else execution.stop(until_s)
        self._loop_s += time.perf_counter() - began
        return Standing(interval, stats, execution.timing, deadline_s, reports, missed, is_interrupted, self._loop_s)

    def _record(self, result: IntervalResult, series: SeriesSoFar) -> None:
        if result.findings is not None:
            self._stats.publish(*result.findings)
        row = result.interval.row() | result.values()
        series.add(result, row)
        self._stats.recording.interval(row, result.judgement.solved, result.interval.problem)
        self._watchers.end_stage(self._stats)
        if result.interval.starts:
            gc.collect(1)  # each start leaves the regions' last objects in cycles

    def outcome(self, with_earlier_deadlines: bool = True) -> Outcome:
        """Of all that it has been advanced through."""
        last = self.last
        most_rows = self._plan.settings.output.deadlines if with_earlier_deadlines and self._series is None else 0
        deadlines = None
        if most_rows and isinstance(self._assessor, Intervals) and last.ending != INTERRUPTED:
            deadlines = self._assessor.by_deadline(last, most_rows)
        outcome = outcome_of(self._plan, last, self._series, deadlines, self._execution.measures())
        return outcome.paused() if last.standing.is_paused or (self._series and not self.done) else outcome

    def finish(self) -> Outcome:
        """Go through every interval, for watchers and a recording that are told no more afterwards."""
        self._watchers.note(f"running '{self._plan.about['method']}' on {len(self._plan.setups)} regions")
        with self:
            self.advance_to_the_end()
            for message in self._stats.in_flight():
                self._stats.recording.message(message)
            self._watchers.show(self._stats, ended=True)
            outcome = self.outcome()
        for text in outcome.warnings:
            self._watchers.note(f"warning: {text}")
        return outcome


class EarlierInterval:
    """What the regions have solved off the clock, for a steady start. Any number of runs can begin from it."""

    def __init__(self, plan: Plan, host: Host) -> None:
        """`plan` is those runs' `earlier` one."""
        simulation = Simulation(plan, plan.beginning, host)
        with Run(plan, simulation) as run:
            run.advance()
        result = run.last
        status = result.ending.status
        gap = gap_percent(result.judgement.check_result.objective, plan.problem.central_objective)
        self.warnings = _warnings_on_earlier(plan, result, gap)
        self._about = {"steady_status": status, "steady_rounds": result.figures["rounds"], "steady_gap_percent": gap}
        self._has_diverged = status in DIVERGED
        self._regions, self._guest = simulation.saved()
        self._problem = result.interval.problem
        self._point = result.judgement.point
        self._posed_point = result.joint.point if result.joint else self._point
        outputs_mw = result.outputs_mw() if status == "converged" else None
        self._outputs = OutputsBefore(outputs_mw, self._problem.optimal_outputs_mw)

    def beginning_of(self, plan: Plan) -> Beginning:
        known = replace(plan.beginning, outputs=self._outputs, about=self._about, warnings=self.warnings)
        if self._has_diverged:
            return replace(known, has_old_state=False, about=self._about | {"old_state": None})
        known = replace(known, applied_setups=beginning_at(plan, self._problem, self._point).applied_setups)
        problem = self._problem if plan.series else plan.problem
        posed = zip(
            with_copies(known.applied_setups, problem, plan.partition, self._posed_point), self._regions, strict=True
        )
        setups = [replace(setup, earlier=saved, intervals_before=1) for setup, saved in posed]
        return replace(known, setups=setups, saved_guest=self._guest)


def beginning_at(plan: Plan, earlier: Problem, point: Point) -> Beginning:
    """With the regions at a point of the interval before. A series tells them each interval's load later."""
    parts = split((earlier if plan.series else plan.problem).grid, plan.partition, point)
    setups = [replace(setup, part=part) for setup, part in zip(plan.setups, parts, strict=True)]
    return replace(plan.beginning, setups=setups, applied_setups=setups)


def _warnings_on_earlier(plan: Plan, result: IntervalResult, gap: float | None) -> tuple[str, ...]:
    solve = f"the regions' solve of {earlier_load_in_words(plan.series is not None)}"
    if result.ending.status != "converged":
        start = "flat" if result.ending.status in DIVERGED else "not steady"
        return (f"the start is {start}, since {solve} ended as '{result.ending.status}'. {result.ending.cause}",)
    if result.optimal is False and gap is not None:
        error = result.judgement.errors.mean_price_error_percent or 0.0
        prices = f" and a mean price error of {significant(error)} %" if error > plan.quality.price_percent else ""
        return (f"the steady start is not optimal: {solve} ended with a gap of {significant(gap)} %{prices}",)
    return ()


def beginning_of(plan: Plan, host: Host, note: Callable[[str], None]) -> Beginning:
    if plan.earlier is None:
        return plan.beginning
    note(f"solving {earlier_load_in_words(plan.series is not None)} off the clock, for a steady start")
    earlier = EarlierInterval(plan.earlier, host)
    for warning in earlier.warnings:
        note(f"warning: {warning}")
    return earlier.beginning_of(plan)
