"""The values of summary.json, for each kind of result."""

import math
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from ...grid.check import CheckResult
from ...grid.formulation import SOLVER_NAMES
from ...partitioning.partition import Partition
from ..assessment.outcome import Outcome
from ..planning.plan import Plan
from ..planning.problem import Problem
from .columns import SUMMARY, TABLES
from .files import FORMAT
from .measures import implied_measures
from .optimality import remedy

_CENTRAL_SENTENCES = {
    "converged": "{} converged, and its point passed the independent check",
    "check_failed": "{} converged, but its point failed the independent check",
}


def make_summary(kind: str, values: dict[str, Any]) -> dict[str, Any]:
    """In the documented order, with null for what is not a number."""
    values = {"format": FORMAT, "kind": kind, "tieline": version("tieline"), **values}
    ordered = sorted(values.items(), key=lambda item: list(SUMMARY).index(item[0]))
    return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in ordered}


def _of_problem(name: str, problem: Problem) -> dict[str, Any]:
    case = problem.case
    return {
        "name": name,
        "case": case.name,
        "model": case.model,
        "buses": len(problem.grid.buses),
        "stored_mismatch_mva": case.stored_mismatch_mva,
        "warnings": list(case.warnings),
    } | _of_security(problem)


def _of_security(problem: Problem) -> dict[str, Any]:
    security = problem.security
    return {"contingencies": len(security.outages), "contingencies_given": len(security.given)} if security else {}


def _of_point(problem: Problem, check_result: CheckResult) -> dict[str, Any]:
    return {
        "objective": check_result.objective,
        "objective_unit": problem.case.objective_unit,
        "central_objective": problem.central_objective,
        "max_mismatch_mva": check_result.max_mismatch_mva,
        "max_limit_violation_pu": check_result.max_limit_violation_pu,
        "central_solver": problem.solved_by,
        "central_seconds": problem.optimum.seconds if problem.optimum else None,
        "must_give": [asdict(shortfall) for shortfall in (problem.optimum.shortfalls if problem.optimum else ())],
    }


def central_message(problem: Problem) -> str:
    optimum = problem.optimum
    assert optimum is not None
    if optimum.shortfalls:
        return f"Ipopt finds no feasible point. {optimum.way_out()}"
    sentence = _CENTRAL_SENTENCES.get(optimum.status)
    return sentence.format(SOLVER_NAMES[optimum.result.solver]) if sentence else optimum.message


def of_solve(name: str, problem: Problem) -> dict[str, Any]:
    optimum = problem.optimum
    assert optimum is not None
    ending = {"status": optimum.status, "message": central_message(problem)}
    return _of_problem(name, problem) | _of_point(problem, optimum.check_result) | ending


def of_partition(name: str, problem: Problem, partition: Partition, warnings: tuple[str, ...]) -> dict[str, Any]:
    return _of_problem(name, problem) | {
        "regions": len(partition.labels),
        "largest_region": int(partition.sizes().max()),
        "tie_lines": int(partition.tie_counts(problem.grid).sum() // 2),
        "warnings": list(warnings),
    }


def of_plan(plan: Plan) -> dict[str, Any]:
    """What is known of a run before it begins."""
    traces = [
        {
            "file": t.name,
            "probes": len(t.probes_s),
            "lost": t.lost,
            "median_s": t.median_s,
            "round_trip": t.is_round_trip,
            "read": t.in_words(),
        }
        for t in plan.network.traces
    ]
    known = of_partition(plan.name, plan.problem, plan.partition, plan.warnings)
    known |= {"description": plan.description, "network": plan.network_in_words, "old_state": plan.old_state_in_words}
    known["deadline_seconds"] = None if plan.settings.is_continuous else plan.timing.deadline_s
    if plan.series:
        known |= {"interval_seconds": plan.series.length_s, "continuous": plan.series.is_continuous}
    if plan.series and plan.series.look_ahead:
        known["look_ahead"] = plan.series.look_ahead
    if plan.series and plan.series.read_in_words:
        known["loads"] = plan.series.read_in_words
    if plan.places_in_words:
        known["places"] = plan.places_in_words
    if plan.steady:
        known |= plan.steady._asdict()
    if plan.centre:
        known["centre"] = plan.centre.node
    if plan.network.backbone_in_words:
        known["backbone"] = plan.network.backbone_in_words
    return known | {"method": plan.method_name, "real": plan.is_real, "traces": traces}


def _net_costs(plan: Plan, outcome: Outcome) -> dict[str, float | None]:
    senders = {sender for setup in plan.settings.filters for sender, _ in setup.directions}
    if not 0 < len(senders) < len(plan.setups):
        return {"senders_net_cost": None, "others_net_cost": None}
    rows: list[dict[str, Any]] = [dict(zip(TABLES["regions"], row, strict=True)) for row in outcome.tables["regions"]]
    return {
        "senders_net_cost": sum(row["net_cost"] for row in rows if row["region"] in senders),
        "others_net_cost": sum(row["net_cost"] for row in rows if row["region"] not in senders),
    }


def of_run(plan: Plan, outcome: Outcome) -> dict[str, Any]:
    ending: dict[str, Any] = {"status": outcome.status, "message": outcome.message, "gap_percent": outcome.gap_percent}
    ending |= {"remedy": remedy(plan, outcome), "warnings": [*plan.warnings, *outcome.warnings]}
    ending |= {"gap_tolerance_percent": plan.quality.gap_percent, "gap_mismatch_mva": plan.quality.mismatch_mva}
    ending["price_tolerance_percent"] = plan.quality.price_percent
    values = of_plan(plan) | _of_point(outcome.problem, outcome.check_result) | outcome.totals | ending
    return values | implied_measures(values) | _net_costs(plan, outcome)
