"""The statuses and the keys of summary.json, in their stored order, and which runs count for each in a study."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ...grid.inputs import nearest
from . import ALL, BALANCED, CONVERGED, FINISHED, REACHED, WORST, How, Other, Output, Text, Total, declared

Record = Mapping[str, Any]  # a run's summary, or its row of runs.csv
TRACKED = "the continuous runs that reached their last sample, and whose power flows give it"
# Each in words, and as the start of a title.
_STATISTICS: dict[How, tuple[str, str]] = {
    "mean": ("mean", "Mean"),
    "p95": ("95th percentile", "95th percentile of the"),
}


class Status(NamedTuple):
    meaning: str
    is_as_meant: bool = False  # whether a study's run may end so
    is_success: bool = False


STATUSES = {
    "converged": Status(
        "The regions agreed, and the independent check found the mismatch and every limit within tolerance.",
        is_as_meant=True,
        is_success=True,
    ),
    "deadline": Status(
        "`timing.deadline` came first. What the regions applied, by `timing.fallback`, is the result.", is_as_meant=True
    ),
    "tracked": Status(
        "A [continuous run](tracking.md) reached its last sample, and met its tolerances.",
        is_as_meant=True,
        is_success=True,
    ),
    "off_track": Status(
        "A continuous run reached its last sample, but [is no success](tracking.md#success). The message says why.",
        is_as_meant=True,
    ),
    "ended": Status(
        "An [operator](operators.md) reached its end, and cannot know how well: after the last sample of a continuous "
        "run, or with an agent that checks nothing.",
        is_as_meant=True,
        is_success=True,
    ),
    "paused": Status("A [stepped run](stepping.md) had not ended when its result was taken."),
    "round_limit": Status("A region reached `method.max_rounds`."),
    "no_progress": Status("A region's mismatch stopped falling for longer than `method.patience`."),
    "stalled": Status("Regions wait for messages that will never come. The message says who waits for whom, and why."),
    "infeasible": Status(
        "The run did not converge, and the central solver found no feasible point either: see `must_give`."
    ),
    "solver_failed": Status("A local solve, or the central one in `solve`, failed after every fallback."),
    "method_failed": Status("The method or a filter raised an error."),
    "bad_message": Status(
        "On a real network: a neighbour's message was malformed, or held a number that is not finite."
    ),
    "check_failed": Status(
        "The solver or the regions claimed a point that the independent check refused. A stop on the norm alone "
        "usually ends so."
    ),
    "iteration_limit": Status("In `solve`: Ipopt ran out of iterations."),
    "interrupted": Status("Ctrl-C or SIGTERM. `--resume` goes on."),
    "cluster_failed": Status("An actor could not be restored. `--resume` goes on."),
    "actor_died": Status("On a real network: a region's actor died. The message names it."),
    "connection_broken": Status("On a real network: a connection between two regions broke. The message names them."),
    "error": Status("In a study: the run raised an error, which `message` gives."),
}
SUCCEEDED = tuple(name for name, status in STATUSES.items() if status.is_success)
AS_MEANT = tuple(name for name, status in STATUSES.items() if status.is_as_meant)
TRACKED_TO_THE_END = ("tracked", "off_track")

# What follows when the regions apply their set-points.
APPLIED = declared(
    power_flow=Other(
        "Of the applied set-points: `solved`; `no_room`, if the generators cannot cover the imbalance and the costs "
        "are null; or `no_solution`, if none was found and all that follows is null.",
        total=Total("gravest", ranks=("solved", "no_room", "no_solution")),
    ),
    applied_cost="The cost of the set-points themselves, in $/h.",
    imbalance_mw=Output(
        "The size of what the generators must add or give up, summed over islands. It leaves out "
        "`unmodelled_losses_mw`.",
        BALANCED,
        total=WORST,
    ),
    balancing_mw=Output("The imbalance with its sign: positive if the set-points fall short.", BALANCED),
    balanced_cost=Output("The cost after balancing, in $/h.", BALANCED),
    excess_cost=Output(
        "`balanced_cost` less `reference_cost`. It can be negative where limits are passed.",
        BALANCED,
        unit="$/h, or MW",
        total=WORST,
    ),
    excess_percent=Output(
        "`excess_cost` as a share of `reference_cost`.", BALANCED, "Excess cost", total=Total("excess")
    ),
    line_overload_percent=Output(
        "The most that a line passes its rating, among the limits that the scenario holds.",
        BALANCED,
        "Worst overload",
        total=WORST,
    ),
    voltage_violation_pu=Output(
        "The most that a bus voltage passes its limits.", BALANCED, "Worst voltage violation", total=WORST
    ),
    reference_cost="What the excess is measured from: the central optimum of `model`. A DC optimum is first balanced "
    "in the AC grid, as the set-points are.",
    unmodelled_losses_mw=Output(
        "What the AC grid takes beyond the model's load: the losses, for a DC model, and else 0.", BALANCED
    ),
    area_error_mw=Output(
        "The sum over regions of the size of the difference between the net interchange that each planned and the one "
        "that flows after balancing.",
        BALANCED,
        total=WORST,
    ),
    constraint_violation_mw=Output(
        "The most that a [constraint](constraints.md) is passed after balancing, once it is divided by its largest "
        "weight. Null if there is none.",
        BALANCED,
        total=WORST,
    ),
    shed_mw=Output(
        "The load that is [shed](scarcity.md#shedding), by the set-points and in balancing. Null if none may be.",
        BALANCED,
        "Load shed",
        total=WORST,
    ),
)
ERRORS = declared(
    dispatch_error_mw=Output(
        "The sum over generators of the distance of their P from that at the central optimum. An optimum "
        "[need not be unique](methods.md#how-near-is-near), so another one can be far from it.",
        FINISHED,
        total=WORST,
    ),
    price_error_percent=Output(
        "The largest distance of a bus's price of P from the central one, over the mean size of the central prices. "
        "Only buses whose price is unique count. Null if a region has no prices from its method.",
        FINISHED,
        "Largest price error",
        total=WORST,
    ),
    mean_price_error_percent=Output(
        "The same with [means that are weighted by load](methods.md#right-prices). With ramps or batteries it is, "
        "like the gap, that of all intervals that the regions planned together.",
        FINISHED,
        "Mean price error",
        total=WORST,
    ),
)

SCHEDULES = declared(
    schedule_gap_mw=Output(
        "How far apart the P that the two sides of a tie [had scheduled](deadlines.md#schedules) was, summed over the "
        "ties. Null if the regions apply no schedule.",
        BALANCED,
        "Schedule gap",
        total=WORST,
    )
)

# The baselines are the two dispatches that need no message. A result gives each of these measures for both.
BASELINE_KINDS = {"old_dispatch": "kept its old dispatch", "old_flows": "held its old tie flows"}
BASELINE_MEASURES = ("imbalance_mw", "area_error_mw", "excess_percent", "line_overload_percent", "voltage_violation_pu")
BASELINES = declared(
    **{
        f"{kind}_{name}": Output(f"`{name}`, had every region {did}.", BALANCED, total=APPLIED[name].total)
        for kind, did in BASELINE_KINDS.items()
        for name in BASELINE_MEASURES
    }
)


def _spreads(names: Iterable[str], baseline: str = "") -> dict[str, Output]:
    """The mean and the 95th percentile of each over time. `baseline` is the start of a baseline's keys."""
    keys = {}
    for name in names:
        for how, (words, start) in _STATISTICS.items():
            meaning = f"In a continuous run: the {words} of `{baseline}{name}` over time."
            title = "" if baseline else f"{start} {(APPLIED | ERRORS | SCHEDULES)[name].title.lower()}"
            keys[f"{baseline}{how}_{name}"] = Output(meaning, TRACKED, title, total=Total(how, baseline + name))
    return keys


_WITH_SPREAD = ("imbalance_mw", "excess_percent", "line_overload_percent")
SPREADS = declared(
    **_spreads((*_WITH_SPREAD, "dispatch_error_mw", *SCHEDULES)),
    **_spreads(_WITH_SPREAD, "old_dispatch_"),
    **_spreads(_WITH_SPREAD, "old_flows_"),
)

SUMMARY = declared(
    format="The version of the folder's format.",
    kind=Text("`run`, `solve`, `partition`, or `operator` for the folder of one [operator](operators.md#the-results)."),
    tieline=Text("The version that wrote it."),
    name=Text("The scenario's name."),
    description=Text("The scenario's description. That of a bundled one is dropped when its keys are changed."),
    problem=Text("What was asked, in words: the load, the limits, the outages and the horizon."),
    network=Text("The network, in words."),
    real=Other(
        "Whether the network was real. All simulated times are then wall times, and "
        "[some figures are left out](real-network.md#what-the-results-hold)."
    ),
    addresses=Other("On a real network: the address of each region's node."),
    clock_error_seconds="On a real network: the most by which two regions' clocks may have disagreed.",
    backbone=Text("On a backbone: what was read of it, in words."),
    places=Text("With `grid.coordinates`: what was read of them, in words."),
    case=Text("The case's name."),
    model=Text("`grid.model`: the one in which it was solved and checked, and that gave the central optimum."),
    method=Text("The method's name."),
    status=Text("`converged`, or why not."),
    message=Text("The status in a sentence."),
    objective=Output("The cost of the final point in $/h, from the independent check.", CONVERGED, unit="$/h, or MW"),
    objective_unit=Text("`$/h`, or `MW` if total generation was minimised."),
    central_objective="The central optimum; null unless that solve converged.",
    gap_percent=Output(
        "100 (objective - central) / |central|. Only a converged run's gap is that of a feasible point. Null if the "
        "optimum costs nothing.",
        CONVERGED,
        "Gap to the optimum",
    ),
    **ERRORS,
    optimal=Other(
        "Whether it converged with a gap of at most `gap_tolerance_percent`, and a `mean_price_error_percent` of at "
        "most `price_tolerance_percent`; null with no central optimum. A point that is cheaper by more than that "
        "counts only with a mismatch under 0.01 MVA.",
        total=Total("gravest", ranks=(True, None, False)),
    ),
    success=Output(
        "1 if it converged and `optimal` is not false, or if it tracked, and else 0. A study's mean of it is a share.",
        ALL,
        "Share of runs that succeed",
    ),
    remedy=Text("What to try, if `optimal` is false."),
    must_give=Other(
        "If no feasible point was found: each `element`, the `limit` that it breaks once limits are relaxed at a "
        "price, and the `amount` in its `unit`."
    ),
    gap_tolerance_percent="The largest gap that counts as optimal.",
    price_tolerance_percent="The largest mean error of the prices that counts as optimal.",
    gap_mismatch_mva="The largest mismatch that counts for `seconds_to_stay`. On a grid with under 300 MVA of load it "
    "is smaller than the scenario's, in proportion.",
    max_mismatch_mva=Output("The largest bus mismatch of the final point.", CONVERGED, "Largest mismatch"),
    final_mismatch_mva=Output("As `max_mismatch_mva`, but a study averages it over every run, converged or not.", ALL),
    final_residue=Output("The largest of the regions' residues at their last checks.", ALL),
    residue_norm=Output(
        "The 2-norm of the regions' residues at the agreed point, or else at their last checks.",
        ALL,
        "2-norm of the residues",
    ),
    final_gap_percent=Output(
        "The size of `gap_percent`. As a study's measure it counts every run, converged or not.",
        ALL,
        "Size of the final gap",
    ),
    within_gap=Output(
        "1 if the size of the gap is at most `gap_tolerance_percent`, however the run ended, and else 0. Some papers "
        "call this success, but the point need not be feasible.",
        ALL,
        "Share of runs that end within the gap",
    ),
    max_limit_violation_pu=Output("The final point's largest violation of a limit; radians for angles.", CONVERGED),
    **APPLIED,
    **SCHEDULES,
    regions_redispatched=Output(
        "How many regions apply a solve of this run, and not their old dispatch.", ALL, total=Total("least")
    ),
    old_state=Text(
        "Where the regions stood before the run, in words. The baselines rest on it. After a flat start it is null, "
        "and so are they."
    ),
    steady_status=Text("With a steady start: how the regions' solve off the clock ended."),
    steady_rounds="Its rounds. No other key counts them, nor its time or its messages.",
    steady_gap_percent="Its gap.",
    **BASELINES,
    communication_pays_seconds="The first deadline in `deadlines.csv` from which on the larger of the imbalance and "
    "the area error stays below that of both baselines; null if there is none, or no old state.",
    deadline_seconds="The deadline; null if there is none.",
    fallback=Text("`timing.fallback`: what a region applies if it has not finished."),
    interval_seconds="In a series: an interval's length. [series.md](series.md) says what the other keys then mean.",
    loads=Text("In a series with a load file: the columns, the step and the range that were read, in words."),
    intervals="In a series: how many have ended.",
    old_flows_age_seconds=Output("The largest in `intervals`.", total=WORST),
    intervals_converged="How many of them converged.",
    load_mwh=Output("The fixed load of all intervals.", total=Total("hours", "load_mw")),
    shed_mwh=Output("The load that is shed in all intervals.", BALANCED, "Load shed", total=Total("hours", "shed_mw")),
    imbalance_mwh=Output(
        "The imbalance of all intervals, each held for its whole interval. A total is null if an interval lacks its "
        "value.",
        BALANCED,
        total=Total("hours", "imbalance_mw"),
    ),
    total_cost=Output(
        "The cost of all intervals after balancing, in $.", BALANCED, total=Total("hours", "balanced_cost")
    ),
    total_central_cost=Output(
        "The cost of all intervals' central optima. In a DC model it lacks the losses, so set `total_cost` beside "
        "`total_reference_cost`.",
        total=Total("hours", "central_objective"),
    ),
    total_reference_cost=Output(
        "The total of `reference_cost`. In the AC model it equals `total_central_cost`.",
        total=Total("hours", "reference_cost"),
    ),
    total_excess_cost=Output(
        "`total_cost` less `total_reference_cost`.",
        BALANCED,
        "Excess cost",
        unit="$, or MWh",
        total=Total("hours", "excess_cost"),
    ),
    planned_cost=Output(
        "The cost of all intervals' set-points, before balancing, in $.", total=Total("hours", "objective")
    ),
    central_planned_cost=Output(
        "The same of the central solver. With ramps or batteries it has the same horizon, and goes its own path.",
        total=Total("hours", "central_objective"),
    ),
    foresight_cost=Output(
        "With a [forecast](scarcity.md#forecasts): the same of the central solver with perfect foresight.",
        total=Total("hours", "foresight_objective"),
    ),
    forecast_cost="`central_planned_cost` less `foresight_cost`: what the forecast's errors cost with no network.",
    look_ahead="With [ramps or batteries](periods.md): how many intervals a problem holds.",
    contingencies="With [contingencies](contingencies.md): how many outages the dispatch must survive.",
    contingencies_given="How many of them were copies of the grid in the solve.",
    contingencies_not_survived=Output(
        "After how many of them no point within all limits was found for the applied dispatch, once balanced. Ratings "
        "may be passed by 0.1 %. Null if that dispatch has no power flow.",
        BALANCED,
        "Outages not survived",
        total=WORST,
    ),
    continuous=Other("In a series: whether the regions [never stopped](tracking.md). Its intervals are then samples."),
    **SPREADS,
    recoveries=Other(
        "In a continuous run, for each sample with events: its `time`, `start_s` and `events`, and the `seconds` that "
        "it took to [recover](tracking.md#recovery); null if the run did not."
    ),
    behind_seconds=Output(
        "At the end of a continuous run: how long ago the oldest sample began for which some region's method has yet "
        "to solve. It is 0 if all have solved for the last sample.",
        TRACKED,
        "Time behind at the end",
    ),
    recovery_seconds=Output(
        "The longest of those; null if there is no event, or one without recovery.", TRACKED, "Time to recover"
    ),
    senders_net_cost=Output(
        "If filters act on what only some regions send, such as one that lies: the sum of their `net_cost` in "
        "`regions`. Else null.",
        CONVERGED,
        "Net cost of the filtered senders",
        unit="$/h",
    ),
    others_net_cost=Output(
        "The sum of the other regions' `net_cost`.", CONVERGED, "Net cost of the others", unit="$/h"
    ),
    centre=Text("For `central` with a control centre: the node where that is."),
    rounds=Output(
        "The median of the regions' rounds, at the stop. For `tree` a round is a sweep.",
        CONVERGED,
        total=Total("count"),
    ),
    most_rounds=Output(
        "The most rounds of any region. In a series this and `rounds` are summed over the intervals.",
        CONVERGED,
        "Most rounds of a region",
        total=Total("count"),
    ),
    agreed_round=Output(
        "The round of the point that the regions agreed on, which papers give as their iterations. `rounds` also "
        "counts those that it takes to learn of it. Null if they did not agree, and for an agent.",
        REACHED,
        "Rounds to the agreed point",
    ),
    simulated_seconds=Output("When the last region stopped, or the deadline.", CONVERGED, "Simulated time"),
    tolerances_met_seconds=Output(
        "When the first point that met every tolerance was complete.", REACHED, "Time to the tolerances"
    ),
    seconds_to_gap=Output(
        "When the first point was complete whose gap, of either sign, was within `gap_tolerance_percent` and whose "
        "mismatch was within `gap_mismatch_mva`; null if none was. A method that swings may leave again.",
        REACHED,
        "Simulated time to the gap",
        unit="s",
    ),
    seconds_to_stay=Output(
        "When the first point was complete from which on all were so, to the end of the run; null if the last was "
        "not. It compares methods at equal quality. In a series this and the next two count from an interval's start, "
        "and are the worst of all intervals.",
        REACHED,
        "Time to stay within the gap",
        unit="s",
        total=WORST,
    ),
    rounds_to_stay=Output("That point's round.", REACHED, "Rounds to stay within the gap", total=WORST),
    bytes_to_stay=Output(
        "The bytes that had been sent before it.", REACHED, "Bytes to stay within the gap", total=WORST
    ),
    handed_over_round=Output(
        "The sweep after which `tree` went on with `flow`; null if it did not.", REACHED, "Sweeps before the hand-over"
    ),
    handed_over_seconds=Output("When the first region had then done its first round of `flow`.", REACHED),
    wall_seconds=Output("The wall time of the whole command, up to the summary.", stopwatch="job"),
    startup_seconds=Output(
        "The wall time before the first solve: the central solve, partitioning, starting Ray.", stopwatch="job"
    ),
    loop_seconds=Output(
        "The wall time in which the regions ran.",
        FINISHED,
        "Wall time of the loop",
        total=Total("sum"),
        stopwatch="regions",
    ),
    driver_cpu_seconds="On a real network: the driver's CPU time while the regions ran.",
    replayed=Other(
        "In a study: whether the run took steps from an earlier run's record. Its `loop_seconds`, `solve_seconds` and "
        "`slowest_solves_seconds` are then null."
    ),
    central_solver=Other(
        "Who ended the central solve: `newton`, or `ipopt` if that was asked for or had to take over."
    ),
    central_seconds=Output("The wall time of the central solve.", ALL, "Central solve", stopwatch="job"),
    solve_seconds=Output(
        "The CPU time of all local solves.", FINISHED, "CPU time of local solves", stopwatch="regions"
    ),
    slowest_solves_seconds=Output(
        "The sum over rounds of the slowest region's solve: the paper's measure of time.",
        FINISHED,
        "Sum of slowest solves",
        stopwatch="regions",
    ),
    local_solves=Output("How many solves the regions did.", FINISHED),
    fallback_solves=Output("The solves, after each region's first, that `newton` left to Ipopt.", FINISHED),
    messages_sent=Output("Messages, each counted once however often it was transmitted.", FINISHED),
    messages_delivered=Output("The messages that arrived.", FINISHED),
    messages_lost=Output("The messages that will never arrive. What the transport sent again is not lost.", FINISHED),
    messages_in_flight=Output("The messages still on their way at the stop.", FINISHED),
    messages_late=Output(
        "In a series: those that arrived after their interval's deadline or end, and so were not used.", FINISHED
    ),
    retransmissions=Output("Packets sent again: segments on `tcp`, whole messages on `reliable`.", FINISHED),
    bytes_sent=Output("The messages' size with headers, without retransmissions and acknowledgements.", FINISHED),
    critical_path_seconds=Other("`simulated_seconds`, split by cause."),
    buses="Buses in service.",
    stored_mismatch_mva="For a RAW file: the largest bus mismatch of the case as read, at the power flow that the "
    "file stores. Null if it stores none, and for other formats.",
    regions="How many regions there are.",
    largest_region=Output("The number of buses in the largest region.", ALL, unit="buses"),
    tie_lines=Output("How many ties there are.", ALL, "Ties"),
    actors="Ray actors; 0 in process.",
    actors_restored="How often an actor died and was restored.",
    traces=Other(
        "For each trace: its `file`, `probes`, how many were `lost`, `median_s`, whether of a `round_trip`, and what "
        "was `read` in words."
    ),
    region=Text("In an operator's folder: its region. The folder's figures are all that region's own."),
    net_export_mw=Other("There: the active power that the region sends through the middles of its ties, in all."),
    silences=Other(
        "There: for each time that a neighbour was silent, its `region`, `from_s`, and `to_s` if it came back."
    ),
    restarts=Other("How often the operators began the method afresh, because one of them had been started again."),
    acted_on=Other("True, if the caller of a [stepped run](stepping.md) acted on it. Its scenario does not repeat it."),
    warnings=Other("What was left out or assumed."),
)

# A study's runs.csv has these after its axes, and then the measures.
RUN_COLUMNS = (
    *("run", "seed", "status", "message", "optimal", "power_flow"),
    *("continuous", "replayed", "partition_id", "outcome_id"),
)
# The measures that it has first. The others follow in the summary's order, so a new one needs no entry here.
_FIRST_MEASURES = (
    *("simulated_seconds", "rounds", "gap_percent", "messages_sent", "bytes_sent", "most_rounds", "objective"),
    *("max_mismatch_mva", "tolerances_met_seconds", "local_solves", "messages_lost", "retransmissions"),
    *("largest_region", "tie_lines", "solve_seconds", "slowest_solves_seconds", "central_seconds", "loop_seconds"),
    *("seconds_to_gap", "handed_over_round", "imbalance_mw", "excess_cost", "excess_percent", "line_overload_percent"),
    *("voltage_violation_pu", "imbalance_mwh", "total_excess_cost", "success", "final_mismatch_mva", "final_residue"),
    *("agreed_round", "residue_norm", "final_gap_percent", "within_gap", "senders_net_cost", "others_net_cost"),
    *("area_error_mw", "regions_redispatched", *BASELINES, "seconds_to_stay", "rounds_to_stay", "bytes_to_stay"),
    *("handed_over_seconds", "messages_delivered", "messages_in_flight", "messages_late", "fallback_solves", *ERRORS),
    *("balancing_mw", "balanced_cost", "unmodelled_losses_mw", "total_cost", "max_limit_violation_pu"),
    *("constraint_violation_mw", *SPREADS, "recovery_seconds"),
)
# The keys that a study can average and plot, with the runs that count for each.
RUNS_COUNTED = {
    name: SUMMARY[name].runs for name in (*_FIRST_MEASURES, *SUMMARY) if not isinstance(SUMMARY[name], Text | Other)
}
MEASURES = tuple(RUNS_COUNTED)
ONLY_ON_REQUEST = "communication_pays_seconds"  # which takes a power flow for each earlier deadline
WALL_TIMES = tuple(name for name, key in SUMMARY.items() if key.stopwatch == "regions")
STOPWATCH = tuple(name for name, key in SUMMARY.items() if key.stopwatch)
COUNTING_KEYS = ("status", "continuous")  # which `counts_for` reads beside the measure
# An agreement within its tolerances passes limits by less than this. The gravest comes first.
NEGLIGIBLE_VIOLATIONS = {
    "shed_mw": 0.0,
    "contingencies_not_survived": 0,
    "line_overload_percent": 0.1,
    "constraint_violation_mw": 0.1,
    "voltage_violation_pu": 0.001,
}
_STATUSES_COUNTED = {CONVERGED: ("converged",), FINISHED: AS_MEANT, TRACKED: TRACKED_TO_THE_END}


def why_no_measure(name: str) -> str:
    return f"'{name}' holds no number" if name in SUMMARY else f"unknown measure '{name}'. {nearest(name, MEASURES)}"


def counts_for(record: Record, measure: str) -> bool:
    """Whether a run gives this measure. The totals of a continuous run that broke off lack its later samples."""
    status = record["status"]
    if record.get("continuous") and status not in TRACKED_TO_THE_END and RUNS_COUNTED[measure] != ALL:
        return False
    return record.get(measure) is not None and status in _STATUSES_COUNTED.get(RUNS_COUNTED[measure], (status,))


def kept_the_old_dispatch(record: Record) -> bool:
    """Whether every region did. In a continuous run, one sample with no solve is nothing unusual."""
    return record.get("local_solves" if record.get("continuous") else "regions_redispatched") == 0


def is_success(summary: Record) -> bool:
    """Whether a run ended well, and is not known to be off the optimum."""
    return summary["status"] in SUCCEEDED and summary.get("optimal") is not False


def limits_passed(record: Record) -> list[str]:
    """The keys that tell of a limit which the applied dispatch passes by more than is negligible, or of shed load."""
    passed = [name for name, most in NEGLIGIBLE_VIOLATIONS.items() if (record.get(name) or 0.0) > most]
    return passed if record.get("power_flow") in (None, "solved") else ["power_flow", *passed]


def worst_violations(records: Sequence[Record]) -> dict[str, float]:
    """Of several runs: the largest value of each such key that holds a number."""
    passed = {name: [one[name] for one in records if name in limits_passed(one)] for name in NEGLIGIBLE_VIOLATIONS}
    return {name: max(values) for name, values in passed.items() if values}


def implied_measures(record: Record) -> dict[str, Any]:
    """Those that follow from other keys, so that a run that raised has them too."""
    implied = {"success": int(is_success(record)), "final_mismatch_mva": record.get("max_mismatch_mva")}
    if record.get("foresight_cost") is not None and record.get("central_planned_cost") is not None:
        implied["forecast_cost"] = record["central_planned_cost"] - record["foresight_cost"]
    gap = record.get("gap_percent")
    allowed = record.get("gap_tolerance_percent")
    if gap is None or allowed is None:
        has_failed = record["status"] == "error" or record.get("central_objective") is not None
        return implied | {"final_gap_percent": None, "within_gap": 0 if has_failed else None}
    return implied | {"final_gap_percent": abs(gap), "within_gap": int(abs(gap) <= allowed)}
