"""Delays in a table, as spreadsheets and loggers save them."""

import math
import re
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ....grid.files.spreadsheets import empty_rows, read_rows
from ....grid.inputs import InputError, listing
from ....agents.quantities import seconds
from . import ping

_DELAY_COLUMN = re.compile(r"delay|latency|rtt|round.?trip|ping", re.IGNORECASE)
_DROP_COLUMN = re.compile(r"drop|loss|lost", re.IGNORECASE)
_UNIT = re.compile(r"(?<![a-z])(ns|us|\u00b5s|ms|s)\W*$", re.IGNORECASE)
_LOST = ("", "lost", "timeout", "nan", "inf", "na", "n/a", "#n/a", "null", "none", "-")
_SUMMARY = re.compile(r"(sub|grand )?total|sum|average|avg|mean|median|min|max|count|st ?d", re.IGNORECASE)
_NUMBER_COLUMN = re.compile(r"(icmp[ _]?)?seq(uence)?([ _]?(no|nr|num|number))?", re.IGNORECASE)
_FAILURE = re.compile(r"time[d ]*_?out|unreach|\bfail|\blost\b|^error|expired|no.?(reply|response)", re.IGNORECASE)
_SUCCESS_COLUMN = re.compile(r"(is_?)?(success(ful)?|succeeded|ok|received|replied|reachable|alive|up)", re.IGNORECASE)
_FAILURE_COLUMN = re.compile(r"(is_?)?(lost|timeout|timed_?out|failed)", re.IGNORECASE)
_YES = ("true", "yes", "1")
_NO = ("false", "no", "0")
MOST_NAMED = 6
FEWEST_TO_SUM = 5  # with fewer values, one that equals the sum of the others may well be chance

Row = tuple[int, list[str]]  # and its line


class Probes(NamedTuple):
    delays_s: list[float]  # infinite for a lost one
    is_round_trip: bool
    columns_in_words: str


def probes(path: Path, text: str, chosen: str | None, warn: Callable[[str], None]) -> Probes:
    rows = read_rows(text, path)
    first, column, unit, is_round_trip = _layout(path, rows, chosen)
    header = rows[max(first - 1, 0)][1] if rows else []
    titles = header if first else []
    body = [row for row in rows[first:] if not (first and row[1] == header)]  # files may have been joined
    summaries = _summary_rows(body, column)
    _name_drop_rates(titles, body, is_round_trip, warn)
    for line, cells in body:
        if line in summaries:
            warn(f"line {line}: '{cells[0]}' looks like a spreadsheet's summary row, and is left out")
    body = [row for row in body if row[0] not in summaries]
    marks = _columns_that_mark_losses(titles, body, column)
    delays_s = {}
    for line, cells in body:
        try:
            is_lost = any(k < len(cells) and is_loss(cells[k]) for k, is_loss in marks.items())
            delays_s[line] = math.inf if is_lost else _delay_s(cells, column, unit, len(header))
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    found = list(delays_s.values())
    if len(found) > FEWEST_TO_SUM and math.isclose(found[-1], sum(filter(math.isfinite, found[:-1])), rel_tol=1e-4):
        warn(f"line {body[-1][0]}: is the sum of the rows above, and is left out")
        del delays_s[body.pop()[0]]
    if zeros := [line for line, delay_s in delays_s.items() if delay_s == 0]:
        warn(f"line {listing(zeros, MOST_NAMED)}: a delay of 0 is taken as it stands; for a lost probe, write 'lost'")
    if len(header) == 1:
        delays_s |= dict.fromkeys(_empty_probes(path, text, rows[max(first - 1, 0) :]), math.inf)
    numbers = [k for k, title in enumerate(titles) if _NUMBER_COLUMN.fullmatch(title)][:1]
    found = _by_number(body, numbers[0], delays_s, warn) if numbers else [delays_s[line] for line in sorted(delays_s)]
    return Probes(found, is_round_trip, _columns_in_words(titles, [column, *marks, *numbers]))


def _columns_in_words(titles: list[str], used: list[int]) -> str:
    if not titles:
        return ""
    unused = [f"'{title}'" for k, title in enumerate(titles) if k not in used and title]
    return f", from {' and '.join(repr(titles[k]) for k in used)}" + (
        f"; not used: {', '.join(unused)}" if unused else ""
    )


def _empty_probes(path: Path, text: str, rows: list[Row]) -> list[int]:
    """The lines of a single column's empty cells. A line with nothing on it may be one, or only a gap."""
    lines = text.split("\n")
    empty = empty_rows(text, rows)
    if bare := [line for line in empty if not lines[line - 1].strip()]:
        raise InputError(
            f"{path}, line {bare[0]}: is empty. If it is a lost probe write 'lost' there, and else remove it"
        )
    return empty


def _columns_that_mark_losses(titles: list[str], body: list[Row], delays: int) -> dict[int, Callable[[str], bool]]:
    """Loggers write 0 or their timeout as the delay of a lost probe, and say so in another column."""
    marks: dict[int, Callable[[str], bool]] = {}
    for column, title in enumerate(titles):
        cells = {row[column].lower() for _, row in body if column < len(row)}
        if column == delays:
            continue
        if any(map(_FAILURE.search, cells)) and not all(map(_FAILURE.search, cells)):
            marks[column] = lambda cell: bool(_FAILURE.search(cell))
        elif cells <= {*_YES, *_NO} and _SUCCESS_COLUMN.fullmatch(title):
            marks[column] = lambda cell: cell.lower() in _NO
        elif cells <= {*_YES, *_NO, ""} and _FAILURE_COLUMN.fullmatch(title):
            marks[column] = lambda cell: cell.lower() in _YES
    return marks


def _by_number(body: list[Row], column: int, delays_s: dict[int, float], warn: Callable[[str], None]) -> list[float]:
    """Numbered probes are read as ping's are: a repeat is a duplicate, and a gap a loss."""
    if not all(column < len(cells) and cells[column].isdecimal() for _, cells in body):
        return list(delays_s.values())
    found = ping.numbered((int(cells[column]), delays_s[line]) for line, cells in body)
    if sorted(found) != sorted(delays_s.values()):
        warn("by its sequence numbers, repeated probes count once, and missing ones as lost")
    return found


def _name_drop_rates(header: list[str], body: list[Row], is_round_trip: bool, warn: Callable[[str], None]) -> None:
    """Such a column counts other packets than the row's own probe, so the user must say whether they are ours too."""
    for column, title in enumerate(header):
        if not _DROP_COLUMN.search(title) or _FAILURE_COLUMN.fullmatch(title):
            continue
        texts = [cells[column].replace(",", ".") for _, cells in body if column < len(cells)]
        rates = [float(text.rstrip("% ")) for text in texts if re.fullmatch(r"\d*\.?\d+([eE]-?\d+)?\s*%?", text)]
        if not any(rates):
            continue
        in_per_cent = max(rates) > 1 or re.search("%|percent|pct", title + "".join(texts), re.IGNORECASE)
        share = min(statistics.fmean(rates) / (100 if in_per_cent else 1), 1.0)
        each_way = 1 - math.sqrt(1 - share) if is_round_trip else share
        way_on = f"if it is the share of packets lost, set loss = {each_way:.2g} beside the trace"
        warn(f"the column '{title}' is not used. Its mean is {statistics.fmean(rates):.3g}; {way_on}")


def _summary_rows(rows: list[Row], column: int) -> set[int]:
    """Rows with a word where the others have a time or a number, or with a summary's name where they have others."""
    labels = {line: next((cell for k, cell in enumerate(cells) if k != column), "") for line, cells in rows}
    numbered = sum(label[:1].isdigit() for label in labels.values()) >= len(labels) / 2
    named = {line for line, label in labels.items() if _SUMMARY.fullmatch(label.rstrip(": "))}
    worded = {line for line, cells in rows if numbered and labels[line][:1].isalpha() and column < len(cells)}
    return worded | (named if len(named) < len(rows) else set())


def _delay_s(cells: list[str], column: int, unit: str, width: int) -> float:
    if len(cells) > width:
        raise ValueError("has more columns than the first row; use a decimal point")
    if column >= len(cells) and not cells[0][:1].isdigit():
        raise ValueError(f"'{cells[0]}' is not a row of the table")
    cell = cells[column].lower() if column < len(cells) else ""
    if cell in _LOST:
        return math.inf
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(f"'{cell}' could be thousands or a fraction; use a decimal point")
    if "." in cell:
        cell = re.sub(r"(?<=\d),(?=\d{3}[,.])", "", cell)  # a thousands separator
    try:
        return seconds(cell.replace(",", ".") + (unit if cell[-1:].isdigit() else ""))
    except ValueError as error:
        raise ValueError(f"{error}" + ("" if unit else ", or put the unit in a header such as 'delay_ms'")) from None


def _layout(path: Path, rows: list[Row], chosen: str | None) -> tuple[int, int, str, bool]:
    """The first data row, the column of delays, its unit, and whether they are round trips."""
    top = next((k for k, (_, cells) in enumerate(rows) if any(c[:1].isdigit() for c in cells)), len(rows))
    for position in range(top - 1, -1, -1):
        line, cells = rows[position]
        named = [k for k, cell in enumerate(cells) if _DELAY_COLUMN.search(cell) and not _DROP_COLUMN.search(cell)]
        if chosen is not None:
            named = [k for k, cell in enumerate(cells) if cell == chosen]
        if len(named) > 1:
            titles = " or ".join(f"'{cells[k]}'" for k in named)
            cause = f"several columns could hold the delay, {titles}; name one as trace_column, beside the key trace"
            raise InputError(f"{path}, line {line}: {cause}")
        if named or (chosen is None and len(cells) == 1 and _UNIT.fullmatch(cells[0])):
            column = named[0] if named else 0
            unit = _UNIT.search(cells[column])
            both_ways = re.search("rtt|trip|ping", cells[column], re.IGNORECASE)
            return position + 1, column, unit[1].lower() if unit else "", bool(both_ways)
    if chosen is not None:
        titles = listing(repr(cell) for _, cells in rows[:top][-1:] for cell in cells) or "no header"
        raise InputError(f"{path}: has no column '{chosen}'; it has {titles}")
    if top < len(rows) and (top or len(rows[top][1]) > 1):
        cause = "needs a header that names a column like 'delay_ms' or 'rtt_ms', or else the key trace_column"
        raise InputError(f"{path}, line {rows[top][0]}: {cause}")
    return top, 0, "", False
