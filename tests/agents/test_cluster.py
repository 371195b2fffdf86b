"""A real cluster of three nodes, with real kills, a real Prometheus and a real browser."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import urllib.parse
from pathlib import Path

import pytest
import tomli_w

import tieline
import tieline.dashboards
from docs.examples import write_files
from tests.cases import numbers, run
from tests.conftest import cli, command, program
from tests.local_cluster import TOKEN, fetch, free_port, kill_tree, until

MONITORING = Path(tieline.dashboards.__file__).parent / "monitoring"
LONG = {"name": "app", "max_rounds": 1500, "alpha": 0.001, "gamma": 0.001}


@contextlib.contextmanager
def driver(cluster, *arguments):
    environment = cluster.environment | {"RAY_ADDRESS": cluster.address}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    flags = ["--json"] if "--watch" in arguments else ["--json", "--no-report"]
    with subprocess.Popen(command("run", *flags, *arguments), env=environment, **pipes) as process:
        try:
            yield process
        finally:
            kill_tree(process.pid)


def outcome(process):
    printed, said = process.communicate(timeout=300)
    assert printed, said
    return json.loads(printed)


def open_live_page(page, process):
    """Returns once the page shows a curve. A run that ends before that fails the test with what it printed."""
    page.goto(re.search(r"live page: (\S+)", process.stderr.readline())[1])
    end_note = "the run"  # both "the run has ended" and "the run is no longer there"
    page.wait_for_selector(f"#max_mismatch_mva polyline, #note:has-text('{end_note}')", timeout=120_000)
    assert end_note not in page.inner_text("#note"), process.communicate(timeout=60)[1]


def scenario_file(tmp_path, name, **sections):
    scenario = tieline.Scenario("case14", 4, name=name, **sections)
    (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(scenario.to_dict()))
    in_process = None if sections.get("network") == "real" else scenario.updated({"runtime.kind": "inline"})
    return tmp_path / f"{name}.toml", in_process


def test_a_submitted_job_with_the_users_own_method_equals_the_run_in_process(cluster, tmp_path):
    write_files("own-method.md", tmp_path)
    # The method must reach several nodes. Ray spreads actors only as best it can, and may put all four on one.
    pins = {"1": cluster.workers[0], "2": cluster.workers[1]}
    keys = {"method": "my_method:Consensus", "python_path": tmp_path, "runtime": {"pin": pins}}
    path, inline = scenario_file(tmp_path, "job", **keys)
    job = cluster.submit(*command("run", path, "--no-report", "--out", tmp_path / "run"))
    assert job.returncode == 0, job.stdout + job.stderr
    assert numbers(tieline.load(tmp_path / "run").summary) == numbers(tieline.run(inline).summary)
    assert len({a["node_id"] for a in cluster.list("actors") if a["name"].startswith("job-")}) > 1


def test_two_runs_share_the_cluster_and_pins_hold(cluster, tmp_path):
    pins = dict.fromkeys("1234", cluster.workers[0])
    runs = [scenario_file(tmp_path, "twin", runtime={"pin": pins}), scenario_file(tmp_path, "other", seed=1)]
    with contextlib.ExitStack() as stack:
        drivers = [stack.enter_context(driver(cluster, path, "--out", path.with_suffix(""))) for path, _ in runs]
        for process, (_, inline) in zip(drivers, runs, strict=True):
            assert numbers(outcome(process)) == numbers(tieline.run(inline).summary)
    address = {node["node_id"]: node["node_ip"] for node in cluster.list("nodes")}
    assert {address[a["node_id"]] for a in cluster.list("actors") if a["name"].startswith("twin-")} == {pins["1"]}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (["runtime.cpus_per_actor=2", "runtime.start_timeout=2s"], "4 actors need 8 CPUs"),
        (["runtime.cpus_per_actor=0.7", "runtime.start_timeout=8s"], "found no room for the actor"),
        (["runtime.pin.1=gpu"], "no node has the address or the resource 'gpu'"),
        (["runtime.address=127.0.0.1:{closed}"], "no Ray cluster answers"),
    ],
)
def test_what_the_cluster_cannot_do_is_an_error_and_no_hang(cluster, tmp_path, setting, message):
    changes = [f"--set={one.format(closed=free_port())}" for one in setting]
    done = cli("run", "ieee-118", *changes, cwd=tmp_path, env=cluster.environment | {"RAY_ADDRESS": cluster.address})
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_a_wrong_token_is_an_error_and_no_hang(cluster, tmp_path):
    environment = cluster.environment | {"RAY_ADDRESS": cluster.address, "RAY_AUTH_TOKEN": "0" * 64}
    done = cli("run", "ieee-118", cwd=tmp_path, env=environment)
    assert (done.returncode, "token" in done.stderr) == (2, True), done.stderr


def test_the_dashboards_show_a_running_run(cluster, tmp_path, page):
    prometheus = program("prometheus")
    port = free_port()
    configuration = (MONITORING / "prometheus.yml").read_text().replace("/tmp/ray", "elsewhere")
    (tmp_path / "ray").symlink_to(cluster.folder)
    (tmp_path / "prometheus.yml").write_text(configuration)
    (tmp_path / "ray-token").write_text(TOKEN)
    panels = json.loads((MONITORING / "grafana.json").read_text())["panels"]
    queries = [target["expr"].replace("$run", "seen-.*") for panel in panels for target in panel["targets"]]
    conditions = {"network": {"loss": 0.1}, "timing": {"slowdown": {2: 9}}, "method": LONG | {"max_rounds": 10**6}}
    path, _ = scenario_file(tmp_path, "seen", **conditions)
    scraper = subprocess.Popen(
        [
            prometheus,
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{port}",
        ],
        cwd=tmp_path,
        stderr=subprocess.DEVNULL,
    )
    try:
        with driver(cluster, path, "--watch", "--out", tmp_path / "run") as process:
            open_live_page(page, process)
            first = page.inner_text("#round")
            page.wait_for_function("first => +document.getElementById('round').textContent > +first + 20", arg=first)
            assert (page.locator("#graph circle").count(), page.locator("#graph .lagging").count()) == (4, 1)
            assert page.locator("#graph .lossy").count() > 0

            page.screenshot(path=tmp_path / "live.png", full_page=True)

            assert len(queries) >= 8
            for query in queries:
                url = f"http://127.0.0.1:{port}/api/v1/query?query={urllib.parse.quote(query)}"
                assert until(lambda url=url: fetch(url)["data"]["result"], 60), query

            rays = page.context.browser.new_page()
            rays.route(lambda url: "//127.0.0.1" not in url, lambda route: route.abort())
            rays.goto(f"{cluster.dashboard}/#/actors")
            rays.fill("input[type=password]", TOKEN)
            rays.keyboard.press("Enter")
            rays.wait_for_selector("text=/seen-.*region-4/")
            rays.screenshot(path=tmp_path / "ray.png")
            actor = cluster.actors("seen-")[0]
            logs = [log.read_text() for log in cluster.folder.glob(f"session_latest/logs/worker-*-{actor['pid']}.out")]
            assert re.search(r"region \d: round 26, cost", "".join(logs))

            process.send_signal(signal.SIGINT)
            assert outcome(process)["status"] == "interrupted"
            page.wait_for_selector("text=the run has ended")
            assert page.inner_text("#verdict").startswith("Not converged (interrupted)")
            assert page.inner_text("#note").endswith(str(tmp_path / "run" / "report.html"))
    finally:
        scraper.kill()
        scraper.wait()


def test_killed_actors_nodes_and_drivers_leave_the_numbers_alone(cluster, tmp_path):
    doomed = cluster.add_node()
    out = tmp_path / "run"
    keys = {"method": LONG, "runtime": {"checkpoint_every": "0.3s", "pin": {1: doomed}}, "network": {"loss": 0.1}}
    path, inline = scenario_file(tmp_path, "hunted", **keys)

    def rows():
        return len((out / "rounds.csv").read_bytes().splitlines())

    with driver(cluster, path, "--out", out) as process:
        until(lambda: rows() > 500)
        os.kill(max(cluster.actors("hunted-"), key=lambda actor: actor["name"])["pid"], signal.SIGKILL)
        reached = rows()
        until(lambda: rows() > reached + 500)
        cluster.kill_node(doomed)
        reached = rows()
        until(lambda: rows() > reached + 500)
        process.kill()
        assert process.communicate()[1].count("restoring it") >= 2
    assert not (out / "summary.json").exists()
    with driver(cluster, "--resume", out, f"--set=runtime.pin.1={cluster.workers[0]}") as process:
        printed, said = process.communicate(timeout=300)
    expected = tieline.run(inline)
    assert "resuming after" in said, said
    assert numbers(json.loads(printed)) == numbers(expected.summary)
    assert tieline.load(out).messages.equals(expected.messages)
    assert not (out / "checkpoint").exists()


def test_another_version_on_a_worker_is_refused(cluster, tmp_path):
    copy = shutil.copytree(Path(tieline.__file__).parent, tmp_path / "other" / "tieline")
    with (copy / "agents" / "agent.py").open("a") as file:
        file.write("# changed\n")
    odd = cluster.add_node(PYTHONPATH=str(copy.parent))
    with driver(cluster, "ieee-118", f"--set=runtime.pin.1={odd}", "--out", tmp_path / "run") as process:
        said = process.communicate(timeout=200)[1]
    cluster.kill_node(odd)
    assert process.returncode == 2
    assert re.search(r"the driver has tieline \S+, but the node of '\S+' has", said)


def test_a_real_run_on_nodes_whose_clocks_differ_has_the_simulated_numbers(cluster, tmp_path):
    (tmp_path / "clock").mkdir()
    shift = "import time\nreal = time.perf_counter\ntime.perf_counter = lambda: real() + 1000\n"
    (tmp_path / "clock" / "sitecustomize.py").write_text(shift)
    ahead = cluster.add_node(PYTHONPATH=str(tmp_path / "clock"))
    pins = {"1": cluster.head, "2": cluster.workers[0], "3": ahead, "4": ahead}
    path, _ = scenario_file(tmp_path, "sites", network="real", runtime={"pin": pins})
    with driver(cluster, path, "--out", tmp_path / "run") as process:
        summary = outcome(process)
    cluster.kill_node(ahead)
    simulated = run("case14", 4).summary
    assert (summary["rounds"], summary["objective"]) == (simulated["rounds"], simulated["objective"])
    assert summary["addresses"] == pins
    messages = tieline.load(tmp_path / "run").messages
    delays_s = messages["delivered_s"] - messages["sent_s"]
    assert -summary["clock_error_seconds"] <= delays_s.min() < delays_s.max() < 100


def test_real_regions_go_on_while_the_driver_is_suspended_and_the_dashboards_show_them(cluster, tmp_path, page):
    path, _ = scenario_file(tmp_path, "unwatched", network="real", method=LONG | {"max_rounds": 10**6})
    with driver(cluster, path, "--watch", "--out", tmp_path / "run") as process:
        open_live_page(page, process)
        assert (page.inner_text("#clock"), page.locator("#graph circle").count()) == ("wall time", 4)
        for metric in ("cost", "region_round", "link_messages", "link_latency_seconds"):
            published = re.compile(rf'ray_tieline_{metric}\{{.*run="unwatched-.*\}} (?!0\.0$)', re.MULTILINE)
            assert until(lambda published=published: published.search(cluster.metrics()), 60), metric
        process.send_signal(signal.SIGSTOP)
        logs = f"session_latest/logs/worker-*-{cluster.actors('unwatched-')[0]['pid']}.out"

        def lines_logged():  # one for every 25 rounds
            return sum(log.read_text().count("\n") for log in cluster.folder.glob(logs))

        before = lines_logged()
        until(lambda: lines_logged() > before + 10)
        process.send_signal(signal.SIGCONT)
        process.send_signal(signal.SIGINT)
        summary = outcome(process)
    assert (summary["status"], summary["rounds"] > 250) == ("interrupted", True)
    until(lambda: not cluster.actors("unwatched-"))
    with pytest.raises(tieline.InputError, match="a run on a real network cannot go on"):
        tieline.resume(tmp_path / "run", report=False)
