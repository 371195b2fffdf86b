"""Scenarios as they are stored. They spell out every key of their release, and run under today's rules."""

from importlib.metadata import version
from typing import Any, NamedTuple

from ..outputs import is_spelt_out
from .documents import Origin, merged

RELEASE_KEY = "tieline"
_REMOVED_KEYS = (("revision",), ("method", "first_solve"))


class Migrated(NamedTuple):
    content: dict[str, Any]
    other_release: str | None  # in words, if it is not this release that stored the keys


def with_release(content: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys as they are stored."""
    return {RELEASE_KEY: version("tieline")} | content


def migrated(content: dict[str, Any], origin: Origin) -> Migrated:
    """A stored scenario loses the keys that are gone. In a user's own, such a key is an error."""
    removed = [at for at in _REMOVED_KEYS if _has(content, *at)]
    if RELEASE_KEY not in content and not is_spelt_out(content):
        if removed:
            raise origin.error(removed[0], "is no longer a key; delete it (docs/upgrading.md)")
        return Migrated(content, None)
    keys = merged(content, dict.fromkeys([RELEASE_KEY, *map(".".join, removed)]))
    if RELEASE_KEY in content:
        release = str(content[RELEASE_KEY])
        return Migrated(keys, None if release == version("tieline") else f"tieline {release}")
    # 0.1.0 and 0.2.0 stored neither their release nor a model.
    return Migrated(keys, "an earlier tieline" if removed or not _has(content, "grid", "model") else None)


def _has(table: Any, name: str, *inner: str) -> bool:
    return isinstance(table, dict) and name in table and (not inner or _has(table[name], *inner))
