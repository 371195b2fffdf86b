"""Copies of a grid as the islands of one case, which constraints join: periods, or contingencies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from . import columns as c
from .case import BUS_COLUMNS, Array, Case, Copies
from .constraints import NO_CONSTRAINTS, Constraints
from .model import Grid, Point

MOST_BUSES = 60_000  # in all copies together


def stacked(cases: Sequence[Case], labels: Sequence[str], priced: int, links: Constraints) -> Case:
    """The cases have the same rows. An element of `links` is named by its row in the result."""
    original = cases[0]
    spacing = 10 ** len(str(int(original.bus[:, c.BUS_I].max())))
    tables = {}
    for name, numbered in BUS_COLUMNS.items():
        tables[name] = np.vstack([getattr(case, name) for case in cases])
        tables[name][:, :numbered] += spacing * np.arange(len(cases)).repeat(len(getattr(original, name)))[:, None]
    constraints = NO_CONSTRAINTS
    for copy in range(priced):
        constraints = constraints.followed_by(_constraints_of_copy(cases[copy], copy, labels[copy]))
    return Case(
        name=original.name,
        base_mva=original.base_mva,
        bus=tables["bus"],
        gen=tables["gen"],
        branch=tables["branch"],
        gencost=_costs(original.gencost, len(original.gen), len(cases), priced),
        dcline=tables["dcline"],
        dclinecost=_costs(original.dclinecost, len(original.dcline), len(cases), priced),
        limits_current=np.resize(original.limits_current, len(tables["branch"])),
        objective_unit=original.objective_unit,
        model=original.model,
        constraints=constraints.followed_by(links),
        copies=Copies(original, tuple(labels), priced),
    )


def _costs(table: Array, units: int, copies: int, priced: int) -> Array:
    if not len(table):
        return table
    costs = np.repeat(table.reshape(-1, 1, units, table.shape[1]), copies, axis=1)  # those of Q are a second half
    costs[:, priced:] = 0.0
    costs[:, priced:, :, c.MODEL] = c.POLYNOMIAL
    return costs.reshape(-1, table.shape[1])


def _constraints_of_copy(case: Case, copy: int, label: str) -> Constraints:
    given = case.constraints
    lengths = np.array([len(case.gen), len(case.branch), len(case.dcline)])  # by a term's kind
    names = tuple(f"{case.constraint_in_words(row)} {label}" for row in range(len(given)))
    return replace(given, names=names, element=given.element + copy * lengths[given.kind])


def left_out(case: Case) -> Case:
    """A copy that keeps its rows, and has nothing in service."""
    bus = case.bus.copy()
    bus[:, c.BUS_TYPE] = c.ISOLATED
    free = np.full(len(case.constraints), np.inf)
    return replace(case, bus=bus, constraints=replace(case.constraints, lower=-free, upper=free))


def solved_copy(solved: Case, copy: int, case: Case) -> Case:
    """One copy of a solved case, with the names of the `case` that it was made from."""
    assert solved.copies is not None
    count = len(solved.copies.labels)
    tables = {}
    for name, numbered in BUS_COLUMNS.items():
        tables[name] = np.split(getattr(solved, name), count)[copy].copy()
        tables[name][:, :numbered] = getattr(case, name)[:, :numbered]
    if copy < solved.copies.priced < count:  # a further MW of load must be served in every contingency too
        tables["bus"][:, c.LAM_P :] += np.nansum(np.split(solved.bus[:, c.LAM_P :], count)[1:], axis=0)
    prices = solved.constraints.prices
    own = len(case.constraints)
    constraints = replace(case.constraints, prices=None if prices is None else prices[copy * own : (copy + 1) * own])
    return replace(
        case,
        bus=tables["bus"],
        gen=tables["gen"],
        branch=tables["branch"],
        dcline=tables["dcline"],
        constraints=constraints,
    )


def point_in_copy(point: Point, grid: Grid, copy: int) -> Point:
    """The same for a point of such a grid, or of a region's part of it."""
    assert grid.copy_rows is not None
    sizes = grid.copy_rows
    is_chosen = grid.copy_of_buses() == copy
    own = slice(grid.own_buses)
    price = point.price[is_chosen[own]]
    if not grid.has_prices().all():
        rows = grid.buses.row[own] % sizes.buses  # a contingency's copy may lack some, such as a star point
        in_all_copies = np.zeros(sizes.buses, dtype=complex)
        np.add.at(in_all_copies, rows, point.price)
        price = in_all_copies[rows[is_chosen[own]]]
    of_sums = grid.sums.row[: len(point.sum_prices)] - copy * sizes.constraints
    sum_prices = point.sum_prices[(of_sums >= 0) & (of_sums < sizes.constraints)]
    return Point(
        point.voltage[is_chosen], point.generation[is_chosen[grid.generators.bus]], price, sum_prices=sum_prices
    )
