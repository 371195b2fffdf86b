"""How far a method takes back its grown penalties and its faded barrier when the next interval begins.

Grown penalties would hold the old dispatch against a new load. But they also hold a converged state still, whose
prices are never exact, and a larger barrier moves the optimum itself. So both are released only as far as the change
calls for: from 0, which keeps them, to 1.
"""

import math

from ...grid.case import Array
from .interface import Boundary

# Changes, as shares of a region's load.
RELEASES_NOTHING = 1e-4
RELEASES_ALL = 1e-2
GROWTH_LEFT = 0.2  # after a full release


def release_for(boundary: Boundary) -> float:
    """It is linear in the logarithm of the region's own change."""
    change = min(max(boundary.change / boundary.load, RELEASES_NOTHING), RELEASES_ALL)
    return math.log(change / RELEASES_NOTHING) / math.log(RELEASES_ALL / RELEASES_NOTHING)


def released(level: Array, base: float, release: Array | float) -> Array:
    """Penalties' levels, with a part of their growth above `base` taken back."""
    return base + GROWTH_LEFT**release * (level - base)
