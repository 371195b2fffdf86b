"""Deadlines, and what the grid makes of the set-points."""

import numpy as np
import pandapower
import pandapower.networks
import pytest

import tieline
from tests.cases import assert_near_optimum, awkward, feeder, run, write_regions
from tieline.grid import columns as c
from tieline.grid.balancing import Balancer
from tieline.grid.check import check
from tieline.grid.files.reading import load_case
from tieline.grid.model import Point, build_grid, energise
from tieline.grid.solution import solved_case
from tieline.grid.starts import stored_point

APPLIED = ["imbalance_mw", "applied_cost", "balanced_cost", "line_overload_percent", "voltage_violation_pu"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case30", "case30pwl", "case118", "case300", "awkward"])
def test_a_converged_run_is_all_but_balanced_and_costs_its_objective(tmp_path, name):
    if name == "awkward":
        case, labels = awkward()
        result = run(case, None, partition={"file": write_regions(tmp_path / "p.csv", labels)})
    else:
        result = run(name, 4)
    summary = result.summary
    assert (result.converged, summary["power_flow"]) == (True, "solved")
    assert summary["applied_cost"] == pytest.approx(summary["objective"], rel=1e-12)
    assert summary["imbalance_mw"] <= summary["max_mismatch_mva"] * 2 * summary["tie_lines"]  # only ties' ends have one
    assert abs(summary["excess_percent"]) < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scale", [0.8, 1.15])
def test_balancing_agrees_with_pandapowers_distributed_slack(scale):
    net = pandapower.networks.case30()
    for table in (net.gen, net.ext_grid):
        table["min_q_mvar"], table["max_q_mvar"] = -999.0, 999.0
    grid = build_grid(case := energise(load_case(net)))
    elements = [case.element("gen", row) for row in grid.generators.row]
    p_mw = scale * np.array([30.0 if e.kind == "ext_grid" else net.gen.p_mw[e.number] for e in elements])
    found = Balancer(grid).balance(p_mw / case.base_mva + 0j, np.full(len(p_mw), 1.02))

    lower, upper = (case.base_mva * limit[:, 0] for limit in (grid.generators.lower, grid.generators.upper))
    room, net.gen, net.ext_grid = upper - p_mw if scale < 1 else p_mw - lower, net.gen[:0], net.ext_grid[:0]
    for element, p, weight in zip(elements, p_mw, room, strict=True):
        pandapower.create_gen(net, element.buses[0], p, 1.02, slack=element.kind == "ext_grid", slack_weight=weight)
    pandapower.runpp(net, distributed_slack=True, numba=False, tolerance_mva=1e-9)
    np.testing.assert_allclose(found.generation.real * case.base_mva, net.res_gen["p_mw"], atol=1e-5)
    np.testing.assert_allclose(found.generation.imag * case.base_mva, net.res_gen["q_mvar"], atol=1e-4)
    np.testing.assert_allclose(np.abs(found.voltage), net.res_bus["vm_pu"], atol=1e-7)
    assert abs(found.shared[0]) * case.base_mva > 20


def test_q_limits_are_held_and_only_then_does_a_voltage_give():
    grid = build_grid(case := energise(load_case("case118")))
    units, wanted = grid.generators, np.random.default_rng(0).uniform(0.97, 1.05, len(grid.generators))
    found = Balancer(grid).balance(stored_point(case, grid).generation, wanted)
    q, error = found.generation.imag, np.abs(found.voltage[units.bus]) - wanted
    assert (
        check(solved_case(case, grid, Point(found.voltage, found.generation, 0 * found.voltage))).max_mismatch_mva
        < 1e-5
    )
    assert ((q > units.lower[:, 1] - 1e-7) & (q < units.upper[:, 1] + 1e-7)).all()
    np.testing.assert_allclose(q[error < -1e-7], units.upper[error < -1e-7, 1], atol=1e-7)
    np.testing.assert_allclose(q[error > 1e-7], units.lower[error > 1e-7, 1], atol=1e-7)
    assert (abs(error) > 1e-3).sum() > 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("reactance", "most_mw", "expected"), [(2.0, 500, "no_solution"), (0.01, 150, "no_room")])
def test_a_power_flow_that_fails_is_reported_as_such(reactance, most_mw, expected):
    case = feeder(100, [0j, 100 + 0j, 100 + 0j], [reactance * 1j] * 2, (0.9, 1.1), (0, most_mw), [0, 10, 0])
    case["gen"][:, [c.QMAX, c.QMIN]] = 500, -500
    summary = run(case, 2, timing={"deadline": "50ms"}).summary
    assert (summary["power_flow"], summary["balanced_cost"], summary["excess_cost"]) == (expected, None, None)
    assert summary["imbalance_mw"] == (
        None if expected == "no_solution" else pytest.approx(200 - summary["applied_cost"] / 10)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["flow", "tree", "central"])
def test_one_run_tells_what_each_earlier_deadline_gives(method):
    table = run("case118", 4, method=method).deadlines
    assert len(table) > 8
    for row in table[:-1:3].itertuples():
        summary = run("case118", 4, method=method, timing={"deadline": f"{row.deadline_s}s"}).summary
        assert (summary["status"], summary["optimal"]) == ("deadline", False)
        assert summary["simulated_seconds"] == row.deadline_s
        assert sum(summary["critical_path_seconds"].values()) == pytest.approx(row.deadline_s)
        assert [summary[key] for key in APPLIED] == pytest.approx([getattr(row, key) for key in APPLIED], abs=1e-4)


def test_a_solve_that_is_under_way_is_not_applied():
    keys = {"network": "ideal", "timing": {"solve_base": "1s", "solve_per_bus": "0s", "cold_factor": 1}}
    cut = tieline.run(tieline.Scenario("case30", 3, runtime="inline", **keys).updated({"timing.deadline": "3.9s"}))
    assert cut.summary["rounds"] == 3
    assert cut.generators.equals(run("case30", 3, method={"max_rounds": 3}, **keys).generators)


def test_an_ample_deadline_changes_nothing_and_a_stall_runs_into_it():
    assert_near_optimum(ample := run(timing={"deadline": "1h"}), 0.01)
    assert ample.summary["simulated_seconds"] == run().summary["simulated_seconds"]
    summary = run(network={"transport": "datagram", "loss": 0.3}, timing={"deadline": "1h"}).summary
    assert (summary["status"], summary["simulated_seconds"]) == ("deadline", 3600)
    assert "Datagrams were lost" in summary["message"]
