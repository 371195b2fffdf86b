"""`central` with a control centre: its place, its waiting, and its later intervals."""

import numpy as np
import pytest

import tieline
from tests.cases import awkward, run, struct
from tieline.grid import columns as c
from tieline.grid.central import CentralSolver

STAR = {"topology": "star", "profile": "ideal", "transport": "datagram", "latency": "100ms"}


def central(**keys):
    return {"name": "central", "start": "optimum"} | keys


def test_a_centre_at_the_hub_is_one_link_from_every_region(tmp_path):
    result = run("case118", 8, tmp_path, method=central(root="relay"), network=STAR, report=True)
    summary = result.summary
    assert summary["optimal"]
    assert summary["critical_path_seconds"]["propagation"] == pytest.approx(0.2)
    assert summary["simulated_seconds"] == pytest.approx(0.2 + 4 * (0.004 + 118 * 0.0001))
    assert (summary["messages_sent"], summary["local_solves"], summary["centre"]) == (16, 1, "relay")
    assert result.links.query("target == 'relay'")["messages"].tolist() == [1] * 8
    assert "control centre at relay" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_centre_in_a_region_is_reached_through_the_others(model):
    case, regions = awkward()
    root = str(regions[1])
    summary = run(case, regions, grid={"model": model, "dc_lines": True}, method=central(root=root)).summary
    assert summary["status"] == "converged"
    assert abs(summary["gap_percent"]) < 1e-5
    assert summary["messages_sent"] == 2 * (summary["regions"] - 1)


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_it_goes_on_without_a_silent_region_from_the_case_as_given(model):
    timing = {"deadline": "2s", "fallback": "old_dispatch", "crashes": [{"region": 2, "start": "0s"}]}
    keys = {"grid": {"load_scale": 1.05, "model": model}, "network": {"topology": "star"}, "timing": timing}
    result = run(method=central(root="relay", wait="500ms"), **keys)
    assert "went on without region 2" in result.summary["message"]
    assert result.summary["regions_redispatched"] == 2
    assert run(method=central(root="relay"), **keys).summary["regions_redispatched"] == 0

    # The same problem, posed by hand.
    case = struct("case14")
    old = tieline.solve(tieline.Scenario(case, grid={"model": model}))
    silent = result.partition.query("region == '2'")["bus"]
    case["bus"][np.ix_(~np.isin(case["bus"][:, c.BUS_I], silent), [c.PD, c.QD])] *= 1.05
    for row in np.flatnonzero(np.isin(case["gen"][:, c.GEN_BUS], silent)):
        bus = int(case["gen"][row, c.GEN_BUS]) - 1
        case["gen"][row, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = *[old.generators["p_mw"][row]] * 2, -1e4, 1e4
        case["bus"][bus, [c.VMIN, c.VMAX]] = old.buses["vm_pu"][bus]
    by_hand = tieline.solve(tieline.Scenario(case, grid={"model": model})).generators["p_mw"]
    assert result.generators["p_mw"].to_numpy() == pytest.approx(by_hand.to_numpy(), abs=1e-3)


def test_a_centre_that_finds_no_solution_says_so():
    keys = {"grid": {"load_scale": 3, "solve_centrally": False}, "network": STAR}
    summary = run("case9", 2, method={"name": "central", "root": "relay"}, **keys).summary
    assert summary["status"] == "solver_failed"
    assert "the control centre found no solution" in summary["message"]


def test_a_dead_centre_answers_nobody_until_it_is_back():
    crash = {"region": 1, "start": "10ms"}
    keys = {"method": central(root=1, wait="100ms"), "network": {"topology": "star"}}
    assert run(timing={"deadline": "5s", "crashes": [crash]}, **keys).buses["price_p"].isna().all()
    back = run(timing={"deadline": "5s", "crashes": [crash | {"duration": "1s"}]}, **keys)
    assert back.regions["stopped_s"].min() > 1
    assert back.critical_path["seconds"].sum() == pytest.approx(5)


def test_later_intervals_send_what_changed_and_solve_warm(tmp_path):
    loads = "time,all\n" + "".join(f"08:{5 * k:02},{1 + k / 100}\n" for k in range(6))
    (tmp_path / "loads.csv").write_text(loads, encoding="utf-8")
    series = {"loads": tmp_path / "loads.csv", "events": [{"at": "08:20", "generator": 5}]}
    outage = {"region": 2, "start": "590s", "duration": "100s"}  # its third report is lost
    network = {"topology": "star", "outages": [outage]}
    result = run(
        "case118", 4, method=central(root="relay", wait="1s"), network=network, series=series, timing={"deadline": "9s"}
    )
    table = result.intervals
    assert list(table["status"] == "converged") == [True, True, False, True, True, True]
    assert table["gap_percent"].drop(2).abs().max() < 1e-5
    # The centre took the silent region's load of the interval before, and so is short by its rise alone.
    assert 0 < table["imbalance_mw"][2] < 0.5 * table["old_dispatch_imbalance_mw"][2]
    reports = result.messages.query("source == '2' and target == 'relay'")["bytes"].tolist()
    assert max(reports[1:4]) < 0.15 * reports[0]
    ideal = run("case118", 4, method=central(root="relay"), network=STAR, series=series).intervals["used_s"] - 0.2
    assert (ideal / ideal[0]).tolist() == pytest.approx([1, 0.25, 0.25, 0.25, 1, 0.25])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"root": "relay"}, "method.root: 'relay' is no region or router"),
        ({"wait": "soon"}, "method.wait: 'soon' is not a quantity"),
        ({"wait": "2s"}, "method.wait: 2s leaves no time before the deadline"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(tieline.InputError, match=message):
        run(method=central(**keys), timing={"deadline": "1s"})


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
@pytest.mark.parametrize("centre", [{}, {"root": 1}], ids=["root of the tree", "control centre"])
def test_central_uses_the_regions_solver_and_solves_a_later_interval_warm(monkeypatch, solver, centre):
    solutions = []
    solve = CentralSolver.solve
    monkeypatch.setattr(CentralSolver, "solve", lambda *given: solutions.append(solve(*given)) or solutions[-1])
    method = {"name": "central", "solver": solver, "start": "flat"} | centre
    intervals = run(method=method, network="ideal", series={"interval": "1s", "intervals": 2}).intervals
    assert intervals["optimal"].all()
    kinds = [(each.result.solver, each.warm_solves, each.cold_solves) for each in solutions]
    assert kinds == [(solver, 0, 1), (solver, 1, 0)]
    assert intervals["used_s"].tolist() == pytest.approx([4 * 0.0054, 0.0054])  # 4 ms, and 0.1 ms a bus
