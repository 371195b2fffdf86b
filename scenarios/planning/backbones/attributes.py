"""What the attributes of a graph's nodes and links say: names, places, lengths, delays and speeds."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ....network.distance import Place, is_on_earth
from ...quantities import bits_per_second, seconds

Attributes = Mapping[str, Any]


class Quantity(NamedTuple):
    """The names that a link's attribute may have, in lower case."""

    units: Mapping[str, float]  # those that imply a unit, with its size
    bare: tuple[str, ...]  # those whose value must state one
    parse: Callable[[str], float]


def _kilometres(text: str) -> float:
    found = re.fullmatch(r"\s*([\d.]+)\s*km\s*", text)
    if found is None:
        raise ValueError(text)
    return float(found[1])


def _quantity(
    bare: tuple[str, ...], endings: Mapping[str, float], parse: Callable[[str], float], **own: float
) -> Quantity:
    return Quantity({f"{name}_{ending}": size for name in bare for ending, size in endings.items()} | own, bare, parse)


# `dist` is topohub's, and `LinkSpeedRaw` the Topology Zoo's.
LENGTH_KM = _quantity(("length", "distance"), {"km": 1.0, "m": 1e-3}, _kilometres, dist=1.0, km=1.0)
DELAY_S = _quantity(("delay", "latency"), {"s": 1.0, "ms": 1e-3, "us": 1e-6}, seconds)
SPEED_BITS_PER_S = _quantity(
    ("bandwidth", "capacity", "speed", "bw"),
    {"bps": 1.0, "kbps": 1e3, "mbps": 1e6, "gbps": 1e9},
    bits_per_second,
    linkspeedraw=1.0,
)


def _in_lower_case(attributes: Attributes) -> dict[str, Any]:
    return {str(name).lower(): value for name, value in attributes.items() if value not in (None, "")}


def _number(value: Any) -> float:
    """NaN if it is none."""
    with contextlib.suppress(TypeError, ValueError):
        return float(value)
    return math.nan


def name_of(node: Any, attributes: Attributes) -> str:
    given = _in_lower_case(attributes)
    return " ".join(str(given.get("label", given.get("name", node))).split())


def stated_place(attributes: Attributes) -> Place | None:
    """By its latitude and longitude. Raises ValueError if those are not on the earth."""
    given = _in_lower_case(attributes)
    north = next((given[name] for name in ("latitude", "lat") if name in given), None)
    east = next((given[name] for name in ("longitude", "lon", "long", "lng") if name in given), None)
    if north is None or east is None or "nan" in (str(north).lower(), str(east).lower()):
        return None
    place = _number(north), _number(east)
    if not is_on_earth(place):
        raise ValueError(f"{north} and {east} are no latitude and longitude in degrees")
    return place


def position(attributes: Attributes) -> Place | None:
    """By `pos`, which has the longitude first, as in topohub. It may be only for drawing."""
    pos = _in_lower_case(attributes).get("pos")
    if not isinstance(pos, list | tuple) or len(pos) != 2:
        return None
    return _number(pos[1]), _number(pos[0])


def measure(attributes: Attributes, quantity: Quantity, without_unit: set[str]) -> float | None:
    """Adds to `without_unit` the names of attributes that are numbers in no known unit. Raises ValueError."""
    for name, value in _in_lower_case(attributes).items():
        if name in quantity.units:
            if not 0 <= _number(value) < math.inf:
                raise ValueError(f"{name} is {value!r}, which is not a number from 0 up")
            return _number(value) * quantity.units[name]
        if name in quantity.bare:
            with contextlib.suppress(ValueError):
                return quantity.parse(str(value))
            without_unit.add(name)
    return None
