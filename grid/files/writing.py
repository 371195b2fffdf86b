"""Write a case as a MATPOWER file that reads back to the same numbers."""

import re
from pathlib import Path

from ..case import Array, Case


def write_case(case: Case, path: Path, comment: str = "") -> None:
    path.write_text(case_text(case, path.stem, comment), encoding="utf-8")


def case_text(case: Case, stem: str, comment: str = "") -> str:
    function = re.sub(r"\W|^(?=[\d_])", "x", stem, flags=re.ASCII)
    lines = [f"function mpc = {function}", *(f"% {line}" for line in comment.splitlines())]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    for name in ("bus", "gen", "branch", "gencost", "dcline", "dclinecost"):
        table: Array = getattr(case, name)
        if len(table) or name in ("gen", "branch"):
            rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
            lines += ["", f"mpc.{name} = [", *rows, "];"]
    if case.bus_names:
        quoted = (" ".join(name.splitlines()).replace("'", "''") for name in case.bus_names)
        lines += ["", "mpc.bus_name = {", *(f"\t'{name}';" for name in quoted), "};"]
    if len(case.dcline):
        lines += ["", "mpc = toggle_dcline(mpc, 'on');"]
    return "\n".join(lines) + "\n"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
