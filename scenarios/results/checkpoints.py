"""Checkpoints on disk, from which a run goes on after its driver was killed.

A checkpoint is every step of every region so far, and the regions' states after those steps.
To resume, the simulation runs again from time zero on the stored replies, which needs no solve
and leaves the bus exactly as it was. The restored regions then take over.
"""

import pickle
import shutil
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...agents.hosts.actor import build_id
from ...agents.hosts.interface import Host, Reply
from ...agents.hosts.saving import StepLog
from ...agents.region.events import Event, RegionSetup
from ...grid.model import Point
from .folders import write_atomically

MAX_BUFFERED_REPLIES = 5000
MOST_SHARE = 0.05  # of the run's time. The states of a thousand regions take seconds to write


class OtherRunError(Exception):
    """The run has not gone as it did up to its checkpoint."""


@dataclass
class _Chunk:
    """One file of a checkpoint. The logs go on from those of the chunk before, and so have no base."""

    logs: dict[int, StepLog] = field(default_factory=dict)
    points: list[list[Point]] = field(default_factory=list)  # with which each interval ended


class JournalledHost:
    def __init__(self, host: Host, folder: Path, every_s: float, note: Callable[[str], None]) -> None:
        self._host = host
        self._folder = folder / "checkpoint"
        self._every_s = every_s
        self._note = note
        self._stamp = build_id(), (folder / "scenario.toml").read_bytes()
        self._stored: defaultdict[int, deque[tuple[StepLog, int]]] = defaultdict(deque)  # each with its position
        self._stored_points: deque[list[Point]] = deque()
        self._unreplayed: Counter[int] = Counter()
        self._unreplayed_points = 0
        self._chunks_read = 0  # a long run's replies would not fit in memory at once
        self._ready: dict[int, Reply] = {}
        self._under_way: dict[int, Event] = {}
        self._fresh = _Chunk()
        self._fresh_steps = 0
        self._chunks = 0
        self._due_at = time.monotonic() + every_s

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        if (self._folder / "regions.pickle").is_file():
            try:
                regions = self._read()
                self._note(f"resuming after {sum(self._unreplayed.values()):,} stored steps")
            except Exception as error:  # a damaged pickle can raise anything
                self._unreplayed = Counter()
                self._unreplayed_points = 0
                self._chunks = 0
                self._note(f"the checkpoint cannot be used ({error}); repeating the run from its start")
        self._host.load(regions)
        self._due_at = time.monotonic() + self._every_s

    def _read(self) -> list[bytes]:
        stamp, self._chunks, states = pickle.loads((self._folder / "regions.pickle").read_bytes())
        if stamp != self._stamp:
            raise ValueError("it is from another version of tieline or of the scenario")
        for chunk in map(self._chunk, range(self._chunks)):
            self._unreplayed.update({region: len(log.events) for region, log in chunk.logs.items()})
            self._unreplayed_points += len(chunk.points)
        return list(states)

    def _chunk(self, number: int) -> _Chunk:
        chunk: _Chunk = pickle.loads((self._folder / f"replies-{number}.pickle").read_bytes())
        return chunk

    def _read_on(self) -> None:
        chunk = self._chunk(self._chunks_read)
        self._chunks_read += 1
        self._stored_points += chunk.points
        for region, log in chunk.logs.items():
            self._stored[region] += ((log, position) for position in range(len(log.events)))

    def _replayed(self, region: int, event: Event) -> Reply:
        while not self._stored[region]:
            self._read_on()
        self._unreplayed[region] -= 1
        log, position = self._stored[region].popleft()
        if not log.has(position, event):
            raise OtherRunError
        return log.replies[position]

    def submit(self, region: int, event: Event) -> None:
        if self._unreplayed[region]:
            self._ready[region] = self._replayed(region, event)
            return
        if time.monotonic() > self._due_at:
            self.checkpoint()
        elif self._fresh_steps > MAX_BUFFERED_REPLIES:
            self._write_replies()
        self._under_way[region] = event
        self._host.submit(region, event)

    def result(self, region: int) -> Reply:
        if region in self._ready:
            return self._ready.pop(region)
        reply = self._host.result(region)
        self._fresh.logs.setdefault(region, StepLog(b"")).add(self._under_way.pop(region), reply)
        self._fresh_steps += 1
        return reply

    def _write_replies(self) -> None:
        self._folder.mkdir(exist_ok=True)
        write_atomically(self._folder / f"replies-{self._chunks}.pickle", pickle.dumps(self._fresh))
        self._chunks += 1
        self._fresh = _Chunk()
        self._fresh_steps = 0

    def checkpoint(self) -> None:
        self._ready |= {region: self.result(region) for region in sorted(self._under_way)}
        began = time.monotonic()
        self._write_replies()
        write_atomically(self._folder / "regions.pickle", pickle.dumps((self._stamp, self._chunks, self.save())))
        now = time.monotonic()
        self._due_at = now + max(self._every_s, (now - began) / MOST_SHARE)

    def suspend(self) -> None:
        """After an interruption. A resumed run will not ask for the points at which this one broke off."""
        del self._fresh.points[-1:]
        self.checkpoint()

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def save(self) -> list[bytes]:
        return self._host.save()

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        if self._unreplayed_points:
            while not self._stored_points:
                self._read_on()
            self._unreplayed_points -= 1
            return self._stored_points.popleft()
        points = self._host.points(unfinished)
        self._fresh.points.append(points)
        return list(points)
