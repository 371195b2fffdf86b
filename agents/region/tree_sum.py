"""Sums and maxima over all regions, with no coordinator.

A sum must count each region once, so it travels along the spanning tree. Partial sums go inward to the tree's middle,
and the total comes back out. The middle is one region, or two neighbours that swap their partial sums. So a total
takes as many hops as the tree's longest path, and every region gets the very same bits.
"""

import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...grid.case import Array
from ...partitioning.partition import TreePosition

MOST_NUMBERS = 200  # in one contribution
MOST_UNDER_WAY = 32  # totals, where messages repeat them. With MOST_NUMBERS it keeps their length within 16 bits
_ENTRY = struct.Struct("<I?BB")  # its number, whether it is a total, and how many sums and maxima follow
_NEWEST = struct.Struct("<I")


@dataclass(frozen=True, init=False, eq=False)
class Totals:
    """Numbers to [add up over all regions](own-method.md#sums-over-all-regions), or what they came to.

    Args:
        sums: Numbers whose sums are wanted.
        maxima: Numbers whose largest values are wanted. Together there may be 200, and as many in every region.
        age: In a result for a `Method`, how many rounds ago its region contributed to it.

    Example:
        >>> tieline.Totals(sums=[1, 2], maxima=0.5).maxima
        array([0.5])
    """

    sums: Array
    maxima: Array
    age: int

    def __init__(self, sums: ArrayLike = (), maxima: ArrayLike = (), age: int = 0) -> None:
        object.__setattr__(self, "sums", np.array(sums, dtype=float).ravel())
        object.__setattr__(self, "maxima", np.array(maxima, dtype=float).ravel())
        object.__setattr__(self, "age", age)


def _joined(one: Totals, other: Totals) -> Totals:
    sizes = [f"{len(totals.sums)} sums and {len(totals.maxima)} maxima" for totals in (one, other)]
    if sizes[0] != sizes[1]:
        raise ValueError(f"all regions must contribute as many numbers, but one gave {sizes[0]} and one {sizes[1]}")
    return Totals(one.sums + other.sums, np.maximum(one.maxima, other.maxima))


class _Entry(NamedTuple):
    number: int
    is_total: bool
    values: Totals

    def packed(self) -> bytes:
        sums, maxima = self.values.sums, self.values.maxima
        return _ENTRY.pack(self.number, self.is_total, len(sums), len(maxima)) + sums.tobytes() + maxima.tobytes()


def _entries(data: bytes, offset: int) -> Iterator[_Entry]:
    while offset < len(data):
        number, is_total, sums, maxima = _ENTRY.unpack_from(data, offset)
        values = np.frombuffer(data, count=sums + maxima, offset=offset + _ENTRY.size)
        offset += _ENTRY.size + values.nbytes
        yield _Entry(number, is_total, Totals(values[:sums], values[sums:]))


class TreeSum:
    """One region's share of the work on numbered totals, of which several can be under way. Its user sends the bytes.

    Where messages can be lost or replaced, it `repeats` each entry until the neighbour tells that it has that total or
    a later one. A region that has lost its state learns in the same way where the others are.
    """

    def __init__(self, position: TreePosition, repeats: bool) -> None:
        self.inward = position.inward
        self.outward = position.outward
        self.hops = position.longest_path
        self.totals: dict[int, Totals] = {}  # until their user takes them out
        self.newest = 0  # the number of the latest total that it has, or has heard of
        self._repeats = repeats
        self._outbox: dict[int, list[_Entry]] = {other: [] for other in position.neighbours}
        self._own: dict[int, Totals] = {}
        self._theirs: defaultdict[int, dict[int, Totals]] = defaultdict(dict)  # partial sums, by number and sender
        self._partial: dict[int, Totals] = {}  # those that it has sent inward

    def give(self, number: int, values: Totals) -> None:
        if not isinstance(values, Totals):
            raise TypeError(f"a contribution must be a tieline.Totals, not {type(values).__name__}")
        if (count := len(values.sums) + len(values.maxima)) > MOST_NUMBERS:
            raise ValueError(f"a contribution has {count:,} numbers, and the limit is {MOST_NUMBERS}")
        self._own[number] = values
        self._pass_on(number)

    def take(self, sender: int, data: bytes) -> None:
        """What that neighbour's `bytes_for` gave."""
        if sender not in self._outbox:
            return
        for number, is_total, values in _entries(data, _NEWEST.size if self._repeats else 0):
            if self._repeats and number <= self.newest:
                continue
            if is_total:
                self._complete(number, values)
            else:
                self._theirs[number][sender] = values
                self._pass_on(number)
        if self._repeats:
            self._forget_up_to(_NEWEST.unpack_from(data)[0], sender)

    def _forget_up_to(self, their_newest: int, neighbour: int) -> None:
        self._outbox[neighbour] = [entry for entry in self._outbox[neighbour] if entry.number > their_newest]
        self.newest = max(self.newest, their_newest)
        for by_number in (self._own, self._theirs, self._partial):
            for number in [number for number in by_number if number <= self.newest]:
                del by_number[number]

    def _pass_on(self, number: int) -> None:
        theirs = self._theirs[number]
        if number in self._own and all(other in theirs for other in self.outward):
            partial = self._own.pop(number)
            for other in self.outward:
                partial = _joined(partial, theirs[other])
            if self.inward is None:
                self._complete(number, partial)
                return
            self._partial[number] = partial
            self._queue(self.inward, _Entry(number, False, partial))
        if number in self._partial and self.inward in theirs:
            self._complete(number, _joined(self._partial[number], theirs[self.inward]))

    def _complete(self, number: int, total: Totals) -> None:
        self.totals[number] = total
        self.newest = max(self.newest, number)
        self._theirs.pop(number, None)
        self._partial.pop(number, None)
        # The other region in the middle may have missed this one's partial sum.
        for other in self._outbox if self._repeats else self.outward:
            self._queue(other, _Entry(number, True, total))

    def _queue(self, neighbour: int, entry: _Entry) -> None:
        others = [queued for queued in self._outbox[neighbour] if queued.number != entry.number]
        self._outbox[neighbour] = [*others, entry][-MOST_UNDER_WAY:] if self._repeats else [*others, entry]

    def bytes_for(self, neighbour: int) -> bytes:
        """To be sent now. They are none for a neighbour that is not next to this region in the tree."""
        if neighbour not in self._outbox:
            return b""
        entries = b"".join(entry.packed() for entry in self._outbox[neighbour])
        if self._repeats:
            return _NEWEST.pack(self.newest) + entries
        self._outbox[neighbour] = []
        return entries


class EarlierTotals:
    """For a method that does not wait. Its sums ride on its rounds' messages, and so move one hop in each round."""

    def __init__(self, position: TreePosition, is_synchronous: bool) -> None:
        self.sum = TreeSum(position, repeats=not is_synchronous)
        self._is_synchronous = is_synchronous
        self._given = 0
        self._round_of: dict[int, int] = {}  # in which it gave each number

    def after(self, round_number: int, contribution: Totals) -> Totals | None:
        """The newest total that the method has not had.

        In a synchronous run the regions near the middle hold it back, so that all get it in the same round.
        """
        tree = self.sum
        number = max(self._given, tree.newest) + 1
        if self._is_synchronous or number <= tree.newest + min(tree.hops + 1, MOST_UNDER_WAY):
            self._given = number
            self._round_of[number] = round_number
            tree.give(number, contribution)
        due = number - tree.hops if self._is_synchronous else tree.newest
        total, given_in = tree.totals.get(due), self._round_of.get(due)
        tree.totals = {later: one for later, one in tree.totals.items() if later > due}
        self._round_of = {later: one for later, one in self._round_of.items() if later > due}
        if total is None or given_in is None:
            return None
        return Totals(total.sums, total.maxima, round_number - given_in)
