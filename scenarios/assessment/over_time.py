"""A continuous run as a function of time: its means, its recoveries and its verdict."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.inputs import significant
from ..outputs.summary import APPLIED, BASELINE_KINDS, SUMMARY
from ..planning.intervals import TrackingTolerance

Row = dict[str, Any]

# Errors that are too small to matter: the imbalance in % of the load, and the excess and the overload in %.
NEGLIGIBLE = {"imbalance_mw": 0.02, "excess_percent": 0.05, "line_overload_percent": 0.5}
LEAST_GAIN = 0.1  # the share of one of a baseline's errors that a run must save, to make up for a loss in another
_WORDS = {"imbalance_mw": "imbalance", "excess_percent": "excess cost", "line_overload_percent": "overload"}
# After an event the mean of each second must be so small, for ten seconds.
RECOVERY_MEANS_S = 1.0
RECOVERY_LASTS_S = 10.0


class Span(NamedTuple):
    start_s: float
    end_s: float
    values: Row  # by the names that a summary gives them


def means_of(spans: Sequence[Span]) -> Row:
    """Over time. One that lacks a span's value is unknown."""
    if not spans:
        return {}
    lengths_s = [span.end_s - span.start_s for span in spans]
    columns = {name: [span.values[name] for span in spans] for name in spans[0].values}
    gravest = APPLIED["power_flow"].total
    assert gravest is not None
    means: Row = {"power_flow": max(columns.pop("power_flow"), key=gravest.ranks.index)}
    for name, column in columns.items():
        if None in column:
            means[name] = None
        else:  # one that is constant keeps its last digit
            means[name] = column[0] if len(set(column)) == 1 else float(np.average(column, weights=lengths_s))
    return means


class OverTime:
    """The spans of all samples so far."""

    def __init__(self) -> None:
        self._totals = {
            name: key.total for name, key in SUMMARY.items() if key.total and key.total.how in ("mean", "p95")
        }
        self._names = {total.of for total in self._totals.values()} | {
            "load_mw",
            "reference_cost",
            "constraint_violation_mw",
        }
        self._columns: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._events: list[Row] = []
        self._unsolved: list[tuple[float, float]] = []  # the start and the length of each span with no power flow

    def add(self, row: Row, spans: Sequence[Span]) -> None:
        """`row` is the sample's."""
        if row["events"]:
            self._events.append({name: row[name] for name in ("time", "start_s", "events")})
        for start_s, end_s, values in spans:
            self._columns["start_s"].append(start_s)
            self._columns["end_s"].append(end_s)
            for name in self._names:
                value = values.get(name, row[name])
                self._columns[name].append(math.nan if value is None else value)
            if values["power_flow"] != "solved":
                self._unsolved.append((start_s, end_s - start_s))

    def _column(self, name: str) -> Array:
        return np.array(self._columns[name])

    def _mean(self, name: str) -> float:
        lengths_s = self._column("end_s") - self._column("start_s")
        return float(np.average(self._column(name), weights=lengths_s)) if len(lengths_s) else math.nan

    def _p95(self, name: str) -> float:
        lengths_s = self._column("end_s") - self._column("start_s")
        if math.isnan(self._mean(name)):
            return math.nan
        return float(np.percentile(self._column(name), 95, weights=lengths_s, method="inverted_cdf"))

    def values(self) -> Row:
        """By the names that a summary gives them."""
        values: Row = {"optimal": None, "intervals_converged": None}
        values |= {
            name: (self._mean if how == "mean" else self._p95)(of) for name, (how, of, _) in self._totals.items()
        }
        starts_s = [*(event["start_s"] for event in self._events), math.inf]
        times_s = [self._recovery_s(*starts_s[k : k + 2]) for k in range(len(self._events))]
        recoveries = [event | {"seconds": time_s} for event, time_s in zip(self._events, times_s, strict=True)]
        known_s = [time_s for time_s in times_s if time_s is not None]
        longest_s = max(known_s, default=None) if len(known_s) == len(times_s) else None
        return values | {"recoveries": recoveries, "recovery_seconds": longest_s}

    def _recovery_s(self, event_s: float, next_event_s: float) -> float | None:
        """Until the first span from which on the errors are negligible. A change of load may still disturb a moment."""
        starts_s = self._column("start_s")
        counts = (starts_s >= event_s) & (starts_s < next_event_s)
        edges_s = np.append(starts_s[counts], self._column("end_s")[counts][-1:])
        shares = 100 * self._column("imbalance_mw") / self._column("load_mw")
        # With no optimum, the balance alone decides.
        excesses = np.where(np.isnan(self._column("reference_cost")), 0.0, np.abs(self._column("excess_percent")))
        is_small = np.ones(counts.sum(), dtype=bool)
        stays_small = is_small.copy()
        window_ends_s = np.minimum(edges_s[:-1] + RECOVERY_MEANS_S, edges_s[-1])
        for name, errors in (("imbalance_mw", shares[counts]), ("excess_percent", excesses[counts])):
            sizes = np.nan_to_num(errors / NEGLIGIBLE[name], nan=1e9, posinf=1e9)
            integral = np.append(0.0, np.cumsum(sizes * np.diff(edges_s)))
            is_small &= sizes <= 1
            stays_small &= np.interp(window_ends_s, edges_s, integral) - integral[:-1] <= window_ends_s - edges_s[:-1]
        relapses_s = np.append(edges_s[:-1][~stays_small], math.inf)
        lasts_s = relapses_s[np.searchsorted(relapses_s, edges_s[:-1])] - edges_s[:-1]
        recovered_s = edges_s[:-1][is_small & (lasts_s >= RECOVERY_LASTS_S)]
        return float(recovered_s[0] - event_s) if len(recovered_s) else None

    def faults(self, tolerance: TrackingTolerance, has_dc_model: bool) -> Iterator[str]:
        """Sentences on why the run is no success, the gravest first."""
        if self._unsolved:
            starts_s, lengths_s = zip(*self._unsolved, strict=True)
            when = f"for {significant(sum(lengths_s))} s, first at {significant(starts_s[0])} s"
            yield f"The generators could not balance the applied set-points in a power flow {when}"
            return
        # An overload that a DC model has not seen is no fault of the tracking.
        names = [name for name in NEGLIGIBLE if not (has_dc_model and name == "line_overload_percent")]
        own = self._errors("", names)
        negligible = np.array([NEGLIGIBLE[name] for name in names])
        for kind, did in BASELINE_KINDS.items():
            without = self._errors(f"{kind}_", names)
            worse_by = (own - without) / negligible
            gains = (without > negligible) & (own < (1 - LEAST_GAIN) * without)
            if (worse_by > 1).any() and not gains.any():
                name = names[int(np.nanargmax(worse_by))]
                theirs = f"{self._in_words(f'{kind}_{name}')} had every region {did}"
                ours = f"the mean {_WORDS[name]} is {self._in_words(name)}"
                yield f"The regions did worse than with no message: {ours}, against {theirs}"
                break
        allowed = tolerance.imbalance_percent, tolerance.excess_percent, tolerance.overload_percent
        for name, error, most in zip(names, own, allowed, strict=False):
            if error > most:
                of = " of the load" if name == "imbalance_mw" else ""
                yield f"The mean {_WORDS[name]} is {significant(error)} %{of}, where {most:g} % is allowed"
        most_mw = tolerance.imbalance_percent / 100 * self._mean("load_mw")
        if self._mean("constraint_violation_mw") > most_mw:
            passed = self._in_words("constraint_violation_mw")
            yield f"A constraint is passed by a mean of {passed}, where {significant(most_mw)} MW is allowed"

    def _errors(self, baseline: str, names: Sequence[str]) -> Array:
        """The means in the units of `NEGLIGIBLE`. A cost under the optimum is no merit."""
        units = [100 / self._mean("load_mw") if name == "imbalance_mw" else 1.0 for name in names]
        return np.asarray(np.maximum([self._mean(baseline + name) for name in names], 0.0) * units)

    def _in_words(self, name: str) -> str:
        return f"{significant(self._mean(name))} {SUMMARY[name].unit}"
