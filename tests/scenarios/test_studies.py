import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tieline
from docs.examples import write_files
from tests.cases import run
from tests.conftest import cli, command
from tests.forked import python
from tests.local_cluster import kill_tree, until
from tieline.scenarios.planning import problem
from tieline.scenarios.results.confidence import estimate, interval

STORED = Path(__file__).parents[1] / "stored"
SMALL = tieline.Scenario("case14", 3, runtime="inline")


def test_means_intervals_and_failures(tmp_path, monkeypatch):
    solves = []
    solve = problem.solve_central
    monkeypatch.setattr(problem, "solve_central", lambda *given: solves.append(1) or solve(*given))
    limits = [{"label": "enough"}, {"label": "few", "method.max_rounds": 3}]
    result = tieline.sweep(
        tieline.Study(SMALL, {"network.latency": ["1ms", "9ms"], "rounds allowed": limits}, 3), tmp_path, report=False
    )
    assert len(solves) == 1
    times = [run(seed=seed, network={"latency": "9ms"}).summary["simulated_seconds"] for seed in range(3)]
    good, bad = (result.table.iloc[k] for k in (2, 3))
    assert good["simulated_seconds_mean"] == pytest.approx(np.mean(times))
    reach = np.exp(stats.t.ppf(0.975, 2) * stats.sem(times) / np.mean(times))
    assert (good["simulated_seconds_low"], good["simulated_seconds_high"]) == pytest.approx(
        np.mean(times) * reach ** np.array([-1, 1])
    )
    assert good["network.latency_s"] == 0.009
    assert (bad["converged_share"], bad["not_converged"]) == (0, "3 round_limit")
    assert np.isnan(bad["simulated_seconds_mean"])
    assert len(result.runs) == 12


class Broken:
    def __init__(self, latency_s, jitter_s):
        pass

    def sample(self, rng):
        raise RuntimeError("no such delay")


def test_a_run_that_raises_is_a_row_with_its_reason(tmp_path):
    runs = tieline.sweep(tieline.Study(SMALL, {"network.delay": ["constant", Broken]}), tmp_path, report=False).runs
    assert runs["status"].tolist() == ["converged", "error"]
    assert "no such delay" in runs["message"][1]
    again = tieline.sweep(tieline.Study(SMALL, {"network.delay": ["constant", Broken]}), tmp_path, report=False)
    assert again.reused == 1


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ('"network.latancy" = ["1ms"]', "line 3: .*Did you mean 'latency'"),
        ("network.loss = [0.1, 1.1]", "line 3: with network.loss = 1.1"),
        ("regions = [4, 500]", "500 is more than the 118 buses"),
        ("network.loss = [0.1, 0.9]\nnetwork.burst_length = [20, 2]", "network.loss = 0.9, network.burst_length = 2"),
        (
            'network.latency = ["5ms"]\nkind = [{ label = "a", network.latency = "1s" }]',
            "line 4: vary.kind: sets network.latency, which the axis 'network.latency' sets too",
        ),
        ("regions = [2, 3]\npartition.regions = [4]", "sets partition.regions, which the axis 'regions'"),
        (
            'network.latency = ["1ms", "1s"]\n[set.network]\ntrace = "t.csv"',
            "line 3: .*no effect: network.trace gives the delays",
        ),
        (
            "network.loss = [0, 0.1]\n[[set.network.links]]\nloss = 0",
            r"no effect: network.links\[1\].loss holds for every link",
        ),
        (
            'network.max_transmissions = [1, 9]\n[set]\nnetwork.transport = "datagram"',
            "no effect: network.transport is",
        ),
        (
            'network = ["lan", "wan"]\n[set.network]\nlatency = "1s"\njitter = 0\nloss = 0\nbandwidth = "none"',
            "network.latency.* are all set",
        ),
        ('"network.links[2].loss" = [0, 0.1]\n[[set.network.links]]\nregion = 1', "'links' has no entry 2"),
        ('method.name = ["flow", "atc"]\nmethod.rho = [1, 2]', "It goes with --method paper"),
        ("network.loss = 0.1", "line 3: vary.network.loss: needs a list"),
        (f"regions = {list(range(1, 400))}\nmethod.max_rounds = {list(range(1, 400))}", "the limit is 100,000"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_study_is_refused_before_the_first_run(tmp_path, vary, message):
    (tmp_path / "s.toml").write_text(f'scenario = "ieee-118"\n[vary]\n{vary}')
    with pytest.raises(tieline.InputError, match=message):
        tieline.sweep(tmp_path / "s.toml", tmp_path / "out", report=False)
    assert not (tmp_path / "out").exists()


@pytest.mark.cluster
def test_a_killed_sweep_on_ray_ends_with_the_table_of_an_unbroken_one(tmp_path):
    write_files("own-method.md", tmp_path)
    study = 'scenario = "ieee-118"\nseeds = 4\n[vary]\nmethod.name = ["flow", "my_method:Consensus"]\n'
    study += "method.max_rounds = [40, 300]"
    (tmp_path / "s.toml").write_text(study)
    arguments = ("sweep", "s.toml", "--out", "killed", "--workers", "2", "--no-report")
    with subprocess.Popen(command(*arguments), cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: len(list(tmp_path.glob("killed/runs/*.json"))) >= 4)
        finally:
            kill_tree(process.pid)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed/runs/*.json")}
    assert len(kept) < 16
    assert cli(*arguments, cwd=tmp_path).returncode == 1  # 40 rounds are too few
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    in_process = ("--set", "runtime.kind=inline", "--no-report")
    assert python("-m", "tieline", "sweep", "s.toml", "--out", "whole", *in_process, cwd=tmp_path).returncode == 1
    assert set(tieline.load(tmp_path / "killed").runs["status"]) == {"converged", "round_limit"}
    assert (tmp_path / "killed/table.csv").read_text() == (tmp_path / "whole/table.csv").read_text()
    assert "holds a different study" in python("-m", "tieline", *arguments, "--set", "regions=3", cwd=tmp_path).stderr


def test_intervals_of_skewed_data_stay_above_zero_and_cover_the_mean():
    samples = np.random.default_rng(0).lognormal(0, 0.5, (2000, 10))
    low, high = np.transpose([interval(np.mean(row), row) for row in samples.tolist()])
    assert np.mean((low < np.exp(0.125)) & (np.exp(0.125) < high)) > 0.92
    assert interval(155, [10, 300])[0] > 0
    assert np.isnan(interval(3.0, [3.0])).all()


def swept(tmp_path, scenario, vary, seeds=1):
    return tieline.sweep(tieline.Study(scenario, vary, seeds, measures=["rounds"]), tmp_path / "study", report=False)


def test_another_profile_has_its_effect_on_a_stored_scenario(tmp_path):
    run(out=tmp_path / "run", network={"profile": "cellular", "duplicate": 0.1})
    stored = tmp_path / "run" / "scenario.toml"
    profiles = ["lan", "satellite"]
    expected = [run(network={"profile": name, "duplicate": 0.1}).summary["simulated_seconds"] for name in profiles]
    assert swept(tmp_path, stored, {"network.profile": profiles}).runs["simulated_seconds"].tolist() == expected
    assert tieline.run(tieline.Scenario.load(stored, {"network": "lan"})).summary["simulated_seconds"] == expected[0]


def test_a_change_that_is_shadowed_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="network.latency has no effect: network.trace"):
        SMALL.updated({"network.trace": tmp_path / "t.csv", "network.latency": "1s"})
    with pytest.warns(UserWarning, match="still override the profile: latency"):
        SMALL.updated({"network.latency": "1s"}).updated({"network.profile": "lan"})


def test_an_axis_that_leaves_every_result_the_same_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="the axis 'method.max_rounds' left every result the same"):
        result = swept(tmp_path, SMALL, {"method.max_rounds": [500, 600], "network.latency": ["1ms", "5ms"]})
    assert len(result.summary["warnings"]) == 1


def test_one_links_key_and_a_methods_own_key_are_axes(tmp_path):
    scenario = SMALL.updated({"network.links": [{"region": 1, "loss": 0}, {"region": 2, "loss": 0}]})
    vary = {"network.links[2].latency": ["1ms", "1s"], "method.name": ["flow", "paper"], "method.rho": [1e4, 1e5]}
    runs = swept(tmp_path, scenario, vary).runs
    links = [{"region": 1, "loss": 0}, {"region": 2, "loss": 0, "latency": "1s"}]
    alone = run(network={"links": links}, method={"name": "paper", "rho": 1e5}).summary
    assert runs["simulated_seconds"][7] == alone["simulated_seconds"]
    assert runs["rounds"][0] == runs["rounds"][1]
    assert runs["rounds"][2] != runs["rounds"][3]
    assert tieline.sweep(tmp_path / "study" / "study.toml", tmp_path / "study", report=False).runs.equals(runs)


def test_a_study_that_grows_runs_only_what_is_new(tmp_path):
    swept(tmp_path, SMALL, {"network.latency": ["5ms", "50ms"]})
    tieline.report(tmp_path / "study", figures="svg")
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("study/runs/*.json")}
    vary = {"network.latency": ["1ms", "5ms", "50ms"]}
    grown = swept(tmp_path, SMALL, vary, 2)
    fresh = swept(tmp_path / "fresh", SMALL, vary, 2)
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert (len(kept), len(list(tmp_path.glob("study/runs/*.json")))) == (2, 6)
    assert grown.table.equals(fresh.table)
    assert grown.curves.equals(fresh.curves)
    assert not (tmp_path / "study" / "figures").exists()
    with pytest.raises(tieline.InputError, match="3 runs that are not part of this one"):
        swept(tmp_path, SMALL, vary, 1)


def test_a_study_of_0_1_0_opens_and_is_never_mixed_with_new_runs(tmp_path):
    folder = shutil.copytree(STORED / "format-1" / "study", tmp_path / "old")
    assert tieline.load(folder).runs["network.latency_s"].tolist() == [0.001, 0.05]
    assert tieline.report(folder, figures="pdf").is_file()
    (folder / "runs" / "000002.json").unlink()
    with pytest.raises(tieline.InputError, match=r"runs of tieline 0\.1\.0, and a study must not mix"):
        tieline.sweep(folder / "study.toml", folder, report=False)


@pytest.mark.parametrize("stored", ["release-0.2.0/requirement", "release-0.4.0/study"])
@pytest.mark.parametrize(
    "keys", ['[scenario.method]\nfirst_solve = "ipopt"', '[set]\nrevision = 1\n"method.first_solve" = "ipopt"']
)
def test_a_stored_study_loses_the_keys_that_are_gone(stored, keys, tmp_path):
    path = shutil.copytree(STORED / stored, tmp_path / "old") / "study.toml"
    path.write_text(f"{path.read_text()}\n{keys}")
    again = tieline.sweep(path, tmp_path / "new", report=False)
    assert any("runs under today's rules" in text for text in again.summary["warnings"])
    assert "first_solve" not in (tmp_path / "new" / "study.toml").read_text()


def test_a_users_own_study_is_told_to_delete_them(tmp_path):
    (tmp_path / "s.toml").write_text('scenario = "ieee-118"\nset.revision = 1\nvary.regions = [2]')
    with pytest.raises(tieline.InputError, match=r"s\.toml, \[set\]: revision: is no longer a key; delete it"):
        tieline.Study.load(tmp_path / "s.toml")


def test_the_runs_that_happened_to_finish_give_no_mean(tmp_path):
    scenario = SMALL.updated({"partition.seed": 0, "network.transport": "datagram"})
    measures = ["simulated_seconds", "bytes_sent", "success"]
    result = tieline.sweep(tieline.Study(scenario, {"network.loss": [0, "0.5%"]}, 6, measures=measures), tmp_path)
    finished = (result.runs["status"][6:] == "converged").sum()
    assert 0 < finished < 6
    lossy = result.table.iloc[1]
    assert (lossy["simulated_seconds_runs"], lossy["success_mean"]) == (finished, finished / 6)
    exact = stats.binomtest(finished, 6).proportion_ci()
    assert (lossy["success_low"], lossy["success_high"]) == pytest.approx(exact)
    for measure in measures[:2]:
        assert result.table[f"{measure}_mean"].isna().tolist() == [False, True]
        markers = result.plot(measure).containers[0].lines[0].get_ydata()
        assert np.isnan(markers.astype(float)).tolist() == [False, True]
    assert len(result.plot("bytes_sent", against="simulated_seconds").lines[0].get_xdata()) == 1
    assert f"no mean: only {finished} of 6 runs count" in (tmp_path / "report.html").read_text("utf-8")


def test_a_continuous_run_that_broke_off_gives_no_total():
    runs = [{"status": status, "continuous": True, "imbalance_mwh": 1.0} for status in ("tracked", "solver_failed")]
    assert estimate(runs[:1], "imbalance_mwh").mean == 1
    assert np.isnan(estimate(runs, "imbalance_mwh").mean)


def test_seeds_that_give_one_partition_are_one_sample_of_the_rounds(tmp_path):
    study = tieline.Study(
        SMALL.updated({"partition.seed": 0}),
        {"network": ["wan", "ideal"]},
        4,
        measures=["rounds", "simulated_seconds", "success"],
    )
    result = tieline.sweep(study, tmp_path, report=False)
    table = result.table
    assert table[["distinct_partitions", "distinct_runs"]].to_numpy().tolist() == [[1, 4], [1, 1]]
    assert table[["rounds_low", "rounds_high", "success_low", "success_high"]].isna().all(axis=None)
    assert table["rounds_mean"].tolist() == [result.runs["rounds"][0]] * 2
    assert table["simulated_seconds_distinct"].tolist() == [4, 1]
    assert table["simulated_seconds_low"].isna().tolist() == [False, True]
    assert "from 1 distinct run" in result._repr_html_()
    bars = result.plot("success").containers[0].lines[2][0].get_segments()
    assert not any(map(len, bars))


def test_where_some_seeds_coincide_the_interval_is_that_of_the_distinct_runs(tmp_path):
    scenario = tieline.Scenario("case14", 2, runtime="inline", partition={"method": "electrical"})
    result = tieline.sweep(tieline.Study(scenario, {"network": ["wan"]}, 8), tmp_path, report=False)
    partitions = [tuple(tieline.partition(scenario.updated({"seed": k})).partition["region"]) for k in range(8)]
    rounds = list(dict(zip(partitions, result.runs["rounds"], strict=True)).values())
    row = result.table.iloc[0]
    assert 1 < len(rounds) == row["distinct_partitions"] == row["rounds_distinct"] < 8
    mean = result.runs["rounds"].mean()
    reach = np.exp(stats.t.ppf(0.975, len(rounds) - 1) * stats.sem(rounds) / mean)
    assert row[["rounds_mean", "rounds_low", "rounds_high"]].tolist() == pytest.approx(
        [mean, mean / reach, mean * reach]
    )
