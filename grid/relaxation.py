"""Why a case is infeasible: solve it with its limits relaxed at a price, and see which give.

The price is on the size of each excess and not on its square, so the answer names few limits. It is one way out
among several, and a local one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .case import Array, Case
from .check import LIMIT_TOLERANCE_PU
from .derivatives import Derivatives
from .formulation import Formulation
from .inputs import significant
from .ipopt import Ipopt
from .model import Grid, Point
from .models import formulate
from .starts import idle_start, merit_order_price

# Prices, against that of one typical load's worth of power.
PER_VOLTAGE_PU = 20.0
PER_RADIAN = 5.0
SHEDDING = 3.0
CONSTRAINTS = 0.3  # the user's own give first
COST_WEIGHT = 1e-5  # only picks among equally good ways out


@dataclass(frozen=True)
class Shortfall:
    element: str
    limit: str
    amount: float
    unit: str

    def in_words(self) -> str:
        return f"{self.element} {self.limit} by {significant(self.amount)} {self.unit}"


class _Elastic(Derivatives):
    """Each of `rows` gains a slack in either direction, whose sizes are the objective."""

    def __init__(self, model: Formulation, rows: Array, prices: Array) -> None:
        self.slacks = model.add_variables_from_zero(2 * len(rows))
        self._rows = np.tile(rows, 2)
        self._prices = np.tile(prices, 2)
        self._signs = np.repeat([1, -1], len(rows))
        super().__init__(model)
        self.weight = COST_WEIGHT

    def objective(self, x: Array) -> float:
        return super().objective(x) + float(self._prices @ x[self.slacks])

    def gradient(self, x: Array) -> Array:
        gradient = super().gradient(x)
        gradient[self.slacks] = self._prices
        return gradient

    def constraints(self, x: Array) -> Array:
        return super().constraints(x) - np.bincount(self._rows, self._signs * x[self.slacks], len(self.lower))

    def jacobianstructure(self) -> Any:
        rows, columns = super().jacobianstructure()
        return np.append(rows, self._rows), np.append(columns, self.slacks)

    def jacobian(self, x: Array) -> Array:
        return np.append(super().jacobian(x), -self._signs)


def relax(case: Case, grid: Grid) -> tuple[Point, list[Shortfall]] | None:
    """A point that breaks few limits, and those that it breaks. Load is shed only if no such point is found."""
    for may_shed in (False, True):
        if (found := _solve(grid, may_shed)) is not None:
            return found[0], [*_passed_constraints(case, grid, found[0]), *_shortfalls(case, grid, *found)]
    return None


def _solve(grid: Grid, may_shed: bool) -> tuple[Point, Array] | None:
    """The point, with generators past their limits, and the load that is shed at each bus."""
    buses = grid.buses
    at = grid.generators.bus
    count = len(grid.buses)
    held = buses.v_max - buses.v_min < 1e-6  # an equality could not give
    roomy = replace(buses, v_min=buses.v_min - 1e-6 * held, v_max=buses.v_max + 1e-6 * held)
    model = formulate(replace(grid, buses=roomy), merit_order_price(grid), pin_reference=True, limit_copies=False)
    loaded = np.flatnonzero(buses.load)
    per_power = 1 / np.abs(buses.load[loaded]).mean() if len(loaded) else 1.0
    shed = loaded if may_shed else loaded[:0]
    price_of = {
        "voltage": PER_VOLTAGE_PU,
        "flow": per_power,
        "angle": PER_RADIAN,
        "constraint": CONSTRAINTS * per_power,
    }
    families = [
        (model.balances[:, at].ravel(), per_power),
        (model.balances[:, shed].ravel(), SHEDDING * per_power),
        *((rows, price_of[kind] * unit) for kind, (rows, unit) in model.limit_rows().items()),
    ]
    rows, prices = (np.concatenate(part) for part in zip(*(np.broadcast_arrays(*f) for f in families), strict=True))
    problem = _Elastic(model, rows, prices)
    result = Ipopt(problem).solve(model.vector(idle_start(grid)), max_iter=500, tol=1e-7)
    if result.status != "converged":
        return None
    given = np.subtract(*result.x[problem.slacks].reshape(2, -1))
    kinds = len(model.balances)  # P, and perhaps Q
    more, less, _ = np.split(given, [kinds * len(at), kinds * (len(at) + len(shed))])
    as_complex = np.array([1, 1j])[:kinds]
    point = model.point(result.x, result.multipliers)
    shedding = np.zeros(count, dtype=complex)
    shedding[shed] = as_complex @ less.reshape(kinds, -1)
    return replace(point, generation=point.generation + as_complex @ more.reshape(kinds, -1)), shedding


def _passed_constraints(case: Case, grid: Grid, point: Point) -> list[Shortfall]:
    """In the units of their own weighted sums."""
    values = grid.sum_values(point)
    per_unit = case.constraints.scales() * case.base_mva
    kinds = {"is above its limit": values - grid.sums.upper, "is below its limit": grid.sums.lower - values}
    return [
        Shortfall(case.constraint_in_words(k), limit, float(excess[k] * per_unit[k]), "weighted MW")
        for limit, excess in kinds.items()
        for k in np.argsort(-excess)[: (excess > LIMIT_TOLERANCE_PU / 10).sum()].tolist()
    ]


def _shortfalls(case: Case, grid: Grid, point: Point, shedding: Array) -> list[Shortfall]:
    """The largest of each kind first."""
    buses = grid.buses
    units = grid.generators
    lines = grid.branches
    base = grid.base_mva
    magnitude = np.clip(1.0, buses.v_min, buses.v_max) if grid.has_dc_model else np.abs(point.voltage)
    p = point.generation.real
    q = point.generation.imag
    v_from = point.voltage[lines.from_bus]
    v_to = point.voltage[lines.to_bus]
    flow = lines.loading(v_from, v_to)
    angle = lines.angle_differences(v_from, v_to)
    is_converter = np.arange(len(units)) >= len(grid.unit_rows)
    named = {"bus": (np.full(len(buses), "bus"), buses.row), "line": (np.full(len(lines), "branch"), lines.row)}
    named["unit"] = np.where(is_converter, "dcline", "gen"), units.row
    kinds = [
        ("bus", "sheds load", np.abs(shedding), base, "MVA"),
        ("unit", "is above its P limit", p - units.upper[:, 0], base, "MW"),
        ("unit", "is below its P limit", units.lower[:, 0] - p, base, "MW"),
        ("line", "is overloaded", flow - lines.rating, base, "MVA"),
        ("bus", "is below its voltage limit", buses.v_min - magnitude, 1.0, "p.u."),
        ("bus", "is above its voltage limit", magnitude - buses.v_max, 1.0, "p.u."),
        ("unit", "is above its Q limit", q - units.upper[:, 1], base, "MVAr"),
        ("unit", "is below its Q limit", units.lower[:, 1] - q, base, "MVAr"),
        (
            "line",
            "passes its angle limit",
            np.maximum(angle - lines.angle_max, lines.angle_min - angle),
            180 / np.pi,
            "degrees",
        ),
    ]
    return [
        Shortfall(
            case.element_in_words(str(named[kind][0][k]), int(named[kind][1][k])),
            limit,
            float(excess[k] * scale),
            unit,
        )
        for kind, limit, excess, scale, unit in kinds
        for k in np.argsort(-excess)[: (excess > LIMIT_TOLERANCE_PU / 10).sum()]
    ]
