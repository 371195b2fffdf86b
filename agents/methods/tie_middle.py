"""The components of a schedule, on which `flow` and `tree` agree: the power and the voltage in a tie's middle.

Arrays have a row for each tie and a column for each component that the model has. The powers come first.
"""

from typing import TYPE_CHECKING

import numpy as np

from ...grid.case import Array

if TYPE_CHECKING:
    from .interface import Boundary

P, Q, MAGNITUDE, ANGLE = range(4)  # in the AC model. P is the first in both
NAMES = ("p", "q", "magnitude", "angle")
_ALONG_AND_ACROSS = np.array([[0.5], [0.5j]])


class AcMiddle:
    """P, Q, and the magnitude and the angle of the mean of the two end voltages."""

    components = (P, Q, MAGNITUDE, ANGLE)

    def __init__(self, ties: int) -> None:
        self._target = np.zeros((ties, 4))
        self._coupling = np.zeros((ties, 4, 6))
        self._coupling[:, P, 4] = 1.0
        self._coupling[:, Q, 5] = 1.0

    def of(self, quantities: Array) -> Array:
        real, imaginary = ((quantities[:, :2] + quantities[:, 2:4]) / 2).T
        middle = np.empty((len(quantities), 4))
        middle[:, :MAGNITUDE] = quantities[:, 4:]
        middle[:, MAGNITUDE] = np.hypot(real, imaginary)
        middle[:, ANGLE] = np.arctan2(imaginary, real)
        return middle

    def near(self, z: Array) -> tuple[Array, Array]:
        """A penalty's coupling and target. The voltage is held along and across z: by its magnitude and its angle."""
        self._coupling.view(complex)[:, MAGNITUDE:, :2] = np.exp(1j * z[:, ANGLE, None, None]) * _ALONG_AND_ACROSS
        self._target[:, :ANGLE] = z[:, :ANGLE]
        return self._coupling, self._target

    def near_to_first_order(self, z: Array) -> tuple[Array, Array]:
        """The same, scaled so that the distance across is the angle also where the magnitude is not one."""
        coupling = self._coupling.copy()
        target = z.copy()
        axes = np.exp(1j * z[:, ANGLE, None]) * np.column_stack([np.ones(len(target)), 1j / z[:, MAGNITUDE]])
        coupling.view(complex)[:, MAGNITUDE:, :2] = axes[:, :, None] / 2
        target[:, ANGLE] = 0.0
        return coupling, target

    def bend(self, z: Array, prices: Array) -> Array:
        """The curvature that the cost gains as a function of magnitude and angle, and not of two straight axes."""
        bend = np.zeros((z.size, z.size))
        rows = len(self.components) * np.arange(len(z))
        magnitude = z[:, MAGNITUDE]
        bend[rows + ANGLE, rows + ANGLE] = prices[:, MAGNITUDE] * magnitude
        bend[rows + ANGLE, rows + MAGNITUDE] = bend[rows + MAGNITUDE, rows + ANGLE] = -prices[:, ANGLE] / magnitude
        return bend


class DcMiddle:
    """P, and the mean of the two ends' angles. Both are linear in a tie's quantities."""

    components = (P, ANGLE)
    _ROWS = np.array([[0, 0, 0, 0, 1, 0], [0, 0.5, 0, 0.5, 0, 0]])

    def __init__(self, ties: int) -> None:
        self._coupling = np.tile(self._ROWS, (ties, 1, 1))

    def of(self, quantities: Array) -> Array:
        return np.asarray(quantities @ self._ROWS.T)

    def near(self, z: Array) -> tuple[Array, Array]:
        return self._coupling, z.copy()

    near_to_first_order = near

    def bend(self, z: Array, prices: Array) -> Array:
        return np.zeros((z.size, z.size))


def middle_of(boundary: "Boundary") -> AcMiddle | DcMiddle:
    return (AcMiddle if boundary.model == "ac" else DcMiddle)(len(boundary.start))
