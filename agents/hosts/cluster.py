"""Connect to Ray: the caller's own, a cluster at an address, or a private one."""

import contextlib
import logging
import os
import signal
import socket
import threading
import warnings
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from ...grid.inputs import InputError
from .private_ray import RayStartError, closing_anyhow, private_ray, switched_off


def _require_listener(address: str, source: str) -> None:
    """Ray itself keeps trying a dead address for many minutes."""
    if "://" in address:
        whose = "the dashboard's" if address.startswith("http") else "Ray Client's"
        way_on = "give the head node's host:port, such as HEAD:6379, or use 'ray job submit'"
        raise InputError(f"{source}: '{address}' is {whose} kind of address; {way_on}")
    try:
        parts = urlsplit(f"//{address}")
        if parts.port is None:
            raise ValueError("give the head node's host:port")
        socket.create_connection((parts.hostname, parts.port), timeout=5).close()
    except (OSError, ValueError) as error:
        raise InputError(f"{source}: no Ray cluster answers at '{address}': {error}") from None


@contextlib.contextmanager
def _joined(ray: Any, address: str, options: dict[str, Any]) -> Iterator[Any]:
    """Yields Ray's context. Without an `address`, that in RAY_ADDRESS is taken."""
    source = "runtime.address" if address else "RAY_ADDRESS"
    address = address or os.environ["RAY_ADDRESS"]
    if address != "auto":
        _require_listener(address, source)
    try:
        try:
            context = ray.init(address=address, **options)
        except Exception as error:  # Ray raises unrelated kinds for versions, tokens and dead clusters
            raise InputError(f"{source}: cannot join the Ray cluster at '{address}': {error}") from None
        yield context
    finally:
        with closing_anyhow("Ray"):
            ray.shutdown()


@contextlib.contextmanager
def _private(ray: Any, options: dict[str, Any], dashboard: bool) -> Iterator[Any]:
    """Ray does not start at all if its dashboard fails to, so it is then tried without."""
    with contextlib.ExitStack() as stack:
        try:
            context = stack.enter_context(private_ray(ray, options | {"include_dashboard": dashboard}))
        except RayStartError as error:
            if not dashboard:
                raise
            context = stack.enter_context(private_ray(ray, options | {"include_dashboard": False}))
            warnings.warn(f"the run goes on without Ray's dashboard. With it, {error}", stacklevel=1)
        yield context


def is_private(address: str) -> bool:
    return (address or os.environ.get("RAY_ADDRESS", "")) in ("", "local")


@contextlib.contextmanager
def connect(address: str, dashboard: bool, cpus: int | None = None) -> Iterator[str | None]:
    """Yields the dashboard's address. A Ray that the caller has already started is used and left running."""
    import ray

    if ray.is_initialized():
        yield None
        return
    options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
    if is_private(address):
        session = _private(ray, options | {"num_cpus": cpus}, dashboard)
    else:
        session = _joined(ray, address, options)
    on_terminate = signal.getsignal(signal.SIGTERM)
    with contextlib.ExitStack() as stack:
        # Ray would warn, even while shutting down, that there are more actors than cores. That is the design.
        stack.enter_context(switched_off("worker", "_worker_logs_enabled"))
        # Under `uv run`, Ray would ship the working directory and build each worker an environment.
        with switched_off("ray_constants", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
            context = stack.enter_context(session)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray has put its own handler there
        yield f"http://{context.dashboard_url}" if context.dashboard_url else None
