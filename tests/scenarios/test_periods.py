"""Ramps, batteries and look-ahead. The optima are those of MOST and PyPSA in DC, and of MATPOWER 8.1 in AC."""

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import derated, numbers, struct
from tieline.cli import main
from tieline.grid import columns as c

DAY = [67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95, 95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63]
BATTERIES = [
    {"bus": 6, "power_mw": 100, "energy_mwh": 400, "efficiency_in": 0.9, "efficiency_out": 0.95},
    {"bus": 14, "power_mw": 50, "energy_mwh": 100, "efficiency_in": 0.92, "efficiency_out": 0.88},
]
BOTH = {"ramp": "20%", "storage": BATTERIES}
MORNING = DAY[4:10]


def day(grid=BOTH, look_ahead="all", loads=DAY, model="dc", **changes):
    series = {"loads": pandas.DataFrame({"all": np.array(loads) / 100}), "interval": "1h", "look_ahead": look_ahead}
    keys = {"grid": grid | {"model": model}, "series": series, "runtime": "inline", "network": "ideal"}
    return tieline.Scenario(derated("case24_ieee_rts"), 3, **keys).updated(changes)


def assert_ramps_and_energies_hold(result, within_mw=0.02):
    """From the tables alone."""
    outputs = result.interval_generators.pivot(index="interval", columns="generator", values="p_mw").to_numpy()
    most_mw = struct("case24_ieee_rts")["gen"][:, c.PMAX]
    assert (np.abs(np.diff(outputs[:, :-4], axis=0)) < 0.2 * most_mw + within_mw).all()
    for k, battery in enumerate(BATTERIES):
        given, taken = outputs[:, -4:][:, 2 * k : 2 * k + 2].T
        stored = battery["energy_mwh"] / 2 - np.cumsum(
            given / battery["efficiency_out"] + taken * battery["efficiency_in"]
        )
        assert stored.tolist() == pytest.approx(
            result.interval_storage.query(f"battery == {k + 1}")["stored_mwh"].tolist(), abs=0.01
        )
        assert -0.02 < stored.min() <= stored.max() < battery["energy_mwh"] + 0.02
        assert stored[-1] == pytest.approx(battery["energy_mwh"] / 2, abs=0.05)


@pytest.mark.parametrize(
    ("grid", "in_dc", "in_ac"),
    [
        ({"ramp": 1e6}, 1_212_172.693, 1_250_037.348),
        ({"ramp": "20%"}, 1_215_357.381, 1_253_084.303),
        ({"storage": BATTERIES}, 1_197_686.188, 1_234_661.351),
        (BOTH, 1_199_041.113, 1_237_251.897),
    ],
)
def test_a_days_optimum_is_that_of_other_tools(grid, in_dc, in_ac):
    for model, optimum in (("dc", in_dc), ("ac", in_ac)):
        result = tieline.solve(day(grid, model=model))
        assert result.summary["planned_cost"] == pytest.approx(optimum, rel=1e-6)
        assert result.summary["central_solver"] == "newton"
    if grid == BOTH:
        assert_ramps_and_energies_hold(result)


def test_examodelspowers_optimum_with_ramps_by_generator():
    """Its case is pglib_opf_case5_pjm: MATPOWER's case5, with these ratings and limits on angles."""
    case = struct("case5")
    case["branch"][:, c.RATE_A] = 400, 426, 426, 426, 426, 240
    case["branch"][:, [c.ANGMIN, c.ANGMAX]] = -30, 30
    ramps = {row + 1: 0.1 * size for row, size in enumerate(case["gen"][:, c.PMAX].tolist())}
    series = {"loads": pandas.DataFrame({"all": [1, 0.9, 0.8, 0.95, 1]}), "interval": "1h", "look_ahead": "all"}
    scenario = tieline.Scenario(case, grid={"ramp": ramps}, series=series, method={"start": "flat"})
    assert tieline.solve(scenario).summary["planned_cost"] == pytest.approx(78_491.0425, rel=1e-6)


@pytest.mark.parametrize("job", [tieline.solve, tieline.run])
def test_ramps_hold_from_the_steady_state(job):
    """The dear unit must give 90 MW in the second hour. A free first hour would have it at 60, ready for that."""
    case = struct("case9")
    case["gencost"][:, c.COST :] = [[0, 10, 0], [0, 20, 0], [0, 30, 0]]
    case["gen"][:, [c.PMIN, c.PMAX]] = [[0, 200], [0, 150], [0, 150]]
    case["branch"][:, c.RATE_A] = 0

    def dearest_mw(later_mw, start="steady"):
        series = {"loads": pandas.DataFrame({"all [MW]": [300, later_mw]}), "interval": "1h", "look_ahead": "all"}
        keys = {"grid": {"model": "dc", "ramp": {3: 30}}, "series": series, "method": {"start": start}}
        result = job(tieline.Scenario(case, 2, runtime="inline", **keys))
        return result.interval_generators.query("generator == 3")["p_mw"].tolist() if result.converged else None

    assert dearest_mw(440, "flat") == pytest.approx([60, 90], abs=0.05)
    assert dearest_mw(440) is None
    assert dearest_mw(400) == pytest.approx([20, 50], abs=0.05)


def test_ramps_hold_through_a_trip_at_the_very_start():
    series = {"intervals": 1, "interval": "5min", "events": [{"at": "0s", "generator": 3}]}
    scenario = tieline.Scenario("case14", 3, grid={"ramp": {"all": 1000, 5: 6}}, series=series, runtime="inline")
    moved_mw = tieline.run(scenario).generators["p_mw"] - tieline.solve("case14").generators["p_mw"]
    assert moved_mw[4] == pytest.approx(0.5, abs=0.02)


def test_tight_ramps_leave_a_dc_dispatch_room_for_the_losses():
    def costs(grid):
        series = {"intervals": 3, "interval": "5min"}
        scenario = tieline.Scenario("case14", 3, grid={"model": "dc"} | grid, series=series, runtime="inline")
        return tieline.run(scenario).intervals["balanced_cost"].tolist()

    assert costs({"ramp": "5%"}) == pytest.approx(costs({}), rel=1e-5)


@pytest.mark.parametrize("fallback", ["hold_flows", "old_dispatch"])
def test_a_ramp_that_never_binds_leaves_the_gap_of_a_fallback_alone(fallback):
    series = {"loads": pandas.DataFrame({"all": [1, 1.3]}), "interval": "1h"}
    keys = {"series": series, "timing": {"deadline": "300ms", "fallback": fallback}, "runtime": "inline"}
    summary = tieline.run(tieline.Scenario("case9", 2, grid={"model": "dc", "ramp": 1000}, **keys)).summary
    assert summary["status"] == "deadline"
    assert summary["gap_percent"] == pytest.approx(100 * (summary["objective"] / summary["central_objective"] - 1))


def test_the_reference_of_a_dc_series_does_not_depend_on_the_regions_path():
    scenario = day({"ramp": "30%"}, 1, [60, 70, 80, 90])
    stuck = tieline.run(scenario.updated({"timing.deadline": "1ms", "timing.fallback": "old_dispatch"})).intervals
    assert stuck["reference_cost"].tolist() == pytest.approx(tieline.run(scenario).intervals["reference_cost"].tolist())


def test_the_excess_of_a_plan_is_that_of_the_whole_series():
    summary = tieline.run(peaky()).summary
    assert summary["excess_percent"] == pytest.approx(
        100 * summary["total_excess_cost"] / summary["total_reference_cost"]
    )
    assert summary["excess_cost"] == pytest.approx(summary["total_excess_cost"] / 4)
    assert abs(summary["excess_percent"]) < 0.1


def peaky(**series):
    """A cheap unit of 100 MW, a dear one, and a battery that starts and ends empty."""
    case = struct("case9")
    case["gencost"][:, c.COST :] = [[0, 10, 0], [0, 100, 0], [0, 100, 0]]
    case["gen"][:, [c.PMIN, c.PMAX]] = [[0, 100], [0, 200], [0, 200]]
    grid = {"model": "dc", "storage": [{"bus": 5, "power_mw": 40, "energy_mwh": 80, "initial": 0}]}
    series = {"loads": pandas.DataFrame({"all [MW]": [50, 60, 140, 140]}), "interval": "1h"} | series
    return tieline.Scenario(case, 2, grid=grid, series=series, runtime="inline")


@pytest.mark.parametrize("job", [tieline.solve, tieline.run])
def test_with_storage_a_series_looks_ahead_over_all_its_intervals(job):
    summary = job(peaky()).summary
    assert summary["look_ahead"] == 4
    assert summary["planned_cost"] == pytest.approx(10 * (50 + 60 + 140 + 140), rel=1e-4)


def test_a_series_whose_first_load_needs_the_battery_starts_flat():
    scenario = peaky(loads=pandas.DataFrame({"all [MW]": [520, 60, 60]})).updated({"grid.storage[1].initial": 0.5})
    with pytest.warns(UserWarning, match="the start is flat, since .* ended as 'infeasible'"):
        summary = tieline.run(scenario.updated({"grid.line_limits": "none"})).summary
    flat = tieline.run(scenario.updated({"grid.line_limits": "none", "method.start": "flat"})).summary
    assert (summary["optimal"], summary["old_flows_imbalance_mw"]) == (True, None)
    assert numbers(summary) == numbers(flat)


def test_storage_over_too_many_intervals_asks_for_a_horizon():
    with pytest.raises(tieline.InputError, match=r'look_ahead: with storage it is "all" .* at most 6,666 intervals'):
        tieline.solve(peaky(loads=pandas.DataFrame({"all": np.ones(7000)})))


@pytest.mark.parametrize("job", [tieline.solve, tieline.run])
def test_a_battery_does_not_cycle_for_nothing(job):
    """Power is free but for 10 MW at the peak, so every plan that gives those costs nothing."""
    case = struct("case9")
    case["gencost"][:, c.COST :] = [[0, 0, 0], [0, 50, 0], [0, 50, 0]]
    case["gen"][:, [c.PMIN, c.PMAX]] = [[0, 100], [0, 200], [0, 200]]
    battery = {"bus": 5, "power_mw": 20, "energy_mwh": 40, "efficiency_in": 0.9, "efficiency_out": 0.9}
    series = {"loads": pandas.DataFrame({"all [MW]": [50, 60, 110, 40]}), "interval": "1h"}
    result = job(tieline.Scenario(case, 2, grid={"model": "dc", "storage": [battery]}, series=series, runtime="inline"))
    outputs_mw = result.interval_generators.query("element == 'battery'")["p_mw"]
    assert outputs_mw.clip(lower=0).sum() == pytest.approx(10, abs=0.3)
    assert result.summary["planned_cost"] == pytest.approx(0, abs=0.5)
    assert result.summary["warnings"] == []
    assert result.summary.get("optimal", True)


def test_three_equal_ramp_columns_are_mw_a_minute():
    case = struct("case9")
    case["gen"][:, [c.RAMP_AGC, c.RAMP_10, c.RAMP_30]] = [[0.1, 0.1, 0.1], [0, 0, 0], [0.1, 0.8, 2]]
    series = {"loads": pandas.DataFrame({"all": [1, 1.3]}), "interval": "1h"}
    outputs = tieline.solve(tieline.Scenario(case, grid={"ramp": "case"}, series=series)).interval_generators["p_mw"]
    moved_mw = outputs[3:].to_numpy() - outputs[:3].to_numpy()
    assert moved_mw[[0, 2]].tolist() == pytest.approx([6, 4], abs=1e-3)


@pytest.mark.parametrize(
    ("method", "model"), [("flow", "ac"), ("flow", "dc"), ("tree", "ac"), ("central", "ac"), ("admm", "dc")]
)
def test_regions_solve_all_periods_as_one_problem(method, model):
    result = tieline.run(day(loads=MORNING, model=model, method=method))
    summary = result.summary
    assert (summary["status"], summary["optimal"], summary["intervals"]) == ("converged", True, 6)
    assert summary["planned_cost"] == pytest.approx(summary["central_planned_cost"], rel=5e-4)
    assert summary["central_planned_cost"] == pytest.approx(tieline.solve(result.scenario).summary["planned_cost"])
    assert result.intervals["rounds"].tolist() == [summary["rounds"], *[0] * 5]
    assert summary["imbalance_mw"] < 0.1
    assert_ramps_and_energies_hold(result)
    buses = result.interval_buses
    assert (buses["price_p"] - buses["central_price_p"]).abs().mean() < 0.02 * buses["central_price_p"].mean()


@pytest.mark.parametrize("changes", [{}, {"method.start": "flat"}, {"method": {"name": "central", "root": "1"}}])
def test_a_rolling_run_follows_the_central_solver_with_the_same_horizon(changes):
    limit = {"generators": {23: 1, 33: 1, 12: 0.5}, "at_most": 700}
    result = tieline.run(day(BOTH | {"constraints": [limit]}, 3, MORNING, **changes))
    summary = result.summary
    assert result.intervals["gap_percent"].abs().max() < 0.005
    # A short horizon's optimum is nearly flat, and plans that cost the same there leave different states behind.
    assert summary["planned_cost"] == pytest.approx(summary["central_planned_cost"], rel=5e-3)
    assert_ramps_and_energies_hold(result, within_mw=0.05)
    assert result.interval_constraints["value"].max() == pytest.approx(700, abs=0.05)
    assert (
        summary["central_planned_cost"]
        > tieline.solve(day(BOTH | {"constraints": [limit]}, "all", MORNING)).summary["planned_cost"] + 10
    )


def test_a_rolling_run_goes_on_from_its_last_plan():
    """With a constant load, the plan that is moved on by an interval is already the optimum."""
    rounds = tieline.run(day({"ramp": "20%"}, 3, [90] * 5, **{"method.start": "flat"})).intervals["rounds"]
    assert rounds[1:3].max() < 0.6 * rounds[0]


def test_ramps_hold_with_no_look_ahead_and_in_balancing_and_the_fallbacks():
    """The old dispatch meets a step of load by balancing, which only the ramps keep from covering it."""
    keys = {
        "timing.deadline": "1ms",
        "timing.fallback": "old_dispatch",
        "method.start": "steady",
        "grid.load_scale": 1.0,
    }
    free = tieline.run(day({"ramp": "100%"}, 1, [100, 80], "ac", **keys)).intervals
    held = tieline.run(day({"ramp": "2%"}, 1, [100, 80], "ac", **keys)).intervals
    assert (free["power_flow"][1], held["power_flow"][1]) == ("solved", "no_room")
    keys = {"timing.deadline": "60ms", "timing.fallback": "hold_flows", "method.start": "steady"}
    outputs = tieline.run(day({"ramp": "2%"}, 1, [100, 99], **keys)).interval_generators
    moved_mw = outputs.pivot(index="interval", columns="generator", values="p_mw").diff().iloc[1].abs().to_numpy()
    assert (moved_mw < 0.02 * struct("case24_ieee_rts")["gen"][:, c.PMAX] + 0.05).all()
    assert moved_mw.sum() > 10


def test_each_problem_starts_from_what_was_really_applied():
    """The regions never finish, so their batteries idle while those of the central path work."""
    keys = {"timing.deadline": "1ms", "timing.fallback": "old_dispatch", "method.start": "steady"}
    storage = tieline.run(day({"storage": BATTERIES}, 3, [100, 90, 100], **keys)).interval_storage.query("battery == 1")
    assert storage["stored_mwh"].tolist() == [200, 200, 200]
    assert storage["central_stored_mwh"].std() > 10


def test_a_unit_that_trips_and_a_battery_that_is_out_are_foreseen():
    events = [{"at": "2h", "generator": 23}, {"at": "3h", "generator": "battery 1"}]
    result = tieline.run(day(BOTH, "all", [80] * 5, **{"series.events": events}))
    assert result.summary["optimal"]
    assert result.intervals["events"].tolist()[2:4] == ["generator 23 out", "battery 1 out"]
    battery = result.interval_storage.query("battery == 1")
    assert battery["p_mw"].tolist()[3:] == [0, 0]
    assert battery["p_mw"].iloc[2] > 20
    assert battery["stored_mwh"].iloc[2] == pytest.approx(200, abs=0.02)


def test_a_ramp_that_cannot_be_kept_is_named():
    summary = tieline.solve(day({"ramp": "5%"}, "all", [60, 100])).summary
    assert (summary["status"], summary["planned_cost"]) == ("infeasible", None)
    assert summary["must_give"][0]["element"].startswith("the ramp of gen")
    assert summary["must_give"][0]["element"].endswith("into interval 2")


def test_at_a_negative_price_a_battery_shares_an_interval_between_charging_and_discharging():
    """It burns most where what it takes and what it gives fill the interval, and leave its energy as it was."""
    case = struct("case9")
    case["gencost"][:, c.COST :] = 0, -5, 0
    grid = {"model": "dc", "storage": [{"bus": 5, "power_mw": 18, "energy_mwh": 1e-3, "efficiency_in": 0.8}]}
    with pytest.warns(UserWarning, match="battery 1 both charges and discharges within an interval"):
        result = tieline.solve(tieline.Scenario(case, grid=grid, series={"interval": "1h", "intervals": 2}))
    assert result.generators["p_mw"].tolist()[-2:] == pytest.approx([8, -10], abs=0.01)


@settings(max_examples=8)
@given(st.lists(st.integers(70, 100), min_size=2, max_size=5), st.integers(1, 4), st.sampled_from([0.2, 0.5, "free"]))
def test_no_horizon_beats_the_one_that_sees_all(loads, look_ahead, final):
    grid = {"ramp": "60%", "storage": [BATTERIES[0] | {"final": final, "initial": 0.3}]}
    rolling, whole = (tieline.solve(day(grid, horizon, loads)) for horizon in (look_ahead, "all"))
    assert rolling.summary["planned_cost"] > whole.summary["planned_cost"] - 0.5
    assert rolling.interval_storage["stored_mwh"].iloc[-1] == pytest.approx(
        0 if final == "free" else 400 * final, abs=0.05
    )


def test_the_cases_own_columns_are_in_mw_per_half_hour():
    case = struct("case9")
    case["gen"][:, c.RAMP_30] = 5, 0, 5
    series = {"loads": pandas.DataFrame({"all": [1, 1.3]}), "interval": "2h"}
    outputs = tieline.solve(tieline.Scenario(case, grid={"ramp": "case"}, series=series)).interval_generators["p_mw"]
    moved_mw = outputs[3:].to_numpy() - outputs[:3].to_numpy()
    assert moved_mw[[0, 2]].tolist() == pytest.approx([20, 20], abs=1e-3)
    assert moved_mw[1] > 50


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid.ramp": "case"}, "are zero throughout"),
        ({"grid.ramp": "fast"}, 'should be a share of PMAX such as "20%"'),
        ({"grid.ramp": {"99": 5}}, "the case has no generator '99'"),
        ({"grid.storage[1].bus": 99}, r"storage\[1\].bus: the case has no bus 99"),
        ({"grid.storage[1].final": 1.0, "series.look_ahead": 2}, "battery 1 cannot get from its initial to its final"),
        ({"series.continuous": True}, "series.look_ahead: does not work with series.continuous"),
        ({"grid.contingencies": [1]}, "grid.contingencies: does not work with series.look_ahead"),
        (
            {"series.loads": pandas.DataFrame({"all": np.ones(3000)})},
            "3,000 copies of 24 buses, and the limit is 60,000",
        ),
        ({"method": {"name": "central", "wait": "1s"}}, "method.wait: does not work with series.look_ahead"),
    ],
)
def test_what_cannot_work_is_refused(changes, words):
    with pytest.raises(tieline.InputError, match=words):
        tieline.run(day(**changes))


def test_keys_with_no_effect_get_a_warning():
    with pytest.warns(UserWarning, match=r"grid.ramp has no effect: there is no \[series\]"):
        tieline.Scenario("case9", grid={"ramp": "20%"})
    with pytest.warns(UserWarning, match="stores nothing, unless series.look_ahead is above 1"):
        tieline.solve(day(look_ahead=1, loads=[90, 91]))


def test_the_command_solves_a_stored_scenario_and_the_reports_draw_the_schedule(tmp_path, capsys):
    result = tieline.run(day(loads=MORNING[:3], **{"output.ties": True}), tmp_path / "run")
    assert set(result.ties["copy"]) == {1, 2, 3}
    assert main(["solve", str(tmp_path / "run" / "scenario.toml"), "--out", str(tmp_path / "solve")]) == 0
    assert f"{result.summary['central_planned_cost']:,.2f} $" in capsys.readouterr().out
    for page in (tmp_path / "run" / "report.html", tieline.report(tmp_path / "solve")):
        for words in ("Output (MW)", "Price ($/MWh)", "Stored energy (MWh)", "battery 2"):
            assert words in page.read_text(encoding="utf-8")


@pytest.mark.usefixtures("one_ray")
@pytest.mark.cluster
class TestOnRay:
    def test_periods_and_contingencies_give_the_same_there_and_on_a_real_network(self):
        secure = tieline.Scenario(
            derated("case24_ieee_rts"), 3, grid={"contingencies": [7, 23], "model": "dc"}, runtime="inline"
        )
        for scenario in (day(BOTH, 2, MORNING[:3], network="wan"), secure):
            inline = tieline.run(scenario).summary
            assert numbers(
                tieline.run(scenario.updated({"runtime": {"kind": "ray", "workers": 1}})).summary
            ) == numbers(inline)
            real = tieline.run(scenario.updated({"runtime": {"kind": "ray", "workers": 1}, "network": "real"})).summary
            assert (real["rounds"], real["objective"]) == (inline["rounds"], inline["objective"])
