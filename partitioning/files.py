"""Partitions that a user gives: a CSV file, or the areas of the case."""

import re
from collections import Counter
from pathlib import Path

from ..grid import columns as c
from ..grid.case import Case
from ..grid.files.spreadsheets import from_text, quoted, read_rows
from ..grid.files.text import read_text
from ..grid.inputs import InputError, listing
from ..grid.model import Grid
from .partition import Partition

_BUS_HEADER = re.compile(r"(bus|node)[\W_]*(i|id|no|nr|num|number|index)?\W*$", re.IGNORECASE)
_REGION_HEADER = re.compile(r"(region|partition|cluster|area|zone|label)", re.IGNORECASE)
_WHOLE = re.compile(r"\+?(\d+)(?:[.,]0{1,2}|[.,]0{4,})?$", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(\.\d+)?e\+?\d\d?$", re.ASCII | re.IGNORECASE)


def by_areas(case: Case, grid: Grid) -> Partition:
    return Partition.labelled([f"{area:.12g}" for area in case.bus[grid.buses.row, c.BUS_AREA]])


def bus_numbers(case: Case, grid: Grid) -> list[int]:
    return [int(number) for number in case.bus[grid.buses.row, c.BUS_I]]


def write_partition(path: Path, case: Case, grid: Grid, partition: Partition) -> None:
    labels = [quoted(label) for label in partition.labels]
    rows = (f"{bus},{labels[k]}\n" for bus, k in zip(bus_numbers(case, grid), partition.region_of, strict=True))
    path.write_text("bus,region\n" + "".join(rows), encoding="utf-8")


def _whole(cell: str) -> int | None:
    """A whole number, also as data frames (3.0) and numpy (3.000e+00) write it."""
    if found := _WHOLE.match(cell):
        return int(found[1]) if len(found[1]) < 20 else None
    return int(float(cell)) if _SCIENTIFIC.match(cell) and float(cell).is_integer() else None


def _layout(path: Path, rows: list[tuple[int, list[str]]]) -> tuple[int, int, int]:
    """The first data row, the bus column and the region column."""
    for position, (_, cells) in enumerate(rows[:10]):
        buses = [k for k, cell in enumerate(cells) if _BUS_HEADER.match(cell)]
        regions = [k for k, cell in enumerate(cells) if _REGION_HEADER.match(cell)]
        regions = [k for k in regions if cells[k].lower() == "region"] or regions
        if len(buses) == len(regions) == 1:
            return position + 1, buses[0], regions[0]
    first = next((k for k, (_, cells) in enumerate(rows) if _whole(cells[0]) is not None), None)
    if first is None:
        raise InputError(f"{path}: no row starts with a bus number; each row needs a bus number and a region")
    if len(rows[first][1]) > 2:
        raise InputError(
            f"{path}, line {rows[first][0]}: has {len(rows[first][1])} columns; "
            "name the two to use 'bus' and 'region' in a header"
        )
    return first, 0, 1


def read_partition(path: Path, case: Case, grid: Grid) -> Partition:
    rows = read_rows(read_text(path, 50_000_000), path)
    first, bus_column, region_column = _layout(path, rows)
    entries = []
    for line, cells in rows[first:]:
        if first and cells == rows[first - 1][1]:
            continue  # the header again, as in two files joined
        bus, label = (cells[k] if k < len(cells) else "" for k in (bus_column, region_column))
        if (number := _whole(bus)) is None:
            raise InputError(f"{path}, line {line}: '{bus}' is not a bus number")
        if not label:
            raise InputError(f"{path}, line {line}: bus {number} has no region")
        if any(cells[len(rows[max(first - 1, 0)][1]) :]) and any(cells[2:]):
            raise InputError(f"{path}, line {line}: has more columns than the first row; quote the label")
        entries.append((line, number, " ".join(from_text(label).split())))

    known, wanted = set(case.bus[:, c.BUS_I].tolist()), bus_numbers(case, grid)
    times = Counter(number for _, number, _ in entries)
    faults = {
        "missing": [str(number) for number in wanted if number not in times],
        "repeated": [f"{number} (line {line})" for line, number, _ in entries if times[number] > 1],
        "unknown": [f"{number} (line {line})" for line, number, _ in entries if number not in known],
    }
    if any(faults.values()):
        found = "; ".join(f"{kind} buses: {listing(items)}" for kind, items in faults.items() if items)
        raise InputError(f"{path}: does not fit {case.name}: {found}")
    label_of = {number: label for _, number, label in entries}
    labels = [label_of[number] for number in wanted]
    if not all(label.isdecimal() for label in labels) and None not in (whole := list(map(_whole, labels))):
        labels = list(map(str, whole)) if len(set(whole)) == len(set(labels)) else labels
    return Partition.labelled(labels)
