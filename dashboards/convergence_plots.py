"""How one run or several converge: by round, by simulated time and by bytes sent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
from matplotlib.axes import Axes

from .panels import COLOURS, DASHES, RED, USUAL_LOOK, Legend, Look, Panel, log_scale
from .wording import time_title

MEASURES = {
    "mismatch": ("max_mismatch_mva", "Largest mismatch (MVA)"),
    "residue": ("max_residue", "Largest residue"),
    "gap": ("gap_percent", "Size of the gap (%)"),
}
AGAINST = {
    "round": ("round", "Round", 1.0),
    "time": ("simulated_s", "Simulated time (s)", 1.0),
    "bytes": ("bytes_sent", "Data sent (MB)", 1e-6),
}
MOST_CURVES = 24
# Far below the default tolerances. A run that ends lower would squash the others.
_FLOORS = {"mismatch": 1e-5, "residue": 1e-8, "gap": 1e-6}


def panel(
    summary: dict[str, Any], curves: Mapping[str, Any], measure: str, against: str, result_row: int | None = None
) -> Panel:
    """`summary` is that of the result which the curves are from. `result_row` marks a point of a single curve."""
    y, y_title = MEASURES[measure]
    x, x_title, per = AGAINST[against]
    if against == "time":
        x_title = time_title(summary)
    shown = {}
    for label, curve in list(curves.items())[:MOST_CURVES]:
        frame = pandas.DataFrame(
            {"run": label, x_title: curve[x].astype(float) * per, y_title: curve[y].astype(float).abs()}
        )
        shown[label] = frame[np.isfinite(frame[y_title]) & (frame[y_title] > 0)]
    data = pandas.concat(shown.values())
    ends = [frame[x_title].max() for frame in shown.values() if len(frame)]
    last_x = per * max(curve[x].astype(float).max() for curve in list(curves.values())[:MOST_CURVES])

    def draw(axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = []
        for k, (name, frame) in enumerate(shown.items()):
            if len(shown) > 1:
                label = look.name_of(name)
                colour = look.colour_of(k)
                style: dict[str, Any] = {"color": colour, "linestyle": DASHES[(k + k // len(COLOURS)) % len(DASHES)]}
            else:  # it takes the axes' next colour, so that a user can put several runs on them
                label = look.label or name
                style = {"color": look.color}
            (line,) = axes.plot(frame[x_title], frame[y_title], linewidth=1.1, label=label, **style)
            line.set_marker("o" if len(frame) == 1 else "")
            legend.append((line, label))
            if result_row in frame.index:
                axes.plot(*frame.loc[result_row, [x_title, y_title]], "o", color=RED, markersize=4)
        axes.set(xlabel=x_title, ylabel=y_title)
        if not ends:
            axes.text(0.5, 0.5, "none", ha="center", transform=axes.transAxes)
            return []
        log_scale(axes, "y")
        if max(ends) > 20 * min(ends) > 0:
            log_scale(axes, "x")
        elif axes.get_xscale() == "linear":  # the same for every measure, and not narrow around a single point
            axes.update_datalim([(0, 1), (np.nan_to_num(last_x), 1)], updatey=False)
            axes.locator_params("x", nbins=6)
            axes.autoscale_view(scaley=False)
        if len(ends) > 1:
            _keep_above(_FLOORS[measure], [line for line, _ in legend if np.size(line.get_ydata())], axes)
        return legend if len(shown) > 1 or look.label else []

    data = data if len(shown) > 1 else data.drop(columns="run")
    blank = "" if ends else f"no {measure} is known"
    return Panel(f"{measure}-by-{against}", draw, data, has_curves=True, blank=blank)


def _keep_above(floor: float, lines: list[Any], axes: Axes) -> None:
    """A curve that ends lower runs off the foot of the axes, where a triangle marks its end."""
    lowest = [np.min(line.get_ydata()) for line in lines]
    bottom = min(floor, max(lowest) / 10)
    if min(lowest) >= bottom:
        return
    axes.set_ylim(bottom, 3 * max(np.max(line.get_ydata()) for line in lines))
    for line in lines:
        x, y = line.get_xydata()[-1]
        if y < bottom:
            axes.plot([x], [bottom], "v", color=line.get_color(), clip_on=False, zorder=3)


def panels(
    summary: dict[str, Any], curves: Mapping[str, Any], measures: tuple[str, ...], result_row: int | None = None
) -> list[Panel]:
    return [panel(summary, curves, measure, against, result_row) for measure in measures for against in AGAINST]
