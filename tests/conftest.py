import collections
import compileall
import contextlib
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

import tieline
from tests.local_cluster import LocalCluster
from tieline.agents.hosts.cluster import connect
from tieline.agents.hosts.private_ray import ONE_THREAD

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
MARK_OF_FIXTURE = {"cluster": "cluster", "page": "browser"}


def pytest_configure(config):
    """Before the workers start. The tests start hundreds of processes, each of which may else compile tieline."""
    if not hasattr(config, "workerinput"):
        os.environ.update(ONE_THREAD)  # idle BLAS threads would spin against the other workers
        os.environ["MPLBACKEND"] = "Agg"  # or each plot would open a window, where there is a screen
        compileall.compile_dir(Path(tieline.__file__).parent, quiet=2)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test has the marks of its fixtures. The files with the longest tests go first, so that no core ends alone."""
    are_long = collections.defaultdict(list)
    for item in items:
        for fixture in MARK_OF_FIXTURE.keys() & set(item.fixturenames):
            item.add_marker(MARK_OF_FIXTURE[fixture])
        are_long[item.path].append(any(map(item.get_closest_marker, ("cluster", "manual", "large", "long"))))
    items.sort(key=lambda item: -sum(are_long[item.path]) / len(are_long[item.path]))


def skip(reason):
    if os.environ.get("TIELINE_NO_SKIPS"):
        pytest.fail(f"would be skipped: {reason}")
    pytest.skip(reason)


def program(*names):
    """The path of a system program. The test skips without it."""
    return next(filter(None, map(shutil.which, names)), None) or skip(f"{names[0]} is not installed")


def command(*arguments):
    return [sys.executable, "-m", "tieline", *map(str, arguments)]


def cli(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=400, **options)


@pytest.fixture(autouse=True)
def _no_outside_cluster(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture
def interrupt_after():
    """Asks a run to stop, as Ctrl-C does, at its nth look at whether to go on. It looks after every event."""

    @contextlib.contextmanager
    def interrupting(looks):
        count = itertools.count(1)
        asked = property(lambda _: next(count) > looks, lambda *_: None)
        with (
            mock.patch("tieline.scenarios.execution.clocks.EVENTS_BETWEEN_CHECKS", 1),
            mock.patch("tieline.scenarios.execution.watchers.Watchers.asked_to_stop", asked, create=True),
        ):
            yield

    return interrupting


@pytest.fixture(scope="class")
def one_ray():
    """A private Ray that all tests of a class share."""
    with connect("local", dashboard=False):
        yield


@pytest.fixture(scope="module")
def cluster():
    if sys.platform != "linux":
        skip("the test cluster needs the loopback addresses 127.0.0.2 and up, which only Linux has")
    with LocalCluster() as running:
        yield running


@pytest.fixture
def page():
    """A page in a real browser that fails the test on any console error."""
    path = program("chromium", "chromium-browser", "google-chrome")
    from playwright.sync_api import sync_playwright

    errors = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        tab = browser.new_page(viewport={"width": 1300, "height": 900})
        tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
        tab.on("pageerror", lambda error: errors.append(str(error)))
        tab.on("dialog", lambda dialog: errors.append("a dialog opened") or dialog.dismiss())
        tab.errors = errors
        yield tab
        browser.close()
    assert errors == []
