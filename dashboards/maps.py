"""Axes of latitude and longitude. There are no coasts or borders, so a page needs no outside data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection


def as_points(places: Any) -> Any:
    """Each row's longitude + j latitude. A network across the date line stays in one piece."""
    east = places["longitude"].to_numpy(dtype=float)
    middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(east)))))
    return (east - middle + 180) % 360 - 180 + middle + 1j * places["latitude"].to_numpy(dtype=float)


def narrowing(points: Any) -> float:
    """How long a degree of longitude is there, against one of latitude."""
    return float(np.cos(np.radians(min(abs(np.nanmean(points.imag)), 80))))


def as_map(axes: Axes, points: Any) -> None:
    # Keeping the aspect would eat the axes' own margins, which the names need.
    known = points[np.isfinite(points)]
    with_margin = known.mean() + 1.1 * (known - known.mean())
    axes.update_datalim(np.column_stack([with_margin.real, with_margin.imag]))
    axes.set_aspect(1 / narrowing(points), adjustable="datalim")
    axes.set(xlabel="Longitude (\u00b0)", ylabel="Latitude (\u00b0)")


def segments(ends: Any, **style: Any) -> LineCollection:
    """A line for each row of two points."""
    return LineCollection(list(np.stack([ends.real, ends.imag], axis=2)), **style)
