"""Measured delays, from a table or the saved output of `ping`. A lost probe is an infinite delay."""

import math
import re
import statistics
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...agents.keys import seconds
from ...grid.case import Array
from ...grid.files.text import read_text
from ...grid.inputs import InputError, listing
from . import ping
from .sources import MOST_TABLE_BYTES
from .tables import Column, Table, table_of_text

FEWEST_TO_SUM = 5  # with fewer values, one that equals the sum of the others may well be chance
_DELAY_TITLE = re.compile(r"delay|latency|rtt|round.?trip|ping", re.IGNORECASE)
_DROP_TITLE = re.compile(r"drop|loss|lost", re.IGNORECASE)
_SEQUENCE_TITLE = re.compile(r"(icmp[ _]?)?seq(uence)?([ _]?(no|nr|num|number))?", re.IGNORECASE)
_SUCCESS_TITLE = re.compile(r"(is_?)?(success(ful)?|succeeded|ok|received|replied|reachable|alive|up)", re.IGNORECASE)
_FAILURE_TITLE = re.compile(r"(is_?)?(lost|timeout|timed_?out|failed)", re.IGNORECASE)
_UNIT = re.compile(r"(?<![a-z])(ns|us|\u00b5s|ms|s)\W*$", re.IGNORECASE)
_SUMMARY = re.compile(r"(sub|grand )?total|sum|average|avg|mean|median|min|max|count|st ?d", re.IGNORECASE)
_FAILURE = re.compile(r"time[d ]*_?out|unreach|\bfail|\blost\b|^error|expired|no.?(reply|response)", re.IGNORECASE)
_LOST = ("", "lost", "timeout", "nan", "inf", "na", "n/a", "#n/a", "null", "none", "-")
_YES = {"true", "yes", "1"}
_NO = {"false", "no", "0"}


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    probes_s: list[float]
    is_round_trip: bool
    warnings: tuple[str, ...]
    columns_in_words: str  # of a table: which were used, and which not

    @property
    def lost(self) -> int:
        return self.probes_s.count(math.inf)

    @property
    def median_s(self) -> float:
        return statistics.median(filter(math.isfinite, self.probes_s))

    def in_words(self) -> str:
        count = len(self.probes_s)
        kind = "round trip" if self.is_round_trip else "one-way delay"
        losses = f"{self.lost:,} lost ({100 * self.lost / count:.3g} %)"
        median = f"median {kind} {1000 * self.median_s:.4g} ms"
        return f"{self.name}: {count:,} probes, {losses}, {median}{self.columns_in_words}"

    def one_way_s(self) -> list[float]:
        return [probe_s / 2 for probe_s in self.probes_s] if self.is_round_trip else self.probes_s

    @property
    def share_of_losses(self) -> float:
        """That falls on one direction. Two directions that each lose q lose 1 - (1 - q)**2 of round trips."""
        return 1 / (1 + math.sqrt(1 - self.lost / len(self.probes_s))) if self.is_round_trip else 1.0


def read_trace(source: str, column: str | None = None) -> Trace:
    """`column` is the key trace_column."""
    path = Path(source)
    text = read_text(path, MOST_TABLE_BYTES, names_matter=False)
    notes = list[str]()
    if not ping.is_ping(text):
        table = table_of_text(text, str(path), lambda titles: any(_holds_delays(title, column) for title in titles))
        _refuse_stray_text(table, text)
        probes_s, is_round_trip, columns_in_words = _probes(table, column, notes.append)
    elif column is None:
        probes_s, is_round_trip, columns_in_words = ping.probes(text, notes.append), True, ""
    else:
        raise InputError(f"{path}: is the output of ping, which has no column '{column}'")
    if not any(map(math.isfinite, probes_s)):
        raise InputError(f"{path}: holds no delays")
    return Trace(path.name, probes_s, is_round_trip, tuple(f"{path.name}, {note}" for note in notes), columns_in_words)


def _holds_delays(title: str, chosen: str | None) -> bool:
    if chosen is not None:
        return title == chosen
    return bool(_DELAY_TITLE.search(title) and not _DROP_TITLE.search(title))


def _refuse_stray_text(table: Table, text: str) -> None:
    """Such a line has no delay, and would pass for a lost probe. A time alone is one."""
    lines = text.split("\n")
    for row, line in enumerate(lines[number - 1].strip(" ") for number in table.frame.index if len(table.columns) > 1):
        if table.separator not in line and not line[0].isdigit():
            raise table.error(f"'{line}' is not a row of the table", row)


def _column_of_delays(table: Table, chosen: str | None) -> Column:
    named = [column for column in table.columns if _holds_delays(column.title, chosen)]
    if len(named) > 1:
        titles = " or ".join(column.in_words for column in named)
        raise table.error(
            f"several columns could hold the delay, {titles}; name one as trace_column, beside the key trace"
        )
    if named:
        return named[0]
    if chosen is not None:
        titles = listing(column.in_words for column in table.columns if column.title) or "no header"
        raise InputError(f"{table.label}: has no column '{chosen}'; it has {titles}")
    lone, *others = table.columns
    if others or (lone.title and not _UNIT.fullmatch(lone.title)):
        raise table.error(
            "needs a header that names a column like 'delay_ms' or 'rtt_ms', or else the key trace_column", 0
        )
    return lone


def _probes(table: Table, chosen: str | None, warn: ping.Warn) -> tuple[list[float], bool, str]:
    """The delays, whether they are round trips, and the columns that were used in words."""
    if not len(table):
        return [], False, ""
    table.require_even_width()
    column = _column_of_delays(table, chosen)
    is_round_trip = bool(re.search("rtt|trip|ping", column.title, re.IGNORECASE))
    _name_drop_rates(table, is_round_trip, warn)
    table = _without_summaries(table, column, warn)
    marks = {other: lost for other in table.columns if other != column and (lost := _marked_as_lost(table, other))}
    delays_s = _delays_s(table, column, {row for rows in marks.values() for row in rows})
    above_s = delays_s[:-1][np.isfinite(delays_s[:-1])].sum()
    if len(table) > FEWEST_TO_SUM and math.isclose(delays_s[-1], above_s, rel_tol=1e-4):
        warn(f"{table.lines([-1])}: is the sum of the rows above, and is left out")
        table = table.with_rows(range(len(table) - 1))
        delays_s = delays_s[:-1]
    if len(zeros := np.flatnonzero(delays_s == 0)):
        warn(f"{table.lines(zeros)}: a delay of 0 is taken as it stands; for a lost probe, write 'lost'")
    if table.blank_lines:
        cause = "is empty. If it is a lost probe write 'lost' there, and else remove it"
        raise InputError(f"{table.label}, line {table.blank_lines[0]}: {cause}")
    if len(table.columns) == 1:
        delays_s = np.insert(delays_s, table.frame.index.searchsorted(table.empty_lines), math.inf)
    found = delays_s.tolist()
    sequence = [other for other in table.columns if _SEQUENCE_TITLE.fullmatch(other.title)][:1]
    if sequence and all(map(str.isdecimal, numbers := table.texts(sequence[0]))):
        # Numbered probes are read as ping's are: a repeat is a duplicate, and a gap a loss.
        found = ping.numbered(zip(map(int, numbers), found, strict=True))
        if sorted(found) != sorted(delays_s):
            warn("by its sequence numbers, repeated probes count once, and missing ones as lost")
    used = [column, *marks, *sequence]
    in_words = f", from {' and '.join(one.in_words for one in used)}{table.not_used(used)}" if column.title else ""
    return found, is_round_trip, in_words


def _delays_s(table: Table, column: Column, lost_rows: set[int]) -> Array:
    """A cell may state its own unit."""
    unit = found[1].lower() if (found := _UNIT.search(column.title)) else ""
    mark = table.decimal_mark(
        [column], "write it with a decimal point, and nothing between thousands", trusts_points=True
    )
    delays_s = table.numbers(column, mark) * (seconds(f"1{unit}") if unit else math.nan)
    for row, cell in enumerate(table.texts(column)):
        try:
            if row in lost_rows or cell.lower() in _LOST:
                delays_s[row] = math.inf
            elif cell.endswith("%") or not delays_s[row] >= 0:
                delays_s[row] = seconds(cell.lower().replace(",", ".") + (unit if cell[-1].isdigit() else ""))
        except ValueError as error:
            hint = "" if unit else ", or put the unit in a header such as 'delay_ms'"
            raise table.error(f"{error}{hint}", row) from None
    return delays_s


def _marked_as_lost(table: Table, column: Column) -> list[int]:
    """The rows that it marks. Loggers write 0 or their timeout as the delay of a lost probe, and say so beside it."""
    cells = [cell.lower() for cell in table.texts(column)]
    distinct = set(cells)
    marks = set(filter(_FAILURE.search, distinct))
    if distinct <= _YES | _NO and _SUCCESS_TITLE.fullmatch(column.title):
        marks = _NO
    elif distinct <= {*_YES, *_NO, ""} and _FAILURE_TITLE.fullmatch(column.title):
        marks = _YES
    elif marks == distinct:
        return []
    return [row for row, cell in enumerate(cells) if cell in marks]


def _name_drop_rates(table: Table, is_round_trip: bool, warn: ping.Warn) -> None:
    """Such a column counts other packets than the row's own probe, so the user must say whether they are ours too."""
    for column in table.columns:
        if not _DROP_TITLE.search(column.title) or _FAILURE_TITLE.fullmatch(column.title):
            continue
        rates = table.numbers(column)
        if not (rates > 0).any():
            continue
        is_titled_per_cent = re.search("%|percent|pct", column.title, re.IGNORECASE)
        in_per_cent = (np.nanmax(rates) > 1 or is_titled_per_cent) and "%" not in "".join(table.texts(column))
        share = min(np.nanmean(rates) / (100 if in_per_cent else 1), 1.0)
        each_way = 1 - math.sqrt(1 - share) if is_round_trip else share
        way_on = f"if it is the share of packets lost, set loss = {each_way:.2g} beside the trace"
        warn(f"the column {column.in_words} is not used. Its mean is {np.nanmean(rates):.3g}; {way_on}")


def _without_summaries(table: Table, delays: Column, warn: ping.Warn) -> Table:
    """Such a row has a word where the others have a time or a number, or a summary's name where they have others."""
    labels = next((table.texts(column) for column in table.columns if column != delays), [])
    rows = {row for row, label in enumerate(labels) if _SUMMARY.fullmatch(label.rstrip(": "))}
    if len(rows) == len(labels):
        return table
    if sum(label[:1].isdigit() for label in labels) >= len(labels) / 2:
        rows |= {row for row, label in enumerate(labels) if label[:1].isalpha()}
    for row in sorted(rows):
        warn(f"{table.lines([row])}: '{labels[row]}' looks like a spreadsheet's summary row, and is left out")
    return table.with_rows(np.delete(np.arange(len(table)), list(rows)))
