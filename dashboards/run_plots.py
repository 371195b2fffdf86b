"""The panels of one run."""

from functools import partial
from typing import Any

import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..grid.inputs import significant
from ..scenarios.results.curves import curve_of
from ..scenarios.results.loading import Result
from . import convergence_plots, dispatch_plots, map_plots
from .panels import COLOURS, GREY, PALE, RED, Legend, Panel
from .wording import time_title

BLUE = COLOURS[0]
CAUSE_COLOURS = {
    "compute": BLUE,
    "propagation": "#e69f00",
    "queueing": "#1b7f5a",
    "retransmission": RED,
    "timeout": "#8e6bb8",
    "downtime": GREY,
    "window": "#56b4e9",
    "idle": PALE,
}


def convergence(result: Result) -> list[Panel]:
    curve = curve_of(result)
    within_tolerance = result.progress.index[result.progress["content_regions"] == result.summary.get("regions")]
    result_row = within_tolerance[0] if len(within_tolerance) and result.converged else curve.index[-1]
    curves = {result.summary["method"]: curve}
    return convergence_plots.panels(result.summary, curves, tuple(convergence_plots.MEASURES), int(result_row))


def timeline(result: Result) -> list[Panel]:
    regions = result.regions
    rounds = result.rounds
    end_s = result.summary["simulated_seconds"] or 1.0
    early_s = 2 * float(rounds["finished_s"][rounds["round"] <= 10].median()) if len(rounds) else end_s
    solves = rounds[["region", "started_s", "finished_s"]]
    if parts := [part for part in (solves, _cut_off(regions, end_s), failed_solves(result)) if len(part)]:
        solves = pandas.concat(parts, ignore_index=True)
    height_in = min(1.3 + 0.05 * len(regions), 4)
    total_s = (regions["computing_s"] + regions["waiting_s"]).clip(lower=1e-12)
    shares = pandas.DataFrame(
        {"region": regions["region"], "Time spent computing (%)": 100 * regions["computing_s"] / total_s}
    )

    def draw_shares(axes: Axes) -> None:
        axes.barh(range(len(shares)), shares.iloc[:, 1], color=BLUE)
        axes.set(xlim=(0, 100), xlabel="Computing (%)")
        _region_ticks(axes, list(regions["region"]))

    ends_s = {"timeline-whole": end_s, "timeline-start": min(early_s, end_s) or end_s}
    panels = [
        Panel(
            name,
            partial(_draw_busy, list(regions["region"]), solves, until_s, time_title(result.summary)),
            solves[solves["started_s"] <= until_s],
            height_in,
        )
        for name, until_s in ends_s.items()
    ]
    return [*panels, Panel("computing", draw_shares, shares, height_in)]


def _cut_off(regions: Any, end_s: float) -> Any:
    """The solves that were under way when time ran out."""
    since_s = regions.reindex(columns=["computing_since_s"])["computing_since_s"]
    return pandas.DataFrame({"region": regions["region"], "started_s": since_s, "finished_s": end_s})[since_s < end_s]


def failed_solves(result: Result) -> Any:
    """They are in no round, but their regions' time of computing has them."""
    regions, solves = result.regions, result.rounds
    in_rounds_s = (solves["finished_s"] - solves["started_s"]).groupby(solves["region"]).sum()
    took_s = regions["computing_s"] - regions["region"].map(in_rounds_s).astype(float).fillna(0.0)
    stopped_s = regions["stopped_s"].astype(float)
    spans = pandas.DataFrame({"region": regions["region"], "started_s": stopped_s - took_s, "finished_s": stopped_s})
    return spans[(regions["status"] == "solver_failed") & (took_s > 1e-6)]


def _region_ticks(axes: Axes, labels: list[str]) -> None:
    ticks = range(0, len(labels), 1 if len(labels) <= 20 else -(-len(labels) // 10))
    axes.set_yticks(ticks, [labels[k] for k in ticks], parse_math=False)
    axes.set(ylabel="Region", ylim=(len(labels) - 0.5, -0.5))


def _draw_busy(labels: list[str], solves: Any, until_s: float, title: str, axes: Axes) -> None:
    """Each cell is the share of its time in which the region computed, so any number of solves draws fast."""
    edges = np.linspace(0, until_s, 701)
    busy = np.zeros((len(labels), 700))
    spans = solves[["started_s", "finished_s"]].to_numpy()
    for label, rows in solves.groupby("region").indices.items():
        times = spans[rows]
        done = np.cumsum(times[:, 1] - times[:, 0]).repeat(2)
        busy[labels.index(label)] = np.diff(np.interp(edges, times.ravel(), np.append(0, done[:-1]))) / edges[1]
    extent = (0, until_s, len(labels) - 0.5, -0.5)
    axes.imshow(busy, "Blues", aspect="auto", extent=extent, vmin=0, vmax=1.25, interpolation="none")
    axes.set(xlabel=title)
    axes.grid(False)
    _region_ticks(axes, labels)


def links(result: Result) -> list[Panel]:
    table = result.links
    failed = (table["lost"] + table["retransmissions"]) / (table["messages"] + table["retransmissions"]).clip(lower=1)
    measures = {
        "link-delay": ("Mean delay (ms)", 1000 * table["mean_delay_s"], "no message was delayed"),
        "link-age": ("Mean age of the values used (ms)", 1000 * table["mean_age_s"], "no value that was used had aged"),
        "link-loss": ("Packets lost or sent again (%)", 100 * failed, "no packet was lost or sent again"),
    }
    panels = []
    for name, (title, values, if_none) in measures.items():
        data = table[["source", "target"]].assign(**{title: values})
        blank = "" if (values > 0).any() else if_none
        if values.isna().all():
            blank = "no message had arrived" if name == "link-delay" else "no region had used a message"
        if name == "link-loss" and table["retransmissions"].isna().all():
            blank = "the system did not count retransmissions"
        panels.append(Panel(name, partial(_draw_histogram, title, values), data, 2.0, blank=blank))
    return panels


def _draw_histogram(title: str, values: Any, axes: Axes) -> None:
    known = values.dropna().to_numpy(dtype=float)
    axes.hist(known, bins=30, range=(0, 1.05 * known.max(initial=0) or 1), histtype="stepfilled", color=BLUE)
    axes.set(xlabel=title, ylabel="Directed links")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))


def critical_path(result: Result) -> list[Panel]:
    path = result.critical_path
    totals = result.summary["critical_path_seconds"]
    if "interval_seconds" in result.summary:
        totals = {cause: time_s for cause, time_s in totals.items() if cause != "idle"}
    path = path[path["cause"] != "idle"]
    names = (path["source"] + " \u2192 " + path["target"]).where(path["target"] != "", "region " + path["source"])
    worst = path["seconds"].groupby(names).sum().nlargest(10).index
    by_place = path.assign(place=names).pivot_table("seconds", "place", "cause", "sum", 0.0).loc[worst]
    by_place = by_place[[cause for cause in CAUSE_COLOURS if cause in by_place and by_place[cause].any()]]

    def draw_causes(axes: Axes) -> None:
        bars = axes.barh(list(totals), list(totals.values()), color=[CAUSE_COLOURS[cause] for cause in totals])
        axes.bar_label(bars, fmt=significant, padding=3)
        _as_ranking(axes)

    def draw_places(axes: Axes) -> Legend:
        left = np.zeros(len(by_place))
        for cause in by_place:
            axes.barh(range(len(by_place)), by_place[cause], left=left, color=CAUSE_COLOURS[cause])
            left = left + by_place[cause].to_numpy()
        axes.set_yticks(range(len(by_place)), by_place.index, parse_math=False)
        _as_ranking(axes)
        return [(Patch(color=CAUSE_COLOURS[cause]), cause) for cause in by_place]

    blank = "" if len(by_place.columns) else "nothing took any time"
    return [
        Panel("critical-path-causes", draw_causes, pandas.DataFrame(totals.items(), columns=["cause", "seconds"]), 2.0),
        Panel("critical-path-places", draw_places, by_place.rename_axis("place").reset_index(), blank=blank),
    ]


def _as_ranking(axes: Axes) -> None:
    axes.set(xlabel="Time on the critical path (s)")
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.locator_params("x", nbins=4)
    axes.grid(False, axis="y")


def groups(result: Result) -> dict[str, list[Panel]]:
    """Those that this result has the tables for."""
    makers = {
        "intervals": (dispatch_plots.by_interval, "intervals"),
        "schedule": (dispatch_plots.schedule, "interval_generators"),
        "forecast": (dispatch_plots.forecast, "intervals"),
        "convergence": (convergence, "progress"),
        "deadlines": (dispatch_plots.by_deadline, "deadlines"),
        "partition": (map_plots.partition, "regions"),
        "network": (map_plots.network, "nodes"),
        "timeline": (timeline, "regions"),
        "links": (links, "links"),
        "critical-path": (critical_path, "critical_path"),
    }
    if result.summary["kind"] == "partition":
        return {"partition": map_plots.partition(result)}
    if "interval_seconds" in result.summary:  # whose rounds are specks in its time, and may be too many to read
        del makers["convergence"], makers["timeline"]
    elif result.summary.get("local_solves") and not len(result.rounds):  # by `output.messages`
        del makers["timeline"]
    if "look_ahead" not in result.summary:
        del makers["schedule"]
    if result.summary.get("forecast_cost") is None:
        del makers["forecast"]
    return {name: make(result) for name, (make, table) in makers.items() if len(getattr(result, table))}
