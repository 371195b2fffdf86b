"""What `flow` makes of the prices that it sees: how large they are, and whether both sides of its ties agree."""

import math

import numpy as np

from ...grid.case import Array, largest

# The scale of prices. All of these are logarithms.
TRUSTED = math.log(3.0)  # the scenario's price stands while the seen one is within this of it
FARTHEST = math.log(1e6)
FADING_A_HOP = math.log(1.5)  # of a neighbour's figure
FALL_A_TICK = 0.15  # at most
MOVING = 0.02  # a mean change for each tick above this holds the penalties' growth
STILL = 0.01  # and one below this lets the run stop


class PriceScale:
    """Real prices over the scenario's, as a logarithm.

    A region with a surplus may see prices near zero, which say nothing of the grid's costs. So each takes the
    largest that it or a neighbour has seen, fading with each hop.
    """

    def __init__(self, mean_cost: float) -> None:
        """`mean_cost` is that of a unit of load, over the scenario's price. Prices far below it move no cost."""
        self._least = min(max(math.log(mean_cost), -FARTHEST), 0.0) if mean_cost > 0 else 0.0
        self.seen = 0.0
        self.level = 0.0
        self._trend = 0.0

    def update(self, prices: Array, neighbours: float) -> None:
        """`prices` are those of P on the region's ties, over the scenario's."""
        ranked = sorted(map(abs, prices.tolist()))
        own = ranked[(len(ranked) - 1) // 2]
        if own < math.exp(-TRUSTED):  # a start that was far too dear lingers longest on a few ties
            own = ranked[(len(ranked) - 1) // 4]
        own = min(math.log(own), FARTHEST) if own > 0 else -FARTHEST
        self.seen = max(own, neighbours - FADING_A_HOP, self.seen - FALL_A_TICK, self._least)
        level = self.seen - min(max(self.seen, -TRUSTED), TRUSTED)
        self._trend += (level - self.level - self._trend) / 4
        self.level = level

    @property
    def is_moving(self) -> bool:
        return abs(self._trend) > MOVING

    @property
    def is_still(self) -> bool:
        return abs(self._trend) < STILL

    def as_fraction(self) -> float:
        """Between 0 and 1, so that it can travel behind the point of a whole number."""
        return 0.5 + self.seen / (4 * FARTHEST)

    @staticmethod
    def from_fraction(fraction: float) -> float:
        return (fraction - 0.5) * 4 * FARTHEST


# The agreement of prices.
GAP_WEIGHT = 0.05  # long enough a mean for a swinging price to cancel
# The steady gap at which prices disagree: for P and Q as a share of the price, and for the voltage's magnitude and
# angle as a share of a region's typical cost for each p.u. or radian.
DISAGREEMENT = np.array([0.02, 0.02, 0.005, 0.2])
EASINGS = 80  # after about this many the bar rises, since a non-convex problem may need the large penalties


class PriceAgreement:
    """Large penalties can hold two sides together while their prices differ, short of the optimum.

    On a few ties of any large grid the prices are not unique and never agree, so the median tie speaks for all.
    """

    def __init__(self, units: Array, components: list[int]) -> None:
        """`units` turns a gap of each component into the measure of `DISAGREEMENT`."""
        self._units = units / DISAGREEMENT[components]
        self._gap = np.zeros_like(units)
        self.easings = 0.0

    def update(self, gap: Array) -> None:
        self._gap += GAP_WEIGHT * (gap - self._gap)

    def holds(self) -> bool:
        ranked = abs(self._gap) * self._units
        count = len(self._gap)
        ranked.sort(axis=0)
        twice_the_median = ranked[count // 2] + ranked[(count - 1) // 2]
        return largest(twice_the_median) / 2 < 1 + (self.easings / EASINGS) ** 2
