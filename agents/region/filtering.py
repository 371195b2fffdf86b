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
from ...grid.inputs import listing
from ..filters.interface import Filter, Stream, is_coding, with_gaps, without_gaps
from ..methods.interface import Method
from ..methods.tie_middle import NAMES, middle_of
from ..telemetry import Values
from . import wire
from .events import FilterSetup
from .state import RegionState

GROUPS = ("values", "penalties", "schedule", "check")
# The flags of a packed message.
CODED = 1
ONE_ROW_OF_COUNTERS = 2  # since all ties have the same
_LENGTH = struct.Struct("<I")


class Columns:
    """A row holds the method's values, its penalties, its counters, and then what tieline adds.

    That is any values for a schedule, and then any voltages for the check.

    Counters are exact: no filter gets them, and they are in no group.
    """

    def __init__(self, method: Method, count: int, adds_schedule: bool) -> None:
        """`count` is the number of the method's own columns."""
        own = tuple(method.column_names or (f"column_{k + 1}" for k in range(count)))
        if len(own) != count:
            raise ValueError(f"column_names has {len(own)} names, but a message has {count} columns")
        voltage = ("re", "im") if method.boundary.model == "ac" else ("angle",)
        check = [f"check_{part}" for part in voltage]
        if not method.boundary.synchronous:
            check += [f"check_earlier_{part}" for part in voltage]
        schedule = [f"schedule_{NAMES[k]}" for k in middle_of(method.boundary).components] if adds_schedule else []
        first_check = count + len(schedule)
        self.names = (*own, *schedule, *([] if method.boundary.continuous else check))
        first_exact = count - method.exact_columns
        first_counter = first_exact + method.penalty_columns
        self.counters = slice(first_counter, count)
        ranges = (
            range(first_exact),
            range(first_exact, first_counter),
            range(count, first_check),
            range(first_check, len(self.names)),
        )
        self._groups = dict(zip(GROUPS, map(list, ranges), strict=True))
        self.open = [place for places in ranges for place in places]  # all but the counters

    def places_of(self, chosen: Sequence[str]) -> list[int]:
        """Of the columns that these names and groups choose. Raises ValueError for a name that is neither."""
        known = {self.names[place]: [place] for place in self.open} | self._groups
        if unknown := [name for name in chosen if name not in known]:
            raise ValueError(
                f"'{unknown[0]}' is not among the columns and groups that a filter can take: {listing(known, 40)}"
            )
        return sorted({place for name in chosen for place in known[name]})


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
            parts.append(without_gaps(others))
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
            table[:, others] = with_gaps(rest, len(table) * len(others)).reshape(len(table), len(others))
        return table


class MessageLostError(Exception):
    """A message never came, and a filter needs every one."""


class FilteredMessages:
    """A region's filters, to and from each of its neighbours."""

    def __init__(self, state: RegionState, columns: Columns) -> None:
        setup = state.setup
        filters = setup.settings.filters
        self._state = state
        self._label_of = dict(zip(setup.neighbours, setup.neighbour_labels, strict=True))
        self._outgoing: dict[int, Outgoing] = {}
        self._incoming: dict[int, Incoming] = {}
        for neighbour, (first, end) in state.tie_rows.items():
            label = self._label_of[neighbour]
            there = Direction(setup.label, label, ties=end - first, interval=state.interval)
            self._outgoing[neighbour] = Outgoing(filters, there, columns)
            self._incoming[neighbour] = Incoming(filters, there._replace(sender=label, receiver=setup.label), columns)
        self._last_round = dict.fromkeys(setup.neighbours, 0)  # that was heard

    def body_for(self, neighbour: int, computed: Array) -> tuple[bytes, bool]:
        """The bytes of its ties' rows, and whether they are packed."""
        state = self._state
        body, is_packed, values = self._outgoing[neighbour].body(computed, state.round, state.time_s)
        if is_packed and state.setup.settings.has_value_errors:
            cause = "the network's errors cannot be placed in a message that withholds values"
            raise ValueError(f"{cause}; add a filter of kind 'noise' instead")
        state.sent_values[neighbour] = values
        return body, is_packed

    def rows_from(self, neighbour: int, messages: Sequence[bytes]) -> bytes:
        """The newest rows, as plain numbers. `messages` are all since the last call, the oldest first."""
        state = self._state
        for message in messages:
            header = wire.read_header(message)
            # Only a synchronous round can have further exchanges, and there both sides are in the same one.
            round_number = state.round if state.boundary.synchronous else header.exchange
            self._require_in_order(neighbour, round_number)
            values = self._incoming[neighbour].values(
                message[header.rows_start :], header.is_packed, round_number, state.time_s
            )
        state.received_values[neighbour] = values
        return values.rows.tobytes()

    def _require_in_order(self, neighbour: int, round_number: int) -> None:
        awaited = self._last_round[neighbour] + 1
        self._last_round[neighbour] = round_number
        label = self._label_of[neighbour]
        if round_number != awaited:
            for setup in self._state.setup.settings.filters:
                if setup.needs_delivery and (label, self._state.setup.label) in setup.directions:
                    lost = f"region {label}'s message of round {awaited} never came"
                    raise MessageLostError(f"{lost}, and filters[{setup.number}] needs every one")
