"""A scenario as a folder stores it: every key spelt out, and a copy of all that it reads besides its keys."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import tomli_w

from ...agents.keys import Key, held_by
from ...grid.files.reading import files_of
from ..catalogue import bundled
from ..inputs.sources import stored_files
from ..planning.settings import Settings
from .checking import own_class_names
from .documents import FORMAT
from .migrations import with_release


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
