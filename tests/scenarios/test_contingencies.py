"""N-1 security. The optimum is that of MATPOWER 8.1 and of PyPSA."""

import numpy as np
import pandas
import pytest

import tieline
from tests.cases import assert_near_optimum, awkward, derated, planned, struct, write_regions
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


def test_all_gives_the_regions_those_that_bind_and_their_dispatch_survives_every_one():
    with pytest.warns(UserWarning, match="leave out branch 11|the regions are given only those") as caught:
        result = tieline.run(secure("all"))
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
    plan = planned(secure("all"))
    insecure = planned(secure([])).problem.optimum.solved
    security = plan.problem.security
    untested = type(security)(**vars(security) | {"given": ()})
    case = derated("case24_ieee_rts")
    expected = [lost - 1 for lost in ALL_BUT_11 if dc_loadings_after(case, insecure.gen[:, c.PG], lost).max() > 1]
    assert not_survived(insecure, untested) == expected != []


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


def test_an_outage_that_cannot_be_survived_is_named():
    """Bus 6 has two lines, and the other one cannot carry its load."""
    case = derated("case24_ieee_rts")
    case["branch"][4, c.RATE_A] = 120
    summary = tieline.solve(secure([1, 10], case=case)).summary
    assert summary["status"] == "infeasible"
    assert summary["must_give"][0]["element"] == "branch 5 (bus 2 to 6) after the loss of branch 10 (bus 6 to 10)"


def test_a_series_from_a_steady_start_stays_secure():
    series = {"loads": pandas.DataFrame({"all": [1, 0.98]}), "interval": "1h"}
    result = tieline.run(secure([7, 23], series=series, **{"method.start": "steady"}))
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
        ([11], {}, r"the loss of branch 11 \(bus 7 to 8\) would split the grid"),
        ([1, 1], {}, "named twice"),
        ([99], {}, "the case has no branch '99'"),
        ("every", {}, 'should be a list of branches, or "all"'),
        ("all", {"method.start": "steady"}, "does not work with a steady start"),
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
