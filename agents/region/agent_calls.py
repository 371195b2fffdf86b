"""Runs an `Agent`. It gets each event as a call, and tieline puts schedules and sums into its stream of messages."""

import numpy as np

from ...grid.case import Array
from ..agent import Agent
from ..methods.tie_middle import P
from .events import AgentMessage, Change, Event, Send, Start
from .schedule import Ramp
from .state import RegionState
from .tree_sum import TreeSum
from .waiting import NO_EXCHANGE

# Where an agent uses sums, the first byte of each message between regions says whose it is.
_OF_THE_AGENT, _OF_THE_SUMS = b"a", b"s"


class AgentCalls:
    def __init__(self, state: RegionState, agent: Agent) -> None:
        self._state = state
        self._agent = agent
        self._schedules = _Schedules(state, agent)
        has_sums = type(agent).on_totals is not Agent.on_totals
        self._sum = TreeSum(state.setup.tree_position, repeats=False) if has_sums else None
        self._contributed = 0
        self._told = 0  # how many totals the agent has had

    def handle(self, event: Event) -> None:
        state = self._state
        if isinstance(event, Start):
            self._agent.start()
        elif isinstance(event, AgentMessage):
            self._take(event.sender, event.message)
        elif isinstance(event, Change):
            state.take(event)
            self._agent.on_change()
        else:
            self._agent.on_timer()
        self._add_up()
        self._schedules.after_call()
        if self._sum is not None:
            own = [_marked(send) if send.neighbour in state.tie_rows else send for send in state.sends]
            entries = {neighbour: self._sum.bytes_for(neighbour) for neighbour in state.tie_rows}
            state.sends = own + [Send(to, NO_EXCHANGE, _OF_THE_SUMS + data) for to, data in entries.items() if data]

    def _take(self, sender: int, message: bytes) -> None:
        if self._sum is not None and sender in self._state.tie_rows:
            whose, message = message[:1], message[1:]
            if whose == _OF_THE_SUMS:
                self._sum.take(sender, message)
                return
        self._agent.on_message(sender, self._schedules.taken_off(sender, message))

    def _add_up(self) -> None:
        """`on_totals` may contribute again, and a region with no neighbour has that total at once."""
        state = self._state
        tree = self._sum
        if tree is None:
            if state.contributions:
                raise ValueError("an agent that calls site.contribute must define on_totals()")
            return
        while True:
            for totals in state.contributions:
                self._contributed += 1
                tree.give(self._contributed, totals)
            state.contributions = []
            if self._told + 1 not in tree.totals or state.ending is not None or state.successor is not None:
                return
            self._told += 1
            self._agent.on_totals(tree.totals.pop(self._told))


def _marked(send: Send) -> Send:
    return send._replace(message=_OF_THE_AGENT + send.message)


class _Schedules:
    """An agent's schedule is the one that it names. Or else its region's own values ride on its messages."""

    def __init__(self, state: RegionState, agent: Agent) -> None:
        self._state = state
        self._agent = agent
        self._named = None if agent.tie_schedule is None else state.checked_schedule(agent.tie_schedule)
        self._rides = state.setup.settings.needs_schedule and agent.tie_schedule is None
        self._ramp = Ramp(state.setup, state.interval)
        self._as_sent = np.full_like(state.schedule, np.nan)
        if self._named is not None and not state.setup.settings.needs_schedule:
            state.move_schedule(self._named)  # which tells that it has one, even if that never moves

    def taken_off(self, sender: int, message: bytes) -> bytes:
        """The message as its sender's agent wrote it."""
        state = self._state
        if not self._rides or sender not in state.tie_rows:
            return message
        rows = slice(*state.tie_rows[sender])
        length = len(message) - self._as_sent[rows].nbytes
        wished = np.full_like(self._as_sent, np.nan)
        wished[rows] = (self._as_sent[rows] + np.frombuffer(message[length:]).reshape(wished[rows].shape)) / 2
        all_are_new = np.ones(len(wished), dtype=bool)
        state.move_schedule(self._ramp.moved(state.schedule, self._as_sent[:, P], wished, all_are_new))
        return message[:length]

    def after_call(self) -> None:
        state = self._state
        if self._rides:
            own = state.own_middle()
            state.sends = [self._with(own, send) if send.neighbour in state.tie_rows else send for send in state.sends]
        elif self._agent.tie_schedule is not None:
            before, self._named = self._named, state.checked_schedule(self._agent.tie_schedule)
            if before is None or (before != self._named).any():
                state.move_schedule(self._named)

    def _with(self, own: Array, send: Send) -> Send:
        rows = slice(*self._state.tie_rows[send.neighbour])
        self._as_sent[rows] = own[rows]
        return send._replace(message=send.message + own[rows].tobytes())
