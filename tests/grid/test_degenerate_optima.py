"""Additions to case30 that leave its optimum as it is, but whose multipliers are not unique or whose costs are huge."""

import numpy as np
import pytest

import tieline
from tests.cases import struct
from tieline.grid import columns as c

pytestmark = pytest.mark.filterwarnings("ignore:.*an island has no reference bus")


def with_bus(case, load_mw=0.0):
    number = len(case["bus"]) + 1
    case["bus"] = np.vstack([case["bus"], [number, c.PQ, load_mw, 0, 0, 0, 1, 1, 0, 135, 1, 1.05, 0.95]])
    return number


def with_unit(case, bus, least_mw, most_mw, price):
    unit = np.zeros(case["gen"].shape[1])
    unit[[c.GEN_BUS, c.VG, c.GEN_STATUS, c.PMIN, c.PMAX]] = bus, 1, 1, least_mw, most_mw
    unit[[c.QMIN, c.QMAX]] = (-10, 10) if bus > 30 else (0, 0)
    case["gen"] = np.vstack([case["gen"], unit])
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0, price, 0]])


def dead_end(case):
    line = [1, with_bus(case), 1, 0, 0, 0, 0, 1, 1, 0, 50, -10, 10, -10, 10, 0, 0.03]
    if "dcline" not in case:
        case |= {"dcline": np.empty((0, len(line))), "dc_lines_on": True}
    case["dcline"] = np.vstack([case["dcline"], line])
    case["dcline"][:, [11, 12]] = 0  # no Q into case30


def lone_unit(case):
    with_unit(case, with_bus(case), 0, 50, price=5)


def island_at_its_limit(case):
    with_unit(case, with_bus(case, load_mw=20), 0, 20, price=0)


def idle_dear_unit(case):
    with_unit(case, 2, 0, 50, price=1e7)


def light_case30():
    case = struct("case30")
    case["bus"] = case["bus"][:, :13]
    case["bus"][:, c.PD] *= 0.8
    return case


def solved(case, solver, **grid):
    summary = tieline.solve(tieline.Scenario(case, grid=grid | {"central_solver": solver})).summary
    assert (summary["status"], summary["central_solver"]) == ("converged", solver)
    return summary["objective"]


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("count", [3, 10, 40])
@pytest.mark.parametrize("add", [dead_end, lone_unit, island_at_its_limit, idle_dear_unit])
def test_the_kernel_finds_what_ipopt_finds_without_the_additions(add, count, model):
    case = light_case30()
    expected = solved(case, "ipopt", model=model)
    for _ in range(count):
        add(case)
    assert solved(case, "newton", model=model) == pytest.approx(expected, rel=1e-6)


def test_a_thin_reserve_before_load_shedding_does_not_loosen_the_optimum():
    """The typical price is then that of shedding."""
    case = light_case30()
    case["gen"][:, c.PMAX] *= 1.01 * case["bus"][:, c.PD].sum() / case["gen"][:, c.PMAX].sum()
    expected = solved(case, "ipopt", model="dc")
    with_unit(case, 2, 0, 500, price=1e6)
    assert solved(case, "newton", model="dc") == pytest.approx(expected, rel=1e-6)


def test_the_kernel_finishes_where_the_units_that_run_cost_nothing():
    case = light_case30()
    case["gencost"][1:, c.COST :] = 0
    assert solved(case, "newton") == pytest.approx(0, abs=1e-4)
