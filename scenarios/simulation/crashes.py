"""Simulated crashes: which regions are down now, and which will come back without their state."""

import math
from collections.abc import Callable, Iterable

from simpy import Environment

from ...network.timers import after
from ..planning.plan import Crash


class Crashes:
    def __init__(self, env: Environment, crashes: Iterable[Crash], on_recovery: Callable[[int], None]) -> None:
        self.down: list[int] = []  # a region stands here once for each of its crashes that overlap
        self.losing_state: set[int] = set()
        self._on_recovery = on_recovery
        for crash in crashes:
            after(env, crash.start_s, self._begin, crash)
            if crash.duration_s < math.inf:
                after(env, crash.start_s + crash.duration_s, self._end, crash)

    def _begin(self, crash: Crash) -> None:
        self.down.append(crash.region)
        if crash.loses_state:
            self.losing_state.add(crash.region)

    def _end(self, crash: Crash) -> None:
        self.down.remove(crash.region)
        self._on_recovery(crash.region)

    def has_lost_state(self, region: int) -> bool:
        """Whether the region has lost its state since this was last asked."""
        lost = region in self.losing_state
        self.losing_state.discard(region)
        return lost
