"""What unfinished regions apply at a deadline, and the baselines beside it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import tieline
from tests.cases import awkward, run, struct
from tieline.grid import columns as c

HALVES = {"west": [1, 4, 5, 9], "east": [2, 3, 6, 7, 8]}
MEASURES = ["imbalance_mw", "area_error_mw", "excess_percent"]


def after_a_rise(fallback, deadline="300ms", latency="10s", case="case30", regions=3, **keys):
    timing = {"deadline": deadline, "fallback": fallback} | keys.pop("timing", {})
    grid = {"load_scale": 1.02} | keys.pop("grid", {})
    method = {"start": "optimum"} | keys.pop("method", {})
    return run(case, regions, grid=grid, method=method, timing=timing, network={"latency": latency}, **keys)


def test_held_flows_are_those_of_a_linear_programme_for_each_region():
    case = struct("case14")
    case["gencost"][:, 4] = 0
    case["gencost"][:, 5] = [20, 25, 40, 35, 45]
    case["gen"][:, c.PMAX] = [120, 100, 100, 100, 100]
    case["branch"][:, c.RATE_A] = 0
    # With one tie, a lossless region that holds its flow has only the merit order to follow.
    case["branch"] = np.delete(case["branch"], [7, 8], axis=0)
    regions = {"high": [1, 2, 3, 4, 5], "low": list(range(6, 15))}
    old = tieline.solve(tieline.Scenario(case, grid={"model": "dc"})).generators.set_index("bus")["p_mw"]
    held = after_a_rise("hold_flows", case=case, regions=regions, grid={"model": "dc"}).generators.set_index("bus")
    for buses in regions.values():
        own = np.isin(case["gen"][:, c.GEN_BUS], buses)
        needed_mw = old[own].sum() + 0.02 * case["bus"][np.array(buses) - 1, c.PD].sum()
        limits = case["gen"][own][:, [c.PMIN, c.PMAX]]
        best = linprog(case["gencost"][own, 5], A_eq=np.ones((1, own.sum())), b_eq=[needed_mw], bounds=limits)
        assert held["p_mw"][own].to_numpy() == pytest.approx(best.x, abs=0.03)


@pytest.mark.parametrize(("fallback", "baseline"), [("hold_flows", "old_flows"), ("old_dispatch", "old_dispatch")])
def test_with_no_message_a_fallback_is_its_baseline(fallback, baseline):
    summary = after_a_rise(fallback).summary
    assert [summary[name] for name in MEASURES] == pytest.approx([summary[f"{baseline}_{name}"] for name in MEASURES])
    assert summary["old_dispatch_imbalance_mw"] == pytest.approx(0.02 * 189.2, rel=0.06)  # case30's load, and losses
    assert summary["old_flows_imbalance_mw"] < 0.1 * summary["old_dispatch_imbalance_mw"]
    assert summary["regions_redispatched"] == (3 if fallback == "hold_flows" else 0)
    assert summary["communication_pays_seconds"] is None


def test_the_controllers_solve_takes_its_time_beside_the_method():
    too_short = after_a_rise("hold_flows", deadline="4ms").summary
    assert too_short["imbalance_mw"] == pytest.approx(too_short["old_dispatch_imbalance_mw"])
    assert after_a_rise("hold_flows", deadline="6ms").summary["imbalance_mw"] < too_short["imbalance_mw"] / 10
    stop_s = after_a_rise("last_solve", deadline="none", latency="5ms").summary["simulated_seconds"]
    assert after_a_rise("hold_flows", f"{stop_s + 0.001}s", "5ms").converged


def test_a_region_that_is_down_keeps_its_old_dispatch():
    dead = after_a_rise("hold_flows", latency="1ms", timing={"crashes": [{"region": 2, "start": "2ms"}]})
    own = dead.generators["bus"].isin(dead.partition.query("region == '2'")["bus"])
    old = tieline.solve("case30").generators["p_mw"]
    assert dead.generators["p_mw"][own].to_numpy() == pytest.approx(old[own].to_numpy())
    assert (dead.generators["p_mw"] - old)[~own].sum() > 1
    assert dead.summary["old_flows_imbalance_mw"] == pytest.approx(dead.summary["imbalance_mw"])
    assert "region 2 (down" in dead.summary["message"]
    assert "down for good" in dead.summary["remedy"]
    with pytest.raises(tieline.InputError, match=r"crashes\[1\]: .*needs a timing.deadline"):
        run(timing={"crashes": [{"region": 2, "start": "50ms"}]})


@pytest.mark.parametrize("fallback", ["schedule", "last_solve", "hold_flows", "old_dispatch"])
def test_each_earlier_deadline_is_what_a_run_with_it_gives(fallback):
    whole = after_a_rise(fallback, "60s", "20ms", output={"deadlines": 5})
    for row in whole.deadlines.to_dict("records")[:-1]:
        alone = after_a_rise(fallback, f"{row['deadline_s']}s", "20ms", output={"deadlines": 0}).summary
        assert [row[name] for name in MEASURES] == pytest.approx([alone[name] for name in MEASURES], abs=1e-4)
    table = whole.deadlines
    pays = table["deadline_s"] >= whole.summary["communication_pays_seconds"]
    ours, held = (table[[f"{of}imbalance_mw", f"{of}area_error_mw"]].max(axis=1) for of in ("", "old_flows_"))
    assert (ours < held)[pays].all()
    assert (ours > 0.999 * held)[~pays].iloc[-1]
    assert len(whole.plot("deadline-area-error").lines) == 3


def test_errors_of_opposite_sign_do_not_cancel_in_the_area_error(tmp_path):
    (tmp_path / "loads.csv").write_text("time,bus 5 [MW],bus 7 [MW]\n08:00,90,100\n08:05,110,80\n", encoding="utf-8")
    crashes = [{"region": region, "start": "4min"} for region in HALVES]
    result = run(
        "case9", HALVES, series={"loads": tmp_path / "loads.csv"}, timing={"deadline": "10s", "crashes": crashes}
    )
    agreed, silent = result.intervals.to_dict("records")
    assert agreed["area_error_mw"] < 0.05
    assert silent["imbalance_mw"] < 1
    assert silent["area_error_mw"] == pytest.approx(40, abs=1.5)


@pytest.mark.parametrize("method", ["flow", "central"])
def test_a_series_holds_the_flows_of_its_last_agreement(method, tmp_path):
    (tmp_path / "loads.csv").write_text("time,all\n08:00,1\n08:05,1.05\n08:10,1.1\n08:15,1\n", encoding="utf-8")
    result = run(
        "case9",
        HALVES,
        method={"name": method, "start": "optimum"},
        grid={"load_scale": 0.9},
        series={"loads": tmp_path / "loads.csv"},
        timing={"deadline": "10s", "fallback": "hold_flows"},
        network={"outages": [{"start": "4min", "duration": "1h"}]},
    )
    table = result.intervals
    assert list(table["status"]) == ["converged", "deadline", "deadline", "deadline"]
    assert table["imbalance_mw"].max() < 0.2 < table["old_dispatch_imbalance_mw"].min()
    assert table["excess_percent"][2] > 0.005
    assert abs(table["excess_percent"][3]) < 0.002  # the load is back where the flows were agreed


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_an_agreed_dispatch_has_no_area_error(model):
    case, regions = awkward()
    summary = run(case, regions, grid={"model": model, "dc_lines": True}, method={"start": "optimum"}).summary
    assert summary["status"] == "converged"
    assert summary["area_error_mw"] < 0.1
    assert summary["old_dispatch_area_error_mw"] < 1e-3
    assert summary["old_flows_area_error_mw"] < 0.5


def test_a_flat_start_is_named_as_one():
    summary = run(timing={"deadline": "100ms", "fallback": "hold_flows"}).summary
    assert summary["old_state"] is None
    assert any('set method.start = "steady"' in text for text in summary["warnings"])


def search(tmp_path, at_most, **changes):
    keys = {"grid": {"load_scale": 1.02}, "method": {"start": "optimum"}, "timing": {"deadline": "1s"}}
    scenario = tieline.Scenario("case30", 3, runtime="inline", **keys).updated(changes)
    requirement = {"key": "network.latency", "best": "1ms", "worst": "10s", "at_most": at_most, "steps": 2}
    study = tieline.Study(scenario, {}, seeds=1, requirement=requirement)
    return tieline.sweep(study, tmp_path, report=False).summary["requirement"]["findings"][0]


def test_a_requirement_is_not_met_where_no_solve_has_finished(tmp_path):
    with pytest.warns(UserWarning, match="would be met with no message"):
        finding = search(tmp_path, {"imbalance_mw": 10}, **{"timing.deadline": "1ms"})
    assert finding["limit"] is None
    assert finding["old_dispatch"]["imbalance_mw"] == pytest.approx(3.9, abs=0.2)


def test_a_requirement_warns_of_the_limits_that_are_passed(tmp_path):
    with pytest.warns(UserWarning, match="met at network.latency = 10s, but lines are overloaded by up to"):
        finding = search(tmp_path, {"bytes_sent": 1e9})
    assert finding["line_overload_percent"] > 0.1


@pytest.mark.parametrize(
    ("at", "interval"), [("08:05", 2), ("8:07 AM", 3), ("2026-01-31 08:10", 3), ("5min", 2), ("08:00", 1)]
)
def test_an_event_may_be_at_a_time_of_the_load_file(at, interval, tmp_path):
    rows = "".join(f"2026-01-31 08:{minute:02},1\n" for minute in (0, 5, 10))
    (tmp_path / "loads.csv").write_text(f"time,all\n{rows}", encoding="utf-8")
    series = {"loads": tmp_path / "loads.csv", "events": [{"at": at, "generator": 3}]}
    table = run("case14", 2, method="central", series=series).intervals
    assert list(table.query("events != ''")["interval"]) == [interval]


@pytest.mark.parametrize(("at", "cause"), [("12:00", "several times"), ("noon", "neither a duration"), (5, "no unit")])
def test_an_unclear_time_of_an_event_is_refused(at, cause, tmp_path):
    rows = "".join(f"2026-01-{day} {hour}:00,1\n" for day in (30, 31) for hour in ("00", "12"))
    (tmp_path / "loads.csv").write_text(f"time,all\n{rows}", encoding="utf-8")
    with pytest.raises(tieline.InputError, match=rf"events\[1\].at: .*{cause}"):
        run(series={"loads": tmp_path / "loads.csv", "events": [{"at": at, "generator": 3}]})


def test_with_no_load_file_a_bad_time_is_refused_as_the_scenario_is_built():
    series = {"interval": "5min", "intervals": 3, "events": [{"at": "08:05", "generator": 3}]}
    with pytest.raises(tieline.InputError, match=r"events\[1\].at: '08:05'"):
        tieline.Scenario("case14", 2, series=series)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    method=st.sampled_from([{"name": "flow"}, {"name": "tree"}, {"name": "central", "root": 1, "wait": "150ms"}]),
    fallback=st.sampled_from(["last_solve", "hold_flows", "old_dispatch"]),
    region=st.integers(1, 3),
    crash_ms=st.integers(0, 1200),
    duration=st.sampled_from(["10ms", "300ms", "none"]),
)
def test_any_crash_in_a_series_ends_and_adds_up(method, fallback, region, crash_ms, duration):
    crash = {"region": region, "start": f"{crash_ms}ms", "duration": duration}
    series = {"interval": "500ms", "intervals": 3, "events": [{"at": "500ms", "branch": 7}]}
    result = after_a_rise(fallback, "400ms", "2ms", "case14", method=method, timing={"crashes": [crash]}, series=series)
    table = result.intervals
    assert set(table["status"]) <= {"converged", "deadline"}
    assert (table.query("status == 'converged'")[["imbalance_mw", "area_error_mw"]] < 0.1).all(axis=None)
    assert table["used_s"].max() <= 0.4 + 1e-9
    assert result.critical_path["seconds"].sum() == pytest.approx(result.summary["simulated_seconds"])
