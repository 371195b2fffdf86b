"""The keys of a link, the entries that choose links, and the models of delay and loss that follow from them."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import replace
from functools import partial
from random import Random
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from ... import network
from ...agents.keys import (
    BANDWIDTH,
    DURATION,
    PERIOD,
    PERIOD_OR_NONE,
    SIZE_OR_NONE,
    BadKeyError,
    Key,
    Section,
    Unit,
    held_by,
    key,
    percent,
)
from ...grid.inputs import InputError
from ...network.delays import Delay
from ...network.faults import Loss, Outage, TimedBurstyLoss
from ..inputs.traces import Trace
from ..key_types import Name, Probability

FEEDERS = "feeders"  # where links are chosen, it stands for each of them
# Each takes a mean and a standard deviation.
SPREADS: dict[str, Callable[[float, float], Delay]] = {
    "uniform": network.Uniform,
    "normal": network.Normal,
    "lognormal": network.LogNormal,
    "pareto": network.Pareto,
}
DELAYS = ("constant", "trace", *SPREADS)

Ends = tuple[str, str]
Pair = Annotated[list[Name], Field(min_length=2, max_length=2)]
TraceReader = Callable[[str, str | None], Trace]


class Jitter(NamedTuple):
    amount: float
    is_percent: bool  # of the latency, and else in seconds

    def at(self, latency_s: float) -> float:
        return self.amount * (latency_s / 100) if self.is_percent else self.amount


def _jitter(written: Any) -> Jitter:
    text = str(written)
    return Jitter(percent(text), True) if "%" in text else Jitter(DURATION.parse(text), False)


def _delay_model(written: Any) -> str:
    if str(written)[:1].isdigit():
        raise ValueError(f'names a distribution; for its mean, set latency = "{written}" (--latency)')
    return written if isinstance(written, str) else str(written)


class LinkKeys(Section):
    delay: str = key(
        "lognormal",
        "`constant`, `uniform`, `normal`, `lognormal`, `pareto`, `trace`, or `my_module:MyDelay`.",
        Unit(_delay_model),
    )
    latency_s: float = key("0ms", "The mean one-way delay.", DURATION)
    jitter: Jitter = key(
        "0ms",
        'The standard deviation of the delay: a duration, or a share of the latency such as `"25%"`.',
        Unit(_jitter),
    )
    trace: str | None = key(None, 'A CSV of delays or saved `ping` output. Giving one implies `delay = "trace"`.')
    trace_column: Name | None = key(None, "Which column of that CSV holds the delays. By default its title says.")
    bandwidth_bits_per_s: float = key("none", 'Such as `"10Mbit/s"`. Packets queue for it.', BANDWIDTH)
    background: Annotated[Probability, Field(lt=1)] = key(0.0, "The share of the bandwidth that other traffic uses.")
    buffer_bytes: float = key("none", "A packet that finds more than this in the queue is dropped.", SIZE_OR_NONE)
    loss: Probability = key(0.0, 'The share of packets lost: 0.1, or `"10%"`.')
    burst_duration_s: float = key("none", "Makes loss come in bursts that last this long on average.", PERIOD_OR_NONE)
    burst_length: float | None = key(None, "Makes loss come in bursts of this many packets on average.", ge=1)
    loss_model: str | None = key(None, "`my_module:MyLoss`, in place of either kind of burst.")
    duplicate: Probability = key(0.0, "The share of packets that arrive twice.")
    reorder: Probability = key(0.0, "The share of packets that are held back.")
    reorder_delay_s: float = key("20ms", "How much later a held-back packet or a duplicate arrives.", DURATION)


def displaced_by(written: Mapping[str, Any]) -> dict[str, Any]:
    """The inherited keys that these own keys turn off, with the values that do so. Bursts come in one way only."""
    if written.get("burst_duration", "none") != "none":
        return {"burst_length": None, "loss_model": None}
    return {"burst_duration": "none"} if written.get("burst_length") or written.get("loss_model") else {}


class Selection(Section):
    """Which links an entry is about."""

    between: Pair | None = key(None, "Two nodes: both directions of their link.")
    source: Name | None = key(None, "Links that leave this node.", name="from")
    target: Name | None = key(None, "Links that reach this node.", name="to")
    region: Name | None = key(
        None, "Every link that leaves or reaches this node. Here and in `from` and `to`, `feeders` is any feeder."
    )

    def __post_init__(self) -> None:
        directed = self.source is not None or self.target is not None
        if directed + (self.between is not None) + (self.region is not None) > 1:
            raise ValueError("choose links by only one of 'between', 'region', or 'from' and 'to'")

    def selects(self, ends: Ends, feeders: Set[str]) -> bool:
        if self.between is not None:
            return set(ends) == set(self.between)
        source, target = (names_of(node, feeders) for node in ends)
        if self.region is not None:
            return self.region in (*source, *target)
        return self.source in (None, *source) and self.target in (None, *target)

    def named_nodes(self, has_feeders: bool) -> list[tuple[str, str]]:
        """Each key with the single node that it names."""
        named = [("region", self.region), ("from", self.source), ("to", self.target)]
        named = [(name, node) for name, node in named if not (has_feeders and node == FEEDERS)]
        named += [("between", node) for node in self.between or []]
        return [(name, node) for name, node in named if node is not None]


def names_of(node: str, feeders: Set[str]) -> tuple[str, ...]:
    return (node, FEEDERS) if node in feeders else (node,)


class LinkEntry(LinkKeys, Selection):
    profile: str | None = key(None, "A profile for these links. They then take no link key from `[network]`.")

    def by_key(self) -> dict[str, Any]:
        """Only those that were given, since a default overrides [network] like any other value."""
        return {name: value for name, value in super().by_key().items() if name in self.written}

    def laid_over(self, inherited: LinkKeys) -> LinkKeys:
        keys = LinkKeys.declared
        displaced = {name: keys[name].value_of(value) for name, value in displaced_by(self.written).items()}
        own = displaced | self.by_key()
        return replace(inherited, **{keys[name].field: value for name, value in own.items() if name in keys})


class OutageEntry(Selection):
    start_s: float | None = key(None, "When a scheduled outage begins.", DURATION)
    every_s: float | None = key(None, "For random outages instead: the mean time from one's end to the next.", PERIOD)
    duration_s: float = key(..., "How long it lasts; the mean, if outages are random.", PERIOD)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.start_s is None) == (self.every_s is None):
            raise ValueError("an outage needs either 'start' or 'every'")

    def outage(self, seed: int) -> Outage:
        if self.every_s is None:
            return network.ScheduledOutage(self.start_s or 0.0, self.duration_s)
        stream = repr((seed, self.between, self.source, self.target, self.region, self.every_s, self.duration_s))
        return network.RandomOutages(self.every_s, self.duration_s, Random(stream))


class LinkPlan(NamedTuple):
    """A link's models have state, so the plan holds the ways to make them."""

    keys: LinkKeys
    delay: Callable[[], Delay]
    loss: Callable[[], Loss | TimedBurstyLoss] | None

    def link(self, outages: list[Outage]) -> network.Link:
        keys = self.keys
        return network.Link(
            delay=self.delay(),
            loss=self.loss() if self.loss else None,
            bits_per_s=keys.bandwidth_bits_per_s,
            buffer_bytes=keys.buffer_bytes,
            duplicate=keys.duplicate,
            reorder=keys.reorder,
            reorder_delay_s=keys.reorder_delay_s,
            outages=outages,
            routing_cost=keys.latency_s,
            background=keys.background,
        )


def link_plan(keys: LinkKeys, at: Key, read_trace: TraceReader) -> LinkPlan:
    """Each model is made once here, so that one that refuses its numbers does so before the run."""
    with _blaming((*at, "trace" if keys.delay == "trace" else "delay")):
        delay = _delay(keys, read_trace)
        _require_method(delay(), "sample")
    with _blaming((*at, "loss_model" if keys.loss_model else "burst_length")):
        loss = _loss(keys)
        model = loss() if loss else None
        if model is not None and not isinstance(model, TimedBurstyLoss):
            _require_method(model, "drops")
    return LinkPlan(keys, delay, loss)


@contextlib.contextmanager
def _blaming(at: Key) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise BadKeyError(at, str(error)) from None


def _require_method(model: object, method: str) -> None:
    if not callable(getattr(model, method, None)):
        raise ValueError(f"{type(model).__name__} needs a method {method}(rng)")


def _delay(keys: LinkKeys, read_trace: TraceReader) -> Callable[[], Delay]:
    jitter_s = keys.jitter.at(keys.latency_s)
    if keys.delay == "trace":
        if keys.trace is None:
            raise ValueError('is required with delay = "trace"')
        trace = read_trace(keys.trace, keys.trace_column)
        return partial(network.Replay, trace.one_way_s(), trace.share_of_losses)
    if keys.delay == "constant" or (keys.delay in SPREADS and not (keys.latency_s and jitter_s)):
        return partial(network.Constant, keys.latency_s)
    return partial(SPREADS.get(keys.delay) or held_by(keys.delay), keys.latency_s, jitter_s)


def _loss(keys: LinkKeys) -> Callable[[], Loss | TimedBurstyLoss] | None:
    has_timed_bursts = keys.burst_duration_s < math.inf
    if has_timed_bursts and (keys.loss_model is not None or keys.burst_length is not None):
        raise ValueError("cannot go together with burst_duration; keep one")
    if has_timed_bursts and keys.loss:
        return partial(TimedBurstyLoss, keys.loss, keys.burst_duration_s)
    if keys.loss_model is not None:
        return partial(held_by(keys.loss_model), keys.loss)
    if keys.burst_length is not None:
        return partial(network.BurstyLoss, keys.loss, keys.burst_length)
    return partial(network.IndependentLoss, keys.loss) if keys.loss else None
