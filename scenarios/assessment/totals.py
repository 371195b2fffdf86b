"""What the intervals of a series add up to."""

import math
from array import array
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np

from ...agents.coordinator import GapTolerance
from ...agents.region.events import Ending
from . import baselines
from .errors import Errors
from .intervals import Judgement, whole_if_it_is
from .status import INTERRUPTED, TRACKED
from .stay import Stay

_SUMS = {
    "load_mwh": "load_mw",
    "imbalance_mwh": "imbalance_mw",
    "total_cost": "balanced_cost",
    "total_central_cost": "central_objective",
    "total_reference_cost": "reference_cost",
    "total_excess_cost": "excess_cost",
    "planned_cost": "objective",
    "central_planned_cost": "central_objective",
}
_WORST = (
    "excess_cost",
    "constraint_violation_mw",
    "old_flows_age_seconds",
    *baselines.MEASURES,
    *baselines.KEYS,
    *Errors._fields,
    *Stay._fields,
)
_EXCESSES = ("excess_percent", *(f"{kind}_excess_percent" for kind in baselines.KINDS))


class SeriesTotals:
    """A total that lacks an interval would look better than it is, so it is then unknown."""

    def __init__(self, length_s: float, is_planned_ahead: bool = False) -> None:
        """A plan over several intervals moves cost between them, so one interval's excess then says nothing."""
        self._excess_costs = dict.fromkeys(_EXCESSES if is_planned_ahead else (), 0.0)  # added up, in $/h
        self._hours = length_s / 3600
        self._count = 0
        self._converged = 0
        self._rounds = 0.0
        self._most_rounds = 0
        self._silences: list[str] = []  # in the interval that is reported
        self._loop_s = 0.0
        self._values: dict[str, Any] = dict.fromkeys(_SUMS, 0.0) | {"power_flow": "solved", "optimal": True}
        self._reported: Ending | None = None  # the first failure, or else the first missed deadline

    def add(self, ended: Judgement, row: dict[str, Any]) -> None:
        values = self._values
        status = ended.ending.status
        self._count += 1
        if status == "converged":
            self._converged += 1
        self._rounds += ended.rounds
        self._most_rounds += ended.most_rounds
        self._loop_s += ended.loop_s
        for total, name in _SUMS.items():
            values[total] = None if None in (values[total], row[name]) else values[total] + row[name] * self._hours
        for name in _WORST:
            both = values.get(name, row[name]), row[name]
            values[name] = None if None in both else max(both)
        for name in self._excess_costs:
            is_known = row[name] is not None
            self._excess_costs[name] += row[name] / 100 * abs(row["reference_cost"]) if is_known else math.nan
        values["regions_redispatched"] = min(values.get("regions_redispatched", math.inf), ended.regions_redispatched)
        if ended.applied.power_flow != "solved" and values["power_flow"] != "no_solution":
            values["power_flow"] = ended.applied.power_flow
        if ended.optimal is not True and values["optimal"] is not False:
            values["optimal"] = ended.optimal
        if status != "converged" and (self._reported is None or self._reported.status == "deadline" != status):
            self._reported = Ending(status, f"Interval {row['interval']} ({row['time']}): {ended.ending.cause}")
            self._silences = ended.silences
            optimum = ended.interval.problem.posed.optimum
            values["must_give"] = [asdict(shortfall) for shortfall in (optimum.shortfalls if optimum else ())]

    @property
    def was_held_up(self) -> bool:
        return bool(self._silences)

    def ending(self, is_complete: bool, late_messages: int, has_failures: bool) -> Ending:
        """`has_failures` says whether links or regions can go down."""
        if not is_complete:
            return INTERRUPTED
        if self._reported is None:
            return Ending("converged", "In every interval the regions agreed, and their point passed the check")
        short = f"{self._count - self._converged:,} of {self._count:,} intervals did not converge"
        cause = self._reported.cause
        if late_messages and not has_failures:  # then the silent regions' messages were only slow
            cause = cause.removesuffix(". ".join(["", *self._silences]))
        if late_messages:
            some = (
                "1 message arrived after its"
                if late_messages == 1
                else f"{late_messages:,} messages arrived after their"
            )
            cause += f". {some} interval had ended"
        return Ending(self._reported.status, f"{short}. {cause}")

    def values(self) -> dict[str, Any]:
        counts = {"intervals": self._count, "intervals_converged": self._converged}
        rounds = {"rounds": whole_if_it_is(self._rounds), "most_rounds": self._most_rounds}
        return self._values | counts | rounds | {"loop_seconds": self._loop_s} | self._excesses_of_the_whole()

    def _excesses_of_the_whole(self) -> dict[str, float]:
        if not self._excess_costs:
            return {}
        reference = abs(self._values["total_reference_cost"] or math.nan) / self._hours
        shares = {name: 100 * cost / reference for name, cost in self._excess_costs.items()}
        return shares | {"excess_cost": self._excess_costs["excess_percent"] / (self._count or math.nan)}


_OF_BASELINES_TOO = ("imbalance_mw", "excess_percent", "line_overload_percent")
STATISTICS = {"mean": "mean", "p95": "95th percentile"}
# Each column whose spread a summary gives, as the prefix of its baseline and its measure.
SPREAD = [("", name) for name in (*_OF_BASELINES_TOO, "dispatch_error_mw")]
SPREAD += [(f"{kind}_", name) for kind in baselines.KINDS for name in _OF_BASELINES_TOO]
SAMPLES_BEFORE_AN_EVENT = 20


class _Recoveries:
    """An event is over once every error is back within the worst of the samples before it, or within its tolerance."""

    def __init__(self, length_s: float, quality: GapTolerance) -> None:
        self._length_s = length_s
        self._tolerances = np.array([quality.mismatch_mva, quality.mismatch_mva, quality.gap_percent])
        self._usual: deque[Any] = deque(maxlen=SAMPLES_BEFORE_AN_EVENT)
        self.events: list[dict[str, Any]] = []
        self._open: list[dict[str, Any]] = []

    def add(self, row: dict[str, Any]) -> None:
        if row["events"]:
            self.events.append({name: row[name] for name in ("time", "start_s", "events")} | {"seconds": None})
            self._open.append(self.events[-1])
        errors = np.abs(np.array([row["imbalance_mw"], row["area_error_mw"], row["excess_percent"]], dtype=float))
        if row["reference_cost"] is None and row["power_flow"] == "solved":
            errors[-1] = 0.0  # with no optimum, the balance alone decides
        if not self._open:
            self._usual.append(errors)
        elif (errors <= np.fmax.reduce([self._tolerances, *self._usual])).all():
            for event in self._open:
                event["seconds"] = row["start_s"] + self._length_s - event["start_s"]
            self._open = []


class TrackingTotals(SeriesTotals):
    def __init__(self, length_s: float, quality: GapTolerance) -> None:
        super().__init__(length_s)
        self._columns = {key: array("d") for key in SPREAD}
        self._recoveries = _Recoveries(length_s, quality)
        self._last = TRACKED
        self._time = ""

    def add(self, ended: Judgement, row: dict[str, Any]) -> None:
        super().add(ended, row)
        for (kind, name), column in self._columns.items():
            column.append(np.nan if row[kind + name] is None else row[kind + name])
        self._recoveries.add(row)
        self._last = ended.ending
        self._time = f"Sample {row['interval']} ({row['time']})"

    def ending(self, is_complete: bool, late_messages: int, has_failures: bool) -> Ending:
        status, cause = self._last
        if not is_complete:
            return INTERRUPTED
        if status != TRACKED.status:
            return Ending(status, f"{self._time}: {cause}")
        tracked = f"The regions tracked the load through {self._count:,} samples"
        return Ending(status, f"{tracked}. {cause}" if cause else tracked)

    def values(self) -> dict[str, Any]:
        """A figure that lacks a sample would look better than it is, and so is unknown."""
        values = super().values() | {"optimal": None, "intervals_converged": None}
        for (kind, name), column in self._columns.items():
            values[f"{kind}mean_{name}"] = float(np.mean(column or np.nan))
            values[f"{kind}p95_{name}"] = float(np.percentile(column or np.nan, 95))
        times_s = [event["seconds"] for event in self._recoveries.events]
        longest_s = None if None in times_s else max(times_s, default=None)
        return values | {"recoveries": self._recoveries.events, "recovery_seconds": longest_s}
