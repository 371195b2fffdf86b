"""The one real Ray of the everyday tests. The files beside this one have the rest, under the mark `cluster`."""

import os
import signal

import pytest

import tieline
from tests.cases import numbers, run


@pytest.mark.usefixtures("one_ray")
class TestOnOneRay:
    def test_a_killed_actor_is_restored_and_the_numbers_stay(self, tmp_path):
        killed = tmp_path / "killed"

        class Doomed(tieline.methods.Flow):
            def penalty(self):
                if self.clock == 20 and self.boundary.region_label == "2" and not killed.exists():
                    killed.touch()
                    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
                return super().penalty()

        on_ray = run(regions=2, method=Doomed, runtime="ray").summary
        assert on_ray["actors_restored"] == 1
        assert numbers(on_ray) == numbers(run(regions=2).summary)

    def test_regions_on_sockets_reach_the_point_of_the_simulated_ones(self):
        on_sockets = run(regions=2, runtime="ray", network="real")
        simulated = run(regions=2)
        assert (on_sockets.summary["real"], on_sockets.summary["rounds"]) == (True, simulated.summary["rounds"])
        assert on_sockets.buses.equals(simulated.buses)
