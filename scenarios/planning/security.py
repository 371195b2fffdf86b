"""From `grid.contingencies` to what a dispatch must survive."""

from dataclasses import replace

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case
from ...grid.contingencies import Security, splitting_rows
from ...grid.inputs import listing
from ..schema.validation import ValidScenario
from .couplings import amounts_mw, too_many_copies
from .elements import ElementNames
from .problem import Problem

MOST_BUSES_TIMES_OUTAGES = 500_000  # that "all" may test, each by a solve
_RATINGS = {"rate_a": c.RATE_A, "rate_b": c.RATE_B, "rate_c": c.RATE_C}


def with_security(problem: Problem, scenario: ValidScenario) -> Problem:
    keys = scenario.keys.grid
    if not keys.contingencies:
        return problem
    case = problem.case
    at = ("grid", "contingencies")
    if scenario.keys.series is not None and case.joins_periods:
        raise scenario.error(at, "does not work with the ramps or the storage units of the case")
    in_service = problem.grid.branches.row.tolist()
    is_screened = keys.contingencies == "all"
    rows = in_service if is_screened else _listed(case, scenario, in_service)
    if is_screened and len(rows) * len(case.bus) > MOST_BUSES_TIMES_OUTAGES:
        cause = f'"all" tests {len(rows):,} outages of {len(case.bus):,} buses, and the limit on their product'
        raise scenario.error(at, f"{cause} is {MOST_BUSES_TIMES_OUTAGES:,}; list the outages that matter")
    if not is_screened and (too_many := too_many_copies(problem, 1 + len(rows))):
        raise scenario.error(at, too_many)
    if splitting := splitting_rows(problem.grid, rows):
        named = listing(case.element("branch", row).in_words() for row in splitting)
        if not is_screened:
            raise scenario.error(at, f"the loss of {named} would split the grid")
        case = case.with_warnings(f"the contingencies leave out {named}, whose loss would split the grid")
    outages = tuple(row for row in rows if row not in splitting)
    redispatch_mw = amounts_mw(case, scenario, "redispatch", 0.0)
    security = Security(outages, redispatch_mw, _ratings(case, scenario), is_screened, () if is_screened else outages)
    return replace(problem, case=case, security=security)


def _listed(case: Case, scenario: ValidScenario, in_service: list[int]) -> list[int]:
    names = ElementNames(case, "branch")
    rows: list[int] = []
    for name in scenario.keys.grid.contingencies:
        try:
            (row,) = names.rows_of_one_power(name)
            if row not in in_service or row in rows:
                raise ValueError(f"branch '{name}' is {'named twice' if row in rows else 'out of service'}")
        except ValueError as error:
            raise scenario.error(("grid", "contingencies"), str(error)) from None
        rows.append(row)
    return rows


def _ratings(case: Case, scenario: ValidScenario) -> Array:
    """A branch whose column is zero or missing keeps its usual rating. One with none has none afterwards either."""
    chosen = scenario.keys.grid.emergency_ratings
    usual = case.branch[:, c.RATE_A]
    if not isinstance(chosen, str):
        return np.asarray(chosen * usual)
    given = case.branch[:, _RATINGS[chosen]]
    if chosen != "rate_a" and not (given > 0).any():
        raise scenario.error(
            ("grid", "emergency_ratings"), f"{case.name} has no {chosen.upper()}; give a factor, such as 1.2"
        )
    return np.where((given > 0) & (usual > 0), given, usual)
