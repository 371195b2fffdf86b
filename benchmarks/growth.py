"""Time and memory against the size of the grid: python -m benchmarks.growth [CASE:REGIONS]... It takes an hour.

A shared machine's speed drifts by more than is to be measured. So each run is suspended every few seconds for a run of
the smallest case, and its processor time is compared with the mean of those.
"""

import os
import pickle
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor, wait
from multiprocessing import get_context
from unittest import mock

import psutil
from threadpoolctl import threadpool_limits

import tieline
from benchmarks.speed import prepared, simulated, timing_the_loop
from benchmarks.tables import table, table_for_the_manual
from tieline.scenarios.execution.watchers import Watchers
from tieline.scenarios.planning import cache
from tieline.scenarios.planning.partition_request import divide
from tieline.scenarios.planning.plan import Plan
from tieline.scenarios.planning.planner import Planner
from tieline.scenarios.schema.scenario import settings_of

SMALLEST = "case1354pegase:23"
LARGER = (
    "case2869pegase:48",
    "case9241pegase:154",
    "case13659pegase:228",
    "case_ACTIVSg25k:417",
    "case_ACTIVSg70k:1000",
    "case_ACTIVSg70k:250",
)
TURN_S = 10


def _planned(name: str) -> tuple[Plan, float]:
    """And the time that its partition took."""
    case, regions = name.split(":")
    settings = settings_of(tieline.Scenario(case, int(regions), output={"deadlines": 0}))
    planner = Planner()
    problem = cache.optimum(planner.problem(settings))
    began = time.perf_counter()
    planner.partitions[planner.partition_key(settings, 0)] = divide(problem, planner.partition_request(settings), 0)
    partition_s = time.perf_counter() - began
    return planner.plan(settings, 0), partition_s


def _with_round_time(plan: Plan, watchers: Watchers | None = None) -> tuple[dict, float]:
    with timing_the_loop() as spent:
        summary = simulated(plan, watchers)
    return summary, spent[0] / summary["rounds"]


def _measured(plan: bytes) -> tuple[dict, float, float]:
    """In a new process, so that its growth in memory is the run's."""
    simulated(prepared("ieee-118", {}))
    process = psutil.Process()
    sizes = [process.memory_info().rss]
    watcher = mock.Mock(update=lambda _: sizes.append(process.memory_info().rss), note=lambda _: None)
    return *_with_round_time(pickle.loads(plan), Watchers(watchers=[watcher])), max(sizes) - sizes[0]


def _in_turns(plan: Plan, smallest: Plan) -> tuple[dict, float, float, float]:
    """The summary, the time a round, the memory, and the smallest case's time a round meanwhile."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        child = psutil.Process(pool.submit(os.getpid).result())
        beside = [_with_round_time(smallest)[1]]
        run = pool.submit(_measured, pickle.dumps(plan))
        while not run.done():
            wait([run], TURN_S)
            child.suspend()
            try:
                beside.append(_with_round_time(smallest)[1])
            finally:
                child.resume()
        return *run.result(), statistics.mean(beside)


def main(chosen: list[str]) -> None:
    rows = []
    smallest = _planned(SMALLEST)[0]
    smallest_bytes = 0.0
    simulated(smallest)
    for name in (SMALLEST, *(chosen or LARGER)):
        plan, partition_s = _planned(name)
        summary, round_s, used_bytes, smallest_s = _in_turns(plan, smallest)
        size = len(plan.problem.grid.buses) / len(smallest.problem.grid.buses)
        smallest_bytes = smallest_bytes or used_bytes
        layout = summary["regions"], statistics.mean(len(setup.neighbours) for setup in plan.setups), partition_s
        costs = 1000 * round_s, round_s / smallest_s / size, used_bytes / 1e6, used_bytes / smallest_bytes / size
        rows.append([summary["case"], *layout, *costs])
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["case", "regions", "neighbours", "partition (s)", "ms a round", "to linear", "MB", "to linear"]
    show = table if chosen else table_for_the_manual
    show("growth", header, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
