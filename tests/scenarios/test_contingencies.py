"""N-1 security. The optimum is that of MATPOWER 8.1 and of PyPSA."""

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import assert_near_optimum, awkward, derated, feeder, planned, struct, write_regions
from tieline.grid import columns as c
from tieline.grid.contingencies import not_survived

SECURE_OPTIMUM = 66_856.1132
ALL_BUT_11 = [row for row in range(1, 39) if row != 11]


def for_model(model):
    """In AC the cable to bus 6 needs more for its own reactive power."""
    case = derated("case24_ieee_rts")
    case["branch"][9, c.RATE_A] = 250 if model == "ac" else case["branch"][9, c.RATE_A]
    return case


def secure(contingencies, model="dc", case=None, **changes):
    keys = {"grid": {"contingencies": contingencies, "model": model}, "runtime": "inline", "network": "ideal"}
    return tieline.Scenario(case or for_model(model), 3, output={"deadlines": 3}, **keys).updated(changes)


def dc_loadings_after(case, outputs_mw, lost):
    """By a power flow of its own."""
    lines = np.delete(case["branch"], lost - 1, axis=0)
    incidence = np.eye(24)[lines[:, 0].astype(int) - 1] - np.eye(24)[lines[:, 1].astype(int) - 1]
    b = 1 / lines[:, c.BR_X] / np.where(lines[:, c.TAP], lines[:, c.TAP], 1)
    injected = np.bincount(case["gen"][:, 0].astype(int) - 1, outputs_mw, 24) - case["bus"][:, c.PD]
    return np.abs(b * (incidence @ np.linalg.pinv(incidence.T * b @ incidence) @ injected)) / lines[:, c.RATE_A]


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_the_secure_optimum_is_that_of_other_tools(solver):
    summary = tieline.solve(secure(ALL_BUT_11, **{"grid.central_solver": solver})).summary
    assert summary["objective"] == pytest.approx(SECURE_OPTIMUM, rel=1e-6)
    assert (summary["contingencies"], summary["contingencies_given"]) == (37, 37)


@pytest.mark.parametrize("changes", [{}, {"grid.solve_centrally": False, "partition.affinity": "admittance"}])
def test_all_is_the_list_of_every_outage(changes):
    every, listed = (tieline.run(secure(outages, **changes), report=False) for outages in ("all", ALL_BUT_11))
    assert every.converged
    assert every.summary["objective"] == pytest.approx(SECURE_OPTIMUM, rel=5e-4)
    assert every.summary["contingencies_given"] == 37
    for key in ("objective", "rounds", "bytes_sent"):
        assert every.summary[key] == listed.summary[key]
    pandas.testing.assert_frame_equal(every.contingencies, listed.contingencies)


def test_a_solve_of_all_has_the_tables_of_the_list():
    every, listed = (tieline.solve(secure(outages)) for outages in ("all", ALL_BUT_11))
    assert every.contingencies["is_given"].all()
    for table in ("contingencies", "buses", "generators"):
        pandas.testing.assert_frame_equal(getattr(every, table), getattr(listed, table))


@pytest.mark.large
def test_very_many_outages_do_not_freeze_the_dispatch():
    """case118 has no ratings, so its secure optimum is the plain one."""
    result = tieline.run(secure("all", case="case118"), report=False)
    assert result.summary["contingencies_given"] == 177
    assert result.summary["objective"] == pytest.approx(125_947.88, rel=2e-4)


@pytest.mark.large
def test_a_solve_screens_outages_that_are_too_many_for_a_run():
    """A ring of 250 lines. Either of the two at the cheap unit must be able to carry all that it gives."""
    case = feeder(100, [0j] * 125 + [90 + 0j] + [0j] * 124, [0.001j] * 250, (0.9, 1.1), (0, 200), [10, 0])
    case["branch"][[0, -1], c.RATE_A] = 60
    case["gen"] = case["gen"][[0, 0]]
    case["gencost"] = case["gencost"][[0, 0]]
    case["gen"][1, c.GEN_BUS] = 126
    case["gencost"][1, c.COST] = 30
    with pytest.raises(tieline.InputError, match=r'251 copies of 250 buses.*list at most 239 .*or set "binding"'):
        tieline.run(secure("all", case=case))
    with pytest.raises(tieline.InputError, match=r"list at most 239 outages$"):
        tieline.run(secure("all", case=case, **{"method.start": "steady"}))
    summary = tieline.solve(secure("all", case=case)).summary
    assert (summary["objective"], summary["contingencies"]) == (pytest.approx(60 * 10 + 30 * 30), 250)


@pytest.mark.parametrize("outages", ["all", "binding", [1, 2, 3]])
@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("lines", [3, 4], ids=["radial", "ring"])
def test_no_outage_need_bind_or_be_left(lines, model, outages, tmp_path):
    case = feeder(100, [0j, 20 + 0j, 30 + 0j, 40 + 0j], [0.05j] * lines, (0.9, 1.1), (0, 200), [10, 0])
    scenario = secure(outages, model, case, regions=2)
    count = 0 if lines == 3 else 3 if isinstance(outages, list) else 4
    for result in (tieline.solve(scenario), tieline.run(scenario, tmp_path / "run", report=outages == "binding")):
        assert result.converged
        assert result.summary["objective"] == pytest.approx(900, rel=5e-4)
        assert result.summary["contingencies"] == len(result.contingencies) == count
        assert ("No outage is left" in " ".join(result.summary["warnings"])) == (lines == 3)


def test_a_list_leaves_out_a_branch_whose_loss_would_split_the_grid():
    with pytest.warns(UserWarning, match=r"leave out branch 11 \(bus 7 to 8\), whose loss would split the grid"):
        summary = tieline.solve(secure(list(range(1, 39)))).summary
    assert (summary["objective"], summary["contingencies"]) == (pytest.approx(SECURE_OPTIMUM, rel=1e-6), 37)


@pytest.mark.parametrize(
    ("columns", "moves_mw"),
    [({c.RAMP_AGC: 3, c.RAMP_10: 20, c.RAMP_30: 45}, 20), ({c.RAMP_30: 45}, 15), ({c.RAMP_AGC: 1, c.RAMP_10: 1}, 10)],
)
def test_the_redispatch_of_the_case_is_that_of_ten_minutes(columns, moves_mw):
    """One of two lines of 50 MW is lost. The cheap unit must come down to that, and the load at 40 $/MWh stays."""
    case = feeder(100, [0j, 90 + 0j], [0.05j] * 2, (0.9, 1.1), (0, 200), [10, 0])
    case["branch"][:, c.RATE_A] = 50
    case["gen"] = np.pad(case["gen"][[0, 0, 0]], ((0, 0), (0, 11)))
    case["gen"][1:, c.GEN_BUS] = 2
    case["gen"][2, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = -10, 0, 0, 0
    case["gencost"] = case["gencost"][[0, 0, 0]]
    case["gencost"][:, c.COST] = 10, 30, 40
    case["gen"][1, list(columns)] = list(columns.values())
    with pytest.warns(UserWarning, match=r"states no ramp for gen 1 \(bus 1\), which may move without limit"):
        result = tieline.solve(secure([1], case=case, regions=None, **{"grid.redispatch": "case"}))
    assert result.generators["p_mw"].tolist() == pytest.approx([50 + moves_mw, 50 - moves_mw, -10], abs=1e-3)


def test_binding_gives_the_regions_those_that_bind_and_their_dispatch_survives_every_one():
    with pytest.warns(UserWarning, match="leave out branch 11|Only those are in the solve") as caught:
        result = tieline.run(secure("binding"))
    assert len(caught) == 2
    assert_near_optimum(result, 0.05)
    assert result.summary["central_objective"] == pytest.approx(SECURE_OPTIMUM, rel=1e-6)
    assert result.summary["contingencies_given"] < 12
    case = derated("case24_ieee_rts")
    worst = {lost: dc_loadings_after(case, result.generators["p_mw"], lost).max() for lost in ALL_BUT_11}
    assert max(worst.values()) < 1.001
    table = result.contingencies
    assert set(table["outage"]) == set(ALL_BUT_11)
    given = table[table["is_given"]].dropna()
    for outage, rows in given.groupby("outage"):
        loadings = np.insert(dc_loadings_after(case, result.generators["p_mw"], outage), outage - 1, 0)
        assert set(rows["branch"]) == set(np.flatnonzero(loadings > 0.999) + 1)
    assert given["branch"].nunique() > 2


def test_the_test_of_the_other_outages_can_fail():
    plan = planned(secure("binding"))
    insecure = planned(secure([])).problem.optimum.solved
    security = plan.problem.security
    untested = type(security)(**vars(security) | {"given": ()})
    case = derated("case24_ieee_rts")
    expected = [lost - 1 for lost in ALL_BUT_11 if dc_loadings_after(case, insecure.gen[:, c.PG], lost).max() > 1]
    assert [outage.rows[0] for outage in not_survived(insecure, untested)] == expected != []


@pytest.mark.parametrize(
    ("method", "model"), [("flow", "ac"), ("tree", "ac"), ("central", "ac"), ("tree", "dc"), ("admm", "dc")]
)
def test_methods_find_the_secure_optimum(method, model):
    limit = {"generators": {23: 1, 33: 1, 12: 0.5}, "at_most": 850}
    result = tieline.run(secure([7, 23], model, method=method, **{"grid.constraints": [limit]}))
    assert_near_optimum(result, 0.05)
    assert (
        result.summary["central_objective"]
        > tieline.solve(secure([], model, **{"grid.constraints": [limit]})).summary["objective"] + 100
    )
    assert len(result.deadlines) > 1


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_price_counts_the_load_in_every_contingency(model):
    """In AC there are local optima within 0.02 %, and here Ipopt keeps to one of them."""

    def at(more_mw):
        case = for_model(model)
        case["bus"][13, c.PD] += more_mw
        return tieline.solve(secure([7, 23], model, case, **{"grid.central_solver": "ipopt"}))

    slope = (at(0.05).summary["objective"] - at(-0.05).summary["objective"]) / 0.1
    assert at(0).buses["price_p"][13] == pytest.approx(slope, rel=1e-3)
    assert tieline.run(secure([7, 23], model)).buses["price_p"][13] == pytest.approx(slope, rel=0.03)


def test_redispatch_and_higher_ratings_each_lower_the_cost():
    def cost(**grid):
        return tieline.solve(secure(ALL_BUT_11, **{f"grid.{key}": value for key, value in grid.items()})).summary[
            "objective"
        ]

    free = tieline.solve(secure([])).summary["objective"]
    assert free + 1 < cost(redispatch="5%") < SECURE_OPTIMUM - 100
    assert cost(redispatch="100%") == pytest.approx(free, rel=1e-6)
    assert free + 1 < cost(emergency_ratings=1.1) < SECURE_OPTIMUM - 100
    assert cost(emergency_ratings="rate_b") == pytest.approx(free, rel=1e-3)


@pytest.mark.parametrize("outages", [[1, 10], "all", "binding"])
def test_an_outage_that_cannot_be_survived_is_named(outages):
    """Bus 6 has two lines, and the other one cannot carry its load."""
    case = derated("case24_ieee_rts")
    case["branch"][4, c.RATE_A] = 120
    summary = tieline.solve(secure(outages, case=case)).summary
    assert summary["status"] == "infeasible"
    assert summary["must_give"][0]["element"] == "branch 5 (bus 2 to 6) after the loss of branch 10 (bus 6 to 10)"


@pytest.mark.parametrize("outages", [[7, 23], "all"])
def test_a_series_from_a_steady_start_stays_secure(outages):
    series = {"loads": pandas.DataFrame({"all": [1, 0.98]}), "interval": "1h"}
    result = tieline.run(secure(outages, series=series, **{"method.start": "steady"}))
    assert result.summary["optimal"]
    assert result.intervals["rounds"][0] < 0.6 * result.summary["steady_rounds"]
    case = derated("case24_ieee_rts")
    case["bus"][:, c.PD] *= 0.98
    assert dc_loadings_after(case, result.generators["p_mw"], 23).max() < 1.001


def test_dc_lines_keep_their_flows_and_each_island_covers_its_losses(tmp_path):
    case, regions = awkward()
    file = write_regions(tmp_path / "regions.csv", regions)
    keys = {"grid": {"contingencies": [7, 22]}, "partition": {"file": str(file)}, "runtime": "inline"}
    assert_near_optimum(tieline.run(tieline.Scenario(case, **keys)), 0.05)


@pytest.mark.parametrize(
    ("contingencies", "changes", "words"),
    [
        ([1, 1], {}, "named twice"),
        ([99], {}, "the case has no branch '99'"),
        ("every", {}, 'should be a list of branches, "all" or "binding"'),
        ("binding", {"method.start": "steady"}, 'does not work with a steady start; use "all"'),
        ("binding", {"series": {"interval": "1h", "intervals": 2}}, "does not work with a series"),
        ("binding", {"grid.solve_centrally": False}, "does not work with grid.solve_centrally = false"),
        ([1], {"grid.redispatch": "case"}, "grid.redispatch.*RAMP_10"),
        ([1], {"grid.redispatch": "case", "grid.ramp": "5%"}, "does not work with grid.ramp"),
        ([1], {"grid.line_limits": "congested"}, "does not work with line_limits"),
        (
            [1],
            {"series": {"interval": "1s", "intervals": 2, "continuous": True}},
            "does not work with series.continuous",
        ),
        ("all", {"case": "case2383wp"}, "the limit on their product is 500,000"),
        (list(range(1, 30)), {"case": "case2383wp"}, "30 copies of 2,383 buses"),
        ([1], {"case": struct("case14"), "grid.emergency_ratings": "rate_b"}, "has no RATE_B"),
    ],
)
def test_what_cannot_work_is_refused(contingencies, changes, words):
    with pytest.raises(tieline.InputError, match=words):
        tieline.run(secure(contingencies, **changes))
