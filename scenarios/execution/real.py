"""An `Execution` on a real network. The regions run by themselves, and this follows their actors' telemetry.

It merges the actors' batches by time, and tells the statistics what a simulation would tell them.
"""

import heapq
import itertools
import math
import statistics
import time
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from ...agents.hosts.sockets.endpoints import Orders
from ...agents.hosts.sockets.journal import Arrival, Batch, Entry, StepEnded
from ...agents.region.controller import Holding
from ...agents.region.events import CENTRE, Start
from ...agents.region.node import NodeReport
from ...agents.telemetry import Values
from ...grid.inputs import listing, significant
from ...network import Message
from ...network.connection import Traffic
from ..planning.intervals import Interval
from ..planning.links import Ends
from ..planning.plan import Beginning, Plan
from ..planning.timing import Timing
from .statistics import Measures, Recording, RunStatistics

if TYPE_CHECKING:  # it imports Ray
    from ...agents.hosts.sockets.host import SocketHost

LEAD_S = 10.0  # the actors get each sample at least this long before its time, since the driver may be busy then
# To hold its flows, a region keeps this many times the length of a trial of that solve, and a little more. A step may
# be under way when the time comes, and the machine may be busier than it was.
HOLDING_MARGIN = 3
HOLDING_SPARE_S = 0.02
DOUBTFUL_SHARE = 0.2  # of the median delay. A larger error of the clocks gets a warning
MOST_DELAYS_KEPT = 20_000  # for a link's trace


def _pairs_of(plan: Plan) -> list[tuple[int, int]]:
    """Who may send to whom, by number. With a control centre, the regions talk to nobody else."""
    if plan.centre is not None:
        return [ends for setup in plan.setups for ends in ((setup.index, CENTRE), (CENTRE, setup.index))]
    return [(setup.index, other) for setup in plan.setups for other in setup.neighbours]


def connect_regions(plan: Plan, beginning: Beginning, host: "SocketHost") -> Timing:
    """Load and connect them. Gives their timing, with what has been measured in place of what was modelled."""
    host.load(beginning.setups)
    if plan.centre is not None:
        assert plan.centre.region is not None  # a real network has no routers
        host.house(plan.centre.region, CENTRE, "the control centre", plan.centre.participant(beginning.saved_guest))
    timing = plan.timing
    if not plan.settings.is_continuous and (plan.settings.needs_schedule or timing.keys.fallback == "hold_flows"):
        control_s = [HOLDING_MARGIN * trial_s + HOLDING_SPARE_S for trial_s in host.time_holding()]
        timing = replace(timing, control_s=control_s)
    pairs = _pairs_of(plan)
    host.join(pairs, host.listen(pairs))
    return timing


class RealExecution:
    def __init__(
        self, plan: Plan, beginning: Beginning, host: "SocketHost", timing: Timing, recording: Recording
    ) -> None:
        """After `connect_regions`."""
        self.beginning = beginning
        self.timing = timing
        self.stats = RunStatistics(plan, timing, recording)
        self._loop_s = 0.0  # from each interval's start until the driver had followed it to its end
        self._driver_cpu_s = 0.0
        self._too_late_to_hold: dict[str, None] = {}  # the regions whose solve to hold their flows failed or was late
        self._host = host
        self._plan = plan
        labels = dict(enumerate(plan.partition.labels))
        if plan.centre is not None:
            labels[CENTRE] = plan.centre.node
        self._traffic = {(a, b): ObservedTraffic(labels[a], labels[b]) for a, b in _pairs_of(plan)}
        # As on the bus, what a control centre tells the region that houses it counts as no message.
        self._connections = {
            (one.source, one.target): one for one in self._traffic.values() if one.source != one.target
        }
        self.stats.connections = self._connections
        self._holds_flows = False
        self._was_told_to_stop = False
        self._has_later_starts = False
        self._began_s = 0.0
        self._last_computed: dict[int, dict[int, Values]] = {number: {} for number in labels}  # by sender and receiver
        self._latest: dict[str, Batch] = {}  # by actor
        self._entries: list[tuple[float, int, Entry]] = []  # a heap of those that are yet to be followed
        self._order = itertools.count()
        self._unannounced = plan.series.coming_changes(plan.problem, plan.partition) if plan.series else iter(())
        self._announced_until_s = 0.0
        self._announced_late = 0  # how many samples

    def begin(self, interval: Interval, holding: Callable[[int], Holding]) -> None:
        """The idle time since the interval before is skipped. A sample has been announced already."""
        if not interval.starts:
            return
        timing = self.timing
        begins_s = self._began_s = self.stats.ended_s = interval.start_s
        self._has_later_starts = self._plan.series is not None and interval.sample_ends_s is None
        has_controllers = timing.keys.fallback in ("schedule", "hold_flows") and interval.sample_ends_s is None
        self._holds_flows = has_controllers and timing.deadline_s < math.inf
        self._latest = {}
        orders = {CENTRE: Orders(Start(interval=interval.number - 1), begins_s)} if self._plan.centre else {}
        for region, start in enumerate(interval.starts):
            # An actor has one thread, so an unfinished region leaves the method for its controller's solve.
            control_s = timing.control_s[region] if self._holds_flows else 0.0
            gives_up_s = begins_s + timing.deadline_s - (control_s if control_s <= timing.deadline_s else 0.0)
            held = holding(region) if self._holds_flows else None
            orders[region] = Orders(start, begins_s, gives_up_s, held, begins_s + timing.deadline_s)
        self._announce_samples(begins_s)
        self._host.start(begins_s, orders)

    def _announce_samples(self, now: float) -> None:
        if self._announced_until_s > now + LEAD_S:
            return
        samples = []
        while self._announced_until_s < now + 2 * LEAD_S:
            sample = next(self._unannounced, None)
            self._announced_until_s = math.inf if sample is None else sample[0]
            samples += [sample] if sample else []
        if samples:
            self._announced_late += sum(time_s < now for time_s, _ in samples)
            self._host.announce(samples)

    def advance(self, keep_going: Callable[[], bool], until_s: float) -> None:
        began = time.process_time()
        while True:
            self._follow(min(self._known_until_s(), until_s))
            self._announce_samples(self._host.elapsed_s())
            self._was_told_to_stop = not keep_going()
            if self._was_told_to_stop or self._is_over(until_s):
                break
            self._take(self._host.collect(until_s))
        self._driver_cpu_s += time.process_time() - began

    def stop(self, until_s: float) -> tuple[list[NodeReport], bool]:
        began = time.process_time()
        is_late = self._known_until_s() > until_s
        last_batches, reports = self._host.finish(until_s)
        for batches in last_batches:
            self._take(batches)
        self._follow(until_s)
        self._loop_s += self._host.elapsed_s() - self._began_s
        if self._holds_flows and not self._was_told_to_stop:
            self._note_who_did_not_hold(reports)
        if self._has_later_starts and not self._was_told_to_stop:
            self._await_messages(until_s)
        self._driver_cpu_s += time.process_time() - began
        missed = is_late and self.stats.running > 0
        if missed:
            self.stats.ended_s = until_s
        return reports, missed

    def _note_who_did_not_hold(self, reports: Sequence[NodeReport]) -> None:
        for label, report in zip(self._plan.partition.labels, reports, strict=True):
            if report.held is None and (report.ending is None or report.ending.status != "converged"):
                self._too_late_to_hold[label] = None

    def _await_messages(self, deadline_s: float) -> None:
        """Those that are still on their way, so that none of them is taken for one of the next interval."""
        while not self._is_all_read():
            self._take(self._host.read_on())
        for _, _, entry in sorted(self._entries):
            if not isinstance(entry, StepEnded):
                self._on_arrival(entry)
                time_s, source, target, _ = entry
                traffic = self._traffic[source, target]
                self.stats.late_messages += time_s > deadline_s and traffic.source != traffic.target
        self._entries = []

    # What only a real network can tell

    def measures(self) -> Measures:
        clock_error_s = self._host.clock_error_s()
        totals = {
            "addresses": dict(zip(self.timing.labels, self._host.addresses(), strict=True)),
            "clock_error_seconds": clock_error_s,
            "loop_seconds": self._loop_s,
            "driver_cpu_seconds": self._driver_cpu_s,
            "critical_path_seconds": None,
        }
        return Measures(totals, {}, list(self._warnings(clock_error_s)))

    def _warnings(self, clock_error_s: float) -> Iterator[str]:
        if self._host.actors < len(self.timing.labels):
            yield "regions that share an actor take turns to solve, so times differ from those with one each"
        if late := listing(self._too_late_to_hold):
            yield f"region {late} did not hold its flows by the deadline, and kept its old dispatch"
        if self._announced_late:
            yield f"the driver fell behind, so the regions learnt of {self._announced_late} samples too late"
        every_s = [round_trip_s for of_pair in self.round_trips_s().values() for round_trip_s in of_pair]
        delay_s = statistics.median(every_s) / 2 if every_s else math.inf
        if clock_error_s > DOUBTFUL_SHARE * delay_s:
            yield (
                f"the nodes' clocks are matched only within {significant(1000 * clock_error_s, 2)} ms, and a message "
                f"takes about {significant(1000 * delay_s, 2)} ms. One-way delays may be off by that much; round trips "
                "are not"
            )

    def round_trips_s(self) -> dict[Ends, list[float]]:
        """Each is the delay of a message plus that of one the other way. The clocks' offset cancels in the sum."""
        round_trips_s = {}
        for (source, target), there in self._connections.items():
            if (target, source) not in round_trips_s:
                both_ways = zip(there.delays_s, self._connections[target, source].delays_s, strict=False)
                round_trips_s[source, target] = [max(there_s + back_s, 0.0) for there_s, back_s in both_ways]
        return {ends: found for ends, found in round_trips_s.items() if found}

    # When it is over

    def _known_until_s(self) -> float:
        if len(self._latest) < self._host.actors:
            return -math.inf
        return min(batch.until_s for batch in self._latest.values())

    def _is_over(self, until_s: float) -> bool:
        if len(self._latest) < self._host.actors:
            return False
        if all(batch.have_stopped for batch in self._latest.values()):
            return True
        return self._known_until_s() > until_s or (until_s == math.inf and self._is_stalled())

    def _is_stalled(self) -> bool:
        """The batches are of different moments. That is safe, since the counts must agree on every connection."""
        return self._is_all_read() and all(batch.is_at_rest for batch in self._latest.values())

    def _is_all_read(self) -> bool:
        return all(traffic.announced == traffic.arrivals_announced for traffic in self._traffic.values())

    # Taking batches in

    def _take(self, batches: Mapping[str, Batch]) -> None:
        for name, batch in batches.items():
            self._latest[name] = batch
            for entry in batch.entries:
                self._announce(entry)
                heapq.heappush(self._entries, (entry[0], next(self._order), entry))  # each kind begins with its time
            for ends, count in batch.retransmissions.items():
                self._traffic[ends].retransmissions = count

    def _announce(self, entry: Entry) -> None:
        if not isinstance(entry, StepEnded):
            _, source, target, _ = entry
            self._traffic[source, target].arrivals_announced += 1
            return
        computed = self._last_computed[entry.participant]
        if entry.reply.step.telemetry.values is not None:
            computed |= entry.reply.step.telemetry.values.sent
        for target, exchange, size_bytes in entry.sent:
            contents = Contents(exchange, computed.get(target))
            self._traffic[entry.participant, target].announce(contents, size_bytes, entry.time_s)

    # Following them in the order of time

    def _follow(self, until_s: float) -> None:
        entries = self._entries
        while self.stats.running and entries and entries[0][0] <= until_s:
            entry = entries[0][2]
            if isinstance(entry, StepEnded):
                self._on_step(entry)
            elif not self._on_arrival(entry):
                return
            heapq.heappop(entries)

    def _on_arrival(self, arrival: Arrival) -> bool:
        """Gives False, and does nothing, if the batch in which the message was sent is yet to come."""
        time_s, source, target, number = arrival
        traffic = self._traffic[source, target]
        if number >= traffic.announced:
            return False
        message = traffic.count_arrival(number, time_s)
        self.stats.heard(source, time_s)
        if message.source != message.target:
            self.stats.recording.message(message)
        return True

    def _on_step(self, ended: StepEnded) -> None:
        if ended.participant != CENTRE:
            self._on_regions_step(ended)
        elif self.stats.centre is not None:
            self.stats.centre.stepped(ended.reply)
            for sender, number in (ended.values_from or {}).items():
                self._traffic[sender, CENTRE].used(number)
        for target, _, size_bytes in ended.sent:
            traffic = self._traffic[ended.participant, target]
            traffic.count_sent(ended.time_s)
            if traffic.source != traffic.target:
                self.stats.stay_finder.sent(ended.time_s, size_bytes)

    def _on_regions_step(self, ended: StepEnded) -> None:
        region = ended.participant
        if ended.values_from is not None:
            used = {sender: self._traffic[sender, region].used(n) for sender, n in ended.values_from.items()}
            self.stats.values_taken(region, {sender: message for sender, message in used.items() if message})
        self.stats.step_finished(region, ended.started_s, ended.time_s, ended.reply)
        if not ended.is_late and self.stats.regions[region].stopped_at is None:
            self.stats.step_applied(region, ended.time_s, ended.reply.step)


class Contents(NamedTuple):
    """All that the driver learns of a message's payload."""

    exchange: int
    computed: Values | None  # for the table of values


class ObservedTraffic(Traffic):
    """From one end of a connection to the other. TCP keeps the order, so both ends give a message the same number.

    Each actor's telemetry comes when it will. So a message is first `announced`, and counted only when the run has
    been followed up to its time.
    """

    def __init__(self, source: str, target: str) -> None:
        super().__init__()
        self.source = source
        self.target = target
        self.delays_s = array("d")
        self.retransmissions = None
        self.announced = 0
        self.arrivals_announced = 0
        self._uncounted: deque[Message] = deque()
        self._unused: deque[Message] = deque()

    def announce(self, contents: Contents, size_bytes: int, sent_at: float) -> None:
        self._uncounted.append(Message(self.source, self.target, contents, size_bytes, sent_at, self.announced))
        self.announced += 1

    def count_sent(self, until_s: float) -> None:
        while self._uncounted and self._uncounted[0].sent_at <= until_s:
            self._count_next()

    def _count_next(self) -> None:
        message = self._uncounted.popleft()
        self.in_flight[message.number] = message
        self.sent += 1
        self.bytes += message.size_bytes

    def count_arrival(self, number: int, time_s: float) -> Message:
        """Where clocks differ a little, it may seem to arrive before it is sent."""
        while self.sent <= number:
            self._count_next()
        message = self.in_flight.pop(number)
        message.status = "delivered"
        message.delivered_at = time_s
        self.delivered += 1
        self.delay_s += time_s - message.sent_at
        if len(self.delays_s) < MOST_DELAYS_KEPT:
            self.delays_s.append(time_s - message.sent_at)
        self._unused.append(message)
        return message

    def used(self, number: int) -> Message | None:
        """A delivered message, unless a later one has been used already. Earlier ones are forgotten."""
        while self._unused and self._unused[0].number < number:
            self._unused.popleft()
        return self._unused[0] if self._unused and self._unused[0].number == number else None
