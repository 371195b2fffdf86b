"""The Newton kernel on whole grids, against Ipopt and against dense linear algebra."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import awkward, feeder, run, struct
from tieline.grid import columns as c
from tieline.grid.central import CentralSolver, central_formulation, solve_central
from tieline.grid.files.reading import load_case
from tieline.grid.newton import kernel, ordering, path
from tieline.grid.newton.native import Call
from tieline.grid.newton.solver import Newton
from tieline.grid.newton.system import DIAGONALISES
from tieline.scenarios.planning.problem import pose


def by_both(case, **grid):
    return (tieline.solve(tieline.Scenario(case, grid=grid | {"central_solver": name})) for name in ("newton", "ipopt"))


def steps(result):
    return int(result.message.split()[-2])


@pytest.mark.filterwarnings("ignore:.*reach no generator")
@pytest.mark.parametrize("grid", [{}, {"model": "dc"}, {"limit_on": "current"}, {"objective": "generation"}], ids=str)
def test_both_solvers_agree_on_a_case_with_one_of_everything(grid):
    ours, ipopts = by_both(awkward()[0], **grid)
    assert (ours.summary["central_solver"], ipopts.summary["central_solver"]) == ("newton", "ipopt")
    assert ours.summary["objective"] == pytest.approx(ipopts.summary["objective"], rel=1e-7)
    assert ours.buses["price_p"].tolist() == pytest.approx(ipopts.buses["price_p"].tolist(), rel=1e-4, nan_ok=True)


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), cost_unit=st.sampled_from([1e-3, 1, 1e4]), model=st.sampled_from(["ac", "dc"]))
def test_both_solvers_agree_on_random_loads_and_costs(seed, cost_unit, model):
    rng = np.random.default_rng(seed)
    case = struct("case30")
    case["bus"][:, [c.PD, c.QD]] *= rng.uniform(0.6, 1.0, (30, 1))
    case["gencost"][:, c.COST :] *= cost_unit * rng.uniform(0.3, 3, (6, 3))
    ours, ipopts = by_both(case, model=model)
    assert (ours.converged, ours.summary["central_solver"]) == (True, "newton")
    assert ours.summary["objective"] == pytest.approx(ipopts.summary["objective"], rel=1e-7)


def test_a_solver_for_a_solve_that_is_left_out_gets_a_warning():
    with pytest.warns(UserWarning, match="grid.central_solver has no effect: grid.solve_centrally is false"):
        tieline.Scenario("case9", 2, grid={"solve_centrally": False, "central_solver": "ipopt"})


def test_a_problem_with_no_limit_at_all():
    case = struct("case9")
    case["gen"][:, [c.PMIN, c.PMAX]] = -np.inf, np.inf
    ours, ipopts = by_both(case, model="dc", line_limits="none")
    assert ours.summary["central_solver"] == "newton"
    assert ours.summary["objective"] == pytest.approx(ipopts.summary["objective"], rel=1e-9)


def test_ipopt_takes_over_what_the_kernel_does_not_finish(monkeypatch):
    monkeypatch.setattr(path, "MOST_COLD_STEPS", 1)
    summary = tieline.solve("case14").summary
    assert (summary["status"], summary["central_solver"]) == ("converged", "ipopt")
    assert summary["objective"] == pytest.approx(8081.525134, rel=1e-6)


def windy_country():
    """Gigawatts of nearly free wind, behind a line that cannot carry them."""
    case = feeder(100, [0j, 35_000 + 0j], [0.001j], (0.9, 1.1), (0, 25_000), [0.01, 0])
    case["gen"] = np.repeat(case["gen"], 3, axis=0)
    case["gen"][1:, [c.GEN_BUS, c.PMAX]] = [[2, 15_000], [2, 45_000]]
    case["gencost"] = np.array([[2, 0, 0, 2, cost, 0] for cost in (0.01, 15, 55)])
    case["branch"][:, c.RATE_A] = 15_000
    return case


def test_multipliers_that_leap_once_do_not_end_the_solve():
    summary = tieline.solve(tieline.Scenario(windy_country(), grid={"model": "dc"})).summary
    assert (summary["central_solver"], summary["objective"]) == ("newton", pytest.approx(150 + 15 * 15_000 + 55 * 5000))


def test_the_kernel_plans_gigawatts_of_storage_beside_nearly_free_wind(tmp_path):
    """The dear unit always runs, so the lossy batteries can gain nothing."""
    (tmp_path / "loads.csv").write_text("load\n1\n1.1\n1.2\n")
    battery = {"power_mw": 4000, "energy_mwh": 16_000, "efficiency_in": 0.87, "efficiency_out": 0.87, "initial": 0}
    grid = {"model": "dc", "storage": [battery | {"bus": 1}, battery | {"bus": 2}]}
    series = {"loads": tmp_path / "loads.csv", "interval": "1h"}
    summary = tieline.solve(tieline.Scenario(windy_country(), grid=grid, series=series)).summary
    assert summary["central_solver"] == "newton"
    assert summary["planned_cost"] == pytest.approx(3 * (150 + 15 * 15_000) + 55 * (5000 + 8500 + 12_000))


@pytest.mark.large
def test_the_kernel_follows_a_nearly_flat_valley_to_its_end():
    summary = tieline.solve("case13659pegase").summary
    assert (summary["status"], summary["central_solver"]) == ("converged", "newton")
    assert summary["objective"] == pytest.approx(386_107, rel=1e-5)


def test_problems_of_one_structure_share_a_layout_and_others_do_not():
    def solver(scale, limits):
        return Newton(central_formulation(pose(load_case("case30"), scale, limits).grid), 0)

    first, other_load, other_limits = solver(1.0, "all"), solver(0.9, "all"), solver(1.0, "none")
    assert first.layout is other_load.layout is not other_limits.layout


@pytest.mark.filterwarnings("ignore:.*central solve ended")
def test_the_kernel_soon_leaves_an_infeasible_case_to_ipopt_which_explains_it():
    ours, ipopts = by_both("case9", load_scale=3)
    assert (ours.summary["status"], ours.summary["central_solver"]) == ("infeasible", "ipopt")
    assert ours.summary["must_give"] == ipopts.summary["must_give"] != []
    model = central_formulation(pose(load_case("case9"), 3.0, "all").grid)
    attempt = path.Path(model)
    assert attempt.from_point(model.lower.clip(1, 1)).status == "solver_failed"
    assert attempt.steps < path.MOST_COLD_STEPS / 3


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_warm_solve_takes_few_steps_to_the_same_optimum_also_after_a_checkpoint(model):
    case = load_case("case300").in_model(model)
    before, after = (pose(case, scale, "all") for scale in (1.0, 0.999))
    solver = CentralSolver("newton")
    solve_central(before.case, before.grid, solver)
    restored = pickle.loads(pickle.dumps(solver))
    warm, again, cold = (solve_central(after.case, after.grid, each) for each in (solver, restored, None))
    assert steps(warm.result) <= steps(cold.result) / 2
    assert warm.check_result.objective == pytest.approx(cold.check_result.objective, rel=1e-8)
    assert np.array_equal(warm.result.x, again.result.x)


def test_a_series_has_the_optima_that_ipopt_finds_afresh(tmp_path):
    (tmp_path / "loads.csv").write_text("load\n1\n0.8\n1.1\n1.1\n0.9\n")
    events = [{"at": "3s", "generator": 3}, {"at": "4s", "branch": 5}]
    series = {"loads": tmp_path / "loads.csv", "interval": "1s", "events": events}
    ours, ipopts = (run(series=series, grid={"central_solver": name}).intervals for name in ("newton", "ipopt"))
    assert (set(ours["central_solver"]), set(ipopts["central_solver"])) == ({"newton"}, {"ipopt"})
    assert ours["central_objective"].tolist() == pytest.approx(ipopts["central_objective"].tolist(), rel=1e-7)


def test_a_step_keeps_its_digits_where_limits_bind_at_a_tiny_barrier():
    """At case30's optimum, where multiplying by each block's inverse loses them."""
    problem = pose(load_case("case30"), 1.0, "all")
    optimum = solve_central(problem.case, problem.grid).result
    model = central_formulation(problem.grid)
    newton = Newton(model, 0)
    system = newton.system
    system.w[newton.variable_slots] = optimum.x
    system.w[newton.multiplier_slots] = optimum.multipliers[: model.equalities]
    newton.place_slacks(np.zeros(len(system.slack)), np.maximum(newton.pushes(optimum), 0), 1e-9)
    system.slack[:] = np.where(system.dual > 1e-3, system.slack, 1.0)
    count = 4 * newton.layout.pattern.nodes
    right_side = np.random.default_rng(0).standard_normal(count)

    def backward_error(diagonalises):
        system.sizes[DIAGONALISES] = diagonalises
        newton.run(kernel.ASSEMBLE)
        lower = np.zeros((count, count))
        columns = np.repeat(np.arange(count // 4), np.diff(system.column_start))
        for block, row, column in zip(system.matrix[:-1].reshape(-1, 4, 4), system.block_row, columns, strict=True):
            lower[4 * row : 4 * row + 4, 4 * column : 4 * column + 4] = block
        matrix = np.tril(lower) + np.tril(lower, -1).T
        newton.run(kernel.FACTORISE)
        system.step[:count] = right_side
        system.dual_step[:] = 0.0
        newton.run(kernel.FIND_DIRECTION)
        step = system.step[:count]
        return np.max(np.abs(matrix @ step - right_side) / (np.abs(matrix) @ np.abs(step) + np.abs(right_side)))

    assert backward_error(True) < 1e-7 < 1e-3 < backward_error(False)


@given(st.data())
def test_the_order_of_elimination_is_by_turn_and_least_degree_with_each_subtree_together(data):
    count = data.draw(st.integers(1, 12))
    nodes = st.integers(0, count - 1)
    turns = data.draw(st.lists(st.integers(0, 2), min_size=count, max_size=count))
    edges = data.draw(st.sets(st.frozensets(nodes, min_size=min(2, count), max_size=2)))
    left = {node: {other for edge in edges if node in edge for other in edge} - {node} for node in range(count)}
    degree = np.array([len(others) for others in left.values()])
    pool = np.zeros(3000, dtype=int)
    pool[: degree.sum()] = [other for others in left.values() for other in others]
    graph = ordering.Graph(
        sizes=np.array([count, degree.sum(), len(pool)]),
        turn=np.array(turns),
        start=np.cumsum(degree) - degree,
        degree=degree,
        room=degree.copy(),
        pool=pool,
        keys=np.full(2 * count + 1, ordering.GONE),
        mark=np.zeros(count, dtype=int),
        order=np.zeros(count, dtype=int),
    )
    assert Call(ordering.eliminate, graph)()
    place = np.argsort(graph.order)
    subtrees = {node: {place[node]} for node in left}
    while left:
        node = min(left, key=lambda each: (turns[each], len(left[each]), each))
        others = left.pop(node)
        assert subtrees[node] == set(range(place[node] + 1 - len(subtrees[node]), place[node] + 1))
        if others:
            subtrees[min(others, key=place.__getitem__)] |= subtrees[node]
        assert set(pool[graph.start[node] :][: graph.degree[node]]) == others
        left |= {other: (left[other] | others) - {node, other} for other in others}
