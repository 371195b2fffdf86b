"""The panels of places: the communication network, and the partition.

A map has no coasts or borders, so a page needs no outside data.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from ..grid.inputs import significant
from ..scenarios.results.loading import Result
from .layout import bus_positions, graph_positions, region_discs
from .panels import COLOURS, PALE, RED, Legend, Panel

CRITICAL_SHARE = 0.1  # of the critical path, from which a link is marked
AMBER = "#f2c14e"
MOST_NAMED_ROUTERS = 60
LONGEST_IN_A_CIRCLE = 3  # characters
MOST_LONG_LABELS = 12  # more would run together, as those of many feeders do
NAMED_REGIONS_PER_INCH = 7  # of the figure's width. More are drawn as dots
_HUES = (0, 1, 2, 4, 5, 6, 8, 9)  # of matplotlib's ten, without its red and its grey


def network(result: Result) -> list[Panel]:
    """Its nodes and regions, and its links by their load."""
    links = _both_directions(result.hops)
    blank = "" if len(links) else "there is no link"
    return [Panel("network", partial(_draw_network, result, links), links, 2.8, blank=blank, has_room_for_legend=False)]


def _both_directions(hops: Any) -> Any:
    ends = pandas.DataFrame(np.sort(hops[["source", "target"]].to_numpy(), axis=1), columns=["one end", "other end"])
    joined = pandas.concat([ends, hops[["bytes", "was_down", "critical_path_s"]]], axis=1)
    sums = {"bytes": "sum", "was_down": "any", "critical_path_s": "sum"}
    return joined.groupby(["one end", "other end"], sort=False, as_index=False).agg(sums)


def _positions(nodes: Any, edges: Any) -> tuple[Any, bool]:
    """And whether they are on a map. A region with no place of its own stands beside its node."""
    index = {node: k for k, node in enumerate(nodes["node"])}
    joins = nodes["joins"].map(index)
    on_earth = _as_points(nodes)
    stands_beside = joins.notna().to_numpy() & np.isnan(on_earth)
    # Nodes that are joined to nothing may lack a place.
    is_map = np.isfinite(on_earth[~stands_beside]).mean() > 0.5
    if not is_map:
        stands_beside = joins.notna().to_numpy()
    own = np.flatnonzero(~stands_beside)
    position = on_earth
    if not is_map:
        position[own] = graph_positions(len(own), np.searchsorted(own, edges[np.isin(edges, own).all(axis=1)]))
    wider = 1 / _narrowing(position[own]) if is_map else 1.0
    known = position[own][np.isfinite(position[own])]
    radius = 0.045 * max(np.ptp(known.real) / wider, np.ptp(known.imag), 0.1)
    for node, regions in joins[stands_beside].groupby(joins).groups.items():
        turn = np.pi * (1.1 + 0.8 * (np.arange(len(regions)) + 0.5) / len(regions))  # below, clear of the node's name
        reach = radius * max(1.0, len(regions) / 3)
        position[regions] = position[int(node)] + reach * (wider * np.cos(turn) + 1j * np.sin(turn))
    return position, bool(is_map)


def _draw_network(result: Result, links: Any, axes: Axes) -> Legend:
    nodes = result.nodes
    index = {node: k for k, node in enumerate(nodes["node"])}
    edges = links[["one end", "other end"]].map(index.get).to_numpy(dtype=int).reshape(-1, 2)
    position, is_map = _positions(nodes, edges)
    legend = _draw_links(result, links, position[edges], axes)
    is_region = nodes["is_region"].to_numpy(dtype=bool)
    regions = position[is_region]
    routers = position[~is_region]
    is_crowded = len(regions) > NAMED_REGIONS_PER_INCH * axes.figure.bbox.width / axes.figure.dpi
    fits = (nodes["node"].str.len() <= LONGEST_IN_A_CIRCLE).to_numpy() & (not is_crowded)
    sizes = np.where(fits[is_region], 110, 12)
    marker = axes.scatter(regions.real, regions.imag, sizes, "white", edgecolors=COLOURS[2], zorder=5, clip_on=False)
    legend.append((marker, "region"))
    if len(routers):
        size = 22 if len(routers) <= MOST_NAMED_ROUTERS else 4
        legend.append((axes.scatter(routers.real, routers.imag, size, COLOURS[7], marker="s", zorder=4), "router"))
    box = {"facecolor": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0}
    names_above = ~is_region & (len(routers) <= MOST_NAMED_ROUTERS)
    names_above |= is_region & ~fits & ((is_region & ~fits).sum() <= MOST_LONG_LABELS)
    for name, at, is_inside, is_above in zip(nodes["node"], position, is_region & fits, names_above, strict=True):
        if is_inside and np.isfinite(at):
            axes.text(at.real, at.imag, name, ha="center", va="center_baseline", fontsize="x-small", zorder=6)
        elif is_above and np.isfinite(at):
            above: dict[str, Any] = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
            axes.annotate(name, (at.real, at.imag), fontsize="small", bbox=box, zorder=6, **above)
    if is_map:
        _as_map(axes, position)
    else:
        axes.margins(0.07)
        axes.set_aspect("equal", adjustable="datalim")  # a box of no height would hide the links of nodes in a row
        axes.set_axis_off()
    return legend


def _draw_links(result: Result, links: Any, ends: Any, axes: Axes) -> Legend:
    load = links["bytes"].to_numpy(dtype=float)
    widths = 0.5 + 4 * load / max(load.max(initial=0), 1)
    axes.add_collection(
        _segments(ends, colors=np.where(load > 0, COLOURS[0], PALE).tolist(), linewidths=widths, zorder=2)
    )
    legend: Legend = [
        (Line2D([], [], color=COLOURS[0], linewidth=4.5), f"{significant(load.max(initial=0) / 1e6)} MB carried")
    ]
    if not load.all():
        legend.append((Line2D([], [], color=PALE, linewidth=0.8), "not used"))
    path = result.critical_path
    path_s = path["seconds"][path["cause"] != "idle"].sum()
    critical_s = links["critical_path_s"].to_numpy()
    # With many links, none may have so large a share.
    least_s = min(CRITICAL_SHARE * path_s, critical_s.max(initial=0))
    if least_s > 0:
        marked = critical_s >= least_s
        axes.add_collection(_segments(ends[marked], colors=AMBER, linewidths=widths[marked] + 5, zorder=1))
        share = f"{significant(100 * least_s / path_s, 2)} %"
        legend.append((Line2D([], [], color=AMBER, linewidth=6), f"{share} or more of the critical path"))
    if (failed := links["was_down"].to_numpy(dtype=bool)).any():
        axes.add_collection(_segments(ends[failed], colors=RED, linewidths=1.2, linestyles="--", zorder=3))
        middles = ends[failed].mean(axis=1)
        legend.append((axes.plot(middles.real, middles.imag, "X", color=RED, zorder=3)[0], "was down"))
    return legend


def partition(result: Result) -> list[Panel]:
    """On a map if the buses have places, and else with a disc for each region."""
    return [Panel("partition", partial(_draw_partition, result), result.partition, 2.8)]


def _colours(count: int, neighbours: Any) -> Any:
    """Each region takes the first hue, from its own on, that no earlier neighbour has."""
    both_ways = np.vstack([neighbours, neighbours[:, ::-1]])
    hue = np.full(count, -1)
    for region in range(count):
        taken = hue[both_ways[both_ways[:, 0] == region, 1]]
        choices = np.roll(np.arange(len(_HUES)), -region)
        hue[region] = choices[np.isin(choices, taken).argmin()]
    return colormaps["tab10"](np.array(_HUES)[hue])


def _draw_partition(result: Result, axes: Axes) -> None:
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
        position = _as_points(result.bus_places.set_index("bus").reindex(buses["bus"]))
        known = [position[(region_of == k) & np.isfinite(position)] for k in range(len(labels))]
        label_at = [points.mean() if len(points) else np.nan for points in known]
        _as_map(axes, position)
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
    are_many_long = sum(len(label) > LONGEST_IN_A_CIRCLE for label in labels) > MOST_LONG_LABELS
    for label, at in zip(labels, label_at, strict=True):
        if np.isfinite(at) and not (are_many_long and len(label) > LONGEST_IN_A_CIRCLE):
            axes.text(at.real, at.imag, label, ha="center", va="center", fontsize=font_size, bbox=box, zorder=5)
    many = len(region_of) > 1000
    inner = lines[~is_tie]
    axes.add_collection(
        _segments(position[inner], colors=colours[region_of[inner[:, 0]]], linewidths=0.5, rasterized=many)
    )
    ties = _segments(position[lines[is_tie]], colors="#1d2733", linewidths=0.45 if many else 1, alpha=0.6)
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


def _as_points(places: Any) -> Any:
    """Each row's longitude + j latitude. A network across the date line stays in one piece."""
    east = places["longitude"].to_numpy(dtype=float)
    middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(east)))))
    return (east - middle + 180) % 360 - 180 + middle + 1j * places["latitude"].to_numpy(dtype=float)


def _narrowing(points: Any) -> float:
    """How long a degree of longitude is there, against one of latitude."""
    return float(np.cos(np.radians(min(abs(np.nanmean(points.imag)), 80))))


def _as_map(axes: Axes, points: Any) -> None:
    # Keeping the aspect would eat the axes' own margins, which the names need.
    known = points[np.isfinite(points)]
    with_margin = known.mean() + 1.1 * (known - known.mean())
    axes.update_datalim(np.column_stack([with_margin.real, with_margin.imag]))
    axes.set_aspect(1 / _narrowing(points), adjustable="datalim")
    axes.set(xlabel="Longitude (\u00b0)", ylabel="Latitude (\u00b0)")


def _segments(ends: Any, **style: Any) -> LineCollection:
    """A line for each row of two points."""
    return LineCollection(list(np.stack([ends.real, ends.imag], axis=2)), **style)
