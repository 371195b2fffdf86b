"""The frames of `read_case`, and `solution.m`, state the problem that they were made from."""

import numpy as np
import pandapower as pp
import pandas as pd
import pypsa
import pytest

import tieline
from tests.cases import run
from tests.grid.test_psse_rules import GENERATION, line, substation, three_windings, written  # noqa: F401
from tieline.grid.files.reading import find_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DC = {"model": "dc"}


def solved(case, out=None, **grid):
    result = tieline.solve(tieline.Scenario(case, grid=grid), out)
    assert result.converged
    return result


def cost(case, out=None, **grid):
    return pytest.approx(solved(case, out, **grid).summary["objective"], rel=1e-6)


def objective(case, **grid):
    return solved(case, **grid).summary["objective"]


@pytest.fixture
def limited(tmp_path):
    """With costs of Q, names, a DC line with a cost, and limits of both kinds that bind."""
    text = find_case("case30Q").read_text(encoding="utf-8")
    text += "mpc.gen_name = {'a'; 'b'; 'c'; 'd'; 'e'; 'f'};\n"
    text += "mpc.A = sparse([1 1 2], [62 64 66], [1 1 1], 2, 72);\nmpc.u = [0.85; 0.15];\n"
    text += "mpc.if.map = [7 1; 7 2];\nmpc.if.lims = [7 -100 42];\nmpc = toggle_iflims(mpc, 'on');\n"
    text += "mpc.dcline = [1 30 1 0 0 0 0 1 1 0 5 0 0 0 0 0 0; 2 8 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0];\n"
    text += "mpc.dclinecost = [2 0 0 2 9 0; 2 0 0 2 0.01 0];\nmpc = toggle_dcline(mpc, 'on');\n"
    (tmp_path / "limited.m").write_text(text, encoding="utf-8")
    return tmp_path / "limited.m"


def shuffled(case):
    moved = {
        name: table.sample(frac=1, random_state=seed)
        for seed, (name, table) in enumerate(case.items())
        if isinstance(table, pd.DataFrame | pd.Series)
    }
    return case | moved | ({"A": moved["A"].iloc[::-1, ::-1]} if "A" in moved else {})


def test_the_order_of_rows_changes_nothing(limited):
    keys = {"constraints": [{"generators": {"c": 1, 5: 1}, "at_least": 65}]}
    as_read, result = solved(limited, **keys), solved(shuffled(tieline.read_case(limited)), **keys)
    for table in ("buses", "generators", "branches", "dc_lines", "constraints"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(as_read, table))
    case = tieline.read_case("case30")
    assert objective(case | {"gen": case["gen"].sort_values("pmax")}) == pytest.approx(576.8923, abs=1e-3)  # MATPOWER's


@pytest.mark.parametrize("cuts_costs", [False, True])
@pytest.mark.parametrize(("table", "label"), [("gen", 4), ("gen", 6), ("branch", 2), ("branch", 41), ("dcline", 1)])
def test_a_dropped_row_is_one_out_of_service(limited, tmp_path, table, label, cuts_costs):
    case = tieline.read_case(limited)
    case["branch"]["rate_a"] = 0
    dropped = shuffled(case | {table: case[table].drop(label)})
    if cuts_costs and table != "branch":
        dropped[f"{table}cost"] = case[f"{table}cost"].drop([label, label + 6] if table == "gen" else label)
    case[table].loc[label, "status"] = 0
    keys = DC | {"constraints": [{"generators": {5: 1}, "branches": {10: 0.1}, "at_most": 15}]}
    off, result = solved(case, **keys), solved(dropped, tmp_path / "out", **keys)
    kept = off.generators.query(f"generator != {label}") if table == "gen" else off.generators
    for again in (result, tieline.solve(tieline.load(tmp_path / "out").scenario)):
        pd.testing.assert_frame_equal(again.generators, kept.reset_index(drop=True))
        pd.testing.assert_frame_equal(again.branches, off.branches)
        pd.testing.assert_frame_equal(again.dc_lines, off.dc_lines)
    assert objective(dropped, load_scale=0.8) == cost(case, load_scale=0.8)


def test_frames_that_have_all_lost_their_labels_go_by_position():
    case = tieline.read_case("case30")
    twice = {name: pd.concat([case[name], case[name].loc[[2]]], ignore_index=True) for name in ("gen", "gencost")}
    as_arrays = {name: table.to_numpy() for name, table in twice.items()}
    assert objective(case | twice | {"branch": case["branch"].reset_index(drop=True)}) == cost(case | as_arrays)
    with pytest.raises(tieline.InputError, match="whole numbers from 1"):
        objective(case | {name: case[name].reset_index(drop=True) for name in twice} | {"gen": twice["gen"][:3]})


def test_half_the_units_do_not_take_the_others_costs_for_their_q():
    case = tieline.read_case("case30")
    case["bus"]["pd"] *= 0.5
    case["branch"]["rate_a"] = 0
    result = solved(case | {"gen": case["gen"].loc[:3]})
    p = result.generators["p_mw"].to_numpy()
    assert result.summary["objective"] == pytest.approx(p**2 @ [0.02, 0.0175, 0.0625] + p @ [2, 1.75, 1])


def test_a_series_knows_units_by_their_labels():
    case = tieline.read_case("case9")
    case["gen"] = case["gen"].drop(1)
    loads = pd.DataFrame({"generator 3 (MW)": [100, 120]}, pd.to_timedelta([0, 1], "h"))
    table = run(case, 2, grid=DC, series={"loads": loads}).interval_generators
    assert table["generator"].tolist() == [2, 3, 2, 3]
    assert table["central_p_mw"].tolist() == pytest.approx([215, 100, 195, 120], abs=1e-3)
    with pytest.raises(tieline.InputError, match="no generator '1'; it has 2, 3"):
        solved(case, constraints=[{"generators": {1: 1}, "at_most": 5}])


def test_the_columns_of_a_plain_matrix_go_by_labels():
    case = tieline.read_case("case9") | {"A": np.eye(24)[[20]], "u": [0.7]}
    case |= {"gen": case["gen"].loc[[3, 2]], "bus": case["bus"].drop(1), "branch": case["branch"].drop(1)}
    assert solved(case, **DC).generators["p_mw"].tolist() == pytest.approx([245, 70], abs=1e-3)


def test_a_new_unit_needs_no_new_column_of_the_matrix():
    case = tieline.read_case(tieline.read_case("case9") | {"A": np.eye(24)[[20]], "u": [0.1]})
    case["gen"].loc[4] = case["gen"].loc[3]
    case["gencost"].loc[4] = case["gencost"].loc[3]
    _, _, third, fourth = solved(case).generators["p_mw"]
    assert (third, fourth > 50) == (pytest.approx(10, abs=1e-3), True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda case: {"gen": case["gen"].sort_values("pmax", ignore_index=True)}, "whole numbers from 1"),
        (lambda case: {"branch": pd.concat([case["branch"], case["branch"].loc[[2]]])}, "have the label 2"),
        (lambda case: {"gencost": case["gencost"].drop(5)}, "no row with the label 5.* 3 . k"),
        (lambda case: {"gen": case["gen"][::-1], "gencost": case["gencost"].to_numpy()}, "which cost is whose"),
        (lambda case: {"gen": case["gen"].to_numpy(), "gencost": case["gencost"][::-1]}, "which cost is whose"),
        (lambda case: {"gen": case["gen"].loc[:1], "gencost": case["gencost"].loc[:2]}, "had costs of Q"),
        (lambda case: {"gen": case["gen"].drop(2), "A": np.ones((1, 22))}, "has 22 columns, and needs 12 or 24"),
        (lambda case: {"A": pd.DataFrame({"pg_4": [1.0]}, [1])}, "pg_4, which is of no bus or generator"),
    ],
)
def test_what_is_ambiguous_is_refused(change, cause):
    case = tieline.read_case("case9Q")
    with pytest.raises(tieline.InputError, match=cause):
        tieline.solve(case | change(case))


@pytest.fixture(scope="module")
def net():
    """With iron losses, a limit on current that binds, an open switch, a load with a cost, and a unit at the source."""
    net = pp.create_empty_network()
    high, low, far, other = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20, 20, 20))
    pp.create_transformer_from_parameters(net, high, low, 40, 110, 20, 0.3, 12, pfe_kw=500, i0_percent=2)
    for a, b in ((low, far), (low, other), (far, other)):
        last = pp.create_line_from_parameters(net, a, b, 1, 0.1, 0.1, 10, 0.2, max_loading_percent=100)
    pp.create_switch(net, other, last, "l", closed=False)
    pp.create_poly_cost(net, pp.create_ext_grid(net, high, 1.05), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_load(net, far, 10), "load", -1)
    limits = {"controllable": True, "min_p_mw": 0, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_sgen(net, far, 0, max_p_mw=20, **limits), "sgen", 50)
    pp.create_poly_cost(net, pp.create_sgen(net, high, 0, max_p_mw=1, **limits), "sgen", 1)
    return net


@pytest.mark.parametrize("keys", [{}, DC, {"load_scale": 1.2}, {"objective": "generation"}, {"default_vmax_pu": 1.0}])
def test_a_pandapower_network_keeps_its_optimum(net, tmp_path, keys):
    expected = cost(net, tmp_path / "net", **keys)
    assert solved(shuffled(tieline.read_case(net)), tmp_path / "frames", **keys).summary["objective"] == expected
    assert tieline.solve(tieline.load(tmp_path / "frames").scenario).summary["objective"] == expected
    assert objective(tmp_path / "net" / "solution.m", **keys | {"load_scale": 1}) == expected


def test_iron_losses_count_in_ac_alone_whichever_model_wrote_the_solution(net, tmp_path):
    assert solved(tieline.read_case(net), **DC).generators["p_mw"].sum() == pytest.approx(0, abs=1e-6)
    ac, dc = cost(net, tmp_path / "ac"), cost(net, tmp_path / "dc", **DC)
    assert objective(tmp_path / "ac" / "solution.m", **DC) == dc
    assert objective(tmp_path / "dc" / "solution.m") == ac


def test_a_solution_keeps_a_feeders_limits_on_current_and_every_constraint(net, limited, tmp_path):
    attach = [{"case": net, "name": "net", "to": 4, "x": 0.1}]
    mixed = {"generators": {3: 1}, "branches": {3: 0.5}, "dc_lines": {2: 1}, "at_most": 30}
    first = solved(limited, tmp_path / "out", attach=attach, constraints=[mixed])
    assert (first.constraints["price"].abs() > 1e-3).all()
    for again in (tmp_path / "out" / "solution.m", tieline.read_case(tmp_path / "out" / "solution.m")):
        assert objective(again) == pytest.approx(first.summary["objective"], rel=1e-6)
    assert objective(limited, attach=[attach[0] | {"case": tieline.read_case(net)}]) == cost(limited, attach=attach)


def test_a_solution_keeps_the_matrix_beside_a_battery(tmp_path):
    case = tieline.read_case("case9") | {"A": np.eye(24)[[19]] + np.eye(24)[[20]], "u": [1.5]}
    grid = {"storage": [{"bus": 5, "power_mw": 10, "energy_mwh": 20}]}
    series = {"loads": pd.DataFrame({"all": [0.5, 1]}, pd.to_timedelta([0, 1], "h")), "look_ahead": "all"}
    first = tieline.solve(tieline.Scenario(case, grid=grid, series=series), tmp_path)
    again = solved(tmp_path / "solution.m")
    assert again.generators["p_mw"][1:3].sum() == pytest.approx(150, abs=1e-3)
    assert again.summary["objective"] == pytest.approx(first.summary["objective"], rel=1e-6)


def test_a_solution_keeps_the_ramps_into_its_interval(tmp_path):
    series = {"loads": pd.DataFrame({"all": [0.8, 1]}, pd.to_timedelta([0, 1], "h")), "look_ahead": "all"}
    first = tieline.solve(tieline.Scenario("case9", grid={"ramp": {"2": 5}}, series=series), tmp_path)
    assert first.summary["objective"] > 5296.69 + 10  # MATPOWER's, with no ramp
    assert objective(tmp_path / "solution.m") == pytest.approx(first.summary["objective"], rel=1e-6)


def test_frames_of_a_pypsa_network_serve_for_its_first_snapshot_alone():
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030", periods=2, freq="h"))
    network.add("Bus", ["a", "b"], v_nom=110)
    network.add("Line", "l", bus0="a", bus1="b", x=1, r=0.1, g=1e-4, s_nom=30)
    network.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=100, marginal_cost=[1, 50])
    network.add("Load", "d", bus="b", p_set=pd.Series([50, 70], network.snapshots))
    frames = tieline.read_case(network)
    assert objective(frames) == pytest.approx(30 * 1 + 20 * 50)
    keys = {"model": "ac", "power_factor": 0.9, "default_vmin_pu": 0.9, "default_vmax_pu": 1.1}
    assert objective(frames, **keys) == cost(network, **keys)
    with pytest.raises(tieline.InputError, match=r'leave_out = \["snapshots"\]'):
        run(frames, 2, series={"intervals": 2, "interval": "1h"})


def test_frames_of_a_raw_file_keep_its_star_points_and_its_assumed_limits(written):  # noqa: F811
    grid = substation(line(1, 2, 0.03, 0.09), three_windings([0.002 + 0.08j, 0.003 + 0.15j, 0.003 + 0.19j]))
    grid["bus"] = [record.removesuffix(",1.1,0.9") for record in grid["bus"]]
    keys = GENERATION | {"default_vmax_pu": 1.04}
    result = solved(tieline.read_case(written(grid)), **keys)
    assert result.buses["vm_pu"].max() == pytest.approx(1.04)
    assert result.summary["objective"] == cost(written(grid), **keys)
    regions = tieline.partition(tieline.read_case(written(grid)), {1: "a", 2: "a", 3: "b", 4: "b"}).partition
    assert regions["region"].tolist() == ["a", "a", "b", "b", "a"]
