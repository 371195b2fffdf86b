"""Our runs under bad data and failing channels, beside a paper's: python -m benchmarks.nonideal.

The two studies are kept in runs/, so that a second call repeats none of their runs.
"""

import pandas

import tieline
from benchmarks.tables import RESULTS, table_for_the_manual

STUDIES = ("nonideal-faults", "nonideal-faults-300")
TEXTBOOK_METHODS = ("admm", "atc", "app")
# For those methods, the runs of 100 that end within 1 % of the optimum. They are from Alkhraijah, Menendez and Molzahn,
# "Assessing the impacts of nonideal communications on distributed optimal power flow algorithms".
PUBLISHED = {
    "bad data 0.1 %": {"case14": (100, 99, 100), "case118": (30, 83, 30), "case300": (62, 92, 55)},
    "bad data 1 %": {"case14": (85, 70, 88), "case118": (0, 8, 0), "case300": (0, 3, 0)},
    "failure 1 %": {"case14": (84, 82, 94), "case118": (88, 46, 77), "case300": (99, 65, 99)},
    "failure 5 %": {"case14": (69, 38, 57), "case118": (48, 1, 19), "case300": (95, 6, 89)},
}


def _row(runs: pandas.DataFrame, published: tuple[int, ...]) -> list[object]:
    near = runs.groupby("method.name")["within_gap"].sum().astype(int)
    pairs = zip(TEXTBOOK_METHODS, published, strict=True)
    textbook = [f"{near.get(method, 'not run')} ({theirs})" for method, theirs in pairs]
    converged = (runs["method.name"] == "flow") & (runs["status"] == "converged")
    return [*textbook, int(near["flow"]), int(converged.sum())]


def main() -> None:
    folder = RESULTS.parents[1] / "runs"
    runs = pandas.concat(tieline.sweep(name, folder / name, progress=True, report=False).runs for name in STUDIES)
    groups = runs.groupby(["fault", "case"])
    rows = [
        [fault, case, *_row(groups.get_group((fault, case)), published)]
        for fault, by_case in PUBLISHED.items()
        for case, published in by_case.items()
    ]
    header = ["fault", "case", *TEXTBOOK_METHODS, "flow", "flow converges"]
    table_for_the_manual("nonideal-faults-beside-the-paper", header, rows)


if __name__ == "__main__":
    main()
