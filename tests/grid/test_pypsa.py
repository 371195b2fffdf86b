"""PyPSA networks, against PyPSA's own optimisation and power flow."""

import re
import shutil

import netCDF4
import numpy as np
import pandas
import pypsa
import pytest

import tieline
from tests.forked import python
from tieline.grid.files.pypsa_nets.files import in_memory
from tieline.grid.files.reading import load_case

pytestmark = [pytest.mark.peer, pytest.mark.pypsa, pytest.mark.filterwarnings("ignore")]
pypsa.options.general.allow_network_requests = False
AC = {"model": "ac", "power_factor": 0.8, "default_vmin_pu": 0.9, "default_vmax_pu": 1.1}
WHOLE_DAY = {"look_ahead": "all"}
IS_FOLLOWED = tuple(map(int, pypsa.__version__.split(".")[:2])) >= (1, 4)  # an older one has other optima in places


def network(seed=0, snapshots=4, hours=1.0):
    """A meshed grid at two voltages, with an island behind a link. Its names are in no order."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pandas.date_range("2030-01-01", periods=snapshots, freq=pandas.Timedelta(hours=hours)))
    n.snapshot_weightings *= hours
    for k, (name, kv) in enumerate(
        {"Köln": 380, "7": 380, "2": 380, "west, low": 220, "east": 220, "isle": 110}.items()
    ):
        n.add("Bus", name, v_nom=kv, x=7 + k / 2, y=50 + k % 3)
    n.add("Line", "1", bus0="Köln", bus1="7", x=30, r=3, b=2e-4, g=1e-6, s_nom=300, s_max_pu=0.4)
    n.add("Line", "typed", bus0="7", bus1="2", x=999, type="Al/St 240/40 4-bundle 380.0", length=80, s_nom=400)
    n.add("Line", "3", bus0="2", bus1="Köln", x=40, r=4, s_nom=400)
    n.add("Line", "low", bus0="west, low", bus1="east", x=20, r=2, s_nom=150)
    n.add("Line", "off", bus0="Köln", bus1="7", x=1, s_nom=900, active=False)
    n.add("Transformer", "1", bus0="Köln", bus1="west, low", x=0.1, r=0.002, s_nom=300, tap_ratio=1.03)
    n.add("Transformer", "t2", bus0="2", bus1="east", x=0.12, r=0.002, s_nom=200, tap_ratio=0.97, tap_side=1)
    n.add("Link", "cable", bus0="isle", bus1="7", p_nom=40, p_min_pu=-0.5, efficiency=0.95, marginal_cost=0.5)
    n.add("ShuntImpedance", "bank", bus="east", b=1e-4, g=1e-6)

    def varying(least, most):
        return pandas.Series(rng.uniform(least, most, snapshots), n.snapshots)

    n.add(
        "Generator",
        "coal",
        bus="Köln",
        p_nom=500,
        marginal_cost=20,
        p_min_pu=0.1,
        ramp_limit_up=0.05,
        ramp_limit_down=0.1,
    )
    n.add("Generator", "gas", bus="7", p_nom=400, marginal_cost=60, marginal_cost_quadratic=0.02)
    n.add("Generator", "diesel", bus="isle", p_nom=80, marginal_cost=150)
    n.add("Generator", "wind", bus="isle", p_nom=120, p_max_pu=varying(0, 1))
    n.add("Generator", "solar", bus="east", p_nom=150, p_max_pu=varying(-0.5, 1).clip(0), marginal_cost=1)
    n.add("Generator", "smelter", bus="2", p_nom=30, sign=-1, marginal_cost=-45)
    for bus, size in {"7": 260, "east": 130, "isle": 60, "west, low": 40}.items():
        n.add("Load", f"at {bus}", bus=bus, p_set=varying(0.6, 1) * size, q_set=0.2 * size)
    stores = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "state_of_charge_initial": 20, "marginal_cost": 2}
    n.add("StorageUnit", "pump", bus="7", p_nom=40, p_min_pu=-0.7, max_hours=2, **stores)
    return n


def optimised(n):
    copy = n.copy()
    copy.remove("Line", "off")  # PyPSA 1.2 would hold the two ends of an inactive line at one angle
    assert copy.optimize(log_to_console=False) == ("ok", "optimal")
    return copy


@pytest.mark.parametrize(("seed", "hours"), [(0, 1.0), (1, 0.25), (2, 3.0), (3, 1.0)])
def test_a_day_costs_what_it_costs_in_pypsa(seed, hours):
    n = network(seed, 6, hours)
    theirs = optimised(n)
    ours = tieline.solve(tieline.Scenario(n, series=WHOLE_DAY))
    assert ours.summary["planned_cost"] == pytest.approx(theirs.objective, rel=1e-6)
    assert ours.intervals["time"].tolist() == list(map(str, n.snapshots))
    gas = ours.interval_generators.query("name == 'gas'")["p_mw"]
    assert gas.tolist() == pytest.approx(theirs.generators_t.p["gas"].tolist(), abs=0.05)


def test_one_snapshot_has_pypsas_flows_and_prices_under_its_own_names():
    n = network(snapshots=1)
    n.remove("StorageUnit", "pump")
    theirs, ours = optimised(n), tieline.solve(n)
    assert ours.summary["model"] == "dc"
    buses = ours.buses.set_index("name")
    assert buses["price_p"].to_dict() == pytest.approx(theirs.buses_t.marginal_price.iloc[0].to_dict(), abs=0.01)
    assert buses["bus"][["7", "2", "Köln"]].tolist() == [7, 2, 8]
    flows = ours.branches.set_index("name")["p_from_mw"]
    assert flows["Line 1"] == pytest.approx(theirs.lines_t.p0["1"].iloc[0], abs=0.01)
    assert flows["Transformer 1"] == pytest.approx(theirs.transformers_t.p0["1"].iloc[0], abs=0.01)
    assert flows["t2"] == pytest.approx(theirs.transformers_t.p0["t2"].iloc[0], abs=0.01)


@pytest.mark.parametrize("kind", ["netcdf", "csv_folder", "live"])
@pytest.mark.every_pypsa
def test_regions_solve_it_and_their_folder_repeats_the_run(kind, tmp_path):
    source = n = network()
    if kind != "live":
        getattr(n, f"export_to_{kind}")(source := tmp_path / ("grid.nc" if kind == "netcdf" else "grid"))
    regions = pandas.Series({"Köln": "a", "7": "b", "2": "b", "west, low": "a", "east": "a", "isle": "c"})
    keys = {"runtime": "inline", "series": WHOLE_DAY, "grid": {"coordinates": "case"}}
    first = tieline.run(tieline.Scenario(source, regions, **keys), tmp_path / "run", report=False)
    assert first.summary["status"] == "converged"
    assert set(first.intervals["power_flow"]) == {"solved"}
    assert first.summary["planned_cost"] == pytest.approx(optimised(n).objective, rel=5e-4)
    assert first.bus_places.set_index("bus").loc[8].tolist() == [50, 7]
    again = tieline.run(tmp_path / "run" / "scenario.toml", report=False)
    assert again.summary["planned_cost"] == first.summary["planned_cost"]


def test_a_single_run_says_that_it_takes_the_first_snapshot():
    warnings = " ".join(tieline.solve(network()).summary["warnings"])
    assert "set series.intervals = 4" in warnings
    assert "storage units are idle" in warnings


def test_snapshots_follow_the_load_scale_and_events_name_their_times():
    n = network()
    n.remove("StorageUnit", "pump")
    n.generators[["ramp_limit_up", "ramp_limit_down"]] = np.nan
    series = {"intervals": 3, "events": [{"at": "2030-01-01 02:00:00", "generator": "wind"}]}
    keys = {"series": series, "grid": {"load_scale": 0.9}, "runtime": "inline"}
    intervals = tieline.run(tieline.Scenario(n, 2, **keys), report=False).intervals
    assert intervals["load_mw"].tolist() == pytest.approx(0.9 * n.loads_t.p_set.sum(axis=1)[:3].to_numpy())
    assert intervals["events"].tolist() == ["", "", "Generator wind out"]


def mainland():
    n = network(snapshots=1)
    for kind, names in {"StorageUnit": "pump", "Link": "cable", "Bus": "isle", "Load": "at isle"}.items():
        n.remove(kind, names)
    n.remove("Generator", ["diesel", "wind", "smelter"])
    return n


def test_a_bus_keeps_the_one_voltage_limit_that_it_has():
    n = mainland()
    free = tieline.solve(tieline.Scenario(n, grid=AC)).buses.set_index("name")["vm_pu"]
    n.buses.loc[free.idxmin(), "v_mag_pu_min"] = free.min() + 0.002
    held = tieline.solve(tieline.Scenario(n, grid=AC)).buses.set_index("name")["vm_pu"]
    assert held[free.idxmin()] == pytest.approx(free.min() + 0.002, abs=1e-6)
    n.buses["v_mag_pu_min"] = 0.9
    with pytest.raises(tieline.InputError, match="does not give: upper voltage limits"):
        tieline.solve(tieline.Scenario(n, grid={"model": "ac", "power_factor": 0.8}))


def test_the_ac_model_asks_for_what_it_needs_and_then_agrees_with_pypsas_power_flow():
    n = mainland()
    with pytest.raises(tieline.InputError, match=r"grid\.power_factor.*grid\.default_vmin_pu"):
        tieline.solve(tieline.Scenario(n, grid={"model": "ac"}))
    ours = tieline.solve(tieline.Scenario(n, grid=AC))
    buses, units = ours.buses.set_index("name"), ours.generators.set_index("name")
    assert (units["q_mvar"].abs() <= 0.75 * n.generators["p_nom"][units.index] + 1e-6).all()
    n.generators["p_set"], n.generators["q_set"] = units["p_mw"], units["q_mvar"]
    n.generators.loc["coal", "control"] = "Slack"
    n.buses.loc["Köln", "v_mag_pu_set"] = buses["vm_pu"]["Köln"]
    n.pf()
    assert n.buses_t.v_mag_pu.iloc[0].to_dict() == pytest.approx(buses["vm_pu"].to_dict(), abs=1e-6)
    assert n.generators_t.p["coal"].iloc[0] == pytest.approx(units["p_mw"]["coal"], abs=1e-3)


def varying_cost(n):
    n.generators_t.marginal_cost["gas"] = [1.0, 2.0, 3.0, 4.0]


def unequal_weights(n):
    n.snapshot_weightings.iloc[0] = 2.0


def with_value(table, name, attribute, value):
    def change(n):
        getattr(n, table).loc[name, attribute] = value

    return change


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (with_value("generators", "gas", "p_nom_extendable", True), "Generator 'gas' is extendable"),
        (with_value("generators", "coal", "committable", True), "Generator 'coal' is committable"),
        (with_value("generators", "coal", "e_sum_max", 5.0), "'coal' sets e_sum_max"),
        (with_value("lines", "3", "s_nom", 0.0), "Line '3' may carry nothing"),
        (with_value("lines", "3", "bus1", "nowhere"), "Line '3' has a bus1 that is not among"),
        (with_value("storage_units", "pump", "standing_loss", 1.0), "'pump' has a standing_loss"),
        (lambda n: n.add("Link", "chp", bus0="7", bus1="2", bus2="east", efficiency2=0.4), "Link 'chp' sets bus2"),
        (lambda n: n.add("Store", "tank", bus="7", e_nom=5), "Store 'tank' is not modelled"),
        (lambda n: n.add("GlobalConstraint", "co2", type="other"), "GlobalConstraint 'co2' has the type 'other'"),
        (with_value("generators", "gas", "p_set", 401.0), "'gas' has a p_set beyond"),
        (with_value("generators", "coal", "p_set", 49.0), "'coal' has a p_set beyond"),
        (with_value("generators", "gas", "p_nom", -1.0), "'gas' has a negative p_nom"),
        (with_value("generators", "coal", "p_init", 0.0), "'coal' has no output .* 2030-01-01 00:00:00: its ramp"),
        (with_value("generators", "gas", "maintainable", True), "Generator 'gas' is maintainable"),
        (with_value("links", "cable", "maintainable", True), "Link 'cable' is maintainable"),
        (with_value("links", "cable", "ramp_limit_start_up", 0.5), "'cable' has a ramp_limit_start_up"),
        (with_value("links", "cable", "delay", 1), "'cable' sets delay"),
        (with_value("transformers", "t2", "phase_shift_max", 5.0), "'t2' has a phase_shift_min below"),
        (with_value("transformers", "t2", "tap_ratio", 0.0), "'t2' has a tap_ratio"),
        (with_value("lines", "3", "v_ang_max", 0.0), "'3' has a v_ang_max that is not positive"),
        (with_value("line_types", "Al/St 240/40 4-bundle 380.0", "x_per_length", 1.0), "differs from PyPSA's standard"),
        (lambda n: n.add("Process", "kiln", bus0="7", bus1="2"), "Process 'kiln' is not modelled"),
        (varying_cost, "'gas' has a marginal_cost that varies"),
        (unequal_weights, "unequal weightings"),
    ],
)
def test_another_problem_is_refused_by_name(change, cause):
    change(n := network())
    with pytest.raises(tieline.InputError, match=cause):
        tieline.solve(n)


@pytest.mark.parametrize(("name", "cause"), [("grid.h5", "can run code"), ("grid.nc", "PyPSA cannot read it")])
def test_hdf5_and_a_damaged_file_are_refused(name, cause, tmp_path):
    (tmp_path / name).write_bytes(b"\x89HDF\r\n")
    with pytest.raises(tieline.InputError, match=cause):
        tieline.solve(tmp_path / name)


@pytest.mark.parametrize("first", ["", "import logging; logging.basicConfig(level=logging.INFO)"])
def test_reading_a_network_fills_no_log(first, tmp_path):
    network().export_to_netcdf(tmp_path / "grid.nc")
    code = "import logging, tieline; level = logging.root.level\n"
    code += "tieline.solve(tieline.Scenario('grid.nc', grid={'central_solver': 'ipopt'}))\n"
    done = python("-c", f"{first}\n{code}assert logging.root.level == level", cwd=tmp_path)
    assert (done.returncode, "INFO" in done.stderr) == (0, False), done.stderr


def test_a_folder_keeps_no_table_of_the_network_that_it_held_before(tmp_path):
    n = network()
    n.export_to_csv_folder(tmp_path / "with")
    n.remove("Link", "cable")
    n.export_to_csv_folder(tmp_path / "without")
    costs = [
        tieline.solve(tmp_path / name, tmp_path / "out", overwrite=True).summary["objective"]
        for name in ("with", "without")
    ]
    assert tieline.solve(tmp_path / "out" / "scenario.toml").summary["objective"] == costs[1] != costs[0]


def test_a_load_column_goes_by_a_name_unless_two_elements_have_it():
    n = network(snapshots=1)
    n.add("Generator", "east", bus="east", p_nom=5)
    loads = pandas.DataFrame({"bus east": [1.0, 0.5], "generator east": [1.0, 0.2], "isle": [1.0, 1.0]})
    result = tieline.solve(tieline.Scenario(n, series={"loads": loads, "interval": "1h"}))
    assert result.intervals["load_mw"].diff()[1] == pytest.approx(-0.5 * n.loads_t.p_set["at east"].iloc[0])
    assert result.interval_generators.query("name == 'east'")["p_mw"].tolist() == pytest.approx([5, 1], abs=1e-3)
    with pytest.raises(tieline.InputError, match='could scale "bus east" or "generator east"'):
        tieline.solve(
            tieline.Scenario(n, series={"loads": loads.rename(columns={"bus east": "east"}), "interval": "1h"})
        )


def test_a_constraint_may_bind_only_in_a_later_snapshot_and_the_report_has_the_units_names():
    n = network()
    n.remove("StorageUnit", "pump")
    n.generators_t.p_max_pu["solar"] = [0.0, 1.0, 1.0, 0.0]
    keys = {"series": WHOLE_DAY, "grid": {"constraints": [{"generators": {"solar": 1}, "at_most": 60}]}}
    result = tieline.run(tieline.Scenario(n, 2, runtime="inline", **keys), report=False)
    assert result.interval_constraints["value"].tolist() == pytest.approx([0, 60, 60, 0], abs=0.02)
    assert not [warning for warning in result.summary["warnings"] if "no effect" in warning]
    assert "solar" in [text.get_text() for text in result.plot("schedule-dispatch").get_legend().get_texts()]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    network().export_to_csv_folder(folder := tmp_path_factory.mktemp("exported"))
    return folder


def edited(exported, folder, name, edit):
    shutil.copytree(exported, folder, dirs_exist_ok=True)
    table = pandas.read_csv(folder / name, dtype=str)
    (folder / name).write_text(edit(table), encoding="utf-8")
    return folder


def as_csv(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


@pytest.mark.parametrize(
    ("name", "edit", "cause"),
    [
        ("loads-p_set.csv", lambda t: as_csv(t, sep=";"), "line 1: PyPSA reads only commas"),
        ("loads-p_set.csv", lambda t: as_csv(t.iloc[:, ::-1]), "first column must hold the snapshots"),
        ("loads-p_set.csv", lambda t: as_csv(t.iloc[::-1]), "must be in the order of snapshots.csv"),
        ("loads-p_set.csv", lambda t: as_csv(t.iloc[1:]), "has 3 rows, and snapshots.csv gives 4"),
        ("generators.csv", lambda t: as_csv(t[["bus", "name"]]), "first column must hold the names"),
        ("generators.csv", lambda t: as_csv(t).replace("p_nom", " P nom"), "' P nom'; call it 'p_nom'"),
        ("generators.csv", lambda t: as_csv(t).replace("400.0", "n/a"), "line 3: 'n/a' under 'p_nom' is not a number"),
        ("generators.csv", lambda t: as_csv(t) + ",,,\n", "line 8: the first cell must name the row"),
        ("generators.csv", lambda t: as_csv(t).replace("p_nom", "p_nom (MW)"), "call it 'p_nom'"),
        ("generators.csv", lambda t: as_csv(t).replace("diesel", "gas"), "line 4: the name 'gas' stands twice"),
        ("lines.csv", lambda t: as_csv(t).replace("length", "Length"), "call it 'length'"),
        ("lines.csv", lambda t: as_csv(t).replace("False", "no"), "line 6: 'no' under 'active' must be True or"),
        ("lines.csv", lambda t: as_csv(t).replace("True", ""), "line 2: '' under 'active' must be True or"),
        ("snapshots.csv", lambda t: as_csv(t).replace("stores", "Stores"), "call it 'stores'"),
        ("loads-p_set.csv", lambda t: as_csv(t).replace("at east", "at 7"), "the column 'at 7' stands twice"),
        ("loads-p_set.csv", lambda t: as_csv(t).replace("at east", " At East"), "' At East'.* as 'at east'"),
        ("loads-p_set.csv", lambda t: as_csv(t).replace("at east", "east"), "'east', which is no name in loads.csv"),
    ],
)
def test_an_edited_table_that_pypsa_would_misread_is_refused_by_its_name(name, edit, cause, exported, tmp_path):
    with pytest.raises(tieline.InputError, match=f"{name}.*{cause}"):
        tieline.solve(edited(exported, tmp_path, name, edit))


def test_a_series_for_no_component_is_not_passed_over_in_silence(exported, tmp_path):
    edited(exported, tmp_path, "loads-p_set.csv", lambda t: as_csv(t.assign(north=1)))
    shutil.copy(tmp_path / "loads-p_set.csv", tmp_path / "loads-pset.csv")
    warnings = tieline.solve(tmp_path).summary["warnings"]
    assert "the p_set of 'north' has no effect: there is no such Load" in warnings
    assert "loads-pset.csv has no effect: it names no table" in warnings
    n = network()
    n.loads_t.p_set = n.loads_t.p_set.rename(columns={"at east": " At East"})
    with pytest.raises(tieline.InputError, match="p_set of Load ' At East'; call it 'at east'"):
        tieline.solve(n)


def test_a_name_with_a_dot_stays_whole_in_a_table_of_ramps():
    n = network()
    n.add("Generator", "St. Anna", bus="east", p_nom=50, p_max_pu=pandas.Series([0.0, 1, 1, 1], n.snapshots))
    result = tieline.solve(tieline.Scenario(n, series=WHOLE_DAY, grid={"ramp": {"St. Anna": 5}}))
    outputs = result.interval_generators.query("name == 'St. Anna'")["p_mw"]
    assert outputs.tolist() == pytest.approx([0, 5, 10, 15], abs=1e-3)


def triangle(snapshots=1, carrier="AC", line=(), **cheap):
    """Two thirds of the cheap unit's output take the line 'ca', so it gives at most 180 of the 250 MW: 5,300 $/h."""
    n = pypsa.Network()
    n.set_snapshots(range(snapshots))
    n.add("Bus", ["a", "b", "c"], v_nom=380, carrier=carrier)
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], x=30, r=[9, 1], s_nom=500)
    n.add("Line", "ca", **{"bus0": "c", "bus1": "a", "x": 30, "r": 3, "s_nom": 120} | dict(line))
    n.add("Generator", "cheap", bus="a", **{"p_nom": 400, "marginal_cost": 10} | cheap)
    n.add("Generator", "dear", bus="c", p_nom=400, marginal_cost=50)
    n.add("Load", "load", bus="c", p_set=250)
    return n


def cost_with(*cheap_mw):
    return sum(10 * mw + 50 * (250 - mw) for mw in cheap_mw)


def assert_costs(n, right):
    """`right` is by arithmetic, and the release that tieline follows must agree with it. Gives the warnings."""
    summary = tieline.solve(tieline.Scenario(n, series=WHOLE_DAY) if len(n.snapshots) > 1 else n).summary
    assert summary["planned_cost" if len(n.snapshots) > 1 else "objective"] == pytest.approx(right, rel=1e-6)
    if IS_FOLLOWED:
        n.optimize(log_to_console=False)
        assert n.objective == pytest.approx(right, rel=1e-6)
    return " ".join(warning for warning in summary["warnings"] if "look_ahead" not in warning)


AT_ONE_DEGREE_MW = np.radians(1) * 380**2 / 30


@pytest.mark.parametrize(
    ("keys", "cheap_mw", "warning"),
    [
        ({"snapshots": 2}, [180, 180], ""),
        ({"carrier": "DC"}, [156], ""),  # 10 of 13 parts take 'ca'
        ({"carrier": "electricity"}, [156], "by resistance"),
        ({"carrier": ["AC", "DC", "DC"]}, [180], ""),
        ({"carrier": ["DC", "AC", "AC"]}, [156], ""),
        ({"line": {"v_ang_max": 1.0}}, [1.5 * AT_ONE_DEGREE_MW], "PyPSA 1.2"),
        ({"line": {"v_ang_max": 1.0, "carrier": "cable"}}, [180], ""),
        ({"line": {"v_ang_min": -1.0}}, [180], "v_ang_min of Line 'ca' has no effect"),
        ({"snapshots": 3, "ramp_limit_up": 0.2, "p_init": 0}, [80, 160, 180], ""),
        ({"snapshots": 2, "p_min_pu": [0.1, 0], "p_max_pu": [1, 0], "ramp_limit_down": 0.1}, [40, 0], ""),
        ({"snapshots": 2, "p_max_pu": [1, 0], "ramp_limit_down": 0.0}, [0, 0], ""),
        ({"ramp_limit_up": 0.2, "p_init": 20}, [100], ""),
        ({"snapshots": 2, "p_nom": 50, "p_max_pu": [0.2, 3], "ramp_limit_start_up": 0.1}, [10, 60], ""),
        ({"snapshots": 2, "p_nom": 50, "p_max_pu": [3, 0.2], "ramp_limit_shut_down": 0.1}, [60, 10], ""),
    ],
)
@pytest.mark.every_pypsa
def test_an_attribute_means_what_it_means_in_the_newest_pypsa(keys, cheap_mw, warning):
    warnings = assert_costs(triangle(**keys), cost_with(*cheap_mw))
    assert warning in warnings
    assert bool(warning) == bool(warnings)


def test_a_ramp_in_the_scenario_is_a_share_of_p_nom():
    scenario = tieline.Scenario(triangle(3, p_max_pu=[0, 1, 1]), series=WHOLE_DAY, grid={"ramp": {"cheap": "20%"}})
    assert tieline.solve(scenario).summary["planned_cost"] == pytest.approx(cost_with(0, 80, 160), rel=1e-6)


def test_a_phase_shift_moves_the_flows():
    n = triangle()
    n.remove("Line", "ab")
    n.add("Transformer", "ab", bus0="a", bus1="b", x=30 * 500 / 380**2, s_nom=500, phase_shift=1.0)
    assert_costs(n, cost_with(180 - AT_ONE_DEGREE_MW / 2))


def test_a_grid_of_another_carrier_needs_resistances_only_if_it_has_a_loop():
    n = triangle(carrier="electricity", line={"r": 0})
    with pytest.raises(tieline.InputError, match=r"Line 'ca' has no r, .* carrier"):
        tieline.solve(n)
    n.remove("Line", "ab")
    assert_costs(n, cost_with(120))


def test_an_angle_limit_of_a_full_turn_is_refused_only_where_it_could_bind():
    n = triangle(line={"v_ang_min": -360, "v_ang_max": 360})
    assert tieline.solve(n).summary["warnings"] == []
    n.buses["v_nom"] = 1.0
    with pytest.raises(tieline.InputError, match="'ca' has a v_ang_max of 360"):
        tieline.solve(n)


def test_a_live_series_holds_by_its_snapshots_and_where_it_equals_the_default():
    n = triangle(2, p_max_pu=0.1)
    n.generators_t.p_max_pu["cheap"] = 1.0
    assert_costs(n, cost_with(180, 180))
    n = triangle(2)
    n.loads_t.p_set = pandas.DataFrame({"load": [20.0, 10.0]}, index=n.snapshots[::-1])
    assert tieline.solve(tieline.Scenario(n, series=WHOLE_DAY)).intervals["load_mw"].tolist() == [10, 20]


def test_a_column_of_the_users_own_may_hold_anything():
    n = triangle()
    n.generators["old"] = [True, None]
    n.generators["notes"] = [["a list"], "a text"]
    assert_costs(n, cost_with(180))


def test_a_lone_snapshot_of_another_length_is_refused_where_ramps_hold_from_p_init():
    n = triangle(ramp_limit_up=0.2, p_init=20)
    n.snapshot_weightings *= 3
    with pytest.raises(tieline.InputError, match="'cheap' has a p_init and a ramp limit"):
        tieline.solve(n)


def test_a_ramp_for_one_unit_leaves_the_networks_own_to_the_others():
    network = triangle(3, ramp_limit_up=0.2, p_init=0)
    scenario = tieline.Scenario(network, grid={"ramp": {"dear": 1000}}, series={"look_ahead": "all"})
    assert tieline.solve(scenario).summary["planned_cost"] == pytest.approx(20_700, rel=1e-6)


def test_frames_that_lack_a_ramp_from_p_init_are_refused():
    with pytest.raises(tieline.InputError, match="do not hold the network's ramps"):
        tieline.solve(tieline.read_case(triangle(ramp_limit_up=0.2, p_init=20)))


@pytest.mark.every_pypsa
def test_a_cold_start_on_which_pypsas_releases_differ_is_refused():
    with pytest.raises(tieline.InputError, match="'cheap' has a ramp limit and up_time_before = 0"):
        tieline.solve(triangle(2, ramp_limit_up=0.1, up_time_before=0))


def test_the_case_has_each_units_size_and_its_output_before_the_first_snapshot():
    n = triangle(3, p_max_pu=[0.01, 1, 1], ramp_limit_up=0.2)
    n.add("Generator", "pump", bus="b", p_nom=30, sign=-2, p_init=10, ramp_limit_up=0.5)
    n.add("StorageUnit", "battery", bus="b", p_nom=5)
    case = load_case(in_memory(n))
    assert case.rated_mw.tolist() == [400, 400, 60]
    np.testing.assert_array_equal(case.output_before_mw, [np.nan, np.nan, -20])
    assert case.ramps_mw_per_h[2].tolist() == [30, np.inf]


@pytest.mark.parametrize(("has_type", "num_parallel", "circuits"), [(True, 2, 2), (True, 2.5, 1), (False, 2, 1)])
def test_a_line_has_several_circuits_only_where_pypsa_counts_them(has_type, num_parallel, circuits):
    line = {"type": "Al/St 240/40 4-bundle 380.0" * has_type, "length": 80, "num_parallel": num_parallel}
    assert load_case(in_memory(triangle(line=line))).circuits.get(2, 1) == circuits


def test_extendable_parts_are_taken_at_their_stated_or_their_solved_size():
    n = network()
    n.remove("Line", "off")
    n.generators.loc["solar", ["p_nom_extendable", "capital_cost", "p_nom_max"]] = True, 1.0, 400.0
    n.lines.loc["1", ["s_nom_extendable", "capital_cost"]] = True, 2.0
    n.add("Store", "never built", bus="7", e_nom_extendable=True, capital_cost=1e6)

    def cost(extendable):
        return tieline.solve(tieline.Scenario(n, grid={"extendable": extendable}, series=WHOLE_DAY)).summary[
            "planned_cost"
        ]

    for extendable, message in ((None, "is extendable.*grid.extendable"), ("solved", "has no solved sizes")):
        with pytest.raises(tieline.InputError, match=message):
            cost(extendable)
    assert cost("stated") == pytest.approx(optimised(network()).objective, rel=1e-6)
    n.optimize(log_to_console=False)
    ours = cost("solved")
    n.optimize.fix_optimal_capacities()
    n.optimize(log_to_console=False)
    assert ours == pytest.approx(n.objective, rel=1e-6)


def in_time(n, *values):
    return pandas.Series(np.resize(values, len(n.snapshots)), n.snapshots)


def with_a_cap(n, kind, attribute, sense, constant):
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.34, 0.2])
    n.generators.loc[["coal", "gas"], "carrier"] = ["coal", "gas"]
    n.generators.loc[["coal", "gas"], "efficiency"] = [0.4, 0.55]
    hours = n.snapshot_weightings["generators"].sum()
    n.add("GlobalConstraint", "cap", type=kind, carrier_attribute=attribute, sense=sense, constant=constant * hours)


def with_a_lake(n, **more):
    lake = {"p_nom": 30, "p_min_pu": 0, "max_hours": 3, "efficiency_store": 0, "efficiency_dispatch": 0.9}
    n.add("StorageUnit", "lake", bus="east", inflow=in_time(n, 90, 0, 5, 120, 0, 0), **lake | more)


def with_ratings_in_time(n):
    n.lines_t.s_max_pu["1"] = in_time(n, 0.4, 0.3, 0.5)
    n.links_t.p_max_pu["cable"] = in_time(n, 1, 0.1)


def with_an_empty_store(n):
    n.add("Bus", "hydrogen", carrier="H2")
    n.add("Store", "tank", bus="hydrogen", e_cyclic=True)
    n.add("Link", "electrolysis", bus0="7", bus1="hydrogen", efficiency=0.7)


PUBLISHED_KINDS = {
    "cyclic": with_value("storage_units", "pump", "cyclic_state_of_charge", True),
    "standing loss": with_value("storage_units", "pump", "standing_loss", 0.1),
    "inflow": with_a_lake,
    "dear spill": lambda n: with_a_lake(n, spill_cost=3, state_of_charge_initial=50),
    "all of those": lambda n: with_a_lake(n, cyclic_state_of_charge=True, standing_loss=0.05),
    "a cap on CO2": lambda n: with_a_cap(n, "primary_energy", "co2_emissions", "<=", 190),
    "a least output": lambda n: with_a_cap(n, "operational_limit", "gas", ">=", 200),
    "ratings": with_ratings_in_time,
    "an empty store": with_an_empty_store,
}


@pytest.mark.parametrize("hours", [1.0, 3.0])
@pytest.mark.parametrize("kind", PUBLISHED_KINDS)
def test_what_published_networks_have_costs_what_it_costs_in_pypsa(kind, hours):
    n = network(1, 6, hours)
    plain = tieline.solve(tieline.Scenario(n, series=WHOLE_DAY)).summary["planned_cost"]
    PUBLISHED_KINDS[kind](n)
    theirs = optimised(n).objective
    scenario = tieline.Scenario(n, 2, series=WHOLE_DAY, runtime="inline")
    ours = tieline.solve(scenario) if hours > 1 else tieline.run(scenario, report=False)
    assert ours.summary["central_planned_cost"] == pytest.approx(theirs, rel=1e-6)
    assert (ours.summary["status"], ours.summary["planned_cost"]) == ("converged", pytest.approx(theirs, rel=5e-4))
    assert (theirs == pytest.approx(plain, rel=1e-5)) == (kind == "an empty store")


TIMES = ["2026-01-01 23:00:00", "2026-01-02 00:00:00", "2026-01-02 01:00:00"]


def typed_folder(folder, labels=TIMES, more=()):
    """As a person types it. `more` has further files, and None for one that is left out."""
    tables = {
        "buses.csv": "name,v_nom\na,220\nb,220\n",
        "lines.csv": "name,bus0,bus1,x,s_nom\nab,a,b,10,500\n",
        "generators.csv": "name,bus,p_nom,marginal_cost\ng,a,200,10\n",
        "loads.csv": "name,bus\ntown,b\n",
        "snapshots.csv": ",snapshot\n" + "".join(f"{k},{time}\n" for k, time in enumerate(TIMES)),
        "loads-p_set.csv": ",town\n{},50\n{},60\n{},140\n".format(*labels),
    }
    for name, text in (tables | dict(more)).items():
        if text is not None:
            (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize(
    "labels",
    [
        [1, 2, 3],
        ["2026-01-01T23:00Z", "2026-01-02T00:00Z", "2026-01-02T01:00Z"],
        ["01.01.2026 23:00", "02.01.2026 00:00", "02.01.2026 01:00"],
        ["2013-01-01 23:00", "2013-01-02 00:00", "2013-01-02 01:00"],
    ],
)
@pytest.mark.every_pypsa
def test_a_series_is_read_in_order_and_refused_with_the_newest_first(labels, tmp_path):
    loads_mw = load_case(typed_folder(tmp_path, labels)).snapshots.load_mva.sum(axis=1)
    assert loads_mw.tolist() == [50, 60, 140]
    with pytest.raises(tieline.InputError, match=r"loads-p_set\.csv: its rows must be in the order"):
        load_case(typed_folder(tmp_path, labels[::-1]))


@pytest.mark.parametrize("labels", [[*TIMES[1:], "2026-01-02 02:00:00"], ["night", "dawn", "noon"]])
def test_a_series_with_other_times_than_the_snapshots_is_refused(labels, tmp_path):
    with pytest.raises(tieline.InputError, match="with the same times"):
        load_case(typed_folder(tmp_path, labels))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("loads-p_set.csv", "loads-p_set.CSV"),
        ("loads-p_set.csv", "loads-pset.csv"),
        ("loads-p_set.csv", "load_p_set (1).csv"),
        ("loads-p_set.csv", "loads_t.p_set.csv"),
        ("loads-p_set.csv", "loads-p_set.csv.txt"),
        ("loads-p_set.csv", "loads-p_set.xlsx"),
        ("lines.csv", "Line.csv"),
        ("snapshots.csv", "snapshot.csv"),
    ],
)
def test_a_misnamed_file_is_refused(right, wrong, tmp_path):
    (typed_folder(tmp_path) / right).rename(tmp_path / wrong)
    with pytest.raises(tieline.InputError, match=f"{re.escape(wrong)}: PyPSA would pass over it.* as {right}"):
        load_case(tmp_path)


def test_a_series_without_its_table_is_refused(tmp_path):
    with pytest.raises(tieline.InputError, match=r"loads-p_set\.csv: .* no loads\.csv"):
        load_case(typed_folder(tmp_path, more={"loads.csv": None}))
    with pytest.raises(tieline.InputError, match=r"loads-p_set\.csv: .* loads\.csv has no rows"):
        load_case(typed_folder(tmp_path, more={"loads.csv": "name,bus\n"}))


def test_a_missing_weighting_is_named(tmp_path):
    with pytest.raises(tieline.InputError, match="no weighting 'stores'"):
        load_case(typed_folder(tmp_path, [0, 1, 2], {"snapshots.csv": "name,objective\n0,1\n1,1\n2,1\n"}))


def test_a_title_that_nearly_fits_an_attribute_without_effect_gives_a_warning(tmp_path):
    more = {"generators.csv": "name,bus,p_nom,marginal_cost,build year,Efficiency,owner\ng,a,200,10,1998,0.4,us\n"}
    assert load_case(typed_folder(tmp_path, more=more)).warnings == (
        "the column 'build year' of generators.csv has no effect; PyPSA's attribute is 'build_year'",
        "the column 'Efficiency' of generators.csv has no effect; PyPSA's attribute is 'efficiency'",
    )


@pytest.mark.every_pypsa
def test_a_piecewise_cost_is_refused_whichever_pypsa_reads_it(tmp_path):
    curve = "name,g,g\nattribute,p_pu,marginal_cost\nbreakpoint,,\n0,0,0\n1,0.25,20\n2,1,80\n"
    with pytest.raises(tieline.InputError, match=r"piecewise .*generators-marginal_cost-pw\.csv"):
        load_case(typed_folder(tmp_path, more={"generators-marginal_cost-pw.csv": curve}))
    if IS_FOLLOWED:
        triangle(marginal_cost={0.0: 0.0, 0.25: 20.0, 1.0: 80.0}).export_to_netcdf(tmp_path / "grid.nc")
    else:
        triangle().export_to_netcdf(tmp_path / "grid.nc")
        with netCDF4.Dataset(tmp_path / "grid.nc", "a") as stored:
            stored.createVariable("generators_pw_marginal_cost", float, ("generators_i",))
    with pytest.raises(tieline.InputError, match=r"piecewise .*generators_pw_marginal_cost"):
        load_case(tmp_path / "grid.nc")


@pytest.mark.parametrize(
    ("name", "text", "named"),
    [
        ("generators.csv", "name,bus,p_nom,reserve\ng,a,200,0.1\n", "'reserve' in generators.csv"),
        ("generators-reserve.csv", ",g\n0,1\n1,1\n2,1\n", "generators-reserve.csv"),
        ("switches.csv", "name\ns\n", "switches.csv"),
    ],
)
@pytest.mark.every_pypsa
def test_what_a_later_pypsa_adds_to_a_folder_is_refused(name, text, named, tmp_path):
    load_case(typed_folder(tmp_path, more={"network.csv": "name,pypsa_version\ngrid,1.99.0\n"}))
    with pytest.raises(tieline.InputError, match=f"PyPSA 1.99.0 wrote it.* does not know {named}"):
        load_case(typed_folder(tmp_path, more={name: text}))
    load_case(typed_folder(tmp_path, more={name: text, "network.csv": "name,pypsa_version\ngrid,1.4.0\n"}))


@pytest.mark.every_pypsa
def test_what_a_later_pypsa_adds_to_a_netcdf_file_is_refused(tmp_path):
    optimised(network()).export_to_netcdf(file := tmp_path / "grid.nc")
    with netCDF4.Dataset(file, "a") as stored:
        stored.network_pypsa_version = "1.99.0"
    load_case(file)
    with netCDF4.Dataset(file, "a") as stored:
        stored.createVariable("generators_reserve", float, ("generators_i",))
    with pytest.raises(tieline.InputError, match="does not know generators_reserve;"):
        load_case(file)
