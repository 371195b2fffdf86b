"""The loop of one process: read what has arrived, let a region act, send, and sleep while there is nothing to do."""

import contextlib
import math
import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from ..interface import rare_collections
from .connections import BrokenError, Connections
from .endpoints import Endpoint
from .frames import encrypted_bytes
from .joining import Pair
from .journal import Break, Journal

LONGEST_SLEEP_S = 0.05  # after which it sees whether it has been told to end
# While a region acts, a second thread reads the sockets this often, so that each message has its own time. Linux stamps
# what it receives, and then needs that only to tell one connection's messages apart.
READ_EVERY_S = 0.02 if sys.platform == "linux" else 0.004


class _Arrival(NamedTuple):
    ends: Pair
    messages: list[tuple[int, bytes]]  # with their exchanges
    time_s: float


class SocketLoop:
    def __init__(
        self,
        endpoints: Mapping[int, Endpoint],
        connections: Connections,
        journal: Journal,
        have_stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        self.must_end = False
        self._endpoints = endpoints
        self._connections = connections
        self._journal = journal
        self._have_stopped = have_stopped
        self._looked_at = -math.inf  # by `time.perf_counter`
        self._messages_read = Counter[Pair]()
        self._using_sockets = threading.Lock()  # the loop holds it, but for while a region acts
        self._arrivals: list[_Arrival] = []  # read, and not yet given to their regions
        self._broken: BrokenError | None = None  # as the second thread has found
        self._is_acting = False
        self._has_ended = False

    def run(self) -> None:
        """One interval: until it is told to end, or a connection breaks."""
        try:
            with self.turning():
                while not self.must_end:
                    self.turn()
        except BrokenError as error:
            self._journal.note_break(error.broke)
        except Exception:  # in a thread it would be lost, and the run would wait for ever
            self._journal.note_break(Break(None, traceback.format_exc()))

    @contextlib.contextmanager
    def turning(self) -> Iterator[None]:
        """Within it, one thread may call `turn` and `busy`."""
        self._has_ended = False
        reader = threading.Thread(target=self._read_meanwhile, daemon=True)
        with self._using_sockets, rare_collections():  # the journal fills with objects that are no garbage
            reader.start()
            try:
                yield
            finally:
                self._has_ended = True
                reader.join()

    def look_once(self) -> None:
        """Between two intervals, for the messages that are still on their way."""
        try:
            self._look(0.0)
        except BrokenError as error:
            self._journal.note_break(error.broke)

    def _read_meanwhile(self) -> None:
        while not self._has_ended:
            time.sleep(READ_EVERY_S)
            if not self._using_sockets.acquire(blocking=False):
                continue
            try:
                while self._serve(0.0) and self._is_acting:
                    pass
            except BrokenError as error:
                self._broken = error
                return
            finally:
                self._using_sockets.release()

    def turn(self, until_s: float = math.inf) -> None:
        """Each region that has something to do does it. If none has, it sleeps a moment, and not beyond `until_s`."""
        has_acted = False
        for number, endpoint in self._endpoints.items():
            if endpoint.due_s() <= self._journal.now_s():
                self._act(number, endpoint)
                has_acted = True
        if has_acted:
            return
        if self._have_stopped():
            self._journal.note_stop()
        due_s = min((endpoint.due_s() for endpoint in self._endpoints.values()), default=math.inf)
        if due_s == math.inf and not self._connections.are_backed_up:
            self._journal.note_rest()
        self._look(min(min(due_s, until_s) - self._journal.now_s(), LONGEST_SLEEP_S))

    @contextlib.contextmanager
    def busy(self) -> Iterator[None]:
        """For work that does not touch the connections. The second thread serves them meanwhile."""
        self._is_acting = True
        self._using_sockets.release()
        try:
            yield
        finally:
            self._is_acting = False
            self._using_sockets.acquire()
        if self._broken is not None:
            raise self._broken
        self._hand_over()

    def _act(self, number: int, endpoint: Endpoint) -> None:
        with self.busy():
            sends = endpoint.act()
        for target, exchange, message in sends:
            self._connections.send((number, target), exchange, message)
        self._look(0.0)

    def _look(self, timeout_s: float) -> None:
        """Give the regions what has arrived, waiting at most this long for the first."""
        self._serve(timeout_s)
        self._hand_over()

    def _hand_over(self) -> None:
        for ends, messages, time_s in self._arrivals:
            own, sender = ends
            for exchange, message in messages:
                number = self._messages_read[ends]
                self._messages_read[ends] = number + 1
                self._journal.add((time_s, sender, own, number, exchange, encrypted_bytes(len(message))))
                self._endpoints[own].put(sender, exchange, (number, message))
        self._arrivals.clear()

    def _serve(self, timeout_s: float) -> bool:
        """Gives whether any connection was ready."""
        found = self._connections.serve(timeout_s)
        now = time.perf_counter()
        # What came during a step arrived when the system says. What wakes the loop arrives now, even if a lost packet
        # has held it up since the system stamped it.
        not_before = now if timeout_s > 0 else self._looked_at
        self._looked_at = now
        for ends, messages, received_at in found:
            self._arrivals.append(_Arrival(ends, messages, max(received_at, not_before) - self._journal.start_at))
        return bool(found)
