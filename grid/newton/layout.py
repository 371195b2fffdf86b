"""Where each term, cost, limit and tie of a formulation stands in the kernel's arrays."""

import hashlib
import weakref

import numpy as np

from ..case import Array
from ..formulation import ONE, Formulation
from ..model import OUTPUT
from .pattern import Pattern


def _groups(model: Formulation) -> tuple[Array, Array]:
    """The group of each variable and then each multiplier, and each group's turn to be eliminated.

    Costs, generators and ties go first, which folds them into their buses. Sums, and the generators in them, would so
    join all that they touch, and take their turn with the buses. A multiplier with no variable of its own goes last,
    when its diagonal has filled in.
    """
    group = np.full(model.size + model.equalities, -1)
    turns: list[int] = []
    lone = np.flatnonzero(model.pivots == ONE) + model.size
    is_in_a_sum = np.isin(np.arange(len(model.output)), model.grid.terms.of_kind(OUTPUT).element)
    members = (
        (0, model.epigraph[:, None]),
        (1, model.output[~is_in_a_sum]),
        (2, model.tie_power),
        (3, model.output[is_in_a_sum]),
        (3, model.sum_value[:, None]),
        (3, np.column_stack([model.e, model.f])),
        (4, lone[:, None]),
    )
    for turn, unknowns in members:
        group[unknowns] = len(turns) + np.arange(len(unknowns))[:, None]
        turns += [turn] * len(unknowns)
    paired = np.flatnonzero(model.pivots != ONE)
    group[paired + model.size] = group[model.pivots[paired]]
    group[: model.size][~model.is_free] = -1
    is_used = np.isin(np.arange(len(turns)), group)  # and not all fixed
    return np.where(group >= 0, np.cumsum(is_used)[group] - 1, -1), np.array(turns)[is_used]


class Layout:
    """The whole numbers of a `System`. They serve every formulation that has the same variables in the same places.

    Terms and limits are put in the order of the matrix. On a large grid the assembly would else wait for memory.
    """

    def __init__(self, model: Formulation, limit_variables: Array, pairs: int) -> None:
        """The first `pairs` limits have two variables."""
        terms = np.column_stack([model.terms.row + model.size, model.terms.i, model.terms.j])
        pattern = self.pattern = Pattern(*_groups(model), [terms, limit_variables, model.tie_variables])
        self.variable_slots, self.multiplier_slots = np.split(pattern.slot, [model.size])
        slot = pattern.slot
        place = pattern.place
        term_order = np.argsort(slot[terms[:, 0]] >> 2, kind="stable")
        terms = slot[terms.take(term_order, axis=0)]
        limits = slot[limit_variables]
        self.limit_order = np.lexsort((np.minimum(limits[:, 0], limits[:, 2]), np.arange(len(limits)) >= pairs))
        limits = limits.take(self.limit_order, axis=0)
        ties = slot[model.tie_variables]
        costs = slot[model.cost_variables]
        kind = np.zeros(pattern.unknowns, dtype=np.int64)
        kind[self.variable_slots] = 1
        kind[self.multiplier_slots] = -1
        rows, columns = np.tril_indices(4)
        tie_rows = ties[:, :, None]
        tie_columns = ties[:, None, :]
        self.fields = pattern.fields | {
            "slot_kind": kind,
            "voltage_slots": slot[[model.e, model.f]],
            "term_order": term_order,
            "term_index": np.hstack([terms, place(terms[:, [0, 0, 1]], terms[:, [1, 2, 2]])]),
            "cost_index": np.column_stack([costs, place(costs, costs)]),
            "limit_slots": limits,
            "limit_places": place(limits[:, rows], limits[:, columns]),
            "tie_slots": ties,
            "tie_places": np.where(tie_rows >= tie_columns, place(tie_rows, tie_columns), pattern.spare_place),
        }


# Laying out takes as long as many solves. A region's next interval and its controller find its layout here.
_in_use: weakref.WeakValueDictionary[bytes, Layout] = weakref.WeakValueDictionary()


def layout_of(model: Formulation, limit_variables: Array, pairs: int) -> Layout:
    """One that is still in use if it fits, or else a new one."""
    terms = model.terms
    places = model.e, model.output, model.sum_value, model.epigraph, model.cost_variables, model.tie_variables
    summed = model.grid.terms.kind, model.grid.terms.element  # which decide when a generator is eliminated
    structure = terms.row, terms.i, terms.j, limit_variables, model.is_free, model.pivots, *places, *summed
    digest = hashlib.sha256(repr([pairs, *(array.shape for array in structure)]).encode())
    for array in structure:
        digest.update(np.ascontiguousarray(array).data)
    key = digest.digest()
    layout = _in_use[key] = _in_use.get(key) or Layout(model, limit_variables, pairs)
    return layout
