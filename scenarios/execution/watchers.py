"""Those who watch a run. They are shown it a few times a second, and can ask it to stop."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...agents.telemetry import LinkView, Progress, RegionView, RunView, Watcher
from .statistics import RunStatistics, mean_delay_s

VIEW_EVERY_S = 0.25


class Watchers:
    def __init__(self, run: str = "", watchers: Sequence[Watcher] = ()) -> None:
        self.run = run
        self._watchers = list(watchers)
        self.asked_to_stop = False
        self._stage = ""
        self._since_s = 0.0
        self._stage_began_at = -math.inf
        self._unseen: list[Progress] = []
        self._due_at = time.perf_counter() + VIEW_EVERY_S

    def note(self, text: str) -> None:
        self._tell(lambda watcher: watcher.note(text))

    def end(self, summary: dict[str, Any], report: Path | None) -> None:
        self._tell(lambda watcher: watcher.end(summary, report))

    def _tell(self, tell: Callable[[Watcher], None]) -> None:
        """One that fails is told no more, and the run goes on."""
        for watcher in list(self._watchers):
            try:
                tell(watcher)
            except Exception as error:
                self._watchers.remove(watcher)
                cause = f"{type(watcher).__name__} has failed, and the run goes on without it: {error!r}"
                with contextlib.suppress(OSError, Warning):  # the terminal may be what has failed
                    warnings.warn(cause, stacklevel=1)

    def begin_stage(self, stage: str, since_s: float) -> None:
        self._stage = stage
        self._since_s = since_s
        self._stage_began_at = time.perf_counter()

    def name_stage(self, stage: str) -> None:
        """One that goes on from the stage before, on the same clock."""
        self._stage = stage

    def end_stage(self, stats: RunStatistics) -> None:
        if time.perf_counter() >= self._due_at:
            self.show(stats)

    def ask_to_stop(self) -> None:
        self.asked_to_stop = True

    def progress(self, row: Progress) -> None:
        if self._watchers:
            self._unseen.append(row)

    def keep_going(self, stats: RunStatistics) -> bool:
        """It first shows the run, if that is due. A stage that has only just begun has nothing to show."""
        if time.perf_counter() > max(self._due_at, self._stage_began_at + VIEW_EVERY_S):
            stats.close_past_rounds()
            self.show(stats)
        return not self.asked_to_stop

    def show(self, stats: RunStatistics, ended: bool = False) -> None:
        if self._watchers:
            view = self._view(stats, ended)
            self._unseen = []
            self._tell(lambda watcher: watcher.update(view))
        self._due_at = time.perf_counter() + VIEW_EVERY_S

    def _view(self, stats: RunStatistics, ended: bool) -> RunView:
        now = stats.ended_s
        regions = [
            RegionView(r.label, r.buses, r.round, r.check, r.solve_cpu_s, r.computing_s, r.waiting_s(now))
            for r in stats.regions
        ]
        links = [
            LinkView(*ends, c.sent, c.lost, c.retransmissions, mean_delay_s(c)) for ends, c in stats.connections.items()
        ]
        return RunView(self.run, now, self._unseen, regions, links, ended, self._stage, self._since_s, stats.is_real)
