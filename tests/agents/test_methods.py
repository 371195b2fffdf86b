"""Each method reaches the optimum."""

import numpy as np
import pytest

import tieline
from tests.cases import assert_near_optimum, awkward, run, write_regions


@pytest.mark.parametrize(
    ("case", "regions"), [("case5", 5), ("case9", 1), ("case30pwl", 3), ("case33bw", 3), ("case118", 8), ("case300", 6)]
)
def test_flow_finds_the_optimum_from_a_flat_start(case, regions):
    assert_near_optimum(run(case, regions), 0.03)


@pytest.mark.parametrize("dc_lines", [False, True])
@pytest.mark.filterwarnings("ignore:.*DC lines")
def test_flow_on_the_rts_areas(dc_lines):
    assert_near_optimum(run("case_RTS_GMLC", None, partition={"method": "areas"}, grid={"dc_lines": dc_lines}), 0.02)


@pytest.mark.parametrize(
    ("method", "percent"), [("flow", 0.02), ("atc", 1), ({"name": "paper", "rho": 1e4, "tau": 1.05}, 1)]
)
def test_every_feature_of_the_model_works_across_ties(tmp_path, method, percent):
    case, regions = awkward()
    partition = {"file": write_regions(tmp_path / "p.csv", regions)}
    assert_near_optimum(run(case, None, partition=partition, method=method), percent)


def test_a_run_with_the_limits_of_congested_lines_only():
    assert_near_optimum(run("case30", 3, grid={"line_limits": "congested"}), 0.05)


def test_islands_with_nothing_between_them_stop_on_their_own(tmp_path):
    case, regions = awkward()
    del case["dcline"]
    result = run(case, None, partition={"file": write_regions(tmp_path / "p.csv", regions)})
    assert_near_optimum(result, 0.02)
    assert result.regions["rounds"].nunique() == 2


def test_the_polish_grid_by_flow_with_the_central_prices():
    scenario = tieline.Scenario.load("polish-40-flow", {"runtime": "inline"})
    result = tieline.run(scenario)
    central = tieline.solve(scenario)
    assert_near_optimum(result, 0.01)
    assert result.summary["rounds"] <= 200
    assert result.summary["fallback_solves"] < 0.01 * result.summary["local_solves"]
    assert np.median(abs(result.buses["price_p"] / central.buses["price_p"] - 1)) < 0.005


@pytest.mark.large
def test_the_polish_grid_by_the_papers_method():
    result = tieline.run(tieline.Scenario.load("polish-40", {"runtime": "inline", "method.solver": "newton"}))
    assert_near_optimum(result, 0.5)
    assert result.summary["rounds"] <= 130


@pytest.mark.parametrize("method", ["atc", "app"])
@pytest.mark.parametrize(("case", "regions"), [("case14", 2), ("case30", 3), ("case118", 4)])
def test_atc_and_app(method, case, regions):
    assert_near_optimum(run(case, regions, method=method), 1)


def test_asynchronous_paper():
    assert_near_optimum(run("case118", 8, method={"name": "paper", "start": "powerflow"}, timing={"wait_for": 0.5}), 5)
