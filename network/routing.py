"""Shortest paths over directed links, and routes that avoid the links which have been down for some time."""

import heapq
import math
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from simpy import Environment

from .links import Channel

Ends = tuple[str, str]


class Router:
    """Least total routing cost, then fewest hops, then names: the same routes on every run."""

    def __init__(self, costs: Mapping[Ends, float]) -> None:
        self._onward: dict[str, list[tuple[str, float]]] = {}
        for (source, target), cost in costs.items():
            self._onward.setdefault(source, []).append((target, cost))

    def path(self, source: str, target: str, avoided: Collection[Ends] = ()) -> tuple[str, ...]:
        frontier: list[tuple[float, int, tuple[str, ...]]] = [(0.0, 0, (source,))]
        settled = set()
        while frontier:
            cost, hops, path = heapq.heappop(frontier)
            if path[-1] == target:
                return path
            if path[-1] not in settled:
                settled.add(path[-1])
                for node, step in self._onward.get(path[-1], []):
                    if (path[-1], node) not in avoided:
                        heapq.heappush(frontier, (cost + step, hops + 1, (*path, node)))
        raise ValueError(f"no route leads from '{source}' to '{target}'")


class Rerouting:
    """Routes that avoid the links which have been down for some time, and go back to them as soon as they are up.

    Every node learns of a change at the same moment. A packet keeps the route on which it set out.
    """

    def __init__(self, env: Environment, channels: Mapping[Ends, Channel], router: Router, after_s: float) -> None:
        self._env = env
        self._channels = channels
        self._router = router
        self._after_s = after_s
        self._outages = {ends: channel.link.outages for ends, channel in channels.items() if channel.link.outages}
        self._down: dict[Ends, tuple[float, float]] = {}  # since when, and at least until when
        self._avoided: set[Ends] = set()
        self._valid_until = -math.inf
        self._routes: dict[Ends, Sequence[Channel]] = {}

    def route(self, source: str, target: str) -> Sequence[Channel]:
        """The present one. Where no way is left, packets take the usual one and are lost."""
        if self._env.now >= self._valid_until:
            self._look(self._env.now)
        if (source, target) not in self._routes:
            try:
                path = self._router.path(source, target, self._avoided)
            except ValueError:
                path = self._router.path(source, target)
            self._routes[source, target] = [self._channels[hop] for hop in pairwise(path)]
        return self._routes[source, target]

    def _look(self, now: float) -> None:
        """Find the links to avoid, and the next time at which that could change."""
        avoided = set()
        changes = [math.inf]
        for ends, outages in self._outages.items():
            spans = [outage.next_down(now) for outage in outages]
            changes += [start if start > now else end for start, end in spans]
            if present := [(start, end) for start, end in spans if start <= now]:
                noticed_at = self._down_since(ends, present) + self._after_s
                if noticed_at <= now:
                    avoided.add(ends)
                else:
                    changes.append(noticed_at)
        self._valid_until = min(changes)
        if avoided != self._avoided:
            self._avoided = avoided
            self._routes = {}

    def _down_since(self, ends: Ends, present: list[tuple[float, float]]) -> float:
        """An outage that overlaps or follows on an earlier one counts from that one's start."""
        since = min(start for start, _ in present)
        earlier_since, earlier_until = self._down.get(ends, (math.inf, -math.inf))
        if since <= earlier_until:
            since = min(since, earlier_since)
        self._down[ends] = since, max(end for _, end in present)
        return since
