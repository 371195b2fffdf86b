"""Prepare a real run, let it go, and add to its outcome what only it has."""

import math
import statistics
from dataclasses import replace
from typing import TYPE_CHECKING

from ...grid.inputs import listing, significant
from ..assessment.outcome import Outcome, execute
from ..assessment.run_statistics import Recording, RunStatistics
from ..assessment.watchers import Watchers
from ..planning.plan import Ends, Plan
from .execution import RealExecution, pairs_of

if TYPE_CHECKING:  # it imports Ray
    from ...agents.hosts.sockets.host import SocketHost

# To hold its flows, a region keeps this many times the length of a trial of that solve, and a little more. A step may
# be under way when the time comes, and the machine may be busier than it was.
HOLDING_MARGIN = 3
HOLDING_SPARE_S = 0.02
DOUBTFUL_SHARE = 0.2  # of the median delay. A larger error of the clocks gets a warning


def prepare_regions(plan: Plan, host: "SocketHost") -> Plan:
    """Load and connect the regions. Gives the plan with what has been measured in place of what was modelled."""
    host.load(plan.setups)
    if plan.centre is not None:
        assert plan.centre.region is not None  # a real network has no routers
        host.house_centre(plan.centre.region, plan.centre.participant())
    if plan.timing.fallback == "hold_flows":
        holding_s = tuple(HOLDING_MARGIN * trial_s + HOLDING_SPARE_S for trial_s in host.time_holding())
        plan = replace(plan, timing=replace(plan.timing, holding_s=holding_s))
    pairs = pairs_of(plan)
    host.join(pairs, host.listen(pairs))
    return plan


def run_for_real(
    plan: Plan, host: "SocketHost", recording: Recording, watchers: Watchers
) -> tuple[Outcome, dict[Ends, list[float]]]:
    """The outcome, and the round trips between each two regions that have exchanged messages."""
    execution = RealExecution(plan, host, RunStatistics(plan, recording))
    outcome = execute(plan, execution, watchers)
    round_trips_s = execution.round_trips_s()
    clock_error_s = host.clock_error_s()
    warnings = _warnings(plan, host, execution) + _warnings_on_clocks(clock_error_s, round_trips_s)
    for text in warnings:
        watchers.note(f"warning: {text}")
    own = {
        "addresses": dict(zip(plan.partition.labels, host.addresses(), strict=True)),
        "clock_error_seconds": clock_error_s,
        "loop_seconds": execution.loop_s,
        "driver_cpu_seconds": execution.driver_cpu_s,
        "critical_path_seconds": None,
    }
    return replace(outcome, totals=outcome.totals | own, warnings=(*outcome.warnings, *warnings)), round_trips_s


def _warnings(plan: Plan, host: "SocketHost", execution: RealExecution) -> list[str]:
    warnings = []
    if host.actors < len(plan.setups):
        warnings.append("regions that share an actor take turns to solve, so times differ from those with one each")
    if execution.too_late_to_hold:
        late = listing(execution.too_late_to_hold)
        warnings.append(f"region {late} did not hold its flows by the deadline, and kept its old dispatch")
    if execution.announced_late:
        warnings.append(f"the driver fell behind, so the regions learnt of {execution.announced_late} samples too late")
    return warnings


def _warnings_on_clocks(error_s: float, round_trips_s: dict[Ends, list[float]]) -> list[str]:
    every_s = [round_trip_s for of_pair in round_trips_s.values() for round_trip_s in of_pair]
    delay_s = statistics.median(every_s) / 2 if every_s else math.inf
    if error_s <= DOUBTFUL_SHARE * delay_s:
        return []
    return [
        f"the nodes' clocks are matched only within {significant(1000 * error_s, 2)} ms, and a message takes about "
        f"{significant(1000 * delay_s, 2)} ms. One-way delays may be off by that much; round trips are not"
    ]
