"""Whether a change leaves the numbers alone.

`python -m benchmarks.unchanged record DIR` stores a spread of runs. Do that before and after the change;
`python -m benchmarks.unchanged compare BEFORE AFTER` then lists what differs, apart from wall and CPU times.
"""

import csv
import itertools
import json
import sys
import tomllib
import warnings
from pathlib import Path

import tieline

LOSSY = {"transport": "datagram", "loss": 0.2}
HASTY = {"wait_for": 0.5, "timeout": "100ms"}
CRASH = {"region": 2, "start": "0.5s", "duration": "2s"}
OUTAGES = [{"region": 2, "start": "0.5s", "duration": "2s"}, {"every": "2s", "duration": "100ms"}]
BACKBONE = [{"between": ends} for ends in ([1, "w"], [2, "w"], [3, "e"], [4, "e"], ["w", "e"])]
STEP = {"grid": {"load_scale": 1.03}}
STEADY = {"start": "steady"}
CENTRE = {"name": "central", "root": 2, "wait": "45ms"}
EVENTS = [{"at": "2s", "generator": 5}, {"at": "4s", "branch": 96}]
SERIES = {"interval": "2s", "intervals": 4, "events": EVENTS}
SHORT_SERIES = {"interval": "100ms", "intervals": 12, "events": [{"at": "300ms", "generator": 5}]}
FILTERS = [{"kind": "quantise", "bits": 8}, {"kind": "censor", "threshold": 0.001}]
METHODS = {"flow": {}, "tree": {"name": "tree"}, "central": {"name": "central"}, "centre": CENTRE}
METHODS["hasty-centre"] = CENTRE | {"wait": "22ms"}  # which goes on without some regions
DEADLINES = {
    f"{name}-{fallback}-{deadline}": STEP
    | {"method": method | STEADY, "timing": {"deadline": deadline, "fallback": fallback}}
    for name, method in METHODS.items()
    for fallback, deadline in (("last_solve", "60ms"), ("hold_flows", "130ms"), ("old_dispatch", "1s"))
}
SERIES_RUNS = {
    f"{name}-series-{kind}": {"method": method} | keys
    for name, method in METHODS.items()
    for kind, keys in {
        "in-time": {"series": SERIES},
        "late": {"series": SHORT_SERIES, "timing": {"fallback": "hold_flows"}},
        "crashes": {"series": SERIES, "timing": {"crashes": [CRASH, {"region": 1, "start": "4s", "duration": "1s"}]}},
    }.items()
}
SAMPLES = {"continuous": True, "loads": "made-up-seconds", "intervals": 6, "events": [{"at": "2s", "generator": 5}]}
TIE_TRIP = {"continuous": True, "interval": "300ms", "intervals": 8, "events": [{"at": "600ms", "branch": 96}]}
TRACKING = {
    f"tracking-{name}": {"series": SAMPLES} | keys
    for name, keys in {
        "flow": {},
        "flat": {"method": {"start": "flat"}},
        "dc": {"grid": {"model": "dc"}},
        "admm": {"method": "admm", "series": TIE_TRIP},
        "central": {"method": "central"},
        "centre": {"method": CENTRE, "series": TIE_TRIP, "timing": {"crashes": [CRASH | {"duration": "1s"}]}},
        "hasty": {"network": LOSSY, "timing": HASTY | {"crashes": [CRASH]}, "series": TIE_TRIP},
        "stalled": {"network": LOSSY},
        "ray": {"runtime": "ray", "series": TIE_TRIP},
    }.items()
}
HOURS = {"loads": "made-up-hours", "intervals": 4}
JOINED = {"ramp": "10%", "storage": [{"bus": 9, "power_mw": 15, "energy_mwh": 20, "efficiency_in": 0.9}]}
PERIODS = {
    f"periods-{name}": {"case": "case14", "regions": 3, "grid": JOINED, "series": HOURS} | keys
    for name, keys in {
        "all": {},
        "all-late": {"timing": {"deadline": "300ms", "fallback": "hold_flows"}},
        "ahead": {"series": HOURS | {"look_ahead": 2}},
        "ahead-late": {"series": HOURS | {"look_ahead": 2}, "timing": {"deadline": "200ms"}},
        "ramps": {"grid": {"ramp": "5%"}},
        "ramps-dc": {"grid": {"ramp": "5%", "model": "dc"}, "method": {"start": "flat"}},
        "centre": {"method": {"name": "central", "root": 1}},
    }.items()
}
SECURE = {"contingencies": [2, 5], "emergency_ratings": 1.4, "redispatch": "20%"}
CONTINGENCIES = {
    f"secure-{name}": {"case": "case9", "regions": 2, "grid": SECURE} | keys
    for name, keys in {
        "listed": {},
        "binding": {"case": "case6ww", "grid": SECURE | {"contingencies": "binding", "model": "dc"}},
        "late": {"grid": SECURE | {"load_scale": 1.03}, "method": STEADY, "timing": {"deadline": "100ms"}},
        "series": {"series": HOURS | {"intervals": 2}, "method": "tree"},
    }.items()
}
ATTACHED = {"attach": [{"case": "case33bw", "to": [9, 14], "x": 0.1}]}
FEEDERS = {
    f"feeders-{name}": {"case": "case14", "regions": 2, "grid": ATTACHED} | keys
    for name, keys in {
        "cases": {"partition": {"method": "cases"}, "network": {"links": [{"region": "feeders", "latency": "80ms"}]}},
        "series": {"series": HOURS | {"intervals": 2}},
    }.items()
}
RUNS = {
    **TRACKING,
    **PERIODS,
    **CONTINGENCIES,
    **FEEDERS,
    "constraint": {"grid": {"constraints": [{"generators": {"5": 1.0, "40": 1.0}, "at_most": 700}]}},
    "steady-infeasible": {"case": "case9", "grid": {"load_scale": 5}, "series": {"interval": "2s", "intervals": 2}},
    **{f"start-{name}": STEP | {"method": {"start": name}} for name in ("case", "optimum")},
    **DEADLINES,
    **SERIES_RUNS,
    **{name: {"method": method} for name, method in METHODS.items()},
    **{f"{name}-dc": {"method": method, "grid": {"model": "dc"}} for name, method in METHODS.items()},
    "atc-series": {"method": {"name": "atc"} | STEADY, "series": SHORT_SERIES},
    "hasty-series": {"network": LOSSY, "timing": HASTY | {"crashes": [CRASH | {"state": "lost"}]}, "series": SERIES},
    "centre-dead-region": {"method": CENTRE, "timing": {"deadline": "2s", "crashes": [{"region": 1, "start": "0s"}]}},
    "centre-down": {"method": CENTRE, "timing": {"crashes": [CRASH | {"start": "50ms"}]}},
    "centre-at-a-router": {"method": CENTRE | {"root": "relay"}, "network": {"topology": "star", "duplicate": 0.2}},
    "centre-lossy": {"method": CENTRE, "network": {"loss": 0.2}, "series": SERIES},
    "filters": {"filters": FILTERS, "output": {"values": True, "ties": True}},
    "backbone": {"network": {"topology": "sndlib/polska"}, "method": "tree"},
    "ray-series": {"runtime": "ray", "method": CENTRE | STEADY, "series": SERIES},
    **{name: {"method": name} for name in ("paper", "atc", "app")},
    **{f"{name}-hasty": {"method": name, "network": LOSSY, "timing": HASTY} for name in ("flow", "paper")},
    "atc-hasty": {"method": {"name": "atc", "max_rounds": 150}, "network": LOSSY, "timing": HASTY},
    **{name: {"network": name} for name in ("ideal", "lan", "cellular", "satellite", "congested")},
    "ipopt": {"method": {"name": "paper", "solver": "ipopt", "start": "powerflow"}},
    "lead": {"network": LOSSY, "timing": HASTY | {"max_lead": 2, "slowdown": {2: 5}}},
    "outages": {"network": {"outages": OUTAGES, "duplicate": 0.1}},
    "crash": {"timing": {"crashes": [CRASH]}},
    "amnesia": {"network": LOSSY, "timing": HASTY | {"crashes": [CRASH | {"state": "lost"}]}},
    "noise": {"network": {"noise": 1e-3, "gross_error_rate": 0.01}, "method": {"max_rounds": 60}},
    "star": {"network": {"topology": "star", "bandwidth": "256kbit/s"}},
    "graph": {"network": {"topology": "graph", "routers": ["w", "e"], "links": BACKBONE}},
    "stalled": {"network": {"transport": "datagram", "loss": 0.3}},
    "electrical": {"partition": {"method": "electrical"}, "grid": {"load_scale": 1.1}},
    "congested-lines": {"case": "case30", "grid": {"line_limits": "congested"}},
    "infeasible": {"case": "case9", "grid": {"load_scale": 5}, "method": {"max_rounds": 20}},
    "ray": {"runtime": "ray", "network": LOSSY, "timing": HASTY},
    "ray-packed": {"runtime": {"workers": 2}, "method": "paper"},
    "polish": {"case": "case2383wp", "regions": 40, "grid": {"line_limits": "none"}},
}
STOPWATCH = ("wall_", "startup_", "loop_", "central_seconds", "solve_seconds", "slowest_solves_", "solve_cpu_s")
STOPWATCH += ("replayed", "not_measured")  # which depend on the worker that a run happens to get
DIGESTS = ("made_by", "identity", "outcome_id")  # by which a study knows its own runs, within one release


def record(folder: Path) -> None:
    warnings.simplefilter("ignore")
    for name, changes in RUNS.items():
        keys = {"case": "case118", "regions": 4, "runtime": "inline"} | changes
        print(name, tieline.run(tieline.Scenario(**keys), folder / name, report=False), flush=True)
    tieline.solve("case30", folder / "solve")
    for name in ("periods-all", "periods-ahead", "secure-listed", "feeders-series"):
        tieline.solve(tieline.Scenario(**RUNS[name]), folder / f"solve-{name}")
    given_start = tieline.Scenario("case118", 4, runtime="inline", method={"start": folder / "flow"}, **STEP)
    tieline.run(given_start, folder / "start-given", report=False)
    tieline.partition("case300", 6, folder / "partition.csv")
    vary = {"network.latency": ["1ms", "50ms"], "partition.method": ["spectral", "electrical"]}
    vary["timing.deadline"] = ["200ms", "1s", "none"]
    for runtime in ("inline", "ray"):
        study = tieline.Study(tieline.Scenario("case30", 3, runtime=runtime), vary, seeds=2)
        tieline.sweep(study, folder / f"study-{runtime}", report=False)
    steady = tieline.Scenario("case14", 3, runtime="inline", method=STEADY, **STEP)
    vary = {"timing.deadline": ["100ms", "400ms"], "timing.fallback": ["last_solve", "hold_flows", "old_dispatch"]}
    tieline.sweep(tieline.Study(steady, vary, seeds=2), folder / "study-steady", report=False)
    tracking = tieline.Scenario("case14", 3, runtime="inline", series=SAMPLES)
    study = tieline.Study(tracking, {"method.name": ["flow", "central"]}, seeds=2)
    tieline.sweep(study, folder / "study-tracking", report=False)


def _content(path: Path) -> list[str]:
    """Its lines, or for a table or a summary each value with its name."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".toml":  # whose keys may stand in any order
        return json.dumps(tomllib.loads(text), indent=0, sort_keys=True).splitlines()
    if path.suffix not in (".json", ".csv"):
        return text.splitlines()
    rows = [json.loads(text)] if path.suffix == ".json" else csv.DictReader(text.splitlines())
    values = (item for row in rows for item in row.items())
    return [f"{name} = {value}" for name, value in values if not name.startswith(STOPWATCH + DIGESTS)]


def _first_difference(before: Path, after: Path) -> str | None:
    if not (before.exists() and after.exists()):
        return "only before" if before.exists() else "only after"
    pairs = itertools.zip_longest(_content(before), _content(after))
    return next((f"{old} | {new}" for old, new in pairs if old != new), None)


def compare(before: Path, after: Path) -> int:
    names = {path.relative_to(top) for top in (before, after) for path in top.rglob("*") if path.is_file()}
    different = [f"{name}: {how}" for name in sorted(names) if (how := _first_difference(before / name, after / name))]
    print(*different, f"{len(names) - len(different)} of {len(names)} files are the same", sep="\n")
    return int(bool(different))


if __name__ == "__main__":
    sys.exit({"record": record, "compare": compare}[sys.argv[1]](*map(Path, sys.argv[2:])))
