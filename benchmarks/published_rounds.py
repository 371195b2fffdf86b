"""Our rounds beside PowerModelsADA's published iterations: python -m benchmarks.published_rounds.

It needs the pglib extra.
"""

from benchmarks.tables import run_all, table_for_the_manual

# Its ADMM, ATC, APP and ALADIN, from Table I of Alkhraijah, Harris, Coffrin and Molzahn, "PowerModelsADA: A Framework
# for Solving Optimal Power Flow using Distributed Algorithms". None stands for a failure.
PUBLISHED = {
    "24_ieee_rts": (97, 68, 207, 16),
    "39_epri": (89, 761, 873, 20),
    "73_ieee_rts": (61, 58, 83, 35),
    "179_goc": (66, 41, 166, None),
    "588_sdet": (870, 1136, 1277, None),
    "2000_goc": (671, 1353, 1006, None),
    "2853_sdet": (5737, 2674, 3384, None),
    "4661_sdet": (2951, 2662, 3747, None),
}
METHODS = ("flow", "tree")


def _cell(record: dict) -> str:
    if record["status"] != "converged":
        return record["status"]
    return f"{record['rounds']:,.0f} / {record['gap_percent']:z.3f} %"


def main() -> None:
    setups = {
        f"{method} on {case}": {"case": f"pglib_opf_case{case}", "partition.method": "areas", "method": method}
        for case in PUBLISHED
        for method in METHODS
    }
    records = {record["set-up"]: record for record in run_all("ieee-118", setups)}
    rows = [
        [case, *(count or "fails" for count in theirs), *(_cell(records[f"{method} on {case}"]) for method in METHODS)]
        for case, theirs in PUBLISHED.items()
    ]
    table_for_the_manual("powermodelsada", ["case", "ADMM", "ATC", "APP", "ALADIN", "flow", "tree"], rows)


if __name__ == "__main__":
    main()
