"""The loop of one actor: read what has arrived, let a region act, send, and sleep while there is nothing to do."""

import math
import selectors
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..interface import rare_collections
from .endpoints import Endpoint
from .frames import FramedSocket, FrameError, Selector, framed
from .joining import Pair
from .journal import Break, Journal

LONGEST_SLEEP_S = 0.05  # after which it sees whether it has been told to end
# While a region acts, a second thread reads the sockets this often, so that each message has its own time. Linux stamps
# what it receives, and then needs that only to tell one connection's messages apart.
READ_EVERY_S = 0.02 if sys.platform == "linux" else 0.004
CHECK_PEERS_EVERY_S = 1.0


class _BrokenError(Exception):
    def __init__(self, ends: Pair, error: Exception) -> None:
        self.broke = Break(ends, getattr(error, "strerror", None) or str(error))


class _Arrival(NamedTuple):
    ends: Pair
    messages: list[tuple[int, bytes]]  # with their exchanges
    time_s: float


class SocketLoop:
    def __init__(
        self,
        endpoints: Mapping[int, Endpoint],
        connections: Mapping[Pair, FramedSocket],
        journal: Journal,
        have_stopped: Callable[[], bool],
    ) -> None:
        self.must_end = False
        self._endpoints = endpoints
        self._connections = connections
        self._journal = journal
        self._have_stopped = have_stopped
        self._selector = Selector()
        self._backed_up: set[Pair] = set()  # the connections with bytes that the system has not taken yet
        self._looked_at_s = 0.0
        self._checked_peers_s = 0.0
        self._using_sockets = threading.Lock()  # the loop holds it, but for while a region acts
        self._arrivals: list[_Arrival] = []  # read, and not yet given to their regions
        self._broken: _BrokenError | None = None  # as the second thread has found
        self._is_acting = False
        self._has_ended = False
        for ends, connection in connections.items():
            self._selector.register(connection.socket, selectors.EVENT_READ, ends)

    def run(self) -> None:
        """One interval: until it is told to end, or a connection breaks."""
        self._has_ended = False
        reader = threading.Thread(target=self._read_meanwhile, daemon=True)
        self._using_sockets.acquire()
        reader.start()
        try:
            with rare_collections():  # the journal fills with objects that are no garbage
                while not self.must_end:
                    self._turn()
        except _BrokenError as error:
            self._journal.note_break(error.broke)
        except Exception:  # in a thread it would be lost, and the run would wait for ever
            self._journal.note_break(Break(None, traceback.format_exc()))
        finally:
            self._has_ended = True
            reader.join()
            self._using_sockets.release()

    def look_once(self) -> None:
        """Between two intervals, for the messages that are still on their way."""
        try:
            self._look(0.0)
        except _BrokenError as error:
            self._journal.note_break(error.broke)

    def _read_meanwhile(self) -> None:
        while not self._has_ended:
            time.sleep(READ_EVERY_S)
            if not self._using_sockets.acquire(blocking=False):
                continue
            try:
                while self._serve(0.0) and self._is_acting:
                    pass
            except _BrokenError as error:
                self._broken = error
                return
            finally:
                self._using_sockets.release()

    def _turn(self) -> None:
        has_acted = False
        for number, endpoint in self._endpoints.items():
            if endpoint.due_s() <= self._journal.now_s():
                self._act(number, endpoint)
                has_acted = True
        if has_acted:
            return
        if self._have_stopped():
            self._journal.note_stop()
        due_s = min(endpoint.due_s() for endpoint in self._endpoints.values())
        if due_s == math.inf and not self._backed_up:
            self._journal.note_rest()
        self._look(min(due_s - self._journal.now_s(), LONGEST_SLEEP_S))

    def _act(self, number: int, endpoint: Endpoint) -> None:
        self._is_acting = True
        self._using_sockets.release()
        try:
            sends = endpoint.act()
        finally:
            self._is_acting = False
            self._using_sockets.acquire()
        if self._broken is not None:
            raise self._broken
        for target, exchange, message in sends:
            ends = number, target
            try:
                self._write(ends, framed(exchange, message))
            except (OSError, FrameError) as error:
                raise _BrokenError(ends, error) from None
        self._look(0.0)

    def _write(self, ends: Pair, frame: bytes = b"") -> None:
        connection = self._connections[ends]
        connection.write(frame)
        if connection.has_unsent != (ends in self._backed_up):
            self._backed_up ^= {ends}
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if connection.has_unsent else 0)
            self._selector.modify(connection.socket, events, ends)

    def _look(self, timeout_s: float) -> None:
        """Give the regions what has arrived, waiting at most this long for the first."""
        self._serve(timeout_s)
        for (own, sender), messages, time_s in self._arrivals:
            connection = self._connections[own, sender]
            for exchange, message in messages:
                number = connection.messages_read
                connection.messages_read += 1
                self._journal.add((time_s, sender, own, number))
                self._endpoints[own].put(sender, exchange, (number, message))
        self._arrivals.clear()
        if self._looked_at_s > self._checked_peers_s + CHECK_PEERS_EVERY_S:
            self._checked_peers_s = self._looked_at_s
            self._check_peers()

    def _check_peers(self) -> None:
        for ends, connection in self._connections.items():
            try:
                connection.require_an_answering_peer()
            except OSError as error:
                raise _BrokenError(ends, error) from None

    def _serve(self, timeout_s: float) -> bool:
        """Write to and read from the connections that are ready. Gives whether there were any."""
        ready = self._selector.select(timeout_s)
        now_s = self._journal.now_s()
        # What came during a step arrived when the system says. What wakes the loop arrives now, even if a lost packet
        # has held it up since the system stamped it.
        not_before_s = now_s if timeout_s > 0 else self._looked_at_s
        self._looked_at_s = now_s
        for key, events in ready:
            try:
                if events & selectors.EVENT_WRITE:
                    self._write(key.data)
                if events & selectors.EVENT_READ:
                    messages, received_at = self._connections[key.data].read()
                    arrived_s = max(received_at - self._journal.start_at, not_before_s)
                    self._arrivals.append(_Arrival(key.data, messages, arrived_s))
            except (OSError, FrameError) as error:
                raise _BrokenError(key.data, error) from None
        return bool(ready)
