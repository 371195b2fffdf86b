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
        ("ones(2, 1) * [1 2] * [1 0; 1 1]", [[3, 2], [3, 2]]),
        ("repmat([1; 2], 1, 2)", [[1, 1], [2, 2]]),
        ("full(sparse([1 1 2], [2 2 1], [3 4 5], 2, 3))", [[0, 7, 0], [5, 0, 0]]),
        ("[length(ones(2, 5)) numel(ones(2, 5)) length([]) isempty([])]", [[5, 10, 0, 1]]),
        ("[]; mpc.x(3) = 7; mpc.x([1 2]) = [4; 5]; mpc.x(2) = []", [[4, 7]]),
        ("[1 2; 3 4]; mpc.x(2) = 0; mpc.x(mpc.x > 3) = -1", [[1, 2], [0, -1]]),
        (
            "[]; for k = 1:9\nif k == 2, continue, elseif k > 4, break, end\nmpc.x(end + 1, :) = [k -k]; end",
            [[1, -1], [3, -3], [4, -4]],
        ),
        ("1; while mpc.x < 20, mpc.x = 3 * mpc.x; end", [[27]]),
        (
            "[1 2]; mpc.x(1) = 3; y = mpc; z = mpc.x'; mpc.x(1) = 4; y.x(2) = 0; mpc.x = [mpc.x y.x z']",
            [[4, 2, 3, 0, 3, 2]],
        ),
        ("0; c = idx_dcline; [a, b] = size(ones(2, 3)); mpc.x = [c.LOSS1 c.PMIN a b]", [[17, 10, 2, 3]]),
        ("[sum([1 2; 3 4]) max([1 5 2]) min([1 5], 3) round(2.5) mod(-1, 3)]", [[4, 6, 5, 1, 3, 3, 2]]),
        ("1; if nargin > 0 && undefined, mpc.x = 2; end", [[1]]),
    ],
)
def test_matlab_is_read_as_matlab_reads_it(source, expected):
    assert np.atleast_2d(evaluate(f"mpc.x = {source};")[0]["mpc"]["x"]).tolist() == expected


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("system('echo');", "not one that tieline evaluates"),
        ("my_changes", "not one that tieline evaluates"),
        ("mpc = my_changes(mpc);", "'my_changes' is neither defined"),
        ("if rand > 0.5, mpc.bus(1, 3) = 9; end", "'rand' is neither defined"),
        ("if rand > 0.5, return; end", "'rand' is neither defined"),
        ("x = rand; y = x + 1; mpc.baseMVA = y;", "'rand' is neither defined"),
        ("for k = 1:1e7, for j = 1:1e7, end, end", "the file (computes|takes) more than"),
        ("".join(f"x{k} = ones(2000, 2000); " for k in range(400)), "holds more than"),
        ("a = {1}; for k = 1:99, a = {a, a}; end", "the file (holds|takes) more than"),
        ("mpc.bus(:, 3) = rand(9, 1);", "'rand' is neither defined"),
        ("mpc.bus(:, 3) = sqrt(-1);", "not a real number"),
        ("x = zeros(1e6, 1e6);", "more than 30,000,000"),
        ("x = 1:1e12;", "more than 30,000,000"),
        ("mpc.baseMVA = 3i;", "a separator after the number"),
        ("mpc.bus = mpc.bus / mpc.bus;", "between matrices"),
        ("x = " + "(" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_outside_the_subset_is_refused_with_its_line(tmp_path, monkeypatch, statement, cause):
    monkeypatch.setattr("tieline.grid.files.matlab.values.MAX_STEPS", 50_000)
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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_any_encoding_and_line_ending(tmp_path, encoding, newline):
    (tmp_path / "c.m").write_bytes((CASE9 + "% Zürich\n").replace("\n", newline).encode(encoding))
    assert same(load_case(tmp_path / "c.m"), load_case("case9"))


def test_utf_16_needs_its_byte_order_mark(tmp_path):
    (tmp_path / "c.m").write_bytes(("\ufeff" + CASE9).encode("utf-16-be"))
    assert same(load_case(tmp_path / "c.m"), load_case("case9"))
    (tmp_path / "c.m").write_bytes(CASE9.encode("utf-16-be"))
    with pytest.raises(tieline.InputError, match=r"line 1: .* unusual encoding; save text as UTF-8"):
        load_case(tmp_path / "c.m")


def test_mat_files_and_dictionaries(tmp_path):
    savemat(tmp_path / "struct.mat", {"mpc": struct("case9") | {"version": "2"}})
    savemat(tmp_path / "loose.mat", struct("case9"))
    for source in (tmp_path / "struct.mat", tmp_path / "loose.mat", struct("case9")):
        assert same(load_case(source), load_case("case9"))
    (tmp_path / "bad.mat").write_bytes((tmp_path / "struct.mat").read_bytes()[:300])
    with pytest.raises(tieline.InputError, match="not a readable MAT-file"):
        load_case(tmp_path / "bad.mat")


def test_what_is_not_modelled_is_named():
    case = struct("case9") | {"storage": np.ones((1, 3)), "A": np.ones((1, 24)), "u": [0.0]}
    case["gen"][0, c.PC2] = 100
    case["gen"][0, [c.QC1MIN, c.QC1MAX, c.QC2MIN, c.QC2MAX]] = -300, 300, -200, 200
    with pytest.warns(UserWarning, match="'storage'|'A'|capability"):
        result = tieline.solve(tieline.Scenario(case, grid={"leave_out": ["A", "capability_curves"]}))
    text = " ".join(result.summary["warnings"])
    assert all(name in text for name in ("'storage'", "row 1 of the case's 'A'", "capability curve"))
    assert "DC lines are left out" in load_case("case_RTS_GMLC").warnings[0]
    assert len(load_case("case_RTS_GMLC", dc_lines=True).dcline) == 1


@pytest.mark.parametrize(
    "extra",
    [
        "mpc.unit_ids = [1 'G1'; 3 'G2'];",
        "mpc.when = datestr(now); f = @(x) x + 1; names{2} = 'a'; mpc.units(2).name = 'b'; z = 3i;",
        "big = []; for k = 1:size(mpc.gen, 1)\nif mpc.gen(k, 9) > 100\nbig = [big; k];\nend\nend\nmpc.big = big;",
        "ijs = [1 10 1]; mpc.A = sparse(ijs(:, 1), ijs(:, 2), ijs(:, 3), 90000, 90000);",
        "disp('done, at last'); fprintf('%d buses\\n', size(mpc.bus, 1))\nclear big",
        "function x = helper(a)\nswitch a\ncase 1\nx = {@sin};\nend",
        "end\n\nfunction helper\nmpc.bus = [];\nend",
    ],
    ids=lambda text: text[:16],
)
def test_what_the_opf_never_reads_refuses_no_file(tmp_path, extra):
    (tmp_path / "c.m").write_text(CASE9 + extra)
    assert same(load_case(tmp_path / "c.m"), load_case("case9"))


def test_a_loop_over_a_large_table_stays_within_the_budget(tmp_path, monkeypatch):
    monkeypatch.setattr("tieline.grid.files.matlab.values.MAX_COMPUTED", 200_000)
    loop = "for k = 1:size(mpc.bus, 1), mpc.bus(k, 3) = 2 * mpc.bus(k, 3); end"
    (tmp_path / "c.m").write_text(find_case("case300").read_text() + loop)
    assert load_case(tmp_path / "c.m").bus[:, c.PD].tolist() == (2 * load_case("case300").bus[:, c.PD]).tolist()


def two_buses(**changes):
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], [2, 2, 100, 20, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]]
    gen = [[at, 0, 0, 100, -100, 1, 100, 1, 200, 0] for at in (1, 2)]
    case = {"baseMVA": 100, "bus": bus, "gen": gen, "branch": [[2, 1, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1]]}
    case["gencost"] = [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]]
    return case | {name: change(case[name]) for name, change in changes.items()}


TWO_BUSES = 1008.404  # $/h, from MATPOWER 8.1


def test_a_case_with_no_version_is_read_as_loadcase_reads_it():
    case = two_buses(branch=lambda rows: [[*rows[0], -2, 8, 2, -8]])
    with pytest.warns(UserWarning, match="has no version.*flows and not angle limits"):
        assert tieline.solve(case).summary["objective"] == pytest.approx(TWO_BUSES, rel=1e-6)
    assert tieline.solve(case | {"version": "2"}).summary["objective"] == pytest.approx(3107.385, rel=1e-6)


def test_rows_out_of_service_may_hold_anything():
    nan = float("nan")
    case = two_buses(
        bus=lambda rows: [*rows, [3, 4, *[nan] * 11]],
        gen=lambda rows: [*rows, [99, *[nan] * 6, 0, nan, nan], [3, 0, 0, -1, 1, 1, 100, 1, -1, 1]],
        branch=lambda rows: [*rows, [1, 77, *[nan] * 8, 0], [1, 3, *[0] * 8, 1]],
        gencost=lambda rows: [*rows, [7, 0, 0, 9, nan, 0], [1, 0, 0, 0, 0, 0]],
    )
    assert tieline.solve(case).summary["objective"] == pytest.approx(TWO_BUSES, rel=1e-6)


def test_a_cost_point_may_be_repeated():
    costs = [[1, 0, 0, 4, 0, 0, 0, 0, 150, 1500, 200, 2500], [1, 0, 0, 3, 0, 0, 200, 1e4, 200, 1e4, 0, 0]]
    assert tieline.solve(two_buses(gencost=lambda _: costs)).summary["objective"] == pytest.approx(TWO_BUSES, rel=1e-6)


def test_of_several_structs_in_a_mat_file_mpc_is_solved(tmp_path):
    savemat(tmp_path / "w.mat", {"earlier": struct("case14"), "mpc": struct("case9"), "note": "text"})
    assert same(load_case(tmp_path / "w.mat"), load_case("case9"))
    savemat(tmp_path / "w.mat", {"a": struct("case14"), "b": struct("case9")})
    with pytest.raises(tieline.InputError, match="holds the cases a, b; name the one to solve 'mpc'"):
        load_case(tmp_path / "w.mat")


def test_a_case_with_no_costs_can_minimise_generation():
    case = two_buses(gencost=lambda _: [], gen=lambda rows: rows[:1])
    with pytest.raises(tieline.InputError, match=r'grid\.objective = "generation"'):
        tieline.solve(case)
    summary = run(case, 2, grid={"objective": "generation"}).summary
    assert (summary["objective_unit"], summary["optimal"]) == ("MW", True)
    assert summary["objective"] == pytest.approx(100.9, abs=0.05)  # a loss of about r |S|**2 / V**2


@pytest.mark.parametrize(
    ("name", "text", "way"),
    [
        ("c.py", "def case(): pass", "PYPOWER.*savemat"),
        ("c.json", '{"bus": {}, "branch": {}, "per_unit": true}', "PowerModels.*export_matpower"),
        ("c.m", "mpc_regionR1.bus = [1]; mpc_regionR2.bus = [1];", "DPLib.*partition.file"),
        ("c.txt", "title\nBUS DATA FOLLOWS", "cdf2mpc"),
    ],
)
def test_other_formats_are_named_with_a_way_on(tmp_path, name, text, way):
    (tmp_path / name).write_text(text)
    with pytest.raises(tieline.InputError, match=way):
        load_case(tmp_path / name)


@given(
    loads=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=25, max_size=25),
    names=st.lists(st.text("ab '\"%;{}<>\u00e9", max_size=6), min_size=25, max_size=25),
)
def test_a_written_case_reads_back_the_same(tmp_path, loads, names):
    case = replace(load_case(awkward()[0]), bus_names=tuple(names))
    case.bus[:, c.PD] = loads
    case.gen[0, c.QMIN] = -np.inf
    write_case(case, tmp_path / "c.m")
    again = load_case(tmp_path / "c.m")
    assert same(again, case)
    assert again.bus_names == case.bus_names


PIECES = ["", *"[](){};,'\"%=:.^*/-~&\n\0 9eX", "...", "end", "if ", "Inf", "NaN", "1e999", "mpc", "mpc.bus(", "[]"]


@settings(max_examples=400)
@given(st.sampled_from(["case9", "case33bw", "case30pwl"]), st.randoms(use_true_random=True), st.integers())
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
