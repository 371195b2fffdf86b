"""MATPOWER's two kinds of file, each read as `loadcase` would read it."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..inputs import InputError, listing
from ..side_columns import TEXTS
from ..structs import NEEDED
from .matlab.statements import evaluate
from .matlab.values import LineError, known
from .text import read_bytes

_REGIONAL = (
    "holds a grid region by region, as DPLib's files do. Give the whole MATPOWER case that it was cut from, "
    "with its regions as partition.file"
)
_LOADCASE = (
    "The file calls loadcase, and tieline reads no other file from a case. To join cases, use grid.attach; "
    "to change one, use tieline.read_case in Python"
)


def read_script(text: str, path: Path) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The case struct, and the line of each row of its literal tables."""
    try:
        scope, outputs, row_lines = evaluate(text)
        if len(outputs) > 1:  # case format version 1 returns the tables one by one
            struct = {"version": "1"} | {name: scope[name] for name in outputs if name in scope}
        elif not isinstance(struct := known(scope.get(outputs[0])), dict):
            _refuse_regions(path, [name for name, value in scope.items() if isinstance(value, dict) and "bus" in value])
            raise LineError(1, f"not a MATPOWER case: the file defines no struct '{outputs[0]}'")
        return {name: known(value) if name in NEEDED else value for name, value in struct.items()}, row_lines
    except LineError as error:
        calls_loadcase = re.search(r"^[^%\n]*\bloadcase\s*\(", text, re.MULTILINE)
        raise InputError(f"{path}, {error}" + (f". {_LOADCASE}" if calls_loadcase else "")) from None


def _refuse_regions(path: Path, cases: list[str]) -> None:
    if len(cases) > 1 and all("region" in name.lower() for name in cases):
        raise InputError(f"{path}: {_REGIONAL}")


def read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        variables = {k: v for k, v in loadmat(io.BytesIO(data)).items() if not k.startswith("__")}
    except Exception as error:  # scipy raises many kinds for a damaged file
        raise InputError(f"{path}: not a readable MAT-file ({error}); save it with -v7") from None
    cases = [name for name, v in variables.items() if v.size == 1 and "bus" in (v.dtype.names or ())]
    if "mpc" not in cases and len(cases) > 1:
        _refuse_regions(path, cases)
        raise InputError(f"{path}: holds the cases {listing(cases)}; name the one to solve 'mpc'")
    if cases:
        struct = variables["mpc" if "mpc" in cases else cases[0]]
        variables = {name: struct[name].item() for name in struct.dtype.names}
    else:
        variables.setdefault("version", np.array(["1"]))
    for name in variables.keys() & {"version", "flow_lim"}:
        variables[name] = "".join(map(str, variables[name].ravel()))
    for name in variables.keys() & TEXTS:
        cells = variables[name]
        is_table = cells.ndim == 2 and len(cells) > 1  # whose first column has the names
        variables[name] = ["".join(map(str, np.ravel(cell))) for cell in (cells[:, 0] if is_table else cells.ravel())]
    return variables
