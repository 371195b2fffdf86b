"""Regions whose actors talk over TCP on loopback."""

import contextlib
import os
import socket
import warnings

import psutil
import pytest
import ray

import tieline
from tests import real_agents
from tests.cases import run
from tests.local_cluster import free_port, until
from tieline.agents.hosts.actor_pool import ActorPool
from tieline.agents.hosts.sockets.host import SocketHost

SAME = ("status", "rounds", "most_rounds", "objective", "max_mismatch_mva", "local_solves", "messages_sent")
AFTER_A_RISE = {"grid": {"load_scale": 1.03}}
ENDLESS = {"name": "app", "start": "optimum", "max_rounds": 10**6, "alpha": 1e-9, "gamma": 1e-9}


def real(case="case14", regions=2, out=None, **keys):
    return run(case, regions, out, **{"runtime": "ray", "network": "real"} | keys)


def same_in(result):
    return {key: result.summary[key] for key in SAME}


def actor_processes():
    found = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if "SocketActor" in " ".join(process.cmdline()):
                found.append(process)
    return found


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network.latency": "50ms", "network.loss": 0.1}, "network.latency: can only be .*so can network.loss"),
        ({"network.topology": "star"}, "network.topology: can only be simulated"),
        ({"network.transport": "datagram"}, "network.transport: can only be simulated"),
        ({"network.outages": [{"start": "1s", "duration": "1s"}]}, "network.outages: can only be simulated"),
        ({"timing.slowdown": {1: 2}}, "timing.slowdown: can only be simulated"),
        ({"timing.clock": "wall"}, "timing.clock: can only be simulated"),
        ({"runtime": "inline"}, "runtime.kind: the real network runs between Ray actors"),
        ({"runtime.ports": [29599, 29500]}, r"runtime.ports: should be \[first, last\]"),
    ],
)
def test_what_only_a_simulation_can_do_is_refused_by_name(keys, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.Scenario("case9", 2, network="real").updated(keys)


def test_simulated_tls_is_refused_for_datagrams():
    with pytest.raises(tieline.InputError, match=r"network\.tls: does not work with network\.transport"):
        tieline.Scenario("case9", 2, network={"tls": True, "transport": "datagram"})


def test_keys_with_no_effect_get_a_warning_and_a_study_is_refused():
    with pytest.warns(UserWarning, match="runtime.ports has no effect: the network is simulated"):
        tieline.Scenario("case9", 2, runtime={"ports": [29500, 29599]})
    with pytest.warns(UserWarning, match="runtime.checkpoint_every has no effect: the network is real"):
        tieline.Scenario("case9", 2, network="real", runtime={"checkpoint_every": "1s"})
    with pytest.raises(tieline.InputError, match="a study is simulated"):
        tieline.Study(tieline.Scenario("case9", 2), {"network": ["wan", "real"]})


def test_a_stored_simulation_can_be_asked_for_on_a_real_network(tmp_path):
    run("case9", 2, tmp_path, network="cellular", timing={"compute": "measured"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scenario = tieline.Scenario.load(tmp_path / "scenario.toml", {"network": "real", "runtime": "ray"})
    assert scenario.to_dict()["network"]["latency"] == "0ms"


@pytest.mark.usefixtures("one_ray")
@pytest.mark.cluster
class TestOnOneRay:
    @pytest.mark.parametrize("method", ["paper", "tree", "central", {"name": "central", "root": 2, "wait": "30s"}])
    def test_a_synchronous_run_has_the_numbers_of_the_simulated_one(self, method):
        with pytest.warns(UserWarning, match="share an actor"):
            on_sockets = real("case30", 4, method=method, runtime={"workers": 2})
        simulated = run("case30", 4, method=method)
        assert same_in(on_sockets) == same_in(simulated)
        assert on_sockets.buses.equals(simulated.buses)

    def test_the_folder_holds_what_was_measured_and_nothing_from_the_model(self, tmp_path):
        keys = {"filters": [{"kind": "quantise", "bits": 8}], "output": {"values": True, "ties": True}}
        result = real(regions=3, out=tmp_path / "real", report=True, **keys)
        simulated = run(out=tmp_path / "simulated", report=True, **keys)
        summary = result.summary
        assert same_in(result) == same_in(simulated)
        assert (summary["real"], simulated.summary["real"], summary["critical_path_seconds"]) == (True, False, None)
        assert set(summary["addresses"].values()) == {"127.0.0.1"}
        assert summary["loop_seconds"] > summary["simulated_seconds"] == result.regions["stopped_s"].max()
        assert (len(result.hops), len(result.critical_path)) == (0, 0)

        messages = result.messages
        assert (messages["delivered_s"] > messages["sent_s"]).all()
        assert messages[["transmissions", "propagation_s", "queueing_s", "window_s"]].isna().all(axis=None)
        order = ["source", "target", "exchange"]
        sizes, on_the_bus = (table.sort_values(order)["bytes"].to_numpy() for table in (messages, simulated.messages))
        assert (sizes - 26 == on_the_bus - 40).all()  # a prefix and TLS in place of a packet's header
        order = ["source", "target", "round", "index", "quantity"]
        values, expected = (one.values.sort_values(order)[["computed", "received"]] for one in (result, simulated))
        assert (values.to_numpy() == expected.to_numpy()).all()

        assert result.plot("gap", "time").get_xlabel() == "Wall time (s)"
        assert "seconds on a real network" in (tmp_path / "real" / "report.html").read_text(encoding="utf-8")
        comparison = tieline.compare([tmp_path / "real", tmp_path / "simulated"], tmp_path / "both", figures=None)
        assert (comparison.summary["runs"], comparison.summary["real_runs"]) == (["real", "wan"], ["real"])
        assert comparison.settings.set_index("key")["real"].dropna().to_dict() == {"network.profile": "real"}

        replay = run(network=tmp_path / "real" / "traces" / "profile.toml")
        assert replay.summary["retransmissions"] == 0
        traces = {trace["file"]: trace for trace in replay.summary["traces"]}
        assert traces["all.csv"]["probes"] == summary["messages_delivered"] / 2
        both_ways = messages.assign(delay_s=messages["delivered_s"] - messages["sent_s"])
        both_ways = (
            both_ways.query("source in ['1', '2'] and target in ['1', '2']").groupby("exchange")["delay_s"].sum()
        )
        assert traces["link-1.csv"]["median_s"] == pytest.approx(both_ways.median(), abs=1e-7)

    @pytest.mark.parametrize("method", [{"name": "flow"}, {"name": "tree"}, {"name": "central", "root": 2}])
    def test_a_series_from_a_steady_start_has_the_rounds_and_the_objectives_of_its_simulation(self, method):
        events = [{"at": "1h", "generator": 2}, {"at": "2h", "branch": 7}]
        keys = {"method": method | {"start": "steady"}, "series": {"interval": "1h", "intervals": 4, "events": events}}
        on_sockets = real("case30", 3, **keys)
        simulated = run("case30", 3, **keys)
        same = ["start_s", "status", "rounds", "objective", "imbalance_mw", "old_flows_imbalance_mw"]
        assert on_sockets.intervals[same].equals(simulated.intervals[same])
        assert on_sockets.summary["intervals_converged"] == 4
        assert on_sockets.intervals["used_s"].between(0, 600, inclusive="neither").all()
        messages = on_sockets.messages
        assert (messages["delivered_s"] - messages["sent_s"]).between(0, 600).all()

    def test_in_a_series_that_never_agrees_each_region_holds_its_flows_as_in_a_simulation(self, monkeypatch):
        monkeypatch.setattr(
            "tieline.agents.hosts.sockets.endpoints.HOLDING_SPARE_S", 1.0
        )  # for a machine that is very busy
        series = {"interval": "1h", "intervals": 3, "events": [{"at": "1h", "generator": 2}]}
        keys = {
            "method": real_agents.Chatty,
            "series": series,
            "timing": {"deadline": "1.5s", "fallback": "hold_flows"},
        }
        on_sockets = real(**keys)
        assert list(on_sockets.intervals["status"]) == ["deadline"] * 3
        assert list(on_sockets.intervals["objective"]) == list(run("case14", 2, **keys).intervals["objective"])

    def test_regions_that_do_not_wait_for_all_converge(self):
        result = real(regions=3, timing={"wait_for": 0.5, "timeout": "20ms"})
        assert result.summary["optimal"]
        assert (result.messages["exchange"] == -1).any()  # they have to tell each other of the end

    @pytest.mark.parametrize(("fallback", "baseline"), [("hold_flows", "old_flows"), ("old_dispatch", "old_dispatch")])
    def test_at_a_deadline_each_region_falls_back_in_its_own_actor(self, fallback, baseline, monkeypatch):
        monkeypatch.setattr(
            "tieline.agents.hosts.sockets.endpoints.HOLDING_SPARE_S", 1.0
        )  # for a machine that is very busy
        deadline_s = 1.5 if fallback == "hold_flows" else 0.3
        timing = {"deadline": f"{deadline_s}s", "fallback": fallback}
        result = real(method=ENDLESS, timing=timing, **AFTER_A_RISE)
        summary = result.summary
        assert (summary["status"], summary["simulated_seconds"]) == ("deadline", deadline_s)
        assert summary["imbalance_mw"] == pytest.approx(summary[f"{baseline}_imbalance_mw"])
        assert result.rounds["finished_s"].max() <= deadline_s
        if fallback == "hold_flows":  # the regions gave up before the deadline
            assert "still computing" not in summary["message"]

    def test_a_region_that_fails_stops_the_others_and_all_hold_their_flows_as_in_a_simulation(self):
        keys = {"timing": {"deadline": "60s", "fallback": "hold_flows"}} | AFTER_A_RISE
        keys["method"] = {"name": real_agents.Failing, "start": "optimum"}
        with pytest.warns(UserWarning, match="without its prices"):
            summary = real("case30", 4, **keys).summary
        with pytest.warns(UserWarning, match="without its prices"):
            simulated = run("case30", 4, **keys).summary
        assert (summary["status"], summary["simulated_seconds"] < 60) == ("method_failed", True)
        assert summary["imbalance_mw"] == pytest.approx(simulated["imbalance_mw"])
        assert summary["imbalance_mw"] == pytest.approx(summary["old_flows_imbalance_mw"])

    def test_a_deadline_applies_the_last_solve_that_ended_before_it(self):
        result = real(method=ENDLESS, timing={"deadline": "500ms", "fallback": "last_solve"}, **AFTER_A_RISE)
        for region, rounds in zip(result.regions["region"], result.regions["rounds"], strict=True):
            expected = run(regions=2, method=ENDLESS | {"max_rounds": rounds}, **AFTER_A_RISE)
            own = result.partition["region"] == region
            assert result.buses["vm_pu"][own].equals(expected.buses["vm_pu"][own])

    def test_one_region_with_no_connection_runs(self):
        assert real(regions=1).converged

    def test_an_agents_timers_run_on_the_wall_clock(self):
        assert real(method=real_agents.Ticking).regions["stopped_s"].min() >= 0.15

    def test_regions_that_wait_for_nothing_have_stalled(self):
        summary = real(method=real_agents.Mute).summary
        assert (summary["status"], summary["messages_delivered"]) == ("stalled", 2)

    @pytest.mark.parametrize(
        ("agent", "status", "message"),
        [
            (real_agents.Dying, "actor_died", "The actor of region 2 died"),
            (real_agents.Unplugging, "connection_broken", "between region 1 and region 2 broke"),
            (real_agents.TooTalkative, "connection_broken", "a message has 68,157,440 bytes"),
        ],
    )
    def test_a_fault_ends_the_run_with_its_name_and_leaves_no_actor(self, agent, status, message, tmp_path):
        summary = real(out=tmp_path, method=agent, report=True).summary
        assert (summary["status"], message in summary["message"]) == (status, True), summary["message"]
        assert message in (tmp_path / "report.html").read_text(encoding="utf-8")
        assert until(lambda: not actor_processes(), 30)

    def test_an_actor_that_dies_while_starting_is_started_again_unless_it_is_pinned(self, monkeypatch):
        await_ready = ActorPool.await_ready

        def after_a_death(pool):
            doomed = pool.workers[1].actor
            with pytest.raises(ray.exceptions.RayActorError):
                ray.get(doomed.__ray_call__.remote(lambda _: os._exit(1)))
            await_ready(pool)

        monkeypatch.setattr(ActorPool, "await_ready", after_a_death)
        assert same_in(real()) == same_in(run(regions=2))
        with pytest.raises(tieline.InputError, match="The actor of region 2 died"):
            real(runtime={"pin": {2: "127.0.0.1"}})

    def test_listeners_are_on_loopback_and_only_until_the_neighbours_have_joined(self, monkeypatch):
        first_port = free_port()
        listening = []
        strangers = contextlib.ExitStack()
        join = SocketHost.join

        def intrude():
            sockets = [one for process in actor_processes() for one in process.net_connections("tcp")]
            ours = [one.laddr for one in sockets if one.status == "LISTEN" and 0 <= one.laddr.port - first_port < 9]
            listening.append([address.ip for address in ours])
            for address in ours:
                strangers.enter_context(socket.create_connection(address))
                strangers.enter_context(socket.create_connection(address)).sendall(b"GET / HTTP/1.1\r\n" * 50)

        def among_strangers(*arguments):
            intrude()
            join(*arguments)
            intrude()

        monkeypatch.setattr(SocketHost, "join", among_strangers)
        with strangers:
            result = real(runtime={"ports": [first_port, first_port + 8]})
        assert same_in(result) == same_in(run(regions=2))
        assert listening == [["127.0.0.1"] * 2, []]

    def test_too_few_ports_are_an_error_before_anything_is_written(self, tmp_path):
        port = free_port()
        with pytest.raises(tieline.InputError, match=f"runtime.ports: .*no port from {port} to {port} is free"):
            real(out=tmp_path / "run", runtime={"ports": [port, port]})
        assert not (tmp_path / "run").exists()

    def test_regions_that_cannot_reach_each_other_are_named_with_the_address(self, monkeypatch):
        closed = ("127.0.0.1", free_port())
        listen = SocketHost.listen
        monkeypatch.setattr(SocketHost, "listen", lambda *arguments: dict.fromkeys(listen(*arguments), closed))
        message = f"region 2 could not connect to region 1 at 127.0.0.1, port {closed[1]}: Connection refused"
        with pytest.raises(tieline.InputError, match=message):
            real()
