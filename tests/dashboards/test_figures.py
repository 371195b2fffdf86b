import re

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure

import tieline
from tests.cases import run, write_regions
from tieline.dashboards import panels, titles

SMALL = tieline.Scenario("case14", 3, runtime="inline")


@pytest.mark.parametrize(
    ("key", "labels", "title", "texts"),
    [
        ("network.latency", ["1ms", "0.1s", "1s"], "One-way latency (ms)", ["1", "100", "1000"]),
        ("network.bandwidth", ["256kbit/s", "100Mbit/s"], "Bandwidth (Mbit/s)", ["0.256", "100"]),
        ("network.loss", [0, 0.01, "10%"], "Packets lost (%)", ["0", "1", "10"]),
        ("network.links[2].latency", ["2s", "1min"], "Latency of link entry 2 (s)", ["2", "60"]),
        ("timing.timeout", ["none", "1s"], "Timeout", ["none", "1s"]),
        ("my axis", ["a", "b"], "My axis", ["a", "b"]),
    ],
)
def test_an_axis_has_words_and_one_unit(key, labels, title, texts):
    found = titles.ticks(key, labels)
    assert (found.title, found.texts) == (title, texts)


def test_a_result_draws_on_the_axes_that_it_is_given():
    result = run()
    axes = Figure().subplots()
    assert result.plot("gap", "time", ax=axes) is axes
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), result.progress[["simulated_s", "gap_percent"]].abs())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Simulated time (s)", "Size of the gap (%)")
    sent_mb = result.plot(against="bytes", ax=Figure().subplots()).lines[0].get_xdata()
    assert (
        sent_mb[0] < 1e-3 < 0.9 * result.summary["bytes_sent"] / 1e6 < sent_mb[-1] < result.summary["bytes_sent"] / 1e6
    )
    with pytest.raises(tieline.InputError, match=r"'cost' is not among .*critical-path-causes"):
        result.plot("cost")


def test_a_comparison_writes_each_panel_at_a_columns_width_with_its_numbers(tmp_path):
    runs = [run(method=method) for method in ("flow", "atc")]
    comparison = tieline.compare(runs, tmp_path)
    assert comparison.settings.set_index("key").loc["method.name"].tolist() == ["flow", "atc"]
    box = re.search(rb"/MediaBox \[ 0 0 (\S+)", (tmp_path / "figures" / "mismatch-by-time.pdf").read_bytes())
    assert float(box[1]) == 3.5 * 72
    shown = pandas.read_csv(tmp_path / "figures" / "mismatch-by-time.csv").query("run == 'atc'")
    np.testing.assert_allclose(shown.iloc[:, 1:], runs[1].progress[["simulated_s", "max_mismatch_mva"]])
    legend = tieline.load(tmp_path).plot("gap", "bytes", ax=Figure().subplots()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["flow", "atc"]


def test_a_study_draws_its_single_runs_and_its_curves(tmp_path):
    result = tieline.sweep(tieline.Study(SMALL, {"network.latency": ["1ms", "1s"]}, 3), tmp_path)
    dots = next(line for line in result.plot(ax=Figure().subplots()).lines if line.get_marker() == ".")
    assert dots.get_ydata().tolist() == result.runs["simulated_seconds"].tolist()
    curve = result.plot("mismatch", "bytes", ax=Figure().subplots()).lines[1].get_xydata()
    alone = run(network={"latency": "1s"}).plot("mismatch", "bytes", ax=Figure().subplots()).lines[0].get_xydata()
    np.testing.assert_allclose(curve, alone)


@pytest.mark.long
def test_characters_that_the_font_lacks_are_named(tmp_path):
    regions = write_regions(tmp_path / "p.csv", {bus: "東a"[bus > 5] for bus in range(1, 15)})
    few_panels = {"deadlines": 0, "messages": False}
    run(regions=None, out=tmp_path / "run", partition={"file": regions}, output=few_panels)
    with pytest.warns(UserWarning, match="font lacks the characters 東"):
        tieline.report(tmp_path / "run", figures="pdf")


def test_panels_together_label_an_axis_once_only_if_it_is_the_same():
    def panel(top, right):
        return panels.Panel("", lambda a: a.set(xlabel="x", ylabel="y", xlim=(0, right), ylim=(0, top)) and None, None)

    figure = panels.together([panel(1, 1), panel(1, 1), panel(1, 1), panel(2, 2)], 2, (6, 4))
    assert [a.get_xlabel() + a.get_ylabel() for a in figure.axes] == ["y", "x", "xy", "xy"]
    assert [bool(a.get_yticklabels()) for a in figure.axes] == [True, False, True, True]
