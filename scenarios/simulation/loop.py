"""Regions on a SimPy bus.

SimPy owns time. A region's messages wait in its mailbox until it has something to do. The event then goes to its
host, and the effects reach the bus when the clock says that the step is over:

    deliver or time out -> wake -> dispatch -> (the step's duration) -> finish -> apply -> wait
"""

from collections.abc import Callable

import simpy

from ...agents.hosts.shell import Host
from ...agents.region import Event, Remind, Start, Step, Wake
from ...network import Bus, Message
from ...network.timers import after
from ..planning.plan import Plan
from .accounts import Accounts
from .clocks import SimulatedClock, WallClock
from .crashes import Crashes
from .noise import Noise
from .seat import Envelope, Seat, Work, envelope_of


class Simulation:
    def __init__(self, plan: Plan, host: Host, accounts: Accounts) -> None:
        """The host has its regions loaded."""
        network, timing = plan.network, plan.timing
        self._host, self.accounts, self._env = host, accounts, simpy.Environment()
        self.seats = [Seat(index, setup) for index, setup in enumerate(plan.setups)]
        self._by_label = {seat.label: seat for seat in self.seats}
        self._running = len(self.seats)
        self._noise = Noise(network.value_errors, network.seed) if network.value_errors else None
        self.bus = Bus(
            self._env,
            network.fresh_links(),
            [(seat.label, self.seats[other].label) for seat in self.seats for other in seat.neighbours],
            self._deliver,
            on_settled=accounts.recording.message,
            reliable=network.transport,
            routed=network.routed,
            header_bytes=network.header_bytes,
            seed=network.seed,
            datagram_mtu_bytes=network.mtu_bytes,
        )
        self._crashes = Crashes(self._env, timing.crashes, lambda index: self._resume(self.seats[index]))
        self._clock = (WallClock if timing.on_wall_clock else SimulatedClock)(self._env, host, timing, self._finish)

    def run(self, keep_going: Callable[[], bool]) -> None:
        """Until every region has stopped, nothing more can happen, or `keep_going` says no."""
        for seat in self.seats:
            self._dispatch(seat, Start(), will_solve=True)
        self._clock.run(lambda: not self._running, keep_going)

    def _deliver(self, message: Message) -> None:
        seat, envelope = self._by_label[message.target], envelope_of(message)
        seat.mailbox.put(envelope.sender, envelope.exchange, message)
        if seat.work is None and seat.index not in self._crashes.down and seat.mailbox.is_ready(seat.last.exchange):
            seat.trail.follow(envelope.chain, message, self._env.now)
            self._wake(seat)

    def _time_out(self, seat: Seat, turn: int) -> None:
        if turn != seat.turn or seat.index in self._crashes.down:
            return
        seat.trail.extend("timeout", self._env.now)
        if seat.ending is not None or seat.mailbox.too_far_behind(seat.last.exchange):
            self._dispatch(seat, Remind(), will_solve=False)
        else:
            self._wake(seat)

    def _wake(self, seat: Seat) -> None:
        will_solve = seat.last.will_solve and not seat.mailbox.stop_words
        messages = seat.mailbox.take(seat.last.exchange)
        if seat.awaits_values:
            self.accounts.values_taken(seat.index, messages)
        self._dispatch(seat, Wake({sender: envelope_of(m).data for sender, m in messages.items()}), will_solve)

    def _dispatch(self, seat: Seat, event: Event, will_solve: bool) -> None:
        seat.work = work = Work(self._env.now)
        seat.turn += 1
        self._host.submit(seat.index, event)
        self._clock.time(seat, work, will_solve)

    def _finish(self, seat: Seat, work: Work) -> None:
        work.reply = reply = work.reply or self._host.result(seat.index)
        seat.trail.extend("compute", self._env.now)
        self.accounts.step_finished(seat.index, work.started_at, self._env.now, reply)
        if seat.index in self._crashes.down or seat.index in self._crashes.forgetting:
            work.overdue = True
            self._resume(seat)
        else:
            self._apply(seat, reply.step)

    def _apply(self, seat: Seat, step: Step) -> None:
        if seat.ending is None:
            self.accounts.step_applied(seat.index, self._env.now, seat.trail.chain, stopped=step.ending is not None)
            if step.ending is not None:
                seat.mailbox.stopped = True
                self._running -= 1
        seat.last, seat.work = step, None
        for neighbour, exchange, data in step.sends:
            target = self.seats[neighbour].label
            data = self._noise.on(data, seat.label, target) if self._noise else data
            self.bus.send(seat.label, target, Envelope(seat.index, exchange, data, seat.trail.chain), len(data))
        self._wait(seat)

    def _wait(self, seat: Seat) -> None:
        if self._running and seat.mailbox.is_ready(seat.last.exchange):
            self._wake(seat)
        elif seat.last.timer_s is not None:
            seat.turn += 1
            after(self._env, seat.last.timer_s, self._time_out, seat, seat.turn)

    def _resume(self, seat: Seat) -> None:
        """Go on after a crash, once the region is up and the step that it was in has run out."""
        work = seat.work
        if seat.index in self._crashes.down or (work is not None and not work.overdue):
            return
        seat.trail.extend("downtime", self._env.now)
        if self._crashes.forgets(seat.index) and seat.ending is None:
            seat.lose_mail()
            self._dispatch(seat, Start(after_crash=True, exchange=seat.last.exchange), will_solve=True)
        elif work is not None and work.reply is not None:
            self._apply(seat, work.reply.step)
        else:
            self._wait(seat)
