"""How regions learn, with no coordinator, that they may stop, or that they are getting nowhere.

Regions number snapshots of their solutions. A region takes snapshot n + 1 only when it has checked snapshot n against
every neighbour's snapshot n. So neighbours are never more than one apart, and in a synchronous run snapshot n is
simply round n.
"""

import math
from typing import NamedTuple

from ...grid.case import Array
from ...partitioning.partition import TreePosition
from ..telemetry import Check

SUM_BITS = 32
TOLERANCE_SQUARED = 1 << 21  # in the units of a sum. No region adds more, so those of 2,000 regions fit
CHECKS_IN_A_BLOCK = 50  # a mismatch swings, so the largest in a block stands for it
PROGRESS = 0.7  # a block makes progress if its mismatch is below this share of the best block's
FALLBACK_WEIGHT = 3  # a solve that was left to Ipopt is slow and a sign of trouble, so its check counts this often

# A neighbour's latest snapshot number, the mask that goes with it, and the mask of the snapshot before.
Heard = tuple[int, int, int]


class Snapshot(NamedTuple):
    round: int
    x: Array
    multipliers: Array
    check: Check | None = None  # once it has been checked


class Termination:
    """The stop once every region has found one and the same snapshot within tolerance.

    Each message carries an unconverged mask. After check n, its bit d says that some region within d hops found
    snapshot n - d outside tolerance. A region ORs its neighbours' masks into its own, shifts it up by one, and sets bit
    0 by its own check. Once the bit of the region graph's diameter is clear, every region found that snapshot within
    tolerance, and all of them end with it. Lost, late and repeated messages can delay this, but cannot make it wrong.
    """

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


class NormTermination(Termination):
    """The stop of many papers: once the 2-norm of all regions' residues is below a tolerance.

    It works as `Termination` does, with a sum of squares in place of each bit. A sum must count each region once, so
    sums travel only along the spanning tree. After check n, sum d in a message is that of snapshot n - d, over the
    regions within d hops on the sender's side. When d reaches the tree's longest path, every region has the whole sum.

    The sums are whole numbers, so all regions get exactly the same, in whatever order they add. They stand side by side
    in the bits of one integer, which takes the place of the mask.
    """

    def __init__(self, neighbours: list[int], position: TreePosition, tolerance: float) -> None:
        self._tolerance = tolerance
        self._in_tree = [other for other in neighbours if other == position.parent or other in position.children]
        super().__init__(neighbours, position.longest_path)

    @property
    def mask_bits(self) -> int:
        return SUM_BITS * (self._lag + 1)

    def _forget_checks(self) -> None:
        self._own_squares = sum(TOLERANCE_SQUARED << SUM_BITS * age for age in range(self._lag + 1))
        self._next_sums = dict.fromkeys(self._in_tree, self._own_squares)
        self._sent_sums = dict.fromkeys(self._in_tree, (self._own_squares, self._own_squares))

    def masks_for(self, neighbour: int) -> tuple[int, int]:
        return self._sent_sums.get(neighbour, (0, 0))

    def _move_masks_on(self) -> None:
        self._sent_sums = {other: (self._next_sums[other], sent[0]) for other, sent in self._sent_sums.items()}

    def _all_may_stop(self, check: Check) -> bool:
        share = check.residue / self._tolerance
        square = round(TOLERANCE_SQUARED * share**2) if abs(share) < 1 else TOLERANCE_SQUARED
        self._own_squares = (self._own_squares << SUM_BITS | square) & self._all_bits
        theirs = {other: (self._mask_of(other) << SUM_BITS) & self._all_bits for other in self._in_tree}
        total = self._own_squares + sum(theirs.values())
        self._next_sums = {other: total - sums for other, sums in theirs.items()}
        return total >> SUM_BITS * self._lag < TOLERANCE_SQUARED

    @property
    def may_end_next(self) -> bool:
        return True


class StallDetector:
    """Tells when a region's mismatch has stopped falling."""

    def __init__(self, patience: float) -> None:
        """`patience` is how many checks may pass with no progress."""
        self._patience = patience
        self._checks_without_progress = 0
        self._best_mva = math.inf
        self._best_round = 0
        self._largest_in_block_mva = 0.0
        self._checks_in_block = 0

    def is_stalled_after(self, check: Check, fell_back: bool) -> bool:
        if check.within_tolerance:  # it waits for others, who keep their own count
            self._note_progress(math.inf, check.round)
            return False
        self._checks_without_progress += FALLBACK_WEIGHT if fell_back else 1
        self._largest_in_block_mva = max(self._largest_in_block_mva, check.mismatch_mva)
        self._checks_in_block += 1
        if self._checks_in_block == CHECKS_IN_A_BLOCK:
            if self._largest_in_block_mva < PROGRESS * self._best_mva:
                self._note_progress(self._largest_in_block_mva, check.round)
            self._largest_in_block_mva = 0.0
            self._checks_in_block = 0
        return self._checks_without_progress >= self._patience + CHECKS_IN_A_BLOCK

    def _note_progress(self, mismatch_mva: float, round_number: int) -> None:
        self._checks_without_progress = 0
        self._best_mva = mismatch_mva
        self._best_round = round_number

    def cause(self) -> str:
        return f"it is getting nowhere, with a mismatch that has not fallen since round {self._best_round}"
