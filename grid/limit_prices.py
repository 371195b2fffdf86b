"""The prices of branches' ratings, from the prices at the buses.

At an optimum no turn of a bus's angle saves anything. What a turn would gain at the buses' prices is therefore what the
binding limits charge for it. That holds for any method's solution, so no region has to report its own multipliers.
"""

import numpy as np
from scipy.linalg import null_space

from . import columns as c
from .case import Array, Case
from .constraints import BRANCH
from .model import Grid
from .starts import stored_point

BINDING = 0.999  # of a rating
TURN = 1e-6  # radians


def rating_prices(solved: Case, grid: Grid) -> Array:
    """For each branch of the grid: what one more MVA of its rating would save, in $/h. NaN if that is not unique."""
    lines = grid.branches
    voltage = stored_point(solved, grid).voltage
    v_from, v_to = voltage[lines.from_bus], voltage[lines.to_bus]
    binds = lines.loading(v_from, v_to) > BINDING * lines.rating
    if not binds.any():
        return np.zeros(len(lines))
    ahead, behind = (v_from + 1j * turn if grid.has_dc_model else v_from * np.exp(1j * turn) for turn in (TURN, -TURN))
    of_flows = (np.array(lines.flows(ahead, v_to)) - lines.flows(behind, v_to)) / (2 * TURN)
    of_loading = (lines.loading(ahead, v_to) - lines.loading(behind, v_to)) / (2 * TURN)
    bus = solved.bus[grid.buses.row]
    prices = (bus[:, c.LAM_P] - 1j * bus[:, c.LAM_Q])[np.array([lines.from_bus, lines.to_bus])]
    gains = (prices * of_flows).real.sum(axis=0) + _constraints_prices(solved)[lines.row] * of_flows[0].real

    angles = lines.angle_differences(v_from, v_to)
    is_at_an_angle_limit = (angles > BINDING * lines.angle_max) | (angles < BINDING * lines.angle_min)
    is_unknown = np.isnan(gains) | is_at_an_angle_limit
    free = np.flatnonzero(binds | is_unknown)
    count = len(grid.buses)
    known = np.nan_to_num(gains)
    surplus = np.bincount(lines.from_bus, known, count) - np.bincount(lines.to_bus, known, count)
    buses, ends = np.unique([lines.from_bus[free], lines.to_bus[free]], return_inverse=True)
    incidence = np.zeros((len(buses), len(free)))
    incidence[ends.reshape(2, -1), np.arange(len(free))] = [[1.0], [-1.0]]
    # So weighted, an error in any bus's price counts alike.
    stiffness = np.bincount(np.append(lines.from_bus, lines.to_bus), np.tile(np.abs(of_flows[0]), 2), count)[buses]
    charged = np.zeros(len(lines))
    charged[free] = np.linalg.lstsq(incidence / stiffness[:, None], -surplus[buses] / stiffness)[0]
    # Limits that bind all round a loop, such as two parallel lines, can share one charge in any way.
    is_unknown[free] |= np.abs(null_space(incidence)).max(axis=1, initial=0.0) > 1e-6
    found = np.maximum(np.divide(charged, of_loading, out=np.zeros(len(lines)), where=binds), 0.0)
    return np.where(binds & is_unknown, np.nan, found)


def _constraints_prices(solved: Case) -> Array:
    """Of the power into each row of `branch`, by the constraints that weigh it."""
    given = solved.constraints
    is_flow = given.kind == BRANCH
    prices = np.full(len(given), np.nan) if given.prices is None else given.prices
    return np.bincount(given.element[is_flow], (prices[given.constraint] * given.weight)[is_flow], len(solved.branch))
