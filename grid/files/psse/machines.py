"""A generator record as a row of MATPOWER's generator table."""

import math

from .records import Record

UNLIMITED = 9999.0
# The values of WMOD with which a wind machine's QT and QB do not hold.
Q_WITHIN_POWER_FACTOR = 2
Q_AT_POWER_FACTOR = 3
Q_AS_STORED = 4


class Machine:
    def __init__(self, record: Record, version: int) -> None:
        self._record = record
        # Version 35 has a regulated node before the base, and a flag for base load before the owners.
        self._base_place = 9 if version > 34 else 8
        self._mode_place = 28 if version > 34 else 26
        self.bus = record.number(0)
        self.is_on = bool(record.number(self._base_place + 6, 1))
        self.wind_mode = record.number(self._mode_place, 0) if version > 30 and self.is_on else 0

    @property
    def fault(self) -> str | None:
        """In what only the AC model reads."""
        if self.wind_mode not in (Q_WITHIN_POWER_FACTOR, Q_AT_POWER_FACTOR):
            return None
        wpf = self._record.number(self._mode_place + 1, 1)
        return None if 0 < abs(wpf) <= 1 else f"the wind machine's WPF of {wpf:g} is not a power factor"

    def row(self, base_mva: float, *, is_on: bool) -> list[float]:
        number = self._record.number
        q_min, q_max = self._q_limits()
        p_max = number(self._base_place + 8, UNLIMITED)
        p_min = number(self._base_place + 9, -UNLIMITED)
        own_base_mva = number(self._base_place, base_mva)
        return [self.bus, number(2, 0), number(3, 0), q_max, q_min, number(6, 1), own_base_mva, is_on, p_max, p_min]

    def _q_limits(self) -> tuple[float, float]:
        number = self._record.number
        if self.wind_mode == Q_AS_STORED:
            return number(3, 0), number(3, 0)
        if self.wind_mode not in (Q_WITHIN_POWER_FACTOR, Q_AT_POWER_FACTOR):
            return number(5, -UNLIMITED), number(4, UNLIMITED)
        power_factor = number(self._mode_place + 1, 1)
        if self.fault:
            return math.nan, math.nan
        q_mvar = number(2, 0) * math.sqrt(1 - power_factor**2) / power_factor
        return (q_mvar, q_mvar) if self.wind_mode == Q_AT_POWER_FACTOR else (-abs(q_mvar), abs(q_mvar))
