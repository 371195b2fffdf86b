"""Output folders: claiming one without losing anything, and the files that runs and solves share."""

import contextlib
import errno
import itertools
import re
import secrets
import shutil
import time
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...grid.case import Case
from ...grid.disk import locked
from ...grid.files.writing import write_case
from ...grid.inputs import InputError
from ..assessment.outcome import Outcome
from ..planning.problem import Problem
from .columns import TABLES
from .files import remove_from, write_atomically
from .measures import MEASURES
from .solutions import contingency_rows, solution_tables
from .tables import write_table
from .traces import clear_traces

_LOCK = ".lock"
_RESULTS = ["summary.json", "solution.m", "report.html", *(f"{name}.csv" for name in TABLES)]
_GROUPS = "convergence|partition|network|links|computing|deadlines|intervals|schedule|requirement"
_RUN_FIGURES = rf"{_GROUPS}|(deadline|interval|schedule|mismatch|gap|residue|timeline|link|critical-path)(-[a-z-]+)?"
_FIGURE = re.compile(rf"({_RUN_FIGURES}|{'|'.join(MEASURES)})\.(svg|png|pdf|csv)")


def slug(name: str) -> str:
    return re.sub(r"[^\w.-]+", "_", name).strip("._-")[:60] or "run"


def default_folder(name: str) -> Path:
    return Path("runs") / f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


def default_study_folders(name: str) -> Iterator[Path]:
    """In the order in which to try them."""
    yield Path("runs", slug(name))
    for number in itertools.count(2):
        yield Path("runs", f"{slug(name)}-{number}")


def is_occupied(folder: Path) -> bool:
    return folder.exists() and (not folder.is_dir() or any(entry.name != _LOCK for entry in folder.iterdir()))


def require_free(folder: Path | None, overwrite: bool) -> None:
    if folder is None or not is_occupied(folder):
        return
    if not overwrite:
        raise InputError(f"{folder}: exists and is not empty; choose another folder, or use --overwrite")
    if not _is_a_runs(folder):
        raise InputError(f"{folder}: is not a run folder, so it is not overwritten")


def _is_a_runs(folder: Path) -> bool:
    """By what it holds. A run that failed or was killed has left only some of its files."""
    if not folder.is_dir():
        return False
    names = {entry.name for entry in folder.iterdir() if entry.name != _LOCK and entry.suffix != ".partial"}
    if "scenario.toml" not in names:
        return names <= {"inputs"}
    return "summary.json" in names or _was_stored(folder / "scenario.toml")


def _was_stored(scenario: Path) -> bool:
    """Nobody spells out these keys by hand, and tieline always does."""
    try:
        content = tomllib.loads(scenario.read_text(encoding="utf-8"))
        return {"max_transmissions", "gross_error_size"} <= set(content["network"])
    except (OSError, ValueError, LookupError, TypeError):
        return False


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create the folder, and keep other tieline processes out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _LOCK).touch()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    with contextlib.ExitStack() as stack:
        if not stack.enter_context(locked(folder / _LOCK, timeout_s=0)):
            raise InputError(f"{folder}: another tieline process is writing to it")
        try:
            yield
        finally:
            stack.close()  # Windows cannot remove a file that is locked
            (folder / _LOCK).unlink(missing_ok=True)


def clear_results(folder: Path, keep_checkpoint: bool) -> None:
    """Remove what an earlier run wrote, and nothing else."""
    for name in _RESULTS:
        (folder / name).unlink(missing_ok=True)
    clear_figures(folder)
    clear_traces(folder)
    if not keep_checkpoint:
        shutil.rmtree(folder / "checkpoint", ignore_errors=True)


def clear_figures(folder: Path) -> None:
    """Those that a report wrote."""
    figures = folder / "figures"
    remove_from(figures, [path for path in figures.glob("*") if _FIGURE.fullmatch(path.name)])


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """A folder that is read-only or full is the user's to mend, and no fault of the program's."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.ENOTDIR):
            raise
        raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None


def store_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_atomically(folder / name, data)


def begin_anew(folder: Path, inputs: Mapping[str, bytes]) -> None:
    """Store a job's inputs, and only then remove the earlier results, since some of those may be the inputs.

    An input may also lie where another is to be stored. So all are on the disk before the first takes its place.
    """
    staged = {f"{name}.partial": data for name, data in inputs.items()}
    try:
        store_files(folder, staged)
    except BaseException:
        remove_from(folder / "inputs", [folder / name for name in staged])
        raise
    (folder / "summary.json").unlink(missing_ok=True)  # or it would pass for that of the new scenario
    for name in inputs:
        (folder / f"{name}.partial").replace(folder / name)
    # A start and a PyPSA network are read from all tables in their folders, so none of an earlier run may stay.
    for name in {"inputs/start"} | {name.rpartition("/")[0] for name in inputs if name.count("/") > 1}:
        tables = (folder / name).glob("*.csv")
        remove_from(folder / name, [path for path in tables if f"{name}/{path.name}" not in inputs])
    clear_results(folder, keep_checkpoint=False)


def _paths_among(keys: object) -> Iterator[Path]:
    """A scenario's keys hold each file that it reads as an absolute path."""
    if isinstance(keys, dict):
        keys = [value for name, value in keys.items() if name != "python_path"]
    if isinstance(keys, list):
        for value in keys:
            yield from _paths_among(value)
    elif isinstance(keys, str) and Path(keys).is_absolute():
        yield Path(keys).resolve()


def has_inputs_among_results(folder: Path, keys: dict[str, Any]) -> bool:
    """As a stored scenario may have, once it is edited by hand."""
    inside = [path for path in _paths_among(keys) if path.is_relative_to(folder.resolve())]
    return not all(path.is_relative_to(folder.resolve() / "inputs") for path in inside)


def require_free_file(file: Path | None, overwrite: bool, keys: dict[str, Any], scenario_file: str) -> None:
    """For a job that writes one file, and so keeps no copy of what it has read."""
    if file is None or not file.exists():
        return
    named = list(_paths_among(keys))
    # A start and a PyPSA network are folders of tables, and neither reads a partition there.
    tables = [table for path in named for table in path.glob("*.csv") if table.name != "partition.csv"]
    if any(path.is_file() and path.samefile(file) for path in (Path(scenario_file), *named, *tables)):
        raise InputError(f"{file}: is an input of this job, so it is not overwritten; choose another file")
    if not overwrite:
        raise InputError(f"{file}: exists; choose another file, or use --overwrite")


def store_outcome(folder: Path, outcome: Outcome) -> None:
    for name, rows in outcome.tables.items():
        write_table(folder, name, rows)
    store_solution(folder, outcome.solved, outcome.problem, outcome.status, outcome.solved_copies)


def store_bus_places(folder: Path, places: Mapping[int, tuple[float, float]]) -> None:
    if places:
        write_table(folder, "bus_places", ((bus, *place) for bus, place in places.items()))


def store_solution(folder: Path, solved: Case, problem: Problem, status: str, solved_copies: Case | None) -> None:
    model = "" if solved.model == "ac" else f" in the model '{solved.model}'"
    as_posed = solved.with_unit_limits_of(problem.case)  # in which ramps from the interval before are limits
    write_case(as_posed, folder / "solution.m", f"{solved.name}, solved by tieline{model}. Status: {status}.")
    for name, rows in solution_tables(solved, problem).items():
        write_table(folder, name, rows, has_names=bool(solved.buses_by_name))
    if problem.security is not None and solved_copies is not None:
        write_table(folder, "contingencies", contingency_rows(solved_copies, problem))
