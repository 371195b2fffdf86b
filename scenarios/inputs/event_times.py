"""When an event of a series happens: after a duration, or at a time as the load file has it."""

import math
from collections.abc import Sequence

from ...grid.inputs import listing
from ...agents.quantities import seconds
from .loads.spellings import DAY_S, clock_s, is_number, parts_of

MOST_NAMED = 4


def seconds_from_start(at: str, labels: Sequence[str], length_s: float) -> float:
    """`labels` are the times of the load file's rows, if there is one. Raises ValueError."""
    try:
        return _duration_s(at)
    except ValueError:
        if not labels or is_number(at):
            raise
    rows = [row for row, label in enumerate(labels) if label.split() == at.split()]
    times_s = [row * length_s for row in rows] or _by_the_clock(at, labels, length_s)
    if not times_s:
        span = f"which runs from '{labels[0]}' to '{labels[-1]}'"
        raise ValueError(f"'{at}' is neither a duration nor a time of the load file, {span}")
    if len(times_s) > 1:
        which = listing((f'"{time_s / 3600:g}h"' for time_s in times_s), MOST_NAMED)
        raise ValueError(f"the load file has '{at}' several times; add the date as it is there, or give one of {which}")
    return times_s[0]


def _duration_s(at: str) -> float:
    if (time_s := seconds(at)) == math.inf:
        raise ValueError("needs a value with its unit")
    return time_s


def _by_the_clock(at: str, labels: Sequence[str], length_s: float) -> list[float]:
    """Each moment within an interval that has this clock time, and this date if one is given."""
    date, clock, _ = parts_of(at)
    times_s = []
    for row, label in enumerate(labels):
        begins = parts_of(label)
        into_interval_s = (clock_s(clock) - clock_s(begins.clock)) % DAY_S
        if date in ("", begins.date) and into_interval_s < length_s - 1e-9:
            times_s.append(row * length_s + into_interval_s)
    return times_s
