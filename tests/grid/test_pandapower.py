"""pandapower's own OPF shares its converter's faults, so results are checked by its power flow and by hand."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import run, write_regions
from tests.octave import octave

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore")]
LIMITS = {"min_p_mw": 0, "max_p_mw": 30, "min_q_mvar": -9, "max_q_mvar": 9, "controllable": True}


def add_bus(net, kv=110, **more):
    return pp.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.05, **more)


def add_line(net, a, b, **more):
    return pp.create_line_from_parameters(net, a, b, 10, 0.1, 0.4, 0, **{"max_i_ka": 1} | more)


def ring():
    net = pp.create_empty_network(sn_mva=100)
    for _ in range(4):
        add_bus(net)
    for k in range(4):
        add_line(net, k, (k + 1) % 4)
    pp.create_ext_grid(net, 0, min_p_mw=-200, max_p_mw=200, min_q_mvar=-200, max_q_mvar=200)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_load(net, 1, 30, 5)
    pp.create_load(net, 3, 20, 5)
    return net


def cost(net, **grid):
    summary = tieline.solve(tieline.Scenario(net, grid=grid)).summary
    assert summary["status"] == "converged"
    return summary["objective"]


def near(lossless):
    """The ring loses under 0.3 MW, at 50 $/MWh."""
    return pytest.approx(lossless + 7.5, abs=7.5)


def test_load_scale_leaves_fixed_generation_alone():
    pp.create_sgen(net := ring(), 1, 25)
    assert cost(net, load_scale=1.5) == near(50 * (75 - 25))


def test_the_cost_of_a_unit_out_of_service_lands_on_no_other():
    net = ring()
    pp.create_poly_cost(net, pp.create_gen(net, 1, 5, in_service=False, **LIMITS), "gen", 90)
    pp.create_poly_cost(net, pp.create_gen(net, 3, 5, **LIMITS), "gen", 70)
    pp.create_sgen(net, 2, 10, **LIMITS | {"max_p_mw": 20})
    assert cost(net) == near(50 * 30)


def test_a_loads_cost_keeps_its_signs():
    net = ring()
    load = pp.create_load(net, 2, 10, **LIMITS | {"min_q_mvar": 0, "max_q_mvar": 0})
    pp.create_poly_cost(net, load, "load", -80, cp2_eur_per_mw2=1, cp0_eur=7)
    assert cost(net) == pytest.approx(50 * 65 - 80 * 15 + 15**2 + 7 + 15, abs=15)


def test_constant_and_square_terms_stand_beside_a_piecewise_cost():
    net = ring()
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2"]] = 400.0, 0.1
    pp.create_pwl_cost(net, pp.create_gen(net, 2, 5, **LIMITS), "gen", [[0, 10, 20], [10, 30, 70]])
    assert cost(net) == near(400 + 50 * 40 + 0.1 * 40**2 + 200)


def test_load_with_no_path_is_named_and_an_island_with_a_source_is_solved():
    net = ring()
    add_line(net, 2, add_bus(net), in_service=False)
    pp.create_load(net, 4, 15, 3)
    assert "load 2 (bus 4) with 15 MW" in tieline.solve(net).summary["warnings"][0]
    assert cost(net) == near(2500)
    pp.create_poly_cost(net, pp.create_gen(net, 4, 0, **LIMITS), "gen", 70)
    assert cost(net) == near(2500 + 70 * 15)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_dc_line_feeds_an_island_with_its_losses_and_its_cost(sign):
    net = ring()
    pp.create_load(net, add_bus(net), 9, 0)
    pp.create_poly_cost(net, pp.create_dcline(net, *[0, 4][::sign], sign, 5, 0.5, 1, 1, max_p_mw=20), "dcline", 2)
    assert cost(net) == near(50 * 60 + 2 * (10 if sign > 0 else -9))
    (line,) = tieline.solve(net).dc_lines.itertuples()
    assert (line.from_bus, line.p_sent_mw, line.p_received_mw) == pytest.approx((0, 10, 9))


def test_line_limits_hold_on_current_unless_told_otherwise():
    net = ring()
    net.ext_grid["vm_pu"] = 1.04
    net.line["max_i_ka"] = 0.1
    net.line["max_loading_percent"] = 100.0
    pp.create_poly_cost(net, pp.create_gen(net, 2, 5, **LIMITS), "gen", 90)
    on_current = cost(net)
    on_power = cost(net, limit_on="power")
    pp.runopp(net, numba=False)
    assert on_current == pytest.approx(net.res_cost, rel=1e-4)
    assert on_power > 1.01 * on_current


def switched():
    net = ring()
    pp.create_switch(net, 2, 1, "l", closed=False)
    pp.create_switch(net, 3, add_bus(net), "b")
    pp.create_sgen(net, 4, 1, index=7)
    pp.create_transformer3w(net, 1, add_bus(net, 20), add_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    net.bus["zone"] = ["west", "west", "east", "east", "east", "west", "west"]
    return net


def test_users_meet_only_their_own_elements(tmp_path):
    net = switched()
    by_file = run(
        net, None, tmp_path / "run", partition={"file": write_regions(tmp_path / "p.csv", dict(net.bus.zone))}
    )
    by_zones = run(net, None, partition={"method": "areas"})
    found = run(net, 3, tmp_path / "found")
    for result in (by_file, by_zones, found):
        assert result.summary["optimal"]
        assert result.buses["bus"].tolist() == result.partition["bus"].tolist() == list(range(7))
        assert set(result.branches[["from_bus", "to_bus"]].to_numpy().ravel()) <= set(range(7))
    assert by_zones.partition["region"].tolist() == by_file.partition["region"].tolist() == net.bus.zone.tolist()
    assert by_file.generators[["element", "index", "bus"]].to_numpy().tolist() == [["ext_grid", 0, 0], ["sgen", 7, 4]]
    assert by_file.branches["element"].tolist() == ["line"] * 4 + ["trafo3w"] * 3
    repeated = tieline.Scenario.load(
        tmp_path / "found" / "scenario.toml",
        {"partition.file": tmp_path / "found" / "partition.csv", "partition.method": "file"},
    )
    assert tieline.run(repeated).buses.equals(found.buses)


def test_matpower_loads_the_solution(tmp_path):
    objective = tieline.solve(switched(), tmp_path).summary["objective"]
    success, theirs = octave(tmp_path, "r = runopf('solution', quiet); printf('%d %.9f', r.success, r.f);")
    assert (success, theirs) == (1, pytest.approx(objective, rel=1e-5))


def test_a_standard_network_has_pandapowers_optimum(tmp_path):
    net = pandapower.networks.case14()
    net.trafo["pfe_kw"] = 300.0
    net.trafo["i0_percent"] = 0.01
    pp.to_json(net, str(tmp_path / "net.json"))
    objectives = [cost(source) for source in (net, tmp_path / "net.json")]
    pp.runopp(net, numba=False)
    assert objectives == pytest.approx([net.res_cost] * 2, rel=1e-5)


def random_net(rng):
    net = ring()
    for _ in range(rng.integers(1, 5)):
        old = int(rng.choice(net.bus.index[net.bus.vn_kv == 110]))
        kind = rng.integers(4)
        new = add_bus(
            net, 20 if kind == 3 else 110, index=net.bus.index.max() + rng.integers(1, 3), in_service=rng.random() < 0.9
        )
        if kind == 3:
            pp.create_transformer(net, old, new, "63 MVA 110/20 kV", tap_pos=rng.integers(-1, 2))
        elif kind == 2:
            add_line(net, old, new, in_service=rng.random() < 0.8)
        else:
            pp.create_switch(net, old, new, "b", closed=rng.random() < 0.8, z_ohm=0.5 * kind)
    net.line["c_nf_per_km"] = 10.0
    net.line["g_us_per_km"] = rng.choice([0.0, 1.0])
    pp.create_switch(net, 2, 1, "l", closed=rng.random() < 0.5)
    pp.create_shunt(net, 2, rng.normal(), 0.1)
    pp.create_ward(net, 1, 1, 0.5, 0.2, 0.1)
    pp.create_motor(net, 3, 1, 0.9, efficiency_percent=90)
    for kind in rng.choice(["gen", "sgen", "load", "storage"], 6):
        keys = LIMITS | {
            "max_p_mw": 12,
            "controllable": kind == "gen" or rng.random() < 0.6,
            "in_service": rng.random() < 0.8,
        }
        keys |= {"max_e_mwh": 1, "min_p_mw": -5} if kind == "storage" else {}
        keys |= {"index": len(net[kind]) * 2 + 5, "scaling": rng.choice([1, 0.5])}
        index = getattr(pp, f"create_{kind}")(net, rng.choice(net.bus.index), p_mw=rng.uniform(1, 5), **keys)
        price = rng.uniform(30, 70) * (-1 if kind in ("load", "storage") else 1)
        if rng.random() < 0.4:
            pp.create_pwl_cost(net, index, kind, [[-5, 4, price], [4, 12, price + 15]])
        elif rng.random() < 0.8:
            terms = dict(zip(("cp0_eur", "cp2_eur_per_mw2", "cq2_eur_per_mvar2"), rng.uniform(0, 2, 3), strict=True))
            pp.create_poly_cost(net, index, kind, price, **terms)
    return net


def priced(net, supplied):
    total = 0.0
    for row in (*net.poly_cost.itertuples(), *net.pwl_cost.itertuples()):
        element = net[row.et].loc[row.element]
        p, q = net[f"res_{row.et}"].loc[row.element, ["p_mw", "q_mvar"]]
        if not element.in_service or element.bus not in supplied:
            continue
        if hasattr(row, "points"):
            total += row.points[0][0] * row.points[0][2] + sum(k * (np.clip(p, a, b) - a) for a, b, k in row.points)
        else:
            total += row.cp0_eur + row.cp1_eur_per_mw * p + row.cp2_eur_per_mw2 * p**2 + row.cq2_eur_per_mvar2 * q**2
    return total


@given(st.integers(0, 10**6))
@settings(max_examples=25)
def test_the_dispatch_gives_the_same_voltages_and_cost_in_pandapowers_power_flow(seed):
    net = random_net(np.random.default_rng(seed))
    result = tieline.solve(net)
    assume(not any("no reference bus" in text for text in result.summary["warnings"]))
    assert result.converged
    voltages = result.buses.set_index("bus")
    for unit in result.generators.query("element in ('gen', 'sgen', 'load', 'storage')").to_dict("records"):
        table = net[unit["element"]]
        sign = -1 if unit["element"] in ("load", "storage") else 1
        if table.controllable[unit["index"]]:
            table.loc[unit["index"], ["p_mw", "scaling"]] = sign * unit["p_mw"], 1.0
            held = ["min_q_mvar", "max_q_mvar"] if unit["element"] == "gen" else ["q_mvar"]
            table.loc[unit["index"], held] = sign * unit["q_mvar"]
    # A power flow would let a gen hold its voltage, so each becomes a static generator with the same output.
    for index, gen in net.gen.iterrows():
        new = pp.create_sgen(net, gen.bus, gen.p_mw, gen.max_q_mvar, in_service=gen.in_service)
        for costs in (net.poly_cost, net.pwl_cost):
            costs.loc[(costs.et == "gen") & (costs.element == index), ["et", "element"]] = "sgen", new
    net.gen = net.gen.iloc[:0]
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    theirs = net.res_bus.dropna(subset="vm_pu")
    assert voltages["vm_pu"].to_dict() == pytest.approx(theirs.vm_pu.to_dict(), abs=1e-6)
    assert result.summary["objective"] == pytest.approx(priced(net, theirs.index), abs=0.01)
    lines = result.branches.query("element == 'line'").set_index("index")["p_to_mw"]
    assert lines.to_numpy() == pytest.approx(net.res_line.p_to_mw[lines.index].to_numpy(), abs=0.07)
