"""Operators on hosts of their own, from the command line. Each host is a network namespace."""

import json
import os
import random
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

import tieline
from benchmarks.namespaces import Hosts
from tests.conftest import cli, skip
from tests.operators.test_files import by_hand
from tests.operators.testbed import out_of, simulated

pytestmark = pytest.mark.cluster


@pytest.fixture(autouse=True)
def _rights():
    if sys.platform != "linux" or os.geteuid() or not shutil.which("ip"):
        skip("network namespaces need Linux, root and iproute2")


def on_their_hosts(hosts, kit):
    """In a random order. Gives what each has printed."""
    processes = {}
    for label in random.Random(1).sample(list(kit), len(kit)):
        arguments = "operate", kit[label], "--out", out_of(kit[label]), "--wait", "60s", "--no-report"
        processes[label] = hosts.tieline(label, *arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        time.sleep(0.7)
    said = {label: process.communicate(timeout=120)[0] for label, process in processes.items()}
    assert [process.returncode for process in processes.values()] == [0] * len(kit), said
    return said


def test_they_reach_the_simulation_and_the_wire_shows_none_of_their_numbers(tmp_path):
    method = {"name": "tests.operators.own_methods:Overheard", "folder": str(tmp_path)}
    scenario = tieline.Scenario("case118", 4, method=method, runtime="inline")
    with Hosts("1234") as hosts:
        kit = tieline.split(scenario, tmp_path / "kit", addresses=hosts.addresses)
        hosts.capture(tmp_path / "wire")
        said = on_their_hosts(hosts, kit)
    assert any("waiting for region" in text for text in said.values())
    whole = json.loads(cli("merge", *map(out_of, kit.values()), "--out", tmp_path / "whole", "--json").stdout)
    wire = (tmp_path / "wire").read_bytes()
    sent = np.concatenate([np.fromfile(file) for file in tmp_path.glob("sent-*")])
    numbers = {value.tobytes() for value in sent[sent != sent.astype(np.float32)]}  # round ones could be anywhere
    assert len(numbers) > 10_000
    assert len(wire) > whole["bytes_sent"]
    assert not numbers & {wire[at : at + 8] for at in range(len(wire))}
    simulation = simulated(scenario, kit).summary
    assert (whole["optimal"], whole["rounds"]) == (True, simulation["rounds"])
    assert whole["objective"] == pytest.approx(simulation["objective"], rel=1e-9)


def test_so_do_the_manuals_folders(tmp_path):
    with Hosts(["west", "east"]) as hosts:
        kit = by_hand(tmp_path, hosts.addresses)
        on_their_hosts(hosts, kit)
    assert tieline.merge(map(out_of, kit.values())).summary["optimal"]


def test_operate_imports_no_ray(tmp_path):
    kit = tieline.split(tieline.Scenario("case9", regions=1), tmp_path / "kit")
    code = f"import sys, tieline; print(tieline.operate({str(kit['1'])!r}).converged, 'ray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "True False\n"
