"""The two slow steps of planning, kept in the user's cache folder for runs that differ only in what comes after.

An entry is named by a digest of all that decides it. joblib writes it whole or not at all, and computes a damaged one
again. So concurrent runs at worst do the same work twice, and anything in the folder can be deleted at any time.
"""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import TypeVar

from ...agents.hosts.actor import build_id
from ...grid.disk import cache_folder
from ...grid.inputs import InputError
from ..digests import digest
from .problem import Problem, with_optimum

FEWEST_BUSES = 500  # below this a solve is quick. A partition never is, since it imports scikit-learn
MOST_BYTES = 1_000_000_000
MOST_ENTRIES = 2_000
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "cyipopt-wheels", "cyipopt")
_COMPUTED = ("grid", "optimum", "joint")  # from the other fields of a problem

Value = TypeVar("Value")


class _FailedSolveError(Exception):
    """Carries its problem past the cache. A failure may have been the machine's, as when its memory ran out."""


def optimum(problem: Problem, on_solving: Callable[[], None] = lambda: None) -> Problem:
    if problem.skips_optimum:
        return with_optimum(problem)
    if len(problem.grid.buses) < FEWEST_BUSES:
        on_solving()
        return with_optimum(problem)

    def converged() -> Problem:
        solved = with_optimum(problem)
        if solved.converged_optimum is None:
            raise _FailedSolveError(solved)
        return solved

    try:
        return kept(problem, "optimum", converged, on_solving)
    except _FailedSolveError as error:
        failed: Problem = error.args[0]
        return failed


def kept(problem: Problem, step: object, compute: Callable[[], Value], on_computing: Callable[[], None]) -> Value:
    """What `compute` gives, which must follow from the problem and the step alone."""
    import joblib  # slow to import, and many commands plan nothing

    @functools.cache
    def computed() -> Value:
        on_computing()
        return compute()

    given = [getattr(problem, field.name) for field in dataclasses.fields(problem) if field.name not in _COMPUTED]
    key = digest([step, given, installed_code()])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # a run's warnings must not depend on the cache
            memory = joblib.Memory(cache_folder() / "plans", verbose=0)
            value: Value = memory.cache(_entry, ignore=["compute"])(key, computed)
        # Listing a full folder takes longer than a small run, so only one small entry in sixteen has that done.
        if computed.cache_info().misses and (len(problem.grid.buses) >= FEWEST_BUSES or key.endswith("0")):
            memory.reduce_size(bytes_limit=MOST_BYTES, items_limit=MOST_ENTRIES)
    except InputError:
        raise
    except (OSError, ValueError):  # the folder cannot be written, or joblib's own notes in it are damaged
        return computed()
    return value


def _entry(key: str, compute: Callable[[], Value]) -> Value:
    """joblib tells the entries apart by `key`."""
    return compute()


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
