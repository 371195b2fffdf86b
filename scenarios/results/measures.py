"""The keys of a summary that a study can average and plot, and the runs that each of them exists for."""

from collections.abc import Mapping
from typing import Any

from ...grid.inputs import nearest
from .columns import BASELINES, ERRORS, NOT_NUMBERS, SUMMARY, TRACKING

CONVERGED = "the runs that converged"
FINISHED = "the runs that converged or met their deadline"
TRACKED = "the continuous runs that reached their last sample, and whose power flows give it"
REACHED = "the runs that got that far, however they ended"
BALANCED = "the runs whose power flow gives it, converged or not"
ALL = "all runs"
WITH_IT = "the runs that have it, however they ended"

# In the order of the columns of runs.csv.
RUNS_COUNTED = {
    "simulated_seconds": CONVERGED,
    "rounds": CONVERGED,
    "gap_percent": CONVERGED,
    "messages_sent": FINISHED,
    "bytes_sent": FINISHED,
    "most_rounds": CONVERGED,
    "objective": CONVERGED,
    "max_mismatch_mva": CONVERGED,
    "tolerances_met_seconds": REACHED,
    "local_solves": FINISHED,
    "messages_lost": FINISHED,
    "retransmissions": FINISHED,
    "largest_region": ALL,
    "tie_lines": ALL,
    "solve_seconds": FINISHED,
    "slowest_solves_seconds": FINISHED,
    "central_seconds": ALL,
    "loop_seconds": FINISHED,
    "seconds_to_gap": REACHED,
    "handed_over_round": REACHED,
    "imbalance_mw": BALANCED,
    "excess_cost": BALANCED,
    "excess_percent": BALANCED,
    "line_overload_percent": BALANCED,
    "voltage_violation_pu": BALANCED,
    "imbalance_mwh": BALANCED,
    "total_excess_cost": BALANCED,
    "success": ALL,
    "final_mismatch_mva": ALL,
    "final_residue": ALL,
    "agreed_round": REACHED,
    "residue_norm": ALL,
    "final_gap_percent": ALL,
    "within_gap": ALL,
    "senders_net_cost": CONVERGED,
    "others_net_cost": CONVERGED,
    "area_error_mw": BALANCED,
    "regions_redispatched": ALL,
    **dict.fromkeys(BASELINES, BALANCED),
    **dict.fromkeys(("seconds_to_stay", "rounds_to_stay", "bytes_to_stay", "handed_over_seconds"), REACHED),
    **dict.fromkeys(("messages_delivered", "messages_in_flight", "messages_late", "fallback_solves"), FINISHED),
    **dict.fromkeys(ERRORS, FINISHED),
    **dict.fromkeys(("balancing_mw", "balanced_cost", "unmodelled_losses_mw", "total_cost"), BALANCED),
    "max_limit_violation_pu": CONVERGED,
    "constraint_violation_mw": BALANCED,
    **dict.fromkeys((*TRACKING, "recovery_seconds"), TRACKED),
}
RUNS_COUNTED |= {key: WITH_IT for key in SUMMARY if key not in {*RUNS_COUNTED, *NOT_NUMBERS}}
MEASURES = tuple(RUNS_COUNTED)
ONLY_ON_REQUEST = "communication_pays_seconds"  # which takes a power flow for each earlier deadline
WALL_TIMES = ("loop_seconds", "solve_seconds", "slowest_solves_seconds")  # which a replayed run does not have
STOPWATCH = (*WALL_TIMES, "central_seconds", "startup_seconds", "wall_seconds")  # which no seed fixes
SUCCEEDED = ("converged", "tracked")
AS_MEANT = ("converged", "deadline", "tracked")  # how a study's runs may end
_STATUSES = {CONVERGED: ("converged",), FINISHED: AS_MEANT, TRACKED: ("tracked",)}


def why_no_measure(name: str) -> str:
    return f"'{name}' holds no number" if name in SUMMARY else f"unknown measure '{name}'. {nearest(name, MEASURES)}"


def counts_for(record: Mapping[str, Any], measure: str) -> bool:
    """Whether a run gives this measure. The totals of a continuous run that broke off lack its later samples."""
    status = record["status"]
    if record.get("continuous") and status != "tracked" and RUNS_COUNTED[measure] != ALL:
        return False
    return record.get(measure) is not None and status in _STATUSES.get(RUNS_COUNTED[measure], (status,))


def is_success(summary: Mapping[str, Any]) -> bool:
    """Whether a run ended well, and is not known to be off the optimum."""
    return summary["status"] in SUCCEEDED and summary.get("optimal") is not False


def implied_measures(record: Mapping[str, Any]) -> dict[str, Any]:
    """Those that follow from other keys, so that a run that raised has them too."""
    implied = {"success": int(is_success(record)), "final_mismatch_mva": record.get("max_mismatch_mva")}
    gap = record.get("gap_percent")
    allowed = record.get("gap_tolerance_percent")
    if gap is None or allowed is None:
        has_failed = record["status"] == "error" or record.get("central_objective") is not None
        return implied | {"final_gap_percent": None, "within_gap": 0 if has_failed else None}
    return implied | {"final_gap_percent": abs(gap), "within_gap": int(abs(gap) <= allowed)}
