"""report.html: one file that needs no network, with its figures inline."""

import io
import warnings
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from ..scenarios.results.loading import Result, StudyResult
from . import run_plots, study_plots, wording
from .live import ASSETS

MAX_TABLE_ROWS = 2000
STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a label with a dollar sign stays text
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "font.size": 9.5,
    "figure.constrained_layout.use": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "grid.color": "#e8ecf1",
}


class _PlainLog(LogFormatter):
    """matplotlib's own labels for a logarithmic axis need the mathematics parser, which is off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def save(figure: Figure, target: Any, kind: str) -> None:
    for axes in figure.axes:
        if axes.get_yscale() == "log":
            axes.yaxis.set_major_formatter(_PlainLog())
            axes.yaxis.set_minor_formatter(_PlainLog(labelOnlyBase=False))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else None
        figure.savefig(target, format=kind, dpi=170, metadata=metadata)


def _table(header: Iterable[str], rows: list[list[str]]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows[:MAX_TABLE_ROWS])
    more = f'<p class="soft">The CSV file has all {len(rows):,} rows.</p>' * (len(rows) > MAX_TABLE_ROWS)
    return f'<div class="scroll"><table>{line("th", header)}{body}</table></div>{more}'


def _frame(frame: Any) -> str:
    return _table(frame.columns, [list(map(wording.number, row.values())) for row in frame.to_dict("records")])


def _folded(title: str, content: str) -> str:
    return f'<details><summary class="soft">{escape(title)}</summary>{content}</details>'


class _Page:
    def __init__(self, folder: Path, figure_kind: str | None) -> None:
        self._folder, self._figure_kind = folder, figure_kind
        self.parts: list[str] = []

    def section(self, title: str, note: str, *content: str) -> None:
        self.parts.append(
            f'<section><h2>{escape(title)}</h2><p class="soft">{escape(note)}</p>{"".join(content)}</section>'
        )

    def figure(self, name: str, figure: Figure) -> str:
        if self._figure_kind is not None:
            (self._folder / "figures").mkdir(exist_ok=True)
            save(figure, self._folder / "figures" / f"{name}.{self._figure_kind}", self._figure_kind)
        text = io.StringIO()
        with matplotlib.rc_context({"svg.hashsalt": name}):
            save(figure, text, "svg")
        svg = text.getvalue()[text.getvalue().index("<svg") :]
        buttons = "<figcaption><button>SVG</button> <button>PNG</button></figcaption>"
        return f'<figure id="{escape(name)}">{svg}{buttons}</figure>'


def _run_sections(page: _Page, result: Result) -> None:
    tiles = "".join(
        f"<div><dt>{name}</dt><dd>{escape(value)}</dd></div>" for name, value in wording.facts(result.summary)
    )
    page.parts.append(f'<dl class="facts">{tiles}</dl>')
    if len(result.progress):
        note = "Of the global point, which takes each voltage from its owner. "
        note += "A dot marks the point that the regions agreed on, a few rounds before they all knew."
        page.section("Convergence", note, page.figure("convergence", run_plots.convergence(result)))
    if not len(result.regions):
        return
    note = "Each disc is a region with its buses and lines. Dark lines are AC ties. Places follow the graph, not a map."
    page.section("Partition", note, page.figure("partition", run_plots.partition(result)))
    timeline, regions = (
        page.figure("timeline", run_plots.timeline(result)),
        _folded("Every region", _frame(result.regions)),
    )
    page.section("Computing and waiting", "Dark where a region computes, pale where it waits.", timeline, regions)
    if len(result.links):
        table = _folded("Every link", _frame(result.links.sort_values("mean_age_s", ascending=False)))
        note = "From end to end between neighbours, one count for each direction."
        page.section("Links", note, page.figure("links", run_plots.links(result)), table)
    if len(result.critical_path):
        note = "The chain of solves and messages that ended last. Its parts add up to the simulated time."
        page.section("Critical path", note, page.figure("critical-path", run_plots.critical_path(result)))


def _study_sections(page: _Page, result: StudyResult) -> None:
    summary, table, runs = result.summary, result.table, result.runs
    note = "Means of the converged runs, with 95 % intervals over seeds."
    marks = " Hollow: some runs did not converge. A cross at the foot: none did." * (
        summary["converged"] < summary["runs"]
    )
    for measure in summary["measures"]:
        figure = page.figure(measure, study_plots.curves(table, summary["axes"], measure))
        page.section(measure.replace("_", " ").capitalize(), note + marks, figure)
    remedies = [f'<p class="warning">{escape(text)}</p>' for text in wording.study_remedies(summary, table)]
    page.section("Table", note, _table(*wording.study_table(summary, table)), *remedies)
    if len(failed := runs[runs["status"] != "converged"]):
        table = _frame(failed[[*summary["axes"], "seed", "status", "rounds", "max_mismatch_mva", "message"]])
        page.section("Runs that did not converge", "They are in no mean above.", table)


def write_report(result: Result | StudyResult, folder: Path, figure_kind: str | None) -> Path:
    summary, page = result.summary, _Page(folder, figure_kind)
    with matplotlib.rc_context(STYLE):
        if isinstance(result, StudyResult):
            about, source = summary["description"], "study.toml"
            _study_sections(page, result)
        else:
            about = f"{summary['case']}, solved " + (
                f"by '{summary['method']}'" if "method" in summary else "centrally"
            )
            source = "scenario.toml"
            _run_sections(page, result)
    if (folder / source).is_file():
        page.parts.append(_folded(source, f"<pre>{escape((folder / source).read_text(encoding='utf-8'))}</pre>"))
    style, script = ((ASSETS / name).read_text(encoding="utf-8") for name in ("style.css", "export.js"))
    title, cautions = escape(summary["name"]), summary.get("warnings", [])
    html = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
        f'<title>{title}</title><style>{style}</style><main><h1>{title}</h1><p class="soft">{escape(about)}</p>',
        f'<p class="verdict{"" if wording.is_good(summary) else " bad"}">{escape(wording.verdict(summary))}</p>',
        *(f'<p class="warning">Warning: {escape(text)}.</p>' for text in cautions),
        *page.parts,
        f"<footer><p>tieline {escape(summary['tieline'])}</p></footer></main><script>{script}</script></html>",
    ]
    (folder / "report.html").write_text("\n".join(html), encoding="utf-8")
    return folder / "report.html"
