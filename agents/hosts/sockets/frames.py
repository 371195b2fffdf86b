"""Messages in TLS, on TCP sockets that never block. Each is the bytes that the bus would carry, after a prefix of four.

The prefix holds the message's length and two bits. One is set for an agent's own message, and one for a note between
operators. A method's message has its exchange in its header.
"""

import errno
import math
import os
import selectors
import socket
import ssl
import struct
import sys
import time
from typing import Any

from ...region import wire
from ...region.waiting import NO_EXCHANGE, STOP_MESSAGE

MOST_MESSAGE_BYTES = 64 * 2**20
PREFIX = struct.Struct("<I")
NOTE = -2  # in place of an exchange
_FLAGS = {NO_EXCHANGE: 1 << 31, NOTE: 1 << 30}
_FLAGGED = {flag: exchange for exchange, flag in _FLAGS.items()}
_LENGTH_MASK = min(_FLAGGED) - 1  # the bits below the flags
RECORD_BYTES = 2**14  # the most that a record of TLS holds
RECORD_OVERHEAD_BYTES = 22  # its header, the kind of its content, and its tag


def encrypted_bytes(message_bytes: int) -> int:
    """What TCP carries of a message."""
    size_bytes = PREFIX.size + message_bytes
    return size_bytes + RECORD_OVERHEAD_BYTES * math.ceil(size_bytes / RECORD_BYTES)


class FrameError(Exception):
    pass


def require_bounded(size_bytes: int) -> None:
    if size_bytes > MOST_MESSAGE_BYTES:
        raise FrameError(f"a message has {size_bytes:,} bytes, and the limit is {MOST_MESSAGE_BYTES:,}")


def framed(exchange: int, message: bytes) -> bytes:
    require_bounded(len(message))
    return PREFIX.pack(_FLAGS.get(exchange, 0) | len(message)) + message


def _exchange_in(message: bytes) -> int:
    try:
        status, exchange = wire.status_and_exchange(message)
    except struct.error:
        raise FrameError(f"a message of {len(message)} bytes is too short for its header") from None
    if status >= len(wire.STATUSES):
        raise FrameError(f"a message has the status {status}, which there is not")
    return exchange if status == wire.RUNNING else STOP_MESSAGE


class FrameReader:
    def __init__(self) -> None:
        self._unread = bytearray()

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """Take the next piece of the stream. Gives the messages that it completes, each with its exchange."""
        unread = self._unread
        unread += data
        messages = []
        while len(unread) >= PREFIX.size:
            (prefix,) = PREFIX.unpack_from(unread)
            size_bytes = prefix & _LENGTH_MASK
            require_bounded(size_bytes)
            end = PREFIX.size + size_bytes
            if len(unread) < end:
                break
            message = bytes(unread[PREFIX.size : end])
            del unread[:end]
            flag = prefix - size_bytes
            messages.append((_FLAGGED.get(flag, NOTE) if flag else _exchange_in(message), message))
        return messages


class Tls:
    """It works on bytes, so that the plain socket can still tell when its data arrived."""

    def __init__(self, context: ssl.SSLContext, is_caller: bool) -> None:
        self.incoming = ssl.MemoryBIO()
        self.outgoing = ssl.MemoryBIO()
        self.session = context.wrap_bio(self.incoming, self.outgoing, server_side=not is_caller)

    def encrypted(self, data: bytes) -> bytes:
        for start in range(0, len(data), RECORD_BYTES):
            self.session.write(data[start : start + RECORD_BYTES])
        return self.outgoing.read()

    def decrypted(self, data: bytes) -> bytes:
        """Of the records that these bytes complete."""
        self.incoming.write(data)
        pieces = []
        try:
            while self.incoming.pending:
                pieces.append(self.session.read(RECORD_BYTES))
                if not pieces[-1]:
                    raise ConnectionError("the other end closed it")
        except ssl.SSLWantReadError:
            pass
        return b"".join(pieces)


SILENCE_LIMIT_S = 20  # a peer whose machine acknowledges nothing for this long counts as cut off
PROBE_EVERY_S = 5  # while the connection is idle
READ_BYTES = 1 << 16

_IS_LINUX = sys.platform == "linux"
# Of Linux, and not in Python's socket module.
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")
_TCP_INFO_UP_TO_LAST_ACK = struct.Struct("2xBB52xI")  # unanswered repeats and probes, and the time since an answer
_TCP_INFO_UP_TO_TOTAL_RETRANS = struct.Struct("100xI")


class FramedSocket:
    def __init__(self, end: socket.socket, tls: Tls) -> None:
        """After the handshake."""
        self.socket = end
        self._tls = tls
        self._received_at = -math.inf  # by `time.perf_counter`
        self._reader = FrameReader()
        self._unsent = bytearray()
        end.setblocking(False)
        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if _IS_LINUX:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, PROBE_EVERY_S)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, PROBE_EVERY_S)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT, SILENCE_LIMIT_S // PROBE_EVERY_S - 1)
            end.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def write(self, frame: bytes = b"") -> None:
        """As much as the system takes now. The rest goes with a later call."""
        self._unsent += self._tls.encrypted(frame)
        try:
            del self._unsent[: self.socket.send(self._unsent)]
        except BlockingIOError:
            return

    def read(self) -> tuple[list[tuple[int, bytes]], float]:
        """The messages that are now whole, with their exchanges, and when the system received them."""
        try:
            data, stamps = self._receive()
        except BlockingIOError:
            return [], self._received_at
        if not data:
            raise ConnectionError("the other end closed it")
        age_s = max((time.time() - stamp for stamp in stamps), default=0.0)
        # The system's stamps are on another clock. Turning them into ours must not change the messages' order.
        self._received_at = max(time.perf_counter() - max(age_s, 0.0), self._received_at)
        return self._reader.feed(self._tls.decrypted(data)), self._received_at

    def _receive(self) -> tuple[bytes, list[float]]:
        """With the time of day at which the system received the data, where it tells."""
        if not _IS_LINUX:
            return self.socket.recv(READ_BYTES), []
        data, notes, _, _ = self.socket.recvmsg(READ_BYTES, socket.CMSG_SPACE(_TIMESPEC.size))
        stamps = (_TIMESPEC.unpack(note) for _, _, note in notes)
        return data, [seconds + 1e-9 * nanoseconds for seconds, nanoseconds in stamps]

    def require_an_answering_peer(self) -> None:
        """Raises if the peer's machine has long acknowledged nothing, where the system tells.

        TCP_USER_TIMEOUT would also give up on a peer that is only too busy to read, though its machine answers.
        """
        if not _IS_LINUX:
            return
        info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO_UP_TO_LAST_ACK.size)
        repeats, probes, silence_ms = _TCP_INFO_UP_TO_LAST_ACK.unpack(info)
        if (repeats or probes > 1) and silence_ms > 1000 * SILENCE_LIMIT_S:
            raise TimeoutError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))

    def retransmissions(self) -> int | None:
        """The segments that this end has sent again, where the system tells."""
        if not _IS_LINUX:
            return None
        info = self.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO_UP_TO_TOTAL_RETRANS.size)
        return int(_TCP_INFO_UP_TO_TOTAL_RETRANS.unpack(info)[0])


MOST_IN_A_SELECT = 500
PAUSE_S = 0.001  # between two turns through several selectors

Ready = list[tuple[selectors.SelectorKey, int]]


class Selector:
    """Waits until one of any number of sockets is ready. Windows' `select` refuses none at all, and more than 512."""

    def __init__(self, kind: type[selectors.BaseSelector] = selectors.DefaultSelector) -> None:
        self._kind = kind
        self._selectors: list[selectors.BaseSelector] = []
        self._selector_of: dict[socket.socket, selectors.BaseSelector] = {}

    def register(self, end: socket.socket, events: int, data: Any) -> None:
        is_bounded = self._kind is selectors.SelectSelector
        if not self._selectors or (is_bounded and len(self._selectors[-1].get_map()) == MOST_IN_A_SELECT):
            self._selectors.append(self._kind())
        self._selectors[-1].register(end, events, data)
        self._selector_of[end] = self._selectors[-1]

    def modify(self, end: socket.socket, events: int, data: Any) -> None:
        self._selector_of[end].modify(end, events, data)

    def unregister(self, end: socket.socket) -> None:
        selector = self._selector_of.pop(end)
        selector.unregister(end)
        if not selector.get_map():  # on Windows it would refuse to wait
            self._selectors.remove(selector)
            selector.close()

    def select(self, timeout_s: float) -> Ready:
        if len(self._selectors) == 1:
            return self._selectors[0].select(timeout_s)
        ends_at = time.perf_counter() + timeout_s
        while True:
            ready = [found for selector in self._selectors for found in selector.select(0.0)]
            if ready or time.perf_counter() >= ends_at:
                return ready
            time.sleep(PAUSE_S)
