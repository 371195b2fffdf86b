"""A region's local controller: it meets the region's own load, and holds each tie at a schedule. It sends nothing.

Every method, a control centre and the baseline of held flows have this one controller. They differ only in where the
schedule comes from.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from ...grid.model import Grid, Point
from ...grid.models import formulate
from ...partitioning.parts import Part, tie_numbers
from ..local import LocalProblem, SolveError
from ..methods.flow import Flow
from ..methods.tie_middle import AcMiddle, DcMiddle, P, middle_of
from .events import Change, RegionSetup
from .schedule import Flows
from .state import RegionState

# An error in a tie's P of this share of a region's mean load is priced at so many times the typical price.
LOAD_SHARE = 0.01
PRICES = 300.0
# Of that penalty: on P, Q, the magnitude and the angle. With less on the last three, a region counts on voltage support
# that its neighbours do not give.
PENALTY_SHARES = np.array([1.0, 1e-2, 1e-2, 1e-3])
BARRIER = 1e-7
SCARCE = 10.0  # times the typical price. Lost load is a unit that is at least so dear
LEAST_SHED_PU = 1e-4
# While a tie that has tripped is still scheduled to carry this share of a region's mean load, the penalties are halved.
STRANDED = 1e-3
SOFTEST = 1e-4
# The net interchange is corrected until its error is this share of a region's mean load.
NEAR_ENOUGH = 1e-4
MOST_CORRECTIONS = 3
LEAST_GAIN = 0.05  # of the interchange, for a shift of the targets. Below it the region's units are at their limits


class Holding(NamedTuple):
    """What a controller needs in an interval."""

    part: Part  # which starts at the region's old point
    flows: Flows | None  # before any exchange. With none, the part's start has them
    # Where the region solves several periods, its controller has only one: the region's own part, and that copy.
    period: tuple[Grid, int] | None = None


def flows_at_start(part: Part) -> Flows:
    model = formulate(part.grid, 1.0, pin_reference=False, limit_copies=False)
    quantities = model.tie_scale * model.vector(part.start)[model.tie_variables]
    middle = (DcMiddle if part.grid.has_dc_model else AcMiddle)(len(quantities))
    return Flows(tie_numbers(part.grid), middle.of(quantities))


def _scarcity(part: Part, typical_price: float) -> float:
    """The price of the load that the part's start sheds, over the typical price; or 1 if it sheds none.

    A region gains that price by leaving its schedule, so its penalties must be as much higher.
    """
    units = part.grid.generators
    runs = part.start.generation.real > units.lower[:, 0] + LEAST_SHED_PU
    factor = float(units.polynomial[runs, 0, 1].max(initial=0.0)) / typical_price
    return factor if factor > SCARCE else 1.0


class Controller:
    """The prices of its points are those of its penalty, and must not be reported."""

    def __init__(self, setup: RegionSetup, holding: Holding | None = None) -> None:
        """By default it holds the flows of the setup's own start."""
        part, flows, self._period = holding or Holding(setup.part, None)
        as_in_flow = replace(setup.settings, method=Flow, pins_reference=False)  # so that it is the same for all
        self._state = RegionState(replace(setup, part=part, settings=as_in_flow, tie_prices=None), LocalProblem)
        boundary = self._state.boundary
        self._middle = middle_of(boundary)
        at_the_start = self._middle.of(boundary.start)
        self.old_flows = at_the_start if flows is None else flows.on(part.grid, at_the_start)
        # An error of voltage times an admittance is one of power.
        as_power = np.array([1.0, 1.0, boundary.median_admittance, boundary.median_admittance])
        self._price_factor = _scarcity(part, boundary.price) if boundary.lost_load_price else 1.0
        rho = PRICES * self._price_factor * boundary.price / (LOAD_SHARE * boundary.load) * PENALTY_SHARES * as_power**2
        self._rho = np.tile(rho[list(self._middle.components)], (len(at_the_start), 1))
        self._multiplier = np.zeros_like(at_the_start)
        self._multiplier[:, P] = self._price_factor * boundary.first_prices
        self._export = np.where(boundary.is_from, 1.0, -1.0) * boundary.is_priced
        self._near_enough = NEAR_ENOUGH * boundary.load

    def schedule_of(self, told: bytes | None) -> Array:
        """That which the region's telemetry has told, or else the old flows."""
        if told is None:
            return self.old_flows
        values = np.frombuffer(told).reshape(-1, self.old_flows.shape[1])
        if self._period is None:
            return values
        flows = Flows(tie_numbers(self._period[0]), values).in_copy(*self._period)
        return flows.on(self._state.setup.part.grid, self.old_flows)

    def hold(self, told: bytes | None) -> Point | None:
        """From the old point, so that no earlier call counts. None if the solve fails."""
        self._state.problem.start_afresh()
        return self._solved(told)

    def follow(self, told: bytes | None, grid: Grid) -> Point | None:
        """With the part as it is now, and from the last solve."""
        if grid is not self._state.setup.part.grid:
            self._state.take(Change(0, grid))
        return self._solved(told)

    def _stiffness(self, target: Array) -> float:
        """The flow of a tripped tie moves to the others, and to hold them against that would be dear and vain."""
        grid = self._state.setup.part.grid
        lines = grid.ties.is_line
        stranded = np.abs(target[lines, P][grid.branches.y_ft[grid.ties.element[lines]] == 0]).sum()
        return max(SOFTEST, 1 / (1 + float(stranded / (STRANDED * self._state.boundary.load)) ** 2))

    def _solved(self, told: bytes | None) -> Point | None:
        """Least squares on the ties leave an error in their sum, which is the region's share of the grid's imbalance.

        So all ties' targets are shifted alike until that sum is right, as far as the region's units can move.
        """
        coupling, target = self._middle.near(self.schedule_of(told))
        scheduled = self._export @ target[:, P]
        target = target.copy()
        rho = self._rho * self._stiffness(target)
        self._state.problem.rescale(self._price_factor)
        point = None
        shift, error_before, gain = 0.0, 0.0, 1.0
        for _ in range(1 + MOST_CORRECTIONS):
            try:
                coupled = self._state.solve(Penalty(coupling, target, self._multiplier, rho), BARRIER)
            except SolveError:
                break
            error = scheduled - self._export @ coupled[:, P]
            if shift and (gain := (error_before - error) / shift) < LEAST_GAIN:
                break
            point = self._state.point(before_step=False)
            if abs(error) <= self._near_enough:
                break
            shift, error_before = error / gain, error
            target[:, P] += self._export * shift / np.count_nonzero(self._export)
        return point
