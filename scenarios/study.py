"""A study: a scenario, and the keys to vary over it."""

import dataclasses
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError

from ..grid.inputs import InputError, nearest
from .documents import Origin, explain, merged, read_document
from .scenario import Scenario, expanded, plain
from .sections import Section, Seed, key

MAX_RUNS = 100_000
MEASURES = (
    *(
        "simulated_seconds",
        "rounds",
        "gap_percent",
        "messages_sent",
        "bytes_sent",
        "most_rounds",
        "objective",
    ),
    *("max_mismatch_mva", "tolerances_met_seconds", "local_solves", "messages_lost", "retransmissions"),
    *(
        "largest_region",
        "tie_lines",
        "solve_seconds",
        "slowest_solves_seconds",
        "central_seconds",
        "loop_seconds",
    ),
)


class StudyKeys(Section):
    name: str = key("study", "Names the folder and the report. By default the file's.")
    description: str = key("", "Free text, shown in the report.")
    scenario: Any = key(..., "A scenario file or bundled name, or a table with a scenario's keys.")
    set: dict[str, Any] = key({}, "Changes to that scenario for every run.")
    vary: dict[str, Any] = key(..., "A list of values for each key to vary. Every combination runs.")
    seeds: Annotated[int, Field(ge=1, le=MAX_RUNS)] | Annotated[list[Seed], Field(min_length=1)] = key(
        1, "How many seeds, counted from the scenario's, or a list of them."
    )
    measures: list[str] = key(list(MEASURES[:3]), "Summary keys to average and plot.", min_length=1)


@dataclasses.dataclass(frozen=True)
class Combination:
    labels: dict[str, Any]  # by axis
    scenario: Scenario


def _axes(vary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted dotted key as nested tables."""
    flat: dict[str, Any] = {}
    for name, values in vary.items():
        flat |= _axes(values, f"{prefix}{name}.") if isinstance(values, Mapping) else {prefix + name: values}
    return flat


class Study:
    """`Study(scenario, vary={"network.latency": ["1ms", "10ms"]}, seeds=3)`.

    To change several keys together, give an axis any name and a list of dictionaries, each with a
    `label` and the keys that it sets. Every combination is checked here, before any runs.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        vary: Mapping[str, Sequence[Any]],
        seeds: int | Sequence[int] = 1,
        *,
        name: str = "study",
        description: str = "",
        measures: Sequence[str] = MEASURES[:3],
    ) -> None:
        given = {"seeds": seeds, "name": name, "description": description, "measures": measures}
        content = plain(given | {"scenario": scenario, "vary": vary})
        self._check(content, Origin(), Path.cwd(), {})

    @classmethod
    def load(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Self:
        """A TOML file or a bundled name. `changes` apply to its scenario."""
        content, origin, folder = read_document("study", Path(source))
        study = cls.__new__(cls)
        study._check({"name": Path(source).stem} | content, origin, folder, changes or {})
        return study

    def _check(self, content: dict[str, Any], origin: Origin, folder: Path, changes: Mapping[str, Any]) -> None:
        try:
            self._keys = keys = StudyKeys.model_validate(content)
        except ValidationError as error:
            raise explain(error, origin, StudyKeys) from None
        self._origin, self._folder, self._axes = origin, folder, _axes(keys.vary)
        for measure in keys.measures:
            if measure not in MEASURES:
                raise origin.error(("measures",), f"unknown measure '{measure}'. {nearest(measure, MEASURES)}")
        try:
            self._base = self._scenario().updated(expanded(keys.set, folder)).updated(changes)
        except InputError as error:
            raise InputError(f"{origin.label}: {error}" if origin.label else str(error)) from None
        first = self._base._keys.seed
        self._seeds = list(range(first, first + keys.seeds)) if isinstance(keys.seeds, int) else keys.seeds
        if len(set(self._seeds)) < len(self._seeds):
            raise origin.error(("seeds",), "a seed is repeated, which would count one run twice")
        choices = [self._choices(axis, values) for axis, values in self._axes.items()]
        if (runs := math.prod(map(len, choices)) * len(self._seeds)) > MAX_RUNS:
            raise origin.error(("vary",), f"makes {runs:,} runs; the limit is {MAX_RUNS:,}")
        self._combinations = [self._combine(picked) for picked in itertools.product(*choices)]

    def _scenario(self) -> Scenario:
        source = self._keys.scenario
        if isinstance(source, Scenario):
            return source
        if isinstance(source, dict):
            return Scenario._of(expanded(source, self._folder), Origin("[scenario]"), self._folder, {})
        path = self._folder / str(source)
        return Scenario.load(path if path.is_file() else str(source))

    def _choices(self, axis: str, values: Any) -> list[tuple[Any, dict[str, Any]]]:
        """Each value's label, and the changes that it makes."""
        at = ("vary", *axis.split("."))
        if not isinstance(values, list) or not values:
            raise self._origin.error(at, "needs a list with at least one value")
        if axis in ("seed", "run", "runs", "status", "message", "converged", *MEASURES):
            hint = "; use 'seeds' to repeat runs" if axis == "seed" else ""
            raise self._origin.error(at, f"is the name of a column of the results{hint}")
        choices = []
        for value in values:
            if isinstance(value, dict) and "label" in value:
                choices.append((str(value["label"]), {k: v for k, v in value.items() if k != "label"}))
            else:
                choices.append((str(value) if isinstance(value, dict | list) else value, {axis: value}))
        if len({label for label, _ in choices}) < len(choices):
            raise self._origin.error(at, "a value or a label is repeated")
        return choices

    def _combine(self, picked: tuple[tuple[Any, dict[str, Any]], ...]) -> Combination:
        labels = dict(zip(self._axes, (label for label, _ in picked), strict=True))
        changes: dict[str, Any] = {}
        for _, change in picked:
            changes = merged(changes, expanded(change, self._folder))
        try:
            scenario = self._base.updated(changes)
            if scenario._keys.timing.clock == "wall":
                raise InputError("timing.clock: a sweep runs on the simulated clock")
        except InputError as error:
            raise self._refusal(labels, error) from None
        return Combination(labels, scenario)

    def _refusal(self, labels: dict[str, Any], error: InputError) -> InputError:
        axis = next((axis for axis in labels if f"{axis}:" in str(error)), "")
        line = self._origin._line(("vary", *axis.split(".")))
        place = self._origin.label + (f", line {line}" if line else "")
        values = ", ".join(f"{axis} = {label!r}" for axis, label in labels.items())
        return InputError(": ".join(filter(None, (place, f"with {values}", str(error)))))
