"""The two jobs that need no regions at work: the central solve, and partitioning."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..grid import columns as c
from ..grid.case import Array
from ..grid.inputs import InputError
from ..grid.models import grid_of
from ..grid.periods import batteries_that_waste, warnings_on_waste
from ..partitioning.files import write_partition
from ..partitioning.partition import Partition
from . import wall_clock
from .assessment.accounts import at_the_optimum, settlement_rows
from .assessment.series_means import SeriesMeans
from .planning.horizon import Horizon
from .planning.intervals import Interval, Series
from .planning.partition_request import divide, needs_optimum, partition_warnings
from .planning.planner import Planner
from .planning.problem import Problem, with_optimum
from .planning.problem_words import problem_in_words
from .planning.series import SeriesSection, draft_series, planned_series
from .planning.settings import Settings
from .results import folders, summaries
from .results.loading import Result, folder_of
from .results.tables import append_interval, csv_line, write_table
from .schema.stored import portable_files


def solve(settings: Settings, result: Result, overwrite: bool) -> None:
    began = wall_clock.began()
    folders.require_free(result.folder, overwrite)
    with settings.locating_errors():
        planner = Planner()
        posed = planner.problem(settings)
        problem = with_optimum(replace(posed, skips_optimum=False))
        if not posed.skips_optimum:
            planner.optima[posed] = problem
        regions = _partition_of(settings, planner, problem)
        series = _series_of(settings, settings.series, problem, regions) if settings.series else None
    folder = folder_of(result)
    with folders.claimed(folder):
        folders.begin_anew(folder, portable_files(settings))
        if _is_divided(settings):
            write_partition(folder / "partition.csv", problem.case, problem.grid, regions)
        of_series: dict[str, Any] = {}
        means = SeriesMeans(problem.case)
        if series is not None:
            problem, of_series = _solve_intervals(series, regions, problem, folder, settings, means)
        elif _is_divided(settings):
            _store_settlement(folder, regions, at_the_optimum(problem, regions))
        assert problem.optimum is not None
        copies = problem.joint.optimum.solved if problem.joint and problem.joint.optimum else None
        folders.store_solution(
            folder, problem.optimum.solved, problem, problem.optimum.status, copies, means.table_rows()
        )
        values = summaries.of_solve(settings.name or "", problem) | of_series
        values["problem"] = problem_in_words(settings, posed, series)
        values["warnings"] = [*settings.warnings, *values["warnings"]]
        result.summary = summaries.make_summary("solve", values | {"wall_seconds": time.perf_counter() - began})
        folders.write_json(folder / "summary.json", result.summary)


def _is_divided(settings: Settings) -> bool:
    return settings.partition.regions is not None or settings.partition.is_given


def _partition_of(settings: Settings, planner: Planner, problem: Problem) -> Partition:
    """That which a run would have. It is for the settlement, and for columns that scale a region's load."""
    if not _is_divided(settings):
        return Partition.numbered(np.zeros(len(problem.grid.buses)))
    return planner.partition(settings, settings.seed)


def _series_of(settings: Settings, keys: SeriesSection, problem: Problem, regions: Partition) -> Series:
    load_scale = settings.grid.load_scale
    draft = draft_series(keys, problem, load_scale, regions.labels)
    return planned_series(draft, problem, load_scale, regions, settings.seed)


def _store_settlement(folder: Path, regions: Partition, accounts: Array, hours: float = 1.0) -> None:
    """The central accounts also fill the columns that a run has for those of the regions."""
    write_table(folder, "settlement", settlement_rows(regions.labels, np.array([accounts, accounts]), hours))


def _central_intervals(series: Series, regions: Partition, base: Problem, settings: Settings) -> Iterator[Interval]:
    """Where ramps or batteries join them, nothing can follow one that has no optimum."""
    if series.look_ahead is None:
        yield from series.with_optima(base, regions)
        return
    before_mw = None
    if settings.earlier is not None and base.case.ramps_mw_per_h is not None:
        before_mw = next(series.before_its_start().with_optima(base, regions)).problem.optimal_outputs_mw
    horizon = Horizon(series, base, regions)
    foresight = horizon.foresight(before_mw)
    for (interval, *_), problem in horizon.central_path(before_mw):
        problem = replace(problem, grid=grid_of(problem.case))
        yield interval._replace(problem=problem, foresight_objective=next(foresight))
        if problem.converged_optimum is None:
            return


def _solve_intervals(
    series: Series, regions: Partition, base: Problem, folder: Path, settings: Settings, means: SeriesMeans
) -> tuple[Problem, dict[str, Any]]:
    """Gives the first problem that has no optimum, or else the last, and what the summary says of them all."""
    totals = _CentralTotals(series, base)
    for interval in _central_intervals(series, regions, base, settings):
        problem = interval.problem
        assert problem.optimum is not None
        row = interval.row() | {"status": problem.optimum.status, "objective": problem.central_objective}
        row["shed_mw"] = problem.central_shed_mw
        append_interval(folder, row, problem.optimum.solved, problem, settings.output.dispatch)
        means.add(problem, problem.optimal_outputs_mw)
        totals.add(interval)
    if _is_divided(settings):
        _store_settlement(folder, regions, totals.accounts, interval.number * series.length_s / 3600)
    return (totals.first_failed or interval).problem, totals.values()


class _CentralTotals:
    """What the central optima of a series add up to. A run's `Totals` need the figures of a judged dispatch."""

    def __init__(self, series: Series, base: Problem) -> None:
        self.accounts: Array = np.zeros(())
        self.first_failed: Interval | None = None
        self._series = series
        self._case = base.case
        self._count = 0
        self._cost = 0.0
        self._solve_s = 0.0
        self._shed_mw: list[float] = []
        self._foresight: list[float] = []
        self._wasting: set[int] = set()

    def add(self, interval: Interval) -> None:
        problem = interval.problem
        optimum = problem.optimum
        assert optimum is not None
        self._count += 1
        self.accounts = self.accounts + self._over_an_interval(at_the_optimum(problem, interval.partition))
        self._cost += self._over_an_interval(problem.central_objective or 0.0)
        if self._count == 1 or not self._series.is_one_problem:
            self._solve_s += optimum.seconds
        self._shed_mw.append(problem.central_shed_mw or 0.0)
        self._foresight.append(math.nan if interval.foresight_objective is None else interval.foresight_objective)
        self._wasting.update(batteries_that_waste(optimum.solved))
        if optimum.status != "converged":
            self.first_failed = self.first_failed or interval

    def values(self) -> dict[str, Any]:
        """By the names that a summary gives them."""
        series = self._series
        failed = self.first_failed
        values: dict[str, Any] = {
            "planned_cost": None if failed else self._cost,
            "central_planned_cost": None if failed else self._cost,
            "intervals": self._count,
            "interval_seconds": series.length_s,
            "look_ahead": series.look_ahead or 1,
            "warnings": [*self._case.warnings, *series.warnings, *warnings_on_waste(self._wasting)],
            "central_seconds": self._solve_s,
        }
        if series.read_in_words:
            values["loads"] = series.read_in_words
        if series.forecast is not None and not failed:
            values["foresight_cost"] = self._over_an_interval(sum(self._foresight))
            values["forecast_cost"] = self._cost - values["foresight_cost"]
        if self._case.first_shedding_row is not None and not failed:
            values |= {"shed_mw": max(self._shed_mw), "shed_mwh": self._over_an_interval(sum(self._shed_mw))}
        if failed and not series.is_one_problem:
            cause = summaries.central_message(failed.problem)
            values["message"] = f"Interval {failed.number} ({failed.label}): {cause}"
        return values

    def _over_an_interval(self, per_hour: Any) -> Any:
        return per_hour * self._series.length_s / 3600


def partition(settings: Settings, scenario_file: str, result: Result, out: Path | None, overwrite: bool) -> None:
    began = wall_clock.began()
    folders.require_free_file(out, overwrite, settings.spelt_out(), scenario_file)
    planner = Planner()
    with settings.locating_errors():
        problem = planner.first_problem(settings)
        places = planner.bus_places(settings)
        partition_request = planner.partition_request(settings)
    problem = with_optimum(problem) if needs_optimum(partition_request) else problem
    found = divide(problem, partition_request, settings.seed)
    write_partition(folder_of(result) / "partition.csv", problem.case, problem.grid, found)
    _write_branch_ends(folder_of(result), problem)
    folders.store_bus_places(folder_of(result), places.by_number if places else {})
    if out is not None:
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            write_partition(out, problem.case, problem.grid, found)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    warnings = (*problem.case.warnings, *partition_warnings(problem, partition_request, found))
    warnings += places.warnings if places else ()
    values = summaries.of_partition(settings.name or "", problem, found, warnings)
    result.summary = summaries.make_summary("partition", values | {"wall_seconds": time.perf_counter() - began})


def _write_branch_ends(folder: Path, problem: Problem) -> None:
    """A plot of the partition needs them."""
    grid = problem.grid
    numbers = problem.case.bus[grid.buses.row, c.BUS_I].astype(int)
    ends = zip(numbers[grid.branches.from_bus].tolist(), numbers[grid.branches.to_bus].tolist(), strict=True)
    lines = map(csv_line, [("from_bus", "to_bus"), *ends])
    (folder / "branches.csv").write_text("".join(lines), encoding="utf-8")
