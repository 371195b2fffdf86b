"""report.html: one file that needs no network, with its figures inline."""

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib

from ..scenarios.outputs.summary import AS_MEANT, BASELINE_KINDS, SUMMARY
from ..scenarios.results.comparisons import Comparison
from ..scenarios.results.loading import Result, StudyResult
from ..scenarios.results.profiles import LARGER_IS_BETTER, method_axis, profile_of
from . import (
    convergence_plots,
    dispatch_plots,
    html_tables,
    operator_plots,
    panels,
    profile_plots,
    run_plots,
    study_plots,
    wording,
)
from .live import ASSETS
from .panels import PAGE_IN, Panel

_GLOBAL_POINT = "Of the global point, which takes each voltage from its owner."


def _folded(title: str, content: str) -> str:
    return f'<details><summary class="soft">{escape(title)}</summary>{content}</details>'


class _Page:
    def __init__(self, folder: Path, figure_kind: str | None) -> None:
        self._folder = folder
        self._figure_kind = figure_kind
        self.parts: list[str] = []
        self.missing_glyphs: set[str] = set()

    def section(self, title: str, note: str, *content: str) -> None:
        self.parts += [f'<section><h2>{escape(title)}</h2><p class="soft">{escape(note)}</p>', *content, "</section>"]

    def figure(
        self, name: str, parts: Sequence[Panel], columns: int, height_in: float, ratios: Sequence[float] | None = None
    ) -> str:
        """In the page they stand together. As files each also stands alone."""
        if self._figure_kind is not None:
            (self._folder / "figures").mkdir(exist_ok=True)
            for panel in parts:
                if len(panel.data):
                    self.missing_glyphs |= panels.export(panel, self._folder / "figures", self._figure_kind)
        reasons = "; ".join(dict.fromkeys(panel.blank for panel in parts if panel.blank))
        left_out = f'<p class="soft">Not drawn: {escape(reasons)}.</p>' if reasons else ""
        drawn = [panel for panel in parts if not panel.blank]
        if not drawn:
            return left_out
        rows = math.ceil(len(drawn) / columns)
        height_in *= rows / math.ceil(len(parts) / columns)
        ratios = ratios if len(drawn) == len(parts) else None
        figure = panels.together(drawn, math.ceil(len(drawn) / rows), (PAGE_IN, height_in), ratios)
        text = io.StringIO()
        with matplotlib.rc_context({"svg.hashsalt": name}):
            panels.save(figure, text, "svg")
        if (kind := self._figure_kind) is not None and len(parts) > 1:
            self.missing_glyphs |= panels.save(figure, self._folder / "figures" / f"{name}.{kind}", kind)
        svg = text.getvalue()[text.getvalue().index("<svg") :]
        buttons = "<figcaption><button>SVG</button> <button>PNG</button></figcaption>"
        return f'<figure id="{escape(name)}">{svg}{buttons}</figure>{left_out}'


def _tiles(summary: dict[str, Any]) -> str:
    tiles = "".join(f"<div><dt>{name}</dt><dd>{escape(value)}</dd></div>" for name, value in wording.facts(summary))
    return f'<dl class="facts">{tiles}</dl>'


def _operator_sections(page: _Page, result: Result) -> None:
    def shown(table: Any) -> str:
        return html_tables.of_frame(table.dropna(axis=1, how="all"))

    summary = result.summary
    page.parts.append(_tiles(summary))
    at_the_end = ""
    if len(result.intervals):
        kind = wording.interval_name(summary)
        at_the_end = f" These are of the last {kind}."
        figure = page.figure("intervals", operator_plots.by_interval(result), 2, 5.4)
        note = f"What this region applied at the end of each {kind}."
        page.section(f"{kind.title()}s", note, figure, _folded(f"Every {kind}", shown(result.intervals)))
    elif len(result.progress):
        note = "At this region's own buses, with its neighbours' voltages at the far ends of its ties."
        page.section("Convergence", note, page.figure("convergence", operator_plots.convergence(result), 2, 3.2))
    if len(ties := result.ties):
        last = ties[ties["simulated_s"] == ties["simulated_s"].iloc[-1]]
        note = "The power through each one's middle, towards its to end, and the price in $/MWh at this region's end."
        page.section("Ties", note + at_the_end, shown(last[["from_bus", "to_bus", "p_mw", "q_mvar", "price_p"]]))
    if len(result.buses):
        units = shown(result.generators.drop(columns=["element", "index"]))
        note = "The region's set-points. Prices are in $/MWh." + at_the_end
        page.section("Dispatch", note, units, _folded("Every bus, with its price", shown(result.buses)))
    if len(result.links):
        page.section("Traffic", "Bytes include what TLS adds.", shown(result.links))


def _run_sections(page: _Page, result: Result) -> None:
    page.parts.append(_tiles(result.summary))
    groups = run_plots.groups(result)
    regions = result.summary.get("regions") or 0
    if parts := groups.get("schedule"):
        note = "The set-points before balancing, with the units that move most named, and the prices that go with them."
        page.section("Schedule", note, page.figure("schedule", parts, 3, 3.8))
    if parts := groups.get("intervals"):
        kind = wording.interval_name(result.summary)
        note = f"Each {kind}'s set-points after balancing, beside its own central optimum. "
        note += wording.baselines_in_words(result.summary) + wording.reference_in_words(result.summary)
        table = _folded(f"Every {kind}", html_tables.of_frame(result.intervals))
        page.section(f"{kind.title()}s", note, page.figure("intervals", parts, 3, 7.2), table)
    if parts := groups.get("convergence"):
        dot = " A dot marks the result"
        dot += ", on which the regions agreed some time before they all knew." if result.converged else "."
        page.section("Convergence", _GLOBAL_POINT + dot, page.figure("convergence", parts, 3, 6.6))
    if len(result.constraints):
        note = "A price is what raising both bounds by one would save."
        note += " These are of the last interval." if "intervals" in result.summary else ""
        page.section("Constraints", note, html_tables.of_frame(result.constraints))
    if len(table := result.settlement):
        unit = "$ over the series" if "intervals" in result.summary else "$/h"
        note = f"In {unit}, after balancing, at each bus's price. net_cost is a region's cost with its imports."
        first = table[["region", "net_cost", "central_net_cost", "cost", "imports_mw", "congestion_rent"]]
        page.section(
            "Settlement", note, html_tables.of_frame(first), _folded("Every column", html_tables.of_frame(table))
        )
    if len(table := result.contingencies):
        note = "The outages that were in the solve, each with the branches that are at their ratings after it."
        page.section("Contingencies", note, html_tables.of_frame(table[table["is_given"]].drop(columns="is_given")))
    if parts := groups.get("deadlines"):
        note = "What the grid would do, had the deadline come at that time. "
        note += wording.baselines_in_words(result.summary)
        note += f"{wording.reference_in_words(result.summary)} An excess can be negative where limits are passed."
        table = _folded("Every deadline", html_tables.of_frame(result.deadlines))
        page.section("With less time", note, page.figure("deadlines", parts, 3, 5.2), table)
    if parts := groups.get("partition"):
        note = "Each disc is a region with its buses. Dark lines are AC ties. Places follow the graph, not a map."
        if len(result.bus_places):
            note = "Each colour is a region, with its label at its centre. Dark lines are AC ties."
        page.section("Partition", note, page.figure("partition", parts, 1, 6.8 if regions > 8 else 4.5))
    if parts := groups.get("network"):
        note = "A link is as wide as the bytes that it carried in both directions, with acknowledgements and repeats."
        figure = page.figure("network", parts, 1, 6.8 if len(result.nodes) > 8 else 3.5)
        page.section("Network", note, figure, _folded("Every physical link", html_tables.of_frame(result.hops)))
    if parts := groups.get("timeline"):
        note = "Dark where a region computes, pale where it waits: over the whole run, and in the first rounds."
        figure = page.figure("timeline", parts, 3, min(1.8 + 0.1 * regions, 7), (5, 3, 1.6))
        page.section(
            "Computing and waiting", note, figure, _folded("Every region", html_tables.of_frame(result.regions))
        )
    if parts := groups.get("links"):
        table = _folded("Every link", html_tables.of_frame(result.links.sort_values("mean_age_s", ascending=False)))
        note = "From end to end between neighbours, one count for each direction."
        page.section("Links", note, page.figure("links", parts, 3, 2.9), table)
    if parts := groups.get("critical-path"):
        note = "The chain of solves and messages that ended last, which adds up to the simulated time "
        note += "of the intervals' work: " if "interval_seconds" in result.summary else "of the run: "
        note += "by cause, and for the regions and links that cost most."
        page.section("Critical path", note, page.figure("critical-path", parts, 2, 3.4, (2, 3)))


def _curves_section(page: _Page, summary: dict[str, Any], curves: Mapping[str, Any], note: str) -> None:
    if len(curves) > convergence_plots.MOST_CURVES:
        note += f" These are the first {convergence_plots.MOST_CURVES} of {len(curves):,}; curves.csv has all."
    if len(curves) > 1:
        note += " A triangle at the foot marks any run that ends below the axis."
    if curves:
        parts = convergence_plots.panels(summary, curves, ("mismatch", "gap"))
        page.section(
            "Convergence", f"{_GLOBAL_POINT} {note.strip()}".strip(), page.figure("convergence", parts, 3, 5.4)
        )


def _profile_sections(page: _Page, summary: dict[str, Any], runs: Any) -> None:
    """Where several methods meet several cases. The baselines are the same for every method."""
    axes = summary["axes"]
    if method_axis(axes) is None or len(axes) < 2 or "requirement" in summary:
        return
    for measure in summary["measures"]:
        if measure in LARGER_IS_BETTER or measure.startswith(tuple(BASELINE_KINDS)) or runs[measure].isna().all():
            continue
        profile = profile_of(runs, axes, measure, None)
        if min(profile.values.shape) > 1:
            panel = profile_plots.panel(profile, measure)
            content = page.figure(panel.name, [panel], 1, 4.0), html_tables.of_frame(profile.table())
            page.section(f"Performance profile: {SUMMARY[measure].axis_title}", profile_plots.CAPTION, *content)


def _study_sections(page: _Page, result: StudyResult) -> None:
    summary = result.summary
    table = result.table
    runs = result.runs
    if "requirement" in summary:
        note = "The values that the search tried. Each end of a bar holds with 95 % confidence. Equal runs have no bar."
        figure = page.figure("requirement", [study_plots.requirement(result)], 1, 4.0)
        page.section(
            "Requirement", note, figure, _folded("Every value tried", html_tables.of_frame(result.requirement))
        )
    for measure in dict.fromkeys([*summary["measures"], *summary.get("requirement", {}).get("at_most", ())]):
        plot = study_plots.MeasurePlot(result, measure)
        panel = plot.panel()
        figure = page.figure(measure, [panel], 1, 1.8 * panel.height_in if plot.is_heat_map else 4.0)
        page.section(SUMMARY[measure].axis_title, plot.caption(), figure)
    _profile_sections(page, summary, runs)
    _curves_section(page, summary, study_plots.curves(result), "Each curve is a combination's run with the first seed.")
    note = "Means, with 95 % confidence intervals over seeds."
    note = note if len(summary["seeds"]) > 1 else "One run each. With one seed there is no confidence interval."
    note = " ".join([note, *wording.runs_counted(summary)])
    remedies = [f'<p class="warning">{escape(text)}</p>' for text in wording.study_remedies(summary, table)]
    page.section("Table", note, html_tables.of_rows(*wording.study_table(summary, table)), *remedies)
    failed = runs[~runs["status"].isin(AS_MEANT)]
    if len(failed):
        table = html_tables.of_frame(
            failed[[*summary["axes"], "seed", "status", "rounds", "max_mismatch_mva", "message"]]
        )
        page.section("Runs that did not converge", "They ended for another reason than a deadline.", table)


def _comparison_sections(page: _Page, result: Comparison) -> None:
    _curves_section(page, result.summary, dict(list(result.curves.groupby("run", sort=False))), "")
    note = "Compare methods by seconds_to_stay, since they stop at different qualities."
    if real := result.summary.get("real_runs"):
        note += f" On a real network: {', '.join(real)}. There the times are wall times, and the bytes leave out "
        note += "the packets' headers."
    if len(intervals := result.intervals):
        figure = page.figure("intervals", dispatch_plots.intervals_compared(intervals), 3, 7.2)
        page.section("Intervals", "Each interval's outcome, and its set-points after balancing.", figure)
        note = "A series has totals over its intervals. Its used_seconds leave out the idle time between them."
    page.section("Outcomes", note, html_tables.of_frame(wording.outcomes(result.table)))
    page.section("Settings that differ", "All other keys are the same.", html_tables.of_frame(result.settings))


def page_text(result: Result | StudyResult | Comparison, folder: Path, figure_kind: str | None) -> str:
    """With a `figure_kind`, it also writes the figures as files."""
    summary = result.summary
    page = _Page(folder, figure_kind)
    with panels.styled():
        if isinstance(result, Result):
            (_operator_sections if summary["kind"] == "operator" else _run_sections)(page, result)
        elif isinstance(result, StudyResult):
            _study_sections(page, result)
        else:
            _comparison_sections(page, result)
    for source in filter(Path.is_file, (folder / "study.toml", folder / "scenario.toml")):
        page.parts.append(_folded(source.name, f"<pre>{escape(source.read_text(encoding='utf-8'))}</pre>"))
    style, script = ((ASSETS / name).read_text(encoding="utf-8") for name in ("style.css", "export.js"))
    title = escape(summary["name"])
    html = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>{title}</title><style>{style}</style><main><h1>{title}</h1>",
        *(f'<p class="soft">{escape(text)}</p>' for text in wording.about(summary)),
        f'<p class="verdict{"" if wording.is_good(summary) else " bad"}">{escape(wording.verdict(summary))}</p>',
        *(f'<p class="warning">Warning: {escape(text)}.</p>' for text in summary.get("warnings", [])),
        *page.parts,
        f"<footer><p>tieline {escape(summary['tieline'])}</p></footer></main><script>{script}</script></html>",
    ]
    if page.missing_glyphs:
        lacking = f"the figures' font lacks the characters {' '.join(sorted(page.missing_glyphs)[:20])}"
        warnings.warn(f"{lacking}, which show as boxes; in SVG files the viewer draws them", stacklevel=3)
    return "\n".join(html)
