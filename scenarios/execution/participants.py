"""The participants of a simulation: the regions, and a control centre if there is one.

Each one's `Node` says what it does next. Here that is given its time on SimPy's clock:

    deliver or time out -> wake -> (the step's duration) -> finish -> take effect -> wait
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING

from ...agents.hosts.interface import Reply
from ...agents.hosts.timed_region import timed_step
from ...agents.methods.central.centre import ControlCentre
from ...agents.methods.interface import Method
from ...agents.region.events import CENTRE, Change, Effort, Event, Participant, RegionSetup, Send, Start, Step
from ...agents.region.node import AWAKE, NextEvent, Node
from ...agents.telemetry import Values
from ...network import Message
from ...network.timers import after
from ..planning.centre import CentrePlan
from ..planning.intervals import Interval
from .clocks import Pace
from .critical_path import CauseChain, CriticalPath

if TYPE_CHECKING:
    from .simulation import Simulation

_ONE_WARM_SOLVE = Effort(1)
Cause = Message | str | None  # of a step, for the critical path


@dataclass(slots=True)
class Envelope:
    """The payload of a message on the bus. Only `data` has a size."""

    sender: int
    receiver: int
    exchange: int
    data: bytes
    chain: CauseChain
    interval: int
    computed: Values | None  # for the table of values


class Simulated(ABC):
    def __init__(self, world: "Simulation", number: int, pace: Pace, setup: RegionSetup | None) -> None:
        self.number = number
        self.label = pace.label
        self.node: Node[Message] = Node(setup, attrgetter("payload.data"))
        self.path = CriticalPath(pace.label)
        self.last_computed: dict[int, Values] = {}  # by neighbour, for a message that is sent again
        self._world = world
        self._env = world.env
        self._pace = pace
        self._crashes = 0  # which may overlap
        self._loses_state = False
        self._timer_generation = 0  # a timer that was set under an earlier number is void

    @property
    def is_down(self) -> bool:
        return self._crashes > 0

    def crash(self, loses_state: bool) -> None:
        self._crashes += 1
        self._loses_state |= loses_state

    def recover(self) -> None:
        self._crashes -= 1
        self._go_on()

    def restart(self, chain: CauseChain) -> None:
        """Before an interval in which it starts anew."""
        self.path.restart(chain, self._env.now)
        self._timer_generation += 1

    @abstractmethod
    def start(self, interval: Interval) -> None: ...

    @abstractmethod
    def _wake(self, next_event: NextEvent[Message], cause: Cause = None) -> None: ...

    def _may_act(self) -> bool:
        return not self._crashes and self.node.phase(self._env.now) in AWAKE

    def take(self, message: Message) -> None:
        node = self.node
        node.put(message.payload.sender, message.payload.exchange, message)
        if node.has_enough_messages and self._may_act():
            self._wake(node.on_messages(self._env.now), message)

    def _time_out(self, timer_generation: int) -> None:
        if timer_generation == self._timer_generation and self._may_act():
            self._wake(self.node.on_timer(self._env.now), "timeout")

    def _go_on(self) -> None:
        """After a step, a crash or the beginning of an interval."""
        node = self.node
        if not self._may_act():
            return
        self.path.extend("downtime", self._env.now)
        if self._loses_state:
            self._loses_state = False
            node.lose_state()
        if node.has_start_due:
            self._wake(node.on_start(self._env.now))
        elif node.has_step_without_effect:
            self._world.send(self, self._take_effect().sends)
            self._wait()
        else:
            self._wait()

    def _take_effect(self) -> Step:
        return self.node.take_effect(self._env.now)

    def _wait(self) -> None:
        node = self.node
        now = self._env.now
        timer_s = node.timer_s(now)
        if timer_s == 0:  # it ran out during the step, and must not wait behind every message
            self._time_out(self._timer_generation)
        elif node.has_change_due:
            self._wake(node.on_change(now))
        elif self._world.stats.running and node.has_enough_messages:
            self._wake(node.on_messages(now))
        elif timer_s < math.inf:
            self._timer_generation += 1
            after(self._env, timer_s, self._time_out, self._timer_generation)


class SimulatedRegion(Simulated):
    """Its steps are the host's."""

    def __init__(self, world: "Simulation", setup: RegionSetup, pace: Pace) -> None:
        super().__init__(world, setup.index, pace, setup)
        self._setup = setup
        self._began_s = 0.0  # its latest step

    def start(self, interval: Interval) -> None:
        self.node.begin(interval.starts[self.number])
        self._go_on()

    def learn(self, change: Change) -> None:
        self.node.learn(change)
        if self.node.has_change_due and self._may_act():
            self._wake(self.node.on_change(self._env.now), "idle")

    def _wake(self, next_event: NextEvent[Message], cause: Cause = None) -> None:
        event, values, will_solve = next_event
        world = self._world
        self._began_s = self._env.now
        self._timer_generation += 1
        if cause is not None:
            self.path.trace(cause, self._began_s)
        if values is not None:
            world.stats.values_taken(self.number, values)
        world.host.submit(self.number, event)
        effort = _ONE_WARM_SOLVE if will_solve else self._first_solve(event)
        world.clock.schedule(self.number, self._pace, effort, self._finish)

    def _first_solve(self, event: Event) -> Effort | None:
        """Its effort, if the event is sure to bring a cold one."""
        if not (isinstance(event, Start) and issubclass(self._setup.settings.method, Method) and self.node.part):
            return None
        is_cold = event.after_crash or self._setup.intervals_before + event.interval == 0
        return Effort(cold_buses=self.node.part.grid.own_buses) if is_cold else None

    def _finish(self, reply: Reply | None) -> None:
        now = self._env.now
        stats = self._world.stats
        reply = reply or self._world.host.result(self.number)
        if self.node.is_open:
            self.path.extend("compute", now)
        if self.node.finish(reply.step, now):
            stats.step_finished(self.number, self._began_s, now, reply)
        else:
            stats.regions[self.number].computing_s += now - self._began_s
        self._go_on()

    def _take_effect(self) -> Step:
        had_stopped = self.node.ending is not None
        step = super()._take_effect()
        if not had_stopped:
            self._world.stats.step_applied(self.number, self._env.now, step)
            self._world.critical_path = self.path.chain
        if step.telemetry.values is not None:
            self.last_computed |= step.telemetry.values.sent
        return step


class SimulatedCentre(Simulated):
    """Its steps are done in the driver, and are timed as a region's are. It has no state that a crash could lose."""

    def __init__(self, world: "Simulation", plan: CentrePlan, participant: Participant) -> None:
        super().__init__(world, CENTRE, Pace(world.timing.keys, plan.node), None)
        self.participant = participant

    def crash(self, loses_state: bool) -> None:
        super().crash(loses_state=False)

    def start(self, interval: Interval) -> None:
        """Its wait runs from now, even if it is down."""
        self.node.begin(Start(interval=interval.number - 1))
        self._wake(self.node.on_start(self._env.now))

    def _step(self, event: Event) -> Reply:
        assert self._world.stats.centre is not None
        reply = timed_step(self.participant, event)
        self._world.stats.centre.stepped(reply)
        return reply

    def _wake(self, next_event: NextEvent[Message], cause: Cause = None) -> None:
        reply = self._step(next_event.event)
        self.path.trace(cause or "idle", self._env.now)
        self._timer_generation += 1
        after(self._env, self._pace.duration_s(reply), self._finish, reply)

    def _finish(self, reply: Reply) -> None:
        self.path.extend("compute", self._env.now)
        self.node.finish(reply.step, self._env.now)
        self._go_on()


class _CentreOfOneSolve(SimulatedCentre):
    """It solves once an interval, and takes reports meanwhile. So its steps take no time, and its answers wait."""

    _answers: Sequence[Send] = ()  # that it has yet to send

    def start(self, interval: Interval) -> None:
        self._answers = ()
        super().start(interval)

    def recover(self) -> None:
        super().recover()
        self._send_answers()

    def _wake(self, next_event: NextEvent[Message], cause: Cause = None) -> None:
        now = self._env.now
        reply = self._step(next_event.event)
        self.node.finish(reply.step, now)
        step = self.node.take_effect(now)
        if step.telemetry.solved:
            self.path.trace(cause or "downtime", now)
            after(self._env, self._pace.duration_s(reply), self._finish_solve, step.sends, self.node.interval)
        if step.timer_s is not None or self.node.has_enough_messages:
            self._wait()

    def _finish_solve(self, answers: Sequence[Send], interval: int) -> None:
        if interval == self.node.interval:
            self.path.extend("compute", self._env.now)
            self._answers = answers
            self._send_answers()

    def _send_answers(self) -> None:
        if self._answers and self._may_act():
            answers, self._answers = self._answers, ()
            self._world.send(self, answers)


def simulated_centre(world: "Simulation", plan: CentrePlan, earlier: bytes | None) -> SimulatedCentre:
    participant = plan.participant(earlier)
    return (_CentreOfOneSolve if isinstance(participant, ControlCentre) else SimulatedCentre)(world, plan, participant)
