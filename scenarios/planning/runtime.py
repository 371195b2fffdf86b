"""From [runtime] to where a run's regions work. It is no part of the `Plan`, since it changes no number."""

from dataclasses import dataclass

from ...agents.hosts.cluster import is_private
from ...agents.hosts.placement import Placement
from ..quantities import seconds, seconds_or_none
from ..schema.sections import Keys


@dataclass(frozen=True)
class Runtime:
    on_ray: bool
    address: str
    dashboard: bool
    placement: Placement
    checkpoint_s: float | None


def runtime_of(scenario: Keys) -> Runtime:
    keys = scenario.runtime
    placement = Placement(
        keys.workers, keys.cpus_per_actor, keys.pin, seconds(keys.start_timeout), not is_private(keys.address)
    )
    # A run on the wall clock cannot be replayed, so a checkpoint would be of no use.
    checkpoint_s = None if scenario.timing.clock == "wall" else seconds_or_none(keys.checkpoint_every)
    return Runtime(keys.kind == "ray", keys.address, keys.dashboard, placement, checkpoint_s)
