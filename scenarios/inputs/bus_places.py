"""Where the buses are, from a CSV file of their latitudes and longitudes, and so where the regions are."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...grid.case import Case
from ...grid.files.spreadsheets import read_rows
from ...grid.files.text import read_text
from ...grid.inputs import InputError, listing
from ...network.distance import Place, centre_of, great_circle_m, is_on_earth
from ...partitioning.files import BUS_HEADER, whole_number
from ...partitioning.partition import Partition
from ..planning.problem import Problem

MOST_BYTES = 50_000_000
MOST_NAMED = 8
STRAY_RATIO = 6  # times the median distance from the middle
NEAREST_STRAY_M = 1_000_000
_TITLES = {
    "bus": BUS_HEADER,
    "latitude": re.compile(r"(?!.*(lon|lng))(.*[^a-z])?lat(itude)?(?![a-z])", re.IGNORECASE),
    "longitude": re.compile(r"(?!.*lat)(.*[^a-z])?(lon|long|lng|longitude)(?![a-z])", re.IGNORECASE),
}
_DEGREES = re.compile(r"([-+\u2212]?)(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)\s*\u00b0?\s*([NSEW]?)")
_EMPTY = ("", "nan", "na", "n/a", "#n/a", "null", "none")

Row = tuple[int, list[str]]  # its line, and its cells


@dataclass(frozen=True, eq=False)
class BusPlaces:
    by_number: Mapping[int, Place]
    in_words: str  # what was read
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


def places_of_case(case: Case) -> BusPlaces:
    numbers = case.users_buses()[0]
    places = {number: case.places[number] for number in numbers if number in case.places}
    warnings = _missing_and_strays(case.name, numbers, places, case)
    return BusPlaces(places, f"{case.name}: the places of {len(places):,} buses, from their y and x", tuple(warnings))


def _missing_and_strays(source: str, numbers: list[int], places: Mapping[int, Place], case: Case) -> list[str]:
    warnings = []
    if missing := [number for number in numbers if number not in places and number not in case.star_points]:
        warnings.append(f"{source} has no place for buses {listing(missing, MOST_NAMED)}")
    if strays := [f"{number} at {north:g}, {east:g}" for number, (north, east) in _strays(places).items()]:
        cause = "far from all others; a place of 0, 0 or with its two numbers swapped would make latencies too long"
        warnings.append(f"{source} puts bus {listing(strays, MOST_NAMED)} {cause}")
    return warnings


def read_bus_places(
    path: Path, case: Case, text: str | None = None, chosen: Mapping[Any, str] | None = None
) -> BusPlaces:
    """With a `text`, the path is only what errors call it. `chosen` is grid.coordinate_columns."""
    rows = read_rows(read_text(path, MOST_BYTES, names_matter=False, given=text), path)
    header, columns = _layout(path, rows, chosen or {})
    stated = _stated(path, rows, header, columns)
    numbers = case.users_buses()[0]
    places = {number: stated[number] for number in numbers if number in stated}
    if not places:
        raise InputError(f"{path}: gives a place to no bus of {case.name}")
    known = {*case.bus[:, 0].tolist(), *(case.naming.zones if case.naming else ())}
    warnings = _missing_and_strays(path.name, numbers, places, case)
    if unknown := [number for number in stated if number not in known]:
        warnings.append(f"{path.name} has places for buses {listing(unknown, MOST_NAMED)}, which the case lacks")
    titles = rows[header][1]
    bus, north, east = (f"'{titles[k]}'" for k in columns)
    in_words = f"{path.name}: {len(places):,} buses by {bus}, with latitudes in {north} and longitudes in {east}"
    unused = [f"'{title}'" for k, title in enumerate(titles) if k not in columns and title]
    unused += [f"the text above the table (line {listing(line for line, _ in rows[:header])})"] if header else []
    return BusPlaces(places, in_words + (f"; not used: {', '.join(unused)}" if unused else ""), tuple(warnings))


def _strays(places: Mapping[int, Place]) -> dict[int, Place]:
    """The median stands for the grid's middle, since strays do not move it."""
    norths, easts = zip(*places.values(), strict=True)
    middle = statistics.median_low(norths), statistics.median_low(easts)
    away_m = {number: great_circle_m(middle, place) for number, place in places.items()}
    farthest_m = max(STRAY_RATIO * statistics.median(away_m.values()), NEAREST_STRAY_M)
    return {number: places[number] for number, distance_m in away_m.items() if distance_m > farthest_m}


def _stated(path: Path, rows: list[Row], header: int, columns: list[int]) -> dict[int, Place]:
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


def _layout(path: Path, rows: list[Row], chosen: Mapping[Any, str]) -> tuple[int, list[int]]:
    """The header's row, and the columns of the bus, the latitude and the longitude."""

    def candidates(cells: list[str], name: str) -> list[int]:
        return [
            k for k, cell in enumerate(cells) if (cell == chosen[name] if name in chosen else _TITLES[name].match(cell))
        ]

    for position, (line, cells) in enumerate(rows[:10]):
        found = {name: candidates(cells, name) for name in _TITLES}
        if all(found.values()):
            if several := [name for name, columns in found.items() if len(columns) > 1]:
                titles = " or ".join(f"'{cells[k]}'" for k in found[several[0]])
                cause = f"several columns could hold the {several[0]}, {titles}; choose one in grid.coordinate_columns"
                raise InputError(f"{path}, line {line}: {cause}")
            return position, [columns[0] for columns in found.values()]
    wanted = ", ".join(f"'{chosen.get(name, name)}'" for name in _TITLES)
    widest = max((cells for _, cells in rows[:10]), key=len, default=[])
    has = f"; it has {listing(repr(cell) for cell in widest)}" if widest else ""
    raise InputError(
        f"{path}: needs a header that names the columns {wanted}{has}. grid.coordinate_columns can name others"
    )


def _degrees(cell: str, directions: str) -> float:
    """NaN if it is none. The second of the `directions` is the negative one."""
    found = _DEGREES.fullmatch(cell)
    if found is None or found[3] not in directions or (found[1] and found[3]):
        return math.nan
    is_negative = found[1] in ("-", "\u2212") or found[3] == directions[1]
    return float(found[2].replace(",", ".")) * (-1 if is_negative else 1)
