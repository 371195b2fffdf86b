"""AC optimal power flow, in rectangular coordinates: a bus's voltage is e + jf."""

import numpy as np

from .case import Array
from .formulation import LOAD, ONE, BranchLimits, Formulation, stacked
from .model import Branches


class AcFormulation(Formulation):
    """Its first rows are the P balances of the own buses, and then their Q balances."""

    def _pose(self, pin_reference: bool, limit_copies: bool) -> None:
        self._power_balance()
        self._generator_limits()
        self._sums()
        self._voltage_limits(len(self.grid.buses) if limit_copies else self.grid.own_buses)
        self._reference_angles(pin_reference)
        self._load_power_factors()
        self._dc_line_losses()
        self._tie_flows()
        self._piecewise_costs()
        self._line_and_angle_limits()

    def _add_power(self, p_rows: Array, q_rows: Array | None, a: Array, b: Array, y: Array) -> None:
        """Add the real part of Va conj(y Vb) to some rows, and its imaginary part to others."""
        e = self.e
        f = self.f
        g = y.real
        s = y.imag
        cross = (a != b).astype(float)
        for rows, in_phase, quadrature in ((p_rows, g, s * cross), (q_rows, -s, g * cross)):
            if rows is not None:
                self._terms += [(rows, e[a], e[b], in_phase), (rows, f[a], f[b], in_phase)]
                self._terms += [(rows, f[a], e[b], quadrature), (rows, e[a], f[b], -quadrature)]

    def _add_flows(self, rows: Array, lines: Branches, weights: Array) -> None:
        self._add_power(rows, None, lines.from_bus, lines.from_bus, weights * lines.y_ff)
        self._add_power(rows, None, lines.from_bus, lines.to_bus, weights * lines.y_ft)

    def _power_balance(self) -> None:
        grid = self.grid
        own = self.grid.own_buses
        p = self._rows(self.e[:own])
        q = self._rows(self.f[:own])
        self.balances = np.array([p, q])
        entries = grid.admittances()
        near, far, y = (column[entries[0] < own] for column in entries)
        self._add_power(p[near], q[near], near, far, y)
        at = grid.generators.bus
        self._terms += [(p, ONE, ONE, LOAD), (p[at], self.output[:, 0], ONE, -1.0)]
        self._terms += [(q, ONE, ONE, LOAD), (q[at], self.output[:, 1], ONE, -1.0)]

    def _drawn(self) -> Array:
        load = self.grid.buses.load[: self.grid.own_buses]
        return np.concatenate([load.real, load.imag])

    def _voltage_limits(self, count: int) -> None:
        low = self.grid.buses.v_min[:count] ** 2
        high = self.grid.buses.v_max[:count] ** 2
        e = self.e[:count]
        f = self.f[:count]
        held = high - low < 1e-9
        floor = np.where(low > 0, low, -np.inf)
        self._voltage_pairs = self._add_pairs(e[~held], f[~held], 1.0, 0.0, 0.0, floor[~held], high[~held])
        rows = self._rows(np.full(held.sum(), ONE))
        self._terms += [(rows, e[held], e[held], 1.0), (rows, f[held], f[held], 1.0)]
        self._terms.append((rows, ONE, ONE, -low[held]))

    def _reference_angles(self, always: bool) -> None:
        buses = self._pinned_buses(always)
        angle = self.grid.buses.reference_angle[buses]
        rows = self._rows(np.full(len(buses), ONE))
        self._terms += [(rows, self.f[buses], ONE, np.cos(angle)), (rows, self.e[buses], ONE, -np.sin(angle))]

    def _load_power_factors(self) -> None:
        ratio = self.grid.generators.q_per_p
        p, q = self.output[~np.isnan(ratio)].T
        rows = self._rows(q)
        self._terms += [(rows, q, ONE, 1.0), (rows, p, ONE, -ratio[~np.isnan(ratio)])]

    def _tie_flows(self) -> None:
        ties = self.grid.ties
        p, q = self.tie_power.T
        ac = ties.is_line
        line = self.grid.branches.take(ties.element[ac])
        a = line.from_bus
        b = line.to_bus
        p_rows = self._rows(p)
        q_rows = self._rows(q)
        self._terms += [(p_rows, p, ONE, -1.0), (q_rows, q, ONE, -1.0)]
        for near, far, y in ((a, a, line.y_ff), (a, b, line.y_ft), (b, a, -line.y_tf), (b, b, -line.y_tt)):
            self._add_power(p_rows[ac], q_rows[ac], near, far, y / 2)
        self._ties_that_are_no_lines(p_rows)

    def _line_and_angle_limits(self) -> None:
        lines = self.grid.branches
        s = lines.take(np.isfinite(lines.rating))
        d = lines.take(np.isfinite(lines.angle_min) | np.isfinite(lines.angle_max))
        # Admittances are divided by the rating, so that every flow limit reads |s| <= 1.
        a, b, y_self, y_mutual, is_angle, is_current, lower, upper = stacked(
            [
                (s.from_bus, s.to_bus, s.y_ff / s.rating, s.y_ft / s.rating, False, s.rates_current, -np.inf, 0.5),
                (s.to_bus, s.from_bus, s.y_tt / s.rating, s.y_tf / s.rating, False, s.rates_current, -np.inf, 0.5),
                (d.from_bus, d.to_bus, 0j, 1 + 0j, True, False, d.angle_min - 1e-9, d.angle_max + 1e-9),
            ],
            *(int, int, complex, complex, bool, bool, float, float),
        )
        voltages = np.column_stack([self.e[a], self.f[a], self.e[b], self.f[b]])
        self.branch_limits = BranchLimits(
            voltages=voltages,
            y_self=y_self,
            y_mutual=y_mutual,
            is_angle=is_angle,
            is_current=is_current,
            lower=lower,
            upper=upper,
        )

    def limit_rows(self) -> dict[str, tuple[Array, Array | float]]:
        lines = self.grid.branches
        is_angle = self.branch_limits.is_angle
        first = self.equalities + len(self.pair_limits.i)
        ratings = lines.rating[np.isfinite(lines.rating)]
        # Those on voltages and on flows are of squares.
        return {
            "voltage": (self.equalities + self._voltage_pairs, 0.5),
            "flow": (first + np.flatnonzero(~is_angle), np.tile(ratings, 2) / 2),
            "constraint": (self.sum_rows, 1.0),
            "angle": (first + np.flatnonzero(is_angle), 1.0),
        }
