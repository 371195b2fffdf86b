"""A region's steps since a saved state. Regions are deterministic, so those give every state and reply since.

Restoring an actor, running ahead of the bus, sharing a study's solves and `--resume` all replay from such a log.
"""

from dataclasses import dataclass, field

from ...grid.model import Grid
from ...partitioning.parts import size_of_change
from ..region.events import Change, Event, MessagesReady, RegionSetup, Start
from .interface import Reply
from .saving import saved


def _and_its_grid(event: Event) -> tuple[Event, Grid | None]:
    """The event without the grid that it brings, since `==` cannot compare arrays."""
    if isinstance(event, Start) and event.part is not None:
        return event._replace(part=None), event.part.grid
    if isinstance(event, MessagesReady) and event.change is not None:
        return event._replace(change=None), event.change.grid
    return (MessagesReady({}), event.grid) if isinstance(event, Change) else (event, None)


@dataclass
class StepLog:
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
