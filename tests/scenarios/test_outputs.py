"""The declarations of outputs, and the totals that follow from them."""

import pytest

import tieline
from tieline.scenarios.assessment.over_time import OverTime, Span
from tieline.scenarios.assessment.totals import Totals
from tieline.scenarios.outputs import Output, declared
from tieline.scenarios.outputs.tables import TABLES

HALF_AN_HOUR_S = 1800
USUAL_ROW = dict.fromkeys(TABLES["intervals"], 1.0) | {
    "status": "converged",
    "power_flow": "solved",
    "optimal": True,
    "events": "",
    "most_rounds": 2,
    "loop_seconds": 0.5,
}


def totals_of(*changes, is_planned_ahead=False):
    totals = Totals(HALF_AN_HOUR_S, is_planned_ahead)
    for number, change in enumerate(changes):
        totals.add(USUAL_ROW | {"start_s": number * HALF_AN_HOUR_S} | change)
    return totals.values()


def test_a_name_gives_the_title_and_the_unit_that_are_not_declared():
    outputs = declared(spilt_wind_mw="A meaning.", lag_s=Output("Another.", title="Delay"), switchings="A third.")
    assert [output.axis_title for output in outputs.values()] == ["Spilt wind (MW)", "Delay (s)", "Switchings"]


def test_every_table_is_a_documented_attribute_of_a_result():
    result = tieline.Result(None)
    for name, table in TABLES.items():
        assert list(getattr(result, name).columns) == list(table)
        assert f"\n    {name}: " in tieline.Result.__doc__


def test_each_key_adds_up_in_its_own_way():
    values = totals_of(
        {"imbalance_mw": 4.0, "rounds": 2.5, "regions_redispatched": 3, "power_flow": "no_room", "optimal": False},
        {"imbalance_mw": 2.0, "rounds": 4.5, "regions_redispatched": 2, "status": "deadline", "optimal": None},
    )
    assert (values["imbalance_mw"], values["imbalance_mwh"], values["regions_redispatched"]) == (4.0, 3.0, 2)
    assert (values["power_flow"], values["optimal"]) == ("no_room", False)
    assert [repr(values[key]) for key in ("intervals", "intervals_converged", "rounds")] == ["2", "1", "7"]


def test_a_total_that_lacks_an_interval_is_unknown():
    values = totals_of({}, {"imbalance_mw": None}, {})
    assert (values["imbalance_mw"], values["imbalance_mwh"], values["load_mwh"]) == (None, None, 1.5)


@pytest.mark.parametrize(("is_planned_ahead", "percent"), [(False, 10.0), (True, 1.0)])
def test_the_excess_of_one_plan_is_that_of_all_its_intervals(is_planned_ahead, percent):
    dear = {"reference_cost": 100.0, "excess_percent": 10.0}
    cheap = {"reference_cost": 300.0, "excess_percent": -2.0}
    assert totals_of(dear, cheap, is_planned_ahead=is_planned_ahead)["excess_percent"] == pytest.approx(percent)


def over_time(*stretches):
    """Each is a length in seconds and an imbalance in % of the load. An event comes with the second."""
    found = OverTime()
    start_s = 0.0
    for number, (length_s, percent) in enumerate(stretches):
        row = USUAL_ROW | {"start_s": start_s, "load_mw": 100.0, "events": "a trip" * (number == 1)}
        values = {"imbalance_mw": percent, "excess_percent": 0.0, "power_flow": "solved"}
        found.add(row, [Span(start_s, start_s + length_s, values)])
        start_s += length_s
    return found.values()


def test_means_and_percentiles_are_over_time():
    values = over_time((90, 1.0), (1, 9.0), (9, 5.0))
    assert (values["mean_imbalance_mw"], values["p95_imbalance_mw"]) == pytest.approx((1.44, 5.0))


@pytest.mark.parametrize(
    ("after", "seconds"),
    [
        ([(20, 0.019)], 2),
        ([(20, 0.021)], None),
        ([(3, 0.0), (1, 1.0), (20, 0.0)], 6),  # a relapse
        ([(3, 0.0), (0.01, 1.0), (20, 0.0)], 2),  # a moment's disturbance
        ([(11, 0.0), (1, 1.0)], 2),  # too late to be the event's
    ],
)
def test_recovery_goes_by_fixed_thresholds_however_badly_the_run_did_before(after, seconds):
    assert over_time((5, 3.0), (2, 1.0), *after)["recovery_seconds"] == pytest.approx(seconds)
