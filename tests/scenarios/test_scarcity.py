"""Load that is shed, forecasts that are wrong, and who pays."""

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import numbers, planned, run
from tieline.dashboards.verdicts import verdict

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCARCE = {"load_scale": 1.9, "lost_load_price": 5000}
BATTERY = {"bus": 5, "power_mw": 40, "energy_mwh": 100}
DAY = pandas.DataFrame({"all": [0.7, 0.8, 1.1, 1.3, 0.9], "generator 3": [1.0, 0.6, 0.3, 0.2, 0.9]})


def solve(case="case30", regions=None, **sections):
    return tieline.solve(tieline.Scenario(case, regions, **sections))


def with_dispatchable_loads(name, scale, price):
    """As MATPOWER has them, with the constant that makes the cost that of the lost load."""
    case = tieline.read_case(name)
    bus, gen, cost = case["bus"], case["gen"], case["gencost"]
    for _, (number, p, q) in bus.loc[bus["pd"] > 0, [bus.columns[0], "pd", "qd"]].iterrows():
        row = len(gen) + 1
        gen.loc[row] = [number, 0, 0, max(-q, 0) * scale, min(-q, 0) * scale, 1, 100, 1, 0, -p * scale] + [0] * (
            gen.shape[1] - 10
        )
        cost.loc[row] = [2, 0, 0, 3, 0, price, price * p * scale]
    bus[["pd", "qd"]] = 0.0
    return case


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_shedding_is_the_problem_of_matpowers_dispatchable_loads(model):
    ours = solve(grid=SCARCE | {"model": model})
    theirs = solve(with_dispatchable_loads("case30", 1.9, 5000), grid={"model": model})
    assert ours.summary["objective"] == pytest.approx(theirs.summary["objective"], rel=1e-7)
    served_mw = -theirs.generators["p_mw"][6:].sum()
    assert ours.summary["shed_mw"] == ours.buses["shed_mw"].sum() == pytest.approx(1.9 * 189.2 - served_mw, abs=1e-3)
    assert (len(ours.generators), ours.buses["load_mw"].sum()) == (6, pytest.approx(1.9 * 189.2))


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("method", ["flow", "tree", "central"])
def test_regions_shed_as_the_optimum_does_and_say_so_first(method, model):
    result = run("case30", method=method, grid=SCARCE | {"model": model})
    central = solve(grid=SCARCE | {"model": model})
    assert result.summary["optimal"]
    assert result.summary["shed_mw"] == pytest.approx(central.summary["shed_mw"], abs=0.1)
    assert verdict(result.summary).startswith("Load was shed: ")
    assert result.summary["power_flow"] == "solved"


def test_with_enough_supply_the_key_changes_nothing():
    plain, priced = run("case30"), run("case30", grid={"lost_load_price": 5000})
    assert priced.partition.equals(plain.partition)
    assert priced.summary["central_objective"] == pytest.approx(plain.summary["central_objective"], rel=1e-7)
    assert (priced.summary["shed_mw"], plain.summary["shed_mw"]) == (0, None)
    assert priced.summary["rounds"] <= 1.25 * plain.summary["rounds"]
    assert verdict(priced.summary).startswith("Converged")


def test_only_the_buses_with_a_price_are_shed_and_the_cheaper_first():
    keys = {"model": "dc", "line_limits": "none", "load_scale": 1.85, "lost_load_price": {7: 900, 8: 300}}
    shed_mw = solve(grid=keys).buses.set_index("bus")["shed_mw"]
    assert shed_mw[shed_mw > 0].to_dict() == pytest.approx({8: 1.85 * 189.2 - 335}, abs=1e-3)


def test_an_infeasible_result_names_the_key():
    assert "grid.lost_load_price" in verdict(solve(grid={"load_scale": 1.9}).summary)
    assert "grid.lost_load_price" in verdict(run("case30", grid={"load_scale": 1.9}).summary)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_balancing_sheds_what_the_generators_have_no_room_for(model):
    grid = {"model": model, "line_limits": "none", "load_scale": 1.9}
    keys = {"method": {"start": "steady"}, "timing": {"deadline": "1ms", "fallback": "old_dispatch"}}
    assert run("case30", grid=grid, **keys).summary["power_flow"] == "no_room"
    result = run("case30", grid=grid | {"lost_load_price": 5000}, **keys)
    summary = result.summary
    assert summary["power_flow"] == "solved"
    assert summary["balancing_mw"] - summary["shed_mw"] == pytest.approx(
        335 - result.generators["p_mw"].sum(), abs=1e-3
    )
    assert summary["balanced_cost"] > 5000 * summary["shed_mw"] > 5000 * (1.9 * 189.2 - 335) - 1


@pytest.mark.parametrize("continuous", [False, True])
def test_a_scarce_hour_leaves_a_day_its_totals(continuous):
    series = {"loads": pandas.DataFrame({"all": [1.0, 1.9, 1.0]}), "interval": "20s", "continuous": continuous}
    keys = {"grid": {"lost_load_price": 5000, "model": "dc", "line_limits": "none"}, "series": series}
    summary = run("case30", network="cellular", **keys).summary
    assert summary["shed_mwh"] == pytest.approx((1.9 * 189.2 - 335) / 180, rel=0.5 if continuous else 1e-3)
    assert summary["total_cost"] > 5000 * summary["shed_mwh"]


def test_no_load_is_shed_for_nothing_after_an_outage():
    grid = {"model": "dc", "load_scale": 1.3, "lost_load_price": 5000, "contingencies": [10], "redispatch": 1000}
    # Bus 8 then hangs on one line of 32 MW.
    assert solve(grid=grid).buses.set_index("bus")["shed_mw"][8] == pytest.approx(1.3 * 30 - 32, abs=1e-3)


def test_the_solution_file_and_the_folder_of_a_scarce_run_serve_as_starts(tmp_path):
    first = run("case30", out=tmp_path / "first", grid=SCARCE)
    assert tieline.read_case(tmp_path / "first" / "solution.m")["bus"]["pd"].sum() == pytest.approx(
        1.9 * 189.2 - first.buses["shed_mw"].sum(), abs=0.01
    )
    for start in (tmp_path / "first", tmp_path / "first" / "solution.m", "powerflow"):
        assert run("case30", grid=SCARCE, method={"start": start}).summary["optimal"]


def test_a_start_from_a_scarce_result_sheds_what_that_shed():
    keys = {"method": {"start": solve(grid=SCARCE)}, "timing": {"deadline": "1ms", "fallback": "old_dispatch"}}
    assert run("case30", grid=SCARCE, **keys).summary["imbalance_mw"] < 0.01


def test_flow_finds_a_scarcity_that_few_ties_show_and_says_how_to_find_it_sooner():
    grid = SCARCE | {"load_scale": 1.5}
    assert run("case6ww", 2, grid=grid).summary["optimal"]
    assert "set method.price" in run("case6ww", 2, grid=grid, method={"max_rounds": 150}).summary["remedy"]
    assert run("case6ww", 2, grid=grid, method={"max_rounds": 150, "price": 5000}).summary["optimal"]


def test_prices_come_down_when_a_scarcity_is_over():
    series = {"loads": pandas.DataFrame({"all": [1.65, 1.1]}), "interval": "1h"}
    assert run("case5", 2, grid={"lost_load_price": 2000}, series=series).summary["optimal"]


# Storage


def day(storage, **series):
    keys = {
        "grid": {"model": "dc", "storage": [BATTERY | storage]},
        "series": {"loads": DAY, "interval": "2h"} | series,
    }
    return tieline.Scenario("case9", 2, runtime="inline", **keys)


@pytest.mark.parametrize("look_ahead", ["all", 3])
@pytest.mark.parametrize(
    "storage",
    [
        {"initial": "cyclic", "standing_loss": 0.02, "efficiency_in": 0.9},
        {"inflow_mw": 55, "charges": False, "efficiency_out": 0.9},
        {"inflow_mw": 10, "initial": "cyclic", "standing_loss": 0.1},
    ],
    ids=str,
)
def test_a_stores_energy_follows_its_power_inflow_and_losses(storage, look_ahead):
    result = tieline.run(day(storage, look_ahead=look_ahead), report=False)
    assert result.summary["optimal"]
    assert result.summary["planned_cost"] == pytest.approx(result.summary["central_planned_cost"], rel=1e-4)
    assert len(result.generators) == 5
    power, stored = result.interval_storage[["p_mw", "stored_mwh"]].to_numpy().T
    before = np.append(stored[-1], stored[:-1])  # each of these ends as it started
    drawn = np.where(power > 0, power / storage.get("efficiency_out", 1), power * storage.get("efficiency_in", 1))
    spilt = (1 - storage.get("standing_loss", 0)) ** 2 * before + 2 * (storage.get("inflow_mw", 0) - drawn) - stored
    assert spilt.sum() == pytest.approx(10 * (55 - 40 / 0.9) if storage.get("inflow_mw") == 55 else 0, abs=0.1)
    assert spilt.min() > -0.05


def test_a_cyclic_battery_does_at_least_as_well_as_any_given_start():
    cyclic, *given = (tieline.solve(day({"initial": level})).summary["planned_cost"] for level in ("cyclic", 0, 0.5, 1))
    assert cyclic <= min(given) + 0.01 < max(given) - 1


@pytest.mark.parametrize(("model", "look_ahead"), [("dc", "all"), ("ac", "all"), ("dc", 2)])
def test_a_cap_over_the_series_holds_for_the_mean_across_regions(model, look_ahead):
    cap = {"name": "co2", "generators": {"1": 0.2, "2": 0.9, "3": 0.5}, "at_most": 150, "over": "series"}
    keys = {
        "grid": {"model": model, "constraints": [cap]},
        "series": {"loads": DAY, "interval": "1h", "look_ahead": look_ahead},
    }
    result = run("case9", 3, **keys)
    values = result.interval_constraints["value"]
    assert result.summary["optimal"]
    assert values.max() > 160
    assert values.mean() == pytest.approx(150, abs=0.02)
    assert result.constraints.iloc[-1][["value", "at_most"]].tolist() == pytest.approx([150, 150], abs=0.02)


def test_a_cap_over_the_series_that_the_regions_break_is_reported():
    cap = {"generators": {"5": 2}, "at_most": 600, "over": "series"}
    keys = {"series": {"interval": "1h", "intervals": 3}, "timing": {"deadline": "50ms"}}
    result = run("case5", 2, grid={"constraints": [cap]}, **keys)
    mean_mw = result.interval_generators.query("generator == 5")["p_mw"].mean()
    assert result.summary["constraint_violation_mw"] == pytest.approx(mean_mw - 300, abs=1)
    assert mean_mw > 400


def test_a_final_level_that_the_losses_put_out_of_reach_is_refused():
    with pytest.raises(tieline.InputError, match="cannot get from its initial to its final energy"):
        tieline.solve(day({"power_mw": 1, "standing_loss": 0.05}))


def test_a_unit_can_ramp_to_a_bound_at_its_full_rate():
    grid = {"model": "dc", "ramp": {"5": 100}, "constraints": [{"name": "r", "generators": {"5": 1}, "at_most": 600}]}
    series = {"loads": pandas.DataFrame({"AT_MOST R": [500, 500, 200, 500]}), "interval": "1h", "look_ahead": 3}
    outputs_mw = run("case5", 2, grid=grid, series=series).interval_generators.query("generator == 5")["p_mw"]
    assert outputs_mw.tolist() == pytest.approx([400, 300, 200, 300], abs=0.01)


# Forecasts


def test_a_true_forecast_changes_nothing_and_a_wrong_one_costs():
    known = tieline.solve(day({})).summary["planned_cost"]
    true, wrong = (
        tieline.solve(day({}, forecast=told)).summary for told in (DAY, DAY[["all"]][::-1].reset_index(drop=True))
    )
    assert true["planned_cost"] == pytest.approx(known, rel=1e-6)
    assert true["foresight_cost"] == wrong["foresight_cost"] == pytest.approx(known, rel=1e-9)
    assert wrong["forecast_cost"] == wrong["planned_cost"] - wrong["foresight_cost"] > 10


def test_each_interval_meets_its_actual_load_and_the_folder_repeats_the_run(tmp_path):
    (DAY * 0.8).to_csv(told := tmp_path / "told.csv", index=False)
    result = tieline.run(day({}, forecast=told, look_ahead=3), tmp_path / "run", report=False)
    told.unlink()
    outputs_mw = result.interval_generators.groupby("interval")["p_mw"].sum()
    assert outputs_mw.tolist() == pytest.approx((315 * DAY["all"]).tolist(), abs=0.05)
    assert result.summary["planned_cost"] == pytest.approx(result.summary["central_planned_cost"], rel=1e-4)
    assert result.summary["forecast_cost"] > 0
    assert numbers(tieline.run(tmp_path / "run" / "scenario.toml", report=False).summary) == numbers(result.summary)


def test_a_published_forecast_keeps_its_bias_and_may_lack_columns_and_spell_its_times_otherwise(tmp_path):
    times = pandas.date_range("2026-03-20", periods=5, freq="2h", name="time")
    actual = pandas.DataFrame({"Demand": 1e4 * DAY["all"], "Wind": DAY["generator 3"]}).set_axis(times)
    (actual[["Demand"]] / 2).to_csv(told := tmp_path / "told.csv", date_format="%d.%m.%Y %H:%M")
    keys = {"columns": {"Demand": "all", "Wind": "generator 3"}, "values": {"Demand": "peak", "Wind": "factors"}}
    published = tieline.solve(day({}, loads=actual, forecast=told, **keys)).summary
    plain = tieline.solve(day({}, loads=DAY / [1.3, 1], forecast=DAY[["all"]] / 2.6)).summary
    assert published["forecast_cost"] == pytest.approx(plain["forecast_cost"])
    assert plain["forecast_cost"] > 10
    with pytest.raises(tieline.InputError, match="give both the same times"):
        tieline.solve(day({}, loads=actual, forecast=actual.shift(freq="1D"), **keys))


def test_seeded_errors_have_their_size_a_day_ahead_and_grow_with_the_root_of_the_lead():
    scenario = day({}, forecast="5%", loads=None, intervals=3000, interval="1h", look_ahead=2)
    plan = planned(scenario)
    case = plan.problem.case
    for lead in (6, 24):
        loads_mw = [
            plan.series.forecast.expected(case, now, now + lead).fixed_load_mw().sum() for now in range(1, 2900, 3)
        ]
        assert np.std(loads_mw) / 315 == pytest.approx(0.05 * np.sqrt(lead / 24), rel=0.15)
    costs = [
        tieline.solve(day({}, forecast="30%").updated({"seed": seed})).summary["planned_cost"] for seed in (1, 1, 2)
    ]
    assert costs[0] == costs[1] != costs[2]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"forecast": "5%", "look_ahead": 1}, "series.forecast: has no effect"),
        ({"forecast": "five%"}, "series.forecast"),
        ({"forecast": 0.05}, 'such as "5%"'),
        ({"forecast": "0.05"}, 'such as "5%"'),
        ({"forecast": DAY[:3]}, "has only 3|has 3 rows"),
        ({"forecast": DAY.rename(columns={"all": "bus 5"})}, "for which series.loads has no column"),
        ({"loads": DAY.assign(**{"at_most reserve": 1})}, "names no constraint"),
    ],
)
def test_a_forecast_or_a_bound_that_does_not_fit_is_refused(series, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.solve(day({}, **series))


@pytest.mark.parametrize("continuous", [False, True])
def test_a_column_sets_a_constraints_bound(continuous):
    reserve = {"name": "spare", "generators": {"2": 1}, "at_most": 300}
    series = {
        "loads": pandas.DataFrame({"at_most spare (MW)": [100, 60, 250]}),
        "interval": "10s",
        "continuous": continuous,
    }
    table = run("case9", 2, grid={"constraints": [reserve]}, series=series).interval_constraints
    assert table["at_most"].tolist() == [100, 60, 250]
    assert table["value"].tolist() == pytest.approx([100, 60, 134.3], abs=0.1)


# Settlement


def rent_and_losses(result):
    """From the tables of buses and branches."""
    price = result.buses.set_index("bus")["price_p"]
    lines = result.branches
    at_from, at_to = price[lines["from_bus"]].to_numpy(), price[lines["to_bus"]].to_numpy()
    carried, lost = (lines["p_from_mw"] - lines["p_to_mw"]) / 2, lines["p_from_mw"] + lines["p_to_mw"]
    return ((at_to - at_from) * carried).sum(), ((at_to + at_from) / 2 * lost).sum()


@pytest.mark.parametrize("grid", [{"load_scale": 1.02}, {"load_scale": 1.3, "model": "dc"}, SCARCE], ids=str)
def test_a_solve_with_a_partition_settles_by_the_prices_of_its_tables(grid):
    result = solve(regions=3, grid=grid)
    table = result.settlement
    buses = result.buses.join(result.partition.set_index("bus"), on="bus")
    paid = ((buses["load_mw"] - buses["shed_mw"]) * buses["price_p"]).groupby(buses["region"]).sum()
    assert table["load_payments"].tolist() == pytest.approx(paid.tolist(), rel=1e-5)
    assert table["cost"].sum() == pytest.approx(result.summary["objective"])
    assert (table["congestion_rent"].sum(), table["cost_of_losses"].sum()) == pytest.approx(
        rent_and_losses(result), abs=0.01
    )
    assert (table["imports_mw"].sum(), table["import_payments"].sum()) == pytest.approx((0, 0), abs=1e-6)
    assert len(solve(grid=grid).settlement) == 0


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize(
    ("keys", "cost", "reference"),
    [
        ({}, "balanced_cost", "reference_cost"),
        ({"timing": {"deadline": "200ms"}, "method": {"start": "steady"}}, "balanced_cost", "reference_cost"),
        ({"series": {"loads": DAY[:3] * 0.8, "interval": "30min"}}, "total_cost", "total_reference_cost"),
        (
            {"series": {"loads": DAY[:3] * 0.8, "interval": "1s", "continuous": True}},
            "total_cost",
            "total_reference_cost",
        ),
    ],
    ids=["converged", "deadline", "series", "continuous"],
)
def test_a_runs_settlement_adds_up_to_its_balanced_cost(keys, cost, reference, model):
    result = run("case30", grid={"model": model, "load_scale": 0.95}, **keys)
    totals = result.settlement.drop(columns="region").sum(skipna=False)
    for kind, name in (("", cost), ("central_", reference)):
        assert totals[f"{kind}cost"] == pytest.approx(result.summary[name], rel=1e-7) == totals[f"{kind}net_cost"]
        surplus = totals[f"{kind}load_payments"] - totals[f"{kind}generator_revenue"]
        assert surplus == pytest.approx(totals[f"{kind}congestion_rent"] - totals[f"{kind}cost_of_losses"])
    assert totals["load_payments"] == pytest.approx(totals["central_load_payments"], rel=0.1)


def test_regions_that_agree_neither_gain_nor_lose_against_the_central_settlement():
    table = run("case118", 4).settlement
    assert (table["net_cost"] - table["central_net_cost"]).abs().max() < 1 < table["import_payments"].abs().min()


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_limits_price_is_what_one_more_mva_saves(model):
    def at(more_mva, row=1):
        case = tieline.read_case("case30")
        case["branch"].loc[row, "rate_a"] += more_mva
        return tieline.Scenario(
            case, 3, grid={"model": model, "load_scale": 1.03 if model == "ac" else 1.33}, runtime="inline"
        )

    central, by_regions = tieline.solve(at(0)), tieline.run(at(0), report=False)
    binding = central.branches.query("limit_price > 0.01")
    assert len(binding)
    for row, price in zip(binding["branch"], binding["limit_price"], strict=True):
        low, high = (tieline.solve(at(more, row)).summary["objective"] for more in (-0.01, 0.01))
        assert price == pytest.approx((low - high) / 0.02, rel=0.01)
    assert by_regions.branches["limit_price"].tolist() == pytest.approx(
        central.branches["limit_price"], rel=0.03, abs=0.01
    )


def test_controllers_keep_an_optimum_that_sheds_load_while_the_load_stays():
    series = {"continuous": True, "interval": "1s", "intervals": 2}
    summary = run("case30", grid={"load_scale": 1.5, "lost_load_price": 1000}, series=series).summary
    assert summary["status"] == "tracked"
    assert max(summary["line_overload_percent"], summary["old_flows_line_overload_percent"]) < 0.1
    assert abs(summary["mean_excess_percent"]) < 0.1
