"""What a run needs before any region starts: the case, the central optimum and the partition."""

from dataclasses import dataclass, replace
from pathlib import Path

import cyipopt  # noqa: F401  (its BLAS must be loaded before a limit on threads can reach it)
import numpy as np
from threadpoolctl import threadpool_limits

from ..agents.region import Settings, Setup
from ..agents.waiting import Policy
from ..grid.case import Case
from ..grid.central import Optimum, require_costs, solve_central
from ..grid.files.reading import load_case
from ..grid.model import Grid, Point, build_grid, energise
from ..grid.powerflow import power_flow
from ..grid.starts import flat_start, merit_order_price, stored_point
from ..partitioning import clustering
from ..partitioning.files import by_areas, read_partition
from ..partitioning.partition import Partition
from ..partitioning.parts import median_tie_admittance, split
from .scenario import Scenario
from .sections import MAX_REGIONS
from .units import seconds

# On a grid with less load the regions tighten their tolerance, which would else be a visible share of the cost.
SMALL_GRID_MVA = 300.0


@dataclass(frozen=True)
class Problem:
    """The case as it is to be solved, with its central optimum if that was needed."""

    case: Case
    grid: Grid
    optimum: Optimum | None

    @property
    def central_objective(self) -> float | None:
        optimum = self.optimum
        return optimum.verdict.objective if optimum is not None and optimum.status == "converged" else None


def read_case(scenario: Scenario) -> Case:
    """The case as the user gave it."""
    return load_case(scenario._case or "", scenario._keys.grid.dc_lines)


def pose(scenario: Scenario, given: Case, solve: bool = True) -> Problem:
    keys = scenario._keys.grid
    case = energise(given.with_load_scale(keys.load_scale))
    if keys.line_limits == "none":
        case = case.with_line_limits_on(np.zeros(0))
    if not solve:
        return Problem(case, build_grid(case), None)
    with threadpool_limits(1):
        optimum = solve_central(case)
        if keys.line_limits == "congested" and optimum.status == "converged":
            case = case.with_line_limits_on(optimum.congested_rows)
            optimum = solve_central(case)
    if optimum.status != "converged":
        note = f"the central solve ended as '{optimum.status}', so there is no gap"
        note += ", and the congested lines are not known" if keys.line_limits == "congested" else ""
        case = replace(case, warnings=(*case.warnings, note))
    return Problem(case, build_grid(case), optimum)


def partition_needs_optimum(scenario: Scenario) -> bool:
    keys = scenario._keys.partition
    return keys.method == "spectral" and (keys.affinity == "optimality" or keys.keep_congested_inside)


def _region_count(scenario: Scenario, grid: Grid) -> int:
    regions = scenario._keys.partition.regions
    if regions is None:
        raise scenario._error(("partition", "regions"), "is required (--regions)")
    if regions > len(grid.buses):
        raise scenario._error(("partition", "regions"), f"{regions} is more than the {len(grid.buses)} buses")
    return regions


def expected_labels(scenario: Scenario, given: Case) -> tuple[str, ...]:
    """The regions' labels, found without the slow steps. Makes every check that needs no more than this."""
    require_costs(given)
    problem = pose(scenario, given, solve=False)
    starting_point(scenario, problem)
    if scenario._keys.partition.method == "spectral":
        return tuple(str(k + 1) for k in range(_region_count(scenario, problem.grid)))
    return make_partition(scenario, problem).labels


def make_partition(scenario: Scenario, problem: Problem) -> Partition:
    keys, case, grid = scenario._keys.partition, problem.case, problem.grid
    seed = scenario._keys.seed if keys.seed is None else keys.seed
    if keys.method == "electrical":
        return clustering.electrical(grid, _region_count(scenario, grid), seed)
    if keys.method == "spectral":
        optimum = problem.optimum if problem.central_objective is not None else None
        weights = clustering.affinity(grid, optimum if keys.affinity == "optimality" else None)
        inside = optimum.congested_rows if optimum is not None and keys.keep_congested_inside else np.zeros(0)
        return clustering.spectral(grid, weights, _region_count(scenario, grid), keys.trials, seed, inside)
    partition = read_partition(Path(keys.file), case, grid) if keys.file else by_areas(case, grid)
    count = len(partition.labels)
    if keys.regions not in (None, count):
        raise scenario._error(("partition", "regions"), f"is {keys.regions}, but '{keys.method}' gives {count}")
    if count > MAX_REGIONS:
        raise scenario._error(("partition", "method"), f"gives {count} regions; the limit is {MAX_REGIONS}")
    return partition


def warnings(scenario: Scenario, problem: Problem) -> list[str]:
    found = list(problem.case.warnings)
    if partition_needs_optimum(scenario) and problem.central_objective is None:
        found.append("with no central optimum, the partition rests on admittances alone")
    return found


def starting_point(scenario: Scenario, problem: Problem) -> Point:
    start = scenario._keys.method.start
    if start == "flat":
        return flat_start(problem.grid)
    return (stored_point if start == "case" else power_flow)(problem.case, problem.grid)


def policy(scenario: Scenario) -> Policy:
    timing = scenario._keys.timing
    timeout_s = None if timing.timeout == "none" else seconds(timing.timeout)
    return Policy(timing.wait_for, timeout_s, None if timing.max_lead == "none" else timing.max_lead)


def setups(scenario: Scenario, problem: Problem, partition: Partition) -> list[Setup]:
    keys, grid = scenario._keys.method, problem.grid
    references = grid.islands()[~np.isnan(grid.buses.reference_angle)]
    load_mva = np.abs(grid.buses.load).sum() * grid.base_mva
    settings = Settings(
        method=scenario._method(),
        method_settings=scenario._method_settings,
        policy=policy(scenario),
        solver=keys.solver,
        max_rounds=keys.max_rounds or 0,
        tolerance_mva=keys.tolerance_mva * float(np.clip(load_mva / SMALL_GRID_MVA, 0.01, 1)),
        price=keys.price * grid.base_mva if keys.price else merit_order_price(grid),
        median_admittance=keys.tie_admittance or median_tie_admittance(grid, partition),
        several_references=len(references) > len(set(references)),
    )
    parts = split(grid, partition, starting_point(scenario, problem))
    described = zip(partition.labels, parts, partition.diameters(grid).tolist(), strict=True)
    return [Setup(label, part, diameter, settings) for label, part, diameter in described]


def neighbour_pairs(problem: Problem, partition: Partition) -> list[tuple[str, str]]:
    return [(partition.labels[a], partition.labels[b]) for a, b in np.argwhere(partition.tie_counts(problem.grid))]
