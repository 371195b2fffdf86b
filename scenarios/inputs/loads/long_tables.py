"""A table with a row for each time and place, turned into one with a row for each time and a column for each place."""

from collections.abc import Sequence
from dataclasses import replace

from ....grid.inputs import listing
from .keys import LoadKeys
from .table import Column, Table
from .targets import PLACES
from .time_columns import find_time_columns
from .values import holds_numbers

MOST_CELLS_A_ROW = 2  # beyond this, most places lack most times


def widened(table: Table, keys: LoadKeys) -> Table:
    """Any other table stays as it is."""
    place = _place_column(table, keys)
    if place is None:
        return table
    others = [column for column in table.columns if column is not place]
    times = _time_columns(table, others, keys)
    rest = [column for column in others if column not in times]
    if not times or not _is_long(times, place, rest, keys):
        return table
    table.require_even_width(len(table.lines))
    kinds = _value_columns(table, rest, place, keys)
    first_rows, rows_of = _rows(table, times, place)
    columns = [replace(column, cells=[column.cells[row] for row in first_rows.values()]) for column in times]
    for value, kind in kinds.items():
        for name, rows in rows_of.items():
            cells = [value.cells[rows[time]] if time in rows else "" for time in first_rows]
            columns.append(replace(value, cells=cells, place=f"{kind} {name}"))
    unused = [column.in_words for column in rest if column not in kinds]
    lines = [table.lines[row] for row in first_rows.values()]
    return replace(table, lines=lines, columns=columns, overlong={}, left_out=(*table.left_out, *unused))


def _place_column(table: Table, keys: LoadKeys) -> Column | None:
    if keys.place_column is not None:
        return table.named(keys.place_column, "place_column")
    titled = [column for column in table.columns if column.title.lower() in PLACES]
    titled = [column for column in titled if column.title not in (keys.columns or {})]
    if len(table.columns) < 3 or not titled:
        return None
    if len(titled) > 1:
        names = " or ".join(f"'{column.title}'" for column in titled)
        raise table.error(f"{names} could say where a row's values act; set series.place_column to one of them")
    return titled[0]


def _time_columns(table: Table, others: list[Column], keys: LoadKeys) -> list[Column]:
    """With no other, the first of two columns of numbers counts the intervals."""
    if keys.time_columns:
        return [table.named(name, "time_columns") for name in keys.time_columns]
    found = [column for column in find_time_columns(table) if column in others]
    numeric = list(filter(holds_numbers, others))
    return found or (numeric[:1] if len(numeric) == 2 and numeric[0].cells[0].isdigit() else [])


def _kinds_named(keys: LoadKeys) -> dict[str, str]:
    return {name: texts[0].lower() for name, texts in (keys.columns or {}).items() if texts[0].lower() in PLACES}


def _is_long(times: Sequence[Column], place: Column, rest: Sequence[Column], keys: LoadKeys) -> bool:
    """A table with one row for each time may merely say which grid it is of."""
    if keys.place_column is not None or _kinds_named(keys):
        return True
    repeats_times = len(set(zip(*(column.cells for column in times), strict=True))) < len(place.cells)
    names_a_column = any(column.title in (keys.columns or {}) for column in rest)
    if len(set(place.cells)) == 1:
        return sum(map(holds_numbers, rest)) == 1 and not names_a_column
    return repeats_times or not names_a_column


def _value_columns(table: Table, columns: Sequence[Column], place: Column, keys: LoadKeys) -> dict[Column, str]:
    """Each with the kind of place that it acts on."""
    if named := _kinds_named(keys):
        return {table.named(name, "columns"): kind for name, kind in named.items()}
    numeric = list(filter(holds_numbers, columns)) or columns[-1:]
    if len(numeric) == 1 and place.title.lower() in PLACES:
        return {numeric[0]: place.title.lower()}
    kinds = [place.title.lower()] if place.title.lower() in PLACES else PLACES
    choices = listing(column.in_words for column in numeric) or "none"
    raise table.error(
        f"has a row for each time and '{place.name}'. Say in series.columns which of its columns ({choices}) to use, "
        f"as in {{ TITLE = {' or '.join(map(_quoted, kinds))} }}"
    )


def _quoted(text: str) -> str:
    return f'"{text}"'


Time = tuple[str, ...]


def _rows(table: Table, times: Sequence[Column], place: Column) -> tuple[dict[Time, int], dict[str, dict[Time, int]]]:
    """The first row of each time, and each place's row for each of its times."""
    first_rows: dict[Time, int] = {}
    rows_of: dict[str, dict[Time, int]] = {}
    for row, time in enumerate(zip(*(column.cells for column in times), strict=True)):
        first_rows.setdefault(time, row)
        if rows_of.setdefault(place.cells[row], {}).setdefault(time, row) != row:
            raise table.error(f"the time '{' '.join(time)}' is repeated for {place.title} {place.cells[row]}", row=row)
    if len(first_rows) * len(rows_of) > MOST_CELLS_A_ROW * len(table.lines):
        name, time = next((name, time) for name, rows in rows_of.items() for time in first_rows if time not in rows)
        cause = f"{place.title} {name} has no row for the time '{' '.join(time)}'; each needs one for every time"
        raise table.error(cause, row=first_rows[time])
    return first_rows, rows_of


def refuse_if_long(table: Table, times: Sequence[Column]) -> None:
    """For a table whose times are not even: perhaps another column tells the rows of one time apart."""
    labels = list(zip(*(column.cells for column in times), strict=True))
    count = len(set(labels))
    if count > len(labels) / 2:
        return
    telling = [
        column.in_words
        for column in table.columns
        if count * len(set(column.cells)) == len(set(zip(labels, column.cells, strict=True))) == len(labels)
    ]
    if telling:
        raise table.error(
            f"has several rows for each time, which {' or '.join(telling)} tells apart. If that is a place, name it in "
            "series.place_column"
        )
