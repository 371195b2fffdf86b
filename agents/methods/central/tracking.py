"""`central` in a continuous run: a centre that solves again and again, and regions that follow its orders.

A region reports at each sample. An order has its set-points for the loads that it reported, and the flows on its ties,
which become its schedule.
"""

import math
import struct
from collections import deque

import numpy as np

from ....grid.case import Array
from ....grid.model import Grid, Point
from ....partitioning.parts import earlier_rows, line_numbers
from ...region.events import AgentMessage, Event, Send, Start, Step, TimerExpired
from ...region.waiting import NO_EXCHANGE
from ...site import Site
from .centre import IDLE_STEP, KnownGrid, solving_step
from .encoding import WHOLE, Tables, answers, base_of, layouts_for, report, reported

SOLVES_UNTIL_SILENT = 5  # with no new report from a region
_REPORT = struct.Struct("<I")  # its number, from 1
_ORDER = struct.Struct("<3I")  # its own number, that of the report which it answers, and how many ties follow
_TIE = np.dtype([("number", "<i4"), ("quantities", "<f8", 6)])
_ROUNDING_S = 1e-9


class TrackingRegion:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._flows = site.boundary.start.copy()
        self._last_whole: tuple[int, bytes] | None = None  # the report that later ones refer to
        self._orders = 0

    def report(self) -> None:
        """Its number is that of its sample, from 1."""
        site = self._site
        assert site.centre is not None
        part = site.part()
        message = report(part, self._last_whole, layouts_for(site.boundary.model == "dc"))
        if base_of(message) == WHOLE:
            self._last_whole = site.sample + 1, part
        site.send(site.centre, _REPORT.pack(site.sample + 1) + message)

    def follow(self, order: bytes) -> Array | None:
        """Gives the ordered schedule, unless a later order has come already."""
        site = self._site
        assert self._last_whole is not None
        number, answered, count = _ORDER.unpack_from(order)
        if number <= self._orders:  # a datagram may come twice, or late
            return None
        self._orders = number
        ties = np.frombuffer(order, _TIE, count, _ORDER.size)
        rows = earlier_rows(ties["number"], site.ties)
        self._flows[rows >= 0] = ties["quantities"][rows[rows >= 0]]
        self._flows[rows < 0, 4:] = 0.0  # the centre has them out of service
        if answered >= self._last_whole[0]:  # or else its set-points are for other elements than the region now has
            site.apply(order[_ORDER.size + ties.nbytes :], answered - 1, self._flows)
        return site.boundary.middle(self._flows)


class TrackingCentre:
    """It solves when every region that is not silent has reported anew, or `wait_s` after the first that has."""

    def __init__(self, known: KnownGrid, wait_s: float) -> None:
        self._known = known
        self._wait_s = wait_s
        regions = len(known.latest)
        self._last_whole: dict[int, tuple[int, Tables]] = {}
        self._newest = [0] * regions  # the number of each region's report
        self._solves_unheard = [0] * regions
        self._fresh: set[int] = set()
        self._has_waited = False
        self._solves = 0

    def handle(self, event: Event) -> Step:
        if isinstance(event, Start):
            return IDLE_STEP
        was_waiting = bool(self._fresh)
        if isinstance(event, AgentMessage):
            self._take(event.sender, event.message)
        else:
            self._has_waited = was_waiting
        silent = self._silent()
        has_enough = self._has_waited or len(self._fresh) + len(silent) == len(self._newest)
        # A centre that is slower than the samples would else fall ever further behind.
        has_read_all = not (isinstance(event, AgentMessage) and event.more_are_waiting)
        if self._fresh and has_enough and has_read_all:
            return self._solve(silent)._replace(timer_s=math.inf)
        return IDLE_STEP._replace(timer_s=self._wait_s) if self._fresh and not was_waiting else IDLE_STEP

    def _silent(self) -> list[int]:
        return [region for region, solves in enumerate(self._solves_unheard) if solves >= SOLVES_UNTIL_SILENT]

    def _take(self, region: int, message: bytes) -> None:
        (number,) = _REPORT.unpack_from(message)
        changes = message[_REPORT.size :]
        base = base_of(changes)
        whole_number, whole = self._last_whole.get(region, (WHOLE, None))
        if number <= self._newest[region] or base not in (WHOLE, whole_number):  # datagrams may overtake each other
            return
        part = self._known.latest[region] = reported(changes, None if base == WHOLE else whole, self._known.layouts)
        if base == WHOLE:
            self._last_whole[region] = number, part
        self._newest[region] = number
        self._solves_unheard[region] = 0
        self._fresh.add(region)

    def _solve(self, silent: list[int]) -> Step:
        known = self._known
        self._solves += 1
        self._solves_unheard = [0 if k in self._fresh else count + 1 for k, count in enumerate(self._solves_unheard)]
        self._fresh = set()
        self._has_waited = False
        grid, point, effort = known.solve(silent)
        if point is None:
            return solving_step([], effort, silent)
        lines = _state_of_lines(grid, point)
        owner = np.repeat(np.arange(len(known.latest)), [len(part.buses) for part in known.latest])
        from_region, to_region = owner[grid.line_ends()]
        partial_sums = _powers_alone(grid.sums.tie, point.sum_values)
        owner_of_sum = np.repeat(np.arange(len(known.latest)), [len(part.sums) for part in known.latest])
        sends = []
        for region, answer in enumerate(answers(grid, point, known.latest, known.layouts)):
            of_sums = partial_sums[(owner_of_sum == region) & (grid.sums.tie != 0)]
            ties = np.append(lines[(from_region == region) != (to_region == region)], of_sums)
            order = _ORDER.pack(self._solves, self._newest[region], len(ties)) + ties.tobytes() + answer
            sends += [] if region in silent else [Send(region, NO_EXCHANGE, order)]
        return solving_step(sends, effort, silent)


class PeriodicCentre(TrackingCentre):
    """A stylised model of today's practice. It solves once in each period, with the reports that it has by then.

    Each order is sent when its notice is over.
    """

    def __init__(self, known: KnownGrid, period_s: float, notice_s: float) -> None:
        super().__init__(known, math.inf)
        self._period_s = period_s
        self._notice_s = notice_s
        self._due_s = period_s  # its next solve
        self._orders: deque[tuple[float, list[Send]]] = deque()  # each with its time

    def handle(self, event: Event) -> Step:
        if isinstance(event, AgentMessage):
            self._take(event.sender, event.message)
            return IDLE_STEP
        now_s = event.time_s if isinstance(event, TimerExpired) else 0.0
        step = IDLE_STEP
        if now_s + _ROUNDING_S >= self._due_s:
            if self._fresh:  # or else it would find the same again
                step = self._solve(self._silent())
                self._orders.append((self._due_s + self._notice_s, step.sends))
            self._due_s = (math.floor((now_s + _ROUNDING_S) / self._period_s) + 1) * self._period_s
        sends = []
        while self._orders and self._orders[0][0] <= now_s + _ROUNDING_S:
            sends += self._orders.popleft()[1]
        # A timer runs from the end of its step, so after a solve it is set anew.
        next_s = min(self._due_s, self._orders[0][0] if self._orders else math.inf)
        return step._replace(sends=sends, timer_s=next_s - now_s if step is IDLE_STEP else 0.0)


def _state_of_lines(grid: Grid, point: Point) -> Array:
    """The six quantities of every branch and then every DC line."""
    branches = grid.branches
    v_from = point.voltage[branches.from_bus]
    v_to = point.voltage[branches.to_bus]
    into_from_end, into_to_end = branches.flows(v_from, v_to)
    lines = _powers_alone(line_numbers(grid), 0.0)
    of_branches, of_dc_lines = np.split(lines["quantities"], [len(branches)])
    of_branches[:] = np.column_stack([v_from, v_to, (into_from_end - into_to_end) / 2]).view(float)
    of_dc_lines[:, 4] = -point.generation.real[grid.dc_lines.from_generator]
    return lines


def _powers_alone(numbers: Array, p: Array | float) -> Array:
    ties = np.zeros(len(numbers), _TIE)
    ties["number"] = numbers
    ties["quantities"][:, [0, 2]] = 1.0
    ties["quantities"][:, 4] = p
    return ties
