"""When a continuous run is judged. Time is cut into spans, and one moment stands for each.

Spans go by what changes, so that a load curve gives the same figures however its rows are spaced.
"""

import bisect
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...grid.case import Array
from ..execution.history import Moment
from ..planning.intervals import Interval
from ..planning.plan import Plan
from ..planning.timing import ROUNDING_S

SPAN_GROWTH = 0.4  # a span's length, over the time since the last change
# After an event, or a step of this share of the load, the regions swing, and one such change may decide a run's means.
LARGE_CHANGE = 0.02
SPAN_GROWTH_THEN = 0.05
SWINGS_FOR_S = 10.0
SHORTEST_SPAN = 2.0  # in solves of the slowest controller, once all have reacted


class Spacing:
    """Spans are short after a change of a load or an element, and after an outage begins or ends. Then they grow."""

    def __init__(self, plan: Plan) -> None:
        known = [(crash.start_s, crash.duration_s) for crash in plan.timing.keys.crashes]
        known += [(one.start_s, one.duration_s) for one in plan.network.keys.outages if one.start_s is not None]
        self._changes_s = sorted(start_s + after_s for start_s, length_s in known for after_s in (0.0, length_s))
        self._reactions_s: list[float] = []
        self._load: Array | None = None  # of each bus, in the last sample
        self._growth = SPAN_GROWTH
        self._shortest_s = max(SHORTEST_SPAN * max(plan.timing.control_s), 1e-4)

    def edges_s(self, sample: Interval, reactions_s: Sequence[float]) -> list[float]:
        """Of the next sample's spans. `reactions_s` is when each region that it changes will have met that change."""
        assert sample.sample_ends_s is not None
        before, load = self._load, sample.problem.case.fixed_load_mw()
        self._load = load
        self._reactions_s = [time_s for time_s in self._reactions_s if time_s > sample.start_s]
        if reactions_s:
            is_large = before is not None and np.abs(load - before).sum() >= LARGE_CHANGE * np.abs(before).sum()
            self._growth = SPAN_GROWTH_THEN if is_large or sample.events else SPAN_GROWTH
            bisect.insort(self._changes_s, sample.start_s)
            self._reactions_s += np.quantile(reactions_s, [0.0, 0.5, 1.0], method="nearest").tolist()
        edges_s = [sample.start_s]
        while (now_s := edges_s[-1] + 4 * ROUNDING_S) < sample.sample_ends_s:
            last = max(bisect.bisect(self._changes_s, now_s) - 1, 0)
            last_change_s, *coming_s = self._changes_s[last : last + 2]
            coming_s += [time_s for time_s in self._reactions_s if time_s > now_s]
            since_s = edges_s[-1] - last_change_s
            length_s = max((self._growth if since_s < SWINGS_FOR_S else SPAN_GROWTH) * since_s, self._shortest_s)
            edges_s.append(min(edges_s[-1] + length_s, sample.sample_ends_s, *coming_s))
        return [*edges_s[:-1], sample.sample_ends_s]


def moments_in(edges_s: Sequence[float]) -> list[float]:
    """The middle of each third of each span."""
    pairs = itertools.pairwise(edges_s)
    return [start_s + (end_s - start_s) * sixths / 6 for start_s, end_s in pairs for sixths in (1, 3, 5)]


def spans_of(edges_s: Sequence[float], moments: Sequence[Moment], end: Moment) -> Iterator[tuple[float, float, Moment]]:
    """Each one's start, end and moment. A single jump, such as a centre's order, cuts its span in two.

    A stepped run's sample can `end` before its last edge.
    """
    whole = bisect.bisect(edges_s, end.time_s + ROUNDING_S) - 1
    yield from _whole_spans(edges_s[: whole + 1], moments)
    if (start_s := edges_s[whole]) < end.time_s - ROUNDING_S:
        middle_s = (start_s + end.time_s) / 2
        yield start_s, end.time_s, min([*moments[3 * whole :], end], key=lambda one: abs(one.time_s - middle_s))


def _whole_spans(edges_s: Sequence[float], moments: Sequence[Moment]) -> Iterator[tuple[float, float, Moment]]:
    thirds = zip(moments[::3], moments[1::3], moments[2::3], strict=False)
    for (start_s, end_s), (first, middle, last) in zip(itertools.pairwise(edges_s), thirds, strict=False):
        jumps_early, jumps_late = first[1:] != middle[1:], middle[1:] != last[1:]
        if jumps_early == jumps_late:
            yield start_s, end_s, middle
        else:
            before, after = (first, middle) if jumps_early else (middle, last)
            cut_s = (before.time_s + after.time_s) / 2
            yield start_s, cut_s, before
            yield cut_s, end_s, after
