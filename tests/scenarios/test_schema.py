import pytest

import tieline
from tests.cases import run
from tieline.scenarios.catalogue import bundled
from tieline.scenarios.studies.study import design_of

BASE = '[grid]\ncase = "case14"\n[partition]\nregions = 3\n'  # four lines


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[network]\nloss = 1.5", r"line 6: network.loss: .*less than or equal to 1"),
        ('[network]\nlatency = "-3ms"', "line 6: network.latency: -3ms is negative"),
        ("[network]\nlatency = 20", "line 6: network.latency: 20 has no unit"),
        ('[network]\nbandwidth = "5 furlongs"', "line 6: network.bandwidth: .*not a quantity"),
        ('[network]\nlatancy = "2ms"', "line 6: network.latancy: unknown key. Did you mean 'latency'"),
        ('[network]\ndelay = "50ms"', 'line 6: network.delay: .*set latency = "50ms"'),
        ('[network]\nloss = "150%"', "line 6: network.loss: .*less than or equal to 1"),
        ('[network]\nprofile = "flow"', "'flow' is a method: use --method flow"),
        ("[method]\nrho = 1", "line 6: method.rho: .*It goes with --method paper"),
        ('[network]\ntimeout = "2ms"', "Did you mean 'timing.timeout'"),
        ("[netwrok]\nloss = 0", "line 5: netwrok: unknown key. Did you mean 'network'"),
        ('[network]\nprofile = "wann"', "line 6: network.profile: .*Did you mean 'wan'"),
        ('[network]\ndelay = "paretto"', "line 6: network.delay: .*Did you mean 'pareto'"),
        ("[network]\nloss = 0.9\nburst_length = 2", "line 7: network.burst_length: bursts of 2"),
        (
            "[[network.links]]\nregion = 1\n[[network.links]]\nregion = 9",
            r"line 8: network.links\[2\].region: unknown region '9'",
        ),
        ('[network]\ntopology = "graph"\nlinks = [{between = [1, 2]}]', "line 7: network.links: no route leads from"),
        ("[timing]\nslowdown = { 8 = 2 }", "line 6: timing.slowdown.8: unknown region '8'"),
        ("[timing]\nwait_for = true", "line 6: timing.wait_for: should be a valid number"),
        ('[method]\nname = "paper"\ntua = 1.1', "line 7: method.tua: unknown key for 'paper'. Did you mean 'tau'"),
        ('[method]\nname = "paper"\ntau = 0.5', "line 5: method: tau must be at least 1"),
        ('[method]\nname = "nowhere:Thing"', "line 6: method.name: cannot load 'nowhere:Thing'"),
        ("[network]\nlatency = 20ms", "not valid TOML.*line 6.*need quotes"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr("tieline.agents.hosts.cluster.connect", None)
    (tmp_path / "s.toml").write_text(BASE + text)
    with pytest.raises(tieline.InputError, match=rf"s\.toml.*{message}"):
        tieline.run(tmp_path / "s.toml", tmp_path / "out", report=False)
    assert not (tmp_path / "out").exists()


def test_a_fault_in_a_profile_names_the_profile(tmp_path):
    (tmp_path / "mine.toml").write_text('latency = "5ms"\nloss = 2')
    with pytest.raises(tieline.InputError, match=r"mine\.toml, line 2: network\.loss"):
        tieline.Scenario("case9", 2, network=tmp_path / "mine.toml")


def test_a_label_may_hold_a_dot():
    scenario = tieline.Scenario("case9", 2, timing={"slowdown": {"N.E": 2}}).updated({"timing.slowdown.S.W": 3})
    assert scenario.to_dict()["timing"]["slowdown"] == {"N.E": 2, "S.W": 3}


def test_limits_are_refused_quickly(tmp_path):
    with pytest.raises(tieline.InputError, match="less than or equal to 1000"):
        tieline.Scenario("case9", 5000)
    with pytest.raises(tieline.InputError, match="10 is more than the 9 buses"):
        run("case9", 10)
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(tieline.InputError, match="larger than the limit of 200 MB"):
        tieline.solve(tmp_path / "huge.m")
    (tmp_path / "s.toml").write_text("format = 2\n" + BASE)
    with pytest.raises(tieline.InputError, match="reads format 1, not 2"):
        tieline.Scenario.load(tmp_path / "s.toml")


def test_everything_bundled_loads():
    assert {"polish-40", "polish-40-flow", "polish-40-lossy", "ieee-118"} <= bundled("scenario").keys()
    for name in bundled("scenario"):
        assert tieline.Scenario.load(name).to_dict()["name"] == name
    for name in bundled("study"):
        case = design_of(tieline.Study.load(name)).base.settings.grid.case
        assert case in ("case2383wp", "case118", "case14", "case24_ieee_rts")
    times = [
        run(network=name).summary["simulated_seconds"] for name in ("ideal", "lan", "wan", "cellular", "satellite")
    ]
    assert times == sorted(times)


def test_shares_and_profiles_as_people_write_them():
    network = tieline.Scenario("case9", 2, network={"profile": "WAN", "loss": "10 %", "latency": "1ms"}).to_dict()[
        "network"
    ]
    assert (network["loss"], network["bandwidth"], network["jitter"]) == (0.1, "100Mbit/s", "25%")


@pytest.mark.parametrize(
    ("given", "taken_back"),
    [
        ({"grid.load_scale": 1.1}, {"grid.load_scale": None}),
        ({"timing.deadline": "1s"}, {"timing": {"deadline": None}}),
        ({"network": "satellite", "network.latency": "1s"}, {"network": None, "network.latency": None}),
        ({"series.intervals": 2, "series.interval": "1h"}, {"series": None}),
        ({}, {"series.loads": None}),
    ],
)
def test_none_takes_a_key_back_to_its_default(given, taken_back):
    plain = tieline.Scenario("case9", 2)
    assert plain.updated(given).updated(taken_back).to_dict() == plain.to_dict()
