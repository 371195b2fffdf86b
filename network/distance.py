"""Places on the earth: how far apart two are, and the centre of several."""

import math
from collections.abc import Sequence

EARTH_RADIUS_M = 6_371_000.0
Place = tuple[float, float]  # latitude and longitude in degrees


def is_on_earth(place: Place) -> bool:
    """False for NaN. Longitudes may run from -180 to 180, or from 0 to 360."""
    return abs(place[0]) <= 90 and abs(place[1]) <= 360


def great_circle_m(one: Place, other: Place) -> float:
    north = math.radians(one[0])
    other_north = math.radians(other[0])
    east = math.radians(other[1] - one[1])
    along = math.sin((other_north - north) / 2)
    across = math.sin(east / 2)
    haversine = along**2 + math.cos(north) * math.cos(other_north) * across**2
    return 2 * EARTH_RADIUS_M * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0)))


def centre_of(places: Sequence[Place]) -> Place:
    """The mean in space, which is right across the date line too."""
    radians = [(math.radians(north), math.radians(east)) for north, east in places]
    x = sum(math.cos(north) * math.cos(east) for north, east in radians)
    y = sum(math.cos(north) * math.sin(east) for north, east in radians)
    z = sum(math.sin(north) for north, _ in radians)
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
