"""Ray's autoscaler, on a head that can hold one actor and has no CPUs."""

import json
import sys

import pytest

from tests.conftest import cli, skip
from tests.local_cluster import GrowingCluster


def on_growing_cluster(version, *arguments, cwd):
    if sys.platform != "linux":
        skip("Ray's provider of local nodes is tested on Linux only")
    with GrowingCluster(version) as cluster:
        done = cli(
            *arguments, "--json", "--no-report", cwd=cwd, env=cluster.environment | {"RAY_ADDRESS": cluster.address}
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), len(cluster.list("nodes"))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.cluster
def test_a_run_waits_for_the_nodes_that_its_actors_need(tmp_path, version):
    summary, nodes = on_growing_cluster(
        version, "run", "--case=case14", "--regions=4", "--set=runtime.start_timeout=60s", cwd=tmp_path
    )
    assert (summary["actors"], nodes > 1) == (4, True)


@pytest.mark.cluster
def test_a_sweep_waits_for_cpus(tmp_path):
    study = 'scenario = { case = "case14", regions = 2 }\nvary = { "network.latency" = ["1ms", "9ms"] }\n'
    (tmp_path / "study.toml").write_text(study)
    summary, nodes = on_growing_cluster(2, "sweep", "study.toml", cwd=tmp_path)
    assert (summary["converged"], nodes > 1) == (2, True)
