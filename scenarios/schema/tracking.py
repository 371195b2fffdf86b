"""What a continuous run refuses."""

from typing import Any

from ...agents.agent import Agent
from ...agents.methods.atc import Atc
from ...agents.methods.interface import Method
from ...agents.methods.paper import Paper
from ...agents.methods.tree.protocol import Tree
from ..quantities import seconds
from .documents import Origin
from .sections import Keys

_FREEZES = "its penalties only grow, so its regions would freeze; use 'flow', or set method.{} = 1 and tune {}"


def _why_it_cannot_track(method: type[Method | Agent], settings: Any) -> str | None:
    """A user's subclass may have mended that."""
    if method is Paper and settings.tau > 1:
        return _FREEZES.format("tau", "method.rho")
    if method is Atc and settings.growth > 1:
        return _FREEZES.format("growth", "method.beta")
    if method is Tree:
        return "it compares costs from sweep to sweep, which a moving load makes meaningless; use 'flow'"
    if issubclass(method, Agent) and method.on_change is Agent.on_change:
        return "its class has no on_change (docs/tracking.md)"
    return None


def check_for_tracking(keys: Keys, method: type[Method | Agent], settings: Any, origin: Origin) -> None:
    timing = keys.timing
    if cause := _why_it_cannot_track(method, settings):
        raise origin.error(("method", "name"), f"'{keys.method.name}' cannot be in a continuous run: {cause}")
    always = "in a continuous run a region applies its last finished solve at every moment; leave this out"
    if timing.deadline != "none":
        raise origin.error(("timing", "deadline"), always)
    if timing.fallback != "last_solve":
        raise origin.error(("timing", "fallback"), always)
    if timing.compute == "modelled" and not seconds(timing.solve_base) + seconds(timing.solve_per_bus):
        raise origin.error(("timing", "solve_base"), "solves must take some time, or a continuous run might never end")
