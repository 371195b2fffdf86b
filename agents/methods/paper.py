"""The ADMM of Guo, Hug and Tonguz, and its asynchronous form (docs/methods.md)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from .interface import Boundary, Method, require

MAX_RHO = 1e16  # beyond this the cost is lost in rounding
GROWTH_KEPT = 0.5  # from one interval to the next, as a share of its logarithm


class Paper(Method):
    """ADMM on sums and differences of boundary voltages, with a growing penalty.

    For a tie from bus i to bus j, both sides compute m = (beta_minus (Vi - Vj), beta_plus (Vi + Vj)). A round has two
    exchanges, of m and then of the proposed penalties:

        m        = argmin  cost + lambda'(m - z) + rho |m - z|^2 / 2
        z        = (m + m_theirs) / 2
        lambda   = lambda + rho (m - z)
        residue  = max |m - z|
        proposal = the region's largest rho, times tau unless residue <= gamma * the residue before
        rho      = max(proposal, proposal_theirs)

    A run that is not synchronous has one exchange. Each side updates lambda and rho straight after its solve, and sets

        z = (lambda + lambda_theirs + rho m + rho_theirs m_theirs) / (rho + rho_theirs)

    Source: Guo, Hug and Tonguz, "Enabling Distributed Optimization in Large-Scale Power Systems", 2016.

    Args:
        boundary: The region's ties, and the scales of the scenario.
        settings: An instance of `Paper.Settings`.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, method=tieline.methods.Paper, runtime="inline")
        >>> tieline.run(scenario).converged
        True
    """

    @dataclass(frozen=True)
    class Settings:
        rho: float = 1e7
        tau: float = 1.1
        gamma: float = 0.9
        beta_plus: float = 0.5
        beta_minus: float = 2.0
        residue_tolerance: float = 1e-4

        def __post_init__(self) -> None:
            require(min(vars(self).values()) > 0, "the settings of 'paper' must be above zero")
            require(self.tau >= 1, "tau must be at least 1")

    def __init__(self, boundary: Boundary, settings: Settings) -> None:
        super().__init__(boundary, settings)
        minus = settings.beta_minus
        plus = settings.beta_plus
        rows = np.kron([[minus, -minus, 0], [plus, plus, 0]], np.eye(2))
        rows = rows[rows[:, boundary.varying].any(axis=1)]  # the DC model has no real parts
        self.coupling = np.tile(rows, (len(boundary.start), 1, 1))
        self.m = boundary.start @ rows.T
        self.z = self.m.copy()
        given = boundary.multipliers_for(self.coupling)
        self.multiplier = np.zeros_like(self.m) if given is None else given
        self.rho = np.full((len(self.m), 1), settings.rho)
        self.proposal: float | None = None
        self.exchanges, self.exact_columns = (2, 0) if boundary.synchronous else (1, 1)
        parts = ("re", "im") if boundary.model == "ac" else ("angle",)
        names = [f"{kind}_{part}" for kind in ("difference", "sum") for part in parts]
        if not boundary.synchronous:
            names += [*(f"multiplier_{name}" for name in names), "rho"]
        self.column_names = tuple(names)

    def go_on(self, earlier: Self, rows: Array) -> None:
        kept = rows >= 0
        self.z[kept] = earlier.z[rows[kept]]
        self.multiplier[kept] = earlier.multiplier[rows[kept]]
        self.rho[kept] *= (earlier.rho[rows[kept]] / self.settings.rho) ** GROWTH_KEPT

    def mirrored(self) -> Array | None:
        return self.multiplier

    def penalty(self) -> Penalty:
        return Penalty(self.coupling, self.z, self.multiplier, self.rho.repeat(self.z.shape[1], axis=1))

    def message(self, coupled: Array) -> Array:
        self.m = coupled
        if self.boundary.synchronous:
            return coupled
        self.rho[:] = self._step_multipliers()
        return np.hstack([coupled, self.multiplier / self.rho, self.rho])

    def receive(self, rows: Array, is_new: Array) -> Array | None:
        if not self.boundary.synchronous:
            self._take_new(rows[is_new], is_new)
        elif self.proposal is None:
            self.z = (self.m + rows) / 2
            self.proposal = self._step_multipliers()
            return np.full_like(self.rho, self.proposal)
        else:
            self.rho = np.maximum(rows, self.proposal)
            self.proposal = None
        return None

    def _step_multipliers(self) -> float:
        """Update the multipliers and the residue, and give the penalty that this region proposes."""
        difference = self.m - self.z
        self.multiplier = self.multiplier + self.rho * difference
        previous = self.residue
        self.residue = float(np.abs(difference).max(initial=0.0))
        self.settled = self.residue < self.settings.residue_tolerance
        growth = 1.0 if self.residue <= self.settings.gamma * previous else self.settings.tau
        return float(min(self.rho.max(initial=0.0) * growth, MAX_RHO))

    def _take_new(self, rows: Array, ties: Array) -> None:
        their_m, their_scaled_multiplier = np.hsplit(rows[:, :-1], 2)
        their_rho = rows[:, -1:]
        ours = self.multiplier[ties] + self.rho[ties] * self.m[ties]
        self.z[ties] = (ours + their_rho * (their_scaled_multiplier + their_m)) / (self.rho[ties] + their_rho)
        self.rho[ties] = np.maximum(self.rho[ties], their_rho)
