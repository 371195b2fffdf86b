"""Which buses have a price. Where one more MW would cost more than one less would save, any value between fits.

A solver then gives an arbitrary one, which says nothing and can be huge.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .case import Array
from .derivatives import Derivatives
from .formulation import Formulation, SolverResult
from .model import Grid

NO_ROOM_PU = 1e-9
# These are for multipliers that are divided by the typical price.
LEAST_MULTIPLIER = 1e-6  # of a limit that binds
FARTHEST_MOVE = 100.0
UNNOTICED = 1e-7  # a change in the Lagrangian's gradient that is below the solvers' tolerance
WIDEST_SPREAD = 1e-3  # of a price that counts as unique
PROBES = 4


def has_room(grid: Grid) -> Array:
    """Of each bus: whether the units of its island can move at all, and could serve both more load and less."""
    island = grid.islands()
    units = grid.generators
    load = np.bincount(island, grid.buses.load.real + grid.buses.shunt.real)
    least, most = (np.bincount(island[units.bus], limit[:, 0], len(load)) for limit in (units.lower, units.upper))
    return np.asarray(np.abs([most - least, most - load, load - least]).min(axis=0)[island] > NO_ROOM_PU)


def has_unique_price(model: Formulation, optimum: SolverResult) -> Array:
    """Of each bus: whether all multipliers that fit this optimum have the same price of P there.

    Those multipliers differ by the null space of the transposed Jacobian of all that binds. Random moves are projected
    onto it. A limit's multiplier may move by about its own size, since it must keep its sign.
    """
    jacobian, reach = _binding_rows(model, optimum)
    rows, columns = jacobian.shape
    scaled = sparse.diags_array(reach) @ jacobian
    of_rows, of_columns = (UNNOTICED * sparse.eye_array(count) for count in (rows, columns))
    system = sparse.block_array([[of_rows, scaled], [scaled.T, -of_columns]], format="csc")
    moves = np.zeros((rows + columns, PROBES))
    moves[:rows] = np.random.default_rng(0).standard_normal((rows, PROBES))
    balances = model.balances[0]
    of_prices = FARTHEST_MOVE * splu(system, relax=1, panel_size=1).solve(UNNOTICED * moves)[balances]
    prices = optimum.multipliers[balances]
    grid = model.grid
    if grid.copy_rows and not grid.has_prices().all():  # a price is then the sum over the contingencies' copies
        same_bus = grid.buses.row % grid.copy_rows.buses
        of_prices = np.column_stack([np.bincount(same_bus, probe)[same_bus] for probe in of_prices.T])
        prices = np.bincount(same_bus, prices)[same_bus]
    spread = np.sqrt(np.square(of_prices).mean(axis=1))
    return np.asarray(spread < WIDEST_SPREAD * np.clip(np.abs(prices), 1.0, FARTHEST_MOVE))


def _binding_rows(model: Formulation, optimum: SolverResult) -> tuple[sparse.csr_array, Array]:
    """The gradients of the equalities and then of the limits that bind, and how far each one's multiplier may move."""
    derivatives = Derivatives(model)
    shape = len(optimum.multipliers), model.size
    constraints = sparse.csr_array((derivatives.jacobian(optimum.x), derivatives.jacobianstructure()), shape)
    gradients = sparse.vstack([constraints, sparse.eye_array(model.size)], format="csr")
    of_bounds = (optimum.upper_multipliers - optimum.lower_multipliers) * model.is_free
    reach = np.minimum(np.abs(np.concatenate([optimum.multipliers, of_bounds])), FARTHEST_MOVE)
    reach[: model.equalities] = FARTHEST_MOVE
    binds = reach > LEAST_MULTIPLIER
    return gradients[binds][:, model.is_free], reach[binds]
