import csv
import subprocess

import numpy as np
import pytest
from scipy import stats

import tieline
from tests.cases import run, write_regions
from tests.conftest import cli, command
from tests.local_cluster import kill_tree, until
from tests.test_docs import write_example
from tieline.grid.files.reading import find_case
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


def open_offline(page, path):
    page.context.set_offline(True)
    page.on(
        "request",
        lambda request: request.url.startswith(("file:", "data:", "blob:")) or page.errors.append(request.url),
    )
    page.goto(path.as_uri())


def test_a_runs_report_draws_exports_and_keeps_text_as_text(tmp_path, page):
    labels = ["<script>alert(1)</script>", "=1+1", "$a_$"]
    regions = write_regions(tmp_path / "p.csv", {bus: labels[bus // 5] for bus in range(1, 15)})
    (tmp_path / "=1+1.m").write_text(find_case("case14").read_text())
    result = run(tmp_path / "=1+1.m", None, tmp_path / "run", name=labels[0], partition={"file": regions})
    assert sorted(result.regions["region"]) == sorted(labels)
    for path in (tmp_path / "run").glob("*.csv"):
        assert not any(cell.startswith("=") for row in csv.reader(path.read_text().splitlines()) for cell in row)
    again = run("case14", None, partition={"file": tmp_path / "run" / "partition.csv"})
    assert again.partition.equals(result.partition)

    open_offline(page, tmp_path / "run" / "report.html")
    assert page.inner_text("h1") == labels[0]
    assert page.locator("script").count() == 1
    assert page.inner_text(".verdict").startswith("Converged in")
    assert set(labels) <= set(page.locator("#partition text").all_text_contents())
    for name in ("convergence", "partition", "timeline", "links", "critical-path"):
        assert page.locator(f"#{name} svg").bounding_box()["height"] > 150
        assert page.locator(f"#{name} svg path").count() > 10
    for kind, start in (("SVG", b"<svg"), ("PNG", b"\x89PNG")):
        with page.expect_download() as download:
            page.click(f"#timeline button:text('{kind}')")
        assert download.value.path().read_bytes().startswith(start)


@pytest.mark.parametrize("series", [2, 9])
def test_a_studys_report_shows_curves_or_a_heat_map_and_the_failures(tmp_path, page, series):
    kinds = [{"label": "<script>"}, *({"label": f"=1+{k}", "method.max_rounds": k} for k in range(1, series))]
    result = tieline.sweep(tieline.Study(SMALL, {"network.latency": ["1ms", "1s"], "kind": kinds}), tmp_path)
    assert result.table["kind"].tolist()[:2] == ["<script>", "=1+1"]
    assert ",=" not in (tmp_path / "table.csv").read_text() + (tmp_path / "runs.csv").read_text()
    open_offline(page, tmp_path / "report.html")
    assert page.inner_text(".verdict") == f"2 of {2 * series} runs converged."
    assert (page.locator("#rounds image").count() > 0) == (series > 8)
    assert page.locator("td:text-is('<script>')").count() == 2
    assert page.locator("td:text-is('round_limit')").count() == 2 * (series - 1)
