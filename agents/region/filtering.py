"""The way of a round's first message through the scenario's filters, from one region's rows to another's.

Filters apply in their order. One of them may be a coding. Those before it run at the sender. Those after it run at the
receiver on what it has decoded, as if they stood on the link. With no coding, all run at the sender.

A message goes as plain rows unless it is coded or withholds a value. Else it is *packed*:

    flags | counters | length of the coded part, if other columns follow it | coded part | bitmap | the other columns
"""

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...grid.case import Array
from ..filters.bitmap import after_bitmap, with_bitmap
from ..filters.interface import Filter, Stream, is_coding
from ..telemetry import Values
from .columns import Columns
from .events import FilterSetup

# The flags of a packed message.
CODED = 1
ONE_ROW_OF_COUNTERS = 2  # since all ties have the same
_LENGTH = struct.Struct("<I")


class Direction(NamedTuple):
    sender: str
    receiver: str
    ties: int
    interval: int  # of a series, in each of which the filters begin anew


class _Stage:
    """One filter, on its columns."""

    def __init__(self, setup: FilterSetup, direction: Direction, columns: Columns) -> None:
        self._setup = setup
        self.places = columns.places_of(setup.columns or setup.kind.default_columns)
        sender, receiver, ties, interval = direction
        digest = hashlib.sha256(repr((setup.seed, setup.number, sender, receiver, interval)).encode()).digest()
        self._stream = Stream(
            sender=sender,
            receiver=receiver,
            columns=tuple(columns.names[place] for place in self.places),
            ties=ties,
            rng=np.random.default_rng(int.from_bytes(digest)),
            seed=setup.seed,
        )
        self.filter: Filter = setup.kind(self._stream, setup.settings)

    def set_moment(self, round_number: int, time_s: float) -> None:
        self._stream.round = round_number
        self._stream.time_s = time_s

    @property
    def is_active(self) -> bool:
        return self._setup.start_s <= self._stream.time_s < self._setup.end_s

    def apply(self, table: Array, is_changed: Array) -> None:
        """Changes both in place."""
        before = table[:, self.places]
        after = np.asarray(self.filter.apply(before.copy()), dtype=float)
        if after.shape != before.shape:
            name = type(self.filter).__name__
            raise ValueError(f"{name}.apply() must return rows of the shape {before.shape}, not {after.shape}")
        is_changed[:, self.places] |= (after != before) & ~np.isnan(after) & ~np.isnan(before)
        table[:, self.places] = after


class _Chain:
    """The filters of one direction that run at one of its ends."""

    def __init__(self, setups: Sequence[FilterSetup], direction: Direction, columns: Columns, at_sender: bool) -> None:
        chosen = [setup for setup in setups if (direction.sender, direction.receiver) in setup.directions]
        coding = next((k for k, setup in enumerate(chosen) if is_coding(setup.kind)), len(chosen))
        here = chosen[: coding + 1] if at_sender else chosen[coding:]
        self._columns = columns
        self._stages = [_Stage(setup, direction, columns) for setup in here]
        self._coding = next((stage for stage in self._stages if is_coding(type(stage.filter))), None)

    def _set_moment(self, round_number: int, time_s: float) -> None:
        for stage in self._stages:
            stage.set_moment(round_number, time_s)

    def _uncoded(self, coding: _Stage | None) -> list[int]:
        return [place for place in self._columns.open if coding is None or place not in coding.places]


class Outgoing(_Chain):
    def __init__(self, setups: Sequence[FilterSetup], direction: Direction, columns: Columns) -> None:
        super().__init__(setups, direction, columns, at_sender=True)

    def body(self, computed: Array, round_number: int, time_s: float) -> tuple[bytes, bool, Values]:
        """The message's bytes, whether they are packed, and the values as they were computed."""
        self._set_moment(round_number, time_s)
        table = computed.copy()
        is_changed = np.zeros(table.shape, dtype=bool)
        active = [stage for stage in self._stages if stage.is_active and len(table)]
        for stage in active:
            stage.apply(table, is_changed)
        values = Values(round_number, self._columns.names, computed, is_changed)
        coding = self._coding if self._coding in active else None
        if coding is None and not np.isnan(table[:, self._columns.open]).any():
            return table.tobytes(), False, values
        return self._packed(table, coding), True, values

    def _packed(self, table: Array, coding: _Stage | None) -> bytes:
        counters = table[:, self._columns.counters]
        flags = 0 if coding is None else CODED
        if (counters == counters[0]).all():
            flags |= ONE_ROW_OF_COUNTERS
            counters = counters[0]
        parts = [bytes([flags]), counters.tobytes()]
        others = table[:, self._uncoded(coding)]
        if coding is not None:
            coded = bytes(memoryview(coding.filter.encode(table[:, coding.places])))
            parts += [_LENGTH.pack(len(coded)), coded] if others.size else [coded]
        if others.size:
            is_sent = ~np.isnan(others)
            parts += [with_bitmap(is_sent), others[is_sent].tobytes()]
        return b"".join(parts)


class Incoming(_Chain):
    def __init__(self, setups: Sequence[FilterSetup], direction: Direction, columns: Columns) -> None:
        super().__init__(setups, direction, columns, at_sender=False)
        self._last = np.zeros((direction.ties, len(columns.names)))

    def values(self, body: bytes, is_packed: bool, round_number: int, time_s: float) -> Values:
        """As the method gets them."""
        self._set_moment(round_number, time_s)
        table = self._unpacked(body) if is_packed else np.frombuffer(body).reshape(self._last.shape).copy()
        is_changed = np.zeros(table.shape, dtype=bool)
        for stage in self._stages:
            if stage is not self._coding and stage.is_active and len(table):
                stage.apply(table, is_changed)
        self._last = np.where(np.isnan(table), self._last, table)
        return Values(round_number, self._columns.names, self._last, is_changed)

    def _unpacked(self, body: bytes) -> Array:
        table = np.full_like(self._last, np.nan)
        flags = body[0]
        counters = table[:, self._columns.counters]
        shape = counters[:1].shape if flags & ONE_ROW_OF_COUNTERS else counters.shape
        sent_counters = np.frombuffer(body, float, shape[0] * shape[1], offset=1)
        counters[:] = sent_counters.reshape(shape)
        rest = body[1 + sent_counters.nbytes :]
        coding = self._coding if flags & CODED else None
        others = self._uncoded(coding)
        if coding is not None:
            start, length = (_LENGTH.size, *_LENGTH.unpack_from(rest)) if others else (0, len(rest))
            decoded = coding.filter.decode(rest[start : start + length])
            table[:, coding.places] = np.reshape(decoded, (len(table), len(coding.places)))
            rest = rest[start + length :]
        if others:
            is_sent, rest = after_bitmap(rest, len(table) * len(others))
            values = np.full(len(is_sent), np.nan)
            values[is_sent] = np.frombuffer(rest)
            table[:, others] = values.reshape(len(table), len(others))
        return table
