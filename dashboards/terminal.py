"""Progress on standard error and results on standard output. Users' text is never read as markup."""

import math
import re
import time
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from ..agents.telemetry import Progress, RunView, Watcher
from ..grid.inputs import significant
from ..scenarios.results.comparisons import Comparison
from ..scenarios.results.loading import Result, StudyResult
from . import study_words
from .facts import below_the_verdict
from .verdicts import tone, verdict

LOG_EVERY_S = 5.0  # where standard error is a file or a pipe
_STYLES = {"good": "bold", "caution": "bold yellow", "bad": "bold red"}
_WELL_KNOWN_CASES = ("case14", "case118", "case2383wp", "pglib_opf_case300_ieee")


def _text(words: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", words), style)


class Terminal(Watcher):
    def __init__(self) -> None:
        self._console = Console(stderr=True, soft_wrap=True)
        self._live = Live(
            console=self._console, transient=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        )
        self._latest: Progress | None = None
        self._logged_at = -math.inf

    def note(self, text: str) -> None:
        self._console.print(_text(text, "yellow" if text.startswith("warning") else ""))

    def update(self, view: RunView) -> None:
        row = view.progress[-1] if view.progress else self._latest
        self._latest = row
        if row is None:
            return
        rounds = sorted(region.round for region in view.regions)
        gap = "unknown" if math.isnan(row.gap_percent) else f"{row.gap_percent:+.4f} %"
        line = f"round {rounds[len(rounds) // 2]}  mismatch {significant(row.max_mismatch_mva)} MVA  gap {gap}"
        clock = "wall time" if view.is_real else "simulated"
        line = f"{view.stage}  {line}  {clock} {view.simulated_s - view.since_s:.2f} s".lstrip()
        if self._console.is_terminal:
            self._live.start()
            self._live.update(Text(line, "bold"), refresh=True)
        elif time.monotonic() - self._logged_at > LOG_EVERY_S:
            self.note(line)
            self._logged_at = time.monotonic()

    def close(self) -> None:
        self._live.stop()


class SweepProgress:
    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown)
        columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
        hidden = not (shown and self._console.is_terminal)
        self._bars = Bars(*columns, console=self._console, disable=hidden, speed_estimate_period=3600)
        self._tasks: dict[str, TaskID] = {}
        self._logged_at = -math.inf

    def show(self, stage: str, done: int, total: int) -> None:
        if stage not in self._tasks:
            self._bars.start()
            self._tasks[stage] = self._bars.add_task(stage, total=total)
        self._bars.update(self._tasks[stage], completed=done)
        if self._bars.disable and (done == total or time.monotonic() - self._logged_at > LOG_EVERY_S):
            left_s = (self._bars.tasks[-1].elapsed or 0.0) * (total - done) / max(done, 1)
            self._console.print(
                Text(f"{stage}: {done} of {total}" + (f", {left_s:.0f} s left" if left_s and done else ""))
            )
            self._logged_at = time.monotonic()

    def close(self) -> None:
        if not self._bars.disable:
            self._bars.stop()


def print_result(result: Result | StudyResult | Comparison, written: Path | None) -> None:
    console = Console()
    summary = result.summary
    console.width = console.width if console.is_terminal else 200
    console.print(_text(verdict(summary), _STYLES[tone(summary)]), soft_wrap=True)
    for header, rows in below_the_verdict(result):
        table = Table(box=None, show_header=bool(header))
        for title in header or ("", ""):
            table.add_column(_text(title), overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row))
        console.print(table)
    if isinstance(result, StudyResult):
        for text in study_words.runs_counted(summary):
            console.print(_text(text), soft_wrap=True)
        for text in study_words.study_remedies(summary, result.table):
            console.print(_text(text, "yellow"), soft_wrap=True)
    if written is not None:
        console.print(_text(f"Written to {written}"), soft_wrap=True)
        if result.summary.get("status") in ("interrupted", "cluster_failed") and not summary.get("real"):
            console.print(_text(f"To go on: tieline run --resume {written}"), soft_wrap=True)


def print_catalogue(cases: list[str], described: dict[str, dict[str, str]]) -> None:
    console = Console()
    for title, entries in described.items():
        table = Table(box=None, show_header=False)
        table.add_column(no_wrap=True)
        for name, description in entries.items():
            table.add_row(Text(name), Text(description))
        console.print(Text(title, "bold"), table, "")
    if not cases:
        return
    if described:
        examples = ", ".join(name for name in _WELL_KNOWN_CASES if name in cases)
        console.print(Text("cases", "bold"))
        console.print(Text(f" {len(cases)}, such as {examples}. For all: tieline list cases"), soft_wrap=True)
    else:
        console.print(Text("cases", "bold"), Text(" ".join(cases)), sep="\n")
