"""Several runs side by side: their curves, their outcomes, and the settings in which they differ."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...grid.files.text import read_text
from ...grid.inputs import InputError, listing
from ..digests import digest
from ..outputs import FORMAT
from ..outputs.summary import ERRORS, is_success, limits_passed, worst_violations
from ..outputs.tables import CURVE, TABLES
from . import folders
from .curves import curve_of
from .folders import write_json
from .loading import Result, folder_of, read_labelled, read_summary, temporary_folder
from .summaries import asked_of_all
from .tables import csv_line

OUTCOMES = (
    "status",
    "optimal",
    "gap_percent",
    "rounds",
    "simulated_seconds",
    "seconds_to_gap",
    "bytes_sent",
    "seconds_to_stay",
    "rounds_to_stay",
    "bytes_to_stay",
    *ERRORS,
)
TOTALS = ("used_seconds", "total_cost", "total_excess_cost", "imbalance_mwh", "intervals", "intervals_converged")
AT_A_DEADLINE = ("imbalance_mw", "excess_percent")  # columns only if some run missed its deadline
# Each of these has a column if a run's summary has the key.
WHERE_GIVEN = ("mean_imbalance_mw", "mean_excess_percent", "mean_dispatch_error_mw", "recovery_seconds")
# A series' summary gives these for its last interval, or with the idle time between its intervals.
_NOT_OF_A_SERIES = ("gap_percent", "simulated_seconds", "seconds_to_gap")
_NO_SETTINGS = ("format", "tieline", "name", "description", "python_path", "runtime", "output")
_ONLY_SIMULATED = ("network.", "timing.compute", "timing.solve_", "timing.cold_", "timing.gigaflops", "timing.clock")
# Labels name these keys first. Each has the prefixes of the keys that change with it, as a profile's latency does.
_LEADING_KEYS = {"method.name": ("method.",), "network.profile": ("network.",), "grid.case": ()}
_LONGEST_LABEL = 40
_MOST_NAMED = 6


class Comparison:
    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._folder = folder or temporary_folder(self)

    @property
    def summary(self) -> dict[str, Any]:
        return read_summary(self._folder)

    @property
    def table(self) -> Any:
        return read_labelled(self._folder / "table.csv", ["run"])

    @property
    def settings(self) -> Any:
        return read_labelled(self._folder / "settings.csv", self.summary["runs"])

    @property
    def curves(self) -> Any:
        return read_labelled(self._folder / "curves.csv", ["run"])

    @property
    def intervals(self) -> Any:
        import pandas

        path = self._folder / "intervals.csv"
        if not path.is_file():
            return pandas.DataFrame(columns=["run", *TABLES["intervals"]])
        return read_labelled(path, ["run", "time"])

    def __repr__(self) -> str:
        return f"Comparison(runs={self.summary['runs']})"


def store_comparison(
    comparison: Comparison, runs: Sequence[Result], labels: Sequence[str] | None, overwrite: bool
) -> None:
    folder = comparison._folder
    settings = [dict(_settings(run)) for run in runs]
    keys = dict.fromkeys(key for one in settings for key in one)
    differing = {
        key: [one.get(key) if _is_used_by(key, run) else None for run, one in zip(runs, settings, strict=True)]
        for key in keys
        if any(one.get(key) != settings[0].get(key) for one in settings)
    }
    warnings = _warnings(runs)
    if not labels:
        labels, named = _labels(runs, differing)
        warnings += _warnings_on_labels(named, differing)
    folders.require_free(folder, overwrite, "comparison's", _is_a_comparisons)
    series = [run for run in runs if _is_series(run)]
    outcomes = OUTCOMES + (TOTALS if series else ())
    outcomes += AT_A_DEADLINE if any(run.summary["status"] == "deadline" for run in runs) else ()
    outcomes += tuple(key for key in WHERE_GIVEN if any(key in run.summary for run in runs))
    tables: dict[str, list[list[Any]]] = {
        "settings": [["key", *labels], *([key, *values] for key, values in differing.items())],
        "table": [["run", *outcomes]],
        "curves": [["run", *CURVE]],
    }
    if series:
        tables["intervals"] = [["run", *TABLES["intervals"]]]
    for label, run in zip(labels, runs, strict=True):
        tables["table"].append([label, *map(_outcome(run).get, outcomes)])
        if _is_series(run):
            rows = run.intervals.reindex(columns=list(TABLES["intervals"])).astype(object)
            tables["intervals"] += ([label, *row] for row in rows.where(rows.notna(), None).itertuples(index=False))
        else:
            tables["curves"] += ([label, *row] for row in curve_of(run).itertuples(index=False))
    with folders.claimed(folder):
        folders.clear_figures(folder)
        (folder / "intervals.csv").unlink(missing_ok=True)
        folders.store_files(
            folder, {f"{name}.csv": "".join(map(csv_line, rows)).encode() for name, rows in tables.items()}
        )
        summary = {"format": FORMAT, "kind": "comparison", "tieline": version("tieline"), "name": "Comparison"}
        summary |= asked_of_all([run.summary for run in runs])
        short = [label for label, run in zip(labels, runs, strict=True) if not is_success(run.summary)]
        real = [label for label, run in zip(labels, runs, strict=True) if run.summary.get("real")]
        summary |= {"runs": list(labels), "real_runs": real, "not_optimal": short, "warnings": warnings}
        summary["passing_limits"] = [
            label for label, run in zip(labels, runs, strict=True) if limits_passed(run.summary)
        ]
        summary["worst_violations"] = worst_violations([run.summary for run in runs])
        summary["behind"] = [
            label for label, run in zip(labels, runs, strict=True) if run.summary.get("behind_seconds")
        ]
        write_json(folder / "summary.json", summary)


def _is_used_by(key: str, run: Result) -> bool:
    """A real run's scenario holds defaults for the keys of a simulation, which say nothing of its network."""
    is_only_simulated = key.startswith(_ONLY_SIMULATED) and key != "network.profile"
    return not (run.summary.get("real") and is_only_simulated)


def _is_series(run: Result) -> bool:
    return "intervals" in run.summary


def _outcome(run: Result) -> dict[str, Any]:
    if not _is_series(run):
        return run.summary
    return run.summary | dict.fromkeys(_NOT_OF_A_SERIES) | {"used_seconds": float(run.intervals["used_s"].sum())}


def _warnings(runs: Sequence[Result]) -> list[str]:
    if len(set(map(_is_series, runs))) > 1:
        return ["a series and a single run solve different problems, and the series has totals over its intervals"]
    key = "total_central_cost" if _is_series(runs[0]) else "central_objective"
    optima = {f"{run.summary.get(key) or 0:.6g}" for run in runs}
    return ["the runs solve different problems, so each gap is to its own optimum"] if len(optima) > 1 else []


def _is_a_comparisons(folder: Path) -> bool:
    return (folder / "summary.json").is_file() and read_summary(folder)["kind"] == "comparison"


def _settings(run: Result) -> Iterator[tuple[str, Any]]:
    if run.summary.get("kind") != "run" or "rounds" not in run.summary:
        raise InputError(f"{run.folder or 'a result'}: is not a run in which regions worked, so it has no curves")
    content = tomllib.loads(read_text(folder_of(run) / "scenario.toml"))
    for key, value in _flat({key: value for key, value in content.items() if key not in _NO_SETTINGS}):
        # Copies of the user's files have the same names in every folder.
        if isinstance(value, str) and value.startswith("inputs/") and (copy := folder_of(run) / value).exists():
            files = sorted(copy.iterdir()) if copy.is_dir() else [copy]
            value = f"{copy.name} ({digest([file.read_bytes() for file in files])[:6]})"
        yield key, value


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
            yield from _flat({f"{name}[{k}]": entry for k, entry in enumerate(value, 1)}, prefix)
        elif isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, str(value) if isinstance(value, list) else value


def _labels(runs: Sequence[Result], differing: Mapping[str, list[Any]]) -> tuple[list[str], list[str]]:
    """The fewest settings that tell the runs apart, or else their folders' names, or else numbers.

    Also gives the keys that the labels name.
    """

    def tell_apart(labels: list[str]) -> bool:
        return len(set(labels)) == len(runs) and all(0 < len(label) <= _LONGEST_LABEL for label in labels)

    parts: list[list[str]] = [[] for _ in runs]
    named = []
    for key in sorted(differing, key=lambda key: key not in _LEADING_KEYS):
        values = differing[key]
        more = [
            [*part, v if key.endswith(("name", "profile", "case", "transport")) else f"{key.split('.')[-1]} {v}"]
            for part, v in zip(parts, values, strict=True)
        ]
        if None not in values and len(set(map(tuple, more))) > len(set(map(tuple, parts))):
            parts = more
            named.append(key)
    if tell_apart(by_settings := [", ".join(part) for part in parts]):
        return by_settings, named
    if tell_apart(by_folder := [run.folder.name if run.folder else "" for run in runs]):
        return by_folder, []
    return [f"run {k}" for k in range(1, len(runs) + 1)], []


def _warnings_on_labels(named: Sequence[str], differing: Iterable[str]) -> list[str]:
    """A reader would put every difference between the runs down to the keys in their labels."""
    following = tuple(prefix for key in named for prefix in _LEADING_KEYS.get(key, ()))
    others = [key for key in differing if key not in named and not key.startswith(following)]
    if not named or not others:
        return []
    return [f"the labels name only {listing(named)}, but the runs also differ in {listing(others, _MOST_NAMED)}"]
