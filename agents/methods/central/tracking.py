"""`central` in a continuous run: a centre that solves again and again, and regions that hold their flows meanwhile.

A region reports at each sample. An order has the flows on its ties, and its set-points for the loads that it reported.
If its loads have moved on since, it meets the difference itself and keeps to the ordered flows.
"""

import contextlib
import math
import struct

import numpy as np

from ....grid.case import Array
from ....grid.model import Grid, Point
from ....partitioning.parts import earlier_rows, line_numbers
from ...local import SolveError
from ...region.events import AgentMessage, Event, Send, Start, Step
from ...region.hold_flows import BARRIER, holding_penalty
from ...region.waiting import NO_EXCHANGE
from ...site import Site
from .centre import IDLE_STEP, KnownGrid, solving_step
from .encoding import WHOLE, Tables, answers, base_of, layouts_for, report, reported

SOLVES_UNTIL_SILENT = 5  # with no new report from a region
_REPORT = struct.Struct("<I")  # its number, from 1
_ORDER = struct.Struct("<3I")  # its own number, that of the report which it answers, and how many ties follow
_TIE = np.dtype([("number", "<i4"), ("quantities", "<f8", 6)])


class TrackingRegion:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._flows = site.boundary.start.copy()
        self._part = b""
        self._reports = 0
        self._unchanged_since = 0  # the first report of the present part
        self._last_whole: tuple[int, bytes] | None = None  # the report that later ones refer to
        self._orders = 0

    def report(self) -> None:
        site = self._site
        assert site.centre is not None
        self._reports += 1
        part = site.part()
        message = report(part, self._last_whole, layouts_for(site.boundary.model == "dc"))
        if base_of(message) == WHOLE:
            self._last_whole = self._reports, part
        site.send(site.centre, _REPORT.pack(self._reports) + message)
        if part != self._part:
            self._part = part
            self._unchanged_since = self._reports
            self._hold_flows()

    def follow(self, order: bytes) -> None:
        number, answered, count = _ORDER.unpack_from(order)
        if number <= self._orders:  # a datagram may come twice, or late
            return
        self._orders = number
        ties = np.frombuffer(order, _TIE, count, _ORDER.size)
        rows = earlier_rows(ties["number"], self._site.ties)
        self._flows[rows >= 0] = ties["quantities"][rows[rows >= 0]]
        self._flows[rows < 0, 4:] = 0.0  # the centre has them out of service
        if answered >= self._unchanged_since:
            self._site.apply(order[_ORDER.size + ties.nbytes :])
        else:
            self._hold_flows()

    def _hold_flows(self) -> None:
        with contextlib.suppress(SolveError):  # its last set-points then stay
            self._site.solve(holding_penalty(self._site.boundary, self._flows), BARRIER)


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
        silent = [region for region, solves in enumerate(self._solves_unheard) if solves >= SOLVES_UNTIL_SILENT]
        has_enough = self._has_waited or len(self._fresh) + len(silent) == len(self._newest)
        # A centre that is slower than the samples would else fall ever further behind.
        has_read_all = not (isinstance(event, AgentMessage) and event.more_are_waiting)
        if self._fresh and has_enough and has_read_all:
            return self._solve(silent)._replace(timer_s=math.inf)
        return IDLE_STEP._replace(timer_s=self._wait_s) if self._fresh and not was_waiting else IDLE_STEP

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
