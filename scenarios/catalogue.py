"""What comes with tieline, by kind, and what to do with a name that is of another kind than was wanted."""

import functools
from pathlib import Path

from ..agents.methods.catalogue import METHODS
from ..grid.files.reading import named_cases

_FOLDERS = {"scenario": "bundled", "study": "studies", "profile": "profiles"}
_USES = {
    "scenario": "tieline run {}",
    "study": "tieline sweep {}",
    "profile": "--network {}",
    "method": "--method {}",
    "case": "--case {} with --regions",
}


@functools.cache
def bundled(kind: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / _FOLDERS[kind]).glob("*.toml"))}


def other_kind(name: str, wanted: str) -> str:
    """A sentence, or nothing if no other kind has this name."""
    names = {kind: list(bundled(kind)) for kind in _FOLDERS} | {"method": list(METHODS), "case": list(named_cases())}
    if Path(name).suffix.lower() in (".m", ".mat", ".raw", ".json", ".nc"):
        names["case"].append(name)
    for kind, known in names.items():
        if kind != wanted and name.lower() in map(str.lower, known):
            return f"'{name}' is a {kind}: use {_USES[kind].format(name)}"
    return ""
