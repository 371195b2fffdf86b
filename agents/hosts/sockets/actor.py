"""The Ray actor of a real run. Its methods are the run's stages, in their order."""

import functools
import gc
import pickle
import threading
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...region.events import Change, Participant
from ...region.node import NodeReport
from ..actor import RegionActor
from ..timed_region import timed_step
from .certificates import Identity, Trust
from .connections import Connections
from .endpoints import Endpoint, Orders, time_to_hold_s
from .joining import Address, Pair, allow_open_files, join, open_listener
from .journal import Journal
from .loop import SocketLoop


class Listening(NamedTuple):
    address: Address
    node: str  # Ray's name for it
    certificate: str


class SocketActor(RegionActor):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._journal = Journal()
        self._endpoints: dict[int, Endpoint] = {}

    def house(self, number: int, pickled: bytes) -> None:
        """A participant that is no region."""
        guest: Participant = pickle.loads(pickled)
        self._endpoints[number] = Endpoint(number, None, functools.partial(timed_step, guest), self._journal)

    def time_holding(self) -> float:
        """How long it takes this actor to hold the old flows of all its regions."""
        return sum(time_to_hold_s(timed.region.setup) for timed in self._regions.values())

    def listen(self, ports: Sequence[int], connections: int) -> Listening:
        import ray

        allow_open_files(connections)  # now, or a neighbour's failure to connect may be reported first
        self._listener = open_listener(ray.util.get_node_ip_address(), ports)  # type: ignore[no-untyped-call]
        self._identity = Identity.new()
        host, port, *_ = self._listener.getsockname()
        return Listening((host, port), ray.get_runtime_context().get_node_id(), self._identity.certificate_text)

    def join(
        self, wanted: Sequence[Pair], addresses: Mapping[int, Address], pinned: Mapping[int, str], timeout_s: float
    ) -> None:
        trust = Trust(self._identity, pinned)
        self._connections = Connections(join(self._listener, wanted, addresses, trust, timeout_s))
        for index, timed in self._regions.items():
            handle = functools.partial(self._handle, index)
            self._endpoints[index] = Endpoint(index, timed.region.setup, handle, self._journal)
        self._loop = SocketLoop(self._endpoints, self._connections, self._journal, self._have_stopped)
        gc.freeze()  # else the collector would now and then walk through all of Ray, in the midst of a step

    def read_clock(self) -> float:
        return time.perf_counter()

    def start(self, start_at: float, orders: bytes) -> None:
        """An interval. It returns at once. Times count from `start_at`, which is on this machine's clock."""
        self._journal.begin(start_at)
        of_each: dict[int, Orders] = pickle.loads(orders)
        for number, endpoint in self._endpoints.items():
            endpoint.begin(of_each[number])
        self._loop.must_end = False
        self._thread = threading.Thread(target=self._loop.run, daemon=True)
        self._thread.start()

    def announce(self, changes: bytes) -> None:
        """The regions' coming changes, ahead of their times."""
        of_each: dict[int, list[tuple[float, Change]]] = pickle.loads(changes)
        for region, coming in of_each.items():
            self._endpoints[region].coming += coming

    def _have_stopped(self) -> bool:
        return all(self._endpoints[index].node.ending is not None for index in self._regions)

    def collect(self, wait_s: float) -> bytes:
        """A `Batch`, after this long or as soon as it has news of the run's end. Ray's own serialiser is slow on it."""
        self._journal.wait(wait_s)
        return pickle.dumps(self._journal.take(self._connections.retransmissions()))

    def finish(self, until_s: float) -> tuple[bytes, dict[int, NodeReport]]:
        """With the last batch. The connections stay open, or a neighbour would take them for broken."""
        self._loop.must_end = True
        self._thread.join()
        reports = {k: self._endpoints[k].report(timed.region, until_s) for k, timed in self._regions.items()}
        return self.collect(0.0), reports

    def read_on(self) -> bytes:
        """After `finish`: a batch with the messages that have arrived since."""
        self._loop.look_once()
        return self.collect(0.0)
