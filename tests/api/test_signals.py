"""A script that loops over runs, and gets a signal in the midst of them."""

import signal
import subprocess
import sys

import pytest

import tieline

SCRIPT = """
import os, sys, tieline
from tieline.agents.methods.flow import Flow

class Signalled(Flow):
    due = [int(number) for number in sys.argv[1:]]

    def receive(self, rows, is_new):
        if self.clock == 5 and run_number < len(self.due) and self.due[run_number]:
            number, self.due[run_number] = self.due[run_number], 0
            os.kill(os.getpid(), number)
        return super().receive(rows, is_new)

for run_number in range(3):
    result = tieline.run(tieline.Scenario("case14", 3, method=Signalled, runtime="inline"), f"run-{run_number}")
    print(result.summary["status"], flush=True)
"""


def script(tmp_path, *signals):
    (tmp_path / "loop.py").write_text(SCRIPT)
    arguments = [sys.executable, "loop.py", *(str(int(number)) for number in signals)]
    return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=200)


def test_sigterm_is_passed_on_once_the_checkpoint_is_saved(tmp_path):
    done = script(tmp_path, signal.SIGTERM)
    assert (done.returncode, done.stdout) == (-signal.SIGTERM, "")
    assert tieline.load(tmp_path / "run-0").summary["status"] == "interrupted"
    assert (tmp_path / "run-0" / "checkpoint" / "regions.pickle").is_file()


@pytest.mark.long
def test_one_ctrl_c_ends_one_run_with_a_warning(tmp_path):
    done = script(tmp_path, signal.SIGINT)
    assert done.stdout.split() == ["interrupted", "converged", "converged"]
    assert "the run was interrupted" in done.stderr


@pytest.mark.long
def test_a_second_ctrl_c_soon_after_raises(tmp_path):
    done = script(tmp_path, signal.SIGINT, signal.SIGINT)
    assert done.stdout.split() == ["interrupted"]
    assert done.stderr.rstrip().endswith("KeyboardInterrupt")
