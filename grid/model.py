"""The AC model: what is in service, per unit, with the admittances of docs/methods.md.

A `Grid` is a whole case or one region's part of it. In a part, the first `own_buses` buses are the
region's and the rest are copies of the far ends of its ties.
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from . import columns as c
from .case import Array, Case
from .constraints import BRANCH, DC_LINE, EARLIER, GEN
from .inputs import InputError, listing


@dataclass(frozen=True)
class Table:
    """Parallel arrays with one entry for each element. `row` is its place in the case's table."""

    row: Array

    def __len__(self) -> int:
        return len(self.row)

    def take(self, index: Array, **changes: Any) -> Self:
        return type(self)(**({name: column[index] for name, column in vars(self).items()} | changes))

    def followed_by(self, later: Self) -> Self:
        return replace(self, **{name: np.concatenate([own, getattr(later, name)]) for name, own in vars(self).items()})

    def holds_the_same(self, other: Self, but_for: str = "") -> bool:
        pairs = ((column, getattr(other, name)) for name, column in vars(self).items() if name != but_for)
        return self is other or all(a is b or (a.shape == b.shape and a.tobytes() == b.tobytes()) for a, b in pairs)


@dataclass(frozen=True)
class Buses(Table):
    number: Array  # as in the case
    load: Array
    shunt: Array
    v_min: Array
    v_max: Array
    reference_angle: Array  # radians; NaN away from reference buses


@dataclass(frozen=True)
class Generators(Table):
    """Generators, then the from ends and the to ends of DC lines. Two-column arrays hold P and Q."""

    bus: Array
    lower: Array
    upper: Array
    q_per_p: Array  # a dispatchable load's power factor; NaN otherwise
    polynomial: Array  # [generator, P or Q, power], in $/h
    slopes: Array  # [generator, P or Q, segment] of a piecewise cost; NaN where there is none
    intercepts: Array


@dataclass(frozen=True)
class Branches(Table):
    from_bus: Array
    to_bus: Array
    y_series: Array
    y_ff: Array
    y_ft: Array
    y_tf: Array
    y_tt: Array
    rating: Array  # infinite where unlimited
    rates_current: Array  # and not apparent power
    angle_min: Array
    angle_max: Array

    in_dc_model: ClassVar[bool] = False

    @property
    def is_open(self) -> Array:
        return np.asarray(self.y_ft == 0)

    def opened(self, chosen: Array) -> Self:
        """Those carry nothing and have no limits, but keep their rows and their nominal `y_series`."""
        blanks = self._of_an_open_line().items()
        changes: dict[str, Any] = {name: np.where(chosen, blank, getattr(self, name)) for name, blank in blanks}
        return replace(self, **changes)

    def _of_an_open_line(self) -> dict[str, float]:
        limits = {"rating": np.inf, "angle_min": -np.inf, "angle_max": np.inf}
        return limits | dict.fromkeys(("y_ff", "y_ft", "y_tf", "y_tt"), 0.0)

    def shifts(self) -> Array:
        """Of the phase, in radians."""
        return np.asarray(np.angle(-self.y_series / self.y_tf))

    def angle_differences(self, v_from: Array, v_to: Array) -> Array:
        return np.asarray(np.angle(v_from * v_to.conj()))

    def flows(self, v_from: Array, v_to: Array) -> tuple[Array, Array]:
        """Complex power into each branch at its from end and at its to end."""
        return (
            v_from * np.conj(self.y_ff * v_from + self.y_ft * v_to),
            v_to * np.conj(self.y_tf * v_from + self.y_tt * v_to),
        )

    def loading(self, v_from: Array, v_to: Array) -> Array:
        """What the rating limits, at the end where it is larger."""
        per = np.where(self.rates_current, np.abs([v_from, v_to]), 1.0)
        return np.asarray((np.abs(self.flows(v_from, v_to)) / per).max(axis=0))


@dataclass(frozen=True)
class DcLines(Table):
    """The to end injects `efficiency` times what the from end draws, less `fixed_loss`."""

    from_generator: Array  # -1 where that end is another region's
    to_generator: Array
    efficiency: Array
    fixed_loss: Array

    def at_to_end(self, injected_at_from_end: Array) -> Array:
        return np.asarray(-self.efficiency * injected_at_from_end - self.fixed_loss)

    def at_from_end(self, injected_at_to_end: Array) -> Array:
        return np.asarray(-(injected_at_to_end + self.fixed_loss) / self.efficiency)


@dataclass(frozen=True)
class Sums(Table):
    """The case's constraints, each divided by its largest weight. `row` is the constraint's place among them.

    In a part, a sum has the region's own terms and the partial sums that it is sent, and only one region has the
    bounds. The partial sums that it is sent stand last. They have no terms, since a tie gives each its value.
    """

    lower: Array
    upper: Array
    tie: Array  # the number of the tie that carries its value, or 0
    is_given: Array  # by that tie

    @property
    def own(self) -> int:
        return len(self) - int(self.is_given.sum())


OUTPUT, FLOW, SUM = range(3)  # what a term takes: a generator's P, the P into a branch's from end, or another sum


@dataclass(frozen=True)
class SumTerms(Table):
    """In the order of their sums. `row` is a term's place among the case's."""

    sum: Array
    kind: Array
    element: Array  # an index into the grid's generators, branches or sums
    weight: Array

    def of_kind(self, kind: int) -> Self:
        return self.take(self.kind == kind)


LINE_TIE, DC_TIE, SUM_TIE = range(3)


@dataclass(frozen=True)
class Ties(Table):
    """What a region shares with its neighbours, grouped by neighbour, in an order that both sides share.

    A tie is a line, a DC line, or a partial sum of a constraint. The last two have only a P.
    """

    neighbour: Array
    is_from: Array  # whether this region holds the from end
    kind: Array
    element: Array  # index into the part's branches, DC lines or sums
    admittance: Array  # |y| of a line, and else a nominal value
    from_number: Array  # of the bus at that end; -1 for a partial sum
    to_number: Array
    tolerance: Array  # of its error in power, if a constraint rests on that, and else infinite

    @property
    def is_line(self) -> Array:
        return np.asarray(self.kind == LINE_TIE)


def _empty(*kinds: type) -> list[Array]:
    return [np.zeros(0, dtype=kind) for kind in kinds]


NO_TIES = Ties(*_empty(int, int, bool, int, int, float, int, int, float))
NO_SUMS = Sums(*_empty(int, float, float, int, bool))
NO_TERMS = SumTerms(*_empty(int, int, int, int, float))


class CopyRows(NamedTuple):
    """Of a grid whose islands are copies of one: how many rows a copy has in each of the case's tables."""

    buses: int
    generators: int
    branches: int
    dc_lines: int
    constraints: int
    priced: int  # how many copies, from the first, have costs and constraints


@dataclass(frozen=True)
class Grid:
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dc_lines: DcLines
    own_buses: int
    ties: Ties = NO_TIES
    sums: Sums = NO_SUMS
    terms: SumTerms = NO_TERMS
    copy_rows: CopyRows | None = None
    shedding: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # of a whole grid: the units that shed load

    @property
    def has_dc_model(self) -> bool:
        return self.branches.in_dc_model

    @property
    def unit_rows(self) -> Array:
        """Of a whole grid: the case's rows of its generators, without the converters of DC lines that follow them."""
        return self.generators.row[: len(self.generators) - 2 * len(self.dc_lines)]

    @property
    def is_converter(self) -> Array:
        """Of each generator: whether it is an end of a DC line. Its row is then that of its line."""
        ends = np.concatenate([self.dc_lines.from_generator, self.dc_lines.to_generator])
        return np.isin(np.arange(len(self.generators)), ends)

    @property
    def generator_buses(self) -> Array:
        """Of a whole grid. A load that may be shed does not make one."""
        return np.unique(np.delete(self.generators.bus, self.shedding))

    def admittances(self) -> tuple[Array, Array, Array]:
        """The rows, columns and entries of the bus admittance matrix, each place once."""
        b = self.branches
        count = len(self.buses)
        rows = np.concatenate([b.from_bus, b.from_bus, b.to_bus, b.to_bus, np.arange(count)])
        columns = np.concatenate([b.from_bus, b.to_bus, b.from_bus, b.to_bus, np.arange(count)])
        places, slots = np.unique(rows * count + columns, return_inverse=True)
        entries = np.zeros(len(places), dtype=complex)
        np.add.at(entries, slots, np.concatenate([b.y_ff, b.y_ft, b.y_tf, b.y_tt, self.buses.shunt]))
        return places // count, places % count, entries

    def admittance_matrix(self) -> Any:
        from scipy import sparse

        rows, columns, entries = self.admittances()
        return sparse.csr_array((entries, (rows, columns)))

    def line_ends(self) -> Array:
        """The buses at the from and to ends of every branch and then every DC line."""
        at = self.generators.bus
        from_bus = np.concatenate([self.branches.from_bus, at[self.dc_lines.from_generator]])
        to_bus = np.concatenate([self.branches.to_bus, at[self.dc_lines.to_generator]])
        return np.array([from_bus, to_bus])

    def near_ends(self) -> Array:
        """A part's own bus at each tie, or -1 for a partial sum."""
        ties = self.ties
        lines = self.branches.take(ties.element[ties.is_line])
        links = self.dc_lines.take(ties.element[ties.kind == DC_TIE])
        near = np.full(len(ties), -1)
        near[ties.is_line] = np.minimum(lines.from_bus, lines.to_bus)  # own buses come before the far ends
        near[ties.kind == DC_TIE] = self.generators.bus[np.maximum(links.from_generator, links.to_generator)]
        return near

    def islands(self) -> Array:
        is_closed = ~self.branches.is_open
        return components(len(self.buses), self.branches.from_bus[is_closed], self.branches.to_bus[is_closed])

    def copy_of_buses(self) -> Array:
        return self.buses.row // self.copy_rows.buses if self.copy_rows else np.zeros(len(self.buses), dtype=int)

    def has_prices(self) -> Array:
        """Of each bus. Power is worth nothing in the copy for a contingency, unless that binds."""
        return np.asarray(self.copy_of_buses() < (self.copy_rows.priced if self.copy_rows else 1))

    def term_values(self, point: "Point") -> Array:
        """With their weights. A term that takes another sum counts as zero."""
        terms = self.terms
        taken = np.zeros(len(terms))
        taken[terms.kind == OUTPUT] = point.generation.real[terms.of_kind(OUTPUT).element]
        lines = self.branches.take(terms.of_kind(FLOW).element)
        taken[terms.kind == FLOW] = lines.flows(point.voltage[lines.from_bus], point.voltage[lines.to_bus])[0].real
        return np.asarray(terms.weight * taken)

    def sum_values(self, point: "Point") -> Array:
        """Those that are given are as the point has them, or else zero."""
        values = np.bincount(self.terms.sum, self.term_values(point), len(self.sums)).astype(float)
        if len(point.sum_values):
            values[self.sums.is_given] = point.sum_values[self.sums.is_given]
        of_sums = self.terms.of_kind(SUM)
        for own, other, weight in zip(of_sums.sum.tolist(), of_sums.element.tolist(), of_sums.weight, strict=True):
            values[own] += weight * values[other]
        return values

    def with_loads(self, load: Array) -> "Grid":
        """Of its own buses."""
        at_every_bus = np.zeros_like(self.buses.load)
        at_every_bus[: self.own_buses] = load.real if self.has_dc_model else load
        return replace(self, buses=replace(self.buses, load=at_every_bus))

    def is_the_same_but_for_loads(self, other: "Grid") -> bool:
        tables = ((table, getattr(other, name)) for name, table in vars(self).items() if isinstance(table, Table))
        return all(ours.holds_the_same(theirs, but_for="load") for ours, theirs in tables)


@dataclass(frozen=True)
class Point:
    """An operating point of a `Grid`: complex, per unit. Prices are for P + jQ, in $/h per unit."""

    voltage: Array
    generation: Array
    price: Array
    # Each is empty where it is not known.
    sum_values: Array = field(default_factory=lambda: np.zeros(0))
    sum_prices: Array = field(default_factory=lambda: np.zeros(0))  # of the sums that are not given


def components(count: int, one_end: Array, other_end: Array) -> Array:
    """The connected piece of each node. Written out because importing scipy doubles an actor's start-up."""
    root = np.arange(count)
    while (root[one_end] != root[other_end]).any():
        apart = root[one_end] != root[other_end]
        a = root[one_end[apart]]
        b = root[other_end[apart]]
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while (root[root] != root).any():
            root = root[root]
    return np.unique(root, return_inverse=True)[1]


def energise(case: Case) -> Case:
    """Give each island a reference bus, and mark as isolated those with neither load nor generation."""
    bus = case.bus.copy()
    notes = []
    live = bus[:, c.BUS_TYPE] != c.ISOLATED
    island = components(len(bus), *case.closed_ends().T)
    generators = case.gen[case.in_service("gen") & ~case.sheds(), c.GEN_BUS]
    converters = case.dcline[case.in_service("dcline"), :2]
    sources = case.rows_of(np.concatenate([generators, converters.ravel(), case.far_ends]))
    if not len(sources):
        raise InputError(f"{case.name}: no generator is in service")
    dead = live & ~np.isin(island, island[sources])
    unserved = dead & bus[:, [c.PD, c.QD]].any(axis=1)
    if unserved.any():
        raise InputError(
            f"{case.name}: buses {listing(bus[unserved, c.BUS_I].astype(int))} have load but no path to a "
            "generator in service; give them bus type 4 to leave them out"
        )
    if dead.any():
        bus[dead, c.BUS_TYPE] = c.ISOLATED
        notes.append(f"buses {listing(bus[dead, c.BUS_I].astype(int))} reach no generator and are left out")
    first_sources = sources[np.unique(island[sources], return_index=True)[1]]
    for row in first_sources[~np.isin(island[first_sources], island[bus[:, c.BUS_TYPE] == c.REF])]:
        bus[row, c.BUS_TYPE] = c.REF
        notes.append(f"an island has no reference bus; {case.element('bus', row).in_words()} serves as one")
    return replace(case, bus=bus, warnings=(*case.warnings, *notes))


def loads_of(case: Case) -> Array:
    return np.asarray((case.bus[:, c.PD] + 1j * case.bus[:, c.QD]) / case.base_mva)


def build_grid(case: Case) -> Grid:
    """In the AC model, whichever the case names."""
    rows = np.flatnonzero(case.bus[:, c.BUS_TYPE] != c.ISOLATED)
    index = np.full(len(case.bus), -1)
    index[rows] = np.arange(len(rows))
    bus = case.bus[rows]
    buses = Buses(
        row=rows,
        number=bus[:, c.BUS_I].astype(int),
        load=loads_of(case)[rows],
        shunt=(bus[:, c.GS] + 1j * bus[:, c.BS]) / case.base_mva,
        v_min=np.maximum(bus[:, c.VMIN], 0.0),
        v_max=bus[:, c.VMAX],
        reference_angle=np.where(bus[:, c.BUS_TYPE] == c.REF, np.radians(bus[:, c.VA]), np.nan),
    )
    generators, dc_lines = _injections(case, index)
    grid = Grid(
        base_mva=case.base_mva,
        buses=buses,
        generators=generators,
        branches=_branches(case, index),
        dc_lines=dc_lines,
        own_buses=len(rows),
        shedding=np.flatnonzero(case.sheds()[case.in_service("gen")]),
    )
    if case.copies is not None:
        one = case.copies.original
        lengths = *map(len, (one.bus, one.gen, one.branch, one.dcline)), len(one.constraints)
        grid = replace(grid, copy_rows=CopyRows._make([*lengths, case.copies.priced]))
    return _with_sums(grid, case) if len(case.constraints) else grid


def _with_sums(grid: Grid, case: Case) -> Grid:
    """An element that is out of service gives no term."""
    given = case.constraints
    count = len(given)
    scale = given.scales()
    lower, upper = np.array([given.lower, given.upper]) / (scale * case.base_mva)
    sums = Sums(np.arange(count), lower, upper, np.zeros(count, dtype=int), np.zeros(count, dtype=bool))
    in_service = {
        GEN: (OUTPUT, len(case.gen), grid.unit_rows, np.arange(len(grid.unit_rows))),
        BRANCH: (FLOW, len(case.branch), grid.branches.row, np.arange(len(grid.branches))),
        DC_LINE: (OUTPUT, len(case.dcline), grid.dc_lines.row, grid.dc_lines.from_generator),
        EARLIER: (SUM, count, sums.row, sums.row),
    }
    kind, element = np.zeros((2, len(given.kind)), dtype=int)
    for of_case, (of_grid, length, rows, places) in in_service.items():
        place_of_row = np.full(length, -1)
        place_of_row[rows] = places
        kind[given.kind == of_case] = of_grid
        element[given.kind == of_case] = place_of_row[given.element[given.kind == of_case]]
    weight = given.weight / scale[given.constraint]
    weight[given.kind == DC_LINE] *= -1  # its converter injects what it does not draw
    weight[kind == SUM] *= scale[element[kind == SUM]]
    terms = SumTerms(np.arange(len(kind)), given.constraint, kind, element, weight)
    return replace(grid, sums=sums, terms=terms.take((element >= 0) & (weight != 0)))


def _in_service(case: Case, index: Array, status: Array, bus_numbers: Array) -> tuple[Array, Array]:
    buses = index[case.rows_of(bus_numbers)]
    rows = np.flatnonzero((status > 0) & (buses >= 0).all(axis=1))
    return rows, buses[rows].T


def _branches(case: Case, index: Array) -> Branches:
    rows, ends = _in_service(case, index, case.branch[:, c.BR_STATUS], case.branch[:, :2])
    table = case.branch[rows]
    y = 1 / (table[:, c.BR_R] + 1j * table[:, c.BR_X])
    tap = np.where(table[:, c.TAP] == 0, 1.0, table[:, c.TAP]) * np.exp(1j * np.radians(table[:, c.SHIFT]))
    y_tt = y + 0.5j * table[:, c.BR_B]
    low = table[:, c.ANGMIN]
    high = table[:, c.ANGMAX]
    unlimited = (low == 0) & (high == 0)
    return Branches(
        row=rows,
        from_bus=ends[0],
        to_bus=ends[1],
        y_series=y,
        y_ff=y_tt / np.abs(tap) ** 2,
        y_ft=-y / np.conj(tap),
        y_tf=-y / tap,
        y_tt=y_tt,
        rating=np.where(table[:, c.RATE_A] > 0, table[:, c.RATE_A] / case.base_mva, np.inf),
        rates_current=np.full(len(case.branch), case.limits_current)[rows],
        angle_min=np.where(unlimited | (low <= -180), -np.inf, np.radians(low)),
        angle_max=np.where(unlimited | (high >= 180), np.inf, np.radians(high)),
    )


def _injections(case: Case, index: Array) -> tuple[Generators, DcLines]:
    rows, (gen_bus,) = _in_service(case, index, case.gen[:, c.GEN_STATUS], case.gen[:, :1])
    dc_rows, dc_ends = _in_service(case, index, case.dcline[:, c.DC_STATUS], case.dcline[:, :2])
    gen = case.gen[rows]
    dc = case.dcline[dc_rows]
    # As in MATPOWER, a DC line's limit holds at the end that sends.
    p_min = dc[:, c.DC_PMIN]
    p_max = dc[:, c.DC_PMAX]
    lower = np.vstack(
        [
            gen[:, [c.PMIN, c.QMIN]],
            np.column_stack([np.where(p_max >= 0, -p_max, -np.inf), dc[:, c.DC_QMINF]]),
            np.column_stack([np.where(p_min < 0, p_min, -np.inf), dc[:, c.DC_QMINT]]),
        ]
    )
    upper = np.vstack(
        [
            gen[:, [c.PMAX, c.QMAX]],
            np.column_stack([np.where(p_min >= 0, -p_min, np.inf), dc[:, c.DC_QMAXF]]),
            np.column_stack([np.where(p_max < 0, p_max, np.inf), dc[:, c.DC_QMAXT]]),
        ]
    )
    q_limit = np.where(gen[:, c.QMIN] == 0, gen[:, c.QMAX], gen[:, c.QMIN])
    one_sided = (gen[:, c.QMIN] == 0) != (gen[:, c.QMAX] == 0)
    loads = np.flatnonzero((gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & one_sided)
    q_per_p = np.full(len(lower), np.nan)
    q_per_p[loads] = q_limit[loads] / gen[loads, c.PMIN]
    of_shedding = np.zeros(len(case.gen))
    of_shedding[case.sheds()] = case.shed_q_per_p()
    q_per_p[np.flatnonzero(of_shedding[rows])] = of_shedding[rows][of_shedding[rows] != 0]
    lower[~np.isnan(q_per_p), 1] = -np.inf
    upper[~np.isnan(q_per_p), 1] = np.inf  # the power factor and P's limits imply them

    halves = case.gencost.reshape(-1, len(case.gen), case.gencost.shape[1])
    costs = [(g, k, half[row], case.base_mva) for k, half in enumerate(halves) for g, row in enumerate(rows)]
    if len(case.dclinecost):
        costs += [(len(rows) + i, 0, case.dclinecost[row], -case.base_mva) for i, row in enumerate(dc_rows)]
    generators = Generators(
        np.concatenate([rows, dc_rows, dc_rows]),
        np.concatenate([gen_bus, *dc_ends]),
        lower / case.base_mva,
        upper / case.base_mva,
        q_per_p,
        *_cost_curves(len(lower), costs),
    )
    from_end = len(rows) + np.arange(len(dc))
    losses = 1 - dc[:, c.DC_LOSS1], dc[:, c.DC_LOSS0] / case.base_mva
    return generators, DcLines(dc_rows, from_end, from_end + len(dc), *losses)


def _cost_curves(count: int, costs: list[tuple[int, int, Array, float]]) -> tuple[Array, Array, Array]:
    """Each entry of `costs` is (generator, 0 for P or 1 for Q, its cost row, MW per unit of output)."""
    most = {c.POLYNOMIAL: 2, c.PW_LINEAR: 1}
    for _, _, row, _ in costs:
        most[int(row[c.MODEL])] = max(most[int(row[c.MODEL])], int(row[c.NCOST]))
    polynomial = np.zeros((count, 2, most[c.POLYNOMIAL]))
    slopes, intercepts = np.full((2, count, 2, most[c.PW_LINEAR] - 1), np.nan)
    for generator, kind, row, megawatts in costs:
        n = int(row[c.NCOST])
        numbers = row[c.COST :]
        if row[c.MODEL] == c.POLYNOMIAL:
            polynomial[generator, kind, :n] = numbers[:n][::-1] * megawatts ** np.arange(n)
            continue
        output = numbers[: 2 * n : 2] / megawatts
        cost = numbers[1 : 2 * n : 2]
        slope = np.diff(cost) / np.diff(output)
        intercept = cost[:-1] - slope * output[:-1]
        if n == 2:
            polynomial[generator, kind, :2] = intercept[0], slope[0]
        else:
            slopes[generator, kind, : n - 1] = slope
            intercepts[generator, kind, : n - 1] = intercept
    return polynomial, slopes, intercepts
