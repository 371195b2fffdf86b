"""The Auxiliary Problem Principle (docs/methods.md)."""

from dataclasses import dataclass

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from .interface import require
from .shared import SharedQuantities


class App(SharedQuantities):
    """Auxiliary Problem Principle: a linearised penalty plus a pull towards the last solution."""

    @dataclass(frozen=True)
    class Settings:
        alpha: float = 1.5
        beta: float = 3.0
        gamma: float = 1.5

        def __post_init__(self) -> None:
            require(min(self.alpha, self.beta, self.gamma) > 0, "alpha, beta and gamma must be above zero")

    def penalty(self) -> Penalty:
        slope = self.multiplier + self.settings.gamma * self.unit * (self.ours - self.theirs)
        return Penalty(self.coupling, self.ours, slope, np.full_like(slope, self.settings.beta * self.unit))

    def receive(self, rows: Array, is_new: Array) -> None:
        self.multiplier += self.settings.alpha * self.unit * self.disagreement(rows, is_new)
