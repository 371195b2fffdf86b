"""A solved case and the state of its ties as the rows of tables, with every element called as the user calls it."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...agents.telemetry import Values
from ...grid import columns as c
from ...grid.case import Array, Case, Element
from ...grid.check import constraint_values, loadings_mva
from ...grid.copies import solved_copy
from ...grid.files.text import quoted
from ...grid.limit_prices import BINDING, rating_prices
from ...grid.shedding import shed_mw
from ...network import Message
from ...partitioning.partial_sums import sum_row_of
from ..outputs.tables import NAMED_TABLES
from ..planning.plan import Plan
from ..planning.problem import Problem

Rows = Iterator[list[object]]


def solution_tables(solved: Case, problem: Problem, is_an_optimum: bool = False) -> dict[str, Rows]:
    tables = _unnamed_tables(solved, problem)
    prices = np.full(len(problem.grid.branches), np.nan)
    if is_an_optimum and problem.security is None:  # with contingencies, a bus's price is that of all copies
        prices = rating_prices(solved, problem.grid)
    tables["branches"] = ([*row, price] for row, price in zip(tables["branches"], prices.tolist(), strict=True))
    return {name: _with_names(rows, name, solved) for name, rows in tables.items()}


def _with_names(rows: Iterable[list[Any]], table: str, case: Case) -> Rows:
    """A last column, in a case whose elements have names."""
    if not case.buses_by_name or table not in NAMED_TABLES:
        return iter(rows)
    at = int(table.startswith("interval_"))  # the column that has the number
    if (of_case := NAMED_TABLES[table]) != "bus":
        return ([*row, case.name_of(of_case, row[at] - 1)] for row in rows)
    names = {number: name for name, number in case.buses_by_name.items()}
    return ([*row, names.get(row[at], str(row[at]))] for row in rows)


def _unnamed_tables(solved: Case, problem: Problem) -> dict[str, Rows]:
    grid = problem.grid
    numbers, rows = solved.users_buses()
    loads = np.column_stack([solved.fixed_load_mw(), solved.bus[:, c.QD], shed_mw(solved)])[rows]
    loads[np.setdiff1d(np.arange(len(rows)), np.unique(rows, return_index=True)[1])] = 0.0
    values = np.hstack([solved.bus[rows][:, [c.VM, c.VA, c.LAM_P, c.LAM_Q]], loads]).tolist()
    return {
        "buses": ([number, *rest] for number, rest in zip(numbers, values, strict=True)),
        "generators": _elements(solved, "gen", solved.listed_generators, [c.PG, c.QG]),
        "branches": _elements(solved, "branch", grid.branches.row.tolist(), [c.PF, c.QF, c.PT, c.QT]),
        "dc_lines": _elements(solved, "dcline", grid.dc_lines.row.tolist(), [c.DC_PF, c.DC_QF, c.DC_PT, c.DC_QT]),
    } | ({"constraints": _constraints(solved, problem)} if len(solved.constraints) else {})


def _constraints(solved: Case, problem: Problem) -> Rows:
    given = solved.constraints
    unknown = [None] * len(given)

    def values_and_prices(case: Case | None) -> tuple[list[Any], list[Any]]:
        if case is None:
            return unknown, unknown
        prices = case.constraints.prices
        return constraint_values(case).tolist(), unknown if prices is None else prices.tolist()

    values, prices = values_and_prices(solved)
    central = values_and_prices(problem.converged_optimum.solved if problem.converged_optimum else None)
    bounds = (np.where(np.isfinite(bound), bound, np.nan).tolist() for bound in (given.lower, given.upper))
    return map(list, zip(given.names, values, *bounds, prices, *central, strict=True))


def interval_tables(number: object, solved: Case, problem: Problem) -> dict[str, list[list[object]]]:
    """The buses, generators and constraints of one interval of a series, each with its value at the central optimum."""
    own = _unnamed_tables(solved, problem)
    central: dict[str, Iterable[float | None]] = dict.fromkeys(("buses", "generators"), itertools.repeat(None))
    if (optimum := problem.converged_optimum) is not None:
        central["buses"] = optimum.solved.bus[solved.users_buses()[1], c.LAM_P].tolist()
        central["generators"] = optimum.solved.gen[solved.listed_generators, c.PG].tolist()
    tables = {
        f"interval_{name}": [[number, *row, value] for row, value in zip(own[name], values, strict=False)]
        for name, values in central.items()
    }
    tables = {name: list(_with_names(rows, name, solved)) for name, rows in tables.items()}
    if solved.storage is not None:
        tables["interval_storage"] = [[number, *row] for row in _batteries(solved, optimum.solved if optimum else None)]
    return tables | {f"interval_{name}": [[number, *row] for row in own[name]] for name in own.keys() & {"constraints"}}


def _batteries(solved: Case, central: Case | None) -> Rows:
    assert solved.storage is not None
    count = len(solved.storage)

    def power_and_energy(case: Case | None) -> list[list[Any]]:
        if case is None or case.storage is None:
            return [[None] * count] * 2
        output_mw = case.gen[:, c.PG]
        net_mw = output_mw[case.storage.giving] + output_mw[case.storage.taking]
        return [net_mw.tolist(), case.storage.stored_after(output_mw).tolist()]

    buses = solved.gen[solved.storage.giving, c.GEN_BUS].astype(int).tolist()
    before_mwh = solved.storage.stored_before(solved.gen[:, c.PG]).tolist()
    columns = range(1, count + 1), buses, *power_and_energy(solved), *power_and_energy(central), before_mwh
    return map(list, zip(*columns, strict=True))


def contingency_rows(solved_copies: Case, problem: Problem) -> Rows:
    assert problem.security is not None
    assert solved_copies.copies is not None
    labels = solved_copies.copies.labels
    for outage in problem.security.outages:
        binding = []
        if is_given := outage.label in labels:
            after = solved_copy(solved_copies, labels.index(outage.label), problem.case)
            flow_mva = loadings_mva(after)
            rating_mva = after.branch[:, c.RATE_A]
            at_limit = np.flatnonzero((rating_mva > 0) & (flow_mva > BINDING * rating_mva)).tolist()
            binding = [[row + 1, flow_mva[row], rating_mva[row]] for row in at_limit]
        yield from ([outage.rows[0] + 1, is_given, *line] for line in binding or [[None] * 3])


def _elements(solved: Case, table: str, rows: Iterable[int], columns: list[int]) -> Rows:
    values = getattr(solved, table)[:, columns].tolist()
    for row in rows:
        element = solved.element(table, row)
        yield [row + 1, *element.buses, *values[row], element.kind, element.number]


def tie_element(case: Case, tie_number: float) -> tuple[Element, int]:
    """With the copy of the grid that it is in, from 1."""
    if tie_number < 0:
        copy, row = divmod(sum_row_of(int(tie_number)), len(case.constraints))
        return Element("constraint", row + 1), copy + 1
    row, is_dc = divmod(int(tie_number), 2)
    table = "dcline" if is_dc else "branch"
    copy, row = divmod(row, len(getattr(case, table)))
    return case.element(table, row), copy + 1


class TieRows:
    def __init__(self, plan: Plan) -> None:
        self._case = plan.problem.case

    def rows(self, label: str, round_number: int, time_s: float, report: Array) -> Iterator[list[object]]:
        ends = report[:, 1:5:2] + 1j * report[:, 2:5:2]
        base = self._case.base_mva
        magnitudes, angles = (np.abs(ends), np.angle(ends)) if self._case.model == "ac" else (ends.real, ends.imag)
        polar = np.stack([magnitudes, np.degrees(angles)], axis=2).reshape(-1, 4)
        for number, voltages, (p, q, price) in zip(report[:, 0], polar.tolist(), report[:, 5:].tolist(), strict=True):
            element, copy = tie_element(self._case, number)
            shown = [math.nan] * 4 if number < 0 or number % 2 else voltages  # a partial sum, or a DC line
            yield [
                label,
                round_number,
                time_s,
                element.kind,
                element.number,
                *(element.buses or (None, None)),
                p * base,
                q * base,
                *shown,
                price / base,
                copy,
            ]


def value_lines(case: Case, message: Message, tie_numbers: Array, received: Values) -> Iterator[str]:
    computed: Values = message.payload.computed
    names = list(map(quoted, computed.columns))
    ends = f"{quoted(message.source)},{quoted(message.target)}"
    start = f"{message.sent_at:.9f},{message.delivered_at:.9f},{ends},{computed.round}"
    on_purpose = computed.is_changed | received.is_changed
    for number, *row in zip(tie_numbers, computed.rows.tolist(), received.rows.tolist(), on_purpose, strict=True):
        element, copy = tie_element(case, number)
        tie = ",".join(map(str, (element.kind, element.number, *(element.buses or ("", "")))))
        for name, ours, theirs, is_changed in zip(names, *row, strict=True):
            yield f"{start},{tie},{name},{ours!r},{theirs!r},{is_changed},{copy}\n"
