"""Optimal power flow as tables that any solver can read, and the steps that the AC and the DC model share.

One formulation serves the whole grid and a region's part. Variable 0 is fixed at one, so every
equality is a sum of terms `coefficient * x[i] * x[j]`. Costs are divided by `price_scale`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .case import Array
from .model import DC_TIE, FLOW, OUTPUT, SUM, SUM_TIE, Branches, Grid, Point

ONE = 0
LOAD = np.nan  # in place of a term's coefficient, which `take_loads` then sets
SOLVER_NAMES = {"newton": "The Newton solver", "ipopt": "Ipopt"}


@dataclass(frozen=True)
class Terms:
    """Equalities: for each row, the sum of coefficient * x[i] * x[j] is zero."""

    row: Array
    i: Array
    j: Array
    coefficient: Array


@dataclass(frozen=True)
class PairLimits:
    """lower <= square * (x[i]**2 + x[j]**2) + on_i * x[i] + on_j * x[j] <= upper."""

    i: Array
    j: Array
    square: Array
    on_i: Array
    on_j: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class BranchLimits:
    """Limits on s = Va conj(y_self Va + y_mutual Vb): on its angle, or on |s|**2 / 2.

    In a limit on current, s lacks the first Va.
    """

    voltages: Array  # [limit, (Re Va, Im Va, Re Vb, Im Vb)]
    y_self: Array
    y_mutual: Array
    is_angle: Array
    is_current: Array
    lower: Array
    upper: Array


class Penalty(NamedTuple):
    """What a local solve adds to a region's cost, in $/h: the sum of multiplier * r + rho * r**2 / 2.

    For each tie, r = coupling @ q - target, where q are the tie's six quantities (see `Boundary`). A method chooses how
    many components r has.

    Args:
        coupling: [tie, component, 6]. It picks or combines the quantities on which the two sides must agree.
        target: [tie, component]. The values to pull them towards.
        multiplier: [tie, component]. The price of a difference from the target.
        rho: [tie, component]. The weight of its square.

    Example:
        A price of 2,000 $/h per unit on the P of each of three ties, and a pull towards 0.5 per unit:

        >>> import numpy as np
        >>> picks_p = np.tile([[0, 0, 0, 0, 1.0, 0]], (3, 1, 1))
        >>> each = np.ones((3, 1))
        >>> tieline.Penalty(picks_p, target=0.5 * each, multiplier=2000 * each, rho=1e4 * each).coupling.shape
        (3, 1, 6)
    """

    coupling: Array
    target: Array
    multiplier: Array
    rho: Array


@dataclass(frozen=True)
class SolverResult:
    """Where a solver has ended. Either solver can go on from it."""

    solver: str
    status: str
    message: str
    x: Array
    multipliers: Array  # of the equalities, then the pair limits, then the branch limits
    lower_multipliers: Array
    upper_multipliers: Array

    def in_words(self) -> str:
        return f"{SOLVER_NAMES[self.solver]}: {self.message}"


def stacked(blocks: list[tuple[Any, ...]], *kinds: type) -> list[Array]:
    """The columns of blocks of rows. A block begins with an array, after which a single number stands for all rows."""
    blocks = [block for block in blocks if len(block[0])]
    columns: list[Array] = [np.empty(sum(len(block[0]) for block in blocks), kind) for kind in kinds]
    end = 0
    for block in blocks:
        rows = slice(end, end := end + len(block[0]))
        for column, values in zip(columns, block, strict=True):
            column[rows] = values
    return columns


class Formulation(ABC):
    balances: Array  # [P and perhaps Q, own bus]: their rows, which come first
    sum_rows: Array  # of the sums that are not given, which come next
    branch_limits: BranchLimits

    def __init__(self, grid: Grid, price_scale: float, pin_reference: bool, limit_copies: bool) -> None:
        self.grid = grid
        self.price_scale = price_scale
        generators = grid.generators
        ties = grid.ties
        self.size = 1
        self.equalities = 0
        self.e, self.f = self._variables(len(grid.buses), 2).T
        self.output = self._variables(len(generators), 2)
        self.piecewise = np.nonzero(~np.isnan(generators.slopes).all(axis=2))
        self.epigraph = self._variables(len(self.piecewise[0]), 1)[:, 0]
        self.tie_power = self._variables(len(ties), 2)
        self.sum_value = self._variables(len(grid.sums), 1)[:, 0]
        self.lower = np.full(self.size, -np.inf)
        self.upper = np.full(self.size, np.inf)
        self.lower[ONE] = self.upper[ONE] = 1.0
        # For each equality, the variable that it determines: a solver should eliminate the two together.
        self._pivots: list[Array] = []
        self._terms: list[tuple[Any, ...]] = []
        self._pairs: list[tuple[Any, ...]] = []

        self._pose(pin_reference, limit_copies)
        self._tie_quantities()

        self.cost_variables = np.concatenate([self.output.ravel(), self.epigraph])
        degree = generators.polynomial.shape[2]
        linear = np.tile(np.arange(degree) == 1, (len(self.epigraph), 1))
        self.cost = np.vstack([generators.polynomial.reshape(-1, degree) / price_scale, linear])
        self.is_free = self.lower < self.upper
        self.pivots = np.concatenate(self._pivots)
        terms = stacked(self._terms, int, int, int, float)
        is_load = np.isnan(terms[3])
        is_kept = terms[3] != 0
        self.terms = Terms(*(column[is_kept] for column in terms))
        self._load_terms = np.flatnonzero(is_load[is_kept])
        self.take_loads(grid)
        self.pair_limits = PairLimits(*stacked(self._pairs, int, int, *[float] * 5))
        del self._pivots, self._terms, self._pairs

    @abstractmethod
    def _pose(self, pin_reference: bool, limit_copies: bool) -> None:
        """Add the model's constraints."""

    @abstractmethod
    def limit_rows(self) -> dict[str, tuple[Array, Array | float]]:
        """For each kind of limit: its rows among all constraints, and by how much a unit of a row passes it."""

    @abstractmethod
    def _drawn(self) -> Array:
        """The constant of each balance."""

    @abstractmethod
    def _add_flows(self, rows: Array, lines: Branches, weights: Array) -> None:
        """Add the P into each line's from end, times its weight, to a row."""

    def take_loads(self, grid: Grid) -> None:
        """Those of a grid that is otherwise the same. Solvers read the terms in place, and so have them too."""
        self.grid = grid
        self.terms.coefficient[self._load_terms] = self._drawn()

    def _variables(self, count: int, width: int) -> Array:
        self.size += count * width
        return np.arange(self.size - count * width, self.size).reshape(count, width)

    def add_variables_from_zero(self, count: int) -> Array:
        """With no upper bound, and in no constraint so far."""
        self.lower = np.append(self.lower, np.zeros(count))
        self.upper = np.append(self.upper, np.full(count, np.inf))
        self.is_free = self.lower < self.upper
        return self._variables(count, 1)[:, 0]

    def _rows(self, pivots: Array) -> Array:
        self._pivots.append(pivots)
        self.equalities += len(pivots)
        return np.arange(self.equalities - len(pivots), self.equalities)

    def _add_pairs(self, i: Array, *rest: Array | float) -> Array:
        """Takes the fields of `PairLimits`, and gives the new limits' places among all of those."""
        first = sum(len(block[0]) for block in self._pairs)
        self._pairs.append((i, *rest))
        return np.arange(first, first + len(i))

    def _generator_limits(self) -> None:
        lower = self.grid.generators.lower
        upper = self.grid.generators.upper
        # An interior-point method needs room between two bounds, or none at all.
        self.lower[self.output] = lower
        self.upper[self.output] = np.where(upper - lower < 1e-9, lower, upper)

    def _sums(self) -> None:
        """A sum's value is a variable, which has its bounds. It comes after the generators' limits."""
        sums = self.grid.sums
        value = self.sum_value
        self.lower[value] = sums.lower
        self.upper[value] = np.where(sums.upper - sums.lower < 1e-9, sums.lower, sums.upper)
        if not len(sums):  # as in most grids, where all that follows would take a fifth of the time of posing
            self.sum_rows = value
            return
        rows = self.sum_rows = self._rows(self._pivots_of_sums())
        outputs, flows, others = map(self.grid.terms.of_kind, (OUTPUT, FLOW, SUM))
        self._terms.append((rows, value[: sums.own], ONE, -1.0))
        self._terms.append((rows[outputs.sum], self.output[outputs.element, 0], ONE, outputs.weight))
        self._terms.append((rows[others.sum], value[others.element], ONE, others.weight))
        self._add_flows(rows[flows.sum], self.grid.branches.take(flows.element), flows.weight)

    def _pivots_of_sums(self) -> Array:
        """Its value. Where that is fixed, the last of its outputs that is free, unless another row has that one."""
        grid = self.grid
        is_free = self.lower < self.upper
        pivots = np.where(is_free[self.sum_value], self.sum_value, ONE)[: grid.sums.own]
        outputs = grid.terms.of_kind(OUTPUT)
        variables = self.output[outputs.element, 0]
        may_serve = (pivots[outputs.sum] == ONE) & is_free[variables]
        may_serve &= ~np.isin(outputs.element, grid.dc_lines.to_generator)
        taken = set()
        for row, variable in zip(
            outputs.sum[may_serve][::-1].tolist(), variables[may_serve][::-1].tolist(), strict=True
        ):
            if pivots[row] == ONE and variable not in taken:
                pivots[row] = variable
                taken.add(variable)
        return pivots

    def _pinned_buses(self, always: bool) -> Array:
        """The reference buses that hold their angle. In a piece of the grid with no tie, nothing else could."""
        references = np.flatnonzero(~np.isnan(self.grid.buses.reference_angle))
        if always or not len(references):
            return references
        piece = self.grid.islands()
        return references[~np.isin(piece[references], piece[self.grid.own_buses :])]

    def _dc_line_losses(self) -> None:
        dc = self.grid.dc_lines
        dc = dc.take((dc.from_generator >= 0) & (dc.to_generator >= 0))
        sending = self.output[dc.from_generator, 0]
        receiving = self.output[dc.to_generator, 0]
        rows = self._rows(receiving)
        self._terms += [(rows, sending, ONE, dc.efficiency), (rows, receiving, ONE, 1.0)]
        self._terms.append((rows, ONE, ONE, dc.fixed_loss))

    def _ties_that_are_no_lines(self, rows: Array) -> None:
        """`rows` define each tie's P. Add what a DC line's from end draws, or the value of a partial sum."""
        ties = self.grid.ties
        is_dc = ties.kind == DC_TIE
        link = self.grid.dc_lines.take(ties.element[is_dc])
        sends = ties.is_from[is_dc]
        converter = self.output[np.where(sends, link.from_generator, link.to_generator), 0]
        self._terms.append((rows[is_dc], converter, ONE, np.where(sends, -1.0, 1 / link.efficiency)))
        self._terms.append((rows[is_dc], ONE, ONE, np.where(sends, 0.0, link.fixed_loss / link.efficiency)))
        is_sum = ties.kind == SUM_TIE
        self._terms.append((rows[is_sum], self.sum_value[ties.element[is_sum]], ONE, 1.0))

    def _tie_quantities(self) -> None:
        """Define each tie's six quantities as `tie_scale * x[tie_variables]`."""
        ties = self.grid.ties
        p, q = self.tie_power.T
        ac = ties.is_line
        dc = ~ac
        a = self.grid.branches.from_bus[ties.element[ac]]
        b = self.grid.branches.to_bus[ties.element[ac]]
        # Any other tie shows the end voltages 1 + jP/2y and 1 - jP/2y, so methods can treat it as a line.
        self.tie_variables = np.column_stack([np.full(len(p), ONE), p, np.full(len(p), ONE), p, p, q])
        self.tie_variables[ac, :4] = np.column_stack([self.e[a], self.f[a], self.e[b], self.f[b]])
        self.tie_scale = np.ones((len(ties), 6))
        self.tie_scale[dc, 1] = 0.5 / ties.admittance[dc]
        self.tie_scale[dc, 3] = -0.5 / ties.admittance[dc]

    def _piecewise_costs(self) -> None:
        slopes, intercepts = self._segments()
        where = np.nonzero(~np.isnan(slopes))
        curve = where[0]
        output = self.output[self.piecewise][curve]
        self._add_pairs(output, self.epigraph[curve], 0.0, slopes[where], -1.0, -np.inf, -intercepts[where])

    def _segments(self) -> tuple[Array, Array]:
        generators = self.grid.generators
        scale = self.price_scale
        return generators.slopes[self.piecewise] / scale, generators.intercepts[self.piecewise] / scale

    def vector(self, point: Point) -> Array:
        """The variables at an operating point."""
        x = np.zeros(self.size)
        ties = self.grid.ties
        x[self.e] = point.voltage.real
        x[self.f] = point.voltage.imag
        x[self.output] = np.column_stack([point.generation.real, point.generation.imag])
        if len(self.sum_value):
            x[self.sum_value] = self.grid.sum_values(point)
        x = np.clip(x, self.lower, self.upper)
        if len(self.epigraph):
            slopes, intercepts = self._segments()
            x[self.epigraph] = np.nanmax(slopes * x[self.output[self.piecewise]][:, None] + intercepts, axis=1)
        if len(ties):
            defining = (self.tie_power[0, 0] <= self.pivots) & (self.pivots <= self.tie_power[-1, -1])
            x[self.pivots[defining]] = self.residuals(x)[defining]
        return x

    def cost_at(self, x: Array) -> float:
        """Generation cost in $/h. A piecewise cost counts with its epigraph variable."""
        output = x[self.cost_variables]
        total = self.cost[:, -1]
        for power in range(self.cost.shape[1] - 2, -1, -1):
            total = total * output + self.cost[:, power]
        return float(total.sum()) * self.price_scale

    def residuals(self, x: Array) -> Array:
        terms = self.terms
        return np.bincount(terms.row, terms.coefficient * x[terms.i] * x[terms.j], self.equalities)

    def point(self, x: Array, multipliers: Array) -> Point:
        p_price, *q_price = multipliers[self.balances]
        price = (p_price + 1j * sum(q_price)) * self.price_scale
        of_sums = x[self.sum_value], multipliers[self.sum_rows] * self.price_scale
        return Point(x[self.e] + 1j * x[self.f], x[self.output] @ np.array([1, 1j]), price, *of_sums)

    @property
    def priced_rows(self) -> int:
        """How many of the first rows have the multipliers that `point` reads."""
        return self.balances.size + len(self.sum_rows)
