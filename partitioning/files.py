"""Partitions that a user gives: a CSV file, or the areas of the case."""

import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..grid import columns as c
from ..grid.case import Case
from ..grid.files.spreadsheets import from_text, quoted, read_rows
from ..grid.files.text import read_text
from ..grid.inputs import InputError, listing
from ..grid.model import Grid
from .bound_buses import host_numbers
from .partition import Partition

MAIN = "main"  # the region of a joined grid's main case
BUS_HEADER = re.compile(r"(bus|node)[\W_]*(i|id|no|nr|num|number|index)?\W*$", re.IGNORECASE)
_REGION_HEADER = re.compile(r"(region|partition|cluster|area|zone|label)", re.IGNORECASE)
_WHOLE = re.compile(r"\+?(\d+)(?:[.,]0{1,2}|[.,]0{4,})?$", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(\.\d+)?e\+?\d\d?$", re.ASCII | re.IGNORECASE)


def by_areas(case: Case, grid: Grid, kind: str = "areas") -> Partition:
    """`kind` is "areas" or "zones". A pandapower network has only zones, which serve for both."""
    if case.naming is None or case.naming.is_by_row:
        column = c.BUS_AREA if kind == "areas" else c.ZONE
        return Partition.labelled([f"{area:.12g}" for area in case.bus[grid.buses.row, column]])
    zones = {bus: zone for bus, zone in case.naming.zones.items() if zone}
    if missing := _without_region(case, zones):
        raise InputError(f"{case.name}: partition.method = '{kind}' needs a zone for buses {listing(missing)}")
    return _of_users_buses(case, grid, zones)


def by_cases(case: Case, grid: Grid, of_main: Partition | None = None) -> Partition:
    """Each feeder is a region. `of_main` cuts the main case, whose buses come first."""
    feeders = case.naming.feeders if case.naming else {}
    labels = [feeders.get(number, MAIN) for number in grid.buses.number.tolist()]
    if of_main is not None:
        labels[: len(of_main.region_of)] = [of_main.labels[region] for region in of_main.region_of]
    return Partition.labelled(labels)


def with_buses_moved(case: Case, grid: Grid, partition: Partition, moves: Mapping[str, list[int]]) -> Partition:
    """`moves` has the buses that each region takes. Raises ValueError for one that is unknown or named twice."""
    numbers, rows = case.users_buses()
    regions = partition.region_of[np.searchsorted(grid.buses.row, rows)]
    label_of = {number: partition.labels[region] for number, region in zip(numbers, regions, strict=True)}
    times = Counter(bus for buses in moves.values() for bus in buses)
    if unknown := times.keys() - label_of.keys():
        raise ValueError(f"buses {listing(sorted(unknown))} are not among those of {case.name} in service")
    if repeated := [bus for bus in times if times[bus] > 1]:
        raise ValueError(f"buses {listing(repeated)} are named twice")
    return _of_users_buses(case, grid, label_of | {bus: label for label, buses in moves.items() for bus in buses})


def _without_region(case: Case, label_of: Mapping[int, str]) -> list[int]:
    """Of buses that switches fuse, one can speak for all."""
    buses = list(zip(*case.users_buses(), strict=True))
    placed = {row for number, row in buses if number in label_of}
    return [number for number, row in buses if row not in placed]


def _of_users_buses(case: Case, grid: Grid, label_of: Mapping[int, str]) -> Partition:
    first: dict[int, int] = {}  # by row
    for number, row in zip(*case.users_buses(), strict=True):
        if number not in label_of:
            continue
        other = first.setdefault(row, number)
        if label_of[other] != label_of[number]:
            both = f"closed switches fuse buses {other} and {number}, so both are in region '{label_of[other]}'"
            warnings.warn(f"{case.name}: {both}", stacklevel=1)
    numbers = case.bus[grid.buses.row, c.BUS_I]
    homes = case.rows_of(np.array(host_numbers(case, numbers))).tolist()
    # A file of 0.1.0 lists the added buses too.
    return Partition.labelled(
        [
            label_of[first[row]] if row == own else label_of.get(int(number), label_of[first[row]])
            for number, own, row in zip(numbers, grid.buses.row, homes, strict=True)
        ]
    )


def write_partition(path: Path, case: Case, grid: Grid, partition: Partition) -> None:
    labels = [quoted(label) for label in partition.labels]
    numbers, rows = case.users_buses()
    regions = partition.region_of[np.searchsorted(grid.buses.row, rows)]
    lines = (f"{bus},{labels[k]}\n" for bus, k in zip(numbers, regions, strict=True))
    path.write_text("bus,region\n" + "".join(lines), encoding="utf-8")


def whole_number(cell: str) -> int | None:
    """A whole number, also as data frames (3.0) and numpy (3.000e+00) write it."""
    if found := _WHOLE.match(cell):
        return int(found[1]) if len(found[1]) < 20 else None
    return int(float(cell)) if _SCIENTIFIC.match(cell) and float(cell).is_integer() else None


def _layout(path: Path, rows: list[tuple[int, list[str]]]) -> tuple[int, int, int]:
    """The first data row, the bus column and the region column."""
    for position, (_, cells) in enumerate(rows[:10]):
        buses = [k for k, cell in enumerate(cells) if BUS_HEADER.match(cell)]
        regions = [k for k, cell in enumerate(cells) if _REGION_HEADER.match(cell)]
        regions = [k for k in regions if cells[k].lower() == "region"] or regions
        if len(buses) == len(regions) == 1:
            return position + 1, buses[0], regions[0]
    first = next((k for k, (_, cells) in enumerate(rows) if whole_number(cells[0]) is not None), None)
    if first is None:
        raise InputError(f"{path}: no row starts with a bus number; each row needs a bus number and a region")
    if len(rows[first][1]) > 2:
        raise InputError(
            f"{path}, line {rows[first][0]}: has {len(rows[first][1])} columns; "
            "name the two to use 'bus' and 'region' in a header"
        )
    return first, 0, 1


def _entries(path: Path, text: str, buses_by_name: Mapping[str, int]) -> list[tuple[int, int, str]]:
    """Each row's line, bus and label."""
    rows = read_rows(text, path)
    first, bus_column, region_column = _layout(path, rows)
    entries = []
    for line, cells in rows[first:]:
        if first and cells == rows[first - 1][1]:
            continue  # the header again, as in two files joined
        bus, label = (cells[k] if k < len(cells) else "" for k in (bus_column, region_column))
        if (number := buses_by_name.get(from_text(bus), whole_number(bus))) is None:
            raise InputError(f"{path}, line {line}: '{bus}' is not a bus number")
        if not label:
            raise InputError(f"{path}, line {line}: bus {number} has no region")
        if any(cells[len(rows[max(first - 1, 0)][1]) :]) and any(cells[2:]):
            raise InputError(f"{path}, line {line}: has more columns than the first row; quote the label")
        entries.append((line, number, " ".join(from_text(label).split())))
    return entries


def _refuse_near_twins(path: Path, entries: list[tuple[int, int, str]]) -> None:
    """`NORTH` among `North` is more likely a slip than a region of its own, and a guess could be wrong too."""
    spellings: defaultdict[str, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for line, _, label in entries:
        spellings["".join(unicodedata.normalize("NFKC", label).casefold().split())][label].append(line)
    for twins in spellings.values():
        if len(twins) > 1:
            rarest_first = sorted(twins.items(), key=lambda twin: len(twin[1]))
            named = " and ".join(
                f"'{label}' (line{'s' if len(at) > 1 else ''} {listing(at, 8)})" for label, at in rarest_first
            )
            raise InputError(f"{path}: the regions {named} differ only in case or spaces; spell them alike, or apart")


def read_partition(path: Path, case: Case, grid: Grid, text: str | None = None) -> Partition:
    """With a `text`, the path is only what errors call it."""
    entries = _entries(path, read_text(path, 50_000_000, given=text), case.buses_by_name)
    label_of = {number: label for _, number, label in entries}
    times = Counter(number for _, number, _ in entries)
    for star, winding in case.star_points.items():
        if star not in label_of and winding in label_of:
            label_of[star] = label_of[winding]
    known = {*case.bus[:, c.BUS_I].tolist(), *(case.naming.zones if case.naming else ())}
    faults = {
        "missing": [str(number) for number in _without_region(case, label_of) if number not in case.star_points],
        "repeated": [f"{number} (line {line})" for line, number, _ in entries if times[number] > 1],
        "unknown": [f"{number} (line {line})" for line, number, _ in entries if number not in known],
    }
    if any(faults.values()):
        found = "; ".join(f"{kind} buses: {listing(items)}" for kind, items in faults.items() if items)
        raise InputError(f"{path}: does not fit {case.name}: {found}")
    _refuse_near_twins(path, entries)
    labels = set(label_of.values())
    if not all(map(str.isdecimal, labels)) and len(set(map(whole_number, labels)) - {None}) == len(labels):
        label_of = {number: str(whole_number(label)) for number, label in label_of.items()}
    return _of_users_buses(case, grid, label_of)
