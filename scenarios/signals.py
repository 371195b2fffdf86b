"""Ctrl-C and SIGTERM while a job runs."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType


@contextlib.contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], object]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous or signal.SIG_DFL)


def raising() -> contextlib.AbstractContextManager[None]:
    """Either signal raises KeyboardInterrupt, so that Ray is closed on the way out."""
    return _handled_by(signal.default_int_handler)


def asking(stop: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
    """The first signal calls `stop`. A second does not wait."""
    asked = threading.Event()

    def handle(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()
        stop()

    return _handled_by(handle)
