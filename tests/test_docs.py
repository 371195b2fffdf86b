"""The manual's examples run, and its reference pages match the code."""

import re
import shlex
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

import tieline
import tieline.scenarios
from docs.reference import PAGES
from tests.forked import python
from tieline.cli import _parser

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted((Path(tieline.scenarios.__file__).parent / "scripts").glob("*.py"))


def blocks(page):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def write_example(page, folder):
    """Write each block whose first line is a comment with a file's name."""
    for _, code in blocks(page):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            (folder / named[1]).write_text(code, encoding="utf-8")


@pytest.mark.parametrize(
    "page_name",
    [
        "tutorial.md",
        "own-method.md",
        "network.md",
        "studies.md",
        "figures.md",
        "own-agent.md",
        "deadlines.md",
        "filters.md",
        "backbones.md",
    ],
)
@pytest.mark.slow
def test_the_examples_of_a_page_run(page_name, tmp_path):
    write_example(page_name, tmp_path)
    ran = []
    for language, code in blocks(page_name):
        if language == "python" and not re.match(r"# \S+\.py\n", code):
            ran.append(python("-c", code, cwd=tmp_path))
        elif language == "sh":
            commands = [shlex.split(line) for line in code.splitlines() if line.startswith("tieline")]
            ran += [python("-m", *words, cwd=tmp_path) for words in commands]
    assert ran
    assert [done.stderr for done in ran if done.returncode] == []


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_matches_the_code(name):
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == PAGES[name](), "run: python -m docs.reference"


def test_links_lead_somewhere():
    for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', path.read_text(encoding="utf-8"))
        assert [target for target in targets if not (path.parent / target).exists()] == []


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_the_scenario_scripts_run_on_a_small_grid(script, tmp_path):
    done = python("-m", f"tieline.scenarios.scripts.{script.stem}", "case14", "3", "inline", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "converged" in done.stdout


def test_the_rayjob_manifest_fits_this_tieline():
    job = yaml.safe_load((ROOT / "deploy" / "rayjob.yaml").read_text())["spec"]
    arguments = _parser().parse_args(shlex.split(job["entrypoint"])[1:])
    assert tieline.Scenario.load(arguments.scenario).to_dict()["runtime"]["kind"] == "ray"
    assert job["rayClusterSpec"]["authOptions"] == {"mode": "token"}  # or the operator cannot ask how the job is doing
    assert job["rayClusterSpec"]["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
