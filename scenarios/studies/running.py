"""What a worker does for a study: one simulation, which gives the summaries of one run or of several."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from ...agents.hosts.inline import InlineHost
from ...agents.hosts.recorded import ReplayHost, StepRecord
from ...network import Message
from ..assessment.old_state import OldState
from ..assessment.outcome import Outcome
from ..assessment.run_statistics import Recording
from ..planning.plan import Plan
from ..results import summaries
from ..results.curves import CurveRecording
from ..results.measures import WALL_TIMES
from ..simulation.outcome import simulate, simulate_to_each_deadline

MOST_RECORD_BYTES = 500_000_000  # in each worker. A run that outgrows this solves its further steps itself.

# This process's, by a job's `regions_key`. The record that was used last stands last.
_records: dict[Hashable, StepRecord] = {}
_old_states: dict[Hashable, OldState] = {}


class Job(NamedTuple):
    plans: Sequence[Plan]  # which differ only in their deadlines, the earliest first
    regions_key: Hashable  # the same for jobs whose regions begin alike
    may_replay: bool
    with_curve: bool
    with_earlier_deadlines: bool  # then there is one plan


def summaries_of(job: Job) -> list[dict[str, Any]]:
    first = job.plans[0]
    may_replay = job.may_replay and first.is_lockstep and not first.timing.measured
    host = ReplayHost(_record_for(job)) if may_replay else InlineHost()
    curve = CurveRecording() if job.with_curve else None
    found = []

    def take(plan: Plan, outcome: Outcome, in_flight: list[Message]) -> None:
        values = summaries.of_run(plan, outcome)
        values["replayed"] = isinstance(host, ReplayHost) and host.replayed_steps > 0
        if values["replayed"]:
            values |= dict.fromkeys(WALL_TIMES)
        found.append(summaries.make_summary("run", values) | ({"curve": curve.rows(in_flight)} if curve else {}))

    if first.series is None and not job.with_earlier_deadlines:
        simulate_to_each_deadline(job.plans, _old_state(job), host, curve or Recording(), take)
    else:
        take(first, simulate(first, host, curve), in_flight=[])
    return found


def forget_records() -> None:
    _records.clear()
    _old_states.clear()


def _old_state(job: Job) -> OldState:
    """Runs that follow each other mostly have the same one, and so need its baselines only once."""
    if job.regions_key not in _old_states:
        plan = job.plans[0]
        _old_states.clear()
        _old_states[job.regions_key] = OldState.at_start(plan, next(plan.intervals()))
    return _old_states[job.regions_key]


def _record_for(job: Job) -> StepRecord:
    """Half of the memory is for the record in use, and half for earlier ones, to which a search comes back."""
    record = _records.pop(job.regions_key, None) or StepRecord(job.plans[0].setups, MOST_RECORD_BYTES // 2)
    while sum(other.size_bytes for other in _records.values()) > MOST_RECORD_BYTES // 2:
        del _records[next(iter(_records))]
    _records[job.regions_key] = record
    return record
