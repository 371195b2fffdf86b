"""Keys that are each right, but cannot go together. Each such pair is refused here, by name."""

import math
from collections.abc import Iterator
from pathlib import Path

from ...agents.agent import Agent
from ...agents.filters.interface import is_coding, needs_every_message
from ...agents.keys import DURATION, PERIOD_OR_NONE, BadKeyError, Key, blaming, dotted, held_by, seconds
from ...agents.methods.atc import Atc
from ...agents.methods.central.protocol import Central, has_centre
from ...agents.methods.paper import Paper
from ...agents.methods.tree.protocol import Tree
from ...grid.inputs import nearest
from ..planning.settings import STARTS, MethodSection, Settings
from ..planning.timing import TimingSection
from ..planning.topology import NetworkSection

SIMULATED_TIMING = ("solve_base", "solve_per_bus", "cold_factor", "gigaflops", "slowdown", "clock", "crashes")
# `profile` is the choice itself. The others have no effect without distances, and a stored scenario spells them out.
_ALSO_FOR_A_REAL_NETWORK = ("profile", "tls", "fibre_speed", "hop_delay", "access_delay")
_FREEZES = "its penalties only grow, so its regions would freeze; use 'flow', or set method.{} = 1 and tune {}"

Clashes = Iterator[tuple[Key, str]]  # each key to blame, with the cause


def refuse_clashes(settings: Settings) -> None:
    for rule in (
        _of_copies,
        _of_tracking,
        _of_a_real_network,
        _across_sections,
        _of_own_classes,
        _of_a_centre,
        _of_filters,
    ):
        for at, cause in rule(settings):
            raise BadKeyError(at, cause)


def _of_copies(settings: Settings) -> Clashes:
    """Of periods and contingencies."""
    grid = settings.grid
    series = settings.series
    joining: dict[Key, bool] = {
        ("series", "look_ahead"): series is not None and series.look_ahead not in (None, 1),
        ("grid", "ramp"): series is not None and grid.ramp is not None,
        ("grid", "storage"): series is not None and bool(grid.storage),
    }
    of_periods = [at for at, is_set in joining.items() if is_set]
    outages = ("grid", "contingencies")
    if settings.is_continuous:
        for at in [*of_periods, *([outages] if grid.contingencies else [])]:
            yield at, "does not work with series.continuous"
    if not grid.contingencies:
        return
    for at in of_periods:
        yield outages, f"does not work with {dotted(at)}"
    if grid.line_limits == "congested":
        yield outages, "does not work with line_limits = 'congested', which drops limits that bind only after an outage"
    if grid.redispatch == "case" and grid.ramp is not None:
        yield outages, 'does not work with grid.ramp, which would replace the ramps that grid.redispatch = "case" reads'
    if series and any(event.branch for event in series.events):
        yield outages, "does not work with series.events on branches"
    if grid.contingencies == "binding" and (obstacle := settings.against_screening):
        cause = f'"binding" needs one central optimum, so it does not work with {obstacle}'
        yield outages, f'{cause}; use "all", or list the outages'


def _of_tracking(settings: Settings) -> Clashes:
    if not settings.is_continuous:
        return
    timing = settings.timing
    if cause := _why_it_cannot_track(settings.method):
        yield ("method", "name"), f"'{settings.method.name}' cannot be in a continuous run: {cause}"
    if timing.deadline_s < math.inf:
        yield ("timing", "deadline"), "in a continuous run the regions apply set-points at every moment; leave this out"
    if timing.compute == "modelled" and not timing.solve_base_s + timing.solve_per_bus_s:
        yield ("timing", "solve_base"), "solves must take some time, or a continuous run might never end"


def _why_it_cannot_track(method: MethodSection) -> str | None:
    """A user's subclass may have mended that."""
    if method.kind is Paper and method.settings.tau > 1:
        return _FREEZES.format("tau", "method.rho")
    if method.kind is Atc and method.settings.growth > 1:
        return _FREEZES.format("growth", "method.beta")
    if method.kind is Tree:
        return "it compares costs from sweep to sweep, which a moving load makes meaningless; use 'flow'"
    if method.is_agent and method.kind.on_change is Agent.on_change:
        return "its class has no on_change (docs/tracking.md)"
    return None


def _of_a_real_network(settings: Settings) -> Clashes:
    network = settings.network
    if not network.is_real:
        return
    implied = ["delay"] if network.trace else []
    changed = [name for name, default in NetworkSection().by_key().items() if network.by_key()[name] != default]
    refused: list[Key] = [("network", name) for name in changed if name not in (*_ALSO_FOR_A_REAL_NETWORK, *implied)]
    timing, usual = settings.timing.by_key(), TimingSection().by_key()
    refused += [("timing", name) for name in SIMULATED_TIMING if timing[name] != usual[name]]
    if refused:
        first, *others = refused
        also = f", and so can {', '.join(map(dotted, others))}" if others else ""
        yield first, f"can only be simulated{also}. With the real network, leave that out"
    if settings.runtime.kind != "ray":
        yield ("runtime", "kind"), "the real network runs between Ray actors, so this must be 'ray'"


def _across_sections(settings: Settings) -> Clashes:
    grid = settings.grid
    network = settings.network
    timing = settings.timing
    series = settings.series
    start = settings.method.start
    has_deadline = timing.deadline_s < math.inf or series is not None
    if type(start) is str and start not in STARTS and not Path(start).is_absolute():
        cause = f"'{start}' is neither a file, nor a folder, nor one of {', '.join(STARTS)}. {nearest(start, STARTS)}"
        yield ("method", "start"), cause
    if grid.coordinate_columns and grid.coordinates is None:
        yield ("grid", "coordinate_columns"), "says how to read grid.coordinates, which is not given"
    if network.attributes and not network.is_backbone:
        yield ("network", "attributes"), "needs a backbone as network.topology"
    if grid.line_limits == "congested" and not grid.solve_centrally:
        yield ("grid", "solve_centrally"), "line_limits = 'congested' needs the central optimum"
    if timing.clock == "wall" and settings.runtime.kind != "ray":
        yield ("timing", "clock"), "the wall clock needs runtime.kind = 'ray'"
    if timing.clock == "wall" and has_deadline:
        yield ("timing", "clock"), "a deadline or a series needs the simulated clock"
    if network.tls and network.transport == "datagram":
        yield ("network", "tls"), "does not work with network.transport = 'datagram', since TLS needs a stream"
    if network.transport != "reliable" and network.mtu_bytes < 2 * network.header_bytes + 1:
        yield ("network", "mtu"), f"must be more than twice the header of {network.text('header')}"
    if series and series.loads is None and series.interval_s:  # or a time may be the file's, which planning checks
        for index, event in enumerate(series.events):
            with blaming("series", "events", index, "at"):
                seconds(event.at)
    for index, crash in enumerate(timing.crashes):
        if crash.duration_s == math.inf and not has_deadline:
            cause = "with no duration the region never returns, so the run needs a timing.deadline to end"
            yield ("timing", "crashes", index), cause
        if crash.state == "lost" and timing.timeout_s == math.inf and not settings.method.is_agent:
            cause = "a region that loses its state also loses messages, so timing.timeout is needed"
            yield ("timing", "crashes", index, "state"), cause


def _of_own_classes(settings: Settings) -> Clashes:
    name = settings.method.name
    if not settings.method.is_agent:
        if settings.method.kind.totals == "wait" and not settings.timing.synchronous:
            at = ("timing", "wait_for" if settings.timing.wait_for < 1 else "timeout")
            yield at, f"does not work with '{name}', which waits for its totals and so must run synchronously"
        return
    for key in ("noise", "gross_error_rate"):
        if getattr(settings.network, key):
            yield ("network", key), f"'{name}' sends bytes of its own, in which errors cannot be placed"
    if not settings.method.kind.needs_delivery:
        return
    for index, crash in enumerate(settings.timing.crashes):
        if crash.state == "lost":
            cause = f"'{name}' needs every message, and a region that loses its state loses some; use 'flow'"
            yield ("timing", "crashes", index, "state"), cause
    if key_that_loses := _why_datagrams_are_lost(settings):
        cause = f"'{name}' needs a transport that delivers, and with {key_that_loses} datagrams can be lost; use 'tcp'"
        yield ("network", "transport"), cause


def _of_a_centre(settings: Settings) -> Clashes:
    own = settings.method.settings
    timing = settings.timing
    if isinstance(own, Central.Settings):
        yield from _of_a_period(own, settings)
    if not has_centre(own):
        return
    if timing.clock == "wall":
        yield ("timing", "clock"), "a control centre needs the simulated clock"
    with blaming("method", "wait"):
        wait_s = seconds(own.wait or "none")
    if timing.deadline_s <= wait_s < math.inf:
        yield ("method", "wait"), f"{own.wait} leaves no time before the deadline of {timing.text('deadline')}"


def _of_a_period(own: Central.Settings, settings: Settings) -> Clashes:
    for name, text, unit in (("period", own.period, PERIOD_OR_NONE), ("notice", own.notice, DURATION)):
        with blaming("method", name):
            unit.parse(text or "1s")
    has_period = seconds(own.period or "none") < math.inf
    if seconds(own.notice or "0s") and not has_period:
        yield ("method", "notice"), "needs method.period"
    if has_period and not settings.is_continuous:
        yield ("method", "period"), "needs series.continuous. In other series the centre solves once in each interval"
    if has_period and own.wait:
        yield ("method", "wait"), "does not work with method.period, at which the centre solves with what it has"


def _of_filters(settings: Settings) -> Clashes:
    for index, entry in enumerate(settings.filters):
        at = ("filters", index, "kind")
        name = entry.kind
        if needs_every_message(held_by(name)) and (cause := _why_messages_go_missing(settings)):
            way_on = " If it can do without some, give its class needs_delivery = False" if ":" in name else ""
            yield at, f"'{name}' needs every message, and {cause}.{way_on}".rstrip(".")
        if (is_coding(held_by(name)) or name == "censor") and settings.network.value_errors:
            cause = f"the network's errors cannot be placed in the bytes of '{name}'"
            yield at, f"{cause}; add a filter of kind 'noise' instead"


def _why_datagrams_are_lost(settings: Settings) -> str | None:
    """The first key by which they can be, if the transport is `datagram`."""
    network = settings.network
    if network.transport != "datagram":
        return None
    links = [link.by_key() for link in (network, *network.links)]
    off: dict[str, object] = {"loss": 0, "loss_model": None, "trace": None, "buffer": math.inf, "outages": []}
    causes = [f"network.{name}" for name in off for link in links if link.get(name, off[name]) != off[name]]
    return next(iter(causes), "timing.crashes" if settings.timing.crashes else None)


def _why_messages_go_missing(settings: Settings) -> str | None:
    if cause := _why_datagrams_are_lost(settings):
        return f"with {cause} datagrams can be lost; use network.transport = 'tcp'"
    if settings.network.transport == "datagram" and not settings.timing.synchronous:
        return "a region that does not wait drops the datagrams that are overtaken; use network.transport = 'tcp'"
    if any(crash.state == "lost" for crash in settings.timing.crashes):
        return "a region that loses its state in a crash loses some"
    return None
