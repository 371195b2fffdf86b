"""Whether times are evenly spaced, if need be once the changes of a zone's clocks are taken out."""

import zoneinfo
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from ....grid.case import Array
from ....grid.inputs import InputError
from .spellings import HOUR_S
from .table import Column, Table

HALF_HOUR_S = 1800  # clocks change on a whole or a half hour
_EPOCH = datetime(1970, 1, 1)
ROWS_THAT_SET_THE_STEP = 50  # at least, so that a gap among very few rows is not taken for it
# One of each set of rules for summer time that load data is commonly published in.
_COMMON_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)


@dataclass(frozen=True, eq=False)
class Times:
    """One way to read the rows' times."""

    columns: Sequence[Column]
    values: Array  # NaN where a cell cannot be read
    in_seconds: bool = True  # and not a mere count
    midnights: Array | None = None  # of each row's date, if the times are local ones of a known date

    def label(self, row: int) -> str:
        return " ".join(column.cells[row] for column in self.columns)

    def usual_step(self, rows: int) -> float:
        steps = np.diff(self.values[: max(rows, ROWS_THAT_SET_THE_STEP)])
        distinct, counts = np.unique(steps[steps > 0], return_counts=True)
        rounded: Counter[float] = Counter()
        for step, count in zip(distinct.tolist(), counts.tolist(), strict=True):
            rounded[float(f"{step:.4g}")] += count
        return max(rounded, key=lambda step: (rounded[step], -step), default=0.0)

    def faults(self, rows: int) -> list[int]:
        """Among the first rows, those that cannot be read or do not follow the one before by the usual step."""
        usual = self.usual_step(rows)
        values = self.values[:rows]
        follows = np.append(True, np.abs(np.diff(values) - usual) < 0.02 * usual)
        return list(np.flatnonzero(~follows | np.isnan(values)).tolist())

    def step_s(self, rows: int) -> float | None:
        """Of times without faults. Each may be rounded, so it is their mean."""
        if rows == 1:
            step = self.usual_step(rows)
        else:
            step = round(float(self.values[rows - 1] - self.values[0]) / (rows - 1), 6)
        return step if self.in_seconds and step else None

    def are_skipped_in(self, zone: str) -> Array:
        """Whether each is a time that the zone's clocks never showed."""
        return np.isnan(_in_utc(self.values, zone)) & ~np.isnan(self.values) & (self.midnights is not None)

    def in_zone(self, zone: str, rows: int) -> Iterator["Times"]:
        """As local times. Publishers give an interval's start, its end, or the time that has passed since midnight."""
        if self.midnights is None:
            return
        step_s = self.usual_step(rows)
        yield replace(self, values=_in_utc(self.values, zone))
        yield replace(self, values=_in_utc(self.values - step_s, zone))
        yield replace(self, values=_in_utc(self.midnights, zone) + self.values - self.midnights)


def _in_utc(local_s: Array, zone: str) -> Array:
    """NaN for a time that the clocks skip. One that they show twice is summer time the first time."""
    rules = zoneinfo.ZoneInfo(zone)
    half_hours, which = np.unique(np.nan_to_num(local_s) // HALF_HOUR_S, return_inverse=True)
    moments = [_EPOCH + timedelta(seconds=HALF_HOUR_S * count) for count in half_hours.tolist()]
    offset_before, offset_after = (
        np.array([(rules.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds() for moment in moments])
        for fold in (0, 1)
    )
    is_first = np.zeros(len(local_s), dtype=bool)
    is_first[np.unique(local_s, return_index=True)[1]] = True
    offset_s = np.where(is_first, offset_before[which], offset_after[which])
    return np.where((offset_after > offset_before)[which], np.nan, local_s - offset_s)


def uneven(table: Table, times: Times, rows: int, has_zone: bool) -> InputError:
    """The error for the first fault."""
    row = times.faults(rows)[0]
    values = times.values
    this = times.label(row)
    if np.isnan(values[row]):
        like = f"'{times.label(0)}'" if row else "00:15, 2026-01-31 00:15 or 15min"
        return table.error(f"'{this}' is not a time like {like}", row=row)
    before = times.label(row - 1)
    usual = times.usual_step(rows)
    step = values[row] - values[row - 1]
    if values[row] in values[:row]:
        cause = f"the time '{this}' is repeated from line {table.lines[values.tolist().index(values[row])]}"
    elif step < 0:
        cause = f"the time '{this}' comes before '{before}' of the row above"
    else:
        kind = "a gap" if step > usual else "too short a step"
        unit = " s" if times.in_seconds else ""
        cause = f"{kind} between '{before}' and '{this}', where other rows are {usual:g}{unit} apart"
    if times.in_seconds and abs(step - usual) == HOUR_S and not has_zone:
        for zone in _COMMON_ZONES:
            if any(row not in local.faults(rows) for local in times.in_zone(zone, rows)):
                cause += ". The clocks changed then in some places."
                return table.error(cause, f'time_zone = "{zone}"', row=row)
        if times.midnights is None:
            cause += ". If the clocks changed there, give dates and series.time_zone, or UTC offsets"
    if (np.diff(values[:rows]) >= -HOUR_S * times.in_seconds).all() and step >= 0:  # else they would run backwards
        cause += ". To take each row for one interval all the same, set series.time_columns = [] and series.interval"
    return table.error(cause, row=row)
