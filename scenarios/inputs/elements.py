"""The elements of a case, by the names that scenarios give them."""

from collections import defaultdict

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case
from ...grid.inputs import listing, nearest
from ...grid.model import Grid

_WORDS = {"gen": "generator", "branch": "branch", "dcline": "DC line"}


class ElementNames:
    """Of one table: a row's number from 1, or in another model its own name, such as "sgen 3".

    A generator also goes by its entry in `mpc.gen_name`, unless that is the number of a row.
    """

    def __init__(self, case: Case, table: str) -> None:
        self._table = table
        self._rows: defaultdict[str, list[int]] = defaultdict(list)
        self._rows_by_gen_name: defaultdict[str, list[int]] = defaultdict(list)
        for row in case.listed_generators if table == "gen" else range(len(getattr(case, table))):
            self._rows[case.name_of(table, row)].append(row)
            if table == "gen" and row < len(case.gen_names) and case.gen_names[row]:
                self._rows_by_gen_name[case.gen_names[row]].append(row)
        self._case = case

    def __contains__(self, name: object) -> bool:
        return name in self._rows or name in self._rows_by_gen_name

    def rows_of(self, name: object) -> list[int]:
        """Several, for such as a transformer with three windings. Raises ValueError if there is none."""
        spelt = " ".join(str(name).split())
        if spelt not in self:
            known = listing(self._rows) or "none"
            hint = nearest(spelt, self._rows_by_gen_name)
            raise ValueError(f"the case has no {_WORDS[self._table]} '{name}'; it has {known}{hint and '. '}{hint}")
        if spelt in self._rows:
            return self._rows[spelt]
        if len(rows := self._rows_by_gen_name[spelt]) > 1:
            those = listing(self._case.name_of("gen", row) for row in rows)
            raise ValueError(f"the generators {those} are all called '{name}'; name one by its number")
        return rows

    def rows_of_one_power(self, name: object) -> list[int]:
        """A battery's is the sum of its two."""
        if len(rows := self.rows_of(name)) > 1 and self._table != "gen":
            raise ValueError(f"'{name}' has {len(rows)} windings or directions, and so no one power")
        return rows


def rows_in_service(grid: Grid, table: str) -> Array:
    return np.asarray({"gen": grid.unit_rows, "branch": grid.branches.row, "dcline": grid.dc_lines.row}[table])


class BusNames:
    """The buses in service, each by its number or by its own name. Buses that a closed switch joins share a row."""

    def __init__(self, case: Case) -> None:
        self._numbers_by_name = case.buses_by_name
        self._numbers, rows = case.users_buses()
        self._rows_by_number = dict(zip(map(str, self._numbers), rows.tolist(), strict=True))

    def row_of(self, name: object) -> int:
        """Raises ValueError if there is none."""
        spelt = " ".join(str(name).split())
        if (row := self._rows_by_number.get(str(self._numbers_by_name.get(spelt, spelt)))) is not None:
            return int(row)
        names = {number: own_name for own_name, number in self._numbers_by_name.items()}
        known = listing(names.get(number, number) for number in self._numbers)
        raise ValueError(f"the case has no bus {name} in service; it has {known}")


def bus_row(case: Case, name: object) -> int:
    """Of a bus in service. Raises ValueError if there is none."""
    return BusNames(case).row_of(name)


def known_bus_numbers(case: Case) -> set[float]:
    """All that a user's table may list: also buses that are out of service, or that a switch has joined to another."""
    return {*case.bus[:, c.BUS_I].tolist(), *(case.naming.zones if case.naming else ())}
