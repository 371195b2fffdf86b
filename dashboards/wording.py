"""The words that the terminal, the live page and the report share: numbers, headings and captions."""

import math
from collections.abc import Sequence
from typing import Any

from ..grid.inputs import significant
from ..scenarios.outputs.summary import SUMMARY

ROUNDING = 1e-9  # a figure below this is what arithmetic has left of zero
Cells = tuple[Sequence[str], Sequence[Sequence[str]]]  # a table's header and its rows


def without_rounding(value: float) -> float:
    return 0.0 if abs(value) < ROUNDING else value


def number(value: Any) -> str:
    if value is None or value != value:
        return "\u2013"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{without_rounding(value):.4g}"


def has_dc_model(summary: dict[str, Any]) -> bool:
    return bool(summary.get("model", "ac") != "ac")


def interval_name(summary: dict[str, Any]) -> str:
    return "sample" if summary.get("continuous") else "interval"


def reference_in_words(summary: dict[str, Any]) -> str:
    """What an excess is measured from."""
    if not has_dc_model(summary):
        return "The excess is over the central AC optimum."
    return (
        "The excess is over the central DC optimum, once that too is balanced in the AC grid. "
        "The imbalance leaves out the losses, which the DC model lacks."
    )


def baselines_in_words(summary: dict[str, Any]) -> str:
    if not summary.get("old_state"):
        return ""
    text = f"The grey lines need no message. The old state is {summary['old_state']}. {age_in_words(summary)}"
    if "communication_pays_seconds" not in summary:
        return text
    if (pays_s := summary["communication_pays_seconds"]) is None:
        return text + "Communication brings the grid nearer to balance at none of these deadlines. "
    gain = "the larger of the imbalance and the area error is then below that of both grey lines"
    return f"{text}Communication pays from a deadline of {significant(pays_s)} s on: {gain}. "


def about(summary: dict[str, Any]) -> list[str]:
    """What was asked. A study or a comparison has only what all its runs share."""
    texts = [summary.get("description"), _question(summary), summary.get("network"), *what_was_read(summary)]
    if summary["kind"] == "study":
        seeds = len(summary["seeds"])
        varied = f"It varies {', '.join(summary['axes'])}" if summary["axes"] else "It varies no key"
        texts.append(f"{varied}, with {seeds:,} seed{'s' if seeds > 1 else ''}.")
    return list(filter(None, texts))


def _question(summary: dict[str, Any]) -> str:
    if "case" not in summary:
        return str(summary.get("problem", ""))
    parts = [summary["case"]]
    if "region" in summary:
        parts.append(f"as region {summary['region']} of {summary['regions']}")
    elif "regions" in summary:
        parts.append(f"in {summary['regions']:,} regions")
    way = f"by '{summary['method']}'" if "method" in summary else "centrally" if summary["kind"] == "solve" else ""
    way += f" in the model '{summary['model']}'" if has_dc_model(summary) else ""
    way += f" with a control centre at {summary['centre']}" if "centre" in summary else ""
    solved = f", solved {way.strip()}" if way else ""
    return f"{' '.join(parts)}{solved}. {summary.get('problem', '')}".strip()


def what_was_read(summary: dict[str, Any]) -> list[str]:
    traces = [trace.get("read") for trace in summary.get("traces", [])]
    texts = [summary.get("backbone"), summary.get("places"), *traces, summary.get("loads")]
    return [f"Read {text}." for text in texts if text]


def violations_in_words(summary: dict[str, Any]) -> str:
    """Of a study or a comparison: the worst of all its runs, as the end of a sentence."""
    worst = summary.get("worst_violations", {})
    named = (f"{SUMMARY[key].title.lower()} {significant(value)} {SUMMARY[key].unit}" for key, value in worst.items())
    return f" ({', '.join(map(str.strip, named))})" if worst else ""


def age_in_words(summary: dict[str, Any]) -> str:
    """A sentence, if the old flows of a series are older than one interval."""
    age_s = summary.get("old_flows_age_seconds") or 0.0
    if summary.get("continuous") or age_s < 1.5 * summary.get("interval_seconds", math.inf):
        return ""
    age = f"{significant(age_s / 3600)} h" if age_s >= 3600 else f"{significant(age_s)} s"
    return f"Not every interval ended in agreement, so the old flows are up to {age} old. "


def objective_in_words(summary: dict[str, Any], key: str) -> str:
    return f"{summary[key]:,.{2 if abs(summary[key]) >= 100 else 4}f} {summary.get('objective_unit', '$/h')}"


def time_title(summary: dict[str, Any]) -> str:
    """For the axis of a run's time, or that of a comparison."""
    if summary.get("real_runs"):
        return "Simulated or wall time (s)" if summary["real_runs"] != summary["runs"] else "Wall time (s)"
    return "Wall time (s)" if summary.get("real") else "Simulated time (s)"


def outcomes(table: Any) -> Cells:
    """A comparison's table with a column for each run, and a row for each figure that any run has."""
    titles, rows = cells(table.dropna(axis=1, how="all"))
    header, *figures = zip(titles, *rows, strict=True)
    return header, figures


def cells(frame: Any) -> Cells:
    return list(frame), [list(map(number, row)) for row in frame.itertuples(index=False)]
