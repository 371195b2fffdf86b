"""Runs that did not get to their end: what an operator goes on with, and what `merge` says of them."""

import json

import pandas
import pytest

import tieline
from tests.operators.testbed import edit, kit_of, merged, operate, operated, out_of, outcomes
from tieline.scenarios.operators import operation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HALVES = {bus: 1 if bus <= 5 else 2 for bus in range(1, 15)}


def cut_short(folder, applied, status=None):
    """As if it had been killed after that interval, or had left it with that status."""
    record = out_of(folder) / "record.jsonl"
    lines = list(map(json.loads, record.read_text().splitlines()))
    end = next(k for k, line in enumerate(lines) if line["kind"] == "applied" and line["number"] == applied)
    if status:
        lines[end]["ending"] = [status, "It left"]
    record.write_text("".join(json.dumps(line) + "\n" for line in lines[: end + 1]))
    (out_of(folder) / "summary.json").unlink()


@pytest.fixture
def kit(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES, series={"loads": "made-up-hours", "intervals": 4})
    operated(kit)
    return kit


def test_finished_intervals_are_not_lost_when_all_are_started_again(kit):
    for folder in kit.values():
        cut_short(folder, 2)
    for error in outcomes(kit).values():
        assert "has 2 finished intervals of a run that no neighbour is at work on" in str(error)
    assert len(merged(kit).intervals) == 2
    again = outcomes(kit, lambda folder: tieline.operate(folder, out_of(folder), overwrite=True, report=False))
    assert tieline.merge(again.values()).summary["intervals_converged"] == 4


def test_a_changed_file_is_named(kit):
    cut_short(kit["1"], 2)
    edit(kit["1"] / "case.m", "232.4", "230")
    with pytest.raises(tieline.InputError, match=r"unfinished run that began with another case\.m"):
        operate(kit["1"])


def test_one_that_was_killed_at_its_end_writes_its_results_with_no_neighbour(kit, monkeypatch):
    monkeypatch.setattr(operation, "LAST_RECEIPTS_S", 0.1)
    cut_short(kit["1"], 4)
    summary = operate(kit["1"]).summary
    assert (summary["status"], summary["intervals_converged"]) == ("converged", 4)


def test_merge_names_who_left_and_blames_no_deadline(kit):
    cut_short(kit["1"], 3, "interrupted")
    cut_short(kit["2"], 3, "connection_broken")
    summary = merged(kit).summary
    assert (summary["status"], summary["intervals"], summary["intervals_converged"]) == ("interrupted", 2, 2)
    assert "region 1 was interrupted in interval 3, region 2 gave up waiting in interval 3" in summary["message"]
    assert "deadline" not in summary["message"]


def test_merge_does_not_judge_intervals_whose_record_is_lost(kit):
    record = out_of(kit["1"]) / "record.jsonl"
    began, *lines = record.read_text().splitlines(keepends=True)
    record.write_text("".join([began, *(line for line in lines if json.loads(line).get("stage", [0, 0, 3])[2] > 2)]))
    edit(
        out_of(kit["2"]) / "record.jsonl",
        "\n",
        '\n{"kind":"met","neighbour":0,"process":"the one before","time_s":0}\n',
    )
    with pytest.raises(tieline.InputError, match="no record of interval 1, 2, since region 1 was started again"):
        merged(kit)


def test_a_continuous_run_that_an_operator_has_left_is_no_success(tmp_path):
    series = {"loads": pandas.DataFrame({"all": [1.0] * 3}), "interval": "300ms", "continuous": True}
    _, kit = kit_of(tmp_path, regions=HALVES, series=series, method={"start": "steady"})
    operated(kit)
    cut_short(kit["1"], 2)
    summary = merged(kit).summary
    assert (summary["status"], summary["success"]) == ("interrupted", 0)
    assert "Region 1 has no record of sample 3, and is taken to keep its schedule" in summary["message"]
