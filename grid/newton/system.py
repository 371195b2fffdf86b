"""The arrays that the kernel works on.

The unknowns, primal and dual, stand in one vector `w`, in groups of four that are eliminated together: a bus is
(Re V, Im V, its two balance multipliers). The matrix is a lower triangle of 4 x 4 blocks on a fixed pattern. Every
inequality is h + slack = 0, and is condensed into the blocks.

Compiled, the fields of `System` are bare pointers, so the kernel may only index them.
"""

from typing import NamedTuple

from ..case import Array

Row = tuple[float, float, float, float]

# Places in `System.sizes` and in `System.scalars`.
NODES, BLOCKS, UNKNOWNS, TERMS, PAIRS, LIMITS, COSTS, DEGREE, TIES, WIDTH, VOLTAGES, EQUALITIES = range(12)
TASK, DIAGONALISES = range(12, 14)
BARRIER, COST_SCALE, SOFTNESS = range(3)
ON_MULTIPLIERS = -1e-14  # in place of the zeros on the matrix's diagonal
ON_CURRENT = 2.0  # in place of a branch limit's sign


class System(NamedTuple):
    # Whole numbers. A "place" is an index into `matrix`.
    sizes: Array
    column_start: Array  # a column's blocks, the diagonal one first
    block_row: Array
    update_target: Array  # the block that each product of the elimination is taken from
    slot_kind: Array  # 1 for a variable, -1 for a multiplier, 0 for padding
    voltage_slots: Array
    term_order: Array  # each term's index in `term_value`
    term_index: Array  # multiplier, i, j, then the places of (multiplier, i), (multiplier, j), (i, j)
    cost_index: Array  # slot, place
    limit_slots: Array  # four for each inequality; pair limits come first and use two
    limit_places: Array  # ten for each: the lower triangle
    tie_slots: Array
    tie_places: Array  # six by six for each tie
    # Reals.
    scalars: Array
    term_value: Array
    cost_value: Array
    limit_value: Array  # six for each inequality, as `_pair_limit` and `_branch_limit` read them
    coupling: Array
    target: Array
    multiplier: Array
    rho: Array
    w: Array
    slack: Array
    dual: Array
    coupled: Array  # the result: coupling @ tie quantities
    sensitivity: Array  # of `coupled`: a row for each multiplier, and a last one for the barrier
    # Scratch.
    matrix: Array
    product: Array
    step: Array
    residual: Array
    gap: Array  # h + slack
    give: Array  # how far a step may pass the limit, for each unit by which its multiplier grows
    normal: Array  # the gradient of h
    slack_step: Array
    dual_step: Array


FIRST_REAL = System._fields.index("scalars")


def row_at(a: Array, at: int) -> Row:
    return a[at], a[at + 1], a[at + 2], a[at + 3]


def end_of_limit(s: System, k: int) -> int:
    """Where inequality k ends in `limit_slots` and `normal`. It begins at 4 k."""
    return 4 * k + (2 if k < s.sizes[PAIRS] else 4)


def soft_slack(s: System, k: int) -> float:
    """What stands for an inequality's slack in the matrix."""
    return float(s.slack[k] + s.give[k] * s.dual[k])
