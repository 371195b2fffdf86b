"""Regions at work on a network, as their results see them. The network is the simulated bus, or a real one."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from ...agents.region.node import NodeReport
from ...network import Message
from ...network.connection import Traffic
from ..planning.intervals import Interval
from ..planning.plan import Ends
from .old_state import OldState
from .run_statistics import RunStatistics


class IntervalEnd(NamedTuple):
    reports: list[NodeReport]
    missed: bool  # whether time ran out


class Execution(Protocol):
    is_real: bool
    stats: RunStatistics

    @property
    def connections(self) -> Mapping[Ends, Traffic]: ...

    def begin(self, old: OldState) -> None:
        """Start the interval of this old state."""

    def track(self, sample: Interval, keep_going: Callable[[], bool], until_s: float) -> None:
        """In a continuous run: the regions learn of the sample at its start. Returns at its end, and stops nobody."""

    def run(self, keep_going: Callable[[], bool], until_s: float) -> IntervalEnd:
        """Until all have stopped, nothing more can happen, time runs out, or `keep_going` says no."""


def in_flight(execution: Execution) -> list[Message]:
    return [message for traffic in execution.connections.values() for message in traffic.in_flight.values()]
