"""The start of a message in which some values may be withheld: one byte, and then a bit for each value if any are."""

import numpy as np

from ...grid.case import Array

ALL_SENT, SOME_WITHHELD = range(2)


def with_bitmap(is_sent: Array) -> bytes:
    return bytes([ALL_SENT]) if is_sent.all() else bytes([SOME_WITHHELD]) + np.packbits(is_sent).tobytes()


def after_bitmap(data: bytes, count: int) -> tuple[Array, bytes]:
    """Which of so many values were sent, and the rest of the message."""
    if data[0] == ALL_SENT:
        return np.ones(count, dtype=bool), data[1:]
    end = 1 + (count + 7) // 8
    return np.unpackbits(np.frombuffer(data[1:end], np.uint8), count=count).astype(bool), data[end:]
