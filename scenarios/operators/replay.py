"""An `Execution` in which no region works. It plays the operators' records back, to be judged as any run is."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...agents.hosts.sockets.journal import Entry, StepEnded
from ...agents.region.controller import Holding
from ...agents.region.events import Ending
from ...agents.region.node import NodeReport
from ...agents.telemetry import Solve, Telemetry
from ...grid.case import Array, Case
from ...grid.model import Grid, Point
from ..assessment.status import FAILURES
from ..execution.following import Follower
from ..execution.statistics import Measures, Recording, RunStatistics
from ..planning.intervals import Interval
from ..planning.plan import Beginning, Plan
from .neighbours import Stage
from .record import Activity, Arrived, Record, SetPoints, Solved, Stepped, unit_places


class Operator(NamedTuple):
    """Its record, and where each bus and unit of the whole case stands in its own."""

    record: Record
    bus_rows: Array
    unit_places: Array

    def point(self, set_points: SetPoints, part: Grid, case: Case) -> Point:
        return set_points.point(
            self.bus_rows[part.buses.row], self.unit_places[unit_places(part, case)], part.own_buses
        )


# A message as both its ends know it: its stage, source, target and exchange, and how many like it came before.
_Message = tuple[Stage, int, int, int, int]


class _Departure(NamedTuple):
    number: int  # among all that its source has sent to its target
    time_s: float


class Replay:
    def __init__(self, plan: Plan, beginning: Beginning, operators: Sequence[Operator], recording: Recording) -> None:
        self.beginning = beginning
        self.timing = plan.timing
        self.stats = RunStatistics(plan, plan.timing, recording)
        self._plan = plan
        self._operators = operators
        self._follower = Follower(plan, self.stats)
        self._grids: dict[int, Sequence[Grid]] = {}  # the regions' parts, by the samples that a solve may yet be for
        self._solves: list[tuple[int, Solved]] = []  # those that are yet to be followed, the latest first
        self._last_solves: dict[int, Solved] = {}
        self._old_points: Sequence[Point] = ()
        self._least_delays_s: dict[tuple[int, int], float] = {}
        self._loop_s = 0.0

    def begin(self, interval: Interval, holding: Callable[[int], Holding]) -> None:
        self._interval = interval
        is_continuous = self._plan.settings.is_continuous
        self._grids[interval.number - 1 if is_continuous else 0] = [part.grid for part in interval.parts]
        if not interval.starts:
            return
        self.stats.ended_s = interval.start_s
        self._old_points = [holding(region).part.start for region in range(len(self._operators))]
        activities = [
            list(_with_rounds_running_on(one.record, one.record.stages_that_count(interval.number, is_continuous)))
            for one in self._operators
        ]
        solves = [(k, line) for k, lines in enumerate(activities) for line in lines if isinstance(line, Solved)]
        self._solves, self._last_solves = sorted(solves, key=lambda one: -one[1].time_s), {}
        self._follower.take(self._entries(activities))

    def _entries(self, activities: Sequence[Sequence[Activity]]) -> Iterator[Entry]:
        """Messages are numbered anew, since an operator that was killed may have recorded only one end of some."""
        departures = self._departures(activities)
        for region, lines in enumerate(activities):
            yield from self._entries_of(region, lines, departures)

    def _departures(self, activities: Sequence[Sequence[Activity]]) -> dict[_Message, _Departure]:
        departures = {}
        counts = Counter({ends: one.announced for ends, one in self._follower.traffic.items()})
        alike = Counter[object]()
        for region, lines in enumerate(activities):
            for step in (line for line in lines if isinstance(line, Stepped)):
                for target, exchange, _ in step.sent:
                    key = step.stage, region, target, exchange
                    departures[*key, alike[key]] = _Departure(counts[region, target], step.time_s)
                    alike[key] += 1
                    counts[region, target] += 1
        return departures

    def _entries_of(
        self, region: int, lines: Sequence[Activity], departures: Mapping[_Message, _Departure]
    ) -> Iterator[Entry]:
        alike = Counter[object]()
        numbers: dict[tuple[Stage, int, int], int] = {}  # the new ones, by stage, sender and the receiver's own number
        for line in (line for line in lines if isinstance(line, Arrived)):
            key = line.stage, line.source, region, line.exchange
            sent = departures.get((*key, alike[key]))
            alike[key] += 1
            if sent is not None:
                numbers[line.stage, line.source, line.number] = sent.number
                ends = line.source, region
                self._least_delays_s[ends] = min(self._least_delays_s.get(ends, math.inf), line.time_s - sent.time_s)
                yield line.time_s, line.source, region, sent.number, line.exchange, line.size_bytes
        for step in (line for line in lines if isinstance(line, Stepped)):
            used = {
                sender: numbers[step.stage, sender, number]
                for sender, number in (step.values_from or {}).items()
                if (step.stage, sender, number) in numbers
            }
            yield StepEnded(step.time_s, region, step.started_s, step.reply(), step.sent, used or None, step.is_late)

    def advance(self, keep_going: Callable[[], bool], until_s: float) -> None:
        while self._solves and self._solves[-1][1].time_s <= until_s:
            region, solved = self._solves.pop()
            self._follower.follow(solved.time_s)
            self._last_solves[region] = solved
            told = Telemetry(0, False, 0, 0, None, solve=self._solve_of(region, solved), schedule=solved.schedule)
            self.stats.history.take(region, solved.time_s, told)
        self._follower.follow(until_s)
        if self._plan.settings.is_continuous:
            self._forget_grids_before(min((one.sample for _, one in self._solves), default=math.inf))

    def _forget_grids_before(self, sample: float) -> None:
        oldest = min(sample, *(one.sample for one in self._last_solves.values()), self._interval.number - 1)
        self._grids = {number: grids for number, grids in self._grids.items() if number >= oldest}

    def _point_of(self, region: int, solved: Solved | None) -> Point | None:
        if solved is None or solved.set_points is None:
            return None
        grid = self._grids[solved.sample][region]
        return self._operators[region].point(solved.set_points, grid, self._plan.problem.case)

    def _solve_of(self, region: int, solved: Solved) -> Solve | None:
        if (point := self._point_of(region, solved)) is None:
            return None
        prices = [point.price.real] if self._plan.problem.grid.has_dc_model else [point.price.real, point.price.imag]
        set_points = np.concatenate([point.generation, point.voltage]).tobytes()
        return Solve(
            set_points, solved.sample, (np.concatenate(prices) / self._plan.settings.price).tobytes(), solved.residue
        )

    def stop(self, until_s: float) -> tuple[list[NodeReport], bool]:
        interval = self._interval
        reports = [self._report(region, until_s) for region in range(len(self._operators))]
        self._follower.count_the_rest(until_s)
        missed = until_s < math.inf and any(report.ending is None for report in reports)
        if missed:
            self.stats.ended_s = until_s
        self._loop_s += self.stats.ended_s - (0.0 if interval.sample_ends_s else interval.start_s)
        return reports, missed

    def _report(self, region: int, until_s: float) -> NodeReport:
        operator, interval = self._operators[region], self._interval
        point = self._point_of(region, self._last_solves.get(region)) or self._old_points[region]
        if (applied := operator.record.applied.get(interval.number)) is None:
            ending = Ending("stalled", "its record ends before the run's") if until_s == math.inf else None
            return NodeReport(ending, point, 0, [], None, None, is_down=True)
        own = operator.point(applied.set_points, interval.parts[region].grid, self._plan.problem.case)
        status, cause = applied.ending
        ending = applied.ending if status in ("converged", *FAILURES) else None
        if ending is None and until_s == math.inf:
            ending = Ending("stalled", cause[:1].lower() + cause[1:])
        point = own if until_s == math.inf else point  # with no deadline, judging takes it for the last solve
        return NodeReport(
            ending,
            point,
            applied.exchange,
            applied.awaited,
            None,
            applied.tie_prices,
            held=own if applied.is_held else None,
        )

    def measures(self) -> Measures:
        """No message arrives before it is sent, so the least delays both ways bound how far two clocks are apart."""
        clock_error_s = max(map(abs, self._least_delays_s.values()), default=0.0)
        totals = {"clock_error_seconds": clock_error_s, "loop_seconds": self._loop_s, "critical_path_seconds": None}
        return Measures(totals, {})


def _with_rounds_running_on(record: Record, stages: Sequence[Stage]) -> Iterator[Activity]:
    before = 0
    for stage in stages:
        rounds = before
        for line in record.activity[stage]:
            if isinstance(line, Stepped):
                rounds = before + line.round
            yield line.model_copy(update={"round": rounds}) if before and isinstance(line, Stepped) else line
        before = rounds
