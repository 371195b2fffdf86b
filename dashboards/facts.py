"""The figures that stand below a verdict: the few that matter for that kind of result, and the others."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..grid.inputs import significant
from ..scenarios.outputs.summary import SUMMARY, limits_passed
from ..scenarios.results.comparisons import Comparison
from ..scenarios.results.loading import Result, StudyResult
from .study_words import study_table
from .wording import Cells, cells, has_dc_model, interval_name, objective_in_words, outcomes, without_rounding

MOST_LEADING = 6
Fact = tuple[str, str]  # a label, and a value with its unit


class Facts(NamedTuple):
    leading: list[Fact]
    others: list[Fact]


# Each key of the summary has a label, and either its significant digits or its format. The others keep this order.
_Form = tuple[str, int | str]
_OF_LIMITS: dict[str, _Form] = {
    "line_overload_percent": ("worst overload", 2),
    "voltage_violation_pu": ("worst voltage violation", 2),
    "constraint_violation_mw": ("worst constraint violation", 3),
    "contingencies": ("outages to survive", ","),
    "contingencies_given": ("of those, in the solve", ","),
    "contingencies_not_survived": ("outages not survived", ","),
}
_OF_THE_NETWORK: dict[str, _Form] = {
    "buses": ("buses", ","),
    "regions": ("regions", ","),
    "largest_region": ("largest region", ","),
    "tie_lines": ("ties", ","),
    "messages_sent": ("messages sent", ","),
    "messages_lost": ("messages lost", ","),
    "messages_late": ("messages too late", ","),
    "retransmissions": ("retransmissions", ","),
    "bytes_sent": ("bytes sent", ","),
    "wall_seconds": ("wall time", ".1f"),
}
_OF_ONE_INTERVAL: dict[str, _Form] = {
    "objective": ("cost", ""),
    "central_objective": ("central optimum", ""),
    "gap_percent": ("gap", 2),
    "dispatch_error_mw": ("dispatch error", 3),
    "mean_price_error_percent": ("mean price error", 2),
    "price_error_percent": ("largest price error", 2),
    "max_mismatch_mva": ("largest mismatch", 2),
    "max_limit_violation_pu": ("limit violation of the set-points", 2),
    "shed_mw": ("load shed", 4),
    "imbalance_mw": ("imbalance", 3),
    "old_flows_imbalance_mw": ("imbalance with no message", 3),
    "area_error_mw": ("area error", 3),
    "excess_percent": ("excess after balancing", 2),
    "old_flows_excess_percent": ("excess with no message", 2),
    "unmodelled_losses_mw": ("losses that the model lacks", 3),
    **_OF_LIMITS,
    "rounds": ("rounds", ",g"),
    "most_rounds": ("most rounds of a region", ","),
    "handed_over_round": ("went on with flow after sweep", ""),
    "simulated_seconds": ("simulated time", 4),
    "seconds_to_stay": ("within the gap from", 4),
    "central_seconds": ("time of the central solve", 2),
    **_OF_THE_NETWORK,
}
_OF_A_SERIES: dict[str, _Form] = {
    "intervals": ("intervals", ","),
    "intervals_converged": ("intervals that converged", ","),
    "load_mwh": ("load", ",.0f"),
    "shed_mwh": ("load shed", 4),
    "look_ahead": ("intervals in a plan", ","),
    "planned_cost": ("planned cost", ",.2f"),
    "forecast_cost": ("cost of the forecast's errors", ",.2f"),
    "total_cost": ("cost", ",.2f"),
    "total_central_cost": ("central optima", ",.2f"),
    "total_excess_cost": ("excess", ",.2f"),
    "imbalance_mwh": ("imbalance", 3),
    "imbalance_mw": ("largest imbalance", 3),
    "area_error_mw": ("largest area error", 3),
    **_OF_LIMITS,
    **_OF_THE_NETWORK,
}
_OF_TRACKING: dict[str, _Form] = {
    "intervals": ("samples", ","),
    "rounds": ("rounds", ",.0f"),
    **{
        f"{prefix}{key}": (label.format(name), digits)
        for key, name, digits in (
            ("imbalance_mw", "imbalance", 3),
            ("excess_percent", "excess", 2),
            ("line_overload_percent", "overload", 2),
            ("dispatch_error_mw", "dispatch error", 3),
        )
        for prefix, label in (
            ("mean_", "mean {}"),
            ("old_flows_mean_", "mean {} with no message"),
            ("p95_", "{}, 95th percentile"),
            ("", "worst {}"),
        )
    },
    "shed_mwh": ("load shed", 4),
    "behind_seconds": ("behind the load at the end", 3),
    "recovery_seconds": ("longest recovery", 3),
    **_OF_LIMITS,
    **_OF_THE_NETWORK,
}
_OF_AN_OPERATOR: dict[str, _Form] = {
    "objective": ("own cost", ""),
    "intervals": ("intervals", ","),
    "intervals_converged": ("intervals that converged", ","),
    "planned_cost": ("own cost", ",.2f"),
    "net_export_mw": ("net export at the end", 4),
    "shed_mw": ("load shed", 4),
    "max_mismatch_mva": ("own mismatch at the end", 2),
    "rounds": ("rounds", ",.0f"),
    **_OF_THE_NETWORK,
    "buses": ("own buses", ","),
}
# Where a figure of the DC model stands beside those of the AC grid.
_DC_LABELS = {
    "central_objective": "central DC optimum",
    "total_central_cost": "central DC optima, lossless",
    "excess_percent": "excess, both balanced in AC",
    "total_excess_cost": "excess, both balanced in AC",
    "line_overload_percent": "worst overload in AC",
    "constraint_violation_mw": "worst constraint violation in AC",
    "voltage_violation_pu": "worst voltage violation in AC",
}
_REAL_LABELS = {"simulated_seconds": "time on the real network", "wall_seconds": "time of the whole command"}


def _forms(summary: dict[str, Any]) -> dict[str, _Form]:
    if summary["kind"] == "operator":
        is_series = "intervals" in summary
        return {key: form for key, form in _OF_AN_OPERATOR.items() if not (is_series and key == "objective")}
    if "intervals" in summary:
        return _OF_TRACKING if summary.get("continuous") else _OF_A_SERIES
    return _OF_ONE_INTERVAL


def _mattering(summary: dict[str, Any]) -> tuple[str, ...]:
    """The keys that answer what this kind of result was asked, the most telling first."""
    kind = summary["kind"]
    if kind == "partition":
        return "buses", "regions", "largest_region", "tie_lines"
    if kind == "operator":
        own = "objective", "planned_cost", "intervals_converged", "net_export_mw", "max_mismatch_mva"
        return *own, "rounds", "messages_sent", "bytes_sent"
    if summary.get("continuous"):
        means = (f"{of}mean_{key}" for key in ("imbalance_mw", "excess_percent") for of in ("", "old_flows_"))
        return *means, "recovery_seconds", "imbalance_mw", "rounds", "messages_sent"
    if "intervals" in summary:
        costs = ("planned_cost",) if kind == "solve" else ("total_cost", "total_excess_cost", "imbalance_mwh")
        return *costs, "forecast_cost", "intervals", "intervals_converged", "look_ahead", "messages_late", "buses"
    if summary["status"] in ("deadline", "paused"):
        beside_baselines = (f"{of}{key}" for key in ("imbalance_mw", "excess_percent") for of in ("", "old_flows_"))
        return *beside_baselines, "rounds", "simulated_seconds", "area_error_mw", "max_mismatch_mva"
    if summary["status"] != "converged":  # its cost is that of no feasible point
        return "max_mismatch_mva", "most_rounds", "simulated_seconds", "messages_sent", "messages_lost", "buses"
    if kind == "solve":
        return "objective", "max_mismatch_mva", "max_limit_violation_pu", "contingencies", "buses", "central_seconds"
    how = "rounds", "simulated_seconds", "messages_sent"
    return "objective", "gap_percent", "mean_price_error_percent", *how


def _labelled(summary: dict[str, Any]) -> Iterator[tuple[str, Fact]]:
    """Those that the summary has, each with its key."""
    labels = (_REAL_LABELS if summary.get("real") else {}) | (_DC_LABELS if has_dc_model(summary) else {})
    labels["intervals"] = f"{interval_name(summary)}s"
    if summary.get("objective_unit") == "MW":
        labels["objective"] = "generation"
    if "intervals" not in summary and summary.get("rounds") != summary.get("most_rounds", summary.get("rounds")):
        labels["rounds"] = "rounds, median of the regions"
    cost_unit = "MWh" if summary.get("objective_unit") == "MW" else "$"
    for key, (label, form) in _forms(summary).items():
        if (value := summary.get(key)) is None or (key == "unmodelled_losses_mw" and not has_dc_model(summary)):
            continue
        if key.endswith("objective"):
            text = objective_in_words(summary, key)
        else:
            text = significant(without_rounding(value), form) if isinstance(form, int) else format(value, form)
            text += f" {cost_unit if key.endswith('_cost') else SUMMARY[key].unit}"
        yield key, (labels.get(key, label), text.rstrip())


def facts(summary: dict[str, Any]) -> Facts:
    """Limits that the dispatch passes come first."""
    known = dict(_labelled(summary))
    passed = ["shed_mwh" if key == "shed_mw" and "shed_mwh" in known else key for key in limits_passed(summary)]
    leading = [key for key in dict.fromkeys([*passed, *_mattering(summary)]) if key in known][:MOST_LEADING]
    return Facts([known[key] for key in leading], [fact for key, fact in known.items() if key not in leading])


def below_the_verdict(result: Result | StudyResult | Comparison) -> list[Cells]:
    """The tables of the terminal and of a notebook."""
    if isinstance(result, Result):
        return [([], facts(result.summary).leading)]
    if isinstance(result, StudyResult):
        return [study_table(result.summary, result.table)]
    return [outcomes(result.table), cells(result.settings)]
