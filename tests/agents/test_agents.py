"""The general interface, with agents as a user would write them."""

import struct

import numpy as np
import pytest

import tieline
from tests.cases import run

IDEAL = {"profile": "ideal", "latency": "10ms", "transport": "datagram"}


def resting(site):
    rows = np.tile(np.eye(6), (len(site.ties), 1, 1))
    return tieline.Penalty(rows, site.boundary.start, np.zeros((len(rows), 6)), np.full((len(rows), 6), 1e4))


class Ticker(tieline.Agent):
    """Messages come all the time, and must not put the timer off."""

    def start(self):
        self.site.solve(resting(self.site))
        self.site.set_timer(0.5)
        for neighbour in self.site.neighbours:
            self.site.send(neighbour, bytes(1000))

    def on_message(self, sender, message):
        self.site.send(sender, message)

    def on_timer(self):
        self.site.spend(6e8)
        self.site.stop()


def test_the_timer_the_sizes_and_the_time_worked_out_by_hand():
    result = run("case9", 2, method=Ticker, network=IDEAL, timing={"gigaflops": 2})
    cold_s = 4 * (0.004 + 0.0001 * result.summary["largest_region"])
    assert result.summary["simulated_seconds"] == pytest.approx(cold_s + 0.5 + 0.3)
    assert sum(result.summary["critical_path_seconds"].values()) == pytest.approx(cold_s + 0.5 + 0.3)
    assert set(result.messages["bytes"]) == {1000 + 4 + 40}
    assert len(result.messages) > 90
    assert result.summary["status"] == "check_failed"  # they stopped, but never agreed


class Roll(tieline.Agent):
    """Counts the regions along the spanning tree."""

    def start(self):
        self.counts = []
        self.on_message(None, struct.pack("i", 1))

    def on_message(self, sender, message):
        self.counts += struct.unpack("i", message)
        if len(self.counts) > len(self.site.children):
            if self.site.parent is None:
                raise RuntimeError(f"counted {sum(self.counts)}")
            self.site.send(self.site.parent, struct.pack("i", sum(self.counts)))


def test_the_tree_spans_all_and_an_error_names_the_users_line():
    summary = run("case118", 9, method=Roll).summary
    assert summary["status"] == "method_failed"
    assert "counted 9" in summary["message"]
    assert "test_agents.py, line" in summary["message"]


class Mute(tieline.Agent):
    def start(self):
        pass

    def on_message(self, sender, message):
        pass


class Stray(Mute):
    def start(self):
        self.site.send(99, b"")


class Restless(Mute):
    def start(self):
        self.on_timer()

    def on_timer(self):
        self.site.set_timer(1.0)


class Greedy(Mute):
    def start(self):
        while True:
            self.site.solve(resting(self.site))


@pytest.mark.parametrize(
    ("agent", "status", "words"),
    [
        (Mute, "stalled", "have not stopped"),
        (Stray, "method_failed", "no neighbour 99"),
        (Restless, "stalled", "without a solve"),
        (Greedy, "round_limit", "round 2000"),
    ],
)
def test_every_agents_run_ends_and_says_why(agent, status, words):
    summary = run("case9", 2, method=agent).summary
    assert (summary["status"], words in summary["message"]) == (status, True), summary["message"]


@pytest.mark.parametrize("method", ["tree", "central"])
@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"network": {"transport": "datagram"}}, r"needs a transport that delivers.*network.loss"),
        ({"network": IDEAL | {"links": [{"region": 1, "loss": 0.1}]}}, "needs a transport that delivers"),
        ({"network": IDEAL | {"outages": [{"start": "1s", "duration": "1s"}]}}, "network.outages"),
        ({"network": {"noise": 0.1}}, "network.noise"),
        ({"timing": {"crashes": [{"region": 1, "start": "1s", "duration": "1s", "state": "lost"}]}}, "every message"),
    ],
)
def test_a_network_that_loses_messages_is_refused(method, sections, words):
    with pytest.raises(tieline.InputError, match=words):
        tieline.Scenario("case14", 3, method=method, **sections)
