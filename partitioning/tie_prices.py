"""The multipliers of a tie that go with given prices at its two buses.

The from side's balances hold the power S_f into the tie's from end, at that bus's price. The to side's hold S_t. At the
optimum a side's multiplier on its copy of the far voltage cancels what its own balance gains from that copy. So on the
four voltages, the from side has

    at the from end   + d(price_t . S_t) / dV_f
    at the to end     - d(price_f . S_f) / dV_t

and the to side has the opposite. Nearly all of that is the mean price on the power through the middle.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..grid.case import Array
from ..grid.model import SUM_TIE, Grid, Point, Table
from .parts import line_admittances, line_numbers, tie_numbers

CONGESTED = 0.99  # of a rating. A limit that binds has a multiplier of its own, which prices do not give


@dataclass(frozen=True)
class LinePrices(Table):
    """For every branch and then every DC line, or for some of them. `row` has their line numbers."""

    at_ends: Array  # [line, 2], complex
    multipliers: Array  # [line, 6]: the from side's, on the six quantities
    slopes: Array  # [line, 6, 4]: how those quantities move with the four voltages, or with a DC line's power


def line_prices(grid: Grid, point: Point, is_an_optimum: bool) -> LinePrices:
    """Unless the point is an optimum, voltages get no multiplier, since errors in prices would be much of it.

    Nor do they beside a bus that has no price, for which the median price stands in.
    """
    is_known = ~np.isnan(point.price)
    typical = np.median(point.price[is_known].real) if is_known.any() else 0.0
    point = replace(point, price=np.where(is_known, point.price, typical))
    at_ends = point.price[grid.line_ends()].T
    ac = _of_branches(grid, point, is_an_optimum & is_known[grid.branches.from_bus] & is_known[grid.branches.to_bus])
    dc = _of_dc_lines(grid, at_ends[len(grid.branches) :].real)
    multipliers, slopes = map(np.concatenate, zip(ac, dc, strict=True))
    return LinePrices(line_numbers(grid), at_ends, multipliers, slopes)


def tie_prices(of_lines: LinePrices, part: Grid) -> LinePrices:
    """Those of a part's ties. A partial sum has no bus, and its price starts at zero."""
    ties = part.ties
    is_sum = ties.kind == SUM_TIE
    nothing = np.zeros((is_sum.sum(), 2))
    of_sums = LinePrices(tie_numbers(part)[is_sum], nothing, *_of_powers(nothing[:, 0], ties.admittance[is_sum]))
    return of_lines.take(ties.row[~is_sum]).followed_by(of_sums)


def _flow_slopes(grid: Grid, v_from: Array, v_to: Array) -> Array:
    """[end, line, 4]: of the power into each end. Flows are quadratic, so central differences are exact."""
    flows = grid.branches.flows
    slopes = [
        np.subtract(flows(v_from + at_from, v_to + at_to), flows(v_from - at_from, v_to - at_to)) / 2
        for at_from, at_to in ((1, 0), (1j, 0), (0, 1), (0, 1j))
    ]
    return np.stack(slopes, axis=2)


def _of_branches(grid: Grid, point: Point, is_exact: Array) -> tuple[Array, Array]:
    lines = grid.branches
    v_from, v_to = point.voltage[lines.from_bus], point.voltage[lines.to_bus]
    price_from, price_to = point.price[lines.from_bus, None], point.price[lines.to_bus, None]
    into_from, into_to = _flow_slopes(grid, v_from, v_to)
    through = (into_from - into_to) / 2
    slopes = np.zeros((len(lines), 6, 4))
    slopes[:, :4] = np.diag([0, 1, 0, 1]) if grid.has_dc_model else np.eye(4)
    slopes[:, 4] = through.real
    slopes[:, 5] = through.imag

    mean_price = (price_from + price_to) / 2
    multipliers = np.zeros((len(lines), 6))
    multipliers[:, 4:] = -np.hstack([mean_price.real, mean_price.imag])
    in_all = np.hstack([(price_to.conj() * into_to).real[:, :2], -(price_from.conj() * into_from).real[:, 2:]])
    is_free = is_exact & (lines.loading(v_from, v_to) < CONGESTED * lines.rating)
    multipliers[is_free, :4] = (in_all + (mean_price.conj() * through).real)[is_free]
    return multipliers, slopes


def _of_dc_lines(grid: Grid, prices: Array) -> tuple[Array, Array]:
    """Their P is what the from end draws, and their two voltages only stand for it."""
    lines = grid.dc_lines
    admittance = line_admittances(grid)[len(grid.branches) :]
    return _of_powers((prices[:, 0] + lines.efficiency * prices[:, 1]) / 2, admittance)


def _of_powers(price: Array, admittance: Array) -> tuple[Array, Array]:
    multipliers = np.zeros((len(price), 6))
    multipliers[:, 4] = -price
    slopes = np.zeros((len(price), 6, 4))
    slopes[:, 1, 0] = 0.5 / admittance
    slopes[:, 3, 0] = -0.5 / admittance
    slopes[:, 4, 0] = 1.0
    return multipliers, slopes
