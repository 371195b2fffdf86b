"""Datagrams: sent once, in fragments if they are larger than the MTU, and lost with any one of those."""

from .connection import BusContext, Connection, Message
from .packets import Packet, Path, Route

MAX_PAYLOAD_BYTES = 65_507  # of UDP over IPv4. The operating system refuses to send more.

Fragment = tuple[Message, int]  # and its offset in the payload


class DatagramConnection(Connection):
    def __init__(self, context: BusContext, ends: tuple[str, str], path: Path, mtu_bytes: float) -> None:
        super().__init__(context, ends, mtu_bytes)
        self._route: Route[Fragment] = Route(self.env, path, self._arrive, self._count_copies)
        self._awaited: dict[Message, dict[int, int]] = {}  # the copies on their way of each missing fragment

    def _carry(self, message: Message, payload_bytes: int) -> None:
        if payload_bytes > MAX_PAYLOAD_BYTES:
            self.too_large += 1
            self.bytes -= message.size_bytes  # nothing reaches the wire
            self._settle(message, "lost")
            return
        room = int(min(self.room_bytes, payload_bytes)) or 1
        offsets = range(0, payload_bytes or 1, room)
        message.transmissions = 1
        self._awaited[message] = dict.fromkeys(offsets, 1)
        for offset in offsets:
            self._route.launch((message, offset), min(room, payload_bytes - offset) + self.context.header_bytes)

    def _count_copies(self, fragment: Fragment, change: int) -> None:
        message, offset = fragment
        if offset in (awaited := self._awaited.get(message, {})):
            awaited[offset] += change
            if not awaited[offset]:
                del self._awaited[message]
                self._settle(message, "lost")

    def _arrive(self, packet: Packet[Fragment]) -> None:
        message, offset = packet.content
        awaited = self._awaited.get(message, {})
        if awaited.pop(offset, None) and not awaited:
            del self._awaited[message]
            message.propagation_s = packet.propagation_s
            message.queueing_s = packet.queueing_s
            self._settle(message, "delivered")
            self.context.on_delivery(message)
        elif packet.size_bytes == message.size_bytes:  # a duplicate; that of a fragment alone is of no use
            self.context.on_delivery(message)
