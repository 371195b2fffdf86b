"""Saved regions, and the log of a region's steps since it was saved."""

import io
import pickle
import secrets
import sys
import weakref
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from ...grid.model import Grid
from ...partitioning.parts import size_of_change
from ..region.events import Change, Event, MessagesReady, RegionSetup, Start
from .interface import Reply

_BY_NAME = {"tieline", "numpy", *sys.stdlib_module_names} - {"__main__"}
_tokens: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()


def _known_class(token: str, code: bytes) -> type:
    known = [kind for kind, own in _tokens.items() if own == token]
    return known[0] if known else pickle.loads(code)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type) and value.__module__.partition(".")[0] not in _BY_NAME:
            return _known_class, (_tokens.setdefault(value, secrets.token_hex(16)), cloudpickle.dumps(value))
        return super().reducer_override(value)


def saved(value: object) -> bytes:
    """Pickle a region so that loading it in the same process leaves the user's classes as they are.

    cloudpickle sends a class of the user's own as code. Loading that where the class already exists replaces its
    methods by copies, which no longer see a later change of their module's constants.
    """
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


def _and_its_grid(event: Event) -> tuple[Event, Grid | None]:
    """The event without the grid that it brings, since `==` cannot compare arrays."""
    if isinstance(event, Start) and event.part is not None:
        return event._replace(part=None), event.part.grid
    if isinstance(event, MessagesReady) and event.change is not None:
        return event._replace(change=None), event.change.grid
    return (MessagesReady({}), event.grid) if isinstance(event, Change) else (event, None)


@dataclass
class StepLog:
    """A region's steps since a saved state. Regions are deterministic, so those give every state and reply since.

    Restoring an actor, running ahead of the bus, sharing a study's solves and `--resume` all replay from such a log.
    """

    base: RegionSetup | bytes
    events: list[Event] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)  # the last events may have none yet

    def add(self, event: Event, reply: Reply) -> None:
        self.events.append(event)
        self.replies.append(reply)

    def has(self, position: int, event: Event) -> bool:
        """Whether the step at this position had this very event. Only then may its reply be used."""
        logged, logged_grid = _and_its_grid(self.events[position])
        event, grid = _and_its_grid(event)
        if logged_grid is None or grid is None:
            return logged_grid is grid and logged == event
        return size_of_change(logged_grid, grid) == 0 and logged == event

    def saved(self, steps: int) -> bytes:
        """The region after so many steps, for a host to load."""
        return saved(StepLog(self.base, self.events[:steps]))
