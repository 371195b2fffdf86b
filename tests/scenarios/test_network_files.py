"""Backbones, places and traces in which a reader could choose wrongly, or pass over something."""

import json

import pytest

import tieline
from tests.cases import planned, run
from tieline.scenarios.inputs.traces import read_trace

KEYS = """
<key id="d" for="edge" attr.name="delay_ms" attr.type="double">{}</key>
<key id="b" for="edge" attr.name="bandwidth_mbps" attr.type="double">{}</key>"""
PLAIN = KEYS.format("", "")
NODES = '<node id="A"/><node id="B"/>'


def graphml(body, edges="undirected", keys=PLAIN, space="http://graphml.graphdrawing.org/xmlns"):
    return f'<graphml xmlns="{space}">{keys}<graph edgedefault="{edges}">{body}</graph></graphml>'


def edge(source, target, delay_ms, more=""):
    data = f'<data key="d">{delay_ms}</data><data key="b">10</data>'
    return f'<edge source="{source}" target="{target}" {more}>{data}</edge>'


def gml(link, start=""):
    return f'graph [ {start} node [ id 0 label "A" ] node [ id 1 label "B" ] edge [ source 0 target 1 {link} ] ]'


def node_link(link, ids=("A", "B"), ends=("A", "B")):
    nodes = [{"id": one, "name": name} for one, name in zip(ids, "AB", strict=True)]
    return json.dumps({"nodes": nodes, "links": [{"source": ends[0], "target": ends[1], **link}]})


@pytest.fixture
def backbone(tmp_path):
    def plan_of(text, **keys):
        (tmp_path / "net.txt").write_text(text, encoding="utf-8")
        network = {"topology": tmp_path / "net.txt", "place": {1: "A", 2: "B"}} | keys
        return planned(tieline.Scenario("case9", 2, network=network)).network

    return plan_of


FOLDER = (
    f'<node id="A"/><node id="site"><graph edgedefault="undirected"><node id="B"/>{edge("A", "B", 1)}</graph></node>'
)
DEFAULTS = KEYS.format("<default>50</default>", "<default>2</default>")
DIALECT = PLAIN + '<key id="n" for="node" attr.name="note" attr.type="String"/><key id="w" for="node"/>'


@pytest.mark.parametrize(
    ("text", "there", "back"),
    [
        (gml("delay_s 5e-05"), (0.05, 100), None),
        (gml("delay_s 2E-3 bandwidth_bps 1e+07"), (2, 10), None),
        (gml("delay_ms 4", "Creator Gephi directed False"), (4, 100), None),
        (gml("delayms 15 bandwidthmbps 10"), (15, 10), None),
        (gml('LinkDelay "15ms"'), (15, 100), None),
        (node_link({"Delay (ms)": 50, "Bandwidth (Mbit/s)": 10, "length_km": 100}), (50, 10), None),
        (node_link({"delay_ms": float("nan"), "length_km": 162}), (1, 100), None),
        (node_link({"delay_ms": 3, "latency_s": 0.003}), (3, 100), None),
        (node_link({"delay_ms": 3}, ids=(7, 8), ends=("7", "8")), (3, 100), None),
        (graphml(NODES + '<edge source="A" target="B"/>', keys=DEFAULTS), (50, 2), None),
        (graphml(NODES + edge("A", "B", 4), keys=DEFAULTS), (4, 10), None),
        (graphml(FOLDER), (1, 10), None),
        (
            graphml(NODES + edge("A", "B", 3), keys=DIALECT, space="http://graphml.graphdrawing.org/xmlns/graphml"),
            (3, 10),
            None,
        ),
        (graphml(NODES + edge("A", "B", 5, 'id="e0"') + edge("B", "A", 5, 'id="e1"'), "directed"), (5, 10), None),
        (graphml(NODES + edge("A", "B", 5) + edge("B", "A", 50), "directed"), (5, 10), (50, 10)),
        (
            graphml(NODES + edge("A", "B", 5, 'directed="true"') + edge("B", "A", 9, 'directed="true"')),
            (5, 10),
            (9, 10),
        ),
        (graphml(NODES + edge("B", "A", 5), "directed"), (5, 10), None),
        (graphml(NODES + edge("A", "B", 5, 'id="e"') + edge("B", "A", 9, 'id="e"')), (5, 20), None),
    ],
)
def test_each_direction_has_the_delay_and_the_speed_that_the_file_means(backbone, text, there, back):
    links = backbone(text).links
    found = [
        (1000 * links[ends].keys.latency_s, links[ends].keys.bandwidth_bits_per_s / 1e6)
        for ends in (("A", "B"), ("B", "A"))
    ]
    assert found == [pytest.approx(there), pytest.approx(back or there)]


def test_two_attributes_that_differ_are_listed_and_a_key_chooses(backbone):
    text = gml("delay_ms 4 latency_ms 9")
    with pytest.raises(tieline.InputError, match=r"'delay_ms' and 'latency_ms' differ.*network\.attributes"):
        backbone(text)
    network = backbone(text, attributes={"delay_ms": "latency_ms"})
    assert network.links["A", "B"].keys.latency_s == pytest.approx(0.009)
    assert network.backbone_in_words.endswith("Attributes used: 'label', 'latency_ms'. Not used: 'delay_ms'")
    with pytest.raises(tieline.InputError, match="names 'lag', which it lacks; it has delay_ms, label, latency_ms"):
        backbone(text, attributes={"delay_ms": "lag"})


def test_an_attribute_with_no_unit_is_named_and_a_key_gives_it_one(backbone):
    text = gml("LinkDelay 15 delays 3 bandwidth_MBps 1")
    assert any("'LinkDelay' has no unit" in warning for warning in backbone(text).warnings)
    assert "Not used: 'LinkDelay', 'bandwidth_MBps', 'delays'" in backbone(text).backbone_in_words
    assert backbone(text, attributes={"delay_ms": "LinkDelay"}).links["A", "B"].keys.latency_s == pytest.approx(0.015)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<network xmlns="http://sndlib.zib.de/network"/>', "SNDlib's XML.*sndlib/polska"),
        ('<gexf xmlns="http://gexf.net/1.3"/>', "GEXF; read it with networkx.read_gexf"),
        ('{"type": "FeatureCollection", "features": []}', "JSON with no lists of 'nodes' and 'links'"),
        ("[1, 2]", "JSON with no lists"),
        ("digraph G {\n graph [rankdir=LR]\n A -> B\n}", "Graphviz's DOT"),
        ("*Vertices 2", "Pajek"),
    ],
)
def test_another_format_is_named_with_a_way_on(backbone, text, words):
    with pytest.raises(tieline.InputError, match=f"net.txt: is .*{words}"):
        backbone(text)


@pytest.fixture
def places(tmp_path):
    def plan_of(text, **keys):
        (tmp_path / "places.csv").write_text(text)
        grid = {"coordinates": tmp_path / "places.csv"} | keys
        return planned(tieline.Scenario("case9", {"1": [1, 4, 5, 9], "2": [2, 3, 6, 7, 8]}, grid=grid))

    return plan_of


@pytest.mark.parametrize("stray", ["0,0", "13.4,52.5"])
def test_a_stray_place_is_named(places, stray):
    rows = "bus,lat,lon\n1,52.5,13.4\n2,53.5,10.0\n3,53.1,8.8\n"
    assert any(f"puts bus 4 at {stray.replace(',', ', ')} far" in text for text in places(f"{rows}4,{stray}").warnings)
    assert not any("far from" in text for text in places(f"{rows}4,48.1,11.6").warnings)


def test_a_key_names_the_columns_of_places(places):
    text = "name,v_nom,x,y\n1,230,13.4,52.5\n2,230,10.0,53.5\n"
    with pytest.raises(tieline.InputError, match=r"it has 'name', 'v_nom', 'x', 'y'\. grid\.coordinate_columns"):
        places(text)
    plan = places(text, coordinate_columns={"bus": "name", "latitude": "y", "longitude": "x"})
    assert plan.bus_places == {1: (52.5, 13.4), 2: (53.5, 10.0)}
    assert plan.about["places"].endswith("latitudes in 'y' and longitudes in 'x'; not used: 'v_nom'")
    with pytest.raises(tieline.InputError, match="'lat' or 'lat_2'; choose one"):
        places("bus,lat,lon,lat_2\n1,52,13,53\n")


PING = "".join(f"64 bytes from 192.0.2.1: seq={k} ttl=64 time=2{k}.0 ms\n" for k in (0, 1, 1, 4, 4))


@pytest.mark.parametrize(
    "text",
    [
        'rtt_ms\n20\n""\n22\n""\n24\n',
        "time,latency_ms,status\n1,20,Success\n2,0,TimedOut\n3,22,Success\n4,0,TimedOut\n5,21,Success\n",
        "time,latency_ms,success\n1,20,True\n2,1000,False\n3,22,True\n4,1000,False\n5,21,True\n",
        "time,latency_ms,lost\n1,20,0\n2,0,1\n3,22,0\n4,0,1\n5,21,0\n",
        "seq,rtt_ms\n1,20\n2,22\n2,23\n5,21\n",
        PING,
    ],
)
def test_two_of_five_probes_are_lost(text, tmp_path):
    (tmp_path / "trace.csv").write_text(text)
    trace = read_trace(str(tmp_path / "trace.csv"))
    assert (trace.lost, len(trace.probes_s)) == (2, 5)
    assert 0.02 < trace.median_s < 0.023


def test_what_may_or_may_not_be_a_lost_probe_is_not_guessed(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("rtt_ms\n20\n\n22\n24\n")
    with pytest.raises(tieline.InputError, match=r"line 3: is empty\. If it is a lost probe"):
        read_trace(str(path))
    path.write_text("rtt_ms\n20\n0\n22\n")
    assert "line 3: a delay of 0" in read_trace(str(path)).warnings[0]


def test_a_key_chooses_among_columns_of_delays_and_the_folder_repeats_it(tmp_path):
    path = tmp_path / "several.csv"
    path.write_text("time,ping_avg_ms,ping_best_ms,ping_worst_ms\n1,50,40,90\n2,54,41,95\n3,52,39,80\n")
    with pytest.raises(tieline.InputError, match=r"'ping_avg_ms' or 'ping_best_ms' or .*trace_column"):
        run("case9", 2, network={"trace": path})
    result = run("case9", 2, tmp_path / "run", network={"trace": path, "trace_column": "ping_avg_ms"})
    (trace,) = result.summary["traces"]
    assert trace["median_s"] == pytest.approx(0.052)
    assert trace["read"].endswith("from 'ping_avg_ms'; not used: 'time', 'ping_best_ms', 'ping_worst_ms'")
    assert tieline.run(tmp_path / "run" / "scenario.toml").summary["traces"][0]["median_s"] == trace["median_s"]


def test_a_links_entry_takes_a_profile_and_nothing_from_the_network(tmp_path):
    (tmp_path / "own.toml").write_text('latency = "7ms"\n')
    links = [{"region": 1, "profile": "satellite"}, {"from": 2, "to": 3, "profile": tmp_path / "own.toml", "loss": 0.5}]
    scenario = tieline.Scenario("case14", 3, runtime="inline", network={"profile": "cellular", "links": links})
    mixed, cellular, satellite = (
        planned(one).network.links
        for one in (scenario, *(tieline.Scenario("case14", 3, network=name) for name in ("cellular", "satellite")))
    )

    def facts(link):
        keys = link.keys
        return (
            keys.latency_s,
            keys.bandwidth_bits_per_s,
            keys.buffer_bytes,
            link.loss and (link.loss.func, link.loss.args),
        )

    assert facts(mixed["1", "2"]) == facts(satellite["1", "2"])
    assert facts(mixed["3", "2"]) == facts(cellular["3", "2"])
    assert facts(mixed["2", "3"]) == (0.007, float("inf"), float("inf"), (tieline.network.IndependentLoss, (0.5,)))
    first = tieline.run(scenario.updated({"method.max_rounds": 5}), tmp_path / "run", report=False)
    (tmp_path / "own.toml").unlink()
    assert tieline.run(tmp_path / "run" / "scenario.toml").messages.equals(first.messages)
    with pytest.raises(tieline.InputError, match=r"links\[1\]\.profile: 'real' is the real network"):
        scenario.updated({"network.links": [{"profile": "real"}]})


def test_a_hint_comes_only_where_the_spelling_is_close():
    with pytest.raises(tieline.InputError, match=r"series\.tariff: unknown key\.$"):
        tieline.Scenario("case9", 2, series={"tariff": 1})
    with pytest.raises(tieline.InputError, match="Did you mean 'interval'"):
        tieline.Scenario("case9", 2, series={"intreval": 1})
