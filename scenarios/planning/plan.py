"""A `Plan`: all that a simulation needs, as plain typed values in SI units. Its texts are only shown."""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...agents.coordinator import GapTolerance
from ...agents.methods.central.centre import ControlCentre
from ...agents.methods.central.tracking import TrackingCentre
from ...agents.methods.interface import Method
from ...agents.region.events import Effort, Participant, RegionSetup, RunSettings, Start
from ...grid.case import Array
from ...grid.model import Point
from ...network import Link, Reliable, Tcp, TimedBurstyLoss
from ...network.delays import Delay
from ...network.distance import Place
from ...network.faults import Loss, Outage, ValueErrors
from ...partitioning.partition import Partition
from ...partitioning.parts import split
from ..inputs.traces.reading import Trace
from .horizon import Horizon
from .intervals import Interval, Series
from .problem import Problem

Ends = tuple[str, str]
ROUNDING_S = 1e-9  # two times that differ by less count as the same moment


@dataclass(frozen=True)
class LinkPlan:
    """A link's models have state, so the plan holds the ways to make them."""

    delay: Callable[[], Delay]
    loss: Callable[[], Loss | TimedBurstyLoss] | None
    bits_per_s: float
    buffer_bytes: float
    duplicate: float
    reorder: float
    reorder_delay_s: float
    latency_s: float
    background: float

    def link(self, outages: list[Outage]) -> Link:
        return Link(
            delay=self.delay(),
            loss=self.loss() if self.loss else None,
            bits_per_s=self.bits_per_s,
            buffer_bytes=self.buffer_bytes,
            duplicate=self.duplicate,
            reorder=self.reorder,
            reorder_delay_s=self.reorder_delay_s,
            outages=outages,
            routing_cost=self.latency_s,
            background=self.background,
        )


class OutagePlan(NamedTuple):
    make: Callable[[], Outage]
    links: frozenset[Ends]  # which fail together


@dataclass(frozen=True)
class NetworkPlan:
    links: Mapping[Ends, LinkPlan]
    outages: tuple[OutagePlan, ...]
    transport: Reliable | Tcp | None  # None for datagrams
    mtu_bytes: float
    routed: bool
    header_bytes: int
    value_errors: ValueErrors | None
    seed: int
    traces: tuple[Trace, ...]
    reroute_after_s: float
    places: Mapping[str, Place]  # of the regions and other nodes that have one
    node_of: Mapping[str, str]  # on a backbone, the node that each region joins
    backbone_in_words: str | None
    warnings: tuple[str, ...]

    def fresh_links(self) -> dict[Ends, Link]:
        outages = [(outage.make(), outage.links) for outage in self.outages]
        return {
            ends: planned.link([outage for outage, links in outages if ends in links])
            for ends, planned in self.links.items()
        }


class SolveTime(NamedTuple):
    """How long a region's solves take."""

    modelled_s: float  # with the slowdown
    slowdown: float


class Crash(NamedTuple):
    region: int
    start_s: float
    duration_s: float
    loses_state: bool


@dataclass(frozen=True)
class TimingPlan:
    solve_times: tuple[SolveTime, ...]
    cold_factor: float
    cold_base_s: float
    cold_per_bus_s: float
    flops_per_s: float
    measured: bool  # whether a step lasts its CPU time, and not the modelled one
    on_wall_clock: bool
    crashes: tuple[Crash, ...]
    deadline_s: float  # from the start of the run or the interval; infinite if there is none
    fallback: str
    holding_s: tuple[float, ...]  # the time that each region needs for the solve that holds its old flows

    @property
    def falls_back(self) -> bool:
        """Whether a region that is unfinished at the deadline applies something other than its last solve."""
        return self.fallback != "last_solve" and self.deadline_s < math.inf

    def gives_up_s(self, region: int, deadline_s: float) -> float:
        """When a region that has not finished leaves the method. To hold its flows it needs the time of a solve."""
        solve_s = self.holding_s[region]
        return deadline_s - solve_s if self.fallback == "hold_flows" and solve_s <= deadline_s else deadline_s

    def down_before(self, time_s: float) -> frozenset[int]:
        """The regions that are down during the solve with which they would hold their flows at this time."""
        return frozenset(
            crash.region
            for crash in self.crashes
            if crash.start_s < time_s < crash.start_s + crash.duration_s + self.holding_s[crash.region]
        )

    def modelled_s(self, region: int, effort: Effort) -> float:
        warm_s, slowdown = self.solve_times[region]
        cold_s = self.cold_base_s + self.cold_per_bus_s * effort.cold_buses if effort.cold_buses else 0.0
        cold_solves = effort.cold_solves + effort.warm_whole_solves / self.cold_factor
        return effort.warm_solves * warm_s + slowdown * (cold_s * cold_solves + effort.flops / self.flops_per_s)


@dataclass(frozen=True)
class CentrePlan:
    node: str
    region: int | None  # that houses it, unless it is at a router
    wait_s: float
    slowdown: float
    saved: bytes  # the `ControlCentre` as the run finds it. It knows the regions at the case's own load
    is_continuous: bool

    def participant(self) -> Participant:
        centre: ControlCentre = pickle.loads(self.saved)
        if self.is_continuous:
            return TrackingCentre(centre.known, self.wait_s)
        centre.prepare(self.wait_s)
        return centre

    def pairs(self, labels: Sequence[str]) -> list[Ends]:
        """The ways between the centre and each of these regions, apart from one that houses it."""
        others = [label for label in labels if label != self.node]
        return [ends for label in others for ends in ((label, self.node), (self.node, label))]


def with_copies(
    regions: Sequence[RegionSetup], problem: Problem, partition: Partition, start: Point
) -> tuple[RegionSetup, ...]:
    """Those of the contingencies, if there are any. `start` is a point of them all."""
    if problem.joint is None:
        return tuple(regions)
    parts = split(problem.joint.grid, partition.of_rows(problem.grid, problem.joint.grid), start)
    return tuple(replace(setup, part=part) for setup, part in zip(regions, parts, strict=True))


class RoundLimits(NamedTuple):
    usual: int
    if_infeasible: int

    def of(self, problem: Problem) -> int:
        return self.if_infeasible if problem.is_infeasible else self.usual


def steady_load_in_words(is_series: bool) -> str:
    return "the series' first load" if is_series else "the case's own load"


class SteadyStart(NamedTuple):
    """How the solve off the clock ended, by the names that a summary gives it."""

    steady_status: str
    steady_rounds: float
    steady_gap_percent: float | None


@dataclass(frozen=True)
class Plan:
    name: str
    description: str
    network_in_words: str
    method_name: str
    old_state_in_words: str | None
    has_old_state: bool  # at its start. A flat start is none
    problem: Problem
    partition: Partition
    setups: tuple[RegionSetup, ...]  # what each region is given
    applied_setups: tuple[RegionSetup, ...]  # the same, but with no contingency's copy
    is_real: bool  # on a real network, nothing uses the plan of the links
    network: NetworkPlan
    timing: TimingPlan
    centre: CentrePlan | None
    series: Series | None
    bus_places: Mapping[int, Place]
    places_in_words: str | None  # what was read of them
    stores_dispatch: bool  # of every interval of a series
    stores_messages: bool  # and solves
    deadline_rows: int  # how many deadlines a single run is judged at
    tolerance_mva: float
    quality: GapTolerance
    other_warnings: tuple[str, ...]
    warnings_on_start: tuple[str, ...]  # which depend on the deadline
    round_limits: RoundLimits
    off_the_clock: "Plan | None"  # of the solve that a steady start needs, until that is done
    steady: SteadyStart | None = None  # once it is done
    steady_mw: Array | None = None  # what each generator then gives, if that solve converged

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.other_warnings + self.warnings_on_start

    @property
    def settings(self) -> RunSettings:
        return self.setups[0].settings

    def intervals(self, applied_mw: Callable[[], Array] = lambda: np.zeros(0)) -> Iterator[Interval]:
        """A single run is a series of one, whose parts the regions have from their setups.

        Ramps and batteries go on from `applied_mw`: what each generator really gave in the interval before.
        """
        if self.series is not None and self.series.look_ahead is not None:
            return Horizon(self.series, self.problem, self.partition).intervals(
                self.round_limits.of, self.steady_mw, applied_mw
            )
        if self.series is not None:
            return self.series.intervals(self.problem, self.partition, self.round_limits.of)
        parts = [setup.part for setup in self.applied_setups]
        only = Interval(1, "", 0.0, self.problem, self.partition, parts, [Start()] * len(parts))
        return iter([only.with_copies(self.partition, self.problem.grid)])

    @property
    def is_lockstep(self) -> bool:
        """Whether the regions' steps, short of a failure, are the same on every network."""
        settings = self.settings
        is_exact = self.network.value_errors is None and not self.timing.on_wall_clock and self.series is None
        # A filter is told the time.
        return is_exact and settings.policy.synchronous and not settings.filters and issubclass(settings.method, Method)
