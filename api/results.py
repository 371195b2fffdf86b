"""Results as users hold them: what is stored, and what they can do with it."""

import inspect
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tieline.dashboards import html_tables
from tieline.grid.inputs import InputError
from tieline.scenarios.outputs.tables import TABLES
from tieline.scenarios.results import comparisons, folders, loading
from tieline.scenarios.results.folders import write_json
from tieline.scenarios.results.loading import read_summary
from tieline.scenarios.results.profiles import profile_of
from tieline.scenarios.schema.scenario import Scenario, stored_scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PathLike = str | os.PathLike[str]
FIGURE_KINDS = ("svg", "png", "pdf")


class Result(loading.Result):
    """What `run`, `solve` and `partition` return: a summary, and tables as pandas data frames.

    docs/outputs.md describes the summary's keys and the tables' columns. A table that does not apply is empty. Region
    labels are text, also "1". To open a stored result, use `load`.

    Args:
        folder: Where its files are, or None for a temporary folder that lasts as long as the result.
        scenario: The one that gave it. By default it is read from the folder.

    Attributes:
        summary: The values of summary.json.
        converged: Whether the summary's `status` is "converged".
        {tables}

    Example:
        >>> result = tieline.solve("case9")
        >>> result.converged, result.generators["p_mw"].round().tolist()
        (True, [90.0, 134.0, 94.0])
    """

    def __init__(self, folder: Path | None, scenario: Scenario | None = None) -> None:
        super().__init__(folder)
        self._scenario = scenario

    @property
    def scenario(self) -> Scenario:
        """The one that gave this result. Looking at it imports no code from the folder; running it does."""
        if self._scenario is None:
            self._scenario = stored_scenario(loading.folder_of(self) / "scenario.toml")
        return self._scenario

    def plot(
        self,
        what: str | None = None,
        against: str = "round",
        *,
        ax: "Axes | None" = None,
        label: str | None = None,
        color: Any = None,
    ) -> "Axes":
        """Draw one panel of the run's report, or the regions of a partition.

        Args:
            what: "mismatch", "gap" or "residue", or the name of another panel, as in docs/figures.md. By default the
                mismatch, or the report's first panel if it has none.
            against: What a curve of convergence is drawn against: "round", "time" or "bytes".
            ax: The matplotlib axes to draw on. By default those of a new figure.
            label: The curve's name in the legend. With several curves it goes before each one's own.
            color: A matplotlib colour for the curves.

        Returns:
            The axes.
        """
        from tieline.dashboards import panel_by_name, panels

        panel = panel_by_name.of_run(self, what, against)
        return panels.on_axes(panel, ax, panels.Look(label, color))

    _repr_html_ = html_tables.for_notebook

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the folder that `out` would have given, with its report.

        Args:
            folder: Where to write.
            overwrite: Whether to replace earlier results there.

        Returns:
            That folder.
        """
        source = loading.folder_of(self)
        target = Path(folder)
        if source.resolve() != target.resolve():
            folders.require_free(target, overwrite)
            with folders.writing(target), folders.claimed(target):
                folders.clear_results(target, keep_checkpoint=False)
                files = [path for path in source.rglob("*") if path.is_file() and not path.name.startswith(".")]
                for path in files:
                    folders.store_files(target, {str(path.relative_to(source)): path.read_bytes()})
                write_json(target / "summary.json", self.summary)
        if self.summary["kind"] in ("run", "operator"):
            report(target)
        return target


# Each table says what it holds where it is declared.
Result.__doc__ = inspect.cleandoc(Result.__doc__ or "").replace(
    "{tables}", "\n    ".join(f"{name}: {table.about}" for name, table in TABLES.items())
)


class StudyResult(loading.StudyResult):
    """What `sweep` returns: a summary, and tables as pandas data frames.

    Args:
        folder: The study's folder.

    Attributes:
        reused: How many of its runs the latest sweep found in the folder, and did not run.
        runs: A row for each run.
        table: A row for each combination, with means and 95 % confidence intervals over its seeds.
        curves: How each combination's first run converged.
        requirement: Each value that a search for a requirement tried.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, runtime="inline")
        >>> result = tieline.sweep(tieline.Study(scenario, {"network": ["lan", "wan"]}, seeds=3), "profiles")
        >>> len(result.runs), len(result.table)
        (6, 2)
    """

    def profile(self, measure: str | None = None, by: str | None = None) -> Any:
        """Sum up each method [over all cases](studies.md#comparing-methods-over-many-cases).

        Args:
            measure: One that is better when smaller. By default the study's first.
            by: The axis whose values are compared. By default `method` or `method.name`.

        Returns:
            A data frame with the share of the cases that each solved, and its geometric mean.
        """
        return profile_of(self.runs, self.summary["axes"], measure or self.summary["measures"][0], by).table()

    def plot(
        self,
        what: str | None = None,
        against: str = "round",
        *,
        by: str | None = None,
        ax: "Axes | None" = None,
        label: str | None = None,
        color: Any = None,
    ) -> "Axes":
        """Draw a measure against an axis or another measure, or how its combinations converged.

        Args:
            what: A measure, by default the study's first. Or "mismatch", "gap", "residue" or "requirement".
            against: For a measure, the name of an axis or of another measure; by default the first axis.
                Or "profile", for its performance profile. For a curve of convergence, "round", "time" or "bytes".
            by: For a profile, the axis whose values are compared.
            ax: The matplotlib axes to draw on. By default those of a new figure.
            label: The curve's name in the legend. With several curves it goes before each one's own.
            color: A matplotlib colour for the curves.

        Returns:
            The axes.
        """
        from tieline.dashboards import panel_by_name, panels

        panel = panel_by_name.of_study(self, what or self.summary["measures"][0], against, by)
        return panels.on_axes(panel, ax, panels.Look(label, color))

    _repr_html_ = html_tables.for_notebook


class Comparison(comparisons.Comparison):
    """What `compare` returns: a summary, and tables as pandas data frames.

    Args:
        folder: Where its files are, or None for a temporary folder that lasts as long as the comparison.

    Attributes:
        table: The outcome of each run.
        settings: A row for each key in which the runs differ.
        curves: How each single run converged.
        intervals: Each interval of the runs that are series.

    Example:
        >>> scenario = tieline.Scenario("case9", regions=2, runtime="inline")
        >>> runs = [tieline.run(scenario.updated({"network.latency": latency})) for latency in ("1ms", "50ms")]
        >>> tieline.compare(runs).settings["key"].tolist()
        ['network.latency']
    """

    def plot(
        self,
        what: str = "mismatch",
        against: str = "round",
        *,
        ax: "Axes | None" = None,
        label: str | None = None,
        color: Any = None,
    ) -> "Axes":
        """Draw how each run converged, or how each series did in its intervals.

        Args:
            what: "mismatch", "gap" or "residue", or for series a panel such as "interval-imbalance".
            against: What a curve of convergence is drawn against: "round", "time" or "bytes".
            ax: The matplotlib axes to draw on. By default those of a new figure.
            label: The curve's name in the legend. With several curves it goes before each one's own.
            color: A matplotlib colour for the curves.

        Returns:
            The axes.
        """
        from tieline.dashboards import panel_by_name, panels

        panel = panel_by_name.of_comparison(self, what, against)
        return panels.on_axes(panel, ax, panels.Look(label, color))

    _repr_html_ = html_tables.for_notebook


def load(folder: PathLike) -> Result | StudyResult | Comparison:
    """Open a stored result. This runs no code from its folder.

    Args:
        folder: That of a run, a central solve, a study or a comparison, from this release or an earlier one.

    Returns:
        A `Result`, a `StudyResult` or a `Comparison`, by what the folder holds.

    Example:
        >>> solved = tieline.solve("case9", "optimum")
        >>> tieline.load("optimum").buses.equals(solved.buses)
        True
    """
    path = Path(folder)
    summary = read_summary(path)
    if summary["kind"] in ("study", "comparison"):
        return StudyResult(path) if summary["kind"] == "study" else Comparison(path)
    result = Result(path)
    result.summary = summary
    return result


def report(folder: PathLike, *, figures: str | None = None) -> Path:
    """Write report.html in a result's folder.

    Args:
        folder: That of a run, a study or a comparison.
        figures: With "svg", "png" or "pdf", each panel is also written to figures/, with its numbers as CSV.

    Returns:
        The path of report.html.

    Example:
        >>> result = tieline.run(tieline.Scenario("case9", regions=2, runtime="inline"), "two-regions")
        >>> tieline.report("two-regions").name
        'report.html'
    """
    from tieline.dashboards.report import page_text

    require_figure_kind(figures)
    folder = Path(folder)
    with folders.writing(folder):
        page = page_text(load(folder), folder, figures)
        (folder / "report.html").write_text(page, encoding="utf-8")
    return folder / "report.html"


def require_figure_kind(figures: str | None) -> None:
    if figures not in (None, *FIGURE_KINDS):
        raise InputError(f"figures: must be 'svg', 'png' or 'pdf', not {figures!r}")
