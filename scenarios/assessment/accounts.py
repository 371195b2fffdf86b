"""Who pays what: each region's costs, its loads' payments, its generators' revenue, and its share of the rent.

All active power is settled at the price of its bus, also what a unit adds in balancing. A tie's power is taken in its
middle, and both sides settle it at the same price, so the payments for imports add up to zero.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...agents.region.node import NodeReport
from ...grid import columns as c
from ...grid.balancing import costs_of
from ...grid.case import BARELY_POSITIVE_MW, Array, Case
from ...grid.model import Grid, Point
from ...grid.starts import stored_point
from ...partitioning.partition import Partition
from ...partitioning.parts import line_numbers, tie_numbers
from ..planning.intervals import Interval
from ..planning.problem import Problem
from .dispatch import DispatchEvaluator, Evaluation
from .judging import Judgement

NOTHING_PU = 1e-7  # so little power needs no price


class Accounts(NamedTuple):
    """With an entry for each region, in $/h. They are named as in the table `settlement`."""

    cost: Array
    load_payments: Array
    generator_revenue: Array
    imports_mw: Array
    import_payments: Array
    congestion_rent: Array
    cost_of_losses: Array
    net_cost: Array


def _worth(power: Array, price: Array) -> Array:
    return np.where(np.abs(power) < NOTHING_PU, 0.0, power * price)


def accounts_of(case: Case, grid: Grid, partition: Partition, point: Point, told: Mapping[int, float]) -> Accounts:
    """The point must balance the grid. `told` are the prices that some ties' sides have agreed, by number."""
    count = len(partition.labels)
    units, lines, dc = grid.generators, grid.branches, grid.dc_lines
    price = point.price.real

    def by_region(buses: Array, power: Array) -> Array:
        return np.bincount(partition.region_of[buses], _worth(power, price[buses]), count).astype(float)

    rows = grid.unit_rows
    at, output = units.bus[: len(rows)], point.generation.real[: len(rows)]
    is_battery = np.isin(rows, case.storage.rows if case.storage else ())
    is_load = case.sheds()[rows] | ((case.gen[rows, c.PMAX] <= BARELY_POSITIVE_MW) & ~is_battery)
    everywhere = np.arange(len(grid.buses))
    payments = by_region(everywhere, grid.buses.load.real) - by_region(at, output * is_load)
    revenue = by_region(at, output * ~is_load)

    ends = grid.line_ends()
    of_lines = np.real(lines.flows(point.voltage[lines.from_bus], point.voltage[lines.to_bus]))
    into_ends = np.hstack([of_lines, -point.generation.real[np.array([dc.from_generator, dc.to_generator])]])
    in_shunts = grid.buses.shunt.real * (1.0 if grid.has_dc_model else np.abs(point.voltage) ** 2)
    losses = sum((by_region(end, into_ends.sum(axis=0) / 2) for end in ends), by_region(everywhere, in_shunts))

    from_region, to_region = partition.region_of[ends]
    carried = (into_ends[0] - into_ends[1]) / 2 * (from_region != to_region)
    tie_prices = [told.get(*line) for line in zip(line_numbers(grid).tolist(), price[ends].mean(axis=0), strict=True)]
    imports, paid = (
        np.bincount(to_region, values, count) - np.bincount(from_region, values, count)
        for values in (carried, _worth(carried, np.array(tie_prices)))
    )
    cost = np.bincount(partition.region_of[units.bus], costs_of(units, point.generation), count)
    rent = payments - revenue - paid + losses
    return Accounts(cost, payments, revenue, imports * grid.base_mva, paid, rent, losses, cost + paid)


def _told_prices(interval: Interval, reports: Sequence[NodeReport]) -> dict[int, float]:
    """The mean of what each tie's two sides have told each other, if their method exchanges prices.

    A region that lies about its price is so settled at the lie, and not at the true price that only it knows.
    """
    told: defaultdict[int, list[float]] = defaultdict(list)
    for part, report in zip(interval.parts, reports, strict=True):
        if (heard := report.tie_prices) is not None and not interval.joint_parts:
            for number, price in zip(tie_numbers(part.grid).tolist(), np.frombuffer(heard).tolist(), strict=True):
                told[number].append(price)
    return {number: sum(prices) / 2 for number, prices in told.items() if len(prices) == 2}


def region_accounts(
    interval: Interval, judgement: Judgement, reports: Sequence[NodeReport], have_agreed: bool
) -> list[tuple[float, float, float]]:
    """For the table of regions, in their own model: each one's cost, its payments for imports, and their sum."""
    grid = interval.problem.grid
    point = judgement.point
    if not have_agreed:  # their set-points then do not meet the load, and balancing does
        voltage = point.voltage if grid.has_dc_model else judgement.evaluation.voltage
        point = Point(voltage, judgement.evaluation.generation, point.price)
    found = accounts_of(interval.problem.case, grid, interval.partition, point, _told_prices(interval, reports))
    return list(zip(found.cost.tolist(), found.import_payments.tolist(), found.net_cost.tolist(), strict=True))


def prices_of(solved: Case, grid: Grid) -> Array:
    return np.asarray(solved.bus[grid.buses.row, c.LAM_P] * solved.base_mva)


def _unknown(partition: Partition) -> Array:
    return np.full((len(Accounts._fields), len(partition.labels)), np.nan)


def after_balancing(interval: Interval, evaluation: Evaluation | None, prices: Array) -> Array:
    """[column, region], in the AC grid. It is unknown where the balanced cost is.

    Ties go by their buses' prices, as they must at the central optimum. The price that two sides tell each other
    differs from that by the curvature of the losses, which would look like a gain or a loss of theirs.
    """
    if evaluation is None or evaluation.applied.balanced_cost is None:
        return _unknown(interval.partition)
    point = Point(evaluation.voltage, evaluation.really_given, prices)
    problem = interval.problem
    return np.array(accounts_of(problem.case, problem.ac_grid, interval.partition, point, {}))


def at_the_optimum(problem: Problem, partition: Partition) -> Array:
    """[column, region], in its own model."""
    if (optimum := problem.converged_optimum) is None:
        return _unknown(partition)
    point = stored_point(optimum.solved, problem.grid)
    point = Point(point.voltage, point.generation, prices_of(optimum.solved, problem.grid))
    return np.array(accounts_of(problem.case, problem.grid, partition, point, {}))


def of_the_reference(evaluator: DispatchEvaluator) -> Array:
    """A DC optimum is first balanced in the AC grid, as the regions' set-points are."""
    interval = evaluator.interval
    problem = interval.problem
    if not problem.grid.has_dc_model or problem.converged_optimum is None:
        return at_the_optimum(problem, interval.partition)
    return after_balancing(interval, evaluator.reference, prices_of(problem.converged_optimum.solved, problem.grid))


def settlement_rows(labels: Sequence[str], both: Array, hours: float = 1.0) -> Iterator[tuple[object, ...]]:
    """`both` are the regions' and the central accounts, summed over so many hours. The imports become their mean."""
    both = both.copy()
    both[:, Accounts._fields.index("imports_mw")] /= hours
    return ((label, *values) for label, values in zip(labels, np.vstack(list(both)).T.tolist(), strict=True))
