"""The methods as papers print them, and the bundled methods as classes."""

import numpy as np
import pytest

import tieline
from tests.cases import assert_near_optimum, numbers, run

CASE14 = {"1": [1, 2, 3, 4, 5], "2": list(range(6, 15))}
TEXTBOOK = {"form": "textbook", "stop": "norm"}


def textbook(method, **sections):
    return run("case14", CASE14, grid={"model": "dc-powermodels"}, method=TEXTBOOK | method, **sections)


# Alkhraijah, Menendez and Molzahn, Electric Power Systems Research 212 (2022) 108297, Table I.
@pytest.mark.parametrize(
    ("method", "published"),
    [({"name": "admm", "rho": 1e4}, 116), ({"name": "atc", "growth": 1.04}, 149), ({"name": "app", "alpha": 1e5}, 107)],
)
def test_the_iterations_are_the_published_ones(method, published):
    summary = textbook(method).summary
    assert summary["agreed_round"] == pytest.approx(published, abs=2)
    assert summary["residue_norm"] < 1e-4


def test_the_norm_counts_each_bus_once_for_each_side():
    result = textbook({"name": "admm", "rho": 1e4}, output={"ties": True})
    ties = result.ties
    ends = [ties.rename(columns={f"{e}_bus": "bus", f"va_{e}_degrees": "angle"}) for e in ("from", "to")]
    angles = [end.pivot_table("angle", ["round", "bus"], "region") for end in ends]
    squares = sum(np.radians(angle["1"] - angle["2"]).pow(2).groupby("round").sum() for angle in angles)
    norms = np.sqrt(2 * squares)
    assert result.summary["agreed_round"] == (norms < 1e-4).idxmax()
    assert result.summary["residue_norm"] == pytest.approx(norms[result.summary["agreed_round"]])


def test_a_stop_on_the_norm_is_converged_only_if_the_check_passes():
    loose = textbook({"name": "admm", "rho": 1e4}).summary
    assert (loose["status"], loose["optimal"], loose["within_gap"]) == ("check_failed", False, 1)
    assert "method.residue_tolerance" in loose["remedy"]
    assert textbook({"name": "admm", "rho": 1e4, "residue_tolerance": 1e-6}).converged


@pytest.mark.parametrize("stop", ["check", "norm"])
def test_a_wider_tolerance_lets_a_noisy_run_stop(stop):
    method = {"name": "admm", "rho": 1e4, "stop": stop, "max_rounds": 300, "tolerance_mva": 1}
    assert textbook(method | {"residue_tolerance": 1e-5}, network={"noise": 1e-4}).summary["status"] == "round_limit"
    assert textbook(method | {"residue_tolerance": 1e-3}, network={"noise": 1e-4}).converged


@pytest.mark.parametrize("method", [{"name": "admm"}, {"name": "admm", "form": "textbook", "rho": 1e5}], ids=str)
def test_admm_solves_the_ac_problem(method):
    assert_near_optimum(run("case9", 2, method=method), 0.05)


def test_a_penalty_in_the_papers_units_has_no_default():
    with pytest.raises(tieline.InputError, match='form = "textbook" needs alpha'):
        textbook({"name": "app"})


def test_a_subclass_knows_its_region_and_its_rows():
    seen = {}

    class Curious(tieline.methods.Flow):
        def __init__(self, boundary, settings):
            super().__init__(boundary, settings)
            rows = zip(boundary.neighbour_labels, boundary.from_buses, boundary.to_buses, strict=True)
            seen[boundary.region_label] = list(rows)

    regions = {"west": [1, 4, 5, 9], "east": [2, 3, 6, 7, 8]}
    assert numbers(run("case9", regions, method=Curious).summary) == numbers(run("case9", regions).summary)
    assert seen == {"west": [("east", 5, 6), ("east", 8, 9)], "east": [("west", 5, 6), ("west", 8, 9)]}


def test_a_partition_by_zones_with_buses_moved():
    def sizes(**keys):
        scenario = tieline.Scenario("case300", partition={"method": "zones", **keys})
        return tieline.partition(scenario).partition["region"].value_counts().to_dict()

    assert sizes() == {"1": 122, "2": 80, "3": 63, "9": 35}
    assert sizes(move={1: [1190, 1200]}) == {"1": 124, "2": 78, "3": 63, "9": 35}
    with pytest.raises(tieline.InputError, match=r"partition\.move: buses 18 are not among"):
        sizes(move={1: [18]})
