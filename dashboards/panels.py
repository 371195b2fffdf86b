"""A panel: one plot with the numbers that it shows, for a report, a file or a user's axes."""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogFormatter, LogLocator, SymmetricalLogLocator

from ..scenarios.results.tables import csv_line

COLUMN_IN = 3.5  # the width of a journal's column
PAGE_IN = 11.0  # that of a report
COLOURS = ("#1f6fb2", "#d55e00", "#1b7f5a", "#8e6bb8", "#e69f00", "#56b4e9", "#cc79a7", "#1d2733")
RED = "#c2402a"
GREY = "#5d6b7a"
PALE = "#b8c2cc"
MOST_TICKS = 5
DASHES = ("-", "--", "-.", ":")  # so that curves differ in grey too
Legend = list[tuple[Any, str]]

_AS_TEXT: Any = {"text.parse_math": False, "text.usetex": False}  # a label with a dollar sign stays text
_STYLE = _AS_TEXT | {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "figure.constrained_layout.use": False,
    "figure.autolayout": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "#e8ecf1",
}
_ABOVE_THE_AXES = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2, "fontsize": "small"}
_RAISED = str.maketrans("-0123456789", "\u207b\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079")


class Look(NamedTuple):
    """What a user has asked of a panel's curves."""

    label: str | None = None
    color: Any = None

    def name_of(self, curve: str) -> str:
        return ", ".join(filter(None, [self.label, curve]))

    def colour_of(self, curve: int) -> Any:
        return COLOURS[curve % len(COLOURS)] if self.color is None else self.color


USUAL_LOOK = Look()


@dataclass(frozen=True)
class Panel:
    name: str
    draw: Callable[..., Legend | None]  # takes the axes, and if it has curves also a `look`
    data: Any  # a data frame
    height_in: float = 2.3  # at a column's width, without the legend
    has_curves: bool = False
    blank: str = ""  # why there is nothing to see in it, if so
    has_room_for_legend: bool = True


class _PlainLog(LogFormatter):
    """matplotlib's own labels for a logarithmic axis need the mathematics parser, which is off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        if low >= 5e-4 and high < 1e5:
            return f"{x:g}"
        digits, power = f"{x:.0e}".split("e")
        return (f"{digits}\u00d7" if digits != "1" else "") + "10" + str(int(power)).translate(_RAISED)


class _FewMinorTicks(LogLocator):
    """Over two decades or more they only crowd the axis."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return [] if max(vmin, vmax) > 100 * min(vmin, vmax) else super().tick_values(vmin, vmax)


def log_scale(axes: Axes, which: str) -> None:
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(_PlainLog())
    axis.set_minor_locator(_FewMinorTicks(subs="auto"))
    axis.set_minor_formatter(_PlainLog(labelOnlyBase=False))


def styled(font_size: float = 9.5) -> contextlib.AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE | {"font.size": font_size})


def on_axes(panel: Panel, axes: Axes | None, look: Look = USUAL_LOOK) -> Axes:
    """In the user's own style. The legend keeps what earlier plots have put in it."""
    if not panel.has_curves and (look.label is not None or look.color is not None):
        warnings.warn(f"'{panel.name}' has no curves, so label and color have no effect", stacklevel=4)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    with matplotlib.rc_context(_AS_TEXT):
        legend = panel.draw(axes, look=look) if panel.has_curves else panel.draw(axes)
        if legend:
            earlier = axes.get_legend()
            entries = zip(earlier.legend_handles, earlier.get_texts(), strict=True) if earlier else ()
            handles = {text.get_text(): handle for handle, text in entries} | {text: handle for handle, text in legend}
            where: dict[str, Any] = {} if panel.has_room_for_legend else _ABOVE_THE_AXES
            axes.legend(list(handles.values()), list(handles), frameon=False, **where)  # type: ignore[arg-type]
    return axes


def _add_legend(figure: Figure, legend: Legend, font_size: float) -> float:
    """Above the plots, in as many columns as fit. The figure grows, and this gives the plots' share of it."""
    width_in, height_in = figure.get_size_inches()
    longest = max(len(text) for _, text in legend)
    columns = min(max(int(72 * width_in / font_size / (0.56 * longest + 4)), 1), len(legend))
    whole_in = height_in + font_size / 72 * (1.5 * math.ceil(len(legend) / columns) + 0.5)
    figure.set_size_inches(width_in, whole_in)
    handles, texts = zip(*legend, strict=True)
    figure.legend(handles, texts, loc="upper left", ncols=columns, frameon=False, columnspacing=1.2, borderaxespad=0)
    return float(height_in / whole_in)


def _thin_ticks(axis: Axis) -> None:
    """A few are enough on a small plot, and ticks take most of the time of drawing."""
    locator = axis.get_major_locator()
    if type(locator) is AutoLocator:
        locator.set_params(nbins=min(MOST_TICKS, max(axis.get_tick_space(), 1)))
    elif type(locator) is LogLocator or type(locator) is SymmetricalLogLocator:
        locator.set_params(numticks=MOST_TICKS)


def _label_once(grid: Any) -> None:
    """An axis that is the same as the one to its left, or below it, needs no labels of its own."""

    def meaning(axis: Axis) -> tuple[object, ...]:
        return axis.get_label_text(), axis.get_scale(), *axis.get_view_interval()

    pairs = [(a.yaxis, left.yaxis) for a, left in zip(grid[:, 1:].flat, grid[:, :-1].flat, strict=True)]
    pairs += [(a.xaxis, below.xaxis) for a, below in zip(grid[:-1].flat, grid[1:].flat, strict=True)]
    for axis in [axis for axis, other in pairs if axis.get_label_text() and meaning(axis) == meaning(other)]:
        axis.set_label_text("")
        axis.set_tick_params("both", label1On=False)


def together(
    panels: Sequence[Panel], columns: int, size_in: tuple[float, float], ratios: Sequence[float] | None = None
) -> Figure:
    """They share one legend."""
    figure = Figure(size_in)
    grid = figure.subplots(math.ceil(len(panels) / columns), columns, squeeze=False, width_ratios=ratios)
    legends = [panel.draw(axes) for panel, axes in zip(panels, grid.ravel(), strict=False)]
    _label_once(grid)
    for unused in grid.ravel()[len(panels) :]:
        unused.remove()
    handles: dict[str, Any] = {}
    for handle, text in (entry for legend in legends for entry in legend or ()):
        handles.setdefault(text, handle)
    entries = [(handle, text) for text, handle in handles.items()]
    top = _add_legend(figure, entries, matplotlib.rcParams["font.size"]) if entries else 1.0
    for axes in figure.axes if len(panels) > 1 else ():
        _thin_ticks(axes.xaxis)
        _thin_ticks(axes.yaxis)
    # The "constrained" layout would measure every label twice.
    figure.set_layout_engine("tight", pad=0.4, h_pad=1.0, w_pad=1.0, rect=(0, 0, 1, top))
    return figure


@contextlib.contextmanager
def noting_missing_glyphs(missing: set[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    missing |= {chr(int(found[1])) for warning in caught if (found := re.match(r"Glyph (\d+)", str(warning.message)))}


def save(figure: Figure, target: Any, kind: str, dpi: int = 170) -> set[str]:
    """Gives the characters that the file cannot show. In SVG there are none, since the viewer draws the text."""
    metadata = {"svg": dict.fromkeys(("Date", "Creator", "Format", "Type")), "pdf": {"CreationDate": None}}.get(kind)
    missing: set[str] = set()
    with noting_missing_glyphs(missing):
        if (layout := figure.get_layout_engine()) is not None:
            # Left to itself, savefig would draw the whole figure once more to lay it out.
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(target, format=kind, dpi=dpi, metadata=metadata)
    return set() if kind == "svg" else missing


def export(panel: Panel, folder: Path, kind: str) -> set[str]:
    """At a journal's column width, with its numbers beside it."""
    rows = [list(panel.data.columns), *panel.data.itertuples(index=False)]
    (folder / f"{panel.name}.csv").write_text("".join(map(csv_line, rows)), encoding="utf-8")
    with styled(7.5):
        return save(together([panel], 1, (COLUMN_IN, panel.height_in)), folder / f"{panel.name}.{kind}", kind, 400)
