"""Where the buses are, from a table of their latitudes and longitudes, and so where the regions are."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...grid.case import Case
from ...grid.inputs import InputError, listing
from ...grid.model import Grid
from ...network.distance import Place, centre_of, great_circle_m, is_on_earth
from ...partitioning.partition import Partition
from .elements import known_bus_numbers
from .tables import BUS_TITLE, Column, Table, read_table, whole_number

MOST_NAMED = 8
STRAY_RATIO = 6  # times the median distance from the middle
NEAREST_STRAY_M = 1_000_000
_TITLES = {
    "bus": BUS_TITLE,
    "latitude": re.compile(r"(?!.*(lon|lng))(.*[^a-z])?lat(itude)?(?![a-z])", re.IGNORECASE),
    "longitude": re.compile(r"(?!.*lat)(.*[^a-z])?(lon|long|lng|longitude)(?![a-z])", re.IGNORECASE),
}
_DEGREES = re.compile(r"([-+\u2212]?)(\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)\s*\u00b0?\s*([NSEW]?)")
_EMPTY = ("", "nan", "na", "n/a", "#n/a", "null", "none")


@dataclass(frozen=True, eq=False)
class BusPlaces:
    by_number: Mapping[int, Place]
    in_words: str  # what was read
    warnings: tuple[str, ...]

    def centres(self, case: Case, grid: Grid, partition: Partition) -> dict[str, Place]:
        """Of the regions that have a bus with a place."""
        numbers, rows = case.users_buses()
        places = defaultdict(list)
        for number, region in zip(numbers, partition.region_of[np.searchsorted(grid.buses.row, rows)], strict=True):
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


def read_bus_places(source: str, case: Case, columns: Mapping[Any, str] | None = None) -> BusPlaces:
    """`columns` is grid.coordinate_columns."""
    chosen = columns or {}
    table = read_table(source, lambda titles: all(any(_fits(one, name, chosen) for one in titles) for name in _TITLES))
    used = [_column(table, name, chosen) for name in _TITLES]
    stated = _stated(table, used)
    numbers = case.users_buses()[0]
    places = {number: stated[number] for number in numbers if number in stated}
    if not places:
        raise InputError(f"{table.label}: gives a place to no bus of {case.name}")
    known = known_bus_numbers(case)
    warnings = _missing_and_strays(table.name, numbers, places, case)
    if unknown := [number for number in stated if number not in known]:
        warnings.append(f"{table.name} has places for buses {listing(unknown, MOST_NAMED)}, which the case lacks")
    bus, north, east = (column.in_words for column in used)
    in_words = f"{table.name}: {len(places):,} buses by {bus}, with latitudes in {north} and longitudes in {east}"
    return BusPlaces(places, in_words + table.not_used(used), tuple(warnings))


def _strays(places: Mapping[int, Place]) -> dict[int, Place]:
    """The median stands for the grid's middle, since strays do not move it."""
    norths, easts = zip(*places.values(), strict=True)
    middle = statistics.median_low(norths), statistics.median_low(easts)
    away_m = {number: great_circle_m(middle, place) for number, place in places.items()}
    farthest_m = max(STRAY_RATIO * statistics.median(away_m.values()), NEAREST_STRAY_M)
    return {number: places[number] for number, distance_m in away_m.items() if distance_m > farthest_m}


def _fits(title: str, name: str, chosen: Mapping[Any, str]) -> bool:
    return title == chosen[name] if name in chosen else bool(_TITLES[name].match(title))


def _column(table: Table, name: str, chosen: Mapping[Any, str]) -> Column:
    found = [column for column in table.columns if _fits(column.title, name, chosen)]
    if len(found) > 1:
        titles = " or ".join(column.in_words for column in found)
        raise table.error(f"several columns could hold the {name}, {titles}; choose one in grid.coordinate_columns")
    if not found:
        wanted = ", ".join(f"'{chosen.get(name, name)}'" for name in _TITLES)
        has = listing(column.in_words for column in table.columns if column.title) or "none"
        cause = f"needs a header that names the columns {wanted}; it has {has}"
        raise InputError(f"{table.label}: {cause}. grid.coordinate_columns can name others")
    return found[0]


def _stated(table: Table, columns: list[Column]) -> dict[int, Place]:
    table.require_even_width()
    places: dict[int, Place] = {}
    for row, (bus, north, east) in enumerate(zip(*map(table.texts, columns), strict=True)):
        if (number := whole_number(bus)) is None:
            raise table.error(f"'{bus}' is not a bus number", row)
        if north.lower() in _EMPTY and east.lower() in _EMPTY:
            continue
        place = _degrees(north, "NS"), _degrees(east, "EW")
        if not is_on_earth(place):
            raise table.error(f"'{north}' and '{east}' are no latitude and longitude in degrees", row)
        if places.setdefault(number, place) != place:
            raise table.error(f"bus {number} has had another place above", row)
    return places


def _degrees(cell: str, directions: str) -> float:
    """NaN if it is none. The second of the `directions` is the negative one."""
    found = _DEGREES.fullmatch(cell)
    if found is None or found[3] not in directions or (found[1] and found[3]):
        return math.nan
    is_negative = found[1] in ("-", "\u2212") or found[3] == directions[1]
    return float(found[2].replace(",", ".")) * (-1 if is_negative else 1)
