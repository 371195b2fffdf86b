"""From a `Plan` to an `Outcome`: put the regions on the bus, let them go, and check where they end."""

import contextlib
import gc
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from ...agents.coordinator import Coordinator
from ...agents.hosts.shell import Host
from ...agents.telemetry import Progress
from ...grid.case import Case
from ...grid.check import Verdict, check
from ...grid.solution import solved_case
from ...partitioning.parts import assemble
from ..planning.plan import Plan
from . import tallies
from .accounts import Accounts, Recording
from .audience import Audience
from .loop import Simulation
from .status import ending_of


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    solved: Case
    verdict: Verdict
    totals: dict[str, Any]
    tables: dict[str, list[tallies.Row]]


def simulate(plan: Plan, host: Host, recording: Recording | None = None, audience: Audience | None = None) -> Outcome:
    audience, problem = audience or Audience(), plan.problem
    host.load(plan.setups)
    audience.note(f"running '{plan.method_name}' on {len(plan.setups)} regions")
    began = time.perf_counter()
    simulation, coordinator = _run(plan, host, recording or Recording(), audience)
    totals = {"loop_seconds": time.perf_counter() - began, "tolerances_met_seconds": coordinator.tolerances_met_s}
    totals["seconds_to_gap"] = coordinator.quality_met_s
    for message in simulation.bus.in_flight():
        simulation.accounts.recording.message(message)
    audience.show(simulation, ended=True)

    solved = solved_case(problem.case, problem.grid, assemble(problem.grid, plan.partition, host.points()))
    verdict = check(solved)
    status, sentence = ending_of(plan, simulation, verdict, audience.asked_to_stop)
    totals |= tallies.totals(simulation) | {"fallback_solves": _fallbacks(plan, simulation.accounts)}
    tables = tallies.tables(simulation, plan.partition.tie_counts(problem.grid))
    return Outcome(status, sentence, solved, verdict, totals, tables)


def _run(plan: Plan, host: Host, recording: Recording, audience: Audience) -> tuple[Simulation, Coordinator]:
    def publish(row: Progress) -> None:
        recording.progress(row)
        audience.progress(row)

    def keep_going() -> bool:
        if audience.is_due:
            simulation.accounts.close_past_rounds()
            audience.show(simulation)
        return not audience.asked_to_stop

    with threadpool_limits(1), _rare_collections():
        coordinator = Coordinator(len(plan.setups), plan.problem.central_objective, plan.quality, publish)
        simulation = Simulation(plan, host, Accounts(plan, recording, coordinator))
        simulation.run(keep_going)
    return simulation, coordinator


def _fallbacks(plan: Plan, accounts: Accounts) -> int:
    """A region's first solve is always Ipopt's."""
    by_newton = plan.setups[0].settings.solver == "newton"
    return sum(max(region.ipopt_solves - 1, 0) for region in accounts.regions) if by_newton else 0


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """The loop makes many short-lived objects and next to no cycles, so searching for cycles is wasted."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
