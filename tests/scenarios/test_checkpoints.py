from unittest import mock

import pytest

import tieline
from tests.cases import numbers, run
from tieline.agents.region.events import TimerExpired
from tieline.scenarios.results import checkpoints


@pytest.mark.parametrize(("writing_s", "wait_s"), [(0.1, 10), (3, 60)])
def test_checkpoints_that_take_long_come_less_often(tmp_path, monkeypatch, writing_s, wait_s):
    clock = mock.Mock(now=0.0)
    saved_at = []
    monkeypatch.setattr(checkpoints, "time", mock.Mock(monotonic=lambda: clock.now))

    def save():
        saved_at.append(clock.now)
        clock.now += writing_s
        return []

    (tmp_path / "scenario.toml").touch()
    journal = checkpoints.JournalledHost(mock.Mock(save=save, result=lambda _: None), tmp_path, 10, print)
    while len(saved_at) < 2:
        clock.now += 0.5
        journal.submit(0, TimerExpired())
        journal.result(0)
    assert saved_at == pytest.approx([10, 10 + writing_s + wait_s], abs=1.01)


@pytest.mark.parametrize("changed", ["trace", "loads"])
def test_a_checkpoint_is_not_replayed_into_a_run_whose_input_has_changed(tmp_path, interrupt_after, capsys, changed):
    texts = {"trace": "rtt_ms\n10\n90\n30\n", "loads": "time,all\n00:00,1.01\n00:15,1.02\n"}
    for name, text in texts.items():
        (tmp_path / f"{name}.csv").write_text(text)
    keys = {"network": {"trace": tmp_path / "trace.csv"}, "series": {"loads": tmp_path / "loads.csv"}}
    with interrupt_after(300), pytest.warns(UserWarning, match="interrupted"):
        run(out=tmp_path / "run", timing={"wait_for": 0.5}, method={"start": "flat"}, **keys)
    (stored,) = [path for path in (tmp_path / "run" / "inputs").rglob(f"*{changed}*") if path.is_file()]
    stored.write_text(texts[changed].replace("90", "20").replace("1.01", "0.9"))
    resumed = tieline.resume(tmp_path / "run", progress=True, report=False)
    assert "does not go as it did up to its checkpoint" in capsys.readouterr().err
    assert numbers(resumed.summary) == numbers(tieline.run(tmp_path / "run" / "scenario.toml").summary)
