"""Keys as the user gave them, before any check, and what changing some of them does to the rest."""

import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.keys import Held, Key
from ...grid.files.pypsa_nets.files import in_memory as network_in_memory
from ...grid.files.pypsa_nets.files import is_live_network, is_pypsa
from ...grid.inputs import InputError
from ..inputs.graph_files import TOPOLOGY_KINDS
from ..inputs.sources import IN_MEMORY, in_memory, is_partition
from ..outputs import is_spelt_out
from ..planning.links import LinkKeys, displaced_by
from ..planning.partition_request import GIVEN_PARTITIONS, PartitionSection
from ..planning.settings import STARTS, MethodSection, Settings
from ..planning.topology import NetworkSection
from . import plugins
from .checking import settings_of, with_classes
from .documents import BY_LABEL, Origin, bundled_descriptions, merged, read_document
from .stored import migrated

_SHORTHANDS = {
    "case": "grid.case",
    "regions": "partition.regions",
    "method": "method.name",
    "network": "network.profile",
    "runtime": "runtime.kind",
}
_NOT_DESCRIBED = ("name", "description", "seed", "runtime", "output")
_PATHS = ("file", "trace", "python_path", "coordinates")
_NAMES_OR_PATHS = ("case", "profile", "loads", "forecast", "topology")


@dataclass(frozen=True)
class GivenKeys:
    content: dict[str, Any]  # in sections, with shorthands spelt out and paths absolute
    origin: Origin
    folder: Path  # where profiles and plug-ins are looked for
    was_spelt_out: bool = False  # before a change, as a stored scenario is
    other_release: str | None = None  # in words, if that stored the keys

    @classmethod
    def of(cls, keys: Mapping[str, Any], origin: Origin, folder: Path) -> "GivenKeys":
        content, other_release = migrated(expanded(keys, folder), origin)
        return cls(content, origin, folder, other_release=other_release)

    @classmethod
    def read(cls, source: Path) -> "GivenKeys":
        content, origin, folder = read_document("scenario", source)
        return cls.of({"name": source.stem} | content, origin, folder)

    def changed(self, changes: Mapping[str, Any]) -> "GivenKeys":
        changed = expanded({name: value for name, value in changes.items() if value is not None}, Path.cwd())
        content = self.content
        for name in _taken_back(changes):
            if (name := _SHORTHANDS.get(name, name)).partition(".")[0] in content:
                content = merged(content, {name: None})
        elsewhere = {**self.origin.elsewhere, **dict.fromkeys(leaves(changed), Origin())}
        if ("network", "profile") in leaves(changed) and is_spelt_out(content):
            content = content | {"network": self._own_network_keys()}
        content = merged(_without_outdated(content, changed), changed)
        if outdates_description("scenario", self.content, content):
            del content["description"]
        origin = replace(self.origin, elsewhere=elsewhere)
        return replace(self, content=content, origin=origin, was_spelt_out=self.has_filled_in_defaults)

    @property
    def has_filled_in_defaults(self) -> bool:
        """A stored scenario spells out every key, so a key in it need not be the user's choice."""
        return self.was_spelt_out or is_spelt_out(self.content)

    @functools.cached_property
    def without_classes(self) -> Settings:
        """Checked as far as is possible without importing the user's code."""
        content = self.content
        origin = self.origin
        if isinstance(network := content.get("network", {}), dict):
            profile, of_profile = self.profile()
            inherited: dict[Key, Origin] = {("network", name): of_profile for name in profile if name not in network}
            origin = replace(origin, elsewhere={**origin.elsewhere, **inherited})
            content = content | {"network": self._over_profiles(network, profile)}
        stale = f"the scenario was stored by {self.other_release}, and runs under today's rules, so numbers may differ"
        with origin.locating_errors():
            return replace(
                settings_of(content, self.folder),
                chosen=frozenset(() if self.has_filled_in_defaults else leaves(self.content)),
                warnings=(stale,) if self.other_release else (),
                locating_errors=origin.locating_errors,
            )

    @functools.cached_property
    def settings(self) -> Settings:
        with self.without_classes.locating_errors():
            return with_classes(self.without_classes)

    def _over_profiles(self, network: dict[str, Any], profile: dict[str, Any]) -> dict[str, Any]:
        network = _over_profile(network, profile)
        if isinstance(links := network.get("links"), list):
            network["links"] = [self._over_own_profile(entry, index) for index, entry in enumerate(links)]
        return network

    def _over_own_profile(self, entry: Any, index: int) -> Any:
        if not isinstance(entry, dict) or "profile" not in entry:
            return entry
        at = ("network", "links", index, "profile")
        profile, _ = self._profile_named(str(entry["profile"]), at)
        profile.pop("transport", None)  # which is the whole network's
        if entry["profile"] == "real" or (others := profile.keys() - LinkKeys.declared):
            cause = "is the real network" if entry["profile"] == "real" else f"sets {', '.join(sorted(others))}"
            raise self.origin.error(at, f"'{entry['profile']}' {cause}, which only the whole network can have")
        return _over_profile(entry, profile)

    def profile(self) -> tuple[dict[str, Any], Origin]:
        name = self.content.get("network", {}).get("profile", NetworkSection().profile)
        return self._profile_named(str(name), ("network", "profile"))

    def _profile_named(self, name: str, at: Key) -> tuple[dict[str, Any], Origin]:
        try:
            profile, origin, folder = read_document("profile", name, self.folder)
        except InputError as error:
            raise self.origin.error(at, str(error)) from None
        profile.pop("description", None)
        profile = with_paths(profile["network"] if isinstance(profile.get("network"), dict) else profile, folder)
        if "profile" in profile:
            raise origin.error(("profile",), "a profile cannot build on another; copy the keys that it needs")
        return profile, origin

    def _own_network_keys(self) -> dict[str, Any]:
        """A stored scenario spells out what its profile gave, which would shadow any other profile."""
        network = self.content["network"]
        inherited = {name: key.default for name, key in NetworkSection.declared.items()} | self.profile()[0]
        return {name: value for name, value in network.items() if value != inherited.get(name)}


def _over_profile(own: dict[str, Any], profile: dict[str, Any]) -> dict[str, Any]:
    """A trace brings its own losses, so the profile's assumed ones do not add to them."""
    entries = {name: value for name, value in own.items() if name.endswith("]")}  # changes to the profile's lists
    network = merged(profile | displaced_by(own) | {k: v for k, v in own.items() if k not in entries}, entries)
    if "loss" in own or not profile.get("loss"):
        return network
    if "trace" in own:
        return network | {"loss": 0.0}
    links = own.get("links")
    if isinstance(links, list):
        network["links"] = [{"loss": 0.0} | e if isinstance(e, dict) and "trace" in e else e for e in links]
    return network


def _taken_back(changes: Mapping[str, Any]) -> Iterator[str]:
    """The dotted keys whose new value is None."""
    for name, value in changes.items():
        if value is None:
            yield name
        elif isinstance(value, dict) and str(name).rpartition(".")[2] not in ("case", *BY_LABEL):
            yield from (f"{name}.{inner}" for inner in _taken_back(value))


def outdates_description(kind: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> bool:
    """Whether a bundled file's description would stand over other keys than it tells of. A user's own always stays."""
    described = [{name: one for name, one in keys.items() if name not in _NOT_DESCRIBED} for keys in (before, after)]
    return after.get("description") in bundled_descriptions(kind).values() and described[0] != described[1]


def _without_outdated(content: dict[str, Any], changed: dict[str, Any]) -> dict[str, Any]:
    """Another method, or another way to partition, does not inherit the keys of the one before."""
    method = content.get("method")
    partition = changed.get("partition")
    if isinstance(method, dict) and changed.get("method", {}).get("name") not in (None, method.get("name")):
        content = content | {"method": {k: v for k, v in method.items() if k in MethodSection.declared}}
    if isinstance(partition, dict) and "method" in partition:
        content = merged(content, {"partition.file": None, "partition.move": None})
        if partition["method"] in GIVEN_PARTITIONS:
            content = merged(content, {"partition.regions": None})
    return content


def plain(value: Any) -> Any:
    """What Python callers pass, as TOML would hold it."""
    if isinstance(value, Mapping):
        return {str(name): _plain_case(inner) if name == "case" else plain(inner) for name, inner in value.items()}
    if is_live_network(value):
        return _plain_case(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    for key in ("series.loads", "method.start", "network.topology"):  # a study's axis does not say which it is
        value = in_memory(key, value)
    if isinstance(value, type):
        return plugins.name_of(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _plain_case(case: Any) -> Any:
    case = network_in_memory(case) if is_live_network(case) else case
    return Held(IN_MEMORY, case) if isinstance(case, Mapping) else plain(case)


def expanded(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Keys in sections, with shorthands spelt out and paths made absolute."""
    keys = dict(_with_partition_as_file(name, value) for name, value in keys.items())
    keys = {name: _with_start_as_text(name, value) for name, value in keys.items()}
    spelt = {
        _SHORTHANDS[name] if name in _SHORTHANDS and (name == "case" or not isinstance(value, Mapping)) else name: value
        for name, value in keys.items()
    }
    content = with_paths(plain(merged({}, spelt)), folder)
    method = content.get("method")
    if isinstance(method, dict) and _is_path_of_a_start(method.get("start"), folder):
        method["start"] = os.path.abspath(_path(method["start"], folder))
    return content


def _with_start_as_text(name: str, value: Any) -> Any:
    if name == "method" and isinstance(value, Mapping) and "start" in value:
        return {**value, "start": in_memory("method.start", value["start"])}
    return in_memory("method.start", value) if name == "method.start" else value


def _is_path_of_a_start(start: Any, folder: Path) -> bool:
    if type(start) is not str or start in STARTS:
        return False
    return _path(start, folder).exists() or bool(Path(start).suffix) or "/" in start


def _path(value: str, folder: Path) -> Path:
    return folder / os.path.expanduser(value.replace("\\", "/"))


def _with_partition_as_file(name: str, value: Any) -> tuple[str, Any]:
    """A partition that is given as an object stands for `partition.file`."""
    if name == "partition" and isinstance(value, Mapping) and value.keys() & PartitionSection.declared:
        keys = (_with_partition_as_file(f"partition.{key}", inner) for key, inner in value.items())
        return name, {key.removeprefix("partition."): inner for key, inner in keys}
    if name in ("regions", "partition", "partition.regions", "partition.file") and is_partition(value):
        return "partition.file", in_memory("partition.file", value)
    return name, value


def _is_a_keyword(name: str, value: str) -> bool:
    if name == "forecast":
        return value.rstrip().endswith("%") or value.replace(".", "").isdigit()
    return (name == "topology" and value in TOPOLOGY_KINDS) or (name, value) == ("coordinates", "case")


def with_paths(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    for name, value in keys.items():
        if isinstance(value, Held):
            continue
        if isinstance(value, dict) and name not in BY_LABEL:
            with_paths(value, folder)
        elif name in ("links", "attach") and isinstance(value, list):
            keys[name] = [with_paths(entry, folder) if isinstance(entry, dict) else entry for entry in value]
        elif name in (*_PATHS, *_NAMES_OR_PATHS) and isinstance(value, str) and not _is_a_keyword(name, value):
            path = _path(value, folder)
            if name in _PATHS or os.path.isfile(path) or path.suffix or (name == "case" and is_pypsa(path)):
                keys[name] = os.path.abspath(path)
    if "trace" in keys:
        keys.setdefault("delay", "trace")
    if "file" in keys:
        keys.setdefault("method", "file")
    return keys


def leaves(keys: Mapping[str, Any], at: Key = ()) -> list[Key]:
    nested = {name for name, value in keys.items() if isinstance(value, dict)}
    return [leaf for name in keys for leaf in (leaves(keys[name], (*at, name)) if name in nested else [(*at, name)])]
