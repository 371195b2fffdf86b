"""From link keys to a link's plan: its models of delay and loss, and its numbers."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from ... import network
from ...grid.inputs import InputError
from ...network.delays import Delay
from ...network.faults import Loss, TimedBurstyLoss
from ..inputs.traces.reading import Trace
from ..quantities import bits_per_second, jitter_seconds, seconds, size_bytes
from ..schema.documents import Key
from ..schema.sections import LinkKeys
from ..schema.validation import ValidScenario
from .plan import LinkPlan

TraceReader = Callable[[Path, str | None], Trace]
# Each takes a mean and a standard deviation.
SPREADS: dict[str, Callable[[float, float], Delay]] = {
    "uniform": network.Uniform,
    "normal": network.Normal,
    "lognormal": network.LogNormal,
    "pareto": network.Pareto,
}


def link_plan(scenario: ValidScenario, at: Key, keys: LinkKeys, read_trace: TraceReader) -> LinkPlan:
    """Each model is made once here, so that one that refuses its numbers does so before the run."""
    delay_at = (*at, "trace" if keys.delay == "trace" else "delay")
    with _blaming(scenario, delay_at):
        delay = _delay(scenario, delay_at, keys, read_trace)
        _require_method(delay(), "sample")
    loss_at = (*at, "loss_model" if keys.loss_model else "burst_length")
    with _blaming(scenario, loss_at):
        loss = _loss(scenario, loss_at, keys)
        model = loss() if loss else None
        if model is not None and not isinstance(model, TimedBurstyLoss):
            _require_method(model, "drops")
    return LinkPlan(
        delay=delay,
        loss=loss,
        bits_per_s=bits_per_second(keys.bandwidth),
        buffer_bytes=size_bytes(keys.buffer),
        duplicate=keys.duplicate,
        reorder=keys.reorder,
        reorder_delay_s=seconds(keys.reorder_delay),
        latency_s=seconds(keys.latency),
        background=keys.background,
    )


@contextlib.contextmanager
def _blaming(scenario: ValidScenario, at: Key) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise scenario.error(at, str(error)) from None


def _require_method(model: object, method: str) -> None:
    if not callable(getattr(model, method, None)):
        raise ValueError(f"{type(model).__name__} needs a method {method}(rng)")


def _delay(scenario: ValidScenario, at: Key, keys: LinkKeys, read_trace: TraceReader) -> Callable[[], Delay]:
    latency_s = seconds(keys.latency)
    jitter_s = jitter_seconds(keys.jitter, latency_s)
    if keys.delay == "trace":
        if keys.trace is None:
            raise ValueError('is required with delay = "trace"')
        trace = read_trace(Path(keys.trace), keys.trace_column)
        return partial(network.Replay, trace.one_way_s(), trace.share_of_losses)
    if keys.delay == "constant" or (keys.delay in SPREADS and not (latency_s and jitter_s)):
        return partial(network.Constant, latency_s)
    model = SPREADS.get(keys.delay) or scenario.plugin(at, keys.delay, ["constant", "trace", *SPREADS])
    return partial(model, latency_s, jitter_s)


def _loss(scenario: ValidScenario, at: Key, keys: LinkKeys) -> Callable[[], Loss | TimedBurstyLoss] | None:
    if keys.burst_duration != "none" and (keys.loss_model is not None or keys.burst_length is not None):
        raise ValueError("cannot go together with burst_duration; keep one")
    if keys.burst_duration != "none" and keys.loss:
        return partial(TimedBurstyLoss, keys.loss, seconds(keys.burst_duration))
    if keys.loss_model is not None:
        return partial(scenario.plugin(at, keys.loss_model, []), keys.loss)
    if keys.burst_length is not None:
        return partial(network.BurstyLoss, keys.loss, keys.burst_length)
    return partial(network.IndependentLoss, keys.loss) if keys.loss else None
