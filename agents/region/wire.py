"""Messages as bytes: what the bus carries and charges for.

A message is a header, two unconverged masks (see termination.py), any sums that ride on it (tree_sum.py), and a row
of 64-bit numbers for each tie between the two regions. A row holds the method's columns, and then the voltages of the
sender's snapshots. A stop message is a header alone, with a status other than "running".
"""

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

STATUSES = (
    *("running", "converged", "round_limit", "solver_failed", "method_failed", "stalled", "no_progress", "bad_message"),
)
RUNNING = 0
NUMBER_BYTES = 8
_HEADER = struct.Struct("<BIIHHH")
_LENGTH = struct.Struct("<H")


class Header(NamedTuple):
    status: int = RUNNING  # its place in STATUSES
    exchange: int = 0
    snapshot: int = 0
    bytes_before_rows: int = 0  # of the masks and the sums
    columns: int = 0
    noisy_columns: int = 0  # the first so many are open to the network's noise

    @property
    def is_packed(self) -> bool:
        """Whether filters have made the body something other than plain rows (filtering.py)."""
        return self.columns == 0

    @property
    def rows_start(self) -> int:
        return _HEADER.size + self.bytes_before_rows


class Wire:
    """The header, the masks and the sums of a run's messages."""

    def __init__(self, mask_bits: int) -> None:
        self._mask_bytes = (mask_bits + 7) // 8
        self._mask_values = 1 << 8 * self._mask_bytes
        self._masks_end = _HEADER.size + 2 * self._mask_bytes
        self._layout = f"{_HEADER.format}{2 * self._mask_bytes}s"

    def header(
        self, exchange: int, snapshot: int, masks: tuple[int, int], layout: tuple[int, int], sums: Sequence[bytes] = ()
    ) -> bytes:
        """All that goes before the rows. `layout` has their columns, and how many of those are open to noise."""
        latest, earlier = masks
        between = (earlier * self._mask_values + latest).to_bytes(2 * self._mask_bytes, "little")
        if any(sums):
            between += b"".join(_LENGTH.pack(len(one)) + one for one in sums)
        return _HEADER.pack(RUNNING, exchange, snapshot, len(between), *layout) + between

    def read(self, message: bytes) -> tuple[tuple[int, int, int], bytes]:
        """The sender's snapshot with its two masks, and the bytes of the rows."""
        _, _, snapshot, bytes_before_rows, _, _, both = struct.unpack_from(self._layout, message)
        earlier, latest = divmod(int.from_bytes(both, "little"), self._mask_values)
        return (snapshot, latest, earlier), message[_HEADER.size + bytes_before_rows :]

    def fault_in(self, message: bytes, ties: int, columns: int, may_be_packed: bool) -> str | None:
        """Of a neighbour's message, which should have a row of so many columns for each tie."""
        header = read_header(message)
        if not self._masks_end <= header.rows_start <= len(message) or not self._has_whole_sums(message, header):
            return "has a header that does not fit it"
        if header.is_packed and may_be_packed:
            return None
        size_bytes = len(message) - header.rows_start
        if header.columns != columns or size_bytes != ties * columns * NUMBER_BYTES:
            return f"has {size_bytes} bytes in rows of {header.columns}, where {ties} rows of {columns} numbers are due"
        is_finite = np.isfinite(np.frombuffer(message, offset=header.rows_start)).all()
        return None if is_finite else "holds a number that is not finite"

    def _has_whole_sums(self, message: bytes, header: Header) -> bool:
        start = self._masks_end
        while start + _LENGTH.size <= header.rows_start:
            start += _LENGTH.size + _LENGTH.unpack_from(message, start)[0]
        return start == header.rows_start

    def sums_in(self, message: bytes) -> Iterator[bytes]:
        start = self._masks_end
        end = read_header(message).rows_start
        while start < end:
            (length,) = _LENGTH.unpack_from(message, start)
            start += _LENGTH.size + length
            yield message[start - length : start]


def stop_message(status: str, snapshot: int) -> bytes:
    """`snapshot` is the number of the one that all regions end with, or 0."""
    return _HEADER.pack(*Header(status=STATUSES.index(status), snapshot=snapshot))


def is_stop_message(message: bytes) -> bool:
    return message[0] != RUNNING


def read_header(message: bytes) -> Header:
    return Header(*_HEADER.unpack_from(message))


def status_and_exchange(message: bytes) -> tuple[int, int]:
    """For a real network, which must know them of every message. It is quicker than reading the whole header."""
    return _HEADER.unpack_from(message)[:2]


def read_stop_message(message: bytes) -> tuple[str, int]:
    header = read_header(message)
    return STATUSES[header.status], header.snapshot


def distorted(message: bytes, distort: Callable[[Sequence[float]], Sequence[float]]) -> bytes:
    """The message with errors on the method's values. What termination rests on stays exact."""
    header = read_header(message)
    noisy = header.noisy_columns
    if not noisy:
        return message
    start = header.rows_start
    rows = np.frombuffer(message, offset=start).reshape(-1, header.columns).copy()
    rows[:, :noisy] = np.reshape(distort(rows[:, :noisy].ravel().tolist()), (-1, noisy))
    return message[:start] + rows.tobytes()
