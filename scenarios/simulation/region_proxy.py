"""The simulation's side of one region, and what travels between two of them."""

import math
from dataclasses import dataclass

from ...agents.hosts.interface import Reply
from ...agents.region.events import Ending, RegionSetup, Start, Step
from ...agents.region.waiting import NO_EXCHANGE, Mailbox
from ...agents.telemetry import Telemetry, Values
from ...network import Message
from .critical_path import CauseChain, CriticalPath

_BEFORE_THE_FIRST = Step(
    sends=[], exchange=0, timer_s=None, will_solve=True, telemetry=Telemetry(0, True, 0, 0, None), ending=None
)


@dataclass(slots=True)
class Envelope:
    """The payload of a message on the bus. Only `data` has a size."""

    sender: int
    exchange: int
    data: bytes
    chain: CauseChain
    interval: int
    computed: Values | None = None  # for the table of values
    is_for_centre: bool = False


@dataclass(slots=True)
class PendingStep:
    """A step that has begun, and whose effects have not reached the bus."""

    started_at: float
    interval: int
    reply: Reply | None = None  # once the host has given it
    ended_while_down: bool = False


class RegionProxy:
    """What the simulation keeps for a region that runs elsewhere: its mailbox, its timer and its latest step."""

    def __init__(self, index: int, setup: RegionSetup) -> None:
        self.index = index
        self.label = setup.label
        self.policy = setup.settings.policy
        self.neighbours: list[int] = list(setup.neighbours)
        self.grid = setup.part.grid  # as the region last learnt it
        self.has_filters = bool(setup.settings.filters)
        self.mailbox: Mailbox[Message] = Mailbox(self.policy, self.neighbours, keeps_replaced=self.has_filters)
        self.last_computed: dict[int, Values] = {}  # by neighbour, for a message that is sent again
        self.critical_path = CriticalPath(setup.label)
        self.last_step = _BEFORE_THE_FIRST  # the latest step whose effects reached the bus
        self.pending: PendingStep | None = None
        self.last_heard_at = -math.inf  # when a message from it last reached a neighbour
        self.timer_generation = 0  # a timer that was set under an earlier number is void
        self.timer_due_at = math.inf  # an agent's timer, which outlasts its steps
        self.due_start: Start | None = None  # of an interval that began while the region was busy or down

    @property
    def ending(self) -> Ending | None:
        return self.last_step.ending

    @property
    def awaits_values(self) -> bool:
        """Whether the awaited messages are a round's first, and not those of a further exchange."""
        return self.last_step.telemetry.solved or not self.policy.synchronous

    @property
    def has_agent(self) -> bool:
        return self.last_step.exchange == NO_EXCHANGE and self.ending is None

    def awaited(self) -> list[int]:
        return self.mailbox.lagging_neighbours(self.last_step.exchange) or self.mailbox.awaited(self.last_step.exchange)

    def clear_mailbox(self) -> None:
        self.mailbox = Mailbox(self.policy, self.neighbours, keeps_replaced=self.has_filters)
        self.timer_due_at = math.inf

    def begin_interval(self, start: Start) -> None:
        self.clear_mailbox()
        self.last_step = _BEFORE_THE_FIRST
        self.due_start = start
        self.timer_generation += 1
