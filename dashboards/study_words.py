"""A study's summary and table in words."""

import math
from typing import Any

from ..grid.inputs import significant
from .wording import Cells, number, violations_in_words


def verdict(summary: dict[str, Any]) -> str:
    if "requirement" in summary:
        return " ".join([f"The target: {summary['requirement']['target']}.", *_findings(summary["requirement"])])
    passing = summary.get("passing_limits")
    worst = violations_in_words(summary)
    doubts = (
        [f"In {passing:,} of the runs, the applied dispatch passes a limit or sheds load{worst}."] if passing else []
    )
    if behind := summary.get("behind"):
        doubts.append(f"In {behind:,} of the runs, a region's method was behind the load at the end.")
    sentences = _of_the_endings(summary), " ".join(doubts)
    has_worse_news = count_failed(summary) or summary.get("not_optimal")
    return " ".join(sentences if has_worse_news else sentences[::-1]).strip()


def count_failed(summary: dict[str, Any]) -> int:
    """The runs that ended for another reason than agreement, a deadline or their last sample."""
    return int(
        summary["runs"] - sum(summary.get(key, 0) for key in ("converged", "at_deadline", "tracked", "off_track"))
    )


def _of_the_endings(summary: dict[str, Any]) -> str:
    short = summary.get("not_optimal", 0)
    but = f", but {short:,} of those did not reach the optimum" if short else ""
    failed = f"{count:,} of {summary['runs']:,} runs failed. " if (count := count_failed(summary)) else ""
    if has_continuous_runs(summary):
        return f"{failed}{summary['tracked']:,} of {summary['runs']:,} runs tracked their load within the tolerances."
    if at_deadline := summary.get("at_deadline"):
        ended = f"Of {summary['runs']:,} runs, {at_deadline:,} ended at their deadline"
        return f"{failed}{ended} and {summary['converged']:,} converged{but}."
    return f"{summary['converged']:,} of {summary['runs']:,} runs converged{but}."


def has_continuous_runs(study: dict[str, Any]) -> bool:
    return bool(study.get("tracked") or study.get("off_track"))


def _findings(requirement: dict[str, Any]) -> list[str]:
    sentences = []
    baselines_before: list[str] = []
    for found in sorted(requirement["findings"], key=lambda one: one["limit"] is not None):
        among = ", ".join(f"{axis} = {label}" for axis, label in found["labels"].items())
        start = f"With {among}, it" if among else "It"
        count = f"{found['met']} of {found['runs']} seeds"
        if found["limit"] is None:
            sentences.append(f"{start} is not met even at {requirement['key']} = {found['fails_at']} ({count}).")
            continue
        beyond = "the worst value tried" if found["fails_at"] is None else f"and not at {found['fails_at']}"
        sure = "no value shows it with 95 %" if found["sure_limit"] is None else f"{found['sure_limit']} has 95 %"
        doubt = f"; {sure}" if found["sure_limit"] != found["limit"] else ""
        confidence = "no confidence from one distinct run"
        if found["confidence"] is not None:
            confidence = f"{math.floor(100 * found['confidence'])} % confidence{doubt}"
        if 1 < found.get("distinct", 0) < found["runs"]:
            count += f" that gave {found['distinct']} distinct runs"
        sentences.append(
            f"{start} is met at {requirement['key']} = {found['limit']} ({count}, {confidence}), {beyond}."
        )
        sentences += _violations_at(found)
        if (baselines := _baselines_of(found)) != baselines_before:
            sentences += baselines
        baselines_before = baselines
    return sentences


def _violations_at(found: dict[str, Any]) -> list[str]:
    if (overload := found.get("line_overload_percent")) is None:
        return []
    voltage = significant(found["voltage_violation_pu"], 2)
    return [f"There the worst overload is {significant(overload, 2)} %, and the worst voltage violation {voltage} p.u."]


def _baselines_of(found: dict[str, Any]) -> list[str]:
    sentences = []
    for kind, name in (("old_flows", "flows"), ("old_dispatch", "dispatch")):
        known = {measure: value for measure, value in found.get(kind, {}).items() if value is not None}
        if known:
            values = " and ".join(f"{measure} {number(value)}" for measure, value in known.items())
            sentences.append(f"With no message, the old {name} would give {values}.")
    return sentences


def study_remedies(summary: dict[str, Any], table: Any) -> list[str]:
    """A sentence for each remedy, with what the combinations that need it have in common."""
    if "not_optimal" not in table:
        return []
    sentences = []
    for remedy, rows in table[table["not_optimal"] > 0].groupby("remedy", sort=False):
        shared = [
            f"{axis} = {rows[axis].iloc[0]}"
            for axis in summary["axes"]
            if rows[axis].nunique() == 1 < table[axis].nunique()
        ]
        which = f"{rows['not_optimal'].sum():,} of the runs" + (f" with {' and '.join(shared)}" if shared else "")
        sentences.append(
            f"{which} did not reach the optimum, so their times cannot be compared with the others'. {remedy}."
        )
    return sentences


def study_table(summary: dict[str, Any], table: Any) -> Cells:
    """The header and the rows, with each mean and its interval in one cell."""
    rows = []
    for row in table.to_dict("records"):
        cells = [str(row[axis]) for axis in summary["axes"]]
        if has_continuous_runs(summary) and not row["converged"]:
            cells.append(row["not_converged"])
        else:
            cells.append(f"{row['converged']} of {row['runs']}")
            cells[-1] += f" ({row['not_converged']})" if row["converged"] < row["runs"] else ""
        cells[-1] += f", {row['not_optimal']} NOT OPTIMAL" if row.get("not_optimal") else ""
        cells[-1] += f", {row['not_balanced']} NOT BALANCED" if row.get("not_balanced") else ""
        if 1 < (partitions := row.get("distinct_partitions", 0)) < row["runs"]:
            cells[-1] += f", on {partitions} partitions"
        cells += [_estimate(row, measure) for measure in summary["measures"]]
        rows.append(cells)
    return [*summary["axes"], "ended" if has_continuous_runs(summary) else "converged", *summary["measures"]], rows


def _estimate(row: dict[str, Any], measure: str) -> str:
    if 0 < (count := row.get(f"{measure}_runs", 0)) < row["runs"]:
        return f"no mean: only {count} of {row['runs']} runs count"
    mean, low, high = (row[f"{measure}_{part}"] for part in ("mean", "low", "high"))
    low_text, high_text = (number(float(f"{end:.3g}")) for end in (low, high))
    text = number(mean) + (f" ({low_text} to {high_text})" if high - low > 1e-9 * abs(mean) else "")
    if 0 < (distinct := row.get(f"{measure}_distinct", 0)) < row["runs"]:
        text += f", from {distinct} distinct run{'s' if distinct > 1 else ''}"
    return text


def runs_counted(summary: dict[str, Any]) -> list[str]:
    """A sentence for each kind of runs that a study's means are over, and one on those that it reused."""
    measures_of: dict[str, list[str]] = {}
    for measure, which in summary.get("runs_counted", {}).items():
        measures_of.setdefault(which, []).append(measure)
    sentences = [f"{', '.join(measures)}: over {which}." for which, measures in measures_of.items()]
    if summary["runs"] > summary["converged"] and len(summary["seeds"]) > 1:
        sentences.append("A combination has a mean only if all of its runs count.")
    if reused := summary.get("reused"):
        sentences.append(f"{reused:,} of the {summary['runs']:,} runs were already in the folder, and were reused.")
    return sentences
