"""The power flow from a case's set-points, with no reactive limits: by Newton's method, or in the DC model."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from . import columns as c
from .case import Array, Case
from .dc_model import DcBranches, injections
from .inputs import InputError
from .model import Grid, Point
from .starts import stored_point, voltage_set_points


def _voltage_holders(grid: Grid) -> Array:
    """The units that hold their bus's voltage and make up its power: its generators that can move, else any."""
    units = grid.generators
    can_hold = np.array((units.upper > units.lower).any(axis=1))
    can_hold[np.concatenate([grid.dc_lines.from_generator, grid.dc_lines.to_generator])] = False
    can_hold[grid.shedding] = False
    return np.asarray(can_hold | ~np.isin(units.bus, units.bus[can_hold]))


def _bus_types(case: Case, grid: Grid) -> Array:
    """As in MATPOWER and pandapower, the end of a DC line holds a voltage. Each island gets a slack."""
    at = grid.generators.bus
    kind = np.full(len(grid.buses), c.PQ)
    kind[grid.generator_buses] = case.bus[grid.buses.row[grid.generator_buses], c.BUS_TYPE]
    converters = at[np.concatenate([grid.dc_lines.from_generator, grid.dc_lines.to_generator])]
    kind[converters] = np.maximum(kind[converters], c.PV)
    island = grid.islands()
    for bus in at[np.unique(island[at], return_index=True)[1]]:
        if not (kind[island == island[bus]] == c.REF).any():
            kind[bus] = c.REF
    return kind


def power_flow(case: Case, grid: Grid) -> Point:
    point = (_dc_power_flow if grid.has_dc_model else _ac_power_flow)(case, grid)
    if point is None:
        raise InputError(f"{case.name}: the power flow from its set-points does not converge; use start = 'flat'")
    return point


def _dc_power_flow(case: Case, grid: Grid) -> Point | None:
    start = stored_point(case, grid)
    at = grid.generators.bus
    count = len(grid.buses)
    lines = grid.branches
    assert isinstance(lines, DcBranches)
    scheduled = np.bincount(at, start.generation.real, count) - grid.buses.load.real
    identity = sparse.eye_array(count, format="csr")
    incidence = identity[lines.from_bus] - identity[lines.to_bus]
    b = sparse.csc_array(incidence.T @ sparse.diags_array(lines.susceptance) @ incidence)
    unknown = np.flatnonzero(_bus_types(case, grid) != c.REF)
    voltage = start.voltage.copy()
    try:
        voltage.imag[unknown] += splu(b[unknown][:, unknown]).solve((scheduled - injections(grid, voltage))[unknown])
    except RuntimeError:  # a singular matrix
        return None
    holds = _voltage_holders(grid)
    excess = injections(grid, voltage) - scheduled
    return Point(voltage, start.generation + holds * excess[at] / np.bincount(at, holds, count)[at], start.price)


def _ac_power_flow(case: Case, grid: Grid) -> Point | None:
    start = stored_point(case, grid)
    at = grid.generators.bus
    count = len(grid.buses)
    kind = _bus_types(case, grid)
    holds = _voltage_holders(grid)
    holders = np.bincount(at, holds, count)
    set_points = voltage_set_points(case, grid)
    regulating = holds & (kind[at] != c.PQ)
    magnitude = np.abs(start.voltage)
    magnitude[at[regulating]] = set_points[regulating]
    angle = np.angle(start.voltage)
    scheduled = -grid.buses.load
    np.add.at(scheduled, at, start.generation)
    y = grid.admittance_matrix()
    unknown = np.flatnonzero(np.concatenate([kind != c.REF, kind == c.PQ]))

    for _ in range(30):
        voltage = magnitude * np.exp(1j * angle)
        injection = voltage * np.conj(y @ voltage)
        excess = injection - scheduled
        mismatch = np.concatenate([excess.real, excess.imag])[unknown]
        if np.abs(mismatch).max(initial=0) < 1e-8:
            return Point(voltage, start.generation + holds * excess[at] / holders[at], start.price)
        coupling = sparse.diags_array(voltage) @ (y @ sparse.diags_array(voltage)).conj()
        by_angle = 1j * (sparse.diags_array(injection) - coupling)
        by_magnitude = (sparse.diags_array(injection) + coupling) @ sparse.diags_array(1 / magnitude)
        blocks = [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]]
        step = np.zeros(2 * count)
        try:
            step[unknown] = splu(sparse.block_array(blocks, format="csc")[unknown][:, unknown]).solve(mismatch)
        except RuntimeError:  # a singular Jacobian
            break
        angle = angle - step[:count]
        magnitude = magnitude - step[count:]
    return None
