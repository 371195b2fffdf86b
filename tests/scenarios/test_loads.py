"""Files of load factors, as people and spreadsheets save them."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieline
from tests.cases import planned
from tieline.scenarios.inputs.loads.reading import LoadKeys, read_loads
from tieline.scenarios.schema.sections import section_of

SPELLINGS = [
    *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S+01:00", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M"),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y %H:%M", "%d %b %Y %H:%M", "%H:%M", "%I:%M:%S %p"),
]


def read(tmp_path, text, encoding="utf-8", **keys):
    """The step, and the first column of values."""
    (tmp_path / "loads.csv").write_bytes(text.encode(encoding))
    loads = read_loads(str(tmp_path / "loads.csv"), section_of(LoadKeys, {"loads": "loads.csv"} | keys))
    return loads.timing.step_s, loads.profiles[0].values.numbers.tolist()


@given(
    st.datetimes(datetime(2001, 1, 1), datetime(2050, 1, 1)),
    st.sampled_from([5, 15, 60]),
    st.sampled_from(SPELLINGS),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_any_usual_spelling(tmp_path_factory, start, minutes, spelling, marks, encoding, has_header):
    start = start.replace(second=0, microsecond=0)
    separator, decimal = marks
    rows = [
        [f"{start + timedelta(minutes=minutes * k):{spelling}}", f"{k / 20:.2f}".replace(".", decimal)]
        for k in range(30)
    ]
    text = "".join(separator.join(row) + "\r\n" for row in [["Time", "Factor"]] * has_header + rows)
    assert read(tmp_path_factory.mktemp("loads"), text, encoding) == (60 * minutes, [k / 20 for k in range(30)])


@pytest.mark.parametrize(
    ("text", "step_s"),
    [
        ("Load shape\n\ntime,all\n23:30,90%\n24:00,110%\n", 1800),
        ("date,time,all\n31.12.2025,23:45,0.9\n01.01.2026,00:00,1.1\n", 900),
        (",time,all\n0,00:00,0.9\n1,00:15,1.1\n", 900),
        ("all,Remarks,time,date\n0.9,checked,23:45,2025-12-31\n1.1,,00:00,2026-01-01\n", 900),
        ("hour,all (%)\n1,90\n2,110\n", 3600),
        ("t,all\n0s,0.9\n90s,1.1\n", 90),
        ("time,all\n46023,0.9\n46023.0104166667,1.1\n", 900),
        ("MTU,all\n01.01.2026 00:00 - 01.01.2026 00:15,0.9\n01.01.2026 00:15 - 01.01.2026 00:30,1.1\n", 900),
        ("time,all\n2026-10-25T02:30+02:00,0.9\n2026-10-25T02:00+01:00,1.1\n", 1800),
        ("time,bus,factor\n00:00,4,0.9\n00:00,5,1\n00:15,5,1\n00:15,4,1.1\n", 900),
        ("interval,all\n1,0.9\n2,1.1\n", None),
        ("factor\n0,9\n1,1\n", None),
        ("0.9\n1.1\n", None),
    ],
)
def test_other_layouts(tmp_path, text, step_s):
    assert read(tmp_path, text) == (step_s, pytest.approx([0.9, 1.1]))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("00:00,1\n00:15,1\n00:45,1\n01:00,1", "line 4: a gap between '00:15' and '00:45'"),
        ("00:00,1\n00:15,1\n00:15,1\n00:30,1", "line 4: the time '00:15' is repeated from line 3"),
        ("00:00,1\n00:15,1\n00:30,1\n00:10,1", "line 5: the time '00:10' comes before"),
        ("1,1\n2,1\n4,1", "line 4: a gap"),
        ("01:30,1\n01:45,1\n03:00,1\n03:15,1", "UTC offsets"),
        ("01/02/2026,1\n02/02/2026,1", "day and month could be either way"),
        ("00:00,1\nnoon,1", "line 3: 'noon' is not a time"),
        ("00:00,1\n00:15,", "line 3, column 'all': the load factor is missing"),
        ("00:00,1\n00:15,#N/A", "line 3, column 'all': '#N/A' is not a number"),
        ("00:00,4242\n00:15,4100", "line 2, column 'all': 4242 is no factor"),
        ("00:00,1\n00:15,0,95", "line 3: has 3 cells"),
        ("", "holds no load factors"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, rows, words):
    with pytest.raises(tieline.InputError, match=f"loads.csv.*{words}"):
        read(tmp_path, f"time,all\n{rows}\n")


@pytest.mark.parametrize(
    ("titles", "words"),
    [
        ("bus 99,all", "names no bus"),
        ("region 9,all", "names no region"),
        ("1,2", "does not say"),
        ("all,total", "twice"),
    ],
)
def test_a_column_must_say_what_it_scales(tmp_path, titles, words):
    read(tmp_path, f"time,{titles}\n00:00,1,1\n00:15,1,1\n")
    with pytest.raises(tieline.InputError, match=f"line 1: the column .* {words}"):
        planned(tieline.Scenario("case14", 3, series={"loads": tmp_path / "loads.csv"}))
