"""Open the connections between regions: mutual TLS 1.3, and then a greeting from each side.

    the caller:    who it is, whom it wants, and its terms
    the listener:  the same, if the caller has the certificate of the one that it says it is

A caller that says something else, or too much, or too slowly, is dropped, and holds up no other.
"""

import asyncio
import contextlib
import errno
import json
import os
import socket
import ssl
import struct
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import psutil

from .certificates import Trust
from .frames import PREFIX, FramedSocket, Tls

Pair = tuple[int, int]  # a connection's ends: the number of a region here, and that of the other
Address = tuple[str, int]
Terms = dict[str, Any]  # what a side has to say before any message, as JSON holds it

MOST_HANDSHAKE_BYTES = 32_000
LINGER_S = 1.0
MOST_GREETING_BYTES = 8_000_000
MOST_UNPROVEN = 256  # callers that have proved nothing, beyond those awaited. Of more, the oldest is dropped
SPARE_FILES = 64  # for all else that an actor has open
_RECORD_HEADER = struct.Struct(">BHH")  # its kind, a version, and the length of the rest
_RECORD_KINDS = range(20, 24)


class Joined(NamedTuple):
    ends: Pair
    connection: FramedSocket
    terms: Terms  # theirs


class JoinError(Exception):
    def __init__(self, ends: Pair, reason: str) -> None:
        super().__init__(ends, reason)
        self.ends = ends
        self.reason = reason


class TooFewFilesError(Exception):
    pass


def allow_open_files(connections: int) -> None:
    """Raise this process's limit as far as these connections and some strangers need, or the system lets it."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = psutil.Process().num_fds() + connections + SPARE_FILES
    if hard != resource.RLIM_INFINITY and needed > hard:
        raise TooFewFilesError(f"needs {needed:,} open files for {connections:,} connections, and may have {hard:,}")
    wanted = needed + MOST_UNPROVEN
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (wanted if hard == resource.RLIM_INFINITY else min(wanted, hard), hard)
        )


def _family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def open_listener(host: str, ports: Sequence[int]) -> socket.socket:
    """On the first of the ports that is free. Port 0 lets the system choose."""
    for port in ports:
        try:
            return socket.create_server((host, port), family=_family_of(host), backlog=socket.SOMAXCONN)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
    raise OSError(errno.EADDRINUSE, f"no port from {ports[0]} to {ports[-1]} is free")


def is_caller(ends: Pair) -> bool:
    """Of two regions, the one with the higher number calls."""
    own, other = ends
    return own > other


def join(
    listener: socket.socket, wanted: Collection[Pair], addresses: Mapping[int, Address], trust: Trust, timeout_s: float
) -> dict[Pair, FramedSocket]:
    """Gives each of the `wanted` connections. The listener is closed, however this ends."""
    joined: dict[Pair, FramedSocket] = {}
    missing = set(wanted)
    door = Door(listener, trust, missing, timeout_s)

    async def join_all() -> None:
        all_joined = asyncio.Event()

        def keep(one: Joined) -> None:
            joined[one.ends] = one.connection
            missing.discard(one.ends)
            if not missing:
                all_joined.set()

        async def call(ends: Pair) -> None:
            # From the listener's own address, so that a firewall sees the node's Ray address.
            keep(await door.call(ends, addresses[ends[1]], source=listener.getsockname()[0]))

        answering = asyncio.create_task(door.answer_all(keep))
        try:
            async with asyncio.timeout(timeout_s):
                await asyncio.gather(*map(call, filter(is_caller, wanted)))
                if missing:
                    await all_joined.wait()
        except TimeoutError:
            raise JoinError(min(missing), f"nothing came in {timeout_s:g} s") from None
        finally:
            answering.cancel()

    with listener:
        allow_open_files(len(wanted))
        asyncio.run(join_all())
    return joined


def reason_of(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not the expected one ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        found = (error.reason or "no cause").lower().replace("_", " ")
        refuses = "alert" in found and ("unknown ca" in found or "certificate" in found)
        return "it does not accept this end's certificate" if refuses else f"TLS failed: {found}"
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return getattr(error, "strerror", None) or str(error) or "it did not answer in time"


class _Handshake:
    """It reads whole records and no further, so that the first message stays in the socket."""

    def __init__(self, end: socket.socket, tls: Tls) -> None:
        self._end = end
        self._tls = tls
        self._loop = asyncio.get_running_loop()

    async def _read(self, size_bytes: int) -> bytes:
        data = b""
        while len(data) < size_bytes:
            if not (piece := await self._loop.sock_recv(self._end, size_bytes - len(data))):
                raise ConnectionResetError("the other end closed the connection")
            data += piece
        return data

    async def _record(self) -> bytes:
        header = await self._read(_RECORD_HEADER.size)
        kind, _, size_bytes = _RECORD_HEADER.unpack(header)
        if kind not in _RECORD_KINDS:
            raise ConnectionError("it does not speak TLS")
        return header + await self._read(size_bytes)

    async def shake_hands(self) -> None:
        left_bytes = MOST_HANDSHAKE_BYTES
        while left_bytes > 0:
            try:
                return self._tls.session.do_handshake()
            except ssl.SSLWantReadError:
                pass
            finally:  # after a failure too, since the alert tells the other end why
                await self._loop.sock_sendall(self._end, self._tls.outgoing.read())
            left_bytes -= self._tls.incoming.write(await self._record())
        raise ConnectionError(f"its handshake has more than {MOST_HANDSHAKE_BYTES:,} bytes")

    async def linger(self) -> None:
        """Closing with bytes unread would reset the connection, and the caller might never read the alert."""
        with contextlib.suppress(OSError):
            async with asyncio.timeout(LINGER_S):
                self._end.shutdown(socket.SHUT_WR)
                await self._read(MOST_HANDSHAKE_BYTES)

    async def greet(self, ends: Pair, terms: Terms) -> None:
        text = json.dumps([*ends, terms]).encode()
        await self._loop.sock_sendall(self._end, self._tls.encrypted(PREFIX.pack(len(text)) + text))

    async def greeting(self) -> tuple[Pair, Terms]:
        """With the ends as this side has them."""
        data = bytearray()
        while len(data) < PREFIX.size or len(data) < PREFIX.size + PREFIX.unpack_from(data)[0]:
            if len(data) >= PREFIX.size and PREFIX.unpack_from(data)[0] > MOST_GREETING_BYTES:
                raise ConnectionError(f"its greeting has more than {MOST_GREETING_BYTES:,} bytes")
            data += self._tls.decrypted(await self._record())
        with contextlib.suppress(ValueError, RecursionError):
            match json.loads(data[PREFIX.size :]):
                case [int(theirs), int(ours), dict(terms)]:
                    return (ours, theirs), terms
        raise ConnectionError("its greeting is malformed")


class Door:
    """The way in and out of one process."""

    def __init__(
        self,
        listener: socket.socket,
        trust: Trust,
        wanted: Collection[Pair],
        patience_s: float,
        terms_for: Callable[[Pair], Terms] = lambda _: {},
    ) -> None:
        """It lets in those who are `wanted` at that moment, and who take no longer than its patience."""
        self._listener = listener
        self._trust = trust
        self._wanted = wanted
        self._patience_s = patience_s
        self._terms_for = terms_for
        self.last_dropped = ""  # the host of the latest caller that was not let in, and why

    async def call(self, ends: Pair, address: Address, source: str | None = None) -> Joined:
        """Raises JoinError."""
        with contextlib.ExitStack() as unless_kept:
            try:
                async with asyncio.timeout(self._patience_s):
                    end = unless_kept.enter_context(socket.socket(_family_of(address[0])))
                    end.setblocking(False)
                    if source is not None:
                        end.bind((source, 0))
                    await asyncio.get_running_loop().sock_connect(end, address)
                    tls = Tls(self._trust.calling, is_caller=True)
                    handshake = _Handshake(end, tls)
                    await handshake.shake_hands()
                    if not self._trust.is_from(tls.session, ends[1]):
                        raise ConnectionError("what listens there has another region's certificate")
                    await handshake.greet(ends, self._terms_for(ends))
                    _, terms = await handshake.greeting()  # only this shows that the listener has accepted the caller
                    joined = Joined(ends, FramedSocket(end, tls), terms)
            except OSError as error:
                raise JoinError(ends, reason_of(error)) from None
            unless_kept.pop_all()
        return joined

    async def answer_all(self, keep: Callable[[Joined], None]) -> None:
        """Until it is cancelled."""
        self._listener.setblocking(False)
        unproven: list[asyncio.Task[None]] = []
        while True:
            with contextlib.suppress(ConnectionError):  # a caller may have gone before it is accepted
                end, (host, *_) = await asyncio.get_running_loop().sock_accept(self._listener)
                unproven = [task for task in unproven if not task.done()]
                unproven.append(asyncio.create_task(self._answer(end, host, keep)))
            if len(unproven) > MOST_UNPROVEN + len(self._wanted):
                unproven.pop(0).cancel()
            await asyncio.sleep(0)  # accepting need not yield, and the answers must get their turn

    async def _answer(self, end: socket.socket, host: str, keep: Callable[[Joined], None]) -> None:
        with contextlib.ExitStack() as unless_kept:
            unless_kept.enter_context(end)
            tls = Tls(self._trust.answering, is_caller=False)
            handshake = _Handshake(end, tls)
            try:
                async with asyncio.timeout(self._patience_s):
                    await handshake.shake_hands()
                    ends, terms = await handshake.greeting()
                    if not self._trust.is_from(tls.session, ends[1]):
                        raise ConnectionError("it has another certificate than the region that it says it is")
                    if ends not in self._wanted or is_caller(ends):
                        raise ConnectionError("it asks for a connection that is not expected")
                    await handshake.greet(ends, self._terms_for(ends))
                    keep(Joined(ends, FramedSocket(end, tls), terms))
            except OSError as error:
                hung_up = isinstance(error, ConnectionResetError | BrokenPipeError)
                if not (hung_up and self.last_dropped):  # one that gives up must not hide why it was refused before
                    self.last_dropped = f"{host}: {reason_of(error)}"
                if isinstance(error, ssl.SSLError):
                    await handshake.linger()
            else:
                unless_kept.pop_all()
