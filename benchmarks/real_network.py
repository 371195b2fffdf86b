"""Real runs at full size: python -m benchmarks.real_network [same|speed|wire|cut]. Linux only, about 30 minutes.

`wire` and `cut` need root or user namespaces, and the program ip.
"""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import tieline
from benchmarks.kernel_tcp import apart
from benchmarks.profile_wire import PORTS, behind_a_wire
from benchmarks.tables import table, table_for_the_manual
from tests.cases import planned
from tests.local_cluster import LocalCluster
from tieline.agents.hosts.cluster import connect

REAL_RUNS = {"flow": 6, "tree": 6, "central": 20}  # a short run depends more on the luck of its few losses
SIMULATED_RUNS = 40
SPEED_RUNS = 3
REGIONS = 20
ON_THE_WIRE = {"network": "real", "runtime": {"kind": "ray", "ports": PORTS}}


def same() -> None:
    """Each method in eight regions of case118, and `flow` in 40 of the Polish grid."""
    scenarios = {f"case118, {m}": ["ieee-118", "--regions=8", f"--method={m}"] for m in ("flow", "paper", "tree")}
    scenarios["polish-40-flow"] = ["polish-40-flow"]

    def outcome(arguments: list[str], environment: dict[str, str]) -> tuple[float, float, int]:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "tieline", "run", *arguments, "--json", "--out", folder]
            summary = json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, timeout=600).stdout)
        return summary["rounds"], summary["objective"], len(set(summary.get("addresses", {}).values()))

    simulated = {name: outcome([*given, "--runtime=inline"], {**os.environ}) for name, given in scenarios.items()}
    here = {name: outcome([*given, "--network=real"], {**os.environ}) for name, given in scenarios.items()}
    with LocalCluster() as cluster:
        environment = cluster.environment | {"RAY_ADDRESS": cluster.address}
        there = {name: outcome([*given, "--network=real"], environment) for name, given in scenarios.items()}
    rows = [
        [name, found[0], repr(found[1]), here[name][:2] == found[:2], there[name][:2] == found[:2], there[name][2]]
        for name, found in simulated.items()
    ]
    header = ["run", "rounds", "objective", "the same on one machine", "on the cluster", "nodes used"]
    table("Real runs against the simulated one", header, rows)


def _median(summaries: list[dict], key: str) -> float:
    return statistics.median(summary[key] for summary in summaries)


def speed() -> None:
    """With an actor for each region, and for each core. The kinds take turns, so that all meet the same machine."""
    scenario = tieline.Scenario("case1354pegase", REGIONS, output={"deadlines": 0})
    rows = []
    with connect("local", dashboard=False):
        for actors in (REGIONS, len(os.sched_getaffinity(0))):
            summaries = {"wan": [], "real": []}
            for network in [*summaries] * SPEED_RUNS:
                keys = {"network": network, "runtime.workers": actors}
                summaries[network].append(tieline.run(scenario.updated(keys)).summary)
            simulated_s, real_s = (_median(of_kind, "loop_seconds") for of_kind in summaries.values())
            rows.append(
                [actors, simulated_s, real_s, simulated_s / real_s, _median(summaries["real"], "solve_seconds")]
            )
    header = ["actors", "simulated network (s)", "real network (s)", "ratio", "CPU time of the real run's solves (s)"]
    table_for_the_manual("real-speed", header, rows)


def _case118(profile: str, method: str) -> tieline.Scenario:
    keys = {"partition": {"seed": 0}, "timing": {"compute": "measured"}, "output": {"deadlines": 0}}
    return tieline.Scenario("case118", 4, method=method, network=profile, runtime="inline", **keys)


def _link_of(profile: str):
    return next(iter(planned(_case118(profile, "flow")).network.links.values()))


def _seconds(scenario: tieline.Scenario, out: Path | None = None) -> float:
    result = tieline.run(scenario, out)
    if not result.converged:
        raise RuntimeError(result.summary["message"])
    return result.summary["simulated_seconds"]


def _rows_on_a_wire(profile: str) -> list[list[object]]:
    rows = []
    with behind_a_wire(_link_of(profile)), connect("local", dashboard=False), tempfile.TemporaryDirectory() as top:
        for method, runs in REAL_RUNS.items():
            scenario = _case118(profile, method)
            folders = [Path(top, f"{method}-{k}") for k in range(runs)]
            real = [_seconds(scenario.updated(ON_THE_WIRE), folder) for folder in folders]
            simulated = [_seconds(scenario.updated({"seed": seed})) for seed in range(SIMULATED_RUNS)]
            replayed = [_seconds(scenario.updated({"network": one / "traces" / "profile.toml"})) for one in folders]
            real_s = statistics.fmean(real)
            error_s = statistics.stdev(real) / runs**0.5
            ratios = [f"{statistics.fmean(times) / real_s:.2f}" for times in (simulated, replayed)]
            rows.append([profile, method, runs, f"{real_s:.3g} \u00b1 {error_s:.1g}", *ratios])
            print(*rows[-1], file=sys.stderr, flush=True)
    return rows


def wire() -> None:
    rows = [row for profile in ("wan", "cellular", "satellite") for row in apart(_rows_on_a_wire, profile)]
    header = ["profile", "method", "real runs", "real (s)", "simulated / real", "replayed / real"]
    table_for_the_manual("real-runs", header, rows)


def _run_on_a_wire_that_is_cut() -> tuple[str, float]:
    cut_at = []
    endless = {"method": {"name": "app", "max_rounds": 10**6, "alpha": 1e-9, "gamma": 1e-9}}
    with behind_a_wire(_link_of("wan")) as wire_id, connect("local", dashboard=False):

        def cut() -> None:
            os.kill(wire_id, signal.SIGSTOP)
            cut_at.append(time.monotonic())

        threading.Timer(15, cut).start()
        summary = tieline.run(_case118("wan", "flow").updated(ON_THE_WIRE | endless)).summary
        return f"{summary['status']}: {summary['message']}", time.monotonic() - cut_at[0]


def cut() -> None:
    """The wire falls silent, so that neither end is told."""
    ending, seconds = apart(_run_on_a_wire_that_is_cut)
    print(f"\n{seconds:.0f} s after the cut: {ending}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["same", "speed", "wire", "cut"]:
        {"same": same, "speed": speed, "wire": wire, "cut": cut}[part]()
