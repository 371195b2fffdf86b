"""What stands at the end of a connection: a participant with its `Node`, on the clock of its actor's journal."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

from ....grid.model import Point
from ...region.controller import Controller, Holding
from ...region.events import Change, Event, RegionSetup, Send, Start
from ...region.node import AWAKE, Node, Phase
from ..interface import Reply
from .frames import PREFIX
from .journal import Journal, StepEnded

Received = tuple[int, bytes]  # a message's number on its connection, and the message


class Orders(NamedTuple):
    """For one participant and one interval. Times count from the run's start."""

    start: Start
    begins_s: float
    gives_up_s: float = math.inf  # when it leaves the method, if it has not finished
    holding: Holding | None = None
    deadline_s: float = math.inf  # by which it must have held its flows


class Endpoint:
    def __init__(
        self, number: int, setup: RegionSetup | None, handle: Callable[[Event], Reply], journal: Journal
    ) -> None:
        """Only a region has a `setup`."""
        self.node: Node[Received] = Node(setup, itemgetter(1))
        self.held: Point | None = None  # its controller's solve, if it was needed and came in time
        self.coming: deque[tuple[float, Change]] = deque()  # each with its time
        self._number = number
        self._setup = setup
        self._handle = handle
        self._journal = journal

    def begin(self, orders: Orders) -> None:
        self.node.begin(orders.start, orders.gives_up_s)
        self.held = None
        self._schedule: bytes | None = None
        self._orders = orders

    def put(self, sender: int, exchange: int, received: Received) -> None:
        self.node.put(sender, exchange, received)

    def _holds_s(self) -> float:
        """When it holds its flows. One that has failed does so at once.

        It has sent its stop messages by then, and TCP loses none, so it need not stay to repeat them.
        """
        ending = self.node.ending
        if self._orders.holding is None or (ending is not None and ending.status == "converged"):
            return math.inf
        return self.node.gives_up_s if ending is None else -math.inf

    def due_s(self) -> float:
        """When it has something to do, unless a message comes first."""
        node = self.node
        if not node.is_open:
            return math.inf
        event_s = node.due_s() if node.phase(self._journal.now_s()) in AWAKE else math.inf
        change_s = self.coming[0][0] if self.coming else math.inf
        return max(min(event_s, change_s, self._holds_s()), self._orders.begins_s)

    def act(self) -> Sequence[Send]:
        """Do what is due, and give the messages to send."""
        node = self.node
        started_s = self._journal.now_s()
        if started_s >= self._holds_s():
            self._hold_flows()
        while self.coming and self.coming[0][0] <= started_s:
            node.learn(self.coming.popleft()[1])
        if node.phase(started_s) not in AWAKE or node.due_s() > started_s:
            return []
        event, values, _ = node.next_event(started_s)
        reply = self._handle(event)
        with self._journal.lock:
            now_s = self._journal.now_s()
            node.finish(reply.step, now_s)
            is_late = node.phase(now_s) is Phase.GAVE_UP
            sends = [] if is_late else node.take_effect(now_s).sends
            self._schedule = self._schedule if is_late else reply.step.telemetry.schedule or self._schedule
            ended = StepEnded(
                time_s=now_s,
                participant=self._number,
                started_s=started_s,
                reply=reply._replace(step=reply.step._replace(sends=[])),
                sent=[(target, exchange, PREFIX.size + len(message)) for target, exchange, message in sends],
                values_from=None if values is None else {sender: number for sender, (number, _) in values.items()},
                is_late=is_late,
            )
            self._journal.add(ended)
        return sends

    def _hold_flows(self) -> None:
        assert self._setup is not None
        assert self._orders.holding is not None
        self.node.close()
        point = Controller(self._setup, self._orders.holding).hold(self._schedule)
        self.held = point if self._journal.now_s() <= self._orders.deadline_s else None
