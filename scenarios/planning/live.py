"""What the caller of a stepped continuous run does to the grid. Each change is checked before any of it holds."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from ...grid.inputs import InputError, listing
from ..inputs.elements import BusNames, ElementNames, rows_in_service
from .intervals import LiveChanges, Outages
from .plan import Plan
from .series import why_partition_fails, why_unsolvable


def _number(value: object, what: str, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value) or float(value) < least:
        bound = "" if least == -math.inf else f" of at least {least:g}"
        raise InputError(f"{what}: must be a finite number{bound}, not {value!r}")
    return float(value)


class GridEditor:
    def __init__(self, plan: Plan, changes: LiveChanges) -> None:
        self._plan = plan
        self._changes = changes
        self._buses = BusNames(plan.problem.case)

    def scale_loads(self, factors: Mapping[object, object] | object) -> None:
        partition = self._plan.partition
        rows = self._plan.problem.grid.buses.row
        given = dict(factors.items()) if hasattr(factors, "items") else dict.fromkeys(partition.labels, factors)
        scale = self._changes.scale.copy()
        is_named = np.zeros(len(scale), dtype=bool)
        for label, factor in given.items():
            if str(label) not in partition.labels:
                raise InputError(f"scale_loads: there is no region '{label}'; there are {listing(partition.labels)}")
            own = rows[partition.region_of == partition.labels.index(str(label))]
            scale[own] = _number(factor, "scale_loads", least=0)
            is_named[own] = True
        self._changes.scale = scale
        self._changes.p_mw[is_named] = self._changes.q_mvar[is_named] = np.nan

    def set_loads(self, p_mw: Mapping[object, object], q_mvar: Mapping[object, object] | None) -> None:
        active = self._by_row("p_mw", p_mw)
        reactive = self._by_row("q_mvar", {} if q_mvar is None else q_mvar)
        self._changes.q_mvar[list(active)] = np.nan
        self._changes.p_mw[list(active)] = list(active.values())
        self._changes.q_mvar[list(reactive)] = list(reactive.values())

    def _by_row(self, name: str, values: Mapping[object, object]) -> dict[int, float]:
        """Buses that a closed switch joins share a row, which gets their sum."""
        if not hasattr(values, "items"):
            raise InputError(f"set_loads: {name} must give a value for each bus, as in {{5: 90.0}}")
        by_row: dict[int, float] = {}
        for bus, value in values.items():
            try:
                row = self._buses.row_of(bus)
            except ValueError as error:
                raise InputError(f"set_loads: {error}") from None
            by_row[row] = by_row.get(row, 0.0) + _number(value, f"set_loads: {name} of bus {bus}")
        return by_row

    def switch(self, generator: object, branch: object, in_service: bool) -> None:
        call = "put_back" if in_service else "take_out"
        if (generator is None) == (branch is None):
            raise InputError(f"{call}: needs either a generator or a branch")
        table, kind, name = ("gen", "generator", generator) if branch is None else ("branch", "branch", branch)
        elements = self._elements(call, table, kind, name)
        out = self._changes.out
        if (elements <= out) != in_service:
            raise InputError(f"{call}: {kind} {name} is already {'in' if in_service else 'out of'} service")
        out = out - elements if in_service else out | elements
        if cause := self._why_refused(out):
            raise InputError(f"{call}: with {kind} {name} the outages cannot be solved: {cause}")
        kept_out = self._changes.kept_out
        self._changes.out = out
        self._changes.kept_out = kept_out - elements if in_service else kept_out | elements

    def _elements(self, call: str, table: str, kind: str, name: object) -> Outages:
        problem = self._plan.problem
        try:
            rows = ElementNames(problem.case, table).rows_of(name)
        except ValueError as error:
            raise InputError(f"{call}: {error}") from None
        if not np.isin(rows, rows_in_service(problem.grid, table)).any():
            raise InputError(f"{call}: {kind} {name} is out of service in the case; put it in there")
        return frozenset((table, row) for row in rows)

    def _why_refused(self, out: Outages) -> str | None:
        """By the rules for the events of a series."""
        problem = self._plan.problem
        if cause := why_unsolvable(problem.case, out):
            return cause
        return why_partition_fails(problem, self._plan.partition, out, is_continuous=True)
