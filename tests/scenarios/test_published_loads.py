"""Load series laid out as operators publish them. case14 has 259 MW of load, of which bus 14 has 14.9."""

import tomllib
import zoneinfo
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieline
from tests.cases import planned, run, struct
from tieline.grid import columns as c

CASE_MW = 259.0
ONE_HOUR = "03.02.2021 0{0}:00 - 03.02.2021 0{1}:00"


@pytest.fixture
def series(tmp_path):
    def plan_of(text, case="case14", grid=None, **keys):
        (tmp_path / "loads.csv").write_text(text, encoding="utf-8")
        grid = {"solve_centrally": False} | (grid or {})
        loads = {"loads": tmp_path / "loads.csv"} | keys
        return planned(tieline.Scenario(case, grid=grid, partition={"method": "areas"}, series=loads))

    return plan_of


def loads_mw(plan):
    """[interval, bus]"""
    return np.array([interval.problem.case.bus[:, c.PD] for interval in plan.intervals()])


def energy_mwh(plan):
    return loads_mw(plan).sum() * plan.series.length_s / 3600


def keys_printed(series, text, **keys):
    """The lines that the refusal tells the user to add."""
    with pytest.raises(tieline.InputError, match=r"loads.csv, line \d+") as refusal:
        series(text, **keys)
    return tomllib.loads(str(refusal.value).partition("what you mean:")[2])


@pytest.mark.parametrize(
    ("text", "mwh"),
    [
        (f"Time (UTC),Day-ahead factor\n{ONE_HOUR.format(0, 1)},0.82\n{ONE_HOUR.format(1, 2)},0.78\n", 1.6 * CASE_MW),
        ("time,Minnesota\n08:00,0.5\n09:00,0.6\n", 1.1 * CASE_MW),
        ("time,Load [MW]\n08:00,233.1\n09:00,259.0\n", 492.1),
        ("Datetime,AEP_MW\n2021-01-01 08:00:00,233.1\n2021-01-01 09:00:00,259.0\n", 492.1),
        ("time;Last (kW)\n08:00;233.100,5\n09:00;259.000\n", 492.1005),
        ('time,MW\n08:00,"1,104.5"\n09:00,"1,062"\n', 2166.5),
        ("Year,Month,Day,Period,all\n2021,5,3,23,0.8\n2021,5,3,24,0.7\n2021,5,4,1,0.6\n", 543.9),
        ("Date,Hour,all\n2021-05-03,24,0.8\n2021-05-04,1,0.7\n2021-05-04,2,0.6\n", 543.9),
        ("year,month,day,hour,minute,all\n2021,5,3,23,30,1\n2021,5,4,0,0,1\n", CASE_MW),
        ("DATE,SETTLEMENT_PERIOD,all\n01-JAN-2021,48,1\n02-JAN-2021,1,1\n", CASE_MW),
        (
            "utc,local,all\n2021-02-01T07:00Z,2021-02-01T08:00+0100,0.8\n2021-02-01T08:00Z,2021-02-01T09:00+0100,0.9",
            440.3,
        ),
        ("from,to,all\n07:00,08:00,0.8\n08:00,09:00,0.9\n", 440.3),
        ("time,all\n2026-03-29 01:00 UTC+1,0.9\n2026-03-29 03:00 UTC+2,0.9\n2026-03-29 04:00 UTC+2,0.9\n", 699.3),
        ("time,all\n11/07/2021 01:00 EDT,1\n11/07/2021 01:00 EST,1\n11/07/2021 02:00 EST,1\n", 777),
        ("time,all\n202101312330,1\n202102010000,1\n", CASE_MW),
        ("STATE,DATE,all,TYPE\nNSW1,2021/01/01 00:30:00,1,TRADE\nNSW1,2021/01/01 01:00:00,1,TRADE\n", CASE_MW),
        ("Report,hourly\nFor,2021\nDate,Hour,all\n2021-05-03,1,0.5\n2021-05-03,2,0.5\n", CASE_MW),
        ("time,bus,MW\n08:00,14,24.9\n09:00,14,4.9\n", 2 * CASE_MW),
        ("time,bus 14\n08:00,-1\n09:00,1\n", 2 * CASE_MW - 2 * 14.9),
    ],
)
def test_a_file_that_says_enough_is_read_with_no_keys(series, text, mwh):
    assert energy_mwh(series(text)) == pytest.approx(mwh)


def test_a_title_may_name_the_zone_of_a_clock_change(series):
    hours = zip((1, 2, 2, 3), (0.7, 0.68, 0.66, 0.65), strict=True)
    rows = [f"31.10.2021 0{hour}:00 - 31.10.2021 0{hour + 1}:00,{factor}" for hour, factor in hours]
    assert energy_mwh(series("\n".join(["Time (CET/CEST),all", *rows]))) == pytest.approx(696.71)


def test_an_empty_row_for_the_hour_that_the_clocks_skip_is_passed_over(series):
    rows = [f"28.03.2021 0{hour}:00,{factor}" for hour, factor in enumerate((1, 1, "", 1))]
    assert energy_mwh(series("\n".join(["Time (CET/CEST),all", *rows]))) == pytest.approx(3 * CASE_MW)
    with pytest.raises(tieline.InputError, match="line 4, column 'all': the load factor is missing"):
        series("\n".join(["Time (UTC),all", *rows]))


@pytest.mark.parametrize(
    ("text", "printed", "mwh"),
    [
        ("time,hourly load,bus 14\n08:00,0.5,1\n09:00,0.6,1\n", "columns", 284.9),
        ("time,demand (MW)\n08:00,30000\n09:00,40000\n", "values", 1.75 * CASE_MW),
        ("time,Hydro,Wind,Total load\n00:00,0.30,0.4,0.80\n01:00,0.35,0.5,0.90\n", "columns", 440.3),
        ("time,13,14\n08:00,1,0\n09:00,1,1\n", "columns", 2 * CASE_MW - 14.9),
        ("time,all\n2021-03-14 01:00,1\n2021-03-14 03:00,1\n2021-03-14 04:00,1\n", "time_zone", 777),
        ("time,all\n2021-11-07 02:00,1\n2021-11-07 02:00,1\n2021-11-07 03:00,1\n", "time_zone", 777),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_lines_that_settle_it(series, text, printed, mwh):
    keys = keys_printed(series, text)
    assert list(keys) == [printed]
    assert energy_mwh(series(text, **keys)) == pytest.approx(mwh)


@pytest.mark.parametrize(("title", "interval"), [("quarter hour", "15min"), ("5 min period", "5min")])
def test_one_word_of_a_title_is_no_unit(series, title, interval):
    text = f"{title},all\n1,0.9\n2,0.9\n3,0.9\n4,0.9\n"
    assert keys_printed(series, text) == {"interval": interval}
    assert energy_mwh(series(text, interval="15min")) == pytest.approx(233.1)


@given(
    st.sampled_from(["Europe/Berlin", "America/Chicago", "Australia/Sydney"]),
    st.sampled_from([15, 30, 60]),
    st.sampled_from(["start", "end", "period"]),
    st.sampled_from([3, 10]),
)
def test_local_times_through_both_changes_of_a_year(series, zone, minutes, style, month):
    step = timedelta(minutes=minutes)
    first = datetime(2021, month, 1, tzinfo=zoneinfo.ZoneInfo(zone)).astimezone(UTC)
    starts = [(first + k * step).astimezone(zoneinfo.ZoneInfo(zone)) for k in range(45 * 24 * 60 // minutes)]
    if style == "period":
        periods = pandas.Series(1, index=[start.date() for start in starts]).groupby(level=0).cumsum()
        rows = ["date,period,all", *(f"{date},{period},1" for date, period in periods.items())]
    else:
        rows = ["time,all", *(f"{start + step if style == 'end' else start:%Y-%m-%d %H:%M},1" for start in starts)]
    read = series("\n".join(rows), time_zone=zone).series
    assert (read.length_s, len(read.labels)) == (60 * minutes, len(starts))
    assert f"clock changes of {zone}" in read.read_in_words


def test_only_the_rows_that_are_used_are_checked(series):
    text = "time,all\n08:00,0.5\n09:00,0.6\n10:00,n/e\n10:00,\nTotal,1.1,extra\n"
    assert energy_mwh(series(text, intervals=2)) == pytest.approx(284.9)
    assert energy_mwh(series(text, intervals=1, values="peak")) == pytest.approx(CASE_MW * 0.5 / 0.6)
    with pytest.raises(tieline.InputError, match="line 4, column 'all': 'n/e' is not a number"):
        series(text, intervals=3)


def test_keys_choose_the_columns_and_the_result_says_what_was_read(series):
    text = "issued,valid,Fcst. load,price\n06:00,08:00,100,31\n06:30,09:00,400,35\n"
    plan = series(text, time_columns=["valid"], columns={"Fcst. load": "all"}, values="peak")
    assert energy_mwh(plan) == pytest.approx(1.25 * CASE_MW)
    assert plan.series.read_in_words == (
        "loads.csv: 2 rows 3600 s apart, from 08:00 to 09:00 by the time in 'valid'; "
        "'Fcst. load' scales the whole load by 0.25 to 1 (over its peak of 400); not used: 'issued', 'price'"
    )


def test_mw_are_totals_that_include_those_of_narrower_columns(series):
    text = "time,all,region 2,bus 12\n08:00,200,50,20\n09:00,180,60,-5\n"
    plan = series(text, case="case30", grid={"load_scale": 1.1}, values="mw")
    loads = loads_mw(plan) / 1.1
    np.testing.assert_allclose(loads.sum(axis=1), [200, 180])
    np.testing.assert_allclose(loads[:, plan.problem.case.bus[:, c.BUS_AREA] == 2].sum(axis=1), [50, 60])
    np.testing.assert_allclose(loads[:, 11], [20, -5])


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("time,a\n08:00,1\n", {"columns": {"b": "all"}}, "names 'b', which is no column"),
        ("time,a\n08:00,1\n", {"columns": {"a": "north"}}, "has 'north' for the column 'a'"),
        ("time,a\n08:00,1\n", {"time_zone": "Europe/Berln"}, "unknown time zone .* 'Europe/Berlin'"),
        ("time,generator 9\n08:00,1\n09:00,1", {}, "names no generator in service; they are 1, 2, 3, 4, 5"),
        ("time,generator 2\n08:00,1\n09:00,-1", {}, "line 3, column 'generator 2': .* cannot be negative"),
        (f"date,{','.join(map(str, range(1, 25)))}\n2021-01-01{',1' * 24}\n2021-01-02{',1' * 24}", {}, "each day"),
        ("time,bus 7 (MW)\n08:00,1\n09:00,1", {}, "names no load of the case"),
    ],
)
def test_what_cannot_be_applied_is_refused(series, text, keys, words):
    with pytest.raises(tieline.InputError, match=words):
        series(text, **keys)


@pytest.mark.parametrize("method", ["flow", "tree", "central"])
def test_a_day_with_wind_reaches_each_optimum(method):
    wind = [1.0, 0.1, 0.0, 0.2, 0.15]
    frame = pandas.DataFrame({"load": [1, 0.9, 0.8, 1, 1], "wind": wind})
    columns = {"load": "all", "wind": ["generator 2", "generator 3"]}
    result = run(method=method, series={"loads": frame, "interval": "1h", "columns": columns})

    def by_hand(load, share):
        case = struct("case14")
        case["bus"][:, [c.PD, c.QD]] *= load
        case["gen"][1:3, c.PMAX] *= share
        return tieline.solve(case).summary["objective"]

    assert result.summary["optimal"]
    np.testing.assert_allclose(result.intervals["balanced_cost"], list(map(by_hand, frame["load"], wind)), rtol=2e-4)


@pytest.mark.parametrize("index", ["zoned", "elapsed"])
def test_a_data_frame_is_read_and_stored_with_its_run(tmp_path, index):
    times = {
        "zoned": pandas.date_range("2021-10-31 02:00", periods=2, freq="h", tz="UTC").tz_convert("Europe/Berlin"),
        "elapsed": pandas.to_timedelta([0, 1], unit="h"),
    }
    result = run(
        out=tmp_path, series={"loads": pandas.Series([233.1, 259.0], times[index], name="load (MW)")}, report=True
    )
    assert result.summary["load_mwh"] == pytest.approx(492.1)
    assert "sets the whole load to 233.1 to 259 MW" in (tmp_path / "report.html").read_text("utf-8")
    assert tieline.run(tieline.load(tmp_path).scenario).intervals.equals(result.intervals)


def test_a_study_tells_one_data_frame_from_another(tmp_path):
    def objective(factor, overwrite):
        series = {"loads": pandas.Series([factor]), "interval": "1h"}
        study = tieline.Study(tieline.Scenario("case9", 2, runtime="inline", series=series), {"network": ["lan"]})
        return tieline.sweep(study, tmp_path, overwrite=overwrite, report=False).runs["objective"][0]

    first = objective(1.0, overwrite=False)
    with pytest.raises(tieline.InputError, match="a different study"):
        objective(0.5, overwrite=False)
    assert objective(0.5, overwrite=True) < first


LONG = "time,bus,p_mw,q_mvar\n08:00,4,45,1.2\n08:00,5,8,0.6\n09:00,4,50,1.3\n09:00,5,9,0.7\n"
BY_ZONE = "time,zone,factor\n00:00,1,0.8\n00:00,2,0.8\n01:00,1,0.9\n01:00,2,0.9\n"
MARKED = "Hour Ending,all\n" + "".join(f"11/05/2023 0{t},1\n" for t in ("1:00", "2:00", "2:00 DST", "3:00"))


@pytest.mark.parametrize(
    ("text", "choices", "keys", "mwh"),
    [
        (
            "time,Dayton,bus 14\n08:00,0.5,1\n09:00,0.6,1\n",
            "'Dayton' does not say",
            {"columns": {"Dayton": "all"}},
            284.9,
        ),
        ("time,Load forecast,Load\n08:00,1,1\n09:00,1,1\n", "'Load forecast' does", {"columns": {"Load": "all"}}, 518),
        ('time,Load (MW)\n01:00,"1,104"\n02:00,"1,062"\n', "1104 or 1.104", {"decimal_mark": "."}, 2166),
        ("time;Last [MW]\n08:00;1.104\n09:00;962\n", "1104 or 1.104", {"decimal_mark": ","}, 2066),
        ("Zeit\tLast (kW)\n08:00\t310.500\n09:00\t295.250\n", "310500 or 310.500", {"decimal_mark": ","}, 605.75),
        ("time,demand\n08:00,30000\n09:00,40000\n", '"peak" .*"kw"', {"values": "peak"}, 1.75 * CASE_MW),
        ("time,demand\n08:00,30000\n09:00,40000\n", '"peak" .*"kw"', {"values": {"demand": "kw"}}, 70),
        ("time,demand\n08:00,80\n09:00,90\n", '"percent"', {"values": {"demand": "percent"}}, 440.3),
        ("time,demand (MWh)\n08:00,3\n09:00,4\n", "holds energy", {"values": "peak"}, 1.75 * CASE_MW),
        ("time,demand MVA\n08:00,3\n09:00,4\n", "values in MVA", {"values": {"demand MVA": "mw"}}, 7),
        (LONG, "'p_mw', 'q_mvar'", {"columns": {"p_mw": "bus"}}, 519.2),
        (
            BY_ZONE.replace(",2,", ",3,"),
            "'zone' tells apart",
            {"place_column": "zone", "columns": {"factor": "bus"}},
            489.74,
        ),
        ("Stunde,all\n1,0.9\n2,0.9\n", "series.interval is required", {"interval": "1h"}, 466.2),
        ("hour,all\n100,0.9\n200,0.9\n", "series.interval is required", {"interval": "1h"}, 466.2),
        (
            "issued,valid,all\n06:00,08:00,1\n06:30,09:00,1\n",
            "'issued' .*or in 'valid'",
            {"time_columns": ["valid"]},
            518,
        ),
        ("time,Wind\n08:00,0.5\n09:00,0.6\n", "'Wind' does not say", {"columns": {"Wind": "generator 2"}}, 518),
        ("time,price\n08:00,0.5\n09:00,0.6\n", "'price' does not say", {"columns": {"price": "all"}}, 284.9),
        ("time,generator 2 pmax\n08:00,0.5\n09:00,0.6\n", "does not say", {"columns": {"2": "generator 2"}}, 518),
        (
            "REGION,time,DEMAND,RRP\nN,08:00,1,30\nN,09:00,1,31\n",
            "'DEMAND', 'RRP'",
            {"columns": {"DEMAND": "all"}},
            518,
        ),
    ],
)
def test_where_several_keys_could_fit_the_choices_are_listed_and_none_is_printed(series, text, choices, keys, mwh):
    with pytest.raises(tieline.InputError, match=choices):
        series(text)
    assert keys_printed(series, text) == {}
    assert energy_mwh(series(text, **keys)) == pytest.approx(mwh)


@pytest.mark.parametrize(
    ("text", "keys", "mwh"),
    [
        ("date,hour,all\n2025-03-04,0100,0.8\n2025-03-04,0200,0.9\n2025-03-04,0300,0.7\n", {}, 621.6),
        ("date,hour,all\n2025-03-04,2300,1\n2025-03-05,0,1\n2025-03-05,100,1\n", {}, 777),
        ("time,all\n0045,1\n0100,1\n", {}, CASE_MW / 2),
        (
            "Date,Hour,Interval,all\n" + "".join(f"2025-03-04,{h},{k},1\n" for h in (1, 2) for k in (1, 2, 3, 4)),
            {},
            518,
        ),
        ("Date,Hour,Interval,all\n2025-03-04,1,1,1\n2025-03-04,1,2,1\n", {"interval": "30min"}, CASE_MW),
        ("time (mm:ss),all\n00:00,1\n00:30,1\n", {}, CASE_MW / 60),
        ("time,GW demand\n04:00,0.20\n05:00,0.21\n06:00,0.22\n", {}, 630),
        ("time,loadMW\n04:00,2\n05:00,3\n", {}, 5),
        ("time,load\n,MW\n04:00,2\n05:00,3\n", {}, 5),
        ("Meter 7\ntime,load\n[hh:mm],[kW]\n04:00,2000\n05:00,3000\n", {}, 5),
        (
            "Date\tHeures\tall\n" + "".join(f"07/05/2025\t0{k}:00\t{'' if k % 2 else 1}\n" for k in range(5)),
            {},
            6 * CASE_MW,
        ),
        (MARKED, {"time_zone": "America/Chicago"}, 4 * CASE_MW),
    ],
)
def test_steps_and_units_are_those_that_the_file_means(series, text, keys, mwh):
    assert energy_mwh(series(text, **keys)) == pytest.approx(mwh)


@given(st.permutations(range(5)), st.sampled_from(["2025-02-03T1{}:00+01:00", "1{}:00", "0{}.02.2025 00:00"]))
def test_rows_that_are_out_of_order_are_sorted(series, order, spelling):
    text = "time,all\n" + "".join(f"{spelling.format(k + 1).replace('.02.', '.12.')},{1 + k / 10}\n" for k in order)
    keys = {"time_zone": "UTC"} if "." in spelling else {}
    factors = loads_mw(series(text, **keys)).sum(axis=1) / CASE_MW
    assert factors == pytest.approx([1, 1.1, 1.2, 1.3, 1.4])
    assert loads_mw(series(text, intervals=1, interval="24h" if keys else "1h")).sum() == pytest.approx(CASE_MW)


def test_newest_first_may_cross_midnight_and_a_gap_in_it_gets_no_advice_to_run_backwards(series):
    assert loads_mw(series("time,all\n01:00,1\n00:00,0.9\n23:00,0.8\n")).sum(axis=1)[0] == pytest.approx(0.8 * CASE_MW)
    with pytest.raises(tieline.InputError, match="a gap between"):
        series("time,all\n05:00,1\n04:00,1\n03:00,1\n01:00,1\n")


def test_the_printed_key_rescales_only_the_column_that_needs_it(series):
    text = "time,all [MW],generator 2 [%],generator 3\n04:00,41000,20,0.5\n05:00,42000,25,0.4\n"
    wind, other = series(text, **keys_printed(series, text)).series.limits
    assert (wind.most_mw.tolist(), other.most_mw.tolist()) == (pytest.approx([28, 35]), pytest.approx([50, 40]))
    assert series(text, values="peak").series.limits[0].most_mw == pytest.approx([28, 35])


def test_an_empty_row_cannot_vanish_where_rows_count_the_time(series):
    for empty in ('""', ""):
        with pytest.raises(tieline.InputError, match="line 3: has no value"):
            series(f"all\n0.9\n{empty}\n0.7\n0.6\n", interval="1h")
    assert energy_mwh(series("all\n\n1\n\n1\n\n", interval="1h")) == pytest.approx(518)


def test_what_is_not_used_or_is_assumed_is_named(series):
    read = series("Export\n" + LONG, columns={"p_mw": "bus"}, intervals=1).series.read_in_words
    assert "'p_mw' for bus 4 sets" in read
    assert read.endswith("not used: the rows after the series' end (1), the text above the table (line 1), 'q_mvar'")
    assert "'Dayton' is taken for the whole load" in series("time,Dayton\n08:00,1\n09:00,1\n").warnings[0]


def test_python_is_told_what_was_read(caplog):
    run(series={"loads": pandas.DataFrame({"load": [1.0], "note": ["x"]}), "interval": "1h"})
    assert "'load' scales the whole load by 1 to 1; not used: 'note'" in caplog.text


def test_a_solar_plant_may_draw_a_little_at_night(series):
    plan = series("time,generator 2 [MW]\n04:00,-0.3\n05:00,60\n")
    assert plan.series.limits[0].most_mw.tolist() == [0, 60]
    assert "falls to -0.3 MW, taken as 0" in plan.warnings[0]


def test_a_generator_that_is_out_of_service_is_told_how_to_serve(series):
    case = struct("case14")
    case["gen"][2, c.GEN_STATUS] = 0
    with pytest.raises(tieline.InputError, match="out of service in the case; to use it, set its status"):
        series("time,generator 3 [MW]\n00:00,30\n01:00,50\n", case)


def test_files_beyond_the_limits_are_refused_before_they_are_laid_out(series):
    with pytest.raises(tieline.InputError, match="line 3: bus 1 has no row for the time '1s'"):
        series("time,bus,factor\n" + "".join(f"{k}s,{k + 1},1\n" for k in range(20_000)))
    with pytest.raises(tieline.InputError, match="has 1,000,001 rows, and a series at most 1,000,000"):
        series("all\n" + "1\n" * 1_000_001, interval="1s")


@pytest.mark.parametrize("between", [" ", ","], ids=["one column", "two columns"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0]], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("zone", "date", "clocks"),
    [
        ("Europe/Berlin", "26/10/2025", ["01:00", "02:00 (CEST)", "02:00 (CET)", "03:00"]),
        ("Europe/Berlin", "26.10.2025", ["01:00", "02:00 MESZ", "02:00 MEZ", "03:00"]),
        ("Europe/Berlin", "26.10.2025", ["01:00", "02:00+02:00", "02:00+01:00", "03:00"]),
        ("Europe/Berlin", "26.10.2025", ["01:00", "02:00 A", "02:00 B", "03:00"]),
        ("Europe/Berlin", "26.10.2025", ["01:00:00", "2A:00:00", "2B:00:00", "03:00:00"]),
        ("Europe/Berlin", "26.10.2025", ["01:00 - 2A:00", "2A:00 - 2B:00", "2B:00 - 03:00", "03:00 - 04:00"]),
        ("Europe/Berlin", "26.10.2025", ["01:00", "02:00 CEST", "02:00", "03:00"]),
        ("Europe/Berlin", "30.03.2025", ["00:00", "01:00 (CET) - 03:00 (CEST)", "03:00", "04:00"]),
        ("Europe/London", "2025-10-26", ["00:00", "01:00 BST", "01:00 GMT", "02:00"]),
        ("America/Chicago", "11/02/2025", ["12:00 AM", "1:00 AM CDT", "1:00 AM CST", "2:00 AM"]),
        ("Australia/Sydney", "2025-04-06", ["01:00", "02:00 AEDT", "02:00 AEST", "03:00"]),
    ],
)
def test_marks_on_the_hour_at_which_the_clocks_change(series, zone, date, clocks, order, between):
    factors = [0.7, 0.6, 0.8, 0.5]
    rows = "".join(f"{date}{between}{clocks[k]},{factors[k]}\n" for k in order)
    plan = series(f"date{between}time,all\n{rows}", time_zone=zone)
    assert loads_mw(plan).sum(axis=1) == pytest.approx(CASE_MW * np.array(factors))
    assert plan.series.length_s == 3600


@pytest.mark.parametrize("hours", ["2 3A 3B 4", "02 03 03X 04"])
def test_marks_on_the_number_of_the_repeated_hour(series, hours):
    text = "date,hour,all\n" + "".join(f"2025-10-26,{hour},0.6\n" for hour in hours.split())
    assert energy_mwh(series(text, time_zone="Europe/Berlin")) == pytest.approx(621.6)


def test_the_marks_and_not_the_order_say_which_pass_through_the_hour_is_the_first(series):
    rows = ["01:00,0.7", "02:00 CET,0.8", "02:00 CEST,0.6", "03:00,0.5"]
    text = "time,all\n" + "".join(f"2025-10-26 {row}\n" for row in rows)
    assert loads_mw(series(text, time_zone="Europe/Berlin")).sum(axis=1) / CASE_MW == pytest.approx(
        [0.7, 0.6, 0.8, 0.5]
    )
    with pytest.raises(tieline.InputError, match="is repeated"):
        series(text.replace("CET", "B").replace("CEST", "A"), time_zone="Europe/Berlin")


def test_a_marked_hour_with_no_zone_asks_for_it(series):
    clocks = ["01:00", "02:00 (CEST)", "02:00 (CET)", "03:00"]
    text = "time,all\n" + "".join(f"26/10/2025 {clock},0.6\n" for clock in clocks)
    assert energy_mwh(series(text, **keys_printed(series, text))) == pytest.approx(621.6)
