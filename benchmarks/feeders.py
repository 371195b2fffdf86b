"""case118 with 30 feeders and with 300: python -m benchmarks.feeders.

Leave the machine idle.
"""

import multiprocessing
import resource
import time
import warnings

import tieline
from benchmarks.tables import table_for_the_manual


def _row(copies: int) -> list:
    """Each of the bundled scenario's buses gets this many feeders. It runs in a process of its own, for its memory."""
    warnings.simplefilter("ignore")
    bundled = tieline.Scenario.load("ieee-118-feeders", {"runtime": {"kind": "inline", "workers": None}})
    buses = bundled.to_dict()["grid"]["attach"][0]["to"] * copies
    scenario = bundled.updated({"grid.attach[1].to": buses})
    tieline.run(bundled.updated({"method.max_rounds": 2}), report=False)  # for the imports
    began = time.perf_counter()
    result = tieline.run(scenario, report=False)
    seconds = time.perf_counter() - began
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    error_mw = (result.generators["p_mw"] - tieline.solve(scenario).generators["p_mw"]).abs()
    names = result.generators["name"]
    errors_kw = [1000 * error_mw[names.str.endswith(f" gen {row}")].max() for row in (2, 3, 4)]
    summary = result.summary
    return [len(buses), summary["status"], summary["rounds"], summary["gap_percent"], *errors_kw, seconds, memory_mb]


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.map(_row, [1, 10], chunksize=1)
    rows.append(["ratio", *[None] * 6, rows[1][-2] / rows[0][-2], rows[1][-1] / rows[0][-1]])
    errors = [f"largest error of a {kind} unit (kW)" for kind in ("cheap", "marginal", "dear")]
    table_for_the_manual(
        "feeders", ["feeders", "status", "rounds", "gap (%)", *errors, "time (s)", "memory (MB)"], rows
    )
