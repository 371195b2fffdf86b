"""A partition that a user gives, as a table of buses and their regions."""

import re
import unicodedata
from collections import Counter, defaultdict

from ...grid.case import Case
from ...grid.inputs import InputError, listing
from ...grid.model import Grid
from ...partitioning.files import of_users_buses, without_region
from ...partitioning.partition import Partition
from .elements import known_bus_numbers
from .tables import BUS_TITLE, Table, read_table, whole_number

_REGION_TITLE = re.compile(r"(region|partition|cluster|area|zone|label)", re.IGNORECASE)


def read_partition(source: str, case: Case, grid: Grid) -> Partition:
    table = read_table(source, lambda titles: bool(_titled(titles)), "the partition")
    numbers, labels = _entries(table, case)
    label_of = dict(zip(numbers, labels, strict=True))
    times = Counter(numbers)
    for star, winding in case.star_points.items():
        if star not in label_of and winding in label_of:
            label_of[star] = label_of[winding]
    known = known_bus_numbers(case)
    faults = {
        "missing": [str(number) for number in without_region(case, label_of) if number not in case.star_points],
        "repeated": [f"{number} ({table.lines([row])})" for row, number in enumerate(numbers) if times[number] > 1],
        "unknown": [f"{number} ({table.lines([row])})" for row, number in enumerate(numbers) if number not in known],
    }
    if any(faults.values()):
        found = "; ".join(f"{kind} buses: {listing(items)}" for kind, items in faults.items() if items)
        raise InputError(f"{table.label}: does not fit {case.name}: {found}")
    _refuse_near_twins(table, labels)
    distinct = set(labels)
    if not all(map(str.isdecimal, distinct)) and len(set(map(whole_number, distinct)) - {None}) == len(distinct):
        label_of = {number: str(whole_number(label)) for number, label in label_of.items()}
    return of_users_buses(case, grid, label_of)


def _titled(titles: list[str]) -> list[int]:
    """The places of the columns of buses and of regions, if the titles show one of each."""
    buses = [k for k, title in enumerate(titles) if BUS_TITLE.match(title)]
    regions = [k for k, title in enumerate(titles) if _REGION_TITLE.match(title)]
    regions = [k for k in regions if titles[k].lower() == "region"] or regions
    return buses + regions if len(buses) == len(regions) == 1 else []


def _entries(table: Table, case: Case) -> tuple[list[int], list[str]]:
    """Each row's bus and label."""
    if not len(table) or len(table.columns) < 2:
        raise table.error("needs rows that each have a bus number and a region")
    titled = _titled([column.title for column in table.columns])
    if not titled and len(table.columns) > 2:
        raise table.error(f"has {len(table.columns)} columns; name the two to use 'bus' and 'region' in a header")
    table.require_even_width()
    buses, labels = (table.texts(table.columns[k]) for k in titled or (0, 1))
    by_name = case.buses_by_name
    numbers = []
    for row, bus in enumerate(buses):
        if (number := by_name.get(bus, whole_number(bus))) is None:
            raise table.error(f"'{bus}' is not a bus number", row)
        if not labels[row]:
            raise table.error(f"bus {number} has no region", row)
        numbers.append(number)
    return numbers, [" ".join(label.split()) for label in labels]


def _refuse_near_twins(table: Table, labels: list[str]) -> None:
    """`NORTH` among `North` is more likely a slip than a region of its own, and a guess could be wrong too."""
    spellings: defaultdict[str, defaultdict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, label in enumerate(labels):
        spellings["".join(unicodedata.normalize("NFKC", label).casefold().split())][label].append(row)
    for twins in spellings.values():
        if len(twins) > 1:
            rarest_first = sorted(twins.items(), key=lambda twin: len(twin[1]))
            named = " and ".join(f"'{label}' ({table.lines(rows)})" for label, rows in rarest_first)
            cause = f"the regions {named} differ only in case or spaces; spell them alike, or apart"
            raise InputError(f"{table.label}: {cause}")
