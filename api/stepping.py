"""A run in the user's own hands."""

import contextlib
import math
import numbers
import secrets
import tempfile
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from tieline.agents.hosts.steering import MethodCopy
from tieline.agents.keys import seconds
from tieline.dashboards.metrics import RayMetrics
from tieline.grid.inputs import InputError, listing
from tieline.results import PathLike, Result
from tieline.scenarios import runs
from tieline.scenarios.assessment.seen import Seen
from tieline.scenarios.execution.watchers import Watchers
from tieline.scenarios.planning.live import GridEditor
from tieline.scenarios.planning.planner import Planner
from tieline.scenarios.results import folders, summaries
from tieline.scenarios.results.loading import folder_of
from tieline.scenarios.results.solutions import solution_tables
from tieline.scenarios.results.tables import frame_of
from tieline.scenarios.run import EarlierInterval
from tieline.scenarios.schema.scenario import Scenario, settings_of
from tieline.scenarios.stepping import ACTED_ON, Episode, refuse_what_cannot_be_stepped


class _Methods(Mapping[str, Any]):
    def __init__(self, episode: Callable[[], Episode]) -> None:
        self._episode = episode

    def __getitem__(self, label: object) -> Any:
        labels = self._episode().plan.partition.labels
        if str(label) not in labels:
            raise KeyError(f"there is no region '{label}'; there are {listing(labels)}")
        return self._episode().method(labels.index(str(label)))

    def __iter__(self) -> Iterator[str]:
        return iter(self._episode().plan.partition.labels)

    def __len__(self) -> int:
        return len(self._episode().plan.partition.labels)


class Applied(NamedTuple):
    """What the regions of a stepped [`Run`](#run) apply at one moment, and what the grid does with it.

    Args:
        summary: The values from `power_flow` to `constraint_violation_mw`, as [a summary](outputs.md) has them.
        generators: The set-points before balancing, as in a result's `generators`.
        buses: The voltages and prices that go with them, as in a result's `buses`.

    Example:
        >>> with tieline.Run(tieline.Scenario("case9", regions=2, runtime="inline")) as run:
        ...     _ = run.advance()
        ...     run.applied().summary["imbalance_mw"] < 0.01
        True
    """

    summary: dict[str, Any]
    generators: Any
    buses: Any


class Run:
    """A run that you [step yourself](stepping.md), and can act on between the steps. Use it in a `with` block.

    Stepped to its end and not acted on, it gives exactly the numbers of `tieline.run`.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled one.

    Attributes:
        done: Whether the run has ended.
        methods: Each region's `Method` or `Agent`, by its label. What you change in one holds from the next `advance`.
        seen: What the last `advance` gave, or where the run begins.
        scenario: The one that is run, with the seed of the last `reset`.

    Raises:
        InputError: If the scenario is faulty, or has a real network or the wall clock.

    Example:
        >>> with tieline.Run(tieline.Scenario("case14", regions=3, runtime="inline")) as run:
        ...     while not run.done:
        ...         seen = run.advance(rounds=1)
        ...     result = run.result()
        >>> result.converged, seen.mismatch_mva < 0.01
        (True, True)
    """

    def __init__(self, scenario: Scenario | PathLike) -> None:
        self._began = time.perf_counter()
        self.scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        settings = settings_of(self.scenario)
        refuse_what_cannot_be_stepped(settings)
        self._watchers = Watchers(f"{folders.slug(settings.name or '')}-{secrets.token_hex(3)}", [RayMetrics()])
        self._planner = Planner()
        self._planner.check(settings)
        self._episode: Episode | None = None
        self._copies: dict[int, MethodCopy] = {}
        self._why_unusable = ""
        self._warned = {ACTED_ON}  # which the caller knows
        with contextlib.ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tieline-")))
            self._episodes = stack.enter_context(contextlib.ExitStack())
            hosted = runs.simulation_host(settings, self._planner, self._watchers)
            self._plan, self._host = stack.enter_context(hosted)
            self._earlier = self._plan.earlier and EarlierInterval(self._plan.earlier, self._host)
            self._begin_anew()
            self._warn([*self._plan.warnings, *(self._earlier.warnings if self._earlier else ())])
            self._startup_s = time.perf_counter() - self._began
            self._close = weakref.finalize(self, stack.pop_all().close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End any actors, and a Ray that the run has started. The end of a `with` block does so too."""
        self._why_unusable = "the run is closed; take its result() inside the with block"
        self._close()

    def _begin_anew(self) -> None:
        self._episodes.close()
        plan = self._plan
        beginning = self._earlier.beginning_of(plan) if self._earlier else plan.beginning
        folders.clear_results(self._folder, keep_checkpoint=False)
        self._episode = Episode(plan, beginning, self._host, self._watchers, self._folder, self._copies)
        self._episodes.callback(self._episode.close)
        self._why_unusable = ""

    def _warn(self, texts: list[str]) -> None:
        """Of each only once, however many results are taken."""
        for text in texts:
            if text not in self._warned:
                self._warned.add(text)
                warnings.warn(f"{self._plan.problem.case.name}: {text}", stacklevel=3)

    def _usable(self) -> Episode:
        if self._why_unusable or self._episode is None:
            raise InputError(self._why_unusable)
        return self._episode

    def _running(self, call: str) -> Episode:
        if self._usable().done:
            raise InputError(f"{call}: the run has ended; reset() begins it again")
        return self._usable()

    @property
    def done(self) -> bool:
        return self._episode is not None and self._episode.done

    @property
    def methods(self) -> Mapping[str, Any]:
        return _Methods(self._usable)

    @property
    def seen(self) -> Seen:
        return self._usable().seen()

    def advance(self, duration: str | None = None, *, rounds: int | None = None) -> Seen:
        """Let the regions work. With no argument they do so to the end of the interval or sample.

        Args:
            duration: For how much simulated time, such as "100ms".
            rounds: Or for how many rounds of a synchronous method. All regions are then at the end of the same one.

        Returns:
            Where the run then stands.
        """
        episode = self._running("advance")
        if duration is not None and rounds is not None:
            raise InputError("advance: takes either a duration or rounds")
        if rounds is not None:
            episode.require_rounds()
            rounds = _count(rounds)
        duration_s = None if duration is None else _duration_s(duration)
        self._why_unusable = "an error or Ctrl-C has cut an advance short; reset() begins the run again"
        with folders.writing(self._folder):
            episode.advance(rounds, duration_s)
        self._why_unusable = ""
        return episode.seen()

    @contextlib.contextmanager
    def _changing(self, call: str) -> Iterator[GridEditor]:
        episode = self._running(call)
        yield episode.editor()
        episode.note_change_of_grid()

    def scale_loads(self, factor: float | Mapping[Any, float]) -> None:
        """In a continuous run, make the loads this many times what the scenario says, from now on.

        Args:
            factor: One for all, or one for each of some regions' labels. It replaces any earlier change of those loads.
        """
        with self._changing("scale_loads") as editor:
            editor.scale_loads(factor)

    def set_loads(self, p_mw: Mapping[Any, float], q_mvar: Mapping[Any, float] | None = None) -> None:
        """In a continuous run, set the loads of some buses from now on.

        Args:
            p_mw: By the bus's number or name, in a dictionary or a pandas series.
            q_mvar: Likewise. A bus that is not in it keeps its power factor.
        """
        with self._changing("set_loads") as editor:
            editor.set_loads(p_mw, q_mvar)

    def take_out(self, *, generator: int | str | None = None, branch: int | str | None = None) -> None:
        """In a continuous run, take an element out of service from now on.

        Args:
            generator: Its row in the case, from 1, or its name, as in `series.events`.
            branch: Or that of a line or a transformer.
        """
        with self._changing("take_out") as editor:
            editor.switch(generator, branch, in_service=False)

    def put_back(self, *, generator: int | str | None = None, branch: int | str | None = None) -> None:
        """In a continuous run, put an element back into service from now on.

        Args:
            generator: As for `take_out`.
            branch: As for `take_out`.
        """
        with self._changing("put_back") as editor:
            editor.switch(generator, branch, in_service=True)

    def applied(self) -> Applied:
        """Work out what the regions apply at present, and what the grid does with it. That takes a power flow.

        Returns:
            The set-points by `timing.fallback`, or the last solves if the scenario has no deadline and no series.
        """
        judged = self._usable().judged()
        solved = judged.judgement.solved
        rows = solution_tables(solved, judged.interval.problem)
        frames = (frame_of(name, rows[name], bool(solved.buses_by_name)) for name in ("generators", "buses"))
        return Applied(judged.judgement.evaluation.applied._asdict(), *frames)

    def result(self) -> Result:
        """Judge the run so far. It can go on afterwards, and is not changed by this.

        Returns:
            An ordinary result, which `save` writes to a folder. Before the run's end its status is "paused".
        """
        episode = self._usable()
        result = Result(None, self.scenario)
        folder = folder_of(result)
        with folders.writing(folder):
            runs.lay_out(folder, settings_of(self.scenario), self._plan, resuming=False)
            values = episode.store(result) | {"actors": self._host.actors, "actors_restored": self._host.restores}
            values |= {"startup_seconds": self._startup_s, "wall_seconds": time.perf_counter() - self._began}
            result.summary = summaries.make_summary("run", values)
            folders.write_json(folder / "summary.json", result.summary)
        self._warn(result.summary["warnings"])
        return result

    def reset(self, seed: int | None = None) -> Seen:
        """Begin again, with the same partition, central optimum, steady start and actors.

        Args:
            seed: Another one for the network and the filters. By default the run's last.

        Returns:
            Where the run begins.
        """
        if not self._close.alive:
            raise InputError("reset: the run is closed")
        self._began = time.perf_counter()
        settings = settings_of(self.scenario)
        if seed is not None and seed != settings.seed:
            scenario = self.scenario.updated({"seed": _whole(seed)} | self._planner.partition_seed(settings))
            self._plan = self._planner.plan(settings_of(scenario), _whole(seed))
            self.scenario = scenario
        self._begin_anew()
        self._startup_s = time.perf_counter() - self._began
        return self.seen


def _whole(value: Any) -> Any:
    """numpy's whole numbers as Python's."""
    return int(value) if isinstance(value, numbers.Integral) and not isinstance(value, bool) else value


def _count(rounds: Any) -> int:
    if type(_whole(rounds)) is not int or rounds < 1:
        raise InputError(f"advance: rounds must be a whole number of at least 1, not {rounds!r}")
    return int(rounds)


def _duration_s(duration: Any) -> float:
    if not isinstance(duration, str):
        raise InputError('advance: a duration needs its unit, as in "100ms", and rounds their name, as in rounds=5')
    try:
        duration_s = seconds(duration)
    except ValueError as error:
        raise InputError(f"advance: {error}") from None
    if not 1e-6 <= duration_s < math.inf:
        raise InputError(f"advance: a duration must be finite, and at least a microsecond, not '{duration}'")
    return duration_s
