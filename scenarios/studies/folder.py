"""A study's folder. Each finished run is a file at once, so a killed sweep goes on where it stopped."""

import contextlib
import hashlib
import inspect
import json
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomli_w

from ...grid.case import Case
from ...grid.inputs import InputError
from ..results.files import FORMAT, write_atomically, write_json
from ..schema import documents
from .design import Design
from .statistics import write_study_tables

Record = dict[str, Any]


def identity(design: Design, cases: Iterable[Case]) -> str:
    """A digest of what the user gave that decides the numbers, files included."""
    digest, scenarios = hashlib.sha256(repr(design.seeds).encode()), [c.scenario for c in design.combinations]
    plugins = {name: scenario.plugin((), name, []) for scenario in scenarios for name in scenario.plugin_names()}
    for _, plugin in sorted(plugins.items()):
        with contextlib.suppress(OSError, TypeError):  # a class typed at a prompt has no source
            digest.update(inspect.getsource(plugin).encode())
    for case in {id(case): case for case in cases}.values():
        digest.update(b"".join(table.tobytes() for table in (case.bus, case.gen, case.branch, case.gencost)))
    for combination in design.combinations:
        keys, given = combination.scenario.keys, combination.scenario.given.content
        given = documents.merged(given, {"runtime": None, "name": None, "grid.case": None})
        digest.update(json.dumps([combination.labels, given], sort_keys=True, default=str).encode())
        traces = [link.trace for link in (keys.network, *keys.network.links)]
        for file in (keys.partition.file, keys.network.profile, *traces):
            digest.update(Path(file).read_bytes() if file and Path(file).is_file() else b"")
    return digest.hexdigest()


def open_folder(folder: Path, design: Design, identity: str, occupied: bool, overwrite: bool) -> None:
    marker = folder / "runs" / "identity"
    if occupied and not marker.is_file():
        raise InputError(f"{folder}: exists and is not a study folder; choose another")
    if occupied and marker.read_text() != identity and not overwrite:
        raise InputError(f"{folder}: holds a different study; choose another folder, or use --overwrite")
    stale = [folder / name for name in ("summary.json", "report.html", "runs.csv", "table.csv")]
    for file in [*stale, *(folder / "runs").glob("[0-9]*.json")] if overwrite else []:
        file.unlink(missing_ok=True)
    marker.parent.mkdir(exist_ok=True)
    write_atomically(marker, identity.encode())
    base = documents.merged(design.base.given.content, {"grid.case": design.base.keys.grid.case})
    content = design.keys.model_dump(exclude={"scenario", "set", "vary"}) | {"scenario": base, "vary": design.axes}
    (folder / "study.toml").write_text(tomli_w.dumps({"format": documents.FORMAT} | content), encoding="utf-8")


def stored_run(folder: Path, number: int) -> Record | None:
    try:
        record: Record = json.loads((folder / "runs" / f"{number:06}.json").read_bytes())
    except (FileNotFoundError, ValueError):  # a power cut can leave an empty file
        return None
    return record


def store_run(folder: Path, record: Record) -> None:
    write_json(folder / "runs" / f"{record['run']:06}.json", record)


def store_results(folder: Path, design: Design, records: list[Record]) -> None:
    repeats = len(design.seeds)
    groups = [records[start : start + repeats] for start in range(0, len(records), repeats)]
    write_study_tables(folder, groups, list(design.axes), design.keys.measures)
    summary = {
        "format": FORMAT,
        "kind": "study",
        "tieline": version("tieline"),
        **design.keys.model_dump(include={"name", "description", "measures"}),
        "axes": list(design.axes),
        "seeds": design.seeds,
        "runs": len(records),
        "converged": sum(record["status"] == "converged" for record in records),
        "not_optimal": sum(r["status"] == "converged" and r.get("optimal") is False for r in records),
        "warnings": list(dict.fromkeys(w for record in records for w in record.get("warnings", []))),
    }
    write_json(folder / "summary.json", summary)
