"""The DC OPF in one piece: against MATPOWER, and a linear programme of the test's own."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import tieline
from tests.cases import struct
from tieline.grid import columns as c
from tieline.grid.check import check
from tieline.grid.files.reading import load_case
from tieline.grid.models import grid_of
from tieline.grid.powerflow import power_flow
from tieline.grid.solution import solved_case

# From rundcopf of MATPOWER 8.1.
MATPOWERS = {
    "case9": 5216.026608,
    "case14": 7642.591777,
    "case30": 565.205966,
    "case30pwl": 5732.800031,
    "case39": 41263.940786,
    "case57": 41006.736942,
    "case118": 125947.881418,
    "case300": 706292.324244,
}


def solve(case, model="dc", out=None, **keys):
    return tieline.solve(tieline.Scenario(case, grid={"model": model, **keys}), out)


@pytest.mark.parametrize("name", MATPOWERS)
def test_the_optimum_is_matpowers(name):
    summary = solve(name).summary
    assert (summary["status"], summary["model"]) == ("converged", "dc")
    assert summary["objective"] == pytest.approx(MATPOWERS[name], rel=1e-6)


def odd_case14(rng):
    """With linear costs, shifts, shunts, and limits on flows and angles that may bind."""
    case = struct("case14")
    branch = case["branch"]
    branch[rng.choice(20, 2), c.SHIFT] = rng.uniform(-3, 3, 2)
    branch[:, c.RATE_A] = rng.choice([0, 60, 120], 20)
    branch[:, [c.ANGMIN, c.ANGMAX]] = rng.choice([0, 5, 360], (20, 1)) * [-1, 1]
    case["bus"][:, c.GS] = rng.uniform(0, 2, 14)
    case["gencost"][:, c.COST :] = np.column_stack([np.zeros(5), rng.uniform(10, 50, 5), np.zeros(5)])
    return case | {"version": "2"}


def as_linear_programme(case, model):
    """Its variables are the angles and then the outputs in MW."""
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    across = np.eye(14)[branch[:, 0].astype(int) - 1] - np.eye(14)[branch[:, 1].astype(int) - 1]
    r, x, ratio = branch[:, c.BR_R], branch[:, c.BR_X], np.where(branch[:, c.TAP] == 0, 1, branch[:, c.TAP])
    b = 100 / (x * ratio) if model == "dc" else 100 * x / (r**2 + x**2)
    shifted_mw = b * np.radians(branch[:, c.SHIFT]) * (model == "dc")
    flows = b[:, None] * across
    rating = np.where(branch[:, c.RATE_A] > 0, branch[:, c.RATE_A], 1e6)
    widest = np.radians(np.where(branch[:, c.ANGMAX] == 5, 5, 1e3 if model == "dc" else 60))
    return linprog(
        np.append(np.zeros(14), case["gencost"][:, c.COST + 1]),
        A_ub=np.pad(np.vstack([flows, -flows, across, -across]), ((0, 0), (0, 5))),
        b_ub=np.concatenate([rating + shifted_mw, rating - shifted_mw, widest, widest]),
        A_eq=np.hstack([-across.T @ flows, np.eye(14)[:, gen[:, 0].astype(int) - 1]]),
        b_eq=bus[:, c.PD] + bus[:, c.GS] - across.T @ shifted_mw,
        bounds=[(0, 0), *[(None, None)] * 13, *gen[:, [c.PMIN, c.PMAX]]],
    )


@pytest.mark.filterwarnings("ignore:.*central solve ended")
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["dc", "dc-powermodels"]))
def test_cost_angles_and_prices_are_those_of_a_linear_programme(seed, model):
    case = odd_case14(np.random.default_rng(seed))
    expected = as_linear_programme(case, model)
    result = solve(case, model)
    assert result.converged == expected.success
    if not expected.success:
        assert (result.summary["status"], bool(result.summary["must_give"])) == ("infeasible", True)
        return
    assert result.summary["objective"] == pytest.approx(expected.fun, rel=1e-6)
    assert result.buses["va_degrees"].to_numpy() == pytest.approx(np.degrees(expected.x[:14]), abs=1e-3)
    assert result.buses["price_p"].to_numpy() == pytest.approx(expected.eqlin.marginals, abs=1e-2)


@pytest.mark.filterwarnings("ignore:.*central solve ended")
def test_an_infeasible_case_says_why():
    summary = solve("case9", load_scale=3, line_limits="none").summary
    assert {entry["limit"] for entry in summary["must_give"]} == {"is above its P limit"}
    assert sum(entry["amount"] for entry in summary["must_give"]) == pytest.approx(3 * 315 - 820, abs=0.01)


def test_a_branch_with_no_reactance_is_named():
    case = struct("case14")
    case["branch"][2, c.BR_X] = 0
    with pytest.raises(tieline.InputError, match=r"zero on branch 3 \(bus 2 to 3\)"):
        solve(case)


@pytest.mark.parametrize(
    ("table", "row", "column", "change", "found"),
    [
        ("bus", 4, c.VA, 0.01, None),
        ("bus", 4, c.GS, 1, None),
        ("branch", 0, c.SHIFT, 0.1, None),
        ("branch", 0, c.RATE_A, -245, "line flow"),
        ("branch", 0, c.ANGMAX, -359.9, "angle difference"),
        ("gen", 0, c.PMAX, -240, "generator P"),
    ],
)
def test_the_check_refuses_a_solution_file_that_was_changed(tmp_path, table, row, column, change, found):
    solve("case9", out=tmp_path)
    solved = replace(copy.deepcopy(load_case(tmp_path / "solution.m")), model="dc")
    assert check(solved).holds()
    assert not check(replace(solved, model="ac")).holds()
    getattr(solved, table)[row, column] += change
    assert not check(solved).holds()
    assert check(solved).worst_limit == found if found else check(solved).max_mismatch_mva > 0.1


def test_the_power_flow_balances_every_bus():
    case = replace(load_case("case300"), model="dc")
    grid = grid_of(case)
    assert check(solved_case(case, grid, power_flow(case, grid))).max_mismatch_mva < 1e-7
