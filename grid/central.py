"""The central optimum: the whole grid as one problem, solved by Ipopt and then checked."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .case import Array, Case
from .check import Verdict, check
from .derivatives import Derivatives
from .formulation import Formulation
from .inputs import InputError
from .ipopt import Ipopt
from .model import Grid, Point
from .solution import solved_case
from .starts import idle_start, merit_order_price, stored_point


@dataclass(frozen=True)
class Optimum:
    status: str
    message: str
    solved: Case
    verdict: Verdict
    x: Array
    multipliers: Array
    congested_rows: Array  # branch rows whose MVA limit binds
    seconds: float


def central_formulation(grid: Grid) -> Formulation:
    return Formulation(grid, merit_order_price(grid), pin_reference=True, limit_copies=False)


def require_costs(case: Case) -> None:
    if not len(case.gencost):
        raise InputError(f"{case.name}: the case has no costs (gencost), so there is nothing to minimise")


def _attempts(case: Case, grid: Grid) -> Iterator[tuple[Point, str]]:
    yield idle_start(grid), "monotone"
    yield stored_point(case, grid), "adaptive"


def solve_central(case: Case, grid: Grid) -> Optimum:
    require_costs(case)
    began = time.perf_counter()
    model = central_formulation(grid)
    derivatives = Derivatives(model)
    failures = []
    for start, strategy in _attempts(case, grid):
        result = Ipopt(derivatives).solve(
            model.vector(start),
            objective_scale=10.0,
            mu_strategy=strategy,
            max_iter=500,
            tol=1e-8,
            bound_relax_factor=1e-10,
            acceptable_constr_viol_tol=1e-6,
            acceptable_compl_inf_tol=1e-6,
        )
        point = model.point(result.x, result.multipliers)
        solved = solved_case(case, grid, point)
        verdict, lines = check(solved), grid.branches
        status = "check_failed" if result.status == "converged" and not verdict.holds() else result.status
        flow = np.abs(lines.flows(point.voltage[lines.from_bus], point.voltage[lines.to_bus])).max(axis=0)
        congested = lines.row[flow > (1 - 1e-4) * lines.rating]
        seconds = time.perf_counter() - began
        optimum = Optimum(status, result.message, solved, verdict, result.x, result.multipliers, congested, seconds)
        if status == "converged":
            return optimum
        failures.append(optimum)
    return next((failure for failure in failures if failure.status == "infeasible"), failures[0])
