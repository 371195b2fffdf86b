"""What `central` sends: a region's part as bytes, whole or as what has changed, and the answer to it."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....grid.case import Array
from ....grid.dc_model import DcBranches, injections
from ....grid.model import FLOW, OUTPUT, SUM, Branches, Buses, DcLines, Generators, Grid, Point, Sums, SumTerms
from ....partitioning.parts import Part, earlier_rows

Columns = dict[str, Any]
_COUNTS = struct.Struct("<6I")  # buses, generators, branches, DC lines, terms of a polynomial cost, segments
_DC_LINE = np.dtype([("row", "<i4"), ("efficiency", "<f8"), ("fixed_loss", "<f8")])
_SUM_COUNTS = struct.Struct("<2I")
_SUM = np.dtype([("row", "<i4"), ("lower", "<f8"), ("upper", "<f8"), ("tie", "<i4"), ("is_given", "?")])
# A term's element is a place in the part's own tables, as they are sent.
_TERM = np.dtype([("row", "<i4"), ("sum", "<i4"), ("kind", "u1"), ("element", "<i4"), ("weight", "<f8")])
UNIT, FROM_END, TO_END = range(3)
WHOLE = -1
_BASE = struct.Struct("<i")  # the interval whose part the changes are against, or WHOLE
_UNCHANGED = b"\0"
_CHANGED = b"\1"  # then a bit for each row, and the new values of those that are set


def _layout(kinds: dict[str, str]) -> np.dtype[Any]:
    """`kinds` has the names of the fields of each type."""
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()])


class AcLayouts:
    bus = _layout({"<i4": "row", "<c16": "load shunt", "<f8": "v_min v_max reference_angle"})
    branch = _layout(
        {
            "<i4": "row from_bus to_bus",
            "<c16": "y_series tap",
            "<f8": "charging rating angle_min angle_max",
            "?": "rates_current",
        }
    )
    answer = np.dtype(complex)

    def unit_shapes(self, terms: int, segments: int) -> dict[str, tuple[int, ...]]:
        shapes = {"lower": (2,), "upper": (2,), "q_per_p": (), "polynomial": (2, terms)}
        return shapes | dict.fromkeys(("slopes", "intercepts"), (2, segments))

    def to_send(self, grid: Grid) -> tuple[Columns, Columns, Columns]:
        """The columns of the buses, the generators and the branches."""
        lines = grid.branches
        derived = {"tap": -lines.y_series / lines.y_tf, "charging": (lines.y_tt - lines.y_series).imag}
        return vars(grid.buses), vars(grid.generators), vars(lines) | derived

    def received(self, buses: Columns, units: Columns, lines: Columns) -> tuple[Columns, Columns, Branches]:
        y = lines["y_series"]
        tap = lines.pop("tap")
        y_tt = y + 1j * lines.pop("charging")
        branches = Branches(**lines, y_ff=y_tt / np.abs(tap) ** 2, y_ft=-y / tap.conj(), y_tf=-y / tap, y_tt=y_tt)
        return buses, units, branches

    def answer_of(self, point: Point) -> tuple[Array, Array, Array]:
        return point.voltage, point.price, point.generation

    def point_of(self, voltage: Array, price: Array, generation: Array) -> Point:
        return Point(voltage, generation, price)


class DcLayouts:
    bus = _layout({"<i4": "row", "<f8": "load shunt reference_angle"})
    branch = _layout({"<i4": "row from_bus to_bus", "<f8": "susceptance shift rating angle_min angle_max"})
    answer = np.dtype(float)

    def unit_shapes(self, terms: int, segments: int) -> dict[str, tuple[int, ...]]:
        return {"lower": (), "upper": (), "polynomial": (terms,)} | dict.fromkeys(("slopes", "intercepts"), (segments,))

    def to_send(self, grid: Grid) -> tuple[Columns, Columns, Columns]:
        buses = vars(grid.buses) | {"load": grid.buses.load.real, "shunt": grid.buses.shunt.real}
        of_p = {name: getattr(grid.generators, name)[:, 0] for name in self.unit_shapes(0, 0)}
        return buses, vars(grid.generators) | of_p, vars(grid.branches)

    def received(self, buses: Columns, units: Columns, lines: Columns) -> tuple[Columns, Columns, Branches]:
        ones = np.ones(len(buses["row"]))
        with_q = {"q_per_p": np.full(len(units["row"]), np.nan)}
        for name in self.unit_shapes(0, 0):
            no_q = np.full_like(units[name], np.nan if name in ("slopes", "intercepts") else 0.0)
            with_q[name] = np.stack([units[name], no_q], axis=1)
        y = -1j * lines["susceptance"]
        branches = DcBranches(
            **lines, y_series=y, y_ff=y, y_ft=-y, y_tf=-y, y_tt=y, rates_current=np.zeros(len(y), bool)
        )
        return buses | {"v_min": ones, "v_max": ones}, units | with_q, branches

    def answer_of(self, point: Point) -> tuple[Array, Array, Array]:
        return point.voltage.imag, point.price.real, point.generation.real

    def point_of(self, angle: Array, price: Array, generation: Array) -> Point:
        return Point(1 + 1j * angle, generation + 0j, price + 0j)


Layouts = AcLayouts | DcLayouts


def layouts_for(has_dc_model: bool) -> Layouts:
    return DcLayouts() if has_dc_model else AcLayouts()


# A region's part as bytes, and the whole grid put together again from such bytes.
#
# Elements are named by their rows in the case. A line travels with the region that holds its from end. Only a part that
# has sums sends the two tables of those.


class Tables(NamedTuple):
    buses: Array
    generators: Array
    branches: Array
    dc_lines: Array
    sums: Array = np.zeros(0, _SUM)
    terms: Array = np.zeros(0, _TERM)


def _row_types(layouts: Layouts, terms: int, segments: int) -> list[np.dtype[Any]]:
    """Of the first four `Tables`."""
    numbers = [(name, "<f8", shape) for name, shape in layouts.unit_shapes(terms, segments).items()]
    generator = np.dtype([("row", "<i4"), ("bus", "<i4"), ("role", "u1"), *numbers])
    return [layouts.bus, generator, layouts.branch, _DC_LINE]


def _packed(columns: Columns, row_type: np.dtype[Any]) -> bytes:
    rows = np.zeros(len(columns["row"]), row_type)
    for name in row_type.names or ():
        rows[name] = columns[name]
    return rows.tobytes()


def encode(grid: Grid, layouts: Layouts) -> bytes:
    units = grid.generators
    dc = grid.dc_lines
    bus_rows = grid.buses.row
    is_sent = (grid.branches.from_bus < grid.own_buses) & ~grid.branches.is_open
    lines = grid.branches.take(is_sent)
    sent = dc.take(dc.from_generator >= 0)
    role = np.full(len(units), UNIT)
    role[sent.from_generator] = FROM_END
    role[dc.to_generator[dc.to_generator >= 0]] = TO_END
    own = replace(grid, buses=grid.buses.take(np.arange(grid.own_buses)), branches=lines)
    of_buses, of_units, of_lines = layouts.to_send(own)
    tables = [
        of_buses,
        of_units | {"bus": bus_rows[units.bus], "role": role},
        of_lines | {"from_bus": bus_rows[lines.from_bus], "to_bus": bus_rows[lines.to_bus]},
        vars(sent),
    ]
    shape = units.polynomial.shape[2], units.slopes.shape[2]
    counts = _COUNTS.pack(grid.own_buses, len(units), len(lines), len(sent), *shape)
    return counts + b"".join(map(_packed, tables, _row_types(layouts, *shape))) + _encoded_sums(grid, is_sent)


def _encoded_sums(grid: Grid, is_sent: Array) -> bytes:
    """`is_sent` is of each branch."""
    if not len(grid.sums):
        return b""
    element = grid.terms.element.copy()
    is_flow = grid.terms.kind == FLOW
    element[is_flow] = np.where(is_sent, np.cumsum(is_sent) - 1, -1)[element[is_flow]]
    terms = replace(grid.terms, element=element).take(element >= 0)
    return _SUM_COUNTS.pack(len(grid.sums), len(terms)) + _packed(vars(grid.sums), _SUM) + _packed(vars(terms), _TERM)


def decode(data: bytes, layouts: Layouts) -> Tables:
    *counts, terms, segments = _COUNTS.unpack_from(data)
    tables = []
    offset = _COUNTS.size
    for count, row_type in zip(counts, _row_types(layouts, terms, segments), strict=True):
        tables.append(np.frombuffer(data, row_type, count, offset))
        offset += count * row_type.itemsize
    if offset < len(data):
        sums, terms = _SUM_COUNTS.unpack_from(data, offset)
        tables.append(np.frombuffer(data, _SUM, sums, offset + _SUM_COUNTS.size))
        tables.append(np.frombuffer(data, _TERM, terms, offset + _SUM_COUNTS.size + tables[-1].nbytes))
    return Tables(*tables)


def _columns(rows: Array, *skipped: str) -> Columns:
    names = [name for name in rows.dtype.names or () if name not in skipped]
    return {name: rows[name].astype(int) if rows[name].dtype.kind == "i" else rows[name].copy() for name in names}


def _with_one_shape_of_costs(parts: list[Tables], layouts: Layouts) -> list[Tables]:
    """The most terms and segments of a grid's costs can change when a generator goes or comes."""
    terms, segments = (max(part.generators[name].shape[-1] for part in parts) for name in ("polynomial", "slopes"))
    widened = []
    for part in parts:
        units = np.zeros(len(part.generators), _row_types(layouts, terms, segments)[1])
        units["slopes"] = np.nan
        units["intercepts"] = np.nan
        for name in units.dtype.names or ():
            column = part.generators[name]
            units[name][..., : column.shape[-1]] = column
        widened.append(part._replace(generators=units))
    return widened


def joined(parts: list[Tables], base_mva: float, layouts: Layouts) -> Grid:
    """Its buses and generators stand in the order of the parts. Those may be of different intervals."""
    buses, units, lines, dc, _, _ = map(np.concatenate, zip(*_with_one_shape_of_costs(parts, layouts), strict=True))
    has_both_ends = np.isin(lines["from_bus"], buses["row"]) & np.isin(lines["to_bus"], buses["row"])
    lines = lines[has_both_ends]
    sums, terms = _joined_sums(parts, has_both_ends)
    index = np.zeros(buses["row"].max() + 1, dtype=int)
    index[buses["row"]] = np.arange(len(buses))
    of_buses, of_units, branches = layouts.received(
        _columns(buses),
        _columns(units, "role") | {"bus": index[units["bus"]]},
        _columns(lines) | {end: index[lines[end]] for end in ("from_bus", "to_bus")},
    )
    converter = {(role, row): k for k, (role, row) in enumerate(units[["role", "row"]].tolist())}
    ends = [np.array([converter[role, row] for row in dc["row"].tolist()], dtype=int) for role in (FROM_END, TO_END)]
    return Grid(
        base_mva=base_mva,
        buses=Buses(**of_buses, number=of_buses["row"]),  # their own numbers are not sent
        generators=Generators(**of_units),
        branches=branches,
        dc_lines=DcLines(**_columns(dc), from_generator=ends[0], to_generator=ends[1]),
        own_buses=len(buses),
        sums=sums,
        terms=terms,
    )


def _joined_sums(parts: list[Tables], is_kept: Array) -> tuple[Sums, SumTerms]:
    """Each part's stay as they are. One that was given by a tie now takes the sum at that tie's other end."""
    sums = Sums(**_columns(np.concatenate([part.sums for part in parts])))
    terms = SumTerms(**_columns(np.concatenate([part.terms for part in parts])))
    lengths = np.zeros((len(parts), 3), dtype=int)
    lengths[:, [OUTPUT, FLOW, SUM]] = [(len(part.generators), len(part.branches), len(part.sums)) for part in parts]
    firsts = np.repeat(np.cumsum(lengths, axis=0) - lengths, [len(part.terms) for part in parts], axis=0)
    element = terms.element + firsts[np.arange(len(terms)), terms.kind]
    is_flow = terms.kind == FLOW
    element[is_flow] = np.where(is_kept, np.cumsum(is_kept) - 1, -1)[element[is_flow]]
    terms = replace(terms, sum=terms.sum + firsts[:, SUM], element=element).take(element >= 0)
    given = np.flatnonzero(sums.is_given)
    sent = earlier_rows(np.where(sums.is_given, 0, sums.tie), sums.tie[given])
    each = np.ones(len(given), dtype=int)
    terms = terms.followed_by(SumTerms(-each, given, SUM * each, sent, 1.0 * each))
    return replace(sums, is_given=np.zeros(len(sums), dtype=bool)), terms.take(np.argsort(terms.sum, kind="stable"))


def _sent_columns(tables: Tables) -> list[Array]:
    sent = tables if len(tables.sums) else tables[:-2]
    return [table[name] for table in sent for name in table.dtype.names or ()]


def _has_same_rows(one: Tables, other: Tables) -> bool:
    return all(a.dtype == b.dtype and np.array_equal(a["row"], b["row"]) for a, b in zip(one, other, strict=True))


def report(part: bytes, base: tuple[int, bytes] | None, layouts: Layouts) -> bytes:
    """`base` is an interval and the part of it that the centre is known to have."""
    now = decode(part, layouts)
    if base is None or not _has_same_rows(now, before := decode(base[1], layouts)):
        return _BASE.pack(WHOLE) + part
    pieces = [_BASE.pack(base[0])]
    for new, old in zip(_sent_columns(now), _sent_columns(before), strict=True):
        differs = ~np.isclose(new, old, rtol=0, atol=0, equal_nan=True)
        is_changed = differs.any(axis=tuple(range(1, new.ndim)))
        changes = _CHANGED + np.packbits(is_changed).tobytes() + new[is_changed].tobytes()
        pieces.append(changes if is_changed.any() else _UNCHANGED)
    return b"".join(pieces)


def base_of(message: bytes) -> int:
    return int(_BASE.unpack_from(message)[0])


def reported(message: bytes, base: Tables | None, layouts: Layouts) -> Tables:
    """`base` is the part of the interval that `base_of` gives."""
    data = message[_BASE.size :]
    if base is None:
        return decode(data, layouts)
    tables = Tables(*(table.copy() for table in base))
    at = 0
    for column in _sent_columns(tables):
        at += 1
        if data[at - 1 : at] == _CHANGED:
            bitmap = np.frombuffer(data, np.uint8, (len(column) + 7) // 8, at)
            is_changed = np.unpackbits(bitmap, count=len(column)).astype(bool)
            shape = column[is_changed].shape
            values = np.frombuffer(data, column.dtype, int(np.prod(shape)), at + bitmap.nbytes)
            column[is_changed] = values.reshape(shape)
            at += bitmap.nbytes + values.nbytes
    return tables


def described(grid: Grid) -> bytes:
    return encode(grid, layouts_for(grid.has_dc_model))


def whole_grid(parts: Sequence[bytes], own: Grid) -> tuple[Grid, list[Tables]]:
    layouts = layouts_for(own.has_dc_model)
    tables = [decode(part, layouts) for part in parts]
    return joined(tables, own.base_mva, layouts), tables


def point_in(answer: bytes, part: Part) -> tuple[Point, float]:
    """With the part's start for its copies of others' voltages. And the largest mismatch, in MVA."""
    layouts = layouts_for(part.grid.has_dc_model)
    own = part.grid.own_buses
    sums = part.grid.sums
    ends = np.cumsum([1, own, own, len(part.grid.generators), len(sums)])
    (mismatch_mva,), *numbers, sum_values, sum_prices = np.split(np.frombuffer(answer, layouts.answer), ends)
    point = layouts.point_of(*numbers)
    voltage = np.append(point.voltage, part.start.voltage[own:])
    return Point(voltage, point.generation, point.price, sum_values.real, sum_prices.real[: sums.own]), float(
        mismatch_mva.real
    )


def _mismatches_mva(grid: Grid, point: Point) -> Array:
    if grid.has_dc_model:
        injected = injections(grid, point.voltage)
    else:
        injected = point.voltage * (grid.admittance_matrix() @ point.voltage).conj()
    surplus = -grid.buses.load - injected + 0j
    np.add.at(surplus, grid.generators.bus, point.generation)
    return np.asarray(abs(surplus) * grid.base_mva)


def answers(grid: Grid, point: Point, parts: Sequence[Tables], layouts: Layouts) -> list[bytes]:
    """For each part: its largest mismatch, its buses' voltages and prices, its outputs, and its sums with theirs."""
    mismatches_mva = _mismatches_mva(grid, point)
    voltage, price, generation = layouts.answer_of(point)
    lengths = np.array([(len(part.buses), len(part.generators), len(part.sums)) for part in parts])
    ends = np.cumsum(lengths, axis=0)
    found = []
    for firsts, lasts in zip((ends - lengths).tolist(), ends.tolist(), strict=True):
        buses, units, sums = map(slice, firsts, lasts)
        of_buses = [mismatches_mva[buses].max()], voltage[buses], price[buses]
        of_sums = point.sum_values[sums], point.sum_prices[sums]
        found.append(np.concatenate([*of_buses, generation[units], *of_sums]).tobytes())
    return found
