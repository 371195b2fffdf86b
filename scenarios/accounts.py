"""What a simulation amounts to: its status, its totals and tables, and the view that watchers get."""

import math
import statistics
from pathlib import Path
from typing import Any

from ..agents.telemetry import LinkView, Progress, RegionView, RunView
from ..grid.case import Array
from ..grid.check import Verdict
from ..grid.inputs import listing
from ..network.bus import Connection
from .critical_path import CAUSES
from .simulation import Seat, Simulation
from .tables import write_table


def verdict_of(simulation: Simulation, verdict: Verdict, tolerance_mva: float) -> tuple[str, str]:
    """The status and its sentence. Only the independent check can make a run converged."""
    seats = simulation.seats
    for status in ("method_failed", "solver_failed", "round_limit", "stalled"):
        for seat in seats:
            if seat.outcome is not None and seat.outcome.status == status and seat.outcome.cause:
                return status, f"Region {seat.label} stopped the run: {seat.outcome.cause}"
    if waiting := sorted((seat for seat in seats if seat.outcome is None), key=lambda seat: seat.exchange):
        waits = [f"region {seat.label} waits for {listing(_awaited(simulation, seat))}" for seat in waiting[:8]]
        more = f"; {len(waiting) - 8} more wait in turn" if len(waiting) > 8 else ""
        return "stalled", f"No message is on its way and no timer is set: {'; '.join(waits)}{more}"
    if not verdict.holds(tolerance_mva):
        return "check_failed", (
            f"The regions agreed, but the check found a mismatch of {verdict.max_mismatch_mva:.3g} MVA and a "
            f"{verdict.worst_limit} limit passed by {verdict.max_limit_violation_pu:.3g} p.u."
        )
    return "converged", "The regions agreed, and their point passed the independent check"


def _awaited(simulation: Simulation, seat: Seat) -> list[str]:
    others = seat.mailbox.too_far_behind(seat.exchange) or seat.mailbox.awaited(seat.exchange)
    return [simulation.seats[other].label for other in others]


def _waiting_s(seat: Seat, now: float) -> float:
    return max((now if seat.stopped_at is None else seat.stopped_at) - seat.compute_s, 0.0)


def _mean_delay_s(connection: Connection) -> float:
    return connection.delay_s / connection.delivered if connection.delivered else math.nan


def totals(simulation: Simulation) -> dict[str, Any]:
    seats, connections = simulation.seats, simulation.bus.connections.values()
    path, rounds = simulation.critical_path.totals(), statistics.median(seat.round for seat in seats)
    return {
        "rounds": int(rounds) if rounds == int(rounds) else rounds,
        "most_rounds": max(seat.round for seat in seats),
        "simulated_seconds": float(simulation.ended_s),
        "solve_seconds": sum(seat.solve_s for seat in seats),
        "local_solves": sum(seat.solves for seat in seats),
        "messages_sent": sum(connection.sent for connection in connections),
        "messages_delivered": sum(connection.delivered for connection in connections),
        "messages_lost": sum(connection.lost for connection in connections),
        "messages_in_flight": len(simulation.bus.in_flight()),
        "retransmissions": sum(connection.retransmissions for connection in connections),
        "bytes_sent": sum(connection.bytes for connection in connections),
        "critical_path_seconds": {c: math.fsum(s for place, s in path.items() if place[0] == c) for c in CAUSES},
    }


def write_tables(folder: Path, simulation: Simulation, tie_counts: Array) -> None:
    seats, bus, now = simulation.seats, simulation.bus, simulation.ended_s
    regions, links = [], []
    for seat in seats:
        status = seat.outcome.status if seat.outcome else "running"
        times = (seat.stopped_at, seat.compute_s, _waiting_s(seat, now), seat.solve_s)
        regions.append((seat.label, seat.buses, status, seat.round, *times))
        for other in (seats[index] for index in seat.ages):
            c, age = bus.connections[seat.label, other.label], other.ages[seat.index]
            counts = (int(tie_counts[seat.index, other.index]), c.sent, c.bytes, c.lost, c.retransmissions)
            ages = (age.total_s / age.uses, age.most_s) if age.uses else (None, None)
            links.append((seat.label, other.label, *counts, _mean_delay_s(c), *ages))
    write_table(folder, "regions", regions)
    write_table(folder, "links", links)
    hops = ((*ends, c.packets, c.bytes, c.dropped, c.busy_s) for ends, c in bus.channels.items())
    write_table(folder, "hops", hops)
    path = sorted(simulation.critical_path.totals().items(), key=lambda item: -item[1])
    write_table(folder, "critical_path", ((*place, duration_s) for place, duration_s in path if duration_s > 1e-12))


def view(run: str, simulation: Simulation, progress: list[Progress], ended: bool) -> RunView:
    now = simulation.ended_s
    regions = [
        RegionView(
            seat.label,
            seat.buses,
            seat.round,
            seat.check,
            seat.solve_s,
            seat.compute_s,
            _waiting_s(seat, now),
        )
        for seat in simulation.seats
    ]
    links = [
        LinkView(*ends, c.sent, c.lost, c.retransmissions, _mean_delay_s(c))
        for ends, c in simulation.bus.connections.items()
    ]
    return RunView(run, now, progress, regions, links, ended)
