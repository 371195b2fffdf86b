"""Frames, mutual TLS, and clock offsets, on loopback sockets with no Ray."""

import contextlib
import math
import queue
import random
import selectors
import socket
import ssl
import struct
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.conftest import skip
from tieline.agents.hosts.sockets import frames, joining
from tieline.agents.hosts.sockets.certificates import Identity, Trust
from tieline.agents.hosts.sockets.connections import Connections
from tieline.agents.hosts.sockets.frames import Selector, Tls
from tieline.agents.hosts.sockets.host import measure_offset
from tieline.agents.hosts.sockets.loop import SocketLoop
from tieline.agents.region import wire
from tieline.agents.region.waiting import NO_EXCHANGE, STOP_MESSAGE

KEYS = [Identity.new() for _ in range(4)]  # of regions 0, 1 and 2, and of a stranger
PINNED = {number: KEYS[number].certificate_text for number in range(3)}
MESSAGES = st.one_of(
    st.tuples(st.just(NO_EXCHANGE), st.binary(max_size=50)),
    st.integers(1, 10**6).map(lambda exchange: (exchange, wire.Wire(3).header(exchange, 1, (0, 0), (0, 0)) + b"rows")),
    st.just((STOP_MESSAGE, wire.stop_message("converged", 7))),
)


@given(st.lists(MESSAGES, max_size=8), st.integers(1, 40))
def test_messages_come_out_as_they_went_in_however_the_stream_is_cut(messages, piece_bytes):
    stream = b"".join(frames.framed(*message) for message in messages)
    reader = frames.FrameReader()
    pieces = [stream[at : at + piece_bytes] for at in range(0, len(stream), piece_bytes)]
    assert [message for piece in pieces for message in reader.feed(piece)] == messages
    assert len(stream) == sum(4 + len(data) for _, data in messages)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (struct.pack("<I", 2**29), "the limit is"),
        (b"\2\0\0\0ab", "too short"),
        (b"\17\0\0\0" + b"\77" * 15, "status 63"),
    ],
)
def test_a_bad_frame_is_refused_before_it_is_kept(data, cause):
    with pytest.raises(frames.FrameError, match=cause):
        frames.FrameReader().feed(data)


@contextlib.contextmanager
def two_actors(keys=(0, 1), meanwhile=lambda address: None, timeout_s=20):
    """Region 1 calls region 0. Yields the futures of both sides' connections, and the address of region 0."""
    listeners = [joining.open_listener("127.0.0.1", [0]) for _ in range(2)]
    addresses = {k: listener.getsockname() for k, listener in enumerate(listeners)}
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(joining.join, listeners[0], [(0, 1)], addresses, Trust(KEYS[keys[0]], PINNED), timeout_s)
        meanwhile(addresses[0])
        second = pool.submit(joining.join, listeners[1], [(1, 0)], addresses, Trust(KEYS[keys[1]], PINNED), timeout_s)
        yield first, second, addresses[0]


@contextlib.contextmanager
def connected():
    with two_actors() as (first, second, _):
        here, there = first.result()[0, 1], second.result()[1, 0]
    with here.socket, there.socket:
        yield here, there


def test_garbage_and_silent_strangers_do_not_disturb_the_joining_and_the_listener_then_closes():
    strangers = []

    def intrude(address):
        rng = random.Random(0)
        for number in range(joining.MOST_UNPROVEN + 40):
            strangers.append(socket.create_connection(address))
            if number % 20 == 0:  # the others say nothing
                strangers[-1].sendall(rng.choice([b"", b"\x16\3\1"]) + rng.randbytes(rng.choice([1, 56, 5000])))
        socket.create_connection(address).close()

    with two_actors(meanwhile=intrude) as (first, second, address):
        here = first.result()[0, 1].socket
        there = second.result()[1, 0].socket
    with here, there:
        assert here.getpeername() == there.getsockname()
    for stranger in strangers:
        with stranger, contextlib.suppress(ConnectionResetError):
            stranger.settimeout(10)
            assert len(stranger.makefile("rb").read()) <= 7  # an alert at most, and it has been closed
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(address)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        pytest.param((0, 3), "it does not accept this end's certificate", id="a stranger calls"),
        pytest.param((0, 2), "the other end closed the connection", id="region 2 calls as region 1"),
        pytest.param((3, 1), "its certificate is not the expected one", id="a stranger listens"),
        pytest.param((2, 1), "what listens there has another region's certificate", id="region 2 listens as region 0"),
    ],
)
def test_only_the_pinned_certificate_of_that_region_will_do(keys, cause):
    with two_actors(keys, timeout_s=0.4) as (first, second, _):
        assert second.exception().reason.startswith(cause)
        assert first.exception().reason == "nothing came in 0.4 s"


def greeted(address, context, greeting):
    """What the listener answers."""
    with context.wrap_socket(socket.create_connection(address, timeout=10)) as end:
        end.sendall(greeting)
        return end.recv(100)


def old_tls():
    context = Trust(KEYS[1], PINNED).calling
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_2
    return context


def no_certificate():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


@pytest.mark.parametrize(
    ("context", "greeting"),
    [
        (old_tls, b"\12\0\0\0[1, 0, {}]"),
        (no_certificate, b"\12\0\0\0[1, 0, {}]"),
        (lambda: Trust(KEYS[1], PINNED).calling, b"\377\377\377\177["),
        (lambda: Trust(KEYS[1], PINNED).calling, b"\2\0\0\0[]"),
        (lambda: Trust(KEYS[1], PINNED).calling, struct.pack("<I", 99_999) + b"[" * 99_999),
        (lambda: Trust(KEYS[2], PINNED).calling, b"\12\0\0\0[2, 0, {}]"),
    ],
    ids=["TLS 1.2", "no certificate", "too long", "malformed", "too deep", "no neighbour"],
)
def test_a_caller_that_breaks_a_rule_gets_no_greeting_and_the_neighbour_still_joins(context, greeting):
    def intrude(address):
        with contextlib.suppress(ssl.SSLError, ConnectionError):
            assert greeted(address, context(), greeting) == b""

    with two_actors(meanwhile=intrude) as (first, second, _), first.result()[0, 1].socket, second.result()[1, 0].socket:
        assert list(first.result()) == [(0, 1)]


def test_a_handshake_without_end_is_cut_off():
    def intrude(address):
        with socket.create_connection(address, timeout=10) as end, pytest.raises(ConnectionError):  # noqa: PT012
            end.sendall(b"\x16\3\1\0\4\1\1\377\377")  # a hello of 131,071 bytes begins
            for _ in range(1000):
                end.sendall(b"\x16\3\1\4\0" + bytes(1024))
                time.sleep(0.001)

    with two_actors(meanwhile=intrude) as (first, second, _), first.result()[0, 1].socket, second.result()[1, 0].socket:
        assert list(second.result()) == [(1, 0)]


@pytest.mark.parametrize("size_bytes", [0, 500, 2**14 - 4, 2**14 - 3, 100_000])
def test_the_bytes_that_are_counted_for_tls_are_those_that_it_sends(size_bytes):
    caller, called = Tls(Trust(KEYS[1], PINNED).calling, True), Tls(Trust(KEYS[0], PINNED).answering, False)
    for one, other in [(caller, called), (called, caller)] * 2:
        with contextlib.suppress(ssl.SSLWantReadError):
            one.session.do_handshake()
        other.incoming.write(one.outgoing.read())
    frame = frames.framed(NO_EXCHANGE, bytes(size_bytes))
    sent = caller.encrypted(frame)
    assert (caller.session.version(), len(sent)) == ("TLSv1.3", frames.encrypted_bytes(size_bytes))
    assert called.decrypted(sent[:3]) + called.decrypted(sent[3:]) == frame
    altered = bytearray(caller.encrypted(frame))
    altered[9] ^= 1
    with pytest.raises(ssl.SSLError):
        called.decrypted(bytes(altered))


def test_a_listener_takes_the_first_free_port_of_its_range():
    with joining.open_listener("127.0.0.1", [0]) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(OSError, match=f"no port from {port} to {port} is free"):
            joining.open_listener("127.0.0.1", [port])
        with joining.open_listener("127.0.0.1", [port, 0]) as other:
            assert other.getsockname()[1] != port


def test_two_large_messages_cross_without_either_end_blocking():
    with two_actors() as (first, second, _):
        ends = [first.result()[0, 1], second.result()[1, 0]]
    large = random.Random(1).randbytes(12_000_000)
    received = []
    for end in ends:
        end.write(frames.framed(NO_EXCHANGE, large))
    assert all(end.has_unsent for end in ends)
    while len(received) < 2:
        for end in ends:
            end.write()
            received += end.read()[0]
    assert received == [(NO_EXCHANGE, large)] * 2
    ends[0].socket.close()
    ends[1].socket.setblocking(True)
    with ends[1].socket, pytest.raises(ConnectionError):
        ends[1].read()


def test_times_of_arrival_keep_the_order_of_the_messages_when_the_time_of_day_jumps(monkeypatch):
    with two_actors() as (first, second, _):
        sender, receiver = first.result()[0, 1], second.result()[1, 0]
    receiver.socket.setblocking(True)
    time_of_day = time.time
    times = []
    with sender.socket, receiver.socket:
        for jump_s in (0, 0, 60, -60):
            monkeypatch.setattr(time, "time", lambda jump_s=jump_s: time_of_day() + jump_s)
            sender.write(frames.framed(NO_EXCHANGE, b"hello"))
            times.append(receiver.read()[1])
    assert times == sorted(times)
    assert times[-1] <= time.perf_counter()


@pytest.mark.parametrize("true_s", [0.0, 1234.5, -77.0])
def test_a_clock_offset_is_found_within_its_stated_error(true_s):
    def read_their_clock():
        time.sleep(0.003)  # the way there is slower than the way back
        return time.perf_counter() + true_s

    offset = measure_offset(read_their_clock)
    assert abs(offset.seconds - true_s) <= offset.error_s
    assert (offset.seconds == 0) == (true_s == 0)


JOIN_MANY = """
import resource, sys
from concurrent.futures import ThreadPoolExecutor
from tieline.agents.hosts.sockets.certificates import Identity, Trust
from tieline.agents.hosts.sockets.joining import allow_open_files, join, open_listener
resource.setrlimit(resource.RLIMIT_NOFILE, (128, int(sys.argv[1])))
allow_open_files(800)  # both ends are in this process
centre, regions = open_listener("127.0.0.1", [0]), open_listener("127.0.0.1", [0])
own = Identity.new()
trust = Trust(own, dict.fromkeys(range(-1, 400), own.certificate_text))
with ThreadPoolExecutor() as pool:
    called = pool.submit(join, centre, [(-1, k) for k in range(400)], {}, trust, 30)
    callers = join(regions, [(k, -1) for k in range(400)], {-1: centre.getsockname()}, trust, 30)
print(len(called.result()), len(callers))
"""


@pytest.mark.parametrize(("most_files", "said"), [(2048, "400 400"), (128, "800 connections, and may have 128")])
def test_hundreds_join_at_once_and_too_few_files_are_named(most_files, said):
    if sys.platform == "win32":
        skip("Windows has no limit on open sockets to set")
    done = subprocess.run(
        [sys.executable, "-c", JOIN_MANY, str(most_files)], capture_output=True, text=True, timeout=90
    )
    assert said in done.stdout + done.stderr


class LikeWindows(selectors.SelectSelector):
    def select(self, timeout=None):
        if not 0 < len(self.get_map()) <= 512:
            raise OSError("an invalid argument was supplied")
        return super().select(timeout)


@pytest.mark.parametrize("count", [0, 520])
def test_waiting_works_where_select_refuses_no_sockets_and_more_than_512(monkeypatch, count):
    monkeypatch.setattr(selectors, "SelectSelector", LikeWindows)
    selector = Selector(LikeWindows)
    with contextlib.ExitStack() as stack:
        ends = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for number, end in enumerate(ends):
            end.bind(("127.0.0.1", 0))
            selector.register(end, selectors.EVENT_READ, number)
        assert selector.select(0.01) == []
        for end in ends[-1:]:
            end.sendto(b"!", end.getsockname())
            assert [key.data for key, _ in selector.select(10)] == [count - 1]


class Busy:
    """A region whose one step lasts until the test ends it."""

    def __init__(self):
        self.may_end = threading.Event()
        self.has_begun = threading.Event()
        self.messages = queue.Queue()

    def due_s(self):
        return math.inf if self.has_begun.is_set() else 0.0

    def act(self):
        self.has_begun.set()
        self.may_end.wait(60)
        return []

    def put(self, sender, exchange, message):
        self.messages.put(message[1])


class Notes:
    """In place of the journal."""

    def __init__(self):
        self.start_at = time.perf_counter()
        self.arrivals = []
        self.add = self.arrivals.append
        self.note_break = self.arrivals.append

    def now_s(self):
        return time.perf_counter() - self.start_at

    def note_rest(self):
        pass


@contextlib.contextmanager
def busy_receiver():
    region = Busy()
    notes = Notes()
    with connected() as (here, there):
        loop = SocketLoop({0: region}, Connections({(0, 1): there}), notes, lambda: False)
        thread = threading.Thread(target=loop.run)
        thread.start()
        try:
            assert region.has_begun.wait(30)
            yield here, region, notes
        finally:
            loop.must_end = True
            region.may_end.set()
            thread.join()


@pytest.mark.parametrize("has_stamps", [sys.platform == "linux", False])
def test_each_message_that_comes_during_a_solve_has_its_own_time(monkeypatch, has_stamps):
    monkeypatch.setattr("tieline.agents.hosts.sockets.frames._IS_LINUX", has_stamps)
    with busy_receiver() as (sender, region, notes):
        times_s = []
        for text in (b"one", b"two"):
            times_s.append(notes.now_s())
            sender.write(frames.framed(NO_EXCHANGE, text))
            time.sleep(0.6)
        times_s.append(notes.now_s())
        region.may_end.set()
        assert [region.messages.get(timeout=30) for _ in range(2)] == [b"one", b"two"]
    first_s, second_s = (arrival[0] for arrival in notes.arrivals)
    assert times_s[0] - 0.01 < first_s < times_s[1] - 0.01 < second_s < times_s[2]


def test_a_region_reads_during_its_solve_so_that_a_large_message_does_not_back_up():
    with busy_receiver() as (sender, region, _):
        sender.socket.settimeout(30)
        sender.write(frames.framed(NO_EXCHANGE, bytes(30_000_000)))
        while sender.has_unsent:
            sender.write()
        region.may_end.set()
        assert len(region.messages.get(timeout=30)) == 30_000_000


@pytest.mark.long
def test_a_peer_that_does_not_read_is_not_taken_for_a_cut_cable(monkeypatch):
    """As when compiled code holds Python's lock. Its machine still answers."""
    monkeypatch.setattr(frames, "SILENCE_LIMIT_S", 2)
    monkeypatch.setattr(frames, "PROBE_EVERY_S", 1)
    with connected() as (sender, receiver):
        sender.write(frames.framed(NO_EXCHANGE, bytes(30_000_000)))
        for _ in range(16):
            time.sleep(0.25)
            sender.write()
            sender.require_an_answering_peer()
        assert sender.has_unsent
        while not (messages := receiver.read()[0]):
            sender.write()
    assert len(messages[0][1]) == 30_000_000
