"""The bundled filters: `quantise`, `censor`, `noise` and `tamper` (docs/filters.md)."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...grid.case import Array
from .interface import Filter, Stream, after_bitmap, with_bitmap, with_gaps, without_gaps

LEAST_CHECK_BITS = 8  # with fewer, the mismatch that the regions find would be far from the true one


def _bits_in_use(widths: Array) -> Array:
    return np.asarray(np.arange(widths.max(initial=0)) < widths[:, None])


def _packed(codes: Array, widths: Array) -> bytes:
    """Each code in its own number of bits."""
    in_use = _bits_in_use(widths)
    return np.packbits((codes[:, None] >> np.arange(in_use.shape[1]) & 1)[in_use]).tobytes()


def _unpacked(data: bytes, widths: Array) -> Array:
    in_use = _bits_in_use(widths)
    bits = np.zeros(in_use.shape, dtype=np.int64)
    bits[in_use] = np.unpackbits(np.frombuffer(data, np.uint8), count=in_use.sum())
    return np.asarray((bits << np.arange(in_use.shape[1])).sum(axis=1))


class Quantise(Filter):
    """Sends each value's change since the last message in a few bits, with a power of two for each column as its step.

    Both ends keep what was last decoded, so a rounding error goes into the next change and does not add up.
    """

    @dataclass(frozen=True)
    class Settings:
        bits: int = 8

        def __post_init__(self) -> None:
            if not 2 <= self.bits <= 32:
                raise ValueError("bits must be from 2 to 32")

    default_columns = ("values", "penalties", "check")

    def __init__(self, stream: Stream, settings: Settings) -> None:
        super().__init__(stream, settings)
        is_check = np.array([name.startswith("check_") for name in stream.columns])
        self._bits = np.where(is_check, max(settings.bits, LEAST_CHECK_BITS), settings.bits)
        self._most_steps = 2 ** (self._bits - 1) - 1  # in either direction
        self._decoded: Array | None = None

    def encode(self, rows: Array) -> bytes:
        if self._decoded is None:
            first = rows.astype("<f4").tobytes()
            self.decode(first)
            return first
        is_sent = ~np.isnan(rows)
        change = np.where(is_sent, rows - self._decoded, 0.0)
        exponents = np.frexp(np.abs(change).max(axis=0) / self._most_steps)[1].clip(-128, 127)
        steps = np.rint(np.ldexp(change, -exponents)).clip(-self._most_steps, self._most_steps)
        self._decoded += np.ldexp(steps, exponents)
        codes = (steps + self._most_steps).astype(np.int64)[is_sent]
        scales: bytes = exponents[is_sent.any(axis=0)].astype(np.int8).tobytes()
        return with_bitmap(is_sent) + scales + _packed(codes, self._widths(is_sent))

    def decode(self, data: bytes) -> Array:
        if self._decoded is None:
            first = np.frombuffer(data, "<f4").astype(float).reshape(-1, len(self._bits))
            self._decoded = np.nan_to_num(first)
            return first
        is_sent, data = after_bitmap(data, self._decoded.size)
        is_sent = is_sent.reshape(self._decoded.shape)
        has_scale = is_sent.any(axis=0)
        exponents = np.zeros(len(self._bits), dtype=int)
        exponents[has_scale] = np.frombuffer(data, np.int8, has_scale.sum())
        codes = np.zeros(is_sent.shape)
        codes[is_sent] = _unpacked(data[has_scale.sum() :], self._widths(is_sent))
        self._decoded += np.ldexp((codes - self._most_steps) * is_sent, exponents)
        return np.where(is_sent, self._decoded, np.nan)

    def _widths(self, is_sent: Array) -> Array:
        return np.asarray(self._bits[is_sent.nonzero()[1]])


class LowPrecision(Filter):
    """Sends the plain values in half or single precision. Each message stands alone."""

    @dataclass(frozen=True)
    class Settings:
        precision: Literal["half", "single"] = "single"

    default_columns = ("values", "penalties")
    needs_delivery = False

    def __init__(self, stream: Stream, settings: Settings) -> None:
        super().__init__(stream, settings)
        self._type = np.dtype("<f2" if settings.precision == "half" else "<f4")

    def encode(self, rows: Array) -> bytes:
        largest = np.finfo(self._type).max
        return without_gaps(rows.clip(-largest, largest).astype(self._type))

    def decode(self, data: bytes) -> Array:
        return with_gaps(data, self.stream.ties * len(self.stream.columns), self._type)


class Censor(Filter):
    """Withholds each value that is within threshold * decay^round of the last that was sent."""

    @dataclass(frozen=True)
    class Settings:
        threshold: float
        decay: float = 1.0

        def __post_init__(self) -> None:
            if not (self.threshold >= 0 and 0 < self.decay <= 1):
                raise ValueError("threshold must be 0 or more, and decay above 0 and at most 1")

    default_columns = ("values", "penalties")
    needs_delivery = True

    def __init__(self, stream: Stream, settings: Settings) -> None:
        super().__init__(stream, settings)
        self._last_sent = np.full((stream.ties, len(stream.columns)), np.inf)

    def apply(self, rows: Array) -> Array:
        threshold = self.settings.threshold * self.settings.decay**self.stream.round
        has_changed = np.abs(rows - self._last_sent) > threshold
        self._last_sent[has_changed] = rows[has_changed]
        return np.where(has_changed, rows, np.nan)


class Noise(Filter):
    """Adds an independent draw to each value."""

    @dataclass(frozen=True)
    class Settings:
        deviation: float
        distribution: Literal["gaussian", "laplace"] = "gaussian"

        def __post_init__(self) -> None:
            if self.deviation < 0:
                raise ValueError("deviation must be 0 or more")

    def apply(self, rows: Array) -> Array:
        rng = self.stream.rng
        deviation: float = self.settings.deviation
        if self.settings.distribution == "laplace":
            return rows + rng.laplace(0.0, deviation / math.sqrt(2), rows.shape)
        return rows + rng.normal(0.0, deviation, rows.shape)


class Tamper(Filter):
    """Sends factor * value + bias. With `freeze`, the value stays as it was in the filter's first message."""

    @dataclass(frozen=True)
    class Settings:
        factor: float = 1.0
        bias: float = 0.0
        freeze: bool = False

    def __init__(self, stream: Stream, settings: Settings) -> None:
        super().__init__(stream, settings)
        self._frozen = np.full((stream.ties, len(stream.columns)), np.nan)

    def apply(self, rows: Array) -> Array:
        if self.settings.freeze:
            self._frozen = np.where(np.isnan(self._frozen), rows, self._frozen)
            rows = self._frozen
        return np.asarray(self.settings.factor * rows + self.settings.bias)


FILTERS: dict[str, type[Filter]] = {"quantise": Quantise, "censor": Censor, "noise": Noise, "tamper": Tamper}


def bundled_filter(kind: str, keys: Collection[str]) -> type[Filter] | None:
    """`quantise` is two codings, and the keys of its entry say which."""
    return LowPrecision if kind == "quantise" and "precision" in keys else FILTERS.get(kind)
