"""What makes two runs the same: the content of their keys, their case and their files, and the code that runs them."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from ...grid.case import Case
from ..digests import digest
from ..schema import plugins
from ..schema.documents import merged
from ..schema.validation import ValidScenario
from .cache import installed_code
from .input_files import input_files

# A study gives each run its seed, and a profile's keys are all filled in.
_WITHOUT_EFFECT = ("runtime", "name", "description", "seed", "python_path", "network.profile")


class Fingerprint(NamedTuple):
    """Runs of one sweep are the same if these are equal. Between sweeps `code` stands for the classes."""

    inputs: str  # a digest of what is simulated
    output: str  # of [output], which says what is measured
    classes: tuple[int, ...]  # their ids, since a name does not tell two apart


class Code(NamedTuple):
    digest: str | None  # None if it cannot be known
    why_unknown: str = ""


class Fingerprints:
    """Takes those of one sweep."""

    def __init__(self) -> None:
        # By id. Each case and class is kept, so that no other object gets its id.
        self._cases: dict[int, tuple[Case, str]] = {}
        self._classes: dict[int, type] = {}
        self._codes: dict[tuple[int, ...], Code] = {}

    def of(self, scenario: ValidScenario, case_as_read: Case, ignoring: Iterable[str] = ()) -> Fingerprint:
        """`ignoring` has sections or dotted keys. The classes always count."""
        content = _keys(scenario)
        files = list(input_files(scenario))
        for file in files:
            file.put_in(content, digest([(other.name, other.data) for other in files if other.at == file.at]))
        if id(case_as_read) not in self._cases:
            self._cases[id(case_as_read)] = case_as_read, digest(case_as_read)
        content["grid"]["case"] = self._cases[id(case_as_read)][1]
        for entry in content["grid"].get("attach", ()):
            del entry["case"]  # the joined case has its content
        content = merged(content, dict.fromkeys((*_WITHOUT_EFFECT, *ignoring)))
        output = content.pop("output")
        classes = _classes(scenario)
        self._classes |= {id(kind): kind for kind in classes}
        inputs = json.dumps(content, sort_keys=True, default=str)
        return Fingerprint(digest(inputs), digest(output), tuple(map(id, classes)))

    def code(self, fingerprint: Fingerprint) -> Code:
        if (classes := fingerprint.classes) not in self._codes:
            try:
                sources = [plugins.source_of(self._classes[known]) for known in classes]
                self._codes[classes] = Code(digest([installed_code(), sources]))
            except plugins.UnknownSourceError as error:
                self._codes[classes] = Code(None, str(error))
        return self._codes[classes]


def _classes(scenario: ValidScenario) -> list[type]:
    """After an edit, the method and the filters that the scenario holds are not those that their names now give."""
    return [scenario.method, *(valid.kind for valid in scenario.filters), *scenario.own_classes()]


def _keys(scenario: ValidScenario) -> dict[str, Any]:
    """A class's own settings are here only if they are given. Their defaults are part of its code."""
    content = scenario.keys.model_dump(by_alias=True)
    # In an entry, a default overrides [network] like any other value.
    links = scenario.keys.network.links
    content["network"]["links"] = [link.model_dump(by_alias=True, exclude_unset=True) for link in links]
    return content
