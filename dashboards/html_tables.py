"""Tables as HTML, for a report or a notebook. In them users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from ..scenarios.results.comparisons import Comparison
from ..scenarios.results.loading import Result, StudyResult
from . import study_words, wording
from .facts import below_the_verdict, facts
from .verdicts import verdict

MAX_TABLE_ROWS = 2000
OTHER_FIGURES = "The other figures"
MOST_STUDY_ROWS_IN_A_NOTEBOOK = 40


def of_rows(header: Iterable[str], rows: Sequence[Iterable[str]], most_rows: int = MAX_TABLE_ROWS) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows[:most_rows])
    more = f'<p class="soft">The CSV file has all {len(rows):,} rows.</p>' if len(rows) > most_rows else ""
    return f'<div class="scroll"><table>{line("th", header)}{body}</table></div>{more}'


def of_frame(frame: Any) -> str:
    return of_rows(*wording.cells(frame))


def folded(title: str, content: str) -> str:
    return f'<details><summary class="soft">{escape(title)}</summary>{content}</details>'


def for_notebook(result: Result | StudyResult | Comparison) -> str:
    """What the terminal would say, and a run's other figures one click away."""
    summary = result.summary
    notes = [f"Warning: {text}." for text in summary.get("warnings", [])]
    most_rows = MAX_TABLE_ROWS
    if isinstance(result, StudyResult):
        most_rows = MOST_STUDY_ROWS_IN_A_NOTEBOOK
        notes += study_words.runs_counted(summary) + study_words.study_remedies(summary, result.table)
    tables = "".join(of_rows(*table, most_rows) for table in below_the_verdict(result))
    if isinstance(result, Result):
        tables += folded(OTHER_FIGURES, of_rows([], facts(summary).others))
    heading = f"<p><b>{escape(summary['name'])}</b>: {escape(verdict(summary))}</p>"
    paragraphs = "".join(f"<p>{escape(text)}</p>" for text in notes)
    # These classes keep MathJax from reading two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{heading}{tables}{paragraphs}</div>'
