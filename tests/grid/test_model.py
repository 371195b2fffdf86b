from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import tieline
from tests.cases import awkward, run, struct
from tests.octave import octave
from tieline.grid import columns as c
from tieline.grid.central import solve_central
from tieline.grid.check import check
from tieline.grid.derivatives import Derivatives
from tieline.grid.files.reading import load_case
from tieline.grid.files.writing import write_case
from tieline.grid.formulation import Penalty
from tieline.grid.model import build_grid, energise
from tieline.grid.models import formulate
from tieline.grid.powerflow import power_flow
from tieline.grid.solution import solved_case
from tieline.grid.starts import flat_start, merit_order_price
from tieline.partitioning.partition import Partition
from tieline.partitioning.parts import split

# $/h from MATPOWER 8.1's runopf under Octave: as given, and with RATE_A set to zero.
MATPOWER = {
    "case5": (17551.891852, 14997.044824),
    "case9": (5296.686524, 5296.688392),
    "case9Q": (5301.105291, 5301.105078),
    "case14": (8081.525134, 8081.525134),
    "case18": (237.203759, 237.203759),
    "case24_ieee_rts": (63352.207181, 63352.207609),
    "case30": (576.892336, 574.516930),
    "case30pwl": (5835.069430, 5813.227008),
    "case33bw": (78.353543, 78.353543),
    "case57": (41737.786059, 41737.786059),
    "case69": (80.541834, 80.541834),
    "case_RTS_GMLC": (231536.194496, 231536.193651),
    "case118": (129660.696432, 129660.696432),
    "case_ACTIVSg200": (27557.570963, 27557.567536),
    "case300": (719725.106697, 719725.106697),
    "case1354pegase": (74069.354569, 74060.412438),
    "case2383wp": (1868170.493537, 1858433.768892),
    "case2736sp": (1308014.996651, 1307998.286539),
    "case3012wp": (2591706.566155, 2581711.490803),
}
LARGE = ("case1354pegase", "case2383wp", "case2736sp", "case3012wp")


@pytest.mark.filterwarnings("ignore:.*DC lines")
@pytest.mark.parametrize("name", [pytest.param(n, marks=pytest.mark.large) if n in LARGE else n for n in MATPOWER])
@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_the_central_optimum_is_matpowers(name, solver):
    for limits, expected in zip(("all", "none"), MATPOWER[name], strict=True):
        result = tieline.solve(tieline.Scenario(name, grid={"line_limits": limits, "central_solver": solver}))
        assert (result.converged, result.summary["central_solver"]) == (True, solver)
        assert result.summary["objective"] == pytest.approx(expected, rel=1e-6)


def test_congested_keeps_only_the_limits_that_bind(tmp_path):
    result = tieline.solve(tieline.Scenario("case5", grid={"line_limits": "congested"}), tmp_path)
    assert result.summary["objective"] == pytest.approx(MATPOWER["case5"][0], rel=1e-6)
    assert load_case(tmp_path / "solution.m").branch[:, c.RATE_A].tolist() == [0, 0, 0, 0, 0, 240]


def awkward_models(flow_limit):
    source, regions = awkward()
    case = energise(load_case(source | {"flow_lim": flow_limit}))
    grid = build_grid(case)
    partition = Partition.labelled([regions[number] for number in case.bus[grid.buses.row, c.BUS_I]])
    for part in [grid, *(part.grid for part in split(grid, partition, flat_start(grid)))]:
        yield formulate(part, merit_order_price(grid), pin_reference=True, limit_copies=True)


@pytest.mark.parametrize("model", [*awkward_models("S"), next(awkward_models("I"))])
def test_derivatives_match_finite_differences(model):
    rng = np.random.default_rng(1)
    problem = Derivatives(model)
    ties = len(model.grid.ties)
    problem.penalty = Penalty(rng.normal(size=(ties, 3, 6)), *rng.uniform(0.5, 2, size=(3, ties, 3)))
    x = np.where(model.is_free, 0.1 * rng.normal(size=model.size), model.lower)
    x[model.e] += 1
    multipliers = rng.normal(size=len(problem.lower))

    def jacobian(at):
        return sparse.coo_array(
            (problem.jacobian(at), problem.jacobianstructure()), (len(multipliers), len(x))
        ).toarray()

    def differences(function):
        steps = 1e-6 * np.eye(len(x))[model.is_free]
        return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in steps]).T

    entries = problem.hessian(x, multipliers, 0.7)
    lower = sparse.coo_array((entries, problem.hessianstructure()), (len(x), len(x))).toarray()
    hessian = (lower + np.tril(lower, -1).T)[:, model.is_free]
    slopes = differences(lambda at: 0.7 * problem.gradient(at) + multipliers @ jacobian(at))
    np.testing.assert_allclose(problem.gradient(x)[model.is_free], differences(problem.objective), atol=1e-6)
    np.testing.assert_allclose(jacobian(x)[:, model.is_free], differences(problem.constraints), atol=1e-5)
    np.testing.assert_allclose(hessian[model.is_free], slopes[model.is_free], atol=1e-4)


def test_power_flow_gives_the_textbook_solution_of_case9():
    case = load_case("case9")
    grid = build_grid(case)
    solved = solved_case(case, grid, power_flow(case, grid))
    assert solved.gen[0, [c.PG, c.QG]] == pytest.approx([71.64, 27.05], abs=0.01)  # Anderson and Fouad
    assert check(solved).max_mismatch_mva < 1e-5


@pytest.mark.parametrize(
    ("table", "row", "column", "change", "limit"),
    [
        ("bus", 5, c.VMAX, -0.2, "voltage"),
        ("gen", 0, c.PMAX, -300, "generator P"),
        ("gen", 1, c.QMIN, 150, "generator Q"),
        ("gen", -1, c.QMIN, -5, "load power factor"),
        ("branch", 0, c.RATE_A, -60, "line flow"),
        ("branch", 1, c.ANGMAX, -3, "angle difference"),
        ("dcline", 0, c.DC_PMAX, -59, "DC line P"),
        ("gen", 0, c.PG, 0.02, None),
        ("branch", 7, c.SHIFT, 0.01, None),
        ("dcline", 0, c.DC_LOSS0, 0.02, None),
    ],
)
def test_the_check_notices_each_kind_of_fault(table, row, column, change, limit):
    case = energise(load_case(awkward()[0]))
    solved = solve_central(case, build_grid(case)).solved
    assert check(solved).holds()
    changed = getattr(solved, table).copy()
    changed[row, column] += change
    check_result = check(replace(solved, **{table: changed}))
    assert not check_result.holds()
    assert check_result.worst_limit == limit if limit else check_result.max_mismatch_mva > 0.01


def test_islands_get_a_reference_or_a_reason():
    case = struct("case9")
    case["bus"][0, c.BUS_TYPE] = c.PV
    with pytest.warns(UserWarning, match="no reference bus"):
        assert tieline.solve(case).summary["objective"] == pytest.approx(MATPOWER["case9"][0], rel=1e-6)
    case["branch"][[1, 2], c.BR_STATUS] = 0
    with pytest.raises(tieline.InputError, match="buses 5 have load but no path"):
        tieline.solve(case)


def test_a_case_without_costs_says_so():
    with pytest.raises(tieline.InputError, match="has no costs"):
        tieline.solve("case4gs")


def test_matpower_finds_the_same_optimum_of_the_awkward_case(tmp_path):
    write_case(load_case(awkward()[0]), tmp_path / "awkward.m")
    success, objective = octave(tmp_path, "r = runopf('awkward', quiet); printf('%d %.9f', r.success, r.f);")
    assert success
    assert tieline.solve(tmp_path / "awkward.m").summary["objective"] == pytest.approx(objective, rel=1e-6)


def test_a_power_flow_in_matpower_gives_back_the_solutions_voltages(tmp_path):
    buses = run("case118", 4, tmp_path).buses
    script = "m = loadcase('solution'); m.bus(:, 8) = 1; r = runpf(m, quiet); printf('%.9f ', r.bus(:, [8 9])');"
    magnitude, angle = octave(tmp_path, script).reshape(-1, 2).T
    np.testing.assert_allclose(magnitude, buses["vm_pu"], atol=2e-5)
    np.testing.assert_allclose(angle, buses["va_degrees"], atol=0.01)


def test_limits_on_current_give_matpowers_optimum_centrally_and_by_regions(tmp_path):
    (objective,) = octave(tmp_path, "r = runopf('case30', mpoption(quiet, 'opf.flow_lim', 'I')); printf('%.9f', r.f);")
    summary = run("case30", 3, grid={"limit_on": "current"}).summary
    assert summary["central_objective"] == pytest.approx(objective, rel=1e-6) != MATPOWER["case30"][0]
    assert (summary["optimal"], summary["fallback_solves"]) == (True, 0)


def test_a_generator_holds_its_voltage_against_a_dc_line_and_a_fixed_unit_at_its_bus():
    case = struct("case9")
    case["gen"] = np.vstack([case["gen"], case["gen"][1]])
    case["gen"][3, [c.PG, c.QG, c.PMIN, c.PMAX, c.QMIN, c.QMAX, c.VG]] = 5, 0, 5, 5, 0, 0, 0.97
    case["gencost"] = np.vstack([case["gencost"], case["gencost"][1]])
    case["dcline"] = [[2, 3, 1, 10, 10, 0, 0, 1, 1, 0, 60, -10, 10, -10, 10, 0, 0]]
    read = load_case(case, dc_lines=True)
    start = power_flow(read, build_grid(read))
    assert np.abs(start.voltage[:3]) == pytest.approx(case["gen"][:3, c.VG])
    assert 100 * start.generation[3] == pytest.approx(5)
