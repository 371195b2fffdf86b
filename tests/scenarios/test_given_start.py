"""A start with given prices: from a result, a solved case or tables."""

import pandapower.networks
import pytest

import tieline
from tests.cases import assert_near_optimum, awkward, numbers, run

TEXTBOOK = {"name": "admm", "form": "textbook", "rho": 1e6}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    return tieline.solve("case14", tmp_path_factory.mktemp("start") / "solved")


def started(start, **sections):
    return run(method={"start": start}, **sections)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("method", [{"name": name} for name in ("admm", "atc", "app", "paper")] + [TEXTBOOK], ids=str)
def test_the_optimum_with_its_prices_is_a_fixed_point(method, model):
    """Which it is only if every multiplier is right."""
    grid = {"model": model}
    optimum = tieline.solve(tieline.Scenario("case118", grid=grid))

    def mismatch_mva(start):
        keys = method | {"start": start, "max_rounds": 3}
        return run("case118", 4, grid=grid, method=keys, output={"deadlines": 0}).progress["max_mismatch_mva"].max()

    assert mismatch_mva(optimum) < 0.03 * mismatch_mva("optimum")


@pytest.mark.parametrize("name", ["flow", "tree"])
def test_prices_bring_the_regions_nearer_sooner_with_dc_lines_and_congestion_too(name):
    case, partition = awkward()
    optimum = tieline.solve(case)
    results = [run(case, partition, method={"name": name, "start": start}) for start in (optimum, "optimum")]
    with_prices, without = (result.summary["rounds_to_stay"] for result in results)
    assert with_prices < 0.8 * without
    assert_near_optimum(results[0], 0.01)


def test_a_result_its_folder_its_tables_and_its_solved_case_are_one_start(solved):
    tables = {"buses": solved.buses, "generators": solved.generators}
    first, *others = (started(start).summary for start in (solved, solved.folder, tables, solved.folder / "solution.m"))
    assert [numbers(other) for other in others] == [numbers(first)] * 3
    assert first["warnings"] == []


def test_a_method_gets_the_prices_at_both_ends_of_its_ties(solved):
    seen = []

    class Seeing(tieline.methods.Flow):
        def __init__(self, boundary, settings):
            super().__init__(boundary, settings)
            seen.append(boundary)

    run(method={"name": Seeing, "start": solved.buses[["bus", "price_p"]], "max_rounds": 1})
    price = solved.buses.set_index("bus")["price_p"] * 100
    assert len(seen) == 3
    for boundary in seen:
        assert boundary.bus_prices[:, 0] == pytest.approx(price[boundary.from_buses].to_numpy())
        assert boundary.bus_prices[:, 1] == pytest.approx(price[boundary.to_buses].to_numpy())
        paid = -boundary.multipliers[:, 4] * (2 * boundary.is_from - 1)
        assert paid == pytest.approx(boundary.bus_prices.real.mean(axis=1))
    run(method={"name": Seeing, "max_rounds": 1})
    assert seen[-1].bus_prices is None


def test_the_folder_keeps_the_start_and_repeats_the_run(solved, tmp_path):
    for name, start in (("result", solved), ("frame", solved.buses), ("case", solved.folder / "solution.m")):
        result = started(start, out=tmp_path / name)
        assert numbers(tieline.run(tmp_path / name / "scenario.toml").summary) == numbers(result.summary)


def test_starts_are_an_axis_of_a_study(solved, tmp_path):
    starts = ["flat", solved, solved.buses.assign(price_p=80.0)]
    study = tieline.Study(tieline.Scenario("case14", 3, runtime="inline"), {"method.start": starts})
    objectives = tieline.sweep(study, tmp_path, report=False).runs["objective"].tolist()
    assert objectives == [started(start).summary["objective"] for start in starts]
    assert len(set(objectives)) == 3


def test_a_series_and_a_pandapower_network_take_it():
    net = pandapower.networks.case14()
    series = {"intervals": 2, "interval": "1h", "events": [{"at": "0s", "branch": "line 2"}]}
    result = run(net, method={"start": tieline.solve(net)}, series=series)
    assert result.summary["optimal"]
    assert not any("prices" in text for text in result.summary["warnings"])


def test_a_spreadsheet_may_have_saved_the_table(solved, tmp_path):
    table = solved.buses[["bus", "price_p"]].rename(columns=str.upper).assign(Note="x")
    table.to_csv(tmp_path / "prices.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    summary = started(tmp_path / "prices.csv").summary
    assert numbers(summary) == numbers(started(solved.buses[["bus", "price_p"]]).summary)
    assert summary["warnings"] == ["prices.csv: the start does not use the column 'Note'"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bus,lmp\n1,30\n", "prices.csv: needs a header with the column 'bus', and some of price_p"),
        ("bus,price_p\n", "has no rows under its header"),
        ("Prices of today\n\nBus,Price P\n1,cheap\n", "line 4, column 'price_p': 'cheap' is not a number"),
        ("bus,price_p\n1,30\n", "has no price_p for bus .*; each bus at the end of a tie needs one"),
        ("bus,price_p\n1,30\n99,30\n", "has bus 99, which case14 lacks"),
        ("bus,price_p\n1,30\n1,31\n", "line 3: the bus '1' has a row above"),
        ("bus,price_p\n1,cheap\n", "line 2, column 'price_p': 'cheap' is not a number"),
        ("bus,price_p\n1,30,5\n", "line 2: has 3 cells where the first row has 2"),
        ("bus;price_p\n1;1,204\n", "'1,204' could be 1204 or 1.204"),
        ("bus,vm_pu\n1,1.0\n", "has no vm_pu for bus 2"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(text, cause, tmp_path):
    (tmp_path / "prices.csv").write_text(text)
    with pytest.raises(tieline.InputError, match=cause):
        started(tmp_path / "prices.csv")


def test_what_is_no_start_of_this_case_is_refused(solved, tmp_path):
    with pytest.raises(tieline.InputError, match="Did you mean 'steady'"):
        started("stedy")
    with pytest.raises(tieline.InputError, match="has no table of buses"):
        started(tmp_path)
    with pytest.raises(tieline.InputError, match="has generator 1 at bus 8, and case14 at bus 1"):
        started({"buses": solved.buses, "generators": solved.generators.assign(bus=8)})
    with pytest.raises(tieline.InputError, match="has no vm_pu for bus 10"):
        started(tieline.solve("case9"))


def test_missing_or_idle_prices_are_named(solved):
    tables = {"buses": solved.buses[["bus", "vm_pu", "va_degrees"]], "generators": solved.generators}
    assert "without its prices" in started(tables, timing={"deadline": "1s"}).summary["warnings"][0]
    assert "have no effect" in run(method={"name": "central", "start": solved}).summary["warnings"][0]
