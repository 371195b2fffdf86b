"""Put an operating point back into a case's tables."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from . import columns as c
from .case import Array, Case
from .check import branch_flows_mva
from .model import Grid, Point
from .prices import has_room
from .starts import voltage_set_points


def _angles(grid: Grid, voltage: Array) -> Array:
    """Angles that give each island's reference its stated angle, and do not wrap at 180 degrees."""
    count = len(voltage)
    lines = grid.branches
    graph = sparse.csr_array((np.ones(len(lines)), (lines.from_bus, lines.to_bus)), shape=(count, count))
    angle = np.full(count, np.nan)
    for reference in np.flatnonzero(~np.isnan(grid.buses.reference_angle)):
        if np.isnan(angle[reference]):
            order, parent = breadth_first_order(graph, reference, directed=False)
            angle[reference] = grid.buses.reference_angle[reference]
            steps = np.angle(voltage[order[1:]] * np.conj(voltage[parent[order[1:]]]))
            for bus, step in zip(order[1:].tolist(), steps.tolist(), strict=True):
                angle[bus] = angle[parent[bus]] + step
    return angle


def _dc_angles(grid: Grid, voltage: Array) -> Array:
    """Angles that give each island's first reference its stated angle."""
    island = grid.islands()
    references = np.flatnonzero(~np.isnan(grid.buses.reference_angle))
    first = references[np.unique(island[references], return_index=True)[1]]
    return np.asarray(voltage.imag + (grid.buses.reference_angle[first] - voltage.imag[first])[island])


def without_prices(solved: Case, rows: Array) -> Case:
    bus = solved.bus.copy()
    bus[rows, c.LAM_P :] = np.nan
    return replace(solved, bus=bus)


def solved_case(case: Case, grid: Grid, point: Point) -> Case:
    """The case with voltages, dispatch, branch flows and bus prices, in MATPOWER's result columns.

    The prices are NaN at a bus that is out of service, or on an island whose units have no room.
    """
    bus = np.hstack([case.bus[:, : c.LAM_P], np.full((len(case.bus), 2), np.nan)])
    rows = grid.buses.row
    base = case.base_mva
    bus[rows, c.VM] = 1.0 if grid.has_dc_model else np.abs(point.voltage)
    bus[rows, c.VA] = np.degrees((_dc_angles if grid.has_dc_model else _angles)(grid, point.voltage))
    bus[rows, c.LAM_P] = point.price.real / base
    bus[rows, c.LAM_Q] = point.price.imag / base
    bus[rows[~has_room(grid)], c.LAM_P :] = np.nan

    power = point.generation * base
    held = voltage_set_points(case, grid) if grid.has_dc_model else np.abs(point.voltage[grid.generators.bus])
    gen = case.gen.copy()
    dcline = case.dcline.copy()
    dc = grid.dc_lines
    units = slice(len(power) - 2 * len(dc))
    rows = grid.generators.row[units]
    gen[:, [c.PG, c.QG]] = 0.0
    gen[rows, c.PG] = power[units].real
    gen[rows, c.QG] = power[units].imag
    gen[rows, c.VG] = held[units]
    for end, sign, (p, q, v) in (
        (dc.from_generator, -1, (c.DC_PF, c.DC_QF, c.DC_VF)),
        (dc.to_generator, 1, (c.DC_PT, c.DC_QT, c.DC_VT)),
    ):
        dcline[dc.row, p] = sign * power[end].real
        dcline[dc.row, q] = power[end].imag
        dcline[dc.row, v] = held[end]

    prices = point.sum_prices / (case.constraints.scales() * base) if len(point.sum_prices) else None
    solved = replace(case, bus=bus, gen=gen, dcline=dcline, constraints=replace(case.constraints, prices=prices))
    s_from, s_to = branch_flows_mva(solved)
    flows = np.column_stack([s_from.real, s_from.imag, s_to.real, s_to.imag])
    return replace(solved, branch=np.hstack([case.branch[:, : c.PF], flows]))
