"""The simulation's side of a control centre: when it solves, how long that takes, and where its answers go."""

import math
import time
from collections.abc import Callable

from simpy import Environment

from ...agents.methods.central.centre import CentreSolve, ControlCentre
from ...network import Message
from ...network.timers import after
from ..planning.plan import CentrePlan, TimingPlan
from .critical_path import CauseChain, CriticalPath
from .region_proxy import Envelope

Answer = Callable[[int, bytes, CauseChain], None]  # to a region


class CentreProxy:
    """It solves once in each interval: when all regions have reported, or when it has waited long enough."""

    def __init__(
        self, env: Environment, plan: CentrePlan, timing: TimingPlan, is_down: Callable[[], bool], answer: Answer
    ) -> None:
        self.plan = plan
        self.solves = 0
        self.solve_cpu_s = 0.0
        self.went_on_without: list[int] = []  # in this interval
        self._env = env
        self._timing = timing
        self._is_down = is_down
        self._answer = answer
        self._centre = ControlCentre(plan.as_given)
        self._critical_path = CriticalPath(plan.node)
        self._interval = -1
        self._has_waited = False
        self._has_begun_solving = False
        self._unsent: dict[int, bytes] = {}

    def begin_interval(self, interval: int, chain: CauseChain) -> None:
        self._centre.begin_interval(interval)
        self._critical_path.restart(chain, self._env.now)
        self.went_on_without = []
        self._interval = interval
        self._has_waited = False
        self._has_begun_solving = False
        self._unsent = {}
        if self.plan.wait_s < math.inf:
            after(self._env, self.plan.wait_s, self._time_out, interval)

    def deliver(self, message: Message) -> None:
        """A report that comes after the solve has begun serves the next interval."""
        envelope: Envelope = message.payload
        self._centre.take(envelope.sender, envelope.data)
        if self._is_due():
            self._critical_path.follow(envelope.chain, message, self._env.now)
            self._solve()

    def resume(self) -> None:
        """After a crash of the region that houses it."""
        self._critical_path.extend("downtime", self._env.now)
        self._send()
        if self._is_due():
            self._solve()

    def _time_out(self, interval: int) -> None:
        if interval != self._interval:
            return
        self._has_waited = True
        if self._is_due():
            self._critical_path.extend("timeout", self._env.now)
            self._solve()

    def _is_due(self) -> bool:
        silent = len(self._centre.silent)
        has_enough = silent == 0 or (self._has_waited and silent < len(self.plan.as_given))
        return has_enough and not self._has_begun_solving and not self._is_down()

    def _solve(self) -> None:
        self._has_begun_solving = True
        self.went_on_without = self._centre.silent
        began = time.process_time()
        solve = self._centre.solve()
        cpu_s = time.process_time() - began
        self.solves += 1
        self.solve_cpu_s += cpu_s
        duration_s = cpu_s if self._timing.measured else self._modelled_s(solve)
        after(self._env, self.plan.slowdown * duration_s, self._finish, solve, self._interval)

    def _modelled_s(self, solve: CentreSolve) -> float:
        cold_s = self._timing.cold_base_s + self._timing.cold_per_bus_s * solve.buses
        return cold_s * (solve.cold_solves + solve.warm_solves / self.plan.cold_factor)

    def _finish(self, solve: CentreSolve, interval: int) -> None:
        if interval == self._interval:
            self._critical_path.extend("compute", self._env.now)
            self._unsent = solve.answers
            self._send()

    def _send(self) -> None:
        if not self._is_down():
            unsent = self._unsent
            self._unsent = {}
            for region, answer in unsent.items():
                self._answer(region, answer, self._critical_path.chain)
