"""The root's rules: whether a sweep is accepted, and the barrier, damping and scales of the next (docs/tree.md).

They go by the residual, which measures how far the two sides of the ties are apart. On the central path it is about
the square root of the barrier, so many thresholds are multiples of that root.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from .elimination import Totals

# The barrier
FIRST_BARRIER = 3e-3
LAST_BARRIER = 1e-6
NEXT_INTERVAL_BARRIER = 1e-4  # the most to which a new interval raises it at once
BARRIER_FALL = 0.3
BARRIER_RISE = 3.0
OFF_CENTRE = 3.0  # a residual of this many roots of the barrier raises it again

# Rejecting a sweep, whose residual must be above both of the first two
WORSE = 3.0  # times the last accepted residual
HARMLESS = 0.3  # roots of the barrier
SHORTEST_STEP = 0.1  # a shorter one is always accepted
LEAST_STIFFNESS = 10.0  # the penalty, over `flow`'s first
MOST_STIFFNESS = 100.0

# The damping, which falls fast while the prediction's error is below either of the first two
AS_PREDICTED = 0.7  # times the last accepted residual
CALM = 0.02  # roots of the barrier
LEAST_DAMPING = 1e-7
DAMPING_A_RESIDUAL = 0.5  # where the model sees no way to agree, prices move by the residual over the damping

# The scale of prices, which follows the prices seen once they are outside these multiples of it
PRICES_ABOVE = 1.3
PRICES_BELOW = 0.25

# Finishing
COST_ERROR = 1e-4  # what the last disagreement may be worth, as a share of the cost

# Refining. The last barrier still holds a small unit off its limit, but on hard cases a smaller one upsets the steps.
REFINED_BARRIER = 1e-7
MOST_REFINING_SWEEPS = 3

# Handing over to `flow`
PROGRESS = 0.7  # a sweep makes progress if its merit is below this share of the best
ROUNDING = 1e-6  # a residual that falls further makes no progress
MOST_SWEEPS_WITHOUT_PROGRESS = 20
MOST_SWEEPS = 100


class Action(IntEnum):
    ACCEPT = 0
    REJECT = 1
    FINISH = 2
    HAND_OVER = 3
    REFINE = 4  # accept, and keep this point, at which the regions agree
    GO_BACK = 5  # to that point


class RootDecision(NamedTuple):
    """What becomes of a sweep, and the settings of the next."""

    action: int = Action.ACCEPT
    length: float = 1.0  # of the step
    barrier: float = FIRST_BARRIER
    damping: float = 1.0
    stiffness: float = LEAST_STIFFNESS
    price_factor: float = 1.0


class StepControl:
    def __init__(self, decision: RootDecision) -> None:
        self._may_refine = True  # only once
        self._agreed: RootDecision | None = None  # while refining: that of the sweep at which the regions agreed
        self._refining_sweeps = 0
        self._decision = decision  # by which the present sweep was solved
        self._accepted = decision  # that of the last accepted sweep
        self._accepted_residual = math.inf
        self._best_merit = math.inf
        self._sweeps = 0
        self._sweeps_without_progress = 0

    @property
    def _barrier_root(self) -> float:
        return math.sqrt(max(self._decision.barrier, LAST_BARRIER))

    def decide(self, totals: Totals) -> RootDecision:
        decision = self._decision
        residual = math.sqrt(totals.residual / max(totals.ties, 1))
        self._count_progress(residual)
        may_reject = self._sweeps > 1 and decision.length > SHORTEST_STEP
        has_no_way_on = not (math.isfinite(residual) or may_reject)
        is_tolerable = residual <= max(WORSE * self._accepted_residual, HARMLESS * self._barrier_root)
        is_sound = is_tolerable and not totals.failures
        if self._do_agree(totals, residual):
            self._decision = self._refine_or_finish(totals, residual)
        elif self._agreed is not None:
            self._decision = self._refine_on(self._agreed, totals, residual, is_sound)
        elif has_no_way_on or self._is_out_of_sweeps():
            self._decision = decision._replace(action=Action.HAND_OVER)
        elif may_reject and not is_sound:
            self._decision = self._reject()
        else:
            self._decision = self._accept(totals, residual)
        return self._decision

    def _count_progress(self, residual: float) -> None:
        merit = max(residual, self._barrier_root if self._decision.barrier > LAST_BARRIER else ROUNDING)
        self._sweeps += 1
        self._sweeps_without_progress += 1
        if merit < PROGRESS * self._best_merit:
            self._best_merit = merit
            self._sweeps_without_progress = 0

    def _do_agree(self, totals: Totals, residual: float) -> bool:
        is_exact = not totals.outside_tolerance and abs(totals.cost_error) <= COST_ERROR * totals.cost
        return self._decision.barrier <= LAST_BARRIER and residual < self._barrier_root and is_exact

    def _refine_or_finish(self, totals: Totals, residual: float) -> RootDecision:
        if not self._may_refine or self._sweeps == 1:  # an interval that changes nothing is not disturbed
            return self._decision._replace(action=Action.FINISH)
        self._may_refine = False
        self._agreed = self._decision
        return self._accept(totals, residual)._replace(action=Action.REFINE, barrier=REFINED_BARRIER)

    def _refine_on(self, agreed: RootDecision, totals: Totals, residual: float, is_sound: bool) -> RootDecision:
        self._refining_sweeps += 1
        if is_sound and self._refining_sweeps < MOST_REFINING_SWEEPS:
            return self._accept(totals, residual)._replace(barrier=REFINED_BARRIER)
        self._agreed = None
        return agreed._replace(action=Action.GO_BACK)

    def _is_out_of_sweeps(self) -> bool:
        return self._sweeps_without_progress > MOST_SWEEPS_WITHOUT_PROGRESS or self._sweeps >= MOST_SWEEPS

    def _reject(self) -> RootDecision:
        decision = self._decision
        return decision._replace(
            action=Action.REJECT,
            length=decision.length / 2,
            barrier=math.sqrt(decision.barrier * self._accepted.barrier),
            damping=min(4 * decision.damping, 1.0),
            stiffness=min(1.5 * decision.stiffness, MOST_STIFFNESS),
        )

    def _accept(self, totals: Totals, residual: float) -> RootDecision:
        prediction_error = math.sqrt(totals.prediction_error / max(totals.ties, 1))
        prices = math.sqrt(totals.prices / max(2 * totals.ties, 1))
        price_factor = self._next_price_factor(prices)
        following = RootDecision(
            barrier=self._next_barrier(residual, price_factor),
            damping=self._next_damping(residual, prediction_error),
            stiffness=self._decision.stiffness,
            price_factor=price_factor,
        )
        if price_factor > self._decision.price_factor:  # finding the scale is progress of a kind
            self._sweeps_without_progress //= 2
        self._accepted_residual = residual
        self._accepted = self._decision
        return following

    def _next_price_factor(self, prices: float) -> float:
        factor = self._decision.price_factor
        if prices > PRICES_ABOVE * factor:
            return min(prices, 3 * factor)
        if prices < PRICES_BELOW * factor:
            return max(factor / 2, 1.0)
        return factor

    def _next_barrier(self, residual: float, price_factor: float) -> float:
        barrier = max(self._decision.barrier, LAST_BARRIER)
        if residual < self._barrier_root:
            barrier *= BARRIER_FALL
        elif self._sweeps == 1 and barrier < NEXT_INTERVAL_BARRIER:  # a new interval has changed another region
            barrier = min(residual**2, NEXT_INTERVAL_BARRIER)
        elif residual > OFF_CENTRE * self._barrier_root:
            barrier *= BARRIER_RISE
        # A barrier that grew with the scale of prices would push those prices up in turn.
        return max(min(barrier, FIRST_BARRIER / price_factor), LAST_BARRIER)

    def _next_damping(self, residual: float, prediction_error: float) -> float:
        damping = self._decision.damping
        if self._decision.length < 1:
            return damping
        if prediction_error < max(AS_PREDICTED * self._accepted_residual, CALM * self._barrier_root):
            damping /= 4
        elif residual < self._accepted_residual:
            damping /= 2
        else:
            damping *= 2
        return min(max(damping, DAMPING_A_RESIDUAL * residual, LEAST_DAMPING), 1.0)
