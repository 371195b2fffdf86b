"""Every bundled scenario and study runs, cut down to a few rounds."""

import tomllib

import pytest
import tomli_w

import tieline
from tieline.scenarios.catalogue import bundled
from tieline.scenarios.schema.documents import merged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"runtime.kind": "inline", "runtime.workers": None, "method.max_rounds": 3, "output.deadlines": 0}
ENDINGS = {"converged", "round_limit", "deadline", "tracked", "off_track"}


def cut_down(keys):
    """The changes that shorten a scenario with these keys."""
    changes = dict(SHORT)
    if "series" in keys:
        changes |= {"series.intervals": 2, "series.events": []}
    if keys.get("series", {}).get("continuous"):
        del changes["method.max_rounds"]
        changes |= {"series.intervals": 11}
        if keys["series"].keys() & {"interval", "loads"}:  # whose samples last a second
            changes |= {"timing.solve_base": "500ms"}
    return changes


def with_few_values(name, values):
    """An axis keeps two, or one if it sets the size. Other keys may need each method."""
    if isinstance(values, dict):
        return {key: with_few_values(f"{name}.{key}", inner) for key, inner in values.items()}
    if name in ("method", "method.name"):
        return values
    return values[: 1 if name in ("partition.regions", "size", "timing.deadline") else 2]


@pytest.mark.parametrize("name", bundled("scenario"))
@pytest.mark.large
def test_a_bundled_scenario_runs(name):
    changes = cut_down(tomllib.loads(bundled("scenario")[name].read_text(encoding="utf-8")))
    summary = tieline.run(tieline.Scenario.load(name, changes), report=False).summary
    assert summary["status"] in ENDINGS, summary["message"]
    assert summary["messages_sent"] > 0


@pytest.mark.parametrize("name", bundled("study"))
@pytest.mark.large
def test_a_bundled_study_runs(name, tmp_path):
    content = tomllib.loads(bundled("study")[name].read_text(encoding="utf-8"))
    content |= {"seeds": 1, "vary": {axis: with_few_values(axis, values) for axis, values in content["vary"].items()}}
    if "requirement" in content:
        content["requirement"] |= {"steps": 2, "share": "5%"}
    base = content["scenario"]
    base = tomllib.loads(bundled("scenario")[base].read_text(encoding="utf-8")) if isinstance(base, str) else base
    if base.get("grid", {}).get("case") == "case2383wp":
        content["set"] = content.get("set", {}) | {"case": "case118", "regions": 7}
    (tmp_path / "study.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    study = tieline.Study.load(tmp_path / "study.toml", cut_down(merged(base, content.get("set", {}))))
    runs = tieline.sweep(study, tmp_path / "out", report=False).runs
    assert set(runs["status"]) <= ENDINGS, runs["message"].tolist()
    assert (runs["messages_sent"] > 0).all()
