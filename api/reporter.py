"""A process that makes the report of `tieline run`, which would otherwise take as long as a large run's loop.

It imports matplotlib on a spare core while the run goes on, and then draws the figures side by side. The command
does without it where there is no such core, and whenever it fails.
"""

import contextlib
import gc
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

MOST_PROCESSES = 4  # a run's report has six figures
_process: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("reporter", default=None)
_drawings: list[Callable[[], str]] = []  # forks inherit them, since they cannot be pickled


def _cores() -> int:
    """One where forking is not known to be safe."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


@contextlib.contextmanager
def standing_by() -> Iterator[None]:
    if _cores() == 1 or "matplotlib" in sys.modules:  # a caller that has it may have changed its settings
        yield
        return
    command, settings = [sys.executable, "-P", "-m", __name__], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    # In a session of its own it misses Ctrl-C, after which a run still gets its report.
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=settings,
        start_new_session=True,
    ) as process:
        token = _process.set(process)
        try:
            yield
        finally:
            _process.reset(token)
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)


def page_of(folder: Path) -> str | None:
    """The text of a run's report.html, if a process stands by and succeeds."""
    process = _process.get()
    if process is None or process.returncode is not None:
        return None
    page, _ = process.communicate(os.fsencode(folder.absolute()))
    return page.decode() if process.returncode == 0 else None


def _draw(number: int) -> str:
    return _drawings[number]()


def _side_by_side(drawings: Sequence[Callable[[], str]]) -> list[str]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    _drawings[:] = drawings
    with ProcessPoolExecutor(min(_cores(), MOST_PROCESSES), get_context("fork")) as pool:
        return list(pool.map(_draw, range(len(drawings))))


def _serve() -> None:
    gc.disable()
    from tieline.dashboards.panels import warm_up
    from tieline.dashboards.report import page_text
    from tieline.results import load

    warm_up()
    if name := sys.stdin.buffer.read():  # none if the command was killed
        folder = Path(os.fsdecode(name))
        sys.stdout.buffer.write(page_text(load(folder), folder, None, _side_by_side).encode())


if __name__ == "__main__":
    _serve()
    sys.stdout.flush()
    os._exit(0)  # the command waits, and nothing here needs to be taken apart
