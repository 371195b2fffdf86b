"""One direction of a link: a first-in, first-out queue that others' traffic may share, and then a wire."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random

from .delays import Delay
from .faults import Loss, Outage, TimedBurstyLoss

FOREIGN_PACKET_BYTES = 1500
PACKETS_FOLLOWED = 30  # about so many of the latest are drawn one by one
_ROUNDING_S = 1e-9


@dataclass(frozen=True)
class Link:
    """One direction between two nodes: a first-in, first-out queue, and then a wire.

    A model with state, such as `BurstyLoss`, needs an instance of its own for each link.

    Args:
        delay: The model of the time on the wire.
        loss: The model of which packets are lost, if any are.
        bits_per_s: The bandwidth.
        buffer_bytes: How much may queue. A packet that does not fit is dropped.
        duplicate: The chance that a packet arrives twice.
        reorder: The chance that a packet is held up, so that later ones overtake it.
        reorder_delay_s: By how much it is held up, and how much later a duplicate comes.
        outages: The models of when the link is down.
        routing_cost: Routes take the path on which the sum of these is least.
        background: The share of the bandwidth that other traffic uses, in packets of 1,500 bytes at random times.

    Example:
        >>> env = simpy.Environment()
        >>> link = network.Link(network.Constant(0.02), bits_per_s=1e6)
        >>> bus = network.Bus(env, {("a", "b"): link, ("b", "a"): link}, [("a", "b")], lambda _: None)
        >>> message = bus.send("a", "b", "hello", size_bytes=960)
        >>> env.run()
        >>> message.propagation_s, message.queueing_s
        (0.02, 0.008)
    """

    delay: Delay
    loss: Loss | TimedBurstyLoss | None = None
    bits_per_s: float = math.inf
    buffer_bytes: float = math.inf
    duplicate: float = 0.0
    reorder: float = 0.0
    reorder_delay_s: float = 0.0
    outages: Sequence[Outage] = ()
    routing_cost: float = 1.0
    background: float = 0.0


class Background:
    """Other people's traffic on a link, as the work that it leaves in the link's queue.

    Foreign packets have one size and come as a Poisson process, so the queue is M/D/1. They are no events. When one of
    our packets comes, the queue is brought up to date from when it was last seen, in a bounded number of draws.
    """

    def __init__(self, share: float, bits_per_s: float, buffer_bytes: float, rng: Random) -> None:
        if not 0 < share < 1:
            raise ValueError("the share of the bandwidth that others use must be below 1")
        self._share = share
        self._service_s = 8 * FOREIGN_PACKET_BYTES / bits_per_s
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


class Channel:
    """A link in use. Delay, loss, mix-ups and other traffic draw from streams that belong to this link alone."""

    def __init__(self, link: Link, source: str, target: str, seed: int) -> None:
        self.link = link
        self.source = source
        self.target = target
        self._delay_rng, self._loss_rng, self._mix_rng = (
            Random(repr((seed, source, target, stream))) for stream in ("delay", "loss", "mix")
        )
        self._seconds_per_byte = 8 / link.bits_per_s
        self._mixes = bool(link.duplicate or link.reorder)
        self._free_at = 0.0
        self._background = None
        if link.background and link.bits_per_s < math.inf:
            rng = Random(repr((seed, source, target, "background")))
            self._background = Background(link.background, link.bits_per_s, link.buffer_bytes, rng)
            self._free_at = self._background.began_at
        self._last_arrival_at = 0.0
        self.packets = 0
        self.dropped = 0
        self.dropped_at = -math.inf  # the latest
        self.bytes = 0
        self.busy_s = 0.0

    def is_down(self, time_s: float) -> bool:
        return any(outage.covers(time_s) for outage in self.link.outages)

    def drop(self, now: float) -> None:
        self.dropped += 1
        self.dropped_at = now

    def draw_delay(self) -> float:
        delay = self.link.delay.sample(self._delay_rng)
        if not delay >= 0:
            raise ValueError(f"the delay model of the link from {self.source} to {self.target} gave {delay}")
        return delay

    def offer(self, now: float, size_bytes: int, in_order: bool = False) -> tuple[float, tuple[float, ...]]:
        """The packet's time in the queue and the transmitter, and the delay of each copy that gets through."""
        link = self.link
        self.packets += 1
        self.bytes += size_bytes
        if self._background is not None:
            self._free_at = now + self._background.backlog_s(now, self._free_at)
        backlog_s = self._free_at - now if self._free_at > now else 0.0
        # Draw first, so that a packet's fate never shifts the draws of later ones.
        delay = self.draw_delay()
        lost = self._loses(now + backlog_s)
        extras = self._mix_ups() if self._mixes else None
        if backlog_s > link.buffer_bytes * self._seconds_per_byte or (link.outages and self.is_down(now)):
            self.drop(now)
            return 0.0, ()
        sending_s = size_bytes * self._seconds_per_byte
        self._free_at = now + backlog_s + sending_s
        self.busy_s += sending_s
        if lost or delay == math.inf:
            self.drop(now)
            return 0.0, ()
        if in_order:
            delay = self._behind_the_last(delay)
        return backlog_s + sending_s, (delay,) if extras is None else tuple(accumulate(extras, initial=delay))[1:]

    def _loses(self, time_s: float) -> bool:
        loss = self.link.loss
        if isinstance(loss, TimedBurstyLoss):
            return loss.drops_at(time_s, self._loss_rng)
        return loss is not None and loss.drops(self._loss_rng)

    def _behind_the_last(self, delay: float) -> float:
        """On one path, jitter comes from queues, in which no packet overtakes another."""
        if self._free_at + delay < self._last_arrival_at:
            delay = self._last_arrival_at - self._free_at + _ROUNDING_S
        self._last_arrival_at = self._free_at + delay
        return delay

    def _mix_ups(self) -> tuple[float, ...]:
        """How much later the packet arrives, and how much later again its duplicate, if it has one."""
        link = self.link
        rng = self._mix_rng
        held_s = link.reorder_delay_s * (rng.random() < link.reorder)
        return (held_s, link.reorder_delay_s) if rng.random() < link.duplicate else (held_s,)
