"""`flow` where two regions share many ties, or many regions lie between two others."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

import tieline
from tests.cases import run, struct
from tieline.methods import Flow


def flow_with(**told):
    flat = np.array([[1.0, 0, 1, 0, 0, 0]])
    boundary = tieline.Boundary(flat, np.array([True]), np.array([10.0]), 10.0, 4000, True, load=10.0, **told)
    return Flow(boundary, Flow.Settings())


def agree(flow):
    """A round with a neighbour that has the same values and prices."""
    rows = flow.message(flow.penalty().target.copy())
    rows[:, 4:8] *= -1
    flow.receive(rows, np.array([True]))


@pytest.mark.parametrize(("ties", "diameter", "share"), [(8, 8, 1), (16, 3, 1 / 4), (2, 24, 1 / 9), (16, 24, 1 / 36)])
def test_only_the_voltages_penalties_start_lower_and_they_may_grow_as_high(ties, diameter, share):
    usual, wide = flow_with(), flow_with(side_by_side=np.array([ties]), diameter=diameter)
    assert (wide.rho / usual.rho)[0] == pytest.approx([1, 1, share, share])
    assert wide.rho * np.exp(wide.highest_level) == pytest.approx(usual.rho * np.exp(usual.highest_level))


@pytest.mark.parametrize(("price", "rho"), [(0.5, 1), (3, 3), (-3, 3), (100, 4)])
def test_a_lowered_penalty_on_the_angle_stays_above_the_magnitudes_price_or_the_grid_would_spin(price, rho):
    """Both are in units of the first penalty, which is a quarter of the usual one."""
    flow = flow_with(side_by_side=np.array([16]))
    first = flow.rho[0, 3]
    flow.multiplier[0, 2] = price * first
    for _ in range(11):
        agree(flow)
    assert flow.rho[0, 3] / first == pytest.approx(rho, rel=0.04)


def test_penalties_grow_as_much_slower_as_the_diameter_is_longer():
    def level_after_sixty_ticks(diameter):
        flow = flow_with(diameter=diameter)
        for _ in range(60):
            agree(flow)
        return flow.level[0, 0]

    assert level_after_sixty_ticks(3) == level_after_sixty_ticks(8) > 1
    assert level_after_sixty_ticks(24) == pytest.approx(level_after_sixty_ticks(8) / 3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"grid.contingencies": [3], "grid.line_limits": "none"},
        {"grid.ramp": 50.0, "series": {"loads": "made-up-hours", "intervals": 2, "look_ahead": 2}},
    ],
    ids=["alone", "contingency", "periods"],
)
def test_both_sides_count_a_borders_ties_alike_and_no_copies_of_them(keys):
    counts = {}

    class Counting(Flow):
        def __init__(self, boundary, settings):
            super().__init__(boundary, settings)
            lines = zip(boundary.neighbour_labels, boundary.side_by_side.tolist(), boundary.is_dc_line, strict=True)
            for neighbour, count, is_dc_line in lines:
                counts.setdefault((boundary.region_label, neighbour, bool(is_dc_line)), set()).add(count)

    regions = {bus: 1 if bus <= 5 else 2 if bus == 6 else 3 for bus in range(1, 15)}
    scenario = tieline.Scenario("case14", regions, method=Counting, runtime="inline")
    tieline.run(scenario.updated(keys | {"method.max_rounds": 1}))
    for one, other, ties in (("1", "2", 1), ("1", "3", 2), ("2", "3", 3)):
        assert counts[one, other, False] == counts[other, one, False] == {ties}


@pytest.mark.parametrize(
    "keys",
    [{}, {"network": {"transport": "datagram", "loss": 0.1}, "timing": {"wait_for": 0.5, "timeout": "80ms"}}],
    ids=["synchronous", "lossy"],
)
def test_a_border_of_sixty_ties_is_no_obstacle(keys):
    summary = run("case118", {bus: bus // 2 % 2 for bus in range(1, 119)}, **keys).summary
    assert summary["tie_lines"] > 60
    assert (summary["optimal"], abs(summary["gap_percent"]) < 0.005) == (True, True)


def test_a_meshed_grid_in_a_string_of_slices_is_not_taken_for_a_feeder():
    ends = struct("case57")["branch"][:, :2].astype(int) - 1
    hops = shortest_path(coo_array((np.ones(len(ends)), ends.T), (57, 57)).tocsr(), directed=False, unweighted=True)
    farthest = hops[hops.max(axis=1).argmax()]
    summary = run("case57", dict(enumerate(farthest.astype(int).tolist(), 1))).summary
    assert (summary["regions"], summary["optimal"]) == (13, True)
    assert summary["rounds"] < 400


def test_scattered_regions_get_a_warning_and_compact_ones_none():
    def warnings(regions):
        return " ".join(run("case300", regions, method={"max_rounds": 1}).summary["warnings"])

    assert "of the 411 branches are ties" in warnings({int(bus): bus % 2 for bus in struct("case300")["bus"][:, 0]})
    assert "are ties" not in warnings(2)


@pytest.mark.large
def test_ten_thousand_buses_by_their_own_areas_end_at_the_optimum():
    scenario = tieline.Scenario("case_ACTIVSg10k", runtime="inline", partition={"method": "areas"})
    summary = tieline.run(scenario).summary
    assert (summary["optimal"], abs(summary["gap_percent"]) < 0.001) == (True, True)
