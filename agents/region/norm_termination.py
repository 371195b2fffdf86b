"""The stop of many papers: once the 2-norm of all regions' residues is below a tolerance. No coordinator sums them.

It works as `Termination` does, with a sum of squares in place of each bit. A sum must count each region once, so sums
travel only along the spanning tree. After check n, sum d in a message is that of snapshot n - d, over the regions
within d hops on the sender's side. When d reaches the tree's longest path, every region has the whole sum.

The sums are whole numbers, so all regions get exactly the same, in whatever order they add. They stand side by side in
the bits of one integer, which takes the place of the mask.
"""

from ...partitioning.partition import TreePosition
from ..telemetry import Check
from .termination import Termination

SUM_BITS = 32
TOLERANCE_SQUARED = 1 << 21  # in the units of a sum. No region adds more, so those of 2,000 regions fit


class NormTermination(Termination):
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
