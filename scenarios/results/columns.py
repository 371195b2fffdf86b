"""What every stored key and column means. The writers and docs/outputs.md both follow this file."""

from ..assessment import baselines
from ..assessment.totals import SPREAD, STATISTICS

STATUSES = {
    "converged": "The regions agreed, and the independent check found the mismatch and every limit within tolerance.",
    "deadline": "`timing.deadline` came first. What the regions applied, by `timing.fallback`, is the result.",
    "tracked": "A [continuous run](tracking.md) reached its last sample. Its figures say how well it did.",
    "round_limit": "A region reached `method.max_rounds`.",
    "no_progress": "A region's mismatch stopped falling for longer than `method.patience`.",
    "stalled": "Regions wait for messages that will never come. The message says who waits for whom, and why.",
    "infeasible": "The run did not converge, and the central solver found no feasible point either: see `must_give`.",
    "solver_failed": "A local solve, or the central one in `solve`, failed after every fallback.",
    "method_failed": "The method or a filter raised an error.",
    "check_failed": "The solver or the regions claimed a point that the independent check refused. "
    "A stop on the norm alone usually ends so.",
    "iteration_limit": "In `solve`: Ipopt ran out of iterations.",
    "interrupted": "Ctrl-C or SIGTERM. `--resume` goes on.",
    "cluster_failed": "An actor could not be restored. `--resume` goes on.",
    "actor_died": "On a real network: a region's actor died. The message names it.",
    "connection_broken": "On a real network: a connection between two regions broke. The message names them.",
    "error": "In a study: the run raised an error, which `message` gives.",
}

# What follows when the regions apply their set-points.
APPLIED = {
    "power_flow": "Of the applied set-points: `solved`; `no_room`, if the generators cannot cover the imbalance and "
    "the costs are null; or `no_solution`, if none was found and all that follows is null.",
    "applied_cost": "The cost of the set-points themselves, in $/h.",
    "imbalance_mw": "The size of what the generators must add or give up, summed over islands. "
    "It leaves out `unmodelled_losses_mw`.",
    "balancing_mw": "The imbalance with its sign: positive if the set-points fall short.",
    "balanced_cost": "The cost after balancing, in $/h.",
    "excess_cost": "`balanced_cost` less `reference_cost`. It can be negative where limits are passed.",
    "excess_percent": "`excess_cost` as a share of `reference_cost`.",
    "line_overload_percent": "The most that a line passes its rating, among the limits that the scenario holds.",
    "voltage_violation_pu": "The most that a bus voltage passes its limits.",
    "reference_cost": "What the excess is measured from: the central optimum of `model`. A DC optimum is first "
    "balanced in the AC grid, as the set-points are.",
    "unmodelled_losses_mw": "What the AC grid takes beyond the model's load: the losses, for a DC model, and else 0.",
    "area_error_mw": "The sum over regions of the size of the difference between the net interchange that each planned "
    "and the one that flows after balancing.",
    "constraint_violation_mw": "The most that a [constraint](constraints.md) is passed after balancing, once it is "
    "divided by its largest weight. Null if there is none.",
}
ERRORS = {
    "dispatch_error_mw": "The sum over generators of the distance of their P from that at the central optimum. "
    "An optimum [need not be unique](methods.md#how-near-is-near), so another one can be far from it.",
    "price_error_percent": "The largest distance of a bus's price of P from the central one, over the mean size of "
    "the central prices. Only buses whose price is unique count. Null if a region applies its old dispatch.",
    "mean_price_error_percent": "The same with [means that are weighted by load](methods.md#right-prices). With ramps "
    "or batteries it is, like the gap, that of all intervals that the regions planned together.",
}
BASELINES = {
    f"{kind}_{measure}": f"`{measure}`, had every region {did}."
    for kind, did in baselines.KINDS.items()
    for measure in baselines.MEASURES
}
TRACKING = {
    f"{kind}{statistic}_{name}": f"In a continuous run: the {words} of the samples' `{kind}{name}`."
    for kind, name in SPREAD
    for statistic, words in STATISTICS.items()
}

SUMMARY = {
    "format": "The version of the folder's format.",
    "kind": "`run`, `solve` or `partition`.",
    "tieline": "The version that wrote it.",
    "name": "The scenario's name.",
    "description": "The scenario's description.",
    "network": "The network, in words.",
    "real": "Whether the network was real. All simulated times are then wall times, and "
    "[some figures are left out](real-network.md#what-the-results-hold).",
    "addresses": "On a real network: the address of each region's node.",
    "clock_error_seconds": "On a real network: the most by which two regions' clocks may have disagreed.",
    "backbone": "On a backbone: what was read of it, in words.",
    "places": "With `grid.coordinates`: what was read of them, in words.",
    "case": "The case's name.",
    "model": "`grid.model`: the one in which it was solved and checked, and that gave the central optimum.",
    "method": "The method's name.",
    "status": "`converged`, or why not.",
    "message": "The status in a sentence.",
    "objective": "The cost of the final point in $/h, from the independent check.",
    "objective_unit": "`$/h`, or `MW` if total generation was minimised.",
    "central_objective": "The central optimum; null unless that solve converged.",
    "gap_percent": "100 (objective - central) / |central|. Only a converged run's gap is that of a feasible point. "
    "Null if the optimum costs nothing.",
    **ERRORS,
    "optimal": "Whether it converged with a gap of at most `gap_tolerance_percent`, and a "
    "`mean_price_error_percent` of at most `price_tolerance_percent`; null with no central optimum. "
    "A point that is cheaper by more than that counts only with a mismatch under 0.01 MVA.",
    "success": "1 if it converged and `optimal` is not false, or if it tracked, and else 0. A study's mean of it is a "
    "share.",
    "remedy": "What to try, if `optimal` is false.",
    "must_give": "If no feasible point was found: each `element`, the `limit` that it breaks once limits are relaxed "
    "at a price, and the `amount` in its `unit`.",
    "gap_tolerance_percent": "The largest gap that counts as optimal.",
    "price_tolerance_percent": "The largest mean error of the prices that counts as optimal.",
    "gap_mismatch_mva": "The largest mismatch that counts for `seconds_to_stay`. On a grid with under 300 MVA of "
    "load it is smaller than the scenario's, in proportion.",
    "max_mismatch_mva": "The largest bus mismatch of the final point.",
    "final_mismatch_mva": "As `max_mismatch_mva`, but a study averages it over every run, converged or not.",
    "final_residue": "The largest of the regions' residues at their last checks.",
    "residue_norm": "The 2-norm of the regions' residues at the agreed point, or else at their last checks.",
    "final_gap_percent": "The size of `gap_percent`. As a study's measure it counts every run, converged or not.",
    "within_gap": "1 if the size of the gap is at most `gap_tolerance_percent`, however the run ended, and else 0. "
    "Some papers call this success, but the point need not be feasible.",
    "max_limit_violation_pu": "The final point's largest violation of a limit; radians for angles.",
    **APPLIED,
    "regions_redispatched": "How many regions apply a solve of this run, and not their old dispatch.",
    "old_state": "Where the regions stood before the run, in words. The baselines rest on it. "
    "After a flat start it is null, and so are they.",
    "steady_status": "With a steady start: how the regions' solve off the clock ended.",
    "steady_rounds": "Its rounds. No other key counts them, nor its time or its messages.",
    "steady_gap_percent": "Its gap.",
    **BASELINES,
    "communication_pays_seconds": "The first deadline in `deadlines.csv` from which on the larger of the imbalance "
    "and the area error stays below that of both baselines; null if there is none, or no old state.",
    "deadline_seconds": "The deadline; null if there is none.",
    "interval_seconds": "In a series: an interval's length. [series.md](series.md) says what the other keys then mean.",
    "loads": "In a series with a load file: the columns, the step and the range that were read, in words.",
    "intervals": "In a series: how many have ended.",
    "old_flows_age_seconds": "The largest in `intervals`.",
    "intervals_converged": "How many of them converged.",
    "load_mwh": "The fixed load of all intervals.",
    "imbalance_mwh": "The imbalance of all intervals, each held for its whole interval. "
    "A total is null if an interval lacks its value.",
    "total_cost": "The cost of all intervals after balancing, in $.",
    "total_central_cost": "The cost of all intervals' central optima. In a DC model it lacks the losses, "
    "so set `total_cost` beside `total_reference_cost`.",
    "total_reference_cost": "The total of `reference_cost`. In the AC model it equals `total_central_cost`.",
    "total_excess_cost": "`total_cost` less `total_reference_cost`.",
    "planned_cost": "The cost of all intervals' set-points, before balancing, in $.",
    "central_planned_cost": "The same of the central solver. With ramps or batteries it has the same horizon, and goes "
    "its own path.",
    "look_ahead": "With [ramps or batteries](periods.md): how many intervals a problem holds.",
    "contingencies": "With [contingencies](contingencies.md): how many outages the dispatch must survive.",
    "contingencies_given": "How many of them were copies of the grid in the solve.",
    "continuous": "In a series: whether the regions [never stopped](tracking.md). Its intervals are then samples.",
    **TRACKING,
    "recoveries": "In a continuous run, for each sample with events: its `time`, `start_s` and `events`, and the "
    "`seconds` that it took to [recover](tracking.md#recovery); null if the run did not.",
    "recovery_seconds": "The longest of those; null if there is no event, or one without recovery.",
    "senders_net_cost": "If filters act on what only some regions send, such as one that lies: the sum of their "
    "`net_cost` in `regions`. Else null.",
    "others_net_cost": "The sum of the other regions' `net_cost`.",
    "centre": "For `central` with a control centre: the node where that is.",
    "rounds": "The median of the regions' rounds, at the stop. For `tree` a round is a sweep.",
    "most_rounds": "The most rounds of any region. In a series this and `rounds` are summed over the intervals.",
    "agreed_round": "The round of the point that the regions agreed on, which papers give as their iterations. "
    "`rounds` also counts those that it takes to learn of it. Null if they did not agree, and for an agent.",
    "simulated_seconds": "When the last region stopped, or the deadline.",
    "tolerances_met_seconds": "When the first point that met every tolerance was complete.",
    "seconds_to_gap": "When the first point was complete whose gap, of either sign, was within `gap_tolerance_percent` "
    "and whose mismatch was within `gap_mismatch_mva`; null if none was. A method that swings may leave again.",
    "seconds_to_stay": "When the first point was complete from which on all were so, to the end of the run; null if "
    "the last was not. It compares methods at equal quality. In a series this and the next two count from an "
    "interval's start, and are the worst of all intervals.",
    "rounds_to_stay": "That point's round.",
    "bytes_to_stay": "The bytes that had been sent before it.",
    "handed_over_round": "The sweep after which `tree` went on with `flow`; null if it did not.",
    "handed_over_seconds": "When the first region had then done its first round of `flow`.",
    "wall_seconds": "The wall time of the whole command, up to the summary.",
    "startup_seconds": "The wall time before the first solve: the central solve, partitioning, starting Ray.",
    "loop_seconds": "The wall time in which the regions ran.",
    "driver_cpu_seconds": "On a real network: the driver's CPU time while the regions ran.",
    "replayed": "In a study: whether the run took steps from an earlier run's record. Its `loop_seconds`, "
    "`solve_seconds` and `slowest_solves_seconds` are then null.",
    "central_solver": "Who ended the central solve: `newton`, or `ipopt` if that was asked for or had to take over.",
    "central_seconds": "The wall time of the central solve.",
    "solve_seconds": "The CPU time of all local solves.",
    "slowest_solves_seconds": "The sum over rounds of the slowest region's solve: the paper's measure of time.",
    "local_solves": "How many solves the regions did.",
    "fallback_solves": "The solves, after each region's first, that `newton` left to Ipopt.",
    "messages_sent": "Messages, each counted once however often it was transmitted.",
    "messages_delivered": "The messages that arrived.",
    "messages_lost": "The messages that will never arrive. What the transport sent again is not lost.",
    "messages_in_flight": "The messages still on their way at the stop.",
    "messages_late": "In a series: those that arrived after their interval's deadline or end, and so were not used.",
    "retransmissions": "Packets sent again: segments on `tcp`, whole messages on `reliable`.",
    "bytes_sent": "The messages' size with headers, without retransmissions and acknowledgements.",
    "critical_path_seconds": "`simulated_seconds`, split by cause.",
    "buses": "Buses in service.",
    "stored_mismatch_mva": "For a RAW file: the largest bus mismatch of the case as read, at the power flow that the "
    "file stores. Null if it stores none, and for other formats.",
    "regions": "How many regions there are.",
    "largest_region": "The number of buses in the largest region.",
    "tie_lines": "How many ties there are.",
    "actors": "Ray actors; 0 in process.",
    "actors_restored": "How often an actor died and was restored.",
    "traces": "For each trace: its `file`, `probes`, how many were `lost`, `median_s`, whether of a "
    "`round_trip`, and what was `read` in words.",
    "warnings": "What was left out or assumed.",
}
# The keys of a summary that hold no number.
NOT_NUMBERS = {
    *(
        "kind",
        "tieline",
        "name",
        "description",
        "network",
        "real",
        "addresses",
        "backbone",
        "places",
        "case",
        "model",
        "method",
    ),
    "central_solver",
    *("status", "message", "objective_unit", "optimal", "remedy", "must_give", "power_flow", "old_state", "loads"),
    *("continuous", "recoveries", "steady_status", "centre", "replayed", "critical_path_seconds", "traces", "warnings"),
}

COPY = (
    "Which copy of the grid the tie is in, from 1: the intervals take the copies in turn, and each contingency has one "
    "after the first."
)
CONSTRAINT_COLUMNS = {
    "constraint": "Its name. Written only if there are [constraints](constraints.md).",
    "value": "Its weighted sum at the final point, before balancing.",
    "at_least": "Its lower bound, if it has one.",
    "at_most": "Its upper bound, if it has one.",
    "price": "What raising both bounds by one would save, in $/h. It is positive where `at_most` binds, and negative "
    "where `at_least` does. Empty if the region that has the bounds applies no solve.",
    "central_value": "The sum at the central optimum.",
    "central_price": "The price there.",
}

TABLES = {
    "progress": {
        "check": "The snapshot's number. In a synchronous run it is the round.",
        "round": "The median round in which regions took it.",
        "simulated_s": "When the last of them did.",
        "objective": "The cost of that global point.",
        "gap_percent": "Its gap.",
        "max_mismatch_mva": "Its largest bus mismatch, as the regions compute it.",
        "max_residue": "The method's largest residue.",
        "content_regions": "How many regions found it within their tolerances.",
    },
    "rounds": {
        "region": "The region.",
        "round": "Its round.",
        "started_s": "When the local solve began.",
        "finished_s": "When it ended.",
        "solve_cpu_s": "Its measured CPU time.",
        "newton_steps": "Its steps; 0 if Ipopt did it.",
        "cost": "The region's cost at its latest check before this solve.",
        "mismatch_mva": "Its mismatch at that check.",
        "residue": "Its residue at that check.",
    },
    "messages": {
        "source": "The sender.",
        "target": "The receiver.",
        "exchange": "The sender's count of exchanges; -1 for a stop message, and 0 for an agent's own message.",
        "bytes": "The size, with a header for each of its packets.",
        "status": "`delivered`, `lost` or `in_flight`.",
        "sent_s": "When it was sent.",
        "delivered_s": "When it was first delivered.",
        "transmissions": "How often its most repeated packet had been transmitted by then.",
        "propagation_s": "Its time on the wire.",
        "queueing_s": "Its time in queues and transmitters.",
        "retransmission_s": "Its time lost to retransmission, its own or an earlier message's.",
        "window_s": "Its time waiting for `tcp`'s congestion window.",
    },
    "ties": {
        "region": "The region whose view this is, after its solve. Written only with `output.ties`.",
        "round": "Its round.",
        "simulated_s": "When that solve ended.",
        "element": "The tie's kind, as in `branches` or `dc_lines`, or `constraint` for a partial sum.",
        "index": "Its index or row.",
        "from_bus": "Its from end.",
        "to_bus": "Its to end.",
        "p_mw": "Active power through its middle, towards its to end.",
        "q_mvar": "Reactive power there.",
        "vm_from_pu": "The voltage at its from end; empty for a DC line. That at the far end is the region's copy.",
        "va_from_degrees": "Its angle, which is not turned to the reference.",
        "vm_to_pu": "The same at its to end.",
        "va_to_degrees": "Its angle.",
        "price_p": "The price of active power at the region's own end in that solve, in $/MWh.",
        "copy": COPY,
    },
    "values": {
        "sent_s": "When the message was sent. Written only with `output.values`, for each message that a region used.",
        "received_s": "When it arrived.",
        "source": "The sender.",
        "target": "The receiver.",
        "round": "The sender's round.",
        "element": "The tie's kind, as in `branches` or `dc_lines`.",
        "index": "Its index or row.",
        "from_bus": "Its from end.",
        "to_bus": "Its to end.",
        "quantity": "The column's name, as in [filters.md](filters.md#columns).",
        "computed": "The value as the sender's method gave it.",
        "received": "As the receiver's method got it.",
        "on_purpose": "Whether a filter changed it. Coding, withholding and the network's noise do not count.",
        "copy": COPY,
    },
    "deadlines": {
        "deadline_s": "What a run with this deadline would have given. The last row is this run's own end.",
        **dict.fromkeys(APPLIED | BASELINES, "As in the summary."),
    },
    "intervals": {
        "interval": "Its number in the series, from 1.",
        "time": "As the load file spells it.",
        "start_s": "When it began.",
        "load_mw": "Its fixed load.",
        "events": "The generators and branches that went out of service or came back at its start.",
        "used_s": "From its start until the last region stopped, or the deadline.",
        **dict.fromkeys(
            (
                *("status", "optimal", "rounds", "handed_over_round", "objective", "central_objective"),
                *("central_solver", "gap_percent", *ERRORS, "max_mismatch_mva", *APPLIED, "regions_redispatched"),
                *("seconds_to_stay", "rounds_to_stay", "bytes_to_stay", *BASELINES),
            ),
            "As in the summary of a single run.",
        ),
        "old_flows_age_seconds": "The time since the start of the interval that the oldest of the old flows is from.",
    },
    "interval_buses": {
        "interval": "Its number in the series. The rows are those of `buses` for each interval.",
        **dict.fromkeys(("bus", "vm_pu", "va_degrees", "price_p", "price_q"), "As in `buses`."),
        "central_price_p": "The price of active power at the interval's central optimum.",
    },
    "interval_generators": {
        "interval": "Its number in the series. The rows are those of `generators` for each interval, before balancing.",
        **dict.fromkeys(("generator", "bus", "p_mw", "q_mvar", "element", "index"), "As in `generators`."),
        "central_p_mw": "The active output at the interval's central optimum.",
    },
    "interval_storage": {
        "interval": "Its number in the series.",
        "battery": "Its number, from 1.",
        "bus": "Its bus.",
        "p_mw": "What it gives, less what it takes.",
        "stored_mwh": "Its energy at the interval's end.",
        "central_p_mw": "The same power on the central solver's path.",
        "central_stored_mwh": "The energy on that path.",
    },
    "interval_constraints": {
        "interval": "Its number in the series. The rows are those of `constraints` for each interval.",
        **dict.fromkeys(CONSTRAINT_COLUMNS, "As in `constraints`."),
    },
    "regions": {
        "region": "The label.",
        "buses": "Its own buses.",
        "status": "How it ended.",
        "rounds": "Its last round.",
        "stopped_s": "When it stopped.",
        "computing_s": "Simulated time in solves, also in those that a deadline cut off.",
        "waiting_s": "The rest of the time until it stopped.",
        "solve_cpu_s": "The measured CPU time of its solves.",
        "cost": "That of its own generation at the final point, in $/h.",
        "tie_payments": "What it pays for the active power that it takes over its ties, less what it is paid, in $/h. "
        "A tie's price is the mean of those that its two sides have told each other, in `flow`, and else of "
        "those at its two buses.",
        "net_cost": "The sum of those two.",
        **dict.fromkeys(ERRORS, "As in the summary, for its own generators or buses."),
        "computing_since_s": "When the step began that it had not finished at the end; empty if there was none.",
    },
    "links": {
        "source": "The sender.",
        "target": "The neighbour.",
        "ties": "Lines between the two. The way between a region and a control centre has a row too.",
        "messages": "Sent.",
        "bytes": "Their size.",
        "lost": "Never delivered.",
        "retransmissions": "Transmissions after the first.",
        "mean_delay_s": "From sending to delivery.",
        "mean_age_s": "How long before a solve of the target the values that it used were sent.",
        "max_age_s": "The most that this was.",
    },
    "hops": {
        "source": "The node where a physical link begins.",
        "target": "The node where it ends.",
        "packets": "Offered to it, with retransmissions and acknowledgements.",
        "bytes": "Their size.",
        "dropped": "By loss, outage or a full buffer.",
        "busy_s": "The time its transmitter was given to work.",
        "latency_s": "Its mean delay on the wire, as planned. Routes go by it.",
        "bits_per_s": "Its bandwidth.",
        "was_down": "Whether an outage began on it during the run.",
        "critical_path_s": "The time on the critical path of the messages whose usual route it is on.",
    },
    "nodes": {
        "node": "A region, or another node of the network.",
        "is_region": "Which of the two.",
        "latitude": "Its latitude in degrees, if it has a place.",
        "longitude": "Its longitude in degrees.",
        "joins": "For a region on a backbone: its node.",
    },
    "bus_places": {
        "bus": "The bus number. Written only with `grid.coordinates`.",
        "latitude": "Its latitude in degrees.",
        "longitude": "Its longitude in degrees.",
    },
    "critical_path": {
        "cause": "`compute`, `propagation`, `queueing`, `retransmission`, `window`, `timeout`, `downtime`, or "
        "`idle`: from the last finished step to a deadline or the next interval.",
        "source": "The region, or the link's sender.",
        "target": "The link's receiver.",
        "seconds": "Its part of `simulated_seconds`. The largest comes first.",
    },
    "partition": {"bus": "The bus number.", "region": "Its region."},
    "buses": {
        "bus": "The bus number.",
        "vm_pu": "The voltage magnitude. In the DC model it is 1, and every Q and price of Q is 0.",
        "va_degrees": "The voltage angle.",
        "price_p": "The price of active power in $/MWh. Both prices are empty where it is "
        "[not unique](methods.md#right-prices).",
        "price_q": "The price of reactive power in $/MVArh.",
    },
    "generators": {
        "generator": "Its row in the case, from 1.",
        "bus": "Its bus.",
        "p_mw": "Active output. What a load or storage draws is negative.",
        "q_mvar": "Reactive output.",
        "element": "`gen`, `battery`, or its kind in a pandapower or PyPSA network. In a feeder, after its label.",
        "index": "Its index in that table; for a MATPOWER case, its row again.",
    },
    "branches": {
        "branch": "Its row in the case, from 1. Only branches in service are listed.",
        "from_bus": "Its from end.",
        "to_bus": "Its to end.",
        "p_from_mw": "Active power into the from end.",
        "q_from_mvar": "Reactive power into the from end.",
        "p_to_mw": "Active power into the to end.",
        "q_to_mvar": "Reactive power into the to end.",
        "element": "`branch`, or its table in a pandapower network. A `trafo3w` has a row for each winding, "
        "in which its high side's bus stands for the star point.",
        "index": "Its index in that table; for a MATPOWER case, its row again.",
    },
    "constraints": CONSTRAINT_COLUMNS,
    "contingencies": {
        "outage": "The branch that is lost, or that loses a circuit, by its row in the case. A three-winding "
        "transformer has the row of its first winding in service. Written only with `grid.contingencies`.",
        "is_given": "Whether it was a copy of the grid in the solve. The others are only checked.",
        "branch": "A branch that is then within 0.1 % of its rating, or above it. An outage has a row for each, or one "
        "with this empty.",
        "flow_mva": "What that branch's rating limits, at the end where it is larger.",
        "rating_mva": "The rating that then holds.",
    },
    "dc_lines": {
        "dc_line": "Its row in the case, from 1.",
        "from_bus": "Its from end; in a pandapower network, the end that sends.",
        "to_bus": "Its other end.",
        "p_sent_mw": "Active power that it draws at its from end.",
        "q_from_mvar": "Reactive power that it injects there.",
        "p_received_mw": "Active power that it injects at its other end.",
        "q_to_mvar": "Reactive power that it injects there.",
        "element": "`dcline`.",
        "index": "Its index in that table; for a MATPOWER case, its row again.",
    },
}

# A run's way to its answer, as studies and comparisons store it.
CURVE = ("round", "simulated_s", "bytes_sent", "max_mismatch_mva", "gap_percent", "max_residue")
# In a PyPSA network and in a joined grid these end in a column "name". Each has the table of the case that it is of.
NAMED_TABLES = {
    **dict.fromkeys(("buses", "interval_buses"), "bus"),
    **dict.fromkeys(("generators", "interval_generators"), "gen"),
    "branches": "branch",
    "dc_lines": "dcline",
}
