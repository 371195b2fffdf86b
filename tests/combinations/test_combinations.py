"""Faults grow where features meet, so this draws them together at random.

TIELINE_COMBINATIONS is how many scenarios to draw, or a range of their seeds such as `500-1000`.
"""

import os
import re

import pandas
import pytest

import tieline
from tests.cases import assert_same_run, numbers, stepped
from tests.combinations.arithmetic import assert_dispatch_adds_up, assert_run_adds_up
from tests.combinations.features import drawn

SEEDS = range(*map(int, os.environ.get("TIELINE_COMBINATIONS", "20").split("-")))
KNOWN_REFUSALS = re.compile(
    "does not work with|in a continuous run|sends bytes of its own|needs a transport that delivers|leaves no time"
    "|needs the central optimum|needs every message|'price_p' is not among the columns"
)
OF_THE_REGIONS_WORK = ("timing", "network", "filters", "method.name", "method.root", "method.wait")


def central_cost(result):
    return result.summary.get("central_planned_cost" if "intervals" in result.summary else "central_objective")


def assert_same_optimum(one, other, rel=1e-5):
    cost = central_cost(other)
    assert central_cost(one) == (None if cost is None else pytest.approx(cost, rel=rel, abs=0.01))


def the_order_of_rows(draw, result):
    shuffled = {
        name: table.sample(frac=1, random_state=draw.rng.randrange(1000))
        if isinstance(table, pandas.DataFrame)
        else table
        for name, table in draw.case.items()
    }
    again = tieline.run(draw.scenario(case=shuffled), report=False)
    assert numbers(again.summary) == numbers(result.summary)


def a_limit_that_never_binds(draw, _):
    loose = {"generators": {"1": 1.0, "3": -1.0}, "at_most": 1e5}
    limits = [{"grid.constraints": [*draw.keys.get("grid.constraints", ()), loose]}]
    if draw.is_series and not {"grid.ramp", "grid.contingencies", "series.continuous"} & draw.keys.keys():
        limits.append({"grid.ramp": 1e5})
    limited = tieline.solve(draw.scenario(draw.rng.choice(limits)))
    assert_same_optimum(limited, tieline.solve(draw.scenario()))


def who_solves_it(draw, _):
    undisturbed = {name: None for name in draw.keys if name.startswith(OF_THE_REGIONS_WORK)}
    scenario = draw.scenario(undisturbed | {"method.name": "central", "grid.solve_centrally": None})
    solved = tieline.solve(scenario)
    assert_dispatch_adds_up(draw, solved)
    by_centre = tieline.run(scenario, report=False)
    assert_same_optimum(by_centre, solved)
    if "series.continuous" not in draw.keys:
        assert by_centre.converged == solved.converged
    if by_centre.converged:
        cost = by_centre.summary["planned_cost" if draw.is_series else "objective"]
        assert cost == pytest.approx(central_cost(solved), rel=1e-4, abs=0.1)


def being_stored(_, result):
    again = tieline.run(result.folder / "scenario.toml", report=False)
    assert numbers(again.summary) == numbers(result.summary)


def being_stepped(draw, result):
    assert_same_run(stepped(draw.scenario(), draw.rng), result)


def a_load_that_stays(draw, _):
    """A column of ones, no column, and a single run are the same problem."""
    unchanged = dict.fromkeys(("series.loads", "series.events", "grid.storage", "series.forecast"))
    unchanged |= {
        name: draw.keys.get(name, usual) for name, usual in (("series.interval", "1h"), ("series.intervals", 2))
    }
    if draw.keys.get("grid.contingencies") == "binding":  # which a series refuses
        unchanged["grid.contingencies"] = "all"
    ones = pandas.DataFrame({"all": [1.0] * unchanged["series.intervals"]})
    series = [tieline.solve(draw.scenario(unchanged | {"series.loads": loads})) for loads in (None, ones)]
    single = tieline.solve(
        draw.scenario({name: None for name in [*draw.keys, *unchanged] if name.startswith("series")})
    )
    assert_same_optimum(*series, rel=1e-9)
    if single.converged:
        costs = series[0].intervals["objective"].tolist()
        assert costs == pytest.approx([single.summary["objective"]] * len(costs), rel=1e-5, abs=0.01)


MUST_NOT_MATTER = (
    the_order_of_rows,
    a_limit_that_never_binds,
    who_solves_it,
    being_stored,
    being_stepped,
    a_load_that_stays,
)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_features_work_together_or_are_refused_by_name(seed, tmp_path):
    draw = drawn(seed)
    print(draw.features, draw.keys)
    try:
        result = tieline.run(draw.scenario(), tmp_path / "run", report=False)
    except tieline.InputError as error:
        named, _, cause = str(error).partition(": ")
        if not (any(name.startswith(named.partition("[")[0]) for name in draw.keys) and KNOWN_REFUSALS.search(cause)):
            raise
        return
    status, message = result.summary["status"], result.summary["message"]
    assert status not in ("method_failed", "check_failed"), message
    assert status != "stalled" or "The control centre went on without" in message
    assert_dispatch_adds_up(draw, result)
    assert_run_adds_up(draw, result)
    MUST_NOT_MATTER[seed % len(MUST_NOT_MATTER)](draw, result)
