"""Write a run's tables as it goes, so that memory does not grow with its length."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TextIO

from ...agents.hosts.shell import Reply
from ...agents.telemetry import Check, Progress
from ...grid.files.spreadsheets import quoted
from ...network import Message
from ..simulation.accounts import Recording
from ..simulation.seat import envelope_of
from .columns import TABLES
from .tie_table import TieRows

_label = functools.lru_cache(maxsize=4096)(quoted)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _label(value)
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else str(value)


def csv_line(row: Iterable[object]) -> str:
    return ",".join(map(_cell, row)) + "\n"


def _open(folder: Path, name: str) -> TextIO:
    file = (folder / f"{name}.csv").open("w", encoding="utf-8", newline="")
    file.write(csv_line(TABLES[name]))
    return file


def write_table(folder: Path, name: str, rows: Iterable[Sequence[object]]) -> None:
    with _open(folder, name) as file:
        file.writelines(map(csv_line, rows))


class Recorder(Recording):
    """The tables that grow with the run."""

    def __init__(self, folder: Path, ties: TieRows | None = None) -> None:
        self._progress, self._rounds, self._messages = (_open(folder, n) for n in ("progress", "rounds", "messages"))
        self._folder = folder
        self._ties = None if ties is None else (ties, _open(folder, "ties"))

    def progress(self, row: Progress) -> None:
        self._progress.write(csv_line(row))

    def solve(self, label: str, started_s: float, finished_s: float, reply: Reply, check: Check | None) -> None:
        step = reply.step.telemetry
        found = f"{check.cost:.10g},{check.mismatch_mva:.6g},{check.residue:.6g}" if check else ",,"
        self._rounds.write(
            f"{_label(label)},{step.round},{started_s:.9f},{finished_s:.9f},{reply.solve_s:.7f},"
            f"{step.newton_steps},{found}\n"
        )
        if self._ties is not None and step.ties is not None:
            self._ties[1].writelines(map(csv_line, self._ties[0].rows(label, step.round, finished_s, step.ties)))

    def message(self, message: Message) -> None:
        m, exchange = message, envelope_of(message).exchange
        start = f"{_label(m.source)},{_label(m.target)},{exchange},{m.size_bytes},{m.status},{m.sent_at:.9f}"
        if m.delivered_at is None:
            self._messages.write(f"{start},,{m.transmissions},,,,\n")
        else:
            self._messages.write(
                f"{start},{m.delivered_at:.9f},{m.transmissions},"
                f"{m.propagation_s:.9f},{m.queueing_s:.9f},{m.retransmission_s:.9f},{m.window_s:.9f}\n"
            )

    def interval(self, row: Mapping[str, object]) -> None:
        """On disk at once, so that a long series can be read while it runs."""
        if row["interval"] == 1:
            write_table(self._folder, "intervals", [])
        with (self._folder / "intervals.csv").open("a", encoding="utf-8", newline="") as file:
            file.write(csv_line(row[name] for name in TABLES["intervals"]))

    def close(self) -> None:
        for file in (self._progress, self._rounds, self._messages, *(self._ties[1:] if self._ties else ())):
            file.close()
