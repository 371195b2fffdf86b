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


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scale", [0.8, 1.15])
def test_balancing_agrees_with_pandapowers_distributed_slack(scale):
    net = pandapower.networks.case30()
    for table in (net.gen, net.ext_grid):
        table["min_q_mvar"] = -999.0
        table["max_q_mvar"] = 999.0
    grid = build_grid(case := energise(load_case(net)))
    elements = [case.element("gen", row) for row in grid.generators.row]
    p_mw = scale * np.array([30.0 if e.kind == "ext_grid" else net.gen.p_mw[e.number] for e in elements])
    found = Balancer(grid).balance(p_mw / case.base_mva + 0j, np.full(len(p_mw), 1.02))

    lower, upper = (case.base_mva * limit[:, 0] for limit in (grid.generators.lower, grid.generators.upper))
    room = upper - p_mw if scale < 1 else p_mw - lower
    net.gen = net.gen[:0]
    net.ext_grid = net.ext_grid[:0]
    for element, p, weight in zip(elements, p_mw, room, strict=True):
        pandapower.create_gen(net, element.buses[0], p, 1.02, slack=element.kind == "ext_grid", slack_weight=weight)
    pandapower.runpp(net, distributed_slack=True, numba=False, tolerance_mva=1e-9)
    np.testing.assert_allclose(found.generation.real * case.base_mva, net.res_gen["p_mw"], atol=1e-5)
    np.testing.assert_allclose(found.generation.imag * case.base_mva, net.res_gen["q_mvar"], atol=1e-4)
    np.testing.assert_allclose(np.abs(found.voltage), net.res_bus["vm_pu"], atol=1e-7)
    assert abs(found.shared[0]) * case.base_mva > 20


def test_q_limits_are_held_and_only_then_does_a_voltage_give():
    grid = build_grid(case := energise(load_case("case118")))
    units = grid.generators
    wanted = np.random.default_rng(0).uniform(0.97, 1.05, len(grid.generators))
    found = Balancer(grid).balance(stored_point(case, grid).generation, wanted)
    q = found.generation.imag
    error = np.abs(found.voltage[units.bus]) - wanted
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
    keys["timing"]["fallback"] = "last_solve"
    cut = tieline.run(tieline.Scenario("case30", 3, runtime="inline", **keys).updated({"timing.deadline": "3.9s"}))
    assert cut.summary["rounds"] == 3
    assert cut.generators.equals(run("case30", 3, method={"max_rounds": 3}, **keys).generators)


def test_an_ample_deadline_changes_nothing_and_a_stall_runs_into_it():
    assert_near_optimum(ample := run(timing={"deadline": "1h"}), 0.01)
    assert ample.summary["simulated_seconds"] == run().summary["simulated_seconds"]
    summary = run(network={"transport": "datagram", "loss": 0.3}, timing={"deadline": "1h"}).summary
    assert (summary["status"], summary["simulated_seconds"]) == ("deadline", 3600)
    assert "Datagrams were lost" in summary["message"]


def two_islands(dc_line, fed_only_by_it=False):
    """Bus 2 has 20 MW of load in the first island, and bus 4 has 90 MW in the second."""
    one, other = (
        feeder(100, [0j, load], [0.01 + 0.05j], (0.9, 1.1), (0, 200), [0.01, 20, 0]) for load in (20 + 5j, 90)
    )
    for table, columns in (("bus", 1), ("gen", 1), ("branch", 2)):
        other[table][:, :columns] += 2
    other["bus"][:, c.BUS_AREA] = 2
    other["gencost"][:, c.COST + 1] = 60
    other["gen"][:, c.GEN_STATUS] = not fed_only_by_it
    tables = {name: np.vstack([one[name], other[name]]) for name in ("bus", "gen", "branch", "gencost")}
    return one | tables | {"dcline": [dc_line], "dc_lines_on": True}


@pytest.mark.parametrize("ends", [[4, 2], [2, 4]])
def test_a_dc_line_is_applied_within_its_limits_before_its_ends_agree(ends):
    case = two_islands([*ends, 1, 0, 0, 0, 0, 1, 1, -5, 5, -20, 20, -20, 20, 0, 0])
    summary = run(case, None, partition={"method": "areas"}, timing={"deadline": "60ms"}).summary
    # The dear island must generate at least 85 MW, so no dispatch within the limits is cheaper than the optimum.
    assert summary["power_flow"] == "solved"
    assert summary["excess_percent"] > -0.5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("most_mw", "has_room"), [(120, True), (80, False)])
def test_what_an_island_takes_through_a_dc_line_is_generated_at_its_other_end(most_mw, has_room):
    dc_line = [2, 4, 1, 0, 0, 0, 0, 1, 1, 0, most_mw, -20, 20, -20, 20, 0, 0.1]
    grid = build_grid(energise(load_case(two_islands(dc_line, fed_only_by_it=True))))
    found = Balancer(grid).balance(np.zeros(3, dtype=complex), np.ones(3))
    assert found.has_room == has_room
    assert -100 * found.generation[1].real == pytest.approx(min(90 / 0.9, most_mw))
    assert 100 * found.generation[0].real == pytest.approx(20 + min(90 / 0.9, most_mw), rel=0.02)
