"""The live page: a small server on loopback, and the state that the page polls."""

import contextlib
import json
import math
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.telemetry import LinkView, Progress, RunView, Watcher
from .facts import facts
from .layout import region_discs
from .verdicts import tone, verdict

ASSETS = Path(__file__).parent / "assets"
MAX_POINTS = 1000
_FILES = {
    "/": ("live.html", "text/html"),
    "/live.js": ("live.js", "text/javascript"),
    "/style.css": ("style.css", "text/css"),
}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _share_lost(link: LinkView) -> float:
    sent_again = link.retransmissions or 0
    return (link.lost + sent_again) / max(link.sent + sent_again, 1)


class LivePage(Watcher):
    def __init__(self) -> None:
        self._state: dict[str, Any] = {"note": "starting", "ended": False}
        self._points: list[Progress] = []
        self._stride = 1
        self._discs = list[tuple[float, float, float]]()
        self._changed = threading.Condition()
        self._awaiting_end = 0  # open pages
        page = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                # Another site could point its own name at 127.0.0.1 and read the page.
                if self.headers.get("Host", "").rsplit(":", 1)[0] not in ("127.0.0.1", "localhost"):
                    return self.send_error(403)
                if self.path not in (*_FILES, "/state", "/end"):
                    return self.send_error(404)
                waiting = page._until_the_end() if self.path == "/end" else contextlib.nullcontext()
                with waiting, contextlib.suppress(ConnectionError):  # the page may have been closed
                    self._answer()

            def _answer(self) -> None:
                name, kind = _FILES.get(self.path, ("", "application/json"))
                self.send_response(200)
                self.send_header("Content-Type", f"{kind}; charset=utf-8")
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write((ASSETS / name).read_bytes() if name else json.dumps(page._state).encode())

            def log_message(self, *_: Any) -> None:
                """Requests are not worth a line in the terminal."""

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    @contextlib.contextmanager
    def _until_the_end(self) -> Iterator[None]:
        """Each page keeps one request open for the end. A browser slows the polling of a tab that is hidden."""
        with self._changed:
            self._awaiting_end += 1
            self._changed.wait_for(lambda: self._state["ended"])
        yield
        with self._changed:
            self._awaiting_end -= 1
            self._changed.notify_all()

    def note(self, text: str) -> None:
        self._state = self._state | {"note": text}

    def update(self, view: RunView) -> None:
        if view.since_s != self._state.get("since_s"):  # the curves are of one interval
            self._points = []
            self._stride = 1
        recent = (row for row in view.progress if row.simulated_s > view.since_s or not view.since_s)
        self._points += [row for row in recent if row.check % self._stride == 0]
        while len(self._points) > MAX_POINTS:
            self._stride *= 2
            self._points = [row for row in self._points if row.check % self._stride == 0]
        index = {region.label: k for k, region in enumerate(view.regions)}
        links = [link for link in view.links if {link.source, link.target} <= index.keys()]  # none to a centre's router
        edges = [(index[link.source], index[link.target]) for link in links]
        if not self._discs:
            sizes = np.array([region.buses for region in view.regions])
            centre, radius = region_discs(sizes, np.array(edges, dtype=int).reshape(-1, 2))
            self._discs = list(zip(centre.real.tolist(), centre.imag.tolist(), radius.tolist(), strict=True))
        self._state = self._state | {
            "run": view.run,
            "clock": "wall" if view.is_real else "simulated",
            "stage": view.stage,
            "since_s": view.since_s,
            "simulated_s": view.simulated_s,
            "points": [dict(zip(row._fields, map(_finite, row), strict=True)) for row in self._points],
            "regions": [
                {
                    "label": r.label,
                    "round": r.round,
                    "computing": r.compute_s / (view.simulated_s or 1),
                    "disc": disc,
                }
                for r, disc in zip(view.regions, self._discs, strict=True)
            ],
            "links": [{"ends": ends, "lossy": _share_lost(link)} for ends, link in zip(edges, links, strict=True)],
        }

    def end(self, summary: dict[str, Any], report: Path | None) -> None:
        points = self._state.get("points", [])
        if summary["status"] != "converged" and "intervals" not in summary and "simulated_seconds" in summary:
            last = {key: summary[key] for key in ("gap_percent", "max_mismatch_mva")}
            points = [*points, last | {"simulated_s": summary["simulated_seconds"]}]
        self._state = self._state | {
            "verdict": verdict(summary),
            "tone": tone(summary),
            "facts": facts(summary).leading,
            "stage": "" if summary.get("continuous") else self._state.get("stage"),  # samples share one set of curves
            "points": points,
            "report": str(report or ""),
        }

    def close(self) -> None:
        """Every open page is told of the end first."""
        place = f"; its report is {self._state['report']}" if self._state.get("report") else ""
        with self._changed:
            self._state = self._state | {"ended": True, "note": f"the run has ended{place}"}
            self._changed.notify_all()
            was_open = self._awaiting_end > 0
            self._changed.wait_for(lambda: not self._awaiting_end, timeout=3)
        if was_open:
            time.sleep(0.5)  # for a poll that is on its way
        self._server.shutdown()
        self._server.server_close()
