"""The critical path: the chain of causes behind the present moment.

Every step and every message carries the chain that led to it, whose spans add up to the time now.
Chains share their past and are folded into totals as they grow, so memory stays bounded.
"""

from dataclasses import dataclass

from ...network import Message

CAUSES = ("compute", "propagation", "queueing", "retransmission", "timeout", "downtime", "window", "idle")
Place = tuple[str, str, str]  # cause, region or source, target or ""
_FOLD_EVERY = 256


@dataclass(slots=True, eq=False)
class CauseChain:
    earlier: "CauseChain | None"
    length: int
    spans: dict[Place, float]

    def then(self, spans: dict[Place, float]) -> "CauseChain":
        longer = CauseChain(self, self.length + 1, spans)
        return longer if longer.length < _FOLD_EVERY else CauseChain(None, 0, longer.totals())

    def totals(self) -> dict[Place, float]:
        totals: dict[Place, float] = {}
        chain: CauseChain | None = self
        while chain is not None:
            for place, duration_s in chain.spans.items():
                totals[place] = totals.get(place, 0.0) + duration_s
            chain = chain.earlier
        return totals


BEGINNING = CauseChain(None, 0, {})


class CriticalPath:
    """The chain that has led to one region's present moment."""

    def __init__(self, label: str) -> None:
        self.chain = BEGINNING
        self._label = label
        self._until_s = 0.0

    def extend(self, cause: str, now: float) -> None:
        """Put the time since the chain's end down to something that happened in the region."""
        if now > self._until_s:
            self.chain = self.chain.then({(cause, self._label, ""): now - self._until_s})
            self._until_s = now

    def trace(self, cause: Message | str, now: float) -> None:
        """To the message or the other cause that wakes the region."""
        if isinstance(cause, str):
            self.extend(cause, now)
        else:
            self._follow(cause.payload.chain, cause, now)

    def restart(self, chain: CauseChain, now: float) -> None:
        self.chain = chain
        self._until_s = now

    def _follow(self, chain: CauseChain, message: Message, now: float) -> None:
        """Take over the chain of the message that the region was waiting for."""
        source = message.source
        target = message.target
        # What is left of a duplicate's extra time was spent on the wire too.
        wire_s = now - message.sent_at - message.queueing_s - message.retransmission_s - message.window_s
        spans = {
            ("propagation", source, target): wire_s,
            ("queueing", source, target): message.queueing_s,
            ("retransmission", source, target): message.retransmission_s,
        }
        if message.window_s:
            spans["window", source, target] = message.window_s
        self.chain = chain.then(spans)
        self._until_s = now
