"""The optional table of each tie in each round."""

import math
from collections.abc import Iterator

import numpy as np

from ...grid.case import Array
from ..planning.plan import Plan


class TieRows:
    def __init__(self, plan: Plan) -> None:
        self._case = plan.problem.case

    def rows(self, label: str, round_number: int, time_s: float, report: Array) -> Iterator[list[object]]:
        ends = report[:, 1:5:2] + 1j * report[:, 2:5:2]
        base = self._case.base_mva
        magnitudes, angles = (np.abs(ends), np.angle(ends)) if self._case.model == "ac" else (ends.real, ends.imag)
        polar = np.stack([magnitudes, np.degrees(angles)], axis=2).reshape(-1, 4)
        for number, voltages, (p, q, price) in zip(report[:, 0], polar.tolist(), report[:, 5:].tolist(), strict=True):
            row, is_dc = divmod(int(number), 2)
            element = self._case.element("dcline" if is_dc else "branch", row)
            shown = [math.nan] * 4 if element.kind == "dcline" else voltages
            yield [
                label,
                round_number,
                time_s,
                element.kind,
                element.number,
                *element.buses,
                p * base,
                q * base,
                *shown,
                price / base,
            ]
