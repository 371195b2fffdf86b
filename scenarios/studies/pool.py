"""Calls that run side by side as Ray tasks, or one after another in this process."""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

import cloudpickle

from ...agents.hosts.actor import build_id
from ...agents.hosts.interface import RuntimeSection
from ...grid.inputs import InputError

MOST_SLOTS = 1000
Name = TypeVar("Name", bound=Hashable)
Call = tuple[Callable[..., Any], tuple[Any, ...]]


def _attempt(call: Call) -> Any:
    try:
        return call[0](*call[1])
    except Exception as error:  # one failed run must not end the sweep
        return error


def _task(driver: str, call: bytes) -> Any:
    if driver != build_id():
        return _VersionError(f"the driver has tieline {driver}, but a worker has {build_id()}")
    return _attempt(cloudpickle.loads(call))


class _VersionError(InputError):
    pass


class Pool:
    def __init__(self, slots: int) -> None:
        """No slots means this process."""
        self._slots = slots

    def results(self, calls: Iterable[tuple[Name, Call]]) -> Iterator[tuple[Name, Any]]:
        """Each call's result, or the exception that it raised, as soon as it is there."""
        if not self._slots:
            yield from ((name, _attempt(call)) for name, call in calls)
            return
        import ray

        task: Any = ray.remote(num_cpus=1, max_retries=2)(_task)
        waiting = iter(calls)
        ours = build_id()
        running: dict[Any, Name] = {}
        while True:
            while len(running) < self._slots and (following := next(waiting, None)):
                running[task.remote(ours, cloudpickle.dumps(following[1]))] = following[0]
            if not running:
                return
            for finished in ray.wait(list(running), timeout=1.0)[0]:
                try:
                    result = ray.get(finished)
                except ray.exceptions.RayError as error:
                    result = error
                if isinstance(result, _VersionError):
                    raise result
                yield running.pop(finished), result


@contextlib.contextmanager
def open_pool(runtime: RuntimeSection, workers: int | None) -> Iterator[Pool]:
    if runtime.kind == "inline":
        yield Pool(0)
        return
    import ray

    from ...agents.hosts.actor_pool import attainable, grow
    from ...agents.hosts.cluster import connect, is_private

    with connect(runtime.address, dashboard=False, cpus=workers):
        if not is_private(runtime.address):
            grow({"CPU": 1}, workers or 1, runtime.start_timeout_s, lambda _: None)
        if not (cpus := ray.cluster_resources().get("CPU", 0)):
            raise InputError("runtime.address: the cluster has no CPUs for the runs, and did not grow any in time")
        # Tasks that wait make it grow further.
        yield Pool(math.ceil(min(workers or MOST_SLOTS, max(cpus, attainable("CPU") or 0))))
