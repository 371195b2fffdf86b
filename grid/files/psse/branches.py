"""Lines and transformers as rows of MATPOWER's branch table.

A transformer with three windings is three branches and a bus for its star point.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ... import columns as c
from ...case import Case
from .records import RawError, Record

# PSS/E joins the two ends of a jumper into one node. A tiny reactance does the same to within the solvers'
# tolerances, and keeps both buses and the jumper's flow in the results.
LEAST_IMPEDANCE_PU = 1e-6


def branch_row(
    ends: tuple[float, float],
    impedance: complex,
    ratings: Sequence[float],
    *,
    is_on: bool,
    charging: float = 0.0,
    tap: float = 0.0,
    shift_degrees: float = 0.0,
) -> list[float]:
    if abs(impedance) < LEAST_IMPEDANCE_PU:
        impedance = 1j * LEAST_IMPEDANCE_PU
    return [*ends, impedance.real, impedance.imag, charging, *ratings, tap, shift_degrees, is_on, -360, 360]


def jumper_rows(case: Case) -> tuple[int, ...]:
    branch = case.branch
    is_jumper = np.hypot(branch[:, c.BR_R], branch[:, c.BR_X]) <= LEAST_IMPEDANCE_PU
    return tuple(np.flatnonzero(is_jumper & case.in_service("branch")).tolist())


@dataclass(frozen=True)
class Winding:
    bus: float
    ratio: float  # per unit of its bus's voltage
    nominal: float  # its nominal voltage, likewise
    shift_degrees: float
    ratings: list[float]


class Transformer:
    def __init__(self, records: list[Record], base_kv: Mapping[float, float], base_mva: float) -> None:
        self.first = records[0]
        self._impedances = records[1]
        self._winding_records = records[2:]
        self._base_mva = base_mva
        self.status = self.first.number(11, 1)
        self.windings = [self._winding(k, record, base_kv) for k, record in enumerate(records[2:])]

    def _winding(self, place: int, record: Record, base_kv: Mapping[float, float]) -> Winding:
        bus = abs(self.first.number(place))
        code = self.first.number(4, 1)
        kv = base_kv.get(bus, 0.0)
        if self.is_on(place) and bus not in base_kv:
            raise RawError(self.first.line, f"bus {bus:.0f} is not in the bus data")
        if code == 2 and not kv:
            if self.is_on(place):
                raise RawError(self.first.line, f"its ratio is in kV, but bus {bus:.0f} has no base voltage")
            kv = record.number(1, 0) or record.number(0, 0) or 1.0
        nominal = record.number(1, 0) / kv if kv and record.number(1, 0) else 1.0
        given = record.number(0, 0)  # MATPOWER writes a ratio of one as zero
        ratio = (given or kv) / kv if code == 2 else (given or 1) * (nominal if code == 3 else 1)
        return Winding(bus, ratio, nominal, record.number(2, 0), [record.number(place, 0) for place in (3, 4, 5)])

    def _own_base_mva(self, pair: int) -> float:
        return self._impedances.number(3 * pair + 2, 0) or self._base_mva

    def _impedance(self, pair: int) -> complex:
        """Between winding `pair` and the next, on the system's base."""
        code = self.first.number(5, 1)
        r = self._impedances.number(3 * pair, 0)
        x = self._impedances.number(3 * pair + 1)
        if code == 1:
            return complex(r, x)
        if code == 3:  # load loss in watts, and the size of the impedance
            r = 1e-6 * r / self._own_base_mva(pair)
            x = math.sqrt(max(x * x - r * r, 0.0))
        return complex(r, x) * self._base_mva / self._own_base_mva(pair) * self.windings[pair].nominal ** 2

    @property
    def magnetising_mva(self) -> complex:
        """G + jB at the first winding's bus."""
        g = self.first.number(7, 0)
        b = self.first.number(8, 0)
        if self.first.number(6, 1) == 1:
            return complex(g, b) * self._base_mva
        loss_mw = 1e-6 * g  # given as the no-load loss in watts
        size_mva = b * self._own_base_mva(0)  # given as the exciting current
        return complex(loss_mw, -math.sqrt(max(size_mva**2 - loss_mw**2, 0.0))) / self.windings[0].nominal ** 2

    @property
    def star_voltage(self) -> tuple[float, float]:
        return self._impedances.number(9, 1), self._impedances.number(10, 0)

    def is_on(self, winding: int) -> bool:
        """A status of 4, 2 or 3 takes out only the first, the second or the third winding."""
        return self.status not in (0, (4, 2, 3)[winding])

    def correction_tables(self, version: int) -> set[float]:
        """The numbers of those that its windings in service name."""
        place = {34: 22, 35: 23}.get(version, 13)
        return {record.number(place, 0) for k, record in enumerate(self._winding_records) if self.is_on(k)} - {0}

    def branches(self, star: float) -> Iterator[list[float]]:
        if len(self.windings) == 2:
            # The impedance lies between the two ideal transformers, and MATPOWER's branch has only the first.
            one, other = self.windings
            impedance = self._impedance(0) * other.ratio**2
            yield _branch(one, other.bus, impedance, tap=one.ratio / other.ratio, is_on=self.is_on(0))
            return
        pairs = [self._impedance(pair) for pair in range(3)]
        for k, winding in enumerate(self.windings):
            impedance = sum(pairs) / 2 - pairs[(k + 1) % 3]
            yield _branch(winding, star, impedance, tap=winding.ratio, is_on=self.is_on(k))


def _branch(winding: Winding, to_bus: float, impedance: complex, *, tap: float, is_on: bool) -> list[float]:
    ends = winding.bus, to_bus
    return branch_row(ends, impedance, winding.ratings, is_on=is_on, tap=tap, shift_degrees=winding.shift_degrees)
