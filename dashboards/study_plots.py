"""The panels of a study: a measure against a swept key or another measure, and the search for a requirement."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from ..scenarios.outputs import BALANCED, CONVERGED
from ..scenarios.outputs.summary import RUNS_COUNTED, SUMMARY, TRACKED, counts_for
from ..scenarios.results.confidence import KEYS_READ, estimate
from ..scenarios.results.loading import StudyResult
from . import titles
from .dispatch_plots import BASELINES
from .panels import COLOURS, GREY, RED, USUAL_LOOK, Legend, Look, Panel, log_scale
from .wording import number

MARKERS = "osD^v<>P"
MOST_CELLS_WITH_TEXT = 400
ALIKE = 0.02  # curves share a baseline if theirs differ by no more than this share of the largest


def curves(result: StudyResult) -> dict[str, Any]:
    stored = result.curves
    return dict(list(stored.groupby(np.array(titles.series_names(stored, result.summary["axes"])), sort=False)))


def _spans_decades(values: Any) -> bool:
    return bool(len(values) and np.min(values) > 0 and np.max(values) > 30 * np.min(values))


def _scale_for(values: Any, axes: Axes, which: str) -> None:
    """Logarithmic if the values span decades, but linear near zero if a few would else squash the rest."""
    if not _spans_decades(values):
        return
    if np.min(values) > 1e-7 * np.max(values):
        log_scale(axes, which)
        return
    linear_below = 10 ** (np.floor(np.log10(np.max(values))) - 5)
    (axes.set_xscale if which == "x" else axes.set_yscale)("symlog", linthresh=linear_below, linscale=0.5)
    (axes.xaxis if which == "x" else axes.yaxis).set_major_formatter("{x:g}")


def _records(result: StudyResult, measure: str) -> list[list[dict[str, Any]]]:
    """Each combination's runs, with what an estimate of the measure reads."""
    runs = result.runs.reindex(columns=list({measure, *KEYS_READ})).astype(object)
    records = runs.where(runs.notna(), None).to_dict("records")
    # Each combination's runs follow one another, in the table's order.
    seeds = len(result.summary["seeds"])
    return [records[start : start + seeds] for start in range(0, len(records), seeds)]


def _counted_values(result: StudyResult, measure: str) -> Any:
    """A row for each combination and a column for each seed, with NaN for a run that does not give the measure."""
    groups = _records(result, measure)
    return np.array([[run[measure] if counts_for(run, measure) else np.nan for run in runs] for runs in groups], float)


class Baseline(NamedTuple):
    name: str
    dashes: str
    colour: str
    rows: Any  # whether it stands for each row of the study's table
    means: Any  # by tick


def _baselines(result: StudyResult, measure: str, rows: Any, axes: list[str]) -> Iterator[Baseline]:
    """One of each kind, or else one for each value of those `axes` that change it, such as the load."""
    curves = list(dict.fromkeys(rows["series"]))
    for kind, (name, dashes) in BASELINES.items():
        if f"{kind}_{measure}" not in RUNS_COUNTED:
            continue
        values = pandas.Series(_counted_values(result, f"{kind}_{measure}").mean(axis=1))
        labels = _labels_that_change(values, result.table, axes, rows["tick"])
        for label, own in values.dropna().groupby(labels, sort=False):
            first_curve = curves.index(rows["series"][own.index[0]])
            colour = COLOURS[first_curve % len(COLOURS)] if label else GREY
            means = own.groupby(rows["tick"]).mean()
            yield Baseline(f"{name} ({label})" if label else name, dashes, colour, labels == label, means)


def _labels_that_change(values: Any, table: Any, axes: list[str], ticks: Any) -> Any:
    """Each row's labels on the fewest axes that leave the values at a tick alike."""
    for count in range(len(axes) + 1):
        for chosen in itertools.combinations(axes, count):
            labels = pandas.Series(titles.series_names(table, list(chosen)) if chosen else "", index=values.index)
            groups = values.groupby([labels, ticks])
            if not (groups.max() - groups.min() > ALIKE * values.abs().max()).any():
                return labels
    return labels


class MeasurePlot:
    """A curve for each combination of the other axes, or with too many of those a heat map."""

    def __init__(self, result: StudyResult, measure: str, against: str | None = None) -> None:
        swept = result.summary["axes"] or ["runs"]
        across = against or swept[0]
        self._measure = measure
        self._seeds = len(result.summary["seeds"])
        self._target = result.summary.get("requirement", {}).get("at_most", {}).get(measure)
        table = result.table
        labels = list(dict.fromkeys(table[across].tolist()))
        self._ticks = titles.ticks(across, labels)
        names = titles.series_names(table, [axis for axis in swept if axis != across])
        self._series = list(dict.fromkeys(names))
        self._runs = _counted_values(result, measure)
        rows = pandas.DataFrame([estimate(runs, measure) for runs in _records(result, measure)]).assign(
            series=names,
            tick=[labels.index(label) for label in table[across].tolist()],
            converged=table["converged"],
            optimal=table["converged"] - table.get("not_optimal", 0),
        )
        self._baselines = list(_baselines(result, measure, rows, [axis for axis in swept if axis != across]))
        self._needs_convergence = RUNS_COUNTED[measure] == CONVERGED
        # The runs that leave no doubt about a mean.
        self._rows = rows.assign(sound=rows["optimal" if self._needs_convergence else "runs"])
        self._with_gaps = list(dict.fromkeys(rows["series"][rows["mean"].isna()]))
        self.is_heat_map = len(self._series) > len(COLOURS)

    def panel(self) -> Panel:
        rows = self._rows
        counts = [] if RUNS_COUNTED[self._measure] in (BALANCED, TRACKED) else ["converged", "optimal"]
        data = rows[["series", "mean", "low", "high", "distinct", *counts]].copy()
        data.insert(1, self._ticks.title, [self._ticks.texts[k] for k in rows["tick"]])
        runs = pandas.DataFrame(self._runs).rename(columns=lambda k: f"run {k + 1}")
        data = pandas.concat([data, runs], axis=1)
        for baseline in self._baselines:
            data[baseline.name] = rows["tick"].map(baseline.means).where(baseline.rows)
        blank = "" if rows["runs"].any() else "no run gives this measure"
        if self.is_heat_map:
            return Panel(self._measure, self._draw_heat_map, data, min(1 + 0.16 * len(self._series), 9), blank=blank)
        return Panel(self._measure, self._draw_curves, data, has_curves=True, blank=blank)

    def caption(self) -> str:
        rows = self._rows
        seeds = self._seeds
        sentences = [f"This counts {RUNS_COUNTED[self._measure]}."]
        if not rows["runs"].any():
            return sentences[0]
        is_flawed = rows["sound"] < seeds
        if self.is_heat_map:
            cell = "one run" if seeds == 1 else f"a mean over {seeds} seeds"
            sentences.append(f"Each cell is {cell}, darker where it is larger.")
            if self._with_gaps:
                sentences.append("A hatched cell has no value, since not all of its runs count.")
            if self._baselines:
                sentences.append("The last rows need no message.")
            if is_flawed.any():
                which = "reached the optimum" if self._needs_convergence else "count"
                sentences.append(f"In brackets: how many runs {which}, if not all.")
            return " ".join(sentences)
        if seeds > 1:
            sentences.append(f"Markers are means over {seeds} seeds, with 95 % confidence intervals.")
            sentences.append("Dots are the runs.")
            sentences += self._on_equal_runs()
        else:
            sentences.append("Each marker is one run. With one seed there is no confidence interval.")
        if self._baselines:
            sentences.append("The dotted and the dashed lines need no message.")
        if (is_flawed & rows["mean"].notna()).any():
            sentences.append("Hollow: a run did not reach the optimum.")
        if self._with_gaps:
            cause = "did not converge" if self._needs_convergence else "does not count"
            sentences.append(f"A cross above the frame has no value: a run {cause}.")
        return " ".join(sentences)

    def _on_equal_runs(self) -> list[str]:
        distinct = self._rows["distinct"][self._rows["mean"].notna()]
        if not (distinct < self._seeds).any():
            return []
        count = " to ".join(map(str, sorted({distinct.min(), distinct.max()})))
        return [f"Distinct runs behind a marker: {count}. Only those count for its interval, and equal runs give none."]

    def _draw_curves(self, axes: Axes, look: Look = USUAL_LOOK) -> Legend:
        places = np.array(self._ticks.places or range(len(self._ticks.texts)), dtype=float)
        legend = [(self._draw_series(axes, k, places, look), look.name_of(name)) for k, name in enumerate(self._series)]
        legend = legend if len(legend) > 1 or look.label else []
        values = self._runs[np.isfinite(self._runs)]
        for name, dashes, colour, _, means in self._baselines:
            x = places[means.index]
            style: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.0, "zorder": 1}
            line = (
                axes.plot(np.sort(x), means.iloc[np.argsort(x)], **style)[0]
                if len(x) > 1
                else axes.axhline(means.iloc[0], **style)
            )
            legend.append((line, name))
            values = np.append(values, means)
        if self._target is not None:
            line = axes.axhline(self._target, color=RED, linestyle="-.", linewidth=0.9)
            legend.append((line, f"target: at most {number(self._target)}"))
            values = np.append(values, self._target)
        if self._with_gaps:
            beside: dict[str, Any] = {"xytext": (-4, 6.5), "textcoords": "offset points", "ha": "right", "va": "center"}
            axes.annotate("no value", (0, 1), xycoords="axes fraction", fontsize="small", color=GREY, **beside)
        _scale_for(values, axes, "y")
        self._mark_ticks(axes, places)
        axes.set(xlabel=self._ticks.title, ylabel=SUMMARY[self._measure].axis_title)
        return legend

    def _draw_series(self, axes: Axes, k: int, places: Any, look: Look) -> Any:
        rows = self._rows[self._rows["series"] == self._series[k]]
        is_numeric = self._ticks.places is not None
        rows = rows.iloc[np.argsort(places[rows["tick"]])]
        x = places[rows["tick"]] + (0 if is_numeric else 0.1 * (k - (len(self._series) - 1) / 2))
        colour = look.colour_of(k)
        style: dict[str, Any] = {"color": colour, "marker": MARKERS[k], "markersize": 4}
        mean = rows["mean"].to_numpy()
        flawed = rows["sound"] < self._seeds
        failed = rows["mean"].isna()
        spread = np.abs([mean - rows["low"], rows["high"] - mean]) if self._seeds > 1 else None
        handle = axes.errorbar(x, mean, spread, linestyle="-" if is_numeric else "", linewidth=1.1, capsize=2, **style)
        if self._seeds > 1:  # a little to the right, clear of the interval
            beside = axes.transData + ScaledTranslation(0.05, 0, axes.figure.dpi_scale_trans)
            dots = np.column_stack([x.repeat(self._seeds), self._runs[rows.index].ravel()])
            axes.plot(*dots.T, ".", color=colour, markersize=3, alpha=0.5, transform=beside)
            axes.update_datalim(dots[np.isfinite(dots[:, 1])])
        larger: dict[str, Any] = style | {"markersize": 6}
        axes.plot(x[flawed], mean[flawed], linestyle="", markerfacecolor="white", zorder=3, **larger)
        place = self._with_gaps.index(self._series[k]) if failed.any() else 0
        # Outside the frame, where the scale gives it no value.
        above = axes.get_xaxis_transform() + ScaledTranslation(0, 0.09 * (place + 1), axes.figure.dpi_scale_trans)
        axes.plot(x[failed], np.ones(failed.sum()), "x", color=colour, markersize=5, transform=above, clip_on=False)
        return handle[0]

    def _mark_ticks(self, axes: Axes, places: Any) -> None:
        texts = self._ticks.texts
        is_numeric = self._ticks.places is not None
        positive = places[places > 0]
        if is_numeric and _spans_decades(places):
            axes.set_xscale("log")
        elif is_numeric and places.min() == 0 and len(positive) > 1 and positive.max() >= 10 * positive.min():
            axes.set_xscale("symlog", linthresh=positive.min(), linscale=0.6)
        along = axes.xaxis.get_transform().transform(np.sort(places))
        # About as many characters as fit between the two closest ticks.
        room = np.diff(along).min(initial=np.inf) / (np.ptp(along) or 1) * 45 * axes.bbox.width / axes.figure.dpi / 2.7
        is_crowded = max(map(len, texts)) > room
        slant: dict[str, Any] = (
            {"rotation": 90} if is_numeric else {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
        )
        axes.set_xticks(places, texts, parse_math=False, **(slant if is_crowded else {}))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.update_datalim(np.column_stack([places, places]), updatey=False)  # some may have no value
        axes.margins(x=0.05 if is_numeric else 0.15)

    def _draw_heat_map(self, axes: Axes) -> None:
        names = [*self._series, *(baseline.name for baseline in self._baselines)]
        means = np.full((len(names), len(self._ticks.texts)), np.nan)
        box = {"color": "white", "alpha": 0.7, "pad": 1}
        for y, of_baseline in enumerate((baseline.means for baseline in self._baselines), len(self._series)):
            means[y, of_baseline.index] = of_baseline
            for tick, mean in of_baseline.items() if means.size <= MOST_CELLS_WITH_TEXT else ():
                axes.text(tick, y, number(mean), ha="center", va="center", fontsize="small", bbox=box)
        for row in self._rows.itertuples():
            y = self._series.index(row.series)
            means[y, row.tick] = row.mean
            if means.size <= MOST_CELLS_WITH_TEXT:
                text = number(row.mean) + (f" ({row.sound})" if row.sound < self._seeds else "")
                axes.text(row.tick, y, text, ha="center", va="center", fontsize="small", bbox=box)
        # A cell with no value lets this show, and so does not look like the lowest.
        axes.patch.set(hatch="////", edgecolor=GREY)
        image = axes.imshow(means, "Blues", aspect="auto", interpolation="none")
        axes.figure.colorbar(image, ax=axes, label=SUMMARY[self._measure].axis_title)
        is_crowded = (
            len(self._ticks.texts) * max(map(len, self._ticks.texts)) > 6 * axes.figure.bbox.width / axes.figure.dpi
        )
        slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axes.set_xticks(range(len(self._ticks.texts)), self._ticks.texts, parse_math=False, **slant)
        axes.set_yticks(range(len(names)), names, parse_math=False)
        axes.set(xlabel=self._ticks.title)
        axes.grid(False)


def trade_off(result: StudyResult, measure: str, against: str) -> Panel:
    """A marker for each combination, at its means, if all of its runs give both measures, and a dot for each run."""
    x = _counted_values(result, against)
    y = _counted_values(result, measure)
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
            colour = look.colour_of(k)
            marker = MARKERS[(k + k // len(COLOURS)) % len(MARKERS)]
            (line,) = axes.plot(rows["x"], rows["y"], marker, color=colour, markersize=5)
            legend.append((line, look.name_of(name)))
            axes.plot(x[rows.index].ravel(), y[rows.index].ravel(), ".", color=colour, markersize=3, alpha=0.5)
        for place, rows in data.groupby(["x", "y"]):  # combinations that fall on one point share a label
            text = "\n".join(rows["point"].unique())
            axes.annotate(text, place, xytext=(0, 5), textcoords="offset points", ha="center", fontsize="small")
        _scale_for(x[has_both].ravel(), axes, "x")
        _scale_for(y[has_both].ravel(), axes, "y")
        axes.margins(0.15)
        axes.set(xlabel=SUMMARY[against].axis_title, ylabel=SUMMARY[measure].axis_title)
        return legend if len(legend) > 1 or look.label else []

    blank = "" if len(data) else "no combination gives both measures in all of its runs"
    return Panel(f"{measure}-by-{against}", draw, data, has_curves=True, blank=blank)


def requirement(result: StudyResult) -> Panel:
    """The share of seeds that meet its target, at each value that was tried."""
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
            colour = look.colour_of(k)
            spread = [met - low, high - met]
            bars = axes.errorbar(x, met, spread, fmt="o-", capsize=2, color=colour, markersize=4, linewidth=1.1)
            legend.append((bars[0], look.name_of(name) or "met"))
        if data[ticks.title].min() > 0:
            log_scale(axes, "x")
        axes.set(xlabel=ticks.title, ylabel="Seeds that meet the target (%)", ylim=(-3, 103))
        return legend

    return Panel("requirement", draw, data, has_curves=True)
