"""Sums and maxima over all regions, for methods and agents."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieline
from tests.cases import assert_same_run, numbers, run, stepped
from tests.real_agents import Adding, AddingLate, Polling
from tieline.agents.region.tree_sum import EarlierTotals
from tieline.grid.files.reading import load_case
from tieline.grid.model import build_grid
from tieline.partitioning.partition import Partition, spanning_tree

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REGIONS = 8


def ended_methods(kind, keys=None):
    scenario = tieline.Scenario("case57", REGIONS, method=kind, runtime="inline").updated(keys or {})
    with tieline.Run(scenario) as running:
        running.advance("1h")
        return list(running.methods.values()), running.result()


@pytest.mark.parametrize("keys", [{}, {"network.loss": 0.1}, {"filters": [{"kind": "quantise", "bits": 16}]}], ids=str)
@pytest.mark.parametrize("kind", [Adding, AddingLate])
def test_every_region_gets_the_same_totals_of_the_same_round(kind, keys):
    methods, result = ended_methods(kind, keys)
    assert result.converged
    given = np.array([method.given for method in methods])
    (age,) = {age for method in methods for *_, age in method.got}
    assert (age == 0) == (kind is Adding)
    assert all(method.got == methods[0].got for method in methods)
    rounds, sums, maxima, _ = np.array(methods[0].got).T
    assert rounds.tolist() == list(range(age + 1, given.shape[1] + 1))
    assert sums == pytest.approx(given.sum(axis=0)[: len(sums)], rel=1e-12)
    assert maxima.tolist() == given.max(axis=0)[: len(sums)].tolist()


def test_waiting_takes_the_trees_longest_path_and_going_on_takes_only_bytes():
    keys = {"network": {"profile": "ideal", "latency": "1s"}, "timing": {"solve_base": "0s", "solve_per_bus": "0s"}}
    plain = run("case57", REGIONS, **keys).summary
    waiting = run("case57", REGIONS, method=Adding, **keys).summary
    methods, going_on = ended_methods(AddingLate, keys)
    hops = methods[0].got[0][-1]
    rounds = plain["rounds"]
    assert going_on.summary["objective"] == waiting["objective"] == plain["objective"]
    assert (going_on.summary["simulated_seconds"], going_on.summary["messages_sent"]) == (
        rounds,
        plain["messages_sent"],
    )
    assert going_on.summary["bytes_sent"] > plain["bytes_sent"]
    assert waiting["simulated_seconds"] == pytest.approx(rounds + (rounds - 1) * hops)
    assert waiting["messages_sent"] == plain["messages_sent"] + (rounds - 1) * 2 * (REGIONS - 1)


def test_totals_go_on_coming_through_losses_and_a_crash():
    crash = {"region": 3, "start": "1s", "duration": "0.5s", "state": "lost"}
    keys = {"network": {"transport": "datagram", "loss": 0.2}, "timing": {"timeout": "50ms", "crashes": [crash]}}
    methods, _ = ended_methods(AddingLate, keys)
    for method in methods:
        assert method.got[-1][0] > len(method.given) - 30
        assert min(age for *_, age in method.got) > 0
    assert len(set.intersection(*({total for _, total, _, _ in method.got} for method in methods))) > 10


@given(st.integers(1, 9), st.integers())
def test_each_total_counts_every_region_once_however_messages_fare(count, seed):
    rng = random.Random(seed)
    partition = Partition.numbered(np.array([rng.randrange(count) for _ in range(14)]))
    positions = spanning_tree(partition.tie_counts(build_grid(load_case("case14"))))
    regions = [EarlierTotals(position, is_synchronous=False) for position in positions]
    rounds = [0] * len(regions)
    got = [0] * len(regions)
    for turn in range(300 * len(regions)):
        k = rng.randrange(len(regions))
        if turn == 100 * len(regions):
            regions[k] = EarlierTotals(positions[k], is_synchronous=False)
            got = [0] * len(regions)
        rounds[k] += 1
        own = np.eye(len(regions))[k]
        if totals := regions[k].after(rounds[k], tieline.Totals(own, own * rounds[k])):
            assert totals.sums.tolist() == [1] * len(regions)
            assert totals.age == rounds[k] - totals.maxima[k] or turn > 100 * len(regions)
            got[k] += 1
        for other in positions[k].neighbours:
            if rng.random() < 0.6:
                regions[other].sum.take(k, regions[k].sum.bytes_for(other))
    assert min(got) > 10


@pytest.mark.parametrize("regions", [1, 2, REGIONS])
@pytest.mark.parametrize("timing", [{}, {"deadline": "1h"}], ids=str)
def test_an_agent_gets_its_totals_in_order_beside_its_own_messages(regions, timing):
    agents, result = ended_methods(Polling, {"regions": regions, "timing": timing, "network.loss": 0.2})
    assert set(result.regions["status"]) == {"converged"}
    for agent in agents:
        assert agent.got == [(poll * regions, regions - 1) for poll in (1, 2, 3, 4)]
        assert set(agent.greetings) <= {b"hello"}
    assert regions == 1 or any(agent.greetings for agent in agents)


@pytest.mark.parametrize("kind", [Adding, AddingLate])
def test_a_method_with_totals_can_be_stepped_and_studied(kind, tmp_path):
    scenario = tieline.Scenario("case30", 5, method=kind, runtime="inline", partition={"seed": 0})
    plain = tieline.run(scenario, report=False)
    assert_same_run(stepped(scenario, random.Random(1)), plain)
    runs = tieline.sweep(tieline.Study(scenario, {"network": ["lan", "wan"]}), tmp_path, report=False).runs
    assert runs["replayed"].tolist() == [False, True]
    assert runs["simulated_seconds"][1] == numbers(plain.summary)["simulated_seconds"]


class Uneven(Adding):
    def contribution(self):
        return tieline.Totals(np.ones(int(self.boundary.region_label)))


class TooMany(Adding):
    def contribution(self):
        return tieline.Totals(np.ones(201))


@pytest.mark.parametrize(
    ("kind", "timing", "message"),
    [
        (Uneven, {}, "must contribute as many numbers"),
        (TooMany, {}, "the limit is 200"),
    ],
)
def test_a_misuse_ends_the_run_with_its_cause(kind, timing, message):
    summary = run(method=kind, timing=timing).summary
    assert summary["status"] == "method_failed"
    assert message in summary["message"]


def test_waiting_is_refused_where_regions_do_not_wait_for_each_other():
    with pytest.raises(tieline.InputError, match=r"timing\.timeout: does not work with .* waits for its totals"):
        run(method=Adding, timing={"timeout": "1s"})


def test_a_stepped_round_ends_with_its_totals_in_every_region():
    with tieline.Run(tieline.Scenario("case57", REGIONS, method=Adding, runtime="inline")) as running:
        for total in (3, 6):
            running.advance(rounds=3)
            assert [len(method.got) for method in running.methods.values()] == [total] * REGIONS


def test_filters_that_need_every_message_bear_the_exchange_that_mirrors_multipliers():
    filters = [{"kind": "quantise", "bits": 16}]
    summary = run(method="admm", filters=filters, series={"intervals": 2, "interval": "1h"}).summary
    assert summary["intervals_converged"] == 2
