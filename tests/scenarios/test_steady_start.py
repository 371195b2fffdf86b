"""A steady start is the next interval of regions that have solved the case's own load."""

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import assert_near_optimum, awkward, numbers, run

CENTRE = {"name": "central", "wait": "1s"}
LAST_SOLVE = {"fallback": "last_solve"}  # which shows what the method itself does
TEXTBOOK = {"name": "atc", "form": "textbook", "beta": 100, "growth": 1.03}
EVERY_METHOD = [{"name": name} for name in ("flow", "tree", "paper", "admm", "atc", "app", "central")] + [CENTRE]


def steady(case="case14", regions=3, method=(), load_scale=1.0, **sections):
    grid = {"load_scale": load_scale} | sections.pop("grid", {})
    return run(case, regions, method={"start": "steady", **dict(method)}, grid=grid, **sections)


class Consensus(tieline.Method):
    def __init__(self, boundary, settings):
        super().__init__(boundary, settings)
        self.z = boundary.start
        self.multiplier = np.zeros_like(self.z)
        self.rho = np.full_like(self.z, boundary.price) * [30, 30, 30, 30, 1, 1]

    def penalty(self):
        return tieline.Penalty(np.tile(np.eye(6), (len(self.z), 1, 1)), self.z, self.multiplier, self.rho)

    def message(self, coupled):
        self.ours = coupled
        return coupled

    def receive(self, rows, is_new):
        self.z = (self.ours + rows) / 2
        self.multiplier = self.multiplier + self.rho * (self.ours - self.z)
        self.settled = np.abs(self.ours - rows).max() < 1e-5


class Keeping(Consensus):
    def go_on(self, earlier, rows):
        self.z = earlier.z[rows]
        self.multiplier = earlier.multiplier[rows]

    def mirrored(self):
        return self.multiplier


@pytest.mark.parametrize("method", EVERY_METHOD, ids=lambda method: "-".join(method.values()))
def test_with_no_change_of_load_no_method_leaves_the_balance(method):
    result = steady("case118", 4, method, output={"deadlines": 60}, timing=LAST_SOLVE)
    assert result.converged
    assert result.summary["steady_status"] == "converged"
    assert result.deadlines["imbalance_mw"].max() < 1


@pytest.mark.parametrize("name", ["flow", "tree"])
@pytest.mark.large
def test_nor_do_flow_and_tree_on_the_polish_grid(name):
    result = steady(
        "case2383wp", 40, {"name": name}, grid={"line_limits": "none"}, output={"deadlines": 30}, timing=LAST_SOLVE
    )
    assert_near_optimum(result, 0.01)
    assert result.deadlines["imbalance_mw"].max() < 1


def test_the_dispatch_alone_is_left_at_once():
    """The control of the tests above."""
    result = run("case118", 4, method={"start": "optimum"}, output={"deadlines": 30}, timing=LAST_SOLVE)
    assert result.deadlines["imbalance_mw"].max() > 10


@pytest.mark.parametrize("method", [*EVERY_METHOD, TEXTBOOK, {"name": Keeping}], ids=str)
def test_it_is_the_last_interval_of_a_series(method):
    sections = {"network": "ideal", "output": {"deadlines": 0}}
    loads = {"loads": pandas.Series([1.0, 1.03]), "interval": "1h"}
    series = run(method=method | {"start": "flat"}, series=loads, **sections)
    single = steady(method=method, load_scale=1.03, **sections).summary
    first, last = series.intervals.to_dict("records")
    assert (single["steady_rounds"], single["rounds"]) == (first["rounds"], last["rounds"])
    assert single["simulated_seconds"] == pytest.approx(last["used_s"])
    assert single["objective"] == pytest.approx(last["objective"], rel=1e-7)
    assert single["old_flows_imbalance_mw"] == pytest.approx(last["old_flows_imbalance_mw"], abs=0.01)
    assert single["bytes_sent"] < series.summary["bytes_sent"]


@pytest.mark.parametrize("name", ["flow", "tree", "admm", "atc", "app"])
def test_a_series_keeps_the_multipliers_through_a_load_that_stays(name):
    series = {"intervals": 2, "interval": "1h"}
    first, second = run(method={"name": name, "start": "flat"}, series=series).intervals["rounds_to_stay"]
    assert second == 1 < first


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("method", ["flow", "central"])
def test_a_series_starts_steady_at_its_own_first_load(method, continuous):
    """Its load and a unit's limit are far from the case's own, and never move. So silence costs nothing."""
    loads = pandas.DataFrame({"time (s)": range(3), "all": 0.9, "region 2": 0.8, "generator 1": 0.4})
    result = run(method=method, grid={"load_scale": 0.9}, series={"loads": loads, "continuous": continuous})
    summary = result.summary
    assert summary["steady_status"] == "converged"
    assert "the series' first load" in summary["old_state"]
    assert max(summary[f"{kind}imbalance_mw"] for kind in ("", "old_dispatch_", "old_flows_")) < 0.05
    assert abs(summary["old_dispatch_excess_percent"]) < 0.01


def test_a_run_with_no_old_state_has_no_baselines():
    result = run(timing={"deadline": "300ms"}, report=True)
    of_baselines = [key for key in result.summary if key.startswith(("old_", "communication_pays"))]
    assert len(of_baselines) == 12
    assert [result.summary[key] for key in of_baselines] == [None] * 12
    assert result.deadlines["old_flows_imbalance_mw"].isna().all()
    assert result.deadlines["imbalance_mw"].notna().any()


def test_a_series_from_a_flat_start_has_baselines_once_its_regions_have_agreed():
    keys = {"method": {"start": "flat"}, "series": {"intervals": 2, "interval": "1min"}}
    first, second = run(**keys).intervals["old_flows_imbalance_mw"]
    assert np.isnan(first)
    assert second < 0.05
    assert run(**keys, timing={"deadline": "100ms"}).intervals["old_flows_imbalance_mw"].isna().all()


@pytest.mark.parametrize("name", ["admm", "atc", "app"])
def test_deadlines_that_leave_the_sides_a_round_apart_do_not_move_the_optimum(name):
    """Multipliers that do not add up to zero would hold the regions at another point."""
    network = {"latency": "20ms", "jitter": "15ms", "links": [{"from": 1, "to": 2, "latency": "70ms"}]}
    series = run(
        method={"name": name, "start": "flat"},
        network=network,
        series={"intervals": 25, "interval": "450ms"},
        output={"dispatch": False},
    )
    last = series.intervals.iloc[-1]
    assert (series.intervals["status"] == "deadline").sum() > 4
    assert last["status"] == "converged"
    assert last["dispatch_error_mw"] < 0.1


def test_a_change_in_one_region_frees_the_penalties_of_all():
    outage = {"intervals": 1, "interval": "1h", "events": [{"at": "0s", "generator": 5}]}
    result = steady("case118", 8, series=outage, output={"values": True})
    assert abs(result.summary["gap_percent"]) < 1e-3
    told = result.values.query("quantity == 'release'").groupby("source")["computed"]
    assert sorted(told.first()) == [0] * 7 + [1]
    assert told.last().tolist() == [1] * 8


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("name", ["flow", "tree", "central"])
def test_islands_and_dc_lines_stay_steady(name, model):
    case, partition = awkward()
    result = steady(case, partition, {"name": name}, grid={"model": model})
    assert result.deadlines["imbalance_mw"].max() < 1
    assert result.summary["optimal"]


def test_it_goes_with_loss_filters_crashes_and_congested_limits():
    timing = {
        "wait_for": 0.5,
        "timeout": "100ms",
        "crashes": [{"region": 2, "start": "50ms", "duration": "1s", "state": "lost"}],
    }
    result = steady(
        "case30",
        load_scale=0.9,
        grid={"line_limits": "congested"},
        network={"transport": "datagram", "loss": 0.1},
        timing=timing,
        filters=[{"kind": "quantise", "precision": "single"}],
    )
    assert_near_optimum(result, 0.01)


@pytest.mark.parametrize(
    "keys", [{"kind": "quantise", "bits": 8}, {"kind": "censor", "threshold": 0.01, "decay": 0.9}], ids=str
)
def test_filters_that_code_a_message_take_the_column_of_a_later_interval(keys):
    assert_near_optimum(steady(load_scale=1.03, filters=[keys], output={"values": True}), 0.01)


def test_the_partition_is_that_of_the_cases_own_load():
    scenario = tieline.Scenario("case57", 6, runtime="inline", method={"start": "steady"}, grid={"load_scale": 0.7})
    own = tieline.partition("case57", 6).partition
    assert tieline.run(scenario).partition.equals(own)
    assert not tieline.partition(scenario.updated({"method.start": "flat"})).partition.equals(own)


def test_a_limit_on_rounds_is_for_the_run_alone():
    summary = steady(method={"max_rounds": 3}, load_scale=1.03).summary
    assert (summary["steady_status"], summary["status"], summary["rounds"]) == ("converged", "round_limit", 3)


def test_a_first_solve_that_does_not_converge_is_named():
    summary = steady(method={"name": "admm", "rho": 1e-6}, timing={"deadline": "1s"}).summary
    assert summary["steady_status"] != "converged"
    assert any("the start is flat" in text and summary["steady_status"] in text for text in summary["warnings"])


def test_a_first_solve_that_is_not_optimal_is_named():
    assert any("steady start is not optimal" in text for text in steady(method={"name": "paper"}).summary["warnings"])


def test_a_method_that_keeps_nothing_is_named():
    assert any("has no go_on" in text for text in steady(method={"name": Consensus}).summary["warnings"])
    assert steady(method={"name": Keeping}).summary["warnings"] == []


@pytest.mark.parametrize("sections", [{"timing": {"deadline": "1s"}}, {"series": {"intervals": 1, "interval": "1s"}}])
@pytest.mark.parametrize("start", ["optimum", "case", "powerflow"])
def test_a_dispatch_without_its_prices_is_named(start, sections):
    def is_named(**keys):
        return any("without its prices" in text for text in run(**keys).summary["warnings"])

    assert is_named(method={"start": start}, **sections)
    assert not is_named(method={"start": start})
    assert not is_named(method={"start": start, "name": "central"}, **sections)


def test_a_study_solves_the_own_load_once_and_has_the_numbers_of_single_runs(tmp_path):
    first_solves = []

    class Counted(tieline.methods.Flow):
        def message(self, coupled):
            if self.clock == 0 and self.boundary.region_label == "1":
                first_solves.append(self.boundary.synchronous)
            return super().message(coupled)

    keys = {"method": {"name": Counted, "start": "steady"}, "partition": {"seed": 0}}
    scenario = tieline.Scenario("case14", 3, runtime="inline", **keys)
    vary = {"grid.load_scale": [1.0, 1.03], "timing.deadline": ["200ms", "9s"], "timing.wait_for": [1.0, 0.5]}
    runs = tieline.sweep(tieline.Study(scenario, vary, seeds=2), tmp_path, report=False).runs
    assert first_solves == [True]
    for row in runs.to_dict("records")[::3]:
        alone = tieline.run(scenario.updated({key: row[key] for key in (*vary, "seed")})).summary
        assert [row[key] for key in ("rounds", "bytes_sent")] == [alone[key] for key in ("rounds", "bytes_sent")]
        assert row["imbalance_mw"] == pytest.approx(alone["imbalance_mw"], abs=1e-6)


@pytest.mark.usefixtures("one_ray")
@pytest.mark.cluster
class TestOnOneRay:
    @pytest.mark.parametrize("method", [{"name": Keeping}, {"name": "tree"}, CENTRE], ids=str)
    def test_ray_and_a_real_network_give_the_same(self, method):
        inline = steady(method=method, load_scale=1.03).summary
        assert numbers(steady(method=method, load_scale=1.03, runtime="ray").summary) == numbers(inline)
        real = steady(method=method, load_scale=1.03, runtime="ray", network="real").summary
        assert (real["rounds"], real["objective"]) == (inline["rounds"], inline["objective"])


def test_a_stored_scenario_repeats_it(tmp_path):
    result = steady(load_scale=1.03, out=tmp_path / "run")
    assert numbers(tieline.run(tmp_path / "run" / "scenario.toml").summary) == numbers(result.summary)
