"""`flow`: ADMM on the power through each tie and the voltage at its middle (docs/methods.md)."""

import math

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from .interface import Boundary, Method

P, Q, MAGNITUDE, ANGLE = range(4)
RELAXATION = 0.7
CLOCK_SLACK = 2
ADAPT_FROM, GROW_FROM, FADE_FROM = 10, 40, 150
GROWTH = math.log(1.045)
# On the penalty of a component that is stuck apart, that is being dragged, and whose price has settled.
STUCK, DRAGGED, SETTLED = math.log(1.1), math.log(0.87), math.log(1.03)
MEAN_WEIGHT = 0.25  # of the newest round in the running means
STUCK_RATIO = 0.85  # the sides are stuck when their distance is this large against their common motion
PRICES_DIFFER, PRICES_AGREE = 1e-3, 7e-4  # in units of the price; the band between keeps the two from chattering
MAX_LEVEL = math.log(1e6)
_ALONG_AND_ACROSS = np.array([[0.5], [0.5j]])


class Flow(Method):
    """ADMM whose multipliers are prices. Needs no tuning, and survives loss.

    A message holds m, the marginal price y, the penalty's level log(rho / rho_0), and a clock.
    """

    pins_reference = False
    limits_copies = False
    exact_columns = 5

    def __init__(self, boundary: Boundary, settings: Method.Settings) -> None:
        super().__init__(boundary, settings)
        start, typical, count = boundary.start, boundary.median_admittance, len(boundary.start)
        middle = (start[:, 0] + start[:, 2] + 1j * (start[:, 1] + start[:, 3])) / 2
        self.z = np.column_stack([start[:, 4], start[:, 5], np.abs(middle), np.angle(middle)])
        self.multiplier, self.level, self.target = np.zeros((3, count, 4))
        self.multiplier[:, P] = np.where(boundary.is_from, -boundary.price, boundary.price)
        weakness = typical / boundary.admittance[:, None]
        shape = weakness ** [0.7, 0.7, -1, -1] * [1, 0.06, (0.55 * typical) ** 2, (0.3 * typical) ** 2]
        self.rho = self.rho_0 = 0.5 * boundary.price / typical * shape
        self.price_unit = boundary.price * np.sqrt(shape / shape[:, :1])
        self.coupling = np.zeros((count, 4, 6))
        self.coupling[:, P, 4] = self.coupling[:, Q, 5] = 1.0
        self.clock, self.barrier = 0, 1e-4
        self.theirs = np.hstack([self.z, -self.multiplier / self.price_unit, self.level, np.zeros((count, 1))])
        self.consensus = self.z.copy()
        self.means = np.zeros((5, count, 4))

    def penalty(self) -> Penalty:
        """The middle voltage is held along and across its target, which measures its magnitude and angle."""
        self.coupling.view(complex)[:, 2:, :2] = np.exp(1j * self.z[:, ANGLE, None, None]) * _ALONG_AND_ACROSS
        self.target[:, :ANGLE] = self.z[:, :ANGLE]
        return Penalty(self.coupling, self.target, self.multiplier, self.rho)

    def message(self, coupled: Array) -> Array:
        offset = coupled - self.target
        self.m, self.y = self.z + offset, (self.multiplier + self.rho * offset) / self.price_unit
        return np.concatenate([self.m, self.y, self.level, np.full((len(offset), 1), self.clock)], axis=1)

    def receive(self, rows: Array, is_new: Array) -> None:
        if self.boundary.synchronous:
            self.theirs = rows
        else:
            self.theirs[is_new] = rows[is_new]
        m, y = self.theirs[:, :4], self.theirs[:, 4:8]
        self.z += RELAXATION * (m - self.z)
        self.multiplier -= RELAXATION * (y * self.price_unit + self.multiplier)
        # The clock runs at the pace of the slowest region or link anywhere, so penalties wait for them.
        slowest = self.clock if self.boundary.synchronous or not len(m) else int(self.theirs[:, 12].min())
        if self.clock < slowest + CLOCK_SLACK:
            self._adapt_penalties(m, y, self.theirs[:, 8:12])
            self.clock = max(self.clock + 1, slowest - CLOCK_SLACK)
            self.barrier, self.settled = max(1e-4 * 0.96**self.clock, 1e-7), self.clock > GROW_FROM

    def _adapt_penalties(self, m: Array, y: Array, their_level: Array) -> None:
        """Weigh how far apart the two sides are against how fast they move together, for each component.

        Signed means (`bias`, `drift`) cancel in an oscillation and unsigned ones (`distance`, `motion`) do not,
        so only a steady offset counts as stuck and only a steady pull as dragged.
        """
        apart, consensus = (self.m - m) / 2, (self.m + m) / 2
        moved, self.consensus = consensus - self.consensus, consensus
        signals = np.array([apart, moved, apart, moved, self.y + y])
        np.abs(signals[2:], out=signals[2:])
        self.means += MEAN_WEIGHT * (signals - self.means)
        self.residue = float(signals[2].max(initial=0.0))
        if self.clock < ADAPT_FROM:
            return
        bias, drift, distance, motion, price_gap = abs(self.means)
        stuck, dragged = bias > STUCK_RATIO * motion, (drift > distance) & (price_gap > PRICES_DIFFER)
        findings = [stuck, dragged, price_gap < PRICES_AGREE]
        # Easing fades in a long run, where it could otherwise cycle with the growth for ever.
        weights = STUCK, DRAGGED * min(1.0, (FADE_FROM / self.clock) ** 2), SETTLED
        change = np.array(findings).transpose(1, 2, 0).dot(weights) + GROWTH * (self.clock >= GROW_FROM)
        # Both sides start from the mean of their levels, so lost messages cannot drive them apart.
        self.level = np.minimum(np.maximum((self.level + their_level) / 2 + change, 0.0), MAX_LEVEL)
        self.rho = self.rho_0 * np.exp(self.level)
