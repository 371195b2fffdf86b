"""The messages of a real run, put together from what their senders and their receivers have told."""

from array import array
from collections import deque
from typing import NamedTuple

from ...agents.telemetry import Values
from ...network import Message
from ...network.connection import Traffic

MOST_DELAYS_KEPT = 20_000  # for a link's trace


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
