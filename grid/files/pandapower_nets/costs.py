"""From `poly_cost` and `pwl_cost` to rows of MATPOWER's cost tables."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from ... import columns as c
from ...case import Array, Element
from .rows import Net, Row, rows

_TERMS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


class Costs:
    """An element's costs are of its own P or Q, in its own sign. Several entries for one element add up."""

    def __init__(self, net: Net) -> None:
        self._entries: defaultdict[tuple[str, int], list[Row]] = defaultdict(list)
        for row in (*rows(net, "poly_cost"), *rows(net, "pwl_cost")):
            self._entries[row["et"], int(row["element"])].append(row)
        self.elements = set(self._entries)

    def row(self, element: Element, power: str, factor: float = 1.0, offset: float = 0.0) -> list[float]:
        """The element's own power is `factor` times MATPOWER's, plus `offset`."""
        entries = self._entries.get((element.kind, element.number), [])
        terms = [[entry.get(term, 0.0) for term in _TERMS[power]] for entry in entries if entry.kind == "poly_cost"]
        polynomial = Polynomial(np.sum([[0.0] * 3, *terms], axis=0))
        curves = [_corners(e) for e in entries if e.kind == "pwl_cost" and e.get("power_type", "p") == power]
        if not curves:
            coefficients = polynomial(Polynomial([offset, factor])).coef
            return [c.POLYNOMIAL, 0, 0, len(coefficients), *coefficients[::-1]]
        if polynomial.coef[2] or len(curves) > 1:
            raise ValueError(f"{element.in_words()} has a piecewise cost beside a square or piecewise one; keep one")
        own, cost = curves[0].T
        points = np.column_stack([(own - offset) / factor, cost + polynomial(own)])
        return [c.PW_LINEAR, 0, 0, len(points), *points[:: int(np.sign(factor))].ravel()]


def _corners(entry: Row) -> Array:
    """As in pandapower, the line of the first piece goes through zero."""
    pieces = np.array(entry["points"], dtype=float)
    if pieces.ndim != 2 or pieces.shape[1] != 3 or any(a[1] != b[0] for a, b in pairwise(pieces)):
        raise ValueError(f"pwl_cost {entry.number} needs pieces of [from, to, price], each from where the last ends")
    start, end, price = pieces.T
    costs = np.cumsum([start[0] * price[0], *((end - start) * price)])
    return np.column_stack([[start[0], *end], costs])


def as_table(cost_rows: list[list[float]]) -> Array:
    width = max(map(len, cost_rows), default=0)
    return np.array([row + [0.0] * (width - len(row)) for row in cost_rows])
