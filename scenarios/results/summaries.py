"""The values of summary.json, for each kind of result."""

import math
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from ...grid.check import CheckResult
from ...grid.formulation import SOLVER_NAMES
from ...partitioning.partition import Partition
from ..assessment.outcome import Outcome
from ..outputs import FORMAT
from ..outputs.summary import SUMMARY, implied_measures
from ..outputs.tables import TABLES
from ..planning.plan import Beginning, Plan
from ..planning.problem import Problem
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


def of_plan(plan: Plan, beginning: Beginning) -> dict[str, Any]:
    """What is known of a run before it begins."""
    warnings = (*plan.warnings, *beginning.warnings)
    return of_partition(plan.about["name"], plan.problem, plan.partition, warnings) | {**plan.about, **beginning.about}


def _net_costs(plan: Plan, outcome: Outcome) -> dict[str, float | None]:
    senders = {sender for setup in plan.settings.filters for sender, _ in setup.directions}
    if not 0 < len(senders) < len(plan.setups):
        return {"senders_net_cost": None, "others_net_cost": None}
    rows: list[dict[str, Any]] = [dict(zip(TABLES["regions"], row, strict=True)) for row in outcome.tables["regions"]]
    return {
        "senders_net_cost": sum(row["net_cost"] for row in rows if row["region"] in senders),
        "others_net_cost": sum(row["net_cost"] for row in rows if row["region"] not in senders),
    }


def of_run(plan: Plan, beginning: Beginning, outcome: Outcome) -> dict[str, Any]:
    ending: dict[str, Any] = {"status": outcome.status, "message": outcome.message, "remedy": remedy(plan, outcome)}
    ending["warnings"] = [*plan.warnings, *beginning.warnings, *outcome.warnings]
    values = of_plan(plan, beginning) | _of_point(outcome.problem, outcome.check_result) | outcome.totals
    values |= ending | plan.quality.by_key()
    return values | implied_measures(values) | _net_costs(plan, outcome)
