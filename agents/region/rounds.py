"""Runs a `Method`: round after round of a solve and exchanges with every neighbour, until all may stop, if ever.

Each step takes in what has arrived and gives it to the method. It then does one of three things: it stops, it sends
the round's next exchange, or it ends the round. Its region then begins the next with a solve.

A method that waits for a sum over all regions has two more exchanges in each round, with only some of its neighbours.
Partial sums go inward with the first, and the total comes back with the second.
"""

import numpy as np

from ...grid.case import Array
from ..methods.interface import Method
from ..telemetry import Check
from .events import Send
from .filtering import Columns, FilteredMessages
from .schedule import Ramp
from .state import RegionState, Solution
from .termination import NormTermination, NoTermination, Snapshot, StallDetector, Termination
from .tree_sum import EarlierTotals, TreeSum
from .wire import NUMBER_BYTES, Wire

PRICE_WEIGHT = 0.2  # of the newest solve in the running means of prices. After 40 rounds 0.01 % of the first is left
MOST_BAD_MESSAGES = 20  # in a row from one neighbour. A region that does not wait takes fewer for lost ones


class BadMessageError(Exception):
    pass


class Rounds:
    def __init__(self, state: RegionState, method: Method, exchange: int) -> None:
        """`exchange` is the number after which this region's messages go on."""
        setup = state.setup
        self._state = state
        self._settings = setup.settings
        self._synchronous = setup.settings.policy.synchronous
        if method.exchanges > 1 and not self._synchronous:
            raise ValueError("a method with several exchanges a round can only run synchronously")
        if method.totals not in (None, "wait", "earlier"):
            raise ValueError(f"totals must be 'wait', 'earlier' or None, not {method.totals!r}")
        if method.totals == "wait" and not self._synchronous:
            raise ValueError("a method that waits for its totals can only run synchronously; use totals = 'earlier'")
        self.method = method
        self.is_between_rounds = True
        self.awaited: tuple[int, ...] | None = None  # the neighbours that its latest exchange needs, if not all
        self.exchange = exchange  # the latest one sent, counted through all rounds
        self.agreed_snapshot = 0  # the number of the one that all regions end with, once that is known
        self._exchanges_received = 0  # in this round
        self._timeouts_in_a_row = 0
        self._bad_in_a_row: dict[int, int] = {}  # by sender
        self._must_mirror = self._synchronous and state.interval > 0 and method.mirrored() is not None

        self._riding_sums: list[TreeSum] = []  # on each round's first messages
        self._termination = Termination(list(setup.neighbours), setup.diameter)
        if setup.settings.is_continuous:
            self._termination = NoTermination()
        elif method.norm_tolerance is not None:
            by_norm = list(setup.neighbours), setup.tree_position, method.norm_tolerance, self._synchronous
            self._termination = NormTermination(*by_norm)
            self._riding_sums.append(self._termination.sum)
        self._awaited_sum = TreeSum(setup.tree_position, repeats=False) if method.totals == "wait" else None
        self._earlier_totals = None
        if method.totals == "earlier":
            self._earlier_totals = EarlierTotals(setup.tree_position, self._synchronous)
            self._riding_sums.append(self._earlier_totals.sum)
        self._last_sum_exchange = 0
        self._stall_detector = StallDetector(setup.settings.rounds.patience)
        self._earlier_snapshots = state.snapshot  # of an agent that has handed over
        self._own_voltages: list[Array] = []  # at its ends of the ties: in the latest snapshot, and in the one before
        self._prices: Array | None = None

        self._adds_schedule = setup.settings.needs_schedule and method.tie_schedule is None
        self._ramp = Ramp(setup, state.interval)
        self._own_middle: list[Array] = []  # as it was sent, if tieline adds that to the messages

        self._wire = Wire(self._termination.mask_bits)
        self._all_ties = np.ones(len(setup.part.grid.ties), dtype=bool)
        self._inbox = bytearray()  # the last row received for each tie
        self._columns = 0
        self._method_columns = 0
        self._last_sends: list[Send] = []
        self._filtered: FilteredMessages | None = None  # made once a message has shown its columns

    @property
    def will_solve(self) -> bool:
        """Whether the next `receive` is sure to end in a solve."""
        if self._awaited_sum is not None:
            return self.awaited is not None and self.exchange == self._last_sum_exchange
        may_converge = self._exchanges_received == 0 and self._termination.may_end_next
        may_stop = may_converge or self._state.round >= self._state.max_rounds
        return self._exchanges_received + 1 == self.method.exchanges + self._must_mirror and not may_stop

    def receive(self, messages: dict[int, bytes], earlier: dict[int, list[bytes]]) -> None:
        """The waiting for an exchange is over. `messages` has those that came, by sender.

        Only filters see the `earlier` ones, which those have replaced.
        """
        self._timeouts_in_a_row = 0
        if self._settings.checks_messages:
            messages = {sender: message for sender, message in messages.items() if self._is_sound(sender, message)}
        if self._awaited_sum is not None and self.awaited is not None:
            for sender, message in messages.items():
                self._awaited_sum.take(sender, *self._wire.sums_in(message))
            self._pass_sum_on(self._awaited_sum)
            return
        rows, is_new = self._unpack(messages, earlier)
        if self._exchanges_received == self.method.exchanges:
            self._mirror(rows)
            return
        reply = self.method.receive(rows[:, : self._method_columns], is_new)
        self._state.residue = self.method.residue
        self._note_tie_prices()
        voltages_from = self._method_columns + sum(own.shape[1] for own in self._own_middle)
        if self._settings.tells_schedule:
            self._move_schedule(rows[:, self._method_columns : voltages_from], is_new, has_ended=reply is None)
        self._stop_if_due(their_voltages=rows[:, voltages_from:])
        if self._state.ending is not None:
            return
        self._exchanges_received += 1
        if (reply is None) != (self._exchanges_received == self.method.exchanges):
            raise ValueError("receive() must return rows after every exchange of a round but the last")
        if reply is None and self._must_mirror:
            reply = self.method.mirrored()
        if reply is None:
            self._end_round()
        else:
            self._send(reply, added=[], noisy_columns=0)

    def _is_sound(self, sender: int, message: bytes) -> bool:
        """Raises BadMessageError if the region cannot go on without it."""
        first, end = self._state.tie_rows[sender]
        has_rows = self.awaited is None  # or else it only carries a sum
        fault = self._wire.fault_in(message, end - first, self._columns * has_rows, bool(self._settings.filters))
        count = self._bad_in_a_row[sender] = self._bad_in_a_row.get(sender, 0) + 1 if fault else 0
        if count >= (1 if self._synchronous else MOST_BAD_MESSAGES):
            raise BadMessageError(f"region {self._state.setup.label_of(sender)} sent a message that {fault}")
        return fault is None

    def _mirror(self, theirs: Array) -> None:
        ours = self.method.mirrored()
        assert ours is not None
        ours[...] = (ours - theirs) / 2
        self._must_mirror = False
        self._end_round()

    def _end_round(self) -> None:
        if self._awaited_sum is not None:
            self._awaited_sum.give(self._state.round, self.method.contribution())
            self._last_sum_exchange = self.exchange + 2
            self._pass_sum_on(self._awaited_sum)
            return
        if self._earlier_totals and (
            totals := self._earlier_totals.after(self._state.round, self.method.contribution())
        ):
            self.method.on_totals(totals)
        self.is_between_rounds = True

    def _pass_sum_on(self, tree: TreeSum) -> None:
        """It sends what it can, and then waits for the next thing that the total needs."""
        last = self._last_sum_exchange
        for neighbour in self._state.tie_rows:
            if entry := tree.bytes_for(neighbour):
                is_partial = neighbour == tree.inward and not self._state.setup.tree_position.shares_the_middle
                header = self._wire.header(last - is_partial, 0, (0, 0), (0, 0), [entry])
                self._state.sends = [*self._state.sends, Send(neighbour, last - is_partial, header)]
        if tree.totals:
            self.exchange, self.awaited = last, None
            self.method.on_totals(tree.totals.popitem()[1])
            self.is_between_rounds = True
        elif self.awaited is None and tree.outward:
            self.exchange, self.awaited = last - 1, tuple(tree.outward)
        else:
            assert tree.inward is not None
            self.exchange, self.awaited = last, (tree.inward,)

    def _unpack(self, messages: dict[int, bytes], earlier: dict[int, list[bytes]]) -> tuple[Array, Array]:
        """A row for each tie, and whether it is new. A neighbour that is silent keeps its last rows."""
        row_bytes = NUMBER_BYTES * self._columns
        tie_rows = self._state.tie_rows
        has_heard_all = len(messages) == len(tie_rows)
        is_new = self._all_ties if has_heard_all else ~self._all_ties
        for sender, message in messages.items():
            first, end = tie_rows[sender]
            heard, body = self._wire.read(message)
            if self._exchanges_received == 0:
                self._termination.heard[sender] = heard
                if self._filtered is not None:
                    body = self._filtered.rows_from(sender, [*earlier.get(sender, ()), message])
                if self._riding_sums:
                    for tree, entries in zip(self._riding_sums, self._wire.sums_in(message), strict=False):
                        tree.take(sender, entries)
            self._inbox[first * row_bytes : end * row_bytes] = body
            if not has_heard_all:
                is_new[first:end] = True
        # A copy, since a method may keep its rows while the inbox changes.
        return np.frombuffer(bytes(self._inbox)).reshape(len(is_new), self._columns), is_new

    def _move_schedule(self, theirs: Array, is_new: Array, has_ended: bool) -> None:
        """Once in a round. `theirs` are the neighbours' values, if tieline has added those to the messages."""
        if self._adds_schedule:
            wished = (self._own_middle[0] + theirs) / 2 if self._exchanges_received == 0 else None
        else:
            named = self.method.tie_schedule
            wished = self._state.checked_schedule(named) if has_ended and named is not None else None
        if wished is not None:
            self._state.move_schedule(self._ramp.moved(self._state.schedule, self._state.own_p(), wished, is_new))

    def _note_tie_prices(self) -> None:
        told = self.method.tie_prices
        if told is not None:
            mean = told if self._state.tie_prices is None else self._state.tie_prices
            self._state.tie_prices = mean + PRICE_WEIGHT * (told - mean)

    def _stop_if_due(self, their_voltages: Array) -> None:
        state = self._state
        # In a synchronous run every region converges, or meets the limit, in this same round. None needs to be told.
        must_tell = not self._synchronous
        # Snapshots travel with a round's first exchange only.
        if self._exchanges_received == 0 and self._termination.can_check():
            check = self._check_snapshot(their_voltages)
            agreed = self._termination.record_check(check)
            if agreed is not None:
                self.end_with(agreed)
                state.stop("converged", "all regions are within tolerance", tells_neighbours=must_tell)
            elif self._stall_detector.is_stalled_after(check, fell_back=state.problem.has_fallen_back):
                state.stop("no_progress", self._stall_detector.cause())
        if state.ending is None and state.round >= state.max_rounds:
            state.stop("round_limit", f"it reached round {state.round}", tells_neighbours=must_tell)

    def _check_snapshot(self, their_voltages: Array) -> Check:
        termination = self._termination
        width = self._state.tie_check.width
        theirs = their_voltages[:, :width]
        if not self._synchronous:
            # A neighbour that is one snapshot ahead has put the wanted one in the later columns.
            theirs = theirs.copy()
            for neighbour, (first, end) in self._state.tie_rows.items():
                if termination.heard[neighbour][0] > termination.number:
                    theirs[first:end] = their_voltages[first:end, width:]
        return self._state.check_snapshot(
            self._earlier_snapshots + termination.number,
            termination.snapshots[termination.number],
            theirs,
            residue=self.method.residue,
            is_settled=self.method.settled,
        )

    def solve_and_send(self) -> None:
        """Begin a round."""
        state = self._state
        method = self.method
        self.is_between_rounds = False
        state.problem.rescale(method.price_factor)
        coupled = state.solve(method.penalty(), method.barrier)
        rows = method.message(coupled)
        state.is_widened = rows.dtype.kind == "f" and rows.dtype.itemsize < NUMBER_BYTES
        if self._filtered is None and (self._settings.filters or self._settings.output.values):
            self._filtered = FilteredMessages(state, Columns(method, rows.shape[1], self._adds_schedule))
        self._exchanges_received = 0
        if not self._settings.is_continuous:
            self._offer_snapshot()
        self._own_middle = [state.own_middle()] if self._adds_schedule else []
        self._send(rows, [*self._own_middle, *self._own_voltages], noisy_columns=rows.shape[1] - method.exact_columns)

    def _offer_snapshot(self) -> None:
        state = self._state
        problem = state.problem
        # Under large penalties the prices swing about their value, so a running mean is the better estimate.
        mean = problem.multipliers if self._prices is None else self._prices
        self._prices = mean + PRICE_WEIGHT * (problem.multipliers - mean)
        if self._termination.offer(Snapshot(state.round, problem.x, self._prices)):
            latest = problem.x[state.tie_check.reported[:, -state.tie_check.width :]]
            earlier = self._own_voltages[0] if self._own_voltages else latest
            self._own_voltages = [latest] if self._synchronous else [latest, earlier]
        state.snapshot = self._earlier_snapshots + self._termination.number

    def _send(self, rows: Array, added: list[Array], noisy_columns: int) -> None:
        table = np.concatenate([rows, *added], axis=1, dtype=float)
        if len(table) != len(self._all_ties):
            raise ValueError("a message needs one row for each tie")
        if table.shape[1] != self._columns:
            self._inbox = bytearray(table.nbytes)
        self.exchange += 1
        self._columns = table.shape[1]
        self._method_columns = rows.shape[1]
        termination = self._termination
        filtered = self._filtered if self._exchanges_received == 0 else None
        riding = self._riding_sums if self._exchanges_received == 0 else []
        self._last_sends = []
        for neighbour, (first, end) in self._state.tie_rows.items():
            own_rows = table[first:end]
            body, is_packed = filtered.body_for(neighbour, own_rows) if filtered else (own_rows.tobytes(), False)
            layout = (0, 0) if is_packed else (self._columns, noisy_columns)
            sums = [tree.bytes_for(neighbour) for tree in riding] if riding else ()
            header = self._wire.header(self.exchange, termination.number, termination.masks, layout, sums)
            self._last_sends.append(Send(neighbour, self.exchange, header + body))
        self._state.sends = self._state.sends + self._last_sends

    def send_again(self) -> None:
        """The timer has run out, but the region is too far ahead of a neighbour to go on."""
        self._timeouts_in_a_row += 1
        self._state.sends = self._last_sends
        if self._timeouts_in_a_row > self._state.max_rounds:
            self._state.stop("stalled", "a neighbour stayed silent for max_rounds timeouts in a row")

    def end_with(self, number: int) -> None:
        """Go back to the snapshot that all agreed on, if this region has it."""
        self.agreed_snapshot = number
        snapshot = self._termination.snapshots.get(number)
        if snapshot is not None:
            self._state.solution = Solution(snapshot.x, snapshot.multipliers)
            self._state.agreed = snapshot.check
