import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import tieline
from tests.cases import awkward, run, struct
from tieline.grid import columns as c
from tieline.grid.files.matlab.statements import evaluate
from tieline.grid.files.reading import find_case, load_case
from tieline.grid.files.writing import write_case

TABLES = ("bus", "gen", "branch", "gencost", "dcline")
CASE9 = find_case("case9").read_text()


def same(one, other):
    return one.base_mva == other.base_mva and all(np.array_equal(getattr(one, t), getattr(other, t)) for t in TABLES)


@pytest.mark.parametrize(("name", "load_mw"), [("case33bw", 3.715), ("case69", 3.8021), ("case18", 11.6)])
def test_statements_after_the_tables_are_applied(name, load_mw):
    assert load_case(name).bus[:, c.PD].sum() == pytest.approx(load_mw)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("[1 -2, 3 - 1, 4-1 +5]", [[1, -2, 2, 3, 5]]),
        ("[12/sqrt(4) -Inf ... a note\n 1d2; 1 2 3 % more\n]", [[6, -np.inf, 100], [1, 2, 3]]),
        ("[-2^2 2^-1 2^3^2 (1 + 2)*3]", [[-4, 0.5, 64, 9]]),
        ("[1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("[1 2; 3 4]; mpc.x(end+1, :) = [5 6]; mpc.x(1, :) = []", [[3, 4], [5, 6]]),
        ("[1 2; 3 4]; mpc.x(mpc.x(:, 1) > 2, 2) = 0", [[1, 2], [3, 0]]),
        ("[1:3; 6:-2:2]./2", [[0.5, 1, 1.5], [3, 2, 1]]),
        ("1; if mpc.x > 1, mpc.x = 2; elseif 1, mpc.x = 3; else, mpc.x = 4; end", [[3]]),
        ("1; copy = mpc; copy.x = 2", [[1]]),
        ("1;\n%{\nmpc.x = 2;\n%}\nreturn\nmpc.x = 3", [[1]]),
        ("0; define_constants; mpc.x = [PD ANGMIN PC1]", [[3, 12, 11]]),
    ],
)
def test_matlab_is_read_as_matlab_reads_it(source, expected):
    assert np.atleast_2d(evaluate(f"mpc.x = {source};")[0]["x"]).tolist() == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("system('echo');", "not one that tieline evaluates"),
        ("for k = 1:3\nend", "not one that tieline evaluates"),
        ("mpc.bus(:, 3) = rand(9, 1);", "'rand' is neither defined"),
        ("mpc.bus(:, 3) = sqrt(-1);", "not a real number"),
        ("x = zeros(1e6, 1e6);", "more than 30,000,000"),
        ("x = 1:1e12;", "more than 30,000,000"),
        ("x = 3i;", "a separator after the number"),
        ("x = mpc.bus * mpc.bus;", "between matrices"),
        ("x = " + "(" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_outside_the_subset_is_refused_with_its_line(tmp_path, statement, cause):
    (tmp_path / "c.m").write_text(CASE9 + statement)
    with pytest.raises(tieline.InputError, match=rf"c\.m, line {CASE9.count(chr(10)) + 1}: .*{cause}"):
        load_case(tmp_path / "c.m")


def test_a_bad_row_is_named_by_its_line(tmp_path):
    lines = CASE9.split("\n")
    row = lines.index("mpc.branch = [") + 2
    lines[row] = lines[row].replace("5", "77", 1)
    (tmp_path / "c.m").write_text("\n".join(lines))
    with pytest.raises(tieline.InputError, match=f"line {row + 1}: branch row 2: bus 77 is not in the bus table"):
        load_case(tmp_path / "c.m")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_any_encoding_and_line_ending(tmp_path, encoding, newline):
    (tmp_path / "c.m").write_bytes((CASE9 + "% Zürich\n").replace("\n", newline).encode(encoding))
    assert same(load_case(tmp_path / "c.m"), load_case("case9"))


def test_mat_files_and_dictionaries(tmp_path):
    savemat(tmp_path / "struct.mat", {"mpc": struct("case9") | {"version": "2"}})
    savemat(tmp_path / "loose.mat", struct("case9"))
    for source in (tmp_path / "struct.mat", tmp_path / "loose.mat", struct("case9")):
        assert same(load_case(source), load_case("case9"))
    (tmp_path / "bad.mat").write_bytes((tmp_path / "struct.mat").read_bytes()[:300])
    with pytest.raises(tieline.InputError, match="not a readable MAT-file"):
        load_case(tmp_path / "bad.mat")


def test_what_is_not_modelled_is_named():
    case = struct("case9") | {"storage": np.ones((1, 3)), "A": np.ones((1, 24))}
    case["gen"][0, c.PC2] = 100
    text = " ".join(load_case(case).warnings)
    assert all(name in text for name in ("storage", "user constraints", "capability curves"))
    assert "DC lines are left out" in load_case("case_RTS_GMLC").warnings[0]
    assert len(load_case("case_RTS_GMLC", dc_lines=True).dcline) == 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_pandapower_networks_have_pandapowers_optimum(tmp_path):
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case14()
    net.trafo["pfe_kw"], net.trafo["i0_percent"] = 300.0, 0.01
    pandapower.to_json(net, str(tmp_path / "net.json"))
    objectives = [tieline.solve(source).summary["objective"] for source in (net, tmp_path / "net.json")]
    distributed = run(net, 2, tmp_path / "run")
    pandapower.runopp(net, numba=False)
    assert objectives == pytest.approx([net.res_cost] * 2, rel=1e-5)
    assert distributed.buses.set_index("bus")["vm_pu"].to_dict() == pytest.approx(net.res_bus.vm_pu.to_dict(), abs=0.01)
    pandapower.create_dcline(net, 0, 5, 10, 1, 0, 1, 1)
    with pytest.raises(tieline.InputError, match="'dcline' elements are not modelled"):
        load_case(net)


def test_pandapower_json_may_not_name_other_code(tmp_path):
    inner = {"bus": {"_module": "subprocess", "_class": "run", "_object": "true"}}
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": inner}
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(tieline.InputError, match="asks to load code from 'subprocess'"):
        load_case(tmp_path / "net.json")


@given(
    loads=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=25, max_size=25),
    names=st.lists(st.text("ab '\"%;{}<>\u00e9", max_size=6), min_size=25, max_size=25),
)
def test_a_written_case_reads_back_the_same(tmp_path, loads, names):
    case = replace(load_case(awkward()[0]), bus_names=tuple(names))
    case.bus[:, c.PD], case.gen[0, c.QMIN] = loads, -np.inf
    write_case(case, tmp_path / "c.m")
    again = load_case(tmp_path / "c.m")
    assert same(again, case)
    assert again.bus_names == case.bus_names


PIECES = ["", *"[](){};,'\"%=:.^*/-~&\n\0 9eX", "...", "end", "if ", "Inf", "NaN", "1e999", "mpc", "mpc.bus(", "[]"]


@settings(max_examples=400)
@given(st.sampled_from(["case9", "case33bw", "case30pwl"]), st.randoms(use_true_random=True), st.integers())
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_with_its_line(tmp_path, name, rng, seed):
    rng.seed(seed)
    text = "\n".join(line for line in find_case(name).read_text().split("\n") if not line.startswith("%"))
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 1, 1, 5, 40]) :]
    (tmp_path / "c.m").write_text(text)
    try:
        outcome = load_case(tmp_path / "c.m").name
    except tieline.InputError as error:
        outcome = str(error)
    assert outcome == "c" or "c.m, line " in outcome or "not a MATPOWER case" in outcome
