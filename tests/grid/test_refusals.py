"""What would make it another problem is refused, and nothing else is."""

import re
import tomllib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.io import savemat

import tieline
from tests.cases import run, struct
from tests.grid.test_psse_rules import FEEDER_MW, GENERATION, feeder, machine, written  # noqa: F401
from tieline.grid import columns as c
from tieline.grid.files.reading import find_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASE9_AC = pytest.approx(5296.6865, abs=1e-3)  # by MATPOWER
CASE9_DC = pytest.approx(5216.0266, abs=1e-3)
DC = {"model": "dc"}


def summary(case, out=None, **grid):
    return tieline.solve(tieline.Scenario(case, grid=grid), out).summary


def way_on(case, **grid):
    """The key that the refusal prints."""
    with pytest.raises(tieline.InputError, match="another problem") as refusal:
        summary(case, **grid)
    return tomllib.loads(str(refusal.value).splitlines()[-1])


def case9_with(text, tmp_path):
    (tmp_path / "c.m").write_text(find_case("case9").read_text() + text)
    return tmp_path / "c.m"


ANGLES = "mpc.A = sparse([1 1], [1 5], [1 -1], 1, 24); mpc.l = -0.01; mpc.u = 0.01;"
CURVE = "mpc.gen(2, 11:16) = [0 300 -300 300 -1 1];"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (ANGLES, "A"),
        ("mpc.A = [1 1]; mpc.u = 0;", "A"),
        ("mpc.A = my_matrix(mpc); mpc.u = 0;", "A"),
        ("mpc.N = ones(1, 24); mpc.Cw = 5;", "user_costs"),
        ("mpc.user_constraints.nli = {{'cap', 1, 'f', 'h', {'Pg'}, {}}};", "user_constraints"),
        ("mpc.reserves.req = 50; mpc = toggle_reserves(mpc, 'on');", "reserves"),
        ("mpc = toggle_softlims(mpc, 'on');", "softlims"),
        ("mpc.userfcn.formulation.fcn = @mine;", "userfcn"),
        (CURVE, "capability_curves"),
    ],
)
def test_a_part_is_refused_until_it_is_left_out_by_name(tmp_path, text, name):
    file = case9_with(text, tmp_path)
    frames = tieline.read_case(file)
    assert way_on(file) == way_on(frames) == {"leave_out": [name]}
    assert way_on("case14", attach=[{"case": file, "to": 4, "x": 0.1}]) == {"leave_out": [name]}
    found = summary(frames, tmp_path / "out", leave_out=name)
    assert (found["objective"], len(found["warnings"])) == (CASE9_AC, 1)
    assert "another problem" in found["warnings"][0]
    assert tieline.solve(tieline.load(tmp_path / "out").scenario).summary["warnings"] == found["warnings"]
    assert way_on(tmp_path / "out" / "inputs" / "case.m") == {"leave_out": [name]}


def test_the_line_names_all_parts_and_one_too_many_is_a_warning(tmp_path):
    file = case9_with(ANGLES + CURVE, tmp_path)
    assert way_on(file) == way_on(file, leave_out="A") == {"leave_out": ["A", "capability_curves"]}
    assert way_on(file, **DC) == {"leave_out": ["A"]}
    assert "no effect for 'A'" in summary("case9", leave_out="A")["warnings"][0]


@pytest.mark.parametrize(
    "text",
    [
        "mpc.A = ones(1, 24); mpc.l = -Inf; mpc.u = Inf;",
        "mpc.A = []; mpc.N = []; mpc.userfcn = [];",
        "mpc.reserves.req = 50;",
        "mpc.gen(2, 11:16) = [0 300 -400 400 -300 300];",
    ],
)
def test_what_changes_nothing_in_matpower_is_not_refused(tmp_path, text):
    assert summary(case9_with(text, tmp_path))["objective"] == CASE9_AC


def with_cost(*points):
    case = tieline.read_case("case30pwl")
    case["gencost"].iloc[0, 4:12] = points
    return case


def test_a_cost_that_is_not_convex_is_refused_where_it_counts():
    case = with_cost(0, 0, 12, 600, 36, 700, 80, 2000)
    assert way_on(case) == way_on(case, **DC) == {"leave_out": ["nonconvex_costs"]}
    assert "gen 1 (bus 1) is not convex" in summary(case, leave_out="nonconvex_costs")["warnings"][0]
    assert summary(case, objective="generation")["warnings"] == []
    assert summary(with_cost(0, 0, 12, 281.48, 36, 844.44, 80, 1876.53))["warnings"] == []  # rounded from one line
    assert summary("case_RTS_GMLC", dc_lines=True, **DC)["warnings"] == []
    case["gen"].loc[1, "status"] = 0
    assert summary(case, **DC)["warnings"] == []


def test_many_slight_bends_add_up():
    case = struct("case9")
    points = np.column_stack([np.arange(51) * 5, np.cumsum([0, *(100 * 0.9995 ** np.arange(50))])])
    case["gencost"] = np.pad(case["gencost"], ((0, 0), (0, 99)))
    case["gencost"][0] = [c.PW_LINEAR, 0, 0, 51, *points.ravel()]
    assert way_on(case) == {"leave_out": ["nonconvex_costs"]}


def after_the_transformers(**records):
    order = ("area", "dc", "vsc", "correction", "mtdc", "sections", "zone", "transfer", "owner", "facts", "shunt")
    return feeder() | {name: records.get(name, []) for name in (*order, "gne", "induction")}


def dc_line(status, ohms):
    return f"'D',{status},{ohms},10,500\n1,2,25,5\n3,2,25,15"


@pytest.mark.parametrize(
    ("section", "record", "name"),
    [
        ("vsc", "'V',{},0.7\n1,1,1\n3,2,1", "vsc_dc_lines"),
        ("mtdc", "'M',1,0,0,{}\n1,2", "multi_terminal_dc_lines"),
        ("facts", "'F',2,3,{}", "facts"),
        ("gne", "'G','model',1,2,0,0,0\n{},1", "gne"),
        ("induction", "3,'1',{}", "induction_machines"),
    ],
)
def test_devices_of_a_raw_file_are_refused_if_they_are_in_service(written, section, record, name):  # noqa: F811
    off = summary(written(after_the_transformers(**{section: [record.format(0)]})), **GENERATION)
    assert (off["objective"], off["warnings"]) == (pytest.approx(FEEDER_MW, abs=2e-3), [])
    file = written(after_the_transformers(**{section: [record.format(1)]}))
    assert way_on(file, **GENERATION) == way_on(tieline.read_case(file), **GENERATION) == {"leave_out": [name]}
    assert summary(file, leave_out=name, **GENERATION)["objective"] == off["objective"]


def test_what_a_raw_file_states_of_loads_losses_and_taps_is_not_replaced_unasked(written):  # noqa: F811
    grid = after_the_transformers(dc=[dc_line(1, 5)], correction=["1,0.9,0.8,1.1,1.2"])
    assert way_on(written(grid), **GENERATION) == {"leave_out": ["dc_line_losses"]}
    grid["load"][0] += ",5,0"
    grid["transformer"] = ["1,3,0,'1',1,1,1,0,0,2,'T',1\n0,0.1,100\n1.05,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n1,0"]
    grid["dc"] = [dc_line(1, 0)]
    assert way_on(written(grid), **GENERATION) == {"leave_out": ["voltage_dependence", "impedance_correction"]}
    assert way_on(written(grid), **GENERATION, **DC) == {"leave_out": ["impedance_correction"]}


def two_buses():
    net = pp.create_empty_network()
    one, other = pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, one, other, 1, 0.1, 0.3, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, one), "ext_grid", 10)
    pp.create_load(net, other, 20)
    return net


def test_what_pandapowers_opf_follows_is_refused_in_ac():
    net = two_buses()
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=5, controllable=True)
    net.gen["reactive_capability_curve"] = True
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, 2), "dcline", 0, cq1_eur_per_mvar=1)
    assert way_on(net) == {"leave_out": ["capability_curves", "dc_line_costs_of_q"]}
    assert summary(net, **DC)["objective"] == pytest.approx(150)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mpc.gen(:, 4:5) = [-5 5; -5 5; -5 5];", "gen row 1: QMIN = 5 leaves no room"),
        ("mpc.gen(2, 4:5) = NaN;", "gen row 2: column 4 is nan"),
        ("mpc.gen(2, [3 6]) = Inf;", "gen row 2: column 3 is inf"),
        ("mpc.bus(5, 12) = 0;", "bus row 5: VMAX = 0 is not above VMIN"),
        ("mpc.bus(:, [4 6 12 13]) = NaN;", "bus row 1: column 4 is nan"),
        ("mpc.branch(2, [3 5]) = NaN;", "branch row 2: column 3 is nan"),
        ("mpc.gencost(4:6, :) = NaN;", "gencost row 4: cost model nan"),
        ("mpc.dcline = [4 9 1 0 0 0 0 1 1 0 9 5 -5 0 0 0 0]; mpc = toggle_dcline(mpc, 'on');", "dcline row 1: a lower"),
    ],
)
def test_what_only_the_ac_model_reads_is_refused_only_there(tmp_path, text, cause):
    file = case9_with(text, tmp_path)
    frames = tieline.read_case(file)
    result = run(frames, 2, tmp_path / "out", grid=DC)
    assert result.summary["central_objective"] == CASE9_DC
    assert result.summary["power_flow"] == "solved"
    for case in (file, frames, tmp_path / "out" / "inputs" / "case.m"):
        with pytest.raises(tieline.InputError, match=cause):
            summary(case)
    attach = [{"case": file, "to": 4, "x": 0.1}]
    assert summary("case14", attach=attach, **DC)["status"] == "converged"


def test_powermodels_dc_model_reads_resistances(tmp_path):
    with pytest.raises(tieline.InputError, match="column 3 is nan"):
        summary(case9_with("mpc.branch(2, 3) = NaN;", tmp_path), model="dc-powermodels")


def test_the_other_readers_refuse_voltages_and_q_only_in_ac(written):  # noqa: F811
    net = two_buses()
    pp.create_gen(net, 0, 5, vm_pu=1.02, controllable=False)
    grid = feeder() | {"generator": [machine(1, wind=",2,7")]}
    for case, cause, mw in ((net, "hold different voltages", 20), (written(grid), "WPF of 7", 75)):
        assert summary(case, **GENERATION, **DC)["objective"] == pytest.approx(mw)
        with pytest.raises(tieline.InputError, match=cause):
            summary(case, **GENERATION)


def hourly(title):
    return pd.DataFrame({title: [40, 50]}, pd.to_timedelta([0, 1], "h"))


def limited_units(case, title, out=None, **series):
    """Those that the column holds at its values."""
    scenario = tieline.Scenario(
        case, 2, runtime="inline", grid=DC, series={"loads": hourly(title), "values": "mw"} | series
    )
    table = tieline.run(scenario, out, report=False).interval_generators
    return sorted(set(table["generator"][np.isclose(table["central_p_mw"], 30 + 10 * table["interval"], atol=1e-3)]))


@pytest.mark.parametrize("name", ["7_WIND_1", "PV 20MW", "Busbar unit", "storage_1", "Gen 2"])
def test_a_column_may_name_its_unit_as_the_case_does(tmp_path, name):
    file = case9_with(f"mpc.gen_name = {{'a' 'CT'; '{name}' 'PV'; 'c' 'CT'}};", tmp_path)
    assert limited_units(file, name) == limited_units(file, "x", columns={"x": f"generator {name}"}) == [2]


def test_names_serve_in_keys_in_mat_files_and_in_a_stored_run(tmp_path):
    case = struct("case9") | {"gen_name": np.array([["a"], ["b"], ["wind"]], dtype=object)}
    savemat(tmp_path / "c.mat", {"mpc": case})
    assert limited_units(tmp_path / "c.mat", "wind") == limited_units(case, "wind", tmp_path / "out") == [3]
    assert tieline.run(tieline.load(tmp_path / "out").scenario, report=False).converged
    cap = [{"generators": {"b": 1}, "at_most": 100}]
    for source in (tmp_path / "out" / "solution.m", tieline.read_case(case)):
        result = tieline.solve(tieline.Scenario(source, grid=DC | {"constraints": cap}))
        assert result.generators["p_mw"][1] == pytest.approx(100, abs=1e-3)
    series = {"intervals": 1, "interval": "1h", "events": [{"at": "0s", "generator": "a"}]}
    assert run(case, 2, grid=DC, series=series).generators["p_mw"][0] == 0


@pytest.mark.parametrize(
    ("names", "title", "cause"),
    [
        (["a", "a", "b"], "a", "generators 1, 2 are all called 'a'"),
        (["gen_2", "b", "c"], "gen_2", 'could scale "generator 2" or "generator 1"'),
        (["Bus 5", "b", "c"], "Bus 5", 'could scale "bus 5" or "generator 1"'),
    ],
)
def test_a_name_that_could_mean_two_things_is_refused(names, title, cause):
    with pytest.raises(tieline.InputError, match=cause):
        limited_units(struct("case9") | {"gen_name": names}, title)


@pytest.mark.parametrize(
    ("files", "way"),
    [
        (["bus.csv", "gen.csv", "branch.csv"], "RTS_GMLC.m"),
        (["mine.m", "a.txt"], "name that: mine.m"),
        ([], ".m, .mat"),
    ],
)
def test_a_folder_that_is_no_case_is_called_a_folder(tmp_path, files, way):
    for name in files:
        (tmp_path / name).touch()
    with pytest.raises(tieline.InputError, match=f"is a folder.*{re.escape(way)}"):
        tieline.solve(tmp_path)
