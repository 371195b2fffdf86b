"""The constraints whose bounds hold over a whole series, and which no single interval can therefore show."""

from collections.abc import Iterator

import numpy as np

from ...grid.case import Array, Case
from ...grid.check import series_bound_values
from ..planning.problem import Problem


class SeriesMeans:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._rows = [bound.row for bound in case.series_bounds]
        self._sums = np.zeros((2, len(self._rows)))  # of the applied outputs, and on the central path
        self._count = 0

    def add(self, problem: Problem, outputs_mw: Array | None) -> None:
        self._count += 1
        for sums, given_mw in zip(self._sums, (outputs_mw, problem.optimal_outputs_mw), strict=True):
            sums += series_bound_values(problem.case, np.nan if given_mw is None else given_mw)

    def violation_mw(self) -> float:
        means = self._sums[0] / self._count
        _, lower, upper = np.reshape(self._case.series_bounds, (-1, 3)).T
        beyond = np.maximum(means - upper, lower - means) / self._case.constraints.scales()[self._rows]
        return float(beyond.max(initial=0.0))

    def table_rows(self) -> Iterator[list[object]]:
        """As in the table of constraints. Their prices stand in the rows of the intervals."""
        for (row, *bounds), (mean, central) in zip(self._case.series_bounds, self._sums.T / self._count, strict=True):
            stated = [bound if np.isfinite(bound) else None for bound in bounds]
            yield [f"mean of {self._case.constraints.names[row]}", float(mean), *stated, None, float(central), None]
