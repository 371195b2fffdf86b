"""Periods as copies of the grid, which ramps and the energies of batteries join."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from . import columns as c
from .case import Array, Case, Storage
from .constraints import EARLIER, GEN, Constraint, Constraints
from .copies import left_out, stacked
from .inputs import listing
from .models import grid_of
from .starts import merit_order_price

# Of what a battery could gain or lose by the end. An interior-point method needs some room beside its limits.
REACHED_SHARE = 0.9999
WEAR_SHARE = 1e-4  # of the typical price, on each MWh that a battery gives or takes
WASTING_SHARE = 0.01  # of its power


class Period(NamedTuple):
    case: Case
    number: int  # in the series, from 1


def with_batteries(case: Case, buses: Array, storage: Storage, cost_given: Array | float = 0.0) -> Case:
    """`storage` is of the new ones, which join any that the case has. `cost_given` is in $/MWh."""
    count = 2 * len(storage)
    units = np.zeros((count, case.gen.shape[1]))
    units[:, [c.GEN_STATUS, c.MBASE]] = 1, case.base_mva
    units[:, c.GEN_BUS] = buses.repeat(2)
    held = dict(case.gen[:, [c.GEN_BUS, c.VG]].tolist())  # so that a bus keeps one set-point
    units[:, c.VG] = [held.get(bus, 1.0) for bus in units[:, c.GEN_BUS].tolist()]
    old = np.pad(case.gencost, ((0, 0), (0, max(c.COST + 2 - case.gencost.shape[1], 0))))
    halves = old.reshape(-1, len(case.gen), old.shape[1])
    costs = np.zeros((len(halves), count, old.shape[1]))
    costs[:, :, [c.MODEL, c.NCOST]] = c.POLYNOMIAL, 2
    costs[:1, ::2, c.COST] = cost_given
    if case.storage is None:
        storage = replace(storage, first_row=len(case.gen))
    else:
        both: dict[str, Any] = {
            name: np.append(own, getattr(storage, name)) for name, own in vars(case.storage).items() if np.ndim(own)
        }
        storage = replace(case.storage, **both)
    ramps = case.ramps_mw_per_h
    return replace(
        case,
        gen=np.vstack([case.gen, units]),
        gencost=np.concatenate([halves, costs], axis=1).reshape(-1, old.shape[1]),
        storage=storage,
        ramps_mw_per_h=None if ramps is None else np.vstack([ramps, np.full((count, 2), np.inf)]),
    )


def with_batteries_at_work(case: Case, stored_mwh: Array, hours: float) -> Case:
    if (storage := case.storage) is None:
        return case
    gen = case.gen.copy()
    gen[storage.giving, c.PMAX] = storage.most_given_mw
    gen[storage.taking, c.PMIN] = -storage.most_taken_mw
    return replace(case, gen=gen, storage=replace(storage, stored_mwh=stored_mwh, hours=hours))


def within_ramps_of(case: Case, output_mw: Array | None, hours: float) -> Case:
    """`output_mw` is that of the period before, and NaN for a unit that was out of service."""
    if output_mw is None or case.ramps_mw_per_h is None:
        return case
    is_limited = np.isfinite(case.ramps_mw_per_h).any(axis=1)
    return case.with_outputs_near(np.where(is_limited, output_mw, np.nan), *(hours * case.ramps_mw_per_h.T))


def outputs_before_mw(case: Case) -> Array | None:
    """Of every generator, if its file says where units stand before the first period."""
    before_mw = case.output_before_mw
    return None if before_mw is None else np.append(before_mw, np.full(len(case.gen) - len(before_mw), np.nan))


def copy_of(number: int, copies: int) -> int:
    """An interval keeps its copy while it is within the horizon, and then leaves it to the one that enters.

    So the regions' ties, with their prices and penalties, move on by an interval without being moved.
    """
    return (number - 1) % copies


def joined_periods(periods: Sequence[Period], copies: int, hours: float) -> Case:
    """The first has the batteries' energies at its start. Near a series' end there are fewer periods than copies."""
    cases = [left_out(periods[0].case)] * copies
    labels = [""] * copies
    for case, number in periods:
        cases[copy_of(number, copies)] = case
        labels[copy_of(number, copies)] = f"in interval {number}"
    links = [*_ramps(periods, copies, hours)]
    if (storage := periods[0].case.storage) is not None:
        for battery in range(len(storage)):
            links += _energies(storage, battery, periods, copies, first=len(links))
        links += _shares_of_time(storage, periods, copies)
        cases[0] = replace(cases[0], gencost=_costs_with_wear(periods[0].case, storage))  # for all copies
    return stacked(cases, labels, copies, Constraints.of(links))


def _costs_with_wear(case: Case, storage: Storage) -> Array:
    """Of equally cheap plans, this picks the one that cycles least. No cost that is reported has it."""
    gencost = case.gencost.copy()
    wear = WEAR_SHARE * merit_order_price(grid_of(case)) / case.base_mva
    gencost[storage.giving, c.COST] += wear
    gencost[storage.taking, c.COST] -= wear
    return gencost


def _shares_of_time(storage: Storage, periods: Sequence[Period], copies: int) -> Iterator[Constraint]:
    """A battery may charge for a part of a period and discharge for another, but never does both at once."""
    for case, number in periods:
        at = len(case.gen) * copy_of(number, copies)
        does_both = case.in_service("gen")[storage.giving] & (storage.most_given_mw > 0) & (storage.most_taken_mw > 0)
        for battery in np.flatnonzero(does_both).tolist():
            terms = [
                (GEN, at + storage.giving[battery], 1 / storage.most_given_mw[battery]),
                (GEN, at + storage.taking[battery], -1 / storage.most_taken_mw[battery]),
            ]
            yield Constraint(f"the time that battery {battery + 1} works in interval {number}", terms, -np.inf, 1.0)


def _ramps(periods: Sequence[Period], copies: int, hours: float) -> Iterator[Constraint]:
    """A unit that trips or comes back does so at once. So does one whose fixed output is beyond its ramp's reach."""
    for (before, _), (case, number) in pairwise(periods):
        if case.ramps_mw_per_h is None:
            return
        most_fall, most_rise = hours * case.ramps_mw_per_h.T
        least, most = case.gen[:, [c.PMIN, c.PMAX]].T
        least_before, most_before = before.gen[:, [c.PMIN, c.PMAX]].T
        could_pass = (most - least_before > most_rise) | (most_before - least > most_fall)
        fall, rise = most_fall + 1e-9, most_rise + 1e-9  # a ramp that only just reaches holds too
        can_reach = (least_before < most_before) & (least_before - most < fall) & (least - most_before < rise)
        has_ramp = could_pass & ((least < most) | can_reach) & before.in_service("gen") & case.in_service("gen")
        now, earlier = (len(case.gen) * copy_of(k, copies) for k in (number, number - 1))
        for row in np.flatnonzero(has_ramp).tolist():
            name = f"the ramp of {case.element('gen', row).in_words()} into interval {number}"
            yield Constraint(name, [(GEN, earlier + row, -1.0), (GEN, now + row, 1.0)], -most_fall[row], most_rise[row])


def _energies(storage: Storage, battery: int, periods: Sequence[Period], copies: int, first: int) -> list[Constraint]:
    """Each is what the battery has gained by a period's end. `first` is the place that the first of them will have."""
    giving, taking = storage.giving[battery], storage.taking[battery]
    per_given = storage.hours / storage.efficiency_out[battery]
    per_taken = storage.hours * storage.efficiency_in[battery]
    stored_mwh = storage.stored_mwh[battery]
    room = -stored_mwh, storage.energy_mwh[battery] - stored_mwh
    rows: list[Constraint] = []
    for case, number in periods:
        if case.in_service("gen")[giving]:
            at = len(case.gen) * copy_of(number, copies)
            terms = [(EARLIER, first + len(rows) - 1, 1.0)] if rows else []
            terms += [(GEN, at + giving, -per_given), (GEN, at + taking, -per_taken)]
            rows.append(Constraint(f"the energy of battery {battery + 1} after interval {number}", terms, *room))
    if rows and not np.isnan(storage.final_mwh[battery]):
        reach = np.array([-per_given * storage.most_given_mw[battery], per_taken * storage.most_taken_mw[battery]])
        gain_mwh = float(np.clip(storage.final_mwh[battery] - stored_mwh, *(REACHED_SHARE * len(rows) * reach)))
        rows[-1] = rows[-1]._replace(lower=gain_mwh, upper=gain_mwh)
    return rows


def batteries_that_waste(solved: Case) -> list[int]:
    """By their numbers: those that both give and take within the period."""
    if (storage := solved.storage) is None:
        return []
    both_mw = np.minimum(solved.gen[storage.giving, c.PG], -solved.gen[storage.taking, c.PG])
    is_lossy = storage.efficiency_in * storage.efficiency_out < 1  # else the two cancel
    return [int(k) + 1 for k in np.flatnonzero(is_lossy & (both_mw > WASTING_SHARE * storage.most_given_mw))]


def warnings_on_waste(batteries: set[int]) -> list[str]:
    cause = "both charges and discharges within an interval, which burns energy in its losses"
    return [f"battery {listing(sorted(batteries))} {cause}. That pays where a price is negative"] if batteries else []
