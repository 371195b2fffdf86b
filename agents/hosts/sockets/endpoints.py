"""What stands at the end of a connection: a participant with its `Node`, on the clock of its loop's journal."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple, Self

from ....grid.model import Point
from ...region.controller import Controller, Holding
from ...region.events import Change, Event, RegionSetup, Send, Start
from ...region.node import AWAKE, Node, NodeReport, Phase
from ...region.region import Region
from ..interface import Reply
from .frames import encrypted_bytes
from .journal import Journal, StepEnded

Received = tuple[int, bytes]  # a message's number on its connection, and the message
# To hold its flows, a region keeps this many times the length of a trial of that solve, and a little more. A step may
# be under way when the time comes, and the machine may be busier than it was.
HOLDING_MARGIN = 3
HOLDING_SPARE_S = 0.02


def time_to_hold_s(setup: RegionSetup) -> float:
    """A trial of its controller's solve."""
    began = time.perf_counter()
    Controller(setup).hold(None)
    return time.perf_counter() - began


def time_to_keep_s(trial_s: float) -> float:
    return HOLDING_MARGIN * trial_s + HOLDING_SPARE_S


class Orders(NamedTuple):
    """For one participant and one interval. Times count from the run's start."""

    start: Start
    begins_s: float
    gives_up_s: float = math.inf  # when it leaves the method, if it has not finished
    holding: Holding | None = None
    deadline_s: float = math.inf  # by which it must have held its flows

    @classmethod
    def within(cls, start: Start, begins_s: float, length_s: float, holding: Holding | None, control_s: float) -> Self:
        """There is one thread, so an unfinished region leaves the method for its controller's solve."""
        can_hold = holding is not None and control_s <= time_to_keep_s(length_s)  # if its trial would have fitted
        kept_s = min(control_s, length_s) if can_hold else 0.0
        return cls(start, begins_s, begins_s + length_s - kept_s, holding, begins_s + length_s)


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
        self.schedule: bytes | None = None  # as the region has last told it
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
            self.hold_flows()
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
            self.schedule = self.schedule if is_late else reply.step.telemetry.schedule or self.schedule
            ended = StepEnded(
                time_s=now_s,
                participant=self._number,
                started_s=started_s,
                reply=reply._replace(step=reply.step._replace(sends=[])),
                sent=[(target, exchange, encrypted_bytes(len(message))) for target, exchange, message in sends],
                values_from=None if values is None else {sender: number for sender, (number, _) in values.items()},
                is_late=is_late,
            )
            self._journal.add(ended)
        return sends

    def hold_flows(self) -> None:
        assert self._setup is not None
        assert self._orders.holding is not None
        self.node.close()
        point = Controller(self._setup, self._orders.holding).hold(self.schedule)
        self.held = point if self._journal.now_s() <= self._orders.deadline_s else None

    def report(self, region: Region, until_s: float) -> NodeReport:
        point = region.point(before_step=self.node.has_step_without_effect)
        return self.node.report(point, until_s)._replace(held=self.held)
