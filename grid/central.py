"""The central optimum: the whole grid as one problem, solved by the Newton kernel or Ipopt, and then checked."""

import logging
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .case import Array, Case
from .check import CheckResult, check
from .derivatives import Derivatives
from .formulation import Formulation, SolverResult
from .inputs import InputError
from .ipopt import WARM_START_PUSHES, Ipopt, why_no_ipopt
from .model import Grid, Point
from .models import formulate
from .newton.native import COMPILING, linked, object_code
from .newton.path import Path
from .relaxation import Shortfall, relax
from .solution import has_unique_price, solved_case, without_prices
from .starts import flat_start, idle_start, merit_order_price, stored_point

MOST_SHORTFALLS_NAMED = 6
_TOLERANCES = {
    "tol": 1e-8,
    "bound_relax_factor": 1e-10,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-6,
}


@dataclass(frozen=True)
class Optimum:
    status: str
    message: str
    solved: Case
    check_result: CheckResult
    result: SolverResult
    congested_rows: Array  # branch rows whose MVA limit binds
    shortfalls: tuple[Shortfall, ...] = ()  # the limits that must give, if it did not converge
    seconds: float = 0.0  # for whoever has timed it

    def way_out(self) -> str:
        """A sentence on the limits that must give, if that is known."""
        named = [shortfall.in_words() for shortfall in self.shortfalls[:MOST_SHORTFALLS_NAMED]]
        if more := len(self.shortfalls) - len(named):
            named.append(f"and {more} more, which the summary lists under must_give")
        return f"With the limits relaxed at a price, {'; '.join(named)}" if named else ""


def central_formulation(grid: Grid) -> Formulation:
    return formulate(grid, merit_order_price(grid), pin_reference=True, limit_copies=False)


def require_costs(case: Case) -> None:
    if not len(case.gencost):
        way_on = 'to minimise total generation, set grid.objective = "generation" (--set grid.objective=generation)'
        raise InputError(f"{case.name}: the case has no costs; {way_on}")


class GridSolution(NamedTuple):
    point: Point
    result: SolverResult
    warm_solves: int
    cold_solves: int


class CentralSolver:
    """Solves whole grids one after another, each from the last solution if it has the same variables and limits."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._last: tuple[SolverResult, float] | None = None  # with its typical price
        self._model: Formulation | None = None
        self._path: Path | None = None
        # The solvers are loaded here, so that loading is no part of a solve's time. The kernel is needed even with
        # Ipopt, because it tests which prices are unique.
        object_code(lambda: logging.getLogger("tieline").warning(COMPILING))
        linked()
        if name == "ipopt":
            why_no_ipopt()

    def __getstate__(self) -> tuple[Any, ...]:
        return self.name, self._last, self._model  # the path is large, and only saves time

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        CentralSolver.__init__(self, state[0])
        self._last, self._model = state[1:]

    def remember(self, result: SolverResult, price_scale: float) -> None:
        self._last = result, price_scale

    def formulation(self, grid: Grid) -> Formulation:
        """The last one if only the loads have changed, since posing takes as long as three of the kernel's steps."""
        if self.name == "newton" and self._model is not None and self._model.grid.is_the_same_but_for_loads(grid):
            self._model.take_loads(grid)
        else:
            self._model = central_formulation(grid)
        return self._model

    def solve(self, grid: Grid) -> GridSolution:
        """For whoever has the grid but not its case, and so no stored point and no check."""
        model = self.formulation(grid)
        warm = self.warm(model)
        result = warm if warm and warm.status == "converged" else self._cold(model)
        if result.status == "converged":
            self.remember(result, model.price_scale)
        point = model.point(result.x, result.multipliers)
        return GridSolution(point, result, int(warm is not None), int(result is not warm))

    def warm(self, model: Formulation) -> SolverResult | None:
        if self._last is None:
            return None
        last, price_scale = self._last
        constraints = model.equalities + len(model.pair_limits.i) + len(model.branch_limits.lower)
        if (model.size, constraints) != (len(last.x), len(last.multipliers)):
            return None
        if self.name == "newton":
            return self.path(model).from_solution(_rescaled(last, price_scale / model.price_scale))
        pushes = {f"warm_start_{name}": 1e-6 for name in WARM_START_PUSHES}
        return Ipopt(Derivatives(model)).solve(last, 10.0, mu_init=1e-5, max_iter=100, **_TOLERANCES, **pushes)

    def path(self, model: Formulation) -> Path:
        """A new one finds the last one's layout, if that fits."""
        if self._path is None or self._path.model is not model:
            self._path = Path(model)
        return self._path

    def _cold(self, model: Formulation) -> SolverResult:
        start = idle_start(model.grid)
        by_newton = self.path(model).from_point(model.vector(start)) if self.name == "newton" else None
        if by_newton and (by_newton.status == "converged" or why_no_ipopt()):
            return by_newton
        derivatives = Derivatives(model)
        result = _by_ipopt(derivatives, start, "monotone")
        return result if result.status == "converged" else _by_ipopt(derivatives, flat_start(model.grid), "adaptive")


def _rescaled(result: SolverResult, factor: float) -> SolverResult:
    return replace(
        result,
        multipliers=factor * result.multipliers,
        lower_multipliers=factor * result.lower_multipliers,
        upper_multipliers=factor * result.upper_multipliers,
    )


def solve_central(case: Case, grid: Grid, solver: CentralSolver | None = None) -> Optimum:
    require_costs(case)
    solver = solver or CentralSolver("newton")
    model = solver.formulation(grid)
    optimum = (_by_newton_first if solver.name == "newton" else _by_ipopt_alone)(case, model, solver)
    if optimum.status == "converged":
        solver.remember(optimum.result, model.price_scale)
    return optimum


def _by_newton_first(case: Case, model: Formulation, solver: CentralSolver) -> Optimum:
    if (warm := solver.warm(model)) and (optimum := _checked(case, model, solver, warm)).status == "converged":
        return optimum
    optimum = _checked(case, model, solver, solver.path(model).from_point(model.vector(idle_start(model.grid))))
    if optimum.status == "converged":
        return optimum
    if cause := why_no_ipopt():
        return replace(optimum, message=f"{optimum.message} From there on {cause}")
    return _by_ipopt_alone(case, model, solver)


def _by_ipopt_alone(case: Case, model: Formulation, solver: CentralSolver) -> Optimum:
    grid = model.grid
    derivatives = Derivatives(model)

    def attempt(start: Point, strategy: str) -> Optimum:
        return _checked(case, model, solver, _by_ipopt(derivatives, start, strategy))

    first = attempt(idle_start(grid), "monotone")
    if first.status == "converged":
        return first
    second = attempt(stored_point(case, grid), "adaptive")
    if second.status == "converged":
        return second
    failure = second if second.status == "infeasible" != first.status else first
    if (relaxed := relax(case, grid)) is None:
        return failure
    point, shortfalls = relaxed
    if shortfalls:
        return replace(failure, status="infeasible", shortfalls=tuple(shortfalls))
    # No limit had to give, so the case is feasible after all.
    last = attempt(point, "monotone")
    return last if last.status == "converged" else failure


def _by_ipopt(derivatives: Derivatives, start: Point, strategy: str) -> SolverResult:
    return Ipopt(derivatives).solve(
        derivatives.model.vector(start),
        objective_scale=10.0,
        mu_strategy=strategy,
        max_iter=500,
        **_TOLERANCES,
    )


def _checked(case: Case, model: Formulation, solver: CentralSolver, result: SolverResult) -> Optimum:
    point = model.point(result.x, result.multipliers)
    solved = solved_case(case, model.grid, point)
    check_result = check(solved)
    lines = model.grid.branches
    status = "check_failed" if result.status == "converged" and not check_result.holds() else result.status
    if status == "converged":
        is_unique = has_unique_price(model, result, solver.path(model).price_moves(result))
        solved = without_prices(solved, model.grid.buses.row[~is_unique])
    flow = lines.loading(point.voltage[lines.from_bus], point.voltage[lines.to_bus])
    congested = lines.row[flow > (1 - 1e-4) * lines.rating]
    return Optimum(
        status=status,
        message=result.in_words(),
        solved=solved,
        check_result=check_result,
        result=result,
        congested_rows=congested,
    )
