"""Quantities written with their units, such as "20ms" and "10Mbit/s"."""

import contextlib
import math
import re
from typing import Any

_SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "\u00b5s": 1e-6,
    "\u03bcs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_BITS_PER_S = {p + unit: size for p, size in _PREFIXES.items() for unit in ("bit/s", "bps", "b/s")}
_BYTES = {p + "B": size for p, size in _PREFIXES.items()} | {"KiB": 2.0**10, "MiB": 2.0**20}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")


def _parse(text: Any, units: dict[str, float], example: str) -> float:
    found = _QUANTITY.fullmatch(str(text))
    if found is not None and not found[2] and float(found[1]) > 0:
        raise ValueError(f'{text} has no unit; write it like "{example}"')
    if found is not None and float(found[1]) < 0:
        raise ValueError(f"{text} is negative")
    if found is None or (found[2] and found[2] not in units) or not float(found[1]) < 1e15:
        raise ValueError(f'{text!r} is not a quantity like "{example}"')
    return float(found[1]) * units.get(found[2], 0.0)


def seconds(text: str) -> float:
    return math.inf if text == "none" else _parse(text, _SECONDS, "20ms")


def bits_per_second(text: str) -> float:
    return math.inf if text == "none" else _parse(text, _BITS_PER_S, "10Mbit/s")


def size_bytes(text: str) -> float:
    return math.inf if text == "none" else _parse(text, _BYTES, "64kB")


def metres_per_second(text: str) -> float:
    return _parse(text, {"m/s": 1.0, "km/s": 1e3, "km/ms": 1e6, "c": 299_792_458.0}, "200000km/s")


def percent(text: str) -> float:
    return _parse(text, {"%": 1.0}, "10%")


def share(text: str) -> float:
    return percent(text) / 100


def in_si_units(labels: list[Any]) -> tuple[str, list[float]] | None:
    """The unit that these labels share, as the end of a column's name, and their values in it."""
    if not any(isinstance(label, str) and label != "none" for label in labels):
        return None
    for unit, parse in {"s": seconds, "bits_per_s": bits_per_second, "bytes": size_bytes, "share": share}.items():
        with contextlib.suppress(ValueError):
            values = [x if unit == "share" and not isinstance(x, str) else parse(x) for x in labels]
            return unit, [float(f"{value:.15g}") for value in values]  # 9 ms is not quite 9 times 1e-3
    return None
