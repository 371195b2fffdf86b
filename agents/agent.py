"""The general interface: a region that is woken by a message or a timer, may solve, and sends any bytes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from ..grid.case import Array
from .region.tree_sum import Totals
from .site import Site


class Agent(ABC):
    """One region's side of an algorithm that sends what and when it likes. Subclass it, as in docs/own-agent.md.

    An instance must be picklable, and must use neither a clock nor unseeded random numbers.

    Args:
        site: What the agent knows and can do.
        settings: An instance of the class's `Settings`, with the values in the scenario's [method].

    Example:
        Each region greets its neighbour, and stops when it is greeted:

        >>> class Greeting(tieline.Agent):
        ...     def start(self):
        ...         for neighbour in self.site.neighbours:
        ...             self.site.send(neighbour, b"hello")
        ...     def on_message(self, sender, message):
        ...         self.site.stop()
        >>> result = tieline.run(tieline.Scenario("case9", regions=2, method=Greeting, runtime="inline"))
        >>> result.summary["messages_delivered"]
        2
    """

    @dataclass(frozen=True)
    class Settings:
        """Fields, with defaults, become keys of the scenario's [method] section."""

    pins_reference: ClassVar[bool] = True  # as in `Method`
    limits_copies: ClassVar[bool] = True
    needs_delivery: ClassVar[bool] = True  # whether a network that may lose its messages is refused
    tie_schedule: Array | None = None  # as in `Method`, but its region holds each new value whole

    def __init__(self, site: Site, settings: Any) -> None:
        self.site = site
        self.settings = settings

    @abstractmethod
    def start(self) -> None:
        """Called once, when the run or an interval of a series begins."""

    @abstractmethod
    def on_message(self, sender: int, message: bytes) -> None:
        """Called for each message that arrives.

        Args:
            sender: The number of the region that sent it.
            message: Its bytes.
        """

    def on_timer(self) -> None:  # noqa: B027  (an agent need have no timer)
        """Called when the time of `site.set_timer` is up."""

    def on_totals(self, totals: Totals) -> None:  # noqa: B027
        """Called with the result of each `site.contribute`, in their order. An agent that uses that must define this.

        Args:
            totals: The sums and maxima over all regions.
        """

    def on_change(self) -> None:  # noqa: B027
        """In a continuous run, called when a sample begins. From now on `site.solve` has its loads, limits and outages.

        Only an agent that defines this can be in such a run, and it never calls `site.stop`.
        """

    def go_on(self, earlier: Self, rows: Array) -> None:  # noqa: B027
        """In a series, called before an interval's `start`.

        Args:
            earlier: This region's agent of the interval before.
            rows: Each tie's row in that agent, or -1 if the tie was out of service then.
        """
