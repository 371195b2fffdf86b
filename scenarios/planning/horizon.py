"""The intervals of a series that ramps or batteries join. Each problem starts from what was applied before it.

There are two paths through such a series: that of the regions, and that of the central solver with the same horizon.
With a forecast both plan on it, and a third is the central solver's with perfect foresight.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...agents.region.events import RoundKeys
from ...grid import columns as c
from ...grid.case import Array, Case, SeriesBound
from ...grid.check import series_bound_values
from ...grid.models import grid_of
from ...grid.periods import Period, copy_of, joined_periods, outputs_before_mw, with_batteries_at_work, within_ramps_of
from ...partitioning.partial_sums import routes_of
from ...partitioning.partition import Partition
from .intervals import Interval, Series, parts_of
from .problem import Problem, joint_problem, optimum_of_copy


class OutputsBefore(NamedTuple):
    """What each generator gave before the first interval, on either path, if that is known."""

    of_regions_mw: Array | None = None
    central_mw: Array | None = None


class _State(NamedTuple):
    """Of a path, at an interval's start."""

    output_mw: Array | None  # of each generator in the interval before; NaN for one that was out of service
    stored_mwh: Array  # NaN for a battery that may yet start at any level
    final_mwh: Array
    spent: Array  # for each bound over the series: its constraint's sum over the intervals so far


class Horizon:
    def __init__(self, series: Series, base: Problem, partition: Partition) -> None:
        assert series.look_ahead is not None
        self._series = series
        self._base = base
        self._partition = replace(partition, routes=routes_of(base.grid, partition))
        self._copies = series.look_ahead
        self._hours = series.length_s / 3600

    def _first_state(self, before_mw: Array | None) -> _State:
        """Ramps hold from these outputs, unless the case's file says where its units come from."""
        case = self._base.case
        output_mw = before_mw if case.output_before_mw is None else outputs_before_mw(case)
        stored_mwh, final_mwh = (case.storage.stored_mwh, case.storage.final_mwh) if case.storage else np.zeros((2, 0))
        return _State(output_mw, stored_mwh, final_mwh, np.zeros(len(case.series_bounds)))

    def _windows(self) -> Iterator[Sequence[Interval]]:
        """Each interval with those that its problem looks ahead to."""
        coming = self._series.without_optima(self._base, self._partition)
        window = deque(itertools.islice(coming, self._copies))
        while window:
            yield list(window)
            window.popleft()
            window.extend(itertools.islice(coming, 1))

    def _case(self, interval: Interval, state: _State) -> Case:
        case = within_ramps_of(interval.problem.case, state.output_mw, self._hours)
        return with_batteries_at_work(case, state.stored_mwh, state.final_mwh, self._hours)

    def _joint(self, window: Sequence[Interval], state: _State) -> Problem:
        first, *later = window
        forecast = self._series.forecast
        periods = [Period(self._case(first, state), first.number)]
        for one in later:
            case = forecast.expected(one.problem.case, first.number, one.number) if forecast else one.problem.case
            case = with_batteries_at_work(case, np.nan_to_num(state.stored_mwh), state.final_mwh, self._hours)
            periods.append(Period(case, one.number))
        # What is left of each total is spread evenly over the intervals that are left.
        count = len(self._series.labels)
        means = [
            SeriesBound(row, *((count * np.array(bounds) - spent) / (count - first.number + 1)).tolist())
            for (row, *bounds), spent in zip(self._base.case.series_bounds, state.spent, strict=True)
        ]
        return joint_problem(self._base, joined_periods(periods, self._copies, self._hours, means))

    def foresight(self, before_mw: Array | None) -> Iterator[float | None]:
        """The cost of each interval on the central solver's path with no forecast, if the series has one."""
        if self._series.forecast is not None:
            is_one_problem = self._copies == len(self._series.labels)
            knowing = Horizon(
                replace(self._series, forecast=None, is_one_problem=is_one_problem), self._base, self._partition
            )
            yield from (problem.central_objective for _, problem in knowing.central_path(before_mw))
        yield from itertools.repeat(None)

    def central_path(self, before_mw: Array | None) -> Iterator[tuple[Sequence[Interval], Problem]]:
        """Each interval's window, and its problem on the central solver's path."""
        state = self._first_state(before_mw)
        joint = None
        for window in self._windows():
            if joint is None or not self._series.is_one_problem:
                joint = self._joint(window, state)
            case = self._case(window[0], state)
            copy = copy_of(window[0].number, self._copies)
            optimum = optimum_of_copy(joint, copy, case)
            yield window, replace(window[0].problem, case=case, optimum=optimum, joint=joint, applied_copy=copy)
            if optimum is not None:
                state = _after(state, case, optimum.solved.gen[:, c.PG])

    def intervals(
        self, rounds: RoundKeys, before: OutputsBefore, applied_mw: Callable[[], Array]
    ) -> Iterator[Interval]:
        """`applied_mw` gives what each generator really gave in the last interval."""
        state = self._first_state(before.of_regions_mw)
        interval = None
        foresight = self.foresight(before.central_mw)
        for window, central in self.central_path(before.central_mw):
            period = window[0]._replace(foresight_objective=next(foresight))
            case = self._case(period, state)
            if interval is not None and self._series.is_one_problem:
                joint = interval.problem.joint
            elif interval is None and np.array_equal(case.gen, central.case.gen, equal_nan=True):
                joint = central.joint
            else:
                joint = self._joint(window, state)
            problem = replace(central, case=case, grid=grid_of(case), joint=joint)
            # With no message, batteries idle.
            idle = grid_of(within_ramps_of(period.problem.case, state.output_mw, self._hours))
            period = period._replace(problem=problem, parts=parts_of(idle, period.partition))
            if case.ramps_mw_per_h is not None:
                period = period._replace(without_ramps=self._case(window[0], state._replace(output_mw=None)))
            if interval is not None and self._series.is_one_problem:  # with no starts, since the regions have done
                interval = period._replace(joint_partition=interval.joint_partition, joint_parts=interval.joint_parts)
            else:
                interval = period.with_copies(self._partition, self._base.grid).with_starts(rounds)
            yield interval
            state = _after(state, case, applied_mw())


def _after(state: _State, case: Case, output_mw: Array) -> _State:
    """A cyclic battery must from now on end at the level with which it has started."""
    serves = case.in_service("gen")
    given_mw = output_mw * serves
    spent = state.spent + series_bound_values(case, given_mw)
    state = state._replace(output_mw=np.where(serves, output_mw, np.nan), spent=spent)
    if (storage := case.storage) is None:
        return state
    before, after = (
        np.clip(level(given_mw), 0, storage.energy_mwh) for level in (storage.stored_before, storage.stored_after)
    )
    return state._replace(stored_mwh=after, final_mwh=np.where(np.isnan(state.stored_mwh), before, state.final_mwh))
