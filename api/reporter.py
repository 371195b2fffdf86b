"""A process that makes the report of `tieline run`, which can take as long as the run's loop.

It imports matplotlib on a spare core while the run goes on, and then draws the figures side by side. The command
does without it where there is no such core, and whenever it fails.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_PROGRAM = "import gc; gc.disable(); from tieline.dashboards.report_process import serve; serve({cores})"
_process: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("reporter", default=None)


def _cores() -> int:
    """One where forking is not known to be safe."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def _started() -> subprocess.Popen[bytes] | None:
    if _cores() == 1 or "matplotlib" in sys.modules:  # a caller that has it may have changed its settings
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM.format(cores=_cores())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # so it misses Ctrl-C, after which a run still gets its report
        )
    except OSError:  # as at a batch system's limit on processes
        return None


@contextlib.contextmanager
def standing_by() -> Iterator[None]:
    with _started() or contextlib.nullcontext() as process:
        token = _process.set(process)
        try:
            yield
        finally:
            _process.reset(token)
            if process is not None and process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)


def page_of(folder: Path) -> str | None:
    """The text of a run's report.html, if a process stands by and succeeds."""
    process = _process.get()
    if process is None or process.returncode is not None:
        return None
    page, _ = process.communicate(os.fsencode(folder.absolute()))
    return page.decode() if process.returncode == 0 and page.startswith(b"<!doctype") else None
