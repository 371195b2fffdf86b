"""From [[grid.constraints]] to the case's constraints, refusing those that can never hold."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...agents.keys import BadKeyError, Section, blaming, key
from ...grid.case import Array, Case, SeriesBound
from ...grid.constraints import BRANCH, DC_LINE, GEN, TERM_TABLES, Constraint, Constraints
from ...grid.inputs import InputError, significant
from ...grid.model import FLOW, OUTPUT, Grid
from ...partitioning.partial_sums import NoRouteError, routes_of
from ...partitioning.partition import Partition
from ..inputs.elements import ElementNames
from ..key_types import Name
from .problem import Problem

MOST_CONSTRAINTS = 500
_KINDS = {"generators": GEN, "branches": BRANCH, "dc_lines": DC_LINE}
_FLOW_NOTE = "the interface limits hold on the real flows, where MATPOWER's AC OPF limits the DC flows of the angles"


class ConstraintEntry(Section):
    name: Name | None = key(None, "What tables and messages call it. By default its number.")
    generators: dict[str, float] = key({}, "Weights on the MW of generators, each named as in an event.")
    branches: dict[str, float] = key({}, "Weights on the MW into lines and transformers at their from ends.")
    dc_lines: dict[str, float] = key({}, "Weights on the MW into DC lines at their from ends.")
    at_least: float | None = key(None, "The least that the weighted sum may be.")
    at_most: float | None = key(None, "The most that it may be.")
    over: Literal["interval", "series"] = key(
        "interval",
        "Whether the bounds hold in each interval, or for the [mean over the series](constraints.md#over-a-series).",
    )

    def __post_init__(self) -> None:
        if not any(weight for table in (self.generators, self.branches, self.dc_lines) for weight in table.values()):
            raise ValueError("names nothing; give it 'generators', 'branches' or 'dc_lines', with weights")
        if self.over == "series" and (self.branches or self.dc_lines):
            raise ValueError('over = "series" works only with weights on generators')
        if self.at_least is None and self.at_most is None:
            raise ValueError("needs 'at_least', 'at_most' or both")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError(f"can never hold: at_least = {self.at_least:g} is above at_most = {self.at_most:g}")


def with_constraints(case: Case, entries: Sequence[ConstraintEntry]) -> Case:
    """The scenario's follow the case's own."""
    if (count := len(entries) + len(case.constraints)) > MOST_CONSTRAINTS:
        cause = f"there are {count:,} constraints, with the case's own; the limit is {MOST_CONSTRAINTS}"
        raise BadKeyError(("grid", "constraints"), cause)
    if "if.map" in case.stated_limits and case.model == "ac":
        case = case.with_warnings(_FLOW_NOTE)
    if not entries:
        return case
    names = {kind: ElementNames(case, TERM_TABLES[kind]) for kind in _KINDS.values()}
    found: list[Constraint] = []
    for index, entry in enumerate(entries):
        at = ("grid", "constraints", index)
        name = entry.name or str(index + 1)
        if name in (*case.constraints.names, *(one.name for one in found)):
            raise BadKeyError((*at, "name"), f"another constraint is called '{name}' too")
        terms = []
        for table, kind in _KINDS.items():
            with blaming(*at, table):
                for element, weight in getattr(entry, table).items():
                    terms += [(kind, row, weight) for row in names[kind].rows_of_one_power(element)]
        lower = -math.inf if entry.at_least is None else entry.at_least
        found.append(Constraint(name, terms, lower, math.inf if entry.at_most is None else entry.at_most))
    means = (
        SeriesBound(row, one.lower, one.upper)
        for row, (entry, one) in enumerate(zip(entries, found, strict=True), len(case.constraints))
        if entry.over == "series"
    )
    constraints = case.constraints.followed_by(Constraints.of(found))
    return replace(case, constraints=constraints, series_bounds=(*case.series_bounds, *means))


def with_series_bounds_placed(case: Case, is_series: bool) -> Case:
    """A lone interval is its own mean. In a series no single interval has those bounds."""
    if not is_series:
        return replace(case, series_bounds=())
    rows = [bound.row for bound in case.series_bounds]
    return case.with_bounds(dict.fromkeys(rows, -math.inf), dict.fromkeys(rows, math.inf))


def _error(entries: Sequence[ConstraintEntry], case: Case, row: int, cause: str) -> InputError:
    index = row - (len(case.constraints) - len(entries))
    if index < 0:
        return InputError(f"{case.name}: {case.constraint_in_words(row)} {cause}")
    return BadKeyError(("grid", "constraints", index), cause)


def _reach(grid: Grid) -> tuple[Array, Array]:
    """The least and the most of each sum, by its elements' own limits."""
    terms = grid.terms
    outputs = terms.of_kind(OUTPUT).element
    lines = grid.branches.take(terms.of_kind(FLOW).element)
    ends = np.zeros((2, len(terms)))
    ends[:, terms.kind == OUTPUT] = grid.generators.lower[outputs, 0], grid.generators.upper[outputs, 0]
    most_flow = lines.rating * np.where(lines.rates_current, grid.buses.v_max[lines.from_bus], 1.0)
    ends[:, terms.kind == FLOW] = -most_flow, most_flow
    least, most = (np.bincount(terms.sum, end, len(grid.sums)) for end in np.sort(ends * terms.weight, axis=0))
    return least, most


def checked_constraints(problem: Problem, entries: Sequence[ConstraintEntry], may_change: bool) -> Problem:
    """With a warning on each that cannot bind. In a series, the units' limits `may_change`."""
    case = problem.case
    sums = problem.grid.sums
    least, most = _reach(problem.grid)
    per_unit = case.constraints.scales() * case.base_mva
    warnings = []
    for row in range(len(sums)):
        low, high = (significant(end[row] * per_unit[row], 4) for end in (least, most))
        reach = f"its elements' own limits keep it between {low} and {high}"
        if row not in problem.grid.terms.sum and not sums.lower[row] <= 0 <= sums.upper[row]:
            raise _error(entries, case, row, "can never hold: all that it names is out of service")
        if (least[row] > sums.upper[row] + 1e-9 or most[row] < sums.lower[row] - 1e-9) and not may_change:
            raise _error(entries, case, row, f"can never hold: {reach}")
        if sums.lower[row] <= least[row] and most[row] <= sums.upper[row] and not may_change:
            warnings.append(f"{case.constraint_in_words(row)} has no effect: {reach}")
    return replace(problem, case=case.with_warnings(*warnings))


def require_routes(entries: Sequence[ConstraintEntry], problem: Problem, partition: Partition) -> None:
    try:
        routes_of(problem.grid, partition)
    except NoRouteError as error:
        one, other = (partition.labels[region] for region in error.regions)
        cause = f"has terms in regions {one} and {other}, between which no chain of neighbours could pass its sums"
        raise _error(entries, problem.case, error.constraint, cause) from None
