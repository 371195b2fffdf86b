"""report.html: one file that needs no network, with its figures inline."""

import warnings
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

from ..scenarios.outputs.summary import AS_MEANT, BASELINE_KINDS, MEASURES, SUMMARY
from ..scenarios.results.comparisons import Comparison
from ..scenarios.results.loading import Result, StudyResult
from ..scenarios.results.profiles import LARGER_IS_BETTER, method_axis, profile_of
from . import (
    convergence_plots,
    dispatch_plots,
    html_tables,
    panels,
    profile_plots,
    run_sections,
    study_plots,
    study_words,
    wording,
)
from .html_tables import folded
from .live import ASSETS
from .page import Page
from .verdicts import tone, verdict


def _curves_section(page: Page, summary: dict[str, Any], curves: Mapping[str, Any], note: str, runs: int) -> None:
    if lacking := runs - len(curves):
        note += f" Of {runs:,}, {lacking:,} ended before all regions had checked a round, and have no curve."
    if len(curves) > convergence_plots.MOST_CURVES:
        note += f" These are the first {convergence_plots.MOST_CURVES} of {len(curves):,}; curves.csv has all."
    if len(curves) > 1:
        note += " A triangle at the foot marks any run that ends below the axis."
    if curves:
        parts = convergence_plots.panels(summary, curves, ("mismatch", "gap"))
        note = f"{run_sections.GLOBAL_POINT} {note.strip()}".strip()
        page.section("Convergence", note, page.figure("convergence", parts, 3, 5.4))


def _profile_sections(page: Page, summary: dict[str, Any], runs: Any) -> None:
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


def _measures_to_plot(summary: dict[str, Any], runs: Any) -> list[str]:
    """The default measures count only runs that converged, so a study of deadlines or of tracking needs others too."""
    measures = [*summary["measures"], *summary.get("requirement", {}).get("at_most", ())]
    if measures == list(MEASURES[:3]):
        measures += ["imbalance_mw", "excess_percent"] if summary.get("at_deadline") else []
        measures += ["mean_imbalance_mw", "mean_excess_percent"] if study_words.has_continuous_runs(summary) else []
    return [measure for measure in dict.fromkeys(measures) if measure in runs]


def _study_sections(page: Page, result: StudyResult) -> None:
    summary = result.summary
    table = result.table
    runs = result.runs
    if "requirement" in summary:
        note = "The values that the search tried. Each end of a bar holds with 95 % confidence. Equal runs have no bar."
        figure = page.figure("requirement", [study_plots.requirement(result)], 1, 4.0)
        page.section("Requirement", note, figure, folded("Every value tried", html_tables.of_frame(result.requirement)))
    for measure in _measures_to_plot(summary, runs):
        plot = study_plots.MeasurePlot(result, measure)
        panel = plot.panel()
        figure = page.figure(measure, [panel], 1, 1.8 * panel.height_in if plot.is_heat_map else 4.0)
        page.section(SUMMARY[measure].axis_title, plot.caption(), figure)
    _profile_sections(page, summary, runs)
    note = "Each curve is a combination's run with the first seed."
    _curves_section(page, summary, study_plots.curves(result), note, len(table))
    note = "Means, with 95 % confidence intervals over seeds."
    note = note if len(summary["seeds"]) > 1 else "One run each. With one seed there is no confidence interval."
    note = " ".join([note, *study_words.runs_counted(summary)])
    remedies = [f'<p class="warning">{escape(text)}</p>' for text in study_words.study_remedies(summary, table)]
    page.section("Table", note, html_tables.of_rows(*study_words.study_table(summary, table)), *remedies)
    failed = runs[~runs["status"].isin(AS_MEANT)]
    if len(failed):
        table = html_tables.of_frame(
            failed[[*summary["axes"], "seed", "status", "rounds", "max_mismatch_mva", "message"]]
        )
        page.section("Runs that did not converge", "They ended for another reason than a deadline.", table)


def _comparison_sections(page: Page, result: Comparison) -> None:
    single_runs = len(result.table) - result.intervals["run"].nunique()
    _curves_section(page, result.summary, dict(list(result.curves.groupby("run", sort=False))), "", single_runs)
    note = "Compare methods by seconds_to_stay, since they stop at different qualities."
    if real := result.summary.get("real_runs"):
        note += f" On a real network: {', '.join(real)}. There the times are wall times, and the bytes leave out "
        note += "the packets' headers."
    if len(intervals := result.intervals):
        figure = page.figure("intervals", dispatch_plots.intervals_compared(intervals), 3, 7.2)
        page.section("Intervals", "Each interval's outcome, and its set-points after balancing.", figure)
        note = "A series has totals over its intervals. Its used_seconds leave out the idle time between them."
    page.section("Outcomes", note, html_tables.of_rows(*wording.outcomes(result.table)))
    page.section("Settings that differ", "All other keys are the same.", html_tables.of_frame(result.settings))


def page_text(result: Result | StudyResult | Comparison, folder: Path, figure_kind: str | None) -> str:
    """With a `figure_kind`, it also writes the figures as files."""
    summary = result.summary
    page = Page(folder, figure_kind)
    with panels.styled():
        if isinstance(result, Result):
            (run_sections.of_an_operator if summary["kind"] == "operator" else run_sections.of_a_run)(page, result)
        elif isinstance(result, StudyResult):
            _study_sections(page, result)
        else:
            _comparison_sections(page, result)
    for source in filter(Path.is_file, (folder / "study.toml", folder / "scenario.toml")):
        page.parts.append(folded(source.name, f"<pre>{escape(source.read_text(encoding='utf-8'))}</pre>"))
    style, script = ((ASSETS / name).read_text(encoding="utf-8") for name in ("style.css", "export.js"))
    title = escape(summary["name"])
    html = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f"<title>{title}</title><style>{style}</style><main><h1>{title}</h1>",
        *(f'<p class="soft asked">{escape(text)}</p>' for text in wording.about(summary)),
        f'<p class="verdict {tone(summary)}">{escape(verdict(summary))}</p>',
        *(f'<p class="warning">Warning: {escape(text)}.</p>' for text in summary.get("warnings", [])),
        *page.parts,
        f"<footer><p>tieline {escape(summary['tieline'])}</p></footer></main><script>{script}</script></html>",
    ]
    if page.missing_glyphs:
        lacking = f"the figures' font lacks the characters {' '.join(sorted(page.missing_glyphs)[:20])}"
        warnings.warn(f"{lacking}, which show as boxes; in SVG files the viewer draws them", stacklevel=3)
    return "\n".join(html)
