"""Which buses have a price, when a run's prices are right, and the scales of a grid whose loads can be shed."""

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import feeder, planned, run, struct
from tieline.grid import columns as c

DC = {"model": "dc"}


def with_units(case, units):
    """Each is its bus, its least and its most MW, and its cost in $/MWh."""
    gen = [[bus, 0, 0, 100, -100, 1, 100, 1, most, least] for bus, least, most, _ in units]
    return case | {"gen": np.array(gen, float), "gencost": np.array([[2, 0, 0, 2, u[3], 0] for u in units], float)}


def row_of_buses(loads, units, ratings=0):
    case = feeder(100, np.array(loads) + 0j, [0.002 + 0.05j] * (len(loads) - 1), (0.9, 1.1), (0, 1), [0, 0])
    case["branch"][:, c.RATE_A] = ratings
    return with_units(case, units)


def central_prices(case, **grid):
    return tieline.solve(tieline.Scenario(case, grid=grid)).buses["price_p"].to_numpy()


def without_branch_14():
    """The generator at bus 8 is then alone."""
    case = struct("case14")
    case["branch"][13, c.BR_STATUS] = 0
    return case


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("solve_centrally", [True, False])
@pytest.mark.filterwarnings("ignore:case")
def test_a_lone_generator_has_no_price(model, solve_centrally):
    result = run(without_branch_14(), grid={"model": model, "solve_centrally": solve_centrally})
    assert result.buses.query("price_p.isna() and price_q.isna()")["bus"].tolist() == [8]
    assert result.buses["price_p"].dropna().between(36, 43).all()


def test_a_bus_with_no_price_is_empty_in_a_series_and_enters_no_error(tmp_path):
    series = {"intervals": 2, "interval": "5min", "events": [{"at": "5min", "branch": 14}]}
    result = run(series=series, grid=DC, out=tmp_path, report=True)
    buses = result.interval_buses
    for column in ("price_p", "central_price_p"):
        assert buses.loc[buses[column].isna(), ["interval", "bus"]].to_numpy().tolist() == [[2, 8]]
    assert (result.summary["optimal"], result.summary["price_error_percent"] < 0.1) == (True, True)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
@pytest.mark.parametrize(
    ("loads", "ratings", "units"),
    [
        ([0, 20, 30, 50], 0, [(1, 0, 100, 10), (4, 0, 100, 30)]),  # the cheap unit is exactly at its limit
        ([0, 20, 30, 49], 0, [(1, 0, 100, 10), (4, 0, 100, 30)]),
        ([0, 0, 30, 50], [40, 40, 0], [(1, 0, 100, 10), (4, 0, 100, 30)]),  # two lines in a row bind as one
        ([0, 0, 30, 50], [40, 41, 0], [(1, 0, 100, 10), (4, 0, 100, 30)]),
        ([0, 20, 30, 50], 0, [(1, 0, 100, 10), (4, 0, 100, 10)]),  # only the dispatch is not unique
    ],
)
def test_a_price_is_unique_if_more_load_costs_what_less_saves(loads, ratings, units, solver):
    def cost(change_mw):
        case = row_of_buses(loads + change_mw, units, ratings)
        return tieline.solve(tieline.Scenario(case, grid=DC)).summary["objective"]

    more, less = (np.array([(cost(step * at) - cost(0 * at)) / step for at in np.eye(4)]) for step in (0.1, -0.1))
    expected = np.where(np.abs(more - less) < 0.01, more, np.nan)
    prices = central_prices(row_of_buses(loads, units, ratings), central_solver=solver, **DC)
    assert prices == pytest.approx(expected, abs=0.01, nan_ok=True)


@pytest.mark.filterwarnings("ignore:case")
def test_an_island_whose_units_cannot_move_has_no_price():
    case = row_of_buses([0, 20, 0, 30], [(1, 0, 100, 10), (3, 30, 30, 20)])
    case["branch"][1, c.BR_STATUS] = 0
    assert central_prices(case, **DC) == pytest.approx([10, 10, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("method", ["flow", "tree", "central"])
@pytest.mark.parametrize("ratings", [0, [40, 40, 0]])
def test_a_right_run_to_a_degenerate_optimum_is_optimal(method, ratings):
    case = row_of_buses([0, 0, 50, 50], [(1, 0, 100, 10), (4, 0, 100, 30)], ratings)
    result = run(case, {1: 1, 2: 1, 3: 2, 4: 2}, grid=DC, method=method)
    assert result.summary["optimal"]
    assert result.buses["price_p"].isna().tolist() == np.isnan(central_prices(case, **DC)).tolist()


@pytest.mark.parametrize("source", ["result", "buses.csv", "solution.m"])
def test_a_result_with_no_price_at_a_tie_serves_as_a_start(source, tmp_path):
    case = row_of_buses([0, 0, 30, 50], [(1, 0, 100, 10), (4, 0, 100, 30)], [40, 40, 0])
    regions = {1: 1, 2: 1, 3: 2, 4: 2}
    first = run(case, regions, grid=DC, out=tmp_path, report=source == "result")
    assert first.buses["price_p"].isna().tolist() == [False, True, False, False]
    again = run(case, regions, grid=DC, method={"start": first if source == "result" else str(tmp_path / source)})
    assert again.summary["optimal"]


def test_the_mean_error_is_weighted_by_load_for_regions_too():
    result = run(method={"max_rounds": 5})
    central = central_prices("case14")
    load = struct("case14")["bus"][:, c.PD]
    errors = 100 * np.abs(result.buses["price_p"].to_numpy() - central) / np.average(central, weights=load)
    assert result.summary["mean_price_error_percent"] == pytest.approx(np.average(errors, weights=load))
    for region, error in result.regions[["region", "mean_price_error_percent"]].to_numpy():
        own = (result.partition["region"] == region).to_numpy()
        assert error == pytest.approx(np.average(errors[own], weights=load[own]))


def test_a_right_cost_with_wrong_prices_is_not_optimal(tmp_path):
    error = run().summary["mean_price_error_percent"]
    assert run(method={"price_tolerance_percent": 1.01 * error}).summary["optimal"]
    summary = run(method={"price_tolerance_percent": 0.99 * error}, out=tmp_path, report=True).summary
    assert (summary["status"], summary["optimal"], abs(summary["gap_percent"]) < 0.01) == ("converged", False, True)
    assert summary["remedy"].startswith("The prices had not reached")
    assert "from the central ones on average" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_prices_of_zero_are_measured_against_the_typical_price(model):
    case = row_of_buses([0, 20, 30, 50], [(1, 0, 200, 0), (4, 0, 100, 30)])
    result = run(case, 2, grid={"model": model})
    assert result.summary["price_error_percent"] == pytest.approx(
        100 * result.buses["price_p"].abs().max() / 30, abs=1e-4
    )
    assert result.summary["mean_price_error_percent"] < 0.1


def test_a_battery_that_just_fills_the_peak_leaves_its_price_open():
    case = row_of_buses([0, 0, 0, 100], [(1, 0, 100, 10), (4, 0, 100, 30)])
    battery = {"bus": 3, "power_mw": 20, "energy_mwh": 100, "efficiency_in": 1.0, "efficiency_out": 1.0}
    series = {"loads": pandas.Series([0.5, 1.2, 0.5]), "interval": "1h"}
    result = run(case, 2, grid=DC | {"storage": [battery]}, series=series)
    prices = result.interval_buses.groupby("interval")[["price_p", "central_price_p"]].mean().to_numpy()
    assert prices == pytest.approx(np.array([[10, 10], [np.nan, np.nan], [10, 10]]), rel=0.01, nan_ok=True)
    assert result.summary["optimal"]
    assert result.intervals["mean_price_error_percent"].between(0, 1).all()


def dispatchable(name, value, scale=1.0):
    """As MATPOWER's load2disp makes it, with a cost of zero where nothing is shed."""
    case = struct(name)
    number, p, q = (case["bus"][case["bus"][:, c.PD] > 0][:, [c.BUS_I, c.PD, c.QD]] * [1, scale, scale]).T
    loads = np.zeros((len(p), case["gen"].shape[1]))
    loads[:, [c.GEN_BUS, c.PMIN, c.QMIN, c.QMAX]] = np.column_stack([number, -p, np.minimum(-q, 0), np.maximum(-q, 0)])
    loads[:, [c.VG, c.MBASE, c.GEN_STATUS]] = 1, 100, 1
    costs = [[2, 0, 0, 3, 0, value, value * one] for one in p]
    case["bus"][:, [c.PD, c.QD]] = 0
    return case | {"gen": np.vstack([case["gen"], loads]), "gencost": np.vstack([case["gencost"], costs])}


def scales(case):
    settings = planned(tieline.Scenario(case, 3)).settings
    return [settings.price, settings.mean_load, settings.mean_cost, settings.tolerance_mva]


@pytest.mark.parametrize("name", ["case14", "case30"])
def test_loads_that_are_not_shed_give_the_scales_of_fixed_ones(name):
    assert scales(dispatchable(name, 5000)) == pytest.approx(scales(name))
    summary = run(dispatchable(name, 5000)).summary
    assert (summary["optimal"], summary["rounds"] < 150) == (True, True)


def test_where_load_must_be_shed_its_value_is_the_price():
    case = dispatchable("case14", 5000, scale=4)
    price, load, *_ = scales(case)
    assert price == pytest.approx(5000 * 100)
    assert load == pytest.approx(4 * scales("case14")[1])
    assert run(case).summary["optimal"]


@pytest.mark.parametrize("value", [1, 21, 30])
def test_loads_that_are_worth_less_than_their_supply_are_shed(value):
    assert run(dispatchable("case14", value)).summary["optimal"]


@pytest.mark.long
def test_a_feeder_with_one_bus_in_each_region_gets_its_prices_within_the_default_rounds():
    result = run("case33bw", {bus: bus for bus in range(1, 34)}, output={"messages": False})
    assert (result.summary["optimal"], result.summary["rounds"] < 600) == (True, True)
    assert result.buses["price_p"].to_numpy() == pytest.approx(central_prices("case33bw"), rel=0.002)


@pytest.mark.long
@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_long_feeder_with_a_unit_at_its_end_gets_its_prices(model):
    case = feeder(10, [0.2 + 0.1j] * 14, [0.01 + 0.01j] * 13, (0.9, 1.1), (0, 10), [0, 0])
    case = with_units(case, [(1, 0, 10, 20), (14, 0, 3, 20.2)])
    case["gen"][1, [c.QMIN, c.QMAX]] = 0
    summary = run(case, {bus: bus for bus in range(1, 15)}, grid={"model": model}).summary
    assert (summary["optimal"], summary["price_error_percent"] < 1) == (True, True)


def test_linear_costs_with_ramps_keep_their_unique_prices():
    case = tieline.read_case("case118")
    case["gencost"]["cost_1"] = 0.0
    case["gencost"]["cost_2"] = np.random.default_rng(0).uniform(10, 50, len(case["gen"]))
    loads = pandas.DataFrame({"time": [f"0{hour}:00" for hour in range(6)], "all": [0.8, 0.9, 0.7, 0.83, 0.6, 0.85]})

    def solved(loads):
        series = {"loads": loads, "look_ahead": "all"}
        return tieline.solve(tieline.Scenario(case, grid={"model": "dc", "ramp": "40%"}, series=series))

    result = solved(loads)
    more = solved(loads.assign(all=loads["all"] + [0, 0, 1e-4, 0, 0, 0]))
    slope = (more.summary["planned_cost"] - result.summary["planned_cost"]) / (1e-4 * case["bus"]["pd"].sum())
    assert result.interval_buses["price_p"].notna().all()
    assert list(result.interval_buses.query("interval == 3")["price_p"]) == pytest.approx([slope] * 118, rel=1e-3)


@pytest.mark.parametrize(("ratings", "prices"), [((100, 100), [np.nan] * 2), ((100, 101), [80, 0])])
def test_two_parallel_lines_that_both_bind_have_no_price_of_their_own(ratings, prices):
    case = feeder(100, [0j, 250 + 0j], [0.1j], (0.9, 1.1), (0, 500), [0, 10, 0])
    case = case | {name: np.repeat(case[name], 2, axis=0) for name in ("gen", "gencost", "branch")}
    case["gen"][1, c.GEN_BUS] = 2
    case["gencost"][1, c.COST + 1] = 50
    case["branch"][:, c.RATE_A] = ratings
    found = tieline.solve(tieline.Scenario(case, grid={"model": "dc"})).branches["limit_price"]
    np.testing.assert_allclose(found, prices, atol=1e-3)
