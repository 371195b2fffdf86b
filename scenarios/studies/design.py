"""A study's design: its keys, and the checked scenario of every combination of its axes."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ...agents.keys import Section, key
from ...grid.inputs import InputError
from ..key_types import Seed
from ..outputs.summary import MEASURES, why_no_measure
from ..planning.settings import MethodSection
from ..schema.documents import Origin, merged
from ..schema.given import GivenKeys, expanded, leaves, outdates_description
from ..schema.ineffective_keys import warnings_on_all, warnings_on_changes, warnings_on_profile
from ..schema.scenario import Scenario, given_keys
from ..schema.sections import own_keys, section_of
from ..schema.stored import RELEASE_KEY, migrated
from .axes import Choice, check_effects, choices_of, flat_axes, refuse_clashes
from .requirement import Requirement

MAX_RUNS = 100_000
MARKER = "runs/identity"  # a file that only a study's folder has


class StudyKeys(Section):
    name: str = key("study", "Names the folder and the report. By default the file's.")
    description: str = key("", "Free text, shown in the report.")
    scenario: Any = key(..., "A scenario file or bundled name, or a table with a scenario's keys.")
    set: dict[str, Any] = key({}, "Changes to that scenario for every run.")
    vary: dict[str, Any] = key({}, "A list of values for each key to vary. Every combination runs.")
    seeds: Annotated[int, Field(ge=1, le=MAX_RUNS)] | Annotated[list[Seed], Field(min_length=1)] = key(
        1, "How many seeds, counted from the scenario's, or a list of them. A requirement takes as many as it needs."
    )
    measures: list[str] = key(list(MEASURES[:3]), "Summary keys that hold a number, to average and plot.", min_length=1)
    requirement: Requirement | None = key(None)


@dataclass(frozen=True, eq=False)
class Combination:
    labels: dict[str, Any]  # by axis
    scenario: GivenKeys


@dataclass(frozen=True)
class Design:
    keys: StudyKeys
    origin: Origin
    base: GivenKeys
    axes: dict[str, Any]
    seeds: list[int]
    combinations: list[Combination]
    method_keys: dict[str, Any]  # of the study's own, for whichever methods take them
    warnings: list[str]

    @property
    def measures(self) -> set[str]:
        """All that it shows or judges by."""
        return {*self.keys.measures, *(self.keys.requirement.at_most if self.keys.requirement else ())}


def make_design(content: dict[str, Any], origin: Origin, folder: Path, changes: Mapping[str, Any]) -> Design:
    keys = _without_removed_keys(_study_keys(content, origin), origin, folder)
    try:
        return _design(keys, _searched_axis(keys, origin, only_whole=False), origin, folder, changes)
    except InputError:
        if keys.requirement is None or not keys.requirement.has_whole_ends:
            raise
    # Whole ends do not say whether the key is a count. That it refuses the values between them does.
    return _design(keys, _searched_axis(keys, origin, only_whole=True), origin, folder, changes)


def _design(
    keys: StudyKeys, searched: dict[str, Any], origin: Origin, folder: Path, changes: Mapping[str, Any]
) -> Design:
    axes = searched | flat_axes(keys.vary)
    choices = {axis: choices_of(axis, values, origin, folder) for axis, values in axes.items()}
    refuse_clashes(choices, origin)
    if both := [axis for axis in axes if axis in keys.measures]:
        raise origin.error(("measures",), f"'{both[0]}' is also the name of an axis; give that another")
    settings = merged(keys.set, expanded(changes, Path.cwd()))
    if outdates_description("study", keys.set, settings | {"description": keys.description}):
        keys = replace(keys, description="")
    varies_method = any(("method", "name") in leaves(c.changes) for axis in choices.values() for c in axis)
    method_keys = _take_method_keys(settings) if varies_method else {}
    try:
        base = _scenario(keys.scenario, folder).changed(settings)
        first = base.settings.seed
    except InputError as error:
        raise InputError(f"{origin.label}: {error}" if origin.label else str(error)) from None
    seeds = list(range(first, first + keys.seeds)) if isinstance(keys.seeds, int) else keys.seeds
    if len(set(seeds)) < len(seeds):
        raise origin.error(("seeds",), "a seed is repeated, which would count one run twice")
    if (runs := math.prod(map(len, choices.values())) * len(seeds)) > MAX_RUNS:
        raise origin.error(("vary",), f"makes {runs:,} runs; the limit is {MAX_RUNS:,}")
    picks = [dict(zip(choices, picked, strict=True)) for picked in itertools.product(*choices.values())]
    found = _combinations(base, picks, method_keys, origin)
    warnings = warnings_on_changes(base, [key for key in leaves(settings) if key == ("network", "profile")])
    # A key of the scenario that has an effect in some combinations is as the user meant it.
    in_each = [warnings_on_all(combination.scenario) for combination in found]
    warnings += [text for text in warnings_on_all(base) if text not in warnings and all(text in one for one in in_each)]
    for axis in choices:
        warnings += check_effects(
            axis, [(pick[axis], one.scenario) for pick, one in zip(picks, found, strict=True)], origin
        )
    for pick, one in zip(picks, found, strict=True):
        warnings += warnings_on_profile(one.scenario, [at for choice in pick.values() for at in leaves(choice.changes)])
    return Design(
        keys=keys,
        origin=origin,
        base=base,
        axes=axes,
        seeds=seeds,
        combinations=found,
        method_keys=method_keys,
        warnings=list(dict.fromkeys(warnings)),
    )


def refusal(origin: Origin, labels: dict[str, Any], error: InputError) -> InputError:
    """The error of one combination, pointing at the axis that it names, if any."""
    axis = next((axis for axis in labels if f"{axis}:" in str(error)), "")
    place = origin.place(origin.line(("vary", *axis.split("."))))
    values = ", ".join(f"{axis} = {label!r}" for axis, label in labels.items())
    return InputError(": ".join(filter(None, (place, f"with {values}", str(error)))))


def _without_removed_keys(keys: StudyKeys, origin: Origin, folder: Path) -> StudyKeys:
    """A stored study loses them from [set], as its scenario does. In a user's own, such a key is an error."""
    scenario = keys.scenario
    stored_by = {}
    if isinstance(scenario, dict):
        if origin.label and (folder / MARKER).is_file():
            scenario = {RELEASE_KEY: "0.2.0 or earlier"} | scenario  # later ones name their release
        stored_by = {RELEASE_KEY: scenario[RELEASE_KEY]} if RELEASE_KEY in scenario else {}
    changes = migrated(stored_by | expanded(keys.set, folder), Origin(f"{origin.label}, [set]")).content
    return replace(keys, scenario=scenario, set=changes)


def _study_keys(content: dict[str, Any], origin: Origin) -> StudyKeys:
    if "vary" not in content and "requirement" not in content:
        raise origin.error(("vary",), "is required")
    with origin.locating_errors():
        keys = section_of(StudyKeys, content)
    for measure in keys.measures:
        if measure not in MEASURES:
            raise origin.error(("measures",), why_no_measure(measure))
    if (requirement := keys.requirement) is None:
        return keys
    if "seeds" not in content and requirement.fewest_seeds > MAX_RUNS:
        cause = f"needs {requirement.fewest_seeds:,} seeds to be shown, and a study has at most {MAX_RUNS:,} runs"
        raise origin.error(("requirement", "share"), cause)
    return keys.with_defaults(seeds=requirement.fewest_seeds, measures=list(requirement.at_most))


def _searched_axis(keys: StudyKeys, origin: Origin, only_whole: bool) -> dict[str, Any]:
    """It comes first. A search runs only some of its values."""
    if (requirement := keys.requirement) is None:
        return {}
    if requirement.key_name in flat_axes(keys.vary):
        raise origin.error(("requirement", "key"), "is also in [vary]")
    try:
        return {requirement.key_name: requirement.values(only_whole)}
    except ValueError as error:
        raise origin.error(("requirement", "best"), str(error)) from None


def _scenario(source: Any, folder: Path) -> GivenKeys:
    if isinstance(source, Scenario):
        return given_keys(source)
    if isinstance(source, dict):
        return GivenKeys.of(source, Origin("[scenario]"), folder)
    path = folder / str(source)
    return GivenKeys.read(path if path.is_file() else Path(str(source)))


def _take_method_keys(changes: dict[str, Any]) -> dict[str, Any]:
    """Remove those that belong to some methods only, and give them."""
    method = changes.get("method", {})
    return {name: method.pop(name) for name in list(method) if name not in MethodSection.declared}


def _combinations(
    base: GivenKeys, picks: list[dict[str, Choice]], method_keys: dict[str, Any], origin: Origin
) -> list[Combination]:
    """A method's own key holds in the combinations whose method takes it, if there are any."""
    bare = []
    for pick in picks:
        changes = functools.reduce(merged, (choice.changes for choice in pick.values()), dict[str, Any]())
        own = method_keys | _take_method_keys(changes)
        labels = {axis: choice.label for axis, choice in pick.items()}
        bare.append((_combination(base, changes, labels, origin), own))
    taken = {name for one, own in bare for name in own if name in own_keys(one.scenario.settings.method.kind)}
    found = []
    for one, own in bare:
        kept = {
            name: v
            for name, v in own.items()
            if name in own_keys(one.scenario.settings.method.kind) or name not in taken
        }
        found.append(_combination(one.scenario, {"method": kept}, one.labels, origin) if kept else one)
    return found


def _combination(base: GivenKeys, changes: dict[str, Any], labels: dict[str, Any], origin: Origin) -> Combination:
    try:
        scenario = base.changed(changes)
        if scenario.settings.timing.clock == "wall":
            raise InputError("timing.clock: a study runs on the simulated clock")
        if scenario.settings.network.is_real:
            raise InputError("network.profile: a study is simulated; make real runs one by one, and compare them")
    except InputError as error:
        raise refusal(origin, labels, error) from None
    return Combination(labels, scenario)
