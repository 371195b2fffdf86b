"""What the intervals of a series add up to, as each key of the summary declares it."""

import math
from array import array
from collections import deque
from typing import Any

import numpy as np

from ..outputs import How, Total
from ..outputs.summary import SUMMARY

SAMPLES_BEFORE_AN_EVENT = 20
Row = dict[str, Any]


def _totals(*hows: How) -> dict[str, Total]:
    """By the summary's keys, each with its column."""
    declared = {name: key.total for name, key in SUMMARY.items() if key.total and key.total.how in hows}
    return {name: total._replace(of=total.of or name) for name, total in declared.items()}


_SUMS = _totals("sum", "count", "hours")
_EXTREMES = _totals("worst", "least", "excess")
_RANKED = _totals("gravest")
_SPREADS = _totals("mean", "p95")


class Totals:
    """A total that lacks an interval would look better than it is, so it is then unknown.

    Args:
        length_s: That of an interval.
        mismatch_mva: The imbalance and the area error within which the grid has recovered from an event.
        gap_percent: The excess within which it has.
        is_planned_ahead: Whether one plan spans several intervals. It moves cost between them, so one interval's
            excess then says nothing.
        spread: Whether the intervals are samples of regions that never stop. They are then described by their means,
            percentiles and recoveries, and not as converged or optimal.
    """

    def __init__(
        self, length_s: float, mismatch_mva: float, gap_percent: float, is_planned_ahead: bool, spread: bool
    ) -> None:
        self._hours = length_s / 3600
        self._values: Row = dict.fromkeys(_SUMS, 0.0) | {name: total.ranks[0] for name, total in _RANKED.items()}
        self._values |= {"intervals": 0, "intervals_converged": 0}
        self._excess_costs = dict.fromkeys(_totals("excess") if is_planned_ahead else (), 0.0)  # added up, in $/h
        self._spread = _Spread(length_s, mismatch_mva, gap_percent) if spread else None

    def add(self, row: Row) -> None:
        """`row` is one of intervals.csv, with `most_rounds` and `loop_seconds` too."""
        values = self._values
        values["intervals"] += 1
        values["intervals_converged"] += row["status"] == "converged"
        for name, (how, column, _) in _SUMS.items():
            weight = self._hours if how == "hours" else 1
            values[name] = None if None in (values[name], row[column]) else values[name] + row[column] * weight
        for name, (how, column, _) in _EXTREMES.items():
            both: tuple[Any, Any] = values.get(name, row[column]), row[column]
            values[name] = None if None in both else min(both) if how == "least" else max(both)
        for name, (_, column, ranks) in _RANKED.items():
            values[name] = max(values[name], row[column], key=ranks.index)
        for name in self._excess_costs:
            is_known = row[name] is not None
            self._excess_costs[name] += row[name] / 100 * abs(row["reference_cost"]) if is_known else math.nan
        if self._spread:
            self._spread.add(row)

    def values(self) -> Row:
        """By the names that a summary gives them."""
        whole = {name: int(self._values[name]) for name in _totals("count") if self._values[name].is_integer()}
        return self._values | whole | self._excesses_of_the_whole() | (self._spread.values() if self._spread else {})

    def _excesses_of_the_whole(self) -> dict[str, float]:
        if not self._excess_costs:
            return {}
        reference = abs(self._values["total_reference_cost"] or math.nan) / self._hours
        shares = {name: 100 * cost / reference for name, cost in self._excess_costs.items()}
        return shares | {"excess_cost": self._excess_costs["excess_percent"] / (self._values["intervals"] or math.nan)}


class _Spread:
    """How the samples' errors are spread, and how long each event takes to pass.

    An event is over once every error is back within the worst of the samples before it, or within its tolerance.
    """

    def __init__(self, length_s: float, mismatch_mva: float, gap_percent: float) -> None:
        self._length_s = length_s
        self._tolerances = np.array([mismatch_mva, mismatch_mva, gap_percent])
        self._columns = {total.of: array("d") for total in _SPREADS.values()}
        self._usual: deque[Any] = deque(maxlen=SAMPLES_BEFORE_AN_EVENT)
        self._events: list[Row] = []
        self._open: list[Row] = []

    def add(self, row: Row) -> None:
        for name, column in self._columns.items():
            column.append(np.nan if row[name] is None else row[name])
        if row["events"]:
            self._events.append({name: row[name] for name in ("time", "start_s", "events")} | {"seconds": None})
            self._open.append(self._events[-1])
        errors = np.abs(np.array([row["imbalance_mw"], row["area_error_mw"], row["excess_percent"]], dtype=float))
        if row["reference_cost"] is None and row["power_flow"] == "solved":
            errors[-1] = 0.0  # with no optimum, the balance alone decides
        if not self._open:
            self._usual.append(errors)
        elif (errors <= np.fmax.reduce([self._tolerances, *self._usual])).all():
            for event in self._open:
                event["seconds"] = row["start_s"] + self._length_s - event["start_s"]
            self._open = []

    def values(self) -> Row:
        values: Row = {"optimal": None, "intervals_converged": None}
        for name, (how, column, _) in _SPREADS.items():
            samples = self._columns[column] or np.nan
            values[name] = float(np.mean(samples) if how == "mean" else np.percentile(samples, 95))
        times_s = [event["seconds"] for event in self._events]
        longest_s = None if None in times_s else max(times_s, default=None)
        return values | {"recoveries": self._events, "recovery_seconds": longest_s}
