"""How a run ended, as a status and a sentence. Only the independent check can make it converged."""

import math
from collections.abc import Sequence

from ...agents.coordinator import GapTolerance
from ...agents.region.events import Ending
from ...agents.region.node import NodeReport
from ...agents.region.waiting import NO_EXCHANGE
from ...grid.check import MISMATCH_TOLERANCE_MVA, CheckResult
from ...grid.inputs import listing, significant
from ...network.datagram import MAX_PAYLOAD_BYTES
from ..execution.statistics import RegionStatistics, Standing, mean_delay_s
from ..planning.links import Ends
from ..planning.plan import Plan
from ..planning.problem import Problem
from .judging import Errors

INTERRUPTED = Ending("interrupted", "The run was interrupted")
TRACKED = Ending("tracked", "")
# The more telling come first.
FAILURES = ("method_failed", "bad_message", "solver_failed", "no_progress", "round_limit", "stalled")
DIVERGED = ("infeasible", "no_progress", "solver_failed")  # a flat start is better than the state after these
MOST_NAMED = 8
MOST_SLOW_NAMED = 3
LONG_SHARE = 0.25  # of the deadline: for so long a region must have been silent to be named


def ending_of(plan: Plan, problem: Problem, standing: Standing, check_result: CheckResult) -> Ending:
    labels = plan.partition.labels
    optimum = problem.optimum
    reports = standing.reports
    centre = standing.stats.centre
    if standing.is_interrupted and any(report.ending is None for report in reports):
        return INTERRUPTED
    late = Ending("deadline", f"The regions had not agreed by the deadline of {standing.deadline_s:g} s")
    late = Ending("paused", "The regions have not agreed yet") if standing.is_paused else late
    unfinished = failure_among(labels, reports) or (late if standing.missed else _stall(labels, reports))
    ending = unfinished or _checked(check_result, plan.tolerance_mva)
    if ending.status != "converged" and centre and (silent := centre.went_on_without):
        names = listing((labels[region] for region in silent), MOST_NAMED)
        ending = Ending(ending.status, f"{ending.cause}. The control centre went on without region {names}")
    if ending.status in ("stalled", "round_limit", "deadline"):
        ending = Ending(ending.status, ". ".join([ending.cause, *telling_losses(plan, standing, ending)]))
    if ending.status != "converged" and optimum is not None and problem.is_infeasible:
        rounds = plan.settings.rounds
        limit = rounds.round_limit(is_infeasible=True)
        is_cut_short = ending.status == "round_limit" and limit < rounds.max_rounds
        early = f"So the regions were stopped early, after {limit} rounds (method.max_rounds_if_infeasible)"
        cause = early if is_cut_short else ending.cause
        sentences = "The central solver finds no feasible point either", optimum.way_out(), cause
        return Ending("infeasible", ". ".join(sentence.removesuffix(".") for sentence in sentences if sentence))
    return ending


def has_right_prices(quality: GapTolerance, errors: Errors) -> bool:
    return errors.mean_price_error_percent is not None and errors.mean_price_error_percent <= quality.price_percent


def is_optimal(
    problem: Problem, quality: GapTolerance, status: str, check_result: CheckResult, errors: Errors
) -> bool | None:
    if (optimum := problem.converged_optimum) is None:
        return None
    excess = check_result.objective - optimum.check_result.objective
    if problem.central_objective:
        allowed = quality.gap_percent / 100 * abs(problem.central_objective)
    else:  # beside a free optimum it may cost as much as the power that the check lets pass
        allowed = problem.typical_price * MISMATCH_TOLERANCE_MVA / problem.grid.base_mva
    # A cheaper point is a better local optimum only if a loose tolerance has not let it shed load.
    is_sound = excess >= -allowed or check_result.max_mismatch_mva < MISMATCH_TOLERANCE_MVA
    return status == "converged" and excess <= allowed and is_sound and has_right_prices(quality, errors)


def failure_among(labels: Sequence[str], reports: Sequence[NodeReport]) -> Ending | None:
    for status in FAILURES:
        for label, report in zip(labels, reports, strict=True):
            if report.ending is not None and report.ending.status == status and report.ending.cause:
                return Ending(status, f"Region {label} stopped the run: {report.ending.cause}")
    return None


def _stall(labels: Sequence[str], reports: Sequence[NodeReport]) -> Ending | None:
    waiting = sorted((k for k, one in enumerate(reports) if one.ending is None), key=lambda k: reports[k].exchange)
    if not waiting:
        return None
    if all(reports[k].exchange == NO_EXCHANGE for k in waiting):
        names = listing((labels[k] for k in waiting), MOST_NAMED)
        return Ending(
            "stalled", f"No message is on its way and no timer is set, but these regions have not stopped: {names}"
        )
    waits = [
        f"region {labels[k]} waits for {listing(labels[other] for other in reports[k].awaited)}"
        for k in waiting[:MOST_NAMED]
    ]
    if len(waiting) > MOST_NAMED:
        waits.append(f"{len(waiting) - MOST_NAMED} more wait in turn")
    return Ending("stalled", f"No message is on its way and no timer is set: {'; '.join(waits)}")


def telling_losses(plan: Plan, standing: Standing, ending: Ending) -> list[str]:
    """A sentence on the lost messages that may explain the ending, if there are any."""
    connections = standing.stats.connections
    if refused := listing((f"from {a} to {b}" for (a, b), c in connections.items() if c.too_large), MOST_NAMED):
        limit = f"a datagram's {MAX_PAYLOAD_BYTES:,} bytes"
        return [f'Messages on the link {refused} were larger than {limit}, and need network.transport = "tcp"']
    links = listing((f"from {a} to {b}" for (a, b), c in connections.items() if c.lost), MOST_NAMED)
    if links and (transport := plan.network.keys.delivery) is not None:
        limit = f"{transport.max_transmissions} transmissions (network.max_transmissions)"
        return [f"The transport gave up after {limit} on the link {links}"]
    if links and ending.status != "round_limit" and plan.settings.policy.timeout_s == math.inf:
        return [f"Datagrams were lost on the link {links}, and with no timing.timeout nobody sends them again"]
    dead = (f"from {a} to {b}" for (a, b), c in connections.items() if c.lost and not c.delivered)
    if links := listing(dead, MOST_NAMED):
        return [f"No datagram arrived on the link {links}"]
    return []


def _checked(check_result: CheckResult, tolerance_mva: float) -> Ending:
    if check_result.holds(tolerance_mva):
        return Ending("converged", "The regions agreed, and their point passed the independent check")
    found = f"a mismatch of {significant(check_result.max_mismatch_mva)} MVA"
    if (passed_pu := check_result.max_limit_violation_pu) > 0:
        found += f" and a {check_result.worst_limit} limit passed by {significant(passed_pu)} p.u."
    return Ending("check_failed", f"The regions agreed, but the check found {found}")


def _long_ago_s(standing: Standing) -> float:
    return standing.interval.start_s + (1 - LONG_SHARE) * standing.deadline_s


def _long_under_way(standing: Standing) -> dict[Ends, float]:
    """The links whose oldest message has been under way for long, each with the time at which that was sent."""
    connections = standing.stats.connections
    oldest_s = {
        ends: min(one.sent_at for one in c.in_flight.values()) for ends, c in connections.items() if c.in_flight
    }
    return {ends: sent_s for ends, sent_s in oldest_s.items() if sent_s < _long_ago_s(standing)}


def slow_links_at(standing: Standing) -> list[str]:
    """A sentence on a missed deadline at which messages take long, though none of their packets was dropped."""
    stats = standing.stats
    long_s = LONG_SHARE * standing.deadline_s
    since_s = _long_under_way(standing) | {
        ends: 0.0 for ends, c in stats.connections.items() if mean_delay_s(c) > long_s
    }
    slow = [ends for ends, sent_s in since_s.items() if not stats.has_dropped(ends, sent_s)]
    if not slow or standing.is_paused:
        return []
    rounds = max(region.round for region in stats.regions)
    links = listing((f"from {source} to {target}" for source, target in slow), MOST_SLOW_NAMED)
    fitted = "only 1 round fits" if rounds == 1 else f"at most {rounds:,} rounds fit"
    return [f"The links are too slow: {fitted}, and messages take over {significant(long_s)} s {links}"]


def silences_at(standing: Standing) -> list[str]:
    """Sentences on who had long been silent at a missed deadline, and on the links between others that lose packets.

    Regions that only wait for those are not named.
    """
    stats = standing.stats
    start_s = standing.interval.start_s
    long_ago_s = _long_ago_s(standing)
    stuck = [ends for ends, sent_s in _long_under_way(standing).items() if stats.has_dropped(ends, sent_s)]
    stuck_pairs = set(map(frozenset, stuck))
    down = {region.label for region, report in zip(stats.regions, standing.reports, strict=True) if report.is_down}

    def cause_of_silence(region: RegionStatistics, report: NodeReport) -> str | None:
        neighbours = [stats.regions[k].label for k in region.ages]
        if report.ending is not None or not neighbours:
            return None
        if report.is_down:
            return "down"
        if report.computing_since_s is not None and report.computing_since_s < long_ago_s:
            return "still computing"
        listeners = set([stats.centre.node] if stats.centre else neighbours) - down
        pairs = {frozenset((region.label, other)) for other in listeners}
        return "its packets were lost" if pairs and pairs <= stuck_pairs else None

    silent = {
        region.label: f"region {region.label} ({cause}, {_since(region.last_heard_at - start_s)})"
        for region, report in zip(stats.regions, standing.reports, strict=True)
        if (cause := cause_of_silence(region, report))
    }
    sentences = [f"Silent then: {listing(silent.values(), MOST_NAMED)}"] if silent else []
    if links := [f"from {source} to {target}" for source, target in stuck if not silent.keys() & {source, target}]:
        sentences.append(f"Lost packets had long held messages up on the link {listing(links, MOST_NAMED)}")
    return sentences


def _since(last_heard_s: float) -> str:
    return "not heard in that time" if last_heard_s < 0 else f"last heard at {significant(last_heard_s)} s"
