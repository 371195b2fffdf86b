"""The manual's examples run, its recipes show what they say, and its reference pages match the code."""

import re
import shlex
import tomllib
from importlib.metadata import version
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml

import tieline
import tieline.scenarios
from docs.examples import DOCS, RECIPES, blocks, scripts, write_files
from docs.reference import PAGES
from tests.forked import python
from tieline.cli import _parser

ROOT = DOCS.parent
SCRIPTS = sorted((Path(tieline.scenarios.__file__).parent / "scripts").glob("*.py"))
WITH_EXAMPLES = sorted(
    page.name for page in DOCS.glob("*.md") if page.stem not in ("python", "findings", "nonideal", "clusters")
)
# What each recipe's text says of its result, in terms of its own variables.
CLAIMS = {
    "delay": """
seconds = result.table.pivot(index="network.latency", columns="waiting", values="simulated_seconds_mean")
assert result.runs["optimal"].all()
assert 8 < seconds["for all neighbours"]["1s"] / seconds["for all neighbours"]["100ms"] < 11
assert seconds["for half of them"]["1s"] < 0.5 * seconds["for all neighbours"]["1s"]
""",
    "loss-and-bad-data": """
success = result.table.set_index(["fault", "method.name"])["success_mean"]
assert success["none"].min() == success["20 % lost", "flow"] == 1
assert success["0.1 % bad", "flow"] > success["0.1 % bad", "atc"]
assert success["20 % lost", "atc"] == success["1 % bad"].max() == 0
""",
    "compression": """
table = comparison.table.set_index("run")
assert table["optimal"].all()
assert table["simulated_seconds"]["8 bits"] < 0.3 * table["simulated_seconds"]["64 bits"]
assert table["rounds"]["8 bits"] < 1.1 * table["rounds"]["64 bits"]
""",
    "lying-region": """
assert set(runs["status"]) == {"converged"}
assert 0 < -change["the liar"][0.97] < change["the other regions"][0.97]
assert change["the liar"][0.9] > 0
""",
    "dead-control-centre": """
excess = result.runs.query("load == 'rises'").set_index(["dead", "way"])["excess_percent"]
assert result.runs.query("load == 'stays'")["excess_percent"].max() < 0.001
assert excess["region 1", "control centre"] < 0.7 * excess["region 1", "flow"]
assert abs(excess["the centre", "control centre"] / excess["the centre", "flow"] - 1) < 1e-3
""",
    "tracking": """
fast, slow = (run.summary for run in runs.values())
assert fast["recovery_seconds"] < 2 < 15 < slow["recovery_seconds"]
assert slow["mean_imbalance_mw"] > 8 * fast["mean_imbalance_mw"]
assert fast["old_flows_mean_excess_percent"] > 10 * fast["mean_excess_percent"]
""",
    "anderson": """
rounds, seconds = (result.profile(name).set_index("method")["geometric_mean"] for name in result.summary["measures"])
assert result.runs["optimal"].all() and 2.5 * rounds["Anderson"] < rounds["admm"]
assert 2 * seconds["flow"] < seconds["Anderson"] < seconds["admm"] < 1.5 * seconds["Anderson"]
assert len(open("anderson.py").readlines()) < 30
""",
    "learned-penalty": """
assert table.max().max() < 1000 and means["fixed, with hindsight"] < means["learned"] < 1.2 * means["fixed"]
assert len(open("penalty_env.py").readlines()) < 40
""",
    "closed-loop": """
same, other, mended = (np.abs(errors_mw[5:]).mean() for errors_mw in errors.values())
assert same < 0.01 and other > 1 and mended < other / 10
""",
    "emission-cap": """
assert table["optimal"].all()
assert table["rounds"]["no cap"] < table["rounds"]["split"] < table["rounds"]["shared"]
assert 0.95 < table["added_cost"]["shared"] / table["added_cost"]["split"] < 1
""",
    "who-pays": """
assert losses.loc["nobody"].abs().max() < 1 < losses["3"].drop("nobody").min()
assert losses["2"][["region 1", "region 4"]].max() < -1
assert losses.drop("nobody").sum(axis=1).between(14, 27).all()
""",
    "battery-day": """
idle, four, day = (run.summary["planned_cost"] for run in runs.values())
assert abs(idle - four - 14_100) < 100 and abs(idle - day - 14_800) < 100
assert all(abs(run.summary["planned_cost"] - run.summary["central_planned_cost"]) < 10 for run in runs.values())
""",
    "secure-dispatch": """
assert table["optimal"].all()
assert (100 * (table["cost"] / table["cost"][0] - 1)).round(1).tolist() == [0, 9.6, 9.6, 3.4]
assert 5 * table["bytes_sent"][0] < table["bytes_sent"][2] < table["bytes_sent"][1] / 3
""",
    "slow-feeders": """
by_link = rises.set_index("feeders")
assert by_link["status"]["100ms"] == "converged" and by_link["imbalance_mw"].max() < 1.5
left = by_link["excess_percent"] / by_link["old_flows_excess_percent"]
assert left["300ms"] < 0.1 and 0.5 < left["1000ms"] < 0.8 and left["3000ms"] > 0.95
""",
    "learned-start": """
flat, voltages, with_prices, optimum = comparison.table["rounds_to_stay"]
assert voltages > 0.9 * flat and with_prices < 0.6 * flat and optimum < flat / 3
""",
    "real-network": """
assert real.summary["real"] and real.converged
assert all(real.summary[key] == replayed.summary[key] for key in ("rounds", "objective"))
""",
}


def commands_in(page):
    lines = (line for language, code in blocks(page) if language == "sh" for line in code.splitlines())
    commands = [shlex.split(line) for line in lines if line.startswith("tieline")]
    # A report takes longer than most of these runs, and has tests of its own.
    return [[*words, "--no-report"] if words[1] in ("run", "sweep") else words for words in commands]


@pytest.mark.parametrize("name", [name for name in WITH_EXAMPLES if scripts(name) or commands_in(name)])
@pytest.mark.manual
def test_the_examples_of_a_page_run(name, tmp_path):
    write_files(name, tmp_path)
    ran = [python("-m", *words, cwd=tmp_path) for words in commands_in(name)]
    ran += [python("-c", code, cwd=tmp_path) for code in scripts(name)]
    assert [done.stderr for done in ran if done.returncode] == []


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "delay" else pytest.mark.manual) for name in RECIPES]
)
def test_a_recipe_ends_in_a_figure_and_shows_what_it_says(name, tmp_path):
    page = f"recipes/{name}.md"
    write_files(page, tmp_path)
    ran = [python("-c", "\n".join([*scripts(page), CLAIMS[name]]), cwd=tmp_path)]
    ran += [python("-m", *words, cwd=tmp_path) for words in commands_in(page)]
    assert [done.stdout + done.stderr for done in ran if done.returncode] == []
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.manual
def test_the_notebook_runs_and_shows_its_figure(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(DOCS / "recipes" / "delay.ipynb", as_version=4)
    nbformat.validate(notebook)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert "image/png" in outputs[-1]["data"]


def test_the_readmes_script_runs(tmp_path):
    (script,) = scripts("../README.md")
    done = python("-c", script, cwd=tmp_path)
    assert (done.returncode, done.stdout.count("MW")) == (0, 3), done.stderr


def readme(section):
    return (ROOT / "README.md").read_text(encoding="utf-8").partition(section)[2].partition("\n## ")[0]


def results(name):
    return pd.read_csv(DOCS / "results" / f"{name}.csv")


def test_the_readmes_headline_figures_are_those_that_the_benchmarks_wrote():
    text = " ".join(readme("## Headline figures").split())
    set_ups = [
        ("paper-waiting", "polish-40"),
        ("flow-polish", "40 regions"),
        ("flow-polish", "40 regions, all line limits"),
        ("flow-datagrams", "30% loss, wait for all"),
        ("tree-polish", "40 regions"),
    ]
    rows = [results(name).set_index("set-up").loc[set_up] for name, set_up in set_ups]
    rows += [
        results("large-grids").set_index(["case", "regions"]).loc["case_ACTIVSg70k", count] for count in (52, 1000)
    ]
    stated = re.findall(r"\| (\d+) \| (-?0\.\d+) \|", text)
    for (rounds, gap), row in zip(stated, rows, strict=True):
        assert (int(rounds), gap) == (row["rounds"], f"{row['gap (%)']:.{len(gap.partition('.')[2])}f}")

    flow, central, peers = map(results, ("pglib-flow", "pglib-central", "central-peers"))
    within = ((flow["status"] == "converged") & (flow["gap_percent"].abs() < 0.05)).sum()
    largest_s = results("central-large").set_index("case")["now (s)"]["78484_epigrids"]
    ratios = peers["Ipopt with MUMPS (s)"] / peers["the kernel (s)"]
    assert f"on {within} of the {len(flow)} PGLib-OPF cases" in text
    assert f"finds all {central['counts'].sum()} of" in text
    assert central["counts"].all()
    assert f"solves {central['buses'].max():,} buses in {largest_s:.0f} s" in text
    assert f"it is {ratios.min():.0f} to {ratios.max():.0f} times" in text


def test_the_readmes_first_output_is_that_of_the_benchmark():
    row = results("flow-polish").set_index("set-up").loc["40 regions"]
    time = f"{row['rounds']} rounds and {row['simulated (s)']:.3g} simulated seconds"
    assert f"Converged in {time}, {-row['gap (%)']:g} % below" in readme("# tieline")
    assert f"{results('runtimes')['objective'][0]:,.2f} $/h" in readme("# tieline")


def finding_as_stored():
    axes = ["network.latency", "partition.regions", "applied"]
    table = results("imbalance").query("`timing.deadline` == '5s'").set_index(axes)
    rows = [(latency, "the schedule", "") for latency in ("10ms", "100ms", "1s")]
    rows += [("1s", "the schedule", "old_flows_"), ("1s", "the schedule, and the load stays", "")]
    return [
        [
            table.loc[(latency, regions, applied), f"{kind}{measure}_mean"]
            for regions in (6, 40)
            for measure in ("imbalance_mw", "excess_percent")
        ]
        for latency, applied, kind in rows
    ]


def test_the_readmes_finding_has_the_figures_of_the_studys_table():
    stated = np.array(re.findall(r"\| ([\d.]+) " * 4 + r"\|$", readme("## A finding"), re.MULTILINE), dtype=float)
    assert np.allclose(stated, finding_as_stored(), rtol=0.005, atol=[0.051, 0.0051] * 2)


@pytest.mark.large
def test_a_part_of_the_study_gives_the_readmes_finding_again(tmp_path):
    keys = {"runtime": "inline", "partition.seed": 0, "method.start": "steady", "timing.deadline": "5s"}
    scenario = tieline.Scenario.load("polish-40-flow", keys | {"grid.load_scale": 0.98})
    vary = {"network.latency": ["100ms", "1s"], "partition.regions": [6, 40]}
    runs = tieline.sweep(tieline.Study(scenario, vary, seeds=5), tmp_path, report=False).runs
    found = runs.groupby(list(vary))[["imbalance_mw", "excess_percent"]].mean().to_numpy().reshape(2, 4)
    assert np.abs(np.log2(found / finding_as_stored()[1:3])).max() < 1  # half-finished runs differ between processors


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_matches_the_code(name):
    assert (DOCS / name).read_text(encoding="utf-8") == PAGES[name](), "run: python -m docs.reference"


def test_the_readmes_links_lead_somewhere():
    """Zensical checks those of the other pages."""
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', (ROOT / "README.md").read_text(encoding="utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_every_page_is_in_the_navigation_and_every_table_is_linked():
    navigation = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    pages = {page.relative_to(DOCS).as_posix(): page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md")}
    assert set(re.findall(r"[\w/-]+\.md", navigation)) == set(pages)
    linked = set(re.findall(r"\(results/([\w.-]+)\)", "".join(pages.values())))
    assert linked == {file.name for file in (DOCS / "results").iterdir()}


def test_every_file_that_names_the_release_names_this_one():
    for name in ("CITATION.cff", "deploy/Dockerfile", "deploy/rayjob.yaml", "docs/installing.md"):
        assert re.search(rf"(version: |tieline[:-]){re.escape(version('tieline'))}\b", (ROOT / name).read_text()), name


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_the_scenario_scripts_run_on_a_small_grid(script, tmp_path):
    done = python("-m", f"tieline.scenarios.scripts.{script.stem}", "case14", "3", "inline", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "converged" in done.stdout


def test_the_images_build_gets_the_source_and_no_secret(tmp_path):
    """As in Docker, patterns start at the root and cover a folder's content, and the last that matches decides."""
    packages = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
    source = {path.relative_to(ROOT) for folder in packages for path in (ROOT / folder).rglob("*.*") if path.is_file()}
    needed = {path for path in source if path.suffix != ".pyc" and not path.name.startswith(".")}
    needed |= set(map(Path, ("pyproject.toml", "README.md", "LICENSE")))
    private = ["ray-token", "dashboards/monitoring/ray-token", ".env", "api/.env", ".git/config", "deploy/kubeconfig"]
    private += ["our-grid.m", "key.pem", "day/inputs/loads.csv", "scenarios/runs/a/summary.json"]
    for path in (tmp_path / name for name in (*needed, *private)):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    sent = {path for path in tmp_path.rglob("*") if path.is_file()}
    for sign, pattern in re.findall(r"^(!?)([^#\n].*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        matched = {path for top in tmp_path.glob(pattern) for path in (top, *top.rglob("*")) if path.is_file()}
        sent = sent | matched if sign else sent - matched
    assert {path.relative_to(tmp_path) for path in sent} == needed


def test_the_image_copies_only_the_wheel_and_runs_as_a_numbered_user():
    last_stage = (ROOT / "deploy" / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    assert re.findall(r"^(?:COPY|ADD) (\S+)", last_stage, re.MULTILINE) == ["--from=build"]
    (user,) = re.findall(r"^USER (.+)", last_stage, re.MULTILINE)
    assert int(user) > 0
    assert f"--uid {user} " in last_stage  # or the home folder would be another's


def test_the_rayjob_manifest_fits_this_tieline():
    job = yaml.safe_load((ROOT / "deploy" / "rayjob.yaml").read_text())["spec"]
    arguments = _parser().parse_args(shlex.split(job["entrypoint"])[1:])
    assert tieline.Scenario.load(arguments.scenario).to_dict()["runtime"]["kind"] == "ray"
    assert job["rayClusterSpec"]["authOptions"] == {"mode": "token"}  # or the operator cannot ask how the job is doing
    assert job["rayClusterSpec"]["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
