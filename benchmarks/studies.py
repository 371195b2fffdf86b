"""What a study gains by sharing work between its runs. Leave the machine idle meanwhile.

python -m benchmarks.studies
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import tieline
from benchmarks.tables import table

COMPARED = ["status", "rounds", "simulated_seconds", "objective", "bytes_sent", "imbalance_mw"]


def latencies(folder: Path) -> tuple[float, float]:
    """In one process. The single runs find the optimum and the partition in the cache."""
    scenario = tieline.Scenario("case1354pegase", 20, runtime="inline", output={"deadlines": 0})
    values = [f"{value:.3g}ms" for value in np.geomspace(1, 200, 20)]
    tieline.run(scenario)  # fills the caches

    began = time.perf_counter()
    singles = [tieline.run(scenario.updated({"network.latency": value})).summary for value in values]
    before_s = time.perf_counter() - began

    began = time.perf_counter()
    study = tieline.sweep(tieline.Study(scenario, {"network.latency": values}), folder / "latencies")
    after_s = time.perf_counter() - began

    assert study.runs[COMPARED].to_dict("records") == [{key: one[key] for key in COMPARED} for one in singles]
    return before_s, after_s


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        single_s, shared_s = latencies(Path(scratch))
    table(
        "20 latencies on case1354pegase",
        ["single runs (s)", "a study (s)", "ratio"],
        [[single_s, shared_s, single_s / shared_s]],
    )
