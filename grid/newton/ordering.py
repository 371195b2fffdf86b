"""The order of elimination, by minimum degree, and where the entries of the matrix then are. It is compiled."""

from typing import NamedTuple

from ..case import Array

GONE = 2**62  # the key of a node that has been eliminated


class Graph(NamedTuple):
    """Whole numbers. Each node's neighbours lie together in `pool`."""

    sizes: Array  # the nodes, the used length of `pool`, and its whole length
    turn: Array  # nodes of an earlier turn go first
    start: Array
    degree: Array
    room: Array  # how many neighbours fit at `start`
    pool: Array
    keys: Array  # a tournament tree, with the least key at 1 and each node's own after all the inner ones
    mark: Array
    order: Array  # the result


def _set_key(g: Graph, node: int, is_gone: bool) -> None:
    count = g.sizes[0]
    at = count + node
    g.keys[at] = GONE if is_gone else (g.turn[node] * count + g.degree[node]) * count + node
    while at > 1:
        at >>= 1
        g.keys[at] = min(g.keys[2 * at], g.keys[2 * at + 1])


def _make_room(g: Graph, node: int, needed: int) -> bool:
    if needed > g.room[node]:
        moved_to = g.sizes[1]
        g.sizes[1] += 2 * needed
        if g.sizes[1] > g.sizes[2]:
            return False
        for k in range(g.degree[node]):
            g.pool[moved_to + k] = g.pool[g.start[node] + k]
        g.start[node] = moved_to
        g.room[node] = 2 * needed
    return True


def _inherit(g: Graph, heir: int, node: int, stamp: int) -> None:
    """Give `heir` the neighbours of `node` in its place."""
    g.mark[heir] = stamp
    g.mark[node] = stamp
    end = g.start[heir]
    for k in range(g.start[heir], g.start[heir] + g.degree[heir]):
        if g.pool[k] != node:
            g.mark[g.pool[k]] = stamp
            g.pool[end] = g.pool[k]
            end += 1
    for k in range(g.start[node], g.start[node] + g.degree[node]):
        if g.mark[g.pool[k]] != stamp:
            g.pool[end] = g.pool[k]
            end += 1
    g.degree[heir] = end - g.start[heir]


def _into_postorder(g: Graph) -> None:
    """Put each subtree of the elimination tree together. The fill stays the same, and is then close in memory."""
    count = g.sizes[0]
    place = g.keys  # compiled code cannot make arrays, and these have served their purpose
    size = g.mark
    parent = g.room
    for k in range(count):
        place[g.order[k]] = k
        size[k] = 1
    for k in range(count):
        node = g.order[k]
        first = count
        for at in range(g.start[node], g.start[node] + g.degree[node]):
            first = min(first, place[g.pool[at]])
        parent[k] = first
        if first < count:
            size[first] += size[k]
    # From the roots down, each subtree takes the last of the places that its parent has left.
    left = g.keys
    left[count] = count
    for k in range(count - 1, -1, -1):
        left[k] = left[parent[k]] - 1
        left[parent[k]] -= size[k]
        size[k] = left[k]
    for k in range(count):
        left[size[k]] = g.order[k]
    for k in range(count):
        g.order[k] = left[k]


def eliminate(g: Graph) -> int:
    """Fill `order`, and leave each node with the neighbours that it had when it went. Zero if `pool` is too short."""
    count = g.sizes[0]
    for node in range(count):
        _set_key(g, node, False)
    stamp = 0
    for place in range(count):
        node = g.keys[1] % count
        g.order[place] = node
        _set_key(g, node, True)
        for k in range(g.start[node], g.start[node] + g.degree[node]):
            heir = g.pool[k]
            if not _make_room(g, heir, g.degree[heir] + g.degree[node]):
                return 0
            stamp += 1
            _inherit(g, heir, node, stamp)
            _set_key(g, heir, False)
    _into_postorder(g)
    return 1


class Entries(NamedTuple):
    """Whole numbers: the block pattern, and pairs of slots to look up in it."""

    sizes: Array  # the nodes, and the pairs
    column_start: Array
    block_row: Array
    one: Array
    other: Array
    place: Array  # the result


def locate(e: Entries) -> int:
    nodes = e.sizes[0]
    for k in range(e.sizes[1]):
        row = max(e.one[k], e.other[k])
        column = min(e.one[k], e.other[k])
        if row >= 4 * nodes:
            e.place[k] = 16 * e.column_start[nodes]
            continue
        block = e.column_start[column >> 2]
        last = e.column_start[(column >> 2) + 1] - 1
        while block < last:
            middle = (block + last) >> 1
            if e.block_row[middle] < row >> 2:
                block = middle + 1
            else:
                last = middle
        e.place[k] = 16 * block + 4 * (row & 3) + (column & 3)
    return 0
