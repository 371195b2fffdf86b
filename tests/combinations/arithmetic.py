"""What a result's tables must satisfy, worked out from the drawn scenario with none of tieline's code."""

from typing import NamedTuple

import numpy as np
import pandas
import pytest

from tests.combinations.features import FEEDER, FEEDER_X, LOST_LOAD_PRICE

BASE_MVA = 100.0
SLACK_MW = 0.05


class Grid(NamedTuple):
    """In one interval. Buses go by their places, with a feeder's last."""

    load: np.ndarray  # MVA, complex
    shunt: np.ndarray
    lines: pandas.DataFrame  # those in service
    units: pandas.DataFrame


def grid_in(draw, interval):
    keys = draw.keys
    buses, lines, units = (draw.case[name].copy() for name in ("bus", "branch", "gen"))
    if "grid.attach" in keys:
        count = len(buses)
        hung = pandas.DataFrame(FEEDER["bus"], columns=buses.columns)
        own = pandas.DataFrame(FEEDER["branch"], columns=lines.columns)
        own[["from_bus", "to_bus"]] += count
        own.loc[len(own)] = [keys["grid.attach"][0]["to"][0], count + 1, 0, FEEDER_X, *[0] * 6, 1, -360, 360]
        buses, lines = pandas.concat([buses, hung]), pandas.concat([lines, own.set_axis(own.index + 1000)])
    load = (buses["pd"] + 1j * buses["qd"]).to_numpy() * keys.get("grid.load_scale", 1)
    for title, factors in keys.get("series.loads", {}).items():
        if title == "generator 1":
            units.loc[1, "pmax"] *= factors[interval]
        else:
            load[slice(None) if title == "all" else int(title.split()[1]) - 1] *= factors[interval]
    for event in keys.get("series.events", ()):
        if interval or event["at"] == "0s":
            if "branch" in event:
                lines = lines.drop(event["branch"])
            else:
                units.loc[event["generator"], ["pmin", "pmax", "status"]] = 0
    return Grid(load, (buses["gs"] + 1j * buses["bs"]).to_numpy(), lines, units)


def ends_of(lines):
    return (lines[name].to_numpy(int) - 1 for name in ("from_bus", "to_bus"))


def flows_mva(lines, buses, is_dc):
    """Into both ends of each line. None of these grids has a phase shifter."""
    near, far = ends_of(lines)
    tap = lines["tap"].replace(0, 1).to_numpy()
    angle = np.radians(buses["va_degrees"].to_numpy())
    if is_dc:
        flow = BASE_MVA * (angle[near] - angle[far]) / (lines["x"].to_numpy() * tap)
        return flow + 0j, -flow + 0j
    voltage = buses["vm_pu"].to_numpy() * np.exp(1j * angle)
    inner, other = voltage[near] / tap, voltage[far]
    series, charging = 1 / (lines["r"] + 1j * lines["x"]).to_numpy(), 0.5j * lines["b"].to_numpy()
    return tuple(
        BASE_MVA * here * (series * (here - there) + charging * here).conj()
        for here, there in ((inner, other), (other, inner))
    )


def cost_of(draw, grid, outputs):
    units = zip(draw.case["gencost"].to_numpy(), outputs, grid.units["status"], strict=False)
    return sum(np.polyval(row[4 : 4 + int(row[3])], p) for row, p, serves in units if serves)


def places_of(draw, numbers):
    """A feeder's buses are numbered from the next power of ten on."""
    count = len(draw.case["bus"])
    numbers = numbers.to_numpy(int)
    return np.where(numbers > count, numbers - 10 ** len(str(count)) + count, numbers) - 1


def assert_feasible(draw, grid, buses, generators):
    keys = draw.keys
    is_dc = keys.get("grid.model") == "dc"
    output = (generators["p_mw"] + 1j * generators["q_mvar"]).to_numpy()
    buses = buses.set_index(places_of(draw, buses["bus"]))
    buses = buses.reindex(range(len(grid.load))).fillna({"vm_pu": 1.0, "va_degrees": 0.0})
    flows = flows_mva(grid.lines, buses, is_dc)
    shed_shares = buses["shed_mw"].fillna(0).to_numpy() / np.where(grid.load.real > 0, grid.load.real, np.inf)
    assert shed_shares.max() < (1.001 if "grid.lost_load_price" in keys else 1e-12)
    surplus = -grid.load * (1 - shed_shares) - grid.shunt.conj() * buses["vm_pu"].to_numpy() ** 2
    np.add.at(surplus, places_of(draw, generators["bus"]), output)
    for end, flow in zip(ends_of(grid.lines), flows, strict=True):
        np.subtract.at(surplus, end, flow)
    assert np.abs(surplus.real if is_dc else surplus).max() < SLACK_MW
    own_mw = output.real[: len(grid.units)]
    assert (own_mw > np.minimum(grid.units["pmin"], grid.units["pmax"]) - SLACK_MW).all()
    assert (own_mw < grid.units["pmax"] + SLACK_MW).all()
    if "grid.line_limits" not in keys:
        rating = grid.lines["rate_a"].replace(0, np.inf).to_numpy()
        for end, flow in zip(ends_of(grid.lines), flows, strict=True):
            per_volt = buses["vm_pu"].to_numpy()[end] if "grid.limit_on" in keys else 1.0
            assert (np.abs(flow) / per_volt < rating + SLACK_MW).all()
    from_mw = dict(zip(grid.lines.index, flows[0].real, strict=True))
    for entry in keys.get("grid.constraints", ()):
        value = sum(weight * own_mw[int(row) - 1] for row, weight in entry.get("generators", {}).items())
        value += sum(weight * from_mw.get(int(row), 0) for row, weight in entry.get("branches", {}).items())
        assert "over" in entry or entry.get("at_least", -np.inf) - SLACK_MW < value < entry["at_most"] + SLACK_MW
    if is_dc and keys.get("grid.redispatch") == 0 and "grid.line_limits" not in keys:
        assert_secure(draw, grid, flows[0].real)


def assert_secure(draw, grid, flow_mw):
    """With no redispatch, the buses' injections stay as they are."""
    lines = grid.lines
    near, far = ends_of(lines)
    incidence = np.eye(len(grid.load))[near] - np.eye(len(grid.load))[far]
    susceptance = 1 / (lines["x"] * lines["tap"].replace(0, 1)).to_numpy()
    listed = draw.keys["grid.contingencies"]
    for outage in lines.index if isinstance(listed, str) else listed:
        left = incidence * (susceptance * (lines.index != outage))[:, None]
        if np.linalg.matrix_rank(left) == len(grid.load) - 1:
            angle = np.linalg.lstsq(incidence.T @ left, incidence.T @ flow_mw, rcond=None)[0]
            rating = draw.keys["grid.emergency_ratings"] * lines["rate_a"].replace(0, np.inf)
            assert (np.abs(left @ angle) < rating + 2 * SLACK_MW).all()


def assert_periods_are_joined(draw, result, hours):
    outputs = result.interval_generators.pivot(index="interval", columns="generator", values="p_mw").to_numpy()
    grids = [grid_in(draw, interval).units for interval in range(len(outputs))]
    for before, now, moved in zip(grids, grids[1:], np.abs(np.diff(outputs, axis=0)), strict=False):
        # A unit's own limits come first, and loads have no ramp.
        is_bound = (before["pmax"] == now["pmax"]) & (now["pmax"] > 0)
        assert (moved[: len(now)][is_bound] < draw.keys.get("grid.ramp", np.inf) * hours + 2 * SLACK_MW).all()
    for entry in draw.keys.get("grid.constraints", ()):
        assert "over" not in entry or (outputs[:, 0] + 0.5 * outputs[:, 1]).mean() < entry["at_most"] + SLACK_MW
    for battery in draw.keys.get("grid.storage", ()):
        given, taken = outputs[:, -2], -outputs[:, -1]
        assert min(given.min(), taken.min()) > -SLACK_MW
        assert (given + taken).max() < battery["power_mw"] + SLACK_MW
        if battery["initial"] == "cyclic":
            stored = result.interval_storage["stored_mwh"].to_numpy()
            kept = np.roll(stored, 1) * (1 - battery["standing_loss"]) ** hours
            spilt = kept + hours * (taken * battery["efficiency_in"] - given + battery["inflow_mw"]) - stored
            assert -2 * SLACK_MW < spilt.min() <= spilt.max() < hours * battery["inflow_mw"] + 2 * SLACK_MW
            continue
        gained = hours * np.cumsum(taken * battery["efficiency_in"] - given / battery["efficiency_out"])
        stored = battery["energy_mwh"] * battery["initial"] + gained
        assert result.interval_storage["stored_mwh"].tolist() == pytest.approx(stored.tolist(), abs=SLACK_MW)
        assert -SLACK_MW < stored.min() <= stored.max() < battery["energy_mwh"] + SLACK_MW
        assert "final" in battery or gained[-1] == pytest.approx(0, abs=2 * SLACK_MW)


def assert_dispatch_adds_up(draw, result):
    """Of a run or a central solve."""
    summary = result.summary
    if not draw.is_series:
        rows = [(summary, result.buses, result.generators)]
    else:
        of_interval = (table.groupby("interval") for table in (result.interval_buses, result.interval_generators))
        tables = ([rows for _, rows in groups] for groups in of_interval)
        rows = list(zip(result.intervals.to_dict("records"), *tables, strict=True))
    for interval, (row, buses, generators) in enumerate(rows):
        grid = grid_in(draw, interval)
        if not pandas.isna(row["objective"]):
            cost = cost_of(draw, grid, generators["p_mw"]) + LOST_LOAD_PRICE * buses["shed_mw"].sum()
            # The tables leave out less than a kilowatt that is shed at a bus.
            unlisted = LOST_LOAD_PRICE * 1e-3 * len(buses) if "grid.lost_load_price" in draw.keys else 1e-4
            assert row["objective"] == pytest.approx(cost, rel=1e-6, abs=unlisted)
        if draw.is_series:
            assert row["load_mw"] == pytest.approx(grid.load.real.sum())
        if row["status"] == "converged":
            assert_feasible(draw, grid, buses, generators)
    if draw.is_series and summary["planned_cost"] is not None:
        hours = summary["interval_seconds"] / 3600
        assert len(rows) == draw.keys["series.intervals"] or summary["status"] not in (
            "converged",
            "tracked",
            "off_track",
        )
        assert summary["planned_cost"] == pytest.approx(hours * result.intervals["objective"].sum(), abs=1e-6)
        if result.converged:
            assert_periods_are_joined(draw, result, hours)


def assert_run_adds_up(draw, result):
    summary = result.summary
    messages = result.messages
    assert (len(messages), messages["bytes"].sum()) == (summary["messages_sent"], summary["bytes_sent"])
    assert (messages["status"] == "lost").sum() == summary["messages_lost"]
    assert result.critical_path["seconds"].sum() == pytest.approx(summary["simulated_seconds"], abs=1e-6)
    last = result.intervals.iloc[-1] if draw.is_series else summary
    if last["status"] == "converged":
        assert result.regions["cost"].sum() == pytest.approx(summary["objective"], rel=1e-6, abs=1e-4)
    elif last["power_flow"] == "solved" and summary["model"] == "ac" and not summary.get("continuous"):
        assert result.regions["cost"].sum() == pytest.approx(last["balanced_cost"], rel=1e-6, abs=1e-4)
    payments = result.regions["tie_payments"]
    assert payments.isna().any() or abs(payments.sum()) <= 1e-9 * payments.abs().sum()
    settled = result.settlement.drop(columns="region").sum(skipna=False)
    if not pandas.isna(settled["cost"]):
        assert settled["cost"] == pytest.approx(summary["total_cost" if draw.is_series else "balanced_cost"], rel=1e-6)
    if summary["old_state"] is None:
        assert summary["old_flows_imbalance_mw"] is summary.get("communication_pays_seconds") is None
    if summary["optimal"]:
        assert result.converged
        assert summary["imbalance_mw"] is None or summary["imbalance_mw"] < 0.5
    if summary["optimal"] and summary.get("look_ahead", 1) in (1, summary.get("intervals")):
        own, central = (
            ("planned_cost", "central_planned_cost") if draw.is_series else ("objective", "central_objective")
        )
        assert summary[own] == pytest.approx(summary[central], rel=2e-3, abs=1.0)
    if summary["gap_percent"] is not None:
        assert not any("no gap" in text for text in summary["warnings"])
