"""The Newton system on a subtree's ties: adding blocks, eliminating the ties within, and substituting back."""

import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....grid.case import Array

_HEADER = struct.Struct("<I8d")


class Totals(NamedTuple):
    """What the root needs to know of the ties that are eliminated, and of the regions. Totals add up."""

    ties: float = 0.0
    residual: float = 0.0  # squared
    prediction_error: float = 0.0  # the squared distance of the residual from the predicted one
    failures: float = 0.0  # solves that `newton` left to Ipopt
    outside_tolerance: float = 0.0  # regions whose check did not hold
    prices: float = 0.0  # the squares of the prices of P, over the scenario's, from both sides
    cost_error: float = 0.0  # what the disagreement is worth at those prices
    cost: float = 0.0


@dataclass(frozen=True)
class Block:
    """Each side's entries for a tie are such that they need only be added to the other's.

    A `width` is the number of components that a tie has.
    """

    ties: Array
    matrix: Array
    rights: Array  # [component, 2]: the right-hand side, and its change with the barrier
    residuals: Array  # [component, 4]: in power and in price, then the prediction's error in each
    totals: Totals

    @classmethod
    def of_failed_solve(cls, ties: Array, width: int) -> "Block":
        """Of a region that has no model to offer. The root will not accept the sweep."""
        size = width * len(ties)
        return cls(ties, np.eye(size), np.zeros((size, 2)), np.zeros((size, 4)), Totals(residual=math.inf))

    def to_bytes(self) -> bytes:
        numbers = [self.matrix[np.triu_indices(len(self.matrix))], self.rights.ravel()]
        head = _HEADER.pack(len(self.ties), *self.totals) + np.concatenate(numbers).tobytes()
        return head + self.residuals.astype("<f4").tobytes() + self.ties.astype("<i4").tobytes()

    @classmethod
    def from_bytes(cls, data: bytes, width: int) -> "Block":
        count, *totals = _HEADER.unpack_from(data)
        size = width * count
        upper = np.triu_indices(size)
        matrix = np.zeros((size, size))
        numbers = np.frombuffer(data, float, len(upper[0]) + 2 * size, _HEADER.size)
        matrix[upper] = matrix.T[upper] = numbers[: len(upper[0])]
        residuals = np.frombuffer(data, "<f4", 4 * size, _HEADER.size + numbers.nbytes)
        ties = np.frombuffer(data, "<i4", count, len(data) - 4 * count)
        return cls(ties, matrix, numbers[len(upper[0]) :].reshape(size, 2), residuals.reshape(size, 4), Totals(*totals))


class Elimination:
    """A tie that two blocks hold lies wholly within the subtree. `block` is the Schur complement on the others."""

    def __init__(self, blocks: list[Block], shift: float, width: int) -> None:
        self._width = width
        ties, counts = np.unique(np.concatenate([block.ties for block in blocks]), return_counts=True)
        self._order = np.argsort(counts == 1, kind="stable")
        self._sorted = ties
        inner = width * int((counts == 2).sum())
        size = width * len(ties)
        matrix = np.zeros((size, size))
        columns = np.zeros((size, 6))
        for block in blocks:
            rows = self.rows_of(block.ties)
            matrix[np.ix_(rows, rows)] += block.matrix
            columns[rows] += np.hstack([block.rights, block.residuals])
        self.shift, attempts = _definite_shift(matrix[:inner, :inner], shift)
        pivot = matrix[:inner, :inner] + self.shift * np.eye(inner)
        self._solved = np.linalg.solve(pivot, np.hstack([matrix[:inner, inner:], columns[:inner, :2]]))
        left = np.hstack([matrix[inner:, inner:], columns[inner:, :2]]) - matrix[inner:, :inner] @ self._solved
        squares = (columns[:inner, 2:] ** 2).reshape(-1, 2, 2).sum(axis=(0, 2))
        totals = Totals(
            *np.sum([Totals(inner / width, *squares), *(block.totals for block in blocks)], axis=0).tolist()
        )
        outer = ties[self._order][inner // width :]
        self.block = Block(outer, (left[:, :-2] + left[:, :-2].T) / 2, left[:, -2:], columns[inner:, 2:], totals)
        self.flops = (attempts + 2) * inner**3 / 3 + 2.0 * inner * size * (size - inner + 2)

    def rows_of(self, ties: Array) -> Array:
        places = np.argsort(self._order)[np.searchsorted(self._sorted, ties)]
        return np.asarray((self._width * places[:, None] + np.arange(self._width)).ravel())

    def substitute(self, outer: Array, barrier_change: float) -> Array:
        """The step of each component and the shift's pull on it, given those of the ties that leave the subtree."""
        step = self._solved @ np.concatenate([-outer[:, 0], [1.0, barrier_change]])
        return np.vstack([np.column_stack([step, self.shift * step]), outer])


def _definite_shift(matrix: Array, shift: float) -> tuple[float, int]:
    """Twice what makes the matrix positive definite, so that the step is a descent and not a huge one."""
    identity = np.eye(len(matrix))
    attempts = 1
    while True:
        try:
            np.linalg.cholesky(matrix + shift / 2 * identity)
            return shift, attempts
        except np.linalg.LinAlgError:
            shift = 3 * shift
            attempts += 1
