"""A region: a state machine with no input or output of its own.

Events go into `handle`, and a `Step` of effects comes out. The region knows its part of the grid
and the scenario's settings, reads no clock, and learns everything else from its neighbours' bytes.

Each step takes in what has arrived, lets the method and the agreement act on it, and then either
stops, sends the round's next exchange, or solves and sends the first exchange of the next round.
A region that has stopped only passes the word on.
"""

import os
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..grid.case import Array
from ..grid.model import Point
from ..partitioning.parts import Part
from . import wire
from .agreement import Agreement, Snapshot, TieCheck
from .methods.interface import Boundary, Method
from .patience import Patience
from .solvers.local import LocalProblem, Recipe, SolveError
from .telemetry import Check, Telemetry
from .waiting import STOP_WORD, Policy

PRICE_WEIGHT = 0.1
STOP_WORD_REPEATS = 20
STOP_WORD_INTERVAL_S = 0.2


@dataclass(frozen=True)
class Settings:
    """The same for every region of a run."""

    method: type[Method]
    method_settings: Any
    policy: Policy
    solver: str
    max_rounds: int
    patience: int | None
    tolerance_mva: float
    price: float
    median_admittance: float
    mean_load: float
    mean_cost: float
    reports_ties: bool
    several_references: bool  # in one island; their angles then constrain the solution


@dataclass(frozen=True)
class Setup:
    label: str
    part: Part
    diameter: int
    settings: Settings


class Start(NamedTuple):
    """Begin. After a crash that lost the state, message numbers go on from where they were."""

    after_crash: bool = False
    exchange: int = 0


class Wake(NamedTuple):
    """The waiting is over, by messages or by the timer."""

    messages: dict[int, bytes]


class Remind(NamedTuple):
    """The timer ran out, but the region may not go on: it repeats its latest messages."""


Event = Start | Wake | Remind


class Ending(NamedTuple):
    status: str
    cause: str  # empty if the region only heard of it


class Send(NamedTuple):
    neighbour: int
    exchange: int  # or STOP_WORD
    message: bytes


class Step(NamedTuple):
    sends: list[Send]
    exchange: int  # the latest one sent
    timer_s: float | None
    will_solve: bool  # true if the next Wake, short of a stop word, is sure to hold a local solve
    telemetry: Telemetry
    ending: Ending | None


def _place(error: Exception) -> str:
    """The innermost line of the user's own code, or else of the method that was called."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    lines = traceback.extract_tb(error.__traceback__)
    methods = [k for k, frame in enumerate(frames) if isinstance(frame.f_locals.get("self"), Method)]
    if not methods:
        return ""
    folder = os.path.dirname(lines[methods[0]].filename)
    last = [line for line in lines[methods[0] :] if os.path.dirname(line.filename) == folder][-1]
    return f" ({last.filename}, line {last.lineno})"


class Region:
    def __init__(self, setup: Setup, make_problem: Callable[[Recipe], LocalProblem] = LocalProblem) -> None:
        self.setup, settings, ties = setup, setup.settings, setup.part.grid.ties
        method, self._synchronous = settings.method, settings.policy.synchronous
        pinned = method.pins_reference or settings.several_references
        self.problem = make_problem(Recipe(setup.part, settings.price, settings.solver, pinned, method.limits_copies))
        self._boundary = Boundary(
            self.problem.tie_quantities(),
            ties.is_from,
            ties.admittance,
            settings.median_admittance,
            settings.price,
            self._synchronous,
            settings.mean_load,
            settings.mean_cost,
        )
        neighbours, first, count = np.unique(ties.neighbour, return_index=True, return_counts=True)
        self._spans = {int(n): (int(a), int(a + k)) for n, a, k in zip(neighbours, first, count, strict=True)}
        self._tie_check = TieCheck(self.problem.model, settings.tolerance_mva)
        self._agreement = Agreement(list(self._spans), setup.diameter)
        self._patience = Patience(settings.patience)
        self._wire = wire.Wire(setup.diameter)
        self._all_new = np.ones(len(ties), dtype=bool)
        self._reports: list[Array] = []  # own ends' voltages in the latest snapshot, and in the one before
        self._inbox, self._columns, self._method_columns = bytearray(), 0, 0
        self._sends: list[Send] = []
        self._round = self._exchange = self._phase = self._reminders = self._agreed = 0
        self._prices: Array | None = None
        self._ending: Ending | None = None
        self._untold = set(self._spans)

    def point(self) -> Point:
        """The snapshot that all agreed on, or else the latest solution."""
        source = self._agreement.snapshots.get(self._agreed, self.problem)
        return self.problem.model.point(source.x, source.multipliers)

    def handle(self, event: Event) -> Step:
        if self._ending is not None:
            return self._linger(event, self._ending)
        try:
            if isinstance(event, Wake):
                return self._wake(event.messages)
            if isinstance(event, Start):
                self._round = self._exchange = event.exchange
                self._method = self.setup.settings.method(self._boundary, self.setup.settings.method_settings)
                if self._method.exchanges > 1 and not self._synchronous:
                    raise ValueError("a method with several exchanges a round can only run synchronously")
                return self._solve(None)
        except SolveError as error:
            return self._stop("solver_failed", f"its local solve failed in round {self._round + 1}. {error}")
        except Exception as error:  # a user's method can raise anything, and the run must still end well
            return self._stop(
                "method_failed", f"{type(error).__name__} in round {self._round + 1}{_place(error)}: {error}"
            )
        self._reminders += 1
        if self._reminders > self.setup.settings.max_rounds:
            return self._stop("stalled", "a neighbour stayed silent for max_rounds timeouts in a row")
        return self._running(solved=False, check=None)

    def _wake(self, messages: dict[int, bytes]) -> Step:
        self._reminders = 0
        if word := next(filter(wire.is_stop_word, messages.values()), None):
            self._untold -= set(messages)
            status, self._agreed = wire.read_stop_word(word)
            return self._stop(status, "")
        rows, is_new = self._take_in(messages)
        reply = self._method.receive(rows[:, : self._method_columns], is_new)

        # Snapshots travel with a round's first exchange only. In a synchronous run every region learns of the
        # agreement, or meets the limit, in this same round, so none needs to be told.
        check = None
        if self._phase == 0 and self._agreement.can_judge():
            check = self._check(rows[:, self._method_columns :])
            if (agreed := self._agreement.judge(check.content)) is not None:
                self._agreed = agreed
                return self._stop("converged", "all regions are content", check, by_all=self._synchronous)
            if not self._patience.lasts(check, fell_back=self.problem.has_fallen_back):
                return self._stop("no_progress", self._patience.complaint(), check)
        if self._round >= self.setup.settings.max_rounds:
            return self._stop("round_limit", f"it reached round {self._round}", check, by_all=self._synchronous)
        self._phase += 1
        if (reply is None) != (self._phase == self._method.exchanges):
            raise ValueError("receive() must return rows after every exchange of a round but the last")
        if reply is None:
            return self._solve(check)
        self._send(reply, [], noisy=0)
        return self._running(solved=False, check=check)

    def _take_in(self, messages: dict[int, bytes]) -> tuple[Array, Array]:
        """A row for each tie, and whether it is new. The inbox keeps the last rows of a neighbour that is silent."""
        size, row_bytes = self._wire.header_size, 8 * self._columns
        everyone = len(messages) == len(self._spans)
        is_new = self._all_new if everyone else ~self._all_new
        for sender, message in messages.items():
            first, end = self._spans[sender]
            self._inbox[first * row_bytes : end * row_bytes] = message[size:]
            if self._phase == 0:
                self._agreement.heard[sender] = self._wire.snapshot_and_masks(message)
            if not everyone:
                is_new[first:end] = True
        # A copy, since a method may keep its rows while the inbox changes.
        return np.frombuffer(bytes(self._inbox)).reshape(len(is_new), self._columns), is_new

    def _check(self, reports: Array) -> Check:
        agreement = self._agreement
        theirs = reports[:, :2]
        if not self._synchronous:
            # A neighbour that is one snapshot ahead has put the wanted one in the second pair of columns.
            theirs = theirs.copy()
            for neighbour, (first, end) in self._spans.items():
                if agreement.heard[neighbour][0] > agreement.number:
                    theirs[first:end] = reports[first:end, 2:]
        snapshot = agreement.snapshots[agreement.number]
        mismatch_mva, within = self._tie_check.judge(snapshot.x, theirs)
        cost, content = self.problem.model.cost_at(snapshot.x), within and bool(self._method.settled)
        return Check(agreement.number, snapshot.round, cost, mismatch_mva, float(self._method.residue), content)

    def _solve(self, check: Check | None) -> Step:
        method, problem = self._method, self.problem
        problem.rescale(method.price_factor)
        rows = method.message(problem.solve(method.penalty(), method.barrier))
        self._round, self._phase = self._round + 1, 0
        # Under large penalties the prices swing about their value, so a running mean is the better estimate.
        earlier = problem.multipliers if self._prices is None else self._prices
        self._prices = earlier + PRICE_WEIGHT * (problem.multipliers - earlier)
        if self._agreement.offer(Snapshot(self._round, problem.x, self._prices)):
            report = problem.x[self._tie_check.reported]
            self._reports = [report] if self._synchronous else [report, (self._reports or [report])[0]]
        self._send(rows, self._reports, noisy=rows.shape[1] - method.exact_columns)
        return self._running(solved=True, check=check)

    def _send(self, rows: Array, reports: list[Array], noisy: int) -> None:
        table = np.concatenate([rows, *reports], axis=1, dtype=float)
        if len(table) != len(self._all_new):
            raise ValueError("a message needs one row for each tie")
        if table.shape[1] != self._columns:
            self._inbox = bytearray(table.nbytes)
        self._exchange, self._columns, self._method_columns = (
            self._exchange + 1,
            table.shape[1],
            rows.shape[1],
        )
        agreement, body, row_bytes = self._agreement, table.tobytes(), 8 * self._columns
        header = self._wire.header(self._exchange, agreement.number, agreement.masks, self._columns, noisy)
        self._sends = [
            Send(neighbour, self._exchange, header + body[first * row_bytes : end * row_bytes])
            for neighbour, (first, end) in self._spans.items()
        ]

    def _telemetry(self, solved: bool, check: Check | None) -> Telemetry:
        ties = self.problem.tie_report() if solved and self.setup.settings.reports_ties else None
        return Telemetry(self._round, solved, self.problem.newton_steps, self._agreement.number, check, ties)

    def _running(self, solved: bool, check: Check | None) -> Step:
        settings = self.setup.settings
        may_stop = self._round >= settings.max_rounds or (self._phase == 0 and self._agreement.may_end_next)
        will_solve = self._phase + 1 == self._method.exchanges and not may_stop
        telemetry = self._telemetry(solved, check)
        return Step(self._sends, self._exchange, settings.policy.timeout_s, will_solve, telemetry, None)

    def _stop(self, status: str, cause: str, check: Check | None = None, by_all: bool = False) -> Step:
        """`by_all` says that every region stops in this very round, so there is nobody to tell."""
        self._ending, self._reminders = Ending(status, cause), 0
        if by_all:
            self._untold.clear()
        return self._tell(set() if by_all else set(self._spans), self._ending, check)

    def _linger(self, event: Event, ending: Ending) -> Step:
        if not isinstance(event, Wake):
            self._reminders += 1
            return self._tell(self._untold, ending)
        self._untold -= {sender for sender, message in event.messages.items() if wire.is_stop_word(message)}
        return self._tell(self._untold & set(event.messages), ending)

    def _tell(self, neighbours: set[int], ending: Ending, check: Check | None = None) -> Step:
        word = wire.stop_word(ending.status, self._agreed)
        again = self._untold and self._reminders < STOP_WORD_REPEATS
        timer_s = (self.setup.settings.policy.timeout_s or STOP_WORD_INTERVAL_S) if again else None
        sends = [Send(neighbour, STOP_WORD, word) for neighbour in sorted(neighbours)]
        return Step(sends, self._exchange, timer_s, False, self._telemetry(False, check), ending)
