"""Start a run's Ray actors: how many, which regions each holds, and on which nodes. A cluster may grow for them."""

import contextlib
import json
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, RayError
from ray.util.placement_group import PlacementGroup, placement_group, remove_placement_group

from ...grid.inputs import InputError
from .actor import build_id
from .cluster import is_private
from .interface import RuntimeSection
from .private_ray import closing_anyhow

ACTOR_BYTES = 125_000_000
MAX_RESTARTS = 3  # of an actor that dies while starting
LOOK_EVERY_S = 0.5
SIGN_OF_LIFE_S = 15.0  # after which a cluster counts as fixed. An autoscaler looks at the demand every 5 s


@dataclass(eq=False)
class PlacedActor:
    name: str
    regions: list[int]
    resource: str | None  # that it is pinned to
    actor: Any = None
    generation: int = 0  # how often it has been started


def in_order_of_regions(answers: Iterable[Mapping[int, Any]]) -> list[Any]:
    """Each actor answers with a value for each of its own regions."""
    merged = {index: value for answer in answers for index, value in answer.items()}
    return [merged[index] for index in range(len(merged))]


def _resource(pin: str) -> str | None:
    return next((name for name in (pin, f"node:{pin}") if name in ray.cluster_resources()), None)


def _actor_count(regions: int, runtime: RuntimeSection, note: Callable[[str], None]) -> int:
    resources = ray.cluster_resources()
    count = min(runtime.workers or regions, regions)
    room = int(resources.get("memory", 0) / ACTOR_BYTES)
    if runtime.workers is None and 0 < room < regions:
        count = max(1, min(room, int(resources.get("CPU", 1))))
        note(
            f"{regions} actors would need {regions * ACTOR_BYTES / 1e9:.1f} GB, and Ray has "
            f"{resources['memory'] / 1e9:.1f} GB; packing the regions into {count}"
        )
    elif 0 < room < count:
        raise InputError(f"runtime.workers: Ray has memory for {room} actors, not {count}")
    if count * runtime.cpus_per_actor > resources.get("CPU", 0):
        raise InputError(
            f"runtime.cpus_per_actor: {count} actors need {count * runtime.cpus_per_actor:g} CPUs, "
            f"and the cluster has {resources.get('CPU', 0):g}"
        )
    return count


class ActorPool:
    def __init__(
        self, actor_class: Any, run: str, labels: Sequence[str], runtime: RuntimeSection, note: Callable[[str], None]
    ) -> None:
        """Starts the actors and returns at once. `actor_class` is what `ray.remote` gave."""
        self._class = actor_class
        self._runtime = runtime
        self._note = note
        need = {"memory": ACTOR_BYTES, "CPU": runtime.cpus_per_actor}
        wanted = runtime.workers or len(labels)
        # Actors that reserve nothing would crowd the small head of a cluster that has just grown for them.
        may_grow = not is_private(runtime.address)
        self._reserves = may_grow and grow(need, min(wanted, len(labels)), runtime.start_timeout_s, note)
        count = _actor_count(len(labels), runtime, note)
        self._reserves &= count * ACTOR_BYTES <= ray.cluster_resources().get("memory", 0)
        groups: dict[tuple[int, str | None], list[int]] = {}
        for index, label in enumerate(labels):
            pin = runtime.pin.get(label)
            if pin is not None and _resource(pin) is None:
                raise InputError(f"runtime.pin.{label}: no node has the address or the resource '{pin}'")
            groups.setdefault((index % count, pin and _resource(pin)), []).append(index)
        self.workers: list[PlacedActor] = []
        for number, ((_, resource), members) in enumerate(groups.items(), 1):
            name = f"region-{labels[members[0]]}" if len(members) == 1 else f"pack-{number}"
            self.workers.append(PlacedActor(f"{run}/{name}", members, resource))
            self.spawn(self.workers[-1])

    def spawn(self, worker: PlacedActor) -> None:
        """Start the actor, in place of its earlier one if it had one."""
        if worker.actor is not None:
            ray.kill(worker.actor)
        name = worker.name + (f"~{worker.generation}" if worker.generation else "")
        pinned = worker.resource is not None and not worker.generation  # its node may be what died
        worker.actor = self._class.options(
            name=name,
            num_cpus=self._runtime.cpus_per_actor,
            memory=ACTOR_BYTES if self._reserves else None,
            resources={worker.resource: 0.001} if pinned else None,
            scheduling_strategy="SPREAD",
            enable_task_events=False,
        ).remote(name)
        worker.generation += 1

    def await_ready(self) -> None:
        """Wait until every actor is up, and refuse a cluster that cannot run them.

        Ray takes some seconds to notice a dead node, and places actors there meanwhile. So an actor that dies while
        starting is started again. What becomes of a pinned one is for the host to decide.
        """
        deadline = time.monotonic() + self._runtime.start_timeout_s
        dead = self._await_and_find_dead(self.workers, deadline)
        for _ in range(MAX_RESTARTS):
            unpinned = [worker for worker in dead if worker.resource is None]
            for worker in unpinned:
                self._note(f"the actor '{worker.name}' died while starting; starting it again")
                self.spawn(worker)
            dead = self._await_and_find_dead(unpinned, deadline)

    def _await_and_find_dead(self, workers: Sequence[PlacedActor], deadline: float) -> list[PlacedActor]:
        ours = build_id()
        answers = {worker: worker.actor.build_id.remote() for worker in workers}
        dead = []
        for worker, answer in answers.items():
            try:
                theirs = ray.get(answer, timeout=max(deadline - time.monotonic(), 0.1))
            except GetTimeoutError:
                raise InputError(
                    f"runtime.start_timeout: Ray found no room for the actor '{worker.name}' in time; "
                    f"free now: {ray.available_resources()}. Lower runtime.cpus_per_actor or set runtime.workers"
                ) from None
            except RayError as error:
                if "ImportError" not in str(error) and "ModuleNotFoundError" not in str(error):
                    dead.append(worker)
                    continue
                theirs = f"none that imports ({str(error).strip().splitlines()[-1]})"
            if theirs != ours:
                raise InputError(f"the driver has tieline {ours}, but the node of '{worker.name}' has {theirs}")
        return dead

    def close(self) -> None:
        with closing_anyhow("An actor"):
            for worker in self.workers:
                ray.kill(worker.actor)


def attainable(resource: str) -> float | None:
    """The most that the cluster can grow to. Ray has no public word on it, and most clusters none at all."""
    try:
        from ray._private.state import state

        groups = state.get_cluster_config().node_group_configs
        sizes = [(group.resources.get(resource, 0), group.max_count) for group in groups]
    except Exception:  # whatever another version of Ray has made of it
        return None
    return float(sum(math.inf if count < 0 else size * count for size, count in sizes if size))


def _is_launching() -> bool:
    """Each of Ray's two autoscalers reports that in its own private way."""
    with contextlib.suppress(Exception):  # as above
        from ray.experimental.internal_kv import _internal_kv_get

        report = json.loads(_internal_kv_get("__autoscaling_status"))["autoscaler_report"]
        return bool(report["pending_nodes"] or report["pending_launches"])
    with contextlib.suppress(Exception):
        from ray.autoscaler.v2.sdk import get_cluster_status

        status = get_cluster_status(ray.get_runtime_context().gcs_address)
        return bool(status.pending_nodes or status.pending_launches)
    return False


def _bundles(each: Mapping[str, float], count: int) -> list[dict[str, float]]:
    """What to ask for now. Nothing, if there is enough or there can be no more."""
    present = ray.cluster_resources()
    most_cpus = attainable("CPU")
    short = [name for name, amount in each.items() if present.get(name, 0) < count * amount]
    if not short or (most_cpus is not None and most_cpus <= present.get("CPU", 0)):
        return []
    if "CPU" in short:
        return [{"CPU": each["CPU"]}] * count
    if (attainable("memory") or 0) > present.get("memory", 0):
        return [{"memory": each["memory"]}] * count
    # Node types need not state their memory. It then comes with more CPUs.
    return [{"CPU": 1.0}] * max(1, 2 * int(present.get("CPU", 0)))


def grow(each: Mapping[str, float], count: int, timeout_s: float, note: Callable[[str], None]) -> bool:
    """Ask an autoscaling cluster for `count` actors or tasks that need `each`, and wait. Less may come.

    Gives whether it had to ask.
    """
    # Unlike request_resources, placement groups leave other jobs' requests alone. One each, so that some may fail.
    groups: list[PlacementGroup] = []
    began = time.monotonic()
    active_at = began
    try:
        while (bundles := _bundles(each, count)) and (now := time.monotonic()) < began + timeout_s:
            active_at = now if attainable("CPU") is not None or _is_launching() else active_at
            if now > active_at + SIGN_OF_LIFE_S:
                break
            if not groups:
                note(f"asking the cluster to grow, and waiting while it does, for up to {timeout_s:g} s")
            groups += [placement_group([bundle]) for bundle in bundles[len(groups) :]]
            time.sleep(LOOK_EVERY_S)
    finally:
        for group in groups:
            remove_placement_group(group)
    return bool(groups)
