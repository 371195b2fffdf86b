"""A study's axes, and the ways in which one could silently fail to have its effect."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from ...agents.keys import Held, dotted
from ..outputs.summary import MEASURES, RUN_COLUMNS
from ..schema.documents import Origin
from ..schema.given import GivenKeys, expanded, leaves
from ..schema.ineffective_keys import kept_over_profile, why_ineffective
from .statistics import TABLE_COLUMNS

# Measures that only repeat what the scenario says, so that an axis may take their place in the tables.
_SETTINGS = ("regions", "buses", "contingencies", "intervals", "look_ahead", "deadline_seconds", "interval_seconds")


class Choice(NamedTuple):
    """One value of an axis."""

    label: Any
    changes: dict[str, Any]  # in sections


def flat_axes(vary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted dotted key as nested tables."""
    flat: dict[str, Any] = {}
    for name, values in vary.items():
        flat |= flat_axes(values, f"{prefix}{name}.") if isinstance(values, Mapping) else {prefix + name: values}
    return flat


def choices_of(axis: str, values: Any, origin: Origin, folder: Path) -> list[Choice]:
    at = ("vary", *axis.split("."))
    if not isinstance(values, list) or not values:
        raise origin.error(at, "needs a list with at least one value")
    if axis in (*RUN_COLUMNS, *TABLE_COLUMNS, *MEASURES) and axis not in _SETTINGS:
        hint = "; use 'seeds' to repeat runs" if axis == "seed" else ""
        raise origin.error(at, f"is the name of a column of the results{hint}")
    choices = _with_classes_numbered([_choice(axis, value, folder) for value in values])
    if len({choice.label for choice in choices}) < len(choices):
        raise origin.error(at, "a value or a label is repeated")
    return choices


def _with_classes_numbered(choices: list[Choice]) -> list[Choice]:
    """Where different classes have one name."""
    kinds_by_name: defaultdict[str, list[type]] = defaultdict(list)
    numbered = []
    for label, changes in choices:
        if isinstance(label, Held) and isinstance(label.value, type):
            kinds = kinds_by_name[str(label)]
            if label.value not in kinds:
                kinds.append(label.value)
            number = kinds.index(label.value) + 1
            label = f"{label} ({number})" if number > 1 else label
        numbered.append(Choice(label, changes))
    return numbered


def _choice(axis: str, value: Any, folder: Path) -> Choice:
    if isinstance(value, dict) and "label" in value:
        return Choice(str(value["label"]), expanded({k: v for k, v in value.items() if k != "label"}, folder))
    return Choice(str(value) if isinstance(value, dict | list) else value, expanded({axis: value}, folder))


def refuse_clashes(axes: Mapping[str, list[Choice]], origin: Origin) -> None:
    """Of two axes that set one key the later would win, under the earlier's label."""
    keys = {
        axis: {dotted(key) for choice in choices for key in leaves(choice.changes)} for axis, choices in axes.items()
    }
    for one, other in combinations(axes, 2):
        # A whole list also replaces an entry that an earlier axis has changed.
        if both := [a for a in keys[one] for b in keys[other] if a == b or a.startswith((f"{b}[", f"{b}."))]:
            raise origin.error(("vary", *other.split(".")), f"sets {min(both)}, which the axis '{one}' sets too")


def check_effects(axis: str, runs: Sequence[tuple[Choice, GivenKeys]], origin: Origin) -> list[str]:
    """Refuses an axis that has no effect anywhere, and gives warnings for one that has none in places."""
    causes = [(key, why_ineffective(scenario, key)) for choice, scenario in runs for key in leaves(choice.changes)]
    ineffective = {dotted(key): cause for key, cause in causes if cause}
    if ineffective and all(cause for _, cause in causes) and len({choice.label for choice, _ in runs}) > 1:
        key, cause = next(iter(ineffective.items()))
        raise origin.error(
            ("vary", *axis.split(".")), f"{'' if key == axis else key + ' '}would have no effect: {cause}"
        )
    # A key that only refines a value of zero, such as the length of bursts, misleads nobody there.
    texts = [
        f"in some runs {key} has no effect: {cause}" for key, cause in ineffective.items() if not cause.endswith("is 0")
    ]
    profiled = [scenario for choice, scenario in runs if ("network", "profile") in leaves(choice.changes)]
    if kept := sorted({name for scenario in profiled for name in kept_over_profile(scenario)}):
        texts.append(f"these [network] keys still override the profiles of '{axis}': {', '.join(kept)}")
    return texts
