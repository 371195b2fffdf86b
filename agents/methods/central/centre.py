"""A control centre. It is no region: it takes the regions' reports, solves the whole grid, and answers each.

Like a region it turns an event into a step, and has no clock and no network.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....grid.case import Array
from ....grid.model import Grid, Point
from ....partitioning.parts import Part, earlier_rows, unit_numbers
from ...region.events import AgentMessage, Effort, Event, Send, Start, Step
from ...region.waiting import NO_EXCHANGE
from ...telemetry import Telemetry
from .encoding import WHOLE, Tables, answers, base_of, decode, encode, joined, layouts_for, reported

ANY_Q_PU = 1e3
NO_ANSWER = b""  # tells a region that the solve has failed
IDLE_STEP = Step([], NO_EXCHANGE, None, False, Telemetry(0, False, 0, 0, None), None)


class _SetPoints(NamedTuple):
    """Of one region's generators, as far as the centre knows."""

    units: Array  # their numbers
    output: Array
    magnitude: Array


class KnownGrid:
    def __init__(self, as_given: Sequence[Part], solver: str) -> None:
        """`as_given` are the parts at the case's own load, with their starts."""
        grid = as_given[0].grid
        self._base_mva = grid.base_mva
        self.layouts = layouts_for(grid.has_dc_model)
        self.latest = [decode(encode(part.grid, self.layouts), self.layouts) for part in as_given]
        self._set_points = [_set_points_at(part.grid, part.start) for part in as_given]
        from ....grid.central import CentralSolver  # needs scipy, which the regions' actors are spared

        self._solver = CentralSolver(solver)

    def solve(self, silent: Sequence[int]) -> tuple[Grid, Point | None, Effort]:
        """Silent regions have their last known loads, and their generators are held. A failure gives no point."""
        grid = joined(self.latest, self._base_mva, self.layouts)
        owner = np.repeat(np.arange(len(self.latest)), [len(part.generators) for part in self.latest])
        warm_solves = 0
        cold_solves = 0
        found = None
        for posed in self._ways_to_pose(grid, owner, silent):
            point, result, warm, cold = self._solver.solve(posed)
            warm_solves += warm
            cold_solves += cold
            if result.status == "converged":
                found = point
                self._keep_set_points(grid, point, owner, silent)
                break
        return grid, found, Effort(cold_buses=len(grid.buses), cold_solves=cold_solves, warm_whole_solves=warm_solves)

    def _keep_set_points(self, grid: Grid, point: Point, owner: Array, silent: Sequence[int]) -> None:
        of_all = _set_points_at(grid, point)
        for region in set(range(len(self.latest))).difference(silent):
            self._set_points[region] = _SetPoints(*(column[owner == region] for column in of_all))

    def _ways_to_pose(self, grid: Grid, owner: Array, silent: Sequence[int]) -> Iterator[Grid]:
        """Held generators keep their P and their voltage, as in a power flow. If that fails, only their P."""
        if not silent:
            yield grid
            return
        known = _SetPoints(*map(np.concatenate, zip(*self._set_points, strict=True)))
        rows = earlier_rows(known.units, unit_numbers(grid))
        is_held = np.isin(owner, silent)
        units = grid.generators
        lower = units.lower.copy()
        upper = units.upper.copy()
        output = np.clip(np.append(known.output, 0.0)[rows], lower[:, 0], upper[:, 0])
        holds_p = is_held & ~np.isin(np.arange(len(units)), grid.dc_lines.to_generator)  # which follows the from end
        lower[holds_p, 0] = output[holds_p]
        upper[holds_p, 0] = output[holds_p]
        with_p = replace(grid, generators=replace(units, lower=lower, upper=upper))
        if not grid.has_dc_model:
            regulates = is_held & (rows >= 0) & np.isnan(units.q_per_p) & (upper[:, 1] > lower[:, 1])
            yield _with_voltages_held(with_p, regulates, known.magnitude[rows])
        yield with_p


def _set_points_at(grid: Grid, point: Point) -> _SetPoints:
    return _SetPoints(unit_numbers(grid), point.generation.real, np.abs(point.voltage[grid.generators.bus]))


def _with_voltages_held(grid: Grid, regulates: Array, magnitude: Array) -> Grid:
    """Those generators give whatever Q that takes."""
    units = grid.generators
    v_min = grid.buses.v_min.copy()
    v_max = grid.buses.v_max.copy()
    v_min[units.bus[regulates]] = magnitude[regulates]
    v_max[units.bus[regulates]] = magnitude[regulates]
    frees_q = regulates[:, None] & [False, True]
    generators = replace(
        units, lower=np.where(frees_q, -ANY_Q_PU, units.lower), upper=np.where(frees_q, ANY_Q_PU, units.upper)
    )
    return replace(grid, buses=replace(grid.buses, v_min=v_min, v_max=v_max), generators=generators)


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
