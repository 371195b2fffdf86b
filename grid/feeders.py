"""Make a case ready to hang from another: take its source away, and put it on the other's base."""

from dataclasses import replace

import numpy as np

from . import columns as c
from .case import Array, Case
from .check import in_service
from .inputs import listing
from .model import build_grid, components
from .starts import angles_not_stored


def reference_row(case: Case) -> int:
    """Raises ValueError unless there is just one."""
    rows = np.flatnonzero(case.bus[:, c.BUS_TYPE] == c.REF)
    if len(rows) != 1:
        found = (
            f"the reference buses {listing(case.bus[rows, c.BUS_I].astype(int))}" if len(rows) else "no reference bus"
        )
        raise ValueError(f"{case.name} has {found}; say in 'bus' by which bus it hangs")
    return int(rows[0])


def with_all_angles_stored(case: Case) -> Case:
    grid = build_grid(case)
    bus = case.bus.copy()
    bus[grid.buses.row, c.VA] += np.degrees(angles_not_stored(case, grid))
    return replace(case, bus=bus)


def as_feeder(case: Case, root: int, base_mva: float) -> Case:
    """`root` is the row of the bus by which it will hang. Its angle becomes zero."""
    case = _without_source(with_all_angles_stored(case), root)
    bus = case.bus.copy()
    bus[:, c.VA] -= bus[root, c.VA]
    branch = case.branch.copy()
    branch[:, [c.BR_R, c.BR_X]] *= base_mva / case.base_mva
    branch[:, c.BR_B] *= case.base_mva / base_mva
    return replace(case, bus=bus, branch=branch, base_mva=base_mva)


def _without_source(case: Case, root: int) -> Case:
    """The source stands for the grid above, and its fixed voltage for that grid's."""
    bus = case.bus.copy()
    gen = case.gen.copy()
    ends = case.rows_of(case.branch[in_service(case, case.branch[:, c.BR_STATUS], case.branch[:, :2]), :2])
    island = components(len(bus), *ends.T)
    is_reference = bus[:, c.BUS_TYPE] == c.REF
    sources = np.flatnonzero(is_reference & (island == island[root]))
    is_source = np.isin(case.rows_of(gen[:, c.GEN_BUS]), sources)
    is_external = case.is_kind("ext_grid")
    # A pandapower network says which is its source, so that other units at that bus can stay.
    goes = is_source & is_external if (is_source & is_external).any() else is_source
    gen[goes & (gen[:, c.GEN_STATUS] > 0), c.GEN_STATUS] = 0
    bus[sources, c.BUS_TYPE] = c.PQ
    for source in sources.tolist():
        if len(near := _neighbours(case, ends, source)):
            bus[source, [c.VMIN, c.VMAX]] = case.bus[near, c.VMIN].min(), case.bus[near, c.VMAX].max()
    changed = replace(case, bus=bus, gen=gen)
    if len(others := bus[is_reference & (island != island[root]), c.BUS_I].astype(int)):
        return changed.with_warnings(f"the islands of buses {listing(others)} are not joined, and keep their sources")
    return changed


def _neighbours(case: Case, ends: Array, row: int) -> Array:
    """The rows of the nearest buses that no converter has added."""
    is_candidate = ~np.isin(case.bus[:, c.BUS_I], case.added_buses) & (case.bus[:, c.BUS_TYPE] != c.REF)
    reached = np.arange(len(case.bus)) == row
    while not (reached & is_candidate).any() and (reached[ends[:, 0]] != reached[ends[:, 1]]).any():
        reached[ends[reached[ends].any(axis=1)]] = True
    return np.flatnonzero(reached & is_candidate)


def units_without_costs(feeder: Case) -> list[str]:
    """Those whose output is to be chosen."""
    gen = feeder.gen
    is_free = (gen[:, c.GEN_STATUS] > 0) & (gen[:, c.PMIN] < gen[:, c.PMAX]) & (not len(feeder.gencost))
    return [feeder.element("gen", row).in_words() for row in np.flatnonzero(is_free).tolist()]
