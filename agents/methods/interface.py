"""What a method is: the part of a round that differs from one algorithm to another."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ...grid.case import Array
from ...grid.formulation import Penalty
from ..region.tree_sum import Totals
from .tie_middle import middle_of


def _no_rows() -> Array:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Boundary:
    """All that a method is told. tieline makes one for each region. Arrays have a row for each tie, and are per unit.

    A tie's six quantities are Re V and Im V at its from end, the same at its to end, and the P and Q through its
    middle. Both sides see them in this order and with the same signs. In the DC model a voltage is 1 + j * angle, and
    Q is zero.

    Args:
        start: [tie, 6]. The six quantities at the starting point.
        is_from: Whether this region holds the tie's from end.
        admittance: The tie's |y|.
        median_admittance: The median |y| of all ties in the scenario.
        price: The scenario's typical marginal cost, in $/h per unit.
        synchronous: Whether every `receive` brings every neighbour's message of the same exchange.
        load: The load of the scenario's mean region.
        cost: That region's cost in a lossless dispatch, in $/h.
        model: "ac", or "dc" for either DC model.
        region_label: This region's label, as scenarios and tables spell it.
        neighbour_labels: That of the region at each tie's far end.
        from_buses: The number of the bus at each tie's from end.
        to_buses: That of the bus at its to end.
        is_dc_line: Whether the tie is a DC line or a partial sum. Its two voltages then only stand for its P.
        tolerance: The largest bus mismatch that counts as converged.
        change: By how much this region's own loads and output limits differ from those of the interval before, in
            sum. It is infinite if one of its lines or generators has gone or come, and zero with no interval before.
        bus_prices: [tie, 2]. If the start has prices: those of P + jQ at the from and the to end, in $/h per unit.
        multipliers: [tie, 6]. This side's multipliers on the six quantities that go with those prices.
        slopes: [tie, 6, 4]. With them: how the six quantities move with the four voltages at the start.
        continuous: Whether the run [never stops](tracking.md), so that the load moves while the rounds go on.
        contingencies: How many copies of the grid stand for [outages](contingencies.md). Each has the ties again.
        is_partial_sum: Whether the tie's P is a partial sum of a [constraint](constraints.md). It then has no buses.
        is_priced: Whether the tie's P is worth about `price`. The multipliers of other ties should start at zero.
        diameter: The most ties that lie between two regions, by the shortest way.
        lost_load_price: The highest price at which load may be [shed](scarcity.md#shedding), in $/h per unit, or zero.
        side_by_side: How many AC ties join the tie's two regions, in its period and contingency. One for other ties.

    Example:
        One made by hand tests a method without a grid:

        >>> import numpy as np
        >>> flat = np.array([[1.0, 0, 1, 0, 0, 0]])
        >>> boundary = tieline.Boundary(flat, np.array([True]), np.array([10.0]), 10.0, price=4000, synchronous=True)
        >>> boundary.price / boundary.median_admittance  # a good first penalty on power
        400.0
    """

    start: Array
    is_from: Array
    admittance: Array
    median_admittance: float
    price: float
    synchronous: bool
    load: float = 1.0
    cost: float = 0.0
    model: str = "ac"
    region_label: str = ""
    neighbour_labels: tuple[str, ...] = ()
    from_buses: Array = field(default_factory=_no_rows)
    to_buses: Array = field(default_factory=_no_rows)
    is_dc_line: Array = field(default_factory=_no_rows)
    tolerance: float = 1e-4
    change: float = 0.0
    bus_prices: Array | None = None
    multipliers: Array | None = None
    slopes: Array | None = None
    continuous: bool = False
    contingencies: int = 0
    is_partial_sum: Array = field(default_factory=_no_rows)
    is_priced: Array = field(default_factory=_no_rows)
    diameter: int = 1
    lost_load_price: float = 0.0
    side_by_side: Array = field(default_factory=_no_rows)

    def __post_init__(self) -> None:
        # For one that is made by hand.
        for name, usual in (("is_partial_sum", False), ("is_priced", True), ("side_by_side", 1)):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.start), usual))

    @property
    def first_prices(self) -> Array:
        """A good first multiplier on each tie's P, for this side. The from side is paid for what it exports."""
        return np.asarray(np.where(self.is_from, -self.price, self.price) * self.is_priced)

    @property
    def varying(self) -> list[int]:
        """Which of the six quantities the model has. In the DC model those are the two angles and P."""
        return list(range(6)) if self.model == "ac" else [1, 3, 4]

    def middle(self, quantities: Array) -> Array:
        """Turn the ties' six quantities into the components of a [schedule](deadlines.md#schedules).

        Args:
            quantities: [tie, 6], as in `start`.

        Returns:
            [tie, component]. The P and Q through each tie's middle, and the magnitude and the angle of the mean of its
            end voltages. In the DC model only P and that angle.
        """
        return middle_of(self).of(quantities)

    def multipliers_for(self, coupling: Array) -> Array | None:
        """Turn the start's prices into multipliers on a method's own components.

        Args:
            coupling: [tie, component, 6], as in the method's `Penalty`.

        Returns:
            [tie, component]. Those that pull on the voltages as `multipliers` do. None if the start has no prices.
        """
        if self.multipliers is None or self.slopes is None:
            return None
        given = self.multipliers[:, :, None]
        nearest = np.linalg.pinv(coupling.transpose(0, 2, 1)) @ given
        # What the components cannot hold as it is, such as a price on P where they are voltages.
        rest = self.slopes.transpose(0, 2, 1) @ (given - coupling.transpose(0, 2, 1) @ nearest)
        return np.asarray(nearest + np.linalg.pinv((coupling @ self.slopes).transpose(0, 2, 1)) @ rest)[:, :, 0]


class Method(ABC):
    """One region's side of an algorithm that goes in rounds. Subclass it, as in docs/own-method.md.

    A round is `penalty`, a local solve, `message` and `receive`. tieline does the waiting and the stopping. An instance
    must be picklable, and must use neither a clock nor unseeded random numbers.

    Args:
        boundary: The region's ties, and the scales of the scenario.
        settings: An instance of the class's `Settings`, with the values in the scenario's [method].

    Example:
        Consensus ADMM on all six quantities of each tie:

        >>> import numpy as np
        >>> class Consensus(tieline.Method):
        ...     def __init__(self, boundary, settings):
        ...         super().__init__(boundary, settings)
        ...         self.z = boundary.start
        ...         self.multiplier = np.zeros_like(self.z)
        ...         self.rho = np.full_like(self.z, boundary.price) * [30, 30, 30, 30, 1, 1]
        ...     def penalty(self):
        ...         return tieline.Penalty(np.tile(np.eye(6), (len(self.z), 1, 1)), self.z, self.multiplier, self.rho)
        ...     def message(self, coupled):
        ...         self.ours = coupled
        ...         return coupled
        ...     def receive(self, rows, is_new):
        ...         self.z = (self.ours + rows) / 2
        ...         self.multiplier = self.multiplier + self.rho * (self.ours - self.z)
        ...         self.residue = np.abs(self.ours - rows).max()
        ...         self.settled = self.residue < 1e-5
        >>> tieline.run(tieline.Scenario("case9", regions=2, method=Consensus, runtime="inline")).converged
        True
    """

    @dataclass(frozen=True)
    class Settings:
        """Fields, with defaults, become keys of the scenario's [method] section."""

    pins_reference: ClassVar[bool] = True  # whether the reference bus's region holds its angle
    limits_copies: ClassVar[bool] = True  # whether voltage limits hold on the copies of far ends
    exchanges = 1  # in a round; more than one only if the boundary is synchronous
    exact_columns = 0  # trailing columns of a message that are bookkeeping, which noise leaves alone
    penalty_columns = 0  # how many of those, from the first, hold penalties that a filter may compress
    column_names: tuple[str, ...] | None = None  # of a round's first message, for filters and the table of values
    barrier = 1e-7  # weight of the log barrier on limits, for a cost divided by the price
    price_factor = 1.0  # real prices over `boundary.price`, as far as the method knows; the barrier follows it
    residue = float("inf")  # the latest disagreement with the neighbours
    settled = False  # whether the method would let the run stop; the region checks the physics itself
    # The price of P on each tie as the neighbour has told it, in $/h per unit, if the method exchanges prices.
    tie_prices: Array | None = None
    # What both sides want each tie to carry, as `Boundary.middle` gives it. If `__init__` leaves it None, tieline adds
    # the region's own values to its messages where a schedule is needed, and takes the mean of the two sides'.
    tie_schedule: Array | None = None
    # If set, the run stops once the 2-norm of all regions' residues is below it, whatever the regions' checks find.
    norm_tolerance: float | None = None
    # Whether each round's `contribution` is added up over all regions. The round can wait for that, or go on.
    totals: Literal["wait", "earlier"] | None = None

    def __init__(self, boundary: Boundary, settings: Any) -> None:
        self.boundary = boundary
        self.settings = settings

    @abstractmethod
    def penalty(self) -> Penalty:
        """Called before each local solve.

        Returns:
            What that solve adds to the region's cost.
        """

    @abstractmethod
    def message(self, coupled: Array) -> Array:
        """Called after each local solve.

        Args:
            coupled: [tie, component]. The penalty's `coupling` times the solved quantities of each tie.

        Returns:
            One row of numbers to send for each tie.
        """

    @abstractmethod
    def receive(self, rows: Array, is_new: Array) -> Array | None:
        """Called when the waiting for an exchange is over.

        Args:
            rows: The neighbours' row for each tie. One that is not new is as last received, or zero before the first.
            is_new: For each tie, whether its row has come since the last call.

        Returns:
            The rows to send in the round's next exchange, or None after its last.
        """

    def contribution(self) -> Totals:
        """If the class sets `totals`, called after the last `receive` of each round.

        Returns:
            This region's share of the [sums and maxima over all regions](own-method.md#sums-over-all-regions).
        """
        raise NotImplementedError("a method that sets totals must define contribution()")

    def on_totals(self, totals: Totals) -> None:
        """Called before the next `penalty`, whenever new totals have come.

        Args:
            totals: Those of this round with `totals = "wait"`. With `"earlier"` they are `totals.age` rounds old.
        """
        raise NotImplementedError("a method that sets totals must define on_totals()")

    def go_on(self, earlier: Self, rows: Array) -> None:  # noqa: B027  (a method need keep nothing)
        """In a series or from a steady start, called before the first `penalty`. `boundary.start` is the last solution.

        Args:
            earlier: This region's instance of the interval before.
            rows: Each tie's row in that instance, or -1 if the tie was out of service then.
        """

    def on_change(self, size: float) -> None:  # noqa: B027  (a method need not react)
        """In a [continuous run](tracking.md), called before `receive` if the region has learnt of a new sample.

        Args:
            size: How much its own loads and output limits have changed, per unit. Infinite if a unit or a line has
                gone or come.
        """

    def mirrored(self) -> Array | None:
        """Name multipliers that `go_on` keeps, and that are right only while the two sides' add up to zero.

        A deadline can leave the sides an update apart. So a synchronous run spends one more exchange after an
        interval's first round, and sets both to their mean, with opposite signs.

        Returns:
            The array itself, with a row for each tie, which is then changed in place. By default None.
        """
        return None


def require(holds: bool, rule: str) -> None:
    if not holds:
        raise ValueError(rule)
