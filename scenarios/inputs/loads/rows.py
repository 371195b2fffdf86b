"""Which rows stand for an interval, and in what order."""

import contextlib
from collections.abc import Sequence

import numpy as np

from ....grid.inputs import InputError
from .spellings import is_number
from .table import Column, Table
from .time_columns import read_times, readings_of, zone_in_titles

FEWEST_IN_A_PATTERN = 3  # rows with values, before the empty ones between them are no mistake


def _alike(table: Table, columns: Sequence[Column]) -> list[Column]:
    """The same columns, once rows have moved."""
    return [column for column in table.columns if any(column.number == other.number for other in columns)]


def without_empty_rows(table: Table, times: Sequence[Column], values: Sequence[Column], zone: str | None) -> Table:
    """Publishers keep empty rows for the hour that the clocks skip, and for times finer than their values'."""
    if not times and table.empty_lines:
        cause = "has no value. With no column of times, leaving it out would move all that follow"
        raise InputError(f"{table.path}, line {table.empty_lines[0]}: {cause}")
    count = len(table.lines)
    filled = [row for row in range(count) if any(is_number(column.cells[row]) for column in values)]
    if not times or len(filled) == count:
        return table
    empty = set(range(count)) - set(filled)
    strides = set(np.diff(filled).tolist())
    if (
        len(filled) >= FEWEST_IN_A_PATTERN
        and len(strides) == 1
        and max(filled[0], count - 1 - filled[-1], 1) < min(strides)
    ):
        return table.without_rows(empty, "the rows with no value")
    if zone := zone or zone_in_titles(times):
        is_skipped = min(readings_of(times), key=lambda one: len(one.faults(count))).are_skipped_in(zone)
        return table.without_rows({row for row in empty if is_skipped[row]}, "the hour that the clocks skip")
    return table


def in_order_of_time(table: Table, times: Sequence[Column], zone: str | None) -> Table | None:
    """None unless the rows are out of order, and another order spaces them evenly or has them mostly rise."""
    count = len(table.lines)
    readings = readings_of(times) if times else []
    if not readings or any(not one.faults(count) for one in readings):
        return None
    steps = [np.diff(one.values) for one in readings]
    is_newest_first = all((step < 0).sum() > (step > 0).sum() for step in steps)
    backwards = list(range(count))[::-1]
    orders = [backwards]
    orders += [np.argsort(one.values, kind="stable").tolist() for one in readings if not np.isnan(one.values).any()]
    for order in orders:
        if order != sorted(order):
            ordered = table.with_rows(order)
            with contextlib.suppress(InputError):
                read_times(ordered, _alike(ordered, times), count, zone, interval_s=None)
                return ordered
    return table.with_rows(backwards) if is_newest_first else None
