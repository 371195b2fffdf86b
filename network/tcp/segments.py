"""What TCP sends: a stream of messages cut into numbered segments, and acknowledgements."""

from collections import deque
from dataclasses import dataclass

from ..connection import Message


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
