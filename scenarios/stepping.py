"""A run in its caller's hands: the one loop, advanced by rounds or by time, and acted on in between."""

import contextlib
import copy
import math
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from ..agents.agent import Agent
from ..agents.hosts.steering import MethodCopy, Sight
from ..agents.hosts.stepped import SteerableHost, SteppedHost
from ..agents.keys import BadKeyError
from ..agents.methods.interface import Method
from ..grid.inputs import InputError
from ..grid.model import Grid
from .assessment.intervals import IntervalResult
from .assessment.seen import Seen
from .execution.clocks import SteppedClock
from .execution.simulation import Simulation
from .execution.statistics import Recording
from .execution.watchers import Watchers
from .planning.intervals import LiveChanges
from .planning.live import GridEditor
from .planning.plan import Beginning, Plan
from .planning.settings import Settings
from .planning.timing import ROUNDING_S
from .results import summaries
from .results.folders import store_outcome
from .results.loading import Result, folder_of
from .results.tables import Recorder
from .run import Run

SHORTEST_SAMPLE_S = 1e-6
ACTED_ON = "the caller acted on this run, so its scenario does not repeat it"


def refuse_what_cannot_be_stepped(settings: Settings) -> None:
    with settings.locating_errors():
        if settings.network.is_real:
            raise BadKeyError(("network", "profile"), "a real network cannot wait for a stepped Run; use tieline.run")
        if settings.timing.clock == "wall":
            raise BadKeyError(("timing", "clock"), "the wall clock cannot wait for a stepped Run; use tieline.run")


def _why_no_rounds(plan: Plan) -> str | None:
    if issubclass(plan.settings.method, Agent):
        return f"'{plan.about['method']}' is an agent, whose regions have no common rounds"
    if not plan.settings.policy.synchronous:
        return "with timing.wait_for or timing.timeout the regions have no common rounds"
    if plan.timing.keys.crashes:
        return "with timing.crashes a region may be down when the others end a round"
    return None


class Episode:
    """From the plan's beginning to its end. Its tables grow in `folder`."""

    def __init__(
        self,
        plan: Plan,
        beginning: Beginning,
        host: SteerableHost,
        watchers: Watchers,
        folder: Path,
        copies: dict[int, MethodCopy],
    ) -> None:
        """`copies` are those that the caller has been given, by region. They outlast an episode."""
        self.plan = plan
        self.is_acted_on = False
        self._beginning = beginning
        self._watchers = watchers
        self._host = SteppedHost(host, beginning.setups)
        self._recorder = Recorder(folder, plan)
        self._simulation = Simulation(plan, beginning, self._host, self._recorder)
        self._clock = self._simulation.clock = SteppedClock(self._simulation.env, self._host)
        self._is_continuous = plan.settings.is_continuous
        self._changes = LiveChanges(plan.problem.case) if self._is_continuous else None
        self._editor: GridEditor | None = None
        self._is_grid_changed = False  # since the present sample began
        self._run = Run(plan, self._simulation, watchers, changes=self._changes)
        self._copies = copies
        self._time_s = 0.0

    @property
    def done(self) -> bool:
        return self._run.done

    def close(self) -> None:
        self._recorder.close()

    # Advancing

    def require_rounds(self) -> None:
        if cause := _why_no_rounds(self.plan):
            raise InputError(f'advance: {cause}; give a duration, such as "100ms"')

    def advance(self, rounds: int | None, duration_s: float | None) -> None:
        """With neither, through the present interval."""
        run = self._run
        self._take_acts()
        began_s = self._time_s  # which cutting a sample may move on
        self._host.last_round = None
        with run:
            self._cut_sample()
            if rounds is not None:
                self._advance_rounds(rounds)
            elif duration_s is not None:
                self._advance_to(began_s + duration_s)
            else:
                self._work_until(math.inf)
        if run.done:
            self._watchers.show(self._simulation.stats, ended=True)
        self._refresh_copies()

    def _advance_to(self, until_s: float) -> None:
        run = self._run
        while not run.done and self._time_s < until_s - ROUNDING_S:
            if run.under_way is None and run.next_start_s > until_s - ROUNDING_S:
                self._time_s = until_s
            else:
                self._work_until(until_s)

    def _advance_rounds(self, rounds: int) -> None:
        """They go on from one sample to the next, but not into an interval that starts anew."""
        run = self._run
        interval = self._interval_of_rounds()
        self._host.last_round = self._host.ended_rounds(interval) + rounds
        self._work_until(math.inf)
        while self._is_continuous and not run.done and not self._clock.is_holding:
            self._work_until(math.inf)
        if self._clock.is_holding:
            self._host.work_ahead(interval, self._simulation.foreseen)

    def _interval_of_rounds(self) -> int:
        """As the regions count it. Samples are all one."""
        return 0 if self._is_continuous else self._run.begun - (self._run.under_way is not None)

    def _work_until(self, until_s: float) -> None:
        """Or until the interval ends, or a region ends the last round that was asked for."""
        run = self._run
        self._is_grid_changed = False
        end_s = run.work_until(until_s)
        stats = self._simulation.stats
        has_stalled = end_s == self._simulation.env.peek() == math.inf
        if self._clock.is_holding:
            self._time_s = max(self._time_s, self._simulation.env.now)
        elif stats.running and until_s < end_s - ROUNDING_S and not has_stalled:
            self._time_s = until_s
        else:
            run.advance()
            sample_ends_s = None if run.done else run.last.interval.sample_ends_s
            self._time_s = max(self._time_s, sample_ends_s or stats.ended_s)

    def _cut_sample(self) -> None:
        """The rest of it becomes a sample of its own, which has the changed grid."""
        run = self._run
        if self._changes is None or not self._is_grid_changed or run.under_way is None:
            return
        self._work_until(max(self._time_s, run.under_way.start_s + SHORTEST_SAMPLE_S))
        if run.under_way is not None:
            self._changes.cut_s = self._time_s
            run.cut_sample(self._time_s)
            run.advance()

    def _begin(self) -> None:
        """The regions have their methods only once they have started. They then pause before their first solve."""
        if not self._run.begun:
            self._host.last_round = 0
            self._is_grid_changed = False
            with self._run:
                self._run.begin()
            self._refresh_copies()

    # Acting

    def editor(self) -> GridEditor:
        if self._changes is None:
            raise InputError("the grid can be changed only in a continuous run; set series.continuous = true")
        self._editor = self._editor or GridEditor(self.plan, self._changes)
        return self._editor

    def note_change_of_grid(self) -> None:
        self._is_grid_changed = self.is_acted_on = True

    def method(self, region: int) -> Method | Agent:
        self._begin()
        if region not in self._copies:
            held = MethodCopy(self.plan.settings.method)
            (data,) = self._shown([region])
            if not data:
                raise InputError(f"methods: region {self.plan.partition.labels[region]} could not make its method")
            held.refresh(data)
            self._copies[region] = held
        return self._copies[region].method

    def _shown(self, regions: Collection[int]) -> list[bytes]:
        """Synchronous methods are shown at the end of one round, even after a duration.

        The two sides of a tie would else take up the same act in different rounds, and their multipliers would part.
        """
        run = self._run
        goes_on = run.under_way is not None or (self._is_continuous and not run.done)
        if regions and goes_on and not self._clock.is_holding and _why_no_rounds(self.plan) is None:
            interval = self._interval_of_rounds()
            self._host.last_round = self._host.latest_round(interval)
            self._host.work_ahead(interval, self._simulation.foreseen)
        return self._host.shown(regions)

    def _take_acts(self) -> None:
        for region, held in self._copies.items():
            if (act := held.act()) is not None:
                for name in held.unknown_attributes():
                    warnings.warn(f"{type(held.method).__name__} has no attribute '{name}' to act on", stacklevel=4)
                self._host.act(region, act)
                self.is_acted_on = True

    def _refresh_copies(self) -> None:
        for held, data in zip(self._copies.values(), self._shown(self._copies), strict=True):
            if data:
                held.refresh(data)

    # Looking

    def seen(self) -> Seen:
        self._begin()
        interval = self._run.under_way or self._run.last.standing.interval
        return Seen(self._time_s, interval, self.plan.partition.labels, self._sights())

    def _sights(self) -> list[tuple[Sight, Grid]]:
        return self._host.sights(self._simulation.unfinished(), self._clock.is_holding)

    @contextlib.contextmanager
    def _ended_now(self, recording: Recording) -> Iterator[Run]:
        """A copy of the run whose time is up. The run itself goes on as if nobody had looked."""
        self._begin()
        run = self._run
        if run.done or (run.under_way is None and not self._is_continuous):
            yield run
            return
        now_s = max(self._time_s, run.under_way.start_s + SHORTEST_SAMPLE_S) if run.under_way else self._time_s
        sights = [sight for sight, _ in self._sights()]
        with self._simulation.stopped_for_a_look(now_s, [sight.point for sight in sights]) as reports:
            ended = copy.copy(run)
            with run:
                ended.end_copy(now_s, reports, sights, recording)
            yield ended

    def judged(self) -> IntervalResult:
        """What the regions apply at present, and what the grid does with it."""
        if self._run.begun and self._run.under_way is None:
            return self._run.last
        with self._ended_now(Recording()) as run:
            return run.last

    def store(self, result: Result) -> dict[str, Any]:
        """The tables of the run so far. Gives the values of its summary."""
        with (
            contextlib.closing(self._recorder.copied_to(folder_of(result))) as recorder,
            self._ended_now(recorder) as run,
        ):
            for message in self._simulation.stats.in_flight():
                recorder.message(message)
            with run:
                outcome = run.outcome()
        store_outcome(result, outcome)
        values = summaries.of_run(self.plan, self._beginning, outcome)
        if self.is_acted_on:
            values |= {"acted_on": True, "warnings": [*values["warnings"], ACTED_ON]}
        return values
