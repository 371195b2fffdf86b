"""A RAW file as a case. Taps, switched shunts and voltage-dependent loads stay as the file leaves them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import columns as c
from ...case import Case
from ...inputs import InputError
from ...structs import make_case
from .records import Raw, RawError, Record, parse
from .transformers import transformers

DEFAULT_VOLTAGES = 1.1, 0.9
DC_BAND = 0.15  # how far a DC line may move from its schedule, as in MATPOWER's psse2mpc
_NOT_MODELLED = ("VSC DC", "impedance correction", "multi-terminal DC", "FACTS", "GNE", "induction machine")


def read_raw(text: str, path: Path) -> Case:
    try:
        tables = _Tables(parse(text))
    except RawError as error:
        raise InputError(f"{path}, {error}") from None
    case = make_case(tables.struct(), path.stem, str(path), tables.lines, dc_lines=True)
    return replace(case, warnings=(*tables.warnings, *case.warnings))


class _Tables:
    def __init__(self, raw: Raw) -> None:
        self._version, self._base_mva, self._sections = raw.version, raw.base_mva, defaultdict(list, raw.sections)
        self._rows: dict[str, list[list[float]]] = {name: [] for name in ("bus", "gen", "branch", "dcline")}
        self.lines: dict[str, list[int]] = defaultdict(list)
        self._buses: dict[float, list[float]] = {}
        self._names: list[str] = []
        self.warnings = [
            f"the {name} data is not modelled and is left out" for name in _NOT_MODELLED if self._sections[name]
        ]
        readers = {"bus": self._bus, "load": self._load, "fixed shunt": self._fixed_shunt, "generator": self._generator}
        readers |= {"branch": self._branch, "switching device": self._switch, "switched shunt": self._switched_shunt}
        for name, read in readers.items():
            for record in self._sections[name]:
                read(record)
        self._transformers()
        records = self._sections["two-terminal DC"]
        for at in range(0, len(records), 3):
            self._dc_line(*records[at : at + 3])

    def struct(self) -> dict[str, Any]:
        return {"version": "2", "baseMVA": self._base_mva, "bus_name": self._names, **self._rows}

    def _add(self, table: str, record: Record, row: Sequence[float]) -> None:
        self._rows[table].append(list(map(float, row)))
        self.lines[table].append(record.line)

    def _warn(self, text: str) -> None:
        self.warnings += [text] * (text not in self.warnings)

    def _at(self, record: Record, place: int = 0) -> list[float]:
        if (number := abs(record.number(place))) not in self._buses:
            raise RawError(record.line, f"bus {number:.0f} is not in the bus data")
        return self._buses[number]

    def _add_shunt(self, bus: list[float], mva: complex) -> None:
        bus[c.GS], bus[c.BS] = bus[c.GS] + mva.real, bus[c.BS] + mva.imag

    def _bus(self, r: Record) -> None:
        old = self._version < 31  # these hold a shunt, and no limits
        shunt, (area, zone, vm, va) = (
            (r.number(4, 0) * old, r.number(5, 0) * old),
            (6, 7, 8, 9) if old else (4, 5, 7, 8),
        )
        if not (has_limits := self._version > 32 and bool(r.text(9))):
            self._warn("buses with no voltage limits get 0.9 and 1.1 p.u.")
        limits = (r.number(9), r.number(10, DEFAULT_VOLTAGES[1])) if has_limits else DEFAULT_VOLTAGES
        state = r.number(area, 1), r.number(vm, 1), r.number(va, 0), r.number(2, 0), r.number(zone, 1)
        self._add("bus", r, [r.number(0), r.number(3, 1), 0, 0, *shunt, *state, *limits])
        self._buses[r.number(0)] = self._rows["bus"][-1]
        self._names.append(r.text(1))

    def _load(self, r: Record) -> None:
        bus, (p, q, current_p, current_q, g, b) = self._at(r), (r.number(place, 0) for place in range(5, 11))
        if not r.number(2, 1):
            return
        if current_p or current_q or g or b:
            self._warn("voltage-dependent loads are modelled as constant power, at the file's voltages")
        power = complex(p, q) + complex(current_p, current_q) * bus[c.VM] + complex(g, -b) * bus[c.VM] ** 2
        if self._version > 33 and r.number(16, 0):  # generation behind the meter
            power -= complex(r.number(14, 0), r.number(15, 0))
        bus[c.PD], bus[c.QD] = bus[c.PD] + power.real, bus[c.QD] + power.imag

    def _fixed_shunt(self, r: Record) -> None:
        self._add_shunt(self._at(r), complex(r.number(3, 0), r.number(4, 0)) * bool(r.number(2, 1)))

    def _switched_shunt(self, r: Record) -> None:
        status, start = {29: (None, 6), 30: (None, 7), 31: (None, 7), 35: (4, 11)}.get(self._version, (3, 9))
        if status is None or r.number(status, 1):
            self._add_shunt(self._at(r), 1j * r.number(start, 0))

    def _generator(self, r: Record) -> None:
        later = int(self._version > 34)  # a regulated node stands before the base
        reactive = r.number(3, 0), r.number(4, 9999), r.number(5, -9999), r.number(6, 1)
        rest = (
            r.number(place + later, default)
            for place, default in ((8, self._base_mva), (14, 1), (16, 9999), (17, -9999))
        )
        self._add("gen", r, [r.number(0), r.number(2, 0), *reactive, *rest])

    def _branch(self, r: Record) -> None:
        rates, shunts = (7, 19) if self._version > 33 else (6, 9)  # a name and twelve ratings, or three
        ends, is_on = (self._at(r), self._at(r, 1)), bool(r.number(shunts + 4, 1))
        ratings = (r.number(rates + k, 0) for k in range(3))
        series = r.number(3, 0), r.number(4), r.number(5, 0)
        self._add("branch", r, [*(end[c.BUS_I] for end in ends), *series, *ratings, 0, 0, is_on, -360, 360])
        for end, place in zip(ends, (shunts, shunts + 2), strict=True):
            self._add_shunt(end, complex(r.number(place, 0), r.number(place + 1, 0)) * self._base_mva * is_on)

    def _switch(self, r: Record) -> None:
        ends, ratings = (self._at(r, end)[c.BUS_I] for end in (0, 1)), (r.number(4 + k, 0) for k in range(3))
        self._add("branch", r, [*ends, 0, r.number(3, 0) or 1e-4, 0, *ratings, 0, 0, bool(r.number(16, 1)), -360, 360])

    def _transformers(self) -> None:
        base_kv = {number: bus[c.BASE_KV] for number, bus in self._buses.items()}
        first_star = star = 10 ** math.ceil(math.log10(max(base_kv, default=0) + 1))
        for transformer in transformers(self._sections["transformer"], base_kv, self._base_mva):
            at = self._at(transformer.first)
            self._add_shunt(at, transformer.magnetising_mva * transformer.is_on(0))
            if len(transformer.windings) == 3:
                star, kind = star + 1, c.PQ if transformer.status else c.ISOLATED
                state = at[c.BUS_AREA], *transformer.star_voltage, 1, at[c.ZONE]
                self._add("bus", transformer.first, [star, kind, 0, 0, 0, 0, *state, *DEFAULT_VOLTAGES])
                self._names.append(f"star point {star - first_star}")
            for branch in transformer.branches(star):
                self._add("branch", transformer.first, branch)
        if star > first_star:
            self._warn(f"buses {first_star + 1} to {star} are the star points of three-winding transformers")

    def _dc_line(self, line: Record, rectifier: Record, inverter: Record) -> None:
        """A converter draws reactive power, as much as its firing angles and an overlap of 60 degrees allow."""
        mode, set_point = line.number(1, 0), line.number(3)
        p_mw = abs(set_point) * (line.number(4) / 1000 if mode == 2 else 1)
        ends, q_limits = [self._at(converter) for converter in (rectifier, inverter)], []
        for converter in (rectifier, inverter):
            widest = math.acos((math.cos(math.radians(converter.number(2))) + 0.5) / 2)
            q_limits += sorted(-p_mw * abs(math.tan(a)) for a in (widest, math.radians(converter.number(3))))
        state = mode != 0, p_mw, p_mw, 0, 0, *(end[c.VM] for end in ends)
        band = (1 - DC_BAND) * p_mw, (1 + DC_BAND) * p_mw
        self._add("dcline", line, [*(end[c.BUS_I] for end in ends), *state, *band, *q_limits, 0, 0])
        if mode:
            self._warn(f"two-terminal DC lines are lossless, and move within {100 * DC_BAND:g} % of their schedules")
