"""The fixed block pattern of a matrix for the kernel: elimination order and fill."""

import itertools

import numpy as np

from ..case import Array
from .native import Call
from .ordering import GONE, Entries, Graph, eliminate, locate

PRODUCTS_AT_ONCE = 200_000  # finding their places takes several times the memory of the result


def _edges(node: Array, count: int, cliques: list[Array]) -> tuple[Array, Array]:
    """The two ends of each edge, in both directions, sorted. `node` is -1 for a fixed variable."""
    keys = []
    for members in (node[clique.T] for clique in cliques):
        for a, b in itertools.combinations(members, 2):
            keys.append((a * count + b)[(a != b) & (a >= 0) & (b >= 0)])
    one, other = np.divmod(_distinct(np.concatenate(keys)), count)
    return np.divmod(_distinct(np.concatenate([one * count + other, other * count + one])), count)


def _distinct(keys: Array) -> Array:
    """Several times quicker than np.unique, which hashes."""
    keys = np.sort(keys)
    return np.asarray(keys[np.diff(keys, prepend=-1) > 0])


def _ranges(first: Array, length: Array) -> Array:
    """One range after another."""
    return np.asarray(np.arange(length.sum()) + np.repeat(first - np.cumsum(length) + length, length))


def _eliminated(turns: Array, one: Array, other: Array) -> Graph:
    count = len(turns)
    degree = np.bincount(one, minlength=count)
    length = 16 * (count + len(one))
    while True:
        pool = np.empty(length, dtype=np.int64)
        pool[: len(other)] = other
        graph = Graph(
            sizes=np.array([count, len(other), length]),
            turn=turns,
            start=np.cumsum(degree) - degree,
            degree=degree.copy(),
            room=degree.copy(),
            pool=pool,
            keys=np.full(2 * count + 1, GONE),
            mark=np.zeros(count, dtype=np.int64),
            order=np.empty(count, dtype=np.int64),
        )
        if Call(eliminate, graph)():
            return graph
        length *= 4


class Pattern:
    """`slot` gives each unknown's index in the kernel's vector; fixed variables stand after the blocks."""

    def __init__(self, group: Array, turns: Array, cliques: list[Array]) -> None:
        """`group` is each unknown's block, or -1 if it is fixed. Groups of an earlier turn are eliminated first.

        Each row of each array in `cliques` lists unknowns that are all coupled with each other.
        """
        count = self.nodes = len(turns)
        graph = _eliminated(turns, *_edges(group, count, cliques))
        node_of = np.append(np.argsort(graph.order), count)  # the last is for a fixed variable's -1

        columns = np.repeat(node_of[:-1], graph.degree)
        rows = node_of[graph.pool[_ranges(graph.start, graph.degree)]]
        keys = np.sort(np.concatenate([columns * count + rows, np.arange(count) * (count + 1)]))
        block_column, self.block_row = np.divmod(keys, count)
        self.column_start = np.searchsorted(block_column, np.arange(count + 1))

        # Each block under the diagonal is multiplied by itself and by those below it.
        blocks = np.flatnonzero(self.block_row != block_column)
        products = self.column_start[block_column[blocks] + 1] - blocks
        corners = 4 * self.block_row
        pieces = 1 + int(products.sum()) // PRODUCTS_AT_ONCE
        self.update_target = np.concatenate(
            [
                self.place(np.repeat(corners[some], counts), corners[_ranges(some, counts)]) // 16
                for some, counts in zip(np.array_split(blocks, pieces), np.array_split(products, pieces), strict=True)
            ]
        )

        node = node_of[group]
        ranked = np.argsort(node, kind="stable")
        self.slot = np.empty(len(node), dtype=np.int64)
        self.slot[ranked] = 4 * node[ranked] + np.arange(len(node)) - np.searchsorted(node[ranked], node[ranked])
        self.unknowns = int(self.slot.max()) + 1

    def place(self, a: Array, b: Array) -> Array:
        """Where the entry of slots a and b is kept. Entries of fixed variables go to a spare last place."""
        one, other = (np.ascontiguousarray(slots) for slots in np.broadcast_arrays(a, b))
        places = np.empty(one.shape, dtype=np.int64)
        Call(locate, Entries(np.array([self.nodes, one.size]), self.column_start, self.block_row, one, other, places))()
        return places

    @property
    def fields(self) -> dict[str, Array]:
        """Those of a `System` that the factors need."""
        return {"column_start": self.column_start, "block_row": self.block_row, "update_target": self.update_target}

    @property
    def spare_place(self) -> int:
        return 16 * len(self.block_row)
