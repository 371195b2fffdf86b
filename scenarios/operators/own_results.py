"""An operator's own tables and summary, from its record. They claim only what that operator can know."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.region.events import Ending
from ...grid import columns as c
from ...grid.balancing import cost_of
from ...grid.case import Case
from ...grid.inputs import listing, significant
from ...grid.shedding import shed_mw
from ...grid.solution import solved_case
from ..assessment.status import DIVERGED
from ..outputs.summary import SUCCEEDED
from ..outputs.tables import TABLES
from ..planning.network_words import network_in_words
from ..planning.problem import Problem
from ..results.solutions import interval_tables, solution_tables
from ..results.tables import write_table
from .own_files import OwnFiles
from .own_grid import OwnGrid, OwnInterval
from .record import ENDED, LEFT_EARLY, Applied, Arrived, Record, Stepped, unit_places

Row = list[Any]
_ONLY_MERGE = "Only 'tieline merge' can check the whole grid, and find the gap"


def ending_that_is_known(applied: Applied, tolerance_mva: float, has_ties: bool) -> Ending:
    """A method may stop by a rule of its own, so the region's own check has the last word."""
    status, cause = applied.ending
    if status == "converged" and has_ties and applied.check is None:
        return Ending(ENDED.status, "The region's agent stopped, and had not checked its ties")
    if status == "converged" and applied.check and not applied.check.mismatch_mva <= tolerance_mva:
        found = f"a mismatch of {significant(applied.check.mismatch_mva)} MVA"
        return Ending("check_failed", f"The regions stopped, but this one has {found} with its neighbours' voltages")
    if status == "converged":
        return Ending(status, "The regions agreed, and this one is in balance with its neighbours' voltages")
    if status in ("deadline", ENDED.status, *LEFT_EARLY) or cause[:1].isupper():
        return applied.ending
    return Ending(status, f"This region stopped the run: {cause}" if cause else "Another region stopped the run")


def late_controllers(files: OwnFiles, record: Record) -> Iterator[str]:
    settings = files.without_classes
    late = [k for k, one in record.applied.items() if one.ending.status == "deadline" and not one.is_held]
    if late and settings.timing.fallback == "schedule":
        when = f" in interval {listing(late, 5)}" if settings.series else ""
        yield f"region {files.keys.region} did not hold its flows by the deadline{when}, and kept its old dispatch"


def _write_without_far_ends(folder: Path, tables: Mapping[str, list[Row]], solved: Case) -> None:
    far_ends = set(solved.far_ends)
    for name, rows in tables.items():
        bus_column = {"buses": 0, "interval_buses": 1}.get(name)
        own_rows = rows if bus_column is None else [row for row in rows if row[bus_column] not in far_ends]
        write_table(folder, name, own_rows, has_names=bool(solved.buses_by_name))


class OwnResults:
    def __init__(self, files: OwnFiles, own: OwnGrid, record: Record) -> None:
        self._files = files
        self._own = own
        self._record = record
        self._labels = files.public.labels
        self._label = files.keys.region
        self._rows: list[dict[str, Any]] = []  # one for each interval that it has a record of

    def store(self, folder: Path, left_early: Ending | None) -> dict[str, Any]:
        """Gives the values of the summary."""
        settings = self._files.settings
        values: dict[str, Any] = {
            "name": f"{settings.name}, region {self._label}",
            "region": self._label,
            "case": settings.name,
            "model": settings.grid.model,
            "method": str(settings.method.name),
            "real": True,
            "network": network_in_words(settings),
            "buses": self._own.first_part.grid.own_buses,
            "regions": len(self._labels),
            "tie_lines": len(self._own.tie_rows),
            "objective_unit": self._own.problem.case.objective_unit,
            "restarts": self._record.restarts,
            "silences": list(self._silences()),
        }
        values |= self._store_dispatch(folder) | self._store_traffic(folder) | self._of_the_steady_start()
        values["warnings"] = [*self._own.warnings, *late_controllers(self._files, self._record)]
        status, message = left_early or self._ending()
        if self._rows and self._rows[-1]["is_held"] and status not in SUCCEEDED:
            message += ". The region holds its ties at their last schedule"
        return values | {"status": status, "message": message}

    def _silences(self) -> Iterator[dict[str, Any]]:
        silences = self._record.silences
        for index, began in enumerate(silences):
            after = next((later for later in silences[index + 1 :] if later.neighbour == began.neighbour), None)
            if not began.has_ended:
                to_s = after.time_s if after and after.has_ended else None
                yield {"region": self._labels[began.neighbour], "from_s": began.time_s, "to_s": to_s}

    def _of_the_steady_start(self) -> dict[str, Any]:
        steady = self._record.steady
        return {"steady_status": steady.ending.status, "steady_rounds": steady.rounds} if steady else {}

    def _ending(self) -> Ending:
        series, rows = self._own.series, self._rows
        if series is None:
            status, message = rows[0]["status"], rows[0]["message"]
            return Ending(status, f"{message}. {_ONLY_MERGE}" if status in SUCCEEDED else message)
        word = self._files.interval_word
        short = [row for row in rows if row["status"] not in SUCCEEDED]
        if short:
            row = next((row for row in short if row["status"] != "deadline"), short[0])
            count = "" if series.is_continuous else f"{len(short):,} of {len(rows):,} intervals did not converge. "
            return Ending(row["status"], f"{count}{word.capitalize()} {row['interval']}: {row['message']}")
        absent = len(series.labels) - len(rows)
        of_absence = f" It has no record of the other {absent:,}, in which it was not running." if absent else ""
        if series.is_continuous:
            return Ending(ENDED.status, f"The region worked through {len(rows):,} samples.{of_absence} {_ONLY_MERGE}")
        if absent:
            return Ending("deadline", f"The regions agreed in {len(rows):,} intervals of this one's.{of_absence[:-1]}")
        if unchecked := [row for row in rows if row["status"] != "converged"]:
            return Ending(unchecked[0]["status"], f"{unchecked[0]['message']}. {_ONLY_MERGE}")
        return Ending("converged", f"The regions agreed in all {len(rows):,} intervals. {_ONLY_MERGE}")

    # What it applied

    def _store_dispatch(self, folder: Path) -> dict[str, Any]:
        series = self._own.series
        tables: dict[str, list[Row]] = {}
        last_number = max(self._record.applied, default=0)
        last: tuple[Case, Problem] | None = None
        for interval in self._own.intervals():
            whole = interval.whole
            if whole.number > last_number:
                break
            if applied := self._record.applied.get(whole.number):
                solved = self._solved(whole.problem, applied)
                last = solved, whole.problem
                ties = list(self._tie_rows(solved, applied))
                self._rows.append(self._interval_row(interval, applied, solved, ties))
                of_interval = interval_tables(whole.number, solved, whole.problem) if series else {}
                for name, rows in (of_interval | {"ties": ties}).items():
                    tables.setdefault(name, []).extend(rows)
        if last is None:
            return {"objective": None}
        solved, problem = last
        tables |= {name: list(rows) for name, rows in solution_tables(solved, problem).items()}
        _write_without_far_ends(folder, tables, solved)
        return self._totals(folder)

    def _solved(self, problem: Problem, applied: Applied) -> Case:
        """Its angles stay as the regions have agreed them, since the reference may be in another region."""
        grid, case = problem.grid, problem.case
        point = applied.set_points.point(grid.buses.row, unit_places(grid, case), len(grid.buses))
        dc, generation = grid.dc_lines, point.generation
        is_far = np.isin(case.dcline[dc.row, :2], case.far_ends).T  # a converter there follows the region's own
        sends, takes = generation.real[dc.from_generator], generation.real[dc.to_generator]
        generation[dc.from_generator[is_far[0]]] = dc.at_from_end(takes)[is_far[0]]
        generation[dc.to_generator[is_far[1]]] = dc.at_to_end(sends)[is_far[1]]
        angles = point.voltage.imag if grid.has_dc_model else np.angle(point.voltage)
        references = np.where(np.isnan(grid.buses.reference_angle), np.nan, angles)
        as_agreed = replace(grid, buses=replace(grid.buses, reference_angle=references))
        solved = solved_case(case, as_agreed, point)
        solved.dcline[dc.row[is_far[0]], c.DC_QF] = solved.dcline[dc.row[is_far[1]], c.DC_QT] = np.nan
        solved.bus[grid.buses.row, c.LAM_P] = point.price.real / case.base_mva
        solved.bus[grid.buses.row, c.LAM_Q] = point.price.imag / case.base_mva
        return solved

    def _tie_rows(self, solved: Case, applied: Applied) -> Iterator[Row]:
        """As a run has them for each round, but only at the interval's end."""
        for place, row in self._own.tie_rows.items():
            tie = self._files.public.ties[place]
            if not solved.in_service(tie.table)[row]:
                continue
            values = getattr(solved, tie.table)[row].tolist()
            ends = solved.bus[solved.rows_of(np.array(values[:2]))]
            if tie.dc_line:
                flows_and_voltages = [values[c.DC_PF], *[math.nan] * 5]
            else:
                p_mw, q_mvar = (values[c.PF] - values[c.PT]) / 2, (values[c.QF] - values[c.QT]) / 2
                flows_and_voltages = [p_mw, q_mvar, *ends[:, [c.VM, c.VA]].ravel().tolist()]
            price = float(ends[int(tie.to_region == self._label), c.LAM_P])
            element = solved.element(tie.table, row)
            yield [
                self._label,
                applied.check.round if applied.check and applied.ending.status == "converged" else applied.rounds,
                applied.time_s,
                element.kind,
                element.number,
                tie.from_bus,
                tie.to_bus,
                *flows_and_voltages,
                price,
                1,
            ]

    def _interval_row(self, interval: OwnInterval, applied: Applied, solved: Case, ties: list[Row]) -> dict[str, Any]:
        grid, whole = interval.grid, interval.whole
        point = applied.set_points.point(grid.buses.row, unit_places(grid, solved), grid.own_buses)
        tolerance_mva = self._files.settings.method.tolerance_mva
        status, message = ending_that_is_known(applied, tolerance_mva, has_ties=bool(len(grid.ties)))
        exports_mw = (p_mw if to_bus in solved.far_ends else -p_mw for *_, to_bus, p_mw in (tie[:8] for tie in ties))
        return whole.row() | {
            "status": status,
            "message": message,
            "is_held": applied.is_held,
            "rounds": applied.rounds,
            "used_s": applied.time_s - whole.start_s,
            "simulated_seconds": applied.time_s,
            "objective": cost_of(grid.generators, point.generation),
            "max_mismatch_mva": applied.check.mismatch_mva if applied.check and not applied.is_held else None,
            "shed_mw": None if solved.first_shedding_row is None else float(shed_mw(solved).sum()),
            "net_export_mw": None if status in DIVERGED else float(sum(exports_mw)),  # such a point is out of balance
        }

    def _totals(self, folder: Path) -> dict[str, Any]:
        series, rows = self._own.series, self._rows
        of_the_last = ("objective", "max_mismatch_mva", "shed_mw", "net_export_mw", "simulated_seconds", "rounds")
        values = {name: rows[-1][name] for name in of_the_last}
        if series is None:
            return values
        write_table(folder, "intervals", ([row.get(name) for name in TABLES["intervals"]] for row in rows))

        def over_time(name: str) -> float:
            return float(sum(row[name] for row in rows) * series.length_s / 3600)

        values |= {"intervals": len(rows), "interval_seconds": series.length_s, "continuous": series.is_continuous}
        values |= {"rounds": sum(row["rounds"] for row in rows), "loads": series.read_in_words}
        values |= {"planned_cost": over_time("objective"), "load_mwh": over_time("load_mw")}
        if not series.is_continuous:
            values["intervals_converged"] = sum(row["status"] == "converged" for row in rows)
        if values["shed_mw"] is not None:
            values |= {"shed_mw": max(row["shed_mw"] for row in rows), "shed_mwh": over_time("shed_mw")}
        return values

    # What it did and sent

    def _store_traffic(self, folder: Path) -> dict[str, Any]:
        """It sees only its own end of each message. The steady start counts for nothing, as in any run."""
        lines = [
            line
            for stage, of_stage in sorted(self._record.activity.items())
            if not stage.is_steady_start
            for line in of_stage
        ]
        steps = [line for line in lines if isinstance(line, Stepped)]
        label, labels = self._label, self._labels
        sent: list[Row] = [
            [label, labels[target], exchange, size, "sent", step.time_s, None]
            for step in steps
            for target, exchange, size in step.sent
        ]
        received: list[Row] = [
            [labels[one.source], label, one.exchange, one.size_bytes, "delivered", None, one.time_s]
            for one in lines
            if isinstance(one, Arrived)
        ]
        messages = sorted(sent + received, key=lambda row: row[6] if row[5] is None else row[5])
        write_table(folder, "messages", ([*row, *[None] * 5] for row in messages))
        write_table(folder, "links", self._link_rows(messages))
        write_table(folder, "rounds", self._round_rows(steps))
        write_table(folder, "progress", self._progress_rows(steps))
        return {
            "local_solves": sum(step.solved for step in steps),
            "solve_seconds": sum(step.solve_s for step in steps),
            "messages_sent": len(sent),
            "messages_delivered": len(received),
            "bytes_sent": sum(row[3] for row in sent),
        }

    def _link_rows(self, messages: list[Row]) -> Iterator[Row]:
        counts, sizes = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        for source, target, _, size_bytes, *_ in messages:
            counts[source, target] += 1
            sizes[source, target] += size_bytes
        for number in self._files.public.neighbours_of(self._files.number):
            ties = int(self._files.public.tie_counts[self._files.number, number])
            for ends in ((self._label, self._labels[number]), (self._labels[number], self._label)):
                yield [*ends, ties, counts[ends], sizes[ends], *[None] * 5]

    def _round_rows(self, steps: list[Stepped]) -> Iterator[Row]:
        for step in (step for step in steps if step.solved):
            found = (step.check.cost, step.check.mismatch_mva, step.check.residue) if step.check else [None] * 3
            yield [self._label, step.round, step.started_s, step.time_s, step.solve_s, step.newton_steps, *found]

    def _progress_rows(self, steps: list[Stepped]) -> Iterator[Row]:
        checks = ((step.time_s, step.check) for step in steps if step.check)
        for number, (time_s, check) in enumerate(checks, 1):
            found = check.mismatch_mva, check.residue, int(check.within_tolerance)
            yield [number, check.round, time_s, check.cost, None, *found]
