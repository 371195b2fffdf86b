"""A packet's way along a route, from one link to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from simpy import Environment

from .links import Channel
from .timers import after

Content = TypeVar("Content")


@dataclass(slots=True, eq=False)
class Packet(Generic[Content]):
    content: Content
    size_bytes: int
    launched_at: float
    hop: int = 0
    propagation_s: float = 0.0
    queueing_s: float = 0.0


@dataclass(frozen=True)
class Route(Generic[Content]):
    env: Environment
    channels: Sequence[Channel]
    on_arrival: Callable[[Packet[Content]], None]
    # Is told of each change in the number of a packet's copies: a drop, or a duplicate.
    on_copies: Callable[[Content, int], None] = lambda _content, _change: None
    in_order: bool = False  # whether jitter alone leaves the packets' order as it is

    def launch(self, content: Content, size_bytes: int) -> None:
        self._forward(Packet(content, size_bytes, self.env.now))

    def _forward(self, packet: Packet[Content]) -> None:
        queueing_s, delays = self.channels[packet.hop].offer(self.env.now, packet.size_bytes, self.in_order)
        packet.hop += 1
        packet.queueing_s += queueing_s
        if len(delays) != 1:
            self.on_copies(packet.content, len(delays) - 1)
        copies = (packet,) if len(delays) == 1 else [replace(packet) for _ in delays]
        for onward, delay in zip(copies, delays, strict=True):
            onward.propagation_s += delay
            after(self.env, queueing_s + delay, self._reach_node, onward)

    def _reach_node(self, packet: Packet[Content]) -> None:
        channel = self.channels[packet.hop - 1]
        if channel.link.outages and channel.is_down(self.env.now):
            channel.dropped += 1
            self.on_copies(packet.content, -1)
        elif packet.hop < len(self.channels):
            self._forward(packet)
        else:
            self.on_arrival(packet)
