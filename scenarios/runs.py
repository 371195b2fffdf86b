"""The job `run`: from a scenario's settings to a folder, on the hosts that they ask for."""

import contextlib
import functools
import math
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ..agents.hosts.inline import InlineHost
from ..agents.hosts.interface import ClusterError, Host, RuntimeSection
from ..agents.hosts.lookahead import LookaheadHost
from ..agents.telemetry import Watcher
from ..grid.inputs import InputError
from ..grid.newton.native import COMPILING, object_code
from ..partitioning.files import write_partition
from . import signals, wall_clock
from .assessment.outcome import Outcome
from .assessment.status import INTERRUPTED
from .execution.real import RealExecution, connect_regions
from .execution.simulation import Simulation
from .execution.watchers import Watchers
from .planning.plan import Beginning, Plan
from .planning.planner import Planner
from .planning.settings import Settings
from .planning.timing import Timing
from .results import folders, summaries
from .results.checkpoints import JournalledHost, OtherRunError
from .results.loading import Result, folder_of, read_summary
from .results.tables import Recorder
from .run import Run, beginning_of
from .schema.given import GivenKeys
from .schema.stored import portable_files

if TYPE_CHECKING:
    from ..agents.hosts.ray_host import RayHost
    from ..agents.hosts.sockets.host import SocketHost

Actors = TypeVar("Actors", "RayHost", "SocketHost")

UNFINISHED = ("interrupted", "cluster_failed")


class _Ready(NamedTuple):
    """A run that nothing can refuse any more."""

    plan: Plan
    beginning: Beginning
    host: "InlineHost | RayHost | SocketHost"
    run_into: Callable[[Result], Outcome]


def run(
    settings: Settings, result: Result, watching: Sequence[Watcher], overwrite: bool, resuming: bool = False
) -> None:
    """Fills the result. Bad input raises before anything is written. Whatever else happens becomes its status."""
    began = wall_clock.began()
    out = result.folder
    folders.require_free(out, overwrite)
    watchers = Watchers(f"{folders.slug(settings.name or '')}-{secrets.token_hex(3)}", watching)
    planner = Planner(watchers.note)
    planner.check(settings)
    folder = folder_of(result)
    # A run in real time cannot be replayed, so a checkpoint would be of no use.
    checkpoint_s = settings.runtime.checkpoint_every_s if out and settings.timing.clock != "wall" else math.inf
    values = {}
    with contextlib.ExitStack() as claim:  # outlasts Ray, whose closing can be interrupted too
        try:
            with signals.raised_as_interrupts(), _ready(settings, planner, watchers, checkpoint_s) as ready:
                plan, beginning, host, run_into = ready
                claim.enter_context(folders.claimed(folder))
                folders.require_free(out, overwrite)  # another run may have used it meanwhile
                lay_out(folder, settings, plan, resuming)
                values = summaries.of_plan(plan, beginning)
                values = summaries.of_run(plan, beginning, run_into(result))
                values |= {"actors": host.actors, "actors_restored": host.restores}
                values["startup_seconds"] = time.perf_counter() - began - values["loop_seconds"]
        except KeyboardInterrupt:
            if not values:
                raise
            values = {"status": INTERRUPTED.status, "message": INTERRUPTED.cause} | values
        except ClusterError as error:
            if not values:
                raise InputError(str(error)) from None
            message = f"The cluster failed: {error}" if error.status == "cluster_failed" else str(error)
            values |= {"status": error.status, "message": message}
        result.summary = summaries.make_summary("run", values | {"wall_seconds": time.perf_counter() - began})
        folders.write_json(folder / "summary.json", result.summary)


def resume(result: Result, changes: Mapping[str, Any], watchers: Sequence[Watcher]) -> None:
    """Go on with a run that was killed or interrupted. One that has ended stays as it is."""
    folder = folder_of(result)
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{folder}: not a run folder: it has no scenario.toml")
    if (folder / "summary.json").is_file() and read_summary(folder)["status"] not in UNFINISHED:
        result.summary = read_summary(folder)
        if result.summary["status"] == "paused":
            raise InputError(f"{folder}: is a look at a stepped run, which only that Run can take further")
        return
    settings = GivenKeys.read(folder / "scenario.toml").changed(changes).settings
    if settings.network.is_real:
        raise InputError(f"{folder}: a run on a real network cannot go on; run its scenario.toml again")
    run(settings, result, watchers, overwrite=True, resuming=True)


def _planning(settings: Settings, planner: Planner, watchers: Watchers) -> Callable[[], Plan]:
    planned = functools.cache(lambda: _compiled_and_planned(settings, planner, watchers))
    network = settings.network
    if network.links or network.outages or network.has_routers or settings.has_coordinates:
        planned()  # the partition could yet refuse the network. In other runs the actors start meanwhile
    return planned


@contextlib.contextmanager
def simulation_host(
    settings: Settings, planner: Planner, watchers: Watchers
) -> Iterator[tuple[Plan, "InlineHost | RayHost"]]:
    planned = _planning(settings, planner, watchers)
    if settings.runtime.kind == "inline":
        yield planned(), InlineHost()
        return
    from ..agents.hosts.ray_host import RayHost

    labels = list(planner.partition_request(settings).labels)
    with _on_ray(RayHost, settings.runtime, labels, watchers, planned) as actors:
        yield planned(), actors


@contextlib.contextmanager
def _ready(settings: Settings, planner: Planner, watchers: Watchers, checkpoint_s: float) -> Iterator[_Ready]:
    if not settings.network.is_real:
        with simulation_host(settings, planner, watchers) as (plan, host):
            beginning = beginning_of(plan, host, watchers.note)
            into = functools.partial(_simulate_into, plan, beginning, host, checkpoint_s, watchers)
            yield _Ready(plan, beginning, host, into)
        return
    from ..agents.hosts.sockets.host import SocketHost

    planned = _planning(settings, planner, watchers)
    labels = list(planner.partition_request(settings).labels)
    with _on_ray(SocketHost, settings.runtime, labels, watchers, planned) as sockets:
        plan = planned()
        beginning = beginning_of(plan, InlineHost(), watchers.note)
        timing = connect_regions(plan, beginning, sockets)
        yield _Ready(
            plan, beginning, sockets, functools.partial(_run_for_real_into, plan, beginning, sockets, timing, watchers)
        )


def _compiled_and_planned(settings: Settings, planner: Planner, watchers: Watchers) -> Plan:
    object_code(lambda: watchers.note(COMPILING))
    plan = planner.plan(settings, settings.seed)
    read = [trace["read"] for trace in plan.about["traces"]]
    for text in filter(None, [*read, *map(plan.about.get, ("places", "backbone", "loads"))]):
        watchers.note(f"read {text}")
    for warning in plan.warnings:
        watchers.note(f"warning: {warning}")
    return plan


@contextlib.contextmanager
def _on_ray(
    kind: type[Actors], runtime: RuntimeSection, labels: list[str], watchers: Watchers, meanwhile: Callable[[], object]
) -> Iterator[Actors]:
    """The actors, once they are ready."""
    from ..agents.hosts.cluster import connect

    watchers.note("starting Ray")
    with connect(runtime.address, runtime.dashboard) as dashboard:
        if dashboard is not None:
            watchers.note(f"Ray dashboard: {dashboard} (for its token, run: ray get-auth-token)")
        with contextlib.closing(kind(watchers.run, labels, runtime, watchers.note)) as host:
            meanwhile()
            host.await_ready()
            yield host


def lay_out(folder: Path, settings: Settings, plan: Plan, resuming: bool) -> None:
    if resuming and not folders.has_inputs_among_results(folder, settings.spelt_out()):
        folders.clear_results(folder, keep_checkpoint=True)
    else:
        folders.begin_anew(folder, portable_files(settings))
    write_partition(folder / "partition.csv", plan.problem.case, plan.problem.grid, plan.partition)
    folders.store_bus_places(folder, plan.bus_places)


def _simulate_into(
    plan: Plan,
    beginning: Beginning,
    host: "InlineHost | RayHost",
    checkpoint_s: float,
    watchers: Watchers,
    result: Result,
) -> Outcome:
    folder = folder_of(result)
    regions: Host = host if isinstance(host, InlineHost) or not plan.is_lockstep else LookaheadHost(host, plan.setups)
    journal = JournalledHost(regions, folder, checkpoint_s, watchers.note) if checkpoint_s < math.inf else None
    try:
        with signals.asking_to_stop(watchers.ask_to_stop):
            with contextlib.closing(Recorder(folder, plan)) as recorder:
                outcome = Run(plan, Simulation(plan, beginning, journal or regions, recorder), watchers).finish()
            folders.store_outcome(result, outcome)
    except OtherRunError:
        assert journal is not None
        watchers.note("the run does not go as it did up to its checkpoint; repeating it from its start")
        journal.discard()
        return _simulate_into(plan, beginning, host, checkpoint_s, watchers, result)
    if journal is not None:
        (journal.suspend if outcome.status == INTERRUPTED.status else journal.discard)()
    return outcome


def _run_for_real_into(
    plan: Plan, beginning: Beginning, host: "SocketHost", timing: Timing, watchers: Watchers, result: Result
) -> Outcome:
    folder = folder_of(result)
    with signals.asking_to_stop(watchers.ask_to_stop):
        with contextlib.closing(Recorder(folder, plan)) as recorder:
            execution = RealExecution(plan, beginning, host, timing, recorder)
            outcome = Run(plan, execution, watchers).finish()
        folders.store_outcome(result, outcome)
        folders.store_traces(folder, plan.about["name"], execution.follower.round_trips_s())
    return outcome
