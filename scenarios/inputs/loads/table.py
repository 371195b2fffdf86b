"""The text of a load file as titled columns of cells, and errors that point into it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ....grid.files.spreadsheets import empty_rows, read_rows, separator_of
from ....grid.inputs import InputError, listing
from .spellings import TimeKind, is_number, time_kind
from .targets import is_unit, unit_of

MOST_LINES_NAMED = 6
Row = tuple[int, list[str]]  # its line, and its cells


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    number: int  # from 1
    cells: list[str]
    unit: str = ""  # in lower case, from its title or a row of units
    place: str = ""  # such as "bus 4", if these are that place's rows of a longer column

    @property
    def in_words(self) -> str:
        return f"'{self.name}'" + (f" for {self.place}" if self.place else "")

    @property
    def name(self) -> str:
        """By which keys and messages call it."""
        return self.title or str(self.number)


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header_line: int
    lines: list[int]  # of each row
    columns: list[Column]
    overlong: dict[int, int]  # the rows that have more cells than the first, and how many they have
    empty_lines: Sequence[int] = ()  # rows with no filled cell, which `lines` leaves out
    left_out: tuple[str, ...] = ()  # columns and rows of the file that are not in it, in words

    def error(self, cause: str, *keys: str, row: int | None = None, column: Column | None = None) -> InputError:
        """`keys` are lines of TOML that settle it."""
        place = f"{self.path}, line {self.header_line if row is None else self.lines[row]}"
        if column is not None and column.title:
            place += f", column {column.in_words}"
        if keys:
            cause += "\nAdd to the scenario's [series], if this is what you mean:"
        return InputError("\n    ".join([f"{place}: {cause}", *keys]))

    def named(self, name: str, key: str) -> Column:
        found = [column for column in self.columns if name in (column.title, column.place)]
        if not found:
            found = [column for column in self.columns if str(column.number) == name]
        if not found:
            names = listing(dict.fromkeys(f"'{column.name}'" for column in self.columns))
            raise self.error(f"series.{key} names '{name}', which is no column; they are {names}")
        if len(found) > 1:
            numbers = " or ".join(str(column.number) for column in found)
            raise self.error(f"several columns are titled '{name}'; in series.{key} give the number, {numbers}")
        return found[0]

    def without_rows(self, dropped: set[int], why: str) -> "Table":
        if not dropped:
            return self
        table = self.with_rows([row for row in range(len(self.lines)) if row not in dropped])
        lines = listing((self.lines[row] for row in sorted(dropped)), MOST_LINES_NAMED)
        return replace(table, left_out=(*self.left_out, f"{why} (line {lines})"))

    def with_rows(self, kept: Sequence[int]) -> "Table":
        return replace(
            self,
            lines=[self.lines[row] for row in kept],
            columns=[replace(column, cells=[column.cells[row] for row in kept]) for column in self.columns],
            overlong={new: self.overlong[old] for new, old in enumerate(kept) if old in self.overlong},
        )

    def require_even_width(self, rows: int) -> None:
        for row, width in self.overlong.items():
            if row < rows:
                hint = "with decimal commas, separate the columns by semicolons"
                raise self.error(f"has {width} cells where the first row has {len(self.columns)}; {hint}", row=row)


def read_table(text: str, path: Path) -> Table:
    rows = read_rows(text, path)
    if rows and _is_a_lone_factor(rows):
        rows = [(line, [",".join(cells)]) for line, cells in rows]
    above = _lines_above_the_table(rows)
    left_out = (f"the text above the table (line {listing(line for line, _ in rows[:above])})",) if above else ()
    rows = rows[above:]
    empty_lines = empty_rows(text, rows)
    has_header = bool(rows) and not _holds_data(rows[0])
    has_units = has_header and len(rows) > 1 and _holds_units(rows[1])
    if len(rows) <= has_header + has_units:
        raise InputError(f"{path}: holds no load factors")
    header_line, first_cells = rows[0]
    titles = first_cells if has_header else [""] * _width(rows[0])
    units = dict(enumerate(rows[1][1])) if has_units else {}
    rows = rows[has_header + has_units :]
    width = len(titles)
    columns = [
        Column(
            title=title,
            number=place + 1,
            cells=[cells[place] if place < len(cells) else "" for _, cells in rows],
            unit=unit_of(f"({units.get(place, '').strip('()[]')})") or unit_of(title),
        )
        for place, title in enumerate(titles)
    ]
    return Table(
        path=path,
        separator=separator_of(text),
        header_line=header_line,
        lines=[line for line, _ in rows],
        columns=columns,
        overlong={k: _width(row) for k, row in enumerate(rows) if len(row[1]) > width and _width(row) > width},
        empty_lines=empty_lines,
        left_out=left_out,
    )


def _holds_units(row: Row) -> bool:
    cells = row[1]
    return any(map(is_unit, cells)) and not any(is_number(cell) or time_kind(cell) for cell in cells)


def _width(row: Row) -> int:
    return max(place for place, cell in enumerate(row[1], 1) if cell)


def _holds_data(row: Row) -> bool:
    """Titles may be numbers, such as those of buses, but not the first."""
    first, *others = row[1]
    if is_number(first) or time_kind(first):
        return True
    return any(time_kind(cell) is TimeKind.DATE_AND_CLOCK for cell in others) and any(map(is_number, others))


def _lines_above_the_table(rows: list[Row]) -> int:
    """Such as a title, or who published it. They are narrower than the table."""
    first_data = next((k for k, row in enumerate(rows[:100]) if _holds_data(row) and _width(row) > 1), 0)
    widths = [_width(row) for row in rows[: first_data + 1]]
    if first_data > 1 and _holds_units(rows[first_data - 1]) and widths[first_data - 2] >= widths[first_data]:
        return first_data - 2
    full_width = max(widths[-2:], default=0)
    return next((k for k, width in enumerate(widths) if width >= full_width or (k == first_data - 1 and width > 1)), 0)


def _is_a_lone_factor(rows: list[Row]) -> bool:
    """Under a single title, whose decimal commas look like separators."""
    is_titled = _width(rows[0]) == 1 and re.search("factor|scale|all|region|bus|%", rows[0][1][0], re.I)
    return bool(is_titled) and all(re.fullmatch(r"-?\d+(,\d+)?%?", ",".join(cells)) for _, cells in rows[1:])
