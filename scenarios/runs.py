"""A run from start to finish: scenario, plan, simulation, outcome, folder."""

import contextlib
import functools
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..agents.hosts.inline import InlineHost
from ..agents.hosts.interface import ClusterError, Host
from ..agents.hosts.lookahead import LookaheadHost
from ..agents.telemetry import Watcher
from ..grid.inputs import InputError
from ..grid.newton.native import COMPILING, object_code
from ..partitioning.files import write_partition
from . import signals, wall_clock
from .assessment.outcome import Outcome
from .assessment.status import INTERRUPTED
from .assessment.watchers import Watchers
from .planning.input_files import portable_files
from .planning.plan import Plan, steady_load_in_words
from .planning.planner import Draft, Drafter, make_plan
from .real.outcome import prepare_regions, run_for_real
from .results import folders, summaries, traces
from .results.checkpoints import JournalledHost, OtherRunError
from .results.files import read_summary, write_json
from .results.loading import Result, folder_of
from .results.tables import Recorder
from .schema.raw import RawScenario
from .schema.validation import ValidScenario, check
from .simulation.outcome import simulate
from .simulation.steady import solve_off_the_clock, started_from

if TYPE_CHECKING:
    from ..agents.hosts.ray_host import RayHost
    from ..agents.hosts.sockets.host import SocketHost

    AnyHost = InlineHost | RayHost | SocketHost

Actors = TypeVar("Actors", "RayHost", "SocketHost")

UNFINISHED = ("interrupted", "cluster_failed")


def run(
    scenario: ValidScenario, result: Result, watching: Sequence[Watcher], overwrite: bool, resuming: bool = False
) -> None:
    """Fills the result. Bad input raises before anything is written. Whatever else happens becomes its status."""
    began = wall_clock.began()
    out = result.folder
    folders.require_free(out, overwrite)
    draft = Drafter().draft(scenario)
    watchers = Watchers(f"{folders.slug(scenario.keys.name or '')}-{secrets.token_hex(3)}", watching)
    folder = folder_of(result)
    hosting = _planned_and_hosted(draft, watchers, draft.runtime.checkpoint_s if out else None)
    values = {}
    with contextlib.ExitStack() as claim:  # outlasts Ray, whose closing can be interrupted too
        try:
            with signals.raised_as_interrupts(), hosting as (plan, host, run_into):
                claim.enter_context(folders.claimed(folder))
                folders.require_free(out, overwrite)  # another run may have used it meanwhile
                _lay_out(folder, draft, plan, resuming)
                values = summaries.of_plan(plan)
                values |= summaries.of_run(plan, run_into(folder))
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
        write_json(folder / "summary.json", result.summary)


def resume(result: Result, changes: Mapping[str, Any], watchers: Sequence[Watcher]) -> None:
    """Go on with a run that was killed or interrupted. One that has ended stays as it is."""
    folder = folder_of(result)
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{folder}: not a run folder: it has no scenario.toml")
    if (folder / "summary.json").is_file() and read_summary(folder)["status"] not in UNFINISHED:
        result.summary = read_summary(folder)
        return
    scenario = check(RawScenario.read(folder / "scenario.toml").changed(changes))
    if scenario.keys.network.is_real:
        raise InputError(f"{folder}: a run on a real network cannot go on; run its scenario.toml again")
    run(scenario, result, watchers, overwrite=True, resuming=True)


@contextlib.contextmanager
def _planned_and_hosted(
    draft: Draft, watchers: Watchers, checkpoint_s: float | None
) -> Iterator[tuple[Plan, "AnyHost", Callable[[Path], Outcome]]]:
    """Also gives what runs the plan into a folder."""
    planned = functools.cache(lambda: _compiled_and_planned(draft, watchers))
    if draft.topology.depends_on_neighbours:
        planned()  # it could yet refuse the network. In other runs the actors start meanwhile
    if not draft.runtime.on_ray:
        inline = InlineHost()
        plan = _started(planned(), inline, watchers)
        yield plan, inline, functools.partial(_simulate_into, plan, inline, checkpoint_s, watchers)
        return
    from ..agents.hosts.ray_host import RayHost
    from ..agents.hosts.sockets.host import SocketHost

    if draft.scenario.keys.network.is_real:
        with _on_ray(SocketHost, draft, watchers, planned) as sockets:
            plan = prepare_regions(_started(planned(), InlineHost(), watchers), sockets)
            yield plan, sockets, functools.partial(_run_for_real_into, plan, sockets, watchers)
    else:
        with _on_ray(RayHost, draft, watchers, planned) as actors:
            plan = _started(planned(), actors, watchers)
            yield plan, actors, functools.partial(_simulate_into, plan, actors, checkpoint_s, watchers)


def _compiled_and_planned(draft: Draft, watchers: Watchers) -> Plan:
    keys = draft.scenario.keys
    if keys.method.solver == "newton" or (keys.grid.solve_centrally and keys.grid.central_solver == "newton"):
        object_code(lambda: watchers.note(COMPILING))
    return make_plan(draft, watchers.note)


def _started(plan: Plan, host: Host, watchers: Watchers) -> Plan:
    if plan.off_the_clock is None:
        return plan
    watchers.note(f"solving {steady_load_in_words(plan.series is not None)} off the clock, for a steady start")
    steady = solve_off_the_clock(plan.off_the_clock, host)
    for warning in steady.warnings:
        watchers.note(f"warning: {warning}")
    return started_from(plan, steady)


@contextlib.contextmanager
def _on_ray(kind: type[Actors], draft: Draft, watchers: Watchers, meanwhile: Callable[[], object]) -> Iterator[Actors]:
    """The actors, once they are ready."""
    from ..agents.hosts.cluster import connect

    runtime = draft.runtime
    labels = list(draft.partition_request.labels)
    watchers.note("starting Ray")
    with connect(runtime.address, runtime.dashboard) as dashboard:
        if dashboard is not None:
            watchers.note(f"Ray dashboard: {dashboard} (for its token, run: ray get-auth-token)")
        with contextlib.closing(kind(watchers.run, labels, runtime.placement, watchers.note)) as host:
            meanwhile()
            host.await_ready()
            yield host


def _lay_out(folder: Path, draft: Draft, plan: Plan, resuming: bool) -> None:
    if resuming and not folders.has_inputs_among_results(folder, draft.scenario.keys.model_dump()):
        folders.clear_results(folder, keep_checkpoint=True)
    else:
        folders.begin_anew(folder, portable_files(draft.scenario))
    write_partition(folder / "partition.csv", plan.problem.case, plan.problem.grid, plan.partition)
    folders.store_bus_places(folder, plan.bus_places)


def _simulate_into(
    plan: Plan, host: "InlineHost | RayHost", checkpoint_s: float | None, watchers: Watchers, folder: Path
) -> Outcome:
    regions: Host = host if isinstance(host, InlineHost) or not plan.is_lockstep else LookaheadHost(host, plan.setups)
    journal = JournalledHost(regions, folder, checkpoint_s, watchers.note) if checkpoint_s else None
    try:
        with signals.asking_to_stop(watchers.ask_to_stop):
            with contextlib.closing(Recorder(folder, plan)) as recorder:
                outcome = simulate(plan, journal or regions, recorder, watchers)
            folders.store_outcome(folder, outcome)
    except OtherRunError:
        assert journal is not None
        watchers.note("the run does not go as it did up to its checkpoint; repeating it from its start")
        journal.discard()
        return _simulate_into(plan, host, checkpoint_s, watchers, folder)
    if journal is not None:
        (journal.suspend if outcome.status == INTERRUPTED.status else journal.discard)()
    return outcome


def _run_for_real_into(plan: Plan, host: "SocketHost", watchers: Watchers, folder: Path) -> Outcome:
    with signals.asking_to_stop(watchers.ask_to_stop):
        with contextlib.closing(Recorder(folder, plan)) as recorder:
            outcome, round_trips_s = run_for_real(plan, host, recorder, watchers)
        folders.store_outcome(folder, outcome)
        traces.store_traces(folder, plan.name, round_trips_s)
    return outcome
