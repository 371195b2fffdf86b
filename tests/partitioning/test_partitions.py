import dataclasses

import numpy as np
import pytest

import tieline
from tests.cases import planned, struct
from tieline.grid import columns as c
from tieline.grid.starts import flat_start
from tieline.partitioning.parts import split
from tieline.scenarios.planning.regions import run_settings, setups
from tieline.scenarios.schema.scenario import settings_of


def prepared(case, regions=None, **partition):
    scenario = tieline.Scenario(case, regions, partition=partition)
    plan = planned(scenario)
    return scenario, plan.problem, plan.partition


def test_spectral_cuts_between_two_grids_joined_by_one_weak_line():
    a = struct("case14")
    b = struct("case14")
    b["bus"][:, 0], b["gen"][:, 0], b["bus"][0, 1] = b["bus"][:, 0] + 20, b["gen"][:, 0] + 20, c.PV
    b["branch"][:, :2] += 20
    both = {key: np.vstack([a[key], b[key]]) for key in ("bus", "gen", "branch", "gencost")}
    both["branch"] = np.vstack([both["branch"], [14, 34, 0.1, 1, 0, 0, 0, 0, 0, 0, 1, -360, 360]])
    for affinity in ("optimality", "admittance"):
        assert prepared(a | both, 2, affinity=affinity)[2].region_of.tolist() == [0] * 14 + [1] * 14


def test_a_seed_fixes_the_partition_and_spectral_is_more_even_than_electrical():
    first, again, other = (prepared("case300", 8, method="electrical", seed=s)[2] for s in (1, 1, 2))
    assert first.region_of.tolist() == again.region_of.tolist() != other.region_of.tolist()
    assert prepared("case300", 8)[2].sizes().max() < min(first.sizes().max(), other.sizes().max())


def test_congested_lines_can_be_kept_inside():
    def congested_ties(keep):
        _, problem, partition = prepared("case5", 3, affinity="admittance", keep_congested_inside=keep)
        one, other = partition.line_ends(problem.grid)[:, problem.optimum.congested_rows]
        return (one != other).sum()

    assert congested_ties(True) == 0 < congested_ties(False)


def test_a_grid_with_line_limits_can_take_the_partition_that_it_has_without_them():
    case = struct("case118")
    case["branch"][:, c.RATE_A] = 130

    def regions(line_limits, **partition):
        scenario = tieline.Scenario(case, 8, grid={"line_limits": line_limits}, partition=partition)
        return planned(scenario).partition.region_of.tolist()

    assert regions("all", ignore_line_limits=True) == regions("none") != regions("all")


def test_areas():
    assert prepared("case24_ieee_rts", method="areas")[2].sizes().tolist() == [6, 4, 7, 7]
    with pytest.raises(tieline.InputError, match=r"partition\.regions: is 3, but 'areas' gives 4"):
        prepared("case24_ieee_rts", 3, method="areas")


LABELS = ["Nord, Ost"] * 2 + ["Süd"] * 3


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("", '{bus},"{label}"\n', "utf-8"),
        ("Bus;Region\r\n", "{bus};{label}\r\n", "cp1252"),
        ("region\tbus_id\n", "{label}\t{bus}.0\n", "utf-16"),
        ("sep=;\nMy regions;;\n;;\nbus;zone;\n", " {bus} ; {label} ;\n\n", "utf-8-sig"),
        (",bus,region\n", '7,{bus},"{label}"\n', "utf-8"),
    ],
)
def test_partition_files_as_tools_save_them(tmp_path, header, row, encoding):
    text = header + "".join(row.format(bus=bus, label=label) for bus, label in enumerate(LABELS, 1))
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    partition = prepared("case5", file=tmp_path / "p.csv")[2]
    assert [partition.labels[k] for k in partition.region_of] == LABELS


def test_a_guessed_code_page_is_reported(tmp_path):
    (tmp_path / "p.csv").write_bytes("1,Süd\n2,Süd\n3,a\n4,a\n5,Öst\n".encode("cp1252"))
    with pytest.warns(UserWarning, match=r"p\.csv: read as Windows-1252"):
        assert set(prepared("case5", file=tmp_path / "p.csv")[2].labels) == {"Süd", "a", "Öst"}


def test_missing_repeated_and_unknown_buses_are_listed(tmp_path):
    (tmp_path / "p.csv").write_text("1,a\n2,a\n2,b\n9,b\n5,b\n")
    expected = r"missing buses: 3, 4; repeated buses: 2 \(line 2\), 2 \(line 3\); unknown buses: 9 \(line 4\)"
    with pytest.raises(tieline.InputError, match=expected):
        prepared("case5", file=tmp_path / "p.csv")


def leaves(value):
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [leaf for field in dataclasses.fields(value) for leaf in leaves(getattr(value, field.name))]
    return [value]


def test_a_region_is_given_nothing_beyond_its_part_and_its_ties():
    scenario, problem, partition = prepared("case118", 4)
    settings = run_settings(settings_of(scenario), problem.grid, partition, filters=(), starts_flat=True)

    def given():
        parts = dict(enumerate(split(problem.grid, partition, flat_start(problem.grid))))
        return setups(parts, partition.labels, partition.tie_counts(problem.grid), settings)[0]

    before = given()
    own = partition.region_of == 0
    grid = problem.grid
    touching = own[grid.branches.from_bus] | own[grid.branches.to_bus]
    near = np.isin(np.arange(118), [grid.branches.from_bus[touching], grid.branches.to_bus[touching]])
    # Scramble all that it must not know. Nothing that it is given may change.
    grid.buses.load[~own] = grid.buses.shunt[~own] = grid.buses.v_max[~near] = 7.0
    grid.generators.polynomial[~own[grid.generators.bus]] = grid.generators.upper[~own[grid.generators.bus]] = 7.0
    grid.branches.y_ft[~touching] = grid.branches.rating[~touching] = 7.0
    after = given()
    for one, other in zip(leaves(before.part.grid), leaves(after.part.grid), strict=True):
        np.testing.assert_array_equal(one, other)
    arrays = [leaf for leaf in leaves(before) if isinstance(leaf, np.ndarray)]
    assert max(len(array) for array in arrays) <= max(touching.sum(), near.sum())
    assert not before.part.start.price.any()
    assert not any(isinstance(leaf, np.ndarray) for leaf in leaves(before.settings))


@pytest.mark.parametrize("slip", ["NORTH-EAST", "North- East"])
def test_labels_that_differ_only_in_case_or_spaces_are_named_with_their_rows(tmp_path, slip):
    (tmp_path / "p.csv").write_text(f"1,North-East\n2,{slip}\n3,North-East\n4,South\n5,South\n")
    with pytest.raises(tieline.InputError, match=rf"'{slip}' \(line 2\) and 'North-East' \(lines 1, 3\) differ only"):
        prepared("case5", file=tmp_path / "p.csv")
