"""From the regions' parts to the whole grid, and from its solution to an answer for each region."""

from collections.abc import Sequence

import numpy as np

from ....grid.case import Array
from ....grid.dc_model import injections
from ....grid.model import Grid, Point
from ....partitioning.parts import Part
from .encoding import Layouts, Tables, decode, encode, joined, layouts_for


def described(grid: Grid) -> bytes:
    return encode(grid, layouts_for(grid.has_dc_model))


def whole_grid(parts: Sequence[bytes], own: Grid) -> tuple[Grid, list[Tables]]:
    layouts = layouts_for(own.has_dc_model)
    tables = [decode(part, layouts) for part in parts]
    return joined(tables, own.base_mva, layouts), tables


def point_in(answer: bytes, part: Part) -> tuple[Point, float]:
    """With the part's start for its copies of others' voltages. And the largest mismatch, in MVA."""
    layouts = layouts_for(part.grid.has_dc_model)
    own = part.grid.own_buses
    sums = part.grid.sums
    ends = np.cumsum([1, own, own, len(part.grid.generators), len(sums)])
    (mismatch_mva,), *numbers, sum_values, sum_prices = np.split(np.frombuffer(answer, layouts.answer), ends)
    point = layouts.point_of(*numbers)
    voltage = np.append(point.voltage, part.start.voltage[own:])
    return Point(voltage, point.generation, point.price, sum_values.real, sum_prices.real[: sums.own]), float(
        mismatch_mva.real
    )


def _mismatches_mva(grid: Grid, point: Point) -> Array:
    if grid.has_dc_model:
        injected = injections(grid, point.voltage)
    else:
        injected = point.voltage * (grid.admittance_matrix() @ point.voltage).conj()
    surplus = -grid.buses.load - injected + 0j
    np.add.at(surplus, grid.generators.bus, point.generation)
    return np.asarray(abs(surplus) * grid.base_mva)


def answers(grid: Grid, point: Point, parts: Sequence[Tables], layouts: Layouts) -> list[bytes]:
    """For each part: its largest mismatch, its buses' voltages and prices, its outputs, and its sums with theirs."""
    mismatches_mva = _mismatches_mva(grid, point)
    voltage, price, generation = layouts.answer_of(point)
    lengths = np.array([(len(part.buses), len(part.generators), len(part.sums)) for part in parts])
    ends = np.cumsum(lengths, axis=0)
    found = []
    for firsts, lasts in zip((ends - lengths).tolist(), ends.tolist(), strict=True):
        buses, units, sums = map(slice, firsts, lasts)
        of_buses = [mismatches_mva[buses].max()], voltage[buses], price[buses]
        of_sums = point.sum_values[sums], point.sum_prices[sums]
        found.append(np.concatenate([*of_buses, generation[units], *of_sums]).tobytes())
    return found
