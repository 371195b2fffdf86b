"""The central solve by the Newton kernel and by Ipopt: python -m benchmarks.central [PART]...

It needs the pglib extra. Leave the machine idle meanwhile. A time is `central_seconds`, which counts the set-up, any
hand-over to Ipopt and the check.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace

import tieline
from benchmarks.pglib import published
from benchmarks.tables import table
from tests.cases import planned
from tieline.scenarios.planning.problem import with_optimum

LATENCIES = ("0ms", "0.1ms", "0.3ms", "1ms", "3ms", "10ms", "30ms", "100ms")
TIME_LIMIT_S = 240


def solved(case: str, solver: str, model: str = "ac") -> dict:
    return tieline.solve(tieline.Scenario(case, grid={"model": model, "central_solver": solver})).summary


def _pglib(model: str) -> None:
    cases = published(model)
    by_newton = {}
    by_ipopt = {}
    for case, (buses, _) in cases.items():
        by_newton[case] = solved(case, "newton", model)
        if buses > 1000:
            by_ipopt[case] = solved(case, "ipopt", model)
    other = [
        [case, summary["status"], cases[case][1], f"{summary['objective']:.5e}"]
        for case, summary in by_newton.items()
        if summary["status"] != "converged" or f"{summary['objective']:.4e}" != cases[case][1]
    ]
    alone = sum(summary["central_solver"] == "newton" for summary in by_newton.values())
    title = f"{model}: {len(cases) - len(other)} of {len(cases)} match to five digits, and {alone} need no Ipopt"
    table(title, ["case that differs", "status", "published", "tieline"], other)

    quick, slow = ([found[case]["central_seconds"] for case in by_ipopt] for found in (by_newton, by_ipopt))
    ratios = [a / b for a, b in zip(slow, quick, strict=True)]
    apart = max(abs(by_newton[case]["objective"] / summary["objective"] - 1) for case, summary in by_ipopt.items())
    header = ["cases", "newton (s)", "Ipopt (s)", "ratio", "median ratio", "least", "most", "objectives differ by"]
    row = [len(ratios), sum(quick), sum(slow), sum(slow) / sum(quick), statistics.median(ratios)]
    table("Those above 1,000 buses", header, [[*row, min(ratios), max(ratios), f"{apart:.0e}"]])


def ac() -> None:
    _pglib("ac")


def dc() -> None:
    _pglib("dc-powermodels")


def day() -> None:
    """The bundled load shape on the Polish grid, with its line limits. The regions do not run."""
    changes = {"series.loads": "made-up-day", "grid.line_limits": "all"}
    plan = planned(tieline.Scenario.load("polish-40-flow", changes))
    problems = [each.problem for each in plan.intervals()]
    quick = [problem.optimum for problem in problems]
    slow = [with_optimum(replace(problem, central_solver="ipopt")).optimum for problem in problems]
    assert {optimum.status for optimum in quick + slow} == {"converged"}
    totals = [sum(optimum.seconds for optimum in optima) for optima in (quick, slow)]
    apart = max(abs(a.check_result.objective / b.check_result.objective - 1) for a, b in zip(quick, slow, strict=True))
    alone = sum(optimum.result.solver == "newton" for optimum in quick)
    header = ["intervals", "without Ipopt", "newton (s)", "Ipopt (s)", "ratio", "objectives differ by"]
    table("A day", header, [[len(quick), alone, *totals, totals[1] / totals[0], f"{apart:.0e}"]])


def _measured_s(method: str, solver: str, regions: int, latency: str) -> float:
    changes = {"method": method, "method.solver": solver, "regions": regions, "timing.compute": "measured"}
    changes |= {"network.profile": "ideal", "network.latency": latency, "runtime": "inline", "output.deadlines": 0}
    summary = tieline.run(tieline.Scenario.load("polish-40-flow", changes)).summary
    assert summary["optimal"], summary["message"]
    return summary["simulated_seconds"]


def race() -> None:
    """Regions against `central` on the same links, which have no loss and no limit on bandwidth."""
    rows = []
    for solver, methods in (("newton", ("flow", "tree")), ("ipopt", ("tree",))):
        for regions in (2, 5, 10, 40, 90):
            central_s = {"0ms": statistics.median(_measured_s("central", solver, regions, "0ms") for _ in range(3))}
            for method in methods:
                own_s = {}
                quicker_up_to = "never"
                for latency in LATENCIES:
                    own_s[latency] = _measured_s(method, solver, regions, latency)
                    if latency not in central_s:
                        central_s[latency] = _measured_s("central", solver, regions, latency)
                    if own_s[latency] >= central_s[latency]:
                        break
                    quicker_up_to = latency
                times = own_s["0ms"], central_s["0ms"]
                rows.append([solver, method, regions, *times, times[0] / times[1], quicker_up_to])
    header = ["solver", "method", "regions", "with no latency (s)", "central (s)", "ratio", "quicker up to"]
    table("The Polish grid with measured times", header, rows)


def small_run() -> None:
    """TIELINE_BEFORE is the `tieline` command of release 0.3.0, which always draws the report."""
    ours = [sys.executable, "-m", "tieline", "run", "ieee-118", "--runtime", "inline"]
    commands = {"with --no-report": [*ours, "--no-report"], "with its report": ours}
    if before := os.environ.get("TIELINE_BEFORE"):
        commands["release 0.3.0"] = [before, *ours[3:]]
    times = {name: [] for name in commands}
    for _ in range(6):
        for name, command in commands.items():
            with tempfile.TemporaryDirectory() as folder:
                began = time.perf_counter()
                subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=TIME_LIMIT_S)
                times[name].append(time.perf_counter() - began)
    medians = {name: statistics.median(taken[1:]) for name, taken in times.items()}  # the first fills the cache
    rows = [[name, taken, taken / [*medians.values()][-1]] for name, taken in medians.items()]
    table("tieline run ieee-118 --runtime inline", ["command", "seconds", "to the last row"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (ac, dc, day, race, small_run)}
    for name in sys.argv[1:] or parts:
        parts[name]()
