"""The log of a region's steps since it was saved."""

from dataclasses import dataclass, field

from ...grid.model import Grid
from ...partitioning.parts import size_of_change
from ..region.events import Change, Event, MessagesReady, RegionSetup, Start
from .interface import Reply
from .pickling import saved
from .steering import Call


def _and_its_grid(event: Call) -> tuple[Call, Grid | None]:
    """The event without the grid that it brings, since `==` cannot compare arrays."""
    if isinstance(event, Start) and event.part is not None:
        return event._replace(part=None), event.part.grid
    if isinstance(event, MessagesReady) and event.change is not None:
        return event._replace(change=None), event.change.grid
    return (MessagesReady({}), event.grid) if isinstance(event, Change) else (event, None)


def is_the_same_event(one: Call, other: Call) -> bool:
    one, grid = _and_its_grid(one)
    other, other_grid = _and_its_grid(other)
    if grid is None or other_grid is None:
        return grid is other_grid and one == other
    return size_of_change(grid, other_grid) == 0 and one == other


@dataclass
class StepLog:
    """A region's steps since a saved state. Regions are deterministic, so those give every state and reply since.

    Restoring an actor, running ahead of the bus, stepping by rounds, sharing a study's solves and `--resume` all
    replay from such a log.
    """

    base: RegionSetup | bytes
    events: list[Call] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)  # the last events may have none yet

    def add(self, event: Call, reply: Reply) -> None:
        self.events.append(event)
        self.replies.append(reply)

    def has(self, position: int, event: Event) -> bool:
        """Whether the step at this position had this very event. Only then may its reply be used."""
        return is_the_same_event(self.events[position], event)

    def saved(self, steps: int) -> bytes:
        """The region after so many steps, for a host to load."""
        return saved(StepLog(self.base, self.events[:steps]))
