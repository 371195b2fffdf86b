"""From a table of loads and the keys of [series] to times, values and what they scale."""

import functools
import re
import zoneinfo
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from ....agents.hosts.interface import rare_collections
from ....agents.keys import PERIOD, BadKeyError, Section, key
from ....grid.inputs import InputError, listing, nearest
from ...key_types import Name, Targets
from ..sources import InMemory
from ..tables import Column, Table, is_number, read_table
from . import made_up
from .columns import (
    BOUNDS,
    PLACES,
    Target,
    ValueKeys,
    Values,
    holds_numbers,
    is_unit,
    read_values,
    states_a_target,
    target_of,
    unit_named,
    unit_of,
    with_key,
)
from .times import Timing, find_time_columns, in_time, skipped_rows

MAX_INTERVALS = 1_000_000
ValueKind = Literal["factors", "percent", "mw", "kw", "gw", "peak"]
BUNDLED_LOADS = {path.stem: str(path) for path in (Path(__file__).parents[2] / "bundled").glob("*.csv")}
MOST_COLUMNS_NAMED = 6
FEWEST_IN_A_PATTERN = 3  # rows with values, before the empty ones between them are no mistake
MOST_CELLS_A_ROW = 2  # of a table with a row for each time and place; beyond this, most places lack most times


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"unknown time zone '{name}'. {nearest(name, zoneinfo.available_timezones())}") from None
    return name


class LoadKeys(Section):
    loads: str | None = key(
        None,
        "A CSV of loads over time, or in Python a data frame. Or a bundled one: `made-up-day` in quarters of an hour, "
        "`made-up-hours`, `made-up-wind`, `made-up-seconds`, or [`made-up-scales`](tracking.md#a-made-up-load) at any "
        "step.",
    )
    columns: Annotated[dict[str, Targets], Field(min_length=1)] | None = key(
        None,
        'What each column scales, as in `{ "Load (MW)" = "all", wind = ["generator 3", "generator 4"] }`. Other '
        "columns are then left out. By default the titles say.",
    )
    values: Literal["factors", "mw", "peak"] | dict[str, ValueKind] | None = key(
        None,
        "`factors` of the case's own values, `mw`, or `peak`, which divides each column by its largest value. Or for "
        'each column, as in `{ Demand = "peak" }`, where `kw`, `gw` and `percent` also serve. By default a unit '
        "decides, and else `factors`.",
    )
    place_column: Name | None = key(
        None, "In a table with a row for each time and place: the column of places. By default one titled so."
    )
    time_columns: list[Name] | None = key(
        None, "The columns that hold the time, by title or number; `[]` for none. By default their content says."
    )
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = key(
        None, 'For local times through a change of clocks, such as `"Europe/Berlin"`.'
    )
    decimal_mark: Literal[".", ","] | None = key(None, "For numbers such as `1,104`, which could be read either way.")
    interval_s: float | None = key(None, "An interval's length. By default the step of the file's times.", PERIOD)
    intervals: int | None = key(
        None, "How many intervals. By default all of the file; with no file, the load stays.", ge=1, le=MAX_INTERVALS
    )

    def __post_init__(self) -> None:
        for name in ("columns", "values", "place_column", "time_columns", "time_zone", "decimal_mark"):
            if self.loads is None and getattr(self, name) is not None:
                raise ValueError(f"'{name}' says how to read the file in 'loads', which is not given")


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
    is_sorted: bool  # whether the file had its rows in another order

    def error(self, profile: Profile, cause: str) -> InputError:
        return self.table.error(f"the column {profile.column.in_words} {cause}")

    def needs_an_interval(self) -> InputError:
        """For rows that only count. Their title may still name the step."""
        cause = "its rows give no step in time, so series.interval is required."
        titles = " ".join(column.title.lower() for column in self.timing.columns)
        titles = re.sub(r"half.*hour", "30min", re.sub(r"quarter.*hour", "15min", titles))
        minutes = re.search(r"(\d+)[ _-]*min", titles)
        return self.table.error(with_key(cause, f'interval = "{minutes[1]}min"') if minutes else cause)


@rare_collections()
def read_loads(source: str, keys: LoadKeys, regions: Sequence[str] = (), is_a_forecast: bool = False) -> Loads:
    """Only the rows that the series will use are checked. A forecast need not have every column that the keys name."""
    if source == made_up.NAME:
        if keys.interval_s is None or keys.intervals is None:
            raise BadKeyError(
                ("series", "loads"), f"{source} is a formula, so give series.interval and series.intervals"
            )
        table = read_table(
            InMemory(source, made_up.made_up_scales(keys.interval_s, keys.intervals, regions)), _as_header, source
        )
    else:
        table = read_table(BUNDLED_LOADS.get(source, source), _as_header)
    table = _widened(_with_units(table), keys)
    if (keys.intervals or len(table)) > MAX_INTERVALS:
        cause = f"has {len(table):,} rows, and a series at most {MAX_INTERVALS:,}; set series.intervals"
        raise InputError(f"{table.label}: {cause}")
    keys = _for_the_columns_of(table, keys) if is_a_forecast else keys
    named = _named_columns(table, keys)
    found = [column for column in find_time_columns(table) if not column.place]
    times = _stated_times(table, keys) if keys.time_columns is not None else [c for c in found if c not in named]
    targets = named or _titled_columns(table, [*times, *found])
    if not targets:
        raise table.error("has times, but no column of load factors")
    table = _without_empty_rows(table, times, list(targets), keys.time_zone)
    rows = min(keys.intervals or len(table), len(table))
    table.require_even_width(rows)
    try:
        ordered, timing = in_time(table, times, rows, keys.time_zone, keys.interval_s)
    except InputError as error:
        raise _unnamed_places(table, times) or error from None
    value_keys = ValueKeys(keys.values, keys.decimal_mark, list(targets), ordered.with_rows(range(timing.rows_in_all)))
    value_keys.require_used()
    profiles = []
    for column, scaled in targets.items():
        for target in scaled:
            read = functools.partial(read_values, column, rows, value_keys, is_a_bound=target.kind in BOUNDS)
            profiles.append(Profile(column, target, read))
    return Loads(ordered, timing, profiles, value_keys, is_sorted=ordered is not table)


def _as_header(titles: list[str]) -> int:
    """A row that names a place or the time is more surely the header than one that only speaks of load."""
    kinds = {target_of(title).kind for title in titles}
    if kinds - {"", "all"} or {"time", "date", "datetime", "timestamp"} & set(map(str.lower, titles)):
        return 2
    return "all" in kinds or any(re.search(r"factor|scale|\w.*%", title, re.I) for title in titles)


def _with_units(table: Table) -> Table:
    """Each column's is in its title, or in a row of units under the header."""
    first = [text for column in table.columns for text in table.texts(column, 1)]
    has_units = any(map(is_unit, first)) and not any(re.search(r"\d", text) for text in first)
    if len(table) <= has_units:
        raise InputError(f"{table.label}: holds no load factors")
    units = [unit_of(f"({text.strip('()[]')})") if has_units else "" for text in first]
    columns = [replace(one, unit=unit or unit_of(one.title)) for one, unit in zip(table.columns, units, strict=True)]
    return replace(table, frame=table.frame.iloc[int(has_units) :].set_axis(columns, axis=1))


def _named(table: Table, name: str, key: str) -> Column:
    found = [column for column in table.columns if name in (column.title, column.place)]
    found = found or [column for column in table.columns if str(column.number) == name]
    if not found:
        names = listing(dict.fromkeys(f"'{column.name}'" for column in table.columns))
        raise table.error(f"series.{key} names '{name}', which is no column; they are {names}")
    if len(found) > 1:
        numbers = " or ".join(str(column.number) for column in found)
        raise table.error(f"several columns are titled '{name}'; in series.{key} give the number, {numbers}")
    return found[0]


def _stated_times(table: Table, keys: LoadKeys) -> list[Column]:
    return [_named(table, name, "time_columns") for name in keys.time_columns or ()]


def _for_the_columns_of(table: Table, keys: LoadKeys) -> LoadKeys:
    names = {name for column in table.columns for name in column.aliases}
    columns = {name: targets for name, targets in (keys.columns or {}).items() if name in names}
    values = {k: v for k, v in keys.values.items() if k in names} if isinstance(keys.values, dict) else keys.values
    return replace(keys, columns=columns or keys.columns, values=values)


def _named_columns(table: Table, keys: LoadKeys) -> dict[Column, list[Target]]:
    named = {}
    is_long = any(column.place for column in table.columns)
    for name, texts in (keys.columns or {}).items():
        if is_long and texts[0].lower() in PLACES:  # it has been given a column for each place
            continue
        if unknown := [text for text in texts if not (states_a_target(text) or unit_named(text))]:
            ways = "'all', or like 'region 2', 'bus 14', 'generator 3' or 'at_least reserve'"
            raise table.error(f"series.columns has '{unknown[0]}' for the column '{name}'; write {ways}")
        named[_named(table, name, "columns")] = list(map(target_of, texts))
    return named


def _titled_columns(table: Table, times: Sequence[Column]) -> dict[Column, list[Target]]:
    """Those of values, with what the file says of each. A lone one is read whatever it holds, to name its faults."""
    found = [column for column in table.columns if column.place]
    if not found:
        others = [column for column in table.columns if column not in times]
        found = [column for column in others if states_a_target(column.title) or holds_numbers(table, column)]
        found = found or [column for column in others if any(table.texts(column))][-1:]
    return {column: [target_of(column.place or column.title)] for column in found}


def _without_empty_rows(table: Table, times: Sequence[Column], values: Sequence[Column], zone: str | None) -> Table:
    """Publishers keep empty rows for the hour that the clocks skip, and for times finer than their values'."""
    if not times and table.empty_lines:
        cause = "has no value. With no column of times, leaving it out would move all that follow"
        raise InputError(f"{table.label}, line {table.empty_lines[0]}: {cause}")
    empty = np.flatnonzero(np.isnan(table.numbers(values[0]))) if times else np.arange(0)
    for column in values:
        if not len(empty):
            return table
        empty = empty[[not is_number(text) for text in table.with_rows(empty).texts(column)]]
    filled = np.delete(np.arange(len(table)), empty)
    strides = set(np.diff(filled).tolist())
    why = "the rows with no value"
    is_regular = len(filled) >= FEWEST_IN_A_PATTERN and len(strides) == 1
    if len(empty) and not (is_regular and max(filled[0], len(table) - 1 - filled[-1], 1) < min(strides)):
        empty = np.intersect1d(empty, skipped_rows(table, times, zone)).astype(int)
        why = "the hour that the clocks skip"
    if not 0 < len(empty) < len(table):
        return table
    kept = table.with_rows(np.delete(np.arange(len(table)), empty))
    return replace(kept, left_out=(*table.left_out, f"{why} ({table.lines(empty)})"))


def _widened(table: Table, keys: LoadKeys) -> Table:
    """A table with a row for each time and place gets a column for each place. Any other stays as it is."""
    if (place := _place_column(table, keys)) is None or len(table.columns) == 1:
        return table
    others = [column for column in table.columns if column != place]
    numeric = [column for column in others if holds_numbers(table, column)]
    times = _stated_times(table, keys) or [column for column in find_time_columns(table) if column != place]
    if not times and len(numeric) == 2 and table.texts(numeric[0], 1)[0].isdigit():
        times = numeric[:1]  # which counts the intervals
    if place.title and others[0] in numeric and not others[0].title and set(times) - {others[0]}:
        others = others[1:]  # a data frame's index, which only numbers the rows
        times = [column for column in times if column in others]
    rest = [column for column in others if column not in times]
    numeric = [column for column in numeric if column in rest]
    kinds = {name: texts[0].lower() for name, texts in (keys.columns or {}).items() if texts[0].lower() in PLACES}
    if not times or not (keys.place_column or kinds or _is_long(table, times, place, numeric, keys)):
        return table
    table.require_even_width()
    kind_of = {_named(table, name, "columns"): kind for name, kind in kinds.items()}
    choices = numeric or rest[-1:]
    if not kinds and len(choices) == 1 and place.title.lower() in PLACES:
        kind_of = {choices[0]: place.title.lower()}
    elif not kinds:
        ways = " or ".join(f'"{kind}"' for kind in PLACES if place.title.lower() not in set(PLACES) - {kind})
        which = f"which of its columns ({listing(column.in_words for column in choices) or 'none'}) to use"
        cause = f"has a row for each time and '{place.name}'"
        raise table.error(f"{cause}. Say in series.columns {which}, as in {{ TITLE = {ways} }}")
    unused = [column.in_words for column in rest if column not in kind_of]
    return replace(_pivoted(table, times, place, kind_of), left_out=(*table.left_out, *unused))


def _place_column(table: Table, keys: LoadKeys) -> Column | None:
    if keys.place_column is not None:
        return _named(table, keys.place_column, "place_column")
    titled = [one for one in table.columns if one.title.lower() in PLACES and one.title not in (keys.columns or {})]
    if len(table.columns) < 3 or not titled:
        return None
    if len(titled) > 1:
        names = " or ".join(column.in_words for column in titled)
        raise table.error(f"{names} could say where a row's values act; set series.place_column to one of them")
    return titled[0]


def _is_long(table: Table, times: list[Column], place: Column, numeric: Sequence[Column], keys: LoadKeys) -> bool:
    """A table with one row for each time may merely say which grid it is of."""
    names_a_column = any(column.title in (keys.columns or {}) for column in table.columns if column not in times)
    if table.frame[place].nunique() == 1:
        return len(numeric) == 1 and not names_a_column
    return not names_a_column or bool(table.frame.duplicated(times).any())


def _pivoted(table: Table, times: list[Column], place: Column, kinds: Mapping[Column, str]) -> Table:
    """Times and places keep their order. A time that a place has twice, as when the clocks go back, gets two rows."""
    import pandas

    time = table.frame.groupby(times, sort=False, dropna=False).ngroup().to_numpy()
    where, names = pandas.factorize(np.array(table.texts(place), dtype=object))
    repeat = pandas.Series(time).groupby(time * len(names) + where).cumcount().to_numpy()
    long = pandas.DataFrame({"time": pandas.factorize(repeat * len(table) + time)[0], "place": where})
    first_rows = long.drop_duplicates("time").index
    if len(first_rows) * len(names) > MOST_CELLS_A_ROW * len(table):
        lacking = int(np.argmax(np.bincount(where) < len(first_rows)))
        row = first_rows[np.setdiff1d(long["time"], long["time"][where == lacking])[0]]
        label = " ".join(table.with_rows([row]).texts(column)[0] for column in times)
        raise table.error(
            f"{place.title} {names[lacking]} has no row for the time '{label}'; each needs one for every time", row
        )
    parts = [table.frame[times].iloc[first_rows]]
    for column, kind in kinds.items():
        wide = long.assign(value=table.frame[column].set_axis(long.index)).pivot(
            index="time", columns="place", values="value"
        )
        wide = wide.mask(wide.isna(), "") if table.frame[column].dtype == object else wide
        places = [replace(column, place=f"{kind} {name.removesuffix('.0')}") for name in names]
        parts.append(wide.set_axis(places, axis=1).set_axis(parts[0].index))
    return replace(table, frame=pandas.concat(parts, axis=1), overlong=())


def _unnamed_places(table: Table, times: list[Column]) -> InputError | None:
    """For a table whose times are not even: perhaps another column tells the rows of one time apart."""
    count = len(table.frame.drop_duplicates(times))
    telling = [
        column.in_words
        for column in (table.columns if count <= len(table) / 2 else ())
        if count * table.frame[column].nunique() == len(table) and not table.frame.duplicated([*times, column]).any()
    ]
    cause = f"has several rows for each time, which {' or '.join(telling)} tells apart"
    return table.error(f"{cause}. If that is a place, name it in series.place_column") if telling else None


def in_words(loads: Loads, targets: Sequence[Target], step_s: float) -> str:
    """What was read. `targets` are those of the profiles, once the case has settled them."""
    table = loads.table
    timing = loads.timing
    rows = f"{len(timing.labels):,} rows {step_s:g} s apart"
    if timing.columns:
        names = ", ".join(column.in_words if column.title else f"column {column.number}" for column in timing.columns)
        rows += f", from {timing.labels[0]} to {timing.labels[-1]} by the time in {names}"
    if loads.is_sorted:
        rows += ", sorted by it"
    if timing.zone:
        rows += f", with the clock changes of {timing.zone}"
    if later := len(table) - len(timing.labels):
        table = replace(table, left_out=(f"the rows after the series' end ({later:,})", *table.left_out))
    scalings = listing(map(_scaling_in_words, loads.profiles, targets), MOST_COLUMNS_NAMED)
    return f"{table.name}: {rows}; {scalings}{table.not_used({*timing.columns, *loads.value_keys.used})}"


def _scaling_in_words(profile: Profile, target: Target) -> str:
    values = profile.values
    what = f"the upper limit of {target.in_words()}" if target.is_generator else f"the load of {target.in_words()}"
    if target.kind == "all":
        what = "the whole load"
    span = f"{values.numbers.min():.6g} to {values.numbers.max():.6g}"
    if target.kind in BOUNDS:
        return f"{profile.column.in_words} sets {target.kind} of the constraint '{target.name}' to {span}"
    if values.in_mw:
        return f"{profile.column.in_words} sets {what} to {span} MW"
    of_peak = f" (over its peak of {values.peak:.6g})" if values.peak else ""
    return f"{profile.column.in_words} scales {what} by {span}{of_peak}"
