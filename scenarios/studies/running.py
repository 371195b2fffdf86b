"""What a worker does for a study: one simulation, which gives the summaries of one run or of several."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from ...agents.hosts.inline import InlineHost
from ...agents.hosts.recorded import ReplayHost, StepRecord
from ..assessment.old_state import OldState
from ..execution.simulation import Simulation
from ..outputs.summary import WALL_TIMES
from ..planning.plan import Beginning, Plan
from ..results import summaries
from ..results.curves import CurveRecording
from ..run import Run

MOST_RECORD_BYTES = 500_000_000  # in each worker. A run that outgrows this solves its further steps itself.

# This process's, by a job's `regions_key`. The record that was used last stands last.
_records: dict[Hashable, StepRecord] = {}
_old_states: dict[Hashable, OldState] = {}


class Job(NamedTuple):
    plans: Sequence[Plan]  # which differ only in their deadlines, the earliest first
    beginning: Beginning
    regions_key: Hashable  # the same for jobs whose regions begin alike
    may_replay: bool
    with_curve: bool
    with_earlier_deadlines: bool  # then there is one plan


def summaries_of(job: Job) -> list[dict[str, Any]]:
    latest = job.plans[-1]
    may_replay = job.may_replay and latest.is_lockstep and latest.timing.keys.compute == "modelled"
    host = ReplayHost(_record_for(job)) if may_replay else InlineHost()
    curve = CurveRecording() if job.with_curve else None
    simulation = Simulation(latest, job.beginning, host, curve)
    found = []
    with Run(latest, simulation, old=None if latest.series else _old_state(job)) as run:
        for plan in job.plans:
            if plan.timing.deadline_s < latest.timing.deadline_s:
                run.advance(plan.timing.deadline_s)
            else:
                run.advance_to_the_end()
            values = summaries.of_run(plan, job.beginning, run.outcome(job.with_earlier_deadlines))
            values["replayed"] = isinstance(host, ReplayHost) and host.replayed_steps > 0
            if values["replayed"]:
                values |= dict.fromkeys(WALL_TIMES)
            of_curve = {"curve": curve.rows(simulation.stats.in_flight())} if curve else {}
            found.append(summaries.make_summary("run", values) | of_curve)
    return found


def forget_records() -> None:
    _records.clear()
    _old_states.clear()


def _old_state(job: Job) -> OldState:
    """Runs that follow each other mostly have the same one, and so need its baselines only once."""
    if job.regions_key not in _old_states:
        _old_states.clear()
        _old_states[job.regions_key] = OldState.at_start(job.beginning, next(job.plans[0].intervals(job.beginning)))
    return _old_states[job.regions_key]


def _record_for(job: Job) -> StepRecord:
    """Half of the memory is for the record in use, and half for earlier ones, to which a search comes back."""
    record = _records.pop(job.regions_key, None) or StepRecord(job.beginning.setups, MOST_RECORD_BYTES // 2)
    while sum(other.size_bytes for other in _records.values()) > MOST_RECORD_BYTES // 2:
        del _records[next(iter(_records))]
    _records[job.regions_key] = record
    return record
