"""`flow` on the largest grids, divided in three ways: python -m benchmarks.large_grids [CASE:REGIONS]...

REGIONS is a number, or `areas` for the case's own. All of it takes about 20 minutes, and needs the pglib extra.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import tieline
from benchmarks.tables import table, table_for_the_manual

# The longest go first. A run has at most 1,000 regions.
SETUPS = (
    "case_ACTIVSg70k:1000",
    "case_ACTIVSg25k:417",
    "case_ACTIVSg70k:areas",
    "case_ACTIVSg70k:8",
    "case_ACTIVSg25k:areas",
    "case_ACTIVSg25k:8",
    "case_ACTIVSg10k:areas",
    # No rule was chosen on these.
    "pglib_opf_case10000_goc:160",
    "pglib_opf_case30000_goc:40",
    "pglib_opf_case19402_goc:30",
    "pglib_opf_case6515_rte:108",
    "pglib_opf_case10000_goc:areas",
    "pglib_opf_case13659_pegase:20",
    "pglib_opf_case9241_pegase:24",
)


def measured(setup: str) -> list:
    case, regions = setup.split(":")
    partition = {"method": "areas"} if regions == "areas" else {"regions": int(regions)}
    scenario = tieline.Scenario(case, runtime="inline").updated({"partition": partition, "output.deadlines": 0})
    summary = tieline.run(scenario).summary
    outcome = [summary[key] for key in ("regions", "tie_lines", "status", "rounds")]
    errors = [f"{summary['gap_percent']:z.4f}", f"{summary['mean_price_error_percent']:.2f}"]
    row = [case, "by areas" if regions == "areas" else "by tieline", *outcome, *errors]
    print(*row, file=sys.stderr, flush=True)
    return row


def main(chosen: list[str]) -> None:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        rows = sorted(pool.map(measured, chosen or SETUPS), key=lambda row: (row[0], row[2]))
    header = ["case", "divided", "regions", "ties", "status", "rounds", "gap (%)", "mean price error (%)"]
    (table if chosen else table_for_the_manual)("large-grids", header, rows)


if __name__ == "__main__":
    main(sys.argv[1:])
