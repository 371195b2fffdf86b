"""The tables of a run's folder, and their columns in the stored order."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from . import Output, Text, declared
from .summary import APPLIED, BASELINES, ERRORS, SCHEDULES, SUMMARY

# A run's way to its answer, as studies and comparisons store it.
CURVE = ("round", "simulated_s", "bytes_sent", "max_mismatch_mva", "gap_percent", "max_residue")

# The columns that several tables have.
_COPY = (
    "Which copy of the grid the tie is in, from 1: the intervals take the copies in turn, and each contingency has "
    "one after the first."
)
_BUSES = declared(
    bus="The bus number.",
    vm_pu="The voltage magnitude. In the DC model it is 1, and every Q and price of Q is 0.",
    va_degrees="The voltage angle.",
    price_p="The price of active power in $/MWh. Both prices are empty where it is "
    "[not unique](methods.md#right-prices), and where the region's method has given none.",
    price_q="The price of reactive power in $/MVArh.",
    load_mw="Its fixed load, with any that is shed. Of buses that closed switches join, the first has it all.",
    load_mvar="The reactive part of that.",
    shed_mw="What the set-points [shed](scarcity.md#shedding) of it.",
)
_GENERATORS = declared(
    generator="Its row in the case, from 1.",
    bus="Its bus.",
    p_mw="Active output. What a load or storage draws is negative.",
    q_mvar="Reactive output.",
    element=Text("`gen`, `battery`, or its kind in a pandapower or PyPSA network. In a feeder, after its label."),
    index="Its index in that table; for a MATPOWER case, its row again.",
)
_CONSTRAINTS = declared(
    constraint=Text("Its name. Written only if there are [constraints](constraints.md)."),
    value="Its weighted sum at the final point, before balancing.",
    at_least="Its lower bound, if it has one.",
    at_most="Its upper bound, if it has one.",
    price="What raising both bounds by one would save, in $/h. It is positive where `at_most` binds, and negative "
    "where `at_least` does. Empty if the region that has the bounds applies no solve.",
    central_value="The sum at the central optimum.",
    central_price="The price there.",
)
_ACCOUNTS = declared(
    cost="That of what its units really gave after balancing, with any lost load. Money is in $/h, or in $ over a "
    "series. A value is empty if a price or a power flow that it needs is lacking.",
    load_payments="What its loads pay for what they are served, at their buses' prices.",
    generator_revenue="What its generators and batteries earn at their buses' prices, with their balancing power.",
    imports_mw="What it takes over its ties, less what it gives. In a series it is the mean.",
    import_payments="What it pays for that, less what it is paid.",
    congestion_rent="Its share of the rent: that of its own lines, and of its ties up to their middles.",
    cost_of_losses="The worth of what its lines and shunts lose, with half of its ties' losses.",
    net_cost="`cost` plus `import_payments`: what it costs the region as a whole to serve its load.",
)
_OF_EACH_INTERVAL = (
    *("status", "optimal", "rounds", "handed_over_round", "objective", "central_objective", "central_solver"),
    *("gap_percent", *ERRORS, "max_mismatch_mva", *APPLIED, "regions_redispatched"),
    *("seconds_to_stay", "rounds_to_stay", "bytes_to_stay", *BASELINES, *SCHEDULES),
)


def _as_in(meaning: str, outputs: Mapping[str, Output], names: Iterable[str] = ()) -> dict[str, Output]:
    """Those with these names, or else all, for a table that only refers to their meanings."""
    return {name: replace(outputs[name], meaning=meaning) for name in names or outputs}


class Table:
    """A CSV file, and the attribute of a result that reads it. To iterate over it gives its header.

    In a PyPSA network and in a joined grid, a table with `names_from` ends in a column "name". That holds the names of
    the elements in this table of the case.
    """

    def __init__(self, about: str, names_from: str = "", /, **columns: Output | str) -> None:
        self.about = about
        self.columns = declared(**columns)
        self.names_from = names_from

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __get__(self, result: "Tables | None", owner: type) -> Any:
        if result is None:
            return self
        vars(result)[self.name] = result._read(self)  # noqa: SLF001 (it is no part of a result's public interface)
        return vars(result)[self.name]


class Tables(ABC):
    """A result's tables. Each is read when it is first asked for."""

    @abstractmethod
    def _read(self, table: Table) -> Any: ...

    progress = Table(
        "The cost and the mismatch after each round.",
        check="The snapshot's number. In a synchronous run it is the round.",
        round="The median round in which regions took it.",
        simulated_s="When the last of them did.",
        objective="The cost of that global point.",
        gap_percent="Its gap.",
        max_mismatch_mva="Its largest bus mismatch, as the regions compute it.",
        max_residue="The method's largest residue.",
        content_regions="How many regions found it within their tolerances.",
    )
    rounds = Table(
        "Every solve of every region.",
        region=Text("The region."),
        round="Its round.",
        started_s="When the local solve began.",
        finished_s="When it ended.",
        solve_cpu_s="Its measured CPU time.",
        newton_steps="Its steps; 0 if Ipopt did it.",
        cost="The region's cost at its latest check before this solve.",
        mismatch_mva="Its mismatch at that check.",
        residue="Its residue at that check.",
    )
    messages = Table(
        "Every message.",
        source=Text("The sender."),
        target=Text("The receiver."),
        exchange="The sender's count of exchanges; -1 for a stop message, and 0 for an agent's own message.",
        bytes="The size, with a header for each of its packets.",
        status=Text("`delivered`, `lost` or `in_flight`. In an operator's folder, one of its own is just `sent`."),
        sent_s="When it was sent.",
        delivered_s="When it was first delivered.",
        transmissions="How often its most repeated packet had been transmitted by then.",
        propagation_s="Its time on the wire.",
        queueing_s="Its time in queues and transmitters.",
        retransmission_s="Its time lost to retransmission, its own or an earlier message's.",
        window_s="Its time waiting for `tcp`'s congestion window.",
    )
    ties = Table(
        "Each tie in each round, with `output.ties`.",
        region=Text("The region whose view this is, after its solve. Written only with `output.ties`."),
        round="Its round.",
        simulated_s="When that solve ended.",
        element=Text("The tie's kind, as in `branches` or `dc_lines`, or `constraint` for a partial sum."),
        index="Its index or row.",
        from_bus="Its from end.",
        to_bus="Its to end.",
        p_mw="Active power through its middle, towards its to end.",
        q_mvar="Reactive power there.",
        vm_from_pu="The voltage at its from end; empty for a DC line. That at the far end is the region's copy.",
        va_from_degrees="Its angle, which is not turned to the reference.",
        vm_to_pu="The same at its to end.",
        va_to_degrees="Its angle.",
        price_p="The price of active power at the region's own end in that solve, in $/MWh.",
        copy=_COPY,
    )
    values = Table(
        "Every value that a region used, with `output.values`.",
        sent_s="When the message was sent. Written only with `output.values`, for each message that a region used.",
        received_s="When it arrived.",
        source=Text("The sender."),
        target=Text("The receiver."),
        round="The sender's round.",
        element=Text("The tie's kind, as in `branches` or `dc_lines`."),
        index="Its index or row.",
        from_bus="Its from end.",
        to_bus="Its to end.",
        quantity=Text("The column's name, as in [filters.md](filters.md#columns)."),
        computed="The value as the sender's method gave it.",
        received="As the receiver's method got it.",
        on_purpose="Whether a filter changed it. Coding, withholding and the network's noise do not count.",
        copy=_COPY,
    )
    deadlines = Table(
        "What the grid would do at earlier deadlines.",
        deadline_s="What a run with this deadline would have given. The last row is this run's own end.",
        **_as_in("As in the summary.", APPLIED | BASELINES | SCHEDULES),
    )
    intervals = Table(
        "Each interval of a series.",
        interval="Its number in the series, from 1.",
        time=Text("As the load file spells it."),
        start_s="When it began.",
        load_mw="Its fixed load.",
        events=Text("The generators and branches that went out of service or came back at its start."),
        used_s=Output("From its start until the last region stopped, or the deadline.", title="Time used"),
        **_as_in(
            "As in the summary of a single run, or [over a sample](tracking.md#the-results).",
            SUMMARY,
            _OF_EACH_INTERVAL,
        ),
        old_flows_age_seconds="The time since the start of the interval that the oldest of the old flows is from.",
        contingencies_not_survived="As in the summary of a single run.",
        foresight_objective="With a forecast: its cost on the central solver's path with perfect foresight.",
    )
    interval_buses = Table(
        "The voltages and prices in each interval.",
        "bus",
        interval="Its number in the series. The rows are those of `buses` for each interval.",
        **_as_in("As in `buses`.", _BUSES),
        central_price_p="The price of active power at the interval's central optimum.",
    )
    interval_generators = Table(
        "The outputs in each interval.",
        "gen",
        interval="Its number in the series. The rows are those of `generators` for each interval, before balancing.",
        **_as_in("As in `generators`.", _GENERATORS),
        central_p_mw="The active output at the interval's central optimum.",
    )
    interval_storage = Table(
        "The batteries in each interval.",
        interval="Its number in the series.",
        battery="Its number, from 1.",
        bus="Its bus.",
        p_mw="What it gives, less what it takes.",
        stored_mwh="Its energy at the interval's end.",
        central_p_mw="The same power on the central solver's path.",
        central_stored_mwh="The energy on that path.",
        stored_before_mwh="Its energy at the interval's start.",
    )
    interval_constraints = Table(
        "The constraints in each interval.",
        interval="Its number in the series. The rows are those of `constraints` for each interval.",
        **_as_in("As in `constraints`.", _CONSTRAINTS),
    )
    regions = Table(
        "Each region's rounds, times and costs.",
        region=Text("The label."),
        buses="Its own buses.",
        status=Text("How it ended."),
        rounds="Its last round.",
        stopped_s="When it stopped.",
        computing_s="Simulated time in solves, also in those that a deadline cut off.",
        waiting_s="The rest of the time until it stopped.",
        solve_cpu_s="The measured CPU time of its solves.",
        cost="That of its own generation at the final point, in $/h. Where the regions have not converged, it is that "
        "after balancing.",
        tie_payments="What it pays for the active power that it takes over its ties, less what it is paid, in $/h. A "
        "tie's price is the mean of those that its two sides have told each other, in `flow`, and else of those at "
        "its two buses. Empty if one of its ties has no price.",
        net_cost="The sum of those two.",
        **_as_in("As in the summary, for its own generators or buses.", ERRORS),
        computing_since_s="When the step began that it had not finished at the end; empty if there was none.",
    )
    settlement = Table(
        "Who pays what.",
        region=Text("The label. [scarcity.md](scarcity.md#settlement) has the rules."),
        **_ACCOUNTS,
        **{f"central_{name}": f"`{name}` at the central optimum." for name in _ACCOUNTS},
    )
    links = Table(
        "The messages between each two neighbours, counted.",
        source=Text("The sender."),
        target=Text("The neighbour."),
        ties="Lines between the two. The way between a region and a control centre has a row too.",
        messages="Sent.",
        bytes="Their size.",
        lost="Never delivered.",
        retransmissions="Transmissions after the first.",
        mean_delay_s="From sending to delivery.",
        mean_age_s="How long before a solve of the target the values that it used were sent.",
        max_age_s="The most that this was.",
    )
    hops = Table(
        "The packets on each physical link, counted.",
        source=Text("The node where a physical link begins."),
        target=Text("The node where it ends."),
        packets="Offered to it, with retransmissions and acknowledgements.",
        bytes="Their size.",
        dropped="By loss, outage or a full buffer.",
        busy_s="The time its transmitter was given to work.",
        latency_s="Its mean delay on the wire, as planned. Routes go by it.",
        bits_per_s="Its bandwidth.",
        was_down="Whether an outage began on it during the run.",
        critical_path_s="The time on the critical path of the messages whose usual route it is on.",
    )
    nodes = Table(
        "Where the network's nodes are.",
        node=Text("A region, or another node of the network."),
        is_region="Which of the two.",
        latitude="Its latitude in degrees, if it has a place.",
        longitude="Its longitude in degrees.",
        joins=Text("For a region on a backbone: its node."),
    )
    bus_places = Table(
        "Where the grid's buses are.",
        bus="The bus number. Written only with `grid.coordinates`.",
        latitude="Its latitude in degrees.",
        longitude="Its longitude in degrees.",
    )
    critical_path = Table(
        "What the run's time went on.",
        cause=Text(
            "`compute`, `propagation`, `queueing`, `retransmission`, `window`, `timeout`, `downtime`, or `idle`: from "
            "the last finished step to a deadline or the next interval."
        ),
        source=Text("The region, or the link's sender."),
        target=Text("The link's receiver."),
        seconds="Its part of `simulated_seconds`. The largest comes first.",
    )
    partition = Table("Each bus's region.", bus="The bus number.", region=Text("Its region."))
    buses = Table("The solution's voltages and prices.", "bus", **_BUSES)
    generators = Table("The solution's outputs. A generator that is out of service has zeros.", "gen", **_GENERATORS)
    branches = Table(
        "The solution's flows on lines and transformers.",
        "branch",
        branch="Its row in the case, from 1. Only branches in service are listed.",
        from_bus="Its from end.",
        to_bus="Its to end.",
        p_from_mw="Active power into the from end.",
        q_from_mvar="Reactive power into the from end.",
        p_to_mw="Active power into the to end.",
        q_to_mvar="Reactive power into the to end.",
        element=Text(
            "`branch`, or its table in a pandapower network. A `trafo3w` has a row for each winding, in which its "
            "high side's bus stands for the star point."
        ),
        index="Its index in that table; for a MATPOWER case, its row again.",
        limit_price="What one more MVA of its rating would save, in $/h. It follows from the buses' prices. It is "
        "empty if not unique, before the regions have agreed, and with contingencies.",
    )
    constraints = Table("Each constraint's value and price.", **_CONSTRAINTS)
    contingencies = Table(
        "Each outage, with the branches that are at their ratings after it.",
        outage="The branch that is lost, or that loses a circuit, by its row in the case. A three-winding transformer "
        "has the row of its first winding in service. Written only with `grid.contingencies`.",
        is_given="Whether it was a copy of the grid in the solve. The others are only checked.",
        branch="A branch that is then within 0.1 % of its rating, or above it. An outage has a row for each, or one "
        "with this empty.",
        flow_mva="What that branch's rating limits, at the end where it is larger.",
        rating_mva="The rating that then holds.",
    )
    dc_lines = Table(
        "The solution's flows on DC lines.",
        "dcline",
        dc_line="Its row in the case, from 1.",
        from_bus="Its from end; in a pandapower network, the end that sends.",
        to_bus="Its other end.",
        p_sent_mw="Active power that it draws at its from end.",
        q_from_mvar="Reactive power that it injects there.",
        p_received_mw="Active power that it injects at its other end.",
        q_to_mvar="Reactive power that it injects there.",
        element=Text("`dcline`."),
        index="Its index in that table; for a MATPOWER case, its row again.",
    )


TABLES = {name: table for name, table in vars(Tables).items() if isinstance(table, Table)}
NAMED_TABLES = {name: table.names_from for name, table in TABLES.items() if table.names_from}
