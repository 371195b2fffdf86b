"""Starting points, and the merit-order price that sets the scale of costs."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from . import columns as c
from .case import Array, Case
from .model import Generators, Grid, Point, components

LEAST_VECTOR_GROUP_SHIFT = np.radians(29)  # they are multiples of 30 degrees


def finite_limits(grid: Grid) -> tuple[Array, Array]:
    dispatchable = grid.generators.lower[_are_loads(grid.generators), 0]
    reach = 2 * (np.abs(grid.buses.load).sum() - dispatchable[np.isfinite(dispatchable)].sum()) + 1
    lower = grid.generators.lower
    upper = grid.generators.upper
    return np.clip(-reach, lower, upper), np.clip(reach, lower, upper)


def _marginal_costs(generators: Generators, output: Array) -> Array:
    curve = generators.polynomial[:, 0, 1:]
    powers = np.arange(generators.polynomial.shape[2] - 1)
    marginal = (curve * (powers + 1) * output[:, None] ** powers).sum(axis=1)
    if generators.slopes.size:
        heights = generators.slopes[:, 0] * output[:, None] + generators.intercepts[:, 0]
        segment = np.nan_to_num(heights, nan=-np.inf).argmax(axis=1)
        marginal += np.nan_to_num(generators.slopes[np.arange(len(output)), 0, segment])
    return np.asarray(marginal)


def _are_loads(units: Generators) -> Array:
    """Dispatchable loads only take power, and it is worth something to them. To a battery it is not, by itself."""
    most = units.upper[:, 0]
    only_takes = (units.lower[:, 0] < 0) & (most < 1e-8)  # a load with a free Q has a limit barely above zero
    return np.asarray(only_takes & (_marginal_costs(units, np.minimum(most, 0.0)) > 0))


def _loads_with(grid: Grid, taken: Array) -> Array:
    """Of each bus, if its dispatchable loads take this much. `taken` has an entry for every unit."""
    units = grid.generators
    is_load = _are_loads(units)
    load = grid.buses.load.astype(complex)
    np.add.at(load, units.bus[is_load], taken[is_load] * (1 + 1j * np.nan_to_num(units.q_per_p[is_load])))
    return load


def unshed_loads(grid: Grid) -> Array:
    """Of each bus. A dispatchable load counts whole, unless it could take more than all units can give."""
    lower, upper = (limit[:, 0] for limit in finite_limits(grid))
    return _loads_with(grid, np.minimum(-lower, np.maximum(upper, 0.0).sum()))


def _supply_curve(grid: Grid) -> tuple[Array, Array, Array]:
    """Slices of the units' ranges from the cheapest up: the marginal cost, the total output and the unit of each."""
    lower, upper = (limit[:, 0] for limit in finite_limits(grid))
    slices = 64
    width = (upper - lower) / slices
    units = np.tile(np.arange(len(lower)), slices)
    every_slice = grid.generators.take(units)
    prices = _marginal_costs(every_slice, (lower + width * (np.arange(slices)[:, None] + 0.5)).ravel())
    order = np.argsort(prices, kind="stable")
    return prices[order], lower.sum() + np.cumsum(np.tile(width, slices)[order]), units[order]


def _with_fixed_loads(grid: Grid) -> tuple[Grid, float]:
    """In place of its dispatchable loads, what a lossless merit order gives them.

    Also gives the price at which that order sheds, or zero if it does not.
    """
    units = grid.generators
    if not (is_load := _are_loads(units)).any():
        return grid, 0.0
    prices, supply, unit_of_slice = _supply_curve(grid)
    least = finite_limits(grid)[0][:, 0]
    used = np.diff(np.minimum(np.append(least.sum(), supply), grid.buses.load.real.sum()))
    load = _loads_with(grid, -least - np.bincount(unit_of_slice, used))
    fixed = replace(grid, buses=replace(grid.buses, load=load), generators=units.take(~is_load))
    return fixed, float(prices[is_load[unit_of_slice] & (used > 0)].max(initial=0.0))


def merit_order_cost(grid: Grid) -> float:
    """The generators' cost in a lossless dispatch of the load."""
    grid, _ = _with_fixed_loads(grid)
    prices, supply, _ = _supply_curve(grid)
    units = grid.generators
    least = finite_limits(grid)[0][:, 0]
    cost = (units.polynomial[:, 0] * least[:, None] ** np.arange(units.polynomial.shape[2])).sum()
    if units.slopes.size:
        cost += np.nansum(np.fmax.reduce(units.slopes[:, 0] * least[:, None] + units.intercepts[:, 0], axis=1))
    used = np.diff(np.minimum(np.append(least.sum(), supply), grid.buses.load.real.sum()))
    return float(cost + prices @ used)


def merit_order_price(grid: Grid) -> float:
    """The marginal cost, per unit, of a lossless dispatch of 1.02 times the load. Always positive."""
    if not (has_prices := grid.has_prices()).all():
        units = grid.generators.take(has_prices[grid.generators.bus])
        grid = replace(grid, buses=grid.buses.take(has_prices), generators=units)
    grid, shedding_price = _with_fixed_loads(grid)
    prices, supply, _ = _supply_curve(grid)
    marginal = min(int(np.searchsorted(supply, 1.02 * grid.buses.load.real.sum())), len(prices) - 1)
    dearer = prices[marginal:]
    highest = float(np.abs(prices).max(initial=0.0))
    positive = dearer[dearer > min(1e-6 * highest, grid.base_mva)]  # 1 $/MWh is never as good as free
    return max(float(positive[0]) if len(positive) else max(highest, grid.base_mva), shedding_price)


def _vector_group_angles(grid: Grid) -> Array:
    """How far each bus is turned against its reference by transformers such as Dy5, which shift by 150 degrees.

    A phase shifter within a mesh turns nothing: the mesh holds its two ends together.
    """
    lines = grid.branches
    shift = lines.shifts()
    is_large = np.abs(shift) > LEAST_VECTOR_GROUP_SHIFT
    level = components(len(grid.buses), lines.from_bus[~is_large], lines.to_bus[~is_large])
    one_side = level[lines.from_bus[is_large]]
    other_side = level[lines.to_bus[is_large]]
    angle = np.full(level.max() + 1, np.nan)
    angle[level[~np.isnan(grid.buses.reference_angle)]] = 0.0
    while (np.isnan(angle[one_side]) != np.isnan(angle[other_side])).any():
        for known, unknown, turn in ((one_side, other_side, -shift[is_large]), (other_side, one_side, shift[is_large])):
            is_next = ~np.isnan(angle[known]) & np.isnan(angle[unknown])
            angle[unknown[is_next]] = angle[known[is_next]] + turn[is_next]
    return np.asarray(np.nan_to_num(angle)[level])


def flat_start(grid: Grid) -> Point:
    """One per unit within limits, at the reference's angle but for vector groups; all generators equally loaded."""
    start = _at_one_angle(grid)
    if grid.has_dc_model:
        return replace(start, voltage=1 + 1j * (_reference_angles(grid) + _vector_group_angles(grid)))
    return replace(start, voltage=start.voltage * np.exp(1j * _vector_group_angles(grid)))


def _reference_angles(grid: Grid) -> Array:
    """For each bus, that of its island's first reference."""
    island = grid.islands()
    angle = grid.buses.reference_angle
    references = np.flatnonzero(~np.isnan(angle))[::-1]
    island_angle = np.zeros(island.max() + 1)
    island_angle[island[references]] = angle[references]
    return np.asarray(island_angle[island])


def _at_one_angle(grid: Grid) -> Point:
    voltage = np.clip(1.0, grid.buses.v_min, grid.buses.v_max) * np.exp(1j * _reference_angles(grid))
    lower, upper = finite_limits(grid)
    room = upper[:, 0] - lower[:, 0]
    share = np.clip((grid.buses.load.real.sum() - lower[:, 0].sum()) / max(room.sum(), 1e-9), 0, 1)
    generation = lower[:, 0] + share * room + 1j * np.clip(0.0, lower[:, 1], upper[:, 1])
    return Point(voltage, generation, np.zeros(len(voltage), dtype=complex))


def idle_start(grid: Grid) -> Point:
    """The flat start, shifted across taps and phase shifters so that as little as possible circulates."""
    if grid.has_dc_model:  # which is linear, so that any start will do
        return flat_start(grid)
    flat = _at_one_angle(grid)
    lines = grid.branches
    count = len(grid.buses)
    rows = np.tile(np.arange(len(lines)), 2)
    ends = np.concatenate([lines.from_bus, lines.to_bus])
    incidence = sparse.csr_array((np.repeat([1.0, -1.0], len(lines)), (rows, ends)), (len(lines), count))
    weighted = incidence.T @ sparse.diags_array(np.abs(lines.y_series))
    log_tap = np.log(-lines.y_series / lines.y_tf)
    anchors = (np.ones(count), 1e6 * ~np.isnan(grid.buses.reference_angle))
    magnitude, angle = (
        spsolve(sparse.csc_array(weighted @ incidence + sparse.diags_array(anchor)), weighted @ wanted)
        for anchor, wanted in zip(anchors, (log_tap.real, log_tap.imag), strict=True)
    )
    return replace(flat, voltage=flat.voltage * np.exp(magnitude + 1j * angle))


def angles_not_stored(case: Case, grid: Grid) -> Array:
    """Those of the vector groups, in radians, unless the case holds a solution."""
    bus = case.bus[grid.buses.row]
    holds_a_solution = bus[bus[:, c.BUS_TYPE] != c.REF, c.VA].any()
    return np.zeros(len(bus)) if holds_a_solution else _vector_group_angles(grid)


def stored_point(case: Case, grid: Grid) -> Point:
    """The voltages and dispatch written in the case."""
    bus = case.bus[grid.buses.row]
    dc = case.dcline[grid.dc_lines.row]
    gen = case.gen[grid.unit_rows]
    received = grid.dc_lines.efficiency * dc[:, c.DC_PF] - dc[:, c.DC_LOSS0]
    generation = [
        gen[:, c.PG] + 1j * gen[:, c.QG],
        -dc[:, c.DC_PF] + 1j * dc[:, c.DC_QF],
        received + 1j * dc[:, c.DC_QT],
    ]
    output = np.concatenate(generation) / case.base_mva
    no_prices = np.zeros(len(bus), dtype=complex)
    turned = angles_not_stored(case, grid)
    if grid.has_dc_model:
        return Point(1 + 1j * (np.radians(bus[:, c.VA]) + turned), output.real + 0j, no_prices)
    voltage = np.where(bus[:, c.VM] > 0, bus[:, c.VM], 1.0) * np.exp(1j * np.radians(bus[:, c.VA]))
    return Point(voltage * np.exp(1j * turned), output, no_prices)


def voltage_set_points(case: Case, grid: Grid) -> Array:
    """Those written in the case, for each generator and converter."""
    dc = case.dcline[grid.dc_lines.row]
    gen = case.gen[grid.unit_rows]
    return np.concatenate([gen[:, c.VG], dc[:, c.DC_VF], dc[:, c.DC_VT]])
