"""The public functions. Each joins a job to the dashboards that watch it and report on it."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tieline.agents.telemetry import Watcher
from tieline.dashboards.live import LivePage
from tieline.dashboards.metrics import RayMetrics
from tieline.dashboards.terminal import SweepProgress, Terminal
from tieline.grid.inputs import InputError
from tieline.scenarios import central_jobs, runs
from tieline.scenarios.results import folders
from tieline.scenarios.results.loading import Result, StudyResult, load
from tieline.scenarios.schema.scenario import Scenario, checked
from tieline.scenarios.studies import sweeping
from tieline.scenarios.studies.study import Study, design_of

PathLike = str | os.PathLike[str]


def _path(out: PathLike | None) -> Path | None:
    return None if out is None else Path(out)


@contextlib.contextmanager
def _watchers(progress: bool, watch: bool) -> Iterator[list[Watcher]]:
    with contextlib.ExitStack() as stack:
        watchers: list[Watcher] = [RayMetrics()]
        if progress or watch:
            watchers.append(stack.enter_context(contextlib.closing(Terminal())))
        if watch:
            page = stack.enter_context(contextlib.closing(LivePage()))
            watchers[-1].note(f"live page: {page.url}")
            watchers.append(page)
        yield watchers


def _finished(result: Result, warn: bool) -> Result:
    for text in result.summary.get("warnings", []) if warn else []:
        warnings.warn(f"{result.summary['case']}: {text}", stacklevel=3)
    if result.folder is not None and result.summary["kind"] == "run":
        report(result.folder)
    return result


def run(
    scenario: Scenario | PathLike,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
    watch: bool = False,
) -> Result:
    """Run a scenario, a scenario file or a bundled name. With `out`, write the run folder there."""
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    with _watchers(progress, watch) as watchers:
        result = runs.run(checked(scenario), _path(out), watchers, overwrite)
    return _finished(result, warn=not progress)


def resume(
    folder: PathLike, *, runtime: Mapping[str, Any] | None = None, progress: bool = False, watch: bool = False
) -> Result:
    """Go on with a killed or interrupted run, perhaps with other [runtime] keys. Trust the folder as you would code."""
    with _watchers(progress, watch) as watchers:
        result = runs.resume(Path(folder), {"runtime": runtime or {}}, watchers)
    return _finished(result, warn=not progress)


def solve(case: Any, out: PathLike | None = None, *, overwrite: bool = False) -> Result:
    """The central optimum of a case, or of a scenario's [grid]."""
    scenario = case if isinstance(case, Scenario) else Scenario(case)
    return _finished(central_jobs.solve(checked(scenario), _path(out), overwrite), warn=True)


def partition(case: Any, regions: int | None = None, out: PathLike | None = None, *, overwrite: bool = False) -> Result:
    """Partition a case, or do as a scenario's [partition] says. With `out`, write that CSV file."""
    scenario = case if isinstance(case, Scenario) else Scenario(case)
    scenario = scenario if regions is None else scenario.updated({"regions": regions})
    return _finished(central_jobs.partition(checked(scenario), _path(out), overwrite), warn=True)


def sweep(
    study: Study | PathLike,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> StudyResult:
    """Run a study into `out`, by default runs/NAME. Runs that are already there are not repeated."""
    design = design_of(study if isinstance(study, Study) else Study.load(study))
    if workers is not None and workers < 1:
        raise InputError(f"workers: must be at least 1, not {workers}")
    folder = _path(out) or Path("runs") / folders.slug(design.keys.name)
    with contextlib.closing(SweepProgress(progress)) as bar:
        result = sweeping.sweep(design, folder, workers, overwrite, bar.show)
    report(folder)
    return result


def report(folder: PathLike, *, figures: str | None = None) -> Path:
    """Write report.html in a run or study folder. With "svg" or "png", write its figures as files too."""
    from tieline.dashboards.report import write_report

    if figures not in (None, "svg", "png"):
        raise InputError(f"figures: must be 'svg' or 'png', not {figures!r}")
    return write_report(load(folder), Path(folder), figures)
