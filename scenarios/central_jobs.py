"""The two jobs that need no regions at work: the central solve, and partitioning."""

import time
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
from .planning.intervals import Series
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
    """A series counts only if the case has ramps, batteries or snapshots, or if it looks ahead."""
    began = wall_clock.began()
    drafter = Drafter()
    folders.require_free(result.folder, overwrite)
    problem = with_optimum(replace(drafter.problem(scenario), skips_optimum=False))
    joined = _joined_series(scenario, problem)
    folder = folder_of(result)
    with folders.claimed(folder):
        folders.clear_results(folder, keep_checkpoint=False)
        folders.store_inputs(folder, portable_files(scenario))
        of_series: dict[str, Any] = {}
        if joined is not None:
            problem, of_series = _solve_intervals(*joined, problem, folder, scenario.keys.output.dispatch)
        assert problem.optimum is not None
        copies = problem.joint.optimum.solved if problem.joint and problem.joint.optimum else None
        folders.store_solution(folder, problem.optimum.solved, problem, problem.optimum.status, copies)
        values = summaries.of_solve(scenario.keys.name or "", problem) | of_series
        values["warnings"] = [*scenario.raw.warnings_on_release(), *values["warnings"]]
        result.summary = summaries.make_summary("solve", values | {"wall_seconds": time.perf_counter() - began})
        write_json(folder / "summary.json", result.summary)


def _joined_series(scenario: ValidScenario, problem: Problem) -> tuple[Series, Partition] | None:
    """The partition is for columns that scale a region's load."""
    keys = scenario.keys
    if keys.series is None or not (problem.case.joins_periods or problem.case.snapshots or keys.series.look_ahead != 1):
        return None
    if keys.partition.regions is None and keys.partition.method not in GIVEN_PARTITIONS:
        found = Partition.numbered(np.zeros(len(problem.grid.buses)))
    else:
        is_steady = keys.method.start == "steady"
        drawn_for = with_optimum(Drafter().problem(scenario_off_the_clock(scenario))) if is_steady else problem
        found = divide(drawn_for, partition_request_of(scenario, drawn_for), keys.seed)
    draft = draft_series(scenario, problem, found.labels)
    assert draft is not None
    series = planned_series(scenario, draft, problem, found)
    return replace(series, look_ahead=series.look_ahead or 1), found


def _solve_intervals(
    series: Series, regions: Partition, base: Problem, folder: Path, with_dispatch: bool
) -> tuple[Problem, dict[str, Any]]:
    """Up to the first that has no optimum. Gives the last one's problem, and what the summary says of them all."""
    cost = 0.0
    solve_s = 0.0
    wasting: set[int] = set()
    for (interval, *_), found in Horizon(series, base, regions).central_path():
        problem = replace(found, grid=grid_of(found.case))
        optimum = problem.optimum
        assert optimum is not None
        row = {
            "interval": interval.number,
            "time": interval.label,
            "start_s": interval.start_s,
            "events": interval.events,
        }
        row |= {"status": optimum.status, "load_mw": float(problem.case.fixed_load_mw()[problem.grid.buses.row].sum())}
        row |= dict.fromkeys(("objective", "central_objective"), problem.central_objective)
        append_interval(folder, row | {"central_solver": problem.solved_by}, optimum.solved, problem, with_dispatch)
        cost += optimum.check_result.objective * series.length_s / 3600
        solve_s += optimum.seconds if interval.number == 1 or not series.is_one_problem else 0.0
        wasting.update(batteries_that_waste(optimum.solved))
        if optimum.status != "converged":
            break
    values: dict[str, Any] = dict.fromkeys(
        ("planned_cost", "central_planned_cost"), cost if problem.converged_optimum else None
    )
    values |= {"intervals": interval.number, "interval_seconds": series.length_s, "look_ahead": series.look_ahead}
    values |= {
        "warnings": [*base.case.warnings, *series.warnings, *warnings_on_waste(wasting)],
        "central_seconds": solve_s,
    }
    return problem, values | ({"loads": series.read_in_words} if series.read_in_words else {})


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
