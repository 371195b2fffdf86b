"""Newton power flow from a case's set-points, with no reactive limits."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from . import columns as c
from .case import Case
from .inputs import InputError
from .model import Grid, Point
from .starts import stored_point


def power_flow(case: Case, grid: Grid) -> Point:
    start, at = stored_point(case, grid), grid.generators.bus
    count, dc = len(grid.buses), case.dcline[grid.dc_lines.row]
    units = np.bincount(at, minlength=count)
    kind = np.where(units > 0, case.bus[grid.buses.row, c.BUS_TYPE], c.PQ)
    island = grid.islands()
    for bus in at[np.unique(island[at], return_index=True)[1]]:
        if not (kind[island == island[bus]] == c.REF).any():
            kind[bus] = c.REF
    gen_rows = grid.generators.row[: len(at) - 2 * len(dc)]
    set_points = np.concatenate([case.gen[gen_rows, c.VG], dc[:, c.DC_VF], dc[:, c.DC_VT]])
    magnitude, angle = np.abs(start.voltage), np.angle(start.voltage)
    magnitude[at[kind[at] != c.PQ]] = set_points[kind[at] != c.PQ]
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
            return Point(voltage, start.generation + excess[at] / units[at], start.price)
        coupling = sparse.diags_array(voltage) @ (y @ sparse.diags_array(voltage)).conj()
        by_angle = 1j * (sparse.diags_array(injection) - coupling)
        by_magnitude = (sparse.diags_array(injection) + coupling) @ sparse.diags_array(1 / magnitude)
        blocks = [[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]]
        step = np.zeros(2 * count)
        try:
            step[unknown] = splu(sparse.block_array(blocks, format="csc")[unknown][:, unknown]).solve(mismatch)
        except RuntimeError:  # a singular Jacobian
            break
        angle, magnitude = angle - step[:count], magnitude - step[count:]
    raise InputError(f"{case.name}: the power flow from its set-points does not converge; use start = 'flat'")
