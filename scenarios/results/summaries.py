"""The values of summary.json, for each kind of result, with what to try if a run's answer is not the optimum."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from ...grid import columns as c
from ...grid.check import CheckResult
from ...grid.formulation import SOLVER_NAMES
from ...partitioning.partition import Partition
from ..assessment.outcome import Outcome
from ..outputs import FORMAT
from ..outputs.summary import SUMMARY, implied_measures
from ..outputs.tables import TABLES
from ..planning.description import suffers_from_not_waiting
from ..planning.plan import Beginning, Plan
from ..planning.problem import Problem

_CENTRAL_SENTENCES = {
    "converged": "{} converged, and its point passed the independent check",
    "check_failed": "{} converged, but its point failed the independent check",
}
_ELSEWHERE = (
    "The regions may have found another local optimum; try fewer regions, or another partition.seed or method.start"
)
_FOR_METHOD = {
    "flow": _ELSEWHERE,
    "tree": _ELSEWHERE,
    "paper": "Its penalty froze the regions too early; lower method.rho, bring method.tau nearer 1, or use 'flow'",
    "admm": "Its penalty held the regions back; lower method.rho, or use 'flow'",
    "atc": "Its penalty froze the regions too early; lower method.beta or method.growth, or use 'flow'",
    "app": "Its penalty held the regions back; lower method.beta, or use 'flow'",
}
_OF_SETTLING = ("converged", "round_limit", "no_progress")
_FOR_STATUS = {
    "paused": "Advance the run to its end",
    "round_limit": "Raise method.max_rounds, or use fewer regions",
    "no_progress": "Use fewer regions or another partition.seed, or raise method.patience",
    "stalled": "Use a transport that delivers, with a timing.timeout if messages can still be lost",
    "solver_failed": "Try another partition.seed or method.start",
    "method_failed": "Mend the error in the method or the filter",
    "bad_message": "Mend the method of the region that sent it",
    "check_failed": "Lower method.tolerance_mva",
}
# How a run can end whose multipliers drift apart.
_OF_DIVERGENCE = ("converged", "deadline", "round_limit", "no_progress", "solver_failed")
_OF_FALSE_VALUES = ("converged", "round_limit", "no_progress", "solver_failed", "check_failed")
_ON_THE_NETWORK = ("propagation", "queueing", "retransmission", "window", "timeout")
_PENALTY_KEYS = {"paper": "method.rho", "admm": "method.rho", "atc": "method.beta", "app": "method.beta"}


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
    ending |= {"remedy": _for_infeasibility(problem)} if problem.is_infeasible else {}
    shed = {"shed_mw": problem.central_shed_mw}
    return _of_problem(name, problem) | _of_point(problem, optimum.check_result) | ending | shed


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


def _for_infeasibility(problem: Problem) -> str:
    if problem.case.series_bounds:
        return "Relax the limits under must_give. A short series.look_ahead gets only its even share of a series' cap"
    if problem.case.first_shedding_row is not None:
        return "Shedding is not enough; relax the limits under must_give"
    return "Relax the limits under must_give, or change the load. With grid.lost_load_price, too high a load is shed"


def _sheds_far_above_the_scale(plan: Plan, problem: Problem) -> bool:
    if not problem.central_shed_mw or problem.optimum is None:
        return False
    highest = np.nanmax(problem.optimum.solved.bus[:, c.LAM_P], initial=0.0) * problem.case.base_mva
    return bool(highest > 10 * plan.settings.price)


def _penalty_advice(status: str, key: str) -> str:
    """For the methods whose penalty must be tuned to the case."""
    tuning = f"This method's penalty may not suit the case; try another {key}, or use 'flow'"
    return f"Raise method.max_rounds. {tuning}" if status == "round_limit" else tuning


def _for_prices(method: str) -> str:
    """A cost is flat around its optimum, so it is right long before the prices are."""
    choices = ["fewer regions", "a lower method.tolerance_mva"]
    choices += [f"a lower {_PENALTY_KEYS[method]}"] if method in _PENALTY_KEYS else []
    other = "central" if method == "tree" else "tree"
    return (
        f"The prices had not reached the central ones when the regions stopped; try {', '.join(choices)}, or '{other}'"
    )


def _for_a_missed_deadline(plan: Plan, outcome: Outcome) -> str:
    """It blames the network only if the tables do."""
    totals = outcome.totals
    if plan.network.outages and (outcome.was_held_up or totals["messages_lost"]):
        return _after_a_silence(plan)
    if totals["messages_lost"] and plan.settings.policy.synchronous:
        return _FOR_STATUS["stalled"]
    if not totals["local_solves"]:
        return "No region had finished a solve by then; allow more time"
    path_s = totals.get("critical_path_seconds") or {}
    if (
        path_s.get("compute", 0.0) > sum(path_s.get(cause, 0.0) for cause in _ON_THE_NETWORK)
        and totals["messages_delivered"]
    ):
        return "The solves took more of the time than the messages; allow more time, or try another method"
    return "To converge in time, allow more of it, or try a better network, fewer regions or another method"


def _after_a_silence(plan: Plan) -> str:
    if any(crash.duration_s == math.inf for crash in plan.timing.keys.crashes):
        return "A region is down for good, so no deadline lets all agree; timing.fallback says what the others apply"
    return "An outage or a crash held the regions up; allow more time than it lasts"


def remedy(plan: Plan, outcome: Outcome) -> str | None:
    """The likeliest one, for a run that is not optimal."""
    if outcome.status == "infeasible":
        return _for_infeasibility(outcome.problem)
    if outcome.totals["optimal"] is not False:
        return None
    method = plan.about["method"]
    if plan.network.keys.is_real and outcome.status == "interrupted":
        return "Run it again"
    if plan.settings.has_value_errors and outcome.status in _OF_SETTLING:
        return "Errors on the values sent disturb the method; lower network.noise or network.gross_error_rate"
    if plan.settings.filters and outcome.status in _OF_FALSE_VALUES:
        return "The filters may disturb the method; compare a run without them"
    if outcome.status in _OF_DIVERGENCE and suffers_from_not_waiting(plan.settings):
        cause = "Regions that do not wait for each other drive this method's multipliers apart"
        return f"{cause}; set timing.wait_for = 1 with no timing.timeout, or use 'flow'"
    if outcome.status == "deadline":
        return _for_a_missed_deadline(plan, outcome)
    if outcome.status == "stalled" and not outcome.totals["messages_lost"]:
        return "Raise method.wait, so that the control centre waits for every region" if plan.centre else None
    if outcome.status in _OF_SETTLING and _sheds_far_above_the_scale(plan, outcome.problem):
        return "Prices must rise to that of the lost load, far above the method's scale; set method.price to it"
    if outcome.status in ("no_progress", "round_limit") and method in _PENALTY_KEYS:
        return _penalty_advice(outcome.status, _PENALTY_KEYS[method])
    if outcome.status == "check_failed" and getattr(plan.settings.method_settings, "stop", "") == "norm":
        return 'The stop on the norm leaves this much; lower method.residue_tolerance, or set method.stop = "check"'
    if outcome.status != "converged":
        return _FOR_STATUS.get(outcome.status, "Resume the run")
    has_wrong_prices = (outcome.totals["mean_price_error_percent"] or 0.0) > plan.quality.price_percent
    if has_wrong_prices and abs(outcome.totals["gap_percent"] or 0.0) <= plan.quality.gap_percent:
        return _for_prices(method)
    if outcome.check_result.objective < (outcome.problem.central_objective or 0.0):
        return "The mismatch that is left makes the point look cheap; lower method.tolerance_mva"
    if method == "flow" and not plan.settings.method_settings.adaptive:
        return "Its penalties froze the regions too early; set method.adaptive = true"
    return _FOR_METHOD.get(method, "The method settled too early; lower its penalties, or use 'flow'")


def asked_of_all(summaries: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """For a study or a comparison. Of the texts that say what a run was asked: the sentences that all runs share."""
    shared = {}
    for name in ("case", "model", "method", "problem", "network"):
        first, *others = (re.split(r"(?<=\.) ", text) for text in {summary.get(name) or "" for summary in summaries})
        shared[name] = " ".join(sentence for sentence in first if all(sentence in other for other in others))
    return {name: text for name, text in shared.items() if text}
