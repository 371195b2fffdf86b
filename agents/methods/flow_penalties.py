"""The rules by which `flow` moves its penalties and its barrier, and judges prices. Each stands with its constants.

A penalty is held as its level, log(rho / rho_0), so a rule's factor is a term to add. There is a level for each
component of each tie. Rules act once for each tick of `flow`'s clock, and `age` counts those ticks.
"""

import math

import numpy as np

from ...grid.case import Array, largest
from .interface import Boundary

FIRST_ADAPTING_AGE = 10  # before this the running means say too little
HIGHEST_LEVEL = math.log(1e6)


# Contingencies: each copy's penalties hold the same dispatch back, so that many would freeze it short of the optimum

FEW_CONTINGENCIES = 40


def shares_of_copies(boundary: Boundary) -> Array:
    """Of the usual first penalty, for each tie. Balancing raises it again in the copies that bind."""
    share = (FEW_CONTINGENCIES / max(boundary.contingencies, FEW_CONTINGENCIES)) ** 2
    return np.where(boundary.is_priced | boundary.is_partial_sum, 1.0, share)


# Wide grids: voltages rise and turn together over whole regions, so many ties' penalties hold the same movement back

FEW_TIES = 8  # between two regions
SHORT_DIAMETER = 8  # of the region graph


def shares_on_the_voltage(boundary: Boundary, is_a_chain: bool) -> Array:
    """[tie, component of the AC model]. Of the usual first penalty, and of the price gaps that balancing goes by.

    The gaps add up along a border and across the grid, as the penalties do. Taken one by one they seem settled, and
    the penalties then grow while whole regions have yet to turn. A long chain has its own rule for its diameter.
    """
    along = np.minimum(FEW_TIES / boundary.side_by_side, 1.0)
    across = 1.0 if is_a_chain else pace_across(boundary)
    return np.asarray((along * across)[:, None] ** np.array([0, 0, 2, 2]))


def least_angle_level(magnitude_price: Array, rho_0: Array, share: Array) -> Array:
    """A solve sees the magnitude only along its target, so it can escape that price by turning away.

    If the angle's penalty is below the price, that pays, and the whole grid begins to spin. So the penalty takes back
    as much of its share as it needs.
    """
    needed = np.minimum(abs(magnitude_price) / rho_0, 1 / share)
    return np.asarray(np.log(needed, where=needed > 1, out=np.full_like(needed, -np.inf)))


def pace_across(boundary: Boundary) -> float:
    """The share of each rule's change that a tick makes.

    News travels one hop in a round, so the grid's slowest swing lasts in proportion to the diameter. Penalties that
    grew at the usual pace would freeze the angles of far regions before those had turned.
    """
    return SHORT_DIAMETER / max(boundary.diameter, SHORT_DIAMETER)


# What the rules go by

NEWEST_WEIGHT = 0.25  # in the running means


class Trends:
    """Running means, for each component, of how far apart the two sides are and how they move together.

    The signed means, `bias` and `drift`, cancel in an oscillation. The unsigned ones, `distance` and `motion`, do not.
    """

    def __init__(self, start: Array) -> None:
        self._consensus = start.copy()
        self._means = np.zeros((5, *start.shape))
        self.latest_distance = 0.0  # the largest of the latest tick

    def observe(self, ours: Array, theirs: Array, price_gap: Array) -> None:
        apart = (ours - theirs) / 2
        consensus = (ours + theirs) / 2
        moved = consensus - self._consensus
        self._consensus = consensus
        signals = np.array([apart, moved, apart, moved, price_gap])
        np.abs(signals[2:], out=signals[2:])
        self._means += NEWEST_WEIGHT * (signals - self._means)
        self.latest_distance = largest(signals[2])

    def sizes(self) -> Array:
        """Bias, drift, distance, motion and price gap, without their signs."""
        return np.abs(self._means)

    def power_distance(self) -> float:
        """The largest distance in P or Q."""
        powers = self._means.shape[2] // 2  # they are the first half of the components
        return float(self._means[2, :, :powers].max(initial=0.0))

    def total_p_distance(self) -> float:
        return float(self._means[2, :, 0].sum())


# Growth: larger penalties close the mismatch, and calm a problem that is not convex

FIRST_GROWING_AGE = 40
GROWTH = math.log(1.045)


def growth(age: int) -> float:
    return GROWTH if age >= FIRST_GROWING_AGE else 0.0


# Balancing: each component's penalty follows what its two sides do

STUCK_RATIO = 0.85  # the sides are stuck apart when their bias is this large against their motion
WHEN_STUCK = math.log(1.1)  # the price must move faster
# Price gaps, in units of the price. The band between the two keeps a penalty from going up and down in turn.
PRICES_DIFFER = 1e-3
PRICES_AGREE = 7e-4
WHEN_DRAGGED = math.log(0.87)  # both sides are pulled one way, and the penalty holds them back
WHEN_PRICE_SETTLED = math.log(1.03)  # it is safe to finish
FIRST_FADING_AGE = 150  # in a long run, lowering a dragged penalty could cycle with the growth for ever


def balancing(trends: Trends, age: int) -> Array:
    bias, drift, distance, motion, price_gap = trends.sizes()
    is_stuck = bias > STUCK_RATIO * motion
    is_dragged = (drift > distance) & (price_gap > PRICES_DIFFER)
    has_settled = price_gap < PRICES_AGREE
    fading = min(1.0, (FIRST_FADING_AGE / age) ** 2)
    findings = np.array([is_stuck, is_dragged, has_settled]).transpose(1, 2, 0)
    return np.asarray(findings.dot((WHEN_STUCK, WHEN_DRAGGED * fading, WHEN_PRICE_SETTLED)))


# Tracking: in a continuous run, penalties that only grew would freeze the flows. So they leak, and grow only at need

LEVEL_KEPT = 0.995  # in each tick
HIGHEST_TRACKING_LEVEL = 10.0
APART = 1e-4  # the distances in P of all a region's ties, as a share of a region's load
# Those penalties would hold the old flows after an event. So it begins a new interval's rules, until this age.
RECOVERED_AGE = 100
EVENT_SIZE = 0.05  # a change of so much of a region's load is an event too
EARLIEST_NEXT_EVENT = 30  # an age. Before it the penalties are still low


def tracking_level(level: Array, trends: Trends, highest_level: Array, load: float) -> Array:
    """Levels are above the scale of prices. No penalty is lowered while the sides are apart, or they would swing."""
    change = balancing(trends, age=1)
    if trends.total_p_distance() > APART * load:
        return np.asarray(np.minimum(LEVEL_KEPT * level + np.maximum(change, 0.0) + GROWTH, highest_level))
    return np.asarray(np.minimum(LEVEL_KEPT * level + change, highest_level - HIGHEST_LEVEL + HIGHEST_TRACKING_LEVEL))


# Easing: where prices disagree because large penalties hold the sides together, those penalties must fall

EASING = math.log(0.92)
# Distances in power, as shares of a region's load.
HELD_TOGETHER = 1e-3  # so close that penalties must be the cause
NEARLY_TOGETHER = 5e-3  # close enough for high penalties to be the cause
HIGH_LEVEL = 4.0  # above the scale of prices
OFF_SCALE = 0.3  # prices have left the scale that the penalties grew on, as a logarithm


def penalties_hold_prices_apart(trends: Trends, level: Array, scale: "PriceScale", load: float) -> bool:
    distance = trends.power_distance() / load
    most_are_high = 2 * np.count_nonzero(level > scale.level + HIGH_LEVEL) > level.size
    are_needless = distance < NEARLY_TOGETHER or abs(scale.level - scale.centre) > OFF_SCALE
    return bool(distance < HELD_TOGETHER or (most_are_high and are_needless))


def eased(change: Array, trends: Trends) -> Array:
    """The components that want to move get the easing, in place of any other change."""
    bias, drift, *_ = trends.sizes()
    return np.where(drift > bias, EASING, change)


# The barrier on limits: it fades, unless the sides are bouncing off limits, which a wider barrier rounds off

FIRST_BARRIER = 1e-4
BARRIER_FADING = 0.96  # for each tick
LAST_BARRIER = 1e-7
FIRST_SMOOTHING_TICK = 120  # sides that are still far apart by now are bouncing
SMOOTHING = 0.1  # the barrier for each region's load of distance
FARTHEST_SMOOTHED = 0.1  # a share of a region's load


def fading_barrier(age: int) -> float:
    return max(FIRST_BARRIER * BARRIER_FADING**age, LAST_BARRIER)


def smoothing_barrier(trends: Trends, clock: int, load: float) -> float:
    if clock <= FIRST_SMOOTHING_TICK:
        return 0.0
    return SMOOTHING * min(trends.power_distance() / load, FARTHEST_SMOOTHED)


# Finishing: a barrier holds a unit off its limit by the same amount however small the unit is, so it must go at the end

NEARLY_DONE = 300.0  # tolerances between the sides
FINISHING = 0.7  # for each tick


class Finish:
    """A bound on the fading barrier. It falls to the last barrier while the sides are close, and else rises again.

    It leaves the smoothing alone, which falls with the distance anyway. Congested grids stop short without that.
    """

    def __init__(self, boundary: Boundary) -> None:
        self._near = NEARLY_DONE * boundary.tolerance
        self.largest_barrier = math.inf

    @property
    def is_done(self) -> bool:
        return self.largest_barrier <= LAST_BARRIER

    def tick(self, trends: Trends, age: int, do_prices_agree: bool) -> None:
        """Large penalties alone can hold the sides close, far from the optimum."""
        if do_prices_agree and trends.power_distance() < self._near:
            self.largest_barrier = max(FINISHING * min(self.largest_barrier, fading_barrier(age)), LAST_BARRIER)
        else:
            self.largest_barrier /= FINISHING


# Feeders: they have little load for the strength of their lines, which the scales from the ties do not allow for

TRANSMISSION_STIFFNESS = 6.0  # the ties' admittance over a region's load is below this on a transmission grid
STRICTEST_ON_VOLTAGE = 5.0
SMALL_LOAD_PU = 0.5


class FeederScales:
    def __init__(self, boundary: Boundary, load: float) -> None:
        """With an infinite `load`, they change nothing. The arrays are for the components of the AC model."""
        stiffness = max(boundary.median_admittance / load / TRANSMISSION_STIFFNESS, 1.0)
        self.highest_level = HIGHEST_LEVEL + math.log(stiffness) * np.array([1, 1, 0, 0])
        # No mesh holds a feeder's prices together, so the gaps in the price of P add up along its ties.
        ties_in_a_row = max(boundary.diameter, 1) if stiffness > 1 else 1
        # There the voltage can move far for a small gain, so a smaller gap in its price matters.
        self.price_gap_weights = np.array([ties_in_a_row, 1, min(stiffness, STRICTEST_ON_VOLTAGE) / load, 1 / load])
        self.barrier_share = min(max(load / SMALL_LOAD_PU, 0.01), 1.0)  # each active limit costs one barrier
        is_a_chain = ties_in_a_row > LONGEST_SHORT_CHAIN and stiffness > CHAIN_STIFFNESS
        self.chain = LongChain(ties_in_a_row) if is_a_chain else None
        if self.chain:
            self.highest_level -= np.log(self.chain.first_factors)
            self.price_gap_weights[0] *= CHAIN_STRICTNESS


# Long chains: on a feeder in many regions, errors run from end to end as waves, and fixed loads do not absorb them

LONGEST_SHORT_CHAIN = 10  # a diameter of the region graph
CHAIN_STIFFNESS = 2.0  # a meshed grid in thin slices is barely stiff, and these rules would only slow it
# Powers of the diameter. A change of flow moves every voltage beyond it, whose penalties would add up and hold it back.
CHAIN_PENALTIES = np.array([2.0, 2.0, -1.0, -1.0])
CHAIN_STRICTNESS = 4.0  # on the price of P. Under such penalties, units of nearly equal cost are slow to trade places
# A wave's period is a few diameters of ticks. These are for a diameter of one.
CHAIN_PACE = 2.0  # of the penalties' changes. Growth that outruns the waves' decay turns them into swings of the prices
CHAIN_PULL = 0.6  # for each tick
CHAIN_MEMORY = 2.0  # in ticks


class LongChain:
    def __init__(self, diameter: int) -> None:
        self._diameter = diameter
        self._mean: Array | None = None
        self.first_factors = diameter**CHAIN_PENALTIES
        self.pace = CHAIN_PACE / diameter

    def damped(self, values: Array) -> Array:
        """Pulls them towards their own running mean, which calms a wave and leaves a fixed point where it is."""
        mean = values if self._mean is None else self._mean
        self._mean = mean + (values - mean) / (CHAIN_MEMORY * self._diameter)
        return np.asarray(values + CHAIN_PULL / self._diameter * (self._mean - values))


# The scale of prices: how large they are, as far as a region has seen. All of these are logarithms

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
        self.centre = 0.0  # the price that is trusted
        self.seen = 0.0
        self.level = 0.0
        self._trend = 0.0

    def update(self, prices: Array, neighbours: float) -> None:
        """`prices` are those of P on the region's ties, over the scenario's."""
        ranked = sorted(map(abs, prices.tolist()))
        own = ranked[(len(ranked) - 1) // 2]
        if own < math.exp(self.centre - TRUSTED):  # a start that was far too dear lingers longest on a few ties
            own = ranked[(len(ranked) - 1) // 4]
        own = min(math.log(own), FARTHEST) if own > 0 else -FARTHEST
        self.seen = max(own, neighbours - FADING_A_HOP, self.seen - FALL_A_TICK, self._least)
        level = self.seen - min(max(self.seen - self.centre, -TRUSTED), TRUSTED)
        self._trend += (level - self.level - self._trend) / 4
        self.level = level

    def begin_at(self, centre: float) -> None:
        self.centre = self.seen = self.level = centre
        self._trend = 0.0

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


# The agreement of prices: whether both sides of a region's ties have the same

GAP_WEIGHT = 0.05  # long enough a mean for a swinging price to cancel
# The lasting gap at which prices disagree: for P and Q as a share of the price, and for the voltage's magnitude and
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


# Releasing: how far the next interval takes back the grown penalties and the faded barrier

# Changes, as shares of a region's load.
RELEASES_NOTHING = 1e-4
RELEASES_ALL = 1e-2
GROWTH_LEFT = 0.2  # after a full release


def release_for(boundary: Boundary) -> float:
    """From 0, which keeps both, to 1. It is linear in the logarithm of the region's own change.

    Grown penalties would hold the old dispatch against a new load. But they also hold a converged state still, whose
    prices are never exact, and a larger barrier moves the optimum itself. So both are released only as far as the
    change calls for.
    """
    change = min(max(boundary.change / boundary.load, RELEASES_NOTHING), RELEASES_ALL)
    return math.log(change / RELEASES_NOTHING) / math.log(RELEASES_ALL / RELEASES_NOTHING)


def released(level: Array, base: float, release: Array | float) -> Array:
    """Penalties' levels, with a part of their growth above `base` taken back."""
    return base + GROWTH_LEFT**release * (level - base)


# Scarcity: prices a thousand times the typical one are slow to come and slow to go. The patiences are in ticks

# Where only a few lines or voltages are short, most ties keep their low prices, so the scale does not follow. If load
# may be shed, a run that has lasted so long begins again from the price of lost load. Sooner, it would set back
# runs on congested grids that are about to end.
PATIENCE_WITH_LOW_PRICES = 600
# Once a scarcity is over, its prices make it pay to burn power in losses, and the regions can stay in such a state.
# So an interval whose prices have begun to fall, and are still high, begins again from the typical price.
PATIENCE_WITH_HIGH_PRICES = 150
FALLEN = 0.2  # as a logarithm
