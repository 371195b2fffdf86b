"""A control centre. It is no region: it takes the regions' reports, solves the whole grid, and answers each.

Like a region it turns an event into a step, and has no clock and no network.
"""

import math

from ...region.events import AgentMessage, Effort, Event, Send, Start, Step
from ...region.waiting import NO_EXCHANGE
from ...telemetry import Telemetry
from .answers import answers
from .encoding import WHOLE, Tables, base_of, reported
from .known_grid import KnownGrid

NO_ANSWER = b""  # tells a region that the solve has failed
IDLE_STEP = Step([], NO_EXCHANGE, None, False, Telemetry(0, False, 0, 0, None), None)


def solving_step(sends: list[Send], effort: Effort, silent: list[int]) -> Step:
    telemetry = IDLE_STEP.telemetry._replace(solved=True, went_on_without=tuple(silent))
    return IDLE_STEP._replace(sends=sends, effort=effort, telemetry=telemetry)


class ControlCentre:
    def __init__(self, known: KnownGrid) -> None:
        self.known = known
        self._by_interval: list[dict[int, Tables]] = [{} for _ in known.latest]  # those that a report may refer to
        self._wait_s = math.inf
        self._intervals_before = 0
        self._interval = -1
        self._reported: set[int] = set()
        self._has_waited = False
        self._has_solved = False

    @property
    def _silent(self) -> list[int]:
        return [region for region in range(len(self.known.latest)) if region not in self._reported]

    def prepare(self, wait_s: float) -> None:
        """For a run, which counts its intervals from zero even if the centre has solved one for a steady start."""
        self._wait_s = wait_s
        self._intervals_before = self._interval + 1

    def handle(self, event: Event) -> Step:
        """It solves once in an interval: when all have reported, or when some have and it has waited long enough."""
        if isinstance(event, Start):
            self._interval = self._intervals_before + event.interval
            self._reported = set()
            self._has_waited = False
            self._has_solved = False
            return IDLE_STEP._replace(timer_s=self._wait_s)
        if isinstance(event, AgentMessage):
            self._take(event.sender, event.message)
        else:
            self._has_waited = True
        has_enough = not self._silent or (self._has_waited and bool(self._reported))
        return self._solve() if has_enough and not self._has_solved else IDLE_STEP

    def _take(self, region: int, message: bytes) -> None:
        """A report that comes after the solve has begun serves the next interval."""
        if region in self._reported:  # a datagram may come twice
            return
        base = base_of(message)
        kept = self._by_interval[region]
        self.known.latest[region] = reported(message, None if base == WHOLE else kept[base], self.known.layouts)
        # A region refers to the last part that was answered, which is this one's base or a later one.
        self._by_interval[region] = {interval: part for interval, part in kept.items() if interval >= base}
        self._reported.add(region)

    def _solve(self) -> Step:
        known = self.known
        self._has_solved = True
        for region in self._reported:
            self._by_interval[region][self._interval] = known.latest[region]
        grid, point, effort = known.solve(self._silent)
        of_all = [NO_ANSWER] * len(known.latest) if point is None else answers(grid, point, known.latest, known.layouts)
        sends = [Send(region, NO_EXCHANGE, of_all[region]) for region in sorted(self._reported)]
        return solving_step(sends, effort, self._silent)
