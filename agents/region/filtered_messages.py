"""A region's filters towards and from all of its neighbours, for the first message of each round."""

from collections.abc import Sequence

from ...grid.case import Array
from ..methods.interface import Method
from . import wire
from .columns import Columns
from .filtering import Direction, Incoming, Outgoing
from .state import RegionState


class MessageLostError(Exception):
    pass


class FilteredMessages:
    def __init__(self, state: RegionState, method: Method, method_columns: int) -> None:
        setup = state.setup
        filters = setup.settings.filters
        columns = Columns(method, method_columns)
        self._state = state
        self._exchanges = method.exchanges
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

    def rows_from(self, neighbour: int, messages: Sequence[bytes], header_bytes: int) -> bytes:
        """The newest rows, as plain numbers. `messages` are all since the last call, the oldest first."""
        state = self._state
        for message in messages:
            header = wire.read_header(message)
            round_number = (header.exchange - 1) // self._exchanges + 1
            self._require_in_order(neighbour, round_number)
            values = self._incoming[neighbour].values(
                message[header_bytes:], header.is_packed, round_number, state.time_s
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
