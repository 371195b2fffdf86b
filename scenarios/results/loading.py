"""Results as users get them: a summary, and tables read from the folder when first asked for."""

import io
import json
import shutil
import tempfile
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...agents.keys import in_si_units
from ...grid.files.text import from_text, read_text
from ...grid.inputs import InputError
from ..outputs import FORMAT, Text
from ..outputs.tables import CURVE, Table, Tables


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        raise InputError(f"{folder}: not the folder of a finished run or study: it has no summary.json")
    try:
        summary = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT or "kind" not in summary:
        raise InputError(f"{path}: not a summary of format {FORMAT}, which is what this tieline reads")
    return summary


def _read_csv(path: Path | io.BytesIO, **options: Any) -> Any:
    """With every digit. pandas does that unasked from 3.1, where asking is deprecated."""
    import pandas

    must_ask = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)
    return pandas.read_csv(path, **options, **({"float_precision": "round_trip"} if must_ask else {}))


def temporary_folder(owner: object) -> Path:
    """One that lasts as long as its owner."""
    folder = Path(tempfile.mkdtemp(prefix="tieline-"))
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return folder


class Result(Tables):
    """A summary, and tables that are read when first asked for."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.summary: dict[str, Any] = {}
        self._folder = folder or temporary_folder(self)
        self._unwritten: dict[str, Callable[[], None]] = {}  # what writes each table that nobody has needed yet

    def __getstate__(self) -> dict[str, Any]:
        folder_of(self)
        return vars(self)

    def _read(self, table: Table) -> Any:
        import pandas

        if table.name in self._unwritten:
            folder_of(self)
        path = self._folder / f"{table.name}.csv"
        if not path.is_file():
            return pandas.DataFrame(columns=list(table))
        texts = [name for name, column in table.columns.items() if isinstance(column, Text)]
        converters = dict.fromkeys([*texts, "name"], from_text)
        # pandas 3.1 would make NaN of an empty text, and of a name such as "NA".
        missing = {column: ["", "nan"] for column in _read_csv(path, nrows=0) if column not in converters}
        return _read_csv(path, converters=converters, keep_default_na=False, na_values=missing)

    @property
    def converged(self) -> bool:
        return self.summary.get("status") == "converged"

    def __repr__(self) -> str:
        shown = ("status", "objective", "gap_percent", "rounds", "simulated_seconds", "regions")
        return f"Result({', '.join(f'{key}={self.summary[key]!r}' for key in shown if key in self.summary)})"


class StudyResult:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = read_summary(folder)
        # Kept now, since a later sweep may grow the study in this folder.
        paths = (folder / f"{name}.csv" for name in ("runs", "table", "curves", "requirement"))
        self._files = {path.stem: path.read_bytes() for path in paths if path.is_file()}

    def _read(self, name: str) -> Any:
        if name not in self._files:
            raise InputError(f"{self.folder}: has no {name}.csv; run the study again to write it")
        frame = read_labelled(io.BytesIO(self._files[name]))
        for axis in self.summary["axes"]:  # 0.1.0 did not write these columns
            if (si := in_si_units(frame[axis].tolist())) and f"{axis}_{si[0]}" not in frame:
                frame.insert(frame.columns.get_loc(axis) + 1, f"{axis}_{si[0]}", si[1])
        return frame

    @property
    def curves(self) -> Any:
        """How each combination's run with the first seed converged."""
        import pandas

        if "curves" not in self._files:
            return pandas.DataFrame(columns=[*self.summary["axes"], *CURVE])
        return read_labelled(io.BytesIO(self._files["curves"]))

    @property
    def requirement(self) -> Any:
        """Each value that a search for a requirement tried, and how many seeds met the target there."""
        import pandas

        return self._read("requirement") if "requirement" in self.summary else pandas.DataFrame()

    @property
    def reused(self) -> int:
        return int(self.summary.get("reused", 0))

    @property
    def runs(self) -> Any:
        return self._read("runs")

    @property
    def table(self) -> Any:
        return self._read("table")

    def __repr__(self) -> str:
        reused = f", reused={self.reused}" if self.reused else ""
        return f"StudyResult(name={self.summary['name']!r}, runs={self.summary['runs']}{reused})"


def read_labelled(path: Path | io.BytesIO, text_columns: Sequence[str] = ()) -> Any:
    """A table whose header and cells may hold the user's text."""
    kinds = dict.fromkeys(text_columns, str)
    frame = _read_csv(path, keep_default_na=False, na_values=[""], dtype=kinds)
    return frame.rename(columns=from_text).map(lambda cell: from_text(cell) if isinstance(cell, str) else cell)


def folder_of(result: Result) -> Path:
    """Where its tables are: the user's folder, or a temporary one that lasts as long as the result."""
    for name, write in list(result._unwritten.items()):
        write()
        del result._unwritten[name]
    return result._folder


def write_when_needed(result: Result, table: str, write: Callable[[], None]) -> None:
    """A user's folder needs it at once. Nobody may ever look at that of a temporary one."""
    if result.folder is None:
        result._unwritten[table] = write
    else:
        write()
