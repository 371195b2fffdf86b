"""The operators' cases as one, with where each of their rows stands in it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...grid import columns as c
from ...grid.case import BUS_COLUMNS, Array, Case
from ...grid.cutting import cut_case, one_after_another
from ...grid.inputs import listing
from .interconnection import Interconnection
from .own_grid import OwnGrid

# The columns of a DC line that only the operator at its to end knows.
_OF_THE_TO_END = [c.DC_QT, c.DC_VT, c.DC_QMINT, c.DC_QMAXT]


class JoinedGrid:
    """Buses and generators stand in the order of the buses' numbers. The ties come last, in the public order."""

    def __init__(self, public: Interconnection, grids: Sequence[OwnGrid]) -> None:
        self._public = public
        self._grids = grids
        self.warnings: list[str] = []
        self.numbers = self._unique_numbers()  # for each operator, those of its rows of `bus`
        cases = [_renumbered(own.plain, numbers) for own, numbers in zip(grids, self.numbers, strict=True)]
        everything = one_after_another(cases)
        firsts = {table: np.cumsum([0, *(len(getattr(case, table)) for case in cases)]) for table in BUS_COLUMNS}
        kept = self._kept(everything, firsts)
        # For each table and operator: where each of its rows stands in the whole, or -1.
        self.rows: dict[str, list[Array]] = {}
        for table in BUS_COLUMNS:
            places = np.full(firsts[table][-1], -1)
            places[kept[table]] = np.arange(len(kept[table]))
            self.rows[table] = np.split(places, firsts[table][1:-1])
        self.case = cut_case(everything, public.name, kept)
        self._share_ties(cases)
        self.region_of = np.searchsorted(firsts["bus"], kept["bus"], "right") - 1  # of each row of `bus`

    def _unique_numbers(self) -> list[Array]:
        """Only the buses at the ends of ties need have numbers that no other region has."""
        given = [own.plain.bus[:, c.BUS_I].astype(int) for own in self._grids]
        counts = Counter(
            n for own, numbers in zip(self._grids, given, strict=True) for n in numbers[~_is_far(own)].tolist()
        )
        step = 10 ** len(str(max(counts)))
        at_ties = {(label, bus) for tie in self._public.ties for label, bus in tie.ends.items()}
        unique = []
        for k, (label, own, numbers) in enumerate(zip(self._public.labels, self._grids, given, strict=True)):
            is_shared = np.array([counts[n] > 1 and (label, n) not in at_ties for n in numbers.tolist()])
            clashes = is_shared & ~_is_far(own)
            unique.append(numbers + (k + 1) * step * clashes)
            if clashes.any():
                those = f"bus {listing(numbers[clashes], 5)} of region {label}"
                self.warnings.append(
                    f"{(k + 1) * step:,} is added to {those}, since another region has the same number"
                )
        return unique

    def _kept(self, everything: Case, firsts: dict[str, Array]) -> dict[str, Array]:
        """The rows of all the cases that make the whole. A tie is taken from the case at its from end."""
        own_buses = np.flatnonzero(~np.concatenate(list(map(_is_far, self._grids))))
        units = np.flatnonzero(everything.gen[:, c.GEN_STATUS] != c.DROPPED)
        kept = {
            "bus": own_buses[np.argsort(everything.bus[own_buses, c.BUS_I])],
            "gen": units[np.argsort(everything.gen[units, c.GEN_BUS], kind="stable")],
        }
        for table in ("branch", "dcline"):
            ties = [
                (place, self._operators_at(place)) for place, tie in enumerate(self._public.ties) if tie.table == table
            ]
            both = np.array(
                [[firsts[table][k] + self._grids[k].tie_rows[place] for k in ends] for place, ends in ties], int
            ).reshape(-1, 2)
            kept[table] = np.concatenate([np.setdiff1d(np.arange(firsts[table][-1]), both), both[:, 0]])
        return kept

    def _operators_at(self, place: int) -> list[int]:
        return list(map(self._public.labels.index, self._public.ties[place].ends))

    def _share_ties(self, cases: Sequence[Case]) -> None:
        """The operator at a tie's to end has it too, and so do those who have a copy of a bus."""
        for place, tie in enumerate(self._public.ties):
            (sender, at_sender), (taker, at_taker) = (
                (k, self._grids[k].tie_rows[place]) for k in self._operators_at(place)
            )
            row = self.rows[tie.table][taker][at_taker] = self.rows[tie.table][sender][at_sender]
            if tie.dc_line:
                self.case.dcline[row, _OF_THE_TO_END] = cases[taker].dcline[at_taker, _OF_THE_TO_END]
        self.rows["bus"] = [self.case.rows_of(numbers) for numbers in self.numbers]


def _is_far(own: OwnGrid) -> Array:
    return np.isin(own.plain.bus[:, c.BUS_I], own.plain.far_ends)


def _renumbered(case: Case, numbers: Array) -> Case:
    tables = {table: getattr(case, table).copy() for table in BUS_COLUMNS}
    for table, rows in tables.items():
        ends = rows[:, : BUS_COLUMNS[table]]
        ends[...] = np.where(np.isin(ends, case.bus[:, c.BUS_I]), numbers[case.rows_of(ends)], ends)
    return replace(case, **tables)
