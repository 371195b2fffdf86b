"""No fault beside the run itself may cost its result, or leave a folder that cannot be used again."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info

import tieline
from tests.cases import numbers, run
from tests.conftest import cli, skip
from tieline.dashboards import live, terminal
from tieline.grid.derivatives import Derivatives
from tieline.scenarios.planning import cache
from tieline.scenarios.results import folders

SCENARIO = tieline.Scenario("case14", 3, runtime={"kind": "inline", "checkpoint_every": "1ms"})


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def fill_the_disk_at(monkeypatch, name):
    """Half of the file is written."""
    write = Path.write_bytes

    def write_until_full(path, data):
        if not path.name.startswith(name):
            return write(path, data)
        write(path, data[: len(data) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))

    monkeypatch.setattr(Path, "write_bytes", write_until_full)


@pytest.mark.parametrize("moment", ["note", "update", "end"])
def test_a_watcher_that_fails_is_left_behind(monkeypatch, moment):
    monkeypatch.setattr(terminal.Terminal, moment, failing(UnicodeError("no such letter")))
    with pytest.warns(UserWarning, match="Terminal has failed, and the run goes on without it.*no such letter"):
        result = tieline.run(SCENARIO, progress=True)
    assert numbers(result.summary) == numbers(run().summary)


def test_a_live_page_that_cannot_start_is_done_without(monkeypatch, capsys):
    monkeypatch.setattr(live, "ThreadingHTTPServer", failing(OSError("no loopback")))
    assert tieline.run(SCENARIO, watch=True).converged
    assert "the live page cannot start, and the run goes on without it: no loopback" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["scenario.toml", "regions.pickle", "summary.json"])
def test_after_a_full_disk_the_folder_can_be_overwritten_or_resumed(tmp_path, monkeypatch, name):
    for folder in ("overwritten", "resumed"):
        with monkeypatch.context() as patch:
            fill_the_disk_at(patch, name)
            with pytest.raises(tieline.InputError, match="No space left"):
                tieline.run(SCENARIO, tmp_path / folder, report=False)
    assert list(tmp_path.rglob("*.partial")) == []
    expected = numbers(run().summary)
    assert numbers(tieline.run(SCENARIO, tmp_path / "overwritten", overwrite=True, report=False).summary) == expected
    if name != "scenario.toml":
        assert numbers(tieline.resume(tmp_path / "resumed", report=False).summary) == expected


def test_a_study_on_a_full_disk_leaves_no_partial_file_and_goes_on_later(tmp_path, monkeypatch):
    study = tieline.Study(SCENARIO, {"network.latency": ["1ms"]})
    with monkeypatch.context() as patch:
        fill_the_disk_at(patch, "summary.json")
        with pytest.raises(tieline.InputError, match="No space left"):
            tieline.sweep(study, tmp_path, report=False)
    assert list(tmp_path.rglob("*.partial")) == []
    assert tieline.sweep(study, tmp_path, report=False).summary["converged"] == 1


def test_a_refused_command_leaves_a_killed_run_as_it_was(tmp_path, interrupt_after):
    with interrupt_after(40), pytest.warns(UserWarning, match="interrupted"):
        tieline.run(SCENARIO, tmp_path, report=False)
    (tmp_path / "summary.json").unlink()  # which a killed run never wrote
    with pytest.raises(tieline.InputError):
        tieline.sweep(tieline.Study(SCENARIO, {"network.loss": [0, 0.1]}), tmp_path, report=False)
    assert numbers(tieline.resume(tmp_path, report=False).summary) == numbers(run().summary)


def test_a_file_that_another_program_holds_open_delays_an_overwrite_and_no_more(tmp_path, monkeypatch):
    tieline.run(SCENARIO, tmp_path, report=False)
    unlink = Path.unlink

    def unless_held(path, missing_ok=False):
        if path.name == "generators.csv":
            raise PermissionError(errno.EACCES, "it is being used by another process", str(path))
        unlink(path, missing_ok)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", unless_held)
        with pytest.raises(tieline.InputError, match=r"generators\.csv: cannot be written"):
            tieline.run(SCENARIO, tmp_path, overwrite=True, report=False)
    assert tieline.run(SCENARIO, tmp_path, overwrite=True, report=False).converged


@pytest.mark.parametrize("names", [["thesis.tex"], ["scenario.toml"], ["scenario.toml", "partition.csv", ".lock"]])
def test_a_folder_of_the_users_own_is_not_taken_for_a_runs(tmp_path, names):
    for name in names:
        (tmp_path / name).write_text('case = "case9"\n')
    with pytest.raises(tieline.InputError, match="is not a run folder"):
        tieline.run(SCENARIO, tmp_path, overwrite=True, report=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(names)


def test_a_write_that_fails_keeps_the_old_file(tmp_path, monkeypatch):
    folders.write_atomically(tmp_path / "kept", b"old")
    fill_the_disk_at(monkeypatch, "kept")
    with pytest.raises(OSError, match="No space"):
        folders.write_atomically(tmp_path / "kept", b"newer")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


BY_IPOPT = {"central_solver": "ipopt"}


@pytest.mark.parametrize("callback", ["jacobian", "hessian"])
def test_ctrl_c_within_one_of_ipopts_callbacks_is_not_lost(monkeypatch, callback):
    plain = getattr(Derivatives, callback)
    calls = []

    def interrupted_at_the_fourth(*arguments):
        calls.append(1)
        if len(calls) == 4:
            signal.raise_signal(signal.SIGINT)
        return plain(*arguments)

    monkeypatch.setattr(Derivatives, callback, interrupted_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        tieline.solve(tieline.Scenario("case14", grid=BY_IPOPT))
    assert len(calls) < 7


def test_a_failed_central_solve_is_not_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FEWEST_BUSES", 0)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Derivatives, "objective", lambda *_: float("nan"))
        with pytest.warns(UserWarning, match="central"):
            assert run(grid=BY_IPOPT, method={"max_rounds": 1}).summary["central_objective"] is None
    assert run(grid=BY_IPOPT, method={"max_rounds": 1}).summary["central_objective"] == pytest.approx(8081.53, abs=0.01)


def without_ipopt(folder, *arguments):
    """Ray's actors lack it too, since a module in the folder hides it."""
    (folder / "cyipopt.py").write_text('raise ImportError("Library not loaded: liblapack.3.dylib")')
    return cli(*arguments, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})


@pytest.mark.parametrize(
    "more",
    [
        pytest.param([], marks=pytest.mark.cluster),
        ["--method=central", "--runtime=inline"],
        ["--method=tree", "--runtime=inline"],
    ],
)
def test_where_ipopt_cannot_load_all_that_the_kernel_finishes_works(tmp_path, more):
    done = without_ipopt(tmp_path, "run", "ieee-118", "--no-report", "--json", *more)
    assert json.loads(done.stdout)["optimal"], done.stderr


@pytest.mark.parametrize(("change", "exit_status"), [("grid.central_solver=ipopt", 2), ("grid.load_scale=3", 1)])
def test_where_ipopt_cannot_load_a_solve_that_needs_it_says_how_to_get_it(tmp_path, change, exit_status):
    done = without_ipopt(tmp_path, "solve", "case9", "--set", change)
    assert (done.returncode, "Traceback" in done.stderr) == (exit_status, False)
    assert "liblapack.3.dylib" in done.stdout + done.stderr
    assert "conda install -c conda-forge cyipopt" in done.stdout + done.stderr


THREADS_OF_K_MEANS = """
import json, sys, threadpoolctl, tieline
seen = []
def look(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_kmeans_single_lloyd" and not seen:
        seen.extend(library["num_threads"] for library in threadpoolctl.threadpool_info())
sys.setprofile(look)
tieline.partition(tieline.Scenario("case14", 3))
print(json.dumps(seen))
"""


@pytest.mark.long
def test_k_means_has_one_thread_in_a_process_that_has_not_loaded_it_before():
    if os.cpu_count() == 1 or not threadpool_info():
        skip("this machine has no threads to limit")
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", THREADS_OF_K_MEANS], env=environment, timeout=120)
    assert set(json.loads(printed)) == {1}


def test_a_label_from_python_is_stored_as_text_and_comes_back_as_it_was(tmp_path):
    first = run("case9", None, tmp_path, partition={"file": {"=1+1": [1, 4, 5, 9], "@b": [2, 3, 6, 7, 8]}})
    cells = (tmp_path / "inputs" / "regions.csv").read_text().replace('"', "").replace("\n", ",").split(",")
    assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    again = tieline.run(tmp_path / "scenario.toml")
    assert list(again.regions["region"]) == list(first.regions["region"]) == ["=1+1", "@b"]
