"""From [series] to a `Series`, refusing before the first solve whatever an interval could stumble on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...grid.case import Snapshots
from ...grid.copies import MOST_BUSES
from ...grid.inputs import InputError
from ...partitioning.partition import Partition
from ..inputs.event_times import seconds_from_start
from ..inputs.loads import placing
from ..inputs.loads.reading import Loads, in_words, read_loads
from ..inputs.loads.targets import Target
from ..inputs.loads.time_columns import interval_in_titles
from ..quantities import seconds
from ..schema.documents import Key
from ..schema.sections import SeriesEvent, SeriesSection
from ..schema.validation import ValidScenario
from .couplings import too_many_copies
from .elements import ElementNames, rows_in_service
from .intervals import Outages, Series
from .problem import Problem, pose

BUNDLED_LOADS = {path.stem: path for path in (Path(__file__).parents[1] / "bundled").glob("*.csv")}


@dataclass(frozen=True)
class SeriesDraft:
    """A series before the partition says which buses a region's column scales."""

    series: Series  # with no load factors yet
    loads: Loads | None = None
    targets: Sequence[Target] = ()


def draft_series(scenario: ValidScenario, problem: Problem, regions: Sequence[str]) -> SeriesDraft | None:
    if (keys := scenario.keys.series) is None:
        return None
    loads = _loads(scenario, keys)
    snapshots = None if loads else problem.case.snapshots
    length_s = _length_s(scenario, keys, loads, snapshots)
    count = _count(scenario, keys, loads, snapshots)
    times = loads.timing.labels if loads else snapshots.labels[:count] if snapshots else ()
    times_s = _event_times_s(scenario, keys.events, times, length_s)
    outages = _outages(scenario, keys.events, times_s, problem, length_s, count)
    unseen = _unseen_events(keys.events, times_s, length_s)
    labels = times or [str(k + 1) for k in range(count)]
    is_steady = scenario.keys.method.start == "steady"
    series = Series(length_s, labels, outages, warnings=unseen, is_continuous=keys.continuous, starts_steady=is_steady)
    series = _with_look_ahead(series, scenario, keys, problem)
    deadline = scenario.keys.timing.deadline
    if length_s < seconds(deadline) < math.inf and not series.is_one_problem:
        raise scenario.error(("timing", "deadline"), f"{deadline} is longer than an interval of {length_s:g} s")
    if snapshots is not None:
        scaled = snapshots._replace(load_mva=snapshots.load_mva * scenario.keys.grid.load_scale)
        read = f"{count} of the {len(snapshots.labels)} snapshots of {problem.case.name}, from {labels[0]}"
        return SeriesDraft(replace(series, snapshots=scaled, read_in_words=read))
    if loads is None:
        return SeriesDraft(series)
    targets = placing.settled_targets(loads, problem.case, regions)
    warnings = [*series.warnings, *placing.assumed_columns(loads, targets)]
    if problem.case.snapshots is not None:
        warnings.append("series.loads scales the first snapshot of the network, and the others are not used")
    limits = placing.output_limits(loads, targets, problem.case, warnings.append)
    read = in_words(loads, targets, length_s)
    return SeriesDraft(replace(series, limits=limits, read_in_words=read, warnings=tuple(warnings)), loads, targets)


def _with_look_ahead(series: Series, scenario: ValidScenario, keys: SeriesSection, problem: Problem) -> Series:
    case = problem.case
    at = ("series", "look_ahead")
    look_ahead = keys.look_ahead or (1 if case.storage is None else "all")
    if not case.joins_periods and look_ahead == 1:
        return series
    if keys.continuous:
        raise scenario.error(("series", "continuous"), "does not work with the ramps or the storage units of the case")
    if look_ahead != 1 and scenario.has_centre and scenario.method_settings.wait not in (None, "none"):
        raise scenario.error(
            ("method", "wait"), "does not work with series.look_ahead, which needs every region's plan"
        )
    count = len(series.labels) if look_ahead == "all" else min(look_ahead, len(series.labels))
    if too_many := too_many_copies(problem, count):
        cause = too_many if keys.look_ahead else f'with storage it is "all" by default, which {too_many}'
        raise scenario.error(at, f"{cause}; set it to a horizon of at most {MOST_BUSES // len(case.bus):,} intervals")
    warnings = []
    if not case.joins_periods:
        warnings.append("series.look_ahead has no effect on the optimum: there is neither grid.ramp nor grid.storage")
    if (storage := case.storage) is not None:
        hours = count * series.length_s / 3600
        gain_mwh = storage.final_mwh - storage.stored_mwh
        too_far = gain_mwh > hours * storage.most_taken_mw * storage.efficiency_in
        too_far |= -gain_mwh > hours * storage.most_given_mw / storage.efficiency_out
        if too_far.any():
            cause = f"battery {too_far.argmax() + 1} cannot get from its initial to its final energy"
            raise scenario.error(at, f"{cause} within the {hours:g} h of a problem")
        if count == 1 and (gain_mwh == 0).any():
            warnings.append(
                "a battery that must end each problem as it began stores nothing, unless series.look_ahead is above 1"
            )
    is_one_problem = look_ahead == "all"
    return replace(series, look_ahead=count, is_one_problem=is_one_problem, warnings=(*series.warnings, *warnings))


def planned_series(scenario: ValidScenario, draft: SeriesDraft, problem: Problem, partition: Partition) -> Series:
    _require_every_region(scenario, draft.series, problem, partition)
    if draft.loads is None:
        return draft.series
    factors = placing.load_factors(draft.loads, draft.targets, problem, partition, scenario.keys.grid.load_scale)
    idle = placing.columns_without_load(draft.loads, draft.targets, problem, partition)
    return replace(draft.series, loads=factors, warnings=(*draft.series.warnings, *idle))


def _loads(scenario: ValidScenario, keys: SeriesSection) -> Loads | None:
    if keys.loads is None:
        return None
    if scenario.loads_text is not None:
        return read_loads(Path("the data frame"), keys, scenario.loads_text)
    return read_loads(BUNDLED_LOADS.get(keys.loads, Path(keys.loads)), keys)


def _length_s(scenario: ValidScenario, keys: SeriesSection, loads: Loads | None, snapshots: Snapshots | None) -> float:
    at = ("series", "interval")
    step_s = loads.timing.step_s if loads else 3600 * snapshots.hours if snapshots else None
    length_s = seconds(keys.interval) if keys.interval else step_s
    if length_s is None and loads:
        cause = "its rows give no step in time, so series.interval is required."
        stated = interval_in_titles(loads.timing.columns)
        raise loads.table.error(cause, *([f'interval = "{stated}"'] if stated else []))
    if length_s is None:
        raise scenario.error(at, "is required")
    if loads and step_s and not math.isclose(length_s, step_s, rel_tol=1e-3):
        cause = f"is {length_s:g} s, but the times in {loads.table.path} are {step_s:g} s apart"
        raise scenario.error(at, f"{cause}; to pass over those times, set series.time_columns = []")
    return length_s


def _count(scenario: ValidScenario, keys: SeriesSection, loads: Loads | None, snapshots: Snapshots | None) -> int:
    if snapshots is not None:
        if (keys.intervals or 0) > len(snapshots.labels):
            raise scenario.error(("series", "intervals"), f"the network has only {len(snapshots.labels):,} snapshots")
        return keys.intervals or len(snapshots.labels)
    if loads is None:
        if keys.intervals is None:
            raise scenario.error(("series",), "needs 'loads' or 'intervals'")
        return keys.intervals
    rows = len(loads.timing.labels)
    if (keys.intervals or 0) > rows:
        raise scenario.error(("series", "intervals"), f"{loads.table.path} has only {rows:,}")
    return rows


def _rows(scenario: ValidScenario, at: Key, event: SeriesEvent, problem: Problem) -> Outages:
    table, key, name = ("gen", "generator", event.generator) if event.generator else ("branch", "branch", event.branch)
    try:
        rows = ElementNames(problem.case, table).rows_of(name)
    except ValueError as error:
        raise scenario.error((*at, key), str(error)) from None
    if not np.isin(rows, rows_in_service(problem.grid, table)).any():
        raise scenario.error((*at, key), "is out of service in the case; put it in there, and take it out at 0s")
    return frozenset((table, row) for row in rows)


def _event_times_s(
    scenario: ValidScenario, events: Sequence[SeriesEvent], labels: Sequence[str], length_s: float
) -> list[float]:
    times_s = []
    for index, event in enumerate(events):
        try:
            times_s.append(seconds_from_start(event.at, labels, length_s))
        except ValueError as error:
            raise scenario.error(("series", "events", index, "at"), str(error)) from None
    return times_s


def _first_interval(time_s: float, length_s: float) -> int:
    return math.ceil(time_s / length_s - 1e-9)


def _unseen_events(events: Sequence[SeriesEvent], times_s: Sequence[float], length_s: float) -> tuple[str, ...]:
    """An element's events alternate, so two of them before the same interval undo each other."""
    earlier: dict[tuple[str | None, str | None, int], int] = {}
    warnings = []
    for number, event in enumerate(events, 1):
        key = event.generator, event.branch, _first_interval(times_s[number - 1], length_s)
        if key in earlier:
            both = f"series.events[{earlier.pop(key)}] and [{number}]"
            warnings.append(f"{both} have no effect: no interval begins between them")
        else:
            earlier[key] = number
    return tuple(warnings)


def _outages(
    scenario: ValidScenario,
    events: Sequence[SeriesEvent],
    times_s: Sequence[float],
    problem: Problem,
    length_s: float,
    count: int,
) -> dict[int, Outages]:
    outages = dict[int, Outages]()
    out = Outages()
    blamed = dict[int, Key]()
    for index, event in sorted(enumerate(events), key=lambda entry: times_s[entry[0]]):
        at = ("series", "events", index)
        interval = _first_interval(times_s[index], length_s)
        rows = _rows(scenario, at, event, problem)
        if interval >= count:
            raise scenario.error(
                (*at, "at"), f"comes after the last interval has begun, at {(count - 1) * length_s:g} s"
            )
        if (rows <= out) != event.in_service:
            raise scenario.error(at, f"it is already {'in' if event.in_service else 'out of'} service at {event.at}")
        out = out - rows if event.in_service else out | rows
        outages[interval] = out
        blamed[interval] = at
    for interval, out in outages.items():
        try:
            pose(problem.case.without(out), 1.0, "all")
        except InputError as error:
            raise scenario.error(blamed[interval], str(error).partition("; give them")[0]) from None
    return outages


def _require_every_region(scenario: ValidScenario, series: Series, problem: Problem, partition: Partition) -> None:
    for out in series.outages.values():
        live = np.isin(problem.grid.buses.row, pose(problem.case.without(out), 1.0, "all").grid.buses.row)
        if gone := [partition.labels[k] for k in np.setdiff1d(partition.region_of, partition.region_of[live])]:
            raise scenario.error(("series", "events"), f"they leave region {gone[0]} with no bus in service")
        ties = partition.tie_branches(problem.grid)
        ends = np.union1d(ties.from_bus, ties.to_bus)
        if series.is_continuous and len(dead := problem.grid.buses.number[ends[~live[ends]]]):
            cause = f"they cut bus {dead[0]} off from all generation, and in a continuous run a tie needs both its ends"
            raise scenario.error(("series", "events"), f"{cause}; put that bus into the region at the tie's other end")
