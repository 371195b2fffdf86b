"""One direction of a link: a first-in, first-out queue, then a wire."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random

from .background import Background
from .delays import Delay
from .faults import Loss, Outage, TimedBurstyLoss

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
        self.bytes = 0
        self.busy_s = 0.0

    def is_down(self, time_s: float) -> bool:
        return any(outage.covers(time_s) for outage in self.link.outages)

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
            self.dropped += 1
            return 0.0, ()
        sending_s = size_bytes * self._seconds_per_byte
        self._free_at = now + backlog_s + sending_s
        self.busy_s += sending_s
        if lost or delay == math.inf:
            self.dropped += 1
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
