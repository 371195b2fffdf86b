"""Plain consensus ADMM (docs/methods.md)."""

from dataclasses import dataclass

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from .shared import SharedQuantities, SharedSettings


class Admm(SharedQuantities):
    """Consensus ADMM with one fixed penalty.

    The two sides agree on x, a tie's weighted end voltages and its power, and u is the unit of a penalty. With
    form = "textbook", x is the bare boundary voltages and u is one. A round is:

        x      = argmin  cost + lambda'(x - z) + u rho |x - z|^2 / 2
        z      = (x + x_theirs) / 2
        lambda = lambda + u rho (x - z)

    Source: Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed Optimization and Statistical Learning via the
    Alternating Direction Method of Multipliers", Foundations and Trends in Machine Learning 3(1), 2011.

    Args:
        boundary: The region's ties, and the scales of the scenario.
        settings: An instance of `Admm.Settings`.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, method=tieline.methods.Admm, runtime="inline")
        >>> tieline.run(scenario).converged
        True
    """

    @dataclass(frozen=True)
    class Settings(SharedSettings):
        rho: float | None = None

        def __post_init__(self) -> None:
            super().__post_init__()
            self._fill("rho", scaled=3.0, textbook=None)

    def penalty(self) -> Penalty:
        target = (self.ours + self.theirs) / 2
        return Penalty(self.coupling, target, self.multiplier, np.full_like(target, self.settings.rho * self.unit))

    def receive(self, rows: Array, is_new: Array) -> None:
        self.multiplier += self.settings.rho * self.unit * self.disagreement(rows, is_new) / 2
