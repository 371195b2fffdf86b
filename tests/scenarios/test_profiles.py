"""Methods compared over many cases."""

import numpy as np
import pandas
import pytest

import tieline
from tieline.scenarios.results.profiles import profile_of


def runs_of(**by_method):
    """Each run is its status and its value, which stands for several measures."""
    rows = [
        {"method": method, "case": case, "seed": 0, "status": status, "optimal": status == "converged"}
        | dict.fromkeys(("rounds", "bytes_sent", "imbalance_mw", "gap_percent"), value)
        for method, runs in by_method.items()
        for case, (status, value) in enumerate(runs)
    ]
    return pandas.DataFrame(rows)


def test_a_failure_counts_against_its_method():
    runs = runs_of(
        steady=[("converged", 20), ("converged", 40), ("converged", 10), ("error", None)],
        brittle=[("converged", 10), ("solver_failed", 1), ("converged", 10), ("round_limit", 5)],
    )
    profile = profile_of(runs, ["method", "case"], "rounds", None)
    assert profile.ratios.tolist() == [[2, 1], [1, np.inf], [1, 1], [np.inf, np.inf]]
    table = profile.table()
    assert table["solved_share"].tolist() == [0.75, 0.5]
    assert table["geometric_mean"].tolist() == pytest.approx([20, (10 * 400 * 10) ** (1 / 3)])
    assert table["common_geometric_mean"].tolist() == pytest.approx([200**0.5, 10])


def test_a_missed_deadline_has_an_imbalance_but_saves_no_bytes():
    runs = runs_of(slow=[("deadline", 2.0)], quick=[("converged", 4.0)])
    assert profile_of(runs, ["method", "case"], "imbalance_mw", None).ratios.tolist() == [[1, 2]]
    assert profile_of(runs, ["method", "case"], "bytes_sent", None).ratios.tolist() == [[np.inf, 1]]


def test_a_point_off_the_optimum_is_no_solution_and_a_zero_is_no_failure():
    runs = runs_of(one=[("converged", 0.0), ("converged", 1.0)], other=[("converged", -0.5), ("converged", 2.0)])
    runs.loc[1, "optimal"] = False
    assert profile_of(runs, ["method", "case"], "gap_percent", None).ratios.tolist() == [[1, 1], [np.inf, 1]]


def test_a_study_has_its_profile_as_a_table_a_plot_and_a_section(tmp_path):
    scenario = tieline.Scenario("case9", 2, runtime="inline", method={"max_rounds": 30})
    vary = {"case": ["case9", "case14"], "method.name": ["tree", "admm"]}
    result = tieline.sweep(tieline.Study(scenario, vary, measures=["rounds", "success"]), tmp_path)
    table = result.profile()
    rounds = result.runs.query("`method.name` == 'tree'")["rounds"]
    assert table["solved_share"].tolist() == [1, 0]
    assert table["geometric_mean"].tolist() == pytest.approx([np.sqrt(rounds.prod()), np.nan], nan_ok=True)
    assert [line.get_ydata()[-1] for line in result.plot("rounds", "profile").lines] == [100, 0]
    assert result.profile("rounds", by="case")["case"].tolist() == ["case9", "case14"]
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("Performance profile") == 1
    for call, message in (
        (("success",), "smaller value first"),
        (("rounds", "seed"), "among case, method.name"),
        (("wall_seconds",), "no run has"),
    ):
        with pytest.raises(tieline.InputError, match=message):
            result.profile(*call)
