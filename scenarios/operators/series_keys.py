"""A `Series` as the keys and the table of loads that give it again, for a case whose rows are other ones."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case
from ..planning.intervals import Outages, Series

NewRows = Mapping[str, Mapping[int, int]]  # by table: the new row of each old one that stays


def load_columns(
    series: Series, case: Case, buses: Mapping[int, int], gens: Mapping[int, int], of_all: str
) -> dict[str, Array]:
    """By their titles. `buses` has the new number of each row that stays, and `of_all` is the title for all those."""
    columns: dict[str, Array] = {}
    has_load = (case.fixed_load_mw() != 0) | (case.bus[:, c.QD] != 0)
    loaded = {row for row in buses if has_load[row]}
    for rows, factors in series.loads:
        chosen = sorted(loaded.intersection(rows.tolist()))
        for title in [of_all] if chosen and len(chosen) == len(loaded) else [f"bus {buses[row]}" for row in chosen]:
            columns[title] = columns.get(title, 1.0) * factors
    return columns | {f"generator {gens[row] + 1} (MW)": most_mw for row, most_mw in series.limits if row in gens}


def in_seconds(time_s: float) -> str:
    return f"{time_s!r}s".replace(".0s", "s")


def as_csv(columns: Mapping[str, Array]) -> bytes:
    rows = (",".join(map(repr, row)) for row in np.column_stack(list(columns.values())).tolist())
    return "\n".join([",".join(columns), *rows, ""]).encode()


def events(series: Series, rows: NewRows, intervals: float = math.inf) -> Iterator[dict[str, Any]]:
    """Of the first so many intervals."""
    before = Outages()
    for index, out in sorted(series.outages.items()):
        if index >= intervals:
            return
        for table, row in sorted(out ^ before):
            if row in rows[table]:
                event = {
                    "at": in_seconds(index * series.length_s),
                    "generator" if table == "gen" else "branch": rows[table][row] + 1,
                }
                yield event | ({} if (table, row) in out else {"in_service": True})
        before = out


def lost_load_prices(case: Case, buses: Mapping[int, int]) -> dict[str, float]:
    """By the buses' new numbers."""
    rows = case.rows_of(case.gen[case.sheds(), c.GEN_BUS]).tolist()
    prices = case.gencost[: len(case.gen)][case.sheds(), c.COST].tolist() if rows else []
    return {str(buses[row]): price for row, price in zip(rows, prices, strict=True) if row in buses}
