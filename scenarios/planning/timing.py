"""From [timing] to how fast each region works, when it is down, and when its time is up."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ...agents.keys import DURATION, PERIOD_OR_NONE, Section, key
from ...agents.region.events import Effort
from ...agents.region.waiting import WaitingPolicy
from ..key_types import Name, Positive
from .links import OutageEntry

ROUNDING_S = 1e-9  # two times that differ by less count as the same moment


class Crash(Section):
    region: Name = key(..., "The region that goes down.")
    start_s: float = key(..., "When it goes down.", DURATION)
    duration_s: float = key(
        "none", "How long it stays down; by default for good. Its links are down as well.", PERIOD_OR_NONE
    )
    state: Literal["kept", "lost"] = key("kept", "Whether it returns as it was, or starts afresh.")

    def of_its_links(self) -> OutageEntry:
        return OutageEntry(region=self.region, start_s=self.start_s, duration_s=self.duration_s)


class TimingSection(WaitingPolicy):
    deadline_s: float = key(
        "none",
        "When each region applies its set-points. In a series, counted from each interval's start.",
        PERIOD_OR_NONE,
    )
    fallback: Literal["schedule", "last_solve", "hold_flows", "old_dispatch"] = key(
        "schedule",
        "What a region [applies](deadlines.md#what-an-unfinished-region-applies) if it has not finished by then, "
        "and at every moment of a continuous run.",
    )
    compute: Literal["modelled", "measured"] = key(
        "modelled", "A solve's duration: by formula, or its CPU time (on Windows, its wall time)."
    )
    solve_base_s: float = key("4ms", "The fixed part of a modelled warm solve.", DURATION)
    solve_per_bus_s: float = key(
        "0.1ms", "What a modelled warm solve takes for each of the region's own buses.", DURATION
    )
    # Ipopt's cold solves take 4 to 5 times the modelled warm one, and up to 12 on large grids with line limits.
    cold_factor: Positive = key(4.0, "How many times longer a solve is that has no earlier one to start from.")
    # As measured for `tree`, by `python -m benchmarks.speed solve_times`.
    gigaflops: Positive = key(
        3.0, "The modelled speed of an agent's own algebra, such as `tree`'s, in 1e9 flops a second."
    )
    slowdown: dict[Name, Positive] = key({}, 'Factors on the solve time by region, as in `{ "7" = 20 }`.')
    clock: Literal["simulated", "wall"] = key(
        "simulated", "`wall` runs Ray actors and the simulated network in real time."
    )
    crashes: list[Crash] = key([], "Simulated crashes.")

    def duration_s(self, effort: Effort, label: str, buses: int = 0) -> float:
        """Of a participant's step, as modelled. A warm solve of its own has so many buses."""
        slowdown = self.slowdown.get(label, 1.0)
        warm_s = slowdown * (self.solve_base_s + self.solve_per_bus_s * buses)
        cold_s = self.cold_factor * self.solve_base_s + self.cold_factor * self.solve_per_bus_s * effort.cold_buses
        cold_solves = effort.cold_solves + effort.warm_whole_solves / self.cold_factor if effort.cold_buses else 0
        return effort.warm_solves * warm_s + slowdown * (cold_s * cold_solves + effort.flops / (1e9 * self.gigaflops))


@dataclass(frozen=True)
class Timing:
    keys: TimingSection
    labels: Sequence[str]
    deadline_s: float  # from the start of an interval, and at most its length; infinite if there is none
    control_s: Sequence[float]  # how long a solve of each region's controller takes

    def controlled_s(self, region: int, asked_s: float) -> float:
        """When a region applies a solve of its controller that is due at this time. It must be up all through it."""
        solve_s = self.control_s[region]
        for crash in self._crashes[region]:
            if crash.start_s < asked_s + solve_s:
                asked_s = max(asked_s, crash.start_s + crash.duration_s)
        return asked_s + solve_s

    @functools.cached_property
    def _crashes(self) -> list[list[Crash]]:
        in_order = sorted(self.keys.crashes, key=lambda crash: crash.start_s)
        return [[crash for crash in in_order if crash.region == label] for label in self.labels]
