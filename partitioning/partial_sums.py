"""Cut the constraints by region. One that spans regions passes partial sums from neighbour to neighbour, as ties.

Each region adds its own terms to the partial sums that it is sent, and sends the result on. The last has the bounds.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..grid.case import Array
from ..grid.check import LIMIT_TOLERANCE_PU
from ..grid.model import FLOW, OUTPUT, SUM, SUM_TIE, Grid, Point, Sums, SumTerms, Ties
from .partition import MAX_REGIONS, Partition, Routes

THROUGH_A_STRANGER = 1.5  # the length of a hop to a region with no term, against one to a region that has some


class NoRouteError(Exception):
    def __init__(self, constraint: int, one: int, other: int) -> None:
        self.constraint = constraint
        self.regions = one, other


class Shares(NamedTuple):
    """An entry for each region that takes part in each sum, in the order of the sums."""

    sum: Array
    region: Array
    parent: Array  # -1 at the region that has the bounds


def _owners_of_powers(grid: Grid, partition: Partition) -> Array:
    """Of each term, or -1 for one that takes another sum. A flow is its from end's."""
    terms = grid.terms
    owners = np.full(len(terms), -1)
    owners[terms.kind == OUTPUT] = partition.region_of[grid.generators.bus[terms.of_kind(OUTPUT).element]]
    owners[terms.kind == FLOW] = partition.region_of[grid.branches.from_bus[terms.of_kind(FLOW).element]]
    return owners


def _root(route: Mapping[int, int]) -> int:
    return next(region for region, parent in route.items() if parent < 0)


def _owners(grid: Grid, partition: Partition) -> Array:
    """A term that takes another sum belongs to the region at which that sum ends."""
    owners = _owners_of_powers(grid, partition)
    routes = routes_of(grid, partition)
    owners[owners < 0] = [_root(routes[other]) for other in grid.terms.of_kind(SUM).element.tolist()]
    return owners


def routes_of(grid: Grid, partition: Partition) -> Routes:
    """Those that the partition has come first, and stay."""
    if len(partition.routes) == len(grid.sums):
        return partition.routes
    are_neighbours = partition.tie_counts(grid) > 0
    terms = list(zip(_owners_of_powers(grid, partition).tolist(), grid.terms.element.tolist(), strict=True))
    firsts = np.searchsorted(grid.terms.sum, np.arange(len(grid.sums) + 1)).tolist()
    routes = list(partition.routes)
    for k in range(len(routes), len(grid.sums)):
        own = terms[firsts[k] : firsts[k + 1]]
        members = {owner if owner >= 0 else _root(routes[element]) for owner, element in own}
        routes.append(_route(k, sorted(members), are_neighbours))
    return routes


def _route(constraint: int, members: list[int], are_neighbours: Array) -> dict[int, int]:
    """The shortest ways to the member that is nearest to the farthest of the others."""
    if len(members) < 2:
        return {members[0] if members else 0: -1}
    from scipy.sparse.csgraph import dijkstra

    lengths = are_neighbours * np.where(np.isin(np.arange(len(are_neighbours)), members), 1.0, THROUGH_A_STRANGER)
    distances, before = dijkstra(lengths, indices=members, return_predecessors=True)
    if np.isinf(to_members := distances[:, members]).any():
        raise NoRouteError(constraint, members[0], members[int(to_members[0].argmax())])
    root = int(to_members.max(axis=1).argmin())
    route = {members[root]: -1}
    for member in members:
        region = member
        while region not in route:
            route[region] = int(before[root, region])
            region = route[region]
    return route


def shares_of(grid: Grid, partition: Partition) -> Shares:
    routes = routes_of(grid, partition)
    entries = [(k, region, parent) for k, route in enumerate(routes) for region, parent in sorted(route.items())]
    return Shares(*np.array(entries, dtype=int).reshape(-1, 3).T)


def tie_number_of(sum_row: Array, sender: Array) -> Array:
    """Negative, unlike that of a line."""
    return np.asarray(-1 - (sum_row * MAX_REGIONS + sender))


def in_first_copy(sums: Sums, constraints: int) -> Sums:
    """With the rows and the ties' numbers that the same constraints have in the first copy of the grid."""
    row = sums.row % max(constraints, 1)
    return replace(sums, row=row, tie=np.where(sums.tie != 0, tie_number_of(row, (-1 - sums.tie) % MAX_REGIONS), 0))


def sum_row_of(tie_number: int) -> int:
    return (-1 - tie_number) // MAX_REGIONS


class SumCutter:
    def __init__(self, grid: Grid, partition: Partition, start: Point, nominal_admittance: float) -> None:
        self._grid = grid
        self._admittance = nominal_admittance
        self._owners = _owners(grid, partition)
        shares = self._shares = shares_of(grid, partition)
        self._tie = np.where(shares.parent >= 0, tie_number_of(shares.sum, shares.region), 0)
        self._start = self._partial_sums(start)

        # The errors of a constraint's partial sums and of its flows on ties add up, so they share its tolerance.
        flows = grid.terms.of_kind(FLOW)
        lines = grid.branches
        on_ties = flows.take(
            partition.region_of[lines.from_bus[flows.element]] != partition.region_of[lines.to_bus[flows.element]]
        )
        pieces = np.bincount(np.append(shares.sum[shares.parent >= 0], on_ties.sum), minlength=len(grid.sums))
        self._tolerance = LIMIT_TOLERANCE_PU / np.maximum(pieces, 1)
        self.line_tolerance = np.full(len(lines) + len(grid.dc_lines), np.inf)
        np.minimum.at(self.line_tolerance, on_ties.element, self._tolerance[on_ties.sum] / np.abs(on_ties.weight))

    def _partial_sums(self, start: Point) -> Array:
        """For each share, what its region would send."""
        shares = self._shares
        keys = shares.sum * MAX_REGIONS + shares.region
        of_terms = np.searchsorted(keys, self._grid.terms.sum * MAX_REGIONS + self._owners)
        own = np.bincount(of_terms, self._grid.term_values(start), len(keys)).astype(float)
        sends = shares.parent >= 0
        above = np.searchsorted(keys, shares.sum * MAX_REGIONS + shares.parent)[sends]
        totals = own.copy()
        for _ in range(shares.region.max(initial=0) + 1):
            own = np.bincount(above, own[sends], len(keys))
            if not own.any():
                break
            totals += own
        return totals

    def with_sums(self, region: int, part: Grid, unit_index: Array, branch_index: Array) -> tuple[Grid, Array]:
        """The part, and its sums' values at the start. The indices say where the grid's elements are in the part."""
        shares = self._shares
        own = np.flatnonzero(shares.region == region)
        given = np.flatnonzero(shares.parent == region)
        both = np.append(own, given)
        has_bounds = shares.parent[both] < 0
        whole = self._grid.sums.take(shares.sum[both])
        sums = Sums(
            row=whole.row,
            lower=np.where(has_bounds, whole.lower, -np.inf),
            upper=np.where(has_bounds, whole.upper, np.inf),
            tie=self._tie[both],
            is_given=np.arange(len(both)) >= len(own),
        )
        sum_index = np.full(len(self._grid.sums), -1)
        sum_index[shares.sum[own]] = np.arange(len(own))
        terms = self._grid.terms.take(self._owners == region)
        element = terms.element.copy()
        for kind, index in ((OUTPUT, unit_index), (FLOW, branch_index), (SUM, sum_index)):
            element[terms.kind == kind] = index[terms.element[terms.kind == kind]]
        each = np.ones(len(given), dtype=int)
        of_given = SumTerms(-each, sum_index[shares.sum[given]], SUM * each, np.arange(len(own), len(both)), 1.0 * each)
        terms = replace(terms, sum=sum_index[terms.sum], element=element).followed_by(of_given)
        ties = part.ties.followed_by(self._ties(both, sums))
        by_neighbour = ties.take(np.argsort(ties.neighbour, kind="stable"))
        by_sum = terms.take(np.argsort(terms.sum, kind="stable"))
        return replace(part, sums=sums, terms=by_sum, ties=by_neighbour), self._start[both]

    def _ties(self, of_shares: Array, sums: Sums) -> Ties:
        shares = self._shares
        carried = np.flatnonzero(sums.tie)
        carried = carried[np.argsort(-sums.tie[carried])]  # so that both sides have one order
        chosen = of_shares[carried]
        sends = ~sums.is_given[carried]
        nowhere = np.full(len(carried), -1)
        return Ties(
            row=nowhere,
            neighbour=np.where(sends, shares.parent[chosen], shares.region[chosen]),
            is_from=sends,
            kind=np.full(len(carried), SUM_TIE),
            element=carried,
            admittance=np.full(len(carried), self._admittance),
            from_number=nowhere,
            to_number=nowhere,
            tolerance=self._tolerance[shares.sum[chosen]],
        )


def sum_prices(grid: Grid, partition: Partition, points: list[Point]) -> Array:
    """Each comes from the region that has its bounds. NaN where that region applies no solve."""
    shares = shares_of(grid, partition)
    prices = np.full(len(grid.sums), np.nan)
    for region, point in enumerate(points):
        if len(point.sum_prices):
            own = shares.region == region
            has_bounds = shares.parent[own] < 0
            prices[shares.sum[own][has_bounds]] = point.sum_prices[has_bounds]
    return prices
