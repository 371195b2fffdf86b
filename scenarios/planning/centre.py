"""From `method.root` and `method.wait` to the plan of a control centre."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import replace

from ...agents.methods.central.centre import ControlCentre
from ...agents.methods.central.known_grid import KnownGrid
from ...agents.region.events import RegionSetup
from ...grid.inputs import listing, nearest
from ...partitioning.parts import Part
from ..quantities import seconds
from ..schema.validation import ValidScenario
from .intervals import Series
from .plan import CentrePlan, NetworkPlan
from .topology import why_no_route

WAIT_IN_SAMPLES = 0.5


def centre_plan(
    scenario: ValidScenario, setups: Sequence[RegionSetup], network: NetworkPlan, series: Series | None
) -> CentrePlan | None:
    if not scenario.has_centre:
        return None
    settings = scenario.method_settings
    usual_wait_s = WAIT_IN_SAMPLES * series.length_s if series and series.is_continuous else math.inf
    keys = scenario.keys
    labels = [setup.label for setup in setups]
    node = _node(scenario, setups, network)
    parts = [_at_own_load(setup.part, keys.grid.load_scale) for setup in setups]
    centre = CentrePlan(
        node=node,
        region=labels.index(node) if node in labels else None,
        wait_s=seconds(settings.wait) if settings.wait else usual_wait_s,
        slowdown=keys.timing.slowdown.get(node, 1.0),
        saved=pickle.dumps(ControlCentre(KnownGrid(parts, setups[0].settings.solver))),
        is_continuous=keys.is_continuous,
    )
    if cause := why_no_route(network.links, centre.pairs(labels)):
        raise scenario.error(("method", "root"), f"{cause}; a centre needs one to and from every region")
    return centre


def _node(scenario: ValidScenario, setups: Sequence[RegionSetup], network: NetworkPlan) -> str:
    if (root := scenario.method_settings.root) is None:
        return next(setup.label for setup in setups if setup.tree_position.parent is None)
    nodes = list(dict.fromkeys([*(setup.label for setup in setups), *(source for source, _ in network.links)]))
    if str(root) not in nodes:
        cause = f"'{root}' is no region or router; there are {listing(nodes)}. {nearest(str(root), nodes)}"
        raise scenario.error(("method", "root"), cause)
    return str(root)


def _at_own_load(part: Part, load_scale: float) -> Part:
    buses = replace(part.grid.buses, load=part.grid.buses.load / load_scale)
    return replace(part, grid=replace(part.grid, buses=buses))
