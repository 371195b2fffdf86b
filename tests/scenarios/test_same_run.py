"""Two runs are the same only if they hold the same. A study reuses no other, and shares no work between others."""

import dataclasses
import json
import os
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas
import pytest

import tieline
from docs.examples import write_files
from tests.forked import python
from tieline.grid.files.reading import load_case
from tieline.scenarios import studies
from tieline.scenarios.digests import digest
from tieline.scenarios.schema.plugins import outside_name
from tieline.scenarios.studies.fingerprint import Fingerprints
from tieline.scenarios.studies.study import design_of

BASE = tieline.Scenario("case14", 3, runtime="inline", method={"max_rounds": 50})  # a lie would take hundreds
LATENCIES = {"network.latency": ["1ms", "10ms"]}
PAYS = "communication_pays_seconds"
STUDY = """
vary.network.latency = ["1ms", "10ms"]
[scenario]
case = "case14"
regions = 3
runtime = "inline"
method.max_rounds = 50
filters = [{ kind = "mine:Lie", from = 1, columns = "price_p" }]
"""
LIE = "import tieline\n{}\nclass Lie(tieline.Filter):\n    def apply(self, rows):\n        return rows * {}\n"
# Where the factor stands: the files of the filter, with FACTOR for it.
PLACES = {
    "constant": {"mine.py": LIE.format("K = FACTOR", "K")},
    "function": {"mine.py": LIE.format("def k():\n    return FACTOR", "k()")},
    "helper": {"mine.py": LIE.format("import helper", "helper.K"), "helper.py": "K = FACTOR\n"},
    "base class": {
        "mine.py": "import base\nclass Lie(base.Lie):\n    pass\n",
        "base.py": LIE.format("", "FACTOR"),
    },
    "data file": {
        "mine.py": LIE.format("import pathlib", "float((pathlib.Path(__file__).parent / 'k').read_text())"),
        "k": "FACTOR",
    },
    "data file read once": {
        "mine.py": LIE.format("import numpy as np\nK = np.loadtxt(__file__[:-7] + 'k')", "K"),
        "k": "FACTOR",
    },
    "fitted model": {
        "mine.py": LIE.format(
            "from sklearn.preprocessing import StandardScaler\nk = StandardScaler().fit([[FACTOR]]).inverse_transform",
            "k([[0.0]]).item()",
        )
    },
}
# These keep it in their one file.
IN_ONE_FILE = {
    "partial": (
        "import functools\ndef f(k): return k\nk = functools.update_wrapper(functools.partial(f, FACTOR), f)",
        "k()",
    ),
    "cached method": (
        "import functools\nclass M:\n def __init__(s, k): s.k = k\n @functools.cache\n def p(s): return s.k\n"
        "k = M(FACTOR).p",
        "k()",
    ),
    "ufunc": ("import numpy as np\nk = np.frompyfunc(lambda x: x * FACTOR, 1, 1)", "k(1.0)"),
    "metaclass": ("class Meta(type): k = FACTOR\nclass B(metaclass=Meta): pass", "B.k"),
    "attribute load": ("class B: load = FACTOR", "B.load"),
    "attribute ready": ("class B: ready = FACTOR", "B.ready"),
}
PLACES |= {place: {"mine.py": LIE.format(*parts)} for place, parts in IN_ONE_FILE.items()}
# What cannot be pickled cannot be checked for changes at run time.
KNOWN = {"constant", "function", *IN_ONE_FILE} - {"cached method", "ufunc"}
pytestmark = pytest.mark.filterwarnings("ignore:no stored run of")


def lie(factor):
    class Lie(tieline.Filter):
        def apply(self, rows):
            return rows * factor

    return Lie


def lying(kind, **settings):
    return {"filters": [{"kind": kind, "from": 1, "columns": "price_p", **settings}]}


@pytest.fixture(scope="module")
def gaps():
    """By the factor, from the bundled filter that does the same."""
    found = {k: tieline.run(BASE.updated(lying("tamper", factor=k))).summary["gap_percent"] for k in (1.0, 1.25)}
    assert found[1.0] < 0.01 < 1 < found[1.25]
    return found


def write(folder, files, factor):
    folder.mkdir(exist_ok=True)
    for name, text in (files | {"study.toml": STUDY}).items():
        (folder / name).write_text(text.replace("FACTOR", f"{factor:.2f}"))


@pytest.mark.parametrize("place", PLACES)
def test_an_edit_of_the_users_code_makes_the_runs_again(place, gaps, tmp_path):
    for factor, reused in ((1.0, 0), (1.25, 0), (1.25, 2 if place in KNOWN else 0)):
        write(tmp_path, PLACES[place], factor)
        if place == "data file read once":
            sys.modules.pop("mine", None)  # as in a new process, since Python runs a module only at its import
        result = tieline.sweep(tmp_path / "study.toml", tmp_path / "out", report=False)
        assert result.runs["gap_percent"].tolist() == pytest.approx([gaps[factor]] * 2)
        assert result.reused == reused
        assert any("no stored run of" in text for text in result.summary["warnings"]) == (place not in KNOWN)
    assert len(list((tmp_path / "out" / "runs").glob("*.json"))) == 2


def test_so_it_does_between_commands_which_say_what_they_reused(gaps, tmp_path):
    for factor, is_reused in ((1.0, False), (1.0, True), (1.25, False)):
        write(tmp_path, PLACES["constant"], factor)
        done = python("-m", "tieline", "sweep", "study.toml", "--no-report", cwd=tmp_path)
        assert ("2 of the 2 runs were already in the folder" in done.stdout) == is_reused, done.stderr
        assert tieline.load(tmp_path / "runs" / "study").runs["gap_percent"][0] == pytest.approx(gaps[factor])


def test_a_notebooks_class_and_its_constant_count_as_they_are_now(gaps, tmp_path, monkeypatch):
    notebook = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", notebook)

    def sweep_after(cell):
        exec(cell, vars(notebook))
        result = tieline.sweep(tieline.Study(BASE.updated(lying(notebook.Lie)), LATENCIES), tmp_path, report=False)
        return result.runs["gap_percent"][0], result.reused

    assert sweep_after(LIE.format("K = 1.0", "K")) == (pytest.approx(gaps[1.0]), 0)
    assert sweep_after("K = 1.25") == (pytest.approx(gaps[1.25]), 0)
    assert sweep_after(LIE.format("", "K")) == (pytest.approx(gaps[1.25]), 0)
    assert sweep_after(LIE.format("", "1.0")) == (pytest.approx(gaps[1.0]), 0)


@pytest.mark.parametrize("change", ["mine.Lie.k = 1.25", "mine.K[0] = 1.25"])
@pytest.mark.parametrize("importer", ["tieline", "the user"])
def test_a_value_that_is_set_at_run_time_makes_the_runs_again(change, importer, gaps, tmp_path, monkeypatch):
    source = LIE.format("K = [1.0]", "K[0] * self.k") + "    k = 1.0\n"
    write(tmp_path, {"mine.py": source}, 1.0)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    tieline.sweep(tmp_path / "study.toml", tmp_path / "out", report=False)
    if importer == "the user":
        del sys.modules["mine"]
    monkeypatch.syspath_prepend(tmp_path)
    exec(f"import mine\n{change}", {})
    with pytest.warns(UserWarning, match="no stored run of 'mine:Lie' is reused"):
        changed = tieline.sweep(tmp_path / "study.toml", tmp_path / "out", report=False)
    del sys.modules["mine"]
    assert (changed.runs["gap_percent"][0], changed.reused) == (pytest.approx(gaps[1.25]), 0)
    as_written = tieline.sweep(tmp_path / "study.toml", tmp_path / "out", report=False)
    assert (as_written.runs["gap_percent"][0], as_written.reused) == (pytest.approx(gaps[1.0]), 0)


def test_runs_of_a_class_from_before_an_edit_do_not_stand_for_the_edited_one(gaps, tmp_path):
    write(tmp_path, PLACES["constant"], 1.0)
    study = tieline.Study.load(tmp_path / "study.toml")
    write(tmp_path, PLACES["constant"], 1.25)
    assert tieline.sweep(study, tmp_path / "out", report=False).runs["gap_percent"][0] == pytest.approx(gaps[1.0])
    edited = tieline.sweep(tmp_path / "study.toml", tmp_path / "out", report=False)
    assert (edited.runs["gap_percent"][0], edited.reused) == (pytest.approx(gaps[1.25]), 0)


def test_the_manuals_method_is_reused_and_so_are_bundled_ones_beside_a_closure(tmp_path):
    class Mine(tieline.methods.Flow):
        pass

    write_files("own-method.md", tmp_path)
    scenario = BASE.updated({"python_path": tmp_path, "method.max_rounds": 20})
    vary = {"method.name": ["flow", tieline.methods.Admm, "my_method:Consensus", Mine]} | LATENCIES
    sweeps = (tieline.sweep(tieline.Study(scenario, vary), tmp_path / "out", report=False) for _ in range(2))
    assert [result.reused for result in sweeps] == [0, 6]


def test_a_steady_start_leaves_a_notebooks_class_with_its_constants(monkeypatch):
    notebook = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    exec("import tieline\nK = 1\nclass Mine(tieline.methods.Flow):\n    def k(self):\n        return K", vars(notebook))
    tieline.run(BASE.updated({"method": {"name": notebook.Mine, "start": "steady"}}))
    notebook.K = 2
    assert notebook.Mine.k(None) == 2


@pytest.mark.parametrize("place", ["constant", "helper"])
def test_modules_of_one_name_in_two_folders_are_each_their_own(place, gaps, tmp_path):
    for factor in gaps:
        write(tmp_path / str(factor), PLACES[place], factor)
    studies = {factor: tieline.Study.load(tmp_path / str(factor) / "study.toml") for factor in gaps}
    for factor, study in studies.items():
        assert tieline.sweep(study, tmp_path / f"out-{factor}", report=False).runs["gap_percent"][0] == pytest.approx(
            gaps[factor]
        )


def test_a_module_that_the_user_has_imported_stays_and_is_not_taken_for_another(gaps, tmp_path, monkeypatch):
    write(tmp_path / "imported", PLACES["constant"], 1.0)
    write(tmp_path / "other", PLACES["constant"], 1.25)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    monkeypatch.syspath_prepend(tmp_path / "imported")
    import mine

    assert tieline.run(BASE.updated(lying(mine.Lie))).summary["gap_percent"] == pytest.approx(gaps[1.0])
    other = BASE.updated(lying("mine:Lie") | {"python_path": tmp_path / "other"})
    assert tieline.run(other).summary["gap_percent"] == pytest.approx(gaps[1.25])
    assert sys.modules.pop("mine") is mine


def test_classes_of_one_name_are_each_their_own(gaps, tmp_path):
    scenarios = {factor: BASE.updated(lying(lie(factor))) for factor in gaps}
    assert {k: tieline.run(one.updated({"seed": 0})).summary["gap_percent"] for k, one in scenarios.items()} == gaps
    axis = [{"label": str(factor), **lying(lie(factor))} for factor in gaps]
    assert tieline.sweep(tieline.Study(BASE, {"lie": axis}), tmp_path, report=False).runs["gap_percent"].tolist() == [
        *gaps.values()
    ]
    both = {"filters": lying(lie(1.25))["filters"] + lying(lie(1.0))["filters"]}
    assert tieline.run(BASE.updated(both)).summary["gap_percent"] == gaps[1.25]


def test_methods_of_one_name_can_be_the_values_of_an_axis(tmp_path):
    def stiffer(factor):
        class Stiffer(tieline.methods.Admm):
            def __init__(self, boundary, settings):
                super().__init__(boundary, settings)
                self.unit *= factor

        return Stiffer

    methods = [stiffer(1), stiffer(3)]
    base = BASE.updated({"method.max_rounds": None})
    runs = tieline.sweep(tieline.Study(base, {"method.name": methods} | LATENCIES), tmp_path, report=False).runs
    alone = [tieline.run(base.updated({"method": method})).summary["rounds"] for method in methods]
    assert runs["rounds"][::2].tolist() == alone
    assert runs["method.name"].nunique() == len(set(alone)) == 2


def test_two_data_frames_are_each_their_own(tmp_path):
    def places(step):
        return pandas.DataFrame({"bus": range(1, 15), "latitude": 40 + step * np.arange(14), "longitude": 10.0})

    scenario = BASE.updated({"network": "fibre"})
    axis = [{"label": str(step), "grid": {"coordinates": places(step)}} for step in (0.01, 2.0)]
    near, far = tieline.sweep(tieline.Study(scenario, {"size": axis}), tmp_path, report=False).runs["simulated_seconds"]
    assert [near, far] == [
        tieline.run(scenario.updated({"grid": one["grid"]})).summary["simulated_seconds"] for one in axis
    ]
    assert far > 2 * near


def test_settings_that_print_alike_are_each_their_own(tmp_path):
    class Quiet(tieline.methods.Admm):
        @dataclasses.dataclass(frozen=True)
        class Settings:
            rho: float = dataclasses.field(default=3.0, repr=False)

    scenario = BASE.updated({"method": Quiet, "method.max_rounds": None})
    runs = tieline.sweep(tieline.Study(scenario, {"method.rho": [3.0, 9.0]} | LATENCIES), tmp_path, report=False).runs
    alone = [tieline.run(scenario.updated({"method.rho": rho})).summary["rounds"] for rho in (3.0, 9.0)]
    assert runs["rounds"][::2].tolist() == alone
    assert alone[0] != alone[1]


def test_a_row_with_no_deadline_has_the_baselines(tmp_path):
    scenario = BASE.updated({"grid.load_scale": 1.03, "method.start": "optimum"})
    runs = tieline.sweep(tieline.Study(scenario, {"timing.deadline": ["200ms", "none"]}), tmp_path, report=False).runs
    alone = tieline.run(scenario).summary["old_dispatch_imbalance_mw"]
    assert alone > 5
    assert runs["old_dispatch_imbalance_mw"].tolist() == [alone, alone]


def test_a_share_that_needs_too_many_seeds_is_refused_at_once():
    requirement = {"key": "network.latency", "best": "1ms", "worst": "1s", "at_most": {"simulated_seconds": 2}}
    with pytest.raises(tieline.InputError, match=r"requirement\.share: needs 2,995,7.* seeds"):
        tieline.Study(BASE, {}, requirement=requirement | {"share": 0.999999999})


def test_a_grown_study_says_how_many_runs_it_reused(tmp_path):
    assert tieline.sweep(tieline.Study(BASE, LATENCIES), tmp_path, report=False).reused == 0
    grown = tieline.sweep(tieline.Study(BASE, LATENCIES, seeds=3), tmp_path, report=False)
    assert repr(grown) == "StudyResult(name='study', runs=6, reused=2)"


def test_other_rows_of_deadlines_make_the_runs_again(tmp_path):
    found = []
    for rows in (12, 3):
        scenario = BASE.updated({"method.start": "steady", "grid.load_scale": 1.03, "output.deadlines": rows})
        study = tieline.Study(scenario, {"seed of the partition": [{"label": "0"}]}, measures=[PAYS])
        found.append(tieline.sweep(study, tmp_path, report=False).runs[PAYS][0])
        assert found[-1] == tieline.run(scenario).summary[PAYS]
    assert found[0] != found[1]
    assert tieline.sweep(study, tmp_path, report=False).reused == 1


@pytest.mark.parametrize(("measure", "reused"), [("solve_seconds", 1), (PAYS, 0), ("bytes_sent", 2)])
def test_a_run_is_made_again_for_a_measure_that_it_did_not_take(measure, reused, tmp_path):
    scenario = BASE.updated({"method.start": "steady", "grid.load_scale": 1.03})
    tieline.sweep(tieline.Study(scenario, LATENCIES), tmp_path, report=False)
    asked = tieline.sweep(tieline.Study(scenario, LATENCIES, measures=[measure]), tmp_path, report=False)
    assert (asked.reused, asked.runs[measure].count()) == (reused, 2)


def test_one_run_of_another_release_closes_the_folder_to_a_study(tmp_path, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    monkeypatch.chdir(tmp_path)
    study = tieline.Study(BASE, LATENCIES)
    folder = tieline.sweep(study, report=False).folder
    record = folder / "runs" / "000002.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"tieline": "0.4.0"}))
    before = files()
    with pytest.raises(tieline.InputError, match=r"runs of tieline 0\.4\.0, .*another folder, or use --overwrite"):
        tieline.sweep(study, folder, report=False)
    assert tieline.sweep(study, report=False).folder == Path("runs/study-2")
    assert files() == before
    assert tieline.sweep(study, folder, overwrite=True, report=False).reused == 0
    assert tieline.sweep(study, folder, report=False).reused == 2


def test_every_field_of_a_case_counts():
    case = load_case("case9")
    fingerprints = Fingerprints()
    scenario = design_of(tieline.Study(BASE, {})).base.settings
    changed = [dataclasses.replace(case, **{field.name: "other"}) for field in dataclasses.fields(case)]
    assert len({fingerprints.of(scenario, one) for one in (case, *changed)}) == 1 + len(changed)


def test_equal_values_have_one_digest():
    table = np.arange(6.0).reshape(2, 3)
    row = (1, "a")
    assert digest([table, table, row, row, 2.0]) == digest(
        [table.copy(), np.asfortranarray(table), (1, "a"), tuple([1, "a"]), np.float64(2)]  # noqa: C409
    )


@pytest.mark.long
def test_a_study_of_objects_goes_on_in_another_process(tmp_path):
    program = """
import pandapower.networks, pandas, tieline
loads = pandas.DataFrame({"all": [1.0, 1.01]})
cases = {"frames": tieline.read_case("case9"), "pandapower": pandapower.networks.case9()}
for name, case in cases.items():
    keys = {"series": {"loads": loads, "interval": "5min"}, "method.max_rounds": 2, "method.start": "flat"}
    scenario = tieline.Scenario(case, 2, runtime="inline").updated(keys)
    print(tieline.sweep(tieline.Study(scenario, {"network": ["lan"]}), name, report=False).reused)
"""
    for seed, printed in (("1", ["0", "0"]), ("2", ["1", "1"])):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        done = subprocess.run(
            [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.stdout.split() == printed, done.stderr


def test_a_digest_tells_apart_what_prints_alike():
    long = np.zeros(5000)
    values = [
        1,
        1.0,
        True,
        "1",
        b"1",
        [1],
        {1},
        {1: 1},
        [[1], 2],
        [[1, 2]],
        long,
        np.where(np.arange(5000) == 2500, 1, long),
    ]
    values += [long.reshape(50, 100), long.astype(int), {1: 1, 2: 2}, {2: 2, 1: 1}]
    assert len(set(map(digest, values))) == len(values)


@pytest.mark.parametrize(
    "source",
    [
        "open(name)",
        "import numpy as np; np.load(name)",
        "import numpy; reader = numpy",
        "from numpy import loadtxt as f",
        "from numpy import *",
        "import scipy.linalg; scipy.io.loadmat(name)",
        "import os",
        "import json_of_mine",
        "from . import math",
        "def f():\n import helper",
        "import tieline; tieline.load(name)",
        "__import__(name)",
    ],
)
def test_a_source_that_may_read_from_outside_itself_is_told(source):
    assert outside_name(source.encode())
    assert not outside_name(b"import numpy as np, scipy.linalg\nnp.linalg.solve(scipy.linalg.inv(a), boundary.load)")


def test_two_codings_of_one_filter_differ_even_at_their_defaults(tmp_path):
    codings = [{"kind": "quantise", "precision": "single"}, {"kind": "quantise", "bits": 8}]
    vary = {"coding": [{"label": str(k), "filters": [coding]} for k, coding in enumerate(codings)]}
    runs = tieline.sweep(tieline.Study(BASE, vary), tmp_path, report=False).runs
    alone = [tieline.run(BASE.updated({"filters": [coding]})).summary["bytes_sent"] for coding in codings]
    assert runs["bytes_sent"].tolist() == alone
    assert alone[0] > 1.3 * alone[1]


@pytest.mark.parametrize("path", sorted(Path(studies.__file__).parent.glob("*.toml")), ids=lambda path: path.stem)
def test_no_two_combinations_of_a_bundled_study_are_taken_for_one(path):
    fingerprints = Fingerprints()
    cases = {}
    found = {}
    for combination in design_of(tieline.Study.load(path)).combinations:
        scenario = combination.scenario.settings
        name = scenario.grid.case
        if name not in cases:
            cases[name] = load_case(name)
        content = scenario.spelt_out()
        assert found.setdefault(fingerprints.of(scenario, cases[name]), content) == content
    assert len(found) > 1
