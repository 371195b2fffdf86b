"""Periods as copies of the grid, which ramps and the energies of batteries join."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from . import columns as c
from .case import Array, Case, SeriesBound, Storage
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
    prices = np.column_stack([cost_given + np.zeros(len(storage)), np.zeros(len(storage))])
    if case.storage is None:
        storage = replace(storage, first_row=len(case.gen))
    else:
        both: dict[str, Any] = {
            name: np.append(own, getattr(storage, name)) for name, own in vars(case.storage).items() if np.ndim(own)
        }
        storage = replace(case.storage, **both)
    return replace(case.with_idle_units(buses.repeat(2), prices.ravel()), storage=storage)


def with_spills_and_free_starts(case: Case) -> Case:
    """Adds a generator for each battery's spill, and one for its start if that is free. Call it after all batteries.

    Each has a twin in the next row, which cancels its output, so that only the battery's energy changes.
    """
    if (storage := case.storage) is None:
        return case
    spills = storage.inflow_mw > 0
    if case.snapshots is not None and (in_time := case.snapshots.inflow_mw) is not None:
        spills[: in_time.shape[1]] |= (in_time > 0).any(axis=0)
    rows = {}
    for name, chosen, prices in (
        ("spilling", spills, storage.spill_cost),
        ("starting", np.isnan(storage.stored_mwh), np.zeros(len(storage))),
    ):
        rows[name] = np.where(chosen, len(case.gen) + 2 * np.cumsum(chosen) - 2, -1)
        with_twins = np.column_stack([prices, np.zeros(len(storage))])[chosen].ravel()
        case = case.with_idle_units(case.gen[storage.giving[chosen], c.GEN_BUS].repeat(2), with_twins)
    return replace(case, storage=replace(storage, spilling=rows["spilling"], starting=rows["starting"]))


def with_batteries_at_work(case: Case, stored_mwh: Array, final_mwh: Array, hours: float) -> Case:
    """A battery whose `stored_mwh` is NaN may start at any level."""
    if (storage := case.storage) is None:
        return case
    gen = case.gen.copy()
    gen[storage.giving, c.PMAX] = storage.most_given_mw
    gen[storage.taking, c.PMIN] = -storage.most_taken_mw
    spilling = storage.spilling[storage.spilling >= 0]
    gen[spilling, c.PMAX] = np.maximum(storage.inflow_mw[storage.spilling >= 0], 0.0)
    gen[spilling + 1, c.PMIN] = -gen[spilling, c.PMAX]
    is_free = np.isnan(stored_mwh)
    for rows in (storage.starting[is_free], storage.starting[is_free] + 1):
        gen[rows, c.PMAX] = storage.energy_mwh[is_free] / 2 / hours
        gen[rows, c.PMIN] = -gen[rows, c.PMAX]
    stored_mwh = np.where(is_free, storage.energy_mwh / 2, stored_mwh)
    return replace(case, gen=gen, storage=replace(storage, stored_mwh=stored_mwh, final_mwh=final_mwh, hours=hours))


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


def joined_periods(periods: Sequence[Period], copies: int, hours: float, means: Sequence[SeriesBound] = ()) -> Case:
    """The first has the batteries' energies at its start. Near a series' end there are fewer periods than copies.

    The `means` hold over these periods.
    """
    cases = [left_out(periods[0].case)] * copies
    labels = [""] * copies
    for case, number in periods:
        cases[copy_of(number, copies)] = case
        labels[copy_of(number, copies)] = f"in interval {number}"
    links = [*_ramps(periods, copies, hours)]
    if (storage := periods[0].case.storage) is not None:
        for battery in range(len(storage)):
            links += _energies(battery, periods, copies, first=len(links))
        links += [*_shares_of_time(storage, periods, copies), *_twins(storage, periods, copies)]
        cases[0] = replace(cases[0], gencost=_costs_with_wear(periods[0].case, storage))  # for all copies
    joined = stacked(cases, labels, copies, Constraints.of(links))
    return replace(joined, constraints=_with_means(joined.constraints, periods, copies, means))


def _with_means(
    given: Constraints, periods: Sequence[Period], copies: int, means: Sequence[SeriesBound]
) -> Constraints:
    """Each copy has the constraint with no bounds, and a further one takes the mean of those."""
    one = periods[0].case
    found = []
    for row, lower, upper in means:
        # Its terms count from the first of the new constraints, and so are negative.
        rows = (len(one.constraints) * copy_of(number, copies) + row - len(given) for _, number in periods)
        name = f"the mean of {one.constraint_in_words(row)} in intervals {periods[0].number} to {periods[-1].number}"
        found.append(Constraint(name, [(EARLIER, of_copy, 1 / len(periods)) for of_copy in rows], lower, upper))
    return given.followed_by(Constraints.of(found)) if found else given


def _twins(storage: Storage, periods: Sequence[Period], copies: int) -> Iterator[Constraint]:
    """The generator of a spill or a free start and its twin add up to zero, so their bus gets nothing."""
    for case, number in periods:
        at = len(case.gen) * copy_of(number, copies)
        can_move = case.in_service("gen") & (case.gen[:, c.PMAX] > case.gen[:, c.PMIN])
        for what, rows in (("spill", storage.spilling), ("start", storage.starting)):
            for battery in np.flatnonzero((rows >= 0) & can_move[rows]).tolist():
                terms = [(GEN, at + rows[battery], 1.0), (GEN, at + rows[battery] + 1, 1.0)]
                yield Constraint(f"the {what} of battery {battery + 1} in interval {number}", terms, 0.0, 0.0)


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


def _energies(battery: int, periods: Sequence[Period], copies: int, first: int) -> list[Constraint]:
    """Each is by how much the battery's energy at a period's end is above that of one which is left alone.

    `first` is the place that the first of them will have.
    """
    start = periods[0].case
    storage = start.storage
    assert storage is not None
    giving, taking, spilling, starting = (
        rows[battery] for rows in (storage.giving, storage.taking, storage.spilling, storage.starting)
    )
    hours = storage.hours
    kept = storage.kept_share[battery] ** hours
    weights = {giving: -hours / storage.efficiency_out[battery], taking: -hours * storage.efficiency_in[battery]}
    weights |= {spilling: -hours} if spilling >= 0 else {}
    is_cyclic = bool(starting >= 0 and start.gen[starting, c.PMAX] > 0)
    of_its_start = (GEN, len(start.gen) * copy_of(periods[0].number, copies) + starting)
    alone_mwh = storage.stored_mwh[battery]
    reach = np.zeros(2)
    rows: list[Constraint] = []
    for case, number in periods:
        assert case.storage is not None
        if not case.in_service("gen")[giving]:
            continue
        at = len(case.gen) * copy_of(number, copies)
        terms = [(EARLIER, first + len(rows) - 1, kept)] if rows else [(*of_its_start, kept * hours)] * is_cyclic
        terms += [(GEN, at + row, weight) for row, weight in weights.items()]
        alone_mwh = kept * alone_mwh + hours * case.storage.inflow_mw[battery]
        reach = kept * reach + sum(np.sort(weight * case.gen[row, [c.PMIN, c.PMAX]]) for row, weight in weights.items())
        room = -alone_mwh, storage.energy_mwh[battery] - alone_mwh
        rows.append(Constraint(f"the energy of battery {battery + 1} after interval {number}", terms, *room))
    if not reach.any():  # it has no power
        return []
    if is_cyclic:
        gain_mwh = storage.stored_mwh[battery] - alone_mwh
        terms = [(EARLIER, first + len(rows) - 1, 1.0), (*of_its_start, -hours)]
        rows.append(Constraint(f"the cycle of battery {battery + 1}", terms, gain_mwh, gain_mwh))
    elif not np.isnan(storage.final_mwh[battery]):
        gain_mwh = float(np.clip(storage.final_mwh[battery] - alone_mwh, *(REACHED_SHARE * reach)))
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
