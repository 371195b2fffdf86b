"""Regions as Ray actors.

The driver keeps each actor's latest checkpoint and every batch of events since. Regions are
deterministic, so an actor that dies is replaced and replayed to exactly where it was.
"""

import pickle
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import ray
from ray.exceptions import GetTimeoutError, RayError, RayTaskError

from ...grid.inputs import InputError
from ...grid.model import Point
from ..region.events import Event, RegionSetup
from ..solvers.native import known_kernels
from .actor import RegionActor, build_id
from .autoscaling import grow
from .interface import ClusterError, Reply
from .placement import Placement

ACTOR_BYTES = 125_000_000
EVENTS_BETWEEN_CHECKPOINTS = 100  # for each region
MAX_RESTORES_IN_A_ROW = 5


@dataclass(eq=False)
class _Worker:
    name: str
    regions: list[int]
    resource: str | None
    actor: Any = None
    generation: int = 0
    checkpoint: dict[int, bytes] = field(default_factory=dict)
    history: list[bytes] = field(default_factory=list)  # batches sent since the checkpoint
    events: int = 0
    queued: list[tuple[int, Event]] = field(default_factory=list)
    awaited: list[tuple[list[int], Any]] = field(default_factory=list)  # the tail of the history


def _resource(pin: str) -> str | None:
    return next((name for name in (pin, f"node:{pin}") if name in ray.cluster_resources()), None)


def _actor_count(regions: int, placement: Placement, note: Callable[[str], None]) -> int:
    resources = ray.cluster_resources()
    count = min(placement.workers or regions, regions)
    room = int(resources.get("memory", 0) / ACTOR_BYTES)
    if placement.workers is None and 0 < room < regions:
        count = max(1, min(room, int(resources.get("CPU", 1))))
        note(
            f"{regions} actors would need {regions * ACTOR_BYTES / 1e9:.1f} GB, and Ray has "
            f"{resources['memory'] / 1e9:.1f} GB; packing the regions into {count}"
        )
    elif 0 < room < count:
        raise InputError(f"runtime.workers: Ray has memory for {room} actors, not {count}")
    if count * placement.cpus_per_actor > resources.get("CPU", 0):
        raise InputError(
            f"runtime.cpus_per_actor: {count} actors need {count * placement.cpus_per_actor:g} CPUs, "
            f"and the cluster has {resources.get('CPU', 0):g}"
        )
    return count


class RayHost:
    def __init__(self, run: str, labels: list[str], placement: Placement, note: Callable[[str], None]) -> None:
        """Starts the actors and returns at once."""
        self._placement = placement
        self._note = note
        self._class: Any = ray.remote(RegionActor)
        self._replies: dict[int, Reply] = {}
        self._unsent: dict[_Worker, None] = {}
        self.restores = 0
        need = {"memory": ACTOR_BYTES, "CPU": placement.cpus_per_actor}
        wanted = placement.workers or len(labels)
        # Actors that reserve nothing would crowd the small head of a cluster that has just grown for them.
        self._reserves = placement.may_grow and grow(need, min(wanted, len(labels)), placement.start_timeout_s, note)
        count = _actor_count(len(labels), placement, note)
        self._reserves &= count * ACTOR_BYTES <= ray.cluster_resources().get("memory", 0)
        groups: dict[tuple[int, str | None], list[int]] = {}
        for index, label in enumerate(labels):
            pin = placement.pins.get(label)
            if pin is not None and _resource(pin) is None:
                raise InputError(f"runtime.pin.{label}: no node has the address or the resource '{pin}'")
            groups.setdefault((index % count, pin and _resource(pin)), []).append(index)
        self._workers = [
            _Worker(
                f"{run}/" + (f"region-{labels[members[0]]}" if len(members) == 1 else f"pack-{k + 1}"),
                members,
                pin,
            )
            for k, ((_, pin), members) in enumerate(groups.items())
        ]
        self._worker_of = {index: worker for worker in self._workers for index in worker.regions}
        for worker in self._workers:
            self._spawn(worker)

    @property
    def actors(self) -> int:
        return len(self._workers)

    def _spawn(self, worker: _Worker) -> None:
        name = worker.name + (f"~{worker.generation}" if worker.generation else "")
        pinned = worker.resource is not None and not worker.generation  # its node may be what died
        worker.actor = self._class.options(
            name=name,
            num_cpus=self._placement.cpus_per_actor,
            memory=ACTOR_BYTES if self._reserves else None,
            resources={worker.resource: 0.001} if pinned else None,
            scheduling_strategy="SPREAD",
            enable_task_events=False,
        ).remote(name)
        worker.generation += 1

    def await_ready(self) -> None:
        """Wait until every actor is up, and refuse a cluster that cannot run them."""
        deadline = time.monotonic() + self._placement.start_timeout_s
        ours = build_id()
        for worker, answer in [(worker, worker.actor.build_id.remote()) for worker in self._workers]:
            try:
                theirs = ray.get(answer, timeout=max(deadline - time.monotonic(), 0.1))
            except GetTimeoutError:
                raise InputError(
                    f"runtime.start_timeout: Ray found no room for the actor '{worker.name}' in time; "
                    f"free now: {ray.available_resources()}. Lower runtime.cpus_per_actor or set runtime.workers"
                ) from None
            except RayError as error:
                if "ImportError" not in str(error) and "ModuleNotFoundError" not in str(error):
                    continue  # it died while starting; loading restores it
                theirs = f"none that imports ({str(error).strip().splitlines()[-1]})"
            if theirs != ours:
                raise InputError(f"the driver has tieline {ours}, but the node of '{worker.name}' has {theirs}")

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        for worker in self._workers:
            worker.checkpoint = {k: cloudpickle.dumps(regions[k]) for k in worker.regions if k < len(regions)}
            worker.history = []
            worker.events = 0
        self._on_all(lambda worker: worker.actor.load.remote(worker.checkpoint, known_kernels()))

    def submit(self, region: int, event: Event) -> None:
        worker = self._worker_of[region]
        worker.queued.append((region, event))
        self._unsent[worker] = None
        if len(worker.regions) == 1:
            self.flush()

    def flush(self) -> None:
        while self._unsent:
            worker, _ = self._unsent.popitem()
            if worker.events >= EVENTS_BETWEEN_CHECKPOINTS * len(worker.regions):
                self._checkpoint(worker, self._get(worker, lambda w: w.actor.save.remote()))
            batch = pickle.dumps(worker.queued)
            worker.history.append(batch)
            worker.awaited.append(([region for region, _ in worker.queued], worker.actor.handle.remote(batch)))
            worker.events += len(worker.queued)
            worker.queued = []

    def _checkpoint(self, worker: _Worker, saved: dict[int, bytes]) -> None:
        while worker.awaited:
            self._collect(worker)
        worker.checkpoint = {index: pickle.dumps(state) for index, state in saved.items()}
        worker.history = []
        worker.events = 0

    def _collect(self, worker: _Worker) -> None:
        replies = pickle.loads(self._get(worker, lambda w: w.awaited[0][1]))
        self._replies.update(zip(worker.awaited.pop(0)[0], replies, strict=True))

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
                raise ClusterError(f"the actor '{worker.name}' raised an error: {error}") from None
            except GetTimeoutError:
                raise ClusterError(f"'{worker.name}' died, and Ray found no room to start it again") from None
            except RayError as error:
                failure = error
        raise ClusterError(f"the actor '{worker.name}' keeps dying: {failure}")

    def _restore(self, worker: _Worker) -> None:
        self._note(f"the actor '{worker.name}' died; restoring it from its checkpoint")
        self.restores += 1
        ray.kill(worker.actor)
        self._spawn(worker)
        if ray.get(worker.actor.build_id.remote(), timeout=self._placement.start_timeout_s) != build_id():
            raise ClusterError(f"'{worker.name}' died, and its new node has another version of tieline")
        ray.get(worker.actor.load.remote(worker.checkpoint, known_kernels()))
        answers = [worker.actor.handle.remote(batch) for batch in worker.history]
        tail = answers[len(answers) - len(worker.awaited) :]
        worker.awaited = [(regions, answer) for (regions, _), answer in zip(worker.awaited, tail, strict=True)]

    def _on_all(self, ask: Callable[[_Worker], Any]) -> list[Any]:
        self.flush()
        return [self._get(worker, ask, asked) for worker, asked in [(w, ask(w)) for w in self._workers]]

    def _by_region(self, ask: Callable[[_Worker], Any]) -> list[Any]:
        merged = {index: value for found in self._on_all(ask) for index, value in found.items()}
        return [merged[index] for index in range(len(merged))]

    def save(self) -> list[bytes]:
        return self._by_region(lambda worker: worker.actor.save.remote())

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        return self._by_region(lambda worker: worker.actor.points.remote(set(unfinished)))

    def close(self) -> None:
        for worker in self._workers:
            ray.kill(worker.actor)
