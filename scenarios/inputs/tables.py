"""The one reader of users' tables: CSV files as people and spreadsheets save them, and data frames as they are."""

import contextlib
import functools
import io
import itertools
import math
import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...grid.case import Array
from ...grid.files.text import from_text, read_text
from ...grid.inputs import InputError, listing
from .sources import MOST_TABLE_BYTES, InMemory

TOP_ROWS = 100  # among which the header stands
MOST_CELLS = 50_000_000  # with the short rows filled up
OTHER_MARK = {".": ",", ",": "."}
BUS_TITLE = re.compile(r"(bus|node)[\W_]*(i|id|no|nr|num|number|index)?\W*$", re.IGNORECASE)
_COMMENT = re.compile(r"[ \t]*#(?![A-Z/0]+[!?]|N/A)")  # but #N/A and #REF! are a spreadsheet's errors
_STATED_SEPARATOR = re.compile("sep=(.)", re.IGNORECASE)  # a first line that Excel heeds
_QUOTED = re.compile(r'"[^"]*"')
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,' \u202f]*|[.,]\d+)([eE][-+]?\d+)?\s*%?")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# How a time begins, perhaps after its day of the week: with a clock time, a date or a duration.
_TIME = re.compile(
    rf"([a-z]{{3,9}},? )??(\d+[:h]\d\d|\d+([-/.]\d+){{2}}|\d{{8}}|\d+\.?[- ]?{_MONTH}[- ]?\d|{_MONTH}[- ]\d+[-, ]+\d)"
    r"|[\d.]+ ?([num]?s|min|h)$",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"\+?(\d{1,19})(?:[.,]0{1,2}|[.,]0{4,})?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d(\.\d+)?e\+?\d\d?", re.ASCII | re.IGNORECASE)

AsHeader = Callable[[list[str]], int]  # how well a row fits as the header: 0 or False for not at all


@dataclass(frozen=True)
class Column:
    title: str
    number: int  # from 1
    unit: str = ""  # in lower case, once a reader has found it
    place: str = ""  # such as "bus 4", if it holds that place's rows of a longer column

    @property
    def name(self) -> str:
        """By which keys and messages call it."""
        return self.title or str(self.number)

    @property
    def aliases(self) -> tuple[str, str, str]:
        """All that a key may call it. Where a key has several of them, the first counts."""
        return self.place, self.title, str(self.number)

    @property
    def in_words(self) -> str:
        return f"'{self.name}'" + (f" for {self.place}" if self.place else "")


@dataclass(frozen=True, eq=False)
class Table:
    """A data frame whose labels are `Column`s, and whose index is each row's line in the file.

    A file's cells are text, which is empty where there is none. A user's data frame keeps its numbers and times, and
    its rows count from 1.
    """

    frame: Any
    label: str  # the path, or what errors call an object
    header_line: int | None = None  # or the first line, of a file that has no header
    separator: str = ","
    overlong: tuple[tuple[int, int], ...] = ()  # the lines that have more cells than the header, and how many
    empty_lines: tuple[int, ...] = ()  # of rows with no filled cell, which `frame` leaves out
    blank_lines: tuple[int, ...] = ()  # those of them that have nothing on them, and so may be only a gap
    left_out: tuple[str, ...] = ()  # what else the file holds, in words

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def name(self) -> str:
        return Path(self.label).name

    @functools.cached_property
    def columns(self) -> list[Column]:
        return list(self.frame.columns)

    def lines(self, rows: Iterable[int], most: int = 8) -> str:
        """Where these rows stand, in words."""
        numbers = self.frame.index[list(rows)]
        return f"{'line' if self.header_line else 'row'}{'s' * (len(numbers) > 1)} {listing(numbers, most)}"

    def error(self, cause: str, row: int | None = None, column: Column | None = None) -> InputError:
        """With no `row`, it points at the header."""
        line = self.lines([row]) if row is not None else self.header_line and f"line {self.header_line}"
        place = self.label, line, column and column.title and f"column {column.in_words}"
        return InputError(f"{', '.join(part for part in place if part)}: {cause}")

    def with_rows(self, rows: Sequence[int] | Array) -> "Table":
        return replace(self, frame=self.frame.iloc[rows])

    def require_even_width(self, rows: int | None = None) -> None:
        """Of the first `rows` rows."""
        for line, width in self.overlong:
            if line in self.frame.index[:rows]:
                hint = "write numbers with a decimal point, and quote text that holds the separator"
                cause = f"has {width} cells where the first row has {len(self.columns)}; {hint}"
                raise InputError(f"{self.label}, line {line}: {cause}")

    def not_used(self, used: Container[Column]) -> str:
        """The end of a sentence that says what was read."""
        unused = [*(column.in_words for column in self.columns if column.title and column not in used), *self.left_out]
        return f"; not used: {', '.join(unused)}" if unused else ""

    def texts(self, column: Column, rows: int | None = None) -> list[str]:
        """Of the first `rows` rows."""
        cells = self.frame[column]
        if cells.dtype != object:
            cells = cells.iloc[: rows and max(rows, TOP_ROWS)]  # of a midnight alone, pandas would spell only the date
            cells = cells.astype(str).mask(cells.isna(), "")
        return list(cells.iloc[:rows].tolist())

    def decimal_mark(self, columns: Iterable[Column], way_on: str, trusts_points: bool = False) -> str | None:
        """The mark that these columns show, or None if none has a mark that could stand between thousands.

        Refuses columns whose numbers could all be read either way, as 1,104 can. `way_on` is the advice for that, in
        which {mark} is the mark that they have, and {other} the other.
        """
        unclear = []
        for column in (column for column in columns if self.frame[column].dtype == object):
            texts = self.texts(column)
            for row, cell in enumerate(texts):
                if not (("." in cell or "," in cell) and is_number(cell)):
                    continue
                last = cell[max(map(cell.rfind, ".,"))]
                if cell.count(last) > 1:
                    return OTHER_MARK[last]
                if OTHER_MARK[last] in cell or not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                    return last
                # Where commas separate the columns, a point does not stand between thousands.
                if last == "," or not (trusts_points or self.separator == ","):
                    unclear.append((cell, last, row, column))
        if not unclear:
            return None
        cell, mark, row, column = unclear[0]
        cause = f"'{cell}' could be {cell.replace(mark, '')} or {cell.replace(mark, '.')}"
        raise self.error(f"{cause}; {way_on.format(mark=mark, other=OTHER_MARK[mark])}", row, column)

    def numbers(self, column: Column, decimal_mark: str | None = None, per_cent: bool = False) -> Array:
        """NaN for a cell that holds no finite number. With no `decimal_mark`, either mark is a decimal one."""
        cells = self.frame[column]
        if cells.dtype.kind in "iuf":
            numbers = cells.to_numpy(float, na_value=np.nan) / (100 if per_cent else 1)
        else:
            numbers = _numbers(self.texts(column), decimal_mark, per_cent)
        return np.where(np.isfinite(numbers), numbers, np.nan)


def each(read: Callable[[str], float], texts: Iterable[str]) -> Array:
    """A year has few different dates and clock times, so each is read once."""
    return np.array(list(map(functools.cache(read), texts)), dtype=float)


def is_number(text: str) -> bool:
    """Perhaps in per cent, and with a decimal comma or marks between the thousands. 31.01.2026 is none."""
    if not _NUMBER.fullmatch(text):
        return False
    return all(text.count(mark) < 2 or re.search(rf"\d(\{mark}\d{{3}}){{2,}}(?!\d)", text) for mark in ".,")


def whole_number(text: str) -> int | None:
    """Also as data frames (3.0) and numpy (3.000e+00) write it."""
    if found := _WHOLE.fullmatch(text):
        return int(found[1])
    return int(float(text)) if _SCIENTIFIC.fullmatch(text) and float(text).is_integer() else None


def _numbers(texts: list[str], decimal_mark: str | None, per_cent: bool) -> Array:
    """Most columns are plain enough for numpy. pandas' `to_numeric` would round the last digit wrongly."""
    joined = "\n".join(texts)
    between_thousands = OTHER_MARK.get(decimal_mark or "", "")
    if not any(mark in joined for mark in f"_{between_thousands}") and joined.count("\n") < len(texts):
        with contextlib.suppress(ValueError):
            return np.asarray(np.array(joined.replace(",", ".").split("\n"), float) / (100 if per_cent else 1))

    def number(cell: str) -> float:
        text = re.sub(rf"(?<=\d)[' \u202f{between_thousands}](?=\d{{3}}(?!\d))", "", cell.rstrip("% "))
        if is_number(cell) and not (between_thousands and between_thousands in text):
            with contextlib.suppress(ValueError):
                return float(text.replace(",", ".").replace("\u2212", "-")) / (
                    100 if per_cent or cell.endswith("%") else 1
                )
        return math.nan

    return each(number, texts)


def read_table(source: str, as_header: AsHeader, called: str = "the data frame") -> Table:
    """Of a path or an `InMemory`. `as_header` tells a file's header from other text above its rows."""
    if not isinstance(source, InMemory):
        return table_of_text(read_text(Path(source), MOST_TABLE_BYTES), source, as_header)
    columns = [Column(title, number) for number, title in enumerate(source.value.columns, 1)]
    return Table(source.value.set_axis(columns, axis=1).set_axis(range(1, len(source.value) + 1)), called)


def table_of_text(text: str, label: str, as_header: AsHeader, separator: str | None = None) -> Table:
    """Passes over comments, text above the table, its header where that comes again, and empty rows and columns."""
    lines = [line.strip(" ") for line in text.split("\n")]
    if stated := _STATED_SEPARATOR.fullmatch(lines[0]):
        separator = stated[1]
        lines[0] = "#"
    comments = {number for number, line in enumerate(lines, 1) if "#" in line and _COMMENT.match(line)}
    lines = ["" if number in comments else line for number, line in enumerate(lines, 1)]
    separator = separator or _separator(lines)
    cells = _cells(lines, separator, label)
    is_filled = cells.to_numpy() != ""
    cells = cells.loc[is_filled.any(axis=1), is_filled.any(axis=0)]
    if cells.empty:
        return Table(cells, label, header_line=1)
    first, has_header = _first_row(cells.iloc[:TOP_ROWS], as_header)
    above = (f"the text above the table (line {listing(cells.index[:first])})",) if first else ()
    cells = cells.iloc[first:]
    header_line = int(cells.index[0])
    widths = np.where(cells.to_numpy() != "", np.arange(1, cells.shape[1] + 1), 0).max(axis=1)
    # A header may end in columns that have no title.
    stated_width = _QUOTED.sub("", lines[header_line - 1]).count(separator) + 1 if separator != " " else 0
    width = max(widths[0], min((cells.columns < stated_width).sum(), widths.max()))
    if has_header and width == 1 and separator == "," and _has_only_decimal_commas(lines[header_line:]):
        return table_of_text(text, label, as_header, ";")
    overlong = tuple(zip(cells.index[widths > width].tolist(), widths[widths > width].tolist(), strict=True))
    cells = cells.iloc[:, :width]
    titles = cells.iloc[0].tolist() if has_header else [""] * width
    empty = [line for line in _empty_lines(cells, lines) if line not in comments]
    blank = tuple(line for line in empty if not lines[line - 1])
    rows = cells[(cells.to_numpy() != cells.to_numpy()[0]).any(axis=1)] if has_header else cells
    frame = rows.set_axis([Column(title, number) for number, title in enumerate(titles, 1)], axis=1)
    return Table(frame, label, header_line, separator, overlong, tuple(empty), blank, above)


def _separator(lines: list[str]) -> str:
    """The first that most rows have outside quotes. A comma may also be a decimal mark."""
    bare = [_QUOTED.sub("x", line) for line in itertools.islice(filter(str.strip, lines), 500)]
    return next((one for one in "\t;,| " if sum(one in line for line in bare) > len(bare) / 2), "\t")


def _has_only_decimal_commas(lines: list[str]) -> bool:
    """Rows that count up, as "1,5", "2,7" and "3,6" do, may as well be two columns."""
    rows = list(filter(None, lines))
    if not any("," in row for row in rows) or not all(re.fullmatch(r"-?\d+(,\d+)?%?", row) for row in rows):
        return False
    return len(rows) < 3 or set(np.diff([float(re.split("[,%]", row)[0]) for row in rows])) != {1}


def _cells(lines: list[str], separator: str, label: str) -> Any:
    """A data frame of text, by the line on which each row begins."""
    import pandas

    width = max(line.count(separator) for line in lines) + 1
    if width * len(lines) > MOST_CELLS:
        raise InputError(f"{label}: has {len(lines):,} lines of up to {width:,} cells, and at most {MOST_CELLS:,} fit")
    # The first row gives pandas the width, and has it count the file's lines from 1.
    text = "\n".join([separator.join("x" * width), *lines, ""])
    try:
        frame = pandas.read_csv(
            io.StringIO(text), sep=separator, dtype=object, na_filter=False, skip_blank_lines=False,
            skipinitialspace=True, header=None, low_memory=False,
        )  # fmt: skip
    except ValueError as error:
        raise InputError(f"{label}: is not readable as CSV; is a quote left open? {error}") from None
    cells = frame.to_numpy()[1:]
    heights = np.ones(len(cells), dtype=int)
    if len(cells) < len(lines):  # quoted cells hold line breaks
        heights += ["".join(row).count("\n") for row in cells]
    plain = (lambda cell: from_text(cell.strip())) if "'" in text else str.strip
    return pandas.DataFrame(np.frompyfunc(plain, 1, 1)(cells), index=heights.cumsum() - heights + 1, dtype=object)


def _empty_lines(cells: Any, lines: list[str]) -> list[int]:
    """Between the rows, those of bare separators or quotes. In a single column, a blank line is an empty row too."""
    is_double_spaced = len(cells) > 2 and (np.diff(cells.index) > 1).all()
    counts_blanks = cells.shape[1] == 1 and not is_double_spaced
    between = np.setdiff1d(np.arange(cells.index[0], cells.index[-1]), cells.index, assume_unique=True).tolist()
    return [k for k in between if not lines[k - 1].strip('",;|\t ') and (lines[k - 1] or counts_blanks)]


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_TIME.match(cell))


def _holds_data(row: list[str]) -> bool:
    """Titles may be numbers, such as those of buses, but not the first."""
    return _is_value(row[0]) or (any(map(is_number, row)) and any(map(_TIME.match, row)))


def _first_row(top: Any, as_header: AsHeader) -> tuple[int, bool]:
    """The row at which the table begins, and whether that is a header.

    Of the rows above the data that are as wide, it is the last that fits best. If none fits, it is the first after
    the last empty line, so that a faulty first row of data does not pass for the header.
    """
    rows = top.to_numpy().tolist()
    widths = [max(place for place, cell in enumerate(row, 1) if cell) for row in rows]
    with_data = [k for k, row in enumerate(rows) if _holds_data(row)]
    data = next((k for k in with_data if widths[k] > 1), with_data[0] if with_data else None)
    if data is not None and widths[data] > 1 and np.median(widths[with_data[0] :]) == 1:
        data = with_data[0]  # a single column, with a faulty row
    width = widths[-1] if data is None else widths[data]
    above = range(len(rows) if data is None else data)
    known = [rows.index(rows[k]) for k in above if as_header(rows[k]) and not any(map(_is_value, rows[k]))]
    wide = [k for k in above if widths[k] >= width]
    if known_and_wide := [k for k in known if k in wide]:
        return max(reversed(known_and_wide), key=lambda k: as_header(rows[k])), True
    if wide:
        attached = [k for k in wide if data is not None and top.index[data] - top.index[k] == data - k]
        return (attached or wide)[0], True
    has_narrow_header = bool(above) and (above[-1] in known or widths[above[-1]] > 1)
    return len(above) - has_narrow_header, has_narrow_header
