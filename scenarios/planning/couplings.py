"""From the keys of [grid] that join the periods of a series: ramps and batteries."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...agents.keys import BadKeyError, Section, blaming, key, share
from ...grid import columns as c
from ...grid.case import Array, Case, Storage
from ...grid.copies import MOST_BUSES
from ...grid.periods import with_batteries
from ..inputs.elements import ElementNames, bus_row
from ..key_types import Name, Positive, Probability, one_of
from .problem import Problem

_RAMP_MINUTES = {c.RAMP_AGC: 1, c.RAMP_10: 10, c.RAMP_30: 30}  # each column has the MW within that time
_Amount = Annotated[str, Field(pattern=r"^\s*\d+\.?\d*\s*%$")] | Annotated[float, Field(ge=0)]
Amounts = Annotated[
    _Amount | dict[str, _Amount] | Literal["case"],
    one_of('a share of PMAX such as "20%", a number of MW, or a table of those by generator, or "case"'),
]


class BatteryEntry(Section):
    bus: Name = key(..., "Where it is.")
    power_mw: Positive = key(..., "The most that it gives or takes, at the grid's side.")
    energy_mwh: Positive = key(..., "The most that it stores.")
    efficiency_in: Annotated[Probability, Field(gt=0)] = key(1.0, "The share of what it takes that is stored.")
    efficiency_out: Annotated[Probability, Field(gt=0)] = key(1.0, "What it gives, over what that costs its store.")
    initial: Annotated[Probability | Literal["cyclic"], one_of('a share such as 0.5, or "cyclic"')] = key(
        0.5, 'How full it starts. With `"cyclic"` the solve chooses that, and it ends as it started.'
    )
    final: Annotated[Probability | Literal["free"] | None, one_of('a share such as 0.5, or "free"')] = key(
        None, 'How full it is at the end of each problem, or `"free"`. By default as it started.'
    )
    inflow_mw: float = key(0.0, "What flows into its store, as into a reservoir. It may be spilt.", ge=0)
    standing_loss: Annotated[Probability, Field(lt=1)] = key(0.0, "The share of its energy that it loses in an hour.")
    charges: bool = key(True, "Whether it can take power from the grid. A reservoir with no pumps cannot.")

    def __post_init__(self) -> None:
        if self.initial == "cyclic" and self.final is not None:
            raise ValueError("a cyclic battery ends as it started, so leave out 'final'")


class PeriodKeys(Section):
    ramp: Amounts | None = key(
        None,
        'In a series, [how far](periods.md) a generator may move in an hour: `"20%"` of its PMAX, MW, a table such as '
        '`{ all = "20%", 3 = 50 }`, or `"case"` for the ramp columns of the case.',
    )
    storage: list[BatteryEntry] = key([], "In a series: [batteries](periods.md).")


def amounts_mw(case: Case, given: Any, key_name: str, if_unnamed: float) -> Array:
    """For each generator. "all" leaves out those that only draw power."""
    table = given if isinstance(given, Mapping) else {"all": given}
    names = ElementNames(case, "gen")
    size_mw = case.gen[:, c.PMAX].copy()
    if case.rated_mw is not None:
        size_mw[: len(case.rated_mw)] = case.rated_mw
    found_mw = np.full(len(case.gen), if_unnamed)
    for name, amount in sorted(table.items(), key=lambda entry: entry[0] != "all"):
        with blaming("grid", key_name):
            rows = np.flatnonzero(size_mw > 0) if name == "all" else np.array(names.rows_of(name))
        if isinstance(amount, str):
            found_mw[rows] = share(amount) * np.abs(size_mw[rows]) if share(amount) else 0.0  # PMAX may be infinite
        else:
            found_mw[rows] = amount
    return found_mw


def ramps_of_case_mw(case: Case, key_name: str, minutes: float) -> Array:
    """How far each generator may move within that time, by the column whose own time is nearest. Zero is no limit."""
    if case.ramps_mw_per_h is not None:
        return np.asarray(case.ramps_mw_per_h.min(axis=1) * minutes / 60)
    per_minute = case.gen[:, c.RAMP_AGC]
    ramps_mw = np.full(len(case.gen), np.inf)
    for column, own_minutes in sorted(_RAMP_MINUTES.items(), key=lambda entry: -abs(entry[1] - minutes)):
        stated = case.gen[:, column]
        # A unit that moves so far in one minute moves further in ten. So a column that repeats RAMP_AGC is that rate.
        rate = np.where(stated == per_minute, per_minute, stated / own_minutes)
        ramps_mw = np.where(stated > 0, rate * minutes, ramps_mw)
    if np.isinf(ramps_mw).all():
        cause = f'{case.name} has none: RAMP_30, RAMP_10 and RAMP_AGC are zero throughout. Give a share, such as "20%"'
        raise BadKeyError(("grid", key_name), cause)
    return ramps_mw


def with_ramps(case: Case, keys: PeriodKeys) -> Case:
    ramp = keys.ramp
    if ramp is None or (ramp == "case" and case.ramps_mw_per_h is not None):
        return case
    named = ramps_of_case_mw(case, "ramp", 60) if ramp == "case" else amounts_mw(case, ramp, "ramp", np.nan)
    if case.storage is not None:
        named[case.storage.first_row :] = np.inf
    own = np.full((len(named), 2), np.inf) if case.ramps_mw_per_h is None else case.ramps_mw_per_h
    return replace(case, ramps_mw_per_h=np.where(np.isnan(named)[:, None], own, named[:, None]))


def with_storage(case: Case, keys: PeriodKeys) -> Case:
    entries = keys.storage
    if not entries:
        return case
    rows = []
    for index, entry in enumerate(entries):
        with blaming("grid", "storage", index, "bus"):
            rows.append(bus_row(case, entry.bus))

    def column(name: str) -> Array:
        return np.array([getattr(entry, name) for entry in entries], dtype=float)

    initial = [np.nan if entry.initial == "cyclic" else entry.initial for entry in entries]
    final = [
        np.nan if entry.final == "free" else start if entry.final is None else entry.final
        for entry, start in zip(entries, initial, strict=True)
    ]
    storage = Storage(
        first_row=0,
        most_given_mw=column("power_mw"),
        most_taken_mw=column("power_mw") * column("charges"),
        energy_mwh=column("energy_mwh"),
        efficiency_in=column("efficiency_in"),
        efficiency_out=column("efficiency_out"),
        stored_mwh=column("energy_mwh") * np.array(initial),
        final_mwh=column("energy_mwh") * np.array(final),
        inflow_mw=column("inflow_mw"),
        spill_cost=np.zeros(len(entries)),
        kept_share=1 - column("standing_loss"),
    )
    return with_batteries(case, case.bus[rows, c.BUS_I], storage)


def too_many_copies(problem: Problem, copies: int) -> str | None:
    buses = len(problem.case.bus)
    if buses * copies <= MOST_BUSES:
        return None
    return f"makes {copies:,} copies of {buses:,} buses, and the limit is {MOST_BUSES:,} buses in all"
