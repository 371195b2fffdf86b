"""A report while it is being put together: its sections, and their figures inline."""

import io
import math
from collections.abc import Sequence
from html import escape
from pathlib import Path

import matplotlib

from . import panels
from .panels import PAGE_IN, Panel


class Page:
    def __init__(self, folder: Path, figure_kind: str | None) -> None:
        self._folder = folder
        self._figure_kind = figure_kind
        self.parts: list[str] = []
        self.missing_glyphs: set[str] = set()

    def section(self, title: str, note: str, *content: str) -> None:
        self.parts += [f'<section><h2>{escape(title)}</h2><p class="soft">{escape(note)}</p>', *content, "</section>"]

    def figure(
        self, name: str, parts: Sequence[Panel], columns: int, height_in: float, ratios: Sequence[float] | None = None
    ) -> str:
        """In the page they stand together. As files each also stands alone."""
        if self._figure_kind is not None:
            (self._folder / "figures").mkdir(exist_ok=True)
            for panel in parts:
                if len(panel.data):
                    self.missing_glyphs |= panels.export(panel, self._folder / "figures", self._figure_kind)
        reasons = "; ".join(dict.fromkeys(panel.blank for panel in parts if panel.blank))
        left_out = f'<p class="soft">Not drawn: {escape(reasons)}.</p>' if reasons else ""
        drawn = [panel for panel in parts if not panel.blank]
        if not drawn:
            return left_out
        rows = math.ceil(len(drawn) / columns)
        height_in *= rows / math.ceil(len(parts) / columns)
        ratios = ratios if len(drawn) == len(parts) else None
        figure = panels.together(drawn, math.ceil(len(drawn) / rows), (PAGE_IN, height_in), ratios)
        text = io.StringIO()
        with matplotlib.rc_context({"svg.hashsalt": name}):
            panels.save(figure, text, "svg")
        if (kind := self._figure_kind) is not None and len(parts) > 1:
            self.missing_glyphs |= panels.save(figure, self._folder / "figures" / f"{name}.{kind}", kind)
        svg = text.getvalue()[text.getvalue().index("<svg") :]
        buttons = "<figcaption><button>SVG</button> <button>PNG</button></figcaption>"
        return f'<figure id="{escape(name)}">{svg}{buttons}</figure>{left_out}'
