"""The panel of a partition: on a map if the buses have places, and else with a disc for each region."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import Circle

from ..scenarios.results.loading import Result
from . import maps
from .layout import bus_positions, region_discs
from .panels import Panel

_HUES = (0, 1, 2, 4, 5, 6, 8, 9)  # of matplotlib's ten, without its red and its grey


def panels(result: Result) -> list[Panel]:
    return [Panel("partition", partial(_draw, result), result.partition, 2.8)]


def _colours(count: int, neighbours: Any) -> Any:
    """Each region takes the first hue, from its own on, that no earlier neighbour has."""
    both_ways = np.vstack([neighbours, neighbours[:, ::-1]])
    hue = np.full(count, -1)
    for region in range(count):
        taken = hue[both_ways[both_ways[:, 0] == region, 1]]
        choices = np.roll(np.arange(len(_HUES)), -region)
        hue[region] = choices[np.isin(choices, taken).argmin()]
    return colormaps["tab10"](np.array(_HUES)[hue])


def _draw(result: Result, axes: Axes) -> None:
    buses = result.partition
    labels = list(result.regions["region"]) or list(buses["region"].unique())
    index = {label: k for k, label in enumerate(labels)}
    region_of = buses["region"].map(index).to_numpy()
    row_of = {number: row for row, number in enumerate(buses["bus"])}
    ends = result.branches[["from_bus", "to_bus"]]
    lines = ends[ends.isin(list(row_of)).all(axis=1)].map(row_of.get).to_numpy(dtype=int)  # an open end may be dead
    is_tie = np.diff(region_of[lines])[:, 0] != 0
    neighbours = region_of[lines[is_tie]]
    if len(result.links):  # which also know of regions that only a DC line joins
        neighbours = result.links.loc[result.links["ties"] > 0, ["source", "target"]].map(index.get).to_numpy(dtype=int)
    colours = _colours(len(labels), neighbours)
    if len(result.bus_places):
        position = maps.as_points(result.bus_places.set_index("bus").reindex(buses["bus"]))
        known = [position[(region_of == k) & np.isfinite(position)] for k in range(len(labels))]
        label_at = [points.mean() if len(points) else np.nan for points in known]
        maps.as_map(axes, position)
    else:
        centre, radius = region_discs(np.bincount(region_of), neighbours)
        position = bus_positions(region_of, lines, centre, radius)
        label_at = list(centre + 1j * radius)
        discs = [Circle((at.real, at.imag), size) for at, size in zip(centre, radius, strict=True)]
        axes.add_collection(PatchCollection(discs, facecolors=colours, alpha=0.13, linewidths=0))
        axes.set_aspect("equal")
        axes.set_axis_off()
    box = {"facecolor": "white", "alpha": 0.75, "pad": 0.8, "linewidth": 0}
    font_size = "small" if len(labels) < 60 else "xx-small"
    for label, at in zip(labels, label_at, strict=True):
        if np.isfinite(at):
            axes.text(at.real, at.imag, label, ha="center", va="center", fontsize=font_size, bbox=box, zorder=5)
    many = len(region_of) > 1000
    inner = lines[~is_tie]
    axes.add_collection(
        maps.segments(position[inner], colors=colours[region_of[inner[:, 0]]], linewidths=0.5, rasterized=many)
    )
    ties = maps.segments(position[lines[is_tie]], colors="#1d2733", linewidths=0.45 if many else 1, alpha=0.6)
    ties.set_zorder(4 if many else 2)  # with nothing between them, inner lines and buses make one image
    axes.add_collection(ties)
    axes.scatter(
        position.real,
        position.imag,
        2 if many else 12,
        colours[region_of],
        linewidths=0,
        rasterized=many,
        zorder=3,
    )
