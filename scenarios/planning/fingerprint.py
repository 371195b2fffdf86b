"""What makes two runs the same: the content of their keys, their case, their files and the user's own code."""

import dataclasses
import json
import secrets
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...grid.case import Case
from ..digests import UnknownContentError, digest
from ..schema.documents import merged
from ..schema.validation import ValidScenario
from .input_files import input_files

# A study gives each run its seed, and a profile's keys are all filled in.
_WITHOUT_EFFECT = ("runtime", "output", "name", "description", "seed", "python_path", "network.profile")
_OF_A_CASE = ("base_mva", "bus", "gen", "branch", "gencost", "dcline", "dclinecost", "limits_current", "jumpers")


class Fingerprint(NamedTuple):
    inputs: str
    code: str  # empty if the scenario has none of its own


class Fingerprints:
    """Takes those of one study. What cannot be known gets a random digest, which no other study will have."""

    def __init__(self) -> None:
        self._digests: dict[int, tuple[Any, str]] = {}

    def of(self, scenario: ValidScenario, case_as_read: Case, ignoring: Iterable[str] = ()) -> Fingerprint:
        """`ignoring` has sections or dotted keys. The user's code always counts."""
        content = _keys_that_are_set(scenario)
        files = list(input_files(scenario))
        for file in files:
            file.put_in(content, digest([(other.name, other.data) for other in files if other.at == file.at]))
        content["grid"]["case"] = self._once(case_as_read, _content_of(case_as_read))
        for entry in content["grid"].get("attach", ()):
            del entry["case"]  # the joined case has its content
        content = merged(content, dict.fromkeys((*_WITHOUT_EFFECT, *ignoring)))
        inputs = digest(json.dumps(content, sort_keys=True, default=lambda value: self._once(value, value)))
        codes = [self._once(kind, kind) for kind in scenario.own_classes()]
        return Fingerprint(inputs, digest(codes) if codes else "")

    def _once(self, owner: Any, content: Any) -> str:
        if id(owner) not in self._digests:
            try:
                found = digest(content)
            except UnknownContentError:
                found = secrets.token_hex(32)
            self._digests[id(owner)] = owner, found  # the owner is kept, so that no other gets its id
        return self._digests[id(owner)][1]


def _content_of(case: Case) -> list[Any]:
    naming = case.naming and [dict(case.naming.fused_into), dict(case.naming.hosts), dict(case.naming.zones)]
    rows = case.naming and {table: list(map(tuple, elements)) for table, elements in case.naming.rows.items()}
    others: list[Any] = [naming, rows, dict(case.star_points), case.assumed_voltage_limits, case.branch_losses_mw]
    others += [case.constraints, case.ramps_mw_per_h, case.storage, case.snapshots, dict(case.places)]
    others += [dict(case.buses_by_name)]
    return [*(getattr(case, name) for name in _OF_A_CASE), *others, *case.stated_limits.items()]


def _keys_that_are_set(scenario: ValidScenario) -> dict[str, Any]:
    """Those at their defaults are left out, so that a key which a later release adds changes no fingerprint."""
    keys = scenario.keys
    content = keys.model_dump(by_alias=True, exclude_defaults=True)
    for name in ("grid", "partition", "method", "network"):
        content.setdefault(name, {})
    _take_settings(content["method"], scenario.method_settings)
    for entry, valid in zip(content.get("filters", ()), scenario.filters, strict=True):
        _take_settings(entry, valid.settings)
        entry["class"] = valid.kind.__qualname__  # a setting can choose it, even at its default
    if keys.network.links:  # in an entry, a default overrides [network] like any other value
        content["network"]["links"] = [
            link.model_dump(by_alias=True, exclude_unset=True) for link in keys.network.links
        ]
    return content


def _take_settings(table: dict[str, Any], settings: Any) -> None:
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        table[field.name] = value
        if value is field.default or (isinstance(value, int | float | str) and value == field.default):
            del table[field.name]
