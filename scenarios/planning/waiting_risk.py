"""Which methods must wait for all their neighbours."""

from ...agents.methods.shared import SharedQuantities
from ...agents.region.events import RunSettings


def suffers_from_not_waiting(settings: RunSettings) -> bool:
    """The multipliers of `admm`, `atc` and `app` are right only if both sides of a tie have made the same updates."""
    return issubclass(settings.method, SharedQuantities) and not settings.policy.synchronous


def waiting_warnings(settings: RunSettings, method_name: str) -> list[str]:
    if not suffers_from_not_waiting(settings):
        return []
    return [f"'{method_name}' often diverges unless regions wait for all neighbours, with no timing.timeout"]
