"""The case as it is to be solved, and its central optimum."""

import functools
import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from ...grid.case import Array, Case
from ...grid.central import CentralSolver, Optimum, solve_central
from ...grid.model import Grid, build_grid, energise
from ...grid.models import grid_of


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    grid: Grid
    congested_only: bool  # whether the limits that do not bind are to go, once that is known
    optimum: Optimum | None = None
    skips_optimum: bool = False
    central_solver: str = "newton"

    @functools.cached_property
    def ac_grid(self) -> Grid:
        """The grid as it really is, whichever model it is solved in."""
        return build_grid(self.case.in_model("ac")) if self.grid.has_dc_model else self.grid

    @property
    def converged_optimum(self) -> Optimum | None:
        return self.optimum if self.optimum is not None and self.optimum.status == "converged" else None

    @property
    def is_infeasible(self) -> bool:
        """As far as the central solver can tell."""
        return self.optimum is not None and self.optimum.status == "infeasible"

    @property
    def solved_by(self) -> str | None:
        return None if self.optimum is None else self.optimum.result.solver

    @property
    def central_objective(self) -> float | None:
        return None if self.converged_optimum is None else self.converged_optimum.check_result.objective


def pose(case_as_read: Case, load_scale: float | Array, line_limits: str) -> Problem:
    case = energise(case_as_read.with_load_scale(load_scale))
    if line_limits == "none":
        case = case.with_line_limits_on(np.zeros(0))
    return Problem(case, grid_of(case), congested_only=line_limits == "congested")


@functools.cache
def _threads() -> ThreadpoolController:
    """Of numpy's and scipy's libraries. Finding them takes as long as a small solve."""
    return ThreadpoolController()


def _timed_solve(case: Case, grid: Grid, solver: CentralSolver) -> Optimum:
    began = time.perf_counter()
    optimum = solve_central(case, grid, solver)
    return replace(optimum, seconds=time.perf_counter() - began)


def with_optimum(problem: Problem, solver: CentralSolver | None = None) -> Problem:
    """`solver` may have solved a like problem before."""
    if problem.skips_optimum:
        return problem
    case = problem.case
    grid = problem.grid
    with _threads().limit(limits=1):
        optimum = _timed_solve(case, grid, solver or CentralSolver(problem.central_solver))
        if problem.congested_only and optimum.status == "converged":
            case = case.with_line_limits_on(optimum.congested_rows)
            grid = grid_of(case)
            optimum = _timed_solve(case, grid, CentralSolver(problem.central_solver))
    if optimum.status != "converged":
        note = f"the central solve ended as '{optimum.status}', so there is no gap"
        note += ", and the congested lines are not known" if problem.congested_only else ""
        case = replace(case, warnings=(*case.warnings, note))
    return replace(problem, case=case, grid=grid, optimum=optimum)
