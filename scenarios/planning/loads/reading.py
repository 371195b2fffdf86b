"""A file of load factors: a column of times, then a column for the whole grid, or for each region or bus."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....grid.case import Array
from ....grid.files.spreadsheets import read_rows
from ....grid.files.text import read_text
from ....grid.inputs import InputError
from .times import is_time, number, step_s

MOST_BYTES = 50_000_000
LARGEST_FACTOR = 10.0
_TIME_TITLE = re.compile(r"(time|date|day|hour|min|sec|interval|period|step|index|start|utc|t\b|$)", re.I)
_PLACE_TITLE = re.compile(r"(region|bus)[\s_:.#=-]*(.+)", re.I)

Row = tuple[int, list[str]]


class Column(NamedTuple):
    kind: str  # "region", "bus", or "" if the title does not say
    name: str


@dataclass(frozen=True)
class Loads:
    path: Path
    header_line: int
    times: list[str]
    step_s: float | None
    columns: list[Column]
    factors: Array  # [time, column]


def read_loads(path: Path) -> Loads:
    rows = read_rows(read_text(path, MOST_BYTES), path)
    if rows and _filled(rows[0]) == 1 and _is_a_lone_factor(rows):
        rows = [(line, [",".join(cells)]) for line, cells in rows]
    while len(rows) > 2 and _filled(rows[0]) == 1 < _filled(rows[-1]) and not is_time(rows[0][1][0]):
        rows = rows[1:]  # a title above the table
    has_header = bool(rows) and not is_time(rows[0][1][0])
    if len(rows) <= has_header:
        raise InputError(f"{path}: holds no load factors")
    header_line, titles = rows[0] if has_header else (rows[0][0], [""] * _filled(rows[0]))
    rows = _rectangular(rows[has_header:], len(titles), path)
    titles, rows = _with_one_time_column(*_in_order(titles, rows))
    if len(titles) == 3 and titles[1].lower() in ("region", "bus"):
        titles, rows = _widened(titles, rows, path)
    if len(titles) == 1:
        raise InputError(f"{path}, line {header_line}: has times, but no column of load factors")
    lines, times = [line for line, _ in rows], [cells[0] for _, cells in rows]
    step = step_s(times, titles[0], lines, path)
    factors = [
        [_factor(cell, title, line, path) for cell, title in zip(cells[1:], titles[1:], strict=True)]
        for line, cells in rows
    ]
    return Loads(path, header_line, times, step, list(map(_column, titles[1:])), np.array(factors))


def _filled(row: Row) -> int:
    return max(place for place, cell in enumerate(row[1], 1) if cell)


def _is_a_lone_factor(rows: list[Row]) -> bool:
    """Under a single title, whose decimal commas look like separators."""
    is_titled = re.search("factor|scale|all|region|bus|%", rows[0][1][0], re.I)
    return bool(is_titled) and all(re.fullmatch(r"\d+(,\d+)?%?", ",".join(cells)) for _, cells in rows[1:])


def _rectangular(rows: list[Row], width: int, path: Path) -> list[Row]:
    for line, cells in rows:
        if _filled((line, cells)) > width:
            hint = "with decimal commas, separate the columns by semicolons"
            raise InputError(
                f"{path}, line {line}: has {_filled((line, cells))} cells where the first row has {width}; {hint}"
            )
    return [(line, (cells + [""] * width)[:width]) for line, cells in rows]


def _in_order(titles: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Times first, dates before clock times, and no remarks."""
    kept = [k for k, title in enumerate(titles) if not re.match("remark|note|comment", title, re.I)]
    if any(titles):
        kept.sort(key=lambda k: (not _TIME_TITLE.match(titles[k]), titles[k].lower().startswith("time")))
    return [titles[k] for k in kept], [(line, [cells[k] for k in kept]) for line, cells in rows]


def _with_one_time_column(titles: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Dates and times may stand in two columns, a count may stand before them, and a file may have none."""
    first = rows[0][1]
    if len(titles) > 2 and not _is_number(first[1]) and is_time(first[1]):
        start = 1 if _is_number(first[0]) else 0
        return titles[1:], [(line, [" ".join(cells[start:2]), *cells[2:]]) for line, cells in rows]
    is_factor = _is_number(first[0]) and (len(titles) == 1 or _PLACE_TITLE.fullmatch(titles[0]))
    if is_factor and not (titles[0] and _TIME_TITLE.match(titles[0])):
        return ["", *titles], [(line, [str(count), *cells]) for count, (line, cells) in enumerate(rows, 1)]
    return titles, rows


def _is_number(text: str) -> bool:
    try:
        number(text)
    except ValueError:
        return False
    return True


def _widened(titles: list[str], rows: list[Row], path: Path) -> tuple[list[str], list[Row]]:
    """From a row for each time and place."""
    by_time: dict[str, tuple[int, dict[str, str]]] = {}
    for line, (time, place, factor) in rows:
        if place in (cells := by_time.setdefault(time, (line, {}))[1]):
            raise InputError(f"{path}, line {line}: the time '{time}' is repeated for {titles[1]} {place}")
        _factor(factor, titles[2], line, path)
        cells[place] = factor
    places = list(dict.fromkeys(cells[1] for _, cells in rows))
    wide = [(line, [time, *(cells.get(place, "") for place in places)]) for time, (line, cells) in by_time.items()]
    return [titles[0], *(f"{titles[1]} {place}" for place in places)], wide


def _column(title: str) -> Column:
    found = _PLACE_TITLE.fullmatch(title)
    return Column(found[1].lower(), found[2]) if found else Column("", title)


def _factor(cell: str, title: str, line: int, path: Path) -> float:
    place = f"{path}, line {line}" + f", column '{title}'" * bool(title)
    if not _is_number(cell):
        raise InputError(f"{place}: " + (f"'{cell}' is not a number" if cell else "the load factor is missing"))
    factor = number(cell) / (100 if "%" in title and "%" not in cell else 1)
    if not 0 <= factor <= LARGEST_FACTOR:
        raise InputError(f"{place}: {cell} is no factor from 0 to {LARGEST_FACTOR:g}; 1 or 100% is the case's own load")
    return factor
