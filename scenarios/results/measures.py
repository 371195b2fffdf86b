"""The keys of a summary that a study can average and plot, and the runs that each of them exists for."""

from collections.abc import Mapping, Sequence
from typing import Any

from .columns import BASELINES
from .confidence import mean_and_interval, share_interval

CONVERGED = "the runs that converged"
FINISHED = "the runs that converged or met their deadline"
REACHED = "the runs that got that far, however they ended"
BALANCED = "the runs whose power flow gives it, converged or not"
ALL = "all runs"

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
}
MEASURES = tuple(RUNS_COUNTED)
WALL_TIMES = ("loop_seconds", "solve_seconds", "slowest_solves_seconds")  # which a replayed run does not have
_STATUSES = {CONVERGED: ("converged",), FINISHED: ("converged", "deadline")}


def takes_status(measure: str, status: str) -> bool:
    return status in _STATUSES.get(RUNS_COUNTED[measure], (status,))


def counts_for(record: Mapping[str, Any], measure: str) -> bool:
    """Whether a run's value of this measure goes into a study's figures."""
    return record.get(measure) is not None and takes_status(measure, record["status"])


def implied_measures(record: Mapping[str, Any]) -> dict[str, Any]:
    """Those that follow from other keys, so that the runs of earlier releases, and those that raised, have them too."""
    succeeded = record["status"] == "converged" and record.get("optimal") is not False
    implied = {"success": int(succeeded), "final_mismatch_mva": record.get("max_mismatch_mva")}
    gap = record.get("gap_percent")
    allowed = record.get("gap_tolerance_percent")
    if gap is None or allowed is None:
        return implied | {"final_gap_percent": None, "within_gap": 0 if record["status"] == "error" else None}
    return implied | {"final_gap_percent": abs(gap), "within_gap": int(abs(gap) <= allowed)}


def mean_of(measure: str, values: Sequence[float]) -> tuple[float, float, float]:
    """With the ends of its 95 % interval."""
    if measure in ("success", "within_gap") and len(values) > 1:
        return sum(values) / len(values), *share_interval(round(sum(values)), len(values))
    return mean_and_interval(list(values))
