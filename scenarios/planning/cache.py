"""The two slow steps of planning, kept in the user's cache folder for runs that differ only in what comes after.

An entry is named by a digest of all that decides it, and is written whole or not at all. So concurrent runs at worst
do the same work twice, and anything in the folder can be deleted at any time.
"""

import contextlib
import dataclasses
import functools
import os
import pickle
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from ...agents.hosts.actor import build_id
from ...grid.disk import cache_folder, store_if_possible
from ..digests import digest
from .problem import Problem, with_optimum

FEWEST_BUSES = 500  # below this a solve is quick. A partition never is, since it imports scikit-learn
MOST_BYTES = 1_000_000_000
LEAST_ENTRY_BYTES = 500_000  # as they are counted, which keeps the folder quick to list
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "cyipopt-wheels", "cyipopt")
_COMPUTED = ("grid", "optimum", "joint")  # from the other fields of a problem

Value = TypeVar("Value")


def optimum(problem: Problem, on_solving: Callable[[], None] = lambda: None) -> Problem:
    if problem.skips_optimum:
        return with_optimum(problem)
    if len(problem.grid.buses) < FEWEST_BUSES:
        on_solving()
        return with_optimum(problem)
    return kept(problem, "optimum", lambda: with_optimum(problem), on_solving, _has_converged)


def _has_converged(problem: Problem) -> bool:
    """A failure may have been the machine's, as when its memory ran out."""
    return problem.converged_optimum is not None


def kept(
    problem: Problem,
    step: object,
    compute: Callable[[], Value],
    on_computing: Callable[[], None],
    is_worth_keeping: Callable[[Value], bool] = lambda _: True,
) -> Value:
    given = [getattr(problem, field.name) for field in dataclasses.fields(problem) if field.name not in _COMPUTED]
    path = cache_folder() / "plans" / digest([step, given, installed_code()])
    with contextlib.suppress(Exception):  # a damaged pickle can raise anything
        value: Value = pickle.loads(path.read_bytes())
        with contextlib.suppress(OSError):  # a read-only cache still serves
            path.touch()
        return value
    on_computing()
    value = compute()
    if not is_worth_keeping(value):
        return value
    store_if_possible(path, pickle.dumps(value))
    with contextlib.suppress(OSError):  # another run may be dropping the same entries
        _drop_longest_unused(path.parent)
    return value


def installed_code() -> list[str]:
    """tieline's release and source, and the versions of the libraries that its numbers depend on."""
    return [build_id(), *_versions()]


@functools.cache
def _versions() -> list[str]:
    found = []
    for name in _LIBRARIES:
        with contextlib.suppress(ImportError):  # either build of cyipopt may be the one
            found.append(version(name))
    return found


def _drop_longest_unused(folder: Path) -> None:
    total_bytes = 0
    for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
        total_bytes += max(entry.stat().st_size, LEAST_ENTRY_BYTES)
        if total_bytes > MOST_BYTES:
            os.unlink(entry)
