"""Which columns hold the time, and the step between the rows.

Dates, clock times and durations are known by their content. A column of numbers is a time only if its whole title
says so, as "hour" does and "hourly load" does not, or if it stands first and counts the rows.
"""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....grid.case import Array
from . import spellings
from .spellings import DAY_S, HOUR_S, TimeKind, each, time_kind
from .steps import Times, uneven
from .table import Column, Table
from .targets import states_a_target

CELLS_JUDGED = 20  # from the top of a column, to tell its kind
_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "he"), HOUR_S),
}
# Words that may stand beside a unit without changing it, as in "hour ending" or "time in s".
_FILLERS = {"time", "t", "in", "of", "the", "day", "year", "start", "beginning", "end", "ending", "elapsed", "index"}
_FILLERS |= {"no", "nr", "number", "utc", "local"}
_COUNTS = {"interval", "period", "step", "slot", "settlement", "quarter", "half", "month", "week", "date", "datetime"}
_COUNTS |= {"timestamp", "timestep", "days", "unnamed"}
_ZONES_IN_TITLES = {"CET": "Europe/Berlin", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon", "BST": "Europe/London"}
_MINUTES_AND_SECONDS = re.compile(r"(?<![a-z:])(mm?|min)\s*:\s*(ss?|sec)", re.I)
_SPREADSHEET_DAYS = (20_000, 80_000)  # a date that was saved as a number, from 1954 to 2119


@dataclass(frozen=True)
class Timing:
    columns: Sequence[Column]  # those that were read
    labels: list[str]
    step_s: float | None
    zone: str | None  # if a change of its clocks was taken out
    rows_in_all: int  # used or not, up to the last that has a time; what follows may be a row of totals


def kind_of(column: Column) -> TimeKind | None:
    """That of most of its first cells. A spreadsheet may leave the clock time off at midnight."""
    cells = [cell for cell in column.cells[:CELLS_JUDGED] if cell]
    kinds = [kind for kind in map(time_kind, cells) if kind]
    if 2 * len(kinds) < len(cells) or not kinds:
        return None
    return TimeKind.DATE_AND_CLOCK if TimeKind.DATE_AND_CLOCK in kinds else Counter(kinds).most_common(1)[0][0]


def find_time_columns(table: Table) -> list[Column]:
    spelt = [column for column in table.columns if kind_of(column)]
    numeric = [column for column in table.columns if _is_numeric_time(column, table, beside_others=bool(spelt))]
    return [column for column in table.columns if column in spelt or column in numeric]


def _words(title: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|\d+", title.lower()))


def _is_numeric_time(column: Column, table: Table, beside_others: bool) -> bool:
    values = each(_number, column.cells[:CELLS_JUDGED])
    if np.isnan(values[0]) or states_a_target(column.title):
        return False
    values = values[~np.isnan(values)]
    is_whole = not (values % 1).any()
    if words := {word for word in _words(column.title) if not word.isdigit()}:
        if words <= _FILLERS | _COUNTS | _UNITS_S.keys():
            return is_whole or not beside_others
    elif column.number == 1 and len(table.columns) > 1:
        return is_whole or not beside_others
    is_first = column.number == 1 and len(table.columns) > 1
    return is_first and not column.unit and (is_whole or not beside_others) and _counts(values)


def _counts(values: Array) -> bool:
    """Whether they rise evenly, in a way that a load would not."""
    steps = np.diff(values)
    if not ((steps > 0).all() and np.allclose(steps, steps[:1], rtol=0.02)):
        return False
    is_date = _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1] and (steps <= 1).all()
    is_whole = not (values % 1).any()
    return bool(values[0] == 0 or is_date or (is_whole and (len(values) > 2 or (steps == 1).all())))


def interval_in_titles(columns: Sequence[Column]) -> str | None:
    """To suggest where the rows only count."""
    titles = " ".join(column.title.lower() for column in columns)
    if minutes := re.search(r"(\d+)[ _-]*min", titles):
        return f"{minutes[1]}min"
    if "hour" not in titles:
        return None
    return "15min" if "quarter" in titles else "30min" if "half" in titles else None


def _number(text: str) -> float:
    """The hour that is repeated may be marked, as in 3A and 3B, or 02X."""
    try:
        value = float(text.replace(",", ".").rstrip("ABXab*"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _unit_s(column: Column) -> int | None:
    """That of a title which names one and nothing else. A "quarter hour" is no hour."""
    words = _words(column.title) - _FILLERS
    return _UNITS_S.get(words.pop()) if len(words) == 1 else None


def read_times(
    table: Table, columns: Sequence[Column], rows: int, zone: str | None, interval_s: float | None
) -> Timing:
    """Of the first `rows` rows. A way to read the columns holds if it spaces those evenly."""
    if not columns:
        return Timing([], [str(row + 1) for row in range(rows)], None, None, len(table.lines))
    zone = zone or zone_in_titles(columns)
    failures: list[Times] = []
    found: list[Timing] = []
    for readings in _ways_to_read(columns, interval_s):
        if even := [times for times in readings if not times.faults(rows)]:
            found.append(_timing(table, even, rows, zone=None))
        elif not found and zone is not None and (local := _in_zone(readings, zone, rows, failures)):
            found.append(_timing(table, [local], rows, zone))
        else:
            failures += readings
    if not found:
        best = min(failures, key=lambda times: len(times.faults(rows)))
        raise uneven(table, best, rows, has_zone=zone is not None)
    _require_one_step(table, found)
    return found[0]


def _in_zone(readings: list[Times], zone: str, rows: int, failures: list[Times]) -> Times | None:
    """The first that is even as local times. Adds those that come near to `failures`."""
    for times in readings:
        for local in times.in_zone(zone, rows):
            if not local.faults(rows):
                return local
            if np.isnan(local.values).sum() == np.isnan(times.values).sum():  # else it misplaces the change
                failures.append(local)
    return None


def _require_one_step(table: Table, found: list[Timing]) -> None:
    """Two columns of times serve alike if they have the same step, as local time and UTC do."""
    first = found[0]
    for other in found:
        is_another = not set(other.columns) <= set(first.columns)
        if is_another and first.step_s and other.step_s and not math.isclose(other.step_s, first.step_s, rel_tol=1e-3):
            choices = (
                f"{' with '.join(c.in_words for c in one.columns)} ({one.step_s:g} s apart)" for one in (first, other)
            )
            raise table.error(f"the time could be in {' or in '.join(choices)}; name one in series.time_columns")


def readings_of(columns: Sequence[Column]) -> list[Times]:
    """By the first way to read them."""
    return next(_ways_to_read(columns, None))


def zone_in_titles(columns: Sequence[Column]) -> str | None:
    words = {word.upper() for column in columns for word in _words(column.title)}
    return next((zone for name, zone in _ZONES_IN_TITLES.items() if name in words), None)


def _timing(table: Table, even: list[Times], rows: int, zone: str | None) -> Timing:
    """`even` differ in whether a date's day comes first. Rows that are not used may still show which it is."""
    faults_in_all = [len(times.faults(len(table.lines))) for times in even]
    even = [times for times, faults in zip(even, faults_in_all, strict=True) if faults == min(faults_in_all)]
    times = even[0]
    if len({one.step_s(rows) for one in even}) > 1:
        cause = f"in '{times.label(1)}' day and month could be either way; write dates as 2026-01-31"
        raise table.error(f"{cause}, or set series.time_columns = [] and series.interval", row=1)
    labels = list(map(" ".join, zip(*(column.cells[:rows] for column in times.columns), strict=True)))
    rows_in_all = int(np.flatnonzero(~np.isnan(times.values))[-1]) + 1
    return Timing(times.columns, labels, times.step_s(rows), zone, rows_in_all)


def _ways_to_read(columns: Sequence[Column], interval_s: float | None) -> Iterator[list[Times]]:
    """From the fullest kind of time that there is. Each way has a reading for days first, and one for months."""
    kinds = {column: kind_of(column) for column in columns}
    moments, dates, clocks, durations = ([c for c in columns if kinds[c] is kind] for kind in TimeKind)
    numeric = [column for column in columns if kinds[column] is None]
    for column in moments:
        yield _moments([column], column.cells)
    if moments:
        return
    calendar = _calendar(numeric)
    days = [_moments([column], column.cells) for column in dates] or ([[calendar]] if calendar else [])
    within_day = [column for column in numeric if not calendar or column not in calendar.columns]
    for readings, clock in itertools.product(days, clocks):
        yield [_on_days(day, [clock], _clock_times(clock, day)) for day in readings]
    if days and not clocks:
        for readings in days:
            yield from _periods_of_days(readings, within_day, interval_s)
            yield readings
    elif clocks and not days:
        yield from ([_past_midnight(Times([clock], _clock_times(clock)))] for clock in clocks)
    elif durations:
        yield from ([Times([column], each(spellings.duration_s, column.cells))] for column in durations)
    elif not days:
        timed = [column for column in numeric if _unit_s(column)]
        if len(timed) > 1:
            yield [_past_midnight(Times(timed, _sum_of_units(timed)))]
        yield from ([_numbers(column)] for column in sorted(numeric, key=lambda column: not _unit_s(column)))


def _moments(columns: Sequence[Column], cells: Sequence[str]) -> list[Times]:
    dates, clocks, zones = zip(*map(spellings.parts_of, cells), strict=True)
    zones = _offsets(dates, clocks, zones)
    into_day_s = each(lambda text: spellings.clock_s(text) if text else 0.0, clocks) - each(spellings.offset_s, zones)
    readings = []
    for day_first in (True, False) if "." in dates[0][:3] else (False, True):
        midnights = spellings.dates_s(dates, day_first)
        readings.append(Times(columns, midnights + into_day_s, midnights=None if any(zones) else midnights))
    return readings


def _offsets(dates: Sequence[str], clocks: Sequence[str], zones: tuple[str, ...]) -> tuple[str, ...]:
    """The rows' marks, or blanks if they are no offsets and only point out the hour at which the clocks change.

    So it is with "02:00 DST" after a plain "02:00", and with "02:00 CEST" and "02:00 CET", or A and B, among plain
    times. But marks of summer time on other rows make the plain ones standard time.
    """
    if all(zones) or not any(zones):
        return zones
    marks_of = defaultdict(list)
    for date, clock, zone in zip(dates, clocks, zones, strict=True):
        marks_of[date, clock].append(zone)
    marked = [marks for marks in marks_of.values() if any(marks)]
    are_repeated = all(len(marks) > 1 for marks in marked)
    are_summer_time = all(spellings.is_summer_time(zone) for zone in set(zones) - {""})
    # Without their marks, only their order tells the two passes through an hour apart.
    pairs = [marks for marks in marked if all(marks)]
    are_in_order = all(pair == sorted(pair, key=lambda zone: (-spellings.offset_s(zone), zone)) for pair in pairs)
    return ("",) * len(zones) if (are_repeated or not are_summer_time) and are_in_order else zones


def _clock_times(column: Column, days: Times | None = None) -> Array:
    dates, clocks, zones = zip(*map(spellings.parts_of, column.cells), strict=True)
    offsets = _offsets(list(map(days.label, range(len(clocks)))) if days else dates, clocks, zones)
    into_day_s = np.where(list(map(bool, dates)), math.nan, each(spellings.clock_s, clocks))
    has_no_hours = _MINUTES_AND_SECONDS.search(column.title) and column.cells[0].count(":") == 1
    return np.asarray((into_day_s - each(spellings.offset_s, offsets)) / (60 if has_no_hours else 1))


def _without_a_colon(column: Column) -> Array | None:
    """Clock times written as 0130 or 130. None if they are not, or could be a count."""
    if not all(re.fullmatch(r"([01]?\d|2[0-4])?[0-5]?[05]", cell) for cell in column.cells[:CELLS_JUDGED] if cell):
        return None
    if not any(len(cell) > 2 for cell in column.cells[:CELLS_JUDGED]) or _unit_s(column) not in (None, HOUR_S):
        return None
    hours, minutes = np.divmod(each(_number, column.cells), 100)
    return np.asarray(HOUR_S * hours + 60 * minutes)


def _on_days(days: Times, columns: Sequence[Column], into_day_s: Array) -> Times:
    return replace(days, columns=[*days.columns, *columns], values=days.values + into_day_s)


def _past_midnight(times: Times) -> Times:
    """With no dates, a clock that falls back by over half a day has begun the next."""
    days = np.cumsum(np.append(0, np.diff(times.values) < -DAY_S / 2))
    return replace(times, values=times.values + DAY_S * days)


def _calendar(numeric: Sequence[Column]) -> Times | None:
    """Dates from three columns of numbers."""
    by_title = {column.title.lower(): column for column in numeric}
    if not {"year", "month", "day"} <= by_title.keys():
        return None
    columns = [by_title[title] for title in ("year", "month", "day")]
    return _moments(columns, list(map("-".join, zip(*(column.cells for column in columns), strict=True))))[0]


def _sum_of_units(columns: Sequence[Column]) -> Array:
    return np.asarray(sum(each(_number, column.cells) * (_unit_s(column) or 0) for column in columns))


def _periods_of_days(days: list[Times], columns: Sequence[Column], interval_s: float | None) -> Iterator[list[Times]]:
    """Dates, and numbers that begin again each day: hours and minutes, or periods of some length."""
    for column in columns:
        if (into_day_s := _without_a_colon(column)) is not None:
            yield [_on_days(day, [column], into_day_s) for day in days]
            return
    timed = [column for column in columns if _unit_s(column)]
    if timed:
        days = [_on_days(day, timed, _sum_of_units(timed)) for day in days]
        yield days
    # Beside hours, periods begin again each hour.
    cycle_s = min((_unit_s(column) or DAY_S for column in timed), default=DAY_S)
    for column in columns:
        if column in timed or not column.title:
            continue
        periods = each(_number, column.cells)
        falls = -np.diff(periods)
        if (falls > 0).any():
            period_s = cycle_s / (Counter(falls[falls > 0].tolist()).most_common(1)[0][0] + 1)
        else:
            period_s = interval_s or math.nan
        if math.isnan(period_s):
            yield [Times([*days[0].columns, column], periods, in_seconds=False)]
        else:
            yield [_on_days(day, [column], periods * period_s) for day in days]
        if timed:  # or they count through the day, and say all that the hours do
            yield [Times([*days[0].columns, column], periods, in_seconds=False)]


def _numbers(column: Column) -> Times:
    values = each(_number, column.cells)
    is_padded = any(len(cell) == 4 and cell.startswith("0") for cell in column.cells[:CELLS_JUDGED])
    if (into_day_s := _without_a_colon(column)) is not None:
        # With no date and no leading zero, 100, 200 and 300 may as well be hours of the year.
        return _past_midnight(Times([column], into_day_s)) if is_padded else Times([column], values, in_seconds=False)
    if unit_s := _unit_s(column):
        times = Times([column], values * unit_s)
        return _past_midnight(times) if np.nanmax(times.values, initial=0) <= DAY_S else times
    if _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1] and np.nansum(values % 1):
        return Times([column], np.round(values * DAY_S))
    if re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", column.cells[0]):  # as 202601310815
        spelt = [f"{cell[:8]} {cell[8:10] or 0}:{cell[10:12] or '00'}:{cell[12:] or '00'}" for cell in column.cells]
        return _moments([column], spelt)[0]
    return Times([column], values, in_seconds=False)
