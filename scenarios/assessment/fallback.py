"""What each region applies at a deadline, and what earlier deadlines would have given."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...grid.case import Array
from ...grid.model import Point
from ..planning.intervals import Interval
from ..planning.plan import ROUNDING_S, Plan, TimingPlan
from .baselines import KINDS
from .dispatch import AppliedDispatch
from .old_state import OldState, SetPoints, joined
from .set_point_history import SetPointRecord


def applied_at(
    deadline_s: float,
    timing: TimingPlan,
    old: OldState,
    last: Sequence[SetPoints],
    finished_s: Sequence[float],
    held: Sequence[Point | None] | None = None,
) -> list[SetPoints]:
    """`last` are the regions' last solves by then, and `finished_s` when each had agreed, within the interval.

    Regions on a real network have `held` their flows themselves. For simulated ones those solves are done here.
    """
    if timing.fallback == "last_solve":
        return list(last)
    down = timing.down_before(old.interval.start_s + deadline_s)
    chosen = []
    for region, own in enumerate(last):
        gives_up_s = timing.gives_up_s(region, deadline_s)
        if finished_s[region] <= gives_up_s + ROUNDING_S:
            chosen.append(own)
        elif held is not None and (point := held[region]) is not None:
            chosen.append(SetPoints(point))
        elif held is None and gives_up_s < deadline_s and region not in down:
            chosen.append(old.old_flows[region])
        else:
            chosen.append(old.old_dispatch[region])
    return chosen


def by_deadline(
    plan: Plan,
    old: OldState,
    near: Array,
    records: Sequence[SetPointRecord],
    finished_s: Sequence[float],
    end_s: float,
) -> list[tuple[float, AppliedDispatch]]:
    """For some earlier deadlines, which lie closer together early on. `near` is the power flow at the end."""
    wanted = [end_s * (k / plan.deadline_rows) ** 2 for k in range(1, plan.deadline_rows)]
    chosen = {min(records, key=lambda record: abs(math.log(record.time_s / time_s))) for time_s in wanted if records}
    rows = []
    known: dict[bytes, AppliedDispatch] = {}
    for record in sorted(chosen, reverse=True):  # each power flow starts from that of the next deadline
        last = [
            old.old_dispatch[region] if set_points is None else _unpacked(set_points, old.interval, region)
            for region, set_points in enumerate(record.set_points)
        ]
        point, planned = joined(old.interval, applied_at(record.time_s, plan.timing, old, last, finished_s))
        if (key := point.generation.tobytes() + point.voltage.tobytes()) not in known:
            known[key], near, _ = old.evaluator.evaluate(point, planned, near)
        rows.append((record.time_s, known[key]))
    return rows[::-1]


def _unpacked(set_points: bytes, interval: Interval, region: int) -> SetPoints:
    grid = (interval.joint_parts or interval.parts)[region].grid
    generation, voltage = np.split(np.frombuffer(set_points, complex), [len(grid.generators)])
    return SetPoints(interval.applied_point(region, Point(voltage, generation, np.zeros(grid.own_buses, complex))))


def _out_of_balance_mw(imbalance_mw: float | None, area_error_mw: float | None) -> float:
    """Either alone can be small by luck."""
    return math.inf if imbalance_mw is None or area_error_mw is None else max(imbalance_mw, area_error_mw)


def pays_from_s(rows: Sequence[tuple[float, AppliedDispatch, dict[str, Any]]]) -> float | None:
    """The first deadline from which on the grid stays nearer to balance than with either of its baselines."""
    first_s = None
    for deadline_s, applied, baselines in reversed(rows):
        to_beat_mw = min(
            _out_of_balance_mw(baselines[f"{kind}_imbalance_mw"], baselines[f"{kind}_area_error_mw"]) for kind in KINDS
        )
        # A baseline itself, from another start of the power flow, may differ in its last digits.
        if _out_of_balance_mw(applied.imbalance_mw, applied.area_error_mw) >= 0.999 * to_beat_mw:
            break
        first_s = deadline_s
    return first_s
