"""The two jobs that need no regions at work: the central solve, and partitioning."""

import time
from dataclasses import replace
from pathlib import Path

from ..grid import columns as c
from ..grid.inputs import InputError
from ..partitioning.files import write_partition
from . import wall_clock
from .planning.input_files import portable_files
from .planning.partition_request import divide, needs_optimum, partition_request_of, partition_warnings
from .planning.planner import Drafter
from .planning.problem import Problem, with_optimum
from .planning.steady import scenario_off_the_clock
from .results import folders, summaries
from .results.files import write_json
from .results.loading import Result, folder_of
from .results.tables import csv_line
from .schema.validation import ValidScenario


def solve(scenario: ValidScenario, result: Result, overwrite: bool) -> None:
    began = wall_clock.began()
    drafter = Drafter()
    folders.require_free(result.folder, overwrite)
    problem = with_optimum(replace(drafter.problem(scenario), skips_optimum=False))
    assert problem.optimum is not None
    values = summaries.of_solve(scenario.keys.name or "", problem) | {"wall_seconds": time.perf_counter() - began}
    result.summary = summaries.make_summary("solve", values)
    folder = folder_of(result)
    with folders.claimed(folder):
        folders.clear_results(folder, keep_checkpoint=False)
        folders.store_files(folder, portable_files(scenario, drafter.case(scenario)))
        folders.store_solution(folder, problem.optimum.solved, problem, problem.optimum.status)
        write_json(folder / "summary.json", result.summary)


def partition(scenario: ValidScenario, result: Result, out: Path | None, overwrite: bool) -> None:
    began = wall_clock.began()
    if out is not None and out.exists() and not overwrite:
        raise InputError(f"{out}: exists; choose another file, or use --overwrite")
    drafter = Drafter()
    is_steady = scenario.keys.method.start == "steady"  # whose regions are drawn for the case's own load
    problem = drafter.problem(scenario_off_the_clock(scenario) if is_steady else scenario)
    places = drafter.bus_places(scenario)
    partition_request = partition_request_of(scenario, problem)
    problem = with_optimum(problem) if needs_optimum(partition_request) else problem
    found = divide(problem, partition_request, scenario.keys.seed)
    write_partition(folder_of(result) / "partition.csv", problem.case, problem.grid, found)
    _write_branch_ends(folder_of(result), problem)
    folders.store_bus_places(folder_of(result), places.by_number if places else {})
    if out is not None:
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            write_partition(out, problem.case, problem.grid, found)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    warnings = (*problem.case.warnings, *partition_warnings(problem, partition_request))
    warnings += places.warnings if places else ()
    values = summaries.of_partition(scenario.keys.name or "", problem, found, warnings)
    result.summary = summaries.make_summary("partition", values | {"wall_seconds": time.perf_counter() - began})


def _write_branch_ends(folder: Path, problem: Problem) -> None:
    """A plot of the partition needs them."""
    grid = problem.grid
    numbers = problem.case.bus[grid.buses.row, c.BUS_I].astype(int)
    ends = zip(numbers[grid.branches.from_bus].tolist(), numbers[grid.branches.to_bus].tolist(), strict=True)
    lines = map(csv_line, [("from_bus", "to_bus"), *ends])
    (folder / "branches.csv").write_text("".join(lines), encoding="utf-8")
