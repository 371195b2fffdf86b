"""What a region is given, the events that go into it, and the effects that come out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..partitioning.partition import Kin
from ..partitioning.parts import Part
from .telemetry import Telemetry
from .waiting import Policy


@dataclass(frozen=True)
class Settings:
    """The same for every region of a run."""

    method: type[Any]  # a Method or an Agent
    method_settings: Any
    policy: Policy
    solver: str
    starts_with_ipopt: bool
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
    index: int
    label: str
    part: Part
    neighbours: tuple[int, ...]  # they stay so while the ties to them are out of service
    diameter: int
    kin: Kin
    settings: Settings


class Start(NamedTuple):
    """Begin. After a crash that lost the state, message numbers go on from where they were."""

    after_crash: bool = False
    exchange: int = 0
    part: Part | None = None  # in a series: as it is in this interval
    goes_on: bool = False  # whether an interval came before


class Wake(NamedTuple):
    """The waiting for an exchange is over, by messages or by the timer."""

    messages: dict[int, bytes]


class Arrival(NamedTuple):
    """Of an `Agent`'s own message."""

    sender: int
    message: bytes


class Remind(NamedTuple):
    """An `Agent`'s timer ran out. Or a `Method`'s did, but it may not go on, and repeats its latest messages."""


Event = Start | Wake | Arrival | Remind


class Ending(NamedTuple):
    status: str
    cause: str  # empty if the region only heard of it


class Send(NamedTuple):
    neighbour: int
    exchange: int  # or STOP_WORD, or NO_EXCHANGE
    message: bytes


class Effort(NamedTuple):
    """What a step did that takes simulated time."""

    warm_solves: int = 0
    cold_buses: int = 0  # of a solve with no earlier solution to start from
    flops: float = 0.0


class Step(NamedTuple):
    sends: list[Send]
    exchange: int  # the latest one sent; NO_EXCHANGE while an `Agent` is in charge
    timer_s: float | None  # with none, an `Agent`'s earlier timer stays
    will_solve: bool  # true if the next Wake, short of a stop word, is sure to hold one warm solve
    telemetry: Telemetry
    ending: Ending | None
    effort: Effort = Effort()
