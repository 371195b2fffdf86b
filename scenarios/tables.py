"""Write a run's tables as it goes, so that memory does not grow with its length."""

import functools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from ..agents.telemetry import Check, Progress, Telemetry
from ..grid.files.spreadsheets import quoted
from ..network import Message
from .columns import TABLES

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


class Recorder:
    """The three tables that grow with the run. With no folder it keeps only the paper's measure of time."""

    def __init__(self, folder: Path | None) -> None:
        self._files = {name: _open(folder, name) for name in ("progress", "rounds", "messages")} if folder else {}
        self._slowest: dict[int, float] = {}
        self._slowest_closed_s = 0.0

    def progress(self, row: Progress) -> None:
        if self._files:
            self._files["progress"].write(csv_line(row))

    def round(
        self,
        label: str,
        started_s: float,
        finished_s: float,
        cpu_s: float,
        step: Telemetry,
        check: Check | None,
    ) -> None:
        if cpu_s > self._slowest.get(step.round, 0.0):
            self._slowest[step.round] = cpu_s
        if self._files:
            found = f"{check.cost:.10g},{check.mismatch_mva:.6g},{check.residue:.6g}" if check else ",,"
            self._files["rounds"].write(
                f"{_label(label)},{step.round},{started_s:.9f},{finished_s:.9f},{cpu_s:.7f},"
                f"{step.newton_steps},{found}\n"
            )

    def close_rounds_before(self, number: int) -> None:
        for closed in [k for k in self._slowest if k < number]:
            self._slowest_closed_s += self._slowest.pop(closed)

    @property
    def slowest_solves_s(self) -> float:
        return self._slowest_closed_s + sum(self._slowest.values())

    def message(self, m: Message) -> None:
        if not self._files:
            return
        start = f"{_label(m.source)},{_label(m.target)},{m.payload[1]},{m.size_bytes},{m.status},{m.sent_at:.9f}"
        if m.delivered_at is None:
            self._files["messages"].write(f"{start},,{m.transmissions},,,\n")
        else:
            self._files["messages"].write(
                f"{start},{m.delivered_at:.9f},{m.transmissions},"
                f"{m.propagation_s:.9f},{m.queueing_s:.9f},{m.retransmission_s:.9f}\n"
            )

    def close(self) -> None:
        for file in self._files.values():
            file.close()
