"""What a region can do with no message: meet its new load itself, and keep each tie's flow as it was."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from ...grid.model import Point
from ...partitioning.parts import Part, tie_numbers
from ..local import LocalProblem, SolveError
from ..methods.flow import Flow
from ..methods.interface import Boundary
from ..methods.tie_middle import P, middle_of
from .events import Change, RegionSetup
from .state import RegionState

# An error in a tie's P of this share of a region's mean load is priced at so many times the typical price.
LOAD_SHARE = 0.01
PRICES = 300.0
# Of that penalty: on P, Q, the magnitude and the angle. With less on the last three, a region counts on voltage support
# that its neighbours do not give.
PENALTY_SHARES = np.array([1.0, 1e-2, 1e-2, 1e-3])
BARRIER = 1e-7


class Holding(NamedTuple):
    """What a region needs to hold its old flows."""

    part: Part  # which starts at its old point
    flows: Mapping[int, Array] | None  # of its own ties, as `FlowHolder` takes them


def ties_at_start(setup: RegionSetup) -> Array:
    return RegionState(setup, LocalProblem).boundary.start


def holding_penalty(boundary: Boundary, quantities: Array) -> Penalty:
    """It holds the ties at these six quantities."""
    middle = middle_of(boundary)
    coupling, target = middle.near(middle.of(quantities))
    # An error of voltage times an admittance is one of power.
    as_power = np.array([1.0, 1.0, boundary.median_admittance, boundary.median_admittance])
    rho = PRICES * boundary.price / (LOAD_SHARE * boundary.load) * PENALTY_SHARES * as_power**2
    multiplier = np.zeros_like(target)
    multiplier[:, P] = boundary.first_prices
    return Penalty(coupling, target, multiplier, np.tile(rho[list(middle.components)], (len(target), 1)))


class FlowHolder:
    def __init__(self, setup: RegionSetup, old_flows: Mapping[int, Array] | None) -> None:
        """`old_flows` has ties' six quantities by their numbers. With none, the start has them."""
        as_in_flow = replace(setup.settings, method=Flow, pins_reference=False)  # so that every method has one baseline
        self._state = RegionState(replace(setup, settings=as_in_flow), LocalProblem)
        quantities = self._state.boundary.start.copy()
        if old_flows is not None:
            quantities[:, 4:] = 0.0  # a tie that has come back carried nothing
            for row, number in enumerate(tie_numbers(setup.part.grid).tolist()):
                quantities[row] = old_flows.get(number, quantities[row])
        self._penalty = holding_penalty(self._state.boundary, quantities)

    def solve(self, change: Change | None = None) -> Point | None:
        """None if the solve fails."""
        if change is not None:
            self._state.take(change)
        try:
            self._state.solve(self._penalty, BARRIER)
        except SolveError:
            return None
        return self._state.point(before_step=False)


def holding_flows(setup: RegionSetup, old_flows: Mapping[int, Array] | None) -> Point | None:
    return FlowHolder(setup, old_flows).solve()
