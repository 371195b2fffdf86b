"""The optional table of each tie in each round."""

import math
from collections.abc import Iterator

import numpy as np

from ...grid.case import Array, Case, Element
from ..planning.plan import Plan


def tie_element(case: Case, tie_number: float) -> Element:
    row, is_dc = divmod(int(tie_number), 2)
    return case.element("dcline" if is_dc else "branch", row)


class TieRows:
    def __init__(self, plan: Plan) -> None:
        self._case = plan.problem.case

    def rows(self, label: str, round_number: int, time_s: float, report: Array) -> Iterator[list[object]]:
        ends = report[:, 1:5:2] + 1j * report[:, 2:5:2]
        base = self._case.base_mva
        magnitudes, angles = (np.abs(ends), np.angle(ends)) if self._case.model == "ac" else (ends.real, ends.imag)
        polar = np.stack([magnitudes, np.degrees(angles)], axis=2).reshape(-1, 4)
        for number, voltages, (p, q, price) in zip(report[:, 0], polar.tolist(), report[:, 5:].tolist(), strict=True):
            element = tie_element(self._case, number)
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
