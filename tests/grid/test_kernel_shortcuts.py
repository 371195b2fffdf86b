"""What the kernel does beside optimising: a power flow's equations, and leaving out limits that others imply."""

import copy

import numpy as np
import pytest

from tests.cases import feeder
from tieline.grid import columns as c
from tieline.grid.balancing import Balancer
from tieline.grid.central import central_formulation
from tieline.grid.files.reading import load_case
from tieline.grid.model import build_grid, energise
from tieline.grid.newton.jacobian import Jacobian


@pytest.mark.parametrize("seed", range(10))
def test_the_factors_solve_equations_that_are_not_symmetric_and_a_copy_has_its_own(seed):
    random = np.random.default_rng(seed)
    buses = random.integers(1, 30)
    is_joined = random.random((buses, buses)) < 0.1
    rows, columns = np.nonzero(is_joined | is_joined.T | np.eye(buses, dtype=bool))
    entries = random.standard_normal((2, 2, len(rows)))
    dense = np.zeros((2, buses, 2, buses))
    dense[:, rows, :, columns] = entries.transpose(2, 0, 1)
    right_side = random.standard_normal((2, buses))
    jacobian = Jacobian(rows, columns, buses)
    jacobian.factorise(entries)
    copy.deepcopy(jacobian).factorise(2 * entries)
    expected = np.linalg.solve(dense.reshape(2 * buses, -1), right_side.ravel())
    np.testing.assert_allclose(jacobian.solve(right_side).ravel(), expected, rtol=1e-5, atol=1e-7)


def test_a_line_whose_series_capacitor_cancels_it_drops_no_voltage():
    case = feeder(100, [0j, 0j, 0j, 50 + 10j], [0.1j, -0.1j, 0.02j], (0.9, 1.1), (0, 200), [0, 10, 0])
    case["gen"][:, [c.QMAX, c.QMIN]] = 500, -500
    found = Balancer(build_grid(energise(load_case(case)))).balance(np.zeros(1, dtype=complex), np.ones(1))
    assert found.generation[0].real == pytest.approx(0.5)
    assert found.voltage[2] == pytest.approx(found.voltage[0], abs=1e-7)


@pytest.mark.parametrize("limits_current", [False, True])
def test_no_voltages_within_their_limits_and_the_rating_pass_an_angle_limit_that_is_left_out(limits_current):
    random = np.random.default_rng(0)
    case = load_case("case118")
    branch = case.branch.copy()
    count = len(branch)
    branch[:, c.RATE_A] = random.uniform(50, 400, count)
    branch[:, c.SHIFT] = random.uniform(-10, 10, count)
    branch[:, [c.ANGMIN, c.ANGMAX]] = random.uniform(2, 30, (count, 2)) * [-1, 1]
    struct = {"baseMVA": 100.0, "bus": case.bus, "gen": case.gen, "branch": branch, "gencost": case.gencost}
    grid = build_grid(energise(load_case(struct | ({"flow_lim": "I"} if limits_current else {}))))
    is_implied = central_formulation(grid).implied_limits()[-count:]

    lines = grid.branches
    can_be_passed = np.zeros(count, dtype=bool)
    for angle in np.concatenate([[lines.angle_min - 1e-6, lines.angle_max + 1e-6]] * 200):
        at_from, at_to = random.uniform(0.94, 1.06, (2, count))
        can_be_passed |= lines.loading(at_from * np.exp(1j * angle), at_to + 0j) <= lines.rating
    assert not (is_implied & can_be_passed).any()
    assert is_implied.sum() > 0.8 * (~can_be_passed).sum() > 20
