"""Whole runs in this process."""

import contextlib
import gc
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import assert_near_optimum, numbers, planned, run, simulate, struct, write_regions
from tests.conditions import CRASH, HASTY, LOSSY, any_conditions
from tieline.agents.hosts.inline import InlineHost
from tieline.agents.methods.flow import Flow
from tieline.grid import columns as c
from tieline.grid.check import check
from tieline.grid.files.reading import load_case
from tieline.scenarios.execution.simulation import Simulation
from tieline.scenarios.results.tables import Recorder


@pytest.mark.parametrize("method", ["flow", "paper"])
def test_synchronous_iterates_do_not_depend_on_the_network(method):
    networks = ("ideal", "congested", {"topology": "star", "loss": 0.2, "duplicate": 0.2})
    first, *others = (run(method=method, network=network) for network in networks)
    for other in others:
        assert other.buses.equals(first.buses)
        assert other.progress["objective"].equals(first.progress["objective"])
        assert other.summary["simulated_seconds"] > first.summary["simulated_seconds"]


def test_the_time_of_two_regions_worked_out_by_hand(tmp_path):
    halves = write_regions(tmp_path / "p.csv", {bus: "a" if bus in (1, 4, 5) else "b" for bus in range(1, 10)})
    network = {"profile": "ideal", "latency": "30ms"}
    warm = {"partition": {"file": halves}, "timing": {"cold_factor": 1}}
    flow = run("case9", None, network=network | {"bandwidth": "1Mbit/s", "transport": "datagram"}, **warm)
    # a has 3 buses and b has 6, so solves take 4.3 and 4.6 ms. Each waits for the other's message, so the
    # longest chain alternates between them, and starts with b if the number of rounds is odd.
    rounds = flow.summary["rounds"]
    size = flow.summary["bytes_sent"] / flow.summary["messages_sent"]
    solving = rounds // 2 * 0.0089 + rounds % 2 * 0.0046
    wire = rounds * 0.030
    sending = rounds * size * 8 / 1e6
    assert size == 40 + 17 + 2 * 8 * (13 + 2)  # packet header, message header, two ties
    assert flow.summary["simulated_seconds"] == pytest.approx(solving + wire + sending, abs=1e-9)
    parts = flow.summary["critical_path_seconds"]
    assert [parts["compute"], parts["propagation"], parts["queueing"]] == pytest.approx([solving, wire, sending])
    # The paper's method has two exchanges a round and stops after the first, so its chain stays with b.
    paper = run("case9", None, method="paper", network=network, **warm)
    rounds = paper.summary["rounds"]
    assert paper.summary["simulated_seconds"] == pytest.approx(rounds * 0.0046 + (2 * rounds - 1) * 0.030, abs=1e-9)
    # By default the first solve, which is cold, takes four times as long.
    cold = run("case9", None, method="paper", network=network, partition={"file": halves}).summary
    assert cold["simulated_seconds"] - paper.summary["simulated_seconds"] == pytest.approx(3 * 0.0046)


def test_the_numbers_are_the_same_without_the_coordinator():
    plan = planned(tieline.Scenario("case14", 3, runtime="inline", network=LOSSY, timing=HASTY))
    watched = InlineHost()
    alone = InlineHost()
    outcome = simulate(plan, watched)
    simulation = Simulation(plan, plan.beginning, alone)
    simulation.begin(next(plan.intervals()), holding=None)
    simulation.advance(lambda: True, math.inf)
    assert simulation.stats.ended_s == outcome.totals["simulated_seconds"]
    assert [p.voltage.tolist() for p in alone.points()] == [p.voltage.tolist() for p in watched.points()]


def test_the_coordinators_picture_agrees_with_the_independent_check():
    result = run("case118", 4, network=LOSSY, timing=HASTY)
    agreed = result.progress[result.progress["content_regions"] == 4].iloc[0]
    assert agreed["max_mismatch_mva"] == pytest.approx(result.summary["max_mismatch_mva"], abs=1e-4)
    assert agreed["objective"] == pytest.approx(result.summary["objective"], rel=1e-9)
    assert agreed["simulated_s"] == result.summary["tolerances_met_seconds"] < result.summary["simulated_seconds"]


@pytest.mark.parametrize(
    ("network", "timing", "cause"),
    [
        (LOSSY | {"loss": 0.3}, {"timeout": "100ms"}, "timeout"),
        (LOSSY | {"outages": [{"region": 2, "start": "0.5s", "duration": "5s"}]}, HASTY, "propagation"),
        (LOSSY, HASTY | {"slowdown": {2: 20}}, "compute"),
        (LOSSY, HASTY | {"max_lead": 2}, "propagation"),
        (LOSSY, HASTY | {"crashes": [CRASH | {"state": "lost"}]}, "propagation"),
        ({}, {"crashes": [CRASH]}, "retransmission"),
        ({"noise": 1e-7}, {"compute": "measured"}, "compute"),
    ],
)
def test_flow_survives(network, timing, cause):
    result = run("case118", 6, network=network, timing=timing)
    assert_near_optimum(result, 0.02)
    assert result.summary["critical_path_seconds"][cause] > 0


def test_a_crashed_region_does_nothing_and_the_lead_is_bounded():
    rounds = run(network=LOSSY, timing=HASTY | {"crashes": [CRASH], "max_lead": 3}).rounds
    assert not len(rounds[(rounds["region"] == "2") & rounds["started_s"].between(0.5, 2.5, inclusive="neither")])
    reached = rounds[rounds["started_s"] < 2.5].groupby("region")["round"].max()
    assert reached.max() <= reached["2"] + 2 * (3 + 1)


@pytest.mark.parametrize("start_s", [0, 3600])
def test_a_region_that_crashes_as_an_interval_begins_starts_no_solve(start_s):
    crash = {"region": 2, "start": f"{start_s}s", "duration": "1s"}
    series = {"loads": "made-up-hours", "intervals": 2}
    rounds = run(series=series, timing={"crashes": [crash]}).rounds
    first_solves_s = rounds[rounds["started_s"] >= start_s].groupby("region")["started_s"].min()
    assert first_solves_s.to_dict() == {"1": start_s, "2": start_s + 1, "3": start_s}


def test_the_critical_path_names_the_straggler_and_the_slow_link():
    slow = run(timing={"slowdown": {2: 50}}).critical_path.iloc[0]
    assert (slow["cause"], slow["source"]) == ("compute", "2")
    result = run(network={"links": [{"from": 1, "to": 2, "latency": "1s"}]})
    assert result.critical_path.iloc[0].tolist()[:3] == ["propagation", "1", "2"]
    oldest = result.links.sort_values("mean_delay_s").iloc[-1]
    assert (oldest["source"], oldest["target"]) == ("1", "2")
    assert oldest["max_age_s"] >= oldest["mean_age_s"] > 0.99


def test_a_graph_of_routers_shares_its_backbone():
    ends = [[1, "west"], [2, "west"], [3, "east"], ["west", "east"]]
    result = run(network={"topology": "graph", "routers": ["west", "east"], "links": [{"between": e} for e in ends]})
    packets = result.hops.set_index(["source", "target"])["packets"]
    assert packets["west", "east"] >= result.links.query("target == '3'")["messages"].sum()
    assert result.converged


def test_a_run_that_cannot_go_on_says_who_waits_for_whom():
    summary = run(network={"transport": "datagram", "links": [{"from": 1, "to": 2, "loss": 1}]}).summary
    assert summary["status"] == "stalled"
    assert "region 2 waits for 1" in summary["message"]
    assert "from 1 to 2, and with no timing.timeout" in summary["message"]
    assert summary["simulated_seconds"] < 0.2


@pytest.mark.parametrize("transport", ["tcp", "reliable"])
def test_a_transport_that_gives_up_is_named_with_its_link_and_key(transport):
    dead = [{"from": 1, "to": 2, "loss": 1}]
    summary = run(network={"transport": transport, "max_transmissions": 5, "links": dead}).summary
    assert summary["status"] == "stalled"
    assert "gave up after 5 transmissions (network.max_transmissions) on the link from 1 to 2" in summary["message"]


def test_the_critical_path_tells_the_window_from_retransmission():
    tight = {"mtu": "100B", "loss": 0, "jitter": "0ms"}
    lossless, lossy = (run("case118", 2, network=tight | {"loss": loss}).summary for loss in (0, 0.05))
    assert lossless["critical_path_seconds"]["window"] > lossless["critical_path_seconds"]["retransmission"] == 0
    assert min(lossy["critical_path_seconds"][cause] for cause in ("window", "retransmission")) > 0
    assert sum(lossy["critical_path_seconds"].values()) == pytest.approx(lossy["simulated_seconds"])


@pytest.mark.long
def test_no_seed_of_cellular_is_a_freak():
    keys = {"network": "cellular", "partition": {"seed": 0}}
    times = [run("case118", 8, seed=seed, **keys).summary["simulated_seconds"] for seed in range(10)]
    assert max(times) < 2 * min(times)


def test_a_round_limit_keeps_the_results_so_far(tmp_path):
    result = run(out=tmp_path, method={"max_rounds": 7})
    assert (result.summary["status"], result.summary["rounds"], len(result.rounds)) == ("round_limit", 7, 21)
    assert check(load_case(tmp_path / "solution.m")).max_mismatch_mva == result.summary["max_mismatch_mva"] > 0.01


def test_an_infeasible_case_has_no_gap():
    with pytest.warns(UserWarning, match="central"):
        summary = run("case9", 2, grid={"load_scale": 5}, method={"max_rounds": 50}).summary
    assert (summary["status"], summary["gap_percent"], summary["central_objective"]) == ("infeasible", None, None)


class Overflowing(Flow):
    def penalty(self):
        self.calls = getattr(self, "calls", 0) + 1
        penalty = super().penalty()
        return penalty._replace(rho=penalty.rho * np.nan) if self.calls > 3 and len(self.rho) > 3 else penalty


class Raising(Flow):
    def receive(self, rows, is_new):
        raise KeyError("mine")


@pytest.mark.parametrize(
    ("method", "status", "cause"),
    [
        (Overflowing, "solver_failed", "round 4"),
        (Raising, "method_failed", f"test_simulation.py, line {Raising.receive.__code__.co_firstlineno + 1}): 'mine'"),
    ],
)
def test_a_failure_in_one_region_ends_them_all(method, status, cause):
    result = run(method=method)
    assert (result.summary["status"], set(result.regions["status"])) == (status, {status})
    assert cause in result.summary["message"]
    assert len(result.buses) == 14


class Stillborn(Flow):
    def penalty(self):
        raise KeyError("at once")


@pytest.mark.parametrize(("regions", "method", "verdict"), [(1, "flow", "Converged"), (3, Stillborn, "Not converged")])
def test_a_run_with_no_links_or_no_rounds_still_gets_its_report(tmp_path, regions, method, verdict):
    run(regions=regions, method=method, out=tmp_path, report=True)
    assert f">{verdict}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_regions_that_agree_wrongly_are_caught_by_the_check(monkeypatch):
    monkeypatch.setattr("tieline.agents.region.tie_check.TieCheck.check", lambda *_: (0.0, True))
    monkeypatch.setattr(Flow, "settled", property(lambda _: True, lambda *_: None))
    assert run().summary["status"] == "check_failed"


def test_noise_changes_the_values():
    assert run(network={"noise": 1e-2}, method={"max_rounds": 150}).summary["status"] == "round_limit"


@pytest.mark.long
def test_memory_does_not_grow_with_the_length_of_a_run(tmp_path):
    def peak(rounds):
        method = {"name": "app", "max_rounds": rounds, "tolerance_mva": 1e-300}
        plan = planned(tieline.Scenario("case9", 2, method=method, network={"noise": 1e-6}))
        gc.collect()
        tracemalloc.start()
        with contextlib.closing(Recorder(tmp_path, plan)) as recorder:
            summary = simulate(plan, InlineHost(), recorder).totals
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert summary["rounds"] == rounds
        return most

    short = peak(600)
    assert peak(3000) < short + 200_000  # keeping the messages alone would take 2 MB


@pytest.mark.long
@given(any_conditions(), st.integers(2, 5))
@settings(max_examples=50)
def test_every_run_ends_adds_up_and_is_never_falsely_converged(conditions, regions):
    result = run("case14", regions, **conditions)
    summary = result.summary
    messages = result.messages
    assert summary["status"] in ("converged", "round_limit", "stalled", "deadline")
    counts = messages["status"].value_counts()
    assert [counts.get(s, 0) for s in ("delivered", "lost", "in_flight")] == [
        summary[f"messages_{s}"] for s in ("delivered", "lost", "in_flight")
    ]
    assert len(messages) == summary["messages_sent"]
    assert not (messages["delivered_s"] < messages["sent_s"]).any()
    assert sum(summary["critical_path_seconds"].values()) == pytest.approx(summary["simulated_seconds"])
    if result.converged:
        # A third opinion, from the tables alone.
        case = struct("case14")
        flows = result.branches
        buses = result.buses
        leaving = np.bincount(flows["from_bus"], flows["p_from_mw"], 15) + np.bincount(
            flows["to_bus"], flows["p_to_mw"], 15
        )
        made = np.bincount(result.generators["bus"], result.generators["p_mw"], 15)
        assert abs((made - leaving)[1:] - case["bus"][:, c.PD]).max() < 0.01
        assert buses["vm_pu"].between(0.9399, 1.0601).all()


def test_the_seed_fixes_the_run():
    first, again, other = (run(seed=seed, network=LOSSY, timing=HASTY).summary for seed in (1, 1, 2))
    assert numbers(first) == numbers(again) != numbers(other)
