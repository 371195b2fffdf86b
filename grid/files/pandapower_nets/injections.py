"""What injects or draws power, and at what cost, from the network's own tables. Units count generation as positive."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from ... import columns as c
from ...case import BARELY_POSITIVE_MW, Array, Element
from .rows import Net, Row, in_service, rows

DRAWING = ("load", "storage")  # their own P and Q count consumption as positive
_TERMS = {
    "p": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}


@dataclass(frozen=True)
class Unit:
    element: Element
    output: complex
    lower: complex
    upper: complex
    held_voltage: float | None = None
    voltage_range: tuple[float, float] = (0.0, math.inf)
    reference_degrees: float | None = None
    set_voltage: float = 1.0  # for a power flow

    @property
    def regulates_voltage(self) -> bool:
        return self.element.kind in ("ext_grid", "gen")

    @property
    def has_q_to_choose(self) -> bool:
        """A fixed `sgen` has none, whatever its limits say."""
        return self.regulates_voltage or not self.lower == self.upper == self.output

    @property
    def can_supply(self) -> bool:
        return self.upper.real > max(self.lower.real, BARELY_POSITIVE_MW)


def _element(row: Row) -> Element:
    return Element(row.kind, row.number, (int(row["bus"]),))


def _limits(row: Row) -> tuple[complex, complex]:
    lower = complex(row.get("min_p_mw", -math.inf), row.get("min_q_mvar", -math.inf))
    upper = complex(row.get("max_p_mw", math.inf), row.get("max_q_mvar", math.inf))
    if row.kind in DRAWING:
        lower, upper = -upper, -lower
    return lower, complex(BARELY_POSITIVE_MW, upper.imag) if lower.real < 0 == upper.real else upper


def _fixed(row: Row, output: complex) -> Unit:
    return Unit(_element(row), output, output, output)


def _three_phases(row: Row) -> complex:
    return sum((row.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"), 0j)


def _generator(row: Row) -> Unit:
    lower, upper = _limits(row)
    output = row.power()
    held = None
    if not row.get("controllable", True):
        held = row["vm_pu"]
        if not row.get("slack", False):  # a slack's P is whatever is missing
            lower = complex(output.real, lower.imag)
            upper = complex(output.real, upper.imag)
    voltages = row.get("min_vm_pu", 0.0), row.get("max_vm_pu", math.inf)
    reference = 0.0 if row.get("slack", False) else None
    return Unit(
        element=_element(row),
        output=output,
        lower=lower,
        upper=upper,
        held_voltage=held,
        voltage_range=voltages,
        reference_degrees=reference,
        set_voltage=row.get("vm_pu", 1.0),
    )


def units(net: Net, costed: set[tuple[str, int]]) -> Iterator[Unit]:
    """All but the fixed loads that have no cost."""
    for row in in_service(net, "ext_grid"):
        held = None if row.get("controllable", False) else row["vm_pu"]
        yield Unit(
            _element(row),
            0j,
            *_limits(row),
            held,
            reference_degrees=row.get("va_degree", 0.0),
            set_voltage=row["vm_pu"],
        )
    yield from map(_generator, in_service(net, "gen"))
    for kind in ("sgen", "load", "storage"):
        for row in in_service(net, kind):
            output = -row.power() if kind in DRAWING else row.power()
            if row.get("controllable", False):
                yield Unit(_element(row), output, *_limits(row))
            elif kind != "load" or (kind, row.number) in costed:
                yield _fixed(row, output)
    yield from (_fixed(row, _three_phases(row)) for row in in_service(net, "asymmetric_sgen"))
    yield from (_fixed(row, -row.power("ps_mw", "qs_mvar")) for row in in_service(net, "ward"))


def loads(net: Net, costed: set[tuple[str, int]]) -> Iterator[tuple[Element, complex]]:
    for row in in_service(net, "load"):
        if not row.get("controllable", False) and ("load", row.number) not in costed:
            yield _element(row), row.power()
    for row in in_service(net, "asymmetric_load"):
        yield _element(row), _three_phases(row)
    for row in in_service(net, "motor"):
        p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"] * row.get("scaling", 1.0)
        yield _element(row), complex(p_mw, p_mw * math.tan(math.acos(row["cos_phi"])))


@dataclass(frozen=True)
class DcLine:
    """It sends one way only, which the sign of its set-point gives. Its element's buses are in that order."""

    element: Element
    is_reversed: bool
    sent_mw: float
    max_mw: float
    q_limits: tuple[float, ...]  # lower and upper at the sending end, and then at the other
    loss_mw: float
    loss_share: float
    set_voltages: tuple[float, ...]  # for a power flow


def dc_lines(net: Net) -> Iterator[DcLine]:
    for row in in_service(net, "dcline"):
        ends = ("to", "from") if row["p_mw"] < 0 else ("from", "to")
        element = Element("dcline", row.number, tuple(int(row[f"{end}_bus"]) for end in ends))
        sides = ("min", -math.inf), ("max", math.inf)
        q_limits = tuple(row.get(f"{side}_q_{end}_mvar", none) for end in ends for side, none in sides)
        yield DcLine(
            element,
            is_reversed=row["p_mw"] < 0,
            sent_mw=abs(row["p_mw"]),
            max_mw=row.get("max_p_mw", math.inf),
            q_limits=q_limits,
            loss_mw=row.get("loss_mw", 0.0),
            loss_share=row.get("loss_percent", 0.0) / 100,
            set_voltages=tuple(row.get(f"vm_{end}_pu", 1.0) for end in ends),
        )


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
