"""One case from a main case and copies of others, which hang from its buses through transformers.

`as_feeder` takes a case's source away and puts it on the main case's base. `joined` numbers and names its rows anew.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from . import columns as c
from .case import BUS_COLUMNS, Array, Case, Element, Naming
from .constraints import Constraints
from .inputs import listing
from .model import build_grid, components
from .starts import angles_not_stored


class Transformer(NamedTuple):
    """Per unit on the main case's base. Its tap is at the main case's side."""

    r: float
    x: float
    tap: float
    shift_degrees: float
    rating_mva: float  # zero for none


class Attachment(NamedTuple):
    label: str
    feeder: Case  # as `as_feeder` gives it
    root: int  # the row of the feeder's bus that is joined
    host: int  # the row of the main case's bus
    transformer: Transformer
    replaces_load: bool


def reference_row(case: Case) -> int:
    """Raises ValueError unless there is just one."""
    rows = np.flatnonzero(case.bus[:, c.BUS_TYPE] == c.REF)
    if len(rows) != 1:
        found = (
            f"the reference buses {listing(case.bus[rows, c.BUS_I].astype(int))}" if len(rows) else "no reference bus"
        )
        raise ValueError(f"{case.name} has {found}; say in 'bus' by which bus it hangs")
    return int(rows[0])


def with_all_angles_stored(case: Case) -> Case:
    grid = build_grid(case)
    bus = case.bus.copy()
    bus[grid.buses.row, c.VA] += np.degrees(angles_not_stored(case, grid))
    return replace(case, bus=bus)


def as_feeder(case: Case, root: int, base_mva: float) -> Case:
    """`root` is the row of the bus by which it will hang. Its angle becomes zero."""
    case = _without_source(with_all_angles_stored(case), root)
    bus = case.bus.copy()
    bus[:, c.VA] -= bus[root, c.VA]
    branch = case.branch.copy()
    branch[:, [c.BR_R, c.BR_X]] *= base_mva / case.base_mva
    branch[:, c.BR_B] *= case.base_mva / base_mva
    return replace(case, bus=bus, branch=branch, base_mva=base_mva)


def _without_source(case: Case, root: int) -> Case:
    """The source stands for the grid above, and its fixed voltage for that grid's."""
    bus = case.bus.copy()
    gen = case.gen.copy()
    ends = case.closed_ends()
    island = components(len(bus), *ends.T)
    is_reference = bus[:, c.BUS_TYPE] == c.REF
    sources = np.flatnonzero(is_reference & (island == island[root]))
    is_source = np.isin(case.rows_of(gen[:, c.GEN_BUS]), sources)
    is_external = case.is_kind("ext_grid")
    # A pandapower network says which is its source, so that other units at that bus can stay.
    goes = is_source & is_external if (is_source & is_external).any() else is_source
    gen[goes & (gen[:, c.GEN_STATUS] > 0), c.GEN_STATUS] = 0
    bus[sources, c.BUS_TYPE] = c.PQ
    for source in sources.tolist():
        if len(near := _neighbours(case, ends, source)):
            bus[source, [c.VMIN, c.VMAX]] = case.bus[near, c.VMIN].min(), case.bus[near, c.VMAX].max()
    changed = replace(case, bus=bus, gen=gen)
    if len(others := bus[is_reference & (island != island[root]), c.BUS_I].astype(int)):
        return changed.with_warnings(f"the islands of buses {listing(others)} are not joined, and keep their sources")
    return changed


def _neighbours(case: Case, ends: Array, row: int) -> Array:
    """The rows of the nearest buses that no converter has added."""
    is_candidate = ~np.isin(case.bus[:, c.BUS_I], case.added_buses) & (case.bus[:, c.BUS_TYPE] != c.REF)
    reached = np.arange(len(case.bus)) == row
    while not (reached & is_candidate).any() and (reached[ends[:, 0]] != reached[ends[:, 1]]).any():
        reached[ends[reached[ends].any(axis=1)]] = True
    return np.flatnonzero(reached & is_candidate)


def units_without_costs(feeder: Case) -> list[str]:
    """Those whose output is to be chosen."""
    gen = feeder.gen
    is_free = (gen[:, c.GEN_STATUS] > 0) & (gen[:, c.PMIN] < gen[:, c.PMAX]) & (not len(feeder.gencost))
    return [feeder.element("gen", row).in_words() for row in np.flatnonzero(is_free).tolist()]


def joined(main: Case, attachments: Sequence[Attachment]) -> Case:
    """The main case keeps its rows and its numbers. A feeder's bus has the feeder's number before its own digits."""
    main = _with_naming(with_all_angles_stored(main))
    largest = max(_largest_number(case) for case in (main, *(one.feeder for one in attachments)))
    spacing = 10 ** len(str(largest))
    parts = [main, *(_placed(one, main, number, spacing) for number, one in enumerate(attachments, 1))]
    tables: dict[str, Any] = {name: np.vstack([getattr(part, name) for part in parts]) for name in BUS_COLUMNS}
    for attachment in attachments:
        if attachment.replaces_load:
            tables["bus"][attachment.host, [c.PD, c.QD]] = 0.0
    lengths = (np.array([len(part.gen), len(part.branch), len(part.dcline)]) for part in parts)  # by a term's kind
    placed = list(zip(parts, accumulate(lengths, initial=np.zeros(3, dtype=int)), strict=False))
    constraints = [
        replace(part.constraints, element=part.constraints.element + first[part.constraints.kind])
        for part, first in placed
    ]
    limits_current = np.concatenate([np.full(len(part.branch), part.limits_current) for part in parts])
    losses_mw = [np.zeros(len(p.bus)) if p.branch_losses_mw is None else p.branch_losses_mw for p in parts]
    return Case(
        name=main.name,
        base_mva=main.base_mva,
        gencost=_costs([(part.gencost, len(part.gen)) for part in parts]) if len(main.gencost) else main.gencost,
        dclinecost=_costs([(part.dclinecost, len(part.dcline)) for part in parts]),
        bus_names=tuple(name for part in parts for name in _bus_names(part)),
        gen_names=tuple(name for part in parts for name in part.gen_names or [""] * len(part.gen)),
        gen_kinds=tuple(kind for part in parts for kind in part.gen_kinds or [""] * len(part.gen)),
        warnings=main.warnings,
        unheld=main.unheld,
        limits_current=limits_current if limits_current.any() else False,
        naming=_joined_naming([part.naming for part in parts if part.naming]),
        star_points={star: winding for part in parts for star, winding in part.star_points.items()},
        assumed_voltage_limits=tuple(number for part in parts for number in part.assumed_voltage_limits),
        assumed_reactive_limits=tuple(row + int(first[0]) for p, first in placed for row in p.assumed_reactive_limits),
        jumpers=tuple(row + int(first[1]) for part, first in placed for row in part.jumpers),
        circuits={row + int(first[1]): count for part, first in placed for row, count in part.circuits.items()},
        branch_losses_mw=np.concatenate(losses_mw),
        branch_shunts_mva=np.vstack([_branch_shunts_mva(part) for part in parts]),
        constraints=reduce(Constraints.followed_by, constraints),
        places={number: place for part in parts for number, place in part.places.items()},
        **tables,
    )


def _branch_shunts_mva(part: Case) -> Array:
    """A feeder's last branch is its new transformer, which has none."""
    shunts_mva = np.zeros((len(part.branch), 2), dtype=complex)
    if part.branch_shunts_mva is not None:
        shunts_mva[: len(part.branch_shunts_mva)] = part.branch_shunts_mva
    return shunts_mva


def _largest_number(case: Case) -> int:
    return int(max([case.bus[:, c.BUS_I].max(), *(case.naming.zones if case.naming else ())]))


def _naming_of(case: Case) -> Naming:
    if case.naming is not None:
        return case.naming
    numbers = case.bus[:, c.BUS_I].astype(int).tolist()
    rows = {table: [case.element(table, row) for row in range(len(getattr(case, table)))] for table in BUS_COLUMNS}
    return Naming({number: number for number in numbers}, {}, dict.fromkeys(numbers, ""), rows, is_by_row=True)


def _with_naming(case: Case) -> Case:
    return replace(case, naming=_naming_of(case))


def _bus_names(part: Case) -> Sequence[str]:
    return part.bus_names or [part.element("bus", row).in_words() for row in range(len(part.bus))]


def _placed(attachment: Attachment, main: Case, number: int, spacing: int) -> Case:
    """The feeder with its new numbers and names, and with its transformer as its last branch."""
    label, feeder, root, host, transformer, _ = attachment
    shift = number * spacing
    tables: dict[str, Any] = {name: getattr(feeder, name).copy() for name in BUS_COLUMNS}
    for name, numbered in BUS_COLUMNS.items():
        tables[name][:, :numbered] += shift
    bus = tables["bus"]
    bus[:, [c.BUS_AREA, c.ZONE]] = main.bus[host, [c.BUS_AREA, c.ZONE]]
    bus[:, c.VA] += main.bus[host, c.VA] - transformer.shift_degrees
    ends = int(main.bus[host, c.BUS_I]), int(bus[root, c.BUS_I])
    link = np.zeros(tables["branch"].shape[1])
    link[[c.F_BUS, c.T_BUS, c.BR_STATUS, c.ANGMIN, c.ANGMAX]] = *ends, 1, -360, 360
    link[[c.BR_R, c.BR_X, c.TAP, c.SHIFT, c.RATE_A]] = transformer
    tables["branch"] = np.vstack([tables["branch"], link])
    naming = _renamed(feeder, label, shift, _naming_of(main).zones.get(ends[0], ""))
    branches = [*naming.rows["branch"], Element("transformer", number, ends, label)]
    return replace(
        feeder,
        naming=replace(naming, rows={**naming.rows, "branch": branches}),
        bus_names=(),
        gen_names=tuple(name and f"{label} {name}" for name in feeder.gen_names),
        limits_current=np.append(np.full(len(feeder.branch), feeder.limits_current), False),
        star_points={star + shift: winding + shift for star, winding in feeder.star_points.items()},
        assumed_voltage_limits=tuple(own + shift for own in feeder.assumed_voltage_limits),
        constraints=replace(feeder.constraints, names=tuple(f"{label} {name}" for name in feeder.constraints.names)),
        places={own + shift: place for own, place in feeder.places.items()},
        **tables,
    )


def _renamed(feeder: Case, label: str, shift: int, zone: str) -> Naming:
    own = _naming_of(feeder)

    def renamed(element: Element) -> Element:
        placed = element._replace(buses=tuple(bus + shift for bus in element.buses))
        if element.name:
            return placed._replace(name=f"{label} {element.name}")
        return placed._replace(kind=f"{label} {element.kind}")

    names = own.buses_by_name or {str(number): number for number in own.fused_into}
    return Naming(
        fused_into={bus + shift: holder + shift for bus, holder in own.fused_into.items()},
        hosts={added + shift: host + shift for added, host in own.hosts.items()},
        zones={bus + shift: zone for bus in own.zones},
        rows={table: list(map(renamed, elements)) for table, elements in own.rows.items()},
        buses_by_name={f"{label} bus {name}": number + shift for name, number in names.items()},
        feeders=dict.fromkeys((feeder.bus[:, c.BUS_I].astype(int) + shift).tolist(), label),
    )


def _joined_naming(namings: Sequence[Naming]) -> Naming:
    mappings: dict[str, Any] = {
        name: {key: value for naming in namings for key, value in getattr(naming, name).items()}
        for name in ("fused_into", "hosts", "zones", "buses_by_name", "feeders")
    }
    rows = {table: [element for naming in namings for element in naming.rows[table]] for table in BUS_COLUMNS}
    return Naming(rows=rows, is_by_row=namings[0].is_by_row, **mappings)


def _costs(tables: Sequence[tuple[Array, int]]) -> Array:
    """Each table comes with its number of units. What one lacks, such as the costs of Q in a second half, is zero."""
    halves = max((len(table) // units for table, units in tables if units), default=0)
    width = max(table.shape[1] for table, _ in tables)
    parts = []
    for table, units in tables:
        part = np.zeros((halves, units, width))
        part[:, :, c.MODEL] = c.POLYNOMIAL
        if len(table):
            part[: len(table) // units, :, : table.shape[1]] = table.reshape(-1, units, table.shape[1])
        parts.append(part)
    return np.concatenate(parts, axis=1).reshape(-1, width)
