"""The figures of a study: a measure against the first swept key."""

import re
from typing import Any

import numpy as np
import pandas
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .wording import number

_COLOURS = ("#1f6fb2", "#d55e00", "#1b7f5a", "#8e6bb8", "#e69f00", "#56b4e9", "#cc79a7", "#1d2733")
_MARKERS = "osD^v<>P"


def _value(label: Any) -> float:
    if isinstance(label, str):
        return (
            pandas.Timedelta(label) / pandas.Timedelta("1s")
            if re.fullmatch(r"\d+(\.\d+)?(us|ms|s|min)", label)
            else np.nan
        )
    return np.nan if isinstance(label, bool) else float(label)


def _spans_decades(values: Any) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() > 30 * values.min())


def _series_names(table: Any, axes: list[str]) -> Any:
    def name(row: Any) -> str:
        return ", ".join(v if isinstance(v := row[a], str) and v[:1].isalpha() else f"{a} = {v}" for a in axes)

    return np.array([name(row) for row in table.to_dict("records")])


def curves(table: Any, axes_names: list[str], measure: str) -> Figure:
    """Hollow markers: some runs did not converge. A cross on the axis: none did. Too many curves make a heat map."""
    first = axes_names[0] if axes_names else "runs"
    names, labels = _series_names(table, axes_names[1:]), list(dict.fromkeys(table[first]))
    series = list(dict.fromkeys(names.tolist()))
    if len(series) > len(_COLOURS):
        return _heat_map(table, first, labels, names, measure)
    figure, places = Figure((11, 4.2)), np.array([_value(label) for label in labels])
    axes, numeric = figure.subplots(), bool(np.isfinite(places).all())
    places = places if numeric else np.arange(len(labels), dtype=float)
    handles = []
    for k, name in enumerate(series):
        rows = table[names == name]
        look: dict[str, Any] = {"color": _COLOURS[k], "marker": _MARKERS[k]}
        x = places[[labels.index(label) for label in rows[first]]] + (
            0 if numeric else 0.1 * (k - (len(series) - 1) / 2)
        )
        rows, x = rows.iloc[np.argsort(x)], np.sort(x)
        mean, low, high = (rows[f"{measure}_{part}"].to_numpy(dtype=float) for part in ("mean", "low", "high"))
        spread, share = np.abs([mean - low, high - mean]), rows["converged_share"].to_numpy()
        handles.append(
            axes.errorbar(x, mean, spread, linestyle="-" if numeric else "", capsize=3, markersize=5, **look)
        )
        axes.plot(
            x[share < 1],
            mean[share < 1],
            linestyle="",
            markerfacecolor="white",
            markersize=8,
            zorder=3,
            **look,
        )
        floor = np.full((share == 0).sum(), 0.03 * (k + 1))
        axes.plot(x[share == 0], floor, "x", color=_COLOURS[k], transform=axes.get_xaxis_transform())
    if numeric and _spans_decades(places):
        axes.set_xscale("log")
    if _spans_decades(table[f"{measure}_mean"].dropna()):
        axes.set_yscale("log")
    long = not numeric and sum(len(str(label)) for label in labels) > 80
    crowded = axes.get_xscale() == "linear" and np.diff(np.sort(places)).min(initial=np.inf) < 0.05 * np.ptp(places)
    rotation = 90 if crowded else 15 * long
    axes.set_xticks(places, list(map(str, labels)), rotation=rotation, ha="right" if long else "center")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.margins(x=0.04 if numeric else 0.15)
    axes.set(xlabel=first, ylabel=measure.replace("_", " "))
    if len(series) > 1:
        axes.legend(handles, series, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _heat_map(table: Any, first: str, labels: list[Any], names: Any, measure: str) -> Figure:
    series = list(dict.fromkeys(names.tolist()))
    figure = Figure((11, min(1.5 + 0.3 * len(series), 30)))
    axes, means = figure.subplots(), np.full((len(series), len(labels)), np.nan)
    for name, row in zip(names, table.to_dict("records"), strict=True):
        y, x = series.index(name), labels.index(row[first])
        means[y, x] = row[f"{measure}_mean"]
        if means.size <= 400:
            text = number(row[f"{measure}_mean"]) + (
                f" ({row['converged']}/{row['runs']})" * (row["converged_share"] < 1)
            )
            axes.text(
                x,
                y,
                text,
                ha="center",
                va="center",
                fontsize=8,
                bbox={"color": "white", "alpha": 0.7, "pad": 1},
            )
    figure.colorbar(axes.imshow(means, "Blues", aspect="auto", interpolation="none"), label=measure.replace("_", " "))
    axes.set_xticks(range(len(labels)), list(map(str, labels)))
    axes.set_yticks(range(len(series)), series)
    axes.set(xlabel=first)
    axes.grid(False)
    return figure
