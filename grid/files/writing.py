"""Write a case as a MATPOWER file that reads back to the same numbers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import columns as c
from ..case import Case


def write_case(case: Case, path: Path, comment: str = "") -> None:
    if case.bus[:, c.BUS_I].min() == 0:
        case = _numbered_from_one(case)
        comment = f"{comment}\nEach bus number is raised by 1, since MATPOWER has no bus 0."
    path.write_text(case_text(case, path.stem, comment), encoding="utf-8")


def _numbered_from_one(case: Case) -> Case:
    tables: dict[str, Any] = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch", "dcline")}
    for name, table in tables.items():
        table[:, : 1 if name in ("bus", "gen") else 2] += 1
    names = case.bus_names or tuple(case.element("bus", row).in_words() for row in range(len(case.bus)))
    return replace(case, bus_names=names, **tables)


def case_text(case: Case, stem: str, comment: str = "") -> str:
    function = re.sub(r"\W|^(?=[\d_])", "x", stem, flags=re.ASCII)
    lines = [f"function mpc = {function}", *(f"% {line}" for line in comment.splitlines())]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    tables = {name: getattr(case, name) for name in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")}
    for name, table in (tables | dict(case.stated_limits)).items():
        if len(table) or name in ("gen", "branch"):
            rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
            lines += ["", f"mpc.{name} = [", *rows, "];"]
    if case.bus_names:
        quoted = (" ".join(name.splitlines()).replace("'", "''") for name in case.bus_names)
        lines += ["", "mpc.bus_name = {", *(f"\t'{name}';" for name in quoted), "};"]
    if np.any(case.limits_current) and not np.all(case.limits_current):
        lines += ["", "% RATE_A limits current on some branches and power on others, which MATPOWER cannot say."]
    elif np.any(case.limits_current):
        lines += ["", "mpc.flow_lim = 'I';  % RATE_A limits current; in MATPOWER, use mpoption('opf.flow_lim', 'I')"]
    if len(case.dcline):
        lines += ["", "mpc = toggle_dcline(mpc, 'on');"]
    if "if.map" in case.stated_limits:
        lines += ["", "mpc = toggle_iflims(mpc, 'on');"]
    return "\n".join(lines) + "\n"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
