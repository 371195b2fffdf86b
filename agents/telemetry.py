"""What regions report, and the views of a running simulation that watchers are shown."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..grid.case import Array
from .keys import Section, key


class OutputSection(Section):
    ties: bool = key(False, "Write `ties.csv`: each tie's flow, voltages and price in each round.")
    values: bool = key(False, "Write `values.csv`: each value that a region used, as computed and as received.")
    dispatch: bool = key(True, "In a series, write `interval_buses.csv` and `interval_generators.csv`.")
    messages: bool = key(True, "Write `messages.csv` and `rounds.csv`, which grow with each message and each solve.")
    deadlines: int = key(12, "The most rows of `deadlines.csv`. Each costs a power flow.", ge=0, le=1000)


class Check(NamedTuple):
    """A region's finding on one snapshot of its solution, given its neighbours' snapshots of that number."""

    number: int
    round: int  # in which the snapshot was taken
    cost: float
    mismatch_mva: float
    residue: float
    within_tolerance: bool  # and the method is settled


class Values(NamedTuple):
    """Those of one message, as its sender computed them or as its receiver got them."""

    round: int  # the sender's
    columns: tuple[str, ...]
    rows: Array
    is_changed: Array  # on purpose, by a filter at that end


class MessageValues(NamedTuple):
    """Of one step, by neighbour."""

    tie_numbers: dict[int, Array]
    sent: dict[int, Values]
    received: dict[int, Values]


class Solve(NamedTuple):
    """A region's new set-points, as its method has found them."""

    set_points: bytes  # each generator's P and Q, then each bus's Re V and Im V
    sample: int  # the one that they were found for, from 0
    # Only from a region that never stops, and so never reports its point. They are over the scenario's price: those of
    # P at each own bus, in the AC model then those of Q, and then those of its sums.
    prices: bytes
    residue: float


class Telemetry(NamedTuple):
    round: int
    solved: bool  # whether this step held a local solve
    newton_steps: int
    snapshot: int  # the number of the latest one
    check: Check | None
    ties: Array | None = None  # if asked for: each tie's number, six quantities and the price at its near end, per unit
    solve: Solve | None = None  # if its set-points have changed
    agreed: Check | None = None  # of the snapshot that all regions have ended with
    values: MessageValues | None = None  # if asked for
    is_widened: bool = False  # whether the method gave rows of less than double precision
    tie_prices: bytes | None = None  # as the neighbours have told them, if the method exchanges prices
    went_on_without: tuple[int, ...] = ()  # of a control centre's solve: the regions that were silent
    schedule: bytes | None = None  # if it has moved


class Progress(NamedTuple):
    """The global point made of every region's snapshot of one number."""

    check: int
    round: float
    simulated_s: float
    objective: float
    gap_percent: float
    max_mismatch_mva: float
    max_residue: float
    content_regions: int


@dataclass(frozen=True)
class RegionView:
    label: str
    buses: int
    round: int
    check: Check | None
    solve_s: float
    compute_s: float
    waiting_s: float


@dataclass(frozen=True)
class LinkView:
    source: str
    target: str
    sent: int
    lost: int
    retransmissions: int | None  # unless nobody counts them
    mean_delay_s: float


@dataclass(frozen=True)
class RunView:
    run: str
    simulated_s: float
    progress: list[Progress]  # the rows that are new since the last view
    regions: list[RegionView]
    links: list[LinkView]
    ended: bool
    stage: str = ""  # how far a series has come
    since_s: float = 0.0  # when its present interval began
    is_real: bool = False  # on a real network, `simulated_s` is wall time


class Watcher:
    """Is told of a run as it goes, and has no way to change it."""

    def note(self, text: str) -> None:
        """A stage has begun, or something deserves the user's attention."""

    def update(self, view: RunView) -> None:
        """Called a few times a second, and once more when the regions have stopped."""

    def end(self, summary: dict[str, Any], report: Path | None) -> None:
        """The results are written."""
