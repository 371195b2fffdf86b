"""Operators who run alone get what the simulation gets, and their merged folders are an ordinary result."""

import json
import shutil

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import awkward, struct
from tests.operators.testbed import edit, kit_of, merged, operated, out_of, simulated
from tieline.grid import columns as c
from tieline.grid.files.reading import files_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OWN = "tests.operators.own_methods"
HOURS = pandas.DataFrame(
    {"all": [1.0, 1.04, 0.97, 1.02], "bus 3": [1, 1.1, 1, 0.9], "generator 2 (MW)": [140, 30, 30, 140]}
)


def assert_the_same(whole, simulation, rel=1e-7):
    assert (whole.summary["status"], whole.summary["rounds"]) == (
        simulation.summary["status"],
        simulation.summary["rounds"],
    )
    assert whole.summary["objective"] == pytest.approx(simulation.summary["objective"], rel=rel)
    assert whole.summary["central_objective"] == pytest.approx(simulation.summary["central_objective"], rel=1e-7)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    scenario, kit = kit_of(tmp_path_factory.mktemp("finished"), "case118", 4)
    return scenario, kit, operated(kit)


def test_they_reach_the_rounds_and_the_point_of_the_simulation(finished):
    scenario, kit, _ = finished
    whole, simulation = merged(kit), simulated(scenario, kit, **{"network.tls": True, "network.header": "0B"})
    assert_the_same(whole, simulation, rel=1e-9)
    assert whole.summary["optimal"]
    for table in ("buses", "generators"):
        pandas.testing.assert_frame_equal(getattr(whole, table), getattr(simulation, table), atol=1e-4)
    assert len(whole.progress) == len(simulation.progress)
    for key in ("messages_sent", "bytes_sent", "local_solves", "agreed_round", "tie_lines"):
        assert whole.summary[key] == simulation.summary[key]


def test_each_has_only_its_own_results_and_they_add_up(finished):
    _, kit, own = finished
    whole = merged(kit)
    assert sum(one.summary["objective"] for one in own.values()) == pytest.approx(whole.summary["objective"], rel=1e-12)
    assert sum(one.summary["net_export_mw"] for one in own.values()) == pytest.approx(0, abs=0.05)
    assert sum(one.summary["bytes_sent"] for one in own.values()) == whole.summary["bytes_sent"]
    for label, one in own.items():
        assert one.converged
        assert not {"gap_percent", "optimal", "central_objective"} & one.summary.keys()
        buses = whole.buses[whole.partition["region"] == label].reset_index(drop=True)
        columns = ["bus", "vm_pu", "price_p", "price_q", "load_mw"]
        pandas.testing.assert_frame_equal(one.buses[columns], buses[columns], atol=1e-9)
        assert set(one.generators["bus"]) <= set(buses["bus"])
        assert len(one.ties) == one.summary["tie_lines"] == one.links["ties"].sum() / 2
        imports_mw = whole.settlement.set_index("region").loc[label, "imports_mw"]
        assert one.summary["net_export_mw"] == pytest.approx(-imports_mw, abs=0.05)


def test_the_merged_scenario_can_be_simulated_and_compared(finished, tmp_path):
    whole = merged(finished[1], tmp_path / "whole")
    again = tieline.run(
        tieline.Scenario.load(tmp_path / "whole" / "scenario.toml", {"network": "wan", "runtime": "inline"})
    )
    assert_the_same(whole, again)
    assert len(tieline.compare([whole, again]).table) == 2
    with pytest.raises(tieline.InputError, match="one operator's folder"):
        tieline.compare([finished[2]["1"]])


def test_no_key_enters_a_result(finished, tmp_path):
    _, kit, _ = finished
    merged(kit, tmp_path)
    files = [path for folder in (tmp_path, *map(out_of, kit.values())) for path in folder.rglob("*") if path.is_file()]
    secrets = [(folder / "private" / "key.pem").read_bytes().splitlines()[1] for folder in kit.values()]
    assert len(files) > 50
    assert not [path for path in files for secret in (b"PRIVATE KEY", *secrets) if secret in path.read_bytes()]


def test_merge_refuses_what_is_not_one_whole_run(finished, tmp_path):
    _, kit, _ = finished
    runs = [out_of(folder) for folder in kit.values()]
    other = {label: shutil.copytree(folder, tmp_path / "kit" / label) for label, folder in kit.items()}
    operated(other)
    damaged = shutil.copytree(runs[3], tmp_path / "damaged")
    edit(damaged / "record.jsonl", '"kind":"stepped"', '"kind":"slept"')
    for given, cause in (
        (runs[:3], "has none of region 4"),
        ([*runs, out_of(other["2"])], "is of region 2, and so is"),
        ([*runs[:3], out_of(other["4"])], "are not of the same run"),
        ([*runs[:3], kit["4"]], "give the folder that 'tieline operate' wrote"),
        ([*runs[:3], damaged], r"record.jsonl, line \d+: is not as tieline wrote it"),
    ):
        with pytest.raises(tieline.InputError, match=cause):
            tieline.merge(given)
    with pytest.raises(tieline.InputError, match="exists and is not empty"):
        tieline.operate(kit["1"], runs[0])


@pytest.mark.parametrize(
    "sections",
    [
        {"method": "tree"},
        {"method": {"name": "admm", "rho": 4.0}},
        {"method": "paper"},
        {"method": {"name": "atc", "form": "textbook", "beta": 100, "growth": 1.03}},
        {"grid": {"model": "dc"}},
        {"grid": {"objective": "generation"}},
        {"grid": {"load_scale": 3.2, "lost_load_price": {"all": 900, "14": 300}}, "method": {"highest_price": 900}},
        {"grid": {"load_scale": 1.05}, "method": {"start": "steady"}},
        {"method": {"name": "tree", "start": "case"}},
    ],
    ids=json.dumps,
)
def test_each_method_and_model_goes_as_in_the_simulation(sections, tmp_path):
    scenario, kit = kit_of(tmp_path, **sections)
    own = operated(kit)
    whole = merged(kit)
    assert_the_same(whole, simulated(scenario, kit), rel=1e-6)
    assert {one.summary["status"] for one in own.values()} == {"converged"}
    assert sum(one.summary["objective"] for one in own.values()) == pytest.approx(whole.summary["objective"], rel=1e-12)


def test_regions_that_do_not_wait_for_all_agree_too(tmp_path):
    _, kit = kit_of(tmp_path, "case30", 4, timing={"wait_for": 0.5, "timeout": "50ms"})
    assert all(one.converged for one in operated(kit).values())
    assert merged(kit).summary["optimal"]


def test_a_dc_tie_an_island_and_a_region_with_no_generator(tmp_path):
    case, regions = awkward()
    scenario, kit = kit_of(tmp_path, case, regions)
    own = operated(kit)
    whole, simulation = merged(kit), simulated(scenario, kit)
    assert whole.summary["optimal"]
    assert whole.summary["central_objective"] == pytest.approx(simulation.summary["central_objective"], rel=1e-7)
    assert (own["hub"].summary["objective"], len(own["hub"].generators)) == (0, 0)
    assert own["island"].summary["net_export_mw"] == pytest.approx(whole.dc_lines["p_sent_mw"][0], abs=0.02)
    assert sum(one.summary["net_export_mw"] for one in own.values()) == pytest.approx(0, abs=0.05)


def test_a_merged_series_keeps_the_times_of_an_operators_load_file(tmp_path):
    _, kit = kit_of(tmp_path, regions=2, series={"loads": HOURS[["all"]][:2], "interval": "1h"})
    (kit["2"] / "loads.csv").write_text("time,all\n2027-03-01 07:00,1\n2027-03-01 08:00,1.04\n")
    operated(kit)
    assert merged(kit).intervals["time"].tolist() == ["2027-03-01 07:00", "2027-03-01 08:00"]


@pytest.mark.parametrize("method", ["flow", "tree"])
def test_a_series_with_own_loads_and_events_has_the_simulations_intervals(method, tmp_path):
    regions = {bus: "west" if bus <= 5 else "east" for bus in range(1, 15)}
    events = [{"at": "1h", "generator": 4}, {"at": "1h", "branch": 9}, {"at": "3h", "branch": 9, "in_service": True}]
    series = {"loads": HOURS, "interval": "1h", "events": events}
    scenario, kit = kit_of(tmp_path, regions=regions, method=method, series=series)
    own = operated(kit)
    whole, simulation = merged(kit), simulated(scenario, kit)
    assert whole.summary["optimal"]
    for column in ("load_mw", "central_objective", "objective"):
        assert whole.intervals[column].tolist() == pytest.approx(simulation.intervals[column].tolist(), rel=2e-6)
    assert whole.intervals["old_dispatch_imbalance_mw"].tolist() == pytest.approx(
        simulation.intervals["old_dispatch_imbalance_mw"].tolist(), abs=0.02
    )
    assert sum(one.summary["planned_cost"] for one in own.values()) == pytest.approx(
        whole.summary["planned_cost"], rel=1e-12
    )
    assert [len(one.ties) for one in own.values()] == [3 + 2 + 2 + 3] * 2
    assert all(one.summary["intervals_converged"] == 4 for one in own.values())


def test_a_continuous_run_tracks_the_load_and_an_operator_claims_no_more_than_its_end(tmp_path):
    loads = pandas.DataFrame({"all": [1.0, 1.01, 1.02, 1.01]})
    series = {"loads": loads, "interval": "500ms", "continuous": True, "events": [{"at": "1s", "generator": 5}]}
    _, kit = kit_of(tmp_path, regions=2, series=series)
    own = operated(kit)
    whole = merged(kit)
    assert {one.summary["status"] for one in own.values()} == {"ended"}
    assert whole.summary["status"] in ("tracked", "off_track")
    assert whole.summary["mean_imbalance_mw"] < whole.summary["old_dispatch_mean_imbalance_mw"] / 3
    costs = sum(one.intervals["objective"] for one in own.values())
    assert costs.tolist() == pytest.approx(whole.intervals["central_objective"].tolist(), rel=2e-3)


def test_bus_numbers_that_two_regions_share_are_told_apart(tmp_path):
    case = struct("case9")
    scenario, kit = kit_of(tmp_path, case, {bus: "a" if bus in (1, 4, 5, 9) else "b" for bus in range(1, 10)})
    own = tieline.read_case(kit["b"] / "case.m")
    for table, column in (("bus", "bus"), ("gen", "bus"), ("branch", "from_bus"), ("branch", "to_bus")):
        own[table][column] = own[table][column].replace(2, 1)
    (kit["b"] / "case.m").write_bytes(files_of(own, False)["case.m"])
    operated(kit)
    whole = merged(kit)
    assert_the_same(whole, simulated(scenario, kit))
    assert sorted(whole.generators["bus"]) == [3, 11, 21]
    assert any("20 is added to bus 1 of region b" in text for text in whole.summary["warnings"])
    assert np.isin(case["bus"][:, c.PD], whole.buses["load_mw"]).all()


def test_own_code_runs_only_where_the_operators_own_file_names_it(tmp_path):
    scenario, kit = kit_of(tmp_path, regions=2, method={"name": f"{OWN}:Overheard", "folder": str(tmp_path)})
    operated(kit)
    for folder in map(out_of, kit.values()):
        for file in ("operator.toml", "interconnection.toml"):
            edit(folder / "inputs" / file, OWN, "no_such_module")
    whole = merged(kit)
    assert (whole.summary["method"], whole.summary["optimal"]) == ("no_such_module:Overheard", True)
    assert whole.summary["rounds"] == simulated(scenario, kit).summary["rounds"]
    (kit["1"] / "trap.py").write_text("raise SystemExit('it ran')")
    edit(kit["1"] / "interconnection.toml", OWN, "trap")
    with pytest.raises(tieline.InputError, match=r"operator.toml, line \d+: method.name: is 'tests"):
        tieline.operate(kit["1"])
    edit(kit["1"] / "operator.toml", f'name = "{OWN}:Overheard"', "")
    with pytest.raises(tieline.InputError, match="names the code 'trap:Overheard', which is run only if"):
        tieline.operate(kit["1"])


def test_a_status_claims_no_more_than_the_region_has_checked(tmp_path):
    _, kit = kit_of(tmp_path / "hasty", regions=2, method=f"{OWN}:Hasty")
    assert {one.summary["status"] for one in operated(kit).values()} == {"ended"}
    assert merged(kit).summary["status"] == "check_failed"
    _, kit = kit_of(tmp_path / "norm", regions=2, method={"name": "admm", "stop": "norm", "residue_tolerance": 0.01})
    assert "check_failed" in {one.summary["status"] for one in operated(kit).values()}
