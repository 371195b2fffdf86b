"""A RAW file as a case. Taps, switched shunts and voltage-dependent loads stay as the file leaves them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import columns as c
from ...case import Case, Unheld
from ...inputs import InputError, listing
from ...structs import make_case
from ...voltage_limits import ASSUMED_VOLTAGE_LIMITS
from .branches import Transformer, branch_row, jumper_rows
from .records import Raw, RawError, Record, devices, parse
from .stored_flow import with_stored_mismatch

UNLIMITED = 9999.0
# The values of WMOD with which a wind machine's QT and QB do not hold.
Q_WITHIN_POWER_FACTOR = 2
Q_AT_POWER_FACTOR = 3
Q_AS_STORED = 4
# A star point is no real bus. These only keep the solvers from a voltage of zero, where any current balances.
STAR_VOLTAGE_LIMITS = 1.5, 0.5
DC_BAND = 0.15  # how far a DC line may move from its schedule, as in MATPOWER's psse2mpc
SWITCH_REACTANCE_PU = 1e-4  # PSS/E's default
# Each section's name for grid.leave_out, and the line and the field of a device's status.
_NOT_MODELLED = {
    "VSC DC": ("vsc_dc_lines", 0, 1),
    "multi-terminal DC": ("multi_terminal_dc_lines", 0, 4),
    "FACTS": ("facts", 0, 3),
    "GNE": ("gne", 1, 0),
    "induction machine": ("induction_machines", 0, 2),
}
MOST_LINES_NAMED = 5


def read_raw(text: str, path: Path) -> Case:
    try:
        tables = _Tables(parse(text), path)
    except RawError as error:
        raise InputError(f"{path}, {error}") from None
    case = make_case(tables.struct(), path.stem, str(path), tables.lines, dc_lines=True)
    case = replace(
        case,
        warnings=(*tables.warnings, *case.warnings),
        unheld=(*tables.unheld(), *case.unheld),
        star_points=tables.star_points,
        jumpers=jumper_rows(case),
        branch_shunts_mva=np.array([tables.branch_shunts_mva[row] for row in range(len(case.branch))]).reshape(-1, 2),
        assumed_voltage_limits=tuple(tables.buses_without_limits),
    )
    return with_stored_mismatch(case)


class _Tables:
    def __init__(self, raw: Raw, path: Path) -> None:
        self._path = path
        self._version = raw.version
        self._base_mva = raw.base_mva
        self._sections = defaultdict(list, raw.sections)
        self._rows: dict[str, list[list[float]]] = {name: [] for name in ("bus", "gen", "branch", "dcline")}
        self._buses: dict[float, list[float]] = {}
        self._names: list[str] = []
        self.lines: dict[str, list[int]] = defaultdict(list)
        self.star_points: dict[int, int] = {}
        self.branch_shunts_mva: defaultdict[int, list[complex]] = defaultdict(lambda: [0j, 0j])
        self.buses_without_limits: list[int] = []
        self.warnings: list[str] = []
        self._faults: list[Unheld] = []
        self._unheld_lines: defaultdict[Unheld, list[int]] = defaultdict(list)
        self._other_devices()
        if not raw.states_version:
            self._warn(f"the file does not give its version; by its layout it is read as version {raw.version}")
        readers = {
            "bus": self._bus,
            "load": self._load,
            "fixed shunt": self._fixed_shunt,
            "branch": self._branch,
            "switching device": self._switch,
            "switched shunt": self._switched_shunt,
        }
        for name, read in readers.items():
            for record in self._sections[name]:
                read(record)
        self._generators()
        self._transformers()
        for records in devices("two-terminal DC", self._sections["two-terminal DC"]):
            self._dc_line(*records)

    def unheld(self) -> list[Unheld]:
        return self._faults + [
            part._replace(cause=f"{part.cause} (line {listing(lines, MOST_LINES_NAMED)})")
            for part, lines in self._unheld_lines.items()
        ]

    def _cannot_hold(self, record: Record, name: str, cause: str, counts_in: str = "all") -> None:
        self._unheld_lines[Unheld(name, cause, counts_in)].append(record.line)

    def _other_devices(self) -> None:
        for section, (name, line, place) in _NOT_MODELLED.items():
            for records in devices(section, self._sections[section]):
                if records[line].number(place, 1):
                    is_a_shunt = section == "FACTS" and not records[0].number(2, 0)  # which gives only Q
                    cause = f"the {section} data is not modelled"
                    self._cannot_hold(records[0], name, cause, "ac" if is_a_shunt else "all")

    def struct(self) -> dict[str, Any]:
        return {"version": "2", "baseMVA": self._base_mva, "bus_name": self._names, **self._rows}

    def _add(self, table: str, record: Record, row: Sequence[float]) -> None:
        self._rows[table].append(list(map(float, row)))
        self.lines[table].append(record.line)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _at(self, record: Record, place: int = 0) -> list[float]:
        """The row of the bus that this field names. Only equipment in service needs its buses to exist."""
        number = abs(record.number(place))  # a minus sign marks the metered end
        if number not in self._buses:
            raise RawError(record.line, f"bus {number:.0f} is not in the bus data")
        return self._buses[number]

    def _add_shunt(self, bus: list[float], mva: complex) -> None:
        bus[c.GS] += mva.real
        bus[c.BS] += mva.imag

    def _bus(self, r: Record) -> None:
        if self._version < 31:
            shunt = r.number(4, 0), r.number(5, 0)
            area = 6
            zone = 7
            vm = 8
            va = 9
        else:
            shunt = 0, 0
            area = 4
            zone = 5
            vm = 7
            va = 8
        if self._version > 32 and r.text(9):
            limits = r.number(9), r.number(10, ASSUMED_VOLTAGE_LIMITS[1])
        else:
            limits = ASSUMED_VOLTAGE_LIMITS
            self.buses_without_limits.append(int(r.number(0)))
        state = r.number(area, 1), r.number(vm, 1), r.number(va, 0), r.number(2, 0), r.number(zone, 1)
        self._add("bus", r, [r.number(0), r.number(3, 1), 0, 0, *shunt, *state, *limits])
        self._buses[r.number(0)] = self._rows["bus"][-1]
        self._names.append(r.text(1))

    def _load(self, r: Record) -> None:
        if not r.number(2, 1):
            return
        bus = self._at(r)
        power = complex(r.number(5, 0), r.number(6, 0))
        by_current = complex(r.number(7, 0), r.number(8, 0))
        by_admittance = complex(r.number(9, 0), -r.number(10, 0))
        if (by_current or by_admittance) and bus[c.BUS_TYPE] != c.ISOLATED:
            cause = "voltage-dependent loads are taken as constant power, at the file's voltages"
            self._cannot_hold(r, "voltage_dependence", cause, "ac")
        power = power + by_current * bus[c.VM] + by_admittance * bus[c.VM] ** 2
        if self._version > 33 and r.number(16, 0):  # generation behind the meter
            power -= complex(r.number(14, 0), r.number(15, 0))
        bus[c.PD] += power.real
        bus[c.QD] += power.imag

    def _fixed_shunt(self, r: Record) -> None:
        if r.number(2, 1):
            self._add_shunt(self._at(r), complex(r.number(3, 0), r.number(4, 0)))

    def _switched_shunt(self, r: Record) -> None:
        status, start = {29: (None, 6), 30: (None, 7), 31: (None, 7), 35: (4, 11)}.get(self._version, (3, 9))
        if status is None or r.number(status, 1):
            self._add_shunt(self._at(r), 1j * r.number(start, 0))

    def _generators(self) -> None:
        at_load_buses = []
        for record in self._sections["generator"]:
            machine = _Machine(record, self._version)
            is_on = machine.is_on
            if is_on and self._at(record)[c.BUS_TYPE] == c.PQ:
                is_on = False
                at_load_buses.append(int(machine.bus))
            if is_on and machine.fault:
                self._faults.append(Unheld("", f"{self._path}, line {record.line}: {machine.fault}", "ac"))
            if is_on and machine.wind_mode in (Q_WITHIN_POWER_FACTOR, Q_AT_POWER_FACTOR):
                self._warn("the Q limits of wind machines follow from their power factor and the file's P")
            self._add("gen", record, machine.row(self._base_mva, is_on=is_on))
        if at_load_buses:
            self._warn(
                f"as in PSS/E, the machines at buses {listing(dict.fromkeys(at_load_buses))} are left out, "
                "since those are of type 1; give a bus type 2 to use its machines"
            )

    def _ends(self, r: Record) -> tuple[float, float]:
        return abs(r.number(0)), abs(r.number(1))

    def _branch(self, r: Record) -> None:
        rates, shunts = (7, 19) if self._version > 33 else (6, 9)  # a name and twelve ratings, or three
        is_on = bool(r.number(shunts + 4, 1))
        impedance = complex(r.number(3, 0), r.number(4))
        ratings = [r.number(rates + k, 0) for k in range(3)]
        self._add("branch", r, branch_row(self._ends(r), impedance, ratings, is_on=is_on, charging=r.number(5, 0)))
        if is_on:
            for end, place in enumerate((shunts, shunts + 2)):
                shunt_pu = complex(r.number(place, 0), r.number(place + 1, 0))
                self._add_shunt(self._at(r, end), shunt_pu * self._base_mva)
                self.branch_shunts_mva[len(self._rows["branch"]) - 1][end] = shunt_pu * self._base_mva

    def _switch(self, r: Record) -> None:
        impedance = 1j * (r.number(3, 0) or SWITCH_REACTANCE_PU)
        ratings = [r.number(4 + k, 0) for k in range(3)]
        self._add("branch", r, branch_row(self._ends(r), impedance, ratings, is_on=bool(r.number(16, 1))))

    def _transformers(self) -> None:
        base_kv = {number: bus[c.BASE_KV] for number, bus in self._buses.items()}
        before_stars = 10 ** math.ceil(math.log10(max(base_kv, default=0) + 1))
        star = before_stars
        for records in devices("transformer", self._sections["transformer"]):
            transformer = Transformer(records, base_kv, self._base_mva)
            if self._sections["impedance correction"] and transformer.correction_tables(self._version):
                cause = "the impedance correction of transformers is not modelled"
                self._cannot_hold(transformer.first, "impedance_correction", cause)
            if transformer.is_on(0):
                self._add_shunt(self._at(transformer.first), transformer.magnetising_mva)
                first_row = len(self._rows["branch"])  # which the transformer is about to get
                self.branch_shunts_mva[first_row][0] = transformer.magnetising_mva
            if len(transformer.windings) == 3:
                star += 1
                self._star_point(transformer, star)
                self._names.append(f"star point {star - before_stars}")
            for branch in transformer.branches(star):
                self._add("branch", transformer.first, branch)
        if star > before_stars:
            several = f"buses {before_stars + 1} to {star} are the star points of three-winding transformers"
            self._warn(
                several if star > before_stars + 1 else f"bus {star} is the star point of a three-winding transformer"
            )

    def _star_point(self, transformer: Transformer, number: int) -> None:
        """It takes its area and its zone from the first winding's bus."""
        buses = {k: self._buses[w.bus] for k, w in enumerate(transformer.windings) if w.bus in self._buses}
        live = [bus for k, bus in buses.items() if transformer.is_on(k) and bus[c.BUS_TYPE] != c.ISOLATED]
        area, zone = next(((bus[c.BUS_AREA], bus[c.ZONE]) for bus in buses.values()), (1, 1))
        kind = c.PQ if transformer.status else c.ISOLATED
        row = [number, kind, 0, 0, 0, 0, area, *transformer.star_voltage, 1, zone, *STAR_VOLTAGE_LIMITS]
        self._add("bus", transformer.first, row)
        self.star_points[number] = int(live[0][c.BUS_I]) if live else number

    def _dc_line(self, line: Record, rectifier: Record, inverter: Record) -> None:
        mode = line.number(1, 0)  # blocked, by power or by current
        p_mw = abs(line.number(3))
        if mode == 2:
            p_mw *= line.number(4) / 1000
        numbers = [abs(converter.number(0)) for converter in (rectifier, inverter)]
        voltages = [self._buses[number][c.VM] if number in self._buses else 1.0 for number in numbers]
        state = mode != 0, p_mw, p_mw, 0, 0, *voltages
        band = (1 - DC_BAND) * p_mw, (1 + DC_BAND) * p_mw
        q_limits = *_q_limits(rectifier, p_mw), *_q_limits(inverter, p_mw)
        self._add("dcline", line, [*numbers, *state, *band, *q_limits, 0, 0])
        if mode:
            self._warn(f"two-terminal DC lines move within {100 * DC_BAND:g} % of their schedules")
        if mode and p_mw and line.number(2, 0):
            self._cannot_hold(line, "dc_line_losses", "the losses of two-terminal DC lines are not modelled")


class _Machine:
    """A generator's record, whose fields and whose limits on Q depend on the version."""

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


def _q_limits(converter: Record, p_mw: float) -> list[float]:
    """A converter draws reactive power, as much as its firing angles and an overlap of 60 degrees allow."""
    widest = math.acos((math.cos(math.radians(converter.number(2))) + 0.5) / 2)
    narrowest = math.radians(converter.number(3))
    return sorted(-p_mw * abs(math.tan(angle)) for angle in (widest, narrowest))
