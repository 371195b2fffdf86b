"""What each region pays at the end: for its own generation, and for the power on its ties."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...agents.region.node import NodeReport
from ...grid.balancing import cost_of
from ...grid.case import Array
from ...grid.model import Grid, Point
from ...partitioning.parts import line_numbers, tie_numbers
from ..planning.intervals import Interval
from .judging import Judgement


def region_accounts(
    interval: Interval, judgement: Judgement, reports: Sequence[NodeReport], have_agreed: bool
) -> list[tuple[float, float, float]]:
    """For each region, in $/h: its cost, its payments, and their sum. A tie with no price makes them unknown."""
    grid = interval.problem.grid
    point = judgement.point
    if not have_agreed:  # their set-points then do not meet the load, and balancing does
        _, voltage, generation = judgement.evaluation
        point = replace(point, generation=generation, voltage=point.voltage if grid.has_dc_model else voltage)
    partition = interval.partition
    count = len(partition.labels)
    owner = partition.region_of[grid.generators.bus]
    costs = [cost_of(grid.generators.take(owner == k), point.generation[owner == k]) for k in range(count)]
    # Both sides take the same power at the same price, so all payments add up to zero.
    worth = _through_the_middles(grid, point) * _prices(interval, point, reports)
    from_region, to_region = partition.line_ends(grid)
    worth[from_region == to_region] = 0.0
    payments = np.bincount(to_region, worth, count) - np.bincount(from_region, worth, count)
    return [(cost, paid, cost + paid) for cost, paid in zip(costs, payments.tolist(), strict=True)]


def _prices(interval: Interval, point: Point, reports: Sequence[NodeReport]) -> Array:
    """Of each line: the mean of what its two sides have told each other, or else of the prices at its two buses.

    A region that lies about its price is so settled at the lie, and not at the true price that only it knows.
    """
    grid = interval.problem.grid
    told: defaultdict[int, list[float]] = defaultdict(list)
    for part, report in zip(interval.parts, reports, strict=True):
        if (heard := report.tie_prices) is not None and not interval.joint_parts:
            for number, price in zip(tie_numbers(part.grid).tolist(), np.frombuffer(heard).tolist(), strict=True):
                told[number].append(price)
    prices = point.price.real[grid.line_ends()].mean(axis=0)
    for line, number in enumerate(line_numbers(grid).tolist()):
        if len(told.get(number, ())) == 2:
            prices[line] = sum(told[number]) / 2
    return np.asarray(prices)


def _through_the_middles(grid: Grid, point: Point) -> Array:
    """The active power of every branch and then every DC line, towards its to end."""
    lines = grid.branches
    dc = grid.dc_lines
    into_from_end, into_to_end = lines.flows(point.voltage[lines.from_bus], point.voltage[lines.to_bus])
    of_dc_lines = point.generation[dc.to_generator] - point.generation[dc.from_generator]
    return np.asarray(np.concatenate([into_from_end - into_to_end, of_dc_lines]).real / 2)
