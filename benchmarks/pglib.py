"""PGLib-OPF up to 3,200 buses: python -m benchmarks.pglib [flow|central]. Needs the pglib extra."""

import re
import statistics
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import tieline
from benchmarks.tables import run_all, table
from tieline.grid.files.reading import find_case

# The grids whose three variants were looked at while flow's rules for hard cases were chosen.
TUNED_ON = {
    "3_lmbd", "14_ieee", "30_as", "39_epri", "60_c", "89_pegase", "162_ieee_dtc", "197_snem", "240_pserc",
    "500_goc", "793_goc", "1803_snem", "1951_rte", "2312_goc", "2737sop_k", "2742_goc", "2746wop_k", "2868_rte",
    "3022_goc", "3120sp_k",
}  # fmt: skip


def published() -> dict[str, tuple[int, str]]:
    """Each case's buses and optimum, from the library's own baseline."""
    text = (find_case("pglib_opf_case14_ieee").parent / "BASELINE.md").read_text()
    rows = re.findall(r"\| (pglib\w+) \| (\d+) \| \d+ \| \S+ \| (\S+) \|", text)
    return {name: (int(buses), optimum) for name, buses, optimum in rows if int(buses) <= 3200}


def solve(name: str) -> dict[str, object]:
    warnings.simplefilter("ignore")
    return tieline.solve(name).summary


def central() -> None:
    cases = published()
    with ProcessPoolExecutor() as pool:
        found = dict(zip(cases, pool.map(solve, cases), strict=True))
    others = [
        [name, summary["status"], cases[name][1], f"{summary['objective']:.5e}"]
        for name, summary in found.items()
        if summary["status"] != "converged" or f"{summary['objective']:.4e}" != cases[name][1]
    ]
    title = f"Central solve: {len(cases) - len(others)} of {len(cases)} match to five digits"
    table(title, ["case that differs", "status", "published", "tieline"], others)


def flow() -> None:
    sizes = {name: max(2, round(buses / 60)) for name, (buses, _) in published().items()}
    setups = {name.removeprefix("pglib_opf_case"): {"case": name, "regions": k} for name, k in sizes.items()}
    records = {record["set-up"]: record for record in run_all("ieee-118", setups)}
    tuned = [record for name, record in records.items() if name.split("__")[0] in TUNED_ON]
    halves = {
        "tuned on": tuned,
        "held out": [r for r in records.values() if r not in tuned],
        "all": [*records.values()],
    }
    header = ["cases", "how many", "within 0.05 %", "median rounds", "largest loop / central solve"]
    table("flow", header, [[name, *_summed_up(half)] for name, half in halves.items()])
    grids = [name for name in records if "__" not in name]
    rows = [
        [
            grid + " *" * (grid in TUNED_ON),
            setups[grid]["regions"],
            *(_cell(records[grid + kind]) for kind in ("", "__api", "__sad")),
        ]
        for grid in grids
    ]
    table("Rounds and gaps", ["case", "regions", "typical", "api", "sad"], rows)


def _summed_up(records: list[dict]) -> list[float]:
    good = sum(r["status"] == "converged" and abs(r["gap_percent"]) <= 0.05 for r in records)
    slowest = max(r["loop_seconds"] / r["central_seconds"] for r in records)
    return [len(records), good, statistics.median(r["rounds"] for r in records), round(slowest, 1)]


def _cell(record: dict) -> str:
    status = "" if record["status"] == "converged" else f", `{record['status']}`"
    return f"{record['rounds']:g} / {record['gap_percent']:.3f} %{status}"


if __name__ == "__main__":
    for part in sys.argv[1:] or ["central", "flow"]:
        {"central": central, "flow": flow}[part]()
