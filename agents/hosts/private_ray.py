"""Start a Ray that only this user can reach, and leave nothing of it behind."""

import contextlib
import importlib
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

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
# A socket's path has at most 103 bytes on macOS and 107 on Linux. Ray's own sockets take up to 68 of them, under
# RAY_TMPDIR. That of its dashboard's fork server takes 33, under TMPDIR.
LONGEST_RAY_TMPDIR_BYTES = 35
LONGEST_TMPDIR_BYTES = 70
SHORT_TEMP_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")
TRACEBACK_END = re.compile(r"^Traceback .*\n(?:[ \t].*\n)+(\S.*)", re.MULTILINE)


class RayStartError(InputError):
    pass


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
def switched_off(module: str, name: str) -> Iterator[None]:
    """Ray reads such switches from the environment when first imported, which the user's script may have done.

    They are private. A Ray that lacks one runs as it would without it.
    """
    try:
        switches = vars(importlib.import_module(f"ray._private.{module}"))
    except ImportError:
        switches = {}
    if name not in switches:
        yield
        return
    before = switches[name]
    switches[name] = False
    try:
        yield
    finally:
        switches[name] = before


@contextlib.contextmanager
def _token_required() -> Iterator[None]:
    """Older Rays ask for no token unless told to. A mode that the user has set stands."""
    config = importlib.import_module("ray._raylet").Config

    # The driver's compiled core reads the mode once, so it must be told to read it again.
    try:
        with _environment({"RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE") or "token"}):
            config.initialize("")
            yield
    finally:
        config.initialize("")


@contextlib.contextmanager
def closing_anyhow(what: str) -> Iterator[None]:
    """A fault in closing must not cost the result of the work that is done."""
    try:
        yield
    except Exception as error:
        with contextlib.suppress(Warning):
            warnings.warn(f"{what} did not close cleanly: {error!r}", stacklevel=1)


@contextlib.contextmanager
def private_ray(ray: Any, options: dict[str, Any]) -> Iterator[Any]:
    """Yields Ray's context. `options` are those of `ray.init`."""
    other_children = _children()
    with _token_required():
        try:
            yield _start(ray, options)
        finally:
            with closing_anyhow("Ray"):
                started = _children() - other_children
                with closing_anyhow("Ray"):
                    ray.shutdown()
                _end([process for process in started if _is_rays(process)])


def _start(ray: Any, options: dict[str, Any]) -> Any:
    with _environment(PRIVATE_RAY | _short_temp_folders()), switched_off("ray_constants", "ENABLE_RAY_CLUSTER"):
        try:
            return ray.init("local", **options)
        except Exception as error:  # Ray raises unrelated kinds for folders, ports, memory and its own processes
            raise RayStartError(
                f"Ray could not start: {_cause(error)}. With --runtime inline the numbers are the same"
            ) from None


def _rays_temp_folder() -> str:
    system_folder = os.environ.get("TMPDIR", "/tmp") if sys.platform == "linux" else "/tmp"
    return os.environ.get("RAY_TMPDIR", system_folder)


def _short_temp_folders() -> dict[str, str]:
    """Batch systems set a TMPDIR that is too long for Ray's sockets."""
    usable = [folder for folder in SHORT_TEMP_FOLDERS if os.access(folder, os.W_OK)]
    if not usable:
        return {}
    variables = {}
    if len(os.fsencode(_rays_temp_folder())) > LONGEST_RAY_TMPDIR_BYTES:
        variables["RAY_TMPDIR"] = usable[0]
    if len(os.fsencode(os.environ.get("TMPDIR", ""))) > LONGEST_TMPDIR_BYTES:
        variables["TMPDIR"] = usable[0]
    return variables


def _cause(error: Exception) -> str:
    """When one of Ray's processes dies, Ray's own error says little. The cause is in that process's log."""
    said = " ".join(str(error).split()) or type(error).__name__
    # Ray names a session after its time and the process that started it.
    sessions = sorted(Path(_rays_temp_folder(), "ray").glob(f"session_*_{os.getpid()}"))
    with contextlib.suppress(OSError):
        for session in sessions[-1:]:
            for log in sorted(session.glob("logs/*.err"), key=lambda path: path.stat().st_mtime):
                if found := TRACEBACK_END.search(log.read_text(errors="replace")):
                    return f"{found[1].strip()}, in {log}"
    return said.rstrip(". ")


def _children() -> set[psutil.Process]:
    return set(psutil.Process().children(recursive=True))


def _is_rays(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        command = " ".join(process.cmdline())
        return command.startswith("ray") or f"{os.sep}ray{os.sep}" in command
    return False


def _end(processes: list[psutil.Process]) -> None:
    """Ray's agents and workers can outlive its shutdown by several seconds."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=1)
