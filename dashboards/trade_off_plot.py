"""One of a study's measures against another."""

import numpy as np
import pandas
from matplotlib.axes import Axes

from ..scenarios.results.loading import StudyResult
from . import titles
from .panels import COLOURS, USUAL_LOOK, Legend, Look, Panel
from .study_plots import MARKERS, counted_values, scale_for


def panel(result: StudyResult, measure: str, against: str) -> Panel:
    """A marker for each combination, at its means, if all of its runs give both measures, and a dot for each run."""
    x = counted_values(result, against)
    y = counted_values(result, measure)
    has_both = np.isfinite(x + y).all(axis=1)
    first = result.summary["axes"][:1]
    table = result.table
    data = pandas.DataFrame(
        {
            "series": titles.series_names(table, result.summary["axes"][1:]),
            "point": titles.series_names(table, first),
            "x": x.mean(axis=1),
            "y": y.mean(axis=1),
        }
    ).dropna()

    def draw(axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = []
        for k, (name, rows) in enumerate(data.groupby("series", sort=False)):
            colour = look.colour_or(COLOURS[k % len(COLOURS)])
            marker = MARKERS[(k + k // len(COLOURS)) % len(MARKERS)]
            (line,) = axes.plot(rows["x"], rows["y"], marker, color=colour, markersize=5)
            legend.append((line, look.name_of(name)))
            axes.plot(x[rows.index].ravel(), y[rows.index].ravel(), ".", color=colour, markersize=3, alpha=0.5)
        for place, rows in data.groupby(["x", "y"]):  # combinations that fall on one point share a label
            text = "\n".join(rows["point"].unique())
            axes.annotate(text, place, xytext=(0, 5), textcoords="offset points", ha="center", fontsize="small")
        scale_for(x[has_both].ravel(), axes, "x")
        scale_for(y[has_both].ravel(), axes, "y")
        axes.margins(0.15)
        axes.set(xlabel=titles.of_measure(against), ylabel=titles.of_measure(measure))
        return legend if len(legend) > 1 or look.label else []

    blank = "" if len(data) else "no combination gives both measures in all of its runs"
    return Panel(f"{measure}-by-{against}", draw, data, has_curves=True, blank=blank)
