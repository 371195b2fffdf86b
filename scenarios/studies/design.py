"""A study's design: its keys, and the checked scenario of every combination of its axes."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field, ValidationError

from ...grid.inputs import InputError, nearest
from ..results.columns import MEASURES
from ..schema.checked import Checked, check
from ..schema.documents import Origin, explain, merged
from ..schema.given import Given, expanded
from ..schema.migrations import migrated
from ..schema.scenario import Scenario, checked
from ..schema.sections import Section, Seed, key

MAX_RUNS = 100_000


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


class Choice(NamedTuple):
    """One value of an axis."""

    label: Any
    changes: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Combination:
    labels: dict[str, Any]  # by axis
    scenario: Checked


@dataclass(frozen=True)
class Design:
    keys: StudyKeys
    origin: Origin
    base: Checked
    axes: dict[str, Any]
    seeds: list[int]
    combinations: list[Combination]


def make_design(content: dict[str, Any], origin: Origin, folder: Path, changes: Mapping[str, Any]) -> Design:
    keys = _study_keys(content, origin)
    try:
        base = check(_scenario(keys.scenario, folder).changed(expanded(keys.set, folder)).changed(changes))
    except InputError as error:
        raise InputError(f"{origin.label}: {error}" if origin.label else str(error)) from None
    first, axes = base.keys.seed, _axes(keys.vary)
    seeds = list(range(first, first + keys.seeds)) if isinstance(keys.seeds, int) else keys.seeds
    if len(set(seeds)) < len(seeds):
        raise origin.error(("seeds",), "a seed is repeated, which would count one run twice")
    choices = {axis: _choices(axis, values, origin) for axis, values in axes.items()}
    if (runs := math.prod(map(len, choices.values())) * len(seeds)) > MAX_RUNS:
        raise origin.error(("vary",), f"makes {runs:,} runs; the limit is {MAX_RUNS:,}")
    return Design(keys, origin, base, axes, seeds, list(_combinations(base, choices, origin, folder)))


def refusal(origin: Origin, labels: dict[str, Any], error: InputError) -> InputError:
    """The error of one combination, pointing at the axis that it names, if any."""
    axis = next((axis for axis in labels if f"{axis}:" in str(error)), "")
    place = origin.place(origin.line(("vary", *axis.split("."))))
    values = ", ".join(f"{axis} = {label!r}" for axis, label in labels.items())
    return InputError(": ".join(filter(None, (place, f"with {values}", str(error)))))


def _study_keys(content: dict[str, Any], origin: Origin) -> StudyKeys:
    try:
        keys = StudyKeys.model_validate(content)
    except ValidationError as error:
        raise explain(error, origin, StudyKeys) from None
    for measure in keys.measures:
        if measure not in MEASURES:
            raise origin.error(("measures",), f"unknown measure '{measure}'. {nearest(measure, MEASURES)}")
    return keys


def _scenario(source: Any, folder: Path) -> Given:
    if isinstance(source, Scenario):
        return checked(source).given
    if isinstance(source, dict):
        return Given(migrated(expanded(source, folder)), Origin("[scenario]"), folder)
    path = folder / str(source)
    return Given.read(path if path.is_file() else Path(str(source)))


def _axes(vary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted dotted key as nested tables."""
    flat: dict[str, Any] = {}
    for name, values in vary.items():
        flat |= _axes(values, f"{prefix}{name}.") if isinstance(values, Mapping) else {prefix + name: values}
    return flat


def _choices(axis: str, values: Any, origin: Origin) -> list[Choice]:
    at = ("vary", *axis.split("."))
    if not isinstance(values, list) or not values:
        raise origin.error(at, "needs a list with at least one value")
    if axis in ("seed", "run", "runs", "status", "message", "converged", "optimal", "not_optimal", "remedy", *MEASURES):
        hint = "; use 'seeds' to repeat runs" if axis == "seed" else ""
        raise origin.error(at, f"is the name of a column of the results{hint}")
    choices = [_choice(axis, value) for value in values]
    if len({choice.label for choice in choices}) < len(choices):
        raise origin.error(at, "a value or a label is repeated")
    return choices


def _choice(axis: str, value: Any) -> Choice:
    if isinstance(value, dict) and "label" in value:
        return Choice(str(value["label"]), {k: v for k, v in value.items() if k != "label"})
    return Choice(str(value) if isinstance(value, dict | list) else value, {axis: value})


def _combinations(base: Checked, axes: dict[str, list[Choice]], origin: Origin, folder: Path) -> Iterator[Combination]:
    for picked in itertools.product(*axes.values()):
        labels = {axis: choice.label for axis, choice in zip(axes, picked, strict=True)}
        changes: dict[str, Any] = {}
        for choice in picked:
            changes = merged(changes, expanded(choice.changes, folder))
        try:
            scenario = check(base.given.changed(changes))
            if scenario.keys.timing.clock == "wall":
                raise InputError("timing.clock: a sweep runs on the simulated clock")
        except InputError as error:
            raise refusal(origin, labels, error) from None
        yield Combination(labels, scenario)
