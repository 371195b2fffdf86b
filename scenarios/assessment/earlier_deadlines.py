"""What earlier deadlines would have given, from the history of the regions' set-points."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...grid.case import Array
from ...grid.model import Point
from ..execution.history import Moment
from ..execution.statistics import Standing
from ..outputs.summary import BASELINE_KINDS
from ..planning.intervals import Interval
from ..planning.timing import ROUNDING_S, Timing
from .dispatch import AppliedDispatch, SetPoints, joined
from .old_state import OldState

FIRST_S = 1e-4
CANDIDATES_A_DECADE = 30


class DeadlineRow(NamedTuple):
    deadline_s: float
    applied: AppliedDispatch
    baselines: dict[str, Any]
    schedule_gap_mw: float | None


def candidates_s() -> Iterator[float]:
    """They are evenly spaced in the logarithm of time, so that memory hardly grows with a run's length.

    Each is rounded, so that a deadline copied from the table is the very same.
    """
    return (float(f"{FIRST_S * 10 ** (number / CANDIDATES_A_DECADE):.3g}") for number in itertools.count())


def chosen_moments(standing: Standing, most_rows: int) -> list[Moment]:
    """They lie closer together early on. The latest comes first."""
    end_s = standing.stats.ended_s
    moments = [moment for moment in standing.stats.history.before(end_s) if moment.time_s + ROUNDING_S < end_s]
    wanted = [end_s * (k / most_rows) ** 2 for k in range(1, most_rows)]
    chosen = {min(moments, key=lambda moment: abs(math.log(moment.time_s / time_s))) for time_s in wanted if moments}
    return sorted(chosen, key=lambda moment: -moment.time_s)


def earlier_deadlines(
    old: OldState, moments: Sequence[Moment], timing: Timing, fallback: str, finished_s: Sequence[float], near: Array
) -> list[DeadlineRow]:
    """`near` is the power flow at the end."""
    rows = []
    known: dict[bytes, AppliedDispatch] = {}
    # Each power flow starts from that of the next deadline.
    for moment in moments:
        last = [
            old.old_dispatch[region] if solve is None else _unpacked(solve.set_points, old.interval, region)
            for region, solve in enumerate(moment.solves)
        ]
        have_finished = [time_s <= moment.time_s + ROUNDING_S for time_s in finished_s]
        point, planned = joined(old.interval, old.applied_at(moment, fallback, timing, last, have_finished))
        if (key := point.generation.tobytes() + point.voltage.tobytes()) not in known:
            known[key], near, *_ = old.evaluator.evaluate(point, planned, near)
        gap_mw = old.schedule_gap_mw(moment, fallback, have_finished)
        rows.append(DeadlineRow(moment.time_s, known[key], old.baselines(timing, moment.time_s), gap_mw))
    return rows[::-1]


def _unpacked(set_points: bytes, interval: Interval, region: int) -> SetPoints:
    grid = (interval.joint_parts or interval.parts)[region].grid
    generation, voltage = np.split(np.frombuffer(set_points, complex), [len(grid.generators)])
    return SetPoints(interval.applied_point(region, Point(voltage, generation, np.zeros(grid.own_buses, complex))))


def _out_of_balance_mw(imbalance_mw: float | None, area_error_mw: float | None) -> float:
    """Either alone can be small by luck."""
    return math.inf if imbalance_mw is None or area_error_mw is None else max(imbalance_mw, area_error_mw)


def pays_from_s(rows: Sequence[DeadlineRow]) -> float | None:
    """The first deadline from which on the grid stays nearer to balance than with either of its baselines."""
    first_s = None
    for deadline_s, applied, baselines, _ in reversed(rows):
        to_beat_mw = min(
            _out_of_balance_mw(baselines[f"{kind}_imbalance_mw"], baselines[f"{kind}_area_error_mw"])
            for kind in BASELINE_KINDS
        )
        # A baseline itself, from another start of the power flow, may differ in its last digits.
        if _out_of_balance_mw(applied.imbalance_mw, applied.area_error_mw) >= 0.999 * to_beat_mw:
            break
        first_s = deadline_s
    return first_s
