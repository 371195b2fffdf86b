"""The panels of a series that ramps or batteries join: its dispatch, its prices and its stored energy."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..scenarios.results.loading import Result
from .panels import COLOURS, GREY, Legend, Panel
from .series_plots import starts_of

MOST_NAMED = 5
PALE = "#b8c2cc"


def panels(result: Result) -> list[Panel]:
    starts, title = starts_of(result.intervals)
    step = starts.diff().median() if len(starts) > 1 else 1.0
    edges = [*starts, starts.iloc[-1] + step]
    title = title.replace("Start of the interval", "Time")
    outputs = _outputs(result.interval_generators)
    by_interval = result.interval_buses.groupby("interval")
    prices = (
        by_interval["price_p"].agg(["min", "mean", "max"]).assign(central_mean=by_interval["central_price_p"].mean())
    )
    found = [
        Panel("schedule-dispatch", partial(_draw_dispatch, edges, title, outputs), outputs.reset_index()),
        Panel("schedule-prices", partial(_draw_prices, edges, title, prices), prices.reset_index()),
    ]
    if len(storage := result.interval_storage):
        found.append(Panel("schedule-storage", partial(_draw_storage, edges[1:], title, storage), storage))
    return found


def _outputs(table: Any) -> Any:
    """By interval: the units that move most, the others together, and the batteries."""
    names = table["element"] + " " + table["index"].astype(str)
    names = names.mask(table["element"] == "Generator", table["name"]) if "name" in table else names  # PyPSA's own
    is_battery = table["element"].isin(["battery", "StorageUnit"])
    outputs = table["p_mw"].groupby([table["interval"], names.mask(is_battery, "batteries")]).sum().unstack()
    batteries = outputs.pop("batteries") if "batteries" in outputs else None
    named = list((outputs.max() - outputs.min()).nlargest(MOST_NAMED).index)
    shown = outputs[named].copy()
    if len(outputs.columns) > len(named):
        shown.insert(0, "other units", outputs.drop(columns=named).sum(axis=1))
    return shown if batteries is None else shown.assign(batteries=batteries)


def _draw_dispatch(edges: list[float], title: str, outputs: Any, axes: Axes) -> Legend:
    """What is drawn from the grid stands below zero."""
    legend = []
    above = below = 0 * outputs.iloc[:, 0]
    for k, (name, power) in enumerate(outputs.items()):
        colour = {"other units": PALE, "batteries": COLOURS[-1]}.get(name, COLOURS[k % len(COLOURS)])
        for base, part in ((above, power.clip(lower=0)), (below, power.clip(upper=0))):
            axes.stairs(base + part, edges, baseline=base, fill=True, color=colour)
        above = above + power.clip(lower=0)
        below = below + power.clip(upper=0)
        legend.append((Patch(color=colour), name))
    axes.set(xlabel=title, ylabel="Output (MW)")
    return legend


def _draw_prices(edges: list[float], title: str, prices: Any, axes: Axes) -> Legend:
    band = axes.stairs(prices["max"], edges, baseline=prices["min"], fill=True, color=PALE)
    mean = axes.stairs(prices["mean"], edges, baseline=None, color=COLOURS[0])
    central = axes.stairs(prices["central_mean"], edges, baseline=None, color=COLOURS[1], linestyle=":")
    axes.use_sticky_edges = False
    axes.set(xlabel=title, ylabel="Price ($/MWh)")
    return [(band, "all buses"), (mean, "their mean"), (central, "the central mean")]


def _draw_storage(ends: list[float], title: str, storage: Any, axes: Axes) -> Legend:
    are_few = storage["battery"].nunique() <= MOST_NAMED
    names = "battery " + storage["battery"].astype(str) if are_few else ["all batteries"] * len(storage)
    legend: Legend = []
    for k, (name, rows) in enumerate(storage.assign(name=names).groupby("name", sort=False)):
        totals = rows.groupby("interval")[["stored_mwh", "central_stored_mwh"]].sum(min_count=1)
        legend.append((axes.plot(ends, totals["stored_mwh"], color=COLOURS[k], linewidth=1.1)[0], name))
        (central,) = axes.plot(ends, totals["central_stored_mwh"], color=GREY, linestyle=":", linewidth=1.0)
    axes.set(xlabel=title, ylabel="Stored energy (MWh)")
    return [*legend, (central, "on the central path")]
