"""The intervals of a series. Each is posed and solved centrally when its turn comes, so memory does not grow."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ...agents.keys import Section, key
from ...agents.region.events import Change, RoundKeys, Start
from ...grid import columns as c
from ...grid.case import Array, Case, Snapshots
from ...grid.central import CentralSolver
from ...grid.copies import point_in_copy
from ...grid.model import Grid, Point, loads_of
from ...grid.models import grid_of
from ...grid.starts import merit_order_price
from ...partitioning.partial_sums import routes_of
from ...partitioning.partition import Partition
from ...partitioning.parts import Part, split
from ..inputs.loads.placing import BoundInTime, LoadFactors, OutputLimits
from . import cache
from .problem import Problem, pose, with_optimum

Outages = frozenset[tuple[str, int]]  # tables and their rows


class Interval(NamedTuple):
    number: int
    label: str
    start_s: float
    problem: Problem
    partition: Partition
    parts: Sequence[Part]
    starts: Sequence[Start] = ()  # what each region is told, if it begins anew
    changes: Sequence[Change] = ()  # or what it learns, if it goes on working
    sample_ends_s: float | None = None  # when it is judged, if it is a sample and so stops nobody
    events: str = ""  # what has gone out of service or come back at its start, in words
    # With periods or contingencies: those of the copies that the regions solve.
    joint_partition: Partition | None = None
    joint_parts: Sequence[Part] = ()
    without_ramps: Case | None = None  # where ramps narrow the limits of the problem's case
    foresight_objective: float | None = None  # with a forecast: its cost on the central path that needs none

    def row(self) -> dict[str, object]:
        """What the table of intervals says of it, whoever solves it."""
        problem = self.problem
        return {
            "interval": self.number,
            "time": self.label,
            "start_s": self.start_s,
            "load_mw": float(problem.case.fixed_load_mw()[problem.grid.buses.row].sum()),
            "events": self.events,
            "central_objective": problem.central_objective,
            "central_solver": problem.solved_by,
            "foresight_objective": self.foresight_objective,
        }

    def with_copies(self, whole: Partition, grid: Grid) -> "Interval":
        """Those of its problem, if it has any. `whole` is of a grid that has every bus of any of them."""
        if (joint := self.problem.joint) is None:
            return self
        partition = whole.of_rows(grid, joint.grid)
        partition = replace(partition, routes=routes_of(joint.grid, partition))
        return self._replace(joint_partition=partition, joint_parts=parts_of(joint.grid, partition))

    def with_starts(self, rounds: RoundKeys) -> "Interval":
        limit = rounds.round_limit(self.problem.posed.is_infeasible)
        parts = self.joint_parts or self.parts
        return self._replace(starts=[Start(part=part, max_rounds=limit, interval=self.number - 1) for part in parts])

    def as_sample(self) -> "Interval":
        if self.number == 1:
            return self._replace(starts=[Start(part=part) for part in self.parts])
        return self._replace(changes=[Change(self.number - 1, part.grid) for part in self.parts])

    def applied_point(self, region: int, point: Point) -> Point:
        """Of the point that a region has solved for."""
        if not self.joint_parts:
            return point
        return point_in_copy(point, self.joint_parts[region].grid, self.problem.applied_copy)


def parts_of(grid: Grid, partition: Partition) -> list[Part]:
    """Regions go on from their own last solution, and are told no point."""
    blank = Point(*(np.zeros(len(table), dtype=complex) for table in (grid.buses, grid.generators, grid.buses)))
    return split(grid, partition, blank)


class LiveChanges:
    """What the caller of a stepped run has done to the grid so far, on top of what its series says."""

    def __init__(self, case: Case) -> None:
        self.out = Outages()  # with those of the series
        self.kept_out = Outages()  # by the caller, whatever the series says
        self.scale = np.ones(len(case.bus))
        self.p_mw, self.q_mvar = np.full((2, len(case.bus)), np.nan)  # of the buses whose loads it has set
        self.cut_s: float | None = None  # when the present sample has ended, if that was before its time

    def starts_s(self, first_s: float) -> Iterator[float]:
        """Of an interval, and then of the rest of it each time that it has been cut."""
        yield first_s
        while (start_s := self.cut_s) is not None:
            self.cut_s = None
            yield start_s

    def loaded(self, case: Case, scale: Array) -> Case:
        """`scale` is the series' own."""
        has_p, has_q = ~np.isnan(self.p_mw), ~np.isnan(self.q_mvar)
        loaded = case.with_load_scale(np.where(has_p, 0.0, scale * self.scale))
        p_mw, q_mvar = case.bus[has_p][:, [c.PD, c.QD]].T
        loaded.bus[has_p, c.PD] = self.p_mw[has_p]
        loaded.bus[has_p, c.QD] = q_mvar * np.divide(self.p_mw[has_p], p_mw, out=np.ones_like(p_mw), where=p_mw != 0)
        loaded.bus[has_q, c.QD] = self.q_mvar[has_q]
        return loaded.with_loads_to_shed()


class TrackingTolerance(Section):
    imbalance_percent: float = key(
        0.1,
        "The largest mean imbalance with which a continuous run [is a success](tracking.md#success), as a share of "
        "the load.",
        name="imbalance_tolerance_percent",
        gt=0,
    )
    excess_percent: float = key(0.5, "Its largest mean excess cost.", name="excess_tolerance_percent", gt=0)
    overload_percent: float = key(1.0, "Its largest mean overload.", name="overload_tolerance_percent", gt=0)


class Forecast(Protocol):
    def expected(self, actual: Case, now: int, then: int) -> Case:
        """What is expected in the interval with the number `now` of a later one, whose case is given."""


@dataclass(frozen=True)
class Series:
    length_s: float
    labels: Sequence[str]
    tolerance: TrackingTolerance
    outages: dict[int, Outages]  # from each interval on in which they change, counted from 0
    loads: Sequence[LoadFactors] = ()
    limits: Sequence[OutputLimits] = ()
    bounds: Sequence[BoundInTime] = ()
    forecast: Forecast | None = None
    snapshots: Snapshots | None = None  # of the case, where there is no load file
    read_in_words: str | None = None  # what was taken from its file
    warnings: tuple[str, ...] = ()
    is_continuous: bool = False  # its intervals are then called samples
    look_ahead: int | None = None  # how many intervals a problem holds, if ramps or batteries join them
    is_one_problem: bool = False

    def before_its_start(self) -> "Series":
        """The first interval's load, with no event, ramp, battery or limit on time."""
        alone = replace(self, labels=self.labels[:1], outages={}, is_continuous=False, look_ahead=None)
        return replace(alone, is_one_problem=True)

    @property
    def time_to_work_s(self) -> float:
        """After which the regions are stopped."""
        if self.is_one_problem:
            return math.inf
        return self.length_s * len(self.labels) if self.is_continuous else self.length_s

    def intervals(
        self, base: Problem, partition: Partition, rounds: RoundKeys, live: LiveChanges | None = None
    ) -> Iterator[Interval]:
        for interval in self.with_optima(base, partition, live):
            interval = interval.with_copies(interval.partition, interval.problem.grid)
            yield interval.as_sample() if self.is_continuous else interval.with_starts(rounds)

    def coming_changes(self, base: Problem, partition: Partition) -> Iterator[tuple[float, Sequence[Change]]]:
        """Each sample's, with its time. They need no solve, and so can be known ahead."""
        for interval in self.without_optima(base, partition) if self.is_continuous else ():
            if changes := interval.as_sample().changes:
                yield interval.start_s, changes

    def with_optima(self, base: Problem, partition: Partition, live: LiveChanges | None = None) -> Iterator[Interval]:
        """Each interval's own, as if no ramp or battery joined them."""
        solved = _solving_after(base)
        for interval in self.without_optima(base, partition, live):
            yield interval._replace(problem=solved(interval.problem))

    def without_optima(
        self, base: Problem, partition: Partition, live: LiveChanges | None = None
    ) -> Iterator[Interval]:
        """Nor do they have their `starts`."""
        partition = replace(partition, routes=routes_of(base.grid, partition))
        out_before = Outages()
        last: Interval | None = None
        for number, (index, start_s, case, out) in enumerate(self._cases(base.case, live or LiveChanges(base.case)), 1):
            if last is not None and out == out_before and _has_the_limits_of(case, last.problem.case):
                problem, now, parts = _with_loads_of(case, last)
            else:
                problem, now, parts = self._posed(case, base, partition)
            ends_s = (index + 1) * self.length_s if self.is_continuous else None
            events = _changes_in_words(base.case, out_before, out)
            last = Interval(
                number, self.labels[index], start_s, problem, now, parts, sample_ends_s=ends_s, events=events
            )
            out_before = out
            yield last

    def _cases(self, base: Case, live: LiveChanges) -> Iterator[tuple[int, float, Case, Outages]]:
        """For each interval: its row, its start, its case, and what is out of service in that."""
        planned = Outages()
        for index in range(len(self.labels)):
            before, planned = planned, self.outages.get(index, planned)
            live.out = live.out - (before - planned) | (planned - before) | live.kept_out
            for start_s in live.starts_s(index * self.length_s):
                yield index, start_s, self.case_in(base.without(live.out), index, live), live.out

    def case_in(self, base: Case, index: int, live: LiveChanges | None = None) -> Case:
        """With the loads and limits of the interval that has this index, from 0."""
        scale = np.ones(len(base.bus))
        for rows, factors in self.loads:
            scale[rows] *= factors[index]
        case = base.at_snapshot(self.snapshots, index) if self.snapshots else base
        case = case.with_output_limits({row: most_mw[index] for row, most_mw in self.limits})
        if self.bounds:
            lower, upper = ({b.row: b.values[index] for b in self.bounds if b.is_upper == end} for end in (False, True))
            case = case.with_bounds(lower, upper)
        return live.loaded(case, scale) if live else case.with_load_scale(scale)

    def _posed(self, case: Case, base: Problem, partition: Partition) -> tuple[Problem, Partition, list[Part]]:
        posed = pose(case, 1.0, "all")
        problem = replace(base, case=posed.case, grid=posed.grid, congested_only=False, optimum=None, joint=None)
        grid = problem.grid
        now = partition.of_rows(base.grid, grid)
        if self.is_continuous:
            grid = _with_open_ties(problem, partition.tie_branches(base.grid).row)
        return problem, now, parts_of(grid, now)


def _has_the_limits_of(case: Case, other: Case) -> bool:
    def limits(one: Case) -> tuple[Array, ...]:
        return one.gen, one.branch[:, c.RATE_A], one.dcline, one.constraints.lower, one.constraints.upper

    return all(
        np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in zip(limits(case), limits(other), strict=True)
    )


def _with_loads_of(case: Case, last: Interval) -> tuple[Problem, Partition, list[Part]]:
    """All else is shared with the last interval, by which the solvers see at once that they can go on."""
    bus = last.problem.case.bus.copy()
    bus[:, [c.PD, c.QD]] = case.bus[:, [c.PD, c.QD]]
    loads = loads_of(case)

    def loaded(grid: Grid) -> Grid:
        return grid.with_loads(loads[grid.buses.row[: grid.own_buses]])

    problem = replace(
        last.problem, case=replace(last.problem.case, bus=bus, storage=case.storage), grid=loaded(last.problem.grid)
    )
    return problem, last.partition, [Part(loaded(part.grid), part.start) for part in last.parts]


def _with_open_ties(problem: Problem, tie_rows: Array) -> Grid:
    """A tie that is out of service stays, so that methods and the messages under way keep a row for it."""
    out = np.setdiff1d(tie_rows, problem.grid.branches.row)
    if not len(out):
        return problem.grid
    branch = problem.case.branch.copy()
    branch[out, c.BR_STATUS] = 1
    grid = grid_of(replace(problem.case, branch=branch))
    return replace(grid, branches=grid.branches.opened(np.isin(grid.branches.row, out)))


def _solving_after(base: Problem) -> Callable[[Problem], Problem]:
    """The kernel goes on from the optimum before, which is as quick as the cache. Ipopt begins afresh."""
    if base.central_solver == "ipopt":
        return cache.optimum
    solver = CentralSolver(base.central_solver)
    if base.converged_optimum is not None:
        solver.remember(base.converged_optimum.result, merit_order_price(base.grid))
    return functools.partial(with_optimum, solver=solver)


def _changes_in_words(case: Case, before: Outages, now: Outages) -> str:
    changes = []
    for rows, change in ((now - before, "out"), (before - now, "back")):
        for table, row in sorted(rows):
            kind, number, _, name = case.element(table, row)
            changes.append(f"{'generator' if kind == 'gen' and case.is_by_row else kind} {name or number} {change}")
    return ", ".join(dict.fromkeys(changes))
