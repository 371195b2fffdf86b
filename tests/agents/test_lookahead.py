"""Regions that run ahead of the simulation, on a host in this process so that many runs are quick."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tieline
from tests.cases import planned, simulate
from tests.conditions import CRASH
from tieline.agents.hosts import lookahead
from tieline.agents.hosts.inline import InlineHost
from tieline.agents.hosts.lookahead import LookaheadHost
from tieline.agents.methods.flow import Flow
from tieline.scenarios.execution.watchers import Watchers


class Eager(InlineHost):
    def finished(self, timeout_s):
        self._handle_waiting_events()
        return list(self._replies)

    def flush(self):
        pass


class Failing(Flow):
    def receive(self, rows, is_new):
        if self.clock == 20 and self.boundary.is_from.sum() % 2:
            raise ValueError("on purpose")
        return super().receive(rows, is_new)


@pytest.mark.long
@settings(max_examples=25)
@given(
    st.integers(0, 99),
    st.sampled_from(["flow", "paper", Failing]),
    st.sampled_from([{}, {"transport": "datagram", "loss": 0.01}, {"loss": 0.3, "max_transmissions": 3}]),
    st.sampled_from([{}, {"deadline": "0.6s"}, {"crashes": [CRASH]}, {"slowdown": {1: 30}}]),
)
def test_running_ahead_changes_no_result(seed, method, network, timing):
    plan = planned(tieline.Scenario("case30", 5, seed=seed, method=method, network=network, timing=timing))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lookahead, "STEPS_BETWEEN_BASES", 7)
        patch.setattr(lookahead, "RESULTS_BETWEEN_LOOKS", 1)
        ahead = simulate(plan, host := LookaheadHost(Eager(), plan.setups))
        plain = simulate(plan, InlineHost())
    assert host.predicted > 0
    assert (ahead.status, ahead.message, ahead.check_result) == (plain.status, plain.message, plain.check_result)
    assert repr(ahead.tables["links"]) == repr(plain.tables["links"])


def test_saved_regions_are_where_the_simulation_is(interrupt_after):
    plan = planned(tieline.Scenario("case30", 5))
    states = []
    for host in (LookaheadHost(Eager(), plan.setups), InlineHost()):
        points = host.points

        def saving(unfinished, host=host, points=points):
            (restored := InlineHost()).load(host.save())
            states.append([point.voltage.tolist() for point in restored.points()])
            return points(unfinished)

        host.points = saving
        with interrupt_after(700):
            assert simulate(plan, host, watchers=Watchers()).status == "interrupted"
    assert states[0] == states[1]
