"""The figures of one run."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..scenarios.results.loading import Result
from .layout import bus_positions, region_discs

BLUE, RED, PALE = "#1f6fb2", "#c2402a", "#dde3ea"
CAUSE_COLOURS = {
    "compute": BLUE,
    "propagation": "#e69f00",
    "queueing": "#1b7f5a",
    "retransmission": RED,
    "timeout": "#8e6bb8",
    "downtime": "#5d6b7a",
    "window": "#56b4e9",
}


def convergence(result: Result) -> Figure:
    figure, progress = Figure((11, 5.4)), result.progress
    measures = {"max_mismatch_mva": "Largest mismatch (MVA)", "max_residue": "Largest residue"}
    measures["gap_percent"] = "Size of the gap (%)"
    content = progress["content_regions"] == result.summary.get("regions")
    agreed = content & (content.cumsum() == 1) & result.converged
    rows = zip(figure.subplots(2, 3), (("round", "round"), ("simulated_s", "simulated time (s)")), strict=True)
    for row, (x, x_label) in rows:
        for axes, (y, title) in zip(row, measures.items(), strict=True):
            size = progress[y].astype(float).abs()
            shown = np.isfinite(size) & (size > 0)
            axes.plot(progress[x][shown], size[shown], color=BLUE, linewidth=1.3)
            axes.plot(progress[x][shown & agreed], size[shown & agreed], "o", color=RED, markersize=4)
            axes.set(xlabel=x_label, title=title if x == "round" else "")
            if shown.any():
                axes.set_yscale("log")
            else:
                axes.text(0.5, 0.5, "none", ha="center", transform=axes.transAxes)
    return figure


def _segments(ends: Any, **style: Any) -> LineCollection:
    return LineCollection(list(np.stack([ends.real, ends.imag], axis=2)), **style)


def partition(result: Result) -> Figure:
    labels, buses = list(result.regions["region"]), result.partition
    index = {label: k for k, label in enumerate(labels)}
    region_of = buses["region"].map(index).to_numpy()
    row_of = {number: row for row, number in enumerate(buses["bus"])}
    ends = result.branches[["from_bus", "to_bus"]]
    lines = ends[ends.isin(list(row_of)).all(axis=1)].map(row_of.get).to_numpy(dtype=int)  # an open end may be dead
    neighbours = result.links[["source", "target"]].map(index.get).to_numpy(dtype=int)
    centre, radius = region_discs(np.bincount(region_of), neighbours)
    position, is_tie = bus_positions(region_of, lines, centre, radius), np.diff(region_of[lines])[:, 0] != 0

    figure = Figure((11, 6.8 if len(labels) > 8 else 4.5))
    axes, colours = (
        figure.subplots(),
        colormaps["tab10"](np.array([0, 1, 2, 4, 5, 6, 8, 9])[np.arange(len(labels)) % 8]),
    )
    for label, at, size, colour in zip(labels, centre, radius, colours, strict=True):
        axes.add_patch(Circle((at.real, at.imag), size, color=colour, alpha=0.13, linewidth=0))
        box = {"facecolor": "white", "alpha": 0.75, "pad": 0.8, "linewidth": 0}
        font_size = 9 if len(labels) < 60 else 6
        axes.text(at.real, at.imag + size, label, ha="center", va="center", fontsize=font_size, bbox=box, zorder=5)
    many, inner = len(region_of) > 1000, lines[~is_tie]
    axes.add_collection(
        _segments(position[inner], colors=colours[region_of[inner[:, 0]]], linewidths=0.5, rasterized=many)
    )
    axes.add_collection(_segments(position[lines[is_tie]], colors="#1d2733", linewidths=0.45 if many else 1, alpha=0.6))
    axes.scatter(
        position.real,
        position.imag,
        2 if many else 12,
        colours[region_of],
        linewidths=0,
        rasterized=many,
        zorder=3,
    )
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure


def timeline(result: Result) -> Figure:
    regions, rounds, end_s = result.regions, result.rounds, result.summary["simulated_seconds"] or 1.0
    count, groups = len(regions), dict(list(rounds.groupby("region")))
    figure = Figure((11, min(1.8 + 0.13 * count, 8)))
    whole, start, share = figure.subplots(1, 3, sharey=True, width_ratios=(5, 3, 1.6))
    tenth_round_s = float(rounds["finished_s"][rounds["round"] <= 10].median()) * 2 if len(rounds) else end_s
    for axes, until_s in ((whole, end_s), (start, min(tenth_round_s, end_s) or end_s)):
        # Each cell is the share of its time in which the region computed, so any number of solves draws fast.
        edges, busy = np.linspace(0, until_s, 701), np.zeros((count, 700))
        for row, label in enumerate(regions["region"]):
            if label in groups:
                times = groups[label][["started_s", "finished_s"]].to_numpy()
                done = np.cumsum(times[:, 1] - times[:, 0]).repeat(2)
                busy[row] = np.diff(np.interp(edges, times.ravel(), np.append(0, done[:-1]))) / edges[1]
        extent = (0, until_s, count - 0.5, -0.5)
        axes.imshow(busy, "Blues", aspect="auto", extent=extent, vmin=0, vmax=1.25, interpolation="none")
        axes.set(xlabel="simulated time (s)")
        axes.grid(False)
    whole.set(title="The whole run", ylabel="region")
    start.set_title("The first rounds")
    total_s = (regions["computing_s"] + regions["waiting_s"]).clip(lower=1e-12)
    share.barh(range(count), 100 * regions["computing_s"] / total_s, color=BLUE)
    share.set(xlim=(0, 100), xlabel="% of the time", title="Computing", facecolor="#f5f7fa")
    ticks = range(0, count, -(-count // 40))
    whole.set_yticks(ticks, [regions["region"][k] for k in ticks], fontsize=7 if count > 20 else 9)
    return figure


def links(result: Result) -> Figure:
    figure, table = Figure((11, 2.9)), result.links
    failed = (table["lost"] + table["retransmissions"]) / (table["messages"] + table["retransmissions"]).clip(lower=1)
    panels = {
        "mean delay (ms)": 1000 * table["mean_delay_s"],
        "mean age of the values used (ms)": 1000 * table["mean_age_s"],
        "packets lost or sent again (%)": 100 * failed,
    }
    for axes, (label, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        known = values.dropna().to_numpy(dtype=float)
        axes.hist(known, bins=30, range=(0, 1.05 * known.max(initial=0) or 1), color=BLUE)
        axes.set(xlabel=label, ylabel="directed links")
        axes.yaxis.get_major_locator().set_params(integer=True)
    return figure


def critical_path(result: Result) -> Figure:
    figure, path = Figure((11, 3.4)), result.critical_path
    by_cause, by_place = figure.subplots(1, 2, width_ratios=(2, 3))
    totals = result.summary["critical_path_seconds"]
    bars = by_cause.barh(list(totals), list(totals.values()), color=[CAUSE_COLOURS[cause] for cause in totals])
    by_cause.bar_label(bars, fmt="%.3g", padding=3)
    names = (path["source"] + " \u2192 " + path["target"]).where(path["target"] != "", "region " + path["source"])
    worst = path["seconds"].groupby(names).sum().nlargest(10).index
    left = np.zeros(len(worst))
    for cause, colour in CAUSE_COLOURS.items():
        widths = [path["seconds"][(names == name) & (path["cause"] == cause)].sum() for name in worst]
        by_place.barh(range(len(worst)), widths, left=left, color=colour)
        left = left + widths
    by_place.set_yticks(range(len(worst)), worst)
    for axes, title in ((by_cause, "By cause"), (by_place, "The regions and links that cost most")):
        axes.set(title=title, xlabel="simulated seconds")
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.grid(False, axis="y")
    return figure
