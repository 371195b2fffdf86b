"""Judge what the regions apply. It is a pure function of an interval and their set-points.

The total cost can hide both a wrong dispatch and wrong prices, so each has its own error.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...agents.coordinator import gap_percent
from ...grid import columns as c
from ...grid.case import Array, Case
from ...grid.check import CheckResult, check
from ...grid.copies import solved_copy
from ...grid.model import Point
from ...grid.solution import solved_case, without_prices
from ...grid.starts import unshed_loads
from ..planning.intervals import Interval
from ..planning.problem import Problem
from .dispatch import DispatchEvaluator, Evaluation, SetPoints, joined

NEARLY_FREE = 1e-3  # of the typical price. Below it prices are rounding, and no measure of an error


class Errors(NamedTuple):
    """Of one region or of all, by the names that a summary gives them."""

    dispatch_error_mw: float | None = None
    price_error_percent: float | None = None
    mean_price_error_percent: float | None = None


class Judgement(NamedTuple):
    set_points: Sequence[SetPoints]
    point: Point
    planned: Array  # each region's net interchange
    solved: Case
    check_result: CheckResult
    gap_percent: float | None
    evaluation: Evaluation  # what the grid does with the point
    errors: Errors
    errors_by_region: list[Errors]


def judge(
    evaluator: DispatchEvaluator, set_points: Sequence[SetPoints], solved_copies: Case | None = None
) -> Judgement:
    """`solved_copies` is the regions' solution in all copies of the grid, with periods or contingencies."""
    interval = evaluator.interval
    point, planned = joined(interval, [own if own.has_prices else _with_no_prices(own) for own in set_points])
    solved = _regions_solution(interval.problem, point)
    check_result = check(solved)
    gap = gap_percent(check_result.objective, interval.problem.central_objective)
    errors, *by_region = _errors_of(interval, point, solved, solved_copies, [own.has_prices for own in set_points])
    evaluation = evaluator.evaluate(point, planned)
    return Judgement(set_points, point, planned, solved, check_result, gap, evaluation, errors, by_region)


def _with_no_prices(own: SetPoints) -> SetPoints:
    unknown = np.full_like(own.point.price, complex(np.nan, np.nan))
    return own._replace(point=replace(own.point, price=unknown, sum_prices=np.zeros(0)))


def dispatch_errors_mw(interval: Interval, point: Point) -> Array | None:
    """For each region: the distances of its generators' P from that at the central optimum, added up."""
    problem = interval.problem
    if (optimum := problem.converged_optimum) is None:
        return None
    grid = problem.grid
    count = len(grid.generators) - 2 * len(grid.dc_lines)
    units = grid.generators.take(np.arange(count))
    distances = np.abs(point.generation.real[:count] * grid.base_mva - optimum.solved.gen[units.row, c.PG])
    return np.bincount(interval.partition.region_of[units.bus], distances, len(interval.parts))


def _regions_solution(problem: Problem, point: Point) -> Case:
    """The solved case, with no price where that of the problem which the regions were posed is not unique."""
    solved = solved_case(problem.case, problem.grid, point)
    if (optimum := problem.posed.converged_optimum) is None:
        return solved
    central = solved_copy(optimum.solved, problem.applied_copy, problem.case) if problem.joint else optimum.solved
    return without_prices(solved, np.isnan(central.bus[:, c.LAM_P]))


class _PriceErrors:
    """Of the buses of a problem's grid. Only those whose price is unique count."""

    def __init__(self, problem: Problem, solved: Case, central: Case, typical_price: float) -> None:
        grid = problem.grid
        ours, theirs = (case.bus[grid.buses.row, c.LAM_P] for case in (solved, central))
        self._errors = np.abs(ours - theirs)
        self._sizes = np.abs(theirs)
        self._counts = ~np.isnan(self._errors)
        self._loads = np.abs(unshed_loads(grid).real)
        self._typical = typical_price

    def _by_load(self, values: Array, chosen: Array) -> float:
        """Buses with no load count alike, if there are no others."""
        loads = self._loads[chosen]
        return float(np.average(values[chosen], weights=loads if loads.any() else None))

    def _percent(self, error: float, size: float) -> float:
        return 100 * error / (size if size > NEARLY_FREE * self._typical else self._typical)

    def largest_percent(self, chosen: Array) -> float:
        if not (chosen := chosen & self._counts).any():
            return 0.0
        return self._percent(float(self._errors[chosen].max()), float(self._sizes[self._counts].mean()))

    def mean_percent(self, chosen: Array) -> float:
        if not (chosen := chosen & self._counts).any():
            return 0.0
        return self._percent(self._by_load(self._errors, chosen), self._by_load(self._sizes, self._counts))


def _errors_of(
    interval: Interval, point: Point, solved: Case, solved_copies: Case | None, have_prices: Sequence[bool]
) -> list[Errors]:
    """Those of all regions together, and then of each.

    With ramps or batteries the mean error is, like the gap, that of the whole problem which the regions were posed.
    """
    problem = interval.problem
    optimum = problem.converged_optimum
    grid = problem.grid
    region_of = interval.partition.region_of
    typical = problem.typical_price / grid.base_mva
    applied = None if optimum is None else _PriceErrors(problem, solved, optimum.solved, typical)
    posed, posed_region_of = applied, region_of
    if solved_copies is not None and interval.joint_partition is not None and problem.security is None:
        joint = problem.posed.converged_optimum
        posed = None if joint is None else _PriceErrors(problem.posed, solved_copies, joint.solved, typical)
        posed_region_of = interval.joint_partition.region_of
    distances_mw = dispatch_errors_mw(interval, point)

    def of_regions(is_chosen: Array) -> Errors:
        has_prices = np.array(have_prices)[is_chosen].all()
        return Errors(
            None if distances_mw is None else float(distances_mw[is_chosen].sum()),
            applied.largest_percent(is_chosen[region_of]) if applied and has_prices else None,
            posed.mean_percent(is_chosen[posed_region_of]) if posed and has_prices else None,
        )

    each = np.eye(len(have_prices), dtype=bool)
    return [of_regions(chosen) for chosen in (np.ones(len(each), dtype=bool), *each)]
