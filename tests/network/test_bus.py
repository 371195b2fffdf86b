import itertools
import math
from random import Random

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.network.carrying import carry
from tieline import network as n
from tieline.network.faults import ValueErrors


@pytest.mark.parametrize(
    ("model", "theory"),
    [
        (n.Uniform, stats.uniform(0.01, 0.02)),
        (n.Normal, stats.norm(0.02, 0.004)),
        (n.LogNormal, stats.lognorm(0.5, scale=0.02)),
        (n.Pareto, stats.pareto(3.5, scale=0.02)),
    ],
)
def test_delay_quantiles(model, theory):
    sent, _ = carry(n.Link(model(theory.mean(), theory.std())), range(20_000))
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    delays = [message.delivered_at - message.sent_at for message in sent]
    np.testing.assert_allclose(np.quantile(delays, shares), theory.ppf(shares), rtol=0.03)


def test_a_trace_replays_in_order_with_its_losses():
    sent, _ = carry(n.Link(n.Replay([0.25, 0.5, math.inf])), range(6))
    seen = [m.propagation_s if m.status == "delivered" else "lost" for m in sent]
    assert any(seen == ([0.25, 0.5, "lost"] * 3)[k : k + 6] for k in range(3))


@pytest.mark.parametrize(("loss", "burst"), [(n.IndependentLoss(0.2), 1.25), (n.BurstyLoss(0.2, 5), 5)])
def test_loss_rate_and_mean_burst_length(loss, burst):
    lost = [m.status == "lost" for m in carry(n.Link(n.Constant(0), loss), range(60_000))[0]]
    assert np.mean(lost) == pytest.approx(0.2, abs=0.01)
    assert np.mean([len(list(g)) for is_lost, g in itertools.groupby(lost) if is_lost]) == pytest.approx(
        burst, rel=0.05
    )


def test_the_wait_on_a_loaded_link_is_that_of_an_md1_queue():
    service = 0.008  # 1,000 bytes at 1 Mbit/s
    load = 0.7
    times = np.cumsum(np.random.default_rng(0).exponential(service / load, 80_000)).tolist()
    sent, _ = carry(n.Link(n.Constant(0.02), bits_per_s=1e6), times)
    waiting = np.mean([message.queueing_s for message in sent]) - service
    assert waiting == pytest.approx(load * service / (2 * (1 - load)), rel=0.05)


def test_expected_transmissions_when_acknowledgements_are_lost_too():
    forward, back = (n.Link(n.Constant(0.01), n.IndependentLoss(rate)) for rate in (0.3, 0.2))
    sent, delivered = carry(forward, range(15_000), back, reliable=n.Reliable())
    assert delivered == sent
    assert np.mean([message.transmissions for message in sent]) == pytest.approx(1 / (0.7 * 0.8), rel=0.02)


def test_the_timer_backs_off_through_an_outage():
    (message,), _ = carry(n.Link(n.Constant(0.01), outages=[n.ScheduledOutage(0, 5)]), [0], reliable=n.Reliable())
    assert (message.transmissions, message.retransmission_s) == (4, 1 + 2 + 4)


def test_duplicates_reordering_buffers_and_random_outages():
    link = n.Link(n.Constant(0.01), duplicate=0.1, reorder=0.2, reorder_delay_s=1.5)
    sent, delivered = carry(link, range(10_000))
    assert len(delivered) / len(sent) == pytest.approx(1.1, abs=0.01)
    assert np.mean([a.delivered_at > b.delivered_at for a, b in itertools.pairwise(sent)]) == pytest.approx(
        0.16, abs=0.01
    )
    assert len(carry(n.Link(n.Constant(0), bits_per_s=8000, buffer_bytes=2500), [0] * 10)[1]) == 3
    flaky = n.Link(n.Constant(0), outages=[n.RandomOutages(3, 1, Random(0))])
    assert len(carry(flaky, range(20_000))[1]) / 20_000 == pytest.approx(0.75, abs=0.015)


def test_noise_and_gross_errors():
    assert np.std(ValueErrors(0.1, 0, 0).distort([1.0] * 20_000, Random(0))) == pytest.approx(0.1, rel=0.03)
    assert np.count_nonzero(ValueErrors(0, 0.05, 9).distort([0.0] * 20_000, Random(0))) == pytest.approx(1000, rel=0.1)


def test_flows_take_the_shortest_path_and_contend_on_it():
    def link(delay):
        return n.Link(n.Constant(delay), bits_per_s=8000, routing_cost=delay)

    links = {("a", "r"): link(1), ("b", "r"): link(1), ("r", "c"): link(2), ("a", "c"): link(9)}
    env = simpy.Environment()
    bus = n.Bus(env, links, [("a", "c"), ("b", "c")], lambda _: None)
    first = bus.send("a", "c", None, 960)
    second = bus.send("b", "c", None, 960)
    env.run()
    assert (first.delivered_at, second.delivered_at, second.queueing_s) == (5, 6, 3)
    with pytest.raises(ValueError, match="'a' sent a message to 'b', which is not its neighbour"):
        bus.send("a", "b", None, 1)


def test_changing_one_link_leaves_the_draws_of_the_others():
    def delays(back):
        sent, _ = carry(n.Link(n.LogNormal(0.02, 0.01)), range(50), back, reliable=n.Reliable(min_timer_s=0.9))
        return [message.propagation_s for message in sent]

    assert delays(n.Link(n.Constant(0.01))) == delays(n.Link(n.Pareto(0.02, 0.01), duplicate=0.5))


@given(
    st.randoms(use_true_random=False),
    st.sampled_from([None, n.Reliable(), n.Tcp(), n.Tcp()]),
    st.floats(0.1, 3) | st.just(None),
)
def test_every_message_is_accounted_for_on_any_network(rng, reliable, until):
    def link():
        return n.Link(
            rng.choice([n.Normal, n.LogNormal, n.Pareto])(rng.uniform(0.001, 0.2), rng.uniform(0.001, 0.2)),
            rng.choice([None, n.IndependentLoss(0.15), n.BurstyLoss(0.1, 3), n.TimedBurstyLoss(0.1, 0.05)]),
            bits_per_s=rng.choice([1e6, math.inf]),
            duplicate=rng.choice([0, 0.3]),
            reorder=rng.choice([0, 0.3]),
            reorder_delay_s=0.05,
            outages=[n.ScheduledOutage(rng.uniform(0, 1), 0.3)],
            background=rng.choice([0, 0.6]),
        )

    edges = [(str(k), str(rng.randrange(k))) for k in range(1, 5)] + rng.choice([[], [("0", "4"), ("2", "3")]])
    pairs = [("0", "4"), ("4", "0"), ("2", "3")]
    env = simpy.Environment()
    sent = []
    arrivals = []
    settled = []
    bus = n.Bus(
        env,
        {ends: link() for edge in edges for ends in (edge, edge[::-1])},
        pairs,
        lambda message: arrivals.append((env.now, message)),
        on_settled=settled.append,
        reliable=reliable,
        datagram_mtu_bytes=1500,
        reroute_after_s=rng.choice([math.inf, 0, 0.1]),
    )
    for k in range(60):
        size = rng.choice([0, 100, 100, 1460, 9000])
        env.timeout(k / 40).callbacks.append(lambda _, k=k, size=size: sent.append(bus.send(*pairs[k % 3], k, size)))
    env.run(until)

    assert sorted(m.payload for m in settled + bus.in_flight()) == [m.payload for m in sent]
    assert {m for _, m in arrivals} == {m for m in sent if m.status == "delivered"}
    assert until is not None or not bus.in_flight()
    for at, m in arrivals:
        assert at >= m.delivered_at >= m.sent_at
        parts = m.propagation_s, m.queueing_s, m.retransmission_s, m.window_s
        assert m.delivered_at - m.sent_at == pytest.approx(sum(parts))
        assert min(parts) >= -1e-12
    for pair in pairs if reliable else []:
        order = [m.number for _, m in arrivals if (m.source, m.target) == pair]
        assert order == list(range(20 if until is None else len(order)))


def test_a_datagram_is_lost_with_any_of_its_fragments():
    link = n.Link(n.Constant(0.01), n.IndependentLoss(0.1), bits_per_s=8e6)
    sent, delivered = carry(link, range(4000), size=4000, datagram_mtu_bytes=1500)
    assert len(delivered) / len(sent) == pytest.approx(0.9**3, abs=0.02)
    assert {m.size_bytes for m in sent} == {4000 + 3 * 40}
    assert [m.delivered_at - m.sent_at for m in delivered] == pytest.approx([0.01 + 4120e-6] * len(delivered))


@pytest.mark.parametrize(("size", "status"), [(65_507, "delivered"), (65_508, "lost")])
def test_a_datagram_is_no_larger_than_udp_allows(size, status):
    (message,), delivered = carry(n.Link(n.Constant(0.01)), [0], size=size, datagram_mtu_bytes=1500)
    assert (message.status, len(delivered)) == (status, status == "delivered")


def test_bursts_last_their_time_however_many_packets_are_sent():
    def lost(gap_s):
        loss = n.TimedBurstyLoss(0.2, 0.1)
        rng = Random(0)
        return [loss.drops_at(k * gap_s, rng) for k in range(100_000)]

    dense = lost(0.002)
    sparse = lost(5.0)
    bursts = [[len(list(g)) for is_lost, g in itertools.groupby(fates) if is_lost] for fates in (dense, sparse)]
    assert [np.mean(dense), np.mean(sparse)] == pytest.approx([0.2, 0.2], abs=0.025)
    assert 0.002 * np.mean(bursts[0]) == pytest.approx(0.1, rel=0.12)
    assert np.mean(bursts[1]) == pytest.approx(1 / 0.8, rel=0.03)  # as if independent


@pytest.mark.parametrize(("up_s", "gap_s"), [(3e-6, 1), (3e-3, 1e5)])
def test_outages_that_turn_very_often_take_a_few_draws_a_packet(up_s, gap_s):
    class Counting(Random):
        draws = 0

        def random(self):
            self.draws += 1
            return super().random()

    outage = n.RandomOutages(up_s, up_s / 3, rng := Counting(0))
    assert np.mean([outage.covers(k * gap_s) for k in range(10_000)]) == pytest.approx(0.25, abs=0.015)
    assert rng.draws <= 20_001
