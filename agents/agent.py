"""The general interface: a region that is woken by a message or a timer, may solve, and sends any bytes."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..grid.case import Array
from ..grid.formulation import Penalty
from ..partitioning.parts import tie_numbers
from .methods.interface import Boundary, require
from .region.events import Send
from .region.state import RegionState
from .region.termination import Snapshot
from .region.waiting import NO_EXCHANGE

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
        self.ties: Array = tie_numbers(setup.part.grid)

    @property
    def round(self) -> int:
        """The number of solves so far."""
        return self._state.round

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

    def solve(self, penalty: Penalty, barrier: float = 1e-7) -> Array:
        """Minimise the region's cost plus a penalty.

        Args:
            penalty: What to add to the cost.
            barrier: The weight of the log barrier on limits, for a cost divided by the boundary's price.

        Returns:
            [tie, component]. The penalty's `coupling` times the solved quantities of each tie.
        """
        state = self._state
        if state.round >= state.setup.settings.max_rounds:
            raise RoundLimitError
        coupled = state.solve(penalty, barrier)
        state.snapshot = state.round
        self._solutions[state.round] = Snapshot(state.round, *state.solution)
        self._solutions.pop(state.round - SOLVES_KEPT, None)
        return coupled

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
        self._require_neighbour(neighbour)
        self._state.sends.append(Send(neighbour, NO_EXCHANGE, bytes(memoryview(message))))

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

    def stop(self) -> None:
        """End this region with its last solve. The run has converged when all have, and the point passes the check."""
        self._state.stop("converged", "its agent stopped", tells_neighbours=False)


def state_of(site: Site) -> RegionState:
    """For the bundled agents. A function, since every member of `Site` is a promise to users."""
    return site._state


class Agent(ABC):
    """One region's side of an algorithm that sends what and when it likes. Subclass it, as in docs/own-agent.md.

    An instance must be picklable, and must use neither a clock nor unseeded random numbers.

    Args:
        site: What the agent knows and can do.
        settings: An instance of the class's `Settings`, with the values in the scenario's [method].

    Example:
        Each region greets its neighbour, and stops when it is greeted:

        >>> class Greeting(tieline.Agent):
        ...     def start(self):
        ...         for neighbour in self.site.neighbours:
        ...             self.site.send(neighbour, b"hello")
        ...     def on_message(self, sender, message):
        ...         self.site.stop()
        >>> result = tieline.run(tieline.Scenario("case9", regions=2, method=Greeting, runtime="inline"))
        >>> result.summary["messages_delivered"]
        2
    """

    @dataclass(frozen=True)
    class Settings:
        """Fields, with defaults, become keys of the scenario's [method] section."""

    pins_reference: ClassVar[bool] = True  # as in `Method`
    limits_copies: ClassVar[bool] = True
    needs_delivery: ClassVar[bool] = True  # whether a network that may lose its messages is refused

    def __init__(self, site: Site, settings: Any) -> None:
        self.site = site
        self.settings = settings

    @abstractmethod
    def start(self) -> None:
        """Called once, when the run or an interval of a series begins."""

    @abstractmethod
    def on_message(self, sender: int, message: bytes) -> None:
        """Called for each message that arrives.

        Args:
            sender: The number of the region that sent it.
            message: Its bytes.
        """

    def on_timer(self) -> None:  # noqa: B027  (an agent need have no timer)
        """Called when the time of `site.set_timer` is up."""

    def go_on(self, earlier: Self, rows: Array) -> None:  # noqa: B027
        """In a series, called before an interval's `start`.

        Args:
            earlier: This region's agent of the interval before.
            rows: Each tie's row in that agent, or -1 if the tie was out of service then.
        """
