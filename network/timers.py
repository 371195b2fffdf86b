"""Calls at a later simulated time. They cost a fraction of what a SimPy process would."""

import math
from collections.abc import Callable
from typing import TypeVarTuple

from simpy import Environment, Timeout

Arguments = TypeVarTuple("Arguments")


def after(env: Environment, delay_s: float, action: Callable[[*Arguments], object], *arguments: *Arguments) -> None:
    def call(_: Timeout) -> None:
        action(*arguments)

    Timeout(env, delay_s).callbacks.append(call)


class Alarm:
    """A timer that is moved far more often than it rings. Putting it off schedules no new event."""

    def __init__(self, env: Environment, ring: Callable[[], None]) -> None:
        self._env, self._ring = env, ring
        self.due_at = self._event_at = math.inf

    def set(self, due_at: float) -> None:
        self.due_at = due_at
        if due_at < self._event_at:
            self._event_at = due_at
            after(self._env, max(due_at - self._env.now, 0.0), self._look, due_at)

    def cancel(self) -> None:
        self.due_at = math.inf

    def _look(self, event_at: float) -> None:
        if event_at != self._event_at:
            return
        self._event_at = math.inf
        if self.due_at > event_at:
            self.set(self.due_at)
        else:
            self.cancel()
            self._ring()
