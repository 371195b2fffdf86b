"""Regions that never stop."""

import itertools
import tracemalloc

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import EXACT, awkward, planned, write_regions
from tieline.dashboards.verdicts import verdict

TIE = 15  # of case30 in three regions, as `test_the_tie_of_these_tests_is_one` holds
SAME = (*EXACT, "mean_imbalance_mw", "mean_excess_percent", "old_flows_mean_excess_percent", "recoveries")


def ramp(samples, each=0.002):
    return pandas.DataFrame({"all": 1 + each * np.arange(samples)})


def scenario(case="case30", regions=3, samples=8, loads="ramp", **changes):
    series = {"continuous": True, "interval": "1s"}
    series |= {"intervals": samples} if loads is None else {"loads": ramp(samples) if isinstance(loads, str) else loads}
    keys = {"series": series, "method": {"start": "steady"}, "runtime": "inline", "grid": {"line_limits": "none"}}
    return tieline.Scenario(case, regions, **keys).updated(changes)


def track(*arguments, out=None, **keys):
    result = tieline.run(scenario(*arguments, **keys), out, report=False)
    assert result.summary["status"] in ("tracked", "off_track"), result.summary["message"]
    return result


def same(result):
    return {key: result.summary[key] for key in SAME}


def test_flow_follows_a_moving_load_far_better_than_held_flows():
    result = track("case118", 4, samples=20)
    summary = result.summary
    samples = result.intervals
    assert summary["mean_imbalance_mw"] < 2e-4 * samples["load_mw"].mean()
    assert abs(summary["mean_excess_percent"]) < summary["old_flows_mean_excess_percent"] / 10
    for name in ("imbalance_mw", "excess_percent", "dispatch_error_mw", "old_dispatch_imbalance_mw"):
        kind = "old_dispatch_" if name.startswith("old") else ""
        measure = name.removeprefix(kind)
        assert summary[f"{kind}mean_{measure}"] == pytest.approx(samples[name].mean())
        assert summary[name] >= max(summary[f"{kind}p95_{measure}"], samples[name].max())
    # Generators that keep their dispatch are short of all the new load, and of its losses.
    added_mw = samples["load_mw"] - samples["load_mw"][0]
    assert samples["old_dispatch_imbalance_mw"][1:].tolist() == pytest.approx(added_mw[1:].tolist(), rel=0.06)
    assert samples["rounds"].sum() == summary["rounds"] == result.progress["round"].iloc[-1]
    assert (summary["success"], summary["optimal"], summary["deadline_seconds"]) == (1, None, None)


def test_rounds_that_are_longer_than_a_sample_are_counted():
    summary = track("case118", 4, samples=12, network={"latency": "2s", "jitter": "0ms"}).summary
    assert 5 <= summary["rounds"] <= summary["most_rounds"] <= 7


def test_each_sample_is_judged_against_its_own_optimum():
    samples = track(samples=3).intervals
    for scale, objective in zip(ramp(3)["all"], samples["central_objective"], strict=True):
        alone = tieline.solve(tieline.Scenario("case30", grid={"load_scale": scale, "line_limits": "none"}))
        assert objective == pytest.approx(alone.summary["objective"], rel=1e-7)


def test_links_slower_than_the_samples_still_carry_the_rounds_on():
    """A series of such intervals never gets past its first round."""
    step = pandas.DataFrame({"all": [1.0] + [1.05] * 99})
    result = track("case14", 3, loads=step, **{"network.latency": "1.2s", "network.jitter": "0ms"})
    excess = result.intervals["excess_percent"]
    assert result.summary["rounds"] == pytest.approx(100 / 1.21, rel=0.06)
    assert excess.tail(10).max() < excess[2] / 20
    assert result.summary["messages_late"] == 0


@pytest.mark.parametrize("method", ["flow", "admm", "app", "central"])
@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_constant_load_stays_at_the_optimum(method, model):
    summary = track("case14", loads=None, **{"method.name": method, "grid.model": model}).summary
    assert summary["status"] == "tracked"
    assert summary["imbalance_mw"] < 0.03
    assert summary["mean_dispatch_error_mw"] < 0.3
    assert abs(summary["mean_excess_percent"]) < 1e-3


def test_the_tie_of_these_tests_is_one():
    plan = planned(scenario())
    assert TIE - 1 in plan.partition.tie_branches(plan.problem.grid).row


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"timing.timeout": "20ms"}, {"method.name": "central"}, {"grid.model": "dc"}])
def test_regions_recover_from_each_kind_of_event(changes):
    events = [
        {"at": "2s", "branch": TIE},
        {"at": "8s", "branch": TIE, "in_service": True},
        {"at": "14s", "generator": 2},
        {"at": "20s", "branch": 3},
    ]
    result = track(samples=26, loads=None, **{"series.events": events} | changes)
    recoveries = result.summary["recoveries"]
    assert [event["start_s"] for event in recoveries] == [2, 8, 14, 20]
    assert result.summary["recovery_seconds"] == max(event["seconds"] for event in recoveries) <= 6
    before_the_next = result.intervals.iloc[[7, 13, 19, 25]]
    assert before_the_next["gap_percent"].abs().max() < (0.1 if "timing.timeout" in changes else 0.02)
    assert before_the_next["imbalance_mw"].max() < 0.02
    outputs = result.interval_generators.query("generator == 2").set_index("interval")["p_mw"]
    assert outputs[14] > 40
    assert (outputs[15:] == 0).all()
    assert before_the_next["old_flows_excess_percent"].iloc[-1] > 1


def test_a_run_that_ends_before_it_has_recovered_says_so():
    changes = {"series.events": [{"at": "2s", "generator": 2}], "network.latency": "2s"}
    summary = track(samples=4, loads=None, **changes).summary
    assert (summary["recovery_seconds"], summary["recoveries"][0]["seconds"]) == (None, None)
    assert "After generator 2 out at 2 s, the regions did not recover." in verdict(summary)


@pytest.mark.parametrize("fallback", ["schedule", "last_solve"])
def test_a_region_that_is_down_keeps_its_set_points_within_its_limits(fallback):
    wind = pandas.DataFrame({"all": np.ones(7), "generator 1": [1, 1] + [0.25] * 5})
    region = planned(scenario()).partition.labels[0]
    crash = {"region": region, "start": "1.5s", "duration": "2.6s"}
    timing = {"timing.crashes": [crash], "timing.timeout": "100ms", "timing.fallback": fallback}
    result = track(
        loads=wind, **timing, **{"series.intervals": 7, "network.transport": "datagram"}
    )  # TCP would stay silent for longer
    outputs = result.interval_generators.query("generator == 1")["p_mw"].tolist()
    assert outputs[2:4] == pytest.approx([20, 20])
    samples = result.intervals
    assert samples["regions_redispatched"].tolist() == [3, 3, 2, 2, 3, 3, 3]
    assert samples["imbalance_mw"][2] == pytest.approx(outputs[0] - 20, rel=0.3)
    assert samples["imbalance_mw"][6] < 0.5


DISTURBANCES = {
    "lossy datagrams": {"network.transport": "datagram", "network.loss": 0.2, "timing.timeout": "80ms"},
    "an outage": {"network.outages": [{"region": "2", "start": "1s", "duration": "1s"}]},
    "a lost state": {
        "timing.crashes": [{"region": "2", "start": "1.2s", "duration": "1s", "state": "lost"}],
        "timing.timeout": "80ms",
    },
    "a coding": {"filters": [{"kind": "quantise", "bits": 16}], "output.values": True, "output.ties": True},
    "a flat start": {"method.start": "flat"},
    "ipopt": {"method.solver": "ipopt", "network.latency": "150ms"},
    "a centre that is down": {
        "method": {"name": "central", "root": "1"},
        "timing.crashes": [{"region": "1", "start": "1.2s", "duration": "2s"}],
    },
    "a centre on datagrams": {
        "method.name": "central",
        "network": {"transport": "datagram", "loss": 0, "duplicate": 0.3, "reorder": 0.3, "reorder_delay": "1.1s"},
    },
}


@pytest.mark.parametrize("name", DISTURBANCES)
def test_it_comes_back_to_the_optimum_after(name):
    loads = pandas.DataFrame({"all": np.minimum(1 + 0.01 * np.arange(12), 1.03)})
    last = track("case14", loads=loads, **DISTURBANCES[name]).intervals.iloc[-1]
    assert last["imbalance_mw"] < 0.1
    assert abs(last["excess_percent"]) < 0.01


@pytest.mark.parametrize("method", ["flow", "central"])
def test_dc_lines_and_islands_are_tracked(method, tmp_path):
    case, regions = awkward()
    file = write_regions(tmp_path / "regions.csv", regions)
    keys = {"partition.file": str(file), "method.name": method, "grid.line_limits": "all"}
    summary = track(case, None, samples=6, **keys).summary
    assert summary["mean_imbalance_mw"] < summary["old_dispatch_mean_imbalance_mw"] / 10
    assert summary["mean_dispatch_error_mw"] < 2


def test_a_centre_that_is_slower_than_the_samples_solves_for_the_newest():
    """Its solve takes 2.1 s. Were it to take the reports in turn, its orders would be 15 s old at the end."""
    keys = {"method.name": "central", "timing.solve_per_bus": "70ms", "timing.slowdown": {"2": 0.01, "3": 0.01}}
    keys |= {"method.root": "relay", "network.topology": "star"}
    keys["timing.slowdown"]["1"] = 0.01
    result = track(samples=30, **keys)
    errors_mw = result.intervals["dispatch_error_mw"]
    assert errors_mw.tail(6).max() < 1.5 * errors_mw[5:11].max()
    # Between the orders its regions hold their flows, and so stay in balance.
    assert result.intervals["imbalance_mw"].max() < 0.05


def test_regions_that_wait_for_a_lost_datagram_are_reported_as_stalled():
    result = tieline.run(scenario(**{"network.transport": "datagram", "network.loss": 0.1}))
    assert result.summary["status"] == "stalled"
    assert "with no timing.timeout nobody sends them again" in result.summary["message"]
    assert len(result.intervals) == 8


class Curious(tieline.methods.Admm):
    def receive(self, rows, is_new):
        self.rounds = getattr(self, "rounds", 0) + 1
        if self.boundary.continuous and self.rounds == 50:
            raise RuntimeError("round 50 of one instance")
        return super().receive(rows, is_new)


def test_a_users_method_lives_on_through_the_samples_and_its_failure_ends_the_run():
    result = tieline.run(scenario(method=Curious).updated({"method.start": "steady"}))
    assert result.summary["status"] == "method_failed"
    assert "round 50 of one instance" in result.summary["message"]
    assert 1 < len(result.intervals) < 8


class Holder(tieline.Agent):
    def start(self):
        self.on_change()

    def on_change(self):
        start = self.site.boundary.start
        self.site.solve(tieline.Penalty(np.tile(np.eye(6), (len(start), 1, 1)), start, 0 * start, 1e8 + 0 * start))

    def on_message(self, sender, message):
        pass


class Deaf(Holder):
    on_change = tieline.Agent.on_change


def test_a_users_agent_is_woken_by_each_sample():
    result = track(samples=4, method=Holder, **{"method.start": "optimum", "timing.fallback": "last_solve"})
    assert result.summary["rounds"] == 4
    assert result.summary["mean_imbalance_mw"] < result.summary["old_dispatch_mean_imbalance_mw"] / 10


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method.name": "tree"}, "'tree' cannot be in a continuous run: it compares costs"),
        ({"method.name": "paper"}, "its penalties only grow"),
        ({"method.name": "atc"}, "set method.growth = 1"),
        ({"method": Deaf}, "has no on_change"),
        ({"timing.deadline": "500ms"}, "timing.deadline: in a continuous run"),
        ({"timing.solve_base": "0ms", "timing.solve_per_bus": "0ms"}, "solves must take some time"),
    ],
)
def test_what_cannot_track_is_refused_with_the_reason(changes, words):
    with pytest.raises(tieline.InputError, match=words):
        tieline.run(scenario(**changes))


def test_an_event_may_not_leave_a_tie_without_its_end(tmp_path):
    file = write_regions(tmp_path / "regions.csv", {bus: 1 + (bus == 11) for bus in range(1, 31)} | {30: 2})
    with pytest.raises(tieline.InputError, match="they cut bus 11 off from all generation"):
        track(regions=None, **{"partition.file": str(file), "series.events": [{"at": "1s", "branch": 13}]})


def test_an_interrupted_run_resumes_to_the_same_numbers(tmp_path, interrupt_after):
    keys = {"series.events": [{"at": "2s", "branch": TIE}], "samples": 6}
    whole = track(**keys)
    with interrupt_after(looks=2400), pytest.warns(UserWarning, match="interrupted"):
        first = tieline.run(scenario(**keys), tmp_path, report=False)
    assert 2 < len(first.intervals) < 6
    assert same(tieline.resume(tmp_path)) == same(whole)


@pytest.mark.long
def test_memory_stays_flat_and_the_growing_tables_can_be_left_out(tmp_path):
    peaks = []
    for samples in (1, 2, 14):
        tracemalloc.start()
        keys = {"output.messages": False, "runtime.checkpoint_every": "none"}
        result = track("case9", 2, samples, None, out=tmp_path / str(len(peaks)), **keys)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 300 * result.summary["messages_sent"]
    assert not {"messages.csv", "rounds.csv"} & {path.name for path in result.folder.iterdir()}


@settings(max_examples=4)
@given(st.integers(1, 5), st.sampled_from(["flow", "central"]))
def test_the_length_of_the_samples_does_not_change_what_regions_do_under_a_constant_load(split, method):
    whole = track("case9", 2, 1, None, **{"grid.load_scale": 1.05, "series.interval": "600ms", "method.name": method})
    keys = {"grid.load_scale": 1.05, "series.interval": f"{600 // split}ms", "method.name": method}
    pieces = track("case9", 2, split, None, **keys)
    assert pieces.summary["objective"] == pytest.approx(whole.summary["objective"], rel=1e-7)


def test_a_study_and_a_requirement_take_its_measures(tmp_path):
    base = scenario("case14", samples=5, loads=ramp(5, 0.01))
    requirement = {"key": "network.latency", "best": "10ms", "worst": "1s", "steps": 2, "share": 0.5}
    requirement["at_most"] = {"mean_dispatch_error_mw": 1.0}
    study = tieline.sweep(tieline.Study(base, {}, requirement=requirement, seeds=1), tmp_path, workers=1, report=False)
    assert study.summary["requirement"]["findings"][0]["limit"] in ("10ms", "100ms")
    assert set(study.runs["status"]) == {"tracked"}
    for quick, slow in itertools.pairwise(study.table["mean_dispatch_error_mw_mean"]):
        assert quick < slow


def test_the_report_shows_the_samples_with_their_events_and_baselines(tmp_path):
    keys = {"series.events": [{"at": "2s", "generator": 2}], "series.imbalance_tolerance_percent": 1}
    result = track(out=tmp_path, **keys | {"output.messages": False})
    tieline.report(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        "Samples",
        "Load (MW)",
        "Imbalance (MW)",
        "Excess cost (%)",
        "generator 2 out",
        "the old flows, held",
    ):
        assert words in page
    assert "not converged" not in page.lower()
    assert tieline.compare({"a": result, "b": result}).summary["not_optimal"] == []


@pytest.mark.usefixtures("one_ray")
@pytest.mark.cluster
class TestOnRay:
    def test_it_equals_the_run_in_process(self):
        keys = {"series.events": [{"at": "2s", "branch": TIE}, {"at": "3s", "generator": 2}], "samples": 5}
        assert same(track(runtime={"kind": "ray", "workers": 2}, **keys)) == same(track(**keys))

    @pytest.mark.parametrize("method", ["flow", "central"])
    def test_on_a_real_network_the_regions_learn_of_each_sample_at_its_time(self, method):
        keys = {
            "network": "real",
            "runtime": "ray",
            "method.name": method,
            "series.events": [{"at": "2s", "generator": 2}],
        }
        result = track("case14", 2, loads=pandas.DataFrame({"all": [1, 1.1, 1.1, 1.1]}), **keys)
        samples = result.intervals
        assert result.summary["simulated_seconds"] == 4
        assert samples["old_dispatch_imbalance_mw"][1] > 25
        assert samples["imbalance_mw"][[0, 1, 3]].max() < 1
        assert abs(samples["excess_percent"][3]) < 0.1
