"""Whether a region's solution still holds when the far ends of its ties have their owners' voltages."""

import numpy as np

from ...grid.case import Array, largest
from ...grid.check import LIMIT_TOLERANCE_PU
from ...grid.dc_model import DcBranches
from ...grid.formulation import ONE, Formulation
from ...grid.model import DC_TIE

MARGIN = 0.98  # leaves room for the local solver's own tolerance


class TieCheck:
    """The local solve balanced each bus against the region's copies of the far voltages.

    The power into a tie is linear in the far voltage. So putting the owner's voltage in place of the copy changes that
    power by exactly V (y_mutual * error)*. That is all of the global point's mismatch, and no power flow is needed to
    find it. On a DC tie the power stands in for the far voltage, and an error in it falls on the to end.
    In the DC model the same holds with a V of one, and the susceptance for y_mutual.
    """

    def __init__(self, model: Formulation, tolerance_mva: float) -> None:
        grid = model.grid
        ties = grid.ties
        is_ac = ties.is_line
        lines = grid.branches.take(ties.element[is_ac])
        self._is_ac = is_ac
        self._lines = lines
        self._is_from = ties.is_from[is_ac]
        self._tolerance_mva = tolerance_mva
        self._has_limits = bool(np.isfinite([lines.rating, lines.angle_min, lines.angle_max]).any())

        # Places in the solution vector, two for each tie.
        at_from_end, at_to_end, power = np.hsplit(model.tie_variables, 3)
        near = np.where(ties.is_from[:, None], at_from_end, at_to_end)
        far = np.where(ties.is_from[:, None], at_to_end, at_from_end)
        one_per_unit = np.column_stack([np.full(len(ties), ONE), power[:, 1]])
        if grid.has_dc_model:  # there only the second of each two varies, so P takes the angle's place
            power = power[:, ::-1]
        self.reported = np.where(is_ac[:, None], near, power)  # what the neighbour needs for its own check
        self.width = 1 if grid.has_dc_model else 2  # how many of those two, from the last, must be sent
        self._copied = np.where(is_ac[:, None], far, power)
        self._near = np.where(is_ac[:, None], near, one_per_unit)
        self._has_dc_model = grid.has_dc_model

        y_mutual = np.zeros(len(ties), dtype=complex)
        if isinstance(lines, DcBranches):
            y_mutual[is_ac] = lines.susceptance
        else:
            y_mutual[is_ac] = np.where(self._is_from, lines.y_ft, lines.y_tf)
        is_dc = ties.kind == DC_TIE
        y_mutual[is_dc] = grid.dc_lines.efficiency[ties.element[is_dc]] * ~ties.is_from[is_dc]
        self._in_tolerances = np.where(is_ac, np.abs(y_mutual), 1.0) / ties.tolerance
        self._has_constraints = bool(self._in_tolerances.any())
        # A row for each bus with ties, whose errors add up there. A DC tie has a row of its own.
        bus = -1 - np.arange(len(ties))
        bus[is_ac] = np.where(self._is_from, lines.from_bus, lines.to_bus)
        self._mva_by_bus = (np.unique(bus)[:, None] == bus) * y_mutual * grid.base_mva

    def check(self, x: Array, theirs: Array) -> tuple[float, bool]:
        """The largest mismatch in MVA, and whether the solution `x` is within tolerance."""
        if not len(theirs):
            return 0.0, True
        near = x[self._near].view(complex)
        error = theirs[:, -1] - x[self._copied[:, -1]] if self._has_dc_model else self._ac_error(x, theirs, near)
        mismatch_mva = largest(abs(self._mva_by_bus.dot(error)))
        is_balanced = mismatch_mva < MARGIN * self._tolerance_mva
        return mismatch_mva, is_balanced and self._constraints_hold(error) and self._limits_hold(near[:, 0], theirs)

    def _constraints_hold(self, error: Array) -> bool:
        """Partial sums, and flows that are terms of a constraint, must each be within their share of its tolerance."""
        return not self._has_constraints or largest(abs(error.ravel()) * self._in_tolerances) < MARGIN

    def _ac_error(self, x: Array, theirs: Array, near: Array) -> Array:
        return np.asarray(near.conj() * (theirs - x[self._copied]).view(complex))

    def _limits_hold(self, near: Array, theirs: Array) -> bool:
        """Each side held the tie's limits with its own copy, which need not hold with the owner's voltage."""
        if not self._has_limits:
            return True
        lines = self._lines
        near = near[self._is_ac]
        real = 1.0 if self._has_dc_model else theirs[:, 0]
        far = (real + 1j * theirs[:, -1])[self._is_ac]
        v_from = np.where(self._is_from, near, far)
        v_to = np.where(self._is_from, far, near)
        angle = lines.angle_differences(v_from, v_to)
        angle_excess = np.maximum(lines.angle_min - angle, angle - lines.angle_max)
        flow_excess = lines.loading(v_from, v_to) - lines.rating
        return largest(np.maximum(flow_excess, angle_excess)) < MARGIN * LIMIT_TOLERANCE_PU
