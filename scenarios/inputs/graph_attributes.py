"""What the attributes of a graph's nodes and links say: names, places, lengths, delays and speeds."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ...agents.quantities import bits_per_second, seconds
from ...grid.inputs import listing
from ...network.distance import Place, is_on_earth

Attributes = Mapping[str, Any]


class Quantity(NamedTuple):
    words: tuple[str, ...]  # by which an attribute may be called
    units: Mapping[str, float]  # that may follow such a word, with their sizes
    parse: Callable[[str], float]  # a value that states its own unit
    own: Mapping[str, float]  # further names, with the size of their unit


def _kilometres(text: str) -> float:
    found = re.fullmatch(r"\s*([\d.]+)\s*km\s*", text)
    if found is None:
        raise ValueError(text)
    return float(found[1])


_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SPEEDS = {prefix + unit: size for unit in ("bps", "bits", "bit") for prefix, size in _PREFIXES.items()}
# `dist` is topohub's, and `LinkSpeedRaw` the Topology Zoo's.
LENGTH_KM = Quantity(("length", "distance"), {"km": 1.0, "m": 1e-3}, _kilometres, {"dist": 1.0, "km": 1.0})
DELAY_S = Quantity(("delay", "latency"), {"ms": 1e-3, "s": 1.0, "us": 1e-6}, seconds, {})
SPEED_BITS_PER_S = Quantity(
    ("bandwidth", "capacity", "speed", "bw"), {"mbps": 1e6} | _SPEEDS, bits_per_second, {"linkspeedraw": 1.0}
)
LATITUDE = Quantity(("latitude", "lat"), {}, float, {})
LONGITUDE = Quantity(("longitude", "lon", "long", "lng"), {}, float, {})
_QUANTITIES = (LENGTH_KM, DELAY_S, SPEED_BITS_PER_S, LATITUDE, LONGITUDE)


def _unit_size(name: str, quantity: Quantity) -> float | None:
    """None if the name is not of this quantity, and NaN if it has no unit. "LinkDelay" and "Delay (ms)" are delays."""
    if name.lower() in quantity.own:
        return quantity.own[name.lower()]
    found = re.fullmatch(rf"(?:link|edge)?[\W_]*(?:{'|'.join(quantity.words)})([\W_]*)(.*)", name, re.IGNORECASE)
    if found is None:
        return None
    unit = re.sub(r"[\W_]", "", found[2].replace("\u00b5", "u"))
    if not unit:
        return math.nan
    is_a_plural = len(unit) == 1 and not found[1]
    is_in_bytes = re.fullmatch(r"[kKMG]?B(ps|s)", unit)
    return None if is_a_plural or is_in_bytes else quantity.units.get(unit.lower())


def _is_given(value: Any) -> bool:
    return value is not None and str(value).strip().lower() not in ("", "nan", "none", "null")


def _number(value: Any) -> float:
    """NaN if it is none."""
    with contextlib.suppress(TypeError, ValueError):
        return float(value)
    return math.nan


class AttributeReader:
    """Reads one graph, and keeps track of the attributes that it has used."""

    def __init__(self, chosen: Mapping[str, str], present: Iterable[str]) -> None:
        """`chosen` is network.attributes: the file's own names, by ours. Raises ValueError."""
        self.used: set[str] = set()
        self.without_unit: dict[str, str] = {}  # each with a name that would have one
        self._chosen = chosen
        names = sorted(present)
        for ours, theirs in chosen.items():
            if ours != "name" and all(_unit_size(ours, quantity) is None for quantity in _QUANTITIES):
                like = "delay_ms, bandwidth_mbps, length_km, latitude, longitude or name"
                raise ValueError(f"network.attributes has '{ours}', and takes keys like {like}")
            if theirs not in names:
                raise ValueError(f"network.attributes names '{theirs}', which it lacks; it has {listing(names)}")

    def name_of(self, node: Any, attributes: Attributes) -> str:
        by_lower = {str(name).lower(): name for name in attributes}
        for name in (self._chosen.get("name"), by_lower.get("label"), by_lower.get("name")):
            if name is not None and attributes.get(name) not in (None, ""):
                self.used.add(name)
                return " ".join(str(attributes[name]).split())
        return str(node)

    def _candidates(self, attributes: Attributes, quantity: Quantity) -> dict[str, float]:
        """Each attribute that could give it, with the size of its unit."""
        chosen = {theirs: _unit_size(ours, quantity) for ours, theirs in self._chosen.items()}
        sizes = {name: size for name, size in chosen.items() if size is not None}
        if not sizes:
            found = {name: _unit_size(str(name), quantity) for name in attributes if name not in chosen}
            sizes = {name: size for name, size in found.items() if size is not None}
        return {name: size for name, size in sizes.items() if _is_given(attributes.get(name))}

    def _only(self, values: Mapping[str, float], quantity: Quantity) -> float | None:
        first = next(iter(values.values()), None)
        if first is not None and not all(math.isclose(value, first, rel_tol=1e-6) for value in values.values()):
            key = "_".join([quantity.words[0], *list(quantity.units)[:1]])
            names = " and ".join(f"'{name}'" for name in values)
            raise ValueError(f"{names} differ. Choose one in network.attributes, under a key with its unit, as {key}")
        self.used.update(values)
        return first

    def stated_place(self, attributes: Attributes) -> Place | None:
        """By its latitude and longitude. Raises ValueError if those are not on the earth."""
        of_north, of_east = (self._candidates(attributes, quantity) for quantity in (LATITUDE, LONGITUDE))
        if not of_north or not of_east:
            return None
        for north, east in zip(of_north, of_east, strict=False):
            if not is_on_earth((_number(attributes[north]), _number(attributes[east]))):
                raise ValueError(f"{attributes[north]} and {attributes[east]} are no latitude and longitude in degrees")
        latitude = self._only({name: _number(attributes[name]) for name in of_north}, LATITUDE)
        longitude = self._only({name: _number(attributes[name]) for name in of_east}, LONGITUDE)
        return None if latitude is None or longitude is None else (latitude, longitude)

    def position(self, attributes: Attributes) -> Place | None:
        """By `pos`, which has the longitude first, as in topohub. It may be only for drawing."""
        for name, pos in attributes.items():
            if str(name).lower() == "pos" and isinstance(pos, list | tuple) and len(pos) == 2:
                self.used.add(name)
                return _number(pos[1]), _number(pos[0])
        return None

    def measure(self, attributes: Attributes, quantity: Quantity) -> float | None:
        """Of a link. Raises ValueError."""
        values = {}
        without_unit = []
        for name, size in self._candidates(attributes, quantity).items():
            value = attributes[name]
            if math.isnan(size):
                try:
                    values[name] = quantity.parse(str(value))
                except ValueError:
                    without_unit.append(name)
            elif 0 <= _number(value) < math.inf:
                values[name] = _number(value) * size
            else:
                raise ValueError(f"{name} is {value!r}, which is not a number from 0 up")
        if not values:
            self.without_unit |= dict.fromkeys(without_unit, f"{quantity.words[0]}_{next(iter(quantity.units))}")
        return self._only(values, quantity)
