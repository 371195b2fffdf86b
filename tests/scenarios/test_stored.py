"""Folders that each release wrote. They open whole, and their scenarios run under today's rules."""

import re
import shutil
import tomllib
from importlib.metadata import version
from pathlib import Path

import pandas
import pytest

import tieline

STORED = Path(__file__).parents[1] / "stored"
FOLDERS = sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.glob("*/*/summary.json"))
SCENARIOS = [*STORED.glob("*/*/scenario.toml"), *STORED.glob("scenarios-*/*.toml")]
ON_A_REAL_NETWORK = ("real", "merged")
SIMULATED = sorted(
    path.relative_to(STORED).as_posix() for path in SCENARIOS if path.parent.name not in ON_A_REAL_NETWORK
)
RUNS = [name for name in FOLDERS if (STORED / name / "progress.csv").exists() and "operator" not in name]
STUDIES = [name for name in FOLDERS if (STORED / name / "study.toml").exists()]


def is_of_this_release(name):
    return name.startswith(f"release-{version('tieline')}/")


def test_every_release_has_left_folders():
    releases = {tieline.load(STORED / name).summary["tieline"] for name in FOLDERS}
    assert releases == {"0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0"}


@pytest.mark.parametrize("name", FOLDERS)
def test_every_stored_table_opens(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "folder")
    result = tieline.load(folder)
    for path in folder.glob("*.csv"):
        stored = pandas.read_csv(path)
        table = getattr(result, path.stem)
        assert len(table) == len(stored)
        assert set(stored.columns) <= set(table.columns)


@pytest.mark.long
@pytest.mark.parametrize("name", FOLDERS)
def test_every_stored_folder_gets_its_report(name, tmp_path):
    assert "<svg" in tieline.report(shutil.copytree(STORED / name, tmp_path / "folder")).read_text("utf-8")


@pytest.mark.long
def test_stored_runs_compare_with_one_of_today(tmp_path):
    results = {name: tieline.load(STORED / name) for name in RUNS}
    results["today"] = tieline.run(tieline.Scenario("case9", 2, runtime="inline"), report=False)
    compared = tieline.compare(results, tmp_path / "comparison")
    assert compared.table["rounds"].tolist() == [result.summary["rounds"] for result in results.values()]


@pytest.mark.parametrize("name", SIMULATED)
def test_a_stored_scenario_runs_and_says_if_another_release_wrote_it(name, recwarn):
    summary = tieline.run(tieline.Scenario.load(STORED / name, {"runtime": "inline"}), report=False).summary
    said = [str(warning.message) for warning in recwarn if issubclass(warning.category, UserWarning)]
    is_told = any(re.search("was stored by .* and runs under today's rules", text) for text in said)
    assert is_told != is_of_this_release(name)
    if (STORED / name).with_name("summary.json").exists():
        stored = tieline.load((STORED / name).parent).summary
        assert summary["status"].replace("off_track", "tracked") == stored["status"]  # which had no tolerance
        cost = "central_planned_cost" if "central_planned_cost" in stored else "central_objective"
        assert summary[cost] == pytest.approx(stored[cost], rel=1e-4)


@pytest.mark.parametrize("name", [name for name in FOLDERS if name.endswith("/merged")])
def test_stored_operators_folders_merge_into_the_result_that_was_stored(name):
    again = tieline.merge(sorted((STORED / name).parent.glob("operator-*")), report=False).summary
    stored = tieline.load(STORED / name).summary
    for key in ("status", "rounds", "bytes_sent"):
        assert again[key] == stored[key]
    assert again["objective"] == pytest.approx(stored["objective"], rel=1e-9)


@pytest.mark.parametrize("name", [name for name in STUDIES if not is_of_this_release(name)])
def test_a_stored_study_can_be_swept_again_but_not_among_its_old_runs(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "study")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with pytest.raises(tieline.InputError, match="--overwrite"):
        tieline.sweep(folder / "study.toml", folder, report=False)
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
    again = tieline.sweep(folder / "study.toml", tmp_path / "again", report=False)
    assert again.summary["axes"] == tieline.load(folder).summary["axes"]
    assert again.reused == 0


def test_a_stored_scenario_names_its_release(tmp_path):
    scenario = tieline.Scenario("case9", 2, runtime="inline")
    tieline.solve(scenario, tmp_path / "solve")
    tieline.sweep(tieline.Study(scenario, {"method.max_rounds": [1]}), tmp_path / "study", report=False)
    stored = tomllib.loads((tmp_path / "solve" / "scenario.toml").read_text())
    study = tomllib.loads((tmp_path / "study" / "study.toml").read_text())
    assert stored["tieline"] == study["scenario"]["tieline"] == version("tieline")
    del stored["format"]
    assert tieline.Scenario(**stored).to_dict() == scenario.to_dict()


def test_a_scenario_of_this_release_gets_no_such_warning(tmp_path):
    tieline.solve("case9", tmp_path / "solve")
    assert tieline.solve(tmp_path / "solve" / "scenario.toml").summary["warnings"] == []


@pytest.mark.parametrize("keys", [{"revision": 1}, {"method": {"first_solve": "ipopt"}}])
def test_a_key_that_is_gone_names_its_upgrade_step(keys):
    with pytest.raises(tieline.InputError, match=r"(revision|first_solve): is no longer a key; delete it"):
        tieline.Scenario("case9", 2, **keys)
