"""Measured delays: a CSV, or the saved output of `ping`. A lost packet is an infinite delay."""

import math
import re
from pathlib import Path

from ...grid.files.spreadsheets import read_rows
from ...grid.files.text import read_text
from ...grid.inputs import InputError
from ..schema.units import seconds

_REPLY = re.compile(r"(?:time|zeit|temps|tiempo|tempo|tijd|durata)\s*[=<]\s*(\d+(?:[.,]\d+)?) ?ms", re.IGNORECASE)
_SEQUENCE = re.compile(r"\b(?:icmp_)?(?:seq|req)=(\d+)")
_NO_REPLY = re.compile(r"timed out|unreachable|general failure", re.IGNORECASE)
_SENT = re.compile(r"(\d+) packets transmitted")
_DELAY_COLUMN = re.compile(r"delay|latency|rtt|round.?trip|ping", re.IGNORECASE)
_UNIT = re.compile(r"(?<![a-z])(ns|us|\u00b5s|ms|s)\W*$", re.IGNORECASE)
_LOST = ("", "lost", "timeout", "nan", "inf", "na", "n/a", "#n/a", "null", "none", "-")


def read_trace(path: Path) -> list[float]:
    """One-way delays in seconds. Round-trip times are halved."""
    text = read_text(path, 50_000_000, names_matter=False)
    delays = _from_ping(text) if _REPLY.search(text) else _from_table(path, read_rows(text, path))
    if not any(map(math.isfinite, delays)):
        raise InputError(f"{path}: holds no delays")
    return delays


def _from_ping(text: str) -> list[float]:
    """Gaps in the sequence numbers are losses. Windows prints none, and a line for each loss instead."""
    replies: dict[int, float] = {}
    numbered, latest = _SEQUENCE.search(text) is not None, None
    for line in text.split("\n"):
        reply, sequence = _REPLY.search(line), _SEQUENCE.search(line)
        delay = float(reply[1].replace(",", ".")) / 2000 if reply else math.inf
        if reply and sequence:
            number = int(sequence[1])
            # The 16-bit counter wraps, and replies can come out of order.
            latest = number if latest is None else latest + (number - latest + 2**15) % 2**16 - 2**15
            replies.setdefault(latest, delay)
        elif not numbered and (reply or _NO_REPLY.search(line)):
            replies[len(replies)] = delay
    if not replies:
        return []
    sent = _SENT.search(text)
    count = min(max(max(replies) - min(replies) + 1, int(sent[1]) if sent else 0), 10_000_000)
    first = min(replies)
    return [replies.get(first + k, math.inf) for k in range(count)]


def _from_table(path: Path, rows: list[tuple[int, list[str]]]) -> list[float]:
    first, column, unit, share = _layout(path, rows)
    delays = []
    for line, cells in rows[first:]:
        if first and cells == rows[first - 1][1]:
            continue
        if len(cells) > len(rows[max(first - 1, 0)][1]):
            raise InputError(f"{path}, line {line}: has more columns than the first row; use a decimal point")
        if column >= len(cells) and not cells[0][:1].isdigit():
            raise InputError(f"{path}, line {line}: '{cells[0]}' is not a row of the table")
        cell = cells[column].lower() if column < len(cells) else ""
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
            raise InputError(f"{path}, line {line}: '{cell}' could be thousands or a fraction; use a decimal point")
        if "." in cell:
            cell = re.sub(r"(?<=\d),(?=\d{3}[,.])", "", cell)  # a thousands separator
        try:
            value = cell.replace(",", ".") + (unit if cell[-1:].isdigit() else "")
            delays.append(math.inf if cell in _LOST else share * seconds(value))
        except ValueError as error:
            hint = "" if unit else ", or put the unit in a header such as 'delay_ms'"
            raise InputError(f"{path}, line {line}: {error}{hint}") from None
    return delays


def _layout(path: Path, rows: list[tuple[int, list[str]]]) -> tuple[int, int, str, float]:
    """The first data row, the column of delays, its unit, and the share of a value that is one way."""
    top = next((k for k, (_, cells) in enumerate(rows) if any(c[:1].isdigit() for c in cells)), len(rows))
    for position in range(top - 1, -1, -1):
        line, cells = rows[position]
        named = [k for k, cell in enumerate(cells) if _DELAY_COLUMN.search(cell)]
        if len(named) > 1:
            raise InputError(f"{path}, line {line}: several columns could hold the delay; keep one")
        if named or (len(cells) == 1 and _UNIT.fullmatch(cells[0])):
            column = named[0] if named else 0
            unit, both_ways = (
                _UNIT.search(cells[column]),
                re.search("rtt|trip|ping", cells[column], re.IGNORECASE),
            )
            return position + 1, column, unit[1].lower() if unit else "", 0.5 if both_ways else 1.0
    if top < len(rows) and (top or len(rows[top][1]) > 1):
        raise InputError(f"{path}, line {rows[top][0]}: needs a header that names a column like 'delay_ms' or 'rtt_ms'")
    return top, 0, "", 1.0
