"""From [series] to a `Series`, refusing before the first solve whatever an interval could stumble on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ...agents.keys import BadKeyError, Key, Section, blaming, key, share
from ...grid.case import Array, Case, Snapshots, Storage
from ...grid.copies import MOST_BUSES
from ...grid.inputs import InputError
from ...partitioning.partition import Partition
from ..inputs.elements import ElementNames, rows_in_service
from ..inputs.loads import placing
from ..inputs.loads.columns import Target
from ..inputs.loads.reading import LoadKeys, Loads, Profile, in_words, read_loads
from ..inputs.loads.times import DAY_S, seconds_from_start
from ..inputs.tables import is_number
from ..key_types import Name, one_of
from .couplings import too_many_copies
from .forecasts import FromFile, WithErrors
from .intervals import Outages, Series, TrackingTolerance
from .problem import Problem, pose


class SeriesEvent(Section):
    at: Annotated[str, BeforeValidator(lambda at: str(at))] = key(
        ...,
        'A time of the load file, such as `"08:05"`, or a duration from the series\' start. It holds from the first '
        "interval that begins then or later.",
    )
    generator: Name | None = key(
        None, 'A generator: its row in the case, from 1, or in a pandapower network such as `"sgen 3"`.'
    )
    branch: Name | None = key(None, 'A line or a transformer: its row in the case, or such as `"line 7"`.')
    in_service: bool = key(False, "Whether it comes back, or goes out.")

    def __post_init__(self) -> None:
        if (self.generator is None) == (self.branch is None):
            raise ValueError("an event needs either 'generator' or 'branch'")


class SeriesSection(TrackingTolerance, LoadKeys):
    events: list[SeriesEvent] = key([], "Generators and lines that go out of service or come back.")
    look_ahead: Annotated[
        Annotated[int, Field(ge=1)] | Literal["all"] | None, one_of('a number of intervals, or "all"')
    ] = key(
        None,
        'How many intervals [each problem holds](periods.md), of which the first is applied, or `"all"`. '
        'By default `"all"` if there is storage or a cap over the series, and else 1.',
    )
    forecast: Annotated[str | None, one_of('a file, or the size of an error such as "5%"')] = key(
        None,
        "What a look-ahead [expects](scarcity.md#forecasts) of its later intervals: a second file like `loads`, or the "
        'size of a seeded error a day ahead, such as `"5%"`. By default it knows them.',
    )
    continuous: bool = key(False, "Whether the regions [never stop](tracking.md). Each interval is then a sample.")


@dataclass(frozen=True)
class SeriesDraft:
    """A series before the partition says which buses a region's column scales."""

    series: Series  # with no load factors yet
    loads: Loads | None = None
    targets: Sequence[Target] = ()
    forecast: "SeriesDraft | float | None" = None  # a second file's, or the size of the errors


def draft_series(keys: SeriesSection, problem: Problem, load_scale: float, regions: Sequence[str]) -> SeriesDraft:
    draft = _draft_of_the_truth(keys, problem, load_scale, regions)
    if keys.forecast is None:
        return draft
    at = ("series", "forecast")
    if (draft.series.look_ahead or 1) == 1:
        lacking = "a series.look_ahead above 1"
        if not problem.case.joins_periods:
            lacking = f"grid.ramp, grid.storage or a cap over the series, and {lacking}"
        raise BadKeyError(at, f"has no effect without {lacking}")
    if is_number(keys.forecast) and "%" not in keys.forecast:
        raise BadKeyError(at, 'write the size of an error in per cent, such as "5%"')
    draft = replace(draft, series=replace(draft.series, is_one_problem=False))  # each interval meets its actual load
    if keys.forecast.rstrip().endswith("%"):
        with blaming(*at):
            return replace(draft, forecast=share(keys.forecast))
    if draft.loads is None:
        raise BadKeyError(at, 'as a file it needs series.loads beside it; or give the size of an error, such as "5%"')
    told = read_loads(keys.forecast, replace(keys, intervals=len(draft.series.labels)), regions, is_a_forecast=True)
    return _with_forecast_file(draft, told, problem, regions)


def _with_forecast_file(draft: SeriesDraft, told: Loads, problem: Problem, regions: Sequence[str]) -> SeriesDraft:
    """Where the forecast has no column, the actual values are known ahead."""
    assert draft.loads is not None
    _require_same_times(told, draft.loads)
    targets = placing.settled_targets(told, problem.case, regions)
    actual = dict(zip(draft.targets, draft.loads.profiles, strict=True))
    for profile, target in zip(told.profiles, targets, strict=True):
        if target not in actual:
            raise told.error(profile, "forecasts something for which series.loads has no column")
    rescaled = [_over_the_peak_of(one, actual[target]) for one, target in zip(told.profiles, targets, strict=True)]
    told = replace(told, profiles=rescaled)
    known = {target: profile for target, profile in actual.items() if target not in targets}
    both = replace(told, profiles=[*rescaled, *known.values()])
    expected = _with_file(draft.series, both, [*targets, *known], problem)
    read = f"{draft.series.read_in_words}. The forecast is {in_words(told, targets, draft.series.length_s)}"
    return replace(draft, series=replace(draft.series, read_in_words=read), forecast=expected)


def _over_the_peak_of(told: Profile, actual: Profile) -> Profile:
    """A forecast that was divided by its own peak would lose its bias."""
    own, peak = told.values, actual.values.peak
    if own.peak is None or not peak:
        return told
    return replace(told, read=lambda: own._replace(numbers=own.numbers * (own.peak or 1.0) / peak, peak=peak))


def begin_together(one_s: float, other_s: float) -> bool:
    """Of two load files, by their first times. One with no date fits any day."""
    earlier_s, later_s = sorted((one_s, other_s))
    has_no_date = 0 <= earlier_s < DAY_S
    return not ((later_s - earlier_s) % DAY_S if has_no_date else later_s - earlier_s)


def _require_same_times(told: Loads, actual: Loads) -> None:
    ours, theirs = told.timing, actual.timing
    if len(ours.labels) < len(theirs.labels):
        raise told.table.error(f"has {len(ours.labels):,} rows, and the series {len(theirs.labels):,} intervals")
    if not (ours.step_s and theirs.step_s) or ours.first_s is None or theirs.first_s is None:
        return
    if ours.step_s != theirs.step_s or not begin_together(ours.first_s, theirs.first_s):
        rows = [f"{timing.step_s:g} s apart from {timing.labels[0]}" for timing in (ours, theirs)]
        raise told.table.error(
            f"its rows are {rows[0]}, and those of series.loads {rows[1]}; give both the same times, spelt alike"
        )


def _draft_of_the_truth(
    keys: SeriesSection, problem: Problem, load_scale: float, regions: Sequence[str]
) -> SeriesDraft:
    loads = read_loads(keys.loads, keys, regions) if keys.loads else None
    snapshots = None if loads else problem.case.snapshots
    length_s = _length_s(keys, loads, snapshots)
    count = _count(keys, loads, snapshots)
    times = loads.timing.labels if loads else snapshots.labels[:count] if snapshots else ()
    times_s = _event_times_s(keys.events, times, length_s)
    outages = _outages(keys.events, times_s, problem, length_s, count)
    unseen = _unseen_events(keys.events, times_s, length_s)
    labels = times or [str(k + 1) for k in range(count)]
    series = Series(length_s, labels, keys, outages, warnings=unseen, is_continuous=keys.continuous)
    series = _with_look_ahead(series, keys, problem)
    if snapshots is not None:
        scaled = snapshots._replace(load_mva=snapshots.load_mva * load_scale)
        read = f"{count} of the {len(snapshots.labels)} snapshots of {problem.case.name}, from {labels[0]}"
        return SeriesDraft(replace(series, snapshots=scaled, read_in_words=read))
    if loads is None:
        return SeriesDraft(series)
    targets = placing.settled_targets(loads, problem.case, regions)
    return _with_file(replace(series, read_in_words=in_words(loads, targets, length_s)), loads, targets, problem)


def _with_file(series: Series, loads: Loads, targets: Sequence[Target], problem: Problem) -> SeriesDraft:
    warnings = [*series.warnings, *placing.assumed_columns(loads, targets)]
    if problem.case.snapshots is not None:
        warnings.append("series.loads scales the first snapshot of the network, and the others are not used")
    limits = placing.output_limits(loads, targets, problem.case, warnings.append)
    bounds = placing.bounds_in_time(loads, targets, problem.case)
    return SeriesDraft(replace(series, limits=limits, bounds=bounds, warnings=tuple(warnings)), loads, targets)


def _with_look_ahead(series: Series, keys: SeriesSection, problem: Problem) -> Series:
    case = problem.case
    at = ("series", "look_ahead")
    look_ahead = keys.look_ahead or ("all" if case.storage is not None or case.series_bounds else 1)
    if not case.joins_periods and look_ahead == 1:
        return series
    if keys.continuous:
        raise BadKeyError(
            ("series", "continuous"), "does not work with the ramps, the storage units or the caps over the series"
        )
    count = len(series.labels) if look_ahead == "all" else min(look_ahead, len(series.labels))
    if too_many := too_many_copies(problem, count):
        cause = too_many if keys.look_ahead else f'with storage it is "all" by default, which {too_many}'
        raise BadKeyError(at, f"{cause}; set it to a horizon of at most {MOST_BUSES // len(case.bus):,} intervals")
    warnings = []
    if not case.joins_periods:
        warnings.append("series.look_ahead has no effect on the optimum: there is neither grid.ramp nor grid.storage")
    if case.storage is not None:
        _require_reachable_energies(case.storage, count, series.length_s)
        if count == 1 and _must_end_as_it_began(case.storage).any():
            warnings.append(
                "a battery that must end each problem as it began stores nothing, unless series.look_ahead is above 1"
            )
    is_one_problem = look_ahead == "all"
    return replace(series, look_ahead=count, is_one_problem=is_one_problem, warnings=(*series.warnings, *warnings))


def _require_reachable_energies(storage: Storage, intervals: int, length_s: float) -> None:
    lowest_mwh, highest_mwh = storage.reach_mwh(intervals, length_s / 3600)
    too_far = (storage.final_mwh < lowest_mwh) | (storage.final_mwh > highest_mwh)
    if too_far.any():
        cause = f"battery {too_far.argmax() + 1} cannot get from its initial to its final energy"
        hours = intervals * length_s / 3600
        raise BadKeyError(("series", "look_ahead"), f"{cause} within the {hours:g} h of a problem")


def _must_end_as_it_began(storage: Storage) -> Array:
    """For each battery. One with an inflow does not count, since it still has that to give."""
    is_cyclic = np.isnan(storage.stored_mwh)
    return np.asarray(((storage.final_mwh == storage.stored_mwh) | is_cyclic) & (storage.spilling < 0))


def planned_series(draft: SeriesDraft, problem: Problem, load_scale: float, partition: Partition, seed: int) -> Series:
    for out in draft.series.outages.values():
        if cause := why_partition_fails(problem, partition, out, draft.series.is_continuous):
            raise BadKeyError(("series", "events"), cause)
    series = _with_load_factors(draft, problem, load_scale, partition)
    if draft.forecast is None:
        return series
    if isinstance(draft.forecast, SeriesDraft):
        told = _with_load_factors(draft.forecast, problem, load_scale, partition)
        return replace(series, forecast=FromFile(told, problem.case))
    return replace(series, forecast=WithErrors.drawn(draft.forecast, series, seed))


def _with_load_factors(draft: SeriesDraft, problem: Problem, load_scale: float, partition: Partition) -> Series:
    if draft.loads is None:
        return draft.series
    factors = placing.load_factors(draft.loads, draft.targets, problem.case, problem.grid, partition, load_scale)
    idle = placing.columns_without_load(draft.loads, draft.targets, problem.case, problem.grid, partition)
    return replace(draft.series, loads=factors, warnings=(*draft.series.warnings, *idle))


def _length_s(keys: SeriesSection, loads: Loads | None, snapshots: Snapshots | None) -> float:
    at = ("series", "interval")
    step_s = loads.timing.step_s if loads else 3600 * snapshots.hours if snapshots else None
    length_s = keys.interval_s or step_s
    if length_s is None and loads:
        raise loads.needs_an_interval()
    if length_s is None:
        raise BadKeyError(at, "is required")
    if loads and step_s and not math.isclose(length_s, step_s, rel_tol=1e-3):
        cause = f"is {length_s:g} s, but the times in {loads.table.label} are {step_s:g} s apart"
        raise BadKeyError(at, f"{cause}; to pass over those times, set series.time_columns = []")
    return length_s


def _count(keys: SeriesSection, loads: Loads | None, snapshots: Snapshots | None) -> int:
    if snapshots is not None:
        if (keys.intervals or 0) > len(snapshots.labels):
            raise BadKeyError(("series", "intervals"), f"the network has only {len(snapshots.labels):,} snapshots")
        return keys.intervals or len(snapshots.labels)
    if loads is None:
        if keys.intervals is None:
            raise BadKeyError(("series",), "needs 'loads' or 'intervals'")
        return keys.intervals
    rows = len(loads.timing.labels)
    if (keys.intervals or 0) > rows:
        raise BadKeyError(("series", "intervals"), f"{loads.table.label} has only {rows:,}")
    return rows


def _elements_of(at: Key, event: SeriesEvent, problem: Problem) -> Outages:
    table, by, name = ("gen", "generator", event.generator) if event.generator else ("branch", "branch", event.branch)
    with blaming(*at, by):
        rows = ElementNames(problem.case, table).rows_of(name)
    if not np.isin(rows, rows_in_service(problem.grid, table)).any():
        raise BadKeyError((*at, by), "is out of service in the case; put it in there, and take it out at 0s")
    return frozenset((table, row) for row in rows)


def _event_times_s(events: Sequence[SeriesEvent], labels: Sequence[str], length_s: float) -> list[float]:
    times_s = []
    for index, event in enumerate(events):
        with blaming("series", "events", index, "at"):
            times_s.append(seconds_from_start(event.at, labels, length_s))
    return times_s


def _first_interval(time_s: float, length_s: float) -> int:
    return math.ceil(time_s / length_s - 1e-9)


def _unseen_events(events: Sequence[SeriesEvent], times_s: Sequence[float], length_s: float) -> tuple[str, ...]:
    """An element's events alternate, so two of them before the same interval undo each other."""
    earlier: dict[tuple[str | None, str | None, int], int] = {}
    warnings = []
    for number, event in enumerate(events, 1):
        same = event.generator, event.branch, _first_interval(times_s[number - 1], length_s)
        if same in earlier:
            both = f"series.events[{earlier.pop(same)}] and [{number}]"
            warnings.append(f"{both} have no effect: no interval begins between them")
        else:
            earlier[same] = number
    return tuple(warnings)


def _outages(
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
        elements = _elements_of(at, event, problem)
        if interval >= count:
            raise BadKeyError((*at, "at"), f"comes after the last interval has begun, at {(count - 1) * length_s:g} s")
        if (elements <= out) != event.in_service:
            raise BadKeyError(at, f"it is already {'in' if event.in_service else 'out of'} service at {event.at}")
        out = out - elements if event.in_service else out | elements
        outages[interval] = out
        blamed[interval] = at
    for interval, out in outages.items():
        if cause := why_unsolvable(problem.case, out):
            raise BadKeyError(blamed[interval], cause)
    return outages


def why_unsolvable(case: Case, out: Outages) -> str | None:
    """With these elements out of service, as when they cut a load off from all generation."""
    try:
        pose(case.without(out), 1.0, "all")
    except InputError as error:
        return str(error).partition("; give them")[0]  # the advice to change the buses' type is for a case's file
    return None


def why_partition_fails(problem: Problem, partition: Partition, out: Outages, is_continuous: bool) -> str | None:
    """With these elements out of service, which must leave the case solvable."""
    live = np.isin(problem.grid.buses.row, pose(problem.case.without(out), 1.0, "all").grid.buses.row)
    if gone := [partition.labels[k] for k in np.setdiff1d(partition.region_of, partition.region_of[live])]:
        return f"they leave region {gone[0]} with no bus in service"
    ties = partition.tie_branches(problem.grid)
    ends = np.union1d(ties.from_bus, ties.to_bus)
    if is_continuous and len(dead := problem.grid.buses.number[ends[~live[ends]]]):
        cause = f"they cut bus {dead[0]} off from all generation, and in a continuous run a tie needs both its ends"
        return f"{cause}; put that bus into the region at the tie's other end"
    return None
