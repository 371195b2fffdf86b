"""An operator's region with what it holds from one interval to the next: its set-points, and its schedule."""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...agents.hosts.sockets.endpoints import Endpoint, Orders, time_to_hold_s, time_to_keep_s
from ...agents.hosts.sockets.journal import Journal
from ...agents.hosts.timed_region import TimedRegion
from ...agents.methods.tie_middle import P
from ...agents.region.controller import Controller, Holding, flows_at_start
from ...agents.region.events import Change, RegionSetup, Start
from ...agents.region.schedule import Flows
from ...grid.case import Array
from ...grid.model import Point
from ...partitioning.parts import Part, carried, tie_numbers
from ..planning import regions
from ..planning.settings import Settings
from .neighbours import Schedule, Stage
from .own_files import OwnFiles
from .own_grid import OwnGrid, OwnInterval


def _setup(files: OwnFiles, own: OwnGrid, settings: Settings) -> RegionSetup:
    starts_flat = settings.method.start == "flat"
    of_all = regions.run_settings(settings, own.problem.grid, own.partition, (), starts_flat)
    # A neighbour may fall silent at any moment, so there is a schedule even where there is no deadline.
    holds = files.settings.timing.fallback == "schedule"
    of_all = replace(
        of_all,
        needs_schedule=holds,
        tells_schedule=holds,
        checks_messages=True,
        lost_load_price=(settings.method.highest_price or 0.0) * own.problem.grid.base_mva,
    )
    return regions.setups({files.number: own.first_part}, files.public.labels, files.public.tie_counts, of_all)[0]


class Controls:
    endpoint: Endpoint
    _timed: TimedRegion
    _stage: Stage

    def __init__(self, files: OwnFiles, own: OwnGrid, journal: Journal) -> None:
        settings = files.settings
        self._journal = journal
        self._setup = _setup(files, own, settings)
        self._steady_setup = _setup(files, own, settings.earlier) if settings.earlier else self._setup
        self._holds_a_schedule = self._setup.settings.needs_schedule
        self._control_s = time_to_keep_s(time_to_hold_s(self._setup)) if self._holds_a_schedule else 0.0
        self.applied = own.first_part  # its point is what the region applies
        self.grid = own.first_part.grid  # of the present interval or sample
        self._flat_flows = flows_at_start(own.first_part)
        self._flows: Flows | None = None  # its schedule, but for what the region has told since
        self._told_ties: Array | None = None  # the numbers of the ties of which it tells
        self._controller: Controller | None = None  # of a continuous run

    # The schedule

    @property
    def flows(self) -> Flows | None:
        """None until the first exchange."""
        if self._told_ties is None or self.endpoint.schedule is None:
            return self._flows
        width = self._flat_flows.values.shape[1]
        return Flows(self._told_ties, np.frombuffer(self.endpoint.schedule).reshape(len(self._told_ties), width))

    def schedule(self) -> Array | None:
        """For the present ties."""
        flows = self.flows
        return None if flows is None else flows.on(self.grid, self._flat_flows.on(self.grid, self._no_flows()))

    def _no_flows(self) -> Array:
        return np.zeros((len(self.grid.ties), self._flat_flows.values.shape[1]))

    def schedule_with(self, neighbour: int) -> Schedule:
        if (values := self.schedule()) is None:
            return {}
        is_chosen = self.grid.ties.neighbour == neighbour
        return dict(zip(tie_numbers(self.grid)[is_chosen].tolist(), values[is_chosen].tolist(), strict=True))

    def held_export_mw(self, neighbour: int) -> float:
        if (values := self.schedule()) is None:
            return math.nan
        ties = self.grid.ties
        return float(np.where(ties.is_from, 1, -1) * (ties.neighbour == neighbour) @ values[:, P]) * self.grid.base_mva

    def take_schedules(self, held: Mapping[int, Schedule]) -> None:
        """After a restart: those that its neighbours have held with it. Each speaks only for its own ties."""
        ties, values = self._flat_flows.ties, self._flat_flows.values.copy()
        for row, (number, neighbour) in enumerate(zip(ties.tolist(), self.grid.ties.neighbour.tolist(), strict=True)):
            if len(given := held[neighbour].get(number, ())) == values.shape[1]:
                values[row] = given
                self._flows = Flows(ties, values)

    # An interval

    def begin(self, stage: Stage, interval: OwnInterval, length_s: float) -> None:
        """In a stage that is the first of its attempt, the method begins afresh, as all the others' do."""
        self._flows, self._told_ties = self.flows, None
        self.grid = interval.grid
        setup = self._steady_setup if stage.is_steady_start else self._setup
        is_afresh = stage.interval == stage.first
        if is_afresh:
            part = Part(interval.grid, carried(setup.part.start, setup.part.grid, interval.grid))
            sample = interval.whole.number - 1 if setup.settings.is_continuous else 0
            self._house(replace(setup, part=part, schedule=self.schedule(), sample=sample))
        elif self._stage.is_steady_start:  # the method goes on from there, with the run's own settings
            self._house(replace(setup, part=self.last_solve(), earlier=self._timed.save()))
        start = Start(
            part=None if is_afresh else Part(interval.grid, setup.part.start),
            max_rounds=sys.maxsize if setup.settings.is_continuous else setup.settings.rounds.max_rounds,
            interval=stage.interval - stage.first,
        )
        old = Part(interval.grid, carried(self.applied.start, self.applied.grid, interval.grid))
        holding = Holding(old, self._flows) if self._holds_a_schedule else None
        if setup.settings.is_continuous:
            self._controller = holding and Controller(setup, holding)
            holding = None  # the endpoint has no deadline to hold by: `end_sample` calls the controller
        self.endpoint.begin(Orders.within(start, interval.whole.start_s, length_s, holding, self._control_s))
        self._stage, self._told_ties = stage, tie_numbers(interval.grid)

    def _house(self, setup: RegionSetup) -> None:
        self._timed = TimedRegion(setup)
        self.endpoint = Endpoint(setup.index, setup, self._timed.handle, self._journal)

    def last_solve(self) -> Part:
        region = self._timed.region
        return Part(region.setup.part.grid, self.endpoint.report(region, math.inf).point)

    @property
    def sample(self) -> int:
        """The latest that the region has learnt of."""
        return self._timed.region.setup.sample

    @property
    def residue(self) -> float:
        return self._timed.region.residue

    def end_interval(self, have_agreed: bool, has_solved: bool) -> bool:
        """The region applies what it has. Gives whether that is its controller's solve."""
        endpoint = self.endpoint
        if not have_agreed and self._holds_a_schedule and endpoint.node.is_open:
            endpoint.hold_flows()
        endpoint.node.close()
        self._apply(endpoint.held, has_solved, takes_last_solve=have_agreed or not self._holds_a_schedule)
        if have_agreed:
            self._flows, self._told_ties = flows_at_start(self.applied), None
        return endpoint.held is not None

    def end_sample(self, has_solved: bool) -> bool:
        schedule = self.schedule()
        told = None if schedule is None else schedule.tobytes()
        held = self._controller.follow(told, self.grid) if self._controller else None
        self._apply(held, has_solved, takes_last_solve=not self._holds_a_schedule)
        return held is not None

    def _apply(self, held: Point | None, has_solved: bool, takes_last_solve: bool) -> None:
        """The controller's solve, or else the region's last one, or else the old dispatch.

        The prices are always the last solve's, since a controller's are only those of its penalty.
        """
        solved = self.last_solve()
        last, old = (carried(part.start, part.grid, self.grid) for part in (solved, self.applied))
        point = held or (last if takes_last_solve and has_solved else old)
        prices = last.price if has_solved else np.full_like(last.price, complex(np.nan, np.nan))
        self.applied = Part(self.grid, replace(point, price=prices))

    def begin_sample(self, sample: OwnInterval) -> None:
        self.grid = sample.grid
        self.endpoint.coming.append((sample.whole.start_s, Change(sample.whole.number - 1, sample.grid)))
