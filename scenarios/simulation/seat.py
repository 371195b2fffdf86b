"""The simulation's side of one region, and what travels between two of them."""

from dataclasses import dataclass
from typing import NamedTuple

from ...agents.hosts.shell import Reply
from ...agents.region import Ending, Setup, Step
from ...agents.telemetry import Telemetry
from ...agents.waiting import Mailbox
from ...network import Message
from .critical_path import Chain, Trail

_BEFORE_THE_FIRST = Step([], 0, None, True, Telemetry(0, True, 0, 0, None), None)


class Envelope(NamedTuple):
    """The payload of a message on the bus. Only `data` has a size."""

    sender: int
    exchange: int
    data: bytes
    chain: Chain


def envelope_of(message: Message) -> Envelope:
    envelope: Envelope = message.payload
    return envelope


@dataclass(slots=True)
class Work:
    """A step that has begun, and whose effects have not reached the bus."""

    started_at: float
    reply: Reply | None = None  # once the host has given it
    overdue: bool = False  # it ended while the region was down


class Seat:
    def __init__(self, index: int, setup: Setup) -> None:
        self.index, self.label, self.policy = index, setup.label, setup.settings.policy
        self.neighbours: list[int] = sorted(set(setup.part.grid.ties.neighbour.tolist()))
        self.mailbox: Mailbox[Message] = Mailbox(self.policy, self.neighbours)
        self.trail = Trail(setup.label)
        self.last = _BEFORE_THE_FIRST  # the latest step whose effects reached the bus
        self.work: Work | None = None
        self.turn = 0  # makes the timers of earlier turns void

    @property
    def ending(self) -> Ending | None:
        return self.last.ending

    @property
    def awaits_values(self) -> bool:
        """Whether the awaited messages are a round's first, and not those of a further exchange."""
        return self.last.telemetry.solved or not self.policy.synchronous

    def awaited(self) -> list[int]:
        return self.mailbox.too_far_behind(self.last.exchange) or self.mailbox.awaited(self.last.exchange)

    def lose_mail(self) -> None:
        self.mailbox = Mailbox(self.policy, self.neighbours)
