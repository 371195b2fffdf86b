"""What a filter is: a change to the values that one region sends to one neighbour, or a way to code them.

A filter withholds a value by making it NaN. A message that lacks values says which in a bitmap.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from ...grid.case import Array

ALL_SENT, SOME_WITHHELD = range(2)  # the first byte of a bitmap


@dataclass
class Stream:
    """The messages from one region to one neighbour, as a filter is told of them. tieline makes one for each filter.

    Args:
        sender: The label of the region that sends.
        receiver: That of the neighbour.
        columns: The names of the columns that the filter is given, in their order.
        ties: How many ties the two share. A message has a row for each.
        rng: A generator for this filter and this direction alone, which the scenario's seed fixes.
        seed: The scenario's seed, from which two directions can make the same draws.
        round: The sender's round of the present message.
        time_s: The simulated time at which the region began its present step.

    Example:
        One made by hand tests a filter without a grid:

        >>> import numpy as np
        >>> stream = tieline.Stream("west", "east", columns=("p", "price_p"))
        >>> np.array([[0.5, 1.2]])[:, stream.columns.index("price_p")].tolist()
        [1.2]
    """

    sender: str
    receiver: str
    columns: tuple[str, ...]
    ties: int = 1
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    seed: int = 0
    round: int = 0
    time_s: float = 0.0


class Filter:
    """A change to what one region sends to one neighbour. Subclass it, as in docs/filters.md.

    Define `apply` to change values, or `encode` and `decode` to turn them into bytes. Each direction has its own
    instance, and a coding has one at each end. An instance may keep state. It must be picklable, and must draw only
    from `stream.rng`.

    Args:
        stream: Whose messages these are, their columns, and the present round and time.
        settings: An instance of the class's `Settings`, with the values in the scenario's entry of [[filters]].

    Example:
        Every value goes with six decimals:

        >>> class Rounding(tieline.Filter):
        ...     def apply(self, rows):
        ...         return rows.round(6)
        >>> tieline.run(tieline.Scenario("case9", regions=2, filters=[{"kind": Rounding}], runtime="inline")).converged
        True
    """

    @dataclass(frozen=True)
    class Settings:
        """Fields, with defaults, become keys of the filter's entry."""

    default_columns: ClassVar[tuple[str, ...]] = ("values",)  # columns or groups of them, where the entry names none
    # Whether it goes wrong if a message is lost. Unless this is set, a coding is taken to.
    needs_delivery: ClassVar[bool | None] = None

    def __init__(self, stream: Stream, settings: Any) -> None:
        self.stream = stream
        self.settings = settings

    def apply(self, rows: Array) -> Array:
        """Called for each message, to change its values.

        Args:
            rows: [tie, column]. A copy, which may be changed in place.

        Returns:
            The values to send, in the same shape. NaN withholds one, and the receiver then keeps its last.
        """
        return rows

    def encode(self, rows: Array) -> bytes:
        """Called at the sender after `apply`, if the filter is a coding.

        Args:
            rows: [tie, column], with NaN for a value that is withheld.

        Returns:
            What goes on the wire in their place. The network charges for its length.
        """
        raise NotImplementedError

    def decode(self, data: bytes) -> Array:
        """Called at the receiver, on an instance of its own.

        Args:
            data: What `encode` gave.

        Returns:
            The values, as rows or one row after another.
        """
        raise NotImplementedError


def is_coding(kind: type[Filter]) -> bool:
    return kind.encode is not Filter.encode


def needs_every_message(kind: type[Filter]) -> bool:
    return is_coding(kind) if kind.needs_delivery is None else kind.needs_delivery


def with_bitmap(is_sent: Array) -> bytes:
    """Which values a message has, in a single byte if it has all."""
    return bytes([ALL_SENT]) if is_sent.all() else bytes([SOME_WITHHELD]) + np.packbits(is_sent).tobytes()


def after_bitmap(data: bytes, count: int) -> tuple[Array, bytes]:
    """Which of so many values were sent, and the rest of the message."""
    if data[0] == ALL_SENT:
        return np.ones(count, dtype=bool), data[1:]
    end = 1 + (count + 7) // 8
    return np.unpackbits(np.frombuffer(data[1:end], np.uint8), count=count).astype(bool), data[end:]


def without_gaps(values: Array) -> bytes:
    """The bitmap, and then the values that are not withheld."""
    is_sent = ~np.isnan(values)
    return with_bitmap(is_sent) + values[is_sent].tobytes()


def with_gaps(data: bytes, count: int, kind: DTypeLike = float) -> Array:
    """So many values, from what `without_gaps` gave."""
    is_sent, data = after_bitmap(data, count)
    values = np.full(count, np.nan)
    values[is_sent] = np.frombuffer(data, kind)
    return values
