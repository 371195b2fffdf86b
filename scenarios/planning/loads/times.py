"""A column of times in the usual spellings, and the even step between them."""

import contextlib
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dateutil import parser

from ....grid.inputs import InputError
from ...quantities import seconds

DAY_S = 86_400
_CLOCK = re.compile(r"(\d+)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.I)
_RANGE = re.compile(r"(.*\d:\d\d)(?:\s+[-\u2013]\s+.*|(?<=^\d\d:\d\d)[-\u2013])\d+:\d\d")
_UNITS = {r"s|secs?|seconds?": 1.0, r"mins?|minutes?": 60.0, r"h|hrs?|hours?": 3600.0}
_SPREADSHEET_DAYS = (20_000, 80_000)  # a date that was saved as a number, from 1954 to 2119


class Reading(NamedTuple):
    values: list[float]
    is_time: bool  # and not a mere count


def number(text: str) -> float:
    """With a decimal point or comma, and perhaps in per cent."""
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*%?", text):
        raise ValueError(text)
    return float(text.rstrip("% ").replace(",", ".")) / (100 if text.endswith("%") else 1)


def _clock_s(text: str) -> float:
    if (found := _CLOCK.fullmatch(text)) is None:
        raise ValueError(text)
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return 3600 * hours + 60 * int(found[2]) + number(found[3] or "0")


def _date_s(text: str, day_first: bool) -> float:
    if not re.search(r"\d[-/.]\d+[-/.]\d|[A-Za-z]{3}|\d{8}", text):
        raise ValueError(text)
    plain, is_midnight = re.subn(r"(?<=[ T])24:00", "00:00", text)
    with warnings.catch_warnings(action="ignore"):  # a zone's name that it does not know shifts all times alike
        moment = parser.parse(plain, dayfirst=day_first and not re.match(r"\d{4}", text), default=datetime(2000, 1, 1))
    return float((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp() + DAY_S * is_midnight)


def _numbers(values: list[float], title: str) -> Reading:
    for names, unit_s in _UNITS.items():
        if re.search(rf"(?<![a-z])({names})(?![a-z])", title, re.I):
            return Reading([value * unit_s for value in values], True)
    if _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1] and any(value % 1 for value in values):
        return Reading([round(value * DAY_S) for value in values], True)
    return Reading(values, False)


def _past_midnight(values: list[float]) -> Reading:
    days = 0
    return Reading([values[0], *(b + DAY_S * (days := days + (a - b > DAY_S / 2)) for a, b in pairwise(values))], True)


_SPELLINGS: list[Callable[[str], float]] = [
    number,
    _clock_s,
    seconds,
    lambda text: _date_s(text, day_first="." in text[:3]),
    lambda text: _date_s(text, day_first="." not in text[:3]),
]


def is_time(text: str) -> bool:
    return any(_parsed(spelling, [text]) for spelling in _SPELLINGS)


def _parsed(spelling: Callable[[str], float], texts: Sequence[str]) -> list[float]:
    """As many as can be read so. Of a range, such as 00:00 - 00:15, the start counts."""
    values = []
    with contextlib.suppress(ValueError, OverflowError):
        for text in texts:
            values.append(spelling(found[1] if (found := _RANGE.fullmatch(text)) else text))
    return values


def _readings(texts: Sequence[str], title: str, lines: Sequence[int], path: Path) -> Iterator[Reading]:
    parsed = {spelling: _parsed(spelling, texts) for spelling in _SPELLINGS}
    if (most := max(map(len, parsed.values()))) < len(texts):
        like = f"'{texts[0]}'" if most else "00:15, 2026-01-31 00:15 or 15min"
        raise InputError(f"{path}, line {lines[most]}: '{texts[most]}' is not a time like {like}")
    for spelling, values in parsed.items():
        if len(values) == most and spelling is number:
            yield _numbers(values, title)
            return
        if len(values) == most:
            yield _past_midnight(values) if spelling is _clock_s else Reading(values, True)


def _faults(values: list[float]) -> tuple[float, list[int]]:
    """The usual step, and the rows that do not follow the one before by it."""
    steps = [b - a for a, b in pairwise(values)]
    counts = Counter(float(f"{step:.4g}") for step in steps if step > 0)
    usual = max(counts, key=lambda step: (counts[step], -step), default=0.0)
    faults = [row for row, step in enumerate(steps, 1) if not abs(step - usual) < 0.02 * usual]
    return (round((values[-1] - values[0]) / len(steps), 6) if steps and not faults else usual), faults


def step_s(texts: Sequence[str], title: str, lines: Sequence[int], path: Path) -> float | None:
    """None if the column only counts. Where days and months could be swapped, the reading with even steps holds."""
    readings = [(_faults(reading.values), reading) for reading in _readings(texts, title, lines, path)]
    if len({step for (step, faults), _ in readings if not faults}) > 1:
        raise InputError(
            f"{path}, line {lines[1]}: in '{texts[1]}' day and month could be either way; write 2026-01-31"
        )
    (step, faults), reading = min(readings, key=lambda found: len(found[0][1]))
    if not faults:
        return step if reading.is_time and step else None
    row, values = faults[0], reading.values
    place, before = f"{path}, line {lines[row]}", f"'{texts[row - 1]}'"
    if values[row] in values[:row]:
        cause = f"the time '{texts[row]}' is repeated from line {lines[values.index(values[row])]}"
    elif values[row] < values[row - 1]:
        cause = f"the time '{texts[row]}' comes before {before} of the row above"
    else:
        kind = "a gap" if values[row] - values[row - 1] > step else "too short a step"
        cause = (
            f"{kind} between {before} and '{texts[row]}', where other rows are {step:g}{' s' * reading.is_time} apart"
        )
    is_an_hour = reading.is_time and abs(values[row] - values[row - 1] - step) == 3600
    raise InputError(f"{place}: {cause}" + ". If the clocks changed there, give UTC offsets" * is_an_hour)
