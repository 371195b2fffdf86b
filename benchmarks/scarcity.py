"""`flow` where load must be shed, and where it only may be: python -m benchmarks.scarcity [PART]...

It needs the pglib extra. Nothing in it is timed.
"""

import multiprocessing
import sys
import warnings

import tieline
from benchmarks.tables import table_for_the_manual

PRICE = 5000
POLISH = {"line_limits": "none"}
# The case, its regions, and the keys that make it scarce. Some lack generation, and some only lines.
SCARCE = [
    ("case2383wp", 40, POLISH | {"load_scale": 1.22}),
    ("case2383wp", 6, {"load_scale": 1.1}),
    ("case2383wp", 40, {"load_scale": 1.22, "model": "dc"}),
    ("pglib_opf_case1354_pegase", 12, {"load_scale": 1.3}),
    ("pglib_opf_case793_goc", 8, {"load_scale": 1.5}),
    ("pglib_opf_case588_sdet", 8, {"load_scale": 1.7}),
    ("pglib_opf_case500_goc", 8, {"load_scale": 1.3}),
    ("pglib_opf_case300_ieee", 6, {"load_scale": 1.2}),
    ("pglib_opf_case200_activ", 5, {"load_scale": 2.2}),
    ("pglib_opf_case162_ieee_dtc", 6, {"load_scale": 1.2}),
    ("pglib_opf_case118_ieee", 4, {"load_scale": 1.4}),
    ("pglib_opf_case118_ieee", 6, {"load_scale": 1.6, "model": "dc"}),
    ("case118", 4, {"load_scale": 2.4}),
    ("pglib_opf_case73_ieee_rts", 3, {"load_scale": 1.25}),
    ("pglib_opf_case57_ieee", 4, {"load_scale": 1.3}),
    ("pglib_opf_case39_epri", 3, {"load_scale": 1.2}),
    ("pglib_opf_case30_ieee", 3, {"load_scale": 1.5}),
    ("case24_ieee_rts", 3, {"load_scale": 1.25, "model": "dc"}),
    ("case14", 2, {"load_scale": 3.1}),
    ("case9", 2, {"load_scale": 2.7}),
]


def _summary(case: str, regions: int, grid: dict) -> dict:
    output = {"messages": False, "deadlines": 0}
    scenario = tieline.Scenario(case, regions, grid=grid, network="ideal", output=output, runtime="inline")
    return tieline.run(scenario, report=False).summary


def _name(case: str, regions: int, grid: dict) -> str:
    return f"{case.removeprefix('pglib_opf_')} in {regions}, {grid.get('model', 'ac').upper()}"


def _when_scarce(case: str, regions: int, grid: dict) -> list:
    summary = _summary(case, regions, grid | {"lost_load_price": PRICE})
    figures = [summary[key] for key in ("shed_mw", "status", "rounds", "gap_percent", "mean_price_error_percent")]
    print(_name(case, regions, grid), *figures, flush=True)
    return [_name(case, regions, grid), grid["load_scale"], *figures]


def scarce() -> None:
    with multiprocessing.Pool(2) as pool:
        rows = pool.starmap(_when_scarce, SCARCE, chunksize=1)
    header = ["set-up", "load scale", "shed (MW)", "status", "rounds", "gap (%)", "mean price error (%)"]
    table_for_the_manual("scarcity", header, rows)


def _with_enough(case: str, regions: int, grid: dict) -> list:
    grid = grid | {"load_scale": 1.0}
    fixed, free = _summary(case, regions, grid), _summary(case, regions, grid | {"lost_load_price": PRICE})
    change = 100 * (free["central_objective"] / fixed["central_objective"] - 1)
    row = [_name(case, regions, grid), free["shed_mw"], change, fixed["rounds"], free["rounds"], free["gap_percent"]]
    print(*row, flush=True)
    return row


def enough() -> None:
    """The same grids at their own loads."""
    with multiprocessing.Pool(2) as pool:
        rows = pool.starmap(_with_enough, SCARCE, chunksize=1)
    header = ["set-up", "shed (MW)", "change of the optimum (%)", "rounds without the key", "rounds with it", "gap (%)"]
    table_for_the_manual("no-scarcity", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (scarce, enough)}
    for name in sys.argv[1:] or parts:
        parts[name]()
