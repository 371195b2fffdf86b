"""Routes, rerouting and other people's traffic."""

import math
from random import Random

import networkx
import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.network.carrying import carry
from tieline import network as n
from tieline.network.links import Background

SERVICE_S = 0.012  # of a foreign packet at 1 Mbit/s


def bus_on(graph, pairs, outages, **options):
    """`outages` are by link, for both of its directions."""
    links = {
        ends: n.Link(n.Constant(delay), routing_cost=delay, outages=outages.get(frozenset(ends), ()))
        for a, b, delay in graph.edges(data="weight")
        for ends in ((a, b), (b, a))
    }
    return n.Bus(simpy.Environment(), links, pairs, lambda _: None, **options)


def sent_at(bus, times, *pair):
    sent = []
    for at in times:
        bus.env.timeout(at).callbacks.append(lambda _: sent.append(bus.send(*pair, None, 100)))
    bus.env.run()
    return sent


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_delays_are_networkxs_shortest_paths_before_during_and_after_a_cut(seed):
    rng = Random(seed)
    graph = networkx.relabel_nodes(networkx.connected_watts_strogatz_graph(12, 4, 0.4, seed=seed), str)
    networkx.set_edge_attributes(graph, {edge: rng.uniform(0.001, 0.01) for edge in graph.edges}, "weight")
    whole, path = networkx.single_source_dijkstra(graph, "0", "6")
    cut = networkx.restricted_view(graph, [], [tuple(path[:2])])
    bus = bus_on(graph, [("0", "6")], {frozenset(path[:2]): [n.ScheduledOutage(1, 5)]}, reroute_after_s=2)
    detour = networkx.dijkstra_path_length(cut, "0", "6") if networkx.has_path(cut, "0", "6") else None
    delays = [m.delivered_at and m.delivered_at - m.sent_at for m in sent_at(bus, [0.5, 2.99, 3, 5.9, 6], "0", "6")]
    assert delays == pytest.approx([whole, None, detour, detour, whole])


TRIANGLE = networkx.Graph([("a", "b", {"weight": 0.01}), ("a", "c", {"weight": 0.02}), ("c", "b", {"weight": 0.02})])


@pytest.mark.parametrize("transport", [n.Tcp(), n.Reliable()])
def test_a_connection_lives_through_a_cut(transport):
    def last_delivery(**options):
        outages = {frozenset("ab"): [n.ScheduledOutage(1, 30)]}
        sent = sent_at(bus_on(TRIANGLE, [("a", "b")], outages, reliable=transport, **options), [0, 1.01, 1.2], "a", "b")
        assert [m.status for m in sent] == ["delivered"] * 3
        return sent[-1].delivered_at

    assert last_delivery(reroute_after_s=0.05) < 1.5 < 31 < last_delivery()


def test_outages_that_overlap_count_as_one():
    outages = {frozenset("ab"): [n.ScheduledOutage(0, 2), n.ScheduledOutage(1.9, 3)]}
    sent = sent_at(bus_on(TRIANGLE, [("a", "b")], outages, reroute_after_s=1), [1.5, 2.1], "a", "b")
    assert [m.propagation_s for m in sent] == [0.04, 0.04]


def test_random_outages_lose_only_what_is_sent_before_they_are_noticed():
    outages = {frozenset("ab"): [n.RandomOutages(3, 1, Random(0))]}
    sent = sent_at(bus_on(TRIANGLE, [("a", "b")], outages, reroute_after_s=0.5), np.arange(0, 8000, 0.7), "a", "b")
    assert np.mean([m.propagation_s == 0.04 for m in sent]) == pytest.approx(0.25 * math.exp(-0.5), rel=0.1)


def probes(share, gap_s, count, buffer_bytes=math.inf):
    """Packets with no size, at random times, so that they see the queue as it is on average."""
    times = np.cumsum(np.random.default_rng(0).exponential(gap_s, count)).tolist()
    link = n.Link(n.Constant(0), bits_per_s=1e6, buffer_bytes=buffer_bytes, background=share)
    return carry(link, times, size=0, header_bytes=0)[0]


@pytest.mark.parametrize(("share", "gap_s"), [(0.3, 0.05), (0.6, 0.5), (0.9, 2), (0.9, 1000)])
def test_the_mean_wait_behind_other_traffic_is_that_of_pollaczek_and_khinchine(share, gap_s):
    waits = [m.queueing_s for m in probes(share, gap_s, 12_000)]
    assert np.mean(waits) == pytest.approx(share * SERVICE_S / (2 * (1 - share)), rel=0.06)
    assert np.mean(np.equal(waits, 0)) == pytest.approx(1 - share, abs=0.03)


def test_a_small_buffer_drops_as_much_as_in_a_queue_of_single_packets():
    backlog_s = 0.0
    dropped = 0
    for gap_s in np.random.default_rng(1).exponential(SERVICE_S / 0.8, 200_000).tolist():
        backlog_s = max(backlog_s - gap_s, 0.0)
        dropped += backlog_s > 3 * SERVICE_S
        backlog_s += SERVICE_S * (backlog_s <= 3 * SERVICE_S)
    lost = [m.status == "lost" for m in probes(0.8, 5, 12_000, buffer_bytes=4500)]
    assert np.mean(lost) == pytest.approx(dropped / 200_000, rel=0.12)


def test_a_billion_foreign_packets_take_a_few_draws():
    class Counting(Random):
        draws = 0

        def random(self):
            self.draws += 1
            return super().random()

    traffic = Background(0.5, 1e11, math.inf, rng := Counting(0))
    assert traffic.backlog_s(240, traffic.began_at) < 1e-5
    assert rng.draws < 100
