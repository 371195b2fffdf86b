"""The Auxiliary Problem Principle (docs/methods.md)."""

from dataclasses import dataclass

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from .shared import SharedQuantities, SharedSettings


class App(SharedQuantities):
    """Auxiliary Problem Principle: a linearised penalty plus a pull towards the last solution.

    The two sides agree on x, a tie's weighted end voltages and its power, and u is the unit of a penalty. With
    form = "textbook", x is the bare boundary voltages and u is one. With x0 the x of the round before, a round is:

        x      = argmin  cost + (lambda + u gamma (x0 - x0_theirs))' x + u beta |x - x0|^2 / 2
        lambda = lambda + u alpha (x - x_theirs)

    Source: Kim and Baldick, "Coarse-Grained Distributed Optimal Power Flow", IEEE Transactions on Power Systems 12(2),
    1997.

    Args:
        boundary: The region's ties, and the scales of the scenario.
        settings: An instance of `App.Settings`.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, method=tieline.methods.App, runtime="inline")
        >>> tieline.run(scenario).converged
        True
    """

    @dataclass(frozen=True)
    class Settings(SharedSettings):
        alpha: float | None = None
        beta: float | None = None
        gamma: float | None = None

        def __post_init__(self) -> None:
            super().__post_init__()
            self._fill("alpha", scaled=1.5, textbook=None)
            assert self.alpha is not None
            self._fill("beta", scaled=3.0, textbook=2 * self.alpha)
            self._fill("gamma", scaled=1.5, textbook=self.alpha)

    def penalty(self) -> Penalty:
        slope = self.multiplier + self.settings.gamma * self.unit * (self.ours - self.theirs)
        return Penalty(self.coupling, self.ours, slope, np.full_like(slope, self.settings.beta * self.unit))

    def receive(self, rows: Array, is_new: Array) -> None:
        self.multiplier += self.settings.alpha * self.unit * self.disagreement(rows, is_new)
