import math
import statistics

import pytest
import simpy

from tests.lockstep import ring, simulated_seconds
from tests.network.carrying import carry
from tieline import network as n

ROOM = 1460
# Mean seconds of three runs of Linux 6.18 (CUBIC, TCP_NODELAY) on a ring of eight, over a TUN device as in
# benchmarks/kernel_wire.py: by message bytes, one-way delay and rounds, for each share of packets lost.
KERNEL = {
    (300, 0.02, 400): {0: 8.48, 0.001: 8.78, 0.01: 11.86, 0.05: 25.31, 0.1: 48.18},
    (300, 0.1, 200): {0: 20.29, 0.001: 21.23, 0.01: 29.06, 0.05: 49.57, 0.1: 75.53},
    (300, 0.3, 100): {0: 30.16, 0.001: 32.49, 0.01: 43.23, 0.05: 72.11, 0.1: 114.59},
    (20_000, 0.02, 100): {0: 2.35, 0.001: 3.12, 0.01: 8.90, 0.05: 27.36},
    (20_000, 0.1, 50): {0: 5.45, 0.001: 8.03, 0.01: 20.20, 0.05: 52.58},
}


class Drops:
    """Loses the packets of these numbers, counted from zero."""

    def __init__(self, *numbers):
        self.numbers = numbers
        self.count = -1

    def drops(self, rng):
        self.count += 1
        return self.count in self.numbers


def over(times, size, lose=(), delay_s=0.05, **rule):
    forward = n.Link(n.Constant(delay_s), Drops(*lose))
    back = n.Link(n.Constant(delay_s))
    return carry(forward, times, back, size, reliable=n.Tcp(**rule))[0]


@pytest.mark.long
@pytest.mark.parametrize(("size", "latency_s", "rounds"), KERNEL)
def test_a_ring_takes_as_long_as_on_linux(size, latency_s, rounds):
    for loss, kernel_s in KERNEL[size, latency_s, rounds].items():
        seeds = range(3 if loss else 1)
        runs = [simulated_seconds(ring(8, size), latency_s, loss, rounds, n.Tcp(), seed) for seed in seeds]
        assert statistics.fmean(runs) == pytest.approx(kernel_s, rel=0.25), loss


@pytest.mark.parametrize(("segments", "round_trips"), [(10, 0), (11, 1), (30, 1), (31, 2), (70, 2)])
def test_slow_start_doubles_from_ten_segments(segments, round_trips):
    (message,) = over([0], segments * ROOM)
    assert (message.window_s, message.propagation_s) == pytest.approx((0.1 * round_trips, 0.05))
    assert (message.retransmission_s, message.size_bytes) == (0, segments * 1500)


def test_the_window_is_kept_while_in_use_and_starts_again_after_idling():
    _, soon, late = over([0, 0.3, 30], 30 * ROOM)
    assert (soon.window_s, late.window_s) == pytest.approx((0, 0.1))


def test_a_hole_is_mended_a_round_trip_later():
    (message,) = over([0], 8 * ROOM, lose=[2])
    assert (message.retransmission_s, message.transmissions) == (pytest.approx(0.1), 2)


def test_a_lost_tail_is_probed_before_the_timeout():
    (message,) = over([0], 100, lose=[0], delay_s=0.3)  # the timeout is three round trips at first
    assert message.retransmission_s == pytest.approx(2 * 0.6 + 0.2)


def test_the_timeout_has_linuxs_floor_and_doubles():
    (message,) = over([0], 100, lose=range(4), delay_s=0.005)
    timeout_s = 0.01 + 0.2
    assert message.retransmission_s == pytest.approx(timeout_s * (1 + 1 + 2 + 4))  # the probe, then three timeouts


def test_acknowledgements_ride_on_data_or_wait_for_it():
    env = simpy.Environment()
    links = {ends: n.Link(n.Constant(0.01)) for ends in (("a", "b"), ("b", "a"))}

    def answer(message):
        if message.payload < 20:
            bus.send(message.target, message.source, message.payload + 1, 100)

    bus = n.Bus(env, links, links, answer, reliable=n.Tcp())
    bus.send("a", "b", 1, 100)
    env.run()
    assert sum(channel.packets for channel in bus.channels.values()) == 20 + 1


def test_jitter_alone_causes_no_retransmission():
    link = n.Link(n.LogNormal(0.05, 0.01), bits_per_s=1e8)
    sent, _ = carry(link, range(20), n.Link(n.LogNormal(0.05, 0.01)), 40 * ROOM, reliable=n.Tcp())
    assert {message.transmissions for message in sent} == {1}


def test_a_long_transfer_fills_a_link_with_a_small_buffer():
    link = n.Link(n.Constant(0.02), bits_per_s=1e7, buffer_bytes=30_000)
    (message,), _ = carry(link, [0], size=5_000_000, reliable=n.Tcp())
    assert message.transmissions > 1
    assert 1 < message.delivered_at / (8 * message.size_bytes / 1e7) < 1.15


def test_throughput_under_loss_follows_the_square_root_law():
    """Mathis et al.: about 1.22 / sqrt(p) segments a round trip. On a short path CUBIC is built to match it."""
    link = n.Link(n.Constant(0.01), n.IndependentLoss(0.01))
    (message,), _ = carry(link, [0], size=20_000 * ROOM, reliable=n.Tcp())
    assert 20_000 / (message.delivered_at / 0.02) == pytest.approx(1.22 / math.sqrt(0.01), rel=0.25)


def test_after_giving_up_later_messages_get_through():
    link = n.Link(n.Constant(0.01), outages=[n.ScheduledOutage(0, 5)])
    sent, delivered = carry(link, [0, 0.1, 6], reliable=n.Tcp(max_transmissions=3))
    assert [message.status for message in sent] == ["lost", "lost", "delivered"]
    assert delivered == sent[2:]


@pytest.mark.parametrize("size", [3000, 4400, 9000])
def test_no_pattern_of_losses_leaves_a_message_behind(size):
    """Among these, a probe falls due after the last segment has been acknowledged selectively."""
    for seed in range(150):
        links = [n.Link(n.LogNormal(0.02, 0.01), n.IndependentLoss(0.15)) for _ in range(2)]
        sent, delivered = carry(links[0], range(0, 20, 2), links[1], size, reliable=n.Tcp(), seed=seed)
        assert len(delivered) == len(sent), seed


def test_after_giving_up_the_timeout_is_that_of_a_new_connection():
    def retransmission_s(earlier_sends, lose):
        link = n.Link(n.Constant(0.01), Drops(*lose))
        sent, _ = carry(link, [*earlier_sends, 1000], reliable=n.Tcp(max_transmissions=8))
        assert [message.status for message in sent] == ["lost"] * len(earlier_sends) + ["delivered"]
        return sent[-1].retransmission_s

    assert retransmission_s([0], lose=range(8 + 3)) == pytest.approx(retransmission_s([], lose=range(3)))


def test_an_acknowledgement_held_up_by_an_outage_does_not_lift_the_timeout_above_120_s():
    """The first message arrives as the outage begins, and its acknowledgement rides on a reply after its end."""
    env = simpy.Environment()
    there = n.Link(n.Constant(0.01), outages=[n.ScheduledOutage(0.015, 2000)])
    back = n.Link(n.Constant(0.01), outages=[n.ScheduledOutage(0.015, 900)])
    links = {("a", "b"): there, ("b", "a"): back}
    bus = n.Bus(env, links, links, lambda _: None, reliable=n.Tcp())
    bus.send("a", "b", None, 100)
    env.run(901)
    bus.send("b", "a", None, 100)
    env.run(902)
    later = bus.send("a", "b", None, 100)
    env.run(5000)
    assert 2000 < later.delivered_at < 2000 + 120 + 1
