"""The sections of a scenario. Each key's description here is its entry in docs/scenario-keys.md."""

import zoneinfo
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WrapValidator,
    field_validator,
    model_validator,
)

from ...grid.inputs import nearest
from ...network.distance import is_on_earth
from ...partitioning.partition import MAX_REGIONS
from .units import (
    Bandwidth,
    Duration,
    DurationOrNone,
    Jitter,
    Period,
    PeriodOrNone,
    Probability,
    Size,
    SizeOrNone,
    Speed,
)

GIVEN_PARTITIONS = ("file", "areas", "zones", "cases")  # the ways to partition that need no number of regions
TOPOLOGY_KINDS = ("direct", "star", "graph")  # any other `network.topology` is a backbone
STARTS = ("flat", "powerflow", "case", "optimum", "steady")  # any other `method.start` is given as files
MAX_INTERVALS = 1_000_000
Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Pair = Annotated[list[Name], Field(min_length=2, max_length=2)]


def _on_earth(place: list[float]) -> list[float]:
    if len(place) != 2 or not is_on_earth((place[0], place[1])):
        raise ValueError(f"should be [latitude, longitude] in degrees, not {place}")
    return place


def _port_range(ports: list[int]) -> list[int]:
    if len(ports) != 2 or not 1 <= ports[0] <= ports[1] <= 65535:
        raise ValueError(f"should be [first, last], such as [29500, 29599], not {ports}")
    return ports


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"unknown time zone '{name}'. {nearest(name, zoneinfo.available_timezones())}") from None
    return name


ValueKind = Literal["factors", "percent", "mw", "kw", "gw", "peak"]
Targets = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]
Place = Annotated[list[float], AfterValidator(_on_earth)]
Ports = Annotated[list[int], AfterValidator(_port_range)]


def key(default: Any, description: str, **rules: Any) -> Any:
    return Field(default, description=description, **rules)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class ConstraintEntry(Section):
    name: Name | None = key(None, "What tables and messages call it. By default its number.")
    generators: dict[str, float] = key({}, "Weights on the MW of generators, each named as in an event.")
    branches: dict[str, float] = key({}, "Weights on the MW into lines and transformers at their from ends.")
    dc_lines: dict[str, float] = key({}, "Weights on the MW into DC lines at their from ends.")
    at_least: float | None = key(None, "The least that the weighted sum may be.")
    at_most: float | None = key(None, "The most that it may be.")

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if not any(weight for table in (self.generators, self.branches, self.dc_lines) for weight in table.values()):
            raise ValueError("names nothing; give it 'generators', 'branches' or 'dc_lines', with weights")
        if self.at_least is None and self.at_most is None:
            raise ValueError("needs 'at_least', 'at_most' or both")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError(f"can never hold: at_least = {self.at_least:g} is above at_most = {self.at_most:g}")
        return self


def _one_of(kinds: str) -> WrapValidator:
    """pydantic would report on each kind of a union in turn."""

    def validate(value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"should be {kinds}, not {value!r}") from None

    return WrapValidator(validate)


Amount = Annotated[str, Field(pattern=r"^\s*\d+\.?\d*\s*%$")] | Annotated[float, Field(ge=0)]
_AMOUNTS = 'a share of PMAX such as "20%", a number of MW, or a table of those by generator'


class BatteryEntry(Section):
    bus: Name = key(..., "Where it is.")
    power_mw: Positive = key(..., "The most that it gives or takes, at the grid's side.")
    energy_mwh: Positive = key(..., "The most that it stores.")
    efficiency_in: Annotated[Probability, Field(gt=0)] = key(1.0, "The share of what it takes that is stored.")
    efficiency_out: Annotated[Probability, Field(gt=0)] = key(1.0, "What it gives, over what that costs its store.")
    initial: Probability = key(0.5, "How full it starts.")
    final: Annotated[Probability | Literal["free"] | None, _one_of('a share such as 0.5, or "free"')] = key(
        None, 'How full it is at the end of each problem, or `"free"`. By default as it started.'
    )


class AttachEntry(Section):
    case: str = key(..., "The feeder: any case that `grid.case` takes.")
    to: Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)] = key(
        ..., "The buses of the main case. A copy hangs from each."
    )
    name: Annotated[str, Field(pattern=r"^[\w.-]+$")] | None = key(
        None, "The copy at bus 9 is called `NAME@9`. By default the name of the case."
    )
    bus: Name | None = key(None, "The feeder's bus by which it hangs. By default its reference bus.")
    x: Positive = key(..., "The transformer's reactance, per unit on the main case's base.")
    r: float = key(0.0, "Its resistance.", ge=0)
    tap: Positive = key(1.0, "Its ratio, at the main case's side.")
    shift: float = key(0.0, "The degrees by which the feeder lags.", ge=-360, le=360)
    rating_mva: Positive | None = key(None, "Its limit on apparent power. By default it has none.")
    load: Literal["add", "replace"] = key("add", "Whether the feeder adds to the load at that bus, or replaces it.")


class GridSection(Section):
    case: str = key(
        ...,
        "A bundled name, a `.m`, `.mat`, PSS/E `.raw` or pandapower `.json` file, or a PyPSA `.nc` file or CSV folder.",
    )
    attach: list[AttachEntry] = key([], "Other cases that hang from its buses as [feeders](feeders.md).")
    model: Literal["ac", "dc", "dc-powermodels"] = key(
        "ac",
        "The AC OPF, or the [DC OPF](methods.md#the-dc-model) as MATPOWER or as PowerModels and PGLib have it. "
        "For a PyPSA network the default is `dc`.",
    )
    line_limits: Literal["all", "none", "congested"] = key(
        "all", "Which MVA limits hold. `congested` keeps those that bind at the central optimum."
    )
    limit_on: Literal["source", "power", "current"] = key(
        "source", "What line limits bound. `source` is current for a pandapower network, and else apparent power."
    )
    objective: Literal["cost", "generation"] = key(
        "cost", "What to minimise. With `generation`, a case needs no costs, and objectives are in MW."
    )
    load_scale: Positive = key(1.0, "Multiplies every fixed load, P and Q.")
    default_vmin_pu: Positive | None = key(None, "The lower voltage limit of the buses that the case gives none.")
    default_vmax_pu: Positive | None = key(None, "The upper voltage limit of those buses.")
    power_factor: Annotated[Probability, Field(gt=0)] | None = key(
        None, "For a PyPSA network in AC: generators give or take the Q of this power factor at their rated output."
    )
    coordinates: str | None = key(
        None,
        'A CSV or a data frame of the latitudes and longitudes of the buses, or `"case"` for those of a PyPSA network. '
        "It places the regions, and so gives latencies.",
    )
    coordinate_columns: dict[Literal["bus", "latitude", "longitude"], Name] | None = key(
        None, 'Which columns of that table to read, as in `{ latitude = "y" }`. By default their titles say.'
    )
    solve_centrally: bool = key(
        True, "Whether a run first finds the central optimum. Without it there is no gap, and `optimal` is null."
    )
    central_solver: Literal["newton", "ipopt"] = key(
        "newton", "Who finds the [central optimum](central.md). `newton` leaves to Ipopt what it does not finish."
    )
    reverse_shifts: bool = key(False, "Negate every phase shift, for data of the opposite convention.")
    dc_lines: bool = key(False, "Model the case's DC lines even if the file does not call `toggle_dcline`.")
    leave_out: Annotated[list[str], BeforeValidator(_as_list)] = key(
        [], "The parts of the case that tieline [cannot hold](cases.md#what-is-refused), and is to solve without."
    )
    constraints: list[ConstraintEntry] = key([], "Linear [constraints](constraints.md) of your own.")
    ramp: Annotated[Amount | dict[str, Amount] | Literal["case"] | None, _one_of(f'{_AMOUNTS}, or "case"')] = key(
        None,
        'In a series, [how far](periods.md) a generator may move in an hour: `"20%"` of its PMAX, MW, a table such as '
        '`{ all = "20%", 3 = 50 }`, or `"case"` for the ramp columns of the case.',
    )
    storage: list[BatteryEntry] = key([], "In a series: [batteries](periods.md).")
    contingencies: Annotated[
        list[Name] | Literal["all", "binding"], _one_of('a list of branches, "all" or "binding"')
    ] = key(
        [],
        'The branches whose loss the dispatch must [survive](contingencies.md), each named as in an event, or `"all"`. '
        'With `"binding"` it survives all too, but the central solver tells the regions which outages matter.',
    )
    redispatch: Annotated[Amount | dict[str, Amount] | Literal["case"], _one_of(f'{_AMOUNTS}, or "case"')] = key(
        0.0, "How far a generator may move after such a loss, written as `ramp` is."
    )
    emergency_ratings: Annotated[
        Literal["rate_a", "rate_b", "rate_c"] | Positive, _one_of('"rate_a", "rate_b", "rate_c" or a factor')
    ] = key("rate_a", "The ratings that then hold: `rate_a`, `rate_b`, `rate_c`, or a factor on RATE_A.")


class PartitionSection(Section):
    method: Literal["spectral", "electrical", "areas", "zones", "file", "cases"] = key(
        "spectral", "How buses go to regions."
    )
    regions: int | None = key(
        None,
        "How many regions. `areas`, `zones` and `file` need none. With `cases`, those of the main case.",
        ge=1,
        le=MAX_REGIONS,
    )
    file: str | None = key(None, 'A CSV of bus numbers and regions. Giving one implies `method = "file"`.')
    move: dict[Name, list[int]] | None = key(
        None, 'For `areas`, `zones` or `file`: buses that go to another region, as in `{ "1" = [68, 116] }`.'
    )
    affinity: Literal["optimality", "admittance"] = key(
        "optimality", "For `spectral`: the paper's affinity, or admittances alone."
    )
    keep_congested_inside: bool = key(False, "For `spectral`: no line that binds at the optimum becomes a tie.")
    ignore_line_limits: bool = key(False, "For `spectral`: the affinity is that of the case without line limits.")
    trials: int = key(20, "For `spectral`: k-means trials, of which the most even is kept.", ge=1, le=1000)
    seed: Seed | None = key(None, "Fixes the partition apart from the scenario's seed, which is the default.")

    @property
    def cuts_the_main_case(self) -> bool:
        return self.method == "cases" and (self.regions or 1) > 1

    @property
    def is_given(self) -> bool:
        """And so needs no clustering."""
        return self.method in GIVEN_PARTITIONS and not self.cuts_the_main_case

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.method == "file") != (self.file is not None):
            raise ValueError('method = "file" and the key "file" go together')
        if self.move is not None and not self.is_given:
            raise ValueError(f"'move' changes a partition that is given, and the method is '{self.method}'")
        return self


class MethodSection(Section):
    model_config = ConfigDict(extra="allow")  # the method's own settings, which it checks itself

    name: str = key("flow", "`flow`, `tree`, `paper`, `admm`, `atc`, `app`, `central`, or `my_module:MyMethod`.")
    start: str = key(
        "flat",
        "Where the regions [start](starts.md). One of `steady`, `flat`, `powerflow`, `case`, `optimum`. Or with "
        "given prices: a result or its folder, a solved case's file, or tables. In a series the default is `steady`.",
    )
    solver: Literal["newton", "ipopt"] = key(
        "newton", "The regions' solver, and that of `central`. `newton` falls back on Ipopt."
    )
    max_rounds: int | None = key(
        None,
        "The run ends when a region has done this many: 2,000, or 10,000 if `wait_for` is below 1.",
        ge=1,
        le=10_000_000,
    )
    patience: Annotated[int, Field(ge=1)] | Literal["none"] | None = key(
        None,
        "The run ends when a region's mismatch has not fallen by 30 % in this many snapshots, where one that `newton` "
        'left to Ipopt counts three times: 700, or "none" if you set `max_rounds`.',
    )
    max_rounds_if_infeasible: Annotated[int, Field(ge=1)] | Literal["none"] | None = key(
        None,
        'The limit on rounds where the central solver has found no feasible point: 200, or "none" if you set '
        "`max_rounds`.",
    )
    tolerance_mva: Positive = key(0.01, "The largest bus mismatch that counts as converged.")
    gap_tolerance_percent: Positive = key(0.1, "The largest gap that counts as `optimal`.")
    price_tolerance_percent: Positive = key(1.0, "The largest mean error of the prices that counts as `optimal`.")
    gap_mismatch_mva: Positive = key(1.0, "The largest mismatch of a point that counts for `seconds_to_stay`.")
    price: Positive | None = key(None, "The scale of costs in $/MWh. By default the merit-order price.")
    tie_admittance: Positive | None = key(None, "The scale of admittances, per unit. By default the ties' median.")


class Crash(Section):
    region: Name = key(..., "The region that goes down.")
    start: Duration = key(..., "When it goes down.")
    duration: PeriodOrNone = key("none", "How long it stays down; by default for good. Its links are down as well.")
    state: Literal["kept", "lost"] = key("kept", "Whether it returns as it was, or starts afresh.")


class TimingSection(Section):
    deadline: PeriodOrNone = key(
        "none", "When each region applies its set-points. In a series, counted from each interval's start."
    )
    fallback: Literal["last_solve", "hold_flows", "old_dispatch"] = key(
        "last_solve",
        "What a region [applies](deadlines.md#what-an-unfinished-region-applies) if it has not finished by then.",
    )
    wait_for: float = key(1.0, "The share of neighbours to hear from before the next round.", gt=0, le=1)
    timeout: PeriodOrNone = key("none", "Go on after this long with the newest values at hand.")
    max_lead: Annotated[int, Field(ge=0)] | Literal["none"] | None = key(
        None,
        "How many rounds a region may be ahead of the last it heard from any neighbour: "
        '"none", or 20 if `wait_for` is below 1.',
    )
    compute: Literal["modelled", "measured"] = key(
        "modelled", "A solve's duration: by formula, or its CPU time (on Windows, its wall time)."
    )
    solve_base: Duration = key("4ms", "The fixed part of a modelled warm solve.")
    solve_per_bus: Duration = key("0.1ms", "What a modelled warm solve takes for each of the region's own buses.")
    cold_factor: Positive = key(4.0, "How many times longer a solve is that has no earlier one to start from.")
    gigaflops: Positive = key(
        3.0, "The modelled speed of an agent's own algebra, such as `tree`'s, in 1e9 flops a second."
    )
    slowdown: dict[Name, Positive] = key({}, 'Factors on the solve time by region, as in `{ "7" = 20 }`.')
    clock: Literal["simulated", "wall"] = key(
        "simulated", "`wall` runs Ray actors and the simulated network in real time."
    )
    crashes: list[Crash] = key([], "Simulated crashes.")


class LinkKeys(Section):
    delay: str = key(
        "lognormal",
        "`constant`, `uniform`, `normal`, `lognormal`, `pareto`, `trace`, or `my_module:MyDelay`.",
    )
    latency: Duration = key("0ms", "The mean one-way delay.")
    jitter: Jitter = key(
        "0ms", 'The standard deviation of the delay: a duration, or a share of the latency such as `"25%"`.'
    )
    trace: str | None = key(None, 'A CSV of delays or saved `ping` output. Giving one implies `delay = "trace"`.')
    trace_column: Name | None = key(None, "Which column of that CSV holds the delays. By default its title says.")
    bandwidth: Bandwidth = key("none", 'Such as `"10Mbit/s"`. Packets queue for it.')
    background: Annotated[Probability, Field(lt=1)] = key(0.0, "The share of the bandwidth that other traffic uses.")
    buffer: SizeOrNone = key("none", "A packet that finds more than this in the queue is dropped.")
    loss: Probability = key(0.0, 'The share of packets lost: 0.1, or `"10%"`.')
    burst_duration: PeriodOrNone = key("none", "Makes loss come in bursts that last this long on average.")
    burst_length: float | None = key(None, "Makes loss come in bursts of this many packets on average.", ge=1)
    loss_model: str | None = key(None, "`my_module:MyLoss`, in place of either kind of burst.")
    duplicate: Probability = key(0.0, "The share of packets that arrive twice.")
    reorder: Probability = key(0.0, "The share of packets that are held back.")
    reorder_delay: Duration = key("20ms", "How much later a held-back packet or a duplicate arrives.")

    @field_validator("delay", mode="before")
    @classmethod
    def _names_a_model(cls, value: Any) -> Any:
        if str(value)[:1].isdigit():
            raise ValueError(f'names a distribution; for its mean, set latency = "{value}" (--latency)')
        return value


class Selection(Section):
    """Which links an entry is about."""

    between: Pair | None = key(None, "Two nodes: both directions of their link.")
    source: Name | None = key(None, "Links that leave this node.", alias="from")
    target: Name | None = key(None, "Links that reach this node.", alias="to")
    region: Name | None = key(
        None, "Every link that leaves or reaches this node. Here and in `from` and `to`, `feeders` is any feeder."
    )

    @model_validator(mode="after")
    def _one_way_to_select(self) -> Self:
        directed = self.source is not None or self.target is not None
        if directed + (self.between is not None) + (self.region is not None) > 1:
            raise ValueError("choose links by only one of 'between', 'region', or 'from' and 'to'")
        return self


class LinkEntry(LinkKeys, Selection):
    profile: str | None = key(None, "A profile for these links. They then take no link key from `[network]`.")


class OutageEntry(Selection):
    start: Duration | None = key(None, "When a scheduled outage begins.")
    every: Period | None = key(None, "For random outages instead: the mean time from one's end to the next.")
    duration: Period = key(..., "How long it lasts; the mean, if outages are random.")

    @model_validator(mode="after")
    def _scheduled_or_random(self) -> Self:
        if (self.start is None) == (self.every is None):
            raise ValueError("an outage needs either 'start' or 'every'")
        return self


class FilterEntry(Selection):
    model_config = ConfigDict(extra="allow")  # the filter's own settings, which it checks itself

    kind: str = key(..., "`quantise`, `censor`, `noise`, `tamper`, or `my_module:MyFilter`.")
    columns: Targets | None = key(
        None, "The [columns](filters.md#columns) or groups that it takes. Each kind has a default."
    )
    start: Duration = key("0s", "When it begins.")
    duration: PeriodOrNone = key("none", "How long it lasts.")


class NetworkSection(LinkKeys):
    profile: str = key(
        "wan",
        "A bundled profile or a file, which gives the defaults of the other keys. "
        "Or `real`, for a [real network](real-network.md).",
    )
    transport: Literal["tcp", "reliable", "datagram"] = key("tcp", "How lost packets are sent again, if at all.")
    min_retransmit: Period = key("200ms", "The floor of the retransmission timer.")
    max_transmissions: int = key(100, "After this many, `tcp` and `reliable` give up.", ge=1, le=10_000)
    header: Size = key("40B", "Added to every packet, and the size of an acknowledgement.")
    mtu: SizeOrNone = key("1500B", "The largest packet of `tcp` and `datagram`, with its header.")
    topology: str = key(
        "direct",
        "A [backbone](backbones.md): a file, a name in topohub, or in Python a NetworkX graph. Or a link for each pair "
        "of neighbours, one for each region to `relay`, or those in `links`. One of `direct`, `star`, `graph`.",
    )
    place: dict[Name, Name] = key({}, 'On a backbone: the node that a region joins, as in `{ "1" = "Warsaw" }`.')
    attributes: dict[str, str] | None = key(
        None, 'On a backbone: [which attributes](backbones.md#attributes) to read, as in `{ delay_ms = "LinkDelay" }`.'
    )
    reroute_after: DurationOrNone = key("none", "Routes avoid a link or a node that has been down for this long.")
    routers: list[Name] = key([], "For `graph`: the nodes that are not regions.")
    coordinates: dict[Name, Place] = key(
        {}, 'Latitude and longitude by node, as in `{ "1" = [52.2, 21.0] }`. Latency then follows from distance.'
    )
    fibre_speed: Speed | None = key(
        None,
        "With distances: the speed along a link's length. "
        "The [measured default](backbones.md#latency-from-distance) depends on the topology.",
    )
    hop_delay: Duration | None = key(None, "With distances: added to each link's latency.")
    access_delay: Duration | None = key(None, "With distances: added for each end of a link that is a region.")
    noise: float = key(0.0, "The standard deviation of noise on each value that a method sends.", ge=0)
    gross_error_rate: Probability = key(0.0, "The share of values that also get a gross error.")
    gross_error_size: float = key(1.0, "A gross error is uniform within plus or minus this.", ge=0)
    links: list[LinkEntry] = key([], "Overrides of link keys, applied in order. For `graph`, also the links.")
    outages: list[OutageEntry] = key([], "Times at which links lose every packet.")

    @property
    def is_real(self) -> bool:
        return self.profile.lower() == "real"

    @property
    def is_backbone(self) -> bool:
        return self.topology not in TOPOLOGY_KINDS

    @property
    def has_routers(self) -> bool:
        """Whether a link is one hop among several ways, and not a whole path."""
        return self.topology not in ("direct", "star")


class SeriesEvent(Section):
    at: Annotated[str, BeforeValidator(lambda at: str(at))] = key(
        ...,
        'A time of the load file, such as `"08:05"`, or a duration from the series\' start. It holds from the first '
        "interval that begins then or later.",
    )
    generator: Name | None = key(
        None, 'A generator: its row in the case, from 1, or in a pandapower network such as `"sgen 3"`.'
    )
    branch: Name | None = key(None, 'A line or a transformer: its row in the case, or such as `"line 7"`.')
    in_service: bool = key(False, "Whether it comes back, or goes out.")

    @model_validator(mode="after")
    def _one_element(self) -> Self:
        if (self.generator is None) == (self.branch is None):
            raise ValueError("an event needs either 'generator' or 'branch'")
        return self


class SeriesSection(Section):
    loads: str | None = key(
        None,
        "A CSV of loads over time, or in Python a data frame. Or a bundled one: `made-up-day` in quarters of an hour, "
        "`made-up-hours` or `made-up-seconds`.",
    )
    columns: Annotated[dict[str, Targets], Field(min_length=1)] | None = key(
        None,
        'What each column scales, as in `{ "Load (MW)" = "all", wind = ["generator 3", "generator 4"] }`. Other '
        "columns are then left out. By default the titles say.",
    )
    values: Literal["factors", "mw", "peak"] | dict[str, ValueKind] | None = key(
        None,
        "`factors` of the case's own values, `mw`, or `peak`, which divides each column by its largest value. Or for "
        'each column, as in `{ Demand = "peak" }`, where `kw`, `gw` and `percent` also serve. By default a unit '
        "decides, and else `factors`.",
    )
    place_column: Name | None = key(
        None, "In a table with a row for each time and place: the column of places. By default one titled so."
    )
    time_columns: list[Name] | None = key(
        None, "The columns that hold the time, by title or number; `[]` for none. By default their content says."
    )
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = key(
        None, 'For local times through a change of clocks, such as `"Europe/Berlin"`.'
    )
    decimal_mark: Literal[".", ","] | None = key(None, "For numbers such as `1,104`, which could be read either way.")
    interval: Period | None = key(None, "An interval's length. By default the step of the file's times.")
    intervals: int | None = key(
        None, "How many intervals. By default all of the file; with no file, the load stays.", ge=1, le=MAX_INTERVALS
    )
    events: list[SeriesEvent] = key([], "Generators and lines that go out of service or come back.")
    look_ahead: Annotated[
        Annotated[int, Field(ge=1)] | Literal["all"] | None, _one_of('a number of intervals, or "all"')
    ] = key(
        None,
        'How many intervals [each problem holds](periods.md), of which the first is applied, or `"all"`. '
        'By default `"all"` if there is storage, and else 1.',
    )
    continuous: bool = key(False, "Whether the regions [never stop](tracking.md). Each interval is then a sample.")

    @model_validator(mode="after")
    def _has_a_file_to_read(self) -> Self:
        for name in ("columns", "values", "place_column", "time_columns", "time_zone", "decimal_mark"):
            if self.loads is None and getattr(self, name) is not None:
                raise ValueError(f"'{name}' says how to read the file in 'loads', which is not given")
        return self


class RuntimeSection(Section):
    kind: Literal["ray", "inline"] = key("ray", "Ray actors, or everything in this process.")
    address: str = key("", "A running cluster's `host:port`, or `auto`. By default RAY_ADDRESS, else a private Ray.")
    workers: int | None = key(None, "Pack the regions into this many actors.", ge=1)
    cpus_per_actor: float = key(0.0, "CPUs that Ray reserves for each actor.", ge=0)
    pin: dict[Name, str] = key({}, "A node's address or custom resource, by region. Ray tries to spread the others.")
    ports: Ports | None = key(
        None, "For a real network: the first and the last port on which actors may listen. By default any free ones."
    )
    dashboard: bool = key(True, "Whether a private Ray starts its dashboard.")
    start_timeout: Period = key("120s", "How long to wait for Ray to place the actors.")
    checkpoint_every: PeriodOrNone = key(
        "10s", "Wall time between the checkpoints that `--resume` uses; longer if they would take over 5 % of the run."
    )


class OutputSection(Section):
    ties: bool = key(False, "Write `ties.csv`: each tie's flow, voltages and price in each round.")
    values: bool = key(False, "Write `values.csv`: each value that a region used, as computed and as received.")
    dispatch: bool = key(True, "In a series, write `interval_buses.csv` and `interval_generators.csv`.")
    messages: bool = key(True, "Write `messages.csv` and `rounds.csv`, which grow with each message and each solve.")
    deadlines: int = key(12, "The most rows of `deadlines.csv`. Each costs a power flow.", ge=0, le=1000)


class Keys(Section):
    name: str | None = key(None, "Names the run's folder, actors and report. By default the file's or the case's.")
    description: str = key("", "Free text.")
    seed: Seed = key(0, "Fixes the partition and every random draw of the network.")
    python_path: str | None = key(None, "Where `module:Class` names are looked for. By default the file's folder.")
    grid: GridSection
    partition: PartitionSection = PartitionSection()
    method: MethodSection = MethodSection()
    timing: TimingSection = TimingSection()
    network: NetworkSection = NetworkSection()
    filters: list[FilterEntry] = []
    series: SeriesSection | None = None
    runtime: RuntimeSection = RuntimeSection()
    output: OutputSection = OutputSection()

    @property
    def is_continuous(self) -> bool:
        return self.series is not None and self.series.continuous

    @property
    def has_coordinates(self) -> bool:
        return bool(self.network.coordinates or self.grid.coordinates)
