"""The performance profile of a study's methods."""

import numpy as np
import pandas
from matplotlib.axes import Axes

from ..scenarios.outputs.summary import SUMMARY
from ..scenarios.results.profiles import FAILURE_FACTOR, Profile
from . import titles
from .panels import DASHES, USUAL_LOOK, Legend, Look, Panel, log_scale

CAPTION = (
    "Each curve is the share of the cases that a method solves within a factor of the best method on that case. "
    "A case is one seed with one value on each other axis. A run that failed is within no factor. In geometric_mean it "
    f"counts as {FAILURE_FACTOR:g} times the worst value solved on its case. common_geometric_mean is over the cases "
    "that all methods solved."
)


def panel(profile: Profile, measure: str) -> Panel:
    ratios = profile.ratios
    steps = np.unique([1.0, *ratios[np.isfinite(ratios)]])
    steps = np.append(steps, max(steps[-1] ** 1.08, 2.0))  # so that the last step shows
    names = titles.series_names(pandas.DataFrame({profile.by: profile.methods}), [profile.by])
    shares = 100 * (ratios[:, None, :] <= steps[:, None]).sum(axis=0) / max(len(ratios), 1)
    data = pandas.DataFrame(
        {"series": np.repeat(names, len(steps)), "factor": np.tile(steps, len(names)), "cases (%)": shares.T.ravel()}
    )

    def draw(axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = []
        for k, name in enumerate(names):
            dashes = DASHES[k % len(DASHES)]
            (line,) = axes.step(steps, shares[:, k], where="post", color=look.colour_of(k), linestyle=dashes)
            legend.append((line, look.name_of(name)))
        log_scale(axes, "x")
        axes.set(xlabel=f"{SUMMARY[measure].title}, as a factor of the best", ylabel="Cases solved (%)")
        axes.set(xlim=(1, steps[-1]), ylim=(-3, 103))
        return legend

    blank = "" if np.isfinite(ratios).any() else "no run solved its case"
    return Panel(f"{measure}-profile", draw, data, has_curves=True, blank=blank)
