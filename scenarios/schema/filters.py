"""The entries of [[filters]] once they are checked, as far as they can be without the partition."""

import dataclasses
from typing import Any, NamedTuple

from ...agents.filters.bundled import FILTERS, bundled_filter
from ...agents.filters.interface import Filter, is_coding, needs_every_message
from ...grid.inputs import nearest
from .classes import own_keys, plugin, settings_of
from .delivery import why_datagrams_are_lost
from .documents import Key, Origin, key_names
from .raw import RawScenario
from .sections import FilterEntry, Keys


class ValidFilter(NamedTuple):
    entry: FilterEntry
    kind: type[Filter]
    settings: Any


def valid_filters(keys: Keys, raw: RawScenario, origin: Origin, is_agent: bool) -> tuple[ValidFilter, ...]:
    if keys.filters and is_agent:
        cause = f"'{keys.method.name}' sends bytes of its own, and filters need the rows of a method such as 'flow'"
        raise origin.error(("filters",), cause)
    return tuple(_valid(entry, keys, raw, origin, ("filters", index)) for index, entry in enumerate(keys.filters))


def _valid(entry: FilterEntry, keys: Keys, raw: RawScenario, origin: Origin, at: Key) -> ValidFilter:
    given = entry.model_extra or {}
    name = entry.kind
    kind = bundled_filter(name, given) or plugin(keys, raw, origin, (*at, "kind"), name, list(FILTERS))
    if not issubclass(kind, Filter) or not dataclasses.is_dataclass(kind.Settings):
        raise origin.error((*at, "kind"), f"'{name}' is not a tieline.Filter with a Settings dataclass")
    if is_coding(kind) != (kind.decode is not Filter.decode):
        raise origin.error((*at, "kind"), f"'{name}' must define both encode and decode, or neither")
    if not is_coding(kind) and kind.apply is Filter.apply:
        raise origin.error((*at, "kind"), f"'{name}' must define apply, or encode and decode")
    if name == "quantise" and {"bits", "precision"} <= given.keys():
        raise origin.error((*at, "bits"), "cannot go together with precision; keep one")

    def why_unknown(key: str) -> str:
        return f"unknown key for '{name}'. {nearest(key, [*own_keys(kind), *key_names(FilterEntry)])}"

    settings = settings_of(kind, given, origin, at, why_unknown)
    if needs_every_message(kind) and (cause := _why_messages_go_missing(keys)):
        way_on = " If it can do without some, give its class needs_delivery = False" if ":" in name else ""
        raise origin.error((*at, "kind"), f"'{name}' needs every message, and {cause}.{way_on}".rstrip("."))
    if (is_coding(kind) or name == "censor") and (keys.network.noise or keys.network.gross_error_rate):
        cause = f"the network's errors cannot be placed in the bytes of '{name}'; add a filter of kind 'noise' instead"
        raise origin.error((*at, "kind"), cause)
    return ValidFilter(entry, kind, settings)


def _why_messages_go_missing(keys: Keys) -> str | None:
    if cause := why_datagrams_are_lost(keys):
        return f"with {cause} datagrams can be lost; use network.transport = 'tcp'"
    if keys.network.transport == "datagram" and (keys.timing.wait_for < 1 or keys.timing.timeout != "none"):
        return "a region that does not wait drops the datagrams that are overtaken; use network.transport = 'tcp'"
    if any(crash.state == "lost" for crash in keys.timing.crashes):
        return "a region that loses its state in a crash loses some"
    return None


def spelt_out_filter(valid: ValidFilter) -> dict[str, Any]:
    return valid.entry.model_dump(by_alias=True, exclude_none=True) | dataclasses.asdict(valid.settings)
