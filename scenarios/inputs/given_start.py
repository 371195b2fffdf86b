"""A start that the user gives, with its prices: a result's tables, tables of their own, or a solved case."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case
from ...grid.files.reading import load_case
from ...grid.inputs import InputError, listing
from ...grid.model import Grid, Point
from ...grid.starts import flat_start, stored_point
from .elements import known_bus_numbers, rows_in_service
from .sources import START_TABLES, InMemory
from .tables import read_table, whole_number

MOST_NAMED = 8
# The titles of a result's columns, and where the case holds the same.
_GENERATOR_OUTPUTS = {"p_mw": c.PG, "q_mvar": c.QG}
_DC_LINE_OUTPUTS = {"p_sent_mw": c.DC_PF, "q_from_mvar": c.DC_QF, "q_to_mvar": c.DC_QT}
# For each table: the column that numbers its rows, those that are read, and those of a result that say nothing new.
_COLUMNS = {
    "buses": ("bus", ("price_p", "price_q", "vm_pu", "va_degrees", "shed_mw"), ("load_mw", "load_mvar")),
    "generators": ("generator", (*_GENERATOR_OUTPUTS, "bus"), ("element", "index")),
    "dc_lines": ("dc_line", (*_DC_LINE_OUTPUTS,), ("from_bus", "to_bus", "p_received_mw", "element", "index")),
}

Columns = dict[str, dict[int, float]]  # by title, and then by the element's number


class GivenStart(NamedTuple):
    point: Point  # with NaN for the price of a bus that has none
    has_prices: bool
    has_dispatch: bool
    is_an_optimum: bool  # whether it has all that a solution has: voltages, and the prices of P and Q
    warnings: tuple[str, ...]


class _Table(NamedTuple):
    label: str  # for errors
    columns: Columns
    unused: list[str]


def read_start(source: str, case: Case, grid: Grid) -> GivenStart:
    path = Path(source)
    if isinstance(source, InMemory):
        frames = source.value if isinstance(source.value, Mapping) else {"buses": source.value}
        if unknown := frames.keys() - set(START_TABLES):
            raise InputError(f"has a table '{min(unknown)}', and takes only {', '.join(START_TABLES)}")
        tables = {name: _read(name, InMemory(source, frame)) for name, frame in frames.items()}
    elif path.is_dir():
        files = {name: path / f"{name}.csv" for name in START_TABLES}
        tables = {name: _read(name, str(file)) for name, file in files.items() if file.is_file()}
    elif path.suffix.lower() in (".csv", ".tsv", ".txt"):
        tables = {"buses": _read("buses", source)}
    else:
        tables = _tables_of(load_case(path, dc_lines=bool(len(case.dcline))), str(path))
    if "buses" not in tables:
        raise InputError(f"{source}: has no table of buses, such as the buses.csv of a run that has ended")
    for table in tables.values():
        # As after a merge that matched no row. Such a column would pass for that of a flat start.
        if empty := [title for title, values in table.columns.items() if not values]:
            raise InputError(f"{table.label}: has no value in any row of {listing(map(repr, empty))}")
    return _start_from(tables, case, grid)


def _plain_title(title: str) -> str:
    return "_".join(title.lower().split())


def _read(name: str, source: str) -> _Table:
    numbering, wanted, known = _COLUMNS[name]
    table = read_table(source, lambda titles: numbering in map(_plain_title, titles), f"the table '{name}'")
    titles = [_plain_title(column.title) for column in table.columns]
    if numbering not in titles or not set(titles) & set(wanted):
        raise InputError(
            f"{table.label}: needs a header with the column '{numbering}', and some of {', '.join(wanted)}"
        )
    if twice := [title for title in (numbering, *wanted) if titles.count(title) > 1]:
        raise table.error(f"two columns are called '{twice[0]}'; keep one")
    if not len(table) and name != "dc_lines":  # which a result has even if its case has none
        raise InputError(f"{table.label}: has no rows under its header")
    table.require_even_width()
    by_title = dict(zip(titles, table.columns, strict=True))
    row_of: dict[int, int] = {}
    for row, cell in enumerate(table.texts(by_title[numbering])):
        number = whole_number(cell)
        if number is None or row_of.setdefault(number, row) != row:
            cause = "is no whole number" if number is None else "has a row above"
            raise table.error(f"the {numbering} '{cell}' {cause}", row)
    used = {title: column for title, column in by_title.items() if title in wanted and len(table)}
    mark = table.decimal_mark(used.values(), "write numbers with a decimal point", trusts_points=True)
    columns: Columns = {}
    for title, column in used.items():
        values = table.numbers(column, mark).tolist()
        for row, cell in enumerate(table.texts(column)):
            if cell.endswith("%") or (cell and math.isnan(values[row])):
                raise table.error(f"'{cell}' is not a number", row, replace(column, title=title))
        columns[title] = {number: values[row] for number, row in row_of.items() if not math.isnan(values[row])}
    said = ("", numbering, "name", *wanted, *known)
    return _Table(table.label, columns, [column.title for title, column in by_title.items() if title not in said])


def _tables_of(solved: Case, label: str) -> dict[str, _Table]:
    def known(numbers: Iterable[int], values: Array) -> dict[int, float]:
        return {k: value for k, value in zip(numbers, values.tolist(), strict=True) if math.isfinite(value)}

    def by_row(table: Array, columns: Mapping[str, int]) -> _Table:
        return _Table(label, {title: known(range(1, len(table) + 1), table[:, k]) for title, k in columns.items()}, [])

    numbers, rows = solved.users_buses()
    of_buses = {"vm_pu": solved.bus[:, c.VM], "va_degrees": solved.bus[:, c.VA]}
    if solved.stored_prices is not None:
        of_buses |= {"price_p": solved.stored_prices.real, "price_q": solved.stored_prices.imag}
    buses = {title: known(numbers, values[rows]) for title, values in of_buses.items()}
    tables = {"buses": _Table(label, buses, [])}
    tables["generators"] = by_row(solved.gen, _GENERATOR_OUTPUTS)
    tables["generators"].columns["bus"] = {k + 1: solved.element("gen", k).buses[0] for k in range(len(solved.gen))}
    if len(solved.dcline):
        tables["dc_lines"] = by_row(solved.dcline, _DC_LINE_OUTPUTS)
    return tables


def _of_buses(table: _Table, title: str, case: Case, missing: float) -> Array:
    """For each row of the case. A bus that the reader of the case has added is like the one that it stays with."""
    given = table.columns.get(title, {})
    numbers, rows = case.users_buses()
    known = known_bus_numbers(case)
    if strangers := [number for number in given if number not in known]:
        raise InputError(f"{table.label}: has bus {listing(strangers, MOST_NAMED)}, which {case.name} lacks")
    values = np.full(len(case.bus), missing)
    for number, row in zip(numbers, rows.tolist(), strict=True):
        values[row] = given.get(number, values[row])
    for added, host in case.naming.hosts.items() if case.naming else ():
        values[case.rows_of(np.array(added))] = given.get(host, missing)
    return values


def _with_voltages(case: Case, table: _Table, live: Array) -> Case:
    bus = case.bus.copy()
    for title, column in (("vm_pu", c.VM), ("va_degrees", c.VA)):
        bus[:, column] = _of_buses(table, title, case, math.nan)
        if len(lacking := bus[live, c.BUS_I][np.isnan(bus[live, column])].astype(int)):
            cause = f"has no {title} for bus {listing(lacking, MOST_NAMED)}; give both parts of every voltage, or none"
            raise InputError(f"{table.label}: {cause}")
    return replace(case, bus=bus)


def _with_outputs(values: Array, table: _Table, columns: Mapping[str, int], live: Array, kind: str) -> Array:
    """The first of the columns is needed for every row that is `live`."""
    values = values.copy()
    needed = next(iter(columns))
    given = table.columns.get(needed, {})
    if strangers := [number for number in given if not 1 <= number <= len(values)]:
        raise InputError(f"{table.label}: has {kind} {listing(strangers, MOST_NAMED)}, which the case lacks")
    if lacking := [row + 1 for row in live.tolist() if row + 1 not in given]:
        raise InputError(f"{table.label}: has no {needed} for {kind} {listing(lacking, MOST_NAMED)}")
    for title, column in columns.items():
        values[live, column] = [table.columns.get(title, {}).get(row + 1, 0.0) for row in live.tolist()]
    return values


def _with_shed_loads(case: Case, buses: _Table) -> Case:
    shed_mw = np.zeros(len(case.bus))
    for number, row in zip(*case.users_buses(), strict=True):
        shed_mw[row] += buses.columns.get("shed_mw", {}).get(number, 0.0)
    gen = case.gen.copy()
    sheds = case.sheds()
    gen[sheds, c.PG] = np.minimum(shed_mw[case.rows_of(gen[sheds, c.GEN_BUS])], gen[sheds, c.PMAX])
    gen[sheds, c.QG] = gen[sheds, c.PG] * case.shed_q_per_p()
    return replace(case, gen=gen)


def _with_dispatch(case: Case, grid: Grid, tables: Mapping[str, _Table]) -> Case:
    units = tables["generators"]
    live = np.intersect1d(rows_in_service(grid, "gen"), case.listed_generators)
    case = replace(case, gen=_with_outputs(case.gen, units, _GENERATOR_OUTPUTS, live, "generator"))
    case = _with_shed_loads(case, tables["buses"])
    for row in live.tolist():
        own_bus = case.element("gen", row).buses[0]
        if (bus := units.columns.get("bus", {}).get(row + 1, own_bus)) != own_bus:
            raise InputError(f"{units.label}: has generator {row + 1} at bus {bus:g}, and {case.name} at bus {own_bus}")
    if not len(grid.dc_lines):
        return case
    if "dc_lines" not in tables:
        raise InputError(f"{units.label}: comes with no table of DC lines, and {case.name} has some")
    dcline = _with_outputs(case.dcline, tables["dc_lines"], _DC_LINE_OUTPUTS, grid.dc_lines.row, "DC line")
    return replace(case, dcline=dcline)


def _start_from(tables: Mapping[str, _Table], case: Case, grid: Grid) -> GivenStart:
    """What is not given is as in a flat start."""
    buses = tables["buses"]
    has_voltages = bool(buses.columns.get("vm_pu") or buses.columns.get("va_degrees"))
    has_dispatch = "generators" in tables
    case = _with_voltages(case, buses, grid.buses.row) if has_voltages else case
    stored = stored_point(_with_dispatch(case, grid, tables) if has_dispatch else case, grid)
    flat = flat_start(grid)
    price_p = _of_buses(buses, "price_p", case, math.nan)[grid.buses.row]
    price_q = _of_buses(buses, "price_q", case, 0.0)[grid.buses.row]
    has_prices = bool(buses.columns.get("price_p"))
    if price_q.any() and not has_prices:
        raise InputError(f"{buses.label}: has prices of Q, but no price_p")
    if not (has_voltages or has_dispatch or np.isfinite(price_p).any()):
        raise InputError(f"{buses.label}: has no voltage and no price_p for any bus that is in service")
    return GivenStart(
        point=Point(
            voltage=(stored if has_voltages else flat).voltage,
            generation=(stored if has_dispatch else flat).generation,
            price=(price_p + (0j if grid.has_dc_model else 1j * price_q)) * grid.base_mva,
        ),
        has_prices=has_prices,
        has_dispatch=has_dispatch,
        is_an_optimum=has_voltages and price_q.any() != grid.has_dc_model,  # and so of the same model
        warnings=tuple(
            f"{Path(table.label).name}: the start does not use the column {listing(map(repr, table.unused))}"
            for table in tables.values()
            if table.unused
        ),
    )
