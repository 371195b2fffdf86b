"""What each region is given: its part of the grid, and the settings and scales of the run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...agents.coordinator import GapTolerance
from ...agents.keys import BadKeyError
from ...agents.methods.shared import is_textbook
from ...agents.region.events import FilterSetup, RegionSetup, RoundKeys, RunSettings
from ...agents.region.waiting import WaitingPolicy
from ...grid.case import Array
from ...grid.inputs import listing
from ...grid.model import Grid, Point
from ...grid.powerflow import power_flow
from ...grid.starts import flat_start, merit_order_cost, merit_order_price, stored_point, unshed_loads
from ...partitioning.partition import Partition, diameters, spanning_tree
from ...partitioning.parts import Part, median_tie_admittance
from ...partitioning.tie_prices import line_prices, tie_prices
from ..inputs.given_start import GivenStart
from .problem import Problem
from .settings import MethodSection, Settings

# On a grid with less load the regions tighten their tolerance, which would else be a visible share of the cost.
SMALL_GRID_MVA = 300.0
LEAST_LOAD_PU = 1e-3


def starting_point(problem: Problem, start: str) -> Point:
    if start == "case":
        return stored_point(problem.case, problem.grid)
    return power_flow(problem.case, problem.grid) if start == "powerflow" else flat_start(problem.grid)


def setups(
    parts: Mapping[int, Part], labels: Sequence[str], tie_counts: Array, settings: RunSettings
) -> tuple[RegionSetup, ...]:
    """Of the regions whose parts are given, by their numbers. The labels and the counts of ties are of all."""
    neighbours = [tuple(np.flatnonzero(row).tolist()) for row in tie_counts]
    diameter = diameters(tie_counts > 0)
    tree_position = spanning_tree(tie_counts)
    return tuple(
        RegionSetup(
            index=k,
            label=labels[k],
            part=part,
            neighbours=neighbours[k],
            neighbour_labels=tuple(labels[other] for other in neighbours[k]),
            diameter=int(diameter[k]),
            tree_position=tree_position[k],
            settings=settings,
        )
        for k, part in parts.items()
    )


def with_prices(regions: Sequence[RegionSetup], grid: Grid, start: GivenStart) -> tuple[RegionSetup, ...]:
    """Each is told the start's prices at the ends of its own ties. A solution lacks those that are not unique."""
    of_lines = line_prices(grid, start.point, start.is_an_optimum)
    ties = np.concatenate([setup.part.grid.ties.row for setup in regions])
    ends = np.unique(grid.line_ends()[:, ties[ties >= 0]])
    lacking = grid.buses.number[ends[np.isnan(start.point.price[ends])]]
    if len(lacking) and not (start.is_an_optimum or start.has_dispatch):
        cause = f"has no price_p for bus {listing(lacking, 8)}; each bus at the end of a tie needs one"
        raise BadKeyError(("method", "start"), cause)
    return tuple(replace(setup, tie_prices=tie_prices(of_lines, setup.part.grid)) for setup in regions)


def run_settings(
    settings: Settings, grid: Grid, partition: Partition, filters: tuple[FilterSetup, ...], starts_flat: bool
) -> RunSettings:
    method = settings.method
    references = grid.islands()[~np.isnan(grid.buses.reference_angle)]
    has_several_references = len(references) > len(set(references))  # in one island, where their angles are limits
    price = method.price * grid.base_mva if method.price else merit_order_price(grid)
    load = _whole_load(method, grid, partition) / len(partition.labels)
    return RunSettings(
        method=method.kind,
        method_settings=method.settings,
        policy=WaitingPolicy() if method.is_agent else settings.timing.only(WaitingPolicy),
        rounds=method.only(RoundKeys),
        output=replace(settings.output, values=False) if method.is_agent else settings.output,
        tolerance_mva=method.tolerance_mva * _smallness(method, grid, partition),
        price=price,
        median_admittance=method.tie_admittance or median_tie_admittance(grid, partition),
        mean_load=max(load, LEAST_LOAD_PU),
        mean_cost=price * load if method.mean_load else abs(merit_order_cost(grid)) / len(partition.labels),
        lost_load_price=(method.highest_price or settings.grid.highest_lost_load_price) * grid.base_mva,
        starts_flat=starts_flat,
        tells_schedule=settings.needs_schedule
        or (settings.timing.fallback == "schedule" and settings.output.deadlines > 0),
        needs_schedule=settings.needs_schedule,
        has_centre=settings.has_centre,
        filters=filters,
        has_value_errors=settings.network.value_errors is not None,
        checks_messages=settings.network.is_real,
        is_continuous=settings.is_continuous,
        pins_reference=method.kind.pins_reference or is_textbook(method.settings) or has_several_references,
    )


def _whole_load(keys: MethodSection, grid: Grid, partition: Partition) -> float:
    if keys.mean_load:
        return keys.mean_load * len(partition.labels) / grid.base_mva
    return float(np.abs(unshed_loads(grid)).sum())


def _smallness(keys: MethodSection, grid: Grid, partition: Partition) -> float:
    return float(np.clip(_whole_load(keys, grid, partition) * grid.base_mva / SMALL_GRID_MVA, 0.01, 1))


def quality(keys: MethodSection, grid: Grid, partition: Partition) -> GapTolerance:
    return replace(keys.only(GapTolerance), mismatch_mva=keys.mismatch_mva * _smallness(keys, grid, partition))
