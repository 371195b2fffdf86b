"""`censor`: send only what has changed (docs/filters.md)."""

from dataclasses import dataclass

import numpy as np

from ...grid.case import Array
from .interface import Filter, Stream


class Censor(Filter):
    """Withholds each value that is within threshold * decay^round of the last that was sent."""

    @dataclass(frozen=True)
    class Settings:
        threshold: float
        decay: float = 1.0

        def __post_init__(self) -> None:
            if not (self.threshold >= 0 and 0 < self.decay <= 1):
                raise ValueError("threshold must be 0 or more, and decay above 0 and at most 1")

    default_columns = ("values", "penalties")
    needs_delivery = True

    def __init__(self, stream: Stream, settings: Settings) -> None:
        super().__init__(stream, settings)
        self._last_sent = np.full((stream.ties, len(stream.columns)), np.inf)

    def apply(self, rows: Array) -> Array:
        threshold = self.settings.threshold * self.settings.decay**self.stream.round
        has_changed = np.abs(rows - self._last_sent) > threshold
        self._last_sent[has_changed] = rows[has_changed]
        return np.where(has_changed, rows, np.nan)
