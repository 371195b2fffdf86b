import math
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import planned
from tieline import InputError
from tieline.scenarios.inputs.traces import read_trace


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
    assert read_trace(str(tmp_path / "t")).one_way_s() == pytest.approx([0.01, math.inf, 0.0205])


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
        read_trace(str(tmp_path / "t"))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t").write_bytes(text.encode(encoding))
    return read_trace(str(tmp_path / "t"))


def milliseconds(trace):
    return [round(1000 * probe_s, 6) if probe_s < math.inf else None for probe_s in trace.probes_s]


# The encoding, the heading, a reply, a loss, and the tally.
WINDOWS = {
    "English": (
        "ascii",
        "Pinging 192.0.2.1 with 32 bytes of data:",
        "Reply from 192.0.2.1: bytes=32 time={}ms TTL=57",
        "Reply from 192.0.2.9: Destination host unreachable.",
        "Packets: Sent = {}, Received = {}, Lost = {} (50% loss),",
    ),
    "IPv6": (
        "utf-16",
        "Pinging 2001:db8::1 with 32 bytes of data:",
        "Reply from 2001:db8::1: time={}ms",
        "PING: transmit failed. General failure.",
        "Packets: Sent = {}, Received = {}, Lost = {} (50% loss),",
    ),
    "French": (
        "cp850",
        "Envoi d'une requête 'Ping'  192.0.2.1 avec 32 octets de données\xa0:",
        "Réponse de 192.0.2.1\xa0: octets=32 temps={}\xa0ms TTL=57",
        "Délai d'attente de la demande dépassé.",
        "Paquets\xa0: envoyés = {}, reçus = {}, perdus = {} (perte 50%),",
    ),
    "Chinese": (
        "gbk",
        "正在 Ping 192.0.2.1 具有 32 字节的数据:",
        "来自 192.0.2.1 的回复: 字节=32 时间={}ms TTL=57",
        "请求超时。",
        "数据包: 已发送 = {}, 已接收 = {}, 丢失 = {} (50% 丢失),",
    ),
    "Russian": (
        "cp866",
        "Обмен пакетами с 192.0.2.1 по с 32 байтами данных:",
        "Ответ от 192.0.2.1: число байт=32 время={}мс TTL=57",
        "Превышен интервал ожидания для запроса.",
        "Пакетов: отправлено = {}, получено = {}, потеряно = {}\n    (50% потерь)",
    ),
    "Japanese": (
        "cp932",
        "192.0.2.1 に ping を送信しています 32 バイトのデータ:",
        "192.0.2.1 からの応答: バイト数 =32 時間 ={}ms TTL=57",
        "要求がタイムアウトしました。",
        "パケット数: 送信 = {}、受信 = {}、損失 = {} (50% の損失)、",
    ),
}
FATES = st.lists(st.none() | st.integers(1, 999), min_size=1, max_size=8).filter(any)


@pytest.mark.parametrize("language", WINDOWS)
@settings(max_examples=25)
@given(runs=st.lists(FATES, min_size=1, max_size=2), whole=st.booleans())
def test_windows_ping_in_any_language(tmp_path, language, runs, whole):
    encoding, heading, reply, loss, tally = WINDOWS[language]
    lines = ["Microsoft Windows [Version 10]", "All rights reserved."] * whole
    for fates in runs:
        lines += ["C:\\>ping -t 192.0.2.1", "", heading] * whole
        lines += [reply.format(fate) if fate else loss for fate in fates]
        counts = len(fates), len(fates) - fates.count(None), fates.count(None)
        lines += ["", "Ping 192.0.2.1:", tally.format(*counts), "In milli-seconds:"] * whole
        lines += ["Minimum = 1ms, Maximum = 2ms, Average = 3ms", "Control-C", "^C"] * whole
    trace = read(tmp_path, "\r\n".join(lines), encoding)
    assert (milliseconds(trace), trace.warnings) == ([fate for fates in runs for fate in fates], ())


# The first number, the heading, a reply, a loss, and the tally.
NUMBERED = {
    "Linux": (
        1,
        "PING h (192.0.2.1) 56(84) bytes of data.",
        "64 bytes from h: icmp_seq={} ttl=57 time={} ms",
        "",
        "{} packets transmitted, {} received, 5% packet loss, time 9ms",
    ),
    "Linux -O -D": (
        1,
        "PING h (192.0.2.1) 56(84) bytes of data.",
        "[17.5] 64 bytes from h: icmp_seq={} ttl=5 time={}.0 ms",
        "[17.5] no answer yet for icmp_seq={}",
        "{} packets transmitted, {} received, +1 errors, 5% packet loss",
    ),
    "Linux in Polish": (
        1,
        "PING h (192.0.2.1) 56(84) bajtów danych.",
        "64 bajtów z h: icmp_seq={} ttl=57 czas={},0 ms",
        "",
        "{} pakietów wysłanych, {} odebranych, 5% pakietów utraconych, czas 9ms",
    ),
    "macOS": (
        0,
        "PING h (192.0.2.1): 56 data bytes",
        "64 bytes from h: icmp_seq={} ttl=57 time={}.000 ms",
        "Request timeout for icmp_seq {}",
        "{} packets transmitted, {} packets received, 5.0% packet loss",
    ),
}


@pytest.mark.parametrize("system", NUMBERED)
@settings(max_examples=25)
@given(runs=st.lists(FATES, min_size=1, max_size=3), headed=st.booleans())
def test_numbered_ping_with_runs_appended(tmp_path, system, runs, headed):
    first, heading, reply, loss, tally = NUMBERED[system]
    lines = []
    for fates in runs:
        lines += [heading] * headed + [(reply if fate else loss).format(k, fate) for k, fate in enumerate(fates, first)]
        lines += [tally.format(len(fates), len(fates) - fates.count(None)), "rtt min/avg/max = 1.0/2.0/3.0 ms"]
    assert milliseconds(read(tmp_path, "\n".join(lines))) == [fate for fates in runs for fate in fates]


@pytest.mark.parametrize(
    ("numbers", "tally", "expected"),
    [
        ([998, 999, 1000], (1000, 1000), "yyy"),  # the end of a log
        ([998, 999], (1001, 990), "yy--"),
        ([65534, 65535, 1], None, "yy-y"),
        ([1, 3, 2, 5], None, "yyy-y"),
        ([1, 2, 1, 3], None, "yyy-y"),  # a second run, with nothing between
        ([40_000, 1, 2], None, "yyy"),
        ([-1, -2, 3, 4, -5, -6], None, "--yy--"),  # ping -O, cut short
        ([-1, 1, 2], None, "yy"),  # a reply that came after all
    ],
)
def test_pieces_of_a_log(tmp_path, numbers, tally, expected):
    lines = [
        f"from h: icmp_seq={k} ttl=9 time=20 ms" if k >= 0 else f"no answer yet for icmp_seq={-k}" for k in numbers
    ]
    lines += ["{} packets transmitted, {} received, 1% packet loss".format(*tally)] if tally else []
    assert "".join("y" if ms else "-" for ms in milliseconds(read(tmp_path, "\n".join(lines)))) == expected


@pytest.mark.parametrize(
    ("row", "last"),
    [("10:0{k},{ms}", "Total,63"), ("{k},{ms}", "Mittelwert,10.5"), ("h,{ms}", "Average,10.5"), (",{ms}", ",63")],
)
def test_a_summary_row_is_left_out_with_a_warning(tmp_path, row, last):
    trace = read(tmp_path, "\n".join(["at,delay_ms", *(row.format(k=k, ms=8 + k) for k in range(6)), last]))
    assert milliseconds(trace) == [8, 9, 10, 11, 12, 13]
    assert ["line 8" in text and "left out" in text for text in trace.warnings] == [True]


@pytest.mark.parametrize(("column", "directions"), [("rtt_ms", 2), ("delay_ms", 1)])
def test_a_trace_gives_the_loss_that_it_measured_and_says_what_was_read(tmp_path, capsys, column, directions):
    (tmp_path / "t.csv").write_text("\n".join([column, *(["40"] * 18 + ["lost"] * 2) * 5]))
    network = {"profile": "cellular", "trace": tmp_path / "t.csv"}
    scenario = tieline.Scenario("case9", 2, runtime="inline", network=network)
    link = next(iter(planned(scenario).network.fresh_links().values()))
    rng = Random(0)
    passing = sum(link.delay.sample(rng) < math.inf for _ in range(100_000)) / 100_000
    assert (1 - passing**directions, link.loss) == (pytest.approx(0.1, abs=0.003), None)
    (told,) = tieline.run(scenario, progress=True).summary["traces"]
    assert (told["probes"], told["lost"], told["median_s"]) == (100, 10, 0.04)
    assert "t.csv: 100 probes, 10 lost (10 %), median" in capsys.readouterr().err
