"""The case as it is to be solved, and its central optimum."""

import functools
import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from ...grid import columns as c
from ...grid.case import Array, Case
from ...grid.central import CentralSolver, Optimum, solve_central
from ...grid.check import check
from ...grid.contingencies import ADDED_AT_ONCE, Outage, Security, enough_outages, screened, secure_case
from ...grid.copies import solved_copy
from ...grid.inputs import listing
from ...grid.model import Grid, build_grid, energise
from ...grid.models import grid_of
from ...grid.periods import WEAR_SHARE
from ...grid.shedding import shed_mw
from ...grid.starts import merit_order_price

FREE_PU = 1e-7  # an optimum that costs less than this much power is free, and so no gap can be a share of it


@dataclass(frozen=True, eq=False)
class Problem:
    case: Case
    grid: Grid
    congested_only: bool  # whether the limits that do not bind are to go, once that is known
    optimum: Optimum | None = None
    skips_optimum: bool = False
    central_solver: str = "newton"
    security: Security | None = None
    # With periods or contingencies the regions solve copies of the grid, and this problem is the one that they apply.
    joint: "Problem | None" = None
    applied_copy: int = 0
    price_of_one_copy: float | None = None  # for copies, in whose merit order the batteries' wear could set it

    @property
    def posed(self) -> "Problem":
        """What the regions solve."""
        return self.joint or self

    @functools.cached_property
    def ac_grid(self) -> Grid:
        """The grid as it really is, whichever model it is solved in."""
        return build_grid(self.case.in_model("ac")) if self.grid.has_dc_model else self.grid

    @property
    def converged_optimum(self) -> Optimum | None:
        return self.optimum if self.optimum is not None and self.optimum.status == "converged" else None

    @property
    def optimal_outputs_mw(self) -> Array | None:
        return None if self.converged_optimum is None else self.converged_optimum.solved.gen[:, c.PG]

    @property
    def central_shed_mw(self) -> float | None:
        optimum = self.converged_optimum
        return None if optimum is None or self.case.first_shedding_row is None else float(shed_mw(optimum.solved).sum())

    @property
    def is_infeasible(self) -> bool:
        """As far as the central solver can tell."""
        return self.optimum is not None and self.optimum.status == "infeasible"

    @property
    def solved_by(self) -> str | None:
        return None if self.optimum is None else self.optimum.result.solver

    @functools.cached_property
    def typical_price(self) -> float:
        """Per unit."""
        return self.price_of_one_copy or merit_order_price(self.grid)

    @functools.cached_property
    def central_objective(self) -> float | None:
        if self.converged_optimum is None:
            return None
        cost = self.converged_optimum.check_result.objective
        free_pu = FREE_PU
        if self.case.copies is not None:  # the cost of periods includes the batteries' wear
            free_pu += WEAR_SHARE * float(np.abs(self.grid.buses.load.real).sum())
        return cost if abs(cost) > free_pu * self.typical_price else 0.0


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
    solved = _with_own_optimum(problem, solver)
    return solved if problem.security is None else _secured(solved, problem.security)


def joint_problem(one: Problem, copies: Case) -> Problem:
    """With its optimum, if `one` is to have one."""
    posed = Problem(copies, grid_of(copies), False, None, one.skips_optimum, one.central_solver)
    return _with_own_optimum(replace(posed, price_of_one_copy=one.typical_price), None)


def optimum_of_copy(joint: Problem, copy: int, case: Case) -> Optimum | None:
    if joint.optimum is None:
        return None
    solved = solved_copy(joint.optimum.solved, copy, case)
    copies, rows = np.divmod(joint.optimum.congested_rows, len(case.branch))
    check_result = replace(joint.optimum.check_result, objective=check(solved).objective)
    return replace(joint.optimum, solved=solved, check_result=check_result, congested_rows=rows[copies == copy])


def _secured(problem: Problem, security: Security) -> Problem:
    """The problem has its optimum with no contingency, whose solver's result stays, for the partition."""
    began = time.perf_counter()
    case = problem.case

    @functools.lru_cache(maxsize=1)
    def joint_with(given: tuple[Outage, ...]) -> Problem:
        return joint_problem(problem, secure_case(case, replace(security, given=given)))

    def solved_with(given: tuple[Outage, ...]) -> Case | None:
        optimum = joint_with(given).converged_optimum
        return optimum.solved if optimum else None

    def joint_with_all() -> Problem:
        """To find many copies infeasible takes the solvers minutes, and a few of the copies show it as well."""
        if len(security.outages) > ADDED_AT_ONCE:
            few = joint_with(enough_outages(case, replace(security, given=()), solved_with))
            if few.is_infeasible:
                copies = secure_case(case, security)
                return replace(few, case=copies, grid=grid_of(copies))
        return joint_with(security.outages)

    with _threads().limit(limits=1):
        given = screened(case, security, solved_with) if security.is_screened else security.outages
        joint = joint_with(given) if security.is_screened else joint_with_all()
    optimum = optimum_of_copy(joint, 0, case)
    if optimum is not None and problem.optimum is not None:
        optimum = replace(optimum, result=problem.optimum.result, seconds=time.perf_counter() - began)
    notes = []
    if security.is_screened and security.outages and joint.converged_optimum is not None:
        named = f": {listing(outage.in_words for outage in given)}" if given else ""
        found = f"{len(given)} of the {len(security.outages)} contingencies bind at the central optimum, or nearly"
        notes.append(f"{found}{named}. Only those are in the solve, and the others are checked afterwards")
    secured = replace(problem, case=case.with_warnings(*notes), optimum=optimum, joint=joint)
    return replace(secured, security=replace(security, given=given))


def _with_own_optimum(problem: Problem, solver: CentralSolver | None) -> Problem:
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
    if problem.congested_only and optimum.status != "converged":
        case = case.with_warnings("the case has no central optimum to tell the congested lines, so all limits hold")
    return replace(problem, case=case, grid=grid, optimum=optimum)
