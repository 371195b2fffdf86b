"""The open connections of one process, which are written and read without waiting for any one of them."""

import selectors
import time
from collections.abc import Mapping
from typing import NamedTuple

from .frames import FramedSocket, FrameError, Selector, framed
from .joining import Pair, reason_of
from .journal import Break

CHECK_PEERS_EVERY_S = 1.0


class BrokenError(Exception):
    def __init__(self, broke: Break) -> None:
        self.broke = broke


class Read(NamedTuple):
    ends: Pair
    messages: list[tuple[int, bytes]]  # with their exchanges
    received_at: float  # by `time.perf_counter`


class Connections:
    """If one breaks, they raise BrokenError. A subclass may mend it instead."""

    def __init__(self, connections: Mapping[Pair, FramedSocket]) -> None:
        self._open: dict[Pair, FramedSocket] = {}
        self._selector = Selector()
        self._backed_up: set[Pair] = set()  # those with bytes that the system has not taken yet
        self._checked_at = time.perf_counter()
        for ends, connection in connections.items():
            self._add(ends, connection)

    def _add(self, ends: Pair, connection: FramedSocket) -> None:
        self._open[ends] = connection
        self._selector.register(connection.socket, selectors.EVENT_READ, ends)

    def _close(self, ends: Pair) -> None:
        connection = self._open.pop(ends)
        self._selector.unregister(connection.socket)
        self._backed_up.discard(ends)
        connection.socket.close()

    def _on_break(self, ends: Pair, error: OSError | FrameError) -> None:
        raise BrokenError(Break(ends, reason_of(error)))

    @property
    def are_backed_up(self) -> bool:
        return bool(self._backed_up)

    def retransmissions(self) -> dict[Pair, int | None]:
        return {ends: connection.retransmissions() for ends, connection in self._open.items()}

    def send(self, ends: Pair, exchange: int, message: bytes) -> None:
        try:
            self._write(ends, framed(exchange, message))
        except (OSError, FrameError) as error:
            self._on_break(ends, error)

    def _write(self, ends: Pair, frame: bytes = b"") -> None:
        connection = self._open[ends]
        connection.write(frame)
        if connection.has_unsent != (ends in self._backed_up):
            self._backed_up ^= {ends}
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if connection.has_unsent else 0)
            self._selector.modify(connection.socket, events, ends)

    def serve(self, timeout_s: float) -> list[Read]:
        """Write to and read from those that are ready, waiting at most this long for the first. Each gives a `Read`."""
        found = []
        for key, events in self._selector.select(timeout_s):
            ends = key.data
            try:
                if events & selectors.EVENT_WRITE:
                    self._write(ends)
                found.append(Read(ends, *(self._open[ends].read() if events & selectors.EVENT_READ else ([], 0.0))))
            except (OSError, FrameError) as error:
                self._on_break(ends, error)
        if time.perf_counter() > self._checked_at + CHECK_PEERS_EVERY_S:
            self._checked_at = time.perf_counter()
            self._check_peers()
        return found

    def _check_peers(self) -> None:
        for ends, connection in list(self._open.items()):
            try:
                connection.require_an_answering_peer()
            except OSError as error:
                self._on_break(ends, error)
