"""A steady start: the regions solve an earlier load off the clock, and the run is their next interval."""

import pickle
from dataclasses import replace
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from ...agents.coordinator import gap_percent
from ...agents.hosts.gc_tuning import rare_collections
from ...agents.hosts.interface import Host
from ...grid.case import Array
from ...grid.inputs import significant
from ...grid.model import Point
from ...partitioning.parts import split
from ..assessment.intervals import IntervalResult, IntervalRun
from ..assessment.old_state import OldState
from ..assessment.run_statistics import Recording, RunStatistics
from ..assessment.watchers import Watchers
from ..planning.plan import Plan, SteadyStart, steady_load_in_words, with_copies
from ..planning.problem import Problem
from .loop import Simulation

_DIVERGED = ("infeasible", "no_progress", "solver_failed")  # a flat start is better than the state after these


class SteadyState(NamedTuple):
    """All that the solve off the clock leaves. Any number of runs can start from it."""

    regions: list[bytes]
    centre: bytes | None
    problem: Problem
    outputs_mw: Array | None  # if the regions agreed
    point: Point
    posed_point: Point  # with the copies for contingencies
    ended: SteadyStart
    warnings: tuple[str, ...]


def solve_off_the_clock(plan: Plan, host: Host) -> SteadyState:
    """`plan` is a run's `off_the_clock`."""
    host.load(plan.setups)
    recording = Recording()
    with threadpool_limits(1), rare_collections():
        simulation = Simulation(plan, host, RunStatistics(plan, recording))
        old = OldState.at_start(plan, next(plan.intervals()))
        result = IntervalRun(plan, old, simulation, Watchers(), recording.progress).finish(plan)
    gap = gap_percent(result.check_result.objective, plan.problem.central_objective)
    return SteadyState(
        regions=host.save(),
        centre=None if simulation.centre is None else pickle.dumps(simulation.centre),
        problem=result.interval.problem,
        outputs_mw=result.outputs_mw() if result.ending.status == "converged" else None,
        point=result.point,
        posed_point=result.joint.point if result.joint else result.point,
        ended=SteadyStart(result.ending.status, result.rounds, gap),
        warnings=_warnings(plan, result, gap),
    )


def _warnings(plan: Plan, result: IntervalResult, gap: float | None) -> tuple[str, ...]:
    solve = f"the regions' solve of {steady_load_in_words(plan.series is not None)}"
    if result.ending.status != "converged":
        start = "flat" if result.ending.status in _DIVERGED else "not steady"
        return (f"the start is {start}, since {solve} ended as '{result.ending.status}'. {result.ending.cause}",)
    if result.optimal is False and gap is not None:
        error = result.errors.overall.mean_price_error_percent or 0.0
        prices = f" and a mean price error of {significant(error)} %" if error > plan.quality.price_percent else ""
        return (f"the steady start is not optimal: {solve} ended with a gap of {significant(gap)} %{prices}",)
    return ()


def started_from(plan: Plan, steady: SteadyState) -> Plan:
    plan = replace(
        plan, other_warnings=(*plan.other_warnings, *steady.warnings), off_the_clock=None, steady=steady.ended
    )
    if steady.ended.steady_status in _DIVERGED:
        settings = replace(plan.settings, intervals_before=0)
        setups = tuple(replace(setup, settings=settings) for setup in plan.setups)
        return replace(plan, setups=setups, has_old_state=False, old_state_in_words=None)
    problem = steady.problem if plan.series else plan.problem  # a series tells the regions each interval's load later
    parts = split(problem.grid, plan.partition, steady.point)
    applied = tuple(replace(setup, part=part) for setup, part in zip(plan.setups, parts, strict=True))
    posed = with_copies(applied, problem, plan.partition, steady.posed_point)
    return replace(
        plan,
        setups=tuple(replace(setup, earlier=saved) for setup, saved in zip(posed, steady.regions, strict=True)),
        applied_setups=applied,
        centre=replace(plan.centre, saved=steady.centre) if plan.centre and steady.centre else None,
        steady_mw=steady.outputs_mw,
    )
