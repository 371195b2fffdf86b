"""record.jsonl: all that an operator did, a line at a time. Its tables and the merged run are both made from it.

It is written as the operator goes, so one that is killed and started again goes on with the same file.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from ...agents.hosts.interface import Reply
from ...agents.hosts.sockets.journal import Arrival, Sent, StepEnded
from ...agents.region.events import Effort, Ending, Step
from ...agents.telemetry import Check, Telemetry
from ...grid.case import Array, Case
from ...grid.inputs import InputError
from ...grid.model import Grid, Point
from ...partitioning.parts import unit_numbers
from ..assessment.status import INTERRUPTED
from .neighbours import Stage

FILE = "record.jsonl"
ENDED = Ending("ended", "")  # with no claim that the regions have agreed
GAVE_UP = "connection_broken"
LEFT_EARLY = (INTERRUPTED.status, GAVE_UP)


class _Line(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64", ser_json_inf_nan="constants")


def unit_count(case: Case) -> int:
    """A case's units are its generators, and after them the two ends of each DC line."""
    return len(case.gen) + 2 * len(case.dcline)


def unit_places(grid: Grid, case: Case) -> Array:
    """Where each of the grid's units stands among the case's."""
    row, end = np.divmod(unit_numbers(grid), 3)
    return np.where(end > 0, len(case.gen) + 2 * row + end - 1, row)


class SetPoints(_Line):
    """A point by the rows of the operator's case, which stay while elements go and come. Each is of complex numbers."""

    voltage: bytes
    generation: bytes
    price: bytes

    @classmethod
    def of(cls, point: Point, grid: Grid, case: Case) -> Self:
        voltage, price = np.ones(len(case.bus), complex), np.full(len(case.bus), complex(np.nan, np.nan))
        generation = np.zeros(unit_count(case), complex)
        voltage[grid.buses.row] = point.voltage
        price[grid.buses.row[: grid.own_buses]] = point.price
        generation[unit_places(grid, case)] = point.generation
        return cls(voltage=voltage.tobytes(), generation=generation.tobytes(), price=price.tobytes())

    def fit(self, case: Case) -> bool:
        size_bytes = np.dtype(complex).itemsize
        buses, units = len(self.voltage) // size_bytes, len(self.generation) // size_bytes
        return (buses, units) == (len(case.bus), unit_count(case))

    def point(self, bus_rows: Array, units: Array, own_buses: int) -> Point:
        voltage, generation, price = (
            np.frombuffer(data, complex) for data in (self.voltage, self.generation, self.price)
        )
        return Point(voltage[bus_rows], generation[units], price[bus_rows[:own_buses]])


class Began(_Line):
    kind: Literal["began"] = "began"
    format: Literal[1] = 1
    process: str
    rejoins: bool  # a run that was under way. If not, all lines before it are of another run


class Met(_Line):
    kind: Literal["met"] = "met"
    neighbour: int
    process: str
    time_s: float


class Silence(_Line):
    kind: Literal["silence"] = "silence"
    neighbour: int
    time_s: float
    has_ended: bool


class Stepped(_Line):
    kind: Literal["stepped"] = "stepped"
    stage: Stage
    started_s: float
    time_s: float
    solve_s: float
    round: int
    solved: bool
    cold_buses: int
    newton_steps: int
    snapshot: int
    check: Check | None
    agreed: Check | None
    exchange: int
    ending: Ending | None
    is_late: bool
    sent: list[Sent]
    values_from: dict[int, int] | None

    @classmethod
    def of(cls, stage: Stage, ended: StepEnded) -> Self:
        step = ended.reply.step
        told = step.telemetry._asdict() | step._asdict() | ended._asdict()
        told |= {"stage": stage, "solve_s": ended.reply.solve_s, "cold_buses": step.effort.cold_buses}
        return cls.model_validate(told)

    def reply(self) -> Reply:
        telemetry = Telemetry(self.round, self.solved, self.newton_steps, self.snapshot, self.check, agreed=self.agreed)
        step = Step([], self.exchange, None, False, telemetry, self.ending, Effort(cold_buses=self.cold_buses))
        return Reply(step, self.solve_s, self.solve_s)


class Arrived(_Line):
    kind: Literal["arrived"] = "arrived"
    stage: Stage
    time_s: float
    source: int
    number: int  # by which `values_from` knows it
    exchange: int
    size_bytes: int

    @classmethod
    def of(cls, stage: Stage, arrival: Arrival) -> Self:
        time_s, source, _, number, exchange, size_bytes = arrival
        return cls(stage=stage, time_s=time_s, source=source, number=number, exchange=exchange, size_bytes=size_bytes)


class Solved(_Line):
    """The region's last solve and its schedule. In a continuous run there are several for each sample."""

    kind: Literal["solved"] = "solved"
    stage: Stage
    time_s: float
    sample: int  # that the solve was for, from 0
    set_points: SetPoints | None  # unless there was no solve
    residue: float
    schedule: bytes | None


class Applied(_Line):
    """At the end of an interval or a sample."""

    kind: Literal["applied"] = "applied"
    stage: Stage
    number: int
    time_s: float
    ending: Ending
    set_points: SetPoints
    is_held: bool  # whether they are its controller's
    rounds: int
    check: Check | None
    exchange: int
    awaited: list[int]
    tie_prices: bytes | None


Activity = Stepped | Arrived | Solved
Line = Began | Met | Silence | Applied | Activity
_LINES: TypeAdapter[Line] = TypeAdapter(Annotated[Line, Field(discriminator="kind")])


class Writer:
    def __init__(self, folder: Path) -> None:
        self._file = (folder / FILE).open("ab+")
        self._file.seek(0)
        self._file.truncate(sum(len(line) for line in self._file if line.endswith(b"\n")))  # a kill may have cut one

    def add(self, line: Line) -> None:
        self._file.write(line.model_dump_json().encode() + b"\n")

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def _lines_of(path: Path) -> Iterator[Line]:
    with path.open("rb") as file:
        for number, text in enumerate(file, 1):
            try:
                yield _LINES.validate_json(text)
            except ValidationError:
                if text.endswith(b"\n"):
                    raise InputError(f"{path}, line {number}: is not as tieline wrote it") from None


class Record:
    """That of the last run in a folder."""

    def __init__(self, folder: Path) -> None:
        self._forget()
        with contextlib.suppress(FileNotFoundError):
            for line in _lines_of(folder / FILE):
                self._take(line)

    def _forget(self) -> None:
        self.processes: list[str] = []
        self.met: defaultdict[int, list[str]] = defaultdict(list)  # each neighbour's processes
        self.silences: list[Silence] = []
        self.steady: Applied | None = None  # at the end of a steady start
        self.applied: dict[int, Applied] = {}  # by number, from 1. Of an interval that was done again, the last
        self.activity: defaultdict[Stage, list[Activity]] = defaultdict(list)

    def _take(self, line: Line) -> None:
        if isinstance(line, Began):
            if not line.rejoins:
                self._forget()
            self.processes.append(line.process)
        elif isinstance(line, Met):
            self.met[line.neighbour].append(line.process)
            # It may have fallen silent for this operator's process before, which did not live to see it come back.
            self.silences.append(Silence(neighbour=line.neighbour, time_s=line.time_s, has_ended=True))
        elif isinstance(line, Silence):
            self.silences.append(line)
        elif isinstance(line, Applied) and line.stage.is_steady_start:
            self.steady = line
        elif isinstance(line, Applied):
            self.applied[line.number] = line
        else:
            self.activity[line.stage].append(line)

    @property
    def finished(self) -> set[int]:
        """The intervals that it has worked through, however they ended."""
        return {k for k, applied in self.applied.items() if applied.ending.status not in LEFT_EARLY}

    @property
    def restarts(self) -> int:
        return max((stage.restarts for stage in self.activity), default=0)

    def stages_that_count(self, number: int, is_continuous: bool) -> list[Stage]:
        """For an interval. A continuous run goes on through its restarts, and else only the last attempt counts."""
        if is_continuous:
            return sorted(stage for stage in self.activity if not stage.is_steady_start)
        return [self.applied[number].stage] if number in self.applied else []
