"""The journals of regions on a real network, followed in the order of time.

The statistics are so told what a simulation would tell them. The journals come from actors, or from operators' folders.
"""

import heapq
import itertools
import math
import statistics
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ...agents.hosts.sockets.journal import Arrival, Entry, StepEnded
from ...agents.region.events import CENTRE
from ...agents.telemetry import Values
from ...grid.inputs import significant
from ...network import Message
from ...network.connection import Traffic
from ..planning.links import Ends
from ..planning.plan import Plan
from .statistics import RunStatistics

DOUBTFUL_SHARE = 0.2  # of the median delay. A larger error of the clocks gets a warning
MOST_DELAYS_KEPT = 20_000  # for a link's trace


def pairs_of(plan: Plan) -> list[tuple[int, int]]:
    """Who may send to whom, by number. With a control centre, the regions talk to nobody else."""
    if plan.centre is not None:
        return [ends for setup in plan.setups for ends in ((setup.index, CENTRE), (CENTRE, setup.index))]
    return [(setup.index, other) for setup in plan.setups for other in setup.neighbours]


class Follower:
    def __init__(self, plan: Plan, stats: RunStatistics) -> None:
        self._stats = stats
        labels = dict(enumerate(plan.partition.labels))
        if plan.centre is not None:
            labels[CENTRE] = plan.centre.node
        self.traffic = {(a, b): ObservedTraffic(labels[a], labels[b]) for a, b in pairs_of(plan)}
        # As on the bus, what a control centre tells the region that houses it counts as no message.
        self._connections: Mapping[Ends, ObservedTraffic] = {
            (one.source, one.target): one for one in self.traffic.values() if one.source != one.target
        }
        stats.connections = self._connections
        self._last_computed: dict[int, dict[int, Values]] = {number: {} for number in labels}  # by sender and receiver
        self._entries: list[tuple[float, int, Entry]] = []  # a heap of those that are yet to be followed
        self._order = itertools.count()

    def take(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self._announce(entry)
            heapq.heappush(self._entries, (entry[0], next(self._order), entry))  # each kind begins with its time

    @property
    def is_all_read(self) -> bool:
        return all(traffic.announced == traffic.arrivals_announced for traffic in self.traffic.values())

    def count_the_rest(self, deadline_s: float) -> None:
        """The messages of an interval that has ended, so that none of them is taken for one of the next."""
        for _, _, entry in sorted(self._entries):
            if not isinstance(entry, StepEnded):
                self._on_arrival(entry)
                time_s, source, target, *_ = entry
                traffic = self.traffic[source, target]
                self._stats.late_messages += time_s > deadline_s and traffic.source != traffic.target
        self._entries = []

    def warnings_on_clocks(self, clock_error_s: float) -> Iterator[str]:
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

    def _announce(self, entry: Entry) -> None:
        if not isinstance(entry, StepEnded):
            _, source, target, *_ = entry
            self.traffic[source, target].arrivals_announced += 1
            return
        computed = self._last_computed[entry.participant]
        if entry.reply.step.telemetry.values is not None:
            computed |= entry.reply.step.telemetry.values.sent
        for target, exchange, size_bytes in entry.sent:
            contents = Contents(exchange, computed.get(target))
            self.traffic[entry.participant, target].announce(contents, size_bytes, entry.time_s)

    def follow(self, until_s: float) -> None:
        entries = self._entries
        while self._stats.running and entries and entries[0][0] <= until_s:
            entry = entries[0][2]
            if isinstance(entry, StepEnded):
                self._on_step(entry)
            elif not self._on_arrival(entry):
                return
            heapq.heappop(entries)

    def _on_arrival(self, arrival: Arrival) -> bool:
        """Gives False, and does nothing, if the batch in which the message was sent is yet to come."""
        time_s, source, target, number, *_ = arrival
        traffic = self.traffic[source, target]
        if number >= traffic.announced:
            return False
        message = traffic.count_arrival(number, time_s)
        self._stats.heard(source, time_s)
        if message.source != message.target:
            self._stats.recording.message(message)
        return True

    def _on_step(self, ended: StepEnded) -> None:
        if ended.participant != CENTRE:
            self._on_regions_step(ended)
        elif self._stats.centre is not None:
            self._stats.centre.stepped(ended.reply)
            for sender, number in (ended.values_from or {}).items():
                self.traffic[sender, CENTRE].used(number)
        for target, _, size_bytes in ended.sent:
            traffic = self.traffic[ended.participant, target]
            traffic.count_sent(ended.time_s)
            if traffic.source != traffic.target:
                self._stats.stay_finder.sent(ended.time_s, size_bytes)

    def _on_regions_step(self, ended: StepEnded) -> None:
        region = ended.participant
        if ended.values_from is not None:
            used = {sender: self.traffic[sender, region].used(n) for sender, n in ended.values_from.items()}
            self._stats.values_taken(region, {sender: message for sender, message in used.items() if message})
        self._stats.step_finished(region, ended.started_s, ended.time_s, ended.reply)
        if not ended.is_late and self._stats.regions[region].stopped_at is None:
            self._stats.step_applied(region, ended.time_s, ended.reply.step)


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
