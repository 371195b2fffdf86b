"""The panels of the set-points and what the grid makes of them: by deadline, or over the intervals of a series."""

import re
import textwrap
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..scenarios.outputs.summary import NEGLIGIBLE_VIOLATIONS, SUCCEEDED
from ..scenarios.outputs.tables import TABLES
from ..scenarios.results.loading import Result
from .convergence_plots import MOST_CURVES
from .panels import COLOURS, DASHES, GREY, PALE, RED, USUAL_LOOK, Legend, Look, Panel, log_scale
from .wording import ROUNDING

_MEASURES = {
    "imbalance": "imbalance_mw",
    "area-error": "area_error_mw",
    "excess": "excess_percent",
    "overload": "line_overload_percent",
    "voltage": "voltage_violation_pu",
}
# These are drawn only for a run that has them.
_WHERE_GIVEN = {"constraint": "constraint_violation_mw", "shed": "shed_mw", "schedule-gap": "schedule_gap_mw"}
_BY_INTERVAL = {"load": "load_mw", "time": "used_s"} | _MEASURES
_OF_A_SOLVE = {"load": "load_mw", "cost": "objective"}
_COMPARED = {"time": "used_s", "rounds": "rounds", "mismatch": "max_mismatch_mva", "gap": "gap_percent"} | _MEASURES
_TITLES = {name: column.axis_title for name, column in TABLES["intervals"].columns.items()}
_MOST_NAMED_EVENTS = 6
_MOST_NAMED_UNITS = 5
_MOST_TIME_TICKS = 4
BASELINES = {"old_dispatch": ("the old dispatch", ":"), "old_flows": ("the old flows, held", "--")}  # and their dashes
_NO_SOLUTION = Line2D([], [], color=RED, marker="x", linestyle=""), "the power flow has no solution"


def by_deadline(result: Result) -> list[Panel]:
    table = result.deadlines
    known = _known(_MEASURES, table)
    if result.summary.get("deadline_seconds") is None:  # nobody has asked what the schedules do
        known.pop("schedule-gap", None)
    return [_panel(f"deadline-{name}", table, table["deadline_s"], "Deadline (s)", key) for name, key in known.items()]


def _known(measures: dict[str, str], table: Any) -> dict[str, str]:
    given = {name: key for name, key in _WHERE_GIVEN.items() if key in table and table[key].notna().any()}
    return {name: key for name, key in measures.items() if key in table} | given  # an earlier release had fewer


def _why_blank(key: str, own: Any, *baselines: Any) -> str:
    name = _TITLES[key].partition(" (")[0].lower()
    if all(values.isna().all() for values in (own, *baselines)):
        return f"no {name} is known"
    is_zero = (own.dropna() == 0).all() and not any((values.abs() > 0).any() for values in baselines)
    return f"the {name} is zero throughout" if is_zero else ""


def _without_rounding(values: Any) -> Any:
    values = values.astype(float)
    return values.mask(values.abs() < ROUNDING, 0.0)


def _panel(name: str, table: Any, x: Any, x_title: str, key: str) -> Panel:
    y_title = _TITLES[key]
    columns = (f"{kind}_{key}" for kind in BASELINES)
    baselines = {column: _without_rounding(table[column]) for column in columns if column in table}
    data = pandas.DataFrame({x_title: x, y_title: _without_rounding(table[key])})
    data = data.join(table.filter(["power_flow", "status"])).assign(**baselines)
    blank = _why_blank(key, data[y_title], *baselines.values())
    blank = _NO_SOLUTION[1] if blank and (table["power_flow"] == "no_solution").all() else blank
    return Panel(name, partial(_draw, data, key), data, 2.0, has_curves=True, blank=blank)


def _draw(data: Any, key: str, axes: Axes, look: Look = USUAL_LOOK) -> Legend:
    x_title, y_title = data.columns[:2]
    is_series = "status" in data
    x = data[x_title]
    y = data[y_title]
    marker = "o" if len(x) <= 40 else ""
    (line,) = axes.plot(x, y, color=look.color, label=look.label, linewidth=1.1, marker=marker, markersize=3)
    legend: Legend = [(line, look.label)] if look.label else []
    if is_series and (late := ~data["status"].isin(SUCCEEDED)).any():
        legend.append((axes.plot(x[late], y[late], "o", color=COLOURS[1], markersize=3)[0], "not converged"))
    failed = data["power_flow"] == "no_solution"
    if failed.any():
        axes.plot(x[failed], np.full(failed.sum(), 0.96), "x", color=RED, transform=axes.get_xaxis_transform())
        axes.update_datalim(np.column_stack([x, np.zeros(len(x))]), updatey=False)
        legend.append(_NO_SOLUTION)
    shown = [y]
    for kind, (name, dashes) in BASELINES.items():
        if f"{kind}_{key}" in data and (baseline := data[f"{kind}_{key}"].astype(float)).notna().any():
            legend.append((axes.plot(x, baseline, color=GREY, linestyle=dashes, linewidth=1.0, zorder=1)[0], name))
            shown.append(baseline)
    _scale_for(key, pandas.concat(shown).dropna(), axes)
    if not is_series and x.min() > 0:
        log_scale(axes, "x")
    axes.set(xlabel=x_title, ylabel=y_title)
    return legend


def _scale_for(key: str, known: Any, axes: Axes) -> None:
    sizes = known.abs()
    # A value that is zero but for rounding would stretch a logarithmic axis over many empty decades.
    least = sizes[sizes > 1e-6 * sizes.max()].min()
    if key in ("imbalance_mw", "area_error_mw", "excess_percent") and sizes.max() > 30 * least:
        if known.min() >= least:
            log_scale(axes, "y")
            return
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(least)), linscale=1)
        axes.yaxis.set_major_formatter("{x:g}")
        if known.min() >= 0:
            axes.set_ylim(0, 2 * axes.dataLim.y1)
    elif key != "load_mw" and not (known < 0).any():
        highest = axes.dataLim.y1  # of earlier curves on these axes too
        least_height = NEGLIGIBLE_VIOLATIONS.get(key, 0.0)  # or what is negligible would fill the plot
        axes.set_ylim(0, max(1.1 * highest, least_height) if 0 < highest < np.inf else 1)


def by_interval(result: Result) -> list[Panel]:
    table = result.intervals
    times, title = _starts_of(table)
    has_file = bool(result.summary.get("loads"))

    def with_times_and_events(panel: Panel, axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = panel.draw(axes, look=look) or []
        if has_file:
            _tick_with_own_times(times, table["time"], axes)
        return legend + _mark_events(times, table, axes)

    known = _known(_OF_A_SOLVE if result.summary["kind"] == "solve" else _BY_INTERVAL, table)
    if result.summary.get("intervals_converged", 0) is None:  # regions that never stop use all their time
        del known["time"]
    if "mean_dispatch_error_mw" in result.summary:
        known["dispatch-error"] = "dispatch_error_mw"
    panels = (_panel(f"interval-{name}", table, times, title, key) for name, key in known.items())
    return [replace(panel, draw=partial(with_times_and_events, panel)) for panel in panels]


def intervals_compared(table: Any) -> list[Panel]:
    """A curve for each series of a comparison."""
    times, x_title = _starts_of(table)
    starts = table.drop_duplicates(["start_s", "time"])
    # Without a load file, an interval's time is only its number.
    share_times = starts["start_s"].is_unique and not starts["time"].str.isdecimal().all()

    def draw(data: Any, key: str, axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        legend = []
        for k, (name, rows) in enumerate(list(data.groupby("run", sort=False))[:MOST_CURVES]):
            (line,) = axes.plot(
                *rows.iloc[:, 1:].to_numpy().T,
                color=look.colour_of(k),
                linestyle=DASHES[k % len(DASHES)],
                linewidth=1.1,
                marker="o" if len(rows) <= 40 else "",
                markersize=3,
            )
            legend.append((line, look.name_of(name)))
        _scale_for(key, data.iloc[:, 2].dropna(), axes)
        axes.set(xlabel=x_title, ylabel=data.columns[2])
        if share_times:
            _tick_with_own_times(times[starts.index], starts["time"], axes)
        return legend

    panels = []
    for name, key in _COMPARED.items():
        if key not in table:
            continue
        data = table[["run"]].assign(**{x_title: times, _TITLES[key]: _without_rounding(table[key])})
        blank = _why_blank(key, data.iloc[:, 2])
        panels.append(Panel(f"interval-{name}", partial(draw, data, key), data, 2.0, has_curves=True, blank=blank))
    return panels


def _starts_of(table: Any) -> tuple[Any, str]:
    unit, unit_s = ("h", 3600) if table["start_s"].max() >= 7200 else ("s", 1)
    kind = "sample" if (table["status"] == "tracked").any() else "interval"
    return table["start_s"] / unit_s, f"Start of the {kind} ({unit})"


def _tick_with_own_times(places: Any, times: Any, axes: Axes) -> None:
    """A date that they all share goes into the axis's title."""
    if not any(map(_is_a_time_of_day, times)):
        return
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


def _as_a_time(row: Any) -> str:
    return str(row.time) if _is_a_time_of_day(row.time) else f"{row.start_s:g} s"


def _is_a_time_of_day(time: str) -> bool:
    """Or a date. A bare number has no unit."""
    return re.search("[:/-]", time) is not None


def _mark_events(places: Any, table: Any, axes: Axes) -> Legend:
    if "events" not in table:  # a folder of an earlier release
        return []
    rows = table[table["events"] != ""]
    legend: Legend = []
    for k, row in enumerate(rows.itertuples()):
        dashes = DASHES[k % len(DASHES)] if len(rows) <= _MOST_NAMED_EVENTS else ":"
        line = axes.axvline(places[row.Index], color=COLOURS[3], linestyle=dashes, linewidth=0.9, zorder=1)
        legend.append((line, textwrap.shorten(f"{row.events}, at {_as_a_time(row)}", 60, placeholder=" \u2026")))
    return legend if len(legend) <= _MOST_NAMED_EVENTS else [(legend[0][0], "a unit or branch goes out or comes back")]


def schedule(result: Result) -> list[Panel]:
    """Of a series that ramps or batteries join: its dispatch, its prices and its stored energy."""
    starts, title = _starts_of(result.intervals)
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
        found.append(Panel("schedule-storage", partial(_draw_storage, edges, title, storage), storage))
    return found


def forecast(result: Result) -> list[Panel]:
    """What the forecast's errors have cost so far, and what the regions have added to that."""
    table = result.intervals
    starts, title = _starts_of(table)
    hours = result.summary["interval_seconds"] / 3600
    paths = {"the central solver, on the forecast": "central_objective"}
    paths |= {"the regions": "objective"} if result.summary["kind"] == "run" else {}
    above = {name: ((table[key] - table["foresight_objective"]) * hours).cumsum() for name, key in paths.items()}
    data = pandas.DataFrame({title: starts} | above)

    def draw(axes: Axes) -> Legend:
        names = data.columns[1:]
        lines = [axes.plot(starts, data[name], DASHES[k], color=COLOURS[k])[0] for k, name in enumerate(names)]
        axes.set(xlabel=title, ylabel="Cost above perfect foresight, so far ($)")
        return list(zip(lines, names, strict=True))

    return [Panel("forecast-cost", draw, data)]


def _outputs(table: Any) -> Any:
    """By interval: the units that move most, the others together, and the batteries."""
    names = table["element"] + " " + table["index"].astype(str)
    names = names.mask(table["element"] == "Generator", table["name"]) if "name" in table else names  # PyPSA's own
    is_battery = table["element"].isin(["battery", "StorageUnit"])
    outputs = table["p_mw"].groupby([table["interval"], names.mask(is_battery, "batteries")]).sum().unstack()
    batteries = outputs.pop("batteries") if "batteries" in outputs else None
    named = list((outputs.max() - outputs.min()).nlargest(_MOST_NAMED_UNITS).index)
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


def _draw_storage(edges: list[float], title: str, storage: Any, axes: Axes) -> Legend:
    are_few = storage["battery"].nunique() <= _MOST_NAMED_UNITS
    names = "battery " + storage["battery"].astype(str) if are_few else ["all batteries"] * len(storage)
    legend: Legend = []
    for k, (name, rows) in enumerate(storage.assign(name=names).groupby("name", sort=False)):
        totals = rows.groupby("interval")[["stored_mwh", "central_stored_mwh"]].sum(min_count=1)
        first = rows[rows["interval"] == rows["interval"].min()]
        start_mwh = first["stored_before_mwh"].sum() if "stored_before_mwh" in rows else np.nan
        own, of_the_centre = ([start_mwh, *totals[column]] for column in totals)
        legend.append((axes.plot(edges, own, color=COLOURS[k], linewidth=1.1)[0], name))
        (central,) = axes.plot(edges, of_the_centre, color=GREY, linestyle=":", linewidth=1.0)
    axes.set(xlabel=title, ylabel="Stored energy (MWh)")
    return [*legend, (central, "on the central path")]
