"""A whole grid's optimum, by following the barrier down with the kernel's steps (docs/central.md).

Each step has one factorisation and several directions: Mehrotra's predictor and corrector, and then Gondzio's
corrections, which lengthen it. The constants are for costs that are divided by the typical price.
"""

import math
from typing import NamedTuple

import numpy as np

from ..case import Array
from ..formulation import Formulation, SolverResult
from .kernel import ASSEMBLE, BASE_SHIFT, FACTORISE, FIND_DIRECTION, FIRST_SHIFT, MAX_SHIFT, TO_BOUNDARY
from .solver import Newton
from .system import DIAGONALISES, ON_MULTIPLIERS, SOFTNESS

LAST_BARRIER = 1e-9
FEASIBILITY = 1e-8
OPTIMALITY = 1e-6
MOST_PRICE_PER_COST = 10
LEAST_PRICE = 1e-6  # below it the units that run cost nothing, and so give no scale
MOST_COLD_STEPS = 120
# In a nearly flat valley the steps are short, but they lead somewhere. So a solve that was nearly feasible gets more.
NEARLY_FEASIBLE = 1e-2
PATIENCE = 4
MOST_WARM_STEPS = 40
COLD_BARRIER = 0.1
COLD_SLACK = 0.3
WARM_BARRIER_PER_ERROR = 1e-3
# Beyond this the multipliers are running away, as they do on an infeasible case. On a feasible one they can leap
# ten-thousandfold in one step, where a start is gigawatts from balance.
MOST_BARRIER_GROWTH = 1e8
LEAST_BARRIER_PER_ERROR = 1e-4  # a barrier that falls far ahead of the equations' errors jams the steps at the limits
STIFFEST = 1e16  # that a limit may make the matrix. Beyond it, rounding would swamp the rest of its block
LEAST_BARRIER_SHARE = 0.02  # that a step keeps
MOST_CORRECTIONS = 2
MAX_VOLTAGE_STEP = 0.3
# In the DC model all angles can turn together, so an island's last pivot would be mere rounding. Curvature on the
# reference angle prevents that. It moves nothing, since an equation holds that angle.
ON_THE_REFERENCE = 1e3
# For the test of whether prices are unique.
PROBES = 8
PROBING_BARRIER = 1e-11
PROBING_SHIFT = 1e-3  # where costs are linear, rounding would else make every price move
FARTHEST_MOVE = 100.0


class _Direction(NamedTuple):
    unknowns: Array
    slack: Array
    dual: Array
    primal_length: float  # the share of it that keeps the slacks positive
    dual_length: float


def _mean(values: Array) -> float:
    return float(values.sum()) / max(len(values), 1)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0))


def _length(values: Array, steps: Array) -> float:
    return TO_BOUNDARY / -float((steps / values).min(initial=-TO_BOUNDARY))


class Path:
    """It can solve its model again once that has taken other loads."""

    def __init__(self, model: Formulation) -> None:
        self.model = model
        self._newton = Newton(model, 0)
        self.steps = 0
        self._system = self._newton.system
        self._system.sizes[DIAGONALISES] = True
        self._system.scalars[SOFTNESS] = 1 / STIFFEST
        self._free_slots = self._newton.variable_slots[model.is_free]
        self._diagonal = self._newton.layout.pattern.place(self._free_slots, self._free_slots)
        references = model.f[~np.isnan(model.grid.buses.reference_angle) & model.grid.has_dc_model]
        self._curvature = ON_THE_REFERENCE * np.isin(np.flatnonzero(model.is_free), references)
        self._right_side = self._system.step.copy()
        self._last_shift = 0.0

    def from_point(self, x: Array) -> SolverResult:
        model = self.model
        system = self._system
        system.w[:] = 0.0
        system.w[self._newton.variable_slots] = x
        system.w[self._newton.multiplier_slots[model.balances[0]]] = 1.0  # power at the typical price
        # A limit that is passed gets as much slack as one that is as far from binding, or the first steps would jam.
        system.slack[:] = np.maximum(np.abs(self._distances()), COLD_SLACK)
        system.dual[:] = COLD_BARRIER * max(1.0, self._mean_marginal_cost(x)) / system.slack
        return self._follow(MOST_COLD_STEPS)

    def from_solution(self, earlier: SolverResult) -> SolverResult:
        """That of a problem with the same variables and constraints. The more has changed, the higher the barrier."""
        newton = self._newton
        distance = self._distances_at(earlier)
        error = max(_largest(self._system.step[newton.multiplier_slots]), -distance.min(initial=0.0))
        newton.place_slacks(distance, newton.pushes(earlier), max(LAST_BARRIER, WARM_BARRIER_PER_ERROR * error))
        return self._follow(MOST_WARM_STEPS)

    def price_moves(self, optimum: SolverResult) -> Array:
        """[own bus, probe]. How far its price of P moves along with random moves of all multipliers.

        With a tiny barrier, Newton's equations take back all of a move but the part that fits the optimum as well.
        A limit's multiplier is moved by about its own size, since it must keep its sign.
        """
        newton = self._newton
        system = self._system
        newton.place_slacks(self._distances_at(optimum), newton.pushes(optimum), PROBING_BARRIER)
        newton.run(ASSEMBLE)
        self._factorise(PROBING_SHIFT)
        reach = np.minimum(system.dual, FARTHEST_MOVE) * (system.slack + system.give * system.dual)
        random = np.random.default_rng(0)
        moves = []
        for _ in range(PROBES):
            system.step[:] = 0.0
            of_equalities = FARTHEST_MOVE * random.standard_normal(self.model.equalities)
            system.step[newton.multiplier_slots] = ON_MULTIPLIERS * of_equalities
            system.dual_step[:] = reach * random.standard_normal(len(reach))
            newton.run(FIND_DIRECTION)
            moves.append(system.step[newton.multiplier_slots[self.model.balances[0]]])
        return np.column_stack(moves)

    def _distances_at(self, solution: SolverResult) -> Array:
        model = self.model
        self._system.w[:] = 0.0
        self._system.w[self._newton.variable_slots] = np.where(model.is_free, solution.x, model.lower)
        self._system.w[self._newton.multiplier_slots] = solution.multipliers[: model.equalities]
        return self._distances()

    def _distances(self) -> Array:
        """Of the point from each limit."""
        self._system.slack[:] = self._system.dual[:] = 1.0
        self._newton.run(ASSEMBLE)
        return np.asarray(1.0 - self._system.gap)

    def _mean_marginal_cost(self, x: Array) -> float:
        """By output. It is far above one where the cheapest units could serve the load, but the lines forbid it."""
        cost = self.model.cost
        output = x[self.model.cost_variables, None]
        powers = np.arange(cost.shape[1])
        return float(np.abs((powers * cost * output**powers).sum(axis=1)).sum() / max(np.abs(output).sum(), 1e-9))

    def _follow(self, most_steps: int) -> SolverResult:
        self.steps = 0
        self._last_shift = 0.0
        with np.errstate(all="ignore"):
            failure = self._step_to_the_end(most_steps)
        if failure is None:
            return self._newton.result("converged", f"It converged in {self.steps} steps.")
        return self._newton.result("solver_failed", f"It gave up after {self.steps} steps: {failure}.")

    def _step_to_the_end(self, most_steps: int) -> str | None:
        """Gives why it did not get there."""
        system = self._system
        highest = MOST_BARRIER_GROWTH * max(COLD_BARRIER, _mean(system.slack * system.dual))
        least_error = math.inf
        while True:
            self._newton.run(ASSEMBLE)
            self._right_side[:] = system.step
            barrier = _mean(system.slack * system.dual)
            price = self._price()
            error = _largest(system.step[self._newton.multiplier_slots])
            if error < FEASIBILITY and self._is_optimal(price):
                return None
            if not barrier < highest:
                return "its multipliers grew without bound"
            least_error = min(least_error, max(error, _largest(system.gap)))
            if self.steps >= most_steps * (PATIENCE if least_error < NEARLY_FEASIBLE else 1):
                return "that is its limit"
            if not self._factorise_for_a_minimum():
                return "no step led downhill"
            last_barrier = LAST_BARRIER * price
            least_barrier = max(last_barrier, min(barrier, LEAST_BARRIER_PER_ERROR * error))
            self._move(self._best_direction(max(barrier, min(last_barrier, LAST_BARRIER)), least_barrier))
            self.steps += 1

    def _price(self) -> float:
        """What the last barrier and the tolerances grow with: the mean multiplier, as far as the costs bear it out.

        A multiplier that is not unique, as at a bus that can take no power, grows without bound. And the typical price
        may be that of a very dear unit which does not run. Either would let the solve end short of the optimum.
        """
        w = self._system.w
        by_multipliers = max(1.0, _mean(np.abs(w[self._newton.multiplier_slots])))
        by_costs = MOST_PRICE_PER_COST * self._mean_marginal_cost(w[self._newton.variable_slots])
        return min(by_multipliers, by_costs) if by_costs > LEAST_PRICE else 1.0

    def _is_optimal(self, price: float) -> bool:
        """By the conditions of Karush, Kuhn and Tucker, where the equations hold. NaN fails each test."""
        system = self._system
        is_complementary = _largest(system.slack * system.dual) < 10 * LAST_BARRIER * price
        if not (is_complementary and _largest(system.gap) < FEASIBILITY):
            return False
        # `step` has each limit's pull from its gap, and the Lagrangian's gradient has its multiplier.
        stiffness = system.dual / (system.slack + system.give * system.dual)
        pulls = system.normal * (stiffness * (system.gap - system.slack))[:, None]
        gradient = system.step + np.bincount(system.limit_slots.ravel(), pulls.ravel(), len(system.step))
        return _largest(gradient[self._free_slots]) < OPTIMALITY * price

    def _factorise(self, shift: float) -> int:
        """The matrix as it was assembled, with a shift on the variables' diagonal. Counts its negative eigenvalues."""
        self._system.matrix[self._diagonal] += shift + self._curvature
        return self._newton.run(FACTORISE)

    def _factorise_for_a_minimum(self) -> bool:
        """Shift the variables' diagonal until the inertia is right."""
        shift = BASE_SHIFT
        while self._factorise(shift) != self.model.equalities:
            shift = max(10 * shift, self._last_shift / 4 or FIRST_SHIFT)
            if shift > MAX_SHIFT:
                return False
            self._newton.run(ASSEMBLE)
        if shift > BASE_SHIFT:
            self._last_shift = shift
        return True

    def _direction(self, aims: Array | float) -> _Direction:
        """Newton's, to where each slack times its multiplier is its aim."""
        system = self._system
        system.step[:] = self._right_side
        system.dual_step[:] = aims
        self._newton.run(FIND_DIRECTION)
        return _Direction(
            unknowns=system.step.copy(),
            slack=system.slack_step.copy(),
            dual=system.dual_step.copy(),
            primal_length=_length(system.slack, system.slack_step),
            dual_length=_length(system.dual, system.dual_step),
        )

    def _products_after(self, direction: _Direction, primal_length: float, dual_length: float) -> Array:
        slack = self._system.slack + primal_length * direction.slack
        return np.asarray(slack * (self._system.dual + dual_length * direction.dual))

    def _best_direction(self, barrier: float, least_barrier: float) -> _Direction:
        predictor = self._direction(0.0)
        lengths = predictor.primal_length, predictor.dual_length
        share = min(1.0, _mean(self._products_after(predictor, *lengths)) / barrier) ** 2
        aim = max(least_barrier, barrier * max(LEAST_BARRIER_SHARE, share))
        # A predictor that is cut short overstates the second-order term, and in full that leads to worse optima.
        aims = aim - min(lengths) * predictor.slack * predictor.dual
        best = self._direction(aims)
        for _ in range(MOST_CORRECTIONS):
            lengths = best.primal_length, best.dual_length
            if min(lengths) > 0.9:
                break
            # Aim the products that a longer step would put far from the barrier back to within ten times of it.
            products = self._products_after(best, *(min(1.0, 1.5 * length + 0.2) for length in lengths))
            aims = aims + np.maximum(np.clip(products, aim / 10, 10 * aim) - products, -10 * aim)
            corrected = self._direction(aims)
            if corrected.primal_length + corrected.dual_length < sum(lengths) + 0.02:
                break
            best = corrected
        return best

    def _move(self, direction: _Direction) -> None:
        system = self._system
        most = math.inf if self.model.grid.has_dc_model else MAX_VOLTAGE_STEP  # which is linear
        share = most / max(_largest(direction.unknowns[system.voltage_slots]), 1e-300)
        primal_length = min(direction.primal_length, share)
        system.w[:] += primal_length * direction.unknowns
        system.slack[:] += primal_length * direction.slack
        system.dual[:] += min(direction.dual_length, share) * direction.dual
