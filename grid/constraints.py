"""A case's linear constraints: each bounds a weighted sum of active powers, in MW."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# What a term takes: a generator's output, the power into a branch or a DC line at its from end, or the value of an
# earlier constraint.
TERM_TABLES = ("gen", "branch", "dcline", "constraint")
GEN, BRANCH, DC_LINE, EARLIER = range(4)


class Constraint(NamedTuple):
    name: str
    terms: Sequence[tuple[int, int, float]]  # each with its kind, its row in that table, and its weight
    lower: float
    upper: float


@dataclass(frozen=True)
class Constraints:
    names: tuple[str, ...]
    lower: Array
    upper: Array
    # For each term, in the order of the constraints:
    constraint: Array
    kind: Array
    element: Array
    weight: Array
    prices: Array | None = None  # in a solved case: what raising both bounds by one would save, in $/h

    @classmethod
    def of(cls, constraints: Sequence[Constraint]) -> Self:
        terms = np.array([term for one in constraints for term in one.terms], dtype=float).reshape(-1, 3)
        return cls(
            names=tuple(one.name for one in constraints),
            lower=np.array([one.lower for one in constraints], dtype=float),
            upper=np.array([one.upper for one in constraints], dtype=float),
            constraint=np.repeat(np.arange(len(constraints)), [len(one.terms) for one in constraints]),
            kind=terms[:, 0].astype(int),
            element=terms[:, 1].astype(int),
            weight=terms[:, 2],
        )

    def __len__(self) -> int:
        return len(self.names)

    def followed_by(self, later: Self) -> Self:
        moved = later.element + len(self) * (later.kind == EARLIER)
        later = replace(later, constraint=later.constraint + len(self), element=moved)
        arrays = [field.name for field in fields(self) if field.name not in ("names", "prices")]
        joined: dict[str, Any] = {name: np.append(getattr(self, name), getattr(later, name)) for name in arrays}
        return type(self)(names=self.names + later.names, **joined)

    def scales(self) -> Array:
        """Each one's largest weight on a power. Divided by that, a constraint is in MW."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, self.constraint, np.abs(self.weight) * (self.kind != EARLIER))
        scales = np.where(largest > 0, largest, 1.0)
        only_takes_others = (self.kind == EARLIER) & (largest[self.constraint] == 0)
        scales[self.constraint[only_takes_others]] = scales[self.element[only_takes_others]]
        return scales


NO_CONSTRAINTS = Constraints.of([])
