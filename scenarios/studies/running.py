"""What a worker does for a study: one simulation, which gives the summaries of one run or of several."""

import hashlib
import io
import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...agents.hosts.inline import InlineHost
from ...agents.hosts.recorded import ReplayHost, StepRecord
from ...network import Message
from ..planning.plan import Plan
from ..results import summaries
from ..results.curves import CurveRecording
from ..results.measures import WALL_TIMES
from ..simulation.old_state import OldState
from ..simulation.outcome import Outcome, simulate, simulate_to_each_deadline
from ..simulation.run_statistics import Recording

MOST_RECORD_BYTES = 500_000_000  # in each worker. A run that outgrows this solves its further steps itself.

# This process's records, by sweep and by what decides the regions' steps. The one used last stands last.
_records: dict[tuple[str, bytes], StepRecord] = {}
_old_states: dict[tuple[bytes, float | None], OldState] = {}


def summaries_of(plans: Sequence[Plan], with_curve: bool, sweep_id: str | None) -> list[dict[str, Any]]:
    """`plans` differ only in their deadlines, the earliest first. With a `sweep_id`, runs of that sweep share steps."""
    first = plans[0]
    digest = _digest_of_regions(first)
    may_replay = sweep_id is not None and first.is_lockstep and not first.timing.measured
    host = ReplayHost(_record_for(first, digest, str(sweep_id))) if may_replay else InlineHost()
    curve = CurveRecording() if with_curve else None
    found = []

    def take(plan: Plan, outcome: Outcome, in_flight: list[Message]) -> None:
        values = summaries.of_run(plan, outcome)
        values["replayed"] = isinstance(host, ReplayHost) and host.replayed_steps > 0
        if values["replayed"]:
            values |= dict.fromkeys(WALL_TIMES)
        found.append(summaries.make_summary("run", values) | ({"curve": curve.rows(in_flight)} if curve else {}))

    if first.series is None:
        simulate_to_each_deadline(plans, _old_state(first, digest), host, curve or Recording(), take)
    else:
        take(first, simulate(first, host, curve), in_flight=[])
    return found


def forget_records() -> None:
    _records.clear()
    _old_states.clear()


def _old_state(plan: Plan, digest: bytes) -> OldState:
    """Runs that follow each other mostly have the same one, and so need its baselines only once."""
    key = digest, plan.problem.central_objective
    if key not in _old_states:
        _old_states.clear()
        _old_states[key] = OldState.at_start(plan.setups, next(plan.intervals()))
    return _old_states[key]


def _record_for(plan: Plan, digest: bytes, sweep_id: str) -> StepRecord:
    """Half of the memory is for the record in use, and half for earlier ones, to which a search comes back."""
    key = sweep_id, digest
    record = _records.pop(key, None) or StepRecord(plan.setups, MOST_RECORD_BYTES // 2)
    while sum(other.size_bytes for other in _records.values()) > MOST_RECORD_BYTES // 2:
        del _records[next(iter(_records))]
    _records[key] = record
    return record


def _digest_of_regions(plan: Plan) -> bytes:
    """Of all that the regions are told."""
    settings = plan.setups[0].settings
    named: Any = repr(settings)  # a user's class may be one that pickle cannot name
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.fast = True  # else equal values would give other bytes, by which of them are one object
    pickler.dump([replace(setup, settings=named) for setup in plan.setups])
    return hashlib.sha256(stream.getvalue()).digest()
