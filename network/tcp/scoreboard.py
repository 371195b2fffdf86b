"""What a sender learns from acknowledgements: the round trip, and which segments are lost (RACK, RFC 8985)."""

import math

from .receiver import Ack, Segment

FIRST_TIMEOUT_S = 1.0
MAX_TIMEOUT_S = 120.0
MIN_PROBE_MARGIN_S = 0.002
DUPLICATE_THRESHOLD = 3


class RoundTrip:
    """Its estimate, and the timers that follow from it: RFC 6298, and the probe timeout of RFC 8985."""

    def __init__(self, floor_s: float) -> None:
        self._floor_s = floor_s
        self._ceiling_s = max(MAX_TIMEOUT_S, floor_s)
        self.start_afresh(handshake_s=math.inf)

    def start_afresh(self, handshake_s: float) -> None:
        """As on a new connection, which knows only the round trip of its handshake, if that is finite."""
        self.smoothed_s = FIRST_TIMEOUT_S
        self.least_s = math.inf
        self.timeout_s = max(FIRST_TIMEOUT_S, self._floor_s)
        self._variation_s = 0.0
        self.handshake_s = handshake_s
        if handshake_s < math.inf:
            self.measure(handshake_s)

    def measure(self, sample_s: float) -> None:
        if self.least_s == math.inf:
            self.smoothed_s = sample_s
            self._variation_s = sample_s / 2
        else:
            self._variation_s += (abs(sample_s - self.smoothed_s) - self._variation_s) / 4
            self.smoothed_s += (sample_s - self.smoothed_s) / 8
        if sample_s < self.least_s:
            self.least_s = sample_s
        # Linux puts its floor under the margin and not under the sum, so a long, calm path keeps a margin too.
        margin_s = 4 * self._variation_s
        timeout_s = self.smoothed_s + (margin_s if margin_s > self._floor_s else self._floor_s)
        # An acknowledgement that an outage has held up gives a sample as long as the outage.
        self.timeout_s = timeout_s if timeout_s < self._ceiling_s else self._ceiling_s

    def back_off(self) -> None:
        self.timeout_s = min(2 * self.timeout_s, self._ceiling_s)

    def probe_timeout_s(self, outstanding: int) -> float:
        """The acknowledgement of a lone segment may be delayed, so it gets longer."""
        return 2 * self.smoothed_s + (self._floor_s if outstanding == 1 else MIN_PROBE_MARGIN_S)


class Scoreboard:
    """An outstanding segment is in the pipe, lost, or held by the receiver."""

    def __init__(self, round_trip: RoundTrip) -> None:
        self._round_trip = round_trip
        self.acknowledged = 0
        self.following = 0  # the first segment that is outstanding, and the first not yet cut
        self.outstanding: dict[int, Segment] = {}
        self.pipe: dict[int, Segment] = {}  # in the order of their latest transmissions
        self.lost: dict[int, Segment] = {}
        self.held = 0  # as in an `Ack`
        self._transmissions = 0
        # Of the segment that was sent last, among those that have arrived.
        self._latest_order = 0
        self._latest_round_trip_s = 0.0
        self._highest = -1
        self._has_seen_reordering = False

    def sent(self, segment: Segment, now: float) -> None:
        number = segment.number
        if segment.transmissions:
            self.pipe.pop(number, None)
            self.lost.pop(number, None)
        else:
            self.outstanding[number] = segment
            self.following = number + 1
        self._transmissions += 1
        self.pipe[number] = segment
        segment.sent_at = now
        segment.order = self._transmissions
        segment.transmissions += 1

    def take(self, ack: Ack, now: float) -> int:
        """How many segments it shows to have arrived that were not known to have. Measures the round trip."""
        arrived = []
        for number in range(self.acknowledged, ack.expected):
            segment = self.outstanding.pop(number)
            if not self.held & 1:
                arrived.append(segment)
            self.acknowledged = number + 1
            self.held = self.held >> 1
        in_order = len(arrived)
        news = ack.held >> (self.acknowledged - ack.expected) & ~self.held
        self.held |= news
        while news:
            lowest = news & -news
            arrived.append(self.outstanding[self.acknowledged + lowest.bit_length() - 1])
            news ^= lowest
        for segment in arrived:
            self._note_arrival(segment, now)
        if arrived:
            # Which transmission of a repeated segment arrived, only the echoed timestamp can tell.
            if arrived[0].transmissions == 1:
                self._round_trip.measure(now - arrived[0].sent_at)
            elif in_order:
                self._round_trip.measure(now - ack.echo_s)
        return len(arrived)

    def _note_arrival(self, segment: Segment, now: float) -> None:
        if self.pipe.pop(segment.number, None) is None:
            del self.lost[segment.number]
        taken_s = now - segment.sent_at
        repeated = segment.transmissions > 1
        if segment.number > self._highest:
            self._highest = segment.number
        elif not repeated:
            self._has_seen_reordering = True
        if segment.order > self._latest_order and not (repeated and taken_s < self._round_trip.least_s / 2):
            self._latest_order = segment.order
            self._latest_round_trip_s = taken_s

    def _patience_s(self, recovering: bool) -> float:
        """How long a segment may take: as long as one sent after it did, and an allowance for reordering."""
        if not self._has_seen_reordering and (recovering or self.held.bit_count() >= DUPLICATE_THRESHOLD):
            return self._latest_round_trip_s
        return self._latest_round_trip_s + min(self._round_trip.least_s / 4, self._round_trip.smoothed_s)

    def detect_losses(self, now: float, recovering: bool) -> float:
        """Mark what has been overtaken and is overdue. Gives the time at which to look again."""
        overtaken = []
        for segment in self.pipe.values():
            if segment.order > self._latest_order:
                break
            overtaken.append(segment)
        again_at = math.inf
        for segment in overtaken:
            if (due_at := segment.sent_at + self._patience_s(recovering)) <= now + 1e-9:
                self.lost[segment.number] = self.pipe.pop(segment.number)
            else:
                again_at = due_at
        return again_at

    def time_out(self, now: float) -> None:
        """The first segment is lost, and so is each that has had its time."""
        sent_by = now - self._patience_s(recovering=True)
        for segment in [s for s in self.pipe.values() if s.number == self.acknowledged or s.sent_at <= sent_by]:
            self.lost[segment.number] = self.pipe.pop(segment.number)

    def abandon(self) -> None:
        self.acknowledged = self.following
        self.held = 0
        self.outstanding = {}
        self.pipe = {}
        self.lost = {}
