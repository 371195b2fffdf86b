"""A page says what was asked and what happened. Each sentence on a cause is held to the tables."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import tieline
from tests.cases import run
from tieline.dashboards import run_plots, wording
from tieline.dashboards.facts import facts
from tieline.dashboards.verdicts import tone, verdict

STEADY = {"method": {"start": "steady"}, "grid": {"load_scale": 1.03}}
CUT = [{"region": "2", "start": "50ms", "duration": "60s"}]


def text_of(result):
    return tieline.report(result.folder).read_text(encoding="utf-8")


def blanks_of(result, group):
    return {panel.name: panel.blank for panel in run_plots.groups(result)[group]}


def figure_after(words, text):
    return float(re.search(rf"{words} ([\d.]+)", text)[1])


@pytest.fixture(scope="module")
def rts():
    case = tieline.read_case("case24_ieee_rts")
    case["branch"]["rate_a"] *= 0.8
    return case


# The heading


def test_the_heading_has_the_load_the_limits_and_the_links_as_they_were():
    links = [{"between": ["1", "2"], "latency": "60s", "loss": "2%"}]
    network = {"links": links, "outages": CUT}
    grid = {"load_scale": 1.05, "line_limits": "none"}
    heading = " ".join(wording.about(run(grid=grid, network=network, timing={"deadline": "100ms"}).summary))
    assert "The load is scaled by 1.05. The line limits are left out." in heading
    assert re.search(r"On the link between 1 and 2: 60 s one way \(.*15 s\), 2 % loss\.", heading)
    assert "An outage of the links of node 2 from 50 ms for 60 s." in heading
    assert "No line has a limit" in run().summary["problem"]
    assert "All line limits are part of the problem" in run("case30").summary["problem"]


@pytest.mark.parametrize(
    ("look_ahead", "words"),
    [(1, "Each interval is planned alone"), (2, "Each plan covers 2 intervals"), ("all", "planned in one problem")],
)
def test_the_heading_has_the_horizon_and_not_the_bundled_one(look_ahead, words):
    keys = {"series.look_ahead": look_ahead, "series.intervals": 3, "grid.model": "dc"}
    heading = " ".join(wording.about(tieline.solve(tieline.Scenario.load("rts-day", keys)).summary))
    assert words in heading
    assert "3 intervals of 1 h, with ramp limits and 2 storage units" in heading
    assert "six hours" not in heading


def test_only_a_bundled_description_goes_and_only_if_what_it_describes_changes(tmp_path):
    bundled = tieline.Scenario.load("ieee-118")
    described = bundled.to_dict()["description"]
    assert bundled.updated({"runtime": "inline", "seed": 3, "regions": 4}).to_dict()["description"] == described
    assert not bundled.updated({"regions": 5}).to_dict().get("description")
    assert bundled.updated({"description": "Ours"}).updated({"regions": 5}).to_dict()["description"] == "Ours"


# Causes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("transport", ["tcp", "reliable"])
@pytest.mark.parametrize(
    ("network", "crashes", "cause"),
    [
        ({"latency": "1.5s"}, [], "The links are too slow"),
        ({"bandwidth": "1kbit/s"}, [], "The links are too slow"),
        ({"outages": CUT}, [], "region 2 (its packets were lost"),
        ({}, CUT, "region 2 (down"),
    ],
    ids=["far", "thin", "cut", "crashed"],
)
def test_a_cause_is_named_only_if_the_tables_show_it(network, crashes, cause, transport, seed):
    network = {"loss": 0, "transport": transport} | network
    result = run(network=network, timing={"deadline": "2s", "crashes": crashes}, partition={"seed": 0}, seed=seed)
    said = verdict(result.summary)
    messages = result.messages
    taking_long = messages[messages["delivered_s"].fillna(2.0) - messages["sent_s"] > 0.5]
    assert cause in said
    assert bool(re.search("were lost|Lost packets|down", said)) == (result.hops["dropped"].sum() > 0)
    assert set(re.findall(r"from (\d) to (\d)", said)) <= set(
        zip(taking_long["source"], taking_long["target"], strict=True)
    )
    if "too slow" in said:
        assert figure_after("(?:at most|only)", said) == result.regions["rounds"].max()
        assert not result.hops["dropped"].any()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network": "ideal", "timing": {"deadline": "1s", "slowdown": {"2": 20}}}, "The solves took more"),
        ({"timing": {"deadline": "1ms"}}, "No region had finished a solve"),
        (
            {"network": {"transport": "datagram", "loss": 0.2}, "timing": {"deadline": "9s"}},
            "a transport that delivers",
        ),
        (
            {"network": {"transport": "datagram", "outages": [CUT[0] | {"start": "0s"}]}}
            | {"timing": {"deadline": "1s", "timeout": "100ms"}},
            "No datagram arrived on the link .*An outage or a crash",
        ),
    ],
    ids=["slow solves", "no solve", "lost datagrams", "cut datagrams"],
)
def test_a_better_network_is_not_advised_where_another_cause_shows(keys, words):
    said = verdict(run(**keys).summary)
    assert re.search(words, said)
    assert "better network" not in said


def test_links_on_which_nothing_has_arrived_are_not_said_to_have_no_delay():
    result = run(network="satellite", timing={"deadline": "200ms"})
    assert not result.summary["messages_delivered"]
    assert blanks_of(result, "links")["link-delay"] == "no message had arrived"
    assert blanks_of(run(network="ideal"), "links")["link-delay"] == "no message was delayed"


@pytest.mark.filterwarnings("ignore")
def test_a_solve_that_failed_is_drawn_as_computing(tmp_path):
    result = run("case30", out=tmp_path, grid={"load_scale": 4, "solve_centrally": False})
    regions = result.regions
    drawn = result.plot("timeline-whole", ax=Figure().subplots()).images[0].get_array()
    assert result.summary["status"] == "solver_failed"
    assert list(drawn.mean(axis=1) * result.summary["simulated_seconds"]) == pytest.approx(list(regions["computing_s"]))
    assert "The last solve of region" in text_of(result)


# Limits


@pytest.mark.filterwarnings("ignore")
def test_a_secure_dispatch_says_so_and_one_at_a_deadline_counts_the_outages_that_it_does_not_survive(rts, tmp_path):
    outages = [7, 18, 23, 29, 2, 3]
    grid = {"model": "dc", "contingencies": outages}
    assert "Secure against all 6 outages in the DC model. Converged" in verdict(run(rts, grid=grid).summary)

    # With no message the regions keep the dispatch that is optimal with no outage.
    plain = tieline.solve(tieline.Scenario(rts, grid={"model": "dc"}))
    timing = {"deadline": "1ms", "fallback": "old_dispatch"}
    late = run(rts, out=tmp_path, grid=grid, timing=timing, method={"start": plain})
    injection = np.bincount(late.generators["bus"] - 1, late.generators["p_mw"]) - late.buses["load_mw"][:23]
    injection = np.append(injection, 0.0)
    branch = rts["branch"]
    incidence = np.eye(24)[branch["from_bus"].astype(int) - 1] - np.eye(24)[branch["to_bus"].astype(int) - 1]
    failed = 0
    for outage in outages:
        susceptance = (1 / branch["x"] / branch["tap"].replace(0, 1)).to_numpy() * (branch.index != outage)
        angles = np.linalg.pinv(incidence.T * susceptance @ incidence) @ injection
        failed += (np.abs(susceptance * (incidence @ angles)) > 1.001 * branch["rate_a"]).any()
    assert 0 < failed == late.summary["contingencies_not_survived"] < 6
    assert verdict(late.summary).startswith(f"Not secure: the dispatch was not found to survive {failed} of the 6")


def test_a_cap_that_is_passed_at_a_deadline_comes_first_and_has_its_plot(tmp_path):
    cap = {"name": "cap", "generators": {str(row): 1 for row in range(1, 28)}, "at_most": 1500}
    result = run("case118", 4, tmp_path, grid={"constraints": [cap]}, timing={"deadline": "200ms"})
    passed_mw = figure_after("^A constraint is passed by", verdict(result.summary))
    assert passed_mw == pytest.approx(result.constraints["value"][0] - 1500, abs=result.summary["imbalance_mw"])
    assert passed_mw > result.summary["imbalance_mw"]
    assert facts(result.summary).leading[0][0] == "worst constraint violation"
    assert blanks_of(result, "deadlines")["deadline-constraint"] == ""


def test_an_optimum_of_the_dc_model_that_overloads_a_line_in_ac_is_not_green(rts):
    in_dc, in_ac = (run(rts, grid={"model": model}, method="tree").summary for model in ("dc", "ac"))
    assert (in_dc["optimal"], tone(in_dc), tone(in_ac)) == (True, "caution", "good")
    overload = figure_after("^In the AC grid, a line is overloaded by", verdict(in_dc))
    assert overload == pytest.approx(in_dc["line_overload_percent"], rel=0.05)


@pytest.mark.filterwarnings("ignore")
def test_an_imbalance_beyond_the_ramps_is_named(tmp_path):
    (tmp_path / "load.csv").write_text("time,all\n00:00,0.7\n01:00,1\n")
    summary = run(grid={"ramp": "1%"}, series={"loads": tmp_path / "load.csv"}, timing={"deadline": "50ms"}).summary
    assert (summary["power_flow"], tone(summary)) == ("no_room", "bad")
    assert "cannot cover the imbalance at times, within their limits and ramps" in verdict(summary)


def test_shed_load_is_listed_by_bus_and_colours_a_study_and_a_comparison(tmp_path):
    scenario = tieline.Scenario("case30", 3, grid={"load_scale": 1.9, "lost_load_price": 5000}, runtime="inline")
    result = tieline.run(scenario, tmp_path / "run")
    worst = result.buses.loc[result.buses["shed_mw"].idxmax()]
    assert re.search(rf"<h2>Load shed</h2>.*?</tr><tr><td>{worst['bus']:.0f}</td>", text_of(result), re.DOTALL)
    study = tieline.sweep(tieline.Study(scenario, {"grid.load_scale": [1, 1.9]}), report=False)
    assert verdict(study.summary).startswith("In 1 of the runs, the applied dispatch passes a limit or sheds load")
    assert figure_after("load shed", verdict(study.summary)) == pytest.approx(result.buses["shed_mw"].sum(), rel=0.01)
    compared = tieline.compare({"short": result, "ample": tieline.run(scenario.updated({"grid.load_scale": 1}))})
    assert compared.summary["passing_limits"] == ["short"]
    assert {tone(one.summary) for one in (result, study, compared)} == {"caution"}


def test_a_continuous_run_whose_method_has_stopped_says_so_first_and_is_not_green():
    series = {"continuous": True, "loads": "made-up-seconds", "intervals": 4}
    dead = run(series=series, timing={"crashes": [{"region": 2, "start": "1s"}]})
    last_solve_s = dead.rounds.groupby("region")["finished_s"].max().min()
    assert figure_after("^In region .* for the last", verdict(dead.summary)) == 4 - np.ceil(last_solve_s)
    assert (dead.summary["status"], tone(dead.summary), tone(run(series=series).summary)) == (
        "tracked",
        "caution",
        "good",
    )


def test_a_study_of_deadlines_names_what_its_runs_share_and_plots_their_imbalance(tmp_path):
    scenario = tieline.Scenario("case14", 3, timing={"deadline": "100ms"}, runtime="inline", **STEADY)
    study = tieline.sweep(tieline.Study(scenario, {"network.latency": ["10ms", "1s"]}), tmp_path, report=False)
    heading = " ".join(wording.about(study.summary))
    assert "The deadline is 100 ms" in heading
    assert "one way" not in heading
    assert '<figure id="imbalance_mw">' in text_of(study)


def test_a_studys_warning_names_the_runs_that_have_it():
    scenario = tieline.Scenario("case14", 3, method={"name": "admm", "max_rounds": 3}, runtime="inline")
    vary = {"timing.wait_for": [1, 0.5], "grid.load_scale": [1, 1.1]}
    with pytest.warns(UserWarning, match="in 2 of the runs, with timing.wait_for = 0.5: 'admm' often diverges") as said:
        study = tieline.sweep(tieline.Study(scenario, vary), report=False)
    assert study.summary["warnings"] == [str(warning.message) for warning in said]


def test_a_comparison_says_what_its_labels_leave_out_and_has_a_column_for_each_run(tmp_path):
    plain, slow, also_hasty = run(), run(network="satellite"), run(network="satellite", timing={"deadline": "1s"})
    assert tieline.compare([plain, slow]).summary["warnings"] == []
    compared = tieline.compare([plain, also_hasty], tmp_path)
    assert compared.summary["runs"] == ["wan", "satellite"]
    assert "the labels name only network.profile, but the runs also differ in timing.deadline" in text_of(compared)
    assert "<th>satellite</th></tr><tr><td>status</td><td>converged</td><td>deadline</td>" in text_of(compared)


def test_a_comparison_says_what_all_its_runs_were_asked_and_what_a_missed_deadline_cost():
    runs = {"flow, in time": run(**STEADY), "flow, late": run(**STEADY, timing={"deadline": "50ms"})}
    compared = tieline.compare(runs)
    heading = " ".join(wording.about(compared.summary))
    assert heading.startswith("case14, solved by 'flow'. The load is scaled by 1.03.")
    assert "deadline" not in heading
    assert verdict(compared.summary).startswith("Not at the optimum: 'flow, late'.")
    for key in ("imbalance_mw", "excess_percent"):
        assert compared.table[key].tolist() == pytest.approx([one.summary[key] for one in runs.values()])


# Plots


def test_the_link_between_two_regions_has_room_to_be_seen():
    axes = run(regions=2).plot("network", ax=Figure().subplots())
    axes.figure.draw_without_rendering()
    assert axes.bbox.height > 50


def test_rounding_is_not_drawn_and_a_plot_stays_if_only_its_baselines_have_something_to_show():
    result = run("case118", 4, timing={"deadline": "1s"}, **STEADY)
    result.deadlines.loc[:, result.deadlines.columns.str.contains("overload")] = 2e-16
    assert blanks_of(result, "deadlines")["deadline-overload"] == "the worst overload is zero throughout"
    result.deadlines["old_dispatch_line_overload_percent"] = 5.0
    assert blanks_of(result, "deadlines")["deadline-overload"] == ""


def test_the_stored_energy_begins_at_its_start_and_the_forecasts_curve_ends_on_its_cost():
    keys = {"series.intervals": 4, "series.forecast": "10%", "grid.model": "dc", "grid.lost_load_price": 5000}
    result = tieline.solve(tieline.Scenario.load("rts-day", keys))
    assert result.plot("schedule-storage", ax=Figure().subplots()).lines[0].get_xydata()[0].tolist() == [0, 200]
    curve = result.plot("forecast-cost", ax=Figure().subplots()).lines[0].get_ydata()
    assert curve[-1] == pytest.approx(result.summary["forecast_cost"], abs=1e-6)
    assert abs(curve[-1]) > 0.1
