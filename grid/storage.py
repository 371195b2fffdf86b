"""Batteries. Each is two generators of its case, one that gives and one that takes, and an energy between periods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Storage:
    """An entry for each battery. Its two generators have no room until a series gives them its power."""

    first_row: int  # of the case's generators. They are its last, and each battery's two stand together
    most_given_mw: Array
    most_taken_mw: Array
    energy_mwh: Array
    efficiency_in: Array
    efficiency_out: Array
    stored_mwh: Array  # at the start of the series, or of the period that the case is of
    final_mwh: Array  # NaN where the end is free
    hours: float = 1.0  # of that period

    def __len__(self) -> int:
        return len(self.energy_mwh)

    @property
    def giving(self) -> Array:
        return self.first_row + 2 * np.arange(len(self))

    @property
    def taking(self) -> Array:
        return self.giving + 1

    def stored_after(self, output_mw: Array) -> Array:
        """The period, given the output of each of the case's generators."""
        gained_mw = -output_mw[self.taking] * self.efficiency_in - output_mw[self.giving] / self.efficiency_out
        return np.asarray(self.stored_mwh + self.hours * gained_mw)
