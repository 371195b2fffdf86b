"""Regions as Ray actors.

The driver keeps a log of each region's steps since its latest checkpoint. An actor that dies is replaced, and replayed
to exactly where it was.
"""

import pickle
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from ...grid.model import Point
from ...grid.newton.native import known_kernels
from ..region.events import RegionSetup
from .actor import RegionActor, build_id
from .actor_pool import ActorPool, PlacedActor, in_order_of_regions
from .interface import ClusterError, Reply, RuntimeSection
from .saving import StepLog
from .steering import Call

EVENTS_BETWEEN_CHECKPOINTS = 100  # for each region
MAX_RESTORES_IN_A_ROW = 5


@dataclass(eq=False)
class _Worker:
    placed: PlacedActor
    logs: dict[int, StepLog] = field(default_factory=dict)  # by region, of the steps that it has answered
    events: int = 0  # sent since the checkpoint
    queued: list[tuple[int, Call]] = field(default_factory=list)
    awaited: list[tuple[list[tuple[int, Call]], Any]] = field(default_factory=list)  # batches, and their answers

    @property
    def actor(self) -> Any:
        return self.placed.actor

    def load(self) -> Any:
        """Have the actor make its regions as the logs leave them."""
        regions = {region: log.saved(len(log.events)) for region, log in self.logs.items()}
        return self.actor.load.remote(regions, known_kernels())

    def send(self, batch: list[tuple[int, Call]]) -> None:
        self.awaited.append((batch, self.actor.handle.remote(pickle.dumps(batch))))


class RayHost:
    def __init__(self, run: str, labels: list[str], runtime: RuntimeSection, note: Callable[[str], None]) -> None:
        """Starts the actors and returns at once."""
        self._runtime = runtime
        self._note = note
        self._replies: dict[int, Reply] = {}
        self._unsent: dict[_Worker, None] = {}
        self.restores = 0
        self._pool = ActorPool(ray.remote(RegionActor), run, labels, runtime, note)
        self._workers = [_Worker(placed) for placed in self._pool.workers]
        self._worker_of = {index: worker for worker in self._workers for index in worker.placed.regions}

    @property
    def actors(self) -> int:
        return len(self._workers)

    def await_ready(self) -> None:
        self._pool.await_ready()

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        self.flush()
        self._replies = {}
        for worker in self._workers:
            worker.logs = {k: StepLog(regions[k]) for k in worker.placed.regions if k < len(regions)}
            worker.awaited = []
            worker.events = 0
        self._on_all(_Worker.load)

    def submit(self, region: int, event: Call) -> None:
        worker = self._worker_of[region]
        worker.queued.append((region, event))
        self._unsent[worker] = None
        if len(worker.placed.regions) == 1:
            self.flush()

    def flush(self) -> None:
        while self._unsent:
            worker, _ = self._unsent.popitem()
            if worker.events >= EVENTS_BETWEEN_CHECKPOINTS * len(worker.placed.regions):
                self._checkpoint(worker, self._get(worker, lambda w: w.actor.save.remote()))
            worker.send(worker.queued)
            worker.events += len(worker.queued)
            worker.queued = []

    def _checkpoint(self, worker: _Worker, saved: dict[int, bytes]) -> None:
        while worker.awaited:
            self._collect(worker)
        worker.logs = {region: StepLog(state) for region, state in saved.items()}
        worker.events = 0

    def _collect(self, worker: _Worker) -> None:
        replies = pickle.loads(self._get(worker, lambda w: w.awaited[0][1]))
        for (region, event), reply in zip(worker.awaited.pop(0)[0], replies, strict=True):
            worker.logs[region].add(event, reply)
            self._replies[region] = reply

    def result(self, region: int) -> Reply:
        if region not in self._replies:
            self.flush()
        while region not in self._replies:
            self._collect(self._worker_of[region])
        return self._replies.pop(region)

    def finished(self, timeout_s: float) -> list[int]:
        """The regions whose results are in, waiting at most this long for the first."""
        self.flush()
        oldest = {worker.awaited[0][1]: worker for worker in self._workers if worker.awaited}
        if not self._replies and not oldest:
            time.sleep(timeout_s)
        elif not self._replies and ray.wait(list(oldest), timeout=timeout_s)[0]:
            for answer in ray.wait(list(oldest), num_returns=len(oldest), timeout=0)[0]:
                self._collect(oldest[answer])
        return list(self._replies)

    def _get(self, worker: _Worker, ask: Callable[[_Worker], Any], asked: Any = None) -> Any:
        failure: Exception | None = None
        for _ in range(MAX_RESTORES_IN_A_ROW + 1):
            try:
                if failure is not None:
                    self._restore(worker)
                return ray.get(asked if asked is not None and failure is None else ask(worker))
            except RayTaskError as error:
                raise ClusterError(f"the actor '{worker.placed.name}' raised an error: {error}") from None
            except GetTimeoutError:
                raise ClusterError(f"'{worker.placed.name}' died, and Ray found no room to start it again") from None
            except RayError as error:
                failure = error
        raise ClusterError(f"the actor '{worker.placed.name}' keeps dying: {failure}")

    def _restore(self, worker: _Worker) -> None:
        self._note(f"the actor '{worker.placed.name}' died; restoring it from its checkpoint")
        self.restores += 1
        self._pool.spawn(worker.placed)
        if ray.get(worker.actor.build_id.remote(), timeout=self._runtime.start_timeout_s) != build_id():
            raise ClusterError(f"'{worker.placed.name}' died, and its new node has another version of tieline")
        ray.get(worker.load())
        unanswered, worker.awaited = worker.awaited, []
        for batch, _ in unanswered:
            worker.send(batch)

    def _on_all(self, ask: Callable[[_Worker], Any]) -> list[Any]:
        self.flush()
        return [self._get(worker, ask, asked) for worker, asked in [(w, ask(w)) for w in self._workers]]

    def save(self) -> list[bytes]:
        return in_order_of_regions(self._on_all(lambda worker: worker.actor.save.remote()))

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        return in_order_of_regions(self._on_all(lambda worker: worker.actor.points.remote(set(unfinished))))

    def close(self) -> None:
        self._pool.close()
