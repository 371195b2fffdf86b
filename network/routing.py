"""Shortest paths over directed links."""

import heapq
from collections.abc import Collection, Mapping


class Router:
    """Least total routing cost, then fewest hops, then names: the same routes on every run."""

    def __init__(self, costs: Mapping[tuple[str, str], float]) -> None:
        self._onward: dict[str, list[tuple[str, float]]] = {}
        for (source, target), cost in costs.items():
            self._onward.setdefault(source, []).append((target, cost))

    def path(self, source: str, target: str, avoided: Collection[tuple[str, str]] = ()) -> tuple[str, ...]:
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
