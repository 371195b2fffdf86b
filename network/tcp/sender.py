"""The sending half of a connection: what to send when, and how to recover from loss.

One timer serves three purposes in turn: to wait out reordering, to probe a silent tail (both RFC 8985), and to
time out (RFC 6298). A reduction of the window is undone when every segment sent again proves to have been a
duplicate (RFC 3708).
"""

import math
from collections.abc import Callable

from simpy import Environment

from ..timers import Alarm
from .congestion import Window
from .receiver import Ack, Segment, Stream
from .scoreboard import RoundTrip, Scoreboard

# Not an Enum, whose members are slow to look up in Python 3.11.
OPEN, FAST_RECOVERY, AFTER_TIMEOUT = range(3)


class Sender:
    def __init__(
        self,
        env: Environment,
        stream: Stream,
        round_trip: RoundTrip,
        max_transmissions: int,
        transmit: Callable[[Segment], None],
        give_up: Callable[[int], None],
    ) -> None:
        """`give_up` is told the number of the segment with which the stream will go on."""
        self._env = env
        self._stream = stream
        self._round_trip = round_trip
        self._max_transmissions = max_transmissions
        self._transmit = transmit
        self._give_up = give_up
        self._board = Scoreboard(round_trip)
        self.window = Window()
        self._state = OPEN
        self._recovered_at = 0  # recovery ends when all before this segment have arrived
        self._alarm = Alarm(env, self._time_out)
        self._probe: int | None = None  # the segment that was repeated as a probe, until its fate is known
        self._repeated: list[int] = []  # in the latest recovery, and not reported as duplicates
        self._last_sent_at = 0.0

    def send(self) -> None:
        """As much as the window allows, lost segments first."""
        board = self._board
        waiting = self._stream.waiting
        if not (board.lost or waiting):
            return
        window = self.window
        now = self._env.now
        if not board.outstanding:
            window.resume(now - self._last_sent_at, self._round_trip.timeout_s)
        following = board.following
        while (board.lost or waiting) and len(board.pipe) + 1 <= window.size:
            if not board.lost:
                self._emit(self._stream.cut(board.following, now), now)
                continue
            number = min(board.lost)
            self._repeated.append(number)
            self._emit(board.lost[number], now)
            if number == board.acknowledged and self._alarm.ring != self._look_for_losses:
                self._arm(self._time_out, now + self._round_trip.timeout_s)
        window.note_use(len(board.pipe), board.acknowledged, board.following)
        if board.following > following and self._alarm.ring != self._look_for_losses:
            self._arm_after_new_data(now)

    def _emit(self, segment: Segment, now: float) -> None:
        self._last_sent_at = now
        self._board.sent(segment, now)
        self.window.sent += 1
        self._transmit(segment)

    def take(self, ack: Ack) -> None:
        board = self._board
        now = self._env.now
        before = board.acknowledged
        arrived = board.take(ack, now)
        if ack.duplicate is not None:
            self._note_duplicate(ack.duplicate)
        if not arrived:
            return
        if self._probe is not None and board.acknowledged > self._probe + 1:
            self._count_probed_loss()
        if self._state != OPEN and board.acknowledged >= self._recovered_at:
            if self._state == FAST_RECOVERY:
                self.window.end_reduction()
            self._state = OPEN
        advanced = board.acknowledged > before
        if not self._recover(arrived, advanced, now) and (advanced or self._alarm.ring == self._look_for_losses):
            self._restart_timer(now)
        if advanced and self._state != FAST_RECOVERY:
            self.window.grow(arrived, now, self._round_trip.least_s)

    def _note_duplicate(self, number: int) -> None:
        if number == self._probe:
            self._probe = None
        elif number in self._repeated:
            self._repeated.remove(number)
            if not self._repeated and not self._board.lost:
                self.window.undo_reduction()
                self._state = OPEN

    def _count_probed_loss(self) -> None:
        """Later data has arrived and the probe was never reported as a duplicate, so it mended a loss."""
        self._begin_reduction(OPEN)
        self.window.end_reduction()

    def _begin_reduction(self, state: int) -> None:
        self.window.begin_reduction()
        self._state = state
        self._recovered_at = self._board.following
        self._probe = None
        self._repeated = []

    def _recover(self, arrived: int, advanced: bool, now: float) -> bool:
        """Look for losses and act on them. Gives whether the timer is now set to look again."""
        board = self._board
        known = len(self._board.lost)
        again_at = board.detect_losses(now, self._state != OPEN)
        if board.lost and self._state == OPEN:
            self._begin_reduction(FAST_RECOVERY)
            arrived = max(arrived, 1)
        if self._state == FAST_RECOVERY and arrived:
            self.window.reduce(arrived, len(board.pipe), advanced and len(board.lost) == known)
        if again_at < math.inf:
            self._arm(self._look_for_losses, again_at)
        return again_at < math.inf

    def _arm(self, action: Callable[[], None], due_at: float) -> None:
        self._alarm.ring = action
        self._alarm.set(due_at)

    @property
    def _may_probe(self) -> bool:
        return self._state == OPEN and not self._board.held

    def _arm_probe(self, now: float, timeout_at: float) -> None:
        probe_at = now + self._round_trip.probe_timeout_s(len(self._board.outstanding))
        self._arm(self._send_probe, probe_at if probe_at < timeout_at else timeout_at)

    def _restart_timer(self, now: float) -> None:
        if not self._board.outstanding:
            self._arm(self._time_out, math.inf)
        elif self._may_probe:
            self._arm_probe(now, now + self._round_trip.timeout_s)
        else:
            self._arm(self._time_out, now + self._round_trip.timeout_s)

    def _arm_after_new_data(self, now: float) -> None:
        """New data puts off the probe, but never past the timeout of the oldest segment."""
        board = self._board
        timeout_at = board.outstanding[board.acknowledged].sent_at + self._round_trip.timeout_s
        if self._may_probe and timeout_at > now:
            self._arm_probe(now, timeout_at)
        elif self._alarm.due_at == math.inf:
            self._arm(self._time_out, timeout_at)

    def _look_for_losses(self) -> None:
        now = self._env.now
        if not self._recover(0, False, now):
            self._arm(self._time_out, now + self._round_trip.timeout_s)
        self.send()

    def _send_probe(self) -> None:
        """A new segment if there is one, else the last again. Its acknowledgement shows what is missing."""
        board = self._board
        now = self._env.now
        last = board.outstanding[board.following - 1]
        is_held = last.number not in board.pipe and last.number not in board.lost  # since the probe was armed
        if self._stream.waiting:
            self._emit(self._stream.cut(board.following, now), now)
        elif self._probe is None and not is_held and last.transmissions < self._max_transmissions:
            self._probe = last.number
            self._emit(last, now)
        self._arm(self._time_out, now + self._round_trip.timeout_s)

    def _time_out(self) -> None:
        board = self._board
        if board.outstanding[board.acknowledged].transmissions >= self._max_transmissions:
            board.abandon()
            self._stream.waiting.clear()
            self._state = OPEN
            self._probe = None
            self.window = Window()
            self._round_trip.start_afresh(self._round_trip.handshake_s)
            self._give_up(board.following)
            return
        board.time_out(self._env.now)
        if self._state == OPEN:
            self._begin_reduction(AFTER_TIMEOUT)
        self._state = AFTER_TIMEOUT
        self._recovered_at = board.following
        self.window.collapse(len(board.pipe))
        self._round_trip.back_off()
        self.send()
