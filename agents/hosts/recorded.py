"""Solve a run's steps once, and give the same replies to further runs on other networks.

Synchronous regions get the same events in the same order on every network: only the times differ. So a `StepRecord`
keeps each region's events and replies, and a `ReplayHost` answers from it for as long as a run's events are the
recorded ones. A run that gets further than any before extends the record. A region that gets another event, as when a
stop message overtakes a round's messages, is put back as a real region for the rest of that run.
"""

from collections.abc import Collection, Sequence

from ...grid.model import Point
from ..region import wire
from ..region.events import Event, MessagesReady, RegionSetup, Start
from .interface import Reply
from .saving import StepLog
from .timed_region import TimedRegion

# Estimates, for the bound on memory.
REGION_BYTES_A_BUS = 15_000
STEP_OVERHEAD_BYTES = 2_000


class StepRecord:
    def __init__(self, setups: Sequence[RegionSetup], most_bytes: int) -> None:
        self.regions = [TimedRegion(setup) for setup in setups]  # each as it is after its last recorded step
        self.logs = [StepLog(setup) for setup in setups]
        self.size_bytes = REGION_BYTES_A_BUS * sum(setup.part.grid.own_buses for setup in setups)
        self._solutions = [[timed.region.solution] for timed in self.regions]  # at first, and after each step
        self._most_bytes = most_bytes

    def can_extend(self, region: int, event: Event) -> bool:
        """Only with an event that any network would bring next."""
        replies = self.logs[region].replies
        if self.size_bytes > self._most_bytes:
            return False
        if not replies:
            return isinstance(event, Start) and not event.after_crash
        if replies[-1].step.ending is not None or not isinstance(event, MessagesReady):
            return False
        return not any(map(wire.is_stop_message, event.messages.values()))

    def extend(self, region: int, event: Event) -> None:
        timed = self.regions[region]
        reply = timed.handle(event)
        solution = timed.region.solution
        self.logs[region].add(event, reply)
        self._solutions[region].append(solution)
        self.size_bytes += STEP_OVERHEAD_BYTES + solution.x.nbytes + solution.multipliers.nbytes
        self.size_bytes += sum(len(send.message) for send in reply.step.sends)

    def saved(self, region: int, steps: int) -> bytes:
        """The region as it was after so many steps."""
        log = self.logs[region]
        return self.regions[region].save() if steps == len(log.events) else log.saved(steps)

    def point(self, region: int, steps: int) -> Point:
        solution = self._solutions[region][steps]
        return self.regions[region].region.problem.model.point(solution.x, solution.multipliers)


class ReplayHost:
    """The host of one run."""

    def __init__(self, record: StepRecord) -> None:
        self._record = record
        self._steps_taken = [0] * len(record.logs)
        self._put_back: dict[int, TimedRegion] = {}
        self._replies: dict[int, Reply] = {}
        self.replayed_steps = 0  # those that an earlier run had solved

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        """The record has its regions already."""

    def submit(self, region: int, event: Event) -> None:
        reply = None if region in self._put_back else self._from_record(region, event)
        if reply is None:
            if region not in self._put_back:
                self._put_back[region] = TimedRegion(self._record.saved(region, self._steps_taken[region]))
            reply = self._put_back[region].handle(event)
        self._replies[region] = reply

    def _from_record(self, region: int, event: Event) -> Reply | None:
        log = self._record.logs[region]
        taken = self._steps_taken[region]
        if taken < len(log.events):
            if not log.has(taken, event):
                return None
            self.replayed_steps += 1
        elif self._record.can_extend(region, event):
            self._record.extend(region, event)
        else:
            return None
        self._steps_taken[region] = taken + 1
        return log.replies[taken]

    def result(self, region: int) -> Reply:
        return self._replies.pop(region)

    def save(self) -> list[bytes]:
        return [
            self._put_back[region].save() if region in self._put_back else self._record.saved(region, taken)
            for region, taken in enumerate(self._steps_taken)
        ]

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        points = []
        for region, taken in enumerate(self._steps_taken):
            if region in self._put_back:
                points.append(self._put_back[region].region.point(before_step=region in unfinished))
            else:
                points.append(self._record.point(region, taken - 1 if region in unfinished else taken))
        return points
