"""What the grid does with set-points that need not fit it: an AC power flow with a distributed slack.

Generators hold their P and their voltage. In each island they share the imbalance in proportion to the room that
they have in the needed direction. A bus whose units reach their Q limits lets go of its voltage. Where the
generators have no room, the loads that may be shed give way in proportion to what they still take.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .case import BARELY_POSITIVE_MW, Array
from .check import LIMIT_TOLERANCE_PU
from .model import Generators, Grid
from .newton.jacobian import Jacobian
from .starts import finite_limits, idle_start

TOLERANCE_PU = 1e-8
NEARLY_PU = 1e-2  # from here on the reactive outputs are known well enough to be held to their limits
MOST_STEPS = 50
MOST_SHEDDING_STEPS = 20
STEPS_WITH_RELEASE = 25  # later, a bus at a Q limit stays there, so that none can switch back and forth for ever
LONGEST_STEP = 0.5  # in radians, or per unit of voltage


@dataclass(frozen=True)
class Balanced:
    voltage: Array
    generation: Array
    shared: Array  # what each island's generators added or its loads gave up, per unit
    has_room: bool


def cost_of(generators: Generators, generation: Array) -> float:
    return float(costs_of(generators, generation).sum())


def costs_of(generators: Generators, generation: Array) -> Array:
    output = np.column_stack([generation.real, generation.imag])[:, :, None]
    costs = (generators.polynomial * output ** np.arange(generators.polynomial.shape[2])).sum(axis=(1, 2))
    if generators.slopes.size:
        costs += np.nansum(np.fmax.reduce(generators.slopes * output + generators.intercepts, axis=2), axis=1)
    return np.asarray(costs)


def _shares(room: Array, group: Array, eligible: Array) -> Array:
    """They add up to one in each group. Where there is no room at all, all are overrun alike."""
    room = (np.maximum(room, 0.0) + 1e-12) * eligible
    return np.asarray(room / np.maximum(np.bincount(group, room), 1e-300)[group])


class Balancer:
    def __init__(self, grid: Grid, first_battery_row: float = np.inf) -> None:
        units = grid.generators
        dc = grid.dc_lines
        count = len(grid.buses)
        self._grid = grid
        self._y = grid.admittance_matrix()
        self._island = grid.islands()
        self._entries = grid.admittances()
        self._anchors = np.unique(self._island, return_index=True)[1]
        rows, columns, _ = self._entries
        self._jacobian = Jacobian(rows, columns, count)
        self._is_own = rows == columns
        self._of_anchors = np.flatnonzero(self._anchors[self._island[rows]] == rows)
        self._lower, self._upper = finite_limits(grid)
        self._regulates = np.isnan(units.q_per_p) & (units.upper[:, 1] > units.lower[:, 1])
        self._narrow_dc_limits()
        # Dispatchable loads, batteries and DC lines keep their schedule.
        self._shares_in = (units.upper[:, 0] > BARELY_POSITIVE_MW / grid.base_mva) & (units.row < first_battery_row)
        self._shares_in[np.concatenate([dc.from_generator, dc.to_generator])] = False
        self._sheds = np.isin(np.arange(len(units)), grid.shedding)
        self._shares_in &= ~self._sheds
        # An island that only a DC line feeds has nothing else.
        self._shares_in |= ~np.isin(self._island[units.bus], self._island[units.bus[self._shares_in]]) & ~self._sheds
        self._is_regulated = np.bincount(units.bus, self._regulates, count) > 0
        self._q_limits = [
            np.bincount(units.bus, np.where(self._regulates, limit[:, 1], 0.0), count)
            for limit in (units.lower, units.upper)
        ]

    def _narrow_dc_limits(self) -> None:
        """A DC line's limit is stated at the end that sends, and bounds the other end too."""
        dc = self._grid.dc_lines
        lower = self._grid.generators.lower[:, 0]
        upper = self._grid.generators.upper[:, 0]
        least = np.maximum(lower[dc.from_generator], dc.at_from_end(upper[dc.to_generator]))
        most = np.minimum(upper[dc.from_generator], dc.at_from_end(lower[dc.to_generator]))
        self._dc_limits = least, most
        for limits, at_from_end, other_limit in ((self._lower, least, most), (self._upper, most, least)):
            for ends, limit in ((dc.from_generator, at_from_end), (dc.to_generator, dc.at_to_end(other_limit))):
                limits[ends, 0] = np.where(np.isfinite(limit), limit, limits[ends, 0])

    def takes_loads_of(self, grid: Grid) -> bool:
        """It does so if the grid is otherwise the same."""
        if fits := self._grid.is_the_same_but_for_loads(grid):
            self._grid = grid
        return fits

    def scheduled(self, generation: Array) -> Array:
        """The ends of a DC line need not have agreed. It follows its from end, within its limits."""
        dc = self._grid.dc_lines
        generation = generation.copy()
        generation.real[dc.from_generator] = np.clip(generation.real[dc.from_generator], *self._dc_limits)
        generation.real[dc.to_generator] = dc.at_to_end(generation.real[dc.from_generator])
        return generation

    def balance(self, generation: Array, magnitudes: Array, near: Array | None = None) -> Balanced | None:
        """`magnitudes` are each generator's voltage set-point, and `near` are voltages to try first."""
        return self._with_shedding(generation, lambda planned: self._power_flow(planned, magnitudes, near))

    def balance_without_losses(self, generation: Array, demand: Array) -> Balanced | None:
        """As the DC model has it. `demand` is each bus's. The result has no voltages."""

        def shared_out(planned: Array) -> Balanced:
            of_units = self._island[self._grid.generators.bus]
            shared = np.bincount(self._island, demand) - np.bincount(of_units, planned.real, len(self._anchors))
            p = planned.real + self._p_shares(planned, shared) * shared[of_units]
            return Balanced(np.zeros(0), p + 1j * planned.imag, shared, self._has_room(p))

        return self._with_shedding(generation, shared_out)

    def _with_shedding(self, generation: Array, balanced: Callable[[Array], Balanced | None]) -> Balanced | None:
        """Shedding changes the losses, so it takes a few steps to find how much leaves the generators just full."""
        found = self._with_islands_fed(generation, balanced)
        if found is None or found.has_room or not self._sheds.any():
            return found
        units = self._grid.generators
        island = self._island[units.bus]
        room = np.maximum(self._upper[:, 0] - generation.real, 0.0)
        most = np.bincount(island, room * self._sheds, len(self._anchors))
        directions = _shares(room, island, self._sheds) * (1 + 1j * np.nan_to_num(units.q_per_p))
        shed = np.zeros(len(most))
        for _ in range(MOST_SHEDDING_STEPS):
            overrun = np.bincount(island, (found.generation.real - self._upper[:, 0]) * self._shares_in, len(most))
            before, shed = shed, np.clip(shed + overrun, 0.0, most)
            if np.abs(shed - before).max() < 10 * TOLERANCE_PU:
                return replace(found, shared=found.shared + before)
            if (found := self._with_islands_fed(generation + directions * shed[island], balanced)) is None:
                return None
        return replace(found, shared=found.shared + shed)

    def _with_islands_fed(self, generation: Array, balanced: Callable[[Array], Balanced | None]) -> Balanced | None:
        """What an island takes through a DC line must be generated at the line's other end."""
        dc = self._grid.dc_lines
        generation = self.scheduled(generation)
        found = balanced(generation)
        feeds_to_end = self._shares_in[dc.to_generator]
        if found is None or not (feeds_to_end | self._shares_in[dc.from_generator]).any():
            return found
        needed = found.generation.real
        generation.real[dc.from_generator] = np.where(
            feeds_to_end, dc.at_from_end(needed[dc.to_generator]), needed[dc.from_generator]
        )
        return balanced(self.scheduled(generation))

    def _power_flow(self, generation: Array, magnitudes: Array, near: Array | None) -> Balanced | None:
        with np.errstate(all="ignore"):
            found = None if near is None else self._newton(generation, magnitudes, near)
            return found or self._newton(generation, magnitudes, idle_start(self._grid).voltage)

    def _newton(self, generation: Array, magnitudes: Array, start: Array) -> Balanced | None:
        grid = self._grid
        at = self._grid.generators.bus
        count = len(self._grid.buses)
        scheduled = -grid.buses.load
        wanted = np.zeros(count)
        np.add.at(scheduled, at, generation.real + 1j * generation.imag * ~self._regulates)
        wanted[at] = magnitudes
        magnitude = np.where(self._is_regulated, wanted, np.abs(start))
        angle = np.angle(start)
        # What is lacking at the start tells in which direction the generators must go, and so how they share.
        voltage = magnitude * np.exp(1j * angle)
        shared = np.bincount(self._island, (voltage * (self._y @ voltage).conj() - scheduled).real)
        limit = np.zeros(count, dtype=int)  # -1 or 1 at a Q limit
        for step_count in range(MOST_STEPS):
            voltage = magnitude * np.exp(1j * angle)
            shares = self._p_shares(generation, shared)
            injection = voltage * (self._y @ voltage).conj()
            bus_shares = np.bincount(at, shares, count)
            excess = injection - scheduled - bus_shares * shared[self._island]
            if np.abs(self._errors(excess, magnitude - wanted, limit)).max() < NEARLY_PU:
                limit = self._limits(excess.imag, magnitude - wanted, limit, step_count < STEPS_WITH_RELEASE)
            errors = self._errors(excess, magnitude - wanted, limit)
            if np.abs(errors).max() < TOLERANCE_PU:
                return self._result(voltage, generation, shared, excess.imag)
            step, shared_step = self._step(voltage, injection, bus_shares, limit, errors)
            length = min(1.0, LONGEST_STEP / np.abs(step[1]).max(initial=1e-12))
            angle = angle - length * step[0]
            magnitude = magnitude - length * step[1]
            shared = shared - length * shared_step
            if not (np.isfinite(step).all() and 0.2 < magnitude.min() <= magnitude.max() < 5):
                return None
        return None

    def _room(self, output: Array, kind: int, rises: Array) -> Array:
        return np.where(rises, self._upper[:, kind] - output, output - self._lower[:, kind])

    def _p_shares(self, generation: Array, shared: Array) -> Array:
        island = self._island[self._grid.generators.bus]
        return _shares(self._room(generation.real, 0, shared[island] >= 0), island, self._shares_in)

    def _errors(self, excess: Array, voltage_error: Array, limit: Array) -> Array:
        held_q = np.where(limit > 0, self._q_limits[1], np.where(limit < 0, self._q_limits[0], 0.0))
        holds = self._is_regulated & (limit == 0)
        return np.array([excess.real, np.where(holds, voltage_error, excess.imag - held_q)])

    def _limits(self, q: Array, voltage_error: Array, limit: Array, may_release: bool) -> Array:
        low, high = self._q_limits
        holds = self._is_regulated & (limit == 0)
        passed = (q > high + TOLERANCE_PU).astype(int) - (q < low - TOLERANCE_PU)
        released = may_release & (limit * voltage_error > TOLERANCE_PU)
        return np.where(holds, passed, np.where(released, 0, limit))

    def _step(
        self, voltage: Array, injection: Array, shares: Array, limit: Array, errors: Array
    ) -> tuple[Array, Array]:
        """Newton's, in the angles and magnitudes, and in each island's imbalance.

        An island's anchor keeps its angle, and its P balance decides the imbalance. The imbalance enters every unit's
        balance, which would fill the matrix. So the sparse equations are solved for the errors, and again for one unit
        of imbalance, and the two steps are added so that each anchor is in balance too.
        """
        rows, columns, y = self._entries
        coupling = voltage[rows] * (y * voltage[columns]).conj()
        own = injection[rows] * self._is_own
        derivatives = np.array([1j * (own - coupling), (own + coupling) / np.abs(voltage)[columns]])
        entries = np.array([derivatives.real, derivatives.imag])
        of_anchors = entries[0][:, self._of_anchors]
        entries[0][:, self._of_anchors] = [[1.0], [0.0]] * self._is_own[self._of_anchors]
        holds = np.flatnonzero((self._is_regulated & (limit == 0))[rows])
        entries[1][:, holds] = [[0.0], [1.0]] * self._is_own[holds]
        self._jacobian.factorise(entries)

        def solved(right_side: Array) -> tuple[Array, Array]:
            """The step that meets all equations but the anchors' P balances, and what those then lack."""
            sparse_part = right_side.copy()
            sparse_part[0, self._anchors] = 0.0
            step = self._jacobian.solve(sparse_part)
            met = (of_anchors * step[:, columns[self._of_anchors]]).sum(axis=0)
            return step, right_side[0, self._anchors] - np.bincount(self._island[rows[self._of_anchors]], met)

        step, residual = solved(errors)
        unit_step, unit_residual = solved(np.array([shares, np.zeros(len(shares))]))
        imbalance_step = -residual / unit_residual
        return step + imbalance_step[self._island] * unit_step, imbalance_step

    def _result(self, voltage: Array, generation: Array, shared: Array, bus_q: Array) -> Balanced:
        at = self._grid.generators.bus
        q = generation.imag
        p = generation.real + self._p_shares(generation, shared) * shared[self._island[at]]
        more_q = (bus_q - np.bincount(at, q * self._regulates, len(voltage)))[at]
        q = q + more_q * _shares(self._room(q, 1, more_q >= 0), at, self._regulates)
        return Balanced(voltage, p + 1j * q, shared, self._has_room(p))

    def _has_room(self, p: Array) -> bool:
        overrun = np.maximum(p - self._upper[:, 0], self._lower[:, 0] - p)[self._shares_in].max(initial=0.0)
        return bool(overrun < LIMIT_TOLERANCE_PU)
