"""Grids joined from several cases, and cases as data frames."""

import shutil

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tieline.grid import columns as c
from tieline.grid.files.reading import find_case, load_case

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FEEDERS = {"case": "case33bw", "to": [9, 13, 14], "x": 0.4}
SMALL = {"case": "made-up-feeder", "name": "f", "to": [9, 14], "x": 0.6}


def scenario(*entries, case="case14", grid=None, **keys):
    keys = {"partition": {"method": "cases"}, "runtime": "inline"} | keys
    return tieline.Scenario(case, grid={"attach": list(entries or [SMALL])} | (grid or {}), **keys)


def solved(*entries, **keys):
    result = tieline.solve(scenario(*entries, **keys))
    assert result.summary["status"] == "converged", result.summary["message"]
    return result


def voltages(result, label):
    buses = result.buses[result.buses["name"].str.startswith(f"{label} ")]
    return pandas.Series((buses["vm_pu"] * np.exp(1j * np.radians(buses["va_degrees"]))).tolist(), buses["name"])


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_the_joined_optimum_is_matpowers(solver):
    result = solved(FEEDERS, grid={"central_solver": solver})
    assert result.summary["objective"] == pytest.approx(8563.968, rel=1e-6)
    assert len(result.buses) == 14 + 3 * 33
    assert result.buses.set_index("name")["bus"]["case33bw@13 bus 18"] == 218
    transformer = result.branches.set_index("name").loc["case33bw@14"]
    assert (transformer["from_bus"], transformer["to_bus"]) == (14, 301)
    assert result.generators.set_index("name")["p_mw"]["case33bw@9 gen 1"] == 0


def test_flow_solves_it_with_a_region_for_each_case():
    result = tieline.run(scenario(FEEDERS), report=False)
    assert result.summary["status"] == "converged"
    assert abs(result.summary["gap_percent"]) < 0.01
    assert result.regions["region"].tolist() == ["case33bw@13", "case33bw@14", "case33bw@9", "main"]


@settings(max_examples=8, derandomize=True, deadline=None)
@given(base=st.floats(0.5, 500), shift=st.sampled_from([-150, -30, 0, 30, 150]), first=st.integers(0, 5000))
def test_a_feeders_base_its_numbers_and_a_vector_group_change_no_cost(base, shift, first):
    feeder = tieline.read_case("made-up-feeder")
    feeder["branch"][["r", "x"]] *= base / feeder["baseMVA"]
    feeder["baseMVA"] = base
    for table, columns in (("bus", ["bus"]), ("gen", ["bus"]), ("branch", ["from_bus", "to_bus"])):
        feeder[table][columns] += first
    plain, changed = solved(), solved(SMALL | {"case": feeder, "shift": shift})
    assert changed.summary["objective"] == pytest.approx(plain.summary["objective"], rel=1e-7)
    turned = voltages(plain, "f@9").to_numpy() * np.exp(-1j * np.radians(shift))
    assert voltages(changed, "f@9").to_numpy() == pytest.approx(turned, abs=1e-3)


@pytest.mark.parametrize("start", ["flat", "case", "powerflow"])
def test_regions_start_well_across_a_shifting_transformer(start):
    summary = tieline.run(scenario(SMALL | {"shift": 150}, method={"start": start}), report=False).summary
    assert (summary["status"], summary["optimal"]) == ("converged", True)


def test_the_transformer_has_its_own_tap_resistance_and_rating():
    result = solved(SMALL | {"to": 9, "r": 0.05, "tap": 1.03, "rating_mva": 3})
    link = result.branches.set_index("name").loc["f@9"]
    buses = result.buses.set_index("bus")
    near, far = (buses["vm_pu"][bus] * np.exp(1j * np.radians(buses["va_degrees"][bus])) for bus in (9, 101))
    sent = 100 * near / 1.03 * np.conj((near / 1.03 - far) / (0.05 + 0.6j))
    assert link["p_from_mw"] + 1j * link["q_from_mvar"] == pytest.approx(sent, abs=1e-6)
    assert abs(sent) == pytest.approx(3, abs=1e-3)


def test_a_feeder_adds_to_the_load_or_replaces_it():
    dc = {"model": "dc"}
    added, replaced = (solved(SMALL | {"load": way}, grid=dc).generators["p_mw"].sum() for way in ("add", "replace"))
    assert added == pytest.approx(259 + 2 * 5.2)
    assert added - replaced == pytest.approx(29.5 + 14.9)


def test_a_pandapower_feeder_agrees_with_its_own_power_flow(tmp_path):
    import pandapower.networks

    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    limits = {"default_vmin_pu": 0.85, "default_vmax_pu": 1.1, "line_limits": "none"}
    entry = {"case": net, "name": "cigre", "to": 5, "x": 0.05}
    result = tieline.solve(scenario(entry, grid=limits), tmp_path / "run")
    ours = voltages(result, "cigre@5")
    net.ext_grid[["vm_pu", "va_degree"]] = abs(ours["cigre@5 bus 0"]), np.angle(ours["cigre@5 bus 0"], deg=True)
    pandapower.runpp(net, calculate_voltage_angles=True, numba=False)
    theirs = net.res_bus["vm_pu"] * np.exp(1j * np.radians(net.res_bus["va_degree"]))
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-6)
    again = tieline.solve(tmp_path / "run" / "scenario.toml")
    assert again.summary["objective"] == pytest.approx(result.summary["objective"], rel=1e-9)


RAW = """0, 20.0, 33, 0, 0, 50.0 / a feeder with a shifting transformer


1,'HV', 110.0, 3, 1, 1, 1, 1.0, 0.0, 1.1, 0.9
2,'MV', 20.0, 1, 1, 1, 1, 1.0, -30.0, 1.1, 0.9
3,'END', 20.0, 1, 1, 1, 1, 1.0, -30.0, 1.1, 0.9
0 / end of buses
3,'1', 1, 1, 1, 6.0, 2.0, 0, 0, 0, 0, 1, 1
0 / end of loads
0 / end of shunts
1,'1', 0, 0, 99, -99, 1.0, 0, 20, 0, 1, 0, 0, 1, 1, 100, 99, -99, 1, 1
0 / end of generators
2, 3,'1', 0.04, 0.06, 0.01, 0, 0, 0, 0, 0, 0, 0, 1
0 / end of branches
1, 2, 0,'1', 1, 1, 1, 0, 0, 2,'T', 1
0.005, 0.1, 20.0
0.98, 0, 30.0, 0, 0, 0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0
1.0, 0
0 / end of transformers
Q
"""


def test_a_raw_feeder_agrees_with_its_own_equations(tmp_path):
    (tmp_path / "mv.raw").write_text(RAW)
    high, middle, end = voltages(solved({"case": tmp_path / "mv.raw", "to": 9, "x": 0.1}), "mv@9")
    through_line = (middle - end) / (0.04 + 0.06j)  # on the file's own base of 20 MVA
    assert 20 * end * np.conj(through_line - 0.005j * end) == pytest.approx(6 + 2j, abs=1e-5)
    through_transformer = (high / (0.98 * np.exp(1j * np.radians(30))) - middle) / (0.005 + 0.1j)
    assert through_transformer == pytest.approx(through_line + 0.005j * middle, abs=1e-6)


def test_events_load_columns_constraints_and_storage_name_a_feeders_elements():
    grid = {
        "model": "dc",
        "constraints": [{"branches": {"f@14": 1}, "at_most": 2.5}],
        "storage": [{"bus": "f@9 bus 7", "power_mw": 1, "energy_mwh": 2}],
    }
    loads = pandas.DataFrame({"f@9 bus 2": [1.0, 3.0], "f@14 gen 2": [1.0, 0.5]})
    series = {"loads": loads, "interval": "1h", "look_ahead": 2, "events": [{"at": "1h", "generator": "f@9 gen 2"}]}
    result = tieline.run(scenario(grid=grid, series=series), report=False)
    assert result.summary["status"] == "converged"
    assert result.intervals["events"].tolist() == ["", "f@9 gen 2 out"]
    assert result.intervals["load_mw"].diff()[1] == pytest.approx(1.2)
    output = result.interval_generators.pivot_table("p_mw", "name", "interval")
    assert output.loc["f@9 gen 2"].tolist() == pytest.approx([1, 0], abs=0.01)
    assert output.loc["f@14 gen 2"].tolist() == pytest.approx([1, 0.5], abs=0.01)
    assert result.interval_constraints["value"].tolist() == pytest.approx([2.5, 2.5], abs=0.02)
    assert set(result.interval_storage["bus"]) == {107}


def test_the_main_case_can_be_cut_further_and_all_feeders_get_one_profile():
    network = {"profile": "ideal", "latency": "1ms", "links": [{"region": "feeders", "latency": "70ms"}]}
    keys = {"partition": {"method": "cases", "regions": 2}, "network": network}
    result = tieline.run(scenario(SMALL | {"to": [9, 9]}, **keys), report=False)
    assert result.summary["status"] == "converged"
    assert result.regions["region"].tolist() == ["1", "2", "f@9", "f@9#2"]
    messages = result.messages.dropna(subset="delivered_s")
    is_of_a_feeder = (messages["source"] + messages["target"]).str.contains("@")
    assert (messages["delivered_s"] - messages["sent_s"]).tolist() == pytest.approx(
        np.where(is_of_a_feeder, 0.07, 0.001)
    )


def test_a_folder_repeats_its_run_without_the_feeders_files(tmp_path):
    shutil.copy(find_case("made-up-feeder"), tmp_path / "my feeder.m")
    entries = [SMALL | {"case": tieline.read_case("case33bw")}, {"case": tmp_path / "my feeder.m", "to": 4, "x": 0.5}]
    first = tieline.run(scenario(*entries, case=tieline.read_case("case14")), tmp_path / "run", report=False)
    (tmp_path / "my feeder.m").unlink()
    again = tieline.run(tmp_path / "run" / "scenario.toml", report=False)
    assert again.summary["objective"] == first.summary["objective"]
    assert again.regions["region"].tolist() == ["f@14", "f@9", "main", "my_feeder@4"]
    assert tieline.solve(tmp_path / "run" / "solution.m").summary["objective"] == pytest.approx(
        first.summary["central_objective"], rel=1e-7
    )


def test_a_study_does_not_reuse_the_runs_of_another_feeder(tmp_path):
    feeder = tieline.read_case("made-up-feeder")
    reused = []
    for load_mw in (0.6, 0.6, 0.9):
        feeder["bus"].loc[2, "pd"] = load_mw
        study = tieline.Study(scenario(SMALL | {"case": feeder}), {"network.latency": ["1ms"]})
        reused.append(tieline.sweep(study, tmp_path / "study", workers=1, report=False, overwrite=load_mw > 0.6).reused)
    assert reused == [0, 1, 0]


def without_costs():
    feeder = tieline.read_case("made-up-feeder")
    del feeder["gencost"]
    return feeder


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"to": [9, 99]}, r"attach\[1\].to: the case has no bus 99"),
        ({"bus": 40}, r"attach\[1\].bus: the case has no bus 40"),
        ({"case": "case33"}, r"attach\[1\].case: .*Did you mean"),
        ({"case": "case16ci"}, "reference buses 1, 2, 3; say in 'bus'"),
        ({"case": without_costs()}, "has no costs for gen 2"),
        ({"x": 0}, r"attach\[1\].x"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place(changes, cause):
    with pytest.raises(tieline.InputError, match=cause):
        tieline.solve(scenario(SMALL | changes))


def test_feeders_are_needed_where_they_are_named():
    with pytest.raises(tieline.InputError, match=r"'cases' needs grid\.attach"):
        tieline.run(tieline.Scenario("case14", partition={"method": "cases"}))
    with pytest.raises(tieline.InputError, match="unknown region 'feeders'"):
        tieline.run(tieline.Scenario("case14", 2, network={"links": [{"region": "feeders", "latency": "1s"}]}))


def test_a_file_that_calls_loadcase_is_told_of_attach(tmp_path):
    (tmp_path / "both.m").write_text("function mpc = both\nmpc = loadcase('case14');\n")
    with pytest.raises(tieline.InputError, match=r"line 2.*grid\.attach"):
        tieline.solve(tmp_path / "both.m")


@pytest.mark.parametrize("name", ["case30pwl", "case9Q", "case33bw", "case_RTS_GMLC"])
@pytest.mark.parametrize("dc_lines", [False, True])
def test_data_frames_give_the_case_back_in_any_order_of_columns(name, dc_lines):
    frames = tieline.read_case(name)
    turned = {key: table.iloc[:, ::-1] if hasattr(table, "iloc") else table for key, table in frames.items()}
    original, back = load_case(name, dc_lines), load_case(turned, dc_lines)
    for table in ("bus", "gen", "branch", "gencost", "dcline"):
        assert getattr(back, table).tolist() == getattr(original, table).tolist()
    assert frames["gen"]["pmax"][1] == original.gen[0, c.PMAX]


def test_a_misspelt_column_is_refused():
    frames = tieline.read_case("case9")
    frames["gen"]["p_max"] = 50
    with pytest.raises(tieline.InputError, match=r"unknown column 'p_max'.*pmax"):
        tieline.solve(frames)


def test_the_bundled_feeders_units_follow_the_price():
    bundled = tieline.Scenario.load("ieee-118-feeders", {"runtime": {"kind": "inline", "workers": None}})
    result = tieline.run(bundled, report=False)
    assert (result.summary["status"], result.summary["optimal"]) == ("converged", True)
    output = result.generators.set_index("name")["p_mw"]
    assert output.filter(like="gen 2").tolist() == pytest.approx([1.0] * 30, abs=0.02)
    assert output.filter(like="gen 4").tolist() == pytest.approx([0.0] * 30, abs=0.02 * 0.8)


def test_a_folder_of_results_does_not_hide_the_case_that_it_is_named_after(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = tieline.solve("case9", "case9")
    assert tieline.solve("case9").summary["objective"] == first.summary["objective"]


def test_an_unknown_bus_is_set_beside_those_of_the_main_case_and_of_the_feeders():
    battery = {"bus": 99, "power_mw": 1, "energy_mwh": 1}
    with pytest.raises(tieline.InputError, match=r"no bus 99 in service; it has 1, 2, .*, 14, f@9 "):
        solved(grid={"storage": [battery]}, series={"intervals": 2, "interval": "1h"})


def test_a_region_is_no_feeder_for_the_sign_in_its_name():
    regions = pandas.Series({bus: "a@1" if bus < 6 else "b" for bus in range(1, 15)})
    with pytest.raises(tieline.InputError, match="unknown region 'feeders'"):
        tieline.run(tieline.Scenario("case14", regions, network={"links": [{"region": "feeders", "latency": "1s"}]}))
