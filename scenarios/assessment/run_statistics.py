"""What a simulation has counted and timed so far. It is told what happens, and has no way to change it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...agents.agent import Agent
from ...agents.coordinator import Coordinator
from ...agents.hosts.interface import Reply
from ...agents.region.events import CENTRE, Step
from ...agents.region.waiting import NO_EXCHANGE
from ...agents.telemetry import AppliedSolve, Check, Progress, Values
from ...grid.case import Array, Case
from ...network import Message
from ..planning.plan import Plan
from ..planning.problem import Problem
from .set_point_history import SetPointHistory
from .stay import StayFinder

MOST_OPEN_ROUNDS = 10_000  # a region that is down for good leaves none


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
    has_set_points: bool = False  # from this interval
    applied: AppliedSolve | None = None  # in a continuous run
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


class RunStatistics:
    def __init__(self, plan: Plan, recording: Recording) -> None:
        self.recording = recording
        self._coordinator: Coordinator | None = None
        self.regions = [
            RegionStatistics(s.label, s.part.grid.own_buses, {n: Age() for n in s.neighbours})
            for s in plan.applied_setups
        ]
        self.running = len(self.regions)  # those that have not stopped
        self.centre = CentreStatistics(plan.centre.node) if plan.centre else None
        self.ended_s = 0.0  # the latest step of a running region, or a missed deadline
        self._slowest_s: dict[int, float] = {}  # by round
        self._slowest_of_closed_s = 0.0
        self._has_agents = issubclass(plan.settings.method, Agent)
        self.handed_over: tuple[int, float] | None = None  # after which round, and when, an agent went on with `flow`
        self.stay_finder = StayFinder(plan.quality, 0.0)
        self.late_messages = 0  # which came after their interval's deadline
        self.history = SetPointHistory(len(plan.setups))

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
        self.regions[index].applied = step.telemetry.applied or self.regions[index].applied
        if step.telemetry.set_points is not None:
            self.regions[index].has_set_points = True
            self.history.record(index, now, step.telemetry.set_points)
        if step.ending is not None:
            self.regions[index].stopped_at = now
            self.running -= 1
        elif self._has_agents and step.exchange != NO_EXCHANGE and self.handed_over is None:
            self.handed_over = step.telemetry.round - 1, now

    def heard(self, sender: int, now: float) -> None:
        if sender != CENTRE:
            self.regions[sender].last_heard_at = now

    def begin_interval(self, coordinator: Coordinator | None, stay_finder: StayFinder) -> None:
        self._coordinator = coordinator
        self.stay_finder = stay_finder
        self.handed_over = None
        self.running = len(self.regions)
        self._slowest_of_closed_s = self.slowest_solves_s
        self._slowest_s = {}
        if self.centre is not None:
            self.centre.went_on_without = ()
        for region in self.regions:
            region.round = 0
            region.check = None
            region.agreed = None
            region.stopped_at = None
            region.has_solved = False
            region.has_set_points = False

    def close_past_rounds(self) -> None:
        """Fold away the rounds that every region has left."""
        rounds = [region.round for region in self.regions]
        earliest = max(min(rounds), max(rounds) - MOST_OPEN_ROUNDS)
        for number in [k for k in self._slowest_s if k < earliest]:
            self._slowest_of_closed_s += self._slowest_s.pop(number)

    @property
    def slowest_solves_s(self) -> float:
        """The sum over rounds of the slowest region's solve."""
        return self._slowest_of_closed_s + sum(self._slowest_s.values())
