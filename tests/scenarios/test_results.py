import sys
from pathlib import Path

import pytest

import tieline
from tests.cases import numbers, run, struct, write_regions


def test_a_moved_run_folder_repeats_the_run_without_the_users_files(tmp_path):
    (tmp_path / "trace.csv").write_text("delay_ms\n5\n50\n9\n")
    (tmp_path / "mine.toml").write_text('trace = "trace.csv"\nloss = 0.1\n[[links]]\nregion = "a"\nduplicate = 0.5')
    regions = write_regions(tmp_path / "p.csv", {bus: "ab"[bus > 5] for bus in range(1, 15)})
    first = run(struct("case14"), None, tmp_path / "run", partition={"file": regions}, network=tmp_path / "mine.toml")
    for name in ("trace.csv", "mine.toml", "p.csv"):
        (tmp_path / name).unlink()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert numbers(tieline.run(moved / "scenario.toml").summary) == numbers(first.summary)
    assert tieline.load(moved).summary == first.summary


def test_a_folder_is_never_overwritten_unasked(tmp_path):
    scenario = tieline.Scenario("case9", 2, runtime="inline")
    (tmp_path / "notes.txt").write_text("mine")
    for overwrite, message in ((False, "exists and is not empty"), (True, "is not a run folder")):
        with pytest.raises(tieline.InputError, match=message):
            tieline.run(scenario, tmp_path, overwrite=overwrite, report=False)
    tieline.run(scenario, tmp_path / "run", report=False)
    (tmp_path / "run" / "notes.txt").write_text("mine")
    tieline.run(scenario.updated({"regions": 3}), tmp_path / "run", overwrite=True, report=False)
    assert tieline.load(tmp_path / "run").summary["regions"] == 3
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"


def test_folders_of_format_1_open_whole(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "format-1"
    result = tieline.load(stored / "run")
    assert (result.summary["rounds"], len(result.rounds), len(result.messages)) == (3, 6, 6)
    assert tieline.run(stored / "run" / "scenario.toml").summary["rounds"] == 3
    assert tieline.load(stored / "study").table["runs"].tolist() == [1, 1]
    assert len(tieline.sweep(stored / "study" / "study.toml", tmp_path, report=False).runs) == 2


def test_the_table_of_ties_ends_at_the_solution():
    result = run(output={"ties": True})
    ties = result.ties
    summary = result.summary
    assert len(ties) == 2 * summary["tie_lines"] * summary["rounds"]
    last = ties[ties["round"] == summary["rounds"]].merge(result.branches, on=["index", "from_bus", "to_bus"])
    buses = result.buses.set_index("bus").loc[last["from_bus"]]
    assert len(last) == 2 * summary["tie_lines"]
    assert last["p_mw"].tolist() == pytest.approx(((last["p_from_mw"] - last["p_to_mw"]) / 2).tolist(), abs=0.05)
    assert last["vm_from_pu"].tolist() == pytest.approx(buses["vm_pu"].tolist(), abs=1e-3)
    assert last["price_p"].tolist() == pytest.approx(buses["price_p"].tolist(), rel=0.1)
    assert run().ties.empty


def test_a_result_can_be_saved_later_and_knows_its_scenario(tmp_path):
    result = run(network={"loss": 0.1})
    saved = tieline.load(result.save(tmp_path / "kept"))
    assert (saved.summary, saved.scenario.to_dict()) == (result.summary, result.scenario.to_dict())
    assert saved.messages.equals(result.messages)
    tieline.report(tmp_path / "kept", figures="svg")
    (tmp_path / "kept" / "figures" / "mine.svg").touch()
    with pytest.raises(tieline.InputError, match="exists and is not empty"):
        result.save(tmp_path / "kept")
    tieline.run(result.scenario, tmp_path / "kept", overwrite=True, report=False)
    assert [path.name for path in (tmp_path / "kept" / "figures").iterdir()] == ["mine.svg"]


def test_only_running_imports_code_from_a_folder(tmp_path):
    folder = tmp_path / "run"
    first = run(out=folder, method="atc")
    stored = (folder / "scenario.toml").read_text()
    (folder / "scenario.toml").write_text(stored.replace('name = "atc"', 'name = "from_a_stranger:Atc"'))
    (folder / "from_a_stranger.py").write_text("from tieline.agents.methods.atc import Atc\n")

    loaded = tieline.load(folder)
    scenario = loaded.scenario.updated({"name": "again"})
    assert scenario.to_dict()["method"] == first.scenario.to_dict()["method"] | {"name": "from_a_stranger:Atc"}
    assert "from_a_stranger:Atc" in repr(scenario)
    tieline.compare([loaded, first])
    loaded.save(tmp_path / "copy")
    assert "from_a_stranger" not in sys.modules

    assert numbers(tieline.run(scenario).summary) == numbers(first.summary)
    assert sys.modules.pop("from_a_stranger")
