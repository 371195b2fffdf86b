"""Linear constraints of the user's own. The optima are MATPOWER 8.1's, under Octave."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import assert_near_optimum, awkward, numbers, planned, run, struct, write_regions
from tieline.grid import columns as c
from tieline.grid.check import check
from tieline.grid.files.reading import find_case

CAP = {"name": "cap", "generators": {1: 1, 2: 1}, "at_most": 80}
INTERFACES = [
    {"branches": {12: -1, 14: -1, 15: -1, 36: -1}, "at_least": -15, "at_most": 25},
    {"branches": {15: 1, 25: 1, 26: 1, 32: -1}, "at_least": -10, "at_most": 20},
]
# It has terms in all three regions of case30, and the flow on a tie.
SPANNING = {"name": "mix", "generators": {1: 2, 4: 1, 6: -0.5}, "branches": {15: 1}, "at_most": 98}


def solved(*constraints, case="case30", **grid):
    return tieline.solve(tieline.Scenario(case, grid={"constraints": list(constraints)} | grid))


def by_regions(*constraints, model="ac", **sections):
    return run("case30", 3, grid={"constraints": list(constraints), "model": model, "line_limits": "none"}, **sections)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
@pytest.mark.parametrize(
    ("constraints", "model", "optimum"),
    [([CAP], "dc", 572.58875), ([CAP], "ac", 582.05804), (INTERFACES, "dc", 565.59758)],
)
def test_the_optimum_is_matpowers(constraints, model, optimum, solver):
    summary = solved(*constraints, model=model, central_solver=solver).summary
    assert summary["objective"] == pytest.approx(optimum, rel=1e-6)
    assert summary["central_solver"] == solver


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("bounds", [{"at_most": 100}, {"at_least": 150}, {"at_least": 100, "at_most": 100}])
def test_a_price_is_the_finite_difference_of_the_cost(model, bounds):
    def at(shift):
        terms = {name: value for name, value in SPANNING.items() if name != "at_most"}
        return solved(terms | {name: bound + shift for name, bound in bounds.items()}, model=model, line_limits="none")

    row = at(0).constraints.iloc[0]
    saved = (at(-0.05).summary["objective"] - at(0.05).summary["objective"]) / 0.1
    assert abs(saved) > 0.01
    assert row["price"] == pytest.approx(saved, rel=1e-3)
    assert row["value"] == pytest.approx(next(iter(bounds.values())), abs=1e-4)


def value_from_the_tables(result, constraint):
    outputs = result.generators.set_index("generator")["p_mw"]
    flows = result.branches.set_index("branch")["p_from_mw"]
    total = sum(weight * outputs[row] for row, weight in constraint.get("generators", {}).items())
    return total + sum(weight * flows.get(row, 0.0) for row, weight in constraint.get("branches", {}).items())


class Inheriting(tieline.methods.Admm):
    pass


METHODS = ["flow", "tree", "admm", "app", "atc", "central", {"name": "central", "root": "2"}, Inheriting]


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_every_method_keeps_a_constraint_that_spans_regions(method, model):
    result = by_regions(SPANNING, CAP, model=model, method=method)
    assert_near_optimum(result, 0.05)
    row = result.constraints.set_index("constraint").loc["mix"]
    assert row["value"] == pytest.approx(value_from_the_tables(result, SPANNING))
    assert row["value"] == pytest.approx(98, abs=0.2)
    assert row["value"] < 98.02
    assert row["price"] == pytest.approx(row["central_price"], rel=0.1)


def test_one_within_a_region_sends_nothing_and_a_region_has_only_its_own_terms():
    plan = planned(tieline.Scenario("case30", 3, grid={"constraints": [CAP, SPANNING], "line_limits": "none"}))
    grids = [setup.part.grid for setup in plan.setups]
    assert sum(0 in grid.sums.row for grid in grids) == 1
    assert {row for grid in grids for row in grid.sums.row[grid.sums.tie != 0]} == {1}
    assert sum(np.isfinite(grid.sums.upper[grid.sums.row == 1]).sum() for grid in grids) == 1
    own_terms = [grid.terms.row[grid.terms.row >= 0].tolist() for grid in grids]
    assert sorted(row for rows in own_terms for row in rows) == list(range(6))
    assert max(map(len, own_terms)) < 6


def test_partial_sums_cross_the_network_and_meet_filters():
    noise = {"kind": "noise", "deviation": 1e-9}
    result = by_regions(SPANNING, filters=[noise], output={"values": True, "ties": True})
    sent = result.values.query("element == 'constraint' and quantity == 'p'")
    assert len(sent) > 4 * (result.summary["rounds"] - 2)
    assert (sent["computed"] != sent["received"]).all()
    last = result.ties.query("element == 'constraint'").tail(4)
    assert last["from_bus"].isna().all()
    assert last["p_mw"].round(1).nunique() == 2


def test_the_check_tests_it_from_the_tables():
    optimum = planned(tieline.Scenario("case30", 2, grid={"constraints": [CAP | {"at_most": 200}]})).problem.optimum
    total_mw = optimum.solved.gen[:2, c.PG].sum()
    tighter = replace(optimum.solved.constraints, upper=np.array([total_mw - 3]))
    found = check(replace(optimum.solved, constraints=tighter))
    assert (found.worst_limit, found.max_limit_violation_pu) == ("constraint", pytest.approx(0.03))


def test_must_give_names_one_that_the_load_forbids():
    everything = {"name": "all units", "generators": dict.fromkeys(range(1, 7), 2), "at_most": 300}
    summary = solved(everything, model="dc").summary
    assert summary["status"] == "infeasible"
    (entry,) = summary["must_give"]
    assert (entry["element"], entry["amount"]) == ("constraint 'all units'", pytest.approx(2 * 189.2 - 300, rel=1e-4))


def test_a_deadline_says_how_far_the_applied_dispatch_passes_it():
    free = by_regions(SPANNING | {"at_most": 150})
    late = by_regions(SPANNING, method={"start": free}, timing={"deadline": "10ms", "fallback": "old_dispatch"})
    passed_mw = (value_from_the_tables(free, SPANNING) - 98) / 2
    assert passed_mw > 5
    assert late.summary["constraint_violation_mw"] == pytest.approx(passed_mw, rel=0.01)
    assert late.constraints["price"].isna().all()
    assert by_regions(SPANNING).deadlines["constraint_violation_mw"].iloc[-1] < 0.02


@pytest.mark.parametrize("method", ["flow", "central"])
@pytest.mark.parametrize("continuous", [False, True])
def test_it_holds_in_a_series_and_while_tracking_as_its_elements_go(method, continuous):
    loads = pandas.DataFrame({"all": [1, 1.01, 1.02, 1.02]})
    events = [{"at": "5s", "branch": 15}, {"at": "10s", "generator": 4}]
    series = {"loads": loads, "interval": "5s", "events": events, "continuous": continuous}
    result = by_regions(
        SPANNING | {"at_most": 85},
        series=series,
        method={"name": method, "start": "steady"},
        network="lan" if not continuous else "wan",
    )
    rows = result.interval_constraints
    assert rows["value"].tolist() == pytest.approx([85] * 4, abs=0.05)
    assert rows["price"].tolist() == pytest.approx(rows["central_price"].tolist(), abs=0.03)
    assert result.intervals["gap_percent"].abs().max() < 0.05
    settled = (
        result.intervals.drop(index=1) if continuous else result.intervals
    )  # the lost branch moves the flows at once
    assert settled["constraint_violation_mw"].max() < 0.05


def test_dc_lines_count_and_elements_out_of_service_do_not(tmp_path):
    case, regions = awkward()
    limit = {"dc_lines": {1: 1}, "generators": {9: 5, 2: 0.1}, "branches": {31: 7}, "at_most": 20}
    file = write_regions(tmp_path / "regions.csv", regions)
    result = run(case, None, grid={"constraints": [limit]}, partition={"file": str(file)})
    assert_near_optimum(result, 0.05)
    assert result.dc_lines["p_sent_mw"][0] + 0.1 * result.generators["p_mw"][1] == pytest.approx(20, abs=0.05)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_flow_finds_the_optimum_under_any_binding_row(seed):
    rng = np.random.default_rng(seed)
    terms = {"generators": {int(k): rng.uniform(0.2, 1) for k in rng.choice(range(1, 7), 3, replace=False)}}
    terms["branches"] = {int(k): rng.normal() for k in rng.choice(range(1, 42), 2, replace=False)}
    free = solved(model="dc", line_limits="none")
    result = by_regions(terms | {"at_most": value_from_the_tables(free, terms) - 3}, model="dc", network="ideal")
    assert_near_optimum(result, 0.05)
    assert result.constraints["central_price"][0] > 0


def test_a_bound_can_be_an_axis_and_a_stored_run_repeats(tmp_path):
    scenario = tieline.Scenario(
        "case30", 3, grid={"constraints": [CAP]}, runtime="inline", partition={"affinity": "admittance"}
    )
    study = tieline.Study(scenario, {"grid.constraints[1].at_most": [80, 90]}, measures=["objective"])
    costs = tieline.sweep(study, tmp_path / "study", workers=1, report=False).table["objective_mean"]
    assert costs[0] == pytest.approx(582.05804, rel=5e-4)
    assert costs[1] < costs[0] - 1
    first = tieline.run(scenario, tmp_path / "run", report=False)
    assert numbers(tieline.run(tmp_path / "run" / "scenario.toml").summary) == numbers(first.summary)


@pytest.mark.parametrize(
    ("entry", "line", "words"),
    [
        ("at_most = 3", 3, "names nothing"),
        ("generators = { 1 = 1 }", 3, "needs 'at_least', 'at_most' or both"),
        ("generators = { 1 = 1 }\nat_least = 5\nat_most = 4", 3, "can never hold: at_least = 5"),
        ("generators = { 1 = 1, 2 = -1 }\nat_least = 81", 3, "keep it between -80 and 80"),
        ("at_most = 3\nbranches = { 99 = 1 }", 5, "the case has no branch '99'"),
        ("at_most = 3\ndc_lines = { 1 = 1 }", 5, "the case has no DC line '1'; it has none"),
    ],
)
def test_a_bad_one_is_refused_with_its_line(entry, line, words, tmp_path):
    file = tmp_path / "s.toml"
    file.write_text(f'case = "case30"\nregions = 2\n[[grid.constraints]]\n{entry}\n', encoding="utf-8")
    with pytest.raises(tieline.InputError, match=rf"line {line}: grid.constraints\[1\].*{words}"):
        tieline.solve(tieline.Scenario.load(file))


def test_too_many_are_refused_and_one_that_cannot_bind_gets_a_warning():
    with pytest.raises(tieline.InputError, match="the limit is 500"):
        solved(*[CAP | {"name": str(k)} for k in range(501)])
    with pytest.warns(UserWarning, match="constraint 'cap' has no effect: .* between 0 and 160"):
        solved(CAP | {"at_most": 160})


def test_regions_with_no_way_between_them_cannot_share_one(tmp_path):
    case, regions = awkward()
    file = write_regions(tmp_path / "regions.csv", regions)
    limit = {"generators": {1: 1, 6: 1}, "at_most": 200}
    with pytest.raises(tieline.InputError, match="no chain of neighbours"):
        run(case | {"dcline": []}, None, grid={"constraints": [limit]}, partition={"file": str(file)})


def case30_with(text, tmp_path):
    file = tmp_path / "limited.m"
    file.write_text(find_case("case30").read_text(encoding="utf-8") + text, encoding="utf-8")
    return str(file)


def test_a_cases_interfaces_hold_where_its_file_turns_them_on(tmp_path):
    text = "mpc.if.map = [1 -12; 1 -14; 1 -15; 1 -36; 2 15; 2 25; 2 26; 2 -32; 3 12];\n"
    text += "mpc.if.lims = [1 -15 25; 2 -10 20];\n"
    with pytest.warns(UserWarning, match="toggle_iflims"):
        assert solved(case=case30_with(text, tmp_path), model="dc").constraints.empty
    file = case30_with(text + "mpc = toggle_iflims(mpc, 'on');\n", tmp_path)
    result = tieline.solve(tieline.Scenario(file, grid={"model": "dc"}), tmp_path / "out")
    assert result.summary["objective"] == pytest.approx(565.59758, rel=1e-6)
    assert result.constraints["constraint"].tolist() == ["interface 1", "interface 2"]
    assert len(solved(case=str(tmp_path / "out" / "solution.m"), model="dc").constraints) == 2
    with pytest.warns(UserWarning, match="hold on the real flows"):
        solved(case=file)


@pytest.mark.parametrize(("first", "width"), [(61, 72), (31, 36)])
def test_rows_of_a_cases_matrix_hold_if_they_touch_only_generators_p(first, width, tmp_path):
    text = f"mpc.A = sparse([1 1 2 2], [{first} {first + 1} 1 2], [1 1 1 -1], 2, {width});\nmpc.u = [0.8; 0];\n"
    with pytest.warns(UserWarning, match="row 2 of the case's 'A'"):
        result = solved(case=case30_with(text, tmp_path), leave_out="A")
    assert result.summary["objective"] == pytest.approx(582.05804, rel=1e-6)


def test_a_dictionarys_matrix_is_stored_with_its_run(tmp_path):
    case = struct("case30") | {"A": np.eye(72)[[60]] + np.eye(72)[[61]], "l": [0.0], "u": [0.8]}
    tieline.solve(tieline.Scenario(case), tmp_path)
    assert tieline.solve(tieline.load(tmp_path).scenario).summary["objective"] == pytest.approx(582.05804, rel=1e-6)
