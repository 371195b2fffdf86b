"""A Ray that tieline starts for itself."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import urllib.error
from pathlib import Path
from unittest import mock

import psutil
import pytest
import ray
from hypothesis import given, settings

import tieline
from tests.agents.test_filters import STATEFUL
from tests.cases import assert_same_run, numbers, run
from tests.conditions import any_conditions
from tests.conftest import cli, command, skip
from tests.local_cluster import AUTHORISED, TOKEN, fetch, kill_tree
from tests.real_agents import Adding, AddingLate, Polling
from tieline.agents.hosts.private_ray import PRIVATE_RAY


@pytest.mark.usefixtures("one_ray")
@pytest.mark.cluster
class TestOnOneRay:
    @given(any_conditions())
    @settings(max_examples=6)
    def test_any_run_is_the_same_on_ray_and_in_process(self, conditions):
        on_ray, inline = (run(runtime=kind, **conditions) for kind in ("ray", "inline"))
        assert on_ray.summary["actors"] == 3
        assert numbers(on_ray.summary) == numbers(inline.summary)
        assert on_ray.messages.equals(inline.messages)
        assert on_ray.buses.equals(inline.buses)

    @pytest.mark.parametrize("kind", [Adding, AddingLate, Polling])
    def test_totals_are_the_same_on_ray_and_on_a_real_network(self, kind):
        on_ray, inline = (run("case30", 5, runtime=one, method=kind) for one in ({"workers": 2}, "inline"))
        assert numbers(on_ray.summary) == numbers(inline.summary)
        real = run("case30", 5, runtime={"workers": 2}, method=kind, network="real").summary
        assert [real[key] for key in ("status", "objective")] == [
            inline.summary[key] for key in ("status", "objective")
        ]

    def test_a_scarce_series_with_a_forecast_is_settled_alike_on_ray_and_on_a_real_network(self):
        store = {"bus": 5, "power_mw": 20, "energy_mwh": 1, "initial": "cyclic", "inflow_mw": 2, "standing_loss": 0.1}
        keys = {
            "grid": {"model": "dc", "load_scale": 1.9, "lost_load_price": 5000, "storage": [store]},
            "series": {"interval": "1min", "intervals": 3, "look_ahead": 2, "forecast": "50%"},
        }
        inline, on_ray = (run("case30", runtime=kind, **keys) for kind in ("inline", {"workers": 2}))
        real = run("case30", runtime={"workers": 2}, **keys | {"network": "real"})
        assert inline.converged
        assert inline.summary["shed_mwh"] > 1
        assert on_ray.settlement.equals(inline.settlement)
        assert real.settlement["net_cost"].tolist() == pytest.approx(inline.settlement["net_cost"].tolist())

    def test_a_stepped_run_is_the_same_on_ray_even_if_an_actor_dies(self):
        def acted_on(runtime):
            keys = {"timing": {"slowdown": {"1": 30}}, "network": {"latency": "2ms"}, "runtime": runtime}
            with tieline.Run(tieline.Scenario("case30", 5, **keys)) as running:
                while not running.done:
                    if running.advance(rounds=2).round == 10 and runtime != "inline":
                        ray.kill(ray.get_actor(**ray.util.list_named_actors(all_namespaces=True)[0]))
                    running.methods["2"].level += 0.01
                return running.result()

        on_ray = acted_on({"workers": 2})
        assert on_ray.summary["actors_restored"] == 1
        assert_same_run(on_ray, acted_on("inline"))

    @pytest.mark.parametrize("method", ["flow", {"name": "paper", "solver": "ipopt", "start": "case"}])
    def test_packed_regions_give_the_same_numbers(self, method):
        packed = run("case118", 6, method=method, runtime={"workers": 2}).summary
        assert packed["actors"] == 2
        assert numbers(packed) == numbers(run("case118", 6, method=method).summary)

    @pytest.mark.parametrize(("method", "model"), [("tree", "ac"), ("central", "ac"), ("flow", "ac"), ("tree", "dc")])
    def test_agents_and_series_give_the_same_numbers(self, method, model):
        events = [{"at": "1s", "generator": 2}, {"at": "2s", "branch": 7}]
        keys = {
            "method": method,
            "grid": {"model": model},
            "series": {"interval": "1s", "intervals": 3, "events": events},
        }
        on_ray, inline = (run("case30", runtime=kind, **keys) for kind in ({"workers": 2}, "inline"))
        assert numbers(on_ray.summary) == numbers(inline.summary)
        assert on_ray.intervals.equals(inline.intervals)

    @pytest.mark.parametrize("method", [{"name": "flow"}, {"name": "central", "root": "relay", "wait": "200ms"}])
    def test_held_flows_and_a_control_centre_give_the_same_numbers(self, method):
        keys = {
            "grid": {"load_scale": 1.03},
            "method": method | {"start": "optimum"},
            "network": {"topology": "star"},
            "series": {"interval": "1s", "intervals": 3},
            "timing": {"fallback": "hold_flows", "crashes": [{"region": 2, "start": "900ms"}]},
        }
        on_ray, inline = (run(runtime=runtime, **keys) for runtime in ({"workers": 2}, "inline"))
        assert inline.intervals["regions_redispatched"].iloc[-1] == 2
        assert on_ray.intervals.equals(inline.intervals)

    def test_names_that_are_not_ascii_reach_the_metrics_and_no_watcher_fails(self, tmp_path, recwarn):
        regions = {"Łódź": [1, 4, 5, 9], "東": [2, 3, 6, 7, 8]}
        scenario = tieline.Scenario("case9", name="Zürich", partition={"file": regions})
        result = tieline.run(scenario, tmp_path, report=False)
        assert (result.converged, result.summary["actors"], set(result.regions["region"])) == (True, 2, set(regions))
        assert not [warning for warning in recwarn if "has failed" in str(warning.message)]

    def test_filters_that_keep_state_give_the_same_numbers(self):
        keys = {"filters": STATEFUL, "output": {"values": True}}
        on_ray, inline = (run(runtime=kind, **keys) for kind in ({"workers": 2}, "inline"))
        assert numbers(on_ray.summary) == numbers(inline.summary)
        assert on_ray.values.equals(inline.values)

    def test_regions_that_would_not_fit_are_packed_and_the_run_says_so(self, monkeypatch, capsys):
        import ray

        monkeypatch.setattr("tieline.agents.hosts.actor_pool.ACTOR_BYTES", ray.cluster_resources()["memory"] / 2.5)
        assert tieline.run(tieline.Scenario("case14", 4), progress=True).summary["actors"] <= 2
        assert "packing the regions" in capsys.readouterr().err

    def test_the_wall_clock_takes_real_time(self):
        summary = run(runtime="ray", timing={"clock": "wall"}, network={"latency": "10ms"}).summary
        assert summary["objective"] == run().summary["objective"]
        assert summary["loop_seconds"] >= summary["simulated_seconds"] > 0.008 * summary["rounds"]


def test_ray_does_not_reach_for_cloud_metadata(monkeypatch):
    from ray._common.usage import usage_lib

    attempts = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *where, **_: attempts.append(where) or [])
    for name, value in PRIVATE_RAY.items():
        monkeypatch.setenv(name, value)
    assert usage_lib.get_cloud_from_metadata_requests() == "unknown"
    assert attempts == []


@pytest.mark.cluster
def test_a_private_ray_is_closed_and_ctrl_c_leaves_results_and_no_process(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", TOKEN)
    if not hasattr(signal, "SIGKILL"):
        skip("needs POSIX signals")
    endless = ["--method=app", "--set=method.max_rounds=1000000", "--set=network.noise=0.001"]
    arguments = command("run", "--case=case14", "--regions=3", *endless, "--json", "--no-report", "--out", tmp_path)
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, process_group=0
    ) as driver:
        try:
            said = ""
            while "mismatch" not in said:
                said += driver.stderr.readline() or pytest.fail(said)
            family = psutil.Process(driver.pid).children(recursive=True)
            listening = set()
            for process in [psutil.Process(driver.pid), *family]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    listening |= {c.laddr.ip for c in process.net_connections() if c.status == psutil.CONN_LISTEN}
            dashboard = re.search(r"Ray dashboard: (\S+)", said)[1]
            assert fetch(f"{dashboard}/usage_stats_enabled", AUTHORISED)["data"]["usageStatsEnabled"] is False
            with pytest.raises(urllib.error.HTTPError, match="401"):
                fetch(f"{dashboard}/api/jobs/")
            assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
            os.killpg(driver.pid, signal.SIGINT)  # as a terminal does; the group is the driver's own
            summary = json.loads(driver.communicate(timeout=120)[0])
        finally:
            kill_tree(driver.pid)
    assert (driver.returncode, summary["status"]) == (1, "interrupted")
    assert summary["rounds"] > 0
    assert (tmp_path / "solution.m").is_file()
    assert [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.cluster
def test_a_long_temporary_folder_just_works(tmp_path):
    (long := tmp_path / ("job-" + "0" * 90)).mkdir()
    flags = ["--case=case9", "--regions=2", "--json", "--no-report"]
    done = cli("run", *flags, cwd=tmp_path, env=os.environ | {"TMPDIR": str(long)})
    assert json.loads(done.stdout or "{}").get("actors") == 2, done.stderr
    assert "Ray dashboard: http" in done.stderr


@pytest.fixture
def short_folder():
    """Ray's sockets would not fit below `tmp_path`."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def test_the_cause_of_a_failed_start_is_taken_from_the_log_of_the_process_that_died(short_folder, monkeypatch):
    logs = short_folder / "ray" / f"session_2030-01-01_00-00-00_000000_{os.getpid()}" / "logs"
    logs.mkdir(parents=True)
    died = subprocess.run([sys.executable, "-c", "raise OSError('AF_UNIX path too long')"], capture_output=True)
    (logs / "dashboard.err").write_bytes(died.stderr)
    monkeypatch.setenv("RAY_TMPDIR", str(short_folder))
    monkeypatch.setattr("ray.init", mock.Mock(side_effect=Exception("")))
    cause = f"Ray could not start: OSError: AF_UNIX path too long, in {logs / 'dashboard.err'}. "
    with pytest.raises(tieline.InputError, match=re.escape(cause)):
        run(runtime="ray")


@pytest.mark.cluster
def test_neither_a_dashboard_that_fails_to_start_nor_a_fault_in_closing_costs_the_result(tmp_path, monkeypatch):
    import ray

    start, shut_down = ray.init, ray.shutdown

    def start_without_a_dashboard(*arguments, **options):
        if options["include_dashboard"]:
            raise RuntimeError("Failed to start the dashboard")
        return start(*arguments, **options)

    def shut_down_badly():
        shut_down()
        raise OSError("the handle is invalid")

    monkeypatch.setattr(ray, "init", start_without_a_dashboard)
    monkeypatch.setattr(ray, "shutdown", shut_down_badly)
    with pytest.warns(UserWarning, match="without Ray's dashboard|did not close cleanly") as caught:
        run("case9", 2, tmp_path, runtime="ray")
    said = " ".join(str(warning.message) for warning in caught)
    assert "the run goes on without Ray's dashboard" in said
    assert "Ray did not close cleanly: OSError('the handle is invalid')" in said
    assert tieline.load(tmp_path).converged


def test_a_ray_that_cannot_start_gives_one_message(monkeypatch):
    monkeypatch.setenv("RAY_TMPDIR", os.devnull)
    with pytest.raises(tieline.InputError, match=r"Ray could not start: .*--runtime inline"):
        run(runtime="ray")


@pytest.mark.parametrize("address", ["http://127.0.0.1:8265", "ray://127.0.0.1:10001"])
def test_an_address_of_the_wrong_kind_is_blamed_on_its_source(monkeypatch, address):
    monkeypatch.setenv("RAY_ADDRESS", address)
    with pytest.raises(tieline.InputError, match=r"^RAY_ADDRESS: .*host:port"):
        run(runtime="ray")


LEAVING_EARLY = """
import psutil, tieline
scenario = tieline.Scenario("case9", 2, runtime={"workers": 1, "dashboard": False})
try:
    with tieline.Run(scenario) as run:
        run.advance(rounds=2)
        family = psutil.Process().children(recursive=True)
        raise ZeroDivisionError
except ZeroDivisionError:
    assert family and not psutil.wait_procs(family, timeout=10)[1]
forgotten = tieline.Run(scenario)
forgotten.advance("50ms")
print(*(process.pid for process in psutil.Process().children(recursive=True)))
"""


@pytest.mark.cluster
def test_a_stepped_run_that_is_left_early_leaves_no_process():
    done = subprocess.run([sys.executable, "-c", LEAVING_EARLY], capture_output=True, text=True, timeout=200)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    left = [psutil.Process(pid) for pid in map(int, done.stdout.split()) if psutil.pid_exists(pid)]
    assert done.stdout.split()
    assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []
