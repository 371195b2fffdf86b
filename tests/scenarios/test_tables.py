"""The one reader of tables, and the objects that enter by it."""

import copy
import pickle

import numpy as np
import pandas
import pytest

import tieline
from tieline.scenarios.inputs.loads.reading import LoadKeys, read_loads
from tieline.scenarios.inputs.sources import InMemory, in_memory, stored_files
from tieline.scenarios.inputs.tables import read_table
from tieline.scenarios.inputs.traces import read_trace
from tieline.scenarios.schema.sections import section_of

FACTORS = np.random.default_rng(0).uniform(0.5, 1, 4)
AUTUMN = pandas.date_range("2025-10-25 23:00", periods=4, freq="h", tz="UTC").tz_convert("Europe/Berlin")


def table_of(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return read_table(str(tmp_path / "t.csv"), lambda titles: "bus" in titles)


def loads_of(source, **keys):
    """The step, the labels, and the values by what they scale."""
    loads = read_loads(source, section_of(LoadKeys, {"loads": "loads.csv"} | keys))
    values = {profile.target.in_words(): profile.values.numbers.tolist() for profile in loads.profiles}
    return loads.timing.step_s, loads.timing.labels, values


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("bus,note\n1,a\n2,b\n", [2, 3]),
        ("sep=;\nExport;\nBy;me\n\nbus;note\n# first\n1;a\n;\n2;b", [7, 9]),
        ('bus,note\n1,"a\n\n"\n2,b\n', [2, 5]),
        ("bus\tnote\n1\ta\nbus\tnote\n2\tb\n", [2, 4]),
        ("  bus   note\n  1   a\n  2   b\n", [2, 3]),
        (",bus,,note\n,1,,a\n,2,,b\n", [2, 3]),
    ],
)
def test_each_row_has_its_line(tmp_path, text, lines):
    table = table_of(tmp_path, text)
    assert {column.title: table.texts(column) for column in table.columns} == {"bus": ["1", "2"], "note": ["a", "b"]}
    assert table.frame.index.tolist() == lines


def test_an_open_quote_and_a_table_that_would_fill_the_memory_are_refused(tmp_path):
    with pytest.raises(tieline.InputError, match="is a quote left open"):
        table_of(tmp_path, 'bus,note\n1,"a\n2,b\n')
    with pytest.raises(tieline.InputError, match="lines of up to 10,001 cells"):
        table_of(tmp_path, "bus" + ",x" * 10_000 + "\n1,a" * 10_000)


@pytest.mark.parametrize("text", ["all\nabout 0.9\n1\n1\n", "time,Load\nnoon,0.9\n13:00,1\n14:00,1\n"])
def test_a_faulty_first_row_does_not_pass_for_the_header(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(tieline.InputError, match=r"line 2.* is not a"):
        loads_of(str(tmp_path / "t.csv"))


def test_a_second_row_of_titles_does_not_hide_the_places_of_the_first(tmp_path):
    (tmp_path / "t.csv").write_text("time,bus 4\nlocal,load\n08:00,1\n09:00,1\n")
    with pytest.raises(tieline.InputError, match="line 2: 'local' is not a time"):
        loads_of(str(tmp_path / "t.csv"))


def test_one_column_with_decimal_commas_is_not_guessed_from_two(tmp_path):
    (tmp_path / "t.csv").write_text("Load\n0,9\n1,1\n1\n")
    assert loads_of(str(tmp_path / "t.csv"))[2] == {"all": [0.9, 1.1, 1]}
    (tmp_path / "t.csv").write_text("Load\n1,1\n2,1\n3,1\n")
    with pytest.raises(tieline.InputError, match="line 2: has 2 cells where the first row has 1"):
        loads_of(str(tmp_path / "t.csv"))


def test_text_below_a_trace_is_no_lost_probe(tmp_path):
    (tmp_path / "t.csv").write_text("host,rtt_ms\nh,20\nh,\nh,22\nend of log\n")
    with pytest.raises(tieline.InputError, match="line 5: 'end of log' is not a row"):
        read_trace(str(tmp_path / "t.csv"))


@pytest.mark.parametrize(
    ("frame", "keys", "target"),
    [
        (pandas.Series(FACTORS, AUTUMN), {}, "all"),
        (pandas.Series(FACTORS, AUTUMN.tz_localize(None)), {"time_zone": "Europe/Berlin"}, "all"),
        (pandas.Series(FACTORS, pandas.to_timedelta(range(4), "h")), {}, "all"),
        (pandas.Series(FACTORS, AUTUMN).iloc[::-1], {}, "all"),
        (pandas.DataFrame({"hour": range(4), "all": FACTORS, "note": ["a;b", "=1", None, "#\n"]}), {}, "all"),
        (pandas.DataFrame({"date": pandas.Timestamp("2025-02-01"), "hour": range(4), "all": FACTORS}), {}, "all"),
        (pandas.DataFrame({"time": AUTUMN, "bus": 4.0, "factor": FACTORS}), {}, "bus 4"),
        (pandas.DataFrame({"time": AUTUMN, "bus": 4, "factor": FACTORS}).set_index(["time", "bus"]), {}, "bus 4"),
        (pandas.DataFrame({("bus", 4): pandas.array(FACTORS, "Float64")}, AUTUMN), {}, "bus 4"),
    ],
)
def test_a_data_frame_and_its_stored_file_give_the_same_numbers_to_the_last_digit(tmp_path, frame, keys, target):
    source = in_memory("series.loads", frame)
    (tmp_path / "loads.csv").write_bytes(stored_files(source, "loads")["loads.csv"])
    step_s, labels, values = loads_of(source, **keys)
    assert (step_s, values) == (3600, {target: FACTORS.tolist()})
    assert loads_of(str(tmp_path / "loads.csv"), **keys) == (step_s, labels, values)


def test_the_index_of_a_data_frame_with_a_row_for_each_time_and_place_is_no_time():
    times = pandas.date_range("2025-02-01", periods=2, freq="h").repeat(2)
    source = in_memory("series.loads", pandas.DataFrame({"time": times, "bus": [4, 5, 4, 5], "MW": [1, 2, 3, 4]}))
    assert loads_of(source)[2] == {"bus 4": [1, 3], "bus 5": [2, 4]}
    assert loads_of(source, intervals=1)[1] == ["2025-02-01 00:00:00"]


def test_a_fault_in_a_data_frame_is_named_with_its_row():
    source = in_memory("series.loads", pandas.Series([1, np.nan, 1, 1], AUTUMN))
    with pytest.raises(tieline.InputError, match="the data frame, row 2, column 'all': the load factor is missing"):
        loads_of(source)


def test_an_object_is_known_by_its_contents_and_is_safe_from_later_changes():
    frame = pandas.DataFrame({"all": [1.0, 0.5]})
    source = in_memory("series.loads", frame)
    assert source == in_memory("series.loads", frame.copy())
    frame.iloc[0, 0] = 2.0
    assert source != in_memory("series.loads", frame)
    again = pickle.loads(pickle.dumps(source))
    assert (type(again), again, loads_of(again)[2]) == (InMemory, source, {"all": [1.0, 0.5]})
    assert copy.deepcopy(source) is source
    assert in_memory("network.trace", frame) is frame


@pytest.mark.parametrize(
    "text",
    [
        "time,bus,factor\n" + "".join(f"2025-10-26 0{h}:00,{bus},1\n" for h in (1, 2, 2, 3) for bus in (4, 5)),
        "time,bus,factor\n" + "".join(f"2025-10-26 0{h}:00,{bus},1\n" for bus in (4, 5) for h in (1, 2, 2, 3)),
    ],
)
def test_a_row_for_each_time_and_place_may_cross_a_change_of_clocks(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    step_s, _, values = loads_of(str(tmp_path / "t.csv"), time_zone="Europe/Berlin")
    assert (step_s, values) == (3600, {"bus 4": [1] * 4, "bus 5": [1] * 4})


def test_the_end_of_a_range_is_no_offset_from_utc(tmp_path):
    ranges = ("00:00-00:15", "00:15-00:30", "00:30-00:45")
    (tmp_path / "t.csv").write_text("time,all\n" + "".join(f"31.01.2026 {one},1\n" for one in ranges))
    assert loads_of(str(tmp_path / "t.csv"))[0] == 900
