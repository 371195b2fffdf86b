"""From [method] and [timing] to what each region is given, and how fast it works."""

import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...agents.agent import Agent
from ...agents.coordinator import GapTolerance
from ...agents.methods.shared import is_textbook
from ...agents.region.events import Effort, FilterSetup, RegionSetup, RunSettings
from ...agents.region.waiting import WaitingPolicy
from ...grid.inputs import listing
from ...grid.model import Grid, Point
from ...grid.powerflow import power_flow
from ...grid.starts import flat_start, merit_order_cost, merit_order_price, stored_point, unshed_loads
from ...partitioning.partition import Partition
from ...partitioning.parts import median_tie_admittance, split
from ...partitioning.tie_prices import line_prices, tie_prices
from ..inputs.given_start import GivenStart
from ..quantities import seconds, seconds_or_none
from ..schema.sections import Keys, MethodSection, TimingSection
from ..schema.validation import ValidScenario
from .plan import Crash, RoundLimits, SolveTime, TimingPlan
from .problem import Problem

# On a grid with less load the regions tighten their tolerance, which would else be a visible share of the cost.
SMALL_GRID_MVA = 300.0
LEAST_LOAD_PU = 1e-3


def starting_point(problem: Problem, start: str) -> Point:
    if start in ("flat", "steady"):  # the solve off the clock replaces the latter
        return flat_start(problem.grid)
    return (stored_point if start == "case" else power_flow)(problem.case, problem.grid)


def setups(grid: Grid, partition: Partition, start: Point, settings: RunSettings) -> tuple[RegionSetup, ...]:
    neighbours = [tuple(np.flatnonzero(row).tolist()) for row in partition.tie_counts(grid)]
    parts = split(grid, partition, start)
    diameters = partition.diameters(grid)
    tree_position = partition.spanning_tree(grid)
    return tuple(
        RegionSetup(
            index=k,
            label=label,
            part=parts[k],
            neighbours=neighbours[k],
            neighbour_labels=tuple(partition.labels[other] for other in neighbours[k]),
            diameter=int(diameters[k]),
            tree_position=tree_position[k],
            settings=settings,
        )
        for k, label in enumerate(partition.labels)
    )


def with_prices(
    scenario: ValidScenario, regions: Sequence[RegionSetup], grid: Grid, start: GivenStart
) -> tuple[RegionSetup, ...]:
    """Each is told the start's prices at the ends of its own ties. A solution lacks those that are not unique."""
    of_lines = line_prices(grid, start.point, start.is_an_optimum)
    ties = np.concatenate([setup.part.grid.ties.row for setup in regions])
    ends = np.unique(grid.line_ends()[:, ties[ties >= 0]])
    lacking = grid.buses.number[ends[np.isnan(start.point.price[ends])]]
    if len(lacking) and not (start.is_an_optimum or start.has_dispatch):
        cause = f"has no price_p for bus {listing(lacking, 8)}; each bus at the end of a tie needs one"
        raise scenario.error(("method", "start"), cause)
    return tuple(replace(setup, tie_prices=tie_prices(of_lines, setup.part.grid)) for setup in regions)


def run_settings(
    scenario: ValidScenario, grid: Grid, partition: Partition, filters: tuple[FilterSetup, ...]
) -> RunSettings:
    keys = scenario.keys.method
    timing = scenario.keys.timing
    references = grid.islands()[~np.isnan(grid.buses.reference_angle)]
    has_several_references = len(references) > len(set(references))  # in one island, where their angles are limits
    max_lead = None if timing.max_lead == "none" else timing.max_lead
    policy = WaitingPolicy(timing.wait_for, seconds_or_none(timing.timeout), max_lead)
    return RunSettings(
        method=scenario.method,
        method_settings=scenario.method_settings,
        policy=WaitingPolicy() if issubclass(scenario.method, Agent) else policy,
        solver=keys.solver,
        max_rounds=keys.max_rounds or 0,
        patience=None if keys.patience == "none" else keys.patience,
        tolerance_mva=keys.tolerance_mva * _smallness(grid),
        price=keys.price * grid.base_mva if keys.price else merit_order_price(grid),
        median_admittance=keys.tie_admittance or median_tie_admittance(grid, partition),
        mean_load=max(float(np.abs(unshed_loads(grid)).sum()) / len(partition.labels), LEAST_LOAD_PU),
        mean_cost=abs(merit_order_cost(grid)) / len(partition.labels),
        reports_ties=scenario.keys.output.ties,
        reports_values=scenario.keys.output.values and not issubclass(scenario.method, Agent),
        has_centre=scenario.has_centre,
        filters=filters,
        has_value_errors=bool(scenario.keys.network.noise or scenario.keys.network.gross_error_rate),
        intervals_before=int(keys.start == "steady"),
        is_continuous=scenario.keys.is_continuous,
        pins_reference=scenario.method.pins_reference
        or is_textbook(scenario.method_settings)
        or has_several_references,
    )


def _smallness(grid: Grid) -> float:
    return float(np.clip(np.abs(unshed_loads(grid)).sum() * grid.base_mva / SMALL_GRID_MVA, 0.01, 1))


def round_limits(keys: Keys) -> RoundLimits:
    if keys.is_continuous:
        return RoundLimits(sys.maxsize, sys.maxsize)
    usual = keys.method.max_rounds or 0
    if_infeasible = keys.method.max_rounds_if_infeasible
    return RoundLimits(usual, min(if_infeasible, usual) if isinstance(if_infeasible, int) else usual)


def quality(keys: MethodSection, grid: Grid) -> GapTolerance:
    return GapTolerance(
        keys.gap_tolerance_percent, keys.gap_mismatch_mva * _smallness(grid), keys.price_tolerance_percent
    )


def timing_plan(keys: TimingSection, regions: Sequence[RegionSetup], interval_s: float, copies: int) -> TimingPlan:
    """The regions have one copy of the grid here, and `copies` in their solves."""
    base_s = seconds(keys.solve_base)
    per_bus_s = seconds(keys.solve_per_bus)
    labels = [r.label for r in regions]
    slowdowns = [keys.slowdown.get(label, 1.0) for label in labels]
    solve_times = tuple(
        SolveTime(slowdown * (base_s + per_bus_s * copies * region.part.grid.own_buses), slowdown)
        for region, slowdown in zip(regions, slowdowns, strict=True)
    )
    crashes = tuple(
        Crash(labels.index(crash.region), seconds(crash.start), seconds(crash.duration), crash.state == "lost")
        for crash in keys.crashes
    )
    timing = TimingPlan(
        solve_times=solve_times,
        cold_factor=keys.cold_factor,
        cold_base_s=keys.cold_factor * base_s,
        cold_per_bus_s=keys.cold_factor * per_bus_s,
        flops_per_s=1e9 * keys.gigaflops,
        measured=keys.compute == "measured",
        on_wall_clock=keys.clock == "wall",
        crashes=crashes,
        deadline_s=min(seconds(keys.deadline), interval_s),
        fallback=keys.fallback,
        holding_s=(),
    )
    cold_solves = [Effort(cold_buses=region.part.grid.own_buses) for region in regions]
    return replace(timing, holding_s=tuple(timing.modelled_s(k, effort) for k, effort in enumerate(cold_solves)))
