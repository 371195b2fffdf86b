"""The host of a stepped run, which can leave all synchronous regions at the end of one round.

In simulated time they are never there at once, and holding the early ones back would change the run. So the clock
stops when the first region has ended the round, and the others are worked ahead to its end, on the messages that they
are going to get. The simulation later submits those same events, and gets the stored replies. If it submits another,
as when a new load comes in between, the regions are put back to where it is.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...grid.model import Grid, Point
from ...partitioning.parts import Part
from ..region.events import Change, Event, MessagesReady, RegionSetup, Send, Start
from .interface import Host, Reply
from .saving import StepLog, is_the_same_event
from .steering import Act, Call, Resume, Show, Sight, Watched

CALLS_BETWEEN_BASES = 300  # for each region. It bounds what is kept for putting regions back


class SteerableHost(Host, Protocol):
    def submit(self, region: int, event: Call) -> None: ...


@dataclass
class _Work:
    """One step of a region."""

    event: Event
    position: int  # in its log
    interval: int
    grid: Grid  # as the region knows it after this step
    may_pause: bool
    reply: Reply | None = None
    acts: list[tuple[int, Act]] = field(default_factory=list)  # on its pause, each with the round

    @property
    def sight(self) -> Sight:
        assert self.reply is not None
        assert self.reply.sight is not None
        return self.reply.sight


@dataclass
class _Track:
    setup: RegionSetup
    log: StepLog
    submitted: list[_Work] = field(default_factory=list)  # the latest two that the simulation has asked for
    ahead: list[_Work] = field(default_factory=list)
    is_busy: bool = False
    inbox: defaultdict[tuple[int, int], dict[int, Send]] = field(default_factory=lambda: defaultdict(dict))
    undone_acts: list[tuple[int, Act]] = field(default_factory=list)  # by putting it back

    @property
    def latest(self) -> _Work:
        return (self.ahead or self.submitted)[-1]


def _before_any_step(part: Part) -> tuple[Sight, Grid]:
    return Sight(0, False, math.nan, part.start, np.full((len(part.grid.ties), 8), math.nan)), part.grid


class SteppedHost:
    def __init__(self, host: SteerableHost, setups: Sequence[RegionSetup]) -> None:
        self.last_round: int | None = None  # of the interval: regions pause at its end. 0 is before their first solve
        self._host = host
        self._setups = setups
        self._is_synchronous = setups[0].settings.policy.synchronous
        self._tracks: list[_Track] = []

    # As a host

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        self._host.load(regions)
        self._tracks = [_Track(setup, StepLog(source)) for setup, source in zip(self._setups, regions, strict=True)]

    def submit(self, region: int, event: Event) -> None:
        track = self._tracks[region]
        if track.ahead and not is_the_same_event(track.ahead[0].event, event):
            self._put_back()
        if not track.ahead:
            if len(track.log.events) > CALLS_BETWEEN_BASES:
                self._rebase()
            self._begin(region, event)
        if track.submitted and (before := track.submitted[-1]).reply is not None:
            track.inbox.pop((before.interval, before.reply.step.exchange), None)
        track.submitted = [*track.submitted[-1:], track.ahead.pop(0)]

    def result(self, region: int) -> Reply:
        work = self._tracks[region].submitted[-1]
        if work is self._tracks[region].latest:
            self._collect(region)
            if work.sight.is_paused:
                self._resume(region)
                self._collect(region)
        assert work.reply is not None
        return work.reply

    def save(self) -> list[bytes]:
        self._put_back()
        return self._host.save()

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        self._put_back()
        for region in unfinished:
            self.result(region)
        return self._host.points(unfinished)

    # One step

    def _call(self, region: int, call: Call) -> None:
        self._tracks[region].log.events.append(call)
        self._host.submit(region, call)

    def _begin(self, region: int, event: Event) -> None:
        track = self._tracks[region]
        grid = track.latest.grid if track.submitted else track.setup.part.grid
        if isinstance(event, Start):
            self._redo_acts(region, None)
            interval, round_number, grid = event.interval, 0, event.part.grid if event.part else grid
            for stale in [key for key in track.inbox if key[0] < interval]:
                del track.inbox[stale]
        else:
            interval, round_number = track.latest.interval, track.latest.sight.round
            change = event.change if isinstance(event, MessagesReady) else event
            grid = change.grid if isinstance(change, Change) else grid
        pauses = round_number == self.last_round or any(of == round_number for of, _ in track.undone_acts)
        track.ahead.append(_Work(event, len(track.log.events), interval, grid, pauses))
        self._call(region, Watched(event, pauses))
        track.is_busy = True

    def _resume(self, region: int) -> None:
        self._call(region, Resume())
        self._tracks[region].is_busy = True

    def _collect(self, region: int) -> None:
        track = self._tracks[region]
        if not track.is_busy:
            return
        track.is_busy = False
        work = track.latest
        reply = self._host.result(region)
        work.reply = reply._replace(cpu_s=reply.cpu_s + work.reply.cpu_s) if work.reply else reply
        if work.sight.is_paused:
            self._redo_acts(region, work.sight.round)
        if self._is_synchronous:  # even a paused step may have passed a total on
            for send in reply.step.sends:
                if send.exchange > 0:
                    self._tracks[send.neighbour].inbox[work.interval, send.exchange][region] = send

    def _collect_all(self) -> None:
        for region in range(len(self._tracks)):
            self._collect(region)

    # Working ahead

    def holds(self, region: int) -> bool:
        """Whether the step that was just submitted ends `last_round`, and so must not go on."""
        track = self._tracks[region]
        work = track.submitted[-1]
        if work is not track.latest or not work.may_pause:
            return False
        self._collect(region)
        return work.sight.is_paused and work.sight.round == self.last_round

    def work_ahead(self, interval: int, foreseen: Callable[[int, int, dict[int, Send]], Event]) -> None:
        """Bring every region to the end of `last_round`. `foreseen` makes its event of an exchange's messages."""
        assert self.last_round is not None
        tracks = {k: track for k, track in enumerate(self._tracks) if track.submitted}
        while True:
            self._collect_all()
            for region, track in tracks.items():
                work = track.latest
                assert work.reply is not None
                step = work.reply.step
                if work.interval != interval or step.ending is not None:
                    continue
                if work.sight.is_paused:
                    if work.sight.round < self.last_round:
                        self._resume(region)
                elif len(sends := track.inbox[interval, step.exchange]) == len(step.awaited or track.setup.neighbours):
                    self._begin(region, foreseen(region, step.exchange, sends))
            if not any(track.is_busy for track in self._tracks):
                return

    def _put_back(self) -> None:
        if not any(track.ahead for track in self._tracks):
            return
        self._collect_all()
        states = self._host.save()
        for region, track in enumerate(self._tracks):
            if track.ahead:
                states[region] = track.log.saved(track.ahead[0].position)
            for work in track.ahead:
                assert work.reply is not None
                track.undone_acts += work.acts
                for send in work.reply.step.sends:
                    self._tracks[send.neighbour].inbox[work.interval, send.exchange].pop(region, None)
            track.ahead = []
        self._host.load(states)
        self._rebase()

    def _rebase(self) -> None:
        for track, state in zip(self._tracks, self._host.save(), strict=True):
            if not track.ahead:
                track.log = StepLog(state)

    # For the caller

    def ended_rounds(self, interval: int) -> int:
        """How many the leading region has ended, as far as the simulation has come."""
        self._collect_all()
        works = [track.submitted[-1] for track in self._tracks if track.submitted]
        ended = (work.sight.round - (not work.sight.is_paused) for work in works if work.interval == interval)
        return max((0, *ended))

    def latest_round(self, interval: int) -> int:
        """The latest that any region has begun."""
        self._collect_all()
        works = [track.latest for track in self._tracks if track.submitted]
        return max((work.sight.round for work in works if work.interval == interval), default=0)

    def sights(self, unfinished: Collection[int], in_pauses: bool) -> list[tuple[Sight, Grid]]:
        """Each with the grid that it is of. It is of the region's last step that has taken effect, or of its pause."""
        self._collect_all()
        found: list[tuple[Sight, Grid]] = []
        for region, track in enumerate(self._tracks):
            works = track.submitted[:-1] if region in unfinished else track.submitted
            if in_pauses and track.submitted and track.latest.sight.is_paused:
                works = [track.latest]
            found.append((works[-1].sight, works[-1].grid) if works else _before_any_step(track.setup.part))
        return found

    def shown(self, regions: Iterable[int]) -> list[bytes]:
        """Their methods' attributes."""
        self._collect_all()
        for region in (regions := list(regions)):
            self._host.submit(region, Show())
        return [self._host.result(region).method for region in regions]

    def act(self, region: int, act: Act) -> None:
        self._collect(region)
        work = self._tracks[region].latest
        work.acts.append((work.sight.round, act))
        self._call(region, act)
        self._host.result(region)

    def _redo_acts(self, region: int, round_number: int | None) -> None:
        """Those of a round that the region has now ended again, or all if its interval has ended first."""
        track = self._tracks[region]
        due = [act for of, act in track.undone_acts if round_number in (of, None)]
        track.undone_acts = [(of, act) for of, act in track.undone_acts if round_number not in (of, None)]
        for act in due:
            self.act(region, act)
