"""The verdict on a result: it answers what was asked, with the worst news first."""

from collections.abc import Iterator
from typing import Any, Literal

from ..grid.inputs import listing, significant
from ..scenarios.outputs.summary import is_success, limits_passed
from . import study_words
from .wording import age_in_words, has_dc_model, number, objective_in_words, violations_in_words, without_rounding

MOST_NAMED = 3
Summary = dict[str, Any]
# "caution" is for a job that did what was asked, but whose dispatch passes a limit or sheds load, or lags behind.
Tone = Literal["good", "caution", "bad"]


def tone(summary: Summary) -> Tone:
    if "requirement" in summary:
        findings = summary["requirement"]["findings"]
        if any(found["limit"] is None for found in findings):
            return "bad"
        return "caution" if any(map(limits_passed, findings)) else "good"
    if summary["kind"] in ("study", "comparison"):
        if summary.get("not_optimal") or (summary["kind"] == "study" and study_words.count_failed(summary)):
            return "bad"
        return "caution" if any(map(summary.get, ("passing_limits", "behind", "at_deadline", "off_track"))) else "good"
    if "status" in summary and not is_success(summary):
        return "bad"
    return "caution" if limits_passed(summary) or summary.get("behind_seconds") else "good"


def verdict(summary: Summary) -> str:
    if summary["kind"] == "study":
        return study_words.verdict(summary)
    if summary["kind"] == "partition":
        return f"{summary['case']} in {summary['regions']} regions."
    sentences = _of_a_comparison(summary) if summary["kind"] == "comparison" else _of_a_run(summary)
    return " ".join(f"{sentence.rstrip('.')}." for sentence in sentences if sentence)


def _of_a_comparison(summary: Summary) -> Iterator[str]:
    def runs(key: str) -> str:
        return listing(f"'{label}'" for label in summary.get(key, []))  # a label may have commas of its own

    if short := runs("not_optimal"):
        yield f"Not at the optimum: {short}"
    if passing := runs("passing_limits"):
        yield f"The applied dispatch passes a limit or sheds load in: {passing}{violations_in_words(summary)}"
    if behind := runs("behind"):
        yield f"A region's method was behind the load at the end of: {behind}"
    yield f"{len(summary['runs'])} runs compared"


def _of_a_run(summary: Summary) -> list[str]:
    """A failure is worse news than what its set-points would do. Else the limits come before the ending."""
    ending = list(_of_an_operator(summary) if summary["kind"] == "operator" else _of_the_ending(summary))
    status = summary["status"]
    limits = list(_of_the_limits(summary))
    security = list(_of_security(summary))
    if status == "converged":
        ending = [*limits, *security, *ending]
    elif status in ("deadline", "paused", "tracked", "ended"):
        ending = [*limits, *ending, *security]
    else:
        ending = [*ending, *limits]
    if summary["kind"] == "solve" and has_dc_model(summary) and status == "converged":
        ending.append("That check is of the DC model, and not of the AC grid")
    return [*ending, *_of_the_balance(summary), "" if is_success(summary) else summary.get("remedy") or ""]


def _of_the_limits(summary: Summary) -> Iterator[str]:
    """Those that the applied dispatch passes once the grid has balanced it."""
    passed = limits_passed(summary)
    up_to = "up to " if "intervals" in summary else ""
    at_times = " at times" if "intervals" in summary else ""
    grid = "In the AC grid, a" if has_dc_model(summary) else "A"
    if summary.get("power_flow") == "no_solution":
        yield f"The power flow of the applied set-points has no solution{at_times}"
    elif summary.get("power_flow") == "no_room":
        ramps = " and ramps" if summary.get("look_ahead") else ""
        yield f"The generators cannot cover the imbalance{at_times}, within their limits{ramps}"
    if "shed_mw" in passed:
        energy = f"{significant(summary['shed_mwh'])} MWh, and up to " if summary.get("shed_mwh") else ""
        yield f"Load was shed: {energy}{significant(summary['shed_mw'])} MW"
    if "contingencies_not_survived" in passed:
        failed = f"{up_to}{summary['contingencies_not_survived']:,} of the {summary['contingencies']:,} outages"
        yield f"Not secure: the dispatch was not found to survive {failed}"
    if "line_overload_percent" in passed:
        yield f"{grid} line is overloaded by {up_to}{significant(summary['line_overload_percent'], 2)} %"
    if "constraint_violation_mw" in passed:
        yield f"{grid} constraint is passed by {up_to}{significant(summary['constraint_violation_mw'])} MW"
    if "voltage_violation_pu" in passed:
        yield f"{grid} voltage passes its limit by {up_to}{significant(summary['voltage_violation_pu'], 2)} p.u"


def _of_security(summary: Summary) -> Iterator[str]:
    is_secure = summary["status"] == "converged" or summary.get("contingencies_not_survived") == 0
    if (outages := summary.get("contingencies")) and is_secure:
        model = " in the DC model" if has_dc_model(summary) else ""
        start = "Secure" if summary["status"] == "converged" else "The balanced dispatch is still secure"
        yield f"{start} against {f'all {outages:,} outages' if outages > 1 else 'the outage'}{model}"


def _of_the_ending(summary: Summary) -> Iterator[str]:
    status = summary["status"]
    if status != "converged":
        failed = f"Not {'tracked' if summary.get('continuous') else 'converged'} ({status})"
        yield {"tracked": "", "off_track": "Off track", "paused": "Paused"}.get(status, failed)
        yield summary["message"]
    elif "intervals" in summary and summary["kind"] == "solve":
        yield f"All {summary['intervals']:,} intervals converged, and their points passed the independent check"
    elif "intervals" in summary and summary["optimal"] is False:
        yield "Not optimal. Every interval converged, but not each to its optimum"
    elif "intervals" in summary:
        yield f"All {summary['intervals']:,} intervals converged"
    elif summary["kind"] == "solve":
        yield f"Converged to {objective_in_words(summary, 'objective')}, and the point passed the independent check"
    else:
        yield _of_an_agreement(summary)


def _of_an_agreement(summary: Summary) -> str:
    gap = summary["gap_percent"]
    optimum = "DC optimum" if has_dc_model(summary) else "optimum"
    outcome = "with no central optimum to compare"
    if gap is not None:
        size = significant(without_rounding(abs(gap)), 2)
        outcome = f"{size} % {'above' if gap >= 0 else 'below'} the central {optimum}"
    rounds = f"{number(summary['rounds'])} round{'' if summary['rounds'] == 1 else 's'}"
    rounds = rounds if summary["rounds"] == summary.get("most_rounds", summary["rounds"]) else f"a median of {rounds}"
    seconds = "seconds on a real network" if summary.get("real") else "simulated seconds"
    time = f"{rounds} and {significant(summary['simulated_seconds'])} {seconds}"
    if summary.get("optimal") is not False:
        return f"Converged in {time}, {outcome}"
    allowed = summary["gap_tolerance_percent"]
    error, tolerance = summary.get("mean_price_error_percent") or 0.0, summary.get("price_tolerance_percent")
    if tolerance and error > tolerance and abs(gap or 0.0) <= allowed:
        outcome = f"their prices are {significant(error, 2)} % from the central ones on average"
        allowed = tolerance
    return f"Not optimal. The regions agreed in {time}, but {outcome}, where {allowed:g} % is allowed"


def _of_an_operator(summary: Summary) -> Iterator[str]:
    status = summary["status"]
    start = {"converged": "Converged", "ended": "Ended"}.get(status, f"Not converged ({status})")
    yield f"{start}, as far as region {summary['region']} can know"
    yield summary["message"]
    for silence in summary["silences"][:MOST_NAMED]:
        until = "on" if silence["to_s"] is None else f"for {significant(silence['to_s'] - silence['from_s'])} s"
        yield f"Region {silence['region']} was silent from {significant(silence['from_s'])} s {until}"
    if summary["restarts"]:
        yield "An operator was started again, and all then began the method afresh"


def _megawatts(value: float) -> str:
    return f"{significant(without_rounding(value))} MW"


def _of_the_balance(summary: Summary) -> Iterator[str]:
    """What the grid made of the set-points, where it had to take them before the regions had agreed."""
    if summary.get("continuous"):
        yield from _of_tracking(summary) if summary["status"] in ("tracked", "off_track", "paused") else ()
        return
    has_deadline = summary.get("deadline_seconds") is not None
    if summary["status"] == "converged" or not has_deadline or summary.get("imbalance_mw") is None:
        return
    yield f"The {'largest ' if 'intervals' in summary else ''}imbalance is {_megawatts(summary['imbalance_mw'])}"
    kept_mw, held_mw = summary.get("old_dispatch_imbalance_mw"), summary.get("old_flows_imbalance_mw")
    if kept_mw is not None and held_mw is not None:
        without = f"{_megawatts(held_mw)} on the old flows, and {_megawatts(kept_mw)} on the old dispatch"
        yield f"With no message it would be {without}"
        yield age_in_words(summary).strip()


def _of_tracking(summary: Summary) -> Iterator[str]:
    def means(kind: str) -> str:
        imbalance_mw, excess = (summary[f"{kind}mean_{name}"] for name in ("imbalance_mw", "excess_percent"))
        if imbalance_mw is None:
            return "unknown, since some samples have no power flow"
        at = "" if excess is None else f", at a mean excess of {significant(without_rounding(excess), 2)} %"
        return _megawatts(imbalance_mw) + at

    if "mean_imbalance_mw" not in summary:  # an operator knows only its own part
        return
    yield f"The mean imbalance is {means('')}"
    if summary["old_state"]:
        yield f"With no message, on the old flows, it is {means('old_flows_')}"
    for event in summary["recoveries"][:MOST_NAMED]:
        seconds = event["seconds"]
        recovery = "did not recover" if seconds is None else f"recovered in {significant(seconds)} s"
        yield f"After {event['events']} at {event['start_s']:g} s, the regions {recovery}"
