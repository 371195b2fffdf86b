"""What the caller of a stepped run sees. Each figure is worked out when it is first read."""

import functools
from collections.abc import Sequence

import numpy as np

from ...agents.coordinator import gap_percent
from ...agents.hosts.steering import Sight
from ...grid.balancing import costs_of
from ...grid.case import Array
from ...grid.check import bus_surplus_mva
from ...grid.model import Grid, Point
from ...grid.solution import solved_case
from ...partitioning.parts import assemble, carried
from ..execution.statistics import median_of
from ..planning.intervals import Interval


class SeenRegion:
    """One region in a [`Seen`](#seen), as its last solve has left it. tieline makes it.

    Args:
        sight: tieline's own view of the region.
        grid: The region's part of the grid, as it knew it then.
        interval: The interval under way.
        number: The region's number.

    Attributes:
        round: How many solves it has done in this interval.
        residue: Its method's. It is NaN for an agent.
        generators: Its generators in service, by the column `generator` of a result's `generators`.
        p_mw: Their set-points of active power.
        q_mvar: Those of reactive power.
        vm_pu: The voltages at their buses.
        tie_quantities: [tie, 6]. Each tie's six quantities, per unit, in the order of the method's `boundary`.
        tie_p_mw: The active power through each tie's middle, towards its to end.
        tie_prices: The price of active power at the region's own end of each tie, in $/MWh.

    Example:
        >>> with tieline.Run(tieline.Scenario("case9", regions=2, runtime="inline")) as run:
        ...     regions = run.advance().regions
        >>> round(sum(region.p_mw.sum() for region in regions.values()))
        318
    """

    def __init__(self, sight: Sight, grid: Grid, interval: Interval, number: int) -> None:
        self.round = sight.round
        self.residue = sight.residue
        self._sight = sight
        self._grid = grid
        self._interval = interval
        self._number = number

    @functools.cached_property
    def _set_points(self) -> tuple[Array, Array, Array]:
        interval = self._interval
        grid = interval.parts[self._number].grid
        point = interval.applied_point(self._number, _in_part(self._sight, self._grid, interval, self._number))
        is_listed = np.isin(grid.generators.row, interval.problem.case.listed_generators) & ~grid.is_converter
        voltages = point.voltage[grid.generators.bus[is_listed]]
        magnitudes = np.ones(len(voltages)) if grid.has_dc_model else np.abs(voltages)
        return grid.generators.row[is_listed], point.generation[is_listed] * grid.base_mva, magnitudes

    @property
    def generators(self) -> Array:
        return np.asarray(self._set_points[0] + 1)

    @property
    def p_mw(self) -> Array:
        return self._set_points[1].real.copy()

    @property
    def q_mvar(self) -> Array:
        return self._set_points[1].imag.copy()

    @property
    def vm_pu(self) -> Array:
        return self._set_points[2].copy()

    @property
    def tie_quantities(self) -> Array:
        return self._sight.ties[:, 1:7].copy()

    @property
    def tie_p_mw(self) -> Array:
        return np.asarray(self._sight.ties[:, 5] * self._grid.base_mva)

    @property
    def tie_prices(self) -> Array:
        return np.asarray(self._sight.ties[:, 7] / self._grid.base_mva)

    def __repr__(self) -> str:
        return f"SeenRegion(round={self.round}, residue={self.residue:.3g})"


def _in_part(sight: Sight, grid: Grid, interval: Interval, region: int) -> Point:
    """A region may have yet to learn that an element has gone or come."""
    now = (interval.joint_parts or interval.parts)[region].grid
    return sight.point if grid is now else carried(sight.point, grid, now)


class _ByLabel(dict[str, SeenRegion]):
    def __missing__(self, label: object) -> SeenRegion:
        if isinstance(label, str):
            raise KeyError(label)
        return self[str(label)]


class Seen:
    """Where a stepped [`Run`](#run) stands. Its `advance` makes it, and later steps do not change it.

    The three figures are those of the global point, which takes each voltage and output from its owner's last solve.
    With periods or contingencies they are of all copies of the grid.

    Args:
        time_s: The simulated time.
        interval: The interval under way.
        labels: Those of the regions.
        sights: tieline's own views of them.

    Attributes:
        time_s: The simulated time since the run began.
        interval: The number of the interval or sample, from 1.
        round: The median of the regions' rounds in this interval. In a continuous run they count on.
        cost: The generation cost, in $/h.
        gap_percent: How far that is above the central optimum, or None if there is none.
        mismatch_mva: The largest mismatch at a bus.
        regions: A [`SeenRegion`](#seenregion) for each label.

    Example:
        >>> with tieline.Run(tieline.Scenario("case9", regions=2, runtime="inline")) as run:
        ...     seen = run.advance(rounds=5)
        >>> seen.round, [region.round for region in seen.regions.values()]
        (5, [5, 5])
    """

    def __init__(
        self, time_s: float, interval: Interval, labels: Sequence[str], sights: Sequence[tuple[Sight, Grid]]
    ) -> None:
        self._interval = interval
        self._sights = sights
        self.time_s = float(time_s)
        self.interval = interval.number
        self.regions = _ByLabel({label: SeenRegion(*sights[k], interval, k) for k, label in enumerate(labels)})
        self.round = median_of(sight.round for sight, _ in self._sights)

    @functools.cached_property
    def _point(self) -> Point:
        interval = self._interval
        points = [_in_part(*seen, interval, region) for region, seen in enumerate(self._sights)]
        return assemble(interval.problem.posed.grid, interval.joint_partition or interval.partition, points)

    @functools.cached_property
    def cost(self) -> float:
        return float(costs_of(self._interval.problem.posed.grid.generators, self._point.generation).sum())

    @property
    def gap_percent(self) -> float | None:
        return gap_percent(self.cost, self._interval.problem.posed.central_objective)

    @functools.cached_property
    def mismatch_mva(self) -> float:
        problem = self._interval.problem.posed
        surplus = bus_surplus_mva(solved_case(problem.case, problem.grid, self._point))
        return float(np.abs(surplus[problem.grid.buses.row]).max())

    def __repr__(self) -> str:
        figures = f"cost={self.cost:.2f}, mismatch_mva={self.mismatch_mva:.3g}"
        return f"Seen(time_s={self.time_s:.6g}, round={self.round}, {figures})"
