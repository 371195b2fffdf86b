"""`noise`: random errors that a region adds on purpose, as for privacy (docs/filters.md)."""

import math
from dataclasses import dataclass
from typing import Literal

from ...grid.case import Array
from .interface import Filter


class Noise(Filter):
    """Adds an independent draw to each value."""

    @dataclass(frozen=True)
    class Settings:
        deviation: float
        distribution: Literal["gaussian", "laplace"] = "gaussian"

        def __post_init__(self) -> None:
            if self.deviation < 0:
                raise ValueError("deviation must be 0 or more")

    def apply(self, rows: Array) -> Array:
        rng = self.stream.rng
        deviation: float = self.settings.deviation
        if self.settings.distribution == "laplace":
            return rows + rng.laplace(0.0, deviation / math.sqrt(2), rows.shape)
        return rows + rng.normal(0.0, deviation, rows.shape)
