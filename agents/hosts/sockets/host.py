"""The driver's side of a real run: it places the actors, introduces them, starts them, and collects telemetry."""

import math
import pickle
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from ....grid.inputs import InputError, listing
from ....grid.newton.native import known_kernels
from ...region.events import Change, Participant, RegionSetup
from ...region.node import NodeReport
from ..actor_pool import ActorPool, PlacedActor, in_order_of_regions
from ..interface import ClusterError, RuntimeSection
from ..saving import StepLog
from .actor import Listening, SocketActor
from .endpoints import Orders
from .joining import Address, JoinError, Pair, TooFewFilesError, is_caller
from .journal import Batch, Break

LOOK_EVERY_S = 0.1
JUST_AFTER_S = 0.01
SHORTEST_BATCH_S = 0.25
LONGEST_BATCH_S = 5.0  # Ctrl-C takes up to this long
BATCHES_A_SECOND = 20  # from all actors together. Each costs the driver and its actor a Ray call
START_AFTER_S = 0.05  # and more for each actor, so that all have heard of the start by then
START_AFTER_S_AN_ACTOR = 0.003
PATIENCE_WITH_A_DEATH_S = 5.0  # how long Ray gets to tell that an actor's death is what broke a connection
CLOCK_PROBES = 8


class Offset(NamedTuple):
    seconds: float  # add it to a time here to get the time there
    error_s: float  # the most by which that can be wrong


def measure_offset(read_their_clock: Callable[[], float]) -> Offset:
    """Their clock is read at some moment between the question and the answer, which bounds the offset on both sides."""
    least_s = -math.inf
    most_s = math.inf
    for _ in range(CLOCK_PROBES):
        asked_at = time.perf_counter()
        theirs = read_their_clock()
        least_s = max(least_s, theirs - time.perf_counter())
        most_s = min(most_s, theirs - asked_at)
    if least_s <= 0 <= most_s:  # the same machine, since each one's clock counts from its own boot
        return Offset(0.0, max(-least_s, most_s))
    return Offset((least_s + most_s) / 2, abs(most_s - least_s) / 2)


class SocketHost:
    restores = 0

    def __init__(self, run: str, labels: Sequence[str], runtime: RuntimeSection, note: Callable[[str], None]) -> None:
        """Starts the actors and returns at once."""
        self._labels = labels
        self._runtime = runtime
        self._pool = ActorPool(ray.remote(SocketActor), run, labels, runtime, note)
        self._workers = self._pool.workers
        self._worker_of = {index: worker for worker in self._workers for index in worker.regions}
        self._guests: dict[int, str] = {}
        self._listening: dict[PlacedActor, Listening] = {}
        self._addresses: Mapping[int, Address] = {}
        self._offsets: dict[str, Offset] = {}  # by node
        self._collecting: dict[PlacedActor, Any] = {}
        self._stopped_heard_at: dict[PlacedActor, float] = {}  # the last batch of each whose regions have stopped
        self._start_at = math.inf

    @property
    def actors(self) -> int:
        return len(self._workers)

    def await_ready(self) -> None:
        self._pool.await_ready()

    def close(self) -> None:
        self._pool.close()

    # Before the start

    def load(self, setups: Sequence[RegionSetup]) -> None:
        self._labels = [setup.label for setup in setups]  # k-means can find fewer regions than it was asked for
        for worker in self._workers:
            worker.regions = [index for index in worker.regions if index < len(setups)]
        self._workers = [worker for worker in self._workers if worker.regions]
        pickled = [StepLog(setup).saved(0) for setup in setups]
        self._on_all(lambda worker: worker.actor.load.remote({k: pickled[k] for k in worker.regions}, known_kernels()))

    def house(self, region: int, number: int, name: str, guest: Participant) -> None:
        """A participant that is no region, in this region's actor. Messages call it by the name."""
        worker = self._worker_of[number] = self._worker_of[region]
        self._guests[number] = name
        self._answers({worker: worker.actor.house.remote(number, pickle.dumps(guest))})

    def time_holding(self) -> list[float]:
        """For each region, how long its actor takes to hold the old flows while all others do so too."""
        times_s = self._on_all(lambda worker: worker.actor.time_holding.remote())
        return [times_s[self._worker_of[index]] for index in range(len(self._labels))]

    def _pairs_of(self, worker: PlacedActor, pairs: Collection[Pair]) -> list[Pair]:
        return [ends for ends in pairs if self._worker_of[ends[0]] is worker]

    def listen(self, pairs: Collection[Pair]) -> dict[int, Address]:
        """`pairs` has each connection from both of its ends. Gives where each participant can be reached."""
        ports = self._runtime.ports or [0]  # which is any that is free
        self._listening = self._on_all(lambda w: w.actor.listen.remote(ports, len(self._pairs_of(w, pairs))))
        return {number: self._listening[w].address for number, w in self._worker_of.items() if w in self._listening}

    def join(self, pairs: Collection[Pair], addresses: Mapping[int, Address]) -> None:
        self._addresses = addresses

        def join(worker: PlacedActor) -> Any:
            own = self._pairs_of(worker, pairs)
            of_others = {other: addresses[other] for _, other in own}
            pinned = {other: self._listening[self._worker_of[other]].certificate for other in of_others}
            return worker.actor.join.remote(own, of_others, pinned, self._runtime.start_timeout_s)

        self._on_all(join)
        self._offsets = self._measure_offsets()

    def addresses(self) -> list[str]:
        """Of each region's node."""
        return [self._addresses[index][0] for index in range(len(self._labels))]

    def _measure_offsets(self) -> dict[str, Offset]:
        def offset_of(worker: PlacedActor) -> Offset:
            return measure_offset(lambda: self._answers({worker: worker.actor.read_clock.remote()})[worker])

        one_on_each_node = {listening.node: worker for worker, listening in self._listening.items()}
        return {node: offset_of(worker) for node, worker in one_on_each_node.items()}

    # The run

    def start(self, begins_s: float, orders: Mapping[int, Orders]) -> None:
        """An interval, at once. The run's clock is set so that it then reads `begins_s`."""
        pickled = {
            worker: pickle.dumps({k: own for k, own in orders.items() if self._worker_of[k] is worker})
            for worker in self._workers
        }
        round_trip_s = 2 * max(offset.error_s for offset in self._offsets.values())
        lead_s = START_AFTER_S + START_AFTER_S_AN_ACTOR * self.actors + round_trip_s
        self._start_at = time.perf_counter() + lead_s - begins_s
        self._stopped_heard_at = {}

        def start(worker: PlacedActor) -> Any:
            start_at = self._start_at + self._offsets[self._listening[worker].node].seconds
            return worker.actor.start.remote(start_at, pickled[worker])

        self._on_all(start)

    def announce(self, samples: Sequence[tuple[float, Sequence[Change]]]) -> None:
        """Each has its time and a change for each region. It waits for no actor, which may be busy in `collect`."""
        for worker in self._workers:
            of_each = {k: [(time_s, changes[k]) for time_s, changes in samples] for k in worker.regions}
            worker.actor.announce.remote(pickle.dumps(of_each))

    def elapsed_s(self) -> float:
        """Since the start."""
        return time.perf_counter() - self._start_at

    def collect(self, until_s: float) -> dict[str, Batch]:
        """The batches that come within a moment, by their actors' names. None is held back beyond `until_s`."""
        now = self.elapsed_s()
        period_s = min(max(SHORTEST_BATCH_S, self.actors / BATCHES_A_SECOND), LONGEST_BATCH_S)
        wait_s = min(period_s, max(until_s - now, 0.0) + JUST_AFTER_S)
        for worker in self._workers:
            if worker in self._collecting:
                continue
            if worker not in self._stopped_heard_at:
                self._collecting[worker] = worker.actor.collect.remote(wait_s)
            elif now > self._stopped_heard_at[worker] + wait_s:
                # An actor that waits in `collect` cannot be told to finish, which this one may be at any moment.
                self._collecting[worker] = worker.actor.collect.remote(0.0)
        batches = self._unpacked(self._ready(self._collecting, LOOK_EVERY_S))
        for worker in self._workers:
            if worker.name in batches:
                del self._collecting[worker]
                if batches[worker.name].have_stopped:
                    self._stopped_heard_at[worker] = now
        return batches

    def finish(self, until_s: float) -> tuple[list[dict[str, Batch]], list[NodeReport]]:
        """End every actor's loop. Gives the last batches, in their order, and each region's report."""
        answers = self._on_all(lambda worker: worker.actor.finish.remote(until_s))
        under_way = self._answers(self._collecting)
        self._collecting = {}
        last = {worker: batch for worker, (batch, _) in answers.items()}
        reports = in_order_of_regions(of_actor for _, of_actor in answers.values())
        return [self._unpacked(under_way), self._unpacked(last)], reports

    def read_on(self) -> dict[str, Batch]:
        """After `finish`: the batches with the messages that have arrived since."""
        return self._unpacked(self._on_all(lambda worker: worker.actor.read_on.remote()))

    def clock_error_s(self) -> float:
        """The most by which two regions' times can disagree. Call it after the run, so that it includes their drift."""
        if len(self._offsets) == 1:
            return 0.0
        errors_s = []
        for node, now in self._measure_offsets().items():
            before = self._offsets[node]
            errors_s.append(max(before.error_s, abs(now.seconds - before.seconds) + now.error_s))
        return sum(sorted(errors_s)[-2:])

    # Calls, and their failures

    def _on_all(self, ask: Callable[[PlacedActor], Any]) -> dict[PlacedActor, Any]:
        return self._answers({worker: ask(worker) for worker in self._workers})

    def _answers(self, asked: Mapping[PlacedActor, Any], timeout_s: float = math.inf) -> dict[PlacedActor, Any]:
        """A failure raises as soon as it is known, and not once the actors before it have answered."""
        answers: dict[PlacedActor, Any] = {}
        gives_up_at = time.monotonic() + timeout_s
        while len(answers) < len(asked) and time.monotonic() < gives_up_at:
            answers |= self._ready({w: answer for w, answer in asked.items() if w not in answers}, LOOK_EVERY_S)
        return answers

    def _ready(self, asked: Mapping[PlacedActor, Any], timeout_s: float) -> dict[PlacedActor, Any]:
        ready = set(ray.wait(list(asked.values()), num_returns=len(asked), timeout=timeout_s)[0])
        return {worker: self._get(worker, answer) for worker, answer in asked.items() if answer in ready}

    def _get(self, worker: PlacedActor, answer: Any) -> Any:
        try:
            return ray.get(answer)
        except RayTaskError as error:
            raise self._explained(worker, error) from None
        except RayError:
            regions = listing(self._labels[index] for index in worker.regions)
            raise ClusterError(f"The actor of region {regions} died ('{worker.name}')", "actor_died") from None

    def _explained(self, worker: PlacedActor, error: RayTaskError) -> Exception:
        cause = error.cause
        if isinstance(cause, JoinError):
            caller, called = cause.ends if is_caller(cause.ends) else cause.ends[::-1]
            host, port = self._addresses[called]
            return InputError(
                f"{self._name_of(caller)} could not connect to {self._name_of(called)} at {host}, port {port}: "
                f"{cause.reason}. A firewall between the nodes must let runtime.ports through"
            )
        if isinstance(cause, TooFewFilesError):
            return InputError(f"the actor '{worker.name}' {cause}; raise the limit (ulimit -n), or use more actors")
        if isinstance(cause, OSError) and not self._listening:
            return InputError(f"runtime.ports: the actor '{worker.name}' cannot listen: {cause.strerror}")
        return ClusterError(f"the actor '{worker.name}' raised an error: {error}")

    def _name_of(self, number: int) -> str:
        return self._guests.get(number) or f"region {self._labels[number]}"

    def _unpacked(self, pickled: Mapping[PlacedActor, bytes]) -> dict[str, Batch]:
        """These come through Ray, from our own actors. Nothing that a region's socket brings is ever unpickled."""
        batches: dict[str, Batch] = {worker.name: pickle.loads(data) for worker, data in pickled.items()}
        for name, batch in batches.items():
            if batch.broke is not None:
                raise self._why_it_broke(name, batch.broke)
        return batches

    def _why_it_broke(self, name: str, broke: Break) -> ClusterError:
        if broke.ends is None:
            return ClusterError(f"the actor '{name}' raised an error: {broke.cause}")
        peer = self._worker_of[broke.ends[1]]
        try:
            self._answers({peer: peer.actor.read_clock.remote()}, PATIENCE_WITH_A_DEATH_S)
        except ClusterError as death:
            return death
        between = " and ".join(self._name_of(number) for number in sorted(broke.ends))
        return ClusterError(f"The connection between {between} broke: {broke.cause}", "connection_broken")
