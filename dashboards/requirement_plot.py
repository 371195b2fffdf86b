"""The panel of a requirement: the share of seeds that meet its target, at each value that was tried."""

from matplotlib.axes import Axes

from ..scenarios.results.loading import StudyResult
from . import titles
from .panels import COLOURS, GREY, USUAL_LOOK, Legend, Look, Panel, log_scale


def panel(result: StudyResult) -> Panel:
    table = result.requirement
    key, *others = result.summary["axes"]
    ticks = titles.ticks(key, table[key].tolist())
    share = 100 * result.summary["requirement"]["share"]
    data = (100 * table[["share", "share_low", "share_high"]]).add_suffix(" (%)")
    data.insert(0, ticks.title, ticks.places)
    data.insert(0, "series", titles.series_names(table, others))

    def draw(axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = [(axes.axhline(share, color=GREY, linestyle="--", linewidth=0.9), f"required: {share:g} %")]
        for k, (name, rows) in enumerate(data.sort_values(ticks.title).groupby("series", sort=False)):
            x, met, low, high = rows.iloc[:, 1:].to_numpy(dtype=float).T
            colour = look.colour_or(COLOURS[k % len(COLOURS)])
            spread = [met - low, high - met]
            bars = axes.errorbar(x, met, spread, fmt="o-", capsize=2, color=colour, markersize=4, linewidth=1.1)
            legend.append((bars[0], look.name_of(name) or "met"))
        if data[ticks.title].min() > 0:
            log_scale(axes, "x")
        axes.set(xlabel=ticks.title, ylabel="Seeds that meet the target (%)", ylim=(-3, 103))
        return legend

    return Panel("requirement", draw, data, has_curves=True)
