"""A prepared run: put the regions on the bus, let them go, and check where they end."""

import contextlib
import gc
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..agents.coordinator import Coordinator, gap_percent
from ..agents.hosts.shell import Host
from ..agents.telemetry import Progress, RunView, Watcher
from ..grid.check import check
from ..grid.solution import solved_case
from ..network import Link
from ..partitioning.partition import Partition
from ..partitioning.parts import assemble
from . import accounts, folders, preparation
from .preparation import Problem
from .scenario import Scenario
from .simulation import Simulation
from .tables import Recorder
from .wiring import Wiring

VIEW_EVERY_S = 0.25


class Audience(Watcher):
    def __init__(self, watchers: Sequence[Watcher] = ()) -> None:
        self.watchers = watchers

    def note(self, text: str) -> None:
        for watcher in self.watchers:
            watcher.note(text)

    def update(self, view: RunView) -> None:
        for watcher in self.watchers:
            watcher.update(view)


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """The loop makes many short-lived objects and next to no cycles, so searching for cycles is wasted."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def facts(scenario: Scenario, problem: Problem, partition: Partition | None) -> dict[str, Any]:
    known = {"name": scenario._keys.name, "case": problem.case.name, "buses": len(problem.grid.buses)}
    if partition is None:
        return known | {"warnings": list(problem.case.warnings)}
    return known | {
        "regions": len(partition.labels),
        "largest_region": int(partition.sizes().max()),
        "tie_lines": int(partition.tie_counts(problem.grid).sum() // 2),
        "warnings": preparation.warnings(scenario, problem),
    }


def wired(scenario: Scenario, problem: Problem, partition: Partition) -> dict[tuple[str, str], Link]:
    return Wiring(scenario, partition.labels).links(preparation.neighbour_pairs(problem, partition))


def simulate(
    scenario: Scenario,
    problem: Problem,
    partition: Partition,
    host: Host,
    folder: Path | None = None,
    audience: Audience | None = None,
    run: str = "",
    stop: threading.Event | None = None,
    links: dict[tuple[str, str], Link] | None = None,
) -> dict[str, Any]:
    """Run the regions and check their point. Gives the summary's values, and fills the folder if given."""
    keys, grid, audience, stop = (
        scenario._keys,
        problem.grid,
        audience or Audience(),
        stop or threading.Event(),
    )
    if links is None:
        links = wired(scenario, problem, partition)
    setups = preparation.setups(scenario, problem, partition)
    host.load(setups)
    audience.note(f"running '{keys.method.name}' on {len(setups)} regions")
    unseen: list[Progress] = []
    shown_at = began = time.perf_counter()

    def publish(row: Progress) -> None:
        recorder.progress(row)
        unseen.append(row)

    def show(ended: bool = False) -> None:
        recorder.close_rounds_before(min(seat.round for seat in simulation.seats))
        if audience.watchers:
            audience.update(accounts.view(run, simulation, unseen.copy(), ended))
        unseen.clear()

    def keep_going() -> bool:
        nonlocal shown_at
        if time.perf_counter() - shown_at > VIEW_EVERY_S:
            show()
            shown_at = time.perf_counter()
        return not stop.is_set()

    with contextlib.closing(Recorder(folder)) as recorder, threadpool_limits(1), _rare_collections():
        coordinator = Coordinator(len(setups), problem.central_objective, publish)
        simulation = Simulation(scenario, setups, links, host, recorder, coordinator)
        simulation.run(keep_going)
        loop_seconds = time.perf_counter() - began
        for message in simulation.bus.in_flight():
            recorder.message(message)
    show(ended=True)
    solved = solved_case(problem.case, grid, assemble(grid, partition, host.points()))
    verdict = check(solved)
    status, sentence = accounts.verdict_of(simulation, verdict, keys.method.tolerance_mva)
    if any(seat.outcome is None for seat in simulation.seats) and stop.is_set():
        status, sentence = "interrupted", "The run was interrupted"
    elif status != "converged" and problem.optimum is not None and problem.optimum.status == "infeasible":
        status, sentence = "infeasible", f"The central solver finds no feasible point either. {sentence}"
    if folder is not None:
        accounts.write_tables(folder, simulation, partition.tie_counts(grid))
        folders.store_solution(folder, solved, grid, status)
    fallbacks = sum(max(seat.ipopt_solves - 1, 0) for seat in simulation.seats)
    return (
        facts(scenario, problem, partition)
        | accounts.totals(simulation)
        | {
            "method": keys.method.name,
            "status": status,
            "message": sentence,
            "objective": verdict.objective,
            "central_objective": problem.central_objective,
            "gap_percent": gap_percent(verdict.objective, problem.central_objective),
            "max_mismatch_mva": verdict.max_mismatch_mva,
            "max_limit_violation_pu": verdict.max_limit_violation_pu,
            "tolerances_met_seconds": coordinator.tolerances_met_s,
            "loop_seconds": loop_seconds,
            "central_seconds": problem.optimum.seconds if problem.optimum else None,
            "slowest_solves_seconds": recorder.slowest_solves_s,
            "fallback_solves": fallbacks if keys.method.solver == "newton" else 0,
        }
    )
