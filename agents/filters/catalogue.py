"""The bundled filters by kind."""

from collections.abc import Collection

from .censor import Censor
from .interface import Filter
from .noise import Noise
from .quantise import LowPrecision, Quantise
from .tamper import Tamper

FILTERS: dict[str, type[Filter]] = {"quantise": Quantise, "censor": Censor, "noise": Noise, "tamper": Tamper}


def bundled_filter(kind: str, keys: Collection[str]) -> type[Filter] | None:
    """`quantise` is two codings, and the keys of its entry say which."""
    return LowPrecision if kind == "quantise" and "precision" in keys else FILTERS.get(kind)
