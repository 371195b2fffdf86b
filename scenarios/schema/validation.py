"""A scenario's keys once they are checked, with the profile and every default filled in."""

import dataclasses
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...agents.agent import Agent
from ...agents.methods.catalogue import METHODS
from ...agents.methods.central.protocol import Central, has_centre
from ...agents.methods.interface import Method
from ...grid.files.reading import is_made_for_dc
from ...grid.inputs import InputError, nearest
from ..inputs.sources import IN_MEMORY, text_of
from ..quantities import seconds, size_bytes
from .catalogue import bundled
from .classes import own_keys, plugin, settings_of
from .copies import check_for_copies
from .delivery import why_datagrams_are_lost
from .documents import Key, Origin, explain, key_names, merged
from .filters import ValidFilter, spelt_out_filter, valid_filters
from .overrides import over_profile
from .raw import RawScenario
from .real_network import check_for_real_network
from .sections import STARTS, AttachEntry, Keys, LinkKeys, MethodSection
from .tracking import check_for_tracking

# Regions that do not wait for all go through many more, and shorter, rounds.
ROUNDS_WAITING_FOR_ALL = 2000
ROUNDS_WAITING_FOR_SOME = 10_000
PATIENCE = 700
ROUNDS_IF_INFEASIBLE = 200  # the central solver may be wrong, and most runs that converge have done so by then
# With no bound, each solve's messages set off more, until regions solve without pause on values seconds old.
LEAD_WAITING_FOR_SOME = 20
# Latency from distance, as benchmarks/latency_fit.py finds it.
ON_A_WHOLE_PATH = {"fibre_speed": "110km/ms", "hop_delay": "2.7ms", "access_delay": "0ms"}
ON_A_HOP = {"fibre_speed": "162km/ms", "hop_delay": "0ms", "access_delay": "1.55ms"}


@dataclasses.dataclass(frozen=True)
class ValidScenario:
    raw: RawScenario
    keys: Keys
    origin: Origin  # knows which keys came from the profile
    method: type[Method | Agent]
    method_settings: Any
    filters: tuple[ValidFilter, ...]

    @property
    def case(self) -> str | Mapping[str, Any]:
        """A name, a path, or the user's own object."""
        source: str | Mapping[str, Any] = self.raw.content["grid"]["case"]
        return source

    @property
    def case_keys(self) -> list[Key]:
        """Those that name a case: the main one, and then the feeders."""
        return [("grid", "case"), *(("grid", "attach", k, "case") for k in range(len(self.keys.grid.attach)))]

    def text_at(self, section: str, name: str) -> str | None:
        """The text of the file that this key stands for, if it was given as an object."""
        return text_of(self.raw.content.get(section, {}).get(name))

    @property
    def loads_text(self) -> str | None:
        return self.text_at("series", "loads")

    @property
    def partition_text(self) -> str | None:
        return self.text_at("partition", "file")

    @property
    def has_centre(self) -> bool:
        return has_centre(self.method_settings) or (self.keys.is_continuous and issubclass(self.method, Central))

    def error(self, at: Key, cause: str) -> InputError:
        return self.origin.error(at, cause)

    def plugin(self, at: Key, name: str, bundled_names: list[str]) -> type:
        return plugin(self.keys, self.raw, self.origin, at, name, bundled_names)

    def own_classes(self) -> list[type]:
        """Those that the scenario names as "module:Class"."""
        return [self.plugin(at, name, []) for at, name in _plugin_names(self.keys).items()]

    def to_dict(self) -> dict[str, Any]:
        content = spelt_out(self.keys, dataclasses.asdict(self.method_settings))
        filters = [merged({}, spelt_out_filter(one)) for one in self.filters]
        return content | {"filters": filters} if filters else content


def _plugin_names(keys: Keys) -> dict[Key, str]:
    names: dict[Key, str | None] = {("method", "name"): keys.method.name}
    names |= {("filters", index, "kind"): entry.kind for index, entry in enumerate(keys.filters)}
    links: dict[Key, LinkKeys] = {("network",): keys.network}
    links |= {("network", "links", index): link for index, link in enumerate(keys.network.links)}
    for at, link in links.items():
        names |= {(*at, "delay"): link.delay, (*at, "loss_model"): link.loss_model}
    return {at: name for at, name in names.items() if name and ":" in name}


def spelt_out(keys: Keys, method_settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every key with its value, as a scenario file would hold it."""
    content = keys.model_dump(by_alias=True, exclude_none=True)
    content["method"] |= method_settings
    content["network"]["links"] = [link.model_dump(by_alias=True, exclude_unset=True) for link in keys.network.links]
    if keys.network.profile.lower() not in bundled("profile"):
        content["network"]["profile"] = "ideal"  # every key of the file is written out anyway
    for link in content["network"]["links"]:
        if link.get("profile", "ideal").lower() not in bundled("profile"):
            link["profile"] = "ideal"
    if not keys.filters:
        del content["filters"]
    if not _plugin_names(keys):
        del content["python_path"]
    return merged({}, content)


def check_keys(raw: RawScenario) -> tuple[Keys, Origin]:
    """The part of `check` that imports none of the user's code."""
    content: dict[str, Any] = {"grid": {}} | raw.content
    origin = raw.origin
    grid = content["grid"]
    if isinstance(grid, dict) and is_made_for_dc(grid.get("case")):
        grid = {"model": "dc"} | grid
    content["grid"] = grid = _without_objects(grid)
    if isinstance(grid, dict) and isinstance(grid.get("attach"), list):
        content["grid"] = grid | {"attach": list(map(_without_objects, grid["attach"]))}
    if "series" in content and isinstance(method := content.get("method", {}), dict):
        content["method"] = {"start": "steady"} | method
    network = content.get("network", {})
    if isinstance(network, dict):
        content["network"], origin = _over_profile(network, raw)
    try:
        return _with_derived_defaults(Keys.model_validate(content), raw.folder), origin
    except ValidationError as error:
        raise explain(error, origin, Keys) from None


def _without_objects(table: Any) -> Any:
    has_object = isinstance(table, dict) and isinstance(table.get("case"), Mapping)
    return table | {"case": IN_MEMORY} if has_object else table


def check(raw: RawScenario) -> ValidScenario:
    """Imports the method and the filters that are the user's own."""
    keys, origin = check_keys(raw)
    method = _method(keys, raw, origin)
    settings = _method_settings(method, keys.method, origin)
    check_for_copies(keys, origin)
    if keys.is_continuous:
        check_for_tracking(keys, method, settings, origin)
    if keys.network.is_real:
        check_for_real_network(keys, origin)
    _check_across_sections(keys, origin, issubclass(method, Agent))
    if issubclass(method, Agent):
        _check_for_agent(method, keys, origin)
    if has_centre(settings):
        _check_for_centre(settings.wait, keys, origin)
    filters = valid_filters(keys, raw, origin, issubclass(method, Agent))
    return ValidScenario(raw, keys, origin, method, settings, filters)


def _over_profile(network: dict[str, Any], raw: RawScenario) -> tuple[dict[str, Any], Origin]:
    profile, origin = raw.profile()
    inherited: dict[Key, Origin] = {("network", k): origin for k in profile if k not in network}
    elsewhere = {**raw.origin.elsewhere, **inherited}
    network = over_profile(network, profile)
    if isinstance(links := network.get("links"), list):
        network["links"] = [_over_own_profile(entry, index, raw) for index, entry in enumerate(links)]
    return network, dataclasses.replace(raw.origin, elsewhere=elsewhere)


def _over_own_profile(entry: Any, index: int, raw: RawScenario) -> Any:
    if not isinstance(entry, dict) or "profile" not in entry:
        return entry
    at = ("network", "links", index, "profile")
    profile, _ = raw.profile_named(str(entry["profile"]), at)
    profile.pop("transport", None)  # which is the whole network's
    if entry["profile"] == "real" or (others := profile.keys() - LinkKeys.model_fields.keys()):
        cause = "is the real network" if entry["profile"] == "real" else f"sets {', '.join(sorted(others))}"
        raise raw.origin.error(at, f"'{entry['profile']}' {cause}, which only the whole network can have")
    return over_profile(entry, profile)


def usual_rounds(keys: Keys) -> int:
    return ROUNDS_WAITING_FOR_ALL if keys.timing.wait_for == 1 else ROUNDS_WAITING_FOR_SOME


def _with_derived_defaults(keys: Keys, folder: Path) -> Keys:
    name = keys.name or ("case" if keys.grid.case == IN_MEMORY else Path(keys.grid.case).stem)
    patience = keys.method.patience or ("none" if keys.method.max_rounds else PATIENCE)
    if_infeasible = keys.method.max_rounds_if_infeasible or ("none" if keys.method.max_rounds else ROUNDS_IF_INFEASIBLE)
    limits = {
        "max_rounds": keys.method.max_rounds or usual_rounds(keys),
        "patience": patience,
        "max_rounds_if_infeasible": if_infeasible,
    }
    method = keys.method.model_copy(update=limits)
    timing = keys.timing
    if timing.max_lead is None:
        timing = timing.model_copy(update={"max_lead": LEAD_WAITING_FOR_SOME if timing.wait_for < 1 else "none"})
    derived = {"name": name, "python_path": keys.python_path or str(folder), "method": method, "timing": timing}
    derived["grid"] = keys.grid.model_copy(update={"attach": list(map(_named, keys.grid.attach))})
    measured = ON_A_HOP if keys.network.has_routers else ON_A_WHOLE_PATH
    unset = {name: value for name, value in measured.items() if getattr(keys.network, name) is None}
    return keys.model_copy(update=derived | {"network": keys.network.model_copy(update=unset)})


def _named(entry: AttachEntry) -> AttachEntry:
    stem = "feeder" if entry.case == IN_MEMORY else re.sub(r"[^\w.-]", "_", Path(entry.case).stem)
    return entry.model_copy(update={"name": entry.name or stem})


def _method(keys: Keys, raw: RawScenario, origin: Origin) -> type[Method | Agent]:
    at = ("method", "name")
    name = keys.method.name
    method = METHODS.get(name) or plugin(keys, raw, origin, at, name, list(METHODS))
    if not issubclass(method, Method | Agent) or not dataclasses.is_dataclass(method.Settings):
        raise origin.error(at, f"'{name}' is not a tieline.Method or tieline.Agent with a Settings dataclass")
    if missing := sorted(method.__abstractmethods__):
        raise origin.error(at, f"'{name}' does not define {', '.join(missing)}")
    return method


def _method_settings(method: type[Method | Agent], section: MethodSection, origin: Origin) -> Any:
    def why_unknown(name: str) -> str:
        owners = " or ".join(f"--method {other}" for other, kind in METHODS.items() if name in own_keys(kind))
        hint = f"It goes with {owners}" if owners else nearest(name, [*own_keys(method), *key_names(MethodSection)])
        return f"unknown key for '{section.name}'. {hint}"

    return settings_of(method, section.model_extra or {}, origin, ("method",), why_unknown)


def _check_across_sections(keys: Keys, origin: Origin, is_agent: bool) -> None:
    start = keys.method.start
    if start not in STARTS and not start.startswith(IN_MEMORY[:-1]) and not Path(start).is_absolute():
        cause = f"'{start}' is neither a file, nor a folder, nor one of {', '.join(STARTS)}. {nearest(start, STARTS)}"
        raise origin.error(("method", "start"), cause)
    if keys.grid.coordinate_columns and keys.grid.coordinates is None:
        raise origin.error(("grid", "coordinate_columns"), "says how to read grid.coordinates, which is not given")
    if keys.network.attributes and not keys.network.is_backbone:
        raise origin.error(("network", "attributes"), "needs a backbone as network.topology")
    if keys.grid.line_limits == "congested" and not keys.grid.solve_centrally:
        raise origin.error(("grid", "solve_centrally"), "line_limits = 'congested' needs the central optimum")
    if keys.timing.clock == "wall" and keys.runtime.kind != "ray":
        raise origin.error(("timing", "clock"), "the wall clock needs runtime.kind = 'ray'")
    if keys.timing.clock == "wall" and (keys.timing.deadline != "none" or keys.series):
        raise origin.error(("timing", "clock"), "a deadline or a series needs the simulated clock")
    if keys.network.transport != "reliable" and size_bytes(keys.network.mtu) < 2 * size_bytes(keys.network.header) + 1:
        raise origin.error(("network", "mtu"), f"must be more than twice the header of {keys.network.header}")
    _check_event_times(keys, origin)
    for index, crash in enumerate(keys.timing.crashes):
        if crash.duration == "none" and keys.timing.deadline == "none" and keys.series is None:
            cause = "with no duration the region never returns, so the run needs a timing.deadline to end"
            raise origin.error(("timing", "crashes", index), cause)
        if crash.state == "lost" and keys.timing.timeout == "none" and not is_agent:
            cause = "a region that loses its state also loses messages, so timing.timeout is needed"
            raise origin.error(("timing", "crashes", index, "state"), cause)


def _check_event_times(keys: Keys, origin: Origin) -> None:
    """With a load file or snapshots, a time may be one of theirs, and planning checks it."""
    if keys.series is None or keys.series.loads is not None or keys.series.interval is None:
        return
    for index, event in enumerate(keys.series.events):
        try:
            seconds(event.at)
        except ValueError as error:
            raise origin.error(("series", "events", index, "at"), str(error)) from None


def _check_for_agent(agent: type[Agent], keys: Keys, origin: Origin) -> None:
    network = keys.network
    name = keys.method.name
    for key in ("noise", "gross_error_rate"):
        if getattr(network, key):
            raise origin.error(("network", key), f"'{name}' sends bytes of its own, in which errors cannot be placed")
    if not agent.needs_delivery:
        return
    for index, crash in enumerate(keys.timing.crashes):
        if crash.state == "lost":
            cause = f"'{name}' needs every message, and a region that loses its state loses some; use 'flow'"
            raise origin.error(("timing", "crashes", index, "state"), cause)
    if key_that_loses := why_datagrams_are_lost(keys):
        cause = f"'{name}' needs a transport that delivers, and with {key_that_loses} datagrams can be lost; use 'tcp'"
        raise origin.error(("network", "transport"), cause)


def _check_for_centre(wait: str | None, keys: Keys, origin: Origin) -> None:
    if keys.timing.clock == "wall":
        raise origin.error(("timing", "clock"), "a control centre needs the simulated clock")
    try:
        wait_s = seconds(wait or "none")
    except ValueError as error:
        raise origin.error(("method", "wait"), str(error)) from None
    if seconds(keys.timing.deadline) <= wait_s < math.inf:
        raise origin.error(("method", "wait"), f"{wait} leaves no time before the deadline of {keys.timing.deadline}")
