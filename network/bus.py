"""The bus and its two transports.

Every message is at all times delivered, lost or in flight. Its time from sending to delivery is
split into propagation, queueing and retransmission.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import simpy

from .links import Channel, Link
from .routing import Router
from .timers import after

MAX_RETRANSMIT_S = 60.0


@dataclass(slots=True, eq=False)
class Message:
    source: str
    target: str
    payload: Any
    size_bytes: int
    sent_at: float
    number: int  # counts the messages from this source to this target
    status: str = "in_flight"  # then "delivered" or "lost"
    delivered_at: float | None = None
    transmissions: int = 0
    propagation_s: float = 0.0
    queueing_s: float = 0.0  # includes the time to put the bits on each link
    retransmission_s: float = 0.0  # includes waiting for earlier messages


@dataclass(frozen=True)
class Reliable:
    """Acknowledge each message, send it again on a timer that doubles, and deliver in order."""

    min_timer_s: float = 0.2
    max_transmissions: int = 100


@dataclass(slots=True, eq=False)
class _Packet:
    message: Message
    route: Sequence[Channel]
    size_bytes: int
    arrive: Callable[["_Packet"], None]
    launched_at: float
    hop: int = 0
    propagation_s: float = 0.0
    queueing_s: float = 0.0


class Connection:
    """Datagrams from one endpoint to another, and their running totals."""

    def __init__(self, bus: "Bus", route: Sequence[Channel]) -> None:
        self.bus, self.route = bus, route
        self.sent = self.delivered = self.lost = self.bytes = self.retransmissions = 0
        self.delay_s = 0.0
        self.in_flight: dict[int, Message] = {}
        self._copies: dict[Message, int] = {}

    def send(self, message: Message) -> None:
        message.transmissions = self._copies[message] = 1
        self._forward(_Packet(message, self.route, message.size_bytes, self._arrive, message.sent_at))

    def _forward(self, packet: _Packet) -> None:
        env = self.bus.env
        queueing_s, delays = packet.route[packet.hop].offer(env.now, packet.size_bytes)
        packet.hop += 1
        packet.queueing_s += queueing_s
        if len(delays) != 1:
            self._count_copies(packet.message, len(delays) - 1)
        copies = (packet,) if len(delays) == 1 else [replace(packet) for _ in delays]
        for onward, delay in zip(copies, delays, strict=True):
            onward.propagation_s += delay
            after(env, queueing_s + delay, self._hop, onward)

    def _hop(self, packet: _Packet) -> None:
        channel = packet.route[packet.hop - 1]
        if channel.link.outages and channel.is_down(self.bus.env.now):
            channel.dropped += 1
            self._count_copies(packet.message, -1)
        elif packet.hop < len(packet.route):
            self._forward(packet)
        else:
            packet.arrive(packet)

    def _count_copies(self, message: Message, change: int) -> None:
        """A datagram is lost when its last copy is."""
        if message in self._copies:
            self._copies[message] += change
            if not self._copies[message]:
                del self._copies[message]
                self._settle(message, "lost")

    def _arrive(self, packet: _Packet) -> None:
        message = packet.message
        if self._copies.pop(message, None):
            message.propagation_s, message.queueing_s = packet.propagation_s, packet.queueing_s
            self._settle(message, "delivered")
        self.bus.on_delivery(message)

    def _settle(self, message: Message, status: str) -> None:
        message.status = status
        del self.in_flight[message.number]
        if status == "lost":
            self.lost += 1
        else:
            message.delivered_at = now = self.bus.env.now
            self.delivered += 1
            self.delay_s += now - message.sent_at
        self.bus.on_settled(message)


class _ReliableConnection(Connection):
    """The timer follows the round trip as TCP's does: its mean plus four deviations, 1 s at first."""

    def __init__(self, bus: "Bus", route: Sequence[Channel], back: Sequence[Channel], rule: Reliable) -> None:
        super().__init__(bus, route)
        self._back, self._rule = back, rule
        self._unacknowledged: set[Message] = set()
        self._arrived: dict[int, float] = {}
        self._next = 0
        self._round_trip_s: float | None = None
        self._deviation_s = 0.0
        self._timer_s = max(1.0, rule.min_timer_s)

    def send(self, message: Message) -> None:
        self._unacknowledged.add(message)
        self._transmit(message, self._timer_s)

    def _transmit(self, message: Message, timer_s: float) -> None:
        env = self.bus.env
        message.transmissions += 1
        self._forward(_Packet(message, self.route, message.size_bytes, self._arrive, env.now))
        after(env, timer_s, self._expire, message, timer_s)

    def _expire(self, message: Message, timer_s: float) -> None:
        if message not in self._unacknowledged:
            return
        if message.transmissions < self._rule.max_transmissions:
            self.retransmissions += 1
            self._transmit(message, max(timer_s, min(2 * timer_s, MAX_RETRANSMIT_S)))
            return
        self._unacknowledged.remove(message)
        if message.status == "in_flight" and message.number not in self._arrived:
            self._settle(message, "lost")
            self._release()

    def _arrive(self, packet: _Packet) -> None:
        message = packet.message
        self._forward(_Packet(message, self._back, self.bus.header_bytes, self._acknowledge, packet.launched_at))
        if message.status == "in_flight" and message.number not in self._arrived:
            message.propagation_s, message.queueing_s = packet.propagation_s, packet.queueing_s
            message.retransmission_s = packet.launched_at - message.sent_at
            self._arrived[message.number] = self.bus.env.now
            self._release()

    def _release(self) -> None:
        """Deliver what is next in order, stepping over messages that the sender gave up."""
        while self._next < self.sent and (self._next in self._arrived or self._next not in self.in_flight):
            self._next += 1
            if (message := self.in_flight.get(self._next - 1)) is not None:
                message.retransmission_s += self.bus.env.now - self._arrived.pop(message.number)
                self._settle(message, "delivered")
                self.bus.on_delivery(message)

    def _acknowledge(self, packet: _Packet) -> None:
        self._unacknowledged.discard(packet.message)
        # The acknowledgement echoes its packet's launch time, so retransmissions give true samples too.
        sample = self.bus.env.now - packet.launched_at
        if self._round_trip_s is None:
            self._round_trip_s, self._deviation_s = sample, sample / 2
        self._deviation_s += (abs(sample - self._round_trip_s) - self._deviation_s) / 4
        self._round_trip_s += (sample - self._round_trip_s) / 8
        margin_s = max(4 * self._deviation_s, 0.1 * self._round_trip_s)
        self._timer_s = max(self._round_trip_s + margin_s, self._rule.min_timer_s)


class Bus:
    """Carries messages between the given pairs of endpoints, over directed links between named nodes.

    `on_delivery` gets every copy that reaches its target. `on_settled` gets each message once, when it
    is first delivered or is lost. With `routed` off, each pair uses the link between the two.
    """

    def __init__(
        self,
        env: simpy.Environment,
        links: Mapping[tuple[str, str], Link],
        pairs: Iterable[tuple[str, str]],
        on_delivery: Callable[[Message], None],
        *,
        on_settled: Callable[[Message], None] = lambda _: None,
        reliable: Reliable | None = None,
        routed: bool = True,
        header_bytes: int = 40,
        seed: int = 0,
    ) -> None:
        self.env, self.header_bytes = env, header_bytes
        self.on_delivery, self.on_settled = on_delivery, on_settled
        self.channels = {ends: Channel(link, *ends, seed) for ends, link in links.items()}
        router = Router({ends: link.routing_cost for ends, link in links.items()})

        def route(source: str, target: str) -> list[Channel]:
            path = router.path(source, target) if routed else (source, target)
            return [self.channels[hop] for hop in pairwise(path)]

        self.connections = {
            (source, target): Connection(self, route(source, target))
            if reliable is None
            else _ReliableConnection(self, route(source, target), route(target, source), reliable)
            for source, target in pairs
        }

    def send(self, source: str, target: str, payload: Any, size_bytes: int) -> Message:
        connection = self.connections.get((source, target))
        if connection is None:
            raise ValueError(f"'{source}' sent a message to '{target}', which is not its neighbour")
        message = Message(source, target, payload, size_bytes + self.header_bytes, self.env.now, connection.sent)
        connection.in_flight[message.number] = message
        connection.sent += 1
        connection.bytes += message.size_bytes
        connection.send(message)
        return message

    def in_flight(self) -> list[Message]:
        return [message for connection in self.connections.values() for message in connection.in_flight.values()]
