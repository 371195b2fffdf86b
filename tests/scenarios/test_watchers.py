import tieline
from tests.cases import planned
from tieline.agents.telemetry import Watcher
from tieline.scenarios.execution import watchers
from tieline.scenarios.execution.statistics import Recording, RunStatistics


def test_the_next_view_is_due_a_quarter_second_after_the_last_has_been_shown(monkeypatch):
    """So the run goes on between two views, however long one takes."""
    clock_s = [0.0]
    monkeypatch.setattr(watchers.time, "perf_counter", lambda: clock_s[0])
    shown_at_s = []

    class Slow(Watcher):
        def update(self, view):
            shown_at_s.append(clock_s[0])
            clock_s[0] += 5.0

    plan = planned(tieline.Scenario("case9", 2))
    stats = RunStatistics(plan, plan.timing, Recording())
    watching = watchers.Watchers(watchers=[Slow()])
    watching.show(stats)
    for clock_s[0] in (5.24, 5.26):
        watching.end_stage(stats)
    assert shown_at_s == [0.0, 5.26]
