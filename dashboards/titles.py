"""The keys that a study varies, as the titles of axes and the names of curves, with their values in one unit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..agents.keys import in_si_units
from ..scenarios.outputs import unit_for

_KEYS = {
    "network.latency": "one-way latency",
    "network.loss": "packets lost",
    "network.duplicate": "packets duplicated",
    "network.reorder": "packets held back",
    "network.profile": "network",
    "network.mtu": "MTU",
    "network.noise": "noise (p.u.)",
    "method.name": "method",
    "method.tolerance_mva": "tolerance (MVA)",
    "partition.method": "partition",
    "timing.wait_for": "neighbours awaited",
}
_SHORT = {"network.latency": "latency", "network.loss": "loss"}  # for a legend
_ENTRIES = {
    "links": "link entry",
    "outages": "outage",
    "crashes": "crash",
    "filters": "filter",
    "constraints": "constraint",
}
_SHARES = ("loss", "duplicate", "reorder", "wait_for", "gross_error_rate")


def of_key(key: str) -> str:
    """An axis that the user has named keeps its name."""
    section, _, rest = key.partition(".")
    if key in _KEYS or not rest:
        return _KEYS.get(key, key)
    if rest.startswith("slowdown."):
        return f"slowdown of region {rest.removeprefix('slowdown.')}"
    entry, _, name = (key if section.endswith("]") else rest).rpartition(".")
    if entry:  # such as links[1]
        kind, _, number = entry.rstrip("]").partition("[")
        return f"{name.replace('_', ' ')} of {_ENTRIES.get(kind, kind)} {number}"
    return name.replace("_", " ") + (" of the method" if section == "method" else "")


class Ticks(NamedTuple):
    title: str
    places: list[float] | None  # None for values that are not numbers
    texts: list[str]
    unit: str


def ticks(key: str, labels: Sequence[Any]) -> Ticks:
    name = of_key(key)
    name = name[:1].upper() + name[1:]
    si = in_si_units(list(labels))
    is_numeric = all(isinstance(label, int | float) and not isinstance(label, bool) for label in labels)
    if is_numeric and key.rpartition(".")[2] in _SHARES:
        si = "share", list(labels)
    if si is None or not all(map(math.isfinite, si[1])):
        texts = [f"{label:g}" if is_numeric else str(label) for label in labels]
        return Ticks(name, list(map(float, labels)) if is_numeric else None, texts, "")
    unit, size = unit_for(min(filter(None, si[1]), default=1.0), si[0], at_least=0.2)
    places = [value / size for value in si[1]]
    return Ticks(f"{name} ({unit})", places, [f"{place:.6g}" for place in places], unit)


def series_names(table: Any, keys: Sequence[str]) -> list[str]:
    """For each row, its values of these keys."""
    parts = []
    for key in keys:
        labels = list(dict.fromkeys(table[key].tolist()))
        found = ticks(key, labels)
        is_plain = found.places is None and all(isinstance(label, str) for label in labels)
        name = _SHORT.get(key) or of_key(key)
        names = [text if is_plain else f"{name} {text} {found.unit}".strip() for text in found.texts]
        parts.append([names[labels.index(label)] for label in table[key].tolist()])
    return [", ".join(row) for row in zip(*parts, strict=True)] if keys else [""] * len(table)
