"""An `Execution` on a SimPy bus, which owns time.

A run is one interval, and a series many on the same bus. Between two, the bus goes on and the participants do nothing.
Samples stop nobody: the regions only learn of each.
"""

import contextlib
import copy
import functools
import math
import pickle
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from random import Random

import simpy

from ...agents.hosts.interface import Host
from ...agents.hosts.sockets.frames import PREFIX, encrypted_bytes
from ...agents.region import wire
from ...agents.region.controller import Holding
from ...agents.region.events import Event, MessagesReady, Send
from ...agents.region.node import NodeReport
from ...agents.region.waiting import NO_EXCHANGE
from ...grid.model import Point
from ...network import Bus, Message
from ...network.timers import after
from ..planning.intervals import Interval
from ..planning.plan import Beginning, Plan, copies_in
from ..planning.timing import ROUNDING_S, Crash
from .clocks import Pace, SimulatedClock, WallClock
from .critical_path import BEGINNING, CAUSES, CauseChain
from .participants import Envelope, Simulated, SimulatedRegion, simulated_centre
from .statistics import Measures, Recording, RunStatistics

FRAME_BYTES = PREFIX.size  # the length that goes before an agent's own message, as on a real network
NEGLIGIBLE_S = 1e-12  # a span of the critical path below this is what subtraction left over


class Simulation:
    def __init__(self, plan: Plan, beginning: Beginning, host: Host, recording: Recording | None = None) -> None:
        host.load(beginning.setups)
        timing = plan.timing
        labels = plan.partition.labels
        self.beginning = beginning
        self.timing = timing
        self.host = host
        self.stats = RunStatistics(plan, timing, recording or Recording())
        self.critical_path = BEGINNING  # up to `stats.ended_s`
        self.env = simpy.Environment()
        self.clock = (WallClock if timing.keys.clock == "wall" else SimulatedClock)(self.env, host)
        self._network = plan.network
        self._has_tls = plan.network.keys.tls
        self._value_errors = plan.network.keys.value_errors
        self._noise = functools.cache(lambda *ends: Random(repr((plan.network.seed, *ends, "noise"))))
        self._distorted: defaultdict[tuple[int, int], deque[Send]] = defaultdict(lambda: deque(maxlen=2))  # the latest
        self._has_filters = bool(plan.settings.filters)
        self._began_s = 0.0
        self._before_idling: tuple[float, CauseChain] | None = None  # once the regions have been stopped
        copies = copies_in(plan.problem, plan.series)
        self._regions = [
            SimulatedRegion(self, setup, Pace(timing.keys, region.label, copies * region.buses))
            for setup, region in zip(beginning.setups, self.stats.regions, strict=True)
        ]
        self._centre = simulated_centre(self, plan.centre, beginning.saved_guest) if plan.centre else None
        self._everyone: dict[int, Simulated] = {one.number: one for one in (*self._regions, self._centre) if one}
        pairs = [(setup.label, labels[other]) for setup in plan.setups for other in setup.neighbours]
        keys = plan.network.keys
        self._bus = Bus(
            self.env,
            plan.network.fresh_links(),
            dict.fromkeys([*pairs, *(plan.centre.pairs(labels) if plan.centre else ())]),
            self._deliver,
            on_settled=self.stats.recording.message,
            reliable=keys.delivery,
            routed=keys.topology != "direct" or plan.centre is not None,
            header_bytes=round(keys.header_bytes),
            seed=plan.network.seed,
            datagram_mtu_bytes=keys.mtu_bytes,
            reroute_after_s=keys.reroute_after_s,
        )
        self.stats.connections = self._bus.connections
        self.stats.has_dropped = self._bus.has_dropped
        self._crashes_to_come = list(timing.keys.crashes)
        for crash in timing.keys.crashes:
            after(self.env, crash.start_s, self._crash, crash)
            if crash.duration_s < math.inf:
                after(self.env, crash.start_s + crash.duration_s, self._recover, crash)

    def saved(self) -> tuple[list[bytes], bytes | None]:
        """The regions, and any other participant, for a later run to begin from."""
        return self.host.save(), pickle.dumps(self._centre.participant) if self._centre else None

    # An interval

    def begin(self, interval: Interval, holding: Callable[[int], Holding]) -> None:
        """The controllers' solves are done when the interval is judged, and so `holding` is not needed."""
        self._before_idling = None
        if interval.start_s > self.env.now:
            self.env.run(interval.start_s)
        # A crash that is due at this very moment comes first, or its region would still begin a solve.
        for crash in [crash for crash in self._crashes_to_come if crash.start_s <= self.env.now]:
            self._crash(crash)
        for region, change in zip(self._regions, interval.changes, strict=False):
            region.learn(change)
        if not interval.starts:
            return
        self._began_s = interval.start_s
        self._distorted.clear()
        self._pass_time(self.env.now)
        for participant in self._everyone.values():
            participant.restart(self.critical_path)
        for participant in filter(None, (self._centre, *self._regions)):
            participant.start(interval)

    def advance(self, keep_going: Callable[[], bool], until_s: float) -> None:
        """After `stop`, it goes on as if there had been no earlier deadline."""
        stats = self.stats
        self._reopen()
        if until_s == math.inf:
            self.clock.run(lambda: not stats.running, keep_going)
        else:
            self.clock.run(lambda: not stats.running or self._is_past(until_s), keep_going)

    def _reopen(self) -> None:
        if self._before_idling is not None:
            self.stats.ended_s, self.critical_path = self._before_idling
            self._before_idling = None
            for participant in self._everyone.values():
                participant.node.reopen()

    def _is_past(self, until_s: float) -> bool:
        return self.env.peek() > until_s + ROUNDING_S

    def unfinished(self) -> list[int]:
        """The regions for which a host may have done a step that, in simulated time, they have not."""
        return [region.number for region in self._regions if region.node.has_step_without_effect]

    def stop(self, until_s: float) -> tuple[list[NodeReport], bool]:
        reports = self._close(self.host.points(self.unfinished()))
        missed = self.stats.running > 0 and self._is_past(until_s)
        if missed:
            self._pass_time(until_s, reports)
        return reports, missed

    @contextlib.contextmanager
    def stopped_for_a_look(self, now_s: float, points: Sequence[Point]) -> Iterator[list[NodeReport]]:
        """The regions' reports, had their time been up now with these points. Afterwards all is as it was."""
        reports = self._close(points)
        try:
            self._pass_time(now_s, reports)
            yield reports
        finally:
            self._reopen()

    def _close(self, points: Sequence[Point]) -> list[NodeReport]:
        for participant in self._everyone.values():
            participant.node.close()
        self._before_idling = self.stats.ended_s, self.critical_path
        return [
            region.node.report(point, math.inf)._replace(is_down=region.is_down)
            for region, point in zip(self._regions, points, strict=True)
        ]

    def _pass_time(self, until_s: float, reports: Sequence[NodeReport] = ()) -> None:
        """The time since the last step that finished was idle, unless a region computed all through it."""
        ended_s = self.stats.ended_s
        if until_s > ended_s:
            busy = (
                ("compute", region.label, "")
                for region, report in zip(self._regions, reports, strict=False)
                if report.computing_since_s is not None and report.computing_since_s <= ended_s
            )
            self.critical_path = self.critical_path.then({next(busy, ("idle", "", "")): until_s - ended_s})
            self.stats.ended_s = until_s

    def _crash(self, crash: Crash) -> None:
        """Applies it only once, since both its timer and the beginning of an interval may call for it."""
        if crash in self._crashes_to_come:
            self._crashes_to_come.remove(crash)
            for participant in self._at(crash.region):
                participant.crash(loses_state=crash.state == "lost")

    def _recover(self, crash: Crash) -> None:
        for participant in self._at(crash.region):
            participant.recover()

    def _at(self, label: str) -> list[Simulated]:
        """A region, and any participant that it houses."""
        return [participant for participant in self._everyone.values() if participant.label == label]

    # Messages

    def send(self, sender: Simulated, sends: Sequence[Send]) -> None:
        now = self.env.now
        source = sender.label
        for receiver, exchange, data in sends:
            target = self._everyone[receiver].label
            size_bytes = len(data) + FRAME_BYTES if exchange == NO_EXCHANGE else len(data)
            size_bytes = encrypted_bytes(len(data)) if self._has_tls else size_bytes
            if self._value_errors is not None:
                data = self._with_errors(data, self._noise(source, target))
                self._distorted[sender.number, receiver].append(Send(receiver, exchange, data))
            computed = sender.last_computed.get(receiver)
            envelope = Envelope(
                sender.number, receiver, exchange, data, sender.path.chain, sender.node.interval, computed
            )
            if source == target:  # a region needs no network to reach a participant that it houses
                after(self.env, 0.0, self._deliver, Message(source, target, envelope, 0, sent_at=now, number=0))
            else:
                self.stats.stay_finder.sent(now, self._bus.send(source, target, envelope, size_bytes).size_bytes)

    def _with_errors(self, data: bytes, rng: Random) -> bytes:
        errors = self._value_errors
        return data if errors is None else wire.distorted(data, functools.partial(errors.distort, rng=rng))

    def foreseen(self, region: int, exchange: int, sends: dict[int, Send]) -> Event:
        """A synchronous region's event once these messages have come, by their senders. It changes nothing."""
        messages = {sender: send.message for sender, send in sends.items()}
        for sender in sends if self._value_errors is not None else ():
            sent = [send.message for send in self._distorted[sender, region] if send.exchange == exchange]
            rng = self._noise(self._everyone[sender].label, self._everyone[region].label)
            messages[sender] = sent[-1] if sent else self._with_errors(messages[sender], copy.copy(rng))
        return MessagesReady(messages, self.env.now, {}) if self._has_filters else MessagesReady(messages)

    def _deliver(self, message: Message) -> None:
        now = self.env.now
        envelope: Envelope = message.payload
        receiver = self._everyone[envelope.receiver]
        is_of_another_interval = envelope.interval != receiver.node.interval
        if is_of_another_interval or not receiver.node.is_open:
            is_late = is_of_another_interval or now > self._began_s + self.timing.deadline_s
            self.stats.late_messages += is_late and message.source != message.target
            return
        self.stats.heard(envelope.sender, now)
        receiver.take(message)

    # What only the bus can tell

    def measures(self) -> Measures:
        path = self.critical_path.totals()
        causes = [cause for cause in CAUSES if cause != "idle" or any(place[0] == cause for place in path)]
        by_cause = {cause: math.fsum(span_s for place, span_s in path.items() if place[0] == cause) for cause in causes}
        longest_first = sorted(path.items(), key=lambda item: -item[1])
        tables: dict[str, list[tuple[object, ...]]] = {
            "hops": list(self._hop_rows()),
            "nodes": list(self._node_rows()),
            "critical_path": [(*place, span_s) for place, span_s in longest_first if span_s > NEGLIGIBLE_S],
        }
        return Measures({"critical_path_seconds": by_cause}, tables)

    def _hop_rows(self) -> Iterator[tuple[object, ...]]:
        critical_s: defaultdict[tuple[str, str], float] = defaultdict(float)
        for (_, source, target), duration_s in self.critical_path.totals().items():
            for hop in self._bus.usual_route(source, target) if target else ():
                critical_s[hop] += duration_s
        # New models, since asking those of the run would move them on.
        outages = self._network.outages
        failed = [outage.links for outage in outages if outage.make().next_down(0.0)[0] <= self.stats.ended_s]
        for ends, channel in self._bus.channels.items():
            counts = channel.packets, channel.bytes, channel.dropped, channel.busy_s
            was_down = any(ends in links for links in failed)
            yield *ends, *counts, channel.link.routing_cost, channel.link.bits_per_s, was_down, critical_s[ends]

    def _node_rows(self) -> Iterator[tuple[object, ...]]:
        network = self._network
        labels = self.timing.labels
        for node in dict.fromkeys([*labels, *(source for source, _ in network.links)]):
            yield node, node in labels, *network.places.get(node, (None, None)), network.node_of.get(node)
