"""Measures, warnings and advice that a reader could take the wrong way."""

import math

import pytest

import tieline

pytestmark = pytest.mark.filterwarnings("ignore:case.*:UserWarning")
SMALL = tieline.Scenario("case14", 3, runtime="inline", partition={"seed": 0})
NAMED = {bus: "west" if bus <= 5 else "east" if bus in (7, 8, 9, 10, 14) else "north" for bus in range(1, 15)}
PLACES = {"1": [50, 20], "2": [51, 20], "3": [52, 21]}


def test_a_run_that_reached_the_gap_before_its_deadline_meets_a_requirement(tmp_path):
    whole = tieline.run(SMALL.updated({"network.latency": "10ms"})).summary
    between_s = (whole["seconds_to_gap"] + whole["simulated_seconds"]) / 2
    scenario = SMALL.updated({"timing.deadline": f"{between_s:.6f}s"})
    wanted = {"key": "network.latency", "best": "10ms", "worst": "1s", "at_most": {"seconds_to_gap": between_s}}
    study = tieline.Study(scenario, {}, seeds=1, measures=["seconds_to_gap", "bytes_sent"], requirement=wanted)
    result = tieline.sweep(study, tmp_path)
    row = result.table.iloc[0]
    assert row["converged"] == 0
    assert whole["seconds_to_gap"] <= row["seconds_to_gap_mean"] <= between_s
    assert row["bytes_sent_mean"] > 0
    assert result.summary["requirement"]["findings"][0]["limit"] is not None
    assert "bytes_sent: over the runs that converged or met their deadline" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


def test_success_and_the_final_values_count_every_run(tmp_path):
    measures = ["success", "final_mismatch_mva", "final_residue", "rounds"]
    study = tieline.Study(SMALL, {"method.max_rounds": [3, 500]}, seeds=2, measures=measures)
    table = tieline.sweep(study, tmp_path, report=False).table
    assert table["success_mean"].tolist() == [0, 1]
    assert table["success_distinct"][0] == 1  # both seeds give the same three rounds
    assert math.isnan(table["success_high"][0])
    for measure in ("final_mismatch_mva", "final_residue"):
        assert table[f"{measure}_runs"].tolist() == [2, 2]
        assert table[f"{measure}_mean"][0] > 10 * table[f"{measure}_mean"][1] > 0
    assert table["rounds_runs"].tolist() == [0, 2]
    assert math.isnan(table["rounds_mean"][0])


def test_a_second_sweep_without_a_folder_keeps_the_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = tieline.sweep(tieline.Study(SMALL, {"network.latency": ["1ms"]}), report=False)
    second = tieline.sweep(tieline.Study(SMALL, {"network.loss": [0.01]}), report=False)
    assert first.folder != second.folder
    assert tieline.load(first.folder).summary["axes"] == ["network.latency"]
    assert tieline.sweep(tieline.Study(SMALL, {"network.loss": [0.01]}), report=False).folder == second.folder


@pytest.mark.parametrize("way", ["file", "python", "change", "study"])
@pytest.mark.parametrize(("key", "value"), [("latency", "50ms"), ("profile", "wan")])
def test_a_latency_beside_coordinates_is_warned_of(way, key, value, tmp_path):
    placed = SMALL.updated({"network.coordinates": PLACES})
    places = ", ".join(f"{label} = {place}" for label, place in PLACES.items())
    path = tmp_path / "placed.toml"
    path.write_text(f'case = "case14"\nregions = 3\n[network]\n{key} = "{value}"\ncoordinates = {{ {places} }}\n')
    ways = {
        "file": lambda: tieline.Scenario.load(path),
        "python": lambda: tieline.Scenario("case14", 3, network={key: value, "coordinates": PLACES}),
        "change": lambda: placed.updated({f"network.{key}": value}),
        "study": lambda: tieline.sweep(
            tieline.Study(placed, {"near": [{"label": "a", f"network.{key}": value}]}), tmp_path / "out", report=False
        ),
    }
    with pytest.warns(UserWarning, match="latency has no effect: network.coordinates"):
        ways[way]()


def test_waiting_keys_with_an_agent_are_warned_of():
    with pytest.warns(UserWarning, match="timing.wait_for has no effect: 'tree' decides"):
        tieline.Scenario("case14", 3, method="tree", timing={"wait_for": 0.5})


def test_a_factor_on_no_load_and_an_unseen_event_are_warned_of(tmp_path):
    (tmp_path / "loads.csv").write_text("minutes,bus 7,bus 9\n0,1,1\n15,1.2,1.1\n")
    events = [{"at": "2min", "branch": 3}, {"at": "5min", "branch": 3, "in_service": True}]
    result = tieline.run(SMALL.updated({"series": {"loads": tmp_path / "loads.csv", "events": events}}))
    unseen, idle = result.summary["warnings"]
    assert "events[1] and [2] have no effect" in unseen
    assert "the factors in 'bus 7' have no effect" in idle


def series(tmp_path, factors, **changes):
    rows = "".join(f"{15 * k},{factor}\n" for k, factor in enumerate(factors))
    (tmp_path / "loads.csv").write_text("minutes,all\n" + rows)
    return tieline.run(SMALL.updated({"series.loads": tmp_path / "loads.csv", **changes}))


def test_series_are_compared_by_their_totals_and_intervals(tmp_path):
    runs = {latency: series(tmp_path, [1, 0.9], **{"network.latency": latency}) for latency in ("1ms", "50ms")}
    comparison = tieline.compare(runs, tmp_path / "out", figures=None)
    table = comparison.table
    assert table["simulated_seconds"].isna().all()
    assert table["used_seconds"].tolist() == [run.intervals["used_s"].sum() for run in runs.values()]
    assert table["used_seconds"][1] > 3 * table["used_seconds"][0]
    assert table["total_cost"].tolist() == [run.summary["total_cost"] for run in runs.values()]
    assert comparison.curves.empty
    drawn = [line.get_ydata().tolist() for line in comparison.plot("interval-time").lines]
    assert drawn == [run.intervals["used_s"].tolist() for run in runs.values()]
    assert runs["1ms"].summary["most_rounds"] >= runs["1ms"].summary["rounds"] > runs["1ms"].intervals["rounds"].max()
    with pytest.warns(UserWarning, match="a series and a single run"):
        tieline.compare([runs["1ms"], tieline.run(SMALL)])


def test_an_infeasible_series_says_what_must_give(tmp_path):
    summary = series(tmp_path, [1, 4, 1]).summary
    assert summary["status"] == "infeasible"
    assert summary["must_give"]


@pytest.mark.parametrize("method", ["atc", "app"])
def test_methods_that_must_wait_say_so(method):
    scenario = SMALL.updated({"method": {"name": method, "max_rounds": 10}, "timing.wait_for": 0.5})
    with pytest.warns(UserWarning, match="often diverges unless regions wait"):
        remedy = tieline.run(scenario).summary["remedy"]
    assert "timing.wait_for = 1" in remedy
    assert "partition" not in remedy


@pytest.mark.filterwarnings("ignore:.*(often diverges|was interrupted)")
def test_an_interrupted_run_is_not_blamed_on_its_waiting(interrupt_after):
    with interrupt_after(40):
        summary = tieline.run(SMALL.updated({"method": "atc", "timing.wait_for": 0.5})).summary
    assert (summary["status"], summary["remedy"]) == ("interrupted", "Resume the run")


@pytest.mark.parametrize(("key", "cause"), [("timing.crashes", "down"), ("network.outages", "its packets were lost")])
def test_a_missed_deadline_names_the_silent_region(key, cause):
    trouble = [{"region": "east", "start": "50ms", "duration": "60s"}]
    message = tieline.run(SMALL.updated({"regions": NAMED, "timing.deadline": "2s", key: trouble})).summary["message"]
    assert f"Silent then: region east ({cause}" in message
    assert "region west" not in message


@pytest.mark.parametrize("method", [{"name": "flow"}, {"name": "central", "root": "2"}])
def test_a_region_whose_only_listener_is_down_is_not_called_silent(method):
    keys = {"timing": {"deadline": "1s", "crashes": [{"region": 2, "start": "0s"}]}, "method": method}
    result = tieline.run(tieline.Scenario("case118", 4, runtime="inline", **keys))
    assert "Silent then: region 2 (down, not heard in that time)." in result.summary["message"] + "."
    assert "lost" not in result.summary["message"]


class Lost(tieline.Agent):
    def start(self):
        self.site.send(99, b"")

    def on_message(self, sender, message):
        pass


def test_an_agents_error_calls_its_region_by_its_label():
    summary = tieline.run(SMALL.updated({"regions": NAMED, "method": Lost})).summary
    assert any(f"region {label} has no neighbour 99" in summary["message"] for label in NAMED.values())
