"""`Settings`: a scenario once its keys are checked, as typed sections in SI units with every default filled in."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import field, replace
from typing import Any

from ...agents.agent import Agent
from ...agents.coordinator import GapTolerance
from ...agents.hosts.interface import RuntimeSection
from ...agents.keys import (
    Key,
    Pluggable,
    Section,
    held_by,
    key,
)
from ...agents.methods.central.protocol import Central, has_centre
from ...agents.region.events import RoundKeys
from ...agents.telemetry import OutputSection
from ..key_types import Positive, Seed
from .filters import FilterEntry
from .partition_request import PartitionSection
from .posing import GridSection
from .series import SeriesSection
from .timing import TimingSection
from .topology import NetworkSection

STARTS = ("flat", "powerflow", "case", "optimum", "steady")  # any other `method.start` is given as files
# Regions that do not wait for all go through many more, and shorter, rounds.
ROUNDS_WAITING_FOR_SOME = 10_000


class MethodSection(RoundKeys, GapTolerance, Pluggable):
    name: str = key("flow", "`flow`, `tree`, `paper`, `admm`, `atc`, `app`, `central`, or `my_module:MyMethod`.")
    start: str = key(
        "flat",
        "Where the regions [start](starts.md). One of `steady`, `flat`, `powerflow`, `case`, `optimum`. Or with "
        "given prices: a result or its folder, a solved case's file, or tables. In a series the default is `steady`.",
    )
    tolerance_mva: Positive = key(0.01, "The largest bus mismatch that counts as converged.")
    price: Positive | None = key(None, "The scale of costs in $/MWh. By default the merit-order price.")
    tie_admittance: Positive | None = key(None, "The scale of admittances, per unit. By default the ties' median.")
    mean_load: Positive | None = key(
        None,
        "The scale of loads, in MVA for one region. By default the regions' mean. If it is set, the scale of a "
        "region's cost is `price` times this.",
    )
    highest_price: Positive | None = key(
        None, "The scale of prices in a scarcity, in $/MWh. By default the highest of `grid.lost_load_price`."
    )

    @property
    def kind(self) -> Any:
        """A subclass of `Method` or of `Agent`."""
        return held_by(self.name)

    @property
    def is_agent(self) -> bool:
        return issubclass(self.kind, Agent)

    @property
    def is_central(self) -> bool:
        """False for a class that has not been imported."""
        return isinstance(self.kind, type) and issubclass(self.kind, Central)


class Settings(Section):
    name: str | None = key(None, "Names the run's folder, actors and report. By default the file's or the case's.")
    description: str = key("", "Free text.")
    seed: Seed = key(0, "Fixes the partition and every random draw of the network.")
    python_path: str | None = key(None, "Where `module:Class` names are looked for. By default the file's folder.")
    grid: GridSection = key(...)
    partition: PartitionSection = key(PartitionSection())
    method: MethodSection = key(MethodSection())
    timing: TimingSection = key(TimingSection())
    network: NetworkSection = key(NetworkSection())
    filters: list[FilterEntry] = key([])
    series: SeriesSection | None = key(None)
    runtime: RuntimeSection = key(RuntimeSection())
    output: OutputSection = key(OutputSection())

    chosen: frozenset[Key] = frozenset()  # the keys that the user has set, and no profile or earlier run
    warnings: tuple[str, ...] = ()
    # Within it, a `BadKeyError` gets the file and the line of its key.
    locating_errors: Callable[[], contextlib.AbstractContextManager[None]] = field(default=contextlib.nullcontext)

    @property
    def is_continuous(self) -> bool:
        return self.series is not None and self.series.continuous

    @property
    def has_centre(self) -> bool:
        return has_centre(self.method.settings) or (self.is_continuous and self.method.is_central)

    @property
    def needs_schedule(self) -> bool:
        """Whether the regions may have to apply one."""
        return self.timing.fallback == "schedule" and (self.timing.deadline_s < math.inf or self.series is not None)

    @property
    def has_coordinates(self) -> bool:
        return bool(self.network.coordinates or self.grid.coordinates)

    @property
    def usual_rounds(self) -> int:
        return RoundKeys().max_rounds if self.timing.wait_for == 1 else ROUNDS_WAITING_FOR_SOME

    @property
    def against_screening(self) -> str | None:
        """What keeps the central solver from telling the regions which outages bind."""
        obstacles = {
            "a series": self.series is not None,
            "a steady start": self.method.start == "steady",
            "grid.solve_centrally = false": not self.grid.solve_centrally,
        }
        return next((obstacle for obstacle, holds in obstacles.items() if holds), None)

    @functools.cached_property
    def earlier(self) -> "Settings | None":
        """With a steady start, those of the interval that the regions solve before the run, off the clock.

        It has the same regions and method from a flat start, at a series' first load or else at the case's own.
        Nothing disturbs it: the network is ideal, all wait for all, and there is no filter, crash or deadline. So runs
        that differ only in those have the same one.
        """
        if self.method.start != "steady":
            return None
        method = replace(self.method, start="flat")
        if method.max_rounds <= self.usual_rounds:  # such a limit is meant for the run itself
            method = replace(method, **RoundKeys(solver=method.solver).by_key())
        if self.has_centre:  # which then waits for all
            anywhere: dict[str, Any] = {"root": None, "wait": "none", "period": None, "notice": None}
            method = replace(method, own={**method.own, **anywhere}, settings=replace(method.settings, **anywhere))
        load_scale = self.grid.load_scale if self.series else 1.0
        return Settings(
            seed=self.seed,
            grid=replace(self.grid, load_scale=load_scale, coordinates=None, coordinate_columns=None),
            partition=self.partition,
            method=method,
            series=self.series and replace(self.series, continuous=False, events=[], look_ahead=None, forecast=None),
            timing=TimingSection(fallback="last_solve"),
            output=OutputSection(deadlines=0),
            locating_errors=self.locating_errors,
        )
