"""From [series] to a `Series`, refusing before the first solve whatever an interval could stumble on."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...grid.case import Case
from ...grid.inputs import InputError, listing
from ...partitioning.partition import Partition
from ..quantities import seconds
from ..schema.checked import Checked
from ..schema.documents import Key
from ..schema.sections import SeriesEvent, SeriesSection
from .intervals import Outages, Series
from .loads.reading import Column, Loads, read_loads
from .problem import Problem, pose

BUNDLED_LOADS = {"made-up-day": Path(__file__).parents[1] / "bundled" / "made-up-day.csv"}
_WHOLE_GRID = ("all", "grid", "system", "total", "factor", "load", "load factor", "load_factor", "scale")


def series_of(scenario: Checked, problem: Problem, regions: Sequence[str]) -> Series | None:
    if (keys := scenario.keys.series) is None:
        return None
    loads = None if keys.loads is None else read_loads(BUNDLED_LOADS.get(keys.loads, Path(keys.loads)))
    length_s, count = _length_s(scenario, keys, loads), _count(scenario, keys, loads)
    outages = _outages(scenario, keys.events, problem, length_s, count)
    if loads is None:
        return Series(length_s, [str(k + 1) for k in range(count)], np.zeros((count, 0)), [], outages)
    places = _places(loads, problem.case, regions)
    return Series(length_s, loads.times[:count], loads.factors[:count, list(places.values())], list(places), outages)


def _length_s(scenario: Checked, keys: SeriesSection, loads: Loads | None) -> float:
    step_s, at = loads.step_s if loads else None, ("series", "interval")
    if (length_s := seconds(keys.interval) if keys.interval else step_s) is None:
        raise scenario.error(
            at, "is required" + (f", since the rows of {loads.path} give no step in time" if loads else "")
        )
    if loads and step_s and not math.isclose(length_s, step_s, rel_tol=1e-3):
        raise scenario.error(at, f"is {length_s:g} s, but the times in {loads.path} are {step_s:g} s apart")
    if length_s < seconds(deadline := scenario.keys.timing.deadline) < math.inf:
        raise scenario.error(("timing", "deadline"), f"{deadline} is longer than an interval of {length_s:g} s")
    return length_s


def _count(scenario: Checked, keys: SeriesSection, loads: Loads | None) -> int:
    if loads is None and keys.intervals is None:
        raise scenario.error(("series",), "needs 'loads' or 'intervals'")
    if loads and (keys.intervals or 0) > len(loads.times):
        raise scenario.error(("series", "intervals"), f"{loads.path} has only {len(loads.times):,}")
    return keys.intervals or len(loads.times if loads else ())


def _places(loads: Loads, case: Case, regions: Sequence[str]) -> dict[str | int | None, int]:
    """The column of each region's label, each row of the buses, or the whole grid."""
    numbers, rows = case.users_buses()
    row_of, places = dict(zip(map(str, numbers), rows.tolist(), strict=True)), dict[str | int | None, int]()
    for index, column in enumerate(loads.columns):
        try:
            place = _place(column, len(loads.columns), row_of, regions)
            if column in loads.columns[:index] or (place in places and not isinstance(place, int)):
                raise ValueError("stands twice")
            if isinstance(place, int) and case.naming is not None:
                _require_alike([name for name, row in row_of.items() if row == place], loads, index)
        except ValueError as error:
            title = " ".join(filter(None, column))
            raise InputError(f"{loads.path}, line {loads.header_line}: the column '{title}' {error}") from None
        places[place] = index
    return places


def _place(column: Column, columns: int, row_of: dict[str, int], regions: Sequence[str]) -> str | int | None:
    kind, name = column
    if kind == "bus" and name not in row_of:
        raise ValueError("names no bus in service")
    if kind == "bus":
        return row_of[name]
    if name in regions and (kind or name not in row_of):
        return name
    if kind:
        raise ValueError(f"names no region; they are {listing(regions)}")
    if name.lower() in _WHOLE_GRID or (columns == 1 and name not in row_of):
        return None
    raise ValueError("does not say what it scales; title it 'all', or like 'region 2' or 'bus 14'")


def _require_alike(fused: list[str], loads: Loads, index: int) -> None:
    """Closed switches make one bus of several, whose loads are then one."""
    for name in fused:
        other = loads.columns.index(Column("bus", name)) if Column("bus", name) in loads.columns else None
        if other is None or not np.array_equal(loads.factors[:, other], loads.factors[:, index]):
            raise ValueError(f"is joined by switches to bus {name}, which needs the same factors")


def _rows(scenario: Checked, at: Key, event: SeriesEvent, problem: Problem) -> Outages:
    table, key, name = ("gen", "generator", event.generator) if event.generator else ("branch", "branch", event.branch)
    case, grid = problem.case, problem.grid
    elements = [case.element(table, row) for row in range(len(getattr(case, table)))]
    names = [f"{e.kind} {e.number}" if case.naming else str(e.number) for e in elements]
    if not (rows := [row for row, known in enumerate(names) if known == " ".join(str(name).split())]):
        raise scenario.error((*at, key), f"the case has no {key} '{name}'; it has {listing(dict.fromkeys(names))}")
    serving = (
        grid.generators.row[: len(grid.generators) - 2 * len(grid.dc_lines)] if table == "gen" else grid.branches.row
    )
    if not np.isin(rows, serving).any():
        raise scenario.error((*at, key), "is out of service in the case; put it in there, and take it out at 0s")
    return frozenset((table, row) for row in rows)


def _outages(
    scenario: Checked, events: Sequence[SeriesEvent], problem: Problem, length_s: float, count: int
) -> dict[int, Outages]:
    outages, out, blamed = dict[int, Outages](), Outages(), dict[int, Key]()
    for index, event in sorted(enumerate(events), key=lambda entry: seconds(entry[1].at)):
        at, interval = ("series", "events", index), math.ceil(seconds(event.at) / length_s - 1e-9)
        rows = _rows(scenario, at, event, problem)
        if interval >= count:
            raise scenario.error(
                (*at, "at"), f"comes after the last interval has begun, at {(count - 1) * length_s:g} s"
            )
        if (rows <= out) != event.in_service:
            raise scenario.error(at, f"it is already {'in' if event.in_service else 'out of'} service at {event.at}")
        outages[interval] = out = out - rows if event.in_service else out | rows
        blamed[interval] = at
    for interval, out in outages.items():
        try:
            pose(problem.case.without(out), 1.0, "all")
        except InputError as error:
            raise scenario.error(blamed[interval], str(error).partition("; give them")[0]) from None
    return outages


def require_every_region(scenario: Checked, series: Series, problem: Problem, partition: Partition) -> None:
    for out in series.outages.values():
        live = np.isin(problem.grid.buses.row, pose(problem.case.without(out), 1.0, "all").grid.buses.row)
        if gone := [partition.labels[k] for k in np.setdiff1d(partition.region_of, partition.region_of[live])]:
            raise scenario.error(("series", "events"), f"they leave region {gone[0]} with no bus in service")
