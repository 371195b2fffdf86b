"""Every region in this process."""

from collections import deque
from collections.abc import Collection, Sequence

from ...grid.model import Point
from ..region.events import RegionSetup
from .interface import Reply
from .steering import Call
from .timed_region import TimedRegion


class InlineHost:
    """Events gather until a result is asked for. Handled together, they find their code in the processor's caches."""

    actors = 0
    restores = 0

    def __init__(self) -> None:
        self._regions: list[TimedRegion] = []
        self._waiting: deque[tuple[int, Call]] = deque()
        self._replies: dict[int, Reply] = {}

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        self._handle_waiting_events()
        self._replies = {}
        self._regions = [TimedRegion(source) for source in regions]

    def submit(self, region: int, event: Call) -> None:
        self._waiting.append((region, event))

    def _handle_waiting_events(self) -> None:
        while self._waiting:
            region, event = self._waiting.popleft()
            self._replies[region] = self._regions[region].handle(event)

    def result(self, region: int) -> Reply:
        if region not in self._replies:
            self._handle_waiting_events()
        return self._replies.pop(region)

    def save(self) -> list[bytes]:
        self._handle_waiting_events()
        return [timed.save() for timed in self._regions]

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        self._handle_waiting_events()
        return [timed.region.point(index in unfinished) for index, timed in enumerate(self._regions)]
