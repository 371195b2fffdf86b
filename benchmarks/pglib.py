"""PGLib-OPF up to 3,200 buses: python -m benchmarks.pglib [flow|central]. Needs the pglib extra."""

import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import tieline
from benchmarks.tables import run_all, run_table, table
from tieline.grid.files.reading import find_case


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
    sizes = {name: max(2, round(buses / 60)) for name, (buses, _) in published().items() if "__" not in name}
    sizes["pglib_opf_case118_ieee__sad"] = 2
    setups = {f"{name.removeprefix('pglib_opf_')}, {k}": {"case": name, "regions": k} for name, k in sizes.items()}
    records = run_all("ieee-118", setups)
    good = sum(r["status"] == "converged" and abs(r["gap_percent"]) <= 0.05 for r in records[:-1])
    run_table(f"flow: {good} of {len(records) - 1} typical cases within 0.05 %", records)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["central", "flow"]:
        {"central": central, "flow": flow}[part]()
