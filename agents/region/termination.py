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
from .tree_sum import Totals, TreeSum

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
        # To send. A neighbour that is one snapshot behind needs the second, which went with the snapshot before.
        self.masks = self._all_bits, self._all_bits

    def offer(self, snapshot: Snapshot) -> bool:
        """Take this solution as the next snapshot, if the last one has been checked."""
        if not self._is_checked:
            return False
        self.number += 1
        self.snapshots[self.number] = snapshot
        self.snapshots.pop(self.number - self._lag - 2, None)
        self._is_checked = False
        self.masks = self._unconverged_mask, self.masks[0]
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

    Each check contributes its squared residue to a `TreeSum`, in place of the masks. Its entries move one hop with each
    snapshot, so every region has a snapshot's total as many checks later as the tree's longest path has hops.
    """

    def __init__(self, neighbours: list[int], position: TreePosition, tolerance: float, is_synchronous: bool) -> None:
        super().__init__(neighbours, position.longest_path)
        self.sum = TreeSum(position, repeats=not is_synchronous)
        self._tolerance = tolerance

    @property
    def mask_bits(self) -> int:
        return 0

    def _all_may_stop(self, check: Check) -> bool:
        self.sum.give(self.number, Totals(check.residue * check.residue))
        due = self.number - self._lag
        total = self.sum.totals.get(due)
        self.sum.totals = {later: one for later, one in self.sum.totals.items() if later > due}
        return total is not None and due in self.snapshots and math.sqrt(total.sums[0]) < self._tolerance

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
