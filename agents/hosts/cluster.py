"""Join a Ray cluster, or start a private Ray and leave nothing of it behind."""

import contextlib
import importlib
import logging
import os
import signal
import socket
import sys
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
# A socket's path has at most 103 bytes on macOS and 107 on Linux, of which Ray's own part takes up to 68.
LONGEST_TEMP_BYTES = 35
SHORT_TEMP_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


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
    """Ray reads such switches from the environment when first imported, which the user's script may have done.

    They are private. A Ray that lacks one runs as it would without it.
    """
    try:
        names = vars(importlib.import_module(f"ray._private.{module}"))
    except ImportError:
        names = {}
    names = names if name in names else {name: None}
    before, names[name] = names[name], False
    try:
        yield
    finally:
        names[name] = before


def _require_listener(address: str, source: str) -> None:
    """Ray itself keeps trying a dead address for many minutes."""
    if "://" in address:
        whose = "the dashboard's" if address.startswith("http") else "Ray Client's"
        way_on = "give the head node's host:port, such as HEAD:6379, or use 'ray job submit'"
        raise InputError(f"{source}: '{address}' is {whose} kind of address; {way_on}")
    try:
        if (parts := urlsplit(f"//{address}")).port is None:
            raise ValueError("give the head node's host:port")
        socket.create_connection((parts.hostname, parts.port), timeout=5).close()
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: no Ray cluster answers at '{address}': {error}") from None


def _join(ray: Any, address: str, source: str, options: dict[str, Any]) -> Any:
    """`source` is the key or the variable that gave the address."""
    if address != "auto":
        _require_listener(address, source)
    try:
        return ray.init(address=address, **options)
    except Exception as error:  # Ray raises unrelated kinds for versions, tokens and dead clusters
        raise InputError(f"{source}: cannot join the Ray cluster at '{address}': {error}") from None


def _short_temp_folder() -> dict[str, str]:
    """Batch systems set a TMPDIR that is too long for Ray's sockets."""
    given = os.environ.get("RAY_TMPDIR", os.environ.get("TMPDIR", "") if sys.platform == "linux" else "")
    usable = [folder for folder in SHORT_TEMP_FOLDERS if os.access(folder, os.W_OK)]
    return {"RAY_TMPDIR": usable[0]} if usable and len(os.fsencode(given)) > LONGEST_TEMP_BYTES else {}


def _start(ray: Any, options: dict[str, Any]) -> Any:
    try:
        with _environment(PRIVATE_RAY | _short_temp_folder()), _switched_off("ray_constants", "ENABLE_RAY_CLUSTER"):
            return ray.init("local", **options)
    except Exception as error:  # Ray raises unrelated kinds for folders, ports, memory and its own processes
        cause = next(iter(str(error).strip().splitlines()), type(error).__name__)
        raise InputError(f"Ray could not start: {cause}. With --runtime inline the numbers are the same") from None


def is_private(address: str) -> bool:
    return (address or os.environ.get("RAY_ADDRESS", "")) in ("", "local")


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
    source, address = ("runtime.address", address) if address else ("RAY_ADDRESS", os.environ.get("RAY_ADDRESS", ""))
    options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
    private = is_private(address)
    on_terminate, others = signal.getsignal(signal.SIGTERM), set(psutil.Process().children(recursive=True))
    try:
        # Under `uv run`, Ray would ship the working directory and build each worker an environment.
        with _switched_off("ray_constants", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            if private:
                context = _start(ray, options | {"include_dashboard": dashboard, "num_cpus": cpus})
            else:
                context = _join(ray, address, source, options)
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
