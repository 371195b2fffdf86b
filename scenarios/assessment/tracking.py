"""The results of a continuous run: the regions never stop, and what they apply is judged at the end of each sample."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...agents.region.events import Change, Ending, RegionSetup
from ...agents.region.hold_flows import FlowHolder, Holding
from ...agents.telemetry import AppliedSolve, Check, Progress
from ...grid.balancing import Balancer, costs_of
from ...grid.check import bus_surplus_mva
from ...grid.inputs import listing, significant
from ...grid.model import Grid, Point
from ...partitioning.parts import Part, carried
from ..execution.statistics import Standing, median_of
from ..outputs.summary import BASELINES
from ..planning.intervals import Interval
from ..planning.plan import Beginning, Plan
from .dispatch import DispatchEvaluator, SetPoints, interchange_at_start, joined, within_limits
from .intervals import IntervalResult
from .judging import Judgement, judge
from .status import INTERRUPTED, MOST_NAMED, TRACKED, failure_among, has_right_prices, telling_losses


class _Dispatch:
    """What all regions apply, from sample to sample. A region keeps its set-points until it is given others."""

    def __init__(self, setups: Sequence[RegionSetup]) -> None:
        self._parts = [setup.part for setup in setups]  # whose `start` is what the region applies
        self._interchanges: list[float | None] = [interchange_at_start(part) for part in self._parts]
        self._have_solved = [False] * len(setups)

    def give(self, region: int, solved: Part, is_for_this_sample: bool) -> None:
        self._parts[region] = solved
        self._interchanges[region] = None if is_for_this_sample else interchange_at_start(solved)
        self._have_solved[region] = True

    def in_sample(self, sample: Interval) -> list[SetPoints]:
        set_points = [self._of_region(region, part.grid) for region, part in enumerate(sample.parts)]
        self._interchanges = joined(sample, set_points)[1].tolist()
        return set_points

    def _of_region(self, region: int, grid: Grid) -> SetPoints:
        """Units that have tripped since its solve give nothing, and those whose limits have moved keep to them."""
        part = self._parts[region]
        if not part.grid.is_the_same_but_for_loads(grid):
            part = self._parts[region] = Part(grid, within_limits(carried(part.start, part.grid, grid), grid))
        return SetPoints(part.start, self._interchanges[region], self._have_solved[region])


class Samples:
    """It carries what the regions apply from each sample to the next, and what regions that send nothing would."""

    def __init__(self, plan: Plan, beginning: Beginning) -> None:
        setups = beginning.setups
        self._plan = plan
        self._setups = setups
        self._applied = _Dispatch(setups)
        self._old_dispatch = _Dispatch(setups)
        self._old_flows = _Dispatch(setups)
        self._holders = [FlowHolder(setup, None) for setup in setups] if beginning.has_old_state else None
        self._balancer: Balancer | None = None
        self._solves: list[AppliedSolve | None] = [None] * len(setups)  # each region's, as last seen
        self._rounds = [0] * len(setups)
        self._parts_since: dict[int, Sequence[Part]] = {}  # from the first sample on, and from each that has events

    def begin(self, sample: Interval) -> None:
        if sample.events or sample.number == 1:
            self._parts_since[sample.number - 1] = sample.parts

    def holding(self, region: int) -> Holding:
        return Holding(self._setups[region].part, None)

    def result(self, standing: Standing) -> IntervalResult:
        assert self._plan.series is not None
        sample = standing.interval
        quality = self._plan.quality
        # A round may take longer than a sample, so these are differences of the totals, and add up to them.
        before, self._rounds = self._rounds, [region.round for region in standing.stats.regions]
        self._take_new_solves(standing)
        grid = sample.problem.ac_grid
        if self._balancer is None or not self._balancer.takes_loads_of(grid):
            self._balancer = Balancer(grid)
        evaluator = DispatchEvaluator(sample, self._balancer)
        judgement = judge(evaluator, self._applied.in_sample(sample))
        ending = self._ending(standing, self._plan.series.length_s)
        is_near = quality.holds(judgement.gap_percent, judgement.check_result.max_mismatch_mva)
        figures = {
            "rounds": median_of(self._rounds) - median_of(before),
            "most_rounds": max(self._rounds) - max(before),
            "used_s": self._plan.series.length_s,
            "loop_seconds": standing.loop_s,
            "old_flows_age_seconds": sample.start_s,
        }
        return IntervalResult(
            interval=sample,
            standing=standing,
            judgement=judgement,
            ending=ending,
            optimal=None if judgement.gap_percent is None else is_near and has_right_prices(quality, judgement.errors),
            figures=standing.stats.milestones() | figures,
            baselines=dict.fromkeys(BASELINES) if ending == INTERRUPTED else self._baselines(evaluator, standing),
            findings=None if ending == INTERRUPTED else self._findings(sample, judgement),
        )

    def _take_new_solves(self, standing: Standing) -> None:
        sample = standing.interval
        for index, region in enumerate(standing.stats.regions):
            if (solve := region.applied) is not None and solve is not self._solves[index]:
                self._solves[index] = solve
                is_for_this_sample = solve.sample == sample.number - 1
                since = max(first for first in self._parts_since if first <= solve.sample)
                grid = (sample.parts if is_for_this_sample else self._parts_since[since])[index].grid
                point = _point_of(solve, grid, self._plan.settings.price)
                self._applied.give(index, Part(grid, point), is_for_this_sample)

    def _baselines(self, evaluator: DispatchEvaluator, standing: Standing) -> dict[str, Any]:
        sample = standing.interval
        if self._holders is None:
            return dict.fromkeys(BASELINES)
        down = standing.timing.down_before(sample.sample_ends_s or 0.0)
        for region, (holder, part) in enumerate(zip(self._holders, sample.parts, strict=True)):
            if region not in down and (point := holder.solve(Change(sample.number - 1, part.grid))) is not None:
                self._old_flows.give(region, Part(part.grid, point), is_for_this_sample=True)
        return evaluator.baselines(self._old_dispatch.in_sample(sample), self._old_flows.in_sample(sample))

    def _findings(self, sample: Interval, judgement: Judgement) -> tuple[Progress, list[Check]]:
        """The regions check nothing themselves, so watchers get what the independent check finds for each."""
        grid = sample.problem.grid
        region_of = sample.partition.region_of
        count = len(self._rounds)
        of_units = costs_of(grid.generators, judgement.point.generation)
        costs = np.bincount(region_of[grid.generators.bus], of_units, count)
        mismatches_mva = np.zeros(count)
        np.maximum.at(mismatches_mva, region_of, np.abs(bus_surplus_mva(judgement.solved))[grid.buses.row])
        residues = [math.nan if solve is None else solve.residue for solve in self._solves]
        are_content = mismatches_mva < self._plan.tolerance_mva
        found = zip(self._rounds, costs.tolist(), mismatches_mva.tolist(), residues, are_content.tolist(), strict=True)
        point = Progress(
            check=sample.number,
            round=median_of(self._rounds),
            simulated_s=sample.sample_ends_s or 0.0,
            objective=float(costs.sum()),
            gap_percent=math.nan if judgement.gap_percent is None else judgement.gap_percent,
            max_mismatch_mva=float(mismatches_mva.max()),
            max_residue=float(np.max(residues)),
            content_regions=int(are_content.sum()),
        )
        return point, [Check(sample.number, *of_region) for of_region in found]

    def _ending(self, standing: Standing, length_s: float) -> Ending:
        sample = standing.interval
        reports = standing.reports
        labels = self._plan.partition.labels
        if not reports:
            return TRACKED
        if standing.is_interrupted:
            return INTERRUPTED
        if failure := failure_among(labels, reports):
            return failure
        if stopped := [label for label, report in zip(labels, reports, strict=True) if report.ending is not None]:
            return Ending("method_failed", f"Region {stopped[0]} stopped, which no agent may do in a continuous run")
        samples = [-1 if solve is None else solve.sample for solve in self._solves]
        if not (behind := [label for label, last in zip(labels, samples, strict=True) if last < sample.number - 1]):
            return TRACKED
        age_s = significant((sample.number - 1 - min(samples)) * length_s)
        cause = f"At the end, the set-points of region {listing(behind, MOST_NAMED)} were for loads up to {age_s} s old"
        # Those are losses after which a region waits for ever.
        losses = telling_losses(self._plan, standing, TRACKED) if self._plan.settings.policy.synchronous else []
        return Ending("stalled" if losses else TRACKED.status, ". ".join([cause, *losses]))


def _point_of(solve: AppliedSolve, grid: Grid, price_scale: float) -> Point:
    generation, voltage = np.split(np.frombuffer(solve.set_points, complex), [len(grid.generators)])
    prices = np.frombuffer(solve.prices) * price_scale
    of_buses, of_sums = np.split(prices, [len(prices) - grid.sums.own])
    of_p, *of_q = of_buses.reshape(-1, grid.own_buses)
    return Point(voltage, generation, of_p + 1j * sum(of_q), sum_prices=of_sums)
