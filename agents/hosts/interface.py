"""Where regions work, and what a run needs of whatever hosts them: this process, or Ray actors."""

import contextlib
import gc
from collections.abc import Collection, Iterator, Sequence
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from ...grid.model import Point
from ..keys import PERIOD, PERIOD_OR_NONE, Section, Unit, key
from ..region.events import Event, RegionSetup, Step
from .steering import Sight


class ClusterError(Exception):
    """The cluster failed during a run, beyond what restoring could mend."""

    def __init__(self, cause: str, status: str = "cluster_failed") -> None:
        super().__init__(cause)
        self.status = status


def _port_range(ports: Any) -> range:
    is_pair = isinstance(ports, list) and list(map(type, ports)) == [int, int]
    if not is_pair or not 1 <= ports[0] <= ports[1] <= 65535:
        raise ValueError(f"should be [first, last], such as [29500, 29599], not {ports}")
    return range(ports[0], ports[1] + 1)


class RuntimeSection(Section):
    """Where a run's regions work. It changes no number."""

    kind: Literal["ray", "inline"] = key("ray", "Ray actors, or everything in this process.")
    address: str = key("", "A running cluster's `host:port`, or `auto`. By default RAY_ADDRESS, else a private Ray.")
    workers: int | None = key(None, "Pack the regions into this many actors.", ge=1)
    cpus_per_actor: float = key(0.0, "CPUs that Ray reserves for each actor.", ge=0)
    pin: dict[str, str] = key({}, "A node's address or custom resource, by region. Ray tries to spread the others.")
    ports: range | None = key(
        None,
        "For a real network: the first and the last port on which actors may listen. By default any free ones.",
        Unit(_port_range),
    )
    dashboard: bool = key(True, "Whether a private Ray starts its dashboard.")
    start_timeout_s: float = key("120s", "How long to wait for Ray to place the actors.", PERIOD)
    checkpoint_every_s: float = key(
        "10s",
        "Wall time between the checkpoints that `--resume` uses; longer if they would take over 5 % of the run.",
        PERIOD_OR_NONE,
    )


class Reply(NamedTuple):
    step: Step
    cpu_s: float  # of the whole step
    solve_s: float  # of its local solve
    # In a stepped run, if asked for.
    sight: Sight | None = None
    method: bytes = b""


class Host(Protocol):
    """Runs regions. A region has at most one event under way."""

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        """Create the regions from their setups, or from what `save` gave."""

    def submit(self, region: int, event: Event) -> None: ...

    def result(self, region: int) -> Reply: ...

    def save(self) -> list[bytes]: ...

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        """The `unfinished` regions give theirs from before their latest event."""


@runtime_checkable
class ConcurrentHost(Host, Protocol):
    """One whose regions work while the caller goes on."""

    def finished(self, timeout_s: float) -> list[int]:
        """The regions whose results are in, waiting at most this long for the first."""

    def flush(self) -> None:
        """Send off the events that are being gathered into batches."""


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """Of Python's garbage, for work that makes many objects and none in cycles.

    On 400 regions it saves a tenth of the loop.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
