"""Regions on a SimPy bus.

SimPy owns time. A region's messages wait in its mailbox until it has something to do; the event
then goes to its host, and the effects reach the bus when the step's simulated duration is over. A
modelled solve's duration is known beforehand, so the bus goes on meanwhile and actors overlap.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import Any

import simpy
from simpy.core import EmptySchedule
from simpy.events import Timeout

from ..agents import wire
from ..agents.coordinator import Coordinator
from ..agents.hosts.shell import Host, Reply
from ..agents.region import Event, Outcome, Remind, Setup, Start, Wake
from ..agents.telemetry import Check
from ..agents.waiting import Mailbox
from ..network import Bus, Link, Message, Reliable
from ..network.faults import ValueErrors
from .critical_path import BEGINNING, Chain
from .scenario import Scenario
from .tables import Recorder
from .units import seconds, size_bytes


@dataclass(slots=True)
class Age:
    """Of the newest values from one neighbour, each time a solve used them."""

    sent_at: float = 0.0
    uses: int = 0
    total_s: float = 0.0
    most_s: float = 0.0


@dataclass(slots=True, eq=False)
class Seat:
    """The simulation's side of one region."""

    index: int
    label: str
    buses: int
    modelled_s: float
    slowdown: float
    mailbox: Mailbox[Message]
    ages: dict[int, Age]
    chain: Chain = BEGINNING
    chain_end: float = 0.0
    busy: bool = False
    started_at: float = 0.0
    reply: Reply | None = None  # of the step under way, once it is known
    overdue: bool = False  # the step ended while the region was down
    down: int = 0
    forgetting: bool = False
    turn: int = 0  # makes the timers of earlier turns void
    exchange: int = 0
    will_solve: bool = True
    opens_round: bool = True  # the awaited messages are a round's first, which hold the values
    timer_s: float | None = None
    outcome: Outcome | None = None
    stopped_at: float | None = None
    check: Check | None = None
    round: int = 0
    solves: int = 0
    ipopt_solves: int = 0
    newton_steps: int = 0
    solve_s: float = 0.0
    compute_s: float = 0.0
    noise: dict[int, Random] = field(default_factory=dict)


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        setups: list[Setup],
        links: dict[tuple[str, str], Link],
        host: Host,
        recorder: Recorder,
        coordinator: Coordinator | None,
    ) -> None:
        keys, network, timing = scenario._keys, scenario._keys.network, scenario._keys.timing
        self._host, self._recorder, self._coordinator = host, recorder, coordinator
        self._timing, self._policy, self._seed = timing, setups[0].settings.policy, keys.seed
        self._modelled, self._on_wall = timing.compute == "modelled", timing.clock == "wall"
        self.env = simpy.Environment()
        self.seats = [self._seat(index, setup) for index, setup in enumerate(setups)]
        self._by_label = {seat.label: seat for seat in self.seats}
        self._running = len(self.seats)
        self.ended_s, self.critical_path = 0.0, BEGINNING  # of the latest step of a running region
        noisy = network.noise or network.gross_error_rate
        self._errors = ValueErrors(network.noise, network.gross_error_rate, network.gross_error_size) if noisy else None
        reliable = Reliable(seconds(network.min_retransmit), network.max_transmissions)
        self.bus = Bus(
            self.env,
            links,
            [(seat.label, self.seats[other].label) for seat in self.seats for other in seat.ages],
            self._deliver,
            on_settled=recorder.message,
            reliable=reliable if network.transport == "reliable" else None,
            routed=network.topology != "direct",
            header_bytes=round(size_bytes(network.header)),
            seed=keys.seed,
        )

    def _seat(self, index: int, setup: Setup) -> Seat:
        timing, grid = self._timing, setup.part.grid
        neighbours = sorted(set(grid.ties.neighbour.tolist()))
        slowdown = timing.slowdown.get(setup.label, 1.0)
        modelled_s = slowdown * (seconds(timing.solve_base) + seconds(timing.solve_per_bus) * grid.own_buses)
        mailbox: Mailbox[Message] = Mailbox(self._policy, neighbours)
        return Seat(index, setup.label, grid.own_buses, modelled_s, slowdown, mailbox, {n: Age() for n in neighbours})

    def run(self, keep_going: Callable[[], bool]) -> None:
        """Until every region has stopped, nothing more can happen, or `keep_going` says no."""
        for crash in self._timing.crashes:
            start = seconds(crash.start)
            self._after(start, self._crash, crash)
            self._after(start + seconds(crash.duration), self._recover, crash)
        began = time.perf_counter()
        for seat in self.seats:
            self._dispatch(seat, Start(), will_solve=True)
        if self._on_wall:
            return self._run_on_wall(began, keep_going)
        step = self.env.step
        try:
            while keep_going():
                for _ in range(50):
                    if not self._running:
                        return
                    step()
        except EmptySchedule:
            return

    def _run_on_wall(self, began: float, keep_going: Callable[[], bool]) -> None:
        """The same events, each when the wall clock reaches it; a step ends when its actor answers."""
        env = self.env
        host: Any = self._host
        while self._running and keep_going() and (env.peek() < math.inf or any(seat.busy for seat in self.seats)):
            finished = host.finished(min(max(began + env.peek() - time.perf_counter(), 0.0), 0.05))
            replies = {index: host.result(index) for index in finished}
            for index, reply in replies.items():
                seat = self.seats[index]
                seat.reply = reply
                extra_s = max(seat.slowdown - 1, 0.0) * reply.cpu_s
                self._after(time.perf_counter() - began - env.now + extra_s, self._finish, seat)
            while self._running and env.peek() <= time.perf_counter() - began:
                env.step()

    def _after(self, delay_s: float, action: Callable[[Timeout], None], value: object) -> None:
        Timeout(self.env, delay_s, value).callbacks.append(action)

    def _deliver(self, message: Message) -> None:
        sender, exchange, _, chain = message.payload
        seat = self._by_label[message.target]
        seat.mailbox.put(sender, exchange, message)
        if not seat.busy and not seat.down and seat.mailbox.is_ready(seat.exchange):
            source, target, now = message.source, message.target, self.env.now
            # What is left of a duplicate's extra time was spent on the wire too.
            wire_s = now - message.sent_at - message.queueing_s - message.retransmission_s
            spans = {
                ("propagation", source, target): wire_s,
                ("queueing", source, target): message.queueing_s,
                ("retransmission", source, target): message.retransmission_s,
            }
            seat.chain, seat.chain_end = chain.then(spans), now
            self._wake(seat)

    def _wake(self, seat: Seat) -> None:
        will_solve = seat.will_solve and not seat.mailbox.stop_words
        messages, ages = {}, seat.ages
        for sender, message in seat.mailbox.take(seat.exchange).items():
            messages[sender] = message.payload[2]
            if seat.opens_round:
                ages[sender].sent_at = message.sent_at
        self._dispatch(seat, Wake(messages), will_solve)

    def _extend(self, seat: Seat, cause: str) -> None:
        now = self.env.now
        if now > seat.chain_end:
            seat.chain, seat.chain_end = seat.chain.then({(cause, seat.label, ""): now - seat.chain_end}), now

    def _time_out(self, event: Timeout) -> None:
        timer: Any = event.value
        seat, turn = timer
        if turn == seat.turn and not seat.down:
            self._extend(seat, "timeout")
            if seat.outcome is not None or seat.mailbox.too_far_behind(seat.exchange):
                self._dispatch(seat, Remind(), will_solve=False)
            else:
                self._wake(seat)

    def _dispatch(self, seat: Seat, event: Event, will_solve: bool) -> None:
        seat.busy, seat.started_at, seat.turn = True, self.env.now, seat.turn + 1
        self._host.submit(seat.index, event)
        if self._on_wall:
            return
        if will_solve and self._modelled:
            return self._after(seat.modelled_s, self._finish, seat)
        seat.reply = reply = self._host.result(seat.index)
        modelled_s = seat.modelled_s if reply.step.telemetry.solved else 0.0
        self._after(modelled_s if self._modelled else reply.cpu_s * seat.slowdown, self._finish, seat)

    def _finish(self, event: Timeout) -> None:
        seat: Any = event.value
        seat.reply = seat.reply or self._host.result(seat.index)
        seat.compute_s += self.env.now - seat.started_at
        self._extend(seat, "compute")
        self._account(seat, seat.reply)
        if seat.down or seat.forgetting:
            seat.overdue = True
            self._resume(seat)
        else:
            self._apply(seat, seat.reply)

    def _account(self, seat: Seat, reply: Reply) -> None:
        now, telemetry = self.env.now, reply.step.telemetry
        seat.round, seat.check = telemetry.round, telemetry.check or seat.check
        seat.solve_s += reply.solve_s
        if telemetry.solved:
            seat.solves += 1
            seat.newton_steps += telemetry.newton_steps
            seat.ipopt_solves += not telemetry.newton_steps
            for age in seat.ages.values() if seat.solves > 1 else ():
                age_s = seat.started_at - age.sent_at
                age.uses, age.total_s = age.uses + 1, age.total_s + age_s
                if age_s > age.most_s:
                    age.most_s = age_s
            self._recorder.round(seat.label, seat.started_at, now, reply.solve_s, telemetry, seat.check)
        if self._coordinator is not None:
            self._coordinator.listen(seat.index, now, telemetry, reply.step.outcome is not None)

    def _apply(self, seat: Seat, reply: Reply) -> None:
        step, seats, send = reply.step, self.seats, self.bus.send
        seat.busy, seat.reply = False, None
        if seat.outcome is None:
            self.ended_s, self.critical_path = self.env.now, seat.chain
        seat.exchange, seat.will_solve, seat.timer_s = step.exchange, step.will_solve, step.timer_s
        seat.opens_round = step.telemetry.solved or not self._policy.synchronous
        for neighbour, exchange, data in step.sends:
            if self._errors is not None:
                data = self._distorted(self._errors, seat, neighbour, data)
            send(seat.label, seats[neighbour].label, (seat.index, exchange, data, seat.chain), len(data))
        if step.outcome is not None and seat.outcome is None:
            seat.outcome, seat.stopped_at, seat.mailbox.stopped = step.outcome, self.env.now, True
            self._running -= 1
        self._wait(seat)

    def _distorted(self, errors: ValueErrors, seat: Seat, neighbour: int, data: bytes) -> bytes:
        if neighbour not in seat.noise:
            seat.noise[neighbour] = Random(repr((self._seed, seat.label, self.seats[neighbour].label, "noise")))
        return wire.distorted(data, partial(errors.distort, rng=seat.noise[neighbour]))

    def _wait(self, seat: Seat) -> None:
        if self._running and seat.mailbox.is_ready(seat.exchange):
            self._wake(seat)
        elif seat.timer_s is not None:
            seat.turn += 1
            self._after(seat.timer_s, self._time_out, (seat, seat.turn))

    def _crash(self, event: Timeout) -> None:
        crash: Any = event.value
        seat = self._by_label[crash.region]
        seat.down += 1
        seat.forgetting |= crash.state == "lost"

    def _recover(self, event: Timeout) -> None:
        crash: Any = event.value
        seat = self._by_label[crash.region]
        seat.down -= 1
        self._resume(seat)

    def _resume(self, seat: Seat) -> None:
        """Go on after a crash, once the region is up and the step that it was in has run out."""
        if seat.down or (seat.busy and not seat.overdue):
            return
        self._extend(seat, "downtime")
        forgetting, seat.forgetting, seat.overdue = seat.forgetting, False, False
        if forgetting and seat.outcome is None:
            seat.mailbox, seat.reply = Mailbox(self._policy, list(seat.ages)), None
            self._dispatch(seat, Start(after_crash=True, exchange=seat.exchange), will_solve=True)
        elif seat.reply is not None:
            self._apply(seat, seat.reply)
        else:
            self._wait(seat)
