"""The public functions. Each joins a job to the dashboards that watch it and report on it."""

import contextlib
import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from tieline.agents.keys import held_by
from tieline.agents.telemetry import Watcher
from tieline.dashboards import wording
from tieline.dashboards.metrics import RayMetrics
from tieline.dashboards.terminal import SweepProgress, Terminal
from tieline.grid.files.frames import as_frames, left_out_of_frames
from tieline.grid.files.reading import load_case
from tieline.grid.inputs import InputError, listing
from tieline.results import Comparison, PathLike, Result, StudyResult, load, require_figure_kind
from tieline.results import report as write_report
from tieline.scenarios import central_jobs, signals
from tieline.scenarios import runs as running
from tieline.scenarios.execution.watchers import Watchers
from tieline.scenarios.results import folders
from tieline.scenarios.results.comparisons import store_comparison
from tieline.scenarios.schema.given import expanded
from tieline.scenarios.schema.scenario import Scenario, given_keys, settings_of
from tieline.scenarios.studies.study import Study, design_of


def optional_path(out: PathLike | None) -> Path | None:
    return None if out is None else Path(out)


@contextlib.contextmanager
def shown_watchers(progress: bool, watch: bool = False) -> Iterator[list[Watcher]]:
    with contextlib.ExitStack() as stack:
        watchers: list[Watcher] = [RayMetrics()]
        if progress or watch:
            watchers.append(stack.enter_context(contextlib.closing(Terminal())))
        if watch:
            from tieline.dashboards.live import LivePage

            try:
                page = stack.enter_context(contextlib.closing(LivePage()))
            except OSError as error:
                watchers[-1].note(f"warning: the live page cannot start, and the run goes on without it: {error}")
            else:
                watchers[-1].note(f"live page: {page.url}")
                watchers.append(page)
        yield watchers


def warned(result: Result) -> Result:
    """What a terminal would have been told."""
    for text in wording.what_was_read(result.summary):
        logging.getLogger("tieline").warning(text)  # the least level that Python shows unasked
    for text in result.summary.get("warnings", []):
        warnings.warn(f"{result.summary['case']}: {text}", stacklevel=3)
    return result


def _watched(result: Result, job: Callable[[list[Watcher]], None], progress: bool, watch: bool, report: bool) -> None:
    with signals.passed_on(), folders.writing(result.folder or Path()), shown_watchers(progress, watch) as watchers:
        job(watchers)
        written = write_report(result.folder) if report and result.folder and result.summary["kind"] == "run" else None
        Watchers(watchers=watchers).end(result.summary, written and written.absolute())
    if result.summary["status"] == "interrupted":
        warnings.warn(
            f"the run was interrupted and is not finished; Ctrl-C again within {signals.SOON_S:g} s raises",
            stacklevel=3,
        )


def run(
    scenario: Scenario | PathLike,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
    watch: bool = False,
    report: bool = True,
) -> Result:
    """Solve a scenario by regions that talk over its network.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.
        out: A folder to write the results to. Without one they last as long as the result does.
        overwrite: Whether to replace earlier results in `out`.
        progress: Whether to show the run's progress on the terminal.
        watch: Whether to serve a live page on this machine, whose address is printed.
        report: Whether to write report.html, which takes a second or two. `tieline.report` can do it later.

    Returns:
        The result, whether or not the run converged. Its summary's `status` says which.

    Raises:
        InputError: If the scenario or one of its files is faulty. Nothing has then been written.

    Example:
        >>> result = tieline.run(tieline.Scenario("case14", regions=3, runtime="inline"))
        >>> result.summary["status"], abs(result.summary["gap_percent"]) < 0.01
        ('converged', True)
    """
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    result = Result(optional_path(out), scenario)
    _watched(
        result,
        lambda watchers: running.run(settings_of(scenario), result, watchers, overwrite),
        progress,
        watch,
        report,
    )
    return result if progress else warned(result)


def resume(
    folder: PathLike,
    *,
    runtime: Mapping[str, Any] | None = None,
    progress: bool = False,
    watch: bool = False,
    report: bool = True,
) -> Result:
    """Go on with a run that was killed or interrupted. One that has ended is returned as it is.

    The folder's checkpoint is a Python pickle, so resume only what you would trust as code.

    Args:
        folder: The run's folder.
        runtime: Keys of [runtime] to change, as in `{"workers": 2}`. They change no number.
        progress: Whether to show the run's progress on the terminal.
        watch: Whether to serve a live page on this machine, whose address is printed.
        report: Whether to write report.html, which takes a second or two. `tieline.report` can do it later.

    Returns:
        The result that the run would have had without the break.

    Example:
        >>> first = tieline.run(tieline.Scenario("case9", regions=2, runtime="inline"), "long-run")
        >>> tieline.resume("long-run").summary["objective"] == first.summary["objective"]
        True
    """
    result = Result(Path(folder))
    _watched(
        result, lambda watchers: running.resume(result, {"runtime": runtime or {}}, watchers), progress, watch, report
    )
    return result if progress else warned(result)


def solve(case: Any, out: PathLike | None = None, *, overwrite: bool = False) -> Result:
    """Find the central optimum: that of the whole grid, solved in one piece.

    Args:
        case: A case's name or path, a PYPOWER dictionary, a pandapower or PyPSA network, a `Scenario` or its file.
            Of a scenario, [grid] and [series] count. `method.start` says whether ramps hold from a steady start.
        out: A folder to write the results to. Without one they last as long as the result does.
        overwrite: Whether to replace earlier results in `out`.

    Returns:
        The result, with the tables `buses`, `generators`, `branches` and `dc_lines`.

    Example:
        >>> round(tieline.solve("case9").summary["objective"], 2)
        5296.69
    """
    if isinstance(case, str | Path) and Path(case).suffix == ".toml":
        case = Scenario.load(case)
    scenario = case if isinstance(case, Scenario) else Scenario(case)
    result = Result(optional_path(out), scenario)
    with folders.writing(result.folder or Path()):
        central_jobs.solve(settings_of(scenario), result, overwrite)
    return warned(result)


def read_case(case: Any) -> dict[str, Any]:
    """Read a case into tables that you can edit, and give to `Scenario` or `solve`.

    Args:
        case: A case's name or path, a PYPOWER dictionary, or a pandapower or PyPSA network.

    Returns:
        A MATPOWER struct. Its `bus`, `gen`, `branch` and `gencost`, and any `dcline` and `dclinecost`, are data frames
        with MATPOWER's columns and units. A row is known by its label, which counts from 1, so you may sort the
        frames and drop rows. What they cannot hold gets a warning.

    Example:
        >>> case = tieline.read_case("case9")
        >>> case["gen"].loc[2, "pmax"] = 100
        >>> round(float(tieline.solve(case).generators["p_mw"][1]))
        100
    """
    source = held_by(expanded({"case": case}, Path.cwd())["grid"]["case"])
    whole = load_case(source, dc_lines=True)
    frames = as_frames(whole)
    if len(whole.dcline):
        frames["dc_lines_on"] = bool(len(load_case(source).dcline))
    left_out = [f"the tables do not hold {listing(lost)}"] if (lost := left_out_of_frames(whole)) else []
    for text in (*whole.warnings, *(part.cause for part in whole.unheld), *left_out):
        warnings.warn(f"{whole.name}: {text}", stacklevel=2)
    return frames


def partition(case: Any, regions: Any = None, out: PathLike | None = None, *, overwrite: bool = False) -> Result:
    """Divide a case into regions.

    Args:
        case: A case's name or path, a PYPOWER dictionary, a pandapower network, or a `Scenario`.
            A scenario's [partition] says how.
        regions: How many, unless the scenario says. Or a partition to check and to plot, as for `Scenario`.
        out: A CSV file to write the partition to. A scenario can name it in `partition.file`.
        overwrite: Whether to replace that file.

    Returns:
        The result, whose table `partition` gives each bus its region, and whose `plot` draws them.

    Example:
        >>> table = tieline.partition("case30", 3).partition
        >>> len(table), sorted(set(table["region"]))
        (30, ['1', '2', '3'])
    """
    scenario = case if isinstance(case, Scenario) else Scenario(case)
    scenario = scenario if regions is None else scenario.updated({"regions": regions})
    result = Result(None, scenario)
    central_jobs.partition(
        settings_of(scenario), given_keys(scenario).origin.label, result, optional_path(out), overwrite
    )
    return warned(result)


def sweep(
    study: Study | PathLike,
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    report: bool = True,
) -> StudyResult:
    """Run every combination of a study, with each of its seeds.

    Args:
        study: A `Study`, the path of a study file, or the name of a bundled one.
        out: The study's folder, in which runs that are already there are not repeated. By default runs/NAME, or
            runs/NAME-2 and so on if that holds another study.
        workers: How many runs go side by side on Ray. By default one for each CPU.
        overwrite: Whether to discard what the folder holds.
        progress: Whether to show a progress bar.
        report: Whether to write report.html, which takes a second or two. `tieline.report` can do it later.

    Returns:
        The result, with a row for each run and one for each combination.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, runtime="inline")
        >>> result = tieline.sweep(tieline.Study(scenario, {"network.latency": ["1ms", "100ms"]}), "latency")
        >>> quick, slow = result.runs["simulated_seconds"]
        >>> quick < slow
        True
    """
    from tieline.scenarios.studies import sweeping
    from tieline.scenarios.studies.folder import OtherStudyError

    design = design_of(study if isinstance(study, Study) else Study.load(study))
    if workers is not None and workers < 1:
        raise InputError(f"workers: must be at least 1, not {workers}")
    for folder in folders.default_study_folders(design.keys.name) if out is None else [Path(out)]:
        try:
            with signals.passed_on(), folders.writing(folder), contextlib.closing(SweepProgress(progress)) as bar:
                sweeping.sweep(design, folder, workers, overwrite, bar.show)
            break
        except OtherStudyError:
            if out is not None:
                raise
    if report:
        write_report(folder)
    return StudyResult(folder)


def _single_run(run: Result | PathLike) -> Result:
    result = load(run) if isinstance(run, str | os.PathLike) else run
    if not isinstance(result, Result):
        raise InputError(f"{result.folder}: is no single run; its own report has its curves")
    if result.summary["kind"] == "operator":
        raise InputError(f"{result.folder}: is one operator's folder; merge all of them, and compare that")
    return result


def compare(
    runs: Iterable[Result | PathLike] | Mapping[str, Result | PathLike],
    out: PathLike | None = None,
    *,
    figures: str | None = "pdf",
    overwrite: bool = False,
) -> Comparison:
    """Set several runs side by side: their outcomes, their convergence, and the keys in which they differ.

    Args:
        runs: Results, or the folders of runs. A dictionary gives each a label.
        out: A folder to write a report and its figures to.
        figures: The kind of those figures' files: "pdf", "svg" or "png", or None for no files.
        overwrite: Whether to replace an earlier comparison in `out`.

    Returns:
        The comparison.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, runtime="inline")
        >>> runs = {name: tieline.run(scenario.updated({"method": name})) for name in ("flow", "tree")}
        >>> tieline.compare(runs).table["run"].tolist()
        ['flow', 'tree']
    """
    require_figure_kind(figures)
    given = runs.values() if isinstance(runs, Mapping) else [runs] if isinstance(runs, str | os.PathLike) else runs
    results = list(map(_single_run, given))
    if not results:
        raise InputError("compare: give at least one run")
    comparison = Comparison(optional_path(out))
    labels = list(map(str, runs)) if isinstance(runs, Mapping) else None
    with folders.writing(comparison.folder or Path()):
        store_comparison(comparison, results, labels, overwrite)
    for text in comparison.summary["warnings"]:
        warnings.warn(text, stacklevel=2)
    if out is not None:
        write_report(out, figures=figures)
    return comparison
