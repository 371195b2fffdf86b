import os
from pathlib import Path

import numpy as np
import pytest

import tieline
from tests.cases import planned, run
from tieline.partitioning import clustering
from tieline.scenarios.planning import cache, problem


@pytest.fixture
def solves(tmp_path, monkeypatch):
    """The central solves from here on, with an empty cache that takes cases of any size."""
    calls = []
    solve = problem.solve_central
    monkeypatch.setattr(problem, "solve_central", lambda *given: calls.append(1) or solve(*given))
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "FEWEST_BUSES", 0)
    return calls


def test_a_repeated_run_takes_its_optimum_and_partition_from_the_cache(solves, tmp_path):
    first = run()
    again = run(network="satellite")
    assert (len(solves), len(list(tmp_path.rglob("output.pkl")))) == (1, 2)
    assert again.summary["central_seconds"] == first.summary["central_seconds"]
    assert again.buses.equals(first.buses)
    assert run(regions=2).summary["regions"] == 2
    assert run(grid={"load_scale": 1.01}).summary["central_objective"] > first.summary["central_objective"]
    assert len(solves) == 2


def test_a_damaged_or_outdated_entry_is_computed_again(solves, tmp_path, monkeypatch):
    first = run()
    for path in tmp_path.rglob("output.pkl"):
        path.write_bytes(path.read_bytes()[:50])
    assert run().buses.equals(first.buses)
    monkeypatch.setattr(cache, "build_id", lambda: "another")
    monkeypatch.setattr(cache, "MOST_BYTES", 0)
    run()
    assert (len(solves), list(tmp_path.rglob("output.pkl"))) == (3, [])


@pytest.mark.filterwarnings("error")
def test_a_folder_that_cannot_be_written_or_is_garbled_changes_no_run(solves, tmp_path, monkeypatch):
    first = run()
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    for path in files:
        path.write_bytes(b"\xff\xfe")
    assert run().buses.equals(first.buses)
    monkeypatch.setattr(cache, "cache_folder", lambda: Path(os.devnull, "cache"))
    assert run().buses.equals(first.buses)
    assert len(solves) == 3


def test_the_central_solve_can_be_skipped(solves):
    summary = run(grid={"solve_centrally": False}, partition={"affinity": "admittance"}).summary
    assert (summary["status"], summary["gap_percent"], summary["optimal"], solves) == ("converged", None, None, [])
    assert tieline.solve(tieline.Scenario("case9", grid={"solve_centrally": False})).converged


@pytest.mark.parametrize("regions", [1, 9, 30, 300])
def test_a_partition_in_levels_has_every_region_and_is_as_even(monkeypatch, regions):
    scenario = tieline.Scenario("case300", regions, partition={"trials": 3 if regions < 300 else 1})
    at_once = planned(scenario).partition.sizes()
    monkeypatch.setattr(clustering, "MOST_BUSES_AT_ONCE", 0)
    monkeypatch.setattr(clustering, "MOST_REGIONS_AT_ONCE", 8)
    in_levels = planned(scenario).partition.sizes()
    assert (len(in_levels), np.sum(in_levels)) == (regions, 300)
    assert in_levels.max() <= 1.5 * at_once.max()
