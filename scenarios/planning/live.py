"""What the caller of a stepped continuous run does to the grid. Each change is checked before any of it holds."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from ...agents.keys import BadKeyError
from ...grid.inputs import InputError, listing
from ..inputs.elements import ElementNames, rows_in_service
from .intervals import LiveChanges
from .plan import Plan
from .problem import pose
from .series import require_every_region


def _number(value: object, what: str, least: float = -math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least <= float(value) < math.inf
        or value == -math.inf
    ):
        bound = "" if least == -math.inf else f" of at least {least:g}"
        raise InputError(f"{what}: must be a finite number{bound}, not {value!r}")
    return float(value)


class GridEditor:
    def __init__(self, plan: Plan, changes: LiveChanges) -> None:
        self._plan = plan
        self._changes = changes
        case = plan.problem.case
        numbers, rows = case.users_buses()
        row_of = dict(zip(numbers, rows.tolist(), strict=True))
        self._bus_numbers = {str(number): number for number in numbers}
        self._bus_numbers |= {name: number for name, number in case.buses_by_name.items() if number in row_of}
        self._row_of = row_of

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
            if str(bus) not in self._bus_numbers:
                known = listing(self._row_of)
                raise InputError(f"set_loads: the case has no bus {bus} in service; it has {known}")
            row = self._row_of[self._bus_numbers[str(bus)]]
            by_row[row] = by_row.get(row, 0.0) + _number(value, f"set_loads: {name} of bus {bus}")
        return by_row

    def switch(self, generator: object, branch: object, in_service: bool) -> None:
        call = "put_back" if in_service else "take_out"
        if (generator is None) == (branch is None):
            raise InputError(f"{call}: needs either a generator or a branch")
        table, kind, name = ("gen", "generator", generator) if branch is None else ("branch", "branch", branch)
        problem = self._plan.problem
        try:
            rows = ElementNames(problem.case, table).rows_of(name)
        except ValueError as error:
            raise InputError(f"{call}: {error}") from None
        if not np.isin(rows, rows_in_service(problem.grid, table)).any():
            raise InputError(f"{call}: {kind} {name} is out of service in the case; put it in there")
        elements = frozenset((table, row) for row in rows)
        out = self._changes.out
        if (elements <= out) != in_service:
            raise InputError(f"{call}: {kind} {name} is already {'in' if in_service else 'out of'} service")
        out = out - elements if in_service else out | elements
        assert self._plan.series is not None
        try:
            pose(problem.case.without(out), 1.0, "all")
            require_every_region(replace(self._plan.series, outages={0: out}), problem, self._plan.partition)
        except (BadKeyError, InputError) as error:
            cause = getattr(error, "cause", str(error)).partition("; give them")[0]
            raise InputError(f"{call}: with {kind} {name} the outages cannot be solved: {cause}") from None
        self._changes.out = out
        self._changes.kept_out = self._changes.kept_out - elements | elements & out
