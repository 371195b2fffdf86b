"""The user's cache folder, and locks on files. Neither may stop a run, whatever the file system can or cannot do."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout


def cache_folder() -> Path:
    """It may not exist, and may be impossible to write."""
    return Path(os.environ.get("TIELINE_CACHE") or platformdirs.user_cache_dir("tieline"))


@contextlib.contextmanager
def locked(path: Path, timeout_s: float) -> Iterator[bool]:
    """Hold the lock on this file. Yields False if another process still holds it after the timeout.

    Where the file system has no locks, as on some mounts of NFS and Lustre, this goes on without one.
    """
    # A soft lock is a file's mere existence, so that of a killed process would block for ever.
    lock = FileLock(path, timeout=timeout_s, fallback_to_soft=False)
    is_free = True
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except (OSError, NotImplementedError) as error:
            is_free = not isinstance(error, Timeout)
        yield is_free
