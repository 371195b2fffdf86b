"""What `split` writes, what operators write by hand, and what is refused in either."""

import re
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import tieline
from tests.cases import struct
from tests.operators.testbed import edit, kit_of, merged, operated, public_keys
from tieline.grid import columns as c
from tieline.grid.files.reading import load_case

HALVES = {bus: 1 if bus <= 5 else 2 for bus in range(1, 15)}
MANUAL = Path(__file__).parents[2] / "docs" / "operator-files.md"


def test_a_folder_has_no_number_of_another_regions_loads_costs_or_inner_lines(tmp_path):
    case = struct("case30")
    rng = np.random.default_rng(0)
    secret = {
        "bus": [c.PD, c.QD, c.BS, c.VM],
        "gen": [c.PG, c.PMAX],
        "gencost": [c.COST, c.COST + 1],
        "branch": [c.BR_X],
    }
    for table, columns in secret.items():
        case[table][:, columns] += rng.uniform(1e-4, 1e-3, (len(case[table]), len(columns)))
    scenario, kit = kit_of(
        tmp_path, case, 3, series={"loads": "made-up-hours"}, grid={"lost_load_price": {"8": 777.25}}
    )
    region_of = tieline.partition(scenario).partition.set_index("bus")["region"]
    ends = {
        "bus": case["bus"][:, :1],
        "gen": case["gen"][:, :1],
        "gencost": case["gen"][:, :1],
        "branch": case["branch"][:, :2],
    }
    for label, folder in kit.items():
        text = "".join(file.read_text() for file in folder.iterdir() if file.is_file())
        for table, columns in secret.items():
            is_own = np.isin(ends[table], region_of.index[region_of == label]).any(axis=1)
            is_there = [[repr(value) in text for value in row] for row in case[table][:, columns].tolist()]
            assert (np.array(is_there) == is_own[:, None]).all()
        assert ("777.25" in text) == (region_of[8] == label)
        assert (folder / "interconnection.toml").read_bytes() == (kit["1"] / "interconnection.toml").read_bytes()
    assert public_keys(kit)["method"]["mean_load"] == 74  # of 73.7


def test_addresses_are_loopback_unless_all_are_given(tmp_path):
    scenario, kit = kit_of(tmp_path, regions=2)
    assert all(region["address"].startswith("127.0.0.1:") for region in public_keys(kit)["regions"])
    with pytest.raises(tieline.InputError, match="exists and is not empty"):
        tieline.split(scenario, tmp_path / "kit")
    kit = tieline.split(scenario, tmp_path / "kit", addresses={1: "a.example", 2: "[2001:db8::1]:7"}, overwrite=True)
    assert [region["address"] for region in public_keys(kit)["regions"]] == ["a.example:29500", "[2001:db8::1]:7"]
    for addresses, cause in (
        ({1: "a"}, "region 2 has none"),
        ({1: "a", 2: "a"}, "the same"),
        ({1: "a:b", 2: "b"}, "should be like"),
    ):
        with pytest.raises(tieline.InputError, match=cause):
            tieline.split(scenario, tmp_path / "other", addresses=addresses)
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        ({"method": "central"}, "method.name"),
        ({"method": {"start": "optimum"}}, "method.start"),
        ({"grid": {"contingencies": [3]}}, "grid.contingencies"),
        ({"grid": {"ramp": "10%"}, "series": {"loads": "made-up-hours"}}, "grid.ramp"),
        ({"grid": {"constraints": [{"name": "cap", "generators": {"1": 1}, "at_most": 100}]}}, "grid.constraints"),
        ({"filters": [{"kind": "quantise", "bits": 16}]}, "filters"),
        ({"method": {"start": "steady"}, "timing": {"deadline": "1s", "fallback": "hold_flows"}}, "timing.fallback"),
    ],
)
def test_what_needs_a_driver_is_refused_by_name(sections, named, tmp_path):
    with pytest.raises(tieline.InputError, match=f"^{named}: "):
        kit_of(tmp_path, **sections)
    assert not list(tmp_path.iterdir())


PUBLIC, OWN = "interconnection.toml", "operator.toml"


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        (PUBLIC, "price =", "# price =", rf"{PUBLIC}, line \d+: method.price: is required"),
        (PUBLIC, "price =", "rho = 3\nprice =", rf"{PUBLIC}, line \d+: method.rho: unknown key for 'flow'"),
        (PUBLIC, '"flow"', '"central"', "sends each region's whole grid to another"),
        (PUBLIC, "[method]", '[grid]\ncase = "case9"\n[method]', f"grid.case: belongs in {OWN}"),
        (
            PUBLIC,
            "[method]",
            '[timing]\nsolve_base = "1ms"\n[method]',
            "timing.solve_base: does not work for operators",
        ),
        (PUBLIC, "[method]", "[network]\nloss = 0.1\n[method]", "network: does not work for operators"),
        (PUBLIC, "name =", 'python_path = "/tmp"\nname =', "python_path: unknown key"),
        (PUBLIC, "[method]", '[series]\ninterval = "1h"\n[method]', "series.intervals: is required"),
        (PUBLIC, 'to_region = "2"', 'to_region = "3"', r"ties\[1\].to_region: '3' is no region"),
        (PUBLIC, "to_bus = 7", "to_bus = 5", "both have a bus 5"),
        (PUBLIC, "to_bus = 7", "to_bus = 6", "no further row of mpc.branch in service joins buses 4 and 6"),
        (PUBLIC, "to_bus = 7", "to_bus = 70", "the case has no bus 70"),
        (
            PUBLIC,
            'from_region = "1", from_bus = 4, to_region = "2", to_bus = 7',
            'from_region = "2", from_bus = 7, to_region = "1", to_bus = 4',
            "the other way round",
        ),
        (PUBLIC, 'label = "2"', 'label = "1"', r"regions\[2\].label: is the same as in regions\[1\]"),
        (PUBLIC, "127.0.0.1:", "127.0.0.1 ", r"regions\[1\].address: should be like"),
        (PUBLIC, "-----\nMII", "-----\nMIX", r"regions\[1\].certificate: should be the whole text"),
        (OWN, 'region = "1"', 'region = "2"', "the certificate of region 2 is not that of the key"),
        (OWN, 'region = "1"', 'region = "one"', rf"{OWN}, line \d+: region: 'one' is not in"),
        (OWN, "[grid]", '[grid]\nmodel = "dc"', rf"{OWN}, line \d+: grid.model: belongs in {PUBLIC}"),
        (OWN, "[grid]", '[grid]\nlost_load_price = "dear"', rf"{OWN}, line \d+: grid.lost_load_price: should be"),
        (OWN, "[grid]", '[grid]\nramp = "10%"', "grid.ramp: does not work for operators"),
        (OWN, "[grid]", '[series]\nloads = "made-up-day"\n[grid]', f"needs a .series. in {PUBLIC}"),
        ("case.m", "\t7\t1\t0\t", "\t7\t1\t12\t", "bus 7 is a neighbour's, and so may have no load"),
        ("case.m", "\t3\t4\t0.06701", "\t3\t9\t0.06701", r"branch 6 \(bus 3 to 9\) is at a neighbour's bus"),
        ("case.m", "\t1\t3\t0\t", "\t1\t2\t0\t", "region 1 has the reference, but no bus of type 3"),
        (PUBLIC, 'label = "2"', 'label = "2"\nreference = true', "is true for region 1 too"),
        (OWN, "[grid]", '[grid]\nwait = "1s"', r"operator.toml, line \d+: grid.wait: must stand above"),
        (OWN, "[grid]", "[grid]\nmisspelt = 1", r"operator.toml, line \d+: grid.misspelt: unknown"),
        (OWN, "[grid]", '[grid]\nline_limits = "congested"', "needs the central optimum"),
    ],
)
def test_a_fault_in_a_file_is_named_with_its_place(file, old, new, cause, tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    edit(kit["1"] / file, old, new)
    with pytest.raises(tieline.InputError, match=cause):
        tieline.operate(kit["1"], tmp_path / "run", wait="1s")
    assert not (tmp_path / "run").exists()


def test_a_key_is_its_owners_alone_and_is_never_replaced_or_published_unasked(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    key = kit["1"] / "private" / "key.pem"
    with pytest.raises(tieline.InputError, match="use --overwrite"):
        tieline.make_key(kit["1"])
    if sys.platform != "win32":
        assert (stat.S_IMODE(key.stat().st_mode), stat.S_IMODE(key.parent.stat().st_mode)) == (0o600, 0o700)
        key.chmod(0o644)
        with pytest.raises(tieline.InputError, match="others may read this key"):
            tieline.operate(kit["1"])
    edit(kit["2"] / PUBLIC, (kit["1"] / "certificate.pem").read_text(), key.read_text())
    with pytest.raises(tieline.InputError, match="holds a private key") as error:
        tieline.operate(kit["2"])
    assert key.read_text().splitlines()[1] not in str(error.value)


def by_hand(folder, addresses):
    """The folders of the manual's example, with new keys."""
    blocks = re.findall(r'```\w+ title="(.+?)"\n(.*?)```', MANUAL.read_text(), re.S)
    kit = {label: folder / "kit" / label for label in ("west", "east")}
    public = dict(blocks)[PUBLIC]
    for label, home in kit.items():
        certificate = tieline.make_key(home).read_text()
        public = re.sub(
            r"-----BEGIN CERTIFICATE-----\n\.\.\.\n-----END CERTIFICATE-----\n", certificate, public, count=1
        )
        public = re.sub(rf'"{label}\.example:\d+"', f'"{addresses[label]}"', public)
    for name, text in blocks:
        for file in [home / name for home in kit.values()] if name == PUBLIC else [folder / "kit" / name]:
            file.write_text(public if name == PUBLIC else text)
    return kit


def test_the_manuals_folders_solve_case9_also_as_windows_saves_them(tmp_path):
    _, spare = kit_of(tmp_path / "spare", "case9", 2)
    kit = by_hand(
        tmp_path, dict(zip(("west", "east"), (one["address"] for one in public_keys(spare)["regions"]), strict=True))
    )
    for file in (PUBLIC, OWN, "east.m"):
        text = (kit["east"] / file).read_text()
        (kit["east"] / file).write_text(
            re.sub(r"(?m)^(?=-----|[\w+/=]{20,}$)", "    ", text), "utf-8-sig", newline="\r\n"
        )
    assert all(one.converged for one in operated(kit).values())
    whole = merged(kit).summary
    assert whole["optimal"]
    assert whole["central_objective"] == pytest.approx(tieline.solve("case9").summary["objective"], rel=1e-8)
    assert (load_case(kit["east"] / "east.m").bus[:, c.BUS_TYPE] == c.REF).any()  # its own slack bus is passed over


def test_merge_finds_a_tie_that_the_public_file_lacks(tmp_path):
    _, kit = kit_of(tmp_path, regions=HALVES)
    public = public_keys(kit)
    public["ties"] = [tie for tie in public["ties"] if tie["to_bus"] != 6]
    for folder in kit.values():
        (folder / "interconnection.toml").write_text(tomli_w.dumps(public))
    operated(kit)
    with pytest.raises(tieline.InputError, match="both cases have a line between buses 5 and 6"):
        merged(kit)


def test_the_scenarios_warnings_and_tolerances_are_not_lost(tmp_path):
    case = struct("case14")
    case["bus"][0, c.BUS_TYPE] = c.PV
    with pytest.warns(UserWarning, match="reference"):
        _, kit = kit_of(tmp_path, case, HALVES, method={"gap_tolerance_percent": 1e-12})
    summary = tieline.merge(operated(kit).values()).summary
    assert (summary["status"], summary["optimal"]) == ("converged", False)
