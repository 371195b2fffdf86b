"""What the regions could have applied at past moments: their last solves, and their controllers' schedules."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from ...agents.telemetry import Solve, Telemetry
from ..planning.timing import ROUNDING_S, Timing

Value = TypeVar("Value")


class Delayed(Generic[Value]):
    """A value whose changes take effect later. Both the changes and the questions come in the order of time."""

    def __init__(self, first: Value) -> None:
        self.newest = first
        self._in_effect = first
        self._coming: deque[tuple[float, Value]] = deque()

    def put(self, from_s: float, value: Value) -> None:
        self.newest = value
        if self._coming and self._coming[-1][0] == from_s:  # as while a region is down
            self._coming.pop()
        self._coming.append((from_s, value))

    def at(self, time_s: float) -> Value:
        while self._coming and self._coming[0][0] <= time_s + ROUNDING_S:
            self._in_effect = self._coming.popleft()[1]
        return self._in_effect


class Moment(NamedTuple):
    """Each region has None until its first solve or exchange since it started."""

    time_s: float
    solves: tuple[Solve | None, ...]
    schedules: tuple[bytes | None, ...]


class History:
    """It keeps only the moments that it is asked for, so that memory does not grow with the rounds."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.begin((), forgets=True)

    def begin(self, moments_s: Iterable[float], forgets: bool) -> None:
        """It `forgets` the regions' solves and schedules where they start anew."""
        self._wanted: Iterator[float] = iter(moments_s)
        self._next_s = next(self._wanted, math.inf)
        self._moments: list[Moment] = []
        if forgets:
            self._solves: list[Solve | None] = [None for _ in self._timing.labels]
            self._schedules = [Delayed[bytes | None](None) for _ in self._timing.labels]

    def take(self, region: int, now: float, telemetry: Telemetry) -> None:
        if self._next_s + ROUNDING_S < now:
            self.before(now)
        if telemetry.solve is not None:
            self._solves[region] = telemetry.solve
        if telemetry.schedule is not None:
            schedule = self._schedules[region]
            schedule.at(now - 2 * ROUNDING_S)
            schedule.put(self._timing.controlled_s(region, now), telemetry.schedule)

    def before(self, now: float) -> list[Moment]:
        """The wanted moments that have passed."""
        while self._next_s + ROUNDING_S < now < math.inf:
            self._moments.append(self._moment(self._next_s))
            self._next_s = next(self._wanted, math.inf)
        return self._moments

    def at(self, time_s: float) -> Moment:
        """No step has ended since that time."""
        self.before(time_s)
        return self._moment(time_s)

    def _moment(self, time_s: float) -> Moment:
        return Moment(time_s, tuple(self._solves), tuple(schedule.at(time_s) for schedule in self._schedules))

    def newest_schedules(self) -> list[bytes | None]:
        """Also those that a controller has yet to take up."""
        return [schedule.newest for schedule in self._schedules]
