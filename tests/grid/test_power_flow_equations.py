"""The kernel's factors also solve a power flow's equations."""

import copy

import numpy as np
import pytest

from tests.cases import feeder, run
from tieline.grid import columns as c
from tieline.grid.balancing import Balancer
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


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_large_fall_of_load_ends_on_the_solution_next_to_the_start():
    """Other solutions of these equations have voltages that are 0.6 p.u. too low."""
    keys = {"timing": {"deadline": "1ms", "fallback": "old_dispatch"}, "method": {"start": "case"}}
    keys |= {"partition": {"method": "electrical"}, "output": {"deadlines": 0}}
    violations_pu = [
        run("case145", 2, grid={"load_scale": scale, "solve_centrally": False}, **keys).summary["voltage_violation_pu"]
        for scale in (1.0, 0.96, 0.94, 0.9)
    ]
    assert violations_pu == pytest.approx([violations_pu[0]] * 4, abs=0.005)
