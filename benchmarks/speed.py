"""Speed and memory, side by side in one run: python -m benchmarks.speed [PART]... Leave the machine idle meanwhile."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np
import psutil
import simpy
from threadpoolctl import threadpool_limits

import tieline
from benchmarks.tables import table, table_for_the_manual
from tests.cases import planned, simulate
from tieline import network
from tieline.agents.hosts.inline import InlineHost
from tieline.agents.hosts.timed_region import TimedRegion
from tieline.agents.local import LocalProblem
from tieline.agents.region.events import Effort
from tieline.grid.newton.native import linked
from tieline.scenarios.execution.simulation import Simulation
from tieline.scenarios.execution.watchers import Watchers
from tieline.scenarios.planning.plan import Plan
from tieline.scenarios.planning.problem import with_optimum
from tieline.scenarios.results import summaries

TIELINE = [sys.executable, "-m", "tieline"]
SETUPS = {
    "flow": ("polish-40-flow", {}),
    "flow, all line limits": ("polish-40-flow", {"grid.line_limits": "all"}),
    "paper": ("polish-40", {"method.solver": "newton"}),
}


def prepared(name: str, changes: dict[str, object]) -> Plan:
    return planned(tieline.Scenario.load(name, changes | {"output.deadlines": 0}))


def simulated(plan: Plan, watchers: Watchers | None = None) -> dict:
    return summaries.of_run(plan, plan.beginning, simulate(plan, InlineHost(), watchers=watchers))


def solvers() -> None:
    """Record a run's local problems, then give those of every fourth region to each solver in turn."""
    rows = []
    solve = LocalProblem.solve
    for label, setup in SETUPS.items():
        sequences = defaultdict(list)

        def record(self, penalty, barrier, sequences=sequences):
            sequences[self].append((penalty._make(map(np.copy, penalty)), barrier))
            return solve(self, penalty, barrier)

        with mock.patch.object(LocalProblem, "solve", record):
            summary = simulated(prepared(*setup))
        spent = defaultdict(float)
        voltage = 0.0
        count = 0
        steps = 0
        for original, (first, *rest) in list(sequences.items())[::4]:
            pair = {name: LocalProblem(replace(original.spec, solver=name)) for name in ("newton", "ipopt")}
            for problem in pair.values():
                problem.solve(*first)
            for arguments in rest:
                for name, problem in pair.items():
                    began = time.thread_time()
                    problem.solve(*arguments)
                    spent[name] += time.thread_time() - began
                fast, slow = (p.model.point(p.x, p.multipliers).voltage for p in pair.values())
                voltage = max(voltage, abs(fast - slow).max())
                count = count + 1
                steps = steps + pair["newton"].newton_steps
        fallbacks = 100 * summary["fallback_solves"] / summary["local_solves"]
        times = [1000 * spent[name] / count for name in ("ipopt", "newton")]
        rows.append([label, *times, times[0] / times[1], steps / count, f"{voltage:.0e}", fallbacks])
    header = [
        "problems of",
        "warm Ipopt (ms)",
        "newton (ms)",
        "ratio",
        "steps",
        "largest difference in V",
        "fallbacks (%)",
    ]
    table_for_the_manual("local-solves", header, rows)


def whole_runs() -> None:
    rows = []
    linked()
    for label, setup in (SETUPS | {"tree": ("polish-40-flow", {"method": "tree"})}).items():
        plan = prepared(*setup)
        trials = []
        for _ in range(3):
            central_s = with_optimum(replace(plan.problem, central_solver="ipopt")).optimum.seconds
            summary = simulated(plan)
            trials.append((central_s, summary["loop_seconds"], summary["solve_seconds"]))
        central_s, run_s, solve_s = np.median(trials, axis=0).tolist()
        rows.append(
            [label, central_s, run_s, run_s / central_s, 1000 * run_s / summary["rounds"], 100 - 100 * solve_s / run_s]
        )
    header = ["run", "Ipopt (s)", "run (s)", "ratio", "ms a round", "outside the solves (%)"]
    table("A whole run in process, partition in hand (median of 3)", header, rows)


def solve_times() -> None:
    """What `timing.cold_factor` and `timing.gigaflops` rest on."""
    rows = []
    handle = TimedRegion.handle
    for case, limits in (("case118", "all"), ("case1354pegase", "all"), ("case2383wp", "none"), ("case2383wp", "all")):
        plan = prepared("ieee-118", {"case": case, "grid.line_limits": limits, "regions": 1})
        warm_s = plan.timing.keys.duration_s(Effort(warm_solves=1), "1", len(plan.problem.grid.buses))
        by_ipopt = replace(plan.problem, central_solver="ipopt")
        cold_s = statistics.median(with_optimum(by_ipopt).optimum.seconds for _ in range(3))
        rows.append([f"{case}, line limits {limits}", warm_s, cold_s, cold_s / warm_s])
    table("A cold solve of a whole grid by Ipopt", ["case", "modelled warm (s)", "measured cold (s)", "ratio"], rows)
    replies = []
    with mock.patch.object(TimedRegion, "handle", lambda *call: replies.append(handle(*call)) or replies[-1]):
        simulated(prepared("polish-40-flow", {"method": "tree"}))
    flops = sum(r.step.effort.flops for r in replies)
    spent_s = sum(r.cpu_s - r.solve_s for r in replies)
    print(f"\ntree on the Polish grid counts {flops / 1e9:.2f}e9 flops, in {spent_s:.2f} s outside its solves")


def _command(*arguments: str) -> tuple[dict, float, float, float]:
    """A run's summary and wall time, and the peak proportional memory of all its processes and of a typical actor."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        peak = 0.0
        actor = 0.0
        process = psutil.Popen(
            [*TIELINE, "run", *arguments, "--json", "--out", folder], stdout=output, stderr=subprocess.DEVNULL
        )
        while True:
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(3)
                break
            with contextlib.suppress(psutil.Error):
                sizes = {p: p.memory_full_info().pss for p in (process, *process.children(recursive=True))}
                actors = [size for p, size in sizes.items() if "RegionActor" in " ".join(p.cmdline())]
                peak = max(peak, sum(sizes.values()))
                actor = max(actor, statistics.median(actors or [0]))
        wall_s = time.perf_counter() - began
        output.seek(0)
        return json.load(output), wall_s, peak / 1e9, actor / 1e6


def runtimes() -> None:
    rows = []
    kinds = {"an actor each": [], "2 actors": ["--set=runtime.workers=2"], "in process": ["--runtime=inline"]}
    for kind, flags in kinds.items():
        summary, wall_s, gigabytes, actor_mb = _command("polish-40-flow", *flags)
        times = summary["startup_seconds"], summary["loop_seconds"], wall_s
        rows.append([kind, *times, gigabytes or None, actor_mb or None, repr(summary["objective"])])
    header = ["regions in", "start-up (s)", "solving (s)", "command (s)", "GB", "MB an actor", "objective"]
    table_for_the_manual("runtimes", header, rows)


@contextlib.contextmanager
def timing_the_loop() -> Iterator[list[float]]:
    """This process's CPU time in each loop that runs meanwhile."""
    spent = []
    run = Simulation.advance

    def timed(*arguments):
        began = time.process_time()
        try:
            return run(*arguments)
        finally:
            spent.append(time.process_time() - began)

    with mock.patch.object(Simulation, "advance", timed):
        yield spent


def _with_drivers_cpu(scenario: tieline.Scenario) -> tuple[dict, float, int]:
    """The summary, this process's CPU time in the loop, and the regions' steps."""
    with timing_the_loop() as spent:
        result = tieline.run(scenario.updated({"output.deadlines": 0}))
    return result.summary, spent[0], int(result.messages.groupby("source")["exchange"].max().sum())


def packed_actors() -> None:
    rows = []
    for scenario in (tieline.Scenario.load("polish-40"), tieline.Scenario("case13659pegase", 228)):
        inline, _, _ = _with_drivers_cpu(scenario.updated({"runtime": "inline"}))
        packed, driver_s, steps = _with_drivers_cpu(scenario.updated({"runtime.workers": 2}))
        assert (inline["objective"], inline["simulated_seconds"]) == (packed["objective"], packed["simulated_seconds"])
        alone_s = inline["loop_seconds"]
        times = alone_s, packed["loop_seconds"], alone_s / packed["loop_seconds"]
        rows.append([inline["name"], *times, steps / driver_s])
    header = ["run", "in process (s)", "2 actors (s)", "ratio", "driver's steps a second"]
    table("The loop on two packed actors", header, rows)


def bus() -> None:
    env = simpy.Environment()
    count = 300_000
    pairs = [(str(k), str((k + step) % 40)) for k in range(40) for step in range(1, 6)]
    links = {ends: network.Link(network.LogNormal(0.02, 0.005), network.IndependentLoss(0.01), 1e8) for ends in pairs}
    carrier = network.Bus(env, links, pairs, lambda _: None)
    began = time.perf_counter()
    for _ in range(count // len(pairs)):
        for ends in pairs:
            carrier.send(*ends, None, 500)
        env.run(env.now + 0.03)
    env.run()
    print(f"\nThe bus alone: {count / (time.perf_counter() - began):,.0f} datagrams a second")


def _seconds(*arguments: str, cores: int | None = None) -> float:
    began = time.perf_counter()
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    subprocess.run(
        [*TIELINE, *arguments], check=True, capture_output=True, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
    )
    return time.perf_counter() - began


def help_text() -> None:
    print(f"\ntieline --help: {statistics.median(_seconds('--help') for _ in range(5)):.2f} s")


def sweep(study: str = "topology") -> None:
    one, two = (_seconds("sweep", study, "--overwrite", f"--workers={cores}", cores=cores) for cores in (1, 2))
    print(f"\nThe study '{study}': {one:.0f} s on 1 core, {two:.0f} s on 2; ratio {one / two:.2f}")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            solvers,
            solve_times,
            whole_runs,
            runtimes,
            packed_actors,
            bus,
            help_text,
            sweep,
        )
    }
    with threadpool_limits(1):
        for part in sys.argv[1:] or parts:
            parts[part]()
