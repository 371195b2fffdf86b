"""The optional table of each tie in each round."""

import math
from collections.abc import Iterator

import numpy as np

from ...grid.case import Array, Element
from ..planning.plan import Plan


class TieRows:
    def __init__(self, plan: Plan) -> None:
        case, grid = plan.problem.case, plan.problem.grid
        lines = [("branch", row) for row in grid.branches.row] + [("dcline", row) for row in grid.dc_lines.row]
        self._base_mva = grid.base_mva
        self._elements: dict[str, list[Element]] = {
            setup.label: [case.element(lines[k][0], int(lines[k][1])) for k in setup.part.grid.ties.row]
            for setup in plan.setups
        }

    def rows(self, label: str, round_number: int, time_s: float, report: Array) -> Iterator[list[object]]:
        ends, base = report[:, 0:4:2] + 1j * report[:, 1:4:2], self._base_mva
        polar = np.stack([np.abs(ends), np.degrees(np.angle(ends))], axis=2).reshape(-1, 4)
        for element, voltages, (p, q, price) in zip(
            self._elements[label], polar.tolist(), report[:, 4:].tolist(), strict=True
        ):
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
