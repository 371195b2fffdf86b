"""What `plot` draws for its arguments, and what reports, notebooks and the terminal leave out or point out."""

import pytest
from matplotlib.figure import Figure

import tieline
from tieline.cli import main

SMALL = tieline.Scenario("case14", 3, runtime="inline", partition={"seed": 0})


@pytest.fixture
def ax():
    return Figure().subplots()


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    vary = {"network.latency": ["1ms", "50ms"], "timing.deadline": ["300ms", "2s", "9s"]}
    study = tieline.Study(SMALL, vary, measures=["imbalance_mw", "bytes_sent"], name="<b>$5</b>")
    return tieline.sweep(study, tmp_path_factory.mktemp("study"))


def test_a_measure_against_another_axis(study, ax):
    study.plot("bytes_sent", against="timing.deadline", ax=ax)
    assert ax.get_xlabel() == "Deadline (s)"
    assert legend_of(ax) == ["latency 1 ms", "latency 50 ms"]
    assert ax.containers[1][0].get_ydata().tolist() == study.runs["bytes_sent"][3:].tolist()


def test_a_measure_against_another_measure(study, ax):
    study.plot("imbalance_mw", against="bytes", ax=ax)
    runs = study.runs[study.runs["timing.deadline"] == "300ms"]
    assert ax.lines[0].get_xydata().tolist() == runs[["bytes_sent", "imbalance_mw"]].to_numpy().tolist()


def test_nonsense_is_refused(study, ax):
    with pytest.raises(tieline.InputError, match=r"against: 'banana' is not among network\.latency"):
        study.plot("bytes_sent", against="banana", ax=ax)


def test_runs_that_end_at_their_deadline_are_no_failures(study):
    page = (study.folder / "report.html").read_text(encoding="utf-8")
    assert 0 < study.summary["at_deadline"] < 6
    assert f'<p class="verdict caution">Of 6 runs, {study.summary["at_deadline"]} ended at their deadline' in page


def test_labels_and_colours_add_up_on_one_axes(study, ax):
    result = tieline.run(SMALL)
    result.plot(ax=ax, label="mine", color="black")
    study.plot("mismatch", ax=ax, label="theirs", color="red")
    assert legend_of(ax)[:2] == ["mine", "theirs, latency 1 ms, deadline 0.3 s"]
    assert (ax.lines[0].get_color(), ax.lines[-1].get_color()) == ("black", "red")
    with pytest.warns(UserWarning, match="label and color have no effect"):
        result.plot("partition", ax=Figure().subplots(), color="red")


def test_a_notebook_shows_text_as_text(study):
    shown = study._repr_html_()
    assert "&lt;b&gt;$5&lt;/b&gt;" in shown
    assert "<th>imbalance_mw</th>" in shown
    result = tieline.run(SMALL)
    assert "Converged in" in result._repr_html_()
    assert "&lt;i&gt;" in tieline.compare({"<i>": result})._repr_html_()
    assert "case14 in 3 regions" in tieline.partition(SMALL)._repr_html_()


def test_a_partition_is_plotted_without_a_run(ax):
    result = tieline.partition(SMALL)
    _, inner, ties, buses = result.plot(ax=ax).collections
    assert (len(inner.get_segments()) + len(ties.get_segments()), len(buses.get_offsets())) == (20, 14)
    assert len(ties.get_segments()) == result.summary["tie_lines"]


def test_a_series_has_a_default_plot_though_it_has_none_of_the_mismatch(ax):
    result = tieline.run(SMALL.updated({"series": {"loads": "made-up-hours", "intervals": 2}}))
    assert result.plot(ax=ax).lines


def test_a_very_exact_run_does_not_squash_the_others(ax):
    comparison = tieline.compare([tieline.run(SMALL.updated({"method": name})) for name in ("flow", "central")])
    assert comparison.curves["max_mismatch_mva"].min() < 1e-7
    assert comparison.plot(ax=ax).get_ylim()[0] == 1e-5
    assert (ax.lines[-1].get_marker(), ax.lines[-1].get_ydata()[0]) == ("v", 1e-5)


def test_a_report_draws_no_empty_panel(tmp_path):
    changes = {"grid.solve_centrally": False, "partition.affinity": "admittance", "network.loss": 0}
    tieline.run(SMALL.updated(changes), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Size of the gap" not in page
    assert "Not drawn: no gap is known." in page
    assert "Packets lost or sent again" not in page
    assert "Largest mismatch (MVA)" in page


def test_a_series_has_its_own_times_and_its_events(tmp_path, ax):
    (tmp_path / "loads.csv").write_text("time,all\n2024-03-01 06:00,1\n2024-03-01 06:15,0.9\n")
    result = tieline.run(
        SMALL.updated({"series": {"loads": tmp_path / "loads.csv", "events": [{"at": "15min", "branch": 4}]}})
    )
    result.plot("interval-load", ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["06:00", "06:15"]
    assert legend_of(ax)[0].startswith("branch 4 out, at 2024-03-01 06:15")
    assert list(ax.lines[-1].get_xdata()) == [900, 900]
    with pytest.warns(UserWarning, match="keeps no residue"):
        compared = tieline.compare([result]).plot("residue", ax=Figure().subplots())
    assert compared.get_ylabel() == "Largest mismatch (MVA)"


def test_a_requirements_target_is_marked(tmp_path, ax):
    wanted = {"key": "network.latency", "best": "1ms", "worst": "2ms", "at_most": {"simulated_seconds": 7}}
    result = tieline.sweep(tieline.Study(SMALL, {}, seeds=1, requirement=wanted), tmp_path)
    with pytest.warns(UserWarning, match="against: has no effect on 'requirement'"):
        result.plot("requirement", "time", ax=Figure().subplots())
    result.plot("simulated_seconds", ax=ax)
    assert legend_of(ax) == ["target: at most 7"]
    assert list(ax.lines[-1].get_ydata()) == [7, 7]


def test_the_terminal_ends_with_the_report(tmp_path, capsys):
    main(["run", "--case", "case9", "--regions", "2", "--runtime", "inline", "--out", str(tmp_path)])
    assert capsys.readouterr().out.splitlines()[-1] == f"Report: {tmp_path / 'report.html'}"


def test_the_list_opens_with_scenarios_and_sums_up_the_cases(capsys):
    main(["list"])
    listed = capsys.readouterr().out
    assert listed.startswith("scenarios")
    assert "case1354pegase " not in listed.partition("\ncases")[2]
    main(["list", "cases"])
    assert "case1354pegase" in capsys.readouterr().out
