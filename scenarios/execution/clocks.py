"""The ways for time to pass. A clock says when each step ends, and drives SimPy's events."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from simpy.core import EmptySchedule, Environment

from ...agents.hosts.interface import ConcurrentHost, Host, Reply
from ...agents.hosts.stepped import SteppedHost
from ...agents.region.events import Effort
from ...network.timers import after
from ..planning.timing import TimingSection

EVENTS_BETWEEN_CHECKS = 50  # asking whether to go on costs more than an event
LONGEST_SLEEP_S = 0.05

Finish = Callable[[Reply | None], None]  # a step, with its reply unless the host still has that
Condition = Callable[[], bool]


class Pace(NamedTuple):
    """How long one participant's steps take."""

    keys: TimingSection
    label: str
    buses: int = 0  # of its own warm solves

    @property
    def slowdown(self) -> float:
        return self.keys.slowdown.get(self.label, 1.0)

    def modelled_s(self, effort: Effort) -> float:
        return self.keys.duration_s(effort, self.label, self.buses)

    def duration_s(self, reply: Reply) -> float:
        return reply.cpu_s * self.slowdown if self.keys.compute == "measured" else self.modelled_s(reply.step.effort)


class SimulatedClock:
    def __init__(self, env: Environment, host: Host) -> None:
        self._env = env
        self._host = host

    def schedule(self, region: int, pace: Pace, effort: Effort | None, finish: Finish) -> None:
        """Where the effort is known beforehand, the bus goes on meanwhile and actors overlap."""
        if effort is not None and pace.keys.compute == "modelled":
            after(self._env, pace.modelled_s(effort), finish, None)
        else:
            reply = self._host.result(region)
            after(self._env, pace.duration_s(reply), finish, reply)

    def run(self, is_over: Condition, keep_going: Condition) -> None:
        step = self._env.step
        try:
            while keep_going():
                for _ in range(EVENTS_BETWEEN_CHECKS):
                    if is_over():
                        return
                    step()
        except EmptySchedule:
            return


class SteppedClock(SimulatedClock):
    """It stands still from the moment at which the host holds a region's step, until it is run again."""

    def __init__(self, env: Environment, host: SteppedHost) -> None:
        super().__init__(env, host)
        self._holds = host.holds
        self._held: list[tuple[int, Pace, Effort | None, Finish]] = []

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def schedule(self, region: int, pace: Pace, effort: Effort | None, finish: Finish) -> None:
        if self._holds(region):
            self._held.append((region, pace, effort, finish))
        else:
            super().schedule(region, pace, effort, finish)

    def run(self, is_over: Condition, keep_going: Condition) -> None:
        held, self._held = self._held, []
        for step in held:
            self.schedule(*step)
        super().run(lambda: self.is_holding or is_over(), keep_going)


class WallClock:
    """The same events, each when the wall clock reaches it. A step ends when its actor answers."""

    def __init__(self, env: Environment, host: Host) -> None:
        assert isinstance(host, ConcurrentHost)
        self._env = env
        self._host = host
        self._under_way: dict[int, tuple[Pace, Finish]] = {}
        self._began = math.inf  # until the first step

    def schedule(self, region: int, pace: Pace, effort: Effort | None, finish: Finish) -> None:
        self._began = min(self._began, time.perf_counter())
        self._under_way[region] = pace, finish

    def run(self, is_over: Condition, keep_going: Condition) -> None:
        env = self._env
        while not is_over() and keep_going() and (env.peek() < math.inf or self._under_way):
            self._collect(self._host.finished(min(max(env.peek() - self._elapsed_s(), 0.0), LONGEST_SLEEP_S)))
            while not is_over() and env.peek() <= self._elapsed_s():
                env.step()

    def _elapsed_s(self) -> float:
        return time.perf_counter() - self._began

    def _collect(self, finished: Sequence[int]) -> None:
        for region in finished:
            pace, finish = self._under_way.pop(region)
            reply = self._host.result(region)
            slowed_s = max(pace.slowdown - 1, 0.0) * reply.cpu_s
            after(self._env, self._elapsed_s() - self._env.now + slowed_s, finish, reply)
