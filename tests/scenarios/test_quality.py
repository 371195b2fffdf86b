"""How near a run is to the optimum, and from when on it stays there."""

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import run, struct
from tieline.grid import columns as c

STAY = ["seconds_to_stay", "rounds_to_stay", "bytes_to_stay"]


def test_a_run_stays_from_its_last_entry_and_not_from_its_first():
    result = run("case118", 4, method={"name": "app", "gap_tolerance_percent": 0.002, "gap_mismatch_mva": 50})
    points = result.progress
    is_outside = (points["gap_percent"].abs() > 0.002) | (points["max_mismatch_mva"] > 50)
    first = points.loc[is_outside[is_outside].index[-1] + 1]
    sent = result.messages.query("sent_s < @first.simulated_s - 1e-8")["bytes"].sum()
    assert [result.summary[key] for key in STAY] == [first["simulated_s"], first["round"], sent]
    assert result.summary["seconds_to_gap"] < 0.5 * first["simulated_s"]
    assert tieline.compare({"a": result, "b": result}).table["rounds_to_stay"][0] == first["round"]


def test_a_run_that_ends_outside_does_not_stay():
    summary = run(method={"max_rounds": 3}).summary
    assert [summary[key] for key in STAY] == [None] * 3


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
@pytest.mark.parametrize("name", ["flow", "tree"])
def test_a_small_cheap_unit_runs_at_its_limit_and_a_dear_one_idles(name, solver):
    case = struct("case118")
    units = np.tile(case["gen"][0], (2, 1))
    units[:, [c.PG, c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = 0, 0, 0.01, 0, 0
    case["gen"] = np.vstack([case["gen"], units])
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0, 30, 0], [2, 0, 0, 3, 0, 50, 0]])
    result = run(case, 4, method={"name": name, "solver": solver})
    assert 30 < result.buses["price_p"][0] < 50
    assert result.generators["p_mw"][-2:].tolist() == pytest.approx([0.01, 0], abs=1e-4)


def test_the_errors_are_those_of_the_tables_by_region_too():
    result = run(method={"max_rounds": 5})
    central = tieline.solve("case14")
    region = result.partition.set_index("bus")["region"]
    outputs = (result.generators["p_mw"] - central.generators["p_mw"]).abs()
    by_region = outputs.groupby(region[result.generators["bus"]].to_numpy()).sum()
    prices = 100 * (result.buses["price_p"] - central.buses["price_p"]).abs() / central.buses["price_p"].mean()
    regions = result.regions.set_index("region")
    assert result.summary["dispatch_error_mw"] == pytest.approx(outputs.sum())
    assert result.summary["price_error_percent"] == pytest.approx(prices.max())
    assert regions["dispatch_error_mw"][by_region.index].tolist() == pytest.approx(by_region.tolist())
    assert regions["price_error_percent"].tolist() == pytest.approx(prices.groupby(region.to_numpy()).max().tolist())


def test_there_is_no_error_without_an_optimum_and_none_of_prices_without_a_solve():
    assert run(grid={"solve_centrally": False}).summary["dispatch_error_mw"] is None
    unsolved = run(timing={"deadline": "1ms"}).summary
    assert unsolved["dispatch_error_mw"] > 1
    assert unsolved["price_error_percent"] is None


def test_a_series_stores_every_intervals_outputs_and_prices():
    scales = [0.9, 1.0, 1.1]
    result = run(series={"loads": pandas.Series(scales), "interval": "1h"})
    for number, scale in enumerate(scales, 1):
        central = tieline.solve(tieline.Scenario("case14", grid={"load_scale": scale}))
        units = result.interval_generators.query("interval == @number")
        buses = result.interval_buses.query("interval == @number")
        # A warm solve and a cold one stop at different points within the tolerance.
        assert units["central_p_mw"].tolist() == pytest.approx(central.generators["p_mw"].tolist(), abs=1e-5)
        assert buses["central_price_p"].tolist() == pytest.approx(central.buses["price_p"].tolist())
        assert buses["price_p"].tolist() == pytest.approx(central.buses["price_p"].tolist(), rel=0.01)
        error_mw = (units["p_mw"] - units["central_p_mw"]).abs().sum()
        assert error_mw == pytest.approx(result.intervals["dispatch_error_mw"][number - 1])
    assert units["p_mw"].tolist() == result.generators["p_mw"].tolist()
    assert result.summary["dispatch_error_mw"] == result.intervals["dispatch_error_mw"].max()
    assert run(series={"intervals": 1, "interval": "1h"}, output={"dispatch": False}).interval_buses.empty


def test_messages_that_come_too_late_are_counted_and_named():
    network = {"profile": "ideal", "latency": "1.2s"}
    result = run(network=network, series={"intervals": 6, "interval": "1s"})
    messages = result.messages
    late = (messages["delivered_s"] > np.floor(messages["sent_s"]) + 1).sum()
    assert result.summary["messages_late"] == late > 0
    assert result.summary["message"].endswith(f"{late} messages arrived after their interval had ended")
    assert "lost" not in result.summary["message"]
    assert run(series={"intervals": 2, "interval": "1h"}).summary["messages_late"] == 0


def test_every_number_of_a_summary_is_a_measure(tmp_path):
    scenario = tieline.Scenario("case14", 3, runtime="inline", grid={"load_scale": 1.03}, method={"start": "steady"})
    alone = tieline.run(scenario.updated({"network.latency": "5ms"})).summary
    numeric = [key for key, value in alone.items() if type(value) in (int, float)]
    tieline.Study(scenario, {"network.latency": ["5ms"]}, measures=numeric)
    measures = ["communication_pays_seconds", "balanced_cost", "steady_rounds", "wall_seconds"]
    with pytest.warns(UserWarning, match="no run has the measure 'wall_seconds'"):
        result = tieline.sweep(
            tieline.Study(scenario, {"network.latency": ["5ms"]}, measures=measures), tmp_path, report=False
        )
    assert [result.table[f"{key}_mean"][0] for key in measures[:3]] == [alone[key] for key in measures[:3]]
    others = [key for key, value in alone.items() if value is not None and key not in numeric]
    for key in others:
        with pytest.raises(tieline.InputError, match=f"'{key}' holds no number"):
            tieline.Study(scenario, {"network.latency": ["5ms"]}, measures=[key])


def test_a_run_with_no_value_is_marked_outside_the_plot(tmp_path):
    study = tieline.Study(tieline.Scenario("case9", 2, runtime="inline"), {"method.max_rounds": [2, 500, 900]})
    axes = tieline.sweep(study, tmp_path, report=False).plot("rounds")
    axes.figure.draw_without_rendering()
    (cross,) = (line for line in axes.lines if line.get_marker() == "x")
    assert cross.get_xdata().tolist() == [2]
    assert cross.get_transform().transform(cross.get_xydata())[0, 1] > axes.bbox.y1
    assert "no value" in [text.get_text() for text in axes.texts]
