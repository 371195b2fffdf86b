"""An `Execution` on a real network. The regions run by themselves, and this follows their actors' telemetry."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ...agents.hosts.sockets.endpoints import Orders, time_to_keep_s
from ...agents.hosts.sockets.journal import Batch
from ...agents.region.controller import Holding
from ...agents.region.events import CENTRE, Start
from ...agents.region.node import NodeReport
from ...grid.inputs import listing
from ..planning.intervals import Interval
from ..planning.plan import Beginning, Plan
from ..planning.timing import Timing
from .following import Follower, pairs_of
from .statistics import Measures, Recording, RunStatistics

if TYPE_CHECKING:  # it imports Ray
    from ...agents.hosts.sockets.host import SocketHost

LEAD_S = 10.0  # the actors get each sample at least this long before its time, since the driver may be busy then


def connect_regions(plan: Plan, beginning: Beginning, host: "SocketHost") -> Timing:
    """Load and connect them. Gives their timing, with what has been measured in place of what was modelled."""
    host.load(beginning.setups)
    if plan.centre is not None:
        assert plan.centre.region is not None  # a real network has no routers
        host.house(plan.centre.region, CENTRE, "the control centre", plan.centre.participant(beginning.saved_guest))
    timing = plan.timing
    if not plan.settings.is_continuous and (plan.settings.needs_schedule or timing.keys.fallback == "hold_flows"):
        control_s = list(map(time_to_keep_s, host.time_holding()))
        timing = replace(timing, control_s=control_s)
    pairs = pairs_of(plan)
    host.join(pairs, host.listen(pairs))
    return timing


class RealExecution:
    def __init__(
        self, plan: Plan, beginning: Beginning, host: "SocketHost", timing: Timing, recording: Recording
    ) -> None:
        """After `connect_regions`."""
        self.beginning = beginning
        self.timing = timing
        self.stats = RunStatistics(plan, timing, recording)
        self._loop_s = 0.0  # from each interval's start until the driver had followed it to its end
        self._driver_cpu_s = 0.0
        self._too_late_to_hold: dict[str, None] = {}  # the regions whose solve to hold their flows failed or was late
        self._host = host
        self._plan = plan
        self.follower = Follower(plan, self.stats)
        self._holds_flows = False
        self._was_told_to_stop = False
        self._has_later_starts = False
        self._began_s = 0.0
        self._latest: dict[str, Batch] = {}  # by actor
        self._unannounced = plan.series.coming_changes(plan.problem, plan.partition) if plan.series else iter(())
        self._announced_until_s = 0.0
        self._announced_late = 0  # how many samples

    def begin(self, interval: Interval, holding: Callable[[int], Holding]) -> None:
        """The idle time since the interval before is skipped. A sample has been announced already."""
        if not interval.starts:
            return
        timing = self.timing
        begins_s = self._began_s = self.stats.ended_s = interval.start_s
        self._has_later_starts = self._plan.series is not None and interval.sample_ends_s is None
        has_controllers = timing.keys.fallback in ("schedule", "hold_flows") and interval.sample_ends_s is None
        self._holds_flows = has_controllers and timing.deadline_s < math.inf
        self._latest = {}
        orders = {CENTRE: Orders(Start(interval=interval.number - 1), begins_s)} if self._plan.centre else {}
        for region, start in enumerate(interval.starts):
            held = holding(region) if self._holds_flows else None
            orders[region] = Orders.within(start, begins_s, timing.deadline_s, held, timing.control_s[region])
        self._announce_samples(begins_s)
        self._host.start(begins_s, orders)

    def _announce_samples(self, now: float) -> None:
        if self._announced_until_s > now + LEAD_S:
            return
        samples = []
        while self._announced_until_s < now + 2 * LEAD_S:
            sample = next(self._unannounced, None)
            self._announced_until_s = math.inf if sample is None else sample[0]
            samples += [sample] if sample else []
        if samples:
            self._announced_late += sum(time_s < now for time_s, _ in samples)
            self._host.announce(samples)

    def advance(self, keep_going: Callable[[], bool], until_s: float) -> None:
        began = time.process_time()
        while True:
            self.follower.follow(min(self._known_until_s(), until_s))
            self._announce_samples(self._host.elapsed_s())
            self._was_told_to_stop = not keep_going()
            if self._was_told_to_stop or self._is_over(until_s):
                break
            self._take(self._host.collect(until_s))
        self._driver_cpu_s += time.process_time() - began

    def stop(self, until_s: float) -> tuple[list[NodeReport], bool]:
        began = time.process_time()
        is_late = self._known_until_s() > until_s
        last_batches, reports = self._host.finish(until_s)
        for batches in last_batches:
            self._take(batches)
        self.follower.follow(until_s)
        self._loop_s += self._host.elapsed_s() - self._began_s
        if self._holds_flows and not self._was_told_to_stop:
            self._note_who_did_not_hold(reports)
        if self._has_later_starts and not self._was_told_to_stop:
            self._await_messages(until_s)
        self._driver_cpu_s += time.process_time() - began
        missed = is_late and self.stats.running > 0
        if missed:
            self.stats.ended_s = until_s
        return reports, missed

    def _note_who_did_not_hold(self, reports: Sequence[NodeReport]) -> None:
        for label, report in zip(self._plan.partition.labels, reports, strict=True):
            if report.held is None and (report.ending is None or report.ending.status != "converged"):
                self._too_late_to_hold[label] = None

    def _await_messages(self, deadline_s: float) -> None:
        """Those that are still on their way."""
        while not self.follower.is_all_read:
            self._take(self._host.read_on())
        self.follower.count_the_rest(deadline_s)

    # What only a real network can tell

    def measures(self) -> Measures:
        clock_error_s = self._host.clock_error_s()
        totals = {
            "addresses": dict(zip(self.timing.labels, self._host.addresses(), strict=True)),
            "clock_error_seconds": clock_error_s,
            "loop_seconds": self._loop_s,
            "driver_cpu_seconds": self._driver_cpu_s,
            "critical_path_seconds": None,
        }
        return Measures(totals, {}, list(self._warnings(clock_error_s)))

    def _warnings(self, clock_error_s: float) -> Iterator[str]:
        if self._host.actors < len(self.timing.labels):
            yield "regions that share an actor take turns to solve, so times differ from those with one each"
        if late := listing(self._too_late_to_hold):
            yield f"region {late} did not hold its flows by the deadline, and kept its old dispatch"
        if self._announced_late:
            yield f"the driver fell behind, so the regions learnt of {self._announced_late} samples too late"
        yield from self.follower.warnings_on_clocks(clock_error_s)

    # When it is over

    def _known_until_s(self) -> float:
        if len(self._latest) < self._host.actors:
            return -math.inf
        return min(batch.until_s for batch in self._latest.values())

    def _is_over(self, until_s: float) -> bool:
        if len(self._latest) < self._host.actors:
            return False
        if all(batch.have_stopped for batch in self._latest.values()):
            return True
        return self._known_until_s() > until_s or (until_s == math.inf and self._is_stalled())

    def _is_stalled(self) -> bool:
        """The batches are of different moments. That is safe, since the counts must agree on every connection."""
        return self.follower.is_all_read and all(batch.is_at_rest for batch in self._latest.values())

    def _take(self, batches: Mapping[str, Batch]) -> None:
        for name, batch in batches.items():
            self._latest[name] = batch
            self.follower.take(batch.entries)
            for ends, count in batch.retransmissions.items():
                self.follower.traffic[ends].retransmissions = count
