"""The numbers of a column, as factors or as MW."""

import contextlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....grid.case import Array
from .spellings import each, is_number
from .table import Column, Table

LARGEST_FACTOR = 10.0
_MW_PER_UNIT = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_OTHER_MARK = {".": ",", ",": "."}


class Values(NamedTuple):
    numbers: Array
    in_mw: bool  # and not factors
    peak: float | None = None  # that they were divided by


def holds_numbers(column: Column) -> bool:
    """And not remarks. Some of its cells may be faulty."""
    cells = [cell for cell in column.cells[:200] if cell]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


class ValueKeys(NamedTuple):
    """What series.values and series.decimal_mark say."""

    kinds: str | Mapping[str, str] | None
    decimal_mark: str | None
    used: Sequence[Column]

    def kind_of(self, column: Column) -> str | None:
        """One kind for all leaves alone a column that says it holds shares."""
        if isinstance(self.kinds, Mapping):
            names = (column.place, column.title, str(column.number))
            return next((self.kinds[name] for name in names if name in self.kinds), None)
        holds_shares = column.unit in ("%", "pu") or column.cells[0].endswith("%")
        return None if holds_shares and len(self.used) > 1 else self.kinds

    def as_peak(self, column: Column) -> str:
        """The line of TOML that changes this column alone."""
        kinds = {other.name: kind for other in self.used if (kind := self.kind_of(other))} | {column.name: "peak"}
        return f"values = {inline_table(kinds)}  # its largest value becomes the case's own"


def inline_table(texts: Mapping[str, str]) -> str:
    """In TOML."""
    entries = (f"{json.dumps(name, ensure_ascii=False)} = {json.dumps(text)}" for name, text in texts.items())
    return f"{{ {', '.join(entries)} }}"


def _choices(column: Column) -> str:
    kinds = '"peak" (its largest value becomes the case\'s own), "mw", "kw", "gw", "percent" or "factors"'
    return f"say what it holds in series.values, as in {inline_table({column.name: 'KIND'})}, where KIND is {kinds}"


def read_values(table: Table, column: Column, rows: int, keys: ValueKeys) -> Values:
    """Of the first `rows` rows. Unless the keys say what it holds, its unit decides."""
    unit = column.unit
    kind = keys.kind_of(column)
    is_power_or_share = unit in (*_MW_PER_UNIT, "%", "pu", "")
    if not is_power_or_share and (kind is None or (kind == "mw" and isinstance(keys.kinds, str))):
        what = "energy" if unit.endswith("wh") else f"values in {unit.upper()}"
        raise table.error(f"holds {what}, and not active power or factors; {_choices(column)}", column=column)
    if kind in ("kw", "gw", "percent"):
        unit, kind = kind.replace("percent", "%"), None
    kind = kind or ("mw" if unit in _MW_PER_UNIT else "factors")
    cells = column.cells if kind == "peak" else column.cells[:rows]
    mark = keys.decimal_mark or _decimal_mark(table, column, cells, are_factors=kind == "factors")
    numbers = _numbers(cells, mark, per_cent=unit == "%" and kind == "factors")
    if np.isnan(numbers[:rows]).any():
        row = int(np.isnan(numbers).argmax())
        missing = "the load factor is missing" if kind == "factors" else "the value is missing"
        raise table.error(f"'{cells[row]}' is not a number" if cells[row] else missing, row=row, column=column)
    if kind == "mw":
        return Values(numbers * _MW_PER_UNIT.get(unit, 1.0), in_mw=True)
    if kind == "peak":
        peak = float(np.nanmax(numbers))
        if peak <= 0 and numbers[:rows].any():
            raise table.error("has no value above 0 to take as its peak", column=column)
        return Values(numbers[:rows] / (peak or 1.0), in_mw=False, peak=peak)
    if (np.abs(numbers) > LARGEST_FACTOR).any():
        row = int((np.abs(numbers) > LARGEST_FACTOR).argmax())
        cause = f"{cells[row]} is no factor within {LARGEST_FACTOR:g} of 0, where 1 or 100% is the case's own load"
        raise table.error(f"{cause}; {_choices(column)}", row=row, column=column)
    return Values(numbers, in_mw=False)


def _decimal_mark(table: Table, column: Column, cells: list[str], are_factors: bool) -> str | None:
    """None if no cell can have a mark between its thousands, so that either mark is a decimal one."""
    # Where commas separate the columns, a point does not stand between thousands.
    if are_factors or (table.separator == "," and "," not in "".join(cells)):
        return None
    unclear = []
    for cell in cells:
        if not (("." in cell or "," in cell) and is_number(cell)):
            continue
        last = cell[max(map(cell.rfind, ".,"))]
        if cell.count(last) > 1:
            return _OTHER_MARK[last]
        if _OTHER_MARK[last] in cell or not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
            return last
        unclear.append(cell)
    if not unclear:
        return None
    cell = unclear[0]
    as_thousands, as_decimal = (cell.replace(",", ".").replace(".", mark) for mark in ("", "."))
    mark = "." if "." in cell else ","
    choices = f'"{_OTHER_MARK[mark]}" for the first, or to "{mark}" for the second'
    cause = f"'{cell}' could be {as_thousands} or {as_decimal}; set series.decimal_mark to {choices}"
    raise table.error(cause, row=cells.index(cell), column=column)


def _numbers(cells: list[str], decimal_mark: str | None, per_cent: bool) -> Array:
    """NaN for a cell that is none. Most columns are plain enough for numpy, which is ten times quicker."""
    text = "\n".join(cells)
    if decimal_mark is None or _OTHER_MARK[decimal_mark] not in text:
        with contextlib.suppress(ValueError):
            numbers = np.array(text.replace(",", ".").split("\n"), dtype=float)
            if len(numbers) == len(cells) and np.isfinite(numbers).all() and "_" not in text:
                return numbers / 100 if per_cent else numbers
    return each(lambda cell: _number(cell, decimal_mark, per_cent), cells)


def _number(cell: str, decimal_mark: str | None, per_cent: bool) -> float:
    """NaN if it is none."""
    if not is_number(cell):
        return math.nan
    text = cell.rstrip("% ").replace("\u2212", "-")
    between_thousands = "' \u202f" + _OTHER_MARK.get(decimal_mark or "", "")
    text = re.sub(rf"(?<=\d)[{between_thousands}](?=\d{{3}}(?!\d))", "", text)
    if decimal_mark and _OTHER_MARK[decimal_mark] in text:
        return math.nan
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    if per_cent or cell.endswith("%"):
        value /= 100
    return value if math.isfinite(value) else math.nan
