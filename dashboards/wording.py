"""A summary in words, for the terminal and the report alike."""

from typing import Any


def number(value: Any) -> str:
    if value is None or value != value:
        return "\u2013"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def about(summary: dict[str, Any]) -> list[str]:
    way = f"by '{summary['method']}'" if "method" in summary else "centrally"
    solved = f"{summary['case']}, solved {way}. {summary.get('network', '')}".strip() if "case" in summary else ""
    return list(filter(None, [summary.get("description"), solved]))


def verdict(summary: dict[str, Any]) -> str:
    if summary["kind"] == "comparison":
        short = f" Not at the optimum: {', '.join(summary['not_optimal'])}." * bool(summary["not_optimal"])
        return f"{len(summary['runs'])} runs compared.{short}"
    if summary["kind"] == "study":
        short = summary.get("not_optimal", 0)
        but = f", but {short:,} of those did not reach the optimum" if short else ""
        return f"{summary['converged']:,} of {summary['runs']:,} runs converged{but}."
    if summary["kind"] == "partition":
        return f"{summary['case']} in {summary['regions']} regions."
    if summary["status"] != "converged":
        return f"Not converged ({summary['status']}). {summary['message'].rstrip('.')}.{_remedy(summary)}"
    if summary["kind"] == "solve":
        return f"Converged to {_objective(summary, 'objective')}, and the point passed the independent check."
    gap = summary["gap_percent"]
    outcome = "with no central optimum to compare"
    if gap is not None:
        outcome = f"{abs(gap):.2g} % {'above' if gap >= 0 else 'below'} the central optimum"
    time = f"{number(summary['rounds'])} rounds and {summary['simulated_seconds']:.3g} simulated seconds"
    if summary.get("optimal") is False:
        allowed = f"where {summary['gap_tolerance_percent']:g} % is allowed"
        return f"Not optimal. The regions agreed in {time}, but {outcome}, {allowed}.{_remedy(summary)}"
    return f"Converged in {time}, {outcome}."


def _objective(summary: dict[str, Any], key: str) -> str:
    return f"{summary[key]:,.{2 if abs(summary[key]) >= 100 else 4}f} {summary.get('objective_unit', '$/h')}"


def _remedy(summary: dict[str, Any]) -> str:
    return f" {summary['remedy']}." if summary.get("remedy") else ""


def is_good(summary: dict[str, Any]) -> bool:
    if summary["kind"] == "study":
        return bool(summary["converged"] == summary["runs"] and not summary.get("not_optimal"))
    if summary["kind"] == "comparison":
        return not summary["not_optimal"]
    return summary.get("status", "converged") == "converged" and summary.get("optimal") is not False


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
        which = f"{rows['not_optimal'].sum():,} of the runs" + f" with {' and '.join(shared)}" * bool(shared)
        sentences.append(
            f"{which} did not reach the optimum, so their times cannot be compared with the others'. {remedy}."
        )
    return sentences


_FACTS = (
    ("gap_percent", "gap", "{:.2g} %"),
    ("max_mismatch_mva", "largest mismatch", "{:.2g} MVA"),
    ("max_limit_violation_pu", "largest limit violation", "{:.2g} p.u."),
    ("rounds", "rounds", "{:g}"),
    ("simulated_seconds", "simulated time", "{:.4g} s"),
    ("seconds_to_gap", "time to the gap", "{:.4g} s"),
    ("regions", "regions", "{}"),
    ("largest_region", "largest region", "{:,} buses"),
    ("tie_lines", "tie lines", "{:,}"),
    ("messages_sent", "messages sent", "{:,}"),
    ("messages_lost", "messages lost", "{:,}"),
    ("retransmissions", "retransmissions", "{:,}"),
    ("wall_seconds", "wall time", "{:.1f} s"),
)


def facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    names = {"objective": "generation" if summary.get("objective_unit") == "MW" else "cost"}
    names["central_objective"] = "central optimum"
    costs = [(label, _objective(summary, key)) for key, label in names.items() if summary.get(key) is not None]
    return costs + [(label, form.format(summary[key])) for key, label, form in _FACTS if summary.get(key) is not None]


def study_table(summary: dict[str, Any], table: Any) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, with each mean and its interval in one cell."""
    rows = []
    for row in table.to_dict("records"):
        cells = [str(row[axis]) for axis in summary["axes"]]
        cells.append(f"{row['converged']} of {row['runs']}")
        cells[-1] += f" ({row['not_converged']})" if row["converged"] < row["runs"] else ""
        cells[-1] += f", {row['not_optimal']} NOT OPTIMAL" if row.get("not_optimal") else ""
        for measure in summary["measures"]:
            mean, low, high = (row[f"{measure}_{part}"] for part in ("mean", "low", "high"))
            low_text, high_text = (number(float(f"{end:.3g}")) for end in (low, high))
            cells.append(number(mean) + f" ({low_text} to {high_text})" * bool(high - low > 1e-9 * abs(mean)))
        rows.append(cells)
    return [*summary["axes"], "converged", *summary["measures"]], rows
