"""What happens in a socket loop, for the driver or an operator's record. Times are seconds since the run's start."""

import threading
import time
from typing import NamedTuple

from ..interface import Reply
from .joining import Pair

# A run has many of these two, and a plain tuple is made and pickled several times faster than a named one.
Sent = tuple[int, int, int]  # the target, the exchange, and the bytes written to the socket
# The time, the source, the target, how many came that way before it, the exchange, and the bytes.
Arrival = tuple[float, int, int, int, int, int]


class StepEnded(NamedTuple):
    time_s: float
    participant: int
    started_s: float
    reply: Reply  # without its messages
    sent: list[Sent]
    values_from: dict[int, int] | None  # by sender, the number of each message that its solve rests on
    is_late: bool  # it ended after the region's time was up, and had no effect


Entry = StepEnded | Arrival


class Break(NamedTuple):
    ends: Pair | None  # of the connection that broke; None if the loop itself raised an error
    cause: str


class Batch(NamedTuple):
    entries: list[Entry]
    until_s: float  # every step that ended before this time is in this batch or an earlier one
    have_stopped: bool  # all regions of the actor
    is_at_rest: bool  # only a message could make one of them do anything
    broke: Break | None
    retransmissions: dict[Pair, int | None]


class Journal:
    """The loop's thread writes it, and the thread that answers the driver empties it."""

    def __init__(self) -> None:
        # Hold it from reading a step's time until adding the step, or a batch could claim to be complete without it.
        self.lock = threading.RLock()
        self._is_urgent = threading.Event()
        self._entries: list[Entry] = []
        self._broke: Break | None = None
        self.begin(0.0)

    def begin(self, start_at: float) -> None:
        """An interval. `start_at` is the moment, on this machine's clock, from which its times count."""
        self.start_at = start_at
        self._have_stopped = False
        self._is_at_rest = False

    def now_s(self) -> float:
        return time.perf_counter() - self.start_at

    def add(self, entry: Entry) -> None:
        with self.lock:
            self._entries.append(entry)
            self._is_at_rest = False

    def note_rest(self) -> None:
        self._is_at_rest = True

    def note_stop(self) -> None:
        if not self._have_stopped:
            self._have_stopped = True
            self._is_urgent.set()

    def note_break(self, broke: Break) -> None:
        self._broke = broke
        self._is_urgent.set()

    def wait(self, timeout_s: float) -> None:
        """Until there is something that the driver should hear at once."""
        self._is_urgent.wait(timeout_s)
        self._is_urgent.clear()

    def take(self, retransmissions: dict[Pair, int | None]) -> Batch:
        with self.lock:
            entries = self._entries
            self._entries = []
            return Batch(entries, self.now_s(), self._have_stopped, self._is_at_rest, self._broke, retransmissions)
