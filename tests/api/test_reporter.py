"""The process that makes the command's report. Each test needs a Python that has not imported matplotlib."""

import subprocess
import sys

import psutil
import pytest

from tests.conftest import cli

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the process")]
PRELUDE = """
import os, sys, psutil, tieline
from tieline import cli, reporter
reporter._cores = lambda: 2
RUN = ["run", "--case=case14", "--regions=3", "--runtime=inline", "--out=r\\u00e9seau 1"]
"""


def python(tmp_path, code):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + code], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_its_page_is_the_one_that_the_report_command_writes(tmp_path):
    assert python(tmp_path, "print(cli.main(RUN), 'matplotlib' in sys.modules)") == "0 False"
    written = (folder := tmp_path / "réseau 1").joinpath("report.html").read_bytes()
    assert written.count(b"<svg") == 6
    (folder / "report.html").unlink()
    cli("report", folder, check=True)
    assert written == (folder / "report.html").read_bytes()


def test_the_command_does_without_one_that_has_died(tmp_path):
    code = """
page_of = reporter.page_of
reporter.page_of = lambda folder: reporter._process.get().kill() or page_of(folder)
print(cli.main(RUN), 'matplotlib' in sys.modules)
"""
    assert python(tmp_path, code) == "0 True"
    assert (tmp_path / "réseau 1" / "report.html").read_bytes().count(b"<svg") == 6


def test_bad_input_leaves_no_process(tmp_path):
    assert python(tmp_path, "print(cli.main(['run', 'missing.toml']), psutil.Process().children())") == "2 []"


def test_it_ends_when_the_command_is_killed(tmp_path):
    code = "with reporter.standing_by():\n    print(psutil.Process().children()[0].pid, flush=True)\n    os._exit(0)"
    pid = int(python(tmp_path, code))
    for _ in range(600):
        try:
            if (process := psutil.Process(pid)).status() == psutil.STATUS_ZOMBIE:
                return
            process.wait(0.1)
        except psutil.NoSuchProcess:
            return
        except psutil.TimeoutExpired:
            continue
    pytest.fail("the process is still there")
