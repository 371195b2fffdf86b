"""Load that may be shed, at a price.

The load stays at its bus, and a unit beside it can give up to as much, at the load's own power factor. That is the same
problem as with MATPOWER's dispatchable loads. But its cost has no constant, and all that reads the loads finds them.
"""

from dataclasses import replace

import numpy as np

from . import columns as c
from .case import Array, Case
from .model import Grid

NEGLIGIBLE_PU = 1e-5  # at one bus. An interior-point method leaves a little wherever a load may be shed


def with_shedding(case: Case, prices: Array) -> Case:
    """`prices` are in $/MWh for each row of `bus`, and NaN where the load must be served."""
    has_load = case.bus[:, c.PD] > 0
    if case.snapshots is not None:
        has_load |= (case.snapshots.load_mva.real > 0).any(axis=0)
    rows = np.flatnonzero(has_load & ~np.isnan(prices))
    added = case.with_idle_units(case.bus[rows, c.BUS_I], prices[rows])
    return replace(added, first_shedding_row=len(case.gen)).with_loads_to_shed()


def shed_mw(solved: Case) -> Array:
    """For each row of `bus`."""
    units = solved.gen[solved.sheds() & solved.in_service("gen")]
    counts = units[:, c.PG] > NEGLIGIBLE_PU * solved.base_mva
    return np.bincount(solved.rows_of(units[:, c.GEN_BUS]), units[:, c.PG] * counts, len(solved.bus)).astype(float)


def total_shed_mw(grid: Grid, generation: Array) -> float | None:
    """None if no load may be shed."""
    shed = generation.real[grid.shedding]
    return float(shed[shed > NEGLIGIBLE_PU].sum()) * grid.base_mva if len(shed) else None


def with_served_loads(solved: Case) -> Case:
    """Without its units that shed, for a reader that does not know them."""
    if (first := solved.first_shedding_row) is None:
        return solved
    bus = solved.bus.copy()
    bus[solved.rows_of(solved.gen[first:, c.GEN_BUS])[:, None], [c.PD, c.QD]] -= solved.gen[first:, [c.PG, c.QG]]
    costs = solved.gencost[np.arange(len(solved.gencost)) % len(solved.gen) < first]
    ramps = None if solved.ramps_mw_per_h is None else solved.ramps_mw_per_h[:first]
    return replace(
        solved, bus=bus, gen=solved.gen[:first], gencost=costs, ramps_mw_per_h=ramps, first_shedding_row=None
    )
