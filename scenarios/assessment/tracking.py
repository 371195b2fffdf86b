"""The results of a continuous run: the regions never stop, and what they apply is judged all through each sample."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...agents.region.controller import Controller, Holding, flows_at_start
from ...agents.region.events import Ending, RegionSetup
from ...agents.telemetry import Check, Progress, Solve
from ...grid.balancing import Balancer, costs_of
from ...grid.check import bus_surplus_mva
from ...grid.inputs import listing, significant
from ...grid.model import Grid, Point
from ...partitioning.parts import Part, carried
from ..execution.history import Delayed, Moment
from ..execution.statistics import Standing, median_of
from ..outputs.summary import BASELINES
from ..planning.intervals import Interval
from ..planning.plan import Beginning, Plan
from .accounts import after_balancing, of_the_reference, prices_of
from .dispatch import (
    DispatchEvaluator,
    Evaluation,
    SetPoints,
    as_baselines,
    interchange_at_start,
    joined,
    schedule_gap_mw,
    within_limits,
)
from .intervals import IntervalResult
from .judging import Judgement, dispatch_errors_mw, judge
from .over_time import Span
from .spans import Spacing, moments_in, spans_of
from .status import INTERRUPTED, MOST_NAMED, TRACKED, failure_among, has_right_prices, telling_losses


class _Dispatch:
    """What all regions apply. A region keeps its set-points until it is given others, and so this is the old one."""

    def __init__(self, setups: Sequence[RegionSetup]) -> None:
        self._parts = [setup.part for setup in setups]  # whose `start` is what the region applies
        self._interchanges: list[float | None] = [interchange_at_start(part) for part in self._parts]
        self._have_prices = [False] * len(setups)
        self._found: tuple[DispatchEvaluator, Evaluation, Point] | None = None

    def move_on(self, moment: Moment, sample: Interval) -> None:
        """To a later moment, which is in this sample."""

    def _give(self, region: int, solved: Part, is_up_to_date: bool, has_prices: bool) -> None:
        self._parts[region] = solved
        self._interchanges[region] = None if is_up_to_date else interchange_at_start(solved)
        self._have_prices[region] = has_prices
        self._found = None

    def outdate(self, sample: Interval, regions: Iterable[int]) -> None:
        """At its end. These regions' loads or elements change, but they still plan the interchanges that they had."""
        _, planned = joined(sample, self.set_points(sample))
        for region in regions:
            self._interchanges[region] = float(planned[region])

    def set_points(self, sample: Interval) -> list[SetPoints]:
        """Units that have tripped since a solve give nothing, and those whose limits have moved keep to them."""
        for region, (part, now) in enumerate(zip(self._parts, sample.parts, strict=True)):
            if not part.grid.is_the_same_but_for_loads(now.grid):
                self._parts[region] = Part(now.grid, within_limits(carried(part.start, part.grid, now.grid), now.grid))
        each = zip(self._parts, self._interchanges, self._have_prices, strict=True)
        return [SetPoints(part.start, interchange, has_prices) for part, interchange, has_prices in each]

    def evaluated(self, evaluator: DispatchEvaluator) -> tuple[Evaluation, Point]:
        if self._found is None or self._found[0] is not evaluator:
            point, planned = joined(evaluator.interval, self.set_points(evaluator.interval))
            self._found = evaluator, evaluator.evaluate(point, planned), point
        return self._found[1:]


class _LastSolves(_Dispatch):
    def __init__(self, setups: Sequence[RegionSetup]) -> None:
        super().__init__(setups)
        self.solves: list[Solve | None] = [None] * len(setups)
        self.parts_since: dict[int, Sequence[Part]] = {}  # from the first sample on, and from each that has events
        self._price_scale = setups[0].settings.price

    def move_on(self, moment: Moment, sample: Interval) -> None:
        for region, solve in enumerate(moment.solves):
            if solve is not None and solve is not self.solves[region]:
                self.solves[region] = solve
                is_up_to_date = solve.sample == sample.number - 1
                since = max(first for first in self.parts_since if first <= solve.sample)
                grid = (sample.parts if is_up_to_date else self.parts_since[since])[region].grid
                self._give(region, Part(grid, _point_of(solve, grid, self._price_scale)), is_up_to_date, True)


class _Controlled(_Dispatch):
    """What the regions' controllers apply: for the schedules, or else for the flows of the start."""

    def __init__(
        self, setups: Sequence[RegionSetup], known: Sequence[Delayed[Grid | None]], has_schedules: bool
    ) -> None:
        """`known` is each region's part, as far as its controller has had the time to solve for it."""
        super().__init__(setups)
        self._controllers = [Controller(setup) for setup in setups]
        self._known = known
        self._has_schedules = has_schedules
        self._solved_for: list[tuple[Grid | None, bytes | None]] = [(None, None)] * len(setups)

    def move_on(self, moment: Moment, sample: Interval) -> None:
        for region, (controller, known) in enumerate(zip(self._controllers, self._known, strict=True)):
            grid = known.at(moment.time_s)
            told = moment.schedules[region] if self._has_schedules else None
            grid_before, told_before = self._solved_for[region]
            if grid is not None and (grid is not grid_before or told != told_before):
                self._solved_for[region] = grid, told
                if (point := controller.follow(told, grid)) is not None:
                    self._give(region, Part(grid, point), grid is known.newest, has_prices=False)


class Samples:
    """It carries what the regions apply from each sample to the next, and what regions that send nothing would."""

    def __init__(self, plan: Plan, beginning: Beginning) -> None:
        setups = beginning.setups
        self._plan = plan
        self._setups = setups
        self._known = [Delayed[Grid | None](None) for _ in setups]
        self._last_solves = _LastSolves(setups)
        self._old_dispatch = _Dispatch(setups)
        self._old_flows = _Controlled(setups, self._known, has_schedules=False)
        others = {"last_solve": self._last_solves, "hold_flows": self._old_flows, "old_dispatch": self._old_dispatch}
        self._applied = others.get(plan.timing.keys.fallback) or _Controlled(setups, self._known, has_schedules=True)
        self._baselines = [self._old_dispatch, self._old_flows] if beginning.has_old_state else []
        self._first_flows = [flows_at_start(setup.part) for setup in setups]
        self._spacing = Spacing(plan)
        self._sample: Interval | None = None
        self._starts_s: list[float] = []  # of all samples so far
        self._edges_s: list[float] = []  # of its spans
        self._balancer: Balancer | None = None
        self._rounds = [0] * len(setups)

    def begin(self, sample: Interval) -> None:
        timing = self._plan.timing
        changed = [k for k, part in enumerate(sample.parts) if not _is_the_same(self._known[k].newest, part.grid)]
        if self._sample is not None and changed:
            for dispatch in {self._applied, *self._baselines}:
                dispatch.outdate(self._sample, changed)
        reactions_s = [timing.controlled_s(region, sample.start_s) for region in changed]
        for region, time_s in zip(changed, reactions_s, strict=True):
            self._known[region].put(time_s, sample.parts[region].grid)
        if sample.events or sample.number == 1:
            self._last_solves.parts_since[sample.number - 1] = sample.parts
        self._sample = sample
        self._starts_s.append(sample.start_s)
        self._edges_s = self._spacing.edges_s(sample, reactions_s)

    def moments_s(self) -> list[float]:
        return moments_in(self._edges_s)

    def holding(self, region: int) -> Holding:
        return Holding(self._setups[region].part, None)

    def result(self, standing: Standing) -> IntervalResult:
        """Its point is the one at the sample's end."""
        sample = standing.interval
        assert sample.sample_ends_s is not None
        quality = self._plan.quality
        # A round may take longer than a sample, so these are differences of the totals, and add up to them.
        before, self._rounds = self._rounds, [region.round for region in standing.stats.regions]
        grid = sample.problem.ac_grid
        if self._balancer is None or not self._balancer.takes_loads_of(grid):
            self._balancer = Balancer(grid)
        evaluator = DispatchEvaluator(sample, self._balancer)
        history = standing.stats.history
        end = history.at(sample.sample_ends_s)
        judged = spans_of(self._edges_s, history.before(end.time_s), end)
        spans, evaluations = [], []
        for start_s, end_s, moment in judged:
            spans.append(Span(start_s, end_s, self._at(moment, evaluator)))
            evaluations.append(self._applied.evaluated(evaluator)[0])
        for dispatch in {self._applied, self._last_solves}:
            dispatch.move_on(end, sample)
        pairs = zip(self._applied.set_points(sample), self._last_solves.set_points(sample), strict=True)
        judgement = judge(evaluator, [own.with_prices_of(last) for own, last in pairs])
        prices = prices_of(judgement.solved, sample.problem.grid)  # all of a sample is settled at those of its end
        accounts = [after_balancing(sample, evaluation, prices) for evaluation in evaluations]
        mean_accounts = np.average(accounts, axis=0, weights=[span.end_s - span.start_s for span in spans])
        ending = self._ending(standing)
        is_near = quality.holds(judgement.gap_percent, judgement.check_result.max_mismatch_mva)
        figures = {
            "rounds": median_of(self._rounds) - median_of(before),
            "most_rounds": max(self._rounds) - max(before),
            "used_s": round(sample.sample_ends_s - sample.start_s, 10),
            "loop_seconds": standing.loop_s,
            "old_flows_age_seconds": sample.start_s,
            "schedule_gap_mw": None,
            "behind_seconds": self._behind(sample)[1],
        }
        return IntervalResult(
            interval=sample,
            standing=standing,
            judgement=judgement,
            ending=ending,
            optimal=None if judgement.gap_percent is None else is_near and has_right_prices(quality, judgement.errors),
            figures=standing.stats.milestones() | figures,
            baselines=dict.fromkeys(BASELINES),
            accounts=np.array([mean_accounts, of_the_reference(evaluator)]),
            findings=None if ending == INTERRUPTED else self._findings(sample, judgement),
            spans=spans,
        )

    def _at(self, moment: Moment, evaluator: DispatchEvaluator) -> dict[str, Any]:
        sample = evaluator.interval
        for dispatch in {self._applied, *self._baselines}:
            dispatch.move_on(moment, sample)
        evaluation, point = self._applied.evaluated(evaluator)
        errors_mw = dispatch_errors_mw(sample, point)
        values = evaluation.applied._asdict() | {
            "dispatch_error_mw": None if errors_mw is None else float(errors_mw.sum())
        }
        if self._plan.settings.needs_schedule:
            schedules = [first.moved_to(told) for first, told in zip(self._first_flows, moment.schedules, strict=True)]
            values["schedule_gap_mw"] = schedule_gap_mw(sample, schedules)
        if self._baselines:
            values |= as_baselines(*(dispatch.evaluated(evaluator)[0].applied for dispatch in self._baselines))
        return values

    def _findings(self, sample: Interval, judgement: Judgement) -> tuple[Progress, list[Check]]:
        """The regions check nothing themselves, so watchers get what the independent check finds for each."""
        grid = sample.problem.grid
        region_of = sample.partition.region_of
        count = len(self._rounds)
        of_units = costs_of(grid.generators, judgement.point.generation)
        costs = np.bincount(region_of[grid.generators.bus], of_units, count)
        mismatches_mva = np.zeros(count)
        np.maximum.at(mismatches_mva, region_of, np.abs(bus_surplus_mva(judgement.solved))[grid.buses.row])
        residues = [math.nan if solve is None else solve.residue for solve in self._last_solves.solves]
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

    def _behind(self, sample: Interval) -> tuple[list[str], float]:
        """The regions whose method has not solved for this sample, and the age of the oldest sample that one lacks."""
        samples = [-1 if solve is None else solve.sample for solve in self._last_solves.solves]
        pairs = zip(self._plan.partition.labels, samples, strict=True)
        behind = [label for label, last in pairs if last < sample.number - 1]
        return behind, (sample.sample_ends_s or 0.0) - self._starts_s[min(samples) + 1] if behind else 0.0

    def _ending(self, standing: Standing) -> Ending:
        sample = standing.interval
        reports = standing.reports
        labels = self._plan.partition.labels
        if reports and standing.is_interrupted:
            return INTERRUPTED
        if sample.problem.optimum is not None and sample.problem.is_infeasible:
            sentences = "The central solver finds no feasible point", sample.problem.optimum.way_out()
            return Ending("infeasible", ". ".join(sentence.removesuffix(".") for sentence in sentences if sentence))
        if not reports:
            return TRACKED
        if failure := failure_among(labels, reports):
            return failure
        if stopped := [label for label, report in zip(labels, reports, strict=True) if report.ending is not None]:
            return Ending("method_failed", f"Region {stopped[0]} stopped, which no agent may do in a continuous run")
        behind, age_s = self._behind(sample)
        if not behind:
            return TRACKED
        named = listing(behind, MOST_NAMED)
        cause = f"In region {named} the method had not solved for the last {significant(age_s)} s of samples"
        # Those are losses after which a region waits for ever.
        losses = telling_losses(self._plan, standing, TRACKED) if self._plan.settings.policy.synchronous else []
        return Ending("stalled" if losses else TRACKED.status, ". ".join([cause, *losses]))


def _is_the_same(before: Grid | None, now: Grid) -> bool:
    return (
        before is not None
        and before.is_the_same_but_for_loads(now)
        and np.array_equal(before.buses.load, now.buses.load)
    )


def _point_of(solve: Solve, grid: Grid, price_scale: float) -> Point:
    generation, voltage = np.split(np.frombuffer(solve.set_points, complex), [len(grid.generators)])
    prices = np.frombuffer(solve.prices) * price_scale
    of_buses, of_sums = np.split(prices, [len(prices) - grid.sums.own])
    of_p, *of_q = of_buses.reshape(-1, grid.own_buses)
    return Point(voltage, generation, of_p + 1j * sum(of_q), sum_prices=of_sums)
