"""How well regions that hold a schedule do: python -m benchmarks.schedules [PART]...

It needs the pglib extra. Nothing in it is timed.
"""

import itertools
import multiprocessing
import sys
import warnings

import tieline
from benchmarks.tables import table_for_the_manual
from tieline.scenarios.inputs.loads.made_up import made_up_scales

POLISH = {"line_limits": "none"}
# The case, its regions, and its keys after a step of the load. The ramp's constants were chosen on the first five.
STEPS = {
    "case118 in 4, +3 %": ("case118", 4, {"load_scale": 1.03}),
    "118_ieee in 6, -5 %": ("pglib_opf_case118_ieee", 6, {"load_scale": 0.95}),
    "500_goc in 8, -3 %": ("pglib_opf_case500_goc", 8, {"load_scale": 0.97}),
    "Polish in 6, -2 %": ("case2383wp", 6, POLISH | {"load_scale": 0.98}),
    "Polish in 40, -2 %": ("case2383wp", 40, POLISH | {"load_scale": 0.98}),
    "case39 in 3, -5 %": ("case39", 3, {"load_scale": 0.95}),
    "73_ieee_rts in 3, +5 %": ("pglib_opf_case73_ieee_rts", 3, {"load_scale": 1.05}),
    "162_ieee_dtc in 6, -5 %": ("pglib_opf_case162_ieee_dtc", 6, {"load_scale": 0.95}),
    "200_activ in 5, +4 %": ("pglib_opf_case200_activ", 5, {"load_scale": 1.04}),
    "300_ieee in 6, -3 %": ("pglib_opf_case300_ieee", 6, {"load_scale": 0.97}),
    "588_sdet in 12, -6 %": ("pglib_opf_case588_sdet", 12, {"load_scale": 0.94}),
    "1354_pegase in 12, -3 %": ("pglib_opf_case1354_pegase", 12, {"load_scale": 0.97}),
}
LINKS = {
    "wan": {},
    "10 % lost": {"network.transport": "datagram", "network.loss": 0.1, "timing.timeout": "100ms"},
}
EVENTS = {
    "case118 in 4, generator 5": ("case118", 4, {}, {"generator": 5}),
    "118_ieee in 6 at 0.9, branch 96": ("pglib_opf_case118_ieee", 6, {"load_scale": 0.9}, {"branch": 96}),
    "500_goc in 8, branch 485": ("pglib_opf_case500_goc", 8, {}, {"branch": 485}),
    "500_goc in 8, generator 33": ("pglib_opf_case500_goc", 8, {}, {"generator": 33}),
    "Polish in 40, generator 7": ("case2383wp", 40, POLISH, {"generator": 7}),
    "162_ieee_dtc in 6 at 0.9, generator 4": ("pglib_opf_case162_ieee_dtc", 6, {"load_scale": 0.9}, {"generator": 4}),
}
ROUND_S = 0.05
# The case, its regions, the partition's seed, the load's seed and the exponent of its waves.
OTHER_SET_UPS = {
    "as in the study": ("case118", 4, 0, 0, 0.5),
    "other waves": ("case118", 4, 0, 1, 0.5),
    "a rougher load": ("case118", 4, 0, 0, 0.3),
    "a smoother load": ("case118", 4, 0, 0, 1.0),
    "8 regions": ("case118", 8, 1, 0, 0.5),
    "a congested grid": ("pglib_opf_case118_ieee", 4, 0, 0, 0.5),
}


def _in_parallel(row_of, arguments: list[tuple]) -> list[list]:
    with multiprocessing.Pool(2) as pool:
        return pool.starmap(row_of, arguments, chunksize=1)


def _after_a_step(name: str, links: str) -> list:
    case, regions, grid = STEPS[name]
    keys = {"grid": grid, "method": {"start": "steady"}, "output": {"deadlines": 30}}
    scenario = tieline.Scenario(case, regions, runtime="inline", **keys).updated(LINKS[links])
    held, last = (
        tieline.run(scenario.updated({"timing.fallback": fallback}), report=False)
        for fallback in ("schedule", "last_solve")
    )
    table = held.deadlines
    above = (table["imbalance_mw"] - table["old_flows_imbalance_mw"]).max(skipna=False)
    # Until the slowest region has solved once, both are the old dispatch.
    first_s = last.rounds.groupby("region")["finished_s"].min().max()
    worst = [run.deadlines.query(f"deadline_s > {first_s}")["imbalance_mw"].max(skipna=False) for run in (held, last)]
    load_mw = held.generators["p_mw"].sum()
    gap_mw = table["schedule_gap_mw"].max()
    return [name, links, 100 * above / load_mw, table["old_flows_imbalance_mw"].iloc[-1], *worst, gap_mw]


def deadlines() -> None:
    """The worst over about 30 deadlines of one run."""
    header = ["set-up", "links", "above held flows (% of the load)", "held flows (MW)", "the schedule (MW)"]
    rows = _in_parallel(_after_a_step, list(itertools.product(STEPS, LINKS)))
    table_for_the_manual("schedules", [*header, "the last solve (MW)", "gap between schedules (MW)"], rows)


def _after_an_event(name: str) -> list:
    case, regions, grid, event = EVENTS[name]
    rounds = 1200 if "162" in name else 300
    scenario = tieline.Scenario(
        case,
        regions,
        runtime="inline",
        grid=grid,
        network={"profile": "ideal", "latency": "49ms"},
        timing={"solve_base": "1ms", "solve_per_bus": "0ms"},
        series={
            "continuous": True,
            "interval": "0.25s",
            "intervals": 4 + rounds // 5,
            "events": [{"at": "1s"} | event],
        },
        output={"messages": False, "dispatch": False},
    )
    runs = (scenario.updated({"timing.fallback": fallback}) for fallback in ("schedule", "last_solve"))
    times_s = [tieline.run(run, report=False).summary["recovery_seconds"] for run in runs]
    return [name, *(f"over {rounds}" if time_s is None else round(time_s / ROUND_S) for time_s in times_s)]


def recovery() -> None:
    rows = _in_parallel(_after_an_event, [(name,) for name in reversed(EVENTS)])[::-1]
    table_for_the_manual("recovery", ["event", "rounds with the schedule", "rounds with the last solve"], rows)


def _at_an_age(name: str, age_s: float) -> list:
    case, regions, partition_seed, seed, exponent = OTHER_SET_UPS[name]
    loads = made_up_scales(age_s / 2, 240, [str(k + 1) for k in range(regions)], seed, exponent)
    scenario = tieline.Scenario(
        case,
        runtime="inline",
        partition={"regions": regions, "seed": partition_seed},
        grid={"load_scale": 1.0 if case == "case118" else 0.85},
        network={"profile": "ideal", "transport": "datagram", "latency": f"{age_s / 2}s"},
        series={"continuous": True, "loads": loads, "interval": f"{age_s / 2}s"},
        output={"messages": False, "dispatch": False},
    )
    practice = {"method.period": f"{age_s}s", "method.notice": f"{age_s / 2}s", "network.latency": "1ms"}
    centre = {"method.name": "central", "method.root": "relay", "network.topology": "star"}
    ways = {}, centre, centre | practice
    summaries = [tieline.run(scenario.updated(way), report=False).summary for way in ways]
    dollars = summaries[0]["total_reference_cost"] / (120 * age_s / 3600) / 100
    figures = [(summary, "") for summary in summaries] + [(summaries[0], "old_flows_")]
    excess = [(summary[f"{kind}mean_excess_percent"] or float("nan")) * dollars for summary, kind in figures]
    return [name, age_s, *excess, *(summary[f"{kind}mean_imbalance_mw"] for summary, kind in figures)]


def ages() -> None:
    """The study `schedule-age` at two ages, with other loads, regions and grids."""
    ways = "flow", "a centre", "today's practice", "held flows"
    header = ["set-up", "age (s)", *(f"{way} ({unit})" for unit in ("$/h", "MW") for way in ways)]
    rows = _in_parallel(_at_an_age, list(itertools.product(OTHER_SET_UPS, (4.0, 300.0))))
    table_for_the_manual("schedule-age-elsewhere", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (deadlines, recovery, ages)}
    for name in sys.argv[1:] or parts:
        parts[name]()
