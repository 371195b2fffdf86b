import json
import subprocess
import sys
from pathlib import Path

import pytest

from tieline.cli import main


@pytest.mark.slow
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
