"""The way from checked keys to a `Plan`.

A `Draft` is the quick part, which finds nearly all bad input. Two slow steps follow, the central optimum and the
partition. They stand apart so that Ray can start meanwhile, and so that a study can share them between its runs.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...agents.methods.interface import Method
from ...grid.case import Case
from ...grid.central import Optimum, require_costs
from ...grid.files.reading import load_case
from ...grid.inputs import InputError
from ...grid.model import Point
from ...grid.periods import outputs_before_mw, within_ramps_of
from ...grid.starts import stored_point
from ...grid.voltage_limits import with_default_voltage_limits
from ...partitioning.partition import Partition
from ...partitioning.parts import carried
from ..inputs.backbones.backbone import Backbone, read_backbone
from ..inputs.bus_places import BusPlaces, places_of_case, read_bus_places
from ..inputs.given_start import GivenStart, read_start
from ..inputs.traces.reading import read_trace
from ..schema.catalogue import other_kind
from ..schema.documents import Key
from ..schema.sections import STARTS
from ..schema.validation import ValidScenario
from . import cache, regions
from .assumptions import with_reactive_limits
from .attachments import with_feeders
from .centre import centre_plan
from .constraints import checked_constraints, require_routes, with_constraints
from .couplings import with_ramps, with_storage
from .description import has_dispatch, network_in_words, old_state_in_words, warnings_on_start
from .filters import checked_filters, filter_setups
from .intervals import Series
from .leaving_out import with_parts_left_out
from .partition_request import Clustering, PartitionRequest, divide, partition_request_of, partition_warnings
from .plan import Ends, NetworkPlan, Plan, with_copies
from .problem import Problem, pose
from .runtime import Runtime, runtime_of
from .security import require_room_for_outages, with_security
from .series import SeriesDraft, draft_series, planned_series
from .steady import scenario_off_the_clock
from .topology import Topology
from .waiting_risk import waiting_warnings


@dataclass(frozen=True, eq=False)
class Draft:
    scenario: ValidScenario
    case_as_read: Case  # as read, before loads are scaled or limits dropped
    problem: Problem  # with no optimum yet
    start: Point
    given_start: GivenStart | None
    partition_request: PartitionRequest
    topology: Topology
    bus_places: BusPlaces | None
    series: SeriesDraft | None
    runtime: Runtime
    off_the_clock: "Draft | None" = None  # of the solve that a steady start needs

    @property
    def first_problem(self) -> Problem:
        """The first that the regions solve. The partition and their scales are made for it."""
        return (self.off_the_clock or self).problem


class Drafter:
    """Reads each file and poses each problem once, however many drafts share it."""

    def __init__(self) -> None:
        self._cases: dict[Hashable, Case] = {}
        self._sources: list[object] = []  # kept, so that no other object gets the id of one
        self._problems: dict[Hashable, Problem] = {}
        self._partition_requests: dict[Hashable, PartitionRequest] = {}
        self._start = functools.cache(regions.starting_point)
        self._given_start = functools.cache(read_start)
        self._optima_as_given: dict[Problem, Optimum | None] = {}
        self._trace = functools.cache(read_trace)
        self._backbone = functools.cache(read_backbone)
        self._bus_places: dict[Hashable, BusPlaces] = {}

    def case(self, scenario: ValidScenario) -> Case:
        main = self._read(scenario, ("grid", "case"))
        keys = scenario.keys.grid
        if not keys.attach:
            return main
        sources = [_identity(scenario.raw.value_at(at)) for at in scenario.case_keys]
        if (known := (*sources, keys.model_dump_json(include={"attach", "dc_lines", "objective"}))) not in self._cases:
            self._cases[known] = with_feeders(main, scenario, functools.partial(self._read, scenario))
        return self._cases[known]

    def _read(self, scenario: ValidScenario, at: Key) -> Case:
        source = scenario.raw.value_at(at)
        dc_lines = scenario.keys.grid.dc_lines
        if (known := (_identity(source), dc_lines)) not in self._cases:
            if isinstance(source, str) and not Path(source).exists() and (hint := other_kind(source, "case")):
                raise InputError(f"{source}: not a case. {hint}")
            self._cases[known] = load_case(source, dc_lines)
            self._sources.append(source)
        return self._cases[known]

    def problem(self, scenario: ValidScenario) -> Problem:
        case_as_read = self.case(scenario)
        keys = scenario.keys.grid
        known: tuple[Hashable, ...] = (
            id(case_as_read),
            keys.model_dump_json(exclude={"coordinates", "coordinate_columns"}),
        )
        known += (scenario.keys.series is None,)  # one interval alone has other warnings, refusals and limits
        if known not in self._problems:
            problem = _posed(case_as_read, scenario, keys.load_scale)
            self._problems[known] = replace(problem, skips_optimum=not keys.solve_centrally)
        return self._problems[known]

    def given_start(self, scenario: ValidScenario) -> GivenStart | None:
        at = ("method", "start")
        if scenario.keys.method.start in STARTS:
            return None
        try:
            return self._given_start(scenario.raw.value_at(at), self.problem(scenario))
        except InputError as error:
            raise scenario.error(at, str(error)) from None

    def start(self, scenario: ValidScenario) -> Point:
        keys = scenario.keys
        problem = self.problem(scenario)
        if (given := self.given_start(scenario)) is not None:
            return given.point
        if keys.method.start != "optimum":
            return self._start(problem, keys.method.start)
        if problem not in self._optima_as_given:
            as_given = _posed(self.case(scenario), scenario, 1.0)
            self._optima_as_given[problem] = cache.optimum(as_given).converged_optimum
        if (optimum := self._optima_as_given[problem]) is None:
            raise scenario.error(("method", "start"), "the central solver finds no optimum for the case's own load")
        return stored_point(optimum.solved, problem.grid)

    def backbone(self, scenario: ValidScenario) -> Backbone | None:
        if not scenario.keys.network.is_backbone:
            return None
        text = scenario.text_at("network", "topology")
        try:
            network = scenario.keys.network
            return self._backbone(
                "the graph" if text else network.topology, text, (*(network.attributes or {}).items(),)
            )
        except InputError as error:
            raise scenario.error(("network", "topology"), str(error)) from None

    def bus_places(self, scenario: ValidScenario) -> BusPlaces | None:
        if (file := scenario.keys.grid.coordinates) is None:
            return None
        problem = self.problem(scenario)
        if file == "case":
            if not problem.case.places:
                raise scenario.error(("grid", "coordinates"), f"{problem.case.name} has no latitudes and longitudes")
            return places_of_case(problem.case)
        text = scenario.text_at("grid", "coordinates")
        columns = scenario.keys.grid.coordinate_columns or {}
        if (known := (problem, file, text, *columns.items())) not in self._bus_places:
            path = Path("the data frame" if text else file)
            self._bus_places[known] = read_bus_places(path, problem.case, text, {**columns})
        return self._bus_places[known]

    def _partition_request(self, scenario: ValidScenario) -> PartitionRequest:
        problem = self.problem(scenario)
        known = problem, scenario.keys.partition.model_dump_json()
        if known not in self._partition_requests:
            self._partition_requests[known] = partition_request_of(scenario, problem)
        return self._partition_requests[known]

    def draft(self, scenario: ValidScenario) -> Draft:
        problem = self.problem(scenario)
        require_costs(problem.case)
        require_room_for_outages(problem, scenario)
        steady = scenario_off_the_clock(scenario) if scenario.keys.method.start == "steady" else None
        request = self._partition_request(steady or scenario)
        series = draft_series(scenario, problem, request.labels)
        draft = self._draft(scenario, request, series)
        if steady is None:
            return draft
        steady_series = series and replace(series, series=series.series.before_its_start())
        return replace(draft, off_the_clock=self._draft(steady, request, steady_series))

    def _draft(self, scenario: ValidScenario, partition_request: PartitionRequest, series: SeriesDraft | None) -> Draft:
        problem = self.problem(scenario)
        feeders = problem.case.feeder_labels
        topology = Topology(scenario, partition_request.labels, feeders, self._trace, self.backbone(scenario))
        return Draft(
            scenario=scenario,
            case_as_read=self.case(scenario),
            problem=problem,
            start=self.start(scenario),
            given_start=self.given_start(scenario),
            partition_request=partition_request,
            topology=topology,
            bus_places=self.bus_places(scenario),
            series=series,
            runtime=runtime_of(scenario.keys),
        )


def _as_one_interval(case: Case) -> Case:
    warnings = []
    if (snapshots := case.snapshots) is not None:
        way_on = f"to run all, set series.intervals = {len(snapshots.labels)}"
        warnings.append(f"only the first of its snapshots is used, {snapshots.labels[0]}; {way_on}")
    if case.storage is not None:
        warnings.append("the storage units are idle, as there is no [series]")
    hours = snapshots.hours if snapshots else 1.0
    return within_ramps_of(case, outputs_before_mw(case), hours).with_warnings(*warnings)


def _identity(source: object) -> Hashable:
    return source if isinstance(source, str) else id(source)


def _posed(case: Case, scenario: ValidScenario, load_scale: float) -> Problem:
    keys = scenario.keys.grid
    case = with_reactive_limits(case.in_model(keys.model), scenario)
    case = with_default_voltage_limits(case, keys.default_vmin_pu, keys.default_vmax_pu)
    case = case if keys.limit_on == "source" else replace(case, limits_current=keys.limit_on == "current")
    case = case.with_shifts_reversed() if keys.reverse_shifts else case
    case = case.minimising_generation() if keys.objective == "generation" else case
    case = with_parts_left_out(case, scenario)
    case = _as_one_interval(case) if scenario.keys.series is None else case
    case = with_constraints(with_storage(with_ramps(case, scenario), scenario), scenario)
    problem = with_security(checked_constraints(pose(case, load_scale, keys.line_limits), scenario), scenario)
    return replace(problem, central_solver=keys.central_solver)


def make_plan(draft: Draft, note: Callable[[str], None] = lambda _: None) -> Plan:
    seed = draft.scenario.keys.seed
    solved = {
        problem: cache.optimum(problem, lambda: note(f"solving {draft.case_as_read.name} centrally"))
        for problem in dict.fromkeys([draft.first_problem, draft.problem])
    }
    partition = _partition(solved[draft.first_problem], draft.partition_request, seed, lambda: note("partitioning"))
    plan = plan_from(draft, solved, partition, seed)
    for trace in plan.network.traces:
        note(f"read {trace.in_words()}")
    if plan.places_in_words:
        note(f"read {plan.places_in_words}")
    if plan.network.backbone_in_words:
        note(f"read {plan.network.backbone_in_words}")
    if plan.series and plan.series.read_in_words:
        note(f"read {plan.series.read_in_words}")
    for warning in plan.warnings:
        note(f"warning: {warning}")
    return plan


def _partition(
    problem: Problem, partition_request: PartitionRequest, seed: int, on_dividing: Callable[[], None]
) -> Partition:
    if not isinstance(partition_request, Clustering):
        return partition_request
    step = partition_request, partition_request.seed(seed), problem.converged_optimum is None
    return cache.kept(problem, step, lambda: divide(problem, partition_request, seed), on_dividing)


def plan_from(draft: Draft, solved: Mapping[Problem, Problem], partition: Partition, seed: int) -> Plan:
    """The plan, given what the two slow steps found. `solved` gives the draft's problems with their optima."""
    keys = draft.scenario.keys
    problem = solved[draft.problem]
    first_problem = solved[draft.first_problem]
    require_routes(draft.scenario, problem, partition)
    network = network_plan(draft, partition, seed)
    filters = filter_setups(draft.scenario, _neighbours(draft, partition), problem.case.feeder_labels, seed)
    settings = regions.run_settings(draft.scenario, first_problem.grid, partition, filters)
    round_limits = regions.round_limits(keys)
    setups = regions.setups(
        problem.grid, partition, draft.start, replace(settings, max_rounds=round_limits.of(problem))
    )
    if draft.given_start is not None and draft.given_start.has_prices:
        setups = regions.with_prices(draft.scenario, setups, problem.grid, draft.given_start)
    posed_setups = with_copies(setups, problem, partition, carried(draft.start, problem.grid, problem.posed.grid))
    series = planned_series(draft.scenario, draft.series, problem, partition) if draft.series else None
    return Plan(
        name=keys.name or "",
        description=keys.description,
        network_in_words=network_in_words(keys, has_policy=issubclass(draft.scenario.method, Method)),
        method_name=keys.method.name,
        old_state_in_words=old_state_in_words(keys, draft.given_start),
        has_old_state=has_dispatch(keys, draft.given_start),
        problem=problem,
        partition=partition,
        setups=posed_setups,
        applied_setups=setups,
        is_real=keys.network.is_real,
        network=network,
        timing=regions.timing_plan(
            keys.timing, setups, series.time_to_work_s if series else math.inf, _copies(problem, series)
        ),
        centre=centre_plan(draft.scenario, posed_setups, network, series),
        series=series,
        bus_places=draft.bus_places.by_number if draft.bus_places else {},
        places_in_words=draft.bus_places.in_words if draft.bus_places else None,
        stores_dispatch=keys.output.dispatch,
        stores_messages=keys.output.messages,
        deadline_rows=keys.output.deadlines,
        tolerance_mva=keys.method.tolerance_mva,
        quality=regions.quality(keys.method, problem.grid),
        other_warnings=(
            *draft.scenario.raw.warnings_on_release(),
            *problem.case.warnings,
            *(() if series else _warnings_on_optimum(problem)),  # each interval of a series has its own
            *partition_warnings(first_problem, draft.partition_request),
            *(draft.bus_places.warnings if draft.bus_places else ()),
            *network.warnings,
            *(text for trace in network.traces for text in trace.warnings),
            *(series.warnings if series else ()),
            *(draft.given_start.warnings if draft.given_start else ()),
            *waiting_warnings(setups[0].settings, keys.method.name),
            *checked_filters(draft.scenario, setups[0]),
        ),
        warnings_on_start=tuple(warnings_on_start(draft.scenario, draft.given_start)),
        round_limits=round_limits,
        off_the_clock=plan_from(draft.off_the_clock, solved, partition, seed) if draft.off_the_clock else None,
    )


def _warnings_on_optimum(problem: Problem) -> list[str]:
    if problem.optimum is None or problem.converged_optimum is not None:
        return []
    return [f"the central solve ended as '{problem.optimum.status}', so there is no gap"]


def _copies(problem: Problem, series: Series | None) -> int:
    """Of the grid, in a region's solve."""
    if problem.security is not None:
        return 1 + len(problem.security.given)
    return (series.look_ahead or 1) if series else 1


def with_deadline_of(draft: Draft, plan: Plan) -> Plan:
    """The plan of a draft that differs from this plan's only in its deadline."""
    keys = draft.scenario.keys
    return replace(
        plan,
        network_in_words=network_in_words(keys, has_policy=issubclass(draft.scenario.method, Method)),
        timing=regions.timing_plan(keys.timing, plan.applied_setups, math.inf, _copies(plan.problem, None)),
        warnings_on_start=tuple(warnings_on_start(draft.scenario, draft.given_start)),
    )


def _neighbours(draft: Draft, partition: Partition) -> list[Ends]:
    """In both directions."""
    labels = partition.labels
    return [(labels[a], labels[b]) for a, b in np.argwhere(partition.tie_counts(draft.problem.grid))]


def network_plan(draft: Draft, partition: Partition, seed: int) -> NetworkPlan:
    centres = draft.bus_places.centres(draft.problem, partition) if draft.bus_places else {}
    return draft.topology.plan(partition.labels, _neighbours(draft, partition), centres, seed)
