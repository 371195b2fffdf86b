"""The way from `Settings` to a `Plan`.

`check` does the quick steps, which find nearly all bad input. Two slow ones follow, the central optimum and the
partition. They stand apart so that Ray can start meanwhile, and so that a study can have its workers do them.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ...agents.keys import BadKeyError, Key, blaming, held_by
from ...agents.region.events import Effort, RegionSetup
from ...grid.case import Case
from ...grid.central import require_costs
from ...grid.files.reading import load_case
from ...grid.inputs import InputError
from ...grid.model import Point
from ...grid.starts import stored_point
from ...partitioning.partition import Partition
from ...partitioning.parts import carried, split
from ..catalogue import other_kind
from ..inputs.backbones import read_backbone
from ..inputs.bus_places import BusPlaces, places_of_case, read_bus_places
from ..inputs.given_start import GivenStart, read_start
from ..inputs.traces import read_trace
from . import cache, regions
from .attachments import AttachEntry, with_feeders
from .centre import centre_plan
from .constraints import require_routes
from .description import described, has_dispatch, warnings_on_start, warnings_on_waiting
from .filters import checked_filters, filter_setups
from .intervals import Series
from .partition_request import Clustering, PartitionRequest, divide, partition_request_of, partition_warnings
from .plan import Beginning, Plan, copies_in, with_copies
from .posing import GridSection, posed
from .problem import Problem
from .problem_words import problem_in_words
from .security import require_room_for_outages
from .series import SeriesDraft, draft_series, planned_series
from .settings import STARTS, Settings
from .timing import Timing, TimingSection
from .topology import NetworkSection, Topology

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class Planner:
    """It reads each file and does each step once, however many scenarios share it."""

    def __init__(self, note: Callable[[str], None] = lambda _: None) -> None:
        self.optima: dict[Problem, Problem] = {}  # each problem with its optimum
        self.partitions: dict[Hashable, Partition] = {}  # by `partition_key`
        self._note = note
        self._done: dict[Hashable, Any] = {}

    def _once(self, step: Callable[Arguments, Value], *given: Arguments.args, **_: Arguments.kwargs) -> Value:
        if (step, given) not in self._done:
            self._done[step, given] = step(*given, **_)
        found: Value = self._done[step, given]
        return found

    # The quick steps

    def case(self, keys: GridSection) -> Case:
        """As it was read, with its feeders."""
        if not keys.attach:
            return self._read(keys.case, keys.dc_lines, keys.extendable)
        return self._once(self._joined, keys.case, tuple(keys.attach), keys.objective, keys.dc_lines, keys.extendable)

    def _joined(
        self, source: str, entries: Sequence[AttachEntry], objective: str, dc_lines: bool, extendable: str | None
    ) -> Case:
        read = functools.partial(self._read, dc_lines=dc_lines, extendable=extendable)
        return with_feeders(read(source), entries, objective == "cost", read)

    def _read(self, source: str, dc_lines: bool, extendable: str | None) -> Case:
        return self._once(_read_case, source, dc_lines, extendable)

    def problem(self, settings: Settings) -> Problem:
        """It has no optimum yet."""
        keys = replace(settings.grid, coordinates=None, coordinate_columns=None)
        series = settings.series
        return self._once(self._posed, keys, series is not None, bool(series and series.loads))

    def _posed(self, keys: GridSection, is_series: bool, has_load_file: bool) -> Problem:
        return posed(self.case(keys), keys, is_series, has_load_file)

    def first_problem(self, settings: Settings) -> Problem:
        """The first that the regions solve. The partition and their scales are made for it."""
        return self.problem(settings.earlier or settings)

    def partition_request(self, settings: Settings) -> PartitionRequest:
        return self._once(partition_request_of, settings.partition, self.first_problem(settings))

    def bus_places(self, settings: Settings) -> BusPlaces | None:
        keys = settings.grid
        if keys.coordinates is None:
            return None
        columns = (*(keys.coordinate_columns or {}).items(),)
        return self._once(_read_places, keys.coordinates, columns, self.problem(settings))

    def _given_start(self, settings: Settings) -> GivenStart | None:
        if settings.method.start in STARTS:
            return None
        with blaming("method", "start"):
            return self._once(_read_start, settings.method.start, self.problem(settings))

    def _start(self, settings: Settings) -> Point:
        problem = self.problem(settings)
        if (given := self._given_start(settings)) is not None:
            return given.point
        if settings.method.start != "optimum":
            return self._once(regions.starting_point, problem, settings.method.start)
        at_own_load = replace(settings, grid=replace(settings.grid, load_scale=1.0, solve_centrally=True))
        if (optimum := self._solved(self.problem(at_own_load)).converged_optimum) is None:
            raise BadKeyError(("method", "start"), "the central solver finds no optimum for the case's own load")
        return stored_point(optimum.solved, problem.grid)

    def _series(self, settings: Settings) -> SeriesDraft | None:
        if settings.series is None:
            return None
        labels = self.partition_request(settings).labels
        draft = self._once(draft_series, settings.series, self.problem(settings), settings.grid.load_scale, labels)
        length_s = draft.series.length_s
        if length_s < settings.timing.deadline_s < math.inf and not draft.series.is_one_problem:
            cause = f"{settings.timing.text('deadline')} is longer than an interval of {length_s:g} s"
            raise BadKeyError(("timing", "deadline"), cause)
        return draft

    def _topology(self, settings: Settings, labels: Sequence[str]) -> Topology:
        feeders = self.problem(settings).case.feeder_labels
        topology = self._once(self._new_topology, settings.network, labels, feeders)
        topology.require_regions(_named_regions(settings, has_feeders=not feeders.isdisjoint(labels)))
        return topology

    def _new_topology(self, keys: NetworkSection, labels: Sequence[str], feeders: frozenset[str]) -> Topology:
        backbone = None
        if keys.is_backbone:
            with blaming("network", "topology"):
                backbone = self._once(read_backbone, keys.topology, (*(keys.attributes or {}).items(),))
        return Topology(keys, labels, feeders, lambda *trace: self._once(read_trace, *trace), backbone)

    def check(self, settings: Settings) -> None:
        with settings.locating_errors():
            problem = self.problem(settings)
            require_costs(problem.case)
            require_room_for_outages(problem, settings.grid, could_screen=not settings.against_screening)
            labels = self.partition_request(settings).labels
            self._series(settings)
            self._topology(settings, labels)
            self._start(settings)
            self.bus_places(settings)

    # The slow steps

    def _solved(self, problem: Problem) -> Problem:
        if problem not in self.optima:
            self.optima[problem] = cache.optimum(problem, lambda: self._note(f"solving {problem.case.name} centrally"))
        return self.optima[problem]

    def partition_key(self, settings: Settings, seed: int) -> Hashable:
        """The same for runs that get the same partition."""
        request = self.partition_request(settings)
        return self.first_problem(settings), request, request.seed(seed) if isinstance(request, Clustering) else None

    def partition_seed(self, settings: Settings) -> dict[str, int]:
        """The key that keeps the partition as it is when the scenario's seed changes, if one is needed."""
        request = self.partition_request(settings)
        return {"partition.seed": request.seed(settings.seed)} if isinstance(request, Clustering) else {}

    def partition(self, settings: Settings, seed: int) -> Partition:
        request = self.partition_request(settings)
        if not isinstance(request, Clustering):
            return request
        if (known := self.partition_key(settings, seed)) not in self.partitions:
            problem = self._solved(self.first_problem(settings))
            step = request.keys.by_key() | {"seed": request.seed(seed)}, problem.converged_optimum is None
            dividing = functools.partial(divide, problem, request, seed)
            self.partitions[known] = cache.kept(problem, step, dividing, lambda: self._note("partitioning"))
        return self.partitions[known]

    # The plan

    def plan(self, settings: Settings, seed: int) -> Plan:
        """A study gives each run a seed of its own."""
        self.check(settings)
        with settings.locating_errors():
            partition = self.partition(settings, seed)
            problem = self._solved(self.problem(settings))
            draft = self._series(settings)
            series = planned_series(draft, problem, settings.grid.load_scale, partition, seed) if draft else None
            earlier = None
            if settings.earlier is not None:
                earlier = self._plan(settings.earlier, partition, series and series.before_its_start(), None, seed)
            return self._plan(settings, partition, series, earlier, seed)

    def _plan(
        self, settings: Settings, partition: Partition, series: Series | None, earlier: Plan | None, seed: int
    ) -> Plan:
        problem = self._solved(self.problem(settings))
        first_problem = self._solved(self.first_problem(settings))
        require_routes(settings.grid.constraints, problem, partition)
        labels = partition.labels
        neighbours = [(labels[a], labels[b]) for a, b in np.argwhere(partition.tie_counts(problem.grid))]
        places = self.bus_places(settings)
        network = self._topology(settings, labels).plan(
            neighbours,
            places.centres(problem.case, problem.grid, partition) if places else {},
            [crash.of_its_links() for crash in settings.timing.crashes],
            seed,
            has_own_latency=("network", "latency") in settings.chosen,
        )
        filters = filter_setups(settings.filters, neighbours, problem.case.feeder_labels, seed)
        given = self._given_start(settings)
        start = self._start(settings)
        for_all = regions.run_settings(
            settings, first_problem.grid, partition, filters, not has_dispatch(settings, given)
        )
        parts = dict(enumerate(split(problem.grid, partition, start)))
        applied = regions.setups(parts, labels, partition.tie_counts(problem.grid), for_all)
        if given is not None and given.has_prices:
            applied = regions.with_prices(applied, problem.grid, given)
        setups = with_copies(applied, problem, partition, carried(start, problem.grid, problem.posed.grid))
        timing = _timing(settings.timing, applied, series, copies_in(problem, series=None))
        centre = centre_plan(settings, setups, network, series)
        where_known = {
            "problem": problem_in_words(settings, problem, series),
            "look_ahead": series and series.look_ahead,
            "loads": series and series.read_in_words,
            "places": places and places.in_words,
            "backbone": network.backbone_in_words,
            "centre": centre and centre.node,
        }
        about = described(settings, network, timing, series, given) | {name: v for name, v in where_known.items() if v}
        warnings = [
            *settings.warnings,
            *problem.case.warnings,
            *(() if series else _warnings_on_optimum(problem)),  # each interval of a series has its own
            *partition_warnings(first_problem, self.partition_request(settings), partition),
            *(places.warnings if places else ()),
            *network.warnings,
            *(series.warnings if series else ()),
            *(given.warnings if given else ()),
            *warnings_on_waiting(settings.method.name, for_all),
            *checked_filters(settings.filters, settings.method.name, applied[0]),
            *warnings_on_start(settings, given),
        ]
        return Plan(
            problem=problem,
            partition=partition,
            beginning=Beginning(setups, applied, has_dispatch(settings, given)),
            earlier=earlier,
            network=network,
            timing=timing,
            centre=centre,
            series=series,
            bus_places=places.by_number if places else {},
            tolerance_mva=settings.method.tolerance_mva,
            quality=regions.quality(settings.method, problem.grid, partition),
            about=about,
            warnings=tuple(warnings),
        )


def _read_case(source: str, dc_lines: bool, extendable: str | None) -> Case:
    if not Path(source).exists() and (hint := other_kind(source, "case")):
        raise InputError(f"{source}: not a case. {hint}")
    return load_case(held_by(source), dc_lines, extendable)


def _read_start(source: str, problem: Problem) -> GivenStart:
    return read_start(source, problem.case, problem.grid)


def _read_places(source: str, columns: tuple[tuple[str, str], ...], problem: Problem) -> BusPlaces:
    if source != "case":
        return read_bus_places(source, problem.case, dict(columns))
    if not problem.case.places:
        raise BadKeyError(("grid", "coordinates"), f"{problem.case.name} has no latitudes and longitudes")
    return places_of_case(problem.case)


def _named_regions(settings: Settings, has_feeders: bool) -> Iterator[tuple[Key, str]]:
    """By the keys outside [network]."""
    yield from ((("timing", "slowdown", name), name) for name in settings.timing.slowdown)
    yield from ((("runtime", "pin", name), name) for name in settings.runtime.pin)
    for index, crash in enumerate(settings.timing.crashes):
        yield ("timing", "crashes", index, "region"), crash.region
    for index, entry in enumerate(settings.filters):
        yield from ((("filters", index, name), region) for name, region in entry.named_nodes(has_feeders))


def _timing(keys: TimingSection, applied: Sequence[RegionSetup], series: Series | None, copies: int) -> Timing:
    """A controller is always at work, so its solves are warm ones."""
    warm = Effort(warm_solves=1)
    control_s = [keys.duration_s(warm, setup.label, copies * setup.part.grid.own_buses) for setup in applied]
    deadline_s = min(keys.deadline_s, series.time_to_work_s if series else math.inf)
    return Timing(keys, [setup.label for setup in applied], deadline_s, control_s)


def _warnings_on_optimum(problem: Problem) -> list[str]:
    if problem.optimum is None or problem.converged_optimum is not None:
        return []
    return [f"the central solve ended as '{problem.optimum.status}', so there is no gap"]
