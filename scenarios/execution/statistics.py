"""What a run has counted and timed so far. It is told what happens, and has no way to change it."""

import copy
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...agents.agent import Agent
from ...agents.coordinator import Coordinator, GapTolerance
from ...agents.hosts.interface import Reply
from ...agents.hosts.steering import Sight
from ...agents.region.events import CENTRE, Step
from ...agents.region.node import NodeReport
from ...agents.region.waiting import NO_EXCHANGE
from ...agents.telemetry import Check, Progress, Values
from ...grid.case import Array, Case
from ...network import Message
from ...network.connection import Traffic
from ..planning.intervals import Interval
from ..planning.links import Ends
from ..planning.plan import Plan
from ..planning.problem import Problem
from ..planning.timing import ROUNDING_S, Timing
from .history import History

MOST_OPEN_ROUNDS = 10_000  # a region that is down for good leaves none


class Stay(NamedTuple):
    """By the names that a summary gives them."""

    seconds_to_stay: float | None = None
    rounds_to_stay: float | None = None
    bytes_to_stay: int | None = None


class StayFinder:
    """From when on in an interval the run stays near the optimum. A method that swings touches it earlier."""

    def __init__(self, quality: GapTolerance, start_s: float) -> None:
        self.stay = Stay()
        self._quality = quality
        self._start_s = start_s
        self._sent_bytes = 0  # before the latest point
        self._sent_since: deque[tuple[float, int]] = deque()

    def sent(self, time_s: float, size_bytes: int) -> None:
        self._sent_since.append((time_s, size_bytes))

    def take(self, point: Progress) -> None:
        """A point does not need the messages that its own solves send."""
        while self._sent_since and self._sent_since[0][0] < point.simulated_s - ROUNDING_S:
            self._sent_bytes += self._sent_since.popleft()[1]
        if not self._quality.holds(point.gap_percent, point.max_mismatch_mva):
            self.stay = Stay()
        elif self.stay == Stay():
            self.stay = Stay(point.simulated_s - self._start_s, point.round, self._sent_bytes)


class Recording:
    """Gets the rows that grow with a run, so that memory need not. This one keeps none."""

    def progress(self, row: Progress) -> None:
        """A global point is complete."""

    def solve(self, label: str, started_s: float, finished_s: float, reply: Reply, check: Check | None) -> None:
        """A region has solved. `check` is its latest."""

    def message(self, message: Message) -> None:
        """A message is delivered, lost, or still on its way at the stop."""

    def values(self, message: Message, tie_numbers: Array, received: Values) -> None:
        """A region has taken a round's first message. Its envelope has the values as they were computed."""

    def interval(self, row: Mapping[str, object], solved: Case, problem: Problem) -> None:
        """An interval of a series has ended. `solved` has what the regions applied."""


@dataclass(slots=True)
class Age:
    """Of the newest values from one neighbour, each time a solve used them."""

    sent_at: float = 0.0
    uses: int = 0
    total_s: float = 0.0
    most_s: float = 0.0

    def use(self, now: float) -> None:
        age_s = now - self.sent_at
        self.uses += 1
        self.total_s += age_s
        if age_s > self.most_s:
            self.most_s = age_s


@dataclass(slots=True)
class RegionStatistics:
    label: str
    buses: int
    ages: dict[int, Age]  # by neighbour
    taken: Mapping[int, Message] = field(default_factory=dict)  # the latest that it has taken, by sender
    is_widened: bool = False
    round: int = 0
    check: Check | None = None
    agreed: Check | None = None  # that of the snapshot which it ended with
    solves: int = 0
    has_solved: bool = False  # in this interval
    fallbacks: int = 0
    solve_cpu_s: float = 0.0
    computing_s: float = 0.0
    stopped_at: float | None = None
    last_heard_at: float = -math.inf  # when a message from it last reached another participant

    def waiting_s(self, now: float) -> float:
        return max((now if self.stopped_at is None else self.stopped_at) - self.computing_s, 0.0)


@dataclass(slots=True)
class CentreStatistics:
    node: str
    solves: int = 0
    solve_cpu_s: float = 0.0
    went_on_without: Sequence[int] = ()  # the regions that were silent in this interval

    def stepped(self, reply: Reply) -> None:
        if reply.step.telemetry.solved:
            self.solves += 1
            self.solve_cpu_s += reply.solve_s
            self.went_on_without = reply.step.telemetry.went_on_without


def median_of(rounds: Iterable[int]) -> float:
    median = statistics.median(rounds)
    return int(median) if median == int(median) else median


class RunStatistics:
    def __init__(self, plan: Plan, timing: Timing, recording: Recording) -> None:
        self.recording = recording
        self.on_progress: Callable[[Progress], None] = lambda _: None
        self.connections: Mapping[Ends, Traffic] = {}
        # Whether packets between these ends may have been dropped since a time. Only a simulated network can tell when.
        self.has_dropped: Callable[[Ends, float], bool] = lambda ends, _: self.connections[ends].retransmissions != 0
        self.is_real = plan.network.keys.is_real
        self._quality = plan.quality
        self._coordinator: Coordinator | None = None
        self._checks = 0
        self._checks_before = 0  # in earlier intervals
        self._rounds_before = 0.0
        self.regions = [
            RegionStatistics(s.label, s.part.grid.own_buses, {n: Age() for n in s.neighbours})
            for s in plan.beginning.applied_setups
        ]
        self.running = len(self.regions)  # those that have not stopped
        self.centre = CentreStatistics(plan.centre.node) if plan.centre else None
        self.ended_s = 0.0  # the latest step of a running region, or a missed deadline
        self._slowest_s: dict[int, float] = {}  # by round
        self._slowest_of_closed_s = 0.0
        self._has_agents = issubclass(plan.settings.method, Agent)
        self._handed_over: tuple[int, float] | None = None  # after which round, and when, an agent went on with `flow`
        self.stay_finder = StayFinder(plan.quality, 0.0)
        self.late_messages = 0  # which came after their interval's deadline
        self.history = History(timing)

    def copied(self, recording: Recording, sights: Sequence[Sight]) -> "RunStatistics":
        """One that can be told the end of an interval in this one's place, with the regions as they are seen."""
        other = copy.copy(self)
        other.recording = recording
        other.on_progress = lambda _: None
        other.regions = [
            replace(region, round=sight.round, check=sight.check or region.check)
            for region, sight in zip(self.regions, sights, strict=True)
        ]
        return other

    def values_taken(self, index: int, messages: Mapping[int, Message]) -> None:
        self.regions[index].taken = messages
        ages = self.regions[index].ages
        for sender, message in messages.items():
            if sender != CENTRE:
                ages[sender].sent_at = message.sent_at

    def step_finished(self, index: int, started_at: float, now: float, reply: Reply) -> None:
        region = self.regions[index]
        telemetry = reply.step.telemetry
        region.round = telemetry.round
        region.check = telemetry.check or region.check
        region.agreed = telemetry.agreed
        region.is_widened |= telemetry.is_widened
        if telemetry.values is not None:
            for sender, received in telemetry.values.received.items():
                self.recording.values(region.taken[sender], telemetry.values.tie_numbers[sender], received)
        region.computing_s += now - started_at
        region.solve_cpu_s += reply.solve_s
        if telemetry.solved:
            region.solves += 1
            is_first = reply.step.effort.cold_buses or region.solves == 1
            if not is_first and not telemetry.newton_steps:
                region.fallbacks += 1
            if region.has_solved:  # an interval's first solve rests on no message
                for age in region.ages.values():
                    age.use(started_at)
            region.has_solved = True
            if reply.solve_s > self._slowest_s.get(telemetry.round, 0.0):
                self._slowest_s[telemetry.round] = reply.solve_s
            self.recording.solve(region.label, started_at, now, reply, region.check)
        if self._coordinator is not None:
            self._coordinator.listen(index, now, telemetry, reply.step.ending is not None)

    def step_applied(self, index: int, now: float, step: Step) -> None:
        """Of a region that had not stopped."""
        self.ended_s = now
        self.history.take(index, now, step.telemetry)
        if step.ending is not None:
            self.regions[index].stopped_at = now
            self.running -= 1
        elif self._has_agents and step.exchange != NO_EXCHANGE and self._handed_over is None:
            self._handed_over = step.telemetry.round - 1, now

    def heard(self, sender: int, now: float) -> None:
        if sender != CENTRE:
            self.regions[sender].last_heard_at = now

    def begin_interval(self, interval: Interval, moments_s: Iterable[float]) -> None:
        """The history is to keep where the regions stand at these moments."""
        self.history.begin(moments_s, forgets=bool(interval.starts))
        self.stay_finder = StayFinder(self._quality, interval.start_s)
        if interval.sample_ends_s is not None:  # the counts run on, and the regions check nothing that could be heard
            return
        optimum = interval.problem.posed.central_objective
        self._coordinator = Coordinator(len(self.regions), optimum, self._quality, self._take_point)
        self._checks_before = self._checks
        self._rounds_before += median_of(region.round for region in self.regions)
        self._handed_over = None
        self.running = len(self.regions)
        self._slowest_of_closed_s += sum(self._slowest_s.values())
        self._slowest_s = {}
        if self.centre is not None:
            self.centre.went_on_without = ()
        for region in self.regions:
            region.round = 0
            region.check = None
            region.agreed = None
            region.stopped_at = None
            region.has_solved = False

    def _take_point(self, point: Progress) -> None:
        self.stay_finder.take(point)
        if self._checks_before:  # numbers run on through a series
            point = point._replace(check=self._checks_before + point.check, round=self._rounds_before + point.round)
        self._checks = point.check
        self.publish(point)

    def publish(self, point: Progress, checks: Sequence[Check] = ()) -> None:
        """`checks` are the independent check's findings on each region, where the regions have none of their own."""
        for region, check in zip(self.regions, checks, strict=False):
            region.check = check
        self.recording.progress(point)
        self.on_progress(point)

    def milestones(self) -> dict[str, Any]:
        """Of this interval, by the names that a summary gives them."""
        coordinator = self._coordinator
        handed_over_round, handed_over_s = (coordinator and self._handed_over) or (None, None)
        return {
            "tolerances_met_seconds": coordinator and coordinator.tolerances_met_s,
            "seconds_to_gap": coordinator and coordinator.quality_met_s,
            "handed_over_round": handed_over_round,
            "handed_over_seconds": handed_over_s,
            **self.stay_finder.stay._asdict(),
        }

    def in_flight(self) -> list[Message]:
        return [message for traffic in self.connections.values() for message in traffic.in_flight.values()]

    def close_past_rounds(self) -> None:
        """Fold away the rounds that every region has left."""
        rounds = [region.round for region in self.regions]
        earliest = max(min(rounds), max(rounds) - MOST_OPEN_ROUNDS)
        for number in [k for k in self._slowest_s if k < earliest]:
            self._slowest_of_closed_s += self._slowest_s.pop(number)

    @property
    def slowest_solves_s(self) -> float:
        """The sum over rounds of the slowest region's solve, or else a control centre's solves."""
        return self.centre.solve_cpu_s if self.centre else self._slowest_of_closed_s + sum(self._slowest_s.values())

    @property
    def solvers(self) -> Sequence[RegionStatistics | CentreStatistics]:
        return [*self.regions, self.centre] if self.centre else self.regions


def mean_delay_s(connection: Traffic) -> float:
    return connection.delay_s / connection.delivered if connection.delivered else math.nan


class Standing(NamedTuple):
    """Where the regions stand when their time in an interval is up. It is all that judging may read of them."""

    interval: Interval
    stats: RunStatistics
    timing: Timing
    deadline_s: float  # from the interval's start
    reports: Sequence[NodeReport]  # none, if the regions go on working
    missed: bool  # whether time ran out before they had stopped
    is_interrupted: bool
    loop_s: float  # the wall time that they took
    is_paused: bool = False  # whether their time is up only for a look at a stepped run


class Measures(NamedTuple):
    """What only the network that carried a run can tell of it."""

    totals: dict[str, Any]
    tables: dict[str, list[tuple[object, ...]]]
    warnings: Sequence[str] = ()
