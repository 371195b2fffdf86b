"""TCP's segments, and the half of a connection that puts them in order and acknowledges them (RFC 5681, 4.2)."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from simpy import Environment

from ..connection import Message
from ..timers import Alarm

ACK_DELAY_S = 0.04  # Linux's


@dataclass(slots=True, eq=False)
class Segment:
    number: int
    size_bytes: int
    messages: list[Message]  # that have bytes in it
    complete: int  # how many of them end in it
    first_sent_at: float
    sent_at: float = 0.0
    order: int = 0  # of its latest transmission, among all of its sender's
    transmissions: int = 0


@dataclass(slots=True)
class Ack:
    expected: int  # every segment before this one has arrived
    held: int  # selective acknowledgement (RFC 2018): bit k says that segment expected + k has too
    duplicate: int | None  # a segment that has just arrived again (RFC 2883)
    echo_s: float  # when the packet that last moved `expected` was launched (RFC 7323)


class Stream:
    """The bytes that wait to be sent. Messages that wait together share segments."""

    def __init__(self, room_bytes: float) -> None:
        self.waiting: deque[tuple[Message, int]] = deque()  # and the bytes left of each
        self._room_bytes = room_bytes

    def cut(self, number: int, now: float) -> Segment:
        if len(self.waiting) == 1 and self.waiting[0][1] <= self._room_bytes:  # the usual case
            message, left_bytes = self.waiting.pop()
            return Segment(number, left_bytes, [message], 1, now)
        segment = Segment(number, 0, [], 0, now)
        while self.waiting and segment.size_bytes < self._room_bytes:
            message, left_bytes = self.waiting.popleft()
            taken = int(min(left_bytes, self._room_bytes - segment.size_bytes))
            segment.size_bytes += taken
            segment.messages.append(message)
            if taken < left_bytes:
                self.waiting.appendleft((message, left_bytes - taken))
            else:
                segment.complete += 1
        return segment


class Receiver:
    def __init__(self, env: Environment, room_bytes: float, send_ack: Callable[[], None]) -> None:
        self._env = env
        self._room_bytes = room_bytes
        self._delayed = Alarm(env, send_ack)
        self._expected = 0
        self._held = 0
        self._unacknowledged_bytes = 0
        self._segments: dict[int, Segment] = {}
        self._duplicate: int | None = None
        self._echo_s = 0.0
        self.owes_ack = False  # at once

    def take(self, segment: Segment, launched_at: float) -> list[Segment]:
        """The segments that are now in order."""
        ahead = segment.number - self._expected
        if ahead <= 0 and launched_at > self._echo_s:
            self._echo_s = launched_at
        if ahead < 0 or segment.number in self._segments:
            self._duplicate = segment.number
            self.owes_ack = True
            return []
        self._unacknowledged_bytes += segment.size_bytes
        # The sender needs to know at once of a gap, of one that closes, and that a second segment has left the pipe.
        if ahead or self._held or self._unacknowledged_bytes > self._room_bytes:
            self.owes_ack = True
        elif self._delayed.due_at == math.inf:
            self._delayed.set(self._env.now + ACK_DELAY_S)
        if ahead or self._held:
            return self._reorder(segment, ahead)
        self._expected += 1
        return [segment]

    def _reorder(self, segment: Segment, ahead: int) -> list[Segment]:
        self._segments[segment.number] = segment
        self._held = self._held | 1 << ahead
        in_order = []
        while self._held & 1:
            in_order.append(self._segments.pop(self._expected))
            self._expected += 1
            self._held = self._held >> 1
        return in_order

    def ack(self) -> Ack:
        """For a packet that is about to leave, with data or without."""
        ack = Ack(self._expected, self._held, self._duplicate, self._echo_s)
        self._duplicate = None
        self._unacknowledged_bytes = 0
        self.owes_ack = False
        self._delayed.cancel()
        return ack

    def skip_to(self, number: int) -> None:
        self._expected = number
        self._held = 0
        self._segments = {}
