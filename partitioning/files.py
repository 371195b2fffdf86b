"""Partitions that a user gives: the areas of the case, its feeders, or a region for each bus."""

import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..grid import columns as c
from ..grid.case import Case
from ..grid.files.text import quoted
from ..grid.inputs import InputError, listing
from ..grid.model import Grid
from .partition import Partition, host_numbers

MAIN = "main"  # the region of a joined grid's main case


def by_areas(case: Case, grid: Grid, kind: str = "areas") -> Partition:
    """`kind` is "areas" or "zones". A pandapower network has only zones, which serve for both."""
    if case.naming is None or case.naming.is_by_row:
        column = c.BUS_AREA if kind == "areas" else c.ZONE
        return Partition.labelled([f"{area:.12g}" for area in case.bus[grid.buses.row, column]])
    zones = {bus: zone for bus, zone in case.naming.zones.items() if zone}
    if missing := without_region(case, zones):
        raise InputError(f"{case.name}: partition.method = '{kind}' needs a zone for buses {listing(missing)}")
    return of_users_buses(case, grid, zones)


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
    return of_users_buses(case, grid, label_of | {bus: label for label, buses in moves.items() for bus in buses})


def without_region(case: Case, label_of: Mapping[int, str]) -> list[int]:
    """Of buses that switches fuse, one can speak for all."""
    buses = list(zip(*case.users_buses(), strict=True))
    placed = {row for number, row in buses if number in label_of}
    return [number for number, row in buses if row not in placed]


def of_users_buses(case: Case, grid: Grid, label_of: Mapping[int, str]) -> Partition:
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
