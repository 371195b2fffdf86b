"""A trace as it was measured, from a file of either kind, and the one-way delays that follow from it."""

import math
import statistics
from dataclasses import dataclass
from pathlib import Path

from ....grid.files.text import read_text
from ....grid.inputs import InputError
from . import ping, tables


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


def read_trace(path: Path, column: str | None = None) -> Trace:
    """`column` is the key trace_column."""
    text = read_text(path, 50_000_000, names_matter=False)
    notes = list[str]()
    if not ping.is_ping(text):
        found = tables.probes(path, text, column, notes.append)
    elif column is None:
        found = tables.Probes(ping.probes(text, notes.append), is_round_trip=True, columns_in_words="")
    else:
        raise InputError(f"{path}: is the output of ping, which has no column '{column}'")
    if not any(map(math.isfinite, found.delays_s)):
        raise InputError(f"{path}: holds no delays")
    warnings = tuple(f"{path.name}, {note}" for note in notes)
    return Trace(path.name, found.delays_s, found.is_round_trip, warnings, found.columns_in_words)
