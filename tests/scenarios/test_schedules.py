"""Regions that hold a schedule, at a deadline and in a continuous run."""

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import run
from tieline.scenarios.inputs.loads.made_up import made_up_scales

LOSSY = {"network.transport": "datagram", "network.loss": 0.1, "timing.timeout": "100ms"}
STAR = {"profile": "ideal", "topology": "star", "latency": "160ms"}
CASE118_MW = 4242


def after_a_step(changes=(), case="case118", regions=4):
    keys = {"grid": {"load_scale": 1.03}, "method": {"start": "steady"}, "runtime": "inline"}
    return tieline.run(tieline.Scenario(case, regions, **keys).updated(dict(changes)), report=False)


def tracking(changes=(), case="case118", regions=4, **series):
    scenario = tieline.Scenario(case, regions, series={"continuous": True} | series, runtime="inline")
    return tieline.run(scenario.updated(dict(changes)), report=False)


class Unnamed(tieline.methods.Admm):
    """It names no schedule."""

    tie_schedule = property(lambda _: None, lambda *_: None)


# At a deadline


@pytest.mark.parametrize("changes", [{}, LOSSY, {"timing.wait_for": 0.5}, {"method.name": "tree"}])
def test_at_every_deadline_the_grid_is_nearly_as_well_balanced_as_with_held_flows(changes):
    table = after_a_step(changes).deadlines
    assert (table["imbalance_mw"] - table["old_flows_imbalance_mw"]).max() < 1e-3 * CASE118_MW
    assert table["excess_percent"].iloc[-2] < table["old_flows_excess_percent"].iloc[-2] / 5


def test_the_last_solve_is_far_further_from_balance():
    held, last = (
        after_a_step({"timing.deadline": "50ms", "timing.fallback": way}) for way in ("schedule", "last_solve")
    )
    assert held.summary["imbalance_mw"] < last.summary["imbalance_mw"] / 10
    assert last.summary["schedule_gap_mw"] is None


@pytest.mark.parametrize("name", ["flow", "tree", "central", "paper", "app"])
def test_before_any_exchange_every_method_holds_the_old_flows(name):
    changes = {"method.name": name, "method.start": "optimum", "timing.deadline": "200ms", "network.latency": "1s"}
    summary = after_a_step(changes, "case30", 3).summary
    for measure in ("imbalance_mw", "excess_percent"):
        assert summary[measure] == pytest.approx(summary[f"old_flows_{measure}"], abs=1e-6)
    assert summary["schedule_gap_mw"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", ["flow", "tree", "central"])
def test_the_bundled_methods_send_nothing_for_it(name):
    keys = {"method.name": name, "timing.deadline": "60s"}
    held, last = (after_a_step(keys | {"timing.fallback": way}, "case14", 3) for way in ("schedule", "last_solve"))
    assert held.converged
    assert held.summary["bytes_sent"] == last.summary["bytes_sent"]


def test_a_method_that_names_no_schedule_pays_for_one_and_gets_the_same():
    keys = {"timing.deadline": "400ms", "network.profile": "ideal", "network.latency": "20ms"}
    named, unnamed = (after_a_step(keys | {"method.name": kind}) for kind in (tieline.methods.Admm, Unnamed))
    assert unnamed.summary["excess_percent"] == pytest.approx(named.summary["excess_percent"], rel=0.02)
    assert named.summary["excess_percent"] < 0.8 * named.summary["old_flows_excess_percent"]
    links = unnamed.links
    rounds = links["messages"] - 1  # one exchange mirrors the multipliers
    assert (links["bytes"] - named.links["bytes"]).tolist() == (4 * 8 * links["ties"] * rounds).tolist()


def test_only_losses_and_timing_part_the_two_sides_schedules():
    in_step = after_a_step({"network.profile": "ideal", "network.latency": "20ms", "timing.solve_per_bus": "0ms"})
    assert in_step.deadlines["schedule_gap_mw"].max() < 1e-6
    assert 0.1 < after_a_step(LOSSY).deadlines["schedule_gap_mw"].max() < 0.01 * CASE118_MW


@pytest.mark.parametrize("fallback", ["schedule", "hold_flows", "old_dispatch"])
def test_prices_are_the_methods_and_the_regions_costs_add_up(fallback):
    keys = {"timing.deadline": "200ms"}
    result, last = (after_a_step(keys | {"timing.fallback": way}) for way in (fallback, "last_solve"))
    assert result.buses["price_p"].tolist() == last.buses["price_p"].tolist()
    assert result.regions["net_cost"].sum() == pytest.approx(result.summary["balanced_cost"])


def test_a_method_that_has_given_no_prices_leaves_them_out():
    result = after_a_step({"method.name": "central", "timing.deadline": "100ms", "network.latency": "1s"})
    assert result.buses["price_p"].isna().all()
    assert result.regions["tie_payments"].isna().all()
    assert result.summary["mean_price_error_percent"] is None
    assert result.regions["cost"].sum() == pytest.approx(result.summary["balanced_cost"])


def test_a_flat_start_is_soon_left_behind():
    summary = after_a_step({"method.start": "flat", "timing.deadline": "600ms"}).summary
    assert summary["excess_percent"] < 0.2
    assert summary["imbalance_mw"] < 10


def test_a_series_of_missed_deadlines_moves_its_schedules_on():
    loads = pandas.DataFrame({"all": [1.0] + [1.05] * 7})
    table = run("case118", 4, series={"loads": loads, "interval": "1min"}, timing={"deadline": "150ms"}).intervals
    assert (table["status"][1:4] == "deadline").all()
    assert table["excess_percent"].iloc[-1] < table["excess_percent"][1] / 5
    assert table["imbalance_mw"].max() < 1e-3 * CASE118_MW


def test_a_tie_that_comes_back_is_scheduled_to_carry_nothing():
    events = [{"at": "5min", "branch": 10}, {"at": "10min", "branch": 10, "in_service": True}]
    keys = {"series": {"intervals": 3, "interval": "5min", "events": events}, "timing": {"deadline": "8s"}}
    table = run(
        "case14", 3, method="central", network={"outages": [{"start": "9min", "duration": "1h"}]}, **keys
    ).intervals
    assert table["status"][2] == "deadline"
    assert table["imbalance_mw"][2] == pytest.approx(table["old_flows_imbalance_mw"][2], abs=1e-3)


@pytest.mark.parametrize("look_ahead", [3, "all"])
def test_batteries_keep_to_the_methods_plan_and_waste_nothing(look_ahead):
    battery = {"bus": 6, "power_mw": 100, "energy_mwh": 150, "efficiency_in": 0.9, "efficiency_out": 1.0}
    series = {"loads": pandas.DataFrame({"all": [0.6, 0.6, 0.9, 0.9, 0.7]}), "interval": "1h", "look_ahead": look_ahead}
    result = run("case24_ieee_rts", 3, grid={"storage": [battery]}, series=series, timing={"deadline": "1s"})
    power_mw = result.interval_storage["p_mw"]
    assert result.summary["status"] == "deadline"
    assert power_mw.abs().max() > 20
    stored_mwh = 75 - np.where(power_mw > 0, power_mw, 0.9 * power_mw).cumsum()
    assert result.interval_storage["stored_mwh"].tolist() == pytest.approx(stored_mwh, abs=0.2)
    assert (result.intervals["imbalance_mw"] < 0.01 * result.intervals["load_mw"]).all()


@pytest.mark.parametrize(("spoilt", "cause"), [(lambda z: np.nan * z, "not finite"), (lambda z: z[:, :3], "the shape")])
def test_a_schedule_that_cannot_be_one_fails_the_method(spoilt, cause):
    class Spoilt(tieline.methods.Flow):
        def receive(self, rows, is_new):
            super().receive(rows, is_new)
            self.tie_schedule = spoilt(self.tie_schedule)

    summary = run("case9", 2, method=Spoilt).summary
    assert summary["status"] == "method_failed"
    assert "tie_schedule" in summary["message"]
    assert cause in summary["message"]


# In a continuous run


def test_a_trip_is_met_alike_under_flow_a_centre_and_held_flows():
    series = {"interval": "0.1s", "intervals": 4, "events": [{"at": "0.2s", "generator": 5}]}
    ways = {}, {"method.name": "central"}, {"timing.fallback": "hold_flows"}
    tables = [tracking({"network.latency": "1s"} | way, **series).intervals["imbalance_mw"] for way in ways]
    for table in tables:
        assert table[2] == pytest.approx(tables[0][2], rel=0.02)
        assert table[3] < 1 < 10 < table[2]


@pytest.mark.parametrize(("fallback", "baseline"), [("hold_flows", "old_flows"), ("old_dispatch", "old_dispatch")])
def test_in_a_continuous_run_too_a_fallback_is_its_baseline(fallback, baseline):
    summary = tracking({"timing.fallback": fallback}, "case14", 3, loads="made-up-seconds", intervals=3).summary
    assert summary["mean_imbalance_mw"] == summary[f"{baseline}_mean_imbalance_mw"] > 0


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"timing.fallback": "last_solve"},
        {"timing.fallback": "last_solve", "network.latency": "270ms"},
        {"method.name": "central", "method.root": "relay", "network": STAR},
    ],
)
def test_one_curve_gives_the_same_figures_however_its_rows_are_spaced(changes):
    def figures(rows_a_second):
        seconds = np.arange(4 * rows_a_second) // rows_a_second
        loads = pandas.DataFrame({"all": 1 + 0.01 * (-1.0) ** seconds})
        keys = {"loads": loads, "interval": f"{1 / rows_a_second}s"}
        summary = tracking(changes, "case14", 3, **keys).summary
        return [summary[key] for key in ("mean_imbalance_mw", "imbalance_mw", "imbalance_mwh", "mean_excess_percent")]

    assert figures(1) == pytest.approx(figures(50), rel=0.1)


def test_the_mean_is_the_size_of_the_steps_times_the_time_to_meet_them():
    loads = pandas.DataFrame({"all": [1.0, 1.02, 1.0, 1.02]})
    keys = {
        "grid.model": "dc",
        "timing.fallback": "hold_flows",
        "timing.solve_base": "50ms",
        "timing.solve_per_bus": "0ms",
    }
    summary = tracking(keys, loads=loads, interval="1s").summary
    assert summary["imbalance_mw"] == pytest.approx(0.02 * CASE118_MW, rel=0.01)
    assert summary["mean_imbalance_mw"] == pytest.approx(3 * 0.02 * CASE118_MW * 0.05 / 4, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("event", [{"generator": 5}, {"branch": 96}])
def test_flow_recovers_from_an_event_in_a_time_that_goes_by_the_latency(event):
    def rounds(latency_s):
        series = {"interval": f"{10 * latency_s}s", "intervals": 12, "events": [{"at": f"{10 * latency_s}s"} | event]}
        keys = {"network.profile": "ideal", "network.latency": f"{latency_s}s", "grid.load_scale": 1.1}
        return tracking(keys, **series).summary["recovery_seconds"] / latency_s

    assert rounds(0.1) == pytest.approx(rounds(0.5), abs=12)
    assert rounds(0.1) < 80


def test_an_infeasible_sample_is_told_first():
    summary = tracking({}, "case9", 2, loads=pandas.DataFrame({"all": [1, 3, 1]}), interval="0.3s").summary
    assert (summary["status"], summary["success"]) == ("infeasible", 0)
    assert summary["message"].startswith("Sample 2")
    assert summary["must_give"]


def test_a_run_that_does_worse_than_with_no_message_says_so_first():
    lie = [{"kind": "tamper", "from": "1", "columns": "price_p", "factor": 2.0}]
    summary = tracking({"filters": lie, "series.excess_tolerance_percent": 50}, interval="1s", intervals=3).summary
    assert (summary["status"], summary["success"]) == ("off_track", 0)
    assert summary["message"].startswith("The regions did worse than with no message")


def test_a_run_is_a_success_only_within_its_tolerance():
    def ending(percent):
        keys = {"timing.fallback": "old_dispatch", "series.imbalance_tolerance_percent": percent}
        summary = tracking(keys, "case14", 3, loads=pandas.DataFrame({"all": [1.0, 1.0003]}), interval="0.5s").summary
        return summary["status"], "where 0.01 % is allowed" in summary["message"]

    assert [ending(0.01), ending(0.03)] == [("off_track", True), ("tracked", False)]


# Today's practice


@settings(max_examples=5)
@given(period_s=st.integers(2, 4), notice_s=st.integers(0, 5))
def test_an_order_holds_after_its_period_and_its_notice(period_s, notice_s):
    loads = pandas.DataFrame({"all": [1.0] + [1.2] * 10})
    keys = {"method.name": "central", "method.period": f"{period_s}s", "method.notice": f"{notice_s}s"}
    keys |= {"network.profile": "lan", "timing.solve_base": "1ms"}
    table = tracking(keys, "case14", 3, loads=loads, interval="1s").intervals
    is_old = np.isclose(table["excess_percent"], table["old_flows_excess_percent"], rtol=1e-3)
    assert np.flatnonzero(~is_old[1:])[0] + 1 == period_s + notice_s
    assert abs(table["excess_percent"].iloc[-1]) < table["old_flows_excess_percent"].iloc[-1] / 20


def test_the_period_does_not_drift():
    keys = {"method.name": "central", "method.period": "100ms", "method.root": "relay", "network.topology": "star"}
    messages = tracking(keys, "case9", 2, interval="50ms", intervals=20).messages
    sent_s = np.unique(messages.query("source == 'relay'")["sent_s"])
    assert np.diff(sent_s).tolist() == pytest.approx([0.1] * 8)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"method.period": "1s", "method.notice": "1s"}, "no order would hold"),
        ({"method.notice": "1s"}, "needs method.period"),
        ({"method.period": "1s", "method.wait": "1s"}, "does not work with method.period"),
        ({"method.period": "1s", "series.continuous": False}, "needs series.continuous"),
        ({"method.period": "soon"}, "method.period"),
    ],
)
def test_what_cannot_work_is_refused(keys, cause):
    with pytest.raises(tieline.InputError, match=cause):
        tracking({"method.name": "central"} | keys, "case9", 2, interval="1s", intervals=2)


def test_the_made_up_load_is_one_curve_at_any_step_and_moves_on_every_scale():
    fine, coarse = made_up_scales(0.5, 41, "12"), made_up_scales(10.0, 3, "12")
    assert fine[::20].to_numpy() == pytest.approx(coarse.to_numpy())
    moves = [made_up_scales(step_s, 400, "12")["all"].diff().std() for step_s in (0.05, 5, 500)]
    assert moves[1] / moves[0] == pytest.approx(10, rel=0.5) == moves[2] / moves[1]
    with pytest.raises(tieline.InputError, match="is a formula"):
        tracking({}, "case9", 2, loads="made-up-scales", interval="1s")


def test_one_large_step_in_a_short_run_has_the_same_mean_however_the_rows_are_spaced():
    means_mw = []
    for rows in (3, 6, 30):
        loads = pandas.DataFrame({"all": [1.0] * (rows // 3) + [0.9] * (2 * rows // 3)})
        series = {"continuous": True, "loads": loads, "interval": f"{1 / rows}s"}
        means_mw.append(run("case30", series=series).summary["mean_imbalance_mw"])
    assert means_mw == pytest.approx([np.mean(means_mw)] * 3, rel=0.1)
