"""Neighbours that differ, misbehave, fall silent or die."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas
import pytest

import tieline
from tests.operators.testbed import (
    Relay,
    edit,
    in_a_process,
    kit_of,
    merged,
    operate,
    operated,
    out_of,
    outcomes,
    public_keys,
    simulated,
    until_recorded,
)
from tieline.agents.hosts.sockets import endpoints
from tieline.agents.hosts.sockets.frames import NOTE
from tieline.agents.hosts.sockets.journal import Journal
from tieline.scenarios.operators import neighbours, terms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OWN = "tests.operators.own_methods"
HALVES = {bus: 1 if bus <= 5 else 2 for bus in range(1, 15)}


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        (
            "interconnection.toml",
            "[method]",
            "[method]\ntolerance_mva = 0.02",
            "method.tolerance_mva is {} here, and {} there|0.01|0.02",
        ),
        (
            "interconnection.toml",
            "[method]",
            "[method]\nadaptive = false",
            "method.adaptive is {} here, and {} there|True|False",
        ),
        (
            "interconnection.toml",
            "[method]",
            '[timing]\ndeadline = "2s"\n[method]',
            "timing.deadline is {} here, and {} there|not set|2 s",
        ),
        ("case.m", "0.20912", "0.21", "from bus 4 to bus 7 (ties[1]), BR_X is {} here, and {} there|0.20912|0.21"),
        ("case.m", "baseMVA = 100", "baseMVA = 1000", "baseMVA is {} here, and {} there|100|1000"),
    ],
)
def test_a_difference_is_refused_at_both_ends_with_its_cause(file, old, new, cause, tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    edit(kit["2"] / file, old, new)
    text, first, second = cause.split("|")
    for job in (operate, lambda folder: tieline.check_operator(folder, wait="20s")):
        errors = outcomes(kit, job)
        assert str(errors["1"]).startswith("region 2 is refused, since")
        assert text.format(first, second) in str(errors["1"])
        assert text.format(second, first) in str(errors["2"])
    assert not list(tmp_path.glob("run-*"))


def test_another_protocol_is_refused_by_its_version():
    with pytest.raises(ValueError, match="the protocol's version is 1 here, and 2 there"):
        terms.read_terms({"protocol": 2, "something": "new"})


def test_a_check_solves_nothing_and_does_not_disturb_a_waiting_neighbour(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    assert outcomes(kit, tieline.check_operator) == {"1": {}, "2": {}}
    assert "at 127.0.0.1:" in tieline.check_operator(kit["2"], wait="300ms")["1"]
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(operate, kit["1"])
        assert tieline.check_operator(kit["2"]) == {}
        edit(kit["2"] / "case.m", "0.20912", "0.21")
        with pytest.raises(tieline.InputError, match="BR_X"):
            tieline.check_operator(kit["2"])
        edit(kit["2"] / "case.m", "\t0.21\t", "\t0.20912\t")
        assert not list(tmp_path.glob("run-*"))
        assert operate(kit["2"]).converged
    assert waiting.result().converged


def test_a_neighbour_with_another_key_is_not_let_in_and_both_ends_say_why(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    old = (kit["2"] / "certificate.pem").read_text()
    edit(kit["2"] / "interconnection.toml", old, tieline.make_key(kit["2"], overwrite=True).read_text())
    results = outcomes(kit, lambda folder: operate(folder, wait="2.5s" if folder == kit["1"] else "1.5s"))
    assert {one.summary["status"] for one in results.values()} == {"connection_broken"}
    assert "its certificate is not the expected one" in results["1"].summary["message"]
    assert "it does not accept this end's certificate" in results["2"].summary["message"]
    assert tieline.report(out_of(kit["1"])).read_text().count("verdict bad") == 1


def test_strangers_hold_nobody_up(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    address = "127.0.0.1", int(public_keys(kit)["regions"][0]["address"].rpartition(":")[2])
    strangers = []
    with ThreadPoolExecutor() as pool:
        first = pool.submit(operate, kit["1"])
        while len(strangers) < 30:
            try:
                strangers.append(socket.create_connection(address))
                strangers[-1].sendall([b"", b"\x16\3", b"GET / HTTP/1.1\r\n\r\n"][len(strangers) % 3])
            except ConnectionRefusedError:
                time.sleep(0.01)
        assert operate(kit["2"], wait=f"{neighbours.HANDSHAKE_S / 2}s").converged
    assert first.result().converged
    for stranger in strangers:
        stranger.close()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("nan", "region 1 sent a message that holds a number that is not finite"),
        ("wide", "rows of 28"),  # either end may be the first to find that their widths differ
    ],
)
def test_a_bad_message_is_refused_and_every_region_holds_its_schedule(fault, cause, tmp_path):
    _, kit = kit_of(tmp_path, method={"name": f"{OWN}:Faulty", "fault": fault})
    own = operated(kit)
    assert {one.summary["status"] for one in own.values()} == {"bad_message"}
    assert any(cause in one.summary["message"] for one in own.values())
    assert all(one.generators["p_mw"].notna().all() for one in own.values())
    assert merged(kit).summary["status"] == "bad_message"


def test_regions_that_do_not_wait_drop_a_few_bad_messages(tmp_path):
    _, kit = kit_of(tmp_path, method={"name": f"{OWN}:Faulty", "until": 9}, timing={"timeout": "50ms"})
    operated(kit)
    assert merged(kit).summary["optimal"]


def test_a_neighbour_that_sends_a_malformed_note_is_told_so_and_kept_out(tmp_path, monkeypatch):
    _, kit = kit_of(tmp_path, regions=HALVES)
    send = neighbours.Neighbours.send

    def garbling(self, ends, exchange, message):
        send(self, ends, *((NOTE, b"{]") if ends[0] == 1 and exchange == 5 else (exchange, message)))

    monkeypatch.setattr(neighbours.Neighbours, "send", garbling)
    results = outcomes(kit, lambda folder: operate(folder, wait="1.5s"))
    assert "it has sent something malformed: a note that cannot be read" in results["1"].summary["message"]
    assert "it has had something malformed from here" in results["2"].summary["message"]


@pytest.mark.parametrize(
    ("method", "status"),
    [
        ({"name": f"{OWN}:Faulty", "fault": "raises"}, "method_failed"),
        (f"{OWN}:Deserted", "solver_failed"),
        ({"max_rounds": 7}, "round_limit"),
    ],
)
def test_one_regions_failure_ends_all(method, status, tmp_path):
    _, kit = kit_of(tmp_path, "case30", 4, method=method)
    assert {one.summary["status"] for one in operated(kit).values()} == {status}
    assert merged(kit).summary["status"] == status


def test_at_a_deadline_each_holds_its_schedule_and_the_grid_stays_near_balance(tmp_path):
    keys = {
        "grid": {"load_scale": 1.05},
        "method": {"start": "steady", "tolerance_mva": 1e-5},
        "timing": {"deadline": "400ms"},
    }
    _, kit = kit_of(tmp_path, regions=HALVES, **keys)
    with Relay(kit, "1", delay_s=0.02):
        own = operated(kit)
    whole = merged(kit).summary
    assert {whole["status"], *(one.summary["status"] for one in own.values())} == {"deadline"}
    assert sum(one.summary["objective"] for one in own.values()) == pytest.approx(whole["objective"], rel=1e-12)
    assert whole["imbalance_mw"] < whole["old_dispatch_imbalance_mw"] / 10


def test_after_a_cut_link_they_go_on_where_they_were(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(neighbours, "SILENT_AFTER_S", 1.2)
    monkeypatch.setattr(neighbours, "BROKEN_AFTER_S", 1.5)
    monkeypatch.setattr(neighbours, "HANDSHAKE_S", 1.0)
    scenario, kit = kit_of(tmp_path, regions=HALVES, method="tree")

    def cut():
        until_recorded(kit["1"], "stepped", 8)
        relay.is_cut = True
        until_recorded(kit["1"], "silence", 1)
        relay.is_cut = False

    with Relay(kit, "1", delay_s=0.01) as relay:
        threading.Thread(target=cut).start()
        own = outcomes(
            kit, lambda folder: tieline.operate(folder, out_of(folder), wait="30s", progress=True, report=False)
        )
    said = " ".join(capsys.readouterr().err.split())
    assert "region 2 is silent" in said
    assert "holding the schedule with it" in said
    assert "region 2 is back" in said
    assert [(one["region"], one["to_s"] > one["from_s"]) for one in own["1"].summary["silences"]] == [("2", True)]
    whole, simulation = merged(kit).summary, simulated(scenario, kit).summary
    assert (whole["rounds"], whole["messages_sent"], whole["restarts"]) == (
        simulation["rounds"],
        simulation["messages_sent"],
        0,
    )
    assert whole["objective"] == pytest.approx(simulation["objective"], rel=1e-9)


def with_a_kill(kit, kind, count, keeps_its_folder=True):
    """Region 1 is killed once its record has so many lines of a kind, and is started again."""
    others = {label: folder for label, folder in kit.items() if label != "1"}
    with Relay(kit, "1", delay_s=0.01), ThreadPoolExecutor() as pool:
        working = pool.submit(operated, others)
        with in_a_process(kit["1"]):
            until_recorded(kit["1"], kind, count)
        if not keeps_its_folder:
            out_of(kit["1"]).rename(out_of(kit["1"]).with_name("lost"))
        return {"1": operate(kit["1"])} | working.result()


@pytest.mark.parametrize(
    ("method", "keeps_its_folder"), [("flow", True), pytest.param("tree", False, marks=pytest.mark.long)]
)
def test_an_operator_that_is_killed_rejoins_and_the_run_converges(method, keeps_its_folder, tmp_path):
    scenario, kit = kit_of(tmp_path, "case30", 4, method=method)
    own = with_a_kill(kit, "stepped", 12, keeps_its_folder)
    assert {(one.summary["status"], one.summary["restarts"]) for one in own.values()} == {("converged", 1)}
    whole, simulation = merged(kit).summary, simulated(scenario, kit).summary
    assert (whole["optimal"], whole["rounds"]) == (True, simulation["rounds"])
    assert whole["objective"] == pytest.approx(simulation["objective"], rel=1e-6)


@pytest.mark.long
def test_so_it_does_in_a_series_and_keeps_its_earlier_intervals(tmp_path):
    _, kit = kit_of(tmp_path, series={"loads": "made-up-hours", "intervals": 6})
    own = with_a_kill(kit, "applied", 3)
    assert {(one.summary["intervals_converged"], one.summary["restarts"]) for one in own.values()} == {(6, 1)}
    assert merged(kit).summary["optimal"]


@pytest.mark.long
def test_so_it_does_in_a_continuous_run_and_takes_up_the_schedule_that_was_held(tmp_path):
    loads = pandas.DataFrame({"all": [1.0] * 12})
    _, kit = kit_of(tmp_path, regions=HALVES, series={"loads": loads, "interval": "400ms", "continuous": True})
    own = with_a_kill(kit, "applied", 3)
    assert {(one.summary["status"], one.summary["restarts"]) for one in own.values()} == {("ended", 1)}
    for one in own.values():
        flows_mw = one.ties.groupby("simulated_s")["p_mw"].sum()
        assert abs(flows_mw / flows_mw.iloc[0] - 1).max() < 0.15
    whole = merged(kit)
    assert (whole.intervals["rounds"] >= 0).all()
    assert whole.summary["mean_imbalance_mw"] < 1


@pytest.mark.long
def test_a_neighbour_that_stays_dead_is_given_up_and_the_schedule_is_held(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    with Relay(kit, "1", delay_s=0.01), ThreadPoolExecutor() as pool:
        with in_a_process(kit["1"]) as process:
            assert "waiting for region 2 (it has not called)" in process.stdout.readline()
            left = pool.submit(operate, kit["2"], wait="2s")
            until_recorded(kit["1"], "stepped", 25)
        summary = left.result().summary
    assert summary["status"] == "connection_broken"
    assert summary["message"].startswith("The operator gave up after waiting 2 s for region 1")
    assert summary["silences"][0]["to_s"] is None
    optimum = tieline.solve("case14").branches.set_index("branch").loc[[8, 9, 10]]
    assert -summary["net_export_mw"] == pytest.approx(optimum["p_from_mw"].sum(), rel=0.05)


@pytest.mark.parametrize(
    ("first", "zone", "is_refused"), [(8, "+01:00", False), (7, "+00:00", False), (9, "+01:00", True)]
)
def test_load_files_must_begin_at_the_same_moment(first, zone, is_refused, tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES, series={"loads": "made-up-hours", "intervals": 2})
    for label, hour, offset in (("1", 8, "+01:00"), ("2", first, zone)):
        rows = (f"2026-03-01T{hour + k:02}:00{offset},1\n" for k in range(2))
        (kit[label] / "loads.csv").write_text("".join(["time,all\n", *rows]))
    for found in outcomes(kit, tieline.check_operator).values():
        assert "the first time of the load file is 2026-03-01" in str(found) if is_refused else found == {}


def test_a_deadline_that_leaves_no_time_for_rounds_goes_to_the_controller(tmp_path, monkeypatch):
    monkeypatch.setattr(endpoints, "HOLDING_SPARE_S", 5.0)
    keys = {"grid": {"load_scale": 1.2}, "method": {"start": "steady"}, "timing": {"deadline": "2s"}}
    _, kit = kit_of(tmp_path, regions=HALVES, **keys)
    operated(kit)
    whole = merged(kit).summary
    assert (whole["status"], whole["warnings"]) == ("deadline", [])
    assert whole["imbalance_mw"] < whole["old_dispatch_imbalance_mw"] / 10


def test_a_controller_that_is_late_is_named(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES, timing={"deadline": "0.01ms"})
    warning = "region 1 did not hold its flows by the deadline, and kept its old dispatch"
    assert warning in operated(kit)["1"].summary["warnings"]
    assert warning in merged(kit).summary["warnings"]


def test_a_neighbour_that_meets_its_deadline_first_is_named_as_it_is_spelt(tmp_path, monkeypatch):
    regions = {bus: "NL" if bus <= 5 else "BE" for bus in range(1, 15)}
    _, kit = kit_of(tmp_path, regions=regions, timing={"deadline": "30s", "fallback": "last_solve"})
    here = threading.local()
    now_s = Journal.now_s
    monkeypatch.setattr(Journal, "now_s", lambda journal: here.clock_rate * now_s(journal))

    def with_a_fast_clock_in_one(folder):
        here.clock_rate = 30 if folder == kit["NL"] else 1
        return operate(folder)

    with Relay(kit, "BE", delay_s=0.05):
        summary = outcomes(kit, with_a_fast_clock_in_one)["BE"].summary
    assert (summary["status"], summary["message"]) == ("deadline", "Region NL had ended so before this one")
