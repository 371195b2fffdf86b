import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import tieline
from tests.conftest import cli, command
from tieline.cli import main


@pytest.mark.long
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


@pytest.mark.parametrize(
    ("cut", "status"), [('"timing.deadline" = ["50ms", "1min"]', 0), ('"method.max_rounds" = [2, 500]', 1)]
)
def test_a_study_fails_by_runs_that_give_up_but_not_by_its_deadlines(tmp_path, capsys, cut, status):
    (tmp_path / "small.toml").write_text('case = "case14"\nregions = 2\nruntime = "inline"\n')
    (tmp_path / "study.toml").write_text(f'scenario = "small.toml"\n[vary]\n{cut}\n')
    assert main(["sweep", str(tmp_path / "study.toml"), f"--out={tmp_path / 'out'}", "--json"]) == status
    assert json.loads(capsys.readouterr().out)["converged"] == 1


def test_help_needs_no_heavy_import():
    code = "import sys, tieline.cli; print(*sys.modules)"
    assert (
        "numpy" not in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    )


SMALL = ["run", "--case=case14", "--regions=3", "--runtime=inline"]


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["run", "case14"], "--case case14"),
        (["run", "delay"], "tieline sweep delay"),
        (["sweep", "ieee-118"], "tieline run ieee-118"),
        (["solve", "polish-40"], "tieline run polish-40"),
        ([*SMALL, "--method=wan"], "--network wan"),
        ([*SMALL, "--set=network.delay=50ms"], "--latency"),
    ],
)
def test_a_name_of_another_kind_is_pointed_to_its_place(capsys, arguments, hint):
    assert main(arguments) == 2
    assert hint in capsys.readouterr().err


def test_a_key_is_found_by_its_name_or_by_what_it_does(capsys):
    for words, key in (
        (["ramp"], "grid.ramp"),
        (["Transformer", "reactance"], "grid.attach[N].x"),
        (["tau"], "method.tau"),
    ):
        assert main(["list", "key", *words]) == 0
        listed = capsys.readouterr().out
        assert key in listed
        assert "network.latency" not in listed
    assert main(["list", "keys", "tariff"]) == main(["list", "cases", "ramp"]) == 2


def test_one_kind_can_be_listed(capsys):
    assert main(["list", "profile"]) == 0
    listed = capsys.readouterr().out
    assert "satellite" in listed
    assert "case14" not in listed


@pytest.mark.long
def test_latency_and_loss_have_flags_and_runs_can_be_compared(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*SMALL, "--latency=50ms", "--loss=2%", "--out=a"]) == main([*SMALL, "--loss=0.02", "--out=b"]) == 0
    links = "50 ms one way (lognormal, with a jitter of 12.5 ms), 100 Mbit/s and 2 % loss"
    assert links in Path("a/report.html").read_text("utf-8")
    assert main(["compare", "a", "b", "--out=both"]) == 0
    assert Path("both/settings.csv").read_text() == "key,latency 50ms,latency 20ms\nnetwork.latency,50ms,20ms\n"
    assert main(["compare", "a", "b", "--out=a", "--overwrite"]) == 2


def test_a_closed_pipe_loses_no_run_folder(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(command(*SMALL, "--out", tmp_path), stdout=writing, stderr=writing, timeout=200)
    os.close(writing)
    assert (done.returncode, (tmp_path / "report.html").is_file()) == (0, True)


def test_a_read_only_folder_gives_one_line(tmp_path, capsys, monkeypatch):
    def refuse(path, *_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))

    assert main([*SMALL, f"--out={tmp_path}"]) == 0
    for name in ("write_text", "write_bytes", "unlink"):  # permissions would not stop root
        monkeypatch.setattr(Path, name, refuse)
    for arguments in (["report", str(tmp_path)], [*SMALL, f"--out={tmp_path}", "--overwrite"]):
        assert main(arguments) == 2
        assert "cannot be written: Read-only file system" in capsys.readouterr().err


def test_a_report_can_be_left_out_and_written_later(tmp_path):
    done = cli("run", "--case=case9", "--regions=2", "--runtime=inline", "--no-report", "--out", tmp_path / "run")
    assert (done.returncode, "Converged" in done.stdout, "Report:" in done.stdout) == (0, True, False)
    assert not (tmp_path / "run" / "report.html").exists()
    assert "Converged" in tieline.report(tmp_path / "run").read_text(encoding="utf-8")


def test_the_verdict_is_printed_before_the_report_is_drawn(tmp_path, capsys, monkeypatch):
    printed = []
    monkeypatch.setattr(tieline, "report", lambda _: printed.append(capsys.readouterr().out), raising=False)
    assert main([*SMALL, f"--out={tmp_path}"]) == 0
    assert [text.startswith("Converged") for text in printed] == [True]


COUNTS_ITS_START = """
import sys, time
while time.process_time() < 3:
    pass
from tieline.cli import main
main()
print(*sys.modules, file=sys.stderr)
"""


def test_a_small_run_counts_the_whole_wait_and_imports_no_heavy_library(tmp_path):
    assert main([*SMALL, "--no-report", f"--out={tmp_path / 'fills the cache'}"]) == 0
    line = [sys.executable, "-c", COUNTS_ITS_START, *SMALL, "--no-report", "--json"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert json.loads(done.stdout)["wall_seconds"] > 3
    heavy = {"cyipopt", "matplotlib", "numba", "pandas", "ray", "scipy.optimize", "sklearn"}
    assert heavy & set(done.stderr.split()) == set()


def test_a_sweep_with_no_report_leaves_none_of_an_earlier_sweep(tmp_path):
    scenario = tieline.Scenario("case9", regions=2, runtime="inline")
    for latencies, report in ((["1ms"], True), (["1ms", "2ms"], False)):
        tieline.sweep(tieline.Study(scenario, {"network.latency": latencies}), tmp_path, report=report)
        assert (tmp_path / "report.html").exists() == report
