"""From a load file and the keys of [series] to times, values and what they scale."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ....agents.hosts.gc_tuning import rare_collections
from ....grid.files.text import read_text
from ....grid.inputs import InputError, listing
from ....agents.quantities import seconds
from .keys import MAX_INTERVALS, LoadKeys
from .long_tables import refuse_if_long, widened
from .rows import in_order_of_time, without_empty_rows
from .table import Column, Table, read_table
from .targets import PLACES, Target, states_a_target, target_of, unit_named
from .time_columns import Timing, find_time_columns, read_times
from .values import ValueKeys, Values, holds_numbers, read_values

MOST_BYTES = 50_000_000
MOST_COLUMNS_NAMED = 6


@dataclass(frozen=True)
class Profile:
    """A column, and one thing that it scales."""

    column: Column
    target: Target
    read: Callable[[], Values]

    @functools.cached_property
    def values(self) -> Values:
        """Read late, so that a user is asked which columns count before she hears of faults in the others."""
        return self.read()


@dataclass(frozen=True)
class Loads:
    table: Table
    timing: Timing
    profiles: list[Profile]
    value_keys: ValueKeys
    unused: list[str]  # columns and rows, in words
    is_sorted: bool  # whether the file had its rows in another order

    def error(self, profile: Profile, cause: str, *keys: str) -> InputError:
        return self.table.error(f"the column {profile.column.in_words} {cause}", *keys)


@rare_collections()
def read_loads(path: Path, keys: LoadKeys, text: str | None = None) -> Loads:
    """Only the rows that the series will use are checked. With a `text`, `path` only names it."""
    table = widened(read_table(read_text(path, MOST_BYTES, given=text), path), keys)
    if (keys.intervals or len(table.lines)) > MAX_INTERVALS:
        cause = f"has {len(table.lines):,} rows, and a series at most {MAX_INTERVALS:,}; set series.intervals"
        raise InputError(f"{path}: {cause}")
    table = without_empty_rows(table, _time_columns(table, keys), list(_targets(table, keys)), keys.time_zone)
    table.require_even_width(_rows_used(table, keys))
    if not _targets(table, keys):
        raise table.error("has times, but no column of load factors")
    ordered, timing = _in_time(table, keys)
    targets = _targets(ordered, keys)
    value_keys = ValueKeys(keys.values, keys.decimal_mark, list(targets))
    _require_used(ordered, value_keys)
    profiles = []
    for column, scaled in targets.items():
        timed = replace(column, cells=column.cells[: timing.rows_in_all])
        read = functools.partial(read_values, ordered, timed, len(timing.labels), value_keys)
        profiles += [Profile(column, target, read) for target in scaled]
    unused = [column.in_words for column in ordered.columns if column not in targets and column not in timing.columns]
    if later := len(ordered.lines) - len(timing.labels):
        unused.append(f"the rows after series.intervals ({later:,})")
    return Loads(ordered, timing, profiles, value_keys, [*unused, *ordered.left_out], is_sorted=ordered is not table)


def _rows_used(table: Table, keys: LoadKeys) -> int:
    return min(keys.intervals or len(table.lines), len(table.lines))


def _in_time(table: Table, keys: LoadKeys) -> tuple[Table, Timing]:
    """The table with its rows in the order of time, and those times."""

    def read(ordered: Table) -> tuple[Table, Timing]:
        interval_s = keys.interval_s
        return ordered, read_times(ordered, _time_columns(ordered, keys), rows, keys.time_zone, interval_s)

    rows = _rows_used(table, keys)
    if rows == len(table.lines):  # most files are in order, and are then read once
        with contextlib.suppress(InputError):
            return read(table)
    times = _time_columns(table, keys)
    if times:
        refuse_if_long(table, times)
    return read(in_order_of_time(table, times, keys.time_zone) or table)


def _time_columns(table: Table, keys: LoadKeys) -> list[Column]:
    if keys.time_columns is not None:
        return [table.named(name, "time_columns") for name in keys.time_columns]
    named = _named_columns(table, keys)
    return [column for column in find_time_columns(table) if column not in named and not column.place]


def _targets(table: Table, keys: LoadKeys) -> dict[Column, list[Target]]:
    """The columns that are used, and what each scales as far as the file and the keys say."""
    if named := _named_columns(table, keys):
        return named
    if of_places := [column for column in table.columns if column.place]:
        return {column: [target_of(column.place)] for column in of_places}
    times = [*_time_columns(table, keys), *find_time_columns(table)]
    others = [column for column in table.columns if column not in times]
    return {column: [target_of(column.title)] for column in _value_columns(others)}


def _require_used(table: Table, keys: ValueKeys) -> None:
    names = {name for column in keys.used for name in (column.title, column.place, str(column.number))}
    for name in keys.kinds if isinstance(keys.kinds, Mapping) else ():
        if name not in names:
            used = listing(dict.fromkeys(f"'{column.name}'" for column in keys.used))
            raise table.error(f"series.values names '{name}', which is not among the columns that are used: {used}")


def _named_columns(table: Table, keys: LoadKeys) -> dict[Column, list[Target]]:
    named = {}
    is_long = any(column.place for column in table.columns)
    for name, texts in (keys.columns or {}).items():
        if is_long and texts[0].lower() in PLACES:  # it has been given a column for each place
            continue
        if unknown := [text for text in texts if not (states_a_target(text) or unit_named(text))]:
            ways = "'all', or like 'region 2', 'bus 14' or 'generator 3'"
            raise table.error(f"series.columns has '{unknown[0]}' for the column '{name}'; write {ways}")
        named[table.named(name, "columns")] = list(map(target_of, texts))
    return named


def _value_columns(columns: Sequence[Column]) -> list[Column]:
    """A lone one is read whatever it holds, so that its faults are named."""
    columns = [column for column in columns if any(column.cells) or states_a_target(column.title)]
    found = [column for column in columns if states_a_target(column.title) or holds_numbers(column)]
    return found or columns[-1:]


def in_words(loads: Loads, targets: Sequence[Target], step_s: float) -> str:
    """What was read. `targets` are those of the profiles, once the case has settled them."""
    timing = loads.timing
    rows = f"{len(timing.labels):,} rows {step_s:g} s apart"
    if timing.columns:
        names = ", ".join(column.in_words if column.title else f"column {column.number}" for column in timing.columns)
        rows += f", from {timing.labels[0]} to {timing.labels[-1]} by the time in {names}"
    if loads.is_sorted:
        rows += ", sorted by it"
    if timing.zone:
        rows += f", with the clock changes of {timing.zone}"
    scalings = map(_scaling_in_words, loads.profiles, targets)
    sentence = f"{loads.table.path.name}: {rows}; {listing(scalings, MOST_COLUMNS_NAMED)}"
    if loads.unused:
        sentence += f"; not used: {', '.join(loads.unused)}"
    return sentence


def _scaling_in_words(profile: Profile, target: Target) -> str:
    values = profile.values
    what = f"the upper limit of {target.in_words()}" if target.is_generator else f"the load of {target.in_words()}"
    if target.kind == "all":
        what = "the whole load"
    span = f"{values.numbers.min():.6g} to {values.numbers.max():.6g}"
    if values.in_mw:
        return f"{profile.column.in_words} sets {what} to {span} MW"
    of_peak = f" (over its peak of {values.peak:.6g})" if values.peak else ""
    return f"{profile.column.in_words} scales {what} by {span}{of_peak}"
