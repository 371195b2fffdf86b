"""Where the buses are, from a CSV file of their latitudes and longitudes, and so where the regions are."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...grid.case import Case
from ...grid.files.spreadsheets import read_rows
from ...grid.files.text import read_text
from ...grid.inputs import InputError, listing
from ...network.distance import Place, centre_of, is_on_earth
from ...partitioning.files import BUS_HEADER, whole_number
from ...partitioning.partition import Partition
from .problem import Problem

MOST_BYTES = 50_000_000
MOST_NAMED = 8
_TITLES = {
    "bus": BUS_HEADER,
    "latitude": re.compile(r"(?!.*(lon|lng))(.*[^a-z])?lat(itude)?(?![a-z])", re.IGNORECASE),
    "longitude": re.compile(r"(?!.*lat)(.*[^a-z])?(lon|long|lng|longitude)(?![a-z])", re.IGNORECASE),
}
_DEGREES = re.compile(r"([-+\u2212]?)(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)\s*\u00b0?\s*([NSEW]?)")
_EMPTY = ("", "nan", "na", "n/a", "#n/a", "null", "none")


@dataclass(frozen=True, eq=False)
class BusPlaces:
    by_number: Mapping[int, Place]
    warnings: tuple[str, ...]

    def centres(self, problem: Problem, partition: Partition) -> dict[str, Place]:
        """Of the regions that have a bus with a place."""
        numbers, rows = problem.case.users_buses()
        places = defaultdict(list)
        for number, region in zip(
            numbers, partition.region_of[np.searchsorted(problem.grid.buses.row, rows)], strict=True
        ):
            if number in self.by_number:
                places[partition.labels[region]].append(self.by_number[number])
        return {label: centre_of(of_region) for label, of_region in places.items()}


def read_bus_places(path: Path, case: Case, text: str | None = None) -> BusPlaces:
    """With a `text`, the path is only what errors call it."""
    stated = _stated(path, read_text(path, MOST_BYTES, names_matter=False) if text is None else text)
    numbers = case.users_buses()[0]
    places = {number: stated[number] for number in numbers if number in stated}
    if not places:
        raise InputError(f"{path}: gives a place to no bus of {case.name}")
    known = {*case.bus[:, 0].tolist(), *(case.naming.zones if case.naming else ())}
    warnings = []
    if missing := [number for number in numbers if number not in places and number not in case.star_points]:
        warnings.append(f"{path.name} has no place for buses {listing(missing, MOST_NAMED)}")
    if unknown := [number for number in stated if number not in known]:
        warnings.append(f"{path.name} has places for buses {listing(unknown, MOST_NAMED)}, which the case lacks")
    return BusPlaces(places, tuple(warnings))


def _stated(path: Path, text: str) -> dict[int, Place]:
    rows = read_rows(text, path)
    header, columns = _layout(path, rows)
    places: dict[int, Place] = {}
    for line, cells in rows[header + 1 :]:
        if cells == rows[header][1]:  # as in two files joined
            continue
        if any(cells[len(rows[header][1]) :]):
            raise InputError(f"{path}, line {line}: has more cells than the header; write numbers with a decimal point")
        bus, north, east = (cells[k] if k < len(cells) else "" for k in columns)
        if (number := whole_number(bus)) is None:
            raise InputError(f"{path}, line {line}: '{bus}' is not a bus number")
        if north.lower() in _EMPTY and east.lower() in _EMPTY:
            continue
        place = _degrees(north, "NS"), _degrees(east, "EW")
        if not is_on_earth(place):
            raise InputError(f"{path}, line {line}: '{north}' and '{east}' are no latitude and longitude in degrees")
        if places.setdefault(number, place) != place:
            raise InputError(f"{path}, line {line}: bus {number} has had another place above")
    return places


def _layout(path: Path, rows: list[tuple[int, list[str]]]) -> tuple[int, list[int]]:
    """The header's row, and the columns of the bus, the latitude and the longitude."""
    for position, (line, cells) in enumerate(rows[:10]):
        found = {name: [k for k, cell in enumerate(cells) if title.match(cell)] for name, title in _TITLES.items()}
        if all(found.values()):
            if several := [name for name, columns in found.items() if len(columns) > 1]:
                raise InputError(f"{path}, line {line}: several columns could hold the {several[0]}; keep one")
            return position, [columns[0] for columns in found.values()]
    raise InputError(f"{path}: needs a header that names the columns 'bus', 'latitude' and 'longitude'")


def _degrees(cell: str, directions: str) -> float:
    """NaN if it is none. The second of the `directions` is the negative one."""
    found = _DEGREES.fullmatch(cell)
    if found is None or found[3] not in directions or (found[1] and found[3]):
        return math.nan
    is_negative = found[1] in ("-", "\u2212") or found[3] == directions[1]
    return float(found[2].replace(",", ".")) * (-1 if is_negative else 1)
