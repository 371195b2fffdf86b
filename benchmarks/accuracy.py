"""Rounds and gaps at full size: python -m benchmarks.accuracy [flow|faults|paper|others]."""

import sys

import numpy as np

import tieline
from benchmarks.tables import run_all, run_table


def flow() -> None:
    sizes = {f"{k} regions": {"regions": k} for k in (40, 10, 90, 140)}
    sizes["40 regions, all line limits"] = {"grid.line_limits": "all"}
    variants = {"": {}, ", load 0.9": {"grid.load_scale": 0.9}}
    variants |= {f", partition seed {seed}": {"partition.seed": seed} for seed in (1, 2)}
    setups = {size + variant: a | b for size, a in sizes.items() for variant, b in variants.items()}
    run_table("flow-polish", run_all("polish-40-flow", setups))
    for limits in ("none", "all"):
        scenario = tieline.Scenario.load("polish-40-flow", {"runtime": "inline", "grid.line_limits": limits})
        error = 100 * abs(tieline.run(scenario).buses["price_p"] / tieline.solve(scenario).buses["price_p"] - 1)
        print(f"\nPrices, line limits {limits}: median error {np.median(error):.2g} %, largest {error.max():.2g} %")


def faults() -> None:
    troubles = {
        "": {},
        ", region 7 cut off for 5 s": {"network.outages": [{"region": 7, "start": "2s", "duration": "5s"}]},
        ", region 7 20 times slower": {"timing.slowdown.7": 20},
    }
    setups = {
        f"{loss:.0%} loss, wait for {name}{trouble}": {"network.loss": loss, "timing.wait_for": share} | changes
        for trouble, changes in troubles.items()
        for loss in (0.1, 0.3)
        for name, share in (("all", 1.0), ("half", 0.5))
    }
    run_table("flow-datagrams", run_all("polish-40-lossy", setups))


def paper() -> None:
    half = {"timing.wait_for": 0.5}
    ieee = {"case": "case118", "regions": 8, "grid.line_limits": "all"}
    setups = {"polish-40": {}, "polish-40, wait for half": half, "polish-40 with 90 regions": {"regions": 90}}
    ieee |= {"method.start": "powerflow", "method.rho": 1e5, "method.tau": 1.05}
    setups |= {"case118, 8 regions": ieee, "case118, 8 regions, wait for half": ieee | half}
    run_table("paper-waiting", run_all("polish-40", setups))


def others() -> None:
    run_table("tree-polish", run_all("polish-40-flow", {"40 regions": {"method": "tree"}}))
    sizes = {"case14": 2, "case30": 3, "case118": 4}
    setups = {
        f"{m}, {c}, {k} regions": {"method": m, "case": c, "regions": k}
        for m in ("atc", "app")
        for c, k in sizes.items()
    }
    setups |= {f"flow, {case}, 3 regions": {"case": case, "regions": 3} for case in ("case30pwl", "case33bw")}
    setups["flow, case_RTS_GMLC, its areas"] = {"case": "case_RTS_GMLC", "partition.method": "areas"}
    run_table("small-cases", run_all("ieee-118", setups))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["flow", "faults", "paper", "others"]:
        {"flow": flow, "faults": faults, "paper": paper, "others": others}[part]()
