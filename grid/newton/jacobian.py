"""A power flow's linear equations, solved with the kernel's factors.

The kernel factorises symmetric matrices, so the Jacobian J stands in [[0, J'], [J, 0]]. A bus's two unknowns and two
equations are then one block of four. Since the pattern is fixed, that is still several times quicker than a sparse LU.
"""

import numpy as np

from ..case import Array
from .kernel import FACTORISE, SUBSTITUTE, run
from .native import Call, system_of
from .pattern import Pattern
from .system import NODES, TASK, UNKNOWNS

# On the diagonal, in place of the zeros. No pivot is taken from another bus, so a bus whose own block is singular needs
# it: one between a line and a series capacitor of the same reactance, say.
REGULARISATION = 1e-9


class Jacobian:
    def __init__(self, rows: Array, columns: Array, buses: int) -> None:
        """`rows` and `columns` are the pairs of buses that have entries, each pair once."""
        self._given = rows, columns, buses
        group = np.tile(np.arange(buses), 4)
        pattern = Pattern(group, np.zeros(buses, dtype=np.int64), [np.column_stack([rows, columns])])
        self._unknowns, self._equations = pattern.slot.reshape(2, 2, buses)
        self._places = pattern.place(self._equations[:, None, rows], self._unknowns[None, :, columns])
        self._empty = np.zeros(pattern.spare_place)
        self._empty[pattern.place(pattern.slot, pattern.slot)] = np.repeat([REGULARISATION, -REGULARISATION], 2 * buses)
        sizes = np.zeros(16, dtype=np.int64)
        sizes[[NODES, UNKNOWNS]] = buses, 4 * buses
        room = {"matrix": self._empty.copy(), "product": self._empty.copy(), "step": np.zeros(4 * buses)}
        self._system = system_of(sizes=sizes, **pattern.fields, **room)
        self._call = Call(run, self._system)

    def __reduce__(self) -> tuple[type, tuple[Array, Array, int]]:
        """A copy is built anew, since the kernel is bound to the addresses of these arrays."""
        return Jacobian, self._given

    def factorise(self, entries: Array) -> None:
        """[equation, unknown, pair of buses]."""
        self._system.matrix[:] = self._empty
        self._system.matrix[self._places] = entries
        self._system.sizes[TASK] = FACTORISE
        self._call()

    def solve(self, right_side: Array) -> Array:
        """From [equation, bus] to [unknown, bus]."""
        self._system.step[:] = 0.0
        self._system.step[self._equations] = right_side
        self._system.sizes[TASK] = SUBSTITUTE
        self._call()
        return np.asarray(self._system.step[self._unknowns])
