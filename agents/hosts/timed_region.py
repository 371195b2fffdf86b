"""A region with a stopwatch. Every host holds its regions so, since a region itself reads no clock."""

import math
import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import replace

from ...grid.case import Array
from ...grid.formulation import Penalty
from ..local import LocalProblem
from ..methods.central.protocol import Central
from ..region.events import NO_STEP, Event, Participant, RegionSetup, Start, Step
from ..region.region import Region
from .interface import Reply
from .pickling import saved
from .saving import StepLog
from .steering import Act, Call, Resume, Show, Sight, Watched, shown

# On Windows a thread's CPU time moves in steps of 15.6 ms, which is longer than most solves.
stopwatch = time.perf_counter if sys.platform == "win32" else time.thread_time


class _TimedProblem(LocalProblem):
    spent_s: float | None = None  # in the solves of the present step, if it had any

    def solve(self, penalty: Penalty, barrier: float) -> Array:
        began = stopwatch()
        try:
            return super().solve(penalty, barrier)
        finally:
            self.spent_s = (self.spent_s or 0.0) + stopwatch() - began


def _import_before_the_first_step(setup: RegionSetup) -> None:
    """An actor loads scipy and Ipopt only where it needs them. That must not count as a solve's time."""
    if issubclass(setup.settings.method, Central) and setup.tree_position.parent is None:
        from ...grid.central import CentralSolver

        CentralSolver(setup.settings.rounds.solver)


def _new_region(setup: RegionSetup) -> Region:
    region = Region(replace(setup, earlier=None), _TimedProblem)  # so that a crash can lose what it had
    if setup.earlier is not None:
        region.go_on_from(TimedRegion(setup.earlier).region)
    return region


def _timed(step_of: Callable[[], Step]) -> Reply:
    """All of the step counts as its solve, if it has one."""
    began = stopwatch()
    step = step_of()
    cpu_s = stopwatch() - began
    return Reply(step, cpu_s, cpu_s if step.telemetry.solved else 0.0)


def timed_step(participant: Participant, event: Event) -> Reply:
    return _timed(lambda: participant.handle(event))


class TimedRegion:
    def __init__(self, source: RegionSetup | bytes) -> None:
        """`source` is a new region's setup, or the bytes of a saved region or of a `StepLog`."""
        found = pickle.loads(source) if isinstance(source, bytes) else _new_region(source)
        if isinstance(found, StepLog):
            self.region: Region = TimedRegion(found.base).region
            for event in found.events:
                self.handle(event)
        else:
            self.region = found
        _import_before_the_first_step(self.region.setup)

    def handle(self, call: Call) -> Reply:
        if isinstance(call, Watched):
            return self._with_sight(self._step(call.event, call.pauses))
        if isinstance(call, Resume):
            return self._with_sight(self._with_solve_time(_timed(self.region.resume)))
        if isinstance(call, Show):
            method = self.region.method
            return Reply(NO_STEP, 0.0, 0.0, method=b"" if method is None else shown(method))
        if isinstance(call, Act):
            if self.region.method is not None:
                call.on(self.region.method)
            return Reply(NO_STEP, 0.0, 0.0)
        return self._step(call, pauses=False)

    def _step(self, event: Event, pauses: bool) -> Reply:
        if isinstance(event, Start) and event.after_crash:
            self.region = Region(self.region.setup, _TimedProblem)
        return self._with_solve_time(_timed(lambda: self.region.handle(event, pauses)))

    def _with_sight(self, reply: Reply) -> Reply:
        region = self.region
        ties = region.problem.tie_report(*region.solution)
        if not region.problem.is_warm and not reply.step.telemetry.round:
            ties[:, -1] = math.nan
        sight = Sight(
            reply.step.telemetry.round, region.is_paused, region.residue, region.point(), ties, region.last_check
        )
        return reply._replace(sight=sight)

    def _with_solve_time(self, reply: Reply) -> Reply:
        problem = self.region.problem
        assert isinstance(problem, _TimedProblem)
        solve_s, problem.spent_s = problem.spent_s, None
        # The root of `central` solves the whole grid, and not its local problem.
        return reply if solve_s is None else Reply(reply.step, reply.cpu_s, solve_s)

    def save(self) -> bytes:
        return saved(self.region)
