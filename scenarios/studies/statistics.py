"""A study's two tables. Means and intervals are over converged runs; the others are counted beside them."""

import math
import statistics
from collections import Counter
from pathlib import Path
from typing import Any

from ..results.columns import MEASURES
from ..results.tables import csv_line


def mean_and_interval(values: list[float]) -> tuple[float, float, float]:
    """Student's 95 % interval of the mean. One value gives no interval."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return (values[0] if values else math.nan), math.nan, math.nan
    mean = statistics.fmean(values)
    half = float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))
    return mean, mean - half, mean + half


def write_study_tables(folder: Path, groups: list[list[dict[str, Any]]], axes: list[str], measures: list[str]) -> None:
    """`groups` holds, for each combination, the records of its runs."""
    columns = ["run", "seed", "status", *MEASURES, "message", "optimal"]
    with (folder / "runs.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(csv_line([*axes, *columns]))
        for record in (record for group in groups for record in group):
            file.write(csv_line([*record["labels"].values(), *map(record.get, columns)]))

    averages = [f"{measure}_{part}" for measure in measures for part in ("mean", "low", "high")]
    with (folder / "table.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(
            csv_line(
                [*axes, "runs", "converged", "converged_share", *averages, "not_converged", "not_optimal", "remedy"]
            )
        )
        for group in groups:
            good = [record for record in group if record["status"] == "converged"]
            others = Counter(record["status"] for record in group if record["status"] != "converged")
            row = [*group[0]["labels"].values(), len(group), len(good), len(good) / len(group)]
            for measure in measures:
                row += mean_and_interval([r[measure] for r in good if r.get(measure) is not None])
            row.append(", ".join(f"{count} {status}" for status, count in sorted(others.items())))
            short = [record for record in good if record.get("optimal") is False]
            file.write(csv_line([*row, len(short), short[0]["remedy"] if short else None]))
