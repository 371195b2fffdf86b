"""Inputs on which a method could end short of the optimum, or never."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import assert_near_optimum, feeder, run, struct
from tieline.cli import main
from tieline.grid import columns as c


def test_a_feeder_whose_source_voltage_is_free_takes_it_to_its_limit():
    result = run(feeder(1, [0.6 + 0.3j] * 8, [0.004 + 0.007j] * 8, (0.8, 1.2), (-50, 50), [0, 55, 0]), 3)
    assert result.summary["objective"] == pytest.approx(267.012, rel=1e-4)  # MATPOWER 8.1
    assert (result.summary["optimal"], result.buses["vm_pu"].max()) == (True, pytest.approx(1.2, abs=0.005))


def test_a_grid_with_no_load_and_tiny_reactances_ends():
    summary = run(feeder(100, [0j] * 4, [2e-5j] * 3, (0.9, 1.1), (0, 500), [0.02, 0.3, 5]), 4).summary
    assert (summary["optimal"], summary["objective"]) == (True, pytest.approx(5, abs=5e-4))


@pytest.mark.parametrize("price", [1e-3, 1e6])
def test_flow_finds_the_scale_of_prices(price):
    assert_near_optimum(run(method={"price": price}), 0.05)


def test_prices_of_zero_are_not_chased():
    case = struct("case30")
    case["gencost"][:, c.COST :] = 0, 0, 10
    case["gencost"][0, c.COST + 1] = 50  # the only unit that costs, and one that is not needed
    summary = run(case, 3).summary
    assert (summary["optimal"], summary["rounds"] < 300) == (True, True)


def has_right_prices(result, central, case):
    """Within 1 %, as a mean by load."""
    own, right = result.buses["price_p"], central.buses["price_p"]
    load_mw = np.abs(case["bus"][:, c.PD])
    return (load_mw * (own - right).abs()).sum() <= 0.01 * (load_mw * right.abs()).sum()


@pytest.mark.parametrize("seed", [0, 1])
def test_with_gross_errors_flow_reaches_the_optimum_or_says_that_it_did_not(seed):
    result = run("case30", 3, seed=seed, network={"gross_error_rate": 0.001})
    summary = result.summary
    is_near = summary["status"] == "converged" and summary["objective"] < 1.001 * 576.8923  # MATPOWER 8.1
    is_near &= has_right_prices(result, tieline.solve("case30"), struct("case30"))
    assert summary["optimal"] == is_near
    assert is_near or "gross_error_rate" in summary["remedy"]


@pytest.mark.parametrize("network", [{}, {"transport": "datagram", "jitter": "0ms", "loss": 0}])
def test_waiting_for_half_on_slow_links_converges(network):
    assert_near_optimum(run(network={"latency": "1s"} | network, timing={"wait_for": 0.5}), 0.05)


def test_a_run_that_is_getting_nowhere_ends_early_and_says_so():
    summary = run("case9", 2, method="app", network={"noise": 0.01}).summary
    assert (summary["status"], summary["optimal"]) == ("no_progress", False)
    assert summary["rounds"] < 1200
    assert "getting nowhere" in summary["message"]
    assert "network.noise" in summary["remedy"]


def test_seconds_to_gap_is_the_first_good_enough_point():
    result = run(method={"gap_tolerance_percent": 0.5, "gap_mismatch_mva": 2})
    points = result.progress
    summary = result.summary
    good = points[(points["gap_percent"].abs() <= 0.5) & (points["max_mismatch_mva"] <= summary["gap_mismatch_mva"])]
    assert summary["seconds_to_gap"] == good["simulated_s"].iloc[0] < summary["tolerances_met_seconds"]
    assert run(method="paper").summary["seconds_to_gap"] is None


def test_a_converged_run_far_from_the_optimum_says_so_everywhere(tmp_path, capsys):
    flags = ["--case=case14", "--regions=3", "--runtime=inline", "--method=paper"]
    assert main(["run", *flags, f"--out={tmp_path / 'run'}"]) == 0
    summary = tieline.load(tmp_path / "run").summary
    report = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert (summary["status"], summary["optimal"]) == ("converged", False)
    for text in (capsys.readouterr().out, report):
        assert "Not optimal" in text
        assert "lower method.rho" in text
    assert 'class="verdict bad"' in report
    study = tieline.Study(tieline.Scenario("case14", 3, runtime="inline"), {"method.name": ["flow", "paper"]})
    assert tieline.sweep(study, tmp_path / "study").table["not_optimal"].tolist() == [0, 1]
    report = (tmp_path / "study" / "report.html").read_text("utf-8")
    assert all(words in report for words in ("1 NOT OPTIMAL", "lower method.rho", "verdict bad"))


def random_grid(rng):
    """A ring or a line with a few chords and generators, over wide ranges of load, impedance and price."""
    count = rng.integers(4, 13)
    load_mw = 10 ** rng.uniform(-1, 2)
    price = 10 ** rng.uniform(-1, 3)
    loads = load_mw * rng.uniform(0, 1, count) * (1 + 0.3j)
    ohms = (
        10 ** rng.uniform(-1.5, 0) / load_mw * rng.uniform(0.3, 1, count - rng.integers(2)) * (rng.uniform(0.1, 1) + 1j)
    )
    case = feeder(100, loads, ohms, (0.9, 1.1), (0, count * load_mw), [0, price, 0])
    for _ in range(rng.integers(3)):
        chord = case["branch"][0].copy()
        chord[:2] = rng.choice(count, 2, replace=False) + 1
        chord[c.RATE_A] = rng.choice([0, 2 * load_mw])
        unit = case["gen"][0].copy()
        unit[[c.GEN_BUS, c.PMAX]] = rng.integers(count) + 1, 2 * load_mw
        cost = [2, 0, 0, 3, rng.choice([0, 0.2 * price / load_mw]), price * rng.uniform(0.3, 3), 0]
        for table, row in (("branch", chord), ("gen", unit), ("gencost", cost)):
            case[table] = np.vstack([case[table], row])
    return case


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["flow", "flow", "flow", "paper", "atc"]),
    st.sampled_from([({}, {}), ({"transport": "datagram", "loss": 0.1}, {"timeout": "100ms"}), ({"noise": 1e-6}, {})]),
)
def test_optimal_is_never_true_falsely_and_every_run_ends(seed, method, conditions):
    rng = np.random.default_rng(seed)
    network, timing = conditions
    case = random_grid(rng)
    partition = {"affinity": rng.choice(["optimality", "admittance"]).item(), "trials": 1}
    result = run(
        case, int(rng.integers(2, 5)), seed=seed, method=method, partition=partition, network=network, timing=timing
    )
    summary = result.summary
    central = tieline.solve(case)
    assert summary["status"] in ("converged", "no_progress", "round_limit", "infeasible", "solver_failed")
    assert (summary["optimal"] is None) == (not central.converged)
    cost = sum(np.polyval(row[c.COST :], p) for row, p in zip(case["gencost"], result.generators["p_mw"], strict=True))
    if summary["optimal"] is not None:
        is_near = result.converged and cost <= 1.001 * central.summary["objective"]
        assert summary["optimal"] == (is_near and has_right_prices(result, central, case))
