"""A participant's life: its interval, its deadline, its mailbox and its timer, and the event that follows from them.

A participant is a region, or one that has no part of the grid and takes its messages as an agent does. The
simulation and the loop on real sockets both hold a `Node` for each, so they go by the same rules. A node is told the
time, reads no clock, and sends nothing itself:

    begin -> on_start, on_messages, on_timer or on_change -> (it computes) -> finish -> take_effect -> wait -> ...
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Generic, NamedTuple, TypeVar

from ...grid.model import Point
from ...partitioning.parts import carried
from .events import NO_STEP, AgentMessage, Change, Ending, Event, MessagesReady, RegionSetup, Start, Step, TimerExpired
from .waiting import NO_EXCHANGE, Mailbox, WaitingPolicy

Item = TypeVar("Item")  # a message, as whoever carries it holds it


class Phase(Enum):
    IDLE = auto()  # between two intervals
    WAITING = auto()
    COMPUTING = auto()
    GAVE_UP = auto()  # it had not finished when its time was up
    STOPPED = auto()  # it only forwards stop messages


AWAKE = (Phase.WAITING, Phase.STOPPED)  # the phases in which a step can begin or take effect


class NextEvent(NamedTuple, Generic[Item]):
    event: Event
    values: dict[int, Item] | None = None  # by sender: the messages in it, if the region's next solve rests on them
    will_solve: bool = False  # whether the step is sure to hold one warm solve


class NodeReport(NamedTuple):
    """A region at the end of an interval. With the run's statistics, it is all that results may read."""

    ending: Ending | None
    point: Point  # after its last step that has taken effect
    exchange: int  # its latest
    awaited: list[int]  # the neighbours that it is waiting for
    computing_since_s: float | None  # if it has not stopped, and a step was under way
    tie_prices: bytes | None
    is_down: bool = False
    held: Point | None = None  # on a real network: its controller's solve, if that came in time


class Node(Generic[Item]):
    def __init__(self, setup: RegionSetup | None, bytes_of: Callable[[Item], bytes]) -> None:
        """Only a region has a `setup`."""
        self._neighbours = setup.neighbours if setup else ()
        self._policy = setup.settings.policy if setup else WaitingPolicy()
        self._has_filters = bool(setup and setup.settings.filters)
        self._is_region = setup is not None
        self._bytes_of = bytes_of
        self.part = setup.part if setup else None  # as the region last learnt it
        self._start = Start(interval=-1)
        self._is_open = False
        self.gives_up_s = math.inf
        self.last_step = NO_STEP  # the latest that has taken effect
        self._due_start: Start | None = None
        self._change: Change | None = None  # that the region has yet to be told
        # Of a step that has begun and has not taken effect.
        self._began_s: float | None = None
        self._began_in_interval = -1
        self._finished: Step | None = None
        self._finished_s = math.inf
        self._forget_messages()

    def _forget_messages(self) -> None:
        self._mailbox: Mailbox[Item] = Mailbox(self._policy, self._neighbours, keeps_replaced=self._has_filters)
        self._timer_due_s = math.inf

    # What happens to it

    def begin(self, start: Start, gives_up_s: float = math.inf) -> None:
        """An interval. A participant that is still busy with an earlier one starts when that step has finished."""
        self._forget_messages()
        self._start = start
        self._is_open = True
        self.gives_up_s = gives_up_s
        self.last_step = NO_STEP
        self._due_start = start

    def close(self) -> None:
        """Its interval is over. It takes no more messages, and a step that is under way will have no effect."""
        self._is_open = False

    def reopen(self) -> None:
        """Before any time has passed since `close`."""
        self._is_open = True

    def put(self, sender: int, exchange: int, item: Item) -> None:
        self._mailbox.put(sender, exchange, item)

    def learn(self, change: Change) -> None:
        self._change = change

    def lose_state(self) -> None:
        """It starts afresh, unless it has stopped. Its messages' numbers go on from where they were."""
        if self._due_start is None and self.ending is None:
            self._forget_messages()
            self._due_start = self._start._replace(exchange=self.last_step.exchange, part=None)
        if self._due_start is not None:
            self._due_start = self._due_start._replace(after_crash=True)

    # Where it stands

    @property
    def interval(self) -> int:
        return self._start.interval

    @property
    def is_open(self) -> bool:
        """Whether its interval is under way."""
        return self._is_open

    def phase(self, now: float) -> Phase:
        if self._began_s is not None and self._finished is None:
            return Phase.COMPUTING
        if not self._is_open:
            return Phase.IDLE
        if self.last_step.ending is not None:
            return Phase.STOPPED
        return Phase.GAVE_UP if now >= self.gives_up_s else Phase.WAITING

    @property
    def ending(self) -> Ending | None:
        return self.last_step.ending

    @property
    def _has_agent(self) -> bool:
        return self.last_step.exchange == NO_EXCHANGE and self.last_step.ending is None

    @property
    def has_start_due(self) -> bool:
        return self._due_start is not None

    @property
    def has_change_due(self) -> bool:
        """Only an agent is woken by one."""
        return self._change is not None and self._has_agent and not self.has_start_due

    @property
    def has_step_without_effect(self) -> bool:
        return self._began_s is not None

    @property
    def has_enough_messages(self) -> bool:
        return self._mailbox.is_ready(self.last_step.exchange)

    @property
    def awaited(self) -> list[int]:
        """The neighbours that it is waiting for."""
        exchange = self.last_step.exchange
        return self._mailbox.lagging_neighbours(exchange) or self._mailbox.awaited(exchange)

    def timer_s(self, now: float) -> float:
        """How long a participant that begins to wait now may do so. An agent's timer outlasts its steps."""
        if self._has_agent:
            return max(self._timer_due_s - now, 0.0)
        return math.inf if self.last_step.timer_s is None else self.last_step.timer_s

    def due_s(self) -> float:
        """When it has an event, unless a message comes first."""
        is_due = self.has_start_due or self.has_change_due or self.has_enough_messages
        return -math.inf if is_due else self._timer_due_s

    # A step

    def next_event(self, now: float) -> NextEvent[Item]:
        """The one that is due."""
        if self.has_start_due:
            return self.on_start(now)
        if self.has_change_due:
            return self.on_change(now)
        return self.on_timer(now) if now >= self._timer_due_s else self.on_messages(now)

    def _begin_step(self, now: float) -> None:
        self._began_s = now
        self._began_in_interval = self.interval
        self._finished = None
        self._finished_s = math.inf

    def on_start(self, now: float) -> NextEvent[Item]:
        assert self._due_start is not None
        self._begin_step(now)
        start, self._due_start = self._due_start, None
        self.part = start.part or self.part
        return NextEvent(start._replace(time_s=now) if self._has_filters else start)

    def on_change(self, now: float) -> NextEvent[Item]:
        assert self._change is not None
        self._begin_step(now)
        change, self._change = self._change, None
        return NextEvent(change)

    def on_timer(self, now: float) -> NextEvent[Item]:
        """A method goes on with the messages that it has, unless it is too far ahead of a neighbour."""
        self._timer_due_s = math.inf
        if self.ending is not None or self._has_agent or self._mailbox.lagging_neighbours(self.last_step.exchange):
            self._begin_step(now)
            return NextEvent(TimerExpired(0.0 if self._is_region else now))
        return self.on_messages(now)

    def on_messages(self, now: float) -> NextEvent[Item]:
        self._begin_step(now)
        mailbox = self._mailbox
        step = self.last_step
        if self._has_agent and not mailbox.stop_messages:
            sender, item = mailbox.agent_messages.popleft()
            more_are_waiting = not self._is_region and bool(mailbox.agent_messages)
            return NextEvent(AgentMessage(sender, self._bytes_of(item), more_are_waiting), {sender: item})
        will_solve = step.will_solve and not mailbox.stop_messages
        taken = mailbox.take(step.exchange)
        event = MessagesReady({sender: self._bytes_of(item) for sender, item in taken.items()})
        if self._has_filters:
            earlier = {sender: list(map(self._bytes_of, items)) for sender, items in mailbox.take_replaced().items()}
            event = MessagesReady(event.messages, now, earlier)
        if self._change is not None:
            event, self._change = event._replace(change=self._change), None
            will_solve = False  # since that solve may be a cold one
        is_first_of_round = step.telemetry.solved or not self._policy.synchronous
        return NextEvent(event, taken if is_first_of_round else None, will_solve)

    def finish(self, step: Step, now: float) -> bool:
        """Gives False, and forgets the step, if its interval has ended meanwhile."""
        if self._is_open and self._began_in_interval == self.interval:
            self._finished = step
            self._finished_s = now
        else:
            self._began_s = None
        return self._finished is not None

    def take_effect(self, now: float) -> Step:
        """Gives the finished step, whose messages are now to be sent."""
        assert self._finished is not None
        step = self.last_step = self._finished
        self._began_s = None
        self._finished = None
        self._mailbox.stopped = step.ending is not None
        self._mailbox.needed_from = step.awaited
        if not self._has_agent:
            self._timer_due_s = now + self.timer_s(now)
        elif step.timer_s is not None:
            self._timer_due_s = now + step.timer_s
        return step

    def report(self, point: Point, end_s: float) -> NodeReport:
        """Of a region, whose `point` is from before any step without effect. `end_s` is when its time was up."""
        if self.part is not None and self._due_start is not None and self._due_start.part is not None:
            point = carried(point, self.part.grid, self._due_start.part.grid)  # it has been down or busy all along
        was_computing = self.ending is None and (self._finished is None or self._finished_s > end_s)
        return NodeReport(
            ending=self.ending,
            point=point,
            exchange=self.last_step.exchange,
            awaited=self.awaited,
            computing_since_s=self._began_s if was_computing else None,
            tie_prices=self.last_step.telemetry.tie_prices,
        )
