"""A job whose inputs lie in the folder that it overwrites."""

import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w

import tieline
from tests.cases import numbers, run
from tests.scenarios.test_lost_runs import fill_the_disk_at

pytestmark = pytest.mark.filterwarnings("ignore:the profile.s latency has no effect")

# Each under a name that a run writes or removes.
FILES = {
    "intervals.csv": "time,all\n08:00,0.9\n09:00,1\n",
    "bus_places.csv": "bus,latitude,longitude\n" + "".join(f"{k},{50 + k / 9},{20 - k / 7}\n" for k in range(1, 15)),
    "traces/all.csv": "rtt_ms\n10\n30\n20\n",
    "traces/profile.toml": 'trace = "all.csv"\n',
    "inputs/trace-0.txt": "rtt_ms\n100\n300\n",  # where the profile's trace is to be stored
}


@pytest.fixture
def out(tmp_path):
    folder = tmp_path / "out"
    run(out=folder, grid={"load_scale": 0.8})
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder


def reading_from(folder):
    link = {"between": ["1", "2"], "trace": folder / "inputs/trace-0.txt"}
    return tieline.Scenario(
        grid={"case": folder / "solution.m", "coordinates": folder / "bus_places.csv"},
        partition={"file": folder / "partition.csv"},
        method={"start": folder},
        series={"loads": folder / "intervals.csv"},
        network={"profile": folder / "traces/profile.toml", "links": [link]},
        runtime="inline",
    )


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_and_its_stored_scenario_give_what_a_copy_of_the_inputs_gives(out, tmp_path):
    copy = shutil.copytree(out, tmp_path / "copy")
    expected = numbers(tieline.run(reading_from(copy), report=False).summary)
    assert numbers(tieline.run(reading_from(out), out, overwrite=True, report=False).summary) == expected
    for _ in range(2):
        assert numbers(tieline.run(out / "scenario.toml", out, overwrite=True, report=False).summary) == expected


def test_a_solve_keeps_the_solution_that_was_its_case(out):
    expected = tieline.solve(tieline.Scenario("case14", grid={"load_scale": 0.8 * 1.1})).summary["objective"]
    tieline.solve(tieline.Scenario(out / "solution.m", grid={"load_scale": 1.1}), out, overwrite=True)
    assert tieline.solve(out / "scenario.toml").summary["objective"] == pytest.approx(expected)


def test_a_case_may_have_the_name_under_which_the_start_is_stored(out):
    shutil.copy(out / "solution.m", out / "start.m")
    (out / "solution.m").write_bytes((tieline.solve("case14", out / "other").folder / "solution.m").read_bytes())
    scenario = tieline.Scenario(out / "start.m", 3, method={"start": out / "solution.m"}, runtime="inline")
    first = tieline.run(scenario, out, overwrite=True, report=False)
    assert numbers(tieline.run(out / "scenario.toml", report=False).summary) == numbers(first.summary)


@pytest.mark.parametrize("name", ["solution.m", "trace-1.txt", "scenario.toml"])
def test_a_disk_that_fills_while_the_inputs_are_stored_leaves_the_folder_as_it_was(out, monkeypatch, name):
    before = contents(out)
    fill_the_disk_at(monkeypatch, name)
    with pytest.raises(tieline.InputError, match="No space left"):
        tieline.run(reading_from(out), out, overwrite=True, report=False)
    assert contents(out) == before


def test_a_run_that_is_interrupted_while_it_removes_the_old_results_can_be_resumed(out, monkeypatch):
    expected = numbers(tieline.run(reading_from(out), report=False).summary)
    unlink = Path.unlink

    def until_the_traces(path, missing_ok=False):
        unlink(path, missing_ok)
        if path.name == "all.csv":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", until_the_traces)
        with pytest.raises(KeyboardInterrupt):
            tieline.run(reading_from(out), out, overwrite=True, report=False)
    assert numbers(tieline.resume(out, report=False).summary) == expected


def test_a_resumed_scenario_that_was_edited_to_read_its_results_keeps_them(out):
    keys = tomllib.loads((out / "scenario.toml").read_text())
    keys["grid"]["case"] = "solution.m"
    (out / "scenario.toml").write_text(tomli_w.dumps(keys))
    (out / "summary.json").unlink()
    resumed = tieline.resume(out, report=False)
    assert numbers(tieline.run(out / "scenario.toml", report=False).summary) == numbers(resumed.summary)


@pytest.mark.parametrize("name", ["solution.m", "partition.csv", "bus_places.csv", "buses.csv", "traces/profile.toml"])
def test_a_partition_is_not_written_over_an_input(out, name):
    before = contents(out)
    with pytest.raises(tieline.InputError, match="is an input of this job"):
        tieline.partition(reading_from(out), out=out / name, overwrite=True)
    assert contents(out) == before


def test_a_partition_is_not_written_over_its_scenario_but_over_any_other_file(out):
    scenario = tieline.Scenario.load(out / "scenario.toml", {"regions": 2})
    with pytest.raises(tieline.InputError, match="is an input of this job"):
        tieline.partition(scenario, out=out / "scenario.toml", overwrite=True)
    assert tieline.partition(scenario, out=out / "partition.csv", overwrite=True).summary["regions"] == 2
