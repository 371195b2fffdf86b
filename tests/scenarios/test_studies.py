import subprocess

import numpy as np
import pytest
from scipy import stats

import tieline
from tests.cases import run
from tests.conftest import cli, command
from tests.local_cluster import kill_tree, until
from tests.test_docs import write_example
from tieline.scenarios.planning import problem

SMALL = tieline.Scenario("case14", 3, runtime="inline")


def test_means_intervals_and_failures(tmp_path, monkeypatch):
    solves, solve = [], problem.solve_central
    monkeypatch.setattr(problem, "solve_central", lambda *given: solves.append(1) or solve(*given))
    limits = [{"label": "enough"}, {"label": "few", "method.max_rounds": 3}]
    result = tieline.sweep(
        tieline.Study(SMALL, {"network.latency": ["1ms", "9ms"], "rounds allowed": limits}, 3), tmp_path
    )
    assert len(solves) == 1
    times = [run(seed=seed, network={"latency": "9ms"}).summary["simulated_seconds"] for seed in range(3)]
    good, bad = (result.table.iloc[k] for k in (2, 3))
    assert good["simulated_seconds_mean"] == pytest.approx(np.mean(times))
    interval = stats.t.interval(0.95, 2, np.mean(times), stats.sem(times))
    assert (good["simulated_seconds_low"], good["simulated_seconds_high"]) == pytest.approx(interval)
    assert (bad["converged_share"], bad["not_converged"]) == (0, "3 round_limit")
    assert np.isnan(bad["simulated_seconds_mean"])
    assert len(result.runs) == 12


class Broken:
    def __init__(self, latency_s, jitter_s):
        pass

    def sample(self, rng):
        raise RuntimeError("no such delay")


def test_a_run_that_raises_is_a_row_with_its_reason(tmp_path):
    runs = tieline.sweep(tieline.Study(SMALL, {"network.delay": ["constant", Broken]}), tmp_path).runs
    assert runs["status"].tolist() == ["converged", "error"]
    assert "no such delay" in runs["message"][1]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ('"network.latancy" = ["1ms"]', "line 3: .*Did you mean 'latency'"),
        ("network.loss = [0.1, 1.1]", "line 3: with network.loss = 1.1"),
        ("regions = [4, 500]", "500 is more than the 118 buses"),
        ("network.loss = [0.1, 0.9]\nnetwork.burst_length = [20, 2]", "network.loss = 0.9, network.burst_length = 2"),
        ("network.loss = 0.1", "line 3: vary.network.loss: needs a list"),
        (f"regions = {list(range(1, 400))}\nmethod.max_rounds = {list(range(1, 400))}", "the limit is 100,000"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_study_is_refused_before_the_first_run(tmp_path, vary, message):
    (tmp_path / "s.toml").write_text(f'scenario = "ieee-118"\n[vary]\n{vary}')
    with pytest.raises(tieline.InputError, match=message):
        tieline.sweep(tmp_path / "s.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_killed_sweep_on_ray_ends_with_the_table_of_an_unbroken_one(tmp_path):
    write_example("own-method.md", tmp_path)
    study = 'scenario = "ieee-118"\nseeds = 6\n[vary]\nmethod.name = ["flow", "my_method:Consensus"]\n'
    study += "method.max_rounds = [40, 300]"
    (tmp_path / "s.toml").write_text(study)
    arguments = ("sweep", "s.toml", "--out", "killed", "--workers", "2")
    with subprocess.Popen(command(*arguments), cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: len(list(tmp_path.glob("killed/runs/*.json"))) >= 8)
        finally:
            kill_tree(process.pid)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/runs/*.json")}
    assert len(kept) < 24
    assert cli(*arguments, cwd=tmp_path).returncode == 1  # 40 rounds are too few
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert cli("sweep", "s.toml", "--out", "whole", "--set", "runtime.kind=inline", cwd=tmp_path).returncode == 1
    assert set(tieline.load(tmp_path / "killed").runs["status"]) == {"converged", "round_limit"}
    assert (tmp_path / "killed/table.csv").read_text() == (tmp_path / "whole/table.csv").read_text()
    assert "holds a different study" in cli(*arguments, "--set", "regions=3", cwd=tmp_path).stderr
