"""`tamper`: false data, from a dishonest region or on a link (docs/filters.md)."""

from dataclasses import dataclass

import numpy as np

from ...grid.case import Array
from .interface import Filter, Stream


class Tamper(Filter):
    """Sends factor * value + bias. With `freeze`, the value stays as it was in the filter's first message."""

    @dataclass(frozen=True)
    class Settings:
        factor: float = 1.0
        bias: float = 0.0
        freeze: bool = False

    def __init__(self, stream: Stream, settings: Settings) -> None:
        super().__init__(stream, settings)
        self._frozen = np.full((stream.ties, len(stream.columns)), np.nan)

    def apply(self, rows: Array) -> Array:
        if self.settings.freeze:
            self._frozen = np.where(np.isnan(self._frozen), rows, self._frozen)
            rows = self._frozen
        return np.asarray(self.settings.factor * rows + self.settings.bias)
