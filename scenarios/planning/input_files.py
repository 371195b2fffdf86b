"""What a scenario reads besides its keys, as files. An object that stands for one is given as that file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from ...grid.files.reading import files_of
from ..inputs.sources import START_TABLES, TablesInMemory, text_of
from ..schema.documents import FORMAT, Key
from ..schema.migrations import with_release
from ..schema.validation import ValidScenario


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


def input_files(scenario: ValidScenario) -> Iterator[InputFile]:
    """All but the cases."""
    keys = scenario.keys
    named: list[tuple[Key, str | None, str]] = [
        (("partition", "file"), keys.partition.file, "regions.csv"),
        (("series", "loads"), keys.series.loads if keys.series else None, "loads.csv"),
        (("grid", "coordinates"), keys.grid.coordinates, "coordinates{}"),
        (("network", "topology"), keys.network.topology, "topology{}"),
        (("method", "start"), keys.method.start, "start{}"),
        (("network", "trace"), keys.network.trace, "trace-0.txt"),
    ]
    for index, link in enumerate(keys.network.links):
        named.append((("network", "links", index, "trace"), link.trace, f"trace-{index + 1}.txt"))
    for at, value, name in named:
        file = Path(value or "")
        if (text := text_of(scenario.raw.value_at(at))) is not None:
            yield InputFile(at, name.format(".json" if at[1] == "topology" else ".csv"), text.encode())
        elif file.is_absolute() and file.is_file():
            yield InputFile(at, name.format(file.suffix), file.read_bytes())
    yield from _tables_of_the_start(scenario)


def _tables_of_the_start(scenario: ValidScenario) -> Iterator[InputFile]:
    at = ("method", "start")
    start = scenario.raw.value_at(at)
    for name in START_TABLES:
        file = Path(scenario.keys.method.start, f"{name}.csv")
        if isinstance(start, TablesInMemory) and name in start.texts:
            yield InputFile(at, f"start/{file.name}", start.texts[name].encode())
        elif file.is_absolute() and file.is_file():
            yield InputFile(at, f"start/{file.name}", file.read_bytes())


def _case_files(scenario: ValidScenario) -> Iterator[InputFile]:
    for number, at in enumerate(scenario.case_keys):
        prefix = f"attached-{number}-" if number else ""
        source = scenario.raw.value_at(at)
        for name, data in files_of(source, scenario.keys.grid.dc_lines).items():
            yield InputFile(at, prefix + name, data)


def portable_files(scenario: ValidScenario) -> dict[str, bytes]:
    """What lets a folder repeat its run anywhere: each file by its place in the folder, with scenario.toml last."""
    content = scenario.to_dict()
    files = {}
    for file in (*_case_files(scenario), *input_files(scenario)):
        name = file.name
        while f"inputs/{name}" in files:  # a case keeps its own name, which may be such as start.m
            name = f"other-{name}"
        files[f"inputs/{name}"] = file.data
        file.put_in(content, f"inputs/{name.partition('/')[0]}")
    stored = {"format": FORMAT} | with_release(content)
    return files | {"scenario.toml": tomli_w.dumps(stored).encode()}
