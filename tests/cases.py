"""Cases and comparisons that several test files share."""

import itertools

import numpy as np
import pandas

import tieline
from tieline.grid import columns as c
from tieline.grid.files.reading import load_case
from tieline.scenarios.execution.simulation import Simulation
from tieline.scenarios.outputs.tables import TABLES
from tieline.scenarios.planning.planner import Planner
from tieline.scenarios.run import Run
from tieline.scenarios.schema.scenario import settings_of

# The keys of a summary that a seed fixes.
EXACT = (
    *("status", "objective", "max_mismatch_mva", "rounds", "most_rounds", "simulated_seconds", "local_solves"),
    *("messages_sent", "messages_lost", "retransmissions", "bytes_sent", "critical_path_seconds"),
)


def numbers(summary):
    return {key: summary[key] for key in EXACT}


def run(case="case14", regions=3, out=None, report=False, **sections):
    return tieline.run(tieline.Scenario(case, regions, **{"runtime": "inline"} | sections), out, report=report)


def planned(scenario):
    settings = settings_of(scenario)
    return Planner().plan(settings, settings.seed)


def simulate(plan, host, recording=None, watchers=None):
    return Run(plan, Simulation(plan, plan.beginning, host, recording), watchers).finish()


def struct(name):
    case = load_case(name)
    return {"baseMVA": case.base_mva} | {key: getattr(case, key).copy() for key in ("bus", "gen", "branch", "gencost")}


def derated(name, share=0.8):
    case = struct(name)
    case["branch"][:, c.RATE_A] *= share
    return case


def feeder(base_mva, loads, impedances, voltages, output, cost):
    """Buses in a row, fed at the first. As many impedances as loads close it to a ring."""
    count = len(loads)
    low, high = voltages
    bus = [[k + 1, 1 if k else 3, s.real, s.imag, 0, 0, 1, 1, 0, 11, 1, high, low] for k, s in enumerate(loads)]
    branch = [[k + 1, (k + 1) % count + 1, z.real, z.imag, *[0] * 6, 1, -360, 360] for k, z in enumerate(impedances)]
    gen = [[1, 0, 0, output[1], -output[1], 1, base_mva, 1, output[1], output[0]]]
    tables = {"bus": bus, "branch": branch, "gen": gen, "gencost": [[2, 0, 0, len(cost), *cost]]}
    return {"baseMVA": base_mva} | {name: np.array(table, dtype=float) for name, table in tables.items()}


def write_regions(path, regions):
    path.write_text("".join(f"{bus},{region}\n" for bus, region in regions.items()), encoding="utf-8")
    return path


def awkward():
    """case14 and case9 as two islands that a DC line joins, with one of everything that the model allows.

    Also gives a partition in which the DC line, a shifter, a transformer and two parallel lines are
    ties, one region has no generator and one is in two pieces.
    """
    a = struct("case14")
    b = struct("case9")
    b["bus"][:, 0] += 100
    b["gen"][:, 0] += 100
    b["branch"][:, :2] += 100
    bus, gen, branch = (np.vstack([a[key], b[key]]) for key in ("bus", "gen", "branch"))
    bus = np.vstack([bus, bus[3], bus[3]])
    bus[-2, [c.BUS_I, c.BUS_TYPE]] = 50, c.ISOLATED
    bus[-1, [c.BUS_I, c.BUS_TYPE, c.PD, c.QD]] = 51, c.PQ, 0, 0
    bus[0, [c.VA, c.VMIN, c.VMAX]] = 30, 1.05, 1.05
    branch = np.vstack([branch, branch[3], branch[4], branch[5]])
    branch[-2, c.BR_STATUS] = 0
    branch[-1, :2] = 4, 51
    branch[7, c.SHIFT] = 3  # 4 to 7
    branch[1, [c.ANGMIN, c.ANGMAX]] = -6, 6  # 1 to 5
    branch[0, c.RATE_A] = 110
    gen = np.vstack([gen, gen[1], gen[1], gen[1]])
    gen[-3, c.GEN_STATUS] = 0
    gen[-2, [c.PMIN, c.PMAX]] = 0, 30
    gen[-1, [c.GEN_BUS, c.PG, c.QG, c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = 13, 0, 0, -20, 0, -5, 0
    costs = np.zeros((2 * len(gen), 10))
    costs[:, [c.MODEL, c.NCOST]] = 2, 3
    costs[:8, :7] = np.vstack([a["gencost"], b["gencost"]])
    costs[0] = 2, 0, 0, 4, 1e-4, 0.02, 20, 0, 0, 0
    costs[9] = 1, 0, 0, 3, 0, 0, 10, 250, 30, 1100
    costs[10, c.COST : c.COST + 3] = 0.2, 45, 0
    costs[len(gen) + 1, c.COST] = 0.05
    dcline = [[107, 4, 1, 10, 9, 0, 0, 1, 1, 1, 60, -10, 10, -10, 10, 1, 0.02]]
    case = {"baseMVA": 100, "bus": bus[::-1], "gen": gen, "branch": branch, "gencost": costs, "dcline": dcline}
    groups = {"north": [1, 2, 3, 8], "middle": [5, 51, 7, 9, 10, 14], "hub": [4], "south": [6, 11, 12, 13]}
    groups["island"] = range(101, 110)
    return case | {"dc_lines_on": True}, {number: name for name, members in groups.items() for number in members}


def assert_near_optimum(result, percent):
    assert result.converged, result.summary["message"]
    assert abs(result.summary["gap_percent"]) < percent
    assert result.summary["max_mismatch_mva"] < 0.01


def stepped(scenario, rng):
    """Its result, after steps of every kind and looks at all that can be seen."""
    with tieline.Run(scenario) as run:
        for step in itertools.count():
            if run.done:
                return run.result()
            if rng.random() < 0.3:
                assert all(run.methods.values())
            if step == 2 or rng.random() < 0.03:
                assert run.applied().generators["p_mw"].tolist() == run.result().generators["p_mw"].tolist()
            try:
                seen = run.advance(rounds=rng.choice([1, 1, 2, 9]))
            except tieline.InputError:
                seen = run.advance(f"{rng.choice([30, 300])}ms") if step < 30 else run.advance()
            if not run.done and rng.random() < 0.3:
                seen = run.advance(f"{rng.choice([1, 30, 300])}ms")
            assert np.isfinite(
                [seen.cost, seen.mismatch_mva, *np.hstack([r.p_mw for r in seen.regions.values()])]
            ).all()


def assert_same_run(one, other):
    assert numbers(one.summary) == numbers(other.summary)
    for name in TABLES:
        ours, theirs = (getattr(result, name).drop(columns=["solve_cpu_s"], errors="ignore") for result in (one, other))
        pandas.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=name)
