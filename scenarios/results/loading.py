"""Results as users get them: a summary, and tables read from the folder when first asked for."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

from ...grid.files.spreadsheets import from_text
from .columns import TABLES
from .files import read_summary

_TEXT_COLUMNS = ("region", "source", "target", "status", "cause")


class _Table:
    """A data frame, read once from the CSV file of the attribute's name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> Any:
        if result is None:
            return self
        import pandas

        path = result._folder / f"{self._name}.csv"
        if path.is_file():
            converters = dict.fromkeys(_TEXT_COLUMNS, from_text)
            frame = pandas.read_csv(path, converters=converters, float_precision="round_trip")
        else:
            frame = pandas.DataFrame(columns=list(TABLES[self._name]))
        vars(result)[self._name] = frame
        return frame


class Result:
    """What `run`, `solve` and `partition` return. A table that does not apply is empty.

    docs/outputs.md describes the summary's keys and the tables' columns.
    """

    progress = _Table()
    rounds = _Table()
    messages = _Table()
    regions = _Table()
    links = _Table()
    hops = _Table()
    critical_path = _Table()
    partition = _Table()
    buses = _Table()
    generators = _Table()
    branches = _Table()
    dc_lines = _Table()

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.summary: dict[str, Any] = {}
        self._folder = folder or Path(tempfile.mkdtemp(prefix="tieline-"))
        if folder is None:
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    @property
    def converged(self) -> bool:
        return self.summary.get("status") == "converged"

    def __repr__(self) -> str:
        shown = ("status", "objective", "gap_percent", "rounds", "simulated_seconds", "regions")
        return f"Result({', '.join(f'{key}={self.summary[key]!r}' for key in shown if key in self.summary)})"


class StudyResult:
    """What `sweep` returns: `runs` has a row for each run, and `table` one for each combination."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = read_summary(folder)

    def _read(self, name: str) -> Any:
        import pandas

        frame = pandas.read_csv(self.folder / name, keep_default_na=False, na_values=[""], float_precision="round_trip")
        frame = frame.rename(columns=from_text)
        return frame.map(lambda cell: from_text(cell) if isinstance(cell, str) else cell)

    @property
    def runs(self) -> Any:
        return self._read("runs.csv")

    @property
    def table(self) -> Any:
        return self._read("table.csv")

    def __repr__(self) -> str:
        return f"StudyResult(name={self.summary['name']!r}, runs={self.summary['runs']})"


def load(folder: str | os.PathLike[str]) -> Result | StudyResult:
    """Open the folder of a run, a central solve or a study."""
    return StudyResult(Path(folder)) if read_summary(Path(folder))["kind"] == "study" else load_run(Path(folder))


def load_run(folder: Path) -> Result:
    result = Result(folder)
    result.summary = read_summary(folder)
    return result


def home_of(result: Result) -> Path:
    """Where its tables are: the user's folder, or a temporary one that lasts as long as the result."""
    return result._folder
