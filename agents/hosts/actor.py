"""The Ray actor: one region, or several when packed. What it prints is its log in the Ray dashboard."""

import contextlib
import functools
import hashlib
import importlib
import pickle
import sys
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from ...grid.model import Point
from ...grid.newton.native import adopt_kernels
from .interface import Reply
from .steering import Call
from .timed_region import TimedRegion

LOG_EVERY = 25


@functools.cache
def build_id() -> str:
    """The version, and a digest of the source that decides a run's numbers."""
    root = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for folder in ("agents", "grid", "network", "partitioning", "scenarios"):
        for file in sorted((root / folder).rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('tieline')}+{digest.hexdigest()[:8]}"


def import_cyipopt_lightly() -> None:
    """cyipopt imports scipy.optimize if it can, for an interface that we do not use: 0.5 s and 40 MB an actor."""
    if "scipy" not in sys.modules:
        sys.modules["scipy"] = None  # type: ignore[assignment]
        try:
            with contextlib.suppress(ImportError, OSError):  # a solve that needs it will say so
                importlib.import_module("cyipopt")
        finally:
            del sys.modules["scipy"]


class RegionActor:
    def __init__(self, name: str) -> None:
        self._name = name
        self._regions: dict[int, TimedRegion] = {}
        import_cyipopt_lightly()
        threadpool_limits(1)

    def __repr__(self) -> str:
        return self._name

    def build_id(self) -> str:
        return build_id()

    def load(self, regions: dict[int, bytes], kernels: dict[str, bytes]) -> None:
        """Each region is saved, or a saved `StepLog`. `kernels` are the driver's."""
        adopt_kernels(kernels)
        self._regions = {index: TimedRegion(source) for index, source in regions.items()}
        for timed in self._regions.values():
            setup = timed.region.setup
            grid = setup.part.grid
            size = f"{grid.own_buses} buses, {len(grid.generators)} generators, {len(grid.ties)} ties"
            print(f"region {setup.label}: {size}", flush=True)

    def handle(self, batch: bytes) -> bytes:
        """Events in and replies out, pickled by us: Ray's own serialiser is slow on small objects."""
        return pickle.dumps([self._handle(index, event) for index, event in pickle.loads(batch)])

    def _handle(self, index: int, event: Call) -> Reply:
        reply = self._regions[index].handle(event)
        if reply.sight is not None and reply.sight.is_paused:
            return reply
        label = self._regions[index].region.setup.label
        check = reply.step.telemetry.check
        ending = reply.step.ending
        if check is not None and check.number % LOG_EVERY == 1:
            found = f"cost {check.cost:.2f} $/h, mismatch {check.mismatch_mva:.3g} MVA, residue {check.residue:.3g}"
            print(f"region {label}: round {check.round}, {found}", flush=True)
        if ending is not None and (check is not None or reply.step.sends):
            print(f"region {label}: {ending.status}: {ending.cause or 'a neighbour has stopped'}", flush=True)
        return reply

    def save(self) -> dict[int, bytes]:
        return {index: timed.save() for index, timed in self._regions.items()}

    def points(self, unfinished: set[int]) -> dict[int, Point]:
        return {index: timed.region.point(index in unfinished) for index, timed in self._regions.items()}
