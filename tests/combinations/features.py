"""Random scenarios on small grids, each with two or three features. Every new feature gets a function here."""

from dataclasses import dataclass, field
from random import Random

import numpy as np
import pandas

import tieline
from tests.cases import feeder
from tests.real_agents import AddingLate

GRIDS = ("case5", "case6ww", "case9", "case14", "case30")
FEEDER = feeder(100, [0, 1 + 0.3j, 2 + 0.5j], [0.05 + 0.1j, 0.1 + 0.1j], (0.85, 1.15), (0, 10), (20, 0))
FEEDER_X = 0.3
LOST_LOAD_PRICE = 5000
FALLBACKS = ("schedule", "schedule", "last_solve", "hold_flows", "old_dispatch")
FEATURES = []


@dataclass
class Drawn:
    """A scenario, in a form from which the tests can work out for themselves what it asks."""

    rng: Random
    case: dict  # of data frames
    keys: dict  # dotted
    features: list = field(default_factory=list)

    def scenario(self, changes=(), case=None):
        """A change to None takes a key out."""
        keys = {name: value for name, value in (self.keys | dict(changes)).items() if value is not None}
        return tieline.Scenario(case or self.case, runtime="inline").updated(keys)

    def one_of(self, table):
        return self.rng.choice(self.case[table].index.tolist())

    def a_bus(self):
        return int(self.rng.choice(self.case["bus"].iloc[:, 0].tolist()))

    @property
    def is_series(self):
        return "series.interval" in self.keys

    def needs_a_series(self):
        if not self.is_series:
            self.keys |= {"series.intervals": self.rng.randint(2, 3), "series.interval": "1h"}


def feature(function):
    FEATURES.append(function)
    return function


def drawn(seed):
    rng = Random(seed)
    case = tieline.read_case(rng.choice(GRIDS))
    case["bus"][["pd", "qd"]] *= 0.85  # which leaves room for an outage
    draw = Drawn(rng, case, {"seed": seed, "partition.regions": rng.randint(2, 3), "method.max_rounds": 400})
    for add in sorted(rng.sample(FEATURES, rng.randint(2, 3)), key=FEATURES.index):
        add(draw)
        draw.features.append(add.__name__)
    return draw


# The grid


@feature
def dc_model(draw):
    draw.keys["grid.model"] = "dc"


@feature
def linear_costs(draw):
    costs = draw.case["gencost"]
    rows = [[2, 0, 0, 2, draw.rng.choice([0, 10, 25, 25, 40]), 0] for _ in costs.index]
    draw.case["gencost"] = pandas.DataFrame(rows, costs.index, costs.columns[:6], float)


@feature
def dispatchable_load(draw):
    units, costs = draw.case["gen"], draw.case["gencost"]
    label = len(units) + 1
    units.loc[label] = 0.0
    units.loc[label, ["bus", "vg", "status", "pmin", "qmin"]] = draw.a_bus(), 1, 1, -10, -2
    costs.loc[label] = 0.0
    costs.iloc[-1, [0, 3, 4]] = 2, 2, draw.rng.choice([1, 5000])


@feature
def line_limits(draw):
    draw.keys |= draw.rng.choice(
        [{"grid.line_limits": "none"}, {"grid.line_limits": "congested"}, {"grid.limit_on": "current"}]
    )


@feature
def load_scale(draw):
    draw.keys["grid.load_scale"] = draw.rng.choice([0.9, 1.03, 1.1])


@feature
def scarcity(draw):
    draw.keys["grid.lost_load_price"] = LOST_LOAD_PRICE
    capacity = draw.case["gen"]["pmax"].sum() / draw.case["bus"]["pd"].sum()
    draw.keys["grid.load_scale"] = draw.rng.choice([1.0, round(1.1 * capacity, 2)])


@feature
def constraint(draw):
    load_mw = draw.case["bus"]["pd"].sum()
    units = {"generators": {"1": 1.0, "2": 0.5}, "at_most": 0.6 * load_mw}
    line = {"branches": {str(draw.one_of("branch")): 1.0}, "at_least": -0.15 * load_mw, "at_most": 0.15 * load_mw}
    draw.keys["grid.constraints"] = [draw.rng.choice([units, line])]


@feature
def contingencies(draw):
    listed = sorted({draw.one_of("branch") for _ in range(2)})
    is_small = len(draw.case["branch"]) <= 11
    draw.keys["grid.contingencies"] = draw.rng.choice([listed, "binding", "all" if is_small else listed])
    draw.keys |= {"grid.emergency_ratings": 1.4, "grid.redispatch": draw.rng.choice([0, "20%"])}


@feature
def feeders(draw):
    draw.keys["grid.attach"] = [{"case": FEEDER, "to": [draw.a_bus()], "x": FEEDER_X}]
    if draw.rng.random() < 0.5:
        draw.keys["partition.method"] = "cases"


@feature
def no_central_solve(draw):
    draw.keys["grid.solve_centrally"] = False


# Time


@feature
def moving_load(draw):
    draw.needs_a_series()
    count = draw.keys["series.intervals"]
    loaded = draw.case["bus"].query("pd > 0").iloc[:, 0].tolist()
    titles = ["all", *draw.rng.sample([f"bus {draw.rng.choice(loaded):.0f}", "generator 1"], draw.rng.randint(0, 2))]
    factors = {title: [round(draw.rng.uniform(0.85, 1.05), 3) for _ in range(count)] for title in titles}
    draw.keys["series.loads"] = pandas.DataFrame(factors)


@feature
def event(draw):
    draw.needs_a_series()
    kind, table = draw.rng.choice([("generator", "gen"), ("branch", "branch")])
    draw.keys["series.events"] = [{"at": draw.rng.choice(["0s", "1h"]), kind: draw.one_of(table)}]


@feature
def ramps(draw):
    draw.needs_a_series()
    draw.keys["grid.ramp"] = draw.rng.choice([10.0, 25.0, 60.0])


@feature
def battery(draw):
    draw.needs_a_series()
    entry = {"bus": draw.a_bus(), "power_mw": 15, "energy_mwh": 20, "initial": 0.5}
    entry |= {"efficiency_in": draw.rng.choice([0.9, 1.0]), "efficiency_out": draw.rng.choice([0.8, 1.0])}
    draw.keys["grid.storage"] = [entry | draw.rng.choice([{}, {"final": "free"}])]


@feature
def cyclic_battery(draw):
    draw.needs_a_series()
    entry = {"bus": draw.a_bus(), "power_mw": 15, "energy_mwh": 20, "initial": "cyclic", "standing_loss": 0.03}
    draw.keys["grid.storage"] = [entry | {"efficiency_in": 0.9, "efficiency_out": 1.0, "inflow_mw": 2}]


@feature
def cap_over_the_series(draw):
    draw.needs_a_series()
    at_most = 0.6 * draw.case["bus"]["pd"].sum()
    draw.keys["grid.constraints"] = [{"generators": {"1": 1.0, "2": 0.5}, "at_most": at_most, "over": "series"}]


@feature
def forecast(draw):
    if "grid.ramp" not in draw.keys:
        ramps(draw)
    draw.keys |= {"series.forecast": "10%", "series.look_ahead": 2}


@feature
def look_ahead(draw):
    draw.needs_a_series()
    draw.keys["series.look_ahead"] = draw.rng.choice([1, 2, "all"])


@feature
def continuous(draw):
    draw.needs_a_series()
    draw.keys |= {"series.continuous": True, "series.interval": "0.5s"}
    for entry in draw.keys.get("series.events", ()):
        entry["at"] = entry["at"].replace("1h", "0.5s")


@feature
def deadline(draw):
    draw.keys["timing.deadline"] = draw.rng.choice(["10ms", "150ms", "600ms"])
    draw.keys["timing.fallback"] = draw.rng.choice(FALLBACKS)


@feature
def fallback_in_a_series(draw):
    draw.needs_a_series()
    draw.keys["timing.fallback"] = draw.rng.choice(FALLBACKS)


# The regions


@feature
def start(draw):
    prices = pandas.DataFrame({"bus": draw.case["bus"].iloc[:, 0].astype(int), "price_p": 20.0})
    draw.keys["method.start"] = draw.rng.choice(["steady", "steady", "flat", "optimum", "powerflow", prices])


@feature
def other_method(draw):
    draw.keys["method.name"] = draw.rng.choice(["tree", "central", "admm", "atc", "app", "paper"])


@feature
def sums_over_all_regions(draw):
    draw.keys["method.name"] = AddingLate


@feature
def control_centre(draw):
    draw.keys |= {"method.name": "central", "method.root": "1", "method.wait": draw.rng.choice([None, "300ms"])}


@feature
def given_partition(draw):
    buses = draw.case["bus"].iloc[:, 0].astype(int).tolist()
    if "grid.attach" in draw.keys:
        buses += [10 ** len(str(len(buses))) + number for number in (1, 2, 3)]
    draw.keys.pop("partition.method", None)
    regions = np.array_split(buses, draw.keys.pop("partition.regions"))
    draw.keys["partition.file"] = {str(number): own.tolist() for number, own in enumerate(regions, 1)}


# The network


@feature
def lossy_links(draw):
    datagrams = {"network.transport": "datagram", "network.loss": 0.1, "timing.timeout": "80ms"}
    draw.keys |= draw.rng.choice([{"network.profile": "cellular"}, {"network.loss": 0.05}, datagrams])


@feature
def encryption(draw):
    draw.keys["network.tls"] = True


@feature
def public_scales(draw):
    draw.keys |= {"method.mean_load": 100, "method.tie_admittance": 8}


@feature
def waiting_for_some(draw):
    draw.keys["timing.wait_for"] = 0.5


@feature
def failure(draw):
    down = {"region": "2", "start": "60ms", "duration": "300ms"}
    draw.keys[draw.rng.choice(["timing.crashes", "network.outages"])] = [down]


@feature
def filtered(draw):
    draw.keys["filters"] = [
        draw.rng.choice(
            [{"kind": "quantise", "bits": 32}, {"kind": "tamper", "from": "1", "columns": "price_p", "factor": 1.05}]
        )
    ]
