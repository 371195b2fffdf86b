"""Where each term, cost, limit and tie of a formulation stands in the kernel's arrays."""

import hashlib
import weakref

import numpy as np

from ..case import Array
from ..formulation import Formulation
from .pattern import Pattern


class Layout:
    """The whole numbers of a `System`. They serve every formulation that has the same variables in the same places.

    Terms and limits are put in the order of the matrix. On a large grid the assembly would else wait for memory.
    """

    def __init__(self, model: Formulation, limit_variables: Array, pairs: int) -> None:
        """The first `pairs` limits have two variables."""
        terms = np.column_stack([model.terms.row + model.size, model.terms.i, model.terms.j])
        pattern = self.pattern = Pattern(model, [terms, limit_variables, model.tie_variables])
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
        self.fields = {
            "column_start": pattern.column_start,
            "block_row": pattern.block_row,
            "update_target": pattern.update_target,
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
    layout = _in_use.get(digest.digest()) or Layout(model, limit_variables, pairs)
    _in_use[digest.digest()] = layout
    return layout
