"""Networks as pandapower means them. The optima are its own, or worked out by hand."""

import numpy as np
import pandapower as pp
import pytest

import tieline
from tests.cases import run
from tests.grid.test_pandapower import cost, ring
from tieline.grid.files.reading import load_case
from tieline.grid.model import build_grid, energise
from tieline.grid.powerflow import power_flow

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore")]
GENERATION = {"objective": "generation"}
ANY_Q = {"min_q_mvar": -100, "max_q_mvar": 100}


def buses(count, kv, **options):
    net = pp.create_empty_network(**options)
    pp.create_buses(net, count, kv, min_vm_pu=0.9, max_vm_pu=1.1)
    return net


def warnings_of(net, **grid):
    return " ".join(tieline.solve(tieline.Scenario(net, grid=grid)).summary["warnings"])


def test_only_the_first_slack_of_an_island_holds_its_angle():
    net = buses(3, 110, sn_mva=100)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 10, 0.1, 0.4, 10, 0.5)
    pp.create_load(net, 2, 40, 10)
    for bus, price in enumerate((10, 30)):
        pp.create_poly_cost(
            net, pp.create_ext_grid(net, bus, 1.02, min_p_mw=0, max_p_mw=100, **ANY_Q), "ext_grid", price
        )
    assert cost(net) == pytest.approx(402.73, abs=0.01)
    assert "only the first holds its angle, and not ext_grid 1 (bus 1)" in warnings_of(net)


def fed_pair():
    net = buses(2, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    return net


def test_the_base_of_an_impedance_is_no_limit():
    net = fed_pair()
    pp.create_impedance(net, 0, 1, rft_pu=0.002, xft_pu=0.004, sn_mva=1.0)
    pp.create_load(net, 1, 4.0, 0.5)
    unit = pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=5, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, unit, "sgen", 90)
    assert cost(net) == pytest.approx(201.66, abs=0.01)


@pytest.mark.parametrize(
    "options", [{"consider_line_temperature": True}, {"trafo_model": "pi"}, {"switch_rx_ratio": 0.1}]
)
def test_saved_options_change_the_model_as_in_pandapowers_power_flow(tmp_path, options):
    net = fed_pair()
    pp.create_buses(net, 2, 20)
    pp.create_line_from_parameters(net, 0, 1, 11, 0.3, 0.35, 10, 0.3, temperature_degree_celsius=80, alpha=0.004)
    pp.create_switch(net, 0, 2, "b", z_ohm=1.0)
    pp.create_transformer_from_parameters(net, 2, 3, 10, 20, 20, 1, 12, 300, 20)
    pp.create_loads(net, [1, 3], 5.0, 1.0)
    without = cost(net)
    pp.set_user_pf_options(net, **options)
    tieline.solve(net, tmp_path)
    pp.runpp(net, numba=False)
    assert cost(net) == pytest.approx(50 * net.res_ext_grid.p_mw[0], abs=1e-3)
    assert cost(tmp_path / "inputs/case.json") == pytest.approx(cost(net))
    assert abs(cost(net) - without) > 0.01


def test_a_saved_option_that_is_not_followed_is_named():
    pp.set_user_pf_options(net := ring(), neglect_open_switch_branches=True, numba=False)
    assert "change its model by neglect_open_switch_branches, which" in warnings_of(net)


def test_buses_with_no_voltage_limits_are_named_with_the_keys_that_give_them_some():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110.0)
    pp.create_gen(net, 0, 0, vm_pu=1.02, slack=True)
    pp.create_line_from_parameters(net, 0, 1, 60, 0.19, 0.4, 9, 0.5)
    pp.create_load(net, 1, 70, 20)
    assert "grid.default_vmax_pu give limits" in warnings_of(net, **GENERATION)
    limited = tieline.solve(tieline.Scenario(net, grid=GENERATION | {"default_vmin_pu": 0.9, "default_vmax_pu": 1.1}))
    assert (limited.summary["warnings"], limited.buses["vm_pu"].max()) == ([], pytest.approx(1.1))
    assert "grid.default_vmin_pu has no effect" in warnings_of("case9", default_vmin_pu=0.95)
    with pytest.raises(tieline.InputError, match="lower limit is above the upper at buses 0, 1"):
        warnings_of(net, default_vmin_pu=1.1, default_vmax_pu=0.9)


@pytest.mark.parametrize("start", ["flat", "powerflow", "case"])
def test_regions_solve_a_feeder_behind_a_vector_group_with_no_voltage_limits(start):
    net = pp.create_empty_network()
    high = pp.create_bus(net, 110.0)
    low = pp.create_buses(net, 60, 20.0)
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low[0], 25, 110, 20, 0.28, 11.2, 29, 0.07, shift_degree=150)
    pp.create_lines_from_parameters(net, low[:-1], low[1:], 0.5, 0.16, 0.12, 270, 0.36)
    pp.create_loads(net, low[1:], 8 / 60, 8 / 300)
    summary = run(net, 3, grid=GENERATION, method={"start": start}).summary
    assert (summary["status"], summary["objective"]) == ("converged", pytest.approx(8.18071, abs=1e-4))


def test_a_flexible_load_is_not_shed_in_balancing():
    def excess(min_p_mw):
        net = buses(4, 110, sn_mva=100)
        pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 10, 0.1, 0.4, 10, 0.5)
        pp.create_load(net, 2, 40, 10)
        pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.02, min_p_mw=-100, max_p_mw=50, **ANY_Q), "ext_grid", 20)
        limits = {"min_p_mw": 0, "max_p_mw": 20, "min_q_mvar": -30, "max_q_mvar": 30, "controllable": True}
        pp.create_poly_cost(net, pp.create_gen(net, 3, 10, 1.01, **limits), "gen", 50)
        limits |= {"min_p_mw": min_p_mw, "min_q_mvar": 0, "max_q_mvar": 0}
        pp.create_poly_cost(net, pp.create_load(net, 1, 20, **limits), "load", -1000)
        return run(net, 2, timing={"deadline": "63ms", "fallback": "last_solve"}).summary["excess_cost"]

    assert excess(0.0) == pytest.approx(excess(0.001), abs=0.01)
    assert excess(0.0) == pytest.approx(0.51, abs=0.01)


@pytest.mark.parametrize("beside", ["sgen", "controllable sgen", "DC line"])
def test_a_power_flow_start_holds_the_voltage_of_a_bus_that_others_share(beside):
    net = ring()
    net.ext_grid["vm_pu"] = 1.03
    pp.create_gen(net, 2, 10, vm_pu=1.035)
    if beside == "DC line":
        pp.create_dcline(net, 2, 3, 5, 0, 0, 1.035, 1.032, max_p_mw=20)
    else:
        pp.create_sgens(net, [0, 2], 3.0, controllable=beside != "sgen")
    case = energise(load_case(net))
    start = power_flow(case, build_grid(case))
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(np.abs(start.voltage), net.res_bus.vm_pu, atol=1e-7)
