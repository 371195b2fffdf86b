import numpy as np
import pytest

import tieline
from tests.octave import octave
from tieline.grid import columns as c
from tieline.grid.files.psse.conversion import STAR_VOLTAGE_LIMITS
from tieline.grid.files.psse.records import parse
from tieline.grid.files.reading import find_case, load_case

SAMPLES = find_case("case9").parents[1] / "lib" / "t"


def without_what_psse2mpc_leaves_out(text):
    """Magnetising admittances, and a second winding's ratio, which it leaves off the impedance."""
    lines = text.split("\n")
    records = iter(parse(text).sections["transformer"])
    for first in records:
        last = [next(records) for _ in range(4 if first.number(2) else 3)][-1]
        lines[first.line - 1] = ",".join([*first.fields[:3], "'1'", *first.fields[4:7], "0,0,2,'T'", first.fields[11]])
        if not first.number(2):
            lines[last.line - 1] = f"{last.fields[1] if first.number(4) == 2 else 1},{last.fields[1]}"
    return "\n".join(lines)


@pytest.mark.parametrize("name", ["t_case9_save2psse", "t_psse_case2", "t_psse_case3"])
def test_matpowers_samples_are_read_as_psse2mpc_reads_them(tmp_path, name):
    (tmp_path / "g.raw").write_text(without_what_psse2mpc_leaves_out((SAMPLES / f"{name}.raw").read_text("latin-1")))
    script = "mpc = psse2mpc('g.raw', 0); mpc = rmfield(mpc, intersect(fieldnames(mpc), 'userfcn'));"
    octave(tmp_path, script + "mpc.version = '2'; save('-v7', 'c.mat', 'mpc');")
    ours = load_case(tmp_path / "g.raw")
    theirs = load_case(tmp_path / "c.mat", dc_lines=True)
    theirs.bus[np.isin(theirs.bus[:, c.BUS_I], list(ours.star_points)), c.VMAX :] = STAR_VOLTAGE_LIMITS
    np.testing.assert_allclose(ours.bus[np.argsort(ours.bus[:, 0])], theirs.bus, atol=1e-9)
    np.testing.assert_allclose(ours.gen, theirs.gen)
    for case in (ours, theirs):
        case.branch[case.branch[:, c.TAP] == 0, c.TAP] = 1
    np.testing.assert_allclose(
        *(sorted(case.branch.tolist(), key=lambda row: row[:2]) for case in (ours, theirs)), atol=1e-9
    )
    np.testing.assert_allclose(ours.dcline[:, : c.DC_QMINF], theirs.dcline[:, : c.DC_QMINF])


def raw(version):
    """One small grid, as each version writes it."""
    new = version > 33
    rates = "90,0,0" + ",0" * 9 * (version > 33)
    sections = [
        [
            "1,'ONE, A/B',230,3,1,1,1,1.0,0,1.05,0.95",
            "2 'TWO' 230 1 2 1 1 1.0 0 1.05 0.95",
            "3,'',115,1,2,,,,,1.05,0.95",
        ],
        ["3,'1',1,,,50,10,0,0,0,0,1,1,0" + ",0,0,0" * new, "3,'2',0,,,999,0 / out of service"],
        ["3,'1',1,0,4"],
        ["1,'1',0,0,80,-80,1.0,0," + "0," * (version > 34) + "100,0,1,0,0,1,1,100,200,5"],
        ["1,-2,'1',0.01,0.1,0.02," + "'A LINE'," * new + rates + ",0,0,0,0.01,1"],
        *[["1,2,'S',0.0001" + ",0" * 12 + ",0"]] * new,
        ["2,3,0,'1',2,2,1,0.001,-0.002,2,'T',1", "0.0,0.05,50", f"241.5,230,3,{rates}", "126.5,115"],
        *[[]] * 10,
        ["2,'1',1,0,1,1.1,0.9,0,0,100,'',7" if version > 34 else "2,1,0,1,1.1,0.9,0,100,'',7"],
    ]
    head = ["@!IC,SBASE,REV"] * new + [f"0, 100.0, {version}, 0, 1, 50 / made up", "", "a title"]
    head += ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"] * new
    return "\n".join([*head, *(line for section in sections for line in [*section, "0 / END"]), "Q"])


@pytest.mark.parametrize("version", [33, 34, 35])
def test_each_version_gives_the_grid_worked_out_by_hand(tmp_path, version):
    (tmp_path / "g.raw").write_text(raw(version))
    case = load_case(tmp_path / "g.raw")
    np.testing.assert_allclose(case.bus[:, c.PD : c.VM], [[0, 0, 0, 0, 1], [0, 0, 0.1, 7.8, 2], [50, 10, 0, 4, 2]])
    assert case.gen[0, [c.QMAX, c.GEN_STATUS, c.PMAX, c.PMIN]].tolist() == [80, 1, 200, 5]
    line, transformer = case.branch[case.branch[:, c.BR_STATUS] > 0, : c.BR_STATUS]
    np.testing.assert_allclose(line, [1, 2, 0.01, 0.1, 0.02, 90, 0, 0, 0, 0])
    np.testing.assert_allclose(transformer, [2, 3, 0, 0.1 * 1.1**2, 0, 90, 0, 0, 1.05 / 1.1, 3])
    assert (case.bus_names[0], case.warnings) == ("ONE, A/B", ())
    assert tieline.solve(tieline.Scenario(tmp_path / "g.raw", grid={"objective": "generation"})).converged


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.01,0.1,", "0.01,x,", "line 15: field 5 should be a number"),
        ("1,-2,", "1,9,", "line 15: bus 9 is not in the bus data"),
        (" 33,", " 36,", "line 1: this PSS/E file is of version 36"),
        ("100,200,5", "100,2,5", "line 13: gen row 1: PMIN = 5 leaves no room"),
    ],
)
def test_a_bad_record_is_named_by_its_line(tmp_path, old, new, message):
    (tmp_path / "g.raw").write_text(raw(33).replace(old, new))
    with pytest.raises(tieline.InputError, match=message):
        load_case(tmp_path / "g.raw")


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "g.raw").write_text("\n".join(raw(33).split("\n")[:15]))
    with pytest.raises(tieline.InputError, match="ends within its branch data"):
        load_case(tmp_path / "g.raw")
