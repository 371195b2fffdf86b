"""Periods and contingencies by `flow`: python -m benchmarks.copies [PART]...

It needs the pglib extra. For `growth`, leave the machine idle.
"""

import itertools
import statistics
import sys
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas

import tieline
from benchmarks.tables import table, table_for_the_manual
from tests.cases import planned
from tieline.grid import columns as c
from tieline.grid.central import central_formulation
from tieline.grid.contingencies import Outage, outage_of, secure_case
from tieline.grid.files.reading import load_case
from tieline.grid.models import grid_of
from tieline.grid.newton.path import Path
from tieline.grid.starts import idle_start

QUIET = {"runtime": "inline", "network": "ideal", "output": {"deadlines": 0, "messages": False, "dispatch": False}}
# Each with its regions, and its numbers of periods and of contingencies. It is solved in AC and in DC.
GRIDS = [
    ("case24_ieee_rts", 3, 24, 12),
    ("case30", 3, 12, 8),
    ("case39", 3, 12, 8),
    ("pglib_opf_case57_ieee", 4, 12, 8),
    ("pglib_opf_case73_ieee_rts", 3, 12, 8),
    ("pglib_opf_case118_ieee", 6, 8, 6),
    ("pglib_opf_case200_activ", 5, 8, 6),
    ("pglib_opf_case300_ieee", 6, 6, 4),
    ("pglib_opf_case500_goc", 10, 6, 4),
    ("case2383wp", 40, 4, 2),
]
SMALL_GRIDS = ("case9", "case14", "case24_ieee_rts", "case30", "case39", "case118")


def day(case: str, regions: int, periods: int, model: str) -> tieline.Scenario:
    """The load swings between 80 and 98 %. Batteries at three seeded buses each have 2 % of it as their power."""
    rng = np.random.default_rng(periods)
    buses = load_case(case).bus
    power_mw = 0.02 * buses[:, c.PD].sum()
    largest = buses[np.argsort(-buses[:, c.PD])[:12], c.BUS_I].astype(int)
    sizes = {"power_mw": power_mw, "energy_mwh": 3 * power_mw, "efficiency_in": 0.95, "efficiency_out": 0.95}
    grid = {"model": model, "ramp": "10%", "storage": [{"bus": bus} | sizes for bus in rng.choice(largest, 3, False)]}
    grid["line_limits"] = "none" if case == "case2383wp" else "all"
    swing = min(0.09, 0.012 * periods)
    loads = pandas.DataFrame({"all": 0.98 - swing - swing * np.cos(2 * np.pi * np.arange(periods) / periods)})
    series = {"loads": loads, "interval": "1h", "look_ahead": "all"}
    return tieline.Scenario(case, regions, grid=grid, series=series, **QUIET)


def _is_good(status: str, gap: float | None) -> bool:
    return status == "converged" and gap is not None and abs(gap) < 0.05


def periods() -> None:
    rows = []
    for case, regions, count, _ in GRIDS:
        for model in ("ac", "dc"):
            summary = tieline.run(day(case, regions, count, model)).summary
            rows.append([case, model, count, summary["status"], summary["rounds"], summary["gap_percent"]])
            print(*rows[-1], summary["central_solver"], file=sys.stderr, flush=True)
    good = sum(_is_good(status, gap) for *_, status, _, gap in rows)
    print(f"\n{good} of {len(rows)} within 0.05 %")
    table_for_the_manual(
        "periods",
        ["case", "model", "periods", "status", "rounds", "gap (%)"],
        rows,
    )


def survivable(scenario: tieline.Scenario, count: int) -> list[int]:
    """The most loaded branches whose loss the grid can survive together."""
    free = planned(
        scenario.updated({"grid.contingencies": None, "grid.redispatch": None, "grid.emergency_ratings": None})
    ).problem
    flows = np.abs(free.optimum.solved.branch[:, c.PF])
    loaded = np.argsort(-flows)[: 5 * count].tolist()
    outages = (outage_of(free.case, free.grid, (row,)) for row in loaded)
    candidates = [outage for outage in outages if not outage.splits_the_grid]
    keys = {
        "grid.contingencies": [candidates[0].rows[0] + 1],
        "grid.solve_centrally": False,
        "partition.affinity": "admittance",
    }
    security = planned(scenario.updated(keys)).problem.security
    chosen: list[Outage] = []
    for outage in candidates:
        model = central_formulation(grid_of(secure_case(free.case, replace(security, given=(*chosen, outage)))))
        if Path(model).from_point(model.vector(idle_start(model.grid))).status == "converged":
            chosen.append(outage)
        if len(chosen) == count:
            break
    return [outage.rows[0] + 1 for outage in chosen]


def contingencies() -> None:
    """Every other grid may redispatch by 5 %. The ratings afterwards are a tenth above the usual ones."""
    rows = []
    for number, (case, regions, _, count) in enumerate(GRIDS):
        for model in ("ac", "dc"):
            free = tieline.Scenario(case, regions, grid={"model": model}, **QUIET)
            scenario = free.updated({"grid.redispatch": "5%" if number % 2 else 0, "grid.emergency_ratings": 1.1})
            outages = survivable(scenario, count)
            before = tieline.run(free).summary
            after = tieline.run(scenario.updated({"grid.contingencies": outages})).summary
            added = 100 * (after["central_objective"] / before["central_objective"] - 1)
            ratios = [after[key] / before[key] for key in ("rounds", "bytes_sent")]
            rows.append(
                [case, model, len(outages), added, after["status"], after["rounds"], after["gap_percent"], *ratios]
            )
            print(*rows[-1], file=sys.stderr, flush=True)
    good = sum(_is_good(row[4], row[6]) for row in rows)
    header = ["case", "model", "outages", "add to the cost (%)", "status", "rounds", "gap (%)"]
    print(f"\n{good} of {len(rows)} within 0.05 %")
    table_for_the_manual("contingencies", [*header, "times the rounds", "times the bytes"], rows)
    medians = [statistics.median(row[k] for row in rows) for k in (2, 3, 7, 8)]
    table("Medians", ["outages", "add to the cost (%)", "times the rounds", "times the bytes"], [medians])


def every_outage() -> None:
    """With 5 % of redispatch, and the lowest of a few emergency ratings at which the grid can be secured."""
    rows = []
    for case, model in itertools.product(SMALL_GRIDS, ("ac", "dc")):
        grid = {"model": model, "contingencies": "all", "redispatch": "5%"}
        scenarios = (
            tieline.Scenario(case, 3, grid=grid | {"emergency_ratings": factor}, **QUIET) for factor in (1, 1.3, 2)
        )
        if (scenario := next((one for one in scenarios if tieline.solve(one).converged), None)) is None:
            print(case, model, "cannot be secured", file=sys.stderr, flush=True)
            continue
        for outages in ("all", "binding"):
            summary = tieline.run(scenario.updated({"grid.contingencies": outages})).summary
            figures = (summary[key] for key in ("contingencies_given", "status", "rounds", "gap_percent"))
            rows.append([case, model, outages, *figures, summary["bytes_sent"] / 1000])
            print(*rows[-1], file=sys.stderr, flush=True)
    table("Every outage", ["case", "model", "contingencies", "given", "status", "rounds", "gap (%)", "sent (kB)"], rows)


def growth() -> None:
    """Memory is the most that Python and numpy held during the run, with the central solve."""
    rows = []
    for count in (4, 40):
        scenario = day("case118", 4, count, "ac")
        # Reading a file reserves the largest size that it may have, which would count as held.
        scenario = scenario.updated({"method.max_rounds": 40, "grid.case": tieline.read_case("case118")})
        summaries = [tieline.run(scenario).summary for _ in range(3)]
        tracemalloc.start()
        tieline.run(scenario)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append([count, 1000 * statistics.median(s["loop_seconds"] / s["rounds"] for s in summaries), peak_mb])
    rows.append(["ratio", rows[1][1] / rows[0][1], rows[1][2] / rows[0][2]])
    table("case118 in 4", ["periods", "a round (ms)", "memory (MB)"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (periods, contingencies, every_outage, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
