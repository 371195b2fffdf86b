"""Run a study. Its runs take the same way as a single one, but share all the work that is the same."""

import contextlib
import itertools
import secrets
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents.methods.central.protocol import has_centre
from ...grid.inputs import InputError
from ...partitioning.partition import Partition
from .. import signals
from ..planning import cache
from ..planning.partition_request import Clustering, divide
from ..planning.planner import Draft, Drafter, network_plan, plan_from, with_deadline_of
from ..planning.problem import Problem
from ..planning.runtime import runtime_of
from ..quantities import seconds
from ..results import folders
from ..results.measures import WALL_TIMES
from . import running
from .caveats import beside_the_finding
from .design import Combination, Design, refusal
from .folder import RunId, StudyFolder
from .identities import identity, identity_in_0_1_0
from .pool import Call, Pool, open_pool
from .requirement import Search
from .statistics import Record

OnProgress = Callable[[str, int, int], None]  # the stage, how many are done, and how many there are


@dataclass(frozen=True, eq=False)
class _Run:
    id: RunId
    combination: Combination
    draft: Draft
    seed: int

    @property
    def partition_key(self) -> Hashable:
        """The same for runs that get the same partition."""
        partition_request = self.draft.partition_request
        return (
            self.draft.problem,
            partition_request,
            partition_request.seed(self.seed) if isinstance(partition_request, Clustering) else None,
        )

    @property
    def regions_key(self) -> Hashable:
        """The same for runs whose regions are likely to take the same steps."""
        return self.partition_key, repr(self.draft.scenario.keys.method)

    @property
    def simulation_key(self) -> Hashable:
        """The same for single runs that differ only in their deadline."""
        keys = self.draft.scenario.keys
        if self.draft.series is not None or keys.timing.fallback == "hold_flows":  # whose regions stop before it
            return self.id
        without_deadline = keys.model_copy(update={"timing": keys.timing.model_copy(update={"deadline": "none"})})
        return self.partition_key, self.seed, repr(without_deadline)


def sweep(design: Design, path: Path, workers: int | None, overwrite: bool, show: OnProgress) -> None:
    runs = _runs(design)
    occupied = folders.is_occupied(path)
    folder = StudyFolder(path, design)
    ids = [run.id for run in runs]
    with folders.claimed(path), signals.raised_as_interrupts():
        folder.open(
            ids, occupied, overwrite, lambda: identity_in_0_1_0(design, (run.draft.case_as_read for run in runs))
        )
        for text in design.warnings:
            warnings.warn(text, stacklevel=3)
        if done := sum(map(folder.holds, ids)):
            show("runs already there", done, done)
        with contextlib.closing(_Sweep(design, folder, workers, show)) as sweeper:
            findings = [] if design.keys.requirement is None else _searched(design, runs, sweeper)
            if design.keys.requirement is None:
                sweeper.run(runs)
        for text in folder.store_results(list(filter(folder.holds, ids)), findings):
            warnings.warn(text, stacklevel=3)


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


def _runs(design: Design) -> list[_Run]:
    """Refuses a bad combination before anything runs."""
    drafter = Drafter()
    drafts = {}
    for combination in design.combinations:
        with _blaming(design, combination):
            drafts[combination] = drafter.draft(combination.scenario)
    identities = {combination: identity(combination, draft.case_as_read) for combination, draft in drafts.items()}
    pairs = itertools.product(design.combinations, design.seeds)
    return [
        _Run((identities[combination], seed), combination, drafts[combination], seed) for combination, seed in pairs
    ]


def _simulations(runs: list[_Run]) -> list[tuple[_Run, ...]]:
    """The runs that can share each simulation. Those whose regions are alike follow each other, to share a record."""
    by_regions: dict[Hashable, dict[Hashable, list[_Run]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        by_regions[run.regions_key][run.simulation_key].append(run)
    groups = (group for alike in by_regions.values() for group in alike.values())
    return [tuple(sorted(group, key=lambda run: seconds(run.draft.scenario.keys.timing.deadline))) for group in groups]


class _Sweep:
    """Opens the pool only if there is something to run."""

    def __init__(self, design: Design, folder: StudyFolder, workers: int | None, show: OnProgress) -> None:
        self._design = design
        self._folder = folder
        self._workers = workers
        self._show = show
        self._stack = contextlib.ExitStack()
        self._pool: Pool | None = None
        self._planned: dict[Hashable, Any] = {}
        requirement = design.keys.requirement
        measures = {*design.keys.measures, *(requirement.at_most if requirement else ())}
        # A replayed run has no wall times, so a study that asks for them solves every run.
        self._id = None if measures & set(WALL_TIMES) else secrets.token_hex(8)
        self._stack.callback(running.forget_records)

    def close(self) -> None:
        self._stack.close()

    def run(self, runs: list[_Run], stage: str = "runs") -> list[Record]:
        if remaining := [run for run in runs if not self._folder.holds(run.id)]:
            self._run(remaining, stage)
        return [self._folder.record(run.id) for run in runs]

    def _run(self, runs: list[_Run], stage: str) -> None:
        problems: dict[Hashable, Problem] = self._shared(
            "central optima",
            {run.draft.problem: run for run in runs},
            lambda run: (cache.optimum, (run.draft.problem,)),
        )
        partitions: dict[Hashable, Partition] = self._shared(
            "partitions",
            {run.partition_key: run for run in runs},
            lambda run: (divide, (problems[run.draft.problem], run.draft.partition_request, run.seed)),
        )
        for run in {(run.combination, run.partition_key): run for run in runs}.values():
            with _blaming(self._design, run.combination):  # before the first run, not in the midst of them
                network_plan(run.draft, partitions[run.partition_key], run.seed)
                if run.draft.scenario.filters or has_centre(run.draft.scenario.method_settings):
                    plan_from(run.draft, problems[run.draft.problem], partitions[run.partition_key], run.seed)
        simulations = _simulations(runs)
        alike = Counter(group[0].regions_key for group in simulations)

        def call(group: tuple[_Run, ...]) -> Call:
            first, *others = group
            plan = plan_from(first.draft, problems[first.draft.problem], partitions[first.partition_key], first.seed)
            plans = [plan, *(with_deadline_of(run.draft, plan) for run in others)]
            is_worth_recording = alike[first.regions_key] > 1 or self._design.keys.requirement is not None
            with_curve = first.seed == self._design.seeds[0]
            return running.summaries_of, (plans, with_curve, self._id if is_worth_recording else None)

        for group, results in self._stage(stage, simulations, map(call, simulations)):
            if isinstance(results, Exception):
                results = [{"status": "error", "message": f"{type(results).__name__}: {results}"}] * len(group)
            for run, result in zip(group, results, strict=True):
                self._folder.store_run(run.id, {"labels": run.combination.labels} | result)

    def _shared(self, name: str, runs: Mapping[Hashable, _Run], call: Callable[[_Run], Call]) -> dict[Hashable, Any]:
        """One step of planning, done once for each key. The sweep cannot go on without it."""
        key_of = {run: key for key, run in runs.items() if key not in self._planned}
        for (run,), result in self._stage(name, [(run,) for run in key_of], map(call, key_of)):
            if isinstance(result, Exception):
                with _blaming(self._design, run.combination):
                    raise result
            self._planned[key_of[run]] = result
        return self._planned

    def _stage(
        self, name: str, groups: list[tuple[_Run, ...]], calls: Iterator[Call]
    ) -> Iterator[tuple[tuple[_Run, ...], Any]]:
        """Each call serves a group of runs."""
        if not groups:
            return
        if self._pool is None:
            self._pool = self._stack.enter_context(open_pool(runtime_of(self._design.base.keys), self._workers))
        total = sum(map(len, groups))
        done = 0
        self._show(name, done, total)
        for group, result in self._pool.results(zip(groups, calls, strict=True)):
            yield group, result
            done += len(group)
            self._show(name, done, total)
