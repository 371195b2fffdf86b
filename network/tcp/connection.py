"""One end of a TCP connection. Every packet that it sends acknowledges what the other end has sent."""

from dataclasses import dataclass

from ..connection import BusContext, Connection, Message
from ..packets import Packet, Path, Route
from .receiver import Ack, Receiver, Segment, Stream
from .scoreboard import RoundTrip
from .sender import Sender

Content = tuple[Segment | None, Ack]


@dataclass(frozen=True)
class Tcp:
    """TCP as Linux has it, with CUBIC and TCP_NODELAY. Each pair of endpoints has one connection, already open.

    Args:
        min_timer_s: The least that the retransmission timeout allows beyond the round trip.
        max_transmissions: After so many of one segment, all that is undelivered is given up.
        mtu_bytes: The largest packet, with its header.

    Example:
        >>> env = simpy.Environment()
        >>> link = network.Link(network.Constant(0.05))
        >>> links = {("a", "b"): link, ("b", "a"): link}
        >>> bus = network.Bus(env, links, [("a", "b")], lambda _: None, reliable=network.Tcp())
        >>> message = bus.send("a", "b", "hello", size_bytes=20_000)
        >>> env.run()
        >>> round(message.window_s, 3)  # slow start holds back all but ten segments for a round trip
        0.1
    """

    min_timer_s: float = 0.2
    max_transmissions: int = 100
    mtu_bytes: float = 1500


class TcpConnection(Connection):
    """Keeps the account of the messages that this end sends."""

    def __init__(self, context: BusContext, ends: tuple[str, str], path: Path, rule: Tcp) -> None:
        super().__init__(context, ends, rule.mtu_bytes)
        self._peer = self
        self._route: Route[Content] = Route(self.env, path, self._reach_peer, in_order=True)
        self._stream = Stream(self.room_bytes)
        self._round_trip = RoundTrip(rule.min_timer_s)
        self._receiver = Receiver(self.env, self.room_bytes, self._send_ack)
        self._sender = Sender(
            env=self.env,
            stream=self._stream,
            round_trip=self._round_trip,
            max_transmissions=rule.max_transmissions,
            transmit=self._send_segment,
            give_up=self._give_up,
        )

    @classmethod
    def pair(
        cls, context: BusContext, ends: tuple[str, str], there: Path, back: Path, rule: Tcp
    ) -> tuple["TcpConnection", "TcpConnection"]:
        """Both ends, with the round trip that their handshake would have measured."""
        both = cls(context, ends, there, rule), cls(context, (ends[1], ends[0]), back, rule)
        handshake_s = sum(channel.draw_delay() for channel in (*there(), *back()))
        for end, peer in (both, both[::-1]):
            end._meet(peer, handshake_s)
        return both

    def _meet(self, peer: "TcpConnection", handshake_s: float) -> None:
        self._peer = peer
        self._round_trip.start_afresh(handshake_s)

    def _carry(self, message: Message, payload_bytes: int) -> None:
        self._stream.waiting.append((message, payload_bytes))
        self._sender.send()

    def _send_segment(self, segment: Segment) -> None:
        self.retransmissions += segment.transmissions > 1
        for message in segment.messages:
            if segment.transmissions > message.transmissions:
                message.transmissions = segment.transmissions
        self._route.launch((segment, self._receiver.ack()), segment.size_bytes + self.context.header_bytes)

    def _send_ack(self) -> None:
        self._route.launch((None, self._receiver.ack()), self.context.header_bytes)

    def _reach_peer(self, packet: Packet[Content]) -> None:
        cause = packet.content[0]
        for segment in self._peer._receive(packet):
            for message in segment.messages[: segment.complete]:
                assert cause is not None
                _account(message, cause, packet, self.env.now)
                self._settle(message, "delivered")
                self.context.on_delivery(message)

    def _receive(self, packet: Packet[Content]) -> list[Segment]:
        segment, ack = packet.content
        self._sender.take(ack)
        in_order = [] if segment is None else self._receiver.take(segment, packet.launched_at)
        self._sender.send()
        if self._receiver.owes_ack:
            self._send_ack()
        return in_order

    def _give_up(self, following: int) -> None:
        """All that has not arrived is lost, and later messages start afresh, as on a new connection."""
        self._peer._receiver.skip_to(following)
        for message in list(self.in_flight.values()):
            self._settle(message, "lost")


def _account(message: Message, segment: Segment, packet: Packet[Content], now: float) -> None:
    """Split a message's time by the packet that made it deliverable, which may be an earlier message's."""
    began = message.sent_at
    launched_at = message.sent_at
    if packet.launched_at > began:
        let_out_at = max(segment.first_sent_at, began)
        launched_at = packet.launched_at
        message.window_s = let_out_at - began
        message.retransmission_s = launched_at - let_out_at
    message.propagation_s = min(packet.propagation_s, now - launched_at)
    message.queueing_s = min(packet.queueing_s, now - launched_at - message.propagation_s)
