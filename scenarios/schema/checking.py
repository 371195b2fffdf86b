"""From a scenario's keys to its `Settings`: the defaults that depend on other keys, and the classes that it names."""

import dataclasses
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from ...agents.agent import Agent
from ...agents.filters.bundled import FILTERS, bundled_filter
from ...agents.filters.interface import Filter, is_coding
from ...agents.keys import BadKeyError, Held, Key, blaming, held_by
from ...agents.methods.catalogue import METHODS
from ...agents.methods.interface import Method
from ...grid.files.reading import is_made_for_dc
from ...grid.inputs import nearest
from ..catalogue import other_kind
from ..planning.attachments import AttachEntry
from ..planning.filters import FilterEntry
from ..planning.geography import ON_A_HOP
from ..planning.links import DELAYS, LinkKeys
from ..planning.settings import MethodSection, Settings
from . import plugins
from .clashes import refuse_clashes
from .sections import own_keys, own_settings, section_of

# With no bound, each solve's messages set off more, until regions solve without pause on values seconds old.
LEAD_WAITING_FOR_SOME = 20

Link = TypeVar("Link", bound=LinkKeys)


def settings_of(content: dict[str, Any], folder: Path) -> Settings:
    """It imports none of the user's code, and so leaves the classes to `with_classes`."""
    settings = section_of(Settings, content | {"grid": content.get("grid", {})})
    grid = settings.grid
    grid = replace(grid, attach=list(map(_named, grid.attach)))
    grid = grid.with_defaults(model="dc") if is_made_for_dc(held_by(grid.case)) else grid
    method = settings.method.with_defaults(start="steady") if settings.series else settings.method
    if "max_rounds" in method.written:
        method = method.with_defaults(patience="none", max_rounds_if_infeasible="none")
    timing = settings.timing
    network = settings.network
    return replace(
        settings,
        name=settings.name or ("case" if isinstance(grid.case, Held) else Path(grid.case).stem),
        python_path=settings.python_path or str(folder),
        grid=grid,
        method=method.with_defaults(max_rounds=settings.usual_rounds),
        timing=timing.with_defaults(max_lead=LEAD_WAITING_FOR_SOME) if timing.wait_for < 1 else timing,
        network=network.with_defaults(**ON_A_HOP) if network.has_routers else network,
    )


def _named(entry: AttachEntry) -> AttachEntry:
    stem = "feeder" if isinstance(entry.case, Held) else re.sub(r"[^\w.-]", "_", Path(entry.case).stem)
    return entry.with_defaults(name=stem)


def own_class_names(settings: Settings) -> list[str]:
    """Those that are given as "module:Class"."""
    links: list[LinkKeys] = [settings.network, *settings.network.links]
    names = [settings.method.name, *(entry.kind for entry in settings.filters)]
    names += [name for link in links for name in (link.delay, link.loss_model) if name]
    return [name for name in names if ":" in name]


def with_classes(settings: Settings) -> Settings:
    """Each name of a class then holds that class. This imports those that are the user's own."""
    folder = settings.python_path
    network = _with_models(settings.network, ("network",), folder)
    links = [_with_models(entry, ("network", "links", k), folder) for k, entry in enumerate(network.links)]
    method = _with_method(settings.method, folder)
    if settings.filters and method.is_agent:
        cause = f"'{method.name}' sends bytes of its own, and filters need the rows of a method such as 'flow'"
        raise BadKeyError(("filters",), cause)
    filters = [_with_filter(entry, ("filters", k), folder) for k, entry in enumerate(settings.filters)]
    settings = replace(settings, method=method, network=replace(network, links=links), filters=filters)
    refuse_clashes(settings)
    return settings


def _own_class(name: str, at: Key, folder: str | None, bundled_names: Collection[str]) -> Any:
    if ":" not in name:
        hint = other_kind(name, "method" if at[0] == "method" else "") or nearest(name, bundled_names)
        raise BadKeyError(at, f"'{name}' is neither bundled nor 'module:Class'. {hint}")
    with blaming(*at):
        return name.value if isinstance(name, Held) else plugins.load(name, folder)


def _with_models(link: Link, at: Key, folder: str | None) -> Link:
    if link.delay not in DELAYS:
        link = replace(link, delay=Held(link.delay, _own_class(link.delay, (*at, "delay"), folder, DELAYS)))
    if name := link.loss_model:
        link = replace(link, loss_model=Held(name, _own_class(name, (*at, "loss_model"), folder, ())))
    return link


def _with_method(section: MethodSection, folder: str | None) -> MethodSection:
    at = ("method", "name")
    name = section.name
    kind = METHODS.get(name) or _own_class(name, at, folder, METHODS)
    if not issubclass(kind, Method | Agent) or not dataclasses.is_dataclass(kind.Settings):
        raise BadKeyError(at, f"'{name}' is not a tieline.Method or tieline.Agent with a Settings dataclass")
    if missing := sorted(kind.__abstractmethods__):
        raise BadKeyError(at, f"'{name}' does not define {', '.join(missing)}")

    def why_unknown(key: str) -> str:
        owners = " or ".join(f"--method {other}" for other, method in METHODS.items() if key in own_keys(method))
        hint = f"It goes with {owners}" if owners else nearest(key, [*own_keys(kind), *MethodSection.declared])
        return f"unknown key for '{name}'. {hint}"

    settings = own_settings(kind, section.own, ("method",), why_unknown)
    return replace(section, name=Held(name, kind), settings=settings)


def _with_filter(entry: FilterEntry, at: Key, folder: str | None) -> FilterEntry:
    name = entry.kind
    kind = bundled_filter(name, entry.own) or _own_class(name, (*at, "kind"), folder, FILTERS)
    if not issubclass(kind, Filter) or not dataclasses.is_dataclass(kind.Settings):
        raise BadKeyError((*at, "kind"), f"'{name}' is not a tieline.Filter with a Settings dataclass")
    if is_coding(kind) != (kind.decode is not Filter.decode):
        raise BadKeyError((*at, "kind"), f"'{name}' must define both encode and decode, or neither")
    if not is_coding(kind) and kind.apply is Filter.apply:
        raise BadKeyError((*at, "kind"), f"'{name}' must define apply, or encode and decode")
    if name == "quantise" and {"bits", "precision"} <= entry.own.keys():
        raise BadKeyError((*at, "bits"), "cannot go together with precision; keep one")

    def why_unknown(key: str) -> str:
        return f"unknown key for '{name}'. {nearest(key, [*own_keys(kind), *FilterEntry.declared])}"

    return replace(entry, kind=Held(name, kind), settings=own_settings(kind, entry.own, at, why_unknown))
