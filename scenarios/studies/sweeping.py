"""Run a study. Its runs take the same way as a single one, but share the slow steps of planning."""

import contextlib
import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents.hosts.shell import InlineHost
from ...grid.inputs import InputError
from ...partitioning.partition import Partition
from .. import signals
from ..planning.division import Clustering, divide
from ..planning.plan import Plan
from ..planning.planner import Draft, Drafter, network_plan, plan_from
from ..planning.problem import Problem, with_optimum
from ..planning.runtime import runtime_of
from ..results import folders, summaries
from ..results.loading import StudyResult
from ..simulation.outcome import simulate
from .design import Combination, Design, refusal
from .folder import identity, open_folder, store_results, store_run, stored_run
from .pool import Call, Pool, open_pool

OnProgress = Callable[[str, int, int], None]  # the stage, how many are done, and how many there are


@dataclass(frozen=True, eq=False)
class _Run:
    number: int
    combination: Combination
    draft: Draft
    seed: int

    @property
    def partition_key(self) -> Hashable:
        """The same for runs that get the same partition."""
        division = self.draft.division
        return self.draft.problem, division, division.seed(self.seed) if isinstance(division, Clustering) else None


def sweep(design: Design, folder: Path, workers: int | None, overwrite: bool, show: OnProgress) -> StudyResult:
    runs, occupied = _runs(design), folders.is_occupied(folder)
    with folders.claimed(folder), signals.raising():
        open_folder(folder, design, identity(design, (run.draft.given for run in runs)), occupied, overwrite)
        remaining = [run for run in runs if stored_run(folder, run.number) is None]
        if done := len(runs) - len(remaining):
            show("runs already there", done, done)
        if remaining:
            with open_pool(runtime_of(design.base.keys), workers) as pool:
                _Sweep(design, pool, show).run(remaining, folder)
        store_results(folder, design, [stored_run(folder, run.number) or {} for run in runs])
    return StudyResult(folder)


@contextlib.contextmanager
def _blaming(design: Design, combination: Combination) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise refusal(design.origin, combination.labels, error) from None


def _runs(design: Design) -> list[_Run]:
    """Refuses a bad combination before anything runs."""
    drafter, drafts = Drafter(), {}
    for combination in design.combinations:
        with _blaming(design, combination):
            drafts[combination] = drafter.draft(combination.scenario)
    pairs = itertools.product(design.combinations, design.seeds)
    return [_Run(number, combination, drafts[combination], seed) for number, (combination, seed) in enumerate(pairs, 1)]


def _summary(plan: Plan) -> dict[str, Any]:
    return summaries.make_summary("run", summaries.of_run(plan, simulate(plan, InlineHost())))


class _Sweep:
    def __init__(self, design: Design, pool: Pool, show: OnProgress) -> None:
        self._design, self._pool, self._show = design, pool, show

    def run(self, runs: list[_Run], folder: Path) -> None:
        problems: dict[Hashable, Problem] = self._shared(
            "central optima", {run.draft.problem: run for run in runs}, lambda run: (with_optimum, (run.draft.problem,))
        )
        partitions: dict[Hashable, Partition] = self._shared(
            "partitions",
            {run.partition_key: run for run in runs},
            lambda run: (divide, (problems[run.draft.problem], run.draft.division, run.seed)),
        )
        for run in {(run.combination, run.partition_key): run for run in runs}.values():
            with _blaming(self._design, run.combination):  # before the first run, not in the midst of them
                network_plan(run.draft, partitions[run.partition_key], run.seed)
        plans = (plan_from(r.draft, problems[r.draft.problem], partitions[r.partition_key], r.seed) for r in runs)
        for run, result in self._stage("runs", runs, ((_summary, (plan,)) for plan in plans)):
            if isinstance(result, Exception):
                result = {"status": "error", "message": f"{type(result).__name__}: {result}"}
            store_run(folder, {"run": run.number, "seed": run.seed, "labels": run.combination.labels} | result)

    def _shared(self, name: str, runs: Mapping[Hashable, _Run], call: Callable[[_Run], Call]) -> dict[Hashable, Any]:
        """One step of planning, done once for each key. The sweep cannot go on without it."""
        key_of, results = {run: key for key, run in runs.items()}, {}
        for run, result in self._stage(name, list(key_of), map(call, key_of)):
            if isinstance(result, Exception):
                with _blaming(self._design, run.combination):
                    raise result
            results[key_of[run]] = result
        return results

    def _stage(self, name: str, runs: list[_Run], calls: Iterator[Call]) -> Iterator[tuple[_Run, Any]]:
        self._show(name, 0, len(runs))
        for done, found in enumerate(self._pool.results(zip(runs, calls, strict=True)), 1):
            yield found
            self._show(name, done, len(runs))
