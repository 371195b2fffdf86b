"""A scenario as a folder stores it: every key spelt out, with a copy of all that it reads. Later releases open it."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import Any, NamedTuple

import tomli_w

from ...agents.keys import Key, held_by
from ...grid.files.reading import files_of
from ..catalogue import bundled
from ..inputs.sources import stored_files
from ..outputs import is_spelt_out
from ..planning.settings import Settings
from .checking import own_class_names
from .documents import FORMAT, Origin, merged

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


def spelt_out(settings: Settings) -> dict[str, Any]:
    """Every key with its value, as a scenario file would hold it."""
    content = settings.spelt_out()
    for link in (content["network"], *content["network"]["links"]):
        if link.get("profile", "ideal").lower() not in bundled("profile"):
            link["profile"] = "ideal"  # every key of the file is written out anyway
    if not settings.filters:
        del content["filters"]
    if not own_class_names(settings):
        del content["python_path"]
    return content


class InputFile(NamedTuple):
    at: Key  # the key that names it, or its folder
    name: str  # in the `inputs` of a run's folder
    data: bytes

    def put_in(self, content: dict[str, Any], value: Any) -> None:
        """Set its key among a scenario's."""
        table: Any = content
        for part in self.at[:-1]:
            table = table[part]
        table[self.at[-1]] = value


def input_files(keys: Settings) -> Iterator[InputFile]:
    """All but the cases."""
    named: list[tuple[Key, str | None, str]] = [
        (("partition", "file"), keys.partition.file, "regions"),
        (("series", "loads"), keys.series.loads if keys.series else None, "loads"),
        (("series", "forecast"), keys.series.forecast if keys.series else None, "forecast"),
        (("grid", "coordinates"), keys.grid.coordinates, "coordinates"),
        (("network", "topology"), keys.network.topology, "topology"),
        (("method", "start"), keys.method.start, "start"),
        (("network", "trace"), keys.network.trace, "trace-0"),
    ]
    for index, link in enumerate(keys.network.links):
        named.append((("network", "links", index, "trace"), link.trace, f"trace-{index + 1}"))
    for at, source, stem in named:
        for name, data in stored_files(source or "", stem).items():
            yield InputFile(at, name, data)


def _case_files(keys: Settings) -> Iterator[InputFile]:
    cases: dict[Key, str] = {("grid", "case"): keys.grid.case}
    cases |= {("grid", "attach", index, "case"): entry.case for index, entry in enumerate(keys.grid.attach)}
    for number, (at, source) in enumerate(cases.items()):
        prefix = f"attached-{number}-" if number else ""
        for name, data in files_of(held_by(source), keys.grid.dc_lines).items():
            yield InputFile(at, prefix + name, data)


def portable_files(keys: Settings) -> dict[str, bytes]:
    """What lets a folder repeat its run anywhere: each file by its place in the folder, with scenario.toml last."""
    content = spelt_out(keys)
    files = {}
    for file in (*_case_files(keys), *input_files(keys)):
        name = file.name
        while f"inputs/{name}" in files:  # a case keeps its own name, which may be such as start.m
            name = f"other-{name}"
        files[f"inputs/{name}"] = file.data
        file.put_in(content, f"inputs/{name.partition('/')[0]}")
    stored = {"format": FORMAT} | with_release(content)
    return files | {"scenario.toml": tomli_w.dumps(stored).encode()}
