"""The two jobs that need no regions at work: the central solve, and partitioning."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..grid import columns as c
from ..grid.inputs import InputError
from ..grid.models import grid_of
from ..grid.periods import batteries_that_waste, warnings_on_waste
from ..partitioning.files import write_partition
from ..partitioning.partition import Partition
from . import wall_clock
from .planning.horizon import Horizon
from .planning.input_files import portable_files
from .planning.intervals import Interval, Series
from .planning.partition_request import divide, needs_optimum, partition_request_of, partition_warnings
from .planning.planner import Drafter
from .planning.problem import Problem, with_optimum
from .planning.series import draft_series, planned_series
from .planning.steady import scenario_off_the_clock
from .results import folders, summaries
from .results.files import write_json
from .results.loading import Result, folder_of
from .results.tables import append_interval, csv_line
from .schema.sections import GIVEN_PARTITIONS
from .schema.validation import ValidScenario


def solve(scenario: ValidScenario, result: Result, overwrite: bool) -> None:
    began = wall_clock.began()
    drafter = Drafter()
    folders.require_free(result.folder, overwrite)
    problem = with_optimum(replace(drafter.problem(scenario), skips_optimum=False))
    planned = _series_of(scenario, problem)
    folder = folder_of(result)
    with folders.claimed(folder):
        folders.begin_anew(folder, portable_files(scenario))
        of_series: dict[str, Any] = {}
        if planned is not None:
            problem, of_series = _solve_intervals(*planned, problem, folder, scenario.keys.output.dispatch)
        assert problem.optimum is not None
        copies = problem.joint.optimum.solved if problem.joint and problem.joint.optimum else None
        folders.store_solution(folder, problem.optimum.solved, problem, problem.optimum.status, copies)
        values = summaries.of_solve(scenario.keys.name or "", problem) | of_series
        values["warnings"] = [*scenario.raw.warnings_on_release(), *values["warnings"]]
        result.summary = summaries.make_summary("solve", values | {"wall_seconds": time.perf_counter() - began})
        write_json(folder / "summary.json", result.summary)


def _series_of(scenario: ValidScenario, problem: Problem) -> tuple[Series, Partition] | None:
    """The partition is for columns that scale a region's load."""
    keys = scenario.keys
    if keys.series is None:
        return None
    if keys.partition.regions is None and keys.partition.method not in GIVEN_PARTITIONS:
        found = Partition.numbered(np.zeros(len(problem.grid.buses)))
    else:
        found = divide(problem, partition_request_of(scenario, problem), keys.seed)
    draft = draft_series(scenario, problem, found.labels)
    assert draft is not None
    return planned_series(scenario, draft, problem, found), found


def _central_intervals(series: Series, regions: Partition, base: Problem) -> Iterator[Interval]:
    """Where ramps or batteries join them, nothing can follow one that has no optimum."""
    if series.look_ahead is None:
        yield from series.with_optima(base, regions)
        return
    for (interval, *_), problem in Horizon(series, base, regions).central_path():
        yield interval._replace(problem=replace(problem, grid=grid_of(problem.case)))
        if problem.converged_optimum is None:
            return


def _solve_intervals(
    series: Series, regions: Partition, base: Problem, folder: Path, with_dispatch: bool
) -> tuple[Problem, dict[str, Any]]:
    """Gives the first problem that has no optimum, or else the last, and what the summary says of them all."""
    cost = 0.0
    solve_s = 0.0
    wasting: set[int] = set()
    failed = None
    for interval in _central_intervals(series, regions, base):
        problem = interval.problem
        optimum = problem.optimum
        assert optimum is not None
        row = interval.row() | {"status": optimum.status, "objective": problem.central_objective}
        append_interval(folder, row, optimum.solved, problem, with_dispatch)
        cost += (problem.central_objective or 0.0) * series.length_s / 3600
        solve_s += optimum.seconds if interval.number == 1 or not series.is_one_problem else 0.0
        wasting.update(batteries_that_waste(optimum.solved))
        if optimum.status != "converged":
            failed = failed or interval
    values: dict[str, Any] = dict.fromkeys(("planned_cost", "central_planned_cost"), None if failed else cost)
    values |= {"intervals": interval.number, "interval_seconds": series.length_s, "look_ahead": series.look_ahead or 1}
    values["warnings"] = [*base.case.warnings, *series.warnings, *warnings_on_waste(wasting)]
    values |= {"central_seconds": solve_s} | ({"loads": series.read_in_words} if series.read_in_words else {})
    if failed and not series.is_one_problem:
        values["message"] = f"Interval {failed.number} ({failed.label}): {summaries.central_message(failed.problem)}"
    return (failed or interval).problem, values


def partition(scenario: ValidScenario, result: Result, out: Path | None, overwrite: bool) -> None:
    began = wall_clock.began()
    folders.require_free_file(out, overwrite, scenario.keys.model_dump(), scenario.raw.origin.label)
    drafter = Drafter()
    is_steady = scenario.keys.method.start == "steady"  # whose regions are drawn for the solve off the clock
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
