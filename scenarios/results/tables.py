"""Write a run's tables as it goes, so that memory does not grow with its length."""

import functools
import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from ...agents.hosts.interface import Reply
from ...agents.telemetry import Check, Progress, Values
from ...grid.case import Array, Case
from ...grid.files.text import quoted
from ...network import Message
from ..execution.statistics import Recording
from ..outputs.tables import NAMED_TABLES, TABLES
from ..planning.plan import Plan
from ..planning.problem import Problem
from .solutions import TieRows, interval_tables, value_lines

_label = functools.lru_cache(maxsize=4096)(quoted)
# A run has many of these rows, and % writes numbers faster than an f-string does.
_SOLVE = "%s,%d,%.9f,%.9f,%.7f,%d,%s\n"
_FOUND = "%.10g,%.6g,%.6g"
_UNDELIVERED = "%s,%s,%d,%d,%s,%.9f,,%d,,,,\n"
_DELIVERED = "%s,%s,%d,%d,%s,%.9f,%.9f,%d,%.9f,%.9f,%.9f,%.9f\n"
_REAL = "%s,%s,%d,%d,%s,%.9f,%s,,,,,\n"  # nobody sees how often it was transmitted, or what its time went on


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _label(value)
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)


def csv_line(row: Iterable[object]) -> str:
    return ",".join(map(_cell, row)) + "\n"


def _columns(name: str, has_names: bool) -> list[str]:
    return [*TABLES[name], *(["name"] if has_names and name in NAMED_TABLES else [])]


def frame_of(name: str, rows: Iterable[Sequence[object]], has_names: bool) -> Any:
    """A table that is not stored."""
    import pandas

    return pandas.DataFrame(list(rows), columns=_columns(name, has_names))


def _open(folder: Path, name: str, has_names: bool = False) -> TextIO:
    file = (folder / f"{name}.csv").open("w", encoding="utf-8", newline="")
    file.write(csv_line(_columns(name, has_names)))
    return file


def _open_at_its_end(folder: Path, name: str) -> TextIO:
    return (folder / f"{name}.csv").open("a", encoding="utf-8", newline="")


def write_table(folder: Path, name: str, rows: Iterable[Sequence[object]], has_names: bool = False) -> None:
    with _open(folder, name, has_names) as file:
        file.writelines(map(csv_line, rows))


def append_interval(
    folder: Path, row: Mapping[str, object], solved: Case, problem: Problem, with_dispatch: bool
) -> None:
    """On disk at once, so that a long series can be read while it runs."""
    tables = {"intervals": [[row.get(name) for name in TABLES["intervals"]]]}
    if with_dispatch:
        tables |= interval_tables(row["interval"], solved, problem)
    for name, rows in tables.items():
        if row["interval"] == 1:
            write_table(folder, name, [], bool(solved.buses_by_name))
        with _open_at_its_end(folder, name) as file:
            file.writelines(map(csv_line, rows))


class Recorder(Recording):
    """The tables that grow with the run."""

    def __init__(self, folder: Path, plan: Plan, goes_on: bool = False) -> None:
        output = plan.settings.output
        self._folder = folder
        self._case = plan.problem.case
        self._is_real = plan.network.keys.is_real
        self._stores_dispatch = output.dispatch
        self._tie_rows = TieRows(plan)
        self._plan = plan
        opened = _open_at_its_end if goes_on else _open
        self._progress = opened(folder, "progress")
        self._rounds = opened(folder, "rounds") if output.messages else None
        self._messages = opened(folder, "messages") if output.messages else None
        self._ties = opened(folder, "ties") if output.ties else None
        self._values = opened(folder, "values") if output.values else None
        self._files = list(filter(None, (self._progress, self._rounds, self._messages, self._ties, self._values)))

    def copied_to(self, folder: Path) -> "Recorder":
        """One that goes on with copies of the tables so far."""
        for file in self._files:
            file.flush()
        shutil.copytree(self._folder, folder, dirs_exist_ok=True)
        return Recorder(folder, self._plan, goes_on=True)

    def progress(self, row: Progress) -> None:
        self._progress.write(csv_line(row))

    def solve(self, label: str, started_s: float, finished_s: float, reply: Reply, check: Check | None) -> None:
        step = reply.step.telemetry
        if self._rounds is not None:
            found = _FOUND % (check.cost, check.mismatch_mva, check.residue) if check else ",,"
            times = started_s, finished_s, reply.solve_s
            self._rounds.write(_SOLVE % (_label(label), step.round, *times, step.newton_steps, found))
        if self._ties is not None and step.ties is not None:
            self._ties.writelines(map(csv_line, self._tie_rows.rows(label, step.round, finished_s, step.ties)))

    def message(self, message: Message) -> None:
        if self._messages is None:
            return
        m = message
        start = _label(m.source), _label(m.target), m.payload.exchange, m.size_bytes, m.status, m.sent_at
        if self._is_real:
            self._messages.write(_REAL % (*start, "" if m.delivered_at is None else f"{m.delivered_at:.9f}"))
        elif m.delivered_at is None:
            self._messages.write(_UNDELIVERED % (*start, m.transmissions))
        else:
            end = m.delivered_at, m.transmissions, m.propagation_s, m.queueing_s, m.retransmission_s, m.window_s
            self._messages.write(_DELIVERED % (start + end))

    def values(self, message: Message, tie_numbers: Array, received: Values) -> None:
        if self._values is not None:
            self._values.writelines(value_lines(self._case, message, tie_numbers, received))

    def interval(self, row: Mapping[str, object], solved: Case, problem: Problem) -> None:
        append_interval(self._folder, row, solved, problem, self._stores_dispatch)

    def close(self) -> None:
        for file in self._files:
            file.close()
