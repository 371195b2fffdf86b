"""The panels of a series: each interval's outcome over time, for one series or for several compared."""

import re
import textwrap
from dataclasses import replace
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from ..scenarios.results.loading import Result
from . import dispatch_plots
from .convergence_plots import MOST_CURVES
from .panels import COLOURS, DASHES, USUAL_LOOK, Legend, Look, Panel

_BY_INTERVAL = {"load": "load_mw", "time": "used_s"} | dispatch_plots.MEASURES
_COMPARED = {
    "time": "used_s",
    "rounds": "rounds",
    "mismatch": "max_mismatch_mva",
    "gap": "gap_percent",
} | dispatch_plots.MEASURES
_MOST_NAMED_EVENTS = 6
_MOST_TIME_TICKS = 4


def by_interval(result: Result) -> list[Panel]:
    table = result.intervals
    times, title = starts_of(table)
    has_file = bool(result.summary.get("loads"))

    def with_times_and_events(panel: Panel, axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = panel.draw(axes, look=look) or []
        if has_file:
            _tick_with_own_times(times, table["time"], axes)
        return legend + _mark_events(times, table, axes)

    known = {name: key for name, key in _BY_INTERVAL.items() if key in table}  # an earlier release had fewer
    if result.summary.get("continuous"):  # whose regions use all their time
        known = {name: key for name, key in known.items() if name != "time"} | {"dispatch-error": "dispatch_error_mw"}
    panels = (dispatch_plots.panel(f"interval-{name}", table, times, title, key) for name, key in known.items())
    return [replace(panel, draw=partial(with_times_and_events, panel)) for panel in panels]


def intervals_compared(table: Any) -> list[Panel]:
    """A curve for each series of a comparison."""
    times, x_title = starts_of(table)
    starts = table.drop_duplicates(["start_s", "time"])
    # Without a load file, an interval's time is only its number.
    share_times = starts["start_s"].is_unique and not starts["time"].str.isdecimal().all()

    def draw(data: Any, key: str, axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = []
        for k, (name, rows) in enumerate(list(data.groupby("run", sort=False))[:MOST_CURVES]):
            (line,) = axes.plot(
                *rows.iloc[:, 1:].to_numpy().T,
                color=look.colour_or(COLOURS[k % len(COLOURS)]),
                linestyle=DASHES[k % len(DASHES)],
                linewidth=1.1,
                marker="o" if len(rows) <= 40 else "",
                markersize=3,
            )
            legend.append((line, look.name_of(name)))
        dispatch_plots.scale_for(key, data.iloc[:, 2].dropna(), axes)
        axes.set(xlabel=x_title, ylabel=data.columns[2])
        if share_times:
            _tick_with_own_times(times[starts.index], starts["time"], axes)
        return legend

    panels = []
    for name, key in _COMPARED.items():
        if key not in table:
            continue
        data = table[["run"]].assign(**{x_title: times, dispatch_plots.title_of(key): table[key].astype(float)})
        blank = dispatch_plots.why_blank(key, data.iloc[:, 2])
        panels.append(Panel(f"interval-{name}", partial(draw, data, key), data, 2.0, has_curves=True, blank=blank))
    return panels


def _kind(table: Any) -> str:
    return "sample" if (table["status"] == "tracked").any() else "interval"


def starts_of(table: Any) -> tuple[Any, str]:
    unit, unit_s = ("h", 3600) if table["start_s"].max() >= 7200 else ("s", 1)
    return table["start_s"] / unit_s, f"Start of the {_kind(table)} ({unit})"


def _tick_with_own_times(places: Any, times: Any, axes: Axes) -> None:
    """A date that they all share goes into the axis's title."""
    parts = [re.fullmatch(r"(\S+?)[ T](\d\d?:.+)", time) for time in times]
    dates = {found[1] if found else None for found in parts}
    date = dates.pop() if len(dates) == 1 else None
    texts = [found[2] for found in parts if found] if date else list(times)
    rows = range(0, len(texts), -(-len(texts) // _MOST_TIME_TICKS))
    is_long = max(len(texts[row]) for row in rows) > 8
    slant: dict[str, Any] = {"rotation": 20, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
    axes.set_xticks([places.iloc[row] for row in rows], [texts[row] for row in rows], parse_math=False, **slant)
    title = axes.get_xlabel().partition(" (")[0]
    axes.set_xlabel(f"{title}, {date}" if date else title)


def _mark_events(places: Any, table: Any, axes: Axes) -> Legend:
    if "events" not in table:  # a folder of an earlier release
        return []
    rows = table[table["events"] != ""]
    legend: Legend = []
    for k, row in enumerate(rows.itertuples()):
        dashes = DASHES[1 + k % 3] if len(rows) <= _MOST_NAMED_EVENTS else ":"
        line = axes.axvline(places[row.Index], color=COLOURS[3], linestyle=dashes, linewidth=0.9, zorder=1)
        legend.append((line, textwrap.shorten(f"{row.time}: {row.events}", 60, placeholder=" \u2026")))
    return legend if len(legend) <= _MOST_NAMED_EVENTS else [(legend[0][0], "a unit or branch goes out or comes back")]
