"""Backbones from files, NetworkX and topohub, and the places of regions on them."""

import json
import statistics
from random import Random

import networkx
import pytest
import topohub

import tieline
from tests.cases import numbers, planned, run, write_regions

PLACES = {"Warsaw": (52.2297, 21.0122), "Krakow": (50.0647, 19.9450), "Gdansk": (54.3520, 18.6466)}
WARSAW_TO_KRAKOW_S = 252 / 162_000
ACCESS_S = 0.00155
ON_THE_TRIANGLE = {"1": "Warsaw", "2": "Krakow", "3": "Gdansk"}


def triangle():
    graph = networkx.Graph()
    for name, (north, east) in PLACES.items():
        graph.add_node(name, Latitude=north, Longitude=east)
    graph.add_edge("Warsaw", "Krakow")
    graph.add_edge("Warsaw", "Gdansk", length_km=324, bandwidth="2Mbit/s")
    graph.add_edge("Krakow", "Gdansk", delay_ms=9)
    return graph


def network_of(topology, **keys):
    return planned(tieline.Scenario("case14", 3, network={"topology": topology, **keys})).network


def write_node_link(graph, path):
    path.write_text(json.dumps(networkx.node_link_data(graph, edges="links")), encoding="utf-8")


@pytest.mark.parametrize("write", [networkx.write_graphml, networkx.write_gml, write_node_link, None])
def test_places_lengths_delays_and_speeds_are_taken_from_every_format(write, tmp_path):
    if write:
        write(triangle(), tmp_path / "saved")
    network = network_of(tmp_path / "saved" if write else triangle(), place=ON_THE_TRIANGLE)
    links = network.fresh_links()
    assert links["Krakow", "Warsaw"].routing_cost == pytest.approx(WARSAW_TO_KRAKOW_S, rel=0.002)
    assert links["Gdansk", "Warsaw"].routing_cost == pytest.approx(0.002)
    assert links["Gdansk", "Krakow"].routing_cost == pytest.approx(0.009)
    assert links["1", "Warsaw"].routing_cost == pytest.approx(ACCESS_S)
    assert links["Gdansk", "Warsaw"].bits_per_s == 2e6
    assert links["Krakow", "Warsaw"].bits_per_s == 100e6
    assert network.warnings == ()


def test_all_that_is_assumed_is_named():
    graph = networkx.MultiGraph(triangle())
    graph.add_edge("Warsaw", "Gdansk", bandwidth="3Mbit/s")
    graph.add_edges_from([("Warsaw", "Lodz"), ("Krakow", "Lodz")], capacity=10)
    network = network_of(graph, place={"1": "Lodz"})
    said = "\n".join(network.warnings)
    assert "the nodes Lodz have no place" in said
    assert "parallel links count as one, with their speeds added: between Warsaw and Gdansk" in said
    assert "'capacity' has no unit" in said
    assert "the places of regions 2, 3" in said
    links = network.fresh_links()
    assert links["Warsaw", "Gdansk"].bits_per_s == 5e6
    assert links["Warsaw", "Lodz"].routing_cost == pytest.approx(WARSAW_TO_KRAKOW_S / 2, rel=0.002)


def test_positions_of_a_drawing_are_not_taken_for_places():
    graph = networkx.cycle_graph(5)
    networkx.set_node_attributes(graph, networkx.circular_layout(graph), "pos")
    network = network_of(graph, latency="7ms")
    assert network.fresh_links()["node 0", "node 1"].routing_cost == 0.007
    assert "only for drawing" in network.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<graphml><graph>", "not readable as GraphML"),
        ("a,b\n", "is not GraphML, GML or node-link JSON"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', "a link ends at '2'"),
        ('{"nodes": [{"id": "A", "lat": 95, "lon": 0}], "links": []}', "node 'A': 95 and 0 are no latitude"),
        (json.dumps({"nodes": [{"id": k} for k in range(5001)], "links": []}), "takes 1 to 5,000 nodes"),
    ],
    ids=["cut short", "CSV", "unknown end", "off the earth", "too large"],
)
def test_a_bad_backbone_is_refused_with_its_file(text, message, tmp_path):
    (tmp_path / "bad.txt").write_text(text, encoding="utf-8")
    with pytest.raises(tieline.InputError, match=f"bad.txt: .*{message}"):
        network_of(tmp_path / "bad.txt")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"topology": "polska"}, "Did you mean 'sndlib/polska'"),
        ({"topology": "sndlib/polska", "place": {"1": "Warsow"}}, "network.place.1: .*'Warsaw'"),
        ({"topology": "direct", "place": {"1": "Warsaw"}}, "needs a backbone"),
        ({"topology": "sndlib/polska", "links": [{"between": ["Gdansk", "Krakow"], "loss": 0.1}]}, "matches no link"),
    ],
)
def test_bad_names_are_refused(keys, message):
    with pytest.raises(tieline.InputError, match=message):
        network_of(**keys)


def test_a_message_takes_as_long_as_networkxs_shortest_path():
    place = {"1": "Szczecin", "2": "Rzeszow", "3": "Gdansk"}
    keys = {"profile": "ideal", "transport": "datagram", "topology": "sndlib/polska", "place": place}
    links = run(network=keys).links
    graph = networkx.node_link_graph(topohub.get("sndlib/polska", use_names=True), edges="edges")
    assert len(links) == 6
    for link in links.itertuples():
        km = networkx.shortest_path_length(graph, place[link.source], place[link.target], weight="dist")
        assert link.mean_delay_s == pytest.approx(km / 162_000 + 2 * ACCESS_S)


def test_assumed_places_keep_neighbours_nearer_than_chance():
    graph = networkx.grid_2d_graph(4, 4)
    plan = planned(tieline.Scenario("case300", 16, network={"topology": graph}))
    node_of = plan.network.node_of
    hops = dict(networkx.shortest_path_length(networkx.relabel_nodes(graph, str)))
    direct = planned(tieline.Scenario("case300", 16)).network.links
    assert len(set(node_of.values())) == 16
    by_chance = networkx.average_shortest_path_length(graph)
    assert statistics.fmean(hops[node_of[a]][node_of[b]] for a, b in direct) < 0.7 * by_chance


@pytest.fixture
def located(tmp_path):
    """case14 in three regions, whose buses lie about Warsaw, Krakow and Gdansk."""
    region_of = {bus: 1 if bus <= 5 else 2 if bus in (6, 11, 12, 13) else 3 for bus in range(1, 15)}
    rows = ["Bus Number;Longitude;Latitude"]
    for bus, region in region_of.items():
        north, east = PLACES[ON_THE_TRIANGLE[str(region)]]
        shift = {1: 0.2, 2: -0.2}.get(bus, 0)
        rows.append(f"{bus};{east};{north + shift}".replace(".", ","))
    (tmp_path / "places.csv").write_text("\n".join(rows), encoding="utf-8")
    grid = {"case": "case14", "coordinates": tmp_path / "places.csv"}
    return {"grid": grid, "partition": {"file": write_regions(tmp_path / "regions.csv", region_of)}}


def test_regions_stand_at_the_centres_of_their_buses(located):
    direct = planned(tieline.Scenario(**located)).network.fresh_links()
    assert direct["1", "2"].routing_cost == pytest.approx(252 / 110_000 + 0.0027, rel=0.002)
    on_polska = planned(tieline.Scenario(**located, network={"topology": "sndlib/polska"})).network
    assert on_polska.node_of == ON_THE_TRIANGLE


def test_the_partition_and_the_network_are_maps_and_the_folder_runs_again(located, tmp_path):
    outage = {"between": ["Warsaw", "Krakow"], "start": "100ms", "duration": "1s"}
    network = {"topology": triangle(), "outages": [outage], "reroute_after": "50ms"}
    tieline.run(tieline.Scenario(**located, network=network, runtime="inline"), tmp_path / "out", report=False)
    (tmp_path / "places.csv").unlink()
    result = tieline.load(tmp_path / "out")
    for panel in ("partition", "network"):
        south, north = result.plot(panel).get_ylim()
        assert 48 < south < 50.1
        assert 54.3 < north < 56
    assert "was down" in [text.get_text() for text in result.plot("network").get_legend().get_texts()]
    assert numbers(tieline.run(result.scenario).summary) == numbers(result.summary)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,52,21\n", "needs a header"),
        ("bus,lat,lon\n1,121,52\n", "line 2: '121' and '52' are no latitude"),
        ("bus,lat,lon\n1,52,21\n1,53,21\n", "line 3: bus 1 has had another place"),
        ("bus,lat,lon\n99,52,21\n", "gives a place to no bus"),
    ],
)
def test_bad_places_of_buses_are_refused(text, message, tmp_path):
    (tmp_path / "places.csv").write_text(text, encoding="utf-8")
    with pytest.raises(tieline.InputError, match=f"places.csv.*{message}"):
        planned(tieline.Scenario("case14", 3, grid={"coordinates": tmp_path / "places.csv"}))


def test_rerouting_shortens_a_cut_and_the_critical_path_adds_up():
    outage = {"between": ["Warsaw", "Krakow"], "start": "100ms", "duration": "20s"}
    keys = {"topology": triangle(), "place": ON_THE_TRIANGLE, "outages": [outage], "background": 0.5}
    results = [run(network=keys | {"reroute_after": after}) for after in ("50ms", "5s", "none")]
    quick, slow, static = (result.summary["simulated_seconds"] for result in results)
    assert quick < 5 < slow < 20 < static
    assert len({result.summary["objective"] for result in results}) == 1
    for result in results:
        assert result.critical_path["seconds"].sum() == pytest.approx(result.summary["simulated_seconds"])


def test_the_low_orbit_profile_has_the_measured_round_trips():
    delay = planned(tieline.Scenario("case9", 2, network={"profile": "leo"})).network.fresh_links()["1", "2"].delay
    rng = Random(0)
    round_trips_s = [delay.sample(rng) + delay.sample(rng) for _ in range(20_000)]
    quantiles = statistics.quantiles(round_trips_s, n=20)
    assert (quantiles[9], quantiles[18]) == pytest.approx((0.0276, 0.0431), rel=0.02)


def test_a_traces_column_of_drop_rates_is_named(tmp_path):
    (tmp_path / "trace.csv").write_text("rtt_ms,ping_drop_rate\n30,0\n32,0.2\n", encoding="utf-8")
    warnings = run(network={"trace": tmp_path / "trace.csv"}).summary["warnings"]
    assert any("'ping_drop_rate' is not used" in text and "loss = 0.051" in text for text in warnings)
