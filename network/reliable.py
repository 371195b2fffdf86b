"""The `reliable` transport: a timer and an acknowledgement for each whole message, and no window."""

import math
from dataclasses import dataclass

from .connection import BusContext, Connection, Message
from .packets import Packet, Path, Route
from .timers import after

MAX_RETRANSMIT_S = 60.0
Acknowledgement = tuple[Message, float]  # and when the packet that it answers was launched


@dataclass(frozen=True)
class Reliable:
    """An idealised transport. It acknowledges each message, repeats it on a timer that doubles, and delivers in order.

    Args:
        min_timer_s: The shortest wait for an acknowledgement.
        max_transmissions: After so many, a message is given up.

    Example:
        >>> env = simpy.Environment()
        >>> link = network.Link(network.Constant(0.02), outages=[network.ScheduledOutage(0, 0.5)])
        >>> links = {("a", "b"): link, ("b", "a"): link}
        >>> bus = network.Bus(env, links, [("a", "b")], lambda _: None, reliable=network.Reliable())
        >>> message = bus.send("a", "b", "hello", size_bytes=100)
        >>> env.run()
        >>> message.transmissions, message.delivered_at
        (2, 1.02)
    """

    min_timer_s: float = 0.2
    max_transmissions: int = 100


class ReliableConnection(Connection):
    """The timer follows the round trip: its mean plus four deviations, 1 s at first."""

    def __init__(
        self,
        context: BusContext,
        ends: tuple[str, str],
        there: Path,
        back: Path,
        rule: Reliable,
    ) -> None:
        super().__init__(context, ends, math.inf)
        self._there: Route[Message] = Route(self.env, there, self._arrive)
        self._back: Route[Acknowledgement] = Route(self.env, back, self._acknowledge)
        self._rule = rule
        self._unacknowledged: set[Message] = set()
        self._arrived: dict[int, float] = {}
        self._next = 0
        self._round_trip_s: float | None = None
        self._deviation_s = 0.0
        self._timer_s = max(1.0, rule.min_timer_s)

    def _carry(self, message: Message, payload_bytes: int) -> None:
        self._unacknowledged.add(message)
        self._transmit(message, self._timer_s)

    def _transmit(self, message: Message, timer_s: float) -> None:
        message.transmissions += 1
        self._there.launch(message, message.size_bytes)
        after(self.env, timer_s, self._expire, message, timer_s)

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

    def _arrive(self, packet: Packet[Message]) -> None:
        message = packet.content
        self._back.launch((message, packet.launched_at), self.context.header_bytes)
        if message.status == "in_flight" and message.number not in self._arrived:
            message.propagation_s = packet.propagation_s
            message.queueing_s = packet.queueing_s
            message.retransmission_s = packet.launched_at - message.sent_at
            self._arrived[message.number] = self.env.now
            self._release()

    def _release(self) -> None:
        """Deliver what is next in order, stepping over messages that the sender gave up."""
        while self._next < self.sent and (self._next in self._arrived or self._next not in self.in_flight):
            self._next += 1
            if (message := self.in_flight.get(self._next - 1)) is not None:
                message.retransmission_s += self.env.now - self._arrived.pop(message.number)
                self._settle(message, "delivered")
                self.context.on_delivery(message)

    def _acknowledge(self, packet: Packet[Acknowledgement]) -> None:
        message, launched_at = packet.content
        self._unacknowledged.discard(message)
        # The acknowledgement echoes its packet's launch time, so retransmissions give true samples too.
        sample = self.env.now - launched_at
        if self._round_trip_s is None:
            self._round_trip_s = sample
            self._deviation_s = sample / 2
        self._deviation_s += (abs(sample - self._round_trip_s) - self._deviation_s) / 4
        self._round_trip_s += (sample - self._round_trip_s) / 8
        margin_s = max(4 * self._deviation_s, 0.1 * self._round_trip_s)
        self._timer_s = max(self._round_trip_s + margin_s, self._rule.min_timer_s)
