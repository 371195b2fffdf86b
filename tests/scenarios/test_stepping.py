"""A run that its caller steps, looks at and acts on."""

import random

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import assert_same_run, stepped

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRACKING = {"method.start": "steady", "series": {"continuous": True, "interval": "200ms", "intervals": 5}}
# Region 1 hears the others late, so that the regions are rounds apart at any moment.
UNEVEN = {"regions": 6, "timing.slowdown": {"1": 30}, "network.latency": "2ms"}


def scenario(keys=None, case="case30"):
    return tieline.Scenario(case, 3, runtime="inline").updated(keys or {})


class Counting(tieline.methods.Flow):
    def __init__(self, boundary, settings):
        super().__init__(boundary, settings)
        self.calls = []

    def penalty(self):
        self.calls.append("penalty")
        return super().penalty()

    def receive(self, rows, is_new):
        self.calls.append("receive")
        return super().receive(rows, is_new)


class Scripted(tieline.methods.Flow):
    """It does to itself what the caller does in the test of acting."""

    ended = 0

    def penalty(self):
        if self.ended in (0, 3, 4):
            self.multiplier += np.where(self.boundary.is_from, 7.0, -7.0)[:, None]
        self.ended += 1
        return super().penalty()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        UNEVEN,
        UNEVEN | {"timing.deadline": "1s", "method.start": "steady", "grid.load_scale": 1.03},
        UNEVEN | {"method.name": "paper", "method.max_rounds": 30},
        UNEVEN | {"network.noise": 1e-4, "method.max_rounds": 30},
        UNEVEN | {"filters": [{"kind": "quantise", "bits": 16}], "method.max_rounds": 12},
        UNEVEN | TRACKING | {"series.loads": "made-up-scales"},
        UNEVEN | {"method.name": "admm", "series": {"intervals": 3, "interval": "1s"}},
        {"network": {"transport": "datagram", "loss": 0.02}},
        {
            "network.loss": 0.1,
            "timing.timeout": "50ms",
            "timing.crashes": [{"region": 2, "start": "1s", "duration": "1s"}],
        },
        {"method.name": "tree"},
        TRACKING | {"method.name": "central", "series.loads": "made-up-scales"},
    ],
    ids=str,
)
def test_stepping_and_looking_give_the_numbers_of_a_plain_run(keys):
    assert_same_run(stepped(scenario(keys), random.Random(0)), tieline.run(scenario(keys), report=False))


@pytest.mark.parametrize("keys", [{}, TRACKING | {"series.interval": "2s"}, {"network.noise": 1e-5}], ids=str)
def test_rounds_leave_every_region_after_the_same_receive(keys):
    with tieline.Run(scenario(UNEVEN | keys | {"method.name": Counting})) as run:
        assert all(method.calls == [] for method in run.methods.values())
        for step, total in ((1, 1), (1, 2), (5, 7), (30, 37)):
            seen = run.advance(rounds=step)
            assert {region.round for region in seen.regions.values()} == {total}
            assert all(method.calls == ["penalty", "receive"] * total for method in run.methods.values())


@pytest.mark.parametrize("keys", [{}, {"network.noise": 1e-4}, {"grid.model": "dc"}], ids=str)
def test_what_is_seen_is_what_the_tables_of_a_plain_run_have(keys):
    asked = scenario(UNEVEN | keys | {"output.ties": True, "method.max_rounds": 20})
    plain = tieline.run(asked, report=False)
    with tieline.Run(asked) as run:
        views = [run.advance(rounds=1) for _ in range(10)]
    next_solves_s = plain.rounds.groupby("round")["started_s"].min()
    for seen, row in zip(views, plain.progress.itertuples(), strict=False):
        assert seen.round == row.round
        assert (seen.cost, seen.gap_percent) == pytest.approx((row.objective, row.gap_percent), rel=1e-6)
        assert seen.mismatch_mva == pytest.approx(row.max_mismatch_mva, rel=1e-6)
        assert max(region.residue for region in seen.regions.values()) == row.max_residue
        assert seen.time_s == pytest.approx(next_solves_s[seen.round + 1], abs=1e-8)
        for label, ties in plain.ties.query(f"round == {seen.round}").groupby("region"):
            assert seen.regions[label].tie_p_mw.tolist() == ties["p_mw"].tolist()
            assert seen.regions[label].tie_prices.tolist() == ties["price_p"].tolist()


def test_the_last_set_points_are_those_of_the_result():
    case = tieline.read_case("case9")
    case["dcline"] = np.array([[4, 7, 1, 10, 9, 0, 0, 1, 1, 1, 30, -10, 10, -10, 10, 0, 0]])
    with tieline.Run(scenario({"grid.dc_lines": True, "regions": 2}, case)) as run:
        regions = run.advance().regions.values()
        result = run.result()
    outputs_mw = {row: p for region in regions for row, p in zip(region.generators, region.p_mw, strict=True)}
    assert outputs_mw == pytest.approx(result.generators.set_index("generator")["p_mw"].to_dict())


@pytest.mark.parametrize("keys", [{}, {"filters": [{"kind": "quantise", "bits": 16}]}, TRACKING], ids=str)
def test_an_act_is_as_if_the_method_had_done_it_between_two_rounds(keys):
    asked = scenario(UNEVEN | keys | ({} if keys == TRACKING else {"method.max_rounds": 12}))
    if keys == TRACKING:
        asked = asked.updated({"method.start": "optimum", "series.loads": "made-up-scales"})
    with tieline.Run(asked) as run:
        methods = list(run.methods.values())  # which stay the regions' own
        while not run.done:
            for method in methods if run.seen.round in (0, 3, 4) else ():
                method.multiplier += np.where(method.boundary.is_from, 7.0, -7.0)[:, None]
            run.advance(rounds=1)
        result = run.result()
    scripted = tieline.run(asked.updated({"method.name": Scripted}), report=False)
    assert result.summary["objective"] == scripted.summary["objective"] != tieline.run(asked).summary["objective"]
    assert result.summary["acted_on"]
    assert "its scenario does not repeat it" in result.summary["warnings"][-1]


@pytest.mark.parametrize("duration", ["50ms", "105ms", "130ms"])
def test_after_a_duration_both_sides_take_up_an_act_in_the_same_round(duration):
    with tieline.Run(scenario({"method.name": "admm"}, "case14")) as run:
        methods = list(run.methods.values())
        run.reset()  # which the methods outlast
        seen = run.advance(duration)
        for method in methods:
            method.unit *= 2
        assert [one.round for one in run.seen.regions.values()] == [one.round for one in seen.regions.values()]
        run.advance()
        summary = run.result().summary
    assert (summary["optimal"], summary["acted_on"]) == (True, True)


def test_an_attribute_that_the_method_lacks_gets_a_warning():
    with tieline.Run(scenario({"method.name": "admm"})) as run:
        run.methods[1].rho = 100
        with pytest.warns(UserWarning, match="Admm has no attribute 'rho'"):
            assert run.advance(rounds=1).regions[1].round == 1


@pytest.mark.long
def test_no_event_brings_back_what_the_caller_took_out():
    events = [{"at": "400ms", "generator": 6}, {"at": "600ms", "generator": 6, "in_service": True}]
    with tieline.Run(scenario(TRACKING | {"series.events": events})) as run:
        run.advance("200ms")
        run.take_out(generator=6)
        run.advance("1s")
        assert run.result().interval_generators.query("generator == 6")["p_mw"].tolist()[1:] == [0] * 4


def test_an_agent_can_be_acted_on_between_its_calls():
    class Ticking(tieline.Agent):
        ticks, limit = 0, 1000

        def start(self):
            self.site.set_timer(1.0)

        def on_message(self, sender, message):
            pass

        def on_timer(self):
            self.ticks += 1
            self.site.stop() if self.ticks == self.limit else self.start()

    with tieline.Run(scenario({"method.name": Ticking})) as run:
        run.advance("2.5s")
        for agent in run.methods.values():
            assert agent.ticks == 2
            agent.limit = 4
        assert run.advance().time_s == 4


@pytest.mark.parametrize("method", ["flow", "admm", "central"])
def test_a_result_on_the_way_is_that_of_a_deadline_then(method):
    keys = {"method.name": method, "method.start": "steady", "grid.load_scale": 1.03, "network.latency": "100ms"}
    with tieline.Run(scenario(keys | {"timing.deadline": "60s"})) as run:
        run.advance("170ms")
        so_far, applied = run.result(), run.applied()
    early = tieline.run(scenario(keys | {"timing.deadline": "170ms"}), report=False)
    assert (so_far.summary["status"], early.summary["status"]) == ("paused", "deadline")
    for name in ("imbalance_mw", "objective", "rounds", "simulated_seconds", "messages_sent", "old_flows_imbalance_mw"):
        assert so_far.summary[name] == pytest.approx(early.summary[name], rel=1e-6)
    assert applied.summary["imbalance_mw"] == so_far.summary["imbalance_mw"]
    pandas.testing.assert_frame_equal(applied.generators, so_far.generators)
    pandas.testing.assert_frame_equal(so_far.messages, early.messages)


def test_a_result_after_some_rounds_has_their_point_and_a_report(tmp_path):
    with tieline.Run(scenario(UNEVEN)) as run:
        seen = run.advance(rounds=7)
        folder = run.result().save(tmp_path / "seven")
    summary = tieline.load(folder).summary
    assert (summary["rounds"], summary["simulated_seconds"]) == (7, seen.time_s)
    assert (summary["objective"], summary["max_mismatch_mva"]) == pytest.approx((seen.cost, seen.mismatch_mva))
    assert summary["final_residue"] == max(region.residue for region in seen.regions.values())
    assert "Paused. This is the run after" in (folder / "report.html").read_text(encoding="utf-8")


def test_changes_between_samples_give_the_run_of_a_load_file_and_events():
    events = [
        {"at": "400ms", "branch": 7},
        {"at": "600ms", "generator": 6},
        {"at": "800ms", "branch": 7, "in_service": True},
    ]
    loads = pandas.DataFrame({"all": [1.0, 0.9, 0.9, 0.8, 0.8]})
    filed = tieline.run(scenario(TRACKING | {"series.loads": loads, "series.events": events}), report=False)
    with tieline.Run(scenario(TRACKING)) as run:
        for changes in (
            [],
            [lambda: run.scale_loads(0.9)],
            [lambda: run.take_out(branch=7)],
            [lambda: run.scale_loads(dict.fromkeys("123", 0.8)), lambda: run.take_out(generator=6)],
            [lambda: run.put_back(branch=7)],
        ):
            for change in changes:
                change()
            run.advance("200ms")
        assert run.done
        result = run.result()
    pandas.testing.assert_frame_equal(result.intervals.drop(columns="time"), filed.intervals.drop(columns="time"))


def test_a_change_within_a_sample_holds_from_that_moment():
    loads = pandas.DataFrame({"all": [1.0] * 3 + [0.9] * 7})
    fine = {"series.interval": "100ms", "series.intervals": 10, "series.loads": loads}
    filed = tieline.run(scenario(TRACKING | fine), report=False)
    with tieline.Run(scenario(TRACKING)) as run:
        run.advance("300ms")
        run.scale_loads(0.9)
        run.advance("1min")
        result = run.result()
    assert result.intervals["start_s"].tolist() == pytest.approx([0, 0.2, 0.3, 0.4, 0.6, 0.8])
    assert result.summary["load_mwh"] == pytest.approx(189.2 * (0.3 + 0.9 * 0.7) / 3600)
    assert result.summary["objective"] == pytest.approx(filed.summary["objective"], rel=1e-6)
    assert result.intervals["imbalance_mw"][2] == pytest.approx(filed.intervals["imbalance_mw"][3], rel=1e-6)
    for name in ("old_flows_mean_imbalance_mw", "total_cost", "old_dispatch_mean_imbalance_mw"):
        assert result.summary[name] == pytest.approx(filed.summary[name], rel=0.01)


def test_loads_are_set_by_bus_at_their_power_factor():
    case = tieline.read_case("case30")
    case["bus"].loc[7, ["pd", "qd"]] *= 10 / 22.8
    case["bus"].loc[8, ["pd", "qd"]] = 5.0, -1.0
    with tieline.Run(scenario(TRACKING)) as run:
        assert len(run.methods["1"].z)  # which begins the first sample
        run.set_loads(pandas.Series([4.0, 6.0, 5.0], index=[7, 7, 8]), q_mvar={8: -1})
        run.advance("300ms")
        so_far = run.result()
    assert so_far.summary["central_objective"] == pytest.approx(tieline.solve(case).summary["objective"], rel=1e-6)
    assert (so_far.summary["status"], so_far.summary["simulated_seconds"]) == ("paused", 0.3)


def test_reset_gives_the_run_of_another_seed_on_the_same_partition():
    asked = scenario({"network": "cellular", "method.start": "steady", "grid.load_scale": 1.02})
    with tieline.Run(asked) as run:
        run.advance(rounds=3)
        run.methods["1"].multiplier += 100
        first = run.result()
        assert run.reset(seed=np.int64(5)).round == 0
        run.advance()
        again = run.result()
    assert again.partition.equals(first.partition)
    assert "acted_on" not in again.summary
    assert_same_run(again, tieline.run(asked.updated({"seed": 5, "partition.seed": 0}), report=False))


@pytest.mark.parametrize(
    ("keys", "call", "message"),
    [
        ({"runtime": "ray", "network": "real"}, None, "a real network cannot wait"),
        ({"runtime": "ray", "timing.clock": "wall"}, None, "the wall clock cannot wait"),
        ({"timing.timeout": "1s"}, lambda run: run.advance(rounds=1), "timing.timeout the regions have no common"),
        ({"method.name": "tree"}, lambda run: run.advance(rounds=1), "'tree' is an agent"),
        ({}, lambda run: run.advance(3), "needs its unit"),
        ({}, lambda run: run.advance("soon"), "advance: .*20ms"),
        ({}, lambda run: run.advance(rounds=0), "at least 1"),
        ({}, lambda run: (run.advance(), run.advance()), "the run has ended"),
        ({}, lambda run: (run.close(), run.result()), "the run is closed"),
        ({}, lambda run: run.scale_loads(2), "only in a continuous run"),
        (TRACKING, lambda run: run.scale_loads({"9": 1.0}), "no region '9'"),
        (TRACKING, lambda run: run.scale_loads(np.nan), "must be a finite number"),
        (TRACKING, lambda run: run.set_loads({31: 1.0}), "no bus 31"),
        (TRACKING, lambda run: run.take_out(generator=7), "no generator '7'"),
        (TRACKING, lambda run: run.put_back(branch=1), "already in service"),
        (TRACKING, lambda run: run.take_out(branch=34), "with branch 34"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(keys, call, message):
    with pytest.raises(tieline.InputError, match=message), tieline.Run(scenario(keys)) as run:
        call(run)
