"""The channel of Alkhraijah, Menendez and Molzahn (docs/nonideal.md), as a filter."""

from dataclasses import dataclass
from random import Random

import numpy as np

from ...agents.filters.interface import Filter, Stream
from ...grid.case import Array


class FailingChannel(Filter):
    """In each round a channel may fail or be repaired. While it is down, both ends keep the last values they got."""

    @dataclass(frozen=True)
    class Settings:
        failure: float
        repair: float = 0.1

    def __init__(self, stream: Stream, settings: Settings) -> None:
        super().__init__(stream, settings)
        self._rng = Random(repr((stream.seed, sorted([stream.sender, stream.receiver]))))  # the same in both directions
        self._is_down = False

    def apply(self, rows: Array) -> Array:
        # The first message gets through, so that there is a last value to keep.
        if self.stream.round > 1 and self._rng.random() < (
            self.settings.repair if self._is_down else self.settings.failure
        ):
            self._is_down = not self._is_down
        return np.full_like(rows, np.nan) if self._is_down else rows
