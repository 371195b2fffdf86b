"""The kernel on all of PGLib-OPF, and beside other solvers: python -m benchmarks.central_large [pglib|before|peers]...

It needs the pglib extra. `before` needs a Python that has release 0.4.0 in TIELINE_BEFORE, and `peers` the package
pounce-solver. Leave the machine idle meanwhile. Times are CPU seconds, with the set-up and the check.
"""

import json
import math
import os
import subprocess
import sys
import time
import warnings
from types import SimpleNamespace
from unittest import mock

from threadpoolctl import ThreadpoolController

from benchmarks.pglib import published
from benchmarks.tables import table_for_the_manual
from tieline.grid import central, ipopt
from tieline.grid.files.reading import load_case
from tieline.scenarios.planning.problem import pose

LARGE = ("19402_goc", "20758_epigrids", "24464_goc", "30000_goc", "78484_epigrids")
FOR_PEERS = ("2383wp_k", "4661_sdet", "10000_goc", "13659_pegase")


def solved(case: str, solver: str = "newton") -> tuple[float, central.Optimum]:
    problem = pose(load_case(case), 1.0, "all")
    loaded = central.CentralSolver(solver)
    began = time.process_time()
    optimum = central.solve_central(problem.case, problem.grid, loaded)
    return time.process_time() - began, optimum


def pglib() -> None:
    """A case counts if the kernel ends it alone, within one unit of the last published digit."""
    rows = []
    for case, (buses, text) in published("ac", math.inf).items():
        optimum = solved(case)[1]
        objective = optimum.check_result.objective
        is_near = abs(objective - float(text)) < 10 ** (int(text.partition("e")[2]) - 4)
        counts = is_near and (optimum.status, optimum.result.solver) == ("converged", "newton")
        rows.append([case.removeprefix("pglib_opf_case"), buses, text, f"{objective:.6e}", str(counts)])
    table_for_the_manual("pglib-central", ["case", "buses", "published", "tieline", "counts"], rows)
    print(f"\n{sum(row[4] == 'True' for row in rows)} of {len(rows)} count")


def before() -> None:
    rows = []
    for case in LARGE:
        command = ["-m", "benchmarks.central_large", "--here", f"pglib_opf_case{case}"]
        old, new = (
            json.loads(subprocess.run([python, *command], check=True, stdout=subprocess.PIPE, timeout=600).stdout)
            for python in (os.environ["TIELINE_BEFORE"], sys.executable)
        )
        rows.append([case, old, new, old / new])
    table_for_the_manual("central-large", ["case", "0.4.0 (s)", "now (s)", "times quicker"], rows)


def peers() -> None:
    """POUNCE takes cyipopt's calls, so both get the same derivatives, start, scaling and tolerances."""
    import pounce

    class Problem:
        def __init__(self, **given):
            self._problem = pounce.Problem(**given)

        def __getattr__(self, name):
            return getattr(self._problem, name)

        def solve(self, *start):
            x, info = self._problem.solve(*start)
            return x, info | {"status_msg": info["status_msg"].encode()}  # which cyipopt gives as bytes

    in_place_of_cyipopt = SimpleNamespace(Problem=Problem), ThreadpoolController()
    rows = []
    for name in FOR_PEERS:
        case = f"pglib_opf_case{name}"
        found = [solved(case), solved(case, "ipopt")]
        with mock.patch.object(ipopt, "_loaded", return_value=in_place_of_cyipopt):
            found.append(solved(case, "ipopt"))
        objectives = [optimum.check_result.objective for _, optimum in found]
        times = [seconds if optimum.status == "converged" else optimum.status for seconds, optimum in found]
        rows.append([name, *times, f"{max(objectives) / min(objectives) - 1:.0e}"])
    header = ["case", "the kernel (s)", "Ipopt with MUMPS (s)", "POUNCE (s)", "objectives differ by"]
    table_for_the_manual("central-peers", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--here"]:
        print(solved(sys.argv[2])[0])
    else:
        for part in sys.argv[1:] or ["pglib", "before", "peers"]:
            {"pglib": pglib, "before": before, "peers": peers}[part]()
