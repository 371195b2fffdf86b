"""The CPU time of whole calls, warm and in process, against an earlier release: python -m benchmarks.calls [CALL]...

TIELINE_BEFORE is a Python that has release 0.4.0. Both take turns, and each call's least time counts.
Leave the machine idle meanwhile.
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable

import numpy as np

import tieline
from benchmarks.tables import table, table_for_the_manual

IS_BEFORE = not hasattr(tieline, "Run")  # 0.4.0 has neither steps nor schedules, and does a plain run for those
TURNS = 2
REPEAT_FOR_S = 1.5
STEADY = {"grid.load_scale": 1.03, "method.start": "steady", "timing.deadline": "300ms"}
# Each has a bundled scenario or a case with its regions, and changes. The last two were not profiled.
RUNS = {
    "case14 in 3": (("case14", 3), {}),
    "case118 in 4": (("case118", 4), {}),
    "case118 in 4, steady and with a deadline": (("case118", 4), STEADY),
    "polish-40-flow": ("polish-40-flow", {}),
    "24 intervals of ieee-118-day": ("ieee-118-day", {"series.intervals": 24, "series.events": []}),
    "10 samples of polish-tracking": ("polish-tracking", {"series.intervals": 10, "series.events": []}),
    "case300 in 6 with loss": (("case300", 6), {"network.loss": 0.05}),
    "case1354pegase in 20": (("case1354pegase", 20), {}),
}
WITH_SCHEDULES = ", with schedules"
EPISODE = "an episode of a stepped run on case118"
REPORT = "the report of case118 in 4"
CENTRAL = "solving case3120sp centrally"
SCHEDULED = [name + WITH_SCHEDULES for name in RUNS if "steady" in name or " of " in name]
CALLS = [*RUNS, *SCHEDULED, EPISODE, REPORT, CENTRAL]


def scenario(name: str) -> tieline.Scenario:
    base, changes = RUNS[name.removesuffix(WITH_SCHEDULES)]
    given = tieline.Scenario.load(base) if isinstance(base, str) else tieline.Scenario(*base)
    is_judged = name + WITH_SCHEDULES in SCHEDULED
    fallback = {"timing.fallback": "last_solve"} if is_judged and not IS_BEFORE else {}
    return given.updated(changes | fallback | {"runtime": "inline"})


def episode(run: "tieline.Run") -> None:
    run.reset()
    while not run.done:
        run.advance(rounds=5)


def least_seconds(call: Callable[[], object]) -> float:
    """The first call fills the caches, and is never the quickest."""
    times: list[float] = []
    while len(times) < 2 or sum(times[1:]) < REPEAT_FOR_S:
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def measured(name: str) -> float:
    if name == CENTRAL:
        return least_seconds(functools.partial(tieline.solve, "case3120sp"))
    if name == EPISODE and IS_BEFORE:
        return measured("case118 in 4")
    if name == EPISODE:
        with tieline.Run(scenario("case118 in 4")) as run:
            return least_seconds(functools.partial(episode, run))
    if name == REPORT:
        with tempfile.TemporaryDirectory() as folder:
            tieline.run(scenario("case118 in 4"), folder, report=False)
            return least_seconds(functools.partial(tieline.report, folder))
    return least_seconds(functools.partial(tieline.run, scenario(name), report=False))


def measured_by(python: str, names: list[str]) -> list[float]:
    command = [python, "-m", "benchmarks.calls", "--here", *names]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=1200).stdout)


def main(chosen: list[str]) -> None:
    names = chosen or CALLS
    pythons = os.environ["TIELINE_BEFORE"], sys.executable
    before, now = np.min([[measured_by(python, names) for python in pythons] for _ in range(TURNS)], axis=0).tolist()
    rows = [[name, old, new, old / new] for name, old, new in zip(names, before, now, strict=True)]
    (table if chosen else table_for_the_manual)("calls", ["call", "0.4.0 (s)", "now (s)", "times quicker"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--here"]:
        print(json.dumps([measured(name) for name in sys.argv[2:]]))
    else:
        main(sys.argv[1:])
