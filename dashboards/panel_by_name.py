"""One panel by the names that a user gives to `plot`."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from ..grid.inputs import InputError, listing
from ..scenarios.outputs.summary import MEASURES
from ..scenarios.results.comparisons import Comparison
from ..scenarios.results.loading import Result, StudyResult
from ..scenarios.results.profiles import profile_of
from . import convergence_plots, dispatch_plots, profile_plots, run_plots, study_plots
from .panels import Panel

# The measures that these values of `against` stand for in a study.
_MEASURE_OF = {"time": "simulated_seconds", "bytes": "bytes_sent"}


def _require(kind: str, name: str, known: Iterable[str]) -> None:
    if name not in (known := list(known)):
        raise InputError(
            f"{kind}: '{name}' is not among {listing(known, 40) or 'the plots, since this result has none'}"
        )


def _with_own_axis(panel: Panel, against: str) -> Panel:
    if against != "round":
        warnings.warn(f"against: has no effect on '{panel.name}'", stacklevel=4)
    return panel


def of_run(result: Result, what: str | None, against: str) -> Panel:
    _require("against", against, convergence_plots.AGAINST)
    panels = {panel.name: panel for group in run_plots.groups(result).values() for panel in group}
    if what is None:
        is_partition = result.summary["kind"] == "partition"
        what = "mismatch" if "mismatch-by-round" in panels else "partition" if is_partition else next(iter(panels), "")
    if f"{what}-by-{against}" in panels:
        return panels[f"{what}-by-{against}"]
    _require("what", what, dict.fromkeys(name if name == what else name.partition("-by-")[0] for name in panels))
    return _with_own_axis(panels[what], against)


def of_study(result: StudyResult, what: str, against: str, by: str | None = None) -> Panel:
    if against == "profile" and against not in result.summary["axes"]:
        return profile_plots.panel(profile_of(result.runs, result.summary["axes"], what, by), what)
    if by is not None:
        raise InputError('by: is only for a profile, as in plot("rounds", "profile", by=...)')
    if what == "requirement" and what in result.summary:
        searched = result.summary["axes"][0]
        _require("against", against, [searched, *convergence_plots.AGAINST])
        panel = study_plots.requirement(result)
        return panel if against == searched else _with_own_axis(panel, against)
    _require("what", what, [*MEASURES, *convergence_plots.MEASURES])
    if what not in MEASURES:
        return _of_curves(result.summary, study_plots.curves(result), what, against)
    swept = result.summary["axes"]
    if against in swept:
        return study_plots.MeasurePlot(result, what, against).panel()
    if against == "round":  # the default, which for a measure means the first axis
        return study_plots.MeasurePlot(result, what).panel()
    against = _MEASURE_OF.get(against, against)
    _require("against", against, [*swept, "profile", *MEASURES])
    return study_plots.trade_off(result, what, against)


def of_comparison(result: Comparison, what: str, against: str) -> Panel:
    curves = dict(list(result.curves.groupby("run", sort=False)))
    intervals = result.intervals
    if not len(intervals) or (curves and what in convergence_plots.MEASURES):
        return _of_curves(result.summary, curves, what, against)
    panels = {panel.name: panel for panel in dispatch_plots.intervals_compared(intervals)}
    if what == "residue":
        warnings.warn("a series keeps no residue for its intervals, so this is their mismatch", stacklevel=3)
        what = "mismatch"
    name = f"interval-{what}" if f"interval-{what}" in panels else what
    _require("what", name, panels)
    _require("against", against, convergence_plots.AGAINST)
    return _with_own_axis(panels[name], against)


def _of_curves(summary: dict[str, Any], curves: Mapping[str, Any], what: str, against: str) -> Panel:
    _require("what", what, convergence_plots.MEASURES if curves else [])
    _require("against", against, convergence_plots.AGAINST)
    return convergence_plots.panel(summary, curves, what, against)
