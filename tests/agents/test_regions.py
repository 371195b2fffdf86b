"""The region's parts on their own: no Ray and no SimPy."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tieline
from tests.cases import awkward, planned, write_regions
from tieline.agents.region.events import MessagesReady, Start
from tieline.agents.region.region import Region
from tieline.agents.region.termination import NormTermination, Snapshot, Termination
from tieline.agents.region.waiting import Mailbox, WaitingPolicy
from tieline.agents.telemetry import Check
from tieline.grid.case import largest
from tieline.grid.files.reading import load_case
from tieline.grid.model import build_grid
from tieline.partitioning.partition import Partition, spanning_tree


def regions_of(scenario):
    return [Region(setup) for setup in planned(scenario).setups]


def exchange(regions, steps):
    inboxes = [{} for _ in regions]
    for sender, step in enumerate(steps):
        for neighbour, _, message in step.sends:
            inboxes[neighbour][sender] = message
    return [region.handle(MessagesReady(inbox)) for region, inbox in zip(regions, inboxes, strict=True)]


def test_regions_converge_and_stop_together_on_a_list_of_events():
    regions = regions_of(tieline.Scenario("case14", 3))
    steps = [region.handle(Start()) for region in regions]
    while not any(step.ending for step in steps):
        steps = exchange(regions, steps)
    assert [step.ending.status for step in steps] == ["converged"] * 3
    assert not any(step.sends for step in steps)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_a_restored_region_goes_on_bit_for_bit(solver):
    regions = regions_of(tieline.Scenario("case30", 3, method={"name": "paper", "solver": solver}))
    steps = [region.handle(Start()) for region in regions]
    for _ in range(12):
        copies = pickle.loads(pickle.dumps(regions))
        expected = exchange(copies, steps)
        steps = exchange(regions, steps)
        assert steps == expected


@pytest.mark.parametrize("method", ["flow", "atc"])
def test_newton_and_ipopt_find_the_same_points(tmp_path, method):
    case, labels = awkward()
    scenario = tieline.Scenario(case, partition={"file": write_regions(tmp_path / "p.csv", labels)}, method=method)
    fast, slow = (regions_of(scenario.updated({"method.solver": solver})) for solver in ("newton", "ipopt"))
    fast_steps, slow_steps = ([region.handle(Start()) for region in regions] for regions in (fast, slow))
    for _ in range(25):
        fast_steps = exchange(fast, fast_steps)
        slow_steps = exchange(slow, slow_steps)
        assert all(step.telemetry.newton_steps for step in fast_steps)
    for one, other in zip(fast, slow, strict=True):
        np.testing.assert_allclose(one.point().voltage, other.point().voltage, atol=1e-4)
        np.testing.assert_allclose(one.point().price, other.point().price, atol=5)  # of about 4,000


def test_ipopt_takes_over_when_newton_fails():
    regions = regions_of(tieline.Scenario("case14", 2))
    steps = [region.handle(Start()) for region in regions]
    spoilt = regions[0].problem.iterate()
    spoilt.newton[1][0] = np.nan
    regions[0].problem.restore(spoilt)
    steps = exchange(regions, steps)
    assert (steps[0].ending, steps[0].telemetry.newton_steps) == (None, 0)
    assert exchange(regions, steps)[0].telemetry.newton_steps > 0


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_sensitivities_match_finite_differences(solver):
    region = regions_of(tieline.Scenario("case30", 3, method={"solver": solver}))[0]
    region.handle(Start())
    problem = region.problem
    penalty = region.method.penalty()
    barrier = 1e-3

    def solved(multiplier, weight):
        return [problem.solve(penalty._replace(multiplier=multiplier), weight) for _ in range(3)][-1].ravel()

    push = np.random.default_rng(0).normal(size=penalty.multiplier.shape) * 2e-2 * np.sqrt(penalty.rho)
    along_push = (solved(penalty.multiplier + push, barrier) - solved(penalty.multiplier - push, barrier)) / 2
    along_barrier = (solved(penalty.multiplier, 1.05 * barrier) - solved(penalty.multiplier, 0.95 * barrier)) / 1e-4
    solved(penalty.multiplier, barrier)
    by_multiplier, by_barrier, _ = problem.sensitivities()
    np.testing.assert_allclose(by_multiplier @ push.ravel(), along_push, atol=0.03 * abs(along_push).max())
    np.testing.assert_allclose(by_barrier, along_barrier, atol=0.03 * abs(along_barrier).max())


def test_newton_starts_cold_and_finds_ipopts_point():
    scenario = tieline.Scenario("case118", 4)
    for cold, other in zip(regions_of(scenario), regions_of(scenario.updated({"method.solver": "ipopt"})), strict=True):
        steps = [region.handle(Start()).telemetry.newton_steps for region in (cold, other)]
        assert steps[0] > steps[1] == 0
        np.testing.assert_allclose(cold.point().voltage, other.point().voltage, atol=1e-4)


def test_an_actor_imports_nothing_heavy():
    code = "import sys, tieline.agents.hosts.actor as a, tieline.grid.newton.native as n\n"
    code += "a.RegionActor(''); n.linked(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "scipy", "pandas", "sklearn", "matplotlib", "simpy", "ray", "pydantic"} & set(loaded)


def test_a_synchronous_mailbox_keeps_a_neighbour_that_is_one_ahead():
    box = Mailbox(WaitingPolicy(), [7, 8])
    for sender, number in ((7, 1), (7, 2)):
        box.put(sender, number, f"{sender}.{number}")
    assert (box.is_ready(1), box.awaited(1)) == (False, [8])
    box.put(8, 1, "8.1")
    assert box.take(1) == {7: "7.1", 8: "8.1"}
    assert box.awaited(2) == [8]


def test_an_asynchronous_mailbox_keeps_the_newest_and_bounds_the_lead():
    box = Mailbox(WaitingPolicy(wait_for=0.5, max_lead=2), [7, 8])
    box.put(7, 3, "new")
    box.put(7, 2, "overtaken")
    assert box.is_ready(2)
    assert (box.is_ready(3), box.lagging_neighbours(3)) == (False, [8])
    assert box.take(2) == {7: "new"}


def agreed_snapshots(terminations, checks, rng):
    """Regions take turns at random, and half of their messages are lost. `checks` are by snapshot and region."""
    ended = {}
    while len(ended) < len(terminations):
        k = rng.randrange(len(terminations))
        termination = terminations[k]
        if k not in ended and termination.can_check():
            agreed = termination.record_check(checks[termination.number][k])
            if agreed is not None:
                ended[k] = agreed
                assert termination.snapshots[agreed].check == checks[agreed][k]
        if k not in ended:
            termination.offer(Snapshot(0, None, None))
        for other in termination.heard:
            if rng.random() < 0.5:
                terminations[other].heard[k] = (termination.number, *termination.masks)
                if isinstance(termination, NormTermination):
                    terminations[other].sum.take(k, termination.sum.bytes_for(other))
    return set(ended.values())


@given(st.integers(1, 7), st.randoms(use_true_random=True), st.integers())
def test_termination_picks_the_first_snapshot_that_all_accept_however_messages_fare(count, rng, seed):
    rng.seed(seed)
    chain = [[other for other in (k - 1, k + 1) if 0 <= other < count] for k in range(count)]
    holds = np.array([[number > 25 or rng.random() < 0.75 for _ in chain] for number in range(60)])
    checks = [[Check(0, 0, 0.0, 0.0, 0.0, bool(one)) for one in row] for row in holds]
    terminations = [Termination(neighbours, count - 1) for neighbours in chain]
    assert agreed_snapshots(terminations, checks, rng) == {1 + holds[1:].all(axis=1).argmax()}


@given(st.integers(1, 9), st.randoms(use_true_random=True), st.integers())
def test_the_stop_on_the_norm_picks_the_first_snapshot_whose_norm_is_small(count, rng, seed):
    rng.seed(seed)
    grid = build_grid(load_case("case14"))
    partition = Partition.numbered(np.array([rng.randrange(count) for _ in range(14)]))
    residues = np.array([[rng.random() * 0.85**number for _ in partition.labels] for number in range(80)])
    checks = [[Check(0, 0, 0.0, 0.0, one, False) for one in row] for row in residues]
    terminations = [
        NormTermination(np.flatnonzero(ties).tolist(), position, tolerance=0.1, is_synchronous=False)
        for ties, position in zip(partition.tie_counts(grid), spanning_tree(partition.tie_counts(grid)), strict=True)
    ]
    assert agreed_snapshots(terminations, checks, rng) == {1 + (np.linalg.norm(residues[1:], axis=1) < 0.1).argmax()}


@given(st.lists(st.tuples(st.floats(), st.floats(), st.floats()), min_size=1))
def test_largest_is_the_maximum_also_of_a_slice_or_with_nan(rows):
    values = np.array(rows)[:, 1:]
    np.testing.assert_equal(largest(values) + 0.0, values.max() + 0.0)
