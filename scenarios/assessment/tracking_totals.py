"""What the samples of a continuous run add up to: how the errors are spread, and how soon they recover from events."""

from array import array
from collections import deque
from typing import Any

import numpy as np

from ...agents.coordinator import GapTolerance
from ...agents.region.events import Ending
from . import baselines
from .intervals import Judgement, SeriesTotals
from .status import INTERRUPTED, TRACKED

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
