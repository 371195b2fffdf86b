"""Operators who run alone, at full size: python -m benchmarks.operators [hosts|tls]. Linux only, about 4 minutes.

`hosts` needs root and iproute2.
"""

import multiprocessing
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import tieline
from benchmarks.namespaces import Hosts
from benchmarks.tables import table_for_the_manual
from tests.operators.testbed import merged, operate, out_of, simulated, until_recorded
from tieline.agents.hosts.sockets.frames import FramedSocket

SCENARIOS = {
    "case118 in 4": tieline.Scenario.load("ieee-118", {"runtime": "inline"}),
    "the Polish grid in 6": tieline.Scenario.load("polish-40-flow", {"runtime": "inline", "regions": 6}),
}
CUT_S = 60
STEPS_BEFORE_A_FAULT = 20
TURNS = 9


def _on_hosts(scenario: tieline.Scenario, fault: str, folder: Path) -> list[object]:
    labels = [str(number + 1) for number in range(scenario.to_dict()["partition"]["regions"])]
    with Hosts(labels) as hosts:
        kit = tieline.split(scenario, folder / "kit", addresses=hosts.addresses)

        def start(label: str) -> subprocess.Popen[str]:
            arguments = "operate", kit[label], "--out", out_of(kit[label]), "--wait", "5min", "--no-report"
            return hosts.tieline(label, *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

        processes = {}
        for label in random.sample(labels, len(labels)):
            time.sleep(random.uniform(0, 1))
            processes[label] = start(label)
        until_recorded(kit["2"], "stepped", STEPS_BEFORE_A_FAULT)
        if fault == "an operator is killed":
            processes["2"].kill()
            processes["2"] = start("2")
        elif fault != "none":
            with hosts.cut_off("2"):
                time.sleep(CUT_S)
        for process in processes.values():
            process.wait(300)
    whole, simulation = merged(kit).summary, simulated(scenario, kit).summary
    apart = abs(whole["objective"] / simulation["objective"] - 1)
    found = [whole[key] for key in ("status", "restarts", "rounds")]
    return [*found, simulation["rounds"], float(f"{apart:.1g}"), whole["gap_percent"], whole["simulated_seconds"]]


def hosts() -> None:
    """Each operator has a network namespace of its own, and they start in a random order."""
    small, large = SCENARIOS
    runs = [(small, "none"), (large, "none"), (large, "an operator is killed"), (large, "a host is cut off for 60 s")]
    rows = []
    for name, fault in runs:
        with tempfile.TemporaryDirectory() as folder:
            rows.append([name, fault, *_on_hosts(SCENARIOS[name], fault, Path(folder))])
    header = [
        "run",
        "fault",
        "status",
        "restarts",
        "rounds",
        "simulated rounds",
        "objective over the simulated, less 1",
    ]
    table_for_the_manual("operators", [*header, "gap (%)", "wall time (s)"], rows)


class _NoTls:
    """The control. tieline itself has no way to do without TLS."""

    def encrypted(self, data: bytes) -> bytes:
        return data

    decrypted = encrypted


def _operate(folder: Path, has_tls: bool) -> None:
    if not has_tls:
        usual = FramedSocket.__init__
        FramedSocket.__init__ = lambda self, end, _: usual(self, end, _NoTls())
    operate(folder)


def _seconds(scenario: tieline.Scenario, has_tls: bool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        kit = tieline.split(scenario, Path(folder, "kit"))
        processes = [
            multiprocessing.get_context("fork").Process(target=_operate, args=(home, has_tls)) for home in kit.values()
        ]
        for process in processes:
            process.start()
        for process in processes:
            process.join()
        return max(tieline.load(out_of(home)).summary["simulated_seconds"] for home in kit.values())


def tls() -> None:
    """On loopback, where no latency hides its cost. The two kinds take turns."""
    rows = []
    for name, scenario in SCENARIOS.items():
        tieline.run(scenario)  # so that each process finds the kernel loaded
        turns = [[_seconds(scenario, has_tls) for has_tls in (False, True)] for _ in range(TURNS)]
        plain_s, encrypted_s = map(statistics.median, zip(*turns, strict=True))
        rows.append([name, plain_s, encrypted_s, encrypted_s / plain_s])
    table_for_the_manual("tls", ["run", "with no TLS (s)", "with TLS (s)", "ratio"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("hosts", "tls"):
        {"hosts": hosts, "tls": tls}[part]()
