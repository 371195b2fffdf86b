"""From a MATPOWER struct to a `Case`, checked once so that everything after can trust it.

What is out of service is never read, so nothing in it is refused. A faulty number that the DC model does not read is
replaced and noted, and planning refuses it if the model turns out to read it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from . import columns as c
from .case import BUS_COLUMNS, STATUS_COLUMNS, Array, Case, Naming, Unheld
from .constraints import Constraints
from .inputs import InputError, listing
from .side_columns import SIDE_COLUMNS, with_side_columns
from .stated_limits import read_stated_limits
from .voltage_limits import NO_LOWER_LIMIT_PU, NO_UPPER_LIMIT_PU

MAX_BUSES = 200_000

# Table: columns it must have, columns kept, and columns that may be infinite.
_TABLES: dict[str, tuple[int, int, tuple[int, ...]]] = {
    "bus": (13, 13, (c.VMAX,)),
    "gen": (10, c.GEN_WIDTH, (c.QMAX, c.QMIN, c.PMAX, c.PMIN)),
    "branch": (11, 13, (c.RATE_A, c.ANGMIN, c.ANGMAX)),
    "dcline": (17, 17, tuple(range(c.DC_PMIN, c.DC_LOSS0))),
}
# Columns that the model never reads. Converters often leave NaN in them.
_UNUSED = {
    "bus": [c.BUS_AREA, c.BASE_KV, c.ZONE],
    "gen": [c.MBASE, *range(c.PC1, c.GEN_WIDTH)],
    "branch": [c.RATE_B, c.RATE_C],
}
# Columns that only say where a solver might start, and what stands in for NaN there.
_STARTS = {"bus": {c.VM: 1.0, c.VA: 0.0}, "gen": {c.PG: 0.0, c.QG: 0.0, c.VG: 1.0}}
# Columns that the DC model does not read, and what stands in for a faulty number in the power flow that judges it.
_OF_AC: dict[str, dict[int, float]] = {
    "bus": {c.QD: 0.0, c.BS: 0.0, c.VM: 1.0, c.VMAX: NO_UPPER_LIMIT_PU, c.VMIN: NO_LOWER_LIMIT_PU},
    "gen": {c.QG: 0.0, c.VG: 1.0, c.QMAX: np.inf, c.QMIN: -np.inf},
    "branch": {c.BR_R: 0.0, c.BR_B: 0.0},
    "dcline": dict.fromkeys((c.DC_QF, c.DC_QT, c.DC_QMINF, c.DC_QMAXF, c.DC_QMINT, c.DC_QMAXT), 0.0)
    | {c.DC_VF: 1.0, c.DC_VT: 1.0},
}
NEEDED = {*_TABLES, "version", "baseMVA", "gencost", "dclinecost", "flow_lim"}
_READ = {*NEEDED, *SIDE_COLUMNS, "dc_lines_on", "reserves_on", "softlims_on", "not_modelled"}
_DESCRIPTIVE = {"areas", "gentype", "genfuel", "branch_name", "name", "comments"}
_RESULTS = {"order", "om", "x", "mu", "f", "var", "nle", "nli", "lin", "qdc", "nlc", "et", "success", "raw"}
# Fields that MATPOWER's OPF follows and tieline does not. Any other that is not read, MATPOWER passes over too.
_UNHELD = {
    "N": Unheld("user_costs", "the case's 'N', 'Cw', 'H' and 'fparm' (user costs) are not modelled"),
    "user_constraints": Unheld("user_constraints", "the case's nonlinear 'user_constraints' are not modelled", "ac"),
    "userfcn": Unheld("userfcn", "the case's 'userfcn' (callbacks that change the OPF) are not run"),
    "reserves_on": Unheld("reserves", "the reserves that toggle_reserves turns on are not modelled"),
    "softlims_on": Unheld("softlims", "the soft limits that toggle_softlims turns on are taken as hard"),
}
_READ_WITH = {"N": ("Cw", "H", "fparm"), "A": ("z0", "zl", "zu"), "reserves_on": ("reserves",)}
_READ_WITH |= {"softlims_on": ("softlims",), "userfcn": ("if", "reserves", "softlims")}


@dataclass
class _Source:
    """The struct being read, able to say where a bad row stands."""

    label: str
    struct: Mapping[str, Any]
    row_lines: Mapping[str, list[int]]
    naming: Naming | None
    warnings: list[str] = field(default_factory=list)
    unheld: list[Unheld] = field(default_factory=list)
    faulty_tables: dict[str, Array] = field(default_factory=dict)
    isolated: Array = field(default_factory=lambda: np.zeros(0))  # bus numbers

    def row_name(self, table: str, row: int) -> str:
        if self.naming is None or (rows := self.naming.rows.get(table.removesuffix("cost"))) is None:
            return f"{table} row {row + 1}"
        element = rows[row % len(rows)].in_words()
        return f"the cost of {element}" if table.endswith("cost") else element

    def in_service(self, name: str, table: Array) -> Array:
        if name == "bus":
            return np.asarray(table[:, c.BUS_TYPE] != c.ISOLATED)
        ends = table[:, : BUS_COLUMNS[name]]
        return np.asarray(~(table[:, STATUS_COLUMNS[name]] <= 0) & ~np.isin(ends, self.isolated).any(axis=1))

    @cached_property
    def is_version_1(self) -> bool:
        """As in `loadcase`, a case that does not say is known by the width of its generators' table."""
        version = self.struct.get("version")
        if str(version) != "1" and (version is not None or self.numbers("gen").shape[1] >= c.GEN_WIDTH):
            return False
        beyond = self.numbers("branch")[:, c.ANGMIN : c.PF]
        if ((beyond != 0) & (abs(beyond) < 360)).any():
            why = "is of version 1" if version else "has no version and fewer than 21 generator columns"
            self.warnings.append(
                f"the case {why}, so as in MATPOWER branch columns 12 and 13 are flows and not angle limits; "
                "set mpc.version = '2' if they are limits"
            )
        return True

    def refuse(self, table: str, bad: Array, cause: str, shown: Array | None = None) -> None:
        if bad.any():
            raise InputError(self._message(table, bad, cause, shown))

    def mend(self, name: str, table: Array, bad: Array, columns: list[int], cause: str, shown: int) -> None:
        """As `refuse`, for columns that the DC model does not read."""
        if bad.any():
            counts_in = "r" if (name, shown) == ("branch", c.BR_R) else "ac"
            self.unheld.append(Unheld("", self._message(name, bad, cause, table[:, shown]), counts_in))
            self.faulty_tables.setdefault(name, table.copy())
            table[np.flatnonzero(bad)[:, None], columns] = [_OF_AC[name][column] for column in columns]

    def _message(self, table: str, bad: Array, cause: str, shown: Array | None) -> str:
        row = int(np.argmax(bad))
        lines = self.row_lines.get(table, [])
        line = f", line {lines[row]}" if len(lines) == len(bad) else ""
        more = f" ({bad.sum() - 1} more rows too)" if bad.sum() > 1 else ""
        value = "" if shown is None else f"{shown[row]:.12g}"
        return f"{self.label}{line}: {self.row_name(table, row)}: {cause.format(value)}{more}"

    def numbers(self, name: str) -> Array:
        try:
            table = np.array(self.struct.get(name, []), ndmin=2)
            table = np.real_if_close(table).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            table = np.zeros(())
        if table.ndim != 2:
            raise InputError(f"{self.label}: '{name}' is not a table of real numbers")
        return table if table.size else np.zeros((0, 0))

    def table(self, name: str) -> Array:
        needed, kept, may_be_infinite = _TABLES[name]
        given = self.numbers(name)
        short = np.full(len(given), given.shape[1] < needed)
        self.refuse(name, short, f"has {given.shape[1]} columns, and needs at least {needed}")
        if name != "bus" and self.is_version_1:
            given = given[:, :needed]  # version 1 keeps results where version 2 has more data
        table = np.zeros((len(given), kept))
        if name == "branch":
            table[:, [c.ANGMIN, c.ANGMAX]] = -360.0, 360.0
        table[:, : given.shape[1]] = given[:, :kept]
        for column, default in _STARTS.get(name, {}).items():
            table[np.isnan(table[:, column]), column] = default
        on = self.in_service(name, table)
        for column in set(range(kept)) - set(_UNUSED.get(name, [])):
            bad = np.isnan(table[:, column]) | (np.isinf(table[:, column]) & (column not in may_be_infinite))
            cause = f"column {column + 1} is {{}}"
            if column in _OF_AC[name]:
                self.mend(name, table, bad & on, [column], cause, column)
                bad &= ~on
            self.refuse(name, bad & (on | ((name, column) == ("bus", c.BUS_I))), cause, table[:, column])
            table[bad, column] = 0.0
        return table

    def costs(self, name: str, on: Array, halves: tuple[int, ...]) -> Array:
        """`on` says which units are in service. A second half holds the costs of Q."""
        table = self.numbers(name)
        allowed_rows = [k * len(on) for k in halves]
        if not len(table) or not len(on):
            return np.zeros((0, c.COST))
        if len(table) not in allowed_rows or table.shape[1] < c.COST:
            line = f", line {self.row_lines[name][0]}" if self.row_lines.get(name) else ""
            raise InputError(
                f"{self.label}{line}: {name} has {len(table)} rows of {table.shape[1]} columns; "
                f"it needs {' or '.join(map(str, allowed_rows))} rows of at least 4"
            )
        is_of_p = np.arange(len(table)) < len(on)
        on = np.resize(on, len(table))
        self._check_costs(name, table, on & is_of_p)
        try:
            self._check_costs(name, table, on & ~is_of_p)
        except InputError as error:
            self.unheld.append(Unheld("", str(error), "ac"))
            self.faulty_tables[name] = table
            return np.asarray(table[is_of_p])
        return table

    def _check_costs(self, name: str, table: Array, on: Array) -> None:
        model = table[:, c.MODEL]
        count = table[:, c.NCOST]
        piecewise = model == c.PW_LINEAR
        self.refuse(name, on & ~piecewise & (model != c.POLYNOMIAL), "cost model {} is neither 1 nor 2", model)
        width = c.COST + count * (1 + piecewise)
        fits = (count == np.floor(count)) & (count >= 2 * piecewise) & (width <= table.shape[1])
        self.refuse(name, on & ~fits, "NCOST = {} does not fit the row", count)
        used = np.arange(c.COST, table.shape[1]) < width[:, None]
        self.refuse(name, on & (used & ~np.isfinite(table[:, c.COST :])).any(axis=1), "a cost is not a finite number")
        for row in np.flatnonzero(on & piecewise).tolist():
            self._tidy_points(name, table, row)

    def _tidy_points(self, name: str, table: Array, row: int) -> None:
        """A point that is written twice makes a segment of no length, which says nothing."""
        points = table[row, c.COST : c.COST + 2 * int(table[row, c.NCOST])].reshape(-1, 2)
        points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
        if (np.diff(points[:, 0]) <= 0).any():
            self.refuse(name, np.arange(len(table)) == row, "the points of a piecewise cost must increase")
        kept = points.ravel() if len(points) > 1 else points[0, 1:]
        table[row, c.MODEL] = c.PW_LINEAR if len(points) > 1 else c.POLYNOMIAL
        table[row, c.NCOST] = len(points)
        table[row, c.COST :] = np.pad(kept, (0, table.shape[1] - c.COST - len(kept)))


def make_case(
    struct: Mapping[str, Any],
    name: str,
    label: str,
    row_lines: Mapping[str, list[int]] | None = None,
    dc_lines: bool = False,
    naming: Naming | None = None,
) -> Case:
    """Check a MATPOWER struct. Errors start with `label`, which names the file."""
    source = _Source(label, struct, row_lines or {}, naming)
    for required in ("baseMVA", "bus", "gen", "branch"):
        if required not in struct:
            raise InputError(f"{label}: not a MATPOWER case: it has no '{required}'")
    base = source.numbers("baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{label}: baseMVA must be one positive number")
    bus = source.table("bus")
    source.isolated = bus[~source.in_service("bus", bus), c.BUS_I]
    gen, branch, dcline = (source.table(table) for table in STATUS_COLUMNS)
    if not 1 <= len(bus) <= MAX_BUSES:
        raise InputError(f"{label}: has {len(bus):,} buses; tieline takes 1 to {MAX_BUSES:,}")
    if not (dc_lines or struct.get("dc_lines_on") is True):
        if (dcline[:, c.DC_STATUS] > 0).any():
            source.warnings.append(
                "the DC lines are left out, as MATPOWER leaves them out without toggle_dcline; "
                "set grid.dc_lines = true to model them"
            )
        dcline = dcline[:0]
        source.faulty_tables.pop("dcline", None)
    if (flow_limit := str(struct.get("flow_lim", "S")).upper()) not in ("S", "I"):
        raise InputError(f"{label}: flow_lim must be 'S' for apparent power or 'I' for current")
    _check_buses(source, bus, {"gen": gen, "branch": branch, "dcline": dcline})
    _check_equipment(source, gen, branch, dcline)
    stated = read_stated_limits(struct, label, {"bus": bus, "gen": gen, "branch": branch, "dcline": dcline})
    source.warnings += stated.warnings
    source.unheld += stated.unheld
    _name_what_is_not_modelled(source, stated.fields)
    gencost = source.costs("gencost", source.in_service("gen", gen), (1, 2))
    case = Case(
        name=name,
        base_mva=float(base.item()),
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=gencost,
        dcline=dcline,
        dclinecost=source.costs("dclinecost", source.in_service("dcline", dcline), (1,)),
        warnings=tuple(source.warnings),
        unheld=tuple(source.unheld),
        faulty_tables=source.faulty_tables,
        limits_current=flow_limit == "I",
        naming=naming,
        stored_prices=_stored_prices(source),
        constraints=Constraints.of(stated.constraints),
        stated_limits=stated.tables,
    )
    return with_side_columns(case, struct, label)


def _stored_prices(source: _Source) -> Array | None:
    columns = source.numbers("bus")[:, c.LAM_P : c.LAM_Q + 1]
    if columns.shape[1] < 2 or not columns.any():
        return None
    return np.asarray(columns[:, 0] + 1j * columns[:, 1])


def _check_buses(source: _Source, bus: Array, references: dict[str, Array]) -> None:
    numbers = bus[:, c.BUS_I]
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    source.refuse("bus", ~whole, "bus number {} is negative or not whole", numbers)
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    source.refuse("bus", repeated, "bus number {} is repeated", numbers)
    kind = bus[:, c.BUS_TYPE]
    source.refuse("bus", ~np.isin(kind, (1, 2, 3, 4)), "bus type {} is not 1, 2, 3 or 4", kind)
    crossed = (bus[:, c.VMIN] > bus[:, c.VMAX]) | (bus[:, c.VMAX] < 0)
    crossed &= kind != c.ISOLATED
    source.mend("bus", bus, crossed, [c.VMIN, c.VMAX], "VMAX = {} is not above VMIN and 0", c.VMAX)
    for name, table in references.items():
        for end in table[:, : BUS_COLUMNS[name]].T:
            source.refuse(
                name, source.in_service(name, table) & ~np.isin(end, numbers), "bus {} is not in the bus table", end
            )


def _check_equipment(source: _Source, gen: Array, branch: Array, dcline: Array) -> None:
    on = source.in_service("gen", gen)
    lower = gen[:, [c.PMIN, c.QMIN]]
    upper = gen[:, [c.PMAX, c.QMAX]]
    crossed_p, crossed_q = on & ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).T
    source.refuse("gen", crossed_p, "PMIN = {} leaves no room below PMAX", gen[:, c.PMIN])
    source.mend("gen", gen, crossed_q, [c.QMIN, c.QMAX], "QMIN = {} leaves no room below QMAX", c.QMIN)
    is_load = on & (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0)
    if (given := source.faulty_tables.get("gen")) is not None:  # a load with faulty limits holds no voltage
        is_mended = (given[:, [c.QMIN, c.QMAX]] != gen[:, [c.QMIN, c.QMAX]]).any(axis=1)
        gen[np.ix_(is_load & is_mended, [c.QMIN, c.QMAX])] = 0.0
    odd = np.flatnonzero(is_load & gen[:, [c.QMIN, c.QMAX]].all(axis=1))
    if len(odd):
        source.warnings.append(
            f"gen rows {listing(odd + 1)} only draw power, but neither Q limit is zero. MATPOWER refuses such "
            "dispatchable loads; here they move freely within their limits, as in PGLib-OPF"
        )
    status = branch[:, c.BR_STATUS]
    on = source.in_service("branch", branch)
    source.refuse("branch", ~np.isin(status, (0, 1)), "status {} is neither 0 nor 1", status)
    source.refuse("branch", on & ~branch[:, [c.BR_R, c.BR_X]].any(axis=1), "its impedance is zero")
    looped = branch[:, c.F_BUS] == branch[:, c.T_BUS]
    source.refuse("branch", on & looped, "both ends are at bus {}", branch[:, c.F_BUS])
    source.refuse("branch", on & (branch[:, c.RATE_A] < 0), "RATE_A = {} is negative", branch[:, c.RATE_A])
    source.refuse("branch", on & (branch[:, c.ANGMIN] > branch[:, c.ANGMAX]), "ANGMIN is above ANGMAX")
    on = source.in_service("dcline", dcline)
    cause = "a lower limit is above its upper limit"
    source.refuse("dcline", on & (dcline[:, c.DC_PMIN] > dcline[:, c.DC_PMAX]), cause)
    for low, high in ((c.DC_QMINF, c.DC_QMAXF), (c.DC_QMINT, c.DC_QMAXT)):
        source.mend("dcline", dcline, on & (dcline[:, low] > dcline[:, high]), [low, high], cause, low)


def _says_something(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple | bool | None):
        return bool(value)
    return 0 not in getattr(value, "shape", ())


def _name_what_is_not_modelled(source: _Source, also_read: set[str]) -> None:
    given = [key for key, value in source.struct.items() if _says_something(value)]
    source.unheld += [part for key, part in _UNHELD.items() if key in given]
    source.unheld += _noted_before(source)
    known = {*_READ, *_DESCRIPTIVE, *_RESULTS, *_UNHELD, *also_read}
    known.update(other for key in given for other in _READ_WITH.get(key, ()))
    source.warnings += [
        f"the case's '{key}' is not modelled and is left out, as in MATPOWER's OPF" for key in given if key not in known
    ]


def _noted_before(source: _Source) -> list[Unheld]:
    """By the reader of the file that this struct was made from."""
    try:
        parts = list(map(Unheld._make, np.array(source.struct.get("not_modelled", []), str).reshape(-1, 3).tolist()))
        if all(part.counts_in in ("all", "ac", "r", "series") for part in parts):
            return parts
    except ValueError:
        pass
    raise InputError(f"{source.label}: 'not_modelled' is not as tieline wrote it")
