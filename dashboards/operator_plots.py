"""The panels of one operator's results."""

from functools import partial
from typing import Any

import pandas
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..scenarios.results.loading import Result
from .panels import Panel, log_scale
from .wording import interval_name


def _draw(data: Any, is_logarithmic: bool, axes: Axes) -> None:
    x_title, y_title = data.columns
    axes.plot(data[x_title], data[y_title], linewidth=1.1, marker="." if len(data) < 30 else "")
    axes.set(xlabel=x_title, ylabel=y_title)
    if data[x_title].dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    if data[y_title].dtype.kind == "i":
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    if is_logarithmic:
        log_scale(axes, "y")
    else:
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")


def _panel(name: str, columns: dict[str, Any], is_logarithmic: bool = False) -> Panel:
    data = pandas.DataFrame(columns).dropna()
    data = data[data.iloc[:, 1] > 0] if is_logarithmic else data
    return Panel(name, partial(_draw, data, is_logarithmic), data, blank="" if len(data) else f"no {name} is known")


def convergence(result: Result) -> list[Panel]:
    progress = result.progress
    time_s = {"Wall time (s)": progress["simulated_s"]}
    return [
        _panel("mismatch", time_s | {"Own mismatch (MVA)": progress["max_mismatch_mva"]}, is_logarithmic=True),
        _panel("cost", time_s | {f"Own cost ({result.summary['objective_unit']})": progress["objective"]}),
    ]


def by_interval(result: Result) -> list[Panel]:
    table, ties = result.intervals, result.ties
    number = {interval_name(result.summary).title(): table["interval"]}
    exports = ties["p_mw"].where(ties["from_bus"].isin(result.buses["bus"]), -ties["p_mw"])
    columns = {
        "load": ("Own load (MW)", table["load_mw"]),
        "cost": (f"Own cost ({result.summary['objective_unit']})", table["objective"]),
        "export": ("Net export (MW)", exports.groupby(ties["simulated_s"], sort=False).sum().reset_index(drop=True)),
        "rounds": ("Rounds", table["rounds"].astype(int)),
    }
    return [_panel(f"interval-{name}", number | {title: values}) for name, (title, values) in columns.items()]
