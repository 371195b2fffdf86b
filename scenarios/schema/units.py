"""Quantities written with their units, such as "20ms" and "10Mbit/s"."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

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


def seconds_or_none(text: str) -> float | None:
    return None if text == "none" else seconds(text)


def jitter_seconds(text: str, latency_s: float) -> float:
    return _parse(text, _SECONDS | {"%": latency_s / 100}, "5ms")


def _checked(parse: Any, positive: bool = False, optional: bool = False) -> BeforeValidator:
    """The text is kept as the user wrote it, so that a stored scenario reads like theirs."""

    def validate(value: Any) -> str:
        text = "none" if value is None else str(value)
        if text == "none" and not optional:
            raise ValueError("needs a value with its unit")
        if parse(text) == 0 and positive:
            raise ValueError("must be above zero")
        return text

    return BeforeValidator(validate)


Duration = Annotated[str, _checked(seconds)]
Period = Annotated[str, _checked(seconds, positive=True)]
PeriodOrNone = Annotated[str, _checked(seconds, positive=True, optional=True)]
Jitter = Annotated[str, _checked(lambda text: jitter_seconds(text, 1.0))]
Bandwidth = Annotated[str, _checked(bits_per_second, positive=True, optional=True)]
Size = Annotated[str, _checked(size_bytes)]
SizeOrNone = Annotated[str, _checked(size_bytes, optional=True)]
Speed = Annotated[str, _checked(metres_per_second, positive=True)]
