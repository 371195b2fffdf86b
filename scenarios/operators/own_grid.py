"""An operator's case, posed as any case is, with the far ends of its ties as buses of other regions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid import columns as c
from ...grid.case import BUS_COLUMNS, Array, Case
from ...grid.central import require_costs
from ...grid.files.reading import load_case
from ...grid.inputs import InputError, listing
from ...grid.model import Grid, build_grid, components
from ...grid.starts import flat_start
from ...partitioning.partition import Partition
from ...partitioning.parts import Part, split, tie_numbers
from ..inputs.elements import bus_row
from ..planning.intervals import Interval, Series, parts_of
from ..planning.posing import GridSection, posed
from ..planning.problem import Problem
from ..planning.regions import starting_point
from ..planning.series import draft_series, planned_series
from . import interconnection
from .interconnection import TieEntry
from .own_files import OwnFiles

TieData = dict[str, float | str]
_OF_A_LINE = {"BR_R": c.BR_R, "BR_X": c.BR_X, "BR_B": c.BR_B, "RATE_A": c.RATE_A, "SHIFT": c.SHIFT}
_OF_A_DC_LINE = {"PMIN": c.DC_PMIN, "PMAX": c.DC_PMAX, "LOSS0": c.DC_LOSS0, "LOSS1": c.DC_LOSS1}


class OwnInterval(NamedTuple):
    """An interval or a sample. That before a steady start has the number 0."""

    whole: Interval  # of the operator's case, with its far ends
    grid: Grid  # the region's part


def plain_case(case: Case, keys: GridSection) -> Case:
    """With the keys worked into its tables, but for the scale of its loads and their shedding."""
    return posed(case, replace(keys, load_scale=1.0, lost_load_price=None), is_series=False, has_load_file=False).case


def refuse_what_joins_regions(case: Case) -> None:
    held = {"constraints": len(case.constraints), "snapshots": case.snapshots, "ramps or storage": case.joins_periods}
    for what, is_there in held.items():
        if is_there:
            raise InputError(f"{case.name}: has {what}, which operators who run alone cannot have")


class OwnGrid:
    def __init__(self, files: OwnFiles) -> None:
        settings = files.without_classes
        public = files.public
        self._files = files
        self._ties = public.ties_of(files.keys.region)
        self._source = settings.grid.case  # for messages
        self.tie_rows: dict[int, int] = {}  # the row of each tie in its table, by its place in the public file
        self._far_ends: dict[int, str] = {}  # the region of each, by its bus number
        with settings.locating_errors():
            case = self._read(settings.grid)
            is_series = settings.series is not None
            self.problem = posed(case, settings.grid, is_series, has_load_file=True)
            require_costs(self.problem.case)
            self.plain = plain_case(case, settings.grid)
            earlier = settings.earlier
            self._earlier = posed(case, earlier.grid, is_series, has_load_file=True) if earlier else None
            numbers = self.problem.grid.buses.number.tolist()
            owners = [self._far_ends.get(number, files.keys.region) for number in numbers]
            self.partition = Partition(np.array(list(map(public.labels.index, owners))), public.labels)
            self.series: Series | None = None
            self.first_time: tuple[float, str] | None = None  # of its load file, in seconds and as it is written
            if settings.series is not None:
                scale = settings.grid.load_scale
                draft = draft_series(settings.series, self.problem, scale, public.labels)
                self.series = planned_series(draft, self.problem, scale, self.partition, settings.seed)
                if draft.loads and draft.loads.timing.first_s is not None:
                    self.first_time = draft.loads.timing.first_s, draft.loads.timing.labels[0]
        start = starting_point(self.problem, "case" if settings.method.start == "case" else "flat")
        self.first_part = self._own_part(split(self.problem.grid, self.partition, start), self.partition)

    @property
    def interval_count(self) -> int:
        return len(self.series.labels) if self.series else 1

    @property
    def warnings(self) -> list[str]:
        return [*self.problem.case.warnings, *(self.series.warnings if self.series else ())]

    # The case

    def _read(self, keys: GridSection) -> Case:
        has_dc_ties = any(tie.dc_line for tie in self._ties.values())
        case = load_case(keys.case, keys.dc_lines or has_dc_ties, keys.extendable)
        refuse_what_joins_regions(case)
        case = replace(case, branch=case.branch.copy())
        for place, tie in self._ties.items():
            self._take_tie(case, place, tie)
        case = replace(case, far_ends=tuple(self._far_ends))
        self._require_bare_far_ends(case)
        return self._with_references(_with_a_row_of_gen(case))

    def _take_tie(self, case: Case, place: int, tie: TieEntry) -> None:
        """Note its row and its far end. A plain line that the case has the other way round is turned, in place."""

        def lacking(cause: str) -> InputError:
            return self._files.public_origin.error(("ties", place), f"in {self._source}, {cause}")

        try:
            buses = case.bus[[bus_row(case, bus) for bus in tie.ends.values()], c.BUS_I]
        except ValueError as error:
            raise lacking(f"{error}. It needs both ends of each of its ties") from None
        self._far_ends |= {
            int(bus): end for bus, end in zip(buses, tie.ends, strict=True) if end != self._files.keys.region
        }
        table = getattr(case, tie.table)
        is_free = case.in_service(tie.table) & ~np.isin(np.arange(len(table)), self._rows_of_ties(tie.table))
        if not len(rows := np.flatnonzero(is_free & (np.sort(table[:, :2]) == np.sort(buses)).all(axis=1))):
            raise lacking(f"no further row of mpc.{tie.table} in service joins buses {tie.from_bus} and {tie.to_bus}")
        row = table[rows[0]]
        if row[0] != buses[0]:
            if tie.dc_line or row[c.TAP] not in (0, 1) or row[c.SHIFT]:
                raise lacking(f"{tie.in_words()} stands the other way round, and its two ends are not alike")
            row[[c.F_BUS, c.T_BUS, c.ANGMIN, c.ANGMAX]] = *buses, -row[c.ANGMAX], -row[c.ANGMIN]
        self.tie_rows[place] = int(rows[0])

    def _rows_of_ties(self, table: str) -> list[int]:
        return [row for place, row in self.tie_rows.items() if self._ties[place].table == table]

    def _require_bare_far_ends(self, case: Case) -> None:
        """Whatever else stood there would be left out in silence."""
        bus = case.bus[case.rows_of(np.array(case.far_ends))]
        if len(loaded := bus[bus[:, [c.PD, c.QD, c.GS, c.BS]].any(axis=1), c.BUS_I].astype(int)):
            cause = f"bus {listing(loaded)} is a neighbour's, and so may have no load or shunt in this case"
            raise InputError(f"{self._source}: {cause}. If it is your own, mend its tie in {interconnection.FILE}")
        for table in ("gen", "branch", "dcline"):
            is_there = np.isin(getattr(case, table)[:, : BUS_COLUMNS[table]], case.far_ends).any(axis=1)
            for row in np.setdiff1d(np.flatnonzero(is_there & case.in_service(table)), self._rows_of_ties(table)):
                cause = f"is at a neighbour's bus, but is not among the ties in {interconnection.FILE}"
                raise InputError(f"{self._source}: {case.element(table, int(row)).in_words()} {cause}")

    def _with_references(self, case: Case) -> Case:
        """Each operator's own case has a reference bus, but an island of the whole grid may have only one.

        So in the other regions a far end takes its place, which is no part of their problems.
        """
        public, label = self._files.public, self._files.keys.region
        island = components(len(case.bus), *case.closed_ends().T)
        is_far = np.isin(case.bus[:, c.BUS_I], case.far_ends)
        own = np.flatnonzero((case.bus[:, c.BUS_TYPE] == c.REF) & ~is_far & (label in public.references))
        if label in public.references and self._ties and not len(own):
            way_on = f"give it one, or set reference = true for another region in {interconnection.FILE}"
            raise InputError(f"{self._source}: region {label} has the reference, but no bus of type 3; {way_on}")
        bus = case.bus.copy()
        bus[np.isin(island, island[is_far]) & (bus[:, c.BUS_TYPE] == c.REF), c.BUS_TYPE] = c.PV
        anchored = bus.copy()  # where the from end of a tie has its public angle, from which a flat start follows
        references: dict[int, int] = {}  # the row of each island's new reference bus
        for place, tie in self._ties.items():
            for row in case.rows_of(getattr(case, tie.table)[self.tie_rows[place], :2]).tolist():
                if island[row] not in references and is_far[island == island[row]].any():
                    anchored[row, [c.BUS_TYPE, c.VA]] = c.REF, public.start_angle_of(tie)
                    candidates = [*own, *np.flatnonzero(is_far)]
                    references[island[row]] = next(one for one in candidates if island[one] == island[row])
        rows = list(references.values())
        bus[rows, c.BUS_TYPE] = c.REF
        if self._files.without_classes.method.start != "case":
            grid = build_grid(replace(case, bus=anchored, gencost=case.gencost[:0]))
            bus[rows, c.VA] = np.angle(flat_start(grid).voltage[np.searchsorted(grid.buses.row, rows)], deg=True)
        return replace(case, bus=bus)

    # What the region is given

    def _own_part(self, parts: list[Part], partition: Partition) -> Part:
        """Its ties have the numbers and the order of the public file, which its neighbours' have too."""
        part = parts[np.searchsorted(np.unique(partition.region_of), self._files.number)]
        grid = part.grid
        branches = replace(grid.branches, row=self._public_rows("branch")[grid.branches.row])
        dc_lines = replace(grid.dc_lines, row=self._public_rows("dcline")[grid.dc_lines.row])
        grid = replace(grid, branches=branches, dc_lines=dc_lines)
        order = np.lexsort((tie_numbers(grid), grid.ties.kind, grid.ties.neighbour))
        return Part(replace(grid, ties=grid.ties.take(order)), part.start)

    def _public_rows(self, table: str) -> Array:
        rows = len(self._files.public.ties) + np.arange(len(getattr(self.problem.case, table)))
        rows[self._rows_of_ties(table)] = [place for place, tie in self._ties.items() if tie.table == table]
        return rows

    def _intervals_of(self, problem: Problem, series: Series | None) -> Iterator[OwnInterval]:
        only = Interval(1, "", 0.0, problem, self.partition, parts_of(problem.grid, self.partition))
        for interval in series.without_optima(problem, self.partition) if series else [only]:
            yield OwnInterval(interval, self._own_part(list(interval.parts), interval.partition).grid)

    def intervals(self) -> Iterator[OwnInterval]:
        if self._earlier is not None:
            whole, grid = next(self._intervals_of(self._earlier, self.series and self.series.before_its_start()))
            yield OwnInterval(whole._replace(number=0), grid)
        yield from self._intervals_of(self.problem, self.series)

    # What its neighbours must have alike

    def tie_data(self, neighbour: str) -> dict[str, TieData]:
        """Of each tie to it, by the tie in words."""
        ties = {place: tie for place, tie in self._ties.items() if neighbour in tie.ends}
        return {f"{tie.in_words()} (ties[{k + 1}])": self._data_of(tie, self.tie_rows[k]) for k, tie in ties.items()}

    def _data_of(self, tie: TieEntry, row: int) -> TieData:
        case = self.problem.case
        values = getattr(case, tie.table)[row]
        data: TieData = {"baseMVA": case.base_mva} | _named(values, _OF_A_DC_LINE if tie.dc_line else _OF_A_LINE)
        if tie.dc_line:
            return data
        lines = self.problem.grid.branches
        line = lines.take(lines.row == row)
        data |= {
            "TAP": float(values[c.TAP] or 1.0),
            "ANGMIN": _degrees(line.angle_min),
            "ANGMAX": _degrees(line.angle_max),
        }
        data["what RATE_A limits"] = "current" if line.rates_current[0] and values[c.RATE_A] else "power"
        columns = {"VMIN": c.VMIN, "VMAX": c.VMAX}
        columns |= {"VM": c.VM, "VA": c.VA} if self._files.without_classes.method.start == "case" else {}
        for number, bus in zip(tie.ends.values(), case.bus[case.rows_of(values[:2])], strict=True):
            data |= {f"{name} of bus {number}": value for name, value in _named(bus, columns).items()}
        data["its time out of service (series.events)"] = self._outages_in_words(row)
        return data

    def _outages_in_words(self, row: int) -> str:
        changes, was_out = [], False
        for index, out in sorted(self.series.outages.items() if self.series else ()):
            if (is_out := ("branch", row) in out) != was_out:
                changes.append(f"{'from' if is_out else 'until'} interval {index + 1}")
            was_out = is_out
        return " ".join(changes) or "none"


def _named(values: Array, columns: Mapping[str, int]) -> TieData:
    return {name: float(values[column]) for name, column in columns.items()}


def _degrees(limit: Array) -> float | str:
    return math.degrees(limit[0]) if np.isfinite(limit[0]) else "no limit"


def _with_a_row_of_gen(case: Case) -> Case:
    """A region may have no generator, but the tables of costs need a row."""
    if len(case.gen):
        return case
    gen = np.zeros((1, c.GEN_WIDTH))
    gen[0, [c.GEN_BUS, c.GEN_STATUS]] = np.setdiff1d(case.bus[:, c.BUS_I], case.far_ends)[0], c.DROPPED
    return replace(case, gen=gen, gencost=np.array([[c.POLYNOMIAL, 0, 0, 2, 0, 0]], dtype=float))
