"""DC optimal power flow, on the variables of the AC model: e is fixed at one, f is the angle, and every Q is zero."""

from dataclasses import fields

import numpy as np

from .case import Array
from .dc_model import DcBranches
from .formulation import LOAD, ONE, BranchLimits, Formulation
from .model import Branches


class DcFormulation(Formulation):
    """Its first rows are the P balances of the own buses."""

    def _pose(self, pin_reference: bool, limit_copies: bool) -> None:
        assert isinstance(self.grid.branches, DcBranches)
        lines = self.grid.branches
        self._fix_magnitudes_and_q()
        self._power_balance(lines)
        self._generator_limits()
        self._sums()
        self._reference_angles(pin_reference)
        self._dc_line_losses()
        self._tie_flows(lines)
        self._piecewise_costs()
        self._line_and_angle_limits(lines)

    def _fix_magnitudes_and_q(self) -> None:
        """The generators' Q is fixed by its limits."""
        for bounds in (self.lower, self.upper):
            bounds[self.e] = 1.0
            bounds[self.tie_power[:, 1]] = 0.0

    def _add_flows(self, rows: Array, lines: Branches, weights: Array | float) -> None:
        """A flow is b (angle at the from end - angle at the to end - shift)."""
        assert isinstance(lines, DcBranches)
        b = weights * lines.susceptance
        self._terms += [(rows, self.f[lines.from_bus], ONE, b), (rows, self.f[lines.to_bus], ONE, -b)]
        self._terms.append((rows, ONE, ONE, -b * lines.shift))

    def _power_balance(self, lines: DcBranches) -> None:
        grid = self.grid
        own = grid.own_buses
        p = self._rows(self.f[:own])
        self.balances = np.array([p])
        for ends, sign in ((lines.from_bus, 1.0), (lines.to_bus, -1.0)):
            self._add_flows(p[ends[ends < own]], lines.take(ends < own), sign)
        self._terms += [(p, ONE, ONE, LOAD), (p[grid.generators.bus], self.output[:, 0], ONE, -1.0)]

    def _drawn(self) -> Array:
        buses = self.grid.buses
        return np.asarray((buses.load.real + buses.shunt.real)[: self.grid.own_buses])

    def _reference_angles(self, always: bool) -> None:
        buses = self._pinned_buses(always)
        rows = self._rows(np.full(len(buses), ONE))
        self._terms += [(rows, self.f[buses], ONE, 1.0), (rows, ONE, ONE, -self.grid.buses.reference_angle[buses])]

    def _tie_flows(self, lines: DcBranches) -> None:
        ties = self.grid.ties
        p = self.tie_power[:, 0]
        rows = self._rows(p)
        self._terms.append((rows, p, ONE, -1.0))
        self._add_flows(rows[ties.is_line], lines.take(ties.element[ties.is_line]), 1.0)
        self._ties_that_are_no_lines(rows)

    def _line_and_angle_limits(self, lines: DcBranches) -> None:
        """Both are linear in two angles. A flow is divided by its rating, so that it lies between -1 and 1."""
        rated = lines.take(np.isfinite(lines.rating))
        slope = rated.susceptance / rated.rating
        shifted = slope * rated.shift
        self._flow_pairs = self._limit_difference(rated, slope, lower=shifted - 1, upper=shifted + 1)
        held = lines.take(np.isfinite(lines.angle_min) | np.isfinite(lines.angle_max))
        self._angle_pairs = self._limit_difference(held, 1.0, lower=held.angle_min - 1e-9, upper=held.angle_max + 1e-9)
        none = {field.name: np.zeros(0, dtype=bool) for field in fields(BranchLimits)}
        self.branch_limits = BranchLimits(**none | {"voltages": np.zeros((0, 4), dtype=int)})

    def _limit_difference(self, lines: DcBranches, slope: Array | float, lower: Array, upper: Array) -> Array:
        return self._add_pairs(self.f[lines.from_bus], self.f[lines.to_bus], 0.0, slope, -slope, lower, upper)

    def limit_rows(self) -> dict[str, tuple[Array, Array | float]]:
        ratings = self.grid.branches.rating
        return {
            "flow": (self.equalities + self._flow_pairs, ratings[np.isfinite(ratings)]),
            "constraint": (self.sum_rows, 1.0),
            "angle": (self.equalities + self._angle_pairs, 1.0),
        }
