"""A run's convergence by round, by simulated time and by the bytes sent so far."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...agents.telemetry import Progress
from ...grid.case import Array
from ...network import Message
from ..execution.statistics import Recording
from ..outputs.tables import CURVE
from .loading import Result

MOST_STORED_POINTS = 400


def _bytes_before(times_s: Any, sent_s: Any, sizes: Any) -> Array:
    """Strictly before, since a point does not need the messages that its own solves send."""
    sent_s = np.asarray(sent_s, dtype=float)
    order = np.argsort(sent_s)
    totals = np.append(0, np.cumsum(np.asarray(sizes, dtype=np.int64)[order]))
    return np.asarray(totals[np.searchsorted(sent_s[order], np.asarray(times_s, dtype=float) - 1e-9)])


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _with_the_result(progress: Any, summary: dict[str, Any]) -> Any:
    """The result of a run that did not converge may be no snapshot, since some regions have got further than others."""
    if not len(progress) or summary["status"] == "converged" or "intervals" in summary:
        return progress
    last = {key: summary[key] for key in ("objective", "gap_percent", "max_mismatch_mva")}
    if last["objective"] is None or math.isclose(last["objective"], progress["objective"].iloc[-1], rel_tol=1e-10):
        return progress
    last |= {"round": summary["rounds"], "simulated_s": summary["simulated_seconds"]}
    longer = progress.reindex(range(len(progress) + 1))
    longer.loc[len(progress), list(last)] = np.array(list(last.values()), dtype=float)
    return longer


def curve_of(result: Result) -> Any:
    progress = _with_the_result(result.progress, result.summary)
    messages = result.messages
    sent = _bytes_before(progress["simulated_s"], messages["sent_s"], messages["bytes"])
    are_left_out = result.summary.get("messages_sent") and not len(messages)
    return progress.assign(bytes_sent=np.nan if are_left_out else sent)[list(CURVE)]


class CurveRecording(Recording):
    """For a study's run, which writes no tables."""

    def __init__(self) -> None:
        self._points: list[Progress] = []
        self._sent_s = array("d")
        self._sizes = array("q")

    def progress(self, row: Progress) -> None:
        self._points.append(row)

    def message(self, message: Message) -> None:
        self._sent_s.append(message.sent_at)
        self._sizes.append(message.size_bytes)

    def rows(self, in_flight: Sequence[Message] = ()) -> list[list[float | None]]:
        """`in_flight` are the messages that have been sent, but not recorded yet."""
        sent_s = [*self._sent_s, *(message.sent_at for message in in_flight)]
        sizes = [*self._sizes, *(message.size_bytes for message in in_flight)]
        points = self._points[:: -(len(self._points) // MOST_STORED_POINTS + 1)][::-1]
        sent = _bytes_before([point.simulated_s for point in points], sent_s, sizes).tolist()
        return [
            [count if name == "bytes_sent" else _finite(getattr(point, name)) for name in CURVE]
            for point, count in zip(points, sent, strict=True)
        ]
