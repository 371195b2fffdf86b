"""A study's tables. A row for each run, and one for each combination."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from ...agents.keys import in_si_units
from ..outputs.summary import MEASURES, RUN_COLUMNS
from ..outputs.tables import CURVE
from ..results.confidence import Estimate, estimate, share_bounds
from ..results.tables import csv_line

Record = dict[str, Any]
# Of table.csv, beside the axes and the measures.
TABLE_COLUMNS = (
    "runs",
    "distinct_runs",
    "distinct_partitions",
    "converged",
    "converged_share",
    "not_converged",
    "not_optimal",
    "remedy",
    "not_balanced",
)
_OUTCOME = (
    "status",
    "objective",
    "rounds",
    "simulated_seconds",
    "seconds_to_gap",
    "optimal",
    "bytes_sent",
    "imbalance_mw",
)


class Tally(NamedTuple):
    """How a combination's runs did against a target."""

    runs: int
    distinct: int  # the samples among them
    met: int

    @property
    def share(self) -> float:
        return self.met / self.runs

    @property
    def bounds(self) -> tuple[float, float]:
        return share_bounds(self.share, self.distinct)


def _axis_columns(groups: list[list[Record]], axes: list[str]) -> dict[str, list[Any]]:
    """A cell for each combination. An axis of quantities such as "20ms" has its numbers beside it."""
    columns: dict[str, list[Any]] = {}
    for axis in axes:
        columns[axis] = [group[0]["labels"][axis] for group in groups]
        if (si := in_si_units(columns[axis])) and f"{axis}_{si[0]}" not in axes:
            columns[f"{axis}_{si[0]}"] = si[1]
    return columns


def _summed_up(group: list[Record], measures: list[str]) -> list[object]:
    good = [record for record in group if record["status"] == "converged"]
    others = Counter(record["status"] for record in group if record["status"] != "converged")
    short = [record for record in good if record.get("optimal") is False]
    return [
        len(group),
        len({record["outcome_id"] for record in group}),
        len({record["partition_id"] for record in group}),
        len(good),
        len(good) / len(group),
        ", ".join(f"{count} {status}" for status, count in sorted(others.items())),
        len(short),
        short[0]["remedy"] if short else None,
        sum(record.get("power_flow", "solved") != "solved" for record in group),
        *(cell for measure in measures for cell in estimate(group, measure)),
    ]


def study_tables(groups: list[list[Record]], axes: list[str], measures: list[str]) -> dict[str, bytes]:
    """`groups` holds, for each combination, the records of its runs."""
    labels = _axis_columns(groups, axes)
    columns = [*RUN_COLUMNS, *(measure for measure in MEASURES if measure not in labels)]
    estimates = [f"{measure}_{part}" for measure in measures for part in Estimate._fields]
    runs: list[list[Any]] = [[*labels, *columns]]
    table: list[list[Any]] = [[*labels, *TABLE_COLUMNS, *estimates]]
    curves: list[list[Any]] = [[*axes, *CURVE]]
    for k, group in enumerate(groups):
        start = [cells[k] for cells in labels.values()]
        runs += ([*start, *map(record.get, columns)] for record in group)
        table.append([*start, *_summed_up(group, measures)])
        points: list[Any] = next((record["curve"] for record in group if "curve" in record), [])
        curves += ([*(labels[axis][k] for axis in axes), *point] for point in points)
    tables = {"runs.csv": runs, "table.csv": table, "curves.csv": curves}
    return {name: "".join(map(csv_line, rows)).encode() for name, rows in tables.items()}


def requirement_table(groups: list[list[Record]], axes: list[str], tally_of: Callable[[list[Record]], Tally]) -> bytes:
    labels = _axis_columns(groups, axes)
    rows: list[list[Any]] = [[*labels, *Tally._fields, "share", "share_low", "share_high"]]
    for k, group in enumerate(groups):
        tally = tally_of(group)
        rows.append([*(cells[k] for cells in labels.values()), *tally, tally.share, *tally.bounds])
    return "".join(map(csv_line, rows)).encode()


def idle_axes(records: list[Record], axes: list[str]) -> list[str]:
    """Those that leave every result the same."""
    idle = []
    for axis in axes:
        outcomes: dict[str, set[str]] = defaultdict(set)
        for record in records:
            rest = [record["seed"], *(record["labels"][other] for other in axes if other != axis)]
            outcomes[repr(rest)].add(repr([record.get(key) for key in _OUTCOME]))
        if len(outcomes) < len(records) and all(len(found) == 1 for found in outcomes.values()):
            idle.append(axis)
    return idle
