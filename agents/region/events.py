"""What a region is given, the events that go into it, and the effects that come out."""

import math
import sys
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from ...grid.case import Array
from ...grid.model import Grid
from ...partitioning.partition import TreePosition
from ...partitioning.parts import Part
from ...partitioning.tie_prices import LinePrices
from ..keys import Section, count_or_none, key
from ..telemetry import OutputSection, Telemetry
from .waiting import WaitingPolicy


class RoundKeys(Section):
    """The keys of [method] that say how a region solves, and for how long."""

    solver: Literal["newton", "ipopt"] = key(
        "newton", "The regions' solver, and that of `central`. `newton` falls back on Ipopt."
    )
    max_rounds: int = key(
        2000,
        "The run ends when a region has done this many. If `wait_for` is below 1, the default is 10,000.",
        ge=1,
        le=10_000_000,
    )
    patience: float = key(
        700,
        "The run ends when a region's mismatch has not fallen by 30 % in this many snapshots, where one that `newton` "
        'left to Ipopt counts three times. If you set `max_rounds`, the default is "none".',
        count_or_none(least=1),
    )
    # The central solver may be wrong, and most runs that converge have done so within the default.
    max_rounds_if_infeasible: float = key(
        200,
        "The limit on rounds where the central solver has found no feasible point. "
        'If you set `max_rounds`, the default is "none".',
        count_or_none(least=1),
    )

    def round_limit(self, is_infeasible: bool) -> int:
        return int(min(self.max_rounds, self.max_rounds_if_infeasible if is_infeasible else math.inf))


@dataclass(frozen=True)
class FilterSetup:
    number: int  # in the scenario, from 1
    kind: type[Any]  # a Filter
    settings: Any
    directions: frozenset[tuple[str, str]]  # by the labels of the sender and the receiver
    columns: tuple[str, ...] | None
    start_s: float
    end_s: float
    needs_delivery: bool
    seed: int


@dataclass(frozen=True)
class RunSettings:
    """The same for every region of a run."""

    method: type[Any]  # a Method or an Agent
    method_settings: Any
    policy: WaitingPolicy
    rounds: RoundKeys
    output: OutputSection
    tolerance_mva: float
    price: float
    median_admittance: float
    mean_load: float
    mean_cost: float
    lost_load_price: float
    pins_reference: bool
    has_centre: bool
    starts_flat: bool
    tells_schedule: bool  # in its telemetry
    needs_schedule: bool  # even if its method names none, since it may have to apply one
    filters: tuple[FilterSetup, ...]
    has_value_errors: bool  # whether the network puts errors on plain rows
    checks_messages: bool  # as on a real network, where anything may come
    is_continuous: bool  # whether the regions never stop, and learn of changes as they go


@dataclass(frozen=True)
class RegionSetup:
    """All that a region is told at its start."""

    index: int
    label: str
    part: Part
    neighbours: tuple[int, ...]  # they stay so while the ties to them are out of service
    neighbour_labels: tuple[str, ...]
    diameter: int  # of the graph of the regions that this one is connected to
    tree_position: TreePosition
    settings: RunSettings
    tie_prices: LinePrices | None = None  # with a start that has prices
    earlier: bytes | None = None  # this region, saved after the intervals that came before the run
    intervals_before: int = 0
    sample: int = 0  # that of the last `Change`
    schedule: Array | None = None  # one that it holds already, while its method begins afresh

    def label_of(self, neighbour: int) -> str:
        return self.neighbour_labels[self.neighbours.index(neighbour)]


class Start(NamedTuple):
    """Begin. After a crash that lost the state, message numbers go on from where they were."""

    after_crash: bool = False
    exchange: int = 0
    part: Part | None = None  # in a series: as it is in this interval
    max_rounds: int = sys.maxsize  # in this interval
    interval: int = 0  # how many came before
    time_s: float = 0.0  # told only where there are filters, as in `MessagesReady`


class Change(NamedTuple):
    """In a continuous run: a region's part from now on. It keeps all its ties; one that is out of service is open.

    It wakes an `Agent`. A `Method` has no use for it before its next solve, and so gets it with its next messages.
    """

    sample: int
    grid: Grid


class MessagesReady(NamedTuple):
    """The waiting for an exchange is over, by messages or by the timer."""

    messages: dict[int, bytes]
    # Only for filters. Without these, a synchronous region's events are the same on every network.
    time_s: float = 0.0
    earlier: dict[int, list[bytes]] | None = None  # messages that newer ones have replaced in the mailbox
    change: Change | None = None


class AgentMessage(NamedTuple):
    """A message for an `Agent`, which gets them one by one."""

    sender: int
    message: bytes
    more_are_waiting: bool = False  # told only to a control centre


class TimerExpired(NamedTuple):
    """An `Agent`'s timer ran out. Or a `Method`'s did, but it may not go on, and repeats its latest messages."""

    time_s: float = 0.0  # told only to a control centre


Event = Start | Change | MessagesReady | AgentMessage | TimerExpired


class Ending(NamedTuple):
    """Why a region, or a run, has stopped."""

    status: str
    cause: str  # empty if the region only heard of it


CENTRE = -1  # in place of a region's number: the control centre of `central`


class Send(NamedTuple):
    neighbour: int  # or CENTRE
    exchange: int  # or STOP_MESSAGE, or NO_EXCHANGE
    message: bytes


class Effort(NamedTuple):
    """What a step did that takes simulated time."""

    warm_solves: int = 0
    cold_buses: int = 0  # of a solve with no earlier solution to start from
    flops: float = 0.0
    cold_solves: int = 1  # how many of that size
    warm_whole_solves: int = 0  # of that size too, but from an earlier solution


NO_EFFORT = Effort()


class Step(NamedTuple):
    """All that follows from one event."""

    sends: list[Send]
    exchange: int  # the latest one sent; NO_EXCHANGE while an `Agent` is in charge
    timer_s: float | None  # with none, an `Agent`'s earlier timer stays
    will_solve: bool  # true if the next `MessagesReady`, unless it is a stop message, is sure to hold one warm solve
    telemetry: Telemetry
    ending: Ending | None
    effort: Effort = NO_EFFORT
    awaited: tuple[int, ...] | None = None  # the neighbours whose messages of that exchange it needs, if not all


NO_STEP = Step(
    sends=[], exchange=0, timer_s=None, will_solve=True, telemetry=Telemetry(0, True, 0, 0, None), ending=None
)  # what stands for the latest one before the first


class Participant(Protocol):
    """A `Region`, or a control centre."""

    def handle(self, event: Event) -> Step: ...
