"""Participants on a SimPy bus: the regions, and a control centre if there is one.

SimPy owns time. Each participant's `Node` says what it does next. The simulation carries the messages, runs the timers,
has the host do each step, and lets that take effect when the clock says that it is over:

    deliver or time out -> wake -> (the step's duration) -> finish -> take effect -> wait

A run is one interval, and a series many on the same bus. Between two, the bus goes on and the participants do nothing.
A continuous run is one interval, during which the regions learn of each sample.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter

import simpy

from ...agents.hosts.interface import Host, Reply
from ...agents.hosts.sockets.frames import PREFIX
from ...agents.hosts.timed_region import timed_step
from ...agents.methods.interface import Method
from ...agents.region.events import CENTRE, Change, Effort, Event, RegionSetup, Send, Start
from ...agents.region.node import AWAKE, NextEvent, Node, NodeReport
from ...agents.region.waiting import NO_EXCHANGE
from ...agents.telemetry import Values
from ...network import Bus, Message
from ...network.connection import Traffic
from ...network.timers import after
from ..assessment.execution import IntervalEnd
from ..assessment.old_state import OldState
from ..assessment.run_statistics import RunStatistics
from ..planning.intervals import Interval
from ..planning.plan import ROUNDING_S, Ends, Plan, SolveTime
from .clocks import SimulatedClock, WallClock, duration_s
from .critical_path import BEGINNING, CauseChain, CriticalPath
from .faults import Crashes, Noise

FRAME_BYTES = PREFIX.size  # the length that goes before an agent's own message, as on a real network
_ONE_WARM_SOLVE = Effort(1)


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


@dataclass(slots=True)
class _Proxy:
    """What the simulation keeps of a participant."""

    number: int
    label: str
    housed_in: int | None  # the region that it crashes with
    node: Node[Message]
    path: CriticalPath
    began_s: float = 0.0  # its latest step
    timer_generation: int = 0  # a timer that was set under an earlier number is void
    last_computed: dict[int, Values] = field(default_factory=dict)  # by neighbour, for a message that is sent again


def _proxy(number: int, label: str, housed_in: int | None, setup: RegionSetup | None) -> _Proxy:
    return _Proxy(number, label, housed_in, Node(setup, attrgetter("payload.data")), CriticalPath(label))


class Simulation:
    is_real = False

    def __init__(self, plan: Plan, host: Host, stats: RunStatistics) -> None:
        """The host has its regions loaded."""
        network = plan.network
        timing = plan.timing
        labels = plan.partition.labels
        self._plan = plan
        self._host = host
        self.stats = stats
        self.critical_path = BEGINNING  # up to `stats.ended_s`
        self._before_idling = stats.ended_s, self.critical_path
        self._env = simpy.Environment()
        self._began_s = 0.0
        self._noise = Noise(network.value_errors, network.seed) if network.value_errors else None
        self._regions = [_proxy(setup.index, setup.label, setup.index, setup) for setup in plan.setups]
        self._proxies = dict(enumerate(self._regions))
        pairs = [(setup.label, labels[other]) for setup in plan.setups for other in setup.neighbours]
        self.centre = plan.centre.participant() if plan.centre else None
        self._centres_answers: Sequence[Send] = ()  # that it has yet to send
        if plan.centre is not None:
            self._proxies[CENTRE] = _proxy(CENTRE, plan.centre.node, plan.centre.region, None)
            self._centres_timing = replace(timing, solve_times=(SolveTime(0.0, plan.centre.slowdown),))
            pairs += plan.centre.pairs(labels)
        self.bus = Bus(
            self._env,
            network.fresh_links(),
            dict.fromkeys(pairs),
            self._deliver,
            on_settled=stats.recording.message,
            reliable=network.transport,
            routed=network.routed,
            header_bytes=network.header_bytes,
            seed=network.seed,
            datagram_mtu_bytes=network.mtu_bytes,
            reroute_after_s=network.reroute_after_s,
        )
        self._crashes = Crashes(self._env, timing.crashes, self._recover)
        clock = WallClock if timing.on_wall_clock else SimulatedClock
        self._clock = clock(self._env, host, timing, self._finish_step)

    @property
    def connections(self) -> Mapping[Ends, Traffic]:
        return self.bus.connections

    # An interval

    def begin(self, old: OldState) -> None:
        timing = self._plan.timing
        interval = old.interval
        if interval.start_s > self._env.now:
            self._env.run(interval.start_s)
        now = self._env.now
        self._began_s = interval.start_s
        self._pass_time(now)
        for proxy in self._proxies.values():
            proxy.path.restart(self.critical_path, now)
            proxy.timer_generation += 1
        if centre := self._proxies.get(CENTRE):  # its wait runs from now, even if it is down
            self._centres_answers = ()
            centre.node.begin(Start(interval=interval.number - 1))
            self._wake(centre, centre.node.on_start(now))
        for proxy, start in zip(self._regions, interval.starts, strict=True):
            # The deadline itself is kept by `run`, so that it can be lifted.
            gives_up_s = timing.gives_up_s(proxy.number, timing.deadline_s)
            proxy.node.begin(start, now + (gives_up_s + ROUNDING_S) if gives_up_s < timing.deadline_s else math.inf)
            self._go_on(proxy)

    def track(self, sample: Interval, keep_going: Callable[[], bool], until_s: float) -> None:
        if sample.start_s > self._env.now:
            self._env.run(sample.start_s)
        for proxy, part in zip(self._regions, sample.parts if sample.number > 1 else (), strict=False):
            proxy.node.learn(Change(sample.number - 1, part.grid))
            if proxy.node.has_change_due and self._may_act(proxy):
                self._wake(proxy, proxy.node.on_change(self._env.now), "idle")
        self._advance(keep_going, until_s)

    def _is_past(self, until_s: float) -> bool:
        return self._env.peek() > until_s + ROUNDING_S

    def _advance(self, keep_going: Callable[[], bool], until_s: float) -> None:
        stats = self.stats
        if until_s == math.inf:
            self._clock.run(lambda: not stats.running, keep_going)
        else:
            self._clock.run(lambda: not stats.running or self._is_past(until_s), keep_going)

    def run(self, keep_going: Callable[[], bool], until_s: float = math.inf) -> IntervalEnd:
        stats = self.stats
        self._advance(keep_going, until_s)
        for proxy in self._proxies.values():
            proxy.node.is_open = False
        # A host may have done a step that, in simulated time, its region has not.
        points = self._host.points([proxy.number for proxy in self._regions if proxy.node.has_step_without_effect])
        reports = [
            proxy.node.report(point, math.inf)._replace(is_down=proxy.number in self._crashes.down)
            for proxy, point in zip(self._regions, points, strict=True)
        ]
        self._before_idling = stats.ended_s, self.critical_path
        missed = stats.running > 0 and self._is_past(until_s)
        if missed:
            self._pass_time(until_s, reports)
        return IntervalEnd(reports, missed)

    def lift_deadline(self) -> None:
        """After `run`, so that it can go on to a later deadline as if there had been no earlier one."""
        self.stats.ended_s, self.critical_path = self._before_idling
        for proxy in self._proxies.values():
            proxy.node.is_open = True

    def _pass_time(self, until_s: float, reports: Sequence[NodeReport] = ()) -> None:
        """The time since the last step that finished was idle, unless a region computed all through it."""
        ended_s = self.stats.ended_s
        if until_s > ended_s:
            busy = (
                ("compute", proxy.label, "")
                for proxy, report in zip(self._regions, reports, strict=False)
                if report.computing_since_s is not None and report.computing_since_s <= ended_s
            )
            self.critical_path = self.critical_path.then({next(busy, ("idle", "", "")): until_s - ended_s})
            self.stats.ended_s = until_s

    # What wakes a participant

    def _may_act(self, proxy: _Proxy) -> bool:
        return proxy.node.phase(self._env.now) in AWAKE and proxy.housed_in not in self._crashes.down

    def _deliver(self, message: Message) -> None:
        now = self._env.now
        envelope: Envelope = message.payload
        proxy = self._proxies[envelope.receiver]
        node = proxy.node
        if envelope.interval != node.interval or not node.is_open:
            is_late = envelope.interval != node.interval or now > self._began_s + self._plan.timing.deadline_s
            self.stats.late_messages += is_late and message.source != message.target
            return
        self.stats.heard(envelope.sender, now)
        node.put(envelope.sender, envelope.exchange, message)
        if node.has_enough_messages and self._may_act(proxy):
            self._wake(proxy, node.on_messages(now), message)

    def _time_out(self, proxy: _Proxy, timer_generation: int) -> None:
        if timer_generation == proxy.timer_generation and self._may_act(proxy):
            self._wake(proxy, proxy.node.on_timer(self._env.now), "timeout")

    def _recover(self, region: int) -> None:
        for proxy in self._proxies.values():
            if proxy.housed_in == region:
                self._go_on(proxy)
        self._send_centres_answers()

    def _go_on(self, proxy: _Proxy) -> None:
        """After a step, a crash or the beginning of an interval."""
        node = proxy.node
        if not self._may_act(proxy):
            return
        proxy.path.extend("downtime", self._env.now)
        if self._crashes.has_lost_state(proxy.number):
            node.lose_state()
        if node.has_start_due:
            self._wake(proxy, node.on_start(self._env.now))
        elif node.has_step_without_effect:
            self._take_effect(proxy)
        else:
            self._wait(proxy)

    def _wait(self, proxy: _Proxy) -> None:
        timer_s = proxy.node.timer_s(self._env.now)
        if timer_s == 0:  # it ran out during the step, and must not wait behind every message
            self._time_out(proxy, proxy.timer_generation)
        elif proxy.node.has_change_due:
            self._wake(proxy, proxy.node.on_change(self._env.now))
        elif self.stats.running and proxy.node.has_enough_messages:
            self._wake(proxy, proxy.node.on_messages(self._env.now))
        elif timer_s < math.inf:
            proxy.timer_generation += 1
            after(self._env, timer_s, self._time_out, proxy, proxy.timer_generation)

    # A step

    def _wake(self, proxy: _Proxy, next_event: NextEvent[Message], cause: Message | str | None = None) -> None:
        event, values, will_solve = next_event
        if proxy.number == CENTRE:
            self._step_of_the_centre(proxy, event, cause)
            return
        if cause is not None:
            proxy.path.trace(cause, self._env.now)
        if values is not None:
            self.stats.values_taken(proxy.number, values)
        proxy.began_s = self._env.now
        proxy.timer_generation += 1
        self._host.submit(proxy.number, event)
        self._clock.schedule_finish(proxy.number, _ONE_WARM_SOLVE if will_solve else self._first_solve(proxy, event))

    def _first_solve(self, proxy: _Proxy, event: Event) -> Effort | None:
        """Its effort, if the event is sure to bring a cold one."""
        settings = self._plan.settings
        if not (isinstance(event, Start) and issubclass(settings.method, Method) and proxy.node.part):
            return None
        is_cold = event.after_crash or settings.intervals_before + event.interval == 0
        return Effort(cold_buses=proxy.node.part.grid.own_buses) if is_cold else None

    def _finish_step(self, region: int, reply: Reply | None) -> None:
        now = self._env.now
        proxy = self._regions[region]
        reply = reply or self._host.result(region)
        if proxy.node.is_open:
            proxy.path.extend("compute", now)
        if proxy.node.finish(reply.step, now):
            self.stats.step_finished(region, proxy.began_s, now, reply)
        else:
            self.stats.regions[region].computing_s += now - proxy.began_s
        self._go_on(proxy)

    def _take_effect(self, proxy: _Proxy) -> None:
        had_stopped = proxy.node.ending is not None
        step = proxy.node.take_effect(self._env.now)
        if not had_stopped and proxy.number != CENTRE:
            self.stats.step_applied(proxy.number, self._env.now, step)
            self.critical_path = proxy.path.chain
        if step.telemetry.values is not None:
            proxy.last_computed |= step.telemetry.values.sent
        self._send(proxy, step.sends)
        self._wait(proxy)

    def _send(self, proxy: _Proxy, sends: Sequence[Send]) -> None:
        now = self._env.now
        source = proxy.label
        for receiver, exchange, data in sends:
            target = self._proxies[receiver].label
            size_bytes = len(data) + FRAME_BYTES if exchange == NO_EXCHANGE else len(data)
            data = self._noise.on(data, source, target) if self._noise else data
            computed = proxy.last_computed.get(receiver)
            envelope = Envelope(proxy.number, receiver, exchange, data, proxy.path.chain, proxy.node.interval, computed)
            if source == target:  # a region needs no network to reach the centre that it houses
                after(self._env, 0.0, self._deliver, Message(source, target, envelope, 0, sent_at=now, number=0))
            else:
                self.stats.stay_finder.sent(now, self.bus.send(source, target, envelope, size_bytes).size_bytes)

    # A control centre takes reports while it solves. So its steps take no time, and only its answers wait. But in a
    # continuous run a report may start the next solve, and so waits for the end of the last.

    def _step_of_the_centre(self, proxy: _Proxy, event: Event, cause: Message | str | None) -> None:
        assert self.centre is not None
        assert self.stats.centre is not None
        now = self._env.now
        reply = timed_step(self.centre, event)
        self.stats.centre.stepped(reply)
        if self._plan.settings.is_continuous:
            proxy.path.trace(cause or "idle", now)
            proxy.timer_generation += 1
            after(self._env, duration_s(self._centres_timing, CENTRE, reply), self._finish_centres_step, proxy, reply)
            return
        proxy.node.finish(reply.step, now)
        step = proxy.node.take_effect(now)
        if step.telemetry.solved:
            proxy.path.trace(cause or "downtime", now)
            solve_s = duration_s(self._centres_timing, CENTRE, reply)
            after(self._env, solve_s, self._finish_centres_solve, proxy, step.sends, proxy.node.interval)
        if step.timer_s is not None or proxy.node.has_enough_messages:
            self._wait(proxy)

    def _finish_centres_step(self, proxy: _Proxy, reply: Reply) -> None:
        proxy.path.extend("compute", self._env.now)
        proxy.node.finish(reply.step, self._env.now)
        self._go_on(proxy)

    def _finish_centres_solve(self, proxy: _Proxy, answers: Sequence[Send], interval: int) -> None:
        if interval == proxy.node.interval:
            proxy.path.extend("compute", self._env.now)
            self._centres_answers = answers
            self._send_centres_answers()

    def _send_centres_answers(self) -> None:
        if self._centres_answers and self._may_act(self._proxies[CENTRE]):
            answers, self._centres_answers = self._centres_answers, ()
            self._send(self._proxies[CENTRE], answers)
