"""The digests by which releases up to 0.3.0 knew a study's runs. They serve only to find those in a stored folder."""

import contextlib
import hashlib
import inspect
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...grid.case import Case
from ..schema.documents import merged
from ..schema.migrations import without_later_defaults
from ..schema.validation import ValidScenario
from .design import Combination, Design

_WITHOUT_EFFECT = ("runtime", "output", "name", "description", "seed", "python_path")
_PATHS = ("grid.case", "partition.file", "network.profile", "network.trace")  # their content counts, not their place
_OF_PLACES = (("grid", "coordinates"), ("network", "topology"))  # the same, if they name files


def _sources(scenarios: Iterable[ValidScenario]) -> Iterator[bytes]:
    kinds = (kind for scenario in scenarios for kind in scenario.own_classes())
    plugins = {f"{kind.__module__}:{kind.__qualname__}": kind for kind in kinds}
    for _, plugin in sorted(plugins.items()):
        with contextlib.suppress(OSError, TypeError):  # a class typed at a prompt has no source
            yield inspect.getsource(plugin).encode()


def _tables(case: Case) -> bytes:
    return b"".join(table.tobytes() for table in (case.bus, case.gen, case.branch, case.gencost))


def _files(scenario: ValidScenario) -> Iterator[bytes]:
    keys = scenario.keys
    for file in (
        keys.partition.file,
        keys.network.profile,
        *(link.trace for link in (keys.network, *keys.network.links)),
    ):
        yield Path(file).read_bytes() if file and Path(file).is_file() else b""


def identity_up_to_0_3_0(combination: Combination, case: Case) -> str:
    scenario = combination.scenario
    uses_distances = scenario.keys.has_coordinates or scenario.keys.network.is_backbone
    keys = without_later_defaults(scenario.to_dict(), uses_distances)
    keys = merged(keys, dict.fromkeys((*_WITHOUT_EFFECT, *_PATHS, "series.loads")))
    places = []
    for section, name in _OF_PLACES:
        file = Path(keys[section].get(name, ""))
        if text := scenario.text_at(section, name) or (file.is_file() and file.read_bytes().hex()):
            places.append(text)
            del keys[section][name]
    naming = repr(case.naming).replace(", name=''", "")  # elements had no names then
    described = json.dumps([combination.labels, keys, case.base_mva, naming], sort_keys=True, default=str)
    described += (scenario.partition_text or "") + "".join(places)
    if scenario.loads_text is not None:
        described += scenario.loads_text
    elif scenario.keys.series and (loads := scenario.keys.series.loads):
        described += Path(loads).read_bytes().hex() if Path(loads).is_file() else loads
    parts = described.encode(), _tables(case), case.dcline.tobytes(), case.dclinecost.tobytes()
    return hashlib.sha256(b"".join([*parts, *_sources([scenario]), *_files(scenario)])).hexdigest()


def identity_in_0_1_0(design: Design, cases: Iterable[Case]) -> str:
    """That release kept one digest for a whole study, of the keys as the user gave them."""
    parts = [repr(design.seeds).encode(), *_sources(combination.scenario for combination in design.combinations)]
    parts += map(_tables, {id(case): case for case in cases}.values())
    for combination in design.combinations:
        ignored = dict.fromkeys(("runtime", "revision", "name", "grid.case", "grid.central_solver"))
        raw = merged(combination.scenario.raw.content, ignored)
        parts += [
            json.dumps([combination.labels, raw], sort_keys=True, default=str).encode(),
            *_files(combination.scenario),
        ]
    return hashlib.sha256(b"".join(parts)).hexdigest()
