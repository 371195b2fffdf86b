"""`flow`: ADMM on the power through each tie and the voltage at its middle (docs/methods.md)."""

from dataclasses import dataclass

import numpy as np

from tieline.agents.methods.interface import Boundary, Method
from tieline.grid.case import Array
from tieline.grid.formulation import Penalty

P, Q, MAGNITUDE, ANGLE = range(4)
_ALONG_AND_ACROSS = np.array([[0.5], [0.5j]])


class Flow(Method):
    """ADMM whose multipliers are prices. Needs no tuning, and survives loss."""

    @dataclass(frozen=True)
    class Settings:
        pass

    pins_reference = False
    limits_copies = False
    exact_columns = 4

    def __init__(self, boundary: Boundary, settings: Settings) -> None:
        super().__init__(boundary, settings)
        start, y = boundary.start, boundary.median_admittance
        middle = (start[:, 0] + start[:, 2] + 1j * (start[:, 1] + start[:, 3])) / 2
        self.z = np.column_stack([start[:, 4], start[:, 5], np.abs(middle), np.angle(middle)])
        self.multiplier = np.zeros_like(self.z)
        self.multiplier[:, P] = np.where(boundary.is_from, -boundary.price, boundary.price)
        w = y / boundary.admittance
        self.rho = (
            0.6 * boundary.price / y * np.column_stack([w, 0.3 * w, (0.3 * y) ** 2 / w, (0.3 * y) ** 2 / w])
        )
        self.coupling = np.zeros((len(w), 4, 6))
        self.coupling[:, P, 4] = self.coupling[:, Q, 5] = 1.0
        self.theirs = np.hstack([self.z, -self.multiplier / boundary.price, self.rho])
        self.count = np.zeros((len(w), 1))
        self.bias, self.motion = np.zeros((2, len(w), 4))
        self.consensus = self.z.copy()
        self.barrier = 1e-3

    def penalty(self) -> Penalty:
        direction = np.exp(1j * self.z[:, ANGLE, None, None])
        self.coupling.view(complex)[:, 2:, :2] = direction * _ALONG_AND_ACROSS
        self.target = self.z * [1, 1, 1, 0]
        return Penalty(self.coupling, self.target, self.multiplier, self.rho)

    def message(self, coupled: Array) -> Array:
        offset = coupled - self.target
        self.m = self.z + offset
        return np.concatenate(
            [self.m, (self.multiplier + self.rho * offset) / self.boundary.price, self.rho], axis=1
        )

    def receive(self, rows: Array, is_new: Array) -> None:
        new = is_new[:, None]
        np.copyto(self.theirs, rows, where=new)
        m, y, rho = self.theirs[:, :4], self.theirs[:, 4:8] * self.boundary.price, self.theirs[:, 8:]
        self.z += 0.75 * (m - self.z)
        self.multiplier += 0.75 * (-y - self.multiplier)
        self.count += new
        half, consensus = (self.m - m) / 2, (self.m + m) / 2
        self.bias += 0.2 * new * (half - self.bias)
        self.motion += 0.2 * new * (1.5 * abs(consensus - self.consensus) - self.motion)
        np.copyto(self.consensus, consensus, where=new)
        grow = np.where(self.count > 40, 1.04, 1.0) * np.where(
            (self.count > 10) & (abs(self.bias) > 3 * self.motion), 1.1, 1.0
        )
        np.copyto(self.rho, np.sqrt(self.rho * rho) * grow, where=new)
        n = self.count.min() if len(new) else 1000
        self.barrier = max(1e-3 * 0.95**n, 1e-7)
        self.residue = float(abs(half).max(initial=0))
        self.settled = self.barrier < 2e-5
