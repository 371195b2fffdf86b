"""The two methods that pass messages along a spanning tree."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieline
from tests.cases import assert_near_optimum, awkward, numbers, planned, run, write_regions
from tests.conditions import CRASH
from tieline.agents.methods.tree import step_control
from tieline.agents.methods.tree.elimination import Block, Elimination, Totals

BOTH = pytest.mark.parametrize("method", ["tree", "central"])


@given(st.integers(2, 7), st.integers(0, 10**6), st.sampled_from([2, 4]))
def test_elimination_along_a_tree_solves_the_whole_system(count, seed, width):
    rng = np.random.default_rng(seed)
    parents = [None, *(int(rng.integers(k)) for k in range(1, count))]
    ends = [*((k, parents[k]) for k in range(1, count)), *(rng.choice(count, 2, replace=False) for _ in range(count))]
    size = width * len(ends)
    shift = 0.01
    own = []
    whole = shift * np.eye(size)
    right = np.zeros(size)
    for region in range(count):
        ties = rng.permutation([tie for tie, pair in enumerate(ends) if region in pair])
        rows = (width * ties[:, None] + np.arange(width)).ravel()
        root = rng.normal(size=(len(rows), len(rows)))
        rights = rng.normal(size=(len(rows), 2))
        own.append(Block(ties, root @ root.T, rights, np.zeros((len(rows), 4)), Totals()))
        whole[np.ix_(rows, rows)] += root @ root.T
        right[rows] += rights @ [1, 0.3]
    done = {}
    for region in reversed(range(count)):
        below = [Block.from_bytes(done[k].block.to_bytes(), width) for k in done if parents[k] == region]
        done[region] = Elimination([own[region], *below], shift, width)
    steps = {}
    expected = np.linalg.solve(whole, right).reshape(-1, width)
    for region, parent in enumerate(parents):
        outer = np.zeros((0, 2)) if parent is None else steps[parent][done[parent].rows_of(done[region].block.ties)]
        steps[region] = done[region].substitute(outer, 0.3)
        found = steps[region][done[region].rows_of(own[region].ties), 0]
        np.testing.assert_allclose(found, expected[own[region].ties].ravel(), atol=1e-7)
    assert done[0].block.totals.ties == len(ends)


@BOTH
@pytest.mark.filterwarnings("ignore")
def test_one_of_everything_that_the_model_allows(tmp_path, method):
    case, labels = awkward()
    result = run(case, None, method=method, partition={"file": write_regions(tmp_path / "p.csv", labels)})
    assert_near_optimum(result, 0.005)
    assert result.summary["handed_over_round"] is None


@BOTH
@pytest.mark.parametrize(("case", "regions"), [("case9", 1), ("case30pwl", 3), ("case33bw", 3), ("case118", 8)])
def test_small_cases_with_the_central_prices(method, case, regions):
    result = run(case, regions, method=method)
    assert_near_optimum(result, 0.005)
    assert result.summary["rounds"] <= (25 if method == "tree" else 1)
    np.testing.assert_allclose(result.buses["price_p"], tieline.solve(case).buses["price_p"], rtol=0.01)


@BOTH
def test_the_answer_does_not_depend_on_the_network_and_the_time_adds_up(method):
    shuffled = {"transport": "datagram", "loss": 0, "duplicate": 0.3, "reorder": 0.3, "reorder_delay": "300ms"}
    conditions = [{"network": network} for network in ("ideal", "congested", shuffled, {"topology": "star"})]
    first, *others = (run("case57", 5, method=method, **c) for c in [*conditions, {"timing": {"crashes": [CRASH]}}])
    for other in others:
        assert other.converged
        assert other.buses.equals(first.buses)
        assert sum(other.summary["critical_path_seconds"].values()) == pytest.approx(other.summary["simulated_seconds"])


def test_tree_works_on_ipopt_too():
    assert_near_optimum(run("case30", 3, method={"name": "tree", "solver": "ipopt"}), 0.005)


def test_tree_goes_on_with_flow_and_says_when(monkeypatch):
    monkeypatch.setattr(step_control, "MOST_SWEEPS", sweeps := 6)
    result = run("case118", 4, method="tree")
    assert_near_optimum(result, 0.005)
    assert result.summary["handed_over_round"] == sweeps < result.summary["rounds"]
    assert 0 < result.summary["handed_over_seconds"] < result.summary["simulated_seconds"]
    assert result.progress["check"].is_monotonic_increasing
    assert result.buses.equals(run("case118", 4).buses)  # so it solves whatever flow solves


def test_central_pays_for_its_messages_and_a_cold_solve_of_the_whole_grid():
    result = run(
        "case118", 2, method="central", network={"profile": "ideal", "latency": "50ms", "transport": "datagram"}
    )
    assert result.summary["simulated_seconds"] == pytest.approx(0.05 + 4 * (0.004 + 118 * 0.0001) + 0.05)
    up, down = result.messages.itertuples()
    buses = result.regions.set_index("region")["buses"][up.source]
    assert up.bytes > 150 * buses > down.bytes > 32 * buses


@pytest.mark.parametrize("limits", ["none", "all"])
@pytest.mark.large
def test_the_polish_grid_by_tree(limits):
    scenario = tieline.Scenario("case2383wp", 40, grid={"line_limits": limits}, method="tree", runtime="inline")
    result = tieline.run(scenario)
    assert_near_optimum(result, 0.002)
    assert result.summary["rounds"] <= 25
    np.testing.assert_allclose(result.buses["price_p"], tieline.solve(scenario).buses["price_p"], rtol=0.01)


@BOTH
def test_a_run_goes_on_from_any_checkpoint(tmp_path, interrupt_after, method):
    whole = run("case57", 5, method=method)
    with interrupt_after(6), pytest.warns(UserWarning, match="interrupted"):
        assert run("case57", 5, tmp_path, method=method).summary["status"] == "interrupted"
    assert numbers(tieline.resume(tmp_path, report=False).summary) == numbers(whole.summary)


def test_the_root_of_central_imports_nothing_during_its_timed_solve(tmp_path):
    plan = planned(tieline.Scenario("case9", 1, method="central"))
    (tmp_path / "setup.pickle").write_bytes(pickle.dumps(plan.setups[0]))
    as_in_an_actor = """
import pickle, sys
from tieline.agents.hosts.timed_region import TimedRegion
from tieline.agents.region.events import Start
timed = TimedRegion(pickle.load(open("setup.pickle", "rb")))
before = set(sys.modules)
print(timed.handle(Start()).step.ending.status, sorted(set(sys.modules) - before))
"""
    done = subprocess.run([sys.executable, "-c", as_in_an_actor], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "converged []\n", done.stderr


@pytest.mark.parametrize(
    ("refined", "actions"),
    [
        ([(1e-6, 0)], ["FINISH"]),
        ([(1e-5, 3), (1e-6, 0)], ["ACCEPT", "FINISH"]),
        ([(1e-2, 3), (1e-6, 0)], ["GO_BACK", "FINISH"]),
        ([(1e-5, 3)] * 3 + [(1e-6, 0)], ["ACCEPT", "ACCEPT", "GO_BACK", "FINISH"]),
    ],
)
def test_tree_goes_back_to_where_it_agreed_if_a_smaller_barrier_upsets_it(refined, actions):
    control = step_control.StepControl(step_control.RootDecision(barrier=1e-6))
    decisions = [
        control.decide(Totals(ties=1, residual=residual**2, outside_tolerance=outside, prices=2, cost=1))
        for residual, outside in [(1e-4, 3), (1e-6, 0), *refined]
    ]
    assert [decision.action.name for decision in decisions] == ["ACCEPT", "REFINE", *actions]
    assert decisions[-1].barrier == (1e-6 if "GO_BACK" in actions else 1e-7)
