import numpy as np
import pandas
import pytest

import tieline
from tests.cases import feeder, run, struct
from tieline.grid import columns as c

pytestmark = pytest.mark.filterwarnings("ignore:.*central")


def must_give(case):
    summary = tieline.solve(case).summary
    assert summary["status"] == "infeasible"
    assert summary["must_give"][0]["element"] in summary["message"]
    return summary["must_give"]


def weak_feeder():
    loads = [0, 1.5 + 0.7j, 1.5 + 0.7j, 2 + 1j]
    impedances = [0.08 + 0.08j, 0.1 + 0.1j, 0.12 + 0.1j]
    return feeder(10, loads, impedances, (0.95, 1.02), (0, 20), [50, 0])


def test_a_feeder_that_cannot_keep_its_voltages_names_them_and_giving_that_much_mends_it():
    case = weak_feeder()
    found = must_give(case)
    assert {"bus 1", "bus 4"} & {one["element"] for one in found}
    for one in found:
        assert one["unit"] == "p.u."
        column, sign = (c.VMIN, -1) if "below" in one["limit"] else (c.VMAX, 1)
        case["bus"][int(one["element"][4:]) - 1, column] += sign * (one["amount"] + 1e-5)
    assert tieline.solve(case).converged


def test_too_little_generation_is_named_in_mw():
    (one,) = must_give(feeder(100, [0, 50], [1e-3j], (0.9, 1.1), (0, 30), [10, 0]))
    assert one == {
        "element": "gen 1 (bus 1)",
        "limit": "is above its P limit",
        "amount": pytest.approx(20, abs=0.01),
        "unit": "MW",
    }


def test_an_overloaded_line_is_named_in_mva():
    case = struct("case14")
    case["branch"][np.isin(case["branch"][:, c.T_BUS], 14), c.RATE_A] = 5  # bus 14 draws 14.9 + 5j
    found = must_give(case)
    assert all("to 14)" in one["element"] for one in found)
    assert sum(one["amount"] for one in found) == pytest.approx(abs(14.9 + 5j) - 10, abs=0.3)


def test_a_run_says_why_too():
    summary = run(weak_feeder(), 2).summary
    assert (summary["status"], summary["optimal"]) == ("infeasible", None)
    assert "voltage limit by" in summary["message"]
    assert "stopped early, after 200 rounds (method.max_rounds_if_infeasible)" in summary["message"]
    assert summary["rounds"] == 200
    left_to_go_on = run(weak_feeder(), 2, method={"max_rounds_if_infeasible": "none"}).summary
    assert "getting nowhere" in left_to_go_on["message"]  # and it did not go on to the round limit
    assert run(weak_feeder(), 2, method={"max_rounds": 210}).summary["rounds"] == 210


def test_regions_stop_early_in_an_infeasible_interval_alone():
    series = {"loads": pandas.Series([0.1, 1.0, 0.1]), "interval": "1h"}
    intervals = run(weak_feeder(), 2, series=series, method={"max_rounds_if_infeasible": 10, "start": "flat"}).intervals
    assert intervals["status"].tolist() == ["converged", "infeasible", "converged"]
    assert intervals["rounds"][1] == 10 < intervals["rounds"][[0, 2]].min()
