"""A summary in words, for the terminal and the report alike."""

import math
from collections.abc import Sequence
from typing import Any

from ..grid.inputs import significant
from ..scenarios.outputs.summary import SUMMARY, is_success
from ..scenarios.results.comparisons import Comparison
from ..scenarios.results.loading import Result, StudyResult

MOST_RECOVERIES_NAMED = 3
Cells = tuple[Sequence[str], Sequence[Sequence[str]]]  # a table's header and its rows

# The figures below a verdict, in their order: each key of the summary, with its label, and either its significant
# digits or its format.
_FACTS = (
    ("gap_percent", "gap", 2),
    ("dispatch_error_mw", "dispatch error", 3),
    ("mean_price_error_percent", "mean price error", 2),
    ("price_error_percent", "largest price error", 2),
    ("max_mismatch_mva", "largest mismatch", 2),
    ("max_limit_violation_pu", "largest limit violation", 2),
    ("shed_mw", "load shed", 4),
    ("imbalance_mw", "imbalance", 3),
    ("area_error_mw", "area error", 3),
    ("excess_percent", "excess after balancing", 2),
    ("unmodelled_losses_mw", "losses that the model lacks", 3),
    ("line_overload_percent", "worst overload", 2),
    ("voltage_violation_pu", "worst voltage violation", 2),
    ("constraint_violation_mw", "worst constraint violation", 3),
    ("rounds", "rounds", "g"),
    ("handed_over_round", "went on with flow after sweep", ""),
    ("simulated_seconds", "simulated time", 4),
    ("seconds_to_stay", "within the gap from", 4),
    ("contingencies", "contingencies", ","),
    ("contingencies_given", "of those, in the solve", ","),
    ("regions", "regions", ""),
    ("largest_region", "largest region", ","),
    ("tie_lines", "ties", ","),
    ("messages_sent", "messages sent", ","),
    ("messages_lost", "messages lost", ","),
    ("messages_late", "messages too late", ","),
    ("retransmissions", "retransmissions", ","),
    ("wall_seconds", "wall time", ".1f"),
)
_SERIES_FACTS = (
    ("intervals", "intervals", ","),
    ("intervals_converged", "converged", ","),
    ("load_mwh", "load", ",.0f"),
    ("shed_mwh", "load shed", 4),
    ("look_ahead", "intervals in a problem", ","),
    ("planned_cost", "planned cost", ",.2f"),
    ("forecast_cost", "cost of the forecast's errors, centrally", ",.2f"),
    ("total_cost", "cost", ",.2f"),
    ("total_central_cost", "central optima", ",.2f"),
    ("total_excess_cost", "excess", ",.2f"),
    ("imbalance_mwh", "imbalance", 3),
    ("imbalance_mw", "largest imbalance", 3),
    ("area_error_mw", "largest area error", 3),
    *(
        fact
        for fact in _FACTS
        if fact[0].startswith(("line_", "voltage_", "constraint_", "regions", "messages_", "retr", "wall_"))
    ),
)

_TRACKING_FACTS = (
    ("intervals", "samples", ","),
    ("rounds", "rounds", ",.0f"),
    *(
        (f"{prefix}{key}", f"{name}, {statistic}", form)
        for key, name, form in (
            ("imbalance_mw", "imbalance", 3),
            ("excess_percent", "excess", 2),
            ("line_overload_percent", "overload", 2),
            ("dispatch_error_mw", "dispatch error", 3),
        )
        for prefix, statistic in (("mean_", "mean"), ("p95_", "95th percentile"), ("", "worst"))
    ),
    ("shed_mwh", "load shed", 4),
    ("recovery_seconds", "longest recovery", 3),
    *(
        fact
        for fact in _FACTS
        if fact[0].startswith(("voltage_", "constraint_", "regions", "messages_s", "messages_lo", "retr", "wall_"))
    ),
)
_OPERATOR_FACTS = (
    ("intervals", "intervals", ","),
    ("intervals_converged", "converged", ","),
    ("planned_cost", "own cost of all", ",.2f"),
    ("net_export_mw", "net export at the end", 4),
    ("shed_mw", "load shed", 4),
    ("max_mismatch_mva", "own mismatch at the end", 2),
    ("rounds", "rounds", ",.0f"),
    ("messages_sent", "messages sent", ","),
    ("bytes_sent", "bytes sent", ","),
    ("wall_seconds", "wall time", ".1f"),
)
# Where a figure of the DC model stands beside those of the AC grid.
_DC_LABELS = {
    "central optimum": "central DC optimum",
    "central optima": "central DC optima, lossless",
    "excess after balancing": "excess over the DC optimum, both balanced in AC",
    "excess": "excess over those, both balanced in AC",
    "worst overload": "worst overload in AC",
    "worst constraint violation": "worst constraint violation in AC",
    "worst voltage violation": "worst voltage violation in AC",
}
_REAL_LABELS = {"simulated time": "time on the real network", "wall time": "time of the whole command"}


def number(value: Any) -> str:
    if value is None or value != value:
        return "\u2013"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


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
    text = f"The grey lines need no message. {_old_state(summary)} "
    if "communication_pays_seconds" not in summary:
        return text
    if (pays_s := summary["communication_pays_seconds"]) is None:
        return text + "Communication brings the grid nearer to balance at none of these deadlines. "
    return (
        text + f"Communication pays from a deadline of {significant(pays_s)} s on: the grid is then nearer to balance. "
    )


def about(summary: dict[str, Any]) -> list[str]:
    way = f"by '{summary['method']}'" if "method" in summary else "centrally"
    way += f" in the model '{summary['model']}'" if has_dc_model(summary) else ""
    way += f" as region {summary['region']} of {summary['regions']}" if "region" in summary else ""
    way += f" with a control centre at {summary['centre']}" if "centre" in summary else ""
    solved = f"{summary['case']}, solved {way}. {summary.get('network', '')}".strip() if "case" in summary else ""
    return list(filter(None, [summary.get("description"), solved, *what_was_read(summary)]))


def what_was_read(summary: dict[str, Any]) -> list[str]:
    traces = [trace.get("read") for trace in summary.get("traces", [])]
    texts = [summary.get("backbone"), summary.get("places"), *traces, summary.get("loads")]
    return [f"Read {text}." for text in texts if text]


def verdict(summary: dict[str, Any]) -> str:
    return _of_shedding(summary) + _of_the_ending(summary)


def _of_shedding(summary: dict[str, Any]) -> str:
    if not summary.get("shed_mw"):
        return ""
    if summary.get("shed_mwh"):
        return (
            f"Load was shed: {significant(summary['shed_mwh'])} MWh, and up to {significant(summary['shed_mw'])} MW. "
        )
    return f"Load was shed: {significant(summary['shed_mw'])} MW. "


def _of_the_ending(summary: dict[str, Any]) -> str:
    if summary["kind"] == "comparison":
        short = f" Not at the optimum: {', '.join(summary['not_optimal'])}." if summary["not_optimal"] else ""
        return f"{len(summary['runs'])} runs compared.{short}"
    if "requirement" in summary:
        return " ".join([f"The target: {summary['requirement']['target']}.", *_findings(summary["requirement"])])
    if summary["kind"] == "study":
        short = summary.get("not_optimal", 0)
        but = f", but {short:,} of those did not reach the optimum" if short else ""
        if _has_continuous_runs(summary):
            return f"{summary['tracked']:,} of {summary['runs']:,} runs tracked their load within the tolerances."
        if at_deadline := summary.get("at_deadline"):
            others = summary["runs"] - summary["converged"] - at_deadline
            failed = f" {others:,} ended otherwise." if others else ""
            ended = f"Of {summary['runs']:,} runs, {at_deadline:,} ended at their deadline"
            return f"{ended} and {summary['converged']:,} converged before it{but}.{failed}"
        return f"{summary['converged']:,} of {summary['runs']:,} runs converged{but}."
    if summary["kind"] == "partition":
        return f"{summary['case']} in {summary['regions']} regions."
    if summary["kind"] == "operator":
        return _of_an_operator(summary)
    if summary["status"] == "tracked":
        return f"{summary['message']}.{_of_tracking(summary)}"
    if summary["status"] == "off_track":
        return f"Off track. {summary['message']}.{_of_tracking(summary)}"
    if summary["status"] == "paused":
        figures = _of_tracking(summary) if summary.get("continuous") else _aftermath(summary)
        return f"Paused. {summary['message'].rstrip('.')}.{figures}"
    if summary.get("continuous"):
        return f"Not tracked ({summary['status']}). {summary['message'].rstrip('.')}.{_remedy(summary)}"
    if summary["status"] != "converged":
        message = summary["message"].rstrip(".")
        return f"Not converged ({summary['status']}). {message}.{_aftermath(summary)}{_remedy(summary)}"
    if "intervals" in summary and summary["kind"] == "solve":
        return f"All {summary['intervals']:,} intervals converged, and their points passed the independent check."
    if "intervals" in summary:
        if summary["optimal"] is False:
            return f"Not optimal. Every interval converged, but not each to its optimum.{_remedy(summary)}"
        return f"All {summary['intervals']:,} intervals converged.{_aftermath(summary)}"
    if summary["kind"] == "solve":
        return f"Converged to {_objective(summary, 'objective')}, and the point passed the independent check."
    gap = summary["gap_percent"]
    optimum = "DC optimum" if has_dc_model(summary) else "optimum"
    outcome = "with no central optimum to compare"
    if gap is not None:
        outcome = f"{significant(abs(gap), 2)} % {'above' if gap >= 0 else 'below'} the central {optimum}"
    rounds = f"{number(summary['rounds'])} round{'' if summary['rounds'] == 1 else 's'}"
    seconds = "seconds on a real network" if summary.get("real") else "simulated seconds"
    time = f"{rounds} and {significant(summary['simulated_seconds'])} {seconds}"
    if summary.get("optimal") is False:
        allowed = f"where {summary['gap_tolerance_percent']:g} % is allowed"
        error, tolerance = summary.get("mean_price_error_percent") or 0.0, summary.get("price_tolerance_percent")
        if tolerance and error > tolerance and abs(gap or 0.0) <= summary["gap_tolerance_percent"]:
            outcome = f"their prices are {significant(error, 2)} % from the central ones on average"
            allowed = f"where {tolerance:g} % is allowed"
        return f"Not optimal. The regions agreed in {time}, but {outcome}, {allowed}.{_remedy(summary)}"
    return f"Converged in {time}, {outcome}."


def _of_an_operator(summary: dict[str, Any]) -> str:
    status = summary["status"]
    start = {"converged": "Converged", "ended": "Ended"}.get(status, f"Not converged ({status})")
    sentences = [f"{start}, as far as region {summary['region']} can know", summary["message"].rstrip(".")]
    for silence in summary["silences"][:MOST_RECOVERIES_NAMED]:
        until = "on" if silence["to_s"] is None else f"for {significant(silence['to_s'] - silence['from_s'])} s"
        sentences.append(f"Region {silence['region']} was silent from {significant(silence['from_s'])} s {until}")
    if summary["restarts"]:
        sentences.append("An operator was started again, and all then began the method afresh")
    return ". ".join(sentences) + "."


def _has_continuous_runs(study: dict[str, Any]) -> bool:
    return bool(study.get("tracked") or study.get("off_track"))


def _findings(requirement: dict[str, Any]) -> list[str]:
    sentences = []
    baselines_before: list[str] = []
    for found in requirement["findings"]:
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


def _aftermath(summary: dict[str, Any]) -> str:
    """What the grid made of the set-points, where a deadline made it take them."""
    if summary.get("deadline_seconds") is None or "power_flow" not in summary:
        return ""
    is_series = "intervals" in summary
    if summary["power_flow"] == "no_solution":
        return f" The power flow of the applied set-points has no solution{' in some intervals' if is_series else ''}."
    size = f" The {'largest ' if is_series else ''}imbalance is {significant(summary['imbalance_mw'])} MW"
    size += ", more than the generators have room for." if summary["power_flow"] == "no_room" else "."
    kept_mw = summary.get("old_dispatch_imbalance_mw")
    held_mw = summary.get("old_flows_imbalance_mw")
    if kept_mw is None or held_mw is None:
        return size
    size += f" With no message it would be {significant(held_mw)} MW on the old flows,"
    size += f" and {significant(kept_mw)} MW on the old dispatch."
    return f"{size} {_old_state(summary)}"


def _of_tracking(summary: dict[str, Any]) -> str:
    def means(kind: str) -> str:
        imbalance_mw, excess = (summary[f"{kind}mean_{name}"] for name in ("imbalance_mw", "excess_percent"))
        if imbalance_mw is None:
            return "unknown, since some samples have no power flow"
        at = "" if excess is None else f", at a mean excess of {significant(excess, 2)} %"
        return f"{significant(imbalance_mw)} MW{at}"

    text = f" The mean imbalance is {means('')}."
    if summary["old_state"]:
        text += f" With no message, on the old flows, it is {means('old_flows_')}."
    for event in summary["recoveries"][:MOST_RECOVERIES_NAMED]:
        seconds = event["seconds"]
        recovery = "did not recover" if seconds is None else f"recovered in {significant(seconds)} s"
        text += f" After {event['events']} at {event['start_s']:g} s, the regions {recovery}."
    return text


def _old_state(summary: dict[str, Any]) -> str:
    text = f"The old state is {summary['old_state']}."
    age_s = summary.get("old_flows_age_seconds") or 0.0
    if summary.get("continuous") or age_s < 1.5 * summary.get("interval_seconds", math.inf):
        return text
    age = f"{significant(age_s / 3600)} h" if age_s >= 3600 else f"{significant(age_s)} s"
    return f"{text} Not every interval ended in agreement, so the old flows are up to {age} old."


def _objective(summary: dict[str, Any], key: str) -> str:
    return f"{summary[key]:,.{2 if abs(summary[key]) >= 100 else 4}f} {summary.get('objective_unit', '$/h')}"


def _remedy(summary: dict[str, Any]) -> str:
    return f" {summary['remedy']}." if summary.get("remedy") else ""


def is_good(summary: dict[str, Any]) -> bool:
    if "requirement" in summary:
        return all(found["limit"] is not None for found in summary["requirement"]["findings"])
    if summary["kind"] == "study":
        as_meant = summary["converged"] + sum(summary.get(key, 0) for key in ("at_deadline", "tracked", "off_track"))
        return bool(as_meant == summary["runs"] and not summary.get("not_optimal"))
    if summary["kind"] == "comparison":
        return not summary["not_optimal"]
    return "status" not in summary or is_success(summary)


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


def facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    labels = dict(_REAL_LABELS) if summary.get("real") else {}
    if has_dc_model(summary):
        labels |= _DC_LABELS
    else:
        summary = summary | {"unmodelled_losses_mw": None}
    return [(labels.get(label, label), value) for label, value in _facts(summary)]


def time_title(summary: dict[str, Any]) -> str:
    """For the axis of a run's time, or that of a comparison."""
    if summary.get("real_runs"):
        return "Simulated or wall time (s)" if summary["real_runs"] != summary["runs"] else "Wall time (s)"
    return "Wall time (s)" if summary.get("real") else "Simulated time (s)"


def _facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    if summary["kind"] == "operator":
        has_one_cost = summary["objective"] is not None and "intervals" not in summary
        cost = [("own cost", _objective(summary, "objective"))] if has_one_cost else []
        return cost + [
            (label.replace("intervals", f"{interval_name(summary)}s"), text)
            for label, text in _figures(summary, _OPERATOR_FACTS)
        ]
    if "intervals" in summary:
        return _figures(summary, _TRACKING_FACTS if summary.get("continuous") else _SERIES_FACTS)
    names = {"objective": "generation" if summary.get("objective_unit") == "MW" else "cost"}
    names["central_objective"] = "central optimum"
    shown = [(label, _objective(summary, key)) for key, label in names.items() if summary.get(key) is not None]
    if summary.get("power_flow", "solved") != "solved":
        shown.append(("power flow", summary["power_flow"].replace("_", " ")))
    return shown + _figures(summary, _FACTS)


def _figures(summary: dict[str, Any], wanted: Sequence[tuple[str, str, int | str]]) -> list[tuple[str, str]]:
    """Those that the summary has, each with its label."""
    cost_unit = "MWh" if summary.get("objective_unit") == "MW" else "$"
    shown = []
    for key, label, form in wanted:
        if (value := summary.get(key)) is not None:
            text = significant(value, form) if isinstance(form, int) else format(value, form)
            unit = cost_unit if key.endswith("_cost") else SUMMARY[key].unit
            shown.append((label, f"{text} {unit}".rstrip()))
    return shown


def study_table(summary: dict[str, Any], table: Any) -> Cells:
    """The header and the rows, with each mean and its interval in one cell."""
    rows = []
    for row in table.to_dict("records"):
        cells = [str(row[axis]) for axis in summary["axes"]]
        if _has_continuous_runs(summary) and not row["converged"]:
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
    return [*summary["axes"], "ended" if _has_continuous_runs(summary) else "converged", *summary["measures"]], rows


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


def outcomes(table: Any) -> Any:
    """A comparison's table, without the columns that no run has."""
    return table.dropna(axis=1, how="all")


def cells(frame: Any) -> Cells:
    return list(frame), [list(map(number, row)) for row in frame.itertuples(index=False)]


def tables(result: Result | StudyResult | Comparison) -> list[Cells]:
    """Those that stand below its verdict, in the terminal and in a notebook."""
    if isinstance(result, Result):
        return [([], facts(result.summary))]
    if isinstance(result, StudyResult):
        return [study_table(result.summary, result.table)]
    return [cells(outcomes(result.table)), cells(result.settings)]
