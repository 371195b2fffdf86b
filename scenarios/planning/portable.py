"""A scenario with copies of the user's own files, so that a folder can repeat its run anywhere."""

from collections.abc import Mapping
from pathlib import Path

import tomli_w

from ...grid.case import Case
from ...grid.files.pandapower_nets.json_files import net_text
from ...grid.files.reading import is_net, named_cases
from ...grid.files.writing import case_text
from ..schema.documents import FORMAT
from ..schema.migrations import with_release
from ..schema.validation import ValidScenario


def portable_files(scenario: ValidScenario, case_as_read: Case) -> dict[str, bytes]:
    """The content of each file by its place in the folder, with scenario.toml last."""
    keys = scenario.keys
    content = scenario.to_dict()
    files = {}

    def keep(name: str, data: bytes) -> str:
        files[f"inputs/{name}"] = data
        return f"inputs/{name}"

    case = Path(keys.grid.case)
    if case.is_file():
        content["grid"]["case"] = keep(case.name, case.read_bytes())
    elif isinstance(scenario.case, Mapping) and is_net(scenario.case):
        content["grid"]["case"] = keep("case.json", net_text(scenario.case).encode())
    elif keys.grid.case not in named_cases():
        content["grid"]["case"] = keep("case.m", case_text(case_as_read, "case").encode())
    partition = Path(keys.partition.file or "")
    if scenario.partition_text is not None:
        content["partition"]["file"] = keep("regions.csv", scenario.partition_text.encode())
    elif partition.is_file():
        content["partition"]["file"] = keep("regions.csv", partition.read_bytes())
    if scenario.loads_text is not None:
        content["series"]["loads"] = keep("loads.csv", scenario.loads_text.encode())
    elif keys.series and keys.series.loads and Path(keys.series.loads).is_file():
        content["series"]["loads"] = keep("loads.csv", Path(keys.series.loads).read_bytes())
    for section, key, name in (("grid", "coordinates", "coordinates.csv"), ("network", "topology", "topology.json")):
        file = Path(content[section].get(key, ""))
        if (text := scenario.text_at(section, key)) is not None:
            content[section][key] = keep(name, text.encode())
        elif file.is_absolute() and file.is_file():
            content[section][key] = keep(key + file.suffix, file.read_bytes())
    for index, link in enumerate([content["network"], *content["network"]["links"]]):
        trace = Path(link.get("trace", ""))
        if trace.is_file():
            link["trace"] = keep(f"trace-{index}.txt", trace.read_bytes())
    return files | {"scenario.toml": tomli_w.dumps({"format": FORMAT} | with_release(content)).encode()}
