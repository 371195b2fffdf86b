"""An operator's connections. They are made in any order, and made again when they break, and then lose no message.

Beside the region's messages, neighbours send each other notes:

    Resume   first on each connection: how many of this process's messages it has had. The rest are then sent again
    Receipt  that count, each second. It also shows that the neighbour is alive
    News     where the neighbour stands. It is counted and sent again as a message is, and so stays in order with those

A message belongs to the stage of the last news before it. One of a later stage is kept, and one of an earlier dropped.
"""

import asyncio
import contextlib
import math
import queue
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, Field, FiniteFloat, TypeAdapter, ValidationError

from ...agents.hosts.sockets.certificates import Trust
from ...agents.hosts.sockets.connections import BrokenError, Connections, Read
from ...agents.hosts.sockets.frames import NOTE, FrameError, require_bounded
from ...agents.hosts.sockets.joining import Address, Door, Joined, JoinError, Pair, is_caller, reason_of
from ...agents.hosts.sockets.journal import Break
from .interconnection import address_in_words
from .terms import Terms, read_terms, require_the_same

HANDSHAKE_S = 10.0
CALL_EVERY_S = 0.25
SILENT_AFTER_S = 5.0
BROKEN_AFTER_S = 20.0  # of silence. The connection is then made anew


class Stage(NamedTuple):
    """A later one is greater."""

    restarts: int
    first: int  # the interval in which the method last began afresh
    interval: int  # 0 is that before a steady start, and one beyond the last stands for the end

    @property
    def attempt(self) -> tuple[int, int]:
        return self.restarts, self.first

    @property
    def is_steady_start(self) -> bool:
        return self.interval == 0


class Position(NamedTuple):
    """Where an operator stands, and what it has heard of all the others."""

    stage: Stage | None = None  # until it has begun
    ready: frozenset[int] = frozenset()  # the regions that have all their neighbours
    done: frozenset[int] = frozenset()  # those that have ended this attempt
    last_status: str = ""  # of the interval that it has left


Schedule = dict[int, list[FiniteFloat]]  # by the tie's number


class News(BaseModel, frozen=True):
    kind: Literal["news"] = "news"
    position: Position
    clock_s: FiniteFloat
    # Only for a neighbour that was started again in mid-run: the schedule that is held with it, which may be empty.
    missed: Schedule | None


class _Resume(BaseModel, frozen=True):
    kind: Literal["resume"] = "resume"
    received: int


class _Receipt(BaseModel, frozen=True):
    kind: Literal["receipt"] = "receipt"
    received: int


_NOTES: TypeAdapter[News | _Resume | _Receipt] = TypeAdapter(
    Annotated[News | _Resume | _Receipt, Field(discriminator="kind")]
)


class Refusal(NamedTuple):
    neighbour: int
    cause: str
    was_checking: bool  # whether the neighbour was only checking its connections, and did not ask to join


@dataclass
class Link:
    """All that is known of one neighbour's process. It outlasts their connections."""

    process: str | None = None
    has_missed: bool = False  # whether it took the place of another in mid-run, and has yet to begin
    is_open: bool = False
    heard_at: float = -math.inf
    news: News | None = None
    news_at: float = 0.0
    told: Position | None = None
    received: int = 0
    early: list[tuple[Stage, int, bytes]] = field(default_factory=list)  # messages that are not yet handed over
    outbox: deque[tuple[int, bytes]] = field(default_factory=deque)  # with no receipt yet
    confirmed: int = 0  # how many came before those
    written: int = 0  # how many a connection has ever been given

    @property
    def position(self) -> Position:
        return self.news.position if self.news else Position()

    def has_messages_of(self, stage: Stage) -> bool:
        return any(of_stage == stage for of_stage, _, _ in self.early)

    def clock_s(self) -> float:
        """The neighbour's, but for the delay of its news."""
        assert self.news is not None
        return self.news.clock_s + time.perf_counter() - self.news_at


class Neighbours(Connections):
    def __init__(self, own: int, terms: Mapping[int, Terms], sends_only_the_newest: bool) -> None:
        """`terms` are this operator's, for each neighbour."""
        super().__init__({})
        self.links = {number: Link() for number in terms}
        self.checked: set[int] = set()  # those whose terms were found the same
        self.refusals: list[Refusal] = []
        self.reasons = dict.fromkeys(terms, "")  # why each is not connected, if that is known
        self._own = own
        self._terms = dict(terms)
        self._sends_only_the_newest = sends_only_the_newest
        self._stage: Stage | None = None
        self._joined: queue.SimpleQueue[Joined] = queue.SimpleQueue()
        self._to_call = {ends for number in terms if is_caller(ends := (own, number))}
        self._door: Door | None = None

    # Connecting

    @contextlib.contextmanager
    def connecting(self, listener: socket.socket, trust: Trust, addresses: Mapping[int, Address]) -> Iterator[None]:
        """Within it, a thread answers callers and calls whoever is missing. So no handshake holds up the region."""
        wanted = {(self._own, number) for number in self.links}
        door = self._door = Door(listener, trust, wanted, HANDSHAKE_S, lambda ends: self._terms[ends[1]].model_dump())
        must_end = threading.Event()

        async def keep_connected() -> None:
            calls = [self._keep_calling(door, ends, addresses[ends[1]]) for ends in self._to_call]
            tasks = list(map(asyncio.create_task, [door.answer_all(self._joined.put), *calls]))
            await asyncio.to_thread(must_end.wait)
            for task in tasks:
                task.cancel()

        thread = threading.Thread(target=asyncio.run, args=(keep_connected(),), daemon=True)
        thread.start()
        try:
            yield
        finally:
            must_end.set()
            thread.join()
            for ends in list(self._open):
                self._close(ends)
            while not self._joined.empty():
                self._joined.get().connection.socket.close()

    async def _keep_calling(self, door: Door, ends: Pair, address: Address) -> None:
        while True:
            if ends in self._to_call:
                try:
                    joined = await door.call(ends, address)
                except JoinError as error:
                    self.reasons[ends[1]] = f"at {address_in_words(address)}: {error.reason}"
                else:
                    self._to_call.discard(ends)
                    self._joined.put(joined)
            await asyncio.sleep(CALL_EVERY_S)

    @property
    def last_dropped(self) -> str:
        return self._door.last_dropped if self._door else ""

    def _adopt(self, joined: Joined) -> None:
        ends = joined.ends
        number = ends[1]
        ours = self._terms[number]
        try:
            theirs = read_terms(joined.terms)
            require_the_same(ours, theirs)
        except ValueError as error:
            self.reasons[number] = f"refused, since {error}"
            self.refusals.append(Refusal(number, str(error), joined.terms.get("is_checking") is True))
            self._turn_away(joined)
            return
        self.checked.add(number)
        if ours.is_checking or theirs.is_checking:
            self._turn_away(joined)
            return
        if ends in self._open:
            self._close(ends)
        link = self.links[number]
        if link.process not in (None, theirs.process):
            link = self.links[number] = Link(has_missed=self._stage is not None)
        link.process, link.is_open, link.heard_at = theirs.process, False, time.perf_counter()
        self._add(ends, joined.connection)
        self._note(ends, _Resume(received=link.received))

    def _turn_away(self, joined: Joined) -> None:
        joined.connection.socket.close()
        if is_caller(joined.ends) and not self._terms[joined.ends[1]].is_checking:
            self._to_call.add(joined.ends)

    def _on_break(self, ends: Pair, error: OSError | FrameError) -> None:
        number = ends[1]
        link = self.links[number]
        link.is_open = False
        self.reasons[number] = reason_of(error)
        if isinstance(error, FrameError):  # it would only send the same again
            self._terms[number] = self._terms[number].model_copy(update={"refused": {link.process: str(error)}})
        if ends in self._open:
            self._close(ends)
        if is_caller(ends):
            self._to_call.add(ends)

    def _check_peers(self) -> None:
        for ends in list(self._open):
            link = self.links[ends[1]]
            if time.perf_counter() - link.heard_at > BROKEN_AFTER_S:
                self._on_break(ends, TimeoutError(f"nothing has come for {BROKEN_AFTER_S:g} s"))
            else:
                self._note(ends, _Receipt(received=link.received))

    def silent(self) -> list[int]:
        since = time.perf_counter() - SILENT_AFTER_S
        return [number for number, link in self.links.items() if not link.is_open or link.heard_at < since]

    # Sending

    def _note(self, ends: Pair, note: _Resume | _Receipt) -> None:
        if ends in self._open:
            super().send(ends, NOTE, note.model_dump_json().encode())

    def send(self, ends: Pair, exchange: int, message: bytes) -> None:
        try:
            require_bounded(len(message))
        except FrameError as error:
            raise BrokenError(Break(ends, str(error))) from None
        link = self.links[ends[1]]
        has_unwritten = link.confirmed + len(link.outbox) > link.written
        if self._sends_only_the_newest and has_unwritten and min(exchange, link.outbox[-1][0]) > 0:
            link.outbox.pop()
        link.outbox.append((exchange, message))
        if link.is_open:
            link.written += 1
            super().send(ends, exchange, message)

    def tell(self, position: Position, clock_s: float, schedule_with: Callable[[int], Schedule]) -> None:
        """Send the position to the neighbours that lack it. From now on, the region's messages are of this stage."""
        self._stage = position.stage
        for number, link in self.links.items():
            if link.told != position:
                link.told = position
                news = News(
                    position=position, clock_s=clock_s, missed=schedule_with(number) if link.has_missed else None
                )
                self.send((self._own, number), NOTE, news.model_dump_json().encode())

    @property
    def have_had_all(self) -> bool:
        """Whether each neighbour that can be reached has confirmed all that was sent to it."""
        return all(not link.outbox or not link.is_open for link in self.links.values())

    # Receiving

    def serve(self, timeout_s: float) -> list[Read]:
        while not self._joined.empty():
            self._adopt(self._joined.get())
        found = [read for number in self.links if (read := self._due_from(number, time.perf_counter())).messages]
        for ends, messages, received_at in super().serve(0.0 if found else timeout_s):
            link = self.links[ends[1]]
            link.heard_at = time.perf_counter()
            try:
                for exchange, message in messages:
                    self._take(ends, link, exchange, message)
            except FrameError as error:
                self._on_break(ends, error)
            found.append(self._due_from(ends[1], received_at))
        return found

    def _due_from(self, number: int, received_at: float) -> Read:
        link = self.links[number]
        due = []
        if link.early and (stage := self._stage) is not None:
            due = [(exchange, message) for of_stage, exchange, message in link.early if of_stage == stage]
            link.early = [one for one in link.early if one[0] > stage]
        return Read((self._own, number), due, received_at)

    def _take(self, ends: Pair, link: Link, exchange: int, message: bytes) -> None:
        if exchange != NOTE:
            link.received += 1
            if (stage := link.position.stage) is not None:
                link.early.append((stage, exchange, message))
            return
        try:
            note = _NOTES.validate_json(message)
        except ValidationError:
            raise FrameError("a note that cannot be read") from None
        if isinstance(note, News):
            link.received += 1
            link.news, link.news_at = note, time.perf_counter()
            link.has_missed = link.has_missed and note.position.stage is None
            self._note(ends, _Receipt(received=link.received))
            return
        self._confirm(link, note.received)
        if isinstance(note, _Resume) and ends in self._open and not link.is_open:
            link.is_open = True
            link.written = link.confirmed + len(link.outbox)
            self.reasons[ends[1]] = ""
            for waiting in list(link.outbox):
                if link.is_open:
                    super().send(ends, *waiting)

    def _confirm(self, link: Link, received: int) -> None:
        if not link.confirmed <= received <= link.written:
            raise FrameError(f"a receipt for {received} messages, of {link.written} that were sent")
        for _ in range(received - link.confirmed):
            link.outbox.popleft()
        link.confirmed = received
