"""What a result holds, declared once: the keys of a summary in `summary`, and the tables in `tables`.

docs/outputs.md, the headers of the CSV files, a result's attributes, the totals of a series, a study's measures and
the plots' titles all follow from the declarations. This package imports no other part of `scenarios`.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

FORMAT = 1  # of a stored folder
_UNITS = {"seconds": "s", "s": "s", "mw": "MW", "mwh": "MWh", "mva": "MVA", "percent": "%", "pu": "p.u."}
_SHOWN_UNITS = {
    "s": {"\u00b5s": 1e-6, "ms": 1e-3, "s": 1.0},
    "bits_per_s": {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9},
    "bytes": {"B": 1.0, "kB": 1e3, "MB": 1e6},
    "share": {"%": 0.01},
}
_SPELT_OUT = {"transport", "min_retransmit", "max_transmissions", "header", "reorder_delay", "gross_error_size"}

# The runs of a study that count for a measure. A study's summary stores these words.
CONVERGED = "the runs that converged"
FINISHED = "the runs that converged or met their deadline"
REACHED = "the runs that got that far, however they ended"
BALANCED = "the runs whose power flow gives it, converged or not"
ALL = "all runs"
WITH_IT = "the runs that have it, however they ended"

How = Literal["sum", "count", "hours", "worst", "least", "excess", "gravest", "mean", "p95"]


class Total(NamedTuple):
    """How a series' value comes from one column of its intervals' rows.

    Attributes:
        how: "sum" adds them, and so does "count", whose total is whole if it can be. "hours" adds each times its
            interval's hours. "worst" takes the largest, and "least" the smallest. "excess" takes the largest too,
            unless the intervals were planned together: it is then the share of the whole. "gravest" takes the last
            of `ranks` that occurs. "mean" and "p95" are given only where the spread is asked for.
        of: The column, if it is not the one of the output's own name.
        ranks: For "gravest", every value from the best on.
    """

    how: How
    of: str = ""
    ranks: tuple[Any, ...] = ()


WORST = Total("worst")


@dataclass(frozen=True)
class Output:
    """A key of a summary or a column of a table, as `declared` names it.

    A plain one in a summary holds a number, and so is a measure that a study can average.

    Attributes:
        meaning: Its entry in docs/outputs.md.
        runs: The runs of a study that count for it.
        title: What a plot calls it, without the unit. By default the words of its name.
        unit: By default the one in which its name ends, if any.
        total: How it adds up over a series. With none, the series has its last interval's value.
        stopwatch: For a time that no seed fixes, what it times. A replayed run lacks the times of the regions.
    """

    meaning: str
    runs: str = WITH_IT
    title: str = ""
    unit: str = ""
    total: Total | None = None
    stopwatch: Literal["regions", "job"] | None = None

    @property
    def axis_title(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


class Text(Output):
    """One that holds text. A table gives it back as it was written, even if it is empty or looks like a number."""


class Other(Output):
    """A key of a summary that holds neither a number nor free text: a truth value, a list, or one of a few words."""


def declared(**outputs: Output | str) -> dict[str, Output]:
    """By their names, which give the missing titles and units. A meaning alone declares a plain output."""
    complete = {}
    for name, given in outputs.items():
        output = Output(given) if isinstance(given, str) else given
        start, _, last_word = name.rpartition("_")
        title = (start if last_word in _UNITS else name).replace("_", " ").capitalize()
        complete[name] = replace(output, title=output.title or title, unit=output.unit or _UNITS.get(last_word, ""))
    return complete


def unit_for(value: float, kind: str, at_least: float) -> tuple[str, float]:
    """The largest unit in which a value in SI units comes to `at_least`, or else the smallest, and its size."""
    units = list(_SHOWN_UNITS[kind].items())
    return next(((unit, size) for unit, size in reversed(units) if value >= at_least * size), units[0])


def is_spelt_out(scenario: dict[str, Any]) -> bool:
    """Whether tieline stored these keys. Nobody writes all of them by hand, and every release has stored them."""
    network = scenario.get("network")
    return isinstance(network, dict) and network.keys() >= _SPELT_OUT
