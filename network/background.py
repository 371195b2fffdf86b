"""Other people's traffic on a link, as the work that it leaves in the link's queue.

Foreign packets have one size and come as a Poisson process, so the queue is M/D/1. They are no events. When one of our
packets comes, the queue is brought up to date from when it was last seen, in a bounded number of draws.
"""

import math
from random import Random

PACKET_BYTES = 1500
PACKETS_FOLLOWED = 30  # about so many of the latest are drawn one by one


class Background:
    def __init__(self, share: float, bits_per_s: float, buffer_bytes: float, rng: Random) -> None:
        if not 0 < share < 1:
            raise ValueError("the share of the bandwidth that others use must be below 1")
        self._share = share
        self._service_s = 8 * PACKET_BYTES / bits_per_s
        self._buffer_s = 8 * buffer_bytes / bits_per_s
        self._rate = share / self._service_s
        self._rng = rng
        self.began_at = -1e6 * self._service_s  # so that the first packet finds a queue that has long been running
        self._seen_at = self.began_at

    def backlog_s(self, now: float, free_at: float) -> float:
        """`free_at` is when the link would be free if no foreign packet had come since the last call."""
        followed_s = PACKETS_FOLLOWED / self._rate
        at = max(self._seen_at, now - followed_s)
        if at > self._seen_at:
            free_at = at + self._diffused(max(free_at - self._seen_at, 0.0), at - self._seen_at)
        while (at := at + self._rng.expovariate(self._rate)) < now:
            if free_at - at <= self._buffer_s:
                free_at = max(free_at, at) + self._service_s
        self._seen_at = now
        return max(free_at - now, 0.0)

    def _diffused(self, backlog_s: float, elapsed_s: float) -> float:
        """Over many packets the backlog is nearly a reflected Brownian motion, which has the mean of M/D/1."""
        variance = self._share * self._service_s * elapsed_s
        change_s = self._rng.gauss((self._share - 1) * elapsed_s, math.sqrt(variance))
        # How far the end is above the lowest point on the way, given the change.
        rise_s = (change_s + math.sqrt(change_s**2 + 2 * variance * self._rng.expovariate(1.0))) / 2
        unbounded_s = max(backlog_s + change_s, rise_s)
        full_s = max(self._buffer_s + self._service_s, backlog_s)
        if unbounded_s > full_s:  # it is reflected at a full buffer too
            unbounded_s = full_s - abs(unbounded_s % (2 * full_s) - full_s)
        return max(unbounded_s, backlog_s - elapsed_s)  # no queue drains faster than the link sends
