"""What makes a stored run the same as a wanted one: the content of its keys, its case and its files, and its code."""

import functools
import json
from typing import Any, NamedTuple

from ...agents.keys import Section, held_by
from ...grid.case import Case
from ..digests import digest
from ..planning.cache import installed_code
from ..planning.settings import Settings
from ..schema import plugins
from ..schema.checking import own_class_names
from ..schema.documents import merged
from ..schema.stored import input_files

# A study gives each run its seed, and a profile's keys are all filled in.
_WITHOUT_EFFECT = ("runtime", "name", "description", "seed", "python_path", "network.profile")


class Fingerprint(NamedTuple):
    inputs: str  # a digest of what is simulated
    made_by: str | None  # of the code, and of [output], which says what is measured. None if it cannot be known
    why_unknown: str = ""


class Fingerprints:
    """Takes those of one sweep."""

    def __init__(self) -> None:
        self._cases: dict[int, tuple[Case, str]] = {}  # by id. Each is kept, so that no other object gets its id
        self._code = functools.cache(lambda *classes: digest([installed_code(), list(map(plugins.source_of, classes))]))

    def of(self, settings: Settings, case_as_read: Case) -> Fingerprint:
        content = _values(settings)
        files = list(input_files(settings))
        for file in files:
            file.put_in(content, digest([(other.name, other.data) for other in files if other.at == file.at]))
        if id(case_as_read) not in self._cases:
            self._cases[id(case_as_read)] = case_as_read, digest(case_as_read)
        content["grid"]["case"] = self._cases[id(case_as_read)][1]
        for entry in content["grid"]["attach"]:
            del entry["case"]  # the joined case has its content
        content = merged(content, dict.fromkeys(_WITHOUT_EFFECT))
        output = content.pop("output")
        inputs = digest(json.dumps(content, sort_keys=True, default=str))
        try:
            return Fingerprint(inputs, f"{self._code(*map(held_by, own_class_names(settings)))} {digest(output)}")
        except plugins.UnknownSourceError as error:
            return Fingerprint(inputs, None, str(error))


def _values(value: Any) -> Any:
    """In SI units, so that their spelling does not count."""
    if isinstance(value, Section):
        return {name: _values(inner) for name, inner in value.by_key().items()}
    return list(map(_values, value)) if isinstance(value, list) else value
