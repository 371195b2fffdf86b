"""Studies that search for the worst network that still meets a target."""

import pytest
from scipy.stats import binomtest

import tieline
from tests.cases import run
from tieline.cli import main
from tieline.scenarios.results.confidence import share_bounds, share_confidence
from tieline.scenarios.schema.sections import section_of
from tieline.scenarios.studies.requirement import Requirement
from tieline.scenarios.studies.study import design_of

KEYS = {"partition": {"seed": 0}, "timing": {"deadline": "0.5s"}}
TARGET = {"key": "network.latency", "best": "1ms", "worst": "1s", "at_most": {"imbalance_mw": 1}, "steps": 12}


@pytest.mark.parametrize(("met", "runs"), [(0, 5), (7, 10), (57, 60), (59, 59)])
def test_the_bounds_are_clopper_and_pearsons(met, runs):
    low, high = (binomtest(met, runs, alternative=side).proportion_ci() for side in ("greater", "less"))
    assert share_bounds(met / runs, runs) == pytest.approx((low.low, high.high))
    assert share_confidence(met / runs, runs, 0.9) == pytest.approx(1 - binomtest(met, runs, 0.9, "greater").pvalue)


@pytest.mark.parametrize(
    ("best", "worst", "values"),
    [
        ("1ms", "10s", ["1ms", "100ms", "10s"]),
        ("100Mbit/s", "10kbit/s", ["100Mbit/s", "1Mbit/s", "10kbit/s"]),
        (0, "30%", ["0%", "15%", "30%"]),
        (0, 0.3, [0, 0.15, 0.3]),
        (2, 8, [2, 4, 8]),
    ],
)
def test_the_values_between_the_ends(best, worst, values):
    assert section_of(Requirement, TARGET | {"best": best, "worst": worst, "steps": 2}).values() == values


@pytest.mark.long
def test_the_limit_holds_the_next_value_fails_and_nothing_runs_twice(tmp_path, capsys):
    last_solves = KEYS | {"timing": KEYS["timing"] | {"fallback": "last_solve"}}  # a schedule would always meet it
    scenario = tieline.Scenario("case14", 3, runtime="inline", **last_solves)
    study = tieline.Study(scenario, {"method.name": ["flow", "tree"]}, requirement=TARGET | {"share": 0.6})
    result = tieline.sweep(study, tmp_path, report=False)
    findings = result.summary["requirement"]["findings"]
    assert [(found["labels"], found["runs"]) for found in findings] == [
        ({"method.name": m}, 6) for m in ("flow", "tree")
    ]
    for found in findings:
        for latency, holds in ((found["limit"], True), (found["fails_at"], False)):
            keys = last_solves | {"method": found["labels"]["method.name"], "network": {"latency": latency}}
            met = sum(run(seed=seed, **keys).summary["imbalance_mw"] <= 1 for seed in range(6))
            assert (met >= 0.6 * 6) == holds
    assert len(result.requirement) <= 12
    assert result.table["imbalance_mw_mean"].notna().all()  # though most runs end at the deadline
    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").glob("*.json")}
    assert main(["sweep", str(tmp_path / "study.toml"), f"--out={tmp_path}"]) == 0
    assert {path: path.stat().st_mtime_ns for path in (tmp_path / "runs").glob("*.json")} == stored
    assert f"met at network.latency = {findings[0]['limit']}" in capsys.readouterr().out


def test_whole_ends_limit_the_search_to_whole_values_only_for_a_count(tmp_path):
    def limit(folder, **requirement):
        scenario = tieline.Scenario("case9", 2, runtime="inline", partition={"seed": 0})
        study = tieline.Study(scenario, {}, [0], requirement=requirement)
        return tieline.sweep(study, tmp_path / folder, report=False).summary["requirement"]["findings"][0]["limit"]

    assert limit("scale", key="grid.load_scale", best=1, worst=2, at_most={"objective": 9000}) == 1.38
    assert limit("count", key="partition.regions", best=2, worst=3, at_most={"objective": 9000}) == 3


def test_a_target_that_nothing_meets_says_so(tmp_path):
    target = TARGET | {"at_most": {"simulated_seconds": 0.01}, "steps": 2}
    study = tieline.Study(tieline.Scenario("case14", 3, runtime="inline", **KEYS), {}, 2, requirement=target)
    (found,) = tieline.sweep(study, tmp_path).summary["requirement"]["findings"]
    assert (found["limit"], found["fails_at"], found["met"]) == (None, "1ms", 0)
    assert "not met even at" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"worst": "1Mbit/s"}, "quantities of one kind"),
        ({"at_most": {"imbalance": 5}}, "imbalance_mw"),
        ({"key": "network.latancy"}, "Did you mean 'latency'"),
        ({"key": "timing.gigaflops", "best": 9, "worst": 1}, "no effect"),
    ],
)
def test_a_bad_requirement_is_refused(changes, words):
    with pytest.raises(tieline.InputError, match=words):
        tieline.Study(tieline.Scenario("case14", 3), {}, requirement=TARGET | changes)


@pytest.mark.parametrize(
    ("keys", "measure", "distinct"),
    [
        ({}, "rounds", 1),  # which the network's jitter does not change
        ({}, "simulated_seconds", 5),
        ({"network": "ideal", "timing.deadline": "60s"}, "simulated_seconds", 1),
        ({"timing.deadline": "60s"}, "rounds", 5),  # each seed races the deadline
    ],
)
def test_equal_runs_give_a_requirement_no_confidence(keys, measure, distinct, tmp_path):
    scenario = tieline.Scenario("case9", 2, runtime="inline", partition={"seed": 0}).updated(keys)
    wanted = TARGET | {"worst": "2ms", "steps": 1, "at_most": {measure: 1000}, "share": 0.5}
    result = tieline.sweep(tieline.Study(scenario, {}, requirement=wanted), tmp_path, report=False)
    (found,) = result.summary["requirement"]["findings"]
    assert (found["limit"], found["met"], found["distinct"]) == ("2ms", 5, distinct)
    assert found["confidence"] == (None if distinct == 1 else pytest.approx(1 - 0.5**5))
    assert found["sure_limit"] == (None if distinct == 1 else "2ms")
    assert result.requirement["share_low"].isna().all() == (distinct == 1)
    assert ("no confidence" in result._repr_html_()) == (distinct == 1)
    result.plot("requirement")


def test_measures_that_are_given_hold_beside_a_requirement():
    scenario = tieline.Scenario("case9", 2, runtime="inline")
    wanted = {"key": "network.latency", "best": "1ms", "worst": "2ms", "at_most": {"imbalance_mw": 1}}
    usual = ("simulated_seconds", "rounds", "gap_percent")
    assert design_of(tieline.Study(scenario, {}, measures=usual, requirement=wanted)).keys.measures == list(usual)
    assert design_of(tieline.Study(scenario, {}, requirement=wanted)).keys.measures == ["imbalance_mw"]
