"""Delays in a table, as spreadsheets and loggers save them."""

import math
import re
import statistics
from collections.abc import Callable
from pathlib import Path

from ....grid.inputs import InputError
from ...quantities import seconds

_DELAY_COLUMN = re.compile(r"delay|latency|rtt|round.?trip|ping", re.IGNORECASE)
_DROP_COLUMN = re.compile(r"drop|loss|lost", re.IGNORECASE)
_UNIT = re.compile(r"(?<![a-z])(ns|us|\u00b5s|ms|s)\W*$", re.IGNORECASE)
_LOST = ("", "lost", "timeout", "nan", "inf", "na", "n/a", "#n/a", "null", "none", "-")
_SUMMARY = re.compile(r"(sub|grand )?total|sum|average|avg|mean|median|min|max|count|st ?d", re.IGNORECASE)
FEWEST_TO_SUM = 5  # with fewer values, one that equals the sum of the others may well be chance

Row = tuple[int, list[str]]  # and its line


def probes(path: Path, rows: list[Row], warn: Callable[[str], None]) -> tuple[list[float], bool]:
    """In seconds, and whether they are round trips."""
    first, column, unit, is_round_trip = _layout(path, rows)
    header = rows[max(first - 1, 0)][1] if rows else []
    body = [row for row in rows[first:] if not (first and row[1] == header)]  # files may have been joined
    summaries = _summary_rows(body, column)
    _name_drop_rates(header if first else [], body, is_round_trip, warn)
    found = []
    for line, cells in body:
        if line in summaries:
            warn(f"line {line}: '{cells[0]}' looks like a spreadsheet's summary row, and is left out")
            continue
        try:
            found.append(_delay_s(cells, column, unit, len(header)))
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    if len(found) > FEWEST_TO_SUM and math.isclose(found[-1], sum(filter(math.isfinite, found[:-1])), rel_tol=1e-4):
        warn(f"line {body[-1][0]}: is the sum of the rows above, and is left out")
        found.pop()
    return found, is_round_trip


def _name_drop_rates(header: list[str], body: list[Row], is_round_trip: bool, warn: Callable[[str], None]) -> None:
    """Such a column counts other packets than the row's own probe, so the user must say whether they are ours too."""
    for column, title in enumerate(header):
        if not _DROP_COLUMN.search(title):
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


def _layout(path: Path, rows: list[Row]) -> tuple[int, int, str, bool]:
    """The first data row, the column of delays, its unit, and whether they are round trips."""
    top = next((k for k, (_, cells) in enumerate(rows) if any(c[:1].isdigit() for c in cells)), len(rows))
    for position in range(top - 1, -1, -1):
        line, cells = rows[position]
        named = [k for k, cell in enumerate(cells) if _DELAY_COLUMN.search(cell) and not _DROP_COLUMN.search(cell)]
        if len(named) > 1:
            raise InputError(f"{path}, line {line}: several columns could hold the delay; keep one")
        if named or (len(cells) == 1 and _UNIT.fullmatch(cells[0])):
            column = named[0] if named else 0
            unit = _UNIT.search(cells[column])
            both_ways = re.search("rtt|trip|ping", cells[column], re.IGNORECASE)
            return position + 1, column, unit[1].lower() if unit else "", bool(both_ways)
    if top < len(rows) and (top or len(rows[top][1]) > 1):
        raise InputError(f"{path}, line {rows[top][0]}: needs a header that names a column like 'delay_ms' or 'rtt_ms'")
    return top, 0, "", False
