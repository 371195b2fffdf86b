"""What a stepped run asks of a region beside its events: to pause, to show itself, and to let its method be changed.

These go to a host as events do, so an actor that dies is replayed through them too.
"""

import io
import pickle
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.model import Point
from ..agent import Agent
from ..methods.interface import Method
from ..region.events import Event
from ..telemetry import Check
from .pickling import saved

_ITSELF = ""  # the name by which pickled attributes refer to their own method. No attribute has it


class Watched(NamedTuple):
    """An event whose reply is to have a `Sight`."""

    event: Event
    pauses: bool  # if the step would begin a round


class Resume(NamedTuple):
    """The rest of a paused step."""


class Show(NamedTuple):
    """The reply is to have the method's attributes."""


class Act(NamedTuple):
    """New values for some of the method's attributes."""

    changed: bytes
    removed: tuple[str, ...]

    def on(self, method: Method | Agent) -> None:
        attributes = vars(method)
        attributes.update(_loaded(self.changed, attributes | {_ITSELF: method}))
        for name in self.removed:
            attributes.pop(name, None)


Call = Event | Watched | Resume | Show | Act


class Sight(NamedTuple):
    """A region after a step, or in its pause."""

    round: int
    is_paused: bool
    residue: float
    point: Point
    ties: Array  # as in `Telemetry`
    check: Check | None = None  # its latest


def _loaded(data: bytes, known: Mapping[str, object]) -> dict[str, Any]:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> object:
            return known[name]

    attributes: dict[str, Any] = Unpickler(io.BytesIO(data)).load()
    return attributes


def shown(method: Method | Agent) -> bytes:
    """An agent's site is its whole region, and stays behind."""
    site = {"site": method.site} if isinstance(method, Agent) else {}
    return saved(vars(method), by_name={_ITSELF: method} | site)


class _ByContent(pickle.Pickler):
    """Its bytes are only compared. Classes and functions stand for themselves, so a user's own need no import."""

    def persistent_id(self, value: object) -> int | None:
        return (
            id(value) if callable(value) and hasattr(value, "__qualname__") and not hasattr(value, "__self__") else None
        )


def _content(value: object) -> bytes:
    stream = io.BytesIO()
    _ByContent(stream).dump(value)
    return stream.getvalue()


class _NoSite:
    def __getattr__(self, name: str) -> Any:
        raise AttributeError("an agent's site can be used only from inside its own calls")


class MethodCopy:
    """A region's method in the caller's hands. It stays one object, and can tell what has been done to it."""

    def __init__(self, kind: type[Method | Agent]) -> None:
        self.method = object.__new__(kind)
        self._known = {_ITSELF: self.method, "site": _NoSite()}
        self._data = b""
        self._names: set[str] = set()
        self._content = b""

    def refresh(self, data: bytes) -> None:
        """From what `shown` gave."""
        attributes = vars(self.method)
        attributes.clear()
        attributes.update(_loaded(data, self._known))
        self._data = data
        self._names = set(attributes)
        self._content = _content(attributes)

    def unknown_attributes(self) -> list[str]:
        """Those that have been set, and that the method did not have."""
        return [name for name in vars(self.method) if name not in self._names and not hasattr(type(self.method), name)]

    def act(self) -> Act | None:
        """What has been changed since then, if anything."""
        now = vars(self.method)
        if _content(now) == self._content:
            return None
        before = _loaded(self._data, self._known)
        changed = {name: v for name, v in now.items() if name not in before or _content(v) != _content(before[name])}
        # What a changed attribute shares with another must still be shared in the region.
        shared = {name: v for name, v in now.items() if name not in changed and _can_be_shared(v)}
        removed = tuple(before.keys() - now.keys())
        return Act(saved(changed, by_name=shared | {_ITSELF: self.method}), removed) if changed or removed else None


def _can_be_shared(value: object) -> bool:
    return isinstance(value, np.ndarray | list | dict | set) or hasattr(value, "__dict__")
