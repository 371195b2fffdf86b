import math

import pytest

from tieline import InputError
from tieline.scenarios.planning.traces import read_trace


@pytest.mark.parametrize(
    "text",
    [
        "delay_ms\n10\nlost\n20.5\n",
        "time;RTT (ms)\n0;20\n1;\n2;41,0\n",
        "10ms\n#N/A\n0.0205 s\n",
        "PING x\n64 bytes from x: icmp_seq=1 ttl=9 time=20.0 ms\n64 bytes from x: icmp_seq=3 ttl=9 time=41 ms\n",
        "Reply from x: bytes=32 time=20ms TTL=9\nRequest timed out.\nReply from x: bytes=32 time=41ms TTL=9\n",
    ],
)
def test_trace_files(tmp_path, text):
    (tmp_path / "t").write_text(text)
    assert read_trace(tmp_path / "t") == pytest.approx([0.01, math.inf, 0.0205])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("10\n20\n", "line 1: 10 has no unit"),
        ("time_s\n0\n1\n", "line 2: needs a header"),
        ("delay_s\n1\n-2\n", "line 3: .*negative"),
    ],
)
def test_a_bad_trace_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_trace(tmp_path / "t")
