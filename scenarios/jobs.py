"""The jobs from start to finish: a run, its resumption, the central solve and partitioning."""

import contextlib
import secrets
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..agents.hosts.shell import ClusterError, Host, InlineHost
from ..agents.solvers.native import object_code
from ..agents.telemetry import Watcher
from ..grid.case import Case
from ..grid.inputs import InputError
from ..partitioning.files import write_partition
from ..partitioning.partition import Partition
from . import folders, preparation
from .journal import JournalledHost
from .preparation import Problem
from .results import Result, make_summary, read_summary, write_json
from .runner import Audience, facts, simulate, wired
from .scenario import Scenario
from .units import seconds
from .wiring import Wiring

if TYPE_CHECKING:
    from ..agents.hosts.ray_host import RayHost

UNFINISHED = ("interrupted", "cluster_failed")


@contextlib.contextmanager
def signals(handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous or signal.SIG_DFL)


@contextlib.contextmanager
def _stop_request() -> Iterator[threading.Event]:
    """The first Ctrl-C asks the simulation to stop between events. A second does not wait."""
    asked = threading.Event()

    def handle(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    with signals(handle):
        yield asked


@contextlib.contextmanager
def _host(scenario: Scenario, run: str, labels: Sequence[str], audience: Audience) -> Iterator["InlineHost | RayHost"]:
    keys = scenario._keys.runtime
    if keys.kind == "inline":
        yield InlineHost()
        return
    from ..agents.hosts.cluster import connect
    from ..agents.hosts.ray_host import Placement, RayHost

    audience.note("starting Ray")
    with connect(keys.address, keys.dashboard) as dashboard:
        if dashboard is not None:
            audience.note(f"Ray dashboard: {dashboard} (for its token, run: ray get-auth-token)")
        placement = Placement(keys.workers, keys.cpus_per_actor, keys.pin, seconds(keys.start_timeout))
        with contextlib.closing(RayHost(run, list(labels), placement, audience.note)) as host:
            yield host


def _prepare(scenario: Scenario, given: Case, audience: Audience) -> tuple[Problem, Partition]:
    audience.note(f"solving {given.name} centrally")
    problem = preparation.pose(scenario, given)
    audience.note("partitioning")
    partition = preparation.make_partition(scenario, problem)
    wired(scenario, problem, partition)
    for warning in preparation.warnings(scenario, problem):
        audience.note(f"warning: {warning}")
    return problem, partition


def run(
    scenario: Scenario, out: Path | None, watchers: Sequence[Watcher], overwrite: bool, resuming: bool = False
) -> Result:
    """Bad input raises before anything is written. Whatever else happens becomes the summary's status."""
    began, keys, audience = time.perf_counter(), scenario._keys, Audience(watchers)
    if not resuming:
        folders.require_free(out, overwrite)
    given = preparation.read_case(scenario)
    labels = preparation.expected_labels(scenario, given)
    Wiring(scenario, labels)
    name, result = f"{folders.slug(keys.name or '')}-{secrets.token_hex(3)}", Result(out)
    folder, stored = result._folder, False
    values: dict[str, Any] = {"name": keys.name, "case": given.name, "method": keys.method.name}

    with contextlib.ExitStack() as claim:
        try:
            with signals(signal.default_int_handler), contextlib.ExitStack() as running:
                # Actors start during the partitioning, unless the network could yet be refused for it.
                names_links = keys.network.links or keys.network.outages or keys.network.topology == "graph"
                prepared = _prepare(scenario, given, audience) if names_links else None
                inner = running.enter_context(_host(scenario, name, labels, audience))
                host: Host = inner
                if keys.method.solver == "newton":
                    object_code(lambda: audience.note("compiling the newton solver, once for this machine"))
                problem, partition = prepared or _prepare(scenario, given, audience)
                inner.await_ready()

                claim.enter_context(folders.claimed(folder))
                folders.require_free(out, overwrite)  # another run may have used it meanwhile
                folders.clear_results(folder, keep_checkpoint=resuming)
                if not resuming:
                    folders.store_scenario(folder, scenario, given)
                write_partition(folder / "partition.csv", problem.case, problem.grid, partition)
                stored, values = True, values | facts(scenario, problem, partition)
                if out is not None and keys.runtime.checkpoint_every != "none" and keys.timing.clock != "wall":
                    host = JournalledHost(inner, folder, seconds(keys.runtime.checkpoint_every), audience.note)
                with _stop_request() as stop:
                    values |= simulate(scenario, problem, partition, host, folder, audience, name, stop)
                values["startup_seconds"] = time.perf_counter() - began - values["loop_seconds"]
                values |= {"actors": inner.actors, "actors_restored": inner.restores}
                if isinstance(host, JournalledHost):
                    (host.checkpoint if values["status"] == "interrupted" else host.discard)()
        except KeyboardInterrupt:
            if not stored:
                raise
            values = {"status": "interrupted", "message": "The run was interrupted"} | values
        except ClusterError as error:
            if not stored:
                raise InputError(str(error)) from None
            values |= {"status": "cluster_failed", "message": f"The cluster failed: {error}"}
        result.summary = make_summary("run", values | {"wall_seconds": time.perf_counter() - began})
        write_json(folder / "summary.json", result.summary)
    return result


def resume(folder: Path, runtime: dict[str, Any], watchers: Sequence[Watcher]) -> Result:
    """Go on with a run that was killed or interrupted. One that has ended is returned as it is."""
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{folder}: not a run folder: it has no scenario.toml")
    if (folder / "summary.json").is_file() and (summary := read_summary(folder))["status"] not in UNFINISHED:
        result = Result(folder)
        result.summary = summary
        return result
    return run(Scenario.load(folder / "scenario.toml", runtime), folder, watchers, overwrite=True, resuming=True)


def solve(scenario: Scenario, out: Path | None, overwrite: bool) -> Result:
    began = time.perf_counter()
    folders.require_free(out, overwrite)
    given = preparation.read_case(scenario)
    problem, result = preparation.pose(scenario, given), Result(out)
    optimum = problem.optimum
    assert optimum is not None
    sentences = {
        "converged": "Ipopt converged, and its point passed the independent check",
        "check_failed": "Ipopt converged, but its point failed the independent check",
    }
    values = {
        "status": optimum.status,
        "message": sentences.get(optimum.status, f"Ipopt: {optimum.message}"),
        "objective": optimum.verdict.objective,
        "central_objective": problem.central_objective,
        "max_mismatch_mva": optimum.verdict.max_mismatch_mva,
        "max_limit_violation_pu": optimum.verdict.max_limit_violation_pu,
        "central_seconds": optimum.seconds,
        "wall_seconds": time.perf_counter() - began,
    }
    result.summary = make_summary("solve", facts(scenario, problem, None) | values)
    with folders.claimed(result._folder):
        folders.clear_results(result._folder, keep_checkpoint=False)
        folders.store_scenario(result._folder, scenario, given)
        folders.store_solution(result._folder, optimum.solved, problem.grid, optimum.status)
        write_json(result._folder / "summary.json", result.summary)
    return result


def partition(scenario: Scenario, out: Path | None, overwrite: bool) -> Result:
    began, result = time.perf_counter(), Result(None)
    if out is not None and out.exists() and not overwrite:
        raise InputError(f"{out}: exists; choose another file, or use --overwrite")
    given = preparation.read_case(scenario)
    problem = preparation.pose(scenario, given, solve=preparation.partition_needs_optimum(scenario))
    found = preparation.make_partition(scenario, problem)
    write_partition(result._folder / "partition.csv", problem.case, problem.grid, found)
    if out is not None:
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            write_partition(out, problem.case, problem.grid, found)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    values = facts(scenario, problem, found) | {"wall_seconds": time.perf_counter() - began}
    result.summary = make_summary("partition", values)
    return result
