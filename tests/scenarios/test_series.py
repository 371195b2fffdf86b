"""Series of intervals, in which the load moves and elements go out."""

import gc
import tracemalloc

import numpy as np
import pandapower.networks
import pandas
import pytest
from hypothesis import given, settings

import tieline
from tests.cases import numbers, planned, run, simulate, struct, write_regions
from tests.conditions import any_conditions
from tieline.agents.hosts.inline import InlineHost
from tieline.grid import columns as c
from tieline.scenarios.execution.statistics import Recording

# Branch 14, from bus 7 to 8, is the only tie of region c. Branch 10, from 5 to 6, is one of several.
REGIONS = {bus: "a" if bus <= 5 else "c" if bus == 8 else "b" for bus in range(1, 15)}
EVENTS = [
    {"at": "1min", "generator": 2},
    {"at": "2min", "branch": 10},
    {"at": "3min", "branch": 14},
    {"at": "200s", "generator": 2, "in_service": True},
    {"at": "5min", "branch": 10, "in_service": True},
    {"at": "5min", "branch": 14, "in_service": True},
]
FACTORS = [1.0, 1.02, 0.95, 0.9, 1.05, 1.1]


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "loads.csv").write_text("time,all\n" + "".join(f"08:0{k},{f}\n" for k, f in enumerate(FACTORS)))
    series = {"loads": tmp_path / "loads.csv", "events": EVENTS}
    return {"regions": None, "partition": {"file": write_regions(tmp_path / "p.csv", REGIONS)}, "series": series}


def optimum_by_hand(interval):
    case = struct("case14")
    case["bus"][:, [c.PD, c.QD]] *= FACTORS[interval]
    case["gen"][1, c.GEN_STATUS] = not 1 <= interval < 4
    case["branch"][[9, 13], c.BR_STATUS] = not 2 <= interval < 5, not 3 <= interval < 5
    return tieline.solve(case).summary["objective"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["flow", "tree", "central", "atc"])
def test_with_ample_time_every_interval_reaches_its_own_optimum(keys, method):
    result = run(method=method, **keys)
    table = result.intervals
    summary = result.summary
    assert (summary["status"], summary["optimal"], summary["intervals_converged"]) == ("converged", True, 6)
    np.testing.assert_allclose(table["central_objective"], [optimum_by_hand(k) for k in range(6)], rtol=1e-7)
    np.testing.assert_allclose(table["balanced_cost"], table["central_objective"], rtol=2e-4)
    assert table["time"].tolist() == [f"08:0{k}" for k in range(6)]
    assert summary["total_cost"] == pytest.approx(table["balanced_cost"].sum() / 60)
    assert not (result.links["max_age_s"] > 1).any()  # no solve uses values of the interval before
    assert summary["load_mwh"] == pytest.approx(259 * sum(FACTORS) / 60)
    assert sum(summary["critical_path_seconds"].values()) == pytest.approx(summary["simulated_seconds"])


@pytest.mark.parametrize("method", ["flow", "tree", "central"])
@pytest.mark.parametrize("trouble", ["outage", "crash", "slow"])
def test_trouble_spans_intervals_and_what_comes_late_does_no_harm(keys, method, trouble):
    span = {"region": "b", "start": "60.05s", "duration": "130s"}
    sections = {
        "outage": {"network": {"outages": [span]}},
        "crash": {"timing": {"crashes": [span]}},
        "slow": {"network": {"outages": [span], "transport": "reliable"}, "timing": {"slowdown": {"a": 20}}},
    }
    result = run(method=method, **keys, **sections[trouble])
    table = result.intervals
    assert table["status"].tolist()[:3] == ["converged", "deadline", "deadline"]
    assert table["optimal"].iloc[-1]
    assert (result.summary["status"], "Interval 2 (08:01)" in result.summary["message"]) == ("deadline", True)
    assert table["imbalance_mw"][2] > 1 if trouble == "crash" else table["excess_percent"][2] > 0.005
    late = result.messages.query("sent_s < 120 and delivered_s > 180")
    assert len(late) > 0 or method == "central"


@pytest.mark.long
def test_tree_recovers_from_deadlines_that_leave_regions_a_sweep_apart():
    result = run("case118", 6, method="tree", series={"interval": "330ms", "intervals": 30}, network="cellular", seed=1)
    longer = run("case118", 6, method="tree", series={"interval": "0.8s", "intervals": 12})
    assert set(result.intervals["status"]) == {"deadline"}
    assert abs(longer.intervals["excess_percent"].iloc[-1]) < 0.01


@pytest.mark.long
@settings(max_examples=15)
@given(any_conditions())
def test_any_series_ends_adds_up_and_repeats(conditions):
    series = {"interval": "1.5s", "intervals": 3, "events": [{"at": "1s", "generator": 3}, {"at": "2s", "branch": 10}]}
    result = run(series=series, **conditions)
    table = result.intervals
    summary = result.summary
    assert len(table) == 3
    assert (table["max_mismatch_mva"][table["status"] == "converged"] < 0.01).all()
    assert sum(summary["critical_path_seconds"].values()) == pytest.approx(summary["simulated_seconds"])
    assert numbers(run(series=series, **conditions).summary) == numbers(summary)


def test_factors_by_region_and_bus_multiply(tmp_path, keys):
    (tmp_path / "loads.csv").write_text("minute;all;region a;Bus 14\n0;1;1;1\n1;0,5;1,2;2\n")
    table = run(method="central", **keys | {"series": {"loads": tmp_path / "loads.csv"}}).intervals
    assert table["load_mw"].tolist() == pytest.approx([259, 0.5 * (259 + 0.2 * (21.7 + 94.2 + 47.8 + 7.6) + 14.9)])


def test_a_region_is_told_only_its_own_changes(keys):
    plan = planned(
        tieline.Scenario("case14", **keys | {"series": {"interval": "1min", "intervals": 2, "events": EVENTS[:1]}})
    )
    before, after = (interval.parts for interval in plan.intervals())
    assert [repr(one) == repr(other) for one, other in zip(before, after, strict=True)] == [False, True, True]


@pytest.mark.parametrize("method", ["flow", "tree"])
def test_an_interrupted_series_has_its_rows_on_disk_and_resumes(tmp_path, keys, interrupt_after, method):
    whole = run(method=method, **keys)
    with interrupt_after(whole.summary["messages_sent"]), pytest.warns(UserWarning, match="interrupted"):
        broken = run(out=tmp_path / "run", method=method, report=True, **keys)
    assert 0 < len(broken.intervals) < 6
    (tmp_path / "loads.csv").unlink()  # the folder has its own copy
    resumed = tieline.resume(tmp_path / "run")
    assert numbers(resumed.summary) == numbers(whole.summary)
    assert resumed.intervals.equals(whole.intervals)
    assert "Every interval" in (tmp_path / "run" / "report.html").read_text("utf-8")


@pytest.mark.long
def test_memory_does_not_grow_with_the_intervals():
    class Measuring(Recording):
        def interval(self, row, solved, problem):
            if row["interval"] in (20, 60):
                gc.collect()
                held.append(tracemalloc.get_traced_memory()[0])

    held = []
    plan = planned(tieline.Scenario("case9", 2, method="tree", series={"interval": "10s", "intervals": 60}))
    tracemalloc.start()
    try:
        simulate(plan, InlineHost(), Measuring())
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 40 * 2000  # one interval's problem takes some 50 kB


@pytest.mark.parametrize("method", ["flow", "tree"])
@pytest.mark.large
def test_the_polish_grid_goes_on_from_its_last_solution(tmp_path, method):
    (tmp_path / "loads.csv").write_text("00:00,1\n00:05,1.01\n")
    keys = {"method": method, "grid": {"line_limits": "none"}, "series": {"loads": tmp_path / "loads.csv"}}
    result = run("case2383wp", 40, network="ideal", **keys)
    assert result.summary["optimal"]
    if method == "tree":
        assert result.intervals["rounds"][1] <= 12
    else:
        assert result.progress.query("simulated_s > 300")["max_mismatch_mva"].iloc[39] < 1


@pytest.mark.filterwarnings("ignore")
def test_a_pandapower_networks_events_name_its_own_elements():
    series = {"interval": "1min", "intervals": 2, "events": [{"at": "1min", "generator": "gen 1"}]}
    units = run(pandapower.networks.case9(), 2, method="central", series=series).generators
    assert units.set_index(["element", "index"])["p_mw"].eq(0).to_dict() == {
        ("ext_grid", 0): False,
        ("gen", 0): False,
        ("gen", 1): True,
    }


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"series.events": [{"at": "1s", "generator": 9}]}, r"events\[1\].generator: the case has no generator '9'"),
        ({"series.events": [{"at": "1h", "branch": 1}]}, "after the last interval"),
        ({"series.events": [{"at": "1s", "branch": 1, "in_service": True}]}, "already in service"),
        ({"series.events": [{"at": "1s", "branch": 17}, {"at": "1s", "branch": 20}]}, "buses 14 have load but no path"),
        ({"series.events": [{"at": "1s", "branch": 14}, {"at": "1s", "generator": 5}]}, "region c with no bus"),
        ({"series.interval": "15min"}, "are 60 s apart"),
        ({"series.intervals": 7}, "has only 6"),
        ({"series.load": "x"}, "Did you mean 'loads'"),
        ({"timing.deadline": "2min"}, "longer than an interval"),
    ],
)
def test_bad_keys_are_refused_before_the_run(keys, changes, words):
    with pytest.raises(tieline.InputError, match=words):
        planned(tieline.Scenario("case14", **keys).updated(changes))


@pytest.mark.parametrize("more", [{}, {"series.continuous": True}, {"grid.ramp": 99999}], ids=str)
def test_solve_goes_through_the_series(more):
    loads = pandas.DataFrame({"time": ["08:00", "08:05"], "all": [0.5, 0.6]})
    series = {"loads": loads, "events": [{"at": "08:05", "generator": 2}]}
    result = tieline.solve(tieline.Scenario("case14", series=series).updated(more))
    tripped = tieline.read_case("case14")
    tripped["gen"].loc[2, "status"] = 0
    alone = [tieline.Scenario(case, grid={"load_scale": scale}) for case, scale in (("case14", 0.5), (tripped, 0.6))]
    costs = [tieline.solve(scenario).summary["objective"] for scenario in alone]
    assert result.intervals["objective"].tolist() == pytest.approx(costs, rel=1e-6)
    assert result.summary["planned_cost"] == pytest.approx(sum(costs) / 12, rel=1e-6)


def test_solve_names_an_interval_with_no_optimum_and_goes_on():
    series = {"loads": pandas.DataFrame({"time": ["08:00", "09:00", "10:00"], "all": [1, 3, 1]})}
    result = tieline.solve(tieline.Scenario("case9", series=series))
    assert result.intervals["status"].tolist() == ["converged", "infeasible", "converged"]
    assert (result.summary["status"], result.summary["planned_cost"]) == ("infeasible", None)
    assert result.summary["message"].startswith("Interval 2 (09:00): ")


def test_a_series_has_its_gap_though_the_cases_own_load_is_infeasible():
    cap = {"generators": {1: 1, 2: 1, 3: 1}, "at_most": 250}
    series = {"loads": pandas.DataFrame({"hour": [0, 1], "all": [0.6, 0.7]})}
    summary = run("case9", 2, grid={"model": "dc", "constraints": [cap]}, series=series).summary
    assert summary["optimal"]
    assert not any("no gap" in text for text in summary["warnings"])
