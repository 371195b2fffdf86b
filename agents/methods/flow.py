"""`flow`: ADMM on the power through each tie and the voltage at its middle.

This file has the ADMM and its clock. flow_penalties.py has the rules for the penalties and the scale of prices.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...grid.case import Array, largest
from ...grid.formulation import Penalty
from . import flow_penalties as rules
from .interface import Boundary, Method
from .tie_middle import ANGLE, MAGNITUDE, NAMES, P, Q, middle_of

__all__ = ["ANGLE", "MAGNITUDE", "Flow", "P", "Q"]

# A message has the components' values, their prices and their penalties' levels, and then these columns.
RELEASE = -2  # only in an interval that follows another
EVENT = -2  # in its place in a continuous run: the clock at the latest event that the sender has heard of
STAMP = -1  # the clock. Its fraction is the scale of prices that the sender has seen.

RELAXATION = 0.7  # the share of the way to the neighbour's values that a round goes
CLOCK_SLACK = 2  # the most ticks that a region may be ahead of its slowest neighbour

NEXT_INTERVAL_CLOCK = 20  # and the age, after a full release
OLDEST_NEXT_AGE = 100  # with no release


class Flow(Method):
    """ADMM whose multipliers are prices. Needs no tuning, and survives loss.

    For each tie the two sides agree on m = (P, Q, |U|, angle U): the power through its middle, and the mean U of its
    two end voltages. In the DC model m is P and the mean angle. With a target z, a multiplier lambda and a penalty rho
    for each component, a round is:

        m      = argmin  cost + lambda'(m - z) + (m - z)' diag(rho) (m - z) / 2
        y      = lambda + rho (m - z)                   the marginal price, sent with m
        z      = z + 0.7 (m_theirs - z)
        lambda = lambda + 0.7 (-y_theirs - lambda)

    A message is a complete state, so a lost, repeated or overtaken one does no harm. rho adapts once for each tick of
    a clock that waits for the slowest region anywhere. docs/flow.md explains the rules.

    Source: the update is the relaxed ADMM of Bastianello, Carli, Schenato and Todescato, "Asynchronous Distributed
    Optimization Over Lossy Networks via Relaxed ADMM: Stability and Linear Convergence", IEEE Transactions on Automatic
    Control, 2021. The choice of m and the rules for rho are tieline's own.

    Args:
        boundary: The region's ties, and the scales of the scenario.
        settings: An instance of `Flow.Settings`.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, method=tieline.methods.Flow, runtime="inline")
        >>> tieline.run(scenario).converged
        True
    """

    @dataclass(frozen=True)
    class Settings:
        adaptive: bool = True

    pins_reference = False
    limits_copies = False

    def __init__(self, boundary: Boundary, settings: Settings) -> None:
        super().__init__(boundary, settings)
        ties = len(boundary.start)
        self._middle = middle_of(boundary)
        components = list(self._middle.components)
        width = len(components)
        self._values = slice(0, width)
        self._prices = slice(width, 2 * width)
        self._levels = slice(2 * width, 3 * width)
        self.exact_columns = width + 1
        self.penalty_columns = width
        self.column_names = (*(kind + NAMES[k] for kind in ("", "price_", "level_") for k in components), "clock")
        self.z = self._middle.of(boundary.start)
        self.tie_schedule = self.z.copy()
        self.multiplier = np.zeros((ties, width))
        self._price_sign = np.where(boundary.is_from, -1.0, 1.0)  # the from side is paid for the tie's P
        self._priced = boundary.is_priced if boundary.is_priced.any() else slice(None)
        self.multiplier[:, P] = boundary.first_prices
        if (given := boundary.multipliers_for(self._middle.near(self.z)[0])) is not None:
            self.multiplier = given

        feeder = rules.FeederScales(boundary, boundary.load if settings.adaptive else math.inf)
        self.chain = feeder.chain
        self.pace = self.chain.pace if self.chain else rules.pace_across(boundary)
        typical = boundary.median_admittance
        # In a chain, a tie whose penalties differ much from those beside it would cut the others off.
        weakness = np.ones((ties, 1)) if self.chain else typical / boundary.admittance[:, None]
        proportions = weakness ** [0.7, 0.7, -1, -1] * [1, 0.06, (0.55 * typical) ** 2, (0.3 * typical) ** 2]
        proportions = proportions.take(components, axis=1)
        shares = rules.shares_on_the_voltage(boundary, is_a_chain=self.chain is not None)[:, components]
        self.rho_0 = 0.5 * boundary.price / typical * proportions * shares * rules.shares_of_copies(boundary)[:, None]
        if self.chain:
            self.rho_0 *= self.chain.first_factors[components]
        self._angle_shares = shares[:, ANGLE] if MAGNITUDE in components and (shares < 1).any() else None
        self.rho = self.rho_0
        self.level = np.zeros((ties, width))  # log(rho / rho_0)
        self.price_unit = boundary.price * np.sqrt(proportions / proportions[:, :1]) * shares  # y is sent in these

        self.clock = 0
        self.stamp = 0.0
        self.ticks_held = 0
        self.rounds_on_tick = 0
        self.barrier = rules.FIRST_BARRIER
        self.residue = math.inf if ties else 0.0

        self.highest_level = feeder.highest_level[components] - np.log(shares)
        self.barrier_share = feeder.barrier_share
        gap_units = self.price_unit / boundary.price * feeder.price_gap_weights[components]
        self.prices = rules.PriceAgreement(gap_units, components)
        self.scale = rules.PriceScale(boundary.cost / boundary.load / boundary.price)
        self.finish = rules.Finish(boundary)
        self.release = 0.0
        self._tells_release = False
        self._ticks_kept = 0
        self._event_clock = 0
        self._first_scale_level = 0.0  # of an interval that follows another
        is_dear = boundary.lost_load_price > boundary.price * math.exp(rules.TRUSTED)
        may_be_scarce = is_dear and settings.adaptive and not boundary.continuous
        self._tries_scarcity_at = rules.PATIENCE_WITH_LOW_PRICES if may_be_scarce else math.inf  # a clock
        if boundary.continuous:
            self._add_column("event")
        self._assume_agreement()

    def _assume_agreement(self) -> None:
        """Until a neighbour is heard, it is taken to be where this region is."""
        self.theirs = self._rows(self.z, -self.multiplier / self.price_unit)
        self.trends = rules.Trends(self.z)

    # The next interval

    def go_on(self, earlier: Self, rows: Array) -> None:
        kept = rows >= 0
        self.z[kept] = earlier.z[rows[kept]]
        self.multiplier[kept] = earlier.multiplier[rows[kept]]
        self.scale = earlier.scale
        self.price_factor = earlier.price_factor
        self.level += self.scale.level
        self.level[kept] = earlier.level[rows[kept]]
        self.finish.largest_barrier = earlier.finish.largest_barrier
        # The clocks of all regions must be alike, so it is the age that goes on.
        self._ticks_kept = max(min(earlier.age, OLDEST_NEXT_AGE) - NEXT_INTERVAL_CLOCK, 0)
        self.ticks_held = -self._ticks_kept
        self._release_to(rules.release_for(self.boundary))
        if not self.boundary.continuous:
            self._add_column("release")
            self._tells_release = True
            self._first_scale_level = self.scale.level
        self._set_clock(NEXT_INTERVAL_CLOCK)
        self._assume_agreement()

    def _add_column(self, name: str) -> None:
        assert self.column_names is not None
        *others, clock = self.column_names
        self.column_names = (*others, name, clock)
        self.exact_columns += 1

    def _release_to(self, release: float) -> None:
        """Take back the penalties' growth, the age and the barrier's fall."""
        further = release - self.release
        self.level = rules.released(self.level, self.scale.level, further)
        self.rho = self.rho_0 * np.exp(self.level)
        self.ticks_held += round(self._ticks_kept * release) - round(self._ticks_kept * self.release)
        self.finish.largest_barrier *= (rules.FIRST_BARRIER / rules.LAST_BARRIER) ** further
        self.release = release

    def _follow_releases(self) -> None:
        """Take over a larger release, so that a change in one region frees all. Then put their levels at the same."""
        theirs = self.theirs[:, RELEASE]
        if (heard := float(theirs.max(initial=0.0))) > self.release:
            self._release_to(min(heard, 1.0))
        levels = rules.released(self.theirs[:, self._levels], self.scale.level, (self.release - theirs)[:, None])
        self.theirs = self.theirs.copy()
        self.theirs[:, self._levels] = levels
        self.theirs[:, RELEASE] = self.release

    # Scarcity

    def _restart_if_due(self) -> None:
        """All regions have the same clock, and neighbours see the same scale, so no message has to say it."""
        if self._first_scale_level > 0 and self.clock >= rules.PATIENCE_WITH_HIGH_PRICES:
            if 0 < self.scale.level < self._first_scale_level - rules.FALLEN:
                self._restart_at_price(0.0)
                self._tries_scarcity_at += self.clock
            self._first_scale_level = 0.0
        if self.clock >= self._tries_scarcity_at:
            self._tries_scarcity_at = math.inf
            self._restart_at_price(math.log(self.boundary.lost_load_price / self.boundary.price))

    def _restart_at_price(self, price_level: float) -> None:
        """As from the start, with the typical price times exp(`price_level`) in its place."""
        self.z = self._middle.of(self.boundary.start)
        self.scale.begin_at(price_level)
        self.price_factor = math.exp(price_level)
        self.multiplier = np.zeros_like(self.multiplier)
        self.multiplier[:, P] = self.price_factor * self.boundary.first_prices
        self.level = np.full_like(self.level, price_level)
        self.rho = self.rho_0 * self.price_factor
        self.ticks_held = self.clock
        self.finish = rules.Finish(self.boundary)
        self.prices.easings = 0.0
        self._assume_agreement()

    # An event in a continuous run

    def on_change(self, size: float) -> None:
        if size >= rules.EVENT_SIZE * self.boundary.load and self.age >= rules.EARLIEST_NEXT_EVENT:
            self._begin_after_event(self.clock)

    def _begin_after_event(self, event_clock: int) -> None:
        """As in a new interval with a full release. All regions count its age from the same tick."""
        self._event_clock = event_clock
        self.ticks_held = event_clock - NEXT_INTERVAL_CLOCK
        self.level = rules.released(self.level, self.scale.level, 1.0)
        self.rho = self.rho_0 * np.exp(self.level)
        self.finish = rules.Finish(self.boundary)
        self.prices.easings = 0.0

    def _follow_events(self) -> None:
        """A neighbour that has yet to hear of the latest one has the old levels, which must not count."""
        if (heard := int(self.theirs[:, EVENT].max(initial=0.0))) > self._event_clock:
            self._begin_after_event(heard)
        if (is_behind := self.theirs[:, EVENT] < self._event_clock).any():
            self.theirs = self.theirs.copy()
            self.theirs[is_behind, self._levels] = self.level[is_behind]

    @property
    def _is_tracking(self) -> bool:
        return self.boundary.continuous and (not self._event_clock or self.age >= rules.RECOVERED_AGE)

    # A round

    def penalty(self) -> Penalty:
        coupling, self.target = self._middle.near(self.z)
        return Penalty(coupling, self.target, self.multiplier, self.rho)

    def message(self, coupled: Array) -> Array:
        offset = coupled - self.target
        self.m = self.z + offset
        self.y = (self.multiplier + self.rho * offset) / self.price_unit
        return self._rows(self.m, self.y)

    def _rows(self, values: Array, prices: Array) -> Array:
        rows = np.empty((len(values), 2 * values.shape[1] + self.exact_columns))
        rows[:, self._values] = values
        rows[:, self._prices] = prices
        rows[:, self._levels] = self.level
        if self._tells_release:
            rows[:, RELEASE] = self.release
        elif self.boundary.continuous:
            rows[:, EVENT] = self._event_clock
        rows[:, STAMP] = self.stamp
        return rows

    def receive(self, rows: Array, is_new: Array) -> None:
        if self.boundary.synchronous:
            self.theirs = rows
        else:
            self.theirs[is_new] = rows[is_new]
        if self._tells_release:
            self._follow_releases()
        elif self.boundary.continuous:
            self._follow_events()
        self.rounds_on_tick += 1
        # Many rounds on the values of one exchange would add up to a full step, which does not damp a swing.
        relaxation = RELAXATION / self.rounds_on_tick**2 if self.settings.adaptive else RELAXATION
        self.z += relaxation * (self.theirs[:, self._values] - self.z)
        self.multiplier -= relaxation * (self.theirs[:, self._prices] * self.price_unit + self.multiplier)
        self.tie_schedule = (self.m + self.theirs[:, self._values]) / 2
        self.tie_prices = self._price_sign * self.multiplier[:, P]
        self._tick_if_due()

    # The clock

    @property
    def age(self) -> int:
        """The clock, less the ticks for which the scale of prices was still being found."""
        return self.clock - self.ticks_held

    def _tick_if_due(self) -> None:
        """The clock runs at the pace of the slowest region or link anywhere, so penalties wait for them."""
        has_ties = len(self.theirs) > 0
        slowest = int(self.theirs[:, STAMP].min()) if has_ties and not self.boundary.synchronous else self.clock
        if self.clock >= slowest + CLOCK_SLACK:
            return
        prices_allow_a_stop = self._adapt_penalties() if has_ties else True
        if self.chain:
            self.z, self.multiplier = self.chain.damped(np.array([self.z, self.multiplier]))
        is_finished = self.finish.is_done  # which the solve before this tick was
        self.finish.tick(self.trends, self.age, prices_allow_a_stop or self.age < rules.FIRST_ADAPTING_AGE)
        self._set_clock(max(self.clock + 1, slowest - CLOCK_SLACK))
        self._restart_if_due()
        self.settled = self.age > rules.FIRST_GROWING_AGE and prices_allow_a_stop and is_finished

    def _set_clock(self, clock: int) -> None:
        self.clock = clock
        self.rounds_on_tick = 0
        self.stamp = float(clock)
        barrier = min(rules.fading_barrier(self.age), self.finish.largest_barrier)
        if self.settings.adaptive:
            self.stamp += self.scale.as_fraction()
        # With penalties that leak, a barrier that follows the distance would keep that distance alive.
        if self.settings.adaptive and not self.boundary.continuous:
            barrier = max(barrier, rules.smoothing_barrier(self.trends, clock, self.boundary.load))
        self.barrier = barrier * self.barrier_share

    # The penalties

    def _adapt_penalties(self) -> bool:
        """Gives whether the prices would let the run stop."""
        self._observe()
        age = self.age
        if age < rules.FIRST_ADAPTING_AGE:
            return False
        if self._is_tracking:
            self._track()
            return False
        change = rules.balancing(self.trends, age) + rules.growth(age)
        prices_agree = True
        if self.settings.adaptive and age > rules.FIRST_GROWING_AGE:
            prices_agree = self.prices.holds()
            if not prices_agree and self._penalties_hold_prices_apart():
                self.prices.easings += self.pace
                change = rules.eased(change, self.trends)
            if self.scale.is_moving:  # the dispatch is still to be found, so the run does not draw to its end
                self.ticks_held += min(2, age + 1 - rules.FIRST_GROWING_AGE)
                change -= rules.GROWTH
        # Both sides start from the mean of their levels, so lost messages cannot drive them apart.
        level = (self.level + self.theirs[:, self._levels]) / 2 + self.pace * change
        lowest = min(self.scale.level, self.scale.centre)
        self._set_level(np.minimum(np.maximum(level, lowest), self.highest_level + self.scale.level))
        return prices_agree and self.scale.is_still

    def _track(self) -> None:
        base = self.scale.level
        above_base = (self.level + self.theirs[:, self._levels]) / 2 - base
        level = base + rules.tracking_level(above_base, self.trends, self.highest_level, self.boundary.load)
        self._set_level(np.maximum(level, min(base, 0.0)))

    def _set_level(self, level: Array) -> None:
        if self._angle_shares is not None:
            least = rules.least_angle_level(self.multiplier[:, MAGNITUDE], self.rho_0[:, ANGLE], self._angle_shares)
            level[:, ANGLE] = np.maximum(level[:, ANGLE], least)
        self.level = level
        self.rho = self.rho_0 * np.exp(level)

    def _penalties_hold_prices_apart(self) -> bool:
        return rules.penalties_hold_prices_apart(self.trends, self.level, self.scale, self.boundary.load)

    def _observe(self) -> None:
        if self.settings.adaptive:
            their_scale = rules.PriceScale.from_fraction(largest(self.theirs[:, STAMP] % 1.0))
            self.scale.update(self.multiplier[self._priced, P] / self.boundary.price, their_scale)
            self.price_factor = math.exp(self.scale.level)
        price_gap = (self.y + self.theirs[:, self._prices]) / self.price_factor
        self.trends.observe(self.m, self.theirs[:, self._values], price_gap)
        self.prices.update(price_gap)
        self.residue = self.trends.latest_distance
