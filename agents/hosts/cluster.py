"""Join a Ray cluster, or start a private Ray and leave nothing of it behind."""

import contextlib
import importlib
import logging
import os
import signal
import socket
import threading
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlsplit

import psutil

from ...grid.inputs import InputError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PRIVATE_RAY = {
    **ONE_THREAD,
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, binds Ray to loopback on every system
    # Even with reporting off, Ray's dashboard asks cloud metadata services where it runs.
    # A proxy with no host makes those requests fail before any connection is made.
    "http_proxy": "http://",
    "no_proxy": "127.0.0.1,localhost,::1",
    "grpc_proxy": "",
}


@contextlib.contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def _switched_off(module: str, name: str) -> Iterator[None]:
    """Ray reads such switches from the environment when first imported, which the user's script may have done."""
    names = vars(importlib.import_module(f"ray._private.{module}"))
    before, names[name] = names[name], False
    try:
        yield
    finally:
        names[name] = before


def _require_listener(address: str) -> None:
    """Ray itself keeps trying a dead address for many minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.scheme or parts.port is None:
            raise ValueError("give the head node's host:port, or use 'ray job submit'")
        socket.create_connection((parts.hostname, parts.port), timeout=5).close()
    except (OSError, ValueError) as error:
        raise InputError(f"runtime.address: no Ray cluster answers at '{address}': {error}") from None


def _join(ray: Any, address: str, options: dict[str, Any]) -> Any:
    if address != "auto":
        _require_listener(address)
    try:
        return ray.init(address=address, **options)
    except Exception as error:  # Ray raises unrelated kinds for versions, tokens and dead clusters
        raise InputError(f"runtime.address: cannot join the Ray cluster at '{address}': {error}") from None


@contextlib.contextmanager
def connect(address: str, dashboard: bool, cpus: int | None = None) -> Iterator[str | None]:
    """Yields the dashboard's address. A Ray that the caller has already started is used and left running."""
    import ray

    if ray.is_initialized():
        yield None
        return
    # Ray would warn, even while shutting down, that there are more actors than cores. That is the design.
    with _switched_off("worker", "_worker_logs_enabled"), _session(ray, address, dashboard, cpus) as url:
        yield url


@contextlib.contextmanager
def _session(ray: Any, address: str, dashboard: bool, cpus: int | None) -> Iterator[str | None]:
    address = address or os.environ.get("RAY_ADDRESS", "")
    options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
    private = address in ("", "local")
    on_terminate, others = signal.getsignal(signal.SIGTERM), set(psutil.Process().children(recursive=True))
    try:
        # Under `uv run`, Ray would ship the working directory and build each worker an environment.
        with _switched_off("ray_constants", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            if private:
                with _environment(PRIVATE_RAY), _switched_off("ray_constants", "ENABLE_RAY_CLUSTER"):
                    context = ray.init("local", include_dashboard=dashboard, num_cpus=cpus, **options)
            else:
                context = _join(ray, address, options)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)
        yield f"http://{context.dashboard_url}" if context.dashboard_url else None
    finally:
        ours = set(psutil.Process().children(recursive=True)) - others if private else set()
        ray.shutdown()
        _end({process for process in ours if _is_rays(process)})


def _is_rays(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        command = " ".join(process.cmdline())
        return command.startswith("ray") or f"{os.sep}ray{os.sep}" in command
    return False


def _end(processes: set[psutil.Process]) -> None:
    """Ray's agents and workers can outlive its shutdown by several seconds."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=1)
