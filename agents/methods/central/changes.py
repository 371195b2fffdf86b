"""A region's report to a control centre: its whole part, or only what has changed since one that the centre has."""

import struct

import numpy as np

from ....grid.case import Array
from .encoding import Tables, decode
from .layouts import Layouts

WHOLE = -1
_BASE = struct.Struct("<i")  # the interval whose part the changes are against, or WHOLE
_UNCHANGED = b"\0"
_CHANGED = b"\1"  # then a bit for each row, and the new values of those that are set


def _columns(tables: Tables) -> list[Array]:
    sent = tables if len(tables.sums) else tables[:-2]
    return [table[name] for table in sent for name in table.dtype.names or ()]


def _has_same_rows(one: Tables, other: Tables) -> bool:
    return all(a.dtype == b.dtype and np.array_equal(a["row"], b["row"]) for a, b in zip(one, other, strict=True))


def report(part: bytes, base: tuple[int, bytes] | None, layouts: Layouts) -> bytes:
    """`base` is an interval and the part of it that the centre is known to have."""
    now = decode(part, layouts)
    if base is None or not _has_same_rows(now, before := decode(base[1], layouts)):
        return _BASE.pack(WHOLE) + part
    pieces = [_BASE.pack(base[0])]
    for new, old in zip(_columns(now), _columns(before), strict=True):
        differs = ~np.isclose(new, old, rtol=0, atol=0, equal_nan=True)
        is_changed = differs.any(axis=tuple(range(1, new.ndim)))
        changes = _CHANGED + np.packbits(is_changed).tobytes() + new[is_changed].tobytes()
        pieces.append(changes if is_changed.any() else _UNCHANGED)
    return b"".join(pieces)


def base_of(message: bytes) -> int:
    return int(_BASE.unpack_from(message)[0])


def reported(message: bytes, base: Tables | None, layouts: Layouts) -> Tables:
    """`base` is the part of the interval that `base_of` gives."""
    data = message[_BASE.size :]
    if base is None:
        return decode(data, layouts)
    tables = Tables(*(table.copy() for table in base))
    at = 0
    for column in _columns(tables):
        at += 1
        if data[at - 1 : at] == _CHANGED:
            bitmap = np.frombuffer(data, np.uint8, (len(column) + 7) // 8, at)
            is_changed = np.unpackbits(bitmap, count=len(column)).astype(bool)
            shape = column[is_changed].shape
            values = np.frombuffer(data, column.dtype, int(np.prod(shape)), at + bitmap.nbytes)
            column[is_changed] = values.reshape(shape)
            at += bitmap.nbytes + values.nbytes
    return tables
