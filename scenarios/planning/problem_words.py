"""The problem that a scenario poses, in words, for those who read a report without its keys."""

from collections.abc import Iterator

import numpy as np

from ...grid.inputs import listing, significant
from .intervals import Series
from .network_words import MOST_NAMED, duration_in_words
from .posing import GridSection
from .problem import Problem
from .series import SeriesEvent, SeriesSection
from .settings import Settings


def problem_in_words(keys: Settings, problem: Problem, series: Series | None) -> str:
    sentences = [*_load_and_limits(keys, problem), *_further_parts(keys.grid, problem)]
    if series is not None and keys.series is not None:
        sentences += _over_time(keys.series, series, problem)
    return " ".join(f"{sentence}." for sentence in sentences)


def _counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def _load_and_limits(keys: Settings, problem: Problem) -> Iterator[str]:
    if keys.grid.load_scale != 1:
        yield f"The load is scaled by {keys.grid.load_scale:g}"
    elif keys.series is None:
        yield "The load is the case's own"
    limits = {
        "all": "All line limits are part of the problem"
        if np.isfinite(problem.grid.branches.rating).any()
        else "No line has a limit",
        "none": "The line limits are left out",
        "congested": "Only the line limits that bind at the central optimum are part of the problem",
    }
    yield limits[keys.grid.line_limits]


def _further_parts(keys: GridSection, problem: Problem) -> Iterator[str]:
    case = problem.case
    if keys.objective == "generation":
        yield "The total generation is minimised"
    if case.feeder_labels:
        yield f"The grid has {_counted(len(case.feeder_labels), 'feeder')}"
    if names := case.constraints.names:
        yield f"The dispatch must keep to {_counted(len(names), 'constraint')}: {listing(names, MOST_NAMED)}"
    if problem.security is not None and problem.security.outages:
        redispatch = "limited redispatch" if problem.security.redispatch_mw.any() else "no redispatch"
        ratings = "" if keys.emergency_ratings in ("rate_a", 1) else " and with emergency ratings"
        outages = _counted(len(problem.security.outages), "outage")
        yield f"The dispatch must survive {outages}, with {redispatch}{ratings}"
    if highest := keys.highest_lost_load_price:
        by_bus = keys.lost_load_price if isinstance(keys.lost_load_price, dict) else {"all": highest}
        where = "" if "all" in by_bus else f" at bus {listing(by_bus, MOST_NAMED)},"
        yield f"Load may be shed{where} for {'up to ' if len(by_bus) > 1 else ''}{significant(highest, 6)} $/MWh"


def _over_time(keys: SeriesSection, series: Series, problem: Problem) -> Iterator[str]:
    case = problem.case
    count = _counted(len(series.labels), "sample" if series.is_continuous else "interval")
    links = ["ramp limits"] if case.ramps_mw_per_h is not None else []
    links += [_counted(len(case.storage), "storage unit")] if case.storage is not None else []
    joined = f", with {' and '.join(links)}" if links else ""
    yield f"The series has {count} of {duration_in_words(series.length_s)}{joined}"
    if series.is_one_problem:
        yield "All intervals are planned in one problem"
    elif series.look_ahead == 1:
        yield "Each interval is planned alone"
    elif series.look_ahead:
        yield f"Each plan covers {series.look_ahead:,} intervals"
    if keys.forecast is not None:
        wrong_by = f" that is wrong by {keys.forecast} a day ahead" if keys.forecast.rstrip().endswith("%") else ""
        yield f"The plans rest on a forecast{wrong_by}"
    if keys.events:
        yield f"Events: {listing(map(_event, keys.events), MOST_NAMED, '; ')}"


def _event(event: SeriesEvent) -> str:
    element = f"branch {event.branch}" if event.generator is None else f"generator {event.generator}"
    return f"{element} {'comes back' if event.in_service else 'goes out'} at {event.at}"
