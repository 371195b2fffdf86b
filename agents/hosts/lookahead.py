"""Call synchronous regions before their messages' simulated arrival.

Such a region's next step depends only on its neighbours' payloads, which are known as soon as they are sent. So the
actors can run ahead while the driver works through the bus. The simulation still submits every event, and gets the
stored reply if the event is the predicted one. If it is not, as when a stop message overtakes a message, the regions
are put back where the simulation is, and from then on follow it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ...grid.model import Point
from ..region.events import Event, MessagesReady, RegionSetup
from .interface import ConcurrentHost, Reply
from .saving import StepLog

MOST_STEPS_AHEAD = 8
STEPS_BETWEEN_BASES = 300  # for each region. It bounds the events that are kept for putting regions back
RESULTS_BETWEEN_LOOKS = 16
PATIENT_WAIT_S = 0.5


@dataclass
class _RegionQueue:
    log: StepLog  # of all that the region has been given
    neighbours: int
    confirmed: int = 0  # how many of its events the simulation has submitted
    inbox: dict[int, dict[int, bytes]] = field(default_factory=dict)  # by exchange and sender
    awaits: int | None = None  # the exchange, unless it is busy or has stopped
    needs: int = 0  # how many messages of that exchange
    is_asked: bool = False  # whether the simulation has yet to take the reply to its latest event
    next_base: tuple[bytes, int] | None = None  # a later state, and how many events lead to it

    @property
    def ahead(self) -> int:
        return len(self.log.events) - self.confirmed

    def rebase(self) -> None:
        if self.next_base is not None and self.confirmed > self.next_base[1]:
            base, count = self.next_base
            self.log = StepLog(base, self.log.events[count:], self.log.replies[count:])
            self.confirmed -= count
            self.next_base = None


class LookaheadHost:
    def __init__(self, host: ConcurrentHost, setups: Sequence[RegionSetup]) -> None:
        self._host = host
        self._neighbours = [len(setup.neighbours) for setup in setups]
        self._queues: list[_RegionQueue] = []  # none, once it has given up
        self._left_over: dict[int, Reply] = {}
        self._results = 0
        self.predicted = 0

    def load(self, regions: Sequence[RegionSetup | bytes]) -> None:
        self._host.load(regions)
        self._queues = [
            _RegionQueue(StepLog(source), count) for source, count in zip(regions, self._neighbours, strict=True)
        ]

    def submit(self, region: int, event: Event) -> None:
        if self._queues and (queue := self._queues[region]).ahead and not queue.log.has(queue.confirmed, event):
            self._give_up()
        if not self._queues:
            self._host.submit(region, event)
            return
        queue = self._queues[region]
        if not queue.ahead:
            self._launch(region, event)
        queue.confirmed += 1
        queue.is_asked = True
        queue.rebase()
        self._predict(region)

    def result(self, region: int) -> Reply:
        if not self._queues:
            return self._left_over.pop(region, None) or self._host.result(region)
        self._results += 1
        if self._results % RESULTS_BETWEEN_LOOKS == 0:
            self._collect(0.0)
        asked = self._queues[region]
        while len(asked.log.replies) < asked.confirmed:
            self._collect(PATIENT_WAIT_S)
        if self._results % (STEPS_BETWEEN_BASES * len(self._queues)) == 0:
            for queue, state in zip(self._queues, self._host.save(), strict=True):
                queue.next_base = state, len(queue.log.events)
        asked.is_asked = False
        return asked.log.replies[asked.confirmed - 1]

    def _launch(self, region: int, event: Event) -> None:
        queue = self._queues[region]
        queue.inbox.pop(queue.awaits or 0, None)
        queue.log.events.append(event)
        queue.awaits = None
        self._host.submit(region, event)

    def _predict(self, region: int) -> None:
        queue = self._queues[region]
        if queue.awaits is None or queue.ahead >= MOST_STEPS_AHEAD:
            return
        messages = queue.inbox.get(queue.awaits, {})
        if len(messages) == queue.needs:
            self.predicted += 1
            self._launch(region, MessagesReady(messages))

    def _collect(self, timeout_s: float) -> None:
        finished = self._host.finished(timeout_s)
        touched = set(finished)
        for region in finished:
            queue = self._queues[region]
            reply = self._host.result(region)
            queue.log.replies.append(reply)
            queue.awaits = None if reply.step.ending else reply.step.exchange
            queue.needs = len(reply.step.awaited or ()) or queue.neighbours
            for neighbour, exchange, message in reply.step.sends:
                self._queues[neighbour].inbox.setdefault(exchange, {})[region] = message
                touched.add(neighbour)
        for region in sorted(touched):
            self._predict(region)
        self._host.flush()

    def _give_up(self) -> None:
        for region, queue in enumerate(self._queues):
            log = queue.log
            if len(log.replies) < len(log.events):
                log.replies.append(self._host.result(region))
            if queue.is_asked:
                self._left_over[region] = log.replies[queue.confirmed - 1]
        self._host.load(self.save())
        self._queues = []

    def save(self) -> list[bytes]:
        if not any(queue.ahead for queue in self._queues):
            return self._host.save()
        return [queue.log.saved(queue.confirmed) for queue in self._queues]

    def points(self, unfinished: Collection[int] = ()) -> list[Point]:
        if any(queue.ahead for queue in self._queues):
            self._give_up()
        return self._host.points(unfinished)
