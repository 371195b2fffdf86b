"""Write a case as a MATPOWER struct or file that reads back to the same problem."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import columns as c
from ..case import BUS_COLUMNS, Case
from ..shedding import with_served_loads
from ..side_columns import side_columns
from ..stated_limits import tables_that_state

_SWITCHES = {"dc_lines_on": "toggle_dcline", "interfaces_on": "toggle_iflims"}


def struct_of(case: Case) -> dict[str, Any]:
    """Of a case as it was given, with its faults and with what tieline cannot hold, so that those are met again."""
    struct: dict[str, Any] = {"version": "2", "baseMVA": case.base_mva}
    for name in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost"):
        if len(table := case.faulty_tables.get(name, getattr(case, name))) or name in ("gen", "branch"):
            struct[name] = table
    if len(case.branch) and np.all(case.limits_current):
        struct["flow_lim"] = "I"
    if len(case.dcline):
        struct["dc_lines_on"] = True
    limits: dict[str, Any] = dict(case.stated_limits or tables_that_state(case))
    if "if.map" in limits:
        limits |= {"if": {"map": limits.pop("if.map"), "lims": limits.pop("if.lims")}, "interfaces_on": True}
    if not_in_tables := [tuple(part) for part in case.unheld if part.name and part.name not in limits]:
        struct["not_modelled"] = not_in_tables
    return struct | limits | side_columns(case)


def write_case(case: Case, path: Path, comment: str = "") -> None:
    """The case as it was solved: with all its constraints, and without what was assumed or left out on the way."""
    if case.first_shedding_row is not None:
        comment += "\nThe loads are those that are served, and the costs leave out the lost load."
    case = replace(with_served_loads(case), assumed_voltage_limits=(), assumed_reactive_limits=())
    case = replace(case, stated_limits={}, unheld=(), faulty_tables={})
    if case.storage is not None:
        gen = case.gen.copy()
        batteries = slice(case.storage.first_row, None)
        gen[batteries, [c.PMIN, c.PMAX]] = gen[batteries, [c.PG]]
        case = replace(case, gen=gen)
        comment += "\nThe batteries are held at their outputs, which other intervals have decided."
    struct = struct_of(case)
    if case.bus[:, c.BUS_I].min() == 0:
        struct |= _numbered_from_one(case, struct)
        comment += "\nEach bus number is raised by 1, since MATPOWER has no bus 0."
    path.write_text(struct_text(struct, path.stem, comment), encoding="utf-8")


def _numbered_from_one(case: Case, struct: Mapping[str, Any]) -> dict[str, Any]:
    tables = {name: struct[name].copy() for name in struct.keys() & BUS_COLUMNS}
    for name, table in tables.items():
        table[:, : BUS_COLUMNS[name]] += 1
    if "host_bus" in struct:
        tables["host_bus"] = struct["host_bus"] + 1
    names = case.bus_names or [case.element("bus", row).in_words() for row in range(len(case.bus))]
    return tables | {"bus_name": list(names)}


def struct_text(struct: Mapping[str, Any], stem: str, comment: str = "") -> str:
    function = re.sub(r"\W|^(?=[\d_])", "x", stem, flags=re.ASCII)
    lines = [f"function mpc = {function}", *(f"% {line}" for line in comment.splitlines())]
    lines += _assignments("mpc", {name: value for name, value in struct.items() if name not in _SWITCHES})
    if "flow_lim" in struct:
        lines += ["", "% RATE_A limits current; in MATPOWER, use mpoption('opf.flow_lim', 'I')."]
    if "limits_current" in struct:
        lines += ["", "% RATE_A limits current on some branches and power on others, which MATPOWER cannot follow."]
    if "constraint_terms" in struct:
        lines += ["", "% MATPOWER does not hold the constraints in constraint_terms and constraint_bounds."]
    lines += [f"\nmpc = {toggle}(mpc, 'on');" for name, toggle in _SWITCHES.items() if struct.get(name)]
    return "\n".join(lines) + "\n"


def _assignments(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        for field, inner in value.items():
            yield from _assignments(f"{name}.{field}", inner)
    elif isinstance(value, str | float):
        yield f"{name} = {_cell(value)};"
    else:
        opening, closing = ("{", "}") if isinstance(value, list) else ("[", "]")
        yield f"\n{name} = {opening}"
        yield from (f"\t{row};" for row in _rows(value))
        yield f"{closing};"


def _rows(table: Any) -> Iterator[str]:
    """Of a list, which is a cell array and may hold text, or of an array of numbers."""
    if isinstance(table, list):
        return ("\t".join(map(_cell, row if isinstance(row, list | tuple) else [row])) for row in table)
    return map(_numbers, np.column_stack([table]).astype(float).tolist())


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return "'" + " ".join(value.splitlines()).replace("'", "''") + "'"
    return _numbers([value])


def _numbers(row: list[float]) -> str:
    text = "\t".join(map(repr, row)).replace(".0\t", "\t").removesuffix(".0")
    return text.replace("inf", "Inf").replace("nan", "NaN")
