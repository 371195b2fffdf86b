"""The terminal, the live page and the report say the same, and their plots do not mislead."""

import itertools
import re
import subprocess

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure

import tieline
from tests.cases import run
from tests.conftest import command
from tests.local_cluster import kill_tree
from tieline.agents.telemetry import RegionView, RunView
from tieline.dashboards import study_words, wording
from tieline.dashboards.facts import facts
from tieline.dashboards.live import LivePage
from tieline.dashboards.verdicts import verdict
from tieline.grid.inputs import significant

DEADLINE = ["timing.deadline=300ms", "method.start=steady", "grid.load_scale=1.03"]
WATCHED = {
    "a deadline": (["--runtime=inline"], DEADLINE, False),
    "a series": (["--runtime=inline"], ["series.intervals=3", "series.interval=5min"], True),
    "on Ray": ([], [*DEADLINE, "runtime.dashboard=false"], False),
    "on a real network": (["--network=real"], ["runtime.dashboard=false"], True),
}


def shown(page):
    names, values = (page.locator(f"main > .facts {tag}").all_inner_texts() for tag in ("dt", "dd"))
    return page.inner_text(".verdict"), page.locator(".verdict.bad").count() == 0, list(zip(names, values, strict=True))


@pytest.mark.parametrize(("flags", "keys", "is_good"), WATCHED.values(), ids=WATCHED)
def test_two_live_tabs_the_report_and_the_terminal_end_alike(tmp_path, page, flags, keys, is_good):
    settings = [f"--set={key}" for key in keys]
    line = command("run", "--case=case14", "--regions=3", "--watch", "--out", tmp_path, *flags, *settings)
    other_tab = page.context.browser.new_page()
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"live page: (\S+)", process.stderr.readline())[1]
            for tab in (page, other_tab):
                tab.goto(url)
            printed, said = process.communicate(timeout=200)
        finally:
            kill_tree(process.pid)
    assert printed, said
    for tab in (page, other_tab):
        tab.wait_for_selector("#note:has-text('the run has ended')")
    live = shown(page)
    assert shown(other_tab) == live
    page.goto((tmp_path / "report.html").as_uri())
    assert shown(page) == live
    first_line, *rows = printed.splitlines()
    in_terminal = [tuple(re.split(r"\s{2,}", row.strip())) for row in rows if row.startswith(" ")]
    assert (first_line, is_good, in_terminal) == live
    assert len(in_terminal) == 6


def test_the_live_page_names_the_interval_and_marks_regions_that_are_far_behind(page):
    live = LivePage()
    regions = [RegionView(str(k), 10, rounds, None, 1.0, 1.0, 1.0) for k, rounds in enumerate([300, 298, 295, 265])]
    live.update(RunView("day", 49502.5, [], regions, [], False, "interval 56 of 96 (13:45)", since_s=49500.0))
    try:
        page.goto(live.url)
        page.wait_for_selector("#graph circle")
        assert [page.inner_text(name) for name in ("#stage", "#time")] == ["interval 56 of 96 (13:45)", "2.50 s"]
        assert page.locator("#graph .lagging title").all_text_contents() == ["round 265, computing 0 % of the time"]
    finally:
        page.goto("about:blank")
        live.close()


def test_a_reports_text_stays_readable_in_a_narrow_window(tmp_path, page):
    run(out=tmp_path, report=True)
    page.set_viewport_size({"width": 640, "height": 900})
    page.goto((tmp_path / "report.html").as_uri())
    widths = page.eval_on_selector_all("figure > svg", "all => all.map(svg => svg.getBoundingClientRect().width)")
    assert min(widths) * 9.5 / (11 * 72) > 10  # pixels of a font of 9.5 pt, in a figure of 11 inches
    assert page.evaluate("document.documentElement.scrollWidth") <= 640
    hint = "getComputedStyle(document.querySelector('figcaption'), '::before').content"
    assert "Scroll sideways" in page.evaluate(hint)
    page.set_viewport_size({"width": 1200, "height": 900})
    assert page.evaluate(hint) == "none"


def test_a_report_opens_with_six_figures_and_the_others_are_one_click_away(tmp_path, page):
    run(out=tmp_path, report=True)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator(".facts dt:visible").count() == 6
    page.click("text=The other figures")
    assert {"central optimum", "largest mismatch"} < set(page.locator(".facts dt:visible").all_inner_texts())


def test_the_live_page_of_a_run_that_ends_before_its_first_check_shows_its_result(page):
    summary = run(network="satellite", timing={"deadline": "200ms"}).summary
    live = LivePage()
    live.update(RunView("short", 0.2, [], [RegionView("1", 10, 1, None, 1.0, 1.0, 1.0)], [], True, "", since_s=0.0))
    live.end(summary, None)
    try:
        page.goto(live.url)
        page.wait_for_selector("#max_mismatch_mva circle")
        assert page.locator("#max_residue text").all_text_contents() == ["no value is known"]
    finally:
        page.goto("about:blank")
        live.close()


def axes_of(result, name, *against):
    return result.plot(name, *against, ax=Figure(layout="constrained").subplots())


def test_the_curves_of_a_run_that_did_not_converge_end_on_its_result():
    result = run("case118", 4, timing={"deadline": "300ms"}, grid={"load_scale": 1.03}, method={"start": "steady"})
    summary = result.summary
    assert abs(result.progress["max_mismatch_mva"].iloc[-1] / summary["max_mismatch_mva"] - 1) > 1e-3
    for name, key in (("mismatch", "max_mismatch_mva"), ("gap", "gap_percent")):
        curve, dot = axes_of(result, name, "time").lines
        assert curve.get_xydata()[-1].tolist() == dot.get_xydata()[0].tolist() == [0.3, abs(summary[key])]


@pytest.fixture(scope="module")
def unfinished_series():
    """The first interval changes nothing, and no later one has the time to agree."""
    loads = pandas.DataFrame({"factor": [1, 1.05, 1.1, 1.15]})
    series = {"loads": loads, "interval": "1h"}
    return run(series=series, method={"start": "steady"}, timing={"deadline": "700ms"})


def test_a_value_near_zero_does_not_flatten_the_comparison(unfinished_series):
    unfinished_series.intervals["imbalance_mw"] = [1e-12, 0.2, 0.1, 0.3]
    axes = axes_of(unfinished_series, "interval-imbalance")
    axes.figure.draw_without_rendering()
    last = unfinished_series.intervals.iloc[-1]
    values = [0, last["imbalance_mw"], last["old_dispatch_imbalance_mw"]]
    heights = axes.transAxes.inverted().transform(axes.transData.transform([(0, value) for value in values]))[:, 1]
    assert values[1] < values[2] / 30
    assert np.diff(heights).min() > 0.1


def test_old_flows_are_given_their_real_age(unfinished_series):
    assert list(unfinished_series.intervals["status"]) == ["converged", "deadline", "deadline", "deadline"]
    assert list(unfinished_series.intervals["old_flows_age_seconds"]) == [0, 3600, 7200, 10800]
    for text in (verdict, wording.baselines_in_words):
        assert "the old flows are up to 3 h old" in text(unfinished_series.summary)
    in_time = run(series={"intervals": 3, "interval": "1h"})
    assert list(in_time.intervals["old_flows_age_seconds"]) == [0, 3600, 3600]
    assert "up to" not in wording.baselines_in_words(in_time.summary)


def test_the_networks_legend_gives_a_share_of_the_whole_critical_path():
    result = run(network={"profile": "ideal", "latency": "0.01ms"})
    (text,) = [text.get_text() for text in axes_of(result, "network").get_legend().texts if "critical" in str(text)]
    hops = result.hops
    by_link = hops["critical_path_s"].groupby(hops[["source", "target"]].apply(frozenset, axis=1)).sum()
    share = 100 * by_link.max() / result.summary["simulated_seconds"]
    assert share < 10
    assert text == f"{significant(share, 2)} % or more of the critical path"


def test_regions_that_a_deadline_cuts_off_in_a_solve_are_counted_and_drawn_as_computing():
    result = run("case118", 4, timing={"deadline": "5ms"})
    assert "still computing" in result.summary["message"]
    assert result.regions[["computing_s", "waiting_s", "computing_since_s"]].to_numpy().tolist() == [[0.005, 0, 0]] * 4
    assert result.summary["critical_path_seconds"]["compute"] == 0.005
    assert np.allclose(axes_of(result, "timeline-whole").images[0].get_array(), 1)


def test_a_solve_that_runs_past_its_interval_counts_as_computing():
    result = run(series={"intervals": 2, "interval": "1s"}, timing={"deadline": "1ms"})
    assert (result.regions["computing_s"] > 0.002).all()


@pytest.mark.parametrize("name", ["mismatch-by-round", "residue-by-time", "gap-by-bytes", "timeline-start"])
def test_tick_labels_stay_apart_in_a_run_of_one_round(name):
    result = run("case118", 4, method={"max_rounds": 1})
    axes = result.plot(name, ax=Figure((3.4, 2.5), layout="constrained").subplots())
    axes.figure.draw_without_rendering()
    low, high = axes.get_xlim()
    labels = [label for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_no_circle_is_cut_at_the_networks_edge():
    axes = axes_of(run("case118", 4), "network")
    axes.figure.draw_without_rendering()
    (circles,) = [one for one in axes.collections if len(one.get_offsets()) == 4]
    radius = np.sqrt(circles.get_sizes()[0]) / 2 * axes.figure.dpi / 72
    centres = axes.transData.transform(circles.get_offsets())
    box = axes.bbox if circles.get_clip_on() else axes.figure.bbox
    assert (centres - radius >= box.min).all()
    assert (centres + radius <= box.max).all()


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [(403.0, 2, "400"), (1234.5, 3, "1,230"), (-99.7, 2, "-100"), (0.01234, 2, "0.012"), (2.5e-7, 2, "2.5e-07")],
)
def test_a_figure_has_an_exponent_only_if_it_is_tiny_or_huge(value, digits, text):
    assert significant(value, digits) == text


def test_the_facts_of_a_run_of_one_round_have_no_exponent():
    leading = dict(facts(run("case118", 4, method={"max_rounds": 1}).summary).leading)
    assert re.fullmatch(r"\d\d0 MVA", leading["largest mismatch"])


def test_a_study_draws_a_baseline_for_each_load_and_not_their_mean(tmp_path):
    scenario = tieline.Scenario("case14", 3, method={"start": "steady"}, timing={"deadline": "1s"}, runtime="inline")
    loads = [{"label": "rises", "grid.load_scale": 1.03}, {"label": "stays"}]
    vary = {"network.latency": ["10ms", "1s"], "method.name": ["flow", "tree"], "load": loads}
    result = tieline.sweep(tieline.Study(scenario, vary, measures=["imbalance_mw"]), tmp_path, report=False)
    axes = axes_of(result, "imbalance_mw")
    names = [text.get_text() for text in axes.get_legend().texts if text.get_text().startswith("the old dispatch")]
    assert names == ["the old dispatch (rises)", "the old dispatch (stays)"]
    expected = result.runs.groupby("load")["old_dispatch_imbalance_mw"].mean()
    drawn = [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == ":"]
    assert drawn == pytest.approx([expected["rises"], expected["stays"]])
    assert drawn[0] > 7 > 0.1 > drawn[1]


def test_an_interval_in_the_thousands_is_written_in_a_studys_table(tmp_path):
    scenario = tieline.Scenario(
        "case9", 2, runtime="inline", network={"loss": 0.1, "transport": "datagram"}, timing={"timeout": "2s"}
    )
    result = tieline.sweep(
        tieline.Study(scenario, {"network.latency": ["1s"]}, 3, measures=["bytes_sent"]), tmp_path, report=False
    )
    _, (row,) = study_words.study_table(result.summary, result.table)
    assert re.fullmatch(r"[\d,]+ \(\d+,\d+ to \d+,\d+\)", row[-1])
