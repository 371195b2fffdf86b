"""The optional tables of ties: their state after each solve, and each value as it was computed and received."""

import math
from collections.abc import Iterator

import numpy as np

from ...agents.telemetry import Values
from ...grid.case import Array, Case, Element
from ...grid.files.spreadsheets import quoted
from ...network import Message
from ...partitioning.partial_sums import sum_row_of
from ..planning.plan import Plan


def tie_element(case: Case, tie_number: float) -> tuple[Element, int]:
    """With the copy of the grid that it is in, from 1."""
    if tie_number < 0:
        copy, row = divmod(sum_row_of(int(tie_number)), len(case.constraints))
        return Element("constraint", row + 1), copy + 1
    row, is_dc = divmod(int(tie_number), 2)
    table = "dcline" if is_dc else "branch"
    copy, row = divmod(row, len(getattr(case, table)))
    return case.element(table, row), copy + 1


class TieRows:
    def __init__(self, plan: Plan) -> None:
        self._case = plan.problem.case

    def rows(self, label: str, round_number: int, time_s: float, report: Array) -> Iterator[list[object]]:
        ends = report[:, 1:5:2] + 1j * report[:, 2:5:2]
        base = self._case.base_mva
        magnitudes, angles = (np.abs(ends), np.angle(ends)) if self._case.model == "ac" else (ends.real, ends.imag)
        polar = np.stack([magnitudes, np.degrees(angles)], axis=2).reshape(-1, 4)
        for number, voltages, (p, q, price) in zip(report[:, 0], polar.tolist(), report[:, 5:].tolist(), strict=True):
            element, copy = tie_element(self._case, number)
            shown = [math.nan] * 4 if number < 0 or number % 2 else voltages  # a partial sum, or a DC line
            yield [
                label,
                round_number,
                time_s,
                element.kind,
                element.number,
                *(element.buses or (None, None)),
                p * base,
                q * base,
                *shown,
                price / base,
                copy,
            ]


def value_lines(case: Case, message: Message, tie_numbers: Array, received: Values) -> Iterator[str]:
    computed: Values = message.payload.computed
    names = list(map(quoted, computed.columns))
    ends = f"{quoted(message.source)},{quoted(message.target)}"
    start = f"{message.sent_at:.9f},{message.delivered_at:.9f},{ends},{computed.round}"
    on_purpose = computed.is_changed | received.is_changed
    for number, *row in zip(tie_numbers, computed.rows.tolist(), received.rows.tolist(), on_purpose, strict=True):
        element, copy = tie_element(case, number)
        tie = ",".join(map(str, (element.kind, element.number, *(element.buses or ("", "")))))
        for name, ours, theirs, is_changed in zip(names, *row, strict=True):
            yield f"{start},{tie},{name},{ours!r},{theirs!r},{is_changed},{copy}\n"
