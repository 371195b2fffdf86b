"""A case as MATPOWER holds it, checked once so that everything after can trust it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import columns as c
from .inputs import InputError, listing

Array = NDArray[Any]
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
_READ = {*_TABLES, "version", "baseMVA", "gencost", "dclinecost", "dc_lines_on", "bus_name"}
_DESCRIPTIVE = {"areas", "gentype", "genfuel", "gen_name", "branch_name", "name", "comments"}
_RESULTS = {"order", "om", "x", "mu", "f", "var", "nle", "nli", "lin", "qdc", "nlc", "et", "success", "raw"}
_MEANINGS = {
    **dict.fromkeys(("A", "l", "u", "user_constraints"), "user constraints"),
    **dict.fromkeys(("N", "fparm", "H", "Cw"), "user costs"),
    "if": "interface limits",
    "softlims": "soft limits",
    "userfcn": "callbacks",
}


@dataclass(frozen=True)
class Case:
    """Tables in MATPOWER's layout and units (MW, MVAr, degrees), in the file's order."""

    name: str
    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array  # no rows if the case has no costs
    dcline: Array  # no rows unless DC lines are modelled
    dclinecost: Array
    bus_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def rows_of(self, bus_numbers: Array) -> Array:
        order = np.argsort(self.bus[:, c.BUS_I])
        return order[np.searchsorted(self.bus[order, c.BUS_I], bus_numbers)]

    def name_of(self, table: str, row: int) -> str:
        """As a message to the user calls it."""
        first, second = (f"{number:.0f}" for number in getattr(self, table)[row, :2])
        if table == "bus":
            return f"bus {first}"
        if table == "gen":
            return f"generator {row + 1} (bus {first})"
        return f"{'DC line' if table == 'dcline' else 'branch'} {row + 1} (bus {first} to {second})"

    def with_shifts_reversed(self) -> "Case":
        branch = self.branch.copy()
        branch[:, c.SHIFT] = 0.0 - branch[:, c.SHIFT]
        return replace(self, branch=branch)

    def with_load_scale(self, scale: float) -> "Case":
        bus = self.bus.copy()
        bus[:, [c.PD, c.QD]] *= scale
        return replace(self, bus=bus)

    def with_line_limits_on(self, branch_rows: Array) -> "Case":
        branch = self.branch.copy()
        branch[~np.isin(np.arange(len(branch)), branch_rows), c.RATE_A] = 0.0
        return replace(self, branch=branch)


@dataclass
class _Source:
    """The struct being read, able to say where a bad row stands."""

    label: str
    struct: Mapping[str, Any]
    row_lines: Mapping[str, list[int]]
    warnings: list[str] = field(default_factory=list)

    def refuse(self, table: str, bad: Array, cause: str, shown: Array | None = None) -> None:
        if not bad.any():
            return
        row, lines = int(np.argmax(bad)), self.row_lines.get(table, [])
        line = f", line {lines[row]}" if len(lines) == len(bad) else ""
        more = f" ({bad.sum() - 1} more rows too)" if bad.sum() > 1 else ""
        value = "" if shown is None else f"{shown[row]:.12g}"
        raise InputError(f"{self.label}{line}: {table} row {row + 1}: {cause.format(value)}{more}")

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
        if name != "bus" and str(self.struct.get("version", "2")) == "1":
            given = given[:, :needed]  # version 1 keeps results where version 2 has more data
        table = np.zeros((len(given), kept))
        if name == "branch":
            table[:, [c.ANGMIN, c.ANGMAX]] = -360.0, 360.0
        table[:, : given.shape[1]] = given[:, :kept]
        for column in range(kept):
            if column not in _UNUSED.get(name, []):
                bad = np.isnan(table[:, column])
                bad |= np.isinf(table[:, column]) & (column not in may_be_infinite)
                self.refuse(name, bad, f"column {column + 1} is {{}}", table[:, column])
        return table

    def costs(self, name: str, allowed_rows: tuple[int, ...]) -> Array:
        table = self.numbers(name)
        if not len(table):
            return np.zeros((0, c.COST))
        if len(table) not in allowed_rows or table.shape[1] < c.COST:
            line = f", line {self.row_lines[name][0]}" if self.row_lines.get(name) else ""
            raise InputError(
                f"{self.label}{line}: {name} has {len(table)} rows of {table.shape[1]} columns; "
                f"it needs {' or '.join(map(str, allowed_rows))} rows of at least 4"
            )
        model, count = table[:, c.MODEL], table[:, c.NCOST]
        piecewise = model == c.PW_LINEAR
        self.refuse(name, ~piecewise & (model != c.POLYNOMIAL), "cost model {} is neither 1 nor 2", model)
        width = c.COST + count * (1 + piecewise)
        fits = (count == np.floor(count)) & (count >= 2 * piecewise) & (width <= table.shape[1])
        self.refuse(name, ~fits, "NCOST = {} does not fit the row", count)
        used = np.arange(table.shape[1]) < width[:, None]
        self.refuse(name, (used & ~np.isfinite(table)).any(axis=1), "a cost is not a finite number")
        falling = (np.diff(table[:, c.COST :: 2]) <= 0) & used[:, c.COST + 2 :: 2]
        self.refuse(name, piecewise & falling.any(axis=1), "the points of a piecewise cost must increase")
        for row in np.flatnonzero(piecewise):
            x, y = table[row, c.COST : int(width[row])].reshape(-1, 2).T
            slopes = np.diff(y) / np.diff(x)
            if (np.diff(slopes) < -1e-3 * np.abs(slopes[1:])).any():
                self.warnings.append(
                    f"{name} row {row + 1} is not convex; as in MATPOWER's OPF, the highest of its lines counts"
                )
        return table


def make_case(
    struct: Mapping[str, Any],
    name: str,
    label: str,
    row_lines: Mapping[str, list[int]] | None = None,
    dc_lines: bool = False,
) -> Case:
    """Check a MATPOWER struct. Errors start with `label`, which names the file."""
    source = _Source(label, struct, row_lines or {})
    for required in ("baseMVA", "bus", "gen", "branch"):
        if required not in struct:
            raise InputError(f"{label}: not a MATPOWER case: it has no '{required}'")
    base = source.numbers("baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{label}: baseMVA must be one positive number")
    bus, gen, branch, dcline = (source.table(table) for table in _TABLES)
    if not 1 <= len(bus) <= MAX_BUSES:
        raise InputError(f"{label}: has {len(bus):,} buses; tieline takes 1 to {MAX_BUSES:,}")
    if not (dc_lines or struct.get("dc_lines_on") is True):
        if (dcline[:, c.DC_STATUS] > 0).any():
            source.warnings.append(
                "the DC lines are left out, as MATPOWER leaves them out without toggle_dcline; "
                "set grid.dc_lines = true to model them"
            )
        dcline = dcline[:0]
    _check_buses(source, bus, {"gen": gen[:, :1], "branch": branch[:, :2], "dcline": dcline[:, :2]})
    _check_equipment(source, gen, branch, dcline)
    _name_what_is_not_modelled(source, gen)
    names = struct.get("bus_name")
    return Case(
        name=name,
        base_mva=float(base.item()),
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=source.costs("gencost", (len(gen), 2 * len(gen))),
        dcline=dcline,
        dclinecost=source.costs("dclinecost", (len(dcline),)) if len(dcline) else np.zeros((0, c.COST)),
        bus_names=tuple(map(str, names)) if isinstance(names, list) and len(names) == len(bus) else (),
        warnings=tuple(source.warnings),
    )


def _check_buses(source: _Source, bus: Array, references: dict[str, Array]) -> None:
    numbers = bus[:, c.BUS_I]
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers == np.floor(numbers))
    source.refuse("bus", ~whole, "bus number {} is negative or not whole", numbers)
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    source.refuse("bus", repeated, "bus number {} is repeated", numbers)
    kind = bus[:, c.BUS_TYPE]
    source.refuse("bus", ~np.isin(kind, (1, 2, 3, 4)), "bus type {} is not 1, 2, 3 or 4", kind)
    crossed = (bus[:, c.VMIN] > bus[:, c.VMAX]) | (bus[:, c.VMAX] <= 0)
    source.refuse("bus", crossed & (kind != c.ISOLATED), "VMAX = {} is not above VMIN and 0", bus[:, c.VMAX])
    for table, ends in references.items():
        for end in ends.T:
            source.refuse(table, ~np.isin(end, numbers), "bus {} is not in the bus table", end)


def _check_equipment(source: _Source, gen: Array, branch: Array, dcline: Array) -> None:
    on = gen[:, c.GEN_STATUS] > 0
    for low, high, power in ((c.PMIN, c.PMAX, "P"), (c.QMIN, c.QMAX, "Q")):
        crossed = (gen[:, low] > gen[:, high]) | (gen[:, low] == np.inf) | (gen[:, high] == -np.inf)
        source.refuse("gen", on & crossed, f"{power}MIN = {{}} leaves no room below {power}MAX", gen[:, low])
    is_load = on & (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0)
    if len(odd := np.flatnonzero(is_load & gen[:, [c.QMIN, c.QMAX]].all(axis=1))):
        source.warnings.append(
            f"gen rows {listing(odd + 1)} only draw power, but neither Q limit is zero. MATPOWER refuses such "
            "dispatchable loads; here they move freely within their limits, as in PGLib-OPF"
        )
    status = branch[:, c.BR_STATUS]
    source.refuse("branch", ~np.isin(status, (0, 1)), "status {} is neither 0 nor 1", status)
    on = status > 0
    source.refuse("branch", on & ~branch[:, [c.BR_R, c.BR_X]].any(axis=1), "its impedance is zero")
    looped = branch[:, c.F_BUS] == branch[:, c.T_BUS]
    source.refuse("branch", on & looped, "both ends are at bus {}", branch[:, c.F_BUS])
    source.refuse("branch", on & (branch[:, c.RATE_A] < 0), "RATE_A = {} is negative", branch[:, c.RATE_A])
    source.refuse("branch", on & (branch[:, c.ANGMIN] > branch[:, c.ANGMAX]), "ANGMIN is above ANGMAX")
    crossed = (dcline[:, c.DC_PMIN : c.DC_LOSS0 : 2] > dcline[:, c.DC_PMAX : c.DC_LOSS0 : 2]).any(axis=1)
    source.refuse("dcline", (dcline[:, c.DC_STATUS] > 0) & crossed, "a lower limit is above its upper limit")


def _name_what_is_not_modelled(source: _Source, gen: Array) -> None:
    for key, value in source.struct.items():
        if key not in _READ | _DESCRIPTIVE | _RESULTS and not (isinstance(value, np.ndarray) and not value.size):
            meaning = f" ({_MEANINGS[key]})" if key in _MEANINGS else ""
            source.warnings.append(f"the case's '{key}'{meaning} is not modelled and is left out")
    curves = (gen[:, c.GEN_STATUS] > 0) & (np.abs(gen[:, c.PC1] - gen[:, c.PC2]) > 0)
    if curves.any():
        source.warnings.append(
            f"the capability curves (PC1 to QC2MAX) of {curves.sum()} generators are not modelled; "
            "only their P and Q limits hold"
        )
