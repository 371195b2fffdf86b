"""From `method.root` and `method.wait` to the plan of a control centre."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...agents.keys import BadKeyError, seconds
from ...agents.methods.central.centre import ControlCentre, KnownGrid
from ...agents.methods.central.tracking import PeriodicCentre, TrackingCentre
from ...agents.region.events import RegionSetup
from ...grid.inputs import listing, nearest
from ...partitioning.parts import Part
from .intervals import Series
from .links import Ends
from .settings import Settings
from .topology import NetworkPlan

WAIT_IN_SAMPLES = 0.5


@dataclass(frozen=True)
class CentrePlan:
    node: str
    region: int | None  # that houses it, unless it is at a router
    wait_s: float
    saved: bytes  # a new `ControlCentre`, which knows the regions at the case's own load
    is_continuous: bool
    period_s: float  # infinite for one that solves whenever it has news
    notice_s: float

    def participant(self, earlier: bytes | None) -> ControlCentre | TrackingCentre:
        """`earlier` is one that has served before the run."""
        centre: ControlCentre = pickle.loads(earlier or self.saved)
        if self.period_s < math.inf:
            return PeriodicCentre(centre.known, self.period_s, self.notice_s)
        if self.is_continuous:
            return TrackingCentre(centre.known, self.wait_s)
        centre.prepare(self.wait_s)
        return centre

    def pairs(self, labels: Sequence[str]) -> list[Ends]:
        """The ways between the centre and each of these regions, apart from one that houses it."""
        others = [label for label in labels if label != self.node]
        return [ends for label in others for ends in ((label, self.node), (self.node, label))]


def centre_plan(
    settings: Settings, setups: Sequence[RegionSetup], network: NetworkPlan, series: Series | None
) -> CentrePlan | None:
    if not settings.has_centre:
        return None
    own = settings.method.settings
    usual_wait_s = WAIT_IN_SAMPLES * series.length_s if series and series.is_continuous else math.inf
    labels = [setup.label for setup in setups]
    node = _node(own.root, setups, network)
    parts = [_at_own_load(setup.part, settings.grid.load_scale) for setup in setups]
    centre = CentrePlan(
        node=node,
        region=labels.index(node) if node in labels else None,
        wait_s=seconds(own.wait) if own.wait else usual_wait_s,
        saved=pickle.dumps(ControlCentre(KnownGrid(parts, settings.method.solver))),
        is_continuous=settings.is_continuous,
        period_s=seconds(own.period or "none"),
        notice_s=seconds(own.notice or "0s"),
    )
    if series and (series.look_ahead or 1) > 1 and centre.wait_s < math.inf:
        raise BadKeyError(("method", "wait"), "does not work with series.look_ahead, which needs every region's plan")
    if series and series.time_to_work_s <= centre.period_s + centre.notice_s < math.inf:
        length = f"the {series.time_to_work_s:g} s of the run"
        raise BadKeyError(("method", "period"), f"with its notice, no order would hold within {length}")
    if cause := network.why_no_route(centre.pairs(labels)):
        raise BadKeyError(("method", "root"), f"{cause}; a centre needs one to and from every region")
    return centre


def _node(root: str | int | None, setups: Sequence[RegionSetup], network: NetworkPlan) -> str:
    if root is None:
        return next(setup.label for setup in setups if setup.tree_position.parent is None)
    nodes = list(dict.fromkeys([*(setup.label for setup in setups), *(source for source, _ in network.links)]))
    if str(root) not in nodes:
        cause = f"'{root}' is no region or router; there are {listing(nodes)}. {nearest(str(root), nodes)}"
        raise BadKeyError(("method", "root"), cause)
    return str(root)


def _at_own_load(part: Part, load_scale: float) -> Part:
    buses = replace(part.grid.buses, load=part.grid.buses.load / load_scale)
    return replace(part, grid=replace(part.grid, buses=buses))
