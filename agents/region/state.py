"""A region's local problem and its solution, and the effects that gather during a step.

An `Agent` reaches it through its `Site`, and a `Method` through `Rounds`. In a series each interval has a new one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from ...grid.model import SUM_TIE, Grid, Point
from ...partitioning.parts import Part, as_first_copy, carried, earlier_rows, size_of_change, tie_numbers
from ..local import LocalProblem, ProblemSpec
from ..methods.interface import Boundary, Method
from ..methods.tie_middle import middle_of
from ..telemetry import Check, MessageValues, Solve, Telemetry, Values
from .events import NO_EFFORT, Change, Effort, Ending, RegionSetup, Send
from .schedule import Flows
from .termination import Snapshot
from .tie_check import TieCheck
from .tree_sum import Totals

if TYPE_CHECKING:
    from ...grid.central import CentralSolver

MakeProblem = Callable[[ProblemSpec], LocalProblem]


class Solution(NamedTuple):
    x: Array
    multipliers: Array


def _problem_spec(setup: RegionSetup) -> ProblemSpec:
    settings = setup.settings
    return ProblemSpec(
        part=setup.part,
        price_scale=settings.price,
        solver=settings.rounds.solver,
        pin_reference=settings.pins_reference,
        limit_copies=settings.method.limits_copies,
    )


def _are_priced(grid: Grid) -> Array:
    ties = grid.ties
    return np.asarray((ties.kind != SUM_TIE) & grid.has_prices()[grid.near_ends()])


def _ties_side_by_side(grid: Grid) -> Array:
    ties = grid.ties
    copy = grid.copy_of_buses()[grid.near_ends()]
    border = np.unique(copy * (ties.neighbour.max(initial=0) + 1) + ties.neighbour, return_inverse=True)[1]
    return np.where(ties.is_line, np.bincount(border, ties.is_line)[border], 1).astype(int)


def _boundary(setup: RegionSetup, problem: LocalProblem, change: float) -> Boundary:
    settings = setup.settings
    ties = setup.part.grid.ties
    boundary = Boundary(
        start=problem.tie_quantities(),
        is_from=ties.is_from,
        admittance=ties.admittance,
        median_admittance=settings.median_admittance,
        price=settings.price,
        synchronous=settings.policy.synchronous,
        load=settings.mean_load,
        cost=settings.mean_cost,
        lost_load_price=settings.lost_load_price,
        model="dc" if setup.part.grid.has_dc_model else "ac",
        region_label=setup.label,
        neighbour_labels=tuple(map(setup.label_of, ties.neighbour.tolist())),
        from_buses=ties.from_number,
        to_buses=ties.to_number,
        is_dc_line=~ties.is_line,
        is_partial_sum=ties.kind == SUM_TIE,
        is_priced=_are_priced(setup.part.grid),
        contingencies=int(setup.part.grid.copy_of_buses()[~setup.part.grid.has_prices()].max(initial=0)),
        tolerance=settings.tolerance_mva / setup.part.grid.base_mva,
        change=change,
        continuous=settings.is_continuous,
        diameter=setup.diameter,
        side_by_side=_ties_side_by_side(setup.part.grid),
    )
    if setup.tie_prices is None:
        return boundary
    given = setup.tie_prices.take(earlier_rows(setup.tie_prices.row, tie_numbers(as_first_copy(setup.part.grid))))
    sign = (np.where(ties.is_from, 1.0, -1.0) * boundary.is_priced)[:, None]
    return replace(boundary, bus_prices=given.at_ends, multipliers=sign * given.multipliers, slopes=given.slopes)


def _tie_rows(setup: RegionSetup) -> dict[int, tuple[int, int]]:
    """For each neighbour, the first row of the ties to it and the row after the last."""
    neighbour_of_tie = setup.part.grid.ties.neighbour
    firsts = np.searchsorted(neighbour_of_tie, setup.neighbours, "left").tolist()
    ends = np.searchsorted(neighbour_of_tie, setup.neighbours, "right").tolist()
    return {neighbour: (first, end) for neighbour, first, end in zip(setup.neighbours, firsts, ends, strict=True)}


class RegionState:
    def __init__(self, setup: RegionSetup, make_problem: MakeProblem, earlier: Self | None = None) -> None:
        """`earlier` is that of the interval before, from whose solutions the solvers go on."""
        self.setup = setup
        self._make_problem = make_problem
        self._pose()
        change = 0.0 if earlier is None else size_of_change(earlier.problem.model.grid, setup.part.grid)
        self.boundary = _boundary(setup, self.problem, change)
        self.tie_rows = _tie_rows(setup)
        self.round = 0
        self.max_rounds = 0
        self.interval = 0
        self.time_s = 0.0  # as it was last told, for filters
        self.is_widened = False
        self.tie_prices: Array | None = None  # as the neighbours have told them
        self.residue = math.nan  # the method's
        self.has_schedule = False  # from an exchange
        self.last_check: Check | None = None
        self.snapshot = 0  # the number of the latest one
        self.agreed: Check | None = None  # that of the snapshot which all regions have ended with
        self.contributions: list[Totals] = []  # of an agent's present call
        self.successor: Method | None = None  # to which an agent has handed over
        self.whole_grid_solver: CentralSolver | None = earlier.whole_grid_solver if earlier else None
        self._middle = middle_of(self.boundary)
        self.schedule = self._middle.of(self.boundary.start)
        if earlier is None and setup.schedule is not None:
            self.move_schedule(setup.schedule)
        self.begin_step()
        if earlier is not None:
            flows = Flows(tie_numbers(earlier.setup.part.grid), earlier.schedule)
            self.schedule = flows.on(setup.part.grid, self.schedule) if earlier.has_schedule else self.schedule
            self._schedule_before_step = self.schedule
            self.has_schedule = earlier.has_schedule
            self.problem.go_on_from(earlier.problem)

    def _pose(self) -> None:
        self.problem = self._make_problem(_problem_spec(self.setup))
        model = self.problem.model
        self.tie_check = TieCheck(model, self.setup.settings.tolerance_mva)
        self._set_point_places = np.vstack([model.output, np.column_stack([model.e, model.f])])
        self.solution = Solution(self.problem.x, self.problem.multipliers)  # what the region would apply

    def take(self, change: Change) -> None:
        """The solver stays warm, unless an element has gone or come."""
        old = self.setup.part
        if old.grid.is_the_same_but_for_loads(change.grid):
            self.setup = replace(self.setup, part=Part(change.grid, old.start), sample=change.sample)
            self.problem.take_loads(self.setup.part)
            return
        earlier = self.problem
        start = carried(self.point(before_step=False), old.grid, change.grid)
        self.setup = replace(self.setup, part=Part(change.grid, start), sample=change.sample)
        self._pose()
        self.problem.go_on_from(earlier)
        self._solution_before_step = self.solution

    def begin_step(self) -> None:
        """Forget the effects of the step before."""
        self._solution_before_step = self.solution
        self._schedule_before_step = self.schedule
        self.solved_sample: int | None = None  # if the step's solution is for an earlier one
        self.sends: list[Send] = []
        self.sent_values: dict[int, Values] = {}
        self.received_values: dict[int, Values] = {}
        self.timer_s: float | None = None
        self.check: Check | None = None
        self.ending: Ending | None = None
        self.tells_neighbours = True  # of its ending
        self.effort = NO_EFFORT

    def solve(self, penalty: Penalty, barrier: float) -> Array:
        """Gives the quantities that the penalty couples to the neighbours'."""
        problem = self.problem
        was_warm = problem.is_warm
        coupled = problem.solve(penalty, barrier)
        self.round += 1
        self.solution = Solution(problem.x, problem.multipliers)
        if was_warm:
            self.effort = self.effort._replace(warm_solves=self.effort.warm_solves + 1)
        else:
            self.effort = Effort(self.effort.warm_solves, self.setup.part.grid.own_buses, self.effort.flops)
        return coupled

    def check_snapshot(
        self, number: int, snapshot: Snapshot, theirs: Array, *, residue: float, is_settled: bool
    ) -> Check:
        """`theirs` are the voltages that the far ends' owners had in their snapshots of this number."""
        mismatch_mva, holds = self.tie_check.check(snapshot.x, theirs)
        self.check = self.last_check = Check(
            number=number,
            round=snapshot.round,
            cost=self.problem.model.cost_at(snapshot.x),
            mismatch_mva=mismatch_mva,
            residue=float(residue),
            within_tolerance=holds and bool(is_settled),
        )
        return self.check

    def checked_schedule(self, named: Array) -> Array:
        """A copy of what a method or an agent has named."""
        schedule = np.array(named, dtype=float)
        if schedule.shape != self.schedule.shape:
            raise ValueError(f"tie_schedule must have the shape {self.schedule.shape}, as boundary.middle gives it")
        if not np.isfinite(schedule).all():
            raise ValueError("tie_schedule has a value that is not finite")
        return schedule

    def move_schedule(self, schedule: Array) -> None:
        self.schedule = schedule
        self.has_schedule = True

    def own_middle(self) -> Array:
        """What the region's last solve would have its ties carry."""
        return self._middle.of(self.problem.tie_quantities())

    def own_p(self) -> Array:
        """The P of `own_middle`, at a tenth of its cost."""
        return np.asarray(self.problem.x[self.problem.model.tie_power[:, 0]])

    def stop(self, status: str, cause: str, *, tells_neighbours: bool = True) -> None:
        self.ending = Ending(status, cause)
        self.tells_neighbours = tells_neighbours

    def point(self, before_step: bool) -> Point:
        solution = self._solution_before_step if before_step else self.solution
        return self.problem.model.point(solution.x, solution.multipliers)

    def _message_values(self) -> MessageValues:
        numbers = tie_numbers(self.setup.part.grid)
        by_neighbour = {neighbour: numbers[first:end] for neighbour, (first, end) in self.tie_rows.items()}
        return MessageValues(by_neighbour, self.sent_values, self.received_values)

    def telemetry(self) -> Telemetry:
        problem = self.problem
        solved = bool(self.effort.warm_solves or self.effort.cold_buses)
        reports_ties = solved and self.setup.settings.output.ties and problem.is_warm
        has_moved = self.schedule is not self._schedule_before_step and self.setup.settings.tells_schedule
        return Telemetry(
            round=self.round,
            solved=solved,
            newton_steps=problem.newton_steps,
            snapshot=self.snapshot,
            check=self.check,
            agreed=self.agreed,
            values=self._message_values() if self.setup.settings.output.values else None,
            is_widened=self.is_widened,
            tie_prices=None if self.tie_prices is None else self.tie_prices.tobytes(),
            ties=problem.tie_report(problem.x, problem.multipliers) if reports_ties else None,
            solve=None if self.solution is self._solution_before_step else self._solve(),
            schedule=self.schedule.tobytes() if has_moved else None,
        )

    def _solve(self) -> Solve:
        x, multipliers = self.solution
        prices = multipliers[: self.problem.model.priced_rows].tobytes() if self.setup.settings.is_continuous else b""
        sample = self.setup.sample if self.solved_sample is None else self.solved_sample
        return Solve(x[self._set_point_places].tobytes(), sample, prices, self.residue)
