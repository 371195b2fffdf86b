"""Loss, outages, and errors on the values sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Protocol

# Beyond these, random outages jump to the present in one draw, and do not step through every turn on the way.
SHORTEST_STEPPED_CYCLE_S = 1e-4
MOST_STEPPED_CYCLES = 100_000


class Loss(Protocol):
    def drops(self, rng: Random) -> bool:
        """Whether the next packet is lost."""


@dataclass(frozen=True)
class IndependentLoss:
    """Each packet is lost by itself, with the same chance.

    Args:
        rate: That chance.

    Example:
        >>> loss = network.IndependentLoss(0.1)
        >>> rng = random.Random(0)
        >>> round(sum(loss.drops(rng) for _ in range(10_000)) / 10_000, 1)
        0.1
    """

    rate: float

    def drops(self, rng: Random) -> bool:
        """Whether the next packet is lost, drawn with `rng`."""
        return rng.random() < self.rate


class BurstyLoss:
    """Losses in bursts of packets: a Gilbert-Elliott chain that steps once a packet, and loses all in its bad state.

    Args:
        rate: The share of packets lost in the long run.
        mean_burst: The mean number of packets lost in a row.

    Example:
        >>> loss = network.BurstyLoss(rate=0.1, mean_burst=4)
        >>> rng = random.Random(0)
        >>> round(sum(loss.drops(rng) for _ in range(10_000)) / 10_000, 1)
        0.1
    """

    def __init__(self, rate: float, mean_burst: float) -> None:
        if rate > mean_burst / (mean_burst + 1):
            raise ValueError(f"bursts of {mean_burst:g} packets cannot lose as much as {rate:g} of them")
        self._stay_bad = 1 - 1 / mean_burst
        self._turn_bad = rate / (1 - rate) / mean_burst
        self._chance = rate

    def drops(self, rng: Random) -> bool:
        """Whether the next packet is lost, drawn with `rng`."""
        bad = rng.random() < self._chance
        self._chance = self._stay_bad if bad else self._turn_bad
        return bad


def _chance_of_bad(share: float, mean_bad_s: float, was_bad: bool, elapsed_s: float) -> float:
    """For a chain that runs with the clock and is bad for this share of the time: exact, however often it turned."""
    memory = math.exp(-elapsed_s / (mean_bad_s * (1 - share))) if share < 1 else 0.0
    return share + (was_bad - share) * memory


class TimedBurstyLoss:
    """Losses in bursts of time: a Gilbert-Elliott chain that runs with the clock, whether or not packets are sent.

    Args:
        rate: The share of the time in which all packets are lost.
        mean_burst_s: The mean length of a burst.

    Example:
        >>> loss = network.TimedBurstyLoss(rate=0.1, mean_burst_s=0.05)
        >>> rng = random.Random(0)
        >>> round(sum(loss.drops_at(k / 100, rng) for k in range(10_000)) / 10_000, 1)
        0.1
    """

    def __init__(self, rate: float, mean_burst_s: float) -> None:
        if not (0 <= rate <= 1 and mean_burst_s > 0):
            raise ValueError("the rate must be from 0 to 1, and a burst must last some time")
        self._rate = rate
        self._mean_burst_s = mean_burst_s
        self._bad = False
        self._seen_at = -math.inf

    def drops_at(self, time_s: float, rng: Random) -> bool:
        """Whether a packet that is sent at `time_s` is lost, drawn with `rng`."""
        chance = _chance_of_bad(self._rate, self._mean_burst_s, self._bad, max(time_s - self._seen_at, 0.0))
        self._bad = rng.random() < chance
        self._seen_at = time_s
        return self._bad


class Outage(Protocol):
    def covers(self, time_s: float) -> bool:
        """Whether the link is down. Times never decrease from one call to the next."""

    def next_down(self, time_s: float) -> tuple[float, float]:
        """The start and the end of the present outage, or else of the next. Only rerouting asks for it."""


@dataclass(frozen=True)
class ScheduledOutage:
    """A link is down once, at a known time.

    Args:
        start_s: When it goes down.
        duration_s: For how long.

    Example:
        >>> outage = network.ScheduledOutage(start_s=2, duration_s=1)
        >>> outage.covers(2.5), outage.covers(3)
        (True, False)
    """

    start_s: float
    duration_s: float

    def covers(self, time_s: float) -> bool:
        """Whether the link is down at `time_s`."""
        return self.start_s <= time_s < self.start_s + self.duration_s

    def next_down(self, time_s: float) -> tuple[float, float]:
        """The start and the end of the outage that covers `time_s`, or else of the next. Infinite if there is none."""
        end_s = self.start_s + self.duration_s
        return (self.start_s, end_s) if time_s < end_s else (math.inf, math.inf)


class RandomOutages:
    """A link is up and down by turns, for exponentially distributed times. Links that share one fail together.

    Args:
        mean_up_s: The mean time between two outages.
        mean_down_s: The mean length of one.
        rng: What the times are drawn with.

    Example:
        >>> outages = network.RandomOutages(mean_up_s=9, mean_down_s=1, rng=random.Random(0))
        >>> round(sum(outages.covers(time_s) for time_s in range(10_000)) / 10_000, 1)
        0.1
    """

    def __init__(self, mean_up_s: float, mean_down_s: float, rng: Random) -> None:
        self._means = (mean_up_s, mean_down_s)
        self._rng = rng
        self._down = False
        self._since = 0.0
        self._until = rng.expovariate(1 / mean_up_s)

    def covers(self, time_s: float) -> bool:
        """Whether the link is down at `time_s`, which must not fall from one call to the next."""
        cycle_s = sum(self._means)
        overdue_s = time_s - self._until
        if overdue_s > (0.0 if cycle_s < SHORTEST_STEPPED_CYCLE_S else MOST_STEPPED_CYCLES * cycle_s):
            down_s = self._means[True]
            self._down = self._rng.random() < _chance_of_bad(down_s / cycle_s, down_s, not self._down, overdue_s)
            self._since = time_s
            self._until = time_s + self._rng.expovariate(1 / self._means[self._down])
            return self._down
        while time_s >= self._until:
            self._down = not self._down
            self._since = self._until
            self._until += self._rng.expovariate(1 / self._means[self._down])
        return self._down

    def next_down(self, time_s: float) -> tuple[float, float]:
        """The start and the end of the outage that covers `time_s`. Or else the next one's start, twice."""
        return (self._since, self._until) if self.covers(time_s) else (self._until, self._until)


@dataclass(frozen=True)
class ValueErrors:
    """Gaussian noise on every value, and now and then a gross error on one."""

    deviation: float
    gross_rate: float
    gross_size: float

    def distort(self, values: Sequence[float], rng: Random) -> list[float]:
        return [
            value
            + rng.gauss(0.0, self.deviation)
            + (rng.random() < self.gross_rate) * rng.uniform(-self.gross_size, self.gross_size)
            for value in values
        ]
