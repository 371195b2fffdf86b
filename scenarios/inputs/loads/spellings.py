"""Cells that hold a number, a date, a clock time or a duration, in their usual spellings."""

import enum
import functools
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ....grid.case import Array
from ....agents.quantities import seconds

HOUR_S = 3600
DAY_S = 86_400
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \u202f]*|[.,]\d+)([eE][-+]?\d+)?\s*%?")
_CLOCK = re.compile(r"(?<![\d+])(\d+)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([ap])\.?m\b\.?)?", re.I)
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d|\d.*[A-Za-z]{3}|[A-Za-z]{3}.*\d|\d{8}")
_RANGE_END = re.compile(r"\s+[-\u2013]\s+.*\d:\d\d.*")
_BARE_RANGE_END = re.compile(r"[-\u2013]\d+:\d\d")  # after a date, this would be an offset from UTC
_MARKED_HOUR = re.compile(r"(?<=\d)([AB])(:\d\d(?::\d\d)?)")  # as in 2A:00, which is 2:00 A
_ZONE = re.compile(r"\(?(?P<name>[A-Z]{1,5})?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?")
_SUMMER_TIME = re.compile(r"[A-Z]+DT|[CEWM]EST|MESZ|BST|DST")


class TimeKind(enum.Enum):
    DATE_AND_CLOCK = enum.auto()
    DATE = enum.auto()
    CLOCK = enum.auto()
    DURATION = enum.auto()


class Parts(NamedTuple):
    date: str
    clock: str
    zone: str


def is_number(text: str) -> bool:
    """Perhaps in per cent, and with a decimal comma or marks between the thousands. 31.01.2026 is none."""
    if not _NUMBER.fullmatch(text):
        return False
    return all(text.count(mark) < 2 or re.search(rf"\d(\{mark}\d{{3}}){{2,}}(?!\d)", text) for mark in ".,")


def parts_of(text: str) -> Parts:
    """Of a range, such as 00:00 - 00:15, the start counts."""
    text = _MARKED_HOUR.sub(r"\2 \1", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return Parts(text, "", "")
    date = text[: clock.start()].rstrip(" ,T_-")
    rest = text[clock.end() :]
    if not rest or (not date and _BARE_RANGE_END.fullmatch(rest)):
        return Parts(date, clock[0], "")
    rest = _RANGE_END.sub("", rest).strip()
    if rest and not _ZONE.fullmatch(rest):
        return Parts(f"{date} {rest}".strip(), clock[0], "")  # as in "Jan 31 08:15 2026"
    return Parts(date, clock[0], rest)


def time_kind(text: str) -> TimeKind | None:
    if is_number(text):
        return None
    if math.isfinite(duration_s(text)):
        return TimeKind.DURATION
    date, clock, _ = parts_of(text)
    if not date:
        return TimeKind.CLOCK if clock else None
    if not _is_date(date):
        return None
    return TimeKind.DATE_AND_CLOCK if clock else TimeKind.DATE


@functools.lru_cache(maxsize=1024)  # many rows share a date, and pandas takes a millisecond for each
def _is_date(text: str) -> bool:
    return not np.isnan(dates_s([text], day_first=False)[0])


def each(read: Callable[[str], float], texts: Sequence[str]) -> Array:
    """A year has few different clock times and zones, so each is read once."""
    return np.array(list(map(functools.cache(read), texts)), dtype=float)


def duration_s(text: str) -> float:
    """NaN if it is none, as for all that follow."""
    try:
        return seconds(text)
    except ValueError:
        return math.nan


def clock_s(text: str) -> float:
    found = _CLOCK.fullmatch(text)
    if found is None:
        return math.nan
    hours = int(found[1])
    if found[4]:
        hours = hours % 12 + (12 if found[4].lower() == "p" else 0)
    return HOUR_S * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def is_summer_time(zone: str) -> bool:
    return bool(_SUMMER_TIME.fullmatch(zone.strip("() ")))


def offset_s(zone: str) -> float:
    """How far the clock is ahead of UTC. Only steps matter, so of a zone's name only summer time counts."""
    found = _ZONE.fullmatch(zone)
    assert found is not None
    if not found["sign"]:
        return HOUR_S if is_summer_time(zone) else 0
    size_s = HOUR_S * int(found["hours"]) + 60 * int(found["minutes"] or 0)
    return size_s if found["sign"] == "+" else -size_s


def dates_s(texts: Sequence[str], day_first: bool) -> Array:
    """In seconds since 1970. A date that starts with its year has its month next."""
    import pandas

    codes, distinct = pandas.factorize(np.array(texts, dtype=object))
    values = np.full(len(distinct), np.nan)
    is_date = np.array([bool(_DATE.search(text)) for text in distinct], dtype=bool)
    is_year_first = np.array([text[:4].isdigit() for text in distinct], dtype=bool)
    for chosen, has_day_first in ((is_date & is_year_first, False), (is_date & ~is_year_first, day_first)):
        with warnings.catch_warnings(action="ignore"):  # pandas remarks on a day that can be no month
            dates = pandas.to_datetime(
                distinct[chosen], format="mixed", dayfirst=has_day_first, errors="coerce", utc=True
            )
        values[chosen] = (dates - pandas.Timestamp(0, tz="UTC")).total_seconds()
    return np.asarray(values[codes])
