"""Run a study. Its runs take the same way as a single one, but share all the work that is the same."""

import contextlib
import functools
import json
import math
import secrets
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from ...agents.hosts.inline import InlineHost
from ...grid.inputs import InputError
from .. import signals
from ..digests import digest
from ..outputs.summary import ONLY_ON_REQUEST, WALL_TIMES
from ..planning import cache
from ..planning.partition_request import divide
from ..planning.plan import Plan
from ..planning.planner import Planner
from ..planning.settings import Settings
from ..results import folders
from ..run import EarlierInterval
from . import running
from .design import Combination, Design, refusal
from .fingerprint import Fingerprint, Fingerprints
from .folder import RunId, StudyFolder, short_id
from .pool import Call, Pool, open_pool
from .requirement import Search, beside_the_finding
from .statistics import Record

OnProgress = Callable[[str, int, int], None]  # the stage, how many are done, and how many there are
Key = TypeVar("Key", bound=Hashable)
_MOST_WARNINGS = 10  # each run of a large study may have one with figures of its own


@dataclass(frozen=True, eq=False)
class _Run:
    combination: Combination
    fingerprint: Fingerprint
    seed: int
    partition_key: Hashable

    @property
    def settings(self) -> Settings:
        return self.combination.scenario.settings

    @functools.cached_property
    def id(self) -> RunId:
        """Two combinations that hold the same have a run each, under their own labels."""
        labels = json.dumps(self.combination.labels, sort_keys=True, default=str)
        return digest([labels, self.fingerprint.inputs]), self.seed

    @property
    def earlier_key(self) -> Hashable:
        """The same for runs whose regions solve the same interval before they begin."""
        return self.settings.earlier, self.partition_key

    @property
    def regions_key(self) -> Hashable:
        """The same for runs whose regions begin alike, and take the same steps as long as they get the same events."""
        keys = self.settings
        return (
            keys.grid,
            keys.method,
            keys.series,
            keys.output,
            keys.timing.fallback,
            keys.needs_schedule,
            self.earlier_key,
        )

    @property
    def simulation_key(self) -> Hashable:
        """The same for single runs that differ only in their deadline."""
        keys = self.settings
        if keys.series is not None:
            return self.id
        return replace(keys, timing=replace(keys.timing, deadline_s=math.inf)), keys.needs_schedule, self.seed


def sweep(design: Design, path: Path, workers: int | None, overwrite: bool, show: OnProgress) -> None:
    planner = Planner()
    runs = _runs(design, planner)
    never_reused = dict.fromkeys(filter(None, (run.fingerprint.why_unknown for run in runs)))
    design = replace(design, warnings=[*design.warnings, *never_reused])
    occupied = folders.is_occupied(path)
    folder = StudyFolder(path, design)
    ids = [run.id for run in runs]
    with folders.claimed(path), signals.raised_as_interrupts():
        folder.open({run.id: run.fingerprint.made_by for run in runs}, occupied, overwrite)
        for text in design.warnings:
            warnings.warn(text, stacklevel=3)
        if done := sum(map(folder.holds, ids)):
            show("runs already there", done, done)
        if folder.outdated:
            show("stored runs that may be outdated, and are not reused", folder.outdated, folder.outdated)
        with contextlib.closing(_Sweep(design, planner, folder, workers, show)) as sweeper:
            findings = [] if design.keys.requirement is None else _searched(design, runs, sweeper)
            if design.keys.requirement is None:
                sweeper.run(runs)
        of_results = folder.store_results(list(filter(folder.holds, ids)), findings)
        for text in of_results[:_MOST_WARNINGS]:
            warnings.warn(text, stacklevel=3)
        if more := of_results[_MOST_WARNINGS:]:
            warnings.warn(f"the study's summary.json has further warnings: {len(more):,}", stacklevel=3)


def _searched(design: Design, runs: list[_Run], sweeper: "_Sweep") -> list[Record]:
    """A finding for each combination of the other axes."""
    assert design.keys.requirement is not None
    (name, values), *_ = design.axes.items()
    seeds = len(design.seeds)
    others = len(design.combinations) // len(values)
    findings = []
    for other in range(others):
        search = Search(design.keys.requirement, values)
        places = search.places()
        with contextlib.suppress(StopIteration):
            place = next(places)
            while True:
                first = (place * others + other) * seeds
                place = places.send(sweeper.run(runs[first : first + seeds], f"runs at {values[place]}"))
        labels = {axis: label for axis, label in design.combinations[other].labels.items() if axis != name}
        findings.append(
            {"labels": labels} | search.finding | beside_the_finding(design.keys.requirement, search.records)
        )
    return findings


@contextlib.contextmanager
def _blaming(design: Design, combination: Combination) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise refusal(design.origin, combination.labels, error) from None


def _runs(design: Design, planner: Planner) -> list[_Run]:
    """Refuses a bad combination before anything runs."""
    fingerprints = Fingerprints()
    runs = []
    for combination in design.combinations:
        settings = combination.scenario.settings
        with _blaming(design, combination):
            planner.check(settings)
        fingerprint = fingerprints.of(settings, planner.case(settings.grid))
        runs += [_Run(combination, fingerprint, seed, planner.partition_key(settings, seed)) for seed in design.seeds]
    return runs


def _simulations(runs: list[_Run], may_share: bool) -> list[tuple[_Run, ...]]:
    """The runs that can share each simulation. Those whose regions are alike follow each other, to share a record."""
    by_regions: dict[Hashable, dict[Hashable, list[_Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        by_regions[run.regions_key][run.simulation_key if may_share else run.id].append(run)
    groups = (group for alike in by_regions.values() for group in alike.values())
    return [tuple(sorted(group, key=lambda run: run.settings.timing.deadline_s)) for group in groups]


class _Sweep:
    """Opens the pool only if there is something to run."""

    def __init__(
        self, design: Design, planner: Planner, folder: StudyFolder, workers: int | None, show: OnProgress
    ) -> None:
        self._design = design
        self._planner = planner
        self._folder = folder
        self._workers = workers
        self._show = show
        self._stack = contextlib.ExitStack()
        self._pool: Pool | None = None
        self._earlier: dict[Hashable, EarlierInterval] = {}
        self._numbers: dict[Hashable, int] = {}  # by `regions_key`, which a worker could not compare
        self._id = secrets.token_hex(8)  # a worker may serve several sweeps
        self._may_replay = not design.measures & set(WALL_TIMES)  # which a replayed run does not have
        self._stack.callback(running.forget_records)

    def close(self) -> None:
        self._stack.close()

    def run(self, runs: list[_Run], stage: str = "runs") -> list[Record]:
        if remaining := [run for run in runs if not self._folder.holds(run.id)]:
            self._run(remaining, stage)
        return [self._folder.record(run.id) for run in runs]

    def _run(self, runs: list[_Run], stage: str) -> None:
        self._plan(runs)
        with_earlier_deadlines = ONLY_ON_REQUEST in self._design.measures
        simulations = _simulations(runs, may_share=not with_earlier_deadlines)
        alike = Counter(group[0].regions_key for group in simulations)

        def call(group: tuple[_Run, ...]) -> Call:
            first = group[0]
            plans = list(map(self._plan_of, group))
            plan = plans[-1]
            is_worth_recording = alike[first.regions_key] > 1 or self._design.keys.requirement is not None
            job = running.Job(
                plans=plans,
                beginning=self._earlier[first.earlier_key].beginning_of(plan) if plan.earlier else plan.beginning,
                regions_key=(self._id, self._numbers.setdefault(first.regions_key, len(self._numbers))),
                may_replay=self._may_replay and is_worth_recording,
                with_curve=first.seed == self._design.seeds[0] and not plan.settings.is_continuous,
                with_earlier_deadlines=with_earlier_deadlines,
            )
            return running.summaries_of, (job,)

        for group, results in self._stage(stage, simulations, map(call, simulations)):
            if isinstance(results, Exception):
                results = [{"status": "error", "message": f"{type(results).__name__}: {results}"}] * len(group)
            for run, result in zip(group, results, strict=True):
                known = {
                    "labels": run.combination.labels,
                    "partition_id": short_id(self._planner.partitions[run.partition_key]),
                }
                self._folder.store_run(run.id, known | result)

    def _plan(self, runs: list[_Run]) -> None:
        """The slow steps that these runs need."""
        planner = self._planner
        problems = {of(run.settings): run for run in runs for of in (planner.first_problem, planner.problem)}
        self._share("central optima", planner.optima, problems, lambda problem, _: (cache.optimum, (problem,)))

        def dividing(_: Hashable, run: _Run) -> Call:
            problem = planner.optima[planner.first_problem(run.settings)]
            return divide, (problem, planner.partition_request(run.settings), run.seed)

        self._share("partitions", planner.partitions, {run.partition_key: run for run in runs}, dividing)
        for run in {(run.combination, run.partition_key): run for run in runs}.values():
            with _blaming(self._design, run.combination):  # before the first run, not in the midst of them
                self._plan_of(run)
        self._share(
            "steady starts",
            self._earlier,
            {run.earlier_key: run for run in runs if run.settings.earlier},
            lambda _, run: (EarlierInterval, (self._plan_of(run).earlier, InlineHost())),
        )

    def _plan_of(self, run: _Run) -> Plan:
        return self._planner.plan(run.settings, run.seed)

    def _share(
        self, name: str, found: dict[Key, Any], runs: Mapping[Key, _Run], call: Callable[[Key, _Run], Call]
    ) -> None:
        """One step of planning, done once for each key. The sweep cannot go on without it."""
        keys = [key for key in runs if key not in found]
        for (key,), result in self._stage(name, [(key,) for key in keys], (call(key, runs[key]) for key in keys)):
            if isinstance(result, Exception):
                with _blaming(self._design, runs[key].combination):
                    raise result
            found[key] = result

    def _stage(
        self, name: str, groups: list[tuple[Key, ...]], calls: Iterator[Call]
    ) -> Iterator[tuple[tuple[Key, ...], Any]]:
        """Each call serves a group of runs, or one step that runs share."""
        if not groups:
            return
        if self._pool is None:
            self._pool = self._stack.enter_context(open_pool(self._design.base.settings.runtime, self._workers))
        total = sum(map(len, groups))
        done = 0
        self._show(name, done, total)
        for group, result in self._pool.results(zip(groups, calls, strict=True)):
            yield group, result
            done += len(group)
            self._show(name, done, total)
