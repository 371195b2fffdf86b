"""PGLib-OPF up to 3,200 buses: python -m benchmarks.pglib [dc] [flow|tree]. Needs the pglib extra.

With `dc` it takes the model of the library's DC column, and the typical and api cases. Most sad ones are infeasible.
"""

import re
import statistics
import sys

from benchmarks.tables import run_all, table, table_for_the_manual
from tieline.grid.files.reading import find_case

# The grids whose three variants were looked at while the methods' rules were chosen.
TUNED_ON = {
    "3_lmbd", "14_ieee", "30_as", "39_epri", "60_c", "89_pegase", "162_ieee_dtc", "197_snem", "240_pserc",
    "500_goc", "793_goc", "1803_snem", "1951_rte", "2312_goc", "2737sop_k", "2742_goc", "2746wop_k", "2868_rte",
    "3022_goc", "3120sp_k",
}  # fmt: skip


def published(model: str, most_buses: float = 3200) -> dict[str, tuple[int, str]]:
    """Each case's buses and optimum, from the library's own baseline."""
    text = (find_case("pglib_opf_case14_ieee").parent / "BASELINE.md").read_text()
    rows = re.findall(r"\| (pglib\w+) \| (\d+) \| \d+ \| (\S+) \| (\S+) \|", text)
    small = [row for row in rows if int(row[1]) <= most_buses]
    if model == "ac":
        return {name: (int(buses), optimum) for name, buses, _, optimum in small}
    return {name: (int(buses), optimum) for name, buses, optimum, _ in small if not name.endswith("__sad")}


def method(name: str, model: str) -> None:
    sizes = {case: max(2, round(buses / 60)) for case, (buses, _) in published(model).items()}
    setups = {
        case.removeprefix("pglib_opf_case"): {"case": case, "regions": k, "method": name, "grid.model": model}
        for case, k in sizes.items()
    }
    name = name if model == "ac" else f"dc-{name}"
    report(name, {record["set-up"]: record for record in run_all("ieee-118", setups)}, setups)


def report(name: str, records: dict[str, dict], setups: dict[str, dict]) -> None:
    kinds = list(dict.fromkeys(case.partition("__")[2] for case in records))
    groups = {
        "tuned on": [record for case, record in records.items() if case.split("__")[0] in TUNED_ON],
        "held out": [record for case, record in records.items() if case.split("__")[0] not in TUNED_ON],
        **{
            kind or "typical": [record for case, record in records.items() if case.partition("__")[2] == kind]
            for kind in kinds
        },
        "all": [*records.values()],
    }
    header = ["cases", "how many", "within 0.05 %", "optimal", "with no hand-over", "median rounds"]
    table(name, header, [[title, *_summed_up(group)] for title, group in groups.items()])
    rows = []
    for case, record in records.items():
        grid, _, kind = case.partition("__")
        handed_over = f"{record['handed_over_round']:g}" if _handed_over(record) else ""
        outcome = record["status"], f"{record['rounds']:g}", handed_over, f"{record['gap_percent']:z.3f}"
        prices = f"{record['mean_price_error_percent']:.3f}", str(record["optimal"])
        rows.append([grid, kind or "typical", str(grid in TUNED_ON), setups[case]["regions"], *outcome, *prices])
    header = ["case", "variant", "tuned_on", "regions", "status", "rounds", "handed_over_round", "gap_percent"]
    table_for_the_manual(f"pglib-{name}", [*header, "mean_price_error_percent", "optimal"], rows)


def _handed_over(record: dict) -> bool:
    return (record["handed_over_round"] or 0) > 0  # a table has NaN for null


def _summed_up(records: list[dict]) -> list[float]:
    good = [r for r in records if r["status"] == "converged" and abs(r["gap_percent"]) <= 0.05]
    return [
        len(records),
        len(good),
        sum(bool(r["optimal"]) for r in records),
        sum(not _handed_over(r) for r in good),
        statistics.median(r["rounds"] for r in records),
    ]


if __name__ == "__main__":
    chosen = "dc-powermodels" if "dc" in sys.argv else "ac"
    for part in [word for word in sys.argv[1:] if word != "dc"] or ["flow", "tree"]:
        method(part, chosen)
