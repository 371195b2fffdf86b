"""A continuous run: the regions never stop, and what they apply is judged at the end of each sample."""

import functools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...agents.coordinator import gap_percent
from ...agents.region.events import Change, Ending, RegionSetup
from ...agents.region.hold_flows import FlowHolder
from ...agents.region.node import NodeReport
from ...agents.telemetry import AppliedSolve, Check, Progress
from ...grid.balancing import Balancer, costs_of
from ...grid.case import Case
from ...grid.check import bus_surplus_mva, check
from ...grid.inputs import listing, significant
from ...grid.model import Grid, Point
from ...partitioning.parts import Part, carried
from ..planning.intervals import Interval
from ..planning.plan import Plan
from . import baselines
from .dispatch import AppliedDispatch, DispatchEvaluator
from .errors import errors_of, regions_solution
from .execution import Execution
from .interchange import interchange_at_start
from .intervals import Judgement, median_of
from .old_state import OldState, SetPoints, joined, within_limits
from .status import INTERRUPTED, TRACKED, failure_among, has_right_prices, telling_losses
from .stay import Stay, StayFinder
from .watchers import Watchers

MOST_NAMED = 8
_MILESTONES = ("tolerances_met_seconds", "seconds_to_gap", "handed_over_round", "handed_over_seconds", *Stay._fields)


@dataclass(frozen=True)
class SampleResult(Judgement):
    with_no_message: dict[str, Any]

    @property
    def baselines(self) -> dict[str, Any]:
        return self.with_no_message


class _Dispatch:
    """What all regions apply, from sample to sample. A region keeps its set-points until it is given others."""

    def __init__(self, setups: Sequence[RegionSetup]) -> None:
        self._parts = [setup.part for setup in setups]  # whose `start` is what the region applies
        self._interchanges: list[float | None] = [interchange_at_start(part) for part in self._parts]
        self._balancer: Balancer | None = None

    def give(self, region: int, solved: Part, is_for_this_sample: bool) -> None:
        self._parts[region] = solved
        self._interchanges[region] = None if is_for_this_sample else interchange_at_start(solved)

    def judged(self, sample: Interval) -> tuple[list[SetPoints], Point, AppliedDispatch]:
        set_points = [self._of_region(region, part.grid) for region, part in enumerate(sample.parts)]
        point, planned = joined(sample, set_points)
        self._interchanges = planned.tolist()
        grid = sample.problem.ac_grid
        if self._balancer is None or not self._balancer.takes_loads_of(grid):
            self._balancer = Balancer(grid)
        return set_points, point, DispatchEvaluator(sample, self._balancer).evaluate(point, planned).applied

    def _of_region(self, region: int, grid: Grid) -> SetPoints:
        """Units that have tripped since its solve give nothing, and those whose limits have moved keep to them."""
        part = self._parts[region]
        if not part.grid.is_the_same_but_for_loads(grid):
            part = self._parts[region] = Part(grid, within_limits(carried(part.start, part.grid, grid), grid))
        return SetPoints(part.start, self._interchanges[region])


class _Baselines:
    """Regions that send nothing, from the first sample on."""

    def __init__(self, plan: Plan) -> None:
        self._timing = plan.timing
        self._holders = [FlowHolder(setup, None) for setup in plan.setups]
        self._old_dispatch = _Dispatch(plan.setups)
        self._old_flows = _Dispatch(plan.setups)

    def at(self, sample: Interval, end_s: float) -> dict[str, Any]:
        down = self._timing.down_before(end_s)
        for region, (holder, part) in enumerate(zip(self._holders, sample.parts, strict=True)):
            if region not in down and (point := holder.solve(Change(sample.number - 1, part.grid))) is not None:
                self._old_flows.give(region, Part(part.grid, point), is_for_this_sample=True)
        outcomes = [dispatch.judged(sample)[2] for dispatch in (self._old_dispatch, self._old_flows)]
        values = [getattr(outcome, measure) for outcome in outcomes for measure in baselines.MEASURES]
        return dict(zip(baselines.KEYS, values, strict=True))


class ContinuousRun:
    def __init__(self, plan: Plan, execution: Execution, watchers: Watchers) -> None:
        assert plan.series is not None
        self._plan = plan
        self._length_s = plan.series.length_s
        self._count = len(plan.series.labels)
        self._execution = execution
        self._watchers = watchers
        self._dispatch = _Dispatch(plan.setups)
        self._baselines = _Baselines(plan) if plan.has_old_state else None
        self._judged: list[AppliedSolve | None] = [None] * len(plan.setups)  # each region's solve, as last seen
        self._rounds = [0] * len(plan.setups)
        self._parts_since: dict[int, Sequence[Part]] = {}  # from the first sample on, and from each that has events

    def samples(self) -> Iterator[SampleResult]:
        execution = self._execution
        stats = execution.stats
        keep_going = functools.partial(self._watchers.keep_going, execution)
        for sample in self._plan.intervals():
            end_s = sample.number * self._length_s
            if sample.events or sample.number == 1:
                self._parts_since[sample.number - 1] = sample.parts
            self._watchers.name_stage(f"sample {sample.number} of {self._count}")
            stats.stay_finder = StayFinder(self._plan.quality, sample.start_s)  # nobody asks it, and so it would grow
            began = time.perf_counter()
            if sample.number == 1:
                execution.begin(OldState.at_start(self._plan, sample))
            execution.track(sample, keep_going, end_s)
            is_last = sample.number == self._count or stats.running < len(stats.regions) or not keep_going()
            reports = execution.run(keep_going, end_s).reports if is_last else []
            yield self._result(sample, end_s, reports, time.perf_counter() - began)
            if is_last:
                return

    def _result(self, sample: Interval, end_s: float, reports: list[NodeReport], loop_s: float) -> SampleResult:
        problem = sample.problem
        regions = self._execution.stats.regions
        # A round may take longer than a sample, so these are differences of the totals, and add up to them.
        before, self._rounds = self._rounds, [region.round for region in regions]
        self._take_new_solves(sample)
        set_points, point, applied = self._dispatch.judged(sample)
        solved = regions_solution(problem, point)
        check_result = check(solved)
        gap = gap_percent(check_result.objective, problem.central_objective)
        ending = self._ending(sample, reports)
        if ending != INTERRUPTED:
            self._publish(sample, end_s, point, solved, gap)
        errors = errors_of(sample, solved, None, [solve is not None for solve in self._judged])
        is_near = self._plan.quality.holds(gap, check_result.max_mismatch_mva)
        return SampleResult(
            interval=sample,
            reports=reports,
            ending=ending,
            silences=[],
            errors=errors,
            optimal=None if gap is None else is_near and has_right_prices(self._plan.quality, errors.overall),
            set_points=set_points,
            point=point,
            solved=solved,
            check_result=check_result,
            applied=applied,
            rounds=median_of(self._rounds) - median_of(before),
            most_rounds=max(self._rounds) - max(before),
            used_s=self._length_s,
            loop_s=loop_s,
            flows_age_s=sample.start_s,
            milestones=dict.fromkeys(_MILESTONES),
            joint=None,
            gap_percent=gap,
            with_no_message=self._baselines.at(sample, end_s) if self._baselines else dict.fromkeys(baselines.KEYS),
        )

    def _take_new_solves(self, sample: Interval) -> None:
        for index, region in enumerate(self._execution.stats.regions):
            if (solve := region.applied) is not None and solve is not self._judged[index]:
                self._judged[index] = solve
                is_for_this_sample = solve.sample == sample.number - 1
                since = max(first for first in self._parts_since if first <= solve.sample)
                grid = (sample.parts if is_for_this_sample else self._parts_since[since])[index].grid
                point = _point_of(solve, grid, self._plan.settings.price)
                self._dispatch.give(index, Part(grid, point), is_for_this_sample)

    def _publish(self, sample: Interval, end_s: float, point: Point, solved: Case, gap: float | None) -> None:
        """The regions check nothing themselves, so watchers get what the independent check finds for each."""
        stats = self._execution.stats
        grid = sample.problem.grid
        region_of = sample.partition.region_of
        count = len(stats.regions)
        costs = np.bincount(region_of[grid.generators.bus], costs_of(grid.generators, point.generation), count)
        mismatches_mva = np.zeros(count)
        np.maximum.at(mismatches_mva, region_of, np.abs(bus_surplus_mva(solved))[grid.buses.row])
        residues = [math.nan if solve is None else solve.residue for solve in self._judged]
        are_content = mismatches_mva < self._plan.tolerance_mva
        findings = zip(costs.tolist(), mismatches_mva.tolist(), residues, are_content.tolist(), strict=True)
        for region, found in zip(stats.regions, findings, strict=True):
            region.check = Check(sample.number, region.round, *found)
        row = Progress(
            check=sample.number,
            round=median_of(self._rounds),
            simulated_s=end_s,
            objective=float(costs.sum()),
            gap_percent=math.nan if gap is None else gap,
            max_mismatch_mva=float(mismatches_mva.max()),
            max_residue=float(np.max(residues)),
            content_regions=int(are_content.sum()),
        )
        stats.recording.progress(row)
        self._watchers.progress(row)

    def _ending(self, sample: Interval, reports: Sequence[NodeReport]) -> Ending:
        labels = self._plan.partition.labels
        if not reports:
            return TRACKED
        if self._watchers.asked_to_stop:
            return INTERRUPTED
        if failure := failure_among(labels, reports):
            return failure
        if stopped := [label for label, report in zip(labels, reports, strict=True) if report.ending is not None]:
            return Ending("method_failed", f"Region {stopped[0]} stopped, which no agent may do in a continuous run")
        samples = [-1 if solve is None else solve.sample for solve in self._judged]
        if not (behind := [label for label, last in zip(labels, samples, strict=True) if last < sample.number - 1]):
            return TRACKED
        age_s = significant((sample.number - 1 - min(samples)) * self._length_s)
        cause = f"At the end, the set-points of region {listing(behind, MOST_NAMED)} were for loads up to {age_s} s old"
        # Those are losses after which a region waits for ever.
        losses = telling_losses(self._plan, self._execution, TRACKED) if self._plan.settings.policy.synchronous else []
        return Ending("stalled" if losses else TRACKED.status, ". ".join([cause, *losses]))


def _point_of(solve: AppliedSolve, grid: Grid, price_scale: float) -> Point:
    generation, voltage = np.split(np.frombuffer(solve.set_points, complex), [len(grid.generators)])
    prices = np.frombuffer(solve.prices) * price_scale
    of_buses, of_sums = np.split(prices, [len(prices) - grid.sums.own])
    of_p, *of_q = of_buses.reshape(-1, grid.own_buses)
    return Point(voltage, generation, of_p + 1j * sum(of_q), sum_prices=of_sums)
