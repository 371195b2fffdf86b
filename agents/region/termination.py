"""Distributed termination detection: how regions learn, with no coordinator, that all of them may stop.

Regions number snapshots of their solutions. A region takes snapshot n + 1 only when it has checked snapshot n against
every neighbour's snapshot n. So neighbours are never more than one apart, and in a synchronous run snapshot n is
simply round n.

Each message carries an unconverged mask. After check n, its bit d says that some region within d hops found snapshot
n - d outside tolerance. A region ORs its neighbours' masks into its own, shifts it up by one, and sets bit 0 by its own
check. Once the bit of the region graph's diameter is clear, every region found that snapshot within tolerance, and all
of them end with it. Lost, late and repeated messages can delay this, but cannot make it wrong.
"""

from typing import NamedTuple

from ...grid.case import Array
from ..telemetry import Check

# A neighbour's latest snapshot number, the mask that goes with it, and the mask of the snapshot before.
Heard = tuple[int, int, int]


class Snapshot(NamedTuple):
    round: int
    x: Array
    multipliers: Array
    check: Check | None = None  # once it has been checked


class Termination:
    def __init__(self, neighbours: list[int], lag: int) -> None:
        """`lag` is how many snapshots later all regions know of one: here the region graph's diameter."""
        self._lag = lag
        self._is_checked = True  # the latest snapshot
        self.number = 0  # of the latest snapshot
        self.snapshots: dict[int, Snapshot] = {}
        self.heard: dict[int, Heard] = dict.fromkeys(neighbours, (0, 0, 0))
        self._all_bits = (1 << self.mask_bits) - 1
        self._forget_checks()

    @property
    def mask_bits(self) -> int:
        return self._lag + 1

    def _forget_checks(self) -> None:
        """Every snapshot so far counts as unconverged."""
        self._unconverged_mask = self._all_bits
        self._masks = self._all_bits, self._all_bits

    def masks_for(self, neighbour: int) -> tuple[int, int]:
        """To send. A neighbour that is one snapshot behind needs the second, which went with the snapshot before."""
        return self._masks

    def _move_masks_on(self) -> None:
        self._masks = self._unconverged_mask, self._masks[0]

    def offer(self, snapshot: Snapshot) -> bool:
        """Take this solution as the next snapshot, if the last one has been checked."""
        if not self._is_checked:
            return False
        self.number += 1
        self.snapshots[self.number] = snapshot
        self.snapshots.pop(self.number - self._lag - 2, None)
        self._is_checked = False
        self._move_masks_on()
        return True

    def can_check(self) -> bool:
        """Whether the latest snapshot awaits its check, and every neighbour has sent its own of that number."""
        heard = self.heard.values() or [(self.number, 0, 0)]
        newest = max(heard)[0]
        if newest > self.number + 1:
            self._catch_up(newest)
        return not self._is_checked and min(heard)[0] >= self.number

    def _catch_up(self, newest: int) -> None:
        """Only after this region has lost its state."""
        self.number = newest - 1
        self.snapshots = {}
        self._is_checked = True
        self._forget_checks()

    def _mask_of(self, neighbour: int) -> int:
        """The one that it sent with its snapshot of this region's number."""
        number, mask, earlier_mask = self.heard[neighbour]
        return mask if number == self.number else earlier_mask

    def record_check(self, check: Check) -> int | None:
        """Gives the number of the snapshot that all regions are now known to end with, if any."""
        self._is_checked = True
        self.snapshots[self.number] = self.snapshots[self.number]._replace(check=check)
        return self.number - self._lag if self._all_may_stop(check) else None

    def _all_may_stop(self, check: Check) -> bool:
        mask = self._unconverged_mask
        for neighbour in self.heard:
            mask |= self._mask_of(neighbour)
        own_bit = 0 if check.within_tolerance else 1
        self._unconverged_mask = (mask << 1 | own_bit) & self._all_bits
        return not self._unconverged_mask >> self._lag

    @property
    def may_end_next(self) -> bool:
        """Whether the next check could clear the last bit."""
        return self._lag == 0 or not self._unconverged_mask >> (self._lag - 1) & 1


class NoTermination(Termination):
    """For regions that never stop. They take no snapshot, and their messages have neither masks nor voltages."""

    def __init__(self) -> None:
        super().__init__([], lag=-1)

    def can_check(self) -> bool:
        return False

    @property
    def may_end_next(self) -> bool:
        return False
