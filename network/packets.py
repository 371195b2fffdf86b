"""A packet's way along a route, from one link to the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from simpy import Environment
from simpy.events import NORMAL

from .links import Channel
from .timers import Recurring

Content = TypeVar("Content")
Path = Callable[[], Sequence[Channel]]  # gives the links to take now


@dataclass(slots=True, eq=False)
class Packet(Recurring, Generic[Content]):
    """It is its own event of reaching the next node."""

    content: Content
    size_bytes: int
    launched_at: float
    channels: Sequence[Channel]
    hop: int = 0
    propagation_s: float = 0.0
    queueing_s: float = 0.0


class Route(Generic[Content]):
    def __init__(
        self,
        env: Environment,
        path: Path,
        on_arrival: Callable[[Packet[Content]], None],
        on_copies: Callable[[Content, int], None] = lambda _content, _change: None,
        in_order: bool = False,
    ) -> None:
        """`on_copies` is told of each change in the number of a packet's copies: a drop, or a duplicate.

        With `in_order`, jitter alone leaves the packets' order as it is.
        """
        self._env = env
        self._path = path
        self._in_order = in_order
        self._on_arrival = on_arrival
        self._on_copies = on_copies
        self._at_next_node: list[Callable[[Any], None]] = [self._reach_node]

    def launch(self, content: Content, size_bytes: int) -> None:
        now = self._env.now
        self._forward(Packet(content, size_bytes, now, self._path()), now)

    def _forward(self, packet: Packet[Content], now: float) -> None:
        queueing_s, delays = packet.channels[packet.hop].offer(now, packet.size_bytes, self._in_order)
        packet.hop += 1
        packet.queueing_s += queueing_s
        if len(delays) != 1:
            self._on_copies(packet.content, len(delays) - 1)
        for delay in delays:
            onward = packet if len(delays) == 1 else replace(packet)
            onward.propagation_s += delay
            onward.callbacks = self._at_next_node
            self._env.schedule(onward, NORMAL, queueing_s + delay)

    def _reach_node(self, packet: Packet[Content]) -> None:
        channel = packet.channels[packet.hop - 1]
        if channel.link.outages and channel.is_down(self._env.now):
            channel.drop(self._env.now)
            self._on_copies(packet.content, -1)
        elif packet.hop < len(packet.channels):
            self._forward(packet, self._env.now)
        else:
            self._on_arrival(packet)
