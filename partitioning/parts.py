"""Cut a grid into what each region may know, and join the regions' answers again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..grid.case import Array
from ..grid.model import DC_TIE, LINE_TIE, SUM_TIE, Grid, Point, Ties
from .partial_sums import SumCutter, in_first_copy, sum_prices
from .partition import Partition


@dataclass(frozen=True)
class Part:
    """A region's buses, generators and lines, its ties, and where they start."""

    grid: Grid
    start: Point


def line_admittances(grid: Grid) -> Array:
    """|y| of every branch, then the typical branch's for every DC line."""
    return np.concatenate([np.abs(grid.branches.y_series), np.full(len(grid.dc_lines), _typical_admittance(grid))])


def _typical_admittance(grid: Grid) -> float:
    return float(np.median(np.abs(grid.branches.y_series))) if len(grid.branches) else 1.0


def median_tie_admittance(grid: Grid, partition: Partition) -> float:
    from_region, to_region = partition.line_ends(grid)
    ties = line_admittances(grid)[from_region != to_region]
    return float(np.median(ties)) if len(ties) else 1.0


def _local(chosen: Array, count: int) -> Array:
    index = np.full(count, -1)
    index[chosen] = np.arange(len(chosen))
    return index


def split(grid: Grid, partition: Partition, start: Point) -> list[Part]:
    ends = partition.line_ends(grid)
    admittances = line_admittances(grid)
    cutter = SumCutter(grid, partition, start, _typical_admittance(grid)) if len(grid.sums) else None
    regions = np.unique(partition.region_of).tolist()
    return [_part(grid, k, partition.region_of == k, ends, admittances, start, cutter) for k in regions]


def _part(
    grid: Grid, region: int, is_own: Array, ends: Array, admittances: Array, start: Point, cutter: SumCutter | None
) -> Part:
    owns_end = ends == region
    lines = np.flatnonzero(owns_end.any(axis=0))
    is_dc = lines >= len(grid.branches)
    branches = grid.branches.take(lines[~is_dc])
    dc = grid.dc_lines.take(lines[is_dc] - len(grid.branches))
    own = np.flatnonzero(is_own)
    chosen = np.concatenate([own, np.setdiff1d([branches.from_bus, branches.to_bus], own)])
    units = np.flatnonzero(is_own[grid.generators.bus])
    bus_index = _local(chosen, len(is_own))
    unit_index = _local(units, len(grid.generators))

    buses = grid.buses.take(chosen)
    buses.load[len(own) :] = buses.shunt[len(own) :] = 0.0
    buses.reference_angle[len(own) :] = np.nan
    is_from = owns_end[0, lines]
    neighbour = np.where(is_from, ends[1, lines], ends[0, lines])
    element = np.arange(len(lines)) - len(branches) * is_dc
    order = np.argsort(neighbour, kind="stable")
    crossing = order[~owns_end[:, lines[order]].all(axis=0)]
    from_number, to_number = grid.buses.number[grid.line_ends()[:, lines]]
    ties = Ties(
        row=lines,
        neighbour=neighbour,
        is_from=is_from,
        kind=np.where(is_dc, DC_TIE, LINE_TIE),
        element=element,
        admittance=admittances[lines],
        from_number=from_number,
        to_number=to_number,
        tolerance=np.full(len(lines), np.inf) if cutter is None else cutter.line_tolerance[lines],
    )
    part = Grid(
        base_mva=grid.base_mva,
        buses=buses,
        generators=grid.generators.take(units, bus=bus_index[grid.generators.bus[units]]),
        branches=branches.take(
            np.arange(len(branches)), from_bus=bus_index[branches.from_bus], to_bus=bus_index[branches.to_bus]
        ),
        dc_lines=dc.take(
            np.arange(len(dc)),
            from_generator=unit_index[dc.from_generator],
            to_generator=unit_index[dc.to_generator],
        ),
        own_buses=len(own),
        ties=ties.take(crossing),
        copy_rows=grid.copy_rows,
    )
    sum_values = np.zeros(0)
    if cutter is not None:
        part, sum_values = cutter.with_sums(region, part, unit_index, _local(lines[~is_dc], len(grid.branches)))
    return Part(part, Point(start.voltage[chosen], start.generation[units], np.zeros(len(own), complex), sum_values))


def assemble(grid: Grid, partition: Partition, points: list[Point]) -> Point:
    """The global point: every voltage, output and price comes from its owner."""
    voltage, price = np.zeros((2, len(grid.buses)), dtype=complex)
    generation = np.zeros(len(grid.generators), dtype=complex)
    for region, point in enumerate(points):
        own = partition.region_of == region
        voltage[own] = point.voltage[: own.sum()]
        price[own] = point.price
        generation[own[grid.generators.bus]] = point.generation
    whole = Point(voltage, generation, price)
    return replace(whole, sum_prices=sum_prices(grid, partition, points)) if len(grid.sums) else whole


def line_numbers(grid: Grid) -> Array:
    """A number for every branch and then every DC line, which stays when other lines go out of service."""
    return np.concatenate([2 * grid.branches.row, 2 * grid.dc_lines.row + 1])


def tie_numbers(grid: Grid) -> Array:
    """Those of a part's ties. Both sides have the same."""
    ties = grid.ties
    first_of_kind = np.cumsum([0, len(grid.branches), len(grid.dc_lines)])
    return np.asarray(np.append(line_numbers(grid), grid.sums.tie)[ties.element + first_of_kind[ties.kind]])


def sum_numbers(grid: Grid) -> Array:
    return np.where(grid.sums.is_given, grid.sums.tie, grid.sums.row)


def unit_numbers(grid: Grid) -> Array:
    """The same for generators and the two converters of DC lines."""
    numbers = 3 * grid.generators.row
    for offset, converters in enumerate((grid.dc_lines.from_generator, grid.dc_lines.to_generator), 1):
        numbers[converters[converters >= 0]] += offset
    return numbers


def earlier_rows(earlier: Array, present: Array) -> Array:
    """Where each of the present numbers stands among the earlier, or -1."""
    place = {number: row for row, number in enumerate(earlier.tolist())}
    return np.array([place.get(number, -1) for number in present.tolist()], dtype=int)


def as_first_copy(grid: Grid) -> Grid:
    """With the rows that the same elements have in the first copy."""
    if (sizes := grid.copy_rows) is None:
        return grid
    dc = grid.dc_lines
    rows_a_copy = np.where(grid.is_converter, sizes.dc_lines, sizes.generators)
    return replace(
        grid,
        buses=replace(grid.buses, row=grid.buses.row % sizes.buses),
        generators=replace(grid.generators, row=grid.generators.row % rows_a_copy),
        branches=replace(grid.branches, row=grid.branches.row % max(sizes.branches, 1)),
        dc_lines=replace(dc, row=dc.row % max(sizes.dc_lines, 1)),
        sums=in_first_copy(grid.sums, sizes.constraints),
    )


def ties_in_copy(grid: Grid, copy: int) -> tuple[Array, Array]:
    """The rows of a part's ties that are in this copy of the grid, and the numbers that they have in the first."""
    ties = grid.ties
    copies = grid.copy_of_buses()[grid.near_ends()]
    if grid.copy_rows is not None and (is_sum := ties.kind == SUM_TIE).any():
        copies[is_sum] = grid.sums.row[ties.element[is_sum]] // grid.copy_rows.constraints
    rows = np.flatnonzero(copies == copy)
    return rows, tie_numbers(as_first_copy(grid))[rows]


def rows_before(earlier: Grid, present: Grid, numbers: Callable[[Grid], Array]) -> Array:
    """Where each element stood, or -1. That of a copy which is new takes after the same element of the first."""
    rows = earlier_rows(numbers(earlier), numbers(present))
    if present.copy_rows is None or (rows >= 0).all():
        return rows
    return np.where(rows >= 0, rows, earlier_rows(numbers(earlier), numbers(as_first_copy(present))))


def has_same_layout(one: Grid, other: Grid) -> bool:
    """Whether they have the same variables and limits, and the same variables held fixed."""

    def layout(grid: Grid) -> list[Array]:
        units = grid.generators
        held = np.where(units.upper - units.lower < 1e-9, units.lower, np.nan)
        is_rated = np.isfinite(grid.branches.rating)
        sums = grid.sums
        held_sums = np.where(sums.upper - sums.lower < 1e-9, sums.lower, np.nan)
        of_sums = (
            sum_numbers(grid),
            held_sums,
            np.isfinite([sums.lower, sums.upper]),
            grid.terms.sum,
            grid.terms.element,
        )
        of_lines = grid.branches.row, is_rated, grid.branches.is_open
        return [grid.buses.row, grid.buses.reference_angle, *of_lines, unit_numbers(grid), held, *of_sums]

    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(layout(one), layout(other), strict=True))


def size_of_change(earlier: Grid, present: Grid) -> float:
    """The sum of the changes in a part's loads and output limits. Infinite if elements have gone or come."""
    if not all(np.array_equal(numbers(earlier), numbers(present)) for numbers in (line_numbers, unit_numbers)):
        return math.inf
    if not np.array_equal(earlier.branches.y_ft == 0, present.branches.y_ft == 0):  # a tie stays as an open line
        return math.inf
    before, now = (
        np.concatenate([grid.buses.load, grid.generators.lower[:, 0], grid.generators.upper[:, 0]])
        for grid in (earlier, present)
    )
    differs = before != now  # an infinite limit has no difference from itself
    return float(np.abs(now[differs] - before[differs]).sum())


def carried(point: Point, earlier: Grid, present: Grid) -> Point:
    """A part's point after elements have gone or come. A new generator idles, and a new bus is like its neighbour."""
    buses = rows_before(earlier, present, lambda grid: grid.buses.row)
    lines = present.branches
    source = buses.copy()
    for near, far in ((lines.from_bus, lines.to_bus), (lines.to_bus, lines.from_bus)):
        is_new = (buses[far] < 0) & (buses[near] >= 0)
        source[far[is_new]] = buses[near[is_new]]
    generation = np.append(point.generation, 0)[rows_before(earlier, present, unit_numbers)]
    moved = Point(point.voltage[source], generation, np.take(point.price, source[: present.own_buses], mode="clip"))
    if not len(point.sum_values):
        return moved
    return replace(moved, sum_values=np.append(point.sum_values, 0)[rows_before(earlier, present, sum_numbers)])
