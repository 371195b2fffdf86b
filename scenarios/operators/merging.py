"""The job `merge`: all operators' results as an ordinary run's, with the independent check and the gap."""

import contextlib
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...grid import columns as c
from ...grid.case import Array, Case
from ...grid.files.writing import struct_of
from ...grid.inputs import InputError, listing
from ...partitioning.parts import assemble
from .. import wall_clock
from ..assessment.status import DIVERGED, INTERRUPTED
from ..execution.statistics import median_of
from ..execution.watchers import Watchers
from ..planning.plan import Beginning, Plan
from ..planning.planner import Planner
from ..results import folders, summaries
from ..results.loading import Result, folder_of
from ..results.tables import Recorder
from ..run import Run, beginning_at
from ..runs import lay_out
from ..schema.documents import Origin, merged
from ..schema.given import GivenKeys
from . import interconnection, own_files, record, series_keys
from .joined_grid import JoinedGrid
from .own_files import INPUTS, PUBLIC_KEYS, OwnFiles, has_operators_results, names_own_code
from .own_grid import OwnGrid
from .own_results import late_controllers
from .record import ENDED, GAVE_UP, LEFT_EARLY, Record, unit_count
from .replay import Operator, Replay

_HOW_IT_LEFT = {GAVE_UP: "gave up waiting in", INTERRUPTED.status: "was interrupted in"}


class _Folder(NamedTuple):
    path: Path
    files: OwnFiles
    grid: OwnGrid
    record: Record


def _read(path: Path) -> _Folder:
    """It runs no code that the folder names."""
    if not has_operators_results(path):
        is_a_kit = (path / own_files.FILE).is_file()
        hint = "; give the folder that 'tieline operate' wrote from it" if is_a_kit else ""
        raise InputError(f"{path}: not the folder of an operator's results{hint}")
    files = OwnFiles.read(path / INPUTS)
    folder = _Folder(path, files, OwnGrid(files), Record(path))
    if not folder.record.applied:
        raise InputError(f"{path}: region {files.keys.region} has no result: it did not get to the end of an interval")
    lines = filter(None, [folder.record.steady, *folder.record.applied.values()])
    if not all(line.set_points.fit(folder.grid.problem.case) for line in lines):
        raise InputError(f"{path / record.FILE}: does not fit the case in {path / INPUTS}")
    return folder


def _of_one_run(paths: Sequence[Path]) -> list[_Folder]:
    """In the order of the regions."""
    if not paths:
        raise InputError("merge: give each operator's folder of results")
    read = list(map(_read, paths))
    first = read[0]
    by_label: dict[str, _Folder] = {}
    for one in read:
        if dict(one.files.public.to_agree_on()) != dict(first.files.public.to_agree_on()):
            raise InputError(f"{one.path}: has other regions or ties than {first.path}")
        if (other := by_label.setdefault(one.files.keys.region, one)) is not one:
            raise InputError(f"{one.path}: is of region {one.files.keys.region}, and so is {other.path}")
    labels = first.files.public.labels
    if lacking := [label for label in labels if label not in by_label]:
        raise InputError(f"merge: needs every operator's folder, and has none of region {listing(lacking)}")
    in_order = [by_label[label] for label in labels]
    for one in in_order:
        for neighbour, processes in one.record.met.items():
            _require_record_of_neighbour(one, processes, in_order[neighbour])
    for one, other in itertools.combinations(in_order, 2):
        _require_no_unlisted_tie(one, other)
    return in_order


def _require_record_of_neighbour(one: _Folder, met: Sequence[str], neighbour: _Folder) -> None:
    """`met` are the neighbour's processes that the one has worked with."""
    if met[-1] not in neighbour.record.processes:
        raise InputError(f"{one.path} and {neighbour.path} are not of the same run")
    agreed = {k for k, applied in one.record.applied.items() if applied.ending.status in ("converged", ENDED.status)}
    lost = sorted(agreed - neighbour.record.applied.keys())
    if lost and met[0] not in neighbour.record.processes:
        raise InputError(
            f"{neighbour.path}: has no record of interval {listing(lost, 5)}, since region "
            f"{neighbour.files.keys.region} was started again without its earlier folder. So the run cannot be judged"
        )


def _require_no_unlisted_tie(one: _Folder, other: _Folder) -> None:
    turned = {(far, near) for near, far in _lines_to_dead_ends(other.grid.plain)}
    if lines := _lines_to_dead_ends(one.grid.plain) & turned:
        line = "a line between buses {} and {}".format(*min(lines))
        raise InputError(
            f"{one.path} and {other.path}: both cases have {line}, each with nothing at its far end. That is a tie "
            f"which {interconnection.FILE} lacks, so the operators solved a grid without it"
        )


def _lines_to_dead_ends(case: Case) -> set[tuple[int, int]]:
    """Each as its two buses. The second is no far end, and has no load, shunt, generator or other neighbour."""
    ends = case.branch[case.in_service("branch"), :2].astype(int)
    pairs = np.unique(np.vstack([ends, ends[:, ::-1]]), axis=0)
    buses, neighbours = np.unique(pairs[:, 1], return_counts=True)
    used = case.bus[case.bus[:, [c.PD, c.QD, c.GS, c.BS]].any(axis=1), c.BUS_I]
    bare = np.setdiff1d(buses[neighbours == 1], [*used, *case.gen[:, c.GEN_BUS], *case.far_ends])
    return {(near, far) for near, far in pairs[np.isin(pairs[:, 1], bare)].tolist()}


def _intervals_done(each: Sequence[_Folder]) -> int:
    """Of a series. The last one that any operator worked on does not count if one of them left in it."""
    last = max(max(one.record.applied) for one in each)
    done = last - any(last in one.record.applied.keys() - one.record.finished for one in each)
    if not done:
        raise InputError(f"merge: the operators did not get to the end of an interval: {_who_left(each)}")
    return done


def _who_left(each: Sequence[_Folder]) -> str:
    """Those whose records end before the series does."""
    causes = []
    for one in each:
        last = one.record.applied[max(one.record.applied)]
        if last.ending.status in LEFT_EARLY or last.number < one.grid.interval_count:
            what = _HOW_IT_LEFT.get(last.ending.status, "has no record after")
            causes.append(f"region {one.files.keys.region} {what} {one.files.interval_word} {last.number:,}")
    return ", ".join(causes)


def _new_rows(joined: JoinedGrid, operator: int) -> dict[str, dict[int, int]]:
    return {
        table: {old: new for old, new in enumerate(rows[operator].tolist()) if new >= 0}
        for table, rows in joined.rows.items()
    }


def _scenario_keys(each: Sequence[_Folder], joined: JoinedGrid) -> dict[str, Any]:
    import pandas

    files = each[0].files
    labels = files.public.labels
    is_live = joined.case.bus[:, c.BUS_TYPE] != c.ISOLATED
    numbers = joined.case.bus[:, c.BUS_I].astype(int)
    keys = merged(files.public_keys, {"name": files.public.name, "network": "real", "output.deadlines": 0})
    keys["case"] = struct_of(joined.case)
    keys["regions"] = {int(n): labels[k] for n, k in zip(numbers[is_live], joined.region_of[is_live], strict=True)}
    count = _intervals_done(each) if "series" in keys else 1
    prices: dict[str, float] = {}
    columns: dict[str, Array] = {}
    events: list[dict[str, Any]] = []
    for k, one in enumerate(each):
        case, rows = one.grid.problem.case, _new_rows(joined, k)
        buses = {old: int(numbers[new]) for old, new in rows["bus"].items() if joined.region_of[new] == k}
        prices |= series_keys.lost_load_prices(case, buses)
        if (series := one.grid.series) is not None:
            columns |= series_keys.load_columns(series, case, buses, rows["gen"], f"region {labels[k]}")
            # Both operators at a tie have its events.
            events += [event for event in series_keys.events(series, rows, count) if event not in events]
    keys = merged(keys, {"grid.lost_load_price": prices} if prices else {})
    if "series" in keys:
        keys["series"] = keys["series"] | {"intervals": count, "events": events}
        keys["series"] |= {"loads": pandas.DataFrame(columns), "time_columns": []} if columns else {}
    return keys


def _operator(folder: _Folder, joined: JoinedGrid, number: int, whole: Case) -> Operator:
    """`whole` is as it was posed, with its units that shed."""
    own = folder.grid.problem.case
    rows = {table: of_each[number] for table, of_each in joined.rows.items()}
    shedding_at = dict(
        zip(whole.rows_of(whole.gen[whole.sheds(), c.GEN_BUS]), np.flatnonzero(whole.sheds()), strict=True)
    )
    sheds = [shedding_at[row] for row in rows["bus"][own.rows_of(own.gen[own.sheds(), c.GEN_BUS])]]
    converters = len(whole.gen) + 2 * rows["dcline"][:, None] + np.arange(2)
    units = np.concatenate([rows["gen"], sheds, converters.ravel()]).astype(int)
    return Operator(folder.record, _inverse(rows["bus"], len(whole.bus)), _inverse(units, unit_count(whole)))


def _inverse(places: Array, count: int) -> Array:
    inverse = np.full(count, -1)
    inverse[places[places >= 0]] = np.flatnonzero(places >= 0)
    return inverse


def _beginning(plan: Plan, operators: Sequence[Operator]) -> Beginning:
    """After a steady start, where the operators stood then."""
    if plan.earlier is None:
        return plan.beginning
    steady = [one.record.steady for one in operators if one.record.steady]
    if len(steady) < len(operators) or any(one.ending.status in DIVERGED for one in steady):
        return replace(plan.beginning, has_old_state=False, about={"old_state": None})
    interval = next(plan.earlier.intervals())
    each = zip(operators, steady, interval.parts, strict=True)
    points = [one.point(applied.set_points, part.grid, plan.problem.case) for one, applied, part in each]
    status = next((one.ending.status for one in steady if one.ending.status != "converged"), "converged")
    about = {"steady_status": status, "steady_rounds": median_of(one.rounds for one in steady)}
    point = assemble(interval.problem.grid, plan.partition, points)
    return replace(beginning_at(plan, interval.problem, point), about=about)


def _warnings(each: Sequence[_Folder], restarts: int) -> Iterator[str]:
    if restarts:
        counted = "" if each[0].files.without_classes.is_continuous else ". Only an interval's last attempt is counted"
        yield f"an operator was started again in mid-run, and all then began the method afresh{counted}"
    for one in each:
        yield from (f"in region {one.files.keys.region}, {text}" for text in one.grid.warnings)
        yield from late_controllers(one.files, one.record)


def _absences(each: Sequence[_Folder], count: int) -> Iterator[str]:
    for one in each:
        if absent := sorted(set(range(1, count + 1)) - one.record.applied.keys()):
            kept = "schedule" if one.files.without_classes.is_continuous else "old dispatch"
            lacking = f"Region {one.files.keys.region} has no record of {one.files.interval_word} {listing(absent, 5)}"
            yield f"{lacking}, and is taken to keep its {kept}"


def _ending(each: Sequence[_Folder], count: int, message: str) -> dict[str, Any]:
    """What the judging of the `count` intervals cannot know: who was not there."""
    message = ". ".join([*_absences(each, count), message])
    if each[0].grid.series is None or not (who := _who_left(each)):
        return {"message": message}
    word = each[0].files.interval_word
    left = f"Not all operators stayed to the end: {who}. The figures are of the first {count:,} {word}s"
    return {"status": INTERRUPTED.status, "message": f"{left}. {message}", "success": 0, "remedy": None}


def _with_a_bundled_method(given: GivenKeys) -> GivenKeys:
    """Judging needs no method, so a bundled one stands in for code that a stranger's folder may name."""
    common = {name: value for name, value in given.content["method"].items() if name in PUBLIC_KEYS["method"]}
    return replace(given, content=given.content | {"method": common | {"name": "flow"}})


def _with_their_times(plan: Plan, each: Sequence[_Folder]) -> Plan:
    """Names the intervals as in the first operator's load file that has times.

    The joined table of loads has no times. So a file without any gives the labels that the plan has already.
    """
    if plan.series is None:
        return plan
    own = (one.grid.series.labels[: len(plan.series.labels)] for one in each if one.grid.series)
    labels = next((labels for labels in own if list(labels) != list(plan.series.labels)), plan.series.labels)
    return replace(plan, series=replace(plan.series, labels=labels))


def merge(paths: Sequence[Path], result: Result, overwrite: bool, watchers: Watchers) -> None:
    began = wall_clock.began()
    folders.require_free(result.folder, overwrite)
    each = _of_one_run(paths)
    files = each[0].files
    joined = JoinedGrid(files.public, [one.grid for one in each])
    given = GivenKeys.of(_scenario_keys(each, joined), Origin("the merged scenario"), Path.cwd())
    method = str(files.without_classes.method.name)
    is_own_code = names_own_code(method)
    planned = _with_a_bundled_method(given) if is_own_code else given
    plan = _with_their_times(Planner(watchers.note).plan(planned.settings, seed=0), each)
    operators = [_operator(one, joined, number, plan.problem.case) for number, one in enumerate(each)]
    beginning = _beginning(plan, operators)
    folder = folder_of(result)
    with folders.claimed(folder):
        lay_out(folder, given.without_classes if is_own_code else given.settings, plan, resuming=False)
        with contextlib.closing(Recorder(folder, plan)) as recorder:
            outcome = Run(plan, Replay(plan, beginning, operators, recorder)).finish()
        folders.store_outcome(result, outcome)
        values = summaries.of_run(plan, beginning, outcome)
        restarts = max(one.record.restarts for one in each)
        values["warnings"] += [*joined.warnings, *_warnings(each, restarts)]
        values |= _ending(each, plan.interval_count, values["message"])
        addresses = {label: files.public.by_number[k].address[0] for k, label in enumerate(files.public.labels)}
        values |= {"case": files.public.name, "method": method, "addresses": addresses, "restarts": restarts}
        values.pop("loads", None)  # which would tell of the joined table, and not of the operators' files
        result.summary = summaries.make_summary("run", values | {"wall_seconds": time.perf_counter() - began})
        folders.write_json(folder / "summary.json", result.summary)
