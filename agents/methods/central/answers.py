"""The whole grid's solution, cut into an answer for each region."""

from collections.abc import Sequence

import numpy as np

from ....grid.case import Array
from ....grid.dc_model import injections
from ....grid.model import Grid, Point
from .encoding import Tables
from .layouts import Layouts


def _mismatches_mva(grid: Grid, point: Point) -> Array:
    if grid.has_dc_model:
        injected = injections(grid, point.voltage)
    else:
        injected = point.voltage * (grid.admittance_matrix() @ point.voltage).conj()
    surplus = -grid.buses.load - injected + 0j
    np.add.at(surplus, grid.generators.bus, point.generation)
    return np.asarray(abs(surplus) * grid.base_mva)


def answers(grid: Grid, point: Point, parts: Sequence[Tables], layouts: Layouts) -> list[bytes]:
    """For each part: its largest mismatch, its buses' voltages and prices, and its generators' outputs."""
    mismatches_mva = _mismatches_mva(grid, point)
    voltage, price, generation = layouts.answer_of(point)
    buses = np.split(np.arange(len(grid.buses)), np.cumsum([len(part.buses) for part in parts])[:-1])
    outputs = np.split(generation, np.cumsum([len(part.generators) for part in parts])[:-1])
    return [
        np.concatenate([[mismatches_mva[own].max()], voltage[own], price[own], units]).tobytes()
        for own, units in zip(buses, outputs, strict=True)
    ]
