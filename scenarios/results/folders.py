"""Output folders: claiming one, writing its files whole or not at all, and clearing it without losing anything."""

import contextlib
import errno
import functools
import itertools
import json
import os
import re
import secrets
import shutil
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from ...grid.case import Case
from ...grid.disk import locked
from ...grid.files.writing import write_case
from ...grid.inputs import InputError
from ..assessment.earlier_deadlines import DeadlineRow
from ..assessment.outcome import Outcome
from ..outputs import FORMAT, is_spelt_out
from ..outputs.summary import MEASURES
from ..outputs.tables import TABLES
from ..planning.links import Ends
from ..planning.problem import Problem
from .loading import Result, folder_of, write_when_needed
from .solutions import contingency_rows, solution_tables
from .tables import write_table

_LOCK = ".lock"
_RESULTS = ["summary.json", "solution.m", "report.html", *(f"{name}.csv" for name in TABLES)]
_GROUPS = "convergence|partition|network|links|computing|deadlines|intervals|schedule|requirement"
_RUN_FIGURES = (
    rf"{_GROUPS}|(deadline|interval|schedule|mismatch|cost|gap|residue|timeline|link|critical-path)(-[a-z-]+)?"
)
_FIGURE = re.compile(rf"({_RUN_FIGURES}|({'|'.join(MEASURES)})(-profile)?)\.(svg|png|pdf|csv)")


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


def _is_a_runs(folder: Path) -> bool:
    """By what it holds. A run that failed or was killed has left only some of its files."""
    if not folder.is_dir():
        return False
    names = {entry.name for entry in folder.iterdir() if entry.name != _LOCK and entry.suffix != ".partial"}
    if "scenario.toml" not in names:
        return names <= {"inputs"}
    return "summary.json" in names or _was_stored(folder / "scenario.toml")


def _was_stored(scenario: Path) -> bool:
    try:
        return is_spelt_out(tomllib.loads(scenario.read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return False


def require_free(
    folder: Path | None, overwrite: bool, kind: str = "run", is_of_kind: Callable[[Path], bool] = _is_a_runs
) -> None:
    if folder is None or not is_occupied(folder):
        return
    if not overwrite:
        raise InputError(f"{folder}: exists and is not empty; choose another folder, or use --overwrite")
    if not is_of_kind(folder):
        raise InputError(
            f"{folder}: is not {'an' if kind[0] in 'aeiou' else 'a'} {kind} folder, so it is not overwritten"
        )


def require_writable(folder: Path) -> None:
    """For a job that waits for others before it writes, and must not fail only then."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{folder}: cannot be written, since {nearest} is no folder that you may write to")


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
    _clear_traces(folder)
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


def _store_deadlines(folder: Path, rows: Callable[[], list[DeadlineRow]]) -> None:
    write_table(
        folder, "deadlines", ((r.deadline_s, *r.applied, *r.baselines.values(), r.schedule_gap_mw) for r in rows())
    )


def store_outcome(result: Result, outcome: Outcome) -> None:
    folder = folder_of(result)
    for name, rows in outcome.tables.items():
        write_table(folder, name, rows)
    if outcome.deadlines is not None:
        write_when_needed(result, "deadlines", functools.partial(_store_deadlines, folder, outcome.deadlines))
    store_solution(folder, outcome.solved, outcome.problem, outcome.status, outcome.solved_copies, outcome.series_means)


def store_bus_places(folder: Path, places: Mapping[int, tuple[float, float]]) -> None:
    if places:
        write_table(folder, "bus_places", ((bus, *place) for bus, place in places.items()))


def store_solution(
    folder: Path,
    solved: Case,
    problem: Problem,
    status: str,
    solved_copies: Case | None,
    series_means: Iterable[Sequence[object]],
) -> None:
    model = "" if solved.model == "ac" else f" in the model '{solved.model}'"
    as_posed = solved.with_unit_limits_of(problem.case)  # in which ramps from the interval before are limits
    write_case(as_posed, folder / "solution.m", f"{solved.name}, solved by tieline{model}. Status: {status}.")
    for name, rows in solution_tables(solved, problem, status == "converged").items():
        write_table(
            folder,
            name,
            [*rows, *series_means] if name == "constraints" else rows,
            has_names=bool(solved.buses_by_name),
        )
    if problem.security is not None and solved_copies is not None:
        write_table(folder, "contingencies", contingency_rows(solved_copies, problem))


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, (json.dumps(content, indent=2) + "\n").encode())


def remove_from(folder: Path, paths: Iterable[Path]) -> None:
    """Remove these files. The folder goes too, unless the user's own files are in it."""
    for path in paths:
        path.unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _trace_text(round_trips_s: Iterable[float]) -> bytes:
    return "".join(["rtt_ms\n", *(f"{1000 * round_trip_s:.4f}\n" for round_trip_s in round_trips_s)]).encode()


def store_traces(run_folder: Path, name: str, round_trips_s: Mapping[Ends, Sequence[float]]) -> None:
    if not round_trips_s:
        return
    folder = run_folder / "traces"
    folder.mkdir(exist_ok=True)
    links = []
    for number, (ends, of_pair) in enumerate(round_trips_s.items(), 1):
        file = f"link-{number}.csv"  # a region's label may be no good as a file's name
        write_atomically(folder / file, _trace_text(of_pair))
        links.append({"between": list(ends), "trace": file})
    write_atomically(folder / "all.csv", _trace_text(one for of_pair in round_trips_s.values() for one in of_pair))
    profile = {
        "format": FORMAT,
        "description": f"Measured: the round trips of the real run '{name}'.",
        # The delays already include what TCP lost to its window and to retransmissions, so none may be added again.
        "transport": "reliable",
        "min_retransmit": "24h",
        "trace": "all.csv",  # for neighbours that exchanged no messages
        "links": links,
    }
    write_atomically(folder / "profile.toml", tomli_w.dumps(profile).encode())


def _clear_traces(run_folder: Path) -> None:
    """Those that a run wrote."""
    folder = run_folder / "traces"
    if (folder / "profile.toml").is_file():
        remove_from(folder, [folder / "profile.toml", folder / "all.csv", *folder.glob("link-[0-9]*.csv")])
