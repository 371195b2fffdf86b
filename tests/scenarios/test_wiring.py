import pytest

import tieline
from tests.cases import planned
from tieline import network

WARSAW = [52.2297, 21.0122]
KRAKOW = [50.0647, 19.9450]
GDANSK = [54.3520, 18.6466]


def links(**keys):
    return planned(tieline.Scenario("case9", 2, network=keys)).network.fresh_links()


def test_latency_follows_from_distance_unless_a_link_has_its_own():
    places = {"1": WARSAW, "2": GDANSK, "relay": KRAKOW}
    found = links(topology="star", coordinates=places, links=[{"from": 2, "latency": "1s"}])
    assert found["1", "relay"].routing_cost == pytest.approx(252 / 110_000 + 0.0027, rel=0.002)  # 252 km
    assert found["relay", "2"].routing_cost == pytest.approx(485 / 110_000 + 0.0027, rel=0.002)
    assert found["2", "relay"].routing_cost == 1
    slow = links(coordinates={1: WARSAW, 2: KRAKOW}, fibre_speed="100000km/s", hop_delay="0ms", jitter="0ms")
    assert slow["1", "2"].delay.mean_s == pytest.approx(0.00252, rel=0.002)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coordinates": {1: WARSAW}}, "network.coordinates: '2' has none"),
        ({"coordinates": {9: WARSAW}}, "network.coordinates.9: unknown region"),
        ({"coordinates": {1: [121, 52]}}, r"network.coordinates.1: should be \[latitude, longitude\]"),
        ({"burst_length": 2, "burst_duration": "1s"}, "cannot go together"),
        ({"mtu": "40B"}, "network.mtu: must be more"),
    ],
)
def test_bad_wiring_is_refused(keys, message):
    with pytest.raises(tieline.InputError, match=message):
        links(**keys)


def test_one_kind_of_burst_displaces_the_other():
    found = links(profile="cellular", links=[{"from": 1, "burst_length": 3}])
    assert [type(link.loss) for link in found.values()] == [network.BurstyLoss, network.TimedBurstyLoss]
    assert isinstance(links(profile="cellular", burst_length=3)["2", "1"].loss, network.BurstyLoss)
