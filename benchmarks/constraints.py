"""A seeded spread of binding constraints, by `flow` and by `tree`: python -m benchmarks.constraints [METHOD]...

It needs the pglib extra.
"""

import statistics
import sys
import warnings

import numpy as np

import tieline
from benchmarks.tables import table, table_for_the_manual

# Each with its regions and its line limits.
GRIDS = [
    ("case30", 3, "all"),
    ("case57", 4, "all"),
    ("pglib_opf_case73_ieee_rts", 3, "all"),
    ("case118", 4, "all"),
    ("pglib_opf_case118_ieee", 6, "all"),
    ("case300", 6, "all"),
    ("pglib_opf_case500_goc", 10, "all"),
    ("case2383wp", 40, "none"),
]
KINDS = ("a cap on all units", "some units", "a flowgate", "units and lines")


def terms_of(kind: str, free: tieline.Result, rng: np.random.Generator) -> tuple[dict, float, float]:
    """With their sum at the free optimum, and by how much to lower that at first."""
    outputs = free.generators.set_index("generator")["p_mw"]
    flows = free.branches.set_index("branch")["p_from_mw"]
    units = {}
    lines = {}
    if kind == "a cap on all units":
        units = {int(row): rng.uniform(0, 1) for row in outputs.index}
    elif kind != "a flowgate":
        running = outputs[outputs > 1].index
        units = {int(row): rng.uniform(0.3, 1) for row in rng.choice(running, min(5, len(running) // 2), replace=False)}
    if kind in ("a flowgate", "units and lines"):
        loaded = flows.abs().nlargest(len(flows) // 5).index
        lines = {int(row): np.sign(flows[row]) * rng.uniform(0.3, 1) for row in rng.choice(loaded, 4, replace=False)}
    value = sum(w * outputs[row] for row, w in units.items()) + sum(w * flows[row] for row, w in lines.items())
    return {"generators": units, "branches": lines}, value, value * (0.05 if kind == "a cap on all units" else 0.2)


def scenarios():
    """Every third is in the DC model. A bound is eased until the case is feasible."""
    for number, (case, regions, limits) in enumerate(GRIDS):
        for place, kind in enumerate(KINDS):
            model = "dc" if (number + place) % 3 == 2 else "ac"
            keys = {"grid": {"model": model, "line_limits": limits}, "output": {"deadlines": 0, "messages": False}}
            free = tieline.Scenario(case, regions, runtime="inline", network="ideal", **keys)
            optimum = tieline.solve(free)
            terms, value, cut = terms_of(kind, optimum, np.random.default_rng([number, place]))
            for share in 0.5 ** np.arange(8):
                scenario = free.updated({"grid.constraints": [terms | {"at_most": value - share * cut}]})
                try:
                    bound = tieline.solve(scenario)
                except tieline.InputError:
                    continue
                if bound.converged:
                    added = 100 * (bound.summary["objective"] / optimum.summary["objective"] - 1)
                    yield [case.removeprefix("pglib_opf_"), model, kind, added], scenario
                    break


def main(methods: list[str]) -> None:
    rows = []
    found = {method: [] for method in methods}
    for row, scenario in scenarios():
        for method in methods:
            summary = tieline.run(scenario.updated({"method": method})).summary
            found[method].append(summary)
            gap = summary["gap_percent"] if summary["status"] == "converged" else summary["status"]
            row += [summary["rounds"], gap]
        rows.append(row)
        print(*row, file=sys.stderr, flush=True)
    of_methods = [title for method in methods for title in (f"{method}: rounds", "gap (%)")]
    table_for_the_manual("constraints", ["case", "model", "on", "adds to the cost (%)", *of_methods], rows)
    totals = []
    for method, summaries in found.items():
        good = [s for s in summaries if s["status"] == "converged" and abs(s["gap_percent"]) < 0.05]
        rounds = [s["rounds"] for s in good]
        worst = max(abs(s["gap_percent"]) for s in good)
        totals.append([method, f"{len(good)} of {len(summaries)}", worst, statistics.median(rounds), max(rounds)])
    table("In all", ["method", "within 0.05 %", "largest of their gaps (%)", "median rounds", "most"], totals)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:] or ["flow", "tree"])
