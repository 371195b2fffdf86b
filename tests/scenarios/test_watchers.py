from tieline.agents.telemetry import Watcher
from tieline.scenarios.execution import watchers


def test_the_next_view_is_due_a_quarter_second_after_the_last_has_been_shown(monkeypatch):
    """So the run goes on between two views, however long one takes."""
    clock_s = [0.0]
    monkeypatch.setattr(watchers.time, "perf_counter", lambda: clock_s[0])
    shown_at_s = []

    def slow_view(*_):
        shown_at_s.append(clock_s[0])
        clock_s[0] += 5.0

    monkeypatch.setattr(watchers.measures, "view", slow_view)
    watching = watchers.Watchers(watchers=[Watcher()])
    watching.show(None)
    for clock_s[0] in (5.24, 5.26):
        watching.end_stage(None)
    assert shown_at_s == [0.0, 5.26]
