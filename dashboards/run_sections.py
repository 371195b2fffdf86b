"""The sections of the report on one run, or on one operator's part of it."""

from html import escape
from typing import Any

import numpy as np

from ..grid.inputs import listing, significant
from ..scenarios.results.loading import Result
from . import html_tables, operator_plots, run_plots, wording
from .facts import Fact, facts
from .html_tables import folded
from .page import Page
from .panels import Panel

Groups = dict[str, list[Panel]]
GLOBAL_POINT = "Of the global point, which takes each voltage from its owner."
_SETTLEMENT_TITLES = {
    "region": "region",
    "cost": "own cost",
    "import_payments": "paid for imports",
    "net_cost": "net cost",
    "central_net_cost": "net cost at the optimum",
    "imports_mw": "imports (MW)",
    "congestion_rent": "congestion rent",
}


def _tiles(summary: dict[str, Any]) -> str:
    def shown(some: list[Fact]) -> str:
        tiles = "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in some)
        return f'<dl class="facts">{tiles}</dl>'

    leading, others = facts(summary)
    return shown(leading) + folded(html_tables.OTHER_FIGURES, shown(others))


def of_an_operator(page: Page, result: Result) -> None:
    def shown(table: Any) -> str:
        return html_tables.of_frame(table.dropna(axis=1, how="all"))

    summary = result.summary
    page.parts.append(_tiles(summary))
    at_the_end = ""
    if len(result.intervals):
        kind = wording.interval_name(summary)
        at_the_end = f" These are of the last {kind}."
        figure = page.figure("intervals", operator_plots.by_interval(result), 2, 5.4)
        note = f"What this region applied at the end of each {kind}. The export is the one that it planned, "
        note += "which need not be what flowed if the regions had not agreed."
        page.section(f"{kind.title()}s", note, figure, folded(f"Every {kind}", shown(result.intervals)))
    elif len(result.progress):
        note = "At this region's own buses, with its neighbours' voltages at the far ends of its ties."
        page.section("Convergence", note, page.figure("convergence", operator_plots.convergence(result), 2, 3.2))
    if len(ties := result.ties):
        last = ties[ties["simulated_s"] == ties["simulated_s"].iloc[-1]]
        note = "The power through each one's middle, towards its to end."
        note += " The price, in $/MWh, is that at this region's end." if last["price_p"].notna().any() else ""
        page.section("Ties", note + at_the_end, shown(last[["from_bus", "to_bus", "p_mw", "q_mvar", "price_p"]]))
    if len(result.buses):
        units = shown(result.generators.drop(columns=["element", "index"]))
        note = "The region's set-points. Prices are in $/MWh." + at_the_end
        page.section("Dispatch", note, units, folded("Every bus, with its price", shown(result.buses)))
    if len(result.links):
        page.section("Traffic", "Bytes include what TLS adds.", shown(result.links))


def of_a_run(page: Page, result: Result) -> None:
    """What the grid gets comes first, and then how the regions got there."""
    page.parts.append(_tiles(result.summary))
    groups = run_plots.groups(result)
    _limits(page, result)
    _over_time(page, result, groups)
    _way_there(page, result, groups)
    _settlement(page, result)
    _places(page, result, groups)
    _use_of_time(page, result, groups)


def _limits(page: Page, result: Result) -> None:
    summary = result.summary
    of_the_last = " These are of the last interval." if "intervals" in summary else ""
    if summary.get("shed_mw") and len(table := _shed_by_bus(result)):
        page.section("Load shed", "Where the set-points shed load, the most first.", html_tables.of_frame(table))
    if len(table := result.constraints):
        beyond = np.fmax(table["value"] - table["at_most"], table["at_least"] - table["value"])
        table = table.assign(passed_by=beyond.clip(lower=0))
        note = "The values are those of the set-points. A price is what raising both bounds by one would save."
        page.section("Constraints", note + of_the_last, html_tables.of_frame(table))
    if len(table := result.contingencies.dropna()):
        note = "The branches that are at or above their ratings after an outage that was in the solve."
        if not result.converged:
            note += " The regions had not agreed, so these flows are those of their last solves."
        table = table.drop(columns="is_given")
        table["loading_percent"] = 100 * table["flow_mva"] / table["rating_mva"]
        table = table.sort_values(
            "loading_percent", ascending=False, kind="stable", key=lambda loading: loading.round(1)
        )
        page.section("Contingencies", note + of_the_last, html_tables.of_frame(table))


def _shed_by_bus(result: Result) -> Any:
    if "intervals" not in result.summary:
        table = result.buses.filter(["bus", "name", "load_mw", "shed_mw", "price_p"])
        return table[table["shed_mw"] > 0].sort_values("shed_mw", ascending=False)
    shed = result.interval_buses.query("shed_mw > 0").groupby("bus", as_index=False)["shed_mw"]
    table = shed.agg(shed_mwh="sum", most_mw="max", intervals="count")
    table["shed_mwh"] *= result.summary["interval_seconds"] / 3600
    return table.sort_values("shed_mwh", ascending=False)


def _applied_in_words(summary: dict[str, Any]) -> str:
    if summary["kind"] == "solve":
        return ""
    return f" {wording.baselines_in_words(summary)}{wording.reference_in_words(summary)}"


def _over_time(page: Page, result: Result, groups: Groups) -> None:
    summary = result.summary
    if parts := groups.get("schedule"):
        note = "The set-points before balancing, with the units that move most named, and the prices that go with them."
        # Each has its own legend, since they use the same colours for different things.
        page.section("The plan", note, *(page.figure(panel.name, [panel], 1, 2.4) for panel in parts))
    if parts := groups.get("intervals"):
        kind = wording.interval_name(summary)
        note = f"Each {kind}'s set-points after balancing, beside its own central optimum.{_applied_in_words(summary)}"
        if summary.get("continuous"):
            note += " A point is the mean over its sample, so the worst moment is higher than any point."
        note = f"Each {kind}'s central optimum." if summary["kind"] == "solve" else note
        table = folded(f"Every {kind}", html_tables.of_frame(result.intervals.dropna(axis=1, how="all")))
        page.section(f"{kind.title()}s", note, page.figure("intervals", parts, 3, 2.4 * -(-len(parts) // 3)), table)
    if parts := groups.get("forecast"):
        note = f"With no network at all, the forecast's errors cost {significant(summary['forecast_cost'])} $. "
        note += "A plan moves cost between intervals, so only the end of a curve is a cost."
        page.section("Forecast", note, page.figure("forecast", parts, 1, 3.0))


def _way_there(page: Page, result: Result, groups: Groups) -> None:
    if parts := groups.get("convergence"):
        dot = " A dot marks the result"
        if result.converged:
            dot += ", on which the regions agreed some time before they all knew"
        elif result.summary.get("deadline_seconds") is not None:
            dot += ". That is the regions' fallback at the deadline, so the last stretch of a curve is no round"
        dot += "."
        page.section("Convergence", GLOBAL_POINT + dot, page.figure("convergence", parts, 3, 6.6))
    if parts := groups.get("deadlines"):
        note = f"What the grid would do, had the deadline come at that time.{_applied_in_words(result.summary)}"
        note += " An excess can be negative where limits are passed."
        table = folded("Every deadline", html_tables.of_frame(result.deadlines.dropna(axis=1, how="all")))
        page.section("With less time", note, page.figure("deadlines", parts, 3, 2.6 * -(-len(parts) // 3)), table)


def _settlement(page: Page, result: Result) -> None:
    table = result.settlement
    if not len(table) or table["net_cost"].isna().all():
        return
    unit = "$ over the series" if "intervals" in result.summary else "$/h"
    balanced = "" if result.summary["kind"] == "solve" else " after balancing,"
    note = f"In {unit},{balanced} at each bus's price. A region's net cost is its own cost and its imports."
    if result.summary["status"] not in ("converged", "tracked"):
        note += " The regions had not agreed on these prices."
    first = html_tables.of_frame(table[list(_SETTLEMENT_TITLES)].rename(columns=_SETTLEMENT_TITLES))
    page.section("Settlement", note, first, folded("Every column", html_tables.of_frame(table)))


def _places(page: Page, result: Result, groups: Groups) -> None:
    if parts := groups.get("partition"):
        note = "Each disc is a region with its buses. Dark lines are AC ties. Places follow the graph, not a map."
        if len(result.bus_places):
            note = "Each colour is a region, with its label at its centre. Dark lines are AC ties."
        page.section("Partition", note, page.figure("partition", parts, 1, 6.8 if result.summary["regions"] > 8 else 4))
    if parts := groups.get("network"):
        note = "A link is as wide as the bytes that it carried in both directions, with acknowledgements and repeats."
        figure = page.figure("network", parts, 1, 6.8 if len(result.nodes) > 8 else 3.0)
        page.section("Network", note, figure, folded("Every physical link", html_tables.of_frame(result.hops)))


def _use_of_time(page: Page, result: Result, groups: Groups) -> None:
    if parts := groups.get("timeline"):
        regions = result.regions
        note = "Dark where a region computes, pale where it waits or has stopped: over the whole run, and at its start."
        if failed := listing(run_plots.failed_solves(result)["region"]):
            note += f" The last solve of region {failed} failed."
        figure = page.figure("timeline", parts, 3, min(1.8 + 0.1 * len(regions), 7), (5, 3, 1.6))
        page.section("Computing and waiting", note, figure, folded("Every region", html_tables.of_frame(regions)))
    if parts := groups.get("links"):
        table = folded("Every link", html_tables.of_frame(result.links.sort_values("mean_age_s", ascending=False)))
        note = "From end to end between neighbours, one count for each direction."
        page.section("Links", note, page.figure("links", parts, 3, 2.9), table)
    if parts := groups.get("critical-path"):
        note = "The chain of solves and messages that ended last, which adds up to the simulated time "
        note += "of the intervals' work: " if "interval_seconds" in result.summary else "of the run: "
        note += "by cause, and for the regions and links that cost most."
        page.section("Critical path", note, page.figure("critical-path", parts, 2, 3.4, (2, 3)))
