"""Put an operating point back into a case's tables, with the prices of the buses that have one.

Where one more MW would cost more than one less would save, any price between the two fits. A solver then gives an
arbitrary one, which says nothing and can be huge.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from . import columns as c
from .case import Array, Case
from .check import branch_flows_mva
from .formulation import Formulation, SolverResult
from .model import Grid, Point
from .newton.path import FARTHEST_MOVE
from .starts import voltage_set_points

NO_ROOM_PU = 1e-9
WIDEST_SPREAD = 5e-4  # of a price that counts as unique, as a share of it or of the typical price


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
    bus[rows[~_has_room(grid)], c.LAM_P :] = np.nan

    power = point.generation * base
    held = voltage_set_points(case, grid) if grid.has_dc_model else np.abs(point.voltage[grid.generators.bus])
    gen = case.gen.copy()
    dcline = case.dcline.copy()
    dc = grid.dc_lines
    rows = grid.unit_rows
    units = slice(len(rows))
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


def _has_room(grid: Grid) -> Array:
    """Of each bus: whether the units of its island can move at all, and could serve both more load and less."""
    island = grid.islands()
    units = grid.generators
    load = np.bincount(island, grid.buses.load.real + grid.buses.shunt.real)
    least, most = (np.bincount(island[units.bus], limit[:, 0], len(load)) for limit in (units.lower, units.upper))
    return np.asarray(np.abs([most - least, most - load, load - least]).min(axis=0)[island] > NO_ROOM_PU)


def has_unique_price(model: Formulation, optimum: SolverResult, moves: Array) -> Array:
    """Of each bus: whether all multipliers that fit this optimum have the same price of P there.

    `moves` are those of `Path.price_moves`.
    """
    prices = optimum.multipliers[model.balances[0]]
    grid = model.grid
    if grid.copy_rows and not grid.has_prices().all():  # a price is then the sum over the contingencies' copies
        same_bus = grid.buses.row % grid.copy_rows.buses
        moves = np.column_stack([np.bincount(same_bus, probe)[same_bus] for probe in moves.T])
        prices = np.bincount(same_bus, prices)[same_bus]
    spread = np.sqrt(np.square(moves).mean(axis=1))
    return np.asarray(spread < WIDEST_SPREAD * np.clip(np.abs(prices), 1.0, FARTHEST_MOVE))
