"""A scenario: everything that decides a run, checked before anything starts."""

import copy
import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w
from pydantic import TypeAdapter, ValidationError

from ..agents.methods import METHODS
from ..agents.methods.interface import Method
from ..grid.inputs import InputError, nearest
from . import plugins
from .documents import (
    BY_REGION,
    FORMAT,
    Key,
    Origin,
    bundled,
    explain,
    key_names,
    merged,
    read_document,
)
from .sections import (
    GridSection,
    MethodSection,
    NetworkSection,
    PartitionSection,
    RuntimeSection,
    Section,
    Seed,
    TimingSection,
    key,
)

IN_MEMORY = "(in memory)"
_SHORTHANDS = {
    "case": "grid.case",
    "regions": "partition.regions",
    "method": "method.name",
    "network": "network.profile",
    "runtime": "runtime.kind",
}


class Keys(Section):
    name: str | None = key(None, "Names the run's folder, actors and report. By default the file's or the case's.")
    description: str = key("", "Free text.")
    seed: Seed = key(0, "Fixes the partition and every random draw of the network.")
    python_path: str | None = key(None, "Where `module:Class` names are looked for. By default the file's folder.")
    grid: GridSection
    partition: PartitionSection = PartitionSection()
    method: MethodSection = MethodSection()
    timing: TimingSection = TimingSection()
    network: NetworkSection = NetworkSection()
    runtime: RuntimeSection = RuntimeSection()


def plain(value: Any) -> Any:
    """What Python callers pass, as TOML would hold it."""
    if isinstance(value, Mapping):
        return {str(k): v if k == "case" and isinstance(v, Mapping) else plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, type):
        return plugins.name_of(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def expanded(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Keys in sections, with shorthands spelt out and paths made absolute."""
    spelt = {
        _SHORTHANDS[name] if name in _SHORTHANDS and (name == "case" or not isinstance(value, Mapping)) else name: value
        for name, value in keys.items()
    }
    return _with_paths(plain(merged({}, spelt)), folder)


def _with_paths(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    for name, value in keys.items():
        if isinstance(value, dict) and name not in ("case", *BY_REGION):
            _with_paths(value, folder)
        elif name == "links" and isinstance(value, list):
            keys[name] = [_with_paths(link, folder) if isinstance(link, dict) else link for link in value]
        elif name in ("case", "profile", "file", "trace", "python_path") and isinstance(value, str):
            path = folder / os.path.expanduser(value.replace("\\", "/"))
            if name not in ("case", "profile") or os.path.isfile(path) or path.suffix:
                keys[name] = os.path.abspath(path)
    if "trace" in keys:
        keys.setdefault("delay", "trace")
    if "file" in keys:
        keys.setdefault("method", "file")
    return keys


def _leaves(keys: Mapping[str, Any], at: Key = ()) -> list[Key]:
    nested = {name for name, value in keys.items() if isinstance(value, dict) and name != "case"}
    return [leaf for name in keys for leaf in (_leaves(keys[name], (*at, name)) if name in nested else [(*at, name)])]


class Scenario:
    """`Scenario(case="case118", regions=4, network={"profile": "wan", "loss": 0.01})`.

    Each keyword is a section or a top-level key of a scenario file. `case` and `regions` stand for
    `grid.case` and `partition.regions`, and a plain value for `method`, `network` or `runtime` names it.
    """

    # Members with an underscore serve the rest of the package; they are no part of the public interface.

    def __init__(self, case: Any = None, regions: int | None = None, **sections: Any) -> None:
        self._check(expanded({**sections, "case": case, "regions": regions}, Path.cwd()), Origin(), Path.cwd())

    @classmethod
    def load(cls, source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Self:
        """A TOML file or a bundled name, with changes as in `updated`."""
        content, origin, folder = read_document("scenario", Path(source))
        return cls._of({"name": Path(source).stem} | expanded(content, folder), origin, folder, changes or {})

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values for some keys, as in `{"network.latency": "50ms"}`."""
        return self._of(self._given, self._origin, self._folder, changes)

    @classmethod
    def _of(cls, given: dict[str, Any], origin: Origin, folder: Path, changes: Mapping[str, Any]) -> Self:
        changed = expanded(changes, Path.cwd())
        method, partition = given.get("method"), changed.get("partition")
        if isinstance(method, dict) and changed.get("method", {}).get("name", 0) not in (
            0,
            method.get("name"),
        ):
            # Another method's own settings do not carry over.
            given = given | {"method": {k: v for k, v in method.items() if k in MethodSection.model_fields}}
        if isinstance(partition, dict) and "method" in partition:
            given = merged(given, {"partition.file": None})
            if partition["method"] in ("file", "areas"):
                given = merged(given, {"partition.regions": None})
        elsewhere = {**origin.elsewhere, **dict.fromkeys(_leaves(changed), Origin())}
        scenario = cls.__new__(cls)
        scenario._check(merged(given, changed), dataclasses.replace(origin, elsewhere=elsewhere), folder)
        return scenario

    def _check(self, given: dict[str, Any], origin: Origin, folder: Path) -> None:
        self._given, self._origin, self._folder = given, origin, folder
        content: dict[str, Any] = {"grid": {}} | given
        self._case = content["grid"].get("case") if isinstance(content["grid"], dict) else None
        if isinstance(self._case, Mapping):
            content["grid"] = content["grid"] | {"case": IN_MEMORY}
        self._blame = origin
        if isinstance(network := content.get("network", {}), dict):
            content["network"] = self._over_profile(network)
        try:
            keys = Keys.model_validate(content)
        except ValidationError as error:
            raise explain(error, self._blame, Keys) from None
        name = keys.name or ("case" if keys.grid.case == IN_MEMORY else Path(keys.grid.case).stem)
        # Regions that do not wait for all go through many more, and shorter, rounds.
        max_rounds = keys.method.max_rounds or (2000 if keys.timing.wait_for == 1 else 10_000)
        method = keys.method.model_copy(update={"max_rounds": max_rounds})
        self._keys = keys.model_copy(
            update={"name": name, "python_path": keys.python_path or str(folder), "method": method}
        )
        self._method_settings = self._checked_method_settings()
        self._check_across_sections()

    def _over_profile(self, network: dict[str, Any]) -> dict[str, Any]:
        name = network.get("profile", NetworkSection.model_fields["profile"].default)
        try:
            profile, origin, folder = read_document("profile", str(name), self._folder)
        except InputError as error:
            raise self._origin.error(("network", "profile"), str(error)) from None
        profile.pop("description", None)
        profile = _with_paths(profile["network"] if isinstance(profile.get("network"), dict) else profile, folder)
        if "profile" in profile:
            raise origin.error(("profile",), "a profile cannot build on another; copy the keys that it needs")
        inherited: dict[Key, Origin] = {("network", k): origin for k in profile if k not in network}
        self._blame = dataclasses.replace(self._origin, elsewhere={**self._origin.elsewhere, **inherited})
        return profile | network

    def _checked_method_settings(self) -> Any:
        settings = self._method().Settings
        own, extra = (
            [field.name for field in dataclasses.fields(settings)],
            self._keys.method.model_extra or {},
        )
        for name, value in extra.items():
            if name not in own:
                hint = nearest(name, [*own, *key_names(MethodSection)])
                raise self._error(("method", name), f"unknown key for '{self._keys.method.name}'. {hint}")
            if isinstance(value, float) and not np.isfinite(value):
                raise self._error(("method", name), "should be a finite number")
        try:
            return TypeAdapter(settings).validate_python(extra)
        except ValidationError as error:
            raise explain(error, self._blame, None, ("method",)) from None

    def _check_across_sections(self) -> None:
        timing = self._keys.timing
        if timing.clock == "wall" and self._keys.runtime.kind != "ray":
            raise self._error(("timing", "clock"), "the wall clock needs runtime.kind = 'ray'")
        for index, crash in enumerate(timing.crashes):
            if crash.state == "lost" and timing.timeout == "none":
                cause = "a region that loses its state also loses messages, so timing.timeout is needed"
                raise self._error(("timing", "crashes", index, "state"), cause)

    def _with_seed(self, seed: int) -> Self:
        """Quicker than `updated`, for a seed that is known to be valid."""
        other = copy.copy(self)
        other._given, other._keys = self._given | {"seed": seed}, self._keys.model_copy(update={"seed": seed})
        return other

    def _error(self, at: Key, cause: str) -> InputError:
        return self._blame.error(at, cause)

    def _plugin(self, at: Key, name: str, bundled_names: list[str]) -> type:
        if ":" not in name:
            raise self._error(at, f"'{name}' is neither bundled nor 'module:Class'. {nearest(name, bundled_names)}")
        try:
            return plugins.load(name, self._keys.python_path)
        except ValueError as error:
            raise self._error(at, str(error)) from None

    def _method(self) -> type[Method]:
        name = self._keys.method.name
        method = METHODS.get(name) or self._plugin(("method", "name"), name, list(METHODS))
        if not issubclass(method, Method) or not dataclasses.is_dataclass(method.Settings):
            raise self._error(("method", "name"), f"'{name}' is not a tieline.Method with a Settings dataclass")
        if missing := sorted(method.__abstractmethods__):
            raise self._error(("method", "name"), f"'{name}' does not define {', '.join(missing)}")
        return method

    def _plugin_names(self) -> list[str]:
        network = self._keys.network
        names = [n for link in (network, *network.links) for n in (link.delay, link.loss_model)]
        return [name for name in (self._keys.method.name, *names) if name and ":" in name]

    def to_dict(self) -> dict[str, Any]:
        """Every key with its default filled in, as a scenario file would hold it."""
        keys = self._keys
        content = keys.model_dump(by_alias=True, exclude_none=True)
        content["method"] |= dataclasses.asdict(self._method_settings)
        content["network"]["links"] = [
            link.model_dump(by_alias=True, exclude_unset=True) for link in keys.network.links
        ]
        if keys.network.profile not in bundled("profile"):
            content["network"]["profile"] = "ideal"  # every key of the file is written out anyway
        if not self._plugin_names():
            del content["python_path"]
        return merged({}, content)

    def _toml(self, changes: Mapping[str, Any]) -> str:
        return tomli_w.dumps({"format": FORMAT} | merged(self.to_dict(), changes))

    def __repr__(self) -> str:
        keys = self._keys
        return f"Scenario(case={keys.grid.case!r}, regions={keys.partition.regions}, method={keys.method.name!r})"
