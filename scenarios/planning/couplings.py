"""From the keys of [grid] that join copies of it: ramps, batteries and contingencies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case
from ...grid.contingencies import Security, splitting_rows
from ...grid.copies import MOST_BUSES
from ...grid.inputs import listing
from ...grid.periods import with_batteries
from ...grid.storage import Storage
from ..quantities import share
from ..schema.validation import ValidScenario
from .elements import ElementNames, bus_row
from .problem import Problem

MOST_BUSES_TIMES_OUTAGES = 500_000  # that "all" may test, each by a solve
_RATINGS = {"rate_a": c.RATE_A, "rate_b": c.RATE_B, "rate_c": c.RATE_C}
_RAMP_COLUMNS = {c.RAMP_AGC: 60.0, c.RAMP_10: 6.0, c.RAMP_30: 2.0}  # and their factors to an hour. The later wins


def _amounts_mw(case: Case, scenario: ValidScenario, key: str, if_unnamed: float) -> Array:
    """For each generator. "all" leaves out those that only draw power."""
    given: Any = getattr(scenario.keys.grid, key)
    table = given if isinstance(given, Mapping) else {"all": given}
    names = ElementNames(case, "gen")
    size_mw = case.gen[:, c.PMAX]
    amounts_mw = np.full(len(case.gen), if_unnamed)
    for name, amount in sorted(table.items(), key=lambda entry: entry[0] != "all"):
        try:
            rows = np.flatnonzero(size_mw > 0) if name == "all" else np.array(names.rows_of(name))
        except ValueError as error:
            raise scenario.error(("grid", key), str(error)) from None
        if isinstance(amount, str):
            amounts_mw[rows] = share(amount) * np.abs(size_mw[rows]) if share(amount) else 0.0  # PMAX may be infinite
        else:
            amounts_mw[rows] = amount
    return amounts_mw


def with_ramps(case: Case, scenario: ValidScenario) -> Case:
    if scenario.keys.grid.ramp is None:
        return case
    if scenario.keys.grid.ramp != "case":
        ramps = _amounts_mw(case, scenario, "ramp", np.inf)
    elif case.ramps_mw_per_h is not None:
        return case
    else:
        ramps = np.full(len(case.gen), np.inf)
        for column, factor in _RAMP_COLUMNS.items():
            ramps = np.where(case.gen[:, column] > 0, factor * case.gen[:, column], ramps)
        if np.isinf(ramps).all():
            cause = (
                f'{case.name} has none: RAMP_30, RAMP_10 and RAMP_AGC are zero throughout. Give a share, such as "20%"'
            )
            raise scenario.error(("grid", "ramp"), cause)
    if case.storage is not None:
        ramps[case.storage.first_row :] = np.inf
    return replace(case, ramps_mw_per_h=np.column_stack([ramps, ramps]))


def with_storage(case: Case, scenario: ValidScenario) -> Case:
    entries = scenario.keys.grid.storage
    if not entries:
        return case
    rows = []
    for index, entry in enumerate(entries):
        try:
            rows.append(bus_row(case, entry.bus))
        except ValueError as error:
            raise scenario.error(("grid", "storage", index, "bus"), str(error)) from None

    def column(name: str) -> Array:
        return np.array([getattr(entry, name) for entry in entries], dtype=float)

    final = [
        np.nan if entry.final == "free" else entry.initial if entry.final is None else entry.final for entry in entries
    ]
    storage = Storage(
        first_row=0,
        most_given_mw=column("power_mw"),
        most_taken_mw=column("power_mw"),
        energy_mwh=column("energy_mwh"),
        efficiency_in=column("efficiency_in"),
        efficiency_out=column("efficiency_out"),
        stored_mwh=column("energy_mwh") * column("initial"),
        final_mwh=column("energy_mwh") * np.array(final),
    )
    return with_batteries(case, case.bus[rows, c.BUS_I], storage)


def too_many_copies(problem: Problem, copies: int) -> str | None:
    buses = len(problem.case.bus)
    if buses * copies <= MOST_BUSES:
        return None
    return f"makes {copies:,} copies of {buses:,} buses, and the limit is {MOST_BUSES:,} buses in all"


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
    redispatch_mw = _amounts_mw(case, scenario, "redispatch", 0.0)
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
