"""One operator's run: join the neighbours, work through each interval with them, and leave when all have ended.

With no driver, three things go from neighbour to neighbour, in each one's `Position`:

- **The start.** Each passes on who is ready. All begin once everybody is, and so within a few latencies of each other.
- **A restart.** An operator that was started again has lost its method's state, and the others' only fits that state.
  So it names a new attempt, and whoever hears of it begins the method afresh. Their schedules and their clocks stay.
- **The end.** Each passes on who is done, and stays until everybody is, in case its last messages must be sent again.
"""

import math
import time
from collections.abc import Callable

from ...agents.hosts.sockets.connections import BrokenError
from ...agents.hosts.sockets.endpoints import Endpoint
from ...agents.hosts.sockets.journal import Journal, StepEnded
from ...agents.hosts.sockets.loop import SocketLoop
from ...agents.region.events import Ending
from ...agents.region.waiting import NO_EXCHANGE
from ...grid.inputs import significant
from ..assessment.status import DIVERGED, FAILURES, INTERRUPTED
from ..execution.watchers import Watchers
from .controls import Controls
from .neighbours import Link, Neighbours, Position, Stage
from .own_files import OwnFiles
from .own_grid import OwnGrid
from .presence import Presence
from .record import ENDED, GAVE_UP, LEFT_EARLY, Applied, Arrived, Began, SetPoints, Solved, Stepped, Writer

LONGEST_STAY_S = 600.0  # after its own end, for the others'
LAST_RECEIPTS_S = 5.0
SAY_PROGRESS_EVERY_S = 5.0
# A continuous run records the region's solve and schedule this seldom, as a share of the time since the sample began.
RECORD_SPACING = 0.1
SHORTEST_SPACING_S = 0.005


class _RestartError(Exception):
    def __init__(self, stage: Stage) -> None:
        self.stage = stage


class Operation:
    _record: Writer

    def __init__(
        self, files: OwnFiles, own: OwnGrid, neighbours: Neighbours, wait_s: float, watchers: Watchers
    ) -> None:
        self._files = files
        self._own = own
        self._neighbours = neighbours
        self._wait_s = wait_s
        self._watchers = watchers
        self._presence = Presence(neighbours, files.public.labels, watchers.note)
        self._group = files.public.group_of(files.number)
        self._journal = Journal()
        self._controls = Controls(files, own, self._journal)
        self._endpoints: dict[int, Endpoint] = {}
        self._loop = SocketLoop(self._endpoints, neighbours, self._journal)
        self._position = Position()
        self._intervals = own.intervals()
        self._interval = next(self._intervals)
        self._is_continuous = files.settings.is_continuous
        self._last_interval = 1 if self._is_continuous else own.interval_count  # all samples are one interval
        self._last: Stepped | None = None  # in this stage
        self._solves = 0  # in this stage, or this sample
        self._has_solved = False
        self._recorded_s = -math.inf  # the time of the last step whose solve is in the record
        self._moved_at = self._said_at = time.perf_counter()

    def run(self, process: str, open_record: Callable[[bool], Writer], had_ended: bool) -> Ending | None:
        """Gives why it has left before the end, if it has.

        The record is opened once there is a run to record, with whether that is a new one. An operator that `had_ended`
        before it was killed looks only briefly for neighbours, in case they still wait to hear so.
        """
        with self._loop.turning():
            stage = self._join(min(self._wait_s, LAST_RECEIPTS_S) if had_ended else self._wait_s)
            if isinstance(stage, Ending):
                return None if had_ended else stage
            with self._loop.busy():
                self._record = open_record(stage.restarts == 0)
            try:
                self._record.add(Began(process=process, rejoins=stage.restarts > 0))
                return self._work_from(stage)
            except BrokenError as error:
                return Ending(GAVE_UP, f"The region could not send: {error.broke.cause}")
            finally:
                self._record.close()

    # Each turn

    def _tell(self, **changes: object) -> None:
        self._position = self._position._replace(**changes)  # type: ignore[arg-type]
        self._neighbours.tell(self._position, self._journal.now_s(), self._controls.schedule_with)

    @property
    def _links(self) -> dict[int, Link]:
        return self._neighbours.links

    @property
    def _stage(self) -> Stage:
        assert self._position.stage is not None
        return self._position.stage

    def _turn(self, until_s: float) -> None:
        """Raises _RestartError if a neighbour is in a later attempt."""
        self._loop.turn(until_s)
        for entry in self._journal.take({}).entries:
            if isinstance(entry, StepEnded):
                self._on_step(Stepped.of(self._stage, entry))
            else:
                self._record.add(Arrived.of(self._stage, entry))
        self._presence.take_refusals(are_fatal=False)
        for line in self._presence.changes(self._journal.now_s(), self._controls.held_export_mw):
            self._record.add(line)
        self._record.flush()
        self._tell()
        heard = [stage for link in self._links.values() if (stage := link.position.stage)]
        if heard and (newest := max(heard)).attempt > self._stage.attempt:
            first = max(newest.first, min(self._stage.interval, self._last_interval))
            raise _RestartError(Stage(newest.restarts, first, first))

    def _on_step(self, step: Stepped) -> None:
        self._record.add(step)
        if step.solved or step.exchange == NO_EXCHANGE:
            self._moved_at = time.perf_counter()
        if step.is_late:
            return
        self._last = step.model_copy(update={"check": step.check or (self._last and self._last.check)})
        self._solves += step.solved
        self._has_solved |= step.solved
        if time.perf_counter() > self._said_at + SAY_PROGRESS_EVERY_S:
            self._said_at = time.perf_counter()
            place = f"{self._files.interval_word} {self._interval.whole.number}, " if self._own.series else ""
            check = self._last.check
            found = f", own mismatch {significant(check.mismatch_mva)} MVA" if check else ""
            self._watchers.note(f"{place}round {step.round}{found}")

    def _why_to_leave(self, wait_s: float, waiting_for: Callable[[], str]) -> Ending | None:
        if self._watchers.asked_to_stop:
            return INTERRUPTED
        if time.perf_counter() > self._moved_at + wait_s:
            return Ending(GAVE_UP, f"The operator gave up after waiting {wait_s:g} s for {waiting_for()}")
        return None

    # The start

    def _join(self, wait_s: float) -> Stage | Ending:
        first = self._interval.whole.number
        while True:
            self._presence.take_refusals(are_fatal=True)
            missing = [number for number, link in self._links.items() if not link.is_open or link.news is None]
            ready = self._position.ready.union(*(link.position.ready for link in self._links.values())) & self._group
            self._tell(ready=ready if missing else ready | {self._files.number})
            if not missing and any(link.news and link.news.missed is not None for link in self._links.values()):
                return self._rejoin()
            if not missing and self._position.ready == self._group:
                return Stage(0, first, first)
            for_whom = self._presence.missing_in_words(missing, self._group - self._position.ready)
            self._presence.say_waiting(for_whom)
            if ending := self._why_to_leave(wait_s, lambda: for_whom):  # noqa: B023 (it is called at once)
                return ending
            self._loop.turn()

    def _rejoin(self) -> Stage:
        news = {number: link.news for number, link in self._links.items() if link.news}
        self._controls.take_schedules({number: one.missed or {} for number, one in news.items()})
        stages = [one.position.stage for one in news.values() if one.position.stage] or [Stage(0, 1, 1)]
        first = min(max(self._interval.whole.number, *(stage.interval for stage in stages)), self._last_interval)
        return Stage(max(stage.restarts for stage in stages) + 1, first, first)

    # The intervals

    def _work_from(self, stage: Stage) -> Ending | None:
        self._watchers.note(f"running '{self._files.settings.method.name}' as region {self._files.keys.region}")
        if stage.restarts:
            self._watchers.note("the others were at work already, so all begin the method afresh")
        while True:
            try:
                if stage.interval > self._last_interval:
                    self._stay_for_the_others(stage)
                    return None
                self._begin(stage)
                ending = self._track() if self._is_tracking(stage) else self._solve()
            except _RestartError as restart:
                self._watchers.note("an operator was started again, so all begin the method afresh")
                stage = restart.stage
                continue
            if ending.status in LEFT_EARLY:
                return ending
            self._position = self._position._replace(last_status=ending.status)
            has_diverged = stage.is_steady_start and ending.status in DIVERGED  # a flat start is then better
            stage = Stage(stage.restarts, 1, 1) if has_diverged else stage._replace(interval=stage.interval + 1)

    def _begin(self, stage: Stage) -> None:
        before = self._position.stage
        while self._interval.whole.number < stage.interval:
            self._interval = next(self._intervals)
        if before is None or min(before.interval, self._last_interval) != stage.interval:
            self._set_clock(stage.interval)
        with self._loop.busy():
            while self._is_tracking(stage) and self._sample_is_over() and self._next_sample():
                pass
            self._controls.begin(stage, self._interval, self._length_s(stage))
        self._journal.take({})  # what came for the stage before
        self._endpoints[self._files.number] = self._controls.endpoint
        self._last = None
        self._solves = 0
        self._has_solved = False
        self._moved_at = time.perf_counter()
        self._tell(stage=stage, done=frozenset())

    def _set_clock(self, interval: int) -> None:
        """It jumps to the interval's start, or on to the time of a neighbour that is in the interval already."""
        there = [link for link in self._links.values() if (at := link.position.stage) and at.interval >= interval]
        start_s = self._interval.whole.start_s
        now_s = max([start_s, *(link.clock_s() for link in there)]) if self._position.stage is None else start_s
        self._journal.begin(time.perf_counter() - now_s)

    def _length_s(self, stage: Stage) -> float:
        if stage.is_steady_start or self._is_continuous:
            return math.inf
        return min(self._files.settings.timing.deadline_s, self._own.series.length_s if self._own.series else math.inf)

    def _solve(self) -> Ending:
        deadline_s = self._interval.whole.start_s + self._length_s(self._stage)
        while (ending := self._ending(deadline_s)) is None:
            self._turn(deadline_s)
        with self._loop.busy():
            is_held = self._controls.end_interval(ending.status == "converged", self._has_solved)
            self._record_solve()
            self._record_applied(ending, is_held, min(self._journal.now_s(), deadline_s))
        return ending

    def _ending(self, deadline_s: float) -> Ending | None:
        endpoint = self._controls.endpoint
        if endpoint.node.ending is not None:
            return endpoint.node.ending
        if self._journal.now_s() >= deadline_s:
            return Ending("deadline", self._with_silence("The regions had not agreed by the deadline"))
        is_idle = endpoint.due_s() > self._journal.now_s()
        if is_idle and (ending := self._after_neighbours_have_left()):
            return ending
        return self._why_to_leave(self._wait_s, self._awaited)

    def _with_silence(self, cause: str) -> str:
        silent = self._presence.silent
        return f"{cause}, and {self._presence.regions(silent)} was silent" if silent else cause

    def _awaited(self) -> str:
        if self._presence.silent:
            return self._presence.missing_in_words(self._presence.silent)
        return f"a message from {self._presence.regions(self._controls.endpoint.node.awaited or self._links)}"

    def _after_neighbours_have_left(self) -> Ending | None:
        """Nothing more can come from a neighbour that has gone on to a later interval."""
        stage, node = self._stage, self._controls.endpoint.node
        positions = {number: link.position for number, link in self._links.items()}
        left = {
            k: at.last_status
            for k, at in positions.items()
            if at.stage and at.stage.attempt == stage.attempt and at.stage > stage
        }
        if not left or any(self._links[number].has_messages_of(stage) for number in left):
            return None
        for number, status in left.items():
            if status in ("deadline", *FAILURES):
                return Ending(status, f"Region {self._files.public.labels[number]} had ended so before this one")
        is_agent = node.last_step.exchange == NO_EXCHANGE
        is_stuck = left.keys() == positions.keys() if is_agent else not left.keys().isdisjoint(node.awaited)
        if is_stuck and node.due_s() == math.inf:
            return Ending("stalled", f"The region waits for {self._presence.regions(left)}, which has stopped")
        return None

    # A continuous run

    def _is_tracking(self, stage: Stage) -> bool:
        return self._is_continuous and not stage.is_steady_start

    def _sample_is_over(self) -> bool:
        return self._journal.now_s() >= (self._interval.whole.sample_ends_s or 0.0)

    def _next_sample(self) -> bool:
        """Gives False if there is none."""
        sample = next(self._intervals, None)
        self._interval = sample or self._interval
        return sample is not None

    def _track(self) -> Ending:
        while True:
            sample = self._interval.whole
            ending = self._controls.endpoint.node.ending or self._why_to_leave(self._wait_s, self._awaited)
            if ending is None and not self._sample_is_over():
                self._turn(sample.sample_ends_s or 0.0)
                now_s = self._journal.now_s()
                if now_s > self._recorded_s + max(RECORD_SPACING * (now_s - sample.start_s), SHORTEST_SPACING_S):
                    self._record_solve()
                continue
            if ending is not None and ending.status == "converged":
                ending = Ending("method_failed", "Its agent stopped, which none may do in a continuous run")
            with self._loop.busy():
                self._record_solve()
                is_held = self._controls.end_sample(self._has_solved)
                self._record_applied(ending or ENDED, is_held, min(self._journal.now_s(), sample.sample_ends_s or 0.0))
                if ending is not None or not self._next_sample():
                    self._controls.endpoint.node.close()
                    return ending or ENDED
                self._solves = 0
                self._controls.begin_sample(self._interval)

    # The record

    def _record_solve(self) -> None:
        last = self._last
        if last is None or (last.time_s == self._recorded_s and self._is_continuous):
            return
        self._recorded_s = last.time_s
        controls = self._controls
        solve, schedule = controls.last_solve(), controls.schedule()
        self._record.add(
            Solved(
                stage=self._stage,
                time_s=last.time_s,
                sample=controls.sample,
                set_points=SetPoints.of(solve.start, solve.grid, self._own.problem.case) if self._has_solved else None,
                residue=controls.residue,
                schedule=None if schedule is None else schedule.tobytes(),
            )
        )

    def _record_applied(self, ending: Ending, is_held: bool, time_s: float) -> None:
        last, node, applied = self._last, self._controls.endpoint.node, self._controls.applied
        self._record.add(
            Applied(
                stage=self._stage,
                number=self._interval.whole.number,
                time_s=last.time_s if last and node.ending else time_s,
                ending=ending,
                set_points=SetPoints.of(applied.start, applied.grid, self._own.problem.case),
                is_held=is_held,
                rounds=self._solves if self._is_continuous or last is None else last.round,
                check=(last.agreed or last.check) if last else None,
                exchange=node.last_step.exchange,
                awaited=node.awaited,
                tie_prices=node.last_step.telemetry.tie_prices,
            )
        )
        self._record.flush()

    # The end

    def _stay_for_the_others(self, stage: Stage) -> None:
        """A restart takes it back into its last interval, unless the time of that is up."""
        last = stage._replace(interval=self._last_interval)
        time_left_s = (
            0.0 if self._is_continuous else self._interval.whole.start_s + self._length_s(last) - self._journal.now_s()
        )
        self._tell(stage=stage, done=frozenset({self._files.number}))
        leaves_at = time.perf_counter() + min(time_left_s, self._wait_s, LONGEST_STAY_S)
        while (
            self._position.done != self._group and time.perf_counter() < leaves_at and not self._watchers.asked_to_stop
        ):
            self._turn(math.inf)
            positions = (link.position for link in self._links.values())
            done = self._position.done.union(*(at.done for at in positions if at.stage == stage)) & self._group
            self._tell(done=done)
            if time.perf_counter() > self._moved_at + LAST_RECEIPTS_S and done != self._group:
                self._presence.say_waiting(f"{self._presence.regions(self._group - done)} to end too")
        leaves_at = time.perf_counter() + LAST_RECEIPTS_S
        while not self._neighbours.have_had_all and time.perf_counter() < leaves_at:
            self._loop.turn()
