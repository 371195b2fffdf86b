"""Which columns hold the time, the order of the rows, and the step between them.

Dates, clock times and durations are known by their content. A column of numbers is a time only if its whole title
says so, as "hour" does and "hourly load" does not, or if it stands first and counts the rows. Of the ways to read
those columns, one holds if it spaces the rows evenly.
"""

import contextlib
import functools
import itertools
import math
import re
import statistics
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ....agents.keys import seconds
from ....grid.case import Array
from ....grid.inputs import InputError, listing
from ..tables import Column, Table, each, is_number
from .columns import states_a_target, with_key

HOUR_S = 3600
DAY_S = 86_400
CELLS_JUDGED = 20  # from the top of a column, to tell its kind
ROWS_THAT_SET_THE_STEP = 50  # at least, so that a gap among very few rows is not taken for it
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
_ZONES_IN_TITLES = {"cet": "Europe/Berlin", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon", "bst": "Europe/London"}
# One of each set of rules for summer time that load data is commonly published in.
_COMMON_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_SPREADSHEET_DAYS = (20_000, 80_000)  # a date that was saved as a number, from 1954 to 2119
_CLOCK = re.compile(r"(?<![\d+])(\d+[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[ap]\.?m\b\.?)?)", re.I)
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d.*[A-Za-z]{3}|[A-Za-z]{3}.*\d|\d{8}")
_RANGE_END = re.compile(r"\s+[-\u2013]\s+.*\d:\d\d.*|\u2013\d+:\d\d")
_MARKED_HOUR = re.compile(r"(?<=\d)([AB])(:\d\d(?::\d\d)?)")  # as in 2A:00, which is 2:00 A
_ZONE = re.compile(r"\(?(?P<name>[A-Z]{1,5})?\s*(?:(?P<hours>[-+]\d\d?):?(?P<minutes>\d\d)?)?\)?")
_SUMMER_TIME = re.compile(r"[A-Z]+DT|[CEWM]EST|MESZ|BST|DST")

Kind = Literal["moment", "date", "clock", "duration", "number"]


@dataclass(frozen=True)
class Timing:
    columns: Sequence[Column]  # those that were read
    labels: list[str]
    step_s: float | None
    zone: str | None  # if a change of its clocks was taken out
    rows_in_all: int  # used or not, up to the last that has a time; what follows may be a row of totals
    first_s: float | None = None  # the first time, if it is more than a count


@dataclass(frozen=True, eq=False)
class _Times:
    """One way to read the rows' times."""

    columns: Sequence[Column]
    values: Array  # NaN where a cell cannot be read
    in_seconds: bool = True  # and not a mere count
    midnights: Array | None = None  # of each row's date, if the times are local ones of a known date
    zone: str | None = None  # whose clock changes have been taken out

    def usual_step(self, rows: int) -> float:
        steps = np.diff(self.values[: max(rows, ROWS_THAT_SET_THE_STEP)])
        return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 0.0

    def faults(self, rows: int) -> list[int]:
        """Among the first rows, those that cannot be read or do not follow the one before by the usual step."""
        usual = self.usual_step(rows)
        follows = np.append(True, np.abs(np.diff(self.values[:rows]) - usual) < 0.02 * usual)
        return list(np.flatnonzero(~follows | np.isnan(self.values[:rows])).tolist())

    def step_s(self, rows: int) -> float | None:
        """Of times without faults. Each may be rounded, so it is their mean."""
        step = float(self.values[rows - 1] - self.values[0]) / (rows - 1) if rows > 1 else self.usual_step(rows)
        return round(step, 6) if self.in_seconds and step else None

    def in_zone(self, zone: str | None, rows: int) -> Iterator["_Times"]:
        """As local times. Publishers give an interval's start, its end, or the time that has passed since midnight."""
        if zone and self.midnights is not None:
            local = replace(self, zone=zone)
            yield replace(local, values=_in_utc(self.values, zone))
            yield replace(local, values=_in_utc(self.values - self.usual_step(rows), zone))
            yield replace(local, values=_in_utc(self.midnights, zone) + self.values - self.midnights)


def _in_utc(local_s: Array, zone: str) -> Array:
    """NaN for a time that the clocks skip. One that they show twice is summer time the first time.

    pandas could infer that, but not where a file begins or ends within the repeated hour.
    """
    import pandas

    local = pandas.to_datetime(local_s, unit="s", errors="coerce")
    return _since_1970_s(local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT"))


def _since_1970_s(moments: Any) -> Array:
    import pandas

    index = pandas.DatetimeIndex(moments)
    return np.asarray((index - pandas.Timestamp(0, tz=index.tz)).total_seconds())


def _dates_s(texts: Sequence[str], day_first: bool) -> Array:
    """NaN for what is no date."""
    import pandas

    which, distinct = pandas.factorize(np.array(texts, dtype=object))
    dates = [text if _DATE.search(text) else "" for text in distinct]
    with warnings.catch_warnings(action="ignore"):  # pandas remarks on a day that can be no month
        moments = pandas.to_datetime(dates, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
    return np.asarray(_since_1970_s(moments)[which])


@functools.lru_cache(maxsize=1024)  # many rows share a date, and pandas takes a millisecond for each
def _is_date(text: str) -> bool:
    return not np.isnan(_dates_s([text], day_first=False)[0])


def _parts(text: str) -> tuple[str, str, str]:
    """Its date, its clock time, and its zone or other mark. Of a range, such as 00:00 - 00:15, the start counts."""
    date, *rest = _CLOCK.split(_MARKED_HOUR.sub(r"\2 \1", text) if "A:" in text or "B:" in text else text, 1)
    if not rest:
        return date, "", ""
    date = date.rstrip(" ,T_-")
    clock, after = rest
    after = after and _RANGE_END.sub("", after).strip()
    if after and not _ZONE.fullmatch(after):
        return f"{date} {after}".strip(), clock, ""  # as in "Jan 31 08:15 2026"
    return date, clock, after


def _clock_s(clock: str) -> float:
    """Of a clock time as `_parts` gives it. A spreadsheet may leave it off at midnight."""
    hours, minutes, second = map(float, [*re.findall(r"\d+(?:\.\d+)?", clock.replace(",", ".")), 0, 0, 0][:3])
    if "m" in clock.lower():
        hours = hours % 12 + 12 * ("p" in clock.lower())
    return HOUR_S * hours + 60 * minutes + second


def _offset_s(zone: str) -> float:
    """How far the clock is ahead of UTC. Only steps matter, so of a zone's name only summer time counts."""
    found = _ZONE.fullmatch(zone)
    assert found is not None
    if not found["hours"]:
        return HOUR_S * bool(_SUMMER_TIME.fullmatch(found["name"] or ""))
    return HOUR_S * int(found["hours"]) + math.copysign(60 * int(found["minutes"] or 0), float(found["hours"]))


def _duration_s(text: str) -> float:
    with contextlib.suppress(ValueError):
        return math.nan if text == "none" else seconds(text)
    return math.nan


def _number(text: str) -> float:
    """The hour that is repeated may be marked, as in 3A and 3B, or 02X."""
    text = text.replace(",", ".").rstrip("ABXab*")
    with contextlib.suppress(ValueError):
        return float(text) if is_number(text) else math.nan
    return math.nan


def _words(title: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+|\d+", title.lower()))


def _unit_s(column: Column) -> int:
    """That of a title which names one and nothing else, or 0. A "quarter hour" is no hour."""
    words = _words(column.title) - _FILLERS
    return _UNITS_S.get(words.pop(), 0) if len(words) == 1 else 0


def _kind(table: Table, column: Column) -> Kind:
    """That of most of its first cells."""
    if table.frame[column].dtype.kind in "iuf":
        return "number"
    kinds = [_kind_of_cell(cell) for cell in table.texts(column, CELLS_JUDGED) if cell]
    times = [kind for kind in kinds if kind != "number"]
    if not times or 2 * len(times) < len(kinds):
        return "number"
    return "moment" if "moment" in times else statistics.mode(times)


def _kind_of_cell(text: str) -> Kind:
    """What is no time counts as a number."""
    if is_number(text):
        return "number"
    date, clock, _ = _parts(text)
    if not math.isnan(_duration_s(text)):
        return "duration"
    if date and not _is_date(date):
        return "number"
    return "moment" if date and clock else "date" if date else "clock"


def find_time_columns(table: Table) -> list[Column]:
    spelt = [column for column in table.columns if _kind(table, column) != "number"]
    return [column for column in table.columns if column in spelt or _is_numeric_time(table, column, bool(spelt))]


def _is_numeric_time(table: Table, column: Column, beside_others: bool) -> bool:
    words = {word for word in _words(column.title) if not word.isdigit()}
    is_first = column.number == 1 and len(table.columns) > 1
    is_titled = words <= _FILLERS | _COUNTS | _UNITS_S.keys() if words else is_first
    if states_a_target(column.title) or not (is_titled or (is_first and not column.unit)):
        return False
    values = each(_number, table.texts(column, CELLS_JUDGED))
    if np.isnan(values[0]):
        return False
    values = values[~np.isnan(values)]
    is_whole = not (values % 1).any()
    if is_titled or (beside_others and not is_whole):
        return is_whole or not beside_others
    # A first column counts the rows if it rises evenly, in a way that a load would not.
    steps = np.diff(values)
    is_date = _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1] and (steps <= 1).all()
    is_a_count = values[0] == 0 or is_date or (is_whole and (len(values) > 2 or (steps == 1).all()))
    return bool(is_a_count and (steps > 0).all() and np.allclose(steps, steps[:1], rtol=0.02))


def _labels(table: Table, columns: Sequence[Column], rows: int | None = None, between: str = " ") -> list[str]:
    return list(map(between.join, zip(*(table.texts(column, rows) for column in columns), strict=True)))


def _readings(table: Table, columns: Sequence[Column], interval_s: float | None) -> list[_Times]:
    """From the fullest kind of time that there is."""
    of_kind: defaultdict[Kind, list[Column]] = defaultdict(list)
    for column in columns:
        of_kind[_kind(table, column)].append(column)
    if of_kind["moment"]:
        return [times for column in of_kind["moment"] for times in _moments(table, [column])]
    by_title = {column.title.lower(): column for column in of_kind["number"]}
    calendar = [by_title[title] for title in ("year", "month", "day") if title in by_title]
    dates = [[column] for column in of_kind["date"]] or ([calendar] if len(calendar) == 3 else [])
    if clocks := of_kind["clock"]:
        pairs = itertools.product(dates or [[]], clocks)
        return [times for date, clock in pairs for times in _moments(table, [*date, clock])]
    if dates:
        others = [column for column in of_kind["number"] if column not in dates[0]]
        days = (times for date in dates for times in _moments(table, date))
        return [times for day in days for times in (*_within_days(table, day, others, interval_s), day)]
    if of_kind["duration"]:
        return [_Times([column], each(_duration_s, table.texts(column))) for column in of_kind["duration"]]
    timed = list(filter(_unit_s, columns))
    summed = [_past_midnight(_Times(timed, _sum_of_units(table, timed)))] if len(timed) > 1 else []
    return summed + [_numbers(table, column) for column in sorted(columns, key=lambda column: not _unit_s(column))]


def _moments(table: Table, columns: list[Column], texts: list[str] | None = None) -> list[_Times]:
    """Of a date, a clock time or both, with a reading for days first and one for months, if those differ."""
    cells = table.frame[columns[0]]
    if len(columns) == 1 and cells.dtype.kind == "M":
        return [
            _Times(columns, _since_1970_s(cells), midnights=None if cells.dt.tz else _since_1970_s(cells.dt.floor("D")))
        ]
    texts = texts or _labels(table, columns, between="-" if len(columns) > 2 else " ")
    dates, clocks, zones = zip(*map(_parts, texts), strict=True)
    if not _are_offsets(dates, clocks, zones):
        zones = ("",) * len(zones)
    into_day_s = each(_clock_s, clocks) - each(_offset_s, zones)
    if _kind(table, columns[0]) == "clock":
        into_day_s[[bool(date or not clock) for date, clock in zip(dates, clocks, strict=True)]] = math.nan
        has_no_hours = re.search(r"(?<![a-z:])(mm?|min)\s*:\s*(ss?|sec)", columns[0].title, re.I)
        return [_past_midnight(_Times(columns, into_day_s / (60 if has_no_hours and clocks[0].count(":") == 1 else 1)))]
    orders = (False,) if dates[0][:4].isdigit() else (True, False) if "." in dates[0][:3] else (False, True)
    days = (_dates_s(dates, day_first) for day_first in orders)
    return [_Times(columns, day + into_day_s, midnights=None if any(zones) else day) for day in days]


def _are_offsets(dates: Sequence[str], clocks: Sequence[str], zones: Sequence[str]) -> bool:
    """Whether what follows the clock times says how they stand to UTC.

    It may instead be the end of a range, as in 00:00-00:15. Or it marks only the hour that is repeated, as DST or A and
    B do. Without those marks only their order tells the two passes apart, so they count where the order is wrong.
    """
    if all(zones) or not any(zones):
        ends = set(zones)
        are_ranges = len(ends) > 2 or (len(ends) == 2 and not ends.isdisjoint(f"-{clock}" for clock in clocks[:2]))
        return not (are_ranges and all(re.fullmatch(r"-\d+:\d\d", end) for end in ends))
    marks = defaultdict(list)
    for date, clock, zone in zip(dates, clocks, zones, strict=True):
        marks[date, clock].append(zone)
    pairs = [pair for pair in marks.values() if all(pair)]
    return any(pair != sorted(pair, key=lambda zone: (-_offset_s(zone), zone)) for pair in pairs)


def _past_midnight(times: _Times) -> _Times:
    """With no dates, a clock that falls back by over half a day has begun the next."""
    days = np.cumsum(np.append(0, np.diff(times.values) < -DAY_S / 2))
    return replace(times, values=times.values + DAY_S * days)


def _sum_of_units(table: Table, columns: Sequence[Column]) -> Array:
    return np.asarray(sum(each(_number, table.texts(column)) * _unit_s(column) for column in columns))


def _without_a_colon(table: Table, column: Column) -> Array | None:
    """Clock times written as 0130 or 130. None if they are not, or could be a count."""
    top = list(filter(None, table.texts(column, CELLS_JUDGED)))
    are_clocks = all(re.fullmatch(r"([01]?\d|2[0-4])?[0-5]?[05]", cell) for cell in top)
    if not are_clocks or all(len(cell) <= 2 for cell in top) or _unit_s(column) not in (0, HOUR_S):
        return None
    hours, minutes = np.divmod(each(_number, table.texts(column)), 100)
    return np.asarray(HOUR_S * hours + 60 * minutes)


def _within_days(table: Table, days: _Times, columns: Sequence[Column], interval_s: float | None) -> Iterator[_Times]:
    """Beside dates, numbers that begin again each day: hours and minutes, or periods of some length."""

    def later(times: _Times, by: Sequence[Column], by_s: Array) -> _Times:
        return replace(times, columns=[*times.columns, *by], values=times.values + by_s)

    for column in columns:
        if (into_day_s := _without_a_colon(table, column)) is not None:
            yield later(days, [column], into_day_s)
            return
    if timed := list(filter(_unit_s, columns)):
        days = later(days, timed, _sum_of_units(table, timed))
        yield days
    cycle_s = min(map(_unit_s, timed), default=DAY_S)  # beside hours, periods begin again each hour
    for column in (column for column in columns if column.title and column not in timed):
        periods = each(_number, table.texts(column))
        falls = [fall for fall in -np.diff(periods) if fall > 0]
        if period_s := cycle_s / (statistics.mode(falls) + 1) if falls else interval_s:
            yield later(days, [column], periods * period_s)
        if timed or not period_s:  # they may count through the day, and say all that the hours do
            yield _Times([*days.columns, column], periods, in_seconds=False)


def _numbers(table: Table, column: Column) -> _Times:
    texts = table.texts(column)
    count = _Times([column], each(_number, texts), in_seconds=False)
    if (into_day_s := _without_a_colon(table, column)) is not None:
        # With no date and no leading zero, 100, 200 and 300 may as well be hours of the year.
        is_padded = any(len(cell) == 4 and cell.startswith("0") for cell in texts[:CELLS_JUDGED])
        return _past_midnight(_Times([column], into_day_s)) if is_padded else count
    if unit_s := _unit_s(column):
        times = _Times([column], count.values * unit_s)
        return _past_midnight(times) if np.nanmax(times.values, initial=0) <= DAY_S else times
    if _SPREADSHEET_DAYS[0] < count.values[0] < _SPREADSHEET_DAYS[1] and np.nansum(count.values % 1):
        return _Times([column], np.round(count.values * DAY_S))
    if re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", texts[0]):  # as 202601310815
        spelt = [f"{cell[:8]} {cell[8:10] or 0}:{cell[10:12] or '00'}:{cell[12:] or '00'}" for cell in texts]
        return _moments(table, [column], spelt)[0]
    return count


def _zone_of(columns: Sequence[Column], stated: str | None) -> str | None:
    words = {word for column in columns for word in _words(column.title)}
    return stated or next((zone for name, zone in _ZONES_IN_TITLES.items() if name in words), None)


def skipped_rows(table: Table, columns: Sequence[Column], zone: str | None) -> list[int]:
    """Those whose time the zone's clocks never showed."""
    if (zone := _zone_of(columns, zone)) is None:
        return []
    times = min(_readings(table, columns, None), key=lambda times: len(times.faults(len(table))))
    local = next(times.in_zone(zone, len(table)), times)
    return list(np.flatnonzero(np.isnan(local.values) & ~np.isnan(times.values)).tolist())


def _even(readings: list[_Times], rows: int, zone: str | None) -> list[_Times]:
    """Those that space the first rows evenly. The first may do so once the zone's clock changes are taken out."""
    found: list[_Times] = []
    for _, alike in itertools.groupby(readings, key=lambda times: times.columns):
        ways = list(alike)
        even = [times for times in ways if not times.faults(rows)]
        local = (one for times in ways for one in times.in_zone(zone, rows) if not one.faults(rows))
        found += even or itertools.islice(local, 0 if found else 1)
    return found


def in_time(
    table: Table, columns: Sequence[Column], rows: int, zone: str | None, interval_s: float | None
) -> tuple[Table, Timing]:
    """The table with its rows in the order of time, and the times of the first `rows` of those."""
    if not columns:
        return table, Timing([], [str(row + 1) for row in range(rows)], None, None, len(table))
    zone = _zone_of(columns, zone)
    readings = _readings(table, columns, interval_s)
    if not (even := _even(readings, len(table), zone)):
        table, readings = _sorted(table, columns, readings, zone, interval_s)
    if rows < len(table) or not even:
        even = _even(readings, rows, zone)
    if not even:
        raise _uneven(table, readings, rows, zone)
    # Rows that are not used may still show whether a date's day comes first.
    faults = {times: len(times.faults(len(table))) for times in even if times.columns == even[0].columns}
    times = min(faults, key=faults.__getitem__)
    labels = _labels(table, times.columns, rows)
    step_s = times.step_s(rows)
    for other in even:
        other_s = other.step_s(rows)
        if not (step_s and other_s) or math.isclose(step_s, other_s, rel_tol=1e-3):
            continue  # two columns serve alike if they have the same step, as local time and UTC do
        if faults.get(other) == faults[times]:
            cause = f"in '{_labels(table, times.columns, 2)[1]}' day and month could be either way"
            raise table.error(
                f"{cause}; write dates as 2026-01-31, or set series.time_columns = [] and series.interval", 1
            )
        if not set(other.columns) <= set(times.columns):
            first, second = (" with ".join(column.in_words for column in one.columns) for one in (times, other))
            cause = f"the time could be in {first} ({step_s:g} s apart) or in {second} ({other_s:g} s apart)"
            raise table.error(f"{cause}; name one in series.time_columns")
    rows_in_all = int(np.flatnonzero(~np.isnan(times.values))[-1]) + 1
    first_s = float(times.values[0]) if times.in_seconds else None
    return table, Timing(times.columns, labels, step_s, times.zone, rows_in_all, first_s)


def _sorted(
    table: Table, columns: Sequence[Column], readings: list[_Times], zone: str | None, interval_s: float | None
) -> tuple[Table, list[_Times]]:
    """In an order that spaces the rows evenly. If there is none, in one in which they mostly rise."""
    steps = [np.diff(times.values) for times in readings]
    if not any((step < 0).any() for step in steps):
        return table, readings
    backwards = np.arange(len(table))[::-1]
    rising = (np.argsort(times.values, kind="stable") for times in readings if not np.isnan(times.values).any())
    for order in (backwards, *rising):
        ordered = table.with_rows(order)
        if _even(in_order := _readings(ordered, columns, interval_s), len(table), zone):
            return ordered, in_order
    if all((step < 0).sum() > (step > 0).sum() for step in steps):
        return table.with_rows(backwards), _readings(table.with_rows(backwards), columns, interval_s)
    return table, readings


def _uneven(table: Table, readings: list[_Times], rows: int, zone: str | None) -> InputError:
    """The error for the first fault of the reading that has the fewest."""
    local = (one for times in readings for one in times.in_zone(zone, rows) if not np.isnan(one.values).any())
    times = min([*local, *readings], key=lambda times: len(times.faults(rows)))
    row = times.faults(rows)[0]
    values = times.values
    labels = _labels(table, times.columns, row + 1)
    if np.isnan(values[row]):
        like = f"'{labels[0]}'" if row else "00:15, 2026-01-31 00:15 or 15min"
        return table.error(f"'{labels[row]}' is not a time like {like}", row)
    before, this = labels[-2:]
    usual = times.usual_step(rows)
    step = values[row] - values[row - 1]
    if values[row] in values[:row]:
        cause = f"the time '{this}' is repeated from {table.lines([values.tolist().index(values[row])])}"
    elif step < 0:
        cause = f"the time '{this}' comes before '{before}' of the row above"
    else:
        kind = "a gap" if step > usual else "too short a step"
        cause = f"{kind} between '{before}' and '{this}', where other rows are {usual:g}{' s' * times.in_seconds} apart"
    if times.in_seconds and abs(step - usual) == HOUR_S and zone is None:
        for common in _COMMON_ZONES:
            if any(row not in local.faults(rows) for local in times.in_zone(common, rows)):
                cause += ". The clocks changed then in some places."
                return table.error(with_key(cause, f'time_zone = "{common}"'), row)
        cause += ". If the clocks changed there, give dates and series.time_zone, or UTC offsets"
    if (np.diff(values[:rows]) >= -HOUR_S * times.in_seconds).all() and step >= 0:  # else they would run backwards
        cause += ". To take each row for one interval all the same, set series.time_columns = [] and series.interval"
    return table.error(cause, row)


def seconds_from_start(at: str, labels: Sequence[str], length_s: float) -> float:
    """Of an event, after a duration or at a time as the load file's `labels` have it. Raises ValueError."""
    if at == "none":
        raise ValueError("needs a value with its unit")
    if not labels or is_number(at) or not math.isnan(_duration_s(at)):
        return seconds(at)
    times_s = [row * length_s for row, label in enumerate(labels) if label.split() == at.split()]
    date, clock, _ = _parts(at)
    for row, (its_date, begins, _) in enumerate(map(_parts, labels) if clock and not times_s else ()):
        into_interval_s = (_clock_s(clock) - _clock_s(begins)) % DAY_S
        if begins and date in ("", its_date) and into_interval_s < length_s - 1e-9:
            times_s.append(row * length_s + into_interval_s)
    if not times_s:
        span = f"which runs from '{labels[0]}' to '{labels[-1]}'"
        raise ValueError(f"'{at}' is neither a duration nor a time of the load file, {span}")
    if len(times_s) > 1:
        which = listing((f'"{time_s / HOUR_S:g}h"' for time_s in times_s), 4)
        raise ValueError(f"the load file has '{at}' several times; add the date as it is there, or give one of {which}")
    return times_s[0]
