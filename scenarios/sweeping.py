"""Run a study. Each finished run is a file at once, so a killed sweep goes on where it stopped."""

import contextlib
import hashlib
import inspect
import json
import signal
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomli_w

from ..agents.hosts.shell import InlineHost
from ..grid.case import Case
from ..grid.inputs import InputError
from ..network import Link
from ..partitioning.partition import Partition
from . import folders, plugins, preparation
from .documents import FORMAT, merged
from .jobs import signals
from .pool import Pool, open_pool
from .preparation import Problem
from .results import StudyResult, make_summary, write_atomically, write_json
from .runner import simulate, wired
from .scenario import IN_MEMORY, Scenario
from .statistics import write_study_tables
from .study import Combination, Study
from .wiring import Wiring

OnProgress = Callable[[str, int, int], None]  # the stage, how many are done, and how many there are


@dataclass(frozen=True)
class _Run:
    number: int
    combination: Combination
    seed: int

    @property
    def scenario(self) -> Scenario:
        return self.combination.scenario._with_seed(self.seed)

    @property
    def case_key(self) -> str:
        scenario = self.combination.scenario
        grid = scenario._keys.grid
        return repr((id(scenario._case) if grid.case == IN_MEMORY else grid.case, grid.dc_lines))

    @property
    def problem_key(self) -> str:
        return self.case_key + repr(self.combination.scenario._keys.grid)

    @property
    def partition_key(self) -> str:
        keys = self.combination.scenario._keys.partition
        seeded = keys.seed is None and keys.method in ("spectral", "electrical")
        return self.problem_key + repr((keys, self.seed if seeded else None))


def _one_run(scenario: Scenario, problem: Problem, partition: Partition, links: dict[tuple[str, str], Link]) -> Any:
    return make_summary("run", simulate(scenario, problem, partition, InlineHost(), links=links))


def _check_all(study: Study, runs: list[_Run]) -> dict[str, Case]:
    """Refuse a bad combination before anything runs. Gives the cases, each read once."""
    cases: dict[str, Case] = {}
    labels: dict[str, tuple[str, ...]] = {}
    for run in runs[:: len(study._seeds)]:
        scenario = run.combination.scenario
        try:
            if run.case_key not in cases:
                cases[run.case_key] = preparation.read_case(scenario)
            if (known := run.partition_key + scenario._keys.method.start) not in labels:
                labels[known] = preparation.expected_labels(scenario, cases[run.case_key])
            Wiring(scenario, labels[known])
        except InputError as error:
            raise study._refusal(run.combination.labels, error) from None
    return cases


def _identity(study: Study, cases: dict[str, Case], classes: dict[str, type]) -> str:
    """A digest of what the user gave that decides the numbers, files included."""
    digest = hashlib.sha256(repr(study._seeds).encode())
    for _, plugin in sorted(classes.items()):
        with contextlib.suppress(OSError, TypeError):  # a class typed at a prompt has no source
            digest.update(inspect.getsource(plugin).encode())
    for case in cases.values():
        digest.update(b"".join(table.tobytes() for table in (case.bus, case.gen, case.branch, case.gencost)))
    for combination in study._combinations:
        keys = combination.scenario._keys
        given = merged(combination.scenario._given, {"runtime": None, "name": None, "grid.case": None})
        digest.update(json.dumps([combination.labels, given], sort_keys=True, default=str).encode())
        for file in (
            keys.partition.file,
            keys.network.profile,
            *(k.trace for k in (keys.network, *keys.network.links)),
        ):
            digest.update(Path(file).read_bytes() if file and Path(file).is_file() else b"")
    return digest.hexdigest()


def _open_folder(folder: Path, study: Study, identity: str, occupied: bool, overwrite: bool) -> None:
    marker = folder / "runs" / "identity"
    if occupied and not marker.is_file():
        raise InputError(f"{folder}: exists and is not a study folder; choose another")
    if occupied and marker.read_text() != identity and not overwrite:
        raise InputError(f"{folder}: holds a different study; choose another folder, or use --overwrite")
    stale = [folder / name for name in ("summary.json", "report.html", "runs.csv", "table.csv")]
    for file in [*stale, *(folder / "runs").glob("[0-9]*.json")] if overwrite else []:
        file.unlink(missing_ok=True)
    marker.parent.mkdir(exist_ok=True)
    write_atomically(marker, identity.encode())
    base = merged(study._base._given, {"grid.case": study._base._keys.grid.case})
    content = study._keys.model_dump(exclude={"scenario", "set", "vary"}) | {
        "scenario": base,
        "vary": study._axes,
    }
    (folder / "study.toml").write_text(tomli_w.dumps({"format": FORMAT} | content), encoding="utf-8")


def _stored(folder: Path, run: _Run) -> dict[str, Any] | None:
    try:
        record: dict[str, Any] = json.loads((folder / "runs" / f"{run.number:06}.json").read_bytes())
    except (FileNotFoundError, ValueError):  # a power cut can leave an empty file
        return None
    return record


def _execute(
    study: Study, runs: list[_Run], cases: dict[str, Case], pool: Pool, folder: Path, show: OnProgress
) -> None:
    def stage(name: str, calls: dict[str, Any]) -> dict[str, Any]:
        results: dict[str, Any] = {}
        show(name, 0, len(calls))
        for key, result in pool.results(calls.items()):
            results[key] = result
            show(name, len(results), len(calls))
            if isinstance(result, InputError):
                blamed = next(run for run in runs if key in (run.problem_key, run.partition_key))
                raise study._refusal(blamed.combination.labels, result)
            if isinstance(result, Exception):
                raise result
        return results

    problems = stage(
        "central optima", {r.problem_key: (preparation.pose, (r.scenario, cases[r.case_key])) for r in runs}
    )
    first = {run.partition_key: run for run in reversed(runs)}
    calls = {key: (preparation.make_partition, (r.scenario, problems[r.problem_key])) for key, r in first.items()}
    # Files are read here, since workers may not share this disk.
    partitions = {key: call[0](*call[1]) for key, call in calls.items() if first[key].scenario._keys.partition.file}
    partitions |= stage("partitions", {key: call for key, call in calls.items() if key not in partitions})

    def inputs(run: _Run) -> tuple[Any, ...]:
        prepared = run.scenario, problems[run.problem_key], partitions[run.partition_key]
        try:
            return *prepared, wired(*prepared)
        except InputError as error:
            raise study._refusal(run.combination.labels, error) from None

    for run in {(id(run.combination), run.partition_key): run for run in runs}.values():
        inputs(run)
    by_number = {run.number: run for run in runs}
    show("runs", 0, len(runs))
    for done, (number, result) in enumerate(pool.results((r.number, (_one_run, inputs(r))) for r in runs), 1):
        if isinstance(result, Exception):
            result = {"status": "error", "message": f"{type(result).__name__}: {result}"}
        run = by_number[number]
        record = {"run": number, "seed": run.seed, "labels": run.combination.labels} | result
        write_json(folder / "runs" / f"{number:06}.json", record)
        show("runs", done, len(runs))


def sweep(study: Study, folder: Path, workers: int | None, overwrite: bool, show: OnProgress) -> StudyResult:
    pairs = [(combination, seed) for combination in study._combinations for seed in study._seeds]
    runs = [_Run(number, *pair) for number, pair in enumerate(pairs, 1)]
    cases, occupied, runtime = _check_all(study, runs), folders.is_occupied(folder), study._base._keys.runtime
    names = {name for combination in study._combinations for name in combination.scenario._plugin_names()}
    classes = {name: plugins.load(name, study._base._keys.python_path) for name in names}
    with folders.claimed(folder), signals(signal.default_int_handler):
        _open_folder(folder, study, _identity(study, cases, classes), occupied, overwrite)
        remaining = [run for run in runs if _stored(folder, run) is None]
        if len(remaining) < len(runs):
            show("runs already there", len(runs) - len(remaining), len(runs) - len(remaining))
        if remaining:
            with open_pool(runtime.kind, runtime.address, workers, classes) as pool:
                _execute(study, remaining, cases, pool, folder, show)
        records, repeats = [_stored(folder, run) or {} for run in runs], len(study._seeds)
        groups = [records[start : start + repeats] for start in range(0, len(records), repeats)]
        write_study_tables(folder, groups, list(study._axes), study._keys.measures)
        summary = {
            "format": FORMAT,
            "kind": "study",
            "tieline": version("tieline"),
            **study._keys.model_dump(include={"name", "description", "measures"}),
            "axes": list(study._axes),
            "seeds": study._seeds,
            "runs": len(records),
            "converged": sum(record["status"] == "converged" for record in records),
            "warnings": list(dict.fromkeys(w for record in records for w in record.get("warnings", []))),
        }
        write_json(folder / "summary.json", summary)
    return StudyResult(folder)
