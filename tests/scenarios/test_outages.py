"""What one outage takes out: one circuit of several, all windings of a transformer, and a branch's own shunts."""

import copy

import numpy as np
import pandapower
import pytest

import tieline
from tests.cases import assert_near_optimum, planned, write_regions
from tests.grid.test_psse_rules import bus, load, machine
from tieline.grid import columns as c
from tieline.grid.check import check
from tieline.grid.contingencies import after_outage, not_survived
from tieline.grid.copies import solved_copy


def substation(transformers_3w=2):
    """A cheap grid feeds a dear unit's town by a double line, a double transformer, and those with three windings."""
    net = pandapower.create_empty_network(sn_mva=100)
    for kv in (110, 110, 20, *[10] * transformers_3w):
        pandapower.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1)
    limits = {"min_p_mw": 0, "max_p_mw": 300, "min_q_mvar": -200, "max_q_mvar": 200}
    pandapower.create_ext_grid(net, 0, **limits)
    pandapower.create_gen(net, 2, 0, controllable=True, **limits)
    pandapower.create_load(net, 2, 150, 20)
    pandapower.create_poly_cost(net, 0, "ext_grid", 10)
    pandapower.create_poly_cost(net, 0, "gen", 30)
    rated = {"max_loading_percent": 100}
    pandapower.create_line_from_parameters(net, 0, 1, 20, 0.1, 0.4, 10, 0.5, g_us_per_km=1, parallel=2, **rated)
    pandapower.create_transformer_from_parameters(net, 1, 2, 25, 110, 20, 0.4, 12, 200, 1.5, parallel=3, **rated)
    for k in range(transformers_3w):
        sizes = 110, 20, 10, 40, 40, 20
        pandapower.create_transformer3w_from_parameters(
            net, 1, 2, 3 + k, *sizes, 12, 8, 16, *[0.3] * 3, 300, 1, **rated
        )
    return net


def without(net, name):
    net = copy.deepcopy(net)
    table, index = name.split()
    if table == "trafo3w":
        net.trafo3w.loc[int(index), "in_service"] = False
    else:
        net[table].loc[int(index), "parallel"] -= 1
    return net


def secure(case, outages, model, **grid):
    keys = {"grid": {"contingencies": outages, "model": model} | grid, "runtime": "inline", "network": "ideal"}
    return tieline.Scenario(case, 2, **keys)


@pytest.mark.parametrize("name", ["line 0", "trafo 0", "trafo3w 0"])
def test_the_grid_after_an_outage_is_that_of_pandapower_with_one_piece_less(name):
    net = substation()
    problem = planned(secure(net, [name], "ac")).problem
    after = solved_copy(problem.joint.optimum.solved, 1, problem.case)
    net = without(net, name)
    net.gen.loc[0, ["p_mw", "vm_pu"]] = after.gen[1, [c.PG, c.VG]]
    net.ext_grid.loc[0, "vm_pu"] = after.gen[0, c.VG]
    pandapower.runpp(net, numba=False)
    assert after.gen[0, [c.PG, c.QG]] == pytest.approx(net.res_ext_grid.loc[0].to_numpy(), abs=1e-3)
    assert after.gen[1, c.PG] == pytest.approx(problem.optimum.solved.gen[1, c.PG], abs=1e-4)
    loadings = [net[f"res_{table}"]["loading_percent"].max() for table in ("line", "trafo", "trafo3w")]
    assert max(loadings) == pytest.approx(100, abs=0.4)  # pandapower also counts the current of the iron losses


@pytest.mark.parametrize("name", ["line 0", "trafo 0", "trafo3w 0"])
def test_the_dc_optimum_is_that_of_the_grid_with_one_piece_less(name):
    """Which is the weaker in every part, so that its optimum is secure."""
    net = substation()
    reduced = without(net, name)
    for table in ("trafo", "trafo3w"):
        reduced[table][["pfe_kw", "i0_percent"]] = net[table][["pfe_kw", "i0_percent"]] = 0.0
    reduced.line["g_us_per_km"] = 0.0
    pandapower.rundcopp(reduced)
    assert tieline.solve(secure(net, [name], "dc")).summary["objective"] == pytest.approx(reduced.res_cost, rel=1e-5)


@pytest.mark.parametrize("outages", ["all", "binding"])
@pytest.mark.parametrize("model", ["ac", "dc"])
def test_every_piece_of_equipment_is_one_outage(model, outages):
    result = tieline.run(secure(substation(), outages, model), report=False)
    assert_near_optimum(result, 0.05)
    assert result.summary["contingencies"] == 4
    assert "leave out" not in " ".join(result.summary["warnings"])
    assert result.buses["price_p"][2] == pytest.approx(30, rel=0.01)
    (row,) = result.contingencies.dropna().itertuples()
    assert (row.outage, row.branch, row.rating_mva) == (1, 1, pytest.approx(np.sqrt(3) * 110 * 0.5))


@pytest.mark.parametrize("name", ["line 0", "trafo 0", "trafo3w 0"])
def test_frames_and_a_solution_keep_the_outages(name, tmp_path):
    net = substation()
    first = tieline.solve(secure(net, [name], "ac"), tmp_path / "first")
    row = int(first.contingencies["outage"][0])
    for case in (tieline.read_case(net), tmp_path / "first" / "solution.m"):
        again = tieline.solve(secure(case, [row], "ac"))
        assert again.summary["objective"] == pytest.approx(first.summary["objective"], rel=1e-7)
        assert tieline.solve(secure(case, "all", "dc")).summary["contingencies"] == 4


def test_the_check_of_the_other_outages_leaves_a_circuit():
    """The one circuit that is left carries 95 MW."""
    problem = planned(secure(substation(), "binding", "dc")).problem
    untested = type(problem.security)(**vars(problem.security) | {"given": ()})
    assert not_survived(problem.optimum.solved, untested) == []
    insecure = planned(secure(substation(), [], "dc")).problem.optimum.solved
    assert "one of the 2 circuits of line 0 (bus 0 to 1)" in [one.in_words for one in not_survived(insecure, untested)]


def test_a_transformer_that_alone_feeds_a_load_is_left_out():
    net = substation()
    pandapower.create_load(net, 4, 1)
    with pytest.warns(UserWarning, match="leave out trafo3w 1, whose loss would split the grid"):
        assert tieline.solve(secure(net, "all", "dc")).summary["contingencies"] == 3


def raw_file(path, first_status=1, line_status=1):
    """Two transformers of 50 MVA join buses 2, 3 and 4. One of the lines to them has reactors at its ends."""

    def transformer(status):
        windings = [f"1,0,0,{rating},0,0" for rating in (50, 50, 30)]
        return "\n".join([f"2,3,4,'1',1,1,1,0.002,-0.01,2,'T',{status}", "0.002,0.1,100," * 3 + "1,0", *windings])

    sections = [
        [bus(1, kind=3), bus(2), bus(3, kind=2), bus(4)],
        [load(3, 70, 10), load(4, 10, 2)],
        [],
        [machine(1), machine(3)],
        [f"1,2,'1',0.01,0.05,0.02,0,0,0,0.001,-0.1,0,-0.2,{line_status}", "1,2,'2',0.01,0.05,0.02,0,0,0,0,0,0,0,1"],
        [transformer(first_status), transformer(1)],
    ]
    records = [record for section in sections for record in (*section, "0")]
    path.write_text("\n".join(["0, 100.0, 33", "", "", *records, "0", "Q"]))
    return path


@pytest.mark.parametrize(
    ("outages", "switched_off"),
    [([4], {"first_status": 0}), ([3, 4, 5], {"first_status": 0}), ([1], {"line_status": 0})],
)
def test_an_outage_in_a_raw_file_is_the_file_with_that_record_switched_off(tmp_path, outages, switched_off):
    problem = planned(secure(raw_file(tmp_path / "on.raw"), outages, "ac", objective="generation")).problem
    reduced = planned(secure(raw_file(tmp_path / "off.raw", **switched_off), [], "ac", objective="generation")).problem
    (outage,) = problem.security.outages
    after = after_outage(problem.case, problem.security, outage)
    columns = [c.BUS_TYPE, c.GS, c.BS]
    assert after.bus[:, columns] == pytest.approx(reduced.case.bus[:, columns])
    assert after.branch[:, c.BR_STATUS].tolist() == reduced.case.branch[:, c.BR_STATUS].tolist()
    assert check(problem.joint.optimum.solved).holds()


def test_regions_may_meet_at_a_star_point(tmp_path):
    regions = write_regions(tmp_path / "regions.csv", {1: "a", 2: "a", 3: "b", 4: "b"})
    grid = {"contingencies": "all", "objective": "generation"}
    scenario = tieline.Scenario(raw_file(tmp_path / "g.raw"), grid=grid, partition={"file": regions}, runtime="inline")
    result = tieline.run(scenario.updated({"method": "tree"}), report=False)
    assert_near_optimum(result, 0.05)
    assert result.contingencies["outage"].unique().tolist() == [1, 2, 3, 6]
