"""Regions in the DC model, and what their dispatch does in the AC grid."""

import numpy as np
import pytest

import tieline
from docs.examples import write_files
from tests.cases import assert_near_optimum, awkward, run, struct
from tieline.grid import columns as c
from tieline.grid.files.reading import load_case
from tieline.grid.model import build_grid
from tieline.grid.powerflow import power_flow

DC = {"model": "dc"}
TUNED = [
    {"name": "paper", "rho": 1e4, "tau": 1.02},
    {"name": "admm", "rho": 20},
    {"name": "app", "alpha": 10, "beta": 20, "gamma": 10},
]


@pytest.mark.filterwarnings("ignore:.*reach no generator")
@pytest.mark.parametrize("model", ["dc", "dc-powermodels"])
@pytest.mark.parametrize("method", ["flow", "tree", "central", "atc", *TUNED], ids=str)
def test_every_method_on_islands_a_dc_line_and_piecewise_costs(method, model):
    case, regions = awkward()
    result = run(case, regions, grid={"model": model}, method=method, network="ideal")
    assert_near_optimum(result, 0.02)
    central = tieline.solve(result.scenario)
    assert result.buses["price_p"].to_numpy() == pytest.approx(central.buses["price_p"], rel=0.03)
    assert result.buses["va_degrees"].to_numpy() == pytest.approx(central.buses["va_degrees"], abs=0.2)


@pytest.mark.parametrize("method", ["my_method:Consensus", "my_agent:Thrifty"])
def test_the_manuals_own_method_and_agent_need_no_change(tmp_path, method):
    write_files("own-method.md", tmp_path)
    write_files("own-agent.md", tmp_path)
    assert_near_optimum(run(grid=DC, method=method, python_path=tmp_path), 0.02)


@pytest.mark.parametrize("keys", [{"start": "case"}, {"start": "powerflow"}, {"solver": "ipopt"}], ids=str)
def test_other_starts_and_the_other_solver(keys):
    assert_near_optimum(run(grid=DC, method=keys), 0.02)


def test_regions_that_do_not_wait_on_lossy_links():
    keys = {"network": {"transport": "datagram", "loss": 0.2}, "timing": {"wait_for": 0.5, "timeout": "100ms"}}
    assert_near_optimum(run("case30", grid=DC, **keys), 0.02)


# With the voltages for the check, which are two numbers or one.
@pytest.mark.parametrize(("method", "ac", "dc"), [("flow", 15, 8), ("admm", 8, 4), ("paper", 6, 3)])
def test_messages_have_only_the_models_columns(method, ac, dc):
    def first_bytes(model):
        result = run(
            "case9",
            {1: [1, 4, 5, 9], 2: [2, 3, 6, 7, 8]},
            grid={"model": model},
            method={"name": method, "max_rounds": 1},
        )
        return result.messages["bytes"][0]

    assert first_bytes("ac") - first_bytes("dc") == 2 * 8 * (ac - dc)  # on two ties


@pytest.mark.parametrize("method", ["tree", "central"])
def test_the_agents_send_less_too(method):
    keys = {"method": method, "partition": {"affinity": "admittance"}}
    ac, dc = (run("case118", 4, grid={"model": model}, **keys).messages["bytes"].max() for model in ("ac", "dc"))
    assert dc < 0.7 * ac


def test_losses_are_no_imbalance_and_no_excess():
    case = struct("case9")
    case["gen"][:, c.PMAX] = 300, 300, 300
    result = run(case, 2, grid=DC, output={"ties": True})
    summary = result.summary
    assert summary["imbalance_mw"] < 0.01 * summary["unmodelled_losses_mw"]
    assert abs(summary["excess_percent"]) < 0.01
    assert summary["reference_cost"] > 1.01 * summary["central_objective"]
    assert set(result.ties["vm_from_pu"]) == {1}
    # The losses once more: by a plain power flow, with each unit's share of them added to its set-point.
    dispatch_mw = result.generators["p_mw"].to_numpy()
    room_mw = 300 - dispatch_mw
    case["gen"][:, c.PG] = dispatch_mw + summary["unmodelled_losses_mw"] * room_mw / room_mw.sum()
    loaded = load_case(case)
    generated_mw = 100 * power_flow(loaded, build_grid(loaded)).generation.real.sum()
    assert generated_mw - 315 == pytest.approx(summary["unmodelled_losses_mw"], abs=1e-3)


def test_a_deadlines_imbalance_is_what_the_set_points_lack_in_the_model(tmp_path):
    result = run("case118", 4, tmp_path, grid=DC, timing={"deadline": "150ms"}, report=True)
    lacking_mw = load_case("case118").bus[:, c.PD].sum() - result.generators["p_mw"].sum()
    assert result.summary["balancing_mw"] == pytest.approx(lacking_mw, abs=1e-4)
    assert abs(lacking_mw) > 1
    assert "The excess is over the central DC optimum" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("method", ["flow", "tree"])
def test_a_series_with_events(method):
    events = [{"at": "1min", "generator": 2}, {"at": "2min", "branch": 7}]
    result = run("case30", grid=DC, method=method, series={"interval": "1min", "intervals": 3, "events": events})
    summary = result.summary
    assert summary["intervals_converged"] == 3
    assert np.abs(result.intervals[["gap_percent", "excess_percent"]].to_numpy()).max() < 0.02
    assert summary["total_cost"] - summary["total_reference_cost"] == pytest.approx(summary["total_excess_cost"])
