"""What follows when the regions apply their set-points: the imbalance, its cost, and the limits that are passed.

The grid is always the AC one. A dispatch from the DC model leaves the losses out, however well its regions agree. So
they are no part of its imbalance, and its excess is over the cost of the DC optimum once that too has been balanced.
Ramps do not limit what generators add for those losses, since they add about as much in every interval.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...agents.methods.tie_middle import P
from ...agents.region.schedule import Flows
from ...grid.balancing import Balanced, Balancer, cost_of
from ...grid.case import Array
from ...grid.model import SUM_TIE, Grid, Point, build_grid
from ...grid.shedding import total_shed_mw
from ...grid.starts import stored_point, voltage_set_points
from ...partitioning.partition import Partition
from ...partitioning.parts import Part, assemble, tie_numbers
from ..outputs.summary import BASELINE_MEASURES, BASELINES
from ..planning.intervals import Interval


class SetPoints(NamedTuple):
    """What one region applies."""

    point: Point
    old_interchange: float | None = None  # if it has not solved in this interval: the one that it last planned
    has_prices: bool = True  # from its method

    def with_prices_of(self, other: "SetPoints") -> "SetPoints":
        point = replace(self.point, price=other.point.price, sum_prices=other.point.sum_prices)
        return SetPoints(point, self.old_interchange, other.has_prices)


class AppliedDispatch(NamedTuple):
    """By the names that a summary gives them."""

    power_flow: str
    applied_cost: float
    imbalance_mw: float | None = None
    balancing_mw: float | None = None
    balanced_cost: float | None = None
    excess_cost: float | None = None
    excess_percent: float | None = None
    line_overload_percent: float | None = None
    voltage_violation_pu: float | None = None
    reference_cost: float | None = None
    unmodelled_losses_mw: float | None = None
    area_error_mw: float | None = None
    constraint_violation_mw: float | None = None
    shed_mw: float | None = None


class Evaluation(NamedTuple):
    applied: AppliedDispatch
    voltage: Array  # of the power flow, or its start if it has no solution. A similar dispatch can start there
    generation: Array  # what the generators then give, without the losses that the model lacks
    really_given: Array  # with those


class DispatchEvaluator:
    def __init__(self, interval: Interval, balancer: Balancer | None = None) -> None:
        """`balancer` is one of the interval's AC grid."""
        problem = interval.problem
        self.interval = interval
        self._problem = problem
        self._grid = problem.ac_grid
        storage = problem.case.storage
        first_battery_row = storage.first_row if storage else np.inf
        self._balancer = balancer or Balancer(self._grid, first_battery_row)
        self._balancer_of_losses = self._balancer
        self.reference_cost = problem.central_objective
        self.reference: Evaluation | None = None  # of a DC optimum
        if problem.grid.has_dc_model and interval.without_ramps is not None:
            self._balancer_of_losses = Balancer(build_grid(interval.without_ramps.in_model("ac")), first_battery_row)
            # The central solver has come along its own path, so the regions' ramps do not bound it.
            on_its_own = interval._replace(problem=replace(problem, case=interval.without_ramps), without_ramps=None)
            self.reference = DispatchEvaluator(on_its_own, self._balancer_of_losses).reference
        elif problem.grid.has_dc_model and problem.converged_optimum is not None:
            self.reference = self.evaluate(stored_point(problem.converged_optimum.solved, problem.grid), planned=0.0)
        if problem.grid.has_dc_model:
            self.reference_cost = self.reference.applied.balanced_cost if self.reference else None

    def _with_q_and_voltages(self, generation: Array) -> tuple[Array, Array]:
        """The DC model decides neither, so they are as the case has them."""
        case = self._problem.case
        units = self._grid.generators
        q = np.clip(stored_point(case, self._grid).generation.imag, units.lower[:, 1], units.upper[:, 1])
        q = np.where(np.isnan(units.q_per_p), q, units.q_per_p * generation.real)
        return generation.real + 1j * q, voltage_set_points(case, self._grid)

    def baselines(self, old_dispatch: Sequence[SetPoints], old_flows: Sequence[SetPoints]) -> dict[str, Any]:
        """What the grid does with the two dispatches that need no message."""
        return as_baselines(
            *(self.evaluate(*joined(self.interval, kind)).applied for kind in (old_dispatch, old_flows))
        )

    def evaluate(self, point: Point, planned: Array | float, near: Array | None = None) -> Evaluation:
        """`planned` is each region's net interchange. The power flow starts `near`, or at the point's own voltages."""
        model = self._problem.grid
        if model.has_dc_model:
            generation, magnitudes = self._with_q_and_voltages(point.generation)
            near = np.exp(1j * point.voltage.imag) if near is None else near
            in_model = self._balancer.balance_without_losses(generation, (model.buses.load + model.buses.shunt).real)
            found = in_model and self._balancer_of_losses.balance(in_model.generation, magnitudes, near)
        else:
            generation = point.generation
            near = point.voltage if near is None else near
            found = in_model = self._balancer.balance(generation, np.abs(point.voltage[model.generators.bus]), near)
        applied_cost = cost_of(self._grid.generators, self._balancer.scheduled(generation))
        if found is None or in_model is None:
            failed = AppliedDispatch("no_solution", applied_cost, reference_cost=self.reference_cost)
            failed = failed._replace(shed_mw=total_shed_mw(self._grid, generation))
            return Evaluation(failed, near, generation, generation)
        voltage = point.voltage if model.has_dc_model else found.voltage
        area_errors = net_interchanges(model, self.interval.partition, voltage, in_model.generation) - planned
        applied = self._after_balancing(area_errors, applied_cost, in_model, found)
        return Evaluation(applied, found.voltage, in_model.generation, found.generation)

    def _after_balancing(
        self, area_errors: Array, applied_cost: float, in_model: Balanced, found: Balanced
    ) -> AppliedDispatch:
        """`in_model` has met the model's own shortfall, and `found` also the losses that the model lacks."""
        has_room = in_model.has_room and found.has_room
        grid = self._grid
        reference = self.reference_cost
        lines = grid.branches
        magnitude = np.abs(found.voltage)
        cost = cost_of(grid.generators, found.generation) if has_room else None
        excess = None if cost is None or reference is None else cost - reference
        shortfall = in_model.shared
        losses = (found.generation - in_model.generation).real
        loading = lines.loading(found.voltage[lines.from_bus], found.voltage[lines.to_bus]) / lines.rating
        beyond_limits = np.maximum(magnitude - grid.buses.v_max, grid.buses.v_min - magnitude)
        sums = grid.sum_values(Point(found.voltage, found.generation, np.zeros(0)))
        beyond_bounds = np.maximum(sums - grid.sums.upper, grid.sums.lower - sums)
        return AppliedDispatch(
            power_flow="solved" if has_room else "no_room",
            applied_cost=applied_cost,
            imbalance_mw=float(np.abs(shortfall).sum()) * grid.base_mva,
            balancing_mw=float(shortfall.sum()) * grid.base_mva,
            balanced_cost=cost,
            excess_cost=excess,
            excess_percent=100 * excess / abs(reference) if excess is not None and reference else None,
            line_overload_percent=100 * float(loading.max(initial=1.0) - 1),
            voltage_violation_pu=float(beyond_limits.max(initial=0.0)),
            reference_cost=reference,
            unmodelled_losses_mw=float(losses.sum()) * grid.base_mva,
            area_error_mw=float(np.abs(area_errors).sum()) * grid.base_mva,
            constraint_violation_mw=float(beyond_bounds.max(initial=0.0)) * grid.base_mva if len(grid.sums) else None,
            shed_mw=total_shed_mw(grid, in_model.generation),
        )


def as_baselines(old_dispatch: AppliedDispatch, old_flows: AppliedDispatch) -> dict[str, Any]:
    """By the names that a summary gives them."""
    values = [getattr(outcome, measure) for outcome in (old_dispatch, old_flows) for measure in BASELINE_MEASURES]
    return dict(zip(BASELINES, values, strict=True))


def joined(interval: Interval, of_regions: Sequence[SetPoints]) -> tuple[Point, Array]:
    """The global point, and the net interchange that each region plans."""
    grid = interval.problem.grid
    point = assemble(grid, interval.partition, [own.point for own in of_regions])
    if interval.problem.case.ramps_mw_per_h is not None:  # a plan may be from before the last outputs were known
        point = within_limits(point, grid)
    planned = net_interchanges(grid, interval.partition, point.voltage, point.generation)
    for region, own in enumerate(of_regions):
        if own.old_interchange is not None:
            planned[region] = own.old_interchange
    return point, planned


def schedule_gap_mw(interval: Interval, schedules: Sequence[Flows]) -> float:
    """The distance between the two sides' scheduled P, summed over the ties."""
    numbers, signed = [], []
    for part, own in zip(interval.parts, schedules, strict=True):
        grid = part.grid
        counts = grid.ties.kind != SUM_TIE
        p = own.on(grid, np.zeros((len(counts), own.values.shape[1])))[:, P]
        numbers.append(tie_numbers(grid)[counts])
        signed.append(np.where(grid.ties.is_from, p, -p)[counts])
    _, tie = np.unique(np.concatenate(numbers), return_inverse=True)
    return float(np.abs(np.bincount(tie, np.concatenate(signed))).sum()) * interval.problem.grid.base_mva


def within_limits(point: Point, grid: Grid) -> Point:
    units = grid.generators
    output = np.clip(np.column_stack([point.generation.real, point.generation.imag]), units.lower, units.upper)
    return replace(point, generation=output @ np.array([1, 1j]))


def net_interchanges(grid: Grid, partition: Partition, voltage: Array, generation: Array) -> Array:
    """The active power that each region puts into its ties at its own ends, per unit.

    It is what is left of its generation after its own loads and losses, so no voltage of another region enters.
    """
    count = len(partition.labels)
    region_of = partition.region_of
    squared = 1.0 if grid.has_dc_model else np.abs(voltage) ** 2
    used = np.bincount(region_of, grid.buses.load.real + grid.buses.shunt.real * squared, count)

    lines = grid.branches
    into_from_end, into_to_end = lines.flows(voltage[lines.from_bus], voltage[lines.to_bus])
    is_inner = region_of[lines.from_bus] == region_of[lines.to_bus]
    lost = np.bincount(region_of[lines.from_bus], (into_from_end + into_to_end).real * is_inner, count)

    owner = region_of[grid.generators.bus]
    converters = np.array([grid.dc_lines.from_generator, grid.dc_lines.to_generator], dtype=int)
    output = generation.real.copy()
    output[converters[:, owner[converters[0]] != owner[converters[1]]]] = 0.0  # those are ties
    return np.asarray(np.bincount(owner, output, count) - used - lost)


def interchange_at_start(part: Part) -> float:
    """From the voltages at both ends of its ties, since a start need not be in balance."""
    grid = part.grid
    lines = grid.branches
    dc = grid.dc_lines
    voltage = part.start.voltage
    into_from_end, into_to_end = lines.flows(voltage[lines.from_bus], voltage[lines.to_bus])
    of_lines = into_from_end[lines.to_bus >= grid.own_buses].sum() + into_to_end[lines.from_bus >= grid.own_buses].sum()
    converters = np.concatenate([dc.from_generator[dc.to_generator < 0], dc.to_generator[dc.from_generator < 0]])
    return float((of_lines - part.start.generation[converters].sum()).real)
