"""The elements of a case, by the names that scenarios give them."""

from collections import defaultdict

import numpy as np

from ...grid.case import Array, Case
from ...grid.inputs import listing
from ...grid.model import Grid

_WORDS = {"gen": "generator", "branch": "branch", "dcline": "DC line"}


class ElementNames:
    """Of one table: a row's number from 1, or in another model its own name, such as "sgen 3"."""

    def __init__(self, case: Case, table: str) -> None:
        self._table = table
        self._rows: defaultdict[str, list[int]] = defaultdict(list)
        for row in range(len(getattr(case, table))):
            element = case.element(table, row)
            self._rows[f"{element.kind} {element.number}" if case.naming else str(element.number)].append(row)

    def rows_of(self, name: object) -> list[int]:
        """Several, for such as a transformer with three windings. Raises ValueError if there is none."""
        if not (rows := self._rows.get(" ".join(str(name).split()))):
            raise ValueError(f"the case has no {_WORDS[self._table]} '{name}'; it has {listing(self._rows) or 'none'}")
        return rows

    def row_of(self, name: object) -> int:
        first, *others = self.rows_of(name)
        if others:
            raise ValueError(f"'{name}' has {1 + len(others)} windings or directions, and so no one power")
        return first


def rows_in_service(grid: Grid, table: str) -> Array:
    units = grid.generators.row[: len(grid.generators) - 2 * len(grid.dc_lines)]
    return np.asarray({"gen": units, "branch": grid.branches.row, "dcline": grid.dc_lines.row}[table])
