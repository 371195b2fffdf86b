"""The critical path: the chain of causes behind the present moment.

Every step and every message carries the chain that led to it, whose spans add up to the time now.
Chains share their past and are folded into totals as they grow, so memory stays bounded.
"""

from typing import NamedTuple

CAUSES = ("compute", "propagation", "queueing", "retransmission", "timeout", "downtime")
Place = tuple[str, str, str]  # cause, region or source, target or ""
_FOLD_EVERY = 256


class Chain(NamedTuple):
    earlier: "Chain | None"
    length: int
    spans: dict[Place, float]

    def then(self, spans: dict[Place, float]) -> "Chain":
        longer = Chain(self, self.length + 1, spans)
        return longer if longer.length < _FOLD_EVERY else Chain(None, 0, longer.totals())

    def totals(self) -> dict[Place, float]:
        totals: dict[Place, float] = {}
        chain: Chain | None = self
        while chain is not None:
            for place, duration_s in chain.spans.items():
                totals[place] = totals.get(place, 0.0) + duration_s
            chain = chain.earlier
        return totals


BEGINNING = Chain(None, 0, {})
