"""From [partition] to a partition. Files and areas give one at once; clustering is a slow step of its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...agents.keys import BadKeyError, Section, blaming, key
from ...grid import columns as c
from ...grid.case import Case
from ...grid.models import grid_of
from ...partitioning import clustering
from ...partitioning.files import MAIN, by_areas, by_cases, with_buses_moved
from ...partitioning.partition import (
    MAX_REGIONS,
    Partition,
    stubs,
    with_added_buses_at_their_hosts,
    with_jumpers_inside,
)
from ..inputs.partitions import read_partition
from ..key_types import Name, Seed
from .problem import Problem, pose, with_optimum

# Compact regions of so many buses have about a tenth of the branches as ties.
LARGE_REGION = 100
SCATTERED_SHARE = 0.25
GIVEN_PARTITIONS = ("file", "areas", "zones", "cases")  # the ways to partition that need no number of regions


class PartitionSection(Section):
    method: Literal["spectral", "electrical", "areas", "zones", "file", "cases"] = key(
        "spectral", "How buses go to regions."
    )
    regions: int | None = key(
        None,
        "How many regions. `areas`, `zones` and `file` need none. With `cases`, those of the main case.",
        ge=1,
        le=MAX_REGIONS,
    )
    file: str | None = key(None, 'A CSV of bus numbers and regions. Giving one implies `method = "file"`.')
    move: dict[Name, list[int]] | None = key(
        None, 'For `areas`, `zones` or `file`: buses that go to another region, as in `{ "1" = [68, 116] }`.'
    )
    affinity: Literal["optimality", "admittance"] = key(
        "optimality", "For `spectral`: the paper's affinity, or admittances alone."
    )
    keep_congested_inside: bool = key(False, "For `spectral`: no line that binds at the optimum becomes a tie.")
    ignore_line_limits: bool = key(False, "For `spectral`: the affinity is that of the case without line limits.")
    trials: int = key(20, "For `spectral`: k-means trials, of which the most even is kept.", ge=1, le=1000)
    seed: Seed | None = key(None, "Fixes the partition apart from the scenario's seed, which is the default.")

    @property
    def cuts_the_main_case(self) -> bool:
        return self.method == "cases" and (self.regions or 1) > 1

    @property
    def is_given(self) -> bool:
        """And so needs no clustering."""
        return self.method in GIVEN_PARTITIONS and not self.cuts_the_main_case

    def __post_init__(self) -> None:
        if (self.method == "file") != (self.file is not None):
            raise ValueError('method = "file" and the key "file" go together')
        if self.move is not None and not self.is_given:
            raise ValueError(f"'move' changes a partition that is given, and the method is '{self.method}'")


@dataclass(frozen=True)
class Clustering:
    """A partition that is still to be found."""

    keys: PartitionSection
    regions: int
    feeders: tuple[str, ...] = ()  # the labels of those that are regions of their own, beside the clusters

    @property
    def labels(self) -> tuple[str, ...]:
        return *(str(k + 1) for k in range(self.regions)), *self.feeders

    def seed(self, scenario_seed: int) -> int:
        return scenario_seed if self.keys.seed is None else self.keys.seed


PartitionRequest = Partition | Clustering


def partition_request_of(keys: PartitionSection, problem: Problem) -> PartitionRequest:
    """Makes every check that needs no clustering."""
    if keys.method == "cases" and not problem.case.feeder_labels:
        raise BadKeyError(("partition", "method"), "'cases' needs grid.attach")
    if keys.is_given:
        return _given_partition(keys, problem)
    at = ("partition", "regions")
    case = _main_case(problem.case) if keys.cuts_the_main_case else problem.case
    feeders = set(by_cases(problem.case, problem.grid).labels) - {MAIN} if keys.cuts_the_main_case else set()
    buses = len(set(case.users_buses()[1]))
    if keys.regions is None:
        raise BadKeyError(at, "is required (--regions)")
    if keys.regions > buses:
        raise BadKeyError(at, f"{keys.regions} is more than the {buses} buses")
    if keys.regions + len(feeders) > MAX_REGIONS:
        raise BadKeyError(at, f"makes {keys.regions + len(feeders)} with the feeders; the limit is {MAX_REGIONS}")
    if keys.method == "electrical":
        clustering.possible_centres(problem.grid, keys.regions)
    return Clustering(keys, keys.regions, tuple(sorted(feeders)))


def _main_case(case: Case) -> Case:
    """With its feeders out of service."""
    bus = case.bus.copy()
    bus[np.isin(bus[:, c.BUS_I], list(case.naming.feeders if case.naming else ())), c.BUS_TYPE] = c.ISOLATED
    return replace(case, bus=bus)


def _given_partition(keys: PartitionSection, problem: Problem) -> Partition:
    case = problem.case
    grid = problem.grid
    if keys.file:
        partition = read_partition(keys.file, case, grid)
    elif keys.method == "cases":
        partition = by_cases(case, grid)
    else:
        partition = by_areas(case, grid, keys.method)
    if keys.move is not None:
        with blaming("partition", "move"):
            partition = with_buses_moved(case, grid, partition, keys.move)
    partition = with_jumpers_inside(case, grid, partition)
    count = len(partition.labels)
    if keys.regions not in (None, count) and keys.method != "cases":
        raise BadKeyError(("partition", "regions"), f"is {keys.regions}, but '{keys.method}' gives {count}")
    if count > MAX_REGIONS:
        raise BadKeyError(("partition", "method"), f"gives {count} regions; the limit is {MAX_REGIONS}")
    return partition


def needs_optimum(request: PartitionRequest) -> bool:
    if isinstance(request, Partition) or request.keys.method == "electrical":
        return False
    return request.keys.affinity == "optimality" or request.keys.keep_congested_inside


def divide(problem: Problem, request: PartitionRequest, scenario_seed: int) -> Partition:
    if isinstance(request, Partition):
        return request
    keys = request.keys
    grid = problem.grid
    optimum = problem.converged_optimum
    seed = request.seed(scenario_seed)
    if keys.method == "electrical":
        return with_added_buses_at_their_hosts(problem.case, grid, clustering.electrical(grid, request.regions, seed))
    weights = _affinity(problem, keys)
    inside = optimum.congested_rows if optimum is not None and keys.keep_congested_inside else np.zeros(0)
    inside = np.concatenate([inside, stubs(problem.case), problem.case.jumpers])
    if request.feeders:
        grid = grid_of(_main_case(problem.case))
        weights = weights[: len(grid.buses), : len(grid.buses)]
    found = clustering.spectral(grid, weights, request.regions, keys.trials, seed, inside)
    found = with_added_buses_at_their_hosts(problem.case, grid, found)
    return by_cases(problem.case, problem.grid, found) if request.feeders else found


def _affinity(problem: Problem, keys: PartitionSection) -> Any:
    if keys.affinity == "admittance" or problem.converged_optimum is None:
        return clustering.affinity(problem.grid, None)
    if keys.ignore_line_limits:
        unlimited = pose(problem.case, load_scale=1.0, line_limits="none")
        problem = with_optimum(replace(unlimited, central_solver=problem.central_solver))
    return clustering.affinity(problem.grid, problem.converged_optimum)


def partition_warnings(problem: Problem, request: PartitionRequest, partition: Partition) -> Iterator[str]:
    if needs_optimum(request) and problem.converged_optimum is None:
        yield "with no central optimum, the partition rests on admittances alone"
    grid = problem.grid
    ties = len(partition.tie_branches(grid))
    if ties > SCATTERED_SHARE * len(grid.branches) and len(grid.buses) > LARGE_REGION * len(partition.labels):
        yield (
            f"{ties:,} of the {len(grid.branches):,} branches are ties, so the regions are scattered or thin, "
            "and may never agree. Check that they are places, and not voltage levels"
        )
