import json
import subprocess
import sys
from pathlib import Path

import pytest

import tieline
from tests.cases import numbers, run, struct, write_regions
from tieline.cli import main
from tieline.scenarios.schema.documents import bundled
from tieline.scenarios.studies.study import design_of

BASE = '[grid]\ncase = "case14"\n[partition]\nregions = 3\n'  # four lines


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[network]\nloss = 1.5", r"line 6: network.loss: .*less than or equal to 1"),
        ('[network]\nlatency = "-3ms"', "line 6: network.latency: -3ms is negative"),
        ("[network]\nlatency = 20", "line 6: network.latency: 20 has no unit"),
        ('[network]\nbandwidth = "5 furlongs"', "line 6: network.bandwidth: .*not a quantity"),
        ('[network]\nlatancy = "2ms"', "line 6: network.latancy: unknown key. Did you mean 'latency'"),
        ('[network]\ntimeout = "2ms"', "Did you mean 'timing.timeout'"),
        ("[netwrok]\nloss = 0", "line 5: netwrok: unknown key. Did you mean 'network'"),
        ('[network]\nprofile = "wann"', "line 6: network.profile: .*Did you mean 'wan'"),
        ('[network]\ndelay = "paretto"', "line 6: network.delay: .*Did you mean 'pareto'"),
        ("[network]\nloss = 0.9\nburst_length = 2", "line 7: network.burst_length: bursts of 2"),
        (
            "[[network.links]]\nregion = 1\n[[network.links]]\nregion = 9",
            r"line 8: network.links\[2\].region: unknown region '9'",
        ),
        ('[network]\ntopology = "graph"\nlinks = [{between = [1, 2]}]', "line 7: network.links: no route leads from"),
        ("[timing]\nslowdown = { 8 = 2 }", "line 6: timing.slowdown.8: unknown region '8'"),
        ("[timing]\nwait_for = true", "line 6: timing.wait_for: should be a valid number"),
        ('[method]\nname = "paper"\ntua = 1.1', "line 7: method.tua: unknown key for 'paper'. Did you mean 'tau'"),
        ('[method]\nname = "paper"\ntau = 0.5', "line 5: method: tau must be at least 1"),
        ('[method]\nname = "nowhere:Thing"', "line 6: method.name: cannot load 'nowhere:Thing'"),
        ("[network]\nlatency = 20ms", "not valid TOML.*line 6.*need quotes"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr("tieline.agents.hosts.cluster.connect", None)
    (tmp_path / "s.toml").write_text(BASE + text)
    with pytest.raises(tieline.InputError, match=rf"s\.toml.*{message}"):
        tieline.run(tmp_path / "s.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_fault_in_a_profile_names_the_profile(tmp_path):
    (tmp_path / "mine.toml").write_text('latency = "5ms"\nloss = 2')
    with pytest.raises(tieline.InputError, match=r"mine\.toml, line 2: network\.loss"):
        tieline.Scenario("case9", 2, network=tmp_path / "mine.toml")


def test_a_label_may_hold_a_dot():
    scenario = tieline.Scenario("case9", 2, timing={"slowdown": {"N.E": 2}}).updated({"timing.slowdown.S.W": 3})
    assert scenario.to_dict()["timing"]["slowdown"] == {"N.E": 2, "S.W": 3}


def test_limits_are_refused_quickly(tmp_path):
    with pytest.raises(tieline.InputError, match="less than or equal to 1000"):
        tieline.Scenario("case9", 5000)
    with pytest.raises(tieline.InputError, match="10 is more than the 9 buses"):
        run("case9", 10)
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(tieline.InputError, match="larger than the limit of 200 MB"):
        tieline.solve(tmp_path / "huge.m")
    (tmp_path / "s.toml").write_text("format = 2\n" + BASE)
    with pytest.raises(tieline.InputError, match="reads format 1, not 2"):
        tieline.Scenario.load(tmp_path / "s.toml")


def test_everything_bundled_loads():
    assert {"polish-40", "polish-40-flow", "polish-40-lossy", "ieee-118"} <= bundled("scenario").keys()
    for name in bundled("scenario"):
        assert tieline.Scenario.load(name).to_dict()["name"] == name
    for name in bundled("study"):
        assert design_of(tieline.Study.load(name)).base.case == "case2383wp"
    times = [
        run(network=name).summary["simulated_seconds"] for name in ("ideal", "lan", "wan", "cellular", "satellite")
    ]
    assert times == sorted(times)


def test_a_moved_run_folder_repeats_the_run_without_the_users_files(tmp_path):
    (tmp_path / "trace.csv").write_text("delay_ms\n5\n50\n9\n")
    (tmp_path / "mine.toml").write_text('trace = "trace.csv"\nloss = 0.1\n[[links]]\nregion = "a"\nduplicate = 0.5')
    regions = write_regions(tmp_path / "p.csv", {bus: "ab"[bus > 5] for bus in range(1, 15)})
    first = run(struct("case14"), None, tmp_path / "run", partition={"file": regions}, network=tmp_path / "mine.toml")
    for name in ("trace.csv", "mine.toml", "p.csv"):
        (tmp_path / name).unlink()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert numbers(tieline.run(moved / "scenario.toml").summary) == numbers(first.summary)
    assert tieline.load(moved).summary == first.summary


def test_a_folder_is_never_overwritten_unasked(tmp_path):
    scenario = tieline.Scenario("case9", 2, runtime="inline")
    (tmp_path / "notes.txt").write_text("mine")
    for overwrite, message in ((False, "exists and is not empty"), (True, "is not a run folder")):
        with pytest.raises(tieline.InputError, match=message):
            tieline.run(scenario, tmp_path, overwrite=overwrite)
    tieline.run(scenario, tmp_path / "run")
    (tmp_path / "run" / "notes.txt").write_text("mine")
    tieline.run(scenario.updated({"regions": 3}), tmp_path / "run", overwrite=True)
    assert tieline.load(tmp_path / "run").summary["regions"] == 3
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"


def test_folders_of_format_1_open_whole(tmp_path):
    stored = Path(__file__).parent / "stored" / "format-1"
    result = tieline.load(stored / "run")
    assert (result.summary["rounds"], len(result.rounds), len(result.messages)) == (3, 6, 6)
    assert tieline.run(stored / "run" / "scenario.toml").summary["rounds"] == 3
    assert tieline.load(stored / "study").table["runs"].tolist() == [1, 1]
    assert len(tieline.sweep(stored / "study" / "study.toml", tmp_path).runs) == 2


def test_the_command_line_keeps_its_contract(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start = ["run", "--case", "case14", "--regions", "2", "--runtime", "inline", "--json"]
    assert main([*start, "--set", "network.latency=50ms", "--seed", "3", "--out", "a"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out) == json.loads(Path("a/summary.json").read_text())
    assert "mismatch" in printed.err
    names = {
        "summary.json",
        "scenario.toml",
        "solution.m",
        "partition.csv",
        "rounds.csv",
        "messages.csv",
        "report.html",
    }
    assert names <= {path.name for path in Path("a").iterdir()}
    assert main([*start, "--set", "method.max_rounds=2"]) == 1
    assert main([*start, "--set", "network.los=2"]) == 2
    assert "Did you mean 'loss'" in capsys.readouterr().err
    assert main(["solve", "case9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(5296.686524)
    assert main(["partition", "case14", "--regions", "2", "--out", "p.csv"]) == 0
    assert main(["partition", "case14", "--regions", "2", "--out", "p.csv"]) == 2
    assert main([*start, "--set", "partition.file=p.csv"]) == 0
    assert main(["report", "a", "--figures", "png"]) == 0
    assert Path("a/figures/partition.png").read_bytes().startswith(b"\x89PNG")
    capsys.readouterr()
    assert main(["list"]) == 0
    listed = capsys.readouterr().out
    assert all(name in listed for name in ("case2383wp", "polish-40", "regions-vs-delay", "satellite", "atc"))


def test_help_needs_no_heavy_import():
    code = "import sys, tieline.cli; print(*sys.modules)"
    assert (
        "numpy" not in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    )
