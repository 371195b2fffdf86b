"""A study's folder. Each finished run is a file at once, so a sweep runs only what is not there yet."""

import json
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from ...grid.inputs import InputError
from ..digests import digest
from ..outputs import FORMAT
from ..outputs.summary import (
    ONLY_ON_REQUEST,
    RUNS_COUNTED,
    STOPWATCH,
    WALL_TIMES,
    implied_measures,
    limits_passed,
    worst_violations,
)
from ..results import folders
from ..results.folders import write_atomically, write_json
from ..results.summaries import asked_of_all
from ..schema import documents
from ..schema.stored import with_release
from .axes import flat_axes
from .design import MARKER, Design
from .requirement import warnings_on
from .statistics import Record, idle_axes, requirement_table, study_tables

RunId = tuple[str, int]  # its combination's identity, and its seed
_RESULTS = ("summary.json", "report.html", "runs.csv", "table.csv", "curves.csv", "requirement.csv")
_WAY_ON = "choose another folder, or use --overwrite"


class OtherStudyError(InputError):
    """The folder holds something other than this study, or a part of it."""


class StudyFolder:
    def __init__(self, path: Path, design: Design) -> None:
        self._path = path
        self._design = design
        self._records: dict[RunId, Record] = {}
        self._reused: set[RunId] = set()
        self.outdated = 0  # stored runs that are made again

    def open(self, wanted: Mapping[RunId, str | None], occupied: bool, overwrite: bool) -> None:
        """`wanted` says what each run is made by, if that can be known. A folder that is refused stays as it is."""
        marker = self._path / MARKER
        if occupied and not marker.is_file():
            raise OtherStudyError(f"{self._path}: exists and is not a study folder; choose another")
        files = sorted((self._path / "runs").glob("[0-9]*.json"))
        records = [] if overwrite else list(filter(None, map(_read_record, files)))
        self._require_this_release(records)
        stored = self._by_run(records, wanted)
        self._wanted = wanted
        self._records = {run: record for run, record in stored.items() if self._stands_for(record, wanted[run])}
        self._reused = set(self._records)
        self.outdated = len(stored) - len(self._records)
        if len(self._records) < len(wanted):
            self._clear(files if overwrite else [])
        marker.parent.mkdir(exist_ok=True)
        write_atomically(marker, b"This folder holds the runs of a tieline study.\n")
        # Runs keep their numbers when a study grows.
        self._numbers = {run: record["run"] for run, record in stored.items()}
        taken = set(self._numbers.values())
        free = (number for number in count(1) if number not in taken)
        self._numbers |= {run: next(free) for run in wanted if run not in stored}
        self._store_design()

    def _require_this_release(self, records: list[Record]) -> None:
        ours = version("tieline")
        if others := [record for record in records if record.get("tieline") != ours]:
            releases = ", ".join(sorted({record["tieline"] for record in others if "tieline" in record}))
            theirs = f"tieline {releases}" if releases else "an earlier tieline"
            cause = f"holds runs of {theirs}, and a study must not mix them with those of this release, {ours}"
            raise OtherStudyError(f"{self._path}: {cause}; {_WAY_ON}")

    def _by_run(self, records: list[Record], wanted: Mapping[RunId, str | None]) -> dict[RunId, Record]:
        stored = {(record["identity"], record["seed"]): record for record in records}
        if strangers := len(stored.keys() - wanted.keys()):
            cause = f"holds a different study, with {strangers:,} runs that are not part of this one"
            raise OtherStudyError(f"{self._path}: {cause}; {_WAY_ON}")
        return stored

    def _stands_for(self, record: Record, made_by: str | None) -> bool:
        """An error may have been the machine's. Some measures are taken only in a study that asks for them."""
        if made_by is None or record.get("made_by") != made_by or record["status"] == "error":
            return False
        return not self._design.measures.intersection(record["not_measured"])

    def _clear(self, runs: list[Path]) -> None:
        for file in [*(self._path / name for name in _RESULTS), *runs]:
            file.unlink(missing_ok=True)
        folders.clear_figures(self._path)

    def _store_design(self) -> None:
        design = self._design
        content = {
            name: value for name, value in design.keys.spelt_out().items() if name not in ("scenario", "set", "vary")
        }
        content |= {"scenario": with_release(design.base.content), "vary": flat_axes(design.keys.vary)}
        content |= {"set": {"method": design.method_keys}} if design.method_keys else {}
        write_atomically(self._path / "study.toml", tomli_w.dumps({"format": documents.FORMAT} | content).encode())

    def holds(self, run: RunId) -> bool:
        return run in self._records

    def record(self, run: RunId) -> Record:
        return self._records[run]

    def store_run(self, run: RunId, values: Record) -> None:
        record = {"run": self._numbers[run], "seed": run[1], "tieline": version("tieline")}
        not_measured = [*({ONLY_ON_REQUEST} - self._design.measures), *(WALL_TIMES if values.get("replayed") else ())]
        record |= {"identity": run[0], "made_by": self._wanted[run], "not_measured": not_measured}
        figures = {
            key: value for key, value in values.items() if key not in (*STOPWATCH, "replayed", "curve", "labels")
        }
        record |= {"outcome_id": short_id(figures)} | values | implied_measures(values)
        self._records[run] = record
        write_json(self._path / "runs" / f"{record['run']:06}.json", record)

    def store_results(self, runs: Sequence[RunId], findings: list[Record]) -> list[str]:
        """Gives the warnings that only the results could show."""
        design = self._design
        records = [self._records[run] for run in runs]
        repeats = len(self._design.seeds)
        groups = [records[start : start + repeats] for start in range(0, len(records), repeats)]
        folders.store_files(self._path, study_tables(groups, list(design.axes), design.keys.measures))
        idle = [f"the axis '{axis}' left every result the same" for axis in idle_axes(records, list(design.axes))]
        requirement = design.keys.requirement
        spoilt = [text for finding in findings if requirement for text in warnings_on(requirement, finding)]
        absent = [
            f"no run has the measure '{measure}'"
            for measure in design.keys.measures
            if not any(measure in record for record in records)
        ]
        of_results = list(dict.fromkeys([*idle, *spoilt, *absent, *_warnings_of_runs(records, design.warnings)]))
        summary = {
            "format": FORMAT,
            "kind": "study",
            "tieline": version("tieline"),
            "name": design.keys.name,
            "description": design.keys.description,
            **asked_of_all(records),
            "measures": design.keys.measures,
            "axes": list(design.axes),
            "seeds": design.seeds,
            "runs": len(records),
            "reused": len(self._reused.intersection(runs)),
            "converged": sum(record["status"] == "converged" for record in records),
            "at_deadline": sum(record["status"] == "deadline" for record in records),
            "tracked": sum(record["status"] == "tracked" for record in records),
            "off_track": sum(record["status"] == "off_track" for record in records),
            "runs_counted": {measure: RUNS_COUNTED[measure] for measure in design.keys.measures},
            "not_optimal": sum(r["status"] == "converged" and r.get("optimal") is False for r in records),
            "passing_limits": sum(bool(limits_passed(record)) for record in records),
            "worst_violations": worst_violations(records),
            "behind": sum(bool(record.get("behind_seconds")) for record in records),
            "warnings": [*design.warnings, *of_results],
        }
        if requirement is not None:
            table = requirement_table(groups, list(design.axes), requirement.tally)
            folders.store_files(self._path, {"requirement.csv": table})
            stated = {"key": requirement.key_name, "target": requirement.in_words(), "share": requirement.share}
            summary["requirement"] = stated | {"at_most": requirement.at_most, "findings": findings}
        write_json(self._path / "summary.json", summary)
        return of_results


def _warnings_of_runs(records: Sequence[Record], already_given: Sequence[str]) -> Iterator[str]:
    """Each of the runs' warnings once. If only some runs have it, it begins with their count and their axes' values."""
    having: dict[str, list[Record]] = {}
    for record in records:
        for text in dict.fromkeys(record.get("warnings", [])):
            if text not in already_given:
                having.setdefault(text, []).append(record)
    for text, some in having.items():
        if len(some) == len(records):
            yield text
            continue
        of_all = _shared_values(records)
        own = " and ".join(value for value in _shared_values(some) if value not in of_all)
        yield f"in {len(some):,} of the runs{f', with {own}' if own else ''}: {text}"


def _shared_values(records: Sequence[Record]) -> list[str]:
    labels = [record["labels"] for record in records]
    return [f"{axis} = {label}" for axis, label in labels[0].items() if all(one[axis] == label for one in labels)]


def short_id(value: Any) -> str:
    """It starts with a letter, so that no reader of a table takes it for a number."""
    return f"x{digest(value)[:12]}"


def _read_record(path: Path) -> Record | None:
    try:
        record: Record = json.loads(path.read_bytes())
    except ValueError:  # a power cut can leave an empty file
        return None
    return record
