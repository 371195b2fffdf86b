"""What the intervals of a series add up to, as each key of the summary declares it."""

import math
from collections.abc import Sequence
from typing import Any

from ..outputs import How, Total
from ..outputs.summary import SUMMARY
from .over_time import Span

Row = dict[str, Any]


def _totals(*hows: How) -> dict[str, Total]:
    """By the summary's keys, each with its column."""
    declared = {name: key.total for name, key in SUMMARY.items() if key.total and key.total.how in hows}
    return {name: total._replace(of=total.of or name) for name, total in declared.items()}


_SUMS = _totals("sum", "count", "hours")
_EXTREMES = _totals("worst", "least", "excess")
_RANKED = _totals("gravest")


class Totals:
    """A total that lacks an interval would look better than it is, so it is then unknown.

    Args:
        length_s: That of an interval.
        is_planned_ahead: Whether one plan spans several intervals. It moves cost between them, so one interval's
            excess then says nothing.
    """

    def __init__(self, length_s: float, is_planned_ahead: bool) -> None:
        self._hours = length_s / 3600
        self._values: Row = dict.fromkeys(_SUMS, 0.0) | {name: total.ranks[0] for name, total in _RANKED.items()}
        self._values |= {"intervals": 0, "intervals_converged": 0}
        self._excess_costs = dict.fromkeys(_totals("excess") if is_planned_ahead else (), 0.0)  # added up, in $/h

    def add(self, row: Row, spans: Sequence[Span] = ()) -> None:
        """`row` is one of intervals.csv, with `most_rounds` and `loop_seconds` too. `spans` have its worsts."""
        values = self._values
        values["intervals"] += 1
        values["intervals_converged"] += row["status"] == "converged"
        hours = row["used_s"] / 3600 if spans else self._hours  # a stepped run can cut a sample short
        for name, (how, column, _) in _SUMS.items():
            weight = hours if how == "hours" else 1
            values[name] = None if None in (values[name], row[column]) else values[name] + row[column] * weight
        for name, (how, column, _) in _EXTREMES.items():
            seen: list[Any] = [span.values.get(column, row.get(column)) for span in spans] or [row.get(column)]
            seen.append(values.get(name, seen[0]))
            values[name] = None if None in seen else min(seen) if how == "least" else max(seen)
        for name, (_, column, ranks) in _RANKED.items():
            values[name] = max(values[name], row[column], key=ranks.index)
        for name in self._excess_costs:
            is_known = row[name] is not None
            self._excess_costs[name] += row[name] / 100 * abs(row["reference_cost"]) if is_known else math.nan

    def values(self) -> Row:
        """By the names that a summary gives them."""
        whole = {name: int(self._values[name]) for name in _totals("count") if self._values[name].is_integer()}
        return self._values | whole | self._excesses_of_the_whole()

    def _excesses_of_the_whole(self) -> dict[str, float]:
        if not self._excess_costs:
            return {}
        reference = abs(self._values["total_reference_cost"] or math.nan) / self._hours
        shares = {name: 100 * cost / reference for name, cost in self._excess_costs.items()}
        return shares | {"excess_cost": self._excess_costs["excess_percent"] / (self._values["intervals"] or math.nan)}
