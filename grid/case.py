"""A case as MATPOWER holds it, and what its rows are called if it came from another model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import columns as c
from .constraints import NO_CONSTRAINTS, Constraints

Array = NDArray[Any]
# The PMAX of a load whose P and Q move apart. Exactly 0 would make it MATPOWER's load of fixed power factor.
BARELY_POSITIVE_MW = 1e-10
POWERMODELS_DC = "dc-powermodels"
BUS_COLUMNS = {"bus": 1, "gen": 1, "branch": 2, "dcline": 2}  # how many of a table's first columns hold bus numbers
STATUS_COLUMNS = {"gen": c.GEN_STATUS, "branch": c.BR_STATUS, "dcline": c.DC_STATUS}
_CONSUMERS = ("load", "storage", "ward")
KINDS_THAT_MATTER = (*_CONSUMERS, "ext_grid")  # of pandapower's units, which are not treated as any generator


def largest(values: Array) -> float:
    """As `values.max()`, in a fraction of its time on the small arrays of a region's round."""
    return float(values.item(values.argmax()))


class Element(NamedTuple):
    """What the user calls a row of a table."""

    kind: str
    number: int
    buses: tuple[int, ...] = ()
    name: str = ""  # if it has one of its own

    def in_words(self) -> str:
        if self.name:
            return f"{self.kind} '{self.name}'"
        return f"{self.kind} {self.number}" + (f" (bus {' to '.join(map(str, self.buses))})" if self.buses else "")


@dataclass(frozen=True)
class Naming:
    """For a case that was converted or joined. Switches may have fused buses, and a converter may have added some."""

    fused_into: Mapping[int, int]  # each of the user's buses, and the bus of the case that holds it
    hosts: Mapping[int, int]  # each added bus, and a user's bus that it stays with
    zones: Mapping[int, str]
    rows: Mapping[str, Sequence[Element]]  # by table
    buses_by_name: Mapping[str, int] = field(default_factory=dict)
    feeders: Mapping[int, str] = field(default_factory=dict)  # each attached bus, and its feeder's label
    is_by_row: bool = False  # whether the main case is in MATPOWER's own terms


class Unheld(NamedTuple):
    """A part of the source that the case does not hold, and without which it is another problem."""

    name: str  # for grid.leave_out. Empty for a faulty number, which can only be mended
    cause: str
    # The problems that it changes: "all", those in "ac", a "series", or "r" for those whose model reads resistances.
    counts_in: str = "all"


@dataclass(frozen=True)
class Storage:
    """Batteries and reservoirs, with an entry for each. One is two generators of its case: one gives and one takes.

    Those have no room until a series gives them the battery's power. A constraint can only weigh powers. So what a
    reservoir spills, and the level at which a cyclic one starts, are each a further generator, whose output a twin at
    the same bus takes up again.
    """

    first_row: int  # of the case's generators. They follow its own, and each battery's two stand together
    most_given_mw: Array
    most_taken_mw: Array
    energy_mwh: Array
    efficiency_in: Array
    efficiency_out: Array
    stored_mwh: Array  # at the start of the series, or of the period that the case is of. NaN where that is free
    final_mwh: Array  # NaN where the end is free, or is to equal a free start
    inflow_mw: Array  # in that period
    spill_cost: Array  # $/MWh
    kept_share: Array  # of its energy, after an hour
    # The rows of those further generators, or -1. Each one's twin follows it.
    spilling: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    starting: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # an hour of it adds to `stored_mwh`
    hours: float = 1.0  # of that period

    def __len__(self) -> int:
        return len(self.energy_mwh)

    @property
    def rows(self) -> range:
        """Those of all its generators."""
        further = np.count_nonzero(np.append(self.spilling, self.starting) >= 0)
        return range(self.first_row, self.first_row + 2 * (len(self) + int(further)))

    @property
    def giving(self) -> Array:
        return self.first_row + 2 * np.arange(len(self))

    @property
    def taking(self) -> Array:
        return self.giving + 1

    def reach_mwh(self, periods: int, hours: float) -> tuple[Array, Array]:
        """The least and the most that each could hold after so many periods, if its size were no limit."""
        kept = self.kept_share**hours
        left_mwh = kept**periods * self.stored_mwh
        counted_h = hours * sum(kept**later for later in range(periods))
        most_gained_mw = self.most_taken_mw * self.efficiency_in + self.inflow_mw
        return left_mwh - counted_h * self.most_given_mw / self.efficiency_out, left_mwh + counted_h * most_gained_mw

    def stored_before(self, output_mw: Array) -> Array:
        """The period, given the output of each of the case's generators."""
        return np.asarray(self.stored_mwh + self.hours * np.append(output_mw, 0.0)[self.starting])

    def stored_after(self, output_mw: Array) -> Array:
        """A reservoir that is full overflows, even if nobody has planned that."""
        gained_mw = -output_mw[self.taking] * self.efficiency_in - output_mw[self.giving] / self.efficiency_out
        gained_mw += self.inflow_mw - np.append(output_mw, 0.0)[self.spilling]
        stored_mwh = self.kept_share**self.hours * self.stored_before(output_mw) + self.hours * gained_mw
        return np.asarray(np.minimum(stored_mwh, np.where(self.inflow_mw > 0, self.energy_mwh, np.inf)))


class Snapshots(NamedTuple):
    """The loads and the limits at each of several times."""

    labels: tuple[str, ...]
    hours: float  # that each stands for
    load_mva: Array  # [time, row of bus], complex
    least_mw: Array  # [time, row of gen], but for batteries
    most_mw: Array
    rating_mva: Array | None = None  # [time, row of branch], if any varies
    dc_limits_mw: Array | None = None  # [time, row of dcline, least or most], likewise
    inflow_mw: Array | None = None  # [time, battery], of those that the file has


class SeriesBound(NamedTuple):
    """A constraint whose bounds hold for its mean over a series, and not in each interval."""

    row: int
    lower: float
    upper: float


class Copies(NamedTuple):
    """Of a case whose islands are copies of another, one after the other in each table."""

    original: "Case"
    labels: tuple[str, ...]  # such as "in interval 3"
    priced: int  # how many, from the first, have the costs and the constraints. The others are contingencies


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
    # These two are empty, or have an entry for each row of `gen` but the batteries'.
    gen_names: tuple[str, ...] = ()  # which serve beside the rows' numbers
    gen_kinds: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unheld: tuple[Unheld, ...] = ()
    # As they were given, where they have faulty numbers that the DC model does not read. Above, those are replaced.
    faulty_tables: Mapping[str, Array] = field(default_factory=dict)
    # Whether RATE_A is the MVA at 1 p.u. of a limit on current. For each branch, if joined cases differ in that.
    limits_current: bool | Array = False
    objective_unit: str = "$/h"
    naming: Naming | None = None
    # Of a RAW file: each star point's bus number, and that of a winding whose region it joins if it is given none.
    star_points: Mapping[int, int] = field(default_factory=dict)
    assumed_voltage_limits: tuple[int, ...] = ()  # the numbers of the buses whose limits the reader made up
    assumed_reactive_limits: tuple[int, ...] = ()  # the rows of the generators whose file gives them none
    places: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # latitude and longitude, by bus number
    jumpers: tuple[int, ...] = ()  # the rows of branches whose ends are one node, and so share a region
    stored_mismatch_mva: float | None = None  # the largest, at the power flow that a RAW file stores
    # For each row of `bus`: the part of its shunt that stands for branches' own losses, such as a transformer's iron.
    branch_losses_mw: Array | None = None
    # [row of branch, end]: the G + jB that a reader moved from the branch to that end's bus. An outage takes it away.
    branch_shunts_mva: Array | None = None
    circuits: Mapping[int, int] = field(default_factory=dict)  # by row, of the branches that stand for several
    stored_prices: Array | None = None  # of a solved case: LAM_P + j LAM_Q for each row of `bus`
    model: str = "ac"  # in which it is solved and checked: "ac", "dc" or POWERMODELS_DC
    constraints: Constraints = NO_CONSTRAINTS
    series_bounds: tuple[SeriesBound, ...] = ()
    stated_limits: Mapping[str, Array] = field(default_factory=dict)  # the file's own tables behind those, by field
    ramps_mw_per_h: Array | None = None  # [row of gen, down or up]; infinite where there is no limit
    # These two are for each row of `gen` but the batteries', where a file states them.
    rated_mw: Array | None = None  # its size, where PMAX is only what is available at the time
    output_before_mw: Array | None = None  # before the first snapshot, from which ramps hold; NaN where unknown
    storage: Storage | None = None
    first_shedding_row: int | None = None  # of `gen`. From it on, each unit stands for load that is shed at its bus
    snapshots: Snapshots | None = None  # if its file has several. The tables hold the first
    copies: Copies | None = None
    far_ends: tuple[int, ...] = ()  # in one operator's case: the buses that are its neighbours', and can feed it

    @property
    def joins_periods(self) -> bool:
        return self.ramps_mw_per_h is not None or self.storage is not None or bool(self.series_bounds)

    def rows_of(self, bus_numbers: Array) -> Array:
        """Equipment that is out of service may name a bus that is not there. It gets some row."""
        numbers = self.bus[:, c.BUS_I]
        if (numbers == np.arange(1, len(numbers) + 1)).all():  # as in most cases, and then ten times quicker
            return np.asarray(np.fmin(np.fmax(bus_numbers, 1), len(numbers)) - 1, dtype=int)
        order = np.argsort(numbers)
        return np.take(order, np.searchsorted(self.bus[order, c.BUS_I], bus_numbers), mode="clip")

    def in_service(self, table: str) -> Array:
        """For each row of "gen", "branch" or "dcline": whether it is switched on, and none of its buses is isolated."""
        rows = getattr(self, table)
        kinds = self.bus[self.rows_of(rows[:, : BUS_COLUMNS[table]]), c.BUS_TYPE]
        return np.asarray((rows[:, STATUS_COLUMNS[table]] > 0) & (kinds != c.ISOLATED).all(axis=1))

    def closed_ends(self) -> Array:
        """[branch in service, end]: the row of its bus."""
        return self.rows_of(self.branch[self.in_service("branch"), :2])

    def users_buses(self) -> tuple[list[int], Array]:
        """The numbers of the buses in service that the user knows, and their rows."""
        if self.naming is None:
            numbers = self.bus[:, c.BUS_I]
            rows = np.arange(len(self.bus))
        else:
            numbers, holders = np.array(list(self.naming.fused_into.items())).T
            rows = self.rows_of(holders)
        live = self.bus[rows, c.BUS_TYPE] != c.ISOLATED
        return numbers[live].astype(int).tolist(), rows[live]

    def element(self, table: str, row: int) -> Element:
        if self.naming is not None and row < len(self.naming.rows[table]):
            return self.naming.rows[table][row]
        if table == "gen" and self.first_shedding_row is not None and row >= self.first_shedding_row:
            return Element("lost load", row - self.first_shedding_row + 1, (int(self.gen[row, c.GEN_BUS]),))
        if table == "gen" and self.storage is not None and row >= self.storage.first_row:
            storage = self.storage
            further = [
                np.flatnonzero((rows >= 0) & ((row - rows) // 2 == 0)) for rows in (storage.spilling, storage.starting)
            ]
            battery = int(np.concatenate([*further, [(row - storage.first_row) // 2]])[0])
            return Element("battery", battery + 1, (int(self.gen[row, c.GEN_BUS]),))
        first, second = map(int, getattr(self, table)[row, :2])
        if table == "bus":
            return Element("bus", first)
        return Element(table, row + 1, (first,) if table == "gen" else (first, second))

    @property
    def listed_generators(self) -> list[int]:
        """The rows of `gen`, without those that stand in for dropped ones, or that are no units."""
        end = self.storage.first_row + 2 * len(self.storage) if self.storage else self.first_shedding_row
        return np.flatnonzero(self.gen[:end, c.GEN_STATUS] != c.DROPPED).tolist()

    def sheds(self) -> Array:
        """For each row of `gen`: whether it stands for load that is shed."""
        if self.copies is not None:
            return np.tile(self.copies.original.sheds(), len(self.copies.labels))
        return np.arange(len(self.gen)) >= (
            len(self.gen) if self.first_shedding_row is None else self.first_shedding_row
        )

    def shed_q_per_p(self) -> Array:
        """For each unit that sheds: the ratio of its bus's load."""
        p_mw, q_mvar = self.bus[self.rows_of(self.gen[self.sheds(), c.GEN_BUS])][:, [c.PD, c.QD]].T
        return np.asarray(np.divide(q_mvar, p_mw, out=np.zeros(len(p_mw)), where=p_mw > 0))

    def with_loads_to_shed(self) -> "Case":
        """The limits of the units that shed follow the loads."""
        if (first := self.first_shedding_row) is None:
            return self
        gen = self.gen.copy()
        gen[first:, c.PMAX] = np.maximum(self.bus[self.rows_of(gen[first:, c.GEN_BUS]), c.PD], 0.0)
        q_mvar = gen[first:, c.PMAX] * self.shed_q_per_p()
        gen[first:, c.QMIN], gen[first:, c.QMAX] = np.minimum(q_mvar, 0.0), np.maximum(q_mvar, 0.0)
        return replace(self, gen=gen)

    def with_idle_units(self, bus_numbers: Array, prices: Array | float) -> "Case":
        """Further generators, which have no room yet, no ramp, and a cost in $/MWh."""
        count = len(bus_numbers)
        units = np.zeros((count, self.gen.shape[1]))
        units[:, [c.GEN_STATUS, c.MBASE]] = 1, self.base_mva
        units[:, c.GEN_BUS] = bus_numbers
        held = dict(self.gen[self.gen[:, c.GEN_STATUS] > 0][:, [c.GEN_BUS, c.VG]].tolist())  # a bus has one set-point
        units[:, c.VG] = [held.get(bus, 1.0) for bus in units[:, c.GEN_BUS].tolist()]
        old = np.pad(self.gencost, ((0, 0), (0, max(c.COST + 2 - self.gencost.shape[1], 0))))
        halves = old.reshape(-1, len(self.gen), old.shape[1])
        costs = np.zeros((len(halves), count, old.shape[1]))
        costs[:, :, [c.MODEL, c.NCOST]] = c.POLYNOMIAL, 2
        costs[:1, :, c.COST] = prices
        ramps = self.ramps_mw_per_h
        return replace(
            self,
            gen=np.vstack([self.gen, units]),
            gencost=np.concatenate([halves, costs], axis=1).reshape(-1, old.shape[1]),
            ramps_mw_per_h=None if ramps is None else np.vstack([ramps, np.full((count, 2), np.inf)]),
        )

    @property
    def is_by_row(self) -> bool:
        """Whether its own elements go by their rows, and its buses have areas and zones as in MATPOWER."""
        return self.naming is None or self.naming.is_by_row

    @property
    def buses_by_name(self) -> Mapping[str, int]:
        return self.naming.buses_by_name if self.naming else {}

    @property
    def feeder_labels(self) -> frozenset[str]:
        return frozenset(self.naming.feeders.values() if self.naming else ())

    @property
    def added_buses(self) -> list[int]:
        """The numbers of those that a reader has added, such as star points."""
        return [*(self.naming.hosts if self.naming else ()), *self.star_points]

    def name_of(self, table: str, row: int) -> str:
        """What scenarios call it."""
        kind, number, _, name = self.element(table, row)
        return name or (str(number) if self.is_by_row and kind == table else f"{kind} {number}")

    def element_in_words(self, table: str, row: int) -> str:
        if self.copies is None:
            return self.element(table, row).in_words()
        copy, row = divmod(row, len(getattr(self.copies.original, table)))
        return f"{self.copies.original.element(table, row).in_words()} {self.copies.labels[copy]}"

    def constraint_in_words(self, row: int) -> str:
        """Those of copies have whole phrases as their names."""
        return self.constraints.names[row] if self.copies else f"constraint '{self.constraints.names[row]}'"

    def with_warnings(self, *warnings: str) -> "Case":
        return replace(self, warnings=(*self.warnings, *warnings))

    def with_unheld(self, *parts: Unheld) -> "Case":
        return replace(self, unheld=(*self.unheld, *parts))

    def in_model(self, model: str) -> "Case":
        """The DC model has lossless branches, so their losses leave the buses' shunts, and come back in AC."""
        bus = self.bus.copy()
        if self.branch_losses_mw is not None:
            bus[:, c.GS] += ((model == "ac") - (self.model == "ac")) * self.branch_losses_mw
        return replace(self, bus=bus, model=model)

    def with_shifts_reversed(self) -> "Case":
        branch = self.branch.copy()
        branch[:, c.SHIFT] = 0.0 - branch[:, c.SHIFT]
        return replace(self, branch=branch)

    def with_load_scale(self, scale: float | Array) -> "Case":
        """One factor, or one for each row of `bus`."""
        bus = self.bus.copy()
        gen = self.gen.copy()
        factors = np.broadcast_to(scale, len(self.bus))[:, None]
        bus[:, [c.PD, c.QD]] *= factors
        loads = self._costed_fixed_loads()
        gen[loads[:, None], [c.PG, c.QG, c.PMIN, c.PMAX, c.QMIN, c.QMAX]] *= factors[
            self.rows_of(gen[loads, c.GEN_BUS])
        ]
        return replace(self, bus=bus, gen=gen).with_loads_to_shed()

    def _costed_fixed_loads(self) -> Array:
        """A fixed load that has a cost stands among the generators."""
        return np.flatnonzero(self.is_kind("load") & (self.gen[:, c.PMIN] == self.gen[:, c.PMAX]))

    def fixed_load_mw(self) -> Array:
        """For each row of `bus`, what `with_load_scale` multiplies."""
        loads = self.gen[self._costed_fixed_loads()]
        costed_mw = np.bincount(self.rows_of(loads[:, c.GEN_BUS]), -loads[:, c.PMAX], len(self.bus))
        return np.asarray(self.bus[:, c.PD] + costed_mw)

    def at_snapshot(self, snapshots: Snapshots, index: int) -> "Case":
        bus = self.bus.copy()
        gen = self.gen.copy()
        bus[:, c.PD] = snapshots.load_mva[index].real
        bus[:, c.QD] = snapshots.load_mva[index].imag
        units = slice(snapshots.most_mw.shape[1])
        gen[units, c.PMIN] = snapshots.least_mw[index]
        gen[units, c.PMAX] = snapshots.most_mw[index]
        case = replace(self, bus=bus, gen=gen, snapshots=None)
        if snapshots.rating_mva is not None:
            branch = self.branch.copy()
            ratings = branch[: snapshots.rating_mva.shape[1], c.RATE_A]
            ratings[ratings > 0] = snapshots.rating_mva[index, ratings > 0]  # those that the scenario holds
            case = replace(case, branch=branch)
        if snapshots.dc_limits_mw is not None:
            dcline = self.dcline.copy()
            dcline[: snapshots.dc_limits_mw.shape[1], [c.DC_PMIN, c.DC_PMAX]] = snapshots.dc_limits_mw[index]
            case = replace(case, dcline=dcline)
        if snapshots.inflow_mw is not None and self.storage is not None:
            inflow_mw = np.append(snapshots.inflow_mw[index], self.storage.inflow_mw[snapshots.inflow_mw.shape[1] :])
            case = replace(case, storage=replace(self.storage, inflow_mw=inflow_mw))
        return case

    def with_bounds(self, lower: Mapping[int, float], upper: Mapping[int, float]) -> "Case":
        """Other bounds for these rows of its constraints."""
        least, most = self.constraints.lower.copy(), self.constraints.upper.copy()
        least[list(lower)], most[list(upper)] = list(lower.values()), list(upper.values())
        return replace(self, constraints=replace(self.constraints, lower=least, upper=most))

    def with_output_limits(self, most_mw: Mapping[int, float]) -> "Case":
        """Other upper limits for these rows of `gen`. A lower limit gives way, and a fixed output stays fixed."""
        gen = self.gen.copy()
        for row, upper in most_mw.items():
            is_fixed = gen[row, c.PMIN] == gen[row, c.PMAX]
            lower = upper if is_fixed else min(gen[row, c.PMIN], upper)
            gen[row, c.PMIN] = lower
            gen[row, c.PMAX] = max(upper, BARELY_POSITIVE_MW) if lower < 0 else upper
            gen[row, c.PG] = np.clip(gen[row, c.PG], lower, upper)
        return replace(self, gen=gen)

    def with_outputs_near(self, output_mw: Array, most_fall_mw: Array, most_rise_mw: Array) -> "Case":
        """Each generator's own limits still come first. One whose `output_mw` is NaN stays as it is."""
        gen = self.gen.copy()
        rows = np.flatnonzero(~np.isnan(output_mw))
        least, most = gen[rows][:, [c.PMIN, c.PMAX]].T
        lower = np.clip((output_mw - most_fall_mw)[rows], least, most)
        upper = np.clip((output_mw + most_rise_mw)[rows], least, most)
        # A load of fixed power factor is known by its limits, so those of its Q follow.
        is_load = (least < 0) & (most == 0) & ~gen[rows][:, [c.QMIN, c.QMAX]].all(axis=1)
        q_per_p = gen[rows[is_load]][:, [c.QMIN, c.QMAX]].sum(axis=1) / least[is_load]
        gen[rows[is_load, None], [c.QMIN, c.QMAX]] = np.sort(q_per_p * np.array([lower, upper])[:, is_load], axis=0).T
        gen[rows, c.PMIN] = lower
        gen[rows, c.PMAX] = np.where((upper == 0) & (lower < 0) & (most > 0), BARELY_POSITIVE_MW, upper)
        return replace(self, gen=gen)

    def with_unit_limits_of(self, other: "Case") -> "Case":
        gen = self.gen.copy()
        gen[:, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = other.gen[:, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]]
        return replace(self, gen=gen)

    def without(self, rows: Iterable[tuple[str, int]]) -> "Case":
        """With these rows of "gen" and "branch" out of service."""
        gen = self.gen.copy()
        branch = self.branch.copy()
        for table, row in rows:
            (gen[:, c.GEN_STATUS] if table == "gen" else branch[:, c.BR_STATUS])[row] = 0
        return replace(self, gen=gen, branch=branch)

    def is_kind(self, *kinds: str) -> Array:
        """For each row of `gen`."""
        return np.isin(np.arange(len(self.gen)), [row for row, kind in enumerate(self.gen_kinds) if kind in kinds])

    def with_line_limits_on(self, branch_rows: Array) -> "Case":
        branch = self.branch.copy()
        branch[~np.isin(np.arange(len(branch)), branch_rows), c.RATE_A] = 0.0
        return replace(self, branch=branch)

    def minimising_generation(self) -> "Case":
        """Every MW that is generated costs one. What only draws power costs nothing."""
        gencost = np.tile([c.POLYNOMIAL, 0.0, 0.0, 2, 1.0, 0.0], (len(self.gen), 1))
        gencost[(self.gen[:, c.PMAX] <= 0) | self.is_kind(*_CONSUMERS), c.COST] = 0.0
        return replace(self, gencost=gencost, dclinecost=self.dclinecost[:0], objective_unit="MW")
