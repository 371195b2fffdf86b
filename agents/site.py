"""What an `Agent` knows and can do."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..grid.case import Array
from ..grid.formulation import Penalty
from ..partitioning.parts import tie_numbers
from .local import SolveError
from .methods.central import encoding
from .methods.central.encoding import layouts_for
from .methods.interface import Boundary, Method, require
from .region.events import CENTRE, Effort, Send
from .region.state import RegionState, Solution
from .region.termination import Snapshot
from .region.tree_sum import Totals
from .region.waiting import NO_EXCHANGE
from .telemetry import Check

SOLVES_KEPT = 50  # for checks, which may come after further solves


class RoundLimitError(Exception):
    pass


class Site:
    """What an `Agent` knows and can do. tieline makes one for each region, and the agent has it as `self.site`.

    Messages, timers and a stop take effect when the agent's call has returned and its solves' simulated time is up.

    Args:
        bench: tieline's own state of the region.

    Attributes:
        region: This region's number, from 0.
        neighbours: The numbers of the regions that it has ties to.
        parent: The neighbour above it in a spanning tree of the regions, or None at the root.
        children: The neighbours below it.
        descendants: How many regions are below it.
        centre: The number by which to send to a control centre, or None if there is none.
        ties: A number for each of its ties, which the other side has too.
        boundary: Its ties and the scenario's scales, as a `Method` gets them.

    Example:
        >>> class Introduction(tieline.Agent):
        ...     def start(self):
        ...         print("region", self.site.region, "has the neighbours", self.site.neighbours)
        ...         self.site.stop()
        ...     def on_message(self, sender, message):
        ...         pass
        >>> result = tieline.run(tieline.Scenario("case9", regions=2, method=Introduction, runtime="inline"))
        region 0 has the neighbours (1,)
        region 1 has the neighbours (0,)
    """

    def __init__(self, bench: RegionState) -> None:
        state = bench  # the argument's name has been released, and so stays
        self._state = state
        self._solutions: dict[int, Snapshot] = {}
        setup = state.setup
        self.boundary: Boundary = state.boundary
        self.region = setup.index
        self.neighbours = setup.neighbours
        self.parent = setup.tree_position.parent
        self.children = tuple(setup.tree_position.children)
        self.descendants = sum(setup.tree_position.children.values())
        self.centre = CENTRE if setup.settings.has_centre else None
        self.ties: Array = tie_numbers(setup.part.grid)

    @property
    def round(self) -> int:
        """The number of solves so far."""
        return self._state.round

    @property
    def interval(self) -> int:
        """How many intervals came before this one. A steady start counts as one."""
        return self._state.interval

    @property
    def sample(self) -> int:
        """In a [continuous run](tracking.md), the latest sample that the region has learnt of, from 0."""
        return self._state.setup.sample

    @property
    def solver_fell_back(self) -> bool:
        """Whether `newton` left the last solve to Ipopt, which is a sign of a wild penalty."""
        return self._state.problem.has_fallen_back

    def ties_to(self, neighbour: int) -> slice:
        """Find the ties to one neighbour.

        Args:
            neighbour: Its number.

        Returns:
            Their rows, in an order that the neighbour shares.
        """
        self._require_neighbour(neighbour)
        return slice(*self._state.tie_rows[neighbour])

    def _require_neighbour(self, number: int) -> None:
        if number not in self._state.tie_rows:
            label = self._state.setup.label
            raise ValueError(f"region {label} has no neighbour {number!r}; site.neighbours is {self.neighbours}")

    def solve(self, penalty: Penalty, barrier: float = 1e-7, price_factor: float | None = None) -> Array:
        """Minimise the region's cost plus a penalty.

        Args:
            penalty: What to add to the cost.
            barrier: The weight of the log barrier on limits, for a cost divided by the boundary's price.
            price_factor: From this solve on, the cost is divided by this too, as by a `Method`'s `price_factor`.

        Returns:
            [tie, component]. The penalty's `coupling` times the solved quantities of each tie.

        Raises:
            SolveError: If the solve fails. Unless the agent catches that, the run ends as `solver_failed`.
        """
        state = self._state
        if state.round >= state.max_rounds:
            raise RoundLimitError
        if price_factor is not None:
            state.problem.rescale(price_factor)
        coupled = state.solve(penalty, barrier)
        state.snapshot = state.round
        self._solutions[state.round] = Snapshot(state.round, *state.solution)
        self._solutions.pop(state.round - SOLVES_KEPT, None)
        return coupled

    def skip_to(self, round: int) -> None:
        """Count a round whose solve has failed, so that the region stays in step with the others.

        Args:
            round: What `round` is to be.
        """
        require(round >= self.round, "rounds cannot go back")
        self._state.round = self._state.snapshot = round

    def solver_state(self) -> Any:
        """Keep the solver's point, so that a step can be taken back.

        Returns:
            A value for `restore`.
        """
        return self._state.problem.iterate()

    def restore(self, solver_state: Any) -> None:
        """Have the next solve start from an earlier point.

        Args:
            solver_state: What `solver_state` gave then.
        """
        self._state.problem.restore(solver_state)

    def part(self) -> bytes:
        """Give all that the region knows of the grid, for one that solves on its behalf.

        Returns:
            Its buses, generators and lines, as `solve_parts` takes them.
        """
        return encoding.described(self._state.setup.part.grid)

    def solve_parts(self, parts: Sequence[bytes]) -> list[bytes]:
        """Solve the whole grid in one piece. That takes the simulated time of a solve of its size.

        It is by `method.solver`, and warm if this region has solved a grid with the same elements before.

        Args:
            parts: What `part` gave in each region that is connected to this one.

        Returns:
            An answer for each, which its region can `apply`.
        """
        from ..grid.central import CentralSolver  # needs scipy, which other actors are spared

        state = self._state
        grid, tables = encoding.whole_grid(parts, state.setup.part.grid)
        if state.whole_grid_solver is None:
            state.whole_grid_solver = CentralSolver(state.setup.settings.rounds.solver)
        point, result, warm_solves, cold_solves = state.whole_grid_solver.solve(grid)
        state.effort = Effort(cold_buses=len(grid.buses), cold_solves=cold_solves, warm_whole_solves=warm_solves)
        if result.status != "converged":
            raise SolveError(f"It was of the whole grid. {result.in_words()}")
        return encoding.answers(grid, point, tables, layouts_for(grid.has_dc_model))

    def apply(self, answer: bytes, sample: int | None = None, ties: Array | None = None) -> None:
        """Take a solution from elsewhere as the result of a round.

        Args:
            answer: This region's, from `solve_parts` or a control centre.
            sample: The one that it was solved for, if that is not the present one.
            ties: [tie, 6]. The ties' quantities in it, if they are known. The region then plans those flows.
        """
        state = self._state
        model = state.problem.model
        state.solved_sample = sample
        point, mismatch_mva = encoding.point_in(answer, state.setup.part)
        x = model.vector(point)
        if ties is not None:
            is_line = state.setup.part.grid.ties.is_line
            x[model.tie_variables[is_line]] = ties[is_line]
        of_buses = [point.price.real, point.price.imag][: len(model.balances)]
        state.solution = Solution(x, np.concatenate([*of_buses, point.sum_prices]) / model.price_scale)
        self.skip_to(number := self.round + 1)
        state.check = Check(number, number, model.cost_at(x), mismatch_mva, residue=0.0, within_tolerance=True)

    def sensitivities(self) -> tuple[Array, Array]:
        """Differentiate the last solve.

        Returns:
            How its result, flattened, moves with the flattened multiplier, and how it moves with the barrier.
        """
        require(self.round > 0, "there are no sensitivities before the first solve")
        by_multiplier, by_barrier, flops = self._state.problem.sensitivities()
        self.spend(flops)
        return by_multiplier, by_barrier

    def voltages(self) -> Array:
        """Give what the neighbours need for their `check` of the last solve.

        Returns:
            Two numbers for each tie. In the DC model the first is a constant, which need not be sent.
        """
        return np.asarray(self._state.solution.x[self._state.tie_check.reported])

    def check(self, voltages: Array, round: int | None = None, residue: float = 0.0) -> bool:
        """Check a solve against the neighbours'. A round that every region checks becomes a row of the run's progress.

        Args:
            voltages: [tie, 2]. What the neighbours' `voltages` gave after their solves of that round.
                In the DC model the last column is enough.
            round: Which solve, among the last 50. By default the last.
            residue: The agent's own measure of disagreement, which is only reported.

        Returns:
            Whether the mismatch and the ties' limits are within tolerance.
        """
        number = self.round if round is None else round
        require(number in self._solutions, f"round {number} is not among the last {SOLVES_KEPT} solves")
        shapes = [(len(self.ties), width) for width in (2, self._state.tie_check.width)]
        require(np.shape(voltages) in shapes, "check() needs two numbers for each tie")
        theirs = np.ascontiguousarray(voltages, dtype=float)
        check = self._state.check_snapshot(number, self._solutions[number], theirs, residue=residue, is_settled=True)
        return check.within_tolerance

    def send(self, neighbour: int, message: bytes) -> None:
        """Send a message. The network charges for its length.

        Args:
            neighbour: The receiver's number.
            message: Any bytes.
        """
        if neighbour != self.centre:
            self._require_neighbour(neighbour)
        self._state.sends.append(Send(neighbour, NO_EXCHANGE, bytes(memoryview(message))))

    def contribute(self, totals: Totals) -> None:
        """Give this region's share of [sums and maxima over all regions](own-agent.md#sums-over-all-regions).

        Once every region has made as many of these calls, each agent gets the result in `on_totals`.

        Args:
            totals: Its numbers.
        """
        self._state.contributions.append(totals)

    def set_timer(self, seconds: float | None) -> None:
        """Have `on_timer` called later. This replaces any earlier timer.

        Args:
            seconds: The simulated time until then, or None to cancel.
        """
        require(seconds is None or seconds > 0, "a timer needs a time above zero")
        self._state.timer_s = math.inf if seconds is None else float(seconds)

    def spend(self, flops: float) -> None:
        """Let arithmetic of the agent's own take simulated time.

        Args:
            flops: How many operations, which go at the rate of `timing.gigaflops`.
        """
        require(0 <= flops < math.inf, "flops must be a finite number, zero or more")
        self._state.effort = self._state.effort._replace(flops=self._state.effort.flops + flops)

    def hand_over(self, method: Method) -> None:
        """Go on in rounds when the present call of `on_message` or `on_timer` returns. The agent is called no more.

        Args:
            method: An instance, made from `boundary`. Every region must hand over to one of the same class.
        """
        self._state.successor = method

    def stop(self, failure: str | None = None) -> None:
        """End this region with its last solve. The run has converged when all have, and the point passes the check.

        Args:
            failure: Why it has no solution, if so. The run then ends as `solver_failed`.
        """
        status = "converged" if failure is None else "solver_failed"
        self._state.stop(status, failure or "its agent stopped", tells_neighbours=False)
