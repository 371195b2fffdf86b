"""A study shares steps and simulations between its runs, and still gives the numbers of single runs."""

import json
import random

import pytest

import tieline
from tieline.agents.region.region import Region
from tieline.scenarios.outputs.summary import WALL_TIMES
from tieline.scenarios.studies import running

STOPWATCH = (*WALL_TIMES, "wall_seconds", "startup_seconds", "central_seconds")
OF_THE_PROCESS = ("replayed", "actors", "actors_restored")
BASE = tieline.Scenario("case14", 3, runtime="inline", partition={"seed": 0}, method={"max_rounds": 60})
LATENCIES = {"network.latency": ["2ms", "30ms", "90ms"]}


def records_of(study):
    records = [json.loads(path.read_text()) for path in (study.folder / "runs").glob("*.json")]
    assert len(records) == study.summary["runs"]
    return records


def assert_as_single_runs(scenario, study):
    for record in records_of(study):
        as_in_a_study = {"seed": record["seed"], "runtime": "inline", "output.deadlines": 0}
        single = tieline.run(scenario.updated(record["labels"] | as_in_a_study))
        expected = json.loads(json.dumps(single.summary))
        keys = expected.keys() - {*STOPWATCH, *OF_THE_PROCESS}
        assert {key: record[key] for key in keys} == {key: expected[key] for key in keys}


def trouble(kind, rng):
    when = {"start": f"{rng.randint(20, 300)}ms", "duration": f"{rng.randint(100, 900)}ms"}
    region = str(rng.randint(1, 3))
    return {
        "loss": {"network.loss": 0.1, "network.transport": "tcp"},
        "outage": {"network.outages": [{"region": region, **when}]},
        "crash": {"timing.crashes": [{"region": region, **when}]},
        "stall": {"network.loss": 0.03, "network.transport": "datagram"},
        "noise": {"network.noise": 1e-5},
        "not waiting": {"timing.wait_for": 0.5, "timing.timeout": "40ms"},
    }[kind]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["loss", "outage", "crash", "stall", "noise", "not waiting"])
def test_a_study_has_the_numbers_of_single_runs(kind, tmp_path):
    rng = random.Random(kind)
    scenario = BASE.updated(trouble(kind, rng) | {"network.jitter": "1ms", "network.delay": "lognormal"})
    deadlines = [f"{rng.randint(100, 900)}ms", "1ms", "60s", *(["none"] if kind == "stall" else [])]
    vary = {"network.latency": [f"{rng.randint(2, 9)}ms", f"{rng.randint(20, 50)}ms"], "timing.deadline": deadlines}
    study = tieline.sweep(tieline.Study(scenario, vary, seeds=[rng.randrange(100)]), tmp_path, report=False)
    assert "deadline" in set(study.runs["status"])
    assert ("stalled" in set(study.runs["status"])) == (kind == "stall")
    if kind not in ("crash", "stall"):
        assert study.runs["replayed"].any() == (kind in ("loss", "outage"))
    assert_as_single_runs(scenario, study)


@pytest.mark.parametrize("method", ["paper", "tree"])
def test_every_kind_of_method_has_the_numbers_of_single_runs(method, tmp_path):
    scenario = BASE.updated({"method": method})
    vary = {"network.latency": ["20ms", "2ms"], "timing.deadline": ["300ms", "20s"]}
    assert_as_single_runs(scenario, tieline.sweep(tieline.Study(scenario, vary), tmp_path, report=False))


def test_steps_are_solved_once_and_replayed_runs_have_no_wall_times(tmp_path, monkeypatch):
    steps = []
    handle = Region.handle
    monkeypatch.setattr(Region, "handle", lambda *given: steps.append(1) or handle(*given))
    tieline.run(BASE)
    of_one_run = len(steps)
    runs = tieline.sweep(tieline.Study(BASE, LATENCIES), tmp_path, report=False).runs
    assert 0 < len(steps) - of_one_run < 1.2 * of_one_run
    assert runs["replayed"].tolist() == [False, True, True]
    assert runs[list(WALL_TIMES)].isna().all(axis=1).tolist() == [False, True, True]


def test_a_study_of_wall_times_solves_every_run(tmp_path):
    runs = tieline.sweep(tieline.Study(BASE, LATENCIES, measures=["solve_seconds"]), tmp_path, report=False).runs
    assert not runs["replayed"].any()
    assert (runs["solve_seconds"] > 0).all()


@pytest.mark.parametrize("fallback", ["hold_flows", "old_dispatch"])
def test_a_fallback_has_the_numbers_of_single_runs(fallback, tmp_path):
    scenario = BASE.updated({"method.start": "optimum", "grid.load_scale": 1.02, "timing.deadline": "1s"})
    scenario = scenario.updated({"timing.fallback": fallback})
    vary = {"timing.deadline": ["5ms", "200ms", "60s"], "network.latency": ["1ms", "30ms"]}
    assert_as_single_runs(scenario, tieline.sweep(tieline.Study(scenario, vary), tmp_path, report=False))


def test_runs_go_on_beyond_a_record_that_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "MOST_RECORD_BYTES", 520_000)
    records = []
    make = running.StepRecord
    monkeypatch.setattr(running, "StepRecord", lambda *given: records.append(make(*given)) or records[-1])
    study = tieline.sweep(tieline.Study(BASE, LATENCIES), tmp_path, report=False)
    assert 260_000 < records[0].size_bytes < 265_000
    assert_as_single_runs(BASE, study)


@pytest.mark.cluster
def test_ray_workers_replay_too(tmp_path):
    scenario = BASE.updated({"runtime": "ray", "network.loss": 0.05})
    study = tieline.sweep(tieline.Study(scenario, LATENCIES, seeds=2), tmp_path, workers=2, report=False)
    assert study.runs["replayed"].sum() >= 4
    assert_as_single_runs(scenario, study)
