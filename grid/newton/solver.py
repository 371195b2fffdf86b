"""The `newton` solver: lays a formulation out for the kernel and keeps its state between rounds."""

from typing import Any

import numpy as np

from ..case import Array
from ..derivatives import Derivatives
from ..formulation import ONE, Formulation, Penalty, SolverResult
from . import kernel
from .layout import layout_of
from .native import Call, system_of
from .system import BARRIER, COST_SCALE, ON_CURRENT, TASK


def _inequalities(model: Formulation) -> tuple[Array, Array, Array, Array]:
    """Bounds, pair limits and branch limits as one-sided rows.

    Gives their variables, their six numbers for the kernel, their signs, and the index of each
    among all variables and then all limits.
    """
    pairs = model.pair_limits
    branches = model.branch_limits
    size = model.size
    variables = np.full((size + len(pairs.i), 4), ONE)
    variables[:size, 0] = np.arange(size)
    variables[size:, 0] = pairs.i
    variables[size:, 1] = pairs.j
    variables = np.vstack([variables, branches.voltages])
    numbers = np.zeros((len(variables), 6))
    first_branch = size + len(pairs.i)
    numbers[:size, 1] = 1.0
    numbers[size:first_branch, :3] = np.column_stack([pairs.square, pairs.on_i, pairs.on_j])
    own = branches.y_self
    mutual = branches.y_mutual
    kind = branches.is_angle + ON_CURRENT * branches.is_current
    numbers[first_branch:, :5] = np.column_stack([own.real, own.imag, mutual.real, mutual.imag, kind])
    bounds = np.column_stack(
        [
            np.concatenate([np.where(model.is_free, model.lower, -np.inf), pairs.lower, branches.lower]),
            np.concatenate([np.where(model.is_free, model.upper, np.inf), pairs.upper, branches.upper]),
        ]
    )
    origin, side = np.nonzero(np.isfinite(bounds))
    numbers = numbers[origin]
    sign = 2.0 * side - 1
    is_pair = origin < first_branch
    numbers[np.arange(len(origin)), np.where(is_pair, 3, 5)] = bounds[origin, side]
    numbers[is_pair, :4] *= sign[is_pair, None]
    numbers[~is_pair, 4:] *= sign[~is_pair, None]
    return variables[origin], numbers, sign, origin


class Newton:
    def __init__(self, model: Formulation, width: int) -> None:
        """`width` is the number of components that the method agrees on for each tie."""
        self._model = model
        self._weight = 1.0
        variables, numbers, sign, origin = _inequalities(model)
        pairs = int((origin < model.size + len(model.pair_limits.i)).sum())
        self.layout = layout_of(model, variables, pairs)
        numbers, self._sign, self._origin = (rows[self.layout.limit_order] for rows in (numbers, sign, origin))
        self.variable_slots = self.layout.variable_slots
        self.multiplier_slots = self.layout.multiplier_slots
        pattern = self.layout.pattern
        limits = len(variables)
        ties = len(model.tie_variables)
        sizes = [pattern.nodes, len(pattern.block_row), pattern.unknowns, len(model.terms.row), pairs, limits]
        sizes += [*model.cost.shape, ties, width, 2 * len(model.e), model.equalities, kernel.SOLVE, False]
        given: dict[str, Any] = {
            "sizes": sizes,
            "scalars": [0.0, 1 / model.price_scale, 0.0],
            "term_value": model.terms.coefficient,  # no copy, since the model's loads may change
            "cost_value": model.cost.copy(),
            "limit_value": numbers,
            **self.layout.fields,
        }
        shapes: dict[str, Any] = {"coupling": (ties, width, 6), "normal": (limits, 4)}
        shapes |= dict.fromkeys(("target", "multiplier", "rho", "coupled"), (ties, width))
        shapes |= dict.fromkeys(("w", "step", "residual"), pattern.unknowns)
        shapes |= dict.fromkeys(("slack", "dual", "gap", "give", "slack_step", "dual_step"), limits)
        shapes |= dict.fromkeys(("matrix", "product"), pattern.spare_place + 1)
        given |= {name: np.zeros(shape) for name, shape in shapes.items()}
        self.system = system_of(**given)
        self._call = Call(kernel.run, self.system)

    def pushes(self, result: SolverResult) -> Array:
        """The multiplier of each of the kernel's inequalities. It is negative where the opposite limit binds."""
        of_limits = result.multipliers[self._model.equalities :]
        net = np.concatenate([result.upper_multipliers - result.lower_multipliers, of_limits])
        return np.asarray(self._sign * net[self._origin])

    def place_slacks(self, distance: Array, push: Array, barrier: float) -> None:
        """Of a slack and its multiplier the larger is the better known, and their product is to be the barrier."""
        larger = np.maximum(np.maximum(distance, push), np.sqrt(barrier))
        self.system.slack[:] = np.where(distance > push, larger, barrier / larger)
        self.system.dual[:] = barrier / self.system.slack

    def result(self, status: str, message: str) -> SolverResult:
        model = self._model
        system = self.system
        count = model.size + len(model.pair_limits.i) + len(model.branch_limits.lower)
        lower, upper = (np.bincount(self._origin, system.dual * (self._sign == side), count) for side in (-1, 1))
        return SolverResult(
            solver="newton",
            status=status,
            message=message,
            x=system.w[self.variable_slots],
            multipliers=np.append(system.w[self.multiplier_slots], (upper - lower)[model.size :]),
            lower_multipliers=lower[: model.size],
            upper_multipliers=upper[: model.size],
        )

    def adopt(self, result: SolverResult, derivatives: Derivatives, barrier: float) -> None:
        """Go on from Ipopt's solution."""
        model = self._model
        system = self.system
        origin = self._origin
        system.w[:] = 0.0
        system.w[self.variable_slots] = result.x
        system.w[self.multiplier_slots] = result.multipliers[: model.equalities]
        limits = slice(model.equalities, None)
        value = np.concatenate([result.x, derivatives.constraints(result.x)[limits]])[origin]
        lower = np.concatenate([model.lower, derivatives.lower[limits]])[origin]
        upper = np.concatenate([model.upper, derivatives.upper[limits]])[origin]
        self.place_slacks(np.where(self._sign > 0, upper - value, value - lower), self.pushes(result), barrier)

    def weigh(self, weight: float) -> None:
        """Multiply the objective by this. The multipliers follow, so the iterate stays as good as it was."""
        if weight != self._weight:
            system = self.system
            ratio = weight / self._weight
            self._weight = weight
            system.cost_value[...] = weight * self._model.cost
            system.scalars[COST_SCALE] = weight / self._model.price_scale
            system.w[self.multiplier_slots] *= ratio
            system.dual[...] *= ratio

    def solve(self, penalty: Penalty, barrier: float, cold_from: Array | None = None) -> int:
        """The steps taken, or zero on failure, after which the state is of no use."""
        system = self.system
        self.pose(penalty, barrier)
        if cold_from is None:
            return self.run(kernel.SOLVE)
        system.w[...] = 0.0
        system.w[self.variable_slots] = cold_from
        system.w[self.multiplier_slots[: self._model.grid.own_buses]] = self._weight  # power at the scale's price
        return self.run(kernel.SOLVE_COLD)

    def pose(self, penalty: Penalty, barrier: float) -> None:
        system = self.system
        system.coupling[...] = penalty.coupling
        system.target[...] = penalty.target
        system.multiplier[...] = penalty.multiplier
        system.rho[...] = penalty.rho
        system.scalars[BARRIER] = barrier

    def sensitivities(self) -> Array:
        """Of the coupled quantities at the solution: a row for each multiplier, then one for the barrier."""
        count = self.system.target.size
        rows = np.full((count + 1, count), np.nan)
        self.run(kernel.DIFFERENTIATE, Call(kernel.run, self.system._replace(sensitivity=rows)))  # few need that room
        return rows

    def run(self, task: int, call: Call | None = None) -> int:
        self.system.sizes[TASK] = task
        return (call or self._call)()
